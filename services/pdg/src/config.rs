use std::net::{Ipv4Addr, SocketAddr};
use std::num::NonZeroU32;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use identity::Apn;
use ikev2::{Acceptor, Credentials, Timers, Trust};
use ipnet::{IpNet, Ipv4Net};
use runtime::{Error, HostPort, Reloaded};
use serde::{Deserialize, Serialize};

/// `[pdg]`.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub ike: SocketAddr,
    /// For IKE after its first exchange, and for ESP.
    pub nat_t: SocketAddr,
    /// The DNS name in our certificate.
    pub identity: String,
    pub certificate: PathBuf,
    pub key: PathBuf,
    /// The authorities that issue cells' certificates.
    pub cell_ca: PathBuf,
    /// Addresses inside the tunnels. The first stands for the P-CSCF.
    pub pool: IpNet,
    /// Where the P-CSCFs really are. Each cell keeps to one.
    pub pcscf: Vec<HostPort>,
    /// What a handset is taken to ask for when its IKE_AUTH has no IDr.
    pub apn: Apn,
    /// How long a cell may be silent before it is asked whether it lives.
    #[serde(with = "humantime_serde")]
    pub liveness: Duration,
    pub max_sas: usize,
    /// SAs that have not proved to be a cell's.
    pub max_half_open: usize,
    pub max_half_open_per_address: usize,
    /// From this many half-open SAs on, a peer must return a cookie first.
    pub cookie_threshold: usize,
    pub max_handset_sas_per_cell: usize,
    /// Datagrams a second that one cell may send to the P-CSCF.
    pub cell_datagram_rate: NonZeroU32,
}

impl Default for Config {
    #[allow(clippy::unwrap_used, reason = "the values are constants")]
    fn default() -> Self {
        let loopback = |port| SocketAddr::from((Ipv4Addr::LOCALHOST, port));
        Self {
            ike: loopback(500),
            nat_t: loopback(4500),
            identity: "pdg.femtocore.internal".into(),
            certificate: "pdg.pem".into(),
            key: "pdg.key".into(),
            cell_ca: "cell-ca.pem".into(),
            pool: Ipv4Net::new_assert(Ipv4Addr::new(10, 45, 0, 0), 16).into(),
            pcscf: vec![loopback(5060).into()],
            apn: "ims".parse().unwrap(),
            liveness: Timers::default().liveness,
            max_sas: 100_000,
            max_half_open: 4096,
            max_half_open_per_address: 512,
            cookie_threshold: 128,
            max_handset_sas_per_cell: 1024,
            cell_datagram_rate: NonZeroU32::new(200).unwrap(),
        }
    }
}

impl Config {
    pub fn check(&self) -> Result<(), Error> {
        if self.ike == self.nat_t {
            return Err(Error::setting("pdg.nat_t", "must differ from pdg.ike"));
        }
        if self.pcscf.is_empty() {
            return Err(Error::setting("pdg.pcscf", "name at least one P-CSCF"));
        }
        if self.pool.max_prefix_len() - self.pool.prefix_len() < 2 {
            return Err(Error::setting("pdg.pool", "must have at least four addresses"));
        }
        if !(Duration::from_secs(1)..=Duration::from_secs(24 * 3600)).contains(&self.liveness) {
            return Err(Error::setting("pdg.liveness", "must be from a second to a day"));
        }
        let limits = [
            ("pdg.max_sas", self.max_sas),
            ("pdg.max_half_open", self.max_half_open),
            ("pdg.max_half_open_per_address", self.max_half_open_per_address),
            ("pdg.max_handset_sas_per_cell", self.max_handset_sas_per_cell),
        ];
        if let Some((key, _)) = limits.iter().find(|(_, limit)| *limit == 0) {
            return Err(Error::setting(key, "must be at least 1"));
        }
        if self.cookie_threshold >= self.max_half_open {
            return Err(Error::setting("pdg.cookie_threshold", "must be below pdg.max_half_open"));
        }
        Ok(())
    }

    /// What opens each SA, made anew when a certificate changes.
    pub(crate) fn acceptor(&self) -> Result<Reloaded<Arc<Acceptor>>, Error> {
        let config = self.clone();
        Reloaded::read(
            [&self.certificate, &self.key, &self.cell_ca].map(PathBuf::clone),
            move |[chain, key, ca]| {
                let credentials = Credentials::from_pem(&config.identity, chain, key)
                    .map_err(Error::unusable("pdg.certificate", &config.certificate))?;
                let trust = Trust::from_pem(ca).map_err(Error::unusable("pdg.cell_ca", &config.cell_ca))?;
                let timers = Timers { liveness: config.liveness, ..Timers::default() };
                Acceptor::new(credentials, trust, timers).map_err(|error| Error::Other(error.to_string()))
            },
        )
    }
}

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use identity::{Apn, CellId};
use ikev2::{Credentials, Trust};
use runtime::{Error, HostName, dns};
use serde::{Deserialize, Serialize};

use super::gateways::Gateways;

/// `[femto.tunnel]`.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    /// The gateways, any of which may end the tunnel. A name may stand for several.
    pub gateways: Vec<HostName>,
    /// Their port for IKE_SA_INIT, and that for all the rest.
    pub ike_port: u16,
    pub nat_t_port: u16,
    /// The DNS name in the gateway's certificate.
    pub identity: String,
    /// The authority that issued it.
    pub ca: PathBuf,
    /// Our certificate, whose DNS name is the cell's id.
    pub certificate: PathBuf,
    pub key: PathBuf,
    pub apn: Apn,
    /// Our one socket. Without it, a free port.
    pub local: Option<SocketAddr>,
    /// How long the gateway may be silent before it is asked whether it lives.
    #[serde(with = "humantime_serde")]
    pub liveness: Duration,
    /// The longest wait between two attempts to open the tunnel.
    #[serde(with = "humantime_serde")]
    pub max_retry: Duration,
}

impl Default for Config {
    #[allow(clippy::unwrap_used, reason = "the APN is a constant")]
    fn default() -> Self {
        Self {
            gateways: vec![HostName::Ip(Ipv4Addr::LOCALHOST.into())],
            ike_port: 500,
            nat_t_port: 4500,
            identity: "pdg.femtocore.internal".into(),
            ca: "ca.pem".into(),
            certificate: "femto.pem".into(),
            key: "femto.key".into(),
            apn: "ims".parse().unwrap(),
            local: None,
            liveness: Duration::from_secs(10),
            max_retry: Duration::from_secs(10),
        }
    }
}

impl Config {
    pub fn check(&self) -> Result<(), Error> {
        if self.gateways.is_empty() {
            return Err(Error::setting("femto.tunnel.gateways", "name at least one"));
        }
        if self.ike_port == self.nat_t_port {
            return Err(Error::setting("femto.tunnel.nat_t_port", "must differ from ike_port"));
        }
        if self.literals().any(|ip| ip.is_ipv4() != self.local().is_ipv4()) {
            return Err(Error::setting(
                "femto.tunnel.gateways",
                "must all be of one IP version, and that of `local`",
            ));
        }
        for (key, time) in
            [("femto.tunnel.liveness", self.liveness), ("femto.tunnel.max_retry", self.max_retry)]
        {
            if !(Duration::from_millis(100)..=Duration::from_secs(24 * 3600)).contains(&time) {
                return Err(Error::setting(key, "must be from 100 ms to a day"));
            }
        }
        Ok(())
    }

    fn literals(&self) -> impl Iterator<Item = IpAddr> {
        self.gateways.iter().filter_map(|host| Some(host.clone().at(self.ike_port).literal()?.ip()))
    }

    pub(super) fn local(&self) -> SocketAddr {
        let is_loopback = self.literals().filter(IpAddr::is_loopback).count() == self.gateways.len();
        let ip: IpAddr = match (self.literals().all(|ip| ip.is_ipv4()), is_loopback) {
            (true, true) => Ipv4Addr::LOCALHOST.into(),
            (true, false) => Ipv4Addr::UNSPECIFIED.into(),
            (false, true) => Ipv6Addr::LOCALHOST.into(),
            (false, false) => Ipv6Addr::UNSPECIFIED.into(),
        };
        self.local.unwrap_or((ip, 0).into())
    }

    pub(super) fn gateways(&self) -> Result<Gateways, Error> {
        let trust = Trust::from_pem(&runtime::read_file(&self.ca)?)
            .map_err(Error::unusable("femto.tunnel.ca", &self.ca))?;
        let names: Vec<_> = self.gateways.iter().map(|host| host.clone().at(self.ike_port)).collect();
        Ok(Gateways::new(dns::follow(&names), self.clone(), Arc::new(trust)))
    }

    pub(super) fn credentials(&self, cell: &CellId) -> Result<Credentials, Error> {
        let (chain, key) = (runtime::read_file(&self.certificate)?, runtime::read_file(&self.key)?);
        Credentials::from_pem(cell.as_str(), &chain, &key)
            .map_err(Error::unusable("femto.tunnel.certificate", &self.certificate))
    }
}

//! `[pcscf]`.

use std::net::{Ipv4Addr, SocketAddr};
use std::num::NonZeroUsize;

use runtime::{Error, HostPort};
use serde::{Deserialize, Serialize};
use sip_node::IpNet;

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    /// Where `pdg` delivers SIP from tunnels.
    pub sip: SocketAddr,
    /// Where the other CSCFs reach it. No tunnel may reach this. Port 0 takes a free one.
    pub core: SocketAddr,
    /// The I-CSCFs, one of which gets each REGISTER.
    pub icscf: Vec<HostPort>,
    /// The networks of the other CSCFs. SIP to `core` from anywhere else is dropped.
    pub trusted: Vec<IpNet>,
    /// With this many registered, one more gets cause 22.
    pub max_subscribers: usize,
    /// The most requests under way on one flow of a cell, in each direction. One more gets 503.
    pub max_pending_per_flow: NonZeroUsize,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            sip: (Ipv4Addr::LOCALHOST, 5060).into(),
            core: (Ipv4Addr::LOCALHOST, 0).into(),
            icscf: vec![SocketAddr::from((Ipv4Addr::LOCALHOST, 5070)).into()],
            trusted: sip_node::loopback(),
            max_subscribers: 1_000_000,
            max_pending_per_flow: const { NonZeroUsize::new(128).unwrap() },
        }
    }
}

impl Config {
    pub fn check(&self) -> Result<(), Error> {
        if self.icscf.is_empty() {
            return Err(Error::setting("pcscf.icscf", "name at least one I-CSCF"));
        }
        Ok(())
    }
}

//! Runs the SIP transaction layer in a service, so that the service itself is only policy.
//!
//! An [`Engine`] drives transactions over any wire. An [`Endpoint`] is an engine on a UDP and a TCP
//! port. A request comes to the service as an [`Incoming`], in a task of its own.

mod connections;
mod directory;
mod endpoint;
mod engine;
mod incoming;
mod listener;
mod locator;
pub mod proxy;
mod recorder;
pub mod refusal;
#[cfg(any(test, feature = "testing"))]
pub mod testing;
#[cfg(test)]
mod tests;

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

pub use directory::{Directory, Record, SWEEP_INTERVAL, seconds_until};
pub use endpoint::{Endpoint, Options, Side};
pub use engine::{Engine, Failure, Target};
pub use incoming::Incoming;
pub use ipnet::IpNet;
pub use listener::Listener;
pub use recorder::Tapping;

/// The networks that are trusted unless a setting says otherwise.
pub fn loopback() -> Vec<IpNet> {
    vec![IpNet::new_assert(Ipv4Addr::new(127, 0, 0, 0).into(), 8), IpAddr::V6(Ipv6Addr::LOCALHOST).into()]
}

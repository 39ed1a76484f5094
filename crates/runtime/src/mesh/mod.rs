//! How services on different hosts find and trust each other.

mod role;
mod tls;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

pub use role::Role;
use serde::{Deserialize, Serialize};
pub use tls::Tls;

use crate::{Error, GrpcAddresses, HostPort, Service};

/// `[mesh]`.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    /// A directory with `ca.crt`, and `ROLE.crt` and `ROLE.key` for each role. With it, gRPC is under mTLS.
    pub certificates: Option<PathBuf>,
    /// How long a new replica says that it is not ready, so that DNS's caches learn of it first.
    #[serde(with = "humantime_serde")]
    pub warm_up: Duration,
    /// How long a replica goes on serving after it has told its callers that it is about to stop.
    #[serde(with = "humantime_serde")]
    pub drain: Duration,
    /// How long a standby waits for an active replica that has died.
    #[serde(with = "humantime_serde")]
    pub lease: Duration,
    /// The replicas of each service. With none, it is called where `[grpc]` has it listen.
    pub peers: BTreeMap<String, Vec<HostPort>>,
}

impl Default for Config {
    fn default() -> Self {
        let (drain, lease) = (Duration::from_secs(1), Duration::from_secs(3));
        let peers = members().map(|name| (name.into(), Vec::new())).collect();
        Self { certificates: None, warm_up: Duration::ZERO, drain, lease, peers }
    }
}

impl Config {
    /// gRPC carries keys, so in plaintext it must not leave the host.
    pub fn check(&self, grpc: &GrpcAddresses) -> Result<(), Error> {
        for (key, time) in [("mesh.warm_up", self.warm_up), ("mesh.drain", self.drain)] {
            if time > Duration::from_secs(300) {
                return Err(Error::setting(key, "must be at most 5m"));
            }
        }
        if !(Duration::from_secs(1)..=Duration::from_secs(600)).contains(&self.lease) {
            return Err(Error::setting("mesh.lease", "must be from 1s to 10m"));
        }
        if let Some(unknown) = self.peers.keys().find(|&key| members().all(|name| name != key)) {
            let known = members().collect::<Vec<_>>().join(", ");
            return Err(Error::setting(
                "mesh.peers",
                format!("unknown key `{unknown}`; the services are {known}"),
            ));
        }
        for &service in Service::ALL {
            let remedy = match (service.is_in_mesh(), &self.certificates) {
                (true, Some(_)) => continue,
                (true, None) => "give mesh.certificates, which `femtocore certificates` makes",
                (false, _) => "a femto is no part of the mesh, and its radio is local to it",
            };
            let plaintext = |key, address: &dyn std::fmt::Display| {
                let problem = format!("{address} is not a loopback address, and gRPC is plaintext; {remedy}");
                Err(Error::Other(format!("{key}.{service}: {problem}")))
            };
            if !grpc[service].ip().is_loopback() {
                return plaintext("grpc", &grpc[service]);
            }
            if let Some(peer) = self.peers_of(service).iter().find(|peer| !peer.host.is_loopback()) {
                return plaintext("mesh.peers", peer);
            }
        }
        Ok(())
    }

    pub fn peers_of(&self, service: Service) -> &[HostPort] {
        self.peers.get(service.name()).map_or(&[], Vec::as_slice)
    }

    /// Where a service is called.
    pub fn replicas_of(&self, service: Service, grpc: &GrpcAddresses) -> Vec<HostPort> {
        match self.peers_of(service) {
            [] => vec![crate::reachable(grpc[service]).into()],
            peers => peers.into(),
        }
    }
}

fn members() -> impl Iterator<Item = &'static str> {
    Role::all().filter(|&role| role != Role::Operator).map(Role::name)
}

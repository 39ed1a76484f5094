//! The replicas of a service that is reached by another protocol than gRPC.
//!
//! SIP on UDP shows a dead peer only by seconds of silence. The mesh knows at once, so each address is taken to
//! be as healthy as the replica whose gRPC is at the same IP address.

use std::net::SocketAddr;

use crate::dns::{self, Addresses};
use crate::grpc::{Health, Replicas};
use crate::{HostPort, Node, Service};

#[derive(Clone)]
pub struct Neighbours {
    addresses: Addresses,
    replicas: Replicas,
}

impl Node {
    /// `names` are where the service's replicas take that other protocol.
    pub fn neighbours(&self, service: Service, names: &[HostPort]) -> Neighbours {
        Neighbours { addresses: dns::follow(names), replicas: self.channel(service).replicas }
    }
}

impl Neighbours {
    pub fn addresses(&self) -> Vec<SocketAddr> {
        self.addresses.borrow().clone()
    }

    /// All of them, healthiest first. Among equals the order starts at a place that depends only on `key`.
    pub fn in_order(&self, key: u64) -> Vec<SocketAddr> {
        let mut all = self.addresses();
        // Fibonacci hashing, which is the same in every replica and spreads keys that were issued in steps.
        let start = ((key.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as usize).checked_rem(all.len());
        all.rotate_left(start.unwrap_or(0));
        all.sort_by_cached_key(|&address| self.health(address));
        all
    }

    pub fn health(&self, address: SocketAddr) -> Health {
        let replicas = self.replicas.list.borrow();
        let there = replicas.iter().filter(|replica| replica.address.ip() == address.ip());
        there.map(|replica| replica.health).min().unwrap_or(Health::Unknown)
    }

    /// Completes when a neighbour that served has died or left DNS. One that said that it would stop still answers
    /// what it has taken.
    pub async fn lost(&self, address: SocketAddr) {
        let (mut own, mut health) = (self.clone(), self.health(address));
        loop {
            own.changed().await;
            let before = std::mem::replace(&mut health, own.health(address));
            if before == Health::Serving && matches!(health, Health::Down | Health::Unknown) {
                return;
            }
        }
    }

    /// Completes when an address or its health has changed since the last call.
    pub async fn changed(&mut self) {
        tokio::select! {
            Ok(()) = self.addresses.changed() => {}
            Ok(()) = self.replicas.list.changed() => {}
            else => std::future::pending().await,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Host;

    #[tokio::test]
    async fn keys_issued_in_steps_are_spread_over_all_and_each_has_its_turn() {
        let servers = [1, 2, 3, 4].map(|port| SocketAddr::from(([127, 0, 0, 1], port)));
        let node = Host::on_free_ports().unwrap().node(Service::Icscf).unwrap();
        let neighbours = node.neighbours(Service::Scscf, &servers.map(Into::into));
        for server in servers {
            let share =
                (0..1000).filter(|n| neighbours.in_order(1_010_000_000_000 + n * 4)[0] == server).count();
            assert!((200..300).contains(&share), "{server} got {share} of 1000");
        }
        let mut order = neighbours.in_order(7);
        order.sort();
        assert_eq!(order, servers);
    }
}

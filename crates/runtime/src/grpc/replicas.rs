//! The replicas of a service, as DNS lists them and as each says that it is.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use tokio::sync::watch;
use tokio_util::task::AbortOnDropHandle;
use tonic::{Status, transport};
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_client::HealthClient;

use super::connection::{self, FOR_CALLS, FOR_HEALTH};
use crate::dns::Addresses;
use crate::mesh::Tls;
use crate::{Gauge, Service};

const RECONNECT: Duration = Duration::from_millis(200);

/// Best first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Health {
    Serving,
    /// Nobody has asked it, or it has yet to answer.
    Unknown,
    /// It answers, but is starting, stopping or a standby.
    NotServing,
    Down,
}

#[derive(Debug, Clone)]
pub(crate) struct Replica {
    pub address: SocketAddr,
    pub health: Health,
    pub(super) connection: transport::Channel,
}

#[derive(Debug, Clone)]
pub(crate) struct Replicas {
    pub list: watch::Receiver<Vec<Replica>>,
    turn: Arc<AtomicUsize>,
}

impl Replicas {
    /// With no choice to make, its health is not asked for.
    pub fn one(replica: Replica) -> Self {
        Self { list: watch::channel(vec![replica]).1, turn: Arc::default() }
    }

    /// Watches each address for as long as anybody holds the result.
    pub fn follow(to: Service, addresses: Addresses, tls: Option<Tls>, caller: &'static str) -> Self {
        let (sender, list) = watch::channel(Vec::new());
        let gauge = Gauge::new("grpc_replicas", "Replicas of a service that a caller knows, by state");
        tokio::spawn(Watcher { to, tls, list: sender, gauge, caller }.run(addresses));
        Self { list, turn: Arc::default() }
    }

    /// Whether the list and the health in it are kept up.
    pub fn is_followed(&self) -> bool {
        self.list.has_changed().is_ok()
    }

    /// The next in turn of the healthiest. One that is down may never refuse the connection, so it is tried
    /// only if all are.
    pub(super) fn pick(&self, tried: &[SocketAddr]) -> Option<Replica> {
        let list = self.list.borrow();
        let are_all_down = list.iter().all(|replica| replica.health == Health::Down);
        let is_fit =
            |it: &&Replica| !tried.contains(&it.address) && (are_all_down || it.health != Health::Down);
        let best = list.iter().filter(is_fit).map(|replica| replica.health).min()?;
        let mut equals = list.iter().filter(is_fit).filter(|replica| replica.health == best);
        equals.nth(self.turn.fetch_add(1, Ordering::Relaxed) % equals.clone().count()).cloned()
    }
}

impl Replica {
    pub fn new(address: SocketAddr, tls: Option<(Tls, Service)>) -> Self {
        Self { address, health: Health::Unknown, connection: connection::open(address, tls, FOR_CALLS) }
    }
}

#[derive(Clone)]
struct Watcher {
    to: Service,
    tls: Option<Tls>,
    list: watch::Sender<Vec<Replica>>,
    gauge: Gauge,
    caller: &'static str,
}

impl Watcher {
    async fn run(self, mut addresses: Addresses) {
        let mut watches = HashMap::new();
        loop {
            let listed = addresses.borrow_and_update().clone();
            watches.retain(|address, _| listed.contains(address));
            self.change(|list| list.retain(|replica| listed.contains(&replica.address)));
            for address in listed {
                watches.entry(address).or_insert_with(|| {
                    self.change(|list| list.push(Replica::new(address, self.tls())));
                    AbortOnDropHandle::new(tokio::spawn(self.clone().watch(address)))
                });
            }
            tokio::select! {
                Ok(()) = addresses.changed() => {}
                () = self.list.closed() => return,
            }
        }
    }

    async fn watch(self, address: SocketAddr) {
        let (to, mut client) =
            (self.to, HealthClient::new(connection::open(address, self.tls(), FOR_HEALTH)));
        loop {
            let listen = async {
                let request = HealthCheckRequest { service: to.name().into() };
                let mut reports = client.watch(request).await?.into_inner();
                while let Some(report) = reports.message().await? {
                    let is_serving = report.status() == ServingStatus::Serving;
                    let health = if is_serving { Health::Serving } else { Health::NotServing };
                    if self.set(address, health) == Some(Health::Down) {
                        tracing::info!(%address, "a replica of {to} answers again");
                    }
                }
                Ok::<_, Status>(())
            };
            match listen.await {
                // It has stopped taking calls, and may still be finishing some.
                Ok(()) => _ = self.set(address, Health::NotServing),
                Err(status) => {
                    let why = std::error::Error::source(&status)
                        .map_or(status.message().into(), connection::root_cause);
                    match self.set(address, Health::Down) {
                        Some(Health::Down) | None => {}
                        Some(Health::NotServing) => tracing::info!(%address, "a replica of {to} has gone"),
                        Some(_) => {
                            tracing::warn!(%address, "a replica of {to} does not answer: {why}; calls go to the others; check that it runs")
                        }
                    }
                }
            }
            tokio::time::sleep(RECONNECT).await;
        }
    }

    /// Gives the health that it had.
    fn set(&self, address: SocketAddr, health: Health) -> Option<Health> {
        let before = self.list.borrow().iter().find(|replica| replica.address == address)?.health;
        if before != health {
            self.change(|list| {
                list.iter_mut().filter(|it| it.address == address).for_each(|it| it.health = health)
            });
        }
        Some(before)
    }

    fn change(&self, change: impl FnOnce(&mut Vec<Replica>)) {
        self.list.send_modify(|list| {
            change(list);
            let states =
                [("serving", Health::Serving), ("not_serving", Health::NotServing), ("down", Health::Down)];
            for (state, health) in states {
                let count = list.iter().filter(|replica| replica.health == health).count();
                self.gauge.set(count, &[("service", self.caller), ("to", self.to.name()), ("state", state)]);
            }
        });
    }

    fn tls(&self) -> Option<(Tls, Service)> {
        Some((self.tls.clone()?, self.to))
    }
}

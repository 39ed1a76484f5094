//! Work that only one replica may do at a time. `hss` keeps the lease, so we need no consensus of our own.

use std::time::Duration;

use api::hss::leases_client::LeasesClient;
use api::hss::{HoldLeaseRequest, ReleaseLeaseRequest};
use tokio::time::{Instant, sleep, timeout, timeout_at};
use tonic::Status;

use crate::{Channel, Error, Gauge, Node, Service};

struct Lease {
    node: Node,
    name: &'static str,
    holder: String,
    lifetime: Duration,
    hss: LeasesClient<Channel>,
    active: Gauge,
}

impl Node {
    /// Calls `begin` each time that this replica becomes the active one. What `begin` spawns on the node that it
    /// is given ends before another replica can follow. A node that is no replica is active from the start.
    pub fn lead(
        &self,
        name: &'static str,
        mut begin: impl FnMut(&Node) -> Result<(), Error> + Send + 'static,
    ) -> Result<(), Error> {
        let active = self.gauge("active", "1 on the active replica, 0 on a standby");
        if !self.is_replica() {
            active.set(1, &[]);
            return begin(self);
        }
        let mut nonce = [0; 8];
        aws_lc_rs::rand::fill(&mut nonce).map_err(|_| Error::Other("the system has no randomness".into()))?;
        let lease = Lease {
            node: self.clone(),
            name,
            holder: format!("{}/{:016x}", self.id(), u64::from_be_bytes(nonce)),
            lifetime: self.settings().mesh.lease,
            hss: LeasesClient::new(self.channel(Service::Hss)),
            active,
        };
        lease.stand_by(true);
        // It outlasts the node's other tasks, so that the calls in progress finish under the lease.
        let task = tokio::spawn(lease.run(begin));
        self.close_on_stop(async move { drop(task.await) });
        Ok(())
    }
}

impl Lease {
    async fn run(self, mut begin: impl FnMut(&Node) -> Result<(), Error>) {
        let name = self.name;
        loop {
            let until = tokio::select! {
                biased;
                () = self.node.draining() => break,
                until = self.acquire() => until,
            };
            let term = self.node.part();
            let has_begun = begin(&term)
                .inspect_err(|error| tracing::error!(lease = name, "cannot take over: {error}"))
                .is_ok();
            if has_begun {
                self.stand_by(false);
                tracing::info!(lease = name, "this replica is now the active one");
                tokio::select! {
                    why = self.keep(until) => {
                        tracing::warn!(lease = name, "this replica is now a standby: {why}; check hss and Postgres");
                    }
                    () = self.node.drained() => {}
                }
                self.stand_by(true);
            }
            term.halt().await;
            if !has_begun {
                self.release().await;
                sleep(self.lifetime).await;
            }
        }
        self.release().await;
    }

    /// Gives the time until which we may act.
    async fn acquire(&self) -> Instant {
        let mut has_given_way = false;
        loop {
            match self.ask().await {
                // Callers may not know us yet, so a standby that they do know gets its chance first.
                Ok(Some(_)) if !has_given_way && self.is_warming_up() => {
                    self.release().await;
                    has_given_way = true;
                    sleep(self.lifetime / 4).await;
                }
                Ok(Some(until)) => return until,
                Ok(None) => has_given_way = false,
                Err(status) => {
                    tracing::debug!(lease = self.name, error = status.message(), "cannot ask for a lease")
                }
            }
            sleep(self.lifetime / 12).await;
        }
    }

    /// Prolongs the lease until that fails, and says why it did.
    async fn keep(&self, mut until: Instant) -> String {
        let mut why = String::from("no answer");
        loop {
            let renewal = async {
                sleep(self.lifetime / 12).await;
                self.ask().await
            };
            match timeout_at(until, renewal).await {
                Ok(Ok(Some(later))) => until = later,
                Ok(Ok(None)) => return "another has the lease".into(),
                Ok(Err(status)) => why = status.message().into(),
                Err(_) => return format!("its lease could not be prolonged ({why})"),
            }
        }
    }

    /// The database's clock starts after ours, and we stop a sixth early, so two replicas never both act.
    async fn ask(&self) -> Result<Option<Instant>, Status> {
        let (name, holder, asked) = (self.name.into(), self.holder.clone(), Instant::now());
        let mut request =
            tonic::Request::new(HoldLeaseRequest { name, holder, lifetime: self.lifetime.try_into().ok() });
        // A replica of hss that hangs must leave time to ask another.
        request.set_timeout(self.lifetime / 3);
        let is_held = self.hss.clone().hold_lease(request).await?.into_inner().held;
        Ok(is_held.then(|| asked + self.lifetime * 5 / 6))
    }

    /// If this fails, the lease expires.
    async fn release(&self) {
        let request = ReleaseLeaseRequest { name: self.name.into(), holder: self.holder.clone() };
        let _ = timeout(self.lifetime / 3, self.hss.clone().release_lease(request)).await;
    }

    fn is_warming_up(&self) -> bool {
        !self.node.settings().mesh.warm_up.is_zero() && !self.node.condition().borrow().is_warm
    }

    fn stand_by(&self, is_standby: bool) {
        self.node.change_condition(|condition| condition.is_standby = is_standby);
        self.active.set((!is_standby).into(), &[]);
    }
}

//! A process, and each service's place in it.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures_util::future::join_all;
use identity::Plmn;
use tokio::net::{TcpListener, UdpSocket};
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::grpc::Condition;
use crate::mesh::{Role, Tls};
use crate::tap::Tap;
use crate::{Channel, Error, Events, Ports, Rpcs, Service, Settings, grpc, lock};

/// How long work in progress gets to finish when a node stops.
const GRACE: Duration = Duration::from_secs(3);

/// One process, which runs one service or all of them.
#[derive(Clone)]
pub struct Host {
    settings: Arc<Settings>,
    ports: Arc<Ports>,
}

impl Host {
    pub fn new(settings: Settings, ports: Ports) -> Self {
        Self { settings: Arc::new(settings), ports: Arc::new(ports) }
    }

    /// The test network, with every service's gRPC on a free port.
    pub fn on_free_ports() -> Result<Self, Error> {
        let (mut settings, ports) = (Settings::default(), Ports::default());
        for &service in Service::ALL {
            settings.grpc[service] = ports.reserve()?;
        }
        Ok(Self::new(settings, ports))
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    pub fn ports(&self) -> &Ports {
        &self.ports
    }

    /// It fails if the service's certificate is of no use.
    pub fn node(&self, service: Service) -> Result<Node, Error> {
        let Settings { instance, mesh, .. } = &*self.settings;
        let certificates = mesh.certificates.as_ref().filter(|_| service.is_in_mesh());
        let shared = Shared {
            host: self.clone(),
            service,
            id: instance.as_ref().map_or(service.to_string(), |instance| format!("{service}-{instance}")),
            tls: certificates.map(|dir| Tls::load(dir, Role::Service(service))).transpose()?,
            tap: Tap::new(service),
            condition: watch::Sender::default(),
            channels: Mutex::default(),
        };
        Ok(Node { shared: Arc::new(shared), tasks: Arc::default() })
    }
}

/// One running service. Cheap to clone.
#[derive(Clone)]
pub struct Node {
    shared: Arc<Shared>,
    tasks: Arc<Tasks>,
}

struct Shared {
    host: Host,
    service: Service,
    id: String,
    tls: Option<Tls>,
    tap: Tap,
    condition: watch::Sender<Condition>,
    channels: Mutex<HashMap<Service, Channel>>,
}

#[derive(Default)]
struct Tasks {
    stopping: CancellationToken,
    drained: CancellationToken,
    work: TaskTracker,
    loops: TaskTracker,
    closings: Mutex<Vec<Pin<Box<dyn Future<Output = ()> + Send>>>>,
}

impl Node {
    pub fn service(&self) -> Service {
        self.shared.service
    }

    /// The name that stays the same over restarts, and to which events are addressed.
    pub fn id(&self) -> &str {
        &self.shared.id
    }

    pub fn settings(&self) -> &Settings {
        &self.shared.host.settings
    }

    pub fn plmn(&self) -> Plmn {
        self.settings().plmn
    }

    pub fn tap(&self) -> &Tap {
        &self.shared.tap
    }

    /// Whether others may be running the same service.
    pub(crate) fn is_replica(&self) -> bool {
        self.settings().instance.is_some()
    }

    pub(crate) fn tls(&self) -> Option<Tls> {
        self.shared.tls.clone()
    }

    /// See [`Ports::resolve`].
    pub fn resolve(&self, address: SocketAddr) -> Result<SocketAddr, Error> {
        self.shared.host.ports.resolve(address)
    }

    pub fn bind_tcp(&self, address: SocketAddr) -> Result<TcpListener, Error> {
        self.shared.host.ports.tcp(address)
    }

    pub fn bind_udp(&self, address: SocketAddr) -> Result<UdpSocket, Error> {
        self.shared.host.ports.udp(address)
    }

    /// A channel to the replicas of another service.
    pub fn channel(&self, to: Service) -> Channel {
        let Settings { mesh, grpc, .. } = self.settings();
        let open =
            || Channel::new(Role::Service(self.service()), to, &mesh.replicas_of(to, grpc), self.tls());
        lock(&self.shared.channels).entry(to).or_insert_with(open).clone()
    }

    /// Serves these contracts on the service's gRPC address, with health, reflection and the tap.
    pub fn serve(&self, rpcs: Rpcs) -> Result<(), Error> {
        let Settings { mesh, grpc, .. } = self.settings();
        mesh.check(grpc)?;
        grpc::serve(self, self.bind_tcp(grpc[self.service()])?, rpcs)?;
        let warm_up = if self.is_replica() { mesh.warm_up } else { Duration::ZERO };
        self.change_condition(|condition| {
            (condition.has_started, condition.is_warm) = (true, warm_up.is_zero())
        });
        let node = self.clone();
        self.spawn(async move {
            tokio::time::sleep(warm_up).await;
            node.change_condition(|condition| condition.is_warm = true);
        });
        Ok(())
    }

    /// Serves health alone, in plaintext on any address: a kubelet's probes have no TLS.
    pub fn serve_health(&self, address: SocketAddr) -> Result<(), Error> {
        grpc::serve_health(self, self.bind_tcp(address)?);
        Ok(())
    }

    /// What `hss` has to tell this node.
    pub fn events(&self) -> Events {
        Events::new(self)
    }

    /// Sets what health checks are told. A node is ready once it serves.
    pub fn set_ready(&self, ready: bool) {
        self.change_condition(|condition| condition.lacks_something = !ready);
    }

    /// Whether it is about to stop, so that it should take on nothing that lasts.
    pub fn is_draining(&self) -> bool {
        self.shared.condition.borrow().is_draining
    }

    /// Completes when that is so.
    pub async fn draining(&self) {
        // It fails only without a sender, and `self` has one.
        let _ = self.condition().wait_for(|condition| condition.is_draining).await;
    }

    pub(crate) fn change_condition(&self, change: impl FnOnce(&mut Condition)) {
        self.shared.condition.send_if_modified(|condition| {
            let before = *condition;
            change(condition);
            *condition != before
        });
    }

    pub(crate) fn condition(&self) -> watch::Receiver<Condition> {
        self.shared.condition.subscribe()
    }

    /// The same node with tasks of its own, which [`Self::halt`] ends.
    pub(crate) fn part(&self) -> Self {
        Self { shared: self.shared.clone(), tasks: Arc::default() }
    }

    /// Runs a task that lasts as long as the node: it is dropped once the work in progress has drained.
    pub fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.tasks.loops.spawn(self.tasks.drained.clone().run_until_cancelled_owned(task));
    }

    /// Runs work that a stop waits for, up to three seconds. If it can be long, it must watch [`Self::stopping`].
    pub fn spawn_draining(&self, work: impl Future<Output = ()> + Send + 'static) {
        self.tasks.work.spawn(self.tasks.drained.clone().run_until_cancelled_owned(work));
    }

    /// Runs last of all, to close what the tasks were using.
    pub fn close_on_stop(&self, closing: impl Future<Output = ()> + Send + 'static) {
        lock(&self.tasks.closings).push(Box::pin(closing));
    }

    /// Completes when the node takes no more calls.
    pub fn stopping(&self) -> impl Future<Output = ()> + Send + 'static + use<> {
        self.tasks.stopping.clone().cancelled_owned()
    }

    pub(crate) async fn drained(&self) {
        self.tasks.drained.cancelled().await;
    }

    /// A replica tells its callers to go elsewhere, and serves them while they do.
    pub async fn drain(&self) {
        if self.is_replica() && self.shared.condition.borrow().has_started {
            self.change_condition(|condition| condition.is_draining = true);
            tokio::time::sleep(self.settings().mesh.drain).await;
        }
    }

    /// Takes no more calls, lets the work in progress finish, then ends every task.
    pub async fn stop(&self) {
        self.change_condition(|condition| condition.is_draining = true);
        self.tasks.stopping.cancel();
        self.tasks.work.close();
        if tokio::time::timeout(GRACE, self.tasks.work.wait()).await.is_err() {
            tracing::info!(node = self.id(), "stopped with calls or streams still open");
        }
        self.halt().await;
    }

    /// Ends every task at once.
    pub(crate) async fn halt(&self) {
        let Tasks { stopping, drained, work, loops, closings } = &*self.tasks;
        stopping.cancel();
        drained.cancel();
        work.close();
        loops.close();
        tokio::join!(work.wait(), loops.wait());
        let closings = std::mem::take(&mut *lock(closings));
        // Together, or one silent peer would keep the other links open past a lease.
        let _ = tokio::time::timeout(GRACE, join_all(closings)).await;
    }
}

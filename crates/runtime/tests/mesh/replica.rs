//! A stand-in for a replica of `pdg`, which has one RPC that may be repeated and one that may not.

use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use api::pdg::pdg_server::{Pdg, PdgServer};
use api::pdg::*;
use runtime::{Host, Node, Ports, Rpcs, Service, Settings};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Notify, watch};
use tonic::{Request, Response, Status};

#[derive(Clone, Copy, Default)]
pub enum Conduct {
    #[default]
    Answer,
    StandBy,
    /// It takes the request, and its connection breaks.
    Die,
}

#[derive(Default)]
pub struct Work {
    pub conduct: watch::Sender<Conduct>,
    started: AtomicUsize,
    cut: Notify,
}

pub struct Replica {
    pub node: Node,
    pub work: Arc<Work>,
    /// Of a relay in front of it, which can be cut.
    pub address: SocketAddr,
}

impl Replica {
    pub async fn start(service: Service, certificates: Option<&Path>) -> Self {
        let (mut settings, ports, work) = (Settings::default(), Ports::default(), Arc::<Work>::default());
        let own = ports.reserve().unwrap();
        (settings.grpc[service], settings.mesh.certificates) = (own, certificates.map(Into::into));
        settings.instance = Some(own.port().to_string());
        let node = Host::new(settings, ports).node(service).unwrap();
        node.serve(Rpcs::default().with(PdgServer::from_arc(work.clone()))).unwrap();

        let (listener, shared) = (TcpListener::bind("127.0.0.1:0").await.unwrap(), work.clone());
        let address = listener.local_addr().unwrap();
        node.spawn(async move {
            while let Ok((mut caller, _)) = listener.accept().await {
                let work = shared.clone();
                tokio::spawn(async move {
                    let Ok(mut server) = TcpStream::connect(own).await else { return };
                    tokio::select! {
                        _ = tokio::io::copy_bidirectional(&mut caller, &mut server) => {}
                        () = work.cut.notified() => {}
                    }
                });
            }
        });
        Self { node, work, address }
    }

    /// The calls that it has begun to work on since this was last asked.
    pub fn started(&self) -> usize {
        self.work.started.swap(0, Ordering::Relaxed)
    }
}

impl Work {
    async fn answer<T: Default>(&self) -> Result<Response<T>, Status> {
        let conduct = *self.conduct.borrow();
        if let Conduct::StandBy = conduct {
            return Err(runtime::not_started("a standby"));
        }
        self.started.fetch_add(1, Ordering::Relaxed);
        if let Conduct::Die = conduct {
            self.cut.notify_waiters();
            std::future::pending::<()>().await;
        }
        Ok(Response::new(T::default()))
    }
}

#[tonic::async_trait]
impl Pdg for Work {
    async fn list_tunnels(
        &self,
        _: Request<ListTunnelsRequest>,
    ) -> Result<Response<ListTunnelsResponse>, Status> {
        self.answer().await
    }

    async fn close_tunnel(
        &self,
        _: Request<CloseTunnelRequest>,
    ) -> Result<Response<CloseTunnelResponse>, Status> {
        self.answer().await
    }

    async fn find_flow(&self, _: Request<FindFlowRequest>) -> Result<Response<FindFlowResponse>, Status> {
        self.answer().await
    }
}

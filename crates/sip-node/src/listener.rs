//! The receiving half of an endpoint: its sockets' tasks, and a task for each request.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use runtime::{Node, Service, dns};
use sip::transaction::Flow;
use sip::{MAX_MESSAGE, Method};
use tokio::net::{TcpListener, TcpSocket, TcpStream, UdpSocket};
use tokio::sync::mpsc;
use tracing::Instrument;

use crate::connections::{Connections, Slot};
use crate::{Engine, Incoming, Side};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);
/// The pause after a failed accept, which would otherwise fail again at once.
const ACCEPT_PAUSE: Duration = Duration::from_secs(1);

pub struct Listener {
    pub(crate) node: Node,
    pub(crate) address: SocketAddr,
    pub(crate) side: Side,
    pub(crate) engine: Arc<Engine>,
    pub(crate) connections: Arc<Connections>,
    pub(crate) udp: UdpSocket,
    pub(crate) tcp: TcpListener,
    pub(crate) to_dial: mpsc::Receiver<Slot>,
}

impl Listener {
    /// Runs `handle(service, incoming)` for each new request, until the node stops.
    pub fn serve<S, F>(self, service: &Arc<S>, handle: fn(Arc<S>, Incoming) -> F)
    where
        S: Send + Sync + 'static,
        F: Future<Output = ()> + Send + 'static,
    {
        let Self { node, address, side, engine, connections, udp, tcp, to_dial } = self;
        let (spawner, service) = (node.clone(), service.clone());
        let dispatch = Box::new(move |incoming: Incoming| {
            // A stop waits only for what changes stored state. A NOTIFY to a peer that has gone takes 32 s.
            let is_register = incoming.request.method == Method::Register;
            let span = incoming.span(spawner.service());
            let work = handle(service.clone(), incoming).instrument(span);
            if is_register { spawner.spawn_draining(work) } else { spawner.spawn(work) }
        });
        let peers =
            [Service::Pcscf, Service::Icscf, Service::Scscf].map(|cscf| node.settings().mesh.peers_of(cscf));
        let cscfs = dns::follow(&if matches!(side, Side::Core { .. }) { peers.concat() } else { Vec::new() });
        let receiver = Arc::new(Receiver { node: node.clone(), address, side, cscfs, engine, dispatch });
        node.spawn(receiver.clone().read_datagrams(udp));
        node.spawn(receiver.clone().accept(tcp, connections));
        node.spawn(receiver.dial(to_dial));
    }
}

struct Receiver {
    node: Node,
    address: SocketAddr,
    side: Side,
    cscfs: dns::Addresses,
    engine: Arc<Engine>,
    dispatch: Box<dyn Fn(Incoming) + Send + Sync>,
}

impl Receiver {
    fn admits(&self, peer: SocketAddr) -> bool {
        let Side::Core { trusted } = &self.side else { return true };
        let is_trusted = trusted.iter().any(|network| network.contains(&peer.ip()))
            || self.cscfs.borrow().iter().any(|cscf| cscf.ip() == peer.ip());
        if !is_trusted {
            tracing::debug!(%peer, "dropped SIP from outside the trusted networks");
            self.engine.recorder.dropped("untrusted");
        }
        is_trusted
    }

    fn deliver(&self, bytes: &[u8], from: Flow) {
        if let Some(incoming) = self.engine.receive(bytes, from) {
            (self.dispatch)(incoming);
        }
    }

    async fn read_datagrams(self: Arc<Self>, socket: UdpSocket) {
        // One byte more, so that a datagram that is too long shows as such.
        let mut buffer = vec![0; MAX_MESSAGE + 1];
        loop {
            match socket.recv_from(&mut buffer).await {
                Ok((len, peer)) if self.admits(peer) => self.deliver(&buffer[..len], Flow::udp(peer)),
                Ok(_) => {}
                Err(error) => tracing::debug!(%error, "could not receive a SIP datagram"),
            }
        }
    }

    async fn accept(self: Arc<Self>, listener: TcpListener, connections: Arc<Connections>) {
        loop {
            match listener.accept().await {
                Ok((_, peer)) if !self.admits(peer) => {}
                Ok((stream, peer)) => match connections.get_or_add(peer) {
                    Some((_, Some(slot))) => self.node.spawn(self.clone().carry(slot, stream)),
                    _ => self.engine.recorder.dropped("too_many_connections"),
                },
                Err(error) => {
                    tracing::warn!(
                        address = %self.address,
                        %error,
                        "cannot accept a SIP connection, so new TCP peers wait; check the limit on open files"
                    );
                    tokio::time::sleep(ACCEPT_PAUSE).await;
                }
            }
        }
    }

    async fn dial(self: Arc<Self>, mut to_dial: mpsc::Receiver<Slot>) {
        while let Some(slot) = to_dial.recv().await {
            let this = self.clone();
            self.node.spawn(async move {
                match this.connect(slot.peer).await {
                    Ok(stream) => this.carry(slot, stream).await,
                    Err(error) => tracing::debug!(peer = %slot.peer, %error, "could not connect for SIP"),
                }
            });
        }
    }

    async fn connect(&self, peer: SocketAddr) -> io::Result<TcpStream> {
        let socket = if self.address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        // From our own address, which is the one that the peer trusts.
        socket.bind(SocketAddr::new(self.address.ip(), 0))?;
        tokio::time::timeout(CONNECT_TIMEOUT, socket.connect(peer)).await?
    }

    async fn carry(self: Arc<Self>, slot: Slot, stream: TcpStream) {
        let flow = Flow::tcp(slot.peer);
        if let Err(closed) = slot.connection.run(stream, |bytes| self.deliver(bytes, flow)).await {
            tracing::debug!(%flow, why = %closed, "closed a SIP connection");
            self.engine.recorder.dropped(closed.label());
        }
    }
}

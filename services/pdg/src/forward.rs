//! The packet path that needs no privilege: UDP between a tunnel and the P-CSCF, and nothing else.
//!
//! Each source port in a tunnel gets a socket that is connected to the P-CSCF. So no packet chooses
//! where it goes, and the socket's address tells the P-CSCF whose it is. Errors here are the
//! reasons of the metric for drops.

use std::cell::RefCell;
use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::time::{Duration, Instant};

use esp::Datagram;
use ikev2::{Path, Transmit};
use runtime::lock;
use socket2::SockRef;
use tokio::net::UdpSocket;
use tokio::sync::oneshot;

use crate::Gateway;
use crate::flows::Flow;
use crate::tunnels::{Closure, Tunnel};

pub const MAX_DATAGRAM: usize = 65_535;
/// The P-CSCF's port inside the tunnels.
const SIP_PORT: u16 = 5060;
const SWEEP_INTERVAL: Duration = Duration::from_secs(10);

thread_local! {
    /// For a datagram and its ESP packet. A pair for each flow would be most of a tunnel's memory.
    static BUFFERS: RefCell<[Vec<u8>; 2]> = RefCell::new([vec![0; MAX_DATAGRAM], vec![0; MAX_DATAGRAM]]);
}

pub fn uplink(
    gateway: &Arc<Gateway>,
    spi: esp::Spi,
    path: Path,
    packet: &mut [u8],
) -> Result<(), &'static str> {
    let Some(tunnel) = lock(&gateway.tunnels).of_spi(spi) else {
        // This is how a cell learns soon that we have restarted. It is never longer than its cause.
        let notice = Transmit { path, message: ikev2::unknown_esp_spi(spi) };
        if notice.datagram().len() <= packet.len() && gateway.notices.check().is_ok() {
            gateway.send(&notice);
        }
        return Err("unknown_spi");
    };
    let inner = {
        let mut inbound = lock(&tunnel.inbound);
        let highest = inbound.highest();
        let opened = inbound.open(packet);
        if inbound.highest() > highest {
            tunnel.note_heard(path);
        }
        opened
    };
    let Datagram { source, destination, payload } = inner.and_then(Datagram::parse).map_err(reason)?;
    if source.ip() != tunnel.address {
        return Err("wrong_source");
    }
    if destination != SocketAddr::new(tunnel.pcscf, SIP_PORT) {
        return Err("denied");
    }
    let open = || open_flow(gateway, &tunnel);
    let from = (&tunnel.cell, source.port());
    let socket = lock(&gateway.tunnels).flows.socket(from, payload.len(), Instant::now(), open)?;
    // This never waits, or one full socket would hold up every cell. `try_send` would lose a
    // new flow's first datagram, as the runtime has yet to learn that the socket can be written.
    let send = || SockRef::from(&*socket).send(payload);
    // A refusal is about an earlier datagram, and the P-CSCF may be back.
    let sent = send()
        .or_else(|error| if error.kind() == ErrorKind::ConnectionRefused { send() } else { Err(error) });
    sent.map_err(|_| "send_failed")?;
    gateway.packets.add(&[("direction", "uplink")]);
    Ok(())
}

pub async fn sweep(gateway: Arc<Gateway>) {
    loop {
        tokio::time::sleep(SWEEP_INTERVAL).await;
        lock(&gateway.tunnels).flows.sweep(Instant::now());
    }
}

fn open_flow(gateway: &Arc<Gateway>, Tunnel { cell, proxy, .. }: &Tunnel) -> io::Result<Flow> {
    let socket = connect(*proxy).inspect_err(|error| {
        if gateway.may_warn() {
            tracing::warn!(%cell, %error, "no socket to the P-CSCF; the cell's SIP is lost; check pdg.pcscf and the limit on open files");
        }
    })?;
    let (source, socket) = (socket.local_addr()?, Arc::new(socket));
    let (_reader, mut dropped) = oneshot::channel();
    let (shared, reading) = (gateway.clone(), socket.clone());
    gateway.node.spawn(async move {
        loop {
            tokio::select! {
                _ = &mut dropped => return,
                Ok(()) = reading.readable() => {}
            }
            BUFFERS.with_borrow_mut(|[datagram, packet]| {
                if let Ok(len) = reading.try_recv(datagram) {
                    downlink(&shared, source, &datagram[..len], packet)
                        .unwrap_or_else(|reason| shared.count_drop(reason));
                }
            });
            tokio::task::consume_budget().await;
        }
    });
    Ok(Flow { source, socket, _reader })
}

fn connect(pcscf: SocketAddr) -> io::Result<UdpSocket> {
    let any: IpAddr =
        if pcscf.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    let socket = std::net::UdpSocket::bind((any, 0))?;
    socket.connect(pcscf)?;
    socket.set_nonblocking(true)?;
    // Until it was connected, anyone could send to it.
    while socket.recv(&mut [0]).is_ok() {}
    socket.try_into()
}

fn downlink(
    gateway: &Gateway,
    flow: SocketAddr,
    payload: &[u8],
    buffer: &mut [u8],
) -> Result<(), &'static str> {
    let (tunnel, port) = lock(&gateway.tunnels).of_flow(flow).ok_or("no_tunnel")?;
    let (source, destination) =
        (SocketAddr::new(tunnel.pcscf, SIP_PORT), SocketAddr::new(tunnel.address, port));
    let packet = lock(&tunnel.outbound).seal(&Datagram { source, destination, payload }, buffer);
    if packet == Err(esp::Error::Exhausted) {
        tunnel.close(Closure::Exhausted);
    }
    gateway.nat_t.try_send_to(packet.map_err(reason)?, tunnel.heard().1.peer).map_err(|_| "send_failed")?;
    gateway.packets.add(&[("direction", "downlink")]);
    Ok(())
}

fn reason(error: esp::Error) -> &'static str {
    match error {
        esp::Error::Replay(_) => "replay",
        esp::Error::Integrity | esp::Error::Length | esp::Error::KeyLength => "integrity",
        esp::Error::Fragment => "fragment",
        esp::Error::NotUdp | esp::Error::NotIp(_) => "denied",
        esp::Error::Padding | esp::Error::Inner | esp::Error::MixedVersions => "malformed",
        esp::Error::Exhausted | esp::Error::TooLong => "send_failed",
    }
}

//! What arrives on the socket, and ESP in both directions. Errors here are the reasons of the metric for drops.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;
use esp::Datagram;
use esp::nat_t::{self, Content};
use ikev2::private::CellSession;
use ikev2::{Child, Header, Message, NotifyType, Spi};
use runtime::lock;
use tokio::sync::mpsc;

use super::{Session, Shared};

const MAX_DATAGRAM: usize = 65_535;
const SIP_PORT: u16 = 5060;

/// The tunnel that is up.
pub struct Current {
    pub child: Box<Child>,
    pub session: Session,
    pub admission: CellSession,
    /// When the last authentic ESP packet came.
    pub heard: Instant,
    buffer: Vec<u8>,
}

impl Current {
    pub fn new(gateway: IpAddr, child: Box<Child>, admission: CellSession) -> Self {
        let session = Session {
            gateway,
            local: SocketAddr::new(child.assignment.address, SIP_PORT),
            pcscf: SocketAddr::new(child.assignment.pcscf, SIP_PORT),
            location_area: admission.location_area,
        };
        Self { child, session, admission, heard: Instant::now(), buffer: vec![0; MAX_DATAGRAM] }
    }
}

impl Shared {
    pub fn install(&self, current: Option<Current>) {
        let session = current.as_ref().map(|current| current.session.clone());
        *lock(&self.current) = current;
        self.session.send_if_modified(|known| std::mem::replace(known, session) != *known);
    }

    pub async fn listen(self: Arc<Self>, sip: mpsc::Sender<Bytes>) {
        let mut buffer = vec![0; MAX_DATAGRAM];
        loop {
            let Ok((len, from)) = self.socket.recv_from(&mut buffer).await else { continue };
            let datagram = &mut buffer[..len];
            let delivered = match nat_t::classify(datagram) {
                _ if !self.is_gateway(from.ip()) => Err("stranger"),
                _ if from.port() == self.gateways.config.ike_port => self.deliver_ike(datagram),
                _ if from.port() != self.gateways.config.nat_t_port => Err("stranger"),
                Content::Ike(message) => self.deliver_ike(message),
                Content::Esp(_) => {
                    self.open_esp(datagram).and_then(|text| sip.try_send(text).map_err(|_| "overload"))
                }
                Content::Nothing => Ok(()),
            };
            delivered.unwrap_or_else(|reason| self.count_drop(reason));
        }
    }

    /// One that has left DNS keeps the SAs that it has.
    fn is_gateway(&self, ip: IpAddr) -> bool {
        self.gateways.contains(ip) || lock(&self.inboxes).values().any(|(gateway, _)| *gateway == ip)
    }

    fn deliver_ike(&self, message: &[u8]) -> Result<(), &'static str> {
        let header = Header::decode(message).map_err(|_| "invalid")?;
        if header.spi_i != Spi::default() {
            let inboxes = lock(&self.inboxes);
            return inboxes
                .get(&header.spi_i)
                .ok_or("unknown_spi")?
                .1
                .try_send(message.into())
                .map_err(|_| "overload");
        }
        let payloads = Message::decode(message).map_err(|_| "invalid")?.payloads;
        let ours = lock(&self.current).as_ref().map(|current| current.child.outbound.spi().0.to_be_bytes());
        if ours.is_none_or(|spi| payloads.notify(NotifyType::INVALID_SPI) != Some(&spi)) {
            return Err("unknown_spi");
        }
        self.vigil.doubts.notify_one();
        Ok(())
    }

    fn open_esp(&self, packet: &mut [u8]) -> Result<Bytes, &'static str> {
        let mut current = lock(&self.current);
        let current = current.as_mut().ok_or("down")?;
        let inner = current.child.inbound.open(packet).map_err(|_| "invalid")?;
        current.heard = Instant::now();
        self.vigil.note_heard();
        let Session { local, pcscf, .. } = current.session;
        let datagram = Datagram::parse(inner).ok().filter(|it| (it.source, it.destination) == (pcscf, local));
        Ok(Bytes::copy_from_slice(datagram.ok_or("denied")?.payload))
    }

    pub fn send_esp(&self, payload: &[u8]) -> Result<(), &'static str> {
        let mut current = lock(&self.current);
        let Current { child, session, buffer, .. } = current.as_mut().ok_or("down")?;
        let datagram = Datagram { source: session.local, destination: session.pcscf, payload };
        let packet = child.outbound.seal(&datagram, buffer);
        if packet == Err(esp::Error::Exhausted) {
            self.renewals.notify_one();
        }
        self.send(packet.map_err(|_| "send_failed")?, self.nat_t(session.gateway));
        Ok(())
    }

    pub fn nat_t(&self, gateway: IpAddr) -> SocketAddr {
        (gateway, self.gateways.config.nat_t_port).into()
    }

    pub fn send(&self, datagram: &[u8], to: SocketAddr) {
        if self.socket.try_send_to(datagram, to).is_err() {
            self.count_drop("send_failed");
        }
    }

    pub fn count_drop(&self, reason: &'static str) {
        self.drops.add(&[("reason", reason)]);
    }
}

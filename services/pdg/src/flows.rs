//! Each cell's sockets to the P-CSCF, and its share of what the P-CSCF can take.
//!
//! The P-CSCF knows a cell by a socket's port. So a socket is never closed while SIP about its cell
//! may be under way: the system could give that port to another cell.

use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::num::NonZeroU32;
use std::sync::Arc;
use std::time::{Duration, Instant};

use governor::{DefaultDirectRateLimiter, Quota, RateLimiter};
use identity::CellId;
use socket2::SockRef;
use tokio::net::UdpSocket;
use tokio::sync::oneshot;

/// Sockets for one cell. A femto needs one.
const MAX_FLOWS: usize = 8;
/// How long a flow is quiet before it is given up. A SIP transaction lasts up to 32 s.
const REST: Duration = Duration::from_secs(60);
/// How many seconds of its rate an idle cell may send at once.
const BURST_SECONDS: NonZeroU32 = NonZeroU32::new(5).unwrap();
/// A datagram counts once more for each time that it has this many bytes.
const DATAGRAM_UNIT: usize = 2048;

/// A socket that stands for one port of a cell. Dropping the flow closes it.
pub struct Flow {
    /// The socket's address, which the P-CSCF sees.
    pub source: SocketAddr,
    pub socket: Arc<UdpSocket>,
    /// The task that reads the socket ends with this.
    pub _reader: oneshot::Sender<()>,
}

struct Mapping {
    port: u16,
    used: Instant,
    flow: Flow,
}

struct Share {
    mappings: Vec<Mapping>,
    rate: DefaultDirectRateLimiter,
    /// When the cell's last tunnel ended, if it has none.
    down_since: Option<Instant>,
}

pub struct Flows {
    by_cell: HashMap<CellId, Share>,
    by_source: HashMap<SocketAddr, CellId>,
    quota: Quota,
}

impl Flows {
    pub fn new(rate: NonZeroU32) -> Self {
        let quota = Quota::per_second(rate).allow_burst(rate.saturating_mul(BURST_SECONDS));
        Self { by_cell: HashMap::new(), by_source: HashMap::new(), quota }
    }

    /// The cell has a tunnel. It gets back the flows of its last one, so that its registrations hold.
    pub fn resume(&mut self, cell: CellId, pcscf: SocketAddr) {
        let new = || Share { mappings: Vec::new(), rate: RateLimiter::direct(self.quota), down_since: None };
        let share = self.by_cell.entry(cell).or_insert_with(new);
        share.down_since = None;
        let cannot_follow =
            |it: &mut Mapping| SockRef::from(&*it.flow.socket).connect(&pcscf.into()).is_err();
        for mapping in share.mappings.extract_if(.., cannot_follow) {
            self.by_source.remove(&mapping.flow.source);
        }
    }

    pub fn suspend(&mut self, cell: &CellId, now: Instant) {
        if let Some(share) = self.by_cell.get_mut(cell) {
            share.down_since = Some(now);
        }
    }

    /// Closes the flows of cells that have stayed away.
    pub fn sweep(&mut self, now: Instant) {
        let gone = self.by_cell.extract_if(|_, share| share.down_since.is_some_and(|at| at + REST <= now));
        for mapping in gone.flat_map(|(_, share)| share.mappings) {
            self.by_source.remove(&mapping.flow.source);
        }
    }

    /// The cell, and the port in its tunnel, that a socket stands for.
    pub fn owner(&self, source: SocketAddr) -> Option<(&CellId, u16)> {
        let cell = self.by_source.get(&source)?;
        let mapping = self.by_cell.get(cell)?.mappings.iter().find(|it| it.flow.source == source)?;
        Some((cell, mapping.port))
    }

    /// The socket for `len` bytes that a cell sends from one port. The error is the reason for the metric.
    pub fn socket(
        &mut self,
        (cell, port): (&CellId, u16),
        len: usize,
        now: Instant,
        open: impl FnOnce() -> io::Result<Flow>,
    ) -> Result<Arc<UdpSocket>, &'static str> {
        let share = self.by_cell.get_mut(cell).filter(|share| share.down_since.is_none());
        let Share { mappings, rate, .. } = share.ok_or("unknown_spi")?;
        let cost = NonZeroU32::MIN.saturating_add((len / DATAGRAM_UNIT) as u32);
        if !matches!(rate.check_n(cost), Ok(Ok(()))) {
            return Err("rate");
        }
        let index = match mappings.iter().position(|mapping| mapping.port == port) {
            Some(known) => known,
            // An idle socket passes to the new port, and so stays the cell's.
            None if mappings.len() == MAX_FLOWS => {
                mappings.iter().position(|mapping| mapping.used + REST <= now).ok_or("too_many_flows")?
            }
            None => {
                let flow = open().map_err(|_| "no_socket")?;
                self.by_source.insert(flow.source, cell.clone());
                mappings.push(Mapping { port, used: now, flow });
                mappings.len() - 1
            }
        };
        let mapping = &mut mappings[index];
        (mapping.port, mapping.used) = (port, now);
        Ok(mapping.flow.socket.clone())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PCSCF: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(std::net::Ipv4Addr::LOCALHOST), 5060);

    fn open() -> io::Result<Flow> {
        let socket = std::net::UdpSocket::bind("127.0.0.1:0")?;
        socket.set_nonblocking(true)?;
        let source = socket.local_addr()?;
        Ok(Flow { source, socket: Arc::new(socket.try_into()?), _reader: oneshot::channel().0 })
    }

    fn cell() -> CellId {
        "femto-1".parse().unwrap()
    }

    fn up(rate: u32) -> Flows {
        let mut flows = Flows::new(rate.try_into().unwrap());
        flows.resume(cell(), PCSCF);
        flows
    }

    fn send(flows: &mut Flows, port: u16, now: Instant) -> Result<SocketAddr, &'static str> {
        flows.socket((&cell(), port), 0, now, open).map(|socket| socket.local_addr().unwrap())
    }

    #[tokio::test]
    async fn a_port_stays_taken_for_a_minute_after_its_tunnel() {
        let (mut flows, now) = (up(100), Instant::now());
        let source = send(&mut flows, 5060, now).unwrap();
        flows.suspend(&cell(), now);
        flows.sweep(now + REST / 2);
        assert!(UdpSocket::bind(source).await.is_err());
        assert_eq!(send(&mut flows, 5060, now), Err("unknown_spi"));

        flows.resume(cell(), PCSCF);
        flows.sweep(now + REST);
        assert_eq!(send(&mut flows, 5060, now), Ok(source));

        flows.suspend(&cell(), now);
        flows.sweep(now + REST);
        assert!(flows.by_cell.is_empty() && flows.by_source.is_empty());
    }

    #[tokio::test]
    async fn an_idle_socket_passes_to_another_port_of_the_same_cell() {
        let (mut flows, now) = (up(100), Instant::now());
        let sources: Vec<_> = (1..=8).map(|port| send(&mut flows, port, now).unwrap()).collect();
        assert_eq!(send(&mut flows, 9, now + REST / 2), Err("too_many_flows"));
        send(&mut flows, 1, now + REST / 2).unwrap();
        assert_eq!(send(&mut flows, 9, now + REST), Ok(sources[1]));
        assert_eq!(flows.owner(sources[1]), Some((&cell(), 9)));
    }
}

//! The tunnels that are up, one for each cell.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant, SystemTime};

use identity::CellId;
use ikev2::private::CellSession;
use ikev2::{Admission, Assignment, Child, Path, Responder};
use runtime::{Gauge, lock};
use tokio::sync::SetOnce;

use crate::Config;
use crate::flows::Flows;
use crate::pool::Pool;

/// Longer than a call to `aaa` can take.
const REMOVAL_MEMORY: Duration = Duration::from_secs(30);

/// Why we end a tunnel.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Closure {
    Replaced,
    Forgotten,
    Removed,
    Expired,
    Exhausted,
    Operator,
    ProxyGone,
}

impl fmt::Display for Closure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Replaced => "the cell has a newer one",
            Self::Forgotten => "the cell lost it, and has a newer one",
            Self::Removed => "the cell's admission ended",
            Self::Expired => "the cell's session expired",
            Self::Exhausted => "its sequence numbers are used up",
            Self::Operator => "an operator closed it",
            Self::ProxyGone => "its P-CSCF has gone",
        })
    }
}

pub struct Tunnel {
    pub id: String,
    pub cell: CellId,
    pub session: CellSession,
    pub address: IpAddr,
    /// The P-CSCF's address inside the tunnel.
    pub pcscf: IpAddr,
    /// Where that P-CSCF really is.
    pub proxy: SocketAddr,
    pub created: SystemTime,
    spi: esp::Spi,
    pub inbound: Mutex<esp::Inbound>,
    pub outbound: Mutex<esp::Outbound>,
    heard: Mutex<(Instant, Path)>,
    closure: SetOnce<Closure>,
}

impl Tunnel {
    pub fn new(cell: CellId, session: CellSession, child: Child, proxy: SocketAddr, sa: &Responder) -> Self {
        let spi = child.inbound.spi();
        Self {
            id: format!("{}{spi:?}", sa.spi()),
            cell,
            session,
            address: child.assignment.address,
            pcscf: child.assignment.pcscf,
            proxy,
            created: SystemTime::now(),
            spi,
            inbound: Mutex::new(child.inbound),
            outbound: Mutex::new(child.outbound),
            heard: Mutex::new((Instant::now(), sa.path())),
            closure: SetOnce::new(),
        }
    }

    /// When and whence the peer last sent something new and authentic. A NAT may move it.
    pub fn heard(&self) -> (Instant, Path) {
        *lock(&self.heard)
    }

    pub fn note_heard(&self, path: Path) {
        *lock(&self.heard) = (Instant::now(), path);
    }

    /// Asks the tunnel's task to end it. The first reason counts.
    pub fn close(&self, why: Closure) {
        let _ = self.closure.set(why);
    }

    pub fn closure(&self) -> Option<Closure> {
        self.closure.get().copied()
    }

    pub async fn closed(&self) -> Closure {
        *self.closure.wait().await
    }
}

pub struct Tunnels {
    by_cell: BTreeMap<CellId, Arc<Tunnel>>,
    by_spi: HashMap<esp::Spi, Arc<Tunnel>>,
    pub flows: Flows,
    removals: VecDeque<(Instant, CellId)>,
    pool: Pool,
    gauge: Gauge,
}

impl Tunnels {
    pub fn new(config: &Config, gauge: Gauge) -> Self {
        gauge.set(0, &[]);
        let (by_cell, by_spi, removals) = Default::default();
        let (flows, pool) = (Flows::new(config.cell_datagram_rate), Pool::new(config.pool));
        Self { by_cell, by_spi, flows, removals, pool, gauge }
    }

    /// In the order of their cells.
    pub fn iter(&self) -> impl Iterator<Item = &Arc<Tunnel>> {
        self.by_cell.values()
    }

    pub fn of_cell(&self, cell: &CellId) -> Option<Arc<Tunnel>> {
        self.by_cell.get(cell).cloned()
    }

    pub fn of_spi(&self, spi: esp::Spi) -> Option<Arc<Tunnel>> {
        self.by_spi.get(&spi).cloned()
    }

    /// The tunnel, and the port in it, that a flow's socket stands for.
    pub fn of_flow(&self, source: SocketAddr) -> Option<(Arc<Tunnel>, u16)> {
        let (cell, port) = self.flows.owner(source)?;
        Some((self.of_cell(cell)?, port))
    }

    /// An SPI and an address for a cell's next tunnel. They stay free only while the table is locked.
    pub fn admission(&mut self, cell: &CellId) -> Option<Admission> {
        let address = self.of_cell(cell).map(|older| older.address).or_else(|| self.pool.find_free())?;
        let spi = std::iter::from_fn(esp::Spi::random).find(|spi| !self.by_spi.contains_key(spi))?;
        Some(Admission { spi, assignment: Assignment { address, pcscf: self.pool.pcscf() } })
    }

    /// Returns the tunnel that this one replaces, whose address and flows it has taken over.
    pub fn insert(&mut self, tunnel: Arc<Tunnel>) -> Option<Arc<Tunnel>> {
        let older = self.by_cell.insert(tunnel.cell.clone(), tunnel.clone());
        if let Some(older) = &older {
            self.by_spi.remove(&older.spi);
        }
        self.pool.lease(tunnel.address);
        self.flows.resume(tunnel.cell.clone(), tunnel.proxy);
        self.by_spi.insert(tunnel.spi, tunnel);
        self.gauge.set(self.by_cell.len(), &[]);
        older
    }

    /// Does nothing if the tunnel has been replaced.
    pub fn remove(&mut self, tunnel: &Tunnel) {
        if self.by_cell.get(&tunnel.cell).is_some_and(|current| current.id == tunnel.id) {
            self.by_cell.remove(&tunnel.cell);
            self.by_spi.remove(&tunnel.spi);
            self.flows.suspend(&tunnel.cell, Instant::now());
            self.pool.release(tunnel.address);
            self.gauge.set(self.by_cell.len(), &[]);
        }
    }

    /// Ends a cell's tunnel, and any that `aaa` has admitted but that is not up yet.
    pub fn remove_cell(&mut self, cell: CellId, now: Instant) {
        if let Some(tunnel) = self.of_cell(&cell) {
            self.remove(&tunnel);
            tunnel.close(Closure::Removed);
        }
        while self.removals.pop_front_if(|(at, _)| *at + REMOVAL_MEMORY < now).is_some() {}
        self.removals.push_back((now, cell));
    }

    pub fn was_removed_since(&self, cell: &CellId, since: Instant) -> bool {
        self.removals.iter().rev().take_while(|(at, _)| *at >= since).any(|(_, removed)| removed == cell)
    }
}

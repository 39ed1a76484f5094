//! Each cell's P-CSCF, and what happens when it goes (P-CSCF restoration, TS 23.380 §5).
//!
//! The cell's tunnel is closed. Its next one leads to another P-CSCF, and the femto registers its handsets there.

use std::collections::HashMap;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use identity::CellId;
use runtime::{Health, Neighbours, lock};

use crate::Gateway;
use crate::tunnels::Closure;

/// Between two tunnels that are closed, so that the cells do not all return at once.
const PAUSE: Duration = Duration::from_millis(1);
/// For a tunnel that opened just as its P-CSCF went.
const REVIEW_INTERVAL: Duration = Duration::from_secs(10);

pub fn choose(pcscfs: &Neighbours, cell: &CellId) -> Option<SocketAddr> {
    pcscfs.in_order(BuildHasherDefault::<DefaultHasher>::new().hash_one(cell)).first().copied()
}

pub async fn follow_pcscfs(gateway: Arc<Gateway>) {
    let (mut pcscfs, mut pace) = (gateway.pcscfs.clone(), tokio::time::interval(PAUSE));
    pace.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
    loop {
        let _ = tokio::time::timeout(REVIEW_INTERVAL, pcscfs.changed()).await;
        let mut verdicts = HashMap::new();
        let mut is_gone = |pcscf| *verdicts.entry(pcscf).or_insert_with(|| has_successor(&pcscfs, pcscf));
        let stranded: Vec<_> =
            lock(&gateway.tunnels).iter().filter(|it| is_gone(it.proxy)).cloned().collect();
        for tunnel in stranded {
            pace.tick().await;
            if has_successor(&pcscfs, tunnel.proxy) {
                tunnel.close(Closure::ProxyGone);
            }
        }
    }
}

/// With nowhere better to go, a cell stays.
fn has_successor(pcscfs: &Neighbours, pcscf: SocketAddr) -> bool {
    let (all, serves) =
        (pcscfs.addresses(), |&address: &SocketAddr| pcscfs.health(address) == Health::Serving);
    if all.contains(&pcscf) { !serves(&pcscf) && all.iter().any(serves) } else { !all.is_empty() }
}

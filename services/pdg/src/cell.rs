//! A femtocell's own tunnel: its admission, its life, and what ends it.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use api::aaa::{AdmitCellRequest, admit_cell_response};
use api::hss::event;
use api::{Refusal, field};
use identity::CellId;
use ikev2::private::{CellSession, Private};
use ikev2::{Claim, Ending, NotifyType};
use runtime::{Notice, lock};
use tokio::sync::Notify;
use tonic::Status;
use tracing::Instrument;

use crate::link::{Link, STOPPING, Stop};
use crate::sas::Holder;
use crate::tunnels::{Closure, Tunnel};
use crate::{Gateway, restoration};

/// The wait before `aaa` is asked again about cells that it could not answer for.
const RECHECK_PAUSE: Duration = Duration::from_secs(1);

pub async fn serve(link: &mut Link, claim: Claim) {
    let opened =
        open(link, &claim).instrument(tracing::info_span!("admit_cell", cell = %claim.identity)).await;
    let who = format!("cell {}", claim.identity);
    match opened {
        Ok((tunnel, expires)) => {
            link.report("cell", &who, &Ok(()));
            tracing::info!(cell = %tunnel.cell, peer = %link.sa.path().peer, address = %tunnel.address, "tunnel up");
            hold(link, &tunnel, expires).await;
        }
        Err(stop) => {
            if let Stop::Refused(refusal) = &stop {
                link.refuse(refusal, None);
            }
            link.report("cell", &who, &Err(stop));
        }
    }
}

async fn open(link: &mut Link, claim: &Claim) -> Result<(Arc<Tunnel>, Instant), Stop> {
    let cell: CellId = claim.identity.as_fqdn().unwrap_or_default().parse().map_err(Stop::failure)?;
    link.transfer(Holder::Tunnels(cell.clone()))?;
    let (gateway, asked) = (link.gateway.clone(), Instant::now());
    if gateway.node.is_draining() {
        return Err(Stop::failure(STOPPING));
    }
    let session = link.during(admit(&gateway, &cell)).await??.map_err(Stop::Refused)?;

    let (now, mut tunnels) = (Instant::now(), lock(&gateway.tunnels));
    if tunnels.was_removed_since(&cell, asked) {
        return Err(Stop::failure("its admission changed meanwhile"));
    }
    // A renewal must not show in SIP.
    let proxy = tunnels
        .of_cell(&cell)
        .map(|older| older.proxy)
        .or_else(|| restoration::choose(&gateway.pcscfs, &cell));
    let proxy = proxy.ok_or_else(|| Stop::failure("pdg.pcscf resolves to no address"))?;
    let admission = tunnels.admission(&cell).ok_or_else(|| Stop::failure("pdg.pool has no free address"))?;
    let child = link.sa.admit(now, admission, vec![session.to_notify()]);
    let child = child.map_err(|error| Stop::Ended(Ending::Failed(error)))?;
    let expires = now + session.lifetime;
    let tunnel = Arc::new(Tunnel::new(cell, session, child, proxy, &link.sa));
    let older = tunnels.insert(tunnel.clone());

    // The cell must hear of the new tunnel before it gets a packet in it, or hears that the old one is gone.
    // So the table stays locked.
    link.tunnel = Some(tunnel.clone());
    link.flush();
    if let Some(older) = older {
        let restarted = claim.payloads.notify(NotifyType::INITIAL_CONTACT).is_some();
        older.close(if restarted { Closure::Forgotten } else { Closure::Replaced });
    }
    Ok((tunnel, expires))
}

/// A refusal and a failed call both come to cause 17, so only their types tell them apart.
async fn admit(gateway: &Gateway, cell: &CellId) -> Result<Result<CellSession, Refusal>, Status> {
    let request = AdmitCellRequest { cell_id: cell.to_string(), gateway: gateway.node.id().into() };
    let response = gateway.aaa.clone().admit_cell(request).await?.into_inner();
    let session = match field::required("result", response.result)? {
        admit_cell_response::Result::Session(session) => session,
        admit_cell_response::Result::Refusal(refusal) => return Ok(Err(refusal.into())),
    };
    let expires = field::time("expire_time", session.expire_time)?;
    let expired = |_| Status::out_of_range("its new session has expired; check the clocks of pdg and aaa");
    Ok(Ok(CellSession {
        key: field::bytes("key", &session.key)?,
        expires,
        lifetime: expires.duration_since(SystemTime::now()).map_err(expired)?,
        location_area: field::text("location_area", &session.location_area)?,
    }))
}

/// Runs the SA for as long as the tunnel lasts, and then takes the tunnel out of the table.
async fn hold(link: &mut Link, tunnel: &Tunnel, expires: Instant) {
    let node = link.gateway.node.clone();
    let why = tokio::select! {
        // The cell moves while we can still refuse it, and finish its handsets' authentications.
        () = node.draining() => STOPPING.into(),
        closure = tunnel.closed() => closure.to_string(),
        () = tokio::time::sleep_until(expires.into()) => Closure::Expired.to_string(),
        event = link.next() => match event {
            Err(Stop::Ended(ending)) => ending.to_string(),
            _ => STOPPING.into(),
        },
    };
    // A cell that renews may delete this SA before we do. Whoever has replaced the tunnel gives
    // the reason before the table is unlocked.
    lock(&link.gateway.tunnels).remove(tunnel);
    let why = tunnel.closure().map_or(why, |closure| closure.to_string());
    tracing::info!(cell = %tunnel.cell, "tunnel down: {why}");
    link.catch_up();
    if tunnel.closure() == Some(Closure::Forgotten) {
        link.sa.forget();
    }
}

/// Closes the tunnels of cells that are no longer admitted.
pub async fn follow_removals(gateway: Arc<Gateway>) {
    let (mut events, reconnected) = (gateway.node.events(), Notify::new());
    let listening = async {
        loop {
            match events.next().await {
                Notice::Event(event::Kind::CellRemoved(removed)) => {
                    if let Ok(cell) = removed.cell_id.parse() {
                        lock(&gateway.tunnels).remove_cell(cell, Instant::now());
                    }
                }
                Notice::Event(_) => {}
                Notice::Connected => reconnected.notify_one(),
            }
        }
    };
    let rechecking = async {
        loop {
            reconnected.notified().await;
            recheck(&gateway).await;
        }
    };
    tokio::join!(listening, rechecking);
}

/// Asks again about each cell, as a removal may have been missed. Until there is an answer its tunnel stays.
async fn recheck(gateway: &Gateway) {
    let mut tunnels: VecDeque<_> = lock(&gateway.tunnels).iter().map(Arc::downgrade).collect();
    while let Some(entry) = tunnels.pop_front() {
        let Some(tunnel) = entry.upgrade() else { continue };
        match admit(gateway, &tunnel.cell).await {
            Ok(Ok(session)) if session.location_area == tunnel.session.location_area => {}
            Ok(_) => tunnel.close(Closure::Removed),
            Err(_) => {
                tunnels.push_back(entry);
                tokio::time::sleep(RECHECK_PAUSE).await;
            }
        }
    }
}

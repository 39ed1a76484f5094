//! Whose tunnel a flow is, and the URI by which the core names it (RFC 5626 §5.2).

use std::net::{IpAddr, SocketAddr};

use api::field;
use api::pdg::pdg_client::PdgClient;
use api::pdg::{FindFlowRequest, tunnel};
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use identity::CellId;
use runtime::{Channel, HostPort};
use sip::Uri;
use sip::transaction::{Flow, Transport};
use tonic::Status;

use crate::Pcscf;

/// A UDP flow in a cell's own tunnel.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct CellFlow {
    pub cell: CellId,
    /// Its source, as we see it. The gateway may later give the same address to another cell.
    pub source: SocketAddr,
}

impl CellFlow {
    /// Our URI in Path and Record-Route. It needs no signature: it is read only from the core, and
    /// checked with the gateway each time.
    pub fn uri(&self, core: &HostPort) -> String {
        format!("sip:{}@{core};lr;flow={}", self.cell, self.source)
    }

    pub fn from_uri(uri: &Uri<'_>) -> Option<Self> {
        Some(Self { cell: uri.user.parse().ok()?, source: uri.params.get("flow")?.parse().ok()? })
    }
}

impl Pcscf {
    /// `None` if the flow is in no cell's tunnel.
    pub(crate) async fn find_flow(&self, flow: Flow) -> Result<Option<CellFlow>, Status> {
        // The gateway knows UDP flows. A TCP port with the same number is somebody else's.
        if flow.transport != Transport::Udp {
            return Ok(None);
        }
        let mut gateways = self.pdg.each();
        let is_there = |gateway: IpAddr| {
            gateway == flow.peer.ip() || (gateway.is_loopback() && flow.peer.ip().is_loopback())
        };
        let is_known = gateways.iter().any(|(gateway, _)| is_there(gateway.ip()));
        // A gateway with several addresses may forward from another than its gRPC has, so then all are asked.
        gateways.retain(|(gateway, _)| !is_known || is_there(gateway.ip()));
        let mut answers: FuturesUnordered<_> =
            gateways.into_iter().map(|(_, gateway)| ask(gateway, flow.peer)).collect();

        // A no would make the femto forget its handsets, and DNS may just not list a new gateway yet.
        let mut outcome =
            if is_known { Ok(None) } else { Err(Status::unavailable("no gateway is known at that address")) };
        while let Some(answer) = answers.next().await {
            match answer {
                Ok(None) => {}
                Ok(found) => return Ok(found),
                Err(status) => outcome = Err(status),
            }
        }
        outcome
    }
}

async fn ask(gateway: Channel, source: SocketAddr) -> Result<Option<CellFlow>, Status> {
    let answer = PdgClient::new(gateway).find_flow(FindFlowRequest { source: source.to_string() }).await?;
    let Some(tunnel::Owner::CellId(cell)) = answer.into_inner().tunnel.and_then(|tunnel| tunnel.owner) else {
        return Ok(None);
    };
    Ok(Some(CellFlow { cell: field::text("tunnel.cell_id", &cell)?, source }))
}

use std::collections::HashSet;
use std::time::Duration;

use api::hss::events_server::Events;
use api::hss::{AcknowledgeRequest, AcknowledgeResponse, WatchRequest, WatchResponse};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Request, Response, Status};

use super::{Answer, line};
use crate::Hss;

/// The most events that a node may leave unacknowledged and still get more.
const WINDOW: usize = 256;
/// In case a notification is lost: a connection pooler may not pass them on.
const POLL: Duration = Duration::from_secs(5);
/// Acknowledgements send no notification, so a full window is looked at again soon.
const POLL_WHEN_FULL: Duration = Duration::from_millis(50);

type Watcher = mpsc::Sender<Result<WatchResponse, Status>>;

#[tonic::async_trait]
impl Events for Hss {
    type WatchStream = ReceiverStream<Result<WatchResponse, Status>>;

    async fn watch(&self, request: Request<WatchRequest>) -> Answer<Self::WatchStream> {
        let node_id = own_id(&request, &request.get_ref().node_id)?;
        let (watcher, stream) = mpsc::channel(1);
        let hss = self.clone();
        self.node.spawn_draining(async move {
            tokio::select! {
                Err(status) = hss.deliver(&node_id, &watcher) => drop(watcher.try_send(Err(status))),
                () = watcher.closed() => {}
                () = hss.node.stopping() => {}
            }
        });
        Ok(Response::new(stream.into()))
    }

    async fn acknowledge(&self, request: Request<AcknowledgeRequest>) -> Answer<AcknowledgeResponse> {
        let AcknowledgeRequest { node_id, id } = request.get_ref();
        self.store.delete_event(&own_id(&request, node_id)?, *id).await?;
        Ok(Response::new(AcknowledgeResponse {}))
    }
}

/// A gateway faces the internet, and must not read or drop what an S-CSCF is told.
fn own_id<T>(request: &Request<T>, node_id: &str) -> Result<String, Status> {
    match runtime::caller(request) {
        Some(service) if node_id.split('-').next() != Some(service.name()) => {
            Err(Status::permission_denied(format!("{service} may have only its own events")))
        }
        _ => line("node_id", node_id.into()),
    }
}

impl Hss {
    /// Sends each pending event once. It reads them all every time, as a smaller id may commit later.
    async fn deliver(&self, node_id: &str, watcher: &Watcher) -> Result<(), Status> {
        let send =
            async |message| watcher.send(Ok(message)).await.map_err(|_| Status::cancelled("the node left"));
        let mut new_events = self.store.new_events();
        let mut sent = HashSet::new();
        send(WatchResponse::default()).await?;
        loop {
            let pending = self.store.events(node_id, WINDOW as i64).await?;
            let ids: HashSet<_> = pending.iter().map(|event| event.id).collect();
            for event in pending.into_iter().filter(|event| !sent.contains(&event.id)) {
                send(event).await?;
            }
            let wait = if ids.len() == WINDOW { POLL_WHEN_FULL } else { POLL };
            sent = ids;
            let _ = tokio::time::timeout(wait, new_events.changed()).await;
        }
    }
}

//! Drives one IKE SA to the gateway.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use ikev2::{Ending, Error, Initiator, InitiatorEvent};
use runtime::lock;
use tokio::sync::mpsc;
use tokio::time::timeout;

use super::Shared;

/// Room for the most fragments that a message may have.
const INBOX: usize = 64;
/// The gateway answers IKE_SA_INIT by itself, so this needs no room for an HLR.
pub const INIT_PATIENCE: Duration = Duration::from_secs(5);

pub struct Link {
    shared: Arc<Shared>,
    pub gateway: IpAddr,
    pub sa: Initiator,
    inbox: mpsc::Receiver<Vec<u8>>,
}

impl Link {
    /// Does IKE_SA_INIT.
    pub async fn open(shared: &Arc<Shared>, gateway: IpAddr, patience: Duration) -> Result<Self, Ending> {
        let sa = Initiator::new(&shared.gateways.settings(gateway), (Instant::now(), SystemTime::now()))?;
        let (sender, inbox) = mpsc::channel(INBOX);
        lock(&shared.inboxes).insert(sa.spi(), (gateway, sender));
        let mut link = Self { shared: shared.clone(), gateway, sa, inbox };
        match timeout(patience, link.next()).await.map_err(|_| Ending::TimedOut)?? {
            InitiatorEvent::Keyed => Ok(link),
            _ => Err(Error::Unexpected("IKE_AUTH").into()),
        }
    }

    /// Runs the SA until it has something to say. Safe to cancel.
    pub async fn next(&mut self) -> Result<InitiatorEvent, Ending> {
        loop {
            match self.step().await {
                Some(InitiatorEvent::Ended(ending)) => return Err(ending),
                Some(event) => return Ok(event),
                None => {}
            }
        }
    }

    /// Deletes the SA if it still stands, and waits until the gateway knows. Safe to cancel.
    pub async fn close(&mut self) {
        self.sa.close(Instant::now());
        while !self.sa.is_closed() {
            self.step().await;
        }
    }

    /// Waits for one message or one timer.
    async fn step(&mut self) -> Option<InitiatorEvent> {
        self.flush();
        let event = tokio::select! {
            message = self.inbox.recv() => match message {
                Some(message) => self.handle(&message),
                // The keeper has found this gateway dead.
                None => {
                    self.sa.forget();
                    Some(InitiatorEvent::Ended(Ending::TimedOut))
                }
            },
            () = runtime::due(self.sa.deadline()) => {
                if let Some(current) = &*lock(&self.shared.current) {
                    self.sa.heard(current.heard, self.sa.path());
                }
                self.sa.tick(Instant::now()).map(InitiatorEvent::Ended)
            }
        };
        self.flush();
        event
    }

    fn handle(&mut self, message: &[u8]) -> Option<InitiatorEvent> {
        let event = self.sa.handle(Instant::now(), message).inspect_err(|error| {
            tracing::debug!(%error, "dropped an IKE message");
            self.shared.count_drop("invalid");
        });
        event.ok()?.inspect(|_| self.shared.vigil.note_heard())
    }

    fn flush(&mut self) {
        while let Some(transmit) = self.sa.poll_transmit() {
            self.shared.send(&transmit.datagram(), transmit.path.peer);
        }
    }
}

/// An SA that is dropped while it stands sends its Delete once.
impl Drop for Link {
    fn drop(&mut self) {
        self.sa.close(Instant::now());
        self.flush();
        lock(&self.shared.inboxes).remove(&self.sa.spi());
    }
}

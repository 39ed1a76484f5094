//! Drives one IKE SA: its messages, its timers and its record in the tap.

use std::fmt::Display;
use std::sync::Arc;
use std::time::Instant;

use api::Refusal;
use ikev2::private::{self, Private};
use ikev2::{Ending, Exchange, Header, Path, Responder, ResponderEvent};
use runtime::lock;
use runtime::tap::{Protocol, Subject};
use tokio::time::timeout_at;

use crate::Gateway;
use crate::sas::{Holder, Inbox, LEAST_STAY};
use crate::tunnels::Tunnel;

/// The peer's name in the tap.
pub const PEER: &str = "femto";
pub const STOPPING: &str = "the gateway is stopping";

/// Why a procedure went no further.
pub enum Stop {
    /// The peer has yet to be told.
    Refused(Refusal),
    Ended(Ending),
}

impl Stop {
    pub fn failure(detail: impl Display) -> Self {
        Self::Refused(Refusal::network_failure(detail.to_string()))
    }

    pub fn out_of_turn() -> Self {
        Self::failure("a message came out of turn")
    }
}

impl From<tonic::Status> for Stop {
    fn from(status: tonic::Status) -> Self {
        Self::Refused(status.into())
    }
}

impl From<ikev2::Error> for Stop {
    fn from(error: ikev2::Error) -> Self {
        Self::failure(error)
    }
}

impl From<eap::Error> for Stop {
    fn from(error: eap::Error) -> Self {
        Self::failure(error)
    }
}

pub struct Link {
    pub gateway: Arc<Gateway>,
    pub sa: Responder,
    pub subject: Subject,
    pub tunnel: Option<Arc<Tunnel>>,
    /// A handset is being authenticated, which a stop waits for.
    pub is_busy: bool,
    inbox: Inbox,
    /// Until when the SA keeps its place, even if it is over.
    stays: Instant,
}

impl Link {
    pub fn new(gateway: Arc<Gateway>, sa: Responder, request: &[u8]) -> Self {
        let inbox = lock(&gateway.sas).insert(sa.spi(), sa.path().peer.ip());
        let stays = Instant::now() + LEAST_STAY;
        let link =
            Self { gateway, sa, subject: Subject::default(), tunnel: None, is_busy: false, inbox, stays };
        link.record_received(request);
        link
    }

    /// Counts the SA against the cell that it has proved to be from.
    pub fn transfer(&self, holder: Holder) -> Result<(), Stop> {
        let moved = lock(&self.gateway.sas).transfer(&self.gateway.config, self.sa.spi(), holder);
        let full = || Stop::Refused(Refusal::congestion(LEAST_STAY, "the cell has opened too many IKE SAs"));
        moved.then_some(()).ok_or_else(full)
    }

    /// Gives up the SA's place as soon as it is over.
    pub fn leave_early(&mut self) {
        self.stays = Instant::now();
    }

    /// Runs the SA until it has something to say. Safe to cancel.
    pub async fn next(&mut self) -> Result<ResponderEvent, Stop> {
        loop {
            match self.step().await? {
                Some(ResponderEvent::Ended(ending)) => return Err(Stop::Ended(ending)),
                Some(event) => return Ok(event),
                None => {}
            }
        }
    }

    /// Runs the SA while its peer waits for us.
    pub async fn during<T>(&mut self, work: impl Future<Output = T>) -> Result<T, Stop> {
        tokio::select! {
            done = work => Ok(done),
            event = self.next() => Err(event.err().unwrap_or_else(Stop::out_of_turn)),
        }
    }

    /// Tells the peer the cause, with an EAP-Failure if it is in EAP.
    pub fn refuse(&mut self, refusal: &Refusal, eap_failure: Option<&eap::Packet>) {
        let notify = private::Refusal { cause: refusal.cause.0, back_off: refusal.back_off }.to_notify();
        let packet = eap_failure.and_then(|packet| packet.encode().ok());
        // This fails if the peer is waiting for no response. It then learns by asking.
        if self.sa.refuse(Instant::now(), packet, vec![notify]).is_ok() {
            self.flush_with(eap_failure);
        }
    }

    /// Counts and logs how a handshake went.
    pub fn report(&self, kind: &'static str, who: &dyn Display, result: &Result<(), Stop>) {
        let peer = self.sa.path().peer;
        let outcome = match result {
            Ok(()) => "accepted",
            Err(Stop::Refused(refusal)) => {
                if self.gateway.may_warn() {
                    tracing::info!(%peer, "refused {who} with {refusal}");
                }
                "refused"
            }
            Err(Stop::Ended(ending @ (Ending::Failed(_) | Ending::Refused(_)))) => {
                if self.gateway.may_warn() {
                    tracing::warn!(%peer, "{who} gets no tunnel: {ending}; check both ends' certificates and settings");
                }
                "failed"
            }
            Err(Stop::Ended(_)) => "abandoned",
        };
        self.gateway.handshakes.add(&[("kind", kind), ("outcome", outcome)]);
    }

    /// Deletes the SA if it still stands, and stays for the last retransmissions.
    pub async fn finish(mut self) {
        self.sa.close(Instant::now());
        while !self.sa.is_closed() && self.step().await.is_ok() {}
        let _ = timeout_at(self.stays.into(), async { while self.step().await.is_ok() {} }).await;
    }

    /// Waits for one message or one timer.
    async fn step(&mut self) -> Result<Option<ResponderEvent>, Stop> {
        self.flush();
        let event = tokio::select! {
            () = self.gateway.node.stopping(), if !self.is_busy => return Err(Stop::failure(STOPPING)),
            Some((path, message)) = self.inbox.recv() => self.handle(path, &message),
            () = runtime::due(self.sa.deadline()) => {
                self.catch_up();
                self.sa.tick(Instant::now()).map(ResponderEvent::Ended)
            }
        };
        self.flush();
        Ok(event)
    }

    fn handle(&mut self, path: Path, message: &[u8]) -> Option<ResponderEvent> {
        self.catch_up();
        let before = self.sa.path();
        let event = self.sa.handle(Instant::now(), path, message).inspect_err(|error| {
            tracing::debug!(peer = %path.peer, %error, "dropped an IKE message");
            self.gateway.count_drop("ike_invalid");
        });
        let event = event.ok()?;
        self.record_received(message);
        if let Some(tunnel) = self.tunnel.as_ref().filter(|_| self.sa.path() != before) {
            tunnel.note_heard(path);
        }
        event
    }

    /// Tells the SA what the packet path has heard from the peer.
    pub fn catch_up(&mut self) {
        if let Some((at, path)) = self.tunnel.as_deref().map(Tunnel::heard) {
            self.sa.heard(at, path);
        }
    }

    pub fn flush(&mut self) {
        self.flush_with(None);
    }

    /// Sends what the SA has ready. It is recorded first, with the EAP packet that it carries, so that
    /// nothing which the peer does about it can be earlier in a ladder.
    pub fn flush_with(&mut self, eap: Option<&eap::Packet>) {
        let transmits: Vec<_> = std::iter::from_fn(|| self.sa.poll_transmit()).collect();
        let tap = self.gateway.node.tap();
        for transmit in &transmits {
            if let Some(name) = self.tap_name(&transmit.message) {
                tap.sent(PEER, Protocol::Ikev2, name, &self.subject, &transmit.message);
            }
        }
        if let Some(packet) = eap {
            tap.sent(PEER, Protocol::Eap, packet.name(), &self.subject, &packet.encode().unwrap_or_default());
        }
        transmits.iter().for_each(|transmit| self.gateway.send(transmit));
    }

    fn record_received(&self, message: &[u8]) {
        if let Some(name) = self.tap_name(message) {
            self.gateway.node.tap().received(PEER, Protocol::Ikev2, name, &self.subject, message);
        }
    }

    /// Liveness checks are left out, as they would push everything else out of the tap.
    fn tap_name(&self, message: &[u8]) -> Option<String> {
        let header = Header::decode(message).ok()?;
        (header.exchange != Exchange::INFORMATIONAL || !self.sa.is_established()).then(|| header.name())
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        lock(&self.gateway.sas).remove(self.sa.spi());
    }
}

//! A signalling point: one task that owns the links to a peer and every dialogue on them.

mod answers;
mod start;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use map::{DialogueId, Outgoing, Output, Provider, Request};
use sigtran_node::{Event, SendError};
use tokio::sync::mpsc;
use tokio::time::MissedTickBehavior;

use self::answers::Decided;
pub use self::start::Points;
use super::addressing::Route;
use super::asking::{Ask, Asking, Step};
use super::network::Network;
use super::serving::Serving;
use crate::HlrConfig;
use crate::failure::Failure;
use crate::metrics::Metrics;
use crate::throttle::Throttle;
use crate::vlr::Vlr;

/// One HLR behind the point's links.
pub struct Member {
    pub config: HlrConfig,
    pub vlr: Arc<Vlr>,
    pub metrics: Metrics,
}

enum Dialogue {
    Asking(Box<Asking>),
    Serving(Box<Serving>),
}

struct Point {
    members: Vec<Member>,
    network: Network,
    provider: Provider<Route, Dialogue>,
    /// Bounded by the orders that the `Vlr`s hold.
    decided: mpsc::UnboundedSender<Decided>,
    /// The longest time-out of its HLRs.
    patience: Duration,
    /// When to close each dialogue that its HLR has left open, earliest first.
    left_open: VecDeque<(Instant, DialogueId)>,
    strangers: Throttle,
}

impl Point {
    /// Runs until `stop`, and then takes its leave of the peer.
    async fn run(
        mut self,
        mut asks: mpsc::UnboundedReceiver<Ask>,
        mut decisions: mpsc::UnboundedReceiver<Decided>,
        stop: impl Future,
    ) {
        let shortest = self.members.iter().map(|member| member.config.timeout).fold(self.patience, Ord::min);
        let mut ticks = tokio::time::interval((shortest / 10).min(Duration::from_millis(250)));
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        tokio::pin!(stop);
        loop {
            tokio::select! {
                Some(ask) = asks.recv() => self.open(ask),
                event = self.network.endpoint.next() => self.on_event(event),
                Some(decided) = decisions.recv() => self.on_decided(decided),
                _ = ticks.tick() => self.on_tick(Instant::now()),
                _ = &mut stop => break,
            }
            self.drain();
        }
        self.provider.abort_where(|_, _| true);
        self.drain();
        self.network.endpoint.close().await;
    }

    fn open(&mut self, ask: Ask) {
        let member = &self.members[ask.member];
        let (own, deadline) = (member.config.ss7.number(ask.domain), Instant::now() + member.config.timeout);
        let (context, request) = (ask.context, ask.request.clone());
        let asking = Box::new(Asking::new(ask, own, deadline));
        let Some(next_hop) = self.network.next_hop(member) else { return asking.finish(Failure::LinkDown) };
        if self.provider.is_full() {
            return asking.finish(Failure::Shed("too many dialogues are open"));
        }
        let route =
            member.config.ss7.route(asking.ask.permit.imsi, asking.ask.domain, asking.ask.hlr, next_hop);
        if let Ok(id) = self.provider.open(context, route, Dialogue::Asking(asking), deadline) {
            self.provider.request(id, &request);
            self.provider.delimit(id);
        }
    }

    fn on_tick(&mut self, now: Instant) {
        self.close_left_open(now);
        self.provider.expire(now);
        self.drain();
        self.network.metrics.dialogues(self.provider.len());
    }

    fn on_event(&mut self, event: Event) {
        match event {
            Event::Unitdata(mut message, mut frames) => {
                let data = std::mem::take(&mut message.data);
                let from = Route::back(message, &self.members[0].config.ss7);
                let received = self.provider.receive(Instant::now(), from, &data);
                frames.replace_data(&map::mask_keys(&data));
                self.network.record(false, &received.name, received.imsi, &frames);
                if let Some(id) = received.id.filter(|_| received.has_lost_request)
                    && let Some(Dialogue::Asking(asking)) = self.provider.state_mut(id)
                {
                    asking.has_lost_data = true;
                }
            }
            Event::Notice { returned, cause, mut frames } => {
                let received = self.provider.returned(&returned.data);
                frames.replace_data(&map::mask_keys(&returned.data));
                self.network.record(false, &format!("{} ({cause})", received.name), received.imsi, &frames);
                if let Some(id) = received.id {
                    self.give_up(id, Failure::Returned(format!("{cause}, for {}", returned.called)));
                }
            }
            Event::Link { index, up, reason } => {
                self.network.on_link(index, up, reason);
                self.on_routes_changed();
            }
            Event::Destination { .. } => self.on_routes_changed(),
            Event::Management { sent, name, frames } => self.network.record(sent, &name, None, &frames),
            Event::Dropped { .. } => self.network.metrics.stray("dropped"),
        }
    }

    /// A dialogue whose link has failed may be answered on another. One whose HLR is cut off cannot be.
    fn on_routes_changed(&mut self) {
        self.network.review(&self.members);
        let is_cut_off: Vec<_> =
            self.members.iter().map(|member| self.network.next_hop(member).is_none()).collect();
        let is_doomed =
            |_: &Route, it: &Dialogue| matches!(it, Dialogue::Asking(it) if is_cut_off[it.ask.member]);
        for dialogue in self.provider.abort_where(is_doomed) {
            dialogue.finish(Failure::LinkDown);
        }
    }

    fn drain(&mut self) {
        while let Some(output) = self.provider.poll() {
            match output {
                Output::Send(message) => self.send(message),
                Output::Opened { id, from, .. } => self.on_opened(id, from),
                Output::Request { id, invoke, request } => match self.provider.state_mut(id) {
                    Some(Dialogue::Asking(asking)) => {
                        if let Some(answer) = asking.on_request(request) {
                            self.provider.respond(id, invoke, answer);
                        }
                    }
                    _ => self.on_request(id, invoke, request),
                },
                Output::Response { id, outcome, last, .. } => {
                    if let Some(Dialogue::Asking(asking)) = self.provider.state_mut(id) {
                        asking.on_response(outcome, last);
                    }
                }
                Output::Delimiter { id } => match self.provider.state_mut(id) {
                    Some(Dialogue::Asking(asking)) => {
                        let step = asking.next_step(Instant::now());
                        self.take(step, id);
                    }
                    _ => self.answer_when_decided(id),
                },
                Output::Ended { state: Dialogue::Asking(asking), reason, .. } => asking.on_end(reason),
                Output::Ended { .. } => {}
                Output::Stray { reason } => self.network.metrics.stray(reason.label()),
            }
        }
    }

    fn take(&mut self, step: Step, id: DialogueId) {
        match step {
            Step::Continue => self.provider.delimit(id),
            Step::AskForMore(deadline) => {
                self.provider.set_deadline(id, deadline);
                self.provider.request(id, &Request::MoreVectors);
                self.provider.delimit(id);
            }
            Step::Close => self.provider.close(id).into_iter().for_each(|it| it.finish(Failure::Timeout)),
            Step::Abort => self.give_up(id, Failure::Timeout),
        }
    }

    fn give_up(&mut self, id: DialogueId, failure: Failure) {
        if let Some(dialogue) = self.provider.abort(id) {
            dialogue.finish(failure);
        }
    }

    /// Nothing that a VLR sends holds a key.
    fn send(&mut self, Outgoing { id, to, bytes, name, imsi }: Outgoing<Route>) {
        let failure = match self.network.endpoint.send(&to.unitdata(bytes)) {
            Ok(frames) => return self.network.record(true, &name, imsi, &frames),
            Err(SendError::NoLink | SendError::Unavailable) => Failure::LinkDown,
            Err(SendError::Congested) => Failure::Shed("the link to the HLR is congested"),
            Err(error @ SendError::TooLong) => Failure::Unusable(error.to_string()),
        };
        if let Some(id) = id {
            self.give_up(id, failure);
        }
    }
}

impl Dialogue {
    fn finish(self, otherwise: Failure) {
        if let Self::Asking(asking) = self {
            asking.finish(otherwise);
        }
    }
}

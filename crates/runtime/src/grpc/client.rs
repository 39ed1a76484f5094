//! The calling side. Every request gets a deadline, the trace context and its caller's name, and goes to a
//! replica that serves.

use std::net::SocketAddr;
use std::sync::LazyLock;
use std::task::{Context, Poll};
use std::time::Duration;

use api::Method;
use futures_util::future::BoxFuture;
use http::{HeaderValue, Request, Response};
use http_body_util::{BodyExt, Full};
use tokio::time::{Instant, timeout, timeout_at};
use tonic::body::Body;
use tonic::{ConnectError, Status, TimeoutExpired};
use tower::ServiceExt;

use super::connection::{causes, root_cause};
use super::replicas::{Replica, Replicas};
use super::{CALLER, DEADLINE, NOT_STARTED, TIMEOUT, TRACEPARENT};
use crate::mesh::{Role, Tls};
use crate::{Counter, HostPort, Service, dns, trace};

/// Longer than an HLR gets to answer, and shorter than a handset waits (T3210, 20 s).
/// On a stream it bounds only the wait for the stream to open.
const DEFAULT_DEADLINE: Duration = Duration::from_secs(8);
/// How long a call waits for a replica that takes it. That bridges a handover, and a handset can still be told.
const PATIENCE: Duration = Duration::from_secs(2);
/// Between two rounds of the replicas, unless one's health changes.
const PAUSE: Duration = Duration::from_millis(250);

static RETRIES: LazyLock<Counter> = LazyLock::new(|| Counter::new("grpc_retries", "gRPC calls sent again"));

/// What a generated client is built on: `RelayClient::new(node.channel(Service::Relay))`.
#[derive(Debug, Clone)]
pub struct Channel {
    pub(crate) replicas: Replicas,
    /// For messages.
    to: &'static str,
    caller: Role,
}

/// Why an attempt gave no answer.
enum Failure {
    /// The request was not acted on, so any RPC may be sent again.
    NotStarted(Status),
    /// The connection broke, and nobody knows what became of the request.
    Lost(Status),
    Late,
}

impl Channel {
    /// A plaintext channel for a caller that is no service: the command line, or a simulator.
    pub fn to(address: SocketAddr) -> Self {
        Self {
            replicas: Replicas::one(Replica::new(address, None)),
            to: "the service",
            caller: Role::Operator,
        }
    }

    /// A channel to the replicas of a service. `tls` is the caller's own certificate.
    pub fn new(caller: Role, to: Service, names: &[HostPort], tls: Option<Tls>) -> Self {
        let tls = tls.filter(|_| to.is_in_mesh());
        let replicas = match names.first().and_then(HostPort::literal).filter(|_| names.len() == 1) {
            Some(only) => Replicas::one(Replica::new(only, tls.map(|tls| (tls, to)))),
            None => Replicas::follow(to, dns::follow(names), tls, caller.name()),
        };
        Self { replicas, to: to.name(), caller }
    }

    /// A channel to each replica, for a question that only one of them can answer.
    pub fn each(&self) -> Vec<(SocketAddr, Self)> {
        let only = |replica: &Replica| Self { replicas: Replicas::one(replica.clone()), ..self.clone() };
        self.replicas.list.borrow().iter().map(|replica| (replica.address, only(replica))).collect()
    }

    async fn send(mut self, request: Request<Body>, deadline: Instant) -> Result<Response<Body>, Status> {
        let method = Method::at(request.uri().path());
        if !self.replicas.is_followed() || method.is_none_or(|method| method.streams_requests) {
            let _ = timeout(PATIENCE, self.replicas.list.wait_for(|list| !list.is_empty())).await;
            let replica = self.replicas.pick(&[]).ok_or_else(|| self.no_address())?;
            return Ok(self.attempt(replica, request, deadline).await?);
        }

        let (head, body) = request.into_parts();
        let body = body.collect().await?.to_bytes();
        // Only once, or a request that kills its server would kill them all.
        let mut may_repeat = method.is_some_and(|method| method.is_idempotent);
        let (mut tried, mut last, mut give_up) = (Vec::new(), None, None);
        loop {
            self.replicas.list.mark_unchanged();
            let Some(replica) = self.replicas.pick(&tried) else {
                let (now, give_up) = (Instant::now(), *give_up.get_or_insert(Instant::now() + PATIENCE));
                if now >= give_up.min(deadline) {
                    return Err(last.unwrap_or_else(|| self.no_address()));
                }
                let _ = timeout_at(deadline.min(now + PAUSE), self.replicas.list.changed()).await;
                tried.clear();
                continue;
            };
            if last.is_some() {
                RETRIES.add(&[("service", self.caller.name()), ("to", self.to)]);
            }
            tried.push(replica.address);
            let request = Request::from_parts(head.clone(), Body::new(Full::new(body.clone())));
            last = match self.attempt(replica, request, deadline).await {
                Err(Failure::NotStarted(status)) => Some(status),
                Err(Failure::Lost(status)) if std::mem::take(&mut may_repeat) => Some(status),
                outcome => return Ok(outcome?),
            };
        }
    }

    async fn attempt(
        &self,
        replica: Replica,
        mut request: Request<Body>,
        deadline: Instant,
    ) -> Result<Response<Body>, Failure> {
        let left = deadline.duration_since(Instant::now());
        if let Ok(left) = HeaderValue::try_from(format!("{}m", left.as_millis())) {
            request.headers_mut().insert(TIMEOUT, left);
        }
        // tonic starts its own clock only once there is a connection.
        match timeout_at(deadline, replica.connection.oneshot(request)).await.map_err(|_| Failure::Late)? {
            Ok(response) if !response.headers().contains_key(NOT_STARTED) => Ok(response),
            Ok(response) => {
                let why = Status::from_header_map(response.headers());
                Err(Failure::NotStarted(Status::unavailable(why.as_ref().map_or("", Status::message))))
            }
            Err(error) if causes(&error).any(|cause| cause.is::<TimeoutExpired>()) => Err(Failure::Late),
            Err(error) => {
                let status = Status::unavailable(format!("cannot reach {}: {}", self.to, root_cause(&error)));
                let never_left = causes(&error).any(|cause| cause.is::<ConnectError>());
                Err(if never_left { Failure::NotStarted(status) } else { Failure::Lost(status) })
            }
        }
    }

    fn no_address(&self) -> Status {
        Status::unavailable(format!("cannot reach {}: its name resolves to no address", self.to))
    }
}

impl From<Failure> for Status {
    fn from(failure: Failure) -> Self {
        match failure {
            Failure::NotStarted(status) | Failure::Lost(status) => status,
            Failure::Late => Self::deadline_exceeded("no answer within the deadline"),
        }
    }
}

impl tower::Service<Request<Body>> for Channel {
    type Response = Response<Body>;
    type Error = Status;
    type Future = BoxFuture<'static, Result<Response<Body>, Status>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Status>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, mut request: Request<Body>) -> Self::Future {
        let (headers, now) = (request.headers_mut(), Instant::now());
        let own = super::timeout_of(headers).map(|timeout| now + timeout);
        let deadline = own.or(DEADLINE.try_get().ok()).unwrap_or(now + DEFAULT_DEADLINE);
        if let Some(context) = trace::traceparent().and_then(|text| text.try_into().ok()) {
            headers.insert(TRACEPARENT, context);
        }
        headers.insert(CALLER, HeaderValue::from_static(self.caller.name()));
        Box::pin(self.clone().send(request, deadline))
    }
}

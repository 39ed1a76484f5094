//! The steps of a stateful proxy (RFC 3261 §16) that do not depend on its policy.
//!
//! A proxy calls [`admit`], takes its own entries off Route, chooses a target, passes the request to
//! [`Endpoint::request`], which adds and removes Via, and answers with [`answer`].

use runtime::{Counter, Neighbours};
use sip::transaction::Flow;
use sip::{Name, Request, Response, Status};

use crate::{Endpoint, Failure, Target};

/// The checks of §16.3, and one hop less in Max-Forwards. The error is the response to send.
pub fn admit(request: &mut Request) -> Result<(), Box<Response>> {
    let hops = match request.headers.number(Name::MaxForwards) {
        Ok(Some(0)) => return Err(request.response(Status::TOO_MANY_HOPS).into()),
        Ok(Some(hops)) => hops - 1,
        _ => Request::HOPS,
    };
    if let Some(refusal) = request.unsupported(Name::ProxyRequire, &[]) {
        return Err(refusal.into());
    }
    request.headers.set(Name::MaxForwards, hops);
    Ok(())
}

/// Removes the first Route if it names this endpoint (§16.4).
pub fn pop_own_route(request: &mut Request, endpoint: &Endpoint) {
    if request.headers.address(Name::Route).is_ok_and(|route| endpoint.is_named_by(&route.uri)) {
        request.headers.pop(Name::Route);
    }
}

/// Next hops that can stand in for each other.
pub struct Alternatives {
    /// Their name in the tap.
    pub name: &'static str,
    pub neighbours: Neighbours,
    pub failovers: Counter,
}

impl Alternatives {
    /// Tries each until one takes the request: `preferred` first unless another is healthier, then the rest in an
    /// order that depends on `key`. Any answer but 503 is final. `route` makes the request fit for a next hop.
    pub async fn forward(
        &self,
        endpoint: &Endpoint,
        request: &mut Request,
        (preferred, key): (Option<Flow>, u64),
        route: impl Fn(&mut Request, Flow),
    ) -> Result<Response, Failure> {
        let is_other = |flow: &Flow| preferred.is_none_or(|preferred| preferred.peer != flow.peer);
        let others = self.neighbours.in_order(key).into_iter().map(Flow::udp).filter(is_other);
        let mut candidates: Vec<_> = preferred.into_iter().chain(others).collect();
        candidates.sort_by_cached_key(|flow| self.neighbours.health(flow.peer));

        let mut outcome = Err(Failure::Unreachable);
        for (index, &flow) in candidates.iter().enumerate() {
            let target = Target { name: self.name, flow, has_alternative: index + 1 < candidates.len() };
            route(request, flow);
            outcome = tokio::select! {
                outcome = endpoint.request(request, target) => outcome,
                () = self.neighbours.lost(flow.peer) => Err(Failure::Unreachable),
            };
            match &outcome {
                Ok(response) if response.status() != Status::SERVICE_UNAVAILABLE => break,
                Err(Failure::Overloaded) => break,
                _ => {
                    tracing::debug!(%flow, "a replica of {} did not take a request", self.name);
                    self.failovers.add(&[]);
                }
            }
        }
        outcome
    }
}

/// What goes back upstream for a forwarded request (§16.7). Never 408, which RFC 4320 forbids.
pub fn answer(request: &Request, outcome: Result<Response, Failure>) -> Response {
    match outcome {
        Ok(mut response) => {
            // With any other Via it would match nothing upstream, and leave a transaction open there.
            if !response.headers.list(Name::Via).eq(request.headers.list(Name::Via))
                || response.headers.via().is_err()
            {
                response.headers.remove(Name::Via);
                response.headers.copy(&request.headers, Name::Via);
            }
            // Passed on as it is, it would say that we ourselves can serve nobody.
            if response.status() == Status::SERVICE_UNAVAILABLE {
                response.set_status(Status::SERVER_ERROR);
            }
            response
        }
        Err(failure @ Failure::Overloaded) => request.refusal(Status::SERVICE_UNAVAILABLE, failure),
        Err(failure) => request.refusal(Status::SERVER_TIME_OUT, failure),
    }
}

//! Requests from tunnels (TS 24.229 §5.2.6.3). Nothing that they say about themselves is believed.

use std::sync::Arc;
use std::time::SystemTime;

use api::Refusal;
use runtime::lock;
use sip::ims::Public;
use sip::transaction::Flow;
use sip::{Headers, Method, Name, Request, Response, Status};
use sip_node::{Failure, Incoming, Target, proxy, refusal};

use crate::Pcscf;
use crate::flow::CellFlow;

/// What only the network may write.
const ASSERTED: [Name; 8] = [
    Name::FemtocoreCell,
    Name::PAssertedIdentity,
    Name::PServedUser,
    Name::PVisitedNetworkId,
    Name::Path,
    Name::RecordRoute,
    Name::Route,
    Name::ServiceRoute,
];

/// The limits of a message from a tunnel. They are far below the core's, because a message grows on
/// its way, and one that a CSCF cannot read closes a TCP connection that all cells share.
const MAX_SIZE: usize = sip::MAX_MESSAGE / 4;
const MAX_FIELDS: usize = sip::MAX_FIELDS / 2;

/// Why a message from a tunnel may go no further.
pub fn excess(size: usize, headers: &Headers) -> Option<String> {
    (size > MAX_SIZE || headers.count() > MAX_FIELDS)
        .then(|| format!("a message from a tunnel may have {MAX_SIZE} bytes and {MAX_FIELDS} header fields"))
}

pub fn remove_assertions(headers: &mut Headers) {
    ASSERTED.into_iter().for_each(|name| headers.remove(name));
}

impl Pcscf {
    pub(crate) async fn serve_access(self: Arc<Self>, mut incoming: Incoming) {
        let request = &mut incoming.request;
        let outcome = match self.admit(request, incoming.from).await {
            Ok(flow) if request.method == Method::Register => return self.register(incoming, flow).await,
            Ok(flow) => self.originate(request, &flow).await,
            Err(refusal) => Err(refusal),
        };
        incoming.respond(outcome.unwrap_or_else(|refusal| *refusal));
    }

    async fn admit(&self, request: &mut Request, from: Flow) -> Result<CellFlow, Box<Response>> {
        if let Some(why) = excess(request.size(), &request.headers) {
            return Err(request.refusal(Status::MESSAGE_TOO_LARGE, why).into());
        }
        let found = self
            .find_flow(from)
            .await
            .map_err(|status| refusal::response(request, &Refusal::from(status)))?;
        let flow = found
            .ok_or_else(|| request.refusal(Status::FORBIDDEN, "the request came from no cell's tunnel"))?;
        proxy::admit(request)?;
        remove_assertions(&mut request.headers);
        request.headers.push(Name::FemtocoreCell, &flow.cell);
        Ok(flow)
    }

    /// Any request but REGISTER. Within a dialog too it follows Service-Route, never a route of its own.
    async fn originate(&self, request: &mut Request, flow: &CellFlow) -> Result<Response, Box<Response>> {
        if self.assert_identity(&mut request.headers, flow).is_none() {
            return Err(request
                .refusal(Status::FORBIDDEN, "this identity is not registered on this flow")
                .into());
        }
        let headers = &mut request.headers;
        headers.remove(Name::PPreferredIdentity);
        headers.remove(Name::FemtocoreGrant);
        if headers.address(Name::To).is_ok_and(|to| to.tag().is_none()) {
            self.record_route(flow).iter().for_each(|port| headers.prepend(Name::RecordRoute, port));
        }
        let outcome = self.follow_route(request).await;
        Ok(proxy::answer(request, outcome))
    }

    /// One entry for each of our ports (RFC 5658), in the order in which a tunnel's request passes them.
    pub(crate) fn record_route(&self, flow: &CellFlow) -> [String; 2] {
        [format!("<sip:{};lr>", self.access.name()), format!("<{}>", flow.uri(self.core.name()))]
    }

    /// Adds P-Asserted-Identity and Route, if the sender's identity was registered on this flow.
    fn assert_identity(&self, headers: &mut Headers, flow: &CellFlow) -> Option<()> {
        let named_in = if headers.get(Name::PPreferredIdentity).is_some() {
            Name::PPreferredIdentity
        } else {
            Name::From
        };
        let users = lock(&self.users);
        let imsi = users.resolve(Public::in_field(headers, named_in, &self.domain)?)?;
        let registration = users.get(imsi)?.live(SystemTime::now()).find(|it| it.flow == *flow)?;
        // The default identity, so that the IMSI is not shown to others (§5.2.6.3.1).
        headers.push(Name::PAssertedIdentity, format_args!("<{}>", registration.identities.first()?));
        registration.service_route.iter().for_each(|route| headers.push(Name::Route, route));
        Some(())
    }

    /// Sends a request into the core, to its first Route.
    pub(crate) async fn follow_route(&self, request: &mut Request) -> Result<Response, Failure> {
        let route = request.headers.address(Name::Route).map_err(|_| Failure::Unreachable)?;
        let next_hop = self.core.locate(&route.uri).await;
        self.core.request(request, Target::new("scscf", next_hop.ok_or(Failure::Unreachable)?)).await
    }
}

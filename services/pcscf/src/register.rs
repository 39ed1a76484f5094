//! Registration (TS 24.229 §5.2.2.1, RFC 3327) and deregistration by the user (§5.2.5.1).

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use identity::Imsi;
use runtime::lock;
use sip::{Address, Name, Request, Response, Status, Token, Uri, ims};
use sip_node::{Incoming, proxy, refusal};
use tracing::Instrument;

use crate::Pcscf;
use crate::flow::CellFlow;
use crate::registration::{Registration, Registrations};

impl Pcscf {
    pub(crate) async fn register(self: Arc<Self>, mut incoming: Incoming, flow: CellFlow) {
        let request = &mut incoming.request;
        let imsi = match self.registrant(request) {
            Ok(imsi) => imsi,
            Err(refusal) => return incoming.respond(*refusal),
        };
        request.headers.push(Name::Path, format_args!("<{}>", flow.uri(self.core.name())));
        request.headers.push(Name::Require, "path");
        request.headers.push(Name::PVisitedNetworkId, &self.domain);
        let outcome = self.icscfs.forward(&self.core, request, (None, imsi.as_number()), |_, _| {}).await;
        let response = proxy::answer(request, outcome);

        if response.status() == Status::FORBIDDEN {
            self.refused(imsi, &flow, request);
        }
        let is_registered = response.status().is_success()
            && lock(&self.users)
                .update(imsi, |registrations| self.learn(registrations, &flow, request, &response));
        incoming.respond(response);
        if is_registered {
            self.node.spawn(self.clone().watch(imsi, flow).in_current_span());
        }
    }

    fn registrant(&self, request: &Request) -> Result<Imsi, Box<Response>> {
        let imsi = ims::registrant(&request.headers, &self.domain)
            .map_err(|stranger| request.refusal(Status::FORBIDDEN, stranger))?;
        let has_room = lock(&self.users).has_room_for(imsi, self.config.max_subscribers);
        if has_room { Ok(imsi) } else { Err(refusal::full(request).into()) }
    }

    /// A refresh that is refused for good ends the registration. After a restart of the S-CSCF no NOTIFY would.
    fn refused(&self, imsi: Imsi, flow: &CellFlow, request: &Request) {
        let call = Token::of(request.headers.get(Name::CallId));
        let asks_binding = request.headers.address(Name::Contact).is_ok();
        lock(&self.users).update(imsi, |Registrations(all)| {
            let refreshed = all.iter_mut().filter(|it| asks_binding && it.flow == *flow && it.call == call);
            refreshed.for_each(|registration| registration.end(SystemTime::now()));
        });
    }

    /// Takes in what a 200 says, and tells whether it made or refreshed a registration.
    fn learn(
        &self,
        registrations: &mut Registrations,
        flow: &CellFlow,
        request: &Request,
        ok: &Response,
    ) -> bool {
        let (Registrations(all), now) = (registrations, SystemTime::now());
        let at = all.iter().position(|registration| registration.flow.cell == flow.cell);
        let asked = request.headers.address(Name::Contact).ok();
        let Some((contact, seconds)) = asked.and_then(|asked| Some((asked.uri, ok.granted(&asked.uri)?)))
        else {
            if let Some(held) = at.map(|at| &mut all[at])
                && Uri::parse(&held.contact).and_then(|contact| ok.granted(&contact)).is_none()
            {
                held.end(now);
            }
            return false;
        };
        let mut new = Registration {
            flow: flow.clone(),
            contact: contact.to_string(),
            call: Token::of(request.headers.get(Name::CallId)),
            identities: Vec::new(),
            msisdn: None,
            service_route: ok.headers.list(Name::ServiceRoute).map(String::from).collect(),
            expires: now + Duration::from_secs(seconds.into()),
            subscriber: None,
        };
        let associated = ok.headers.list(Name::PAssociatedUri).filter_map(Address::parse);
        new.set_identities(associated.map(|address| address.uri).collect(), &self.domain);
        // Only a refresh keeps the subscription: a late NOTIFY about an earlier registration must not end this one.
        if let Some(old) = at.map(|at| all.remove(at))
            && old.is_live(now)
            && (old.call, &old.contact, &old.service_route) == (new.call, &new.contact, &new.service_route)
        {
            new.subscriber = old.subscriber;
        }
        all.reserve_exact(1);
        all.push(new);
        true
    }
}

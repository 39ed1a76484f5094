//! The registrar (RFC 3261 §10.3, RFC 3327, TS 24.229 §5.4.1). A grant stands in for a challenge.

use std::time::{Duration, SystemTime};

use api::hss::{self, assign_server_request, assign_server_response, release_binding_request};
use api::{Refusal, field};
use identity::{CellId, Grant, Imsi};
use runtime::lock;
use sip::reginfo::Event;
use sip::{Address, Error, Name, Request, Response, Status, Token, Uri, ims};
use sip_node::{refusal, seconds_until};

use crate::user::{Binding, Stored};
use crate::{Outcome, Scscf};

/// The most bytes in the Contact URI, Call-ID and Path together. It bounds what is stored.
const MAX_BINDING: usize = 1024;

/// What a REGISTER asks for.
enum Intent<'a> {
    Query,
    Bind(Uri<'a>, Duration),
    /// `None` is `Contact: *`. It removes no more than the grant's own binding.
    Remove(Option<Uri<'a>>),
}

/// A REGISTER that names a subscriber, a cell and a grant.
struct Register<'a> {
    request: &'a Request,
    imsi: Imsi,
    cell: CellId,
    grant: Grant,
    call_id: &'a str,
    cseq: u32,
}

impl Register<'_> {
    fn proof(&self) -> hss::FemtoGrant {
        hss::FemtoGrant { grant: self.grant.expose().to_vec(), cell_id: self.cell.to_string() }
    }

    fn arrival(&self) -> Result<Option<hss::Arrival>, Box<Response>> {
        let arrival =
            ims::Arrival::read(&self.request.headers).map_err(|error| self.request.malformed(&error))?;
        Ok(arrival.map(|ims::Arrival { tmsi, presented }| {
            let (old_location_area, old_tmsi) =
                presented.map(|(area, old)| (area.to_string(), old.to_string())).unwrap_or_default();
            hss::Arrival { tmsi: tmsi.to_string(), old_tmsi, old_location_area }
        }))
    }

    fn grant_hash(&self) -> Option<Token> {
        Some(Token::of(self.grant.expose()))
    }

    fn failed(&self, status: tonic::Status) -> Response {
        refusal::response(self.request, &Refusal::from(status))
    }

    fn has_no_binding(&self) -> Box<Response> {
        self.request.refusal(Status::FORBIDDEN, "the grant has no binding").into()
    }
}

impl Scscf {
    pub(crate) async fn register(&self, request: &Request) -> Outcome {
        if let Some(refusal) = request.unsupported(Name::Require, &["path"]) {
            return Err(refusal.into());
        }
        let headers = &request.headers;
        let forbidden = |why: Error| request.refusal(Status::FORBIDDEN, why);
        let malformed = |error: Error| request.malformed(&error);
        let register = Register {
            request,
            imsi: ims::registrant(headers, &self.domain)
                .map_err(|why| request.refusal(Status::FORBIDDEN, why))?,
            cell: ims::cell(headers).map_err(forbidden)?,
            grant: ims::grant(headers).map_err(forbidden)?,
            call_id: headers.one(Name::CallId).map_err(malformed)?,
            cseq: headers.cseq().map_err(malformed)?.number,
        };
        let intent = self.intent(request)?;
        self.turns.one(register.imsi, self.serve(&register, intent)).await
    }

    fn intent<'a>(&self, request: &'a Request) -> Result<Intent<'a>, Box<Response>> {
        let bad = |why| Err(request.refusal(Status::BAD_REQUEST, why).into());
        let malformed = |error: Error| request.malformed(&error);
        let expires = request.headers.number(Name::Expires).map_err(malformed)?;
        let mut contacts = request.headers.list(Name::Contact);
        let contact = match (contacts.next(), contacts.next()) {
            (None, _) => return Ok(Intent::Query),
            (_, Some(_)) => return bad("a grant registers one contact"),
            (Some("*"), _) if expires == Some(0) => return Ok(Intent::Remove(None)),
            (Some("*"), _) => return bad("Contact: * needs Expires: 0"),
            (Some(contact), _) => {
                Address::parse(contact).ok_or_else(|| malformed(Error::Malformed(Name::Contact)))?
            }
        };
        let asked = contact.params.number("expires").or(expires);
        let asked = asked.map_or(self.config.max_expires, |seconds| Duration::from_secs(seconds.into()));
        if asked.is_zero() {
            return Ok(Intent::Remove(Some(contact.uri)));
        }
        self.config.check_interval(request, asked)?;
        Ok(Intent::Bind(contact.uri, asked.min(self.config.max_expires)))
    }

    async fn serve(&self, register: &Register<'_>, intent: Intent<'_>) -> Outcome {
        let is_later =
            |binding: &Binding| binding.call_id == register.call_id && binding.cseq >= register.cseq;
        match intent {
            Intent::Query => self.query(register),
            _ if self.cell_has(register, is_later) => {
                Err(register.request.refusal(Status::SERVER_ERROR, "CSeq is out of order").into())
            }
            Intent::Bind(contact, lifetime) => self.bind(register, contact, lifetime).await,
            Intent::Remove(Some(contact)) if !self.cell_has(register, |it| it.has_contact(&contact)) => {
                self.query(register)
            }
            Intent::Remove(_) => self.remove(register).await,
        }
    }

    /// Whether the subscriber has such a binding through the cell that is asking.
    fn cell_has(&self, register: &Register<'_>, test: impl Fn(&Binding) -> bool) -> bool {
        let users = lock(&self.users);
        users.get(register.imsi).is_some_and(|user| user.bindings_through(&register.cell).any(test))
    }

    fn query(&self, register: &Register<'_>) -> Outcome {
        if !self.cell_has(register, |binding| binding.grant == register.grant_hash()) {
            return Err(register.has_no_binding());
        }
        Ok((self.accept(register), Vec::new()))
    }

    async fn bind(&self, register: &Register<'_>, contact: Uri<'_>, lifetime: Duration) -> Outcome {
        let Register { request, imsi, .. } = *register;
        if !lock(&self.users).has_room_for(imsi, self.config.max_subscribers) {
            return Err(refusal::full(request).into());
        }
        let question = hss::AssignServerRequest {
            subscriber: Some(imsi.into()),
            binding: Some(self.binding(register, contact, lifetime)?),
            proof: Some(assign_server_request::Proof::Femto(register.proof())),
            arrival: register.arrival()?,
        };
        let answer = self.hss.clone().assign_server(question).await;
        let result = answer.and_then(|answer| field::required("result", answer.into_inner().result));
        let stored = match result.map_err(|status| register.failed(status))? {
            assign_server_response::Result::Registration(registration) => {
                Stored::try_from(registration).map_err(|status| register.failed(status))?
            }
            assign_server_response::Result::Refusal(no) => {
                return Err(refusal::response(request, &no.into()).into());
            }
            assign_server_response::Result::Forbidden(no) => {
                return Err(refusal::forbidden(request, &no.into()).into());
            }
        };
        let notifications = self.change(imsi, |user| {
            // The femto hears of it in the NOTIFY that follows its SUBSCRIBE.
            user.is_unconfirmed = stored.is_unconfirmed;
            // The handset has moved on, so whoever held a binding that is gone must not make it again.
            user.replace(stored, Event::Rejected);
            let is_ours =
                |it: &&mut Binding| it.is_active() && it.cell == register.cell && it.has_contact(&contact);
            user.bindings
                .iter_mut()
                .filter(is_ours)
                .for_each(|binding| binding.grant = register.grant_hash());
        });
        Ok((self.accept(register), notifications))
    }

    fn binding(
        &self,
        register: &Register<'_>,
        contact: Uri<'_>,
        lifetime: Duration,
    ) -> Result<hss::Binding, Box<Response>> {
        let request = register.request;
        let path: Vec<String> = request.headers.list(Name::Path).map(String::from).collect();
        if path.iter().any(|hop| Address::parse(hop).is_none() || hop.contains('\0')) {
            return Err(request.malformed(&Error::Malformed(Name::Path)).into());
        }
        if contact.as_str().len() + register.call_id.len() + path.iter().map(String::len).sum::<usize>()
            > MAX_BINDING
        {
            let why = format_args!("Contact, Call-ID and Path may have {MAX_BINDING} bytes together");
            return Err(request.refusal(Status::MESSAGE_TOO_LARGE, why).into());
        }
        let server =
            hss::Server { node_id: self.node.id().into(), uri: format!("sip:{}", self.endpoint.name()) };
        Ok(hss::Binding {
            contact: contact.to_string(),
            path,
            call_id: register.call_id.into(),
            cseq: register.cseq,
            expire_time: Some((SystemTime::now() + lifetime).into()),
            server: Some(server),
            ..Default::default()
        })
    }

    async fn remove(&self, register: &Register<'_>) -> Outcome {
        let detach = register.request.headers.get(Name::FemtocoreDetach);
        let question = hss::ReleaseBindingRequest {
            subscriber: Some(register.imsi.into()),
            by: Some(release_binding_request::By::Femto(register.proof())),
            detach: detach.is_some_and(|kind| kind.eq_ignore_ascii_case("imsi")),
        };
        let answer = self.hss.clone().release_binding(question).await;
        let id = answer.map_err(|status| register.failed(status))?.into_inner().binding_id;
        // With no id, an earlier attempt may have removed it and lost its answer.
        let is_removed =
            |it: &Binding| it.id == id || (it.cell == register.cell && it.grant == register.grant_hash());
        if id.is_empty() && !self.cell_has(register, is_removed) {
            return Err(register.has_no_binding());
        }
        let notifications = self.change(register.imsi, |user| user.end(Event::Unregistered, is_removed));
        Ok((self.accept(register), notifications))
    }

    /// The 200, with every binding that the subscriber now has through this cell.
    fn accept(&self, register: &Register<'_>) -> Response {
        let mut ok = register.request.response(Status::OK);
        let (users, now) = (lock(&self.users), SystemTime::now());
        let Some(user) = users.get(register.imsi) else { return ok };
        for Binding { contact, expires, .. } in user.bindings_through(&register.cell) {
            ok.headers
                .push(Name::Contact, format_args!("<{contact}>;expires={}", seconds_until(*expires, now)));
        }
        let identities: Vec<_> = user.profile.identities.iter().map(|uri| format!("<{uri}>")).collect();
        ok.headers.push(Name::PAssociatedUri, identities.join(", "));
        ok.headers.push(Name::ServiceRoute, format_args!("<sip:orig@{};lr>", self.endpoint.name()));
        ok.headers.copy(&register.request.headers, Name::Path);
        ok
    }
}

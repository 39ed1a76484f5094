//! Reaches a femto whose subscription was lost in a restart.
//!
//! A NOTIFY needs a subscription (RFC 6665 §3.2), so an OPTIONS asks the femto to refresh instead. That is
//! refused if the binding has ended, and otherwise brings a new subscription. A needless prompt harms nothing.

use std::sync::Arc;

use identity::Imsi;
use sip::{Address, Method, Name, Request, Token, ims};
use sip_node::Target;

use crate::Scscf;

pub struct Prompt {
    pub imsi: Imsi,
    pub contact: String,
    pub path: Vec<String>,
}

impl Scscf {
    /// One that is lost is made up for by the femto's own next refresh.
    pub(crate) async fn prompt(self: Arc<Self>, Prompt { imsi, contact, path }: Prompt) {
        let Some(hop) = path.first().and_then(|hop| Address::parse(hop)) else { return };
        let Some(flow) = self.endpoint.locate(&hop.uri).await else { return };
        let token = Token::fresh();
        let mut request = Request::new(Method::Options, contact)
            .with(Name::From, format_args!("{};tag={token}", self.contact()))
            .with(Name::To, format_args!("<{}>", ims::temporary_uri(imsi, &self.domain)))
            .with(Name::CallId, token)
            .with(Name::CSeq, "1 OPTIONS")
            .with(Name::FemtocoreRefresh, "now");
        path.iter().for_each(|hop| request.headers.push(Name::Route, hop));
        let _ = self.endpoint.request(&mut request, Target::new("pcscf", flow)).await;
    }
}

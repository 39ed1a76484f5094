//! The GSUP driver: we are a VLR on a TCP connection to the HLR.

mod changes;
mod dialogues;
mod link;
mod session;
mod wire;

use std::sync::Arc;

use api::common::{self, SubscriberData, Teleservice};
use api::relay::{self, Capability, Updated};
use gsup::{Body, Domain, Resync};
use identity::{Auts, Msisdn, Rand, Vector};
use runtime::Node;

use self::link::Link;
use super::{Driver, LinkState};
use crate::HlrConfig;
use crate::failure::Failure;
use crate::limits::Permit;
use crate::vlr::Vlr;

/// GSUP names no teleservices: CS service is all of them.
const TELESERVICES: [Teleservice; 3] =
    [Teleservice::Telephony, Teleservice::ShortMessageMt, Teleservice::ShortMessageMo];

pub struct Gsup {
    url: String,
    /// osmo-hlr takes a connection for a VLR's or an SGSN's, never both. So a link serves one domain.
    cs: Link,
}

impl Gsup {
    pub fn start(config: &HlrConfig, vlr: Arc<Vlr>, node: &Node) -> Self {
        Self { url: config.url.to_string(), cs: Link::start(config, Domain::Cs, vlr, node) }
    }
}

#[tonic::async_trait]
impl Driver for Gsup {
    fn capabilities(&self) -> &'static [Capability] {
        &[]
    }

    fn state(&self) -> LinkState {
        self.cs.state()
    }

    fn links(&self) -> Vec<relay::Link> {
        vec![relay::Link {
            url: self.url.clone(),
            up: self.state() == LinkState::Up,
            detail: self.cs.why_down(),
        }]
    }

    async fn fetch_vectors(
        &self,
        permit: Permit,
        _: common::Domain,
        count: u8,
        resync: Option<(Rand, Auts)>,
    ) -> Result<Vec<Vector>, Failure> {
        let resync = resync.map(|(rand, auts)| Resync { rand, auts });
        let request = Body::SendAuthInfoRequest { domain: Domain::Cs, count: Some(count), resync };
        match self.cs.ask(permit, request).await? {
            Body::SendAuthInfoResult { vectors } => Ok(vectors),
            other => Err(unusable(&other)),
        }
    }

    async fn update_location(&self, permit: Permit, _: common::Domain) -> Result<Updated, Failure> {
        match self.cs.ask(permit, Body::UpdateLocationRequest { domain: Domain::Cs }).await? {
            Body::UpdateLocationResult { msisdn } => {
                let (msisdn, teleservices) =
                    (msisdn.flatten().map(|it| it.to_string()), TELESERVICES.map(Into::into).into());
                Ok(Updated {
                    hlr: self.url.clone(),
                    data: Some(SubscriberData { msisdn, teleservices, ..Default::default() }),
                })
            }
            other => Err(unusable(&other)),
        }
    }

    async fn purge(&self, permit: Permit, _: common::Domain, _: Option<Msisdn>) -> Result<(), Failure> {
        self.cs.ask(permit, Body::PurgeMsRequest { domain: Domain::Cs }).await.map(drop)
    }
}

fn unusable(answer: &Body) -> Failure {
    Failure::Unusable(format!("it is a {}", answer.message_type()))
}

fn number_change(msisdn: Option<Option<Msisdn>>) -> SubscriberData {
    SubscriberData {
        msisdn: msisdn.map(|number| number.map(|number| number.to_string()).unwrap_or_default()),
        ..SubscriberData::default()
    }
}

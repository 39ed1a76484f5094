//! A handset's authentication, in an IKE SA of its own that is deleted afterwards.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use api::Refusal;
use eap::dialect::{self, Answer, Challenge};
use eap::{Body, Packet};
use identity::{Grant, Imsi, Nai, Procedure, SessionKeys};
use ikev2::private::{self, CellSession, HandsetKeys, Private, TraceContext};
use ikev2::{Ending, Identity, InitiatorEvent};
use runtime::lock;
use tokio::time::timeout;

use super::Shared;
use super::link::{INIT_PATIENCE, Link};

/// How long a handset that has passed is kept waiting for the answer to our Delete.
const DELETE_PATIENCE: Duration = Duration::from_millis(300);

/// What the network says next.
#[derive(Debug)]
pub enum Step {
    Challenge(Challenge),
    Accepted {
        keys: SessionKeys,
        grant: Grant,
    },
    /// A fault on the way to the core is cause 17.
    Refused(Refusal),
}

/// Dropping it ends it at the gateway too.
pub struct Conversation {
    shared: Arc<Shared>,
    nai: Nai,
    link: Option<Link>,
    /// That of the last EAP request.
    identifier: u8,
}

impl Conversation {
    pub(super) async fn begin(shared: Arc<Shared>, imsi: Imsi) -> (Self, Step) {
        let (cell, realm) = (shared.cell.clone(), shared.node.plmn().wlan_realm());
        let nai = Nai { procedure: Procedure::Cs, imsi, cell, realm };
        let vigil = shared.vigil.clone();
        let mut conversation = Self { shared, nai, link: None, identifier: 0 };
        let step = vigil.during(conversation.start()).await.unwrap_or_else(Step::Refused);
        (conversation, step)
    }

    /// Passes on the handset's answer to the last challenge.
    pub async fn answer(&mut self, answer: Answer) -> Step {
        let vigil = self.shared.vigil.clone();
        let relay = async {
            let packet = answer.to_packet(self.identifier).encode().map_err(failure)?;
            self.link()?.sa.answer(Instant::now(), packet).map_err(failure)?;
            self.hear().await
        };
        vigil.during(relay).await.unwrap_or_else(Step::Refused)
    }

    async fn start(&mut self) -> Result<Step, Refusal> {
        let (gateway, _) = self.admission()?;
        let mut link = Link::open(&self.shared, gateway, INIT_PATIENCE).await.map_err(refusal)?;
        let mut notifies = vec![self.admission()?.1.prove(&link.sa.binding()).to_notify()];
        notifies.extend(runtime::trace::traceparent().map(|context| TraceContext(context).to_notify()));
        let (nai, apn) = (Identity::nai(&self.nai.to_string()), Identity::fqdn(self.shared.apn.as_str()));
        link.sa.start_eap(Instant::now(), nai, apn, notifies).map_err(failure)?;
        self.link = Some(link);
        self.hear().await
    }

    async fn hear(&mut self) -> Result<Step, Refusal> {
        let InitiatorEvent::Eap { packet, payloads } = self.link()?.next().await.map_err(refusal)? else {
            return Err(failure("the gateway sent no EAP packet"));
        };
        let packet = Packet::decode(&packet).map_err(failure)?;
        if packet.body != Body::Success {
            self.identifier = packet.identifier;
            return Ok(Step::Challenge(Challenge::from_packet(&packet).map_err(failure)?));
        }
        let HandsetKeys { grant, keys } = HandsetKeys::find(&payloads).map_err(failure)?;
        let msk = dialect::msk(&self.nai, &keys);
        let link = self.link()?;
        link.sa.finish_eap(Instant::now(), msk).map_err(failure)?;
        let InitiatorEvent::Established { .. } = link.next().await.map_err(refusal)? else {
            return Err(failure("the gateway went on after EAP-Success"));
        };
        let _ = timeout(DELETE_PATIENCE, link.close()).await;
        Ok(Step::Accepted { keys, grant })
    }

    fn admission(&self) -> Result<(IpAddr, CellSession), Refusal> {
        let current = lock(&self.shared.current);
        current
            .as_ref()
            .map(|current| (current.session.gateway, current.admission.clone()))
            .ok_or_else(|| failure("the cell's tunnel is down"))
    }

    fn link(&mut self) -> Result<&mut Link, Refusal> {
        self.link.as_mut().ok_or_else(|| failure("the authentication is over"))
    }
}

impl Drop for Conversation {
    fn drop(&mut self) {
        // A Delete must wait for the answer to any request before it, so it takes a task.
        if let Some(mut link) = self.link.take().filter(|link| !link.sa.is_closed())
            && tokio::runtime::Handle::try_current().is_ok()
        {
            self.shared.node.spawn(async move { link.close().await });
        }
    }
}

fn failure(why: impl ToString) -> Refusal {
    Refusal::network_failure(why.to_string())
}

fn refusal(ending: Ending) -> Refusal {
    if let Ending::Refused(payloads) = &ending
        && let Ok(private::Refusal { cause, back_off }) = private::Refusal::find(payloads)
        && cause != 0
    {
        return Refusal { back_off, ..Refusal::new(nas::MmCause(cause), "the core refused the handset") };
    }
    failure(format!("IKEv2 with the gateway failed: {ending}"))
}

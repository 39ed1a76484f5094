//! Where a next hop's URI leads. A name is looked up as A and AAAA only, as for a URI with a port (RFC 3263 §4.2).

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use runtime::{HostName, HostPort, dns, lock};
use sip::Uri;
use sip::transaction::Flow;
use tokio::sync::OnceCell;

/// The names are those of the other CSCFs.
const MAX_NAMES: usize = 1024;

/// Requests that come together share one look-up.
type LookUp = Arc<OnceCell<(Instant, Option<SocketAddr>)>>;

pub struct Locator {
    is_ipv4: bool,
    names: Mutex<HashMap<HostPort, LookUp>>,
}

impl Locator {
    /// It gives only addresses that `own` can send to.
    pub fn new(own: SocketAddr) -> Self {
        Self { is_ipv4: own.is_ipv4(), names: Mutex::default() }
    }

    pub async fn locate(&self, uri: &Uri<'_>) -> Option<Flow> {
        let (transport, port) = uri.service()?;
        let name = uri.host.parse::<HostName>().ok()?.at(port);
        let peer = match name.literal() {
            Some(address) => address,
            None => self.resolve(name).await?,
        };
        Some(Flow { transport, peer })
    }

    async fn resolve(&self, name: HostPort) -> Option<SocketAddr> {
        let (shared, last) = {
            let mut names = lock(&self.names);
            if names.len() >= MAX_NAMES {
                names.clear();
            }
            let entry = names.entry(name.clone()).or_default();
            let outdated = entry.get().copied().filter(|(at, _)| at.elapsed() > dns::REFRESH);
            if outdated.is_some() {
                *entry = LookUp::default();
            }
            (entry.clone(), outdated.and_then(|(_, address)| address))
        };
        let look_up = async || {
            let found = name
                .look_up()
                .await
                .inspect_err(|error| tracing::debug!(%name, %error, "cannot resolve a next hop"));
            // An outage of DNS must not become one of ours.
            let address = found.map_or(last, |all| all.into_iter().find(|it| it.is_ipv4() == self.is_ipv4));
            (Instant::now(), address)
        };
        shared.get_or_init(look_up).await.1
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_name_leads_to_an_address_of_our_own_version() {
        let locator = Locator::new(([127, 0, 0, 1], 1).into());
        let locate = async |text| locator.locate(&Uri::parse(text).unwrap()).await;
        assert_eq!(
            locate("sip:orig@LOCALHOST:5080;lr").await,
            Some(Flow::udp(([127, 0, 0, 1], 5080).into()))
        );
        assert_eq!(
            locate("sip:127.0.0.2;transport=tcp").await,
            Some(Flow::tcp(([127, 0, 0, 2], 5060).into()))
        );
        assert_eq!(locate("sips:localhost").await, None);
    }
}

//! Names of peers, and the addresses that they stand for at present.

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::str::FromStr;
use std::time::Duration;

use futures_util::future::join_all;
use serde::{Deserialize, Serialize};
use tokio::sync::watch;

/// The system's resolver tells no TTL, so names are asked for this often.
pub const REFRESH: Duration = Duration::from_secs(1);
const MAX_ADDRESSES_OF_A_NAME: usize = 256;

/// A DNS name or an IP address.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub enum HostName {
    Ip(IpAddr),
    Dns(String),
}

impl HostName {
    /// A name is not, whatever it resolves to today, unless it is `localhost`.
    pub fn is_loopback(&self) -> bool {
        match self {
            Self::Ip(ip) => ip.is_loopback(),
            Self::Dns(name) => name == "localhost",
        }
    }

    pub fn at(self, port: u16) -> HostPort {
        HostPort { host: self, port }
    }
}

impl FromStr for HostName {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let bare = text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(text);
        let is_label = |label: &str| {
            (1..=63).contains(&label.len()) && label.bytes().all(|c| c.is_ascii_alphanumeric() || c == b'-')
        };
        let name = text.strip_suffix('.').unwrap_or(text);
        // The resolver would read `10.1` as an address.
        let is_numeric = name.bytes().all(|c| c.is_ascii_digit() || c == b'.');
        match bare.parse() {
            Ok(ip) => Ok(Self::Ip(ip)),
            Err(_) if name.len() <= 253 && name.split('.').all(is_label) && !is_numeric => {
                Ok(Self::Dns(text.to_ascii_lowercase()))
            }
            Err(_) => Err(format!("{text:?} is neither a DNS name nor an IP address")),
        }
    }
}

impl fmt::Display for HostName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ip(IpAddr::V6(ip)) => write!(f, "[{ip}]"),
            Self::Ip(ip) => ip.fmt(f),
            Self::Dns(name) => name.fmt(f),
        }
    }
}

/// `host:port`.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct HostPort {
    pub host: HostName,
    pub port: u16,
}

impl HostPort {
    /// The address, if the host is no name.
    pub fn literal(&self) -> Option<SocketAddr> {
        match self.host {
            HostName::Ip(ip) => Some((ip, self.port).into()),
            HostName::Dns(_) => None,
        }
    }

    /// In ascending order, so that every replica sees the same list.
    pub async fn look_up(&self) -> std::io::Result<Vec<SocketAddr>> {
        let mut found: Vec<_> = match &self.host {
            HostName::Ip(ip) => vec![(*ip, self.port).into()],
            HostName::Dns(name) => tokio::net::lookup_host((&**name, self.port)).await?.collect(),
        };
        found.sort();
        found.dedup();
        found.truncate(MAX_ADDRESSES_OF_A_NAME);
        Ok(found)
    }
}

impl FromStr for HostPort {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parts = text.rsplit_once(':').filter(|(host, _)| !host.contains(':') || host.ends_with(']'));
        let port = parts.and_then(|(_, port)| port.parse().ok()).filter(|&port| port != 0);
        let ((host, _), port) =
            parts.zip(port).ok_or_else(|| format!("{text:?} must look like host:port or [IPv6]:port"))?;
        Ok(Self { host: host.parse()?, port })
    }
}

impl fmt::Display for HostPort {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.host, self.port)
    }
}

impl From<SocketAddr> for HostPort {
    fn from(address: SocketAddr) -> Self {
        HostName::Ip(address.ip()).at(address.port())
    }
}

macro_rules! as_text {
    ($($name:ty),+) => {$(
        impl TryFrom<String> for $name {
            type Error = String;

            fn try_from(text: String) -> Result<Self, String> {
                text.parse()
            }
        }

        impl From<$name> for String {
            fn from(value: $name) -> Self {
                value.to_string()
            }
        }
    )+};
}

as_text!(HostName, HostPort);

/// The addresses of some names, in the order of the names.
pub type Addresses = watch::Receiver<Vec<SocketAddr>>;

/// Resolves the names again and again, for as long as anybody holds the result.
pub fn follow(names: &[HostPort]) -> Addresses {
    follow_with(names, async |name| name.look_up().await)
}

pub(crate) fn follow_with<F>(
    names: &[HostPort],
    look_up: impl Fn(HostPort) -> F + Send + Sync + 'static,
) -> Addresses
where
    F: Future<Output = std::io::Result<Vec<SocketAddr>>> + Send,
{
    let known: Vec<_> = names.iter().map(|name| Vec::from_iter(name.literal())).collect();
    let (all, followed) = watch::channel(known.concat());
    let (names, known) = (names.to_vec(), std::sync::Mutex::new(known));
    if names.iter().all(|name| name.literal().is_some()) {
        return followed;
    }
    tokio::spawn(async move {
        // Each name has its own pace, so that a slow one holds up no other.
        let keep_up = async |(index, name): (usize, &HostPort)| {
            let mut is_failing = false;
            loop {
                match look_up(name.clone()).await {
                    Ok(found) => {
                        is_failing = false;
                        let mut known = crate::lock(&known);
                        known[index] = found;
                        let latest = known.concat();
                        all.send_if_modified(|all| std::mem::replace(all, latest) != *all);
                    }
                    // An outage of DNS must not become one of ours.
                    Err(error) if !std::mem::replace(&mut is_failing, true) => {
                        tracing::warn!(%name, %error, "cannot resolve a peer; its last addresses are kept; check the name and DNS");
                    }
                    Err(_) => {}
                }
                tokio::time::sleep(REFRESH).await;
            }
        };
        tokio::select! {
            _ = join_all(names.iter().enumerate().map(keep_up)) => {}
            () = all.closed() => {}
        }
    });
    followed
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_peer_is_a_name_or_an_address_with_a_port() {
        for good in ["hss:50051", "core-hss.ims.svc.cluster.local.:1", "10.0.0.1:5060", "[2001:db8::1]:500"] {
            assert_eq!(good.parse::<HostPort>().unwrap().to_string(), good);
        }
        for bad in
            ["hss", "hss:0", "hss:65536", ":1", "a b:1", "a..b:1", "::1:500", "10.1:500", "http://hss:1"]
        {
            assert!(bad.parse::<HostPort>().is_err(), "{bad}");
        }
    }

    #[tokio::test(start_paused = true)]
    async fn a_name_is_followed_and_outlives_a_failure_of_dns() {
        let at = |last: u8| SocketAddr::from(([127, 0, 0, last], 1));
        let (zone, answers) = watch::channel(Some(vec![at(2)]));
        let look_up = move |name: HostPort| {
            let answer = name.literal().map(|it| vec![it]).or(answers.borrow().clone());
            async { answer.ok_or(std::io::ErrorKind::NotFound.into()) }
        };
        let followed = follow_with(&["hss:1".parse().unwrap(), at(9).into()], look_up);
        for (answer, expected) in
            [(Some(vec![at(2), at(3)]), [2, 3, 9]), (None, [2, 3, 9]), (Some(vec![at(3), at(4)]), [3, 4, 9])]
        {
            zone.send_replace(answer);
            tokio::time::sleep(REFRESH * 2).await;
            assert_eq!(*followed.borrow(), expected.map(at));
        }
    }
}

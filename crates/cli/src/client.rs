//! How a command finds a running core.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use api::hss::GetNetworkRequest;
use api::hss::admin_client::AdminClient;
use identity::Plmn;
use runtime::mesh::{Role, Tls};
use runtime::{Channel, HostPort, Service};
use serde::{Deserialize, Serialize};
use tonic::{Code, Status};

use crate::config::Config;
use crate::data_dir::DataDir;

/// Room for a page of cells that all have the longest access list.
const MAX_RESPONSE_BYTES: usize = 32 << 20;
const RETRY: Duration = Duration::from_millis(250);

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Finding the core")]
pub struct Target {
    #[command(flatten)]
    data_dir: DataDir,
    /// Take the addresses from a settings file, for services that run by `serve`. If no core runs on the data
    /// directory, FEMTOCORE_CONFIG stands for it
    #[arg(long, value_name = "FILE", global = true)]
    config: Option<PathBuf>,
    /// Call hss here, as through `kubectl port-forward`
    #[arg(long, value_name = "HOST:PORT", global = true)]
    hss: Option<HostPort>,
    /// A directory with ca.crt, operator.crt and operator.key, for a core under mTLS
    #[arg(long, value_name = "DIR", global = true)]
    certificates: Option<PathBuf>,
    /// Wait so long for a core that is starting, such as 2m
    #[arg(long, value_name = "TIME", global = true, value_parser = humantime::parse_duration)]
    wait: Option<Duration>,
}

/// What a client must know of a running core.
#[derive(Serialize, Deserialize)]
pub struct Addresses {
    pub hss: Vec<HostPort>,
    pub radio: SocketAddr,
    pub certificates: Option<PathBuf>,
}

/// A running core, as a client sees it.
pub struct Core {
    hss: Channel,
    /// That of the femto on this host.
    pub radio: SocketAddr,
}

impl Target {
    pub async fn find(&self) -> Result<Core> {
        let Some(patience) = self.wait else { return self.addresses()?.connect() };
        let started = Instant::now();
        loop {
            let answering = async {
                let core = self.addresses()?.connect()?;
                core.plmn().await.map(|_| core)
            };
            match answering.await {
                Err(_) if started.elapsed() < patience => tokio::time::sleep(RETRY).await,
                outcome => return outcome,
            }
        }
    }

    fn addresses(&self) -> Result<Addresses> {
        let named = std::env::var_os("FEMTOCORE_CONFIG").map(PathBuf::from);
        if self.config.is_none() && self.hss.is_none() {
            match self.data_dir.running_core() {
                Ok(core) => {
                    return Ok(Addresses {
                        certificates: self.certificates.clone().or(core.certificates),
                        ..core
                    });
                }
                Err(error) if named.is_none() => return Err(error),
                Err(_) => {}
            }
        }
        let mut config = Config::load(self.config.clone().or(named).as_deref())?.config;
        config.mesh.certificates = self.certificates.clone().or(config.mesh.certificates);
        if let Some(hss) = &self.hss {
            anyhow::ensure!(
                hss.host.is_loopback() || config.mesh.certificates.is_some(),
                "--hss {hss} is not a loopback address, so it needs --certificates"
            );
            config.mesh.peers.insert(Service::Hss.to_string(), vec![hss.clone()]);
        }
        Ok(config.addresses())
    }
}

impl Addresses {
    pub fn connect(&self) -> Result<Core> {
        let tls = self.certificates.as_ref().map(|dir| Tls::load(dir, Role::Operator)).transpose()?;
        Ok(Core { hss: Channel::new(Role::Operator, Service::Hss, &self.hss, tls), radio: self.radio })
    }
}

impl Core {
    pub fn admin(&self) -> AdminClient<Channel> {
        AdminClient::new(self.hss.clone()).max_decoding_message_size(MAX_RESPONSE_BYTES)
    }

    pub async fn plmn(&self) -> Result<Plmn> {
        Ok(self.admin().get_network(GetNetworkRequest {}).await.map_err(failed)?.into_inner().plmn.parse()?)
    }
}

/// A failed call to `hss`, without gRPC's wrapping.
pub fn failed(status: Status) -> anyhow::Error {
    match status.code() {
        Code::Unavailable if status.message().starts_with("cannot reach") => {
            anyhow!("{}; check that it runs, and under mTLS give --certificates", status.message())
        }
        Code::Unavailable | Code::DeadlineExceeded | Code::Cancelled | Code::Unknown => {
            anyhow!("hss cannot serve: {}", status.message())
        }
        _ => anyhow!("{}", status.message()),
    }
}

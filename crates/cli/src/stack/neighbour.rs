//! A second lab femto, for a handset to move to.

use std::net::SocketAddr;

use anyhow::{Context, Result};
use runtime::{Host, Ports, Service};

use super::pki::{Authority, Pki};
use super::{LAB_LAC, Services, admit_lab_femto};
use crate::config::Config;

/// Starts it with the first one's settings, in the next location area, and gives the address of its radio.
pub async fn start(config: &Config, pki: &Pki, services: &mut Services) -> Result<SocketAddr> {
    let (mut config, ports) = (config.clone(), Ports::default());
    let femto = &mut config.femto;
    femto.cell_id = if femto.cell_id.as_str() == "femto-2" { "femto-1" } else { "femto-2" }.parse()?;
    (femto.tunnel.certificate, femto.tunnel.key) = pki.leaf(Authority::Cells, femto.cell_id.as_str())?;
    femto.tunnel.local = None;
    config.grpc[Service::Femto] = ports.reserve()?;

    admit_lab_femto(&config, LAB_LAC + 1).await?;
    let node = Host::new(config.settings(), ports).node(Service::Femto)?;
    services.add(&config, node).await.context("the second femto cannot start")?;
    Ok(config.grpc[Service::Femto])
}

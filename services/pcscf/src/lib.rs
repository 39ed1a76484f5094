//! The P-CSCF (TS 24.229 §5.2): the edge between tunnels, which are not trusted, and the core, which is.
//!
//! Each has a port of its own. Which port a request came to decides how it is treated, because
//! `pdg` forwards from the same addresses that the core uses.

mod access;
mod config;
mod flow;
mod network;
mod register;
mod registration;
mod rpc;
mod watch;

use std::sync::{Arc, Mutex};
use std::time::SystemTime;

use api::pcscf::pcscf_server::PcscfServer;
use runtime::{Channel, Error, Node, Rpcs, Service, lock};
use sip_node::proxy::Alternatives;
use sip_node::{Directory, Endpoint, Options, SWEEP_INTERVAL, Side, Tapping};

pub use config::Config;
use registration::Registrations;

struct Pcscf {
    config: Config,
    domain: String,
    access: Endpoint,
    core: Endpoint,
    icscfs: Alternatives,
    pdg: Channel,
    node: Node,
    users: Mutex<Directory<Registrations>>,
}

pub async fn start(config: Config, node: &Node) -> Result<(), Error> {
    config.check()?;
    let towards_tunnels = Options {
        key: "pcscf.sip",
        address: config.sip,
        side: Side::Access { max_pending: config.max_pending_per_flow.get() },
        tapping: Tapping::Both { peer: "femto" },
    };
    let towards_core = Options {
        key: "pcscf.core",
        address: config.core,
        side: Side::Core { trusted: config.trusted.clone() },
        tapping: Tapping::Sent { sender_of: |_| "scscf" },
    };
    let (access, access_listener) = Endpoint::bind(node, towards_tunnels)?;
    let (core, core_listener) = Endpoint::bind(node, towards_core)?;
    let pcscf = Arc::new(Pcscf {
        icscfs: Alternatives {
            name: "icscf",
            neighbours: node.neighbours(Service::Icscf, &config.icscf),
            failovers: node.counter("failovers", "Times that an I-CSCF did not take a REGISTER"),
        },
        config,
        domain: node.plmn().ims_domain(),
        access,
        core,
        pdg: node.channel(Service::Pdg),
        node: node.clone(),
        users: Mutex::default(),
    });
    access_listener.serve(&pcscf, Pcscf::serve_access);
    core_listener.serve(&pcscf, Pcscf::serve_network);
    node.spawn(pcscf.clone().expire());
    node.serve(Rpcs::default().with(PcscfServer::from_arc(pcscf)))
}

impl Pcscf {
    async fn expire(self: Arc<Self>) {
        let registered = self.node.gauge("subscribers", "Subscribers with a registration");
        loop {
            tokio::time::sleep(SWEEP_INTERVAL).await;
            let (mut users, now) = (lock(&self.users), SystemTime::now());
            while let Some(imsi) = users.due(now) {
                users.update(imsi, |registrations| registrations.expire(now));
            }
            registered.set(users.count(), &[]);
        }
    }
}

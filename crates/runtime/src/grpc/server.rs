//! The answering side: a service's contracts, with health, reflection and the tap beside them.

use std::convert::Infallible;

use api::tap::tap_server::TapServer;
use axum::response::IntoResponse;
use tokio::net::TcpListener;
use tonic::body::Body;
use tonic::server::NamedService;
use tonic::service::Routes;
use tonic::transport::Server;

use super::connection::FOR_CALLS;
use super::health::Health;
use super::layers::Options;
use super::listener::incoming;
use super::{CONNECTION_WINDOW, MAX_STREAMS_PER_CONNECTION, layers};
use crate::{Error, Node, Service};

const HEALTH: &str = "grpc.health.v1.Health";
const MAX_PROBES_PER_CONNECTION: u32 = 8;

/// A generated server.
pub trait Contract:
    tower::Service<http::Request<Body>, Error = Infallible, Response: IntoResponse, Future: Send>
    + NamedService
    + Clone
    + Send
    + Sync
    + 'static
{
}

impl<S> Contract for S
where
    S: tower::Service<http::Request<Body>, Error = Infallible, Response: IntoResponse, Future: Send>,
    S: NamedService + Clone + Send + Sync + 'static,
{
}

/// The contracts that a node serves: `Rpcs::default().with(RelayServer::new(relay))`.
#[derive(Default)]
pub struct Rpcs {
    routes: Routes,
    names: Vec<&'static str>,
    options: Options,
}

impl Rpcs {
    pub fn with<S: Contract>(mut self, server: S) -> Self {
        self.names.push(S::NAME);
        Self { routes: self.routes.add_service(server), ..self }
    }

    /// For a contract that is called on a timer. Its calls matter most under overload, and would bury the traces.
    pub fn with_heartbeats<S: Contract>(mut self, server: S) -> Self {
        self.options.heartbeats.push(S::NAME);
        self.with(server)
    }

    /// Takes so many more calls at once than a service usually does, for one that has limits of its own.
    pub fn with_room_for(mut self, more_calls: usize) -> Self {
        self.options.more_calls = more_calls;
        self
    }
}

pub(crate) fn serve(node: &Node, listener: TcpListener, rpcs: Rpcs) -> Result<(), Error> {
    let Rpcs { routes, names, options } = rpcs.with(TapServer::new(node.tap().clone()));
    let reflection = || {
        let builder = tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(api::DESCRIPTORS)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET);
        names.iter().chain([&HEALTH]).fold(builder, |builder, &name| builder.with_service_name(name))
    };
    let broken = |error| Error::Other(format!("cannot describe the gRPC contracts: {error}"));

    // Added after the layers: a probe must be answered under overload too, and any role may ask these.
    let routes = Routes::from(layers::wrap(node, routes.into_axum_router(), options))
        .add_service(reflection().build_v1().map_err(broken)?)
        .add_service(reflection().build_v1alpha().map_err(broken)?)
        .add_service(Health::server(node, names));

    let server = builder()
        .max_concurrent_streams(MAX_STREAMS_PER_CONNECTION)
        .initial_connection_window_size(CONNECTION_WINDOW)
        // Callers that give up together must not cost the others their connection.
        .http2_max_pending_accept_reset_streams(Some(MAX_STREAMS_PER_CONNECTION as usize))
        .add_routes(routes)
        .serve_with_incoming_shutdown(incoming(listener, node.tls()), node.stopping());
    node.spawn_draining(report(server, node.service()));
    Ok(())
}

pub(crate) fn serve_health(node: &Node, listener: TcpListener) {
    let mut server = builder().max_concurrent_streams(MAX_PROBES_PER_CONNECTION);
    let server = server.add_service(Health::server(node, Vec::new()));
    node.spawn(report(server.serve_with_incoming(incoming(listener, None)), node.service()));
}

/// It pings, or the streams of a caller that has vanished would stay open for ever.
fn builder() -> Server {
    let (interval, timeout) = FOR_CALLS;
    Server::builder().http2_keepalive_interval(Some(interval * 2)).http2_keepalive_timeout(Some(timeout))
}

async fn report(server: impl Future<Output = Result<(), tonic::transport::Error>>, service: Service) {
    if let Err(error) = server.await {
        tracing::error!(%error, "gRPC has stopped, so nothing reaches {service}; restart it");
    }
}

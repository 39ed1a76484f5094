//! The standard health contract, which kubelets and our own callers ask.

use futures_util::stream::BoxStream;
use futures_util::{StreamExt, stream};
use tokio_stream::wrappers::WatchStream;
use tonic::{Request, Response, Status};
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_server::{self, HealthServer};
use tonic_health::pb::{HealthCheckRequest, HealthCheckResponse};

use crate::Node;

/// What a node says of itself.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Condition {
    pub has_started: bool,
    /// It has been running for so long that every other node has it from DNS.
    pub is_warm: bool,
    pub lacks_something: bool,
    pub is_standby: bool,
    pub is_draining: bool,
}

impl Condition {
    /// A standby is ready, or no rolling upgrade could get past it.
    fn is_ready(self) -> bool {
        self.is_warm && !self.lacks_something && !self.is_draining
    }

    fn takes_calls(self) -> bool {
        self.is_ready() && !self.is_standby
    }
}

pub(super) struct Health {
    node: Node,
    contracts: Vec<&'static str>,
}

impl Health {
    pub fn server(node: &Node, contracts: Vec<&'static str>) -> HealthServer<Self> {
        HealthServer::new(Self { node: node.clone(), contracts })
    }

    fn judge(&self, name: &str) -> Option<impl Fn(Condition) -> HealthCheckResponse + use<>> {
        let holds: fn(Condition) -> bool = match name {
            "liveness" => |_| true,
            "" => Condition::is_ready,
            _ if name == self.node.service().name() || self.contracts.contains(&name) => {
                Condition::takes_calls
            }
            _ => return None,
        };
        Some(move |condition| {
            report(if holds(condition) { ServingStatus::Serving } else { ServingStatus::NotServing })
        })
    }
}

#[tonic::async_trait]
impl health_server::Health for Health {
    type WatchStream = BoxStream<'static, Result<HealthCheckResponse, Status>>;

    async fn check(
        &self,
        request: Request<HealthCheckRequest>,
    ) -> Result<Response<HealthCheckResponse>, Status> {
        let judge =
            self.judge(&request.get_ref().service).ok_or_else(|| Status::not_found("no such service"))?;
        Ok(Response::new(judge(*self.node.condition().borrow())))
    }

    /// The stream ends when the node stops, which would otherwise wait for it.
    async fn watch(
        &self,
        request: Request<HealthCheckRequest>,
    ) -> Result<Response<Self::WatchStream>, Status> {
        let reports = match self.judge(&request.get_ref().service) {
            Some(judge) => WatchStream::new(self.node.condition()).map(judge).boxed(),
            None => stream::iter([report(ServingStatus::ServiceUnknown)]).chain(stream::pending()).boxed(),
        };
        Ok(Response::new(reports.map(Ok).take_until(self.node.stopping()).boxed()))
    }
}

fn report(status: ServingStatus) -> HealthCheckResponse {
    HealthCheckResponse { status: status.into() }
}

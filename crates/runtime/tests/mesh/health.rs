use std::time::Duration;

use api::pdg::ListTunnelsRequest;
use api::pdg::pdg_client::PdgClient;
use api::pdg::pdg_server::PdgServer;
use runtime::{Channel, Host, Ports, Rpcs, Service, Settings};
use tonic::Code;
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_client::HealthClient;

use crate::replica::Work;

#[tokio::test]
async fn the_port_for_probes_follows_a_replicas_life_and_serves_nothing_else() {
    const WARM_UP: Duration = Duration::from_secs(300);
    let (mut settings, ports) =
        (Settings { instance: Some("a".into()), ..Settings::default() }, Ports::default());
    let probes = ports.reserve().unwrap();
    (settings.grpc[Service::Pdg], settings.mesh.warm_up) = (ports.reserve().unwrap(), WARM_UP);
    let node = Host::new(settings, ports).node(Service::Pdg).unwrap();
    node.serve_health(probes).unwrap();
    let serving = async || {
        let is_serving = async |name: &str| {
            let report = HealthClient::new(Channel::to(probes))
                .check(HealthCheckRequest { service: name.into() })
                .await;
            report.unwrap().get_ref().status() == ServingStatus::Serving
        };
        [is_serving("liveness").await, is_serving("").await, is_serving("pdg").await]
    };
    assert_eq!(serving().await, [true, false, false]);
    node.serve(Rpcs::default().with(PdgServer::new(Work::default()))).unwrap();
    assert_eq!(serving().await, [true, false, false]);

    tokio::time::pause();
    tokio::time::sleep(WARM_UP).await;
    tokio::time::resume();
    assert_eq!(serving().await, [true; 3]);
    let other = PdgClient::new(Channel::to(probes)).list_tunnels(ListTunnelsRequest::default()).await;
    assert_eq!(other.unwrap_err().code(), Code::Unimplemented);

    node.drain().await;
    assert_eq!(serving().await, [true, false, false]);
}

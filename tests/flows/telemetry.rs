//! Logs, metrics, traces and the tap.

use std::collections::{BTreeSet, HashSet};
use std::sync::{Arc, Mutex};

use lab::Handset;
use nix::sys::signal::Signal;
use opentelemetry_proto::tonic::collector::trace::v1::trace_service_server::{
    TraceService, TraceServiceServer,
};
use opentelemetry_proto::tonic::collector::trace::v1::{
    ExportTraceServiceRequest, ExportTraceServiceResponse,
};
use opentelemetry_proto::tonic::common::v1::any_value::Value::StringValue;
use opentelemetry_proto::tonic::trace::v1::Span;
use runtime::Service;
use tonic::transport::server::{Server, TcpIncoming};
use tonic::{Request, Response, Status};

use crate::support::*;

#[derive(Clone, Default)]
struct Collector(Arc<Mutex<Vec<Span>>>);

#[tonic::async_trait]
impl TraceService for Collector {
    async fn export(
        &self,
        request: Request<ExportTraceServiceRequest>,
    ) -> Result<Response<ExportTraceServiceResponse>, Status> {
        let scopes =
            request.into_inner().resource_spans.into_iter().flat_map(|resource| resource.scope_spans);
        self.0.lock().unwrap().extend(scopes.flat_map(|scope| scope.spans));
        Ok(Response::new(ExportTraceServiceResponse::default()))
    }
}

impl Collector {
    fn start() -> (Self, String) {
        let (collector, incoming) = (Self::default(), TcpIncoming::bind(([127, 0, 0, 1], 0).into()).unwrap());
        let url = format!("http://{}", incoming.local_addr().unwrap());
        tokio::spawn(
            Server::builder().serve_with_incoming(TraceServiceServer::new(collector.clone()), incoming),
        );
        (collector, url)
    }
}

fn service_of(span: &Span) -> Option<&str> {
    match span
        .attributes
        .iter()
        .find(|attribute| attribute.key == "service")?
        .value
        .as_ref()?
        .value
        .as_ref()?
    {
        StringValue(name) => Some(name),
        _ => None,
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn one_trace_follows_an_update_through_every_service() {
    let (collector, url) = Collector::start();
    let mut lab = Lab::with(&[("FEMTOCORE_TELEMETRY_OTLP_ENDPOINT", &url)]).await;
    lab.registered().await;
    let mut leases = api::hss::leases_client::LeasesClient::new(lab.core.channel(Service::Hss));
    leases
        .release_lease(api::hss::ReleaseLeaseRequest { name: "relay".into(), holder: "a".into() })
        .await
        .unwrap();
    lab.core.process.end(Signal::SIGTERM);

    let spans = collector.0.lock().unwrap();
    assert!(!spans.iter().any(|span| span.name.contains("Lease")));
    let root = spans.iter().find(|span| span.name == "location_update").unwrap();
    let trace: Vec<_> = spans.iter().filter(|span| span.trace_id == root.trace_id).collect();
    let services: BTreeSet<_> = trace.iter().filter_map(|span| service_of(span)).collect();
    assert_eq!(services, Service::ALL.iter().map(|service| service.name()).collect());

    let ids: HashSet<_> = trace.iter().map(|span| &span.span_id).collect();
    let orphans: Vec<_> =
        trace.iter().filter(|span| !ids.contains(&span.parent_span_id)).map(|span| &span.name).collect();
    assert_eq!(orphans, ["location_update"]);
    for name in ["femtocore.relay.v1.Relay/FetchVectors", "femtocore.relay.v1.Relay/UpdateLocation"] {
        assert!(trace.iter().any(|span| span.name == name), "no {name}");
    }
}

#[tokio::test]
async fn metrics_count_what_happened_and_the_manual_lists_each() {
    let lab = Lab::start().await;
    lab.registered().await.detach(lab.core.radio()).await.unwrap();
    lab.hlr.bar(other_usim().imsi);
    Handset::new(other_usim()).location_update(lab.core.radio()).await.unwrap();

    let page = lab.core.metrics().await;
    for line in [
        r#"femtocore_femto_location_updates_total{cause="",outcome="accepted"} 1"#,
        r#"femtocore_femto_location_updates_total{cause="11",outcome="rejected"} 1"#,
        r#"femtocore_hss_records_ended_total{reason="detached"} 1"#,
        r#"femtocore_grpc_calls_total{code="Ok",method="femtocore.relay.v1.Relay/UpdateLocation",service="relay"} 2"#,
    ] {
        assert!(page.lines().any(|found| found == line), "no {line} in:\n{page}");
    }

    let manual = manual();
    for name in page.lines().filter_map(|line| line.strip_prefix("# TYPE ")?.split(' ').next()) {
        // What several services share is listed once.
        let shared = name.splitn(3, '_').nth(2).unwrap();
        let is_listed = [format!("`{name}`"), format!("`femtocore_SERVICE_{shared}`")]
            .iter()
            .any(|form| manual.contains(form));
        assert!(is_listed, "the manual lacks {name}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn no_key_reaches_a_log_a_trace_the_tap_or_the_database() {
    let (collector, url) = Collector::start();
    let mut lab = Lab::with(&[
        ("FEMTOCORE_TELEMETRY_LOG", "trace"),
        ("FEMTOCORE_TELEMETRY_LOG_FORMAT", "json"),
        ("FEMTOCORE_TELEMETRY_OTLP_ENDPOINT", &url),
    ])
    .await;
    let handset = lab.registered().await;
    let recorded = lab.core.recorded(None).await;
    let rand = recorded.iter().find_map(|message| {
        match nas::Message::decode(&message.bytes, nas::Direction::Downlink) {
            Ok(nas::Message::AuthenticationRequest { rand, .. }) => Some(rand),
            _ => None,
        }
    });
    let Some(keys) = milenage_keys(&rand.unwrap().0).await else { return };

    let mut kept: Vec<u8> = recorded
        .into_iter()
        .flat_map(|message| [message.name.into_bytes(), message.bytes].concat())
        .collect();
    assert!(
        !String::from_utf8_lossy(&kept)
            .split("Femtocore-Grant: ")
            .skip(1)
            .any(|rest| !rest.starts_with("xxxxxxxx"))
    );
    for table in ["cells", "vlr_records", "grants", "bindings", "events"] {
        kept.extend(lab.core.rows(table).await.concat().bytes());
    }
    lab.core.process.end(Signal::SIGTERM);
    let log = lab.core.process.output();
    assert!(log.lines().any(|line| {
        serde_json::from_str::<serde_json::Value>(line).is_ok_and(|entry| entry["level"] == "INFO")
    }));
    kept.extend(format!("{log}{:?}", collector.0.lock().unwrap()).bytes());

    let holds = |needle: &[u8]| kept.windows(needle.len()).any(|window| window == needle);
    assert!(holds(handset.imsi().as_str().as_bytes()));
    for key in keys {
        let listed = format!("{key:?}");
        assert!(!holds(&key) && !holds(hex::encode(&key).as_bytes()) && !holds(listed.as_bytes()));
    }
}

/// CK, IK and Kc of the first USIM for one challenge, by Osmocom's Milenage.
async fn milenage_keys(rand: &[u8]) -> Option<Vec<Vec<u8>>> {
    let mut generator = std::process::Command::new(testkit::program("osmo-auc-gen")?);
    let [k, opc, rand] = [usim().k.expose(), usim().opc?.expose(), rand].map(hex::encode);
    generator.args(["-3", "-a", "milenage", "-k", &k, "-o", &opc, "-r", &rand]);
    let printed = run(generator).await.succeeded();
    let value = |label| {
        hex::decode(printed.lines().find_map(|line| line.strip_prefix(label)).unwrap().trim()).unwrap()
    };
    Some(["CK:", "IK:", "Kc:"].map(value).into())
}

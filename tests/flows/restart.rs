//! Stopping, being killed, and running as separate processes.

use lab::Handset;
use nix::sys::signal::Signal;
use runtime::Service;

use crate::support::*;

#[tokio::test]
async fn a_subscriber_is_still_registered_after_kill_9_and_after_a_graceful_stop() {
    let mut lab = Lab::start().await;
    let mut handset = lab.registered().await;
    for signal in [Signal::SIGKILL, Signal::SIGTERM] {
        let (before, (_, contacts)) = (lab.core.subscriber(handset.imsi()).await, lab.core.contacts().await);
        assert_eq!((&before["registered"], contacts.len()), (&true.into(), 1));
        lab.core.restart(signal).await;
        assert_eq!(lab.core.subscriber(handset.imsi()).await, before);
        eventually(async || lab.core.contacts().await.1, contacts).await;

        // The femto has lost its table, so the handset's next update is a whole one.
        assert_accepted(handset.periodic_update(lab.core.radio()).await);
        assert_eq!(lab.core.rows("bindings").await.len(), 1);
    }
}

#[tokio::test]
async fn one_core_has_a_data_directory_and_clients_know_when_it_is_gone() {
    let mut core = Core::start(&[], &[]).await;
    core.run("up --free-ports").await.assert_failed(1, "another core is running");
    assert!(core.process.end(Signal::SIGINT).success());
    core.run("subscribers list").await.assert_failed(1, "no core is running");
}

#[tokio::test]
async fn an_idle_core_stays_under_100_mb() {
    let lab = Lab::start().await;
    lab.registered().await;
    let status = lab.core.process.proc_file("status");
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
    assert!(peak.trim_end_matches("kB").trim().parse::<u64>().unwrap() * 1024 < 100_000_000, "{peak}");
}

#[tokio::test]
async fn services_run_apart_start_in_any_order_and_each_may_be_killed() {
    let hlr = Process::ready(command(&["lab-hlr", "--listen", "gsup://127.0.0.1:0"])).await;
    let mut apart = Apart::start(&format!("gsup://{}", hlr.address("ready", "gsup://"))).await;

    let (radio, mut handset) = (apart.grpc(Service::Femto), Handset::new(usim()));
    let mut update =
        async || matches!(handset.location_update(radio).await, Ok(lab::Outcome::Accepted { .. }));
    eventually(&mut update, true).await;
    for &service in Service::ALL.iter().rev() {
        apart.kill(service);
        apart.launch(service).await;
        assert_eq!(apart.lender.subscriber(usim().imsi).await["registered"], true, "after killing {service}");
        eventually(&mut update, true).await;
    }
}

#[tokio::test]
async fn with_a_name_the_cscfs_route_by_it_in_both_directions() {
    let lab = Lab::with(&[("FEMTOCORE_NETWORK_HOST", "localhost")]).await;
    let imsi = lab.registered().await.imsi();
    let binding = lab.core.rows("bindings").await.remove(0);
    assert!(binding.contains("<sip:femto-1@localhost:") && binding.contains(",sip:localhost:"), "{binding}");
    lab.hlr.cancel(imsi).await.unwrap();
    eventually(async || lab.core.contacts().await, (vec![], vec![])).await;
    eventually(async || lab.core.ladder(imsi).await.count("femto -> pcscf: 200 OK") > 1, true).await;
}

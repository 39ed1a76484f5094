//! mTLS and the list of callers, as grpcurl meets them.

use std::path::Path;
use std::process::Command;

use lab::Handset;
use runtime::Service;
use tempfile::TempDir;

use crate::support::*;

const VECTORS: &str = r#"{"subscriber": {"imsi": "001010000000001"}, "procedure": "PROCEDURE_CS"}"#;

async fn certify(dir: &Path) {
    femtocore(&["certificates", dir.to_str().unwrap()]).await.succeeded();
}

async fn certificates() -> TempDir {
    let dir = tempfile::tempdir().unwrap();
    certify(dir.path()).await;
    dir
}

async fn secured() -> (Core, TempDir) {
    let dir = certificates().await;
    (Core::start(&[], &[("FEMTOCORE_MESH_CERTIFICATES", dir.path().to_str().unwrap())]).await, dir)
}

/// grpcurl trusts the authority in `trusted`, and shows the certificate of a role from a directory.
async fn call(core: &Core, trusted: &Path, own: Option<(&Path, &str)>, method: &str, request: &str) -> Ran {
    let service: Service = method.split('.').nth(1).unwrap().parse().unwrap();
    let mut grpcurl = Command::new("grpcurl");
    grpcurl.args(["-connect-timeout", "2", "-cacert"]).arg(trusted.join("ca.crt"));
    if let Some((dir, role)) = own {
        grpcurl
            .arg("-cert")
            .arg(dir.join(format!("{role}.crt")))
            .arg("-key")
            .arg(dir.join(format!("{role}.key")));
    }
    grpcurl.args([
        "-authority",
        &format!("{service}.mesh.femtocore.internal"),
        "-H",
        "femtocore-caller: hss",
    ]);
    grpcurl.args(["-d", request, &core.grpc(service).to_string(), method]);
    run(grpcurl).await
}

#[tokio::test]
async fn only_those_that_an_rpc_names_may_call_it() {
    let Some(_) = testkit::program("grpcurl") else { return };
    let ((core, dir), strangers) = (secured().await, certificates().await);
    let (dir, fetch) = (dir.path(), "femtocore.relay.v1.Relay/FetchVectors");
    assert_accepted(Handset::new(usim()).location_update(core.radio()).await);
    assert_eq!(core.subscriber(usim().imsi).await["registered"], true);
    assert!(call(&core, dir, Some((dir, "hss")), fetch, VECTORS).await.succeeded().contains("quintet"));

    // Each of them claims in its metadata to be hss.
    for (role, method) in
        [("pdg", fetch), ("operator", fetch), ("pdg", "femtocore.hss.v1.Access/FetchVectors")]
    {
        let refused = call(&core, dir, Some((dir, role)), method, VECTORS).await;
        refused.assert_failed(64 + 7, &format!("{role} may not call {method}"));
    }
    let events =
        call(&core, dir, Some((dir, "pdg")), "femtocore.hss.v1.Events/Watch", r#"{"node_id": "scscf"}"#);
    events.await.assert_failed(64 + 7, "pdg may have only its own events");

    for own in [None, Some((strangers.path(), "hss"))] {
        let refused = call(&core, dir, own, fetch, VECTORS).await;
        assert!(refused.code == Some(1) && refused.stdout.is_empty(), "{refused:?}");
    }
    let mut plaintext = Command::new("grpcurl");
    plaintext.args(["-plaintext", "-connect-timeout", "2", &core.grpc(Service::Relay).to_string(), "list"]);
    run(plaintext).await.assert_failed(1, "Failed to dial");
    assert!(core.process.output().contains("peer sent no certificates"));
    let answered = r#"femtocore_grpc_calls_total{code="Ok",method="femtocore.relay.v1.Relay/FetchVectors",service="relay"} 2"#;
    assert!(core.metrics().await.contains(answered));
}

#[tokio::test]
async fn a_new_authority_is_taken_up_without_a_restart_and_a_broken_file_is_not() {
    let Some(_) = testkit::program("grpcurl") else { return };
    let ((core, dir), old, new) = (secured().await, tempfile::tempdir().unwrap(), certificates().await);
    let copy = |from: &Path, to: &Path| {
        for file in from.read_dir().unwrap().flatten().filter(|file| file.path().is_file()) {
            std::fs::copy(file.path(), to.join(file.file_name())).unwrap();
        }
    };
    let lets_in = async |trusted: &TempDir, own: &TempDir| {
        let list = call(
            &core,
            trusted.path(),
            Some((own.path(), "operator")),
            "femtocore.hss.v1.Admin/ListCells",
            "{}",
        );
        list.await.code == Some(0)
    };
    copy(dir.path(), old.path());
    // A renewal keeps the authority.
    certify(dir.path()).await;
    eventually(async || core.process.output().contains("hss.crt"), true).await;
    assert!(lets_in(&old, &old).await);

    std::fs::write(dir.path().join("hss.key"), "half a file").unwrap();
    eventually(async || core.process.output().contains("hss.key: it holds no PEM key"), true).await;
    assert!(lets_in(&old, &old).await);

    copy(new.path(), dir.path());
    eventually(async || lets_in(&new, &new).await, true).await;
    assert!(!lets_in(&new, &old).await);
    assert_accepted(Handset::new(usim()).location_update(core.radio()).await);
}

#[tokio::test]
async fn a_certificate_that_peers_would_refuse_stops_the_start_and_is_named() {
    let strangers = certificates().await;
    let cases = [
        (&["pdg.crt"][..], "icscf.crt: it must have the DNS name icscf.mesh.femtocore.internal"),
        (&["icscf.crt", "icscf.key"], "icscf.crt: ca.crt does not vouch for it"),
        (&["icscf.key"], "icscf.key: it does not fit the certificate"),
    ];
    for (files, because) in cases {
        let dir = certificates().await;
        for file in files {
            std::fs::copy(strangers.path().join(file), dir.path().join(file.replace("pdg", "icscf")))
                .unwrap();
        }
        let mut serve = command(&["serve", "icscf"]);
        serve
            .env("FEMTOCORE_MESH_CERTIFICATES", dir.path())
            .env("FEMTOCORE_TELEMETRY_METRICS", "127.0.0.1:0");
        run(serve).await.assert_failed(1, because);
    }
    std::fs::remove_dir_all(strangers.path().join("authority")).unwrap();
    femtocore(&["certificates", strangers.path().to_str().unwrap()])
        .await
        .assert_failed(1, "nothing was changed");
}

#[tokio::test]
async fn the_command_line_needs_only_an_address_and_the_operators_certificate() {
    let dir = certificates().await;
    let dir = dir.path().to_str().unwrap();
    let core =
        Core::start(&[], &[("FEMTOCORE_MESH_CERTIFICATES", dir), ("FEMTOCORE_NETWORK_PLMN", "262-01")]).await;
    let hss = core.grpc(Service::Hss).to_string();
    femtocore(&["cells", "list", "--hss", &hss]).await.assert_failed(1, "give --certificates");
    femtocore(&["cells", "add", "far", "--lac", "7", "--hss", &hss, "--certificates", dir]).await.succeeded();
    assert!(core.run("cells list").await.succeeded().contains("262-01-7"));
}

#[test]
fn the_manual_says_who_may_call_each_rpc() {
    let manual = manual();
    for method in api::METHODS.iter().filter(|method| method.callers != ["operator"]) {
        let (contract, name) = method.path.rsplit_once('.').unwrap().1.split_once('/').unwrap();
        let is_its_row =
            |row: &&str| row.starts_with(&format!("| `{contract}` |")) && row.contains(&format!("`{name}`"));
        let row = manual.lines().find(is_its_row).unwrap_or_else(|| panic!("no row for {}", method.path));
        assert!(row.ends_with(&format!("| {} |", method.callers.join(", "))), "{row}");
    }
}

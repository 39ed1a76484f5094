//! Wrong usage, wrong settings, and the commands that need no core.

use crate::support::*;

#[tokio::test]
async fn wrong_usage_exits_with_2_and_says_what_is_wrong() {
    let key = "00".repeat(16);
    let cases = [
        (&["demo", "location-updat"][..], "location-update"),
        (&["demo", "--hlr", "ftp://127.0.0.1"], "gsup://"),
        (&["sim", "location-update", "--imsi", "12", "--k", &key], "6 to 15 digits"),
        (&["sim", "location-update", "--imsi", "001010000000001", "--k", "00"], "16 bytes in hex"),
        (&["serve", "hlr"], "the services are hss, relay"),
        (&["cells", "add", "a b", "--lac", "1"], "a cell id must be"),
        (&["cells", "add", "a", "--lac", "65534"], "reserved"),
    ];
    for (args, because) in cases {
        femtocore(args).await.assert_failed(2, because);
    }
}

#[tokio::test]
async fn the_example_settings_run_a_whole_core() {
    let example = femtocore(&["config", "example"]).await.succeeded();
    check_settings(&example).await.succeeded();
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, example).unwrap();
    let core = Core::start(&["--config", file.path().to_str().unwrap()], &[]).await;
    assert!(core.process.output().contains("the lab HLR"));
    assert_accepted(lab::Handset::new(usim()).location_update(core.radio()).await);
}

#[tokio::test]
async fn wrong_settings_are_named() {
    let cases = [
        ("[pdg]\npol = '10.0.0.0/8'", "line 2: unknown key `pol`; the nearest is `pool`"),
        ("[[hrl]]", "unknown key `hrl`; the nearest is `hlr`"),
        ("[network]\nplmn = '1-1'", "line 2, plmn: a network must be MCC-MNC"),
        ("[grpc]\nhss = '0.0.0.0:50051'", "grpc.hss: 0.0.0.0:50051 is not a loopback address"),
        ("[mesh.peers]\nhss = ['hss.example:50051']", "mesh.peers.hss: hss.example:50051 is not a loopback"),
        ("[mesh.peers]\nhss = ['hss.example']", "line 2, hss: \"hss.example\" must look like host:port"),
        ("[mesh.peers]\nhhs = []", "mesh.peers: unknown key `hhs`"),
        ("mesh.certificates = 'mesh'\ngrpc.femto = '[::]:50055'", "a femto is no part of the mesh"),
        ("[telemetry]\nlog = 'verbose'", "telemetry.log"),
        ("[hss]\ndatabase_url = 'mysql://u:hunter2@h/d'", "hss.database_url"),
        ("[hss]\ndatabase_url = postgres://u:hunter2@h/d", "line 2, database_url"),
    ];
    for (settings, because) in cases {
        let ran = check_settings(settings).await;
        ran.assert_failed(1, because);
        assert!(!ran.stderr.contains("hunter2"));
    }
}

#[tokio::test]
async fn a_replica_that_would_not_take_turns_does_not_start() {
    let mut serve = command(&["serve", "relay", "--hlr", "gsup://127.0.0.1:1"]);
    serve.env("FEMTOCORE_MESH_PEERS_RELAY", "127.0.0.2:50052,127.0.0.3:50052");
    run(serve).await.assert_failed(1, "each needs a network.instance");
}

#[tokio::test]
async fn a_database_that_is_not_there_is_named_without_its_password() {
    let closed = runtime::Ports::default().reserve().unwrap();
    let ran = femtocore(&["demo", "--database-url", &format!("postgres://u:hunter2@{closed}/d")]).await;
    ran.assert_failed(1, &format!("hss cannot start: Postgres at {closed}"));
    assert!(!ran.stderr.contains("hunter2"));
}

#[tokio::test]
async fn decode_reads_a_message_and_names_what_is_wrong_with_a_bad_one() {
    let reject = femtocore(&["decode", "nas", "05 04 11", "--downlink", "--json"]).await.json();
    assert_eq!(reject["message"], "Location Updating Reject");
    femtocore(&["decode", "nas", "0508"]).await.assert_failed(1, "Location Updating Request");
}

//! What must hold when the work moves from one replica to another.

use api::pdg::ListTunnelsRequest;
use api::pdg::pdg_client::PdgClient;
use lab::{Handset, Hlr, Transport};
use nix::sys::signal::Signal;
use runtime::Service;

use crate::pairs::{HOSTS, Pairs, radios};
use crate::support::*;

/// Those that a process has open to a TCP port.
fn connections(process: &Process, port: u16) -> usize {
    let (own, table) = (process.socket_inodes(), process.proc_file("net/tcp"));
    let rows = table.lines().map(|row| row.split_whitespace().collect::<Vec<_>>());
    rows.filter(|row| row[2].ends_with(&format!(":{port:04X}")) && own.iter().any(|inode| inode == row[9]))
        .count()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_relay_that_cannot_prolong_its_lease_lets_go_of_the_link() {
    let hlr = Hlr::on(Transport::M3uaTcp, lab::sims::built_in()).await.unwrap();
    let mut pairs = Pairs::start(&hlr.url()).await;
    let active = pairs.active_relay().await;
    let port = hlr.address().port();
    let links = |pairs: &Pairs| HOSTS.map(|host| connections(pairs.process(Service::Relay, host), port));
    assert_eq!(links(&pairs), HOSTS.map(|host| usize::from(host == active)));

    for host in HOSTS {
        pairs.end(Service::Hss, host, Signal::SIGKILL).await;
    }
    eventually(async || (pairs.active_relays().await, links(&pairs)), (vec![], [0, 0])).await;
    let metrics = pairs.process(Service::Relay, active).metrics().await;
    for gauge in ["active", "reachable", "link_up"] {
        let line = metrics.lines().find(|line| line.starts_with(&format!("femtocore_relay_{gauge}")));
        assert!(line.unwrap().ends_with(" 0"), "{line:?}");
    }

    pairs.launch(Service::Hss, HOSTS[0]).await;
    pairs.active_relay().await;
    assert_eq!(links(&pairs).iter().sum::<usize>(), 1);
    let mut handset = Handset::new(usim());
    eventually(
        async || matches!(handset.location_update(radios()[0]).await, Ok(lab::Outcome::Accepted { .. })),
        true,
    )
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_cell_that_is_removed_loses_its_tunnel_whichever_gateway_asked_about_it_last() {
    let hlr = lab_hlr().await;
    let pairs = Pairs::start(&hlr.url()).await;
    let cells = async || {
        let mut count = 0;
        for host in HOSTS {
            let mut pdg = PdgClient::new(pairs.channel(Service::Pdg, host));
            count +=
                pdg.list_tunnels(ListTunnelsRequest::default()).await.unwrap().into_inner().tunnels.len();
        }
        count
    };
    assert_eq!(cells().await, 2);
    let mut hss = api::hss::access_client::AccessClient::new(pairs.lender.channel(Service::Hss));
    hss.admit_cell(api::hss::AdmitCellRequest { cell_id: "cell-2".into(), gateway: "pdg-9".into() })
        .await
        .unwrap();
    pairs.run(&["cells", "remove", "cell-2"]).await.succeeded();
    eventually(cells, 1).await;
}

use std::time::Duration;

use api::pdg::pdg_client::PdgClient;
use api::pdg::{CloseTunnelRequest, ListTunnelsRequest};
use runtime::mesh::Role;
use runtime::{Channel, HostPort, Service};
use tonic::Code;

use crate::replica::{Conduct, Replica};

async fn replicas<const N: usize>() -> ([Replica; N], PdgClient<Channel>) {
    let mut all = Vec::new();
    for _ in 0..N {
        all.push(Replica::start(Service::Pdg, None).await);
    }
    let names: Vec<HostPort> =
        all.iter().map(|it| format!("localhost:{}", it.address.port()).parse().unwrap()).collect();
    let client = PdgClient::new(Channel::new(Role::Operator, Service::Pdg, &names, None));
    let all: [Replica; N] = all.try_into().ok().unwrap();
    until_shares_are(&client, &all, [12 / N; N]).await;
    (all, client)
}

/// Makes calls that must not be repeated, 12 at a time, and none may fail.
async fn until_shares_are<const N: usize>(
    client: &PdgClient<Channel>,
    all: &[Replica; N],
    shares: [usize; N],
) {
    for _ in 0..1000 {
        for _ in 0..12 {
            client.clone().close_tunnel(CloseTunnelRequest::default()).await.unwrap();
        }
        let found = all.each_ref().map(Replica::started);
        assert_eq!(found.iter().sum::<usize>(), 12);
        if found == shares {
            return;
        }
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
    panic!("the shares never came to {shares:?}");
}

#[tokio::test]
async fn calls_are_shared_among_the_replicas_that_serve() {
    let (all, client) = replicas::<3>().await;
    all[0].node.set_ready(false);
    until_shares_are(&client, &all, [0, 6, 6]).await;
    all[1].node.drain().await;
    until_shares_are(&client, &all, [0, 0, 12]).await;
    all[1].node.stop().await;
    all[0].node.set_ready(true);
    until_shares_are(&client, &all, [6, 0, 6]).await;
}

#[tokio::test]
async fn any_call_that_was_not_started_goes_on_and_waits_for_a_takeover() {
    let (all, mut client) = replicas::<2>().await;
    all[0].work.conduct.send_replace(Conduct::StandBy);
    until_shares_are(&client, &all, [0, 12]).await;

    all[1].work.conduct.send_replace(Conduct::StandBy);
    let refused = client.close_tunnel(CloseTunnelRequest::default()).await.unwrap_err();
    assert_eq!((refused.code(), refused.message()), (Code::Unavailable, "a standby"));
    // Passed on by a service that has done work of its own, it must not say that nothing was started.
    assert!(refused.metadata().is_empty());

    let take_over = async {
        tokio::time::sleep(Duration::from_millis(100)).await;
        all[0].work.conduct.send_replace(Conduct::Answer);
    };
    tokio::join!(client.close_tunnel(CloseTunnelRequest::default()), take_over).0.unwrap();
}

#[tokio::test]
async fn a_call_that_may_have_been_carried_out_is_repeated_only_if_that_is_safe_and_only_once() {
    for (is_safe, attempts) in [(false, 1), (true, 2)] {
        let (all, mut client) = replicas::<3>().await;
        all.iter().for_each(|replica| _ = replica.work.conduct.send_replace(Conduct::Die));
        let failure = match is_safe {
            true => client.list_tunnels(ListTunnelsRequest::default()).await.unwrap_err(),
            false => client.close_tunnel(CloseTunnelRequest::default()).await.unwrap_err(),
        };
        assert_eq!((failure.code(), all.iter().map(Replica::started).sum()), (Code::Unavailable, attempts));
    }
}

//! `hss`'s leases. `tests/replicas` has `relay` taking turns by them.

use std::time::Duration;

use api::hss::leases_client::LeasesClient;
use api::hss::{HoldLeaseRequest, ReleaseLeaseRequest};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use runtime::Service;
use tonic::{Code, Request};

use crate::support::*;

const LONG: Duration = Duration::from_secs(600);

async fn hold(core: &Core, holder: &str, lifetime: Duration) -> Result<bool, Code> {
    let mut request = Request::new(HoldLeaseRequest {
        name: "link".into(),
        holder: holder.into(),
        lifetime: lifetime.try_into().ok(),
    });
    request.set_timeout(Duration::from_secs(5));
    let answer = LeasesClient::new(core.channel(Service::Hss)).hold_lease(request).await;
    answer.map(|answer| answer.into_inner().held).map_err(|status| status.code())
}

#[tokio::test]
async fn a_lease_has_one_holder_until_it_is_freed_or_expires() {
    let core = Core::start(&[], &[]).await;
    let release = async |holder: &str| {
        let request = ReleaseLeaseRequest { name: "link".into(), holder: holder.into() };
        LeasesClient::new(core.channel(Service::Hss)).release_lease(request).await.unwrap();
    };
    assert_eq!(hold(&core, "a", LONG).await, Ok(true));
    release("b").await;
    assert_eq!((hold(&core, "b", LONG).await, hold(&core, "a", LONG).await), (Ok(false), Ok(true)));
    release("a").await;
    assert_eq!(hold(&core, "b", Duration::from_millis(50)).await, Ok(true));
    eventually(async || hold(&core, "a", LONG).await, Ok(true)).await;
    assert_eq!(hold(&core, "b", LONG).await, Ok(false));
    for wrong in [Duration::ZERO, LONG * 2] {
        assert_eq!(hold(&core, "a", wrong).await, Err(Code::InvalidArgument));
    }
}

#[tokio::test]
async fn a_connection_to_postgres_that_goes_silent_costs_one_call() {
    let core = Core::start(&[], &[]).await;
    assert_eq!(hold(&core, "a", LONG).await, Ok(true));
    let backend =
        core.rows("(SELECT pid FROM pg_stat_activity WHERE query LIKE 'INSERT INTO leases%')").await;
    let backend = Pid::from_raw(backend[0].trim_matches(['(', ')']).parse().unwrap());
    kill(backend, Signal::SIGSTOP).unwrap();
    let answers = (hold(&core, "a", LONG).await, hold(&core, "a", LONG).await);
    kill(backend, Signal::SIGCONT).unwrap();
    assert!(matches!(answers, (Err(_), Ok(true))), "{answers:?}");
}

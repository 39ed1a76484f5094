use std::time::Duration;

use api::field;
use api::hss::leases_server::Leases;
use api::hss::{HoldLeaseRequest, HoldLeaseResponse, ReleaseLeaseRequest, ReleaseLeaseResponse};
use tonic::{Request, Response};

use super::{Answer, line};
use crate::Hss;

const MAX_LIFETIME: Duration = Duration::from_secs(600);

/// Neither call is in the tap, where they would push everything else out.
#[tonic::async_trait]
impl Leases for Hss {
    async fn hold_lease(&self, request: Request<HoldLeaseRequest>) -> Answer<HoldLeaseResponse> {
        let HoldLeaseRequest { name, holder, lifetime } = request.into_inner();
        let lifetime = Duration::try_from(field::required("lifetime", lifetime)?).unwrap_or_default();
        if lifetime.is_zero() || lifetime > MAX_LIFETIME {
            return Err(field::invalid("lifetime", "must be above zero and at most ten minutes"));
        }
        let held = self.store.leases.hold(&line("name", name)?, &line("holder", holder)?, lifetime).await?;
        Ok(Response::new(HoldLeaseResponse { held }))
    }

    async fn release_lease(&self, request: Request<ReleaseLeaseRequest>) -> Answer<ReleaseLeaseResponse> {
        let ReleaseLeaseRequest { name, holder } = request.into_inner();
        self.store.leases.release(&line("name", name)?, &line("holder", holder)?).await?;
        Ok(Response::new(ReleaseLeaseResponse {}))
    }
}

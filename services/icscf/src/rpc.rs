//! The `Icscf` contract.

use std::collections::BTreeSet;
use std::net::SocketAddr;

use api::Page;
use api::icscf::{ListServersRequest, ListServersResponse, icscf_server};
use tonic::{Request, Response, Status};

use crate::Icscf;

#[tonic::async_trait]
impl icscf_server::Icscf for Icscf {
    async fn list_servers(
        &self,
        request: Request<ListServersRequest>,
    ) -> Result<Response<ListServersResponse>, Status> {
        let request = request.into_inner();
        let page = Page::<SocketAddr>::new(request.page_size, &request.page_token)?;
        let servers: BTreeSet<_> = self.scscfs.neighbours.addresses().into_iter().collect();
        let (uris, next_page_token) =
            page.cut(servers.into_iter().map(|server| (server, format!("sip:{server}"))));
        Ok(Response::new(ListServersResponse { uris, next_page_token }))
    }
}

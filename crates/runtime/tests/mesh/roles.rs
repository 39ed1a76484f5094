use api::pdg::ListTunnelsRequest;
use api::pdg::pdg_client::PdgClient;
use runtime::mesh::{Role, Tls};
use runtime::{Channel, Service};
use tempfile::TempDir;
use testkit::{Authority, Issued};

use crate::replica::Replica;

/// From an intermediate authority, as a company's own would be.
fn certificates() -> TempDir {
    let (dir, root) = (tempfile::tempdir().unwrap(), Authority::new("root"));
    let issuer = root.intermediate("mesh");
    for role in Role::all() {
        let Issued { certificate, key } = issuer.issue(&role.dns_name());
        let texts = [certificate + &issuer.pem, key, root.pem.clone()];
        Tls::files(dir.path(), role)
            .iter()
            .zip(texts)
            .for_each(|(path, text)| std::fs::write(path, text).unwrap());
    }
    dir
}

#[tokio::test]
async fn a_server_must_be_the_service_that_is_called() {
    let dir = certificates();
    let tls = Tls::load(dir.path(), Role::Operator).unwrap();
    for (service, is_reached) in [(Service::Pdg, true), (Service::Aaa, false)] {
        let server = Replica::start(service, Some(dir.path())).await;
        let channel = Channel::new(Role::Operator, Service::Pdg, &[server.address.into()], Some(tls.clone()));
        let answer = PdgClient::new(channel).list_tunnels(ListTunnelsRequest::default()).await;
        assert_eq!((answer.is_ok(), server.started()), (is_reached, is_reached.into()), "{answer:?}");
    }
}

#[tokio::test]
async fn a_wildcard_is_no_role() {
    let (dir, root) = (tempfile::tempdir().unwrap(), Authority::new("root"));
    let Issued { certificate, key } = root.issue("*.mesh.femtocore.internal");
    for (path, text) in Tls::files(dir.path(), Role::Operator).iter().zip([certificate, key, root.pem]) {
        std::fs::write(path, text).unwrap();
    }
    let refused = Tls::load(dir.path(), Role::Operator).err().unwrap();
    assert!(refused.to_string().contains("must have the DNS name operator.mesh.femtocore.internal"));
}

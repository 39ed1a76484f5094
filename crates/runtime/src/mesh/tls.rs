//! One role's certificate, for both ends of a connection. It is TLS 1.3, and both ends prove themselves.

use std::fmt::Display;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::WebPkiClientVerifier;
use rustls::{ClientConfig, RootCertStore, ServerConfig, version};
use tokio::net::TcpStream;
use tokio_rustls::{TlsAcceptor, TlsConnector, client, server};

use super::Role;
use crate::{Error, Reloaded, Service};

const KEY: &str = "mesh.certificates";

/// A connection is made with the files as they are then, and outlives them.
#[derive(Clone)]
pub struct Tls(Reloaded<(TlsConnector, TlsAcceptor)>);

impl Tls {
    /// The role's certificate, its key, and the authorities that it trusts.
    pub fn files(dir: &Path, role: Role) -> [PathBuf; 3] {
        [format!("{role}.crt"), format!("{role}.key"), "ca.crt".into()].map(|name| dir.join(name))
    }

    pub fn load(dir: &Path, role: Role) -> Result<Self, Error> {
        let paths = Self::files(dir, role);
        Reloaded::read(paths.clone(), move |files| configure(role, &paths, files)).map(Self)
    }

    /// The peer must be that service, whatever name or address led to it.
    pub(crate) async fn connect(
        &self,
        to: Service,
        tcp: TcpStream,
    ) -> io::Result<client::TlsStream<TcpStream>> {
        let name = ServerName::try_from(Role::Service(to).dns_name()).map_err(io::Error::other)?;
        self.0.get().0.connect(name, tcp).await
    }

    pub(crate) async fn accept(&self, tcp: TcpStream) -> io::Result<(server::TlsStream<TcpStream>, Role)> {
        let stream = self.0.get().1.accept(tcp).await?;
        let role = stream.get_ref().1.peer_certificates().and_then(|chain| Role::of(chain.first()?));
        Ok((stream, role.ok_or_else(|| io::Error::other("its certificate does not name exactly one role"))?))
    }
}

fn configure(
    role: Role,
    [chain_path, key_path, ca_path]: &[PathBuf; 3],
    [chain, key, ca]: &[Vec<u8>; 3],
) -> Result<(TlsConnector, TlsAcceptor), Error> {
    let unusable = |path: &Path, why: &dyn Display| Error::unusable(KEY, path)(why);
    let certificates = |path, pem| {
        let all = CertificateDer::pem_slice_iter(pem).collect::<Result<Vec<_>, _>>();
        all.ok().filter(|all| !all.is_empty()).ok_or_else(|| unusable(path, &"it holds no PEM certificate"))
    };
    let (chain, mut roots) = (certificates(chain_path, chain)?, RootCertStore::empty());
    for authority in certificates(ca_path, ca)? {
        roots.add(authority).map_err(|why| unusable(ca_path, &why))?;
    }
    let key = PrivateKeyDer::from_pem_slice(key).map_err(|_| unusable(key_path, &"it holds no PEM key"))?;

    // Peers would refuse these too, but could not say so well why.
    let (roots, provider) = (Arc::new(roots), Arc::new(rustls::crypto::aws_lc_rs::default_provider()));
    let verifier = WebPkiClientVerifier::builder_with_provider(roots.clone(), provider.clone()).build();
    let verifier = verifier.map_err(|why| unusable(ca_path, &why))?;
    if Role::of(&chain[0]) != Some(role) {
        let why = format!("it must have the DNS name {}, and that of no other role", role.dns_name());
        return Err(unusable(chain_path, &why));
    }
    verifier
        .verify_client_cert(&chain[0], &chain[1..], UnixTime::now())
        .map_err(|why| unusable(chain_path, &format_args!("ca.crt does not vouch for it: {why}")))?;

    let build = || {
        let mut client = ClientConfig::builder_with_provider(provider.clone())
            .with_protocol_versions(&[&version::TLS13])?
            .with_root_certificates(roots)
            .with_client_auth_cert(chain.clone(), key.clone_key())?;
        let mut server = ServerConfig::builder_with_provider(provider)
            .with_protocol_versions(&[&version::TLS13])?
            .with_client_cert_verifier(verifier)
            .with_single_cert(chain, key)?;
        (client.alpn_protocols, server.alpn_protocols) = (vec![b"h2".into()], vec![b"h2".into()]);
        // A resumed session would outlast its certificate.
        server.send_tls13_tickets = 0;
        Ok((Arc::new(client).into(), Arc::new(server).into()))
    };
    build().map_err(|why: rustls::Error| {
        unusable(key_path, &format_args!("it does not fit the certificate: {why}"))
    })
}

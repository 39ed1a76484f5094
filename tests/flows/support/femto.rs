//! A femto with only its tunnel, so that a test chooses what goes into it.

use std::path::Path;
use std::sync::atomic::{AtomicU32, Ordering};

use bytes::Bytes;
use femto::tunnel::{Config, Tunnel};
use identity::{Grant, Imsi, Plmn};
use runtime::{Host, Service};
use tokio::sync::mpsc;

use super::{Core, PATIENCE};

pub struct BareFemto {
    pub tunnel: Tunnel,
    pub sip: mpsc::Receiver<Bytes>,
}

impl BareFemto {
    /// Admits a cell, and opens its tunnel with a certificate from the core's lab authority.
    pub async fn admitted(core: &Core, cell: &str) -> Self {
        // Running the real femto once has the certificate made.
        drop(core.femto(cell, &[]).await);
        core.run(&format!("cells add {cell} --lac 9")).await.succeeded();

        let (pki, [ike, nat_t]) = (core.data_dir().join("pki"), core.gateway());
        let own = pki.join(Path::new("cells")).join(cell);
        let (certificate, key) = (own.join("certificate.pem"), own.join("key.pem"));
        let config = Config {
            ike_port: ike.port(),
            nat_t_port: nat_t.port(),
            ca: pki.join("gateway-ca/certificate.pem"),
            certificate,
            key,
            ..Config::default()
        };
        let node = Host::new(Default::default(), Default::default()).node(Service::Femto).unwrap();
        let (tunnel, sip) = Tunnel::start(&config, cell.parse().unwrap(), &node).await.unwrap();
        tokio::time::timeout(PATIENCE, tunnel.session().wait_for(Option::is_some)).await.unwrap().unwrap();
        Self { tunnel, sip }
    }

    /// Sends a REGISTER through the tunnel, and gives the final status.
    pub async fn register(&mut self, imsi: Imsi, grant: Option<&Grant>, more_headers: &str) -> u16 {
        let local = self.tunnel.session().borrow().as_ref().unwrap().local;
        self.tunnel.send_sip(Self::request(imsi, grant, local, more_headers).into());
        loop {
            let answer = tokio::time::timeout(PATIENCE, self.sip.recv()).await.unwrap().unwrap();
            if let Some(status) = answer.strip_prefix(b"SIP/2.0 ").filter(|status| !status.starts_with(b"1"))
            {
                return String::from_utf8_lossy(&status[..3]).parse().unwrap();
            }
        }
    }

    pub fn request(
        imsi: Imsi,
        grant: Option<&Grant>,
        local: std::net::SocketAddr,
        more_headers: &str,
    ) -> String {
        static SERIAL: AtomicU32 = AtomicU32::new(1);
        let (n, domain) = (SERIAL.fetch_add(1, Ordering::Relaxed), Plmn::TEST.ims_domain());
        let grant = grant
            .map(|grant| format!("Femtocore-Grant: {}\r\n", hex::encode(grant.expose())))
            .unwrap_or_default();
        format!(
            "REGISTER sip:{domain} SIP/2.0\r\n\
             Via: SIP/2.0/UDP {local};branch=z9hG4bK{n};rport\r\n\
             Max-Forwards: 70\r\n\
             From: <sip:{imsi}@{domain}>;tag={n}\r\n\
             To: <sip:{imsi}@{domain}>\r\n\
             Call-ID: {n}\r\n\
             CSeq: 1 REGISTER\r\n\
             Contact: <sip:{imsi}@{local}>\r\n\
             Supported: path\r\n\
             {grant}{more_headers}\
             Content-Length: 0\r\n\r\n"
        )
    }
}

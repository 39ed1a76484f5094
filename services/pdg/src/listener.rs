//! Reads a port, and passes each datagram to its IKE SA or its tunnel.

use std::sync::Arc;
use std::time::{Instant, SystemTime};

use esp::nat_t::{self, Content};
use ikev2::{Header, Path, Port, Rejection, ResponderEvent, Transmit};
use runtime::lock;

use crate::link::{Link, Stop};
use crate::{Gateway, cell, forward, handset};

/// The longest IKE message, or fragment of one. RFC 7296 §2 asks for 3000.
const MAX_IKE_MESSAGE: usize = 8192;

pub async fn listen(gateway: Arc<Gateway>, port: Port) {
    let socket = gateway.socket(port);
    // Sending never waits, so the runtime must first learn that the socket can be written.
    let _ = socket.writable().await;
    let mut buffer = vec![0; forward::MAX_DATAGRAM];
    loop {
        let Ok((len, peer)) = socket.recv_from(&mut buffer).await else { continue };
        let (datagram, path) = (&mut buffer[..len], Path { port, peer });
        let content = if port == Port::Ike { Content::Ike(datagram) } else { nat_t::classify(datagram) };
        let delivered = match content {
            Content::Ike(message) => deliver(&gateway, path, message),
            Content::Esp(spi) => forward::uplink(&gateway, spi, path, datagram),
            Content::Nothing => Ok(()),
        };
        if let Err(reason) = delivered {
            gateway.count_drop(reason);
        }
    }
}

/// The error is the reason for the metric.
fn deliver(gateway: &Arc<Gateway>, path: Path, message: &[u8]) -> Result<(), &'static str> {
    let header =
        Header::decode(message).ok().filter(|_| message.len() <= MAX_IKE_MESSAGE).ok_or("ike_invalid")?;
    let spi =
        if header.opens_sa() { gateway.acceptor.get().spi_for(path.peer, message) } else { header.spi_r };
    if let Some(inbox) = lock(&gateway.sas).inbox(spi) {
        return inbox.try_send((path, message.into())).map_err(|_| "overload");
    }
    if header.opens_sa() {
        return accept(gateway, path, message);
    }
    if let Some(message) = ikev2::unknown_ike_spi(&header)
        && gateway.notices.check().is_ok()
    {
        gateway.send(&Transmit { path, message });
    }
    Err("unknown_spi")
}

fn accept(gateway: &Arc<Gateway>, path: Path, request: &[u8]) -> Result<(), &'static str> {
    let (config, address) = (&gateway.config, path.peer.ip());
    let busy = {
        let sas = lock(&gateway.sas);
        sas.has_room(config, address).then(|| sas.wants_cookie(config, address)).ok_or("overload")?
    };
    match gateway.acceptor.get().accept((Instant::now(), SystemTime::now()), path, request, busy) {
        Ok(sa) => {
            gateway.node.spawn_draining(serve(Link::new(gateway.clone(), sa, request)));
            Ok(())
        }
        Err(Rejection { error, response }) => {
            if let Some(message) = response {
                gateway.send(&Transmit { path, message });
            }
            if error == ikev2::Error::NoProposal && gateway.may_warn() {
                tracing::warn!(peer = %path.peer, "a peer gets no tunnel: {error}");
            }
            Err(match error {
                ikev2::Error::Cookie => "cookie",
                ikev2::Error::NoProposal | ikev2::Error::WrongGroup(_) => "proposal",
                _ => "ike_invalid",
            })
        }
    }
}

/// One IKE SA's life.
async fn serve(mut link: Link) {
    match link.next().await {
        Ok(ResponderEvent::Claim(claim)) if claim.certified => cell::serve(&mut link, claim).await,
        Ok(ResponderEvent::Claim(claim)) => handset::serve(&mut link, claim).await,
        other => link.report("unknown", &"a peer", &Err(other.err().unwrap_or_else(Stop::out_of_turn))),
    }
    link.finish().await;
}

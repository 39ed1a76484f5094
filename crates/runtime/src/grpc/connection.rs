//! A connection to one replica. It is made on first use, and again after a failure.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use http::Uri;
use hyper_util::rt::TokioIo;
use tokio::net::TcpStream;
use tokio_util::either::Either;
use tonic::transport::{self, Endpoint};

use super::CONNECTION_WINDOW;
use crate::Service;
use crate::mesh::Tls;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);

/// After how much silence the peer is pinged, and how long it then has to answer.
pub(super) type KeepAlive = (Duration, Duration);

/// Losing this connection fails every call on it, so it is patient.
pub(super) const FOR_CALLS: KeepAlive = (Duration::from_secs(5), Duration::from_secs(10));
/// Losing this one only sends new calls elsewhere.
pub(super) const FOR_HEALTH: KeepAlive = (Duration::from_secs(1), Duration::from_secs(2));

/// With `tls`, the peer must prove to be that service.
pub(super) fn open(
    address: SocketAddr,
    tls: Option<(Tls, Service)>,
    (interval, timeout): KeepAlive,
) -> transport::Channel {
    let connect = move |_: Uri| {
        let tls = tls.clone();
        async move {
            let tcp = TcpStream::connect(address).await?;
            tcp.set_nodelay(true)?;
            io::Result::Ok(TokioIo::new(match tls {
                Some((tls, to)) => Either::Left(tls.connect(to, tcp).await?),
                None => Either::Right(tcp),
            }))
        }
    };
    // The URI only fills in the request's authority.
    Endpoint::from_static("http://femtocore")
        .connect_timeout(CONNECT_TIMEOUT)
        .http2_keep_alive_interval(interval)
        .keep_alive_timeout(timeout)
        .initial_connection_window_size(CONNECTION_WINDOW)
        .connect_with_connector_lazy(tower::service_fn(connect))
}

/// An error and its causes, outermost first. tonic's own text is only "transport error".
pub(super) fn causes<'a>(
    error: &'a (dyn std::error::Error + 'static),
) -> impl Iterator<Item = &'a (dyn std::error::Error + 'static)> {
    std::iter::successors(Some(error), |error| error.source())
}

pub(super) fn root_cause(error: &(dyn std::error::Error + 'static)) -> String {
    causes(error).last().unwrap_or(error).to_string()
}

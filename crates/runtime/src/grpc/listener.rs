//! Takes connections, and hands on those whose peer has proved a role.

use std::io;
use std::num::NonZeroU32;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use futures_util::{Stream, StreamExt, future, stream};
use governor::{Quota, RateLimiter};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio_rustls::server::TlsStream;
use tokio_util::either::Either;
use tonic::transport::server::Connected;

use crate::mesh::{Role, Tls};

const MAX_CONNECTIONS: usize = 4096;
const MAX_HANDSHAKES: usize = 512;
/// For the TLS handshake, or in plaintext for the first byte.
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(3);
/// The pause after a failed accept, which would otherwise fail again at once.
const ACCEPT_PAUSE: Duration = Duration::from_millis(250);
/// Anyone can provoke a warning.
const WARNING_RATE: Quota = Quota::per_minute(NonZeroU32::new(6).unwrap());

/// What a connection's certificate proved. A plaintext one proves nothing.
#[derive(Clone, Copy)]
pub(super) struct Proven(pub Option<Role>);

pub(super) struct Connection {
    stream: Either<Box<TlsStream<TcpStream>>, TcpStream>,
    proven: Proven,
    _place: OwnedSemaphorePermit,
}

pub(super) fn incoming(
    listener: TcpListener,
    tls: Option<Tls>,
) -> impl Stream<Item = io::Result<Connection>> {
    let (places, warnings) = (Arc::new(Semaphore::new(MAX_CONNECTIONS)), RateLimiter::direct(WARNING_RATE));
    let accepted = stream::unfold(listener, async |listener| {
        let accepted = listener.accept().await;
        if accepted.is_err() {
            tokio::time::sleep(ACCEPT_PAUSE).await;
        }
        Some((accepted, listener))
    });
    let admitted = accepted.map(move |accepted| {
        let (tls, place) = (tls.clone(), places.clone().try_acquire_owned());
        async move {
            let (tcp, peer) = accepted.map_err(|error| format!("{error}; check the limit on open files"))?;
            let place = place.map_err(|_| format!("{MAX_CONNECTIONS} are open"))?;
            match tokio::time::timeout(HANDSHAKE_TIMEOUT, admit(tcp, tls, place)).await {
                Ok(admitted) => {
                    admitted.map_err(|error| format!("from {peer}: {error}; check its certificate"))
                }
                Err(_) => Err(format!("from {peer}: it was silent")),
            }
        }
    });
    admitted.buffer_unordered(MAX_HANDSHAKES).filter_map(move |admitted| {
        if let Err(why) = &admitted
            && warnings.check().is_ok()
        {
            tracing::warn!("refused a gRPC connection: {why}");
        }
        future::ready(admitted.ok().flatten().map(Ok))
    })
}

/// `None` for a peer that hangs up with nothing said, as a check of the port does.
async fn admit(
    tcp: TcpStream,
    tls: Option<Tls>,
    _place: OwnedSemaphorePermit,
) -> io::Result<Option<Connection>> {
    if tcp.peek(&mut [0]).await.unwrap_or(0) == 0 {
        return Ok(None);
    }
    tcp.set_nodelay(true)?;
    let (stream, role) = match tls {
        Some(tls) => tls.accept(tcp).await.map(|(stream, role)| (Either::Left(stream.into()), Some(role)))?,
        None => (Either::Right(tcp), None),
    };
    Ok(Some(Connection { stream, proven: Proven(role), _place }))
}

impl Connected for Connection {
    type ConnectInfo = Proven;

    fn connect_info(&self) -> Proven {
        self.proven
    }
}

impl AsyncRead for Connection {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(cx, buffer)
    }
}

impl AsyncWrite for Connection {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write(cx, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}

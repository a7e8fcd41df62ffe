//! Takes connections, and speaks HTTP/1.1 or HTTP/2 on each, with or without TLS.

use std::{error::Error, io, net::SocketAddr, pin::pin, sync::Arc, time::Duration};

use axum::Router;
use futures_util::StreamExt;
use hyper::body::Incoming;
use hyper_util::{
    rt::{TokioExecutor, TokioIo, TokioTimer},
    server::conn::auto::Builder,
};
use parking_lot::RwLock;
use rustls::{
    RootCertStore, ServerConfig,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
    server::WebPkiClientVerifier,
};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::{TcpListener, TcpStream},
    task::JoinSet,
    time::{Instant, sleep, timeout},
};
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;
use tonic::transport::server::TcpIncoming;
use tower::ServiceExt;
use tracing::{Instrument, field::Empty};

use super::{StartError, Tls};
use crate::wire::channels::{CALL_WINDOW, CONNECTION_WINDOW, MOST_CALLS};

/// A peer that has been silent this long is pinged, and dropped if it takes as long again.
const KEEPALIVE: Duration = Duration::from_secs(20);
const HANDSHAKE_TIME: Duration = Duration::from_secs(10);
/// While no connection can be taken, it is tried this often, and logged this often.
const RETRY_EVERY: Duration = Duration::from_millis(50);
const LOG_EVERY: Duration = Duration::from_secs(10);

/// What new connections are greeted with, if the daemon speaks TLS.
#[derive(Clone, Default)]
pub(super) struct Certificates(Arc<RwLock<Option<TlsAcceptor>>>);

impl Certificates {
    pub fn replace(&self, tls: &Tls) -> Result<(), StartError> {
        let unusable =
            |error: Box<dyn Error>| StartError::with_causes("the TLS certificate or key cannot be used", &*error);
        *self.0.write() = Some(acceptor(tls).map_err(unusable)?);
        Ok(())
    }
}

pub(super) struct Transport {
    incoming: TcpIncoming,
    pub certificates: Certificates,
    last_logged: Option<Instant>,
}

impl Transport {
    pub fn new(listener: TcpListener, tls: Option<&Tls>) -> Result<Self, StartError> {
        let certificates = Certificates::default();
        tls.into_iter().try_for_each(|tls| certificates.replace(tls))?;

        let incoming = TcpIncoming::from(listener).with_nodelay(Some(true)).with_keepalive(Some(KEEPALIVE));
        Ok(Self { incoming, certificates, last_logged: None })
    }

    /// Closes every connection at once until `work` is done, so that clients go to another node.
    pub async fn turn_away_during<T>(&mut self, work: impl Future<Output = T>) -> T {
        let mut work = pin!(work);
        // A usual start is over by then, and its first clients just wait for it.
        if let Ok(result) = timeout(Duration::from_secs(1), &mut work).await {
            return result;
        }
        loop {
            tokio::select! {
                result = &mut work => return result,
                socket = self.accept() => drop(socket),
            }
        }
    }

    /// Serves until `end` is done, and then until the open calls are.
    pub async fn serve(mut self, routes: Router, end: impl Future<Output = ()>) {
        let (mut end, mut connections) = (pin!(end), JoinSet::new());
        let closing = CancellationToken::new();
        loop {
            tokio::select! {
                () = &mut end => break,
                Some(_) = connections.join_next() => {}
                socket = self.accept() => {
                    let tls = self.certificates.0.read().clone();
                    connections.spawn(connection(socket, tls, routes.clone(), closing.clone()));
                }
            }
        }
        drop(self);
        closing.cancel();
        while connections.join_next().await.is_some() {}
    }

    async fn accept(&mut self) -> TcpStream {
        loop {
            match self.incoming.next().await.unwrap_or_else(|| Err(io::ErrorKind::NotConnected.into())) {
                Ok(socket) => return socket,
                Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
                Err(error) => {
                    if self.last_logged.is_none_or(|time| time.elapsed() > LOG_EVERY) {
                        tracing::error!(%error, "cannot take connections: is the limit on open files too low?");
                        self.last_logged = Some(Instant::now());
                    }
                    sleep(RETRY_EVERY).await;
                }
            }
        }
    }
}

fn acceptor(tls: &Tls) -> Result<TlsAcceptor, Box<dyn Error>> {
    let provider = crate::tls::crypto_provider();
    let builder = ServerConfig::builder_with_provider(provider.clone()).with_safe_default_protocol_versions()?;
    let builder = match &tls.client_authority {
        Some(pem) => {
            let mut roots = RootCertStore::empty();
            roots.add_parsable_certificates(CertificateDer::pem_slice_iter(pem).flatten());
            builder
                .with_client_cert_verifier(WebPkiClientVerifier::builder_with_provider(roots.into(), provider).build()?)
        }
        None => builder.with_no_client_auth(),
    };
    let chain = CertificateDer::pem_slice_iter(&tls.certificate).collect::<Result<_, _>>()?;
    let mut config = builder.with_single_cert(chain, PrivateKeyDer::from_pem_slice(&tls.key)?)?;
    config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
    Ok(Arc::new(config).into())
}

async fn connection(socket: TcpStream, tls: Option<TlsAcceptor>, routes: Router, closing: CancellationToken) {
    let Ok(peer) = socket.peer_addr() else { return };
    let Some(tls) = tls else { return converse(socket, peer, routes, closing).await };
    match closing.run_until_cancelled(timeout(HANDSHAKE_TIME, tls.accept(socket))).await {
        Some(Ok(Ok(socket))) => converse(socket, peer, routes, closing).await,
        Some(Ok(Err(error))) => tracing::debug!(%peer, %error, "a TLS handshake failed"),
        Some(Err(_)) | None => {}
    }
}

/// The beginning of something that a caller has sent.
fn for_log(text: &str) -> &str {
    &text[..text.floor_char_boundary(200)]
}

async fn converse(
    socket: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    peer: SocketAddr,
    routes: Router,
    closing: CancellationToken,
) {
    let mut builder = Builder::new(TokioExecutor::new());
    builder
        .http2()
        .timer(TokioTimer::new())
        .keep_alive_interval(KEEPALIVE)
        .keep_alive_timeout(KEEPALIVE)
        .max_concurrent_streams(MOST_CALLS)
        .initial_connection_window_size(CONNECTION_WINDOW)
        .initial_stream_window_size(CALL_WINDOW)
        // Every call of a connection may expire in one pause, and a connection may last for months.
        .max_pending_accept_reset_streams(MOST_CALLS as usize)
        .max_local_error_reset_streams(None);
    let service = hyper::service::service_fn(move |request: http::Request<Incoming>| {
        let path = for_log(request.uri().path());
        // Any caller can send this header, so it only adds to the peer.
        let forwarded_for = request.headers().get("x-forwarded-for").and_then(|list| list.to_str().ok()).map(for_log);
        let span = tracing::info_span!("call", path, %peer, forwarded_for, token = Empty, session = Empty);
        routes.clone().oneshot(request).instrument(span)
    });
    let mut connection = pin!(builder.serve_connection(TokioIo::new(socket), service));
    let result = match closing.run_until_cancelled(&mut connection).await {
        Some(result) => result,
        None => {
            connection.as_mut().graceful_shutdown();
            connection.await
        }
    };
    if let Err(error) = result {
        tracing::debug!(%error, "a connection failed");
    }
}

//! The daemon: gRPC, gRPC-Web and HTTP on one port.
//!
//! ```
//! use labeld::server::{Config, Server};
//!
//! # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let server = Server::start(Config::default()).await?;
//! println!("listening on {}", server.address());
//! server.stop().await;
//! # Ok(()) }
//! ```

mod access;
mod batches;
mod cluster;
mod config;
mod origin;
mod routes;
mod service;
mod tiles;
mod web;

use std::{net::SocketAddr, sync::Arc, time::Duration};

pub use access::Tokens;
use cluster::Peers;
pub use config::{Cluster, Config, StartError, Storage, Tls};
use tokio::{net::TcpListener, task::JoinHandle};
use tokio_util::sync::{CancellationToken, DropGuard};
use tonic::transport::server::TcpIncoming;
use tonic_health::{ServingStatus, server::HealthReporter};

pub use crate::session::Limits;
use crate::session::{Context, Metrics, Registry, blocking};
use crate::store::{Embedded, Store};
use crate::wire::pb::label_service_server::SERVICE_NAME;

/// How often features are expired, idle sessions ended and health brought up to date.
const TICK: Duration = Duration::from_millis(100);
/// A peer that has been silent this long is pinged, and dropped if it takes as long again.
const KEEPALIVE: Duration = Duration::from_secs(20);

/// What the parts of a daemon share.
struct Daemon {
    registry: Arc<Registry>,
    peers: Option<Peers>,
    health: HealthReporter,
    stopping: CancellationToken,
}

impl Daemon {
    fn limits(&self) -> &Limits {
        &self.registry.context.limits
    }

    fn count_refusal(&self, code: tonic::Code) {
        self.registry.context.metrics.refusals.get_or_create(&[("code", format!("{code:?}"))]).inc();
    }

    async fn report_health(&self, is_serving: bool) {
        let status = if is_serving { ServingStatus::Serving } else { ServingStatus::NotServing };
        for service in ["", SERVICE_NAME] {
            self.health.set_service_status(service, status).await;
        }
    }

    /// Keeps house until the daemon stops, then lets the accepted batches finish.
    async fn tend(self: Arc<Self>) {
        let mut was_serving = true;
        while tokio::time::timeout(TICK, self.stopping.cancelled()).await.is_err() {
            let registry = self.registry.clone();
            let _ = tokio::task::spawn_blocking(move || registry.sweep()).await;
            self.peers.iter().for_each(Peers::sweep);
            let is_serving = self.peers.as_ref().is_none_or(|peers| peers.store.is_connected());
            if std::mem::replace(&mut was_serving, is_serving) != is_serving {
                self.report_health(is_serving).await;
            }
        }
        self.report_health(false).await;
        self.registry.stop().await;
        if let Some(peers) = &self.peers {
            peers.store.leave().await;
        }
    }
}

/// A running daemon. Dropping it stops it without waiting.
pub struct Server {
    address: SocketAddr,
    shutdown_time: Duration,
    task: JoinHandle<()>,
    stop: DropGuard,
}

impl Server {
    /// Opens the store, and serves on the current tokio runtime.
    pub async fn start(config: Config) -> Result<Self, StartError> {
        let cannot_listen = |error| StartError(format!("cannot listen on {}: {error}", config.listen));
        let wanted: Vec<_> = tokio::net::lookup_host(&config.listen).await.map_err(cannot_listen)?.collect();
        wanted.iter().try_for_each(|&address| config.check(address))?;
        let listener = TcpListener::bind(&wanted[..]).await.map_err(cannot_listen)?;
        let address = listener.local_addr().map_err(cannot_listen)?;
        let transport = transport(&config)?;
        let daemon = Arc::new(open(&config, address).await?);
        daemon.report_health(true).await;
        let routes = routes::all(&daemon, &config, address)?;
        let incoming = TcpIncoming::from(listener).with_nodelay(Some(true)).with_keepalive(Some(KEEPALIVE));
        let stop = daemon.stopping.clone().drop_guard();
        let task = tokio::spawn(async move {
            if let Err(error) = transport.serve_with_incoming_shutdown(routes, incoming, daemon.tend()).await {
                tracing::error!(%error, "the server failed");
            }
        });
        Ok(Self { address, shutdown_time: config.shutdown_time, task, stop })
    }

    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Finishes the batches that were accepted and ends all streams, within [`Config::shutdown_time`].
    pub async fn stop(mut self) {
        drop(self.stop);
        if tokio::time::timeout(self.shutdown_time, &mut self.task).await.is_err() {
            tracing::warn!("some calls did not end in time");
            self.task.abort();
        }
    }
}

fn transport(config: &Config) -> Result<tonic::transport::Server, StartError> {
    let transport = tonic::transport::Server::builder()
        .accept_http1(true)
        .http2_keepalive_interval(Some(KEEPALIVE))
        .http2_keepalive_timeout(Some(KEEPALIVE))
        .max_concurrent_streams(4096)
        .trace_fn(|request| tracing::info_span!("call", path = request.uri().path(), session = tracing::field::Empty));
    match &config.tls {
        Some(tls) => transport
            .tls_config(tls.for_server())
            .map_err(|error| StartError::with_causes("the TLS certificate or key cannot be used", &error)),
        None => Ok(transport),
    }
}

async fn open(config: &Config, address: SocketAddr) -> Result<Daemon, StartError> {
    let (peers, unload_after) = match &config.storage {
        Storage::Postgres(cluster) => {
            (Some(Peers::join(cluster, config.tls.as_ref(), address).await?), cluster.unload_after)
        }
        _ => (None, Duration::MAX),
    };
    let mut context = Context {
        store: peers.as_ref().map(|peers| peers.store.clone() as Arc<dyn Store>),
        fonts: config.fonts.clone(),
        limits: config.limits,
        threads: config.threads,
        unload_after,
        metrics: Metrics::default(),
        runtime: tokio::runtime::Handle::current(),
    };
    let directory = if let Storage::Directory(path) = &config.storage { Some(path.clone()) } else { None };
    let place = directory.as_ref().map(|path| format!(" in {}", path.display())).unwrap_or_default();
    let registry = blocking(move || {
        if let Some(directory) = directory {
            context.store = Some(Arc::new(Embedded::at(&directory)?));
        }
        Registry::open(context)
    });
    let registry = registry.await.map_err(|error| StartError(format!("cannot open the store{place}: {error}")))?;
    Ok(Daemon { registry, peers, health: HealthReporter::new(), stopping: CancellationToken::new() })
}

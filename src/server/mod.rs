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
mod accounts;
mod batches;
mod buffers;
mod cluster;
mod config;
mod deadline;
mod devices;
mod failure;
mod fonts;
mod headers;
mod health;
mod observe;
mod origin;
mod replies;
mod routes;
mod screens;
mod service;
mod sources;
mod tiles;
mod tokens;
mod transport;
mod web;

use std::{net::SocketAddr, sync::Arc, time::Duration};

use access::{Access, Grant};
use accounts::Accounts;
use cluster::Peers;
pub use config::{Cluster, Config, StartError, Storage, Tls};
pub use tokens::Tokens;
use tokio::{net::TcpListener, sync::watch, task::JoinHandle};
use tokio_util::sync::{CancellationToken, DropGuard};
use tonic::Status;
use transport::{Certificates, Transport};

use crate::model::Refusal;
pub use crate::session::Limits;
use crate::session::{
    Context, Error, Holding, Memory, Metrics, Need, Oversize, Registry, Reservation, Session, blocking, is_screen_name,
};
use crate::store::{Embedded, Store};

/// How often features are expired, idle sessions ended and health brought up to date.
const TICK: Duration = Duration::from_millis(100);
/// A daemon whose housekeeping has been stuck for this long says that it is not serving.
const STUCK: Duration = Duration::from_secs(30);
/// A request that is smaller than this is taken in without a look at the memory.
const SMALL_BYTES: usize = 1 << 20;

/// What the parts of a daemon share.
struct Daemon {
    registry: Arc<Registry>,
    peers: Option<Peers>,
    sources: sources::Sources,
    owners: screens::Owners,
    font_files: fonts::Files,
    is_serving: watch::Sender<bool>,
    accounts: Arc<Accounts>,
    refusal_log: observe::RefusalLog,
    stopping: CancellationToken,
}

impl Daemon {
    fn limits(&self) -> &Limits {
        &self.registry.context.limits
    }

    fn fonts(&self) -> &crate::Fonts {
        &self.registry.context.fonts
    }

    /// A session that a caller may use in this way.
    async fn open(&self, grant: &Grant, access: Access, name: &str) -> Result<Arc<Session>, Status> {
        if !is_screen_name(name) {
            grant.allow(access, name)?;
        }
        let may_write = grant.account.rights()?.allow(Access::Write, name).is_ok();
        let session = self.registry.get_with(name, if may_write { Oversize::Load } else { Oversize::Refuse }).await?;
        tracing::Span::current().record("session", name);
        if let Some(screen) = &session.screen {
            grant.allow_screen(screen)?;
            let rights = grant.account.rights()?;
            for source in &session.head().settings.sources {
                rights.allow(Access::Read, source)?;
            }
        }
        Ok(session)
    }

    async fn unless_stopping<T>(&self, work: impl Future<Output = T>) -> Result<T, Error> {
        self.stopping.run_until_cancelled(work).await.ok_or(Error::STOPPING)
    }

    /// Refuses the next piece of a large request, of which `so_far` bytes have come, if there is no room for it.
    async fn check_memory(&self, so_far: usize, piece: usize) -> Result<(), Refusal> {
        if so_far + piece < SMALL_BYTES {
            return Ok(());
        }
        self.reserve(Need::working(piece.max(SMALL_BYTES))).await.map(drop)
    }

    async fn reserve(&self, need: Need) -> Result<Reservation, Refusal> {
        if self.registry.context.memory.is_none() {
            return Ok(Reservation::default());
        }
        let registry = self.registry.clone();
        tokio::task::spawn_blocking(move || registry.reserve(|| need)).await.unwrap_or(Ok(Reservation::default()))
    }

    /// Waits until a reader may take so much memory.
    async fn admit(&self, grant: &Grant, bytes: usize) -> Result<Holding, Error> {
        let Some(memory) = &self.registry.context.memory else { return Ok(Holding::default()) };
        Ok(memory.admit(grant.account.reader_share(), bytes).await?)
    }

    /// Counts memory that a reader has.
    fn hold(&self, grant: &Grant, bytes: usize) -> Holding {
        let Some(memory) = &self.registry.context.memory else { return Holding::default() };
        memory.hold(grant.account.reader_share(), bytes)
    }

    fn set_serving(&self, is_serving: bool) {
        self.is_serving.send_if_modified(|was_serving| std::mem::replace(was_serving, is_serving) != is_serving);
    }

    /// Keeps house until the daemon stops, then lets the accepted batches finish.
    async fn tend(self: Arc<Self>) {
        while tokio::time::timeout(TICK, self.stopping.cancelled()).await.is_err() {
            let daemon = self.clone();
            let sweep = move || {
                daemon.owners.sweep();
                daemon.registry.sweep();
                daemon.sources.sweep();
            };
            let mut sweep = tokio::task::spawn_blocking(sweep);
            let outcome = loop {
                match tokio::time::timeout(STUCK, &mut sweep).await {
                    Ok(outcome) => break outcome,
                    Err(_) => self.set_serving(false),
                }
            };
            self.peers.iter().for_each(|peers| peers.sweep(&self));
            self.set_serving(outcome.is_ok() && self.peers.as_ref().is_none_or(|peers| peers.store.is_connected()));
        }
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
    accounts: Arc<Accounts>,
    certificates: Certificates,
}

impl Server {
    /// Opens the store, and serves on the current tokio runtime.
    pub async fn start(config: Config) -> Result<Self, StartError> {
        let cannot_listen = |error| StartError(format!("cannot listen on {}: {error}", config.listen));
        let wanted: Vec<_> = tokio::net::lookup_host(&config.listen).await.map_err(cannot_listen)?.collect();
        wanted.iter().try_for_each(|&address| config.check(address))?;
        let listener = TcpListener::bind(&wanted[..]).await.map_err(cannot_listen)?;
        let address = listener.local_addr().map_err(cannot_listen)?;
        let mut transport = Transport::new(listener, config.tls.as_ref())?;
        let public_url = config.public_url.as_deref().map(origin::PublicUrl::parse).transpose()?;
        let peers = match &config.storage {
            Storage::Postgres(cluster) => {
                Some(transport.turn_away_during(Peers::join(cluster, config.tls.as_ref(), address)).await?)
            }
            Storage::Memory | Storage::Directory(_) => None,
        };
        let daemon = Arc::new(open(&config, peers).await?);
        let routes = routes::all(&daemon, &config, address, public_url)?;
        let version = env!("CARGO_PKG_VERSION");
        let tokens = config.tokens.as_ref().map(|tokens| tokens.0.len());
        tracing::info!(version, %address, tokens, tls = config.tls.is_some(), "started; {}", daemon.registry.summary());
        let accounts = daemon.accounts.clone();
        let certificates = transport.certificates.clone();
        let stop = daemon.stopping.clone().drop_guard();
        let task = tokio::spawn(transport.serve(routes, daemon.tend()));
        Ok(Self { address, shutdown_time: config.shutdown_time, task, stop, accounts, certificates })
    }

    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Accepts these tokens from now on, in place of those that it had. Calls and screens that have lost their right end, and
    /// the others go on.
    pub fn set_tokens(&self, tokens: &Tokens) {
        self.accounts.set_tokens(tokens);
    }

    /// Ends if the daemon takes no more connections although it has not been stopped, which only a bug can cause.
    pub(crate) async fn failed(&mut self) {
        let _ = (&mut self.task).await;
    }

    /// Has new connections use these certificates. If they cannot be used, it keeps those that it has.
    pub fn set_tls(&self, tls: &Tls) -> Result<(), StartError> {
        self.certificates.replace(tls)
    }

    /// Finishes the batches that were accepted, or stops those that take long, and ends all streams, within [`Config::shutdown_time`].
    pub async fn stop(mut self) {
        drop(self.stop);
        if tokio::time::timeout(self.shutdown_time, &mut self.task).await.is_err() {
            tracing::warn!("some calls did not end in time");
            self.task.abort();
        }
    }
}

async fn open(config: &Config, peers: Option<Peers>) -> Result<Daemon, StartError> {
    let unload_after =
        if let Storage::Postgres(cluster) = &config.storage { cluster.unload_after } else { Duration::MAX };
    let mut context = Context {
        ruler: config.fonts.clone().into(),
        store: peers.as_ref().map(|peers| peers.store.clone() as Arc<dyn Store>),
        fonts: config.fonts.clone(),
        limits: config.limits,
        memory: config.max_memory.map(Memory::new),
        threads: config.threads,
        unload_after,
        metrics: Metrics::new(&config.metrics_sessions),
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
    let quota = registry.context.memory.as_ref().map(Memory::subset_quota).unwrap_or_default();
    Ok(Daemon {
        registry,
        peers,
        sources: sources::Sources::new(quota),
        owners: Default::default(),
        font_files: Default::default(),
        is_serving: watch::Sender::new(true),
        accounts: Arc::new(Accounts::new(config.tokens.as_ref())),
        refusal_log: Default::default(),
        stopping: CancellationToken::new(),
    })
}

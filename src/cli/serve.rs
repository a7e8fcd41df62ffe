use std::{
    io::Write,
    num::NonZeroUsize,
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, Result, bail};
use bytesize::ByteSize;
use futures_util::{Stream, StreamExt, stream};

use super::{
    flags::{FontFiles, read, seconds},
    log::LogFlags,
};
use crate::server::{Cluster, Config, Limits, Server, Storage, Tls, Tokens};

#[derive(clap::Args)]
pub(super) struct Serve {
    /// Where to listen, for gRPC and HTTP alike. Port 0 picks a free one
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:50051")]
    listen: String,
    /// The URL by which clients reach the daemon through a proxy, such as https://maps.example.org/labels
    #[arg(long, value_name = "URL")]
    public_url: Option<String>,
    /// Keep sessions in this directory [default: ./labeld-data]
    #[arg(long, value_name = "DIR")]
    data: Option<PathBuf>,
    /// Keep sessions in memory only
    #[arg(long)]
    memory: bool,
    /// Stay under this much memory, such as 4GiB, by unloading unused sessions and then refusing growth. `auto` takes
    /// nine tenths of the container's or the service's limit
    #[arg(long, value_name = "SIZE", value_parser = max_memory)]
    max_memory: Option<MaxMemory>,
    #[command(flatten)]
    fonts: FontFiles,
    /// The threads that one large batch may use [default: one for each core]
    #[arg(long, value_name = "N")]
    threads: Option<NonZeroUsize>,
    #[command(flatten)]
    log: LogFlags,
    /// Report this session's features and the time of its last edit at /metrics
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    metrics_session: Vec<String>,
    /// How long calls get to end after SIGTERM
    #[arg(long, value_name = "SECONDS", value_parser = seconds, default_value = "10")]
    shutdown_time: Duration,
    #[command(flatten)]
    security: Security,
    #[command(flatten)]
    cluster: ClusterFlags,
    #[command(flatten)]
    limits: Limits,
}

#[derive(Clone, clap::Args)]
#[command(next_help_heading = "Security")]
struct Security {
    /// A file of bearer tokens, each line `TOKEN read|write [SESSION_PREFIX] [read|write SESSION_PREFIX]... [name=NAME]`.
    /// SIGHUP has it and the certificates read again
    #[arg(long, value_name = "FILE")]
    tokens: Option<PathBuf>,
    /// The daemon's certificate chain, as PEM; turns TLS on
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// Its key, as PEM
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// Require client certificates that this authority signed
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_client_ca: Option<PathBuf>,
    /// The authority that signed the other nodes' certificates [default: the system's roots]
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_ca: Option<PathBuf>,
    /// Listen beyond loopback without authentication
    #[arg(long)]
    insecure: bool,
    /// Let pages of this origin call the daemon, such as https://maps.example.org; `*` for all
    #[arg(long, value_name = "ORIGIN", value_delimiter = ',')]
    allow_origin: Vec<String>,
    /// On loopback, answer to this host name too, such as a proxy's
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    allow_host: Vec<String>,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Cluster")]
struct ClusterFlags {
    /// Keep sessions in PostgreSQL, shared with other daemons. With a password in it, prefer LABELD_POSTGRES
    #[arg(long, value_name = "URL")]
    postgres: Option<String>,
    /// The authority that signed PostgreSQL's certificate, as PEM; requires TLS
    #[arg(long, value_name = "FILE", requires = "postgres")]
    postgres_ca: Option<PathBuf>,
    /// Where other nodes reach this one [default: where it listens]
    #[arg(long, value_name = "ADDR", requires = "postgres")]
    advertise: Option<String>,
    /// How long a silent node keeps its sessions
    #[arg(long, value_name = "SECONDS", value_parser = seconds, default_value = "5")]
    lease: Duration,
    /// How long an unused session stays in memory
    #[arg(long, value_name = "SECONDS", value_parser = seconds, default_value = "300")]
    unload_after: Duration,
    /// How long the start waits for a database that is not there yet
    #[arg(long, value_name = "SECONDS", value_parser = seconds, default_value = "30")]
    postgres_wait: Duration,
}

#[derive(Clone, Copy)]
enum MaxMemory {
    Auto,
    Size(ByteSize),
}

fn max_memory(text: &str) -> Result<MaxMemory, String> {
    if text == "auto" { Ok(MaxMemory::Auto) } else { text.parse().map(MaxMemory::Size) }
}

impl MaxMemory {
    fn bytes(self) -> Option<u64> {
        if let Self::Size(size) = self {
            return Some(size.as_u64());
        }
        let bytes = crate::session::cgroup::memory_limit("/".as_ref()).map(|limit| limit / 10 * 9);
        match bytes {
            Some(bytes) => tracing::info!("staying under {} of memory", ByteSize(bytes)),
            None => tracing::warn!("--max-memory is auto, but the control group has no limit, so the daemon has none"),
        }
        bytes
    }
}

impl Serve {
    pub async fn run(self) -> Result<()> {
        let _log = self.log.start()?;
        if let Err(error) = rlimit::increase_nofile_limit(u64::MAX) {
            tracing::warn!(%error, "the limit on open files cannot be raised");
        }
        // Work that is too small for a session's own pool of threads goes to the common one.
        if let Some(threads) = self.threads {
            crate::engine::threads::pool_of(threads.get()).build_global()?;
        }
        let mut stop = std::pin::pin!(stop_signal()?);
        let mut hangups = std::pin::pin!(hangups()?);
        let security = self.security.clone();
        let config = self.config()?;
        let mut tokens = config.tokens.clone();
        let mut server = tokio::select! {
            server = Server::start(config) => server?,
            () = &mut stop => return Ok(()),
        };
        if let Err(error) = announce(&server) {
            tracing::warn!(%error, "standard output cannot be written");
        }
        loop {
            tokio::select! {
                () = &mut stop => break,
                () = server.failed() => bail!("the daemon has failed, and takes no more connections"),
                Some(()) = hangups.next() => security.reload(&server, &mut tokens),
            }
        }
        tracing::info!("stopping");
        server.stop().await;
        Ok(())
    }

    fn config(self) -> Result<Config> {
        let file = |path: &Option<PathBuf>| path.as_deref().map(read).transpose();
        let security = self.security;
        let ClusterFlags { postgres, postgres_ca, advertise, lease, unload_after, postgres_wait: wait } = self.cluster;
        let storage = match (self.data, self.memory, postgres) {
            (directory, false, None) => Storage::Directory(directory.unwrap_or_else(|| "labeld-data".into())),
            (None, true, None) => Storage::Memory,
            (None, false, Some(url)) => {
                Storage::Postgres(Cluster { url, authority: file(&postgres_ca)?, advertise, lease, unload_after, wait })
            }
            _ => bail!("give only one of --data, --memory and --postgres"),
        };

        Ok(Config {
            listen: self.listen,
            storage,
            fonts: self.fonts.load()?,
            limits: self.limits,
            max_memory: self
                .max_memory
                .and_then(MaxMemory::bytes)
                .map(|bytes| usize::try_from(bytes).unwrap_or(usize::MAX)),
            threads: self.threads,
            tls: security.tls()?,
            tokens: security.tokens()?,

            insecure: security.insecure,
            allowed_origins: security.allow_origin,
            allowed_hosts: security.allow_host,
            public_url: self.public_url,
            metrics_sessions: self.metrics_session,
            shutdown_time: self.shutdown_time,
        })
    }
}

impl Security {
    fn tokens(&self) -> Result<Option<Tokens>> {
        let parse =
            |path: &PathBuf| String::from_utf8_lossy(&read(path)?).parse().with_context(|| path.display().to_string());
        self.tokens.as_ref().map(parse).transpose()
    }

    fn tls(&self) -> Result<Option<Tls>> {
        let file = |path: &Option<PathBuf>| path.as_deref().map(read).transpose();
        let (client_authority, peer_authority) = (file(&self.tls_client_ca)?, file(&self.tls_ca)?);
        let identity = file(&self.tls_cert)?.zip(file(&self.tls_key)?);
        Ok(identity.map(|(certificate, key)| Tls { certificate, key, client_authority, peer_authority }))
    }

    /// Reads the files again. What is broken is logged, and stays as it was.
    fn reload(&self, server: &Server, in_force: &mut Option<Tokens>) {
        match self.tokens() {
            Ok(None) => {}
            Ok(tokens) if tokens == *in_force && self.tokens.as_deref().is_some_and(is_systemd_credential) => {
                tracing::warn!(
                    "the tokens have not changed, since systemd copies a credential only when the service starts: \
                     restart it to revoke a token"
                );
            }
            Ok(tokens) if tokens == *in_force => tracing::info!("the tokens were read again, and have not changed"),
            Ok(Some(tokens)) => {
                server.set_tokens(&tokens);
                *in_force = Some(tokens);
                tracing::info!("the tokens were read again");
            }
            Err(error) => tracing::error!("the old tokens are kept: {error:#}"),
        }
        match self.tls().and_then(|tls| Ok(tls.map(|tls| server.set_tls(&tls)).transpose()?)) {
            Ok(None) => {}
            Ok(Some(())) if self.tls_cert.as_deref().is_some_and(is_systemd_credential) => {
                tracing::warn!("the certificates were read from systemd's copy: restart the service to renew them");
            }
            Ok(Some(())) => tracing::info!("the certificates were read again"),
            Err(error) => tracing::error!("the old certificates are kept: {error:#}"),
        }
    }
}

fn is_systemd_credential(file: &Path) -> bool {
    std::env::var_os("CREDENTIALS_DIRECTORY").is_some_and(|folder| file.starts_with(folder))
}

#[cfg(unix)]
fn hangups() -> std::io::Result<impl Stream<Item = ()>> {
    let mut signal = tokio::signal::unix::signal(tokio::signal::unix::SignalKind::hangup())?;
    Ok(stream::poll_fn(move |context| signal.poll_recv(context)))
}

#[cfg(not(unix))]
fn hangups() -> std::io::Result<impl Stream<Item = ()>> {
    Ok(stream::pending())
}

pub(super) fn announce(server: &Server) -> std::io::Result<()> {
    writeln!(std::io::stdout(), "listening on {}", server.address())
}

/// Listens from now on for SIGTERM and Ctrl-C. The future ends at the first.
#[cfg(unix)]
pub(super) fn stop_signal() -> std::io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    Ok(async move { _ = tokio::select! { signal = terminate.recv() => signal, signal = interrupt.recv() => signal } })
}

#[cfg(not(unix))]
pub(super) fn stop_signal() -> std::io::Result<impl Future<Output = ()>> {
    Ok(async { _ = tokio::signal::ctrl_c().await })
}

use std::{net::SocketAddr, num::NonZeroUsize, path::PathBuf, time::Duration};

use tonic::transport::{Certificate, ClientTlsConfig, Identity};

use super::{Limits, Tokens};
use crate::session::check_name;
use crate::text::Fonts;

/// Why a daemon did not start, and what to do about it.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct StartError(pub(super) String);

impl StartError {
    pub(super) fn with_causes(what: &str, error: &dyn std::error::Error) -> Self {
        Self(format!("{what}: {}", crate::wire::status::root_cause(error)))
    }
}

/// How a daemon runs. The default keeps sessions in memory and listens on a free loopback port.
#[derive(Clone)]
#[non_exhaustive]
pub struct Config {
    /// `HOST:PORT`. Port 0 picks a free one.
    pub listen: String,
    /// Where sessions are kept.
    pub storage: Storage,
    /// The fonts that measure texts.
    pub fonts: Fonts,
    /// The most that it takes.
    pub limits: Limits,
    /// The most bytes of memory that the process is to use. Near it, unused sessions are unloaded and growth is refused.
    pub max_memory: Option<usize>,
    /// The threads that one large batch may use. The default is one for each core.
    pub threads: Option<NonZeroUsize>,
    /// Its certificate, if it speaks TLS.
    pub tls: Option<Tls>,
    /// If set, calls need one of these.
    pub tokens: Option<Tokens>,
    /// Whether it may listen beyond loopback with neither tokens nor client certificates.
    pub insecure: bool,
    /// The origins, such as `https://maps.example.org`, whose pages may call it. `*` means all.
    pub allowed_origins: Vec<String>,
    /// The host names, apart from `localhost`, by which it may be called while it listens on loopback.
    pub allowed_hosts: Vec<String>,
    /// The URL by which clients reach it through a proxy, such as `https://maps.example.org/labels`.
    pub public_url: Option<String>,
    /// The sessions that have series of their own at `/metrics`.
    pub metrics_sessions: Vec<String>,
    /// How long [`Server::stop`](super::Server::stop) waits for calls to end.
    pub shutdown_time: Duration,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            listen: "127.0.0.1:0".into(),
            storage: Storage::Memory,
            fonts: Fonts::default(),
            limits: Limits::default(),
            max_memory: None,
            threads: None,
            tls: None,
            tokens: None,
            insecure: false,
            allowed_origins: Vec::new(),
            allowed_hosts: Vec::new(),
            public_url: None,
            metrics_sessions: Vec::new(),
            shutdown_time: Duration::from_secs(10),
        }
    }
}

impl Config {
    pub(super) fn check(&self, address: SocketAddr) -> Result<(), StartError> {
        for name in &self.metrics_sessions {
            check_name(name).map_err(|fault| StartError(format!("--metrics-session {name:?} {}", fault.problem)))?;
        }
        let authenticates =
            self.tokens.is_some() || self.tls.as_ref().is_some_and(|tls| tls.client_authority.is_some());
        if !(address.ip().is_loopback() || authenticates || self.insecure) {
            let advice = "give --tokens or --tls-client-ca, or --insecure to let anyone in";
            return Err(StartError(format!(
                "{address} is no loopback address, so callers have to authenticate: {advice}"
            )));
        }
        Ok(())
    }
}

/// Where sessions are kept.
#[derive(Clone)]
#[non_exhaustive]
pub enum Storage {
    /// Nowhere: they end with the daemon.
    Memory,
    /// In one file in this directory, which is made if need be.
    Directory(PathBuf),
    /// In a database that any number of daemons share.
    Postgres(Cluster),
}

/// A daemon's part in a cluster. It has no `Debug`, so that the password cannot be logged.
#[derive(Clone)]
#[non_exhaustive]
pub struct Cluster {
    /// Such as `postgres://labeld:secret@db/labeld`.
    pub url: String,
    /// The authority, as PEM, that signed the database's certificate. If set, TLS is required.
    pub authority: Option<Vec<u8>>,
    /// The `HOST:PORT` at which other nodes reach this one. The default is where it listens.
    pub advertise: Option<String>,
    /// How long a silent node keeps its sessions.
    pub lease: Duration,
    /// How long an unused session stays in memory.
    pub unload_after: Duration,
    /// How long the start waits for a database that is not there yet.
    pub wait: Duration,
}

impl Cluster {
    /// With a lease of 5 seconds, unloading after 5 minutes, and waiting 30 seconds for the database.
    pub fn new(url: impl Into<String>) -> Self {
        Self {
            url: url.into(),
            authority: None,
            advertise: None,
            lease: Duration::from_secs(5),
            unload_after: Duration::from_secs(300),
            wait: Duration::from_secs(30),
        }
    }
}

/// Certificates and a key, all as PEM.
#[derive(Clone)]
#[non_exhaustive]
pub struct Tls {
    /// The daemon's certificate chain. In a cluster it also identifies the daemon to other nodes.
    pub certificate: Vec<u8>,
    /// Its private key.
    pub key: Vec<u8>,
    /// If set, clients need a certificate that this authority signed.
    pub client_authority: Option<Vec<u8>>,
    /// The authority that signed the other nodes' certificates. The default is the system's roots.
    pub peer_authority: Option<Vec<u8>>,
}

impl Tls {
    /// TLS that asks nothing of clients.
    pub fn new(certificate: Vec<u8>, key: Vec<u8>) -> Self {
        Self { certificate, key, client_authority: None, peer_authority: None }
    }

    pub(super) fn for_peers(&self) -> ClientTlsConfig {
        let config = ClientTlsConfig::new().identity(Identity::from_pem(&self.certificate, &self.key));
        match &self.peer_authority {
            Some(pem) => config.ca_certificate(Certificate::from_pem(pem)),
            None => config.with_native_roots(),
        }
    }
}

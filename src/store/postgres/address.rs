//! Finds a server that suits, among those that a URL names.

use std::{sync::Arc, time::Duration};

use futures_util::{StreamExt, stream::FuturesUnordered};
use tokio::{sync::watch, task::AbortHandle, time::timeout};
use tokio_postgres::{Client, Config, config::SslMode};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::{
    error::{describe, may_pass},
    servers::{Purpose, Servers},
};
use crate::store::StoreError;

const CANCEL_TIME: Duration = Duration::from_secs(2);
/// The server that is in use is tried this much earlier than the others.
const HEAD_START: Duration = Duration::from_millis(200);

/// Where the database is. It has no `Debug`, so that the password cannot be logged.
#[derive(Clone)]
pub(crate) struct Address {
    servers: Arc<[Config]>,
    tls: MakeRustlsConnect,
    connect_time: Duration,
    /// What may explain a failure to connect.
    warning: Option<Arc<str>>,
    /// The server that all of this node's connections go to.
    current: watch::Sender<usize>,
}

impl Address {
    /// For the store of a cluster. An `authority` makes TLS required.
    pub fn new(url: &str, authority: Option<&[u8]>) -> Result<Self, String> {
        Self::for_purpose(url, authority, Purpose::Store)
    }

    pub fn for_purpose(url: &str, authority: Option<&[u8]>, purpose: Purpose) -> Result<Self, String> {
        let Servers { configs, tls, connect_time, warning } =
            Servers::new(url, authority, purpose, &|name| std::env::var(name).ok())?;
        let (tls, current) = (MakeRustlsConnect::new(tls), watch::Sender::new(0));
        Ok(Self { servers: configs.into(), tls, connect_time, warning: warning.map(Into::into), current })
    }

    pub(super) async fn connect(&self) -> Result<Connection, StoreError> {
        let current = *self.current.borrow();
        let mut attempts: FuturesUnordered<_> = (0..self.servers.len())
            .map(|server| async move {
                if server != current {
                    tokio::time::sleep(HEAD_START).await;
                }
                self.connect_to(server).await
            })
            .collect();
        let mut failure = StoreError::Away("cannot connect to PostgreSQL".into());
        while let Some(result) = attempts.next().await {
            match result {
                Ok(connection) => {
                    if connection.server != current && self.current.send_replace(connection.server) != connection.server
                    {
                        tracing::warn!("going over to PostgreSQL server {} of the URL", connection.server + 1);
                    }
                    return Ok(connection);
                }
                // A failure that will not pass is the one to report.
                Err(error) if matches!(failure, StoreError::Away(_)) => failure = error,
                Err(_) => {}
            }
        }
        Err(failure)
    }

    async fn connect_to(&self, server: usize) -> Result<Connection, StoreError> {
        let cannot = |cause: &str| {
            let is_untrusted = ["UnknownIssuer", "CaUsedAsEndEntity"].iter().any(|word| cause.contains(word));
            let trust = "sslrootcert=FILE names its authority, or the certificate itself";
            let advice = if is_untrusted { Some(trust) } else { self.warning.as_deref() };
            format!(
                "cannot connect to PostgreSQL: {cause}{}",
                advice.map(|advice| format!(" ({advice})")).unwrap_or_default()
            )
        };
        let config = &self.servers[server];
        let connect = async {
            match config.connect(self.tls.clone()).await {
                // Like libpq, it tries again without TLS if that is only preferred.
                Err(error) if config.get_ssl_mode() == SslMode::Prefer && !may_pass(&error) => {
                    config.clone().ssl_mode(SslMode::Disable).connect(self.tls.clone()).await.map_err(|_| error)
                }
                result => result,
            }
        };
        match timeout(self.connect_time, connect).await {
            Ok(Ok((client, driver))) => Ok(Connection { client, server, driver: tokio::spawn(driver).abort_handle() }),
            Ok(Err(error)) if may_pass(&error) => Err(StoreError::Away(cannot(&describe(&error)))),
            Ok(Err(error)) => Err(StoreError::Failed(cannot(&describe(&error)))),
            Err(_) => Err(StoreError::Away(cannot("timed out"))),
        }
    }

    pub(super) fn is_usable(&self, connection: &Connection) -> bool {
        !connection.client.is_closed() && connection.server == *self.current.borrow()
    }

    /// Ends once the node has gone over to another server than the connection's.
    pub(super) async fn superseded(&self, connection: &Connection) {
        let _ = self.current.subscribe().wait_for(|&current| current != connection.server).await;
    }

    /// Closes a connection whose statement was given up. Closing alone would leave its backend waiting.
    pub(super) fn cancel(&self, connection: Connection) {
        let tls = self.tls.clone();
        tokio::spawn(async move {
            let _ = timeout(CANCEL_TIME, connection.client.cancel_token().cancel_query(tls)).await;
            // A pooler passes the request on only while the connection that it concerns is open.
            let _ = timeout(CANCEL_TIME, connection.client.check_connection()).await;
        });
    }
}

pub(super) struct Connection {
    pub client: Client,
    server: usize,
    driver: AbortHandle,
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.driver.abort();
    }
}

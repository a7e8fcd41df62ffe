//! Finds the server that takes writes, among those that a URL names.

use std::{sync::Arc, time::Duration};

use futures_util::{StreamExt, stream::FuturesUnordered};
use tokio::{sync::watch, task::AbortHandle, time::timeout};
use tokio_postgres::{Client, Config};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::{
    error::{describe, may_pass},
    url::Url,
};
use crate::store::StoreError;

const CONNECT_TIME: Duration = Duration::from_secs(2);
/// The server that is in use is tried this much earlier than the others.
const HEAD_START: Duration = Duration::from_millis(200);

/// Where the database is. It has no `Debug`, so that the password cannot be logged.
#[derive(Clone)]
pub(crate) struct Address {
    servers: Arc<[Config]>,
    tls: MakeRustlsConnect,
    /// The server that all of this node's connections go to.
    current: watch::Sender<usize>,
}

impl Address {
    /// An `authority` makes TLS required.
    pub fn new(url: &str, authority: Option<&[u8]>) -> Result<Self, String> {
        let mut url = Url::parse(url)?;
        let read = |file: &String| std::fs::read(file).map_err(|error| format!("sslrootcert={file}: {error}"));
        let authority = match authority {
            Some(pem) => Some(pem.to_vec()),
            None => url.authority_file.as_ref().map(read).transpose()?,
        };
        if authority.is_some() {
            url.require_tls();
        }
        let tls = super::tls::config(url.requires_tls(), authority.as_deref()).map_err(|error| error.to_string())?;
        Ok(Self { servers: url.servers()?.into(), tls: MakeRustlsConnect::new(tls), current: watch::Sender::new(0) })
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
        let cannot = |cause: &str| format!("cannot connect to PostgreSQL: {cause}");
        match timeout(CONNECT_TIME, self.servers[server].connect(self.tls.clone())).await {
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
            let _ = timeout(CONNECT_TIME, connection.client.cancel_token().cancel_query(tls)).await;
            // A pooler passes the request on only while the connection that it concerns is open.
            let _ = timeout(CONNECT_TIME, connection.client.check_connection()).await;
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

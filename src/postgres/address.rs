//! Finds a server that suits, among those that a URL names.

use std::{sync::Arc, time::Duration};

use futures_util::{StreamExt, stream::FuturesUnordered};
use tokio::{sync::watch, task::AbortHandle, time::timeout};
use tokio_postgres::{Client, Config, config::SslMode};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::{
    error::{ConnectError, may_pass},
    servers::{Purpose, Role, Servers},
};

const ROLE: &str = "SELECT pg_is_in_recovery(), current_setting('transaction_read_only') = 'on'";
const CANCEL_TIME: Duration = Duration::from_secs(2);
/// The server that is in use is tried this much earlier than the others.
const HEAD_START: Duration = Duration::from_millis(200);

/// Where the database is. It has no `Debug`, so that the password cannot be logged.
#[derive(Clone)]
pub(crate) struct Address {
    servers: Arc<[Config]>,
    purpose: Purpose,
    roles: &'static [Role],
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
        let environment = |name: &str| match name {
            "HOME" => std::env::home_dir().map(|home| home.to_string_lossy().into()),
            _ => std::env::var(name).ok(),
        };
        let Servers { configs, roles, tls, connect_time, warning } =
            Servers::new(url, authority, purpose, &environment)?;
        Ok(Self {
            servers: configs.into(),
            purpose,
            roles,
            tls: MakeRustlsConnect::new(tls),
            connect_time,
            warning: warning.map(Into::into),
            current: watch::Sender::new(0),
        })
    }

    pub async fn connect(&self) -> Result<Connection, ConnectError> {
        let result = match self.purpose {
            Purpose::Store => self.connect_to_fastest().await,
            Purpose::Query => self.connect_in_order().await,
        };
        result.map_err(|error| match error {
            ConnectError::Away(cause) => ConnectError::Away(self.explain(&cause)),
            ConnectError::Failed(cause) => ConnectError::Failed(self.explain(&cause)),
        })
    }

    /// As libpq does: a server is passed over only if it is away or has the wrong role.
    async fn connect_in_order(&self) -> Result<Connection, ConnectError> {
        let mut causes = Vec::new();
        for &role in self.roles {
            causes.clear();
            for server in 0..self.servers.len() {
                match self.connect_to(server, role).await {
                    Err(ConnectError::Away(cause)) => causes.push(cause),
                    result => return result,
                }
            }
        }
        Err(ConnectError::Away(causes.join("; ")))
    }

    /// Only one server takes writes, so the order does not matter, and a node need not wait for one that is silent.
    async fn connect_to_fastest(&self) -> Result<Connection, ConnectError> {
        let current = *self.current.borrow();
        let mut attempts: FuturesUnordered<_> = (0..self.servers.len())
            .map(|server| async move {
                if server != current {
                    tokio::time::sleep(HEAD_START).await;
                }
                self.connect_to(server, Role::ReadWrite).await
            })
            .collect();
        let mut failure = ConnectError::Away("there is no server".into());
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
                Err(error) if matches!(failure, ConnectError::Away(_)) => failure = error,
                Err(_) => {}
            }
        }
        Err(failure)
    }

    fn explain(&self, cause: &str) -> String {
        let is_untrusted = ["UnknownIssuer", "CaUsedAsEndEntity"].iter().any(|word| cause.contains(word));
        let trust = "sslrootcert=FILE names its authority, or the certificate itself";
        let advice = if is_untrusted { Some(trust) } else { self.warning.as_deref() };
        let advice = advice.map(|advice| format!(" ({advice})")).unwrap_or_default();
        format!("cannot connect to PostgreSQL: {cause}{advice}")
    }

    async fn connect_to(&self, server: usize, role: Role) -> Result<Connection, ConnectError> {
        let config = &self.servers[server];
        let connect = async {
            let (client, driver) = match config.connect(self.tls.clone()).await {
                // Like libpq, it tries again without TLS if that is only preferred.
                Err(error) if config.get_ssl_mode() == SslMode::Prefer && !may_pass(&error) => {
                    config.clone().ssl_mode(SslMode::Disable).connect(self.tls.clone()).await.map_err(|_| error)?
                }
                result => result?,
            };
            let connection = Connection { client, server, driver: tokio::spawn(driver).abort_handle() };
            check_role(&connection.client, role).await?;
            Ok(connection)
        };
        timeout(self.connect_time, connect).await.unwrap_or_else(|_| Err(ConnectError::Away("timed out".into())))
    }

    pub fn is_usable(&self, connection: &Connection) -> bool {
        !connection.client.is_closed() && connection.server == *self.current.borrow()
    }

    /// Ends once the node has gone over to another server than the connection's.
    pub async fn superseded(&self, connection: &Connection) {
        let _ = self.current.subscribe().wait_for(|&current| current != connection.server).await;
    }

    /// Closes a connection whose statement was given up. Closing alone would leave its backend waiting.
    pub fn cancel(&self, connection: Connection) {
        let tls = self.tls.clone();
        tokio::spawn(async move {
            let _ = timeout(CANCEL_TIME, connection.client.cancel_token().cancel_query(tls)).await;
            // A pooler passes the request on only while the connection that it concerns is open.
            let _ = timeout(CANCEL_TIME, connection.client.check_connection()).await;
        });
    }
}

async fn check_role(client: &Client, role: Role) -> Result<(), ConnectError> {
    if role == Role::Any {
        return Ok(());
    }
    let row = client.query_typed_one(ROLE, &[]).await?;
    let is_standby: bool = row.try_get(0)?;
    let is_read_only: bool = row.try_get(1)?;
    let problem = match role {
        Role::ReadWrite if is_read_only => "the server does not allow writes",
        Role::ReadOnly if !is_read_only => "the server is not read-only",
        Role::Primary if is_standby => "the server is a standby",
        Role::Standby if !is_standby => "the server is no standby",
        _ => return Ok(()),
    };
    Err(ConnectError::Away(problem.into()))
}

pub(crate) struct Connection {
    pub client: Client,
    server: usize,
    driver: AbortHandle,
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.driver.abort();
    }
}

//! One connection to PostgreSQL, which is made again when it breaks.

use std::{collections::HashMap, error::Error, sync::Arc, time::Duration};

use tokio::{sync::Mutex, task::AbortHandle, time::timeout};
use tokio_postgres::{Client, Config, Row, Statement, config::SslMode, error::SqlState, types::ToSql};
use tokio_postgres_rustls::MakeRustlsConnect;

use crate::store::StoreError;

const CONNECT_TIME: Duration = Duration::from_secs(2);

/// Where the database is. It has no `Debug`, so that the password cannot be logged.
#[derive(Clone)]
pub(crate) struct Address {
    config: Config,
    tls: MakeRustlsConnect,
}

impl Address {
    /// An `authority` makes TLS required.
    pub fn new(url: &str, authority: Option<&[u8]>) -> Result<Self, String> {
        // Where TLS is required the certificate is checked anyway.
        let url = url.replace("sslmode=verify-full", "sslmode=require").replace("sslmode=verify-ca", "sslmode=require");
        let mut config: Config =
            url.parse().map_err(|_| "it is not like postgres://USER:PASSWORD@HOST:PORT/DATABASE")?;
        if authority.is_some() {
            config.ssl_mode(SslMode::Require);
        }
        let tls = super::tls::config(config.get_ssl_mode() == SslMode::Require, authority)
            .map_err(|error| error.to_string())?;
        config.application_name("labeld");
        Ok(Self { config, tls: MakeRustlsConnect::new(tls) })
    }

    pub(super) async fn connect(&self) -> Result<Connection, StoreError> {
        let connected = timeout(CONNECT_TIME, self.config.connect(self.tls.clone())).await;
        let connected =
            connected.map_err(|_| "timed out".to_owned()).and_then(|result| result.map_err(|error| describe(&error)));
        let (client, driver) =
            connected.map_err(|cause| StoreError::Failed(format!("cannot connect to PostgreSQL: {cause}")))?;
        Ok(Connection { client, statements: Default::default(), driver: tokio::spawn(driver).abort_handle() })
    }
}

pub(super) fn describe(error: &tokio_postgres::Error) -> String {
    error.source().map_or_else(|| error.to_string(), ToString::to_string)
}

pub(super) struct Connection {
    pub client: Client,
    statements: parking_lot::Mutex<HashMap<&'static str, Statement>>,
    driver: AbortHandle,
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.driver.abort();
    }
}

pub(super) struct Link {
    address: Address,
    connection: Mutex<Option<Arc<Connection>>>,
}

pub(super) type Parameters<'a> = &'a [&'a (dyn ToSql + Sync)];

impl Link {
    pub fn new(address: &Address) -> Self {
        Self { address: address.clone(), connection: Mutex::new(None) }
    }

    async fn connection(&self) -> Result<Arc<Connection>, StoreError> {
        let mut slot = self.connection.lock().await;
        match slot.as_ref().filter(|connection| !connection.client.is_closed()) {
            Some(connection) => Ok(connection.clone()),
            None => Ok(slot.insert(Arc::new(self.address.connect().await?)).clone()),
        }
    }

    /// Runs one statement, which is its own transaction. Every use is a single statement, so a
    /// daemon that freezes holds no lock.
    pub async fn query(
        &self,
        sql: &'static str,
        parameters: Parameters<'_>,
        patience: Duration,
    ) -> Result<Vec<Row>, StoreError> {
        let waited = timeout(CONNECT_TIME * 2, self.connection()).await;
        let connection = waited.unwrap_or(Err(StoreError::Failed("cannot connect to PostgreSQL".into())))?;
        let run = async {
            let known = connection.statements.lock().get(sql).cloned();
            let statement = match known {
                Some(statement) => statement,
                None => connection.client.prepare(sql).await?,
            };
            connection.statements.lock().insert(sql, statement.clone());
            connection.client.query(&statement, parameters).await
        };
        match timeout(patience, run).await {
            Ok(Ok(rows)) => Ok(rows),
            Ok(Err(error)) if error.code() == Some(&SqlState::DISK_FULL) => Err(StoreError::Full),
            Ok(Err(error)) if error.code() == Some(&SqlState::UNIQUE_VIOLATION) => Err(StoreError::Exists),
            Ok(Err(error)) => Err(StoreError::Uncertain(describe(&error))),
            Err(_) => {
                connection.driver.abort();
                Err(StoreError::Uncertain("PostgreSQL timed out".into()))
            }
        }
    }
}

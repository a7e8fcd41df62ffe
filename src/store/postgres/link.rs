//! A few connections to PostgreSQL, which are made when they are needed.

use std::time::Duration;

use parking_lot::Mutex;
use tokio::{sync::Semaphore, time::timeout};
use tokio_postgres::{
    Row,
    error::SqlState,
    types::{ToSql, Type},
};

use crate::postgres::{Address, Connection, describe};
use crate::store::StoreError;

pub(super) type Parameters<'a> = &'a [(&'a (dyn ToSql + Sync), Type)];

/// Each statement has a connection to itself, so one that is slow or fails takes no other with it.
pub(super) struct Link {
    address: Address,
    idle: Mutex<Vec<Connection>>,
    turns: Semaphore,
}

impl Link {
    pub fn new(address: &Address, connections: usize) -> Self {
        Self { address: address.clone(), idle: Mutex::default(), turns: Semaphore::new(connections) }
    }

    /// Runs one statement, which is its own transaction, so a daemon that freezes holds no lock. It is
    /// not prepared under a name, so a pooler may give each statement to another backend.
    pub async fn query(
        &self,
        sql: &str,
        parameters: Parameters<'_>,
        patience: Duration,
    ) -> Result<Vec<Row>, StoreError> {
        let turn = timeout(patience, self.turns.acquire()).await;
        let _turn = turn.map_err(|_| StoreError::Away("PostgreSQL is too busy".into()))?;
        let connection = match self.take_idle() {
            Some(connection) => connection,
            None => self.address.connect().await?,
        };
        let answer = tokio::select! {
            answer = timeout(patience, connection.client.query_typed(sql, parameters)) => answer.ok(),
            () = self.address.superseded(&connection) => None,
        };
        // After an error the connection is not used again: its server may have become a standby.
        match answer {
            Some(Ok(rows)) => {
                self.idle.lock().push(connection);
                Ok(rows)
            }
            Some(Err(error)) if error.code() == Some(&SqlState::DISK_FULL) => Err(StoreError::Full),
            Some(Err(error)) => Err(StoreError::Uncertain(describe(&error))),
            None => {
                self.address.cancel(connection);
                Err(StoreError::Uncertain("PostgreSQL timed out".into()))
            }
        }
    }

    fn take_idle(&self) -> Option<Connection> {
        let mut idle = self.idle.lock();
        idle.retain(|connection| self.address.is_usable(connection));
        idle.pop()
    }
}

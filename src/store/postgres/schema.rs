//! Makes the tables, or brings those of an earlier format up to date. That is one transaction.

use tokio_postgres::{Client, Error, types::Type};

use crate::postgres::{Address, ConnectError};
use crate::store::{
    FORMAT, StoreError,
    format::{Head, Lifetime},
};

/// Several daemons may start at once. The number spells "labeld", and the timeout frees the lock should this daemon freeze.
const BEGIN: &str =
    "BEGIN; SET LOCAL idle_in_transaction_session_timeout = '5s'; SELECT pg_advisory_xact_lock(119165519096932)";
const EXISTS: &str = "SELECT to_regnamespace('labeld') IS NOT NULL, to_regclass('labeld.meta') IS NOT NULL";
const LIVING: &str = "SELECT address FROM labeld.nodes WHERE expires > clock_timestamp() ORDER BY address";
const WITHOUT_PARTS: &str =
    "SELECT name, head FROM labeld.sessions WHERE NOT EXISTS (SELECT FROM labeld.parts WHERE session = name)";

enum Found {
    Format(u32),
    /// The addresses of nodes that need the tables to stay in format 1.
    OldNodes(Vec<String>),
}

pub(super) async fn prepare(database: &Address) -> Result<(), StoreError> {
    let connection = database.connect().await?;
    match migrate(&connection.client).await {
        Ok(Found::Format(FORMAT)) => Ok(()),
        Ok(Found::Format(newer)) => Err(StoreError::Newer(newer)),
        Ok(Found::OldNodes(addresses)) => Err(StoreError::OldNodes(addresses.join(", "))),
        Err(error) => Err(ConnectError::from(error).into()),
    }
}

async fn migrate(client: &Client) -> Result<Found, Error> {
    client.batch_execute(BEGIN).await?;
    let exists = client.query_typed_one(EXISTS, &[]).await?;
    // Even with IF NOT EXISTS, this takes a right that the owner of a ready-made schema may lack.
    if !exists.try_get::<_, bool>(0)? {
        client.batch_execute("CREATE SCHEMA labeld").await?;
    }
    if !exists.try_get::<_, bool>(1)? {
        client.batch_execute(include_str!("format-1.sql")).await?;
    }
    let mut format: i32 = client.query_typed_one("SELECT format FROM labeld.meta", &[]).await?.try_get(0)?;
    if format == 1 {
        // The first look disturbs nobody. The second holds, because no lease is taken or renewed past the lock.
        for lock in ["", "LOCK labeld.nodes, labeld.sessions"] {
            client.batch_execute(lock).await?;
            let living = client.query_typed(LIVING, &[]).await?;
            if !living.is_empty() {
                client.batch_execute("ROLLBACK").await?;
                return Ok(Found::OldNodes(living.iter().map(|row| row.get(0)).collect()));
            }
        }
        client.batch_execute(include_str!("format-2.sql")).await?;
        mark_ephemeral_sessions(client).await?;
        format = 2;
    }
    client.batch_execute("COMMIT").await?;
    Ok(Found::Format(format.unsigned_abs()))
}

/// In format 1, only its head says that a session is ephemeral.
async fn mark_ephemeral_sessions(client: &Client) -> Result<(), Error> {
    let mut names: Vec<String> = Vec::new();
    for row in client.query_typed(WITHOUT_PARTS, &[]).await? {
        if Head::decode(row.get(1)).is_ok_and(|head| head.lifetime != Lifetime::Stored) {
            names.push(row.get(0));
        }
    }
    let mark = "UPDATE labeld.sessions SET is_ephemeral = true WHERE name = ANY ($1)";
    client.query_typed(mark, &[(&names, Type::TEXT_ARRAY)]).await.map(drop)
}

//! Runs a user's query.

use std::time::Duration;

use futures_util::TryStreamExt;
use tokio_postgres::{Client, Error, types::Type};

use super::{Address, error::describe};

/// The result of a query.
pub(crate) struct Table {
    /// With a header. PostGIS writes its types as EWKB in hexadecimal digits.
    pub csv: Vec<u8>,
    /// The first column of such a type.
    pub geometry: Option<String>,
    /// The columns of these types, which CSV does not tell.
    pub booleans: Vec<String>,
    pub texts: Vec<String>,
}

impl Address {
    /// The query can change nothing. After `time_limit` it is cancelled.
    pub async fn select(&self, query: &str, time_limit: Duration) -> Result<Table, String> {
        let connection = self.connect().await.map_err(|error| error.to_string())?;
        let query = query.trim().trim_end_matches(';');
        let Ok(result) = tokio::time::timeout(time_limit, select(&connection.client, query)).await else {
            self.cancel(connection);
            let seconds = time_limit.as_secs_f64();
            return Err(format!(
                "the query has had no answer for {seconds:.0} s (--query-timeout): a table may be locked, or the connection dead"
            ));
        };
        result.map_err(|error| format!("the query failed: {}", describe(&error)))
    }
}

async fn select(client: &Client, query: &str) -> Result<Table, Error> {
    client.batch_execute("BEGIN READ ONLY").await?;
    let statement = client.prepare(query).await?;
    let columns = |has_type: fn(&Type) -> bool| -> Vec<String> {
        statement
            .columns()
            .iter()
            .filter(|column| has_type(column.type_()))
            .map(|column| column.name().into())
            .collect()
    };
    let rows = client.copy_out(&format!("COPY ({query}\n) TO STDOUT WITH (FORMAT csv, HEADER)")).await?;
    Ok(Table {
        csv: rows.map_ok(Vec::from).try_concat().await?,
        geometry: columns(|kind| ["geometry", "geography"].contains(&kind.name())).into_iter().next(),
        booleans: columns(|kind| *kind == Type::BOOL),
        texts: columns(|kind| [Type::TEXT, Type::VARCHAR, Type::BPCHAR].contains(kind)),
    })
}

//! Runs a user's query, which has nothing to do with the store but the way to connect.

use futures_util::TryStreamExt;

use super::{Address, error::describe};
use crate::store::StoreError;

/// The result of a query.
pub(crate) struct Table {
    /// With a header. PostGIS writes its types as EWKB in hexadecimal digits.
    pub csv: Vec<u8>,
    /// The first column of such a type.
    pub geometry: Option<String>,
}

impl Address {
    /// The query can change nothing.
    pub async fn select(&self, query: &str) -> Result<Table, String> {
        let connection = self.connect().await.map_err(|error| match error {
            StoreError::Away(cause) | StoreError::Failed(cause) => cause,
            other => other.to_string(),
        })?;
        let (client, query) = (&connection.client, query.trim().trim_end_matches(';'));
        let select = async {
            client.batch_execute("BEGIN READ ONLY").await?;
            let statement = client.prepare(query).await?;
            let geometry =
                statement.columns().iter().find(|column| ["geometry", "geography"].contains(&column.type_().name()));
            let rows = client.copy_out(&format!("COPY ({query}\n) TO STDOUT WITH (FORMAT csv, HEADER)")).await?;
            let csv = rows.map_ok(Vec::from).try_concat().await?;
            Ok(Table { csv, geometry: geometry.map(|column| column.name().into()) })
        };
        select.await.map_err(|error| format!("the query failed: {}", describe(&error)))
    }
}

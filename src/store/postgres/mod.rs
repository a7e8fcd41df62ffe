//! The store of a cluster. PostgreSQL does the durability, the ownership and the coordination.

mod lease;
mod link;
mod schema;

use std::{collections::HashSet, sync::Arc, time::Duration};

use lease::Lease;
pub(crate) use lease::Node;
use link::{Link, Parameters};
use tokio::{runtime::Handle, task::AbortHandle};
use tokio_postgres::{Row, types::Type};

use super::{APPEND_BYTES, Append, Claim, Reader, Store, StoreError, group::Group};
use crate::postgres::{Address, ConnectError};

/// How long a statement may take, and how many bytes earn it another second.
const PATIENCE: Duration = Duration::from_secs(4);
const BYTES_PER_SECOND: usize = 256 << 10;
/// The most parts that are fetched at a time.
const PAGE: i64 = 4096;

const CREATE: &str = "
    INSERT INTO labeld.sessions (name, owner, head, is_ephemeral) VALUES ($1, $2, $3, $4)
    ON CONFLICT DO NOTHING RETURNING epoch";
/// The fence and the write are one statement, for any number of sessions. Everything goes by epoch:
/// a stale copy of a session and the one that was loaded after it may both be in it, under one name.
const APPEND: &str = "
    WITH fenced AS (
        UPDATE labeld.sessions s SET head = coalesce(w.head, s.head)
        FROM unnest($1, $2, $3, $4, $5) AS w (name, epoch, head, obsolete_from, obsolete_to)
        WHERE s.name = w.name AND s.name = ANY ($1) AND s.epoch = w.epoch AND s.owner IS NOT NULL
        RETURNING s.name, s.epoch, w.obsolete_from, w.obsolete_to
    ), added AS (
        INSERT INTO labeld.parts
        SELECT f.name, p.number, p.bytes FROM unnest($6, $7, $8) AS p (epoch, number, bytes) JOIN fenced f USING (epoch)
        ON CONFLICT (session, number) DO UPDATE SET bytes = excluded.bytes
    ), trimmed AS (
        DELETE FROM labeld.parts p USING fenced f
        WHERE f.obsolete_from < f.obsolete_to AND p.session = f.name AND p.number >= f.obsolete_from AND p.number < f.obsolete_to
    )
    SELECT epoch FROM fenced";
/// Deleting the row, rather than just reading the clock, settles any race with a late heartbeat.
const EVICT: &str = "
    DELETE FROM labeld.nodes
    WHERE expires < clock_timestamp() AND id <> $2 AND id = (SELECT owner FROM labeld.sessions WHERE name = $1)";
const CLAIM: &str = "
    WITH claimed AS (
        UPDATE labeld.sessions SET owner = $2, epoch = nextval('labeld.epochs')
        WHERE name = $1 AND (owner IS NULL OR owner = $2) RETURNING epoch, head
    )
    SELECT c.epoch, c.head FROM labeld.sessions s LEFT JOIN claimed c ON true WHERE s.name = $1";
const OWNER: &str = "
    SELECT id, address FROM labeld.sessions JOIN labeld.nodes ON owner = id WHERE name = $1 AND expires > clock_timestamp()";
/// A page of parts, which ends once it has $4 bytes.
const READ: &str = "
    SELECT number, bytes FROM (
        SELECT number, bytes, sum(length(bytes)) OVER (ORDER BY number) - length(bytes) AS before
        FROM labeld.parts WHERE session = $1 AND number >= $2 ORDER BY number LIMIT $3
    ) page WHERE before < $4 ORDER BY number";
const DELETE: &str = "DELETE FROM labeld.sessions WHERE name = $1 AND epoch = $2 AND owner IS NOT NULL RETURNING name";
const RELEASE: &str = "UPDATE labeld.sessions SET owner = NULL WHERE name = $1 AND epoch = $2";
const LIST: &str = "
    SELECT name, head FROM labeld.sessions
    WHERE name >= $1 AND starts_with(name, $1) AND name > $2
        AND (NOT is_ephemeral OR EXISTS (SELECT FROM labeld.nodes WHERE id = owner AND expires > clock_timestamp()))
    ORDER BY name LIMIT $3";

impl From<ConnectError> for StoreError {
    fn from(error: ConnectError) -> Self {
        match error {
            ConnectError::Away(cause) => Self::Away(cause),
            ConnectError::Failed(cause) => Self::Failed(cause),
        }
    }
}

struct Write {
    name: String,
    claim: Claim,
    append: Append,
}

pub(crate) struct Postgres {
    lease: Arc<Lease>,
    heartbeat: AbortHandle,
    /// Appends, the reading of logs, and the short statements each have connections of their own.
    writes: Link,
    reads: Link,
    others: Link,
    group: Group<Write, Result<(), StoreError>>,
    runtime: Handle,
}

impl Postgres {
    /// Makes the schema if there is none, and takes a lease for the node that others reach at `advertise`.
    /// After [`StoreError::Away`] and [`StoreError::OldNodes`] it is worth trying again.
    pub async fn join(database: &Address, advertise: String, lease: Duration) -> Result<Self, StoreError> {
        schema::prepare(database).await?;
        let lease = Arc::new(Lease::new(database, advertise, lease));
        lease.beat().await.map_err(|error| StoreError::Away(error.to_string()))?;
        Ok(Self {
            heartbeat: tokio::spawn(lease.clone().keep()).abort_handle(),
            lease,
            writes: Link::new(database, 1),
            reads: Link::new(database, 2),
            others: Link::new(database, 4),
            group: Group::default(),
            runtime: Handle::current(),
        })
    }

    pub async fn leave(&self) {
        self.heartbeat.abort();
        self.lease.leave().await;
    }

    pub fn is_connected(&self) -> bool {
        self.lease.is_connected()
    }

    /// The living nodes, as of the last heartbeat.
    pub fn nodes(&self) -> Vec<Node> {
        self.lease.nodes()
    }

    /// The living node that owns a session, if any does.
    pub async fn owner(&self, name: &str) -> Result<Option<Node>, StoreError> {
        self.own_id()?;
        let rows = self.others.query(OWNER, &[(&name, Type::TEXT)], PATIENCE).await?;
        Ok(rows.first().map(|row| Node { id: row.get(0), address: row.get(1) }))
    }

    /// Fails at once while the database is known to be away.
    fn own_id(&self) -> Result<i64, StoreError> {
        let term = self.lease.term().filter(|_| self.is_connected());
        term.ok_or_else(|| StoreError::Away("PostgreSQL is out of reach".into()))
    }

    /// Runs a statement that moves about so many bytes.
    fn query(&self, link: &Link, sql: &str, parameters: Parameters, bytes: usize) -> Result<Vec<Row>, StoreError> {
        self.own_id()?;
        let patience = PATIENCE + Duration::from_secs((bytes / BYTES_PER_SECOND) as u64);
        self.runtime.block_on(link.query(sql, parameters, patience))
    }

    /// Returns the epochs of the writes that were made. The others have lost their claims.
    fn commit(&self, writes: &[Write]) -> Result<HashSet<i64>, StoreError> {
        let signed = |number: u64| i64::try_from(number).unwrap_or(i64::MAX);
        let names: Vec<_> = writes.iter().map(|write| &write.name).collect();
        let epochs: Vec<_> = writes.iter().map(|write| write.claim.epoch).collect();
        let heads: Vec<_> = writes.iter().map(|write| &write.append.head).collect();
        let obsolete_from: Vec<_> = writes.iter().map(|write| signed(write.append.obsolete.start)).collect();
        let obsolete_to: Vec<_> = writes.iter().map(|write| signed(write.append.obsolete.end)).collect();
        let (mut part_epochs, mut numbers, mut parts) = (Vec::new(), Vec::new(), Vec::new());
        for Write { claim, append, .. } in writes {
            for (number, part) in (append.first..).zip(&append.parts) {
                part_epochs.push(claim.epoch);
                numbers.push(signed(number));
                parts.push(part);
            }
        }
        let parameters: Parameters = &[
            (&names, Type::TEXT_ARRAY),
            (&epochs, Type::INT8_ARRAY),
            (&heads, Type::BYTEA_ARRAY),
            (&obsolete_from, Type::INT8_ARRAY),
            (&obsolete_to, Type::INT8_ARRAY),
            (&part_epochs, Type::INT8_ARRAY),
            (&numbers, Type::INT8_ARRAY),
            (&parts, Type::BYTEA_ARRAY),
        ];
        let bytes = writes.iter().map(|write| write.append.bytes()).sum();
        Ok(self.query(&self.writes, APPEND, parameters, bytes)?.iter().map(|row| row.get(0)).collect())
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        self.heartbeat.abort();
    }
}

impl Store for Postgres {
    fn create(&self, name: &str, head: Vec<u8>, is_ephemeral: bool) -> Result<Claim, StoreError> {
        let term = self.own_id()?;
        let parameters: Parameters =
            &[(&name, Type::TEXT), (&term, Type::INT8), (&head, Type::BYTEA), (&is_ephemeral, Type::BOOL)];
        let rows = self.query(&self.others, CREATE, parameters, 0)?;
        rows.first().map(|row| Claim { term, epoch: row.get(0) }).ok_or(StoreError::Exists)
    }

    fn open(&self, name: &str) -> Result<Option<(Claim, Vec<u8>)>, StoreError> {
        let term = self.own_id()?;
        let parameters: Parameters = &[(&name, Type::TEXT), (&term, Type::INT8)];
        self.query(&self.others, EVICT, parameters, 0)?;
        let rows = self.query(&self.others, CLAIM, parameters, 0)?;
        let Some(row) = rows.first() else { return Ok(None) };
        let epoch = row.get::<_, Option<i64>>(0).ok_or(StoreError::Elsewhere)?;
        Ok(Some((Claim { term, epoch }, row.get(1))))
    }

    fn read(&self, name: &str, first: u64, reader: Reader) -> Result<(), StoreError> {
        let (mut next, most_bytes) = (first as i64, APPEND_BYTES as i64);
        loop {
            let parameters: Parameters =
                &[(&name, Type::TEXT), (&next, Type::INT8), (&PAGE, Type::INT8), (&most_bytes, Type::INT8)];
            let rows = self.query(&self.reads, READ, parameters, APPEND_BYTES)?;
            let mut bytes = 0;
            for row in &rows {
                let (number, part): (i64, &[u8]) = (row.get(0), row.get(1));
                reader(number as u64, part)?;
                bytes += part.len();
                next = number + 1;
            }
            if rows.len() < PAGE as usize && bytes < APPEND_BYTES {
                return Ok(());
            }
        }
    }

    fn append(&self, name: &str, claim: Claim, append: Append) -> Result<(), StoreError> {
        let commit = |writes: Vec<Write>| {
            let written = self.commit(&writes);
            let result = |write: &Write| match &written {
                Ok(epochs) if epochs.contains(&write.claim.epoch) => Ok(()),
                Ok(_) => Err(StoreError::Elsewhere),
                Err(error) => Err(error.clone()),
            };
            writes.iter().map(result).collect()
        };
        let bytes = append.bytes();
        let result = self.group.submit(Write { name: name.into(), claim, append }, bytes, commit);
        result.unwrap_or(Err(StoreError::Uncertain("the commit panicked".into())))
    }

    fn delete(&self, name: &str, claim: Claim) -> Result<(), StoreError> {
        let parameters: Parameters = &[(&name, Type::TEXT), (&claim.epoch, Type::INT8)];
        let rows = self.query(&self.others, DELETE, parameters, APPEND_BYTES)?;
        if rows.is_empty() { Err(StoreError::Elsewhere) } else { Ok(()) }
    }

    fn list(&self, prefix: &str, after: &str, limit: usize) -> Result<Vec<(String, Vec<u8>)>, StoreError> {
        let parameters: Parameters = &[(&prefix, Type::TEXT), (&after, Type::TEXT), (&(limit as i64), Type::INT8)];
        let rows = self.query(&self.others, LIST, parameters, 0)?;
        Ok(rows.iter().map(|row| (row.get(0), row.get(1))).collect())
    }

    fn is_shared(&self) -> bool {
        true
    }

    fn term(&self) -> Option<i64> {
        self.lease.term()
    }

    fn release(&self, name: &str, claim: Claim) {
        // If this fails, calls keep coming to this node, which loads the session again.
        let _ = self.query(&self.others, RELEASE, &[(&name, Type::TEXT), (&claim.epoch, Type::INT8)], 0);
    }
}

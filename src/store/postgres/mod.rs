//! The store of a cluster. PostgreSQL does the durability, the ownership and the coordination.

mod lease;
mod link;
mod tls;

use std::{borrow::Cow, collections::HashSet, sync::Arc, time::Duration};

use lease::Lease;
pub(crate) use lease::Node;
pub(crate) use link::Address;
use link::{Link, Parameters, describe};
use tokio::{runtime::Handle, task::AbortHandle};
use tokio_postgres::Row;

use super::{Append, Claim, FORMAT, Reader, Store, StoreError, format::Part, group::Group};

/// How long a statement may take, and how many bytes earn it another second.
const PATIENCE: Duration = Duration::from_secs(4);
const BYTES_PER_SECOND: usize = 4 << 20;
/// The parts that are fetched at a time.
const PAGE: i64 = 64;

const CREATE: &str = "
    WITH made AS (INSERT INTO labeld.sessions (name, owner, head) VALUES ($1, $2, $3) RETURNING name, epoch),
    added AS (INSERT INTO labeld.parts SELECT name, $4::bigint + n - 1, bytes FROM made, unnest($5::bytea[]) WITH ORDINALITY AS p (bytes, n))
    SELECT epoch FROM made";
/// The fence and the write are one statement, for any number of sessions.
const APPEND: &str = "
    WITH fenced AS (
        UPDATE labeld.sessions s SET head = w.head
        FROM unnest($1::text[], $2::bigint[], $3::bytea[], $4::bigint[]) AS w (name, epoch, head, obsolete)
        WHERE s.name = w.name AND s.name = ANY ($1) AND s.epoch = w.epoch AND s.owner IS NOT NULL
        RETURNING s.name, w.obsolete
    ), added AS (
        INSERT INTO labeld.parts
        SELECT * FROM unnest($5::text[], $6::bigint[], $7::bytea[]) AS p (name, number, bytes) WHERE p.name IN (SELECT name FROM fenced)
    ), trimmed AS (
        DELETE FROM labeld.parts p USING fenced f WHERE f.obsolete > 0 AND p.session = f.name AND p.number < f.obsolete
    )
    SELECT name FROM fenced";
/// Deleting the row, rather than just reading the clock, settles any race with a late heartbeat.
const EVICT: &str = "DELETE FROM labeld.nodes WHERE expires < clock_timestamp() AND id <> $2 AND id = (SELECT owner FROM labeld.sessions WHERE name = $1)";
const CLAIM: &str = "
    WITH claimed AS (
        UPDATE labeld.sessions SET owner = $2, epoch = nextval('labeld.epochs')
        WHERE name = $1 AND (owner IS NULL OR owner = $2) RETURNING epoch, head
    )
    SELECT c.epoch, c.head FROM labeld.sessions s LEFT JOIN claimed c ON true WHERE s.name = $1";
const OWNER: &str = "SELECT id, address FROM labeld.sessions JOIN labeld.nodes ON owner = id WHERE name = $1 AND expires > clock_timestamp()";
const READ: &str =
    "SELECT number, bytes FROM labeld.parts WHERE session = $1 AND number >= $2 ORDER BY number LIMIT $3";
const DELETE: &str = "DELETE FROM labeld.sessions WHERE name = $1 AND epoch = $2 AND owner IS NOT NULL RETURNING name";
const RELEASE: &str = "UPDATE labeld.sessions SET owner = NULL WHERE name = $1 AND epoch = $2";
const LIST: &str = "SELECT name, head FROM labeld.sessions WHERE name >= $1 AND starts_with(name, $1) AND name > $2 ORDER BY name LIMIT $3";

pub(crate) struct Postgres {
    lease: Arc<Lease>,
    heartbeat: AbortHandle,
    /// Appends have a link to themselves.
    writes: Link,
    others: Link,
    group: Group<(String, Claim, Append), Result<(), StoreError>>,
    runtime: Handle,
}

impl Postgres {
    /// Makes the schema if there is none, and takes a lease for the node that others reach at `advertise`.
    pub async fn join(database: &Address, advertise: String, lease: Duration) -> Result<Self, StoreError> {
        prepare_schema(database).await?;
        let lease = Arc::new(Lease::new(database, advertise, lease));
        lease.beat().await?;
        let beating = lease.clone();
        let heartbeat = tokio::spawn(async move {
            loop {
                tokio::time::sleep(beating.length / 5).await;
                if let Err(error) = beating.beat().await {
                    tracing::warn!(%error, "a heartbeat failed");
                }
            }
        });
        let (writes, others) = (Link::new(database), Link::new(database));
        Ok(Self {
            lease,
            heartbeat: heartbeat.abort_handle(),
            writes,
            others,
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
        let rows = self.others.query(OWNER, &[&name], PATIENCE).await?;
        Ok(rows.first().map(|row| Node { id: row.get(0), address: row.get(1) }))
    }

    /// Fails at once while the database is known to be away.
    fn own_id(&self) -> Result<i64, StoreError> {
        self.lease
            .term()
            .filter(|_| self.is_connected())
            .ok_or_else(|| StoreError::Failed("PostgreSQL is out of reach".into()))
    }

    fn query(
        &self,
        link: &Link,
        sql: &'static str,
        parameters: Parameters,
        bytes: usize,
    ) -> Result<Vec<Row>, StoreError> {
        self.own_id()?;
        self.runtime.block_on(link.query(
            sql,
            parameters,
            PATIENCE + Duration::from_secs((bytes / BYTES_PER_SECOND) as u64),
        ))
    }

    /// Returns the sessions that were written. The others are owned elsewhere.
    fn commit(&self, writes: &[(String, Claim, Append)]) -> Result<HashSet<String>, StoreError> {
        let (mut names, mut epochs, mut heads, mut obsolete) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        let (mut owners, mut numbers, mut parts) = (Vec::new(), Vec::new(), Vec::new());
        for (name, claim, append) in writes {
            names.push(name);
            epochs.push(claim.epoch);
            heads.push(&append.head);
            obsolete.push(append.obsolete as i64);
            owners.extend(append.parts.iter().map(|_| name));
            numbers.extend((append.first as i64..).take(append.parts.len()));
            parts.extend(encoded(append)?);
        }
        let bytes = parts.iter().map(|part| part.len()).sum();
        let rows =
            self.query(&self.writes, APPEND, &[&names, &epochs, &heads, &obsolete, &owners, &numbers, &parts], bytes)?;
        Ok(rows.iter().map(|row| row.get(0)).collect())
    }
}

fn encoded(append: &Append) -> Result<Vec<Cow<'_, [u8]>>, StoreError> {
    append.parts.iter().map(Part::bytes).collect()
}

impl Drop for Postgres {
    fn drop(&mut self) {
        self.heartbeat.abort();
    }
}

async fn prepare_schema(database: &Address) -> Result<(), StoreError> {
    let connection = database.connect().await?;
    let prepare = async {
        let client = &connection.client;
        // The number spells "labeld". The timeout frees the lock should this daemon freeze.
        let begin = "BEGIN; SET LOCAL idle_in_transaction_session_timeout = '5s'; SELECT pg_advisory_xact_lock(119165519096932)";
        client.batch_execute(begin).await?;
        if client
            .query("SELECT FROM pg_tables WHERE schemaname = 'labeld' AND tablename = 'meta'", &[])
            .await?
            .is_empty()
        {
            client.batch_execute(include_str!("schema.sql")).await?;
        }
        let format: i32 = client.query_one("SELECT format FROM labeld.meta", &[]).await?.try_get(0)?;
        client.batch_execute("COMMIT").await.map(|()| format.unsigned_abs())
    };
    match prepare.await.map_err(|error| StoreError::Failed(describe(&error)))? {
        FORMAT => Ok(()),
        other => Err(StoreError::Newer(other)),
    }
}

impl Store for Postgres {
    fn create(&self, name: &str, append: Append) -> Result<Claim, StoreError> {
        let (term, bytes) = (self.own_id()?, append.parts.iter().map(Part::size).sum());
        let rows = self.query(
            &self.others,
            CREATE,
            &[&name, &term, &append.head, &(append.first as i64), &encoded(&append)?],
            bytes,
        )?;
        rows.first().map(|row| Claim { term, epoch: row.get(0) }).ok_or(StoreError::Exists)
    }

    fn open(&self, name: &str) -> Result<Option<(Claim, Vec<u8>)>, StoreError> {
        let term = self.own_id()?;
        self.query(&self.others, EVICT, &[&name, &term], 0)?;
        let rows = self.query(&self.others, CLAIM, &[&name, &term], 0)?;
        let claimed = |row: &Row| Some((Claim { term, epoch: row.get::<_, Option<i64>>(0)? }, row.get(1)));
        rows.first().map(|row| claimed(row).ok_or(StoreError::Elsewhere)).transpose()
    }

    fn read(&self, name: &str, first: u64, reader: Reader) -> Result<(), StoreError> {
        let mut next = first as i64;
        loop {
            let rows = self.query(&self.others, READ, &[&name, &next, &PAGE], 64 << 20)?;
            for row in &rows {
                next = row.get::<_, i64>(0) + 1;
                reader(next as u64 - 1, row.get(1))?;
            }
            if rows.len() < PAGE as usize {
                return Ok(());
            }
        }
    }

    fn append(&self, name: &str, claim: Claim, append: Append) -> Result<(), StoreError> {
        let commit = |writes: Vec<(String, Claim, Append)>| {
            let written = self.commit(&writes);
            let result = |name| {
                written.as_ref().map_err(Clone::clone)?.contains(name).then_some(()).ok_or(StoreError::Elsewhere)
            };
            writes.iter().map(|write| result(&write.0)).collect()
        };
        let result = self.group.submit((name.into(), claim, append), commit);
        result.unwrap_or(Err(StoreError::Uncertain("the commit panicked".into())))
    }

    fn delete(&self, name: &str, claim: Claim) -> Result<(), StoreError> {
        self.query(&self.others, DELETE, &[&name, &claim.epoch], 64 << 20)?
            .first()
            .map(drop)
            .ok_or(StoreError::Elsewhere)
    }

    fn list(&self, prefix: &str, after: &str, limit: usize) -> Result<Vec<(String, Vec<u8>)>, StoreError> {
        let rows = self.query(&self.others, LIST, &[&prefix, &after, &(limit as i64)], 0)?;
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
        let _ = self.query(&self.others, RELEASE, &[&name, &claim.epoch], 0);
    }
}

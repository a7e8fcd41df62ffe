//! A node's one lease, on the database's clock, which covers all the sessions that it owns.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use parking_lot::RwLock;
use tokio::time::MissedTickBehavior;
use tokio_postgres::types::Type;

use super::link::{Link, Parameters};
use crate::postgres::Address;
use crate::store::{FORMAT, StoreError};

const JOIN: &str = "
    INSERT INTO labeld.nodes (address, expires, format) VALUES ($1, clock_timestamp() + make_interval(secs => $2), $3)
    RETURNING id";
/// Renews the lease if its row is still there, and lists the living nodes. A node that expired long
/// ago is removed; one that expired just now only when somebody wants a session of its.
const RENEW: &str = "
    WITH renewed AS (
        UPDATE labeld.nodes SET expires = clock_timestamp() + make_interval(secs => $2) WHERE id = $1 RETURNING id, address
    ), removed AS (
        DELETE FROM labeld.nodes WHERE id <> $1 AND expires < clock_timestamp() - interval '1 hour'
    )
    SELECT id, address FROM renewed
    UNION ALL SELECT id, address FROM labeld.nodes WHERE id <> $1 AND expires > clock_timestamp()";
const LEAVE: &str = "DELETE FROM labeld.nodes WHERE id = $1";
/// Removes some of the ephemeral sessions whose nodes have gone. No list shows them meanwhile.
const TIDY: &str = "
    DELETE FROM labeld.sessions WHERE owner IS NULL AND name IN (
        SELECT name FROM labeld.sessions WHERE owner IS NULL AND is_ephemeral LIMIT 5000 FOR UPDATE SKIP LOCKED
    )";
const TIDY_EVERY: Duration = Duration::from_secs(300);

/// A member of the cluster.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Node {
    pub id: i64,
    pub address: String,
}

#[derive(Default)]
struct State {
    id: Option<i64>,
    /// Until when the lease is sure to hold, counted from before the heartbeat was sent.
    until: Option<Instant>,
    nodes: Vec<Node>,
    is_connected: bool,
}

pub(super) struct Lease {
    /// A link of its own, so that no large write delays a heartbeat.
    link: Link,
    address: String,
    pub length: Duration,
    state: RwLock<State>,
}

impl Lease {
    pub fn new(database: &Address, address: String, length: Duration) -> Self {
        Self { link: Link::new(database, 1), address, length, state: RwLock::default() }
    }

    pub fn term(&self) -> Option<i64> {
        let state = self.state.read();
        state.id.filter(|_| state.until.is_some_and(|until| Instant::now() < until))
    }

    /// Whether the last heartbeat was answered.
    pub fn is_connected(&self) -> bool {
        self.state.read().is_connected && self.term().is_some()
    }

    pub fn nodes(&self) -> Vec<Node> {
        self.state.read().nodes.clone()
    }

    /// Renews the lease five times in its length, for ever.
    pub async fn keep(self: Arc<Self>) {
        let mut beats = tokio::time::interval((self.length / 5).max(Duration::from_millis(1)));
        beats.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let mut tidied = Instant::now();
        loop {
            beats.tick().await;
            if let Err(error) = self.beat().await {
                tracing::warn!(%error, "a heartbeat failed");
            } else if tidied.elapsed() > TIDY_EVERY {
                tidied = Instant::now();
                // What is left is tried again the next time.
                let _ = self.link.query(TIDY, &[], self.length / 5).await;
            }
        }
    }

    pub async fn beat(&self) -> Result<(), StoreError> {
        let mut result = self.renew().await;
        if result.is_ok() && self.state.read().id.is_none() {
            tracing::warn!("the lease was lost, and with it this node's sessions");
            result = self.renew().await;
        }
        self.state.write().is_connected = result.is_ok();
        result
    }

    async fn renew(&self) -> Result<(), StoreError> {
        let (seconds, patience, known) = (self.length.as_secs_f64(), self.length / 2, self.state.read().id);
        let id = match known {
            Some(id) => id,
            None => {
                let format = FORMAT as i32;
                let parameters: Parameters =
                    &[(&self.address, Type::TEXT), (&seconds, Type::FLOAT8), (&format, Type::INT4)];
                let id = self.link.query(JOIN, parameters, patience).await?.first().map_or(0, |row| row.get(0));
                // Should the renewal fail, the next heartbeat goes on with this row.
                *self.state.write() = State { id: Some(id), ..State::default() };
                id
            }
        };
        let sent = Instant::now();
        let rows = self.link.query(RENEW, &[(&id, Type::INT8), (&seconds, Type::FLOAT8)], patience).await?;
        let nodes: Vec<_> = rows.iter().map(|row| Node { id: row.get(0), address: row.get(1) }).collect();
        let id = nodes.iter().any(|node| node.id == id).then_some(id);
        // The margin allows for clocks that run at different rates.
        *self.state.write() = State { id, until: Some(sent + self.length.mul_f64(0.9)), nodes, is_connected: true };
        Ok(())
    }

    /// Gives up the lease, and so all sessions, at once.
    pub async fn leave(&self) {
        let id = std::mem::take(&mut *self.state.write()).id;
        if let Err(error) = self.link.query(LEAVE, &[(&id, Type::INT8)], self.length / 2).await {
            tracing::warn!(%error, "the sessions pass on only when the lease runs out");
        }
    }
}

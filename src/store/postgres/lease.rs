//! A node's one lease, on the database's clock, which covers all the sessions that it owns.

use std::time::{Duration, Instant};

use parking_lot::RwLock;

use super::link::{Address, Link};
use crate::store::StoreError;

const JOIN: &str = "INSERT INTO labeld.nodes (address, expires) VALUES ($1, clock_timestamp() + make_interval(secs => $2)) RETURNING id";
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
        Self { link: Link::new(database), address, length, state: RwLock::default() }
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
                self.link.query(JOIN, &[&self.address, &seconds], patience).await?.first().map_or(0, |row| row.get(0))
            }
        };
        let sent = Instant::now();
        let rows = self.link.query(RENEW, &[&id, &seconds], patience).await?;
        let nodes: Vec<_> = rows.iter().map(|row| Node { id: row.get(0), address: row.get(1) }).collect();
        let id = nodes.iter().any(|node| node.id == id).then_some(id);
        // The margin allows for clocks that run at different rates.
        *self.state.write() = State { id, until: Some(sent + self.length.mul_f64(0.9)), nodes, is_connected: true };
        Ok(())
    }

    /// Gives up the lease, and so all sessions, at once.
    pub async fn leave(&self) {
        let id = std::mem::take(&mut *self.state.write()).id;
        if let Err(error) = self.link.query(LEAVE, &[&id], self.length / 2).await {
            tracing::warn!(%error, "the sessions pass on only when the lease runs out");
        }
    }
}

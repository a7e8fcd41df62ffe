//! What happens to sessions while nobody asks: expiry, unloading, making room, and the daemon's end.

use std::{
    sync::{Arc, atomic::Ordering},
    time::{Duration, Instant},
};

use futures_util::future::join_all;

use super::{Error, Mail, Memory, Need, Registry, Reservation, Session, now, resident};
use crate::model::{Id, Refusal};
use crate::store::format::Lifetime;

/// After this long unused, a session keeps no deltas for watchers that might resume.
const HISTORY_TIME: Duration = Duration::from_secs(300);
/// When memory is merely getting short, only sessions that have been unused this long are unloaded.
const RESTING_TIME: Duration = Duration::from_secs(5);
/// How long the batches that were accepted get to finish when the daemon stops.
const GRACE: Duration = Duration::from_millis(500);
/// Making room goes over the whole heap, so it is not tried for every call that is refused.
const RETRY_TIME: Duration = Duration::from_millis(100);
/// Between two looks at the memory in use, sessions with about this many features in all are unloaded.
const UNLOADED_FEATURES: u64 = 5000;

impl Session {
    fn idle_time(&self) -> Duration {
        Duration::from_millis(now().saturating_sub(self.last_used.load(Ordering::Relaxed)))
    }
}

impl Registry {
    /// Expires features, and ends sessions that are unused or no longer this node's. It blocks, and
    /// is to be called a few times a second.
    pub fn sweep(self: &Arc<Self>) {
        let has_lease = self.context.store.as_ref().is_none_or(|store| store.term().is_some());
        let mut unused = Vec::new();
        for session in self.all() {
            // An ephemeral session is worth keeping for as long as the lease may come back.
            if session.check_lease().is_err() && (has_lease || session.lifetime == Lifetime::Stored) {
                session.close(Error::Unavailable("this node has lost its lease"));
            }
            session.interrupt_if_late();
            if session.check_open().is_err() {
                self.sessions.remove_if(&session.name, |_, current| Arc::ptr_eq(current, &session));
                continue;
            }
            // The registry and this loop hold it; anyone else is a call, a watcher or the writer.
            if Arc::strong_count(&session) > 2 {
                session.touch();
            }
            let idle_time = session.idle_time();
            if idle_time > HISTORY_TIME {
                session.feed.lock().forget_history();
            }
            let patience = match session.lifetime {
                Lifetime::Ephemeral(patience) => patience.unwrap_or(Duration::MAX),
                Lifetime::Stored => self.context.unload_after,
            };
            if idle_time > patience {
                unused.push(session.name.clone());
            } else {
                session.expire_if_due();
                session.refresh_if_watched();
            }
        }
        for name in unused {
            if let Some(session) = self.take_unused(&name) {
                let registry = self.clone();
                self.context.runtime.spawn_blocking(move || registry.let_go(&session));
            }
        }
        if let Some(memory) = &self.context.memory {
            self.relieve(memory);
        }
    }

    /// Takes a session out of memory unless somebody holds it. Nobody can come to hold it meanwhile, so no call notices.
    pub(super) fn take_unused(&self, name: &str) -> Option<Arc<Session>> {
        let is_unused = |name: &Id, session: &Arc<Session>| {
            let is_unused = Arc::strong_count(session) == 1;
            if is_unused && session.store().is_some_and(|(store, _)| !store.is_shared()) {
                self.unloaded.insert(name.clone());
            }
            is_unused
        };
        self.sessions.remove_if(name, is_unused).map(|(_, session)| session)
    }

    /// Tells the store that a session has left memory. For an ephemeral one, that is its end.
    pub(super) fn let_go(&self, session: &Session) {
        let Some((store, claim)) = session.store() else { return };
        if session.lifetime == Lifetime::Stored {
            store.release(&session.name, claim);
            self.context.metrics.unloads.inc();
            self.context.metrics.note_features(&session.name, session.head().totals);
        } else if let Err(error) = store.delete(&session.name, claim) {
            tracing::debug!(session = %session.name, %error, "an ephemeral session stays listed until it is asked for");
        }
    }

    /// Speaks for the memory that a call needs, and unloads unused sessions if it takes that. It may block.
    pub fn reserve(&self, need: impl FnOnce() -> Need) -> Result<Reservation, Refusal> {
        let Some(memory) = &self.context.memory else { return Ok(Reservation::default()) };
        let need = need();
        let refusal = match memory.try_reserve(need) {
            Ok(reservation) => return Ok(reservation),
            Err(refusal) => refusal,
        };
        if !memory.could_ever_hold(need) {
            return Err(refusal);
        }
        // One call at a time makes room. After an attempt in vain, the calls that follow it are refused at once.
        let mut failed_at = self.failed_to_make_room.lock();
        if failed_at.is_none_or(|time| time.elapsed() > RETRY_TIME) {
            resident::give_back();
            self.unload_until(Duration::ZERO, || memory.try_reserve(need).is_ok());
            *failed_at = memory.try_reserve(need).is_err().then(Instant::now);
        }
        memory.try_reserve(need)
    }

    fn relieve(&self, memory: &Memory) {
        if memory.is_crowded() {
            self.unload_until(RESTING_TIME, || !memory.is_crowded());
        }
        // While a session is being loaded, the memory does not show yet what it will take.
        if !memory.is_overfull() && self.locks.is_empty() {
            memory.end_excess();
        }
        if memory.is_overfull() {
            for session in self.all() {
                session.feed.lock().forget_history();
                if session.idle_time() < RESTING_TIME {
                    session.post(Mail::BetweenCommits(Box::new(|writer, _| writer.ledger.shed())));
                }
            }
            resident::give_back();
        }
    }

    /// Unloads stored sessions that have been unused for `least_idle`, the longest unused first.
    fn unload_until(&self, least_idle: Duration, is_enough: impl Fn() -> bool) {
        let mut candidates: Vec<(Duration, Id)> = Vec::new();
        for session in self.all() {
            if session.claim.is_some() && session.lifetime == Lifetime::Stored && session.idle_time() >= least_idle {
                candidates.push((session.idle_time(), session.name.clone()));
            }
        }
        candidates.sort_unstable();
        while !candidates.is_empty() && !is_enough() {
            let mut features = 0;
            while features < UNLOADED_FEATURES
                && let Some((_, name)) = candidates.pop()
            {
                if let Some(session) = self.take_unused(&name) {
                    features += 20 + session.head().totals.features();
                    self.let_go(&session);
                }
            }
            resident::give_back();
        }
    }

    /// Closes every session. Batches that were accepted finish if they are quick, and otherwise leave no trace.
    pub async fn stop(&self) {
        self.is_stopping.store(true, Ordering::SeqCst);
        let sessions = self.all();
        let close = |_: &mut _, session: &Session| session.close(Error::STOPPING);
        let mut drained = std::pin::pin!(join_all(sessions.iter().map(|session| session.between_commits(close))));
        if tokio::time::timeout(GRACE, &mut drained).await.is_err() {
            sessions.iter().for_each(|session| session.close(Error::STOPPING));
            drained.await;
        }
    }

    /// What there is, for the log.
    pub fn summary(&self) -> String {
        let features: u64 = self.all().iter().map(|session| session.head().totals.features()).sum();
        let on_disk = self.unloaded.len().saturating_sub(self.damaged.len());
        let damaged = self.damaged.len();
        let loaded = self.sessions.len();
        format!("sessions loaded: {loaded}, with {features} features; left on disk: {on_disk}; damaged: {damaged}")
    }

    pub fn render_metrics(&self) -> String {
        let totals: Vec<_> =
            self.all().iter().filter(|session| session.screen.is_none()).map(|session| session.head().totals).collect();
        let shares: Vec<_> =
            totals.iter().filter(|t| t.weight() > 0.0).map(|t| t.shown_weight() / t.weight()).collect();
        let mean_share = if shares.is_empty() { 1.0 } else { shares.iter().sum::<f64>() / shares.len() as f64 };
        let metrics = &self.context.metrics;
        metrics.sessions.set(totals.len() as i64);
        metrics.screens.set(self.screens.load(Ordering::Relaxed) as i64);
        metrics.damaged_sessions.set(self.damaged.len() as i64);
        metrics.features.set(totals.iter().map(|totals| totals.features() as i64).sum());
        metrics.shown_weight_ratio.set(mean_share);
        metrics.resident_bytes.set(resident::resident() as i64);
        for (name, series) in &metrics.named_sessions {
            // A session that has been unloaded has not changed since.
            if !self.unloaded.contains(name) {
                series.features.set(self.loaded(name).map_or(0, |session| session.head().totals.features() as i64));
            }
        }
        metrics.render()
    }
}

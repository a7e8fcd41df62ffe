//! The sessions of a daemon: making, loading, listing and ending them.

use std::{
    collections::BTreeMap,
    hash::BuildHasher,
    num::NonZeroUsize,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering},
    },
    time::Duration,
};

use dashmap::DashMap;
use parking_lot::{Mutex, MutexGuard, RwLock};
use tokio::{runtime::Handle, sync::Semaphore};

use super::{
    BACKLOG, Error, Limits, Mailbox, Metrics, Session, Work, blocking,
    feed::Feed,
    log::{self, Log, Replay},
    now,
    view::View,
    writer::{Job, Writer},
};
use crate::model::{Id, Invalid, Settings};
use crate::store::{
    Claim, Store, StoreError,
    format::{Head, Lifetime},
};
use crate::text::Fonts;

/// After this long unused, a session keeps no deltas for watchers that might resume.
const HISTORY_TIME: Duration = Duration::from_secs(300);

/// What all sessions share.
pub(crate) struct Context {
    pub store: Option<Arc<dyn Store>>,
    pub fonts: Fonts,
    pub limits: Limits,
    pub threads: Option<NonZeroUsize>,
    /// How long a session of a shared store stays in memory unused.
    pub unload_after: Duration,
    pub metrics: Metrics,
    pub runtime: Handle,
}

pub(crate) struct Registry {
    pub context: Arc<Context>,
    sessions: DashMap<Id, Arc<Session>>,
    /// A session is made, loaded or removed under the lock that its name hashes to.
    locks: [Mutex<()>; 256],
    hasher: foldhash::fast::RandomState,
    is_stopping: AtomicBool,
}

pub(crate) fn check_name(name: &str) -> Result<(), Invalid> {
    let is_plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.:".contains(&byte));
    match is_plain && name.len() <= 128 && name.starts_with(|first: char| first.is_ascii_alphanumeric()) {
        true => Ok(()),
        false => Err(Invalid::new(
            "session",
            "must be 1 to 128 ASCII letters, digits and - _ . : and start with a letter or digit",
        )),
    }
}

impl Registry {
    /// Blocks while it loads every session of a store that is this daemon's alone.
    pub fn open(context: Context) -> Result<Arc<Self>, Error> {
        let (sessions, hasher, is_stopping) = Default::default();
        let registry = Self {
            context: Arc::new(context),
            sessions,
            locks: std::array::from_fn(|_| Mutex::new(())),
            hasher,
            is_stopping,
        };
        if let Some(store) = registry.context.store.as_ref().filter(|store| !store.is_shared()) {
            store.list("", "", usize::MAX)?.iter().try_for_each(|(name, _)| registry.load(name).map(drop))?;
        }
        Ok(Arc::new(registry))
    }

    fn lock(&self, name: &str) -> MutexGuard<'_, ()> {
        self.locks[self.hasher.hash_one(name) as usize % self.locks.len()].lock()
    }

    fn check_running(&self) -> Result<(), Error> {
        if self.is_stopping.load(Ordering::SeqCst) { Err(Error::STOPPING) } else { Ok(()) }
    }

    /// The session, if it is in memory and may be served.
    pub fn loaded(&self, name: &str) -> Option<Arc<Session>> {
        let session = self.sessions.get(name)?.clone();
        (session.check_open().is_ok() && session.check_lease().is_ok()).then_some(session)
    }

    pub async fn get(self: &Arc<Self>, name: &str) -> Result<Arc<Session>, Error> {
        self.check_running()?;
        if let Some(session) = self.loaded(name) {
            session.touch();
            return Ok(session);
        }
        check_name(name)?;
        let (registry, name) = (self.clone(), Id::from(name));
        blocking(move || (registry.lock(&name), registry.load(&name)).1).await
    }

    fn load(&self, name: &str) -> Result<Arc<Session>, Error> {
        if let Some(session) = self.loaded(name) {
            return Ok(session);
        }
        let missing = || Error::NoSession(name.into());
        let store = self.context.store.as_ref().ok_or_else(missing)?;
        let (claim, head) = store.open(name)?.ok_or_else(missing)?;
        let head = Head::decode(&head)?;
        if head.lifetime != Lifetime::Stored {
            store.delete(name, claim)?;
            return Err(Error::Gone(name.into()));
        }
        if store.is_shared() {
            self.context.limits.sessions(self.sessions.len() + 1).inspect_err(|_| store.release(name, claim))?;
        }
        let mut replay = Replay::new(&head, u32::MAX as usize);
        store.read(name, head.log.start, &mut |number, part| replay.read(number, part))?;
        Ok(self.install(name, &head, Some(claim), replay.finish()?))
    }

    fn install(
        &self,
        name: &str,
        head: &Head,
        claim: Option<Claim>,
        Replay { state, ledger, log, .. }: Replay,
    ) -> Arc<Session> {
        let writer = Writer::new(state.clone(), ledger, log, &self.context);
        let session = Arc::new(Session {
            name: name.into(),
            incarnation: head.incarnation,
            lifetime: head.lifetime,
            claim,
            context: self.context.clone(),
            backlog: Arc::new(Semaphore::new(BACKLOG)),
            feed: Mutex::new(Feed::new(&state)),
            view: RwLock::new(View::new(state)),
            last_used: AtomicU64::new(now()),
            next_expiry: AtomicU64::new(writer.next_expiry()),
            mailbox: Mutex::new(Mailbox { jobs: Default::default(), writer: Some(Box::new(writer)) }),
        });
        if let Some(stale) = self.sessions.insert(name.into(), session.clone()) {
            stale.close(Error::Unavailable("the session was loaded again"));
        }
        session
    }

    pub async fn create(
        self: &Arc<Self>,
        name: Id,
        settings: Settings,
        lifetime: Lifetime,
    ) -> Result<Arc<Session>, Error> {
        settings.check().map_err(|fault| fault.within("settings"))?;
        let (registry, head) = (self.clone(), Head { lifetime, settings: Arc::new(settings), ..Head::default() });
        blocking(move || registry.establish(&name, head.clone(), Replay::new(&head, 0))).await
    }

    /// Makes a session from the bytes of a backup file.
    pub async fn restore(self: &Arc<Self>, name: Id, file: Vec<u8>) -> Result<Arc<Session>, Error> {
        let registry = self.clone();
        blocking(move || {
            let limits = &registry.context.limits;
            let (head, replay) = log::read_backup(&file, limits.features).map_err(|error| match error {
                StoreError::Damaged(cause) => Invalid::new("data", format!("is not a whole backup: {cause}")),
                other => Invalid::new("data", format!("cannot be restored: {other}")),
            })?;
            limits.features(replay.state.records.len())?;
            limits.obstacles(replay.state.obstacles.len())?;
            limits.zoom_levels(head.settings.space.levels().len())?;
            registry.establish(&name, head, replay)
        })
        .await
    }

    fn establish(&self, name: &str, head: Head, mut replay: Replay) -> Result<Arc<Session>, Error> {
        check_name(name)?;
        self.check_running()?;
        let _lock = self.lock(name);
        match self.load(name) {
            Err(Error::NoSession(_) | Error::Gone(_)) => self.context.limits.sessions(self.sessions.len() + 1)?,
            Ok(_) | Err(Error::Store(StoreError::Elsewhere)) => return Err(Error::Exists(name.into())),
            Err(error) => return Err(error),
        }
        let head = Head { incarnation: fastrand::u64(..) ^ now(), ..head };
        // A shared store also lists ephemeral sessions, so that calls find their node.
        let is_stored = head.lifetime == Lifetime::Stored;
        let mut claim = None;
        if let Some(store) = self.context.store.as_ref().filter(|store| is_stored || store.is_shared()) {
            let steps = log::whole(&replay.state, &replay.ledger).filter(|_| is_stored);
            let (append, log) = Log::default().extended(head.clone(), (&replay.state, &replay.ledger), steps, 0)?;
            let exists = |error| if let StoreError::Exists = error { Error::Exists(name.into()) } else { error.into() };
            (claim, replay.log) = (Some(store.create(name, append).map_err(exists)?), log);
        }
        Ok(self.install(name, &head, claim, replay))
    }

    pub async fn delete(self: &Arc<Self>, name: &str) -> Result<(), Error> {
        let registry = self.clone();
        self.get(name).await?.errand(move |_, session| registry.remove(session, true)).await?
    }

    /// Takes a session out of memory, and with `for_good` out of the store. Runs on its writer.
    fn remove(&self, session: &Session, for_good: bool) -> Result<(), Error> {
        let _lock = self.lock(&session.name);
        session.check_open()?;
        let result = match session.claim.zip(self.context.store.as_ref()) {
            Some((claim, store)) if for_good => store.delete(&session.name, claim),
            Some((claim, store)) => {
                store.release(&session.name, claim);
                Ok(())
            }
            None => Ok(()),
        };
        let is_gone = for_good && result.is_ok();
        session.close(if is_gone {
            Error::NoSession(session.name.clone())
        } else {
            Error::Unavailable("the session was unloaded")
        });
        self.sessions.remove(&session.name);
        Ok(result?)
    }

    /// The first `limit` sessions that start with `prefix` and come after `after`.
    pub async fn list(self: &Arc<Self>, prefix: String, after: String, limit: usize) -> Result<Vec<(Id, Head)>, Error> {
        let registry = self.clone();
        blocking(move || {
            let mut found = BTreeMap::new();
            if let Some(store) = registry.context.store.as_ref().filter(|store| store.is_shared()) {
                for (name, head) in store.list(&prefix, &after, limit)? {
                    found.insert(name.into(), Head::decode(&head)?);
                }
            }
            let own = registry
                .all()
                .into_iter()
                .filter(|s| s.name.starts_with(&prefix) && *s.name > *after && s.check_open().is_ok());
            found.extend(own.map(|session| (session.name.clone(), session.head())));
            Ok(found.into_iter().take(limit).collect())
        })
        .await
    }

    fn all(&self) -> Vec<Arc<Session>> {
        self.sessions.iter().map(|entry| entry.value().clone()).collect()
    }

    /// Expires features, and ends sessions that are unused or no longer this node's. To be called a few times a second.
    pub fn sweep(self: &Arc<Self>) {
        let (time, store) = (now(), self.context.store.as_ref());
        let (term, is_shared) = (store.and_then(|store| store.term()), store.is_some_and(|store| store.is_shared()));
        for session in self.all() {
            // An ephemeral session is worth keeping for as long as the lease may come back.
            if session.check_lease().is_err() && (term.is_some() || session.lifetime == Lifetime::Stored) {
                session.close(Error::Unavailable("this node has lost its lease"));
            }
            if session.check_open().is_err() {
                self.sessions.remove_if(&session.name, |_, current| Arc::ptr_eq(current, &session));
                continue;
            }
            // The registry and this loop hold it; anyone else is a call, a watcher or the writer.
            if Arc::strong_count(&session) > 2 {
                session.touch();
            }
            let idle = Duration::from_millis(time.saturating_sub(session.last_used.load(Ordering::Relaxed)));
            let patience = match session.lifetime {
                Lifetime::Ephemeral(idle_time) => idle_time,
                Lifetime::Stored => is_shared.then_some(self.context.unload_after),
            };
            if idle > HISTORY_TIME {
                session.feed.lock().forget_history();
            }
            if patience.is_some_and(|patience| idle > patience) {
                let (registry, for_good) = (self.clone(), session.lifetime != Lifetime::Stored);
                session.post(Job::Errand(Box::new(move |_, session| _ = registry.remove(session, for_good))));
            } else if session.next_expiry.load(Ordering::Relaxed) <= time {
                // Should the commit fail, it is tried again in a second.
                session.next_expiry.store(time + 1000, Ordering::Relaxed);
                let reply = tokio::sync::oneshot::channel().0;
                session.post(Job::Batch { work: Work::Expire, ticket: None, line: None, reply, _permit: None });
            }
        }
    }

    /// Lets the batches that were accepted finish, and closes every session.
    pub async fn stop(&self) {
        self.is_stopping.store(true, Ordering::SeqCst);
        let sessions = self.all();
        futures_util::future::join_all(
            sessions.iter().map(|session| session.errand(|_, session| session.close(Error::STOPPING))),
        )
        .await;
    }

    pub fn render_metrics(&self) -> String {
        let totals: Vec<_> = self.all().iter().map(|session| session.head().totals).collect();
        let shares: Vec<_> =
            totals.iter().filter(|t| t.weight() > 0.0).map(|t| t.shown_weight() / t.weight()).collect();
        let metrics = &self.context.metrics;
        metrics.sessions.set(totals.len() as i64);
        metrics.features.set(totals.iter().map(|totals| totals.features() as i64).sum());
        metrics.shown_weight_ratio.set(if shares.is_empty() {
            1.0
        } else {
            shares.iter().sum::<f64>() / shares.len() as f64
        });
        metrics.render()
    }
}

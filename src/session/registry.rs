//! The sessions of a daemon: making, loading, listing and deleting them.

use std::{
    collections::BTreeMap,
    num::NonZeroUsize,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicUsize, Ordering},
    },
    time::{Duration, Instant},
};

use dashmap::{DashMap, DashSet};
use parking_lot::Mutex;
use tokio::runtime::Handle;

use super::{
    Error, Limits, Memory, Metrics, Need, Reservation, Session, blocking, is_screen_name,
    log::Commit,
    replay::{self, Contents},
    resident, unique_number,
};
use crate::model::{Id, Invalid, Settings};
use crate::store::{
    Claim, Store, StoreError,
    format::{Head, Lifetime},
};
use crate::text::{Fonts, Ruler};

/// What all sessions share.
pub(crate) struct Context {
    pub store: Option<Arc<dyn Store>>,
    pub fonts: Fonts,
    /// The same fonts, as all screens share them.
    pub ruler: Ruler,
    pub limits: Limits,
    pub memory: Option<Memory>,
    pub threads: Option<NonZeroUsize>,
    /// How long a stored session stays in memory unused.
    pub unload_after: Duration,
    pub metrics: Metrics,
    pub runtime: Handle,
}

pub(crate) struct Registry {
    pub context: Arc<Context>,
    pub(super) sessions: DashMap<Id, Arc<Session>>,
    /// The sessions that are not in memory, of a store that is this daemon's alone.
    pub(super) unloaded: DashSet<Id>,
    /// The sessions that could not be read, and why.
    pub(super) damaged: DashMap<Id, String>,
    /// A session is made, loaded or deleted under the lock of its name.
    pub(super) locks: DashMap<Id, Arc<Mutex<()>>>,
    /// How many of the sessions are screens.
    pub screens: Arc<AtomicUsize>,
    pub(super) is_stopping: AtomicBool,
    pub(super) failed_to_make_room: Mutex<Option<Instant>>,
}

/// What becomes of a stored session that is too large for the memory limit.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Oversize {
    Refuse,
    /// For a caller who may make it smaller.
    Load,
}

/// A session as a list shows it.
pub(crate) struct Listed {
    pub name: Id,
    pub head: Head,
    /// Why it cannot be read, if that is known.
    pub damage: Option<String>,
}

pub(crate) fn check_name(name: &str) -> Result<(), Invalid> {
    let is_plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.:".contains(&byte));
    if is_plain && name.len() <= 128 && name.starts_with(|first: char| first.is_ascii_alphanumeric()) {
        return Ok(());
    }
    Err(Invalid::new("session", "must be 1 to 128 ASCII letters, digits and - _ . : and start with a letter or digit"))
}

impl Registry {
    /// Blocks while it loads the sessions of a store that is this daemon's alone, as far as they fit.
    pub fn open(context: Context) -> Result<Arc<Self>, Error> {
        let registry = Arc::new(Self {
            context: Arc::new(context),
            sessions: DashMap::new(),
            unloaded: DashSet::new(),
            damaged: DashMap::new(),
            locks: DashMap::new(),
            screens: Arc::default(),
            is_stopping: AtomicBool::new(false),
            failed_to_make_room: Mutex::new(None),
        });
        let Some(store) = registry.context.store.as_ref().filter(|store| !store.is_shared()) else {
            return Ok(registry);
        };
        for (name, head) in store.list("", "", usize::MAX)? {
            registry.unloaded.insert(name.as_str().into());
            let head = Head::glance(&head).unwrap_or_default();
            registry.context.metrics.note_features(&name, head.totals);
            if registry.context.memory.as_ref().is_some_and(|memory| memory.try_reserve(need_of(&head)).is_err()) {
                continue;
            }
            match registry.load(&name, Oversize::Refuse) {
                Ok(_) | Err(Error::Unreadable { .. } | Error::Refused(_)) => {}
                Err(error) => return Err(error),
            }
        }
        Ok(registry)
    }

    /// Runs `work` off the async threads, while no other call makes, loads or deletes a session of this name.
    pub(super) async fn locked<T: Send + 'static>(
        self: &Arc<Self>,
        name: &str,
        work: impl FnOnce(&Arc<Self>, &str) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        check_name(name.strip_prefix(super::screen::PREFIX).unwrap_or(name))?;
        let (registry, name) = (self.clone(), Id::from(name));
        blocking(move || {
            let lock = registry.locks.entry(name.clone()).or_default().clone();
            let guard = lock.lock();
            let result = registry.check_running().and_then(|()| work(&registry, &name));
            drop(guard);
            drop(lock);
            registry.locks.remove_if(&name, |_, lock| Arc::strong_count(lock) == 1);
            result
        })
        .await
    }

    fn check_running(&self) -> Result<(), Error> {
        if self.is_stopping.load(Ordering::SeqCst) { Err(Error::STOPPING) } else { Ok(()) }
    }

    /// The session, if it is in memory and may be served.
    pub fn loaded(&self, name: &str) -> Option<Arc<Session>> {
        let session = self.sessions.get(name)?.clone();
        session.check_served().is_ok().then_some(session)
    }

    pub async fn get(self: &Arc<Self>, name: &str) -> Result<Arc<Session>, Error> {
        self.get_with(name, Oversize::Refuse).await
    }

    pub async fn get_with(self: &Arc<Self>, name: &str, oversize: Oversize) -> Result<Arc<Session>, Error> {
        self.check_running()?;
        if let Some(session) = self.loaded(name) {
            session.touch();
            return Ok(session);
        }
        self.locked(name, move |registry, name| registry.load(name, oversize)).await
    }

    pub(super) fn load(self: &Arc<Self>, name: &str, oversize: Oversize) -> Result<Arc<Session>, Error> {
        if let Some(session) = self.loaded(name) {
            return Ok(session);
        }
        let (store, claim, head) = self.take_over(name)?;
        let result = self.read(store, name, claim, &head, oversize);
        match &result {
            Err(Error::Gone(_)) => {}
            // The claim stays, so that the node which knows of the damage is the one that is asked.
            Err(Error::Store(cause @ StoreError::Damaged(_))) => return Err(self.note_unreadable(name, cause)),
            Err(Error::Store(StoreError::Newer(_) | StoreError::UnknownField)) if store.is_shared() => {
                store.release(name, claim);
                return Err(Error::Unavailable("the session needs a newer release than this node runs"));
            }
            Err(Error::Store(cause @ (StoreError::Newer(_) | StoreError::UnknownField))) => {
                return Err(self.note_unreadable(name, cause));
            }
            Err(_) => {
                store.release(name, claim);
                resident::give_back_unless_dear();
            }
            Ok(_) => self.forget(name),
        }
        result
    }

    /// Claims a stored session, and returns its head.
    pub(super) fn take_over(&self, name: &str) -> Result<(&dyn Store, Claim, Vec<u8>), Error> {
        if let Some(store) = self.context.store.as_deref().filter(|_| !is_screen_name(name))
            && let Some((claim, head)) = store.open(name)?
        {
            if let Some((_, stale)) = self.sessions.remove(name) {
                stale.close(Error::Unavailable("the session was loaded again"));
            }
            return Ok((store, claim, head));
        }
        self.forget(name);
        Err(Error::NoSession(name.into()))
    }

    fn read(
        self: &Arc<Self>,
        store: &dyn Store,
        name: &str,
        claim: Claim,
        head: &[u8],
        oversize: Oversize,
    ) -> Result<Arc<Session>, Error> {
        let head = Head::decode(head)?;
        if head.lifetime != Lifetime::Stored {
            store.delete(name, claim)?;
            return Err(Error::Gone(name.into()));
        }
        if store.is_shared() {
            self.context.limits.sessions(self.count() + 1)?;
        }
        let mut is_exceeding = false;
        let mut reserve = |step: Need, whole: Need| match (self.reserve(|| step), &self.context.memory) {
            (Err(_), Some(memory))
                if oversize == Oversize::Load && memory.may_exceed_for(whole) && (is_exceeding || memory.exceed()) =>
            {
                is_exceeding = true;
                Ok(Reservation::default())
            }
            (result, _) => result,
        };
        let stored = need_of(&head);
        let reserved = reserve(stored, stored.with_names_at_a_guess(&head.settings))?;
        let (contents, has_stray_parts) = replay::read_log(store, name, &head)?;
        drop(reserved);
        let engine = Need::of_engine(&contents.state);
        let _reserved = reserve(engine, Need::growth(stored.growth + engine.growth))?;
        if is_exceeding {
            tracing::warn!(session = name, "the session is too large for --max-memory: it is loaded, but may not grow");
        }
        if has_stray_parts {
            // They only take room, so the session is served even if they stay.
            let _ = store.append(name, claim, contents.log.cleanup());
        }
        self.install(Session::start(self, name, &head, Some(claim), contents))
    }

    fn note_unreadable(&self, name: &str, cause: &StoreError) -> Error {
        let error = Error::Unreadable { name: name.into(), cause: cause.clone() };
        if self.damaged.insert(name.into(), cause.to_string()).is_none() {
            tracing::error!(session = name, "{error}");
        }
        error
    }

    pub(super) fn install(&self, session: Arc<Session>) -> Result<Arc<Session>, Error> {
        if let Some(stale) = self.sessions.insert(session.name.clone(), session.clone()) {
            stale.close(Error::Unavailable("the session was loaded again"));
        }
        // The daemon may have closed all other sessions meanwhile.
        self.check_running().inspect_err(|error| session.close(error.clone()))?;
        session.check_open().map(|()| session)
    }

    /// The sessions that count towards the limit.
    fn count(&self) -> usize {
        (self.sessions.len() + self.unloaded.len()).saturating_sub(self.screens.load(Ordering::Relaxed))
    }

    pub async fn create(
        self: &Arc<Self>,
        name: &str,
        settings: Settings,
        lifetime: Lifetime,
    ) -> Result<Arc<Session>, Error> {
        check_name(name)?;
        settings.check().map_err(|fault| fault.within("settings"))?;
        let head = Head { lifetime, settings: Arc::new(settings), ..Head::default() };
        self.locked(name, move |registry, name| {
            let _reserved = registry.reserve(|| need_of(&head))?;
            registry.check_free(name)?;
            let contents = Contents::empty(&head);
            registry.establish(name, head, contents)
        })
        .await
    }

    pub(super) fn check_free(self: &Arc<Self>, name: &str) -> Result<(), Error> {
        match self.load(name, Oversize::Refuse) {
            Err(Error::NoSession(_) | Error::Gone(_)) => Ok(self.context.limits.sessions(self.count() + 1)?),
            Ok(_) | Err(Error::Store(StoreError::Elsewhere)) => Err(Error::Exists(name.into())),
            Err(error) => Err(error),
        }
    }

    pub(super) fn establish(
        self: &Arc<Self>,
        name: &str,
        head: Head,
        mut contents: Contents,
    ) -> Result<Arc<Session>, Error> {
        let head = Head { incarnation: unique_number(), log: Default::default(), is_draft: false, ..head };
        let is_stored = head.lifetime == Lifetime::Stored;
        // A shared store also lists ephemeral sessions, so that calls find their node.
        let Some(store) = self.context.store.as_ref().filter(|store| is_stored || store.is_shared()) else {
            return self.install(Session::start(self, name, &head, None, contents));
        };
        let is_draft = is_stored && !contents.is_empty();
        let claim = match store.create(name, Head { is_draft, ..head.clone() }.encode(), !is_stored) {
            Err(StoreError::Exists) => return Err(Error::Exists(name.into())),
            other => other?,
        };
        if is_draft {
            let Contents { state, ledger, log, .. } = &mut contents;
            let (records, obstacles) = (&state.records, &state.obstacles);
            let commit = Commit { batches: &[], ledger, head: head.clone(), records, obstacles };
            if let Err(error) = log.write(commit, |append| store.append(name, claim, append)) {
                // If this fails too, the session counts as damaged, and can be restored again.
                let _ = store.delete(name, claim);
                return Err(error.into());
            }
        }
        self.install(Session::start(self, name, &head, Some(claim), contents))
    }

    /// Deletes a session without loading it, and without waiting for the batch that it is working on.
    pub async fn delete(self: &Arc<Self>, name: &str) -> Result<(), Error> {
        self.locked(name, |registry, name| registry.delete_now(name)).await
    }

    pub(super) fn delete_now(&self, name: &str) -> Result<(), Error> {
        if let Some(session) = self.loaded(name) {
            return self.end(&session);
        }
        let (store, claim, _) = self.take_over(name)?;
        store.delete(name, claim)?;
        self.forget(name);
        Ok(())
    }

    /// Takes a session out of memory and out of the store.
    fn end(&self, session: &Arc<Session>) -> Result<(), Error> {
        let result = session.store().map_or(Ok(()), |(store, claim)| store.delete(&session.name, claim));
        if result.is_ok() {
            self.forget(&session.name);
            session.close(Error::NoSession(session.name.clone()));
        } else {
            session.close(Error::Unavailable("the session has to be loaded again"));
        }
        self.sessions.remove_if(&session.name, |_, current| Arc::ptr_eq(current, session));
        Ok(result?)
    }

    /// Drops what is noted of a session while it is not in memory.
    pub(super) fn forget(&self, name: &str) {
        self.unloaded.remove(name);
        self.damaged.remove(name);
    }

    /// The first `limit` sessions that start with `prefix` and come after `after`.
    pub async fn list(self: &Arc<Self>, prefix: String, after: String, limit: usize) -> Result<Vec<Listed>, Error> {
        let registry = self.clone();
        blocking(move || {
            let mut found = BTreeMap::new();
            if let Some(store) = &registry.context.store {
                for (name, head) in store.list(&prefix, &after, limit)? {
                    let name = Id::from(name);
                    let (head, damage) = match Head::glance(&head) {
                        Ok(head) => (head, registry.damaged.get(&name).map(|cause| cause.clone())),
                        Err(cause) => (Head::default(), Some(cause.to_string())),
                    };
                    found.insert(name.clone(), Listed { name, head, damage });
                }
            }
            for session in registry.all() {
                let name = session.name.clone();
                let is_wanted = name.starts_with(&prefix) && is_screen_name(&name) == is_screen_name(&prefix);
                if is_wanted && *name > *after && session.check_served().is_ok() {
                    found.insert(name.clone(), Listed { name, head: session.head(), damage: None });
                }
            }
            Ok(found.into_values().take(limit).collect())
        })
        .await
    }

    pub(super) fn all(&self) -> Vec<Arc<Session>> {
        self.sessions.iter().map(|entry| entry.value().clone()).collect()
    }
}

fn need_of(head: &Head) -> Need {
    Need::of_session(head, head.log.bytes.min(2 * head.log.live_bytes))
}

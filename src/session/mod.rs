//! Sessions: one writer each, revisions, watchers, and the registry of them all.
//!
//! A batch goes into a session's mailbox. The `writer` repairs all batches that are waiting, appends
//! them to the `log`, and only then shows them in the `view` and on the `feed`.

mod audience;
mod backlog;
pub(crate) mod cgroup;
mod error;
mod feed;
mod interrupt;
mod ledger;
mod line;
mod log;
mod memory;
mod metrics;
mod need;
mod optimize;
mod readers;
mod registry;
mod replay;
mod replica;
mod resident;
mod restore;
mod screen;
mod seat;
mod source;
#[cfg(test)]
mod tests;
mod upkeep;
mod view;
mod watch;
mod work;
mod writer;

use std::{
    collections::VecDeque,
    sync::{
        Arc, Weak,
        atomic::{AtomicU64, Ordering},
    },
    time::{SystemTime, UNIX_EPOCH},
};

pub(crate) use error::Error;
use feed::Feed;
use interrupt::Interrupt;
pub(crate) use ledger::WINDOW;
pub(crate) use line::Line;
pub(crate) use memory::{Memory, Reservation};
pub(crate) use metrics::Metrics;
pub(crate) use need::Need;
use parking_lot::{Mutex, RwLock};
pub(crate) use readers::{Holding, ReaderShare};
pub(crate) use registry::{Context, Listed, Oversize, Registry, check_name};
use replay::Contents;
#[cfg(any(test, fuzzing))]
pub(crate) use replay::read_backup;
pub(crate) use replica::Tidings;
pub(crate) use screen::{Screen, is_screen_name};
pub(crate) use seat::Seat;
pub(crate) use source::Source;
use tokio::sync::{Semaphore, oneshot};
use tokio_util::sync::CancellationToken;
use view::View;
pub use watch::Restart;
pub(crate) use watch::{Event, QUIET, Token};
pub(crate) use work::Work;
pub(crate) use writer::Answer;
use writer::{Mail, Request, Sender, Writer};

use crate::engine::Engine;
use crate::geometry::Rect;
pub use crate::model::Limits;
use crate::model::{Delta, Explanation, Id, Invalid, Record, Refusal, Report, Scope, Settings, Totals, Viewport};
use crate::store::{
    Claim, Store,
    format::{Head, Lifetime, Ticket},
};

/// How many edits may wait in a mailbox before their senders have to wait too.
const BACKLOG: usize = 4096;

#[derive(Default)]
struct Mailbox {
    waiting: VecDeque<Mail>,
    /// Here while it has nothing to do, so that an idle session has no task and no thread.
    writer: Option<Box<Writer>>,
}

/// A session, for one stay in this daemon's memory.
pub(crate) struct Session {
    pub name: Id,
    /// The revision at which it was loaded.
    origin: Token,
    /// Names this stay, and so the revisions that are made during it.
    tenure: u64,
    lifetime: Lifetime,
    claim: Option<Claim>,
    pub screen: Option<Screen>,
    context: Arc<Context>,
    registry: Weak<Registry>,
    mailbox: Mutex<Mailbox>,
    backlog: Arc<Semaphore>,
    /// Whoever needs both locks takes this one first.
    view: RwLock<View>,
    feed: Mutex<Feed>,
    interrupt: Interrupt,
    /// Wakes tasks when the session is closed.
    closed: CancellationToken,
    /// In milliseconds since 1970.
    last_used: AtomicU64,
    next_expiry: AtomicU64,
}

fn now() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |time| time.as_millis() as u64)
}

/// A number that no other session and no other stay is likely to have.
fn unique_number() -> u64 {
    fastrand::u64(..) ^ now()
}

/// Runs work that may take a while off the async threads.
pub(crate) async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, Error> + Send + 'static,
) -> Result<T, Error> {
    tokio::task::spawn_blocking(work).await.unwrap_or(Err(Error::Panicked))
}

impl Session {
    /// Blocks while it builds the engine, and removes the features that have expired meanwhile.
    fn start(registry: &Arc<Registry>, name: &str, head: &Head, claim: Option<Claim>, contents: Contents) -> Arc<Self> {
        let Contents { state, ledger, log, screen } = contents;
        let session = Arc::new(Self {
            name: name.into(),
            origin: Token { incarnation: head.incarnation, revision: head.revision, tenure: head.tenure },
            tenure: unique_number(),
            lifetime: head.lifetime,
            claim,
            screen,
            context: registry.context.clone(),
            registry: Arc::downgrade(registry),
            mailbox: Mutex::default(),
            backlog: Arc::new(Semaphore::new(BACKLOG)),
            feed: Mutex::new(Feed::new(&state)),
            view: RwLock::new(View::new(state)),
            interrupt: Interrupt::default(),
            closed: CancellationToken::new(),
            last_used: AtomicU64::new(now()),
            next_expiry: AtomicU64::new(u64::MAX),
        });
        let writer = Box::new(Writer::new(&session, ledger, log));
        session.expire_if_due();
        writer.run(&session);
        session
    }

    /// Queues work, waiting while the mailbox is full. The future that it returns gives the answer.
    pub async fn submit(
        self: &Arc<Self>,
        work: Work,
        ticket: Option<Ticket>,
        line: Option<Arc<Line>>,
    ) -> impl Future<Output = Result<Answer, Error>> + use<> {
        let permit = self.backlog.clone().acquire_many_owned(work.room(BACKLOG) as u32).await.ok();
        let (reply, answer) = oneshot::channel();
        self.post(Mail::Request(Request { work, ticket, sender: Sender { line, reply: Some(reply) }, permit }));
        async { answer.await.unwrap_or(Err(Error::Panicked)) }
    }

    fn post(self: &Arc<Self>, mail: Mail) {
        let mut mailbox = self.mailbox.lock();
        mailbox.waiting.push_back(mail);
        if let Some(writer) = mailbox.writer.take() {
            let session = self.clone();
            self.context.runtime.spawn_blocking(move || writer.run(&session));
        }
    }

    /// Runs `call` on the engine, in its turn, and returns once all that it saw is committed.
    async fn call<T: Send + 'static>(
        self: &Arc<Self>,
        call: impl FnOnce(&mut Engine) -> (T, Option<Delta>) + Send + 'static,
    ) -> Result<T, Error> {
        let (sender, result) = oneshot::channel();
        let work = Work::Call(Box::new(move |engine| {
            let (value, delta) = call(engine);
            let _ = sender.send(value);
            delta
        }));
        self.submit(work, None, None).await.await?;
        result.await.map_err(|_| Error::Panicked)
    }

    /// Runs `action` on the writer, once all that came before it is committed.
    async fn between_commits<T: Send + 'static>(
        self: &Arc<Self>,
        action: impl FnOnce(&mut Writer, &Self) -> T + Send + 'static,
    ) -> Result<T, Error> {
        let (sender, result) = oneshot::channel();
        self.post(Mail::BetweenCommits(Box::new(move |writer, session| _ = sender.send(action(writer, session)))));
        result.await.map_err(|_| Error::Panicked)
    }

    pub async fn explain(self: &Arc<Self>, id: Id, zoom: Option<f64>) -> Result<Explanation, Error> {
        zoom.iter().try_for_each(|&zoom| Invalid::unless_in("zoom", zoom, 0.0, 30.0))?;
        self.head().settings.check_has_labels()?;
        self.refresh().await?;
        self.call(move |engine| (engine.explain(&id, zoom).ok_or(Error::NoFeature(id)), None)).await?
    }

    /// The last committed revision. It waits for no solve and no commit.
    pub fn head(&self) -> Head {
        let feed = self.feed.lock();
        self.head_at(feed.settings.clone(), feed.revision, feed.totals)
    }

    fn head_at(&self, settings: Arc<Settings>, revision: u64, totals: Totals) -> Head {
        let Token { incarnation, tenure, .. } = self.token(revision);
        Head { incarnation, tenure, lifetime: self.lifetime, settings, revision, totals, ..Head::default() }
    }

    /// Names a revision, from the one at which the session was loaded on.
    pub fn token(&self, revision: u64) -> Token {
        if revision == self.origin.revision {
            self.origin
        } else {
            Token { revision, tenure: self.tenure, ..self.origin }
        }
    }

    pub async fn query(self: &Arc<Self>, viewport: Viewport, ids: Vec<String>) -> Result<Report, Error> {
        self.refresh().await?;
        let session = self.clone();
        blocking(move || Ok(session.view.read().query(&viewport, &ids)?)).await
    }

    /// Blocks. The records whose points or labels may meet an area, or all, and the settings at that revision.
    pub fn records_in(&self, area: Option<Rect>) -> (Vec<Arc<Record>>, Arc<Settings>) {
        let view = self.view.read();
        let mut slots =
            view.slots_in(&Scope::new(&Viewport { area, ..Viewport::default() }, view.state.settings.space));
        slots.sort_unstable();
        slots.dedup();
        (
            slots.into_iter().filter_map(|slot| view.state.records.get(slot).cloned()).collect(),
            view.state.settings.clone(),
        )
    }

    /// The bytes of a backup file.
    pub async fn backup(self: &Arc<Self>) -> Result<Vec<u8>, Error> {
        if self.screen.is_some() {
            return Err(Invalid::new("session", "is a screen, which has no backup").into());
        }
        let copy = |writer: &mut Writer, session: &Self| {
            session.check_served().map(|()| (session.head(), session.view.read().state.clone(), writer.ledger.clone()))
        };
        let (head, state, ledger) = self.between_commits(copy).await??;
        let session = self.clone();
        blocking(move || {
            let records = || state.records.iter().map(|(_, record)| record.bytes()).sum::<usize>();
            let _reserved = session.reserve(|| Need::working(records() + state.obstacles.bytes() + ledger.bytes()))?;
            Ok(log::backup_file(head, &state.records, &state.obstacles, &ledger)?)
        })
        .await
    }

    /// Ends the session here: work in progress stops, and batches that come later and watchers get `reason`.
    pub fn close(&self, reason: Error) {
        self.feed.lock().close(reason);
        self.interrupt.close();
        self.closed.cancel();
    }

    fn check_open(&self) -> Result<(), Error> {
        self.feed.lock().closed.clone().map_or(Ok(()), Err)
    }

    /// In a cluster, a session may only be served while the lease under which it was taken holds.
    fn check_lease(&self) -> Result<(), Error> {
        if self.store().is_some_and(|(store, claim)| store.term() != Some(claim.term)) {
            return Err(Error::Unavailable("this node cannot confirm its lease with the database"));
        }
        Ok(())
    }

    fn check_served(&self) -> Result<(), Error> {
        self.check_open().and_then(|()| self.check_lease())
    }

    /// The store that knows of the session, if one does, and the claim to it there.
    fn store(&self) -> Option<(&dyn Store, Claim)> {
        self.context.store.as_deref().zip(self.claim)
    }

    /// May block. See [`Registry::reserve`].
    fn reserve(&self, need: impl FnOnce() -> Need) -> Result<Reservation, Refusal> {
        match self.context.memory.as_ref().and_then(|_| self.registry.upgrade()) {
            Some(registry) => registry.reserve(need),
            None => Ok(Reservation::default()),
        }
    }

    fn set_next_expiry(&self, time: Option<u64>) {
        self.next_expiry.store(time.unwrap_or(u64::MAX), Ordering::Relaxed);
    }

    fn expire_if_due(self: &Arc<Self>) {
        let time = self.time();
        if self.next_expiry.load(Ordering::Relaxed) <= time {
            // Should the commit fail, it is tried again in a second.
            self.set_next_expiry(Some(time + 1000));
            self.prompt(Work::Expire);
        }
    }

    /// Queues work that nobody waits for.
    fn prompt(self: &Arc<Self>, work: Work) {
        self.post(Mail::Request(Request { work, ticket: None, sender: Sender::default(), permit: None }));
    }

    /// Stops work that has taken too long.
    fn interrupt_if_late(&self) {
        if !self.interrupt.is_late() {
            return;
        }
        let limits = &self.context.limits;
        let is_screen = self.screen.is_some();
        let past_limit = if is_screen { limits.frame_seconds(usize::MAX) } else { limits.batch_seconds(usize::MAX) };
        if let Err(refusal) = past_limit {
            self.interrupt.raise_if_late(refusal);
        }
    }

    /// In milliseconds, on the clock of its batches.
    fn time(&self) -> u64 {
        self.screen.as_ref().map_or_else(now, |screen| screen.time(0))
    }

    /// Ends when the session does, with the reason.
    pub async fn ended(&self) -> Option<Error> {
        self.closed.cancelled().await;
        self.check_open().err()
    }

    fn touch(&self) {
        self.last_used.store(now(), Ordering::Relaxed);
    }
}

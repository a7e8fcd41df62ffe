//! Sessions: one writer each, revisions, watchers, and the registry of them all.
//!
//! A batch goes into a session's mailbox. The `writer` repairs all batches that are waiting, appends
//! them to the `log`, and only then shows them in the `view` and on the `feed`.

mod error;
mod feed;
mod ledger;
mod limits;
mod log;
mod metrics;
mod optimize;
mod registry;
#[cfg(test)]
mod tests;
mod view;
mod watch;
mod writer;

use std::{
    collections::VecDeque,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering},
    },
    time::{SystemTime, UNIX_EPOCH},
};

pub(crate) use error::Error;
use feed::Feed;
pub(crate) use ledger::WINDOW;
pub use limits::Limits;
#[cfg(any(test, fuzzing))]
pub(crate) use log::read_backup;
pub(crate) use metrics::Metrics;
use parking_lot::{Mutex, RwLock};
pub(crate) use registry::{Context, Registry, check_name};
use tokio::sync::{Semaphore, oneshot};
use view::View;
pub(crate) use view::{Entry, Report};
pub use watch::Restart;
pub(crate) use watch::{Event, Token};
pub(crate) use writer::{Answer, Work};
use writer::{Job, Writer};

use crate::engine::Engine;
use crate::model::{Delta, Explanation, Id, Invalid, Viewport};
use crate::store::{
    Claim,
    format::{self, Head, Lifetime, Ticket},
};

/// How many edits may wait in a mailbox before their senders have to wait too.
const BACKLOG: usize = 4096;

/// The batches of one stream. Once one has failed for a passing reason, none after it is applied.
pub(crate) type Line = Arc<AtomicBool>;

struct Mailbox {
    jobs: VecDeque<Job>,
    /// Here while it has nothing to do, so that an idle session has no task and no thread.
    writer: Option<Box<Writer>>,
}

pub(crate) struct Session {
    pub name: Id,
    pub incarnation: u64,
    lifetime: Lifetime,
    claim: Option<Claim>,
    context: Arc<Context>,
    mailbox: Mutex<Mailbox>,
    backlog: Arc<Semaphore>,
    /// Whoever needs both locks takes this one first.
    view: RwLock<View>,
    feed: Mutex<Feed>,
    /// In milliseconds since 1970.
    last_used: AtomicU64,
    next_expiry: AtomicU64,
}

fn now() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |time| time.as_millis() as u64)
}

/// Runs work that may take a while off the async threads.
pub(crate) async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, Error> + Send + 'static,
) -> Result<T, Error> {
    tokio::task::spawn_blocking(work).await.unwrap_or(Err(Error::Panicked))
}

impl Session {
    /// Queues work, waiting while the mailbox is full. The future that it returns gives the answer.
    pub async fn submit(
        self: &Arc<Self>,
        work: Work,
        ticket: Option<Ticket>,
        line: Option<Line>,
    ) -> impl Future<Output = Result<Answer, Error>> + use<> {
        let permit = self.backlog.clone().acquire_many_owned(work.size().clamp(1, BACKLOG) as u32).await.ok();
        let (reply, answer) = oneshot::channel();
        self.post(Job::Batch { work, ticket, line, reply, _permit: permit });
        async { answer.await.unwrap_or(Err(Error::Panicked)) }
    }

    fn post(self: &Arc<Self>, job: Job) {
        let mut mailbox = self.mailbox.lock();
        mailbox.jobs.push_back(job);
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

    /// Runs `errand` on the writer, between commits.
    async fn errand<T: Send + 'static>(
        self: &Arc<Self>,
        errand: impl FnOnce(&mut Writer, &Self) -> T + Send + 'static,
    ) -> Result<T, Error> {
        let (sender, result) = oneshot::channel();
        self.post(Job::Errand(Box::new(move |writer, session| _ = sender.send(errand(writer, session)))));
        result.await.map_err(|_| Error::Panicked)
    }

    pub async fn explain(self: &Arc<Self>, id: Id, zoom: Option<f64>) -> Result<Explanation, Error> {
        zoom.iter().try_for_each(|&zoom| Invalid::unless_in("zoom", zoom, 0.0, 30.0))?;
        self.call(move |engine| (engine.explain(&id, zoom).ok_or(Error::NoFeature(id)), None)).await?
    }

    /// The last committed revision. It waits for no solve and no commit.
    pub fn head(&self) -> Head {
        let feed = self.feed.lock();
        let (settings, revision, totals) = (feed.settings.clone(), feed.revision, feed.totals);
        Head { incarnation: self.incarnation, lifetime: self.lifetime, settings, revision, totals, log: 0..0 }
    }

    pub async fn query(self: &Arc<Self>, viewport: Viewport, ids: Vec<String>) -> Result<Report, Error> {
        let session = self.clone();
        blocking(move || Ok(session.view.read().query(&viewport, &ids)?)).await
    }

    /// The bytes of a backup file.
    pub async fn backup(self: &Arc<Self>) -> Result<Vec<u8>, Error> {
        let take = |writer: &mut Writer, session: &Self| {
            (session.head(), session.view.read().state.clone(), writer.ledger.clone())
        };
        let (head, state, ledger) = self.errand(take).await?;
        blocking(move || Ok(format::write_backup(&head, format::encode(log::whole(&state, &ledger))?)?)).await
    }

    /// Ends the session here: batches that come later, and watchers, get `reason`.
    fn close(&self, reason: Error) {
        self.feed.lock().close(reason);
    }

    fn check_open(&self) -> Result<(), Error> {
        self.feed.lock().closed.clone().map_or(Ok(()), Err)
    }

    /// In a cluster, a session may only be served while the lease under which it was taken holds.
    fn check_lease(&self) -> Result<(), Error> {
        let lapsed =
            self.claim.zip(self.context.store.as_ref()).is_some_and(|(claim, store)| store.term() != Some(claim.term));
        if lapsed { Err(Error::Unavailable("this node cannot confirm its lease with the database")) } else { Ok(()) }
    }

    fn touch(&self) {
        self.last_used.store(now(), Ordering::Relaxed);
    }
}

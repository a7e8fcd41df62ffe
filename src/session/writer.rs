//! The one writer of a session: it repairs the batches that are waiting, commits them together,
//! publishes them, and answers.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    sync::{Arc, atomic::Ordering},
    time::{Duration, Instant},
};

use tokio::sync::{OwnedSemaphorePermit, oneshot};

use super::{
    Context, Error, Line, Session,
    ledger::{Ledger, Verdict},
    log::Log,
    now,
};
use crate::engine::{Capacity, Engine, Snapshot};
use crate::model::{Batch, Delta, Edit, Refusal, Settings};
use crate::store::{
    StoreError,
    format::{Applied, Head, Lifetime, Step, Ticket},
};

/// A group is committed once it has this many batches or has taken this long. Larger groups share
/// the cost of a commit, and make their first batch wait.
const GROUP: usize = 256;
const GROUP_TIME: Duration = Duration::from_millis(10);

type Revise = Box<dyn FnOnce(&Settings) -> Result<Settings, Refusal> + Send>;
type Call = Box<dyn FnOnce(&mut Engine) -> Option<Delta> + Send>;
type Errand = Box<dyn FnOnce(&mut Writer, &Session) + Send>;

pub(crate) enum Work {
    /// A batch, or why it could not be read. That too is an answer, which uses up a sequence number.
    Batch(Result<Batch, Refusal>),
    Settings(Revise),
    Expire,
    Call(Call),
}

impl Work {
    pub(super) fn size(&self) -> usize {
        if let Self::Batch(Ok(batch)) = self { batch.edits.len() } else { 1 }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Answer {
    pub applied: Applied,
    pub settings: Arc<Settings>,
    /// Whether this is the answer from an earlier time.
    pub repeated: bool,
}

type Reply = oneshot::Sender<Result<Answer, Error>>;

pub(super) enum Job {
    Batch {
        work: Work,
        ticket: Option<Ticket>,
        line: Option<Line>,
        reply: Reply,
        _permit: Option<OwnedSemaphorePermit>,
    },
    Errand(Errand),
}

/// A batch that is done, and waits for the commit.
struct Pending {
    /// Set if the answer is to be remembered.
    ticket: Option<Ticket>,
    result: Result<Answer, Error>,
    /// Whether it took a revision.
    is_new: bool,
    edits: usize,
    line: Option<Line>,
    reply: Reply,
}

impl Pending {
    fn applied(&self) -> Option<&Applied> {
        self.result.as_ref().ok().filter(|_| self.is_new).map(|answer| &answer.applied)
    }

    fn verdict(&self) -> Option<(Ticket, Verdict)> {
        let verdict = match &self.result {
            Ok(answer) => Ok(answer.applied.clone()),
            Err(Error::Refused(refusal)) => Err(refusal.clone()),
            Err(_) => return None,
        };
        Some((self.ticket.clone()?, verdict))
    }
}

pub(super) struct Writer {
    engine: Engine,
    pub ledger: Ledger,
    log: Log,
    pending: Vec<Pending>,
}

fn engine_for(state: Snapshot, context: &Context) -> Engine {
    let mut engine = Engine::restore(state);
    engine.set_threads(context.threads);
    engine.capacity = Capacity { features: context.limits.features, obstacles: context.limits.obstacles };
    engine
}

impl Writer {
    pub fn new(state: Snapshot, ledger: Ledger, log: Log, context: &Context) -> Self {
        Self { engine: engine_for(state, context), ledger, log, pending: Vec::new() }
    }

    pub fn next_expiry(&self) -> u64 {
        self.engine.next_expiry().unwrap_or(u64::MAX)
    }

    /// Works until the mailbox is empty, then goes back into it.
    pub fn run(mut self: Box<Self>, session: &Session) {
        let mut began = Instant::now();
        loop {
            let mut mailbox = session.mailbox.lock();
            let job = mailbox.jobs.pop_front();
            if job.is_none() && self.pending.is_empty() {
                mailbox.jobs.shrink_to(4);
                self.pending.shrink_to(1);
                mailbox.writer = Some(self);
                return;
            }
            drop(mailbox);
            let step = || match job {
                Some(Job::Batch { work, ticket, line, reply, .. }) => {
                    if self.pending.is_empty() {
                        began = Instant::now();
                    }
                    self.take(session, work, ticket, line, reply);
                    if self.pending.len() >= GROUP || began.elapsed() >= GROUP_TIME {
                        self.commit(session);
                    }
                }
                Some(Job::Errand(errand)) => {
                    self.commit(session);
                    errand(&mut self, session);
                }
                None => self.commit(session),
            };
            if catch_unwind(AssertUnwindSafe(step)).is_err() {
                // The panic was outside the engine, so even the view is in doubt.
                session.context.metrics.panics.inc();
                session.close(Error::Unavailable("the session failed, and is loaded again"));
                self.pending.clear();
            }
        }
    }

    fn take(&mut self, session: &Session, work: Work, ticket: Option<Ticket>, line: Option<Line>, reply: Reply) {
        let (revision, edits) = (self.engine.revision(), work.size());
        let is_cut = line.as_ref().is_some_and(|line| line.load(Ordering::Relaxed));
        let admitted = if is_cut { Err(Error::Unavailable("an earlier batch of the stream failed")) } else { Ok(()) };
        let admitted = admitted.and_then(|()| session.check_open()).and_then(|()| session.check_lease());
        let (ticket, result) = match admitted
            .and_then(|()| ticket.as_ref().map_or(Ok(None), |ticket| self.earlier(ticket)))
        {
            Err(error) => (None, Err(error)),
            Ok(Some(verdict)) => (None, verdict.map(|applied| self.answer(applied, true)).map_err(Error::from)),
            Ok(None) => match catch_unwind(AssertUnwindSafe(|| self.perform(work, &session.context))) {
                Ok(verdict) => (ticket, verdict.map(|applied| self.answer(applied, false)).map_err(Error::from)),
                Err(_) => {
                    tracing::error!(session = %session.name, "the engine panicked; going back to the last committed revision");
                    session.context.metrics.panics.inc();
                    self.abandon(
                        session,
                        &Error::Unavailable("another batch failed, and the session was loaded again"),
                    );
                    (None, Err(Error::Panicked))
                }
            },
        };
        if let Some(line) = line.as_ref().filter(|_| result.as_ref().is_err_and(|error| !error.is_own_fault())) {
            line.store(true, Ordering::Relaxed);
        }
        self.pending.push(Pending { ticket, result, is_new: self.engine.revision() > revision, edits, line, reply });
    }

    fn answer(&self, applied: Applied, repeated: bool) -> Answer {
        Answer { applied, settings: self.engine.shared_settings(), repeated }
    }

    /// The verdict on a batch that was seen before, or nothing if it is the writer's next.
    fn earlier(&self, ticket: &Ticket) -> Result<Option<Verdict>, Error> {
        let (writer, given) = ticket;
        let mut own = self
            .pending
            .iter()
            .rev()
            .filter_map(|pending| Some((pending.ticket.as_ref().filter(|t| t.0 == *writer)?.1, pending)));
        let next =
            own.clone().next().map_or_else(|| self.ledger.highest(writer), |(sequence, _)| sequence).saturating_add(1);
        match given.cmp(&next) {
            std::cmp::Ordering::Equal => Ok(None),
            std::cmp::Ordering::Greater => Err(Error::Gap { next, given: *given }),
            std::cmp::Ordering::Less => {
                match own.find(|(sequence, _)| sequence == given).and_then(|(_, pending)| pending.verdict()) {
                    Some((_, verdict)) => Ok(Some(verdict)),
                    None => self.ledger.recall(ticket).map(Some),
                }
            }
        }
    }

    fn perform(&mut self, work: Work, context: &Context) -> Verdict {
        let (began, engine, mut estimated_sizes) = (Instant::now(), &mut self.engine, 0);
        let delta = match work {
            Work::Call(call) => call(engine),
            Work::Expire if engine.next_expiry().is_none_or(|due| due > now()) => None,
            Work::Expire => Some(engine.apply(Batch { time: now(), ..[Edit::Expire].into() })?),
            Work::Settings(revise) => {
                let settings = revise(engine.settings())?;
                let typography = |settings: &Settings| (settings.font_size, settings.max_text_width);
                let remeasures = typography(&settings) != typography(engine.settings());
                let measured = engine
                    .records()
                    .map(|record| record.feature())
                    .filter(|feature| remeasures && feature.is_measured());
                let mut edits = vec![Edit::SetSettings(Box::new(settings.clone()))];
                edits.extend(measured.cloned().map(Edit::Upsert));
                context.fonts.measure_all(&mut edits, &settings);
                Some(engine.apply(Batch { time: now(), ..edits.into() })?)
            }
            Work::Batch(batch) => {
                let mut batch = Batch { time: now(), ..batch? };
                context.fonts.measure_all(&mut batch.edits, engine.settings());
                estimated_sizes =
                    batch.edits.iter().filter(|edit| matches!(edit, Edit::Upsert(f) if f.is_estimated())).count()
                        as u32;
                Some(engine.apply(batch)?)
            }
        };
        let delta =
            delta.unwrap_or_else(|| Delta { revision: engine.revision(), totals: engine.totals(), ..Delta::default() });
        Ok(Applied { delta: Arc::new(delta), truncated: false, repair_time: began.elapsed(), estimated_sizes })
    }

    fn commit(&mut self, session: &Session) {
        let metrics = &session.context.metrics;
        if let Err(error) = self.persist(session) {
            tracing::error!(session = %session.name, %error, "a commit failed");
            metrics.store_failures.inc();
            if !matches!(error, StoreError::Full | StoreError::Failed(_)) {
                session.close(Error::Unavailable("the session has to be loaded again"));
            }
            return self.abandon(session, &error.into());
        }
        if self.pending.iter().any(|pending| pending.is_new) {
            let mut view = session.view.write();
            for Applied { delta, .. } in self.pending.iter().filter_map(Pending::applied) {
                view.advance(delta);
                session.feed.lock().publish(delta, &view.state);
            }
        }
        session.next_expiry.store(self.next_expiry(), Ordering::Relaxed);
        for pending in self.pending.drain(..) {
            if let Some(Applied { delta, repair_time, .. }) = pending.applied() {
                metrics.batches.inc();
                metrics.edits.inc_by(pending.edits as u64);
                metrics.repair_seconds.observe(repair_time.as_secs_f64());
                let jumps = delta.changes.iter().filter(|change| change.is_jump()).count();
                metrics.changes_per_edit.observe(jumps as f64 / pending.edits.max(1) as f64);
            }
            pending.verdict().into_iter().for_each(|(ticket, verdict)| self.ledger.enter(ticket, verdict));
            let _ = pending.reply.send(pending.result);
        }
    }

    fn persist(&mut self, session: &Session) -> Result<(), StoreError> {
        let has_news = self.pending.iter().any(|pending| pending.is_new || pending.ticket.is_some());
        let store = session.context.store.as_ref().filter(|_| has_news && session.lifetime == Lifetime::Stored);
        let Some((store, claim)) = store.zip(session.claim) else { return Ok(()) };
        let steps = self.pending.iter().filter_map(|pending| {
            let answer = pending.verdict().map(|(ticket, verdict)| Step::Answer(ticket, verdict));
            answer.or_else(|| Some(Step::Batch(pending.applied()?.delta.clone())))
        });
        let changed = self.pending.iter().filter_map(Pending::applied).map(|applied| applied.delta.changes.len()).sum();
        let (began, engine) = (Instant::now(), &self.engine);
        let head = Head {
            settings: engine.shared_settings(),
            revision: engine.revision(),
            totals: engine.totals(),
            ..session.head()
        };
        let (append, log) = self.log.extended(head, (&session.view.read().state, &self.ledger), steps, changed)?;
        store.append(&session.name, claim, append)?;
        session.context.metrics.commit_seconds.observe(began.elapsed().as_secs_f64());
        self.log = log;
        Ok(())
    }

    /// Fails the batches that wait for a commit, and goes back to the last committed revision.
    fn abandon(&mut self, session: &Session, error: &Error) {
        for pending in self.pending.drain(..) {
            pending.line.iter().for_each(|line| line.store(true, Ordering::Relaxed));
            let _ = pending.reply.send(Err(error.clone()));
        }
        self.engine = engine_for(Snapshot::default(), &session.context);
        if session.check_open().is_ok() {
            let state = session.view.read().state.clone();
            self.engine = engine_for(state, &session.context);
        }
    }
}

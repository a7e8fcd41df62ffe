//! The one writer of a session: it repairs the batches that are waiting, commits them together,
//! publishes them, and answers.

use std::{
    cmp::Ordering,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::Arc,
    time::{Duration, Instant},
};

use tokio::sync::{OwnedSemaphorePermit, oneshot};

use super::{
    Error, Line, Screen, Session,
    ledger::Ledger,
    line::Unread,
    log::{Commit, Log, Logged},
    resident,
    work::{Done, Work},
};
use crate::engine::{Capacity, Engine, Snapshot};
use crate::model::{Delta, Refusal};
use crate::store::{
    StoreError,
    format::{Applied, Lifetime, Ticket, Verdict},
};

/// A group is committed once it has this many batches or has taken this long. Larger groups share
/// the cost of a commit, and make their first batch wait.
const GROUP: usize = 256;
const GROUP_TIME: Duration = Duration::from_millis(10);
/// Placing this many new features leaves megabytes of freed memory with each thread that took part.
const LOAD: usize = 1000;

#[derive(Debug)]
pub(crate) struct Answer {
    pub applied: Arc<Applied>,
    /// Whether this is the answer from an earlier time.
    pub repeated: bool,
    _unread: Option<Unread>,
}

type Action = Box<dyn FnOnce(&mut Writer, &Session) + Send>;

/// What waits in a mailbox.
pub(super) enum Mail {
    Request(Request),
    /// Runs on the writer, when nothing waits for a commit.
    BetweenCommits(Action),
}

pub(super) struct Request {
    pub work: Work,
    pub ticket: Option<Ticket>,
    pub sender: Sender,
    /// The room that it takes in the mailbox.
    pub permit: Option<OwnedSemaphorePermit>,
}

/// Whoever waits for an answer.
#[derive(Default)]
pub(super) struct Sender {
    pub line: Option<Arc<Line>>,
    pub reply: Option<oneshot::Sender<Result<Answer, Error>>>,
}

impl Sender {
    fn cut_line(&self) {
        if let Some(line) = &self.line {
            line.cut();
        }
    }

    fn tell(self, result: Result<Answer, Error>) {
        if let Some(reply) = self.reply {
            // The sender may have gone.
            let _ = reply.send(result);
        }
    }
}

/// What came of a request.
enum Outcome {
    /// It was applied or refused just now. With a ticket, that is remembered.
    New {
        ticket: Option<Ticket>,
        verdict: Verdict,
        delta: Option<Arc<Delta>>,
        edits: usize,
        /// Whether it is a client's batch, and no expiry, setting or search.
        is_batch: bool,
    },
    Repeated(Verdict),
    Failed(Error),
}

/// A request that is done, and waits for the commit.
struct Pending {
    outcome: Outcome,
    sender: Sender,
}

impl Pending {
    fn logged(&self) -> Option<Logged<'_>> {
        let Outcome::New { ticket, verdict, delta, .. } = &self.outcome else { return None };
        let logged = Logged { delta: delta.as_deref(), answer: ticket.as_ref().map(|ticket| (ticket, verdict)) };
        (logged.delta.is_some() || logged.answer.is_some()).then_some(logged)
    }

    fn delta(&self) -> Option<&Arc<Delta>> {
        if let Outcome::New { delta, .. } = &self.outcome { delta.as_ref() } else { None }
    }
}

pub(super) struct Writer {
    engine: Engine,
    pub ledger: Ledger,
    log: Log,
    pending: Vec<Pending>,
    /// When work on the first of those began.
    began: Instant,
    /// How many features have been added since the mailbox was last empty.
    arrivals: usize,
}

fn engine_for(state: Snapshot, session: &Session) -> Engine {
    let mut engine = Engine::restore(state, session.context.threads);
    engine.set_stop(session.interrupt.flag.clone());
    engine.set_capacity(Capacity::of_map(&session.context.limits));
    if let Some(screen) = &session.screen {
        screen.equip(&mut engine, &session.context);
    }
    engine
}

impl Writer {
    pub fn new(session: &Session, ledger: Ledger, log: Log) -> Self {
        let engine = engine_for(session.view.read().state.clone(), session);
        session.set_next_expiry(engine.next_expiry());
        Self { engine, ledger, log, pending: Vec::new(), began: Instant::now(), arrivals: 0 }
    }

    /// Works until the mailbox is empty, then goes back into it.
    pub fn run(mut self: Box<Self>, session: &Session) {
        loop {
            let mut mailbox = session.mailbox.lock();
            let mut mail = mailbox.waiting.pop_front();
            if let (Some(Mail::Request(request)), Some(Mail::Request(next))) = (&mut mail, mailbox.waiting.front())
                && session.screen.is_some()
                && request.work.is_skippable()
                && next.work.is_camera()
            {
                request.work = Work::Skip;
            }
            if mail.is_none() && self.pending.is_empty() {
                mailbox.waiting.shrink_to(4);
                self.pending.shrink_to(1);
                let has_loaded = std::mem::take(&mut self.arrivals) >= LOAD;
                mailbox.writer = Some(self);
                drop(mailbox);
                if has_loaded {
                    resident::give_back_unless_dear();
                }
                return;
            }
            drop(mailbox);
            if catch_unwind(AssertUnwindSafe(|| self.handle(mail, session))).is_err() {
                // The panic was outside the engine, so even the view is in doubt.
                session.context.metrics.panics.inc();
                session.close(Error::Unavailable("the session failed, and is loaded again"));
                self.pending.clear();
            }
        }
    }

    fn handle(&mut self, mail: Option<Mail>, session: &Session) {
        match mail {
            None => self.commit(session),
            Some(Mail::BetweenCommits(action)) => {
                self.commit(session);
                action(self, session);
            }
            Some(Mail::Request(Request { work, ticket, sender, permit })) => {
                if self.pending.is_empty() {
                    self.began = Instant::now();
                }
                let outcome = self.decide(work, ticket, &sender, session).unwrap_or_else(Outcome::Failed);
                drop(permit);
                if matches!(&outcome, Outcome::Failed(error) if !error.is_own_fault()) {
                    sender.cut_line();
                }
                self.pending.push(Pending { outcome, sender });
                if self.pending.len() >= GROUP || self.began.elapsed() >= GROUP_TIME {
                    self.commit(session);
                }
            }
        }
    }

    fn decide(
        &mut self,
        work: Work,
        ticket: Option<Ticket>,
        sender: &Sender,
        session: &Session,
    ) -> Result<Outcome, Error> {
        if sender.line.as_ref().is_some_and(|line| line.is_cut()) {
            return Err(Error::Unavailable("an earlier batch of the stream failed"));
        }
        session.check_served()?;
        if let Some(ticket) = &ticket
            && let Some(verdict) = self.earlier_verdict(ticket)?
        {
            return Ok(Outcome::Repeated(verdict));
        }
        let edits = work.edits();
        let is_batch = matches!(work, Work::Batch(_));
        let Ok(result) = self.perform(work, session) else {
            tracing::error!(session = %session.name, "the engine panicked; going back to the last committed revision");
            session.context.metrics.panics.inc();
            self.abandon(session, &Error::Unavailable("another batch failed, and the session was loaded again"));
            return Err(Error::Panicked);
        };
        // Closing a session stops its engine wherever it is.
        session.check_open()?;
        Ok(match result {
            Ok(done) => Outcome::New { ticket, verdict: Ok(done.applied), delta: done.delta, edits, is_batch },
            Err(refusal) => {
                // The frame that would have read the sources was not made.
                session.screen.iter().for_each(Screen::stir);
                Outcome::New { ticket, verdict: Err(refusal), delta: None, edits, is_batch }
            }
        })
    }

    /// Fails if the engine has panicked. Work that is interrupted is refused, and leaves no trace.
    fn perform(&mut self, work: Work, session: &Session) -> std::thread::Result<Result<Done, Refusal>> {
        let guard = session.context.memory.as_ref().filter(|_| work.may_lay_out_lines(&self.engine, session));
        session.interrupt.begin(Instant::now().checked_add(work.time_limit(&self.engine, &session.context.limits)));
        let perform = || catch_unwind(AssertUnwindSafe(|| work.perform(&mut self.engine, session)));
        let result = match guard {
            Some(memory) => memory.guard(&session.interrupt, perform),
            None => perform(),
        };
        let Err(refusal) = session.interrupt.end() else { return result };
        tracing::warn!(session = %session.name, "the engine was stopped: {refusal}");
        if session.screen.is_some() {
            // Its next frame would fare no better.
            session.close(refusal.clone().into());
        } else {
            self.restore_engine(session);
        }
        resident::give_back();
        Ok(Err(refusal))
    }

    /// Makes the engine anew, with the batches that wait for a commit.
    fn restore_engine(&mut self, session: &Session) {
        // The old engine goes first, so that the two are never in memory together.
        self.engine = engine_for(Snapshot::default(), session);
        let mut state = session.view.read().state.clone();
        self.pending.iter().filter_map(Pending::delta).for_each(|delta| state.advance(delta));
        self.engine = engine_for(state, session);
    }

    /// The verdict on a batch that was seen before, or nothing if it is the writer's next.
    fn earlier_verdict(&self, ticket: &Ticket) -> Result<Option<Verdict>, Error> {
        let (writer, given) = ticket;
        let mut uncommitted = self.pending.iter().rev().filter_map(|pending| pending.logged()?.answer);
        let highest = match uncommitted.clone().find(|(other, _)| other.0 == *writer) {
            Some((latest, _)) => latest.1,
            None => self.ledger.highest(writer),
        };
        let next = highest.saturating_add(1);
        match given.cmp(&next) {
            Ordering::Equal => Ok(None),
            Ordering::Greater => Err(Error::Gap { next, given: *given }),
            Ordering::Less => match uncommitted.find(|(other, _)| *other == ticket) {
                Some((_, verdict)) => Ok(Some(verdict.clone())),
                None => self.ledger.recall(ticket).map(Some),
            },
        }
    }

    fn commit(&mut self, session: &Session) {
        // Requests that only failed have changed nothing, and there is nothing to go back from.
        let is_wanted = self.pending.iter().any(|pending| !matches!(pending.outcome, Outcome::Failed(_)));
        if is_wanted && let Err(error) = session.check_served().and_then(|()| self.persist(session)) {
            return self.abandon(session, &error);
        }
        if self.pending.iter().any(|pending| pending.delta().is_some()) {
            let mut view = session.view.write();
            for delta in self.pending.iter().filter_map(Pending::delta) {
                self.arrivals += delta.totals.features().saturating_sub(view.state.totals.features()) as usize;
                view.advance(delta);
                session.feed.lock().publish(delta, &view.state);
            }
            drop(view);
            let source = session.feed.lock().source.upgrade();
            if let Some(source) = source {
                source.receive(session.tenure, self.pending.iter().filter_map(Pending::delta));
            }
        }
        session.set_next_expiry(self.engine.next_expiry());
        for Pending { outcome, sender } in self.pending.drain(..) {
            let (verdict, repeated) = match outcome {
                Outcome::New { ticket, verdict, delta, edits, is_batch } => {
                    if is_batch && verdict.is_ok() {
                        session.context.metrics.note_edit(&session.name);
                    }
                    if let (Some(delta), Ok(applied)) = (&delta, &verdict) {
                        match session.screen {
                            Some(_) => session.context.metrics.frame_seconds.observe(applied.repair_time.as_secs_f64()),
                            None => session.context.metrics.count_batch(delta, edits, applied.repair_time),
                        }
                    }
                    if let Some(ticket) = ticket {
                        self.ledger.enter(ticket, verdict.clone());
                    }
                    (verdict.map_err(Error::from), false)
                }
                Outcome::Repeated(verdict) => (verdict.map_err(Error::from), true),
                Outcome::Failed(error) => (Err(error), false),
            };
            let answer = verdict.map(|applied| {
                let unread = sender.line.as_ref().map(|line| line.count_unread(applied.report.bytes()));
                Answer { applied, repeated, _unread: unread }
            });
            sender.tell(answer);
        }
    }

    fn persist(&mut self, session: &Session) -> Result<(), Error> {
        let Some((store, claim)) = session.store().filter(|_| session.lifetime == Lifetime::Stored) else {
            return Ok(());
        };
        let batches: Vec<_> = self.pending.iter().filter_map(Pending::logged).collect();
        if batches.is_empty() {
            return Ok(());
        }
        let (began, engine) = (Instant::now(), &self.engine);
        let head = session.head_at(engine.shared_settings(), engine.revision(), engine.totals());
        let (records, obstacles) = (engine.slots(), engine.obstacles());
        let commit = Commit { batches: &batches, ledger: &self.ledger, head, records, obstacles };
        let mut portions = 0;
        let written = self.log.write(commit, |append| {
            session.check_open().map_err(|error| StoreError::Away(error.to_string()))?;
            portions += 1;
            store.append(&session.name, claim, append)
        });
        let Err(error) = written else {
            session.context.metrics.commit_seconds.observe(began.elapsed().as_secs_f64());
            return Ok(());
        };
        session.check_open()?;
        tracing::error!(session = %session.name, %error, "a commit failed");
        session.context.metrics.store_failures.inc();
        if !matches!(error, StoreError::Full | StoreError::Failed(_) | StoreError::Away(_)) {
            session.close(Error::Unavailable("the session has to be loaded again"));
        } else if portions > 1 {
            // If this fails too, the next load does it.
            let _ = store.append(&session.name, claim, self.log.cleanup());
        }
        Err(error.into())
    }

    /// Fails the batches that wait for a commit, and goes back to the last committed revision.
    fn abandon(&mut self, session: &Session, error: &Error) {
        for Pending { sender, .. } in self.pending.drain(..) {
            sender.cut_line();
            sender.tell(Err(error.clone()));
        }
        if session.check_open().is_ok() {
            self.restore_engine(session);
        }
    }
}

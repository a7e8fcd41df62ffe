//! One watcher's side of a session's feed.

use std::{fmt, str::FromStr, sync::Arc, time::Duration};

use tokio::sync::Notify;

use super::{
    Error, Session, blocking,
    feed::{Post, Queue},
};
use crate::model::{Invalid, Report, Scope, Settings, Totals, Viewport};

/// How long a watcher hears nothing before it is told that there is nothing to hear.
pub(crate) const QUIET: Duration = Duration::from_secs(5);

/// Why a watcher gets a snapshot.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Restart {
    /// The watch has just begun.
    Start,
    /// The watcher read too slowly.
    TooSlow,
    /// It resumed from a revision whose successors are no longer kept.
    TooOld,
    /// It resumed from an earlier session of this name.
    Recreated,
}

/// A place in a session's history.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Token {
    pub incarnation: u64,
    pub revision: u64,
    /// The stay in some daemon's memory during which the revision was made. Release 1 named none, which is 0.
    pub tenure: u64,
}

impl fmt::Display for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}-{}-{:x}", self.incarnation, self.revision, self.tenure)
    }
}

impl FromStr for Token {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let parse = || {
            let mut fields = text.splitn(3, '-');
            let incarnation = u64::from_str_radix(fields.next()?, 16).ok()?;
            let revision = fields.next()?.parse().ok()?;
            let tenure = u64::from_str_radix(fields.next().unwrap_or("0"), 16).ok()?;
            Some(Self { incarnation, revision, tenure })
        };
        parse().ok_or_else(|| Invalid::new("resume_token", "is not one that a watch has sent"))
    }
}

pub(crate) enum Event {
    Snapshot(Restart, Report),
    Delta(Report),
    Progress(u64, Totals),
}

pub(crate) struct Watcher {
    session: Arc<Session>,
    viewport: Viewport,
    number: u64,
    wake: Arc<Notify>,
    /// The settings as of the last event.
    settings: Arc<Settings>,
    first: Option<Event>,
    /// Whether it has yet to say anything. It does so at once, even if all that it has missed lies outside its viewport.
    is_new: bool,
}

impl Session {
    pub async fn watch(self: &Arc<Self>, viewport: Viewport, resume: Option<Token>) -> Result<Watcher, Error> {
        self.refresh().await?;
        let session = self.clone();
        blocking(move || Watcher::start(session, viewport, resume.ok_or(Restart::Start))).await
    }
}

impl Watcher {
    fn start(session: Arc<Session>, viewport: Viewport, resume: Result<Token, Restart>) -> Result<Self, Error> {
        // While the view is locked no delta is published, so none falls between the snapshot and the queue.
        let view = session.view.read();
        let settings = view.state.settings.clone();
        viewport.check(&settings.space).map_err(|fault| fault.within("viewport"))?;
        let missed = resume.and_then(|token| {
            if token.incarnation != session.origin.incarnation {
                return Err(Restart::Recreated);
            }
            // An older copy of the store may have been put back, and have made other revisions of the same numbers.
            if token != session.token(token.revision) {
                return Err(Restart::TooOld);
            }
            session.feed.lock().since(token.revision).ok_or(Restart::TooOld)
        });
        let (queue, first) = match missed {
            Ok(queue) => (
                queue,
                resume
                    .is_ok_and(|token| token.revision == view.state.revision)
                    .then_some(Event::Progress(view.state.revision, view.state.totals)),
            ),
            Err(reason) => {
                session.context.metrics.resyncs.inc_by((reason != Restart::Start).into());
                (Queue::default(), Some(Event::Snapshot(reason, view.query(&viewport, &[])?)))
            }
        };
        let wake = Arc::new(Notify::new());
        let number = session.feed.lock().subscribe(viewport, wake.clone(), queue);
        drop(view);
        session.context.metrics.watchers.inc();
        Ok(Self { session, viewport, number, wake, settings, first, is_new: true })
    }

    pub async fn next(&mut self) -> Result<Event, Error> {
        let deadline =
            tokio::time::Instant::now() + if std::mem::take(&mut self.is_new) { Duration::ZERO } else { QUIET };
        loop {
            self.session.check_lease()?;
            if let Some(first) = self.first.take() {
                return Ok(first);
            }
            let (post, progress, closed) = {
                let mut feed = self.session.feed.lock();
                let queue = feed.subscribers.get_mut(&self.number).and_then(|subscriber| subscriber.queue.as_mut());
                (queue.map(Queue::pop), Event::Progress(feed.revision, feed.totals), feed.closed.clone())
            };
            match (post, closed) {
                (Some(Some(Post { delta, crossed, .. })), _) => {
                    let before = Scope::new(&self.viewport, self.settings.space);
                    self.settings = delta.settings.clone().unwrap_or_else(|| self.settings.clone());
                    let after = Scope::new(&self.viewport, self.settings.space);
                    let report = Report::of(&delta, &crossed, self.settings.clone(), [&before, &after]);
                    if self.viewport.area.is_none() || report.has_new_settings || !report.entries.is_empty() {
                        return Ok(Event::Delta(report));
                    }
                }
                (_, Some(reason)) => return Err(reason),
                (None, None) => {
                    let (session, viewport) = (self.session.clone(), self.viewport);
                    *self = blocking(move || Self::start(session, viewport, Err(Restart::TooSlow))).await?;
                    self.is_new = false;
                }
                (Some(None), None) if tokio::time::Instant::now() >= deadline => return Ok(progress),
                (Some(None), None) => _ = tokio::time::timeout_at(deadline, self.wake.notified()).await,
            }
        }
    }
}

impl Drop for Watcher {
    fn drop(&mut self) {
        self.session.feed.lock().unsubscribe(self.number);
        self.session.context.metrics.watchers.dec();
        self.session.touch();
    }
}

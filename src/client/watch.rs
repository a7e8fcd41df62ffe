use std::sync::Arc;

use tonic::Streaming;

use super::{
    Error, Restart, Update,
    link::{Attempts, Link},
};
use crate::model::Totals;
use crate::wire::pb::{self, watch_response};

/// What a watcher is told.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Event {
    /// The map as it is. It replaces all that the watcher has.
    Snapshot(Restart, Update),
    /// What one revision changed.
    Delta(Update),
    /// The watcher has all that concerns it up to this revision, at which these are the totals.
    Progress(u64, Totals),
}

/// Follows a session, and resumes where it was if the connection breaks.
pub struct Watch {
    link: Arc<Link>,
    request: pb::WatchRequest,
    replies: Option<Streaming<pb::WatchResponse>>,
    /// The chunks so far of the next event.
    partial: Update,
    attempts: Attempts,
}

impl Watch {
    pub(super) fn new(link: Arc<Link>, request: pb::WatchRequest) -> Self {
        Self { link, request, replies: None, partial: Update::default(), attempts: Attempts::default() }
    }

    /// Starts after the [`token`](Self::token) of an earlier watch of the same viewport, not with a snapshot.
    pub fn resuming(self, token: &str) -> Self {
        Self::new(self.link, pb::WatchRequest { resume_token: token.into(), ..self.request })
    }

    /// The place after the last event.
    pub fn token(&self) -> &str {
        &self.request.resume_token
    }

    /// Waits for the next event. If the future is dropped, no event is lost.
    pub async fn next(&mut self) -> Result<Event, Error> {
        loop {
            match self.receive().await {
                Ok(Some(event)) => return Ok(event),
                Ok(None) => {}
                Err(error) => {
                    (self.replies, self.partial) = (None, Update::default());
                    self.link.recover(&mut self.attempts, error).await?;
                }
            }
        }
    }

    async fn receive(&mut self) -> Result<Option<Event>, Error> {
        let replies = match &mut self.replies {
            Some(replies) => replies,
            none => none.insert(
                self.link.stub(&mut self.attempts).watch(self.request.clone()).await.map_err(Error::of)?.into_inner(),
            ),
        };
        let reply = replies.message().await.map_err(Error::of)?.ok_or_else(Error::cut_short)?;
        self.attempts.succeeded();
        let mut whole = |chunk| Ok::<_, Error>(self.partial.absorb(chunk)?.then(|| std::mem::take(&mut self.partial)));
        let event = match reply.event {
            Some(watch_response::Event::Snapshot(snapshot)) => {
                let reason = snapshot.reason().into();
                whole(snapshot.delta.unwrap_or_default())?.map(|update| Event::Snapshot(reason, update))
            }
            Some(watch_response::Event::Delta(chunk)) => whole(chunk)?.map(Event::Delta),
            Some(watch_response::Event::Progress(quiet)) => {
                Some(Event::Progress(quiet.revision, quiet.totals.unwrap_or_default().into()))
            }
            None => None,
        };
        if event.is_some() {
            self.request.resume_token = reply.resume_token;
        }
        Ok(event)
    }
}

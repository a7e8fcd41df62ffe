//! Takes batches in, from Apply and Stream, and gives their answers.

use std::sync::Arc;

use futures_util::{FutureExt, StreamExt, future::BoxFuture, stream};
use prost::Message;
use tokio::sync::mpsc;
use tonic::{Status, Streaming};

use super::{
    Daemon,
    access::{Access, Grant},
    replies::{Replies, until_error},
};
use crate::model::{Batch, Invalid, Refusal};
use crate::session::{Answer, Error, Limits, Line, Seat, Session, WINDOW, Work, blocking};
use crate::store::format::{Applied, Ticket};
use crate::wire::{chunks, decode, pb, sessions, status::oversize};

/// A part with more edits than this is translated off the async threads.
const LARGE: usize = 512;
/// About how many times its bytes on the wire a part takes once it is translated.
const DECODED_FACTOR: usize = 4;

type Awaited = BoxFuture<'static, Result<Answer, Error>>;

/// A batch whose parts are arriving. After a fault the edits are dropped, but the writer still counts.
struct Draft {
    batch: Result<Batch, Refusal>,
    writer: Option<pb::Writer>,
    bytes: usize,
    omits_delta: bool,
}

impl Draft {
    fn new() -> Self {
        Self { batch: Ok(Batch::default()), writer: None, bytes: 0, omits_delta: false }
    }

    async fn with(mut self, part: pb::Batch, daemon: &Daemon) -> Result<Self, Error> {
        let (limits, part_bytes) = (*daemon.limits(), part.encoded_len());
        if self.batch.is_ok()
            && let Err(refusal) = daemon.check_memory(self.bytes, part_bytes * DECODED_FACTOR).await
        {
            self.batch = Err(refusal);
        }
        let is_large = part.edits.len() > LARGE;
        let add = move || {
            let bytes = self.bytes + part_bytes;
            let batch = self.batch.and_then(|mut batch| {
                limits.batch_bytes(bytes)?;
                batch.expected_revision = part.expected_revision.or(batch.expected_revision);
                batch.time = part.time.map_or(batch.time, |time| time.saturating_add(1));
                batch.skippable |= part.skippable;
                batch.include_hidden |= part.include_hidden;
                batch.skip_unknown |= part.skip_unknown;
                decode::extend(&mut batch.edits, part.edits, &limits).map(|()| batch)
            });
            Ok(Self {
                batch,
                writer: part.writer.or(self.writer),
                bytes,
                omits_delta: self.omits_delta || part.omit_delta,
            })
        };
        if is_large { blocking(add).await } else { add() }
    }

    async fn submit(self, session: &Arc<Session>, line: Option<Arc<Line>>, limits: &Limits) -> Awaited {
        let (batch, ticket): (_, Option<Ticket>) =
            match self.writer.map(|writer| sessions::ticket(writer, limits)).transpose() {
                Ok(ticket) => (self.batch, ticket),
                Err(refusal) => (Err(refusal), None),
            };
        let omits_delta = self.omits_delta;
        let answer = session.submit(Work::Batch(batch), ticket, line).await;
        answer.map(move |answer| answer.map(|answer| if omits_delta { without_delta(answer) } else { answer })).boxed()
    }
}

fn without_delta(mut answer: Answer) -> Answer {
    answer.applied =
        Arc::new(Applied { unknown_ids: answer.applied.unknown_ids.clone(), ..answer.applied.truncated() });
    answer
}

pub(super) async fn apply(
    daemon: &Daemon,
    session: &Arc<Session>,
    batch: pb::Batch,
) -> Result<Option<pb::Answer>, Error> {
    let answer = Draft::new().with(batch, daemon).await?.submit(session, None, daemon.limits()).await.await?;
    let mut answer = sessions::answers(answer, chunks::UNARY).next();
    if let Some(pb::Answer { delta: Some(delta), truncated, .. }) = &mut answer
        && (delta.more || delta.encoded_len() > chunks::UNARY.bytes)
    {
        *truncated = true;
        *delta = pb::Delta { revision: delta.revision, totals: delta.totals.take(), ..Default::default() };
    }
    Ok(answer)
}

/// One task reads and submits while the response stream waits for the answers, so batches are pipelined.
pub(super) fn stream(
    daemon: Arc<Daemon>,
    grant: Grant,
    requests: Streaming<pb::StreamRequest>,
    seats: [Seat; 2],
) -> Replies<pb::StreamResponse> {
    let (queue, awaited) = mpsc::channel(WINDOW);
    let reader = daemon.clone();
    tokio::spawn(tracing::Instrument::in_current_span(async move {
        let end = tokio::select! {
            end = read(&reader, &grant, requests, &queue) => end,
            () = reader.stopping.cancelled() => Err(Error::STOPPING.into()),
            () = queue.closed() => Ok(()),
        };
        if let Err(status) = end {
            reader.note_refusal(&status);
            let _ = queue.send(Err(status)).await;
        }
    }));
    let answers = tokio_stream::wrappers::ReceiverStream::new(awaited)
        .then(|awaited: Result<Awaited, Status>| async { Ok(awaited?.await) });
    let span = tracing::Span::current();
    let replies = answers.flat_map(move |answer: Result<_, Status>| {
        use pb::stream_response::Outcome;
        let reply = |outcome| Ok(pb::StreamResponse { outcome: Some(outcome) });
        let only = match answer {
            Ok(Ok(answer)) => {
                return stream::iter(sessions::answers(answer, chunks::CHUNK).map(Outcome::Answer).map(reply))
                    .left_stream();
            }
            Ok(Err(error)) => {
                let refusal = pb::Refusal::from(&error);
                span.in_scope(|| daemon.note_refusal(&error.clone().into()));
                if error.is_own_fault() { reply(Outcome::Refusal(refusal)) } else { Err(error.into()) }
            }
            Err(status) => Err(status),
        };
        stream::iter([only]).right_stream()
    });
    until_error(replies, seats)
}

async fn read(
    daemon: &Daemon,
    grant: &Grant,
    mut requests: Streaming<pb::StreamRequest>,
    queue: &mpsc::Sender<Result<Awaited, Status>>,
) -> Result<(), Status> {
    let Some(first) = receive(&mut requests, daemon).await? else { return Ok(()) };
    let session = daemon.open(grant, Access::Write, &first.session).await?;
    tokio::select! {
        end = submit_all(daemon, grant, &session, first, requests, queue) => end,
        // Any other end of a session is for the next batch to find.
        Some(reason @ Error::Revoked(_)) = session.ended() => Err(reason.into()),
    }
}

async fn receive(
    requests: &mut Streaming<pb::StreamRequest>,
    daemon: &Daemon,
) -> Result<Option<pb::StreamRequest>, Status> {
    requests.message().await.map_err(|status| oversize(&status, daemon.limits()).unwrap_or(status))
}

async fn submit_all(
    daemon: &Daemon,
    grant: &Grant,
    session: &Arc<Session>,
    first: pb::StreamRequest,
    mut requests: Streaming<pb::StreamRequest>,
    queue: &mpsc::Sender<Result<Awaited, Status>>,
) -> Result<(), Status> {
    let (line, mut draft, mut next) = (Arc::<Line>::default(), None, Some(first));
    while let Some(request) = next {
        if !request.session.is_empty() && request.session != session.name {
            return Err(Error::from(Invalid::new("session", "must not change within a stream")).into());
        }
        let joined = draft.take().unwrap_or_else(Draft::new).with(request.batch.unwrap_or_default(), daemon).await?;
        if request.more {
            draft = Some(joined);
        } else if let Ok(place) = queue.reserve().await {
            line.room().await;
            // A caller that reads no answers would not notice that its call has ended.
            grant.check_again()?;
            place.send(Ok(joined.submit(session, Some(line.clone()), daemon.limits()).await));
        }
        next = receive(&mut requests, daemon).await?;
    }
    draft.map_or(Ok(()), |_| {
        Err(Status::invalid_argument("the stream ended in the middle of a batch, which was not applied"))
    })
}

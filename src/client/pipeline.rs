//! Pipelined batches that outlive a connection: what is unanswered is sent again under the same numbers.

use std::{
    collections::VecDeque,
    hash::BuildHasher,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll},
};

use futures_util::{Stream, StreamExt, stream};
use tokio::sync::mpsc;
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::Code;

use super::{
    Answer, Error,
    link::{Attempts, Link},
};
use crate::model::{Batch, Edit};
use crate::session::WINDOW;
use crate::wire::{
    chunks,
    pb::{self, stream_response::Outcome},
};

/// No further batch is sent while this many edits are unanswered. A session then still has the
/// whole answers to those, should they be asked for again.
const EDITS_IN_FLIGHT: usize = 4096;
/// The batches, and the answers, that wait between the caller and the connection.
const QUEUE: usize = 256;

/// Numbers batches.
pub(super) struct Writer(pb::Writer);

impl Writer {
    pub fn new() -> Self {
        // The standard hasher's keys come from the operating system's randomness.
        let random = || std::hash::RandomState::new().hash_one(());
        Self(pb::Writer { id: format!("{:012x}{:010x}", random() >> 16, random() >> 24), sequence: 0 })
    }

    pub fn next(&mut self) -> pb::Writer {
        self.0.sequence += 1;
        self.0.clone()
    }
}

pub(super) fn sendable(batch: Batch) -> Result<Batch, Error> {
    match batch.edits.iter().position(|edit| matches!(edit, Edit::SetSettings(_) | Edit::Expire)) {
        Some(i) => Err(Error::new(
            Code::InvalidArgument,
            format!("edits[{i}] is for an Engine: a daemon expires features itself, and takes settings by update"),
        )),
        None => Ok(batch),
    }
}

/// Where a pipeline's batches go in. Drop it to say that there are no more.
pub struct Batches(mpsc::Sender<Batch>);

impl Batches {
    /// Queues a batch, and waits only while the pipeline is full.
    pub async fn send(&self, batch: impl Into<Batch>) -> Result<(), Error> {
        let ended = |_| Error::new(Code::Unavailable, "the pipeline has ended: its last answer says why");
        self.0.send(sendable(batch.into())?).await.map_err(ended)
    }
}

/// Where a pipeline's answers come out, one for each batch. Drop it to end the pipeline.
pub struct Answers(mpsc::Receiver<Result<Answer, Error>>);

impl Answers {
    /// The next answer, or why its batch was refused. An error that ends the pipeline comes last.
    pub async fn next(&mut self) -> Option<Result<Answer, Error>> {
        self.0.recv().await
    }
}

pub(super) fn open(link: Arc<Link>, session: String) -> (Batches, Answers) {
    let ((batches, input), (output, answers)) = (mpsc::channel(QUEUE), mpsc::channel(QUEUE));
    let driver = Driver {
        link,
        session,
        input,
        output,
        writer: Writer::new(),
        flights: VecDeque::new(),
        edits: 0,
        attempts: Attempts::default(),
    };
    tokio::spawn(driver.run());
    (Batches(batches), Answers(answers))
}

/// The compiler cannot prove a future `Send` that holds the boxed stream itself.
struct Requests(stream::BoxStream<'static, pb::StreamRequest>);

impl Stream for Requests {
    type Item = pb::StreamRequest;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<Option<Self::Item>> {
        self.0.poll_next_unpin(context)
    }
}

/// A batch that is not yet answered.
#[derive(Clone)]
struct Flight {
    batch: Arc<Batch>,
    ticket: pb::Writer,
    was_resent: bool,
}

struct Driver {
    link: Arc<Link>,
    session: String,
    input: mpsc::Receiver<Batch>,
    output: mpsc::Sender<Result<Answer, Error>>,
    writer: Writer,
    flights: VecDeque<Flight>,
    edits: usize,
    attempts: Attempts,
}

impl Driver {
    async fn run(mut self) {
        // A connection is only made when there is something to send.
        while !self.output.is_closed()
            && (!self.flights.is_empty() || self.input.recv().await.map(|batch| self.board(batch)).is_some())
        {
            let Err(error) = self.converse().await else { continue };
            if self.flights.is_empty() && error.code == Code::Unavailable {
                continue;
            }
            self.flights.iter_mut().for_each(|flight| flight.was_resent = true);
            if let Err(error) = self.link.recover(&mut self.attempts, error).await {
                let _ = self.output.send(Err(error)).await;
                return;
            }
        }
    }

    fn board(&mut self, batch: Batch) -> Flight {
        self.edits += batch.edits.len();
        let flight = Flight { batch: Arc::new(batch), ticket: self.writer.next(), was_resent: false };
        self.flights.push_back(flight.clone());
        flight
    }

    /// Uses one stream for as long as it lasts or is needed.
    async fn converse(&mut self) -> Result<(), Error> {
        let (outbox, queued) = mpsc::unbounded_channel();
        self.flights.iter().for_each(|flight| _ = outbox.send(flight.clone()));
        let mut name = self.session.clone();
        let parts =
            move |flight: Flight| stream::iter(chunks::parts(std::mem::take(&mut name), flight.batch, flight.ticket));
        let requests = Requests(UnboundedReceiverStream::new(queued).flat_map(parts).boxed());
        let mut replies = self.link.stub(&mut self.attempts).stream(requests).await.map_err(Error::of)?.into_inner();
        let (mut answer, mut is_open) = (Answer::default(), true);
        while is_open || !self.flights.is_empty() {
            let has_room = self.flights.len() < WINDOW && self.edits < EDITS_IN_FLIGHT;
            let reply = tokio::select! {
                biased;
                batch = self.input.recv(), if is_open && has_room => {
                    is_open = batch.map(|batch| outbox.send(self.board(batch))).is_some();
                    continue;
                }
                reply = replies.message() => reply.map_err(Error::of)?.ok_or_else(Error::cut_short)?,
            };
            self.attempts.succeeded();
            let verdict = match reply.outcome.ok_or_else(Error::cut_short)? {
                Outcome::Answer(chunk) => match answer.absorb(chunk)? {
                    true => Ok(std::mem::take(&mut answer)),
                    false => continue,
                },
                Outcome::Refusal(refusal) => Err(Error::refused(refusal)),
            };
            if let Some(gap) = verdict.as_ref().err().filter(|error| error.code == Code::OutOfRange) {
                return self.start_afresh(gap);
            }
            self.edits -= self.flights.pop_front().map_or(0, |flight| flight.batch.edits.len());
            if self.output.send(verdict).await.is_err() {
                break;
            }
        }
        Ok(())
    }

    /// The session has forgotten this writer. Batches that it has only seen once can go on under a new name.
    fn start_afresh(&mut self, gap: &Error) -> Result<(), Error> {
        if self.flights.iter().any(|flight| flight.was_resent) {
            return Err(gap.clone());
        }
        self.writer = Writer::new();
        self.flights.iter_mut().for_each(|flight| flight.ticket = self.writer.next());
        Ok(())
    }
}

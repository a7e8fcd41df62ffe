use std::sync::Arc;

use futures_util::{TryStreamExt, stream};
use tonic::Code;

use super::{
    Answer, Answers, Batches, Error, Lifetime, Progress, SessionInfo, Update, Watch,
    link::{Attempts, Link},
    pipeline::{self, Writer},
};
use crate::model::{Batch, Explanation, Outcome, Settings, SolverOptions, Viewport};
use crate::wire::{chunks::CHUNK, decode, encode, pb};

/// The calls about one session.
pub struct Session {
    link: Arc<Link>,
    name: String,
    writer: Writer,
}

impl Session {
    pub(super) fn new(link: Arc<Link>, name: &str) -> Self {
        Self { link, name: name.into(), writer: Writer::new() }
    }

    /// The session's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Makes the session, empty. A screen is never stored: without an idle time, it lasts a minute unused.
    pub async fn create(&self, settings: &Settings, lifetime: Lifetime) -> Result<SessionInfo, Error> {
        let request = pb::CreateSessionRequest {
            session: self.name.clone(),
            settings: Some(settings.into()),
            ephemeral: crate::wire::sessions::ephemeral(lifetime),
        };
        let reply =
            self.link.call(&request, |mut stub, request| async move { stub.create_session(request).await }).await?;
        SessionInfo::read(reply.into_inner().session)
    }

    /// Describes the session.
    pub async fn info(&self) -> Result<SessionInfo, Error> {
        let request = pb::GetSessionRequest { session: self.name.clone() };
        let reply =
            self.link.call(&request, |mut stub, request| async move { stub.get_session(request).await }).await?;
        SessionInfo::read(reply.into_inner().session)
    }

    /// Changes the named fields of the settings, such as `gap`, or with `*` all of them.
    pub async fn update(&self, settings: &Settings, fields: &[&str]) -> Result<SessionInfo, Error> {
        let update_mask = Some(prost_types::FieldMask { paths: fields.iter().map(|&field| field.into()).collect() });
        let request =
            pb::UpdateSessionRequest { session: self.name.clone(), settings: Some(settings.into()), update_mask };
        let reply =
            self.link.call(&request, |mut stub, request| async move { stub.update_session(request).await }).await?;
        SessionInfo::read(reply.into_inner().session)
    }

    /// Removes the session and all that is stored of it.
    pub async fn delete(&self) -> Result<(), Error> {
        let request = pb::DeleteSessionRequest { session: self.name.clone() };
        self.link.call(&request, |mut stub, request| async move { stub.delete_session(request).await }).await.map(drop)
    }

    /// Applies one batch and waits for its answer. Batches of more than a message take [`stream`](Self::stream).
    pub async fn apply(&mut self, batch: impl Into<Batch>) -> Result<Answer, Error> {
        let batch = pipeline::sendable(batch.into())?;
        // Until the answer is in, it is open whether the daemon has seen this number. If none comes, a new writer goes on.
        let (mut writer, mut attempts, mut is_first) =
            (std::mem::replace(&mut self.writer, Writer::new()), Attempts::default(), true);
        let mut ticket = writer.next();
        loop {
            let edits = batch.edits.iter().map(Into::into).collect();
            let batch = Some(encode::batch(&batch, edits, Some(ticket.clone())));
            match self
                .link
                .stub(&mut attempts)
                .apply(pb::ApplyRequest { session: self.name.clone(), batch })
                .await
                .map_err(Error::of)
            {
                Ok(reply) => {
                    let mut answer = Answer::default();
                    self.writer = writer;
                    return answer.absorb(reply.into_inner().answer.unwrap_or_default()).map(|_| answer);
                }
                // The session has forgotten this writer.
                Err(error) if error.code == Code::OutOfRange && is_first => {
                    writer = Writer::new();
                    ticket = writer.next();
                }
                Err(error) => self.link.recover(&mut attempts, error).await?,
            }
            is_first = false;
        }
    }

    /// Opens a pipeline: batches go in without waiting, and their answers come out in order.
    ///
    /// It holds only so many, so read the answers while you send. Call this within a tokio runtime.
    pub fn stream(&self) -> (Batches, Answers) {
        pipeline::open(self.link.clone(), self.name.clone())
    }

    /// Follows the session: a snapshot, then every delta.
    pub fn watch(&self, viewport: Viewport) -> Watch {
        Watch::new(
            self.link.clone(),
            pb::WatchRequest { session: self.name.clone(), viewport: Some(viewport.into()), ..Default::default() },
        )
    }

    /// The labels in a viewport, at one revision; if `ids` are given, only theirs.
    pub async fn query(&self, viewport: Viewport, ids: &[&str]) -> Result<Update, Error> {
        let request = pb::QueryRequest {
            session: self.name.clone(),
            viewport: Some(viewport.into()),
            ids: ids.iter().map(|&id| id.into()).collect(),
        };
        let mut attempts = Attempts::default();
        loop {
            let (mut stub, mut update) = (self.link.stub(&mut attempts), Update::default());
            let query = async {
                let mut chunks = stub.query(request.clone()).await.map_err(Error::of)?.into_inner();
                while !update.absorb(
                    chunks
                        .message()
                        .await
                        .map_err(Error::of)?
                        .and_then(|chunk| chunk.delta)
                        .ok_or_else(Error::cut_short)?,
                )? {}
                Ok(())
            };
            match query.await {
                Ok(()) => return Ok(update),
                Err(error) => self.link.recover(&mut attempts, error).await?,
            }
        }
    }

    /// Runs a solver, and tells `progress` of each slice. Dropping the future stops the solver.
    pub async fn optimize(&self, options: SolverOptions, mut progress: impl FnMut(Progress)) -> Result<Outcome, Error> {
        let request = encode::optimize_request(&self.name, &options);
        let mut steps = self
            .link
            .call(&request, |mut stub, request| async move { stub.optimize(request).await })
            .await?
            .into_inner();
        loop {
            let (step, outcome) =
                Progress::read(steps.message().await.map_err(Error::of)?.ok_or_else(Error::cut_short)?);
            progress(step);
            if let Some(outcome) = outcome {
                return Ok(outcome);
            }
        }
    }

    /// What blocks each position of a label; in a zoom range, at `zoom` or else at the highest.
    pub async fn explain(&self, id: &str, zoom: Option<f64>) -> Result<Explanation, Error> {
        let request = pb::ExplainRequest { session: self.name.clone(), id: id.into(), zoom };
        let reply = self.link.call(&request, |mut stub, request| async move { stub.explain(request).await }).await?;
        decode::explanation(reply.into_inner()).map_err(Error::garbled)
    }

    /// The whole session at one revision, as the bytes of a backup file.
    pub async fn backup(&self) -> Result<Vec<u8>, Error> {
        let request = pb::BackupSessionRequest { session: self.name.clone() };
        let backup = |mut stub: super::link::Stub, request| async move {
            stub.backup_session(request).await?.into_inner().map_ok(|piece| piece.data).try_concat().await
        };
        self.link.call(&request, backup).await
    }

    /// Makes the session from the bytes of a backup file. Its name must be free.
    pub async fn restore(&self, file: &[u8]) -> Result<SessionInfo, Error> {
        self.send_backup(file, false).await
    }

    /// The same in the place of any session of this name. That stays as it is if the file is refused.
    pub async fn replace_from(&self, file: &[u8]) -> Result<SessionInfo, Error> {
        self.send_backup(file, true).await
    }

    async fn send_backup(&self, file: &[u8], replace: bool) -> Result<SessionInfo, Error> {
        let piece =
            |data: &[u8]| pb::RestoreSessionRequest { session: self.name.clone(), data: data.to_vec(), replace };
        let pieces: Vec<_> = [&[][..]].into_iter().chain(file.chunks(CHUNK.bytes)).map(piece).collect();
        let reply = self
            .link
            .call(&pieces, |mut stub, pieces| async move { stub.restore_session(stream::iter(pieces)).await })
            .await?;
        SessionInfo::read(reply.into_inner().session)
    }
}

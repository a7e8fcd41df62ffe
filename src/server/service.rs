//! The calls of `labeld.v1.LabelService`.

use std::sync::{Arc, atomic::AtomicUsize};

use futures_util::{Stream, StreamExt, TryStreamExt, stream};
use tonic::{Request, Response, Status, Streaming};

use super::{
    Daemon,
    access::{Access, Grant},
    batches, devices,
    replies::{Replies, until_error},
    screens,
};
use crate::model::{Invalid, Report};
use crate::session::{Error, Event, Listed, Seat, Session, Work, is_screen_name};
use crate::wire::{
    chunks::{self, CHUNK},
    compact::Compactor,
    decode,
    decode_map::{self, Within},
    pb, sessions,
};

const PAGE: u32 = 1000;

type Reply<T> = Result<Response<T>, Status>;

pub(super) struct Service {
    daemon: Arc<Daemon>,
    streams: Arc<AtomicUsize>,
    watchers: Arc<AtomicUsize>,
    optimizers: Arc<AtomicUsize>,
}

impl Service {
    pub fn new(daemon: Arc<Daemon>) -> Self {
        Self { daemon, streams: Arc::default(), watchers: Arc::default(), optimizers: Arc::default() }
    }

    async fn open<T: Sync>(
        &self,
        request: &Request<T>,
        access: Access,
        name: fn(&T) -> &String,
    ) -> Result<Arc<Session>, Status> {
        self.daemon.open(&Grant::of(request.extensions()), access, name(request.get_ref())).await
    }

    /// One of the daemon's streams, and one of the token's.
    fn stream_seats<T>(&self, request: &Request<T>) -> Result<[Seat; 2], Status> {
        let (grant, limits) = (Grant::of(request.extensions()), self.daemon.limits());
        let share = grant.account.take_share(&grant.account.streams, "max-streams", limits.streams)?;
        Ok([Seat::take(&self.streams, |count| limits.streams(count))?, share])
    }

    fn watcher_seats<T>(&self, request: &Request<T>) -> Result<[Seat; 2], Status> {
        let (grant, limits) = (Grant::of(request.extensions()), self.daemon.limits());
        let share = grant.account.take_share(&grant.account.watchers, "max-watchers", limits.watchers)?;
        Ok([Seat::take(&self.watchers, |count| limits.watchers(count))?, share])
    }
}

fn describe(session: &Session) -> Option<pb::Session> {
    let head = session.head();
    let unused_settings = head.settings.unused(&session.settings_of_sources()).into_iter().map(Into::into).collect();
    Some(pb::Session { unused_settings, ..sessions::session(&session.name, &head) })
}

/// The chunks of a report, which counts as a reader's memory until the last of them is made.
fn held_chunks(report: Report, daemon: &Daemon, grant: &Grant) -> impl Iterator<Item = pb::Delta> + Send + use<> {
    let held = daemon.hold(grant, CHUNK.report_bytes(report.entries.capacity()));
    chunks::deltas(report, CHUNK).inspect(move |_| _ = &held)
}

fn watch_replies(
    event: Event,
    session: Arc<Session>,
    daemon: &Daemon,
    grant: &Grant,
) -> impl Stream<Item = Result<pb::WatchResponse, Status>> + use<> {
    use pb::watch_response::{self as watch, snapshot::Reason};
    let reply = move |event, revision, is_last: bool| {
        let resume_token = if is_last { session.token(revision).to_string() } else { String::new() };
        Ok(pb::WatchResponse { event: Some(event), resume_token })
    };
    let (restart, report) = match event {
        Event::Snapshot(restart, report) => (Some(Reason::from(restart)), report),
        Event::Delta(report) => (None, report),
        Event::Progress(revision, totals) => {
            let progress = watch::Event::Progress(watch::Progress { revision, totals: Some(totals.into()) });
            return stream::iter([reply(progress, revision, true)]).left_stream();
        }
    };
    let chunk = move |delta: pb::Delta| {
        let (revision, is_last) = (delta.revision, !delta.more);
        let event = match restart {
            Some(reason) => watch::Event::Snapshot(watch::Snapshot { reason: reason.into(), delta: Some(delta) }),
            None => watch::Event::Delta(delta),
        };
        reply(event, revision, is_last)
    };
    stream::iter(held_chunks(report, daemon, grant).map(chunk)).right_stream()
}

#[tonic::async_trait]
impl pb::label_service_server::LabelService for Service {
    async fn create_session(&self, request: Request<pb::CreateSessionRequest>) -> Reply<pb::CreateSessionResponse> {
        let grant = Grant::of(request.extensions());
        let pb::CreateSessionRequest { session, settings, ephemeral } = request.into_inner();
        if !is_screen_name(&session) {
            grant.allow(Access::Write, &session)?;
        }
        let settings = decode_map::settings(settings.unwrap_or_default(), self.daemon.limits()).within("settings")?;
        self.daemon.registry.context.fonts.check(&settings).map_err(|fault| Error::from(fault.within("settings")))?;
        let lifetime = sessions::lifetime(ephemeral)?;
        let session = if is_screen_name(&session) || settings.space.is_screen() {
            screens::open(&self.daemon, &grant, &session, settings, lifetime).await?
        } else {
            let session = self.daemon.registry.create(&session, settings, lifetime).await?;
            tracing::info!(session = %session.name, "created");
            session
        };
        Ok(Response::new(pb::CreateSessionResponse { session: describe(&session) }))
    }

    async fn get_session(&self, request: Request<pb::GetSessionRequest>) -> Reply<pb::GetSessionResponse> {
        let session = self.open(&request, Access::Read, |request| &request.session).await?;
        Ok(Response::new(pb::GetSessionResponse { session: describe(&session) }))
    }

    async fn list_sessions(&self, request: Request<pb::ListSessionsRequest>) -> Reply<pb::ListSessionsResponse> {
        let rights = Grant::of(request.extensions()).account.rights()?;
        let pb::ListSessionsRequest { prefix, page_size, page_token } = request.into_inner();
        let (size, mut found) = (page_size.unwrap_or(PAGE).clamp(1, PAGE) as usize, Vec::new());
        for prefix in rights.readable_within(&prefix) {
            if !is_screen_name(&prefix) || rights.are_for_everything() {
                found.extend(self.daemon.registry.list(prefix, page_token.clone(), size + 1).await?);
            }
        }
        found.sort_by(|a, b| a.name.cmp(&b.name));
        found.dedup_by(|a, b| a.name == b.name);

        let next_page_token = if found.len() > size { found[size - 1].name.to_string() } else { String::new() };
        found.truncate(size);
        let describe = |Listed { name, head, damage }| pb::Session {
            damage: damage.unwrap_or_default(),
            ..sessions::session(&name, &head)
        };
        let sessions = found.into_iter().map(describe).collect();
        Ok(Response::new(pb::ListSessionsResponse { sessions, next_page_token }))
    }

    async fn update_session(&self, request: Request<pb::UpdateSessionRequest>) -> Reply<pb::UpdateSessionResponse> {
        let session = self.open(&request, Access::Write, |request| &request.session).await?;
        let (grant, limits) = (Grant::of(request.extensions()), *self.daemon.limits());
        let request = request.into_inner();
        let mask = decode_map::required("update_mask", request.update_mask.filter(|mask| !mask.paths.is_empty()))?;
        let mut sources = Vec::new();
        if let Some(settings) = request.settings.as_ref().filter(|_| session.screen.is_some())
            && mask.paths.iter().any(|path| path == "sources" || path == "*")
        {
            let names: Vec<_> = settings.sources.iter().map(Into::into).collect();
            sources = screens::reach(&self.daemon, &grant, &names, &session.head().settings.sources).await?;
        }
        let revise =
            move |old: &_| decode_map::revised(old, request.settings.unwrap_or_default(), &mask.paths, &limits);
        session.submit(Work::Settings(Box::new(revise), sources), None, None).await.await?;
        Ok(Response::new(pb::UpdateSessionResponse { session: describe(&session) }))
    }

    async fn delete_session(&self, request: Request<pb::DeleteSessionRequest>) -> Reply<pb::DeleteSessionResponse> {
        let name = &request.get_ref().session;
        if is_screen_name(name) {
            self.open(&request, Access::Write, |request| &request.session).await?;
            self.daemon.registry.delete(name).await?;
        } else {
            Grant::of(request.extensions()).allow(Access::Write, name)?;
            self.daemon.registry.delete(name).await?;
            tracing::info!(session = name, "deleted");
        }
        Ok(Response::new(pb::DeleteSessionResponse {}))
    }

    async fn apply(&self, request: Request<pb::ApplyRequest>) -> Reply<pb::ApplyResponse> {
        let session = self.open(&request, Access::Write, |request| &request.session).await?;
        let answer = batches::apply(&self.daemon, &session, request.into_inner().batch.unwrap_or_default()).await?;
        Ok(Response::new(pb::ApplyResponse { answer }))
    }

    type StreamStream = Replies<pb::StreamResponse>;

    async fn stream(&self, request: Request<Streaming<pb::StreamRequest>>) -> Reply<Self::StreamStream> {
        let (grant, seats) = (Grant::of(request.extensions()), self.stream_seats(&request)?);
        Ok(Response::new(batches::stream(self.daemon.clone(), grant, request.into_inner(), seats)))
    }

    type WatchStream = Replies<pb::WatchResponse>;

    async fn watch(&self, request: Request<pb::WatchRequest>) -> Reply<Self::WatchStream> {
        let session = self.open(&request, Access::Read, |request| &request.session).await?;
        let seats = self.watcher_seats(&request)?;
        let grant = Grant::of(request.extensions());
        let pb::WatchRequest { viewport, resume_token, compact, .. } = request.into_inner();
        if compact && session.screen.is_none() {
            return Err(Error::from(Invalid::new("compact", "is only for a screen")).into());
        }
        let mut compactor = compact.then(Compactor::default);
        let resume = (!resume_token.is_empty())
            .then(|| resume_token.parse())
            .transpose()
            .map_err(|fault: Invalid| Error::from(fault))?;
        let mut admitted =
            Some(self.daemon.admit(&grant, CHUNK.report_bytes(session.head().totals.features() as usize)).await?);
        let watcher = session.watch(viewport.unwrap_or_default().into(), resume).await?;
        let events = stream::try_unfold(watcher, |mut watcher| async {
            Ok::<_, Status>(Some((watcher.next().await?, watcher)))
        });
        let daemon = self.daemon.clone();
        let replies = move |event| {
            // From the first event on, each is counted for what it takes.
            let _admitted = admitted.take();
            watch_replies(event, session.clone(), &daemon, &grant)
        };
        // Chunks pass through it one at a time, so it sees each in the order in which the watcher does.

        let shorten = move |mut reply: pb::WatchResponse| {
            compactor.iter_mut().for_each(|compactor| compactor.shorten(&mut reply));
            reply
        };
        Ok(Response::new(until_error(events.map_ok(replies).try_flatten().map_ok(shorten), seats)))
    }

    type WatchTilesStream = Replies<pb::WatchTilesResponse>;

    async fn watch_tiles(&self, request: Request<pb::WatchTilesRequest>) -> Reply<Self::WatchTilesStream> {
        let (grant, seats) = (Grant::of(request.extensions()), self.watcher_seats(&request)?);
        Ok(Response::new(until_error(devices::watch(&self.daemon, grant, request.into_inner()).await?, seats)))
    }

    type QueryStream = Replies<pb::QueryResponse>;

    async fn query(&self, request: Request<pb::QueryRequest>) -> Reply<Self::QueryStream> {
        let (session, seat) =
            (self.open(&request, Access::Read, |request| &request.session).await?, self.stream_seats(&request)?);
        let grant = Grant::of(request.extensions());
        let pb::QueryRequest { viewport, ids, .. } = request.into_inner();
        let entries = if ids.is_empty() { session.head().totals.features() as usize } else { ids.len() };
        let _admitted = self.daemon.admit(&grant, CHUNK.report_bytes(entries)).await?;
        let report = session.query(viewport.unwrap_or_default().into(), ids).await?;
        let replies =
            held_chunks(report, &self.daemon, &grant).map(|delta| Ok(pb::QueryResponse { delta: Some(delta) }));
        Ok(Response::new(until_error(stream::iter(replies), seat)))
    }

    type OptimizeStream = Replies<pb::OptimizeResponse>;

    async fn optimize(&self, request: Request<pb::OptimizeRequest>) -> Reply<Self::OptimizeStream> {
        let session = self.open(&request, Access::Write, |request| &request.session).await?;
        let seat = Seat::take(&self.optimizers, |count| self.daemon.limits().optimizers(count))?;
        let run = session.optimize(decode::solver_options(request.get_ref())?).await?;
        let steps = stream::try_unfold((run, self.daemon.clone()), |(mut run, daemon)| async {
            let step = daemon.unless_stopping(run.step()).await??;
            let reply = step.map(|step| pb::OptimizeResponse {
                progress: step.share,
                revision: step.revision,
                totals: Some(step.totals.into()),
                outcome: step.outcome.map(Into::into),
            });
            Ok(reply.map(|reply| (reply, (run, daemon))))
        });
        Ok(Response::new(until_error(steps, seat)))
    }

    async fn explain(&self, request: Request<pb::ExplainRequest>) -> Reply<pb::ExplainResponse> {
        let session = self.open(&request, Access::Read, |request| &request.session).await?;
        let pb::ExplainRequest { id, zoom, .. } = request.into_inner();
        decode_map::bounded("id", self.daemon.limits().id_bytes(id.len()))?;
        Ok(Response::new(session.explain(id.into(), zoom).await?.into()))
    }

    type BackupSessionStream = Replies<pb::BackupSessionResponse>;

    async fn backup_session(&self, request: Request<pb::BackupSessionRequest>) -> Reply<Self::BackupSessionStream> {
        let (session, seat) =
            (self.open(&request, Access::Read, |request| &request.session).await?, self.stream_seats(&request)?);
        let grant = Grant::of(request.extensions());
        // Its size is not known yet, but no backup is begun while readers have more than their share.
        self.daemon.admit(&grant, CHUNK.bytes).await?;
        let file = session.backup().await?;
        let held = self.daemon.hold(&grant, file.len());
        let piece = move |start: usize| {
            let _held = &held;
            file.get(start..).filter(|rest| !rest.is_empty()).map(|rest| rest[..rest.len().min(CHUNK.bytes)].to_vec())
        };
        let pieces = (0..).step_by(CHUNK.bytes).map_while(piece).map(|data| Ok(pb::BackupSessionResponse { data }));
        Ok(Response::new(until_error(stream::iter(pieces), seat)))
    }

    async fn restore_session(
        &self,
        request: Request<Streaming<pb::RestoreSessionRequest>>,
    ) -> Reply<pb::RestoreSessionResponse> {
        let (grant, _seat, mut pieces) =
            (Grant::of(request.extensions()), self.stream_seats(&request)?, request.into_inner());
        let pb::RestoreSessionRequest { session, data: mut file, replace } =
            pieces.message().await?.unwrap_or_default();
        grant.allow(Access::Write, &session)?;
        while let Some(piece) = self.daemon.unless_stopping(pieces.message()).await?? {
            grant.check_again()?;
            self.daemon.limits().batch_bytes(file.len() + piece.data.len())?;
            self.daemon.check_memory(file.len(), piece.data.len()).await?;
            file.extend(piece.data);
        }
        grant.check_again()?;
        let session = self.daemon.registry.restore(&session, file, replace).await?;
        tracing::info!(session = %session.name, "restored");
        Ok(Response::new(pb::RestoreSessionResponse { session: describe(&session) }))
    }
}

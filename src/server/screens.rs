//! Opens screens, and keeps their sources supplied: from this node, or by a watch of another.

use std::{
    sync::{Arc, Weak},
    time::{Duration, Instant},
};

use dashmap::DashMap;
use tokio::sync::watch;
use tonic::{Code, Request, Status, metadata::AsciiMetadataValue};

use super::{
    Daemon,
    access::{Access, Grant},
};
use crate::client::Update;
use crate::model::{Departure, Id, Invalid, Settings};
use crate::session::{Error, Need, Screen, Seat, Session, Source, Tidings, blocking, check_name, is_screen_name};
use crate::store::format::Lifetime;
use crate::wire::{
    channels::Channels,
    pb::{self, label_service_client::LabelServiceClient, watch_response::Event},
};

/// How long a screen lasts unused unless its client says otherwise, and the most that a read-only token may ask for.
const IDLE_TIME: Duration = Duration::from_secs(60);
const READER_IDLE_TIME: Duration = Duration::from_secs(600);
/// How long it takes to look again for a source that is lost, and to notice that one has no screen left.
const RETRY_TIME: Duration = Duration::from_millis(250);
/// How long a source stays after its last device, which may be in a tunnel.
const KEEPING_TIME: Duration = Duration::from_secs(120);

/// What came of the last attempt to reach a source. There is nothing until the first has ended.
type Standing = Option<Result<(), Status>>;

#[derive(Default)]
pub(super) struct Sources {
    supplied: DashMap<Id, (Weak<Source>, watch::Sender<Standing>)>,
    /// Those that devices have used, and when they last did.
    kept: DashMap<Id, (Arc<Source>, Instant)>,
}

impl Sources {
    /// Has a source stay for a while. A device calls anew whenever it needs other tiles, and an index or a replica is dear.
    pub fn keep(&self, source: &Arc<Source>) {
        self.kept.insert(source.name.clone(), (source.clone(), Instant::now()));
    }

    /// Lets go of those whose time is up. That may block.
    pub fn sweep(&self) {
        self.kept.retain(|_, (_, used)| used.elapsed() < KEEPING_TIME);
    }
}

pub(super) async fn open(
    daemon: &Arc<Daemon>,
    grant: &Grant,
    name: &str,
    settings: Settings,
    lifetime: Lifetime,
) -> Result<Arc<Session>, Status> {
    if !is_screen_name(name) || !settings.space.is_screen() {
        let problem = "must start with screen/ if the settings have a screen, and only then";
        return Err(Error::from(Invalid::new("session", problem)).into());
    }
    let (limits, is_reader) = (daemon.limits(), !grant.may_write());
    let seats = [
        Seat::take(&daemon.registry.screens, |count| limits.screens(count))?,
        Seat::take(&grant.screens, |count| if is_reader { limits.reader_screens(count) } else { Ok(()) })?,
    ];
    let idle_time = if let Lifetime::Ephemeral(Some(time)) = lifetime { time } else { IDLE_TIME };
    let lifetime = Lifetime::Ephemeral(Some(if is_reader { idle_time.min(READER_IDLE_TIME) } else { idle_time }));
    let sources = reach(daemon, grant, &settings.sources, &[]).await?;
    Ok(daemon.registry.open_screen(name, settings, lifetime, Screen::new(sources, seats)).await?)
}

/// The sources of these names that a screen does not have yet. The caller has to be allowed to read them.
pub(super) async fn reach(
    daemon: &Arc<Daemon>,
    grant: &Grant,
    names: &[Id],
    known: &[Id],
) -> Result<Vec<Arc<Source>>, Status> {
    let mut sources = Vec::new();
    // Settings with more are refused afterwards.
    for (number, source) in
        names.iter().enumerate().take(Settings::MOST_SOURCES).filter(|(_, name)| !known.contains(name))
    {
        let unfit = |problem| Error::from(Invalid::new(format!("settings.sources[{number}]"), problem));
        check_name(source).map_err(|fault| unfit(fault.problem))?;
        grant.allow(Access::Read, source)?;
        let source = readable(daemon, grant, source).await?;
        sources.push(source.ok_or_else(|| unfit("is no session in longitude and latitude".into()))?);
    }
    Ok(sources)
}

/// A source with its index, unless its session is not geographic.
pub(super) async fn readable(daemon: &Arc<Daemon>, grant: &Grant, name: &Id) -> Result<Option<Arc<Source>>, Status> {
    let source = daemon.unless_stopping(supplied(daemon, grant, name)).await??;
    Ok(blocking(move || Ok(source.is_readable().then_some(source))).await?)
}

/// The node's one source of this name, once it has been reached.
async fn supplied(daemon: &Arc<Daemon>, grant: &Grant, name: &Id) -> Result<Arc<Source>, Status> {
    let (source, mut standing) = {
        let mut entry = daemon.sources.supplied.entry(name.clone()).or_default();
        let source = entry.0.upgrade().unwrap_or_else(|| {
            let source = Arc::new(Source::new(name.clone()));
            *entry = (Arc::downgrade(&source), watch::Sender::new(None));
            let (source_left, standing) = entry.clone();
            let (daemon, name, credential) = (daemon.clone(), name.clone(), grant.credential.clone());
            tokio::spawn(
                Keeper { daemon, name, source: source_left, standing, credential, resume: String::new() }.run(),
            );
            source
        });
        (source, entry.1.subscribe())
    };
    // A failure from before this call may be out of date.
    if !matches!(*standing.borrow_and_update(), Some(Ok(()))) {
        let _ = standing.changed().await;
    }
    let outcome = standing.borrow().clone();
    outcome.unwrap_or_else(|| Err(Error::STOPPING.into())).map(|()| source)
}

/// Supplies one source for as long as some screen has it.
struct Keeper {
    daemon: Arc<Daemon>,
    name: Id,
    source: Weak<Source>,
    standing: watch::Sender<Standing>,
    /// That of the first screen's token. Whoever opens another has shown that they may read the same.
    credential: Option<AsciiMetadataValue>,
    resume: String,
}

impl Keeper {
    async fn run(mut self) {
        let (daemon, source) = (self.daemon.clone(), self.source.clone());
        let deserted = async {
            while source.strong_count() > 0 {
                tokio::time::sleep(RETRY_TIME).await;
            }
        };
        tokio::select! {
            () = self.keep() => {}
            () = deserted => {}
            () = daemon.stopping.cancelled() => {}
        }
        daemon.sources.supplied.remove_if(&self.name, |_, (source, _)| source.ptr_eq(&self.source));
    }

    async fn keep(&mut self) {
        loop {
            let status = match self.supply().await {
                Ok(()) => Status::unavailable("the source's node has ended its watch: try again"),
                Err(status) => status,
            };
            self.daemon.peers.iter().for_each(|peers| peers.forget_owner(&self.name));
            // Through a failover, screens go on with what they have.
            if !matches!(status.code(), Code::Unavailable | Code::Unknown | Code::Internal | Code::Cancelled) {
                self.resume.clear();
                let _ = self.with_source(|source| source.detach()).await;
            }
            self.standing.send_replace(Some(Err(status)));
            tokio::time::sleep(RETRY_TIME).await;
        }
    }

    async fn with_source(&self, action: impl FnOnce(Arc<Source>) + Send + 'static) -> Result<(), Error> {
        let source = self.source.clone();
        blocking(move || source.upgrade().map(action).ok_or(Error::STOPPING)).await
    }

    /// Goes on until the session is lost.
    async fn supply(&mut self) -> Result<(), Status> {
        if let Some(peers) = self.daemon.peers.as_ref().filter(|_| self.daemon.registry.loaded(&self.name).is_none())
            && let Some(channel) = peers.channel_to_owner(&self.name).await?
        {
            return self.replicate(channel).await;
        }
        let session = self.daemon.registry.get(&self.name).await?;
        let attached = session.clone();
        self.resume.clear();
        self.with_source(move |source| source.attach(attached)).await?;
        self.standing.send_replace(Some(Ok(())));
        session.ended().await.map_or(Ok(()), |reason| Err(reason.into()))
    }

    async fn replicate(&mut self, channel: Channels) -> Result<(), Status> {
        let viewport = Some(pb::Viewport { include_hidden: true, ..Default::default() });
        let mut request = Request::new(pb::WatchRequest {
            session: self.name.to_string(),
            viewport,
            resume_token: self.resume.clone(),
            compact: false,
        });
        if let Some(credential) = &self.credential {
            request.metadata_mut().insert("authorization", credential.clone());
        }
        let mut replies = LabelServiceClient::new(channel).watch(request).await?.into_inner();
        let mut update = Update::default();
        while let Some(pb::WatchResponse { event, resume_token }) = replies.message().await? {
            let (is_snapshot, chunk) = match event {
                Some(Event::Snapshot(snapshot)) => (true, snapshot.delta),
                Some(Event::Delta(delta)) => (false, Some(delta)),
                Some(Event::Progress(_)) | None => (false, None),
            };
            if let Some(chunk) = chunk {
                let features = chunk.labels.len() + chunk.hidden.len();
                self.daemon.reserve(Need::of_replica(if is_snapshot { features } else { 0 })).await?;
                if !update.absorb(chunk).map_err(|error| Status::data_loss(error.to_string()))? {
                    continue;
                }
                let (tidings, context) =
                    (tidings(std::mem::take(&mut update), is_snapshot), self.daemon.registry.context.clone());
                self.with_source(move |source| source.replicate(tidings, &context.fonts)).await?;
            }
            self.resume = resume_token;
            self.standing.send_replace(Some(Ok(())));
        }
        Ok(())
    }
}

fn tidings(update: Update, is_snapshot: bool) -> Tidings {
    let Update { settings, labels, hidden, removed, obstacles, .. } = update;
    let features = labels.into_iter().map(|record| record.feature).chain(hidden).collect();
    let deleted =
        removed.into_iter().filter(|(_, departure)| *departure != Departure::Hidden).map(|(id, _)| id).collect();
    Tidings { is_snapshot, settings, features, deleted, obstacles }
}

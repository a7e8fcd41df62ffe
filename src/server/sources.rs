//! Keeps the sources of screens and devices supplied: from this node, or by a watch of another.

use std::{
    sync::{Arc, Weak},
    time::{Duration, Instant},
};

use dashmap::DashMap;
use parking_lot::Mutex;
use tokio::sync::watch;
use tonic::{Code, Request, Status};

use super::{Daemon, access::Access, accounts::Account};
use crate::client::Update;
use crate::engine::SubsetQuota;
use crate::model::{Departure, Id};
use crate::session::{Error, Need, Source, Tidings, blocking};
use crate::wire::{
    channels::Channels,
    pb::{self, label_service_client::LabelServiceClient, watch_response::Event},
};

/// How long it takes to look again for a source that is lost, and to notice that one has no screen left.
const RETRY_TIME: Duration = Duration::from_millis(250);
/// How long a source stays after its last device, which may be in a tunnel.
const KEEPING_TIME: Duration = Duration::from_secs(120);

/// What came of the last attempt to reach a source. There is nothing until the first has ended.
type Standing = Option<Result<(), Status>>;

/// What the callers of one source share with its keeper.
#[derive(Clone, Default)]
struct Supplied {
    source: Weak<Source>,
    standing: watch::Sender<Standing>,
    /// Those that have asked for it, the latest last. Another node is shown their tokens.
    accounts: Arc<Mutex<Vec<Arc<Account>>>>,
}

pub(super) struct Sources {
    supplied: DashMap<Id, Supplied>,
    /// Those that devices have used, and when they last did.
    kept: DashMap<Id, (Arc<Source>, Instant)>,
    quota: Arc<SubsetQuota>,
}

impl Sources {
    pub fn new(quota: SubsetQuota) -> Self {
        Self { supplied: DashMap::new(), kept: DashMap::new(), quota: Arc::new(quota) }
    }

    /// Has a source stay for a while. A device calls anew whenever it needs other tiles, and an index or a replica is dear.
    pub fn keep(&self, source: &Arc<Source>) {
        self.kept.insert(source.name.clone(), (source.clone(), Instant::now()));
    }

    /// Lets go of those whose time is up, and applies any deltas that no reader has. That may block.
    pub fn sweep(&self) {
        self.kept.retain(|_, (_, used)| used.elapsed() < KEEPING_TIME);
        let sources: Vec<_> = self.supplied.iter().filter_map(|supplied| supplied.source.upgrade()).collect();
        sources.iter().for_each(|source| source.catch_up_unless_read());
    }
}

/// A source with its index, unless its session is not geographic.
pub(super) async fn readable(
    daemon: &Arc<Daemon>,
    account: &Arc<Account>,
    name: &Id,
) -> Result<Option<Arc<Source>>, Status> {
    let source = daemon.unless_stopping(supplied(daemon, account, name)).await??;
    Ok(source.is_readable().then_some(source))
}

/// The node's one source of this name, once it has been reached.
async fn supplied(daemon: &Arc<Daemon>, account: &Arc<Account>, name: &Id) -> Result<Arc<Source>, Status> {
    let (source, mut standing) = {
        let mut entry = daemon.sources.supplied.entry(name.clone()).or_default();
        let known = entry.source.upgrade();
        let source = known.clone().unwrap_or_else(|| Arc::new(Source::new(name.clone(), daemon.sources.quota.clone())));
        if known.is_none() {
            *entry = Supplied { source: Arc::downgrade(&source), ..Supplied::default() };
        }
        let mut accounts = entry.accounts.lock();
        accounts.retain(|other| !Arc::ptr_eq(other, account) && other.rights().is_ok());
        accounts.push(account.clone());
        drop(accounts);
        let standing = entry.standing.subscribe();
        if known.is_none() {
            let Supplied { source, standing, accounts } = entry.clone();
            let keeper = Keeper {
                daemon: daemon.clone(),
                name: name.clone(),
                source,
                standing,
                accounts,
                resume: String::new(),
            };
            tokio::spawn(keeper.run());
        }
        (source, standing)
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
    accounts: Arc<Mutex<Vec<Arc<Account>>>>,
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
        daemon.sources.supplied.remove_if(&self.name, |_, supplied| supplied.source.ptr_eq(&self.source));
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

    async fn with_source<T: Send + 'static>(
        &self,
        action: impl FnOnce(Arc<Source>) -> T + Send + 'static,
    ) -> Result<T, Error> {
        let source = self.source.clone();
        blocking(move || source.upgrade().map(action).ok_or(Error::STOPPING)).await
    }

    /// Goes on until the session is lost.
    async fn supply(&mut self) -> Result<(), Status> {
        if let Some(peers) = self.daemon.peers.as_ref().filter(|_| self.daemon.registry.loaded(&self.name).is_none())
            && let Some(channel) = peers.channel_to_owner(&self.name).await?
        {
            return self.replicate_with_any_token(channel).await;
        }
        let session = self.daemon.registry.get(&self.name).await?;
        let attached = session.clone();
        self.resume.clear();
        self.with_source(move |source| source.attach(&attached)).await??;
        self.standing.send_replace(Some(Ok(())));
        session.ended().await.map_or(Ok(()), |reason| Err(reason.into()))
    }

    /// A token may lose its right at any time, and on the other node before this one. The next is tried then.
    async fn replicate_with_any_token(&mut self, channel: Channels) -> Result<(), Status> {
        let mut refused: Vec<Arc<Account>> = Vec::new();
        loop {
            let is_usable = |account: &&Arc<Account>| {
                let may_read = account.rights().is_ok_and(|rights| rights.allow(Access::Read, &self.name).is_ok());
                may_read && !refused.iter().any(|other| Arc::ptr_eq(other, account))
            };
            let Some(account) = self.accounts.lock().iter().rfind(is_usable).cloned() else {
                return Err(Status::permission_denied("the source's node does not let this token read it"));
            };
            match self.replicate(channel.clone(), &account).await {
                Err(status) if matches!(status.code(), Code::Unauthenticated | Code::PermissionDenied) => {
                    refused.push(account);
                }
                result => return result,
            }
        }
    }

    async fn replicate(&mut self, channel: Channels, account: &Account) -> Result<(), Status> {
        let viewport = Some(pb::Viewport { include_hidden: true, ..Default::default() });
        let mut request = Request::new(pb::WatchRequest {
            session: self.name.to_string(),
            viewport,
            resume_token: self.resume.clone(),
            compact: false,
        });
        if let Some(credential) = &account.credential {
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
                let tidings = tidings(std::mem::take(&mut update), is_snapshot);
                let index = if is_snapshot { Need::of_index(tidings.features.iter()) } else { Need::default() };
                let _reserved = self.daemon.reserve(index).await?;
                let context = self.daemon.registry.context.clone();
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

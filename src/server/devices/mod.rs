//! The call WatchTiles, which supplies a screen on a device with features.
//!
//! Nothing is queued for a device. Whenever it can take more, it is told how its tiles differ from what it has. So a slow one
//! misses the positions in between, and costs no more than a fast one.

mod budget;
mod request;
mod subscription;

use std::{
    collections::VecDeque,
    sync::Arc,
    time::{Duration, Instant},
};

use budget::Budget;
use futures_util::{Stream, stream};
use prost::Message;
use subscription::{News, Subscription};
use tonic::{Code, Status};

use super::{
    Daemon, TICK,
    access::{Access, Grant},
    sources,
};
use crate::model::Id;
use crate::session::{Holding, QUIET, blocking};
use crate::wire::pb;

/// How often a source that was missing is looked for.
const RETRY_TIME: Duration = Duration::from_secs(2);
/// A message is closed at this size, so that a link that often breaks still gets whole tiles through.
const MESSAGE_BYTES: usize = 128 << 10;
/// What a tile is taken to need until it has been read.
const TILE_BYTES: usize = 16 << 10;

struct Call {
    daemon: Arc<Daemon>,
    grant: Grant,
    subscriptions: Vec<Subscription>,
    /// For each source that has any.
    unsent: VecDeque<(Id, VecDeque<News>)>,
    held: Holding,
    last_search: Instant,
}

pub(super) async fn watch(
    daemon: &Arc<Daemon>,
    grant: Grant,
    request: pb::WatchTilesRequest,
) -> Result<impl Stream<Item = Result<pb::WatchTilesResponse, Status>> + use<>, Status> {
    let wanted = request::decode(request, daemon.limits())?;
    wanted.iter().try_for_each(|source| grant.allow(Access::Read, &source.name))?;
    let held = daemon.admit(&grant, wanted.iter().map(|source| source.tiles.len() * TILE_BYTES).sum()).await?;
    let ruler = &daemon.registry.context.ruler;
    let subscriptions = wanted.into_iter().map(|one| Subscription::new(one, ruler.clone())).collect();
    daemon.registry.context.metrics.watchers.inc();
    let (daemon, unsent, last_search) = (daemon.clone(), VecDeque::new(), Instant::now());
    let mut call = Call { daemon, grant, subscriptions, unsent, held, last_search };
    call.find_sources().await?;
    Ok(stream::try_unfold(call, |mut call| async {
        let daemon = call.daemon.clone();
        let response = daemon.unless_stopping(call.next()).await??;
        Ok(Some((response, call)))
    }))
}

impl Call {
    /// Looks for those that are missing, and has all stay for the device's next call.
    async fn find_sources(&mut self) -> Result<(), Status> {
        for subscription in self.subscriptions.iter_mut().filter(|subscription| subscription.source().is_none()) {
            match sources::readable(&self.daemon, &self.grant.account, &subscription.name).await {
                Ok(Some(source)) => subscription.attach(source),
                Err(status) if status.code() != Code::NotFound => return Err(status),
                Ok(None) | Err(_) => {}
            }
        }
        self.subscriptions.iter().filter_map(Subscription::source).for_each(|source| self.daemon.sources.keep(source));
        self.last_search = Instant::now();
        Ok(())
    }

    async fn next(&mut self) -> Result<pb::WatchTilesResponse, Status> {
        let began = Instant::now();
        loop {
            if let Some((name, news)) = self.unsent.front_mut() {
                let response = message(name, news);
                if self.unsent.pop_front_if(|(_, news)| news.is_empty()).is_some() {
                    self.held = self.daemon.hold(&self.grant, self.bytes());
                }
                return Ok(response);
            }
            if began.elapsed() >= QUIET {
                return Ok(pb::WatchTilesResponse::default());
            }
            if self.last_search.elapsed() >= RETRY_TIME {
                self.find_sources().await?;
            }
            if !self.subscriptions.iter().any(|one| one.is_new() || one.has_tiles_ahead()) {
                tokio::time::sleep(TICK).await;
            }
            if self.subscriptions.iter().any(has_news) {
                self.read().await?;
            }
        }
    }

    fn bytes(&self) -> usize {
        let unsent: usize = self.unsent.iter().map(|(_, news)| news.capacity() * size_of::<News>()).sum();
        unsent + self.subscriptions.iter().map(Subscription::bytes).sum::<usize>()
    }

    async fn read(&mut self) -> Result<(), Status> {
        let mut subscriptions = std::mem::take(&mut self.subscriptions);
        let context = self.daemon.registry.context.clone();
        (self.subscriptions, self.unsent) = blocking(move || {
            let mut unsent = VecDeque::new();
            for subscription in subscriptions.iter_mut().filter(|one| has_news(one)) {
                let news = subscription.news(Budget::new(&context))?;
                if !news.is_empty() {
                    unsent.push_back((subscription.name.clone(), news.into()));
                }
            }
            Ok((subscriptions, unsent))
        })
        .await?;
        // The call goes on only if there is room for what it has grown by.
        let bytes = self.bytes();
        if bytes > self.held.bytes() {
            self.daemon.admit(&self.grant, bytes - self.held.bytes()).await?;
        }
        self.held = self.daemon.hold(&self.grant, bytes);
        Ok(())
    }
}

impl Drop for Call {
    fn drop(&mut self) {
        self.daemon.registry.context.metrics.watchers.dec();
    }
}

fn has_news(subscription: &Subscription) -> bool {
    subscription.is_stale() || subscription.has_tiles_ahead()
}

/// Takes as much of the news as fits in one message.
fn message(session: &str, news: &mut VecDeque<News>) -> pb::WatchTilesResponse {
    let (mut response, mut bytes) = (pb::WatchTilesResponse { session: session.into(), ..Default::default() }, 0);
    while let Some(next) = news.pop_front_if(|_| bytes < MESSAGE_BYTES) {
        match next {
            News::Settings(settings) => response.settings = Some(*settings),
            News::Missing => response.missing = true,
            News::Item(fingerprint, item) => {
                let item = pb::Item { fingerprint, ..subscription::encoded(&item).unwrap_or_default() };
                bytes += item.encoded_len();
                response.items.push(item);
            }
            News::Change(change) => {
                bytes += change.encoded_len();
                response.changes.push(change);
            }
        }
    }
    pb::WatchTilesResponse { more: !news.is_empty(), ..response }
}

//! A device's side of the call WatchTiles: what it asks for, and what it keeps of the answers.

use super::{Map, Set, cover::Cover, replica::Replica, route::Route};
use crate::geometry::Tile;
use crate::model::{Id, Refusal, ScreenCamera, Settings};
use crate::sort;
use crate::wire::{pb, tiles};

/// So many tiles of a route are asked for in one call.
const TILES_AHEAD: usize = 64;
/// Once the tiles take more than their memory, the oldest go until they take this share. A route is fetched up to that.
const FILL: f64 = 0.75;

#[derive(Debug, Default)]
pub(super) struct Link {
    pub replicas: Map<Id, Replica>,
    most_bytes: usize,
    cover: Cover,
    /// How many covers and calls there have been.
    covers: u64,
    calls: u64,
    /// The tiles of the last call. The daemon counts on their being kept.
    called: Set<Tile>,
    /// Those of them that it keeps up to date.
    watched: Set<Tile>,
    /// Whether that call is not for the present cover and settings.
    is_outdated: bool,
    /// Whether it has asked for the tiles in `ahead`.
    is_fetching: bool,
    route: Option<Route>,
    /// The tiles of the route that are next to be fetched.
    ahead: Vec<Tile>,
    /// The source of which the daemon is in the middle of telling.
    unfinished: Option<Id>,
    /// Whether a message has come since the last frame.
    has_heard: bool,
}

impl Link {
    pub fn new(most_bytes: usize) -> Self {
        Self { most_bytes, ..Self::default() }
    }

    /// Follows these sources. What is asked of them may have changed too.
    pub fn follow<'a>(&mut self, names: impl Iterator<Item = &'a Id>) {
        let mut old = std::mem::take(&mut self.replicas);
        self.replicas = names.map(|name| (name.clone(), old.swap_remove(name).unwrap_or_default())).collect();
        self.is_outdated = true;
        self.route.iter_mut().for_each(Route::start_again);
        self.plan_ahead();
    }

    /// Returns whether a source has changed.
    pub fn look(&mut self, camera: &ScreenCamera) -> Result<bool, Refusal> {
        if self.replicas.is_empty() || self.cover.suits(camera) {
            return Ok(false);
        }
        let cover = Cover::of(camera);
        self.is_outdated |= cover != self.cover;
        (self.cover, self.covers) = (cover, self.covers + 1);
        self.replicas.values_mut().for_each(|replica| replica.look_at(&self.cover, self.covers));
        self.route.iter_mut().for_each(|route| route.pass(camera.center));
        self.update_sources()
    }

    pub fn set_route(&mut self, route: Option<Route>) {
        self.route = route;
        self.plan_ahead();
    }

    /// The share of the route that is there, once no more of it is being fetched.
    pub fn route_share(&self) -> Option<f64> {
        let route = self.route.as_ref().filter(|_| !self.replicas.is_empty());
        self.ahead.is_empty().then(|| route.map_or(1.0, Route::share_held))
    }

    fn plan_ahead(&mut self) {
        self.ahead.clear();
        self.is_fetching = false;
        let has_source = self.replicas.values().any(|replica| !replica.is_missing);
        let Some(route) = self.route.as_mut().filter(|_| has_source) else { return };
        let zoom = route.zoom;
        let is_held = |tile| self.replicas.values().all(|replica| replica.has(tile, zoom));
        let next = route.next_tiles(is_held, TILES_AHEAD);
        if !next.is_empty() && self.make_room((self.most_bytes as f64 * FILL) as usize) {
            self.ahead = next;
        }
    }

    pub fn needs_call(&self) -> bool {
        self.is_outdated || (self.is_current() && !self.ahead.is_empty() && !self.is_fetching)
    }

    /// Whether the daemon has told of all the tiles that the camera needs.
    pub fn is_current(&self) -> bool {
        self.replicas.values().all(|replica| !self.is_outdated && replica.complete_call == self.calls)
    }

    /// The request for the next call. `shown` gives the ids of a source's features that have labels.
    pub fn call(&mut self, settings: &Settings, shown: impl Fn(&str) -> Vec<String>) -> pb::WatchTilesRequest {
        (self.calls, self.is_outdated, self.unfinished) = (self.calls + 1, false, None);
        self.called.clone_from(&self.cover.tiles);
        self.watched.clone_from(&self.cover.tiles);
        self.make_room(self.most_bytes);
        self.plan_ahead();
        self.called.extend(&self.ahead);
        self.is_fetching = true;
        let zoom_ahead = self.route.as_ref().map_or(0, |route| route.zoom);
        let source = |(name, replica): (&Id, &Replica)| {
            let in_view = |&tile: &Tile| tiles::encode_tile(tile, self.zoom_of(tile), replica.fingerprint(tile));
            let lacking =
                self.ahead.iter().filter(|&tile| !self.cover.tiles.contains(tile) && !replica.has(*tile, zoom_ahead));
            pb::watch_tiles_request::Source {
                session: name.to_string(),
                view: settings.views.get(name).map(|view| view.as_ref().into()),
                tiles: self.cover.tiles.iter().map(in_view).collect(),
                ahead: lacking.map(|&tile| tiles::encode_tile(tile, zoom_ahead, 0)).collect(),
                ids: shown(name),
            }
        };
        pb::WatchTilesRequest {
            sources: self.replicas.iter().map(source).collect(),
            marker: settings.marker.map(Into::into),
        }
    }

    /// A tile that both the camera and the route need is for the higher of their zooms.
    fn zoom_of(&self, tile: Tile) -> u8 {
        self.route.iter().filter(|route| route.needs(tile)).map(|route| route.zoom).fold(self.cover.zoom, u8::max)
    }

    /// Returns whether a source has changed.
    pub fn receive(&mut self, news: pb::WatchTilesResponse) -> Result<bool, Refusal> {
        self.has_heard = true;
        let name = Id::from(&news.session);
        let Some(replica) = self.replicas.get_mut(&name) else { return Ok(false) };
        let (is_missing, is_first) = (news.missing, replica.complete_call != self.calls);
        if replica.is_missing && !is_missing {
            self.route.iter_mut().for_each(Route::start_again);
        }
        self.unfinished = news.more.then_some(name);
        replica.receive(news, self.calls, &self.cover)?;
        // The edits of one moment take effect together. The first tiles of a call do not wait for each other.
        if self.unfinished.is_some() && !is_first {
            return Ok(false);
        }
        let has_changed = self.update_sources()? || is_missing;
        if self.unfinished.is_none() {
            self.make_room(self.most_bytes);
            let zoom = self.route.as_ref().map_or(0, |route| route.zoom);
            self.ahead.retain(|&tile| !self.replicas.values().all(|replica| replica.has(tile, zoom)));
            if self.ahead.is_empty() {
                self.plan_ahead();
            }
        }
        Ok(has_changed)
    }

    /// When a feature would have to go if the daemon said nothing more. A message needs a frame at once, since only a frame
    /// tells the time.
    pub fn next_expiry(&self) -> Option<u64> {
        let expiry = self.replicas.values().filter_map(Replica::next_expiry).min()?;
        Some(if self.has_heard { 0 } else { expiry })
    }

    /// Removes the features whose time to live has run out since the daemon last vouched for them.
    pub fn expire(&mut self, time: u64) -> Result<(), Refusal> {
        let has_heard = std::mem::take(&mut self.has_heard);
        let mut has_expired = false;
        for replica in self.replicas.values_mut() {
            if has_heard {
                replica.confirm(time, self.calls, &self.watched);
            }
            for tile in replica.expire(time) {
                has_expired = true;
                // The daemon counts on the device having all that it has sent in this call.
                self.is_outdated |= tile.is_none_or(|tile| self.called.contains(&tile));
            }
        }
        if has_expired {
            self.update_sources()?;
        }
        Ok(())
    }

    fn update_sources(&mut self) -> Result<bool, Refusal> {
        let mut has_changed = false;
        for replica in self.replicas.values_mut() {
            has_changed |=
                replica.update_source(&self.cover, !self.is_outdated && replica.complete_call == self.calls)?;
        }
        Ok(has_changed)
    }

    pub fn bytes(&self) -> usize {
        self.replicas.values().map(Replica::bytes).sum()
    }

    /// If the tiles take more than `most`, drops the oldest of those that are not needed. Returns whether that was enough.
    fn make_room(&mut self, most: usize) -> bool {
        self.drop_loose_items();
        if self.bytes() <= most {
            return true;
        }
        let is_needed = |tile: Tile| {
            self.called.contains(&tile)
                || self.cover.tiles.contains(&tile)
                || self.route.iter().any(|route| route.needs(tile))
        };
        let all = self.replicas.values().flat_map(Replica::tiles);
        let mut spare: Vec<_> = all.filter(|(tile, _)| !is_needed(*tile)).map(|(tile, age)| (age, tile)).collect();
        sort::ascending(&mut spare);
        // Tiles share items, so only dropping some tells what they took.
        for portion in spare.chunks(spare.len() / 16 + 1) {
            self.replicas
                .values_mut()
                .for_each(|replica| portion.iter().for_each(|(_, tile)| replica.drop_tile(*tile)));
            self.drop_loose_items();
            if self.bytes() as f64 <= most as f64 * FILL {
                break;
            }
        }
        self.bytes() <= most
    }

    fn drop_loose_items(&mut self) {
        let finished = self.replicas.iter_mut().filter(|(name, _)| self.unfinished.as_ref() != Some(name));
        finished.for_each(|(_, replica)| replica.drop_loose_items());
    }
}

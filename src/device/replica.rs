//! What a device has of one of a daemon's sessions: tiles, and a source that is made of those in view.

use std::{sync::Arc, time::Duration};

use super::{Map, Set, cover::Cover};
use crate::engine::Source;
use crate::geometry::Tile;
use crate::model::{Edit, Id, Invalid, Limits, Refusal, Settings};
use crate::sort;
use crate::wire::{
    decode_map::{self, Within},
    pb,
    tiles::{self, Content},
};

/// About what a tile, a place in one, and an item take in memory besides their data.
const TILE_BYTES: usize = 200;
const PLACE_BYTES: usize = 8;
const ITEM_BYTES: usize = 320;
/// No feature goes before the daemon has been silent for this many milliseconds. A call that works is never silent for half as long.
const LEAST_SILENCE: u64 = 10_000;

#[derive(Debug)]
struct Item {
    fingerprint: u64,
    content: Content,
}

impl Item {
    fn bytes(&self) -> usize {
        ITEM_BYTES
            + match &self.content {
                Content::Feature(feature) => feature.bytes() + 48 * feature.properties().len(),
                Content::Obstacle(_, obstacle) => obstacle.bytes(),
            }
    }

    /// How many milliseconds it lasts without a word from the daemon. `usual` is the source's time to live.
    fn life(&self, usual: Option<Duration>) -> Option<u64> {
        let Content::Feature(feature) = &self.content else { return None };
        let life = feature.time_to_live().or(usual)?;
        Some(u64::try_from(life.as_millis()).unwrap_or(u64::MAX).max(LEAST_SILENCE))
    }

    /// Features and obstacles may have the same ids.
    fn key(&self) -> (bool, &Id) {
        match &self.content {
            Content::Feature(feature) => (false, feature.id()),
            Content::Obstacle(id, _) => (true, id),
        }
    }
}

/// What the daemon's limits have left out.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Omitted {
    pub symbols: u64,
    pub features: u64,
}

#[derive(Debug, Default)]
struct HeldTile {
    items: Vec<Arc<Item>>,
    zoom: u8,
    omitted: Omitted,
    /// When it was last known to be true. Unset if that was since the last frame.
    confirmed: Option<u64>,
    /// The least that any of its items lasts from then.
    shortest_life: Option<u64>,
    /// The number of the last call that has told of it.
    call: u64,
    /// The number of the last cover that has needed it.
    used: u64,
}

impl HeldTile {
    fn find_shortest_life(&mut self, usual: Option<Duration>) {
        self.shortest_life = self.items.iter().filter_map(|item| item.life(usual)).min();
    }

    fn next_expiry(&self) -> Option<u64> {
        Some(self.shortest_life?.saturating_add(self.confirmed.unwrap_or(0)))
    }
}

#[derive(Debug, Default)]
pub(super) struct Replica {
    /// Unset until the daemon has sent the settings, and while the session is missing.
    pub source: Option<Source>,
    pub is_missing: bool,
    /// Under `None` are the features that are singled out.
    tiles: Map<Option<Tile>, HeldTile>,
    items: Map<u64, Arc<Item>>,
    item_bytes: usize,
    /// The items that the source has, and whether the tiles in view have changed since.
    in_source: Map<(bool, Id), Arc<Item>>,
    has_changed: bool,
    settings: Option<Settings>,
    /// The number of the last call in which the daemon has told of every tile.
    pub complete_call: u64,
    pub omitted: Omitted,
}

impl Replica {
    pub fn has(&self, tile: Tile, zoom: u8) -> bool {
        self.is_missing || self.tiles.get(&Some(tile)).is_some_and(|held| held.zoom >= zoom)
    }

    pub fn fingerprint(&self, tile: Tile) -> u64 {
        self.tiles.get(&Some(tile)).map_or(0, |held| tiles::fingerprint(held.items.iter().map(|item| item.fingerprint)))
    }

    pub fn bytes(&self) -> usize {
        self.item_bytes + self.tiles.values().map(|held| TILE_BYTES + PLACE_BYTES * held.items.len()).sum::<usize>()
    }

    /// Takes a message of the call with this number.
    pub fn receive(&mut self, news: pb::WatchTilesResponse, call: u64, cover: &Cover) -> Result<(), Refusal> {
        if news.missing {
            *self = Self { is_missing: true, ..Self::default() };
        }
        if let Some(settings) = news.settings {
            self.set_settings(decode_map::settings(settings, &Limits::NONE).within("settings")?)?;
        }
        for item in news.items {
            if !self.items.contains_key(&item.fingerprint) {
                let item = Item { fingerprint: item.fingerprint, content: tiles::decode_item(item).within("items")? };
                self.item_bytes += item.bytes();
                self.items.insert(item.fingerprint, Arc::new(item));
            }
        }
        for change in news.changes {
            self.change(change, call, cover)?;
        }
        if !news.more {
            self.has_changed |= std::mem::replace(&mut self.complete_call, call) != call;
        }
        Ok(())
    }

    fn set_settings(&mut self, settings: Settings) -> Result<(), Invalid> {
        if self.settings.as_ref() != Some(&settings) {
            // A screen finds its labels' features again by their ids.
            self.source = Some(Source::new(settings.clone())?);
            self.in_source.clear();
            self.tiles.values_mut().for_each(|held| held.find_shortest_life(settings.time_to_live));
            (self.settings, self.is_missing, self.has_changed) = (Some(settings), false, true);
        }
        Ok(())
    }

    fn change(&mut self, change: pb::TileChange, call: u64, cover: &Cover) -> Result<(), Refusal> {
        let (tile, zoom) = change.tile.map(tiles::decode_tile).transpose().within("changes.tile")?.unzip();
        let added: Option<Vec<_>> = change.added.iter().map(|added| self.items.get(added).cloned()).collect();
        let added = added.ok_or_else(|| Invalid::new("changes.added", "names an item that has not been sent"))?;
        let (held, removed) = (self.tiles.entry(tile).or_default(), Set::from_iter(change.removed));
        held.items.retain(|item| !change.clear && !removed.contains(&item.fingerprint));
        held.items.extend(added);
        held.zoom = zoom.unwrap_or(0);
        held.omitted = Omitted { symbols: change.omitted_symbols, features: change.omitted_features };
        held.call = call;
        held.confirmed = None;
        held.find_shortest_life(self.settings.as_ref().and_then(|settings| settings.time_to_live));
        self.has_changed |= tile.is_none_or(|tile| cover.overlaps(tile));
        Ok(())
    }

    /// Notes that the tiles which have just come, and those that a call keeps up to date, are true at a time.
    pub fn confirm(&mut self, time: u64, call: u64, watched: &Set<Tile>) {
        for (tile, held) in &mut self.tiles {
            if held.confirmed.is_none() || (held.call == call && tile.is_none_or(|tile| watched.contains(&tile))) {
                held.confirmed = Some(time);
            }
        }
    }

    pub fn next_expiry(&self) -> Option<u64> {
        self.tiles.values().filter_map(HeldTile::next_expiry).min()
    }

    /// Takes the items out of the tiles that cannot be alive any more at a time, unless they have been renewed. Returns the
    /// tiles that have lost any.
    pub fn expire(&mut self, time: u64) -> Vec<Option<Tile>> {
        let usual = self.settings.as_ref().and_then(|settings| settings.time_to_live);
        let mut changed = Vec::new();
        for (tile, held) in &mut self.tiles {
            if held.next_expiry().is_some_and(|expiry| expiry <= time) {
                let age = time - held.confirmed.unwrap_or(0);
                held.items.retain(|item| item.life(usual).is_none_or(|life| life > age));
                held.find_shortest_life(usual);
                self.has_changed = true;
                changed.push(*tile);
            }
        }
        changed
    }

    /// Takes note of a new cover, which has this number.
    pub fn look_at(&mut self, cover: &Cover, number: u64) {
        for tile in &cover.tiles {
            self.tiles.get_mut(&Some(*tile)).into_iter().for_each(|held| held.used = number);
        }
        self.has_changed = true;
    }

    /// The tiles that make the source, the most trusted first. While the daemon keeps the cover up to date, those are its
    /// tiles. Otherwise they are all that the device has on that ground, of whatever size and age.
    fn tiles_in_view(&self, cover: &Cover, is_current: bool) -> Vec<(Option<Tile>, &HeldTile)> {
        let all = self.tiles.iter().map(|(tile, held)| (*tile, held));
        let has_cover = cover.tiles.iter().all(|&tile| self.tiles.contains_key(&Some(tile)));
        let counts = |tile: Tile, held: &HeldTile| {
            let is_of_last_call = held.call >= self.complete_call && !is_current;
            cover.tiles.contains(&tile) || ((is_of_last_call || !has_cover) && cover.overlaps(tile))
        };
        let mut tiles: Vec<_> = all.filter(|(tile, held)| tile.is_none_or(|tile| counts(tile, held))).collect();
        sort::by_key(&mut tiles, |(tile, held)| std::cmp::Reverse((held.call, tile.map(|tile| tile.z))));
        tiles
    }

    /// Edits the source so that it has the items in view. Returns whether any tile there had changed.
    pub fn update_source(&mut self, cover: &Cover, is_current: bool) -> Result<bool, Refusal> {
        let has_changed = std::mem::take(&mut self.has_changed);
        let (Some(source), Some(settings), true) = (&self.source, &self.settings, has_changed) else {
            return Ok(false);
        };
        let tiles = self.tiles_in_view(cover, is_current);
        let mut chosen = Map::<_, (_, &Arc<Item>)>::default();
        for (tile, held) in &tiles {
            let trust = (held.call, tile.map(|tile| tile.z));
            for item in &held.items {
                // A long line is another item in each tile. The source keeps the one that it has for as long as it can.
                let (most_trust, best) = chosen.entry(item.key()).or_insert((trust, item));
                if *most_trust == trust && !Arc::ptr_eq(best, item) && self.is_in_source(item) {
                    *best = item;
                }
            }
        }
        let is_kept = |item: &Arc<Item>| chosen.get(&item.key()).is_some_and(|(_, best)| Arc::ptr_eq(best, item));
        let gone: Vec<_> =
            self.in_source.iter().filter(|(_, item)| !is_kept(item)).map(|(key, _)| key.clone()).collect();
        let new: Vec<_> =
            chosen.values().map(|(_, item)| *item).filter(|item| !self.is_in_source(item)).cloned().collect();
        let counted = cover.tiles.iter().map(|&tile| Some(tile)).chain([None]).filter_map(|tile| self.tiles.get(&tile));
        self.omitted = counted.fold(Omitted::default(), |sum, held| Omitted {
            symbols: sum.symbols + held.omitted.symbols,
            features: sum.features + held.omitted.features,
        });

        let mut edits = Vec::new();
        for key @ (is_obstacle, id) in &gone {
            edits.push(if *is_obstacle { Edit::DeleteObstacle(id.clone()) } else { Edit::Delete(id.clone()) });
            self.in_source.swap_remove(key);
        }
        for item in new {
            // An item from before a change of the settings may not suit them.
            edits.extend(match &item.content {
                Content::Feature(feature) => Some(feature.clone().styled(settings))
                    .filter(|styled| styled.check(settings).is_ok())
                    .map(Edit::Upsert),
                Content::Obstacle(id, obstacle) => {
                    obstacle.check(&settings.space).is_ok().then(|| Edit::UpsertObstacle(id.clone(), obstacle.clone()))
                }
            });
            self.in_source.insert((item.key().0, item.key().1.clone()), item);
        }
        source.apply(edits).map(|_| true)
    }

    fn is_in_source(&self, item: &Arc<Item>) -> bool {
        let (is_obstacle, id) = item.key();
        self.in_source.get(&(is_obstacle, id.clone())).is_some_and(|present| Arc::ptr_eq(present, item))
    }

    /// The tiles that it has, each with when it was last needed or told of.
    pub fn tiles(&self) -> impl Iterator<Item = (Tile, (u64, u64))> {
        self.tiles.iter().filter_map(|(tile, held)| Some(((*tile)?, (held.used, held.call))))
    }

    pub fn drop_tile(&mut self, tile: Tile) {
        self.has_changed |= self.tiles.swap_remove(&Some(tile)).is_some();
    }

    /// Frees the items that are in no tile. That must wait while the daemon has more to say of the same moment.
    pub fn drop_loose_items(&mut self) {
        self.items.retain(|_, item| {
            let is_loose = Arc::strong_count(item) == 1;
            self.item_bytes -= if is_loose { item.bytes() } else { 0 };
            !is_loose
        });
    }
}

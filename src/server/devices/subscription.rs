//! What one device has of one source, and what it has to be told after an edit.

use std::{
    hash::{DefaultHasher, Hasher},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
};

use foldhash::{HashMap, HashSet};
use prost::Message;

use super::{
    budget::{Budget, ItemBytes},
    request::{Wanted, WantedTile},
};
use crate::engine::{FeatureTile, Item, Omitted, ReadSource, SourceState, TileReader};
use crate::geometry::{Rect, Tile};
use crate::model::{Id, MAX_ZOOM, Refusal, Settings};
use crate::session::Source;
use crate::text::Ruler;
use crate::wire::{pb, tiles};

/// The most symbols that are always drawn in all tiles together. Tiles cover some four times a screen's area.
const MOST_SYMBOLS: usize = 4 * TileReader::MOST_SYMBOLS;
/// The same for one tile that is fetched ahead. What moves has left it by the time that the device is there.
const MOST_SYMBOLS_AHEAD: usize = 256;
/// So many of those tiles are sent before the others are looked at again.
const AHEAD_AT_ONCE: usize = 16;
/// What the source takes for each tile whose edits it reports.
const LISTENER_BYTES: usize = 128;

/// One thing that a device is told.
pub(super) enum News {
    Settings(Box<pb::Settings>),
    Missing,
    Item(u64, Item),
    Change(pb::TileChange),
}

/// A tile that is kept up to date.
struct Watched {
    /// Unset for the features that are singled out.
    wanted: Option<WantedTile>,
    /// Set by the edits on its ground.
    is_stale: Arc<AtomicBool>,
    ground: Rect,
    /// What the device has in it, with the fingerprints, once that is known.
    items: Option<Vec<(u64, Item)>>,
    symbols: usize,
    omitted: Omitted,
}

pub(super) struct Subscription {
    pub name: Id,
    /// Unset until the session has been found.
    source: Option<Arc<Source>>,
    reader: TileReader,
    ids: Vec<Id>,
    /// The highest of its tiles.
    zoom: u8,
    tiles: Vec<Watched>,
    ahead: Vec<WantedTile>,
    most_symbols: usize,
    /// The settings that the device has, or that it knows the source to be missing. Unset until it has been told either.
    told: Option<Option<Arc<Settings>>>,
    /// In how many of this call's tiles the device has each item.
    holders: HashMap<u64, u32>,
}

impl Subscription {
    pub fn new(Wanted { name, view, marker, ids, tiles, mut ahead }: Wanted, ruler: Ruler) -> Self {
        // An edit of a source's callout reaches every screen anyway, but a view may make one of any feature.
        let everywhere = (!view.features.is_empty() || view.has_callouts()).then(|| Tile::WORLD.bounds());
        let all = everywhere.or(Rect::enclosing(tiles.iter().map(|wanted| wanted.tile.bounds()))).unwrap_or_default();
        let watched = |wanted: Option<WantedTile>| Watched {
            wanted,
            is_stale: Arc::new(AtomicBool::new(true)),
            ground: wanted.map_or(all, |wanted| wanted.tile.bounds()),
            items: None,
            symbols: 0,
            omitted: Omitted::default(),
        };
        ahead.reverse();
        Self {
            name,
            source: None,
            reader: TileReader::new(view, marker, ruler),
            ids,
            zoom: tiles.iter().map(|wanted| wanted.zoom).max().unwrap_or(MAX_ZOOM),
            tiles: tiles.into_iter().map(Some).chain([None]).map(watched).collect(),
            ahead,
            most_symbols: TileReader::MOST_SYMBOLS,
            told: None,
            holders: HashMap::default(),
        }
    }

    pub fn source(&self) -> Option<&Arc<Source>> {
        self.source.as_ref()
    }

    pub fn attach(&mut self, source: Arc<Source>) {
        for tile in &self.tiles {
            source.listen(&tile.is_stale, None, Some(tile.ground));
            tile.is_stale.store(true, Ordering::SeqCst);
        }
        self.source = Some(source);
    }

    /// What the daemon needs to remember what the device has.
    pub fn bytes(&self) -> usize {
        let mut items = ItemBytes::default();
        self.tiles.iter().flat_map(|tile| tile.items.iter().flatten()).for_each(|(_, item)| items.add(item));
        let tiles = self.tiles.len() * (size_of::<Watched>() + LISTENER_BYTES);
        items.total + tiles + self.holders.capacity() * size_of::<(u64, u32)>()
    }

    pub fn is_new(&self) -> bool {
        self.told.is_none()
    }

    pub fn is_stale(&self) -> bool {
        self.tiles.iter().any(|tile| tile.is_stale.load(Ordering::SeqCst))
    }

    pub fn has_tiles_ahead(&self) -> bool {
        !self.ahead.is_empty() && matches!(self.told, Some(Some(_)))
    }

    /// What has changed since the last time, and then some of the tiles ahead. It may block.
    pub fn news(&mut self, mut budget: Budget) -> Result<Vec<News>, Refusal> {
        let due: Vec<_> = self.tiles.iter().map(|tile| tile.is_stale.swap(false, Ordering::SeqCst)).collect();
        let count = if self.has_tiles_ahead() { AHEAD_AT_ONCE } else { 0 };
        let ahead: Vec<_> = self.ahead.drain(self.ahead.len().saturating_sub(count)..).rev().collect();
        let mut found = None;
        if let Some(source) = self.source.clone() {
            // Other screens may have to wait meanwhile, so nothing is encoded yet.
            source.read(&mut |source| {
                let read_one =
                    |wanted: &WantedTile| self.reader.tile(source, wanted.tile, wanted.zoom, MOST_SYMBOLS_AHEAD);
                let ahead: Vec<_> = ahead.iter().map(read_one).collect();
                found = Some((source.settings.clone(), self.read_due(source, due.clone(), &mut budget), ahead));
            });
        }
        let Some((settings, read, read_ahead)) = found else { return Ok(self.lose_source()) };
        let read = read?;
        let mut news = Vec::new();
        if self.told.as_ref().is_none_or(|told| told.as_ref() != Some(&settings)) {
            news.push(News::Settings(Box::new((&*settings).into())));
            self.told = Some(Some(settings));
        }
        self.tell(read, &mut news);
        let mut fingerprints = Fingerprints::default();
        for (wanted, found) in ahead.into_iter().zip(read_ahead) {
            let items = fingerprints.of(found.items);
            let added = self.add(&items, &mut news);
            news.push(News::Change(pb::TileChange { clear: true, added, ..change_of(Some(wanted), found.omitted) }));
        }
        Ok(news)
    }

    fn lose_source(&mut self) -> Vec<News> {
        for tile in &mut self.tiles {
            tile.items = None;
            tile.wanted.iter_mut().for_each(|wanted| wanted.fingerprint = 0);
        }
        self.holders.clear();
        if matches!(self.told.replace(None), Some(None)) { Vec::new() } else { vec![News::Missing] }
    }

    /// Reads the tiles that are due, and those that have to change at the same moment: the source may not have marked
    /// them yet, and a feature that goes from one tile to the next must never be in neither.
    fn read_due(
        &mut self,
        source: SourceState,
        mut due: Vec<bool>,
        budget: &mut Budget,
    ) -> Result<Vec<Option<FeatureTile>>, Refusal> {
        let mut read = vec![None::<FeatureTile>; due.len()];
        let has_any = due.contains(&true);
        due.last_mut().into_iter().for_each(|singled_out| *singled_out = has_any);
        loop {
            while let Some(number) = (0..due.len()).find(|&number| due[number] && read[number].is_none()) {
                let found = match self.tiles[number].wanted {
                    Some(wanted) => self.reader.tile(source, wanted.tile, wanted.zoom, self.most_symbols),
                    None => self.reader.singled_out(source, &self.ids, self.zoom),
                };
                budget.spend(&found)?;
                self.mark_successors(source, number, &found, &mut due);
                self.tiles[number].symbols = found.symbols;
                read[number] = Some(found);
            }
            if self.tiles.iter().map(|tile| tile.symbols).sum::<usize>() <= MOST_SYMBOLS {
                return Ok(read);
            }
            self.most_symbols /= 2;
            for (number, _) in self.tiles.iter().enumerate().filter(|(_, tile)| tile.symbols > self.most_symbols) {
                (due[number], read[number]) = (true, None);
            }
        }
    }

    /// Marks the tiles that may now have what one tile has lost.
    fn mark_successors(&self, source: SourceState, number: usize, found: &FeatureTile, due: &mut [bool]) {
        let Some(old) = &self.tiles[number].items else { return };
        let present: HashSet<_> = found.items.iter().map(Item::address).collect();
        for (_, item) in old.iter().filter(|(_, item)| !present.contains(&item.address())) {
            if item.is_joined() {
                return due.fill(true);
            }
            for place in item.places_now(source) {
                self.tiles.iter().zip(&mut *due).for_each(|(tile, is_due)| *is_due |= tile.ground.meets(&place.into()));
            }
        }
    }

    fn tell(&mut self, read: Vec<Option<FeatureTile>>, news: &mut Vec<News>) {
        let mut fingerprints = Fingerprints::default();
        for (tile, _) in self.tiles.iter().zip(&read).filter(|(_, found)| found.is_some()) {
            fingerprints.learn(tile.items.as_deref().unwrap_or_default());
        }
        let mut changed = Vec::new();
        for (number, found) in read.into_iter().enumerate() {
            let Some(FeatureTile { items, omitted, .. }) = found else { continue };
            let (items, is_first) = (fingerprints.of(items), self.tiles[number].items.is_none());
            // What the device has from an earlier call is not sent again, for this tile or for any other.
            let claimed = self.tiles[number].wanted.map(|wanted| wanted.fingerprint).filter(|_| is_first);
            if claimed == Some(tiles::fingerprint(items.iter().map(|item| item.0))) {
                self.add(&items, &mut Vec::new());
                self.tiles[number].items = Some(items.clone());
            }
            changed.push((number, items, omitted, is_first));
        }

        let mut removed_anywhere = Vec::new();
        for (number, items, omitted, is_first) in changed {
            let old = self.tiles[number].items.replace(items.clone());
            let [before, after] = [old.as_deref().unwrap_or_default(), &items]
                .map(|items| items.iter().map(|item| item.0).collect::<HashSet<_>>());
            let new: Vec<_> = items.into_iter().filter(|item| !before.contains(&item.0)).collect();
            let (added, removed) = (self.add(&new, news), before.difference(&after).copied().collect::<Vec<_>>());
            removed_anywhere.extend_from_slice(&removed);
            let watched = &mut self.tiles[number];
            let has_other_count = std::mem::replace(&mut watched.omitted, omitted) != omitted;
            if is_first || has_other_count || added.len() + removed.len() > 0 {
                let change = change_of(watched.wanted, omitted);
                news.push(News::Change(pb::TileChange { clear: old.is_none(), added, removed, ..change }));
            }
        }
        for fingerprint in removed_anywhere {
            let holders = self.holders.remove(&fingerprint).unwrap_or(1) - 1;
            self.holders.extend((holders > 0).then_some((fingerprint, holders)));
        }
    }

    /// Counts items as being in one more tile, and tells of those that the device lacks. Returns the fingerprints of all.
    fn add(&mut self, items: &[(u64, Item)], news: &mut Vec<News>) -> Vec<u64> {
        for (fingerprint, item) in items {
            let holders = self.holders.entry(*fingerprint).or_default();
            news.extend((*holders == 0).then(|| News::Item(*fingerprint, item.clone())));
            *holders += 1;
        }
        items.iter().map(|item| item.0).collect()
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        if let Some(source) = &self.source {
            self.tiles.iter().for_each(|tile| source.listen(&tile.is_stale, Some(tile.ground), None));
        }
    }
}

/// A change of a tile that has only its counts.
fn change_of(wanted: Option<WantedTile>, omitted: Omitted) -> pb::TileChange {
    pb::TileChange {
        tile: wanted.map(WantedTile::encoded),
        omitted_symbols: omitted.symbols as u64,
        omitted_features: omitted.features() as u64,
        ..Default::default()
    }
}

/// Without its fingerprint. Unset if nothing of it is large enough to send.
pub(super) fn encoded(item: &Item) -> Option<pb::Item> {
    match item.obstacle() {
        Some((id, obstacle)) => Some(tiles::encode_obstacle(id, obstacle)),
        None => item.feature().as_ref().map(tiles::encode_feature),
    }
}

/// Those of the items met so far, by their addresses. It holds the items, so that no address passes to another.
#[derive(Default)]
struct Fingerprints(HashMap<(usize, Option<Tile>), (Option<u64>, Item)>);

impl Fingerprints {
    fn learn(&mut self, items: &[(u64, Item)]) {
        self.0.extend(items.iter().map(|(fingerprint, item)| (item.address(), (Some(*fingerprint), item.clone()))));
    }

    /// Each of some items once, with its fingerprint.
    fn of(&mut self, items: Vec<Item>) -> Vec<(u64, Item)> {
        let hash = |message: pb::Item| {
            let mut hasher = DefaultHasher::new();
            hasher.write(&message.encode_to_vec());
            hasher.finish()
        };
        let mut seen = HashSet::default();
        let with_fingerprint = |item: Item| {
            let known = self.0.entry(item.address()).or_insert_with(|| (encoded(&item).map(hash), item.clone()));
            known.0.filter(|&fingerprint| seen.insert(fingerprint)).map(|fingerprint| (fingerprint, item))
        };
        items.into_iter().filter_map(with_fingerprint).collect()
    }
}

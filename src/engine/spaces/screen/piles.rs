//! Draws symbols that cannot be told apart as one, with their number.
//!
//! A pile stays on the spot where it began, and a symbol leaves it only well beyond the distance at which it joined. So
//! positions that jitter change neither its place nor its number.

use std::{cmp::Reverse, sync::Arc};

use super::{
    camera::Camera,
    feature::{Identity, identity},
    points::unit_point,
    reading::Reading,
};
use crate::engine::label::{Rank, rank_of};
use crate::geometry::Point;
use crate::model::{Id, Piles, Record, ShortText};
use crate::sort;

/// A symbol leaves its pile at this many times the distance, and farther by what positions jitter in metres. That adds at
/// most so many distances, so that a pile does come apart as one zooms in.
const LEAVING: f64 = 1.5;
const JITTER: f64 = 4.0;
const MOST_FOR_JITTER: f64 = 3.0;
/// Up to this many are named, one to a line. Their number stands in where that has no room.
const MOST_NAMED: usize = 2;

#[derive(Clone, Debug)]
pub(super) struct Pile {
    source: Id,
    /// Their ids in the source, the one that ranks highest first.
    pub members: Vec<Id>,
    /// The names that its text is made of.
    names: Vec<Id>,
    /// Under the id of the first, and on the pile's spot.
    pub record: Arc<Record>,
}

/// A symbol that may join a pile.
pub(super) struct Symbol {
    pub identity: Identity,
    pub record: Arc<Record>,
    pub pixel: Point,
    pub width: f64,
}

impl Symbol {
    /// The highest in rank comes first.
    fn order(&self) -> (Reverse<Rank>, Id) {
        (Reverse(rank_of(&self.record.feature)), self.record.feature.id().clone())
    }
}

struct Heap {
    /// In degrees, and on the screen.
    spot: Point,
    pixel: Point,
    members: Vec<Symbol>,
    old: Option<Arc<Pile>>,
}

/// The piles of a screen, by the identity of each member.
#[derive(Clone, Debug, Default)]
pub(super) struct Piling {
    piles: foldhash::HashMap<Identity, Arc<Pile>>,
    is_restyled: bool,
}

impl Piling {
    pub fn pile_of(&self, member: Identity) -> Option<&Pile> {
        self.piles.get(&member).map(|pile| &**pile)
    }

    /// The identities of the members that stand for their piles.
    pub fn labels(&self) -> impl Iterator<Item = Identity> {
        self.piles
            .iter()
            .filter(|(member, pile)| **member == identity(&pile.source, &pile.members[0]))
            .map(|(member, _)| *member)
    }

    pub fn restyle(&mut self) {
        self.is_restyled = true;
    }

    /// Ends a frame. The piles of other sources than these are gone.
    pub fn keep_only(&mut self, sources: &[Id]) {
        self.piles.retain(|_, pile| sources.contains(&pile.source));
        self.is_restyled = false;
    }

    /// Sorts the symbols of one source into piles.
    pub fn update(&mut self, reading: Reading, mut symbols: Vec<Symbol>, settings: &Piles, camera: &Camera) {
        let jitter = JITTER * camera.view.pixels_per_metre();
        let joining = |symbol: &Symbol| settings.distance.unwrap_or(symbol.width.max(1.0));
        let leaving = |symbol: &Symbol| LEAVING * joining(symbol) + jitter.min(MOST_FOR_JITTER * joining(symbol));
        sort::by_cached_key(&mut symbols, Symbol::order);
        let cell = symbols.iter().map(joining).fold(1.0, f64::max);

        let (mut heaps, mut loose) = (Vec::<Heap>::new(), Vec::new());
        let mut numbers = foldhash::HashMap::<*const Pile, usize>::default();
        for symbol in symbols {
            let old = self
                .piles
                .get(&symbol.identity)
                .filter(|pile| pile.record.feature.style() == symbol.record.feature.style());
            let pixel = old.and_then(|pile| camera.pixel(unit_point(pile.record.feature.point())));
            match old.zip(pixel).filter(|(_, pixel)| pixel.distance(symbol.pixel) <= leaving(&symbol)) {
                Some((pile, pixel)) => {
                    let number = *numbers.entry(Arc::as_ptr(pile)).or_insert(heaps.len());
                    if number == heaps.len() {
                        heaps.push(Heap {
                            spot: pile.record.feature.point(),
                            pixel,
                            members: Vec::new(),
                            old: Some(pile.clone()),
                        });
                    }
                    heaps[number].members.push(symbol);
                }
                None => loose.push(symbol),
            }
        }
        sort::by_key(&mut heaps, |heap| Reverse(heap.members.len()));
        let alone = |symbol: Symbol| Heap {
            spot: symbol.record.feature.point(),
            pixel: symbol.pixel,
            members: vec![symbol],
            old: None,
        };
        let heaps = merged(heaps.into_iter().chain(loose.into_iter().map(alone)), cell, joining);

        self.piles.retain(|_, pile| pile.source != *reading.name);
        for heap in heaps.into_iter().filter(|heap| heap.members.len() > 1) {
            let members: Vec<_> = heap.members.iter().map(|symbol| symbol.identity).collect();
            let pile = self.pile(heap, reading, settings);
            self.piles.extend(members.into_iter().map(|member| (member, pile.clone())));
        }
    }

    fn pile(&self, Heap { spot, mut members, old, .. }: Heap, reading: Reading, settings: &Piles) -> Arc<Pile> {
        // The label keeps its id for as long as that member stays.
        let first = old.as_ref().map(|old| old.record.feature.id());
        sort::by_cached_key(&mut members, |one| (Some(one.record.feature.id()) != first, one.order()));
        let features = || members.iter().map(|member| &member.record.feature);
        let ids: Vec<_> = features().map(|feature| feature.id().clone()).collect();
        let names: Vec<Id> =
            features().filter(|_| ids.len() <= MOST_NAMED).filter_map(|feature| Some(feature.text()?.into())).collect();
        if let Some(old) = old.filter(|old| !self.is_restyled && (&old.members, &old.names) == (&ids, &names)) {
            return old;
        }
        let number = format!("{} {}", ids.len(), settings.noun).trim_end().to_owned();
        let feature = members[0].record.feature.clone().at(spot).with_more_anchors(Vec::new()).with_properties([]);
        let feature = match names.len() == ids.len() {
            true => {
                feature.with_text(&names.join("\n")).with_short_texts([ShortText::new(&number, ShortText::USUAL_SHARE)])
            }
            false => feature.with_text(&number).with_short_texts([]),
        };
        let font_size =
            feature.is_measured().then(|| reading.source.settings.font_size_of(&feature)).or(feature.font_size());
        let weight = features().map(|feature| feature.weight()).sum::<f64>().min(f64::MAX);
        let feature =
            feature.with_font_size(font_size).without_size().with_weight(weight).with_count(Some(ids.len() as u32));
        let record = Arc::new(Record::new(reading.measured(feature), None));
        Arc::new(Pile { source: reading.name.clone(), members: ids, names, record })
    }
}

/// Each heap joins the nearest earlier one of its style that is near enough, or else stays. None reaches beyond `cell`.
fn merged(heaps: impl Iterator<Item = Heap>, cell: f64, joining: impl Fn(&Symbol) -> f64) -> Vec<Heap> {
    let (mut kept, mut grid) = (Vec::<Heap>::new(), foldhash::HashMap::<[i64; 2], Vec<usize>>::default());
    for mut heap in heaps {
        let [x, y] = [heap.pixel.x, heap.pixel.y].map(|along| (along / cell).floor() as i64);
        let around = (0..9).filter_map(|k| grid.get(&[x + k % 3 - 1, y + k / 3 - 1])).flatten();
        let style = |heap: &Heap| heap.members[0].record.feature.style().cloned();
        let nearest = around
            .map(|&number| (kept[number].pixel.distance(heap.pixel), number))
            .filter(|&(distance, number)| distance < joining(&heap.members[0]) && style(&kept[number]) == style(&heap))
            .min_by(|a, b| a.0.total_cmp(&b.0));
        match nearest {
            Some((_, number)) => kept[number].members.append(&mut heap.members),
            None => {
                grid.entry([x, y]).or_default().push(kept.len());
                kept.push(heap);
            }
        }
    }
    kept
}

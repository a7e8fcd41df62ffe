//! Joins the pieces in which streets and rivers are mapped, in whatever order and in however many batches they arrive.
//!
//! Pieces are one line if they have the same text and style, and the end of one is an end of the other.

mod chains;

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BTreeSet},
    hash::BuildHasher,
    sync::Arc,
};

use chains::{End, chains, end_of};
use smallvec::SmallVec;

use super::label::rank_of;
use crate::geometry::{Edge, Index, Lens, Path, Point, Rect};
use crate::model::{Feature, Placement, Slot};
use crate::solve::Text;
use crate::sort;

/// Lines that meet at less than this angle, in radians, run together and do not cross.
const LEAST_CROSSING: f64 = 0.2;

/// A line with all its pieces, or an area.
#[derive(Debug)]
pub(in crate::engine) struct Joined {
    /// The piece that ranks highest, and of those the oldest. The labels have its id, text, weight and properties.
    pub owner: Feature,
    pub slot: Slot,
    pieces: Vec<Slot>,
    /// In the plane, or in Web Mercator's unit square. The rings of an area end with their first vertex.
    pub paths: Vec<Path>,
    pub bounds: Rect,
    pub length: f64,
}

impl Joined {
    fn has_shields(&self) -> bool {
        self.owner.resolved_style().is_some_and(|style| style.placement == Some(Placement::Shield))
    }

    /// The binary exponent of its length.
    fn size_class(&self) -> u64 {
        self.length.to_bits() >> 52
    }
}

/// The same for all pieces that may be one line.
pub(in crate::engine) fn name_of(feature: &Feature) -> u64 {
    let text = Text::hash(feature.text().unwrap_or(feature.owner_id()));
    foldhash::quality::FixedState::default().hash_one((text, feature.style()))
}

/// What joining the pieces again has done.
#[derive(Default)]
pub(in crate::engine) struct Rejoined {
    pub gone: Vec<Arc<Joined>>,
    pub new: Vec<Arc<Joined>>,
}

#[derive(Debug)]
pub(in crate::engine) struct JoinedFeatures {
    lens: Lens,
    pieces: foldhash::HashMap<Slot, Feature>,
    by_end: foldhash::HashMap<(u64, End), SmallVec<[Slot; 2]>>,
    by_piece: foldhash::HashMap<Slot, Arc<Joined>>,
    /// The owners by where they lie, apart for each size, so that a screen passes over those that are too small to name.
    by_size: BTreeMap<u64, Index<Slot>>,
    /// The pieces that have changed since the last `rejoin`.
    changed: BTreeSet<Slot>,
    /// How many pieces must show.
    must_show: usize,
}

impl JoinedFeatures {
    pub fn new(is_geographic: bool) -> Self {
        Self {
            lens: if is_geographic { Lens::UNIT } else { Lens::Plane },
            pieces: Default::default(),
            by_end: Default::default(),
            by_piece: Default::default(),
            by_size: BTreeMap::new(),
            changed: BTreeSet::new(),
            must_show: 0,
        }
    }

    /// Takes note of the feature that a slot has now. `rejoin` carries that out.
    pub fn set(&mut self, slot: Slot, feature: Option<&Feature>) {
        let feature = feature.filter(|feature| feature.geometry().is_some());
        if (feature.is_none() && self.pieces.is_empty()) || self.pieces.get(&slot) == feature {
            return;
        }
        let old = self.pieces.remove(&slot);
        self.must_show -= usize::from(old.as_ref().is_some_and(Feature::is_must_show));
        self.must_show += usize::from(feature.is_some_and(Feature::is_must_show));
        for end in old.iter().flat_map(ends) {
            let others = self.by_end.entry(end).or_default();
            others.retain(|other| *other != slot);
            if others.is_empty() {
                self.by_end.remove(&end);
            }
        }
        if let Some(feature) = feature {
            ends(feature).for_each(|end| self.by_end.entry(end).or_default().push(slot));
            self.pieces.insert(slot, feature.clone());
        }
        self.changed.insert(slot);
    }

    /// Joins anew each line that a change has touched. One with shields also counts as new if another may cross it elsewhere now.
    pub fn rejoin(&mut self) -> Rejoined {
        let (mut rejoined, mut loose) = (Rejoined::default(), std::mem::take(&mut self.changed));
        for slot in loose.clone() {
            self.dissolve(slot, &mut loose, &mut rejoined);
        }
        while let Some(first) = loose.pop_first() {
            let pieces = self.connected(first);
            for slot in &pieces {
                self.dissolve(*slot, &mut loose, &mut rejoined);
                loose.remove(slot);
            }
            if let Some(joined) = self.join(pieces).map(Arc::new) {
                self.by_piece.extend(joined.pieces.iter().map(|&slot| (slot, joined.clone())));
                self.by_size.entry(joined.size_class()).or_default().insert(&joined.bounds, joined.slot);
                rejoined.new.push(joined);
            }
        }
        let with_shields = rejoined.gone.iter().chain(&rejoined.new).filter(|joined| joined.has_shields());
        let mut crossed: BTreeMap<_, _> = with_shields
            .flat_map(|joined| self.shields_near(joined))
            .map(|other| (other.slot, other.clone()))
            .collect();
        rejoined.new.iter().for_each(|joined| _ = crossed.remove(&joined.slot));
        rejoined.gone.extend(crossed.values().cloned());
        rejoined.new.extend(crossed.into_values());
        rejoined
    }

    /// Takes apart the line that a piece belongs to.
    fn dissolve(&mut self, slot: Slot, loose: &mut BTreeSet<Slot>, rejoined: &mut Rejoined) {
        let Some(joined) = self.by_piece.get(&slot).cloned() else { return };
        joined.pieces.iter().for_each(|piece| _ = self.by_piece.remove(piece));
        self.by_size.entry(joined.size_class()).or_default().remove(&joined.bounds, joined.slot);
        loose.extend(&joined.pieces);
        rejoined.gone.push(joined);
    }

    /// The pieces that can be reached from one, in order. There are none if that is gone.
    fn connected(&self, first: Slot) -> Vec<Slot> {
        let (mut found, mut left, mut passed) = (BTreeSet::new(), vec![first], BTreeSet::new());
        while let Some(slot) = left.pop() {
            if let Some(piece) = self.pieces.get(&slot).filter(|_| found.insert(slot)) {
                left.extend(ends(piece).filter(|&end| passed.insert(end)).flat_map(|end| &self.by_end[&end]));
            }
        }
        found.into_iter().collect()
    }

    fn join(&self, pieces: Vec<Slot>) -> Option<Joined> {
        let features = || pieces.iter().map(|slot| (*slot, &self.pieces[slot]));
        let (slot, owner) = features().max_by_key(|(slot, piece)| (rank_of(piece), Reverse(*slot)))?;
        let parts: Vec<_> = features().filter_map(|(_, piece)| piece.geometry()).flat_map(|one| one.parts()).collect();
        let lines = if owner.geometry()?.is_area() {
            parts.into_iter().map(|ring| [&ring[..], &ring[..1]].concat()).collect()
        } else {
            chains(&parts)
        };
        let lines: Vec<_> = lines.iter().map(|line| self.lens.project_path(line)).collect();
        let length = lines.iter().flat_map(|line| line.windows(2)).map(|ends| ends[0].distance(ends[1])).sum();
        // A part across the antimeridian from the first goes to the copy of the world that is next to it.
        let start = *lines.first()?.first()?;
        let beside_first = |line: Vec<Point>| {
            let shift = self.lens.shift_into_world(line[0].minus(start).plus(Point::new(0.5, 0.0)));
            Path::new(line.into_iter().map(|vertex| vertex.plus(shift)).collect())
        };
        let paths: Vec<_> = lines.into_iter().filter_map(beside_first).collect();
        let bounds = Rect::enclosing(paths.iter().map(Path::bounds))?;
        Some(Joined { owner: owner.clone(), slot, pieces, paths, bounds, length })
    }

    /// The line or the area that a piece belongs to.
    pub fn of(&self, piece: Slot) -> Option<&Arc<Joined>> {
        self.by_piece.get(&piece)
    }

    pub fn is_empty(&self) -> bool {
        self.by_piece.is_empty()
    }

    pub fn has_must_show(&self) -> bool {
        self.must_show > 0
    }

    /// Those that may meet an area and are at least so long, in the order of their slots.
    pub fn within(&self, area: &Rect, least_length: f64) -> Vec<&Arc<Joined>> {
        let mut owners = Vec::new();
        for index in self.by_size.range(least_length.to_bits() >> 52..).map(|(_, index)| index) {
            self.lens.shifts().for_each(|shift| index.visit(&area.shifted(shift), |slot| owners.push(slot)));
        }
        sort::ascending(&mut owners);
        owners.dedup();
        owners.into_iter().filter_map(|slot| self.of(slot)).filter(|joined| joined.length >= least_length).collect()
    }

    fn shields_near(&self, joined: &Joined) -> impl Iterator<Item = &Arc<Joined>> {
        let others = self.within(&joined.bounds, 0.0).into_iter();
        others.filter(|other| other.slot != joined.slot && other.has_shields() && other.bounds.meets(&joined.bounds))
    }

    /// Where a line with shields meets the others that have any.
    pub fn junctions(&self, joined: &Joined) -> Vec<Point> {
        if !joined.has_shields() {
            return Vec::new();
        }
        let margin = 1e-6 * joined.length;
        let direction = |edge: &Edge| libm::atan2(edge.to.y - edge.from.y, edge.to.x - edge.from.x);
        let crosses = |[a, b]: &[Edge; 2]| libm::sin(direction(a) - direction(b)).abs() > libm::sin(LEAST_CROSSING);
        let mut junctions = Vec::new();
        for other in self.shields_near(joined).flat_map(|other| &other.paths) {
            let meetings: Vec<_> = joined.paths.iter().flat_map(|path| path.meetings(other, margin)).collect();
            // Two numbers may share a road, and then touch at each of its bends.
            let shared: Vec<_> = meetings.iter().filter(|edges| !crosses(edges) && overlap(edges, margin)).collect();
            let is_shared = |[own, others]: &[Edge; 2]| {
                shared.iter().any(|edges| edges[0] == *own) && shared.iter().any(|edges| edges[1] == *others)
            };
            let crossings = meetings.iter().filter(|edges| crosses(edges) && !is_shared(edges));
            junctions.extend(crossings.filter_map(|[own, others]| own.intersection(others)));
        }
        junctions
    }
}

/// Whether the middle of one edge lies on the other.
fn overlap([a, b]: &[Edge; 2], margin: f64) -> bool {
    [(a, b), (b, a)].into_iter().any(|(one, other)| other.distance(one.from.plus(one.to).times(0.5)) <= margin)
}

fn ends(piece: &Feature) -> impl Iterator<Item = (u64, End)> {
    let lines = piece.geometry().filter(|geometry| !geometry.is_area()).map_or(&[][..], |geometry| geometry.parts());
    let name = name_of(piece);
    lines.iter().flat_map(|line| [line.first(), line.last()]).flatten().map(move |&end| (name, end_of(end)))
}

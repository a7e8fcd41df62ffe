//! What one screen, or one device, may label of one source.

use std::sync::Arc;

use super::{
    applied_view::AppliedView,
    clusters::{Clusters, ScreenMapping, Symbol},
    index::SourceState,
    line::Line,
    lines::Lines,
    points::{Class, Kind, Points, unit_point},
    quadtree::{Entry, Quadtree, Walk},
    region::Region,
    subset::Subset,
};
use crate::engine::label::{Rank, rank};
use crate::geometry::{Point, Tile};
use crate::model::{Feature, Id, Marker, Piles, Placement, Profile, Record, Settings, Slot, View};
use crate::text::Ruler;

/// The most features of one source that a screen draws however crowded it is.
pub(in crate::engine) const MOST_SYMBOLS: usize = 5000;
/// The most callouts of one source that stand at the edge. More would not fit round a phone.
const MOST_CALLOUTS: usize = 64;

/// About how many features each limit has left out.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Omitted {
    pub symbols: usize,
    pub callouts: usize,
    pub points: usize,
    pub lines: usize,
}

impl Omitted {
    /// Those that got no try at a label.
    pub fn features(&self) -> usize {
        self.callouts + self.points + self.lines
    }

    /// The greater for each limit.
    pub(super) fn max(self, other: Self) -> Self {
        Self {
            symbols: self.symbols.max(other.symbols),
            callouts: self.callouts.max(other.callouts),
            points: self.points.max(other.points),
            lines: self.lines.max(other.lines),
        }
    }
}

/// A feature that takes part.
#[derive(Clone, Debug)]
pub(in crate::engine) enum Selected {
    /// With its slot and its record in the source. [`Selector::point`] says how it is drawn.
    Point(Slot, Arc<Record>),
    Line(Arc<Line>),
}

impl Selected {
    pub fn slot(&self) -> Slot {
        match self {
            Self::Point(slot, _) => *slot,
            Self::Line(line) => line.owner.slot,
        }
    }

    pub fn id(&self) -> &Id {
        match self {
            Self::Point(_, record) => record.feature.id(),
            Self::Line(line) => line.feature.id(),
        }
    }

    /// Whether no edit has changed it. Where a source puts its own labels is nothing to a screen.
    pub fn is_same(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Point(_, a), Self::Point(_, b)) => Arc::ptr_eq(a, b) || a.feature == b.feature,
            (Self::Line(a), Self::Line(b)) => Arc::ptr_eq(a, b) || a.is_same(b),
            _ => false,
        }
    }
}

/// An anchor in view whose feature ranks high enough for a label.
#[derive(Clone, Debug)]
pub(in crate::engine) struct Sampled {
    pub selected: Selected,
    /// In Web Mercator's unit square, and in the region.
    pub point: Point,
    pub pixel: Point,
    pub rank: Rank,
}

#[derive(Clone, Debug)]
pub(in crate::engine) struct Selector {
    applied_view: AppliedView,
    /// The screen's, for features that have none.
    marker: Option<Marker>,
    selection: Option<View>,
    subset: Option<Arc<Subset>>,
    lines: Lines,
    clusters: Clusters,
    /// That of the source, when it was last followed.
    version: u64,
    /// How many points it last sampled. The next time it will be about as many.
    sampled: usize,
    pub omitted: Omitted,
    work: u64,
}

impl Selector {
    pub fn new(view: Arc<View>, marker: Option<Marker>, ruler: Ruler) -> Self {
        Self {
            selection: view.selection(),
            applied_view: AppliedView::new(view, Arc::default(), ruler),
            marker,
            subset: None,
            lines: Lines::default(),
            clusters: Clusters::default(),
            version: 0,
            sampled: 0,
            omitted: Omitted::default(),
            work: 0,
        }
    }

    /// Takes the place of an earlier selector for the same source. The clusters stay where they are, and the subset stays
    /// alive in case it is still the right one.
    pub fn succeed(&mut self, earlier: Self) {
        self.subset = earlier.subset;
        self.clusters = earlier.clusters;
        self.clusters.forget_texts();
    }

    /// Has to come before any other call that is given the source. Returns whether the source's settings have changed.
    pub fn follow(&mut self, source: SourceState) -> bool {
        if self.version == source.index.version {
            return false;
        }
        self.version = source.index.version;
        self.subset = self.selection.as_ref().map(|selection| source.index.subset(selection, source.records));
        let old = &self.applied_view.settings;
        if Arc::ptr_eq(old, source.settings) || old.differs_only_in_camera(source.settings) {
            return false;
        }
        self.applied_view =
            AppliedView::new(self.applied_view.view.clone(), source.settings.clone(), self.applied_view.ruler.clone());
        self.lines = Lines::default();
        self.clusters.forget_texts();
        true
    }

    /// Has to follow that, before any line is asked for.
    pub fn look_at(&mut self, source: SourceState, region: &dyn Region, zoom: f64) {
        if !source.index.joined.is_empty() {
            self.lines.window = region.window(zoom);
        }
    }

    /// Whether a line still serves for the ground and the zoom that it looks at.
    pub fn is_current(&self, line: &Line) -> bool {
        line.validity.holds_in(&self.lines.window)
    }

    /// The steps taken since the last call.
    pub fn take_work(&mut self) -> u64 {
        std::mem::take(&mut self.work) + std::mem::take(&mut self.lines.work)
    }

    /// Has the source keep its index for this view for a while, although no screen may have it.
    pub(super) fn keep_subset(&self, source: SourceState) {
        if let Some(subset) = &self.subset {
            source.index.remember(subset);
        }
    }

    /// Forgets the features that have not been asked for since the last call.
    pub fn forget_unused(&mut self) {
        self.applied_view.features.end_round();
        self.lines.forget_unused();
    }

    /// Those of the source.
    pub fn settings(&self) -> &Settings {
        &self.applied_view.settings
    }

    pub(super) fn view(&self) -> &View {
        &self.applied_view.view
    }

    /// The symbol of a feature to which the view has been applied.
    pub fn marker_of(&self, feature: &Feature) -> Option<Marker> {
        self.settings().marker_of(feature).or(self.marker)
    }

    /// The classes up to this one are drawn however crowded it is.
    fn last_class_of_symbols(&self) -> Class {
        let is_always_drawn = self.settings().marker.or(self.marker).is_some_and(Marker::is_always_drawn);
        if is_always_drawn { Class::WithoutOwnMarker } else { Class::Always }
    }

    /// The profile of a feature that is drawn at a zoom, unless the view names it. Those are read apart from the index.
    #[inline]
    fn profile_in_index(&self, feature: &Feature, zoom: f64) -> Option<Profile> {
        if self.view().features.contains_key(feature.id()) {
            return None;
        }
        self.applied_view.profile(feature).filter(|profile| profile.is_drawn_at(zoom))
    }

    /// The features that the view names and that are drawn at a zoom.
    fn named<'a>(&self, source: SourceState<'a>, zoom: f64) -> Vec<(Slot, &'a Arc<Record>, Profile)> {
        let with_profile = |id: &Id| {
            let (slot, record) = source.records.find(id)?;
            let profile = self.applied_view.profile(&record.feature).filter(|profile| profile.is_drawn_at(zoom))?;
            record.feature.repeat().is_none().then_some((slot, record, profile))
        };
        self.view().features.keys().filter_map(with_profile).collect()
    }

    /// Has `read` go over the trees that are `wanted`, in which the points rank as the view has them. Returns about how many
    /// points it has left out, and how many steps it has taken.
    ///
    /// If the source has no room for the view's trees, they are made each time, from the slots that `candidates` gives.
    fn walk(
        &self,
        source: SourceState,
        region: &dyn Region,
        is_wanted: &dyn Fn(Kind) -> bool,
        candidates: &dyn Fn() -> Vec<Slot>,
        visit: &mut dyn FnMut(&Entry, Point) -> bool,
        read: &dyn Fn(&mut Walk, &[&Quadtree]),
    ) -> (usize, u64) {
        let mut walk = Walk::new(region, visit);
        let trees = self.subset.as_deref().map(Subset::trees);
        match (trees.as_deref(), &self.selection) {
            (Some(Some(trees)), _) => read(&mut walk, &trees.points.trees(is_wanted)),
            (Some(None), Some(selection)) if selection.restyles() => {
                let is_in_view = |kind, entry: &Entry| is_wanted(kind) && region.pixel_in_view(entry.point).is_some();
                let slots = candidates();
                walk.steps += slots.len() as u64;
                let mut records = slots.into_iter().filter_map(|slot| Some((slot, source.records.get(slot)?)));
                let points = Points::new(&mut records, Some(selection), &is_in_view);
                read(&mut walk, &points.trees(is_wanted));
            }
            _ => read(&mut walk, &source.index.points.trees(is_wanted)),
        }
        (walk.omitted(), walk.steps)
    }

    /// The `most` highest in rank of the points in a region that are drawn however crowded it is, and those that the view
    /// names. One may come twice.
    pub fn symbols(&mut self, source: SourceState, region: &dyn Region, zoom: f64, most: usize) -> Vec<Selected> {
        let last_class = self.last_class_of_symbols();
        let is_wanted =
            |kind: Kind| kind.class <= last_class && kind.may_be_drawn_at(zoom) && kind.is_at_point(source.settings);
        let mut symbols = Vec::new();
        let mut visit = |entry: &Entry, _| {
            let Some(record) = source.records.get(entry.key.0) else { return false };
            let counts = self.profile_in_index(&record.feature, zoom).is_some();
            if counts {
                symbols.push(Selected::Point(entry.key.0, record.clone()));
            }
            counts
        };
        let candidates = || source.index.points.slots_in(region, |_| true);
        let read = |walk: &mut Walk, trees: &[&Quadtree]| walk.best(trees, most);
        let (omitted, steps) = self.walk(source, region, &is_wanted, &candidates, &mut visit, &read);
        for (slot, record, profile) in self.named(source, zoom) {
            let feature = &record.feature;
            if Class::of(feature, &profile) <= last_class
                && source.settings.placement_of(feature) == Placement::Point
                && feature.anchors().any(|anchor| region.pixel_in_view(unit_point(anchor)).is_some())
            {
                symbols.push(Selected::Point(slot, record.clone()));
            }
        }
        self.omitted.symbols = omitted;
        self.work += steps;
        symbols
    }

    /// The points, lines and areas that are drawn wherever they lie. One may come twice.
    pub fn callouts(&mut self, source: SourceState, zoom: f64) -> Vec<Selected> {
        let is_wanted = |kind: Kind| kind.class == Class::Callout && kind.may_be_drawn_at(zoom);
        let mut slots = Vec::new();
        let mut visit = |&Entry { key: (slot, anchor), .. }: &Entry, _| {
            let Some(feature) = source.records.get(slot).map(|record| &record.feature) else { return false };
            let is_further_piece = source.settings.placement_of(feature) != Placement::Point
                && self.lines.owner_of(source, &self.applied_view, slot) != Some(slot);
            let counts = anchor == 0
                && !is_further_piece
                && self.applied_view.has_text(feature)
                && self.profile_in_index(feature, zoom).is_some();
            if counts {
                slots.push(slot);
            }
            counts
        };
        let read = |walk: &mut Walk, trees: &[&Quadtree]| walk.best(trees, MOST_CALLOUTS);
        let candidates = || {
            if self.view().styles.values().any(|change| change.style.callout) {
                return source.records.iter().map(|(slot, _)| slot).collect();
            }
            source.index.points.slots_in(&Tile::WORLD, |kind| kind.class == Class::Callout)
        };
        let (omitted, steps) = self.walk(source, &Tile::WORLD, &is_wanted, &candidates, &mut visit, &read);
        self.omitted.callouts = omitted;
        self.work += steps;
        let named = self.named(source, zoom).into_iter().filter(|(.., profile)| profile.is_callout);
        slots.extend(named.map(|(slot, ..)| slot));
        slots.into_iter().filter_map(|slot| self.select(source, slot)).collect()
    }

    /// The points in a region that get a try at a label. That is all of them if there are no more than `budget`. Beyond that
    /// the crowds are thinned, but for what the view names and the labels of clusters. One may come twice.
    pub fn points(&mut self, source: SourceState, region: &dyn Region, zoom: f64, budget: usize) -> Vec<Sampled> {
        let may_get_text = !self.view().text_from.is_empty();
        let is_wanted = |kind: Kind| {
            (kind.has_size || may_get_text) && kind.may_be_drawn_at(zoom) && kind.is_at_point(source.settings)
        };
        let mut sampled = Vec::with_capacity(self.sampled + self.sampled / 4);
        let mut visit = |&Entry { point, rank, key: (slot, _) }: &Entry, pixel| {
            let Some(record) = source.records.get(slot) else { return false };
            let feature = &record.feature;
            let counts = self.applied_view.has_text(feature)
                && !self.clusters.has(feature.id())
                && self.profile_in_index(feature, zoom).is_some();
            if counts {
                sampled.push(Sampled { selected: Selected::Point(slot, record.clone()), point, pixel, rank });
            }
            counts
        };
        let read = |walk: &mut Walk, trees: &[&Quadtree]| walk.thinned(trees, budget);
        let candidates = || source.index.points.slots_in(region, |_| true);
        let (omitted, steps) = self.walk(source, region, &is_wanted, &candidates, &mut visit, &read);
        self.omitted.points = omitted;
        self.sampled = sampled.len();
        self.work += steps;

        let mut add = |slot: Slot, record: &Arc<Record>, place: Point, rank: Rank| {
            let point = unit_point(place);
            if let Some(pixel) = region.pixel_in_view(point) {
                sampled.push(Sampled { selected: Selected::Point(slot, record.clone()), point, pixel, rank });
            }
        };
        for (slot, record, profile) in self.named(source, zoom) {
            let feature = &record.feature;
            if source.settings.placement_of(feature) == Placement::Point {
                feature.anchors().for_each(|anchor| add(slot, record, anchor, rank(feature, profile.priority)));
            }
        }
        for cluster in self.clusters.features() {
            if let Some((slot, record)) = source.records.find(cluster.id()) {
                add(slot, record, cluster.point(), rank(cluster, cluster.tier()));
            }
        }
        sampled
    }

    /// The `most` highest in rank of the lines and areas in a region that may fit their names, if those were only
    /// `text_share` as large.
    pub fn lines(&mut self, source: SourceState, region: &dyn Region, most: usize, text_share: f64) -> Vec<Arc<Line>> {
        let (lines, omitted) = self.lines.best(source, &self.applied_view, region, most, text_share);
        self.omitted.lines = omitted;
        self.work += lines.len() as u64;
        lines
    }

    /// One feature, whatever its rank. Unset if the view leaves it out, or if it is a piece of a line that another stands for.
    pub fn select(&mut self, source: SourceState, slot: Slot) -> Option<Selected> {
        let record = source.records.get(slot).filter(|record| record.feature.repeat().is_none())?;
        if source.settings.placement_of(&record.feature) != Placement::Point {
            return self.line_with(source, slot).filter(|line| line.owner.slot == slot).map(Selected::Line);
        }
        self.applied_view.profile(&record.feature)?;
        Some(Selected::Point(slot, record.clone()))
    }

    /// The line that a piece is part of, whichever piece stands for that.
    pub fn line_with(&mut self, source: SourceState, piece: Slot) -> Option<Arc<Line>> {
        self.lines.with_piece(source, &self.applied_view, piece)
    }

    /// A point as the screen draws it. In a cluster, one stands for all and the others are not drawn.
    pub fn point(&mut self, slot: Slot, record: &Arc<Record>) -> Option<Feature> {
        match self.clusters.of(record.feature.id()) {
            Some(cluster) => (cluster.feature.id() == record.feature.id()).then(|| cluster.feature.clone()),
            None => Some(self.clusters.beside(self.applied_view.feature(slot, record)?)),
        }
    }

    /// Sorts the symbols into clusters, or with `None` for the settings ends those that there are. Returns whether any point
    /// may be drawn otherwise now.
    pub fn cluster(&mut self, symbols: &[Selected], settings: Option<&Piles>, mapping: ScreenMapping) -> bool {
        let had_clusters = !self.clusters.is_empty();
        let Some(settings) = settings else {
            self.clusters = Clusters::default();
            return had_clusters;
        };
        let mut seen = foldhash::HashSet::default();
        let mut members = Vec::new();
        for selected in symbols {
            if let Selected::Point(slot, record) = selected
                && seen.insert(*slot)
                && let Some(feature) = self.applied_view.feature(*slot, record)
                && let Some(marker) = self.marker_of(&feature).filter(|marker| marker.is_always_drawn())
                && let Some(pixel) = (mapping.pixel_of)(feature.point())
            {
                let is_singled_out = feature.is_must_show()
                    || feature.pin().is_some()
                    || self.view().features.contains_key(feature.id());
                members.push(Symbol { feature, pixel, width: marker.size, is_singled_out });
            }
        }
        self.work += members.len() as u64;
        self.clusters.update(members, settings, mapping, &self.applied_view);
        had_clusters || !self.clusters.is_empty()
    }

    /// The ids of all in a feature's cluster, if it is in one. The first is that of the cluster's label.
    pub fn members_of_cluster(&self, id: &Id) -> &[Id] {
        self.clusters.of(id).map_or(&[], |cluster| &cluster.members)
    }
}

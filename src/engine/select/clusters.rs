//! Draws symbols that cannot be told apart as one, with their number. The settings call such clusters *piles*.
//!
//! A cluster stays on the spot where it began, and a symbol leaves it only well beyond the distance at which it joined. So
//! positions that jitter change neither its place nor its number.

use std::{cmp::Reverse, sync::Arc};

use super::applied_view::AppliedView;
use crate::engine::label::{Rank, rank_of};
use crate::geometry::Point;
use crate::model::{Feature, Id, Piles, ShortText};
use crate::sort;

/// A symbol leaves its cluster at this many times the distance, and farther by what positions jitter in metres. That adds at
/// most so many distances, so that a cluster does come apart as one zooms in.
const LEAVING: f64 = 1.5;
const JITTER: f64 = 4.0;
const MOST_FOR_JITTER: f64 = 3.0;
/// Up to this many are named, one to a line. Their number stands in where that has no room.
const MOST_NAMED: usize = 2;
/// A cluster and a symbol that is singled out of it may take leader lines of this many pixels, so that both labels show.
const LEADER: f64 = 60.0;

/// How a screen draws the ground.
#[derive(Clone, Copy)]
pub(in crate::engine) struct ScreenMapping<'a> {
    /// Of a longitude and a latitude, if that is in sight.
    pub pixel_of: &'a dyn Fn(Point) -> Option<Point>,
    pub pixels_per_metre: f64,
}

/// A symbol in sight, with the view applied.
pub(super) struct Symbol {
    pub feature: Feature,
    pub pixel: Point,
    pub width: f64,
    /// Whether it keeps its own label, and so joins no cluster.
    pub is_singled_out: bool,
}

impl Symbol {
    /// The highest in rank comes first.
    fn order(&self) -> (Reverse<Rank>, Id) {
        (Reverse(rank_of(&self.feature)), self.feature.id().clone())
    }
}

#[derive(Clone, Debug)]
pub(super) struct Cluster {
    /// Their ids in the source. The first is the cluster's own.
    pub members: Vec<Id>,
    /// What is drawn, on the cluster's spot.
    pub feature: Feature,
    /// The same before it was measured. While that stays the same, so does the other.
    unmeasured: Option<Feature>,
}

/// Symbols that are being gathered.
struct Group {
    /// In degrees, and on the screen.
    spot: Point,
    pixel: Point,
    members: Vec<Symbol>,
    /// The number of the cluster that it was.
    old: Option<usize>,
}

/// The clusters of one source.
#[derive(Clone, Debug, Default)]
pub(super) struct Clusters {
    all: Vec<Cluster>,
    /// For each member, the number of its cluster. It has none if it is singled out, and only lies on one.
    numbers: foldhash::HashMap<Id, Option<usize>>,
}

impl Clusters {
    pub fn is_empty(&self) -> bool {
        self.all.is_empty()
    }

    pub fn of(&self, member: &Id) -> Option<&Cluster> {
        if self.is_empty() {
            return None;
        }
        self.all.get((*self.numbers.get(member)?)?)
    }

    pub fn has(&self, id: &Id) -> bool {
        self.of(id).is_some()
    }

    pub fn features(&self) -> impl Iterator<Item = &Feature> {
        self.all.iter().map(|cluster| &cluster.feature)
    }

    /// A feature that is in no cluster, as it is drawn. If it lies on one, its label may stand off.
    pub fn beside(&self, feature: Feature) -> Feature {
        if !self.is_empty() && self.numbers.contains_key(feature.id()) { with_leader(feature) } else { feature }
    }

    /// Has their texts measured again.
    pub fn forget_texts(&mut self) {
        self.all.iter_mut().for_each(|cluster| cluster.unmeasured = None);
    }

    pub fn update(
        &mut self,
        symbols: Vec<Symbol>,
        settings: &Piles,
        mapping: ScreenMapping,
        applied_view: &AppliedView,
    ) {
        let jitter = JITTER * mapping.pixels_per_metre;
        let joining = |symbol: &Symbol| settings.distance.unwrap_or(symbol.width.max(1.0));
        let leaving = |symbol: &Symbol| LEAVING * joining(symbol) + jitter.min(MOST_FOR_JITTER * joining(symbol));
        let mut grid = Grid::new(symbols.iter().map(leaving).fold(1.0, f64::max));
        let (singled_out, mut symbols): (Vec<_>, Vec<_>) = symbols.into_iter().partition(|one| one.is_singled_out);
        sort::by_cached_key(&mut symbols, Symbol::order);
        for group in self.regrouped(symbols, mapping, leaving) {
            let distance = joining(&group.members[0]);
            grid.add(group, distance);
        }

        let mut has_outsider = vec![false; grid.groups.len()];
        self.numbers.clear();
        for symbol in singled_out {
            if let Some(number) = grid.nearest(&symbol, symbol.pixel, leaving(&symbol), 2) {
                has_outsider[number] = true;
                self.numbers.insert(symbol.feature.id().clone(), None);
            }
        }
        let old = std::mem::take(&mut self.all);
        for (group, has_outsider) in grid.groups.into_iter().zip(has_outsider) {
            if group.members.len() > 1 {
                let old = group.old.map(|number| &old[number]);
                let cluster = Cluster::new(group, old, has_outsider, settings, applied_view);
                self.numbers.extend(cluster.members.iter().map(|id| (id.clone(), Some(self.all.len()))));
                self.all.push(cluster);
            }
        }
    }

    /// What is left of each cluster, the largest first, and then each other symbol by itself.
    fn regrouped(&self, symbols: Vec<Symbol>, mapping: ScreenMapping, leaving: impl Fn(&Symbol) -> f64) -> Vec<Group> {
        let emptied = |(number, cluster): (usize, &Cluster)| {
            let spot = cluster.feature.point();
            Some(Group { spot, pixel: (mapping.pixel_of)(spot)?, members: Vec::new(), old: Some(number) })
        };
        let mut old: Vec<_> = self.all.iter().enumerate().map(emptied).collect();
        let mut loose = Vec::new();
        for symbol in symbols {
            let number = self.numbers.get(symbol.feature.id()).copied().flatten();
            let number = number.filter(|&number| self.all[number].feature.style() == symbol.feature.style());
            match number.and_then(|number| old[number].as_mut()) {
                Some(group) if group.pixel.distance(symbol.pixel) <= leaving(&symbol) => group.members.push(symbol),
                _ => {
                    let spot = symbol.feature.point();
                    loose.push(Group { spot, pixel: symbol.pixel, members: vec![symbol], old: None });
                }
            }
        }
        let mut groups: Vec<_> = old.into_iter().flatten().filter(|group| !group.members.is_empty()).collect();
        for group in groups.iter_mut().filter(|group| group.members.len() == 1) {
            group.spot = group.members[0].feature.point();
            group.pixel = group.members[0].pixel;
        }
        sort::by_key(&mut groups, |group| Reverse(group.members.len()));
        groups.append(&mut loose);
        groups
    }
}

impl Cluster {
    /// It looks like the member that ranks highest, and weighs as much as all. `has_outsider` says that a symbol which is
    /// singled out lies on it. Its number must then show, or all would look like that one.
    fn new(group: Group, old: Option<&Self>, has_outsider: bool, settings: &Piles, applied_view: &AppliedView) -> Self {
        let Group { spot, mut members, .. } = group;
        sort::by_cached_key(&mut members, Symbol::order);
        let mut feature = members[0].feature.clone().at(spot).with_more_anchors(Vec::new()).with_properties([]);
        let weight = members.iter().map(|member| member.feature.weight()).sum::<f64>().min(f64::MAX);
        // The label keeps its id for as long as that member stays.
        if let Some(old) = old
            && let Some(place) = members.iter().position(|member| member.feature.id() == old.feature.id())
        {
            members[..=place].rotate_right(1);
        }
        let ids: Vec<_> = members.iter().map(|member| member.feature.id().clone()).collect();
        let names: Vec<_> = members.iter().take(MOST_NAMED).filter_map(|member| member.feature.text()).collect();
        let number = format!("{} {}", ids.len(), settings.noun);
        let number = number.trim_end();
        feature = if names.len() == ids.len() {
            feature.with_text(&names.join("\n")).with_short_texts([ShortText::new(number, ShortText::USUAL_SHARE)])
        } else {
            feature.with_text(number).with_short_texts([])
        };
        if feature.is_measured() {
            let font_size = applied_view.settings.font_size_of(&feature);
            feature = feature.with_font_size(font_size);
        }
        if has_outsider {
            feature = with_leader(feature).with_must_show(true);
        }
        let unmeasured =
            feature.with_id(ids[0].clone()).without_size().with_weight(weight).with_count(Some(ids.len() as u32));
        let feature = match old {
            Some(old) if old.unmeasured.as_ref() == Some(&unmeasured) => old.feature.clone(),
            _ => applied_view.measured(unmeasured.clone()),
        };
        Self { members: ids, feature, unmeasured: Some(unmeasured) }
    }
}

fn with_leader(feature: Feature) -> Feature {
    let mut style = feature.resolved_style().cloned().unwrap_or_default();
    style.leader = Some(style.leader.unwrap_or(0.0).max(LEADER));
    feature.with_resolved_style(Some(Arc::new(style)))
}

/// Groups by where they lie on the screen.
struct Grid {
    groups: Vec<Group>,
    cells: foldhash::HashMap<[i64; 2], Vec<usize>>,
    /// No search reaches farther than a cell is wide.
    side: f64,
}

impl Grid {
    fn new(side: f64) -> Self {
        Self { groups: Vec::new(), cells: Default::default(), side }
    }

    fn cell_of(&self, pixel: Point) -> [i64; 2] {
        [pixel.x, pixel.y].map(|along| (along / self.side).floor() as i64)
    }

    /// The number of the nearest group that has a symbol's style and at least so many members, and is less than `most`
    /// from a pixel.
    fn nearest(&self, symbol: &Symbol, pixel: Point, most: f64, least_members: usize) -> Option<usize> {
        let [x, y] = self.cell_of(pixel);
        let around = (0..9).filter_map(|k| self.cells.get(&[x + k % 3 - 1, y + k / 3 - 1])).flatten();
        let suits =
            |members: &[Symbol]| members.len() >= least_members && members[0].feature.style() == symbol.feature.style();
        let distances = around.map(|&number| (self.groups[number].pixel.distance(pixel), number));
        let near = distances.filter(|&(distance, number)| distance < most && suits(&self.groups[number].members));
        near.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, number)| number)
    }

    /// The group joins the nearest earlier one within a distance, or else stays by itself.
    fn add(&mut self, mut group: Group, distance: f64) {
        match self.nearest(&group.members[0], group.pixel, distance, 1) {
            Some(number) => self.groups[number].members.append(&mut group.members),
            None => {
                self.cells.entry(self.cell_of(group.pixel)).or_default().push(self.groups.len());
                self.groups.push(group);
            }
        }
    }
}

//! The indexes of a layer, and where a site is entered in them.

use std::ops::Range;

use super::{anchor_index::AnchorIndex, influence::Influence};
use crate::engine::label::{Key, Place, Rules, Site, Standing, Step, ZOOM};
use crate::geometry::{Point, Rect};
use crate::model::Slot;
use crate::solve::{Namesakes, Text};

/// The hidden labels, the inherited ones, or the shown ones of one zoom. Each has its own indexes, so that a pile of
/// hidden labels does not slow the search for blockers. With active ranges, a label covers less ground the later it
/// appears, and only so many appear at each zoom. So a search finds a few in each band, however many the map has.
#[derive(Clone, Debug, Default)]
pub(super) struct Band {
    /// Where its zoom begins.
    pub from: Step,
    /// As a rule they hold reaches, so that a label can slide without touching them.
    pub reaches: AnchorIndex,
    pub namesakes: Namesakes<Key>,
}

impl Band {
    /// A text with its repeat distance as a length on the layer.
    pub fn on_the_ground(&self, text: Text, rules: &Rules) -> Text {
        Text { repeat_distance: text.repeat_distance / rules.steps.scale(self.from), ..text }
    }

    /// A site is entered by `bounds`, or else by its reach at each of the anchors.
    pub fn change(
        &mut self,
        slot: Slot,
        site: &Site,
        anchors: Range<u32>,
        bounds: Option<Rect>,
        rules: &Rules,
        comes: bool,
    ) {
        if anchors.len() > 1 && is_indexed_whole(site, rules) || is_found_by_scan(site, rules) {
            let middles = middles_of(site);
            let radius = site.radius(rules) / rules.steps.scale(self.from);
            self.reaches.change(&middles.grown(radius, radius), (slot, 0), comes);
            if !is_found_by_scan(site, rules) {
                // The stations lie in few cells of the index by text, and each cell gets one entry.
                middles
                    .corners()
                    .into_iter()
                    .for_each(|corner| self.change_texts((slot, 0), site, corner, rules, comes));
            }
            return;
        }
        for anchor in anchors {
            let key = (slot, anchor);
            let reach = || Influence::of_reach(site, anchor, self.from, rules).cover(rules.steps.scale(self.from));
            self.reaches.change(&bounds.unwrap_or_else(reach), key, comes);
            self.change_texts(key, site, site.location(anchor), rules, comes);
        }
    }

    fn change_texts(&mut self, key: Key, site: &Site, point: Point, rules: &Rules, comes: bool) {
        for text in site.texts() {
            let text = self.on_the_ground(text, rules);
            if comes { self.namesakes.insert(text, point, key) } else { self.namesakes.remove(text, point, key) }
        }
    }
}

fn middles_of(site: &Site) -> Rect {
    Rect::enclosing(site.anchors().map(|anchor| site.location(anchor).into())).unwrap_or_default()
}

/// Whether a name has one entry for all its stations, since they lie within two repeat distances of each other. That is the
/// side of a cell in the index by text.
pub(super) fn is_indexed_whole(site: &Site, rules: &Rules) -> bool {
    let is_compact = |text: Text| {
        let middles = middles_of(site);
        middles.width().max(middles.height()) < 2.0 * text.repeat_distance
    };
    // The solvers look for each anchor in the index.
    let is_left_to_chains = site.is_curved() || (site.is_on_line() && rules.has_active_ranges());
    is_found_by_scan(site, rules) || (is_left_to_chains && site.texts().next().is_some_and(is_compact))
}

/// Whether a site has one entry for all its anchors however far apart they are, and none by its text.
pub(super) fn is_found_by_scan(site: &Site, rules: &Rules) -> bool {
    rules.budget.names.is_indexed_whole && site.place.is_none() && site.is_curved()
}

/// Where a site is indexed.
#[derive(PartialEq)]
pub(super) struct Listing {
    pub standing: Standing,
    pub band: usize,
    pub anchors: Range<u32>,
    pub could_improve: bool,
    /// The text of a label that has a leader line.
    on_leader: Option<u8>,
    /// What its label keeps clear, if it is indexed by that.
    pub bounds: Option<Rect>,
}

impl Listing {
    pub fn of(site: &Site, rules: &Rules) -> Option<Self> {
        let standing = site.standing()?;
        let steps = rules.steps;
        let zoom = match site.place {
            Some(place) if standing == Standing::Shown => {
                (steps.deadline(Some(place.from), site.lowest) - steps.min) / ZOOM
            }
            _ => 0,
        };
        let anchors = match site.place {
            Some(Place { variant, .. }) => variant.anchor..variant.anchor + 1,
            _ => site.anchors(),
        };
        let on_leader = site.place.filter(|_| site.has_leader()).map(|place| place.variant.text);
        let band = standing as usize + usize::from(zoom);
        let could_improve = site.could_improve();
        let mut bounds = None;
        if rules.budget.indexes_shapes && !could_improve {
            bounds = site.place.map(|place| site.bounds(place.variant, &place.shape));
        }
        Some(Self { standing, band, anchors, could_improve, on_leader, bounds })
    }
}

/// Where a shown label is indexed by what it keeps clear.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct ShapeEntry {
    pub band: usize,
    pub anchor: u32,
    pub ground: Rect,
}

/// Unset without active ranges. The entry stays the same while the label's first zoom changes only a little.
#[inline]
pub(super) fn shape_entry(site: &Site, rules: &Rules) -> Option<ShapeEntry> {
    if !rules.has_active_ranges() {
        return None;
    }
    let place = site.place?;
    let from = place.from - place.from % (ZOOM / 2);
    let ground = Influence::of_place(site, &Place { from, ..place }, rules).cover(0.0);
    Some(ShapeEntry { band: usize::from((from - rules.steps.min) / ZOOM), anchor: place.variant.anchor, ground })
}

//! The sites of one space, and their indexes.
//!
//! Sites change only through an [`Editor`], which cannot search. So every search sees every change.

mod editor;

use std::{
    collections::BTreeMap,
    ops::ControlFlow,
    sync::atomic::{AtomicU64, Ordering},
};

use editor::Editor;

use super::{
    band::{Band, is_found_by_scan, is_indexed_whole},
    influence::Influence,
    marks::Marks,
    terrain::Terrain,
};
use crate::engine::label::{Key, Place, Rules, Site, Standing, ZOOM};
use crate::geometry::{Index, Point, Rect};
use crate::model::Slot;
use crate::parallel::*;
use crate::solve::Text;
use crate::sort;

/// From this many index entries on, threads gain more than it costs to wake them.
const MANY: usize = 512;

/// A count of steps, to which several threads may add.
#[derive(Debug, Default)]
struct Work(AtomicU64);

impl Clone for Work {
    fn clone(&self) -> Self {
        Self(self.0.load(Ordering::Relaxed).into())
    }
}

/// How many sites of one standing there are.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(in crate::engine) struct Counts {
    pub all: usize,
    pub could_improve: usize,
    pub with_leader: usize,
    pub may_have_leader: usize,
    pub curved: usize,
    pub must_show: usize,
}

#[derive(Clone, Debug)]
pub(in crate::engine) struct Layer {
    /// New rules must give every site the reach that it has now.
    pub rules: Rules,
    pub terrain: Terrain,
    sites: Vec<Option<Site>>,
    bands: Vec<Band>,
    /// For each band of shown labels, all anchors of those that have several and could do better. The search for blockers passes them by.
    other_anchors: Vec<Band>,
    /// With active ranges, the shown labels by what they keep clear when they appear, in a band for each zoom. A reach at
    /// the start of its band covers ten times as much ground, so the search for blockers looks here.
    shapes: Vec<Band>,
    counts: [Counts; 3],
    marks: Marks,
    /// Where the labels lie that must show and have no room, and the ground that each covers. To the rest of the
    /// repair they are hidden.
    forced: BTreeMap<Slot, (Place, Rect)>,
    forced_index: Index<Slot>,
    /// The sum of the binary exponents of the labels' heights.
    height_exponents: u64,
    work: Work,
}

impl Layer {
    pub fn new(rules: Rules, terrain: Terrain) -> Self {
        let steps = rules.steps;
        let zooms = [steps.max; 2].into_iter().chain((steps.min..=steps.max).step_by(ZOOM.into()));
        let band = |from| Band { from, ..Band::default() };
        let shapes = if rules.has_active_ranges() { zooms.clone().skip(2).map(band).collect() } else { Vec::new() };
        Self {
            rules,
            terrain,
            sites: Vec::new(),
            bands: zooms.clone().map(band).collect(),
            shapes,
            other_anchors: zooms.map(band).collect(),
            counts: Default::default(),
            marks: Marks::default(),
            forced: BTreeMap::new(),
            forced_index: Index::default(),
            height_exponents: 0,
            work: Work::default(),
        }
    }

    pub fn site(&self, slot: Slot) -> Option<&Site> {
        self.sites.get(slot as usize)?.as_ref()
    }

    pub fn standing(&self, slot: Slot) -> Option<Standing> {
        self.site(slot)?.standing()
    }

    pub fn sites(&self) -> impl Iterator<Item = (Slot, &Site)> {
        (0..).zip(&self.sites).filter_map(|(slot, site)| Some((slot, site.as_ref()?)))
    }

    /// Leaves the layer with only its terrain. Where every site changes, that is quicker than to replace each.
    pub fn take_sites(&mut self) -> Vec<Option<Site>> {
        for band in self.bands.iter_mut().chain(&mut self.other_anchors).chain(&mut self.shapes) {
            *band = Band { from: band.from, ..Band::default() };
        }
        self.counts = Default::default();
        self.marks = Marks::default();
        self.forced.clear();
        self.forced_index = Index::default();
        self.height_exponents = 0;
        let room = Vec::with_capacity(self.sites.len());
        std::mem::replace(&mut self.sites, room)
    }

    /// Keeps only the sites in these slots, and numbers them from 0 in that order.
    pub fn renumber(&mut self, kept: &[Slot]) {
        let forced: Vec<_> = kept.iter().map(|&slot| self.forced(slot).copied()).collect();
        let mut sites = self.take_sites();
        self.sites.shrink_to(kept.len());
        self.edit(|editor| {
            for (new, &old) in (0..).zip(kept) {
                editor.replace(new, sites.get_mut(old as usize).and_then(Option::take));
            }
        });
        for (slot, place) in (0..).zip(forced) {
            self.set_forced(slot, place);
        }
    }

    pub fn counts(&self, standing: Standing) -> Counts {
        self.counts[standing as usize]
    }

    /// The number of sites that want a label.
    pub fn population(&self) -> usize {
        self.counts.iter().map(|counts| counts.all).sum()
    }

    /// Whether no label has been placed on this layer.
    pub fn is_blank(&self) -> bool {
        self.counts(Standing::Shown).all == 0
    }

    pub fn has_curves(&self) -> bool {
        self.counts.iter().any(|counts| counts.curved > 0)
    }

    /// Whether anything but the terrain and the shown labels may be in a label's way.
    pub fn has_marks(&self) -> bool {
        !self.marks.is_empty() || self.may_have_forced_callouts()
    }

    #[inline]
    pub fn may_have_forced_callouts(&self) -> bool {
        self.rules.budget.callout_leader.is_some() && !self.forced.is_empty()
    }

    /// About the height of a typical label. It is a power of two.
    pub fn label_height(&self) -> f64 {
        f64::from_bits((self.height_exponents / self.population().max(1) as u64) << 52)
    }

    pub fn count_work(&self, steps: u64) {
        self.work.0.fetch_add(steps, Ordering::Relaxed);
    }

    pub fn take_work(&mut self) -> u64 {
        std::mem::take(self.work.0.get_mut())
    }

    /// Changes sites, each at most once, and then brings the indexes up to date in one go.
    pub fn edit(&mut self, change: impl FnOnce(&mut Editor)) {
        change(&mut Editor(self));
        let Self { bands, other_anchors, shapes, marks, work, .. } = self;
        other_anchors.iter_mut().chain(shapes).for_each(|band| band.reaches.flush());
        let entries = bands.iter().map(|band| band.reaches.pending()).sum::<usize>() + marks.pending();
        let flush = |band: &mut Band| band.reaches.flush();
        if entries >= MANY && self.rules.budget.is_parallel {
            join(|| bands.par_iter_mut().for_each(flush), || marks.flush());
        } else if entries > 0 {
            bands.iter_mut().for_each(flush);
            marks.flush();
        }
        *work.0.get_mut() += entries as u64;
    }

    fn bands(&self, standing: Standing) -> impl Iterator<Item = &Band> {
        let end = if standing == Standing::Shown { self.bands.len() } else { standing as usize + 1 };
        self.bands[standing as usize..end].iter().filter(|band| !band.reaches.is_empty())
    }

    /// Visits the sites of a standing whose reach may meet an influence, each with the shift that brings it there from
    /// across the date line.
    #[inline]
    pub fn near<'a>(
        &'a self,
        standing: Standing,
        influence: &Influence,
        visit: impl FnMut(Key, &'a Site, Point) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        self.near_in(self.bands(standing), influence, visit)
    }

    /// With active ranges, the same for the shown labels that may be in the way of an influence.
    #[inline]
    pub fn shapes_near<'a>(
        &'a self,
        influence: &Influence,
        visit: impl FnMut(Key, &'a Site, Point) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        self.near_in(self.shapes.iter().filter(|band| !band.reaches.is_empty()), influence, visit)
    }

    #[inline]
    fn near_in<'a>(
        &'a self,
        mut bands: impl Iterator<Item = &'a Band>,
        influence: &Influence,
        mut visit: impl FnMut(Key, &'a Site, Point) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let mut steps = 0;
        let flow = bands.try_for_each(|band| {
            let area = influence.cover(self.rules.steps.scale(band.from));
            steps += 1;
            self.rules.lens.shifts().try_for_each(|shift| {
                band.reaches.try_visit(&area.shifted(shift.times(-1.0)), |key| {
                    steps += 1;
                    self.site(key.0).map_or(ControlFlow::Continue(()), |site| visit(key, site, shift))
                })
            })
        });
        self.count_work(steps);
        flow
    }

    /// The same, to the end.
    #[inline]
    pub fn each_near<'a>(
        &'a self,
        standing: Standing,
        influence: &Influence,
        mut visit: impl FnMut(Key, &'a Site, Point),
    ) {
        let _ = self.near(standing, influence, |key, site, shift| {
            visit(key, site, shift);
            ControlFlow::Continue(())
        });
    }

    /// The sites of a standing that may repeat a text at `point`, each with its shift. One may come twice.
    pub fn namesakes(&self, standing: Standing, text: Text, point: Point) -> impl Iterator<Item = (Key, &Site, Point)> {
        self.namesakes_in(self.bands(standing), text, point)
    }

    fn namesakes_in<'a>(
        &'a self,
        bands: impl Iterator<Item = &'a Band>,
        text: Text,
        point: Point,
    ) -> impl Iterator<Item = (Key, &'a Site, Point)> {
        bands.flat_map(move |band| {
            let lens = self.rules.lens;
            let text = band.on_the_ground(text, &self.rules);
            let wraps = lens.crosses_date_line(&Rect::around(point, text.repeat_distance));
            lens.shifts().filter(move |&shift| wraps || shift == Point::default()).flat_map(move |shift| {
                band.namesakes.near(text, point.minus(shift)).filter_map(move |key| {
                    self.count_work(1);
                    Some((key, self.site(key.0)?, shift))
                })
            })
        })
    }

    /// Visits the anchors whose marks may meet an area of a site's shapes. Each is shifted to where it stands relative
    /// to the site, at `scale` or else when it is first drawn.
    pub fn marks_near<'a>(
        &'a self,
        (site, anchor): (&Site, u32),
        area: &Rect,
        scale: f64,
        mut visit: impl FnMut(Key, &'a Site, Point) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let mut steps = 1;
        let flow = self.marks.near((site, anchor), area, scale, &self.rules, |key, shift| {
            steps += 1;
            let Some(owner) = self.site(key.0) else { return ControlFlow::Continue(()) };
            let scale = scale.max(self.rules.steps.scale(owner.lowest));
            visit(key, owner, self.shift_between((site, anchor), (owner, key.1), shift, scale))
        });
        self.count_work(steps);
        flow
    }

    /// What brings the shapes of `other` into the coordinates of those of `own`, at a scale.
    #[inline]
    fn shift_between(&self, own: (&Site, u32), other: (&Site, u32), across_date_line: Point, scale: f64) -> Point {
        let apart = other.0.location(other.1).plus(across_date_line).minus(own.0.location(own.1));
        if self.rules.has_active_ranges() {
            apart.times(scale)
        } else {
            across_date_line.plus(apart.times(scale - 1.0))
        }
    }

    /// Adds to `slots`, which are of one standing, the others of it that `influences` may concern. They end up sorted.
    pub fn add_influenced(&self, standing: Standing, influences: &[Influence], slots: &mut Vec<Slot>) {
        let (rules, count) = (&self.rules, self.counts(standing).all);
        let tidy = |slots: &mut Vec<Slot>| {
            sort::ascending(slots);
            slots.dedup();
            slots.len() == count
        };
        if tidy(slots) {
            return;
        }
        let others =
            self.other_anchors.iter().filter(move |band| standing == Standing::Shown && !band.reaches.is_empty());
        let bands = || self.bands(standing).chain(others.clone());
        for (text, point) in influences.iter().filter_map(|influence| influence.text) {
            slots.extend(self.namesakes_in(bands(), text, point).map(|((slot, _), _, _)| slot));
        }
        if standing == Standing::Hidden && rules.budget.names.is_indexed_whole && self.counts(standing).curved > 0 {
            let texts: Vec<_> = influences.iter().filter_map(|influence| Some(influence.text?.0)).collect();
            let repeats = |site: &Site| site.texts().any(|own| texts.iter().any(|text| text.repeats(own)));
            let names = self.sites().filter(|(_, site)| is_found_by_scan(site, rules) && repeats(site));
            slots.extend(names.map(|(slot, _)| slot));
        }
        // A label's box and its marker both keep the hysteresis.
        let margin = 2.0 * rules.settings.hysteresis_length();
        let widened = influences.iter().map(|influence| influence.grown(margin)).collect();
        for influence in Influence::merge_piles(widened, self.label_height()) {
            let _ = self.near_in(bands(), &influence, |(slot, anchor), site, shift| {
                let is_reached = |anchor: u32| {
                    let deadline = rules.steps.deadline(site.place.map(|place| place.from), site.lowest);
                    let seen = influence.seen_from(site.location(anchor).plus(shift), rules.steps.scale(deadline));
                    seen.meets(&site.reach(anchor, rules))
                };
                let stands_for_all = || anchor == 0 && is_indexed_whole(site, rules);
                if !rules.has_active_ranges()
                    || is_reached(anchor)
                    || (stands_for_all() && site.anchors().any(is_reached))
                {
                    slots.push(slot);
                }
                ControlFlow::Continue(())
            });
            if slots.len() > 4 * count && tidy(slots) {
                return;
            }
        }
        tidy(slots);
    }

    pub fn forced(&self, slot: Slot) -> Option<&Place> {
        self.forced.get(&slot).map(|(place, _)| place)
    }

    pub fn set_forced(&mut self, slot: Slot, place: Option<Place>) {
        if let Some((_, ground)) = self.forced.remove(&slot) {
            self.forced_index.remove(&ground, slot);
        }
        if let Some((site, place)) = self.site(slot).zip(place) {
            let ground = Influence::of_place(site, &place, &self.rules).cover(1.0);
            self.forced_index.insert(&ground, slot);
            self.forced.insert(slot, (place, ground));
        }
    }

    /// Visits the forced labels that may meet an area of a site's shapes at the highest zoom, each with its shape there.
    pub fn forced_near(
        &self,
        (site, anchor): (&Site, u32),
        area: Rect,
        visit: &mut dyn FnMut(Slot, &Site, Rect) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let ground = Influence::of_area(site, anchor, area, self.rules.steps.max, &self.rules).cover(1.0);
        self.rules.lens.shifts().try_for_each(|shift| {
            self.forced_index.try_visit(&ground.shifted(shift.times(-1.0)), |slot| {
                let Some((other, place)) = self.site(slot).zip(self.forced(slot)) else {
                    return ControlFlow::Continue(());
                };
                let shift = self.shift_between((site, anchor), (other, place.variant.anchor), shift, 1.0);
                visit(slot, other, place.shape.shifted(shift))
            })
        })
    }
}

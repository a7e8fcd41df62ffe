//! The sites of one level, and their indexes.
//!
//! Sites change only through an [`Editor`], which cannot search. So every search sees every change.

use std::{
    ops::ControlFlow,
    sync::atomic::{AtomicU64, Ordering},
};

use super::{
    room::{Surroundings, between_the_poles},
    site::{Place, Rules, Site, Standing},
    terrain::{Terrain, TerrainView},
};
use crate::geometry::{Index, Point, Rect, Span, Update, merge_piles};
use crate::model::Slot;
use crate::solve::{Namesakes, Text};

/// One anchor of one site.
pub(super) type Key = (Slot, u32);

/// From this many index entries on, threads gain more than it costs to wake them.
const MANY: usize = 512;

/// Where a footprint, a mark or an obstacle has an effect.
#[derive(Clone, Copy, Debug)]
pub(super) struct Influence {
    pub area: Rect,
    /// A text, and the point near which it must not be repeated.
    pub text: Option<(Text, Point)>,
}

impl Influence {
    /// That of a site's label, if it is shown.
    pub fn of(site: &Site) -> Option<Self> {
        let place = site.place?;
        Some(Self { area: site.bounds(&place), text: site.text().map(|text| (text, site.point(place.anchor))) })
    }
}

impl From<Rect> for Influence {
    fn from(area: Rect) -> Self {
        Self { area, text: None }
    }
}

/// The sites of one standing. Each has its own indexes, so that a pile of hidden labels does not slow
/// the search for blockers. They hold reaches, so that a label can slide without touching them.
#[derive(Debug, Default)]
struct Group {
    reaches: Index<Key>,
    namesakes: Namesakes<Key>,
    count: usize,
    /// How many have a short text or a leader line, and how many may have a leader line.
    makeshifts: usize,
    leadable: usize,
}

#[derive(Debug)]
pub(super) struct Layer {
    rules: Rules,
    pub terrain: Terrain,
    sites: Vec<Option<Site>>,
    groups: [Group; 3],
    marks: Index<Key>,
    /// The sum of the binary exponents of the labels' heights.
    height_exponents: u64,
    work: AtomicU64,
}

impl Layer {
    pub fn rules(&self) -> &Rules {
        &self.rules
    }

    pub fn count_work(&self, steps: u64) {
        self.work.fetch_add(steps, Ordering::Relaxed);
    }

    pub fn new(rules: Rules) -> Self {
        let terrain = Terrain::new(rules.lens, rules.settings.frame);
        let (sites, groups, marks, height_exponents, work) = Default::default();
        Self { rules, terrain, sites, groups, marks, height_exponents, work }
    }

    /// They must give every site the reach that it has now.
    pub fn set_rules(&mut self, rules: Rules) {
        self.rules = rules;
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

    pub fn count(&self, standing: Standing) -> usize {
        self.groups[standing as usize].count
    }

    pub fn has_makeshifts(&self) -> bool {
        self.groups[Standing::Shown as usize].makeshifts > 0
    }

    /// Whether some hidden label may have a leader line.
    pub fn wants_leaders(&self) -> bool {
        self.groups[Standing::Hidden as usize].leadable > 0
    }

    /// The number of sites that want a label.
    pub fn population(&self) -> usize {
        self.groups.iter().map(|group| group.count).sum()
    }

    /// About the height of a typical label. It is a power of two.
    pub fn label_height(&self) -> f64 {
        f64::from_bits((self.height_exponents / self.population().max(1) as u64) << 52)
    }

    pub fn take_work(&mut self) -> u64 {
        std::mem::take(self.work.get_mut())
    }

    /// Changes sites, each at most once, and then brings the indexes up to date in one go.
    pub fn edit<T>(&mut self, change: impl FnOnce(&mut Editor, &Rules) -> T) -> T {
        let Self { rules, sites, groups, height_exponents, .. } = self;
        let (reaches, marks) = Default::default();
        let mut editor = Editor { rules, sites, groups, height_exponents, reaches, marks };
        let result = change(&mut editor, rules);
        let Editor { reaches: [to_hidden, to_shown, to_inherited], marks, .. } = editor;
        let [hidden, shown, inherited] = &mut self.groups;
        let entries = to_hidden.len() + to_shown.len() + to_inherited.len() + marks.len();
        let first = || {
            hidden.reaches.update(to_hidden);
            self.marks.update(marks);
        };
        let second = || {
            shown.reaches.update(to_shown);
            inherited.reaches.update(to_inherited);
        };
        if entries >= MANY {
            rayon::join(first, second);
        } else if entries > 0 {
            first();
            second();
        }
        *self.work.get_mut() += entries as u64;
        result
    }

    /// Visits the sites of a standing whose reach may meet `area`, each with the shift that brings it
    /// there from across the date line.
    #[inline]
    pub fn near<'a>(
        &'a self,
        standing: Standing,
        area: &Rect,
        visit: impl FnMut(Key, &'a Site, Point) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        self.search(&self.groups[standing as usize].reaches, area, visit)
    }

    /// The same, to the end.
    pub fn each_near<'a>(&'a self, standing: Standing, area: &Rect, mut visit: impl FnMut(Key, &'a Site, Point)) {
        let _ = self.near(standing, area, |key, site, shift| {
            visit(key, site, shift);
            ControlFlow::Continue(())
        });
    }

    #[inline]
    fn search<'a>(
        &'a self,
        index: &Index<Key>,
        area: &Rect,
        mut visit: impl FnMut(Key, &'a Site, Point) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        if index.is_empty() {
            return ControlFlow::Continue(());
        }
        let mut steps = 1;
        let flow = self.rules.lens.shifts().try_for_each(|shift| {
            index.try_visit(&area.shifted(shift.times(-1.0)), |key| {
                steps += 1;
                self.site(key.0).map_or(ControlFlow::Continue(()), |site| visit(key, site, shift))
            })
        });
        self.count_work(steps);
        flow
    }

    /// The sites of a standing that may repeat a text at `point`, each with its shift.
    pub fn namesakes(&self, standing: Standing, text: Text, point: Point) -> impl Iterator<Item = (Key, &Site, Point)> {
        let (lens, namesakes) = (self.rules.lens, &self.groups[standing as usize].namesakes);
        let wraps = lens.crosses_date_line(&Rect::around(point, text.repeat_distance));
        let shifts = lens.shifts().filter(move |&shift| wraps || shift == Point::default());
        shifts.flat_map(move |shift| {
            namesakes.near(text, point.plus(shift.times(-1.0))).filter_map(move |key| {
                self.count_work(1);
                Some((key, self.site(key.0)?, shift))
            })
        })
    }

    /// Adds to `slots`, which are of one standing, the others of it that `influences` may concern. They end up sorted.
    pub fn add_influenced(&self, standing: Standing, influences: &[Influence], slots: &mut Vec<Slot>) {
        let tidy = |slots: &mut Vec<Slot>| {
            slots.sort_unstable();
            slots.dedup();
        };
        tidy(slots);
        if slots.len() == self.count(standing) {
            return;
        }
        for (text, point) in influences.iter().filter_map(|influence| influence.text) {
            slots.extend(self.namesakes(standing, text, point).map(|((slot, _), _, _)| slot));
        }
        let spare = self.rules.settings.spare();
        for area in merge_piles(
            influences.iter().map(|influence| influence.area.grown(spare, spare)).collect(),
            self.label_height(),
        ) {
            self.each_near(standing, &area, |(slot, _), _, _| slots.push(slot));
            if slots.len() > 4 * self.count(standing) {
                tidy(slots);
                if slots.len() == self.count(standing) {
                    return;
                }
            }
        }
        tidy(slots);
    }
}

impl<'a> Surroundings<'a> for &'a Layer {
    fn rules(self) -> &'a Rules {
        &self.rules
    }

    fn area(self, site: &Site) -> Option<Rect> {
        between_the_poles(site, &self.rules, Span::new(0.0, self.terrain.height()))
    }

    fn terrains(self, mut visit: impl FnMut(TerrainView<'a>)) {
        visit(self.terrain.seen_from(Point::default(), 1.0));
    }

    fn has_marks(self) -> bool {
        !self.marks.is_empty()
    }

    fn has_leaders(self) -> bool {
        self.has_makeshifts() && self.groups[Standing::Shown as usize].leadable > 0
    }

    fn count_work(self, steps: u64) {
        Layer::count_work(self, steps);
    }

    #[inline]
    fn labels_near(
        self,
        area: &Rect,
        mut visit: impl FnMut(Slot, &'a Site, Point) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let mut visit = |(slot, _): Key, site, shift| visit(slot, site, shift);
        [Standing::Inherited, Standing::Shown]
            .into_iter()
            .try_for_each(|standing| self.near(standing, area, &mut visit))
    }

    fn labels_named(
        self,
        text: Text,
        point: Point,
        mut visit: impl FnMut(Slot, &'a Site, Point) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        for standing in [Standing::Inherited, Standing::Shown] {
            for ((slot, _), site, shift) in self.namesakes(standing, text, point) {
                visit(slot, site, shift)?;
            }
        }
        ControlFlow::Continue(())
    }

    fn marks_near(
        self,
        area: &Rect,
        point: Point,
        mut visit: impl FnMut(Key, &'a Site, Point) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        self.search(&self.marks, area, |key, owner, shift| {
            let Some(scale) = owner.later_scale() else { return visit(key, owner, shift) };
            let apart = owner.point(key.1).plus(shift).minus(point);
            visit(key, owner, shift.plus(apart.times(scale - 1.0)))
        })
    }
}

pub(super) struct Editor<'a> {
    rules: &'a Rules,
    sites: &'a mut Vec<Option<Site>>,
    groups: &'a mut [Group; 3],
    height_exponents: &'a mut u64,
    reaches: [Update<Key>; 3],
    marks: Update<Key>,
}

impl Editor<'_> {
    pub fn site(&self, slot: Slot) -> Option<&Site> {
        self.sites.get(slot as usize)?.as_ref()
    }

    pub fn replace(&mut self, slot: Slot, new: Option<Site>) {
        if self.sites.len() <= slot as usize {
            self.sites.resize(slot as usize + 1, None);
        }
        let old = self.sites[slot as usize].take();
        let pair = old.as_ref().zip(new.as_ref());
        let stays = pair.is_some_and(|(old, new)| old.point == new.point && old.is_like(new));
        if !stays {
            for (anchor, area) in old.iter().flat_map(|old| old.mark_bounds(self.rules)) {
                self.marks.remove(&area, (slot, anchor));
            }
            for (anchor, area) in new.iter().flat_map(|new| new.mark_bounds(self.rules)) {
                self.marks.insert(&area, (slot, anchor));
            }
        }
        let listing = |site: &Site| (site.standing(), site.anchors_in_play());
        if !(stays && pair.is_some_and(|(old, new)| listing(old) == listing(new))) {
            if let Some(old) = &old {
                self.unlist(slot, old);
            }
            if let Some(new) = &new {
                self.list(slot, new);
            }
        }
        self.sites[slot as usize] = new;
    }

    /// Shows, moves or hides a label.
    pub fn set_place(&mut self, slot: Slot, place: Option<Place>) {
        let Some(mut site) = self.sites[slot as usize].take() else { return };
        if site.place.map(|old| old.anchor) == place.map(|new| new.anchor) {
            site.place = place;
        } else {
            self.unlist(slot, &site);
            site.place = place;
            self.list(slot, &site);
        }
        self.sites[slot as usize] = Some(site);
    }

    fn list(&mut self, slot: Slot, site: &Site) {
        let Some(standing) = site.standing() else { return };
        let group = &mut self.groups[standing as usize];
        group.count += 1;
        group.makeshifts += usize::from(site.is_makeshift());
        group.leadable += usize::from(site.leader() > 0.0);
        *self.height_exponents += site.size.height.to_bits() >> 52;
        for anchor in site.anchors_in_play() {
            self.reaches[standing as usize].insert(&site.reach(anchor, self.rules), (slot, anchor));
            if let Some(text) = site.text() {
                group.namesakes.insert(text, site.point(anchor), (slot, anchor));
            }
        }
    }

    fn unlist(&mut self, slot: Slot, site: &Site) {
        let Some(standing) = site.standing() else { return };
        let group = &mut self.groups[standing as usize];
        group.count -= 1;
        group.makeshifts -= usize::from(site.is_makeshift());
        group.leadable -= usize::from(site.leader() > 0.0);
        *self.height_exponents -= site.size.height.to_bits() >> 52;
        for anchor in site.anchors_in_play() {
            self.reaches[standing as usize].remove(&site.reach(anchor, self.rules), (slot, anchor));
            if let Some(text) = site.text() {
                group.namesakes.remove(text, site.point(anchor), (slot, anchor));
            }
        }
    }
}

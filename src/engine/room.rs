//! Where a label has room at one of its anchors, and what is in its way.

use std::ops::ControlFlow::{self, Break, Continue};

use super::{
    layer::Key,
    site::{Place, Rules, Site},
    terrain::TerrainView,
};
use crate::geometry::{Edge, Point, Rect, Span, Track, Tracks, cut};
use crate::model::Slot;
use crate::solve::{Base, Conflict, Footprint, Text};

/// Past this many things in the way, as in a pile or around a huge label, it is quicker to ask track by track.
const CROWD: u32 = 32;

pub(super) fn stop_if(is_enough: bool) -> ControlFlow<()> {
    if is_enough { Break(()) } else { Continue(()) }
}

/// All that a label has to keep clear of: a layer, what is near the label from some zoom on, or a screen's frame.
///
/// Each site is visited with the shift that brings it into the coordinates of the label.
pub(super) trait Surroundings<'a>: Copy {
    fn rules(self) -> &'a Rules;
    /// The area that a site's shapes stay inside.
    fn area(self, site: &Site) -> Option<Rect>;
    fn terrains(self, visit: impl FnMut(TerrainView<'a>));
    fn has_marks(self) -> bool;
    /// Whether some label may have a leader line.
    fn has_leaders(self) -> bool;
    fn count_work(self, steps: u64);

    /// Visits the shown labels whose footprints may meet `area`.
    fn labels_near(self, area: &Rect, visit: impl FnMut(Slot, &'a Site, Point) -> ControlFlow<()>) -> ControlFlow<()>;

    /// Visits the shown labels that may repeat a text at `point`.
    fn labels_named(
        self,
        text: Text,
        point: Point,
        visit: impl FnMut(Slot, &'a Site, Point) -> ControlFlow<()>,
    ) -> ControlFlow<()>;

    /// Visits the anchors whose marks may meet `area`. One that is drawn only from a higher zoom on is shifted
    /// to where it will then stand relative to `point`.
    fn marks_near(
        self,
        area: &Rect,
        point: Point,
        visit: impl FnMut(Key, &'a Site, Point) -> ControlFlow<()>,
    ) -> ControlFlow<()>;
}

/// In a zoom range no label reaches beyond the poles, where no tile would show it. Pins stay where they were put.
pub(super) fn between_the_poles(site: &Site, rules: &Rules, latitudes: Span) -> Option<Rect> {
    let margin = site.margin(rules) + 2.0 * site.slack(rules);
    let area = Rect::new(f64::MIN, latitudes.lo - margin, f64::MAX, latitudes.hi + margin);
    (rules.uses_hulls && site.pin().is_none()).then_some(area)
}

/// A shown label that is in a candidate's way.
#[derive(Clone, Copy)]
pub(super) struct Obstruction<'a> {
    pub slot: Slot,
    pub site: &'a Site,
    pub conflict: Conflict,
    /// With neither of these, it takes every position.
    pub area: Option<Rect>,
    pub line: Option<Edge>,
}

impl Obstruction<'_> {
    /// The stretch of a track's axis that it takes.
    pub fn blocks(&self, track: &Track) -> Option<Span> {
        match (self.area, self.line) {
            (Some(area), _) => track.blocked_by(&area),
            (None, Some(line)) => line.blocks(track),
            (None, None) => Some(Span::new(f64::NEG_INFINITY, f64::INFINITY)),
        }
    }
}

/// A site at one of its anchors.
#[derive(Clone, Copy)]
pub(super) struct Candidate<'a, S> {
    pub surroundings: S,
    pub slot: Slot,
    pub anchor: u32,
    pub site: &'a Site,
    /// How much farther than usual it keeps from everything.
    spare: f64,
}

impl<'a, S: Surroundings<'a>> Candidate<'a, S> {
    pub fn new(surroundings: S, (slot, anchor): Key, site: &'a Site) -> Self {
        Self { surroundings, slot, anchor, site, spare: 0.0 }
    }

    /// A pin needs no room to spare.
    pub fn with_spare(self, spare: f64) -> Self {
        Self { spare: if self.site.pin().is_some() { 0.0 } else { spare }, ..self }
    }

    pub fn spare(self) -> f64 {
        self.spare
    }

    pub fn rules(self) -> &'a Rules {
        self.surroundings.rules()
    }

    /// Its positions, without what the terrain and the marks take.
    pub fn tracks(self) -> Tracks {
        if self.surroundings.has_marks() {
            let kernel = self.site.kernel(self.anchor, self.rules());
            if self.marks(&kernel, |_, _, _| Break(())).is_break() {
                return Tracks::new();
            }
        }
        self.off_terrain(self.site.tracks(self.anchor, self.rules()))
    }

    #[inline]
    fn widened(self, area: &Rect) -> Rect {
        area.grown(self.spare, self.spare)
    }

    /// Whether nothing is in the way of a shape, but for rounding, if only the labels that `stand` count.
    pub fn is_free(self, shape: &Rect, stands: impl Fn(Slot) -> bool) -> bool {
        let slack = self.site.slack(self.rules());
        self.obstructions(&shape.grown(-slack, -slack), |other| stop_if(stands(other.slot))).is_continue()
            && self.is_clear(shape)
    }

    /// Whether the terrain and the marks leave a shape alone, but for rounding.
    pub fn is_clear(self, shape: &Rect) -> bool {
        let slack = self.site.slack(self.rules());
        !self.off_terrain(Tracks::from_slice(&[Track::fixed(shape.grown(-slack, -slack))])).is_empty()
    }

    fn off_terrain(self, mut tracks: Tracks) -> Tracks {
        if self.surroundings.has_marks() {
            carve(&mut tracks, |area, take| self.marks(area, |_, _, mark| take(mark)));
        }
        if let Some(area) = self.surroundings.area(self.site)
            && !tracks.iter().all(|track| area.contains(&track.sweep()))
        {
            tracks = tracks.iter().filter_map(|track| track.inside(&area)).collect();
        }
        self.surroundings.terrains(|view| {
            let view = view.for_group(self.site.group());
            if view.terrain.is_empty() {
                return;
            }
            let Some(area) = Rect::enclosing(tracks.iter().map(Track::sweep)) else { return };
            let mut steps = 0;
            let _ = view.edges(&self.widened(&area), &mut steps, |_, edge| {
                let edge = Edge { radius: edge.radius + self.spare, ..edge };
                cut(&mut tracks, |track| edge.blocks(track));
                stop_if(tracks.is_empty())
            });
            tracks.retain(|track| view.swallows(track, &mut steps).is_none());
            self.surroundings.count_work(steps);
        });
        tracks
    }

    /// Its positions that are free, if only the labels that `stand` count.
    pub fn room(self, stands: impl Fn(&Site) -> bool) -> Tracks {
        // On a dense map, one label takes all positions of most that are hidden.
        let kernel = self.site.kernel(self.anchor, self.rules());
        if self.obstructions(&kernel, |other| stop_if(stands(other.site))).is_break() {
            return Tracks::new();
        }
        let mut tracks = self.tracks();
        carve(&mut tracks, |area, take| {
            self.overlaps(area, |other| other.area.filter(|_| stands(other.site)).map_or(Continue(()), &mut *take))
        });
        self.cut_lines(&mut tracks, stands);
        tracks
    }

    /// Takes from `tracks` what the leader lines of the labels that `stand` rule out.
    pub fn cut_lines(self, tracks: &mut Tracks, stands: impl Fn(&Site) -> bool) {
        let area = || Rect::enclosing(tracks.iter().map(Track::sweep));
        let Some(area) = self.surroundings.has_leaders().then(area).flatten() else { return };
        let _ = self.obstructions(&area, |other| {
            if other.conflict == Conflict::Leader && stands(other.site) {
                cut(tracks, |track| other.blocks(track));
            }
            stop_if(tracks.is_empty())
        });
    }

    /// Visits all that the shown labels put in the way of positions that sweep `area`. Some may come twice.
    pub fn obstructions(
        self,
        area: &Rect,
        mut visit: impl FnMut(Obstruction<'a>) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        self.overlaps(area, &mut visit)?;
        self.exclusions(visit)
    }

    #[inline]
    fn overlaps(self, area: &Rect, mut visit: impl FnMut(Obstruction<'a>) -> ControlFlow<()>) -> ControlFlow<()> {
        self.labels_near(&self.widened(area), |slot, site, shift| {
            let Some(place) = &site.place else { return Continue(()) };
            let mut judge = |(conflict, taken): (Conflict, Rect)| match self.widened(&taken.shifted(shift)) {
                taken if taken.overlaps(area) => {
                    visit(Obstruction { slot, site, conflict, area: Some(taken), line: None })
                }
                _ => Continue(()),
            };
            if site.extra.is_none() && self.site.extra.is_none() {
                return judge((Conflict::Shape, place.shape));
            }
            let base = site.base(slot, place.anchor);
            Footprint { shape: &place.shape, base: &base }.areas(self.site.group()).try_for_each(judge)?;
            let line = site.line(place, self.rules()).filter(|_| self.site.group().minds_labels(site.group()));
            let reach = self.spare - self.site.slack(self.rules());
            match line.map(|line| Edge { radius: self.spare, ..line.shifted(shift) }) {
                Some(line) if line.enters(&area.grown(reach, reach)) => {
                    visit(Obstruction { slot, site, conflict: Conflict::Leader, area: None, line: Some(line) })
                }
                _ => Continue(()),
            }
        })
    }

    /// Visits the labels that take every position: those over its marker, within the spacing, or of its text.
    pub fn exclusions(self, mut visit: impl FnMut(Obstruction<'a>) -> ControlFlow<()>) -> ControlFlow<()> {
        if self.site.extra.is_none() {
            return Continue(());
        }
        let mut own = self.site.base(self.slot, self.anchor);
        own.marker = own.marker.map(|marker| self.widened(&marker));
        own.spacing += if own.spacing > 0.0 { self.spare } else { 0.0 };
        let mut judge = |slot: Slot, site: &'a Site, shift: Point| {
            let Some((shape, base)) = footprint_of(slot, site, shift) else { return Continue(()) };
            let is_crossed = site.has_leader() && own.marker.is_some() && self.has_symbol_under_line_of(site, shift);
            let mut conflicts =
                Footprint { shape: &shape, base: &base }.exclusions(&own).chain(is_crossed.then_some(Conflict::Leader));
            conflicts.try_for_each(|conflict| visit(Obstruction { slot, site, conflict, area: None, line: None }))
        };
        if let Some(bounds) = own.bounds() {
            self.labels_near(&self.widened(&bounds), &mut judge)?;
        }
        let Some(text) = own.text else { return Continue(()) };
        let judge_other = |slot, site, shift| if slot == self.slot { Continue(()) } else { judge(slot, site, shift) };
        self.surroundings.labels_named(text, own.point, judge_other)
    }

    fn has_symbol_under_line_of(self, other: &Site, shift: Point) -> bool {
        let Some((symbol, place)) = self.site.symbol(self.anchor).zip(other.place) else { return false };
        let symbol = symbol.shifted(shift.times(-1.0));
        bars_line(&symbol, self.site, other, place.anchor)
            && other.line(&place, self.rules()).is_some_and(|line| line.enters(&symbol))
    }

    #[inline]
    pub fn labels_near(
        self,
        area: &Rect,
        mut visit: impl FnMut(Slot, &'a Site, Point) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let visit_other = |slot, site, shift| if slot == self.slot { Continue(()) } else { visit(slot, site, shift) };
        self.surroundings.labels_near(area, visit_other)
    }

    /// Visits the marks of other sites that overlap `area`.
    pub fn marks(self, area: &Rect, mut visit: impl FnMut(Slot, &Site, Rect) -> ControlFlow<()>) -> ControlFlow<()> {
        self.surroundings.marks_near(
            &self.widened(area),
            self.site.point(self.anchor),
            |(slot, anchor), owner, shift| {
                let is_later_pin = owner.later_scale().and(owner.pin()).is_some();
                if slot == self.slot || !(is_later_pin || self.site.group().minds_symbols(owner.group())) {
                    return Continue(());
                }
                let marks = owner.marks(anchor, self.rules()).map(|mark| self.widened(&mark.shifted(shift)));
                marks.filter(|mark| mark.overlaps(area)).try_for_each(|mark| visit(slot, owner, mark))
            },
        )
    }

    /// The labels that showing it at `shape` would evict.
    pub fn rivals(self, shape: &Rect) -> Vec<Slot> {
        let mut rivals = Vec::new();
        let _ = self.obstructions(shape, |other| {
            rivals.push(other.slot);
            Continue(())
        });
        rivals.sort_unstable();
        rivals.dedup();
        rivals
    }

    /// A free position that is liked better than `place`, where the label stands.
    pub fn improvement(self, place: &Place, previous: Option<&Place>) -> Option<Place> {
        let (liking, better) = self.favourite(&self.room(|_| true), previous)?;
        let is_elsewhere = better.shape.deviation(&place.shape) > self.site.slack(self.rules());
        (liking != Liking::Other && is_elsewhere).then_some(better)
    }

    /// The best liked position on `tracks`.
    pub fn favourite(self, tracks: &[Track], previous: Option<&Place>) -> Option<(Liking, Place)> {
        let Self { site, anchor, .. } = self;
        let (rules, first_track) = (self.rules(), tracks.first()?);
        let nearest = |wanted: Rect| tracks.iter().map(move |track| track.nearest(&wanted));
        let exactly = |wanted: Rect| nearest(wanted).find(|rect| rect.deviation(&wanted) <= site.slack(rules));
        if let Some(shape) = previous.filter(|place| place.anchor == anchor).and_then(|place| exactly(place.shape)) {
            return Some((Liking::Previous, Place { shape, anchor }));
        }
        let mut preferred = site.preferred(rules).map(|offset| site.shape(anchor, offset, rules));
        for (number, wanted) in preferred.clone().enumerate() {
            if let Some(shape) = exactly(wanted) {
                return Some((Liking::Preferred(number), Place { shape, anchor }));
            }
        }
        let wanted = preferred.next().unwrap_or(first_track.first_rect());
        let shape = nearest(wanted).min_by(|a, b| a.deviation(&wanted).total_cmp(&b.deviation(&wanted)))?;
        Some((Liking::Other, Place { shape, anchor }))
    }
}

/// Whether the leader line of a site has to pass a symbol by. It cannot pass one that touches the site's own.
pub(super) fn bars_line(symbol: &Rect, owner: &Site, site: &Site, anchor: u32) -> bool {
    let start = Rect::from(site.point(anchor));
    site.group().minds_symbols(owner.group())
        && !symbol.meets(&site.symbol(anchor).map_or(start, |own| own.union(&start)))
}

/// How well a position is liked, the best first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Liking {
    Previous,
    Preferred(usize),
    /// Whatever comes nearest to the first that is preferred.
    Other,
}

#[inline]
fn footprint_of(slot: Slot, site: &Site, shift: Point) -> Option<(Rect, Base)> {
    let place = site.place?;
    Some((place.shape.shifted(shift), site.base(slot, place.anchor).shifted(shift)))
}

/// Cuts out of `tracks` the rectangles that `search` finds in an area, without looking at all of a crowd.
fn carve(tracks: &mut Tracks, search: impl Fn(&Rect, &mut dyn FnMut(Rect) -> ControlFlow<()>) -> ControlFlow<()>) {
    let Some(area) = Rect::enclosing(tracks.iter().map(Track::sweep)) else { return };
    let mut seen = 0;
    let flow = search(&area, &mut |taken| {
        cut(tracks, |track| track.blocked_by(&taken));
        seen += 1;
        stop_if(tracks.is_empty() || seen == CROWD)
    });
    // Each search ends as soon as it has cut its track, and the next looks only at what is left.
    let mut whole = 0;
    while flow.is_break()
        && let Some(&track) = tracks.get(whole)
    {
        let cutting = search(&track.sweep(), &mut |taken| {
            cut(tracks, |track| track.blocked_by(&taken));
            stop_if(tracks.get(whole) != Some(&track))
        });
        if cutting.is_continue() {
            whole += 1;
        }
    }
}

//! Where a label has room at one of its anchors, and what is in its way.

use std::ops::ControlFlow::{self, Break, Continue};

use super::{
    layer::{Key, Layer},
    site::{Place, Site, Standing},
};
use crate::geometry::{Point, Rect, Track, Tracks, cut};
use crate::model::Slot;
use crate::solve::{Base, Conflict, Footprint};

/// Past this many things in the way, as in a pile or around a huge label, it is quicker to ask track by track.
const CROWD: u32 = 32;

pub(super) fn stop_if(is_enough: bool) -> ControlFlow<()> {
    if is_enough { Break(()) } else { Continue(()) }
}

/// A shown label that is in a candidate's way.
#[derive(Clone, Copy)]
pub(super) struct Obstruction<'a> {
    pub slot: Slot,
    pub site: &'a Site,
    pub conflict: Conflict,
    /// Unset if it takes every position.
    pub area: Option<Rect>,
}

/// A site at one of its anchors.
#[derive(Clone, Copy)]
pub(super) struct Candidate<'a> {
    pub layer: &'a Layer,
    pub slot: Slot,
    pub anchor: u32,
    pub site: &'a Site,
}

impl<'a> Candidate<'a> {
    pub fn new(layer: &'a Layer, (slot, anchor): Key, site: &'a Site) -> Self {
        Self { layer, slot, anchor, site }
    }

    /// Its positions, without what the terrain and the marks take.
    pub fn tracks(self) -> Tracks {
        if self.layer.has_marks() {
            let kernel = self.site.kernel(self.anchor, self.layer.rules());
            if self.marks(&kernel, |_, _| Break(())).is_break() {
                return Tracks::new();
            }
        }
        self.off_terrain(self.site.tracks(self.anchor, self.layer.rules()))
    }

    /// Whether the terrain and the marks leave a shape alone, but for rounding.
    pub fn is_clear(self, shape: &Rect) -> bool {
        let slack = self.site.slack(self.layer.rules());
        !self.off_terrain(Tracks::from_slice(&[Track::fixed(shape.grown(-slack, -slack))])).is_empty()
    }

    fn off_terrain(self, mut tracks: Tracks) -> Tracks {
        if self.layer.has_marks() {
            carve(&mut tracks, |area, take| self.marks(area, |_, mark| take(mark)));
        }
        let terrain = &self.layer.terrain;
        if !terrain.is_empty()
            && let Some(area) = Rect::enclosing(tracks.iter().map(Track::sweep))
        {
            let mut steps = terrain.edges(&area, |_, edge| cut(&mut tracks, |track| edge.blocks(track)));
            tracks.retain(|track| terrain.swallows(track, &mut steps).is_none());
            self.layer.count_work(steps);
        }
        tracks
    }

    /// Its positions that are free, if only the labels that `stand` count.
    pub fn room(self, stands: impl Fn(&Site) -> bool) -> Tracks {
        // On a dense map, one label takes all positions of most that are hidden.
        let kernel = self.site.kernel(self.anchor, self.layer.rules());
        if self.obstructions(&kernel, |other| stop_if(stands(other.site))).is_break() {
            return Tracks::new();
        }
        let mut tracks = self.tracks();
        carve(&mut tracks, |area, take| {
            self.overlaps(area, |other| other.area.filter(|_| stands(other.site)).map_or(Continue(()), &mut *take))
        });
        tracks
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
        self.labels_near(area, |slot, site, shift| {
            let Some((shape, base)) = footprint_of(slot, site, shift) else { return Continue(()) };
            let mut areas = Footprint { shape: &shape, base: &base }.areas().filter(|(_, taken)| taken.overlaps(area));
            areas.try_for_each(|(conflict, taken)| visit(Obstruction { slot, site, conflict, area: Some(taken) }))
        })
    }

    /// Visits the labels that take every position: those over its marker, and those that it would repeat.
    pub fn exclusions(self, mut visit: impl FnMut(Obstruction<'a>) -> ControlFlow<()>) -> ControlFlow<()> {
        let own = self.site.base(self.slot, self.anchor);
        let mut judge = |slot: Slot, site: &'a Site, shift: Point| {
            let Some((shape, base)) = footprint_of(slot, site, shift) else { return Continue(()) };
            let mut conflicts = Footprint { shape: &shape, base: &base }.exclusions(&own);
            conflicts.try_for_each(|conflict| visit(Obstruction { slot, site, conflict, area: None }))
        };
        if let Some(marker) = own.marker {
            self.labels_near(&marker, &mut judge)?;
        }
        let Some(text) = own.text else { return Continue(()) };
        for standing in [Standing::Inherited, Standing::Shown] {
            for ((slot, _), site, shift) in self.layer.namesakes(standing, text, own.point) {
                if slot != self.slot {
                    judge(slot, site, shift)?;
                }
            }
        }
        Continue(())
    }

    #[inline]
    fn labels_near(
        self,
        area: &Rect,
        mut visit: impl FnMut(Slot, &'a Site, Point) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let mut visit_other =
            |(slot, _): Key, site, shift| if slot == self.slot { Continue(()) } else { visit(slot, site, shift) };
        [Standing::Inherited, Standing::Shown]
            .into_iter()
            .try_for_each(|standing| self.layer.near(standing, area, &mut visit_other))
    }

    /// Visits the marks of other sites that overlap `area`. One that is drawn only from a higher level on is
    /// moved to where it will then stand relative to this site.
    pub fn marks(self, area: &Rect, mut visit: impl FnMut(Slot, Rect) -> ControlFlow<()>) -> ControlFlow<()> {
        self.layer.marks_near(area, |(slot, anchor), owner, mut shift| {
            if slot == self.slot {
                return Continue(());
            }
            if let Some(scale) = owner.later_scale() {
                let apart = owner.point(anchor).plus(shift).plus(self.site.point(self.anchor).times(-1.0));
                shift = shift.plus(apart.times(scale - 1.0));
            }
            let marks = owner.marks(anchor, self.layer.rules()).map(|mark| mark.shifted(shift));
            marks.filter(|mark| mark.overlaps(area)).try_for_each(|mark| visit(slot, mark))
        })
    }

    /// The best liked position on `tracks`.
    pub fn favourite(self, tracks: &[Track], previous: Option<&Place>) -> Option<(Liking, Place)> {
        let Self { site, anchor, .. } = self;
        let (rules, first_track) = (self.layer.rules(), tracks.first()?);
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

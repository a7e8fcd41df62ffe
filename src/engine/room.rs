//! Where a label has room, and what is in its way.

use std::ops::ControlFlow;

use super::{
    layer::{Key, Layer},
    site::{Place, Site},
};
use crate::geometry::{Point, Rect, Track, Tracks, cut};
use crate::model::{Id, Offset, Slot};

/// Something that takes positions from a label.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Hindrance {
    Label(Slot),
    Marker(Slot),
    Repeat(Slot),
    /// The label covers the marker that would be drawn with this one.
    OverMarker(Slot),
    Obstacle(Id),
    Frame,
}

/// Past this many neighbours, as around a huge label, it is quicker to ask for blockers track by track.
const CROWD: u32 = 96;

fn stop_if(stop: bool) -> ControlFlow<()> {
    if stop { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
}

impl Layer {
    /// The site's tracks at an anchor, without what the terrain and the marks take.
    pub fn tracks(&self, key: Key, site: &Site) -> Tracks {
        let segments = site.segments(key.1, &self.rules);
        let mut tracks = segments.iter().map(|segment| site.track(key.1, segment, &self.rules)).collect();
        self.keep_off_terrain(key, site, &mut tracks);
        tracks
    }

    /// Whether the terrain and the marks leave a place alone, but for rounding.
    pub fn is_clear(&self, slot: Slot, site: &Site, place: &Place) -> bool {
        let slack = -site.slack(&self.rules);
        let mut tracks = Tracks::from_slice(&[Track::fixed(place.shape.grown(slack, slack))]);
        self.keep_off_terrain((slot, place.anchor), site, &mut tracks);
        !tracks.is_empty()
    }

    fn keep_off_terrain(&self, key: Key, site: &Site, tracks: &mut Tracks) {
        if self.terrain.is_empty() && self.marks.is_empty() {
            return;
        }
        let Some(area) = Rect::enclosing(tracks.iter().map(Track::sweep)) else { return };
        let _ = self.marks_near(key, site, &area, |_, mark| {
            cut(tracks, |track| track.blocked_by(&mark));
            stop_if(tracks.is_empty())
        });
        if !self.terrain.is_empty() {
            self.terrain.edges(&area, |_, edge| cut(tracks, |track| edge.blocks(track)));
            tracks.retain(|track| self.terrain.swallows(track).is_none());
        }
    }

    /// Visits the marks of other sites. One that is drawn only from a higher level on is moved to
    /// where it will then stand relative to this site.
    fn marks_near(
        &self,
        (slot, anchor): Key,
        site: &Site,
        area: &Rect,
        mut visit: impl FnMut(Slot, Rect) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        self.rules.lens.shifts().try_for_each(|shift| {
            self.marks.try_visit(&area.shifted(shift.times(-1.0)), |(other, at)| {
                let Some(owner) = self.site(other).filter(|_| other != slot) else { return ControlFlow::Continue(()) };
                let apart = owner.point(at).plus(shift).plus(site.point(anchor).times(-1.0));
                let shift = shift.plus(apart.times(owner.late().unwrap_or(1.0) - 1.0));
                owner.marks(&self.rules).filter(|m| m.0 == at).try_for_each(|m| visit(other, m.1.shifted(shift)))
            })
        })
    }

    /// What a shown neighbour takes from a site: a rectangle, or for `None` every position.
    #[inline]
    fn clashes(
        &self,
        (site, anchor): (&Site, u32),
        (slot, other, shift): (Slot, &Site, Point),
        mut visit: impl FnMut(Hindrance, Option<Rect>),
    ) {
        let Some(place) = &other.place else { return };
        let shape = place.shape.shifted(shift);
        visit(Hindrance::Label(slot), Some(shape));
        if let Some(marker) = other.marker(place.anchor) {
            visit(Hindrance::Marker(slot), Some(marker.shifted(shift)));
        }
        if site.marker(anchor).is_some_and(|marker| marker.overlaps(&shape)) {
            visit(Hindrance::OverMarker(slot), None);
        }
        let apart = || site.point(anchor).distance(other.point(place.anchor).plus(shift));
        if site.text().is_some() && site.text() == other.text() && apart() < self.rules.settings.repeat_distance {
            visit(Hindrance::Repeat(slot), None);
        }
    }

    /// The site's positions at an anchor that are free, if labels below the tier `least` give way.
    pub fn free_tracks(&self, key: Key, site: &Site, least: i64) -> Tracks {
        let mut tracks = self.tracks(key, site);
        let subtract = |tracks: &mut Tracks, slot: Slot, other: &Site, shift: Point| {
            if slot != key.0 && other.tier() >= least {
                self.clashes((site, key.1), (slot, other, shift), |_, rect| match rect {
                    Some(rect) => cut(tracks, |track| track.blocked_by(&rect)),
                    None => tracks.clear(),
                });
            }
        };
        let mut seen = 0;
        let _ = self.try_near(true, &site.reach(key.1, &self.rules), |(slot, _), other, shift| {
            subtract(&mut tracks, slot, other, shift);
            seen += 1;
            stop_if(tracks.is_empty() || seen == CROWD)
        });
        let (aura, mut checked) = (site.aura(key.1, &self.rules), 0);
        while seen == CROWD
            && let Some(&track) = tracks.get(checked)
        {
            let area = aura.map_or(track.sweep(), |aura| aura.union(&track.sweep()));
            let flow = self.try_near(true, &area, |(slot, _), other, shift| {
                subtract(&mut tracks, slot, other, shift);
                stop_if(tracks.get(checked) != Some(&track))
            });
            checked += usize::from(flow.is_continue());
        }
        tracks
    }

    /// Visits what the shown labels put in the way of a site that sweeps `area`, until
    /// `visit` says that it has seen enough.
    pub fn blockers(
        &self,
        key: Key,
        site: &Site,
        area: &Rect,
        mut visit: impl FnMut(Slot, Hindrance, Option<Rect>) -> bool,
    ) {
        let around = site.aura(key.1, &self.rules).map_or(*area, |aura| aura.union(area));
        let _ = self.try_near(true, &around, |(slot, _), other, shift| {
            let mut enough = false;
            self.clashes((site, key.1), (slot, other, shift), |hindrance, rect| {
                if slot != key.0 && rect.is_none_or(|rect| rect.overlaps(area)) {
                    enough |= visit(slot, hindrance, rect);
                }
            });
            stop_if(enough)
        });
    }

    /// Everything that takes a position from a track.
    pub fn hindrances(&self, key: Key, site: &Site, track: &Track) -> Vec<Hindrance> {
        let (mut found, area) = (Vec::new(), track.sweep());
        self.blockers(key, site, &area, |_, hindrance, _| {
            found.push(hindrance);
            false
        });
        let _ = self.marks_near(key, site, &area, |slot, mark| {
            let is_pin = self.site(slot).is_some_and(|owner| owner.late().and(owner.pin()).is_some());
            found.extend(mark.overlaps(&area).then_some(if is_pin {
                Hindrance::Label(slot)
            } else {
                Hindrance::Marker(slot)
            }));
            ControlFlow::Continue(())
        });
        let named = |id: &Option<Id>| id.clone().map_or(Hindrance::Frame, Hindrance::Obstacle);
        self.terrain.edges(&area, |outline, edge| found.extend(edge.blocks(track).map(|_| named(&outline.id))));
        found.extend(self.terrain.swallows(track).map(|outline| named(&outline.id)));
        found.sort_unstable();
        found.dedup();
        found
    }

    /// The most welcome position on `tracks`, with its rank: home, then the preferred offsets in
    /// order, then whatever comes nearest to the first of those.
    pub fn favourite(&self, key: Key, site: &Site, tracks: &[Track], home: Option<&Place>) -> Option<(usize, Place)> {
        let slack = site.slack(&self.rules);
        let on_track = |wish: Rect| tracks.iter().map(|t| t.nearest(&wish)).find(|rect| rect.deviation(&wish) <= slack);
        let wishes = self.preferred(site).map(|offset| site.shape(key.1, offset, &self.rules));
        let at_home = home.filter(|home| home.anchor == key.1).and_then(|home| on_track(home.shape));
        let preferred = || (1..).zip(wishes.clone()).find_map(|(rank, wish)| Some((rank, on_track(wish)?)));
        let nearest = || {
            let wish = wishes.clone().next().unwrap_or(tracks.first()?.first_rect());
            let rects = tracks.iter().map(|track| track.nearest(&wish));
            Some((usize::MAX, rects.min_by(|a, b| a.deviation(&wish).total_cmp(&b.deviation(&wish)))?))
        };
        let (rank, shape) = at_home.map(|shape| (0, shape)).or_else(preferred).or_else(nearest)?;
        Some((rank, Place { shape, anchor: key.1 }))
    }

    /// A list of positions of the user's own is its own order of preference.
    pub fn preferred<'a>(&'a self, site: &'a Site) -> impl Iterator<Item = Offset> + Clone + 'a {
        let (own, general) = match site.positions(&self.rules) {
            crate::model::Positions::Custom(segments) => (&segments[..], &[][..]),
            _ => (&[][..], &self.rules.settings.preferred[..]),
        };
        own.iter().map(|segment| segment.from).chain(general.iter().copied())
    }
}

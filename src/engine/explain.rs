//! Names what is in a label's way.

use std::ops::ControlFlow::Continue;

use super::{
    label::{Site, Step},
    room::{Candidate, LabelSpace, Outline, Vicinity, stop_if},
};
use crate::geometry::{Track, Tracks};
use crate::model::{Blocker, Id, Offset, Position, Segment, Slot};
use crate::solve::Conflict;
use crate::sort;

/// Once an explanation has named so many blockers, each further position gets only one. A label with many anchors on a pile of
/// markers would otherwise name each marker hundreds of times.
const MOST_BLOCKERS: usize = 1 << 16;

/// Gives the id of the feature in a slot of some space.
type Names<'a> = &'a dyn Fn(Slot) -> Id;

/// Whose a blocker is.
#[derive(Clone, Copy)]
pub(super) enum Owner {
    Feature(Slot),
    /// It is one of the session's own obstacles, or its frame.
    Session,
    /// It is an obstacle of a screen's source.
    Source,
    /// It is a panel, or the edge of the space.
    Space,
}

/// Says which blockers are named.
type Counts<'a> = &'a dyn Fn(&Blocker, Owner) -> bool;

/// A line or an area that has no position is too small for its text, or too bent.
pub(super) fn or_unfit(positions: Vec<Position>, has_geometry: bool) -> Vec<Position> {
    if positions.is_empty() && has_geometry { nowhere(Blocker::Fit) } else { positions }
}

/// Stands for the positions of a label that has none.
pub(super) fn nowhere(cause: Blocker) -> Vec<Position> {
    vec![Position { anchor: 0, text: 0, segment: Segment::fixed(Offset::CENTER), blockers: vec![cause] }]
}

/// In words, the first thing that `counts` and leaves a pin no place. Labels that are not pinned would give way.
pub(super) fn pin_blocker(space: &dyn LabelSpace, slot: Slot, names: Names, counts: Counts) -> Option<String> {
    let step = space.layer().site(slot)?.lowest;
    let positions = positions_among(space, slot, step, names, &|other| other.pin().is_some(), counts);
    positions.into_iter().flat_map(|position| position.blockers).next().map(|blocker| match blocker {
        Blocker::Label(id) => format!("the pinned label {id:?}"),
        other => other.to_string(),
    })
}

/// A label's positions from a step on, each with all that is in its way.
pub(super) fn positions(space: &dyn LabelSpace, slot: Slot, step: Step, names: Names) -> Vec<Position> {
    positions_among(space, slot, step, names, &|_| true, &|_, _| true)
}

/// Of the other labels, only those that `stand` are named.
fn positions_among(
    space: &dyn LabelSpace,
    slot: Slot,
    step: Step,
    names: Names,
    stands: &dyn Fn(&Site) -> bool,
    counts: Counts,
) -> Vec<Position> {
    let Some(site) = space.layer().site(slot).filter(|site| site.wants_label() && site.lowest <= step) else {
        return Vec::new();
    };
    let vicinity = Vicinity::new(space, slot, site, site.anchors(), step);
    let rules = &space.layer().rules;
    let mut positions = Vec::new();
    let mut named = 0;
    for candidate @ Candidate { variant, .. } in vicinity.candidates(step) {
        for segment in site.segments(variant, rules) {
            let track = site.track(variant, &segment, rules);
            let most = MOST_BLOCKERS.saturating_sub(named).max(1);
            let blockers = blockers(&candidate, &track, names, stands, counts, most);
            named += blockers.len();
            positions.push(Position { anchor: variant.anchor, text: variant.text.into(), segment, blockers });
        }
    }
    sort::by_key(&mut positions, |position| (position.text, position.anchor));
    positions
}

/// What takes a position from a track. It looks no further once it has found the `most`.
fn blockers(
    candidate: &Candidate,
    track: &Track,
    id: Names,
    stands: &dyn Fn(&Site) -> bool,
    counts: Counts,
    most: usize,
) -> Vec<Blocker> {
    // Clearance is kept by markers that are larger than those which are drawn.
    let has_clearance = candidate.rules().settings.clearance > 0.0;
    let marker = |slot| if has_clearance { Blocker::Clearance(id(slot)) } else { Blocker::Marker(id(slot)) };
    let area = track.sweep();
    let mut blockers = Vec::new();
    let mut add = |blocker: Blocker, owner: Owner| {
        if blockers.len() < most && counts(&blocker, owner) {
            blockers.push(blocker);
        }
        stop_if(blockers.len() == most)
    };
    let _ = candidate.obstructions(&area, |other| {
        if stands(other.site) {
            let blocker = match other.conflict {
                Conflict::OverMarker if has_clearance => marker(other.slot),
                Conflict::Shape | Conflict::OverMarker | Conflict::SameFeature => Blocker::Label(id(other.slot)),
                Conflict::Marker => marker(other.slot),
                Conflict::Leader => Blocker::Leader(id(other.slot)),
                Conflict::Repeat => Blocker::Repeat(id(other.slot)),
                Conflict::Spacing => Blocker::Spacing(id(other.slot)),
            };
            return add(blocker, Owner::Feature(other.slot));
        }
        Continue(())
    });
    let _ = candidate.marks(&area, |slot, owner, taken| {
        let is_later_pin = owner.is_later() && owner.pin().is_some();
        let is_callout = owner.is_callout() && candidate.layer.forced(slot).is_some_and(|place| place.shape == taken);
        add(if is_later_pin || is_callout { Blocker::Label(id(slot)) } else { marker(slot) }, Owner::Feature(slot))
    });
    candidate.space.terrains(candidate, &mut |view| {
        let view = view.for_group(candidate.site.group());
        let owner = match view.source {
            Some(_) => Owner::Source,
            None if view.terrain.is_of_panels() => Owner::Space,
            None => Owner::Session,
        };
        let named = |outline: &Outline| match (&outline.id, view.source) {
            (None, _) => Blocker::Frame,
            (Some(id), None) => Blocker::Obstacle(id.clone()),
            (Some(id), Some(source)) => Blocker::Obstacle(format!("{source}/{id}").into()),
        };
        let (tracks, caution) = candidate.probes().unwrap_or((Tracks::from_slice(&[*track]), candidate.caution()));
        let mut outlines = tracks.iter().flat_map(|track| view.blockers(track, caution));
        let _ = outlines.try_for_each(|outline| add(named(outline), owner));
    });
    if candidate.space.area(candidate).is_some_and(|bounds| !bounds.contains(&area)) {
        let _ = add(Blocker::Frame, Owner::Space);
    }
    sort::ascending(&mut blockers);
    blockers.dedup();
    blockers
}

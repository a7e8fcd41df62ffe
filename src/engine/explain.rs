//! Names what is in a label's way.

use std::ops::ControlFlow::Continue;

use super::{
    label::{Site, Step},
    room::{Candidate, LabelSpace, Outline, Vicinity},
};
use crate::geometry::{Track, Tracks};
use crate::model::{Blocker, Id, Offset, Position, Segment, Slot};
use crate::solve::Conflict;
use crate::sort;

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
    for candidate @ Candidate { variant, .. } in vicinity.candidates(step) {
        for segment in site.segments(variant, rules) {
            let blockers = blockers(&candidate, &site.track(variant, &segment, rules), names, stands, counts);
            positions.push(Position { anchor: variant.anchor, text: variant.text.into(), segment, blockers });
        }
    }
    sort::by_key(&mut positions, |position| (position.text, position.anchor));
    positions
}

/// Everything that takes a position from a track.
fn blockers(
    candidate: &Candidate,
    track: &Track,
    id: Names,
    stands: &dyn Fn(&Site) -> bool,
    counts: Counts,
) -> Vec<Blocker> {
    // Clearance is kept by markers that are larger than those which are drawn.
    let has_clearance = candidate.rules().settings.clearance > 0.0;
    let marker = |slot| if has_clearance { Blocker::Clearance(id(slot)) } else { Blocker::Marker(id(slot)) };
    let area = track.sweep();
    let mut blockers = Vec::new();
    let mut add = |blocker: Blocker, owner: Owner| {
        if counts(&blocker, owner) {
            blockers.push(blocker);
        }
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
            add(blocker, Owner::Feature(other.slot));
        }
        Continue(())
    });
    let _ = candidate.marks(&area, |slot, owner, taken| {
        let is_later_pin = owner.is_later() && owner.pin().is_some();
        let is_callout = owner.is_callout() && candidate.layer.forced(slot).is_some_and(|place| place.shape == taken);
        add(if is_later_pin || is_callout { Blocker::Label(id(slot)) } else { marker(slot) }, Owner::Feature(slot));
        Continue(())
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
        for outline in tracks.iter().flat_map(|track| view.blockers(track, caution)) {
            add(named(outline), owner);
        }
    });
    if candidate.space.area(candidate).is_some_and(|bounds| !bounds.contains(&area)) {
        add(Blocker::Frame, Owner::Space);
    }
    sort::ascending(&mut blockers);
    blockers.dedup();
    blockers
}

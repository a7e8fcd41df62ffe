//! Names what is in a label's way.

use std::ops::ControlFlow::Continue;

use super::{
    Engine, SCREENS_ONLY,
    label::{Site, Standing, Step},
    room::{Candidate, LabelSpace, Outline, Vicinity},
    spaces::Inspection,
};
use crate::geometry::{Track, Tracks};
use crate::model::{Blocker, Explanation, Id, MAX_ZOOM, Offset, Position, Record, Segment, Slot, feature_id};
use crate::solve::Conflict;
use crate::sort;

/// Gives the id of the feature in a slot of some space.
type Names<'a> = &'a dyn Fn(Slot) -> Id;

impl Engine {
    /// What blocks each position of a feature's label, if there is such a feature. In a zoom range
    /// that is at `zoom`, or else at the highest.
    pub fn explain(&self, id: &str, zoom: Option<f64>) -> Option<Explanation> {
        if SCREENS_ONLY || self.screen.is_some() {
            return self.explain_on_screen(id);
        }
        let ((slot, record), zoom) = (self.records.find(id)?, zoom.unwrap_or(f64::INFINITY));
        let repeats: Vec<_> = match self.geometries.joined.of(slot) {
            Some(joined) => self.records.repeats_of(joined.owner.id()).collect(),
            None => Vec::new(),
        };
        let below = self.spaces.iter().rfind(|space| f64::from(space.layer().rules.steps.level()) <= zoom);
        let space = &**below.or(self.spaces.first())?;
        let step = space.layer().rules.steps.not_after(zoom);
        let is_shown = |record: &Record| record.label().is_some_and(|label| label.first_step() <= step);
        let shown = is_shown(record) || repeats.iter().any(|(_, repeat)| is_shown(repeat));
        let positions =
            positions(space, repeats.first().map_or(slot, |first| first.0), step, &|slot| self.id_of(slot), |_| true);
        let is_drawn =
            record.feature.lowest_zoom().is_none_or(|lowest| lowest <= zoom.min(self.settings.space.zoom(MAX_ZOOM)));
        Some(Explanation {
            shown,
            positions: or_unfit(positions, !repeats.is_empty() && is_drawn),
            members: Vec::new(),
        })
    }

    /// The same for any feature of a screen or of its sources.
    fn explain_on_screen(&self, id: &str) -> Option<Explanation> {
        let settings = &self.settings;
        let (source, own_id) = match id.split_once('/') {
            Some((name, own_id)) => (settings.sources.iter().position(|source| source == name)? + 1, own_id),
            None => (0, id),
        };
        let Inspection { frame, slot, is_resting, has_geometry, members } =
            self.screen.as_ref()?.frame_with(&self.records, source, own_id)?;
        let Some(slot) = slot else {
            return Some(Explanation { shown: false, positions: or_unfit(Vec::new(), has_geometry), members });
        };
        let (layer, shown) = (frame.layer(), frame.features[slot as usize].label.is_some());
        let name_of = |other: Slot| match &frame.features[other as usize] {
            other if other.is_repeat() => feature_id(&other.id()).into(),
            other => other.id(),
        };
        let labels = layer.counts(Standing::Shown).all + layer.counts(Standing::Hidden).must_show;
        let is_capped = settings.max_labels.is_some_and(|cap| labels >= cap as usize);
        let mut positions = positions(&frame, slot, 0, &name_of, |_| true);
        for position in positions.iter_mut().filter(|_| !shown) {
            position.blockers.extend(is_resting.then_some(Blocker::Rest));
            position.blockers.extend(is_capped.then_some(Blocker::Cap));
        }
        Some(Explanation { shown, positions, members })
    }

    pub(super) fn id_of(&self, slot: Slot) -> Id {
        self.records.get(slot).map(|record| record.feature.owner_id().into()).unwrap_or_default()
    }
}

/// A line or an area that has no position is too small for its text, or too bent.
fn or_unfit(positions: Vec<Position>, has_geometry: bool) -> Vec<Position> {
    if !positions.is_empty() || !has_geometry {
        return positions;
    }
    vec![Position { anchor: 0, text: 0, segment: Segment::fixed(Offset::CENTER), blockers: vec![Blocker::Fit] }]
}

/// In words, the first thing that `counts` and leaves a pin no place. Labels that are not pinned would give way.
pub(super) fn pin_blocker(
    space: &dyn LabelSpace,
    slot: Slot,
    names: Names,
    counts: impl Fn(&Blocker) -> bool,
) -> Option<String> {
    let positions = positions(space, slot, space.layer().site(slot)?.lowest, names, |other| other.pin().is_some());
    positions.into_iter().flat_map(|position| position.blockers).find(counts).map(|blocker| match blocker {
        Blocker::Label(id) => format!("the pinned label {id:?}"),
        other => other.to_string(),
    })
}

/// A label's positions from a step on. Of the other labels, only those that `stand` are named.
fn positions(
    space: &dyn LabelSpace,
    slot: Slot,
    step: Step,
    names: Names,
    stands: impl Fn(&Site) -> bool,
) -> Vec<Position> {
    let Some(site) = space.layer().site(slot).filter(|site| site.wants_label() && site.lowest <= step) else {
        return Vec::new();
    };
    let (vicinity, rules, mut positions) =
        (Vicinity::new(space, slot, site, site.anchors(), step), &space.layer().rules, Vec::new());
    for candidate @ Candidate { variant, .. } in vicinity.candidates(step) {
        for segment in site.segments(variant, rules) {
            let blockers = blockers(&candidate, &site.track(variant, &segment, rules), names, &stands);
            positions.push(Position { anchor: variant.anchor, text: variant.text.into(), segment, blockers });
        }
    }
    sort::by_key(&mut positions, |position| (position.text, position.anchor));
    positions
}

/// Everything that takes a position from a track.
fn blockers(candidate: &Candidate, track: &Track, id: Names, stands: impl Fn(&Site) -> bool) -> Vec<Blocker> {
    // Clearance is kept by markers that are larger than those which are drawn.
    let has_clearance = candidate.rules().settings.clearance > 0.0;
    let marker = |slot| if has_clearance { Blocker::Clearance(id(slot)) } else { Blocker::Marker(id(slot)) };
    let (area, mut blockers) = (track.sweep(), Vec::new());
    let _ = candidate.obstructions(&area, |other| {
        blockers.extend(stands(other.site).then(|| match other.conflict {
            Conflict::OverMarker if has_clearance => marker(other.slot),
            Conflict::Shape | Conflict::OverMarker | Conflict::SameFeature => Blocker::Label(id(other.slot)),
            Conflict::Marker => marker(other.slot),
            Conflict::Leader => Blocker::Leader(id(other.slot)),
            Conflict::Repeat => Blocker::Repeat(id(other.slot)),
            Conflict::Spacing => Blocker::Spacing(id(other.slot)),
        }));
        Continue(())
    });
    let _ = candidate.marks(&area, |slot, owner, _| {
        let is_later_pin = owner.is_later() && owner.pin().is_some();
        blockers.push(if is_later_pin { Blocker::Label(id(slot)) } else { marker(slot) });
        Continue(())
    });
    candidate.space.terrains(candidate, &mut |view| {
        let view = view.for_group(candidate.site.group());
        let named = |outline: &Outline| match (&outline.id, view.source) {
            (None, _) => Blocker::Frame,
            (Some(id), None) => Blocker::Obstacle(id.clone()),
            (Some(id), Some(source)) => Blocker::Obstacle(format!("{source}/{id}").into()),
        };
        let (tracks, caution) = candidate.probes().unwrap_or((Tracks::from_slice(&[*track]), candidate.caution()));
        blockers.extend(tracks.iter().flat_map(|track| view.blockers(track, caution)).map(named));
    });
    if candidate.space.area(candidate).is_some_and(|bounds| !bounds.contains(&area)) {
        blockers.push(Blocker::Frame);
    }
    sort::ascending(&mut blockers);
    blockers.dedup();
    blockers
}

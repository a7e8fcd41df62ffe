//! Restores *disjoint*: hides the labels that cannot stay where an edit has left them.

use super::{
    draft::{Draft, Move, Origin},
    layer::Layer,
    leaders::has_clear_line,
    room::{Candidate, stop_if},
    site::{Place, Standing},
};
use crate::geometry::Rect;
use crate::model::Slot;

/// What has to happen for a label to be in nothing's way.
enum Remedy {
    /// It overlaps others only by rounding, or with hysteresis only slightly, and this place does not.
    Trim(Place),
    /// Another label is in its way. It may come back if that one moves.
    GiveWay,
    /// The terrain or a mark is in its way.
    Leave,
}

/// Hides those of `suspects` that are in a conflict, the lowest in rank first.
pub(super) fn displace(draft: &mut Draft, suspects: Vec<Slot>) {
    let mut slots = draft.narrow_down(suspects, |slot| remedy(draft.layer(), slot).is_some());
    draft.sort_by_rank(&mut slots);
    for slot in slots.into_iter().rev() {
        if draft.is_stopped() {
            return;
        }
        match remedy(draft.layer(), slot) {
            None => {}
            Some(Remedy::Trim(place)) => {
                draft.commit([Move { slot, to: Some(place) }]);
                draft.notes.origins.revise(slot, Origin::At(Box::new(place)));
            }
            Some(Remedy::GiveWay) => draft.commit([Move { slot, to: None }]),
            Some(Remedy::Leave) => {
                draft.commit([Move { slot, to: None }]);
                draft.notes.origins.revise(slot, Origin::Open);
            }
        }
    }
}

fn remedy(layer: &Layer, slot: Slot) -> Option<Remedy> {
    match plain_remedy(layer, slot)? {
        Remedy::Trim(place) => Some(Remedy::Trim(place)),
        other => Some(glide(layer, slot).map_or(other, Remedy::Trim)),
    }
}

/// With hysteresis, the nearest free position that is less than half of it away.
fn glide(layer: &Layer, slot: Slot) -> Option<Place> {
    let (site, most) = (layer.site(slot)?, layer.rules().settings.spare() / 2.0);
    let place = site.place.filter(|_| most > 0.0)?;
    let room = Candidate::new(layer, (slot, place.anchor), site).room(|_| true);
    let way = |shape: &Rect| shape.centre().distance(place.shape.centre());
    let shape = room.iter().map(|track| track.nearest(&place.shape)).min_by(|a, b| way(a).total_cmp(&way(b)))?;
    (way(&shape) < most).then_some(Place { shape, ..place })
}

fn plain_remedy(layer: &Layer, slot: Slot) -> Option<Remedy> {
    let site = layer.site(slot).filter(|site| site.standing() == Some(Standing::Shown))?;
    let (place, slack) = (site.place?, site.slack(layer.rules()));
    let candidate = Candidate::new(layer, (slot, place.anchor), site);
    if !candidate.is_clear(&place.shape) {
        return Some(Remedy::Leave);
    }
    if site.has_leader() && !has_clear_line(candidate, &place) {
        return Some(Remedy::GiveWay);
    }
    let mut grazed = Vec::new();
    let search = candidate.obstructions(&place.shape, |other| {
        let grazing = other.area.filter(|area| place.shape.trimmed(area, slack).is_some());
        grazed.extend(grazing.map(|area| (other.slot, area)));
        stop_if(grazing.is_none())
    });
    if search.is_break() {
        return Some(Remedy::GiveWay);
    }
    grazed.sort_by_key(|(slot, _)| *slot);
    let mut shape = place.shape;
    for (_, area) in grazed {
        if area.overlaps(&shape) {
            match shape.trimmed(&area, slack).filter(|trimmed| trimmed.deviation(&place.shape) <= slack) {
                Some(trimmed) => shape = trimmed,
                None => return Some(Remedy::GiveWay),
            }
        }
    }
    (shape != place.shape).then_some(Remedy::Trim(Place { shape, ..place }))
}

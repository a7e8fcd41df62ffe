//! Gives the labels that a batch has changed the best of their free positions. This shows no more, and hides nothing.

use super::{
    draft::{Draft, MANY},
    lookahead::Lookahead,
};
use crate::engine::{
    label::{Place, Site, Variant},
    room::{Vicinity, favourite},
};
use crate::model::Slot;

/// Whether the position that a label had before the batch is liked above all others.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::engine) enum PreviousPlace {
    Counts,
    IsIgnored,
}

/// A label that is shown beside its point, and may move.
fn movable<'a>(draft: &'a Draft, slot: Slot) -> Option<(&'a Site, Place)> {
    let site = draft.site(slot).filter(|site| !site.is_held() && !site.has_leader())?;
    Some((site, site.place?))
}

fn vicinity<'a>(draft: &'a Draft, slot: Slot, site: &'a Site, place: &Place) -> Option<Vicinity<'a>> {
    Some(Vicinity::of_place(draft.space, slot, site, place).with_margins(draft.margins(slot)?))
}

/// Moves labels back to where they were, or else to a preferred position.
pub(in crate::engine) fn move_to_favourites(draft: &mut Draft, mut slots: Vec<Slot>, previous: PreviousPlace) {
    slots.retain(|&slot| could_do_better(draft, slot, previous));
    let mut slots = draft.narrow_down(slots, &|slot| improvement(draft, slot, previous).is_some());
    // On a flat map only neighbours compete for a position, so rank is needed only within a neighbourhood.
    let neighbourhood = if draft.rules().has_active_ranges() { usize::MAX } else { MANY };
    for neighbours in slots.chunks_mut(neighbourhood) {
        draft.sort_by_rank(neighbours);
        move_each(draft, neighbours.to_vec(), &|draft, slot| improvement(draft, slot, previous));
    }
}

fn move_each(draft: &mut Draft, slots: Vec<Slot>, better_place: &(dyn Fn(&Draft, Slot) -> Option<Place> + Sync)) {
    let mut turns = Lookahead::new(draft, slots);
    while let Some((slot, place)) = turns.next(draft, better_place) {
        draft.set(slot, Some(place));
    }
}

fn could_do_better(draft: &Draft, slot: Slot, previous: PreviousPlace) -> bool {
    let (Some((site, place)), rules) = (movable(draft, slot), draft.rules()) else { return false };
    match draft.previous_place(slot).filter(|_| previous == PreviousPlace::Counts) {
        Some(previous) => previous.shape != place.shape,
        None if place.variant.anchor > 0 => true,
        None => site.preferred(rules).next().is_none_or(|best| site.shape(place.variant, best, rules) != place.shape),
    }
}

fn improvement(draft: &Draft, slot: Slot, previous: PreviousPlace) -> Option<Place> {
    let (site, place) = movable(draft, slot)?;
    let previous = draft.previous_place(slot).filter(|_| previous == PreviousPlace::Counts);
    let at_own_anchor = || vicinity(draft, slot, site, &place)?.at(&place).improvement(&place.shape, previous);
    // A label goes back to the anchor that it had. One that had none takes an earlier, which is the better.
    let anchors =
        previous.map_or(0..place.variant.anchor, |previous| previous.variant.anchor..previous.variant.anchor + 1);
    if anchors.is_empty() || anchors.contains(&{ place.variant.anchor }) {
        return at_own_anchor();
    }
    let vicinity =
        Vicinity::new(draft.space, slot, site, anchors.clone(), place.from).with_margins(draft.margins(slot)?);
    let mut candidates = anchors.map(|anchor| vicinity.candidate(Variant { anchor, ..place.variant }, place.from));
    candidates.find_map(|candidate| favourite([candidate].into_iter(), previous, |_| true)).or_else(at_own_anchor)
}

/// Slides each label that had to change to the middle of its free stretch, unless it has a preferred position.
///
/// The search packs labels until they touch. While points move, the next step would part them again at the cost of a
/// visible change.
pub(super) fn centre_in_free_stretch(draft: &mut Draft) {
    let mut slots: Vec<_> = draft.notes.origins.slots().filter(|&slot| is_arbitrary(draft, slot)).collect();
    draft.sort_by_rank(&mut slots);
    move_each(draft, slots, &middle);
}

/// Whether a label is shown where it neither was before nor has a reason to be.
fn is_arbitrary(draft: &Draft, slot: Slot) -> bool {
    let (Some((site, place)), rules) = (movable(draft, slot), draft.rules()) else { return false };
    site.station(0).is_none()
        && !draft.previous_place(slot).is_some_and(|previous| previous.is_at(&place))
        && !site.preferred(rules).any(|offset| site.shape(place.variant, offset, rules) == place.shape)
}

fn middle(draft: &Draft, slot: Slot) -> Option<Place> {
    let (site, place) = movable(draft, slot)?;
    let room = vicinity(draft, slot, site, &place)?.at(&place).room(|_| true);
    let stretch = room.iter().find(|track| !track.is_fixed() && track.holds(&place.shape))?;
    Some(Place { shape: stretch.starting_at(stretch.first.lo.midpoint(stretch.last.lo)), ..place })
}

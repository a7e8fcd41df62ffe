//! Places the labels that must show and have no room.
//!
//! To the rest of the repair such a label is hidden, so it takes room as soon as there is any. Until then it is *forced*:
//! it lies where least of it is out of sight, and then where it covers least. A callout that is forced also keeps the labels
//! of lower tiers off.

use std::ops::ControlFlow::Continue;

use super::{
    displace::displace,
    draft::{Draft, Origin},
    settle::settle,
};
use crate::engine::{
    label::{Place, Rules, Site, Standing, Variant},
    room::{Candidate, Influence, Vicinity, stop_if},
};
use crate::geometry::{Lens, Rect, Track, pile_of};
use crate::model::{Label, Slot};
use crate::solve::ordered;
use crate::sort;

/// A label stays where it is until it covers this many times as much as it might.
const PATIENCE: f64 = 1.25;
/// With this many things around it, a label is in a pile, where no position is better than another.
const PILE: usize = 48;

/// Gives the label that a feature had before the batch, with the anchor that it has on the feature's present site.
pub(super) type PreviousLabel<'a> = &'a dyn Fn(Slot, &Site, &Rules) -> Option<Label>;

/// What a position costs. The earlier field counts first.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
struct Cost {
    /// The area that is off the screen, under a panel or outside the frame.
    lost: f64,
    is_on_terrain: bool,
    /// The area of other labels and symbols that it covers. That of a short text counts for more.
    covered: f64,
}

/// Has the labels that must show looked at, if something new may lie under them.
pub(super) fn note_near(draft: &mut Draft, taken: &[Influence]) {
    if draft.layer().counts(Standing::Hidden).must_show > 0 {
        let mut near = Vec::new();
        draft.layer().add_influenced(Standing::Hidden, taken, &mut near);
        draft.notes.to_force.append(&mut near);
    }
}

pub(in crate::engine) fn force(draft: &mut Draft, previous: PreviousLabel) {
    release_shown(draft);
    let mut slots = to_force(draft);
    loop {
        let mut covered = Vec::new();
        for slot in slots {
            if draft.is_stopped() {
                return;
            }
            let place = least_costly(draft, slot, previous);
            covered.extend(set_forced(draft, slot, place));
        }
        if covered.is_empty() && draft.notes.freed.is_empty() {
            return;
        }
        let mut suspects = Vec::new();
        draft.layer().add_influenced(Standing::Shown, &covered, &mut suspects);
        displace(draft, suspects);
        settle(draft);
        release_shown(draft);
        // Those that have a place keep it, so that this comes to an end.
        slots = to_force(draft);
        slots.retain(|&slot| draft.layer().forced(slot).is_none());
    }
}

/// Forces a label to a place, or to none. If it is a callout and has moved, returns what it covers now.
fn set_forced(draft: &mut Draft, slot: Slot, place: Option<Place>) -> Option<Influence> {
    let old = draft.layer().forced(slot).copied();
    if place == old {
        return None;
    }
    draft.space.layer_mut().set_forced(slot, place);
    draft.notes.origins.insert_if_absent(slot, || Origin::Hidden);
    let callout = draft.site(slot).filter(|site| site.is_callout())?;
    let [left, taken] = [old, place].map(|place| Some(Influence::of_place(callout, &place?, draft.rules())));
    draft.notes.freed.extend(left);
    taken
}

/// Ends the forcing of the labels that have found room.
fn release_shown(draft: &mut Draft) {
    let has_room = |&slot: &Slot| draft.site(slot).is_some_and(Site::must_show) && !draft.is_hidden(slot);
    for slot in draft.notes.origins.slots().filter(has_room).collect::<Vec<_>>() {
        set_forced(draft, slot, None);
    }
}

/// The labels that must show, have no room, and whose surroundings have changed. The highest in rank comes first.
fn to_force(draft: &mut Draft) -> Vec<Slot> {
    if draft.layer().counts(Standing::Hidden).must_show > 0 {
        let labels =
            draft.notes.origins.slots().filter_map(|slot| Influence::of_label(draft.site(slot)?, draft.rules()));
        note_near(draft, &labels.collect::<Vec<_>>());
    }
    let mut slots = std::mem::take(&mut draft.notes.to_force);
    slots.retain(|&slot| {
        draft.rules().is_highest() && draft.is_hidden(slot) && draft.site(slot).is_some_and(Site::must_show)
    });
    if !std::mem::take(&mut draft.notes.has_new_terrain) {
        leave_piles_alone(draft, &mut slots);
    }
    draft.sort_by_rank(&mut slots);
    slots.dedup();
    slots
}

/// Drops the labels that are forced already, have not changed, and lie in a pile. No place would be better for them.
fn leave_piles_alone(draft: &Draft, slots: &mut Vec<Slot>) {
    sort::ascending(slots);
    slots.dedup();
    if slots.len() <= PILE {
        return;
    }
    let pile = |slot: Slot| {
        let is_settled = draft.notes.origins.get(slot).is_none() && draft.layer().forced(slot).is_some();
        draft.site(slot).filter(|_| is_settled).map(|site| pile_of(site.location(0), site.size))
    };
    let mut piles: Vec<_> = slots.iter().map(|&slot| (pile(slot), slot)).collect();
    sort::ascending(&mut piles);
    let is_open = |members: &&[(Option<u64>, Slot)]| members[0].0.is_none() || members.len() <= PILE;
    *slots = piles.chunk_by(|a, b| a.0 == b.0).filter(is_open).flatten().map(|&(_, slot)| slot).collect();
}

fn least_costly(draft: &Draft, slot: Slot, previous: PreviousLabel) -> Option<Place> {
    let (site, rules) = (draft.site(slot)?, draft.rules());
    let previous = previous(slot, site, rules)
        .filter(|label| !label.has_leader && site.allows(Variant::of(label), label.offset, rules));
    let previous = previous.map(|label| site.place_at(Variant::of(&label), label.offset, rules.steps.max, rules));
    let vicinity = Vicinity::new(draft.space, slot, site, site.anchors(), rules.steps.max);
    // On a screen, traffic under a label is no reason for it to move.
    let counts = |other: &Site| !rules.budget.holds_higher_tiers || other.tier() >= site.tier();
    let offers = vicinity.candidates(rules.steps.max).filter_map(|candidate| {
        let previous = previous.filter(|place| place.variant == candidate.variant).map(|place| place.shape);
        let (cost, shape) = least_costly_of(&candidate, previous, counts)?;
        Some((cost, candidate.place(shape)))
    });
    offers.reduce(|best, offer| if offer.0 < best.0 { offer } else { best }).map(|(_, place)| place)
}

fn least_costly_of(
    candidate: &Candidate,
    previous: Option<Rect>,
    counts: impl Fn(&Site) -> bool,
) -> Option<(Cost, Rect)> {
    let Candidate { site, variant, slot, .. } = *candidate;
    let all = site.tracks(variant, candidate.rules());
    let area = Rect::enclosing(all.iter().map(Track::sweep))?;
    let (unseen, covered) = (unseen_parts(candidate, &area), under(candidate, &area, counts));
    let tolerance = 4.0 * candidate.tolerance() * (area.width() + area.height());
    let overlap = |shape: &Rect, areas: &[Rect]| {
        let sum: f64 = areas.iter().map(|other| other.intersection(shape).area()).sum();
        // Costs that differ only by rounding have to compare equal.
        (sum / tolerance).round() * tolerance
    };
    let clear = candidate.tracks();
    let cost = |shape: &Rect| Cost {
        lost: overlap(shape, &unseen),
        is_on_terrain: !clear.iter().any(|track| track.nearest(shape).deviation(shape) <= candidate.tolerance()),
        covered: overlap(shape, &covered) / site.share_of(variant),
    };
    // Along a track, the cost is least at an end or where the label just touches something.
    let tracks = if clear.is_empty() { &all } else { &clear };
    let mut stops = Vec::new();
    for track in tracks {
        stops.extend([track.last_rect(), track.first_rect()]);
        for span in unseen.iter().chain(&covered).filter(|_| !track.is_fixed()).map(|other| other.span(track.axis)) {
            stops.extend([track.starting_at(span.hi), track.ending_at(span.lo)]);
        }
    }
    // Among equals, as in a pile, each label takes another.
    let turn = if covered.is_empty() { slot as usize % stops.len() } else { 0 };
    stops.rotate_left(turn);
    let kept = previous
        .map(|shape| (cost(&shape), shape))
        .map(|(cost, shape)| (Cost { covered: cost.covered / PATIENCE, ..cost }, shape));
    let offers = kept.into_iter().chain(stops.into_iter().map(|shape| (cost(&shape), shape)));
    offers.reduce(|best, offer| if offer.0 < best.0 { offer } else { best })
}

/// The parts of an area where a label would not be seen.
fn unseen_parts(candidate: &Candidate, area: &Rect) -> Vec<Rect> {
    let settings = &candidate.rules().settings;
    let frame = settings.frame.filter(|_| candidate.rules().lens == Lens::Plane);
    let mut parts = candidate.layer.terrain.panels();
    if let Some(seen) = candidate.space.area(candidate).or(frame) {
        let seen = Rect { x0: seen.x0.max(area.x0), x1: seen.x1.min(area.x1), ..seen };
        parts.extend([
            Rect { x1: seen.x0, ..*area },
            Rect { x0: seen.x1, ..*area },
            Rect { y0: area.y0, y1: seen.y0, ..seen },
            Rect { y0: seen.y1, y1: area.y1, ..seen },
        ]);
    }
    parts.retain(|part| part.area() > 0.0 && part.overlaps(area));
    parts
}

/// The labels, forced or not, and the symbols in an area. There are none in a pile.
fn under(candidate: &Candidate, area: &Rect, counts: impl Fn(&Site) -> bool) -> Vec<Rect> {
    let Candidate { site, variant, slot, layer, .. } = *candidate;
    let mut covered = Vec::new();
    let mut add = |is_counted: bool, taken: Rect| {
        covered.extend((is_counted && taken.overlaps(area)).then_some(taken));
        stop_if(covered.len() >= PILE)
    };
    let is_pile = layer
        .forced_near((site, variant.anchor), *area, &mut |other_slot, other, shape| {
            let minds = other_slot != slot && site.group().minds_labels(other.group());
            if minds { add(counts(other), shape) } else { Continue(()) }
        })
        .is_break()
        || candidate
            .obstructions(area, |other| other.area.map_or(Continue(()), |taken| add(counts(other.site), taken)))
            .is_break()
        || candidate.marks(area, |_, _, mark| add(true, mark)).is_break();
    if is_pile {
        return Vec::new();
    }
    // The order in which they were found depends on the history of the indexes.
    sort::by_key(&mut covered, |rect| [rect.x0, rect.y0, rect.x1, rect.y1].map(ordered));
    covered
}

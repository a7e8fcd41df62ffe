//! Shows every label as early and as fully as it is entitled to. No budget applies here, so the invariants never depend
//! on the search.
//!
//! Afterwards no label could appear earlier where it stands, and none is entitled to a place at its deadline: a quarter
//! of a zoom before it appears, or the highest zoom if it is hidden. Each step raises one label at the cost only of
//! labels that rank below it, so settling comes to an end.

use super::{
    cap::Cap,
    displace::delay,
    draft::{Draft, Move},
    lookahead::{Lookahead, Planned},
};
use crate::engine::{
    label::{Place, Site, Standing, Step, Variant},
    room::{Candidate, Margins, Vicinity, entitlement, offer, upgrade},
};
use crate::model::Slot;

/// A label's better place, and the labels that have to wait for it there.
struct Advance {
    place: Place,
    delayed: Vec<Slot>,
}

impl Planned for Advance {
    fn depends_on(&self, slot: Slot) -> impl Iterator<Item = Move> {
        self.place.depends_on(slot)
    }
}

/// What looking back as far as some step has found.
enum Found {
    Advance(Advance),
    Nothing,
    /// The label may be able to appear before that step.
    Farther,
}

pub(in crate::engine) fn settle(draft: &mut Draft) {
    loop {
        let slots = take_unsettled(draft);
        if slots.is_empty() || draft.is_stopped() {
            return;
        }
        show_entitled(draft, slots);
    }
}

/// The labels that may have got room since the last call.
fn take_unsettled(draft: &mut Draft) -> Vec<Slot> {
    Cap::enforce(draft);
    draft.add_hidden_near_room();
    let (changed, freed) = (draft.notes.unsettled.take(), std::mem::take(&mut draft.notes.freed));
    let (layer, mut all) = (draft.space.layer(), Vec::new());
    for standing in [Standing::Hidden, Standing::Shown] {
        if layer.counts(standing).could_improve > 0 {
            let mut slots: Vec<_> = changed.iter().map(|&(slot, _)| slot).collect();
            slots.retain(|&slot| layer.standing(slot) == Some(standing));
            // Under a cap, a label that goes makes room anywhere.
            if layer.rules.settings.max_labels.is_some() && !freed.is_empty() {
                slots.extend(layer.sites().filter(|(_, site)| site.standing() == Some(standing)).map(|(slot, _)| slot));
            }
            layer.add_influenced(standing, &freed, &mut slots);
            all.extend(slots.into_iter().filter(|&slot| layer.site(slot).is_some_and(Site::could_improve)));
        }
    }
    if layer.counts(Standing::Hidden).must_show > 0 {
        draft.notes.to_force.extend(all.iter().filter(|&&slot| layer.site(slot).is_some_and(Site::must_show)));
    }
    all
}

/// Gives those of `slots` a better place that are entitled to one, the highest in rank first. Returns the labels that
/// this delays or hides.
pub(super) fn show_entitled(draft: &mut Draft, slots: Vec<Slot>) -> Vec<Slot> {
    let mut slots = draft.narrow_down(slots, &|slot| advance(draft, slot, Cap::Any).is_some());
    draft.sort_by_rank(&mut slots);
    let mut all_delayed = Vec::new();
    let mut cap = Cap::of(draft);
    draft.is_settling = true;
    let mut turns = Lookahead::new(draft, slots);
    while let Some((slot, Advance { place, delayed })) = turns.next(draft, &|draft, slot| advance(draft, slot, cap)) {
        draft.set(slot, Some(place));
        delayed.iter().for_each(|&other| delay(draft, other));
        all_delayed.extend(delayed);
        cap = Cap::of(draft);
    }
    draft.is_settling = false;
    all_delayed
}

fn advance(draft: &Draft, slot: Slot, cap: Cap) -> Option<Advance> {
    let site = draft.site(slot).filter(|site| site.could_improve() && cap.admits(draft, slot, site.weight))?;
    let margins = draft.margins(slot)?;
    let advance = earlier(draft, slot, site, margins, cap).or_else(|| fuller(draft, slot, site, margins))?;
    // A label that has only just appeared on a screen counts for more, and this one may have to wait for it to age.
    let resists = |&other: &Slot| {
        let factor = draft.space.weight_factor(other);
        let outweighs = |other: &Site| other.tier() == site.tier() && factor * other.worth() > site.weight;
        draft.space.spares(slot, other) || (factor > 1.0 && draft.site(other).is_some_and(outweighs))
    };
    (!advance.delayed.iter().any(resists)).then_some(advance)
}

/// For a label that uses a fallback, a better place at its anchor, or at one that ranks higher.
fn fuller(draft: &Draft, slot: Slot, site: &Site, margins: Margins) -> Option<Advance> {
    let present = site.place.filter(|_| site.uses_fallback())?;
    let anchors =
        if site.has_ranked_anchors() { site.anchors() } else { present.variant.anchor..present.variant.anchor + 1 };
    let vicinity = Vicinity::new(draft.space, slot, site, anchors, present.from).with_margins(margins);
    let place = upgrade(vicinity.candidates(present.from))?;
    Some(Advance { place, delayed: vicinity.at(&place).rivals(&place.shape) })
}

/// For a label that waits, a place from an earlier zoom on.
fn earlier(draft: &Draft, slot: Slot, site: &Site, margins: Margins, cap: Cap) -> Option<Advance> {
    if !site.is_waiting() {
        return None;
    }
    // Few labels gain much, and a vicinity is the smaller the later it begins.
    let deadline = |from| draft.rules().steps.deadline(from, site.lowest);
    for horizon in [deadline(Some(deadline(site.place.map(|place| place.from)))), site.lowest] {
        let vicinity = Vicinity::new(draft.space, slot, site, site.anchors(), horizon).with_margins(margins);
        match earlier_within(draft, slot, site, &vicinity, horizon, cap) {
            Found::Advance(advance) => return Some(advance),
            Found::Nothing => return None,
            Found::Farther => {}
        }
    }
    None
}

fn earlier_within(draft: &Draft, slot: Slot, site: &Site, vicinity: &Vicinity, horizon: Step, cap: Cap) -> Found {
    let steps = draft.rules().steps;
    let in_place = site.place.map(|place| {
        let is_free =
            |step| place.variant.text == 0 && vicinity.candidate(place.variant, step).is_free(&place.shape, |_| true);
        Place { from: steps.earliest(horizon, place.from, is_free), ..place }
    });
    let deadline = steps.deadline(in_place.map(|place| place.from), site.lowest);
    if deadline < horizon {
        return Found::Farther;
    }
    // If a name left a heavy piece of its line for a light one, where another may evict it, the two could take turns for ever.
    let ground_share = |variant: Variant| site.station(variant.anchor).map(|station| station.ground_share);
    let least_share = site.place.and_then(|place| ground_share(place.variant));
    let candidates =
        |step| vicinity.candidates(step).filter(|candidate| ground_share(candidate.variant) >= least_share);
    let is_entitled = |step| candidates(step).any(|candidate| offer(&candidate).is_some());
    // With one step to choose from, the search for the place below tells whether there is any.
    let has_choice = deadline > site.lowest || in_place.is_some();
    if in_place.is_some_and(|place| place.from == deadline) || (has_choice && !is_entitled(deadline)) {
        let earlier = in_place.filter(|_| in_place != site.place);
        return earlier.map_or(Found::Nothing, |place| Found::Advance(Advance { place, delayed: Vec::new() }));
    }
    if horizon > site.lowest && is_entitled(horizon) {
        return Found::Farther;
    }
    let from = steps.earliest(horizon, deadline, is_entitled);
    // A short text may be worth too little for the cap, where the whole one is not.
    let is_admitted = |candidate: &Candidate| cap.admits(draft, slot, site.weight_of(candidate.variant));
    match entitlement(candidates(from).filter(is_admitted), site.place.as_ref().or(draft.previous_place(slot))) {
        Some(place) => Found::Advance(Advance { place, delayed: vicinity.at(&place).rivals(&place.shape) }),
        None => Found::Nothing,
    }
}

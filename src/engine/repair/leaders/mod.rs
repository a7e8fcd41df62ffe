//! Finds hidden labels a place on a leader line, once the search has done what it can beside their points.
//!
//! In a pile, the labels beside the points wall the others in. So a label may evict a few, which look for other places in
//! turn, on lines of their own if need be. The best beginning of that chain is kept.

mod prospect;

use std::cmp::{Ordering, Reverse};

use fastrand::Rng;
use prospect::{Layout, Symbols, prospect};

use super::{
    cap::Cap,
    chain::{Turn, run_chain},
    displace::delay,
    draft::{Draft, Origin},
};
use crate::engine::{
    label::{Place, Site, Standing, Variant},
    room::{Influence, Layer, Vicinity, favourite},
};
use crate::geometry::{Rect, pile_of};
use crate::model::Slot;
use crate::solve::Choices;
use crate::sort;

/// How many moves of a chain may evict in a loose layout.
const EVICTING_MOVES: usize = 3;
/// What the first move may evict, and a later one, in multiples of the moving label's weight.
const RISKS: [f64; 2] = [4.5, 1.5];
/// What a visible change costs at stability 1, as a share of the weight of the label that causes it.
const CHANGE_PENALTY: f64 = 0.08;
/// Of the labels that were hidden before a batch and have only drifted, this many get a try, and this share of the rest.
const DRIFT_TRIES: usize = 1;
const DRIFT_SHARE: usize = 16;
/// The hidden labels that try the room which one edit has made.
const TRIES_PER_ROOM: usize = 4;
/// For each effort, how often a new label tries.
const ROUNDS: [usize; 3] = [1, 4, 24];
/// Up to this many new labels get as many rounds again in stacks, which takes no time to speak of.
const FEW: usize = 64;
/// In a round, the labels of a pile stop trying once so many in a row have found no place.
const FAILURES_PER_PILE: u8 = 12;

/// The highest in rank of the hidden labels whose lines might reach some room.
pub(super) fn near_room(layer: &Layer, room: &[(Rect, i64)]) -> Vec<Slot> {
    let (settings, mut slots) = (&layer.rules.settings, Vec::new());
    for &(area, tier) in room.iter().filter(|_| layer.counts(Standing::Hidden).may_have_leader > 0) {
        let longest = settings.styles.values().filter_map(|style| style.leader).fold(settings.leader, f64::max);
        let mut near = Vec::new();
        layer.each_near(Standing::Hidden, &Influence::of_ground(area).grown(longest), |(slot, _), site, _| {
            let is_concerned = site.tier() <= tier || !layer.rules.budget.holds_higher_tiers;
            near.extend((site.leader() > 0.0 && is_concerned).then(|| (Reverse(site.rank()), slot)));
        });
        sort::ascending(&mut near);
        slots.extend(near.into_iter().take(TRIES_PER_ROOM).map(|(_, slot)| slot));
    }
    slots
}

/// Gives a try to `slots`, and to the labels that the batch has brought or hidden.
pub(super) fn repair(draft: &mut Draft, mut slots: Vec<Slot>) {
    let settings = draft.rules().settings.clone();
    let budget = draft.rules().budget;
    let mut rng = Rng::with_seed(draft.seed);
    let is_waiting = |draft: &Draft, slot: Slot| {
        draft.site(slot).is_some_and(|site| site.place.is_none() && site.leader() > 0.0)
            && draft.margins(slot).is_some()
    };
    let (mut drifted, mut new) = (Vec::new(), Vec::new());
    for slot in draft.notes.origins.slots().filter(|&slot| is_waiting(draft, slot)) {
        match draft.notes.origins.get(slot) {
            Some(Origin::Hidden) if !budget.retries_hidden => drifted.push(slot),
            Some(Origin::New | Origin::Hidden) => new.push(slot),
            _ => slots.push(slot),
        }
    }
    sort::ascending(&mut drifted);
    rng.permute(&mut drifted);
    // After a change of the settings or the camera, nearly all have been touched, and none has had a try.
    let is_fresh = draft.layer().counts(Standing::Shown).with_leader == 0;
    slots.extend(drifted.iter().take(if is_fresh { usize::MAX } else { DRIFT_TRIES + drifted.len() / DRIFT_SHARE }));
    slots.extend(&new);
    let rounds = ROUNDS[settings.effort as usize];
    let mut tries = budget.leader_chains;
    let mut symbols = Symbols::default();
    for round in 0..if new.len() <= FEW { 2 * rounds } else { rounds } {
        draft.sort_by_rank(&mut slots);
        slots.dedup();
        let mut failures = foldhash::HashMap::<u64, u8>::default();
        for slot in slots {
            if draft.is_stopped() || tries == 0 {
                draft.notes.has_untried_leaders = true;
                return;
            }
            let Some(site) = draft.site(slot).filter(|_| is_waiting(draft, slot)) else { continue };
            let failures = failures.entry(pile_of(site.location(0), site.size)).or_default();
            if *failures < FAILURES_PER_PILE && Cap::of(draft).admits(draft, slot, site.weight) {
                // Labels that nobody has seen yet may move for nothing.
                let stability = if draft.is_new(slot) && new.len() > 1 { 0.0 } else { settings.stability };
                let layout = if round < rounds { Layout::Loose } else { Layout::stacked(&mut rng) };
                let penalty = |_: &Draft, _| CHANGE_PENALTY * stability;
                run_chain(draft, slot, penalty, delay, |draft, turn| {
                    next_move(draft, turn, layout, (&mut rng, &mut symbols))
                });
                *failures = if draft.is_hidden(slot) { *failures + 1 } else { 0 };
                tries -= 1;
            }
        }
        slots = new.clone();
    }
}

/// A free place beside the point, or else the cheapest on a line, with the labels that it evicts.
fn next_move(
    draft: &Draft,
    Turn { slot, lost, placed: spared }: Turn,
    layout: Layout,
    (rng, symbols): (&mut Rng, &mut Symbols),
) -> Option<(Place, Vec<Slot>)> {
    let (site, rules) = (draft.site(slot)?, draft.rules());
    let risk = match layout {
        Layout::Stacked(_) => RISKS[0],
        Layout::Loose if spared.len() < EVICTING_MOVES => RISKS[usize::from(lost.is_some())],
        Layout::Loose => 0.5,
    };
    let vicinity =
        Vicinity::new(draft.space, slot, site, site.anchors(), rules.steps.max).with_margins(draft.margins(slot)?);
    // Back beside the point, it may wall the pile in again. So now and then it looks for a line first.
    if lost.is_some()
        && (site.leader() == 0.0 || layout == Layout::Loose && rng.u8(..3) > 0)
        && let Some(place) = favourite(vicinity.candidates(rules.steps.max), None, |_| true)
    {
        return Some((place, Vec::new()));
    }
    // A label that can have a line itself will often find another place, whatever its weight.
    let cost_of = |other: Slot, rival: &Site| match rival.tier().cmp(&site.tier()) {
        _ if rival.is_held() || spared.contains(&other) => f64::INFINITY,
        Ordering::Greater if rules.budget.holds_higher_tiers => f64::INFINITY,
        Ordering::Less => 0.5,
        Ordering::Equal if rival.leader() == 0.0 => (rival.worth() / site.weight).max(0.5),
        _ => 1.0,
    };
    let on_lines =
        site.variants().filter(|_| site.leader() > 0.0).map(|variant| Variant { has_leader: true, ..variant });
    let prospects = on_lines.filter_map(|variant| {
        prospect(&vicinity.candidate(variant, rules.steps.max), risk, layout, (rng, symbols), cost_of)
    });
    let best = prospects.min_by(|a, b| a.cost.total_cmp(&b.cost))?;
    let may_go = |&other: &Slot| draft.site(other).is_some_and(|rival| cost_of(other, rival).is_finite());
    best.rivals.iter().all(may_go).then(|| (best.place, best.rivals.to_vec()))
}

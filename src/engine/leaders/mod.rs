//! Finds hidden labels a place on a leader line, once the search has done what it can beside their points.
//!
//! In a pile, the labels beside the points wall the others in. So a label may evict a few, which look for other places in
//! turn, on lines of their own if need be. The best beginning of that chain is kept.

mod prospect;

use std::cmp::Reverse;

use fastrand::Rng;
use prospect::prospect;
pub(super) use prospect::{Layout, has_clear_line};

use super::{
    draft::{Draft, Move, Origin},
    entitlement::favourite,
    layer::Layer,
    room::{Candidate, Surroundings},
    site::{LEADER, Place, Site, Standing},
};
use crate::geometry::Rect;
use crate::model::Slot;

/// The moves in a chain, and how many of them may evict in a loose layout.
const MOVES: usize = 8;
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

/// Where chains are played: a layer, or a screen's frame.
pub(super) trait Canvas {
    fn site(&self, slot: Slot) -> Option<&Site>;
    /// The anchors that it may take.
    fn anchors(&self, slot: Slot) -> Vec<u32>;
    fn candidate<'a>(&'a self, slot: Slot, anchor: u32) -> Option<Candidate<'a, impl Surroundings<'a>>>;
    fn set(&mut self, slot: Slot, place: Option<Place>);
}

/// Tries to show a hidden label on a leader line. Returns whether that has changed anything.
pub(super) fn lead(canvas: &mut impl Canvas, slot: Slot, stability: f64, layout: Layout, rng: &mut Rng) -> bool {
    let Some(first) = canvas.site(slot).filter(|site| site.place.is_none() && site.leader() > 0.0) else {
        return false;
    };
    let (tier, unit) = (first.tier(), first.weight.max(f64::MIN_POSITIVE));
    let value = move |site: &Site| match site.tier().cmp(&tier) {
        std::cmp::Ordering::Less => 1e-6,
        std::cmp::Ordering::Equal if site.weight == 0.0 && unit == f64::MIN_POSITIVE => 1.0,
        std::cmp::Ordering::Equal => (site.worth() / unit).min(1e6),
        std::cmp::Ordering::Greater => 1e6,
    };
    let (mut waiting, mut log, mut placed) = (vec![slot], Vec::new(), Vec::new());
    let (mut gain, mut best, mut kept) = (0.0, 0.0, 0);
    while placed.len() < MOVES
        && let Some(mover) = waiting.pop()
    {
        let risk = match layout {
            Layout::Stacked(_) => RISKS[0],
            Layout::Loose if placed.len() < EVICTING_MOVES => RISKS[usize::from(mover != slot)],
            Layout::Loose => 0.5,
        };
        let Some((place, rivals)) = next_move(canvas, mover, risk, layout, &placed, rng) else { continue };
        for rival in rivals {
            let Some(site) = canvas.site(rival) else { continue };
            gain -= value(site) + CHANGE_PENALTY * stability;
            log.push((rival, site.place));
            canvas.set(rival, None);
            waiting.push(rival);
        }
        log.push((mover, None));
        canvas.set(mover, Some(place));
        placed.push(mover);
        gain += canvas.site(mover).map_or(0.0, value);
        if gain > best + 1e-3 {
            (best, kept) = (gain, log.len());
        }
    }
    for (slot, place) in log.drain(kept..).rev() {
        canvas.set(slot, place);
    }
    kept > 0
}

/// A free place beside the point, or else the cheapest on a line, with the labels that it evicts.
fn next_move(
    canvas: &impl Canvas,
    slot: Slot,
    risk: f64,
    layout: Layout,
    spared: &[Slot],
    rng: &mut Rng,
) -> Option<(Place, Vec<Slot>)> {
    let (site, anchors) = (canvas.site(slot)?, canvas.anchors(slot));
    // Back beside the point, it may wall the pile in again. So now and then it looks for a line first.
    if !spared.is_empty()
        && (site.leader() == 0.0 || layout == Layout::Loose && rng.u8(..3) > 0)
        && let Some((_, place)) =
            favourite(anchors.iter().filter_map(|&anchor| canvas.candidate(slot, anchor)), None, |_| true)
    {
        return Some((place, Vec::new()));
    }
    // A label that can have a line itself will often find another place, whatever its weight.
    let cost_of = |other: Slot, rival: &Site| match rival.tier().cmp(&site.tier()) {
        _ if rival.is_held() || spared.contains(&other) => f64::INFINITY,
        std::cmp::Ordering::Less => 0.5,
        std::cmp::Ordering::Equal if rival.leader() == 0.0 => (rival.worth() / site.weight).max(0.5),
        _ => 1.0,
    };
    let points = anchors.iter().filter(|&anchor| site.points().contains(anchor) && site.leader() > 0.0);
    let prospects =
        points.filter_map(|&point| prospect(canvas.candidate(slot, point | LEADER)?, risk, layout, rng, cost_of));
    let best = prospects.min_by(|a, b| a.cost.total_cmp(&b.cost))?;
    let may_go = |&other: &Slot| canvas.site(other).is_some_and(|rival| cost_of(other, rival).is_finite());
    best.rivals.iter().all(may_go).then(|| (best.place, best.rivals.to_vec()))
}

impl Canvas for Draft<'_> {
    fn site(&self, slot: Slot) -> Option<&Site> {
        self.layer().site(slot)
    }

    fn anchors(&self, slot: Slot) -> Vec<u32> {
        self.site(slot).iter().flat_map(|site| site.anchors()).collect()
    }

    fn candidate<'a>(&'a self, slot: Slot, anchor: u32) -> Option<Candidate<'a, impl Surroundings<'a>>> {
        Some(Candidate::new(self.layer(), (slot, anchor), self.site(slot)?).with_spare(self.spare(slot)))
    }

    fn set(&mut self, slot: Slot, to: Option<Place>) {
        self.commit([Move { slot, to }]);
    }
}

/// The highest in rank of the hidden labels whose lines might reach some room.
pub(super) fn near_room(layer: &Layer, room: &[Rect]) -> Vec<Slot> {
    let settings = &layer.rules().settings;
    let mut slots = Vec::new();
    for area in room.iter().filter(|_| layer.wants_leaders()) {
        let longest = settings.styles.values().filter_map(|style| style.leader).fold(settings.leader, f64::max);
        let mut near = Vec::new();
        layer.each_near(Standing::Hidden, &area.grown(longest, longest), |(slot, _), site, _| {
            near.extend((site.leader() > 0.0).then(|| (Reverse(site.rank()), slot)));
        });
        near.sort_unstable();
        slots.extend(near.into_iter().take(TRIES_PER_ROOM).map(|(_, slot)| slot));
    }
    slots
}

/// Gives a try to `slots`, and to the labels that the batch has brought or hidden.
pub(super) fn repair(draft: &mut Draft, mut slots: Vec<Slot>) {
    let (settings, mut rng) = (draft.layer().rules().settings.clone(), Rng::with_seed(draft.seed));
    let is_waiting = |slot: &Slot| draft.site(*slot).is_some_and(|site| site.place.is_none() && site.leader() > 0.0);
    let (mut drifted, mut new) = (Vec::new(), Vec::new());
    for slot in draft.notes.origins.slots().filter(is_waiting) {
        match draft.notes.origins.get(slot) {
            Some(Origin::Hidden) => drifted.push(slot),
            Some(Origin::New) => new.push(slot),
            _ => slots.push(slot),
        }
    }
    drifted.sort_unstable();
    rng.shuffle(&mut drifted);
    // After a change of the settings or the camera, nearly all have been touched, and none has had a try.
    let is_fresh = !draft.layer().has_makeshifts();
    slots.extend(drifted.iter().take(if is_fresh { usize::MAX } else { DRIFT_TRIES + drifted.len() / DRIFT_SHARE }));
    slots.extend(&new);
    let rounds = ROUNDS[settings.effort as usize];
    for round in 0..if new.len() <= FEW { 2 * rounds } else { rounds } {
        draft.sort_by_rank(&mut slots);
        slots.dedup();
        for slot in slots {
            if draft.is_stopped() {
                return;
            }
            // Labels that nobody has seen yet may move for nothing.
            let is_new = matches!(draft.notes.origins.get(slot), Some(Origin::New)) && new.len() > 1;
            let layout = if round < rounds { Layout::Loose } else { Layout::stacked(&mut rng) };
            lead(draft, slot, if is_new { 0.0 } else { settings.stability }, layout, &mut rng);
        }
        slots = new.clone();
    }
}

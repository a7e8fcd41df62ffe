//! Restores *disjoint*. A label that is pressed glides clear if it can. Otherwise it waits for a higher zoom, or is hidden.

use std::cmp::Reverse;

use super::{
    draft::{Draft, Move, Origin},
    lookahead::{Lookahead, Planned},
};
use crate::engine::{
    label::{Place, Site, Standing},
    room::{Candidate, Margins, Vicinity, stop_if},
};
use crate::geometry::{Rect, Track, hypot};
use crate::model::Slot;
use crate::sort;

/// What has to happen for a label to be in nothing's way.
enum Remedy {
    /// It overlaps others only by rounding, and this place does not.
    Trim(Place),
    /// It appears here, which may be later than it did, and these others wait for it.
    Stay(Place, Vec<Slot>),
    /// Another label is in its way. It may come back if that one moves.
    GiveWay,
    /// The terrain or a mark is in its way.
    Leave,
}

/// A label's place, and how its conflict there is to end.
struct Conflict {
    place: Place,
    remedy: Remedy,
}

impl Planned for Conflict {
    fn depends_on(&self, slot: Slot) -> impl Iterator<Item = Move> {
        self.place.depends_on(slot)
    }
}

fn shown<'a>(draft: &'a Draft, slot: Slot) -> Option<(&'a Site, Place)> {
    let site = draft.site(slot).filter(|site| site.standing() == Some(Standing::Shown))?;
    Some((site, site.place?))
}

/// Whether a label has to make room for another: one that appears earlier, or at the same zoom and in no lower tier.
fn yields_to(site: &Site, place: &Place) -> impl Fn(&Site) -> bool + Copy + use<> {
    let own = (place.from, Reverse(site.tier()));
    move |other| other.place.is_some_and(|there| (there.from, Reverse(other.tier())) <= own)
}

/// Slides those of `suspects` that are in a conflict, or soon will be, a little way out of it. The lowest in rank go first.
/// Returns those that may still be in one.
pub(super) fn glide(draft: &mut Draft, suspects: Vec<Slot>) -> Vec<Slot> {
    let (most, warning) = draft.space.glide();
    if most == 0.0 {
        return suspects;
    }
    let mut pressed = draft.narrow_down(suspects.clone(), &|slot| is_pressed(draft, slot, warning));
    pressed.retain(|&slot| !draft.is_stopped() && is_pressed(draft, slot, warning));
    draft.sort_by_rank(&mut pressed);
    pressed.reverse();
    let mut unmoved = pressed.clone();
    // One that has no room at first may have some once the others have moved.
    for foresight in [warning, 0.0] {
        unmoved.retain(|&slot| {
            let step = if draft.is_stopped() { None } else { step_aside(draft, slot, most, foresight) };
            step.inspect(|&place| draft.nudge(slot, place)).is_none()
        });
    }
    // If every label is a suspect, as under a camera that moves, each conflict has a party that was pressed.
    let shown_suspects = suspects.iter().filter(|&&slot| shown(draft, slot).is_some()).count();
    if warning > 0.0 && shown_suspects == draft.layer().counts(Standing::Shown).all { pressed } else { suspects }
}

fn is_pressed(draft: &Draft, slot: Slot, foresight: f64) -> bool {
    shown(draft, slot).is_some_and(|(site, place)| {
        let vicinity =
            Vicinity::of_shape(draft.space, slot, site, &place).with_margins(Margins { hysteresis: 0.0, foresight });
        !vicinity.at(&place).is_free(&place.shape, yields_to(site, &place))
    })
}

/// A free place at most `most` away, on the way to the nearest that stays free for so many seconds.
fn step_aside(draft: &Draft, slot: Slot, most: f64, foresight: f64) -> Option<Place> {
    let (site, place) = shown(draft, slot).filter(|_| is_pressed(draft, slot, foresight))?;
    let (vicinity, stands) = (Vicinity::of_place(draft.space, slot, site, &place), yields_to(site, &place));
    let now = vicinity.at(&place);
    let distance = |a: &Rect, b: &Rect| hypot(a.x0 - b.x0, a.y0 - b.y0).max(hypot(a.x1 - b.x1, a.y1 - b.y1));
    let nearest = |shapes: &mut dyn Iterator<Item = Rect>, to: &Rect| {
        shapes.min_by(|a, b| distance(a, to).total_cmp(&distance(b, to)))
    };
    let ahead = Candidate { margins: Margins { hysteresis: 0.0, foresight }, ..now };
    let goals = if foresight > 0.0 { ahead.room(stands) } else { Default::default() };
    let goal = nearest(&mut goals.iter().map(|track| track.nearest(&place.shape)), &place.shape).unwrap_or(place.shape);
    let towards_goal = |track: &Track| {
        let start = |rect: &Rect| rect.span(track.axis).lo;
        let aside = track.across.lo - place.shape.span(track.axis.other()).lo;
        let way = 0.999 * (most * most - aside * aside).max(0.0).sqrt();
        let shape = track.starting_at(start(&goal).clamp(start(&place.shape) - way, start(&place.shape) + way));
        (distance(&shape, &place.shape) < most).then_some(shape)
    };
    let shape = nearest(&mut now.room(stands).iter().filter_map(towards_goal), &goal)?;
    (distance(&shape, &place.shape) > now.tolerance()).then(|| now.place(shape))
}

/// Delays or hides those of `suspects` that are in a conflict, the least worth first. Returns the labels of lower tiers and
/// of higher zooms that have given way to them instead.
pub(in crate::engine) fn displace(draft: &mut Draft, suspects: Vec<Slot>) -> Vec<Slot> {
    let mut slots = draft.narrow_down(suspects, &|slot| remedy(draft, slot).is_some());
    let worth = |slot, site: &Site| (site.tier(), (site.weight.abs() * draft.space.weight_factor(slot)).to_bits());
    sort::by_cached_key(&mut slots, |&slot| (draft.site(slot).map(|site| worth(slot, site)), Reverse(slot)));
    let mut others = Vec::new();
    let mut turns = Lookahead::new(draft, slots);
    let conflict = |draft: &Draft, slot| Some(Conflict { place: shown(draft, slot)?.1, remedy: remedy(draft, slot)? });
    while let Some((slot, conflict)) = turns.next(draft, &conflict) {
        others.extend(end_conflict(draft, slot, conflict.remedy));
    }
    others
}

/// Applies a remedy, and further ones until the label is in nothing's way. Returns the labels that have given way to it.
fn end_conflict(draft: &mut Draft, slot: Slot, first: Remedy) -> Vec<Slot> {
    let mut gave_way = Vec::new();
    let mut next = Some(first);
    while let Some(step) = next.take() {
        match step {
            Remedy::Trim(place) => draft.nudge(slot, place),
            Remedy::Stay(place, rivals) => {
                draft.set(slot, Some(place));
                rivals.iter().for_each(|&rival| delay(draft, rival));
                gave_way.extend(rivals);
                // On a flat layer it may still overlap others by rounding.
                if !draft.rules().has_active_ranges() && !draft.is_stopped() {
                    next = remedy(draft, slot);
                }
            }
            Remedy::GiveWay => draft.set(slot, None),
            Remedy::Leave => {
                draft.set(slot, None);
                draft.notes.origins.insert(slot, Origin::Open);
            }
        }
    }
    gave_way
}

/// Takes back each return that has left a label less than its hysteresis. The search gives it that much, but a neighbour
/// that was out of the way then may be back.
pub(super) fn enforce_hysteresis(draft: &mut Draft) {
    if draft.rules().settings.hysteresis_length() == 0.0 {
        return;
    }
    let mut slots: Vec<_> = draft.notes.origins.slots().collect();
    draft.sort_by_rank(&mut slots);
    for slot in slots.into_iter().rev() {
        if draft.is_stopped() {
            return;
        }
        let Some((site, place)) = shown(draft, slot) else { continue };
        let from_before = match draft.notes.origins.get(slot) {
            Some(Origin::Hidden) => None,
            Some(Origin::At(previous)) if previous.from > place.from => Some(previous.from),
            _ => continue,
        };
        let Some(margins) = draft.margins(slot).filter(|margins| margins.hysteresis > 0.0) else { continue };
        let vicinity =
            Vicinity::of_shape(draft.space, slot, site, &place).with_margins(Margins { foresight: 0.0, ..margins });
        let is_allowed = |step| {
            from_before.is_some_and(|from| step >= from)
                || vicinity.candidate(place.variant, step).is_free(&place.shape, |_| true)
        };
        let from = draft.rules().steps.next(place.from, is_allowed);
        draft.set(slot, from.map(|from| Place { from, ..place }));
    }
}

/// Has a label wait until its place is free. It is hidden if that never happens.
pub(super) fn delay(draft: &mut Draft, slot: Slot) {
    let Some((site, place)) = shown(draft, slot) else { return };
    let from = draft.rules().has_active_ranges().then(|| {
        let vicinity = Vicinity::of_shape(draft.space, slot, site, &place);
        draft
            .rules()
            .steps
            .next(place.from, |step| vicinity.candidate(place.variant, step).is_free(&place.shape, |_| true))
    });
    draft.set(slot, from.flatten().map(|from| Place { from, ..place }));
}

fn remedy(draft: &Draft, slot: Slot) -> Option<Remedy> {
    let (site, place) = shown(draft, slot)?;
    let vicinity = Vicinity::of_shape(draft.space, slot, site, &place);
    let (candidate, tolerance) = (vicinity.at(&place), site.tolerance(draft.rules()));
    let is_clear = candidate.is_clear(&place.shape);
    let mut grazed = Vec::new();
    let is_free = is_clear
        && candidate.has_clear_line(&place.shape)
        && candidate
            .obstructions(&place.shape, |other| {
                let grazing = other.area.filter(|area| place.shape.trimmed(area, tolerance).is_some());
                grazed.extend(grazing.map(|area| (other.slot, area)));
                stop_if(grazing.is_none())
            })
            .is_continue();
    if is_free {
        // With active ranges, what is rounding at one zoom is nothing at the next.
        return if draft.rules().has_active_ranges() { None } else { trim(place, grazed, tolerance) };
    }
    let is_free_from = |step| vicinity.candidate(place.variant, step).is_free(&place.shape, yields_to(site, &place));
    let Some(from) = draft.rules().steps.next(place.from, is_free_from) else {
        return Some(if is_clear { Remedy::GiveWay } else { Remedy::Leave });
    };
    let rivals = vicinity.candidate(place.variant, from).rivals(&place.shape.grown(-tolerance, -tolerance));
    let helps = from > place.from || !rivals.is_empty();
    Some(if helps { Remedy::Stay(Place { from, ..place }, rivals) } else { Remedy::GiveWay })
}

/// Draws a label's edges back from the areas that it overlaps by rounding.
fn trim(place: Place, mut grazed: Vec<(Slot, Rect)>, tolerance: f64) -> Option<Remedy> {
    sort::by_key(&mut grazed, |(slot, _)| *slot);
    let mut shape = place.shape;
    for (_, area) in grazed {
        if area.overlaps(&shape) {
            match shape.trimmed(&area, tolerance).filter(|trimmed| trimmed.deviation(&place.shape) <= tolerance) {
                Some(trimmed) => shape = trimmed,
                None => return Some(Remedy::GiveWay),
            }
        }
    }
    (shape != place.shape).then_some(Remedy::Trim(Place { shape, ..place }))
}

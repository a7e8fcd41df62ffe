//! Cuts a bounded problem out of a flat layer or a screen, and turns its solution into moves.
//!
//! Whatever moves in a window stays inside its zone, so windows whose zones are disjoint can be
//! solved at the same time, and the result does not depend on the order.

use std::cmp::Reverse;

use crate::engine::{
    label::{Key, Place, Site, Standing, Step, Variant},
    repair::draft::Move,
    room::{Candidate, Influence, LabelSpace, Layer, Margins, Vicinity},
};
use crate::geometry::{Point, Rect, Track, Tracks, pile_of, z_curve};
use crate::model::Slot;
use crate::solve::{Item, Labeling, Previous, Problem};
use crate::sort;

/// For each effort, how many hidden labels of a pile take part. The lighter ones hardly ever win.
pub(in crate::engine) const PILE_DEPTH: [usize; 3] = [3, 6, 16];

/// The share of its weight that a label puts at stake in a window, if it would find a place outside it.
const REFUGEE_STAKE: f64 = 0.25;

/// A site's anchor, and the shift that brings it into the zone from across the date line.
pub(in crate::engine) type Member = (Key, Point);

/// Which hidden labels take part in a window.
pub(in crate::engine) enum Choice {
    /// Of those of about one size at about one spot, only the best few do. So a pile costs no more than a crowd.
    All {
        pile_depth: usize,
    },
    /// The `most` highest in rank. The search tries to show those in `focus`, which is sorted.
    Best {
        focus: Vec<Slot>,
        most: usize,
    },
    Only(Vec<Key>),
}

/// The sites whose reach meets a zone, in any order.
pub(in crate::engine) fn members(layer: &Layer, zone: &Rect, hidden: &Choice) -> Vec<Member> {
    let (rules, mut members) = (&layer.rules, Vec::with_capacity(64));
    for standing in [Standing::Inherited, Standing::Shown] {
        layer.each_near(standing, &Influence::of_ground(*zone), |key, site, shift| {
            if shift == Point::default() || rules.lens.crosses_date_line(&site.reach(key.1, rules)) {
                members.push((key, shift));
            }
        });
    }
    match hidden {
        Choice::All { .. } => layer.each_near(Standing::Hidden, &Influence::of_ground(*zone), |key, _, shift| {
            if shift == Point::default() {
                members.push((key, shift));
            }
        }),
        Choice::Best { most, .. } => {
            members.extend(best_hidden(layer, zone, *most, |_| true).map(|key| (key, Point::default())));
        }
        Choice::Only(keys) => {
            let still_hidden = keys.iter().filter(|key| layer.standing(key.0) == Some(Standing::Hidden));
            members.extend(still_hidden.map(|&key| (key, Point::default())));
        }
    }
    members
}

/// Of the hidden labels that `count` and whose reach meets an area, the `most` highest in rank, in any order.
pub(super) fn best_hidden(
    layer: &Layer,
    area: &Rect,
    most: usize,
    counts: impl Fn(&Site) -> bool,
) -> impl Iterator<Item = Key> {
    // A city may hide thousands, so the list is cut down whenever it has doubled, and what ranks below the cut stays out.
    let (mut best, mut cut) = (Vec::new(), None);
    let cut_down = |best: &mut Vec<_>| {
        let first_left_out = (best.len() > most).then(|| *best.select_nth_unstable(most).1);
        best.truncate(most);
        first_left_out
    };
    layer.each_near(Standing::Hidden, &Influence::of_ground(*area), |key, site, shift| {
        let entry = (Reverse(site.rank()), key);
        if shift == Point::default() && cut.is_none_or(|cut| entry < cut) && !site.is_curved() && counts(site) {
            best.push(entry);
            if best.len() > 2 * most {
                cut = cut_down(&mut best);
            }
        }
    });
    cut_down(&mut best);
    best.into_iter().map(|(_, key)| key)
}

/// What a window is told about a variant of a label.
#[derive(Clone, Copy)]
pub(in crate::engine) struct History {
    /// What a viewer last saw of it.
    pub previous: Previous,
    /// What it needs anywhere else. Unset if it may not move.
    pub margins: Option<Margins>,
}

#[derive(Clone, Copy)]
struct Participant<'a> {
    slot: Slot,
    variant: Variant,
    site: &'a Site,
    shift: Point,
}

impl<'a> Participant<'a> {
    /// A label where it stands.
    fn shown(slot: Slot, site: &'a Site, shift: Point) -> Option<Self> {
        Some(Self { slot, variant: site.place?.variant, site, shift })
    }

    fn point(&self) -> Point {
        self.site.point(self.variant.anchor).plus(self.shift)
    }

    fn identity(&self) -> (Slot, Variant, u64) {
        (self.slot, self.variant, (self.shift.x + 0.0).to_bits())
    }

    fn may_move(&self) -> bool {
        self.shift == Point::default() && !self.site.is_held() && !self.site.has_leader()
    }
}

pub(in crate::engine) struct Window {
    pub problem: Problem,
    /// For each item, whose it is, and how much larger its tracks are than its shapes.
    keys: Vec<(Slot, Variant, f64)>,
    step: Step,
}

impl Window {
    pub fn new(
        space: &dyn LabelSpace,
        zone: Rect,
        members: Vec<Member>,
        hidden: &Choice,
        history: impl Fn(Slot, Variant) -> History,
    ) -> Self {
        let (layer, rules) = (space.layer(), &space.layer().rules);
        let participants = participants(layer, members, hidden);
        let is_plain =
            participants.iter().all(|one| one.site.is_plain() || one.site.base(one.slot, one.variant).is_plain());
        let (mut problem, mut keys) = (Problem::default(), Vec::with_capacity(participants.len()));
        problem.items.reserve(participants.len());
        problem.tracks.reserve(4 * participants.len());
        if !is_plain {
            problem.bases.reserve(participants.len());
        }
        let hidden_tiers = participants.iter().filter(|one| one.site.place.is_none()).map(|one| one.site.tier());
        let highest_to_move = match hidden_tiers.max() {
            Some(tier) if rules.budget.holds_higher_tiers => tier,
            _ => i64::MAX,
        };
        // The date line's other side belongs to other windows.
        let fits = |rect: &Rect| zone.contains(rect) && !rules.lens.crosses_date_line(rect);
        for participant @ Participant { slot, variant, site, shift } in participants {
            let History { previous, margins } = history(slot, variant);
            let base = site.base(slot, variant).shifted(shift);
            let is_inside = site.place.is_none_or(|place| fits(&site.bounds(place.variant, &place.shape)));
            let is_free = margins.is_some()
                && participant.may_move()
                && site.tier() <= highest_to_move
                && is_inside
                && base.bounds().is_none_or(|bounds| fits(&bounds));
            let margins @ Margins { hysteresis, .. } = margins.unwrap_or_default();
            let vicinity = Vicinity::new(space, slot, site, site.anchors(), rules.steps.max).with_margins(margins);
            let candidate = vicinity.candidate(variant, rules.steps.max);
            let mut tracks = if is_free { candidate.tracks() } else { Tracks::new() };
            candidate.cut_lines(&mut tracks, |_| true);
            let shown = site.place.filter(|place| place.variant == variant).map(|place| place.shape.shifted(shift));
            let mut reach = site.reach_of(variant, rules).shifted(shift);
            if hysteresis > 0.0 {
                tracks.iter_mut().for_each(|track| *track = track.grown(hysteresis));
                reach = reach.grown(hysteresis, hysteresis);
            }
            let margin = base.group.marker_margin;
            if !fits(&reach) {
                tracks.retain(|track| {
                    let inside = track
                        .inside(&zone.grown(-margin, -margin))
                        .filter(|inside| fits(&inside.sweep().grown(margin, margin)));
                    *track = inside.unwrap_or(*track);
                    inside.is_some()
                });
                let shapes = tracks.iter().map(Track::sweep).chain(shown).map(|area| area.grown(margin, margin));
                reach = Rect::enclosing(shapes.chain(base.bounds())).unwrap_or(reach);
            }
            if tracks.is_empty() && shown.is_none() {
                continue;
            }
            let previous = match previous {
                Previous::At(shape)
                    if fits(&shape.grown(margin, margin))
                        && (shown == Some(shape) || is_off_lines(candidate, &shape)) =>
                {
                    reach = reach.union(&shape.grown(margin, margin));
                    Previous::At(shape)
                }
                Previous::At(_) => Previous::Open,
                other => other,
            };
            let is_focus = match hidden {
                Choice::All { .. } => true,
                Choice::Best { focus, .. } => focus.binary_search(&slot).is_ok(),
                Choice::Only(_) => site.place.is_none(),
            };
            let is_small = matches!(hidden, Choice::Best { .. });
            let stake =
                if is_small && is_free && has_refuge(&vicinity, site, &zone, layer) { REFUGEE_STAKE } else { 1.0 };
            let weight = (stake * space.weight_factor(slot) * site.weight_of(variant)).min(f64::MAX);
            problem.push(Item { reach, weight, tier: site.tier(), shown, previous, is_focus, tracks: 0..0 }, &tracks);
            keys.push((slot, variant, hysteresis));
            if !is_plain {
                problem.bases.push(if previous == Previous::Hidden && shown.is_none() {
                    candidate.base()
                } else {
                    base
                });
            }
        }
        layer.count_work(keys.len() as u64);
        Self { problem, keys, step: rules.steps.max }
    }

    /// The sites that may move.
    pub fn free_slots(&self) -> impl Iterator<Item = Slot> {
        (0..self.keys.len()).filter(|&i| self.problem.is_free(i)).map(|i| self.keys[i].0)
    }

    /// The moves that lead from the layer's labels to `labeling`. A label that changes its variant has two.
    pub fn moves(&self, labeling: &Labeling) -> Vec<Move> {
        let mut moves = Vec::new();
        for (i, (&(slot, variant, hysteresis), &shape)) in self.keys.iter().zip(labeling).enumerate() {
            if self.problem.is_free(i) && shape != self.problem.items[i].shown {
                let is_back = shape.is_some_and(|shape| self.problem.items[i].previous == Previous::At(shape));
                let margin = if is_back { 0.0 } else { hysteresis };
                let place = |shape: Rect| Place { shape: shape.grown(-margin, -margin), variant, from: self.step };
                moves.push(Move { slot, to: shape.map(place) });
            }
        }
        moves
    }
}

/// Whether a shown label has room at another of its anchors, beyond the zone. Settling takes it there if it is evicted.
fn has_refuge(vicinity: &Vicinity, site: &Site, zone: &Rect, layer: &Layer) -> bool {
    let is_beyond = |&anchor: &u32| !site.reach(anchor, &layer.rules).meets(zone);
    let has_room = |anchor| !vicinity.candidate(Variant::at(anchor), layer.rules.steps.max).room(|_| true).is_empty();
    site.place.is_some() && site.anchors().len() > 1 && site.anchors().filter(is_beyond).any(has_room)
}

fn is_off_lines(candidate: Candidate, shape: &Rect) -> bool {
    let mut tracks = Tracks::from_slice(&[Track::fixed(*shape)]);
    Candidate { margins: Margins::default(), ..candidate }.cut_lines(&mut tracks, |_| true);
    !tracks.is_empty()
}

/// The members' variants, with piles thinned and with all that they are linked to, along a Z curve.
fn participants<'a>(layer: &'a Layer, members: Vec<Member>, choice: &Choice) -> Vec<Participant<'a>> {
    let (mut all, mut hidden) = (Vec::with_capacity(members.len()), Vec::new());
    for ((slot, anchor), shift) in members {
        let Some(site) = layer.site(slot).filter(|site| !site.is_curved()) else { continue };
        match Participant::shown(slot, site, shift) {
            None => hidden.push(Participant { slot, variant: Variant::at(anchor), site, shift }),
            Some(shown) if site.is_plain() || !shown.may_move() => all.push(shown),
            Some(shown) => all.extend(site.variants().map(|variant| Participant { variant, ..shown })),
        }
    }
    if let Choice::All { pile_depth } = *choice
        && hidden.len() / 4 > pile_depth
    {
        thin_piles(&mut hidden, pile_depth);
    }
    for one in hidden {
        all.extend(one.site.variants_at(one.variant.anchor).map(|variant| Participant { variant, ..one }));
    }
    add_namesakes(layer, &mut all);
    if all.len() <= 64 {
        sort::unstable_by_key(&mut all, Participant::identity);
    } else {
        let along = z_curve(&mut all.iter().map(Participant::point));
        sort::by_cached_key(&mut all, |one| (along(one.point()), one.slot, one.variant));
    }
    all
}

/// Adds the shown labels whose texts the participants might repeat. Most lie outside the zone, and so cannot move.
fn add_namesakes<'a>(layer: &'a Layer, all: &mut Vec<Participant<'a>>) {
    let count = all.len();
    for k in 0..count {
        let Participant { slot, variant, site, .. } = all[k];
        let Some(text) = site.text_of(variant).filter(|_| !site.is_held()) else { continue };
        for standing in [Standing::Inherited, Standing::Shown] {
            let others = layer
                .namesakes(standing, text, site.point(variant.anchor))
                .filter(|(key, other, _)| key.0 != slot && !other.is_curved());
            all.extend(others.filter_map(|((slot, _), site, shift)| Participant::shown(slot, site, shift)));
        }
    }
    if all.len() > count {
        sort::unstable_by_key(all, Participant::identity);
        all.dedup_by_key(|one| one.identity());
    }
}

/// Keeps the `depth` best of each pile. Among the heavy, a short label is the more likely to fit.
fn thin_piles(hidden: &mut Vec<Participant>, depth: usize) {
    let mut piles: Vec<_> = hidden.iter().map(|one| pile_of(one.point(), one.site.size)).zip(0..).collect();
    sort::ascending(&mut piles);
    let rank = |&(_, k): &(u64, usize)| {
        let Participant { slot, variant, site, .. } = hidden[k];
        (Reverse((site.tier(), (site.weight / site.size.width.sqrt()).to_bits())), slot, variant.anchor)
    };
    let mut kept = Vec::with_capacity(hidden.len());
    for pile in piles.chunk_by_mut(|a, b| a.0 == b.0) {
        if pile.len() > depth {
            pile.select_nth_unstable_by_key(depth, rank);
        }
        kept.extend(pile.iter().take(depth).map(|&(_, k)| hidden[k]));
    }
    *hidden = kept;
}

//! Cuts a bounded problem out of a layer, and turns its solution into moves.
//!
//! Whatever moves in a window stays inside its zone, so windows whose zones are disjoint can be
//! solved at the same time, and the result does not depend on the order.

use std::cmp::Reverse;

use super::{
    draft::Move,
    layer::{Key, Layer},
    room::Candidate,
    site::{Place, Site, Standing},
};
use crate::geometry::{Point, Rect, Track, Tracks, pile_of, z_curve};
use crate::model::Slot;
use crate::solve::{Item, Labeling, Previous, Problem};

/// For each effort, how many hidden labels of a pile take part. The lighter ones hardly ever win.
pub(super) const PILE_DEPTH: [usize; 3] = [3, 6, 16];

/// The share of its weight that a label puts at stake in a window, if it would find a place outside it.
const REFUGEE_STAKE: f64 = 0.25;

/// A site's anchor, and the shift that brings it into the zone from across the date line.
pub(super) type Member = (Key, Point);

/// Which hidden labels take part in a window.
pub(super) enum Choice {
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
pub(super) fn members(layer: &Layer, zone: &Rect, hidden: &Choice) -> Vec<Member> {
    let (rules, mut members) = (layer.rules(), Vec::with_capacity(64));
    for standing in [Standing::Inherited, Standing::Shown] {
        layer.each_near(standing, zone, |key, site, shift| {
            if shift == Point::default() || rules.lens.crosses_date_line(&site.reach(key.1, rules)) {
                members.push((key, shift));
            }
        });
    }
    match hidden {
        Choice::All { .. } => layer.each_near(Standing::Hidden, zone, |key, _, shift| {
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
    layer.each_near(Standing::Hidden, area, |key, site, shift| {
        let entry = (Reverse(site.rank()), key);
        if shift == Point::default() && cut.is_none_or(|cut| entry < cut) && counts(site) {
            best.push(entry);
            if best.len() > 2 * most {
                cut = cut_down(&mut best);
            }
        }
    });
    cut_down(&mut best);
    best.into_iter().map(|(_, key)| key)
}

#[derive(Clone, Copy)]
struct Participant<'a> {
    key: Key,
    site: &'a Site,
    shift: Point,
}

impl Participant<'_> {
    fn point(&self) -> Point {
        self.site.point(self.key.1).plus(self.shift)
    }

    fn identity(&self) -> (Key, u64) {
        (self.key, (self.shift.x + 0.0).to_bits())
    }
}

pub(super) struct Window {
    pub problem: Problem,
    /// For each item, its anchor, and how much larger its tracks are than its shapes.
    keys: Vec<(Key, f64)>,
}

impl Window {
    /// `history` says what a viewer last saw of a label, and what room it needs to spare anywhere else.
    pub fn new(
        layer: &Layer,
        zone: Rect,
        members: Vec<Member>,
        hidden: &Choice,
        may_move: impl Fn(Slot) -> bool,
        history: impl Fn(Key) -> (Previous, f64),
    ) -> Self {
        let (rules, participants) = (layer.rules(), participants(layer, members, hidden));
        let is_plain = participants.iter().all(|one| one.site.base(one.key.0, one.key.1).is_plain());
        let (mut problem, mut keys) = (Problem::default(), Vec::with_capacity(participants.len()));
        problem.items.reserve(participants.len());
        problem.tracks.reserve(4 * participants.len());
        // The anchors of a site often follow one another, and then its refuge is looked for once.
        let mut last_refuge: Option<(Slot, bool)> = None;
        let mut has_refuge = |slot: Slot, site: &Site| {
            let known = last_refuge.filter(|(last, _)| *last == slot);
            last_refuge.insert(known.unwrap_or_else(|| (slot, has_refuge(layer, slot, site, &zone)))).1
        };
        // The date line's other side belongs to other windows.
        let fits = |rect: &Rect| zone.contains(rect) && !rules.lens.crosses_date_line(rect);
        for Participant { key: key @ (slot, anchor), site, shift } in participants {
            let base_fits = |anchor| site.base(slot, anchor).bounds().is_none_or(|bounds| fits(&bounds));
            let is_inside = site.place.is_none_or(|place| fits(&place.shape) && base_fits(place.anchor));
            let is_free = shift == Point::default()
                && !site.is_held()
                && !site.has_leader()
                && is_inside
                && base_fits(anchor)
                && may_move(slot);
            let (previous, spare) = history(key);
            let candidate = Candidate::new(layer, key, site).with_spare(spare);
            let mut tracks = if is_free { candidate.tracks() } else { Tracks::new() };
            candidate.cut_lines(&mut tracks, |_| true);
            let shown = site.place.filter(|place| place.anchor == anchor).map(|place| place.shape.shifted(shift));
            let (base, mut reach) = (site.base(slot, anchor).shifted(shift), site.reach(anchor, rules).shifted(shift));
            if spare > 0.0 {
                tracks.iter_mut().for_each(|track| *track = track.grown(spare));
                reach = reach.grown(spare, spare);
            }
            if !fits(&reach) {
                tracks.retain(|track| {
                    let inside = track.inside(&zone).filter(|inside| fits(&inside.sweep()));
                    *track = inside.unwrap_or(*track);
                    inside.is_some()
                });
                reach =
                    Rect::enclosing(tracks.iter().map(Track::sweep).chain(shown).chain(base.bounds())).unwrap_or(reach);
            }
            if tracks.is_empty() && shown.is_none() {
                continue;
            }
            let previous = match previous {
                Previous::At(shape) if fits(&shape) && (shown == Some(shape) || is_off_lines(candidate, &shape)) => {
                    reach = reach.union(&shape);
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
            let stake = if is_small && is_free && has_refuge(slot, site) { REFUGEE_STAKE } else { 1.0 };
            let (weight, tier) = (stake * site.weight_at(anchor), site.tier());
            problem.push(Item { reach, weight, tier, shown, previous, is_focus, tracks: 0..0 }, &tracks);
            keys.push((key, spare));
            if !is_plain {
                problem.bases.push(base);
            }
        }
        layer.count_work(keys.len() as u64);
        Self { problem, keys }
    }

    /// The sites that may move.
    pub fn free_slots(&self) -> impl Iterator<Item = Slot> {
        (0..self.keys.len()).filter(|&i| self.problem.is_free(i)).map(|i| self.keys[i].0.0)
    }

    /// The moves that lead from the layer's labels to `labeling`. A label that changes anchor has two.
    pub fn moves(&self, labeling: &Labeling) -> Vec<Move> {
        let mut moves = Vec::new();
        for (i, (&((slot, anchor), spare), &shape)) in self.keys.iter().zip(labeling).enumerate() {
            if self.problem.is_free(i) && shape != self.problem.items[i].shown {
                let is_back = shape.is_some_and(|shape| self.problem.items[i].previous == Previous::At(shape));
                let spare = if is_back { 0.0 } else { spare };
                moves.push(Move { slot, to: shape.map(|shape| Place { shape: shape.grown(-spare, -spare), anchor }) });
            }
        }
        moves
    }
}

/// Whether a shown label has room at another of its points, beyond the zone. Settling takes it there if it is evicted.
fn has_refuge(layer: &Layer, slot: Slot, site: &Site, zone: &Rect) -> bool {
    let is_beyond = |&anchor: &u32| !site.reach(anchor, layer.rules()).meets(zone);
    let has_room = |anchor| !Candidate::new(layer, (slot, anchor), site).room(|_| true).is_empty();
    site.place.is_some() && site.points().len() > 1 && site.points().filter(is_beyond).any(has_room)
}

fn is_off_lines(candidate: Candidate<&Layer>, shape: &Rect) -> bool {
    let mut tracks = Tracks::from_slice(&[Track::fixed(*shape)]);
    candidate.with_spare(0.0).cut_lines(&mut tracks, |_| true);
    !tracks.is_empty()
}

/// The members with their piles thinned, and with all that they are linked to, along a Z curve.
fn participants<'a>(layer: &'a Layer, members: Vec<Member>, choice: &Choice) -> Vec<Participant<'a>> {
    let (mut all, mut hidden) = (Vec::with_capacity(members.len()), Vec::new());
    for (key @ (slot, _), shift) in members {
        let Some(site) = layer.site(slot) else { continue };
        if site.place.is_none() {
            hidden.push(Participant { key, site, shift });
        } else if shift == Point::default() && !site.is_held() && !site.has_leader() {
            all.extend(site.anchors().map(|anchor| Participant { key: (slot, anchor), site, shift }));
        } else {
            all.push(Participant { key, site, shift });
        }
    }
    if let Choice::All { pile_depth } = *choice
        && hidden.len() / 4 > pile_depth
    {
        thin_piles(&mut hidden, pile_depth);
    }
    all.append(&mut hidden);
    add_namesakes(layer, &mut all);
    if all.len() <= 64 {
        all.sort_unstable_by_key(Participant::identity);
    } else {
        let along = z_curve(&mut all.iter().map(Participant::point));
        all.sort_by_cached_key(|one| (along(one.point()), one.key));
    }
    all
}

/// Adds the shown labels whose texts the participants might repeat. Most lie outside the zone, and so cannot move.
fn add_namesakes<'a>(layer: &'a Layer, all: &mut Vec<Participant<'a>>) {
    let count = all.len();
    for k in 0..count {
        let Participant { key, site, .. } = all[k];
        let Some(text) = site.text().filter(|_| !site.is_held()) else { continue };
        for standing in [Standing::Inherited, Standing::Shown] {
            let others = layer.namesakes(standing, text, site.point(key.1)).filter(|(other, ..)| other.0 != key.0);
            all.extend(others.map(|(key, site, shift)| Participant { key, site, shift }));
        }
    }
    if all.len() > count {
        all.sort_unstable_by_key(Participant::identity);
        all.dedup_by_key(|one| one.identity());
    }
}

/// Keeps the `depth` best of each pile. Among the heavy, a short label is the more likely to fit.
fn thin_piles(hidden: &mut Vec<Participant>, depth: usize) {
    let mut piles: Vec<_> = hidden.iter().map(|one| pile_of(one.point(), one.site.size)).zip(0..).collect();
    piles.sort_unstable();
    let rank = |&(_, k): &(u64, usize)| {
        let Participant { key, site, .. } = hidden[k];
        (Reverse((site.tier(), (site.weight / site.size.width.sqrt()).to_bits())), key)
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

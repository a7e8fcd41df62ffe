//! Cuts a bounded problem out of a layer, and writes its solution back.
//!
//! Whatever moves in a window stays inside its zone, so windows whose zones are disjoint can be
//! solved at the same time, and the result does not depend on the order.

use std::cmp::Reverse;

use super::{
    layer::{Home, Key, Layer},
    site::{Place, Site},
};
use crate::geometry::{Point, Rect, Track, Tracks, z_curve};
use crate::model::Slot;
use crate::solve::{Item, Labeling, Past, Problem, Ties};

/// A site's anchor, and the shift that brings it into the zone from across the date line.
pub(super) type Member = (Key, Point);

/// A label that the search wants elsewhere.
pub(super) struct Move {
    pub slot: Slot,
    pub from: Option<Place>,
    pub to: Option<Place>,
}

pub(super) struct Window {
    pub problem: Problem,
    keys: Vec<Key>,
    /// Where each item's site stood when the window was cut.
    places: Vec<Option<Place>>,
}

/// Which labels a window lets move.
pub(super) struct Cut<'a> {
    pub zone: Rect,
    /// Of hidden labels of about one size at about one spot, only so many of the highest rank take part.
    /// So a pile costs no more than a crowd.
    pub depth: usize,
    /// The same for the whole window.
    pub most_hidden: usize,
    /// Whether labels are drawn to where they stood before the batch.
    pub homesick: bool,
    /// Whether a site may move; and if so, whether it is eager.
    pub role: &'a (dyn Fn(Slot, &Site) -> Option<bool> + Sync),
}

impl Window {
    /// `members` are the sites whose reach meets the zone, in any order.
    pub fn new(layer: &Layer, members: Vec<Member>, cut: &Cut) -> Self {
        let (rules, members) = (&layer.rules, arranged(layer, members, cut));
        let tied = members.iter().any(|(_, site, _)| site.has_ties());
        let mut window = Self {
            problem: Problem::default(),
            keys: Vec::with_capacity(members.len()),
            places: Vec::with_capacity(members.len()),
        };
        window.problem.repeat_distance = rules.settings.repeat_distance;
        window.problem.items.reserve(members.len());
        window.problem.tracks.reserve(4 * members.len());
        // The date line's other side belongs to other windows.
        let fits = |rect: &Rect| cut.zone.contains(rect) && !rules.lens.crosses_date_line(rect);
        for (key @ (slot, anchor), site, shift) in members {
            let shown = site.place.filter(|place| place.anchor == anchor).map(|place| place.shape.shifted(shift));
            let has_room = |anchor| site.aura(anchor, rules).is_none_or(|aura| fits(&aura));
            let is_inside = site.place.is_none_or(|place| fits(&place.shape) && has_room(place.anchor));
            let is_loose = shift == Point::default() && !site.is_held() && is_inside && has_room(anchor);
            let role = is_loose.then(|| (cut.role)(slot, site)).flatten();
            let mut tracks = if role.is_some() { layer.tracks(key, site) } else { Tracks::new() };
            let mut reach = site.reach(anchor, rules).shifted(shift);
            if !fits(&reach) {
                tracks = tracks.iter().filter_map(|t| t.inside(&cut.zone)).filter(|t| fits(&t.sweep())).collect();
                let parts = tracks.iter().map(Track::sweep).chain(shown);
                reach =
                    Rect::enclosing(parts.chain(site.aura(anchor, rules).map(|a| a.shifted(shift)))).unwrap_or(reach);
            }
            if tracks.is_empty() && shown.is_none() {
                continue;
            }
            let past = match (layer.home(slot, site), layer.homes.get(slot)) {
                _ if !cut.homesick => Past::Open,
                (Some(home), _) if home.anchor == anchor && fits(&home.shape) => {
                    reach = reach.union(&home.shape);
                    Past::At(home.shape)
                }
                (None, None | Some(Home::Hidden)) => Past::Hidden,
                _ => Past::Open,
            };
            let (weight, tier, eager) = (site.weight, site.tier(), role == Some(true));
            window.problem.push(Item { reach, weight, tier, shown, past, eager, tracks: 0..0 }, &tracks);
            window.keys.push(key);
            window.places.push(site.place);
            if tied {
                let (point, marker) = (site.point(anchor).plus(shift), site.marker(anchor).map(|m| m.shifted(shift)));
                window.problem.ties.push(Ties { feature: slot, point, marker, text: site.text().cloned() });
            }
        }
        window.join_twins();
        layer.count_work(window.keys.len() as u64);
        window
    }

    /// The anchors of one feature exclude each other, so their reaches have to meet.
    fn join_twins(&mut self) {
        let mut twins: Vec<_> = (0..self.problem.ties.len()).filter(|&i| self.problem.is_free(i)).collect();
        twins.sort_unstable_by_key(|&i| self.keys[i]);
        for twins in twins.chunk_by(|&a, &b| self.keys[a].0 == self.keys[b].0) {
            let joint = Rect::enclosing(twins.iter().map(|&i| self.problem.items[i].reach)).unwrap_or_default();
            twins.iter().for_each(|&i| self.problem.items[i].reach = joint);
        }
    }

    /// The sites that may move.
    pub fn loose(&self) -> impl Iterator<Item = Slot> {
        (0..self.keys.len()).filter(|&i| self.problem.is_free(i)).map(|i| self.keys[i].0)
    }

    /// The moves that lead from the layer's labels to `labeling`.
    pub fn moves(&self, labeling: &Labeling) -> Vec<Move> {
        let changed =
            (0..labeling.len()).filter(|&i| self.problem.is_free(i) && labeling[i] != self.problem.items[i].shown);
        let to_move = |i: usize| {
            let (slot, anchor) = self.keys[i];
            Move { slot, from: self.places[i], to: labeling[i].map(|shape| Place { shape, anchor }) }
        };
        let mut moves: Vec<_> = changed.map(to_move).collect();
        // A label that changes anchor has two moves. The one that shows it counts.
        moves.sort_unstable_by_key(|step| (step.slot, step.to.is_none()));
        moves.dedup_by_key(|step| step.slot);
        moves
    }
}

/// Adds the other anchors of shown labels, drops surplus hidden ones, and sorts along a Z curve.
fn arranged<'a>(layer: &'a Layer, members: Vec<Member>, cut: &Cut) -> Vec<(Key, &'a Site, Point)> {
    let (mut all, mut hidden) = (Vec::with_capacity(members.len()), Vec::new());
    for (key @ (slot, anchor), shift) in members {
        let Some(site) = layer.site(slot) else { continue };
        if site.place.is_some() {
            let may_change = shift == Point::default() && site.anchors().len() > 1;
            let anchors = if may_change { site.anchors() } else { anchor..anchor + 1 };
            all.extend(anchors.map(|anchor| ((slot, anchor), site, shift)));
        } else if shift == Point::default() {
            hidden.push((key, site, shift));
        }
    }
    if hidden.len() > cut.most_hidden {
        hidden.select_nth_unstable_by_key(cut.most_hidden, |&(key, site, _)| (Reverse(site.rank()), key));
        hidden.truncate(cut.most_hidden);
    }
    if hidden.len() / 4 > cut.depth {
        hidden = thinned(hidden, cut.depth);
    }
    all.append(&mut hidden);
    let point = |&((_, anchor), site, shift): &(Key, &Site, Point)| site.point(anchor).plus(shift);
    if all.len() <= 64 {
        all.sort_unstable_by_key(|member| (member.0, member.2.x.to_bits()));
        return all;
    }
    let along = z_curve(&mut all.iter().map(point));
    all.sort_by_cached_key(|member| (along(point(member)), member.0));
    all
}

/// The `depth` highest in rank of each cell. A label's cell is its size, rounded down to powers of two.
fn thinned(mut hidden: Vec<(Key, &Site, Point)>, depth: usize) -> Vec<(Key, &Site, Point)> {
    let cell = |&((_, anchor), site, _): &(Key, &Site, Point)| {
        let along = |place: f64, length: f64| {
            let exponent = length.to_bits() >> 52;
            ((place / f64::from_bits(exponent << 52)).floor() as i64 as u32).wrapping_add((exponent as u32) << 21)
        };
        u64::from(along(site.point(anchor).x, site.size.width)) << 32
            | u64::from(along(site.point(anchor).y, site.size.height))
    };
    let mut cells: Vec<_> = hidden.iter().map(cell).zip(0..).collect::<Vec<(u64, usize)>>();
    cells.sort_unstable();
    let mut is_kept = vec![true; hidden.len()];
    for pile in cells.chunk_by_mut(|a, b| a.0 == b.0).filter(|pile| pile.len() > depth) {
        let rank = |&(_, k): &(u64, usize)| {
            (Reverse((hidden[k].1.tier(), (hidden[k].1.weight / hidden[k].1.size.width.sqrt()).to_bits())), hidden[k].0)
        };
        pile.select_nth_unstable_by_key(depth, rank);
        pile[depth..].iter().for_each(|&(_, k)| is_kept[k] = false);
    }
    let mut verdicts = is_kept.into_iter();
    hidden.retain(|_| verdicts.next() == Some(true));
    hidden
}

impl Layer {
    pub fn members(&self, zone: &Rect) -> Vec<Member> {
        let mut members = Vec::with_capacity(64);
        for shown in [true, false] {
            self.near(shown, zone, |key, site, shift| {
                if shift == Point::default() || self.rules.lens.crosses_date_line(&site.reach(key.1, &self.rules)) {
                    members.push((key, shift));
                }
            });
        }
        members
    }

    /// Carries out the moves of windows that were solved side by side.
    pub fn commit(&mut self, moves: impl IntoIterator<Item = Move>) {
        for Move { slot, from, to } in moves {
            if self.site(slot).is_some_and(|site| site.place == from) {
                self.set_place(slot, to);
            } else {
                // Another window has shown the feature at another anchor.
                self.freed.extend(to.map(|place| place.shape));
            }
        }
    }
}

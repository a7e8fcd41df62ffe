//! The labeling that the search works on: what is shown, what that is worth, and how to undo it.

use std::ops::Range;

use super::lanes::{Barrier, Lanes, Stretch};
use super::splice::Current;
use crate::geometry::{Point, Rect, Track};
use crate::solve::{Labeling, Previous, Problem, neighbours::Neighbours, reaches::members};

/// The worth of a label that must stay. Ordinary ones are worth at most about 1.
pub(super) const IMMOVABLE: f64 = 1e6;
/// A worth of 1 as a whole number: `IMMOVABLE` still fits, and the least worth still counts.
const GRAINS: f64 = 1e12;

/// Across its whole reach, a label is drawn left or right by this share of its worth, and down or up
/// by a part of that. Among positions that cost about the same, it so takes one that packs tightly.
const PULL: f64 = 0.04;
const UPRIGHT_PULL: f64 = 0.7;

/// Which of its positions an item may be offered.
#[derive(Clone, Copy)]
pub(super) struct Criteria {
    /// Unset for any track.
    pub track: Option<usize>,
    /// An item that is not to be evicted.
    pub spared: usize,
    /// The position has to gain more than this.
    pub floor: f64,
    /// Whether it is drawn to the lower left, or to the upper right.
    pub packs_low: bool,
}

impl Criteria {
    /// Any position that gains, the lower left preferred.
    pub const LOW: Self = Self { track: None, spared: usize::MAX, floor: 0.0, packs_low: true };
}

/// An item's place while it is shown, and what showing it is worth.
#[derive(Clone, Copy, Default)]
struct Placement {
    rect: Rect,
    /// Its worth anywhere but at its previous position, and what that adds.
    worth: f64,
    change_penalty: f64,
    /// Its worth where it stands now.
    value: f64,
}

/// A position for an item, and the estimated gain from putting it there.
#[derive(Clone, Copy)]
pub(super) struct Offer {
    pub rect: Rect,
    pub gain: f64,
}

pub(super) struct Board<'a> {
    problem: &'a Problem,
    neighbours: Neighbours,
    lanes: Vec<Lanes>,
    lanes_of: Vec<Range<u32>>,
    placements: Vec<Placement>,
    shown: Vec<u64>,
    /// The items that may be placed.
    open: Vec<u64>,
    /// The change in total worth since the log was last cleared.
    pub gain: f64,
    /// Each item that changed, with its earlier place.
    pub log: Vec<(u32, Option<Rect>)>,
    /// The number of positions priced so far.
    pub steps: u64,
    /// For each item, the kernel of its tracks and the last label that was seen to overlap that.
    kernels: Vec<(Rect, usize)>,
    blockers: Vec<Barrier>,
    /// The item of each blocker, and whether it is that item's marker.
    owners: Vec<(u32, bool)>,
    stretches: Vec<Stretch>,
}

fn has(set: &[u64], i: usize) -> bool {
    set[i / 64] >> (i % 64) & 1 != 0
}

fn put(set: &mut [u64], i: usize, member: bool) {
    set[i / 64] = set[i / 64] & !(1 << (i % 64)) | u64::from(member) << (i % 64);
}

impl<'a> Board<'a> {
    pub fn new(problem: &'a Problem) -> Self {
        let count = problem.items.len();
        let mut board = Self {
            problem,
            neighbours: Neighbours::new(problem),
            lanes: Vec::with_capacity(count),
            lanes_of: vec![0..0; count],
            placements: vec![Placement::default(); count],
            shown: vec![0; count.div_ceil(64)],
            open: vec![0; count.div_ceil(64)],
            gain: 0.0,
            log: Vec::with_capacity(64),
            steps: 0,
            kernels: (0..count).map(|i| (Track::kernel(problem.tracks_of(i)), i)).collect(),
            blockers: Vec::with_capacity(32),
            owners: Vec::with_capacity(32),
            stretches: Vec::with_capacity(32),
        };
        for (i, item) in problem.items.iter().enumerate() {
            board.set_place(i, item.shown);
        }
        board
    }

    /// Sets what showing an item is worth, and what it adds if the label stays where it was.
    pub fn set_worth(&mut self, i: usize, worth: f64, change_penalty: f64) {
        (self.placements[i].worth, self.placements[i].change_penalty) = (worth, change_penalty);
        self.set_place(i, self.place_of(i));
    }

    pub fn set_open(&mut self, i: usize, may_be_placed: bool) {
        put(&mut self.open, i, may_be_placed);
    }

    pub fn is_shown(&self, i: usize) -> bool {
        has(&self.shown, i)
    }

    pub fn worth(&self, i: usize) -> f64 {
        self.placements[i].worth
    }

    pub fn labeling(&self) -> Labeling {
        (0..self.placements.len()).map(|i| self.place_of(i)).collect()
    }

    /// Goes to another labeling, past the log.
    pub fn adopt(&mut self, labeling: Labeling) {
        for (i, rect) in labeling.into_iter().enumerate() {
            self.set_place(i, rect);
        }
    }

    /// The best position for a hidden item, if it has one that meets the criteria.
    pub fn offer(&mut self, i: usize, Criteria { track: only, spared, floor, packs_low }: Criteria) -> Option<Offer> {
        self.steps += 1;
        let (problem, Placement { worth, change_penalty, .. }) = (self.problem, self.placements[i]);
        let (tracks, reach) = (problem.tracks_of(i), &problem.items[i].reach);
        let shift = Point::new(-reach.x0, -reach.y0);
        let strength = PULL * if packs_low { worth } else { -worth };
        let pull = [strength / reach.width(), strength * UPRIGHT_PULL / reach.height()].map(|pull| pull as f32);
        let worth = worth - self.gather(i, shift, spared, worth + change_penalty - floor)?;
        if self.lanes_of[i].is_empty() {
            let start = self.lanes.len() as u32;
            self.lanes.extend(tracks.chunks(4).map(|four| Lanes::new(four, shift)));
            self.lanes_of[i] = start..self.lanes.len() as u32;
        }
        let (mut least, mut track, mut touched) = (f32::INFINITY, 0, -1.0);
        for (group, lanes) in self.lanes_of[i].clone().enumerate() {
            let [costs, touches] = self.lanes[lanes as usize].cheapest(&self.blockers, pull, &mut self.stretches);
            for lane in 0..4 {
                let number = group * 4 + lane;
                if costs[lane] < least && number < tracks.len() && only.is_none_or(|only| only == number) {
                    (least, track, touched) = (costs[lane], number, touches[lane]);
                }
            }
        }
        let gain = worth - f64::from(least) + strength.min(0.0) * (1.0 + UPRIGHT_PULL);
        if let (Previous::At(previous), None) = (problem.items[i].previous, only) {
            let gain_there = worth + change_penalty - self.cost_of(i, &previous);
            if gain_there >= gain {
                return (gain_there > floor).then_some(Offer { rect: previous, gain: gain_there });
            }
        }
        let track = &tracks[track];
        (gain > floor).then(|| {
            let touched = (touched >= 0.0).then(|| self.rect_of(i, self.owners[touched as usize]).span(track.axis));
            let rect = match packs_low {
                true => track.starting_at(touched.map_or(f64::NEG_INFINITY, |span| span.hi)),
                false => track.ending_at(touched.map_or(f64::INFINITY, |span| span.lo)),
            };
            Offer { rect, gain }
        })
    }

    /// Lists the shown neighbours as blockers. Returns the cost of those that block every position, if it is below `most`.
    #[inline]
    fn gather(&mut self, i: usize, shift: Point, spared: usize, most: f64) -> Option<f64> {
        let Self { problem, neighbours, placements, shown, blockers, owners, kernels, .. } = self;
        let (kernel, cover) = &mut kernels[i];
        blockers.clear();
        owners.clear();
        let mut unavoidable = 0.0;
        for &(block, bits) in neighbours.row(problem, i) {
            for j in members((block, bits & shown[block as usize])) {
                let Placement { rect, value, .. } = &placements[j];
                let cost = if j == spared { IMMOVABLE } else { *value };
                let bases = problem.bases.get(i).zip(problem.bases.get(j));
                let minds_label = bases.is_none_or(|(own, other)| own.group.minds_labels(&other.group));
                if (minds_label && rect.overlaps(kernel)) || problem.excludes(i, j, rect) {
                    (unavoidable, *cover) = (unavoidable + cost, j);
                    if unavoidable >= most {
                        return None;
                    }
                    continue;
                }
                if minds_label && rect.overlaps(&problem.items[i].reach) {
                    blockers.push(Barrier::new(rect, shift, cost));
                    owners.push((j as u32, false));
                }
                if let Some((own, other)) = bases
                    && let Some(marker) = other.marker_for(&own.group)
                    && marker.overlaps(&problem.items[i].reach)
                {
                    blockers.push(Barrier::new(&marker, shift, cost));
                    owners.push((j as u32, true));
                }
            }
        }
        Some(unavoidable)
    }

    /// The rectangle of one of the blockers of `i`.
    #[inline]
    fn rect_of(&self, i: usize, (j, is_marker): (u32, bool)) -> Rect {
        let marker = || self.problem.base(j as usize).marker_for(&self.problem.base(i).group);
        is_marker.then(marker).flatten().unwrap_or(self.placements[j as usize].rect)
    }

    fn cost_of(&self, i: usize, rect: &Rect) -> f64 {
        let hit = self.owners.iter().zip(&self.blockers).filter(|(owner, _)| self.rect_of(i, **owner).overlaps(rect));
        hit.map(|(_, blocker)| f64::from(blocker.cost)).sum()
    }

    /// Shows a hidden item at `rect` and evicts its blockers, unless one of them is immovable.
    pub fn place(&mut self, i: usize, rect: Rect) -> bool {
        let (start, mut log) = (self.log.len(), std::mem::take(&mut self.log));
        self.rivals(i, Some(rect), |j| log.push((j as u32, None)));
        self.log = log;
        if self.log[start..].iter().any(|&(j, _)| !self.problem.is_free(j as usize)) {
            self.log.truncate(start);
            return false;
        }
        for entry in start..self.log.len() {
            let j = self.log[entry].0 as usize;
            self.log[entry].1 = Some(self.placements[j].rect);
            self.gain -= self.placements[j].value;
            put(&mut self.shown, j, false);
        }
        self.log.push((i as u32, None));
        self.set_place(i, Some(rect));
        self.gain += self.placements[i].value;
        true
    }

    /// Starts a new log.
    pub fn begin(&mut self) {
        self.log.clear();
        self.gain = 0.0;
    }

    /// Hides a random neighbour of `i` that may be placed again, and returns it.
    pub fn lift_neighbour(&mut self, i: usize, rng: &mut fastrand::Rng) -> Option<usize> {
        let Self { problem, neighbours, shown, open, .. } = self;
        let near = neighbours
            .row(problem, i)
            .iter()
            .flat_map(|&(block, bits)| members((block, bits & shown[block as usize] & open[block as usize])));
        // The k-th replaces the choice with a chance of one in k, so each is as likely as any other.
        let (j, _) = near.zip(1..).filter(|&(_, k)| rng.u32(..k) == 0).last()?;
        self.log.push((j as u32, self.place_of(j)));
        self.gain -= self.placements[j].value;
        put(&mut self.shown, j, false);
        Some(j)
    }

    /// Goes back to when the log had `length` entries and the gain was `gain`.
    pub fn undo(&mut self, length: usize, gain: f64) {
        while self.log.len() > length
            && let Some((i, rect)) = self.log.pop()
        {
            self.set_place(i as usize, rect);
        }
        self.gain = gain;
    }

    /// Visits the hidden neighbours of `i` that may be placed, and are worth at least `least`.
    #[inline]
    pub fn hidden_around(&mut self, i: usize, least: f64, mut visit: impl FnMut(usize)) {
        for &(block, bits) in self.neighbours.row(self.problem, i) {
            let hidden = members((block, bits & !self.shown[block as usize] & self.open[block as usize]));
            hidden.filter(|&k| self.placements[k].worth >= least).for_each(&mut visit);
        }
    }

    /// Whether the label that last took all of an item's positions still does, and outweighs it. In a
    /// dense map that goes for most hidden items, and this is far quicker than an offer.
    #[inline]
    pub fn is_covered(&self, i: usize) -> bool {
        let (kernel, j) = &self.kernels[i];
        self.is_shown(*j)
            && self.placements[*j].value >= self.placements[i].worth
            && self.placements[*j].rect.overlaps(kernel)
    }

    #[inline]
    fn set_place(&mut self, i: usize, rect: Option<Rect>) {
        put(&mut self.shown, i, rect.is_some());
        if let Some(rect) = rect {
            (self.placements[i].rect, self.placements[i].value) = (rect, self.value_at(i, rect));
        }
    }

    #[inline]
    fn value_at(&self, i: usize, rect: Rect) -> f64 {
        let Placement { worth, change_penalty, .. } = self.placements[i];
        let is_unchanged = change_penalty > 0.0 && self.problem.items[i].previous == Previous::At(rect);
        if is_unchanged { worth + change_penalty } else { worth }
    }
}

impl Current for Board<'_> {
    type Place = Option<Rect>;
    const HIDDEN: Self::Place = None;

    fn place_of(&self, i: usize) -> Option<Rect> {
        self.is_shown(i).then(|| self.placements[i].rect)
    }

    fn worth_at(&self, i: usize, place: Option<Rect>) -> i64 {
        place.map_or(0, |rect| (self.value_at(i, rect) * GRAINS) as i64)
    }

    #[inline]
    fn rivals(&mut self, i: usize, place: Option<Rect>, mut visit: impl FnMut(usize)) {
        let (Some(rect), Self { problem, neighbours, placements, shown, .. }) = (place, self) else { return };
        for &(block, bits) in neighbours.row(problem, i) {
            let near = members((block, bits & shown[block as usize]));
            near.filter(|&j| problem.clash(i, &rect, j, &placements[j].rect)).for_each(&mut visit);
        }
    }
}

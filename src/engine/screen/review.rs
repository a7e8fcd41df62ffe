//! Lets new labels in. A screen does this a few times a second, and between reviews only follows the camera.

use std::{collections::HashSet, sync::atomic::AtomicBool};

use super::frame::Frame;
use crate::engine::entitlement::entitlement;
use crate::geometry::{Point, Rect, Track, Tracks, z_curve};
use crate::solve::{
    Item, Previous, Problem,
    anneal::{self, Plan},
};

/// What a visible change costs at stability 1, as a share of the median weight.
const CHANGE_PENALTY: f64 = 0.3;
/// While the camera moves, a label appears only at a place that will be free this many seconds from now.
pub(super) const FORESIGHT: f64 = 0.6;
/// For each effort: the hidden labels that take part in the search, to each that is shown; and the sweeps.
const SEARCHES: [(f64, f64); 3] = [(0.5, 0.0), (1.0, 2.0), (3.0, 20.0)];

pub(super) enum Claim {
    Granted,
    /// Until a label in the way has been shown for long enough.
    Postponed,
    Refused,
}

/// A hidden label that may appear, and the room that it needs to spare.
#[derive(Clone, Copy)]
pub(super) struct Applicant {
    pub number: usize,
    pub spare: f64,
}

impl Frame<'_> {
    /// `applicants` come in order of rank. Returns whether some label has had to wait for one that has only just appeared.
    pub fn review(&mut self, mut applicants: Vec<Applicant>, seed: u64, stop: &AtomicBool) -> bool {
        let settings = &self.rules.settings;
        let (shown, cap) = (self.shown().count(), settings.max_labels.map_or(usize::MAX, |cap| cap as usize));
        // The search would trade one heavy label for two light ones, which the cap then takes away.
        let is_capped = if shown == 0 { applicants.len() > cap } else { shown >= cap - cap / 5 };
        let pins = applicants.extract_if(.., |one| self.figures[one.number].site.is_held()).collect::<Vec<_>>();
        self.admit(&pins, cap);
        if !is_capped && !applicants.is_empty() {
            let most = (SEARCHES[settings.effort as usize].0 * shown as f64) as usize + 8;
            let is_first = self.figures.iter().all(|figure| !figure.is_shown() || figure.site.is_held());
            self.search(
                &applicants[..if is_first { applicants.len() } else { most.min(applicants.len()) }],
                seed,
                stop,
            );
        }
        let is_held_up = self.admit(&applicants, cap);
        self.trim(cap);
        is_held_up
    }

    /// Hides the lowest in rank beyond a cap.
    pub fn trim(&mut self, cap: usize) {
        let mut shown: Vec<_> = self.shown().collect();
        if shown.len() > cap {
            self.sort_by_rank(&mut shown);
            shown[cap..].iter().for_each(|&number| self.hide(number));
        }
    }

    /// Shows each label that is entitled to a place.
    fn admit(&mut self, applicants: &[Applicant], cap: usize) -> bool {
        let (mut is_held_up, mut shown): (_, Vec<_>) = (false, self.shown().collect());
        let mut labelled: HashSet<_, foldhash::fast::RandomState> =
            shown.iter().map(|&k| self.figures[k].feature()).collect();
        for &Applicant { number, spare } in applicants {
            let figure = &self.figures[number];
            let is_higher = |other: &&usize| {
                self.figures[**other].is_shown() && self.figures[**other].site.rank() >= figure.site.rank()
            };
            if shown.len() >= cap && shown.iter().filter(is_higher).count() >= cap {
                break;
            }
            if labelled.contains(&figure.feature()) {
                continue;
            }
            let (feature, seconds) = (figure.feature(), if figure.site.is_held() { 0.0 } else { FORESIGHT });
            match self.claim(number, seconds, spare) {
                Claim::Granted => {
                    labelled.insert(feature);
                    shown.push(number);
                }
                Claim::Postponed => is_held_up = true,
                Claim::Refused => {}
            }
        }
        is_held_up
    }

    /// Shows a hidden label if it is entitled to a place for so many seconds. Those that it evicts jump if they can.
    pub fn claim(&mut self, number: usize, seconds: f64, spare: f64) -> Claim {
        let candidates =
            self.figures[number].anchors().map(|anchor| self.at(number, anchor, seconds).with_spare(spare));
        let Some((candidate, place)) = entitlement(candidates, None) else { return Claim::Refused };
        let evicted: Vec<_> = candidate.rivals(&place.shape).into_iter().map(|other| other as usize).collect();
        let resists = |&other: &usize| {
            self.figures[other].site.tier() == candidate.site.tier()
                && self.worth(other) > candidate.site.weight_at(place.anchor)
        };
        if evicted.iter().any(resists) {
            return Claim::Postponed;
        }
        evicted.iter().for_each(|&other| self.hide(other));
        self.place(number, place);
        evicted.into_iter().for_each(|other| self.jump(other));
        Claim::Granted
    }

    fn search(&mut self, applicants: &[Applicant], seed: u64, stop: &AtomicBool) {
        let settings = &self.rules.settings;
        let mut members: Vec<_> = self.shown().map(|number| Applicant { number, spare: 0.0 }).collect();
        let is_first = members.is_empty();
        members.extend(applicants);
        let along = z_curve(&mut members.iter().map(|one| self.figures[one.number].pixel));
        members.sort_by_cached_key(|one| (along(self.figures[one.number].pixel), self.figures[one.number].name));
        let problem = self.problem(&members);
        let sweeps = SEARCHES[settings.effort as usize].1;
        let plan = Plan {
            change_penalty: if is_first { 0.0 } else { (CHANGE_PENALTY * settings.stability).max(1e-6) },
            precedence: settings.precedence.unwrap_or(f64::INFINITY),
            ..Plan::cold(sweeps, seed)
        };
        let (labeling, steps) = anneal::solve(&problem, &plan, stop);
        self.work.update(|work| work + steps);
        let mut moved = Vec::new();
        for ((Applicant { number, spare }, item), shape) in members.into_iter().zip(&problem.items).zip(labeling) {
            match shape {
                _ if shape == item.shown => {}
                Some(shape) => {
                    self.show(number, shape.shifted(self.figures[number].pixel.times(-1.0)).grown(-spare, -spare));
                    moved.push(number);
                }
                None => self.hide(number),
            }
        }
        for number in moved {
            let (candidate, place) = (self.foreseeing(number, FORESIGHT), self.figures[number].site.place);
            let better = place.and_then(|place| candidate.with_spare(settings.spare()).improvement(&place, None));
            better.into_iter().for_each(|place| self.show(number, place.shape));
        }
    }

    /// A new position is as much larger as it needs room to spare.
    fn problem(&self, members: &[Applicant]) -> Problem {
        let (mut problem, mut features) = (Problem::default(), Vec::new());
        let is_plain = members.iter().all(|one| self.figures[one.number].site.base(0, 0).is_plain());
        for &Applicant { number, spare } in members {
            let figure = &self.figures[number];
            let is_fixed = figure.site.is_held() || figure.site.has_leader();
            let candidate = self.foreseeing(number, FORESIGHT).with_spare(spare);
            let mut own = if is_fixed { Tracks::new() } else { candidate.tracks() };
            candidate.cut_lines(&mut own, |_| true);
            let tracks: Tracks = own.iter().map(|track: &Track| track.grown(spare).shifted(figure.pixel)).collect();
            let shown = figure.shape().map(|shape| shape.shifted(figure.pixel));
            let item = Item {
                reach: figure.reach.grown(spare, spare).shifted(figure.pixel),
                weight: self.worth(number).min(f64::MAX),
                tier: figure.site.tier(),
                tracks: 0..0,
                shown,
                previous: shown.map_or(Previous::Hidden, Previous::At),
                is_focus: shown.is_none() && !tracks.is_empty(),
            };
            problem.push(item, &tracks);
            if !is_plain {
                let mut base = figure.site.base(0, figure.present_anchor()).shifted(figure.pixel);
                if base.feature.is_some() {
                    let known = features.iter().position(|&feature| feature == figure.feature());
                    features.extend(known.is_none().then(|| figure.feature()));
                    base.feature = Some(known.unwrap_or(features.len() - 1) as u32);
                }
                problem.bases.push(base);
            }
        }
        problem
    }

    /// Whether a point stays in view for long enough that its label would not flicker.
    pub fn stays_in_view(&self, pixel: Point, velocity: Point) -> bool {
        self.view.area.meets(&Rect::from(pixel.plus(velocity.times(FORESIGHT))))
    }
}

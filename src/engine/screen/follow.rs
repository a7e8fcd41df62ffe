//! Keeps the labels of the last frame clear of each other in this one. A label glides before it jumps, and jumps before it goes.

use super::frame::Frame;
use crate::engine::leaders::has_clear_line;
use crate::geometry::{Axis, Rect, Track};

/// The eye takes a shift of up to two pixels a frame for part of the map's own motion.
const GLIDE: f64 = 1.95;
/// A label begins to glide this many seconds before something would reach it.
const WARNING: f64 = 0.3;
/// It jumps only to a place that stays free for this many seconds, or it would soon jump again.
const JUMP_FORESIGHT: f64 = 0.3;

/// At stability 1, a label of this many times the median weight is worth a jump that may not last.
const HEAVY: f64 = 1.5;
/// A label that has only just appeared counts this many times its weight.
const YOUTH: f64 = 2.0;

/// The position on `tracks` that is at most a glide from `from`, and comes nearest to `goal`.
fn glide(tracks: &[Track], from: &Rect, goal: &Rect) -> Option<Rect> {
    let on = |track: &Track| {
        let start = |rect: &Rect| rect.span(track.axis).lo;
        let aside = track.across.lo - from.span(track.axis.other()).lo;
        let way = (GLIDE * GLIDE - aside * aside).sqrt();
        let shape = track.starting_at(start(goal).max(start(from) - way).min(start(from) + way));
        (distance(&shape, from) <= GLIDE + 1e-6).then_some(shape)
    };
    tracks.iter().filter_map(on).min_by(|a, b| distance(a, goal).total_cmp(&distance(b, goal)))
}

fn distance(a: &Rect, b: &Rect) -> f64 {
    let [x, y] = Axis::BOTH.map(|axis| a.span(axis).lo - b.span(axis).lo);
    (x * x + y * y).sqrt()
}

fn nearest(tracks: &[Track], to: &Rect) -> Option<Rect> {
    tracks.iter().map(|track| track.nearest(to)).min_by(|a, b| distance(a, to).total_cmp(&distance(b, to)))
}

impl Frame<'_> {
    /// Afterwards no label is in a conflict.
    pub fn follow(&mut self) {
        let mut weights: Vec<_> = self.shown().map(|number| self.figures[number].site.weight).collect();
        let middle = weights.len() / 2;
        let median = if weights.is_empty() { 0.0 } else { *weights.select_nth_unstable_by(middle, f64::total_cmp).1 };
        let heavy = HEAVY * self.rules.settings.stability * median;
        let mut pressed: Vec<_> = self.shown().filter(|&number| !self.is_clear(number, WARNING)).collect();
        self.sort_by_rank(&mut pressed);
        for &number in pressed.iter().rev() {
            self.glide_clear(number);
        }
        // The other party may have made enough room by now, or may yet.
        pressed.retain(|&number| !self.is_clear(number, 0.0));
        for &number in pressed.iter().rev() {
            if !self.is_clear(number, 0.0) && !self.glide_clear(number) {
                self.jump(number);
            }
        }
        pressed.retain(|&number| !self.is_clear(number, 0.0));
        pressed.sort_by_cached_key(|&number| (self.figures[number].site.tier(), self.worth(number).to_bits()));
        for number in pressed {
            if !self.is_clear(number, 0.0) && !self.squeeze(number, heavy) {
                self.hide(number);
                self.claim(number, JUMP_FORESIGHT, 0.0);
            }
        }
    }

    /// Whether a label is clear of everything, now and in so many seconds.
    fn is_clear(&self, number: usize, seconds: f64) -> bool {
        self.figures[number].site.place.is_none_or(|place| {
            let candidate = self.at(number, place.anchor, seconds);
            candidate.is_free(&place.shape, |_| true) && has_clear_line(candidate, &place)
        })
    }

    /// Takes a step towards the nearest place that stays free, or else out of what has reached the label.
    fn glide_clear(&mut self, number: usize) -> bool {
        let figure = &self.figures[number];
        let Some(shape) = figure.shape().filter(|_| !figure.has_glided && !figure.site.has_leader()) else {
            return false;
        };
        let room = self.candidate(number).room(|_| true);
        let Some(least) = glide(&room, &shape, &shape) else { return false };
        let goal = nearest(&self.foreseeing(number, WARNING).room(|_| true), &shape);
        let step = goal.and_then(|goal| glide(&room, &shape, &goal)).unwrap_or(least);
        if distance(&step, &shape) > 1e-7 {
            self.show(number, step);
            self.figures[number].has_glided = true;
        }
        true
    }

    pub fn jump(&mut self, number: usize) {
        let candidate = self.foreseeing(number, JUMP_FORESIGHT).with_spare(self.rules.settings.spare());
        if let Some((_, place)) = candidate.favourite(&candidate.room(|_| true), None) {
            self.show(number, place.shape);
        }
    }

    /// A label that would flicker if it went, or that is heavy, takes any place that is free.
    fn squeeze(&mut self, number: usize, heavy: f64) -> bool {
        let figure = &self.figures[number];
        let Some(shape) = figure.shape().filter(|_| self.is_young(number) || figure.site.weight >= heavy) else {
            return false;
        };
        let place = nearest(&self.candidate(number).room(|_| true), &shape);
        place.inspect(|&shape| self.show(number, shape)).is_some()
    }

    /// A label's weight, which counts for more while its going would be a flicker.
    pub fn worth(&self, number: usize) -> f64 {
        let figure = &self.figures[number];
        figure.site.worth().abs() * if figure.is_shown() && self.is_young(number) { YOUTH } else { 1.0 }
    }

    /// Whether a label has been shown for less than the rest.
    pub fn is_young(&self, number: usize) -> bool {
        self.time < self.figures[number].since.saturating_add(self.rules.settings.rest_millis())
    }
}

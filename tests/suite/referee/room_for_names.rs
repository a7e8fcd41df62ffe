//! Looks for room that the name of a line or an area should have taken.
//!
//! A name stands only at some points of its line. So the referee asks for a stretch that is longer than the name by as
//! much as those are apart. The docs of lines have these allowances.

use labeld::{Feature, Geometry, Obstacle, Point, Rect};

use super::{
    names::{Name, along, are_namesakes, cover_of, divide, length_of, turns},
    picture::{Picture, length, square},
    room::{HAIR, Missing, REPEAT_SHARE},
    styling::*,
};

/// The least share of its weight that a name is worth, wherever it stands.
const LEAST_SHARE: f64 = 0.53;
/// A stretch that turns by no more degrees than this in all takes any name.
const GENTLE: f64 = 25.0;
/// An area's name is sure to find a point where it could be this many times as large.
const AMPLE: f64 = 1.3;
/// The pixels between the stretches that are tried.
const STRIDE: f64 = 4.0;

/// The room that a name takes wherever it stands within `leeway` of `at`.
struct Trial<'a> {
    feature: &'a Feature,
    at: Point,
    leeway: f64,
    cover: Vec<Rect>,
    share: f64,
}

fn ends(feature: &Feature) -> impl Iterator<Item = Point> {
    feature.geometry().unwrap().parts().iter().flat_map(|part| [part[0], part[part.len() - 1]])
}

/// Whether it is one of the pieces of the games' long road. Those stay one line where a filter hides some between them.
fn is_of_long_road(feature: &Feature) -> bool {
    feature.id().contains("piece ")
}

/// The lines that some parts make, where one begins or ends just where another does.
fn strung_together(mut parts: Vec<Vec<Point>>) -> Vec<Vec<Point>> {
    let mut lines = Vec::new();
    while let Some(mut line) = parts.pop() {
        for _ in 0..2 {
            line.reverse();
            while let Some(next) = parts.iter().position(|part| [part.first(), part.last()].contains(&line.last())) {
                let mut next = parts.swap_remove(next);
                if next.first() != line.last() {
                    next.reverse();
                }
                line.extend(&next[1..]);
            }
        }
        lines.push(line);
    }
    lines
}

impl<'a> Picture<'a> {
    /// A feature, and all that are joined to it.
    fn pieces_with(&self, feature: &'a Feature) -> Vec<&'a Feature> {
        if is_of_long_road(feature) {
            return self.lines.iter().copied().filter(|line| is_of_long_road(line)).collect();
        }
        let mut pieces = vec![feature];
        let touches = |a: &Feature, b: &Feature| are_namesakes(a, b) && ends(a).any(|end| ends(b).any(|e| e == end));
        while let Some(next) = self.lines.iter().find(|line| {
            pieces.iter().all(|piece| piece.id() != line.id()) && pieces.iter().any(|piece| touches(piece, line))
        }) {
            pieces.push(next);
        }
        pieces
    }

    fn parts_of(&self, feature: &Feature) -> Vec<Vec<Point>> {
        let project = |part: &Vec<Point>| part.iter().map(|&vertex| self.project(vertex)).collect();
        feature.geometry().unwrap().parts().iter().map(project).collect()
    }

    /// The longest stretch of a line that is in view, to a few pixels.
    fn length_in_view(&self, line: &[Point]) -> f64 {
        let whole = length_of(line);
        let points = divide(line, whole / 2.0, whole / 2.0, (whole / STRIDE).ceil().max(1.0) as usize);
        points.split(|&at| !self.is_in_view(at)).map(length_of).fold(0.0, f64::max)
    }

    pub fn missing_names(&self) -> Vec<Missing> {
        let wanted = self.lines.iter().filter(|line| self.wants_label(line));
        wanted.filter_map(|line| self.missing_name(line)).collect()
    }

    fn missing_name(&self, feature: &'a Feature) -> Option<Missing> {
        let pieces = self.pieces_with(feature);
        let is_own = |other: &Feature| pieces.iter().any(|piece| piece.id() == other.id());
        if self.labelled().any(|callout| is_own(callout.feature)) {
            return None;
        }
        let is_there = |name: &&Name| name.label.from_zoom <= self.zoom || self.comes_soon(name.label);
        let names: Vec<_> = self.names.iter().filter(|name| is_own(name.feature)).filter(is_there).collect();
        let parts = self.parts_of(feature);
        if names.is_empty() && must_show(feature, self.settings) && self.is_highest_zoom() {
            let is_in_view = parts.iter().any(|part| self.length_in_view(part) > STRIDE + 1.0);
            assert!(!is_in_view && !is_callout(feature, self.settings), "{} must show", feature.id());
        }
        if let Some(Geometry::Area(rings)) = feature.geometry() {
            if !names.is_empty() {
                return None;
            }
            return self.try_name(self.trial_in_area(feature, rings, &parts)?);
        }

        let least_step = 0.4 * feature.size()?.height;
        if names.is_empty() {
            let total: f64 = pieces.iter().flat_map(|piece| self.parts_of(piece)).map(|part| length_of(&part)).sum();
            let step = least_step.max(total / 48.0);
            // A name is worth what the piece under it weighs, so it counts on those that are no lighter than this one.
            let is_as_good = |piece: &&&Feature| self.is_drawn(piece) && piece.weight() >= feature.weight();
            let parts = pieces.iter().filter(is_as_good).flat_map(|piece| self.parts_of(piece)).collect();
            return strung_together(parts).iter().find_map(|line| self.search_line(feature, line, step, 1.0));
        }
        // Each part of a long line has a name of its own, unless it is short or joined to another. One that must show is
        // sure only of its first name.
        let distance = repeat_distance_of(feature, self.settings);
        let total: f64 = parts.iter().map(|part| self.length_in_view(part)).sum();
        if pieces.len() > 1 || total < 1.5 * distance || must_show(feature, self.settings) {
            return None;
        }
        let is_named = |part: &[Point]| {
            let whole = length_of(part);
            let points = divide(part, whole / 2.0, whole / 2.0, whole.ceil() as usize);
            names.iter().any(|name| points.iter().any(|&at| length(at, name.at) <= name.rect.height()))
        };
        let mut unnamed = parts.iter().filter(|part| self.length_in_view(part) >= 0.375 * distance && !is_named(part));
        unnamed.find_map(|part| {
            let step = least_step.max(length_of(part) / 12.0);
            self.search_line(feature, part, 2.0 * step, REPEAT_SHARE)
        })
    }

    /// The name stands somewhere in the area's bounding box, if it has ample room anywhere.
    fn trial_in_area(&self, feature: &'a Feature, rings: &[Vec<Point>], parts: &[Vec<Point>]) -> Option<Trial<'a>> {
        let size = feature.size()?;
        let bounds = Rect::enclosing(parts.iter().flatten().map(|&vertex| square(vertex, 0.0)))?;
        let outline = self.outline(&Obstacle::Polygon(rings.to_vec()));
        let ample = square(bounds.centre(), 0.0).grown(AMPLE * size.width / 2.0, AMPLE * size.height / 2.0);
        let margin = padding_of(feature, self.settings) / 2.0 + HAIR;
        outline.holds(&ample, 0.0).then(|| Trial {
            feature,
            at: bounds.centre(),
            leeway: bounds.width().hypot(bounds.height()) / 2.0,
            cover: vec![bounds.grown(margin, margin)],
            share: 1.0,
        })
    }

    /// `step` is how far apart the points are at which the name may stand.
    fn search_line(&self, feature: &'a Feature, line: &[Point], step: f64, share: f64) -> Option<Missing> {
        let size = feature.size()?;
        let padding = padding_of(feature, self.settings);
        let is_shield = is_shield(feature, self.settings);
        let leeway = step / 2.0 + 1.0;
        let reach = leeway + if is_shield { size.width.hypot(size.height) } else { size.width } / 2.0;
        let last = length_of(line) - reach;
        let middles = (0..).map(|number| reach + f64::from(number) * STRIDE).take_while(|&middle| middle <= last);
        for middle in middles {
            let at = along(line, middle);
            let cover = if is_shield {
                if self.is_near_other_shields(feature, at, reach + size.height) {
                    continue;
                }
                vec![square(at, padding + 2.0 * leeway).grown(size.width / 2.0, size.height / 2.0)]
            } else {
                if turns(&divide(line, middle, reach + STRIDE, 16)).sum::<f64>() > GENTLE {
                    continue;
                }
                cover_of(line, middle, reach, size.height, padding + 2.0 * offset_of(feature, self.settings).abs())
            };
            if let Some(missing) = self.try_name(Trial { feature, at, leeway, cover, share }) {
                return Some(missing);
            }
        }
        None
    }

    /// Whether another line with shields comes so near that there may be a junction.
    fn is_near_other_shields(&self, feature: &Feature, at: Point, distance: f64) -> bool {
        let others = self.lines.iter().filter(|line| line.id() != feature.id() && is_shield(line, self.settings));
        let mut parts = others.flat_map(|line| line.geometry().unwrap().parts());
        let line = |points: &Vec<Point>| self.outline(&Obstacle::Line { points: points.clone(), width: 0.0 });
        parts.any(|points| line(points).meets(&square(at, 0.0), distance))
    }

    fn try_name(&self, trial: Trial) -> Option<Missing> {
        let Trial { feature, at, leeway, ref cover, share } = trial;
        let settings = self.settings;
        let margin = self.hysteresis_of(feature) + HAIR;
        let bounds = Rect::enclosing(cover.iter().copied())?.grown(margin, margin);
        let covers =
            |area: &Rect| bounds.overlaps(area) && cover.iter().any(|part| part.grown(margin, margin).overlaps(area));
        let is_within = |other: Point, distance: f64| distance > 0.0 && length(at, other) < distance + leeway + margin;

        let at_points = self.labelled().filter_map(|other| {
            let there = other.shown.or(other.later)?;
            let is_crossed = |line| cover.iter().any(|part| passes_through(line, &part.grown(margin, margin)));
            let is_on_label = covers(&self.shape(other.feature, there.at, there.rect))
                || there.line().is_some_and(is_crossed)
                || is_within(there.at, settings.spacing);
            let is_on_marker = self.marker_box(other.feature, there.at, feature).is_some_and(|marker| covers(&marker));
            let clashes = (is_on_label && minds_labels(feature, other.feature, settings))
                || (is_on_marker && minds_symbols(feature, other.feature, settings));
            clashes.then(|| self.rival_at_point(other, there.label))
        });
        let names = self.names.iter().filter(|other| {
            let is_on_label = other.cover.iter().any(covers) || is_within(other.at, settings.spacing);
            let is_namesake = other.feature.text() == feature.text() && other.feature.style() == feature.style();
            let distance = repeat_distance_of(feature, settings).max(repeat_distance_of(other.feature, settings));
            (is_on_label && minds_labels(feature, other.feature, settings))
                || (is_namesake && is_within(other.at, distance))
        });
        let rivals = self.weigh(feature, at_points.chain(names.map(|name| self.rival_on_line(name))))?;
        let worth = feature.weight() * share * LEAST_SHARE * self.nearness_at(at);
        let is_missing =
            self.is_entitled(feature, worth, &rivals) && !cover.iter().any(|part| self.is_barred(feature, None, part));
        is_missing.then(|| self.missing(feature, worth, bounds, &rivals))
    }
}

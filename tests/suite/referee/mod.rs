//! Checks the invariants by a plain scan, with geometry of its own.

mod room;
mod styling;

use labeld::{Engine, Feature, Label, Obstacle, Offset, Point, Rect, Settings, Space, mercator};
use styling::*;

/// A feature as it is on the screen.
struct Figure<'a> {
    feature: &'a Feature,
    anchors: Vec<Point>,
    /// Its anchor and rectangle, and the zoom from which it is shown.
    label: Option<(Point, Rect, f64)>,
    /// The same for a label that appears at a higher zoom, with its rectangle measured from its anchor.
    later: Option<(Point, Rect, f64)>,
    /// Its label as the record has it.
    recorded: Option<&'a Label>,
}

impl Figure<'_> {
    fn is_overlapping(&self) -> bool {
        self.recorded.is_some_and(Label::is_overlapping)
    }

    fn line(&self) -> Option<[Point; 2]> {
        let (at, rect, _) = self.label.filter(|_| self.recorded.is_some_and(|label| label.has_leader))?;
        Some([at, Point::new(at.x.clamp(rect.x0, rect.x1), at.y.clamp(rect.y0, rect.y1))])
    }
}

struct Screen<'a> {
    settings: &'a Settings,
    obstacles: &'a [Obstacle],
    zoom: f64,
    figures: Vec<Figure<'a>>,
    /// What rounding may account for.
    slack: f64,
}

pub fn check(engine: &Engine) {
    check_among(engine, &[]);
}

pub fn check_among(engine: &Engine, obstacles: &[Obstacle]) {
    let zooms = match engine.settings().space {
        Space::Zooms { min, max } if engine.settings().continuous => {
            let firsts = engine.records().filter_map(|record| Some(record.label()?.from_zoom()));
            let thirds = (3 * min..=3 * max + 3).map(|thirds| (f64::from(thirds) / 3.0 * 100.0).round() / 100.0);
            let tests_room = |zoom| (zoom, zoom <= f64::from(max));
            thirds.map(tests_room).chain(firsts.map(|zoom| (zoom, false))).collect()
        }
        Space::Zooms { min, max } => (2 * min..=2 * max + 2)
            .map(|halves| (f64::from(halves) / 2.0, halves % 2 == 0 && halves <= 2 * max))
            .collect(),
        Space::Camera(camera) => vec![(camera.zoom, true)],
        _ => vec![(f64::INFINITY, true)],
    };
    for (zoom, is_level) in zooms {
        let screen = Screen::new(engine, obstacles, zoom);
        screen.check_disjoint();
        screen.check_lines();
        if is_level {
            screen.check_maximal();
        }
    }
    check_attached(engine);
    let shown = || engine.records().filter(|record| record.label().is_some());
    assert_eq!(
        (engine.totals().features(), engine.totals().shown()),
        (engine.records().count() as u64, shown().count() as u64)
    );
    let weight: f64 = shown()
        .map(|record| record.feature().weight() * text_of(record.feature(), record.label().unwrap().text).1)
        .sum();
    assert!((engine.totals().shown_weight() - weight).abs() <= 1e-9 * weight.max(1.0));
}

fn distance(rect: &Rect, point: Point) -> f64 {
    (rect.x0 - point.x).max(point.x - rect.x1).max(0.0).hypot((rect.y0 - point.y).max(point.y - rect.y1).max(0.0))
}

fn relative(feature: &Feature, text: u8, offset: Offset, settings: &Settings) -> Rect {
    let (size, hub) = (text_of(feature, text).0, hub(feature, settings));
    let (x, y) = (hub.x1 - offset.x * (size.width + hub.width()), hub.y1 - offset.y * (size.height + hub.height()));
    Rect::new(x, y, x + size.width, y + size.height)
}

fn check_attached(engine: &Engine) {
    let settings = engine.settings();
    for (record, label) in engine.records().filter_map(|record| Some((record, record.label()?))) {
        let (feature, Offset { x, y }) = (record.feature(), label.offset);
        let between = |value: f64, a: f64, b: f64| a.min(b) - 1e-9 <= value && value <= a.max(b) + 1e-9;
        let segments = positions_of(feature, settings).segments();
        let is_allowed = segments
            .iter()
            .any(|segment| between(x, segment.from.x, segment.to.x) && between(y, segment.from.y, segment.to.y));
        let away = distance(&relative(feature, label.text, label.offset, settings), Point::default());
        let is_allowed =
            if label.has_leader { away > 0.0 && away <= leader_of(feature, settings) + 1e-6 } else { is_allowed };
        assert!(!label.is_overlapping() || insists(feature, settings), "{record:?} overlaps without having asked");
        assert!(
            feature.pin().map_or(is_allowed, |pin| (pin.offset, pin.anchor) == (label.offset, label.anchor)),
            "{record:?} is at no allowed position"
        );
        let origin = if settings.space.is_geographic() { Point::default() } else { record.anchor() };
        let (wanted, rect) = (relative(feature, label.text, label.offset, settings).shifted(origin), label.rect);
        let error = [wanted.x0 - rect.x0, wanted.x1 - rect.x1].map(|d| d.abs() / wanted.width()).into_iter();
        let error = error
            .chain([wanted.y0 - rect.y0, wanted.y1 - rect.y1].map(|d| d.abs() / wanted.height()))
            .fold(0.0, f64::max);
        assert!(error <= 1e-6, "{record:?} is {error} of its size from {wanted:?}");
    }
}

fn turned(point: Point, degrees: f64) -> Point {
    let (sin, cos) = degrees.to_radians().sin_cos();
    Point::new(point.x * cos - point.y * sin, point.x * sin + point.y * cos)
}

fn spot(point: Point, side: f64) -> Rect {
    Rect::new(point.x, point.y, point.x, point.y).grown(side / 2.0, side / 2.0)
}

impl<'a> Screen<'a> {
    fn new(engine: &'a Engine, obstacles: &'a [Obstacle], zoom: f64) -> Self {
        let settings = engine.settings();
        let slack = if settings.space.is_geographic() { 1e-6 } else { 0.0 };
        let mut screen = Self { settings, obstacles, zoom, figures: Vec::new(), slack };
        for record in engine.records() {
            let at = screen.project(record.anchor());
            let later = record.label().map(|label| (at, label.rect, label.from_zoom())).filter(|later| later.2 > zoom);
            let label = record.label().filter(|_| later.is_none());
            let label = label
                .map(|label| (at, if slack > 0.0 { label.rect.shifted(at) } else { label.rect }, label.from_zoom()));
            let anchors = record.feature().anchors().map(|anchor| screen.project(anchor)).collect();
            screen.figures.push(Figure { feature: record.feature(), anchors, label, later, recorded: record.label() });
        }
        screen
    }

    /// North is up. Test maps lie in the east or across the date line, so the world is cut at Greenwich.
    fn flatten(&self, point: Point) -> Point {
        let (unit, size) = (mercator::project(point), mercator::world_size(self.zoom));
        if self.settings.space.is_geographic() {
            Point::new((unit.x - 0.5).rem_euclid(1.0) * size, unit.y * size)
        } else {
            point
        }
    }

    fn bearing(&self) -> f64 {
        if let Space::Camera(camera) = self.settings.space { camera.bearing } else { 0.0 }
    }

    fn project(&self, point: Point) -> Point {
        if self.bearing() == 0.0 { self.flatten(point) } else { turned(self.flatten(point), self.bearing()) }
    }

    fn flat_area(&self, area: &Rect) -> Rect {
        let (low, high) = (self.flatten(Point::new(area.x0, area.y0)), self.flatten(Point::new(area.x1, area.y1)));
        Rect::new(low.x, low.y, high.x, high.y)
    }

    /// A grid of points over a rectangle of the screen, with north up.
    fn samples(&self, rect: &Rect) -> impl Iterator<Item = Point> {
        let at = |k: u8| {
            Point::new(
                rect.x0 + rect.width() * f64::from(k % 9) / 8.0,
                rect.y0 + rect.height() * f64::from(k / 9) / 4.0,
            )
        };
        (0..45).map(move |k| turned(at(k), -self.bearing()))
    }

    fn is_drawn(&self, feature: &Feature) -> bool {
        let zoom = match self.settings.space {
            Space::Zooms { .. } if self.settings.continuous => (self.zoom * 100.0 + 1e-6).floor() / 100.0,
            Space::Zooms { .. } => self.zoom.floor(),
            _ => self.zoom,
        };
        feature.lowest_zoom().unwrap_or(0.0) <= zoom
    }

    /// Each with its point.
    fn markers(&self, figure: &Figure) -> Vec<(Point, Rect)> {
        let Some(marker) = marker_of(figure.feature, self.settings).filter(|_| self.is_drawn(figure.feature)) else {
            return Vec::new();
        };
        let labelled = figure.label.filter(|_| !figure.is_overlapping()).map(|label| label.0);
        let points = if marker.with_label { Vec::from_iter(labelled) } else { figure.anchors.clone() };
        points.into_iter().map(|point| (point, marker.bounds().shifted(point))).collect()
    }

    fn repeats(&self, a: &Feature, at: Point, b: &Feature, there: Point, margin: f64) -> bool {
        a.text().is_some()
            && a.text() == b.text()
            && (at.x - there.x).hypot(at.y - there.y) < self.settings.repeat_distance + margin
    }

    fn covers(&self, obstacle: &Obstacle, point: Point) -> bool {
        let near_edge = |ends: &[Point], width: f64| {
            let (a, b) = (self.flatten(ends[0]), self.flatten(ends[1]));
            let share = (((point.x - a.x) * (b.x - a.x) + (point.y - a.y) * (b.y - a.y))
                / (b.x - a.x).hypot(b.y - a.y).powi(2))
            .clamp(0.0, 1.0);
            (a.x + (b.x - a.x) * share - point.x).hypot(a.y + (b.y - a.y) * share - point.y) < width / 2.0
        };
        match obstacle {
            Obstacle::Rect(area) => self.flat_area(area).contains(&spot(point, 0.0)),
            Obstacle::Line { points, width } => points.windows(2).any(|ends| near_edge(ends, *width)),
            Obstacle::Polygon(rings) => {
                let edges = rings
                    .iter()
                    .flat_map(|ring| ring.iter().zip(ring.iter().cycle().skip(1)))
                    .map(|(&a, &b)| (self.flatten(a), self.flatten(b)));
                edges
                    .filter(|(a, b)| {
                        (a.y > point.y) != (b.y > point.y)
                            && point.x < a.x + (b.x - a.x) * (point.y - a.y) / (b.y - a.y)
                    })
                    .count()
                    % 2
                    == 1
            }
            _ => unreachable!(),
        }
    }

    fn bounds(&self, obstacle: &Obstacle) -> Rect {
        let around = |points: &[Point], width| {
            Rect::enclosing(points.iter().map(|&point| spot(self.flatten(point), width))).unwrap()
        };
        match obstacle {
            Obstacle::Rect(area) => self.flat_area(area),
            Obstacle::Line { points, width } => around(points, *width),
            Obstacle::Polygon(rings) => around(&rings.concat(), 0.0),
            _ => unreachable!(),
        }
    }

    fn is_above_range(&self, feature: &Feature) -> bool {
        matches!(self.settings.space, Space::Zooms { max, .. } if feature.lowest_zoom() > Some(max.into()))
    }

    fn check_lines(&self) {
        for (figure, line) in self.figures.iter().filter_map(|figure| Some((figure, figure.line()?))) {
            let own = self
                .markers(figure)
                .into_iter()
                .filter(|(point, _)| *point == line[0])
                .fold(spot(line[0], 0.0), |all, (_, marker)| all.union(&marker));
            for other in self.figures.iter().filter(|other| other.feature.id() != figure.feature.id()) {
                let (id, name) = (figure.feature.id(), other.feature.id());
                if minds_labels(figure.feature, other.feature, self.settings) && !other.is_overlapping() {
                    assert!(
                        other.label.is_none_or(|label| !passes_through(line, &label.1.grown(-1e-4, -1e-4))),
                        "{id}'s line crosses {name}"
                    );
                    assert!(other.line().is_none_or(|other| !cross(line, other)), "the lines of {id} and {name} cross");
                }
                let is_crossed = |(_, marker): &(Point, Rect)| {
                    !marker.meets(&own.grown(1e-6, 1e-6)) && passes_through(line, &marker.grown(-1e-4, -1e-4))
                };
                let minds_symbols = minds_symbols(figure.feature, other.feature, self.settings);
                assert!(
                    !minds_symbols || !self.markers(other).iter().any(is_crossed),
                    "{id}'s line crosses the marker of {name}"
                );
            }
        }
    }

    fn check_disjoint(&self) {
        let (zoom, settings) = (self.zoom, self.settings);
        let margin_of = |figure: &Figure| {
            let padding = padding_of(figure.feature, settings);
            padding / 2.0 - if padding > 0.0 || settings.padding > 0.0 { 1e-5 } else { self.slack }
        };
        for (i, figure) in self.figures.iter().enumerate() {
            let is_wanted = figure.feature.size().is_some()
                && self.is_drawn(figure.feature)
                && !self.is_above_range(figure.feature);
            assert!(
                figure.label.is_some() || !is_wanted || !insists(figure.feature, settings),
                "{} must show",
                figure.feature.id()
            );
            let Some((at, rect, _)) = figure.label.filter(|_| !figure.is_overlapping()) else { continue };
            let margin = margin_of(figure);
            let (id, padded, inner) =
                (figure.feature.id(), rect.grown(margin, margin), rect.grown(margin - 1e-4, margin - 1e-4));
            assert!(self.is_drawn(figure.feature), "{id} is shown below its lowest zoom");
            for other in self.figures.iter().enumerate().filter(|(j, _)| *j != i).map(|(_, other)| other) {
                let (name, minds_symbols) =
                    (other.feature.id(), minds_symbols(figure.feature, other.feature, settings));
                let other_label = other.label.filter(|_| !other.is_overlapping());
                assert!(
                    !minds_symbols || !self.markers(other).iter().any(|(_, marker)| marker.overlaps(&inner)),
                    "{id} covers the marker of {name} at zoom {zoom}"
                );
                let drawn = self
                    .markers(other)
                    .iter()
                    .map(|(point, _)| *point)
                    .chain(other_label.map(|label| label.0))
                    .collect::<Vec<_>>();
                let least = distance(&rect, at) + self.settings.clearance - 1e-4;
                assert!(
                    self.settings.clearance == 0.0
                        || !minds_symbols
                        || figure.line().is_some()
                        || drawn.iter().all(|&point| distance(&rect, point) >= least),
                    "{id} is too near to the point of {name} at zoom {zoom}"
                );
                let Some((there, other_rect, _)) = other_label else { continue };
                let minds_label = minds_labels(figure.feature, other.feature, settings);
                assert!(
                    !minds_label
                        || figure.line().or(other.line()).is_some()
                        || distance(&spot(at, 0.0), there) >= self.settings.spacing - 1e-4,
                    "{id} is within the spacing of {name} at zoom {zoom}"
                );
                assert!(
                    !minds_label || !padded.overlaps(&other_rect.grown(margin_of(other), margin_of(other))),
                    "{id} {rect:?} overlaps {name} {other_rect:?} at zoom {zoom}"
                );
                assert!(
                    !self.repeats(figure.feature, at, other.feature, there, -1e-4),
                    "{id} repeats {name} at zoom {zoom}"
                );
            }
            for point in self.samples(&inner).take(if self.obstacles.is_empty() && self.settings.frame.is_none() {
                0
            } else {
                usize::MAX
            }) {
                assert!(
                    self.settings.frame.is_none_or(|frame| self.flat_area(&frame).contains(&spot(point, 0.0))),
                    "{id} leaves the frame at zoom {zoom}"
                );
                assert!(
                    !minds_obstacles(figure.feature, settings)
                        || !self.obstacles.iter().any(|obstacle| self.covers(obstacle, point)),
                    "{id} covers an obstacle at zoom {zoom}"
                );
            }
        }
    }
}

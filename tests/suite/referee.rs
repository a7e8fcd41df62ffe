//! Checks the invariants by a plain scan, with geometry of its own.

use labeld::{Engine, Feature, Obstacle, Offset, Point, Rect, Settings, Space, mercator};

/// A feature as it is on the screen.
struct Figure<'a> {
    feature: &'a Feature,
    anchors: Vec<Point>,
    /// Its anchor and rectangle, and the zoom from which it is shown.
    label: Option<(Point, Rect, f64)>,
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
        Space::Zooms { min, max } => (2 * min..=2 * max + 2)
            .map(|halves| (f64::from(halves) / 2.0, halves % 2 == 0 && halves <= 2 * max))
            .collect(),
        Space::Camera(camera) => vec![(camera.zoom, true)],
        _ => vec![(f64::INFINITY, true)],
    };
    for (zoom, is_level) in zooms {
        let screen = Screen::new(engine, obstacles, zoom);
        screen.check_disjoint();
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
    let weight: f64 = shown().map(|record| record.feature().weight()).sum();
    assert!((engine.totals().shown_weight() - weight).abs() <= 1e-9 * weight.max(1.0));
}

fn relative(feature: &Feature, offset: Offset, gap: f64) -> Rect {
    let size = feature.size().unwrap();
    let (x, y) = (gap - offset.x * (size.width + 2.0 * gap), gap - offset.y * (size.height + 2.0 * gap));
    Rect::new(x, y, x + size.width, y + size.height)
}

fn check_attached(engine: &Engine) {
    let settings = engine.settings();
    for (record, label) in engine.records().filter_map(|record| Some((record, record.label()?))) {
        let (feature, Offset { x, y }) = (record.feature(), label.offset);
        let between = |value: f64, a: f64, b: f64| a.min(b) - 1e-9 <= value && value <= a.max(b) + 1e-9;
        let segments = feature.positions().unwrap_or(&settings.positions).segments();
        let is_allowed = segments
            .iter()
            .any(|segment| between(x, segment.from.x, segment.to.x) && between(y, segment.from.y, segment.to.y));
        assert!(
            feature.pin().map_or(is_allowed, |pin| (pin.offset, pin.anchor) == (label.offset, label.anchor)),
            "{record:?} is at no allowed position"
        );
        let origin = if settings.space.is_geographic() { Point::default() } else { record.anchor() };
        let (wanted, rect) = (relative(feature, label.offset, settings.gap).shifted(origin), label.rect);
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
            let label = record.label().filter(|label| f64::from(label.min_zoom) <= zoom);
            let label = label.map(|label| {
                (at, if slack > 0.0 { label.rect.shifted(at) } else { label.rect }, label.min_zoom.into())
            });
            let anchors = record.feature().anchors().map(|anchor| screen.project(anchor)).collect();
            screen.figures.push(Figure { feature: record.feature(), anchors, label });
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
        feature.lowest_zoom().unwrap_or(0.0)
            <= if matches!(self.settings.space, Space::Zooms { .. }) { self.zoom.floor() } else { self.zoom }
    }

    fn markers(&self, figure: &Figure) -> Vec<Rect> {
        match figure
            .feature
            .marker()
            .or(self.settings.marker)
            .filter(|marker| marker.size > 0.0 && self.is_drawn(figure.feature))
        {
            Some(marker) if marker.with_label => figure.label.iter().map(|label| spot(label.0, marker.size)).collect(),
            Some(marker) => figure.anchors.iter().map(|&anchor| spot(anchor, marker.size)).collect(),
            None => Vec::new(),
        }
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

    fn check_disjoint(&self) {
        let (zoom, padding) = (self.zoom, self.settings.padding);
        let margin = padding / 2.0 - if padding > 0.0 { 1e-5 } else { self.slack };
        for (i, figure) in self.figures.iter().enumerate() {
            let Some((at, rect, _)) = figure.label else { continue };
            let (id, padded, inner) =
                (figure.feature.id(), rect.grown(margin, margin), rect.grown(margin - 1e-4, margin - 1e-4));
            assert!(self.is_drawn(figure.feature), "{id} is shown below its lowest zoom");
            for other in self.figures.iter().enumerate().filter(|(j, _)| *j != i).map(|(_, other)| other) {
                let name = other.feature.id();
                assert!(
                    !self.markers(other).iter().any(|marker| marker.overlaps(&inner)),
                    "{id} covers the marker of {name} at zoom {zoom}"
                );
                let Some((there, other_rect, _)) = other.label else { continue };
                assert!(
                    !padded.overlaps(&other_rect.grown(margin, margin)),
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
                    !self.obstacles.iter().any(|obstacle| self.covers(obstacle, point)),
                    "{id} covers an obstacle at zoom {zoom}"
                );
            }
        }
    }

    /// What a label keeps others out of. In a zoom range that includes its point, towards which it shrinks.
    fn shape(&self, at: Point, rect: Rect) -> Rect {
        let padded = rect.grown(self.settings.padding / 2.0, self.settings.padding / 2.0);
        if matches!(self.settings.space, Space::Zooms { .. }) { padded.union(&spot(at, 0.0)) } else { padded }
    }

    /// The weights of the labels of the same tier that are in the way, unless something stronger is too.
    /// Doubtful cases count as in the way.
    fn rivals(&self, figure: &Figure, at: Point, rect: Rect) -> Option<Vec<f64>> {
        let (feature, hair) = (figure.feature, 1e-5 * rect.height());
        let is_range = matches!(self.settings.space, Space::Zooms { .. });
        let shape = self.shape(at, rect).grown(hair, hair);
        let own_marker = feature.marker().or(self.settings.marker).filter(|marker| marker.with_label);
        let own_marker = own_marker.map(|marker| spot(at, marker.size + hair));
        let repeat_margin = if self.settings.repeat_distance > 0.0 { 1e-4 } else { 0.0 };
        let mut rivals = Vec::new();
        for other in self.figures.iter().filter(|other| other.feature.id() != feature.id()) {
            let is_marked = other.feature.marker().or(self.settings.marker).is_some_and(|marker| !marker.with_label);
            let is_pinned = other.feature.pin().is_some();
            let is_late = is_range && !self.is_drawn(other.feature);
            let is_near = other.anchors.iter().any(|&anchor| spot(anchor, 200.0).meets(&shape));
            let covers_marker = self.markers(other).iter().any(|marker| marker.overlaps(&shape));
            if (is_late && is_near && (is_marked || is_pinned)) || (is_marked && covers_marker) {
                return None;
            }
            let Some((there, rect, since)) = other.label else { continue };
            let taken = self.shape(there, rect);
            let clashes = taken.overlaps(&shape)
                || covers_marker
                || own_marker.is_some_and(|own| own.overlaps(&taken))
                || self.repeats(feature, at, other.feature, there, repeat_margin);
            let is_inherited = is_range && since < self.zoom;
            if clashes && (is_inherited || is_pinned || other.feature.priority() > feature.priority()) {
                return None;
            }
            if clashes && other.feature.priority() == feature.priority() {
                rivals.push(other.feature.weight());
            }
        }
        let flat = Rect::enclosing(self.samples(&shape).map(|point| spot(point, 0.0))).unwrap();
        let is_on_open_ground = self.settings.frame.is_none_or(|frame| self.flat_area(&frame).contains(&flat))
            && !self.obstacles.iter().any(|obstacle| self.bounds(obstacle).meets(&flat));
        is_on_open_ground.then_some(rivals)
    }

    /// *Maximal*, *priority* and *fair*.
    fn check_maximal(&self) {
        const STEPS: u8 = 24;
        let is_waiting = |figure: &&Figure| {
            figure.label.is_none() && figure.feature.size().is_some() && self.is_drawn(figure.feature)
        };
        for figure in self.figures.iter().filter(is_waiting) {
            let feature = figure.feature;
            if feature.pin().is_some() {
                assert!(matches!(self.settings.space, Space::Camera(_)), "the pin {} is hidden", feature.id());
                continue;
            }
            for segment in feature.positions().unwrap_or(&self.settings.positions).segments() {
                for share in (0..=if segment.from == segment.to { 0 } else { STEPS })
                    .map(|step| f64::from(step) / f64::from(STEPS))
                {
                    let offset = Offset::new(
                        segment.from.x + (segment.to.x - segment.from.x) * share,
                        segment.from.y + (segment.to.y - segment.from.y) * share,
                    );
                    for &at in &figure.anchors {
                        let rect = relative(feature, offset, self.settings.gap).shifted(at);
                        let Some(rivals) = self.rivals(figure, at, rect) else { continue };
                        let fault = format!("{} is hidden at zoom {}, but at {offset}", feature.id(), self.zoom);
                        assert!(!rivals.is_empty(), "{fault} it has room");
                        assert!(
                            self.settings.stability > 1.0 || rivals.iter().sum::<f64>() >= feature.weight() / 2.0,
                            "{fault} only {rivals:?} are in its way"
                        );
                    }
                }
            }
        }
    }
}

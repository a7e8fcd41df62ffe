//! The labels of lines and areas: each is on its own line or in its own area, bends gently, and is clear of all else.

use labeld::{Feature, Geometry, Obstacle, Point, Rect, Settings};

use super::{
    map::Shown,
    picture::{Picture, distance, length, square},
    styling::*,
};

/// More than the simplifying of a line can account for, in pixels.
const SLACK: f64 = 0.2;

pub struct Name<'a> {
    pub feature: &'a Feature,
    pub label: &'a Shown,
    pub at: Point,
    /// Its box, as if it were level.
    pub rect: Rect,
    /// Empty for a level label.
    path: Vec<Point>,
    /// Boxes that hold all the room that it may take.
    pub cover: Vec<Rect>,
}

/// The room that a label surely takes, with half its padding.
enum Ink {
    Level(Rect),
    Curved { centres: Vec<Point>, radius: f64 },
}

impl Ink {
    fn meets(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Level(a), Self::Level(b)) => a.overlaps(b),
            (Self::Level(rect), Self::Curved { centres, radius })
            | (Self::Curved { centres, radius }, Self::Level(rect)) => {
                centres.iter().any(|&centre| distance(rect, centre) < *radius)
            }
            (Self::Curved { centres, radius }, Self::Curved { centres: others, radius: other }) => {
                centres.iter().any(|&a| others.iter().any(|&b| length(a, b) < radius + other))
            }
        }
    }

    fn boxes(&self) -> Vec<Rect> {
        match self {
            Self::Level(rect) => vec![*rect],
            Self::Curved { centres, radius } => centres.iter().map(|&at| square(at, 1.4 * radius)).collect(),
        }
    }
}

pub fn length_of(line: &[Point]) -> f64 {
    line.windows(2).map(|edge| length(edge[0], edge[1])).sum()
}

/// The point that lies so far along a line from its first vertex, or else the nearer end.
pub fn along(line: &[Point], way: f64) -> Point {
    let mut way = way.max(0.0);
    for edge in line.windows(2) {
        let whole = length(edge[0], edge[1]);
        if way <= whole && whole > 0.0 {
            let share = way / whole;
            return Point::new(
                edge[0].x + share * (edge[1].x - edge[0].x),
                edge[0].y + share * (edge[1].y - edge[0].y),
            );
        }
        way -= whole;
    }
    line[line.len() - 1]
}

/// The points that divide a stretch of a line into equal parts, with its ends.
pub fn divide(line: &[Point], middle: f64, reach: f64, parts: usize) -> Vec<Point> {
    (0..=parts).map(|part| along(line, middle + reach * (2.0 * part as f64 / parts as f64 - 1.0))).collect()
}

/// By how many degrees a line turns at each of its inner vertices.
pub fn turns(line: &[Point]) -> impl Iterator<Item = f64> {
    let direction = |from: Point, to: Point| (to.y - from.y).atan2(to.x - from.x).to_degrees();
    let turn = move |three: &[Point]| direction(three[1], three[2]) - direction(three[0], three[1]);
    line.windows(3).map(move |three| ((turn(three) + 540.0) % 360.0 - 180.0).abs())
}

/// Boxes that hold a text of some height and padding on a stretch of a line, however the engine rounds its curve.
pub fn cover_of(line: &[Point], middle: f64, reach: f64, height: f64, padding: f64) -> Vec<Rect> {
    let centres = divide(line, middle, reach, reach.ceil().max(1.0) as usize);
    centres.into_iter().map(|at| square(at, 1.35 * height + padding + 2.0)).collect()
}

impl<'a> Name<'a> {
    pub fn new(feature: &'a Feature, label: &'a Shown, picture: &Picture) -> Self {
        let at = picture.project(label.anchor);
        let rect = picture.box_of(label, at);
        let path = label.path.iter().map(|&vertex| picture.project(vertex)).collect();
        let mut name = Self { feature, label, at, rect, path, cover: Vec::new() };
        let padding = padding_of(feature, picture.settings);
        name.cover = if name.path.is_empty() {
            vec![rect.grown(padding / 2.0 + SLACK, padding / 2.0 + SLACK)]
        } else {
            cover_of(
                &name.path,
                name.middle(),
                rect.width() / 2.0,
                rect.height(),
                padding + 2.0 * offset_of(feature, picture.settings).abs(),
            )
        };
        name
    }

    /// Only the first name of a line has to.
    pub fn must_show(&self, settings: &Settings) -> bool {
        self.label.repeat == Some(0) && must_show(self.feature, settings)
    }

    /// How far along its path its anchor lies.
    fn middle(&self) -> f64 {
        let vertex = self.path.iter().position(|&vertex| length(vertex, self.at) < 1e-3);
        length_of(&self.path[..=vertex.expect("the anchor is on the path")])
    }

    /// From its middle to that of its last letter.
    fn reach(&self) -> f64 {
        (self.rect.width() - self.rect.height()).max(0.0) / 2.0
    }

    fn ink(&self, settings: &Settings) -> Ink {
        let margin = padding_of(self.feature, settings) / 2.0;
        if self.path.is_empty() {
            return Ink::Level(self.rect.grown(margin - 1e-3, margin - 1e-3));
        }
        let mut centres = divide(&self.path, self.middle(), self.reach(), 20);
        // A renderer reads it from left to right, and sets each letter off square to the line under it.
        let reading = (centres[20].x - centres[0].x).signum();
        let offset = reading * offset_of(self.feature, settings);
        let half = self.rect.height() / 2.0;
        let [behind, ahead] = [-half, half].map(|way| divide(&self.path, self.middle() + way, self.reach(), 20));
        for (centre, (behind, ahead)) in centres.iter_mut().zip(behind.into_iter().zip(ahead)) {
            let share = offset / length(behind, ahead);
            *centre = Point::new(centre.x + share * (behind.y - ahead.y), centre.y + share * (ahead.x - behind.x));
        }
        Ink::Curved { centres, radius: self.rect.height() / 2.0 + margin - SLACK }
    }

    pub fn covers_part_of(&self, rect: &Rect, settings: &Settings) -> bool {
        self.ink(settings).meets(&Ink::Level(*rect))
    }

    /// It has enough of its line, does not fold, and turns by at most 35 degrees from one of its heights to the next.
    fn check_bend(&self, zoom: f64) {
        let label = self.label;
        let middle = self.middle();
        let reach = self.reach();
        let arm = middle.min(length_of(&self.path) - middle);
        assert!(arm >= reach, "{label:?} is longer than its line at zoom {zoom}");
        let parts = (2.0 * reach / self.rect.height()).round().max(1.0) as usize;
        let letters = divide(&self.path, middle, reach, parts);
        assert!(length(letters[0], letters[parts]) >= 1.2 * reach, "{label:?} folds at zoom {zoom}");
        let bend = turns(&letters).fold(0.0, f64::max);
        assert!(bend <= 35.0, "{label:?} bends by {bend} degrees at zoom {zoom}");
    }
}

/// Whether two features could be pieces of one line. Their names keep the repeat distance.
pub fn are_namesakes(a: &Feature, b: &Feature) -> bool {
    let source = |feature: &Feature| feature.id().split_once('/').map(|(source, _)| source.to_owned());
    a.id() == b.id() || (a.text().is_some() && a.text() == b.text() && a.style() == b.style() && source(a) == source(b))
}

impl Picture<'_> {
    fn check_belonging(&self, name: &Name) {
        let label = name.label;
        // A label that must show and fits nowhere has only its middle on its line, or in its area.
        let may_stick_out = name.path.is_empty() && name.must_show(self.settings);
        if let Some(Geometry::Area(rings)) = name.feature.geometry() {
            let inner = if may_stick_out { square(name.at, 0.0) } else { name.rect.grown(-1.0, -1.0) };
            let area = self.outline(&Obstacle::Polygon(rings.clone()));
            assert!(may_stick_out && area.meets(&inner, 1.0) || area.holds(&inner, 0.0), "{label:?} sticks out");
            return;
        }
        assert_eq!(name.path.is_empty(), may_stick_out || is_shield(name.feature, self.settings), "{label:?}");
        let pieces = self.lines.iter().filter(|piece| are_namesakes(piece, name.feature) && self.is_drawn(piece));
        let parts = pieces.flat_map(|piece| piece.geometry().unwrap().parts());
        let width = name.rect.height();
        let lines: Vec<_> =
            parts.map(|points| self.outline(&Obstacle::Line { points: points.clone(), width })).collect();
        let mut letters = vec![name.at];
        if !name.path.is_empty() {
            name.check_bend(self.zoom);
            letters = divide(&name.path, name.middle(), name.reach(), 20);
        }
        let is_on_line = |&at: &Point| lines.iter().any(|line| line.meets(&square(at, 0.0), SLACK));
        assert!(letters.iter().all(is_on_line), "{label:?} is off its line at zoom {}", self.zoom);
    }

    pub fn check_names(&self) {
        let shown = || self.names.iter().filter(|name| name.label.from_zoom <= self.zoom);
        for name in shown() {
            // On a joined line it is the pieces under the name that have to be drawn.
            let is_drawn = |piece: &&Feature| are_namesakes(piece, name.feature) && self.is_drawn(piece);
            let is_area = matches!(name.feature.geometry(), Some(Geometry::Area(_)));
            let may_show = if is_area { self.is_drawn(name.feature) } else { self.lines.iter().any(is_drawn) };
            assert!(may_show, "{:?} is shown beyond its zooms", name.label);
            self.check_belonging(name);
        }
        let placed: Vec<_> = shown().filter(|name| !name.label.is_overlapping).collect();
        let inks: Vec<_> = placed.iter().map(|name| name.ink(self.settings)).collect();
        for (number, (name, ink)) in placed.iter().zip(&inks).enumerate() {
            self.check_name_is_in_sight(name, ink);
            self.check_name_is_off_points(name, ink);
            for (other, other_ink) in placed.iter().zip(&inks).take(number) {
                let pair = || format!("{:?} and {:?} at zoom {}", name.label, other.label, self.zoom);
                let minds = minds_labels(name.feature, other.feature, self.settings);
                assert!(!minds || !ink.meets(other_ink), "{} overlap", pair());
                let is_near = length(name.at, other.at) < repeat_distance_of(name.feature, self.settings) - SLACK;
                let may_repeat =
                    name.feature.id() != other.feature.id() && allows_namesakes(name.feature, self.settings);
                assert!(
                    !is_near || may_repeat || !are_namesakes(name.feature, other.feature),
                    "{} are too near",
                    pair()
                );
            }
        }
    }

    fn check_name_is_in_sight(&self, name: &Name, ink: &Ink) {
        let label = name.label;
        for part in ink.boxes() {
            let is_covered = self.obstacles.iter().any(|obstacle| obstacle.meets(&part, 0.0));
            assert!(!is_covered || !minds_obstacles(name.feature, self.settings), "{label:?} covers an obstacle");
            assert!(self.frame.as_ref().is_none_or(|frame| frame.holds(&part, 0.0)), "{label:?} leaves the frame");
            assert!(self.free_area.is_none_or(|area| area.contains(&part)), "{label:?} leaves the screen");
            assert!(!self.panels.iter().any(|panel| panel.overlaps(&part)), "{label:?} is under a panel");
        }
    }

    fn check_name_is_off_points(&self, name: &Name, ink: &Ink) {
        let label = name.label;
        for figure in &self.figures {
            let id = figure.feature.id();
            if minds_symbols(name.feature, figure.feature, self.settings) {
                let is_covered = |(_, marker): &(Point, Rect)| ink.meets(&Ink::Level(*marker));
                assert!(!self.markers(figure).iter().any(is_covered), "{label:?} covers the marker of {id}");
            }
            if let Some(drawn) = figure.placed()
                && minds_labels(name.feature, figure.feature, self.settings)
            {
                let is_overlapped = ink.meets(&Ink::Level(self.padded(figure, drawn)));
                assert!(!is_overlapped, "{label:?} overlaps {id} at zoom {}", self.zoom);
                let is_crossed = |line| ink.boxes().iter().any(|part| passes_through(line, part));
                assert!(!drawn.line().is_some_and(is_crossed), "{id}'s line crosses {label:?}");
            }
        }
    }
}

//! The labels of lines and areas: each is on its own line or in its own area, and clear of all else.

use labeld::{Engine, Geometry, Obstacle, Point, Record, Rect};

use super::{
    picture::{Picture, distance},
    styling::*,
};

/// The room that a label surely takes: its box, or for a name along a line the centres of discs.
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
            Self::Curved { centres, radius } => {
                centres.iter().map(|at| Rect::new(at.x, at.y, at.x, at.y).grown(0.7 * radius, 0.7 * radius)).collect()
            }
        }
    }
}

fn length(a: Point, b: Point) -> f64 {
    (a.x - b.x).hypot(a.y - b.y)
}

/// The point that lies so far along a line from its first vertex, unless the line is shorter.
fn along(line: &[Point], mut way: f64) -> Option<Point> {
    for edge in line.windows(2) {
        let whole = length(edge[0], edge[1]);
        if way <= whole && whole > 0.0 {
            let share = way / whole;
            return Some(Point::new(
                edge[0].x + share * (edge[1].x - edge[0].x),
                edge[0].y + share * (edge[1].y - edge[0].y),
            ));
        }
        way -= whole;
    }
    None
}

impl Picture<'_> {
    fn ink(&self, record: &Record) -> Ink {
        let (feature, rect, at) = (record.feature(), record.label().unwrap().rect, self.project(record.anchor()));
        if feature.path().is_empty() {
            let rect = if self.settings.space.is_geographic() { rect.shifted(at) } else { rect };
            return Ink::Level(rect.grown(-1e-3, -1e-3));
        }
        let path: Vec<_> = feature.path().iter().map(|&vertex| self.project(vertex)).collect();
        let middle = path.iter().position(|&vertex| length(vertex, at) < 1e-3).expect("the anchor is on the path");
        let (back, ahead): (Vec<_>, _) = (path[..=middle].iter().rev().copied().collect(), &path[middle..]);
        let reach = (rect.width() - rect.height()).max(0.0) / 2.0;
        let at_share = |share: f64| along(if share < 0.0 { &back } else { ahead }, share.abs() * reach);
        let centres: Option<Vec<_>> = (-10..=10).map(|step| at_share(f64::from(step) / 10.0)).collect();
        let centres = centres.unwrap_or_else(|| panic!("{record:?} is longer than its line at zoom {}", self.zoom));
        assert!(length(centres[0], centres[20]) >= 1.2 * reach, "{record:?} folds");
        Ink::Curved { centres, radius: 0.4 * rect.height() }
    }

    fn check_belonging(&self, engine: &Engine, record: &Record, ink: &Ink) {
        let (feature, height) = (record.feature(), record.label().unwrap().rect.height());
        if let (Ink::Level(rect), Some(Geometry::Area(rings))) =
            (ink, engine.get(feature.owner_id()).unwrap().feature().geometry())
        {
            let area = self.outline(&Obstacle::Polygon(rings.clone()));
            return assert!(area.holds(&rect.grown(-1.0, -1.0), 0.0), "{record:?} sticks out at zoom {}", self.zoom);
        }
        let pieces = engine.records().map(Record::feature).filter(|piece| piece.text() == feature.text());
        let lines = pieces.filter_map(|piece| piece.geometry()).flat_map(Geometry::parts);
        let lines: Vec<_> =
            lines.map(|points| self.outline(&Obstacle::Line { points: points.clone(), width: height })).collect();
        assert!(
            ink.boxes().iter().all(|part| lines.iter().any(|line| line.meets(part, 0.0))),
            "{record:?} is off its line"
        );
    }

    pub fn check_lines_and_areas(&self, engine: &Engine) {
        let is_placed = |record: &&Record| {
            record.label().is_some_and(|label| label.from_zoom() <= self.zoom && !label.is_overlapping())
        };
        let inks: Vec<_> = engine.records().filter(is_placed).map(|record| (record, self.ink(record))).collect();
        for (record, ink) in inks.iter().filter(|(record, _)| record.feature().repeat().is_some()) {
            let (feature, id, zoom) = (record.feature(), record.feature().id(), self.zoom);
            self.check_belonging(engine, record, ink);
            for (other, other_ink) in inks.iter().filter(|(other, _)| other.feature().id() != id) {
                let minds = minds_labels(feature, other.feature(), self.settings);
                assert!(!minds || !ink.meets(other_ink), "{record:?} overlaps {other:?} at zoom {zoom}");
            }
            for part in ink.boxes() {
                let is_covered = self.obstacles.iter().any(|obstacle| obstacle.meets(&part, 0.0));
                assert!(
                    !is_covered || !minds_obstacles(feature, self.settings),
                    "{id:?} covers an obstacle at zoom {zoom}"
                );
                assert!(self.frame.as_ref().is_none_or(|frame| frame.holds(&part, 0.0)), "{id:?} leaves the frame");
                assert!(self.free_area.is_none_or(|area| area.contains(&part)), "{id:?} leaves the screen");
                assert!(!self.panels.iter().any(|panel| panel.overlaps(&part)), "{id:?} is under a panel");
            }
        }
    }
}

//! A session as it is drawn at one zoom, in pixels with y upward.

use labeld::{Feature, Label, Obstacle, Offset, Point, Record, Rect, Settings, Space, mercator};

use super::styling::*;

/// A label where it is drawn.
#[derive(Clone, Copy)]
pub struct Drawn<'a> {
    pub at: Point,
    pub rect: Rect,
    pub label: &'a Label,
}

impl Drawn<'_> {
    pub fn line(&self) -> Option<[Point; 2]> {
        let Self { at, rect, label } = *self;
        label.has_leader.then(|| [at, Point::new(at.x.clamp(rect.x0, rect.x1), at.y.clamp(rect.y0, rect.y1))])
    }
}

pub struct Figure<'a> {
    pub feature: &'a Feature,
    /// Those that are in view.
    pub anchors: Vec<Point>,
    pub shown: Option<Drawn<'a>>,
    /// A label that appears at a higher zoom, as it would lie at this one.
    pub later: Option<Drawn<'a>>,
}

impl<'a> Figure<'a> {
    /// Its label, unless that is there only because it must show.
    pub fn placed(&self) -> Option<Drawn<'a>> {
        self.shown.filter(|drawn| !drawn.label.is_overlapping())
    }
}

/// An obstacle or the frame.
pub struct Outline {
    edges: Vec<[Point; 2]>,
    is_closed: bool,
    radius: f64,
}

impl Outline {
    fn encloses(&self, point: Point) -> bool {
        let passes = |[a, b]: &&[Point; 2]| {
            (a.y > point.y) != (b.y > point.y) && point.x < a.x + (b.x - a.x) * (point.y - a.y) / (b.y - a.y)
        };
        self.is_closed && self.edges.iter().filter(passes).count() % 2 == 1
    }

    /// Whether an edge comes within `margin` of a rectangle.
    fn cuts(&self, rect: &Rect, margin: f64) -> bool {
        let corners = [(rect.x0, rect.y0), (rect.x1, rect.y0), (rect.x1, rect.y1), (rect.x0, rect.y1)];
        self.edges.iter().any(|&[a, b]| {
            let to_edge = |(x, y): (f64, f64)| {
                let share = ((x - a.x) * (b.x - a.x) + (y - a.y) * (b.y - a.y)) / (b.x - a.x).hypot(b.y - a.y).powi(2);
                let share = share.clamp(0.0, 1.0);
                (a.x + (b.x - a.x) * share - x).hypot(a.y + (b.y - a.y) * share - y)
            };
            let nearest = corners.map(to_edge).into_iter().fold(distance(rect, a).min(distance(rect, b)), f64::min);
            passes_through([a, b], rect) || nearest < self.radius + margin
        })
    }

    pub fn meets(&self, rect: &Rect, margin: f64) -> bool {
        self.cuts(rect, margin) || self.encloses(rect.centre())
    }

    pub fn holds(&self, rect: &Rect, margin: f64) -> bool {
        !self.cuts(rect, margin) && self.encloses(rect.centre())
    }
}

pub struct Picture<'a> {
    pub settings: &'a Settings,
    pub zoom: f64,
    pub figures: Vec<Figure<'a>>,
    pub obstacles: Vec<Outline>,
    pub frame: Option<Outline>,
    /// On a screen: what the inset leaves, and the panels.
    pub free_area: Option<Rect>,
    pub panels: Vec<Rect>,
}

pub fn distance(rect: &Rect, point: Point) -> f64 {
    (rect.x0 - point.x).max(point.x - rect.x1).max(0.0).hypot((rect.y0 - point.y).max(point.y - rect.y1).max(0.0))
}

pub fn relative(feature: &Feature, text: u8, offset: Offset, settings: &Settings) -> Rect {
    let (size, inner) = (text_of(feature, text).0, gap_box(feature, settings));
    let x = inner.x1 - offset.x * (size.width + inner.width());
    let y = inner.y1 - offset.y * (size.height + inner.height());
    Rect::new(x, y, x + size.width, y + size.height)
}

pub fn square(point: Point, side: f64) -> Rect {
    Rect::new(point.x, point.y, point.x, point.y).grown(side / 2.0, side / 2.0)
}

impl<'a> Picture<'a> {
    pub fn new(
        settings: &'a Settings,
        records: impl Iterator<Item = &'a Record>,
        obstacles: &[Obstacle],
        zoom: f64,
    ) -> Self {
        let mut picture = Self {
            settings,
            zoom,
            figures: Vec::new(),
            obstacles: Vec::new(),
            frame: None,
            free_area: None,
            panels: Vec::new(),
        };
        if let Space::Screen(labeld::ScreenCamera { size, inset, .. }) = settings.space {
            picture.free_area =
                Some(Rect::new(inset.left, inset.bottom - size.height, size.width - inset.right, -inset.top));
            picture.panels =
                settings.panels.iter().map(|panel| Rect::new(panel.x0, -panel.y1, panel.x1, -panel.y0)).collect();
        }
        picture.obstacles = obstacles.iter().map(|obstacle| picture.outline(obstacle)).collect();
        picture.frame = settings.frame.map(|frame| picture.outline(&Obstacle::Rect(frame)));
        for record in records.filter(|record| is_point(record.feature())) {
            let drawn = record.label().map(|label| {
                let at = picture.project(record.anchor());
                assert!(picture.is_in_view(at), "{record:?} is out of view");
                Drawn {
                    at,
                    rect: if settings.space.is_geographic() { label.rect.shifted(at) } else { label.rect },
                    label,
                }
            });
            let is_shown = drawn.is_some_and(|drawn| drawn.label.from_zoom() <= zoom);
            let anchors =
                record.feature().anchors().map(|anchor| picture.project(anchor)).filter(|&at| picture.is_in_view(at));
            let (shown, later) = (drawn.filter(|_| is_shown), drawn.filter(|_| !is_shown));
            picture.figures.push(Figure { feature: record.feature(), anchors: anchors.collect(), shown, later });
        }
        picture
    }

    /// Test maps lie in the east or across the date line, so the world is cut at Greenwich.
    pub fn project(&self, point: Point) -> Point {
        let (unit, size) = (mercator::project(point), mercator::world_size(self.zoom));
        let flat = Point::new((unit.x - 0.5).rem_euclid(1.0) * size, unit.y * size);
        match self.settings.space {
            Space::Plane => point,
            Space::Camera(camera) => {
                let (sin, cos) = camera.bearing.to_radians().sin_cos();
                Point::new(flat.x * cos - flat.y * sin, flat.x * sin + flat.y * cos)
            }
            // The tests in a browser hold this projection to MapLibre's.
            Space::Screen(camera) => camera.project(point).map(|pixel| Point::new(pixel.x, -pixel.y)).unwrap(),
            _ => flat,
        }
    }

    pub fn outline(&self, obstacle: &Obstacle) -> Outline {
        let edges = |points: &[Point], is_closed: bool| {
            let ends = points.iter().skip(1).chain(points.first().filter(|_| is_closed));
            points.iter().zip(ends).map(|(&a, &b)| [self.project(a), self.project(b)]).collect::<Vec<_>>()
        };
        let (edges, width) = match *obstacle {
            Obstacle::Rect(Rect { x0, y0, x1, y1 }) => {
                (edges(&[(x0, y0), (x1, y0), (x1, y1), (x0, y1)].map(|(x, y)| Point::new(x, y)), true), None)
            }
            Obstacle::Line { ref points, width } => (edges(points, false), Some(width)),
            Obstacle::Polygon(ref rings) => (rings.iter().flat_map(|ring| edges(ring, true)).collect(), None),
            _ => unreachable!(),
        };
        Outline { edges, is_closed: width.is_none(), radius: width.unwrap_or(0.0) / 2.0 }
    }

    fn is_in_view(&self, at: Point) -> bool {
        let point = square(at, 0.0);
        self.free_area.is_none_or(|area| area.meets(&point)) && !self.panels.iter().any(|panel| panel.overlaps(&point))
    }

    pub fn is_range(&self) -> bool {
        matches!(self.settings.space, Space::Zooms { .. })
    }

    /// The zoom from which a feature is drawn.
    pub fn drawn_from(&self, feature: &Feature) -> f64 {
        let lowest = feature.lowest_zoom().unwrap_or(0.0);
        match self.settings.space {
            Space::Zooms { .. } if self.settings.continuous => (lowest * 100.0).ceil() / 100.0,
            Space::Zooms { .. } => lowest.ceil(),
            _ => lowest,
        }
    }

    pub fn is_drawn(&self, feature: &Feature) -> bool {
        self.drawn_from(feature) <= self.zoom + 1e-9
    }

    pub fn wants_label(&self, figure: &Figure) -> bool {
        let is_above_range =
            matches!(self.settings.space, Space::Zooms { max, .. } if figure.feature.lowest_zoom() > Some(max.into()));
        figure.feature.size().is_some()
            && self.is_drawn(figure.feature)
            && !is_above_range
            && !figure.anchors.is_empty()
    }

    pub fn others<'b>(&'b self, figure: &'b Figure) -> impl Iterator<Item = &'b Figure<'a>> {
        self.figures.iter().filter(|other| other.feature.id() != figure.feature.id())
    }

    /// Whether two labels have a text in common, whole or as it is drawn, within the repeat distance and a margin.
    pub fn repeats(&self, a: (&Feature, u8, Point), b: (&Feature, u8, Point), margin: f64) -> bool {
        let texts = |(feature, text, _): (&'_ Feature, u8, Point)| {
            let short = text.checked_sub(1).map(|index| feature.short_texts()[usize::from(index)].text.to_string());
            feature.text().map(|whole| [whole.to_owned(), short.unwrap_or(whole.to_owned())])
        };
        self.settings.repeat_distance > 0.0
            && (a.2.x - b.2.x).hypot(a.2.y - b.2.y) < self.settings.repeat_distance + margin
            && texts(a).zip(texts(b)).is_some_and(|(a, b)| a.iter().any(|text| b.contains(text)))
    }
}

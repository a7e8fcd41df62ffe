//! A session as it is drawn at one zoom, in pixels with y upward.

use std::collections::HashMap;

use labeld::{Feature, Obstacle, Offset, Point, Rect, Settings, Space, mercator};

use super::{
    map::{Map, Shown},
    names::Name,
    styling::*,
};

/// Where a point is taken to be drawn that a tilted camera has behind it.
const BEHIND_THE_EYE: Point = Point::new(0.0, -1e9);

/// A label where it is drawn.
#[derive(Clone, Copy)]
pub struct Drawn<'a> {
    pub at: Point,
    pub rect: Rect,
    pub label: &'a Shown,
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
        self.shown.filter(|drawn| !drawn.label.is_overlapping)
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
    /// The points that have an anchor in view, and the callouts at the edge. Those with a label come first.
    pub figures: Vec<Figure<'a>>,
    /// The lines and the areas, and their labels.
    pub lines: Vec<&'a Feature>,
    pub names: Vec<Name<'a>>,
    pub obstacles: Vec<Outline>,
    pub frame: Option<Outline>,
    /// On a screen: what the inset leaves, and the panels.
    pub free_area: Option<Rect>,
    pub panels: Vec<Rect>,
}

pub fn distance(rect: &Rect, point: Point) -> f64 {
    (rect.x0 - point.x).max(point.x - rect.x1).max(0.0).hypot((rect.y0 - point.y).max(point.y - rect.y1).max(0.0))
}

pub fn length(a: Point, b: Point) -> f64 {
    (a.x - b.x).hypot(a.y - b.y)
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
    pub fn new(map: &'a Map, zoom: f64) -> Self {
        let Map { settings, obstacles, .. } = map;
        let mut picture = Self {
            settings,
            zoom,
            figures: Vec::new(),
            lines: Vec::new(),
            names: Vec::new(),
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
        let mut labels = HashMap::<_, Vec<_>>::new();
        for label in &map.labels {
            labels.entry(&label.owner).or_default().push(label);
        }
        for feature in &map.features {
            let labels = labels.remove(feature.id()).unwrap_or_default();
            if is_point(feature) {
                picture.add_figure(feature, labels.first().copied());
                continue;
            }
            picture.lines.push(feature);
            for label in labels {
                if label.callout.is_some() {
                    picture.add_figure(feature, Some(label));
                } else {
                    picture.names.push(Name::new(feature, label, &picture));
                }
            }
        }
        assert!(labels.is_empty(), "these are the labels of no feature that is drawn: {labels:?}");
        picture.figures.sort_by_key(|figure| figure.shown.or(figure.later).is_none());
        picture
    }

    fn add_figure(&mut self, feature: &'a Feature, label: Option<&'a Shown>) {
        let mut anchors: Vec<_> = feature.anchors().map(|anchor| self.project(anchor)).collect();
        anchors.retain(|&at| self.is_in_view(at));
        let mut figure = Figure { feature, anchors, shown: None, later: None };
        if let Some(label) = label {
            let mut at = self.project(label.anchor);
            if let Some(pixel) = label.callout {
                assert!(is_callout(feature, self.settings), "{label:?} is no callout");
                assert!(figure.anchors.is_empty() || !is_point(feature), "{label:?} has its point in view");
                at = Point::new(pixel.x, -pixel.y);
                figure.anchors = vec![at];
            }
            assert!(self.is_in_view(at), "{label:?} is out of view");
            let drawn = Some(Drawn { at, rect: self.box_of(label, at), label });
            if label.from_zoom <= self.zoom {
                figure.shown = drawn;
            } else {
                figure.later = drawn;
            }
        }
        if !figure.anchors.is_empty() {
            self.figures.push(figure);
        }
    }

    pub fn box_of(&self, label: &Shown, at: Point) -> Rect {
        if self.settings.space.is_geographic() { label.rect.shifted(at) } else { label.rect }
    }

    /// The figures that have a label at any zoom.
    pub fn labelled(&self) -> impl Iterator<Item = &Figure<'a>> {
        self.figures.iter().take_while(|figure| figure.shown.or(figure.later).is_some())
    }

    /// What holds in every frame.
    pub fn check_frame(&self) {
        self.check_disjoint();
        self.check_leaders();
        self.check_callouts();
        self.check_cap();
        self.check_names();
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
            Space::Screen(camera) => {
                camera.project(point).map_or(BEHIND_THE_EYE, |pixel| Point::new(pixel.x, -pixel.y))
            }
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

    pub fn is_in_view(&self, at: Point) -> bool {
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
        let highest = style_of(feature, self.settings).and_then(|style| style.highest_zoom);
        let has_one_zoom = matches!(self.settings.space, Space::Camera(_) | Space::Screen(_));
        let is_past = has_one_zoom && highest.is_some_and(|highest| self.zoom >= highest);
        self.drawn_from(feature) <= self.zoom + 1e-9 && !is_past
    }

    pub fn wants_label(&self, feature: &Feature) -> bool {
        let is_above_range =
            matches!(self.settings.space, Space::Zooms { max, .. } if feature.lowest_zoom() > Some(max.into()));
        feature.size().is_some() && self.is_drawn(feature) && !is_above_range
    }

    /// What `nearness` multiplies a weight by at a pixel.
    pub fn nearness_at(&self, at: Point) -> f64 {
        let Space::Screen(camera) = self.settings.space else { return 1.0 };
        let below_centre = self.project(camera.center).y - at.y;
        let focal_length = 1.5 * camera.size.height;
        (1.0 + below_centre * camera.pitch.to_radians().tan() / focal_length).powf(self.settings.nearness)
    }

    /// A point's weight, as it counts from its nearest anchor.
    pub fn weight_of(&self, figure: &Figure) -> f64 {
        figure.feature.weight() * figure.anchors.iter().map(|&at| self.nearness_at(at)).fold(0.0, f64::max)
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
        // A style with a distance of its own is compared only with itself.
        let [own, other] = [a.0, b.0].map(|one| style_of(one, self.settings).and_then(|style| style.repeat_distance));
        let distance = own.unwrap_or(self.settings.repeat_distance);
        distance > 0.0
            && own == other
            && (own.is_none() || a.0.style() == b.0.style())
            && is_point(a.0)
            && is_point(b.0)
            && length(a.2, b.2) < distance + margin
            && texts(a).zip(texts(b)).is_some_and(|(a, b)| a.iter().any(|text| b.contains(text)))
    }
}

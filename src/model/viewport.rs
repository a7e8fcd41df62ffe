use super::{Change, Departure, Invalid, Label, Record, Space};
use crate::geometry::{Lens, Point, Rect, mercator};

/// The part of a session that a reader wants. The default is all shown labels.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Viewport {
    /// Only labels that meet this area, in the session's coordinates. On a geographic map, a west
    /// edge beyond the east edge means across the date line.
    pub area: Option<Rect>,
    /// In a zoom range, the zoom at which the map is seen. Without one, the highest of the range.
    pub zoom: Option<f64>,
    /// Whether features without a label count too, by their points.
    pub include_hidden: bool,
}

impl Viewport {
    pub(crate) fn check(&self, space: &Space) -> Result<(), Invalid> {
        self.zoom.iter().try_for_each(|&zoom| Invalid::unless_in("zoom", zoom, 0.0, 30.0))?;
        self.area.iter().try_for_each(|area| space.check_area(area)).map_err(|fault| fault.within("area"))
    }

    /// The area in the coordinates of [`Scope::bounds`], with its copies beyond the date line.
    pub(crate) fn windows(&self, space: &Space) -> Option<Vec<Rect>> {
        let area = self.area?;
        if !space.is_geographic() {
            return Some(vec![area]);
        }
        let east = if area.x1 < area.x0 { area.x1 + 360.0 } else { area.x1 };
        let [low, high] = [Point::new(area.x0, area.y0), Point::new(east, area.y1)].map(mercator::project);
        let unit = Rect::new(low.x, low.y, high.x, high.y).shifted(Point::new(-low.x.floor(), 0.0));
        Some([0.0, -1.0, 1.0, -2.0].map(|turns| unit.shifted(Point::new(turns, 0.0))).to_vec())
    }
}

/// How a viewport sees a feature.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Sight {
    Shown,
    Hidden,
    Unseen,
}

/// A viewport laid over a session's space.
#[derive(Clone, Debug)]
pub(crate) struct Scope {
    space: Space,
    zoom: f64,
    include_hidden: bool,
    windows: Option<Vec<Rect>>,
}

impl Scope {
    pub fn new(viewport: &Viewport, space: Space) -> Self {
        let highest = space.zoom(*space.levels().end());
        let zoom = viewport.zoom.filter(|_| matches!(space, Space::Zooms { .. })).unwrap_or(highest);
        Self { space, zoom, include_hidden: viewport.include_hidden, windows: viewport.windows(&space) }
    }

    pub fn windows(&self) -> Option<&[Rect]> {
        self.windows.as_deref()
    }

    /// A box that every viewport which sees the record meets, at any zoom: in the plane, or in
    /// Web Mercator's unit square.
    pub fn bounds(record: &Record, space: &Space) -> Rect {
        let point = Rect::from(locate(record.anchor(), space));
        let first_seen = record.label().and_then(|label| cover(record, space, first_zoom(label, space)));
        first_seen.map_or(point, |cover| cover.union(&point))
    }

    pub fn sight(&self, record: &Record) -> Sight {
        let meets = |rect: &dyn Fn() -> Option<Rect>| {
            self.windows().is_none_or(|windows| rect().is_some_and(|rect| windows.iter().any(|w| w.meets(&rect))))
        };
        if self.shows(record) {
            return if meets(&|| cover(record, &self.space, self.zoom)) { Sight::Shown } else { Sight::Unseen };
        }
        let seen = self.lists_when_hidden(record) && meets(&|| Some(locate(record.anchor(), &self.space).into()));
        if seen { Sight::Hidden } else { Sight::Unseen }
    }

    fn lists_when_hidden(&self, record: &Record) -> bool {
        self.include_hidden && record.feature.repeat().is_none()
    }

    /// Whether the record has a label at this zoom, wherever it lies.
    pub fn shows(&self, record: &Record) -> bool {
        record.label().is_some_and(|label| label.from_zoom() <= self.zoom)
    }

    /// Why a feature that is no longer seen went away.
    pub fn departure(&self, change: &Change) -> Departure {
        match change.after() {
            Some(after) if self.lists_when_hidden(after) || self.shows(after) => Departure::LeftViewport,
            _ => change.cause(),
        }
    }
}

fn first_zoom(label: &Label, space: &Space) -> f64 {
    if let Space::Zooms { .. } = space { label.from_zoom() } else { space.zoom(0) }
}

fn locate(point: Point, space: &Space) -> Point {
    if !space.is_geographic() {
        return point;
    }
    let unit = mercator::project(point);
    Point::new(unit.x.rem_euclid(1.0), unit.y)
}

/// What the label covers at a zoom. Under a turned camera, the north-up box around that.
fn cover(record: &Record, space: &Space, zoom: f64) -> Option<Rect> {
    let rect = record.extent()?;
    let north_up = match (space, space.lens(0)) {
        (Space::Plane, _) => return Some(rect),
        // What a label covers changes with each frame, so it counts by its point.
        (Space::Screen(_), _) => Rect::default(),
        (Space::Camera(_), Lens::Globe { east }) => {
            let east = east.times(1.0 / mercator::world_size(zoom));
            let back = |p: Point| Point::new(p.x * east.x + p.y * east.y, p.y * east.x - p.x * east.y).into();
            Rect::enclosing(rect.corners().map(back))?
        }
        _ => rect,
    };
    Some(north_up.times(1.0 / mercator::world_size(zoom)).shifted(locate(record.anchor(), space)))
}

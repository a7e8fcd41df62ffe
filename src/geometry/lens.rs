use super::{Point, Rect, mercator};

/// Maps a session's coordinates to the plane in which its labels are upright rectangles.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Lens {
    Plane,
    /// The pixels of a screen, into which a camera has put the points already.
    Screen,
    /// Web Mercator in pixels. `east` leads once round the world, so it holds both zoom and bearing.
    Globe {
        east: Point,
    },
}

impl Lens {
    /// Web Mercator's unit square.
    pub const UNIT: Self = Self::Globe { east: Point::new(1.0, 0.0) };

    /// The view at `zoom`, with the compass direction `bearing` (degrees) pointing up.
    pub fn globe(zoom: f64, bearing: f64) -> Self {
        let (sin, cos) = libm::sincos(bearing.to_radians());
        Self::Globe { east: Point::new(cos, sin).times(mercator::world_size(zoom)) }
    }

    pub fn project(&self, place: Point) -> Point {
        self.pixel_of(if let Self::Globe { .. } = self { mercator::project(place) } else { place })
    }

    /// The same for a point of the plane, or of Web Mercator's unit square.
    pub fn pixel_of(&self, unit: Point) -> Point {
        match *self {
            Self::Plane | Self::Screen => unit,
            Self::Globe { east } => east.times(unit.x).plus(Point::new(-east.y, east.x).times(unit.y)),
        }
    }

    pub fn unproject(&self, pixel: Point) -> Point {
        let Self::Globe { east } = *self else { return pixel };
        let turned_back = Point::new(pixel.x * east.x + pixel.y * east.y, pixel.y * east.x - pixel.x * east.y);
        mercator::unproject(turned_back.times(1.0 / (east.x * east.x + east.y * east.y)))
    }

    /// The shift that brings a pixel into the world's first copy.
    pub fn shift_into_world(&self, pixel: Point) -> Point {
        let Self::Globe { east } = *self else { return Point::default() };
        east.times(-((pixel.x * east.x + pixel.y * east.y) / (east.x * east.x + east.y * east.y)).floor())
    }

    /// Projects a path so that each step takes the short way round the world.
    pub fn project_path(&self, points: &[Point]) -> Vec<Point> {
        let mut last = points.first().map_or(0.0, |point| point.x);
        let step = |point: &Point| {
            let jump = point.x - last;
            let wraps = *self != Self::Plane && jump.abs() > 180.0 && jump.abs() != 360.0;
            last = if wraps { point.x - 360.0 * (jump / 360.0).round() } else { point.x };
            self.project(Point::new(last, point.y))
        };
        points.iter().map(step).collect()
    }

    /// The shifts that lead to the copies of the world, beginning with no shift.
    pub fn shifts(&self) -> impl Iterator<Item = Point> + use<> {
        let (east, turns): (_, &[f64]) = match *self {
            Self::Plane | Self::Screen => (Point::default(), &[0.0]),
            Self::Globe { east } => (east, &[0.0, -1.0, 1.0, -2.0, 2.0]),
        };
        turns.iter().map(move |&turns| east.times(turns))
    }

    pub fn crosses_date_line(&self, area: &Rect) -> bool {
        let Self::Globe { east } = *self else { return false };
        let turns = |p: &Point| (p.x * east.x + p.y * east.y) / (east.x * east.x + east.y * east.y);
        area.corners().iter().any(|corner| !(0.0..=1.0).contains(&turns(corner)))
    }
}

use super::{Point, Rect, antimeridian, mercator};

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

    /// The inverse of [`pixel_of`](Self::pixel_of).
    pub fn unit_of(&self, pixel: Point) -> Point {
        let Self::Globe { east } = *self else { return pixel };
        let turned_back = Point::new(pixel.x * east.x + pixel.y * east.y, pixel.y * east.x - pixel.x * east.y);
        turned_back.times(1.0 / (east.x * east.x + east.y * east.y))
    }

    pub fn unproject(&self, pixel: Point) -> Point {
        if let Self::Globe { .. } = self { mercator::unproject(self.unit_of(pixel)) } else { pixel }
    }

    /// The shift that brings a pixel into the world's first copy.
    pub fn shift_into_world(&self, pixel: Point) -> Point {
        let Self::Globe { east } = *self else { return Point::default() };
        east.times(-((pixel.x * east.x + pixel.y * east.y) / (east.x * east.x + east.y * east.y)).floor())
    }

    /// Projects a path so that each step takes the short way round the world.
    pub fn project_path(&self, points: &[Point]) -> Vec<Point> {
        let mut points = if *self == Self::Plane { points.to_vec() } else { antimeridian::unwrapped_line(points) };
        points.iter_mut().for_each(|point| *point = self.project(*point));
        points
    }

    /// Projects the lines or the rings of one feature into one copy of the world. Each ring ends with its first vertex.
    pub fn project_parts(&self, parts: &[Vec<Point>], are_rings: bool) -> Vec<Vec<Point>> {
        let mut parts = parts.to_vec();
        for part in &mut parts {
            if are_rings && part.first() != part.last() {
                part.push(part[0]);
            }
        }
        if *self != Self::Plane {
            parts = antimeridian::unwrapped_parts(&parts, are_rings);
            parts.iter_mut().flatten().for_each(|vertex| *vertex = self.project(*vertex));
        }
        parts
    }

    /// The shift that brings a pixel into the copy of the world in which it is nearest to another.
    pub fn shift_towards(&self, pixel: Point, other: Point) -> Point {
        self.shift_into_world(pixel.minus(other).plus(self.pixel_of(Point::new(0.5, 0.0))))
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

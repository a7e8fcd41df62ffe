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
    /// The view at `zoom`, with the compass direction `bearing` (degrees) pointing up.
    pub fn globe(zoom: f64, bearing: f64) -> Self {
        let (sin, cos) = bearing.to_radians().sin_cos();
        Self::Globe { east: Point::new(cos, sin).times(mercator::world_size(zoom)) }
    }

    pub fn project(&self, place: Point) -> Point {
        match *self {
            Self::Plane | Self::Screen => place,
            Self::Globe { east } => {
                let unit = mercator::project(place);
                east.times(unit.x).plus(Point::new(-east.y, east.x).times(unit.y))
            }
        }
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

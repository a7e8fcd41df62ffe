use super::{greater, hypot, lesser};

/// A place: plane coordinates with y growing upward, or longitude and latitude in degrees.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[cfg_attr(feature = "daemon", derive(serde::Serialize, serde::Deserialize))]
pub struct Point {
    /// The x coordinate, or the longitude.
    pub x: f64,
    /// The y coordinate, or the latitude.
    pub y: f64,
}

impl Point {
    /// The point at `x`, `y`.
    pub const fn new(x: f64, y: f64) -> Self {
        Self { x, y }
    }

    pub(crate) fn distance(self, other: Self) -> f64 {
        hypot(self.x - other.x, self.y - other.y)
    }

    pub(crate) fn dot(self, other: Self) -> f64 {
        self.x * other.x + self.y * other.y
    }

    pub(crate) fn times(self, factor: f64) -> Self {
        Self::new(self.x * factor, self.y * factor)
    }

    pub(crate) fn minus(self, other: Self) -> Self {
        Self::new(self.x - other.x, self.y - other.y)
    }

    pub(crate) fn plus(self, other: Self) -> Self {
        Self::new(self.x + other.x, self.y + other.y)
    }
}

/// The extent of a label: in plane units, or in pixels on a geographic map.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[cfg_attr(feature = "daemon", derive(serde::Serialize, serde::Deserialize))]
pub struct Size {
    /// The extent along x.
    pub width: f64,
    /// The extent along y.
    pub height: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Axis {
    X,
    Y,
}

impl Axis {
    pub const BOTH: [Self; 2] = [Self::X, Self::Y];

    pub fn other(self) -> Self {
        if self == Self::X { Self::Y } else { Self::X }
    }
}

/// An open interval on one axis.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Span {
    pub lo: f64,
    pub hi: f64,
}

impl Span {
    pub fn new(lo: f64, hi: f64) -> Self {
        Self { lo, hi }
    }

    pub fn overlaps(self, other: Self) -> bool {
        (self.lo < other.hi) & (other.lo < self.hi)
    }

    pub fn length(self) -> f64 {
        self.hi - self.lo
    }

    pub fn union(self, other: Self) -> Self {
        Self::new(self.lo.min(other.lo), self.hi.max(other.hi))
    }
}

/// An axis-parallel rectangle, from its lower left corner to its upper right.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[cfg_attr(feature = "daemon", derive(serde::Serialize, serde::Deserialize))]
pub struct Rect {
    /// The left edge.
    pub x0: f64,
    /// The lower edge.
    pub y0: f64,
    /// The right edge.
    pub x1: f64,
    /// The upper edge.
    pub y1: f64,
}

impl Rect {
    pub(crate) const EVERYWHERE: Self = Self::new(f64::MIN, f64::MIN, f64::MAX, f64::MAX);

    /// The rectangle with these edges.
    pub const fn new(x0: f64, y0: f64, x1: f64, y1: f64) -> Self {
        Self { x0, y0, x1, y1 }
    }

    /// The extent along x.
    pub fn width(&self) -> f64 {
        self.x1 - self.x0
    }

    /// The extent along y.
    pub fn height(&self) -> f64 {
        self.y1 - self.y0
    }

    /// Whether the interiors intersect. Rectangles that only touch do not overlap.
    pub fn overlaps(&self, other: &Self) -> bool {
        (self.x0 < other.x1) & (other.x0 < self.x1) & (self.y0 < other.y1) & (other.y0 < self.y1)
    }

    /// Whether the two share a point, if only on their edges.
    pub fn meets(&self, other: &Self) -> bool {
        (self.x0 <= other.x1) & (other.x0 <= self.x1) & (self.y0 <= other.y1) & (other.y0 <= self.y1)
    }

    /// Whether no part of `other` lies outside.
    pub fn contains(&self, other: &Self) -> bool {
        (self.x0 <= other.x0) & (other.x1 <= self.x1) & (self.y0 <= other.y0) & (other.y1 <= self.y1)
    }

    /// The smallest rectangle that holds both.
    pub fn union(&self, other: &Self) -> Self {
        Self::new(
            lesser(self.x0, other.x0),
            lesser(self.y0, other.y0),
            greater(self.x1, other.x1),
            greater(self.y1, other.y1),
        )
    }

    /// The smallest rectangle that holds all of `rects`, if there are any.
    pub fn enclosing(rects: impl IntoIterator<Item = Self>) -> Option<Self> {
        rects.into_iter().reduce(|all, rect| all.union(&rect))
    }

    /// The rectangle moved by a vector.
    pub fn shifted(&self, by: Point) -> Self {
        Self::new(self.x0 + by.x, self.y0 + by.y, self.x1 + by.x, self.y1 + by.y)
    }

    /// The rectangle with a margin added on the left and right (`dx`), and below and above (`dy`).
    pub fn grown(&self, dx: f64, dy: f64) -> Self {
        Self::new(self.x0 - dx, self.y0 - dy, self.x1 + dx, self.y1 + dy)
    }

    /// The point in the middle.
    pub fn centre(&self) -> Point {
        Point::new(self.x0.midpoint(self.x1), self.y0.midpoint(self.y1))
    }

    /// How far a point is from the nearest part of the rectangle.
    pub(crate) fn distance(&self, point: Point) -> f64 {
        point.distance(Point::new(point.x.max(self.x0).min(self.x1), point.y.max(self.y0).min(self.y1)))
    }

    /// The point in it or on its edge that is nearest to `point`.
    pub(crate) fn nearest(&self, point: Point) -> Point {
        Point::new(point.x.max(self.x0).min(self.x1), point.y.max(self.y0).min(self.y1))
    }

    pub(crate) fn around(point: Point, radius: f64) -> Self {
        Self::from(point).grown(radius, radius)
    }

    pub(crate) fn intersection(&self, other: &Self) -> Self {
        Self::new(
            greater(self.x0, other.x0),
            greater(self.y0, other.y0),
            lesser(self.x1, other.x1),
            lesser(self.y1, other.y1),
        )
    }

    pub(crate) fn area(&self) -> f64 {
        self.width().max(0.0) * self.height().max(0.0)
    }

    pub(crate) fn times(&self, factor: f64) -> Self {
        Self::new(self.x0 * factor, self.y0 * factor, self.x1 * factor, self.y1 * factor)
    }

    /// Counter-clockwise from the lower left.
    pub(crate) fn corners(&self) -> [Point; 4] {
        [(self.x0, self.y0), (self.x1, self.y0), (self.x1, self.y1), (self.x0, self.y1)].map(|(x, y)| Point::new(x, y))
    }

    pub(crate) fn span(&self, axis: Axis) -> Span {
        match axis {
            Axis::X => Span::new(self.x0, self.x1),
            Axis::Y => Span::new(self.y0, self.y1),
        }
    }

    pub(crate) fn from_spans(axis: Axis, along: Span, across: Span) -> Self {
        match axis {
            Axis::X => Self::new(along.lo, across.lo, along.hi, across.hi),
            Axis::Y => Self::new(across.lo, along.lo, across.hi, along.hi),
        }
    }

    /// The largest distance between corresponding edges.
    pub(crate) fn deviation(&self, other: &Self) -> f64 {
        let (x, y) = ((self.x0 - other.x0).abs(), (self.y0 - other.y0).abs());
        x.max(y).max((self.x1 - other.x1).abs()).max((self.y1 - other.y1).abs())
    }

    /// The rectangle with one edge drawn back to clear `other`, if that takes no more than `tolerance`.
    pub(crate) fn trimmed(&self, other: &Self, tolerance: f64) -> Option<Self> {
        [
            Self { x0: other.x1, ..*self },
            Self { x1: other.x0, ..*self },
            Self { y0: other.y1, ..*self },
            Self { y1: other.y0, ..*self },
        ]
        .into_iter()
        .find(|trimmed| trimmed.deviation(self) <= tolerance)
    }
}

impl From<Point> for Rect {
    fn from(point: Point) -> Self {
        Self::new(point.x, point.y, point.x, point.y)
    }
}

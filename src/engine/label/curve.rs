//! What a name along a line keeps clear: all that is within half its height of the line under it.

use std::sync::Arc;

use smallvec::SmallVec;

use crate::geometry::{Edge, Point, Polyline, Rect, Size, Span, hypot};

/// A name is read from left to right, which decides on which side of its line an offset puts it. That counts as known if it
/// advances by this share of its length. A steeper one may be turned round by rounding, or by the camera's next step.
const LEAST_ADVANCE: f64 = 0.1;
/// In a zoom range, an obstacle that is no farther from a name's line than this share of the offset is taken for that line.
const OWN_LINE: f64 = 0.3;
/// A name is tested as at most so many edges for each of its heights, however many its line has.
const EDGES_PER_HEIGHT: f64 = 3.0;
/// The most edges that stand for one name, and the most discs that stand for one edge.
const MOST_EDGES: f64 = 200.0;
const MOST_DISCS: f64 = 1000.0;

/// Most names lie on few.
type Edges = SmallVec<[Edge; 4]>;

/// The line through one station.
#[derive(Clone, Debug)]
pub(in crate::engine) struct Curve {
    pub line: Arc<Polyline>,
    /// How far along the line the station is.
    pub middle: f64,
    /// At any zoom at which the name fits, it lies within this box around the station, in halves of its length.
    directions: [f32; 4],
    /// A renderer sets letters on chords, which cut the corners. So much more is kept clear, in heights of the text.
    corner_margin: f32,
    /// 1 if the name is read in the direction of the line at every zoom, -1 if against it, and 0 near the vertical.
    reading: i8,
}

impl PartialEq for Curve {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.line, &other.line) && self.middle == other.middle
    }
}

impl Curve {
    /// `reach` is the most of the line that a text may take on each side.
    pub fn new(line: Arc<Polyline>, middle: f64, reach: f64) -> Self {
        let centre = line.at(middle);
        let span = Span::new(middle - reach, middle + reach);
        let behind = line.part(Span { hi: middle, ..span }).rev().collect::<SmallVec<[_; 8]>>();
        let ahead = line.part(Span { lo: middle, ..span }).collect();
        let mut directions = Rect::default();
        // How far to the right the line leads for each unit of its length, at least and at most.
        let mut advance = Span::new(1.0, -1.0);
        for (arm, sign) in [(behind, -1.0), (ahead, 1.0)] {
            let mut distance = 0.0;
            for ends in arm.windows(2) {
                distance += ends[0].distance(ends[1]);
                if distance > 1e-6 * reach {
                    let direction = ends[1].minus(centre).times(1.0 / distance);
                    directions = directions.union(&direction.into());
                    advance = advance.union(Span::new(sign * direction.x, sign * direction.x));
                }
            }
        }
        let reading = i8::from(advance.lo >= LEAST_ADVANCE) - i8::from(advance.hi <= -LEAST_ADVANCE);
        let corner_margin = line.turning(span).min(0.7) as f32 / 4.0;
        // Single precision, rounded outward, keeps a station small.
        let Rect { x0, y0, x1, y1 } = directions;
        let directions =
            [(x0 as f32).next_down(), (y0 as f32).next_down(), (x1 as f32).next_up(), (y1 as f32).next_up()];
        Self { line, middle, directions, corner_margin, reading }
    }

    pub fn centre(&self) -> Point {
        self.line.at(self.middle)
    }

    /// The stretch of the line under a text of this length, where the layer is drawn at `scale`.
    pub fn span(&self, length: f64, scale: f64) -> Span {
        Span::new(self.middle - length / 2.0 / scale, self.middle + length / 2.0 / scale)
    }

    /// A text with a margin, which stands so far above the line. The station is at `at`.
    pub fn text(&self, size: Size, margin: f64, offset: f64, at: Point, scale: f64) -> CurvedText<'_> {
        // The round ends make up the rest of its length.
        let length = (size.width - size.height).max(0.01 * size.height);
        let both_sides = if self.reading == 0 { offset.abs() } else { 0.0 };
        let radius = size.height * (0.5 + f64::from(self.corner_margin)) + margin + both_sides;
        CurvedText {
            curve: self,
            length,
            height: size.height,
            radius,
            is_hull: false,
            left: offset * f64::from(self.reading),
            at,
            scale,
        }
    }
}

/// A name along a line, as it lies at one zoom.
#[derive(Clone, Copy)]
pub(in crate::engine) struct CurvedText<'a> {
    curve: &'a Curve,
    length: f64,
    height: f64,
    pub radius: f64,
    /// How far to the left of the line it lies.
    left: f64,
    /// Whether it also keeps clear what lies between it and its station.
    is_hull: bool,
    at: Point,
    scale: f64,
}

impl CurvedText<'_> {
    /// It holds at every zoom.
    pub fn bounds(&self) -> Rect {
        let reach = self.radius + self.left.abs();
        let [x0, y0, x1, y1] = self.curve.directions.map(f64::from);
        Rect::new(x0, y0, x1, y1).times(self.length / 2.0).grown(reach, reach).shifted(self.at)
    }

    pub fn grown(self, margin: f64) -> Self {
        Self { radius: self.radius + margin, ..self }
    }

    /// In a zoom range, what lies between a name and its line would pass under the name as one zooms in.
    pub fn with_hull(self, is_hull: bool) -> Self {
        Self { is_hull: is_hull && self.left.abs() > self.radius, ..self }
    }

    /// Those under its letters, and for a hull a fan of thin ones from the station to those.
    pub fn edges(&self) -> Edges {
        let mut edges = self.spine();
        if self.is_hull {
            let ends: Vec<_> = edges.iter().map(|edge| edge.to).chain(edges.first().map(|edge| edge.from)).collect();
            edges.extend(ends.into_iter().map(|to| Edge { from: self.at, to, radius: 0.0 }));
        }
        edges
    }

    /// The edges of the line under it. Where that has very many, or lies to one side, they are between points at even distances.
    #[inline]
    fn spine(&self) -> Edges {
        let Self { curve, length, height, radius, left, at, scale, .. } = *self;
        let span = curve.span(length, scale);
        let centre = curve.centre();
        let drawn = |vertex: Point| vertex.minus(centre).times(scale).plus(at);
        let most = (EDGES_PER_HEIGHT * length / height).min(MOST_EDGES);
        let mut edges = Edges::new();
        let (first, inner, last) = curve.line.ends_and_inner_vertices(span);
        if left == 0.0 && (inner.len() as f64) < most + 1.0 {
            let mut from = drawn(first);
            for &vertex in inner {
                let to = drawn(vertex);
                edges.push(Edge { from, to, radius });
                from = to;
            }
            edges.push(Edge { from, to: drawn(last), radius });
            return edges;
        }
        let count = most.ceil();
        let mut from = drawn(self.point_at(span.lo));
        for number in 1..=count as u32 {
            let to = drawn(self.point_at(span.lo + span.length() * f64::from(number) / count));
            // A piece of line lies within the ellipse that has its ends as foci.
            let chord = to.minus(from);
            let cut_off = ((length / count).powi(2) - chord.dot(chord)).max(0.0).sqrt() / 2.0;
            edges.push(Edge { from, to, radius: if left == 0.0 { radius + cut_off } else { radius } });
            from = to;
        }
        edges
    }

    /// The point of the text at a distance along the line. It is set off as a letter is, square to the chord under it.
    fn point_at(&self, distance: f64) -> Point {
        let Self { curve, height, left, scale, .. } = *self;
        if left == 0.0 {
            return curve.line.at(distance);
        }
        let [behind, ahead] = [-0.5, 0.5].map(|way| curve.line.at(distance + way * height / scale));
        let normal = Point::new(behind.y - ahead.y, ahead.x - behind.x);
        curve.line.at(distance).plus(normal.times(left / scale / behind.distance(ahead).max(f64::MIN_POSITIVE)))
    }

    pub fn covers_part_of(&self, rect: &Rect) -> bool {
        self.bounds().overlaps(rect) && self.edges().iter().any(|edge| edge.covers_part_of(rect))
    }

    pub fn is_crossed_by(&self, line: &Edge) -> bool {
        self.bounds().meets(&line.bounds()) && self.edges().iter().any(|edge| edge.is_near(line, 0.0))
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        let bounds = self.bounds();
        if !bounds.overlaps(&other.bounds()) {
            return false;
        }
        // On lines that run together, most names that are near each other have their middles so.
        if self.left == 0.0 && other.left == 0.0 && self.at.distance(other.at) < self.radius + other.radius {
            return true;
        }
        let mut others = other.edges();
        others.retain(|edge| edge.bounds().overlaps(&bounds));
        let Some(reach) = Rect::enclosing(others.iter().map(Edge::bounds)) else { return false };
        let is_near = |edge: &Edge| edge.bounds().meets(&reach) && others.iter().any(|other| edge.is_near(other, 0.0));
        self.edges().iter().any(is_near)
    }

    /// Points on it, and the radius of the discs around them that together cover it.
    pub fn discs(&self) -> (impl Iterator<Item = Point>, f64) {
        let on_edge = |Edge { from, to, radius }| {
            let count = (from.distance(to) / (radius / 2.0)).ceil().clamp(1.0, MOST_DISCS);
            (0..=count as u32).map(move |k| from.plus(to.minus(from).times(f64::from(k) / count)))
        };
        let mut band = *self;
        let gap = if self.is_hull { (1.0 - OWN_LINE) * self.left.abs() - self.radius } else { 0.0 };
        if gap > 0.0 {
            band.left -= (gap / 2.0).copysign(self.left);
            band.radius += gap / 2.0;
        }
        (band.spine().into_iter().flat_map(on_edge), band.radius * hypot(0.25, 1.0))
    }
}

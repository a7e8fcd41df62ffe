//! What a name along a line keeps clear: all that is within half its height of the line under it.

use std::sync::Arc;

use smallvec::SmallVec;

use crate::geometry::{Edge, Point, Polyline, Rect, Size, Span, hypot};

/// The line through one station.
#[derive(Clone, Debug)]
pub(in crate::engine) struct Curve {
    pub line: Arc<Polyline>,
    /// How far along the line the station is, and where.
    pub middle: f64,
    pub centre: Point,
    /// At any zoom at which the name fits, it lies within this box around the station, in halves of its length.
    directions: Rect,
    /// A renderer sets letters on chords, which cut the corners. So much more is kept clear, in heights of the text.
    corner_margin: f64,
}

impl PartialEq for Curve {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.line, &other.line) && self.middle == other.middle
    }
}

impl Curve {
    /// `reach` is the most of the line that a text may take on each side.
    pub fn new(line: Arc<Polyline>, middle: f64, reach: f64) -> Self {
        let (centre, mut directions) = (line.at(middle), Rect::default());
        let span = Span::new(middle - reach, middle + reach);
        let behind = line.part(Span { hi: middle, ..span }).rev().collect::<SmallVec<[_; 8]>>();
        for arm in [behind, line.part(Span { lo: middle, ..span }).collect()] {
            let mut distance = 0.0;
            for ends in arm.windows(2) {
                distance += ends[0].distance(ends[1]);
                if distance > 1e-6 * reach {
                    directions = directions.union(&ends[1].minus(centre).times(1.0 / distance).into());
                }
            }
        }
        Self { corner_margin: line.turning(span).min(0.7) / 4.0, line, middle, centre, directions }
    }

    /// The stretch of the line under a text of this length, where the layer is drawn at `scale`.
    pub fn span(&self, length: f64, scale: f64) -> Span {
        Span::new(self.middle - length / 2.0 / scale, self.middle + length / 2.0 / scale)
    }

    /// A text with a margin, whose middle is at `at`.
    pub fn text(&self, size: Size, margin: f64, at: Point, scale: f64) -> CurvedText<'_> {
        // The round ends make up the rest of its length.
        let length = (size.width - size.height).max(0.01 * size.height);
        CurvedText { curve: self, length, radius: size.height * (0.5 + self.corner_margin) + margin, at, scale }
    }
}

/// A name along a line, as it lies at one zoom.
#[derive(Clone, Copy)]
pub(in crate::engine) struct CurvedText<'a> {
    curve: &'a Curve,
    length: f64,
    pub radius: f64,
    at: Point,
    scale: f64,
}

impl CurvedText<'_> {
    /// It holds at every zoom.
    pub fn bounds(&self) -> Rect {
        self.curve.directions.times(self.length / 2.0).grown(self.radius, self.radius).shifted(self.at)
    }

    pub fn grown(self, margin: f64) -> Self {
        Self { radius: self.radius + margin, ..self }
    }

    pub fn edges(&self) -> impl Iterator<Item = Edge> {
        let Self { curve, length, radius, at, scale } = *self;
        let mut vertices = curve
            .line
            .part(curve.span(length, scale))
            .map(move |vertex| vertex.minus(curve.centre).times(scale).plus(at));
        let first = vertices.next().unwrap_or(at);
        vertices.scan(first, move |from, to| Some(Edge { from: std::mem::replace(from, to), to, radius }))
    }

    pub fn covers_part_of(&self, rect: &Rect) -> bool {
        self.bounds().overlaps(rect) && self.edges().any(|edge| edge.covers_part_of(rect))
    }

    pub fn is_crossed_by(&self, line: &Edge) -> bool {
        self.bounds().meets(&line.bounds()) && self.edges().any(|edge| edge.is_near(line, 0.0))
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        let bounds = self.bounds();
        if !bounds.overlaps(&other.bounds()) {
            return false;
        }
        let others: SmallVec<[_; 8]> = other.edges().filter(|edge| edge.bounds().overlaps(&bounds)).collect();
        !others.is_empty() && self.edges().any(|edge| others.iter().any(|other| edge.is_near(other, 0.0)))
    }

    /// Points on it, and the radius of the discs around them that together cover it.
    pub fn discs(&self) -> (impl Iterator<Item = Point>, f64) {
        let on_edge = |Edge { from, to, radius }| {
            let count = (from.distance(to) / (radius / 2.0)).ceil().clamp(1.0, 1000.0);
            (0..=count as u32).map(move |k| from.plus(to.minus(from).times(f64::from(k) / count)))
        };
        (self.edges().flat_map(on_edge), self.radius * hypot(0.25, 1.0))
    }
}

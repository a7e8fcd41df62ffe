use super::{Axis, Point, Rect, Span, Track};

/// A straight piece of a line or of a polygon's boundary, with everything within `radius` of it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Edge {
    pub from: Point,
    pub to: Point,
    pub radius: f64,
}

impl Edge {
    pub fn bounds(&self) -> Rect {
        Rect::from(self.from).union(&self.to.into()).grown(self.radius, self.radius)
    }

    pub fn shifted(&self, by: Point) -> Self {
        Self { from: self.from.plus(by), to: self.to.plus(by), radius: self.radius }
    }

    /// From a point to its middle line.
    pub fn distance(&self, point: Point) -> f64 {
        let (along, apart) = (self.to.minus(self.from), point.minus(self.from));
        let share =
            (apart.x * along.x + apart.y * along.y) / (along.x * along.x + along.y * along.y).max(f64::MIN_POSITIVE);
        let Point { x, y } = apart.minus(along.times(share.clamp(0.0, 1.0)));
        (x * x + y * y).sqrt()
    }

    /// Whether the two, each as thick as it is, come nearer than `margin`.
    pub fn is_near(&self, other: &Self, margin: f64) -> bool {
        if !self.bounds().grown(margin, margin).meets(&other.bounds()) {
            return false;
        }
        let least = self.radius + other.radius + margin;
        let ends = [(self, other.from), (self, other.to), (other, self.from), (other, self.to)];
        ends.into_iter().any(|(edge, end)| edge.distance(end) < least)
            || (self.side(other.from) * self.side(other.to) < 0.0 && other.side(self.from) * other.side(self.to) < 0.0)
    }

    /// Whether it comes nearer to a rectangle than its radius. None does to one whose edges are the wrong way round.
    pub fn covers_part_of(&self, rect: &Rect) -> bool {
        if !self.bounds().overlaps(rect) || rect.x0 > rect.x1 || rect.y0 > rect.y1 {
            return false;
        }
        self.enters(rect)
            || [self.from, self.to].into_iter().any(|end| rect.distance(end) < self.radius)
            || rect.corners().into_iter().any(|corner| self.distance(corner) < self.radius)
    }

    /// Where the middle lines of the two would meet if they were endless. Unset if they are parallel.
    pub fn intersection(&self, other: &Self) -> Option<Point> {
        let [before, after] = [other.from, other.to].map(|end| self.side(end));
        (before != after).then(|| other.from.plus(other.to.minus(other.from).times(before / (before - after))))
    }

    /// How far to the left of it a point lies, times its length.
    #[inline]
    fn side(&self, point: Point) -> f64 {
        (self.to.x - self.from.x) * (point.y - self.from.y) - (self.to.y - self.from.y) * (point.x - self.from.x)
    }

    /// Whether its middle line passes through the inside of a rectangle.
    #[inline]
    pub fn enters(&self, rect: &Rect) -> bool {
        if !Rect::from(self.from).union(&self.to.into()).overlaps(rect) || rect.x0 >= rect.x1 || rect.y0 >= rect.y1 {
            return false;
        }
        let sides = rect.corners().map(|corner| self.side(corner));
        sides.iter().any(|&side| side > 0.0) && sides.iter().any(|&side| side < 0.0)
    }

    /// Whether the middle lines of the two cross, or one runs along the other. They may meet at an end.
    #[inline]
    pub fn crosses(&self, other: &Self) -> bool {
        if !self.bounds().meets(&other.bounds()) {
            return false;
        }
        let (own, others) = (self.to.minus(self.from), other.to.minus(other.from));
        let [a, b] = [other.from, other.to].map(|end| self.side(end));
        if a.abs().max(b.abs()) <= 1e-6 * (own.x * own.x + own.y * own.y) {
            return self.from != other.from || own.x * others.x + own.y * others.y > 0.0;
        }
        a * b < 0.0 && other.side(self.from) * other.side(self.to) < 0.0
    }

    /// Whether it crosses the ray that goes right from `point`. Closed rings enclose a point if an odd number of their edges do.
    pub fn passes_right_of(&self, point: Point) -> bool {
        let Self { from, to, .. } = self;
        (from.y > point.y) != (to.y > point.y)
            && point.x < from.x + (to.x - from.x) * ((point.y - from.y) / (to.y - from.y))
    }

    /// The stretch of the track's axis that this edge takes away, if it is in the way.
    ///
    /// The thick edge and the band that the track runs in are both convex, so that is one stretch.
    /// Its ends lie on the edge's two long sides or on its round caps.
    pub fn blocks(&self, track: &Track) -> Option<Span> {
        let upright = |p: Point| if track.axis == Axis::X { p } else { Point::new(p.y, p.x) };
        let (from, to, band, radius) = (upright(self.from), upright(self.to), track.across, self.radius);
        if !Span::new(from.y.min(to.y) - radius, from.y.max(to.y) + radius).overlaps(band) {
            return None;
        }
        let length = from.distance(to).max(f64::MIN_POSITIVE);
        let normal = Point::new((from.y - to.y) / length, (to.x - from.x) / length);
        let sides = [radius, -radius].map(|r| within(from.plus(normal.times(r)), to.plus(normal.times(r)), band));
        let caps = [from, to].map(|end| {
            let off = (band.lo - end.y).max(end.y - band.hi).max(0.0);
            let half = (radius * radius - off * off).sqrt();
            (off < radius).then(|| Span::new(end.x - half, end.x + half))
        });
        let stretch = sides.into_iter().chain(caps).flatten().reduce(Span::union)?;
        stretch.overlaps(track.sweep().span(track.axis)).then_some(stretch)
    }
}

/// The x extent of the part of a segment whose y lies in `band`.
fn within(a: Point, b: Point, band: Span) -> Option<Span> {
    let (low, high) = if a.y <= b.y { (a, b) } else { (b, a) };
    if high.y < band.lo || low.y > band.hi {
        return None;
    }
    let x_at = |y: f64| low.x + (high.x - low.x) * ((y - low.y) / (high.y - low.y));
    let enters = if low.y >= band.lo { low.x } else { x_at(band.lo) };
    let leaves = if high.y <= band.hi { high.x } else { x_at(band.hi) };
    Some(Span::new(enters.min(leaves), enters.max(leaves)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_thick_edge_has_round_caps() {
        let edge = Edge { from: Point::new(0.0, 0.0), to: Point::new(-10.0, -10.0), radius: 5.0 };
        assert!(edge.blocks(&Track::fixed(Rect::new(3.0, 3.0, 9.0, 9.0))).is_some());
        assert!(edge.blocks(&Track::fixed(Rect::new(4.0, 4.0, 9.0, 9.0))).is_none());
    }

    #[test]
    fn a_thin_edge_may_be_touched() {
        let edge = Edge { from: Point::new(0.0, 0.0), to: Point::new(10.0, 0.0), radius: 0.0 };
        assert!(edge.blocks(&Track::fixed(Rect::new(0.0, 0.0, 5.0, 5.0))).is_none());
        assert!(edge.blocks(&Track::fixed(Rect::new(0.0, -0.1, 5.0, 5.0))).is_some());
    }
}

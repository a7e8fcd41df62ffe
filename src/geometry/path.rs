//! A line or a ring at every level of detail.
//!
//! Its edges are halved again and again into *runs*, and each run knows how far it strays from its chord. So a search
//! passes over all the vertices of a run that is nowhere near.

use super::{Edge, Point, Rect};

/// A run counts as straight if it strays from its chord by at most this share of the chord's length.
const STRAIGHT: f64 = 1.0 / 16.0;

/// The edges from one vertex of a path to a later one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Run {
    first: u32,
    last: u32,
}

impl Run {
    fn middle(self) -> u32 {
        self.first.midpoint(self.last)
    }

    pub fn edges(self) -> u32 {
        self.last - self.first
    }

    /// Unset for a single edge.
    pub fn halves(self) -> Option<[Self; 2]> {
        (self.edges() > 1).then(|| [Self { last: self.middle(), ..self }, Self { first: self.middle(), ..self }])
    }

    /// The edge that begins at its middle vertex.
    pub fn middle_edge(self) -> Self {
        Self { first: self.middle(), last: self.middle() + 1 }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Path {
    /// At least two. A ring ends with its first.
    vertices: Box<[Point]>,
    /// For each vertex, at least how far the run that is halved there strays from its chord.
    deviations: Box<[f64]>,
}

impl Path {
    pub fn new(vertices: Vec<Point>) -> Option<Self> {
        let mut path = Self { deviations: vec![0.0; vertices.len()].into(), vertices: vertices.into() };
        (path.vertices.len() >= 2).then(|| {
            path.measure(path.whole());
            path
        })
    }

    fn measure(&mut self, run: Run) -> f64 {
        let Some(halves) = run.halves() else { return 0.0 };
        let (middle, chord) = (run.middle() as usize, self.chord(run));
        // The last term covers the rounding of the second.
        let rounding = 4.0 * f64::EPSILON * (chord.from.x.abs() + chord.from.y.abs() + chord.from.distance(chord.to));
        self.deviations[middle] =
            self.measure(halves[0]).max(self.measure(halves[1])) + chord.distance(self.vertices[middle]) + rounding;
        self.deviations[middle]
    }

    pub fn vertices(&self) -> &[Point] {
        &self.vertices
    }

    pub fn whole(&self) -> Run {
        Run { first: 0, last: self.vertices.len() as u32 - 1 }
    }

    /// The chord of a run, thick enough to hold all of it. That of a single edge is the edge.
    #[inline]
    pub fn chord(&self, run: Run) -> Edge {
        let radius = if run.halves().is_some() { self.deviations[run.middle() as usize] } else { 0.0 };
        Edge { from: self.vertices[run.first as usize], to: self.vertices[run.last as usize], radius }
    }

    /// The longest runs that `pass`, in order. A single edge always does.
    pub fn runs(&self, pass: impl Fn(&Edge) -> bool) -> impl Iterator<Item = Run> {
        let mut left = vec![self.whole()];
        std::iter::from_fn(move || {
            loop {
                let run = left.pop()?;
                let Some([first, second]) = run.halves().filter(|_| !pass(&self.chord(run))) else { return Some(run) };
                left.extend([second, first]);
            }
        })
    }

    /// The ends of the longest runs that `pass`.
    pub fn simplified(&self, pass: impl Fn(&Edge) -> bool) -> Vec<Point> {
        let ends = self.runs(pass).map(|run| self.vertices[run.last as usize]);
        std::iter::once(self.vertices[0]).chain(ends).collect()
    }

    /// About the point of it that is nearest to another, and more exactly the nearer it is.
    pub fn nearest(&self, point: Point) -> Point {
        let on_chord = |run: Run| {
            let Edge { from, to, .. } = self.chord(run);
            let along = to.minus(from);
            let apart = point.minus(from);
            let square = (along.x * along.x + along.y * along.y).max(f64::MIN_POSITIVE);
            from.plus(along.times(((apart.x * along.x + apart.y * along.y) / square).clamp(0.0, 1.0)))
        };
        let runs = self.runs(|chord| chord.radius <= STRAIGHT * chord.distance(point));
        runs.map(on_chord).min_by(|a, b| a.distance(point).total_cmp(&b.distance(point))).unwrap_or(self.vertices[0])
    }

    /// How far a point is from it, or `most` if that is less. It counts `steps` down, and once they are used up returns the
    /// least that it has found.
    pub fn distance(&self, point: Point, most: f64, steps: &mut usize) -> f64 {
        self.run_distance(self.whole(), point, most, steps)
    }

    fn run_distance(&self, run: Run, point: Point, most: f64, steps: &mut usize) -> f64 {
        let chord = self.chord(run);
        let to_chord = chord.distance(point);
        if *steps == 0 || to_chord - chord.radius >= most {
            return most;
        }
        *steps -= 1;
        let Some(mut halves) = run.halves() else { return to_chord };
        if self.chord(halves[1]).distance(point) < self.chord(halves[0]).distance(point) {
            halves.reverse();
        }
        halves.into_iter().fold(most, |least, half| self.run_distance(half, point, least, steps))
    }

    pub fn straight_runs(&self) -> impl Iterator<Item = Run> {
        self.runs(|chord| chord.radius <= STRAIGHT * chord.from.distance(chord.to))
    }

    pub fn bounds(&self) -> Rect {
        Rect::enclosing(self.vertices.iter().map(|&vertex| vertex.into())).unwrap_or_default()
    }

    /// Whether it crosses the ray that goes right from a point an odd number of times. A run that keeps away from the point
    /// does if its chord does.
    pub fn passes_right_of(&self, point: Point, steps: &mut u64) -> bool {
        self.run_passes_right_of(self.whole(), point, steps)
    }

    fn run_passes_right_of(&self, run: Run, point: Point, steps: &mut u64) -> bool {
        let chord = self.chord(run);
        *steps += 1;
        match run.halves().filter(|_| chord.distance(point) <= chord.radius) {
            Some([a, b]) => self.run_passes_right_of(a, point, steps) ^ self.run_passes_right_of(b, point, steps),
            None => chord.passes_right_of(point),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn chords_hold_their_runs_and_tell_the_inside_as_the_edges_do() {
        let mut rng = fastrand::Rng::with_seed(1);
        let vertex = |k: u32| {
            let (angle, radius) =
                (f64::from(k) * std::f64::consts::TAU / 999.0, 10.0 + (f64::from(k) / 9.0).sin() + rng.f64() / 9.0);
            Point::new(radius * angle.cos(), radius * angle.sin())
        };
        let mut vertices: Vec<_> = (0..999).map(vertex).collect();
        vertices.push(vertices[0]);
        let path = Path::new(vertices.clone()).unwrap();
        for run in path.straight_runs().chain([path.whole()]) {
            let chord = path.chord(run);
            assert!(
                vertices[run.first as usize + 1..run.last as usize]
                    .iter()
                    .all(|&vertex| chord.distance(vertex) <= chord.radius)
            );
        }
        for _ in 0..2000 {
            let point = Point::new(rng.f64() * 24.0 - 12.0, rng.f64() * 24.0 - 12.0);
            let crossed = path.runs(|_| false).filter(|&edge| path.chord(edge).passes_right_of(point)).count();
            assert_eq!(path.passes_right_of(point, &mut 0), crossed % 2 == 1);
        }
    }
}

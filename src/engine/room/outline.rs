//! One obstacle, or the frame, in the coordinates of a layer.

use crate::geometry::{Edge, Lens, Path, Point, Rect};
use crate::model::{Id, Obstacle};

/// The boxes that cover a line are up to this many label heights long and this many wide.
const COVER: [f64; 2] = [16.0, 4.0];

#[derive(Clone, Debug)]
pub(in crate::engine) struct Outline {
    /// The frame has none.
    pub id: Option<Id>,
    /// The line, or the rings.
    pub(super) paths: Vec<Path>,
    /// Half the width of a line.
    pub(super) radius: f64,
    /// The box of what the rings enclose.
    pub(super) area: Option<Rect>,
}

impl Outline {
    pub(super) fn new(id: Option<Id>, obstacle: &Obstacle, lens: &Lens) -> Self {
        let ring = |mut vertices: Vec<Point>| {
            vertices.extend(vertices.first().copied());
            Path::new(vertices)
        };
        let (paths, radius): (Vec<_>, _) = match obstacle {
            Obstacle::Line { points, width } => {
                (Path::new(lens.project_path(points)).into_iter().collect(), width / 2.0)
            }
            Obstacle::Polygon(rings) => {
                (lens.project_parts(rings, true).into_iter().filter_map(Path::new).collect(), 0.0)
            }
            Obstacle::Rect(rect) => {
                let east = if rect.x1 < rect.x0 { rect.x1 + 360.0 } else { rect.x1 };
                let corners = Rect { x1: east, ..*rect }.corners().map(|corner| lens.project(corner));
                (ring(corners.into()).into_iter().collect(), 0.0)
            }
        };
        let is_closed = !matches!(obstacle, Obstacle::Line { .. });
        Self { id, area: Rect::enclosing(paths.iter().filter(|_| is_closed).map(Path::bounds)), paths, radius }
    }

    /// Boxes that together cover the obstacle. Short edges share one, so a line costs by its length and not by its vertices.
    pub(super) fn cover(&self, label_height: f64) -> Vec<Rect> {
        if let Some(area) = self.area {
            return vec![area];
        }
        let [long, wide] = COVER.map(|heights| heights * label_height);
        let is_compact = |run: &Rect| run.width().max(run.height()) <= long && run.width().min(run.height()) <= wide;
        let mut boxes: Vec<Rect> = Vec::new();
        for ends in self.paths.iter().flat_map(|path| path.vertices().windows(2)) {
            let bounds = Edge { from: ends[0], to: ends[1], radius: self.radius }.bounds();
            match boxes.last_mut() {
                Some(run) if is_compact(&run.union(&bounds)) => *run = run.union(&bounds),
                _ => boxes.push(bounds),
            }
        }
        boxes
    }

    /// Whether no vertex and no side is as far as `distance` from its twin in `other`.
    pub(super) fn is_near(&self, other: &Self, distance: f64) -> bool {
        let distance = distance - (self.radius - other.radius).abs();
        let is_near = |(a, b): (&Path, &Path)| {
            a.vertices().len() == b.vertices().len()
                && a.vertices().iter().zip(b.vertices()).all(|(a, b)| a.distance(*b) < distance)
        };
        self.paths.len() == other.paths.len()
            && self.area.is_some() == other.area.is_some()
            && self.paths.iter().zip(&other.paths).all(is_near)
    }
}

//! The obstacles and the frame, as one layer sees them.

use std::{collections::BTreeMap, ops::ControlFlow};

use crate::geometry::{Edge, Index, Lens, Perspective, Point, Rect, Track, Update};
use crate::model::{Id, Obstacle, Obstacles};
use crate::solve::CollisionGroup;

/// From this many edges on, a closed outline has an index of its own, for telling what lies inside it.
const MANY_EDGES: usize = 32;
/// The boxes that cover a line are up to this many label heights long and this many wide.
const COVER: [f64; 2] = [16.0, 4.0];

/// The outline of an obstacle or of the frame.
#[derive(Clone, Debug)]
pub(in crate::engine) struct Outline {
    /// The frame has none.
    pub id: Option<Id>,
    edges: Vec<Edge>,
    /// The box of what the edges enclose, if they are closed.
    area: Option<Rect>,
    index: Option<Box<Index<u32>>>,
}

impl Outline {
    fn new(id: Option<Id>, obstacle: &Obstacle, lens: &Lens) -> Self {
        let path = |points: &[Point], radius: f64, closed: bool| -> Vec<Edge> {
            let points = unwrapped(points, lens);
            let ends = points.iter().skip(1).chain(points.first().filter(|_| closed));
            points.iter().zip(ends).map(|(&from, &to)| Edge { from, to, radius }).collect()
        };
        let edges = match obstacle {
            Obstacle::Line { points, width } => path(points, width / 2.0, false),
            Obstacle::Polygon(rings) => rings.iter().flat_map(|ring| path(ring, 0.0, true)).collect(),
            Obstacle::Rect(rect) => {
                let east = if rect.x1 < rect.x0 { rect.x1 + 360.0 } else { rect.x1 };
                let corners = Rect { x1: east, ..*rect }.corners().map(|corner| lens.project(corner));
                (0..4).map(|i| Edge { from: corners[i], to: corners[(i + 1) % 4], radius: 0.0 }).collect()
            }
        };
        let closed = !matches!(obstacle, Obstacle::Line { .. });
        let area = Rect::enclosing(edges.iter().map(Edge::bounds)).filter(|_| closed);
        let index =
            (closed && edges.len() >= MANY_EDGES).then(|| Box::new(edges.iter().map(Edge::bounds).zip(0..).collect()));
        Self { id, edges, area, index }
    }

    /// Boxes that together cover the obstacle. Short edges share one, so a line costs by its length and not by its vertices.
    fn cover(&self, label_height: f64) -> Vec<Rect> {
        if let Some(area) = self.area {
            return vec![area];
        }
        let [long, wide] = COVER.map(|heights| heights * label_height);
        let is_compact = |run: &Rect| run.width().max(run.height()) <= long && run.width().min(run.height()) <= wide;
        let mut boxes: Vec<Rect> = Vec::new();
        for bounds in self.edges.iter().map(Edge::bounds) {
            match boxes.last_mut() {
                Some(run) if is_compact(&run.union(&bounds)) => *run = run.union(&bounds),
                _ => boxes.push(bounds),
            }
        }
        boxes
    }

    /// Whether no vertex and no side is as far as `distance` from its twin in `other`.
    fn is_near(&self, other: &Self, distance: f64) -> bool {
        let is_near = |(a, b): (&Edge, &Edge)| {
            a.from.distance(b.from).max(a.to.distance(b.to)) + (a.radius - b.radius).abs() < distance
        };
        self.edges.len() == other.edges.len()
            && self.area.is_some() == other.area.is_some()
            && self.edges.iter().zip(&other.edges).all(is_near)
    }

    fn encloses(&self, point: Point, steps: &mut u64) -> bool {
        let mut is_inside = false;
        let mut test = |edge: &Edge| {
            is_inside ^= edge.passes_right_of(point);
            *steps += 1;
        };
        match &self.index {
            Some(index) => {
                index.visit(&Rect::new(point.x, point.y, f64::MAX, point.y), |k| test(&self.edges[k as usize]));
            }
            None => self.edges.iter().for_each(test),
        }
        is_inside
    }
}

/// What replacing an obstacle did.
#[derive(Default)]
pub(in crate::engine) struct Reshaping {
    /// Boxes around where it was, and around where it is.
    pub left: Vec<Rect>,
    pub taken: Vec<Rect>,
    /// Whether it has moved less than a label's height.
    pub is_drift: bool,
}

/// Projects a path so that each step takes the short way round the world.
fn unwrapped(points: &[Point], lens: &Lens) -> Vec<Point> {
    let mut last = points.first().map_or(0.0, |point| point.x);
    let step = |point: &Point| {
        let jump = point.x - last;
        let wraps = *lens != Lens::Plane && jump.abs() > 180.0 && jump.abs() != 360.0;
        last = if wraps { point.x - 360.0 * (jump / 360.0).round() } else { point.x };
        lens.project(Point::new(last, point.y))
    };
    points.iter().map(step).collect()
}

/// An outline's number, and one of its edges or else its inside.
type Key = (u32, Option<u32>);

#[derive(Clone, Debug)]
pub(in crate::engine) struct Terrain {
    lens: Lens,
    frame: Option<Outline>,
    outlines: BTreeMap<u32, Outline>,
    numbers: BTreeMap<Id, u32>,
    index: Index<Key>,
    widest: f64,
    /// Whether it holds for every style.
    is_binding: bool,
}

impl Terrain {
    pub fn of(lens: Lens, frame: Option<Rect>, obstacles: &Obstacles) -> Self {
        let mut terrain = Self::new(lens, frame);
        for (id, obstacle) in obstacles.iter() {
            terrain.set(id, Some(obstacle), f64::INFINITY);
        }
        terrain
    }

    fn new(lens: Lens, frame: Option<Rect>) -> Self {
        let frame = frame.map(|frame| Outline::new(None, &Obstacle::Rect(frame), &lens));
        Self {
            lens,
            frame,
            outlines: BTreeMap::new(),
            numbers: BTreeMap::new(),
            index: Index::default(),
            widest: 0.0,
            is_binding: false,
        }
    }

    /// The panels of a screen, which no style ignores.
    pub fn of_panels(panels: impl Iterator<Item = Rect>) -> Self {
        let mut terrain = Self { is_binding: true, ..Self::new(Lens::Plane, None) };
        for (number, panel) in panels.enumerate() {
            terrain.set(&format!("panels[{number}]").into(), Some(&Obstacle::Rect(panel)), f64::INFINITY);
        }
        terrain
    }

    pub fn panels(&self) -> Vec<Rect> {
        self.outlines.values().take_while(|_| self.is_binding).filter_map(|outline| outline.area).collect()
    }

    /// Replaces or removes an obstacle.
    pub fn set(&mut self, id: &Id, obstacle: Option<&Obstacle>, label_height: f64) -> Reshaping {
        let entries = |number: u32, outline: &Outline| -> Vec<(Rect, Key)> {
            let edges = (0..).zip(&outline.edges).map(|(k, edge)| (edge.bounds(), (number, Some(k))));
            edges.chain(outline.area.map(|area| (area, (number, None)))).collect()
        };
        let (mut reshaping, mut update) = (Reshaping::default(), Update::default());
        let old = self.numbers.remove(id).and_then(|number| self.outlines.remove_entry(&number));
        if let Some((number, old)) = &old {
            entries(*number, old).iter().for_each(|(rect, key)| update.remove(rect, *key));
            reshaping.left = old.cover(label_height);
        }
        if let Some(obstacle) = obstacle {
            let outline = Outline::new(Some(id.clone()), obstacle, &self.lens);
            let next = self.outlines.last_key_value().map_or(0, |last| last.0.wrapping_add(1));
            let number = (next..=u32::MAX).chain(0..).find(|n| !self.outlines.contains_key(n)).unwrap_or(next);
            entries(number, &outline).iter().for_each(|(rect, key)| update.insert(rect, *key));
            self.widest = self.widest.max(outline.edges.first().map_or(0.0, |edge| edge.radius));
            reshaping.taken = outline.cover(label_height);
            reshaping.is_drift = old.is_some_and(|(_, old)| old.is_near(&outline, label_height));
            self.numbers.insert(id.clone(), number);
            self.outlines.insert(number, outline);
        }
        self.index.update(update);
        reshaping
    }

    /// The greatest distance that a line has ever reached from its middle.
    pub fn widest(&self) -> f64 {
        self.widest
    }

    pub fn is_empty(&self) -> bool {
        self.frame.is_none() && self.outlines.is_empty()
    }

    /// The terrain with `origin` moved to (0, 0), and all distances multiplied by `scale`. Lines keep their width.
    pub fn seen_from(&self, origin: Point, scale: f64) -> TerrainView<'_> {
        TerrainView { terrain: self, mapping: Mapping::Flat { origin, scale }, source: None, group: None }
    }

    /// The same through a screen's camera. `source` is the session whose terrain it is.
    pub fn seen_through<'a>(&'a self, view: &'a Perspective, source: Option<&'a Id>) -> TerrainView<'a> {
        TerrainView { terrain: self, mapping: Mapping::Tilted { view, world: self.height() }, source, group: None }
    }

    /// From the southern limit of Web Mercator to the northern, if north is up.
    pub fn height(&self) -> f64 {
        if let Lens::Globe { east } = self.lens { east.x } else { f64::MAX }
    }
}

/// From a terrain's coordinates to those of a label.
#[derive(Clone, Copy)]
enum Mapping<'a> {
    Flat { origin: Point, scale: f64 },
    Tilted { view: &'a Perspective, world: f64 },
}

impl Mapping<'_> {
    fn edge(self, Edge { from, to, radius }: Edge) -> Option<Edge> {
        let [from, to] = match self {
            Self::Flat { origin, scale } => [from, to].map(|end| end.minus(origin).times(scale)),
            Self::Tilted { view, world } => view.project_line([from, to].map(|end| end.times(1.0 / world)))?,
        };
        Some(Edge { from, to, radius })
    }

    fn ground(self, point: Point) -> Point {
        match self {
            Self::Flat { origin, scale } => point.times(1.0 / scale).plus(origin),
            Self::Tilted { view, world } => view.unproject(point).times(world),
        }
    }

    /// A box that the bounds of all edges meet which reach into `area`, if none is wider than `widest`.
    fn cover(self, area: &Rect, widest: f64) -> Rect {
        match self {
            Self::Flat { origin, scale } => {
                let widening = widest * (1.0 / scale - 1.0).max(0.0);
                area.times(1.0 / scale).shifted(origin).grown(widening, widening)
            }
            Self::Tilted { view, world } => view.cover(&area.grown(widest, widest)).times(world),
        }
    }
}

#[derive(Clone, Copy)]
pub(in crate::engine) struct TerrainView<'a> {
    pub terrain: &'a Terrain,
    mapping: Mapping<'a>,
    pub source: Option<&'a Id>,
    group: Option<&'a CollisionGroup>,
}

impl<'a> TerrainView<'a> {
    /// Without the obstacles that a group ignores. Nothing ignores the panels of a screen.
    pub fn for_group(self, group: &'a CollisionGroup) -> Self {
        Self { group: (!self.terrain.is_binding).then_some(group), ..self }
    }

    fn minds(self, outline: &Outline) -> bool {
        self.group
            .zip(outline.id.as_ref())
            .is_none_or(|(group, id)| group.minds_obstacle(self.source.map(Id::as_str), id))
    }

    /// Visits the edges that may meet `area`, the frame's too, and counts the steps.
    pub fn edges(
        self,
        area: &Rect,
        steps: &mut u64,
        mut visit: impl FnMut(&'a Outline, Edge) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let Terrain { lens, frame, outlines, index, widest, .. } = self.terrain;
        let area = self.mapping.cover(area, *widest);
        for shift in lens.shifts() {
            let back = area.shifted(shift.times(-1.0));
            let mut visit = |outline: &'a Outline, edge: &Edge| match self.mapping.edge(edge.shifted(shift)) {
                Some(edge) => visit(outline, edge),
                None => ControlFlow::Continue(()),
            };
            if let Some(frame) = frame {
                frame.edges.iter().filter(|edge| edge.bounds().meets(&back)).try_for_each(|edge| visit(frame, edge))?;
            }
            index.try_visit(&back, |(number, edge)| {
                *steps += 1;
                match outlines.get(&number).filter(|outline| self.minds(outline)).zip(edge) {
                    Some((outline, edge)) => visit(outline, &outline.edges[edge as usize]),
                    None => ControlFlow::Continue(()),
                }
            })?;
        }
        ControlFlow::Continue(())
    }

    /// What rules out a track that no edge crosses: an obstacle that it lies in, or the frame that it lies outside.
    pub fn swallows(self, track: &Track, steps: &mut u64) -> Option<&'a Outline> {
        let Terrain { lens, frame, outlines, index, .. } = self.terrain;
        let centre = self.mapping.ground(track.sweep().centre());
        let centres = || lens.shifts().map(|shift| centre.plus(shift));
        let mut found = frame.as_ref().filter(|frame| !centres().any(|centre| frame.encloses(centre, steps)));
        for centre in centres() {
            index.visit(&centre.into(), |(number, edge)| {
                let outline =
                    outlines.get(&number).filter(|outline| edge.is_none() && found.is_none() && self.minds(outline));
                found = found.or(outline.filter(|outline| outline.encloses(centre, steps)));
            });
        }
        found
    }
}

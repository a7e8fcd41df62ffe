//! The obstacles and the frame, as one layer sees them.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BTreeSet},
    ops::ControlFlow,
};

use smallvec::SmallVec;

use super::outline::Outline;
use crate::geometry::{Edge, Index, Lens, Path, Perspective, Point, Rect, Run, Track, Tracks, Update, cut};
use crate::model::{Id, Obstacle, Obstacles};
use crate::solve::{CollisionGroup, ordered};
use crate::sort;

/// A run counts as its thick chord, if that is thinner than a label can show and it has at least so many edges.
const MANY_EDGES: u32 = 8;

/// How a label sees the terrain.
#[derive(Clone, Copy)]
pub(in crate::engine) struct Caution {
    /// Lines count as this much thicker on each side.
    pub margin: f64,
    /// Detail finer than this may count as solid.
    pub grain: f64,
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

/// The numbers of an outline and of one of its paths, and a straight run of that or else its inside.
type Key = (u32, u32, Option<Run>);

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

    pub fn is_of_panels(&self) -> bool {
        self.is_binding
    }

    pub fn panels(&self) -> Vec<Rect> {
        self.outlines.values().take_while(|_| self.is_binding).filter_map(|outline| outline.area).collect()
    }

    /// Replaces or removes an obstacle.
    pub fn set(&mut self, id: &Id, obstacle: Option<&Obstacle>, label_height: f64) -> Reshaping {
        let entries = |number: u32, outline: &Outline| -> Vec<(Rect, Key)> {
            let mut entries = Vec::new();
            for (k, path) in (0..).zip(&outline.paths) {
                let bounds = |run| path.chord(run).bounds().grown(outline.radius, outline.radius);
                entries.extend(path.straight_runs().map(|run| (bounds(run), (number, k, Some(run)))));
                entries.extend(outline.area.map(|_| (path.bounds(), (number, k, None))));
            }
            entries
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
            self.widest = self.widest.max(outline.radius);
            reshaping.taken = outline.cover(label_height);
            reshaping.is_drift = old.is_some_and(|(_, old)| old.is_near(&outline, label_height));
            self.numbers.insert(id.clone(), number);
            self.outlines.insert(number, outline);
        }
        self.index.update(update);
        reshaping
    }

    /// The obstacles that may meet an area, the largest first.
    pub fn obstacles_in(&self, area: &Rect) -> Vec<&Id> {
        let mut numbers = BTreeSet::new();
        for shift in self.lens.shifts() {
            self.index.visit(&area.shifted(shift), |(number, ..)| _ = numbers.insert(number));
        }
        let mut outlines: Vec<_> = numbers.iter().filter_map(|number| self.outlines.get(number)).collect();
        sort::by_cached_key(&mut outlines, |outline| {
            let bounds = Rect::enclosing(outline.paths.iter().map(Path::bounds)).unwrap_or_default();
            Reverse(ordered(bounds.width() + bounds.height()))
        });
        outlines.into_iter().filter_map(|outline| outline.id.as_ref()).collect()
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

    /// A thick line that holds the run of a chord, if that can be told.
    fn chord(self, chord: Edge, radius: f64) -> Option<Edge> {
        let chord = match self {
            Self::Flat { scale, .. } => self.edge(Edge { radius: chord.radius * scale, ..chord })?,
            Self::Tilted { view, world } => {
                let [from, to] = [chord.from, chord.to].map(|end| end.times(1.0 / world));
                view.project_thick_line(&Edge { from, to, radius: chord.radius / world })?
            }
        };
        Some(Edge { radius: chord.radius + radius, ..chord })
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

    /// Visits the straight runs that may meet `area`, the frame's too.
    fn runs(self, area: &Rect, mut visit: impl FnMut(Stretch<'a>) -> ControlFlow<()>) -> ControlFlow<()> {
        let Terrain { lens, frame, outlines, index, widest, .. } = self.terrain;
        let area = self.mapping.cover(area, *widest);
        for shift in lens.shifts() {
            let ground = area.shifted(shift.times(-1.0));
            for (outline, path) in frame.iter().flat_map(|frame| frame.paths.iter().map(move |path| (frame, path))) {
                visit(Stretch { outline, path, run: path.whole(), shift, ground })?;
            }
            index.try_visit(&ground, |(number, path, run)| {
                match outlines.get(&number).filter(|outline| self.minds(outline)).zip(run) {
                    Some((outline, run)) => {
                        visit(Stretch { outline, path: &outline.paths[path as usize], run, shift, ground })
                    }
                    None => ControlFlow::Continue(()),
                }
            })?;
        }
        ControlFlow::Continue(())
    }

    /// Takes from `tracks` what a stretch rules out. Returns whether it took anything.
    ///
    /// Coarse runs come before fine ones, and each gives the edge in its middle. So the tracks soon lose most of what they
    /// will, and only the runs at the ends of that have to be looked into.
    fn cut_by(
        self,
        stretch: Stretch,
        tracks: &mut Tracks,
        Caution { margin, grain }: Caution,
        steps: &mut u64,
    ) -> bool {
        let Stretch { outline, path, run, shift, ground } = stretch;
        let (mut runs, mut has_cut, radius) =
            (SmallVec::<[Run; 64]>::from_slice(&[run]), false, outline.radius + margin);
        let mut next = 0;
        while let Some(&run) = runs.get(next).filter(|_| !tracks.is_empty()) {
            next += 1;
            *steps += 1;
            let chord = path.chord(run);
            if !chord.bounds().grown(outline.radius, outline.radius).meets(&ground) {
                continue;
            }
            if let Some(halves) = run.halves() {
                match self.mapping.chord(chord.shifted(shift), radius) {
                    Some(thick) if run.edges() >= MANY_EDGES && thick.radius - radius <= grain => {
                        // A straight run is no thicker for the rounding in its vertices.
                        let thick = if thick.radius - radius < 1e-6 * grain { Edge { radius, ..thick } } else { thick };
                        cut(tracks, |track| thick.blocks(track).inspect(|_| has_cut = true));
                        continue;
                    }
                    Some(thick) if tracks.iter().all(|track| thick.blocks(track).is_none()) => continue,
                    _ => runs.extend(halves),
                }
            }
            if let Some(edge) = self.mapping.edge(Edge { radius, ..path.chord(run.middle_edge()).shifted(shift) }) {
                cut(tracks, |track| edge.blocks(track).inspect(|_| has_cut = true));
            }
        }
        has_cut
    }

    /// Takes from `tracks` all that the terrain rules out. Returns the steps taken.
    pub fn cut(self, tracks: &mut Tracks, caution: Caution) -> u64 {
        let (Some(area), mut steps) = (Rect::enclosing(tracks.iter().map(Track::sweep)), 0) else { return 0 };
        let _ = self.runs(&area.grown(caution.margin, caution.margin), |stretch| {
            self.cut_by(stretch, tracks, caution, &mut steps);
            if tracks.is_empty() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        tracks.retain(|track| self.swallows(track, &mut steps).is_none());
        steps
    }

    /// The outlines that cross a track, and one that it lies in. One may come twice.
    pub fn blockers(self, track: &Track, caution: Caution) -> Vec<&'a Outline> {
        let mut blockers = Vec::new();
        let mut known = BTreeSet::new();
        let _ = self.runs(&track.sweep().grown(caution.margin, caution.margin), |stretch| {
            let crosses = || self.cut_by(stretch, &mut Tracks::from_slice(&[*track]), caution, &mut 0);
            if !known.contains(&stretch.outline.id) && crosses() {
                known.insert(&stretch.outline.id);
                blockers.push(stretch.outline);
            }
            ControlFlow::Continue(())
        });
        blockers.extend(self.swallows(track, &mut 0));
        blockers
    }

    /// What rules out a track that no edge crosses: an obstacle that it lies in, or the frame that it lies outside.
    fn swallows(self, track: &Track, steps: &mut u64) -> Option<&'a Outline> {
        let Terrain { lens, frame, outlines, index, .. } = self.terrain;
        let centre = self.mapping.ground(track.sweep().centre());
        let centres = || lens.shifts().map(|shift| centre.plus(shift));
        let mut is_in_frame = |frame: &Outline| {
            centres().any(|centre| frame.paths.iter().any(|ring| ring.passes_right_of(centre, steps)))
        };
        if let Some(frame) = frame.as_ref().filter(|frame| !is_in_frame(frame)) {
            return Some(frame);
        }
        centres().find_map(|centre| {
            // A polygon holds a point if an odd number of its rings do.
            let mut holders = SmallVec::<[u32; 8]>::new();
            index.visit(&centre.into(), |(number, ring, run)| {
                let outline = outlines.get(&number).filter(|outline| run.is_none() && self.minds(outline));
                let holds = outline.is_some_and(|outline| outline.paths[ring as usize].passes_right_of(centre, steps));
                holders.extend(holds.then_some(number));
            });
            sort::ascending(&mut holders);
            outlines.get(holders.chunk_by(|a, b| a == b).find(|rings| rings.len() % 2 == 1)?.first()?)
        })
    }
}

/// A run of an outline that may meet an area.
#[derive(Clone, Copy)]
struct Stretch<'a> {
    outline: &'a Outline,
    path: &'a Path,
    run: Run,
    /// What brings it to the area from across the date line.
    shift: Point,
    /// The area, in the coordinates of the path.
    ground: Rect,
}

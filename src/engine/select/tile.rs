//! What a screen could show of a source, tile by tile, for a device that places the labels itself.
//!
//! A tile has what the selector gives a screen that sees just that tile. So it does not grow with the source.

use std::sync::Arc;

use super::{
    index::SourceState,
    line::Line,
    points::unit_point,
    selector::{MOST_SYMBOLS, Omitted, Selected, Selector},
};
use crate::geometry::{Edge, Path, Point, Rect, Tile, mercator};
use crate::model::{Feature, Geometry, Id, MAX_ZOOM, Marker, Obstacle, Record, View};
use crate::text::Ruler;

/// The points in a tile before its crowds are thinned, and the most lines and areas.
const POINTS: usize = 256;
const MOST_LINES: usize = 260;
/// Lines are selected for texts of these sizes, until none is left out. A device may measure a text as smaller than the daemon
/// does. And it draws a tile down to half its size, when what only fits in the whole must not have taken all turns.
const TEXT_SHARES: [f64; 4] = [0.7, 1.0, 1.4, 2.0];
/// A tile is complete for screens down to this many zooms below its own. It is selected again below so many of the lowest
/// zooms that its features have there.
const ZOOMS_BELOW: f64 = 2.0;
const MOST_LOWEST_ZOOMS: usize = 8;
/// A line or an area of more vertices is simplified.
const MOST_EXACT_VERTICES: usize = 512;
/// It is then true to this many pixels in the tile. So many tiles away, it is true to eight times that.
const TOLERANCE: f64 = 0.25;
const COARSE_DISTANCE: f64 = 8.0;
/// The most obstacles in a tile. No further one is added once they have so many vertices.
const MOST_OBSTACLES: usize = 1024;
const MOST_OBSTACLE_VERTICES: usize = 100_000;

/// One thing in a tile. It shares its data with the source.
#[derive(Clone, Debug)]
pub(crate) struct Item(Kind);

#[derive(Clone, Debug)]
enum Kind {
    Point(Arc<Record>),
    /// With the number of one of its parts, and the tile for which that is simplified, if it is.
    Joined(Arc<Line>, usize, Option<Tile>),
    Obstacle(Id, Arc<Obstacle>),
}

#[derive(Clone, Debug, Default)]
pub(crate) struct FeatureTile {
    /// One may come twice.
    pub items: Vec<Item>,
    /// How many of them are drawn however crowded it is.
    pub symbols: usize,
    pub omitted: Omitted,
}

/// How one device looks at a source.
#[derive(Debug)]
pub(crate) struct TileReader(Selector);

impl TileReader {
    pub const MOST_SYMBOLS: usize = MOST_SYMBOLS;

    /// `marker` is the screen's.
    pub fn new(view: View, marker: Option<Marker>, ruler: Ruler) -> Self {
        Self(Selector::new(Arc::new(view), marker, ruler))
    }

    /// What screens up to a whole zoom could show of a tile.
    pub fn tile(&mut self, source: SourceState, tile: Tile, zoom: u8, most_symbols: usize) -> FeatureTile {
        let mut found = self.at_each_zoom(source, tile, zoom, |selector, zoom| {
            let mut selected = selector.symbols(source, &tile, zoom, most_symbols);
            let symbols = selected.len();
            selected.extend(selector.points(source, &tile, zoom, POINTS).into_iter().map(|point| point.selected));
            selected.extend(lines(selector, source, tile));
            (selected, symbols)
        });
        for Item(kind) in &mut found.items {
            if let Kind::Joined(line, part, simplified_for) = kind {
                let vertices: usize = line.parts[*part].1.iter().map(|path| path.vertices().len()).sum();
                *simplified_for = (vertices > MOST_EXACT_VERTICES).then_some(tile);
            }
        }
        found.items.extend(obstacles(source, tile));
        found
    }

    /// What a screen has wherever it lies: callouts, the points that the view names, and those with these ids.
    pub fn singled_out(&mut self, source: SourceState, ids: &[Id], zoom: u8) -> FeatureTile {
        let mut found =
            self.at_each_zoom(source, Tile::WORLD, zoom, |selector, zoom| (selector.callouts(source, zoom), 0));
        let named = self.0.view().features.keys().chain(ids).filter_map(|id| Some(source.records.find(id)?.0));
        for slot in named.collect::<Vec<_>>() {
            if let Some(Selected::Point(_, record)) = self.0.select(source, slot) {
                found.items.push(Item(Kind::Point(record)));
            }
        }
        self.0.forget_unused();
        found
    }

    /// Selects at the end of a whole zoom, and again below each zoom at which that would give other features. `select` also
    /// returns how many symbols it has found.
    fn at_each_zoom(
        &mut self,
        source: SourceState,
        tile: Tile,
        whole_zoom: u8,
        select: impl Fn(&mut Selector, f64) -> (Vec<Selected>, usize),
    ) -> FeatureTile {
        let Self(selector) = self;
        selector.follow(source);
        selector.keep_subset(source);
        let styles = source.settings.styles.values().map(|style| &**style);
        let overrides = selector.view().all_styles().map(|(_, style)| style);
        let highest_zooms: Vec<_> = styles.chain(overrides).filter_map(|style| style.highest_zoom).collect();
        let own_zoom = f64::from(whole_zoom);
        let mut found = FeatureTile::default();
        let mut lowest_zooms_left = MOST_LOWEST_ZOOMS;
        // A screen may zoom in beyond the last whole zoom.
        let mut limit = if whole_zoom == MAX_ZOOM { own_zoom + 3.0 } else { own_zoom + 1.0 };
        loop {
            selector.omitted = Omitted::default();
            selector.look_at(source, &tile, limit.next_down());
            let (selected, symbols) = select(selector, limit.next_down());
            found.symbols += symbols;
            if limit >= own_zoom - 0.5 {
                found.omitted = found.omitted.max(selector.omitted);
            }
            // Below its highest zoom a style is drawn. Below its lowest zoom a feature leaves its turn to another.
            let mut next = highest_zooms.iter().copied().filter(|&zoom| zoom < limit).reduce(f64::max);
            let lowest = selected.iter().filter_map(lowest_zoom).reduce(f64::max);
            let has_turns_to_give = selector.omitted != Omitted::default() && lowest_zooms_left > 0;
            if has_turns_to_give && lowest > next && lowest > Some(own_zoom - ZOOMS_BELOW) {
                next = lowest;
                lowest_zooms_left -= 1;
            }
            found.items.extend(selected.into_iter().flat_map(items));
            let Some(next) = next else { return found };
            limit = next;
        }
    }
}

/// One may come twice.
fn lines(selector: &mut Selector, source: SourceState, tile: Tile) -> Vec<Selected> {
    let mut selected = Vec::new();
    let mut omitted = 0;
    for text_share in TEXT_SHARES {
        selected.extend(selector.lines(source, &tile, MOST_LINES, text_share).into_iter().map(Selected::Line));
        if selector.omitted.lines == 0 {
            break;
        }
        omitted = omitted.max(selector.omitted.lines);
    }
    selector.omitted.lines = omitted;
    selected
}

fn lowest_zoom(selected: &Selected) -> Option<f64> {
    match selected {
        Selected::Point(_, record) => record.feature.lowest_zoom(),
        Selected::Line(line) => line.feature.lowest_zoom(),
    }
}

fn items(selected: Selected) -> Vec<Item> {
    match selected {
        Selected::Point(_, record) => vec![Item(Kind::Point(record))],
        Selected::Line(line) => {
            (0..line.parts.len()).map(|part| Item(Kind::Joined(line.clone(), part, None))).collect()
        }
    }
}

fn obstacles(source: SourceState, tile: Tile) -> Vec<Item> {
    let terrain = &source.index.terrain;
    let margin = tile.side() / 8.0;
    let mut items = Vec::new();
    let mut vertices = 0;
    for id in terrain.obstacles_in(&tile.bounds().grown(margin, margin).times(terrain.height())) {
        if let Some(obstacle) = source.index.obstacles.get(id)
            && items.len() < MOST_OBSTACLES
            && vertices < MOST_OBSTACLE_VERTICES
        {
            vertices += obstacle.vertices();
            items.push(Item(Kind::Obstacle(id.clone(), obstacle.clone())));
        }
    }
    items
}

impl Item {
    /// About the memory that it keeps beyond what the source has: a line as one view leaves it.
    pub fn own_bytes(&self) -> usize {
        /// A vertex, and its part of the tree by which a path is simplified.
        const VERTEX_BYTES: usize = 32;
        let Kind::Joined(line, part, _) = &self.0 else { return 0 };
        let paths = &line.parts[*part].1;
        let is_shared = line.shares_paths && Arc::ptr_eq(paths, &line.paths);
        let vertices: usize = if is_shared { 0 } else { paths.iter().map(|path| path.vertices().len()).sum() };
        size_of::<Line>() + size_of_val(&*line.pieces) + vertices * VERTEX_BYTES
    }

    /// Two items that are both alive and have the same address are the same.
    pub fn address(&self) -> (usize, Option<Tile>) {
        match &self.0 {
            Kind::Point(record) => (Arc::as_ptr(record).addr(), None),
            Kind::Joined(line, part, tile) => (std::ptr::from_ref(&line.parts[*part]).addr(), *tile),
            Kind::Obstacle(_, obstacle) => (Arc::as_ptr(obstacle).addr(), None),
        }
    }

    /// Whether an edit in another tile can change it.
    pub fn is_joined(&self) -> bool {
        matches!(self.0, Kind::Joined(..))
    }

    /// Where its feature is now, in the unit square.
    pub fn places_now(&self, source: SourceState) -> Vec<Point> {
        let Kind::Point(old) = &self.0 else { return Vec::new() };
        let now = source.records.find(old.feature().id());
        now.into_iter().flat_map(|(_, record)| record.feature().anchors()).map(unit_point).collect()
    }

    pub fn obstacle(&self) -> Option<(&Id, &Obstacle)> {
        if let Kind::Obstacle(id, obstacle) = &self.0 { Some((id, obstacle)) } else { None }
    }

    /// The pieces of a line that are alike come as one feature, so that its labels keep their ids from tile to tile. Unset
    /// for an obstacle, and where simplifying leaves nothing.
    pub fn feature(&self) -> Option<Feature> {
        match &self.0 {
            Kind::Point(record) => Some(record.feature().clone().with_geometry(None)),
            Kind::Joined(line, part, tile) => {
                let (first, paths) = &line.parts[*part];
                Some(first.feature.clone().with_geometry(geometry(paths, first.is_area(), *tile)?))
            }
            Kind::Obstacle(..) => None,
        }
    }
}

fn geometry(paths: &[Path], is_area: bool, simplified_for: Option<Tile>) -> Option<Geometry> {
    let part = |path: &Path| {
        let mut vertices = simplified_for.map_or_else(|| path.vertices().to_vec(), |tile| simplified(path, tile));
        if is_area {
            vertices.pop();
        }
        let in_degrees = |vertex: &Point| {
            let place = mercator::unproject(*vertex);
            Point::new(if place.x.abs() > 360.0 { place.x % 360.0 } else { place.x }, place.y)
        };
        (vertices.len() >= if is_area { 3 } else { 2 }).then(|| vertices.iter().map(in_degrees).collect())
    };
    let parts: Vec<_> = paths.iter().filter_map(part).collect();
    (!parts.is_empty()).then_some(if is_area { Geometry::Area(parts) } else { Geometry::Lines(parts) })
}

/// True to a fraction of a pixel near the tile, and ever coarser away from it. Empty if all of it is finer than that.
fn simplified(path: &Path, tile: Tile) -> Vec<Point> {
    let tolerance = |bounds: Rect| {
        let copies = [-1.0, 0.0, 1.0].map(|turns| tile.bounds().centre().plus(Point::new(turns, 0.0)));
        let distance = copies.into_iter().map(|copy| bounds.distance(copy)).fold(f64::INFINITY, f64::min);
        TOLERANCE / tile.scale() * (1.0 + distance / (COARSE_DISTANCE * tile.side())).powi(3)
    };
    let bounds = path.bounds();
    if bounds.width().max(bounds.height()) <= tolerance(bounds) {
        return Vec::new();
    }
    // A longer edge could be taken the other way round the world.
    path.simplified(|chord: &Edge| {
        chord.radius <= tolerance(chord.bounds()) && (chord.to.x - chord.from.x).abs() < 0.25
    })
}

//! What a screen could show of a source, tile by tile, for a device that places the labels itself.
//!
//! A tile has what a screen would read there: the top of the quadtrees, and the best lines. So it does not grow with the source.

use std::sync::Arc;

use super::{
    points::{MOST_UNTHINNED, Selected, unit_point},
    reading::search,
    repeat,
    source_index::SourceView,
};
use crate::engine::joined::Joined;
use crate::geometry::{Edge, Path, Point, Rect, Tile, mercator};
use crate::model::{Feature, Geometry, Id, Marker, Obstacle, Placement, Record, Slot, View};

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
    /// With the tile for which it is simplified, if it is.
    Joined(Arc<Joined>, Option<Tile>),
    Obstacle(Id, Arc<Obstacle>),
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Excerpt {
    /// One may come twice.
    pub items: Vec<Item>,
    /// How many of them are drawn however crowded it is, and about how many more such features there are.
    pub symbols: usize,
    pub omitted_symbols: usize,
}

/// How one device looks at a source.
#[derive(Debug)]
pub(crate) struct Reader {
    view: View,
    /// The screen's.
    marker: Option<Marker>,
    selected: Option<Arc<Selected>>,
}

impl Reader {
    pub const MOST_SYMBOLS: usize = MOST_UNTHINNED;

    pub fn new(view: View, marker: Option<Marker>) -> Self {
        Self { view, marker, selected: None }
    }

    /// What screens up to a whole zoom could show of a tile.
    pub fn tile(&mut self, source: SourceView, tile: Tile, zoom: u8, most_symbols: usize) -> Excerpt {
        self.selected = self.view.selection().map(|selection| source.index.select(selection, source.records));
        self.selected.iter().for_each(|selected| source.index.remember(selected));
        let is_always_drawn = source.settings.marker.or(self.marker).is_some_and(Marker::is_always_drawn);
        let mut sampled = Vec::new();
        let (symbols, omitted_symbols) =
            search(source, self.selected.as_deref(), (tile, zoom.into()), |points, search| {
                points.sample(search, |entry, _| sampled.push(entry.key.0));
                points.unthinned(search, is_always_drawn, most_symbols)
            });

        let counts =
            |owner: &Feature| owner.lowest_zoom().is_none_or(|lowest| lowest as u8 <= zoom) && self.view.shows(owner);
        let lines = repeat::best(
            source,
            (tile.bounds(), tile.scale()),
            counts,
            repeat::most_in(Tile::PIXELS * Tile::PIXELS, false),
        );
        let line = |joined: &Arc<Joined>| {
            let vertices: usize = joined.paths.iter().map(|path| path.vertices().len()).sum();
            Item(Kind::Joined(joined.clone(), (vertices > MOST_EXACT_VERTICES).then_some(tile)))
        };
        let points = self.points(source, sampled.iter().chain(&symbols).copied());
        let items = points.chain(lines.into_iter().map(line)).chain(obstacles(source, tile)).collect();
        Excerpt { items, symbols: symbols.len(), omitted_symbols }
    }

    /// What a screen has wherever it lies: callouts, the features that the view singles out, and those with these ids.
    pub fn singled_out(&self, source: SourceView, ids: &[Id]) -> Excerpt {
        let named = self.view.features.keys().chain(ids).filter_map(|id| Some(source.records.find(id)?.0));
        Excerpt { items: self.points(source, source.index.callouts().chain(named)).collect(), ..Excerpt::default() }
    }

    fn points(&self, source: SourceView, slots: impl IntoIterator<Item = Slot>) -> impl Iterator<Item = Item> {
        let is_wanted = move |record: &&Arc<Record>| {
            let feature = record.feature();
            feature.repeat().is_none()
                && source.settings.placement_of(feature) == Placement::Point
                && self.view.shows(feature)
        };
        let records = slots.into_iter().filter_map(move |slot| source.records.get(slot)).filter(is_wanted);
        records.map(|record| Item(Kind::Point(record.clone())))
    }
}

fn obstacles(source: SourceView, tile: Tile) -> Vec<Item> {
    let (terrain, margin) = (&source.index.terrain, tile.side() / 8.0);
    let (mut items, mut vertices) = (Vec::new(), 0);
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
    /// Two items that are both alive and have the same address are the same.
    pub fn address(&self) -> (usize, Option<Tile>) {
        match &self.0 {
            Kind::Point(record) => (Arc::as_ptr(record).addr(), None),
            Kind::Joined(joined, tile) => (Arc::as_ptr(joined).addr(), *tile),
            Kind::Obstacle(_, obstacle) => (Arc::as_ptr(obstacle).addr(), None),
        }
    }

    /// Whether an edit in another tile can change it.
    pub fn is_joined(&self) -> bool {
        matches!(self.0, Kind::Joined(..))
    }

    /// Where its feature is now, in the unit square.
    pub fn places_now(&self, source: SourceView) -> Vec<Point> {
        let Kind::Point(old) = &self.0 else { return Vec::new() };
        let now = source.records.find(old.feature().id());
        now.into_iter().flat_map(|(_, record)| record.feature().anchors()).map(unit_point).collect()
    }

    pub fn obstacle(&self) -> Option<(&Id, &Obstacle)> {
        if let Kind::Obstacle(id, obstacle) = &self.0 { Some((id, obstacle)) } else { None }
    }

    /// A line comes as one feature with all its pieces, so that its labels keep their ids from tile to tile. Unset for an
    /// obstacle, and where simplifying leaves nothing.
    pub fn feature(&self) -> Option<Feature> {
        match &self.0 {
            Kind::Point(record) => Some(record.feature().clone().with_geometry(None)),
            Kind::Joined(joined, tile) => Some(joined.owner.clone().with_geometry(geometry(joined, *tile)?)),
            Kind::Obstacle(..) => None,
        }
    }
}

fn geometry(joined: &Joined, simplified_for: Option<Tile>) -> Option<Geometry> {
    let is_area = joined.owner.geometry()?.is_area();
    let part = |path: &Path| {
        let mut vertices = simplified_for.map_or_else(|| path.vertices().to_vec(), |tile| simplified(path, tile));
        vertices.pop_if(|_| is_area);
        let in_degrees = |vertex: &Point| {
            let place = mercator::unproject(*vertex);
            Point::new(if place.x.abs() > 360.0 { place.x % 360.0 } else { place.x }, place.y)
        };
        (vertices.len() >= if is_area { 3 } else { 2 }).then(|| vertices.iter().map(in_degrees).collect())
    };
    let parts: Vec<_> = joined.paths.iter().filter_map(part).collect();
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

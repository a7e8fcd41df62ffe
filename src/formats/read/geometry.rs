//! From points, lines and polygons to the anchors of a label, to a feature's geometry, or to obstacles.

use std::f64::consts::TAU;

use geo::{
    Area, BoundingRect, ChamberlainDuquetteArea, Coord, CoordsIter, Euclidean, Geometry, Haversine, InterpolateLine,
    Length, LineString, MapCoords, MapCoordsInPlace, Polygon,
};
use smol_str::format_smolstr;

use super::{Options, foreign::conversion};
use crate::geometry::{Point, mercator};
use crate::model::{Feature, Id, Marker, Obstacle, Offset};

/// The equator in the metres of EPSG:3857.
const EQUATOR: f64 = TAU * 6_378_137.0;
/// Where along a line its anchors lie.
const STATIONS: [f64; 5] = [0.5, 0.3, 0.7, 0.1, 0.9];
/// An edge that spans more degrees of longitude than this, but not the whole world, goes across the date line.
const LONGEST_EDGE: f64 = 300.0;

/// What coordinates are.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) enum Crs {
    #[default]
    Degrees,
    WebMercator,
    Other(String),
}

impl Crs {
    /// Reads a name such as `EPSG:3857`, `urn:ogc:def:crs:EPSG::4326` or a bare SRID.
    pub fn named(name: &str) -> Self {
        match name.rsplit([':', '/']).next().unwrap_or_default() {
            "4326" | "CRS84" | "0" => Self::Degrees,
            "3857" | "900913" | "3785" | "102100" => Self::WebMercator,
            code if code.parse::<u32>().is_ok() => Self::Other(format!("EPSG:{code}")),
            _ => Self::Other(format!("{name:.60?}")),
        }
    }

    /// Brings a geometry in this system into degrees, unless the options say that it is in another, or in a plane.
    pub(super) fn convert(&self, geometry: &mut Geometry, options: &Options) -> Result<(), String> {
        match options.crs.as_ref().unwrap_or(self) {
            _ if options.geographic == Some(false) => {}
            Self::WebMercator => geometry.map_coords_in_place(|Coord { x, y }| {
                let place = mercator::unproject(Point::new(x / EQUATOR + 0.5, y / EQUATOR + 0.5));
                Coord { x: place.x, y: place.y }
            }),
            // Many systems are degrees on another datum, which lies within metres.
            Self::Other(name)
                if has_own_meridian(name)
                    || geometry.coords_iter().any(|at| at.x.abs() > 360.0 || at.y.abs() > 90.0) =>
            {
                let advice = match options.is_query {
                    true => "select ST_Transform(geom, 4326) in place of geom".into(),
                    false => conversion(&options.path, ""),
                };
                return Err(format!(
                    "the coordinates are in {name}. Take them as they are with --plane, or convert them: {advice}"
                ));
            }
            Self::Degrees | Self::Other(_) => {}
        }
        Ok(())
    }
}

/// Whether a system counts its longitudes from Paris, Ferro, Rome or the like, and some in grads.
fn has_own_meridian(name: &str) -> bool {
    matches!(name.strip_prefix("EPSG:").and_then(|code| code.parse().ok()), Some(4801..=4824 | 4901..=4904_u32))
}

/// Lets the longitudes of a path across the date line run on past 180. A ring round a pole stays as it is.
fn unwrap_longitudes(path: &mut LineString) {
    let (mut unwrapped, mut shift) = (path.clone(), 0.0);
    for (edge, end) in path.lines().zip(unwrapped.0.iter_mut().skip(1)) {
        let crosses_from_edge_to_edge = edge.start.x.abs() == 180.0 && edge.end.x.abs() == 180.0;
        if edge.dx().abs() > LONGEST_EDGE && !crosses_from_edge_to_edge {
            shift -= 360.0 * edge.dx().signum();
        }
        end.x += shift;
    }
    if shift == 0.0 || !path.is_closed() {
        *path = unwrapped;
    }
}

/// The parts of a geometry, by their dimension.
#[derive(Default)]
struct Parts {
    points: Vec<Point>,
    lines: Vec<LineString>,
    polygons: Vec<Polygon>,
}

impl Parts {
    fn of(geometry: &Geometry) -> Self {
        let (mut parts, mut left) = (Self::default(), vec![geometry]);
        while let Some(geometry) = left.pop() {
            match geometry {
                Geometry::LineString(line) => parts.lines.push(line.clone()),
                Geometry::MultiLineString(lines) => parts.lines.extend(lines.iter().cloned()),
                Geometry::Polygon(polygon) => parts.polygons.push(polygon.clone()),
                Geometry::MultiPolygon(polygons) => parts.polygons.extend(polygons.iter().cloned()),
                Geometry::GeometryCollection(all) => left.extend(all.0.iter().rev()),
                points => parts.points.extend(points.coords_iter().map(|at| Point::new(at.x, at.y))),
            }
        }
        parts
    }

    /// Makes each part across the date line one piece. Returns whether there was any.
    fn unwrap_longitudes(&mut self) -> bool {
        let before = (self.lines.clone(), self.polygons.clone());
        self.lines.iter_mut().for_each(unwrap_longitudes);
        for polygon in &mut self.polygons {
            polygon.exterior_mut(unwrap_longitudes);
            let Some(bounds) = polygon.exterior().bounding_rect() else { continue };
            polygon.interiors_mut(|holes| {
                for hole in holes {
                    unwrap_longitudes(hole);
                    let turns = hole.0.first().map_or(0.0, |first| ((bounds.center().x - first.x) / 360.0).round());
                    hole.0.iter_mut().for_each(|at| at.x += 360.0 * turns);
                }
            });
        }
        (&self.lines, &self.polygons) != (&before.0, &before.1)
    }
}

/// A feature at the geometry, unless that is empty. The largest polygon gets its name in the middle of the widest circle
/// that fits inside, and the longest line gets anchors along it.
pub(super) fn feature(id: Id, geometry: &Geometry, in_degrees: bool) -> Option<Feature> {
    if let Geometry::Point(at) = geometry {
        return Some(Feature::new(id, at.x(), at.y()));
    }
    let mut parts = Parts::of(geometry);
    let crosses_date_line = in_degrees && parts.unwrap_longitudes();
    let Parts { mut points, lines, polygons } = parts;
    // Parts are compared by their true size. Within a part, distances are those on the map.
    let area = |polygon: &Polygon| {
        if in_degrees { polygon.chamberlain_duquette_unsigned_area() } else { polygon.unsigned_area() }
    };
    let length = |line: &LineString| if in_degrees { Haversine.length(line) } else { Euclidean.length(line) };
    let flat = |at: Coord| {
        let unit = mercator::project(Point::new(at.x, at.y));
        if in_degrees { Coord { x: unit.x, y: unit.y } } else { at }
    };
    let back = |at: geo::Point| {
        let x = if crosses_date_line { at.x().rem_euclid(1.0) } else { at.x() };
        if in_degrees { mercator::unproject(Point::new(x, at.y())) } else { Point::new(x, at.y()) }
    };
    let is_finite = geometry.coords_iter().all(|at| at.x.abs() < 1e15 && at.y.abs() < 1e15);
    let largest = polygons.iter().filter(|_| is_finite).max_by(|a, b| area(a).total_cmp(&area(b)));
    let inside = largest.and_then(|polygon| {
        let polygon = &polygon.map_coords(flat);
        let bounds = polygon.bounding_rect()?;
        // The search starts from square cells, of which a sliver would have millions.
        let (short, long) = (bounds.width().min(bounds.height()), bounds.width().max(bounds.height()));
        (short > 1e-4 * long).then(|| polylabel::polylabel(polygon, &(short / 100.0)).ok())?
    });
    let lines = lines.iter().filter(|_| is_finite).chain(largest.map(Polygon::exterior));
    if let Some(middle) = inside {
        let positions = [Offset::CENTER, Offset::UP, Offset::DOWN].into_iter().collect::<crate::Positions>();
        return Some(
            Feature::new(id, 0.0, 0.0).at(back(middle)).with_positions(positions).with_marker(Marker::with_label(0.0)),
        );
    }
    if let Some(line) = lines.max_by(|a, b| length(a).total_cmp(&length(b))).map(|line| line.map_coords(flat)) {
        points =
            STATIONS.iter().filter_map(|&share| Euclidean.point_at_ratio_from_start(&line, share)).map(back).collect();
        points.dedup();
    }
    let first = points.first().copied().or(geometry.coords_iter().next().map(|at| Point::new(at.x, at.y)))?;
    Some(Feature::new(id, 0.0, 0.0).at(first).with_more_anchors(points.into_iter().skip(1).collect()))
}

fn path(line: &LineString) -> Vec<Point> {
    line.coords().map(|at| Point::new(at.x, at.y)).collect()
}

fn rings(polygon: &Polygon) -> impl Iterator<Item = Vec<Point>> {
    [polygon.exterior()].into_iter().chain(polygon.interiors()).map(path)
}

/// The polygons of a geometry, or else its lines. Empty parts are left out.
pub(super) fn kept(geometry: &Geometry) -> Option<crate::Geometry> {
    let Parts { lines, polygons, .. } = Parts::of(geometry);
    let rings: Vec<_> = polygons.iter().flat_map(rings).filter(|ring| !ring.is_empty()).collect();
    let lines: Vec<_> = lines.iter().map(path).filter(|line| !line.is_empty()).collect();
    match (rings.is_empty(), lines.is_empty()) {
        (false, _) => Some(crate::Geometry::Area(rings)),
        (true, false) => Some(crate::Geometry::Lines(lines)),
        (true, true) => None,
    }
}

/// One for each line and polygon. The second is named `ID#2`.
pub(super) fn obstacles(id: &Id, geometry: &Geometry, width: f64) -> impl Iterator<Item = (Id, Obstacle)> {
    let Parts { lines, polygons, .. } = Parts::of(geometry);
    let lines = lines.into_iter().map(move |line| Obstacle::Line { points: path(&line), width });
    let polygons = polygons.into_iter().map(|polygon| Obstacle::Polygon(rings(&polygon).collect()));

    (1..).zip(lines.chain(polygons)).map(move |(number, obstacle)| {
        (if number == 1 { id.clone() } else { format_smolstr!("{id}#{number}") }, obstacle)
    })
}

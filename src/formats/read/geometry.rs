//! From points, lines and polygons to the anchors of a label, or to obstacles.

use std::f64::consts::TAU;

use geo::{
    Area, BoundingRect, Coord, CoordsIter, Euclidean, Geometry, InterpolateLine, Length, LineString, MapCoords,
    MapCoordsInPlace, Polygon,
};
use geo_traits::to_geo::ToGeoGeometry;
use smol_str::format_smolstr;
use wkt::TryFromWkt;

use super::{Options, foreign::conversion};
use crate::geometry::{Point, mercator};
use crate::model::{Feature, Id, Marker, Obstacle, Offset};

/// The equator in the metres of EPSG:3857.
const EQUATOR: f64 = TAU * 6_378_137.0;
/// Where along a line its anchors lie.
const STATIONS: [f64; 5] = [0.5, 0.3, 0.7, 0.1, 0.9];
/// Collections inside collections deeper than this would overflow the parsers' stacks.
const DEEPEST: usize = 32;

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
            Self::Other(name) if geometry.coords_iter().any(|at| at.x.abs() > 360.0 || at.y.abs() > 90.0) => {
                let advice = conversion(&options.path, "");
                return Err(format!(
                    "the coordinates are in {name}. Take them as they are with --plane, or convert them: {advice}"
                ));
            }
            Self::Degrees | Self::Other(_) => {}
        }
        Ok(())
    }
}

/// Reads WKT, EWKT, or WKB or EWKB in hexadecimal digits. An empty geometry is a collection of none.
pub(super) fn parse(cell: &str) -> Option<(Geometry, Crs)> {
    let digits = cell.strip_prefix("\\x").unwrap_or(cell);
    if digits.bytes().all(|digit| digit.is_ascii_hexdigit()) {
        let byte = |at: usize| u8::from_str_radix(digits.get(at..at + 2)?, 16).ok();
        return parse_binary(&(0..digits.len()).step_by(2).map(byte).collect::<Option<Vec<_>>>()?);
    }
    let (srid, text) = cell.strip_prefix("SRID=").and_then(|rest| rest.split_once(';')).unwrap_or(("0", cell));
    let depths = text.bytes().scan(0_usize, |depth, byte| {
        *depth = (*depth + usize::from(byte == b'(')).saturating_sub((byte == b')').into());
        Some(*depth)
    });
    (depths.max()? <= DEEPEST)
        .then(|| Geometry::try_from_wkt_str(text).ok())?
        .map(|geometry| (geometry, Crs::named(srid)))
}

fn parse_binary(bytes: &[u8]) -> Option<(Geometry, Crs)> {
    const HAS_SRID: u32 = 1 << 29;
    let word = |at: usize| {
        let four = *bytes.get(at..)?.first_chunk()?;
        Some(if bytes[0] == 0 { u32::from_be_bytes(four) } else { u32::from_le_bytes(four) })
    };
    let srid = if word(1)? & HAS_SRID != 0 { word(5)? } else { 0 };
    is_whole(bytes, DEEPEST)?;
    let geometry = wkb::reader::read_wkb(bytes).ok()?.try_to_geometry();
    Some((geometry.unwrap_or(Geometry::GeometryCollection(Default::default())), Crs::named(&srid.to_string())))
}

/// The bytes after the geometry that `bytes` begin with, if its counts fit in them. The reader allocates by the counts.
fn is_whole(bytes: &[u8], depth: usize) -> Option<&[u8]> {
    let (&order, mut rest) = bytes.split_first().filter(|(order, _)| **order <= 1)?;
    let word = |rest: &mut &[u8]| {
        let four = *rest.split_off(..4)?.first_chunk()?;
        Some(if order == 0 { u32::from_be_bytes(four) } else { u32::from_le_bytes(four) } as usize)
    };
    let code = word(&mut rest)?;
    let further_axes = (code >> 30).count_ones() as usize + [0, 1, 1, 2].get((code & 0xffff) / 1000)?;
    rest = rest.get(4 * (code >> 29 & 1)..)?;
    let (kind, vertex) = ((code & 0xffff) % 1000, 8 * (2 + further_axes));
    for _ in 0..if kind <= 2 { 1 } else { word(&mut rest)? } {
        rest = match kind {
            1 => rest.get(vertex..)?,
            2 | 3 => {
                let vertices = word(&mut rest)?;
                rest.get(vertices.checked_mul(vertex)?..)?
            }
            _ => is_whole(rest, depth.checked_sub(1)?)?,
        };
    }
    Some(rest)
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
}

/// A feature at the geometry, unless that is empty. The largest polygon gets its name in the middle of the widest circle
/// that fits inside, and the longest line gets anchors along it.
pub(super) fn feature(id: Id, geometry: &Geometry, in_degrees: bool) -> Option<Feature> {
    let Parts { mut points, lines, polygons } = Parts::of(geometry);
    // Distances are those on the map.
    let flat = |at: Coord| {
        let unit = mercator::project(Point::new(at.x, at.y));
        if in_degrees { Coord { x: unit.x, y: unit.y } } else { at }
    };
    let back = |at: geo::Point| {
        if in_degrees { mercator::unproject(Point::new(at.x(), at.y())) } else { Point::new(at.x(), at.y()) }
    };
    let is_finite = geometry.coords_iter().all(|at| at.x.abs() < 1e15 && at.y.abs() < 1e15);
    let polygons = polygons.iter().filter(|_| is_finite).map(|polygon| polygon.map_coords(flat));
    let largest = polygons.max_by(|a, b| a.unsigned_area().total_cmp(&b.unsigned_area()));
    let inside = largest.as_ref().and_then(|polygon| {
        let bounds = polygon.bounding_rect()?;
        // The search starts from square cells, of which a sliver would have millions.
        let (short, long) = (bounds.width().min(bounds.height()), bounds.width().max(bounds.height()));
        (short > 1e-4 * long).then(|| polylabel::polylabel(polygon, &(short / 100.0)).ok())?
    });
    let lines = lines
        .iter()
        .filter(|_| is_finite)
        .map(|line| line.map_coords(flat))
        .chain(largest.map(|polygon| polygon.into_inner().0));
    if let Some(middle) = inside {
        let positions = [Offset::CENTER, Offset::UP, Offset::DOWN].into_iter().collect::<crate::Positions>();
        return Some(
            Feature::new(id, 0.0, 0.0).at(back(middle)).with_positions(positions).with_marker(Marker::with_label(0.0)),
        );
    }
    if let Some(line) = lines.max_by(|a, b| Euclidean.length(a).total_cmp(&Euclidean.length(b))) {
        points =
            STATIONS.iter().filter_map(|&share| Euclidean.point_at_ratio_from_start(&line, share)).map(back).collect();
        points.dedup();
    }
    let first = points.first().copied().or(geometry.coords_iter().next().map(|at| Point::new(at.x, at.y)))?;
    Some(Feature::new(id, 0.0, 0.0).at(first).with_more_anchors(points.into_iter().skip(1).collect()))
}

/// One for each line and polygon. The second is named `ID#2`.
pub(super) fn obstacles(id: &Id, geometry: &Geometry, width: f64) -> impl Iterator<Item = (Id, Obstacle)> {
    let Parts { lines, polygons, .. } = Parts::of(geometry);
    let path = |line: &LineString| line.coords().map(|at| Point::new(at.x, at.y)).collect();
    let lines = lines.into_iter().map(move |line| Obstacle::Line { points: path(&line), width });
    let polygons = polygons.into_iter().map(move |polygon| {
        Obstacle::Polygon([polygon.exterior()].into_iter().chain(polygon.interiors()).map(path).collect())
    });
    (1..).zip(lines.chain(polygons)).map(move |(number, obstacle)| {
        (if number == 1 { id.clone() } else { format_smolstr!("{id}#{number}") }, obstacle)
    })
}

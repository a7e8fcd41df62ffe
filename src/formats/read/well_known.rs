//! Geometries in well-known text and well-known binary, with PostGIS's extensions to both.

use geo::{Geometry, GeometryCollection, MultiPoint};
use geo_traits::{
    GeometryCollectionTrait, GeometryTrait, GeometryType, MultiPointTrait,
    to_geo::{ToGeoGeometry, ToGeoPoint},
};
use wkt::Wkt;

use super::Crs;

/// Collections inside collections deeper than this would overflow the parsers' stacks.
const DEEPEST: usize = 32;

/// The kinds beyond simple features: each one's code in WKB, its name, and the function of PostGIS that converts it.
const UNSUPPORTED: [(usize, &str, &str); 8] = [
    (12, "MULTISURFACE", "ST_CurveToLine"),
    (11, "MULTICURVE", "ST_CurveToLine"),
    (10, "CURVEPOLYGON", "ST_CurveToLine"),
    (9, "COMPOUNDCURVE", "ST_CurveToLine"),
    (8, "CIRCULARSTRING", "ST_CurveToLine"),
    (15, "POLYHEDRALSURFACE", "ST_ForceSFS"),
    (16, "TIN", "ST_ForceSFS"),
    (17, "TRIANGLE", "ST_ForceSFS"),
];

/// Why a cell gives no geometry.
#[derive(Clone, Copy)]
pub(super) enum Unreadable {
    Malformed,
    Unsupported { kind: &'static str, conversion: &'static str },
}

fn check_kind(is_present: impl Fn(usize, &str) -> bool) -> Result<(), Unreadable> {
    match UNSUPPORTED.into_iter().find(|&(code, name, _)| is_present(code, name)) {
        Some((_, kind, conversion)) => Err(Unreadable::Unsupported { kind, conversion }),
        None => Ok(()),
    }
}

/// Reads WKT, EWKT, or WKB or EWKB in hexadecimal digits. An empty geometry is a collection of none.
pub(super) fn parse(cell: &str) -> Result<(Geometry, Crs), Unreadable> {
    let digits = cell.strip_prefix("\\x").unwrap_or(cell);
    if digits.bytes().all(|digit| digit.is_ascii_hexdigit()) {
        let byte = |at: usize| u8::from_str_radix(digits.get(at..at + 2)?, 16).ok();
        let bytes: Option<Vec<_>> = (0..digits.len()).step_by(2).map(byte).collect();
        return parse_binary(&bytes.ok_or(Unreadable::Malformed)?);
    }
    let (srid, text) = cell.strip_prefix("SRID=").and_then(|rest| rest.split_once(';')).unwrap_or(("0", cell));
    Ok((parse_text(text)?, Crs::named(srid)))
}

fn parse_text(text: &str) -> Result<Geometry, Unreadable> {
    let mut depths = text.bytes().scan(0_usize, |depth, byte| {
        *depth = (*depth + usize::from(byte == b'(')).saturating_sub((byte == b')').into());
        Some(*depth)
    });
    if depths.any(|depth| depth > DEEPEST) {
        return Err(Unreadable::Malformed);
    }
    if let Ok(geometry) = text.parse::<Wkt<f64>>() {
        return Ok(without_empty_points(&geometry));
    }
    let plain = in_two_dimensions(&text.to_ascii_uppercase());
    check_kind(|_, name| plain.split(['(', ',', ' ']).any(|word| word == name))?;
    plain.parse::<Wkt<f64>>().map(|geometry| without_empty_points(&geometry)).map_err(|_| Unreadable::Malformed)
}

/// The text without what PostGIS writes and the parser does not take: heights and measures that the kind does not
/// announce, and empty members.
fn in_two_dimensions(text: &str) -> String {
    const MARKS: [char; 3] = ['(', ')', ','];
    let mut plain = String::new();
    for piece in text.split_inclusive(MARKS) {
        let (content, mark) = piece.split_at(piece.trim_end_matches(MARKS).len());
        let words: Vec<_> = content.split_whitespace().collect();
        let is_vertex = words.iter().all(|word| word.parse::<f64>().is_ok());
        match words[..] {
            ["EMPTY"] if mark == "," => continue,
            ["EMPTY"] => plain.truncate(plain.trim_end_matches(',').len()),
            [x, y, _] | [x, y, _, _] if is_vertex => plain.extend([x, " ", y]),
            [kind] | [kind, "Z" | "M" | "ZM"] => plain.push_str(kind.trim_end_matches(['Z', 'M'])),
            _ => plain.push_str(content.trim()),
        }
        plain.push_str(mark);
    }
    plain
}

fn parse_binary(bytes: &[u8]) -> Result<(Geometry, Crs), Unreadable> {
    let srid = Scanner { rest: bytes }.geometry(DEEPEST)?;
    let geometry = wkb::reader::read_wkb(bytes).map_err(|_| Unreadable::Malformed)?;
    Ok((without_empty_points(&geometry), Crs::named(&srid.to_string())))
}

/// Walks WKB before it is parsed, because the parser allocates by the counts and takes a curve for a simple kind.
struct Scanner<'a> {
    rest: &'a [u8],
}

impl Scanner<'_> {
    fn take(&mut self, bytes: usize) -> Result<&[u8], Unreadable> {
        self.rest.split_off(..bytes).ok_or(Unreadable::Malformed)
    }

    fn number(&mut self, is_big_endian: bool) -> Result<usize, Unreadable> {
        let four = *self.take(4)?.first_chunk().ok_or(Unreadable::Malformed)?;
        Ok(if is_big_endian { u32::from_be_bytes(four) } else { u32::from_le_bytes(four) } as usize)
    }

    /// Passes over one geometry. Returns its SRID, or 0.
    fn geometry(&mut self, depth: usize) -> Result<usize, Unreadable> {
        const HAS_SRID: usize = 1 << 29;
        let is_big_endian = match self.take(1)? {
            [0] => true,
            [1] => false,
            _ => return Err(Unreadable::Malformed),
        };
        let code = self.number(is_big_endian)?;
        let srid = if code & HAS_SRID == 0 { 0 } else { self.number(is_big_endian)? };
        // EWKB tells heights and measures by the top two bits, and ISO's WKB by the thousands.
        let iso_axes = [0, 1, 1, 2].get((code & 0xffff) / 1000).ok_or(Unreadable::Malformed)?;
        let (kind, vertex) = ((code & 0xffff) % 1000, 8 * (2 + (code >> 30).count_ones() as usize + iso_axes));
        check_kind(|code, _| code == kind)?;
        let parts = if kind <= 2 { 1 } else { self.number(is_big_endian)? };
        for _ in 0..parts {
            match kind {
                1 => _ = self.take(vertex)?,
                2 | 3 => {
                    let vertices = self.number(is_big_endian)?;
                    self.take(vertices.saturating_mul(vertex))?;
                }
                4..=7 if depth > 0 => _ = self.geometry(depth - 1)?,
                _ => return Err(Unreadable::Malformed),
            }
        }
        Ok(srid)
    }
}

/// The types of `geo` have no empty point.
fn without_empty_points(geometry: &impl GeometryTrait<T = f64>) -> Geometry {
    match geometry.as_type() {
        GeometryType::MultiPoint(all) => {
            all.points().filter_map(|point| point.try_to_point()).collect::<MultiPoint>().into()
        }
        GeometryType::GeometryCollection(all) => {
            Geometry::GeometryCollection(all.geometries().map(|member| without_empty_points(&member)).collect())
        }
        _ => geometry.try_to_geometry().unwrap_or(Geometry::GeometryCollection(GeometryCollection::default())),
    }
}

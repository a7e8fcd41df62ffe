//! Reads GeoJSON, or plain records such as `{"name": "Ulm", "lon": 10, "lat": 48}`: whole, in an array, or one to a line.
//!
//! Values stay raw text until they are needed, which keeps long ids exact and tells on which line
//! a feature stands.

use std::{borrow::Cow, collections::HashSet};

use geo::{Coord, CoordsIter, Geometry, LineString, MultiLineString, MultiPoint, MultiPolygon, Polygon};
use indexmap::{IndexMap, IndexSet};
use serde_json::value::RawValue;
use smol_str::{SmolStr, format_smolstr};

use super::{
    Crs, Decimal, Fault, Item, Map, Options, Role,
    columns::{Columns, Kind},
    foreign, guesses,
    rows::Cells,
};
use crate::model::Value;

const DEEPEST: u8 = 16;
const NO_TYPE: &str = "a GeoJSON object needs a \"type\"";

type Object<'a> = IndexMap<SmolStr, &'a RawValue>;

/// A feature whose properties have yet to be given their roles.
struct Parsed<'a> {
    id: Option<Cow<'a, str>>,
    geometry: Option<Geometry>,
    crs: Option<Crs>,
    properties: Object<'a>,
    /// Whether it is no GeoJSON, so that its place is among its properties.
    is_record: bool,
}

pub(super) fn read(text: &str, options: &Options, map: &mut Map) -> Result<(), Fault> {
    // A text sequence (RFC 8142) has a record separator before each object.
    let text: Cow<str> = if text.contains('\u{1e}') { text.replace('\u{1e}', " ").into() } else { text.into() };
    let mut entries = Vec::new();
    let (mut counted, mut line) = (0, 1);
    for (start, entry) in objects(&text, options, map)? {
        line += text.as_bytes()[counted..start].iter().filter(|&&byte| byte == b'\n').count() as u64;
        counted = start;
        entries.push((line, entry));
    }
    let parsed = || entries.iter().filter_map(|(_, entry)| entry.as_ref().ok());
    let names: IndexSet<_> = parsed().flat_map(|entry| entry.properties.keys().cloned()).collect();
    let are_records = parsed().next().is_some() && parsed().all(|entry| entry.is_record);
    let columns = match are_records {
        true => Columns::find(names.iter().cloned().collect(), Kind::Table, options)
            .map_err(|problem| format!("{NO_TYPE}. As a plain record, {problem}")),
        false => Columns::find(names.iter().cloned().collect(), Kind::GeoJson, options),
    };
    let columns = columns.map_err(Fault::whole)?;
    map.take_columns(&columns);
    map.has_ids |= parsed().all(|entry| entry.id.is_some());
    let own_id = |entry: &Parsed| -> Option<SmolStr> {
        let in_column = || {
            plain(entry.properties.get(&names[columns.of(Role::Id)?])?).filter(|id| !id.is_empty()).map(SmolStr::from)
        };
        entry.id.as_deref().filter(|_| !options.chooses(Role::Id)).map(SmolStr::from).or_else(in_column)
    };
    let lacks_ids = parsed().any(|entry| own_id(entry).is_none());
    let taken_ids: HashSet<_> = parsed().filter(|_| lacks_ids).filter_map(own_id).collect();
    let kept: HashSet<_> = columns.properties.iter().map(|(k, _)| &names[*k]).collect();
    for (number, (line, entry)) in (1..).zip(entries) {
        let item = |entry: Parsed| {
            let id = own_id(&entry).unwrap_or_else(|| free_id(number, &taken_ids));
            let Parsed { geometry, crs, properties, is_record, .. } = entry;
            let role_texts = columns.used().filter_map(|k| Some((k, plain(properties.get(&names[k])?)?)));
            let texts: Vec<_> = role_texts.collect();
            let cell = |column| {
                texts.iter().find(|(k, _)| *k == column).map(|(_, text)| text.as_ref()).filter(|text| !text.is_empty())
            };
            let cells = Cells { columns: &columns, decimal: Decimal::Point, cell };
            let geometry = match is_record {
                true if !are_records => return Err(NO_TYPE.into()),
                true => cells.geometry(options)?,
                false => geometry.map(|geometry| (geometry, crs.unwrap_or_default())),
            };
            map.correction = geometry.as_ref().and_then(|_| guesses::misfit(&cells, options));
            let is_other_id = |name: &SmolStr| name == "id" && cells.text(Role::Id).is_some_and(|own| own != id);
            let properties = properties.iter().filter(|(name, _)| kept.contains(name) || is_other_id(name));
            let properties: Vec<_> = properties.map(|(name, raw)| (name.clone(), value(raw))).collect();
            Ok(cells
                .item(id, geometry, options)?
                .map(|item| Item { feature: item.feature.with_properties(properties), ..item }))
        };
        let item = entry.and_then(item);
        if map.correction.is_some() {
            return Ok(());
        }
        map.add(line, item, options)?;
    }
    map.correction = guesses::better_text(&columns, map, options);
    Ok(())
}

/// For a feature without an id: its number in the file, unless another feature has that for its own id.
fn free_id(number: usize, taken: &HashSet<SmolStr>) -> SmolStr {
    let mut id = format_smolstr!("{number}");
    while taken.contains(&id) {
        id = format_smolstr!("#{id}");
    }
    id
}

type Entry<'a> = (usize, Result<Parsed<'a>, String>);

/// The features of every top-level object, each with the byte at which it starts.
fn objects<'a>(text: &'a str, options: &Options, map: &mut Map) -> Result<Vec<Entry<'a>>, Fault> {
    let start = |raw: &RawValue| raw.get().as_ptr() as usize - text.as_ptr() as usize;
    let line_at = |byte: usize| text.as_bytes()[..byte].iter().filter(|&&byte| byte == b'\n').count() as u64 + 1;
    let is_sequence =
        || text.lines().filter(|line| line.starts_with('{') && line.trim_end().ends_with('}')).nth(1).is_some();
    let (mut entries, mut from) = (Vec::new(), 0);
    while let Some(next) = serde_json::Deserializer::from_str(&text[from..]).into_iter::<&RawValue>().next() {
        let raw = match next {
            Ok(raw) => raw,
            Err(error) => {
                let message = error.to_string();
                let problem = format!("this is not JSON: {}", message.split(" at line ").next().unwrap_or_default());
                let begins = text.len() - text[from..].trim_start().len();
                if !is_sequence() {
                    return Err(Fault::at(line_at(from) + error.line() as u64 - 1, problem));
                }
                map.reject(Fault::at(line_at(begins), problem), options)?;
                from = text[begins..].find('\n').map_or(text.len(), |end| begins + end);
                continue;
            }
        };
        from = start(raw) + raw.get().len();
        match typed_object(raw) {
            Ok((kind, _)) if kind == "Topology" => return Err(foreign::topojson(&options.path)),
            Err(_) if raw.get().starts_with('[') => {
                let members: Vec<&RawValue> = serde_json::from_str(raw.get()).unwrap_or_default();
                entries.extend(members.into_iter().map(|raw| (start(raw), lone(raw))));
            }
            Ok((kind, object)) if kind == "FeatureCollection" => {
                let fault = || Fault::at(line_at(start(raw)), "a FeatureCollection needs an array \"features\"");
                let features: Vec<&RawValue> =
                    object.get("features").and_then(|raw| serde_json::from_str(raw.get()).ok()).ok_or_else(fault)?;
                let crs = crs_of(&object);
                let inherit = |parsed: Parsed<'a>| Parsed { crs: parsed.crs.or_else(|| crs.clone()), ..parsed };
                entries.extend(
                    features.into_iter().map(|raw| (start(raw), typed_object(raw).and_then(feature).map(inherit))),
                );
            }
            Ok((kind, object)) if kind == "Feature" => entries.push((start(raw), feature((kind, object)))),
            _ => entries.push((start(raw), lone(raw))),
        }
    }
    Ok(entries)
}

/// A feature, a geometry or a record outside a collection.
fn lone(raw: &RawValue) -> Result<Parsed<'_>, String> {
    let object: Object = serde_json::from_str(raw.get()).map_err(|_| "expected a GeoJSON object, in braces")?;
    // A record may have a type of its own, such as "bus".
    let is_geometry = object.contains_key("coordinates") || object.contains_key("geometries");
    match object.get("type").and_then(|raw| plain(raw)).as_deref() {
        Some(kind @ ("Feature" | "FeatureCollection")) => feature((kind.into(), object)),
        Some(_) if is_geometry => located(raw).map(|(geometry, crs)| Parsed {
            id: None,
            geometry,
            crs,
            properties: Object::new(),
            is_record: false,
        }),
        _ => Ok(Parsed { id: None, geometry: None, crs: None, properties: object, is_record: true }),
    }
}

fn typed_object(raw: &RawValue) -> Result<(String, Object<'_>), String> {
    let object: Object = serde_json::from_str(raw.get()).map_err(|_| "expected a GeoJSON object, in braces")?;
    let kind = object.get("type").and_then(|raw| serde_json::from_str(raw.get()).ok());
    Ok((kind.ok_or(NO_TYPE)?, object))
}

fn feature((kind, object): (String, Object)) -> Result<Parsed, String> {
    if kind != "Feature" {
        return Err(format!("expected a Feature, not {kind:.40?}"));
    }
    let present = |name: &str| object.get(name).copied().filter(|raw| raw.get() != "null");
    let id = present("id").map(|raw| match raw.get().starts_with(['{', '[', 't', 'f']) {
        true => Err("a feature's id must be a string or a number"),
        false => Ok(plain(raw).unwrap_or_default()),
    });
    object.get("geometry").ok_or("a Feature needs a \"geometry\"")?;
    let properties = present("properties")
        .map(|raw| serde_json::from_str(raw.get()).map_err(|_| "\"properties\" must be an object"));
    let (geometry, crs) = present("geometry").map(located).transpose()?.unwrap_or_default();
    Ok(Parsed {
        id: id.transpose()?,
        geometry,
        crs: crs.or_else(|| crs_of(&object)),
        properties: properties.transpose()?.unwrap_or_default(),
        is_record: false,
    })
}

/// A geometry, unless it is empty, and the system that it names itself.
fn located(raw: &RawValue) -> Result<(Option<Geometry>, Option<Crs>), String> {
    let crs = raw.get().contains("\"crs\"").then(|| crs_of(&typed_object(raw).ok()?.1)).flatten();
    Ok((Some(geometry(raw, DEEPEST)?).filter(|geometry| geometry.coords_count() > 0), crs))
}

/// `depth` bounds how deeply collections may nest.
fn geometry(raw: &RawValue, depth: u8) -> Result<Geometry, String> {
    type Position = Vec<f64>;
    fn coord(position: &Position) -> Option<Coord> {
        Some(Coord { x: *position.first()?, y: *position.get(1)? })
    }
    fn line(positions: &[Position]) -> Option<LineString> {
        positions.iter().map(coord).collect()
    }
    fn polygon(rings: &[Vec<Position>]) -> Option<Polygon> {
        let mut rings = rings.iter().map(|ring| line(ring));
        Some(Polygon::new(rings.next().unwrap_or(Some(LineString::empty()))?, rings.collect::<Option<_>>()?))
    }
    fn parsed<T: serde::de::DeserializeOwned>(object: &Object) -> Option<Vec<T>> {
        serde_json::from_str(object.get("coordinates")?.get()).ok()
    }
    let (kind, object) = typed_object(raw)?;
    let geometry = match kind.as_str() {
        "Point" => parsed(&object).and_then(|one| {
            if one.is_empty() { Some(MultiPoint::empty().into()) } else { coord(&one).map(|at| geo::Point(at).into()) }
        }),
        "MultiPoint" => parsed(&object).and_then(|all| Some(MultiPoint::new(line(&all)?.into_points()).into())),
        "LineString" => parsed(&object).and_then(|all| Some(line(&all)?.into())),
        "MultiLineString" => parsed::<Vec<_>>(&object)
            .and_then(|all| all.iter().map(|one| line(one)).collect::<Option<MultiLineString>>())
            .map(Into::into),
        "Polygon" => parsed(&object).and_then(|rings| Some(polygon(&rings)?.into())),
        "MultiPolygon" => parsed::<Vec<_>>(&object)
            .and_then(|all| all.iter().map(|one| polygon(one)).collect::<Option<MultiPolygon>>())
            .map(Into::into),
        "GeometryCollection" => {
            let members: Option<Vec<&RawValue>> =
                object.get("geometries").and_then(|raw| serde_json::from_str(raw.get()).ok());
            let members = members
                .filter(|_| depth > 0)
                .ok_or("a GeometryCollection needs an array \"geometries\", not too deeply nested")?;
            return members
                .into_iter()
                .map(|raw| geometry(raw, depth - 1))
                .collect::<Result<_, _>>()
                .map(Geometry::GeometryCollection);
        }
        _ => return Err(format!("{kind:.40?} is no GeoJSON type")),
    };
    geometry.ok_or_else(|| format!("a {kind} needs \"coordinates\" with longitude and latitude as numbers"))
}

/// The system that an object's `crs` names. GeoJSON has had none since 2016, but GDAL and PostGIS still write it.
fn crs_of(object: &Object) -> Option<Crs> {
    let crs: serde_json::Value = serde_json::from_str(object.get("crs")?.get()).ok()?;
    let properties = &crs["properties"];
    Some(Crs::named(&properties["name"].as_str().map_or_else(|| properties["code"].to_string(), Into::into)))
}

/// A string's content, or the text of any other value but null.
fn plain(raw: &RawValue) -> Option<Cow<'_, str>> {
    match raw.get() {
        "null" => None,
        text if text.starts_with('"') => Some(serde_json::from_str::<String>(text).map_or(text.into(), Cow::Owned)),
        text => Some(text.into()),
    }
}

fn value(raw: &RawValue) -> Value {
    let text = raw.get();
    let number = || text.parse().ok().filter(|number: &f64| number.is_finite() && text.contains(['.', 'e', 'E']));
    match text {
        "null" => Value::Null,
        "true" | "false" => Value::Bool(text == "true"),
        _ if text.starts_with('"') => Value::Text(plain(raw).unwrap_or_default().into()),
        _ => text
            .parse()
            .ok()
            .map(Value::Integer)
            .or_else(|| number().map(Value::Number))
            .unwrap_or_else(|| Value::Json(text.into())),
    }
}

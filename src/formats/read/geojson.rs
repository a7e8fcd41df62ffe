//! Reads GeoJSON, whole or one object to a line.
//!
//! Values stay raw text until they are needed, which keeps long ids exact and tells on which line
//! a feature stands.

use std::borrow::Cow;

use indexmap::{IndexMap, IndexSet};
use serde_json::value::RawValue;
use smol_str::SmolStr;

use super::{
    Decimal, Fault, Map, Options, Role,
    columns::{Columns, Kind},
    rows::Cells,
};
use crate::geometry::Point;
use crate::model::{Feature, Value};

type Object<'a> = IndexMap<SmolStr, &'a RawValue>;

/// A feature whose properties have yet to be given their roles.
struct Parsed<'a> {
    id: Option<Cow<'a, str>>,
    anchors: Vec<Point>,
    properties: Object<'a>,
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
    let columns = Columns::find(names.iter().cloned().collect(), Kind::GeoJson, options).map_err(Fault::whole)?;
    let no_points = parsed().filter(|entry| entry.anchors.is_empty()).count();
    map.geographic = columns.geographic;
    map.notes.extend(columns.note());
    map.notes.extend((no_points > 0).then(|| format!("{no_points} without a point geometry left out")));
    let prefers_column = options.columns.iter().any(|chosen| chosen.0 == Role::Id);
    let kept: std::collections::HashSet<_> = columns.properties.iter().map(|(k, _)| &names[*k]).collect();
    for (number, (line, entry)) in (1..).zip(entries) {
        let feature = |Parsed { id, anchors, properties }: Parsed| {
            let role_texts = columns.used().filter_map(|k| Some((k, plain(properties.get(&names[k])?)?)));
            let texts: Vec<_> = role_texts.collect();
            let cell = |column| {
                texts.iter().find(|(k, _)| *k == column).map(|(_, text)| text.as_ref()).filter(|text| !text.is_empty())
            };
            let cells = Cells { columns: &columns, decimal: Decimal::Point, cell };
            let id = id.as_deref().filter(|_| !prefers_column).or(cells.text(Role::Id));
            let id = id.map_or_else(|| smol_str::format_smolstr!("{number}"), SmolStr::from);
            let feature = Feature::new(id, anchors[0].x, anchors[0].y).with_more_anchors(anchors[1..].to_vec());
            let is_other_id =
                |name: &SmolStr| name == "id" && cells.text(Role::Id).is_some_and(|own| own != feature.id());
            let properties = properties.iter().filter(|(name, _)| kept.contains(name) || is_other_id(name));
            let properties: Vec<_> = properties.map(|(name, raw)| (name.clone(), value(raw))).collect();
            Ok(cells.describe(feature)?.with_properties(properties))
        };
        if !entry.as_ref().is_ok_and(|entry| entry.anchors.is_empty()) {
            map.add(line, entry.and_then(feature), options)?;
        }
    }
    Ok(())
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
            Ok((kind, object)) if kind == "FeatureCollection" => {
                let fault = || Fault::at(line_at(start(raw)), "a FeatureCollection needs an array \"features\"");
                let features: Vec<&RawValue> =
                    object.get("features").and_then(|raw| serde_json::from_str(raw.get()).ok()).ok_or_else(fault)?;
                entries.extend(features.into_iter().map(|raw| (start(raw), typed_object(raw).and_then(feature))));
            }
            Ok((kind, object)) if kind == "Feature" => entries.push((start(raw), feature((kind, object)))),
            _ => entries.push((
                start(raw),
                anchors(raw).map(|anchors| Parsed { id: None, anchors, properties: Object::new() }),
            )),
        }
    }
    Ok(entries)
}

fn typed_object(raw: &RawValue) -> Result<(String, Object<'_>), String> {
    let object: Object = serde_json::from_str(raw.get()).map_err(|_| "expected a GeoJSON object, in braces")?;
    let kind = object.get("type").and_then(|raw| serde_json::from_str(raw.get()).ok());
    Ok((kind.ok_or("a GeoJSON object needs a \"type\"")?, object))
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
    Ok(Parsed {
        id: id.transpose()?,
        anchors: present("geometry").map(anchors).transpose()?.unwrap_or_default(),
        properties: properties.transpose()?.unwrap_or_default(),
    })
}

/// The points of a geometry. Other geometries have none.
fn anchors(raw: &RawValue) -> Result<Vec<Point>, String> {
    let (kind, object) = typed_object(raw)?;
    let coordinates = || object.get("coordinates").map_or("", |raw| raw.get());
    let positions = match kind.as_str() {
        "Point" => serde_json::from_str::<Vec<f64>>(coordinates())
            .map(|one| Vec::from_iter(Some(one).filter(|one| !one.is_empty()))),
        "MultiPoint" => serde_json::from_str(coordinates()),
        "LineString" | "MultiLineString" | "Polygon" | "MultiPolygon" | "GeometryCollection" => Ok(Vec::new()),
        _ => return Err(format!("{kind:.40?} is no GeoJSON type")),
    };
    let point = |position: Vec<f64>| Some(Point::new(*position.first()?, *position.get(1)?));
    let points = positions.ok().and_then(|positions| positions.into_iter().map(point).collect());
    points.ok_or_else(|| format!("a {kind} needs \"coordinates\" with longitude and latitude as numbers"))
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

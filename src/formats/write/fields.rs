//! The columns of a labeled map, which tables and GeoJSON share. They say enough to load it again.

use std::{borrow::Cow, collections::HashSet};

use indexmap::IndexMap;
use rayon::prelude::*;
use serde_json::value::RawValue;
use smol_str::SmolStr;

use super::{Labels, number::Plain};
use crate::geometry::Point;
use crate::model::{Label, Positions, Record, Sizing, Space, Value};

pub(super) enum Cell<'a> {
    Empty,
    Number(f64),
    Text(Cow<'a, str>),
    Property(&'a Value),
}

type Getter = for<'a> fn(&'a Record) -> Cell<'a>;

fn number<'a>(value: Option<impl Into<f64>>) -> Cell<'a> {
    value.map_or(Cell::Empty, |value| Cell::Number(value.into()))
}

fn text<'a>(value: Option<impl Into<Cow<'a, str>>>) -> Cell<'a> {
    value.map_or(Cell::Empty, |value| Cell::Text(value.into()))
}

const ID: (&str, Getter) = ("id", |r| Cell::Text(r.feature.owner_id().into()));
const POINT: [Getter; 2] = [|r| Cell::Number(r.anchor().x), |r| Cell::Number(r.anchor().y)];
const MIN_ZOOM: (&str, Getter) = ("min_zoom", |r| number(r.label().map(|label| label.min_zoom)));
const FROM_ZOOM: (&str, Getter) = ("from_zoom", |r| number(r.label().map(Label::from_zoom)));
const BOX: [(&str, Getter); 4] = [
    ("x0", |r| number(r.label().map(|label| label.rect.x0))),
    ("y0", |r| number(r.label().map(|label| label.rect.y0))),
    ("x1", |r| number(r.label().map(|label| label.rect.x1))),
    ("y1", |r| number(r.label().map(|label| label.rect.y1))),
];
const REPEAT: [(&str, Getter); 2] =
    [("repeat", |r| number(r.feature.repeat())), ("path", |r| text(well_known_text(r.feature.path())))];
/// Columns that are written only if some feature has a value for them.
const OPTIONAL: [(&str, Getter); 15] = [
    ("text", |r| text(r.feature.text())),
    ("wrapped_text", |r| text(r.feature.wrapped_text().filter(|wrapped| Some(*wrapped) != r.feature.text()))),
    ("width", |r| number(r.feature.size().filter(|_| !r.feature.is_measured()).map(|size| size.width))),
    ("height", |r| number(r.feature.size().filter(|_| !r.feature.is_measured()).map(|size| size.height))),
    ("weight", |r| Cell::Number(r.feature.weight())),
    ("priority", |r| number(Some(r.feature.priority()).filter(|&priority| priority != 0))),
    ("lowest_zoom", |r| number(r.feature.lowest_zoom())),
    ("font_size", |r| number(r.feature.font_size())),
    ("marker_size", |r| number(r.feature.marker().filter(|marker| !marker.with_label).map(|marker| marker.size))),
    ("label_positions", |r| text(r.feature.positions().and_then(positions))),
    ("label_pin", |r| text(r.feature.pin().map(|pin| pin.offset.to_string()))),
    ("anchor", |r| number(r.label().filter(|_| !r.feature.more_anchors().is_empty()).map(|label| label.anchor))),
    ("more_anchors", |r| text(other_anchors(r))),
    ("shown_text", |r| text(r.text().filter(|_| r.label().is_some_and(|label| label.text > 0)))),
    ("overlapping", |r| number(r.label().filter(|label| label.is_overlapping()).map(|_| 1))),
];
/// The same, unless a property of that name is written anyway. That is so if they were read from a column.
const SHARED: [(&str, Getter); 3] = [
    ("style", |r| text(r.feature.style().map(SmolStr::as_str))),
    ("short_text", |r| text(short_texts(r))),
    ("must_show", |r| number(r.feature.must_show().then_some(1))),
];
/// In the plane, and on a geographic map.
const LEADER: [[(&str, Getter); 2]; 2] = [
    [
        ("leader_x", |r| number(r.leader(&Space::Plane).map(|end| end.x))),
        ("leader_y", |r| number(r.leader(&Space::Plane).map(|end| end.y))),
    ],
    [
        ("leader_x", |r| number(r.leader(&GLOBE).map(|end| end.x))),
        ("leader_y", |r| number(r.leader(&GLOBE).map(|end| end.y))),
    ],
];
const GLOBE: Space = Space::Zooms { min: 0, max: 0 };

pub(super) fn well_known_text(path: &[Point]) -> Option<String> {
    let vertices: Vec<_> = path.iter().map(|vertex| format!("{} {}", Plain(vertex.x), Plain(vertex.y))).collect();
    (!path.is_empty()).then(|| format!("LINESTRING ({})", vertices.join(", ")))
}

fn short_texts(record: &Record) -> Option<String> {
    let given = record.feature.short_texts().iter().filter(|short| short.sizing != Sizing::Wrapped);
    Some(given.map(|short| &*short.text).collect::<Vec<_>>().join("|")).filter(|texts| !texts.is_empty())
}

/// A file can name a model or list fixed positions, but not sliders of the user's own.
fn positions(positions: &Positions) -> Option<String> {
    match positions {
        Positions::Model(model) => Some(model.to_string()),
        _ if positions.slides() => None,
        Positions::Custom(segments) => Some(segments.iter().map(|s| s.from.to_string()).collect::<Vec<_>>().join(" ")),
    }
}

/// The anchors that do not carry the label.
fn other_anchors(record: &Record) -> Option<String> {
    let own = record.label().map_or(0, |label| label.anchor);
    let others =
        (0..).zip(record.feature.anchors()).filter(|(k, _)| *k != own).map(|(_, p)| format!("{} {}", p.x, p.y));
    (!record.feature.more_anchors().is_empty()).then(|| others.collect::<Vec<_>>().join("|"))
}

/// The columns for which some record that `counts` has a value. It goes over the records once, since they do not fit a cache.
fn needed(
    columns: &[(&'static str, Getter)],
    records: &[&Record],
    counts: impl Fn(&Record, &str) -> bool + Sync,
) -> impl Iterator<Item = (&'static str, Getter)> {
    let add = |mut found: u32, record: &&Record| {
        for (k, (name, get)) in columns.iter().enumerate() {
            if found & 1 << k == 0 && !matches!(get(record), Cell::Empty) && counts(record, name) {
                found |= 1 << k;
            }
        }
        found
    };
    let found = records.par_chunks(1 << 12).map(|part| part.iter().fold(0, add)).reduce(|| 0, |a, b| a | b);
    columns.iter().enumerate().filter(move |(k, _)| found & 1 << k != 0).map(|(_, column)| *column)
}

pub(super) struct Fields {
    pub own: Vec<(&'static str, Getter)>,
    /// Each property's name, and the name under which it is written.
    pub properties: IndexMap<SmolStr, String>,
}

impl Fields {
    /// Without `with_point`, the id and the point are left to the format.
    pub fn of(labels: &Labels, with_point: bool) -> Self {
        let point = |names: [&'static str; 2]| names.into_iter().zip(POINT).filter(move |_| with_point);
        let mut own = Vec::from_iter(Some(ID).filter(|_| with_point));
        match labels.settings.space {
            Space::Plane => own.extend(BOX.into_iter().chain(point(["x", "y"]))),
            _ => own.extend(point(["lon", "lat"]).chain([MIN_ZOOM]).chain(BOX)),
        }
        own.extend(labels.settings.has_fractions().then_some(FROM_ZOOM));
        if labels.settings.has_leaders() {
            own.extend(LEADER[usize::from(labels.settings.space.is_geographic())]);
        }
        if labels.settings.has_placements() {
            // In GeoJSON the path is the geometry.
            own.extend(&REPEAT[..if with_point { 2 } else { 1 }]);
            own.extend(["middle_x", "middle_y"].into_iter().zip(POINT).filter(|_| !with_point));
        }
        own.extend(needed(&OPTIONAL, &labels.records, |_, _| true));
        let lacks_property = |record: &Record, name: &str| {
            record.feature.properties().iter().all(|(other, _)| !other.eq_ignore_ascii_case(name))
        };
        own.extend(needed(&SHARED, &labels.records, lacks_property));

        let mut properties = IndexMap::<SmolStr, String>::new();
        for (name, _) in labels.records.iter().flat_map(|record| record.feature.properties()) {
            if !properties.contains_key(name) {
                properties.insert(name.clone(), name.to_string());
            }
        }
        let is_own = |name: &str| name == ID.0 || own.iter().any(|field| field.0.eq_ignore_ascii_case(name));
        let mut taken: HashSet<_> = properties.values().filter(|name| !is_own(name)).cloned().collect();
        for name in properties.values_mut().filter(|name| is_own(name)) {
            while is_own(name) || !taken.insert(name.clone()) {
                name.insert_str(0, "source_");
            }
        }
        Self { own, properties }
    }
}

/// A property as JSON, with long numbers exact.
pub(crate) fn json_value(value: &Value) -> Box<RawValue> {
    use serde_json::value::to_raw_value;
    let raw = match value {
        Value::Null => Ok(Box::default()),
        Value::Bool(value) => to_raw_value(value),
        Value::Integer(value) => to_raw_value(value),
        Value::Number(value) => to_raw_value(value),
        Value::Text(value) => to_raw_value(value),
        // Line breaks can only stand between tokens, and would break a format of one object to a line.
        Value::Json(json) => RawValue::from_string(json.replace(['\n', '\r'], " ")),
    };
    raw.unwrap_or_default()
}

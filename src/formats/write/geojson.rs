//! Writes each feature as a point at the anchor that carries its label, and a name along a line as its path.

use std::io::{self, Write};

use serde_json::to_writer;

use super::{
    Labels,
    fields::{Cell, Fields, json_value},
    number::Plain,
};
use crate::geometry::Point;

pub(super) fn write(labels: &Labels, as_collection: bool, out: &mut dyn Write) -> io::Result<()> {
    let fields = Fields::of(labels, false);
    if as_collection {
        out.write_all(b"{\"type\":\"FeatureCollection\",\"features\":[\n")?;
    }
    for (number, record) in (1..).zip(&labels.records) {
        let (point, path) = (record.anchor(), record.feature.path());
        let position = |at: &Point| format!("[{},{}]", Plain(at.x), Plain(at.y));
        out.write_all(br#"{"type":"Feature","id":"#)?;
        to_writer(&mut *out, record.feature.owner_id())?;
        let (kind, coordinates) = match path {
            [] => ("Point", position(&point)),
            _ => ("LineString", format!("[{}]", path.iter().map(position).collect::<Vec<_>>().join(","))),
        };
        write!(out, r#","geometry":{{"type":"{kind}","coordinates":{coordinates}}},"properties":{{"#)?;

        let own = fields.own.iter().map(|(name, get)| (*name, get(record)));
        let properties = record
            .feature
            .properties()
            .iter()
            .map(|(name, value)| (fields.properties[name].as_str(), Cell::Property(value)));
        for (k, (name, cell)) in own.chain(properties).enumerate() {
            out.write_all(if k > 0 { b"," } else { b"" })?;
            to_writer(&mut *out, name)?;
            out.write_all(b":")?;
            match cell {
                Cell::Empty => out.write_all(b"null")?,
                Cell::Number(number) => write!(out, "{}", Plain(number))?,
                Cell::Text(text) => to_writer(&mut *out, &text)?,
                Cell::Property(value) => out.write_all(json_value(value).get().as_bytes())?,
            }
        }
        out.write_all(if as_collection && number < labels.records.len() { b"}},\n" } else { b"}}\n" })?;
    }
    out.write_all(if as_collection { b"]}\n" } else { b"" })
}

//! Writes labels and changes as CSV.

use std::{
    fmt::Write as _,
    io::{self, Write},
};

use rayon::prelude::*;

use super::{
    Labels,
    fields::{Cell, Fields},
    number::Plain,
};
use crate::formats::spreadsheet::defuse;
use crate::geometry::Rect;
use crate::model::{Record, Value};

pub(super) fn write(labels: &Labels, delimiter: u8, out: &mut dyn Write) -> io::Result<()> {
    let fields = Fields::of(labels, true);
    let writer = || csv::WriterBuilder::new().delimiter(delimiter).from_writer(Vec::new());
    let finish = |writer: csv::Writer<Vec<u8>>| writer.into_inner().map_err(|error| error.into_error());
    let mut header = writer();
    let names = fields.own.iter().map(|field| field.0).chain(fields.properties.values().map(String::as_str));
    header.write_record(names.map(|name| defuse(name).into_owned()))?;
    out.write_all(&finish(header)?)?;

    let rows = |records: &[&Record]| {
        let (mut writer, mut scratch) = (writer(), String::new());
        for record in records {
            let mut properties: Vec<_> = fields.properties.keys().map(|_| Cell::Empty).collect();
            for (name, value) in record.feature.properties() {
                fields.properties.get_index_of(name).into_iter().for_each(|k| properties[k] = Cell::Property(value));
            }
            for cell in fields.own.iter().map(|(_, get)| get(record)).chain(properties) {
                scratch.clear();
                let _ = match cell {
                    Cell::Empty | Cell::Property(Value::Null) => Ok(()),
                    Cell::Number(number) | Cell::Property(&Value::Number(number)) => {
                        write!(scratch, "{}", Plain(number))
                    }
                    Cell::Property(Value::Integer(number)) => write!(scratch, "{number}"),
                    Cell::Property(Value::Bool(value)) => write!(scratch, "{value}"),
                    Cell::Property(Value::Text(text) | Value::Json(text)) => scratch.write_str(&defuse(text)),
                    Cell::Text(text) => scratch.write_str(&defuse(&text)),
                };
                writer.write_field(&scratch)?;
            }
            writer.write_record(None::<&[u8]>)?;
        }
        finish(writer)
    };
    // Printing numbers takes as long as a fast search, so it is shared out.
    for records in labels.records.chunks(1 << 16) {
        let parts: Vec<_> = records.par_chunks(1 << 11).map(rows).collect();
        parts.into_iter().try_for_each(|part| out.write_all(&part?))?;
    }
    Ok(())
}

/// The deltas of a replayed trace, or of a drive.
pub(crate) struct Changes<W: Write>(csv::Writer<W>);

impl<W: Write> Changes<W> {
    /// `step` names the first column.
    pub fn new(out: W, step: &str) -> io::Result<Self> {
        let mut writer = csv::Writer::from_writer(out);
        writer.write_record([step, "id", "x0", "y0", "x1", "y1"])?;
        Ok(Self(writer))
    }

    pub fn write(&mut self, batch: &str, id: &str, rect: Option<Rect>) -> io::Result<()> {
        let edges = rect.map(|r| [r.x0, r.y0, r.x1, r.y1].map(|edge| Plain(edge).to_string())).unwrap_or_default();
        let names = [defuse(batch), defuse(id)];
        Ok(self.0.write_record(names.iter().map(|name| name.as_bytes()).chain(edges.iter().map(String::as_bytes)))?)
    }

    pub fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

//! Writes labels and changes as CSV.

use std::{
    fmt::Write as _,
    io::{self, Write},
};

use rayon::prelude::*;

use super::{
    Labels,
    fields::{Cell, Fields, well_known_text},
    number::Plain,
};
use crate::formats::spreadsheet::defuse;
use crate::model::{Record, Settings, Value, feature_id};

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
pub(crate) struct Changes<W: Write> {
    writer: csv::Writer<W>,
    /// Whether it has the columns for the labels of lines and areas.
    has_repeats: bool,
    has_counts: bool,
}

impl<W: Write> Changes<W> {
    /// `step` names the first column.
    pub fn new(out: W, step: &str, settings: &Settings) -> io::Result<Self> {
        let (mut writer, has_repeats) = (csv::Writer::from_writer(out), settings.has_placements());
        let more = ["lon", "lat", "repeat", "path"].into_iter().filter(|_| has_repeats);
        writer.write_record(
            [step, "id", "x0", "y0", "x1", "y1"]
                .into_iter()
                .chain(more)
                .chain(settings.piles.as_ref().map(|_| "count")),
        )?;
        Ok(Self { writer, has_repeats, has_counts: settings.piles.is_some() })
    }

    /// `id` is that of the label, and `record` is unset if that went away.
    pub fn write(&mut self, batch: &str, id: &str, record: Option<&Record>) -> io::Result<()> {
        let (rect, number) = (record.and_then(Record::label).map(|label| label.rect), |value| Plain(value).to_string());
        let feature = if self.has_repeats { feature_id(id) } else { id };
        let mut cells = vec![defuse(batch).into_owned(), defuse(feature).into_owned()];
        cells.extend(rect.map(|r| [r.x0, r.y0, r.x1, r.y1].map(number)).unwrap_or_default());
        if self.has_repeats {
            cells.extend(record.map(|record| [record.anchor().x, record.anchor().y].map(number)).unwrap_or_default());
            cells.push(id.get(feature.len() + 1..).unwrap_or_default().into());
            cells.push(record.and_then(|record| well_known_text(record.feature.path())).unwrap_or_default());
        }
        if self.has_counts {
            cells.push(record.map(|record| record.feature.count().unwrap_or(1).to_string()).unwrap_or_default());
        }
        Ok(self.writer.write_record(cells)?)
    }

    pub fn flush(&mut self) -> io::Result<()> {
        self.writer.flush()
    }
}

//! Finds a table's delimiter, header and decimal mark.

use csv::StringRecord;

use super::{
    Decimal, Fault, Options, Role,
    columns::{Columns, Kind},
};

/// How many rows may stand above the header.
const PREAMBLE: usize = 30;
const NUMERIC: [Role; 8] =
    [Role::X, Role::Y, Role::Width, Role::Height, Role::Weight, Role::LowestZoom, Role::FontSize, Role::MarkerSize];

pub(super) struct Table<'a> {
    text: &'a str,
    delimiter: u8,
    /// The number of rows up to and including the header.
    head: usize,
    pub columns: Columns,
    pub decimal: Decimal,
}

fn reader(text: &str, delimiter: u8) -> csv::Reader<&[u8]> {
    csv::ReaderBuilder::new().delimiter(delimiter).has_headers(false).flexible(true).from_reader(text.as_bytes())
}

/// A cell without the spaces round it. Quotes after a space are not the parser's, so they go here.
fn clean(raw: &str) -> &str {
    let cell = raw.trim();
    let unquoted = || cell.strip_prefix('"')?.strip_suffix('"').filter(|inner| !inner.contains('"'));
    raw.starts_with(' ').then(unquoted).flatten().unwrap_or(cell)
}

/// A row that is not empty.
pub(super) struct Row<'a> {
    pub line: u64,
    cells: &'a StringRecord,
}

impl<'a> Row<'a> {
    pub fn cell(&self, column: usize) -> Option<&'a str> {
        self.cells.get(column).map(clean).filter(|cell| !cell.is_empty())
    }

    /// Checks that the cells line up with the header.
    pub fn fits(&self, columns: &Columns) -> Result<(), String> {
        let (has, needs) = (self.cells.len(), columns.len());
        match has < needs || (needs..has).any(|k| self.cell(k).is_some()) {
            true => Err(format!("the header has {needs} cells, but this row has {has}")),
            false => Ok(()),
        }
    }
}

impl<'a> Table<'a> {
    pub fn sniff(text: &'a str, kind: Kind, options: &Options) -> Result<Self, Fault> {
        let delimiters = options.delimiter.map_or(b",;\t|".to_vec(), |delimiter| vec![delimiter]);
        let mut readers: Vec<_> =
            delimiters.iter().map(|&delimiter| (delimiter, reader(text, delimiter).into_records())).collect();
        // If no row serves as the header, the widest is the likeliest to have been meant as one.
        let mut nearest = (0, Fault::whole("the file is empty"));
        for head in 1..=PREAMBLE {
            for (delimiter, records) in &mut readers {
                let Some(Ok(record)) = records.next() else { continue };
                let mut names: Vec<smol_str::SmolStr> =
                    record.iter().map(|name| crate::formats::spreadsheet::restore(clean(name)).into()).collect();
                names.truncate(names.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1));
                let width = names.len();
                match Columns::find(names, kind, options) {
                    Ok(columns) => {
                        let table = Self { text, delimiter: *delimiter, head, columns, decimal: Decimal::Point };
                        let decimal = options.decimal.map_or_else(|| table.find_decimal(), Ok)?;
                        return Ok(Self { decimal, ..table });
                    }
                    Err(problem) if width > nearest.0 => nearest = (width, Fault::at(line_of(text, &record), problem)),
                    Err(_) => {}
                }
            }
        }
        Err(nearest.1)
    }

    /// The first number that can be read in only one way decides for the whole file.
    fn find_decimal(&self) -> Result<Decimal, Fault> {
        let (mut found, mut doubt) = (None, None);
        self.each_row(|row| {
            for (role, cell) in NUMERIC.iter().filter_map(|&role| Some((role, row.cell(self.columns.of(role)?)?))) {
                found = found.or(Decimal::shown_by(cell, self.columns.geographic && matches!(role, Role::X | Role::Y)));
                let is_odd = cell.contains(',') || (cell.contains('.') && self.delimiter == b';');
                if is_odd && doubt.is_none() && Decimal::Point.parse(cell).is_some() {
                    let problem = format!(
                        "{cell:?} may have a fraction or thousands: say which with --decimal point or --decimal comma"
                    );
                    doubt = Some(Fault::at(row.line, problem));
                }
            }
            Ok(found.is_none())
        })?;
        found.map(Ok).or(doubt.map(Err)).unwrap_or(Ok(Decimal::Point))
    }

    /// Visits the rows below the header, for as long as `visit` says to go on.
    pub fn each_row(&self, mut visit: impl FnMut(Row) -> Result<bool, Fault>) -> Result<(), Fault> {
        let (mut reader, mut record) = (reader(self.text, self.delimiter), StringRecord::new());
        for number in 1.. {
            let start = reader.position().byte() as usize;
            if !reader.read_record(&mut record).map_err(|error| Fault::whole(error.to_string()))? {
                break;
            }
            let row = Row { line: line_of(self.text, &record), cells: &record };
            // The parser lets an open quote swallow the rest of the file without a word.
            let is_last = reader.position().byte() as usize == self.text.len();
            let ends_in_quote = record.iter().next_back().is_some_and(|cell| cell.contains('\n'));
            if is_last
                && ends_in_quote
                && self.text.as_bytes()[start..].iter().filter(|&&byte| byte == b'"').count() % 2 == 1
            {
                return Err(Fault::at(row.line, "a quote is opened and never closed"));
            }
            if number > self.head && (0..record.len()).any(|k| row.cell(k).is_some()) && !visit(row)? {
                break;
            }
        }
        Ok(())
    }
}

/// The parser's position is that of the end of the row before, so line breaks may still follow it.
fn line_of(text: &str, record: &StringRecord) -> u64 {
    record.position().map_or(0, |at| {
        let breaks = text.as_bytes()[at.byte() as usize..].iter().take_while(|byte| matches!(byte, b'\r' | b'\n'));
        at.line() + breaks.filter(|&&byte| byte == b'\n').count() as u64
    })
}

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
        if let Some(header) = &options.header {
            let columns = Columns::find(header.split(',').map(|name| name.trim().into()).collect(), kind, options);
            let first_widths = readers
                .iter_mut()
                .map(|(delimiter, rows)| (rows.next().and_then(Result::ok).map_or(0, |row| row.len()), *delimiter));
            let (width, delimiter) = first_widths.max_by_key(|(width, _)| *width).unwrap_or((0, b','));
            let columns = columns.map_err(|problem| Fault::whole(format!("--header: {problem}")))?.padded(width);
            return Self { text, delimiter, head: 0, columns, decimal: Decimal::Point }.with_decimal(options);
        }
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
                        return Self { text, delimiter: *delimiter, head, columns, decimal: Decimal::Point }
                            .with_decimal(options);
                    }
                    Err(_) if width > nearest.0 && head == 1 && is_data(&record) => {
                        nearest = (usize::MAX, missing_header(&record));
                    }
                    Err(problem) if width > nearest.0 => nearest = (width, Fault::at(line_of(text, &record), problem)),
                    Err(_) => {}
                }
            }
        }
        Err(nearest.1)
    }

    fn with_decimal(self, options: &Options) -> Result<Self, Fault> {
        Ok(Self { decimal: options.decimal.map_or_else(|| self.find_decimal(), Ok)?, ..self })
    }

    /// Whether a row that spans lines is really several, joined by a quote in one and another in a later one. Either a quote
    /// closes in the middle of a cell, or each line is a whole row by itself.
    fn has_swallowed_rows(&self, raw: &str) -> bool {
        let (raw, delimiter) = (raw.trim_matches(['\r', '\n']), char::from(self.delimiter));
        let (mut is_quoted, mut at_start, mut characters) = (false, true, raw.chars().peekable());
        while let Some(character) = characters.next() {
            if character == '"' && (is_quoted || at_start) && !(is_quoted && characters.next_if_eq(&'"').is_some()) {
                if is_quoted && characters.clone().find(|&next| next != ' ').is_some_and(|next| next != delimiter) {
                    return true;
                }
                is_quoted = !is_quoted;
            }
            at_start = !is_quoted && character == delimiter;
        }
        let is_row = |line: &str| {
            let cells: Vec<_> = line.split(delimiter).collect();
            let is_number =
                |role| self.columns.of(role).is_some_and(|k| cells[k].trim().replace(',', ".").parse::<f64>().is_ok());
            cells.len() == self.columns.len() && is_number(Role::X) && is_number(Role::Y)
        };
        raw.lines().filter(|line| !line.is_empty()).all(is_row)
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
            let raw = &self.text[start..reader.position().byte() as usize];
            if number > self.head && record.as_slice().contains('\n') && self.has_swallowed_rows(raw) {
                let problem = "a cell begins with a quote, which takes in the lines after it: put the cell in quotes, and double its own";
                return Err(Fault::at(row.line, problem));
            }
            if number > self.head && (0..record.len()).any(|k| row.cell(k).is_some()) && !visit(row)? {
                break;
            }
        }
        Ok(())
    }
}

/// No header has two numbers that have fractions or could be degrees.
fn is_data(record: &StringRecord) -> bool {
    let is_coordinate = |cell: &&str| {
        cell.trim()
            .replace(',', ".")
            .parse::<f64>()
            .is_ok_and(|number| cell.contains(['.', ',']) || number.abs() <= 180.0)
    };
    record.iter().filter(is_coordinate).count() >= 2
}

fn missing_header(record: &StringRecord) -> Fault {
    const GEONAMES: &str =
        "id,name,ascii_name,other_names,lat,lon,class,code,country,countries,admin1,admin2,admin3,admin4,population";
    let advice = match record.len() {
        19 => format!("it looks like a GeoNames dump, for which give --header {GEONAMES}"),
        _ => "name the columns in their order, such as --header id,name,lon,lat".into(),
    };
    Fault::at(1, format!("the header is missing, and this line is data: {advice}"))
}

/// The parser's position is that of the end of the row before, so line breaks may still follow it.
fn line_of(text: &str, record: &StringRecord) -> u64 {
    record.position().map_or(0, |at| {
        let breaks = text.as_bytes()[at.byte() as usize..].iter().take_while(|byte| matches!(byte, b'\r' | b'\n'));
        at.line() + breaks.filter(|&&byte| byte == b'\n').count() as u64
    })
}

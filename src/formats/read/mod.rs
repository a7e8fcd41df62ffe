//! Reads maps and traces, as people really save them.

mod columns;
mod decode;
mod foreign;
mod geojson;
mod geometry;
mod guesses;
mod numbers;
mod rows;
mod styles;
mod table;
mod times;
mod trace;
mod track;
mod types;
mod well_known;

use std::hash::BuildHasher;

pub(crate) use columns::Role;
pub(crate) use geometry::Crs;
use guesses::Correction;
use hashbrown::{HashTable, hash_table::Entry};
pub(crate) use numbers::Decimal;
pub(crate) use styles::read_styles;
pub(crate) use times::DateOrder;
pub(crate) use trace::{Trace, read_trace};
pub(crate) use track::{Pose, read_track};

use crate::geometry::Point;
use crate::model::{Feature, Id, Invalid, Obstacle, Settings, Space};

/// How to read a file. What is unset is found out.
#[derive(Clone, Debug)]
pub(crate) struct Options {
    pub encoding: Option<&'static encoding_rs::Encoding>,
    pub delimiter: Option<u8>,
    pub decimal: Option<Decimal>,
    /// The column to use for a role; `none` for none.
    pub columns: Vec<(Role, String)>,
    /// Whether coordinates are longitude and latitude.
    pub geographic: Option<bool>,
    pub skip_bad_rows: bool,
    /// The most bytes that a compressed file may unpack to.
    pub max_bytes: u64,
    /// The names of the columns, for a table that has none.
    pub header: Option<String>,
    /// What the coordinates are, whatever the file says.
    pub crs: Option<Crs>,
    /// Whether rows tell where things are over time, so that an id may come again.
    pub is_feed: bool,
    /// If set, lines and polygons are also kept as obstacles, the lines of this width.
    pub obstacle_width: Option<f64>,
    /// Whether features keep their lines and polygons.
    pub keeps_geometry: bool,
    /// For advice that names the file.
    pub path: String,
    /// Whether the table is a query's result, for advice in SQL.
    pub is_query: bool,
    /// The columns that a database declares to be of these types.
    pub booleans: Vec<String>,
    pub texts: Vec<String>,
    pub date_order: Option<DateOrder>,
}

impl Options {
    /// Whether a role's column is named, and not found by its usual names.
    fn chooses(&self, role: Role) -> bool {
        self.columns.iter().any(|chosen| chosen.0 == role)
    }
}

impl Default for Options {
    fn default() -> Self {
        let (encoding, delimiter, decimal, columns, geographic, skip_bad_rows) = Default::default();
        let (header, crs, is_feed, obstacle_width, path) = Default::default();
        let (is_query, booleans, texts, date_order) = Default::default();
        Self {
            encoding,
            delimiter,
            decimal,
            columns,
            geographic,
            skip_bad_rows,
            max_bytes: 4 << 30,
            header,
            crs,
            is_feed,
            obstacle_width,
            keeps_geometry: false,
            path,
            is_query,
            booleans,
            texts,
            date_order,
        }
    }
}

/// What is wrong with a file, and where.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{}{problem}", line.map(|line| format!("line {line}: ")).unwrap_or_default())]
pub(crate) struct Fault {
    pub line: Option<u64>,
    pub problem: String,
}

impl Fault {
    fn at(line: u64, problem: impl Into<String>) -> Self {
        Self { line: Some(line), problem: problem.into() }
    }

    fn whole(problem: impl Into<String>) -> Self {
        Self { line: None, problem: problem.into() }
    }
}

/// What one row or GeoJSON feature says.
struct Item {
    feature: Feature,
    report: Report,
    geometry: geo::Geometry,
}

/// What a row of a feed says besides its feature.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Report {
    /// In seconds, if there is a column of times.
    pub time: Option<f64>,
    /// Whether it says nothing about the label, and only where the feature is.
    pub is_position_only: bool,
}

/// The features of a file.
#[derive(Debug, Default)]
pub(crate) struct Map {
    pub features: Vec<Feature>,
    /// The line of each feature.
    pub lines: Vec<u64>,
    /// In a feed, one for each feature.
    pub reports: Vec<Report>,
    pub obstacles: Vec<(Id, Obstacle)>,
    pub geographic: bool,
    /// Whether some column gave the ids, and not the order of the rows.
    pub has_ids: bool,
    /// Whether there is a column of pins.
    pub has_pins: bool,
    /// The names of all columns, as a phrase.
    pub column_list: String,
    /// The rows that were left out because they say nowhere.
    pub without_position: usize,
    /// What was found out or left out, for the summary.
    pub notes: Vec<String>,
    /// The rows that were skipped: their number, and the first.
    pub skipped: Option<(usize, Fault)>,
    correction: Option<Correction>,
    ids: HashTable<u32>,
    hasher: foldhash::fast::RandomState,
}

/// Reads a table, GeoJSON or JSON records, gzipped or not.
pub(crate) fn read_map(bytes: Vec<u8>, options: &Options) -> Result<Map, Fault> {
    let (mut notes, mut corrected) = (Vec::new(), options.clone());
    let text = decode::text(bytes, options, &mut notes)?;
    foreign::check_text(&text, &options.path)?;
    // Each correction names a role that had been guessed, so there are only a few.
    let mut map = loop {
        let mut map = Map { notes: notes.clone(), ..Map::default() };
        let outcome = match text.trim_start().starts_with(['{', '[', '\u{1e}']) {
            true => geojson::read(&text, &corrected, &mut map),
            false => rows::read_table(&text, &corrected, &mut map).map_err(|fault| preamble(&text).unwrap_or(fault)),
        };
        let Some(correction) = map.correction.take() else { break outcome.map(|()| map)? };
        corrected.columns.extend(correction.columns);
        notes.push(correction.note);
    };
    map.notes.extend(guesses::tiny_sizes(&map, options));
    if map.without_position > 0 && !options.is_feed {
        map.notes.push(format!("{} without a geometry left out", map.without_position));
    }
    if map.ends_in_total()
        && let Some(line) = map.lines.pop()
    {
        map.features.pop();
        map.reports.pop();
        map.reject(Fault::at(line, "this row is the total of those above it"), options)?;
    }
    map.ids = HashTable::new();
    Ok(map)
}

/// The fault of a file that is no table, if it is JSON after a first line of something else.
fn preamble(text: &str) -> Option<Fault> {
    let rest = text.trim_start().split_once('\n')?.1.trim_start();
    (rest.starts_with(['{', '[']) && rest.contains("\":"))
        .then(|| Fault::at(1, "this is not JSON, but what follows is: remove it"))
}

impl Map {
    fn take_columns(&mut self, columns: &columns::Columns) {
        (self.geographic, self.column_list) = (columns.geographic, columns.list());
        (self.has_ids, self.has_pins) = (columns.of(Role::Id).is_some(), columns.of(Role::Pin).is_some());
        self.notes.extend(columns.note());
    }

    /// Whether the last row is a spreadsheet's line of sums, by its name and by its numbers.
    fn ends_in_total(&self) -> bool {
        let Some((last, others)) = self.features.split_last().filter(|(_, others)| others.len() > 1) else {
            return false;
        };
        let says_total = |name: &str| ["total", "sum", "gesamt"].iter().any(|word| name.to_lowercase().contains(word));
        let is_sum =
            |of: fn(&Feature) -> f64| (others.iter().map(of).sum::<f64>() - of(last)).abs() < 1e-4 * of(last).abs();
        last.text().into_iter().chain([last.id().as_str()]).any(says_total)
            && is_sum(|f| f.point().x)
            && is_sum(|f| f.point().y)
    }

    fn add(&mut self, line: u64, item: Result<Option<Item>, String>, options: &Options) -> Result<(), Fault> {
        // This is how AIS says that it has no position.
        let is_nowhere = |at: Point| options.is_feed && self.geographic && (at.x == 181.0 || at.y == 91.0);
        let problem = match item.map(|item| item.filter(|item| !is_nowhere(item.feature.point()))) {
            Ok(None) => {
                self.without_position += 1;
                return Ok(());
            }
            Ok(Some(Item { feature, report, .. })) if options.is_feed => {
                self.features.push(feature);
                self.lines.push(line);
                self.reports.push(report);
                return Ok(());
            }
            Ok(Some(Item { feature, geometry, .. })) => {
                if let Some(width) = options.obstacle_width {
                    self.obstacles.extend(geometry::obstacles(feature.id(), &geometry, width));
                }
                let Self { features, ids, hasher, .. } = self;
                let id = |&k: &u32| features[k as usize].id();
                match ids.entry(hasher.hash_one(feature.id()), |k| id(k) == feature.id(), |k| hasher.hash_one(id(k))) {
                    Entry::Occupied(first) => {
                        format!(
                            "the id {:?} was already used on line {}",
                            feature.id(),
                            self.lines[*first.get() as usize]
                        )
                    }
                    Entry::Vacant(entry) => {
                        entry.insert(features.len() as u32);
                        features.push(feature);
                        self.lines.push(line);
                        return Ok(());
                    }
                }
            }
            Err(problem) => problem,
        };
        self.reject(Fault::at(line, problem), options)
    }

    fn reject(&mut self, fault: Fault, options: &Options) -> Result<(), Fault> {
        if !options.skip_bad_rows {
            return Err(Fault {
                problem: format!("{} (--skip-bad-rows goes on without such rows)", fault.problem),
                ..fault
            });
        }
        self.skipped.get_or_insert((0, fault)).0 += 1;
        Ok(())
    }

    /// Adds a feature of this style for each line that has a value in a column, with that for its text.
    pub fn add_shields(&mut self, column: &str, style: &str) -> Result<(), Fault> {
        let count = self.features.len();
        for k in 0..count {
            let line = &self.features[k];
            let value = line.properties().iter().find(|(name, _)| name.eq_ignore_ascii_case(column));
            let Some(text) = value.and_then(|(_, value)| value.as_text()).filter(|_| line.geometry().is_some()) else {
                continue;
            };
            let shield = Feature::new(format!("{}#shield", line.id()), line.point().x, line.point().y)
                .with_geometry(line.geometry().cloned())
                .with_text(&text)
                .with_style(style)
                .with_weight(line.weight())
                .with_priority(line.priority())
                .with_lowest_zoom(line.lowest_zoom())
                .with_properties(line.properties().iter().cloned());
            self.features.push(shield);
            self.lines.push(self.lines[k]);
            self.reports.extend(self.reports.get(k).copied());
        }
        if self.features.len() == count && self.reports.is_empty() {
            return Err(Fault::whole(format!("no line has a value in a column {column:?}: {}", self.column_list)));
        }
        Ok(())
    }

    /// Rejects the features that a session with these settings would refuse.
    pub fn check(&mut self, settings: &Settings, options: &Options) -> Result<(), Fault> {
        let mut kept = 0;
        for k in 0..self.features.len() {
            match self.features[k].check(settings) {
                Ok(()) => {
                    self.features.swap(kept, k);
                    self.lines.swap(kept, k);
                    if !self.reports.is_empty() {
                        self.reports.swap(kept, k);
                    }
                    kept += 1;
                }
                Err(fault) => {
                    let point = self.features[k].point();
                    let is_projected = settings.space.is_geographic() && point.x.abs().min(point.y.abs()) > 1000.0;
                    let problem = match is_projected {
                        true => format!(
                            "{}, {} is not in degrees: give --crs EPSG:3857 if it is that, or else --plane",
                            point.x, point.y
                        ),
                        false => in_columns(&fault, &settings.space),
                    };
                    self.reject(Fault::at(self.lines[k], problem), options)?;
                }
            }
        }
        self.features.truncate(kept);
        self.lines.truncate(kept);
        self.reports.truncate(kept);
        Ok(())
    }
}

/// Words a fault by the file's columns rather than the API's fields.
pub(crate) fn in_columns(fault: &Invalid, space: &Space) -> String {
    let field = match fault.field.rsplit_once('.') {
        Some((_, "x")) if space.is_geographic() => "lon",
        Some((_, "y")) if space.is_geographic() => "lat",
        Some((_, last)) => last,
        None => &fault.field,
    };
    format!("{field} {}", fault.problem)
}

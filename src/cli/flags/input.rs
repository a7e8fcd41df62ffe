use std::{
    io::Read,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};

use super::{SettingFlags, read, zoom};
use crate::cli::report::count;
use crate::formats::read::{Crs, Decimal, Fault, Options, Report, Role, Trace, read_map, read_trace};
use crate::model::{Edit, Feature, Id, MAX_ZOOM, Obstacle, Placement, Settings, Space, Style};
use crate::text::Fonts;

const SHIELD_STYLE: &str = "shield";

#[derive(clap::Args)]
pub(crate) struct FontFiles {
    /// A font to measure texts in. Repeat it for fallbacks; the last is always the bundled DejaVu Sans
    #[arg(long, value_name = "FILE")]
    pub font: Vec<PathBuf>,
    /// A font, a collection or a variable font whose faces styles may name. It may be repeated
    #[arg(long, value_name = "FILE")]
    pub style_font: Vec<PathBuf>,
}

impl FontFiles {
    pub fn load(&self) -> Result<Fonts> {
        let mut fonts = Fonts::default();
        for path in &self.font {
            fonts.add(read(path)?).with_context(|| path.display().to_string())?;
        }
        for path in &self.style_font {
            fonts.add_for_styles(read(path)?).with_context(|| path.display().to_string())?;
        }
        Ok(fonts)
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Reading")]
pub(crate) struct Input {
    /// The column or property with ids. Like the columns below it is found by its usual names; `none` means none
    #[arg(long, value_name = "NAME")]
    id_column: Option<String>,
    /// The one with x
    #[arg(long, value_name = "NAME")]
    x_column: Option<String>,
    /// The one with y
    #[arg(long, value_name = "NAME")]
    y_column: Option<String>,
    /// The one with longitudes, which also says that the map is in degrees
    #[arg(long, value_name = "NAME", conflicts_with = "x_column")]
    lon_column: Option<String>,
    /// The one with latitudes
    #[arg(long, value_name = "NAME", conflicts_with = "y_column")]
    lat_column: Option<String>,
    /// The one with points, lines or polygons, as WKT or hexadecimal WKB
    #[arg(long, value_name = "NAME")]
    geometry_column: Option<String>,
    /// The one with texts
    #[arg(long, value_name = "NAME")]
    text_column: Option<String>,
    /// The one with weights
    #[arg(long, value_name = "NAME")]
    weight_column: Option<String>,
    /// The one with road numbers. A line that has one also gets shields, in the style `shield`
    #[arg(long, value_name = "NAME")]
    shield_column: Option<String>,
    /// The one with priorities
    #[arg(long, value_name = "NAME")]
    priority_column: Option<String>,
    /// The one with the labels' widths
    #[arg(long, value_name = "NAME")]
    width_column: Option<String>,
    /// The one with the labels' heights
    #[arg(long, value_name = "NAME")]
    height_column: Option<String>,
    /// Take coordinates as plane units, whatever their columns are called
    #[arg(long, conflicts_with = "zoom")]
    plane: bool,
    /// What the coordinates are, if the file does not say: EPSG:4326 or EPSG:3857
    #[arg(long, value_name = "NAME", value_parser = crs, conflicts_with = "plane")]
    crs: Option<Crs>,
    /// The names of the columns, for a table without a header
    #[arg(long, value_name = "NAME,NAME,...")]
    header: Option<String>,
    /// The style of all the file's features. With load --replace, only features of this style are removed
    #[arg(long, value_name = "NAME")]
    pub style: Option<String>,
    /// A file of lines and polygons that no label covers
    #[arg(long, value_name = "FILE")]
    obstacles: Option<PathBuf>,
    /// The width of those lines
    #[arg(long, value_name = "LENGTH", default_value_t = 2.0)]
    obstacle_width: f64,
    /// Such as utf-8, utf-16le or windows-1252 [default: found out]
    #[arg(long, value_name = "NAME", value_parser = encoding)]
    encoding: Option<&'static encoding_rs::Encoding>,
    /// The character between cells, or `tab` [default: found out]
    #[arg(long, value_name = "CHAR", value_parser = delimiter)]
    delimiter: Option<u8>,
    /// What comes before a number's fraction [default: found out]
    #[arg(long, value_name = "point|comma", value_parser = decimal)]
    decimal: Option<Decimal>,
    /// Go on without the rows that are bad, and count them
    #[arg(long)]
    pub skip_bad_rows: bool,
    /// The most bytes that a gzipped file may unpack to
    #[arg(long, value_name = "N", default_value_t = Options::default().max_bytes)]
    max_input_bytes: u64,
}

fn encoding(name: &str) -> Result<&'static encoding_rs::Encoding, &'static str> {
    encoding_rs::Encoding::for_label_no_replacement(name.as_bytes())
        .ok_or("expected a name such as utf-8 or windows-1252")
}

fn crs(name: &str) -> Result<Crs, &'static str> {
    Some(Crs::named(name))
        .filter(|crs| !matches!(crs, Crs::Other(_)))
        .ok_or("expected EPSG:4326 or EPSG:3857; ogr2ogr -t_srs converts others")
}

fn delimiter(text: &str) -> Result<u8, &'static str> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        &[byte] => Ok(byte),
        _ => Err("expected one ASCII character, or tab"),
    }
}

fn decimal(text: &str) -> Result<Decimal, &'static str> {
    match text {
        "point" | "." => Ok(Decimal::Point),
        "comma" | "," => Ok(Decimal::Comma),
        _ => Err("expected point or comma"),
    }
}

/// A map file, read, measured and checked.
pub(crate) struct Source {
    pub name: String,
    pub settings: Settings,
    pub features: Vec<Feature>,
    pub lines: Vec<u64>,
    /// In a feed, one for each feature.
    pub reports: Vec<Report>,
    /// The number of rows that were left out for want of a position.
    pub without_position: usize,
    /// The number of bad rows that were skipped, and the first.
    pub skipped: Option<(usize, Fault)>,
    /// Whether there is a column of pins.
    pub has_pins: bool,
    /// Whether the features have ids of their own.
    pub has_ids: bool,
    /// For the summary.
    pub notes: Vec<String>,
}

pub(crate) fn name_of(path: &Path) -> String {
    if path == "-" { "standard input".into() } else { path.display().to_string() }
}

pub(crate) fn bytes_of(path: &Path) -> Result<Vec<u8>> {
    if path != "-" {
        return read(path);
    }
    let mut bytes = Vec::new();
    std::io::stdin().read_to_end(&mut bytes).context("cannot read standard input")?;
    Ok(bytes)
}

/// The settings for a file: those of the session that it goes into, or the usual ones, under the flags. If nothing says
/// which zooms it has, they are all of them for now.
fn settings_for(
    name: &str,
    flags: &SettingFlags,
    existing: Option<&Settings>,
    geographic: bool,
    weights: &mut dyn Iterator<Item = f64>,
) -> Result<Settings> {
    let space = if geographic { Space::Zooms { min: 0, max: MAX_ZOOM } } else { Space::Plane };
    let settings = flags.over(&existing.cloned().unwrap_or(Settings { space, ..Settings::default() }), weights)?;
    ensure!(
        settings.space.is_geographic() || !geographic,
        "{name}: it has longitudes and latitudes, but the session is a plane: --plane takes them as they are"
    );
    Ok(settings)
}

impl Input {
    pub fn options(&self, flags: &SettingFlags, existing: Option<&Settings>) -> Options {
        let columns = [
            (Role::Id, &self.id_column),
            (Role::X, &self.x_column),
            (Role::Y, &self.y_column),
            (Role::X, &self.lon_column),
            (Role::Y, &self.lat_column),
            (Role::Geometry, &self.geometry_column),
            (Role::Text, &self.text_column),
            (Role::Weight, &self.weight_column),
            (Role::Priority, &self.priority_column),
            (Role::Width, &self.width_column),
            (Role::Height, &self.height_column),
        ];
        let in_degrees = self.lon_column.is_some() || self.lat_column.is_some() || self.crs.is_some();
        let is_geographic =
            in_degrees || flags.zoom.is_some() || existing.is_some_and(|settings| settings.space.is_geographic());
        Options {
            encoding: self.encoding,
            delimiter: self.delimiter,
            decimal: self.decimal,
            columns: columns.into_iter().filter_map(|(role, name)| Some((role, name.clone()?))).collect(),
            geographic: if self.plane { Some(false) } else { is_geographic.then_some(true) },
            skip_bad_rows: self.skip_bad_rows,
            max_bytes: self.max_input_bytes,
            header: self.header.clone(),
            crs: self.crs.clone(),
            keeps_geometry: self.shield_column.is_some() || flags.asks_for_geometry(existing),
            ..Options::default()
        }
    }

    pub fn map(&self, path: &Path, flags: &SettingFlags, existing: Option<&Settings>, fonts: &Fonts) -> Result<Source> {
        let options = Options { path: path.display().to_string(), ..self.options(flags, existing) };
        self.parse(bytes_of(path)?, name_of(path), &options, flags, existing, fonts)
    }

    /// The edits that put in the obstacles of `--obstacles`. Each has its id, or else the file's name and its number.
    pub fn obstacles(&self, settings: &Settings) -> Result<Vec<Edit>> {
        let Some(path) = &self.obstacles else { return Ok(Vec::new()) };
        let (name, geographic) = (name_of(path), Some(settings.space.is_geographic()));
        let columns = [Role::Text, Role::Weight, Role::Priority, Role::Width, Role::Height]
            .map(|role| (role, "none".into()))
            .into();
        let (crs, obstacle_width, skip_bad_rows) = (self.crs.clone(), Some(self.obstacle_width), self.skip_bad_rows);
        let options = Options {
            geographic,
            crs,
            obstacle_width,
            skip_bad_rows,
            columns,
            path: name.clone(),
            ..Options::default()
        };
        let map = read_map(bytes_of(path)?, &options).context(name.clone())?;
        ensure!(!map.obstacles.is_empty(), "{name} has no line and no polygon");
        let stem = path.file_stem().unwrap_or_default().to_string_lossy();
        let edit = |(id, obstacle): (Id, Obstacle)| {
            obstacle.check(&settings.space).with_context(|| format!("{name}: the obstacle {id:?}"))?;
            Ok(Edit::UpsertObstacle(if map.has_ids { id } else { format!("{stem}-{id}").into() }, obstacle))
        };
        map.obstacles.into_iter().map(edit).collect()
    }

    /// `name` says where the bytes are from.
    pub fn parse(
        &self,
        bytes: Vec<u8>,
        name: String,
        options: &Options,
        flags: &SettingFlags,
        existing: Option<&Settings>,
        fonts: &Fonts,
    ) -> Result<Source> {
        let mut map = read_map(bytes, options).context(name.clone())?;
        if let Some(style) = &self.style {
            map.features = map.features.into_iter().map(|feature| feature.with_style(style)).collect();
        }
        let mut settings =
            settings_for(&name, flags, existing, map.geographic, &mut map.features.iter().map(Feature::weight))?;
        if let Some(column) = &self.shield_column {
            map.add_shields(column, SHIELD_STYLE).context(name.clone())?;
            let usual = Style { placement: Some(Placement::Shield), font_size: Some(10.0), ..Style::default() };
            settings.styles.entry(SHIELD_STYLE.into()).or_insert(usual.into());
        }
        fonts.measure_each(&mut map.features, |feature| Some(feature), &settings);
        let picks_zooms = map.geographic && flags.zoom.is_none() && existing.is_none();
        if picks_zooms {
            settings.space = zoom::suiting(&map.features, &settings);
        }
        map.check(&settings, options).context(name.clone())?;

        let mut notes = map.notes;
        if picks_zooms && let Space::Zooms { min, max } = settings.space {
            notes.push(format!("zoom {min}..{max} picked to suit the data"));
        }
        notes.extend(
            map.skipped
                .as_ref()
                .filter(|_| !options.is_feed)
                .map(|(number, first)| format!("{} skipped, the first at {first}", count(*number, "bad row"))),
        );
        let bare = map.features.iter().filter(|feature| feature.size().is_none()).count();
        let advice = if bare == map.features.len() {
            format!(" (--text-column names the column with the texts: {})", map.column_list)
        } else {
            String::new()
        };
        notes.extend(
            (bare > 0 && !options.is_feed)
                .then(|| format!("{} with neither text nor size{advice}", count(bare, "feature"))),
        );
        let is_unstyled =
            |name: &&Id| !settings.styles.contains_key(*name) && (self.style.is_some() || !settings.styles.is_empty());
        let unknown = map.features.iter().filter_map(Feature::style).find(is_unstyled);
        notes.extend(
            unknown.map(|name| format!("there is no style {name:.40?}, so its features have the usual settings")),
        );
        Ok(Source {
            name,
            settings,
            features: map.features,
            lines: map.lines,
            reports: map.reports,
            without_position: map.without_position,
            skipped: map.skipped,
            has_pins: map.has_pins,
            has_ids: map.has_ids,
            notes,
        })
    }

    /// A trace whose every edit is well formed, and the settings for it.
    pub fn trace(&self, path: &Path, flags: &SettingFlags, existing: Option<&Settings>) -> Result<(Trace, Settings)> {
        ensure!(!self.skip_bad_rows, "--skip-bad-rows is for maps: a trace's later edits depend on its earlier ones");
        let mut trace = read_trace(bytes_of(path)?, &self.options(flags, existing)).with_context(|| name_of(path))?;
        for edit in trace.batches.iter_mut().flat_map(|batch| &mut batch.edits) {
            if let (Edit::Upsert(feature), Some(style)) = (edit, &self.style) {
                *feature = feature.clone().with_style(style);
            }
        }
        let edits = trace.batches.iter().flat_map(|batch| &batch.edits);
        let features = edits.filter_map(|edit| if let Edit::Upsert(feature) = edit { Some(feature) } else { None });
        let weights = &mut features.clone().map(Feature::weight);
        let mut settings = settings_for(&name_of(path), flags, existing, trace.geographic, weights)?;
        if trace.geographic && flags.zoom.is_none() && existing.is_none() {
            settings.space = zoom::suiting(&features.cloned().collect::<Vec<_>>(), &settings);
        }
        trace.check(&settings).with_context(|| name_of(path))?;
        if let Some(first) = trace.batches.first_mut() {
            first.edits.extend(self.obstacles(&settings)?);
        }
        Ok((trace, settings))
    }
}

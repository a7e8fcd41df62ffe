use std::{
    io::Read,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};

use super::{SettingFlags, read, zoom};
use crate::cli::report::count;
use crate::formats::read::{Decimal, Options, Role, Trace, read_map, read_trace};
use crate::model::{Edit, Feature, Settings, Space};
use crate::text::Fonts;

#[derive(clap::Args)]
pub(crate) struct FontFiles {
    /// A font to measure texts in. Repeat it for fallbacks; the last is always the bundled DejaVu Sans
    #[arg(long, value_name = "FILE")]
    pub font: Vec<PathBuf>,
}

impl FontFiles {
    pub fn load(&self) -> Result<Fonts> {
        let mut fonts = Fonts::default();
        for path in &self.font {
            fonts.add(read(path)?).with_context(|| path.display().to_string())?;
        }
        Ok(fonts)
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Reading")]
pub(crate) struct Input {
    /// The column or property with ids. Like the next seven it is found by its usual names; `none` means none
    #[arg(long, value_name = "NAME")]
    id_column: Option<String>,
    /// The one with x or longitude
    #[arg(long, value_name = "NAME", visible_alias = "lon-column")]
    x_column: Option<String>,
    /// The one with y or latitude
    #[arg(long, value_name = "NAME", visible_alias = "lat-column")]
    y_column: Option<String>,
    /// The one with texts
    #[arg(long, value_name = "NAME")]
    text_column: Option<String>,
    /// The one with weights
    #[arg(long, value_name = "NAME")]
    weight_column: Option<String>,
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
    skip_bad_rows: bool,
    /// The most bytes that a gzipped file may unpack to
    #[arg(long, value_name = "N", default_value_t = Options::default().max_bytes)]
    max_input_bytes: u64,
}

fn encoding(name: &str) -> Result<&'static encoding_rs::Encoding, &'static str> {
    encoding_rs::Encoding::for_label_no_replacement(name.as_bytes())
        .ok_or("expected a name such as utf-8 or windows-1252")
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
    /// For the summary.
    pub notes: Vec<String>,
}

pub(crate) fn name_of(path: &Path) -> String {
    if path == "-" { "standard input".into() } else { path.display().to_string() }
}

fn bytes_of(path: &Path) -> Result<Vec<u8>> {
    if path != "-" {
        return read(path);
    }
    let mut bytes = Vec::new();
    std::io::stdin().read_to_end(&mut bytes).context("cannot read standard input")?;
    Ok(bytes)
}

/// The settings for a file: those of the session that it goes into, or ones that suit it, under the flags.
fn settings_for<'a>(
    flags: &SettingFlags,
    existing: Option<&Settings>,
    geographic: bool,
    features: impl Iterator<Item = &'a Feature> + Clone,
) -> Result<Settings> {
    let suiting = || match geographic && flags.zoom.is_none() {
        true => {
            let (min, max) = zoom::suiting(features.clone().map(Feature::point));
            Settings { space: Space::Zooms { min, max }, ..Settings::default() }
        }
        false => Settings::default(),
    };
    let settings = flags.over(&existing.cloned().unwrap_or_else(suiting), &mut features.map(Feature::weight))?;
    ensure!(
        settings.space.is_geographic() || !geographic,
        "it has longitudes and latitudes, but the session is a plane: --plane takes them as they are"
    );
    Ok(settings)
}

impl Input {
    fn options(&self, flags: &SettingFlags, existing: Option<&Settings>) -> Options {
        let columns = [
            (Role::Id, &self.id_column),
            (Role::X, &self.x_column),
            (Role::Y, &self.y_column),
            (Role::Text, &self.text_column),
            (Role::Weight, &self.weight_column),
            (Role::Priority, &self.priority_column),
            (Role::Width, &self.width_column),
            (Role::Height, &self.height_column),
        ];
        let is_geographic = flags.zoom.is_some() || existing.is_some_and(|settings| settings.space.is_geographic());
        Options {
            encoding: self.encoding,
            delimiter: self.delimiter,
            decimal: self.decimal,
            columns: columns.into_iter().filter_map(|(role, name)| Some((role, name.clone()?))).collect(),
            geographic: if self.plane { Some(false) } else { is_geographic.then_some(true) },
            skip_bad_rows: self.skip_bad_rows,
            max_bytes: self.max_input_bytes,
        }
    }

    pub fn map(&self, path: &Path, flags: &SettingFlags, existing: Option<&Settings>, fonts: &Fonts) -> Result<Source> {
        let (options, name) = (self.options(flags, existing), name_of(path));
        let mut map = read_map(bytes_of(path)?, &options).context(name.clone())?;
        let settings = settings_for(flags, existing, map.geographic, map.features.iter()).context(name.clone())?;
        fonts.measure_each(&mut map.features, |feature| Some(feature), &settings);
        map.check(&settings, &options).context(name.clone())?;

        let mut notes = map.notes;
        if let (Space::Zooms { min, max }, None, None) = (settings.space, flags.zoom, existing) {
            notes.push(format!("zoom {min}..{max} picked to suit the data"));
        }
        notes.extend(
            map.skipped.map(|(number, first)| format!("{} skipped, the first at {first}", count(number, "bad row"))),
        );
        let bare = map.features.iter().filter(|feature| feature.size().is_none()).count();
        notes.extend((bare > 0).then(|| format!("{} with neither text nor size", count(bare, "feature"))));
        Ok(Source { name, settings, features: map.features, lines: map.lines, notes })
    }

    /// A trace whose every edit is well formed, and the settings for it.
    pub fn trace(&self, path: &Path, flags: &SettingFlags, existing: Option<&Settings>) -> Result<(Trace, Settings)> {
        ensure!(!self.skip_bad_rows, "--skip-bad-rows is for maps: a trace's later edits depend on its earlier ones");
        let trace = read_trace(bytes_of(path)?, &self.options(flags, existing)).with_context(|| name_of(path))?;
        let edits = trace.batches.iter().flat_map(|batch| &batch.edits);
        let features = edits.filter_map(|edit| if let Edit::Upsert(feature) = edit { Some(feature) } else { None });
        let settings = settings_for(flags, existing, trace.geographic, features).with_context(|| name_of(path))?;
        trace.check(&settings).with_context(|| name_of(path))?;
        Ok((trace, settings))
    }
}

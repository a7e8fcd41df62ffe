use std::{path::PathBuf, time::Duration};

use anyhow::{Context, Result, anyhow, ensure};
use clap::builder::BoolishValueParser;

use super::{read, rect, seconds, zoom};
use crate::cli::report;
use crate::client::{ErrorKind, Lifetime, Session};
use crate::formats::read::read_styles;
use crate::geometry::Rect;
use crate::model::{Camera, Effort, Marker, Model, Offset, Preset, Settings, SizeByWeight, Space};

#[derive(clap::Args)]
#[command(next_help_heading = "Labels")]
pub(crate) struct SettingFlags {
    /// `readable` sets gap, markers, clearance, spacing, precedence, continuous zoom and sizes by weight. Other flags override it
    #[arg(long, value_name = "readable")]
    pub preset: Option<Preset>,
    /// Where a label may lie: 1p, 2ph, 2pv, 4p, 8p, 1sh, 1sv, 2sh, 2sv or 4s [default: 4s]
    #[arg(long)]
    pub model: Option<Model>,
    /// fast, normal or thorough [default: normal]
    #[arg(long)]
    pub effort: Option<Effort>,
    /// The zooms to label longitudes and latitudes for; a single number makes a camera [default: to suit the data]
    #[arg(long, value_name = "MIN..MAX", value_parser = zoom::parse)]
    pub zoom: Option<Space>,
    /// The compass direction that points up, at a single zoom
    #[arg(long, value_name = "DEGREES", requires = "zoom", allow_negative_numbers = true)]
    bearing: Option<f64>,
    /// How much gain a visible change takes; at 0 only weight counts [default: 1]
    #[arg(long, value_name = "X", allow_negative_numbers = true)]
    stability: Option<f64>,
    /// The room between a point and its label
    #[arg(long, value_name = "LENGTH", allow_negative_numbers = true)]
    gap: Option<f64>,
    /// The least room between two labels
    #[arg(long, value_name = "LENGTH", allow_negative_numbers = true)]
    padding: Option<f64>,
    /// The size of a symbol on each point, which no label covers
    #[arg(long, value_name = "LENGTH", allow_negative_numbers = true)]
    marker: Option<f64>,
    /// Draw a marker only together with its label
    #[arg(long, requires = "marker", value_name = "BOOL", num_args = 0..=1, require_equals = true)]
    #[arg(default_missing_value = "true", value_parser = BoolishValueParser::new())]
    marker_with_label: Option<bool>,
    /// Count the gap from the marker's edge
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true)]
    #[arg(default_missing_value = "true", value_parser = BoolishValueParser::new())]
    gap_from_marker: Option<bool>,
    /// How much farther from a label than its own point every other drawn point is
    #[arg(long, value_name = "LENGTH", allow_negative_numbers = true)]
    clearance: Option<f64>,
    /// The least distance between two labelled points
    #[arg(long, value_name = "LENGTH", allow_negative_numbers = true)]
    spacing: Option<f64>,
    /// Hide no label for others that it outweighs this many times each; `none` turns it off
    #[arg(long, value_name = "RATIO", value_parser = ratio, allow_negative_numbers = true)]
    precedence: Option<f64>,
    /// The room that a label which went away needs to spare before it returns [default: 2 on a screen, else 0]
    #[arg(long, value_name = "LENGTH", allow_negative_numbers = true)]
    hysteresis: Option<f64>,
    /// Let a label with no room beside its point stand this far away, on a line. Not in a zoom range
    #[arg(long, value_name = "LENGTH", allow_negative_numbers = true)]
    leader: Option<f64>,
    /// Have the names of lines follow them, and repeat on long ones
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true)]
    #[arg(default_missing_value = "true", value_parser = BoolishValueParser::new())]
    along_lines: Option<bool>,
    /// Put the names of areas inside them, once they are large enough
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true)]
    #[arg(default_missing_value = "true", value_parser = BoolishValueParser::new())]
    inside_areas: Option<bool>,
    /// Keep markers that come with their label off obstacles and panels, and leader lines off panels
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true)]
    #[arg(default_missing_value = "true", value_parser = BoolishValueParser::new())]
    clear_symbols: Option<bool>,
    /// A JSON file of named styles, which features choose by their `style`. It replaces those of the same names
    #[arg(long, value_name = "FILE")]
    styles: Option<PathBuf>,
    /// In a zoom range, let labels appear at fractions of a zoom
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true)]
    #[arg(default_missing_value = "true", value_parser = BoolishValueParser::new())]
    continuous: Option<bool>,
    /// The area that labels stay inside
    #[arg(long, value_name = "X0,Y0,X1,Y1", value_parser = rect, allow_hyphen_values = true)]
    frame: Option<Rect>,
    /// The positions to take where it costs nothing, the best first, such as right,up-right,left
    #[arg(long, value_name = "POSITION", value_delimiter = ',')]
    prefer: Vec<Offset>,
    /// Show only one of equal texts that are closer than this
    #[arg(long, value_name = "LENGTH", allow_negative_numbers = true)]
    repeat_distance: Option<f64>,
    /// The size at which texts are measured. With a range, such as 11..17, heavier features get larger texts [default: 12]
    #[arg(long, value_name = "LENGTH", value_parser = bounds, allow_negative_numbers = true)]
    font_size: Option<[f64; 2]>,
    /// The weights that get the smallest and the largest text [default: to suit the data]
    #[arg(long, value_name = "LIGHT..HEAVY", value_parser = bounds)]
    weight_range: Option<[f64; 2]>,
    /// Wrap texts that are wider than this
    #[arg(long, value_name = "LENGTH", allow_negative_numbers = true)]
    max_text_width: Option<f64>,
    /// Let a text be broken into two lines to find room, for this share of its weight
    #[arg(long, value_name = "SHARE", allow_negative_numbers = true)]
    wrap_share: Option<f64>,
    /// Measure without kerning and ligatures, as MapLibre draws the texts of tiles
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true)]
    #[arg(default_missing_value = "true", value_parser = BoolishValueParser::new())]
    no_kerning: Option<bool>,
    /// Have a session only keep its features for screens, and place no labels itself
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true)]
    #[arg(default_missing_value = "true", value_parser = BoolishValueParser::new())]
    source_only: Option<bool>,
    /// In a session, remove a feature this long after its last edit
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    time_to_live: Option<Duration>,
    /// Seeds the search [default: 0]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
}

/// `none` is as good as an infinite ratio.
fn ratio(text: &str) -> Result<f64, &'static str> {
    if text == "none" { Ok(f64::INFINITY) } else { text.parse().map_err(|_| "expected a number of 1 or more, or none") }
}

/// One number is both bounds.
fn bounds(text: &str) -> Result<[f64; 2], &'static str> {
    let (low, high) = text.split_once("..").unwrap_or((text, text));
    match (low.parse(), high.parse()) {
        (Ok(low), Ok(high)) if text.contains("..") && low > high => Err("the smaller number comes first"),
        (Ok(low), Ok(high)) => Ok([low, high]),
        _ => Err("expected a number, or two such as 11..17"),
    }
}

/// The heaviest fifth of the features get larger texts, and the heaviest thousandth the largest.
fn suiting_weights(weights: &mut dyn Iterator<Item = f64>) -> Option<[f64; 2]> {
    let mut weights: Vec<_> = weights.filter(|weight| weight.is_normal() && *weight > 0.0).collect();
    weights.sort_unstable_by(|a, b| b.total_cmp(a));
    let heavy = *weights.get(weights.len() / 1000)?;
    let light = *weights[weights.len() / 5..].iter().find(|&&weight| 2.0 * weight <= heavy)?;
    Some([light, heavy])
}

/// The names of the fields in which two settings differ.
fn differences(old: &Settings, new: &Settings) -> Vec<&'static str> {
    macro_rules! compared {
        ($($field:ident)*) => {{
            let Settings { $($field),* } = old;
            [$((*$field != new.$field).then_some(stringify!($field))),*]
        }};
    }
    let names = compared! {
        space positions preferred stability effort seed gap padding frame marker repeat_distance font_size max_text_width
        time_to_live clearance spacing precedence continuous gap_from_marker size_by_weight hysteresis sources panels
        max_labels rest styles leader wrap_share no_kerning source_only along_lines inside_areas views nearness piles clear_symbols
    };
    names.into_iter().flatten().collect()
}

impl SettingFlags {
    /// These flags laid over `old`, for features of these weights.
    pub fn over(&self, old: &Settings, weights: &mut dyn Iterator<Item = f64>) -> Result<Settings> {
        let space = match (self.zoom, self.bearing) {
            (Some(Space::Camera(camera)), Some(bearing)) => Some(Space::Camera(Camera::new(camera.zoom, bearing))),
            (space, bearing) => {
                ensure!(bearing.is_none(), "--bearing needs a single zoom, such as --zoom 15");
                space
            }
        };
        let mut base = self.preset.map_or(old.clone(), |preset| preset.over(old.clone()));
        if let Some(path) = &self.styles {
            base.styles.extend(read_styles(read(path)?).with_context(|| path.display().to_string())?);
        }
        let with_label = self.marker_with_label.unwrap_or(self.preset.is_some());
        let settings = Settings {
            space: space.unwrap_or(base.space),
            size_by_weight: self.size_by_weight(old, &base, weights)?,
            positions: self.model.map_or(base.positions, Into::into),
            preferred: if self.prefer.is_empty() { base.preferred } else { self.prefer.clone() },
            stability: self.stability.unwrap_or(base.stability),
            effort: self.effort.unwrap_or(base.effort),
            seed: self.seed.unwrap_or(base.seed),
            gap: self.gap.unwrap_or(base.gap),
            padding: self.padding.unwrap_or(base.padding),
            frame: self.frame.or(base.frame),
            marker: self.marker.map(|size| Marker { with_label, ..Marker::always(size) }).or(base.marker),
            repeat_distance: self.repeat_distance.unwrap_or(base.repeat_distance),
            font_size: self.font_size.map_or(base.font_size, |[smallest, _]| smallest),
            max_text_width: self.max_text_width.or(base.max_text_width),
            time_to_live: self.time_to_live.or(base.time_to_live),
            clearance: self.clearance.unwrap_or(base.clearance),
            spacing: self.spacing.unwrap_or(base.spacing),
            precedence: self.precedence.or(base.precedence).filter(|&ratio| ratio != f64::INFINITY),
            continuous: self.continuous.unwrap_or(base.continuous),
            gap_from_marker: self.gap_from_marker.unwrap_or(base.gap_from_marker),
            hysteresis: self.hysteresis.or(base.hysteresis),
            leader: self.leader.unwrap_or(base.leader),
            wrap_share: self.wrap_share.or(base.wrap_share),
            no_kerning: self.no_kerning.unwrap_or(base.no_kerning),
            source_only: self.source_only.unwrap_or(base.source_only),
            along_lines: self.along_lines.unwrap_or(base.along_lines),
            inside_areas: self.inside_areas.unwrap_or(base.inside_areas),
            clear_symbols: self.clear_symbols.unwrap_or(base.clear_symbols),
            ..base
        };
        settings.check().map_err(|fault| anyhow!("the setting {fault}"))?;
        Ok(settings)
    }

    /// Whether a session with these flags labels any line or area as such. A fault in the flags is reported elsewhere.
    pub fn asks_for_geometry(&self, existing: Option<&Settings>) -> bool {
        let old = existing.cloned().unwrap_or_default();
        let mut styles = old.styles;
        styles.extend(self.styles.iter().filter_map(|path| read_styles(read(path).ok()?).ok()).flatten());
        let along_lines = self.along_lines.unwrap_or(old.along_lines);
        let inside_areas = self.inside_areas.unwrap_or(old.inside_areas);
        Settings { styles, along_lines, inside_areas, ..Settings::default() }.has_placements()
    }

    /// Warns of the settings that these flags ask for in vain. The preset suits every kind of session, and so is no cause.
    pub fn warn_of_unused(&self, settings: &Settings) {
        for unused in
            settings.unused(&[]).iter().filter(|unused| unused.field != "continuous" || self.continuous.is_some())
        {
            report::say(format_args!("warning: {unused}"));
        }
    }

    /// The same for a map that is labelled once, and never edited.
    pub fn warn_of_flags_for_edits(&self) {
        let given = [
            ("stability", self.stability.is_some()),
            ("hysteresis", self.hysteresis.is_some()),
            ("time-to-live", self.time_to_live.is_some()),
        ];
        for (flag, _) in given.into_iter().filter(|(_, is_given)| *is_given) {
            report::say(format_args!("warning: --{flag} has no effect on a map that is never edited"));
        }
    }

    /// A session that has a range of weights keeps it, so that loading another file resizes no label.
    fn size_by_weight(
        &self,
        old: &Settings,
        base: &Settings,
        weights: &mut dyn Iterator<Item = f64>,
    ) -> Result<Option<SizeByWeight>> {
        let largest = match self.font_size {
            Some([smallest, largest]) => (largest > smallest).then_some(largest),
            None => base.size_by_weight.map(|sizes| sizes.largest),
        };
        ensure!(
            largest.is_some() || self.weight_range.is_none(),
            "--weight-range needs a range of sizes, such as --font-size 11..17"
        );
        Ok(largest.map(|largest| {
            let kept = old.size_by_weight.map(|sizes| [sizes.light, sizes.heavy]);
            let [light, heavy] =
                self.weight_range.or(kept).or_else(|| suiting_weights(weights)).unwrap_or(SizeByWeight::POPULATIONS);
            SizeByWeight { largest, light, heavy }
        }))
    }

    /// Makes the session with `settings`, or gives them to the one that exists.
    pub async fn prepare(&self, session: &Session, existing: Option<Settings>, settings: &Settings) -> Result<()> {
        if existing.as_ref() != Some(settings) {
            self.warn_of_unused(settings);
        }
        let (existing, settings) = match existing {
            Some(existing) => (existing, settings.clone()),
            None => match session.create(settings, Lifetime::Stored).await {
                Err(error) if error.kind() == ErrorKind::Exists => {
                    let existing = session.info().await?.settings;
                    let settings = self.over(&existing, &mut std::iter::empty())?;
                    (existing, settings)
                }
                other => return Ok(other.map(drop)?),
            },
        };
        let changed = differences(&existing, &settings);
        if !changed.is_empty() {
            session.update(&settings, &changed).await?;
        }
        Ok(())
    }

    /// A session's settings, if it exists.
    pub async fn existing(session: &Session) -> Result<Option<Settings>> {
        match session.info().await {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            info => Ok(Some(info?.settings)),
        }
    }
}

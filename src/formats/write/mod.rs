//! Writes labels as tables, GeoJSON, pictures and tiles.

mod chart;
mod fields;
mod film;
mod geojson;
mod map_style;
mod number;
mod pen;
mod pmtiles;
pub(crate) mod svg;
mod table;
pub(crate) mod tile;

use std::{
    io::{self, Write},
    path::Path,
};

pub(crate) use fields::json_value;
pub(crate) use film::Film;
pub(crate) use map_style::map_style;
pub(crate) use svg::Picture;
pub(crate) use table::Changes;

use crate::model::{Placement, Record, Settings, Space};
use crate::text::Fonts;

/// A labeled map.
pub(crate) struct Labels<'a> {
    pub records: Vec<&'a Record>,
    pub settings: &'a Settings,
    pub fonts: &'a Fonts,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Format {
    Csv,
    Tsv,
    GeoJson,
    GeoJsonLines,
    Svg,
    PmTiles,
}

impl Format {
    pub fn named(name: &str) -> Result<Self, String> {
        match name.to_ascii_lowercase().as_str() {
            "csv" => Ok(Self::Csv),
            "tsv" => Ok(Self::Tsv),
            "geojson" | "json" => Ok(Self::GeoJson),
            "geojsonl" | "ndjson" | "jsonl" => Ok(Self::GeoJsonLines),
            "svg" => Ok(Self::Svg),
            "pmtiles" => Ok(Self::PmTiles),
            _ => Err(format!("{name:?} is no output format: choose from csv, tsv, geojson, geojsonl, svg, pmtiles")),
        }
    }

    /// By the extension. A path without one, such as that of a pipe, gets CSV.
    pub fn of(path: &Path) -> Result<Self, String> {
        path.extension().map_or(Ok(Self::Csv), |extension| Self::named(&extension.to_string_lossy()))
    }
}

impl Labels<'_> {
    /// What a file of this format leaves out, for the summary.
    pub fn caveat(&self, format: Format, picture: Picture) -> Option<String> {
        /// From this zoom on, a tile holds its points to within a pixel at zoom 16.
        const EXACT_ZOOM: u8 = 12;
        match (format, self.settings.space) {
            (Format::Svg, Space::Zooms { max, .. }) => {
                let zoom = picture.zoom_of(self)?;
                let drawn =
                    self.records.iter().filter(|record| record.label().is_some_and(|label| label.from_zoom() <= zoom));
                Some(format!(
                    "that is at zoom {max}, and the picture has {} at zoom {zoom} (see --at-zoom)",
                    drawn.count()
                ))
            }
            (Format::PmTiles, Space::Zooms { min, max }) if max < EXACT_ZOOM => {
                let metres = 40_075_000.0 / f64::from(tile::EXTENT << max);
                Some(format!(
                    "warning: beyond zoom {max} points are up to {metres:.0} m off, which --zoom {min}..{EXACT_ZOOM} mends"
                ))
            }
            _ => None,
        }
    }

    /// Without the lines and areas that their labels stand for.
    fn one_for_each_label(&self) -> Self {
        let is_at_point = |record: &&Record| self.settings.placement_of(&record.feature) == Placement::Point;
        Self { records: self.records.iter().copied().filter(is_at_point).collect(), ..*self }
    }

    pub fn write(&self, format: Format, picture: Picture, out: &mut dyn Write) -> io::Result<()> {
        match format {
            Format::Csv => table::write(&self.one_for_each_label(), b',', out),
            Format::Tsv => table::write(&self.one_for_each_label(), b'\t', out),
            Format::GeoJson => geojson::write(&self.one_for_each_label(), true, out),
            Format::GeoJsonLines => geojson::write(&self.one_for_each_label(), false, out),
            Format::Svg => svg::write(self, picture, out),
            Format::PmTiles => pmtiles::write(self, out),
        }
    }
}

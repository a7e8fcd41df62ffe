//! Mapbox vector tiles with one layer, `labels`.
//!
//! A tile has each label whose point or box lies in it, so a label on a border is in both tiles,
//! the same in each. It serves up to the next whole zoom, so it also has the labels that appear on the way.

use std::io::{self, Write};

use mvt::{GeomEncoder, GeomType};
use serde_json::json;

use crate::geometry::{Point, Rect, mercator};
use crate::model::{Record, Settings, Value};
use crate::text::LINE_HEIGHT;

/// A tile of 512 pixels resolves a sixteenth of a pixel.
const EXTENT: u32 = 8192;
const LAYER: &str = "labels";
/// Only with continuous zoom.
const FROM_ZOOM: &str = "from_zoom";
const TEXTS: [&str; 2] = ["id", "text"];
const NUMBERS: [&str; 14] = [
    "min_zoom",
    "x0",
    "y0",
    "x1",
    "y1",
    "width",
    "height",
    "offset_x",
    "offset_y",
    "font_size",
    "text_dx",
    "text_dy",
    "weight",
    "priority",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct TileId {
    pub z: u8,
    pub x: u32,
    /// Counted from the north.
    pub y: u32,
}

impl TileId {
    pub fn new(z: u8, x: u32, y: u32) -> Option<Self> {
        (z <= 30 && x >> z == 0 && y >> z == 0).then_some(Self { z, x, y })
    }

    /// The tile in Web Mercator's unit square.
    pub fn area(&self) -> Rect {
        let (x, y) = (f64::from(self.x), f64::from((1 << self.z) - self.y));
        Rect::new(x, y - 1.0, x + 1.0, y).times(1.0 / f64::from(1 << self.z))
    }

    /// What a label and its point cover at a zoom, in tiles from the south-west.
    fn cover(record: &Record, z: u8) -> Option<(Point, Rect)> {
        let label = record.label().filter(|label| label.from_zoom() < f64::from(z) + 1.0)?;
        let unit = mercator::project(record.anchor());
        let point = Point::new(unit.x.rem_euclid(1.0), unit.y.clamp(1e-15, 1.0 - 1e-15)).times(f64::from(1 << z));
        Some((point, label.rect.times(1.0 / 512.0).union(&Rect::default()).shifted(point)))
    }

    /// The tiles of one zoom that have a record's label.
    pub fn holding(record: &Record, z: u8) -> impl Iterator<Item = Self> {
        let count = 1_i64 << z;
        Self::cover(record, z).into_iter().flat_map(move |(_, cover)| {
            let columns = (cover.x0.floor() as i64..=cover.x1.floor() as i64).take(count as usize);
            let rows = (cover.y0.floor() as i64).max(0)..=(cover.y1.floor() as i64).min(count - 1);
            columns.flat_map(move |x| {
                rows.clone().map(move |y| Self { z, x: x.rem_euclid(count) as u32, y: (count - 1 - y) as u32 })
            })
        })
    }

    /// The tile's bytes, which depend on nothing but the labels that it has among `records`.
    pub fn encode(&self, mut records: Vec<&Record>, settings: &Settings) -> io::Result<Vec<u8>> {
        records.sort_unstable_by_key(|record| record.feature.id());
        let mut tile = mvt::Tile::new(EXTENT);
        let mut layer = tile.create_layer(LAYER);
        let count = f64::from(1 << self.z);
        let area = self.area().times(count);
        for record in records {
            let Some(((point, cover), label)) = Self::cover(record, self.z).zip(record.label()) else { continue };
            let meets =
                |cover: Rect| cover.x0 < area.x1 && cover.x1 >= area.x0 && cover.y0 < area.y1 && cover.y1 >= area.y0;
            let Some(turn) = [0.0, -count, count].into_iter().find(|&turn| meets(cover.shifted(Point::new(turn, 0.0))))
            else {
                continue;
            };
            let [x, y] = [point.x + turn - area.x0, area.y1 - point.y].map(|tiles| (tiles * f64::from(EXTENT)).floor());
            let geometry = GeomEncoder::new(GeomType::Point)
                .point(x, y)
                .and_then(GeomEncoder::encode)
                .map_err(io::Error::other)?;
            let (mut out, feature, rect) = (layer.into_feature(geometry), &record.feature, label.rect);
            out.add_tag_string("id", feature.id());
            feature.wrapped_text().into_iter().for_each(|text| out.add_tag_string("text", text));
            let lines = feature.wrapped_text().map_or(1, |text| text.lines().count().max(1));
            let font_size = match feature.is_measured() {
                true => settings.font_size_of(feature),
                false => feature.font_size().unwrap_or(rect.height() / lines as f64 / LINE_HEIGHT),
            };
            let (middle, offset) = (rect.centre().times(1.0 / font_size), label.offset);
            let (zoom, weight, priority) = (label.min_zoom.into(), feature.weight(), feature.priority().into());
            let numbers = [
                zoom,
                rect.x0,
                rect.y0,
                rect.x1,
                rect.y1,
                rect.width(),
                rect.height(),
                offset.x,
                offset.y,
                font_size,
                middle.x,
                -middle.y,
                weight,
                priority,
            ];
            NUMBERS.into_iter().zip(numbers).for_each(|(name, number)| out.add_tag_double(name, number));
            let fraction = settings.has_fractions().then_some(FROM_ZOOM);
            fraction.into_iter().for_each(|name| out.add_tag_double(name, label.from_zoom()));
            for (name, value) in feature.properties() {
                let clashes =
                    TEXTS.iter().chain(&NUMBERS).chain(&fraction).any(|own| name.trim_start_matches("source_") == *own);
                let name = &if clashes { format!("source_{name}") } else { name.to_string() };
                match value {
                    Value::Null => {}
                    Value::Bool(value) => out.add_tag_bool(name, *value),
                    Value::Integer(value) => out.add_tag_sint(name, *value),
                    Value::Number(value) => out.add_tag_double(name, *value),
                    Value::Text(value) | Value::Json(value) => out.add_tag_string(name, value),
                }
            }
            layer = out.into_layer();
        }
        if layer.num_features() > 0 {
            tile.add_layer(layer).map_err(io::Error::other)?;
        }
        tile.to_bytes().map_err(io::Error::other)
    }
}

/// TileJSON's `vector_layers`.
pub(crate) fn vector_layers(settings: &Settings) -> serde_json::Value {
    let numbers = NUMBERS.into_iter().chain(settings.has_fractions().then_some(FROM_ZOOM));
    let kinds = TEXTS.map(|name| (name, "String")).into_iter().chain(numbers.map(|name| (name, "Number")));
    let fields: serde_json::Map<_, _> = kinds.map(|(name, kind)| (name.into(), kind.into())).collect();
    json!([{ "id": LAYER, "fields": fields }])
}

pub(crate) fn gzip(bytes: &[u8]) -> io::Result<Vec<u8>> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    encoder.write_all(bytes)?;
    encoder.finish()
}

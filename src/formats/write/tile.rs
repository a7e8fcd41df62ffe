//! Mapbox vector tiles with two layers of points, `labels` and `points`, and one with the paths of names: `line_labels`.
//!
//! A tile has each label whose point or box lies in it, so a label on a border is in both tiles,
//! the same in each. It serves up to the next whole zoom, so it also has the labels that appear on the way.

use std::{
    borrow::Cow,
    collections::BTreeMap,
    io::{self, Write},
};

use mvt::{GeomEncoder, GeomType};
use serde_json::json;

use crate::geometry::{Lens, Point, Polyline, Rect, Span, mercator};
use crate::model::{Appearance, Label, Placement, Record, Settings, Value};
use crate::text::LINE_HEIGHT;

/// A tile of 512 pixels resolves a sixteenth of a pixel.
pub(super) const EXTENT: u32 = 8192;
/// The most of the features' own properties that TileJSON lists.
const MOST_LISTED: usize = 1000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Layer {
    Labels,
    /// Every point that is drawn, with its symbol.
    Points,
    /// The names along lines.
    LineLabels,
}

/// What labeld says of a label or a point.
enum Tag<'a> {
    Text(Option<Cow<'a, str>>),
    Number(Option<f64>),
}

type Tags<'a> = Vec<(&'static str, Tag<'a>)>;

fn numbers<'a>(all: impl IntoIterator<Item = (&'static str, f64)>) -> impl Iterator<Item = (&'static str, Tag<'a>)> {
    all.into_iter().map(|(name, number)| (name, Tag::Number(Some(number))))
}

fn text(text: Option<&str>) -> Tag<'_> {
    Tag::Text(text.map(Cow::from))
}

fn label_tags<'a>(record: &'a Record, label: &Label, settings: &Settings) -> Tags<'a> {
    let (feature, rect) = (&record.feature, label.rect);
    let lines = record.text().map_or(1, |text| text.lines().count().max(1));
    let font_size = match feature.is_measured() {
        true => settings.font_size_of(feature),
        false => feature.font_size().unwrap_or(rect.height() / lines as f64 / LINE_HEIGHT),
    };
    let (middle, leader) = (rect.centre().times(1.0 / font_size), record.leader(&settings.space));
    let mut tags = vec![("id", text(Some(feature.owner_id()))), ("text", Tag::Text(record.drawn_text()))];
    tags.extend(numbers([
        ("min_zoom", label.min_zoom.into()),
        ("x0", rect.x0),
        ("y0", rect.y0),
        ("x1", rect.x1),
        ("y1", rect.y1),
        ("width", rect.width()),
        ("height", rect.height()),
        ("offset_x", label.offset.x),
        ("offset_y", label.offset.y),
        ("font_size", font_size),
        ("text_dx", middle.x),
        ("text_dy", -middle.y),
        ("weight", feature.weight()),
        ("priority", feature.priority().into()),
    ]));
    tags.extend(numbers(settings.has_fractions().then(|| ("from_zoom", label.from_zoom()))));
    if settings.has_leaders() {
        tags.extend([
            ("leader_x", Tag::Number(leader.map(|end| end.x))),
            ("leader_y", Tag::Number(leader.map(|end| end.y))),
        ]);
    }
    tags.push(("label_overlapping", Tag::Number(label.is_overlapping().then_some(1.0))));
    if !settings.styles.is_empty() {
        tags.push(("label_style", text(feature.style().map(|name| name.as_str()))));
        tags.extend([("label_font", text(feature.font())), ("label_color", text(feature.color()))]);
    }
    if settings.styles.values().any(|style| style.appearance != Appearance::PLAIN || style.has_box()) {
        let drawn = feature.drawn_appearance();

        let colors =
            [("halo_color", drawn.halo_color), ("box_color", drawn.box_color), ("box_border", drawn.box_border)];
        tags.extend(colors.map(|(name, color)| (name, Tag::Text(color.map(|color| color.to_string().into())))));
        let unless_zero = |number: f64| Tag::Number((number != 0.0).then_some(number));
        tags.extend([
            ("halo_width", Tag::Number(drawn.halo_width)),
            ("letter_spacing", unless_zero(drawn.letter_spacing)),
            ("line_offset", unless_zero(drawn.line_offset / font_size)),
        ]);
    }

    if settings.has_placements() {
        tags.push(("repeat", Tag::Number(feature.repeat().map(f64::from))));
    }
    tags
}

fn point_tags<'a>(record: &'a Record, from_zoom: f64, settings: &Settings) -> Tags<'a> {
    let (feature, marker) = (&record.feature, settings.marker_of(&record.feature));
    let bounds = marker.map(|marker| marker.bounds());
    vec![
        ("id", text(Some(feature.owner_id()))),
        ("text", text(feature.text())),
        ("weight", Tag::Number(Some(feature.weight()))),
        ("from_zoom", Tag::Number(Some(from_zoom))),
        ("label_zoom", Tag::Number(record.label().map(Label::from_zoom))),
        ("label_style", text(feature.style().map(|name| name.as_str()))),
        ("label_color", text(feature.color())),
        ("symbol", text(marker.map(|marker| marker.shape.name()))),
        ("symbol_width", Tag::Number(bounds.map(|bounds| bounds.width()))),
        ("symbol_height", Tag::Number(bounds.map(|bounds| bounds.height()))),
        ("symbol_dx", Tag::Number(marker.map(|marker| marker.offset.x))),
        ("symbol_dy", Tag::Number(marker.map(|marker| -marker.offset.y))),
    ]
}

/// The name under which a feature's own property is written beside these tags.
fn own_name(name: &str, tags: &Tags) -> String {
    let clashes = tags.iter().any(|(own, _)| name.trim_start_matches("source_") == *own);
    if clashes { format!("source_{name}") } else { name.into() }
}

impl Layer {
    pub const ALL: [Self; 3] = [Self::Labels, Self::Points, Self::LineLabels];

    fn name(self) -> &'static str {
        ["labels", "points", "line_labels"][self as usize]
    }

    /// The zoom from which a record is in this layer, and the pixels around its point that it takes.
    fn presence(self, record: &Record, settings: &Settings) -> Option<(f64, Rect)> {
        let (label, marker) = (record.label(), settings.marker_of(&record.feature));
        match (self, marker) {
            _ if settings.placement_of(&record.feature) != Placement::Point => None,
            (Self::Labels | Self::LineLabels, _) if record.feature.path().is_empty() == (self == Self::LineLabels) => {
                None
            }
            (Self::Labels | Self::LineLabels, _) => label.map(Label::from_zoom).zip(record.extent()),
            (Self::Points, Some(marker)) if marker.with_label => {
                label.filter(|_| marker.size > 0.0).map(|label| (label.from_zoom(), marker.bounds()))
            }
            (Self::Points, _) => Some((
                record.feature.lowest_zoom().unwrap_or(0.0),
                marker.map(|marker| marker.bounds()).unwrap_or_default(),
            )),
        }
    }

    fn tags<'a>(self, record: &'a Record, from_zoom: f64, settings: &Settings) -> Tags<'a> {
        match record.label().filter(|_| self != Self::Points) {
            Some(label) => label_tags(record, label, settings),
            None => point_tags(record, from_zoom, settings),
        }
    }

    /// A record's point at a zoom and what it covers, in tiles from the south-west.
    fn cover(self, record: &Record, z: u8, settings: &Settings) -> Option<(Point, Rect, f64)> {
        let (from_zoom, rect) =
            self.presence(record, settings).filter(|(from_zoom, _)| *from_zoom < f64::from(z) + 1.0)?;
        let unit = mercator::project(record.anchor());
        let point = Point::new(unit.x.rem_euclid(1.0), unit.y.clamp(1e-15, 1.0 - 1e-15)).times(f64::from(1 << z));
        Some((point, rect.times(1.0 / 512.0).union(&Rect::default()).shifted(point), from_zoom))
    }
}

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

    /// The tiles of one zoom that have something of a record.
    pub fn holding(record: &Record, z: u8, settings: &Settings) -> impl Iterator<Item = Self> + use<> {
        let count = 1_i64 << z;
        let covers = Layer::ALL.into_iter().filter_map(|layer| Some(layer.cover(record, z, settings)?.1));
        Rect::enclosing(covers).into_iter().flat_map(move |cover| {
            let columns = (cover.x0.floor() as i64..=cover.x1.floor() as i64).take(count as usize);
            let rows = (cover.y0.floor() as i64).max(0)..=(cover.y1.floor() as i64).min(count - 1);
            columns.flat_map(move |x| {
                rows.clone().map(move |y| Self { z, x: x.rem_euclid(count) as u32, y: (count - 1 - y) as u32 })
            })
        })
    }

    /// The tile's bytes, which depend on nothing but what it has of `records`.
    pub fn encode(&self, mut records: Vec<&Record>, settings: &Settings) -> io::Result<Vec<u8>> {
        records.sort_unstable_by_key(|record| record.feature.id());
        let mut tile = mvt::Tile::new(EXTENT);
        for kind in Layer::ALL {
            let mut layer = tile.create_layer(kind.name());
            for record in &records {
                layer = self.add(layer, kind, record, settings).map_err(io::Error::other)?;
            }
            if layer.num_features() > 0 {
                tile.add_layer(layer).map_err(io::Error::other)?;
            }
        }
        tile.to_bytes().map_err(io::Error::other)
    }

    /// The path of a name whose middle is at `point`, in tiles. It is as long on both sides, and long enough at this tile's
    /// zoom, which is what MapLibre needs to centre a text on it.
    fn path_of(&self, record: &Record, point: Point) -> Vec<Point> {
        let (count, origin) = (f64::from(1 << self.z), mercator::project(record.anchor()));
        let in_tiles = |unit: Point| unit.minus(origin).times(count).plus(point);
        let line = Polyline::new(Lens::UNIT.project_path(record.feature.path()).into_iter().map(in_tiles).collect());
        let Some((line, label)) = line.zip(record.label()) else { return vec![point; 2] };
        let (middle, reach) =
            (line.nearest(point, line.whole()).0, (label.rect.width() / 2.0 + label.rect.height()) / 512.0);
        line.part(Span::new(middle - reach, middle + reach)).collect()
    }

    fn add(
        &self,
        layer: mvt::Layer,
        kind: Layer,
        record: &Record,
        settings: &Settings,
    ) -> Result<mvt::Layer, mvt::Error> {
        let (count, Some((point, cover, from_zoom))) = (f64::from(1 << self.z), kind.cover(record, self.z, settings))
        else {
            return Ok(layer);
        };
        let area = self.area().times(count);
        let meets =
            |cover: Rect| cover.x0 < area.x1 && cover.x1 >= area.x0 && cover.y0 < area.y1 && cover.y1 >= area.y0;
        let Some(turn) = [0.0, -count, count].into_iter().find(|&turn| meets(cover.shifted(Point::new(turn, 0.0))))
        else {
            return Ok(layer);
        };
        let in_tile =
            |at: Point| [at.x + turn - area.x0, area.y1 - at.y].map(|tiles| (tiles * f64::from(EXTENT)).floor());
        let vertices = if kind == Layer::LineLabels { self.path_of(record, point) } else { vec![point] };
        let mut geometry =
            GeomEncoder::new(if kind == Layer::LineLabels { GeomType::Linestring } else { GeomType::Point });
        for [x, y] in vertices.into_iter().map(in_tile) {
            geometry.add_point(x, y)?;
        }
        let mut out = layer.into_feature(geometry.encode()?);

        let tags = kind.tags(record, from_zoom, settings);
        for (name, tag) in &tags {
            match tag {
                Tag::Text(text) => text.iter().for_each(|text| out.add_tag_string(name, text)),
                Tag::Number(number) => number.iter().for_each(|&number| out.add_tag_double(name, number)),
            }
        }
        for (name, value) in record.feature.properties() {
            let name = &own_name(name, &tags);
            match value {
                Value::Null => {}
                Value::Bool(value) => out.add_tag_bool(name, *value),
                Value::Integer(value) => out.add_tag_sint(name, *value),
                Value::Number(value) => out.add_tag_double(name, *value),
                Value::Text(value) | Value::Json(value) => out.add_tag_string(name, value),
            }
        }
        Ok(out.into_layer())
    }
}

/// TileJSON's `vector_layers`, with the properties of these records. One of mixed types counts as text.
pub(crate) fn vector_layers<'a>(records: impl Iterator<Item = &'a Record>, settings: &Settings) -> serde_json::Value {
    let mut properties = BTreeMap::new();
    for (name, value) in records.flat_map(|record| record.feature.properties()) {
        let kind = match value {
            Value::Null => continue,
            Value::Bool(_) => "Boolean",
            Value::Integer(_) | Value::Number(_) => "Number",
            Value::Text(_) | Value::Json(_) => "String",
        };
        if properties.len() < MOST_LISTED && name.len() <= 256 && *properties.entry(name).or_insert(kind) != kind {
            properties.insert(name, "String");
        }
    }
    let label = Label::new(Rect::default(), Rect::default(), Default::default(), 0);
    let sample = Record::new(crate::Feature::new("", 0.0, 0.0), Some(label));
    let describe = |layer: Layer| {
        let tags = layer.tags(&sample, 0.0, settings);
        let own =
            tags.iter().map(|(name, tag)| (name.to_string(), if let Tag::Text(_) = tag { "String" } else { "Number" }));
        let all = own.chain(properties.iter().map(|(name, kind)| (own_name(name, &tags), *kind)));
        json!({ "id": layer.name(), "fields": all.map(|(name, kind)| (name, kind.into())).collect::<serde_json::Map<_, _>>() })
    };
    Layer::ALL
        .into_iter()
        .filter(|&layer| layer != Layer::LineLabels || settings.has_placements())
        .map(describe)
        .collect()
}

pub(crate) fn gzip(bytes: &[u8]) -> io::Result<Vec<u8>> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    encoder.write_all(bytes)?;
    encoder.finish()
}

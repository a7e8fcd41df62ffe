//! From the model to protobuf: features, obstacles and settings.

use std::time::Duration;

use super::pb;
use crate::geometry::{Point, Rect};
use crate::model::{
    Appearance, Camera, Feature, Geometry, Id, Ignores, Inset, Marker, Obstacle, Offset, Pin, Positions, ScreenCamera,
    Segment, Settings, Shape, ShortText, SizeByWeight, Sizing, Space, Style, Value,
};

pub(crate) fn duration(time: Duration) -> prost_types::Duration {
    prost_types::Duration { seconds: time.as_secs().try_into().unwrap_or(i64::MAX), nanos: time.subsec_nanos() as i32 }
}

pub(super) fn points(points: &[Point]) -> Vec<pb::Point> {
    points.iter().map(|&point| point.into()).collect()
}

impl From<Point> for pb::Point {
    fn from(Point { x, y }: Point) -> Self {
        Self { x, y }
    }
}

impl From<Rect> for pb::Rect {
    fn from(Rect { x0, y0, x1, y1 }: Rect) -> Self {
        Self { x0, y0, x1, y1 }
    }
}

impl From<Offset> for pb::Offset {
    fn from(Offset { x, y }: Offset) -> Self {
        Self { x, y }
    }
}

impl From<Segment> for pb::Segment {
    fn from(Segment { from, to }: Segment) -> Self {
        Self { start: Some(from.into()), end: (from != to).then(|| to.into()) }
    }
}

impl From<Marker> for pb::Marker {
    fn from(Marker { size, with_label, height, offset, shape }: Marker) -> Self {
        let shape = if shape == Shape::default() { 0 } else { shape as i32 + 1 };
        Self { size, with_label, height, offset: (offset != Point::default()).then(|| offset.into()), shape }
    }
}

impl From<&ShortText> for pb::ShortText {
    fn from(short: &ShortText) -> Self {
        let size = short.size.filter(|_| short.sizing == Sizing::Given);
        let size = size.map(|size| pb::Size { width: size.width, height: size.height });
        Self { text: short.text.to_string(), share: Some(short.share), size }
    }
}

fn appearance(given: &Appearance) -> Option<pb::Appearance> {
    let text = |text: &Option<Id>| text.as_deref().unwrap_or_default().into();
    (*given != Appearance::PLAIN).then(|| pb::Appearance {
        letter_spacing: given.letter_spacing,
        capitals: given.capitals,
        halo_color: text(&given.halo_color),
        halo_width: given.halo_width,
        box_color: text(&given.box_color),
        box_border: text(&given.box_border),
        line_offset: given.line_offset,
        icon: text(&given.icon),
    })
}

impl From<&Geometry> for pb::feature::Geometry {
    fn from(geometry: &Geometry) -> Self {
        let paths = geometry.parts().iter().map(|part| pb::Path { points: points(part) }).collect();
        match geometry {
            Geometry::Lines(_) => Self::Lines(pb::Lines { parts: paths }),
            Geometry::Area(_) => Self::Area(pb::Area { rings: paths }),
        }
    }
}

impl From<&Style> for pb::Style {
    fn from(style: &Style) -> Self {
        let names = |names: &[Id]| names.iter().map(ToString::to_string).collect();
        let Ignores { labels, symbols, obstacles } = &style.ignores;
        Self {
            font: style.font.as_deref().unwrap_or_default().into(),
            font_size: style.font_size,
            max_text_width: style.max_text_width,
            wrap_share: style.wrap_share,
            gap: style.gap,
            padding: style.padding,
            positions: style.positions.as_ref().map(Into::into),
            marker: style.marker.map(Into::into),
            priority: style.priority,
            color: style.color.as_deref().unwrap_or_default().into(),
            leader: style.leader,
            must_show: style.must_show,
            placement: style.placement.map_or(0, |placement| placement as i32 + 1),
            repeat_distance: style.repeat_distance,
            highest_zoom: style.highest_zoom,
            callout: style.callout,
            appearance: appearance(&style.appearance),
            ignores: Some(pb::style::Ignores {
                labels: names(labels),
                symbols: names(symbols),
                obstacles: names(obstacles),
            }),
        }
    }
}

impl From<Pin> for pb::Pin {
    fn from(pin: Pin) -> Self {
        Self { offset: Some(pin.offset.into()), anchor_index: pin.anchor }
    }
}

impl From<Camera> for pb::Camera {
    fn from(Camera { zoom, bearing }: Camera) -> Self {
        Self { zoom, bearing }
    }
}

impl From<ScreenCamera> for pb::Screen {
    fn from(
        ScreenCamera { center, zoom, bearing, pitch, size, inset, padding, roll, field_of_view }: ScreenCamera,
    ) -> Self {
        let edges = |Inset { top, right, bottom, left }| pb::screen::Inset { top, right, bottom, left };
        let (size, inset) = (Some(pb::Size { width: size.width, height: size.height }), Some(edges(inset)));
        Self {
            center: Some(center.into()),
            zoom,
            bearing,
            pitch,
            size,
            inset,
            padding: padding.map(edges),
            roll,
            field_of_view,
        }
    }
}

impl From<&Positions> for pb::Positions {
    fn from(positions: &Positions) -> Self {
        use pb::positions::{Custom, Kind};
        let kind = match positions {
            Positions::Model(model) => Kind::Model(*model as i32 + 1),
            Positions::Custom(segments) => {
                Kind::Custom(Custom { segments: segments.iter().map(|&one| one.into()).collect() })
            }
        };
        Self { kind: Some(kind) }
    }
}

impl From<&Value> for pb::Value {
    fn from(value: &Value) -> Self {
        use pb::value::Kind;
        let kind = match value {
            Value::Null => None,
            Value::Bool(value) => Some(Kind::Boolean(*value)),
            Value::Integer(number) => Some(Kind::Integer(*number)),
            Value::Number(number) => Some(Kind::Number(*number)),
            Value::Text(text) => Some(Kind::Text(text.to_string())),
            Value::Json(json) => Some(Kind::Json(json.to_string())),
        };
        Self { kind }
    }
}

impl From<&Feature> for pb::Feature {
    /// A measured size is left out, so that the feature can be sent again as it is.
    fn from(feature: &Feature) -> Self {
        let size = feature.size().filter(|_| !feature.is_measured());
        Self {
            id: feature.owner_id().into(),
            point: Some(feature.point().into()),
            size: size.map(|size| pb::Size { width: size.width, height: size.height }),
            weight: Some(feature.weight()),
            priority: feature.priority(),
            text: feature.text().unwrap_or_default().into(),
            properties: feature.properties().iter().map(|(name, value)| (name.to_string(), value.into())).collect(),
            more_anchors: points(feature.more_anchors()),
            positions: feature.positions().map(Into::into),
            marker: feature.marker().map(Into::into),
            pin: feature.pin().map(Into::into),
            lowest_zoom: feature.lowest_zoom(),
            font_size: feature.font_size(),
            time_to_live: feature.time_to_live().map(duration),
            style: feature.style().map(ToString::to_string).unwrap_or_default(),
            short_texts: feature
                .short_texts()
                .iter()
                .filter(|short| short.sizing != Sizing::Wrapped)
                .map(Into::into)
                .collect(),
            must_show: feature.must_show(),
            color: feature.color().unwrap_or_default().into(),
            geometry: feature.geometry().map(Into::into),
            ranked_anchors: feature.has_ranked_anchors(),
            count: feature.count(),
            handle: 0,
            appearance: feature.resolved_style().and_then(|_| appearance(&feature.drawn_appearance())),
        }
    }
}

pub(super) fn obstacle(id: &str, obstacle: &Obstacle) -> pb::Obstacle {
    use pb::obstacle::{Line, Polygon, Ring, Shape};
    let shape = match obstacle {
        Obstacle::Rect(rect) => Shape::Rect((*rect).into()),
        Obstacle::Line { points: path, width } => Shape::Line(Line { points: points(path), width: *width }),
        Obstacle::Polygon(rings) => {
            Shape::Polygon(Polygon { rings: rings.iter().map(|ring| Ring { points: points(ring) }).collect() })
        }
    };
    pb::Obstacle { id: id.into(), shape: Some(shape) }
}

impl From<&Settings> for pb::Settings {
    fn from(settings: &Settings) -> Self {
        let space = match settings.space {
            Space::Plane => pb::settings::Space::Plane(()),
            Space::Zooms { min, max } => pb::settings::Space::Zooms(pb::ZoomRange { min: min.into(), max: max.into() }),
            Space::Camera(camera) => pb::settings::Space::Camera(camera.into()),
            Space::Screen(camera) => pb::settings::Space::Screen(camera.into()),
        };
        Self {
            space: Some(space),
            positions: Some((&settings.positions).into()),
            preferred: Some(pb::settings::Preferred {
                offsets: settings.preferred.iter().map(|&one| one.into()).collect(),
            }),
            stability: Some(settings.stability),
            effort: settings.effort as i32 + 1,
            seed: settings.seed,
            gap: settings.gap,
            padding: settings.padding,
            frame: settings.frame.map(Into::into),
            marker: settings.marker.map(Into::into),
            repeat_distance: settings.repeat_distance,
            font_size: Some(settings.font_size),
            max_text_width: settings.max_text_width,
            time_to_live: settings.time_to_live.map(duration),
            clearance: (settings.clearance > 0.0).then_some(settings.clearance),
            spacing: (settings.spacing > 0.0).then_some(settings.spacing),
            precedence: settings.precedence,
            continuous: settings.continuous.then_some(true),
            gap_from_marker: settings.gap_from_marker.then_some(true),
            size_by_weight: settings.size_by_weight.map(|SizeByWeight { largest, light, heavy }| pb::SizeByWeight {
                largest,
                light,
                heavy,
            }),
            preset: pb::Preset::Unspecified.into(),
            hysteresis: settings.hysteresis,
            sources: settings.sources.iter().map(ToString::to_string).collect(),
            panels: settings.panels.iter().map(|&panel| panel.into()).collect(),
            max_labels: settings.max_labels,
            rest: settings.rest.map(duration),
            styles: settings.styles.iter().map(|(name, style)| (name.to_string(), style.as_ref().into())).collect(),
            leader: settings.leader,
            wrap_share: settings.wrap_share,
            no_kerning: settings.no_kerning,
            source_only: settings.source_only,
            along_lines: settings.along_lines,
            inside_areas: settings.inside_areas,
            views: settings.views.iter().map(|(name, view)| (name.to_string(), view.as_ref().into())).collect(),
            nearness: settings.nearness,
            piles: settings.piles.as_ref().map(Into::into),
            clear_symbols: settings.clear_symbols,
        }
    }
}

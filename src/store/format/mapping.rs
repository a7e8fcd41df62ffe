//! Between the model and `stored.proto`. Values are checked later, once a whole log has been read.
//!
//! A name or a number of a kind that this release does not know counts as an unknown field.

use std::time::Duration;

use super::{
    damaged,
    stored::{self, obstacle::Shape, property, refusal, removal::Reason, settings},
    styling,
};
use crate::geometry::{Point, Rect, Size};
use crate::model::{
    Attachment, Callout, Camera, Departure, Feature, Geometry, Id, Invalid, Label, Marker, Obstacle, Offset, Pin,
    Positions, Record, Refusal, Segment, Settings, SizeByWeight, Space, Style, Tally, Totals, Typeset, Value,
};
use crate::store::StoreError;

impl From<&Record> for stored::Record {
    fn from(record: &Record) -> Self {
        let feature = record.feature();
        let size = feature.size().unwrap_or_default();
        let details = details(feature);
        Self {
            slot: None,
            is_reported: false,
            id: feature.owner_id().into(),
            x: feature.point().x,
            y: feature.point().y,
            width: size.width,
            height: size.height,
            weight: feature.weight(),
            priority: feature.priority(),
            text: feature.text().unwrap_or_default().into(),
            is_measured: feature.is_measured(),
            label: record.label().map(Into::into),
            expires: (record.expires != u64::MAX).then_some(record.expires),
            details: (details != stored::Details::default()).then(|| Box::new(details)),
        }
    }
}

fn details(feature: &Feature) -> stored::Details {
    let property = |(key, value): &(Id, Value)| stored::Property { key: key.as_str().into(), value: value.into() };
    stored::Details {
        more_anchors: coordinates(feature.more_anchors()),
        positions: feature.positions().map(Into::into),
        properties: feature.properties().iter().map(property).collect(),
        marker: feature.marker().map(Into::into),
        pin: feature.pin().map(|pin| stored::Pin {
            offset: Some(pin.offset.into()),
            anchor: pin.anchor,
            order: pin.order,
        }),
        lowest_zoom: feature.lowest_zoom(),
        font_size: feature.font_size(),
        time_to_live: feature.time_to_live().map(Into::into),
        wrapped_text: feature.typeset().and_then(|typeset| typeset.wrapped).map(|text| (*text).into()),
        is_estimated: feature.is_estimated(),
        style: feature.style().map(ToString::to_string).unwrap_or_default(),
        short_texts: feature.short_texts().iter().map(Into::into).collect(),
        must_show: feature.must_show(),
        font: feature.font().map(Into::into),
        color: feature.color().map(Into::into),
        appearance: feature.resolved_style().and_then(|_| styling::stored_appearance(&feature.drawn_appearance())),
        geometry: feature.geometry().map(|geometry| stored::Geometry {
            parts: geometry
                .parts()
                .iter()
                .map(|part| stored::Path { coordinates: coordinates(part), width: 0.0 })
                .collect(),
            is_area: geometry.is_area(),
        }),
        repeat: feature.repeat(),
        stretch: feature.stretch(),
        has_ranked_anchors: feature.has_ranked_anchors(),
        count: feature.count(),
        path: coordinates(feature.path()),
    }
}

impl TryFrom<stored::Record> for Record {
    type Error = StoreError;

    fn try_from(stored: stored::Record) -> Result<Self, StoreError> {
        let mut feature = Feature::new(stored.id, stored.x, stored.y)
            .with_weight(stored.weight)
            .with_priority(stored.priority)
            .with_text(&stored.text);
        let mut typeset = Typeset { wrapped: None, estimated: false };
        if let Some(details) = stored.details {
            let pin = details.pin.map(|pin| Pin { order: pin.order, ..Pin::new(pin.offset.into(), pin.anchor) });
            let properties = details.properties.into_iter().map(|one| (one.key.into(), one.value.into()));
            let (font, color) = (details.font.map(Into::into), details.color.map(Into::into));
            let style = Style { font, color, appearance: styling::appearance(details.appearance), ..Style::default() };
            let geometry = details.geometry.map(|stored::Geometry { parts, is_area }| {
                let parts = parts.iter().map(|part| points(&part.coordinates)).collect();
                if is_area { Geometry::Area(parts) } else { Geometry::Lines(parts) }
            });
            if let Some(number) = details.repeat {
                feature = feature.into_repeat(number, points(&details.path).into()).with_stretch(details.stretch);
            }

            feature = feature
                .with_more_anchors(points(&details.more_anchors))
                .with_positions(details.positions.map(Positions::try_from).transpose()?)
                .with_properties(properties)
                .with_marker(details.marker.map(Marker::try_from).transpose()?)
                .with_style(&details.style)
                .with_resolved_style((style != Style::default()).then(|| style.into()))
                .with_geometry(geometry)
                .with_ranked_anchors(details.has_ranked_anchors)
                .with_count(details.count)
                .with_short_texts(details.short_texts.into_iter().map(Into::into))
                .with_must_show(details.must_show)
                .with_pin(pin)
                .with_lowest_zoom(details.lowest_zoom)
                .with_font_size(details.font_size)
                .with_time_to_live(details.time_to_live.map(Duration::from));
            typeset = Typeset { wrapped: details.wrapped_text.map(Into::into), estimated: details.is_estimated };
        }
        if stored.is_measured {
            feature = feature.with_typeset(Size { width: stored.width, height: stored.height }, typeset);
        } else if stored.width != 0.0 {
            feature = feature.with_size(stored.width, stored.height);
        }
        let label = stored.label.map(|label| Box::new(label.into()));
        Ok(Self { feature, label, expires: stored.expires.unwrap_or(u64::MAX) })
    }
}

impl From<&Label> for stored::Label {
    fn from(label: &Label) -> Self {
        Self {
            shape: Some(label.shape().into()),
            rect: (label.rect != label.shape()).then(|| label.rect.into()),
            offset_x: label.offset.x,
            offset_y: label.offset.y,
            anchor: label.anchor,
            min_zoom: label.min_zoom.into(),
            head_start: label.head_start.into(),
            text: label.text.into(),
            has_leader: label.has_leader,
            callout: label.callout().map(|Callout { pixel, direction }| stored::Callout {
                x: pixel.x,
                y: pixel.y,
                direction,
            }),
            clear_from: label.clear_from.into(),
        }
    }
}

impl From<stored::Label> for Label {
    fn from(stored: stored::Label) -> Self {
        let shape = stored.shape.unwrap_or_default();
        let attachment = match stored.callout {
            Some(stored::Callout { x, y, direction }) => {
                Attachment::Edge(Callout { pixel: Point::new(x, y), direction })
            }
            None => Attachment::Shape(shape.into()),
        };
        Self {
            attachment,
            rect: stored.rect.unwrap_or(shape).into(),
            offset: Offset::new(stored.offset_x, stored.offset_y),
            anchor: stored.anchor,
            min_zoom: zoom(stored.min_zoom),
            head_start: zoom(stored.head_start),
            text: stored.text.try_into().unwrap_or(u8::MAX),
            has_leader: stored.has_leader,
            clear_from: stored.clear_from.try_into().unwrap_or(Self::NEVER),
        }
    }
}

fn zoom(stored: u32) -> u8 {
    stored.try_into().unwrap_or(u8::MAX)
}

impl From<&Value> for Option<property::Value> {
    fn from(value: &Value) -> Self {
        Some(match value {
            Value::Null => return None,
            Value::Bool(value) => property::Value::Bool(*value),
            Value::Integer(value) => property::Value::Integer(*value),
            Value::Number(value) => property::Value::Number(*value),
            Value::Text(value) => property::Value::Text(value.as_str().into()),
            Value::Json(value) => property::Value::Json(value.as_str().into()),
        })
    }
}

impl From<Option<property::Value>> for Value {
    fn from(stored: Option<property::Value>) -> Self {
        match stored {
            None => Self::Null,
            Some(property::Value::Bool(value)) => Self::Bool(value),
            Some(property::Value::Integer(value)) => Self::Integer(value),
            Some(property::Value::Number(value)) => Self::Number(value),
            Some(property::Value::Text(value)) => Self::Text(value.into()),
            Some(property::Value::Json(value)) => Self::Json(value.into()),
        }
    }
}

impl From<&Settings> for stored::Settings {
    fn from(given: &Settings) -> Self {
        let space = match given.space {
            // No screen is ever stored.
            Space::Plane | Space::Screen(_) => None,
            Space::Zooms { min, max } => {
                Some(settings::Space::Zooms(stored::Zooms { min: min.into(), max: max.into() }))
            }
            Space::Camera(Camera { zoom, bearing }) => Some(settings::Space::Camera(stored::Camera { zoom, bearing })),
        };
        Self {
            space,
            positions: Some((&given.positions).into()),
            preferred: given.preferred.iter().map(|&offset| offset.into()).collect(),
            stability: given.stability,
            effort: given.effort.name().into(),
            seed: given.seed,
            gap: given.gap,
            padding: given.padding,
            frame: given.frame.map(Into::into),
            marker: given.marker.map(Into::into),
            repeat_distance: given.repeat_distance,
            font_size: given.font_size,
            max_text_width: given.max_text_width,
            time_to_live: given.time_to_live.map(Into::into),
            clearance: given.clearance,
            spacing: given.spacing,
            precedence: given.precedence,
            continuous: given.continuous,
            gap_from_marker: given.gap_from_marker,
            hysteresis: given.hysteresis,
            styles: given.styles.iter().map(|(name, style)| styling::stored_style(name, style)).collect(),
            leader: given.leader,
            wrap_share: given.wrap_share,
            no_kerning: given.no_kerning,
            source_only: given.source_only,
            along_lines: given.along_lines,
            inside_areas: given.inside_areas,
            clear_symbols: given.clear_symbols,
            size_by_weight: given.size_by_weight.map(|SizeByWeight { largest, light, heavy }| stored::SizeByWeight {
                largest,
                light,
                heavy,
            }),
        }
    }
}

impl TryFrom<stored::Settings> for Settings {
    type Error = StoreError;

    fn try_from(stored: stored::Settings) -> Result<Self, StoreError> {
        let space = match stored.space {
            None => Space::Plane,
            Some(settings::Space::Zooms(range)) => Space::Zooms { min: zoom(range.min), max: zoom(range.max) },
            Some(settings::Space::Camera(camera)) => Space::Camera(Camera::new(camera.zoom, camera.bearing)),
        };
        Ok(Self {
            space,
            positions: stored.positions.unwrap_or_default().try_into()?,
            preferred: stored.preferred.into_iter().map(|pair| Some(pair).into()).collect(),
            stability: stored.stability,
            effort: stored.effort.parse().map_err(|_| StoreError::UnknownField)?,
            seed: stored.seed,
            gap: stored.gap,
            padding: stored.padding,
            frame: stored.frame.map(Into::into),
            marker: stored.marker.map(Marker::try_from).transpose()?,
            repeat_distance: stored.repeat_distance,
            font_size: stored.font_size,
            max_text_width: stored.max_text_width,
            time_to_live: stored.time_to_live.map(Into::into),
            clearance: stored.clearance,
            spacing: stored.spacing,
            precedence: stored.precedence,
            continuous: stored.continuous,
            gap_from_marker: stored.gap_from_marker,
            size_by_weight: stored
                .size_by_weight
                .map(|sizes| SizeByWeight::new(sizes.largest, sizes.light, sizes.heavy)),
            hysteresis: stored.hysteresis,
            styles: stored.styles.into_iter().map(styling::style).collect::<Result<_, _>>()?,
            leader: stored.leader,
            wrap_share: stored.wrap_share,
            no_kerning: stored.no_kerning,
            source_only: stored.source_only,
            along_lines: stored.along_lines,
            inside_areas: stored.inside_areas,
            clear_symbols: stored.clear_symbols,
            ..Self::default()
        })
    }
}

impl From<&Positions> for stored::Positions {
    fn from(positions: &Positions) -> Self {
        let segment = |one: &Segment| stored::Segment { from: Some(one.from.into()), to: Some(one.to.into()) };
        match positions {
            Positions::Model(model) => Self { model: model.name().into(), segments: Vec::new() },
            Positions::Custom(segments) => {
                Self { model: String::new(), segments: segments.iter().map(segment).collect() }
            }
        }
    }
}

impl TryFrom<stored::Positions> for Positions {
    type Error = StoreError;

    fn try_from(stored: stored::Positions) -> Result<Self, StoreError> {
        if !stored.model.is_empty() {
            return stored.model.parse().map(Self::Model).map_err(|_| StoreError::UnknownField);
        }
        let segments = stored.segments.into_iter().map(|one| Segment::sliding(one.from.into(), one.to.into()));
        Ok(Self::Custom(segments.collect()))
    }
}

/// An obstacle, or its deletion, that neither takes effect nor is reported.
pub(super) fn obstacle(id: &str, obstacle: Option<&Obstacle>) -> stored::Obstacle {
    let path = |points: &[Point], width| stored::Path { coordinates: coordinates(points), width };
    let shape = obstacle.map(|obstacle| match obstacle {
        Obstacle::Rect(rect) => Shape::Rect((*rect).into()),
        Obstacle::Line { points, width } => Shape::Line(path(points, *width)),
        Obstacle::Polygon(rings) => {
            Shape::Polygon(stored::Polygon { rings: rings.iter().map(|ring| path(ring, 0.0)).collect() })
        }
    });
    stored::Obstacle { id: id.into(), takes_effect: false, is_reported: false, shape }
}

impl From<Shape> for Obstacle {
    fn from(shape: Shape) -> Self {
        match shape {
            Shape::Rect(rect) => Self::Rect(rect.into()),
            Shape::Line(path) => Self::Line { points: points(&path.coordinates), width: path.width },
            Shape::Polygon(polygon) => {
                Self::Polygon(polygon.rings.iter().map(|ring| points(&ring.coordinates)).collect())
            }
        }
    }
}

pub(super) fn removal(id: &str, departure: Departure) -> stored::Removal {
    let reason = match departure {
        Departure::Hidden => Reason::Hidden,
        Departure::Deleted => Reason::Deleted,
        Departure::Expired => Reason::Expired,
        Departure::LeftViewport => Reason::LeftViewport,
    };
    stored::Removal { id: id.into(), reason: reason.into() }
}

impl TryFrom<stored::Removal> for (Id, Departure) {
    type Error = StoreError;

    fn try_from(stored: stored::Removal) -> Result<Self, StoreError> {
        let departure = match Reason::try_from(stored.reason).map_err(|_| StoreError::UnknownField)? {
            Reason::Hidden => Departure::Hidden,
            Reason::Deleted => Departure::Deleted,
            Reason::Expired => Departure::Expired,
            Reason::LeftViewport => Departure::LeftViewport,
        };
        Ok((stored.id.into(), departure))
    }
}

impl From<&Refusal> for stored::Refusal {
    fn from(given: &Refusal) -> Self {
        use refusal::Kind;
        let kind = match given.clone() {
            Refusal::Invalid(Invalid { field, problem }) => Kind::Invalid(refusal::Invalid { field, problem }),
            Refusal::UnknownFeature { edit, id } => {
                Kind::UnknownFeature(refusal::UnknownFeature { edit: edit as u64, id: id.into() })
            }
            Refusal::PinConflict { pin, other } => Kind::PinConflict(refusal::PinConflict { pin: pin.into(), other }),
            Refusal::WrongRevision { expected, actual } => {
                Kind::WrongRevision(refusal::WrongRevision { expected, actual })
            }
            Refusal::Limit { limit, what, max } => Kind::Limit(refusal::Limit { limit, what, max: max as u64 }),
        };
        Self { kind: Some(kind) }
    }
}

impl TryFrom<stored::Refusal> for Refusal {
    type Error = StoreError;

    fn try_from(stored: stored::Refusal) -> Result<Self, StoreError> {
        use refusal::Kind;
        Ok(match stored.kind.ok_or_else(|| damaged("a refusal is empty"))? {
            Kind::Invalid(fault) => Invalid::new(fault.field, fault.problem).into(),
            Kind::UnknownFeature(fault) => Self::UnknownFeature { edit: fault.edit as usize, id: fault.id.into() },
            Kind::PinConflict(fault) => Self::PinConflict { pin: fault.pin.into(), other: fault.other },
            Kind::WrongRevision(fault) => Self::WrongRevision { expected: fault.expected, actual: fault.actual },
            Kind::Limit(fault) => Self::Limit { limit: fault.limit, what: fault.what, max: fault.max as usize },
        })
    }
}

impl From<Totals> for stored::Totals {
    fn from(Totals { all, shown, missing_sources, omitted_symbols, omitted_features }: Totals) -> Self {
        Self {
            features: all.count,
            weight: all.sum,
            weight_error: all.error,
            shown: shown.count,
            shown_weight: shown.sum,
            shown_weight_error: shown.error,
            missing_sources,
            omitted_symbols,
            omitted_features,
        }
    }
}

impl From<stored::Totals> for Totals {
    fn from(stored: stored::Totals) -> Self {
        Self {
            all: Tally { count: stored.features, sum: stored.weight, error: stored.weight_error },
            shown: Tally { count: stored.shown, sum: stored.shown_weight, error: stored.shown_weight_error },
            missing_sources: stored.missing_sources,
            omitted_symbols: stored.omitted_symbols,
            omitted_features: stored.omitted_features,
        }
    }
}

impl From<Rect> for stored::Rect {
    fn from(Rect { x0, y0, x1, y1 }: Rect) -> Self {
        Self { x0, y0, x1, y1 }
    }
}

impl From<stored::Rect> for Rect {
    fn from(stored::Rect { x0, y0, x1, y1 }: stored::Rect) -> Self {
        Self { x0, y0, x1, y1 }
    }
}

impl From<Offset> for stored::Pair {
    fn from(Offset { x, y }: Offset) -> Self {
        Self { x, y }
    }
}

impl From<Option<stored::Pair>> for Offset {
    fn from(pair: Option<stored::Pair>) -> Self {
        pair.map_or(Self::default(), |pair| Self::new(pair.x, pair.y))
    }
}

impl From<Duration> for stored::Duration {
    fn from(time: Duration) -> Self {
        Self { seconds: time.as_secs(), nanoseconds: time.subsec_nanos() }
    }
}

impl From<stored::Duration> for Duration {
    fn from(stored: stored::Duration) -> Self {
        Self::from_secs(stored.seconds).saturating_add(Self::from_nanos(stored.nanoseconds.into()))
    }
}

fn coordinates(points: &[Point]) -> Vec<f64> {
    points.iter().flat_map(|point| [point.x, point.y]).collect()
}

fn points(coordinates: &[f64]) -> Vec<Point> {
    coordinates.as_chunks().0.iter().map(|&[x, y]| Point::new(x, y)).collect()
}

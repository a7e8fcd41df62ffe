//! A feature as serde sees it. Programs may have stored this form, so it stays whatever the layout in memory is.

use std::{sync::Arc, time::Duration};

use serde::{Deserialize, Serialize};

use super::{Id, Pin, Properties, Typeset, repeat::Repeat};
use crate::geometry::{Point, Size};
use crate::model::{Geometry, Marker, Positions, ShortText, Style};

#[derive(Serialize, Deserialize)]
pub(super) struct Feature {
    id: Id,
    point: Point,
    size: Option<Size>,
    weight: f64,
    priority: i32,
    text: Option<String>,
    details: Option<Details>,
}

#[derive(Default, PartialEq, Serialize, Deserialize)]
struct Details {
    more_anchors: Vec<Point>,
    positions: Option<Positions>,
    properties: Option<Properties>,
    marker: Option<Marker>,
    pin: Option<Pin>,
    lowest_zoom: Option<f64>,
    font_size: Option<f64>,
    time_to_live: Option<Duration>,
    typeset: Option<Typeset>,
    #[serde(default)]
    style: Option<Id>,
    #[serde(default, rename = "look")]
    resolved_style: Option<Arc<Style>>,
    #[serde(default)]
    short_texts: Option<Arc<[ShortText]>>,
    #[serde(default)]
    must_show: bool,
    #[serde(default)]
    geometry: Option<Arc<Geometry>>,
    #[serde(default)]
    repeat: Option<Box<Repeat>>,
    #[serde(default)]
    has_ranked_anchors: bool,
    #[serde(default)]
    count: Option<u32>,
}

impl From<super::Feature> for Feature {
    fn from(feature: super::Feature) -> Self {
        let details = Details {
            more_anchors: feature.more_anchors().into(),
            positions: feature.positions().cloned(),
            properties: feature.details.as_ref().and_then(|details| details.properties.clone()),
            marker: feature.marker(),
            pin: feature.pin(),
            lowest_zoom: feature.lowest_zoom(),
            font_size: feature.font_size(),
            time_to_live: feature.time_to_live(),
            typeset: feature.typeset(),
            style: feature.style().cloned(),
            resolved_style: feature.shared_style().cloned(),
            short_texts: feature.details.as_ref().and_then(|details| details.short_texts.clone()),
            must_show: feature.must_show(),
            has_ranked_anchors: feature.has_ranked_anchors(),
            count: feature.count(),
            geometry: feature.details.as_ref().and_then(|details| details.geometry.clone()),
            repeat: feature.details.as_ref().and_then(|details| details.repeat.clone()),
        };
        Self {
            point: feature.point,
            size: feature.size(),
            weight: feature.weight,
            priority: feature.priority(),
            text: feature.text().map(Into::into),
            details: (details != Details::default()).then_some(details),
            id: feature.id,
        }
    }
}

impl From<Feature> for super::Feature {
    fn from(Feature { id, point, size, weight, priority, text, details }: Feature) -> Self {
        let details = details.unwrap_or_default();
        let feature = Self { size: size.into(), weight, ..Self::new(id, point.x, point.y) }
            .with_priority(priority)
            .with_text(text.as_deref().unwrap_or_default())
            .with_more_anchors(details.more_anchors)
            .with_positions(details.positions)
            .with_marker(details.marker)
            .with_pin(details.pin)
            .with_lowest_zoom(details.lowest_zoom)
            .with_font_size(details.font_size)
            .with_time_to_live(details.time_to_live)
            .with_style(details.style.as_deref().unwrap_or_default())
            .with_resolved_style(details.resolved_style)
            .with_must_show(details.must_show)
            .with_ranked_anchors(details.has_ranked_anchors)
            .with_count(details.count)
            .detail(|own| &mut own.properties, details.properties)
            .detail(|own| &mut own.geometry, details.geometry)
            .detail(|own| &mut own.repeat, details.repeat)
            .detail(|own| &mut own.short_texts, details.short_texts);
        match size.zip(details.typeset) {
            Some((size, typeset)) => feature.with_typeset(size, typeset),
            None => feature,
        }
    }
}

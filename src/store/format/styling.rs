//! Between the model and `stored.proto`: markers, short texts and styles.

use std::sync::Arc;

use super::stored;
use crate::geometry::{Point, Size};
use crate::model::{Appearance, Id, Ignores, Marker, Positions, Shape, ShortText, Sizing, Style};
use crate::store::StoreError;

impl From<Marker> for stored::Marker {
    fn from(Marker { size, with_label, height, offset, shape }: Marker) -> Self {
        let offset = (offset != Point::default()).then_some(stored::Pair { x: offset.x, y: offset.y });
        let shape = if shape == Shape::default() { String::new() } else { shape.name().into() };
        Self { size, with_label, height, offset, shape }
    }
}

impl TryFrom<stored::Marker> for Marker {
    type Error = StoreError;

    fn try_from(
        stored::Marker { size, with_label, height, offset, shape }: stored::Marker,
    ) -> Result<Self, StoreError> {
        let shape =
            if shape.is_empty() { Shape::default() } else { shape.parse().map_err(|_| StoreError::UnknownField)? };
        Ok(Self {
            size,
            with_label,
            height,
            offset: offset.map_or(Point::default(), |pair| Point::new(pair.x, pair.y)),
            shape,
        })
    }
}

impl From<&ShortText> for stored::ShortText {
    fn from(short: &ShortText) -> Self {
        Self {
            text: short.text.to_string(),
            share: short.share,
            size: short.size.map(|size| stored::Pair { x: size.width, y: size.height }),
            is_measured: short.sizing == Sizing::Measured,
            is_wrapped: short.sizing == Sizing::Wrapped,
        }
    }
}

impl From<stored::ShortText> for ShortText {
    fn from(stored: stored::ShortText) -> Self {
        let sizing = match (stored.is_wrapped, stored.is_measured) {
            (true, _) => Sizing::Wrapped,
            (false, true) => Sizing::Measured,
            (false, false) => Sizing::Given,
        };
        let size = stored.size.map(|pair| Size { width: pair.x, height: pair.y });
        Self { text: stored.text.into(), share: stored.share, size, sizing }
    }
}

/// Unset if it is plain, so that an earlier release can read the style.
pub(super) fn stored_appearance(appearance: &Appearance) -> Option<stored::Appearance> {
    let text = |text: &Option<Id>| text.as_deref().map(Into::into);
    (*appearance != Appearance::PLAIN).then(|| stored::Appearance {
        letter_spacing: appearance.letter_spacing,
        capitals: appearance.capitals,
        halo_color: text(&appearance.halo_color),
        halo_width: appearance.halo_width,
        box_color: text(&appearance.box_color),
        box_border: text(&appearance.box_border),
        line_offset: appearance.line_offset,
        icon: text(&appearance.icon),
    })
}

pub(super) fn appearance(stored: Option<stored::Appearance>) -> Appearance {
    let stored = stored.unwrap_or_default();
    Appearance {
        letter_spacing: stored.letter_spacing,
        capitals: stored.capitals,
        halo_color: stored.halo_color.map(Into::into),
        halo_width: stored.halo_width,
        box_color: stored.box_color.map(Into::into),
        box_border: stored.box_border.map(Into::into),
        line_offset: stored.line_offset,
        icon: stored.icon.map(Into::into),
    }
}

pub(super) fn stored_style(name: &str, style: &Style) -> stored::Style {
    let names = |names: &[Id]| names.iter().map(ToString::to_string).collect();
    stored::Style {
        name: name.into(),
        font: style.font.as_deref().map(Into::into),
        font_size: style.font_size,
        max_text_width: style.max_text_width,
        wrap_share: style.wrap_share,
        gap: style.gap,
        padding: style.padding,
        positions: style.positions.as_ref().map(Into::into),
        marker: style.marker.map(Into::into),
        priority: style.priority,
        color: style.color.as_deref().map(Into::into),
        leader: style.leader,
        must_show: style.must_show,
        placement: style.placement.map(|placement| placement.name().into()),
        repeat_distance: style.repeat_distance,
        highest_zoom: style.highest_zoom,
        callout: style.callout,
        appearance: stored_appearance(&style.appearance),
        ignored_labels: names(&style.ignores.labels),
        ignored_symbols: names(&style.ignores.symbols),
        ignored_obstacles: names(&style.ignores.obstacles),
    }
}

pub(super) fn style(stored: stored::Style) -> Result<(Id, Arc<Style>), StoreError> {
    let names = |names: Vec<String>| names.into_iter().map(Id::from).collect();
    let style = Style {
        font: stored.font.map(Into::into),
        font_size: stored.font_size,
        max_text_width: stored.max_text_width,
        wrap_share: stored.wrap_share,
        gap: stored.gap,
        padding: stored.padding,
        positions: stored.positions.map(Positions::try_from).transpose()?,
        marker: stored.marker.map(Marker::try_from).transpose()?,
        priority: stored.priority,
        color: stored.color.map(Into::into),
        leader: stored.leader,
        must_show: stored.must_show,
        placement: stored.placement.map(|name| name.parse()).transpose().map_err(|_| StoreError::UnknownField)?,
        repeat_distance: stored.repeat_distance,
        highest_zoom: stored.highest_zoom,
        callout: stored.callout,
        appearance: appearance(stored.appearance),
        ignores: Ignores {
            labels: names(stored.ignored_labels),
            symbols: names(stored.ignored_symbols),
            obstacles: names(stored.ignored_obstacles),
        },
    };
    Ok((stored.name.into(), Arc::new(style)))
}

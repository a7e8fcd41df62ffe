//! A label as serde sees it. Programs may have stored this form, so it stays whatever the layout in memory is.

use serde::{Deserialize, Serialize};

use super::{Attachment, Callout};
use crate::geometry::{Point, Rect};
use crate::model::Offset;

#[derive(Serialize, Deserialize)]
pub(super) struct Label {
    rect: Rect,
    offset: Offset,
    anchor: u32,
    min_zoom: u8,
    #[serde(default)]
    head_start: u8,
    #[serde(default)]
    text: u8,
    #[serde(default)]
    has_leader: bool,
    #[serde(default)]
    clear_from: u16,
    /// If this is set, `shape` has the callout's pixel and then its direction.
    #[serde(default)]
    is_at_edge: bool,
    shape: Rect,
}

impl From<super::Label> for Label {
    fn from(label: super::Label) -> Self {
        let super::Label { rect, offset, anchor, min_zoom, head_start, text, has_leader, clear_from, attachment } =
            label;
        let is_at_edge = matches!(attachment, Attachment::Edge(_));
        let shape = match attachment {
            Attachment::Shape(shape) => shape,
            Attachment::Edge(Callout { pixel, direction }) => Rect::new(pixel.x, pixel.y, direction, 0.0),
        };
        Self { rect, offset, anchor, min_zoom, head_start, text, has_leader, clear_from, is_at_edge, shape }
    }
}

impl From<Label> for super::Label {
    fn from(label: Label) -> Self {
        let Label { rect, offset, anchor, min_zoom, head_start, text, has_leader, clear_from, is_at_edge, shape } =
            label;
        let attachment = if is_at_edge {
            Attachment::Edge(Callout { pixel: Point::new(shape.x0, shape.y0), direction: shape.x1 })
        } else {
            Attachment::Shape(shape)
        };
        Self { rect, offset, anchor, min_zoom, head_start, text, has_leader, clear_from, attachment }
    }
}

//! How a feature lies in memory. What many have alike is shared, and what few have is kept apart.

use std::{sync::Arc, time::Duration};

use smol_str::SmolStr;

use super::{Id, Pin, Properties, Value, repeat::Repeat};
use crate::geometry::{Point, Size};
use crate::model::{Geometry, Marker, Positions, Shared, ShortText, Style};

/// Like `Option<Size>`, without its tag. The lowest of all widths stands for none.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct OptionalSize(Size);

impl From<Option<Size>> for OptionalSize {
    fn from(size: Option<Size>) -> Self {
        Self(match size {
            None => Size { width: f64::MIN, height: 0.0 },
            // It stays a size, and is refused like any other that is negative.
            Some(size) if size.width == f64::MIN => Size { width: f64::MIN.next_up(), ..size },
            Some(size) => size,
        })
    }
}

impl OptionalSize {
    pub fn get(self) -> Option<Size> {
        (self.0.width != f64::MIN).then_some(self.0)
    }
}

/// How a size was found from the text.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Measurement {
    Exact,
    /// No font has some character.
    Estimated,
}

/// What features of one kind have in common.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Class {
    pub priority: i32,
    pub measurement: Option<Measurement>,
    pub must_show: bool,
    pub has_ranked_anchors: bool,
    pub lowest_zoom: Option<f64>,
    pub font_size: Option<f64>,
    pub time_to_live: Option<Duration>,
    pub marker: Option<Marker>,
    pub positions: Option<Positions>,
    pub style: Option<Id>,
    /// The style of that name, as the session has it.
    pub resolved_style: Option<Arc<Style>>,
}

impl Class {
    /// Unset if all its fields are.
    pub fn shared(self) -> Option<Arc<Self>> {
        thread_local!(static CLASSES: Shared<Class> = const { Shared::new() });
        let numbers = [self.lowest_zoom, self.font_size, self.marker.map(|marker| marker.size)];
        let flags = [self.must_show, self.positions.is_some(), self.resolved_style.is_some()];
        let key = (
            self.priority,
            self.measurement,
            numbers.map(|number| number.map(f64::to_bits)),
            flags,
            self.style.clone(),
        );
        (self != Self::default()).then(|| CLASSES.with(|classes| classes.copy_of(key, self)))
    }

    /// About what it takes in a store.
    pub fn bytes(&self) -> usize {
        let segments = if let Some(Positions::Custom(segments)) = &self.positions { segments.len() } else { 0 };
        24 * segments + self.style.as_ref().map_or(0, |name| 24 + name.len())
    }
}

/// What is a feature's own, if it has any of it.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Details {
    pub more_anchors: Box<[Point]>,
    pub properties: Option<Properties>,
    pub short_texts: Option<Arc<[ShortText]>>,
    /// The text with the line breaks that wrapping added, if it added any.
    pub wrapped_text: Option<Arc<str>>,
    pub pin: Option<Box<Pin>>,
    pub geometry: Option<Arc<Geometry>>,
    pub repeat: Option<Box<Repeat>>,
    pub count: Option<u32>,
}

impl Details {
    /// About what they take in a store.
    pub fn bytes(&self) -> usize {
        let property = |(key, value): &(SmolStr, Value)| match value {
            Value::Text(text) | Value::Json(text) => 8 + key.len() + text.len(),
            _ => 12 + key.len(),
        };
        let properties: usize = self.properties.iter().flat_map(|properties| properties.iter()).map(property).sum();
        let short_texts: usize =
            self.short_texts.iter().flat_map(|texts| texts.iter()).map(|short| 32 + short.text.len()).sum();
        let vertices = self.more_anchors.len()
            + self.geometry.as_ref().map_or(0, |geometry| geometry.vertices())
            + self.repeat.as_ref().map_or(0, |repeat| repeat.path.len());
        short_texts + properties + vertices * size_of::<Point>() + self.wrapped_text.as_deref().map_or(0, str::len)
    }
}

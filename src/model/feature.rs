use std::{
    sync::{Arc, LazyLock},
    time::Duration,
};

use smol_str::SmolStr;

use super::{Invalid, MAX_ZOOM, Offset, Positions, Settings, Space, settings::check_time_to_live};
use crate::geometry::{Point, Size, mercator};

/// The name of a feature or an obstacle within its session.
pub type Id = SmolStr;

/// A client's own data on a feature, in the client's order.
pub type Properties = Arc<[(SmolStr, Value)]>;

/// The value of a property.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "daemon", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Value {
    /// No value.
    Null,
    /// True or false.
    Bool(bool),
    /// A whole number.
    Integer(i64),
    /// A finite number.
    Number(f64),
    /// Text.
    Text(SmolStr),
    /// Anything else, such as an array or an object, as JSON text.
    Json(SmolStr),
}

/// A square symbol centred on a point, which no other feature's label covers.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "daemon", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Marker {
    /// The length of a side. At 0 there is no marker.
    pub size: f64,
    /// Whether it is drawn only together with its label, and otherwise takes no room.
    pub with_label: bool,
}

impl Marker {
    /// A marker that is drawn whether or not its label is.
    pub const fn always(size: f64) -> Self {
        Self { size, with_label: false }
    }

    /// A marker that comes and goes with its label.
    pub const fn with_label(size: f64) -> Self {
        Self { size, with_label: true }
    }

    pub(super) fn check(&self) -> Result<(), Invalid> {
        Invalid::unless_length("marker.size", self.size)
    }
}

/// The place where a label is held: it is always shown there, and others make room.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "daemon", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Pin {
    /// Where the point sits on the label. It need not be one of the feature's positions.
    pub offset: Offset,
    /// Which of the feature's anchors takes the label.
    pub anchor: u32,
    /// Ranks pins by age, for when the camera brings two into conflict. Set by the engine.
    pub(crate) order: u64,
}

impl Pin {
    /// The pin at an offset from one of the feature's anchors; 0 is its point.
    pub const fn new(offset: Offset, anchor: u32) -> Self {
        Self { offset, anchor, order: 0 }
    }
}

/// How a text was set when its size was measured.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "daemon", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Typeset {
    /// The text with the line breaks that wrapping added, if it added any.
    pub wrapped: Option<Arc<str>>,
    /// Whether the width of some character is an estimate.
    pub estimated: bool,
}

/// What most features lack, kept apart so that they stay small.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "daemon", derive(serde::Serialize, serde::Deserialize))]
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
}

/// The many features whose only detail is that their text was measured all point to one copy.
static MEASURED: LazyLock<Arc<Details>> = LazyLock::new(|| {
    Arc::new(Details { typeset: Some(Typeset { wrapped: None, estimated: false }), ..Details::default() })
});

fn shared(details: Arc<Details>) -> Arc<Details> {
    if details == *MEASURED { MEASURED.clone() } else { details }
}

#[cfg(feature = "daemon")]
fn read_shared<'a, D: serde::Deserializer<'a>>(deserializer: D) -> Result<Option<Arc<Details>>, D::Error> {
    Ok(<Option<_> as serde::Deserialize>::deserialize(deserializer)?.map(shared))
}

/// A point that wants a label.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "daemon", derive(serde::Serialize, serde::Deserialize))]
pub struct Feature {
    id: Id,
    point: Point,
    size: Option<Size>,
    weight: f64,
    priority: i32,
    text: Option<Arc<str>>,
    #[cfg_attr(feature = "daemon", serde(deserialize_with = "read_shared"))]
    details: Option<Arc<Details>>,
}

impl Feature {
    /// A feature of weight 1 and priority 0. It gets a label once it has a size.
    pub fn new(id: impl Into<Id>, x: f64, y: f64) -> Self {
        Self { id: id.into(), point: Point::new(x, y), size: None, weight: 1.0, priority: 0, text: None, details: None }
    }

    pub(crate) fn with_id(self, id: Id) -> Self {
        Self { id, ..self }
    }

    /// Moves the feature's point, which is its first anchor.
    pub fn at(self, point: Point) -> Self {
        Self { point, ..self }
    }

    /// Sets the label's size.
    pub fn with_size(self, width: f64, height: f64) -> Self {
        Self { size: Some(Size { width, height }), ..self }.detail(|d| &mut d.typeset, None)
    }

    /// Sets what showing the label is worth.
    pub fn with_weight(self, weight: f64) -> Self {
        Self { weight, ..self }
    }

    /// Sets the tier. No weight in lower tiers makes up for a label of a higher one.
    pub fn with_priority(self, priority: i32) -> Self {
        Self { priority, ..self }
    }

    /// Sets the label's text. An empty text is none.
    pub fn with_text(self, text: &str) -> Self {
        Self { text: (!text.is_empty()).then(|| text.into()), ..self }
    }

    /// Sets further points that may take the label in place of the first.
    pub fn with_more_anchors(self, anchors: Vec<Point>) -> Self {
        self.detail(|d| &mut d.more_anchors, anchors)
    }

    /// Overrides the session's positions.
    pub fn with_positions(self, positions: impl Into<Option<Positions>>) -> Self {
        self.detail(|d| &mut d.positions, positions.into())
    }

    /// Sets the client's own data, which comes back with the label.
    pub fn with_properties(self, properties: impl IntoIterator<Item = (SmolStr, Value)>) -> Self {
        let properties: Vec<_> = properties.into_iter().collect();
        self.detail(|d| &mut d.properties, (!properties.is_empty()).then(|| properties.into()))
    }

    /// Overrides the session's marker.
    pub fn with_marker(self, marker: impl Into<Option<Marker>>) -> Self {
        self.detail(|d| &mut d.marker, marker.into())
    }

    /// Holds the label in one place.
    pub fn with_pin(self, pin: impl Into<Option<Pin>>) -> Self {
        self.detail(|d| &mut d.pin, pin.into())
    }

    /// Sets the zoom below which neither label nor marker is drawn.
    pub fn with_lowest_zoom(self, zoom: impl Into<Option<f64>>) -> Self {
        self.detail(|d| &mut d.lowest_zoom, zoom.into())
    }

    /// Overrides the session's font size.
    pub fn with_font_size(self, size: impl Into<Option<f64>>) -> Self {
        self.detail(|d| &mut d.font_size, size.into())
    }

    /// Overrides the session's time to live.
    pub fn with_time_to_live(self, time: impl Into<Option<Duration>>) -> Self {
        self.detail(|d| &mut d.time_to_live, time.into())
    }

    pub(crate) fn with_typeset(self, size: Size, typeset: Typeset) -> Self {
        if self.details.is_none() && Some(&typeset) == MEASURED.typeset.as_ref() {
            return Self { size: Some(size), details: Some(MEASURED.clone()), ..self };
        }
        Self { size: Some(size), ..self }.detail(|d| &mut d.typeset, Some(typeset))
    }

    /// The feature with another weight, and its measured text at the size that goes with that.
    pub(crate) fn reweighted(self, weight: f64, settings: &Settings) -> Self {
        let old_font_size = settings.font_size_of(&self);
        let mut feature = self.with_weight(weight);
        let factor = settings.font_size_of(&feature) / old_font_size;
        if let Some(Size { width, height }) = feature.size.filter(|_| feature.is_measured() && factor.is_finite()) {
            feature.size = Some(Size { width: width * factor, height: height * factor });
        }
        feature
    }

    /// Features that are alike must compare equal, so details that are all unset are dropped.
    fn detail<T: Default + PartialEq>(mut self, field: impl FnOnce(&mut Details) -> &mut T, value: T) -> Self {
        if self.details.is_some() || value != T::default() {
            *field(Arc::make_mut(self.details.get_or_insert_default())) = value;
            self.details = self.details.filter(|details| **details != Details::default()).map(shared);
        }
        self
    }

    /// The feature's name within its session.
    pub fn id(&self) -> &Id {
        &self.id
    }

    /// The first anchor.
    pub fn point(&self) -> Point {
        self.point
    }

    /// The anchors after the first.
    pub fn more_anchors(&self) -> &[Point] {
        self.details.as_ref().map_or(&[], |details| &details.more_anchors)
    }

    /// Every point that may take the label.
    pub fn anchors(&self) -> impl Iterator<Item = Point> {
        std::iter::once(self.point).chain(self.more_anchors().iter().copied())
    }

    /// The label's size, given or measured.
    pub fn size(&self) -> Option<Size> {
        self.size
    }

    /// What showing the label is worth.
    pub fn weight(&self) -> f64 {
        self.weight
    }

    /// The tier.
    pub fn priority(&self) -> i32 {
        self.priority
    }

    /// The text as it was given.
    pub fn text(&self) -> Option<&str> {
        self.text.as_deref()
    }

    /// The text as it is to be drawn, with the line breaks that wrapping added.
    pub fn wrapped_text(&self) -> Option<&str> {
        self.typeset().and_then(|typeset| typeset.wrapped.as_deref()).or(self.text())
    }

    /// Whether the size was measured from the text.
    pub fn is_measured(&self) -> bool {
        self.typeset().is_some()
    }

    /// Whether the size rests on an estimate, because no font has some character of the text.
    pub fn is_estimated(&self) -> bool {
        self.typeset().is_some_and(|typeset| typeset.estimated)
    }

    /// The feature's own positions.
    pub fn positions(&self) -> Option<&Positions> {
        self.details.as_ref()?.positions.as_ref()
    }

    /// The client's own data.
    pub fn properties(&self) -> &[(SmolStr, Value)] {
        self.details.as_ref().and_then(|details| details.properties.as_deref()).unwrap_or_default()
    }

    /// The feature's own marker.
    pub fn marker(&self) -> Option<Marker> {
        self.details.as_ref()?.marker
    }

    /// The place where the label is held.
    pub fn pin(&self) -> Option<Pin> {
        self.details.as_ref()?.pin
    }

    /// The zoom below which the feature is not drawn.
    pub fn lowest_zoom(&self) -> Option<f64> {
        self.details.as_ref()?.lowest_zoom
    }

    /// The feature's own font size.
    pub fn font_size(&self) -> Option<f64> {
        self.details.as_ref()?.font_size
    }

    /// The feature's own time to live.
    pub fn time_to_live(&self) -> Option<Duration> {
        self.details.as_ref()?.time_to_live
    }

    /// About what it takes in a store.
    pub(crate) fn bytes(&self) -> usize {
        60 + self.id.len()
            + self.text().map_or(0, str::len)
            + self.details.as_ref().map_or(0, |details| details.bytes())
    }

    pub(crate) fn typeset(&self) -> Option<&Typeset> {
        self.details.as_ref()?.typeset.as_ref()
    }

    /// Finds the first field that a session with these settings cannot use.
    pub fn check(&self, settings: &Settings) -> Result<(), Invalid> {
        check_id(&self.id)?;
        settings.space.check_point(self.point).map_err(|fault| fault.within("point"))?;
        for (i, &anchor) in self.more_anchors().iter().enumerate() {
            settings.space.check_point(anchor).map_err(|fault| fault.within(format_args!("more_anchors[{i}]")))?;
        }
        Invalid::unless_in("weight", self.weight, 0.0, f64::MAX)?;
        self.details.as_ref().map_or(Ok(()), |details| details.check(self.size.is_some()))?;
        self.size.map_or(Ok(()), |size| self.check_size(size, settings))
    }

    fn check_size(&self, size: Size, settings: &Settings) -> Result<(), Invalid> {
        /// At this ratio of size to coordinate, a millionth of the size is still some 16 ulps.
        const FINEST: f64 = 1.0 / (1 << 28) as f64;
        let space = settings.space;
        let coordinate = match space {
            Space::Screen(camera) => camera.size.width.max(camera.size.height),
            Space::Zooms { .. } | Space::Camera(_) => mercator::world_size(space.zoom(*space.levels().end())),
            Space::Plane => self.anchors().map(|point| point.x.abs().max(point.y.abs())).fold(0.0, f64::max),
        };
        let coordinate = coordinate + settings.gap + settings.padding;
        for (field, length) in [("size.width", size.width), ("size.height", size.height)] {
            Invalid::unless_positive(field, length)?;
            if length < coordinate * FINEST {
                let least = coordinate * FINEST;
                let problem = format!("is too small for the precision of its coordinates: {length:e} < {least:.1e}");
                return Err(Invalid::new(field, problem));
            }
        }
        Ok(())
    }
}

impl Details {
    fn bytes(&self) -> usize {
        let property = |(key, value): &(SmolStr, Value)| match value {
            Value::Text(text) | Value::Json(text) => 8 + key.len() + text.len(),
            _ => 12 + key.len(),
        };
        let properties: usize = self.properties.iter().flat_map(|properties| properties.iter()).map(property).sum();
        let segments = if let Some(Positions::Custom(segments)) = &self.positions { segments.len() } else { 0 };
        let wrapped = self.typeset.as_ref().and_then(|typeset| typeset.wrapped.as_deref()).map_or(0, str::len);
        properties + 24 * segments + size_of_val(self.more_anchors.as_slice()) + wrapped
    }

    fn check(&self, sized: bool) -> Result<(), Invalid> {
        self.positions.iter().try_for_each(Positions::check)?;
        self.marker.iter().try_for_each(Marker::check)?;
        self.lowest_zoom.iter().try_for_each(|&zoom| Invalid::unless_in("lowest_zoom", zoom, 0.0, MAX_ZOOM.into()))?;
        self.font_size.iter().try_for_each(|&size| Invalid::unless_positive("font_size", size))?;
        check_time_to_live(self.time_to_live)?;
        for (key, value) in self.properties.iter().flat_map(|properties| properties.iter()) {
            let problem = match value {
                Value::Number(number) if !number.is_finite() => "must be a finite number",
                // Only the daemon writes it out again.
                #[cfg(feature = "daemon")]
                Value::Json(json) if serde_json::from_str::<serde::de::IgnoredAny>(json).is_err() => "must be JSON",
                _ => continue,
            };
            return Err(Invalid::new(format!("properties[{key:?}]"), problem));
        }
        let Some(pin) = self.pin else { return Ok(()) };
        if !sized {
            return Err(Invalid::new("pin", "needs a label to hold, but the feature has neither size nor text"));
        }
        pin.offset.check().map_err(|fault| fault.within("pin.offset"))?;
        Invalid::unless_in("pin.anchor_index", pin.anchor.into(), 0.0, self.more_anchors.len() as f64)
    }
}

/// Whether an id on a screen is that of a source's feature.
pub(crate) fn is_borrowed(id: &str) -> bool {
    id.contains('/')
}

pub(crate) fn check_id(id: &str) -> Result<(), Invalid> {
    if id.is_empty() { Err(Invalid::new("id", "must not be empty")) } else { Ok(()) }
}

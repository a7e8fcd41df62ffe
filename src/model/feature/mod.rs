mod check;
mod parts;
mod repeat;
#[cfg(feature = "daemon")]
mod serial;

use std::{sync::Arc, time::Duration};

use parts::{Class, Details, Measurement, OptionalSize};
pub(crate) use repeat::{SEPARATOR, feature_id, repeat_id};
use smol_str::{SmolStr, format_smolstr};

use super::{Appearance, Geometry, Invalid, Marker, Offset, Positions, Settings, ShortText, Sizing, Space, Style};
use crate::geometry::{Point, Size};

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

impl Value {
    /// As a label would say it. Unset if that is nothing.
    pub(crate) fn as_text(&self) -> Option<SmolStr> {
        match self {
            Self::Null | Self::Json(_) => None,
            Self::Bool(value) => Some(format_smolstr!("{value}")),
            Self::Integer(number) => Some(format_smolstr!("{number}")),
            Self::Number(number) => Some(format_smolstr!("{number}")),
            Self::Text(text) => (!text.trim().is_empty()).then(|| text.clone()),
        }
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

/// A point, a line or an area that wants a label.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "daemon", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "daemon", serde(from = "serial::Feature", into = "serial::Feature"))]
pub struct Feature {
    id: Id,
    point: Point,
    size: OptionalSize,
    weight: f64,
    text: Option<SmolStr>,
    /// Each is unset if all its fields are, so that features which are alike compare equal.
    class: Option<Arc<Class>>,
    details: Option<Arc<Details>>,
}

impl Feature {
    /// A feature of weight 1 and priority 0. It gets a label once it has a size.
    pub fn new(id: impl Into<Id>, x: f64, y: f64) -> Self {
        Self {
            id: id.into(),
            point: Point::new(x, y),
            size: None.into(),
            weight: 1.0,
            text: None,
            class: None,
            details: None,
        }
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
        let feature = Self { size: Some(Size { width, height }).into(), ..self };
        if feature.is_measured() {
            feature.in_class(|c| &mut c.measurement, None).detail(|d| &mut d.wrapped_text, None)
        } else {
            feature
        }
    }

    /// Sets what showing the label is worth.
    pub fn with_weight(self, weight: f64) -> Self {
        Self { weight, ..self }
    }

    /// Sets the tier. No weight in lower tiers makes up for a label of a higher one.
    pub fn with_priority(self, priority: i32) -> Self {
        self.in_class(|c| &mut c.priority, priority)
    }

    /// Sets the label's text. An empty text is none.
    pub fn with_text(self, text: &str) -> Self {
        Self { text: (!text.is_empty()).then(|| text.into()), ..self }
    }

    /// Sets further points that may take the label in place of the first.
    pub fn with_more_anchors(self, anchors: Vec<Point>) -> Self {
        self.detail(|d| &mut d.more_anchors, anchors.into())
    }

    /// Sets the line or the area that it stands for. That counts where the session or the style [asks for it](Settings::placement_of).
    pub fn with_geometry(self, geometry: impl Into<Option<Geometry>>) -> Self {
        self.detail(|d| &mut d.geometry, geometry.into().map(Arc::new))
    }

    /// Moves its point, and with that its line or its area.
    pub(crate) fn moved_to(self, point: Point, space: &Space) -> Self {
        let geometry = self.geometry().map(|geometry| geometry.shifted(point.minus(self.point), space));
        self.at(point).with_geometry(geometry)
    }

    /// Overrides the session's positions.
    pub fn with_positions(self, positions: impl Into<Option<Positions>>) -> Self {
        self.in_class(|c| &mut c.positions, positions.into())
    }

    /// Sets the client's own data, which comes back with the label.
    pub fn with_properties(self, properties: impl IntoIterator<Item = (SmolStr, Value)>) -> Self {
        let properties: Vec<_> = properties.into_iter().collect();
        self.detail(|d| &mut d.properties, (!properties.is_empty()).then(|| properties.into()))
    }

    /// Overrides the session's marker.
    pub fn with_marker(self, marker: impl Into<Option<Marker>>) -> Self {
        self.in_class(|c| &mut c.marker, marker.into())
    }

    /// Holds the label in one place.
    pub fn with_pin(self, pin: impl Into<Option<Pin>>) -> Self {
        self.detail(|d| &mut d.pin, pin.into().map(Box::new))
    }

    /// Sets the zoom below which neither label nor marker is drawn.
    pub fn with_lowest_zoom(self, zoom: impl Into<Option<f64>>) -> Self {
        self.in_class(|c| &mut c.lowest_zoom, zoom.into())
    }

    /// Overrides the session's font size.
    pub fn with_font_size(self, size: impl Into<Option<f64>>) -> Self {
        self.in_class(|c| &mut c.font_size, size.into())
    }

    /// Overrides the session's time to live.
    pub fn with_time_to_live(self, time: impl Into<Option<Duration>>) -> Self {
        self.in_class(|c| &mut c.time_to_live, time.into())
    }

    /// Chooses one of the session's styles. An empty name is none, and so is one that the session lacks, for now.
    pub fn with_style(self, name: &str) -> Self {
        self.in_class(|c| &mut c.style, (!name.is_empty()).then(|| name.into())).with_resolved_style(None)
    }

    /// Sets what the label may say where its whole text has no room.
    pub fn with_short_texts(self, texts: impl IntoIterator<Item = ShortText>) -> Self {
        let texts: Vec<_> = texts.into_iter().collect();
        self.detail(|d| &mut d.short_texts, (!texts.is_empty()).then(|| texts.into()))
    }

    /// Has it labelled even where nothing is free.
    pub fn with_must_show(self, must_show: bool) -> Self {
        self.in_class(|c| &mut c.must_show, must_show)
    }

    pub(crate) fn with_resolved_style(self, style: Option<Arc<Style>>) -> Self {
        self.in_class(|c| &mut c.resolved_style, style)
    }

    /// Whether it has the style that these settings have of its name.
    pub(crate) fn has_current_style(&self, settings: &Settings) -> bool {
        self.style().is_none_or(|name| self.resolved_style() == settings.styles.get(name).map(|style| &**style))
    }

    pub(crate) fn styled(self, settings: &Settings) -> Self {
        if self.has_current_style(settings) {
            return self;
        }
        let style = self.style().and_then(|name| settings.styles.get(name)).cloned();
        self.with_resolved_style(style)
    }

    pub(crate) fn with_typeset(self, size: Size, Typeset { wrapped, estimated }: Typeset) -> Self {
        let sizing = if estimated { Measurement::Estimated } else { Measurement::Exact };
        Self { size: Some(size).into(), ..self }
            .in_class(|c| &mut c.measurement, Some(sizing))
            .detail(|d| &mut d.wrapped_text, wrapped)
    }

    /// The feature with another weight, and its measured text at the size that goes with that.
    pub(crate) fn reweighted(self, weight: f64, settings: &Settings) -> Self {
        let old_font_size = settings.font_size_of(&self);
        let feature = self.with_weight(weight);
        let factor = settings.font_size_of(&feature) / old_font_size;
        if feature.is_measured() && factor.is_finite() {
            feature.resized(factor, |sizing| sizing != Sizing::Given)
        } else {
            feature
        }
    }

    /// Changes the size, and not whether it counts as measured.
    pub(super) fn with_any_size(self, size: Option<Size>) -> Self {
        Self { size: size.into(), ..self }
    }

    pub(super) fn unsized_again(self) -> Self {
        self.with_size(0.0, 0.0).with_any_size(None)
    }

    /// Has the label prefer its earlier anchors, and go back to one as soon as that has room.
    pub fn with_ranked_anchors(self, are_ranked: bool) -> Self {
        self.in_class(|c| &mut c.has_ranked_anchors, are_ranked)
    }

    /// Sets the property `heading`, by which an arrow turns.
    pub(crate) fn with_heading(self, degrees: f64) -> Self {
        let mut properties = self.properties().to_vec();
        match properties.iter_mut().find(|(name, _)| name.eq_ignore_ascii_case("heading")) {
            Some((_, value)) => *value = Value::Number(degrees),
            None => properties.push(("heading".into(), Value::Number(degrees))),
        }
        self.with_properties(properties)
    }

    pub(crate) fn with_count(self, count: Option<u32>) -> Self {
        self.detail(|d| &mut d.count, count)
    }

    fn in_class<T: PartialEq>(mut self, field: impl Fn(&mut Class) -> &mut T, value: T) -> Self {
        let mut class = self.class.as_deref().cloned().unwrap_or_default();
        if *field(&mut class) != value {
            *field(&mut class) = value;
            self.class = class.shared();
        }
        self
    }

    fn detail<T: Default + PartialEq>(mut self, field: impl FnOnce(&mut Details) -> &mut T, value: T) -> Self {
        if self.details.is_some() || value != T::default() {
            *field(Arc::make_mut(self.details.get_or_insert_default())) = value;
            self.details.take_if(|details| **details == Details::default());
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

    /// The line or the area that it stands for.
    pub fn geometry(&self) -> Option<&Geometry> {
        self.details.as_ref()?.geometry.as_deref()
    }

    /// The label's size, given or measured.
    pub fn size(&self) -> Option<Size> {
        self.size.get()
    }

    /// What showing the label is worth.
    pub fn weight(&self) -> f64 {
        self.weight
    }

    /// The tier.
    pub fn priority(&self) -> i32 {
        self.class.as_ref().map_or(0, |class| class.priority)
    }

    /// The text as it was given.
    pub fn text(&self) -> Option<&str> {
        self.text.as_deref()
    }

    /// The text as it is to be drawn, with the line breaks that wrapping added.
    pub fn wrapped_text(&self) -> Option<&str> {
        self.details.as_ref().and_then(|details| details.wrapped_text.as_deref()).or(self.text())
    }

    /// Whether the size was measured from the text.
    pub fn is_measured(&self) -> bool {
        self.class.as_ref().is_some_and(|class| class.measurement.is_some())
    }

    /// Whether the size rests on an estimate, because no font has some character of the text.
    pub fn is_estimated(&self) -> bool {
        self.class.as_ref().is_some_and(|class| class.measurement == Some(Measurement::Estimated))
    }

    /// The feature's own positions.
    pub fn positions(&self) -> Option<&Positions> {
        self.class.as_ref()?.positions.as_ref()
    }

    /// The client's own data.
    pub fn properties(&self) -> &[(SmolStr, Value)] {
        self.details.as_ref().and_then(|details| details.properties.as_deref()).unwrap_or_default()
    }

    /// One of its properties.
    pub fn property(&self, name: &str) -> Option<&Value> {
        self.properties().iter().find(|(other, _)| other == name).map(|(_, value)| value)
    }

    /// Whether its label prefers its earlier anchors.
    pub fn has_ranked_anchors(&self) -> bool {
        self.class.as_ref().is_some_and(|class| class.has_ranked_anchors)
    }

    /// If a screen has made it a pile, how many features it stands for.
    pub fn count(&self) -> Option<u32> {
        self.details.as_ref()?.count
    }

    /// Whether its style has it stand at the edge of a screen while its point is out of sight.
    pub(crate) fn is_callout(&self) -> bool {
        self.resolved_style().is_some_and(|style| style.callout)
    }

    /// Whether it is drawn at a zoom that is no part of a range.
    pub(crate) fn is_drawn_at(&self, zoom: f64) -> bool {
        let highest = self.resolved_style().and_then(|style| style.highest_zoom).filter(|_| zoom.is_finite());
        self.lowest_zoom().is_none_or(|lowest| lowest <= zoom) && highest.is_none_or(|highest| zoom < highest)
    }

    /// The feature's own marker.
    pub fn marker(&self) -> Option<Marker> {
        self.class.as_ref()?.marker
    }

    /// The place where the label is held.
    pub fn pin(&self) -> Option<Pin> {
        self.details.as_ref()?.pin.as_deref().copied()
    }

    /// The zoom below which the feature is not drawn.
    pub fn lowest_zoom(&self) -> Option<f64> {
        self.class.as_ref()?.lowest_zoom
    }

    /// The feature's own font size.
    pub fn font_size(&self) -> Option<f64> {
        self.class.as_ref()?.font_size
    }

    /// The feature's own time to live.
    pub fn time_to_live(&self) -> Option<Duration> {
        self.class.as_ref()?.time_to_live
    }

    /// The name of its style.
    pub fn style(&self) -> Option<&Id> {
        self.class.as_ref()?.style.as_ref()
    }

    /// What the label may say where its whole text has no room.
    pub fn short_texts(&self) -> &[ShortText] {
        self.details.as_ref().and_then(|details| details.short_texts.as_deref()).unwrap_or_default()
    }

    /// Whether the feature itself asks to be labelled even where nothing is free.
    pub fn must_show(&self) -> bool {
        self.class.as_ref().is_some_and(|class| class.must_show)
    }

    /// The colour of its style.
    pub fn color(&self) -> Option<&str> {
        self.resolved_style()?.color.as_deref()
    }

    /// The face that its style measures texts in.
    pub fn font(&self) -> Option<&str> {
        self.resolved_style()?.font.as_deref()
    }

    /// How else its style has it drawn.
    pub fn appearance(&self) -> &Appearance {
        static PLAIN: Appearance = Appearance::PLAIN;
        self.resolved_style().map_or(&PLAIN, |style| &style.appearance)
    }

    /// The same with nothing left for a renderer to work out: the spacing is that of this text, and a box has both its colours.
    pub(crate) fn drawn_appearance(&self) -> Appearance {
        let mut drawn = self.appearance().clone();
        drawn.letter_spacing = drawn.spacing_of(self.text().unwrap_or_default());
        if self.resolved_style().is_some_and(Style::has_box) {
            let border =
                drawn.box_border.as_deref().or(drawn.box_color.as_deref()).or(self.color()).unwrap_or("#434a54");
            drawn.box_border = Some(border.into());
            drawn.box_color.get_or_insert("#fff".into());
        }
        drawn
    }

    pub(crate) fn resolved_style(&self) -> Option<&Style> {
        self.class.as_ref()?.resolved_style.as_deref()
    }

    pub(crate) fn shared_style(&self) -> Option<&Arc<Style>> {
        self.class.as_ref()?.resolved_style.as_ref()
    }

    /// Whether it or its style says that it must show.
    pub(crate) fn is_must_show(&self) -> bool {
        self.must_show() || self.resolved_style().is_some_and(|style| style.must_show || style.callout)
    }

    /// Its priority, or else its style's.
    pub(crate) fn tier(&self) -> i32 {
        self.resolved_style().filter(|_| self.priority() == 0).map_or(self.priority(), |style| style.priority)
    }

    /// About what it takes in a store.
    pub(crate) fn bytes(&self) -> usize {
        60 + self.id.len()
            + self.text().map_or(0, str::len)
            + self.class.as_ref().map_or(0, |class| class.bytes())
            + self.details.as_ref().map_or(0, |details| details.bytes())
    }

    pub(crate) fn typeset(&self) -> Option<Typeset> {
        let wrapped = self.details.as_ref().and_then(|details| details.wrapped_text.clone());
        self.is_measured().then(|| Typeset { wrapped, estimated: self.is_estimated() })
    }
}

pub(crate) fn check_id(id: &str) -> Result<(), Invalid> {
    if id.is_empty() { Err(Invalid::new("id", "must not be empty")) } else { Ok(()) }
}

#[cfg(feature = "daemon")]
mod serial;

use std::borrow::Cow;

use super::{Feature, Offset, Space};
use crate::geometry::{Point, Rect};

/// Where a feature's label stands.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "daemon", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "daemon", serde(from = "serial::Label", into = "serial::Label"))]
#[non_exhaustive]
pub struct Label {
    /// In the plane, the exact rectangle. On a geographic map, the box in pixels from the anchor, y up.
    pub rect: Rect,
    /// Where the anchor sits on the label.
    pub offset: Offset,
    /// Which of the feature's anchors took the label; 0 is its point.
    pub anchor: u32,
    /// In a zoom range, the first whole zoom at which the label is shown; otherwise 0.
    pub min_zoom: u8,
    /// How many hundredths of a zoom before that it appears.
    pub(crate) head_start: u8,
    /// Which text it has: 0 for the whole one, 1 for the first of the feature's short texts.
    pub text: u8,
    /// Whether it stands away from its anchor, on a leader line.
    pub has_leader: bool,
    /// For a label that must show, the step from which it has room: 0 if it always has, and [`Self::NEVER`] if it never does.
    pub(crate) clear_from: u16,
    pub(crate) attachment: Attachment,
}

/// What a label has besides its box. The two never go together, and most labels are stored, so they share their memory.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Attachment {
    /// What it keeps clear, on the level where it first appears. Stored, never recomputed. On a screen it is the box.
    Shape(Rect),
    /// It stands at the edge of a screen.
    Edge(Callout),
}

impl Label {
    pub(crate) const NEVER: u16 = u16::MAX;

    /// An ordinary one.
    pub(crate) fn new(rect: Rect, shape: Rect, offset: Offset, anchor: u32) -> Self {
        Self {
            rect,
            offset,
            anchor,
            min_zoom: 0,
            head_start: 0,
            text: 0,
            has_leader: false,
            clear_from: 0,
            attachment: Attachment::Shape(shape),
        }
    }

    /// Whether it is shown only because it must be, and lies on something. In a zoom range, that may end at a higher zoom.
    pub fn is_overlapping(&self) -> bool {
        self.clear_from > 0
    }

    /// Set while it stands at the edge of a screen, because its point is out of sight. [`Self::rect`] is then measured from there.
    pub fn callout(&self) -> Option<Callout> {
        match self.attachment {
            Attachment::Shape(_) => None,
            Attachment::Edge(callout) => Some(callout),
        }
    }

    /// What it keeps clear, on the level where it first appears.
    pub(crate) fn shape(&self) -> Rect {
        match self.attachment {
            Attachment::Shape(shape) => shape,
            Attachment::Edge(_) => self.rect,
        }
    }

    /// The label as far as it has room.
    pub(crate) fn placed(self) -> Option<Self> {
        match self.clear_from {
            0 => Some(self),
            Self::NEVER => None,
            step => Some(Self { clear_from: 0, ..self.with_first_step(step) }),
        }
    }

    /// The label as a screen keeps it. Its shape there changes with each camera, and is left out.
    pub(crate) fn on_screen(self, callout: Option<Callout>) -> Self {
        Self { attachment: callout.map_or(Attachment::Shape(self.rect), Attachment::Edge), ..self }
    }

    /// The zoom from which the label is shown. With continuous zoom it is a fraction, and otherwise `min_zoom`.
    pub fn from_zoom(&self) -> f64 {
        f64::from(self.first_step()) / 100.0
    }

    /// The same in hundredths.
    pub(crate) fn first_step(&self) -> u16 {
        (u16::from(self.min_zoom) * 100).saturating_sub(self.head_start.into())
    }

    pub(crate) fn with_first_step(self, step: u16) -> Self {
        let min_zoom = step.div_ceil(100);
        Self { min_zoom: min_zoom as u8, head_start: (min_zoom * 100 - step) as u8, ..self }
    }

    pub(crate) fn looks_like(&self, other: &Self) -> bool {
        let look = |label: &Self| {
            (label.rect, label.anchor, label.first_step(), label.text, label.has_leader, label.is_overlapping())
        };
        look(self) == look(other) && self.callout() == other.callout()
    }
}

/// Where a label stands in for a point that is out of sight.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Callout {
    /// From the screen's upper left corner, with y downward.
    pub pixel: Point,
    /// Where the point lies, in degrees clockwise from the top of the screen.
    pub direction: f64,
}

/// A feature and its label, at one revision. The engine and its readers share records, and replace
/// them rather than change them.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "daemon", derive(serde::Serialize, serde::Deserialize))]
pub struct Record {
    pub(crate) feature: Feature,
    pub(crate) label: Option<Box<Label>>,
    /// When the feature goes, on the clock of the batches; `u64::MAX` for never.
    pub(crate) expires: u64,
}

impl Record {
    pub(crate) fn new(feature: Feature, label: Option<Label>) -> Self {
        Self { feature, label: label.map(Box::new), expires: u64::MAX }
    }

    /// The feature.
    pub fn feature(&self) -> &Feature {
        &self.feature
    }

    /// Its label, unless that is hidden.
    pub fn label(&self) -> Option<&Label> {
        self.label.as_deref()
    }

    /// The point that carries the label; for a hidden label, the feature's first.
    pub fn anchor(&self) -> Point {
        let anchor = self.label().map_or(0, |label| label.anchor as usize);
        self.feature.anchors().nth(anchor).unwrap_or(self.feature.point())
    }

    /// The text that its label has, as it is to be drawn.
    pub fn text(&self) -> Option<&str> {
        self.short_text().map_or(self.feature.wrapped_text(), |short| Some(&short.text))
    }

    /// The same, in capitals if its style asks for them.
    pub fn drawn_text(&self) -> Option<Cow<'_, str>> {
        self.text()
            .map(|text| if self.feature.appearance().capitals { text.to_uppercase().into() } else { text.into() })
    }

    /// Readers never learn of a label that a line might have, but does not.
    pub(crate) fn is_reported(&self) -> bool {
        self.label.is_some() || self.feature.repeat().is_none()
    }

    /// Its label's [`rect`](Label::rect). For a name along a line, a square that holds it however it runs.
    pub(crate) fn extent(&self) -> Option<Rect> {
        let rect = self.label()?.rect;
        let radius = (rect.width() + rect.height()) / 2.0 + self.feature.appearance().line_offset.abs();
        Some(if self.feature.path().is_empty() { rect } else { Rect::around(rect.centre(), radius) })
    }

    /// Where the leader line from the anchor meets the label, in the coordinates of [`Label::rect`].
    pub fn leader(&self, space: &Space) -> Option<Point> {
        let label = self.label().filter(|label| label.has_leader)?;
        Some(label.rect.nearest(if space.is_geographic() { Point::default() } else { self.anchor() }))
    }

    fn short_text(&self) -> Option<&super::ShortText> {
        self.feature.short_texts().get(usize::from(self.label()?.text).checked_sub(1)?)
    }

    /// The feature's weight, or the share of it that its label's short text is worth.
    pub(crate) fn worth(&self) -> f64 {
        self.feature.weight() * self.short_text().map_or(1.0, |short| short.share)
    }

    /// Its label as far as that has room, which is all that the search knows of.
    pub(crate) fn placed(&self) -> Option<Label> {
        self.label()?.placed()
    }

    /// About what it takes in a store.
    pub(crate) fn bytes(&self) -> usize {
        let label = self.label().map_or(0, |label| if label.rect == label.shape() { 50 } else { 90 });
        self.feature.bytes() + label
    }

    /// Whether a client could not tell the two apart.
    pub(crate) fn looks_like(&self, other: &Self) -> bool {
        let same_label = match (self.label(), other.label()) {
            (Some(a), Some(b)) => a.looks_like(b),
            (a, b) => a.is_none() && b.is_none(),
        };
        same_label && self.feature == other.feature
    }
}

use super::{Feature, Offset};
use crate::geometry::{Point, Rect};

/// Where a feature's label stands.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "daemon", derive(serde::Serialize, serde::Deserialize))]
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
    #[cfg_attr(feature = "daemon", serde(default))]
    pub(crate) head_start: u8,
    /// What the label keeps clear, on the level where it first appears. Stored, never recomputed.
    pub(crate) shape: Rect,
}

impl Label {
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

    fn looks_like(&self, other: &Self) -> bool {
        (self.rect, self.anchor, self.first_step()) == (other.rect, other.anchor, other.first_step())
    }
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

    /// About what it takes in a store.
    pub(crate) fn bytes(&self) -> usize {
        let label = self.label().map_or(0, |label| if label.rect == label.shape { 50 } else { 90 });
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

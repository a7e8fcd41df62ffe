//! A line may have many labels, and a record has one. So the engine makes a *repeat* for each label of a line or an area:
//! a point feature at the label's middle, with the text and the style of the line.

use std::sync::Arc;

use smol_str::format_smolstr;

use super::{Feature, Id};
use crate::geometry::Point;
use crate::model::{Marker, Offset, Positions};

/// In the id of a repeat, it stands between that of the feature and the number. It is ASCII's unit separator.
pub(crate) const SEPARATOR: char = '\u{1f}';

#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "daemon", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Repeat {
    pub number: u32,
    pub path: Arc<[Point]>,
    /// On a map, which stretch of its line it is for. Numbers stay as they are while stretches come and go, so a restart
    /// could not tell that from the number.
    #[cfg_attr(feature = "daemon", serde(skip))]
    pub stretch: Option<u64>,
}

pub(crate) fn repeat_id(id: &str, number: u32) -> Id {
    format_smolstr!("{id}{SEPARATOR}{number}")
}

/// The id of the feature, given that of one of its labels.
pub(crate) fn feature_id(label_id: &str) -> &str {
    label_id.rsplit_once(SEPARATOR).filter(|(_, number)| number.parse::<u32>().is_ok()).map_or(label_id, |(id, _)| id)
}

impl Feature {
    /// What each repeat of a line or an area has of it.
    pub(crate) fn repeated(&self, number: u32, share: f64) -> Self {
        thread_local!(static CENTRED: Positions = [Offset::CENTER].into_iter().collect());
        self.clone()
            .detail(|details| &mut details.geometry, None)
            .with_more_anchors(Vec::new())
            .with_positions(CENTRED.with(Positions::clone))
            .with_marker(Marker::with_label(0.0))
            .with_time_to_live(None)
            .with_weight(self.weight * share)
            .into_repeat(number, [].into())
    }

    /// Makes a feature that has the id of a line into one of the line's repeats.
    pub(crate) fn into_repeat(self, number: u32, path: Arc<[Point]>) -> Self {
        let id = repeat_id(&self.id, number);
        self.with_id(id).detail(|details| &mut details.repeat, Some(Box::new(Repeat { number, path, stretch: None })))
    }

    /// The repeat for another stretch of its line.
    pub(crate) fn with_stretch(self, stretch: Option<u64>) -> Self {
        let repeat = self.repeat_details().map(|repeat| Box::new(Repeat { stretch, ..repeat.clone() }));
        self.detail(|details| &mut details.repeat, repeat)
    }

    /// The repeat with its label in another place.
    pub(crate) fn along(self, middle: Point, path: Arc<[Point]>) -> Self {
        let repeat = self.repeat_details().map(|repeat| Box::new(Repeat { path, ..*repeat }));
        self.at(middle).detail(|details| &mut details.repeat, repeat)
    }

    fn repeat_details(&self) -> Option<&Repeat> {
        self.details.as_ref()?.repeat.as_deref()
    }

    pub(crate) fn stretch(&self) -> Option<u64> {
        self.repeat_details()?.stretch
    }

    /// If it stands for one label of a line or an area, the number that tells that from the others. The first name has 0.
    pub fn repeat(&self) -> Option<u32> {
        Some(self.repeat_details()?.number)
    }

    /// For one label of a line or an area, the id of that. For any other feature, its own.
    pub fn owner_id(&self) -> &str {
        let Some(number) = self.repeat() else { return &self.id };
        let digits = number.checked_ilog10().unwrap_or(0) as usize + 1;
        let length = self.id.len().saturating_sub(SEPARATOR.len_utf8() + digits);
        self.id.get(..length).unwrap_or(&self.id)
    }

    /// For a name along a line, the stretch of the line around it. The feature's point is one of its vertices.
    pub fn path(&self) -> &[Point] {
        self.repeat_details().map_or(&[], |repeat| &repeat.path)
    }
}

//! Applies a view to the features of one source, and remembers the results so that no text is measured in every frame.

use std::sync::Arc;

use crate::model::{Feature, Profile, Record, Settings, Slot, View};
use crate::text::Ruler;

/// Values by the slot of a source's feature, or by the key of its line. Each is forgotten once a whole round has passed without its being used.
#[derive(Clone, Debug)]
pub(super) struct Cache<T> {
    /// Each with the last round that has used it.
    values: foldhash::HashMap<Slot, (u32, T)>,
    round: u32,
}

impl<T> Default for Cache<T> {
    fn default() -> Self {
        Self { values: Default::default(), round: 0 }
    }
}

impl<T> Cache<T> {
    pub fn get(&mut self, slot: Slot) -> Option<&mut T> {
        let (used, value) = self.values.get_mut(&slot)?;
        *used = self.round;
        Some(value)
    }

    pub fn get_or_default(&mut self, slot: Slot) -> &mut T
    where
        T: Default,
    {
        let (used, value) = self.values.entry(slot).or_default();
        *used = self.round;
        value
    }

    pub fn insert(&mut self, slot: Slot, value: T) {
        self.values.insert(slot, (self.round, value));
    }

    pub fn end_round(&mut self) {
        self.values.retain(|_, (used, _)| *used == self.round);
        self.values.shrink_to(2 * self.values.len());
        self.round = self.round.wrapping_add(1);
    }
}

#[derive(Clone, Debug)]
pub(super) struct AppliedView {
    pub view: Arc<View>,
    /// The source's.
    pub settings: Arc<Settings>,
    pub ruler: Ruler,
    /// Whether the view leaves every feature as it is, and shows it.
    is_plain: bool,
    /// Each with the record that it was made from.
    pub features: Cache<(Arc<Record>, Feature)>,
}

impl AppliedView {
    pub fn new(view: Arc<View>, settings: Arc<Settings>, ruler: Ruler) -> Self {
        Self { is_plain: *view == View::default(), view, settings, ruler, features: Cache::default() }
    }

    /// Unset if the view leaves the feature out.
    #[inline]
    pub fn profile(&self, feature: &Feature) -> Option<Profile> {
        if self.is_plain { Some(Profile::of(feature)) } else { self.view.profile(feature) }
    }

    /// Whether a feature has a label to show, or gets one from the view.
    pub fn has_text(&self, feature: &Feature) -> bool {
        feature.size().is_some() || self.view.text_of(feature).is_some()
    }

    /// Gives a feature's text a size, in the style that it has.
    pub fn measured(&self, feature: Feature) -> Feature {
        self.ruler.measure_as_styled(feature, &self.settings)
    }

    /// A feature that the view shows, as the screen has it.
    pub fn apply(&self, feature: &Feature) -> Feature {
        if self.is_plain || self.view.only_filters() {
            return feature.clone();
        }
        self.view.apply(feature, &self.settings, &|feature| self.measured(feature))
    }

    /// The same for any record. Unset if the view leaves it out.
    pub fn feature(&mut self, slot: Slot, record: &Arc<Record>) -> Option<Feature> {
        if self.is_plain {
            return Some(record.feature.clone());
        }
        if let Some((original, feature)) = self.features.get(slot)
            && Arc::ptr_eq(original, record)
        {
            return Some(feature.clone());
        }
        self.view.profile(&record.feature)?;
        let feature = self.apply(&record.feature);
        if !self.view.only_filters() {
            self.features.insert(slot, (record.clone(), feature.clone()));
        }
        Some(feature)
    }
}

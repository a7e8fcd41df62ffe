//! Labels what one camera sees of some sessions, and of the screen's own features.
//!
//! The `scene` lasts from frame to frame. It has a `label` for each thing that is drawn, under a `key`. A `frame` has each
//! source `read`, projects the labels again if the `camera` has moved, gives hidden features a try in a `review`, and has the
//! usual repair work on that `space`. What is drawn of the sources becomes records too, so deltas, watches and queries are
//! those of any session.

mod budget;
mod camera;
mod explain;
mod finish;
mod follow_lines;
mod frame;
mod input;
mod key;
mod label;
mod labels;
mod name;
mod plan;
mod project;
mod read;
mod review;
mod scene;
mod space;

use std::sync::{Arc, atomic::Ordering};

pub(crate) use budget::Tries;
use frame::{FrameInput, State};
use key::FeatureKey;

use super::{
    batch::{Contents, NetEffect, OpenBatch, Snapshot},
    select::{ReadSource, SourceIndex, SourceState},
};
use crate::model::{Batch, Delta, Departure, Explanation, Feature, Id, Record, Refusal, Slot};
use crate::text::Ruler;

pub(crate) struct Screen {
    pub contents: Contents,
    /// Of its own features and obstacles.
    index: SourceIndex,
    /// By name. One that the settings list and this lacks is missing.
    pub sources: Vec<(Id, Arc<dyn ReadSource>)>,
    ruler: Ruler,
    /// Whether the texts that the screen has made are to be measured again.
    has_new_ruler: bool,
    state: State,
}

/// What a batch has done to a screen's own features.
#[derive(Default)]
struct OwnEdits {
    /// Whether any does not wait for the next review.
    is_urgent: bool,
    new_pins: Vec<Id>,
}

fn index_of(contents: &Contents) -> SourceIndex {
    SourceIndex::new(contents.own_slots(), &contents.obstacles, contents.settings.frame)
}

/// Calls `reader` with the source of a name, or with the screen's own features.
fn read_source(
    (contents, index): (&Contents, &SourceIndex),
    sources: &[(Id, Arc<dyn ReadSource>)],
    name: Option<&Id>,
    reader: &mut dyn FnMut(SourceState),
) {
    let Some(name) = name else {
        return reader(SourceState { settings: &contents.settings, records: &contents.records, index });
    };
    if let Some((_, source)) = sources.iter().find(|(other, _)| other == name) {
        source.read(reader);
    }
}

impl Screen {
    /// A screen is never stored. After a failure it starts from its own features, and its first frame takes the rest away.
    pub fn restore(snapshot: Snapshot) -> Self {
        let contents = Contents::new(snapshot, |record| FeatureKey::parse(record.feature.id()).source.is_some());
        Self {
            index: index_of(&contents),
            sources: Vec::new(),
            ruler: Ruler::default(),
            has_new_ruler: false,
            state: State::new(&contents.settings),
            contents,
        }
    }

    pub fn set_source(&mut self, name: &str, source: Option<Arc<dyn ReadSource>>) {
        self.sources.retain(|(other, _)| other != name);
        self.sources.extend(source.map(|source| (name.into(), source)));
    }

    pub fn set_ruler(&mut self, ruler: Ruler) {
        self.has_new_ruler = true;
        self.ruler = ruler;
    }

    pub fn next_review(&self) -> Option<u64> {
        self.state.due
    }

    /// That of the last frame.
    pub fn time(&self) -> u64 {
        self.state.scene.time
    }

    /// The ids that a source has for those of its points whose labels are shown.
    #[cfg(feature = "device")]
    pub fn labelled_points(&self, source: &str) -> impl Iterator<Item = &Id> {
        let shown = self.state.scene.labels.iter().filter(|(_, label)| label.label.is_some());
        let points = shown.map(|(_, label)| &label.key).filter(|key| key.repeat.is_none());
        points.filter(move |key| key.feature.source.as_deref() == Some(source)).map(|key| &key.feature.id)
    }

    pub fn explain(&self, id: &str) -> Option<Explanation> {
        let own = (&self.contents, &self.index);
        self.state.explain(&FeatureKey::parse(id), &|name, reader| read_source(own, &self.sources, name, reader))
    }

    /// Makes the next frame, with a batch's edits.
    pub fn apply(&mut self, batch: Batch) -> Result<Delta, Refusal> {
        let batch = self.contents.open(self.contents.stage(batch)?);
        let has_new_settings = !self.contents.settings.differs_only_in_camera(&batch.old_settings);
        let edits = self.index_edits(&batch);
        let saved = self.may_be_refused(&batch, &edits).then(|| self.state.clone());
        let is_first = !self.state.has_made_a_frame();
        let own = (&self.contents, &self.index);
        let frame = self.state.repair(FrameInput {
            settings: &self.contents.settings,
            sources: &|name, reader| read_source(own, &self.sources, name, reader),
            ruler: &self.ruler,
            is_restyled: has_new_settings || self.has_new_ruler,
            is_edited: edits.is_urgent,
            time: batch.time,
            seed: self.contents.seed(0),
            stop: &self.contents.stop,
        });
        if let Some(saved) = saved
            && let Some(refusal) = self.state.scene.pin_conflict(&edits.new_pins)
            && !self.contents.stop.load(Ordering::Relaxed)
        {
            self.contents.roll_back(batch.old_settings, &batch.old_obstacles);
            self.index = index_of(&self.contents);
            self.state = saved;
            // The new index is in itself no reason to look at the features again.
            if let Some(own) = self.state.scene.inputs.first_mut() {
                own.version = Some(self.index.version);
            }
            return Err(refusal);
        }
        self.has_new_ruler = false;
        if is_first {
            self.forget_earlier_screen();
        }
        if let Some(frame) = frame {
            let touched = self.state.finish(frame);
            self.write_back(&touched);
            self.state.scene.vacate(touched);
        }
        self.count();
        let delta = self.contents.close(batch);
        Ok(Delta { is_frame: delta.settings.is_some() && !has_new_settings, ..delta })
    }

    /// Brings the index of the screen's own features up to date with the batch in progress.
    fn index_edits(&mut self, batch: &OpenBatch) -> OwnEdits {
        let Contents { records, journal, .. } = &self.contents;
        let mut edits = OwnEdits::default();
        for slot in journal.slots() {
            let before = journal.get(slot).and_then(|touched| touched.before.as_deref());
            let old = before.map(Record::feature);
            let new = records.get(slot).map(|record| &record.feature);
            self.index.set_feature(slot, old, new);
            let pin = |feature: Option<&Feature>| feature?.pin().map(|pin| (pin.offset, pin.anchor));
            if pin(new).is_some() && pin(new) != pin(old) {
                edits.new_pins.extend(new.map(|new| new.id().clone()));
            }
            // A label that follows its point in every frame, as the car's does, brings nothing new.
            let has_only_moved = old.zip(new).is_some_and(|(old, new)| {
                old.clone().at(new.point()).with_properties(new.properties().iter().cloned()) == *new
            });
            edits.is_urgent |= !(has_only_moved && before.is_some_and(|record| record.label().is_some()));
        }
        self.contents.work += self.index.join_pieces();
        for (id, obstacle) in &batch.obstacles {
            self.index.set_obstacle(id, obstacle.as_ref());
        }
        if self.contents.settings.frame != batch.old_settings.frame {
            self.index = index_of(&self.contents);
        }
        edits
    }

    /// Whether the batch in progress may put one of the screen's own pins in conflict. A pin that the camera leaves no place
    /// is hidden instead.
    fn may_be_refused(&self, batch: &OpenBatch, edits: &OwnEdits) -> bool {
        let has_edits = self.contents.journal.slots().len() + batch.obstacles.len() > 0;
        let mut own = self.state.scene.labels.iter().filter(|(_, label)| label.key.is_own());
        has_edits
            && self.contents.settings.space == batch.old_settings.space
            && (!edits.new_pins.is_empty() || own.any(|(_, label)| label.styled.feature.pin().is_some()))
    }

    /// Takes away what the records say of an earlier screen, which has failed.
    fn forget_earlier_screen(&mut self) {
        let contents = &mut self.contents;
        for slot in 0..contents.records.end() {
            let Some(id) = contents.records.get(slot).map(|record| record.feature.id().clone()) else { continue };
            if contents.is_generated(slot) {
                contents.write(&id, NetEffect::Gone(Departure::Hidden));
            } else {
                contents.relabel(slot, None, None);
            }
        }
    }

    /// Writes into the records what has happened to some labels.
    fn write_back(&mut self, slots: &[Slot]) {
        let labels = &mut self.state.scene.labels;
        let contents = &mut self.contents;
        for (key, departure) in self.state.scene.old_keys.drain(..) {
            contents.write(&key.spelled(), NetEffect::Gone(departure));
        }
        // A label that has left may have a successor under its key, which has to be written after it.
        for is_drawn in [false, true] {
            for &slot in slots {
                let label = &mut labels[slot];
                let is_news = if is_drawn { label.is_outdated || !label.is_recorded } else { label.is_recorded };
                if is_drawn != (label.departure.is_none() && label.is_drawn()) || !is_news {
                    continue;
                }
                label.is_recorded = is_drawn;
                label.is_outdated = false;
                if label.key.is_own() {
                    if let Some((slot, _)) = contents.records.find(&label.key.feature.id) {
                        contents.relabel(slot, if is_drawn { label.label } else { None }, None);
                    }
                } else if is_drawn {
                    contents.write_borrowed(label.record());
                } else {
                    contents.write(&label.key.spelled(), NetEffect::Gone(label.departure.unwrap_or(Departure::Hidden)));
                }
            }
        }
    }

    /// Brings the totals up to date with what the records do not show.
    fn count(&mut self) {
        let totals = &mut self.contents.totals;
        totals.omitted_symbols = self.state.omitted().map(|omitted| omitted.symbols as u64).sum();
        totals.omitted_features = self.state.omitted().map(|omitted| omitted.features() as u64).sum();
        let sources = self.state.scene.inputs.iter().skip(1).zip(0..);
        totals.missing_sources = sources.filter(|(input, _)| input.version.is_none()).map(|(_, bit)| 1 << bit).sum();
        self.contents.work += self.state.scene.layer.take_work();
    }
}

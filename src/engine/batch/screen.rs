//! A batch on a screen. What the screen draws of its sources are records too, so deltas, watches and queries are those of
//! any session.

use std::{collections::BTreeMap, sync::Arc};

use super::{ObstacleChanges, stage::NetEffect};
use crate::engine::{
    Engine, Source,
    explain::pin_blocker,
    room::LabelSpace,
    spaces::{Drawn, Frame, FrameInput, ReadSource},
};
use crate::model::{Blocker, Departure, Feature, Id, Record, Refusal, Settings, is_borrowed};
use crate::text::Ruler;

impl Engine {
    /// Gives a screen one of the sources that its settings list, or with `None` takes it away. Its next batch shows that,
    /// as it does the source's edits. An engine that is no screen has no use for sources.
    pub fn set_source(&mut self, name: &str, source: Option<&Source>) {
        if let Some(screen) = &mut self.screen {
            screen.sources.remove(name);
            screen.sources.extend(source.map(|source| (name.into(), source.reader())));
        }
    }

    /// Has a screen measure the texts of its piles and views with this, from its next batch on.
    pub fn set_ruler(&mut self, ruler: Ruler) {
        if let Some(screen) = &mut self.screen {
            screen.has_new_ruler = screen.has_made_a_frame();
            screen.ruler = ruler;
        }
    }

    /// Replaces all of a screen's sources.
    pub(crate) fn set_sources(&mut self, sources: BTreeMap<Id, Arc<dyn ReadSource>>) {
        if let Some(screen) = &mut self.screen {
            screen.sources = sources;
        }
    }

    /// When a screen would like an empty batch, on the clock of the batches, so that labels which wait may appear. Unset
    /// once it is at rest.
    pub fn next_review(&self) -> Option<u64> {
        self.screen.as_ref()?.state.due
    }

    /// The time of a screen's last frame.
    pub(crate) fn frame_time(&self) -> u64 {
        self.screen.as_ref().map_or(0, |screen| screen.state.time)
    }

    /// Makes the next frame, once the batch's edits are in the records.
    pub(super) fn make_frame(
        &mut self,
        old_settings: &Settings,
        obstacles: &ObstacleChanges,
        time: u64,
    ) -> Result<(), Refusal> {
        let (seed, is_indexed) = (self.seed(0), self.settings.frame != old_settings.frame);
        if is_indexed {
            self.reindex_screen();
        }
        let Self { screen: Some(screen), settings, records, journal, stop, .. } = self else { return Ok(()) };
        let (mut is_edited, mut new_pins) = (false, Vec::new());
        for slot in journal.slots() {
            let before = journal.get(slot).and_then(|touched| touched.before.as_deref());
            let (old, new) = (before.map(Record::feature), records.get(slot).map(|record| &record.feature));
            if !is_indexed {
                screen.index.set_feature(slot, old, new);
            }
            let pin = |feature: Option<&Feature>| feature?.pin().map(|pin| (pin.offset, pin.anchor));
            new_pins.extend(new.filter(|_| pin(new).is_some() && pin(new) != pin(old)).map(|new| new.id().clone()));
            // A label that follows its point in every frame, as the car's does, brings nothing new.
            let has_only_moved = old.zip(new).is_some_and(|(old, new)| {
                old.clone().at(new.point()).with_properties(new.properties().iter().cloned()) == *new
            });
            is_edited |= !(has_only_moved && before.is_some_and(|record| record.label().is_some()));
        }
        screen.index.join_pieces();
        for (id, obstacle) in obstacles {
            screen.index.set_obstacle(id, obstacle.as_ref());
        }
        // A pin that the camera leaves no place is hidden instead.
        let checks_pins = settings.space == old_settings.space && journal.slots().len() + obstacles.len() > 0;
        let saved = (checks_pins && (!new_pins.is_empty() || screen.shows_own_pin())).then(|| screen.state.clone());
        let (is_first, mut refusal) = (!screen.has_made_a_frame(), None);
        let (changes, work) = screen.advance(FrameInput { settings, records, time, is_edited, seed, stop }, |frame| {
            refusal = saved.as_ref().and_then(|_| pin_conflict(frame, &new_pins));
        });
        if let Some((refusal, saved)) = refusal.zip(saved) {
            screen.state = saved;
            return Err(refusal);
        }
        (self.totals.missing_sources, self.totals.omitted_symbols) =
            (screen.missing_sources(), screen.state.omitted_symbols);
        self.work += work;
        if is_first {
            self.forget_earlier_screen();
        }
        changes.into_iter().for_each(|change| self.report(change));
        Ok(())
    }

    /// Takes away what the records say of an earlier screen, which has failed.
    fn forget_earlier_screen(&mut self) {
        let known: Vec<_> = self.records.iter().map(|(slot, record)| (slot, record.clone())).collect();
        for (slot, record) in known {
            if self.is_generated(&record) {
                self.write(record.feature.id(), NetEffect::Gone(Departure::Hidden));
            } else {
                self.relabel(slot, None);
            }
        }
    }

    fn report(&mut self, change: Drawn) {
        let (Drawn::As(feature) | Drawn::NoLonger(feature, _)) = &change;
        let id = feature.id();
        match (&change, self.records.find(&id).filter(|_| feature.is_own())) {
            (Drawn::As(_), Some((slot, _))) => self.relabel(slot, feature.label),
            (Drawn::NoLonger(..), Some((slot, _))) => self.relabel(slot, None),
            (Drawn::As(_), None) => {
                self.write(&id, NetEffect::Set(Arc::new(Record::new(feature.borrowed(), feature.label))));
            }
            (&Drawn::NoLonger(_, departure), None) => self.write(&id, NetEffect::Gone(departure)),
        }
    }
}

/// The first of a screen's own pins that is new or was shown, and has no place. The sources change by themselves, so only
/// their pins count against one, and only against a new one.
fn pin_conflict(frame: &Frame, new_pins: &[Id]) -> Option<Refusal> {
    let id_of = |slot| frame.features[slot as usize].id();
    frame.layer().sites().filter(|(_, site)| site.pin().is_some() && site.is_waiting()).find_map(|(slot, _)| {
        let (feature, pin) = (&frame.features[slot as usize], id_of(slot));
        let is_new = new_pins.contains(&pin);
        let counts = |blocker: &Blocker| match blocker {
            Blocker::Label(id) | Blocker::Repeat(id) | Blocker::Spacing(id) => is_new || !is_borrowed(id),
            Blocker::Marker(id) | Blocker::Clearance(id) => !is_borrowed(id),
            Blocker::Obstacle(id) => !is_borrowed(id) && !id.starts_with("panels["),
            _ => false,
        };
        let is_checked = feature.is_own() && (is_new || feature.label.is_some_and(|label| !label.is_overlapping()));
        let other = pin_blocker(frame, slot, &id_of, counts).filter(|_| is_checked)?;
        Some(Refusal::PinConflict { pin, other })
    })
}

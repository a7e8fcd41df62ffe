//! The last committed revision, for readers. It shares its records with the engine.

use std::sync::{Arc, OnceLock};

use parking_lot::RwLock;

use crate::engine::{Snapshot, SourceIndex, SourceState};
use crate::geometry::{Index, Update};
use crate::model::{Delta, Entry, Invalid, Record, Report, Scope, Slot, Viewport};

/// So many records are copied at a time, between which a writer gets its turn.
const PORTION: Slot = 4096;

pub(super) struct View {
    pub state: Snapshot,
    /// Built when a reader first asks for an area, so that other sessions do not pay for it.
    index: OnceLock<Index<Slot>>,
    /// The same for screens.
    pub source_index: OnceLock<SourceIndex>,
}

impl View {
    pub fn new(state: Snapshot) -> Self {
        Self { state, index: OnceLock::new(), source_index: OnceLock::new() }
    }

    /// What screens read, if the session is geographic.
    pub fn source_state(&self) -> Option<SourceState<'_>> {
        let Snapshot { settings, records, obstacles, .. } = &self.state;
        let source_index = || self.source_index.get_or_init(|| SourceIndex::new(records.iter(), obstacles, None));
        settings.space.is_geographic().then(|| SourceState { settings, records, index: source_index() })
    }

    /// Makes the index for screens from a copy of the records, so that the writer goes on meanwhile. Only catching up with
    /// what it has done holds it up.
    pub fn index_for_screens(view: &RwLock<Self>) {
        let is_needed = |view: &Self| view.state.settings.space.is_geographic() && view.source_index.get().is_none();
        if !is_needed(&view.read()) {
            return;
        }
        let (mut copy, obstacles) = (Vec::<Option<Arc<Record>>>::new(), view.read().state.obstacles.clone());
        loop {
            let (view, start) = (view.read(), copy.len() as Slot);
            let end = view.state.records.end().min(start + PORTION);
            if start >= end {
                break;
            }
            copy.extend((start..end).map(|slot| view.state.records.get(slot).cloned()));
        }
        let records = (0..).zip(&copy).filter_map(|(slot, record)| Some((slot, record.as_ref()?)));
        let mut index = SourceIndex::new(records, &obstacles, None);

        let view = view.read();
        let now = &view.state;
        for slot in 0..now.records.end().max(copy.len() as Slot) {
            let [old, new] = [copy.get(slot as usize).and_then(Option::as_ref), now.records.get(slot)];
            if old.map(Arc::as_ptr) != new.map(Arc::as_ptr) {
                index.set_feature(slot, old.map(|old| &old.feature), new.map(|new| &new.feature));
            }
        }
        index.join_pieces();
        for (id, _) in obstacles.iter().chain(now.obstacles.iter()) {
            if obstacles.get(id).map(Arc::as_ptr) != now.obstacles.get(id).map(Arc::as_ptr) {
                index.set_obstacle(id, now.obstacles.get(id));
            }
        }
        let unused = if is_needed(&view) { view.source_index.set(index).err() } else { Some(index) };
        drop(view);
        drop(unused);
    }

    pub fn advance(&mut self, delta: &Delta) {
        let state = &mut self.state;
        if let Some(settings) = &delta.settings {
            state.settings = settings.clone();
        }
        if delta.has_new_settings() {
            self.index.take();
        }
        match self.source_index.get_mut() {
            Some(source_index) if state.settings.space.is_geographic() => _ = source_index.advance(delta),
            _ => _ = self.source_index.take(),
        }
        if let Some(index) = self.index.get_mut() {
            let entry = |record: Option<&Record>, slot| Some((Scope::bounds(record?, &state.settings.space), slot));
            let pairs =
                delta.changes.iter().map(|change| [change.before(), change.after()].map(|r| entry(r, change.slot)));
            let mut update = Update::default();
            for [old, new] in pairs.filter(|[old, new]| old != new) {
                old.inspect(|(bounds, slot)| update.remove(bounds, *slot));
                new.inspect(|(bounds, slot)| update.insert(bounds, *slot));
            }
            index.update(update);
        }
        state.records.reserve(delta.totals.features() as usize);
        delta.changes.iter().for_each(|change| _ = state.records.set(change.slot, change.after.clone()));
        delta.obstacles.iter().for_each(|(id, obstacle)| _ = state.obstacles.set(id.clone(), obstacle.clone()));
        (state.revision, state.totals) = (delta.revision, delta.totals);
    }

    /// The records whose points or labels may meet a scope at any zoom. One may come twice.
    pub fn slots_in(&self, scope: &Scope) -> Vec<Slot> {
        let (Snapshot { settings, records, .. }, mut slots) = (&self.state, Vec::new());
        let Some(windows) = scope.windows() else { return (0..records.end()).collect() };
        let build = || records.iter().map(|(slot, record)| (Scope::bounds(record, &settings.space), slot)).collect();
        for window in windows {
            self.index.get_or_init(build).visit(window, |slot| slots.push(slot));
        }
        slots
    }

    pub fn query(&self, viewport: &Viewport, ids: &[String]) -> Result<Report, Invalid> {
        let Snapshot { settings, records, revision, totals, obstacles } = &self.state;
        viewport.check(&settings.space).map_err(|fault| fault.within("viewport"))?;
        if !viewport.include_hidden {
            settings.check_has_labels()?;
        }
        let scope = Scope::new(viewport, settings.space);
        let with_repeats = ids.iter().flat_map(|id| records.find(id).into_iter().chain(records.repeats_of(id)));
        let mut slots: Vec<_> = with_repeats.map(|(slot, _)| slot).collect();
        let mut entries = Vec::new();
        if ids.is_empty() {
            entries.extend(
                obstacles.iter().map(|(id, obstacle)| Entry::Obstacle(Box::new((id.clone(), Some(obstacle.clone()))))),
            );
            slots = self.slots_in(&scope);
        }
        slots.sort_unstable();
        slots.dedup();
        entries.extend(
            slots
                .into_iter()
                .filter_map(|slot| records.get(slot))
                .filter_map(|record| Entry::of(record, scope.sight(record))),
        );
        Ok(Report { revision: *revision, totals: *totals, settings: settings.clone(), has_new_settings: true, entries })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::Engine;
    use crate::geometry::Point;
    use crate::model::{Camera, Edit, Feature, Settings, Space};

    #[test]
    fn a_writer_goes_on_while_the_index_for_screens_is_made_and_none_of_its_edits_is_missed() {
        let settings =
            Settings { space: Space::Camera(Camera::new(9.0, 0.0)), source_only: true, ..Settings::default() };
        let (mut engine, mut rng) = (Engine::new(settings).unwrap(), fastrand::Rng::with_seed(1));
        let view = RwLock::new(View::new(Snapshot { settings: engine.shared_settings(), ..Snapshot::default() }));
        let upsert = |k: u32| Edit::Upsert(Feature::new(k.to_string(), rng.f64(), rng.f64()).with_size(9.0, 9.0));
        view.write().advance(&engine.apply((0..100_000).map(upsert)).unwrap());
        let mut commits = 0;
        std::thread::scope(|scope| {
            let indexing = scope.spawn(|| View::index_for_screens(&view));
            // Commits count only once the records are being copied.
            let has_begun = |engine: &Engine| engine.slots().get(0).is_some_and(|first| Arc::strong_count(first) > 2);
            while !indexing.is_finished() {
                commits += usize::from(has_begun(&engine));
                let step = Edit::Move(rng.u32(1..100_000).to_string().into(), Point::new(rng.f64(), rng.f64()));
                view.write().advance(&engine.apply([step]).unwrap());
            }
        });
        assert!(commits > 20, "{commits}");
        let fresh = SourceIndex::new(engine.slots().iter(), engine.obstacles(), None);
        assert!(view.read().source_index.get().unwrap().has_same_features(&fresh));
    }
}

//! The last committed revision, for readers. It shares its records with the engine.

use std::sync::OnceLock;

use crate::engine::Snapshot;
use crate::geometry::{Index, Update};
use crate::model::{Delta, Entry, Invalid, Record, Report, Scope, Slot, Viewport};

pub(super) struct View {
    pub state: Snapshot,
    /// Built when a reader first asks for an area, so that other sessions do not pay for it.
    index: OnceLock<Index<Slot>>,
}

impl View {
    pub fn new(state: Snapshot) -> Self {
        Self { state, index: OnceLock::new() }
    }

    pub fn advance(&mut self, delta: &Delta) {
        let state = &mut self.state;
        state.advance(delta);
        if delta.has_new_settings() {
            self.index.take();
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
        let ids: foldhash::HashSet<_> = ids.iter().collect();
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

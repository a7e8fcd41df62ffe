//! The last committed revision, for readers. It shares its records with the engine.

use std::sync::{Arc, OnceLock};

use crate::engine::Snapshot;
use crate::geometry::Index;
use crate::model::{
    Change, Delta, Departure, Id, Invalid, Obstacle, Record, Scope, Settings, Sight, Slot, Totals, Viewport,
};

/// One thing that a reader is told. It is kept to two words, because a report may hold millions.
#[derive(Clone, Debug)]
pub(crate) enum Entry {
    Shown(Arc<Record>),
    Hidden(Arc<Record>),
    Removed(Arc<Record>, Departure),
    Obstacle(Box<(Id, Option<Arc<Obstacle>>)>),
}

/// A snapshot or a delta, as one reader sees it.
#[derive(Clone, Debug)]
pub(crate) struct Report {
    pub revision: u64,
    pub totals: Totals,
    pub settings: Arc<Settings>,
    /// Whether the settings are news to the reader.
    pub has_new_settings: bool,
    pub entries: Vec<Entry>,
}

impl Report {
    /// What a reader with the scope `before`, which the delta turns into `after`, learns from it.
    /// `crossed` are records that did not change, but that the two scopes see differently.
    pub fn of(delta: &Delta, crossed: &[Change], settings: Arc<Settings>, [before, after]: [&Scope; 2]) -> Self {
        let mut entries: Vec<_> =
            delta.obstacles.iter().map(|change| Entry::Obstacle(Box::new(change.clone()))).collect();
        for change in delta.changes.iter().chain(crossed) {
            let was = change.before().map_or(Sight::Unseen, |record| before.sight(record));
            let is = change.after().map_or(Sight::Unseen, |record| after.sight(record));
            if was == is && (is == Sight::Unseen || !change.is_visible()) {
                continue;
            }
            let departure = match (was, is) {
                (Sight::Shown, Sight::Hidden) => Some(Departure::Hidden),
                (_, Sight::Unseen) => Some(after.departure(change)),
                _ => None,
            };
            entries.extend(departure.and_then(|why| Some(Entry::Removed(change.before.clone()?, why))));
            entries.extend(change.after.as_ref().and_then(|record| seen(record, is)));
        }
        Self {
            revision: delta.revision,
            totals: delta.totals,
            settings,
            has_new_settings: delta.settings.is_some(),
            entries,
        }
    }
}

fn seen(record: &Arc<Record>, sight: Sight) -> Option<Entry> {
    match sight {
        Sight::Shown => Some(Entry::Shown(record.clone())),
        Sight::Hidden => Some(Entry::Hidden(record.clone())),
        Sight::Unseen => None,
    }
}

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
        if let Some(settings) = &delta.settings {
            state.settings = settings.clone();
            self.index.take();
        }
        if let Some(index) = self.index.get_mut() {
            let entry = |record: Option<&Record>, slot| Some((Scope::bounds(record?, &state.settings.space), slot));
            let pairs =
                delta.changes.iter().map(|change| [change.before(), change.after()].map(|r| entry(r, change.slot)));
            let (gone, new): (Vec<_>, Vec<_>) =
                pairs.filter(|[old, new]| old != new).map(|[old, new]| (old, new)).unzip();
            index.update(gone.into_iter().flatten().collect(), new.into_iter().flatten().collect());
        }
        state.records.reserve(delta.totals.features() as usize);
        delta.changes.iter().for_each(|change| _ = state.records.set(change.slot, change.after.clone()));
        delta.obstacles.iter().for_each(|(id, obstacle)| state.set_obstacle(id.clone(), obstacle.clone()));
        (state.revision, state.totals) = (delta.revision, delta.totals);
    }

    pub fn query(&self, viewport: &Viewport, ids: &[String]) -> Result<Report, Invalid> {
        let Snapshot { settings, records, revision, totals, obstacles } = &self.state;
        viewport.check(&settings.space).map_err(|fault| fault.within("viewport"))?;
        let scope = Scope::new(viewport, settings.space);
        let mut slots: Vec<_> = ids.iter().filter_map(|id| Some(records.find(id)?.0)).collect();
        let mut entries = Vec::new();
        if ids.is_empty() {
            entries.extend(
                obstacles.iter().map(|(id, obstacle)| Entry::Obstacle(Box::new((id.clone(), Some(obstacle.clone()))))),
            );
            let build =
                || records.iter().map(|(slot, record)| (Scope::bounds(record, &settings.space), slot)).collect();
            match scope.windows() {
                Some(windows) => windows
                    .iter()
                    .for_each(|window| self.index.get_or_init(build).visit(window, |slot| slots.push(slot))),
                None => slots.extend(0..records.end()),
            }
        }
        slots.sort_unstable();
        slots.dedup();
        entries.extend(
            slots
                .into_iter()
                .filter_map(|slot| records.get(slot))
                .filter_map(|record| seen(record, scope.sight(record))),
        );
        Ok(Report { revision: *revision, totals: *totals, settings: settings.clone(), has_new_settings: true, entries })
    }
}

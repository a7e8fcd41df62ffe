//! A snapshot or a delta, as one reader sees it.

use std::sync::Arc;

use super::{Change, Delta, Departure, Id, Obstacle, Record, Scope, Settings, Sight, Totals, Viewport};

/// One thing that a reader is told. It is kept to two words, because a report may hold millions.
#[derive(Clone, Debug)]
pub(crate) enum Entry {
    Shown(Arc<Record>),
    Hidden(Arc<Record>),
    Removed(Box<(Id, Departure)>),
    Obstacle(Box<(Id, Option<Arc<Obstacle>>)>),
}

impl Entry {
    pub fn of(record: &Arc<Record>, sight: Sight) -> Option<Self> {
        match sight {
            Sight::Shown => Some(Self::Shown(record.clone())),
            Sight::Hidden => Some(Self::Hidden(record.clone())),
            Sight::Unseen => None,
        }
    }

    pub fn record(&self) -> Option<&Arc<Record>> {
        if let Self::Shown(record) | Self::Hidden(record) = self { Some(record) } else { None }
    }

    fn bytes(&self) -> usize {
        match self {
            Self::Shown(record) | Self::Hidden(record) => record.bytes(),
            Self::Removed(removal) => 8 + removal.0.len(),
            Self::Obstacle(change) => change.0.len() + change.1.as_ref().map_or(0, |obstacle| obstacle.bytes()),
        }
    }
}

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
    /// What a reader of the whole session learns from a delta. `settings` are those after it.
    pub fn whole(delta: &Delta, settings: Arc<Settings>, include_hidden: bool) -> Self {
        let scope = Scope::new(&Viewport { include_hidden, ..Viewport::default() }, settings.space);
        Self::of(delta, &[], settings, [&scope, &scope])
    }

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
            if let Some(departure) = departure {
                entries.push(Entry::Removed(Box::new((change.id().into(), departure))));
            }
            entries.extend(change.after.as_ref().and_then(|record| Entry::of(record, is)));
        }
        let has_new_settings = delta.has_new_settings();
        Self { revision: delta.revision, totals: delta.totals, settings, has_new_settings, entries }
    }

    /// About what its entries take, stored or on the wire.
    pub fn bytes(&self) -> usize {
        self.entries.iter().map(Entry::bytes).sum()
    }
}

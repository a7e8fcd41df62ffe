//! All that the clients of one session were told, and whether one history explains it.

use std::collections::BTreeMap;

use super::{super::*, Sent};
use crate::model::{Entry, Label, Record};

pub const EVERYTHING: Viewport = Viewport { area: None, zoom: None, include_hidden: true };

type Labels = BTreeMap<Id, Option<Label>>;

#[derive(Default)]
pub struct History {
    /// The batch that took each revision, and its answer.
    acknowledged: BTreeMap<u64, (Vec<Edit>, Report)>,
    /// How often a batch without a number was sent and not acknowledged. Each may have taken a revision.
    pub in_doubt: u64,
    /// The events of each watcher.
    pub watchers: Vec<Vec<Event>>,
}

pub fn revision_of(event: &Event) -> u64 {
    match event {
        Event::Snapshot(_, report) | Event::Delta(report) => report.revision,
        Event::Progress(revision, _) => *revision,
    }
}

fn record_of(entry: &Entry) -> Option<&Record> {
    match entry {
        Entry::Shown(record) | Entry::Hidden(record) => Some(record),
        Entry::Removed(_) | Entry::Obstacle(_) => None,
    }
}

/// Takes a delta into the shown labels.
fn advance(labels: &mut Labels, report: &Report) {
    for entry in &report.entries {
        if let Entry::Removed(removal) = entry {
            labels.remove(&removal.0);
        }
    }
    for record in report.entries.iter().filter_map(Entry::record).filter(|record| record.label().is_some()) {
        labels.insert(record.feature.id().clone(), record.label().copied());
    }
}

fn labels_of(snapshot: &Report) -> Labels {
    let mut labels = Labels::new();
    advance(&mut labels, snapshot);
    labels
}

impl History {
    pub fn acknowledge(&mut self, (ticket, edits): Sent, report: Report) {
        self.in_doubt -= u64::from(ticket.is_none());
        let revision = report.revision;
        assert!(
            self.acknowledged.insert(revision, (edits, report)).is_none(),
            "two batches were given revision {revision}"
        );
    }

    /// `stored` is all that the session holds in the end.
    pub fn check(&self, name: &str, stored: &Report) {
        assert!(self.acknowledged.keys().all(|&revision| revision <= stored.revision), "{name}: a batch was lost");
        assert!(stored.revision <= self.acknowledged.len() as u64 + self.in_doubt, "{name}: a batch was applied twice");

        let (mut features, mut labels) = (BTreeMap::new(), vec![Labels::new()]);
        for revision in 1..=stored.revision {
            let mut next = labels[labels.len() - 1].clone();
            let Some((edits, report)) = self.acknowledged.get(&revision) else {
                labels.push(next);
                continue;
            };
            for edit in edits {
                match edit {
                    Edit::Upsert(feature) => _ = features.insert(feature.id(), feature),
                    Edit::Delete(id) => _ = features.remove(id),
                    other => panic!("{name}: {other:?} was to be refused"),
                }
            }
            advance(&mut next, report);
            labels.push(next);
        }
        let found = stored.entries.iter().filter_map(record_of).map(|record| (record.feature.id(), &record.feature));
        assert!(found.collect::<BTreeMap<_, _>>() == features, "{name}: the batches do not add up to the features");
        assert!(
            labels_of(stored) == labels[stored.revision as usize],
            "{name}: the answers do not add up to the labels"
        );

        for events in &self.watchers {
            let (mut seen, mut revision) = (Labels::new(), 0);
            for event in events {
                match event {
                    Event::Snapshot(_, snapshot) => seen = labels_of(snapshot),
                    Event::Delta(delta) => {
                        assert_eq!(delta.revision, revision + 1, "{name}: a watcher's deltas are out of order");
                        advance(&mut seen, delta);
                    }
                    Event::Progress(..) => {}
                }
                revision = revision_of(event);
                assert!(
                    labels.get(revision as usize) == Some(&seen),
                    "{name}: a watcher is wrong about revision {revision}"
                );
            }
        }
    }
}

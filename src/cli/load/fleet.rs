//! What a feed remembers of its features, for the rows that say only a part.

use std::{
    collections::HashMap,
    time::{Duration, Instant},
};

use crate::formats::read::Report;
use crate::model::{Feature, Id};

/// A feature that has expired is remembered for at least this long, in case it reports again.
const MEMORY: Duration = Duration::from_secs(24 * 60 * 60);

/// One row of a feed.
#[derive(Clone)]
pub(super) struct Row {
    pub feature: Feature,
    pub report: Report,
    pub line: u64,
}

struct Known {
    feature: Feature,
    /// That of its latest row.
    time: Option<f64>,
    /// Unset if it was only found in the session.
    sent: Option<Instant>,
}

pub(super) struct Fleet {
    known: HashMap<Id, Known>,
    /// How many were left when the silent ones were last forgotten.
    kept: usize,
}

impl Fleet {
    pub fn new(present: HashMap<Id, Feature>) -> Self {
        let known = present.into_iter().map(|(id, feature)| (id, Known { feature, time: None, sent: None }));
        Self { known: known.collect(), kept: 0 }
    }

    /// Whether a later row of the same feature has been sent.
    pub fn is_late(&self, row: &Row) -> bool {
        let latest = self.known.get(row.feature.id()).and_then(|known| known.time);
        row.report.time.zip(latest).is_some_and(|(time, latest)| time < latest)
    }

    /// The whole feature of each row.
    pub fn complete(&self, rows: &[Row]) -> Vec<Feature> {
        let (mut features, mut latest) = (Vec::<Feature>::new(), HashMap::<&Id, usize>::new());
        for row in rows {
            let id = row.feature.id();
            let in_batch = latest.insert(id, features.len()).map(|k| &features[k]);
            features.push(completed(row, in_batch.or(self.known.get(id).map(|known| &known.feature))));
        }
        features
    }

    pub fn remember(&mut self, rows: &[Row], features: Vec<Feature>, time_to_live: Option<Duration>) {
        let sent = Some(Instant::now());
        for (row, feature) in rows.iter().zip(features) {
            self.known.insert(feature.id().clone(), Known { feature, time: row.report.time, sent });
        }
        if let Some(time_to_live) = time_to_live.filter(|_| self.known.len() > 2 * self.kept) {
            self.known.retain(|_, known| known.sent.is_none_or(|sent| sent.elapsed() < time_to_live.max(MEMORY)));
            self.kept = self.known.len();
        }
    }

    /// What this feed has sent and has not expired, in the order of the ids.
    pub fn live(&self, time_to_live: Option<Duration>) -> Vec<Feature> {
        let is_live =
            |known: &&Known| known.sent.is_some_and(|sent| sent.elapsed() < time_to_live.unwrap_or(Duration::MAX));
        let mut features: Vec<_> = self.known.values().filter(is_live).map(|known| known.feature.clone()).collect();
        features.sort_unstable_by(|a, b| a.id().cmp(b.id()));
        features
    }
}

/// A row that only says where moves the feature as it is. Another without a text keeps the text alone, or has its id for one.
fn completed(Row { feature, report, .. }: &Row, before: Option<&Feature>) -> Feature {
    if feature.size().is_some() {
        return feature.clone();
    }
    let Some(before) = before.filter(|before| before.size().is_some() || before.text().is_some()) else {
        return feature.clone().with_text(feature.id());
    };
    if report.is_position_only {
        let moved = before.clone().at(feature.point());
        return if feature.properties().is_empty() {
            moved
        } else {
            moved.with_properties(feature.properties().iter().cloned())
        };
    }
    let mut named = feature.clone().with_text(before.text().unwrap_or_default());
    if let Some(size) = before.size().filter(|_| !before.is_measured()) {
        named = named.with_size(size.width, size.height);
    }
    if named.short_texts().is_empty() { named.with_short_texts(before.short_texts().iter().cloned()) } else { named }
}

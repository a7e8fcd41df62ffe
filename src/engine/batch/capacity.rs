//! How much an engine takes, and whether a batch stays within that.

use super::{Contents, NetEffect, Staged};
use crate::engine::label::{NAME_BYTES, bytes_of_further_names};
use crate::model::{Feature, Limits, Record, Refusal, Slot};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Capacity {
    pub features: usize,
    /// The labels that lines and areas may have, shown or hidden.
    pub repeats: usize,
    pub obstacles: usize,
    pub obstacle_bytes: usize,
}

impl Default for Capacity {
    /// As much as there are slots for.
    fn default() -> Self {
        let slots = Slot::MAX as usize;
        Self { features: slots / 2, repeats: slots / 4, obstacles: usize::MAX, obstacle_bytes: usize::MAX }
    }
}

/// How much of something a session has, and how much it would have after a batch.
struct Amount {
    now: usize,
    after: usize,
}

impl Amount {
    /// `changes` say how much of the amount each thing took, and how much it will.
    fn new(now: usize, changes: impl Iterator<Item = [usize; 2]>) -> Self {
        let mut added = 0;
        let mut removed = 0;
        for [before, after] in changes {
            removed += before;
            added += after;
        }
        Self { now, after: (now + added).saturating_sub(removed) }
    }
}

impl Capacity {
    pub fn of_map(limits: &Limits) -> Self {
        let Limits { features, repeats, obstacles, obstacle_bytes, .. } = *limits;
        Self { features, repeats, obstacles, obstacle_bytes }
    }

    pub fn of_screen(limits: &Limits) -> Self {
        Self {
            features: limits.screen_features,
            obstacles: limits.screen_obstacles,
            obstacle_bytes: limits.screen_obstacle_bytes,
            ..Self::default()
        }
    }

    /// Shrinking is always allowed.
    pub(super) fn check(&self, contents: &Contents, staged: &Staged) -> Result<(), Refusal> {
        let (prefix, holder) =
            if contents.settings.space.is_screen() { ("max-screen", "screen") } else { ("max", "session") };
        let check = |limit: &str, what: &str, max: usize, amount: Amount| {
            if amount.after <= max.max(amount.now) {
                return Ok(());
            }
            Err(Refusal::Limit { limit: format!("{prefix}-{limit}"), what: what.replace("session", holder), max })
        };

        let features = staged.features.iter().map(|(id, effect)| [contents.get(id), effect.record()]);
        let counts = features.map(|change| change.map(|record| usize::from(record.is_some())));
        let own = contents.records.len() - contents.generated;
        check("features", "features in a session", self.features, Amount::new(own, counts))?;
        check("repeats", "labels along the lines of a session", self.repeats, repeats(contents, staged))?;

        let obstacles = || staged.obstacles.iter().map(|(id, new)| [contents.obstacles.get(id), new.as_ref()]);
        let counts = obstacles().map(|change| change.map(|obstacle| usize::from(obstacle.is_some())));
        check("obstacles", "obstacles in a session", self.obstacles, Amount::new(contents.obstacles.len(), counts))?;
        let bytes = obstacles().map(|change| change.map(|obstacle| obstacle.map_or(0, |obstacle| obstacle.bytes())));
        let bytes = Amount::new(contents.obstacles.bytes(), bytes);
        check("obstacle-bytes", "bytes in a session's obstacles", self.obstacle_bytes, bytes)
    }
}

/// It is estimated from the lengths of the lines, so that a refusal is quick. A name with large properties counts as several.
fn repeats(contents: &Contents, staged: &Staged) -> Amount {
    let old_settings = &contents.settings;
    let new_settings = staged.settings.as_ref().unwrap_or(old_settings);
    if !new_settings.has_placements() || new_settings.space.is_screen() {
        return Amount { now: 0, after: 0 };
    }
    let change = |old: Option<&Feature>, new: Option<&Feature>| {
        let names = |feature: Option<&Feature>, settings| {
            feature.map_or(0, |one| bytes_of_further_names(one, settings) / NAME_BYTES)
        };
        [names(old, old_settings), names(new, new_settings)]
    };
    let edited = staged
        .features
        .iter()
        .map(|(id, effect)| change(contents.get(id).map(Record::feature), effect.record().map(Record::feature)));
    if new_settings.same_geometry(old_settings) {
        return Amount::new(contents.generated, edited);
    }
    let others = contents.own_records().map(Record::feature).filter(|one| !staged.features.contains_key(one.id()));
    Amount::new(contents.generated, edited.chain(others.map(|feature| change(Some(feature), Some(feature)))))
}

impl NetEffect {
    fn record(&self) -> Option<&Record> {
        if let Self::Set(record) = self { Some(record) } else { None }
    }
}

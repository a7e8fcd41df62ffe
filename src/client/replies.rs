//! What a daemon tells a client.

use std::time::Duration;

use super::{Error, Lifetime};
use crate::model::{Departure, Feature, Id, Obstacle, Outcome, Record, Settings, Totals, UnusedSetting};
use crate::session::Limits;
use crate::wire::{
    decode,
    decode_map::{self, Decoded, required},
    pb,
};

/// A session, without its features.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct SessionInfo {
    /// Its name.
    pub name: String,
    /// Its settings.
    pub settings: Settings,
    /// How long it lasts.
    pub lifetime: Lifetime,
    /// The number of batches that it has accepted.
    pub revision: u64,
    /// How much it holds and shows.
    pub totals: Totals,
    /// Why it cannot be read, if it is known to be damaged. It can then only be deleted or restored.
    pub damage: Option<String>,
    /// The settings that have no effect in this kind of session.
    pub unused_settings: Vec<UnusedSetting>,
}

impl SessionInfo {
    pub(super) fn read(session: Option<pb::Session>) -> Result<Self, Error> {
        let read = |given: pb::Session| {
            Ok(Self {
                name: given.name,
                settings: decode_map::settings(given.settings.unwrap_or_default(), &Limits::NONE)?,
                lifetime: crate::wire::sessions::lifetime(given.ephemeral)?,
                revision: given.revision,
                totals: given.totals.unwrap_or_default().into(),
                damage: Some(given.damage).filter(|cause| !cause.is_empty()),
                unused_settings: given
                    .unused_settings
                    .into_iter()
                    .map(|pb::UnusedSetting { field, reason }| UnusedSetting { field, reason })
                    .collect(),
            })
        };
        required("session", session).and_then(read).map_err(Error::garbled)
    }
}

/// A whole delta, or a snapshot as the delta from an empty map. Apply `removed` first.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Update {
    /// The revision that it leads to.
    pub revision: u64,
    /// The whole session's figures at that revision.
    pub totals: Totals,
    /// The settings, in a snapshot or if they changed.
    pub settings: Option<Settings>,
    /// Labels that appeared or changed.
    pub labels: Vec<Record>,
    /// Features without a label that are new or changed, if those were asked for.
    pub hidden: Vec<Feature>,
    /// What went away, and why.
    pub removed: Vec<(Id, Departure)>,
    /// Obstacles that are new, changed or deleted.
    pub obstacles: Vec<(Id, Option<Obstacle>)>,
}

impl Update {
    /// Adds a chunk, and returns whether it was the last.
    pub(crate) fn absorb(&mut self, chunk: pb::Delta) -> Result<bool, Error> {
        let absorb = || -> Decoded<bool> {
            (self.revision, self.totals) = (chunk.revision, chunk.totals.unwrap_or_default().into());
            if let Some(settings) = chunk.settings {
                self.settings = Some(decode_map::settings(settings, &Limits::NONE)?);
            }
            for label in chunk.labels {
                self.labels.push(decode::record(label)?);
            }
            for feature in chunk.hidden {
                self.hidden.push(decode::reported_feature(feature, "")?);
            }
            for obstacle in chunk.obstacles {
                self.obstacles
                    .push(decode_map::obstacle(obstacle, &Limits::NONE).map(|(id, shape)| (id, Some(shape)))?);
            }
            self.removed
                .extend(chunk.removed.iter().map(|removal| (removal.id.as_str().into(), removal.reason().into())));
            self.obstacles.extend(chunk.removed_obstacles.into_iter().map(|id| (id.into(), None)));
            Ok(!chunk.more)
        };
        absorb().map_err(Error::garbled)
    }
}

/// What an accepted batch did.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Answer {
    /// Its delta.
    pub update: Update,
    /// Whether `update` has only its revision and totals. A query has the labels.
    pub truncated: bool,
    /// Whether the batch was sent again, and this is the answer from the first time.
    pub repeated: bool,
    /// How long the engine took.
    pub repair_time: Duration,
    /// How many of its texts have a character that no font has, and so an estimated size.
    pub estimated_sizes: u32,
    /// Whether the batch was skippable, and a later camera had overtaken it.
    pub skipped: bool,
    /// With [`Batch::skip_unknown`](crate::Batch::skip_unknown), the ids whose edits were skipped, up to 10,000.
    pub unknown_ids: Vec<Id>,
}

impl Answer {
    /// Adds a chunk, and returns whether it was the last.
    pub(super) fn absorb(&mut self, chunk: pb::Answer) -> Result<bool, Error> {
        (self.truncated, self.repeated, self.estimated_sizes, self.skipped) =
            (chunk.truncated, chunk.repeated, chunk.estimated_sizes, chunk.skipped);
        self.unknown_ids.extend(chunk.unknown_ids.into_iter().map(Id::from));
        self.repair_time = chunk.repair_time.and_then(|time| time.try_into().ok()).unwrap_or_default();
        self.update.absorb(chunk.delta.unwrap_or_default())
    }
}

/// How far a solver has come.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Progress {
    /// The share of the work that is done, from 0 to 1.
    pub share: f64,
    /// The session's revision.
    pub revision: u64,
    /// Its figures at that revision.
    pub totals: Totals,
}

impl Progress {
    pub(super) fn read(given: pb::OptimizeResponse) -> (Self, Option<Outcome>) {
        let totals = given.totals.unwrap_or_default().into();
        (Self { share: given.progress, revision: given.revision, totals }, given.outcome.map(Into::into))
    }
}

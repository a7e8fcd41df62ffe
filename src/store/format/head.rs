//! What is known of a session without reading its log.

use std::{ops::Range, sync::Arc, time::Duration};

use prost::Message;
use serde::{Deserialize, Serialize};

use super::{
    envelope::{Content, decode_known, decode_whole, seal, unseal},
    stored, v1,
};
use crate::model::{Id, Settings, Slot, Totals};
use crate::store::StoreError;

/// How long a session lasts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Lifetime {
    /// Until it is deleted. It is on disk, if the daemon has a store.
    #[default]
    Stored,
    /// In memory only, until the daemon stops or the session has gone unused for the given time.
    Ephemeral(Option<Duration>),
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Head {
    /// Tells a session from earlier ones of its name.
    pub incarnation: u64,
    /// Names the stay in some daemon's memory during which the revision was made. It tells two
    /// revisions of one number apart, after an older copy of the store was put back.
    pub tenure: u64,
    pub lifetime: Lifetime,
    pub settings: Arc<Settings>,
    pub revision: u64,
    pub totals: Totals,
    pub log: Extent,
    /// Whether the session is still being restored from a backup.
    pub is_draft: bool,
}

/// Which parts make a log, and how large it is.
#[derive(Clone, Debug, Default)]
pub(crate) struct Extent {
    /// The parts from here to the first of `parts` are obsolete, and still in the store.
    pub oldest: u64,
    pub parts: Range<u64>,
    pub bytes: usize,
    /// About what the records would take if each were written once.
    pub live_bytes: usize,
    pub lap: Option<Lap>,
}

/// How far the rewriting of the live records and obstacles has come.
#[derive(Clone, Debug, Default)]
pub(crate) struct Lap {
    /// Its first part.
    pub start: u64,
    /// The size of the parts from there on.
    pub bytes: usize,
    pub next_slot: Slot,
    /// Empty before the first.
    pub last_obstacle: Id,
}

impl Head {
    pub fn encode(&self) -> Vec<u8> {
        let Extent { oldest, parts, bytes, live_bytes, lap } = &self.log;
        let lap = lap.as_ref().map(|lap| stored::Lap {
            start: lap.start,
            bytes: lap.bytes as u64,
            next_slot: lap.next_slot,
            last_obstacle: lap.last_obstacle.to_string(),
        });
        let log = stored::Log {
            oldest: *oldest,
            start: parts.start,
            end: parts.end,
            bytes: *bytes as u64,
            live_bytes: *live_bytes as u64,
            lap,
        };
        let ephemeral = match self.lifetime {
            Lifetime::Stored => None,
            Lifetime::Ephemeral(idle_time) => Some(stored::Ephemeral { idle_time: idle_time.map(Into::into) }),
        };
        let head = stored::Head {
            incarnation: self.incarnation,
            tenure: self.tenure,
            ephemeral,
            settings: Some(self.settings.as_ref().into()),
            revision: self.revision,
            totals: Some(self.totals.into()),
            log: Some(log),
            is_draft: self.is_draft,
        };
        seal(&head.encode_to_vec())
    }

    pub fn decode(sealed: &[u8]) -> Result<Self, StoreError> {
        Self::decode_with(sealed, decode_whole)
    }

    /// As much of a head as this release knows. It is for listing, and must not be written back.
    pub fn glance(sealed: &[u8]) -> Result<Self, StoreError> {
        Self::decode_with(sealed, decode_known)
    }

    fn decode_with(sealed: &[u8], decode: fn(&[u8]) -> Result<stored::Head, StoreError>) -> Result<Self, StoreError> {
        let head = match unseal(sealed)? {
            Content::Format1(bytes) => return v1::head(bytes),
            Content::Format2(bytes) => decode(bytes)?,
        };
        let log = head.log.unwrap_or_default();
        let lap = log.lap.map(|lap| Lap {
            start: lap.start,
            bytes: lap.bytes as usize,
            next_slot: lap.next_slot,
            last_obstacle: lap.last_obstacle.into(),
        });
        Ok(Self {
            incarnation: head.incarnation,
            tenure: head.tenure,
            lifetime: match head.ephemeral {
                None => Lifetime::Stored,
                Some(ephemeral) => Lifetime::Ephemeral(ephemeral.idle_time.map(Into::into)),
            },
            settings: Arc::new(head.settings.unwrap_or_default().try_into()?),
            revision: head.revision,
            totals: head.totals.unwrap_or_default().into(),
            log: Extent {
                oldest: log.oldest,
                parts: log.start..log.end,
                bytes: log.bytes as usize,
                live_bytes: log.live_bytes as usize,
                lap,
            },
            is_draft: head.is_draft,
        })
    }
}

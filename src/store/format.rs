//! What a head and a part hold: postcard, followed by a CRC-32.
//!
//! A change to these types, or to the model's types within them, is a new [`FORMAT`].

use std::{borrow::Cow, ops::Range, sync::Arc, time::Duration};

use serde::{Deserialize, Serialize, de::DeserializeOwned};

use super::{FORMAT, StoreError};
use crate::model::{Change, Delta, Id, Obstacle, Record, Refusal, Settings, Slot, Totals};

/// A part is closed once it is this large. It then just fits a power of two of redb's pages.
const PART_BYTES: usize = (1 << 18) - (1 << 13);
/// A delta with more changes than this is spread over parts of its own.
const MOST_CHANGES: usize = 512;
const BACKUP_MAGIC: &[u8] = b"labeld backup\n";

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

/// What is known of a session without reading its log.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Head {
    /// Tells a session from earlier ones of its name.
    pub incarnation: u64,
    pub lifetime: Lifetime,
    pub settings: Arc<Settings>,
    pub revision: u64,
    pub totals: Totals,
    /// The numbers of the parts that make the log.
    pub log: Range<u64>,
}

/// What an accepted batch did.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Applied {
    pub delta: Arc<Delta>,
    /// Whether the delta's changes are no longer kept.
    pub truncated: bool,
    pub repair_time: Duration,
    pub estimated_sizes: u32,
}

/// A writer's id, and the number of one of its batches.
pub(crate) type Ticket = (Id, u64);

/// One step of a log. Replaying the steps in order gives the session.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Step {
    Record(Slot, Option<Arc<Record>>),
    Obstacle(Id, Option<Arc<Obstacle>>),
    /// A batch's answer, whose changes take effect.
    Answer(Ticket, Result<Applied, Refusal>),
    /// An earlier answer, which is only remembered.
    Remembered(Ticket, Result<Applied, Refusal>),
    /// A batch that no writer will ask about again.
    Batch(Arc<Delta>),
    /// One of the changes of the next step that has a delta.
    Change(Change),
}

impl Step {
    pub fn delta_mut(&mut self) -> Option<&mut Arc<Delta>> {
        match self {
            Self::Answer(_, Ok(applied)) | Self::Remembered(_, Ok(applied)) => Some(&mut applied.delta),
            Self::Batch(delta) => Some(delta),
            _ => None,
        }
    }
}

/// A part of a log, on its way to a store.
#[derive(Clone, Debug)]
pub(crate) enum Part {
    Encoded(Vec<u8>),
    /// It is encoded only when the store takes it, so that a large batch is never in memory twice.
    Changes {
        delta: Arc<Delta>,
        range: Range<usize>,
        size: usize,
    },
}

impl Part {
    pub fn size(&self) -> usize {
        match self {
            Self::Encoded(bytes) => bytes.len(),
            Self::Changes { size, .. } => *size,
        }
    }

    pub fn bytes(&self) -> Result<Cow<'_, [u8]>, StoreError> {
        match self {
            Self::Encoded(bytes) => Ok(bytes.into()),
            Self::Changes { delta, range, size } => {
                let mut steps = delta.changes[range.clone()].iter().cloned().map(Step::Change);
                Ok(seal(steps.try_fold(Vec::with_capacity(*size), |bytes, step| extend(bytes, &step))?).into())
            }
        }
    }
}

impl From<postcard::Error> for StoreError {
    fn from(error: postcard::Error) -> Self {
        Self::Failed(error.to_string())
    }
}

fn checksum(bytes: &[u8]) -> [u8; 4] {
    let mut crc = flate2::Crc::new();
    crc.update(bytes);
    crc.sum().to_le_bytes()
}

pub(crate) fn seal(mut bytes: Vec<u8>) -> Vec<u8> {
    bytes.extend(checksum(&bytes));
    bytes
}

fn extend(bytes: Vec<u8>, value: &impl Serialize) -> Result<Vec<u8>, StoreError> {
    Ok(postcard::to_extend(value, bytes)?)
}

/// The values of a head or a part.
pub(crate) fn decode<T: DeserializeOwned>(sealed: &[u8]) -> Result<Vec<T>, StoreError> {
    let intact = sealed.split_last_chunk().filter(|(bytes, sum)| checksum(bytes) == **sum);
    let (mut rest, mut values) = (intact.ok_or_else(|| damaged("a checksum is wrong"))?.0, Vec::new());
    while !rest.is_empty() {
        let (value, after) = postcard::take_from_bytes(rest).map_err(|error| damaged(&error.to_string()))?;
        values.push(value);
        rest = after;
    }
    Ok(values)
}

pub(crate) fn damaged(cause: &str) -> StoreError {
    StoreError::Damaged(cause.into())
}

impl Head {
    pub fn encode(&self) -> Result<Vec<u8>, StoreError> {
        extend(Vec::new(), self).map(seal)
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, StoreError> {
        decode(bytes)?.pop().ok_or_else(|| damaged("a head is empty"))
    }
}

/// Packs steps into parts.
pub(crate) fn encode(steps: impl IntoIterator<Item = Step>) -> Result<Vec<Part>, StoreError> {
    let (mut parts, mut open) = (Vec::new(), Vec::new());
    let close = |open: &mut Vec<u8>| (!open.is_empty()).then(|| Part::Encoded(seal(std::mem::take(open))));
    for mut step in steps {
        if let Some(delta) = step.delta_mut().filter(|delta| delta.changes.len() > MOST_CHANGES) {
            parts.extend(close(&mut open));
            spread(delta, &mut parts)?;
            let (obstacles, settings) = (delta.obstacles.clone(), delta.settings.clone());
            *delta = Arc::new(Delta { changes: Vec::new(), obstacles, settings, ..**delta });
        }
        open = extend(open, &step)?;
        if open.len() >= PART_BYTES {
            parts.extend(close(&mut open));
        }
    }
    parts.extend(close(&mut open));
    Ok(parts)
}

fn spread(delta: &Arc<Delta>, parts: &mut Vec<Part>) -> Result<(), StoreError> {
    let (mut start, mut size) = (0, 0);
    for (end, change) in (1..).zip(&delta.changes) {
        size += 1 + postcard::serialize_with_flavor(change, postcard::ser_flavors::Size::default())?;
        if size >= PART_BYTES || end == delta.changes.len() {
            parts.push(Part::Changes { delta: delta.clone(), range: start..end, size: size + size_of::<u32>() });
            (start, size) = (end, 0);
        }
    }
    Ok(())
}

/// A backup file: the magic line, the format, then the head and each part with its length before it.
pub(crate) fn write_backup(head: &Head, parts: Vec<Part>) -> Result<Vec<u8>, StoreError> {
    let head = Head { log: 0..parts.len() as u64, ..head.clone() }.encode()?;
    let mut file = [BACKUP_MAGIC, &FORMAT.to_le_bytes()].concat();
    for frame in std::iter::once(Part::Encoded(head)).chain(parts) {
        let frame = frame.bytes()?;
        file.extend((frame.len() as u64).to_le_bytes());
        file.extend_from_slice(&frame);
    }
    Ok(file)
}

pub(crate) fn read_backup(file: &[u8]) -> Result<(Head, Vec<&[u8]>), StoreError> {
    let start = file.strip_prefix(BACKUP_MAGIC).and_then(<[u8]>::split_first_chunk);
    let (format, mut rest) = start.ok_or_else(|| damaged("this is no labeld backup"))?;
    if u32::from_le_bytes(*format) > FORMAT {
        return Err(StoreError::Newer(u32::from_le_bytes(*format)));
    }
    let mut frames = Vec::new();
    while !rest.is_empty() {
        let frame = rest
            .split_first_chunk()
            .and_then(|(length, rest)| rest.split_at_checked(u64::from_le_bytes(*length).try_into().ok()?));
        let (frame, after) = frame.ok_or_else(|| damaged("the file is cut short"))?;
        frames.push(frame);
        rest = after;
    }
    let (head, parts) = frames.split_first().ok_or_else(|| damaged("the file is cut short"))?;
    Ok((Head::decode(head)?, parts.to_vec()))
}

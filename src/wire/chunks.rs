//! Cuts what is large into messages that stock clients take. Each is made only when it is wanted.

use std::sync::Arc;

use prost::Message;

use super::{encode, encode_map, pb};
use crate::model::{Batch, Entry, Report, Settings};

/// On a stream. Decoded, a small entry takes ten times its bytes, so their number is bounded too.
pub(crate) const CHUNK: Room = Room { bytes: 1 << 20, entries: 2048 };
/// A delta up to this size fits in the 4 MiB that stock clients take.
pub(crate) const UNARY: Room = Room { bytes: 3 << 20, entries: usize::MAX };
/// Within one process, nothing has to be cut.
pub(crate) const WHOLE: Room = Room { bytes: usize::MAX, entries: usize::MAX };

/// Adds a message to a list, and returns about what that adds on the wire.
fn push<M: Message>(list: &mut Vec<M>, message: M) -> usize {
    let bytes = message.encoded_len() + 4;
    list.push(message);
    bytes
}

/// How many bytes and entries close a chunk.
#[derive(Clone, Copy)]
pub(crate) struct Room {
    pub bytes: usize,
    entries: usize,
}

impl Room {
    /// About the memory that a report of so many entries takes while it is sent, with the buffer that its chunks go through.
    pub fn report_bytes(self, entries: usize) -> usize {
        const ENCODED_BYTES: usize = 300;
        entries * size_of::<Entry>() + entries.min(self.entries) * ENCODED_BYTES
    }
}

/// One chunk or more, the last without `more`.
pub(crate) fn deltas(report: Report, room: Room) -> impl Iterator<Item = pb::Delta> + Send {
    let mut chunker = Chunker::new(room);
    std::iter::from_fn(move || chunker.next(&report))
}

pub(super) struct Chunker {
    room: Room,
    /// How many entries have been sent, unless no chunk has.
    sent: Option<usize>,
}

impl Chunker {
    pub fn new(room: Room) -> Self {
        Self { room, sent: None }
    }

    pub fn next(&mut self, report: &Report) -> Option<pb::Delta> {
        if self.sent == Some(report.entries.len()) {
            return None;
        }
        let mut delta =
            pb::Delta { revision: report.revision, totals: Some(report.totals.into()), ..Default::default() };
        if self.sent.is_none() && report.has_new_settings {
            delta.settings = Some(report.settings.as_ref().into());
        }
        let (sent, mut bytes) = (self.sent.get_or_insert(0), 0);
        for entry in report.entries[*sent..].iter().take(self.room.entries) {
            if bytes >= self.room.bytes {
                break;
            }
            bytes += add(&mut delta, entry, &report.settings);
            *sent += 1;
        }
        delta.more = *sent < report.entries.len();
        Some(delta)
    }
}

/// Returns about what the entry adds on the wire.
fn add(delta: &mut pb::Delta, entry: &Entry, settings: &Settings) -> usize {
    match entry {
        Entry::Shown(record) => match record.label() {
            Some(label) => push(&mut delta.labels, encode::label(record, label, settings)),
            None => 0,
        },
        Entry::Hidden(record) => push(&mut delta.hidden, encode::reported_feature(record.feature(), settings)),
        Entry::Removed(removal) => {
            let reason = pb::removal::Reason::from(removal.1).into();
            push(&mut delta.removed, pb::Removal { id: removal.0.as_str().into(), reason })
        }
        Entry::Obstacle(change) => match change.as_ref() {
            (id, Some(obstacle)) => push(&mut delta.obstacles, encode_map::obstacle(id, obstacle)),
            (id, None) => push(&mut delta.removed_obstacles, id.to_string()),
        },
    }
}

/// The messages that carry a batch on Stream.
pub(crate) fn parts(
    session: String,
    batch: Arc<Batch>,
    writer: pb::Writer,
) -> impl Iterator<Item = pb::StreamRequest> + Send {
    let (mut header, mut sent) = (Some((session, writer)), 0);
    std::iter::from_fn(move || {
        let (session, writer) = header.take().unzip();
        if writer.is_none() && sent == batch.edits.len() {
            return None;
        }
        let (mut edits, mut bytes) = (Vec::new(), 0);
        while bytes < CHUNK.bytes
            && edits.len() < CHUNK.entries
            && let Some(edit) = batch.edits.get(sent)
        {
            bytes += push(&mut edits, edit.into());
            sent += 1;
        }
        let part = encode::batch(&batch, edits, writer);
        Some(pb::StreamRequest {
            session: session.unwrap_or_default(),
            batch: Some(part),
            more: sent < batch.edits.len(),
        })
    })
}

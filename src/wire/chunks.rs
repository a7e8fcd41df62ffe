//! Cuts what is large into messages that stock clients take. Each is made only when it is wanted.

use std::sync::Arc;

use prost::Message;

use super::{encode, encode_map, pb};
use crate::model::{Batch, Scope, Viewport};
use crate::session::{Answer, Entry, Report};

/// On a stream. Decoded, a small entry takes ten times its bytes, so their number is bounded too.
pub(crate) const CHUNK: Room = Room { bytes: 1 << 20, entries: 2048 };
/// A delta up to this size fits in the 4 MiB that stock clients take.
pub(crate) const UNARY: Room = Room { bytes: 3 << 20, entries: usize::MAX };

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

/// One chunk or more, the last without `more`.
pub(crate) fn deltas(report: Report, room: Room) -> impl Iterator<Item = pb::Delta> + Send {
    let Report { revision, totals, settings, mut has_new_settings, entries } = report;
    let (mut entries, mut more) = (entries.into_iter(), true);
    std::iter::from_fn(move || {
        let mut delta = more.then(|| pb::Delta { revision, totals: Some(totals.into()), ..Default::default() })?;
        delta.settings = std::mem::take(&mut has_new_settings).then(|| (&*settings).into());
        let (mut bytes, mut share) = (0, entries.by_ref().take(room.entries));
        while bytes < room.bytes
            && let Some(entry) = share.next()
        {
            bytes += match entry {
                Entry::Shown(record) => {
                    record.label().map_or(0, |label| push(&mut delta.labels, encode::label(&record, label, &settings)))
                }
                Entry::Hidden(record) => push(&mut delta.hidden, record.feature().into()),
                Entry::Removed(record, why) => push(
                    &mut delta.removed,
                    pb::Removal {
                        id: record.feature().id().as_str().into(),
                        reason: pb::removal::Reason::from(why).into(),
                    },
                ),
                Entry::Obstacle(change) => match *change {
                    (id, Some(obstacle)) => push(&mut delta.obstacles, encode_map::obstacle(&id, &obstacle)),
                    (id, None) => push(&mut delta.removed_obstacles, id.into()),
                },
            };
        }
        more = entries.len() > 0;
        Some(pb::Delta { more, ..delta })
    })
}

pub(crate) fn answers(
    Answer { applied, settings, repeated }: Answer,
    room: Room,
) -> impl Iterator<Item = pb::Answer> + Send {
    let scope = Scope::new(&Viewport::default(), settings.space);
    let (truncated, estimated_sizes, repair_time) =
        (applied.truncated, applied.estimated_sizes, Some(encode_map::duration(applied.repair_time)));
    deltas(Report::of(&applied.delta, &[], settings, [&scope, &scope]), room).map(move |delta| pb::Answer {
        delta: Some(delta),
        truncated,
        repeated,
        repair_time,
        estimated_sizes,
    })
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
        let part = pb::Batch { edits, expected_revision: batch.expected_revision, writer };
        Some(pb::StreamRequest {
            session: session.unwrap_or_default(),
            batch: Some(part),
            more: sent < batch.edits.len(),
        })
    })
}

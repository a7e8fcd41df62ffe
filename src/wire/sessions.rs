//! Between protobuf and what only a daemon has: lifetimes, writers, answers and watches.

use super::{
    chunks::{Chunker, Room},
    decode_map::{self, Decoded, id, required},
    encode_map, pb,
};
use crate::model::{Invalid, Limits};
use crate::session::{Answer, Restart};
use crate::store::format::{Head, Lifetime, Ticket};

pub(crate) fn ticket(writer: pb::Writer, limits: &Limits) -> Decoded<Ticket> {
    required("writer.id", (!writer.id.is_empty()).then_some(()))?;
    if writer.sequence == 0 {
        return Err(Invalid::new("writer.sequence", "must be at least 1").into());
    }
    Ok((id("writer.id", writer.id, limits)?, writer.sequence))
}

pub(crate) fn lifetime(ephemeral: Option<pb::Ephemeral>) -> Decoded<Lifetime> {
    ephemeral.map_or(Ok(Lifetime::Stored), |given| {
        decode_map::duration("ephemeral.idle_time", given.idle_time).map(Lifetime::Ephemeral)
    })
}

pub(crate) fn ephemeral(lifetime: Lifetime) -> Option<pb::Ephemeral> {
    match lifetime {
        Lifetime::Stored => None,
        Lifetime::Ephemeral(idle_time) => Some(pb::Ephemeral { idle_time: idle_time.map(encode_map::duration) }),
    }
}

pub(crate) fn session(name: &str, head: &Head) -> pb::Session {
    pb::Session {
        name: name.into(),
        settings: Some((&*head.settings).into()),
        ephemeral: ephemeral(head.lifetime),
        revision: head.revision,
        totals: Some(head.totals.into()),
        damage: String::new(),
        unused_settings: head.settings.unused(&[]).into_iter().map(Into::into).collect(),
    }
}

pub(crate) fn answers(answer: Answer, room: Room) -> impl Iterator<Item = pb::Answer> + Send {
    let (mut chunker, mut unknown_ids) =
        (Chunker::new(room), answer.applied.unknown_ids.iter().map(ToString::to_string).collect());
    std::iter::from_fn(move || {
        // All of the answer moves in here, so that it counts as unread until its last chunk.
        let answer = &answer;
        let Answer { applied, repeated, .. } = answer;
        Some(pb::Answer {
            delta: Some(chunker.next(&applied.report)?),
            truncated: applied.truncated,
            repeated: *repeated,
            repair_time: Some(encode_map::duration(applied.repair_time)),
            estimated_sizes: applied.estimated_sizes,
            skipped: applied.skipped,
            unknown_ids: std::mem::take(&mut unknown_ids),
        })
    })
}

impl From<pb::watch_response::snapshot::Reason> for Restart {
    fn from(reason: pb::watch_response::snapshot::Reason) -> Self {
        use pb::watch_response::snapshot::Reason;
        match reason {
            Reason::Start | Reason::Unspecified => Self::Start,
            Reason::TooSlow => Self::TooSlow,
            Reason::TooOld => Self::TooOld,
            Reason::Recreated => Self::Recreated,
        }
    }
}

impl From<Restart> for pb::watch_response::snapshot::Reason {
    fn from(reason: Restart) -> Self {
        match reason {
            Restart::Start => Self::Start,
            Restart::TooSlow => Self::TooSlow,
            Restart::TooOld => Self::TooOld,
            Restart::Recreated => Self::Recreated,
        }
    }
}

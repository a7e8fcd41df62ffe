//! What a head and a part hold.
//!
//! `stored.proto` is the schema, and `mapping` translates between it and the model: a new field
//! touches those two files. `v1` reads what release 1 wrote.

mod answer;
pub(crate) mod backup;
mod envelope;
mod head;
mod mapping;
mod packed;
mod parts;
mod styling;
mod v1;

#[allow(clippy::all, clippy::allow_attributes_without_reason, reason = "generated")]
mod stored {
    include!(concat!(env!("OUT_DIR"), "/labeld.stored.rs"));
}

pub(crate) use answer::{Applied, Ticket, Verdict};
#[cfg(any(test, fuzzing))]
pub(crate) use envelope::seal;
pub use head::Lifetime;
pub(crate) use head::{Extent, Head, Lap};
pub(crate) use packed::PackedVerdict;
pub(crate) use parts::{Decoder, Encoder, Step};

use super::StoreError;

pub(crate) fn damaged(cause: &str) -> StoreError {
    StoreError::Damaged(cause.into())
}

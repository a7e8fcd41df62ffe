//! What surrounds each head and part: a byte with the format's version before it, and a checksum after it.
//!
//! Format 1 had no such byte. It is told by its checksum, which later formats invert.

use prost::Message;

use super::damaged;
use crate::store::{FORMAT, StoreError};

pub(super) enum Content<'a> {
    Format1(&'a [u8]),
    Format2(&'a [u8]),
}

pub(crate) fn seal(message: &[u8]) -> Vec<u8> {
    let mut sealed = Vec::with_capacity(message.len() + 5);
    sealed.push(FORMAT as u8);
    sealed.extend_from_slice(message);
    sealed.extend((!checksum(&sealed)).to_le_bytes());
    sealed
}

pub(super) fn unseal(sealed: &[u8]) -> Result<Content<'_>, StoreError> {
    let (bytes, stated) = sealed.split_last_chunk().ok_or_else(|| damaged("a checksum is missing"))?;
    let (stated, actual) = (u32::from_le_bytes(*stated), checksum(bytes));
    if stated == actual {
        return Ok(Content::Format1(bytes));
    }
    match bytes.split_first() {
        Some((2, message)) if stated == !actual => Ok(Content::Format2(message)),
        Some((&format @ 3.., _)) if stated == !actual => Err(StoreError::Newer(format.into())),
        _ => Err(damaged("a checksum is wrong")),
    }
}

fn checksum(bytes: &[u8]) -> u32 {
    let mut crc = flate2::Crc::new();
    crc.update(bytes);
    crc.sum()
}

/// Decodes a message, skipping the fields that this release does not know.
pub(super) fn decode_known<M: Message + Default>(bytes: &[u8]) -> Result<M, StoreError> {
    M::decode(bytes).map_err(|error| damaged(&error.to_string()))
}

/// Decodes a message, or refuses it if it has a field that this release does not know.
///
/// Every release writes the shortest encoding. So a message that would now encode to fewer bytes has lost a field.
pub(super) fn decode_whole<M: Message + Default>(bytes: &[u8]) -> Result<M, StoreError> {
    let message: M = decode_known(bytes)?;
    if message.encoded_len() == bytes.len() { Ok(message) } else { Err(StoreError::UnknownField) }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::format::{Decoder, Head};

    /// Field 999, with the value 1.
    const FUTURE: [u8; 3] = [0xb8, 0x3e, 1];

    #[test]
    fn a_field_of_a_later_release_is_never_dropped_in_silence() {
        let head = Head { revision: 7, ..Head::default() }.encode();
        let later = seal(&[&head[1..head.len() - 4], &FUTURE].concat());
        assert!(matches!(Head::decode(&later), Err(StoreError::UnknownField)));
        assert_eq!(Head::glance(&later).unwrap().revision, 7);

        let step_with_future = seal(&[&[0x0a, 3][..], &FUTURE].concat());
        assert!(matches!(Decoder::new(Default::default()).read(&step_with_future), Err(StoreError::UnknownField)));
    }

    #[test]
    fn a_later_format_is_told_from_damage() {
        let mut later = vec![3, 1, 2];
        later.extend((!checksum(&later)).to_le_bytes());
        assert!(matches!(unseal(&later), Err(StoreError::Newer(3))));
        later[1] ^= 1;
        assert!(matches!(unseal(&later), Err(StoreError::Damaged(_))));
    }
}

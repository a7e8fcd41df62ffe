//! A backup file: the magic line, the format, then the head and each part with its length before it.

use super::{Extent, Head, damaged};
use crate::store::{FORMAT, StoreError};

const MAGIC: &[u8] = b"labeld backup\n";

pub(crate) fn write(head: Head, parts: Vec<Vec<u8>>) -> Vec<u8> {
    let head = Head { log: Extent { parts: 0..parts.len() as u64, ..Extent::default() }, ..head };
    let mut file = [MAGIC, &FORMAT.to_le_bytes()].concat();
    for frame in std::iter::once(head.encode()).chain(parts) {
        file.extend((frame.len() as u64).to_le_bytes());
        file.extend_from_slice(&frame);
    }
    file
}

pub(crate) fn read(file: &[u8]) -> Result<(Head, Vec<&[u8]>), StoreError> {
    let start = file.strip_prefix(MAGIC).and_then(<[u8]>::split_first_chunk);
    let (format, mut rest) = start.ok_or_else(|| damaged("this is no labeld backup"))?;
    if u32::from_le_bytes(*format) > FORMAT {
        return Err(StoreError::Newer(u32::from_le_bytes(*format)));
    }
    let cut_short = || damaged("the file is cut short");
    let mut frames = Vec::new();
    while !rest.is_empty() {
        let (length, after) = rest.split_first_chunk().ok_or_else(cut_short)?;
        let length = usize::try_from(u64::from_le_bytes(*length)).map_err(|_| cut_short())?;
        let (frame, after) = after.split_at_checked(length).ok_or_else(cut_short)?;
        frames.push(frame);
        rest = after;
    }
    let (head, parts) = frames.split_first().ok_or_else(cut_short)?;
    Ok((Head::decode(head)?, parts.to_vec()))
}

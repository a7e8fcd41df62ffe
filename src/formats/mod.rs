//! Files and tiles, in and out.

pub(crate) mod read;
mod spreadsheet;
pub(crate) mod write;

//! From a file's bytes to its text.

use std::io::Read;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};

use super::{Fault, Options};

pub(super) fn text(mut bytes: Vec<u8>, options: &Options, notes: &mut Vec<String>) -> Result<String, Fault> {
    if bytes.starts_with(&[0x1f, 0x8b]) {
        bytes = gunzip(&bytes, options.max_bytes)?;
    }
    if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xd0\xcf\x11\xe0") {
        return Err(Fault::whole("this is a workbook or a zip archive: save or unpack it as CSV or GeoJSON"));
    }
    super::foreign::check_bytes(&bytes, &options.path)?;
    let marked = Encoding::for_bom(&bytes).map(|(encoding, length)| (encoding, drop(bytes.drain(..length))).0);
    let text = match marked.or(options.encoding).or_else(|| unmarked_utf16(&bytes)) {
        Some(encoding) => strictly(&bytes, encoding)?,
        None => String::from_utf8(bytes).or_else(|error| guessed(error.as_bytes(), notes))?,
    };
    if let Some((before, _)) = text.split_once('\0') {
        let problem =
            "a NUL character, which text does not have: remove it, or name the file's encoding with --encoding";
        return Err(Fault::at(before.matches('\n').count() as u64 + 1, problem));
    }
    // Old Macs end lines with a carriage return alone, and DOS ends files with a substitute character.
    let mut text = if text.contains('\n') { text } else { text.replace('\r', "\n") };
    text.truncate(text.trim_end_matches('\u{1a}').len());
    Ok(text)
}

fn gunzip(bytes: &[u8], max: u64) -> Result<Vec<u8>, Fault> {
    let mut plain = Vec::with_capacity(bytes.len() * 3);
    let read = flate2::read::MultiGzDecoder::new(bytes).take(max.saturating_add(1)).read_to_end(&mut plain);
    read.map_err(|error| Fault::whole(format!("the gzip data is damaged: {error}")))?;
    if plain.len() as u64 > max {
        return Err(Fault::whole(format!("it unpacks to more than {max} bytes (limit --max-input-bytes)")));
    }
    Ok(plain)
}

/// Headers are ASCII, which in UTF-16 has a zero in every other byte.
fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    match *bytes {
        [a, 0, b, 0, ..] if a != 0 && b != 0 => Some(UTF_16LE),
        [0, a, 0, b, ..] if a != 0 && b != 0 => Some(UTF_16BE),
        _ => None,
    }
}

fn guessed(bytes: &[u8], notes: &mut Vec<String>) -> Result<String, Fault> {
    let (good, bad) = bytes.utf8_chunks().fold((0, 0), |(good, bad), chunk| {
        (good + chunk.valid().chars().filter(|c| !c.is_ascii()).count(), bad + chunk.invalid().len())
    });
    // Mostly UTF-8 means a damaged file, which a code page would garble throughout.
    if good >= bad {
        return strictly(bytes, UTF_8);
    }
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(bytes, true);
    let encoding = detector.guess(None, Utf8Detection::Deny);
    notes.push(format!("not UTF-8, so read as {} (--encoding names another)", encoding.name()));
    strictly(bytes, encoding)
}

fn strictly(bytes: &[u8], encoding: &'static Encoding) -> Result<String, Fault> {
    let mut decoder = encoding.new_decoder_without_bom_handling();
    let mut text = String::with_capacity(decoder.max_utf8_buffer_length_without_replacement(bytes.len()).unwrap_or(0));
    match decoder.decode_to_string_without_replacement(bytes, &mut text, true).0 {
        DecoderResult::InputEmpty => Ok(text),
        _ => {
            let problem = format!("these bytes are not {}: name the file's encoding with --encoding", encoding.name());
            Err(Fault::at(text.matches('\n').count() as u64 + 1, problem))
        }
    }
}

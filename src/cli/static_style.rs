//! The files that a web server needs beside a PMTiles archive.

use std::{collections::BTreeMap, fs, io::Write, path::Path};

use anyhow::{Context, Result};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use super::flags::Sink;
use crate::formats::write::map_style;
use crate::model::Settings;
use crate::text::Fonts;

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'.').remove(b'-').remove(b'_');

/// For `NAME.pmtiles` it writes `NAME.style.json`, and that style's fonts into `NAME.fonts`. Returns a note for the summary.
pub(super) fn write_beside(archive: &Path, settings: &Settings, fonts: &Fonts) -> Result<String> {
    let (style_path, folder) = (archive.with_extension("style.json"), archive.with_extension("fonts"));
    let address =
        |path: &Path| utf8_percent_encode(&path.file_name().unwrap_or_default().to_string_lossy(), ESCAPED).to_string();
    let mut files = BTreeMap::new();
    let name = archive.file_stem().unwrap_or_default().to_string_lossy();
    let mut style = map_style(&name, settings, fonts, |number| {
        let face = &fonts.named()[number];
        let file = format!("{}.ttf", face.name.replace(|c: char| !c.is_ascii_alphanumeric(), "-"));
        files.insert(file.clone(), face);
        format!("{}/{file}", address(&folder))
    });
    style["sources"]["labeld"]["url"] = format!("pmtiles://{}", address(archive)).into();

    fs::create_dir_all(&folder).with_context(|| format!("cannot make {}", folder.display()))?;
    for (file, face) in files {
        write(&folder.join(file), &face.file())?;
    }
    write(&style_path, format!("{style:#}\n").as_bytes())?;
    Ok(format!("{} is a MapLibre style for it", style_path.display()))
}

fn write(path: &Path, bytes: &[u8]) -> Result<()> {
    let mut sink = Sink::open(Some(path), None)?;
    sink.write_all(bytes).with_context(|| format!("cannot write {}", path.display()))?;
    sink.finish()
}

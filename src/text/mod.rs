//! From a text to a label's size, by real shaping.

mod shaping;

use std::sync::Arc;

use harfrust::Font;
use rayon::prelude::*;
use shaping::Shaper;
use unicode_linebreak::linebreaks;

use crate::geometry::Size;
use crate::model::{Edit, Feature, Settings, Typeset};

/// The distance between baselines, in ems. It holds DejaVu's ascenders and descenders, and is what
/// MapLibre uses.
pub(crate) const LINE_HEIGHT: f64 = 1.2;
/// The room left and right of a text, in ems, that keeps names from running together.
pub(crate) const MARGIN: f64 = 0.15;

/// A font file that cannot be read.
#[derive(Debug)]
#[non_exhaustive]
pub struct NotAFont;

impl std::fmt::Display for NotAFont {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("not a TrueType or OpenType font")
    }
}

impl std::error::Error for NotAFont {}

/// The fonts that texts are measured in. Each character takes the first font that has it, and the
/// last is always the bundled DejaVu Sans.
#[derive(Clone)]
pub struct Fonts {
    faces: Vec<Font>,
    /// The files of the user's fonts.
    files: Vec<Arc<Vec<u8>>>,
}

impl Default for Fonts {
    fn default() -> Self {
        Self { faces: Font::new(dejavu::sans::regular(), 0).into_iter().collect(), files: Vec::new() }
    }
}

impl std::fmt::Debug for Fonts {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Fonts({})", self.faces.len())
    }
}

impl Fonts {
    /// Adds a font after those added so far, and before the bundled one.
    pub fn add(&mut self, file: Vec<u8>) -> Result<(), NotAFont> {
        let file = Arc::new(file);
        let shared: Arc<dyn AsRef<[u8]> + Send + Sync> = file.clone();
        let face = Font::new(harfrust::font::Blob::from(shared), 0)
            .filter(|face| face.num_glyphs() > 0 && face.units_per_em() > 0);
        self.faces.insert(self.files.len(), face.ok_or(NotAFont)?);
        self.files.push(file);
        Ok(())
    }

    /// Gives a feature the size of its text, unless it was given a size.
    pub fn measure(&self, feature: Feature, settings: &Settings) -> Feature {
        typeset(&mut Shaper::new(&self.faces), &feature, settings).unwrap_or(feature)
    }

    /// The same for every upsert among `edits`.
    pub fn measure_all(&self, edits: &mut [Edit], settings: &Settings) {
        self.measure_each(edits, |edit| if let Edit::Upsert(feature) = edit { Some(feature) } else { None }, settings);
    }

    pub(crate) fn measure_each<T: Send>(
        &self,
        items: &mut [T],
        feature_of: fn(&mut T) -> Option<&mut Feature>,
        settings: &Settings,
    ) {
        let measure = |items: &mut [T]| {
            let mut shaper = None;
            for item in items {
                if let Some(feature) = feature_of(item)
                    && needs_measuring(feature)
                    && let Some(sized) =
                        typeset(shaper.get_or_insert_with(|| Shaper::new(&self.faces)), feature, settings)
                {
                    *feature = sized;
                }
            }
        };
        const SHARE: usize = 2048;
        if items.len() > SHARE { items.par_chunks_mut(SHARE).for_each(measure) } else { measure(items) }
    }

    /// Measures the widest line of texts, in ems.
    pub(crate) fn ruler(&self) -> impl FnMut(&str) -> f64 {
        let mut shaper = Shaper::new(&self.faces);
        move |text| text.lines().map(|line| shaper.measure(line).ems).fold(0.0, f64::max)
    }

    /// The font files, in order.
    pub(crate) fn files(&self) -> impl Iterator<Item = &[u8]> {
        self.files.iter().map(|file| file.as_slice()).chain([dejavu::sans::regular()])
    }
}

fn needs_measuring(feature: &Feature) -> bool {
    (feature.size().is_none() || feature.is_measured()) && feature.text().is_some_and(|text| !text.trim().is_empty())
}

fn typeset(shaper: &mut Shaper, feature: &Feature, settings: &Settings) -> Option<Feature> {
    let text = feature.text().filter(|_| needs_measuring(feature))?;
    // A font size that is no size is refused by name when the feature is checked.
    let font_size = Some(feature.font_size().unwrap_or(settings.font_size)).filter(|size| *size > 0.0)?;
    let limit = settings.max_text_width.map(|width| width / font_size - 2.0 * MARGIN);
    let paragraphs = text.lines().flat_map(|line| line.split(['\r', '\u{2028}', '\u{2029}']));
    let lines: Vec<_> = paragraphs.flat_map(|paragraph| wrap(shaper, paragraph, limit)).collect();
    let (mut widest, mut estimated) = (0.0_f64, false);
    for width in lines.iter().map(|line| shaper.measure(line)) {
        (widest, estimated) = (widest.max(width.ems), estimated | width.estimated);
    }
    let size =
        Size { width: (widest + 2.0 * MARGIN) * font_size, height: lines.len() as f64 * LINE_HEIGHT * font_size };
    let wrapped = (lines != [text]).then(|| lines.join("\n")).filter(|wrapped| wrapped != text).map(Into::into);
    Some(feature.clone().with_typeset(size, Typeset { wrapped, estimated }))
}

/// Fills lines up to `limit` ems. A word that is wider than that gets a line of its own.
fn wrap<'a>(shaper: &mut Shaper, paragraph: &'a str, limit: Option<f64>) -> Vec<&'a str> {
    let Some(limit) = limit else { return vec![paragraph] };
    let (mut lines, mut start, mut last_break) = (Vec::new(), 0, 0);
    for (end, _) in linebreaks(paragraph) {
        if last_break > start && shaper.measure(paragraph[start..end].trim_end()).ems > limit {
            lines.push(paragraph[start..last_break].trim_end());
            start = last_break;
        }
        last_break = end;
    }
    lines.push(&paragraph[start..]);
    lines
}

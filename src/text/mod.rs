//! From a text to a label's size, by real shaping.

mod face;
mod shaping;

use std::borrow::Cow;

pub(crate) use face::Face;
use rayon::prelude::*;
use shaping::Shaper;
use unicode_linebreak::linebreaks;

use crate::geometry::Size;
use crate::model::{Edit, Feature, Settings, Typeset};

/// The distance between baselines, in ems. It holds DejaVu's ascenders and descenders, and is what
/// MapLibre uses.
pub(crate) const LINE_HEIGHT: f64 = 1.2;
/// How far below the middle of a line its baseline is, in ems.
pub(crate) const BASELINE: f64 = 0.346;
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

/// The fonts that texts are measured in. Each character takes the first font that has it. After those that were
/// added comes the bundled DejaVu Sans, and last come fonts of emoji, which would otherwise take over the digits.
#[derive(Clone)]
pub struct Fonts {
    faces: Vec<Face>,
}

impl Default for Fonts {
    fn default() -> Self {
        Self { faces: Face::bundled().into_iter().collect() }
    }
}

impl std::fmt::Debug for Fonts {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Fonts({})", self.faces.len())
    }
}

impl Fonts {
    /// Adds a font after those added so far. A variable font is taken at its regular weight.
    pub fn add(&mut self, file: Vec<u8>) -> Result<(), NotAFont> {
        self.faces.push(Face::new(file).ok_or(NotAFont)?);
        self.faces.sort_by_key(|face| face.role);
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

    /// In the order in which they are tried.
    pub(crate) fn faces(&self) -> &[Face] {
        &self.faces
    }
}

fn needs_measuring(feature: &Feature) -> bool {
    (feature.size().is_none() || feature.is_measured()) && feature.text().is_some_and(|text| !text.trim().is_empty())
}

fn typeset(shaper: &mut Shaper, feature: &Feature, settings: &Settings) -> Option<Feature> {
    let text = feature.text().filter(|_| needs_measuring(feature))?;
    // A font size that is no size is refused by name when the feature is checked.
    let font_size = Some(settings.font_size_of(feature)).filter(|size| *size > 0.0)?;
    // Lines break alike at every weight, so that a change of weight only scales a label.
    let breaking_size = feature.font_size().unwrap_or(settings.font_size);
    let limit = settings.max_text_width.map(|width| width / breaking_size - 2.0 * MARGIN);
    let paragraphs = text.lines().flat_map(|line| line.split(['\r', '\u{2028}', '\u{2029}']));
    let lines: Vec<_> = paragraphs.flat_map(|paragraph| wrap(shaper, paragraph, limit)).collect();
    let (mut widest, mut overhang, mut estimated) = (0.0_f64, 0.0_f64, false);
    for line in lines.iter().map(|line| shaper.measure(line)) {
        widest = widest.max(line.ems);
        overhang = overhang.max(line.overhang);
        estimated |= line.estimated;
    }
    // The box grows on both sides, so the lines stay in its middle.
    let height = (lines.len() as f64 * LINE_HEIGHT + 2.0 * overhang) * font_size;
    let size = Size { width: (widest + 2.0 * MARGIN) * font_size, height };
    let wrapped = (lines != [text]).then(|| lines.join("\n")).filter(|wrapped| wrapped != text).map(Into::into);
    Some(feature.clone().with_typeset(size, Typeset { wrapped, estimated }))
}

/// Fills lines up to `limit` ems. A word that is wider than that gets a line of its own.
fn wrap<'a>(shaper: &mut Shaper, paragraph: &'a str, limit: Option<f64>) -> Vec<Cow<'a, str>> {
    let Some(limit) = limit else { return vec![paragraph.into()] };
    let (mut lines, mut start, mut last_break) = (Vec::new(), 0, 0);
    for (end, _) in linebreaks(paragraph) {
        if last_break > start && shaper.measure(&broken(&paragraph[start..end])).ems > limit {
            lines.push(broken(&paragraph[start..last_break]));
            start = last_break;
        }
        last_break = end;
    }
    lines.push(paragraph[start..].into());
    lines
}

/// A line as it is drawn before a break: a soft hyphen becomes a hyphen, and spaces go.
fn broken(line: &str) -> Cow<'_, str> {
    line.strip_suffix('\u{ad}').map_or(line.trim_end().into(), |word| format!("{word}-").into())
}

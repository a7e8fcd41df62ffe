//! Breaks a feature's texts into lines, and gives them their sizes.

use std::borrow::Cow;

use unicode_linebreak::linebreaks;
use unicode_segmentation::UnicodeSegmentation;

use super::{LINE_HEIGHT, MARGIN, shaping::Width};
use crate::geometry::Size;
use crate::model::{Appearance, Feature, Placement, Settings, ShortText, Sizing, Typeset};

/// What the name of an area is worth in two lines, unless the settings say.
const AREA_WRAP_SHARE: f64 = 0.9;
/// The further room left and right of a text in a box, in ems.
const BOX_MARGIN: f64 = 0.15;

/// Measures lines as a style has them drawn.
struct StyledFont<'a> {
    width_of: &'a mut dyn FnMut(&str) -> Width,
    appearance: &'a Appearance,
    margin: f64,
}

impl StyledFont<'_> {
    fn measure(&mut self, line: &str) -> Width {
        let line: Cow<str> = if self.appearance.capitals { line.to_uppercase().into() } else { line.into() };
        let (width, spacing) = ((self.width_of)(&line), self.appearance.spacing_of(&line));
        if spacing == 0.0 {
            width
        } else {
            Width { ems: width.ems + spacing * line.graphemes(true).count() as f64, ..width }
        }
    }
}

fn has_text_to_measure(feature: &Feature) -> bool {
    (feature.size().is_none() || feature.is_measured()) && feature.text().is_some_and(|text| !text.trim().is_empty())
}

pub(crate) fn needs_measuring(feature: &Feature) -> bool {
    has_text_to_measure(feature) || feature.short_texts().iter().any(|short| short.sizing != Sizing::Given)
}

pub(super) fn typeset(width_of: &mut dyn FnMut(&str) -> Width, mut feature: Feature, settings: &Settings) -> Feature {
    let font_size = settings.font_size_of(&feature);
    // A font size that is no size is refused by name when the feature is checked.
    if font_size.is_nan() || font_size <= 0.0 {
        return feature;
    }
    let (style, placement) = (feature.shared_style().cloned(), settings.placement_of(&feature));
    let (style, plain) = (style.as_deref(), Appearance::PLAIN);
    let margin = MARGIN + if style.is_some_and(|style| style.has_box()) { BOX_MARGIN } else { 0.0 };
    let font = &mut StyledFont { width_of, appearance: style.map_or(&plain, |style| &style.appearance), margin };
    let mut short_texts: Vec<_> =
        feature.short_texts().iter().filter(|short| short.sizing != Sizing::Wrapped).cloned().collect();
    // Where the label has a size of its own, its short texts are in proportion to that.
    let mut ems = Size { width: font_size, height: font_size };
    if let Some(text) = feature.text().filter(|_| has_text_to_measure(&feature)) {
        // Lines break alike at every weight, so that a change of weight only scales a label.
        let breaking_size = feature.font_size().or_else(|| style?.font_size).unwrap_or(settings.font_size);
        let widest = style.and_then(|style| style.max_text_width).or(settings.max_text_width);
        let limit = widest.map(|width| width / breaking_size - 2.0 * MARGIN);
        let lines: Vec<_> = match placement {
            Placement::Line => vec![paragraphs(text).collect::<Vec<_>>().join(" ").into()],
            _ => paragraphs(text).flat_map(|paragraph| wrap(font, paragraph, limit)).collect(),
        };
        let usual_share = (placement == Placement::Area).then_some(AREA_WRAP_SHARE);
        let share = style.and_then(|style| style.wrap_share).or(settings.wrap_share).or(usual_share);
        if let Some(share) = share.filter(|_| lines.len() == 1 && placement != Placement::Line) {
            let wrapped = in_two_lines(font, text).map(|text| ShortText::new(&text, share));
            short_texts.extend(wrapped.map(|short| ShortText { sizing: Sizing::Wrapped, ..short }));
        }
        let (size, estimated) = measure(font, &lines, ems);
        let wrapped = (lines != [text]).then(|| lines.join("\n")).filter(|wrapped| wrapped != text).map(Into::into);
        feature = feature.with_typeset(size, Typeset { wrapped, estimated });
    } else if let Some((size, text)) = feature.size().zip(feature.text()) {
        let (whole, _) = measure(font, &paragraphs(text).collect::<Vec<_>>(), Size { width: 1.0, height: 1.0 });
        ems = Size { width: size.width / whole.width, height: size.height / whole.height };
    }
    if short_texts.is_empty() && feature.short_texts().is_empty() {
        return feature;
    }
    for short in short_texts.iter_mut().filter(|short| short.sizing != Sizing::Given) {
        short.size = Some(measure(font, &paragraphs(&short.text).collect::<Vec<_>>(), ems).0);
    }
    feature.with_short_texts(short_texts)
}

fn paragraphs(text: &str) -> impl Iterator<Item = &str> {
    text.lines().flat_map(|line| line.split(['\r', '\u{2028}', '\u{2029}']))
}

/// The size of some lines, and whether it rests on an estimate.
fn measure(font: &mut StyledFont, lines: &[impl AsRef<str>], em: Size) -> (Size, bool) {
    let (mut widest, mut overhang, mut estimated) = (0.0_f64, 0.0_f64, false);
    for line in lines.iter().map(|line| font.measure(line.as_ref())) {
        widest = widest.max(line.ems);
        overhang = overhang.max(line.overhang);
        estimated |= line.estimated;
    }
    // The box grows on both sides, so the lines stay in its middle.
    let height = (lines.len() as f64 * LINE_HEIGHT + 2.0 * overhang) * em.height;
    (Size { width: (widest + 2.0 * font.margin) * em.width, height }, estimated)
}

/// The text with a break where it makes the longer line shortest, if it has a place to break.
fn in_two_lines(font: &mut StyledFont, text: &str) -> Option<String> {
    /// A long text is broken among its first few words.
    const MOST_BREAKS: usize = 16;
    let breaks = linebreaks(text).map(|(at, _)| at).filter(|&at| at < text.len()).take(MOST_BREAKS);
    let widths = breaks.map(|at| (font.measure(&broken(&text[..at])).ems.max(font.measure(&text[at..]).ems), at));
    let (_, at) = widths.min_by(|a, b| a.0.total_cmp(&b.0))?;
    Some(format!("{}\n{}", broken(&text[..at]), &text[at..]))
}

/// Fills lines up to `limit` ems. A word that is wider than that gets a line of its own. One with a hyphen stays whole
/// if a line can hold it.
fn wrap<'a>(font: &mut StyledFont, paragraph: &'a str, limit: Option<f64>) -> Vec<Cow<'a, str>> {
    let Some(limit) = limit else { return vec![paragraph.into()] };
    let (mut lines, mut start, mut last_break) = (Vec::new(), 0, 0);
    for (end, _) in linebreaks(paragraph) {
        if last_break > start && font.measure(&broken(&paragraph[start..end])).ems > limit {
            let word = paragraph[start..last_break].rfind(' ').map_or(start, |space| start + space + 1);
            let word_end = paragraph[last_break..].find(' ').map_or(paragraph.len(), |space| last_break + space);
            let stays_whole = word > start
                && paragraph[..last_break].ends_with('-')
                && font.measure(&paragraph[word..word_end]).ems <= limit;
            let cut = if stays_whole { word } else { last_break };
            lines.push(broken(&paragraph[start..cut]));
            start = cut;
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

use std::collections::HashMap;

use harfrust::{Buffer, Feature, GlyphId, ShapeOptions, ShapePlan, ShaperFont, Tag};
use unicode_script::{Script, UnicodeScript};
use unicode_segmentation::UnicodeSegmentation;
use unicode_width::UnicodeWidthStr;

use super::{
    BASELINE, LINE_HEIGHT,
    face::{Face, Role},
};

/// The estimate for a narrow character that no font has, in ems. It errs on the wide side.
const NARROW: f64 = 0.7;
/// The same for an emoji. Systems draw those in colour fonts of their own, whatever DejaVu has.
const EMOJI: f64 = 1.3;
/// An accent or a tail may stick out of its line by this many ems.
const TOLERANCE: f64 = 0.08;

#[derive(Clone, Copy, Default)]
pub(super) struct Width {
    pub ems: f64,
    /// How far its ink reaches above or below the line, beyond the tolerance.
    pub overhang: f64,
    /// Whether some character is in no font.
    pub estimated: bool,
}

impl Width {
    /// For a line that no font measures.
    pub fn estimated(line: &str) -> Self {
        Self { ems: line.graphemes(true).map(estimate).sum(), overhang: 0.0, estimated: true }
    }
}

/// Measures lines, and keeps what is costly to set up between them.
pub(super) struct Shaper<'a> {
    faces: Vec<(&'a Face, ShaperFont<'a, 'a>)>,
    plans: HashMap<(usize, Option<harfrust::Script>), ShapePlan>,
    features: Vec<Feature>,
    buffer: Buffer,
}

impl<'a> Shaper<'a> {
    pub fn new(faces: impl Iterator<Item = &'a Face>, no_kerning: bool) -> Self {
        let faces = faces.map(|face| (face, ShaperFont::new(&face.font))).collect();
        let turned_off = [b"kern", b"liga", b"clig"].into_iter().filter(|_| no_kerning);
        Self {
            features: turned_off.map(|tag| Feature::new(Tag::new(tag), 0, ..)).collect(),
            faces,
            plans: HashMap::new(),
            buffer: Buffer::new(),
        }
    }

    /// Splits the line into runs of one font and one script, and adds up their advances.
    pub fn measure(&mut self, line: &str) -> Width {
        let (mut width, mut run) = (Width::default(), String::new());
        let (mut face, mut script) = (0, None);
        for grapheme in line.graphemes(true).map(|g| if g.starts_with(char::is_control) { " " } else { g }) {
            let has_all =
                |font: &ShaperFont| grapheme.chars().all(|c| is_joiner(c) || font.nominal_glyph(c.into()).is_some());
            let is_emoji = is_emoji(grapheme);
            let suits = |face: &Face| !is_emoji || face.role == Role::Emoji;
            let Some(own_face) = self.faces.iter().position(|(face, font)| suits(face) && has_all(font)) else {
                width = Width { ems: width.ems + estimate(grapheme), estimated: true, ..width };
                continue;
            };
            let own_script =
                grapheme.chars().map(|c| c.script()).find(|s| !matches!(s, Script::Common | Script::Inherited));
            if own_face != face || own_script.zip(script).is_some_and(|(own, run)| own != run) {
                self.shape(face, &std::mem::take(&mut run), &mut width);
                (face, script) = (own_face, None);
            }
            script = script.or(own_script);
            run.push_str(grapheme);
        }
        self.shape(face, &run, &mut width);
        width
    }

    fn shape(&mut self, face: usize, run: &str, width: &mut Width) {
        let Some((Face { font, .. }, shaper)) = self.faces.get(face).filter(|_| !run.is_empty()) else { return };
        let buffer = &mut self.buffer;
        buffer.clear();
        buffer.push_str(run);
        buffer.guess_segment_properties();
        let plan = self.plans.entry((face, buffer.script()));
        let plan =
            plan.or_insert_with(|| ShapePlan::new(font, buffer.direction(), buffer.script(), None, &self.features));
        if harfrust::shape(shaper, buffer, ShapeOptions::new().plan(Some(plan)).features(&self.features)).is_ok() {
            let units: f64 = buffer.glyph_positions().iter().map(|glyph| f64::from(glyph.x_advance)).sum();
            let em = f64::from(font.units_per_em());
            width.ems += units.max(0.0) / em;
            // Plain Latin letters fit their line, and looking at outlines is slow.
            if run.chars().any(|c| c > '\u{17f}') {
                width.overhang = width.overhang.max(overhang(shaper, buffer, em));
            }
        } else {
            *width = Width { ems: width.ems + Width::estimated(run).ems, estimated: true, ..*width };
        }
    }
}

/// That of a run which has been shaped.
fn overhang(font: &ShaperFont, run: &Buffer, em: f64) -> f64 {
    let mut farthest = 0.0_f64;
    for (glyph, position) in run.glyph_infos().iter().zip(run.glyph_positions()) {
        let Some(ink) = font.glyph_extents(GlyphId::new(glyph.glyph_id)) else { continue };
        let top = (f64::from(position.y_offset) + f64::from(ink.y_bearing)) / em - BASELINE;
        farthest = farthest.max(top).max(-top - f64::from(ink.height) / em);
    }
    (farthest - LINE_HEIGHT / 2.0 - TOLERANCE).max(0.0)
}

/// Whether it is drawn as a picture: it is in a block of symbols, and as wide as two letters.
fn is_emoji(grapheme: &str) -> bool {
    let is_symbol = |c| matches!(c, '\u{2190}'..='\u{2BFF}' | '\u{FE0F}' | '\u{1F000}'..='\u{1FAFF}');
    grapheme.contains(is_symbol) && grapheme.width() == 2
}

/// Joiners and variation selectors steer shaping, and need no glyph.
fn is_joiner(c: char) -> bool {
    matches!(c, '\u{AD}' | '\u{200B}'..='\u{200F}' | '\u{2060}' | '\u{FE00}'..='\u{FE0F}' | '\u{E0100}'..='\u{E01EF}')
}

/// East Asian wide characters are one em.
fn estimate(grapheme: &str) -> f64 {
    if is_emoji(grapheme) {
        return EMOJI;
    }
    let is_wide = grapheme.chars().next().and_then(unicode_width::UnicodeWidthChar::width) == Some(2);
    if is_wide { 1.0 } else { NARROW * grapheme.width() as f64 }
}

use std::collections::HashMap;

use harfrust::{Buffer, Font, ShapeOptions, ShapePlan, ShaperFont};
use unicode_script::{Script, UnicodeScript};
use unicode_segmentation::UnicodeSegmentation;
use unicode_width::UnicodeWidthStr;

/// The estimate for a narrow character that no font has, in ems. It errs on the wide side.
const NARROW: f64 = 0.7;

#[derive(Clone, Copy, Default)]
pub(super) struct Width {
    pub ems: f64,
    /// Whether some character is in no font.
    pub estimated: bool,
}

/// Measures lines, and keeps what is costly to set up between them.
pub(super) struct Shaper<'a> {
    faces: Vec<(&'a Font, ShaperFont<'a, 'a>)>,
    plans: HashMap<(usize, Option<harfrust::Script>), ShapePlan>,
    buffer: Buffer,
}

impl<'a> Shaper<'a> {
    pub fn new(faces: &'a [Font]) -> Self {
        let faces = faces.iter().map(|face| (face, ShaperFont::new(face))).collect();
        Self { faces, plans: HashMap::new(), buffer: Buffer::new() }
    }

    /// Splits the line into runs of one font and one script, and adds up their advances.
    pub fn measure(&mut self, line: &str) -> Width {
        let (mut width, mut run) = (Width::default(), String::new());
        let (mut face, mut script) = (0, None);
        for grapheme in line.graphemes(true).map(|g| if g.starts_with(char::is_control) { " " } else { g }) {
            let has_all =
                |font: &ShaperFont| grapheme.chars().all(|c| is_joiner(c) || font.nominal_glyph(c.into()).is_some());
            let Some(own_face) = self.faces.iter().position(|(_, font)| has_all(font)) else {
                width = Width { ems: width.ems + estimate(grapheme), estimated: true };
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
        let Some((font, shaper)) = self.faces.get(face).filter(|_| !run.is_empty()) else { return };
        let buffer = &mut self.buffer;
        buffer.clear();
        buffer.push_str(run);
        buffer.guess_segment_properties();
        let plan = self.plans.entry((face, buffer.script()));
        let plan = plan.or_insert_with(|| ShapePlan::new(font, buffer.direction(), buffer.script(), None, &[]));
        if harfrust::shape(shaper, buffer, ShapeOptions::new().plan(Some(plan))).is_ok() {
            let units: f64 = buffer.glyph_positions().iter().map(|glyph| f64::from(glyph.x_advance)).sum();
            width.ems += units.max(0.0) / f64::from(font.units_per_em());
        } else {
            *width = Width { ems: width.ems + run.graphemes(true).map(estimate).sum::<f64>(), estimated: true };
        }
    }
}

/// Joiners and variation selectors steer shaping, and need no glyph.
fn is_joiner(c: char) -> bool {
    matches!(c, '\u{200B}'..='\u{200F}' | '\u{2060}' | '\u{FE00}'..='\u{FE0F}' | '\u{E0100}'..='\u{E01EF}')
}

/// East Asian wide characters are one em.
fn estimate(grapheme: &str) -> f64 {
    let is_wide = grapheme.chars().next().and_then(unicode_width::UnicodeWidthChar::width) == Some(2);
    if is_wide { 1.0 } else { NARROW * grapheme.width() as f64 }
}

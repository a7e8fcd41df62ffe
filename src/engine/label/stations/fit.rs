//! From which zoom on a name fits at a point of its line: it needs enough of the line, and no sharp bend.

use crate::engine::label::{
    rules::Rules,
    steps::{Step, Steps, ZOOM},
};
use crate::geometry::{Polyline, Size, Span};

/// A name may turn by 35 degrees from one of its heights to the next. These leave room for what happens between the zooms
/// that are tried, and on a screen for the camera's next steps.
const BEND: f64 = 33.5_f64.to_radians();
const CAUTIOUS_BEND: f64 = 27.0_f64.to_radians();
/// How far a name may reach past an end of its line, in heights of the text. It may be a half.
const OVERHANG: f64 = 0.48;
const CAUTIOUS_OVERHANG: f64 = 0.2;
/// From end to end, a name spans at least this share of its length. That is under a third of a circle, so it never folds.
const LEAST_SPAN: f64 = 0.85;
/// A name that is more times as wide as high stands only where its line is nearly straight. That is some 90 letters. To test
/// each bend under a longer one would take as much longer, and nobody could read it.
const LONGEST_TO_BEND: f64 = 40.0;
/// Bends are tried this far apart in zoom, and so far beyond the highest.
const ZOOM_STRIDE: Step = ZOOM / 6;
const ZOOMS_BEYOND: i32 = 4;

/// Which of a label's texts fit at a station.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::engine) struct Fit {
    /// The step from which the whole text does.
    pub whole_from: Option<Step>,
    /// A bit for each short text. Those are only for the highest step.
    short_texts: u16,
}

impl Fit {
    /// The whole text has the number 0.
    #[inline]
    pub fn has_text(self, text: u8, from: Step) -> bool {
        match text {
            0 => self.whole_from.is_some_and(|first| first <= from),
            _ => self.short_texts.unbounded_shr(u32::from(text) - 1) & 1 == 1,
        }
    }
}

/// What the stations of one label have to suit.
#[derive(Clone, Copy)]
pub(super) struct Wanted<'a> {
    /// Of the whole text, and of each short one.
    pub sizes: &'a [Size],
    pub steps: Steps,
    /// No earlier step is tried.
    pub earliest: Step,
    /// Whether the map is on the move, so that a label needs more than to fit just now.
    pub is_cautious: bool,
}

impl<'a> Wanted<'a> {
    /// What a label that is shown needs in order to stay.
    pub fn for_staying(sizes: &'a [Size], rules: &Rules) -> Self {
        Self { sizes, steps: rules.steps, earliest: rules.steps.min, is_cautious: false }
    }

    /// `fits_from` gives the step from which a text of some size fits.
    pub fn fit(self, fits_from: impl Fn(Size, Self) -> Option<Step>) -> Fit {
        let at_highest = Self { earliest: self.steps.max, ..self };
        let short_texts =
            (0..u16::BITS).zip(&self.sizes[1..]).filter(|&(_, &size)| fits_from(size, at_highest).is_some());
        Fit { whole_from: fits_from(self.sizes[0], self), short_texts: short_texts.map(|(bit, _)| 1 << bit).sum() }
    }

    /// The most of the line that a text which fits may take on each side. Unset if none fits.
    pub fn reach(self, fit: Fit) -> Option<f64> {
        let whole = fit.whole_from.map(|from| self.sizes[0].width / self.steps.scale(from));
        let short = (1..).zip(&self.sizes[1..]).filter(|&(text, _)| fit.has_text(text, self.steps.max));
        short.map(|(_, size)| size.width).chain(whole).reduce(f64::max).map(|width| width / 2.0)
    }

    /// The first step at which the layer is drawn at least at a scale, if any is.
    pub fn first_step(&self, scale: f64) -> Option<Step> {
        (scale <= 1.0).then(|| self.steps.first_at(scale).max(self.earliest))
    }
}

pub(super) fn is_too_long_to_bend(size: Size) -> bool {
    size.width > LONGEST_TO_BEND * size.height
}

pub(super) fn is_long_enough_from(line: &Polyline, middle: f64, size: Size, wanted: Wanted) -> Option<Step> {
    let overhang = if wanted.is_cautious { CAUTIOUS_OVERHANG } else { OVERHANG };
    let shorter_arm = middle.min(line.length() - middle).max(f64::MIN_POSITIVE);
    wanted.first_step((size.width / 2.0 - overhang * size.height) / shorter_arm)
}

/// The step from which a name has enough of the line around it, and that is straight enough, at every higher zoom too.
pub(super) fn name_fits_from(line: &Polyline, middle: f64, size: Size, wanted: Wanted) -> Option<Step> {
    let Size { width, height } = size;
    let bend = if wanted.is_cautious { CAUTIOUS_BEND } else { BEND };
    let steps = wanted.steps;
    let earliest = is_long_enough_from(line, middle, size, wanted)?;

    let span_at = |scale: f64| Span::new(middle - width / 2.0 / scale, middle + width / 2.0 / scale);
    // Then it fits at that scale, and at every larger one.
    let is_nearly_straight = |scale: f64| line.turning(span_at(scale)) <= bend;
    if is_nearly_straight(steps.scale(earliest)) {
        return Some(earliest);
    }
    if is_too_long_to_bend(size) {
        return steps.next(earliest, |step| is_nearly_straight(steps.scale(step)));
    }
    // The contract divides the text, less half a height at each end, into equal parts about as long as it is high.
    let part = (width - height).max(height) / ((width - height) / height).round().max(1.0);
    let fits = |scale: f64| {
        let span = span_at(scale);
        line.at(span.lo).distance(line.at(span.hi)) >= LEAST_SPAN * span.length()
            && line.bends_gently(span, part / scale, bend)
    };
    let beyond = (1..=ZOOMS_BEYOND * 6).map(|sixths| libm::exp2(f64::from(sixths) / 6.0));
    if !fits(1.0) || (steps.is_range && !beyond.take_while(|&scale| !is_nearly_straight(scale)).all(fits)) {
        return None;
    }
    let before = |from: Step| from.saturating_sub(ZOOM_STRIDE).max(earliest);
    let mut from = steps.max;
    while from > earliest && fits(steps.scale(before(from))) {
        from = before(from);
    }
    Some(from.next_multiple_of(steps.stride))
}

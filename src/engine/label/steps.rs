//! The zooms at which the labels of a layer may appear. A flat layer and a screen have only one.

use std::sync::LazyLock;

/// A zoom, in hundredths.
pub(in crate::engine) type Step = u16;
pub(in crate::engine) const ZOOM: Step = 100;

/// Two to the power of each hundredth. Every neighbour of every label needs one.
static POWERS: LazyLock<[f64; ZOOM as usize]> =
    LazyLock::new(|| std::array::from_fn(|hundredths| libm::exp2(hundredths as f64 / f64::from(ZOOM))));

#[derive(Clone, Copy, Debug)]
pub(in crate::engine) struct Steps {
    pub min: Step,
    pub max: Step,
    /// From one step to the next.
    pub stride: Step,
    /// Whether one may zoom in beyond the last step, and labels stay where they are.
    pub is_range: bool,
    /// A label changes its offset, or delays others, if it can then appear this much earlier. Less would make labels restless.
    least_gain: Step,
}

impl Steps {
    pub fn new(lowest: u8, highest: u8, has_fractions: bool) -> Self {
        let (stride, least_gain) = if has_fractions { (1, ZOOM / 4) } else { (ZOOM, ZOOM) };
        Self { min: Step::from(lowest) * ZOOM, max: Step::from(highest) * ZOOM, stride, is_range: false, least_gain }
    }

    pub fn in_range(self, is_range: bool) -> Self {
        Self { is_range, ..self }
    }

    /// The highest whole zoom.
    pub fn level(self) -> u8 {
        (self.max / ZOOM) as u8
    }

    /// How large the map is at a step, compared with the last step.
    #[inline]
    pub fn scale(self, step: Step) -> f64 {
        if step == self.max {
            return 1.0;
        }
        POWERS[usize::from(step % ZOOM)] * f64::from(1_u32 << (step / ZOOM)) / f64::from(1_u32 << self.level())
    }

    /// The first step at a zoom or after it. It may lie beyond the last.
    pub fn not_before(self, zoom: f64) -> Step {
        ((zoom * f64::from(ZOOM) - 1e-9).ceil() as Step).max(self.min).next_multiple_of(self.stride)
    }

    /// The first step at which the map is at least so large, or else the last.
    pub fn first_at(self, scale: f64) -> Step {
        self.not_before(f64::from(self.level()) + libm::log2(scale.max(1e-9))).min(self.max)
    }

    /// The last step at a zoom or before it, within the range.
    pub fn not_after(self, zoom: f64) -> Step {
        ((zoom * f64::from(ZOOM) + 1e-9) as Step).clamp(self.min, self.max) / self.stride * self.stride
    }

    /// The step at which a label must not be entitled to any place, if it is shown `from` a step, or never.
    pub fn deadline(self, from: Option<Step>, lowest: Step) -> Step {
        from.map_or(self.max, |from| from.saturating_sub(self.least_gain)).max(lowest)
    }

    /// The earliest step from `low` to `high` at which something holds. It must hold at `high`, and after any at which it does.
    pub fn earliest(self, low: Step, high: Step, holds: impl Fn(Step) -> bool) -> Step {
        let (mut low, mut high) = (low / self.stride, high / self.stride);
        // Most often nothing has changed, or little. So this looks ever farther back before it bisects.
        let mut leap = 1;
        while low < high {
            let probe = high.saturating_sub(leap).max(low);
            if !holds(probe * self.stride) {
                low = probe + 1;
                break;
            }
            high = probe;
            leap *= 2;
        }
        while low < high {
            let middle = low.midpoint(high);
            if holds(middle * self.stride) { high = middle } else { low = middle + 1 }
        }
        high * self.stride
    }

    /// The first step from `start` on at which something holds, if any. It is mostly near, so this looks ever farther
    /// ahead before it bisects.
    pub fn next(self, start: Step, holds: impl Fn(Step) -> bool) -> Option<Step> {
        let (mut low, mut high, mut leap) = (start, start, self.stride);
        while !holds(high) {
            if high >= self.max {
                return None;
            }
            (low, high, leap) = (high + self.stride, (high + leap).min(self.max), leap * 4);
        }
        Some(self.earliest(low, high, holds))
    }
}

//! The plane, a camera, or one whole zoom of a range.

use crate::engine::{
    label::Budget,
    room::{Candidate, LabelSpace, Layer},
};
use crate::geometry::{Rect, Span};
use crate::model::Settings;

pub(super) fn budget(settings: &Settings) -> Budget {
    Budget::unlimited(settings.effort)
}

#[derive(Debug)]
pub(super) struct Flat(pub Layer);

impl LabelSpace for Flat {
    fn layer(&self) -> &Layer {
        &self.0
    }

    fn layer_mut(&mut self) -> &mut Layer {
        &mut self.0
    }

    fn area(&self, own: &Candidate) -> Option<Rect> {
        between_the_poles(own, Span::new(0.0, self.0.terrain.height()))
    }
}

/// In a zoom range no label reaches beyond the poles, where no tile would show it. Pins stay where they were put.
pub(super) fn between_the_poles(own: &Candidate, latitudes: Span) -> Option<Rect> {
    (own.rules().uses_hulls && own.site.pin().is_none()).then(|| {
        let margin = own.site.margin(own.rules()) + 2.0 * own.tolerance();
        Rect::new(f64::MIN, latitudes.lo - margin, f64::MAX, latitudes.hi + margin)
    })
}

//! The one rule for whether a shown label is in the way of another.
//!
//! [`Footprint`] says it for boxes and points, which is all that the solvers need. This adds leader lines, which cross
//! no label, no symbol and no other line, and names along lines, which keep a curve clear in place of a box. Every step of
//! the repair, in every kind of session, asks here.

use std::ops::ControlFlow;

use super::{
    curve::CurvedText,
    rules::Rules,
    site::{Place, Site, Variant},
};
use crate::geometry::{Edge, Point, Rect};
use crate::model::Slot;
use crate::solve::{Base, Conflict, Footprint};

/// What one shown label puts in the way of another site. A part that the site ignores is unset.
pub(in crate::engine) struct Barrier<'a> {
    /// A level label, or a name along a line.
    pub shape: Option<Rect>,
    pub curve: Option<CurvedText<'a>>,
    /// The site's label stays out of this.
    pub marker: Option<Rect>,
    pub line: Option<Edge>,
    /// The site's leader line stays out of this.
    pub symbol: Option<Rect>,
}

impl<'a> Barrier<'a> {
    /// `shift` brings `other` into the coordinates of `own`, whose label appears at `scale`.
    #[inline]
    pub fn between(
        own: &Site,
        variant: Variant,
        (other, shift): (&'a Site, Point),
        scale: f64,
        rules: &Rules,
    ) -> Option<Self> {
        let place = other.place.as_ref()?;
        let shape = place.shape.shifted(shift);
        if own.is_plain() && other.is_plain() {
            return Some(Self { shape: Some(shape), curve: None, marker: None, line: None, symbol: None });
        }
        let (base, minds_label) = (other.base(0, place.variant), own.group().minds_labels(other.group()));
        let symbol = other.symbol(place.variant.anchor).filter(|_| variant.has_leader && base.marker.is_some());
        Some(Self {
            shape: (minds_label && !other.is_curved()).then_some(shape),
            curve: other
                .curved_text(place.variant, shift, shared_scale(scale, place, rules), rules)
                .filter(|_| minds_label),
            marker: base.marker_for(own.group()).map(|marker| marker.shifted(shift)),
            line: other.line(place, rules).filter(|_| minds_label).map(|line| line.shifted(shift)),
            symbol: symbol
                .map(|symbol| symbol.shifted(shift))
                .filter(|symbol| bars_line(symbol, other, own, variant.anchor)),
        })
    }

    #[inline]
    pub fn bars_shape(&self, shape: &Rect) -> bool {
        self.shape.iter().chain(&self.marker).any(|area| area.overlaps(shape))
            || self.line.is_some_and(|line| line.enters(shape))
            || self.curve.is_some_and(|curve| curve.covers_part_of(shape))
    }

    /// How it is in the way of a name along a line, if it is.
    pub fn bars_curve(&self, text: &CurvedText) -> Option<Conflict> {
        if self.shape.is_some_and(|shape| text.covers_part_of(&shape))
            || self.curve.is_some_and(|curve| text.overlaps(&curve))
        {
            Some(Conflict::Shape)
        } else if self.marker.is_some_and(|marker| text.covers_part_of(&marker)) {
            Some(Conflict::Marker)
        } else {
            self.line.filter(|line| text.is_crossed_by(line)).map(|_| Conflict::Leader)
        }
    }

    /// A line may graze a label by `tolerance`.
    #[inline]
    pub fn bars_line(&self, line: &Edge, tolerance: f64) -> bool {
        self.shape.is_some_and(|shape| line.enters(&shape.grown(-tolerance, -tolerance)))
            || self.curve.is_some_and(|curve| curve.is_crossed_by(line))
            || self.symbol.is_some_and(|symbol| line.enters(&symbol))
            || self.line.is_some_and(|other| other.crosses(line))
    }
}

/// The scale at which a label that appears at `scale` and one in a place are first shown together.
#[inline]
pub(in crate::engine) fn shared_scale(scale: f64, place: &Place, rules: &Rules) -> f64 {
    if rules.has_active_ranges() { scale.max(rules.steps.scale(place.from)) } else { 1.0 }
}

/// Whether the leader line of a site has to pass a symbol by. It cannot pass one that touches the site's own.
pub(in crate::engine) fn bars_line(symbol: &Rect, owner: &Site, site: &Site, anchor: u32) -> bool {
    let start = Rect::from(site.point(anchor));
    site.group().minds_symbols(owner.group())
        && !symbol.meets(&site.symbol(anchor).map_or(start, |own| own.union(&start)))
}

/// The conflicts with a shown label that leave a site no position at an anchor. `base` is the site's there.
pub(in crate::engine) fn exclusions(
    (own, anchor, base): (&Site, u32, &Base),
    (slot, other, shift): (Slot, &Site, Point),
    scale: f64,
    rules: &Rules,
    visit: &mut dyn FnMut(Conflict) -> ControlFlow<()>,
) -> ControlFlow<()> {
    let Some(place) = &other.place else { return ControlFlow::Continue(()) };
    let (shape, other_base) = (place.shape.shifted(shift), other.base(slot, place.variant).shifted(shift));
    let is_symbol_crossed = other.line(place, rules).filter(|_| base.marker.is_some()).is_some_and(|line| {
        let symbol = own.symbol(anchor).map(|symbol| symbol.shifted(shift.times(-1.0)));
        symbol.is_some_and(|symbol| bars_line(&symbol, own, other, place.variant.anchor) && line.enters(&symbol))
    });
    let footprint = Footprint { shape: &shape, base: &other_base };
    let curve = other.curved_text(place.variant, shift, shared_scale(scale, place, rules), rules);
    // The shape of a name along a line is only the box around it.
    let is_real = |conflict: &Conflict| match curve.zip(base.marker_for(other.group())) {
        Some((curve, marker)) if *conflict == Conflict::OverMarker => {
            curve.grown(-own.tolerance(rules)).covers_part_of(&marker)
        }
        _ => true,
    };
    footprint.exclusions(base).filter(is_real).chain(is_symbol_crossed.then_some(Conflict::Leader)).try_for_each(visit)
}

//! The one rule for whether a shown label is in the way of another.
//!
//! [`Footprint`] says it for boxes and points, which is all that the solvers need. This adds leader lines: a line crosses
//! no label, no symbol and no other line. Every step of the repair, in every kind of session, asks here.

use std::ops::ControlFlow;

use super::{
    rules::Rules,
    site::{Site, Variant},
};
use crate::geometry::{Edge, Point, Rect};
use crate::model::Slot;
use crate::solve::{Base, Conflict, Footprint};

/// What one shown label puts in the way of another site. A part that the site ignores is unset.
pub(in crate::engine) struct Barrier {
    pub shape: Option<Rect>,
    /// The site's label stays out of this.
    pub marker: Option<Rect>,
    pub line: Option<Edge>,
    /// The site's leader line stays out of this.
    pub symbol: Option<Rect>,
}

impl Barrier {
    /// `shift` brings `other` into the coordinates of `own`.
    #[inline]
    pub fn between(own: &Site, variant: Variant, other: &Site, shift: Point, rules: &Rules) -> Option<Self> {
        let place = other.place.as_ref()?;
        let shape = place.shape.shifted(shift);
        if own.is_plain() && other.is_plain() {
            return Some(Self { shape: Some(shape), marker: None, line: None, symbol: None });
        }
        let (base, minds_label) = (other.base(0, place.variant), own.group().minds_labels(other.group()));
        let symbol = other.symbol(place.variant.anchor).filter(|_| variant.has_leader && base.marker.is_some());
        Some(Self {
            shape: minds_label.then_some(shape),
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
    }

    /// A line may graze a label by `tolerance`.
    #[inline]
    pub fn bars_line(&self, line: &Edge, tolerance: f64) -> bool {
        self.shape.is_some_and(|shape| line.enters(&shape.grown(-tolerance, -tolerance)))
            || self.symbol.is_some_and(|symbol| line.enters(&symbol))
            || self.line.is_some_and(|other| other.crosses(line))
    }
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
    rules: &Rules,
    mut visit: impl FnMut(Conflict) -> ControlFlow<()>,
) -> ControlFlow<()> {
    let Some(place) = &other.place else { return ControlFlow::Continue(()) };
    let (shape, other_base) = (place.shape.shifted(shift), other.base(slot, place.variant).shifted(shift));
    let is_symbol_crossed = other.line(place, rules).filter(|_| base.marker.is_some()).is_some_and(|line| {
        let symbol = own.symbol(anchor).map(|symbol| symbol.shifted(shift.times(-1.0)));
        symbol.is_some_and(|symbol| bars_line(&symbol, own, other, place.variant.anchor) && line.enters(&symbol))
    });
    let footprint = Footprint { shape: &shape, base: &other_base };
    footprint.exclusions(base).chain(is_symbol_crossed.then_some(Conflict::Leader)).try_for_each(&mut visit)
}

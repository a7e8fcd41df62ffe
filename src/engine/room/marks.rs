//! Finds the marks near a label: what is kept clear whether or not its own label is shown.

use std::{collections::BTreeMap, ops::ControlFlow};

use super::anchor_index::AnchorIndex;
use crate::engine::label::{Key, Rules, Site, Step, ZOOM};
use crate::geometry::{Point, Rect};
use crate::model::Slot;

/// Marks that are drawn from about one zoom, and have about one size.
#[derive(Clone, Debug, Default)]
struct Class {
    points: AnchorIndex,
    /// The farthest that any has reached from its point.
    extent: f64,
}

/// A mark covers less ground as one zooms in, so the index holds its point, and a search looks that much farther.
#[derive(Clone, Debug, Default)]
pub(super) struct Marks {
    /// By the whole zoom from which they are drawn, and the binary exponent of their size.
    classes: BTreeMap<(Step, u16), Class>,
}

impl Marks {
    pub fn is_empty(&self) -> bool {
        self.classes.is_empty()
    }

    /// Notes that a site's marks come or go. `flush` carries that out.
    pub fn change(&mut self, slot: Slot, site: &Site, rules: &Rules, comes: bool) {
        for (anchor, bounds) in site.mark_bounds(rules) {
            let Rect { x0, y0, x1, y1 } = bounds.shifted(site.point(anchor).times(-1.0));
            // The factor keeps round sizes in one class, whichever way the subtraction has rounded.
            let extent = 1.001 * x1.max(y1).max(-x0).max(-y0);
            let class = self.classes.entry((site.lowest / ZOOM * ZOOM, (extent.to_bits() >> 52) as u16)).or_default();
            class.points.change(&site.location(anchor).into(), (slot, anchor), comes);
            class.extent = class.extent.max(extent);
        }
    }

    pub fn pending(&self) -> usize {
        self.classes.values().map(|class| class.points.pending()).sum()
    }

    pub fn flush(&mut self) {
        self.classes.retain(|_, class| {
            class.points.flush();
            !class.points.is_empty()
        });
    }

    /// Visits the anchors whose marks may meet an area of a site's shapes from a scale on, each with its shift across the
    /// date line.
    pub fn near(
        &self,
        (site, anchor): (&Site, u32),
        area: &Rect,
        scale: f64,
        rules: &Rules,
        mut visit: impl FnMut(Key, Point) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let mut around = area.shifted(site.point(anchor).times(-1.0));
        if rules.uses_hulls {
            around = around.union(&Rect::default());
        }
        for (&(step, _), Class { points, extent }) in &self.classes {
            let scale = scale.max(rules.steps.scale(step));
            let ground = around.grown(*extent, *extent).times(1.0 / scale).shifted(site.location(anchor));
            for shift in rules.lens.shifts() {
                points.try_visit(&ground.shifted(shift.times(-1.0)), |key| visit(key, shift))?;
            }
        }
        ControlFlow::Continue(())
    }
}

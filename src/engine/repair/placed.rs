//! Reads a repair's result off the layer, as a record has it. Every kind of space writes its labels back from this.

use super::draft::Origin;
use crate::engine::{
    label::{Place, Projection, ROUNDING, Rules, Site},
    room::LabelSpace,
};
use crate::geometry::Point;
use crate::model::{Feature, Label, Offset, Slot};

/// A label at the end of a batch.
pub(in crate::engine) struct Placed {
    pub label: Label,
    /// The anchor of its site at which it stands.
    pub anchor: u32,
    /// For a label of a line or an area that has moved, its feature with the new point and path.
    pub feature: Option<Feature>,
}

impl Placed {
    /// Unset if the label is hidden. `old` is the label that the feature had before, whose offset it keeps if it can.
    pub fn of(
        space: &dyn LabelSpace,
        slot: Slot,
        origin: &Origin,
        feature: &Feature,
        old: Option<&Label>,
    ) -> Option<Self> {
        let layer = space.layer();
        let site = layer.site(slot)?;
        let place = site.place.or(layer.forced(slot).copied())?;
        let offset = offset(site, &place, origin, old, &layer.rules);
        let mut label = Projection(&layer.rules).label(site, &place, offset);
        if site.place.is_none() {
            label.clear_from = Label::NEVER;
        }
        let anchor = place.variant.anchor;
        if feature.repeat().is_none() {
            return Some(Self { label, anchor, feature: None });
        }
        // A repeat has one point, which goes to where its label is.
        label.anchor = 0;
        let feature = if site.stations().is_empty() { None } else { moved(space, site, &place, feature) };
        Some(Self { label, anchor, feature })
    }
}

fn offset(site: &Site, place: &Place, origin: &Origin, old: Option<&Label>, rules: &Rules) -> Offset {
    let tolerance = site.tolerance(rules);
    let has_stayed = matches!(origin, Origin::At(previous)
        if previous.variant == place.variant && previous.shape.deviation(&place.shape) <= tolerance / 4.0);
    // A label that has glided counts as having stayed, but has another offset.
    let most_deviation = if has_stayed { 4.0 * tolerance } else { tolerance / 4.0 };
    let gives_shape = |&offset: &Offset| {
        site.shape(place.variant, offset, rules).deviation(&place.shape) <= most_deviation
            && (has_stayed || site.allows(place.variant, offset, rules))
    };
    old.map(|old| old.offset).filter(gives_shape).unwrap_or_else(|| site.offset(place, rules))
}

/// A repeat with its point and its path at a place, unless it has them there but for rounding.
fn moved(space: &dyn LabelSpace, site: &Site, place: &Place, repeat: &Feature) -> Option<Feature> {
    let middle = site.location(place.variant.anchor);
    let path = Projection(&space.layer().rules).path(site, place);
    let is_same = |old: Point, new: Point| space.distance(old, new) <= ROUNDING * site.size.height;
    let has_stayed = is_same(repeat.point(), middle);
    let old_path = repeat.path();
    if has_stayed && old_path.len() == path.len() && old_path.iter().zip(&path).all(|(&old, &new)| is_same(old, new)) {
        return None;
    }
    let point = if has_stayed { repeat.point() } else { space.unproject(middle) };
    let vertex = |pixel: Point| if pixel == middle { point } else { space.unproject(pixel) };
    Some(repeat.clone().along(point, path.into_iter().map(vertex).collect()))
}

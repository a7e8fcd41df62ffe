//! Changes the sites of a layer, and notes what that means for its indexes and its counts.

use super::Layer;
use crate::engine::{
    label::{Place, Rules, Site},
    room::{
        band::{Listing, ShapeEntry, shape_entry},
        influence::Influence,
    },
};
use crate::model::Slot;

pub(in crate::engine) struct Editor<'a>(pub(super) &'a mut Layer);

impl Editor<'_> {
    pub fn rules(&self) -> &Rules {
        &self.0.rules
    }

    pub fn site(&self, slot: Slot) -> Option<&Site> {
        self.0.site(slot)
    }

    /// Returns where the old site's label was forced, if it was. The new one's is not.
    pub fn replace(&mut self, slot: Slot, new: Option<Site>) -> Option<Influence> {
        let Layer { sites, marks, rules, forced, forced_index, .. } = self.0;
        while sites.len() <= slot as usize {
            sites.push(None);
        }
        let old = sites[slot as usize].take();
        let was_forced = forced.remove(&slot).map(|(_, ground)| {
            forced_index.remove(&ground, slot);
            Influence::of_ground(ground)
        });
        let pair = old.as_ref().zip(new.as_ref());
        let stays = pair.is_some_and(|(old, new)| old.location(0) == new.location(0) && old.is_like(new));
        if !stays {
            old.iter().for_each(|old| marks.change(slot, old, rules, false));
            new.iter().for_each(|new| marks.change(slot, new, rules, true));
        }
        if !(stays && pair.is_some_and(|(old, new)| Listing::of(old, rules) == Listing::of(new, rules))) {
            old.iter().for_each(|old| self.list(slot, old, false));
            new.iter().for_each(|new| self.list(slot, new, true));
        }
        let [old_shape, new_shape] = [&old, &new].map(|site| shape_entry(site.as_ref()?, self.rules()));
        self.relist_shape(slot, old_shape, new_shape);
        self.0.sites[slot as usize] = new;
        was_forced
    }

    /// Shows, moves, delays or hides a label.
    pub fn set_place(&mut self, slot: Slot, place: Option<Place>) {
        let Some(mut site) = self.0.sites[slot as usize].take() else { return };
        let old_listing = Listing::of(&site, self.rules());
        let old_shape = shape_entry(&site, self.rules());
        let old_place = std::mem::replace(&mut site.place, place);
        self.relist_shape(slot, old_shape, shape_entry(&site, self.rules()));
        if Listing::of(&site, self.rules()) != old_listing {
            // An entry is found by its reach, which depends on the place that the label had.
            site.place = old_place;
            self.list(slot, &site, false);
            site.place = place;
            self.list(slot, &site, true);
        }
        self.0.sites[slot as usize] = Some(site);
    }

    #[inline]
    fn relist_shape(&mut self, slot: Slot, old: Option<ShapeEntry>, new: Option<ShapeEntry>) {
        if old == new {
            return;
        }
        for (entry, comes) in [(old, false), (new, true)] {
            if let Some(ShapeEntry { band, anchor, ground }) = entry {
                self.0.shapes[band].reaches.change(&ground, (slot, anchor), comes);
            }
        }
    }

    /// Enters a site into the indexes and the counts, or takes it out.
    fn list(&mut self, slot: Slot, site: &Site, comes: bool) {
        let Layer { bands, other_anchors, counts, rules, height_exponents, .. } = self.0;
        let Some(listing) = Listing::of(site, rules) else { return };
        let (band, counts) = (&mut bands[listing.band], &mut counts[listing.standing as usize]);
        for (count, applies) in [
            (&mut counts.all, true),
            (&mut counts.could_improve, listing.could_improve),
            (&mut counts.with_leader, site.has_leader()),
            (&mut counts.may_have_leader, site.leader() > 0.0),
            (&mut counts.must_show, site.must_show()),
            (&mut counts.curved, site.is_curved()),
        ] {
            *count = if comes { *count + usize::from(applies) } else { *count - usize::from(applies) };
        }
        let exponent = site.size.height.to_bits() >> 52;
        *height_exponents = if comes { *height_exponents + exponent } else { *height_exponents - exponent };
        band.change(slot, site, listing.anchors, listing.bounds, rules, comes);
        if site.place.is_some() && listing.could_improve && site.anchors().len() > 1 {
            other_anchors[listing.band].change(slot, site, site.anchors(), None, rules, comes);
        }
    }
}

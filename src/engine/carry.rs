//! Brings edits onto a layer. Each label keeps its offset if it can, and is hidden if it cannot.

use std::sync::Arc;

use super::{
    layer::{Home, Layer},
    site::{Place, Site},
};
use crate::geometry::Rect;
use crate::model::{Id, Obstacle, Record, Records, Slot};

impl Layer {
    /// The site that a record has on this level, with its label where the record says.
    pub fn site_for(&self, record: &Record) -> Option<Site> {
        let (rules, mut site) = (&self.rules, Site::new(&record.feature, &self.rules)?);
        if let Some(label) = record.label().filter(|label| label.min_zoom <= rules.level && site.wants_label()) {
            site.inherited = label.min_zoom < rules.level;
            let is_allowed = site.inherited || site.allows(label.anchor, label.offset, rules);
            site.place = is_allowed
                .then(|| Place { shape: site.shape(label.anchor, label.offset, rules), anchor: label.anchor });
        }
        Some(site)
    }

    /// Replaces the sites of `slots`. Returns the slots that this disturbs, and the spots at which a
    /// change of weight alone calls for a search.
    pub fn carry(
        &mut self,
        records: &Records,
        slots: &[Slot],
        is_new: impl Fn(Slot) -> bool,
    ) -> (Vec<Slot>, Vec<Rect>) {
        let (mut disturbed, mut spots, mut marked) = (Vec::new(), Vec::new(), Vec::new());
        // In portions, which bounds the memory that a first load takes.
        for slots in slots.chunks(1 << 16) {
            let mut sites = Vec::with_capacity(slots.len());
            for &slot in slots {
                let record = records.get(slot);
                let mut new = record.and_then(|record| self.site_for(record));
                let old = self.site(slot);
                if let Some((old, new)) = old.zip(new.as_mut())
                    && let Some((kept, place)) = old.place.zip(new.place)
                    && kept.anchor == place.anchor
                    && new.has_geometry_of(old, kept.anchor)
                    && !new.inherited
                {
                    new.place = Some(kept);
                }
                let was_hidden =
                    record.is_some_and(|r| r.label().is_none_or(|label| label.min_zoom > self.rules.level));
                let home = match new.as_ref().and_then(|site| site.place) {
                    Some(place) => Home::At(Box::new(place)),
                    None if was_hidden && !is_new(slot) => Home::Hidden,
                    None => Home::Open,
                };
                match old.zip(new.as_ref()).filter(|(old, new)| old.is_like(new) && old.place == new.place) {
                    Some((old, new)) => spots.extend(self.reweighted(old, new)),
                    None => {
                        let marks = |site: Option<&Site>| {
                            site.into_iter().flat_map(|s| s.marks(&self.rules)).map(|m| m.1).collect::<Vec<_>>()
                        };
                        marked.extend(marks(new.as_ref()));
                        let unmarked = marks(old);
                        self.freed.extend(unmarked);
                        self.give_up_room(slot);
                        disturbed.push(slot);
                    }
                }
                self.homes.note(slot, || home);
                sites.push((slot, new));
            }
            self.replace(sites.into_iter());
        }
        if !self.whole {
            disturbed.extend(self.shown_near(&marked));
        }
        (disturbed, spots)
    }

    fn reweighted(&self, old: &Site, new: &Site) -> Vec<Rect> {
        match new.place {
            Some(place) if new.weight < old.weight && !new.is_held() => vec![place.shape],
            None if new.weight > old.weight => self.reaches(new).collect(),
            _ => Vec::new(),
        }
    }

    /// The reaches of a hidden label's anchors.
    pub fn reaches(&self, site: &Site) -> impl Iterator<Item = Rect> {
        site.anchors()
            .filter(|_| site.place.is_none() && site.wants_label())
            .map(|anchor| site.reach(anchor, &self.rules))
    }

    /// Changes obstacles. Returns the shown labels around the room that they left, and around the room that they took.
    pub fn reshape(&mut self, obstacles: &[(Id, Option<Arc<Obstacle>>)]) -> [Vec<Slot>; 2] {
        let mut near = [Vec::new(), Vec::new()];
        for (id, obstacle) in obstacles {
            let [left, taken] = self.terrain.set(id, obstacle.as_deref());
            near[0].extend(self.shown_near(&left));
            near[1].extend(self.shown_near(&taken));
            self.freed.extend(left);
        }
        near
    }

    fn shown_near(&mut self, areas: &[Rect]) -> Vec<Slot> {
        let mut slots = Vec::new();
        for area in areas {
            self.sync();
            self.near(true, area, |(slot, _), _, _| slots.push(slot));
        }
        slots
    }

    /// Hides those of `slots` that cannot stay where they are, the lowest in rank first.
    pub fn verify(&mut self, mut slots: Vec<Slot>) {
        slots.retain(|&slot| self.site(slot).is_some_and(|site| site.place.is_some()));
        if slots.is_empty() {
            return;
        }
        self.sync();
        slots.sort_unstable();
        slots.dedup();
        let mut slots = self.those_with(slots, |slot| self.verdict(slot).is_some());
        self.sort_by_rank(&mut slots);
        for slot in slots.into_iter().rev() {
            match self.verdict(slot) {
                None => {}
                Some(Verdict::Mend(place)) => {
                    self.set_place(slot, Some(place));
                    self.homes.revise(slot, Home::At(Box::new(place)));
                }
                Some(Verdict::Evict(others)) => others.into_iter().for_each(|other| self.set_place(other, None)),
                Some(Verdict::GiveWay) => self.set_place(slot, None),
                Some(Verdict::Leave) => {
                    self.set_place(slot, None);
                    self.homes.revise(slot, Home::Open);
                }
            }
        }
    }

    /// What has to happen for a label to be in nothing's way, if anything.
    fn verdict(&self, slot: Slot) -> Option<Verdict> {
        let site = self.site(slot)?;
        let (place, slack) = (site.place?, site.slack(&self.rules));
        if !site.inherited && !self.is_clear(slot, site, &place) {
            return Some(Verdict::Leave);
        }
        let (mut grazed, mut others) = (Vec::new(), Vec::new());
        self.blockers((slot, place.anchor), site, &place.shape, |other, _, rect| {
            match rect.filter(|rect| place.shape.trimmed(rect, slack).is_some()) {
                Some(rect) => grazed.push((other, rect)),
                None => others.push(other),
            }
            // Once one label has to give way, the rest need not be heard.
            !others.is_empty() && !site.inherited
        });
        grazed.sort_by_key(|grazed| grazed.0);
        let mut mended = place.shape;
        for (other, rect) in grazed {
            let clear = if rect.overlaps(&mended) { mended.trimmed(&rect, slack) } else { Some(mended) };
            match clear.filter(|trimmed| trimmed.deviation(&place.shape) <= slack) {
                Some(trimmed) => mended = trimmed,
                None => others.push(other),
            }
        }
        if site.inherited {
            // Inherited labels are disjoint but for rounding, and keep the shape that their offset gives.
            others.retain(|&other| self.site(other).is_some_and(|other| !other.inherited));
            others.sort_unstable();
            return (!others.is_empty()).then_some(Verdict::Evict(others));
        }
        match others.is_empty() {
            true => (mended != place.shape).then_some(Verdict::Mend(Place { shape: mended, ..place })),
            false => Some(Verdict::GiveWay),
        }
    }
}

enum Verdict {
    /// It overlaps others only by rounding, and this place does not.
    Mend(Place),
    /// It is inherited, and these labels are in its way.
    Evict(Vec<Slot>),
    /// Another label is in its way. It may come back if that one moves.
    GiveWay,
    /// The terrain or a mark is in its way.
    Leave,
}

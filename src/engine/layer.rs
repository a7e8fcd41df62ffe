//! One level's labeling: its sites, their indexes, and the record of what the present batch did.

use std::{
    ops::ControlFlow,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering},
    },
};

use super::{
    journal::Journal,
    site::{Place, Rules, Site},
    terrain::Terrain,
};
use crate::geometry::{Index, Point, Rect};
use crate::model::{Settings, Slot};

/// One anchor of one site.
pub(super) type Key = (Slot, u32);

/// Where a label stood when the batch began.
#[derive(Clone, Debug)]
pub(super) enum Home {
    /// The feature is new, or its old offset is no longer allowed.
    Open,
    Hidden,
    At(Box<Place>),
}

/// Index entries, of hidden sites and of shown ones.
type Entries = [Vec<(Rect, Key)>; 2];

#[derive(Debug)]
pub(super) struct Layer {
    pub rules: Rules,
    pub terrain: Terrain,
    sites: Vec<Option<Site>>,
    /// Hidden sites by the reach of each anchor, and shown ones by the reach of theirs. They are
    /// apart so that a pile of hidden labels does not slow the search for blockers; they hold
    /// reaches so that a label can move without touching them.
    indexes: [Index<Key>; 2],
    pub marks: Index<Key>,
    /// The slots whose index entries are out of date, and those entries.
    stale: Journal<()>,
    stale_entries: Entries,
    pub homes: Journal<Home>,
    /// Room that was given up, in which hidden labels may now fit.
    pub freed: Vec<Rect>,
    /// Whether every hidden label will be looked at anyway, so that `freed` need not be kept.
    pub whole: bool,
    pub population: usize,
    work: AtomicU64,
    pub stop: Arc<AtomicBool>,
}

impl Layer {
    pub fn new(settings: &Arc<Settings>, level: u8) -> Self {
        let lens = settings.space.lens(level);
        Self {
            rules: Rules { settings: settings.clone(), level, lens },
            terrain: Terrain::new(lens, settings.frame),
            sites: Vec::new(),
            indexes: Default::default(),
            marks: Index::default(),
            stale: Journal::default(),
            stale_entries: Entries::default(),
            homes: Journal::default(),
            freed: Vec::new(),
            whole: false,
            population: 0,
            work: AtomicU64::new(0),
            stop: Arc::default(),
        }
    }

    pub fn site(&self, slot: Slot) -> Option<&Site> {
        self.sites.get(slot as usize)?.as_ref()
    }

    pub fn sites(&self) -> impl Iterator<Item = (Slot, &Site)> {
        (0..).zip(&self.sites).filter_map(|(slot, site)| Some((slot, site.as_ref()?)))
    }

    pub fn is_stopped(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }

    pub fn count_work(&self, steps: u64) {
        self.work.fetch_add(steps, Ordering::Relaxed);
    }

    pub fn take_work(&mut self) -> u64 {
        std::mem::take(self.work.get_mut())
    }

    /// The place to which the label returns at no cost.
    pub fn home<'a>(&'a self, slot: Slot, site: &'a Site) -> Option<&'a Place> {
        match self.homes.get(slot) {
            Some(Home::At(place)) => Some(place),
            Some(_) => None,
            None => site.place.as_ref(),
        }
    }

    /// Replaces sites. The indexes of labels lag until [`Self::sync`].
    pub fn replace(&mut self, sites: impl Iterator<Item = (Slot, Option<Site>)>) {
        let (mut gone, mut new) = (Vec::new(), Vec::new());
        for (slot, site) in sites {
            if self.sites.len() <= slot as usize {
                self.sites.resize(slot as usize + 1, None);
            }
            let alike = |(old, new): (&Site, &Site)| old.is_like(new) && anchor_of(old) == anchor_of(new);
            if !self.site(slot).zip(site.as_ref()).is_some_and(alike) {
                self.outdate(slot);
                for (list, site) in [(&mut gone, self.site(slot)), (&mut new, site.as_ref())] {
                    list.extend(
                        site.iter().flat_map(|site| site.marks(&self.rules)).map(|(a, rect)| (rect, (slot, a))),
                    );
                }
            }
            self.population += usize::from(site.is_some());
            self.population -= usize::from(std::mem::replace(&mut self.sites[slot as usize], site).is_some());
        }
        self.marks.update(gone, new);
    }

    /// Shows, moves or hides a label. The indexes lag until [`Self::sync`].
    pub fn set_place(&mut self, slot: Slot, place: Option<Place>) {
        let Some(old) = self.site(slot).map(|site| site.place).filter(|old| *old != place) else { return };
        self.homes.note(slot, || old.map_or(Home::Hidden, |old| Home::At(Box::new(old))));
        self.give_up_room(slot);
        if old.map(|old| old.anchor) != place.map(|new| new.anchor) {
            self.outdate(slot);
        }
        if let Some(site) = &mut self.sites[slot as usize] {
            site.place = place;
        }
    }

    /// Notes the room that a label takes as freed.
    pub fn give_up_room(&mut self, slot: Slot) {
        if let Some(site) = self.site(slot).filter(|_| !self.whole)
            && let Some(Place { shape, anchor }) = site.place
        {
            let room = site.aura(anchor, &self.rules).map_or(shape, |aura| aura.union(&shape));
            self.freed.push(room);
        }
    }

    fn outdate(&mut self, slot: Slot) {
        if self.stale.get(slot).is_none() {
            self.stale.note(slot, || ());
            list_entries(&self.sites, &self.rules, slot, &mut self.stale_entries);
        }
    }

    /// Brings the indexes up to date.
    pub fn sync(&mut self) {
        let stale = self.stale.take();
        let mut fresh = Entries::default();
        stale.iter().for_each(|&(slot, ())| list_entries(&self.sites, &self.rules, slot, &mut fresh));
        let ([hidden, shown], [gone_hidden, gone_shown]) = (&mut self.indexes, std::mem::take(&mut self.stale_entries));
        let [new_hidden, new_shown] = fresh;
        let (a, b) = (|| hidden.update(gone_hidden, new_hidden), || shown.update(gone_shown, new_shown));
        match stale.len() {
            0 => {}
            1..256 => (a(), b()).0,
            _ => rayon::join(a, b).0,
        }
    }

    /// Visits the shown or the hidden sites whose reach may meet `area`, each with the shift that
    /// brings it there from across the date line.
    pub fn try_near(
        &self,
        shown: bool,
        area: &Rect,
        mut visit: impl FnMut(Key, &Site, Point) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let mut steps = 1;
        let flow = self.rules.lens.shifts().try_for_each(|shift| {
            self.indexes[usize::from(shown)].try_visit(&area.shifted(shift.times(-1.0)), |key| {
                steps += 1;
                self.site(key.0).map_or(ControlFlow::Continue(()), |site| visit(key, site, shift))
            })
        });
        self.count_work(steps);
        flow
    }

    pub fn near(&self, shown: bool, area: &Rect, mut visit: impl FnMut(Key, &Site, Point)) {
        let _ = self.try_near(shown, area, |key, site, shift| {
            visit(key, site, shift);
            ControlFlow::Continue(())
        });
    }
}

fn anchor_of(site: &Site) -> Option<u32> {
    site.place.map(|place| place.anchor)
}

/// The anchors under which a site is indexed: that of its label, or all while it is hidden.
pub(super) fn anchors_in_play(site: &Site) -> std::ops::Range<u32> {
    match anchor_of(site) {
        Some(anchor) => anchor..anchor + 1,
        None if site.wants_label() => site.anchors(),
        None => 0..0,
    }
}

fn list_entries(sites: &[Option<Site>], rules: &Rules, slot: Slot, entries: &mut Entries) {
    if let Some(site) = &sites[slot as usize] {
        let keyed = anchors_in_play(site).map(|anchor| (site.reach(anchor, rules), (slot, anchor)));
        entries[usize::from(site.place.is_some())].extend(keyed);
    }
}

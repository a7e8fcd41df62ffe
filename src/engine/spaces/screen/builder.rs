//! Fills a frame from the sources, and afterwards keeps what it draws.

use std::{
    collections::HashMap,
    sync::{Arc, atomic::AtomicBool},
};

use super::{
    camera::Camera,
    feature::{Identity, Refresh, ScreenFeature},
    frame::{Admission, FORESIGHT, Frame},
    piles::Symbol,
    points::{MOST_UNTHINNED, unit_point},
    quadtree::Entry,
    reading::{Reading, Viewed, search},
    repeat::{self, Repeat},
};
use crate::engine::{
    joined::Joined,
    label::{Layout, Rules, Site, Standing},
    repair::{Cause, Disturbance, Draft, Notes, SiteChange},
    room::{Influence, Layer, Reshaping, Terrain, stop_if},
};
use crate::geometry::Point;
use crate::model::{Departure, Id, Marker, Placement, Slot, is_borrowed, repeat_id};
use crate::sort;

/// At stability 1, a label of this many times the median weight is worth a jump that may not last.
const HEAVY: f64 = 3.0;

type ByIdentity<T> = HashMap<Identity, T, foldhash::fast::RandomState>;

/// What a screen remembers of a label that is hidden.
#[derive(Clone, Copy, Debug)]
pub(super) struct Hidden {
    fingerprint: u64,
    /// When it went, if it has been shown.
    went: Option<u64>,
}

/// The labels that are resting, and those that were hidden in view at the last review.
pub(super) type Memory = ByIdentity<Hidden>;

/// What the engine's records have to learn about a feature.
pub(in crate::engine) enum Drawn {
    As(ScreenFeature),
    NoLonger(ScreenFeature, Departure),
}

/// What a frame leaves behind.
pub(super) struct Outcome {
    pub drawn: Vec<(ScreenFeature, Site)>,
    pub memory: Memory,
    pub viewed: Viewed,
    pub changes: Vec<Drawn>,
    pub has_label_come_or_gone: bool,
    pub omitted_symbols: u64,
    pub work: u64,
}

pub(super) struct FrameBuilder<'a> {
    pub frame: Frame,
    camera: &'a Camera,
    /// Whether every feature is disturbed, and whether every site has to be made again.
    pub has_moved: bool,
    pub is_restyled: bool,
    memory: Memory,
    viewed: Viewed,
    /// What the last frame drew, until its source has been read.
    unread: Vec<(ScreenFeature, Site)>,
    slots: ByIdentity<Slot>,
    /// For each slot: whether the last frame drew it, and whether its symbol is within the limit.
    was_drawn: Vec<bool>,
    is_unthinned: Vec<bool>,
    /// The sites that are yet to be carried onto the layer, and those that the edited ones had.
    changes: Vec<SiteChange>,
    old_sites: Vec<(Slot, Site)>,
    has_new_obstacles: bool,
    left: Vec<(ScreenFeature, Departure)>,
    /// The features that this review has met.
    sampled: Vec<Identity>,
    /// What is in view of each line or area that has been met, by its source and slot.
    layouts: foldhash::HashMap<(usize, Slot), Option<Arc<Layout>>>,
    omitted_symbols: u64,
}

impl<'a> FrameBuilder<'a> {
    pub fn new(
        rules: &Rules,
        camera: &'a Camera,
        time: u64,
        (memory, viewed): (Memory, Viewed),
        drawn: Vec<(ScreenFeature, Site)>,
    ) -> Self {
        let mut weights: Vec<_> =
            drawn.iter().filter(|(_, site)| site.place.is_some()).map(|(_, site)| site.weight).collect();
        sort::by(&mut weights, f64::total_cmp);
        let frame = Frame {
            layer: Layer::new(rules.clone(), Terrain::of_panels(camera.panels.iter().copied())),
            features: Vec::with_capacity(drawn.len()),
            admissions: Vec::new(),
            terrains: Vec::new(),
            view: camera.view,
            is_moving: camera.moving_until().is_some(),
            time,
            heavy: HEAVY * rules.settings.stability * weights.get(weights.len() / 2).unwrap_or(&0.0),
        };
        Self {
            frame,
            camera,
            has_moved: false,
            is_restyled: false,
            memory,
            viewed,
            unread: drawn,
            slots: ByIdentity::default(),
            was_drawn: Vec::new(),
            is_unthinned: Vec::new(),
            changes: Vec::new(),
            old_sites: Vec::new(),
            has_new_obstacles: false,
            left: Vec::new(),
            sampled: Vec::new(),
            layouts: Default::default(),
            omitted_symbols: 0,
        }
    }

    fn add(&mut self, feature: ScreenFeature, site: Option<Site>, cause: Cause, was_drawn: bool) -> Slot {
        let slot = self.frame.features.len() as Slot;
        self.slots.extend(site.is_some().then_some((feature.identity, slot)));
        self.changes.push(SiteChange { slot, site, cause, was_shown: feature.label.is_some() });
        self.frame.features.push(feature);
        self.frame.admissions.push(Admission::Waits);
        self.was_drawn.push(was_drawn);
        self.is_unthinned.push(false);
        slot
    }

    /// Takes what the last frame drew of a source, and what is drawn however crowded it is. `version` is the source's then.
    pub fn take_drawn(&mut self, reading: Reading, version: u64) {
        let (source, view) = (reading.number, reading.source);
        let unthinned = self.unthinned(reading);
        let may_have_changed = self.pile_up(reading, &unthinned) || version != view.index.version || self.is_restyled;
        if !view.index.terrain.is_empty() {
            self.frame.terrains.push((source, view.index.terrain.clone()));
        }
        self.has_new_obstacles |=
            view.index.obstacle_changes(version).any(|ground| ground.meets(&self.camera.view.footprint()));
        for (mut feature, old_site) in
            self.unread.extract_if(.., |(feature, _)| feature.source == source).collect::<Vec<_>>()
        {
            let refresh = if may_have_changed {
                feature.refresh(reading, &mut self.viewed, self.is_restyled)
            } else {
                Refresh::Same
            };
            let (cause, reused, replaced) = match refresh {
                Refresh::Deleted => {
                    self.leave(feature, Some(old_site), Departure::Deleted);
                    continue;
                }
                Refresh::Hidden => {
                    self.leave(feature, Some(old_site), Departure::Hidden);
                    continue;
                }
                Refresh::Same if self.has_moved => (Cause::Camera, Some(old_site).filter(|_| !self.is_restyled), None),
                Refresh::Same => (Cause::Unchanged, Some(old_site), None),
                Refresh::Edited if self.has_moved => (Cause::Camera, None, None),
                Refresh::Edited => (Cause::Changed, None, Some(old_site)),
            };
            let site = match reused {
                Some(site) if feature.repeat.is_some() && cause == Cause::Unchanged => Some(site),
                reused => self.site(&mut feature, reused, reading),
            };
            match site {
                Some(site) => {
                    let slot = self.add(feature, Some(site), cause, true);
                    self.old_sites.extend(replaced.map(|site| (slot, site)));
                }
                None if feature.is_in_view(self.camera) => self.leave(feature, replaced, Departure::Hidden),
                None => self.leave(feature, replaced, Departure::LeftViewport),
            }
        }
        for slot in unthinned {
            if let Some(slot) = self.take_one(reading, slot) {
                self.is_unthinned[slot as usize] = true;
            }
        }
    }

    /// The slots of a source's features that are drawn however crowded it is.
    fn unthinned(&mut self, reading @ Reading { source, view, .. }: Reading) -> Vec<Slot> {
        let (selected, settings) = (self.viewed.select(reading), &self.frame.layer.rules.settings);
        let is_always_drawn = source.settings.marker.or(settings.marker).is_some_and(Marker::is_always_drawn);
        let (mut slots, omitted) =
            search(source, selected.as_deref(), (&self.camera.view, settings.space.zoom(0)), |points, search| {
                points.unthinned(search, is_always_drawn, MOST_UNTHINNED)
            });
        self.omitted_symbols += omitted as u64;
        slots.extend(source.index.callouts());
        slots.extend(
            view.iter().flat_map(|view| view.features.keys()).filter_map(|id| Some(source.records.find(id)?.0)),
        );
        slots
    }

    /// Sorts a source's symbols into piles, if the screen has any. Returns whether it does.
    fn pile_up(&mut self, reading @ Reading { source, view, .. }: Reading, slots: &[Slot]) -> bool {
        let settings = self.frame.layer.rules.settings.clone();
        let Some(piles) = settings.piles.as_ref().filter(|_| reading.number > 0) else { return false };
        let mut seen = foldhash::HashSet::default();
        let symbol = |&slot: &Slot| {
            let record = self.viewed.through_view(reading, source.records.get(slot).filter(|_| seen.insert(slot))?)?;
            let feature = &record.feature;
            let is_singled_out = feature.is_must_show()
                || feature.pin().is_some()
                || view.is_some_and(|view| view.features.contains_key(feature.id()));
            let marker =
                source.settings.marker_of(feature).or(settings.marker).filter(|marker| marker.is_always_drawn())?;
            let pixel = self.camera.pixel(unit_point(feature.point()))?;
            let identity = reading.identity(feature.id());
            (!is_singled_out && feature.is_drawn_at(settings.space.zoom(0))).then(|| Symbol {
                identity,
                record: record.clone(),
                pixel,
                width: marker.size,
            })
        };
        let symbols = slots.iter().filter_map(symbol).collect();
        self.viewed.piling.update(reading, symbols, piles, self.camera);
        true
    }

    /// The ids of all in a feature's pile, if it is in one.
    pub fn members_of_pile(&self, identity: Identity) -> &[Id] {
        self.viewed.piling.pile_of(identity).map_or(&[], |pile| &pile.members)
    }

    fn layout(&mut self, reading: Reading, joined: &Joined) -> Option<Arc<Layout>> {
        let make = || repeat::layout(joined, reading.source, self.camera, &self.frame.layer.rules);
        self.layouts.entry((reading.number, joined.slot)).or_insert_with(make).clone()
    }

    /// A feature's site in this frame, unless it is not drawn.
    fn site(&mut self, feature: &mut ScreenFeature, old: Option<Site>, reading: Reading) -> Option<Site> {
        let mut site = match &mut feature.repeat {
            Some(repeat) => {
                let layout = self.layout(reading, &repeat.joined)?;
                repeat.site(&feature.record.feature, feature.label, layout, self.camera, &self.frame.layer.rules)?
            }
            None => feature.site(old, self.camera, &self.frame.layer.rules)?,
        };
        let nearness = self.frame.layer.rules.settings.nearness;
        if nearness > 0.0 {
            // It must not depend on where the label stands, or two labels could outweigh each other in turn.
            let pixels = site.anchors().map(|anchor| site.location(anchor));
            let in_view = pixels.filter(|&pixel| self.camera.view.area.meets(&pixel.into()));
            let depth = in_view.map(|pixel| self.camera.view.depth_at(pixel)).reduce(f64::min).unwrap_or(1.0);
            site.weight = (feature.record.feature.weight() * libm::pow(depth, -nearness)).min(f64::MAX);
        }
        Some(site)
    }

    /// On a still screen, the room that a feature had is searched.
    fn leave(&mut self, feature: ScreenFeature, site: Option<Site>, departure: Departure) {
        if let Some(site) = site.filter(|_| !self.has_moved) {
            let slot = self.add(feature.clone(), None, Cause::Changed, false);
            self.old_sites.push((slot, site));
        }
        self.left.push((feature, departure));
    }

    /// Takes a feature of a source, unless the frame has it. Returns its slot here, if it is drawn at all under this camera.
    pub fn take_one(&mut self, reading: Reading, slot: Slot) -> Option<Slot> {
        let record = reading
            .source
            .records
            .get(slot)
            .filter(|record| reading.number > 0 || !is_borrowed(record.feature.id()))?;
        if let Some(&slot) = self.slots.get(&reading.identity(record.feature.id())) {
            return Some(slot);
        }
        let is_at_point = reading.source.settings.placement_of(&record.feature) == Placement::Point;
        let record = self.viewed.record(reading, record).filter(|_| is_at_point)?;
        self.take_new(ScreenFeature::new(reading, slot, &record), reading)
    }

    /// The same for one label of a line or an area.
    pub fn take_repeat(&mut self, reading: Reading, joined: &Arc<Joined>, number: u32) -> Option<Slot> {
        if let Some(&slot) = self.slots.get(&reading.identity(&repeat_id(joined.owner.id(), number))) {
            return Some(slot);
        }
        let owner = self.viewed.through_view(reading, reading.source.records.get(joined.slot)?)?;
        self.take_new(ScreenFeature::of_repeat(reading, Repeat::new(joined, number), &owner.feature), reading)
    }

    fn take_new(&mut self, mut feature: ScreenFeature, reading: Reading) -> Option<Slot> {
        let site = self.site(&mut feature, None, reading)?;

        let cause = match self.memory.get(&feature.identity) {
            _ if self.has_moved => Cause::Camera,
            Some(hidden) if hidden.fingerprint == feature.fingerprint() => Cause::Unchanged,
            Some(_) => Cause::Changed,
            None => Cause::Inserted,
        };
        Some(self.add(feature, Some(site), cause, false))
    }

    /// Takes the features in view that rank high enough for a name, and admits those whose labels may appear.
    pub fn take_sample(&mut self, reading: Reading) {
        let (selected, view) = (self.viewed.select(reading), reading.source);
        let (camera, zoom) = (self.camera, self.frame.layer.rules.settings.space.zoom(0));
        let visit = |entry: &Entry, pixel: Point| {
            let Some(identity) = view.records.get(entry.key.0).map(|record| reading.identity(record.feature.id()))
            else {
                return;
            };
            self.sampled.push(identity);
            // While the camera moves, a label is not worth a look if it would soon leave, or lies under a higher one.
            let is_hopeless = || {
                let ahead = pixel.plus(camera.velocity(entry.point, pixel).times(FORESIGHT));
                let is_under = |_, other: &Site, _| {
                    stop_if(
                        other.rank() > entry.rank
                            && other.place.is_some_and(|place| place.shape.overlaps(&pixel.into())),
                    )
                };
                !camera.view.area.meets(&ahead.into())
                    || self.frame.layer.near(Standing::Shown, &Influence::of_ground(pixel.into()), is_under).is_break()
            };
            if self.is_resting(identity) || (self.frame.is_moving && is_hopeless()) {
                return;
            }
            if let Some(slot) = self.take_one(reading, entry.key.0) {
                self.admit(slot);
            }
        };
        let steps =
            search(view, selected.as_deref(), (&camera.view, zoom), |points, search| points.sample(search, visit));
        self.frame.layer.count_work(steps);
        let singled_out = reading.view.iter().flat_map(|own| own.features.keys()).map(|id| reading.identity(id));
        for identity in singled_out.chain(self.viewed.piling.labels()).collect::<Vec<_>>() {
            self.sampled.push(identity);
            if let Some(&slot) = self.slots.get(&identity).filter(|_| !self.is_resting(identity)) {
                self.admit(slot);
            }
        }
        for joined in repeat::in_view(reading, camera, zoom) {
            self.sampled.push(reading.identity(joined.owner.id()));
            for number in 0..self.layout(reading, joined).map_or(0, |layout| layout.repeats()) {
                let identity = reading.identity(&repeat_id(joined.owner.id(), number));
                self.sampled.push(identity);
                if !self.is_resting(identity)
                    && let Some(slot) = self.take_repeat(reading, joined, number)
                {
                    self.admit(slot);
                }
            }
        }
    }

    fn admit(&mut self, slot: Slot) {
        // Under a camera that has moved, a label that was never shown comes for the first time.
        let hidden = self.memory.get(&self.frame.features[slot as usize].identity);
        let returns = hidden.is_some_and(|hidden| hidden.went.is_some() || !self.has_moved);
        self.frame.admissions[slot as usize] = if returns { Admission::Returns } else { Admission::New };
    }

    pub fn is_resting(&self, identity: Identity) -> bool {
        let went = self.memory.get(&identity).and_then(|hidden| hidden.went);
        went.is_some_and(|went| self.frame.time < went + self.frame.layer.rules.settings.rest_millis())
    }

    /// Puts the features that have been taken onto the layer, and adds what they disturb.
    pub fn carry(&mut self, notes: &mut Notes, stop: &AtomicBool, disturbance: &mut Disturbance) {
        // What was not read belongs to a source that has gone.
        for (feature, site) in std::mem::take(&mut self.unread) {
            self.leave(feature, Some(site), Departure::Deleted);
        }
        self.frame
            .layer
            .edit(|editor| self.old_sites.drain(..).for_each(|(slot, site)| _ = editor.replace(slot, Some(site))));
        disturbance.carry_sites(&mut Draft::new(&mut self.frame, notes, stop, 0), self.changes.drain(..));
    }

    /// Has all labels looked at if an obstacle in view has changed.
    pub fn carry_obstacles(&mut self, notes: &mut Notes, stop: &AtomicBool, disturbance: &mut Disturbance) {
        if self.has_new_obstacles {
            let change = Reshaping { left: vec![self.frame.view.area], taken: Vec::new(), is_drift: false };
            disturbance.carry_obstacle(&mut Draft::new(&mut self.frame, notes, stop, 0), change);
        }
    }

    /// `has_jumped` says that the camera has, so that labels which went need no rest.
    pub fn finish(mut self, notes: &Notes, is_review: bool, has_jumped: bool) -> Outcome {
        if is_review {
            sort::ascending(&mut self.sampled);
            let (time, rest) = (self.frame.time, self.frame.layer.rules.settings.rest_millis());
            self.memory.retain(|identity, hidden| {
                hidden.went.is_some_and(|went| time < went + rest) || self.sampled.binary_search(identity).is_ok()
            });
            self.viewed.keep_only(|identity| {
                self.slots.contains_key(identity) || self.sampled.binary_search(identity).is_ok()
            });
        }
        let settings = &self.frame.layer.rules.settings;
        self.viewed.piling.keep_only(if settings.piles.is_some() { &settings.sources } else { &[] });
        let Self { frame: Frame { mut layer, features, admissions, is_moving, time, .. }, mut memory, camera, .. } =
            self;
        let rules = layer.rules.clone();
        let (mut drawn, mut changes, mut has_label_come_or_gone) = (Vec::new(), Vec::new(), false);
        for (feature, departure) in self.left {
            if feature.label.is_some() && departure != Departure::Deleted && !has_jumped {
                memory.insert(feature.identity, Hidden { fingerprint: feature.fingerprint(), went: Some(time) });
                has_label_come_or_gone = true;
            }
            changes.push(Drawn::NoLonger(feature, departure));
        }
        let label = |(slot, feature): (Slot, &ScreenFeature)| match notes.origins.get(slot) {
            Some(origin) => origin.label(&layer, slot, feature.label.as_ref()),

            None => feature.label,
        };
        let (labels, work): (Vec<_>, _) = ((0..).zip(&features).map(label).collect(), layer.take_work());
        for (slot, (mut feature, site)) in features.into_iter().zip(layer.into_sites()).enumerate() {
            let (Some(site), label) = (site, labels[slot]) else { continue };
            let has_come_or_gone = label.is_some() != feature.label.is_some();
            has_label_come_or_gone |= has_come_or_gone;
            if label.is_some() {
                feature.since = if has_come_or_gone { time } else { feature.since };
                memory.remove(&feature.identity);
            } else if has_come_or_gone || (!is_moving && admissions[slot] != Admission::Waits) {
                let went = memory.get(&feature.identity).and_then(|hidden| hidden.went);
                let went = if has_come_or_gone && !has_jumped { Some(time) } else { went };
                memory.insert(feature.identity, Hidden { fingerprint: feature.fingerprint(), went });
            }
            let is_news = feature.relabel(label, &site, camera, &rules);
            if label.is_some() || (self.is_unthinned[slot] && site.has_symbol_always_drawn()) {
                if is_news {
                    feature.is_reported = true;
                    changes.push(Drawn::As(feature.clone()));
                }
                drawn.push((feature, site));
            } else if self.was_drawn[slot] {
                changes.push(Drawn::NoLonger(feature, Departure::Hidden));
            }
        }
        Outcome {
            drawn,
            memory,
            viewed: self.viewed,
            changes,
            has_label_come_or_gone,
            omitted_symbols: self.omitted_symbols,
            work,
        }
    }
}

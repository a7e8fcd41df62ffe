//! One frame of a screen, and when the next is due.
//!
//! Only a change leads to a search: of the camera, the settings or a source. Once those stand still there is one more
//! review, when the last label has had its rest. That review only settles, so afterwards no label is entitled to anything
//! that it does not have, and there is nothing left to do.

use std::sync::{Arc, atomic::AtomicBool};

use super::{
    camera::Change,
    input::{Gone, Input},
    label::{Admission, Projected},
    read::{Plan, Reading},
    review::Tries,
    scene::{Entry, Scene, budget},
};
use crate::engine::{
    label::{Rules, Site},
    repair::{Cause, Disturbance, Draft, Notes, Placed, SiteChange, repair, search::search_by_tier},
    room::{Influence, Reshaping, Terrain},
    select::{Omitted, SourceState},
};
use crate::model::{Departure, Id, Settings, Slot};
use crate::sort;
use crate::text::Ruler;

/// The milliseconds between reviews while the camera moves.
const REVIEW_TIME: u64 = 300;
/// At stability 1, a label of this many times the median weight is worth a jump that may not last.
const HEAVY: f64 = 3.0;

/// Calls a reader with the source of a name, or with the screen's own features, unless that is missing.
pub(super) type Sources<'a> = &'a dyn Fn(Option<&Id>, &mut dyn FnMut(SourceState));

/// What a frame is made from.
#[derive(Clone, Copy)]
pub(super) struct FrameInput<'a> {
    pub settings: &'a Arc<Settings>,
    pub sources: Sources<'a>,
    pub ruler: &'a Ruler,
    /// Whether the ruler, or any setting but the camera, has changed.
    pub is_restyled: bool,
    /// Whether the screen's own features have changed in a way that does not wait for the next review.
    pub is_edited: bool,
    pub time: u64,
    pub seed: u64,
    pub stop: &'a AtomicBool,
}

/// All that lasts from one frame to the next. Times are in milliseconds.
#[derive(Clone, Debug)]
pub(super) struct State {
    pub scene: Scene,
    /// When all sources were last reviewed, when a frame last changed anything, and when a label last came or went.
    reviewed: u64,
    repaired: u64,
    last_change: u64,
    /// Whether the camera has moved since the last review of a still screen.
    is_review_owed: bool,
    /// Whether that review had time for all points.
    pub is_thorough: bool,
    /// Whether a frame before that has had to leave some labels without a try at a leader line.
    has_untried_leaders: bool,
    /// When a frame would have something to do although nothing else has changed.
    pub due: Option<u64>,
}

/// A frame whose labels have been repaired.
pub(super) struct Frame {
    notes: Notes,
    has_jumped: bool,
    is_review: bool,
    /// Whether anything has happened but that time has passed.
    is_disturbed: bool,
}

impl State {
    pub fn new(settings: &Arc<Settings>) -> Self {
        let scene = Scene::new(settings);
        Self {
            scene,
            reviewed: 0,
            repaired: 0,
            last_change: 0,
            is_review_owed: false,
            is_thorough: false,
            has_untried_leaders: false,
            due: Some(0),
        }
    }

    pub fn has_made_a_frame(&self) -> bool {
        !self.scene.inputs.is_empty()
    }

    /// What the limits have left out of each input.
    pub fn omitted(&self) -> impl Iterator<Item = Omitted> {
        self.scene.inputs.iter().map(|input| input.selector.omitted)
    }

    /// Reads the sources, and repairs the labels. Unset if there was nothing to do.
    pub fn repair(&mut self, input: FrameInput) -> Option<Frame> {
        let last_frame = self.scene.time;
        let change = self.follow_camera(input);
        let mut plan = self.plan(input, change);
        let is_deeper = plan.is_thorough && !self.is_thorough && self.has_thinned_points();
        plan.is_review |= is_deeper;
        self.is_thorough = plan.is_thorough;

        let scene = &mut self.scene;
        scene.layer.rules =
            Rules::new(input.settings, 0, budget(scene.camera.is_moving, plan.is_thorough, plan.is_projected));
        let mut edited = if plan.is_restyled { scene.restyle(input.settings, input.ruler) } else { Vec::new() };
        let mut readings = scene.read_all(input.sources, plan, input.ruler);
        let is_disturbed = plan.is_projected || is_deeper || readings.iter().any(|reading| reading.has_changed);
        if !is_disturbed && !plan.is_review {
            scene.inputs.iter_mut().for_each(|input| input.terrain = None);
            return None;
        }

        let mut notes = Notes::default();
        let mut disturbance = Disturbance::default();
        readings.iter_mut().for_each(|reading| edited.append(&mut reading.edited));
        let mut changes = if plan.is_projected { scene.project(edited, plan) } else { scene.edit(&edited) };
        let cause = if plan.is_projected { Cause::Camera } else { Cause::Inserted };
        for (number, reading) in readings.iter_mut().enumerate() {
            for symbol in reading.new_symbols.drain(..) {
                scene.add(number, symbol, Entry { cause, admission: Admission::Waits, is_kept: true }, &mut changes);
            }
        }
        let has_new_obstacles = readings.iter().any(|reading| reading.has_new_obstacles);
        disturbance.carry_sites(&mut Draft::new(scene, &mut notes, input.stop, 0), changes);
        if plan.is_review {
            scene.weigh_labels();
            self.reviewed = scene.time;
            self.is_review_owed &= scene.camera.is_moving;
        }

        // The lines of a review are spread evenly over the frames that are likely to come before the next.
        let until_review = (self.reviewed + REVIEW_TIME).saturating_sub(scene.time).max(1);
        let share_of_lines = (scene.time - last_frame) as f64 / until_review as f64;
        let mut tries = Tries { changes: Vec::new(), notes: &mut notes, disturbance: &mut disturbance };
        for (number, reading) in readings.into_iter().enumerate() {
            if let Some(review) = reading.review {
                scene.review(number, review, plan, reading.has_changed || is_deeper, &mut tries);
            }
            scene.try_lines(number, share_of_lines.min(1.0), &mut tries.changes);
        }
        let Tries { changes, .. } = tries;
        if !plan.is_projected {
            notes.recheck_near(scene.come_of_age(self.repaired));
        }
        self.repaired = scene.time;

        // A screen does not know where the obstacles of its sources lie in pixels.
        let everywhere = vec![scene.camera.view.area];
        let forced = scene.labels.iter().filter(|(_, label)| label.look.feature.is_must_show());
        let previous: Vec<_> = forced.filter_map(|(slot, label)| Some((slot, label.label_on_site()?))).collect();
        let previous = |slot| Some(previous[previous.binary_search_by_key(&slot, |one| one.0).ok()?].1);
        let mut draft = Draft::new(scene, &mut notes, input.stop, input.seed);
        disturbance.carry_sites(&mut draft, changes);
        if has_new_obstacles {
            disturbance
                .carry_obstacle(&mut draft, Reshaping { left: everywhere.clone(), taken: everywhere, is_drift: false });
        }
        repair(&mut draft, disturbance, search_by_tier, &previous, 0);
        Some(Frame { notes, has_jumped: change == Change::Jumped, is_review: plan.is_review, is_disturbed })
    }

    fn follow_camera(&mut self, input: FrameInput) -> Change {
        let scene = &mut self.scene;
        scene.time = scene.time.max(input.time);
        let old_panels = scene.camera.panels.clone();
        let change = scene.camera.follow(input.settings, scene.time);
        if scene.camera.panels != old_panels || scene.inputs.is_empty() {
            scene.layer.terrain = Terrain::of_panels(scene.camera.panels.iter().copied());
        }
        if change == Change::Jumped {
            scene.inputs.iter_mut().for_each(|input| input.gone.clear());
        }
        change
    }

    fn plan(&mut self, input: FrameInput, change: Change) -> Plan {
        let Scene { camera, time, inputs, .. } = &self.scene;
        let is_restyled = input.is_restyled || !self.has_made_a_frame();
        let has_moved = change != Change::None || is_restyled;
        let is_thorough = *time >= camera.still_from();
        self.is_review_owed |= has_moved || (is_thorough && self.has_untried_leaders);
        let is_review = if camera.is_moving {
            input.is_edited || is_restyled || *time >= self.reviewed + REVIEW_TIME
        } else {
            let mut all_gone = inputs.iter().flat_map(|input| input.gone.values());
            let has_rested = all_gone.any(|gone| (self.reviewed + 1..=*time).contains(&gone.rested(input.settings)));
            self.is_review_owed || self.due.is_some_and(|due| due <= *time || has_rested)
        };
        let is_projected = has_moved || (is_review && self.is_review_owed);
        Plan { is_restyled, is_projected, is_review, is_thorough }
    }

    fn has_thinned_points(&self) -> bool {
        self.omitted().any(|omitted| omitted.points > 0)
    }

    /// Takes the labels that a frame has placed, and lets go of those that are hidden. Returns the slots of all that may
    /// differ from their records. They are valid until [`vacate`](Scene::vacate).
    pub fn finish(&mut self, frame: Frame) -> Vec<Slot> {
        let Frame { mut notes, has_jumped, is_review, is_disturbed } = frame;
        let scene = &mut self.scene;
        self.has_untried_leaders = !self.is_thorough && (self.has_untried_leaders || notes.has_untried_leaders);
        let mut went = Vec::new();
        for (slot, origin) in notes.origins.take() {
            let label = &scene.labels[slot];
            if label.departure.is_some() {
                continue;
            }
            let placed = Placed::of(scene, slot, &origin, &label.look.feature, label.label.as_ref());
            if placed.is_some() != label.label.is_some() {
                self.last_change = scene.time;
                scene.labels[slot].since = scene.time;
                scene.labels[slot].admission = Admission::Waits;
                if placed.is_none() {
                    went.push(slot);
                }
            }
            scene.labels[slot].relabel(placed, scene.layer.site(slot), &scene.camera);
            scene.touched.push(slot);
        }
        let mut touched = std::mem::take(&mut scene.touched);
        sort::ascending(&mut touched);
        touched.dedup();
        for &slot in &touched {
            let label = &scene.labels[slot];
            if label.label.is_some() && label.departure.is_some_and(|departure| departure != Departure::Deleted) {
                self.last_change = scene.time;
                went.push(slot);
            }
        }
        scene.send_to_rest(&went, has_jumped);
        scene.drop_hidden(&touched, is_review);

        // Even without a rest, only a review gives a label that went another try.
        let rested = self.last_change + scene.layer.rules.settings.rest_millis().max(1);
        let still_from = scene.camera.still_from();
        self.due = if scene.camera.is_moving {
            Some(still_from.min(self.reviewed + REVIEW_TIME))
        } else if self.has_untried_leaders || (!self.is_thorough && self.has_thinned_points()) {
            Some(still_from)
        } else {
            let is_pending = is_disturbed || self.due.is_some_and(|due| due > self.scene.time);
            (is_pending && rested > self.scene.time).then_some(rested)
        };
        touched
    }
}

impl Scene {
    /// Makes an input for each source that the settings list. Returns the labels of those that they no longer do.
    fn restyle(&mut self, settings: &Settings, ruler: &Ruler) -> Vec<Slot> {
        let mut earlier = std::mem::take(&mut self.inputs);
        for name in [None].into_iter().chain(settings.sources.iter().cloned().map(Some)) {
            let mut input = Input::new(name, settings, ruler);
            if let Some(place) = earlier.iter().position(|earlier| earlier.name == input.name) {
                input.succeed(earlier.swap_remove(place));
            }
            self.inputs.push(input);
        }
        earlier.iter().flat_map(|input| self.remove_source(input.name.as_ref())).collect()
    }

    fn remove_source(&mut self, name: Option<&Id>) -> Vec<Slot> {
        let labels = self.labels.iter().filter(|(_, label)| label.key.feature.source.as_ref() == name);
        let slots: Vec<_> = labels.map(|(slot, _)| slot).collect();
        slots.iter().for_each(|&slot| self.remove(slot, Departure::Deleted));
        slots
    }

    /// One for each input.
    fn read_all(&mut self, sources: Sources, plan: Plan, ruler: &Ruler) -> Vec<Reading> {
        let mut readings = Vec::new();
        for number in 0..self.inputs.len() {
            if plan.is_projected {
                self.inputs[number].tried = Vec::new();
            }
            if !self.camera.is_moving {
                self.inputs[number].untried_lines.clear();
            }
            let name = self.inputs[number].name.clone();
            let mut reading = None;
            sources(name.as_ref(), &mut |source| reading = Some(self.read(number, source, plan)));
            if reading.is_none() && self.inputs[number].version.is_some() {
                let edited = self.remove_source(name.as_ref());
                self.inputs[number] = Input::new(name, &self.layer.rules.settings, ruler);
                reading = Some(Reading { has_changed: true, has_new_obstacles: true, edited, ..Reading::default() });
            }
            readings.push(reading.unwrap_or_default());
        }
        readings
    }

    /// The sites of all labels under the present camera. Those that are `edited` are made anew.
    fn project(&mut self, mut edited: Vec<Slot>, plan: Plan) -> Vec<SiteChange> {
        sort::ascending(&mut edited);
        let sites = self.layer.take_sites();
        let mut changes = Vec::with_capacity(sites.len());
        for (slot, site) in (0..).zip(sites) {
            let label = &mut self.labels[slot];
            let Some(site) = site.filter(|_| label.departure.is_none()) else { continue };
            let projected = if edited.binary_search(&slot).is_ok() {
                Projected::Changed(label.site(&self.camera, &self.layer.rules))
            } else {
                label.project(site, &self.camera, &self.layer.rules, plan.is_review)
            };
            changes.push(match projected {
                Projected::Same(site) => {
                    SiteChange { slot, site: Some(site), cause: Cause::Projected, was_shown: true }
                }
                Projected::Changed(site) => self.change(slot, site, Cause::Camera),
            });
        }
        changes
    }

    /// The sites of the labels that are edited or have left, under the camera of the last frame.
    fn edit(&mut self, edited: &[Slot]) -> Vec<SiteChange> {
        let change = |&slot: &Slot| {
            let label = &mut self.labels[slot];
            let site = if label.departure.is_none() { label.site(&self.camera, &self.layer.rules) } else { None };
            self.change(slot, site, Cause::Changed)
        };
        edited.iter().map(change).collect()
    }

    /// A label that has no site any more leaves.
    fn change(&mut self, slot: Slot, site: Option<Site>, cause: Cause) -> SiteChange {
        let label = &self.labels[slot];
        let was_shown = label.label.is_some();
        self.layer.count_work(site.as_ref().map_or(0, |site| site.stations().len() as u64));
        if site.is_none() && label.departure.is_none() {
            let departure = if label.is_in_view(&self.camera) { Departure::Hidden } else { Departure::LeftViewport };
            self.remove(slot, departure);
        }
        self.touched.push(slot);
        SiteChange { slot, site, cause, was_shown }
    }

    fn weigh_labels(&mut self) {
        let shown = self.layer.sites().filter(|(_, site)| site.place.is_some());
        let mut weights: Vec<_> = shown.map(|(_, site)| site.weight).collect();
        sort::by(&mut weights, f64::total_cmp);
        self.heavy = HEAVY * self.layer.rules.settings.stability * weights.get(weights.len() / 2).unwrap_or(&0.0);
    }

    /// The room of the labels that were young at an earlier time and no longer are. Another may have waited for that.
    fn come_of_age(&self, earlier: u64) -> impl Iterator<Item = Influence> {
        let rules = &self.layer.rules;
        let lately = earlier + 1..=self.time;
        let aged =
            self.labels.iter().filter(move |(_, label)| lately.contains(&(label.since + rules.settings.rest_millis())));
        aged.filter_map(|(slot, _)| Influence::of_label(self.layer.site(slot)?, rules))
    }

    /// Has the features of the labels that went wait for their rest. After a jump of the camera they need none.
    fn send_to_rest(&mut self, went: &[Slot], has_jumped: bool) {
        let gone = Gone { went: (!has_jumped).then_some(self.time), is_selected: true };
        for input in &mut self.inputs {
            let keys = went.iter().map(|&slot| &self.labels[slot].key.feature).filter(|key| key.source == input.name);
            let ids: foldhash::HashSet<_> = keys.map(|key| &key.id).collect();
            if !ids.is_empty() {
                input.tried.retain(|tried| !ids.contains(tried.selected.id()));
                input.gone.extend(ids.into_iter().map(|id| (id.clone(), gone)));
            }
        }
    }

    /// Takes off the layer those of some labels that are hidden, and need not stay.
    fn drop_hidden(&mut self, slots: &[Slot], is_review: bool) {
        let mut dropped = Vec::new();
        for &slot in slots {
            let label = &self.labels[slot];
            if label.departure.is_none() && label.label.is_none() && !label.is_kept {
                self.labels[slot].departure = Some(Departure::Hidden);
                self.labels.unlist(slot);
                dropped.push(slot);
            }
        }
        self.layer.edit(|editor| dropped.into_iter().for_each(|slot| _ = editor.replace(slot, None)));
        if self.camera.is_moving && is_review {
            self.labels.iter_mut().for_each(|(_, label)| label.admission = Admission::Waits);
        }
        for input in &mut self.inputs {
            input.terrain = None;
            input.tried.iter_mut().for_each(|tried| tried.is_on_layer = false);
        }
    }

    /// Ends a frame, once the records have all that has happened to these labels.
    pub fn vacate(&mut self, mut touched: Vec<Slot>) {
        touched.retain(|&slot| self.labels[slot].departure.is_some());
        if let Some(old_slots) = self.labels.vacate(&touched) {
            self.layer.renumber(&old_slots);
        }
    }
}

//! One frame of a screen, and when the next is due.
//!
//! Only a change leads to a search: of the camera, the settings or a source. Once those stand still there is one more
//! review, when the last label has had its rest. That review only settles, so afterwards no label is entitled to anything
//! that it does not have, and there is nothing left to do.

use std::sync::{Arc, atomic::AtomicBool};

use super::{
    budget::budget,
    camera::Change,
    label::Admission,
    plan::Plan,
    read::Sources,
    review::ReviewOutput,
    scene::{Entry, Scene},
};
use crate::engine::{
    label::{Rules, Site},
    repair::{Cause, Disturbance, Draft, Notes, repair, search::search_by_tier},
    room::{Reshaping, Terrain},
    select::Omitted,
};
use crate::model::{Settings, Slot};
use crate::text::Ruler;

/// The milliseconds between reviews while the camera moves.
const REVIEW_TIME: u64 = 300;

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
        scene.layer.rules = Rules::new(input.settings, 0, budget(input.settings.effort, scene.camera.is_moving, plan));
        let mut edited = if plan.is_restyled { scene.restyle(input.settings, input.ruler) } else { Vec::new() };
        let mut all_changes = scene.read_all(input.sources, plan, input.ruler);
        let is_disturbed =
            plan.is_projected || is_deeper || all_changes.iter().any(|source_changes| source_changes.has_changed);
        if !is_disturbed && !plan.is_review {
            scene.inputs.iter_mut().for_each(|input| input.terrain = None);
            return None;
        }

        let mut notes = Notes::default();
        let mut disturbance = Disturbance::default();
        all_changes.iter_mut().for_each(|source_changes| edited.append(&mut source_changes.edited));
        let mut changes = if plan.is_projected { scene.project(edited, plan) } else { scene.edit(&edited) };
        let cause = if plan.is_projected { Cause::Camera } else { Cause::Inserted };
        for (number, source_changes) in all_changes.iter_mut().enumerate() {
            for symbol in source_changes.new_symbols.drain(..) {
                scene.add(number, symbol, Entry { cause, admission: Admission::Waits, is_kept: true }, &mut changes);
            }
        }
        let has_new_obstacles = all_changes.iter().any(|source_changes| source_changes.has_new_obstacles);
        disturbance.carry_sites(&mut Draft::new(scene, &mut notes, input.stop, 0), changes);
        if plan.is_review {
            scene.weigh_labels();
            self.reviewed = scene.time;
            self.is_review_owed &= scene.camera.is_moving;
        }

        // The lines of a review are spread evenly over the frames that are likely to come before the next.
        let until_review = (self.reviewed + REVIEW_TIME).saturating_sub(scene.time).max(1);
        let share_of_lines = (scene.time - last_frame) as f64 / until_review as f64;
        let mut output =
            ReviewOutput { changes: Vec::new(), notes: &mut notes, disturbance: &mut disturbance, stop: input.stop };
        for (number, source_changes) in all_changes.into_iter().enumerate() {
            if let Some(review) = source_changes.review {
                scene.review(number, review, plan, source_changes.has_changed || is_deeper, &mut output);
            }
            scene.try_lines(number, share_of_lines.min(1.0), &mut output.changes);
        }
        let ReviewOutput { changes, .. } = output;
        if !plan.is_projected {
            notes.recheck_near(scene.come_of_age(self.repaired));
        }
        self.repaired = scene.time;

        // A screen does not know where the obstacles of its sources lie in pixels.
        let everywhere = vec![scene.camera.view.area];
        let forced = scene.labels.iter().filter(|(_, label)| label.styled.feature.is_must_show());
        let previous: Vec<_> = forced.filter_map(|(slot, label)| Some((slot, label.label_on_site()?))).collect();
        let previous =
            |slot, _: &Site, _: &Rules| Some(previous[previous.binary_search_by_key(&slot, |one| one.0).ok()?].1);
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
        let Scene { camera, time, inputs, layer, .. } = &self.scene;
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
        Plan { is_restyled, is_projected, is_review, is_thorough, is_blank: layer.is_blank() }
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
        let (touched, has_label_come_or_gone) = scene.finish(&mut notes, has_jumped, is_review);
        if has_label_come_or_gone {
            self.last_change = scene.time;
        }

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

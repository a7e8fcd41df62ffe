//! Labels what one camera sees of some sessions.
//!
//! A screen keeps only the features that it draws. For each frame it puts them on a new layer, and the usual repair keeps
//! them clear of each other. In a *review*, it also adds the best of what else is in view, from each source's index.
//!
//! Only a change leads to a search: of the camera, the settings or a source. Once those stand still there is one more
//! review, when the last label has had its rest. That review only settles, so afterwards no label is entitled to anything
//! that it does not have, and there is nothing left to do.

mod builder;
mod camera;
mod excerpt;
mod feature;
mod frame;
mod piles;
mod points;
mod quadtree;
mod reading;
mod repeat;
mod source_index;

use std::{
    collections::BTreeMap,
    sync::{Arc, atomic::AtomicBool},
};

pub(in crate::engine) use builder::Drawn;
use builder::{FrameBuilder, Memory};
use camera::{Camera, Change};
pub(crate) use excerpt::{Excerpt, Item, Reader};
use feature::ScreenFeature;
pub(in crate::engine) use frame::Frame;
use reading::{Reading, Viewed};
pub(crate) use source_index::{ReadSource, SourceIndex, SourceView};

use crate::engine::{
    label::{Rules, Site},
    repair::{Disturbance, Draft, Notes, repair},
};
use crate::model::{Id, Label, Obstacles, Placement, Records, Settings, Slot};
use crate::text::Ruler;

/// The milliseconds between reviews while the camera moves.
const REVIEW_TIME: u64 = 300;

/// What a frame is made from.
#[derive(Clone, Copy)]
pub(in crate::engine) struct FrameInput<'a> {
    pub settings: &'a Arc<Settings>,
    /// The screen's own.
    pub records: &'a Records,
    pub time: u64,
    /// Whether its own features have changed in a way that does not wait for the next review.
    pub is_edited: bool,
    pub seed: u64,
    pub stop: &'a AtomicBool,
}

/// All that lasts from one frame to the next.
#[derive(Clone, Debug)]
pub(in crate::engine) struct State {
    rules: Rules,
    camera: Camera,
    /// The labels that are shown, and the symbols that are always drawn.
    drawn: Vec<(ScreenFeature, Site)>,
    memory: Memory,
    viewed: Viewed,
    /// The version of each source in the last frame, or 0 if it was missing.
    versions: Vec<u64>,
    /// In milliseconds: the last frame, the last review, and when a label last came or went.
    pub time: u64,
    reviewed: u64,
    last_change: u64,
    /// Whether the camera has moved since the last review.
    is_review_owed: bool,
    /// When a frame would have something to do although nothing else has changed.
    pub due: Option<u64>,
    pub omitted_symbols: u64,
}

/// A frame that was made to explain one feature.
pub(in crate::engine) struct Inspection {
    pub frame: Frame,
    /// Its slot there, if it is in view. For a line or an area that is its first label's, if that fits anywhere.
    pub slot: Option<Slot>,
    pub is_resting: bool,
    /// Whether it is labelled as a line or an area.
    pub has_geometry: bool,
    /// Of its pile.
    pub members: Vec<Id>,
}

pub(in crate::engine) struct Screen {
    /// Of the screen's own features and obstacles.
    pub index: SourceIndex,
    /// By name. One that the settings list and this lacks is missing.
    pub sources: BTreeMap<Id, Arc<dyn ReadSource>>,
    pub ruler: Ruler,
    /// Whether the texts that the screen has made are to be measured again.
    pub has_new_ruler: bool,
    pub state: State,
}

impl Screen {
    pub fn new(settings: &Arc<Settings>, records: &Records, obstacles: &Obstacles) -> Self {
        let state = State {
            rules: Rules::new(settings, 0),
            camera: Camera::new(settings),
            drawn: Vec::new(),
            memory: Memory::default(),
            viewed: Viewed::default(),
            versions: Vec::new(),
            time: 0,
            reviewed: 0,
            last_change: 0,
            is_review_owed: false,
            due: Some(0),
            omitted_symbols: 0,
        };
        Self {
            index: SourceIndex::new(records.iter(), obstacles, settings.frame),
            sources: BTreeMap::new(),
            ruler: Ruler::default(),
            has_new_ruler: false,
            state,
        }
    }

    /// Takes a new index of the screen's own features, which is in itself no reason to look at them again.
    pub fn replace_index(&mut self, index: SourceIndex) {
        if let Some(version) = self.state.versions.first_mut() {
            *version = index.version;
        }
        self.index = index;
    }

    pub fn has_made_a_frame(&self) -> bool {
        !self.state.versions.is_empty()
    }

    pub fn shows_own_pin(&self) -> bool {
        self.state.drawn.iter().any(|(feature, site)| feature.is_own() && site.pin().is_some())
    }

    /// A bit for each source that could not be read.
    pub fn missing_sources(&self) -> u32 {
        let missing = self.state.versions.iter().skip(1).zip(0..).filter(|(version, _)| **version == 0);
        missing.map(|(_, number)| 1 << number).sum()
    }

    /// Reads the screen's own features, which are source 0, and then each source that is there.
    fn read(&self, records: &Records, mut reader: impl FnMut(Reading)) {
        let (settings, ruler) = (&self.state.rules.settings, &self.ruler);
        let own = SourceView { settings, records, index: &self.index };
        reader(Reading { number: 0, name: &Id::default(), source: own, view: None, ruler });
        for (number, name) in (1..).zip(&settings.sources) {
            let view = settings.views.get(name).map(|view| &**view);
            self.sources
                .get(name)
                .iter()
                .for_each(|one| one.read(&mut |source| reader(Reading { number, name, source, view, ruler })));
        }
    }

    /// Makes the next frame, and lets `inspect` see it. Returns what has changed, and the steps taken.
    pub fn advance(&mut self, input: FrameInput, inspect: impl FnOnce(&Frame)) -> (Vec<Drawn>, u64) {
        let state = &mut self.state;
        let is_restyled =
            std::mem::take(&mut self.has_new_ruler) || !input.settings.differs_only_in_camera(&state.rules.settings);
        if is_restyled {
            state.viewed.restyle();
            // A feature whose source is no longer listed is never read again, and so leaves.
            for (feature, _) in state.drawn.iter_mut().filter(|(feature, _)| feature.source > 0) {
                let place = input.settings.sources.iter().position(|name| *name == feature.source_name);
                feature.source = place.map_or(usize::MAX, |place| place + 1);
            }
        }
        (state.rules, state.time) = (Rules::new(input.settings, 0), input.time.max(state.time));
        let camera_change = state.camera.follow(input.settings, state.time);
        let has_moved = camera_change != Change::None || is_restyled;
        state.is_review_owed |= has_moved;
        if camera_change == Change::Jumped {
            state.memory = Memory::default();
        }

        let mut versions = vec![0; input.settings.sources.len() + 1];
        self.read(input.records, |reading| versions[reading.number] = reading.source.index.version);
        let state = &mut self.state;
        let is_moving = state.camera.moving_until().is_some();
        let is_disturbed = state.is_review_owed || versions != state.versions;
        let is_review = if is_moving {
            input.is_edited || is_restyled || state.time >= state.reviewed + REVIEW_TIME
        } else {
            is_disturbed || state.due.is_some_and(|due| due <= state.time)
        };
        if !is_review && !has_moved && versions == state.versions {
            return (Vec::new(), 0);
        }

        let (drawn, memory) =
            (std::mem::take(&mut state.drawn), (std::mem::take(&mut state.memory), std::mem::take(&mut state.viewed)));
        let state = &self.state;
        let mut builder = FrameBuilder::new(&state.rules, &state.camera, state.time, memory, drawn);
        (builder.has_moved, builder.is_restyled) = (has_moved || (is_review && state.is_review_owed), is_restyled);
        let (mut notes, mut disturbance) = (Notes::default(), Disturbance::default());
        self.read(input.records, |reading| {
            builder.take_drawn(reading, state.versions.get(reading.number).copied().unwrap_or(0));
        });
        builder.carry(&mut notes, input.stop, &mut disturbance);
        if is_review {
            self.read(input.records, |reading| builder.take_sample(reading));
            builder.carry(&mut notes, input.stop, &mut disturbance);
        }
        builder.carry_obstacles(&mut notes, input.stop, &mut disturbance);
        let previous: Vec<Option<Label>> = builder.frame.features.iter().map(|feature| feature.label).collect();
        let mut draft = Draft::new(&mut builder.frame, &mut notes, input.stop, input.seed);
        repair(&mut draft, disturbance, &|slot: Slot| previous[slot as usize], 0);
        inspect(&builder.frame);

        let outcome = builder.finish(&notes, is_review, camera_change == Change::Jumped);
        let state = &mut self.state;
        (state.drawn, state.memory, state.versions) = (outcome.drawn, outcome.memory, versions);
        (state.omitted_symbols, state.viewed) = (outcome.omitted_symbols, outcome.viewed);
        if outcome.has_label_come_or_gone {
            state.last_change = state.time;
        }
        if is_review {
            (state.reviewed, state.is_review_owed) = (state.time, is_moving);
        }
        let rested = state.last_change + input.settings.rest_millis();
        state.due = match state.camera.moving_until() {
            Some(stop) => Some(stop.min(state.reviewed + REVIEW_TIME)),
            None => (is_disturbed && rested > state.time).then_some(rested),
        };
        (outcome.changes, outcome.work)
    }

    /// The last frame again, with one more feature on it. Unset if there is no such feature.
    pub fn frame_with(&self, records: &Records, source: usize, id: &str) -> Option<Inspection> {
        let state = &self.state;
        let mut builder = FrameBuilder::new(
            &state.rules,
            &state.camera,
            state.time,
            (state.memory.clone(), state.viewed.clone()),
            state.drawn.clone(),
        );
        let (mut found, mut members) = (None, Vec::new());
        self.read(records, |reading @ Reading { number, name, source: view, .. }| {
            builder.take_drawn(reading, view.index.version);
            if let Some((slot, _)) = view.records.find(id).filter(|_| number == source) {
                let pile = builder.members_of_pile(reading.identity(id));
                members.extend(pile.iter().map(|member| smol_str::format_smolstr!("{name}/{member}")));
                let joined = view
                    .index
                    .joined
                    .of(slot)
                    .filter(|joined| view.settings.placement_of(&joined.owner) != Placement::Point);
                found = Some(match joined {
                    Some(joined) => (builder.take_repeat(reading, joined, 0), true),
                    None => (builder.take_one(reading, slot), false),
                });
            }
        });
        builder.carry(&mut Notes::default(), &AtomicBool::new(false), &mut Disturbance::default());
        let (slot, has_geometry) = found?;
        let is_resting = slot.is_some_and(|slot| builder.is_resting(builder.frame.features[slot as usize].identity));
        Some(Inspection { frame: builder.frame, slot, is_resting, has_geometry, members })
    }
}

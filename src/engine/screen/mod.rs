//! Labels what one camera sees of some sessions.
//!
//! A screen keeps only the figures that it draws. In each frame it brings them up to date, and `follow` keeps them clear
//! of each other. A few times a second, `review` reads the best of what else is in view from each source's `survey`.

mod figure;
mod follow;
mod frame;
mod pyramid;
mod report;
mod review;
mod survey;
mod ways_out;

use std::{
    collections::HashMap,
    sync::{Arc, atomic::AtomicBool},
};

use figure::{Figure, Name, Terms};
use frame::Frame;
use review::Applicant;
pub(crate) use survey::{Scenery, Source, Survey};

use super::{site::Rules, terrain::Terrain};
use crate::geometry::{Lens, Perspective, Point, Rect};
use crate::model::{Obstacle, Obstacles, Records, ScreenCamera, Settings, Slot, Space};

/// The milliseconds between reviews while the camera moves.
const REVIEW_TIME: u64 = 300;
/// A camera that has not changed for this many milliseconds is taken to stand still.
const MOTION_TIME: u64 = 400;
/// For this many milliseconds after its rest, a label that went away still needs room to spare.
const MEMORY_TIME: u64 = 10_000;

/// The camera before its last change.
#[derive(Clone, Copy, Debug)]
struct Motion {
    from: Perspective,
    seconds: f64,
}

#[derive(Debug)]
pub(super) struct Screen {
    rules: Rules,
    /// Of the screen's own features and obstacles.
    pub survey: Survey,
    pub sources: Vec<Arc<dyn Source>>,
    panels: Terrain,
    /// The labels that are shown, and the markers that are always drawn.
    figures: Vec<Figure>,
    /// When the labels that have lately gone did so, by source and slot.
    gone: HashMap<(usize, Slot), u64, foldhash::fast::RandomState>,
    view: Option<Perspective>,
    motion: Option<Motion>,
    /// In milliseconds: the last frame, change of the camera, and review.
    time: u64,
    moved: u64,
    reviewed: u64,
    /// When a review might change something although nothing else has.
    pub due: Option<u64>,
    /// A bit for each source that could not be read.
    pub missing: u32,
    pub work: u64,
}

fn camera_of(settings: &Settings) -> ScreenCamera {
    match settings.space {
        Space::Screen(camera) => camera,
        _ => ScreenCamera::new(Point::default(), 0.0, Default::default()),
    }
}

fn panels_of(settings: &Settings) -> Terrain {
    let (mut terrain, height) = (Terrain::new(Lens::Plane, None), camera_of(settings).size.height);
    terrain.is_binding = true;
    for (number, panel) in settings.panels.iter().enumerate() {
        let upright = Rect::new(panel.x0, height - panel.y1, panel.x1, height - panel.y0);
        terrain.set(&format!("panels[{number}]").into(), Some(&Obstacle::Rect(upright)), f64::INFINITY);
    }
    terrain
}

fn rules_of(settings: &Arc<Settings>) -> Rules {
    Rules::new(settings, settings.space.lens(0))
}

/// What a frame is made from.
#[derive(Clone, Copy)]
struct Occasion<'a> {
    /// The screen's own.
    pub records: &'a Records,
    pub time: u64,
    /// Whether its own features or its settings have changed, which does not wait for the next review.
    pub is_edited: bool,
    pub seed: u64,
    pub stop: &'a AtomicBool,
}

impl Screen {
    pub fn new(settings: &Arc<Settings>, records: &Records, obstacles: &Obstacles) -> Self {
        let (sources, figures, gone, view, motion, time, moved, reviewed, missing, work) = Default::default();
        let (rules, survey) = (rules_of(settings), Survey::new(records, obstacles, settings.frame));
        let (panels, due) = (panels_of(settings), Some(0));
        Self { rules, survey, sources, panels, figures, gone, view, motion, time, moved, reviewed, due, missing, work }
    }

    /// Returns whether anything but the camera has changed.
    pub fn set_settings(&mut self, settings: &Arc<Settings>, records: &Records, obstacles: &Obstacles) -> bool {
        let old = std::mem::replace(&mut self.rules, rules_of(settings)).settings;
        if (&old.panels, camera_of(&old).size) != (&settings.panels, camera_of(settings).size) {
            self.panels = panels_of(settings);
        }
        if old.frame != settings.frame {
            self.survey = Survey::new(records, obstacles, settings.frame);
        }
        let is_restyled = !settings.differs_only_in_camera(&old);
        if is_restyled {
            self.figures.iter_mut().for_each(|figure| figure.is_stale = true);
        }
        is_restyled
    }

    /// Reads the screen's own features, which are source 0, or another source. Returns whether it is there.
    fn read(&self, source: usize, records: &Records, mut reader: impl FnMut(Scenery)) -> bool {
        let mut is_there = source == 0;
        match source.checked_sub(1) {
            None => reader(Scenery { settings: &self.rules.settings, records, survey: &self.survey }),
            Some(number) => self.sources.get(number).iter().for_each(|source| {
                source.read(&mut |scenery| {
                    is_there = true;
                    reader(scenery);
                });
            }),
        }
        is_there
    }

    /// Returns the figures that are no longer drawn.
    fn advance(&mut self, occasion: Occasion) -> Vec<Figure> {
        let (view, time) = (camera_of(&self.rules.settings).perspective(), occasion.time.max(self.time));
        let is_cut = self.note_motion(view, time);
        let is_due = is_cut || occasion.is_edited || time == self.time || time >= self.reviewed + REVIEW_TIME;
        self.time = time;

        let old = std::mem::take(&mut self.figures);
        let mut frame = Frame::new(&self.rules, view, time, &self.panels);
        let (mut left, missing) = self.carry(old, &mut frame, occasion.records);
        let was_shown: Vec<_> = frame.shown().collect();
        let applicants = if is_due { self.gather(&mut frame, occasion.records) } else { Vec::new() };
        frame.follow();
        let waiting = was_shown.iter().copied().chain(applicants.iter().map(|applicant| applicant.number)).collect();
        let is_held_up = is_due && frame.review(applicants, occasion.seed, occasion.stop);
        frame.find_ways_out(waiting, is_due, occasion.seed);
        frame.trim(self.rules.settings.max_labels.map_or(usize::MAX, |cap| cap as usize));
        frame.force_labels();

        let Frame { figures, work, .. } = frame;
        let hidden = was_shown.into_iter().map(|number| &figures[number]).filter(|figure| !figure.is_shown());
        let went = hidden.chain(left.iter().filter(|figure| figure.is_shown() && !is_cut && !figure.is_stale));
        self.gone.extend(went.map(|figure| (figure.feature(), time)));
        for figure in figures {
            if figure.is_shown() || figure.forced.is_some() || figure.has_marks(&self.rules) {
                self.figures.push(figure);
            } else if figure.is_reported {
                left.push(figure);
            }
        }
        (self.missing, self.work) = (missing, self.work + work.get());
        self.reviewed = if is_due { time } else { self.reviewed };
        self.plan_review(is_due && !is_held_up && self.motion.is_none());
        left
    }

    /// Returns whether the camera has jumped. Labels then neither rest nor wait for a review.
    fn note_motion(&mut self, view: Perspective, time: u64) -> bool {
        let Some(from) = self.view.replace(view) else {
            self.moved = time;
            return true;
        };
        if from == view {
            self.motion.take_if(|_| time >= self.moved + MOTION_TIME);
            return false;
        }
        let (is_cut, millis) = (view.is_cut_from(&from), time - self.moved);
        let is_steady = !is_cut && (1..=2000).contains(&millis);
        self.motion = is_steady.then_some(Motion { from, seconds: millis as f64 / 1000.0 });
        self.moved = time;
        if is_cut {
            self.gone.clear();
        }
        is_cut
    }

    /// `is_settled` says that a review has just done all that it could.
    fn plan_review(&mut self, is_settled: bool) {
        let (time, rest) = (self.time, self.rules.settings.rest_millis());
        self.gone.retain(|_, went| time < *went + rest + MEMORY_TIME);
        let rested = self.gone.values().map(|went| went + rest).filter(|&end| end > self.reviewed).min();
        let next = self.reviewed + REVIEW_TIME;
        self.due = if is_settled { rested.map(|end| end.max(next)) } else { Some(next) };
    }

    /// Gives a figure its pixel and its velocity, if it is in view and under no panel.
    fn locate(&self, point: Point, view: &Perspective) -> Option<[Point; 2]> {
        let (pixel, settings) = (view.project(point)?, &self.rules.settings);
        let from_the_top = Point::new(pixel.x, camera_of(settings).size.height - pixel.y);
        if !view.area.meets(&pixel.into()) || settings.panels.iter().any(|panel| panel.overlaps(&from_the_top.into())) {
            return None;
        }
        let velocity = self
            .motion
            .and_then(|Motion { from, seconds }| Some(pixel.minus(from.project(point)?).times(1.0 / seconds)));
        Some([pixel, velocity.unwrap_or_default()])
    }

    /// Brings the figures of the last frame into this one. Returns those that do not come along, and the missing sources.
    fn carry(&self, mut old: Vec<Figure>, frame: &mut Frame, records: &Records) -> (Vec<Figure>, u32) {
        let (mut left, mut missing) = (Vec::new(), 0);
        frame.figures.reserve(old.len());
        for source in 0..=self.rules.settings.sources.len() {
            let is_there = self.read(source, records, |scenery| {
                if !scenery.survey.terrain.is_empty() {
                    frame.terrains.push((source, scenery.survey.terrain.clone()));
                }
                for mut figure in old.extract_if(.., |figure| figure.name.0 == source) {
                    let located = self.refresh(&mut figure, scenery).then(|| self.locate(figure.point, &frame.view));
                    match located.flatten() {
                        Some([pixel, velocity]) => {
                            _ = frame.add(Figure { pixel, velocity, has_glided: false, ..figure });
                        }
                        None => left.push(figure),
                    }
                }
            });
            missing |= u32::from(!is_there) << source >> 1;
        }
        left.extend(old.into_iter().map(|figure| Figure { is_stale: true, ..figure }));
        (left, missing)
    }

    /// Follows the source's edits to a figure. Returns whether it is still to be drawn. One that was deleted is left stale.
    fn refresh(&self, figure: &mut Figure, scenery: Scenery) -> bool {
        let (rules, old) = (&self.rules, &figure.record);
        let is_same_id =
            |record: &&Arc<_>| Arc::ptr_eq(record, old) || crate::Record::feature(record).id() == old.feature.id();
        let in_place =
            scenery.records.get(figure.feature().1).filter(is_same_id).map(|record| (figure.feature().1, record));
        // A source that has moved to another node has its features in other slots.
        let Some((slot, record)) = in_place.or_else(|| scenery.records.find(old.feature.id())) else {
            figure.is_stale = true;
            return false;
        };
        figure.name.1.0 = slot;
        let is_same = Arc::ptr_eq(record, old) || record.feature == old.feature;
        if is_same && !figure.is_stale && figure.terms == Terms::of(&record.feature, scenery.settings) {
            if !Arc::ptr_eq(record, old) {
                figure.record = record.clone();
            }
            return record.feature.lowest_zoom().is_none_or(|lowest| lowest <= rules.settings.space.zoom(0));
        }
        let Some(mut new) = Figure::new(figure.name, record, scenery.settings, rules) else { return false };
        new.inherit(figure, rules);
        *figure = new;
        true
    }

    /// Adds the best of what else is in view to the frame. Returns the hidden labels that may appear, in order of rank.
    fn gather(&self, frame: &mut Frame, records: &Records) -> Vec<Applicant> {
        let mut known: Vec<Name> = frame.figures.iter().map(|figure| figure.name).collect();
        known.sort_unstable();
        let (settings, view) = (&self.rules.settings, frame.view);
        for source in 0..=settings.sources.len() {
            self.read(source, records, |scenery| {
                let steps = scenery.survey.visit(&view, settings.space.zoom(0), |spot, _| {
                    let name = (source, spot.key);
                    if known.binary_search(&name).is_err() {
                        self.sight(name, spot, scenery, frame);
                    }
                });
                frame.work.update(|work| work + steps);
            });
        }
        let mut hidden: Vec<_> = (0..frame.figures.len()).collect();
        hidden.retain(|&number| frame.figures[number].site.wants_label() && !frame.figures[number].is_shown());
        frame.sort_by_rank(&mut hidden);
        hidden.into_iter().filter_map(|number| self.applicant(number, frame)).collect()
    }

    fn sight(&self, name: Name, spot: &pyramid::Spot, scenery: Scenery, frame: &mut Frame) {
        let Some(([pixel, velocity], record)) = self.locate(spot.point, &frame.view).zip(scenery.records.get(name.1.0))
        else {
            return;
        };
        // While the camera moves, a label that would have to evict a higher one to be shown is not worth a look.
        let has_marks = || {
            scenery
                .settings
                .marker_of(&record.feature)
                .or(self.rules.settings.marker)
                .is_some_and(|marker| !marker.with_label)
        };
        if self.motion.is_some() && frame.is_under(pixel, |other| other.site.rank() > spot.rank) && !has_marks() {
            return;
        }
        if let Some(figure) = Figure::new(name, record, scenery.settings, &self.rules) {
            frame.add(Figure { pixel, velocity, ..figure });
        }
    }

    fn applicant(&self, number: usize, frame: &Frame) -> Option<Applicant> {
        let (figure, settings) = (&frame.figures[number], &self.rules.settings);
        if figure.site.is_held() {
            return Some(Applicant { number, spare: 0.0 });
        }
        let spare = if self.gone.contains_key(&figure.feature()) { settings.spare() } else { 0.0 };
        (!self.is_resting(figure) && frame.stays_in_view(figure.pixel, figure.velocity))
            .then_some(Applicant { number, spare })
    }

    fn is_resting(&self, figure: &Figure) -> bool {
        self.gone.get(&figure.feature()).is_some_and(|went| self.time < went + self.rules.settings.rest_millis())
    }
}

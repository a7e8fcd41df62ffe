//! Reads one source for one frame. The source's writer waits meanwhile, so this only notes what there is to do.

use std::sync::Arc;

use super::{label::Look, scene::Scene};
use crate::engine::select::{Ground, Line, MOST_SYMBOLS, Sampled, Selected, SourceState};
use crate::model::{Departure, Slot};

/// Once the camera stands still, a point takes part for so many square pixels before any crowd is thinned.
const AREA_FOR_POINT: f64 = 50.0;
/// One line or area takes part for so many square pixels, besides a few on any screen.
const AREA_FOR_LINE: f64 = 200.0;
const AREA_FOR_LINE_IN_MOTION: f64 = 3000.0;
const FEW_LINES: usize = 16;

/// What a frame has to do.
#[derive(Clone, Copy)]
pub(super) struct Plan {
    /// Whether the screen's settings or its ruler have changed, so that every site is made again.
    pub is_restyled: bool,
    /// Whether every label is projected again.
    pub is_projected: bool,
    /// Whether hidden features get a try in every source. On a still screen they also do in a source that has changed.
    pub is_review: bool,
    /// Whether the camera has stood for long enough that there is time for all points.
    pub is_thorough: bool,
}

/// What a frame has learnt from one source.
#[derive(Default)]
pub(super) struct Reading {
    /// Whether it has been edited since the last frame.
    pub has_changed: bool,
    pub has_new_obstacles: bool,
    /// The labels whose features have been edited, or have gone.
    pub edited: Vec<Slot>,
    /// The symbols and the callouts that have no label on the screen.
    pub new_symbols: Vec<Selected>,
    pub review: Option<Review>,
}

/// The features that get a try.
pub(super) struct Review {
    pub points: Vec<Sampled>,
    pub lines: Vec<Arc<Line>>,
}

impl Scene {
    pub fn read(&mut self, number: usize, source: SourceState, plan: Plan) -> Reading {
        let input = &mut self.inputs[number];
        let old_version = input.version.replace(source.index.version);
        let has_new_settings = input.selector.follow(source);
        if has_new_settings {
            input.tried.clear();
        }
        input.terrain = (!source.index.terrain.is_empty()).then(|| source.index.terrain.clone());
        let mut reading = Reading { has_changed: old_version != input.version, ..Reading::default() };
        if reading.has_changed {
            let ground = self.camera.view.footprint();
            let mut changes = source.index.obstacle_changes(old_version.unwrap_or(0));
            reading.has_new_obstacles = changes.any(|changed| changed.meets(&ground));
            let selector = &mut input.selector;
            input.untried_lines.retain(|line| {
                let now = selector.select(source, line.joined.slot);
                !has_new_settings && now.is_some_and(|now| now.is_same(&Selected::Line(line.clone())))
            });
        }
        if reading.has_changed || plan.is_projected {
            self.follow_edits(number, source, plan.is_restyled || has_new_settings, &mut reading);
        }
        if plan.is_review || (reading.has_changed && !self.camera.is_moving) {
            reading.review = Some(self.select(number, source, plan.is_thorough));
        }
        self.layer.count_work(std::mem::take(&mut self.inputs[number].selector.work));
        reading
    }

    /// Asks the selector for the features that get a try.
    pub fn select(&mut self, number: usize, source: SourceState, is_thorough: bool) -> Review {
        let camera = &self.camera;
        let selector = &mut self.inputs[number].selector;
        let area = camera.view.area.area();
        let budget = if is_thorough { (area / AREA_FOR_POINT) as usize } else { 0 };
        let area_for_line = if camera.is_moving { AREA_FOR_LINE_IN_MOTION } else { AREA_FOR_LINE };
        let most_lines = FEW_LINES + (area / area_for_line) as usize;
        let points = selector.points(source, &camera.view, camera.zoom, budget);
        let lines = selector.lines(source, &camera.view, camera.zoom, most_lines, 1.0);
        selector.forget_unused();
        Review { points, lines }
    }

    /// Brings the labels of a source up to date with it, and finds its symbols and callouts.
    fn follow_edits(&mut self, number: usize, source: SourceState, is_restyled: bool, reading: &mut Reading) {
        let Self { camera, labels, inputs, layer, .. } = self;
        let input = &mut inputs[number];
        let selector = &mut input.selector;
        let mut symbols = selector.symbols(source, &camera.view, camera.zoom, MOST_SYMBOLS);
        let pixel_of = |place| camera.pixel_of_place(place);
        let ground = Ground { pixel_of: &pixel_of, pixels_per_metre: camera.view.pixels_per_metre() };
        let piles = if input.name.is_some() { layer.rules.settings.piles.as_ref() } else { None };
        let has_clusters = selector.cluster(&symbols, piles, ground);
        symbols.append(&mut selector.callouts(source, camera.zoom));
        let mut unmet: foldhash::HashSet<Slot> = symbols.iter().map(Selected::slot).collect();

        let mut departures = Vec::new();
        for (slot, label) in labels.iter_mut().filter(|(_, label)| label.key.feature.source == input.name) {
            let mut is_edited = is_restyled;
            if reading.has_changed || is_restyled || has_clusters {
                // A source that has moved to another node has its features in other slots.
                let id = &label.key.feature.id;
                let is_in_place = source.records.get(label.selected.slot()).is_some_and(|one| one.feature.id() == id);
                let place = if is_in_place {
                    Some(label.selected.slot())
                } else {
                    source.records.find(id).map(|found| found.0)
                };
                let Some(place) = place else {
                    departures.push((slot, Departure::Deleted));
                    continue;
                };
                let Some(selected) = selector.select(source, place) else {
                    departures.push((slot, Departure::Hidden));
                    continue;
                };
                let is_same = selected.is_same(&label.selected);
                if !is_same || is_restyled || has_clusters {
                    let look = match (&selected, label.key.repeat) {
                        (Selected::Point(_, record), None) => {
                            selector.point(place, record).map(|feature| Look::new(feature, selector))
                        }
                        (Selected::Line(line), Some(repeat)) => Some(Look::of_repeat(line, repeat, selector)),
                        _ => None,
                    };
                    let Some(look) = look else {
                        departures.push((slot, Departure::Hidden));
                        continue;
                    };
                    is_edited |= if label.key.repeat.is_some() { !is_same } else { look != label.look };
                    if is_edited {
                        label.edit(look);
                    }
                }
                label.selected = selected;
            }
            let is_kept =
                label.key.repeat.unwrap_or(0) == 0 && !unmet.is_empty() && unmet.remove(&label.selected.slot());
            if std::mem::replace(&mut label.is_kept, is_kept) != is_kept || is_edited {
                reading.edited.push(slot);
            }
        }
        symbols.retain(|symbol| unmet.remove(&symbol.slot()));
        reading.new_symbols = symbols;
        for (slot, departure) in departures {
            self.remove(slot, departure);
            reading.edited.push(slot);
        }
    }
}

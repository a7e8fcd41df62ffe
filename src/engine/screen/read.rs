//! Reads the sources for one frame. No edit reaches a source meanwhile, so this only notes what there is to do.

use std::sync::Arc;

use super::{budget::Tries, input::Input, label::StyledFeature, plan::Plan, scene::Scene};
use crate::engine::select::{Line, MOST_SYMBOLS, Sampled, ScreenMapping, Selected, SourceState};
use crate::model::{Departure, Id, Settings, Slot};
use crate::sort;
use crate::text::Ruler;

/// Calls a reader with the source of a name, or with the screen's own features, unless that is missing.
pub(super) type Sources<'a> = &'a dyn Fn(Option<&Id>, &mut dyn FnMut(SourceState));

/// What a frame has learnt from one source.
#[derive(Default)]
pub(super) struct SourceChanges {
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
    /// Makes an input for each source that the settings list. Returns the labels of those that they no longer do.
    pub fn restyle(&mut self, settings: &Settings, ruler: &Ruler) -> Vec<Slot> {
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
    pub fn read_all(&mut self, sources: Sources, plan: Plan, ruler: &Ruler) -> Vec<SourceChanges> {
        let mut all = Vec::new();
        for number in 0..self.inputs.len() {
            if plan.is_projected {
                self.inputs[number].tried = Vec::new();
            }
            if !self.camera.is_moving {
                self.inputs[number].untried_lines.clear();
            }
            let name = self.inputs[number].name.clone();
            let mut source_changes = None;
            sources(name.as_ref(), &mut |source| source_changes = Some(self.read(number, source, plan)));
            if source_changes.is_none() && self.inputs[number].version.is_some() {
                let edited = self.remove_source(name.as_ref());
                self.inputs[number] = Input::new(name, &self.layer.rules.settings, ruler);
                source_changes = Some(SourceChanges {
                    has_changed: true,
                    has_new_obstacles: true,
                    edited,
                    ..SourceChanges::default()
                });
            }
            all.push(source_changes.unwrap_or_default());
        }
        all
    }

    fn read(&mut self, number: usize, source: SourceState, plan: Plan) -> SourceChanges {
        let input = &mut self.inputs[number];
        let old_version = input.version.replace(source.index.version);
        let has_new_settings = input.selector.follow(source);
        input.selector.look_at(source, &self.camera.view, self.camera.zoom);
        if has_new_settings {
            input.tried.clear();
        }
        input.terrain = (!source.index.terrain.is_empty()).then(|| source.index.terrain.clone());
        let mut source_changes =
            SourceChanges { has_changed: old_version != input.version, ..SourceChanges::default() };
        if source_changes.has_changed {
            let ground = self.camera.view.footprint();
            let mut changes = source.index.obstacle_changes(old_version.unwrap_or(0));
            source_changes.has_new_obstacles = changes.any(|changed| changed.meets(&ground));
            let selector = &mut input.selector;
            input.untried_lines.retain(|line| {
                let now = selector.select(source, line.owner.slot);
                !has_new_settings && now.is_some_and(|now| now.is_same(&Selected::Line(line.clone())))
            });
        }
        if source_changes.has_changed || plan.is_projected {
            self.follow_edits(number, source, plan.is_restyled || has_new_settings, &mut source_changes);
        }
        if plan.is_review || (source_changes.has_changed && !self.camera.is_moving) {
            source_changes.review = Some(self.select(number, source, plan.is_thorough));
        }
        self.layer.count_work(self.inputs[number].selector.take_work());
        source_changes
    }

    /// Asks the selector for the features that get a try.
    pub fn select(&mut self, number: usize, source: SourceState, is_thorough: bool) -> Review {
        let camera = &self.camera;
        let selector = &mut self.inputs[number].selector;
        let tries = Tries::of(camera.view.area.area(), camera.is_moving, is_thorough);
        let points = selector.points(source, &camera.view, camera.zoom, tries.points);
        let lines = selector.lines(source, &camera.view, tries.lines, 1.0);
        selector.forget_unused();
        Review { points, lines }
    }

    /// Brings the labels of a source up to date with it, and finds its symbols and callouts.
    fn follow_edits(
        &mut self,
        number: usize,
        source: SourceState,
        is_restyled: bool,
        source_changes: &mut SourceChanges,
    ) {
        source_changes.edited = self.follow_lines(number, source, source_changes.has_changed, is_restyled);
        let Self { camera, labels, inputs, layer, .. } = self;
        let input = &mut inputs[number];
        let selector = &mut input.selector;
        let mut symbols = selector.symbols(source, &camera.view, camera.zoom, MOST_SYMBOLS);
        let pixel_of = |place| camera.pixel_of_place(place);
        let mapping = ScreenMapping { pixel_of: &pixel_of, pixels_per_metre: camera.view.pixels_per_metre() };
        let piles = if input.name.is_some() { layer.rules.settings.piles.as_ref() } else { None };
        let has_clusters = selector.cluster(&symbols, piles, mapping);
        symbols.append(&mut selector.callouts(source, camera.zoom));
        let mut unmet: foldhash::HashSet<Slot> = symbols.iter().map(Selected::slot).collect();

        let mut departures = Vec::new();
        for (slot, label) in labels.iter_mut().filter(|(_, label)| label.key.feature.source == input.name) {
            let mut is_edited = is_restyled;
            if label.key.repeat.is_none() && (source_changes.has_changed || is_restyled || has_clusters) {
                let Some(place) = source.find(label.selected.slot(), &label.key.feature.id) else {
                    departures.push((slot, Departure::Deleted));
                    continue;
                };
                let Some(selected @ Selected::Point(..)) = selector.select(source, place) else {
                    departures.push((slot, Departure::Hidden));
                    continue;
                };
                if let Selected::Point(_, record) = &selected
                    && (!selected.is_same(&label.selected) || is_restyled || has_clusters)
                {
                    let Some(feature) = selector.point(place, record) else {
                        departures.push((slot, Departure::Hidden));
                        continue;
                    };
                    let styled = StyledFeature::new(feature, selector);
                    is_edited |= styled != label.styled;
                    if is_edited {
                        label.edit(styled);
                    }
                }
                label.selected = selected;
            }
            let is_kept =
                label.key.repeat.unwrap_or(0) == 0 && !unmet.is_empty() && unmet.remove(&label.selected.slot());
            if std::mem::replace(&mut label.is_kept, is_kept) != is_kept || is_edited {
                source_changes.edited.push(slot);
            }
        }
        sort::ascending(&mut source_changes.edited);
        source_changes.edited.dedup();
        symbols.retain(|symbol| unmet.remove(&symbol.slot()));
        source_changes.new_symbols = symbols;
        for (slot, departure) in departures {
            self.remove(slot, departure);
            source_changes.edited.push(slot);
        }
    }
}

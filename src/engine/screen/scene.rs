//! All that a screen has on its layer, and how a feature gets there and leaves.
//!
//! The labels that are shown and the symbols that are always drawn stay from frame to frame. Any other feature is there only
//! during a frame in which it has a try.

use std::sync::Arc;

use super::{
    budget::{budget, most_names},
    camera::Camera,
    input::{Input, Tried},
    key::LabelKey,
    label::{Admission, ScreenLabel, StyledFeature},
    labels::Labels,
    name,
    plan::Plan,
};
use crate::engine::{
    label::{Rules, Site, Stretch},
    repair::{Cause, SiteChange},
    room::{Layer, Terrain},
    select::{Line, Selected},
};
use crate::model::{Departure, Settings, Slot};

#[derive(Clone, Debug)]
pub(super) struct Scene {
    /// Its terrain has the panels.
    pub layer: Layer,
    /// One for each site of the layer.
    pub labels: Labels,
    pub camera: Camera,
    /// The screen's own features, and then its sources in the order of the settings.
    pub inputs: Vec<Input>,
    /// In milliseconds.
    pub time: u64,
    /// From this weight on, a label is worth a jump that may not last.
    pub heavy: f64,
    /// The labels that the present frame has added, changed or removed, apart from what the repair does. One may come twice.
    pub touched: Vec<Slot>,
    /// The keys that names had in the records before the present frame gave them to other lines, and why those end.
    pub old_keys: Vec<(LabelKey, Departure)>,
}

impl Scene {
    pub fn new(settings: &Arc<Settings>) -> Self {
        Self {
            layer: Layer::new(
                Rules::new(settings, 0, budget(settings.effort, false, Plan::default())),
                Terrain::of_panels([].into_iter()),
            ),
            labels: Labels::default(),
            camera: Camera::new(settings),
            inputs: Vec::new(),
            time: 0,
            heavy: 0.0,
            touched: Vec::new(),
            old_keys: Vec::new(),
        }
    }

    /// Takes a label off the screen. Its site is for the caller to remove.
    pub fn remove(&mut self, slot: Slot, departure: Departure) {
        self.labels[slot].departure = Some(departure);
        self.labels.unlist(slot);
        self.touched.push(slot);
    }

    /// Adds the hidden labels that a feature of an input lacks, and leaves their sites in `changes` for the caller to put on
    /// the layer.
    pub fn add(&mut self, input: usize, selected: Selected, entry: Entry, changes: &mut Vec<SiteChange>) -> Tried {
        let mut tried = Tried::new(selected);
        match &tried.selected {
            Selected::Point(..) => {
                if let Some((label, site)) = self.point_label(input, &tried.selected, entry.is_kept) {
                    changes.push(self.insert(label, site, entry, &mut tried));
                }
            }
            Selected::Line(line) => {
                for (label, site) in self.name_labels(input, &line.clone(), entry.is_kept, &mut tried) {
                    changes.push(self.insert(label, site, entry, &mut tried));
                }
            }
        }
        tried
    }

    fn insert(&mut self, mut label: ScreenLabel, site: Site, entry: Entry, tried: &mut Tried) -> SiteChange {
        if !self.camera.is_moving {
            tried.add_site(&site, &self.layer.rules);
        }
        self.layer.count_work(site.anchors().len() as u64);
        label.admission = entry.admission;
        let slot = self.labels.insert(label);
        self.touched.push(slot);
        SiteChange { slot, site: Some(site), cause: entry.cause, was_shown: false }
    }

    fn point_label(&mut self, input: usize, selected: &Selected, is_kept: bool) -> Option<(ScreenLabel, Site)> {
        let Selected::Point(slot, record) = selected else { return None };
        let input = &mut self.inputs[input];
        let key = LabelKey { feature: input.key(selected.id()), repeat: None };
        if !self.labels.of(&key.feature).is_empty() {
            return None;
        }
        let styled = StyledFeature::new(input.selector.point(*slot, record)?, &input.selector);
        let mut label = ScreenLabel::new(key, selected.clone(), styled, is_kept);
        let site = label.site(&self.camera, &self.layer.rules)?;
        Some((label, site))
    }

    /// A line's first name may stand anywhere on it. It has a further one for each stretch in view that has none.
    fn name_labels(
        &self,
        input: usize,
        line: &Arc<Line>,
        is_kept: bool,
        tried: &mut Tried,
    ) -> Vec<(ScreenLabel, Site)> {
        let input = &self.inputs[input];
        let rules = &self.layer.rules;
        let feature = input.key(line.feature.id());
        let present: Vec<_> = self.labels.of(&feature).iter().map(|&slot| &self.labels[slot]).collect();
        let is_taken = |number: u32| present.iter().any(|label| label.key.repeat == Some(number));
        let longest = line.length * self.camera.view.largest_scale();
        let has_stretches = longest >= rules.budget.names.stretch * rules.settings.spacing_along(&line.feature);
        if is_taken(0) && !has_stretches {
            return Vec::new();
        }

        let mut stretch = name::stretch_in_view(line, &self.camera, rules);
        let height = line.feature.size().unwrap_or_default().height;
        let mut stretches = if is_taken(0) { Vec::new() } else { vec![0] };
        if !is_kept && let Some(Stretch { layout, .. }) = &stretch {
            let further = present.iter().filter(|label| label.key.repeat != Some(0));
            let named: Vec<_> =
                further.filter_map(|label| layout.repeat_at(label.pixel_on_line(&self.camera)?, height)).collect();
            let room = most_names(self.camera.view.area.area()).saturating_sub(self.labels.names());
            stretches.extend((1..layout.repeats()).filter(|stretch| !named.contains(stretch)).take(room));
        }
        let mut free_numbers = (1..).filter(|&number| !is_taken(number));
        let mut added = Vec::new();
        let mut radius = 0.0;
        for repeat in stretches {
            let number = if repeat == 0 { 0 } else { free_numbers.next().unwrap_or(repeat) };
            let key = LabelKey { feature: feature.clone(), repeat: Some(number) };
            let styled = StyledFeature::of_repeat(line, number, &input.selector);
            let mut label = ScreenLabel::new(key, Selected::Line(line.clone()), styled, is_kept);
            if let Some(stretch) = &mut stretch {
                stretch.repeat = repeat;
            }
            if let Some(site) = label.site_on(stretch.as_ref(), &self.camera, rules) {
                radius = site.radius(rules);
                added.push((label, site));
            }
        }
        // A name that is shown may leave its stretch to another.
        let fits_anywhere = !added.is_empty() || !present.is_empty();
        if fits_anywhere
            && !self.camera.is_moving
            && let Some(bounds) = stretch.and_then(|stretch| stretch.layout.bounds(0))
        {
            tried.extend_reach(bounds.grown(radius, radius));
        }
        added
    }

    /// Gives another try to the features that have had one and are `wanted`, without a search. Returns their labels' slots.
    pub fn retry(&mut self, is_wanted: &dyn Fn(&Tried) -> bool) -> Vec<Slot> {
        let entry = Entry { cause: Cause::Retried, admission: Admission::Returns, is_kept: false };
        let mut changes = Vec::new();
        for input in 0..self.inputs.len() {
            for number in 0..self.inputs[input].tried.len() {
                let tried = &self.inputs[input].tried[number];
                if !tried.is_on_layer && is_wanted(tried) {
                    self.inputs[input].tried[number] = self.add(input, tried.selected.clone(), entry, &mut changes);
                }
            }
        }
        let slots = changes.iter().map(|change| change.slot).collect();
        self.put_on_layer(changes);
        slots
    }

    /// For hidden labels, which disturb nothing.
    pub fn put_on_layer(&mut self, changes: Vec<SiteChange>) {
        self.layer.edit(|editor| {
            for SiteChange { slot, site, .. } in changes {
                editor.replace(slot, site);
            }
        });
    }
}

/// How a feature comes onto the layer.
#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub cause: Cause,
    pub admission: Admission,
    /// Whether it is one of the symbols or the callouts.
    pub is_kept: bool,
}

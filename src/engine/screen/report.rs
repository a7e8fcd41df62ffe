//! Between a screen and its engine. What the screen draws of its sources are records too, so deltas, watches and queries
//! are those of any session.

use std::sync::Arc;

use super::{Figure, Frame, Occasion, Scenery, Source, camera_of};
use crate::engine::{Engine, stage::NetEffect};
use crate::model::{Blocker, Departure, Explanation, Id, Obstacle, Record, Settings, is_borrowed};

impl Engine {
    /// Gives a screen the sessions that its settings name, in their order.
    pub(crate) fn set_sources(&mut self, sources: Vec<Arc<dyn Source>>) {
        if let Some(screen) = &mut self.screen {
            screen.sources = sources;
        }
    }

    /// When a screen would like an empty batch, on the clock of the batches, so that labels which wait may appear.
    pub fn next_review(&self) -> Option<u64> {
        self.screen.as_ref()?.due
    }

    /// The time of a screen's last frame.
    pub(crate) fn frame_time(&self) -> u64 {
        self.screen.as_ref().map_or(0, |screen| screen.time)
    }

    /// Makes the next frame, once the batch's edits are in the records. Returns whether it has changed the camera and no other setting.
    pub(in crate::engine) fn repair_screen(
        &mut self,
        obstacles: &[(Id, Option<Arc<Obstacle>>)],
        settings: Option<&Arc<Settings>>,
        time: u64,
    ) -> bool {
        let seed = self.seed(0);
        let Self { screen: Some(screen), records, journal, stop, .. } = self else { return false };
        let mut is_edited = false;
        for slot in journal.slots() {
            let before = journal.get(slot).and_then(|touched| touched.before.as_deref());
            let [old, new] =
                [before, records.get(slot).map(|record| &**record)].map(|record| record.map(Record::feature));
            screen.survey.set_feature(slot, old, new);
            is_edited |= old.is_none() || new.is_some_and(|new| new.pin() != old.and_then(|old| old.pin()));
        }
        for (id, obstacle) in obstacles {
            screen.survey.set_obstacle(id, obstacle.as_deref());
        }
        let is_restyled = settings.is_some_and(|settings| screen.set_settings(settings, records, &self.obstacles));
        let is_first = screen.view.is_none();
        let left = screen.advance(Occasion { records, time, is_edited: is_edited || is_restyled, seed, stop });
        if is_first {
            self.forget_figures();
        }
        self.report_figures(left);
        settings.is_some() && !is_restyled
    }

    /// Takes away what the records say of an earlier screen, which has failed.
    fn forget_figures(&mut self) {
        let known: Vec<_> = self.records.iter().map(|(slot, record)| (slot, record.feature.id().clone())).collect();
        for (slot, id) in known {
            if is_borrowed(&id) {
                self.write(&id, NetEffect::Gone(Departure::Hidden));
            } else {
                self.relabel(slot, None);
            }
        }
    }

    fn report_figures(&mut self, left: Vec<Figure>) {
        let Some(screen) = &mut self.screen else { return };
        let (mut figures, rules) = (std::mem::take(&mut screen.figures), &screen.rules.clone());
        let view = camera_of(&self.settings).perspective();
        let has_twins = |figure: &Figure| figure.site.points().len() > 1;
        let is_drawn = |gone: &Figure| has_twins(gone) && figures.iter().any(|one| one.feature() == gone.feature());
        let mut twins: Vec<_> = left.iter().filter(|gone| is_drawn(gone)).map(Figure::feature).collect();
        for figure in left.iter().filter(|gone| !is_drawn(gone)) {
            let is_in_view = view.project(figure.point).is_some_and(|pixel| view.area.meets(&pixel.into()));
            let departure = match (figure.is_stale, is_in_view) {
                (true, _) => Departure::Deleted,
                (false, true) => Departure::Hidden,
                (false, false) => Departure::LeftViewport,
            };
            self.report(figure, None, departure);
        }
        // One record stands for all the anchors of a feature, and has the label if any of them does.
        twins.extend(figures.iter().filter(|one| one.is_changed && has_twins(one)).map(Figure::feature));
        for figure in &figures {
            if figure.is_changed && !has_twins(figure) {
                self.report(figure, Some(figure.label(rules)), Departure::Hidden);
            } else if twins.contains(&figure.feature()) {
                let labels =
                    figures.iter().filter(|one| one.feature() == figure.feature()).filter_map(|one| one.label(rules));
                self.report(figure, Some(labels.min_by_key(crate::Label::is_overlapping)), Departure::Hidden);
            }
        }
        for figure in &mut figures {
            (figure.is_changed, figure.is_reported) = (false, true);
        }
        if let Some(screen) = &mut self.screen {
            screen.figures = figures;
            self.totals.missing_sources = screen.missing;
            self.work += std::mem::take(&mut screen.work);
        }
    }

    /// `drawn` is unset if the figure is no longer drawn at all.
    fn report(&mut self, figure: &Figure, drawn: Option<Option<crate::Label>>, departure: Departure) {
        let (id, label) = (figure.id(&self.settings), drawn.flatten());
        if figure.name.0 == 0 {
            if let Some((slot, _)) = self.records.find(&id).filter(|(_, record)| record.label() != label.as_ref()) {
                self.relabel(slot, label);
            }
            return;
        }
        let record = drawn.map(|label| Arc::new(Record::new(figure.borrowed_feature(&self.settings), label)));
        self.write(&id, record.map_or(NetEffect::Gone(departure), NetEffect::Set));
    }

    /// What is in the way of any feature of the screen or its sources.
    pub(in crate::engine) fn explain_on_screen(&self, id: &str) -> Option<Explanation> {
        let (screen, settings) = (self.screen.as_ref()?, &self.settings);
        let (source, own_id) = match id.split_once('/').filter(|_| is_borrowed(id)) {
            Some((name, own_id)) => (settings.sources.iter().position(|source| source == name)? + 1, own_id),
            None => (0, id),
        };
        let mut frame = Frame::new(&screen.rules, camera_of(settings).perspective(), screen.time, &screen.panels);
        screen.carry(screen.figures.clone(), &mut frame, &self.records);
        let mut feature = None;
        screen.read(source, &self.records, |Scenery { settings, records, .. }| {
            let Some((slot, record)) = records.find(own_id) else { return };
            feature = Some((source, slot));
            for anchor in 0..=record.feature.more_anchors().len() as u32 {
                let is_new = frame.figures.iter().all(|figure| figure.name != (source, (slot, anchor)));
                let figure = Figure::new((source, (slot, anchor)), record, settings, &screen.rules).filter(|_| is_new);
                if let Some((figure, [pixel, _])) = figure
                    .and_then(|one| Some((screen.locate(one.point, &frame.view)?, one)))
                    .map(|(at, one)| (one, at))
                {
                    frame.add(Figure { pixel, ..figure });
                }
            }
        });
        let feature = feature?;
        let numbers = || (0..frame.figures.len()).filter(|&number| frame.figures[number].feature() == feature);
        let shown = numbers().any(|number| frame.figures[number].label(&screen.rules).is_some());
        let is_capped = settings.max_labels.is_some_and(|cap| frame.shown().count() >= cap as usize);
        let mut positions = Vec::new();
        for number in numbers().filter(|&number| frame.figures[number].site.wants_label()) {
            let waits = [(screen.is_resting(&frame.figures[number]), Blocker::Rest), (is_capped, Blocker::Cap)];
            let id = |other: u32| frame.figures[other as usize].id(settings);
            for mut position in
                frame.figures[number].anchors().flat_map(|anchor| self.positions(frame.at(number, anchor, 0.0), &id))
            {
                position.blockers.extend(waits.iter().filter(|(holds, _)| *holds && !shown).map(|wait| wait.1.clone()));
                positions.push(position);
            }
        }
        Some(Explanation { shown, positions })
    }
}

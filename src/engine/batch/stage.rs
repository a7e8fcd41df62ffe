//! Checks a batch and works out its net effect, without touching the records.

use std::sync::{Arc, atomic::Ordering};

use indexmap::IndexMap;

use super::Contents;
use crate::model::{
    Batch, Departure, Edit, Feature, Id, Invalid, Obstacle, Pin, Record, Refusal, SEPARATOR, Settings, Space, check_id,
};

type Ordered<V> = IndexMap<Id, V, foldhash::fast::RandomState>;

/// What becomes of a feature.
pub(in crate::engine) enum NetEffect {
    /// The record still has the label from before the batch.
    Set(Arc<Record>),
    Gone(Departure),
}

/// So many of the longest ids still fit in one message.
const MOST_UNKNOWN_IDS: usize = 10_000;

#[derive(Default)]
pub(in crate::engine) struct Staged {
    pub features: Ordered<NetEffect>,
    pub obstacles: Ordered<Option<Arc<Obstacle>>>,
    pub settings: Option<Arc<Settings>>,
    pub time: u64,
    pub unknown_ids: Vec<Id>,
}

struct Stage<'a> {
    contents: &'a Contents,
    staged: Staged,
    /// Whether the features that are not staged are gone.
    cleared: bool,
    time: u64,
}

pub(super) fn stage(contents: &Contents, batch: Batch) -> Result<Staged, Refusal> {
    if let Some(expected) = batch.expected_revision.filter(|&expected| expected != contents.revision) {
        return Err(Refusal::WrongRevision { expected, actual: contents.revision });
    }
    let mut stage = Stage { contents, staged: Staged::default(), cleared: false, time: batch.time };
    stage.staged.time = batch.time;
    stage.staged.features.reserve(batch.edits.len());
    for (number, edit) in batch.edits.into_iter().enumerate() {
        if contents.stop.load(Ordering::Relaxed) {
            return Ok(Staged::default());
        }
        match stage.edit(number, edit) {
            Err(Refusal::UnknownFeature { id, .. }) if batch.skip_unknown => {
                if stage.staged.unknown_ids.len() < MOST_UNKNOWN_IDS {
                    stage.staged.unknown_ids.push(id);
                }
            }
            other => other?,
        }
    }
    stage.finish()
}

impl Stage<'_> {
    fn settings(&self) -> &Settings {
        self.staged.settings.as_ref().unwrap_or(&self.contents.settings)
    }

    fn current(&self, id: &str) -> Option<&Record> {
        match self.staged.features.get(id) {
            Some(NetEffect::Set(record)) => Some(record),
            Some(_) => None,
            None if self.cleared => None,
            None => self.contents.get(id),
        }
    }

    fn check_own(&self, id: &str) -> Result<(), Invalid> {
        if self.contents.settings.space.is_screen() && id.contains('/') {
            return Err(Invalid::new("id", "has a slash, which on a screen stands after the name of a source"));
        }
        if id.contains(SEPARATOR)
            && self.contents.records.find(id).is_some_and(|(_, found)| found.feature.repeat().is_some())
        {
            return Err(Invalid::new("id", "is that of one label of a line or an area: edit the feature itself"));
        }
        check_id(id)
    }

    /// Every feature that is there at this point of the batch.
    fn everyone(&self) -> impl Iterator<Item = &Record> {
        let stored =
            self.contents.own_records().filter(|r| !self.cleared && !self.staged.features.contains_key(r.feature.id()));
        stored.chain(self.staged.features.keys().filter_map(|id| self.current(id)))
    }

    fn edit(&mut self, number: usize, edit: Edit) -> Result<(), Refusal> {
        let at = |field: &'static str| move |fault: Invalid| fault.within(format_args!("edits[{number}].{field}"));
        let known = |id: &Id, field| {
            self.check_own(id).map_err(at(field))?;
            self.current(id).ok_or_else(|| Refusal::UnknownFeature { edit: number, id: id.clone() })
        };
        let (field, feature) = match edit {
            Edit::Upsert(feature) if feature.repeat().is_some() => {
                return Err(at("upsert")(Invalid::new("", "is one label of a line or an area, and no feature")).into());
            }
            Edit::Upsert(feature) => {
                let fits = |pin: &Pin| feature.size().is_some() && pin.anchor as usize <= feature.more_anchors().len();
                let pin = feature.pin().or_else(|| self.current(feature.id())?.feature.pin().filter(fits));
                ("upsert", self.pinned(feature.styled(self.settings()), pin, number))
            }
            Edit::Move(id, point) => {
                ("move", known(&id, "move")?.feature.clone().moved_to(point, &self.settings().space))
            }
            Edit::MoveHeading(id, point, degrees) => (
                "move",
                known(&id, "move")?.feature.clone().moved_to(point, &self.settings().space).with_heading(degrees),
            ),
            Edit::SetWeight(id, weight) => {
                ("set_weight", known(&id, "set_weight")?.feature.clone().reweighted(weight, self.settings()))
            }
            Edit::Unpin(id) => ("unpin", known(&id, "unpin")?.feature.clone().with_pin(None)),
            Edit::Pin(id, pin) => {
                let record = known(&id, "pin")?;
                let pin = pin.or(record.label().map(|label| Pin::new(label.offset, label.anchor)));
                let pin =
                    pin.ok_or_else(|| at("pin")(Invalid::new("place", "is needed, because the label is hidden")))?;
                ("pin", self.pinned(record.feature.clone(), Some(pin), number))
            }
            other => return self.edit_session(other).map_err(|(field, fault)| at(field)(fault).into()),
        };
        self.check_own(feature.id()).and_then(|()| feature.check(self.settings())).map_err(at(field))?;
        self.keep(feature);
        Ok(())
    }

    /// The edits that leave no feature to check.
    fn edit_session(&mut self, edit: Edit) -> Result<(), (&'static str, Invalid)> {
        match edit {
            Edit::Delete(id) => {
                self.check_own(&id).map_err(|fault| ("delete", fault))?;
                self.staged.features.insert(id, NetEffect::Gone(Departure::Deleted));
            }
            Edit::Clear => {
                self.cleared = true;
                // Emptying a table takes as long as it has room for, however often that is done.
                self.staged.features = Ordered::default();
            }
            Edit::UpsertObstacle(id, obstacle) => {
                check_id(&id)
                    .and(obstacle.check(&self.settings().space))
                    .map_err(|fault| ("upsert_obstacle", fault))?;
                self.staged.obstacles.insert(id, Some(Arc::new(obstacle)));
            }
            Edit::DeleteObstacle(id) => {
                check_id(&id).map_err(|fault| ("delete_obstacle", fault))?;
                self.staged.obstacles.insert(id, None);
            }
            Edit::SetCamera(camera) => {
                let space = self.settings().space;
                if !space.is_geographic() || space.levels().len() > 1 || space.is_screen() {
                    return Err(("set_camera", Invalid::new("", "needs a geographic session with a single zoom")));
                }
                let settings = Settings { space: Space::Camera(camera), ..self.settings().clone() };
                camera.check().and_then(|()| self.change_settings(settings)).map_err(|fault| ("set_camera", fault))?;
            }
            Edit::SetScreen(camera) => {
                if !self.contents.settings.space.is_screen() {
                    return Err(("set_screen", Invalid::new("", "needs a session that is a screen")));
                }
                camera.check().map_err(|fault| ("set_screen", fault))?;
                self.staged.settings =
                    Some(Arc::new(Settings { space: Space::Screen(camera), ..self.settings().clone() }));
            }
            Edit::SetSettings(settings) => self.change_settings(*settings).map_err(|fault| ("settings", fault))?,
            Edit::Expire => {
                let due = self.contents.expiries.range(..=(self.time, u32::MAX));
                for id in due.filter_map(|&(_, slot)| Some(self.contents.records.get(slot)?.feature.id())) {
                    if self.current(id).is_some_and(|record| record.expires <= self.time) {
                        self.staged.features.insert(id.clone(), NetEffect::Gone(Departure::Expired));
                    }
                }
            }
            Edit::Upsert(_)
            | Edit::Move(..)
            | Edit::MoveHeading(..)
            | Edit::SetWeight(..)
            | Edit::Pin(..)
            | Edit::Unpin(_) => {}
        }
        Ok(())
    }

    /// A pin that stays in place keeps its age.
    fn pinned(&self, feature: Feature, pin: Option<Pin>, edit: usize) -> Feature {
        let aged = pin.map(|pin| {
            let old = self.current(feature.id()).and_then(|record| record.feature.pin());
            let order = self.contents.revision << 24 | edit.min((1 << 24) - 1) as u64;
            old.filter(|old| (old.offset, old.anchor) == (pin.offset, pin.anchor)).unwrap_or(Pin { order, ..pin })
        });
        feature.with_pin(aged)
    }

    fn keep(&mut self, feature: Feature) {
        let life = feature.time_to_live().or(self.settings().time_to_live);
        let expires =
            life.map_or(u64::MAX, |life| self.time.saturating_add(life.as_millis().try_into().unwrap_or(u64::MAX)));
        let label = self.contents.get(feature.id()).and_then(|record| record.label.clone());
        self.staged.features.insert(feature.id().clone(), NetEffect::Set(Arc::new(Record { feature, label, expires })));
    }

    fn change_settings(&mut self, settings: Settings) -> Result<(), Invalid> {
        settings.check()?;
        if settings.space.is_screen() != self.contents.settings.space.is_screen() {
            return Err(Invalid::new("", "must leave a screen a screen, and make no other session one"));
        }

        let unfit = |kind: &str, id: &Id, fault| Invalid::new("", format!("does not suit the {kind} {id:?}: {fault}"));
        for Record { feature, .. } in self.everyone() {
            let restyled = (!feature.has_current_style(&settings)).then(|| feature.clone().styled(&settings));
            restyled
                .as_ref()
                .unwrap_or(feature)
                .check(&settings)
                .map_err(|fault| unfit("feature", feature.id(), fault))?;
        }
        let stored = self.contents.obstacles.iter().filter(|(id, _)| !self.staged.obstacles.contains_key(*id));
        for (id, obstacle) in
            stored.chain(self.staged.obstacles.iter().filter_map(|(id, new)| Some((id, new.as_ref()?))))
        {
            obstacle.check(&settings.space).map_err(|fault| unfit("obstacle", id, fault))?;
        }
        let new_life = settings.time_to_live != self.settings().time_to_live;
        let restyled = self.everyone().filter(|record| !record.feature.has_current_style(&settings));
        for record in restyled.cloned().collect::<Vec<_>>() {
            let record = Record { feature: record.feature.styled(&settings), ..record };
            self.staged.features.insert(record.feature.id().clone(), NetEffect::Set(Arc::new(record)));
        }
        self.staged.settings = Some(Arc::new(settings));
        if new_life {
            let features = self.everyone().map(|record| &record.feature).filter(|f| f.time_to_live().is_none());
            features.cloned().collect::<Vec<_>>().into_iter().for_each(|feature| self.keep(feature));
        }
        Ok(())
    }

    fn finish(self) -> Result<Staged, Refusal> {
        let Self { contents, mut staged, cleared, .. } = self;
        if cleared {
            for record in contents.own_records() {
                staged.features.entry(record.feature.id().clone()).or_insert(NetEffect::Gone(Departure::Deleted));
            }
        }
        staged.settings.take_if(|settings| *settings == contents.settings);
        staged.obstacles.retain(|id, obstacle| obstacle.as_ref() != contents.obstacles.get(id));
        contents.capacity.check(contents, &staged)?;
        Ok(staged)
    }
}

//! Seeded random edits, with every invariant checked after every batch.

use std::collections::BTreeMap;

use fastrand::Rng;
use labeld::{
    Batch, Change, Delta, Edit, Effort, Engine, Feature, Id, Marker, Model, Obstacle, Offset, Pin, Record, Rect,
    Refusal, Solver, SolverOptions, Space,
};

use crate::{
    generator::{EXTRAS, Extra, Generator, PIECES, seeds},
    kinds::{KINDS, Kind},
    referee::{check_among, check_higher_tiers_stay, check_hysteresis, is_required},
    transcript::with,
};

struct Game {
    random: Generator,
    engine: Engine,
    /// It gets the same batches on one thread, and is restarted now and then. A screen is never stored, and has none.
    twin: Option<Engine>,
    obstacles: BTreeMap<Id, Obstacle>,
    /// The labels as a client has them that only ever saw deltas.
    mirror: BTreeMap<String, (Feature, Rect, f64)>,
    /// In milliseconds.
    time: u64,
    /// On a screen, when each label went that has gone since the camera last moved.
    went: BTreeMap<String, u64>,
}

impl Game {
    fn new(seed: u64, kind: Kind, model: Model, extras: Vec<Extra>) -> Self {
        println!("seed {seed}, {kind:?}, {model}, {extras:?}");
        let mut random = Generator { rng: Rng::with_seed(seed), kind, extras };
        let engine = Engine::new(random.settings(model)).unwrap();
        let twin = (kind != Kind::Screen).then(|| engine.restarted());
        Self {
            random,
            engine,
            twin,
            time: 0,
            went: BTreeMap::new(),
            obstacles: BTreeMap::new(),
            mirror: BTreeMap::new(),
        }
    }

    fn edit(&mut self) -> Edit {
        let id = Id::from(self.random.rng.u8(..60).to_string());
        let is_known = self.engine.get(&id).is_some();
        if self.random.sometimes(Extra::Pieces, 3) {
            let number = self.random.rng.u8(..PIECES);
            let piece = self.random.piece(number);
            return if self.random.rng.u8(..4) == 0 { Edit::Delete(piece.id().clone()) } else { Edit::Upsert(piece) };
        }
        if self.random.sometimes(Extra::Obstacles, 8) {
            let id = self.random.rng.u8(..3).to_string().into();
            return if self.random.rng.bool() {
                Edit::UpsertObstacle(id, self.random.obstacle())
            } else {
                Edit::DeleteObstacle(id)
            };
        }
        match self.engine.settings().space {
            Space::Camera(_) if self.random.rng.u8(..8) == 0 => return Edit::SetCamera(self.random.camera()),
            Space::Screen(camera) if self.random.rng.u8(..4) == 0 => {
                return Edit::SetScreen(self.random.next_screen(camera));
            }
            _ => {}
        }
        if !matches!(self.random.kind, Kind::Plane | Kind::Screen) && self.random.sometimes(Extra::SourceOnly, 20) {
            let mut settings = self.engine.settings().clone();
            settings.source_only = !settings.source_only;
            return Edit::SetSettings(settings.into());
        }
        match self.random.rng.u8(..10) {
            _ if is_known && self.random.sometimes(Extra::Pins, 6) => match self.random.rng.u8(..3) {
                0 => Edit::Pin(id, None),
                1 => Edit::Pin(id, Some(Pin::new(Offset::new(self.random.rng.f64(), 0.0), 0))),
                _ => Edit::Unpin(id),
            },
            0..3 if is_known => Edit::Move(id, self.random.point()),
            3 | 4 if is_known => Edit::SetWeight(id, self.random.rng.u8(..20).into()),
            5 => Edit::Delete(id),
            _ => Edit::Upsert(self.random.feature(id)),
        }
    }

    fn follow(&mut self, delta: &Delta) {
        for change in delta.labels() {
            let label = change.after().and_then(|record| Some((record.feature().clone(), *record.label()?)));
            let new = label.map(|(feature, label)| (feature, label.rect, label.from_zoom()));
            self.mirror.remove(change.id());
            self.mirror.extend(new.map(|new| (change.id().into(), new)));
        }
    }

    fn apply(&mut self, edits: Vec<Edit>) -> Result<Delta, Refusal> {
        let is_new_view = edits.iter().any(|edit| matches!(edit, Edit::SetScreen(_) | Edit::SetSettings(_)));
        let batch = with(|batch: &mut Batch| (batch.edits, batch.time) = (edits, self.time));
        if let Some(twin) = &mut self.twin {
            if twin.revision() % 3 == 1 {
                *twin = twin.restarted();
            }
            twin.set_threads(std::num::NonZeroUsize::new(1));
            drop(twin.apply(batch.clone()));
        }
        let delta = self.engine.apply(batch)?;
        self.follow(&delta);
        if is_new_view {
            self.went.clear();
        } else {
            check_hysteresis(&self.engine, &delta, |id| self.random.kind != Kind::Screen || self.went.contains_key(id));
            self.check_rests(&delta);
        }
        Ok(delta)
    }

    /// On a screen, a label that went stays away for the rest, unless it is pinned or must show.
    fn check_rests(&mut self, delta: &Delta) {
        if self.random.kind != Kind::Screen {
            return;
        }
        let settings = self.engine.settings();
        let rest = settings.rest.map_or(1000, |rest| rest.as_millis() as u64);
        for change in delta.features() {
            let went = self.went.remove(change.id());
            let before = change.before();
            let after = change.after();
            let is_ordinary = |record: &Record| record.feature().pin().is_none() && !is_required(record, settings);
            if after.is_some_and(|record| record.label().is_some() && is_ordinary(record)) {
                assert!(went.is_none_or(|went| self.time >= went + rest), "{} has had no rest", change.id());
            } else if change.departure().is_some() && before.map(Record::feature) == after.map(Record::feature) {
                self.went.insert(change.id().into(), self.time);
            }
        }
    }

    fn check_traffic(&self, edits: &[Edit], before: &[Record], delta: &Delta) {
        let mut edited = Vec::new();
        for edit in edits {
            let id = match edit {
                Edit::Upsert(feature) => feature.id(),
                Edit::Move(id, _) | Edit::SetWeight(id, _) | Edit::Delete(id) => id,
                _ => return,
            };
            edited.extend(
                before
                    .iter()
                    .find(|record| record.feature().id() == id)
                    .into_iter()
                    .chain(self.engine.get(id))
                    .cloned(),
            );
        }
        check_higher_tiers_stay(&self.engine, delta, &edited);
    }

    /// *At rest:* a screen is done within two seconds and a rest. After that a batch that changes nothing changes no label,
    /// and neither does one that has a screen look at all its labels again.
    fn come_to_rest(&mut self) {
        let deadline = self.time + 2000 + self.engine.settings().rest.map_or(1000, |rest| rest.as_millis() as u64);
        // The time of a batch that was refused has passed without a frame.
        if self.engine.next_review().is_some_and(|due| due <= self.time) {
            self.apply(Vec::new()).unwrap();
        }
        while let Some(due) = self.engine.next_review() {
            assert!(
                due > self.time && due <= deadline,
                "the screen has not come to rest: at {} it is due at {due}, and {deadline} is the latest",
                self.time
            );
            self.time = due;
            self.apply(Vec::new()).unwrap();
            self.check();
        }
        self.time += 20_000;
        let mut batches = Vec::new();
        if self.random.kind == Kind::Screen {
            let unseen = Feature::new("unseen", 0.0, 0.0).at(self.random.place(100.0, 60.0));
            batches.push(vec![Edit::Upsert(unseen.with_marker(Marker::always(0.0)))]);
            batches.push(vec![Edit::Delete("unseen".into())]);
        }
        batches.push(Vec::new());
        for edits in batches {
            let delta = self.apply(edits).unwrap();
            let labels = |change: &Change| [change.before(), change.after()].map(|record| Some(record?.label()?.rect));
            let changes: Vec<_> = delta.labels().map(|change| (change.id(), labels(change))).collect();
            assert!(changes.is_empty(), "these are not at rest: {changes:?}");
        }
    }

    fn turn(&mut self, edits: Vec<Edit>) {
        let before: Vec<_> = self.engine.records().cloned().collect();
        let was_at_rest = self.engine.next_review().is_none();
        self.time += 100;
        match self.apply(edits.clone()) {
            Ok(delta) => {
                if was_at_rest && self.random.kind == Kind::Screen {
                    self.check_traffic(&edits, &before, &delta);
                }
                for edit in edits {
                    match edit {
                        Edit::UpsertObstacle(id, obstacle) => _ = self.obstacles.insert(id, obstacle),
                        Edit::DeleteObstacle(id) => _ = self.obstacles.remove(&id),
                        _ => {}
                    }
                }
            }
            Err(refusal) => {
                assert!(self.random.has(Extra::Pins) || matches!(refusal, Refusal::UnknownFeature { .. }), "{refusal}");
                assert!(self.engine.records().eq(&before), "a refused batch left a trace");
            }
        }
        self.check();
        if self.random.rng.bool() {
            self.come_to_rest();
        }
        if self.random.kind != Kind::Screen && self.random.sometimes(Extra::Solvers, 4) {
            let any = Solver::ALL[self.random.rng.usize(..Solver::ALL.len())];
            let solver =
                if self.random.kind == Kind::Continuous && self.random.rng.bool() { Solver::Anneal } else { any };
            let options = with(|options: &mut SolverOptions| {
                (options.solver, options.effort, options.budget) = (solver, Effort::Fast, Some(50_000));
                (options.replace, options.spread) = (self.random.rng.bool(), self.random.rng.bool());
            });
            let deltas = self.engine.optimize(options).map(|(deltas, _)| deltas);
            self.twin.iter_mut().for_each(|twin| drop(twin.optimize(options)));
            let settings = self.engine.settings();
            let looks_ahead =
                matches!(settings.space, Space::Zooms { .. }) && (settings.continuous || settings.precedence.is_some());
            assert!(
                deltas.is_ok()
                    || settings.source_only
                    || solver == Solver::Force
                    || self.random.has(Extra::Lines)
                    || self.random.has(Extra::Pieces)
                    || (looks_ahead && (solver != Solver::Anneal || options.spread))
            );
            deltas.iter().flatten().for_each(|delta| self.follow(delta));
            self.check();
        }
    }

    fn check(&self) {
        if let Some(twin) = &self.twin {
            let difference = self.engine.records().zip(twin.records()).find(|(own, twins)| own != twins);
            assert!(difference.is_none(), "a restart has changed a label: {difference:#?}");
            assert_eq!(self.engine.records().count(), twin.records().count());
        }
        check_among(&self.engine, &self.obstacles.values().cloned().collect::<Vec<_>>());
        let label = |record: &labeld::Record| {
            record.label().map(|label| {
                (record.feature().id().to_string(), (record.feature().clone(), label.rect, label.from_zoom()))
            })
        };
        assert!(
            self.mirror == self.engine.records().filter_map(label).collect(),
            "the deltas do not add up to the labels"
        );
    }
}

/// Returns how many labels were hidden at the end.
fn play(seed: u64, kind: Kind, model: Model, extras: Vec<Extra>) -> u64 {
    let mut game = Game::new(seed, kind, model, extras);
    let mut first: Vec<_> = (0..50).map(|k| Edit::Upsert(game.random.feature(k.to_string().into()))).collect();
    if game.random.has(Extra::Pieces) {
        first.extend((0..PIECES).map(|number| Edit::Upsert(game.random.piece(number))));
    }
    game.turn(first);
    for _ in 0..30 {
        let count = [1, 1, 2, 6][game.random.rng.usize(..4)];
        let edits = match game.random.sometimes(Extra::Updates, 6) {
            true => vec![Edit::SetSettings(Box::new(game.random.settings(Model::ALL[seed as usize % 7 + 3])))],
            false => (0..count).map(|_| game.edit()).collect(),
        };
        game.turn(edits);
    }
    game.engine.totals().features().saturating_sub(game.engine.totals().shown())
}

#[test]
fn every_model_keeps_the_invariants() {
    for &model in Model::ALL {
        assert!(seeds(5).map(|seed| play(seed, KINDS[seed as usize % 5], model, Vec::new())).sum::<u64>() > 10);
    }
}

#[test]
fn each_setting_alone_keeps_the_invariants() {
    for extra in EXTRAS {
        let game = |seed| play(seed, KINDS[seed as usize % 5], Model::ALL[[9, 3, 4][seed as usize % 3]], vec![extra]);
        assert!(seeds(5).map(game).sum::<u64>() > 0);
    }
}

fn play_with_random_settings(kind: Kind) {
    let game = |seed| {
        let mut rng = Rng::with_seed(seed);
        let model = Model::ALL[rng.usize(..Model::ALL.len())];
        play(seed, kind, model, EXTRAS.into_iter().filter(|_| rng.u8(..3) == 0).collect())
    };
    assert!(seeds(30).map(game).sum::<u64>() > 30);
}

#[test]
fn lines_keep_the_invariants_with_any_other_setting() {
    let game = |seed| {
        let mut rng = Rng::with_seed(seed);
        let extras =
            EXTRAS.into_iter().filter(|&extra| matches!(extra, Extra::Lines | Extra::Pieces) || rng.u8(..4) == 0);
        play(seed, KINDS[seed as usize % 5], Model::ALL[[9, 3, 4][seed as usize % 3]], extras.collect())
    };
    assert!(seeds(20).map(game).sum::<u64>() > 0);
}

/// So many vehicles move at once that a zoom range plans for them on several threads.
fn play_with_fleet(seed: u64) {
    use Extra::*;
    let mut rng = Rng::with_seed(seed);
    let extras = [Gap, Padding, Markers, Repeats, Clearance, Spacing, Precedence, Hysteresis, Styles, Symbols, Groups];
    let extras = extras.into_iter().filter(|_| rng.u8(..3) == 0).collect();
    let mut game = Game::new(seed, Kind::Continuous, Model::ALL[[9, 3, 4][seed as usize % 3]], extras);
    // Every second fleet lies across the date line.
    let west = if seed.is_multiple_of(2) { -400.0 } else { 400.0 };
    let mut places: Vec<_> = (0..400).map(|_| (west + 800.0 * rng.f64(), 400.0 * rng.f64())).collect();
    let vehicle = |(number, &(x, y)): (usize, &(f64, f64))| {
        Edit::Upsert(game.random.feature(number.to_string().into()).at(game.random.place(x, y)))
    };
    let fleet = places.iter().enumerate().map(vehicle).collect();
    game.apply(fleet).unwrap();
    for _ in 0..3 {
        let mut moves = Vec::new();
        for (number, (x, y)) in places.iter_mut().enumerate() {
            *x += 6.0 * rng.f64() - 3.0;
            *y += 6.0 * rng.f64() - 3.0;
            moves.push(Edit::Move(number.to_string().into(), game.random.place(*x, *y)));
        }
        game.apply(moves).unwrap();
    }
    // The referee takes seconds for so many labels.
    game.check();
    assert!(game.engine.totals().shown() > 100);
}

#[test]
fn a_fleet_keeps_the_invariants_with_continuous_zoom() {
    seeds(2).for_each(play_with_fleet);
}

#[test]
fn settings_together_keep_the_invariants_in_the_plane() {
    play_with_random_settings(Kind::Plane);
}

#[test]
fn settings_together_keep_the_invariants_under_a_camera() {
    play_with_random_settings(Kind::Camera);
}

#[test]
fn settings_together_keep_the_invariants_by_whole_zooms() {
    play_with_random_settings(Kind::WholeZooms);
}

#[test]
fn settings_together_keep_the_invariants_with_continuous_zoom() {
    play_with_random_settings(Kind::Continuous);
}

#[test]
fn settings_together_keep_the_invariants_on_a_screen() {
    play_with_random_settings(Kind::Screen);
}

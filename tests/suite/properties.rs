//! Seeded random edits, with every invariant checked after every batch.

use std::{collections::BTreeMap, time::Duration};

use fastrand::Rng;
use labeld::{
    Batch, Camera, Change, Delta, Edit, Effort, Engine, Feature, Geometry, Id, Marker, Model, Obstacle, Offset, Pin,
    Point, Positions, Record, Rect, Refusal, ScreenCamera, Segment, Settings, ShortText, Size, Solver, SolverOptions,
    Space, Style, mercator,
};

use crate::{
    kinds::{KINDS, Kind},
    referee::{check_among, check_higher_tiers_stay, check_hysteresis, is_required},
    transcript::with,
};

/// What a game may use beyond plain features.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Extra {
    Gap,
    Padding,
    Frame,
    Markers,
    Obstacles,
    Pins,
    Repeats,
    Anchors,
    Solvers,
    Updates,
    Clearance,
    Spacing,
    Precedence,
    Hysteresis,
    Styles,
    /// Of any size and offset.
    Symbols,
    /// Styles that ignore others.
    Groups,
    ShortTexts,
    Leaders,
    MustShow,
    /// The session stops placing labels, and begins again.
    SourceOnly,
    /// A quarter of the features are lines and areas.
    Lines,
    ClearSymbols,
    RankedAnchors,
    /// These are only for screens.
    Cap,
    Panels,
    Rest,
    Nearness,
}

const EXTRAS: [Extra; 24] = {
    use Extra::*;
    [
        Gap, Padding, Frame, Markers, Obstacles, Pins, Repeats, Anchors, Solvers, Updates, Clearance, Spacing,
        Precedence, Hysteresis, Styles, Symbols, Groups, ShortTexts, Leaders, MustShow, SourceOnly, Cap, Panels, Rest,
    ]
};

/// With most of these the referee cannot tell whether a hidden label has room, so they have games of their own.
const APART: [Extra; 4] = [Extra::Lines, Extra::ClearSymbols, Extra::RankedAnchors, Extra::Nearness];

struct Game {
    rng: Rng,
    kind: Kind,
    extras: Vec<Extra>,
    engine: Engine,
    obstacles: BTreeMap<Id, Obstacle>,
    /// The labels as a client has them that only ever saw deltas.
    mirror: BTreeMap<String, (Feature, Rect, f64)>,
    /// In milliseconds.
    time: u64,
    /// On a screen, when each label went that has gone since the camera last moved.
    went: BTreeMap<String, u64>,
}

impl Game {
    fn has(&self, extra: Extra) -> bool {
        self.extras.contains(&extra)
    }

    fn sometimes(&mut self, extra: Extra, one_in: u8) -> bool {
        self.has(extra) && self.rng.u8(..one_in) == 0
    }

    /// A place given in pixels at zoom 6. On the globe, the map lies across the date line.
    fn place(&self, x: f64, y: f64) -> Point {
        let unit =
            Point::new(((x - 100.0) / mercator::world_size(6.0)).rem_euclid(1.0), 0.6 + y / mercator::world_size(6.0));
        if self.kind == Kind::Plane { Point::new(x, y) } else { mercator::unproject(unit) }
    }

    fn area(&self, x0: f64, y0: f64, x1: f64, y1: f64) -> Rect {
        let (low, high) = (self.place(x0, y0), self.place(x1, y1));
        Rect::new(low.x, low.y, high.x, high.y)
    }

    /// Half of all points lie on a grid, where edges coincide.
    fn point(&mut self) -> Point {
        let (x, y, grid) = (self.rng.f64() * 200.0, self.rng.f64() * 120.0, self.rng.bool());
        if grid { self.place((x / 10.0).round() * 10.0, (y / 10.0).round() * 10.0) } else { self.place(x, y) }
    }

    fn marker(&mut self) -> Marker {
        if self.rng.bool() { Marker::always(4.0) } else { Marker::with_label(6.0) }
    }

    fn symbol(&mut self) -> Marker {
        let mut symbol = Marker::pin(2.0 + self.rng.f64() * 8.0, 2.0 + self.rng.f64() * 14.0);
        symbol.with_label = self.rng.bool();
        if self.rng.bool() {
            symbol.offset = Point::new(self.rng.f64() * 10.0 - 5.0, self.rng.f64() * 10.0 - 5.0);
        }
        symbol
    }

    fn style(&mut self) -> Style {
        with(|style: &mut Style| {
            style.gap = self.sometimes(Extra::Styles, 2).then(|| self.rng.u8(..5).into());
            style.padding = self.sometimes(Extra::Styles, 2).then(|| self.rng.f64() * 4.0);
            style.positions =
                self.sometimes(Extra::Styles, 3).then(|| Model::ALL[self.rng.usize(..Model::ALL.len())].into());
            style.priority = self.sometimes(Extra::Styles, 4).into();
            style.marker =
                (self.sometimes(Extra::Styles, 2) || self.sometimes(Extra::Groups, 2)).then(|| self.symbol());
            style.must_show = self.sometimes(Extra::MustShow, 8);
            for names in [&mut style.ignores.labels, &mut style.ignores.symbols] {
                names.extend(self.sometimes(Extra::Groups, 2).then(|| ["a", "b", "", "*"][self.rng.usize(..4)].into()));
            }
            style.ignores.obstacles.extend(self.sometimes(Extra::Groups, 2).then(|| "*".into()));
        })
    }

    fn camera(&mut self) -> Camera {
        Camera::new(5.5 + self.rng.f64(), self.rng.f64() * 360.0)
    }

    /// It sees most of the map.
    fn screen(&mut self) -> ScreenCamera {
        let mut camera =
            ScreenCamera::new(self.place(100.0, 60.0), 5.7 + self.rng.f64(), Size { width: 260.0, height: 200.0 });
        (camera.bearing, camera.pitch) = (self.rng.f64() * 360.0, self.rng.f64() * 40.0);
        camera.inset.top = self.rng.u8(..20).into();
        camera
    }

    /// Mostly a step that a viewer can follow.
    fn next_screen(&mut self, mut camera: ScreenCamera) -> ScreenCamera {
        camera.zoom += (self.rng.f64() - 0.5) * 0.05;
        camera.bearing += self.rng.f64() * 3.0;
        if self.rng.u8(..10) == 0 { self.screen() } else { camera }
    }

    fn settings(&mut self, model: Model) -> Settings {
        with(|settings: &mut Settings| {
            (settings.positions, settings.seed) = (model.into(), self.rng.u64(..));
            settings.stability = [0.0, 1.0, 5.0][self.rng.usize(..3)];
            settings.effort = [Effort::Fast, Effort::Normal][self.rng.usize(..2)];
            settings.space = match self.kind {
                Kind::Plane => Space::Plane,
                Kind::Camera => Space::Camera(self.camera()),
                Kind::WholeZooms | Kind::Continuous => Space::Zooms { min: self.rng.u8(4..6), max: self.rng.u8(6..8) },
                Kind::Screen => Space::Screen(self.screen()),
            };
            settings.continuous = self.kind == Kind::Continuous && !self.sometimes(Extra::Updates, 3);
            let is_screen = self.kind == Kind::Screen;
            for extra in self.extras.clone() {
                match extra {
                    Extra::Gap => settings.gap = self.rng.u8(1..5).into(),
                    Extra::Padding => settings.padding = 0.1 + self.rng.f64() * 3.0,
                    Extra::Frame => settings.frame = Some(self.area(-20.0, -10.0, 190.0, 130.0)),
                    Extra::Markers if self.rng.bool() => settings.marker = Some(self.marker()),
                    Extra::Repeats => settings.repeat_distance = 60.0,
                    Extra::Lines => (settings.along_lines, settings.inside_areas) = (true, true),
                    Extra::ClearSymbols => settings.clear_symbols = true,
                    Extra::Nearness if is_screen => settings.nearness = self.rng.f64() * 4.0,
                    Extra::Clearance => settings.clearance = 0.5 + self.rng.f64() * 3.0,
                    Extra::Spacing => settings.spacing = 5.0 + self.rng.f64() * 35.0,
                    Extra::Precedence => settings.precedence = Some([1.0, 1.5, 2.0, 4.0][self.rng.usize(..4)]),
                    Extra::Hysteresis => settings.hysteresis = Some(self.rng.f64() * 3.0),
                    Extra::Styles | Extra::Groups => {
                        settings.styles = ["a", "b"].map(|name| (name.into(), self.style().into())).into();
                    }
                    Extra::Leaders if !matches!(settings.space, Space::Zooms { .. }) => {
                        settings.leader = 20.0 + self.rng.f64() * 40.0;
                    }
                    Extra::Cap if is_screen => settings.max_labels = Some(self.rng.u32(..30)),
                    Extra::Panels if is_screen => settings.panels = vec![Rect::new(150.0, 20.0, 300.0, 70.0)],
                    Extra::Rest if is_screen => settings.rest = Some(Duration::from_millis(self.rng.u64(..3) * 1500)),
                    _ => {}
                }
            }
            settings.gap_from_marker = self.sometimes(Extra::Markers, 3);
        })
    }

    /// A line that bends at random, or a ring of such edges.
    fn geometry(&mut self) -> Geometry {
        let (mut x, mut y, mut angle) = (self.rng.f64() * 200.0, self.rng.f64() * 120.0, self.rng.f64() * 6.3);
        let is_area = self.rng.u8(..3) == 0;
        let mut vertices = Vec::new();
        for _ in 0..self.rng.u8(4..7) {
            vertices.push(self.place(x, y));
            let step = 15.0 + self.rng.f64() * 50.0;
            angle += if is_area { 0.9 } else { -0.4 } + self.rng.f64() * 0.8;
            (x, y) = (x + step * angle.cos(), y + step * angle.sin());
        }
        if is_area { Geometry::Area(vec![vertices]) } else { Geometry::Lines(vec![vertices]) }
    }

    fn feature(&mut self, id: Id) -> Feature {
        let point = self.point_feature(id.clone());
        if !self.sometimes(Extra::Lines, 4) {
            return point.with_ranked_anchors(self.sometimes(Extra::RankedAnchors, 2));
        }
        let geometry = self.geometry();
        let line = Feature::new(id, 0.0, 0.0).at(geometry.parts()[0][0]).with_geometry(geometry);
        line.with_text(["Main St", "High St", "Quay", "Long Rd"][self.rng.usize(..4)])
            .with_size(20.0 + self.rng.f64() * 30.0, 10.0)
            .with_weight(point.weight())
            .with_priority(point.priority())
            .with_style(point.style().filter(|_| !self.has(Extra::MustShow)).map_or("", |style| style))
    }

    fn point_feature(&mut self, id: Id) -> Feature {
        let (width, height) = [(40.0, 10.0), (20.0, 10.0), (5.0 + self.rng.f64() * 60.0, 4.0 + self.rng.f64() * 16.0)]
            [self.rng.usize(..3)];
        let own = match self.rng.u8(..12) {
            0 => Some(Model::ALL[self.rng.usize(..Model::ALL.len())].into()),
            1 => Some(Positions::Custom(
                [
                    Segment::fixed(Offset::new(0.5, 0.5)),
                    Segment::sliding(Offset::new(-0.2, 1.3), Offset::new(0.7, 1.3)),
                ]
                .into(),
            )),
            _ => None,
        };
        let anchors = if self.sometimes(Extra::Anchors, 3) { vec![self.point(), self.point()] } else { Vec::new() };
        let marker = if self.sometimes(Extra::Symbols, 3) {
            Some(self.symbol())
        } else {
            self.sometimes(Extra::Markers, 3).then(|| self.marker())
        };
        let short_texts = [
            ShortText::new(&format!("{id} in\ntwo"), 0.8).with_size(0.6 * width, 2.0 * height),
            ShortText::new("St", 0.4).with_size(0.3 * width, height),
        ];
        Feature::new(id, 0.0, 0.0)
            .at(self.point())
            .with_size(width, height)
            .with_weight(self.rng.u8(..8).into())
            .with_priority([0, 0, 0, 0, 1, -1][self.rng.usize(..6)])
            .with_text(["Main St", "High St", "Park Rd", ""][self.rng.usize(..4)])
            .with_positions(own)
            .with_more_anchors(anchors)
            .with_marker(marker)
            .with_style(if self.has(Extra::Styles) || self.has(Extra::Groups) {
                ["a", "b", "unknown", ""][self.rng.usize(..4)]
            } else {
                ""
            })
            .with_short_texts(short_texts.into_iter().take(if self.has(Extra::ShortTexts) {
                self.rng.usize(..3)
            } else {
                0
            }))
            .with_must_show(self.sometimes(Extra::MustShow, 8))
            .with_lowest_zoom((self.kind != Kind::Plane && self.rng.u8(..7) == 0).then(|| 4.0 + self.rng.f64() * 3.0))
    }

    fn obstacle(&mut self) -> Obstacle {
        let (x, y) = (self.rng.f64() * 180.0, self.rng.f64() * 100.0);
        let (round, phase) = (self.rng.bool(), self.rng.f64() * 6.0);
        let on_arc = |k: u8| {
            self.place(x + 30.0 * (phase + f64::from(k) / 8.0).cos(), y + 20.0 * (phase + f64::from(k) / 8.0).sin())
        };
        let arc: Vec<_> = (0..40).map(on_arc).collect();
        match self.rng.u8(..4) {
            3 if round => Obstacle::Polygon(vec![arc]),
            3 => Obstacle::Line { points: arc, width: 3.0 },
            0 => Obstacle::Rect(self.area(x, y, x + 30.0, y + 20.0)),
            1 => Obstacle::Line {
                points: vec![self.place(x, y), self.place(x + 50.0, y + 30.0), self.place(x + 20.0, y + 60.0)],
                width: 4.0,
            },
            _ => Obstacle::Polygon(vec![vec![
                self.place(x, y),
                self.place(x + 90.0, y + 10.0),
                self.place(x + 30.0, y + 60.0),
            ]]),
        }
    }

    fn edit(&mut self) -> Edit {
        let id = Id::from(self.rng.u8(..60).to_string());
        let is_known = self.engine.get(&id).is_some();
        if self.sometimes(Extra::Obstacles, 8) {
            let id = self.rng.u8(..3).to_string().into();
            return if self.rng.bool() { Edit::UpsertObstacle(id, self.obstacle()) } else { Edit::DeleteObstacle(id) };
        }
        match self.engine.settings().space {
            Space::Camera(_) if self.rng.u8(..8) == 0 => return Edit::SetCamera(self.camera()),
            Space::Screen(camera) if self.rng.u8(..4) == 0 => return Edit::SetScreen(self.next_screen(camera)),
            _ => {}
        }
        if !matches!(self.kind, Kind::Plane | Kind::Screen) && self.sometimes(Extra::SourceOnly, 20) {
            let mut settings = self.engine.settings().clone();
            settings.source_only = !settings.source_only;
            return Edit::SetSettings(settings.into());
        }
        match self.rng.u8(..10) {
            _ if is_known && self.sometimes(Extra::Pins, 6) => match self.rng.u8(..3) {
                0 => Edit::Pin(id, None),
                1 => Edit::Pin(id, Some(Pin::new(Offset::new(self.rng.f64(), 0.0), 0))),
                _ => Edit::Unpin(id),
            },
            0..3 if is_known => Edit::Move(id, self.point()),
            3 | 4 if is_known => Edit::SetWeight(id, self.rng.u8(..20).into()),
            5 => Edit::Delete(id),
            _ => Edit::Upsert(self.feature(id)),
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
        let delta = self.engine.apply(with(|batch: &mut Batch| (batch.edits, batch.time) = (edits, self.time)))?;
        self.follow(&delta);
        if is_new_view {
            self.went.clear();
        } else {
            check_hysteresis(&self.engine, &delta, |id| self.kind != Kind::Screen || self.went.contains_key(id));
            self.check_rests(&delta);
        }
        Ok(delta)
    }

    /// On a screen, a label that went stays away for the rest, unless it is pinned or must show.
    fn check_rests(&mut self, delta: &Delta) {
        let settings = self.engine.settings();
        let rest = settings.rest.map_or(1000, |rest| rest.as_millis() as u64);
        for change in delta.features().filter(|_| self.kind == Kind::Screen) {
            let (went, [before, after]) = (self.went.remove(change.id()), [change.before(), change.after()]);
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
        let unseen = Feature::new("unseen", 0.0, 0.0).at(self.place(100.0, 60.0));
        let pokes = [vec![Edit::Upsert(unseen.with_marker(Marker::always(0.0)))], vec![Edit::Delete("unseen".into())]];
        for edits in pokes.into_iter().filter(|_| self.kind == Kind::Screen).chain([Vec::new()]).collect::<Vec<_>>() {
            let delta = self.apply(edits).unwrap();
            let labels = |change: &Change| [change.before(), change.after()].map(|record| record?.label().copied());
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
                if was_at_rest && self.kind == Kind::Screen {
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
                assert!(self.has(Extra::Pins) || matches!(refusal, Refusal::UnknownFeature { .. }), "{refusal}");
                assert!(self.engine.records().eq(&before), "a refused batch left a trace");
            }
        }
        self.check();
        if self.rng.bool() {
            self.come_to_rest();
        }
        if self.kind != Kind::Screen && self.sometimes(Extra::Solvers, 4) {
            let any = Solver::ALL[self.rng.usize(..Solver::ALL.len())];
            let solver = if self.kind == Kind::Continuous && self.rng.bool() { Solver::Anneal } else { any };
            let options = with(|options: &mut SolverOptions| {
                (options.solver, options.effort, options.budget) = (solver, Effort::Fast, Some(50_000));
                (options.replace, options.spread) = (self.rng.bool(), self.rng.bool());
            });
            let deltas = self.engine.optimize(options).map(|(deltas, _)| deltas);
            let settings = self.engine.settings();
            let looks_ahead =
                matches!(settings.space, Space::Zooms { .. }) && (settings.continuous || settings.precedence.is_some());
            assert!(
                deltas.is_ok()
                    || settings.source_only
                    || solver == Solver::Force
                    || self.has(Extra::Lines)
                    || (looks_ahead && (solver != Solver::Anneal || options.spread))
            );
            deltas.iter().flatten().for_each(|delta| self.follow(delta));
            self.check();
        }
    }

    fn check(&self) {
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
    println!("seed {seed}, {kind:?}, {model}, {extras:?}");
    let mut game = Game {
        rng: Rng::with_seed(seed),
        kind,
        extras,
        time: 0,
        went: BTreeMap::new(),
        engine: Engine::new(Settings::default()).unwrap(),
        obstacles: BTreeMap::new(),
        mirror: BTreeMap::new(),
    };
    game.engine = Engine::new(game.settings(model)).unwrap();
    let first = (0..50).map(|k| Edit::Upsert(game.feature(k.to_string().into()))).collect();
    game.turn(first);
    for _ in 0..30 {
        let count = [1, 1, 2, 6][game.rng.usize(..4)];
        let edits = match game.sometimes(Extra::Updates, 6) {
            true => vec![Edit::SetSettings(Box::new(game.settings(Model::ALL[seed as usize % 7 + 3])))],
            false => (0..count).map(|_| game.edit()).collect(),
        };
        game.turn(edits);
    }
    game.engine.totals().features().saturating_sub(game.engine.totals().shown())
}

/// `GAMES=50 cargo test properties` plays longer.
fn seeds(usual: u64) -> std::ops::Range<u64> {
    0..usual * std::env::var("GAMES").map_or(1, |factor| factor.parse().unwrap())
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
fn lines_and_the_settings_for_navigation_keep_the_invariants() {
    for extra in APART {
        let game = |seed| {
            let mut rng = Rng::with_seed(seed);
            let others = EXTRAS.into_iter().filter(|_| rng.u8(..4) == 0);
            let needed = [Extra::Anchors, Extra::Symbols, Extra::Obstacles, Extra::Panels]
                .into_iter()
                .filter(|_| extra != Extra::Lines);
            let kind = if extra == Extra::Nearness { Kind::Screen } else { KINDS[seed as usize % 5] };
            play(seed, kind, Model::ALL[[9, 3, 4][seed as usize % 3]], others.chain(needed).chain([extra]).collect())
        };
        assert!(seeds(if extra == Extra::Lines { 20 } else { 5 }).map(game).sum::<u64>() > 0);
    }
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

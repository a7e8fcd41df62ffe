//! A map of ten times the size takes about ten times the steps, whatever its settings.

use fastrand::Rng;
use labeld::{Camera, Edit, Effort, Engine, Feature, Marker, Obstacle, Point, Settings, Space, mercator};

use crate::transcript::with;

/// What a map may have that bears on its cost.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Trait {
    Zooms,
    Camera,
    Markers,
    MarkersWithLabels,
    Tiers,
    Repeats,
    Anchors,
    Buildings,
    Lake,
    Route,
    Piles,
    Clearance,
    Spacing,
    Precedence,
    Continuous,
}

const TRAITS: [Trait; 15] = {
    use Trait::*;
    [
        Zooms,
        Camera,
        Markers,
        MarkersWithLabels,
        Tiers,
        Repeats,
        Anchors,
        Buildings,
        Lake,
        Route,
        Piles,
        Clearance,
        Spacing,
        Precedence,
        Continuous,
    ]
};
const SMALL: u32 = 600;
/// The pixels of map for each feature, which is about what its label covers.
const AREA: f64 = 500.0;

/// A square map whose density does not depend on its size.
struct Map<'a> {
    traits: &'a [Trait],
    count: u32,
    side: f64,
    rng: Rng,
}

impl Map<'_> {
    fn has(&self, one: Trait) -> bool {
        self.traits.contains(&one)
    }

    /// On the globe, these are pixels at zoom 10.
    fn place(&self, x: f64, y: f64) -> Point {
        let unit = Point::new(0.5 + x / mercator::world_size(10.0), 0.6 + y / mercator::world_size(10.0));
        if [Trait::Zooms, Trait::Camera, Trait::Continuous].into_iter().any(|one| self.has(one)) {
            mercator::unproject(unit)
        } else {
            Point::new(x, y)
        }
    }

    fn spot(&mut self) -> (f64, f64) {
        (self.rng.f64() * self.side, self.rng.f64() * self.side)
    }

    fn settings(&self) -> Settings {
        with(|settings: &mut Settings| {
            (settings.effort, settings.gap) = (Effort::Fast, 3.0);
            for one in self.traits {
                match one {
                    Trait::Zooms => settings.space = Space::Zooms { min: 9, max: 11 },
                    Trait::Camera => settings.space = Space::Camera(Camera::new(10.0, 30.0)),
                    Trait::Markers => settings.marker = Some(Marker::always(2.0)),
                    Trait::MarkersWithLabels => settings.marker = Some(Marker::with_label(4.0)),
                    Trait::Repeats => settings.repeat_distance = 200.0,
                    Trait::Clearance => settings.clearance = 2.0,
                    Trait::Spacing => settings.spacing = 30.0,
                    Trait::Precedence => settings.precedence = Some(2.0),
                    Trait::Continuous => {
                        (settings.space, settings.continuous) = (Space::Zooms { min: 6, max: 12 }, true);
                    }
                    _ => {}
                }
            }
        })
    }

    fn feature(&mut self, number: u32, (x, y): (f64, f64)) -> Edit {
        let anchors = if self.has(Trait::Anchors) && number.is_multiple_of(10) { 8 } else { 0 };
        let feature = Feature::new(number.to_string(), 0.0, 0.0)
            .at(self.place(x, y))
            .with_size(40.0, 10.0)
            .with_weight(self.rng.u8(1..20).into())
            .with_priority(if self.has(Trait::Tiers) { number as i32 } else { 0 })
            .with_text(&(number % 40).to_string())
            .with_more_anchors((1..=anchors).map(|k| self.place(x + 24.0 * f64::from(k), y)).collect());
        Edit::Upsert(feature)
    }

    fn obstacles(&mut self) -> Vec<Edit> {
        let (mut obstacles, side) = (Vec::new(), self.side);
        for _ in 0..if self.has(Trait::Buildings) { self.count / 2 } else { 0 } {
            let (x, y) = self.spot();
            let corners = [(x, y), (x + 8.0, y), (x + 8.0, y + 6.0), (x, y + 6.0)];
            obstacles.push(Obstacle::Polygon(vec![corners.map(|(x, y)| self.place(x, y)).to_vec()]));
        }
        let shares = (0..self.count).map(|k| f64::from(k) / f64::from(self.count));
        if self.has(Trait::Lake) {
            let turns = shares.clone().map(|share| (share * std::f64::consts::TAU).sin_cos());
            let shore = turns.map(|(sin, cos)| self.place(side * (0.5 + 0.3 * cos), side * (0.5 + 0.3 * sin)));
            obstacles.push(Obstacle::Polygon(vec![shore.collect()]));
        }
        if self.has(Trait::Route) {
            let points = shares.map(|share| self.place(side * share, side * (0.5 + 0.4 * (9.0 * share).sin())));
            obstacles.push(Obstacle::Line { points: points.collect(), width: 6.0 });
        }
        (0..)
            .zip(obstacles)
            .map(|(k, obstacle): (u32, _)| Edit::UpsertObstacle(k.to_string().into(), obstacle))
            .collect()
    }
}

const STAGES: [&str; 5] = ["loading", "adding obstacles", "nudging a fifth", "moving all", "deleting a tenth"];

/// The steps that each of the stages takes.
fn steps(traits: &[Trait], count: u32) -> [u64; 5] {
    let mut map = Map { traits, count, side: (f64::from(count) * AREA).sqrt(), rng: Rng::with_seed(count.into()) };
    let mut spots: Vec<_> = (0..count).map(|_| map.spot()).collect();
    if map.has(Trait::Piles) {
        let pile = spots[0];
        spots.iter_mut().step_by(4).for_each(|spot| *spot = pile);
    }
    let moves = |map: &Map, every: usize, by: f64| {
        let moved = spots.iter().enumerate().step_by(every);
        moved.map(|(k, (x, y))| Edit::Move(k.to_string().into(), map.place(x + by, y + by))).collect()
    };
    let batches: [Vec<Edit>; 5] = [
        (0..).zip(&spots).map(|(number, &spot)| map.feature(number, spot)).collect(),
        map.obstacles(),
        moves(&map, 5, 0.5),
        moves(&map, 1, 1.5),
        (0..count).step_by(10).map(|k| Edit::Delete(k.to_string().into())).collect(),
    ];
    let mut engine = Engine::new(map.settings()).unwrap();
    batches.map(|batch| {
        let before = engine.work();
        engine.apply(batch).unwrap();
        engine.work() - before
    })
}

fn check_growth(traits: &[Trait]) {
    let (small, large) = (steps(traits, SMALL), steps(traits, 10 * SMALL));
    for (stage, (small, large)) in STAGES.into_iter().zip(small.into_iter().zip(large)) {
        println!("{traits:?}, {stage}: {small} and {large} steps");
        // Below a few steps a feature, it is chance whether an edit touches a pile at all.
        assert!(
            large <= 20 * small.max(5 * u64::from(SMALL)),
            "{traits:?}: {stage} takes {large} steps, against {small} at a tenth of the size"
        );
    }
}

#[test]
fn each_setting_alone_costs_near_linear_work() {
    check_growth(&[]);
    TRAITS.into_iter().for_each(|one| check_growth(&[one]));
}

#[test]
fn settings_together_cost_near_linear_work() {
    for seed in 0..12 {
        let mut rng = Rng::with_seed(seed);
        check_growth(&TRAITS.into_iter().filter(|_| rng.u8(..5) < 2).collect::<Vec<_>>());
    }
}

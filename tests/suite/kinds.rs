//! The same small map in every kind of session.

use labeld::{Batch, Camera, Delta, Edit, Engine, Feature, Label, Point, Settings, Space};

use crate::{
    referee::check,
    screens::{looking_at, place},
    transcript::*,
};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Plane,
    Camera,
    WholeZooms,
    Continuous,
    Screen,
}

pub const KINDS: [Kind; 5] = [Kind::Plane, Kind::Camera, Kind::WholeZooms, Kind::Continuous, Kind::Screen];

impl Kind {
    /// A unit is a pixel at zoom 14. A screen sees from -200 to 200, and from -150 to 150.
    pub fn point(self, x: f64, y: f64) -> Point {
        if self == Self::Plane { Point::new(x, y) } else { place(x + 5000.0, y) }
    }

    pub fn settings(self) -> Settings {
        with(|settings: &mut Settings| {
            settings.continuous = self == Self::Continuous;
            settings.space = match self {
                Self::Plane => Space::Plane,
                Self::Camera => Space::Camera(Camera::new(14.0, 0.0)),
                Self::WholeZooms | Self::Continuous => Space::Zooms { min: 13, max: 14 },
                Self::Screen => Space::Screen(looking_at(5000.0, 0.0)),
            };
        })
    }

    /// A label of 40 by 10, with weight 1.
    pub fn feature(self, id: &str, x: f64, y: f64) -> Feature {
        point(id, 0.0, 0.0).at(self.point(x, y))
    }

    pub fn map(self, change: impl FnOnce(&mut Settings)) -> Map {
        let mut settings = self.settings();
        change(&mut settings);
        Map { engine: Engine::new(settings).unwrap(), time: 0 }
    }
}

/// An engine with a clock.
pub struct Map {
    pub engine: Engine,
    pub time: u64,
}

impl Map {
    /// Applies edits a tenth of a second after the last.
    pub fn apply(&mut self, edits: impl IntoIterator<Item = Edit>) -> Delta {
        self.time += 100;
        let batch = with(|batch: &mut Batch| (batch.edits, batch.time) = (edits.into_iter().collect(), self.time));
        self.engine.apply(batch).unwrap()
    }

    /// Applies edits, lets ten seconds pass, and asks the referee. Returns how many labels changed.
    pub fn settle(&mut self, edits: impl IntoIterator<Item = Edit>) -> usize {
        let mut changes = self.apply(edits).labels().count();
        for _ in 0..5 {
            self.time += 2000;
            changes += self.apply([]).labels().count();
        }
        check(&self.engine);
        changes
    }

    pub fn label(&self, id: &str) -> Option<Label> {
        self.engine.get(id).unwrap().label().copied()
    }
}

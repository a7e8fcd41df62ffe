//! Generated maps of any size, all of one density.

use labeld::{Edit, Feature, Point};

pub struct Crowd {
    homes: Vec<Point>,
    rng: fastrand::Rng,
}

impl Crowd {
    pub fn new(size: usize) -> Self {
        let (mut rng, side) = (fastrand::Rng::with_seed(1), (size as f64 * 800.0).sqrt());
        Self { homes: (0..size).map(|_| Point::new(rng.f64() * side, rng.f64() * side)).collect(), rng }
    }

    /// Sizes like those of names, and weights with a long tail.
    pub fn upserts(&mut self) -> Vec<Edit> {
        let feature = |(k, home): (usize, &Point)| {
            Feature::new(k.to_string(), home.x, home.y)
                .with_size(25.0 + 55.0 * self.rng.f64(), 12.0)
                .with_weight((0.001 + self.rng.f64()).powf(-0.6))
        };
        self.homes.iter().enumerate().map(feature).map(Edit::Upsert).collect()
    }

    /// Each point stays near its home, so the map stays as hard as it was.
    pub fn moves(&mut self, count: usize) -> Vec<Edit> {
        let one = |_| {
            let k = self.rng.usize(..self.homes.len());
            Edit::Move(
                k.to_string().into(),
                Point::new(self.homes[k].x + 20.0 * self.rng.f64(), self.homes[k].y + 20.0 * self.rng.f64()),
            )
        };
        (0..count).map(one).collect()
    }
}

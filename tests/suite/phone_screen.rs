//! A screen of a phone's size on one source, in this process and with a clock of its own.

use labeld::{
    Batch, Delta, Edit, Engine, Feature, Point, Record, Rect, ScreenCamera, Settings, Size, Source, Space, mercator,
};

use crate::transcript::*;

const ZOOM: f64 = 16.0;

/// So many pixels east and north of the middle of the screen, as it is at first.
pub fn place(x: f64, y: f64) -> Point {
    let middle = mercator::project(Point::new(10.0, 0.0));
    let size = mercator::world_size(ZOOM);
    mercator::unproject(Point::new(middle.x + x / size, middle.y + y / size))
}

pub fn source(change: impl FnOnce(&mut Settings), features: impl IntoIterator<Item = Feature>) -> Source {
    let source = Source::new(with(change)).unwrap();
    source.apply(upserts(features)).unwrap();
    source
}

pub struct Screen {
    pub engine: Engine,
    /// In milliseconds.
    pub time: u64,
}

impl Screen {
    /// It has made its first frame. The source is called `city`.
    pub fn new(source: &Source, change: impl FnOnce(&mut Settings)) -> Self {
        let mut engine = engine(|settings| {
            settings.space =
                Space::Screen(ScreenCamera::new(place(0.0, 0.0), ZOOM, Size { width: 390.0, height: 844.0 }));
            settings.sources = vec!["city".into()];
            change(settings);
        });
        engine.set_source("city", Some(source));
        let mut screen = Self { engine, time: 0 };
        screen.frame(0);
        screen
    }

    pub fn camera(&self) -> ScreenCamera {
        let Space::Screen(camera) = self.engine.settings().space else { unreachable!() };
        camera
    }

    /// Makes a frame so many milliseconds after the last.
    pub fn apply(&mut self, edits: Vec<Edit>, milliseconds: u64) -> Delta {
        self.time += milliseconds;
        let mut batch = Batch::from(edits);
        batch.time = self.time;
        self.engine.apply(batch).unwrap()
    }

    pub fn frame(&mut self, milliseconds: u64) -> Delta {
        self.apply(Vec::new(), milliseconds)
    }

    pub fn pan_to(&mut self, x: f64, y: f64, milliseconds: u64) -> Delta {
        let mut camera = self.camera();
        camera.center = place(x, y);
        self.apply(vec![Edit::SetScreen(camera)], milliseconds)
    }

    pub fn rest(&mut self) {
        for _ in 0..8 {
            self.frame(500);
        }
        assert_eq!(self.engine.next_review(), None);
    }

    pub fn labels(&self) -> impl Iterator<Item = &Record> {
        self.engine.records().filter(|record| record.label().is_some())
    }

    /// The box of a level label, in pixels from the upper left corner.
    pub fn box_of(&self, record: &Record) -> Rect {
        let label = record.label().unwrap();
        let at =
            label.callout().map_or_else(|| self.camera().project(record.anchor()).unwrap(), |callout| callout.pixel);
        Rect::new(label.rect.x0, -label.rect.y1, label.rect.x1, -label.rect.y0).shifted(at)
    }
}

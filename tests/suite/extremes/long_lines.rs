//! Long lines, and maps of many pieces. The tests count what they cost, and the benchmark times it.

use labeld::{
    Batch, Camera, Edit, Engine, Feature, Geometry, Placement, Point, ScreenCamera, Settings, Size, Source, Space,
    Style, mercator,
};

pub const ZOOM: f64 = 16.0;
pub const AT_ONE_ZOOM: Space = Space::Camera(Camera::new(ZOOM, 0.0));
/// Ten centimetres, in pixels.
pub const NUDGE: f64 = 0.1;

/// Pixels at zoom 16 from a place in Europe.
pub fn place(x: f64, y: f64) -> Point {
    let size = mercator::world_size(ZOOM);
    mercator::unproject(Point::new(0.53 + x / size, 0.65 + y / size))
}

pub fn line(id: &str, text: &str, pixels: impl IntoIterator<Item = (f64, f64)>) -> Feature {
    let vertices: Vec<_> = pixels.into_iter().map(|(x, y)| place(x, y)).collect();
    let feature = Feature::new(id, 0.0, 0.0).at(vertices[0]).with_text(text).with_size(60.0, 12.0);
    feature.with_geometry(Geometry::Lines(vec![vertices]))
}

pub fn settings(space: Space) -> Settings {
    let mut shield = Style::default();
    shield.placement = Some(Placement::Shield);
    let mut settings = Settings::default();
    settings.space = space;
    settings.along_lines = true;
    settings.styles = [("shield".into(), shield.into())].into();
    settings
}

/// One piece of a river that meanders eastward. It is about 200 pixels long, and its middle vertex lies `nudge` further north.
pub fn river_piece(number: u32, nudge: f64, style: &str) -> Feature {
    let vertex = |k: u32| {
        let x = 50.0 * f64::from(4 * number + k);
        (x, 120.0 * (x / 310.0).sin() + 900.0 * (x / 4100.0).sin() + if k == 2 { nudge } else { 0.0 })
    };
    line(&format!("river {number}"), "River", (0..=4).map(vertex)).with_style(style)
}

pub fn river(pieces: u32, style: &str) -> Vec<Edit> {
    (0..pieces).map(|number| Edit::Upsert(river_piece(number, 0.0, style))).collect()
}

/// Twenty edits all along a river, each to one vertex.
pub fn nudges(pieces: u32, style: &str) -> impl Iterator<Item = Edit> {
    (0..20).map(move |k| Edit::Upsert(river_piece(pieces * (2 * k + 1) / 40, NUDGE, style)))
}

/// A square town of about so many pieces, with its middle at (0, 0). Each street has four blocks.
pub fn town(pieces: u32) -> Vec<Edit> {
    let blocks = (f64::from(pieces) / 2.0).sqrt() as i32 / 2;
    let mut edits = Vec::new();
    for row in -blocks..blocks {
        for block in -blocks..blocks {
            let ends = [block, block + 1].map(|end| (150.0 * f64::from(end), 150.0 * f64::from(row)));
            let street = block.div_euclid(4);
            edits.push(Edit::Upsert(line(&format!("e {row} {block}"), &format!("Street {row} {street}"), ends)));
            let turned = ends.map(|(x, y)| (y, x));
            edits.push(Edit::Upsert(line(&format!("n {row} {block}"), &format!("Avenue {row} {street}"), turned)));
        }
    }
    edits
}

/// Ten ring roads with shields, each of so many pieces. They pass round the middle of a town, at least `radius` from it.
pub fn ring_roads(radius: f64, pieces: u32) -> Vec<Edit> {
    let piece = |road: u32, number: u32| {
        let radius = radius + 90.0 * f64::from(road);
        let angles = (0..=4).map(|k| 6.0 * f64::from(4 * number + k) / f64::from(4 * pieces));
        let vertices = angles.map(|angle| (radius * angle.cos(), radius * angle.sin()));
        Edit::Upsert(line(&format!("ring {road} {number}"), &format!("A{road}"), vertices).with_style("shield"))
    };
    (0..10).flat_map(|road| (0..pieces).map(move |number| piece(road, number))).collect()
}

/// A screen on a source, which has had its first frame.
pub struct Watched {
    pub source: Source,
    pub screen: Engine,
    time: u64,
}

fn camera(x: f64, y: f64) -> ScreenCamera {
    ScreenCamera::new(place(x, y), ZOOM, Size { width: 800.0, height: 600.0 })
}

impl Watched {
    pub fn new(edits: Vec<Edit>, x: f64, y: f64) -> Self {
        let source = Source::new(settings(AT_ONE_ZOOM)).unwrap();
        source.apply(edits).unwrap();
        let mut settings = Settings::default();
        settings.space = Space::Screen(camera(x, y));
        settings.sources = vec!["map".into()];
        let mut screen = Engine::new(settings).unwrap();
        screen.set_source("map", Some(&source));
        let mut watched = Self { source, screen, time: 0 };
        watched.frame(Vec::new());
        assert!(watched.screen.totals().shown() > 0);
        watched
    }

    fn frame(&mut self, edits: Vec<Edit>) {
        self.time += 100;
        let mut batch = Batch::from(edits);
        batch.time = self.time;
        self.screen.apply(batch).unwrap();
    }

    /// An edit to the source, and the frame that follows it.
    pub fn edit(&mut self, edit: Edit) {
        self.source.apply([edit]).unwrap();
        self.frame(Vec::new());
    }

    /// So many frames on the way east from the middle.
    pub fn drive(&mut self, frames: u32) {
        (1..=frames).for_each(|frame| self.frame(vec![Edit::SetScreen(camera(4.0 * f64::from(frame), 0.0))]));
    }
}

//! Makes settings and batches out of bytes. They are valid, and a few of their values are as large, as small or as
//! degenerate as the limits allow.

use std::{f64::consts::TAU, sync::Arc, time::Duration};

use crate::{
    Camera, Edit, Effort, Feature, Filter, Geometry, Id, Marker, Model, Obstacle, Offset, Override, Piles, Pin,
    Placement, Point, Rect, ScreenCamera, Settings, ShortText, Size, Space, Style, Value, View, mercator,
};

/// The session that a screen reads.
pub(super) const SOURCE: &str = "source";
/// A game sends about so many features and vertices at most, which is under a megabyte.
const MOST_FEATURES: usize = 2000;
const MOST_VERTICES: usize = 30_000;
const STYLES: [&str; 3] = ["a", "b", "c"];
/// A byte from this one on chooses an extreme value.
const EXTREME: u8 = 236;

pub(super) struct Extremes<'a> {
    /// Once they are used up, every choice is the usual one.
    bytes: std::slice::Iter<'a, u8>,
    /// The middle of the map, in longitude and latitude, and the zoom at which lengths are pixels. Unset in the plane.
    globe: Option<(Point, u8)>,
    features: usize,
    vertices: usize,
}

impl<'a> Extremes<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        let mut extremes = Self { bytes: bytes.iter(), globe: None, features: 0, vertices: 0 };
        if !extremes.one_in(5) {
            let (x, y) = extremes.mostly((10.0, 48.0), &[(180.0, 0.0), (-180.0, 85.0), (0.0, -90.0), (0.0, 0.0)]);
            extremes.globe = Some((Point::new(x, y), extremes.any(&[14, 16, 8, 0, 3, 22])));
        }
        extremes
    }

    pub fn is_geographic(&self) -> bool {
        self.globe.is_some()
    }

    fn byte(&mut self) -> u8 {
        self.bytes.next().copied().unwrap_or(0)
    }

    pub fn one_in(&mut self, count: u8) -> bool {
        self.byte() % count == count - 1
    }

    pub fn any<T: Copy>(&mut self, all: &[T]) -> T {
        all[usize::from(self.byte()) % all.len()]
    }

    fn mostly<T: Copy>(&mut self, usual: T, extremes: &[T]) -> T {
        if self.byte() < EXTREME { usual } else { self.any(extremes) }
    }

    fn length(&mut self, usual: f64) -> f64 {
        self.mostly(usual, &[1e-9, 0.01, 1.0, 3.0, 40.0, 700.0, 4e5, 1e15])
    }

    fn rare_length(&mut self) -> Option<f64> {
        (self.byte() >= EXTREME).then(|| self.any(&[1e-9, 0.01, 2.0, 20.0, 700.0, 4e5, 1e15]))
    }

    /// The place that is so many pixels from the middle of the map.
    fn place(&self, pixel: Point) -> Point {
        let Some((middle, zoom)) = self.globe else { return pixel };
        let unit = mercator::project(middle).plus(pixel.times(1.0 / mercator::world_size(zoom.into())));
        mercator::unproject(Point::new(unit.x.rem_euclid(1.0), unit.y.clamp(-0.1, 1.1)))
    }

    pub fn map_space(&mut self) -> Space {
        let Some((_, zoom)) = self.globe else { return Space::Plane };
        if self.one_in(2) {
            return Space::Camera(self.camera());
        }
        Space::Zooms { min: zoom.saturating_sub(self.any(&[2, 0, 6, 22])), max: self.mostly(zoom, &[22]) }
    }

    fn camera(&mut self) -> Camera {
        let zoom = self.globe.map_or(0, |(_, zoom)| zoom);
        Camera::new(self.mostly(zoom.into(), &[0.0, 22.0]), self.any(&[0.0, 30.0, 90.0, 1e300]))
    }

    pub fn screen(&mut self) -> ScreenCamera {
        let zoom = f64::from(self.globe.map_or(0, |(_, zoom)| zoom)) + self.any(&[0.0, 0.3, -1.0, 1.5]);
        let (width, height) =
            self.mostly((800.0, 600.0), &[(1.0, 1.0), (8192.0, 8192.0), (8192.0, 1.0), (1.0, 8192.0)]);
        let shift = Point::new(self.any(&[0.0, 3.0, 40.0, 300.0]), 0.0);
        ScreenCamera {
            bearing: self.any(&[0.0, 30.0, 90.0]),
            pitch: self.any(&[0.0, 0.0, 60.0, 85.0]),
            roll: self.mostly(0.0, &[45.0, 180.0]),
            field_of_view: self.mostly(None, &[Some(0.1), Some(150.0)]),
            ..ScreenCamera::new(self.place(shift), self.mostly(zoom, &[-2.0, 24.0]), Size { width, height })
        }
    }

    fn marker(&mut self) -> Option<Marker> {
        let size = self.length(8.0);
        self.any(&[None, None, Some(Marker::always(size)), Some(Marker::with_label(size))])
    }

    pub fn settings(&mut self, space: Space) -> Settings {
        let has_leaders = !matches!(space, Space::Zooms { .. });
        let mut settings = Settings {
            space,
            positions: self.any(Model::ALL).into(),
            stability: self.mostly(1.0, &[0.0, 1e300]),
            effort: self.mostly(Effort::Fast, &[Effort::Normal]),
            gap: self.length(0.0),
            padding: self.length(0.0),
            marker: self.marker(),
            repeat_distance: self.length(0.0),
            font_size: self.length(12.0),
            max_text_width: self.rare_length(),
            time_to_live: self.mostly(None, &[Some(Duration::from_millis(1)), Some(Duration::from_secs(1 << 33))]),
            clearance: self.length(0.0),
            spacing: self.length(0.0),
            precedence: self.mostly(None, &[Some(1.0), Some(2.0), Some(1e300)]),
            continuous: self.one_in(3),
            hysteresis: self.rare_length(),
            leader: if has_leaders { self.length(0.0) } else { 0.0 },
            wrap_share: self.mostly(None, &[Some(0.9)]),
            along_lines: !self.one_in(4),
            inside_areas: !self.one_in(4),
            clear_symbols: self.one_in(8),
            ..Settings::default()
        };
        for name in STYLES {
            settings.styles.insert(name.into(), Arc::new(self.style(has_leaders)));
        }
        settings
    }

    pub fn screen_settings(&mut self) -> Settings {
        let space = Space::Screen(self.screen());
        Settings {
            sources: vec![SOURCE.into()],
            views: [(SOURCE.into(), Arc::new(self.view()))].into(),
            max_labels: self.mostly(None, &[Some(1), Some(40), Some(u32::MAX)]),
            nearness: self.mostly(0.0, &[1.0, 8.0]),
            piles: self
                .mostly(None, &[Some(1.0), Some(30.0), Some(1000.0)])
                .map(|distance| Piles { distance: Some(distance), ..Piles::default() }),
            panels: Vec::from_iter(self.rare_length().map(|side| Rect::new(0.0, 0.0, side, side))),
            ..self.settings(space)
        }
    }

    fn style(&mut self, has_leaders: bool) -> Style {
        let mut style = Style {
            font_size: self.rare_length(),
            padding: self.rare_length(),
            marker: self.marker(),
            priority: self.mostly(0, &[1, i32::MIN, i32::MAX]),
            leader: if has_leaders { self.rare_length() } else { None },
            must_show: self.mostly(false, &[true]),
            callout: self.mostly(false, &[true]),
            placement: self.any(&[None, Some(Placement::Line), Some(Placement::Shield), Some(Placement::Area)]),
            repeat_distance: self.rare_length(),
            ..Style::default()
        };
        style.appearance.line_offset = self.length(0.0);
        style
    }

    fn view(&mut self) -> View {
        let one_of = |count| Filter::OneOf("kind".into(), (0..count).map(Value::Integer).collect());
        let mut view = View {
            filter: self.any(&[None, None, Some(1), Some(1000)]).map(one_of),
            text_scale: self.mostly(None, &[Some(0.25), Some(4.0)]),
            ..View::default()
        };
        if self.one_in(4) {
            view.styles.insert("*".into(), Override { hidden: false, style: self.style(true) });
        }
        if self.one_in(8) {
            view.text_from.push("kind".into());
        }
        view
    }

    /// In pixels, around the origin.
    fn path(&mut self, count: usize) -> Vec<Point> {
        let length = self.mostly(600.0, &[1e-9, 1.0, 30.0, 2e4, 5e5, 1e9]);
        let height = self.any(&[0.0, 2.0, 30.0, length]);
        let shape = self.byte() % 6;
        let mut rng = fastrand::Rng::with_seed(self.byte().into());
        let vertex = |number: usize| {
            let way = number as f64 / (count - 1) as f64;
            let side = (number % 2) as f64 - 0.5;
            let round = |turns: f64| Point::new(libm::cos(TAU * turns), libm::sin(TAU * turns)).times(length / 2.0);
            match shape {
                0 => Point::new((way - 0.5) * length, libm::sin(20.0 * way) * height),
                1 => Point::new((way - 0.5) * length, side * height),
                2 => Point::new(side * length, (way - 0.5) * height),
                3 => round(way),
                4 => round(number as f64 / 7.3).times(way),
                _ => Point::new((rng.f64() - 0.5) * length, (rng.f64() - 0.5) * height),
            }
        };
        (0..count).map(vertex).collect()
    }

    /// The parts of a line or the rings of an area, in pixels.
    fn parts(&mut self) -> Vec<Vec<Point>> {
        let room = MOST_VERTICES.saturating_sub(self.vertices).max(3);
        let vertices = self.any(&[3, 3, 8, 40, 400, 5000]).min(room);
        let count = self.mostly(1, &[2, 100, 3900]).min(room / vertices);
        let apart = self.any(&[0.0, 0.5, 20.0, 500.0]);
        let path = self.path(vertices);
        let part =
            |number: usize| path.iter().map(|vertex| vertex.plus(Point::new(0.0, number as f64 * apart))).collect();
        (0..count).map(part).collect()
    }

    fn placed(&mut self, parts: &[Vec<Point>], to_pixel: impl Fn(Point) -> Point) -> Vec<Vec<Point>> {
        self.vertices += parts.iter().map(Vec::len).sum::<usize>();
        parts.iter().map(|part| part.iter().map(|&vertex| self.place(to_pixel(vertex))).collect()).collect()
    }

    /// A feature without an id, a place or a text.
    fn traits(&mut self, id: &str) -> Feature {
        let mut feature = Feature::new(id, 0.0, 0.0).with_must_show(self.mostly(false, &[true]));
        if let Some(width) = self.rare_length() {
            feature = feature.with_size(width, self.any(&[10.0, 0.01, width, 4e5]));
        }
        if self.one_in(2) {
            feature = feature.with_style(self.any(&STYLES));
        }
        let short_texts = (1..=self.mostly(0, &[1, 4])).map(|number| ShortText::new(&"St".repeat(5 - number), 0.5));
        feature.with_short_texts(short_texts).with_lowest_zoom(self.mostly(None, &[Some(13.5), Some(22.0)]))
    }

    /// Features that are alike: on one spot, in a row, in a grid, or turned about one point.
    fn upserts(&mut self) -> Vec<Edit> {
        let prefix = self.any(&["a", "b", "c"]);
        let traits = self.traits(prefix);
        let word = self.mostly("Mill Lane", &["i", "\u{200b}", "W\n", "\u{301}", "ب"]);
        let text = word.repeat(self.mostly(1, &[30, 4090 / word.len()]));
        let has_one_text = self.one_in(4);
        let weight = self.mostly(None, &[Some(0.0), Some(1.0), Some(1e300), Some(5e-324)]);
        let anchors = self.mostly(0, &[2, 255]);
        let is_area = self.one_in(3);
        let parts = if self.one_in(3) { Vec::new() } else { self.parts() };
        let step = self.any(&[30.0, 0.0, 0.5, 600.0]);
        let columns = self.any(&[20, 1, MOST_FEATURES]);
        let turn = self.any(&[0.0, 0.0, 0.01, 1.0]);

        let vertices = 1 + anchors + text.len() / 16 + parts.iter().map(Vec::len).sum::<usize>();
        let room =
            (MOST_VERTICES.saturating_sub(self.vertices) / vertices).min(MOST_FEATURES.saturating_sub(self.features));
        let count = self.any(&[1, 2, 5, 40, 300, MOST_FEATURES]).min(room).max(1);
        self.features += count;
        let mut edits = Vec::new();
        for number in 0..count {
            let origin = Point::new((number % columns) as f64, (number / columns) as f64).times(step);
            let (sin, cos) = libm::sincos(turn * number as f64);
            let to_pixel = |at: Point| origin.plus(Point::new(at.x * cos - at.y * sin, at.x * sin + at.y * cos));
            let more_anchors = (1..=anchors).map(|anchor| self.place(to_pixel(Point::new(anchor as f64, 0.0))));
            let mut feature = traits
                .clone()
                .with_id(format!("{prefix}{number}").into())
                .at(self.place(origin))
                .with_text(&if has_one_text { text.clone() } else { format!("{text}{number}") })
                .with_weight(weight.unwrap_or((1 + number * 37 % 101) as f64))
                .with_more_anchors(more_anchors.collect())
                .with_properties([("kind".into(), Value::Integer(number as i64 % 5))]);
            self.vertices += anchors + text.len() / 16;
            if !parts.is_empty() {
                let parts = self.placed(&parts, to_pixel);
                feature = feature.with_geometry(if is_area { Geometry::Area(parts) } else { Geometry::Lines(parts) });
            }
            edits.push(Edit::Upsert(feature));
        }
        edits
    }

    fn obstacle(&mut self) -> Obstacle {
        let parts = self.parts();
        let mut parts = self.placed(&parts, |vertex| vertex);
        if self.one_in(2) {
            Obstacle::Polygon(parts)
        } else {
            Obstacle::Line { points: parts.swap_remove(0), width: self.length(4.0) }
        }
    }

    /// The edits of a batch for a session with these settings.
    pub fn edits(&mut self, settings: &Settings) -> Vec<Edit> {
        let id = Id::from(self.any(&["a0", "a1", "b0", "c0"]));
        let edit = match self.byte() % 16 {
            0..8 => return self.upserts(),
            8 | 9 => Edit::UpsertObstacle(id, self.obstacle()),
            10 => {
                let distance = self.length(5.0).min(1e9);
                Edit::Move(id, self.place(Point::new(distance, 0.0)))
            }
            11 => Edit::SetWeight(id, self.any(&[0.0, 1e300])),
            12 => Edit::Delete(id),
            13 => self.any(&[&Edit::Clear, &Edit::Expire, &Edit::Pin(id, Some(Pin::new(Offset::UP, 0)))]).clone(),
            14 if matches!(settings.space, Space::Camera(_)) => Edit::SetCamera(self.camera()),
            _ if settings.space.is_screen() => Edit::SetSettings(Box::new(self.screen_settings())),
            _ => {
                let space = self.map_space();
                Edit::SetSettings(Box::new(Settings { source_only: settings.source_only, ..self.settings(space) }))
            }
        };
        vec![edit]
    }
}

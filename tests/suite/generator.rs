//! Random settings, features and cameras for the games.

use std::time::Duration;

use fastrand::Rng;
use labeld::{
    Camera, Effort, Feature, Geometry, Id, Marker, Model, Obstacle, Offset, Placement, Point, Positions, Rect,
    ScreenCamera, Segment, Settings, ShortText, Size, Space, Style, mercator,
};

use crate::{kinds::Kind, transcript::with};

/// `GAMES=50 cargo test invariants` plays longer, and `SEED=7` only the games with that seed.
pub fn seeds(usual: u64) -> std::ops::Range<u64> {
    let number = |name| std::env::var(name).ok().map(|text| text.parse::<u64>().unwrap());
    number("SEED").map_or(0..usual * number("GAMES").unwrap_or(1), |seed| seed..seed + 1)
}

/// What a game may use beyond plain features.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Extra {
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
    /// A quarter of the features are lines, roads with shields, and areas.
    Lines,
    /// A road of many pieces, which differ in their weights and their lowest zooms.
    Pieces,
    /// Names stand beside their lines.
    LineOffsets,
    /// Styles with a highest zoom.
    ZoomLimits,
    ClearSymbols,
    RankedAnchors,
    /// These are only for screens.
    Cap,
    Panels,
    Rest,
    Nearness,
    Callouts,
}

pub const EXTRAS: [Extra; 32] = {
    use Extra::*;
    [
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
        Symbols,
        Groups,
        ShortTexts,
        Leaders,
        MustShow,
        SourceOnly,
        Lines,
        Pieces,
        LineOffsets,
        ZoomLimits,
        ClearSymbols,
        RankedAnchors,
        Cap,
        Panels,
        Rest,
        Nearness,
        Callouts,
    ]
};

/// More than a line may have that is handled as a whole.
pub const PIECES: u8 = 24;

pub struct Generator {
    pub rng: Rng,
    pub kind: Kind,
    pub extras: Vec<Extra>,
}

impl Generator {
    pub fn has(&self, extra: Extra) -> bool {
        self.extras.contains(&extra)
    }

    fn has_styles(&self) -> bool {
        [Extra::Styles, Extra::Groups, Extra::ZoomLimits, Extra::Callouts, Extra::LineOffsets]
            .into_iter()
            .any(|extra| self.has(extra))
    }

    pub fn sometimes(&mut self, extra: Extra, one_in: u8) -> bool {
        self.has(extra) && self.rng.u8(..one_in) == 0
    }

    /// A place given in pixels at zoom 6. On the globe, the map lies across the date line.
    pub fn place(&self, x: f64, y: f64) -> Point {
        let unit =
            Point::new(((x - 100.0) / mercator::world_size(6.0)).rem_euclid(1.0), 0.6 + y / mercator::world_size(6.0));
        if self.kind == Kind::Plane { Point::new(x, y) } else { mercator::unproject(unit) }
    }

    pub fn area(&self, x0: f64, y0: f64, x1: f64, y1: f64) -> Rect {
        let low = self.place(x0, y0);
        let high = self.place(x1, y1);
        Rect::new(low.x, low.y, high.x, high.y)
    }

    /// Half of all points lie on a grid, where edges coincide.
    pub fn point(&mut self) -> Point {
        let x = self.rng.f64() * 200.0;
        let y = self.rng.f64() * 120.0;
        let grid = self.rng.bool();
        if grid { self.place((x / 10.0).round() * 10.0, (y / 10.0).round() * 10.0) } else { self.place(x, y) }
    }

    pub fn marker(&mut self) -> Marker {
        if self.rng.bool() { Marker::always(4.0) } else { Marker::with_label(6.0) }
    }

    pub fn symbol(&mut self) -> Marker {
        let mut symbol = Marker::pin(2.0 + self.rng.f64() * 8.0, 2.0 + self.rng.f64() * 14.0);
        symbol.with_label = self.rng.bool();
        if self.rng.bool() {
            symbol.offset = Point::new(self.rng.f64() * 10.0 - 5.0, self.rng.f64() * 10.0 - 5.0);
        }
        symbol
    }

    pub fn style(&mut self) -> Style {
        with(|style: &mut Style| {
            style.gap = self.sometimes(Extra::Styles, 2).then(|| self.rng.u8(..5).into());
            style.padding = self.sometimes(Extra::Styles, 2).then(|| self.rng.f64() * 4.0);
            style.positions =
                self.sometimes(Extra::Styles, 3).then(|| Model::ALL[self.rng.usize(..Model::ALL.len())].into());
            style.priority = self.sometimes(Extra::Styles, 4).into();
            style.marker =
                (self.sometimes(Extra::Styles, 2) || self.sometimes(Extra::Groups, 2)).then(|| self.symbol());
            style.must_show = self.sometimes(Extra::MustShow, 8);
            style.callout = self.sometimes(Extra::Callouts, 6);
            style.highest_zoom = self.sometimes(Extra::ZoomLimits, 2).then(|| 5.5 + self.rng.f64() * 1.5);
            style.repeat_distance = self.sometimes(Extra::Lines, 2).then(|| 30.0 + self.rng.f64() * 50.0);
            if self.sometimes(Extra::LineOffsets, 2) {
                style.appearance.line_offset = self.rng.f64() * 24.0 - 12.0;
            }
            for names in [&mut style.ignores.labels, &mut style.ignores.symbols] {
                names.extend(self.sometimes(Extra::Groups, 2).then(|| ["a", "b", "", "*"][self.rng.usize(..4)].into()));
            }
            style.ignores.obstacles.extend(self.sometimes(Extra::Groups, 2).then(|| "*".into()));
        })
    }

    pub fn camera(&mut self) -> Camera {
        Camera::new(5.5 + self.rng.f64(), self.rng.f64() * 360.0)
    }

    /// It sees most of the map.
    pub fn screen(&mut self) -> ScreenCamera {
        let mut camera =
            ScreenCamera::new(self.place(100.0, 60.0), 5.7 + self.rng.f64(), Size { width: 260.0, height: 200.0 });
        (camera.bearing, camera.pitch) = (self.rng.f64() * 360.0, self.rng.f64() * 40.0);
        camera.inset.top = self.rng.u8(..20).into();
        camera
    }

    /// Mostly a step that a viewer can follow.
    pub fn next_screen(&mut self, mut camera: ScreenCamera) -> ScreenCamera {
        camera.zoom += (self.rng.f64() - 0.5) * 0.05;
        camera.bearing += self.rng.f64() * 3.0;
        if self.rng.u8(..10) == 0 { self.screen() } else { camera }
    }

    pub fn settings(&mut self, model: Model) -> Settings {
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
                    Extra::Pieces => settings.along_lines = true,
                    Extra::ClearSymbols => settings.clear_symbols = true,
                    Extra::Nearness if is_screen => settings.nearness = self.rng.f64() * 4.0,
                    Extra::Clearance => settings.clearance = 0.5 + self.rng.f64() * 3.0,
                    Extra::Spacing => settings.spacing = 5.0 + self.rng.f64() * 35.0,
                    Extra::Precedence => settings.precedence = Some([1.0, 1.5, 2.0, 4.0][self.rng.usize(..4)]),
                    Extra::Hysteresis => settings.hysteresis = Some(self.rng.f64() * 3.0),
                    Extra::Leaders if !matches!(settings.space, Space::Zooms { .. }) => {
                        settings.leader = 20.0 + self.rng.f64() * 40.0;
                    }
                    Extra::Cap if is_screen => settings.max_labels = Some(self.rng.u32(..30)),
                    Extra::Panels if is_screen => settings.panels = vec![Rect::new(150.0, 20.0, 300.0, 70.0)],
                    Extra::Rest if is_screen => settings.rest = Some(Duration::from_millis(self.rng.u64(..3) * 1500)),
                    _ => {}
                }
            }
            if self.has_styles() {
                settings.styles = ["a", "b"].map(|name| (name.into(), self.style().into())).into();
            }
            if self.has(Extra::Lines) {
                let mut shield = self.style();
                shield.placement = Some(Placement::Shield);
                settings.styles.insert("shield".into(), shield.into());
            }
            settings.gap_from_marker = self.sometimes(Extra::Markers, 3);
        })
    }

    /// A line that bends at random, or a ring of such edges.
    fn vertices(&mut self, is_ring: bool) -> Vec<Point> {
        let mut x = self.rng.f64() * 200.0;
        let mut y = self.rng.f64() * 120.0;
        let mut angle = self.rng.f64() * 6.3;
        let mut vertices = Vec::new();
        for _ in 0..self.rng.u8(4..7) {
            vertices.push(self.place(x, y));
            let step = 15.0 + self.rng.f64() * 50.0;
            angle += if is_ring { 0.9 } else { -0.4 } + self.rng.f64() * 0.8;
            x += step * angle.cos();
            y += step * angle.sin();
        }
        vertices
    }

    /// A straight line, or one that zigzags a little.
    fn straight(&mut self, y: f64) -> Vec<Point> {
        let swing = [0.0, 3.0][self.rng.usize(..2)];
        (0..18).map(|k| self.place(20.0 + 9.0 * f64::from(k), y + swing * f64::from(k % 2))).collect()
    }

    pub fn geometry(&mut self) -> Geometry {
        match self.rng.u8(..6) {
            0 | 1 => Geometry::Area(vec![self.vertices(true)]),
            2 => {
                let first = self.rng.f64() * 20.0 - 20.0;
                Geometry::Lines((0..3).map(|k| self.straight(first + 70.0 * f64::from(k))).collect())
            }
            _ => Geometry::Lines(vec![self.vertices(false)]),
        }
    }

    /// One piece of a road that crosses the map. Its ends are always the same.
    pub fn piece(&mut self, number: u8) -> Feature {
        // On a tilted screen, the far ends of a longer road would be behind the camera.
        let length = if self.kind == Kind::Screen { 14.0 } else { 45.0 };
        let aside = self.rng.f64() * length / 15.0;
        let vertex = |way: f64, aside: f64| {
            let x = 100.0 + length * (f64::from(number) + way - f64::from(PIECES) / 2.0);
            self.place(x, 60.0 + 25.0 * (x / 130.0).sin() + aside)
        };
        let mut vertices = vec![vertex(0.0, 0.0), vertex(0.5, aside), vertex(1.0, 0.0)];
        if self.rng.bool() {
            vertices.reverse();
        }
        let piece = Feature::new(format!("piece {number}"), 0.0, 0.0).at(vertices[0]);
        let has_lowest_zoom = self.kind != Kind::Plane && self.rng.u8(..8) == 0;
        piece
            .with_geometry(Geometry::Lines(vec![vertices]))
            .with_text("Joined St")
            .with_size(40.0, 10.0)
            .with_weight([3.0, 3.0, 1.0, 7.0][self.rng.usize(..4)])
            .with_lowest_zoom(has_lowest_zoom.then(|| 4.0 + self.rng.f64() * 3.5))
    }

    pub fn feature(&mut self, id: Id) -> Feature {
        let point = self.point_feature(id.clone());
        if !self.sometimes(Extra::Lines, 4) {
            return point.with_ranked_anchors(self.sometimes(Extra::RankedAnchors, 2));
        }
        let geometry = self.geometry();
        let has_shields = matches!(geometry, Geometry::Lines(_)) && self.rng.u8(..4) == 0;
        let line = Feature::new(id, 0.0, 0.0).at(geometry.parts()[0][0]).with_geometry(geometry);
        line.with_text(["Main St", "High St", "Quay", "Long Rd"][self.rng.usize(..4)])
            .with_size(20.0 + self.rng.f64() * 30.0, 10.0)
            .with_weight(point.weight())
            .with_priority(point.priority())
            .with_must_show(point.must_show())
            .with_lowest_zoom(point.lowest_zoom())
            .with_style(if has_shields { "shield" } else { point.style().map_or("", |style| style) })
    }

    pub fn point_feature(&mut self, id: Id) -> Feature {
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
            .with_style(if self.has_styles() { ["a", "b", "unknown", ""][self.rng.usize(..4)] } else { "" })
            .with_short_texts(short_texts.into_iter().take(if self.has(Extra::ShortTexts) {
                self.rng.usize(..3)
            } else {
                0
            }))
            .with_must_show(self.sometimes(Extra::MustShow, 8))
            .with_lowest_zoom((self.kind != Kind::Plane && self.rng.u8(..7) == 0).then(|| 4.0 + self.rng.f64() * 3.0))
    }

    pub fn obstacle(&mut self) -> Obstacle {
        let x = self.rng.f64() * 180.0;
        let y = self.rng.f64() * 100.0;
        let round = self.rng.bool();
        let phase = self.rng.f64() * 6.0;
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
}

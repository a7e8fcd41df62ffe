//! MapLibre's camera: from Web Mercator's unit square to the pixels of a screen, with y upward from its lower edge.

use super::{
    Edge, Path, Point, Rect,
    clip::{clip, clip_to_rect},
    hypot, mercator,
};

/// Points that are more than this many times as far from the eye as the centre get no label. MapLibre draws the line there too.
const FARTHEST: f64 = 5.0;
/// Lines are cut off where they are this near and this far, by the same measure.
const CLIP: [f64; 2] = [0.01, 100.0];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Perspective {
    centre: Point,
    /// The width of the world in pixels.
    world: f64,
    /// The direction on the ground that points up.
    up: Point,
    /// The sine and the cosine of the pitch.
    lean: f64,
    rise: f64,
    /// How far the eye is from the centre, in pixels.
    eye: f64,
    /// The pixel at which the centre is drawn, and the direction on the screen in which the horizon runs.
    pub middle: Point,
    level: Point,
    /// The part of the screen that counts, and the box around that as `unrolled` has it.
    pub area: Rect,
    unrolled_area: Rect,
}

impl Perspective {
    pub fn new(
        centre: Point,
        zoom: f64,
        [bearing, pitch, roll]: [f64; 3],
        eye: f64,
        middle: Point,
        area: Rect,
    ) -> Self {
        let [(east, north), (lean, rise), (sin, cos)] =
            [bearing, pitch, roll].map(|degrees| libm::sincos(degrees.to_radians()));
        let (unit, world) = (mercator::project(centre), mercator::world_size(zoom));
        let (centre, up, level) =
            (Point::new(unit.x.rem_euclid(1.0), unit.y), Point::new(east, north), Point::new(cos, sin));
        let view = Self { centre, world, up, lean, rise, eye, middle, level, area, unrolled_area: area };
        Self { unrolled_area: view.unrolled_box(&area), ..view }
    }

    /// The same camera, with so many more pixels on each side of its screen.
    pub fn widened(&self, pixels: f64) -> Self {
        let area = self.area.grown(pixels, pixels);
        Self { area, unrolled_area: self.unrolled_box(&area), ..*self }
    }

    /// A pixel as it would lie without the roll, measured from the middle.
    fn unrolled(&self, pixel: Point) -> Point {
        let Point { x, y } = pixel.minus(self.middle);
        Point::new(x * self.level.x + y * self.level.y, y * self.level.x - x * self.level.y)
    }

    fn unrolled_box(&self, pixels: &Rect) -> Rect {
        Rect::enclosing(pixels.corners().map(|corner| self.unrolled(corner).into())).unwrap_or_default()
    }

    /// The direction on the screen in which a point lies from the centre, also if it is behind the eye.
    pub fn direction_to(&self, unit: Point) -> Point {
        let ground = self.ground(self.nearest_copy(unit));
        let away = self.on_screen(ground.times(1.0 / ground.distance(Point::default()).max(1.0))).minus(self.middle);
        if away == Point::default() { Point::new(0.0, 1.0) } else { away.times(1.0 / away.distance(Point::default())) }
    }

    /// How many times as far from the eye as the centre the ground under a pixel is.
    pub fn depth_at(&self, pixel: Point) -> f64 {
        self.depth(self.ahead(self.unrolled(pixel).y, FARTHEST))
    }

    /// The pixels to a metre at the centre.
    pub fn pixels_per_metre(&self) -> f64 {
        const EQUATOR: f64 = 40_075_017.0;
        self.world * libm::cosh((self.centre.y - 0.5) * std::f64::consts::TAU) / EQUATOR
    }

    /// How far a point lies to the right of the centre and ahead of it, in pixels on the ground.
    #[inline]
    fn ground(&self, unit: Point) -> Point {
        let Point { x, y } = unit.minus(self.centre).times(self.world);
        Point::new(x * self.up.y - y * self.up.x, x * self.up.x + y * self.up.y)
    }

    /// How many times as far from the eye as the centre something is that lies so far ahead.
    #[inline]
    fn depth(&self, ahead: f64) -> f64 {
        1.0 + ahead * self.lean / self.eye
    }

    #[inline]
    fn on_screen(&self, ground: Point) -> Point {
        let Point { x, y } = Point::new(ground.x, ground.y * self.rise).times(1.0 / self.depth(ground.y));
        self.middle.plus(Point::new(x * self.level.x - y * self.level.y, x * self.level.y + y * self.level.x))
    }

    /// The copy of a point that is nearest to the centre.
    #[inline]
    fn nearest_copy(&self, unit: Point) -> Point {
        let apart = unit.x - self.centre.x;
        if apart.abs() <= 0.5 { unit } else { Point::new(unit.x - apart.round(), unit.y) }
    }

    /// Where the nearest copy of a point is drawn, unless it is behind the eye or too far off.
    #[inline]
    pub fn project(&self, unit: Point) -> Option<Point> {
        let ground = self.ground(self.nearest_copy(unit));
        (CLIP[0]..=FARTHEST).contains(&self.depth(ground.y)).then(|| self.on_screen(ground))
    }

    /// The same, if that is in the part of the screen that counts.
    #[inline]
    pub fn pixel_in_view(&self, unit: Point) -> Option<Point> {
        self.project(unit).filter(|&pixel| self.area.meets(&pixel.into()))
    }

    /// The part of a line that lies before the eye, as it is drawn.
    pub fn project_line(&self, ends: [Point; 2]) -> Option<[Point; 2]> {
        let [a, b] = ends.map(|end| self.ground(end));
        let (depth_a, depth_b) = (self.depth(a.y), self.depth(b.y));
        if depth_a.max(depth_b) < CLIP[0] || depth_a.min(depth_b) > CLIP[1] {
            return None;
        }
        let clipped = |end: Point, depth: f64| match depth.clamp(CLIP[0], CLIP[1]) {
            within if within == depth => end,
            limit => a.plus(b.minus(a).times((limit - depth_a) / (depth_b - depth_a))),
        };
        Some([clipped(a, depth_a), clipped(b, depth_b)].map(|end| self.on_screen(end)))
    }

    /// A thick line in pixels that holds one on the ground as it is drawn. Unset unless all of that is before the eye.
    pub fn project_thick_line(&self, line: &Edge) -> Option<Edge> {
        let (ends, radius) = ([line.from, line.to].map(|end| self.ground(end)), line.radius * self.world);
        let (near, far) =
            (self.depth(ends[0].y.min(ends[1].y) - radius), self.depth(ends[0].y.max(ends[1].y) + radius));
        // A step on the ground is drawn at most so many times as long. Off the middle, a step ahead also leads inward.
        let aside = ends[0].x.abs().max(ends[1].x.abs()) + radius;
        let stretch = 1.0 / near + (aside * self.lean / self.eye + (self.rise - near).max(0.0)) / (near * near);
        let [from, to] = ends.map(|end| self.on_screen(end));
        (near >= CLIP[0] && far <= CLIP[1]).then_some(Edge { from, to, radius: radius * stretch })
    }

    /// The parts of some paths that are drawn within `pixels` and may be labelled, true to `tolerance` pixels.
    pub fn project_paths(&self, paths: &[Path], are_rings: bool, pixels: &Rect, tolerance: f64) -> Vec<Vec<Point>> {
        let unrolled = self.unrolled_box(pixels);
        let ([near, far], seen) =
            ([unrolled.y0, unrolled.y1].map(|y| self.ahead(y, FARTHEST)), self.ground_under(&unrolled, FARTHEST));
        let finest = tolerance * self.depth(near).min(1.0).powi(2) / self.world;
        let mut lines = Vec::new();
        for path in paths {
            let bounds = path.chord(path.whole()).bounds();
            for turns in [-1.0, 0.0, 1.0].map(|turns| Point::new(turns, 0.0)) {
                let seen = seen.shifted(turns.times(-1.0));
                if bounds.meets(&seen) {
                    let vertices = path.simplified(|chord| chord.radius <= finest || !chord.bounds().meets(&seen));
                    lines.push(vertices.into_iter().map(|vertex| self.ground(vertex.plus(turns))).collect());
                }
            }
        }
        let mut lines = clip(clip(lines, are_rings, |point| point.y - near), are_rings, |point| far - point.y);
        lines.iter_mut().flatten().for_each(|vertex| *vertex = self.on_screen(*vertex));
        clip_to_rect(lines, are_rings, pixels)
    }

    /// The most pixels that the width of the world is drawn as anywhere in view.
    pub fn largest_scale(&self) -> f64 {
        self.world / self.depth(self.ahead(self.unrolled_area.y0, FARTHEST))
    }

    /// How far ahead the ground is that is drawn so far above the middle, but no farther than at a depth.
    fn ahead(&self, above: f64, most_depth: f64) -> f64 {
        let depth = 1.0 / (1.0 - above * self.lean / (self.rise * self.eye)).max(1.0 / most_depth);
        if depth < most_depth * 0.999 { above * depth / self.rise } else { (most_depth - 1.0) * self.eye / self.lean }
    }

    fn ground_under(&self, unrolled: &Rect, most_depth: f64) -> Rect {
        Rect::enclosing(unrolled.corners().map(|corner| self.under(corner, most_depth).into())).unwrap_or_default()
    }

    fn under(&self, unrolled: Point, most_depth: f64) -> Point {
        let ahead = self.ahead(unrolled.y, most_depth);
        let across = unrolled.x * self.depth(ahead);
        let apart = Point::new(across * self.up.y + ahead * self.up.x, ahead * self.up.y - across * self.up.x);
        self.centre.plus(apart.times(1.0 / self.world))
    }

    /// The ground under a pixel. Above the horizon it is some that is far away.
    pub fn unproject(&self, pixel: Point) -> Point {
        self.under(self.unrolled(pixel), CLIP[1])
    }

    /// A box around the ground under some pixels. It may reach past the date line.
    pub fn cover(&self, pixels: &Rect) -> Rect {
        self.ground_under(&self.unrolled_box(pixels), CLIP[1])
    }

    /// The same for all the ground whose points may be labelled.
    pub fn footprint(&self) -> Rect {
        self.ground_under(&self.unrolled_area, FARTHEST)
    }

    /// About how many pixels across a square of the ground is drawn at its near edge, unless none of it is in view.
    pub fn apparent_size(&self, middle: Point, side: f64) -> Option<f64> {
        if side >= 0.25 {
            return Some(side * self.world);
        }
        let (middle, radius) = (self.ground(self.nearest_copy(middle)), side * self.world * 0.71);
        let Rect { x0, y0, x1, y1 } = self.unrolled_area;
        let [near, far] = [y0, y1].map(|y| self.ahead(y, FARTHEST));
        let (from, to) = ((middle.y - radius).max(near), (middle.y + radius).min(far));
        // The far side of a square across the date line is another copy's.
        let is_split = hypot(middle.x, middle.y) + radius > self.world / 2.0 && self.footprint().width() > 0.5;
        let depths = [from, to].map(|ahead| self.depth(ahead));
        let is_aside = depths.iter().all(|depth| middle.x - radius > x1 * depth)
            || depths.iter().all(|depth| middle.x + radius < x0 * depth);
        if !is_split && (from > to || is_aside) {
            return None;
        }
        let depth = self.depth(from.min(far));
        Some(side * self.world / depth * (self.rise / depth).sqrt())
    }

    /// Whether it is too unlike another for a viewer to follow from one to the other.
    pub fn is_cut_from(&self, other: &Self) -> bool {
        let far = self.area.width().max(self.area.height()) / 3.0;
        let is_near = |corner: &Point| {
            let pixel = corner.plus(self.area.centre()).times(0.5);
            other.project(self.unproject(pixel)).is_some_and(|then| then.distance(pixel) < far / 2.0)
        };
        !self.area.corners()[..2].iter().all(is_near)
    }
}

//! MapLibre's camera: from Web Mercator's unit square to the pixels of a screen, with y upward from its lower edge.

use super::{
    Edge, Path, Point, Rect,
    clip::{clip, clip_to_rect},
    mercator,
};

/// How far the eye is from the middle of the map, in heights of the screen.
const EYE: f64 = 1.5;
/// Points that are more than this many times as far away get no label. MapLibre draws the line there too.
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
    eye: f64,
    /// The part of the screen that counts. The centre is drawn in its middle.
    pub area: Rect,
}

impl Perspective {
    pub fn new(centre: Point, zoom: f64, [bearing, pitch]: [f64; 2], height: f64, area: Rect) -> Self {
        let (unit, (east, north), (lean, rise)) =
            (mercator::project(centre), bearing.to_radians().sin_cos(), pitch.to_radians().sin_cos());
        let (centre, up) = (Point::new(unit.x.rem_euclid(1.0), unit.y), Point::new(east, north));
        Self { centre, world: mercator::world_size(zoom), up, lean, rise, eye: EYE * height, area }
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
        self.area.centre().plus(Point::new(ground.x, ground.y * self.rise).times(1.0 / self.depth(ground.y)))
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
        let [near, far] = [pixels.y0, pixels.y1].map(|y| self.ahead(y, FARTHEST));
        let seen =
            Rect::enclosing(pixels.corners().map(|corner| self.under(corner, FARTHEST).into())).unwrap_or_default();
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
        self.world / self.depth(self.ahead(self.area.y0, FARTHEST))
    }

    /// How far ahead the ground under a row of pixels is, but no farther than at a depth.
    fn ahead(&self, y: f64, most_depth: f64) -> f64 {
        let above = y - self.area.centre().y;
        let depth = 1.0 / (1.0 - above * self.lean / (self.rise * self.eye)).max(1.0 / most_depth);
        if depth < most_depth * 0.999 { above * depth / self.rise } else { (most_depth - 1.0) * self.eye / self.lean }
    }

    fn under(&self, pixel: Point, most_depth: f64) -> Point {
        let ahead = self.ahead(pixel.y, most_depth);
        let across = (pixel.x - self.area.centre().x) * self.depth(ahead);
        let apart = Point::new(across * self.up.y + ahead * self.up.x, ahead * self.up.y - across * self.up.x);
        self.centre.plus(apart.times(1.0 / self.world))
    }

    /// The ground under a pixel. Above the horizon it is some that is far away.
    pub fn unproject(&self, pixel: Point) -> Point {
        self.under(pixel, CLIP[1])
    }

    /// A box around the ground under some pixels. It may reach past the date line.
    pub fn cover(&self, pixels: &Rect) -> Rect {
        Rect::enclosing(pixels.corners().map(|corner| self.unproject(corner).into())).unwrap_or_default()
    }

    /// The same for all the ground whose points may be labelled.
    pub fn footprint(&self) -> Rect {
        Rect::enclosing(self.area.corners().map(|corner| self.under(corner, FARTHEST).into())).unwrap_or_default()
    }

    /// About how many pixels across a square of the ground is drawn at its near edge, unless none of it is in view.
    pub fn apparent_size(&self, middle: Point, side: f64) -> Option<f64> {
        if side >= 0.25 {
            return Some(side * self.world);
        }
        let (middle, radius) = (self.ground(self.nearest_copy(middle)), side * self.world * 0.71);
        let [near, far] = [self.area.y0, self.area.y1].map(|y| self.ahead(y, FARTHEST));
        let (from, to) = ((middle.y - radius).max(near), (middle.y + radius).min(far));
        // The far side of a square across the date line is another copy's.
        let is_split = middle.x.hypot(middle.y) + radius > self.world / 2.0 && self.footprint().width() > 0.5;
        if !is_split && (from > to || middle.x.abs() - radius > self.area.width() / 2.0 * self.depth(to)) {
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

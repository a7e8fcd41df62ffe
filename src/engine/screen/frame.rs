//! The figures of one frame, and what is near each.

use std::{
    cell::Cell,
    ops::{ControlFlow, RangeInclusive},
    sync::Arc,
};

use super::figure::Figure;
use crate::engine::{
    layer::Key,
    room::{Candidate, Surroundings},
    site::{LEADER, Place, Rules, Site},
    terrain::{Terrain, TerrainView},
};
use crate::geometry::{Perspective, Point, Rect};
use crate::model::Slot;
use crate::solve::Text;

/// Figures are listed by strips of this many rows of pixels. A screen has few, and they all move in each frame.
const STRIP: f64 = 32.0;
/// Looking ahead, a label meets only what is within this many pixels now.
const FORESIGHT: f64 = 16.0;

#[derive(Default)]
struct Strips(Vec<Vec<(u32, Rect)>>);

impl Strips {
    fn spanned(&self, area: &Rect) -> RangeInclusive<usize> {
        let strip = |y: f64| ((y / STRIP) as usize).min(self.0.len() - 1);
        strip(area.y0)..=strip(area.y1.max(area.y0))
    }

    fn insert(&mut self, number: usize, area: Rect) {
        for strip in self.spanned(&area) {
            self.0[strip].push((number as u32, area));
        }
    }

    /// Visits each figure once.
    #[inline]
    fn visit(&self, area: &Rect, mut visit: impl FnMut(usize) -> ControlFlow<()>) -> ControlFlow<()> {
        let strips = self.spanned(area);
        for strip in strips.clone() {
            for (number, other) in &self.0[strip] {
                if other.meets(area) && (strip == *strips.start() || other.y0 >= strip as f64 * STRIP) {
                    visit(*number as usize)?;
                }
            }
        }
        ControlFlow::Continue(())
    }
}

pub(super) struct Frame<'a> {
    pub rules: &'a Rules,
    pub view: Perspective,
    pub time: u64,
    pub figures: Vec<Figure>,
    /// Those that are not empty, each with the number of its source.
    pub terrains: Vec<(usize, Arc<Terrain>)>,
    pub panels: &'a Terrain,
    labels: Strips,
    /// The figures that those list. Some may be hidden by now.
    listed: Vec<usize>,
    marks: Strips,
    has_marks: bool,
    /// Whether some figure has short texts or may have a leader line.
    pub has_ways_out: bool,
    pub work: Cell<u64>,
}

impl<'a> Frame<'a> {
    pub fn new(rules: &'a Rules, view: Perspective, time: u64, panels: &'a Terrain) -> Self {
        let [labels, marks] = [(); 2].map(|()| Strips(vec![Vec::new(); (view.area.y1 / STRIP) as usize + 1]));
        let (figures, terrains, listed, has_marks, work) = Default::default();
        Self {
            rules,
            view,
            time,
            figures,
            terrains,
            panels,
            labels,
            listed,
            marks,
            has_marks,
            has_ways_out: false,
            work,
        }
    }

    pub fn add(&mut self, figure: Figure) -> usize {
        let number = self.figures.len();
        if let Some(bounds) = Rect::enclosing(figure.site.marks(figure.anchor(), self.rules)) {
            self.marks.insert(number, bounds.shifted(figure.pixel));
            self.has_marks = true;
        }
        if figure.is_shown() {
            self.labels.insert(number, figure.reach.shifted(figure.pixel));
            self.listed.push(number);
        }
        self.has_ways_out |= figure.site.ways_out().is_some();
        self.figures.push(figure);
        number
    }

    /// Shows a label beside its point with the text that it has, or moves it there.
    pub fn show(&mut self, number: usize, shape: Rect) {
        self.place(number, Place { shape, anchor: self.figures[number].present_anchor() & !LEADER });
    }

    pub fn place(&mut self, number: usize, place: Place) {
        let figure = &mut self.figures[number];
        if !figure.is_shown() && !self.listed.contains(&number) {
            self.labels.insert(number, figure.reach.shifted(figure.pixel));
            self.listed.push(number);
            figure.since = self.time;
        }
        figure.set_offset(place.anchor, figure.site.offset(&place, self.rules), self.rules);
    }

    pub fn hide(&mut self, number: usize) {
        (self.figures[number].site.place, self.figures[number].is_changed) = (None, true);
    }

    pub fn shown(&self) -> impl Iterator<Item = usize> {
        self.listed.iter().copied().filter(|&number| self.figures[number].is_shown())
    }

    /// The highest in rank first.
    pub fn sort_by_rank(&self, numbers: &mut [usize]) {
        numbers.sort_unstable_by_key(|&k| (std::cmp::Reverse(self.figures[k].site.rank()), self.figures[k].name));
    }

    pub fn candidate(&self, number: usize) -> Candidate<'_, Sight<'_>> {
        self.foreseeing(number, 0.0)
    }

    /// A label that also has to be clear of everything as it will lie in so many seconds.
    pub fn foreseeing(&self, number: usize, seconds: f64) -> Candidate<'_, Sight<'_>> {
        self.at(number, self.figures[number].present_anchor() & !LEADER, seconds)
    }

    pub fn at(&self, number: usize, anchor: u32, seconds: f64) -> Candidate<'_, Sight<'_>> {
        let figure = &self.figures[number];
        let sight = Sight { frame: self, pixel: figure.pixel, velocity: figure.velocity, seconds };
        Candidate::new(sight, (number as Slot, anchor), &figure.site)
    }

    /// Whether `wanted` holds for any label whose shape is on a pixel.
    pub fn is_under(&self, pixel: Point, wanted: impl Fn(&Figure) -> bool) -> bool {
        let search = self.labels.visit(&pixel.into(), |number| {
            let figure = &self.figures[number];
            let covers = figure.shape().is_some_and(|shape| shape.shifted(figure.pixel).overlaps(&pixel.into()));
            if covers && wanted(figure) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        search.is_break()
    }
}

/// A frame, measured from one figure's point.
#[derive(Clone, Copy)]
pub(in crate::engine) struct Sight<'a> {
    frame: &'a Frame<'a>,
    pixel: Point,
    velocity: Point,
    seconds: f64,
}

impl Sight<'_> {
    /// Visits where a figure stands now and, if that is elsewhere, where it will.
    #[inline]
    fn positions(self, other: &Figure, mut visit: impl FnMut(Point) -> ControlFlow<()>) -> ControlFlow<()> {
        let now = other.pixel.minus(self.pixel);
        visit(now)?;
        if self.seconds == 0.0 || other.velocity == self.velocity {
            return ControlFlow::Continue(());
        }
        let drift = other.velocity.minus(self.velocity).times(self.seconds);
        visit(now.plus(Point::new(drift.x.clamp(-FORESIGHT, FORESIGHT), drift.y.clamp(-FORESIGHT, FORESIGHT))))
    }

    fn search_area(self, area: &Rect) -> Rect {
        let margin = if self.seconds > 0.0 { FORESIGHT } else { 0.0 };
        area.shifted(self.pixel).grown(margin, margin)
    }
}

impl<'a> Surroundings<'a> for Sight<'a> {
    fn rules(self) -> &'a Rules {
        self.frame.rules
    }

    fn area(self, _: &Site) -> Option<Rect> {
        let now = self.frame.view.area.shifted(self.pixel.times(-1.0));
        Some(now.intersection(&now.shifted(self.velocity.times(-self.seconds))))
    }

    fn terrains(self, mut visit: impl FnMut(TerrainView<'a>)) {
        let Frame { rules, view, terrains, panels, .. } = self.frame;
        visit(panels.seen_from(self.pixel, 1.0));
        for (source, terrain) in terrains {
            let name = source.checked_sub(1).map(|source| &rules.settings.sources[source]);
            visit(terrain.seen_through(view, self.pixel, name));
        }
    }

    fn has_marks(self) -> bool {
        self.frame.has_marks
    }

    fn has_leaders(self) -> bool {
        self.frame.has_ways_out
    }

    fn count_work(self, steps: u64) {
        self.frame.work.update(|work| work + steps);
    }

    #[inline]
    fn labels_near(
        self,
        area: &Rect,
        mut visit: impl FnMut(Slot, &'a Site, Point) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        self.count_work(1);
        self.frame.labels.visit(&self.search_area(area), |number| {
            let other = &self.frame.figures[number];
            self.positions(other, |position| match other.bounds.shifted(position).meets(area) {
                true => visit(number as Slot, &other.site, position),
                false => ControlFlow::Continue(()),
            })
        })
    }

    fn labels_named(
        self,
        text: Text,
        _: Point,
        mut visit: impl FnMut(Slot, &'a Site, Point) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        self.frame.labels.visit(&Rect::around(self.pixel, text.repeat_distance), |number| {
            let other = &self.frame.figures[number];
            match other.site.text() == Some(text) {
                true => visit(number as Slot, &other.site, other.pixel.minus(self.pixel)),
                false => ControlFlow::Continue(()),
            }
        })
    }

    fn marks_near(
        self,
        area: &Rect,
        _: Point,
        mut visit: impl FnMut(Key, &'a Site, Point) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        self.frame.marks.visit(&self.search_area(area), |number| {
            let other = &self.frame.figures[number];
            self.positions(other, |position| visit((number as Slot, other.anchor()), &other.site, position))
        })
    }
}

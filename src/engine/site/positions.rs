//! The one place where a site's positions become rectangles.

use smallvec::SmallVec;

use super::{Extra, LEADER, Place, Rules, Site, extreme_offsets};
use crate::geometry::{Axis, Lens, Point, Rect, Size, Track, Tracks};
use crate::model::{Offset, Positions, Segment};

/// All that turns an offset into a shape at one anchor.
struct Mould {
    point: Point,
    hub: Rect,
    /// How far the label moves from an offset of 0 to one of 1.
    travel: Size,
    margin: f64,
    is_hull: bool,
}

impl Mould {
    #[inline]
    fn relative(&self, offset: Offset) -> Rect {
        let (hub, Size { width, height }) = (self.hub, self.travel);
        let (x1, y1) = ((1.0 - offset.x) * width + hub.x0, (1.0 - offset.y) * height + hub.y0);
        Rect::new(hub.x1 - offset.x * width, hub.y1 - offset.y * height, x1, y1)
    }

    #[inline]
    fn shape(&self, offset: Offset) -> Rect {
        let padded = self.relative(offset).grown(self.margin, self.margin);
        let shape = if self.is_hull { padded.union(&Rect::default()) } else { padded };
        shape.shifted(self.point)
    }

    #[inline]
    fn track(&self, segment: &Segment) -> Track {
        let (from, to) = (segment.from, segment.to);
        // A larger offset puts the label lower.
        let (first, last) = if from.x + from.y >= to.x + to.y { (from, to) } else { (to, from) };
        let axis = if from.y == to.y { Axis::X } else { Axis::Y };
        Track::between(axis, self.shape(first), self.shape(last))
    }
}

impl Site {
    #[inline]
    fn mould(&self, anchor: u32, rules: &Rules) -> Mould {
        let (hub, (size, _)) = (self.hub(rules), self.text_at(anchor));
        let travel = Size { width: size.width + hub.width(), height: size.height + hub.height() };
        Mould { point: self.point(anchor), hub, travel, margin: self.margin(rules), is_hull: rules.uses_hulls }
    }

    /// The label's shapes at the two extremes of its offsets. Every position lies between them.
    #[inline]
    fn extreme_shapes(&self, anchor: u32, rules: &Rules) -> [Rect; 2] {
        let offsets = match self.extra.as_deref() {
            Some(Extra { pin: Some(pin), .. }) => [pin.offset; 2],
            Some(Extra { positions: Some(own), .. }) => extreme_offsets(own),
            _ => rules.extreme_offsets,
        };
        let mould = self.mould(anchor, rules);
        [mould.shape(offsets[0]), mould.shape(offsets[1])]
    }

    /// A box around all positions at an anchor, the marker and half the spacing. That of a makeshift also has
    /// the positions that would do better.
    pub fn reach(&self, anchor: u32, rules: &Rules) -> Rect {
        let own = self.bare_reach(anchor & !LEADER, rules);
        if anchor < self.points().end {
            return own;
        }
        let point = self.split(anchor).0;
        let texts = self.anchors().skip(point as usize).step_by(self.points().len());
        let all = texts.fold(own, |all, anchor| all.union(&self.bare_reach(anchor, rules)));
        if anchor & LEADER == 0 {
            return all;
        }
        let far = self.leader() * 1.001 + self.margin(rules);
        all.union(&Rect::from(self.point(anchor)).grown(far + self.size.width, far + self.size.height))
    }

    #[inline]
    fn bare_reach(&self, anchor: u32, rules: &Rules) -> Rect {
        let [a, b] = self.extreme_shapes(anchor, rules);
        let bounds = self.extra.as_ref().and_then(|_| self.base(0, anchor).bounds());
        bounds.map_or(a, |bounds| bounds.union(&a)).union(&b)
    }

    /// What overlaps this overlaps every position at the anchor. Its edges may be the wrong way round.
    pub fn kernel(&self, anchor: u32, rules: &Rules) -> Rect {
        let [a, b] = self.extreme_shapes(anchor, rules);
        a.intersection(&b)
    }

    pub fn positions<'a>(&'a self, rules: &'a Rules) -> &'a Positions {
        self.extra.as_ref().and_then(|extra| extra.positions.as_ref()).unwrap_or(&rules.settings.positions)
    }

    /// The offsets that the label may take at an anchor.
    pub fn segments(&self, anchor: u32, rules: &Rules) -> SmallVec<[Segment; 8]> {
        let segments = self.positions(rules).segments();
        match self.pin() {
            _ if anchor & LEADER != 0 => SmallVec::new(),
            Some(pin) => (pin.anchor == anchor).then_some(Segment::fixed(pin.offset)).into_iter().collect(),
            None if rules.uses_hulls => segments.iter().flat_map(|s| self.hull_segments(anchor, s, rules)).collect(),
            None => SmallVec::from_slice(segments),
        }
    }

    /// With a gap, a slider runs on past its point, and there its hull grows. A track has one size, so
    /// of those stretches only the ends are kept, as fixed positions.
    ///
    /// ```text
    /// [label]   [label]--[label]   [label]      The middle slides, with the point below the label.
    ///         o        o   o     o              The ends are fixed.
    /// ```
    fn hull_segments(&self, anchor: u32, segment: &Segment, rules: &Rules) -> SmallVec<[Segment; 3]> {
        let (hub, margin, (size, _)) = (self.hub(rules), self.margin(rules), self.text_at(anchor));
        let over = |offset: f64, axis: Axis, length: f64| {
            let (span, whole) = (hub.span(axis), length + hub.span(axis).length());
            offset.max((span.hi - margin) / whole).min(1.0 - (-span.lo - margin) / whole)
        };
        let over_the_point = |offset: Offset| match segment.from.x == segment.to.x {
            true => segment.nearest(Offset::new(offset.x, over(offset.y, Axis::Y, size.height))),
            false => segment.nearest(Offset::new(over(offset.x, Axis::X, size.width), offset.y)),
        };
        let middle = Segment::sliding(over_the_point(segment.from), over_the_point(segment.to));
        let ends = [segment.from, segment.to].into_iter().filter(|&end| middle.nearest(end) != end);
        std::iter::once(middle).chain(ends.map(Segment::fixed)).collect()
    }

    pub fn allows(&self, anchor: u32, offset: Offset, rules: &Rules) -> bool {
        if anchor & LEADER != 0 {
            let away = self.relative(anchor, offset, rules).distance(Point::default());
            return away > 0.0 && away <= self.leader() * (1.0 + 1e-9);
        }
        self.anchors().contains(&anchor) && self.segments(anchor, rules).iter().any(|s| s.nearest(offset) == offset)
    }

    /// The offsets that are liked best, in order. A list of positions of the user's own is its own order.
    pub fn preferred<'a>(&'a self, rules: &'a Rules) -> impl Iterator<Item = Offset> + Clone + 'a {
        let (own, general) = match self.positions(rules) {
            Positions::Custom(segments) => (&segments[..], &[][..]),
            _ => (&[][..], &rules.settings.preferred[..]),
        };
        own.iter().map(|segment| segment.from).chain(general.iter().copied())
    }

    pub fn tracks(&self, anchor: u32, rules: &Rules) -> Tracks {
        let (mould, mut tracks) = (self.mould(anchor, rules), Tracks::new());
        for segment in self.segments(anchor, rules).iter() {
            tracks.push(mould.track(segment));
        }
        tracks
    }

    pub fn track(&self, anchor: u32, segment: &Segment, rules: &Rules) -> Track {
        self.mould(anchor, rules).track(segment)
    }

    /// The label's box, measured from its point. An edge through the point is 0 exactly.
    #[inline]
    pub fn relative(&self, anchor: u32, offset: Offset, rules: &Rules) -> Rect {
        self.mould(anchor, rules).relative(offset)
    }

    pub fn shape(&self, anchor: u32, offset: Offset, rules: &Rules) -> Rect {
        self.mould(anchor, rules).shape(offset)
    }

    /// The allowed offset that gives a shape.
    pub fn offset(&self, place: &Place, rules: &Rules) -> Offset {
        if place.anchor & LEADER != 0 {
            let (hub, origin) = (self.hub(rules), self.shape(place.anchor, Offset::default(), rules));
            let (width, height) = (self.size.width + hub.width(), self.size.height + hub.height());
            return Offset::new((origin.x0 - place.shape.x0) / width, (origin.y0 - place.shape.y0) / height);
        }
        let mould = self.mould(place.anchor, rules);
        let fit = |segment: &Segment| {
            let track = mould.track(segment);
            let rect = track.nearest(&place.shape);
            let slid = (rect.span(track.axis).lo - track.first.lo) / (track.last.lo - track.first.lo);
            let between = |a: f64, b: f64| if slid < 1.0 { a.max(b) - (a - b).abs() * slid } else { a.min(b) };
            let offset = Offset::new(between(segment.from.x, segment.to.x), between(segment.from.y, segment.to.y));
            (rect.deviation(&place.shape), segment.nearest(offset))
        };
        let segments = self.segments(place.anchor, rules);
        segments.iter().map(fit).min_by(|a, b| a.0.total_cmp(&b.0)).map_or(Offset::default(), |best| best.1)
    }

    /// How far an edge may be drawn back to mend an overlap that is only rounding.
    pub fn slack(&self, rules: &Rules) -> f64 {
        4e-7 * if rules.lens == Lens::Plane { self.size.width.min(self.size.height) } else { 1.0 }
    }
}

//! Turns a site's offsets into rectangles, and back. Nothing else in the engine does.

use smallvec::SmallVec;

use super::{
    curve::CurvedText,
    rules::{Rules, extreme_offsets},
    site::{Extra, Place, Site, Variant},
    steps::Step,
};
use crate::geometry::{Axis, Edge, Lens, Point, Rect, Size, Track, Tracks};
use crate::model::{Offset, Positions, Segment};

type Segments = SmallVec<[Segment; 8]>;

/// All that turns an offset into a shape, for one variant.
struct Geometry {
    point: Point,
    gap_box: Rect,
    /// How far the label moves from an offset of 0 to one of 1.
    travel: Size,
    margin: f64,
    is_hull: bool,
    /// For a name along a line, the box around all that it keeps clear. It has no other shape.
    curved: Option<Rect>,
}

impl Geometry {
    #[inline]
    fn relative(&self, offset: Offset) -> Rect {
        let (gap_box, Size { width, height }) = (self.gap_box, self.travel);
        let (x1, y1) = ((1.0 - offset.x) * width + gap_box.x0, (1.0 - offset.y) * height + gap_box.y0);
        Rect::new(gap_box.x1 - offset.x * width, gap_box.y1 - offset.y * height, x1, y1)
    }

    #[inline]
    fn shape(&self, offset: Offset) -> Rect {
        if let Some(bounds) = self.curved {
            return bounds;
        }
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

    /// With a gap, a slider runs on past its point, and there its hull grows. A track has one size, so
    /// of those stretches only the ends are kept, as fixed positions.
    ///
    /// ```text
    /// [label]   [label]--[label]   [label]      The middle slides, with the point below the label.
    ///         o        o   o     o              The ends are fixed.
    /// ```
    fn add_hull_segments(&self, segment: &Segment, all: &mut Segments) {
        let over = |offset: f64, axis: Axis, travel: f64| {
            let span = self.gap_box.span(axis);
            offset.max((span.hi - self.margin) / travel).min(1.0 - (-span.lo - self.margin) / travel)
        };
        let over_the_point = |offset: Offset| match segment.from.x == segment.to.x {
            true => segment.nearest(Offset::new(offset.x, over(offset.y, Axis::Y, self.travel.height))),
            false => segment.nearest(Offset::new(over(offset.x, Axis::X, self.travel.width), offset.y)),
        };
        let middle = Segment::sliding(over_the_point(segment.from), over_the_point(segment.to));
        all.push(middle);
        for end in [segment.from, segment.to] {
            if middle.nearest(end) != end {
                all.push(Segment::fixed(end));
            }
        }
    }
}

impl Site {
    #[inline]
    fn geometry(&self, variant: Variant, rules: &Rules) -> Geometry {
        let (gap_box, size) = (self.gap_box(rules), self.size_of(variant));
        let travel = Size { width: size.width + gap_box.width(), height: size.height + gap_box.height() };
        let (point, margin) = (self.point(variant.anchor), self.margin(rules));
        let curved = self.curved_text(variant, Point::default(), 1.0, rules).map(|text| text.bounds());
        Geometry { point, gap_box, travel, margin, is_hull: rules.uses_hulls, curved }
    }

    /// A name along a line with its padding, where the layer is drawn at `scale`. `shift` is added to its point.
    #[inline]
    pub fn curved_text(&self, variant: Variant, shift: Point, scale: f64, rules: &Rules) -> Option<CurvedText<'_>> {
        let curve = self.curve(variant.anchor)?;
        let offset = self.extra.as_ref()?.line_offset;
        let at = self.point(variant.anchor).plus(shift);
        Some(curve.text(self.size_of(variant), self.margin(rules), offset, at, scale).with_hull(rules.uses_hulls))
    }

    /// The box that the label goes round, measured from the point.
    #[inline]
    pub fn gap_box(&self, rules: &Rules) -> Rect {
        let Some(extra) = &self.extra else { return Rect::around(Point::default(), rules.settings.gap) };
        let gap = rules.settings.gap + extra.added_gap;
        extra.symbol.filter(|_| extra.is_gap_from_symbol).unwrap_or_default().grown(gap, gap)
    }

    /// How far the shape reaches beyond the label's box.
    pub fn margin(&self, rules: &Rules) -> f64 {
        rules.settings.padding / 2.0 + self.extra.as_ref().map_or(0.0, |extra| extra.added_margin)
    }

    /// How far an edge may be drawn back to mend an overlap that is only rounding.
    pub fn tolerance(&self, rules: &Rules) -> f64 {
        4e-7 * if rules.lens == Lens::Plane { self.size.width.min(self.size.height) } else { 1.0 }
    }

    /// Whether a variant's shapes are the same as those of another site.
    pub fn has_geometry_of(&self, other: &Self, variant: Variant, rules: &Rules) -> bool {
        let parts =
            |site: &Self| (site.point(variant.anchor), site.size_of(variant), site.gap_box(rules), site.margin(rules));
        parts(self) == parts(other)
    }

    /// The label's shapes at the two extremes of its offsets. Every position lies between them.
    #[inline]
    fn extreme_shapes(&self, variant: Variant, rules: &Rules) -> [Rect; 2] {
        let offsets = match self.extra.as_deref() {
            Some(Extra { pin: Some(pin), .. }) => [pin.offset; 2],
            Some(Extra { positions: Some(own), .. }) => extreme_offsets(own),
            _ => rules.extreme_offsets,
        };
        let geometry = self.geometry(variant, rules);
        [geometry.shape(offsets[0]), geometry.shape(offsets[1])]
    }

    /// What overlaps this overlaps every position of the variant. Its edges may be the wrong way round.
    pub fn kernel(&self, variant: Variant, rules: &Rules) -> Rect {
        let [a, b] = self.extreme_shapes(variant, rules);
        a.intersection(&b)
    }

    /// A box around all that a label with this shape keeps clear, but for the repeat distance.
    #[inline]
    pub fn bounds(&self, variant: Variant, shape: &Rect) -> Rect {
        let Some(extra) = &self.extra else { return *shape };
        let (point, margin) = (self.point(variant.anchor), extra.group.marker_margin);
        let mut bounds = shape.grown(margin, margin);
        if let Some(marker) = extra.marker.filter(|_| !extra.is_always_drawn) {
            bounds = bounds.union(&marker.shifted(point));
        }
        if extra.spacing > 0.0 || variant.has_leader {
            bounds = bounds.union(&Rect::around(point, extra.spacing / 2.0));
        }
        bounds
    }

    /// The same for all positions of a variant.
    #[inline]
    pub fn reach_of(&self, variant: Variant, rules: &Rules) -> Rect {
        if variant.has_leader {
            let (far, size) = (self.leader() * 1.001 + self.margin(rules), self.size_of(variant));
            let around = Rect::from(self.point(variant.anchor)).grown(far + size.width, far + size.height);
            return self.bounds(variant, &around);
        }
        let [a, b] = self.extreme_shapes(variant, rules);
        self.bounds(variant, &a.union(&b))
    }

    /// The same for every text beside an anchor, and for the label if it is on a leader line from there.
    #[inline]
    pub fn reach(&self, anchor: u32, rules: &Rules) -> Rect {
        let whole = self.reach_of(Variant::at(anchor), rules);
        if self.is_plain() {
            return whole;
        }
        let on_leader = self.place.map(|place| place.variant).filter(|variant| variant.has_leader);
        let others = self.variants_at(anchor).skip(1).chain(on_leader);
        others.fold(whole, |all, variant| all.union(&self.reach_of(variant, rules)))
    }

    /// How far from its station a label of a line or an area reaches at most, however it runs.
    pub fn radius(&self, rules: &Rules) -> f64 {
        let longest = self.sizes().iter().map(|size| size.width / 2.0 + size.height).fold(0.0, f64::max);
        let offset = self.extra.as_ref().map_or(0.0, |extra| extra.line_offset.abs());
        longest + offset + self.margin(rules) + self.group().marker_margin
    }

    pub fn positions<'a>(&'a self, rules: &'a Rules) -> &'a Positions {
        self.extra.as_ref().and_then(|extra| extra.positions.as_ref()).unwrap_or(&rules.settings.positions)
    }

    /// The offsets that a variant may take. On a leader line there are none that a solver could choose.
    pub fn segments(&self, variant: Variant, rules: &Rules) -> Segments {
        let segments = self.positions(rules).segments();
        match self.pin() {
            _ if variant.has_leader => SmallVec::new(),
            Some(pin) => (pin.anchor == variant.anchor).then_some(Segment::fixed(pin.offset)).into_iter().collect(),
            None if rules.uses_hulls => {
                let geometry = self.geometry(variant, rules);
                let mut all = SmallVec::new();
                segments.iter().for_each(|segment| geometry.add_hull_segments(segment, &mut all));
                all
            }
            None => SmallVec::from_slice(segments),
        }
    }

    pub fn has(&self, variant: Variant) -> bool {
        self.wants_label()
            && self.anchors().contains(&{ variant.anchor })
            && usize::from(variant.text) <= self.short_texts().len()
    }

    pub fn allows(&self, variant: Variant, offset: Offset, rules: &Rules) -> bool {
        if variant.has_leader {
            let away = self.relative(variant, offset, rules).distance(Point::default());
            return self.has(variant) && away > 0.0 && away <= self.leader() * (1.0 + 1e-9);
        }
        self.has(variant) && self.segments(variant, rules).iter().any(|segment| segment.nearest(offset) == offset)
    }

    /// The offsets that are liked best, in order. A list of positions of the user's own is its own order.
    pub fn preferred<'a>(&'a self, rules: &'a Rules) -> impl Iterator<Item = Offset> + Clone + 'a {
        let (own, general) = match self.positions(rules) {
            Positions::Custom(segments) => (&segments[..], &[][..]),
            _ => (&[][..], &rules.settings.preferred[..]),
        };
        own.iter().map(|segment| segment.from).chain(general.iter().copied())
    }

    pub fn tracks(&self, variant: Variant, rules: &Rules) -> Tracks {
        let geometry = self.geometry(variant, rules);
        let mut tracks = Tracks::new();
        for segment in self.segments(variant, rules).iter() {
            tracks.push(geometry.track(segment));
        }
        tracks
    }

    pub fn track(&self, variant: Variant, segment: &Segment, rules: &Rules) -> Track {
        self.geometry(variant, rules).track(segment)
    }

    /// The label's box, measured from its point. An edge through the point is 0 exactly.
    #[inline]
    pub fn relative(&self, variant: Variant, offset: Offset, rules: &Rules) -> Rect {
        self.geometry(variant, rules).relative(offset)
    }

    pub fn shape(&self, variant: Variant, offset: Offset, rules: &Rules) -> Rect {
        self.geometry(variant, rules).shape(offset)
    }

    pub fn place_at(&self, variant: Variant, offset: Offset, from: Step, rules: &Rules) -> Place {
        Place { shape: self.shape(variant, offset, rules), variant, from }
    }

    /// The allowed offset that gives a shape.
    pub fn offset(&self, place: &Place, rules: &Rules) -> Offset {
        let geometry = self.geometry(place.variant, rules);
        if place.variant.has_leader {
            let (origin, Size { width, height }) = (geometry.shape(Offset::default()), geometry.travel);
            return Offset::new((origin.x0 - place.shape.x0) / width, (origin.y0 - place.shape.y0) / height);
        }
        let fit = |segment: &Segment| {
            let track = geometry.track(segment);
            let rect = track.nearest(&place.shape);
            let slid = (rect.span(track.axis).lo - track.first.lo) / (track.last.lo - track.first.lo);
            let between = |a: f64, b: f64| if slid < 1.0 { a.max(b) - (a - b).abs() * slid } else { a.min(b) };
            let offset = Offset::new(between(segment.from.x, segment.to.x), between(segment.from.y, segment.to.y));
            (rect.deviation(&place.shape), segment.nearest(offset))
        };
        let segments = self.segments(place.variant, rules);
        segments.iter().map(fit).min_by(|a, b| a.0.total_cmp(&b.0)).map_or(Offset::default(), |best| best.1)
    }

    /// The leader line to a place, if it has one.
    pub fn line(&self, place: &Place, rules: &Rules) -> Option<Edge> {
        place.variant.has_leader.then(|| {
            let (from, margin) = (self.point(place.variant.anchor), self.margin(rules));
            Edge { from, to: place.shape.grown(-margin, -margin).nearest(from), radius: 0.0 }
        })
    }

    /// What others keep clear of at an anchor whether or not this label is shown: a marker that is always drawn, and
    /// a pinned label that is drawn only from a higher zoom on.
    pub fn marks(&self, anchor: u32, rules: &Rules) -> [Option<Rect>; 2] {
        let Some(extra) = &self.extra else { return [None; 2] };
        let later_pin = extra.pin.filter(|pin| extra.is_later && pin.anchor == anchor);
        let marker = extra.marker.filter(|_| extra.is_always_drawn || later_pin.is_some());
        let margin = extra.group.marker_margin;
        let label = later_pin.map(|pin| self.shape(Variant::at(anchor), pin.offset, rules).grown(margin, margin));
        [marker.map(|marker| marker.shifted(self.point(anchor))), label]
    }

    /// A box around the marks of each anchor that has any.
    pub fn mark_bounds(&self, rules: &Rules) -> impl Iterator<Item = (u32, Rect)> {
        let bounds = |anchor| Rect::enclosing(self.marks(anchor, rules).into_iter().flatten());
        self.anchors().filter_map(move |anchor| Some((anchor, bounds(anchor)?)))
    }
}

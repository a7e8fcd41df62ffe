use smallvec::SmallVec;

use super::{Axis, Rect, Span};

/// The positions of a rectangle that slides along one axis. A fixed position has `first == last`.
///
/// Sliders end up touching, so rounding decides what overlaps. Every rectangle that a track hands
/// out has edges that were either given to it or copied from the neighbour that it touches.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Track {
    pub axis: Axis,
    /// The rectangle's extent along the axis at the low end of the track.
    pub first: Span,
    /// The same at the high end.
    pub last: Span,
    /// Its extent on the other axis, which never changes.
    pub across: Span,
    /// Kept from before any trimming, so that the order of cuts makes no difference even to rounding.
    length: f64,
}

pub(crate) type Tracks = SmallVec<[Track; 4]>;

impl Track {
    pub fn fixed(rect: Rect) -> Self {
        Self::between(Axis::X, rect, rect)
    }

    pub fn between(axis: Axis, first: Rect, last: Rect) -> Self {
        Self {
            axis,
            first: first.span(axis),
            last: last.span(axis),
            across: first.span(axis.other()),
            length: first.span(axis).length(),
        }
    }

    /// The same positions, of a rectangle with a margin on every side.
    pub fn grown(&self, margin: f64) -> Self {
        let grown = |span: Span| Span::new(span.lo - margin, span.hi + margin);
        let (first, last, across) = (grown(self.first), grown(self.last), grown(self.across));
        Self { first, last, across, length: self.length + 2.0 * margin, ..*self }
    }

    pub fn is_fixed(&self) -> bool {
        self.first.lo >= self.last.lo
    }

    /// The rectangle's extent along the axis.
    pub fn length(&self) -> f64 {
        self.length
    }

    pub fn first_rect(&self) -> Rect {
        self.rect(self.first)
    }

    pub fn last_rect(&self) -> Rect {
        self.rect(self.last)
    }

    /// What a rectangle overlaps if it overlaps every position of these tracks. Its edges may be the wrong way round.
    pub fn kernel<'a>(tracks: impl IntoIterator<Item = &'a Self>) -> Rect {
        let own = |track: &Self| track.rect(Span::new(track.last.lo, track.first.hi));
        tracks.into_iter().map(own).reduce(|a, b| a.intersection(&b)).unwrap_or_default()
    }

    /// Everything that the rectangle can cover.
    pub fn sweep(&self) -> Rect {
        self.rect(Span::new(self.first.lo, self.last.hi))
    }

    /// The position whose low edge is `edge`, or the end of the track that comes nearest.
    pub fn starting_at(&self, edge: f64) -> Rect {
        self.rect(self.span_from(edge))
    }

    /// The position whose high edge is `edge`, or the end of the track that comes nearest.
    pub fn ending_at(&self, edge: f64) -> Rect {
        self.rect(self.span_to(edge))
    }

    /// The position that comes nearest to `rect`.
    pub fn nearest(&self, rect: &Rect) -> Rect {
        if self.holds(rect) { *rect } else { self.starting_at(rect.span(self.axis).lo) }
    }

    /// Whether `rect`, which has the right size, is one of the positions.
    pub fn holds(&self, rect: &Rect) -> bool {
        let along = rect.span(self.axis);
        rect.span(self.axis.other()) == self.across
            && (self.first.lo..=self.last.lo).contains(&along.lo)
            && (self.first.hi..=self.last.hi).contains(&along.hi)
    }

    /// The positions that lie wholly at or above `edge` on `axis`.
    pub fn above(&self, axis: Axis, edge: f64) -> Option<Self> {
        if axis == self.axis {
            (edge <= self.last.lo).then(|| Self { first: self.span_from(edge), ..*self })
        } else {
            (edge <= self.across.lo).then_some(*self)
        }
    }

    /// The positions that lie wholly at or below `edge` on `axis`.
    pub fn below(&self, axis: Axis, edge: f64) -> Option<Self> {
        if axis == self.axis {
            (edge >= self.first.hi).then(|| Self { last: self.span_to(edge), ..*self })
        } else {
            (edge >= self.across.hi).then_some(*self)
        }
    }

    /// The positions that lie inside `area`.
    pub fn inside(&self, area: &Rect) -> Option<Self> {
        self.above(Axis::X, area.x0)?.below(Axis::X, area.x1)?.above(Axis::Y, area.y0)?.below(Axis::Y, area.y1)
    }

    /// The stretch of the axis that `rect` takes away from this track, if it is in the way.
    pub fn blocked_by(&self, rect: &Rect) -> Option<Span> {
        self.sweep().overlaps(rect).then(|| rect.span(self.axis))
    }

    fn rect(&self, along: Span) -> Rect {
        Rect::from_spans(self.axis, along, self.across)
    }

    fn span_from(&self, edge: f64) -> Span {
        if edge <= self.first.lo {
            self.first
        } else if edge >= self.last.lo {
            self.last
        } else {
            Span::new(edge, (edge + self.length()).max(self.first.hi).min(self.last.hi))
        }
    }

    fn span_to(&self, edge: f64) -> Span {
        if edge >= self.last.hi {
            self.last
        } else if edge <= self.first.hi {
            self.first
        } else {
            Span::new((edge - self.length()).max(self.first.lo).min(self.last.lo), edge)
        }
    }
}

/// Takes from each track the positions that overlap the stretch which `blocked` names for it.
pub(crate) fn cut(tracks: &mut Tracks, mut blocked: impl FnMut(&Track) -> Option<Span>) {
    for i in (0..tracks.len()).rev() {
        let track = tracks[i];
        let Some(span) = blocked(&track) else { continue };
        match (track.below(track.axis, span.lo), track.above(track.axis, span.hi)) {
            (Some(low), Some(high)) => {
                tracks[i] = low;
                tracks.insert(i + 1, high);
            }
            (Some(rest), None) | (None, Some(rest)) => tracks[i] = rest,
            (None, None) => drop(tracks.remove(i)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn slider() -> Track {
        Track::between(Axis::X, Rect::new(-0.3, 0.0, 0.1, 1.0), Rect::new(0.1, 0.0, 0.5, 1.0))
    }

    #[test]
    fn an_edge_against_a_neighbour_is_copied() {
        let edge = -0.1 - 1e-17;
        assert_eq!(slider().starting_at(edge).x0, edge);
        assert_eq!(slider().ending_at(0.1 + 0.2).x1, 0.1 + 0.2);
    }

    #[test]
    fn a_blocker_through_the_point_leaves_both_ends() {
        let mut tracks = Tracks::from_slice(&[slider()]);
        cut(&mut tracks, |track| track.blocked_by(&Rect::new(0.1, -5.0, 0.1, 5.0)));
        let rects: Vec<_> = tracks.iter().map(Track::sweep).collect();
        assert_eq!(rects, [slider().first_rect(), slider().last_rect()]);
    }

    #[test]
    fn a_touching_rectangle_blocks_nothing() {
        assert_eq!(slider().blocked_by(&Rect::new(0.0, 1.0, 1.0, 2.0)), None);
    }
}

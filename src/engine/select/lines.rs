//! Selects among the lines and areas of a source, and remembers what the view has made of them.

use std::{cmp::Reverse, sync::Arc};

use super::{
    applied_view::{AppliedView, Cache},
    index::SourceState,
    line::{Line, PieceFilter, Validity, Window},
    region::Region,
};
use crate::engine::{
    joined::{LineKey, Piece},
    label::rank,
};
use crate::geometry::{Rect, Size, hypot};
use crate::model::{Feature, Placement, Profile, Slot};
use crate::sort;

/// No line or outline that is drawn shorter than this many pixels gets a try, unless it must show.
const SHORTEST: f64 = 12.0;
/// A line ranks as the first of so many of its pieces that is drawn. If none is, a longer one still gets a look.
const PIECES_FOR_RANK: usize = 32;
/// One line is remembered for so many windows of a device. A screen has only one.
const MOST_WINDOWS: usize = 12;

/// Whether the size of a line or an area leaves any text of a feature a chance, where the world is `scale` pixels wide.
fn may_fit((bounds, length): (Rect, f64), feature: &Feature, placement: Placement, scale: f64) -> bool {
    let bounds = bounds.times(scale);
    let diagonal = hypot(bounds.width(), bounds.height());
    let fits = |Size { width, height }: Size| match placement {
        Placement::Point => false,
        Placement::Area => hypot(width, height) <= diagonal && width * height <= bounds.area(),
        // It may bend, and reach past each end by half its height.
        _ => width - height <= length * scale && 0.8 * width - height <= diagonal,
    };
    let short_sizes = feature.short_texts().iter().filter_map(|short| short.size);
    feature.is_must_show() || feature.size().into_iter().chain(short_sizes).any(fits)
}

/// What the view has made of one version of a joined line, in some windows.
#[derive(Clone, Debug, Default)]
struct Known {
    version: u64,
    windows: Vec<(Validity, Box<[Arc<Line>]>)>,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Lines {
    known: Cache<Known>,
    pub window: Window,
    /// The steps taken, until the selector takes them over.
    pub work: u64,
}

impl Lines {
    pub fn forget_unused(&mut self) {
        self.known.end_round();
    }

    /// What the view makes of a joined line. They are the same ones for as long as nothing about it changes.
    fn get(&mut self, source: SourceState, applied_view: &AppliedView, key: LineKey) -> &[Arc<Line>] {
        let joined = source.index.joined.line(key);
        let known = self.known.get_or_default(key);
        if known.version != joined.version {
            *known = Known { version: joined.version, windows: Vec::with_capacity(1) };
        }
        let found = known.windows.iter().position(|(validity, _)| validity.holds_in(&self.window));
        if found.is_none() {
            let (lines, validity) = Line::all_of(joined, source, applied_view, &self.window);
            self.work += lines.iter().map(|line| (line.pieces.len() + line.junctions.len()) as u64).sum::<u64>();
            known.windows.truncate(if self.window.is_for_device { MOST_WINDOWS - 1 } else { 0 });
            known.windows.insert(0, (validity, lines.into_iter().map(Arc::new).collect()));
        }
        &known.windows[found.unwrap_or(0)].1
    }

    /// The line that a piece is part of, unless the view leaves the piece out or none of the line is in the window.
    pub fn with_piece(&mut self, source: SourceState, applied_view: &AppliedView, slot: Slot) -> Option<Arc<Line>> {
        let owner = self.owner_of(source, applied_view, slot)?;
        let lines = self.get(source, applied_view, source.index.joined.key_of(slot)?);
        lines.iter().find(|line| line.owner.slot == owner).cloned()
    }

    /// The slot of the piece whose id the labels of that line have.
    pub fn owner_of(&self, source: SourceState, applied_view: &AppliedView, slot: Slot) -> Option<Slot> {
        let joined = &source.index.joined;
        let mut filter = PieceFilter::new(applied_view, self.window.zoom);
        let text = filter.text_of(joined.piece(slot)?)?;
        Some(filter.first(joined.of(slot)?, &text, |_| true)?.slot)
    }

    /// The `most` highest in rank of those in a region that may fit their names, if the texts were only `text_share` as
    /// large. Also returns about how many more there are.
    pub fn best(
        &mut self,
        source: SourceState,
        applied_view: &AppliedView,
        region: &dyn Region,
        most: usize,
        text_share: f64,
    ) -> (Vec<Arc<Line>>, usize) {
        if source.index.joined.is_empty() || !source.settings.has_placements() {
            return (Vec::new(), 0);
        }
        let (ground, scale) = region.ground();
        let may_have_to_show = source.index.joined.has_must_show() || applied_view.view.has_must_show();
        let least_length = if may_have_to_show { 0.0 } else { SHORTEST / scale };
        let keeps_sizes = applied_view.view.only_filters();
        let drawn =
            |piece: &Piece| applied_view.profile(&piece.feature).filter(|one| one.is_drawn_at(self.window.zoom));
        let mut ranked = Vec::new();
        for key in source.index.joined.within(&ground, least_length) {
            let joined = source.index.joined.line(key);
            let mut first_pieces = joined.pieces().iter().take(PIECES_FOR_RANK);
            let first = first_pieces.find_map(|piece| Some((&piece.feature, drawn(piece)?)));
            let unseen =
                || joined.pieces().get(PIECES_FOR_RANK).map(|piece| (&piece.feature, Profile::of(&piece.feature)));
            let Some((feature, profile)) = first.or_else(unseen) else { continue };
            let placement = source.settings.placement_of(feature);
            let is_too_small = joined.length * scale < SHORTEST
                || (keeps_sizes && !may_fit((joined.bounds, joined.length), feature, placement, scale / text_share));
            if profile.must_show || !is_too_small {
                let order = (profile.must_show, rank(feature, profile.priority), joined.length.to_bits());
                ranked.push((Reverse(order), feature.id(), key));
            }
        }
        sort::ascending(&mut ranked);
        let mut best = Vec::new();
        for (tried, &(.., key)) in ranked.iter().enumerate() {
            if best.len() >= most {
                return (best, ((ranked.len() - tried) * most).div_ceil(tried.max(1)));
            }
            let fits = |line: &&Arc<Line>| {
                may_fit((line.bounds, line.length), &line.feature, line.placement, scale / text_share)
            };
            best.extend(self.get(source, applied_view, key).iter().filter(fits).cloned());
        }
        (best, 0)
    }
}

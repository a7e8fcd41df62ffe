//! A line or an area as one view leaves it, around one piece of ground.

use std::{collections::BTreeMap, sync::Arc};

use smol_str::SmolStr;

use super::{applied_view::AppliedView, index::SourceState};
use crate::engine::joined::{Joined, Piece, nearest_piece};
use crate::geometry::{Lens, Path, Point, Rect, Span};
use crate::model::{Feature, Placement};

/// A window is made anew once one of less than this share of its width would do. A tile's is half as wide as its parent's.
const LEAST_USE: f64 = 0.55;
/// Names do not avoid the junctions of a line that has more pieces in the window. They are too close together then.
const MOST_PIECES_WITH_JUNCTIONS: usize = 256;

/// The ground over which long lines are followed, in Web Mercator's unit square, and the zoom.
#[derive(Clone, Copy, Debug, Default)]
pub(in crate::engine) struct Window {
    /// What they have to cover, and what they do when they are made anew.
    pub needed: Rect,
    pub wanted: Rect,
    pub zoom: f64,
    /// A device finds junctions itself, and has to be told of each piece's weight and zoom.
    pub is_for_device: bool,
}

/// The windows in which some lines are what they would be if they were made anew.
#[derive(Clone, Copy, Debug)]
pub(super) struct Validity {
    /// Unset if they are whole.
    ground: Option<Rect>,
    /// Without its upper end.
    zooms: Span,
}

impl Validity {
    #[inline]
    pub fn holds_in(&self, window: &Window) -> bool {
        let suits =
            |ground: Rect| ground.contains(&window.needed) && LEAST_USE * ground.width() <= window.wanted.width();
        (self.zooms.lo..self.zooms.hi).contains(&window.zoom) && self.ground.is_none_or(suits)
    }
}

/// A line or an area that a screen may name.
#[derive(Debug)]
pub(in crate::engine) struct Line {
    /// The highest in rank of all pieces that the view shows with this text, in the window or not.
    pub owner: Arc<Piece>,
    /// That with the view applied, and as heavy as the heaviest of `pieces`. It has a size.
    pub feature: Feature,
    pub placement: Placement,
    /// Those in the window, and the paths that they make.
    pub pieces: Box<[Arc<Piece>]>,
    pub paths: Arc<[Path]>,
    /// Whether those are kept by the source, and not only by this.
    pub(super) shares_paths: bool,
    pub bounds: Rect,
    pub length: f64,
    pub junctions: Vec<Point>,
    has_lighter_pieces: bool,
    /// For a device: the pieces that have one rank and one lowest zoom together, each with the first of its kind in the line.
    pub(super) parts: Vec<(Arc<Piece>, Arc<[Path]>)>,
    pub(super) validity: Validity,
}

/// Applies a view to the pieces of a line at one zoom.
pub(super) struct PieceFilter<'a> {
    applied_view: &'a AppliedView,
    zoom: f64,
    /// The zooms at which each answer so far would have been the same.
    zooms: Span,
}

impl<'a> PieceFilter<'a> {
    pub fn new(applied_view: &'a AppliedView, zoom: f64) -> Self {
        Self { applied_view, zoom, zooms: Span::new(f64::NEG_INFINITY, f64::INFINITY) }
    }

    /// The text of a piece, unless it is not drawn.
    pub fn text_of(&mut self, piece: &Piece) -> Option<SmolStr> {
        let own_text = || piece.feature.text().unwrap_or_default().into();
        if !self.is_drawn(piece) {
            return None;
        }
        Some(self.applied_view.view.text_of(&piece.feature).unwrap_or_else(own_text))
    }

    fn is_drawn(&mut self, piece: &Piece) -> bool {
        let Some(profile) = self.applied_view.profile(&piece.feature) else { return false };
        for limit in profile.lowest_zoom.into_iter().chain(profile.highest_zoom) {
            if limit <= self.zoom {
                self.zooms.lo = self.zooms.lo.max(limit);
            } else {
                self.zooms.hi = self.zooms.hi.min(limit);
            }
        }
        profile.is_drawn_at(self.zoom)
    }

    /// The highest in rank of a line's pieces that are drawn with a text, and pass a test.
    pub fn first<'j>(
        &mut self,
        joined: &'j Joined,
        text: &str,
        test: impl Fn(&Piece) -> bool,
    ) -> Option<&'j Arc<Piece>> {
        joined.pieces().iter().find(|piece| test(piece) && self.text_of(piece).is_some_and(|own| own == text))
    }
}

impl Line {
    /// What a view makes of a joined line: one line for each text that it gives the pieces in a window.
    pub(super) fn all_of(
        joined: &Joined,
        source: SourceState,
        applied_view: &AppliedView,
        window: &Window,
    ) -> (Vec<Self>, Validity) {
        let index = &source.index.joined;
        let owner = &joined.owner().feature;
        // A callout stands at the edge however far away its line is.
        let is_callout = applied_view.profile(owner).is_some_and(|profile| profile.is_callout);
        let is_whole = is_callout || (joined.is_short() && window.wanted.contains(&joined.bounds));
        let ground = if is_whole { joined.bounds.grown(1e-9, 1e-9) } else { window.wanted };
        // Clients know a line by the id that its labels have, so that id hides all of it.
        let is_hidden = applied_view.view.features.get(owner.id()).is_some_and(|change| change.hidden);
        let placement = source.settings.placement_of(owner);

        let mut filter = PieceFilter::new(applied_view, window.zoom);
        let mut by_text = indexmap::IndexMap::<_, Vec<_>, foldhash::fast::RandomState>::default();
        if !is_hidden && placement != Placement::Point {
            for piece in index.pieces_within(joined, &ground) {
                if let Some(text) = filter.text_of(&piece) {
                    by_text.entry(text).or_default().push(piece);
                }
            }
        }
        let mut validity = Validity { ground: (!is_whole).then_some(ground), zooms: filter.zooms };
        let mut lines = Vec::new();
        for (text, pieces) in by_text {
            let Some(owner) = filter.first(joined, &text, |_| true).cloned() else { continue };
            let weight = pieces.iter().map(|piece| piece.feature.weight()).fold(0.0, f64::max);
            let feature = applied_view.apply(&owner.feature).with_weight(weight);
            if feature.size().is_none() {
                continue;
            }
            let paths = index.paths(joined, &pieces);
            let shares_paths = Arc::strong_count(&paths) > 1;
            let avoids_junctions = placement == Placement::Shield || pieces.len() <= MOST_PIECES_WITH_JUNCTIONS;
            let mut junctions = Vec::new();
            let mut parts = Vec::new();
            if window.is_for_device {
                for alike in alike(&pieces) {
                    let first = filter.first(joined, &text, |piece| kind_of(piece) == kind_of(&alike[0]));
                    let paths = if alike.len() == pieces.len() { paths.clone() } else { index.paths(joined, &alike) };
                    if let Some(first) = first {
                        parts.push((first.clone(), paths));
                    }
                }
            } else if avoids_junctions {
                junctions = index.junctions(&pieces, &ground, &mut |other| filter.is_drawn(other));
            }
            lines.push(Self {
                owner,
                feature,
                placement,
                shares_paths,
                paths,
                bounds: Rect::enclosing(pieces.iter().map(|piece| piece.bounds)).unwrap_or_default(),
                length: pieces.iter().map(|piece| piece.length).sum(),
                junctions,
                has_lighter_pieces: pieces.iter().any(|piece| piece.feature.weight() < weight),
                pieces: pieces.into(),
                parts,
                validity,
            });
        }
        validity.zooms = filter.zooms;
        lines.iter_mut().for_each(|line| line.validity = validity);
        (lines, validity)
    }

    /// Whether a screen would name the two alike.
    pub(super) fn is_same(&self, other: &Self) -> bool {
        let weights =
            |line: &Self| line.pieces.iter().map(|piece| (piece.bounds, piece.feature.weight())).collect::<Vec<_>>();
        self.feature == other.feature
            // A name that has its place keeps it when a crossing comes or goes.
            && (self.placement != Placement::Shield || self.junctions == other.junctions)
            && (Arc::ptr_eq(&self.paths, &other.paths) || self.paths == other.paths)
            && (!(self.has_lighter_pieces || other.has_lighter_pieces) || weights(self) == weights(other))
    }

    /// The piece that is nearest to a point of Web Mercator's unit square.
    pub fn piece_at(&self, point: Point) -> Option<&Arc<Piece>> {
        nearest_piece(&self.pieces, point, Lens::UNIT)
    }

    /// The share of its weight that it has at a point.
    pub fn share_at(&self, point: impl FnOnce() -> Point) -> f64 {
        if !self.has_lighter_pieces {
            return 1.0;
        }
        self.piece_at(point()).map_or(1.0, |piece| piece.share_of(self.feature.weight()))
    }
}

/// What a device has to know of each piece, as bits.
fn kind_of(piece: &Piece) -> (i64, u64, Option<u64>) {
    let (tier, weight) = piece.order().0.0;
    (tier, weight, piece.feature.lowest_zoom().map(f64::to_bits))
}

fn alike(pieces: &[Arc<Piece>]) -> impl Iterator<Item = Vec<Arc<Piece>>> + use<> {
    let mut by_kind = BTreeMap::<_, Vec<_>>::new();
    pieces.iter().for_each(|piece| by_kind.entry(kind_of(piece)).or_default().push(piece.clone()));
    by_kind.into_values()
}

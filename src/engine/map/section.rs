//! A map lays a long line out in *sections*, so that an edit concerns only those around it.
//!
//! Which pieces a section has depends only on where they lie. So its stretches and stations follow from what is stored, and
//! not from the order of the edits or from the far ends of the line.

use std::{ops::Range, sync::Arc};

use crate::engine::{
    joined::{Chain, JoinedFeatures, Piece, nearest_piece},
    label::{Ground, Layout, Rules, Step, Stretch, TOLERANCE, junction_reach},
};
use crate::geometry::{Edge, Path, Point, Polyline, Rect, Span};
use crate::model::{Feature, Id, Placement};
use crate::sort;

/// The side of a cell, in repeat distances. Smaller cells make edits cheaper, and the distances between names less even.
const CELL: f64 = 4.0;
/// The first name of a long line stands on its owner, or on one of so many pieces around that.
const AROUND_OWNER: usize = 63;
/// A section follows its line beyond its own pieces for so many repeat distances, or for so many widths of its name at the
/// lowest zoom at which it may show that.
const LEAST_CONTEXT: f64 = 1.5;
const CONTEXT: f64 = 0.65;
/// Every cell follows its line far enough for so many zooms below the highest, where it is a quarter of a repeat distance
/// wide. Every second cell does for one more zoom, every fourth for two, and so on.
const ZOOMS_OF_EVERY_CELL: u32 = 4;

/// Which pieces of a line a section names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Extent {
    /// All of a short line, with the first name and the further ones.
    Whole,
    /// Those around the owner of a long line, with the first name.
    Head,
    /// Those of a long line that begin in one cell of a grid, with further names.
    Cell(i64, i64),
}

/// The id of a line's owner, and the extent.
pub(super) type SectionKey = (Id, Extent);

#[derive(Debug)]
pub(super) struct Section {
    pub key: SectionKey,
    owner: Arc<Piece>,
    /// Its own, and then those on which the ends of its names may lie.
    pub pieces: Box<[Arc<Piece>]>,
    own: usize,
    placement: Placement,
    pub layout: Arc<Layout>,
    /// Where its own pieces lie. Empty if all pieces have the owner's weight and lowest zoom.
    weights: Box<[WeightedSpan]>,
}

/// Some pieces of one weight that follow each other on one of a layout's lines.
#[derive(Clone, Copy, Debug)]
struct WeightedSpan {
    line: usize,
    span: Span,
    weight: f64,
}

/// How many pixels of a layer a unit of the pieces' coordinates is.
fn scale_of(rules: &Rules) -> f64 {
    rules.lens.pixel_of(Point::new(1.0, 0.0)).distance(Point::default())
}

impl Extent {
    pub fn cell_of(piece: &Piece, rules: &Rules) -> Self {
        let side = CELL * rules.settings.spacing_along(&piece.feature) / scale_of(rules);
        let start = piece.paths[0].vertices()[0];
        Self::Cell((start.x / side).floor() as i64, (start.y / side).floor() as i64)
    }

    /// It is stored, so it must not change from one release or machine to the next.
    fn hash(self) -> u64 {
        let Self::Cell(x, y) = self else { return 0 };
        let mix = |number: u64| (number ^ number >> 31).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        mix(mix(mix(x.wrapping_add(1) as u64).wrapping_add(y as u64)))
    }

    /// How many zooms below the highest its names have to be able to appear.
    fn depth(self) -> u32 {
        match self {
            Self::Cell(..) => ZOOMS_OF_EVERY_CELL + self.hash().leading_zeros(),
            Self::Whole | Self::Head => u32::MAX,
        }
    }
}

impl Section {
    /// The section for a long line's first name.
    pub fn head(joined: &JoinedFeatures, owner: &Arc<Piece>, rules: &Rules) -> Option<Self> {
        let mut own = vec![owner.clone()];
        own.extend(joined.pieces_around(&own, f64::INFINITY, AROUND_OWNER));
        Self::new(joined, owner, Extent::Head, own, rules)
    }

    /// Unset if the owner has no text to show.
    pub fn new(
        joined: &JoinedFeatures,
        owner: &Arc<Piece>,
        extent: Extent,
        mut pieces: Vec<Arc<Piece>>,
        rules: &Rules,
    ) -> Option<Self> {
        let feature = &owner.feature;
        let size = feature.size()?;
        let scale = scale_of(rules);
        sort::by(&mut pieces, |a, b| a.feature.id().cmp(b.feature.id()));
        let own = pieces.len();
        if extent != Extent::Whole {
            let zoomed_out = libm::exp2(extent.depth().into()).min(1.0 / rules.steps.scale(rules.steps.min));
            let context =
                (LEAST_CONTEXT * rules.settings.spacing_along(feature)).max(CONTEXT * size.width * zoomed_out);
            pieces.extend(joined.pieces_around(&pieces, context / scale, usize::MAX));
        }

        let mut lines = Vec::new();
        let mut weights = Vec::new();
        let own_weight = |piece: u32| pieces[..own].get(piece as usize).map(|piece| piece.feature.weight());
        for chain in joined.chains(&pieces) {
            let (line, spans) = in_pixels(&chain, &own_weight, TOLERANCE * size.height / scale, rules);
            if let Some(line) = line.filter(|_| !spans.is_empty()) {
                weights.extend(spans.into_iter().map(|(span, weight)| WeightedSpan {
                    line: lines.len(),
                    span,
                    weight,
                }));
                lines.push(line);
            }
        }
        let unbroken = weights.chunk_by(|a, b| a.line == b.line && a.span.hi == b.span.lo);
        let parts = unbroken.map(|run| (run[0].line, run[0].span.union(run[run.len() - 1].span))).collect();
        let placement = rules.settings.placement_of(feature);
        let layout = Arc::new(Layout::of_parts(feature, placement, lines, parts, rules));
        let traits = |piece: &Piece| (piece.feature.weight(), piece.feature.lowest_zoom());
        if pieces.iter().all(|piece| traits(piece) == traits(owner)) {
            weights.clear();
        }
        let key = (feature.id().clone(), extent);
        Some(Self { key, owner: owner.clone(), pieces: pieces.into(), own, placement, layout, weights: weights.into() })
    }

    pub fn own_pieces(&self) -> &[Arc<Piece>] {
        &self.pieces[..self.own]
    }

    /// Which of its layout's repeats it has.
    pub fn repeats(&self) -> Range<u32> {
        match self.key.1 {
            Extent::Whole => 0..self.layout.repeats(),
            Extent::Head => 0..1,
            Extent::Cell(..) => 1..self.layout.repeats(),
        }
    }

    /// Tells one of those from all others of the line. The record of the repeat has it.
    pub fn stretch_id(&self, repeat: u32) -> u64 {
        self.key.1.hash().wrapping_add(repeat.into())
    }

    /// That of the heaviest piece in a repeat's stretch.
    fn weight(&self, repeat: u32) -> f64 {
        let parts = self.layout.parts(repeat);
        let is_in_stretch = |own: &&WeightedSpan| {
            repeat == 0 || parts.iter().any(|part| part.line == own.line && part.span.overlaps(own.span))
        };
        let weights = self.weights.iter().filter(is_in_stretch).map(|own| own.weight);
        weights.reduce(f64::max).unwrap_or(self.owner.feature.weight())
    }

    /// The feature for the record of one of its repeats, which clients know by `number`.
    pub fn feature(&self, repeat: u32, number: u32) -> Feature {
        let lowest_zooms = self.own_pieces().iter().map(|piece| piece.feature.lowest_zoom());
        let lowest_zoom = lowest_zooms.reduce(|a, b| a.zip(b).map(|(a, b)| a.min(b))).flatten();
        let feature = self.owner.feature.clone().with_weight(self.weight(repeat)).with_lowest_zoom(lowest_zoom);
        feature.repeated(number, Layout::share_of(repeat)).with_stretch(Some(self.stretch_id(repeat)))
    }

    /// A box around all the pixels at which a repeat's label may have its middle.
    pub fn bounds(&self, repeat: u32) -> Rect {
        self.layout.bounds(repeat).unwrap_or_default().grown(self.layout.spacing, self.layout.spacing)
    }

    /// A box around all junctions that may concern a repeat, in the coordinates of the pieces.
    pub fn ground(&self, repeat: u32, rules: &Rules) -> Rect {
        let reach = junction_reach(self.owner.feature.size().unwrap_or_default(), self.placement, rules);
        let corners = self.bounds(repeat).grown(reach, reach).corners();
        Rect::enclosing(corners.map(|corner| rules.lens.unit_of(corner).into())).unwrap_or_default()
    }

    pub fn stretch<'a>(&'a self, repeat: u32, joined: &'a JoinedFeatures, rules: &'a Rules) -> Stretch<'a> {
        let mut junctions = joined.junctions(&self.pieces, &self.ground(repeat, rules), &mut |_| true);
        junctions.iter_mut().for_each(|junction| *junction = rules.lens.pixel_of(*junction));
        let weight = self.weight(repeat);
        let ground_at = move |pixel: Point| {
            if self.weights.is_empty() {
                return Some(Ground { share: 1.0, drawn_from: 0 });
            }
            let point = rules.lens.unit_of(pixel);
            let share = nearest_piece(&self.pieces, point, joined.lens())?.share_of(weight);
            Some(Ground { share, drawn_from: self.drawn_from(point, joined, rules) })
        };
        Stretch { layout: self.layout.clone(), repeat, junctions, ground_at: Box::new(ground_at) }
    }

    /// The step from which a name at a point reaches no piece that is not drawn yet.
    fn drawn_from(&self, point: Point, joined: &JoinedFeatures, rules: &Rules) -> Step {
        let steps = rules.steps;
        let half_width = self.owner.feature.size().unwrap_or_default().width / 2.0 / scale_of(rules);
        let delay = |piece: &Arc<Piece>| {
            let drawn_from = steps.not_before(piece.feature.lowest_zoom()?).min(steps.max);
            let distance = piece.distance(point, half_width / steps.scale(steps.min), joined.lens())?;
            Some(drawn_from.min(steps.first_at((half_width / distance).min(1.0))))
        };
        self.pieces.iter().filter_map(delay).max().unwrap_or(0)
    }
}

/// A chain on a layer, true to `tolerance`. Also returns the spans of it for whose pieces `weight_of` gives a weight.
fn in_pixels(
    chain: &Chain,
    weight_of: &dyn Fn(u32) -> Option<f64>,
    tolerance: f64,
    rules: &Rules,
) -> (Option<Polyline>, Vec<(Span, f64)>) {
    let mut pixels = vec![rules.lens.pixel_of(chain.vertices[0])];
    let mut spans = Vec::new();
    let mut first = 0;
    let mut length = 0.0;
    for edges in chain.pieces.chunk_by(|&a, &b| weight_of(a) == weight_of(b)) {
        let Some(path) = Path::new(chain.vertices[first..=first + edges.len()].to_vec()) else { continue };
        first += edges.len();
        let start = length;
        for vertex in path.simplified(|chord: &Edge| chord.radius <= tolerance).into_iter().skip(1) {
            let pixel = rules.lens.pixel_of(vertex);
            length += pixels[pixels.len() - 1].distance(pixel);
            pixels.push(pixel);
        }
        if let Some(weight) = weight_of(edges[0]) {
            spans.push((Span::new(start, length), weight));
        }
    }
    (Polyline::new(pixels), spans)
}

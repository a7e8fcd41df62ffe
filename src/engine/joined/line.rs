//! The pieces that make one line.

use std::{
    ops::ControlFlow,
    sync::{Arc, OnceLock},
};

use super::piece::Piece;
use crate::geometry::{Index, Lens, Path, Rect, Update};
use crate::model::Slot;
use crate::sort;

/// A line of at most so many pieces is *short*: it is always handled as a whole. A longer one is handled where it matters.
const SHORT: usize = 16;
/// Pieces come or go one by one if the line has so many times as many. Otherwise its list is sorted again.
const MANY_TIMES: usize = 16;

/// A line with all its pieces, or an area.
#[derive(Debug, Default)]
pub(in crate::engine) struct Joined {
    /// The highest in rank first.
    pieces: Vec<Arc<Piece>>,
    /// Only a long line has it.
    index: Option<Box<Index<Slot>>>,
    /// A box around it. That of a long line may be larger than need be.
    pub bounds: Rect,
    pub length: f64,
    /// It changes with any of its pieces and their junctions. No two lines have the same.
    pub version: u64,
    /// A short line's pieces strung together, once a screen has needed them.
    pub(super) paths: OnceLock<Arc<[Path]>>,
}

impl Joined {
    /// The highest in rank first.
    pub fn pieces(&self) -> &[Arc<Piece>] {
        &self.pieces
    }

    /// The piece that ranks highest, and of those the one with the least id. The labels have its id, text and properties.
    pub fn owner(&self) -> &Arc<Piece> {
        &self.pieces[0]
    }

    pub fn is_short(&self) -> bool {
        self.pieces.len() <= SHORT
    }

    /// The binary exponent of its length.
    pub(super) fn size_class(&self) -> u64 {
        self.length.to_bits() >> 52
    }

    /// Visits the slots of a long line's pieces that may meet an area, in no order. One may come twice.
    pub(super) fn visit(
        &self,
        area: &Rect,
        lens: Lens,
        visit: &mut dyn FnMut(Slot) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let Some(index) = &self.index else { return ControlFlow::Continue(()) };
        lens.shifts().try_for_each(|shift| index.try_visit(&area.shifted(shift), &mut *visit))
    }

    pub(super) fn change(&mut self, gone: &[Arc<Piece>], new: &[Arc<Piece>]) {
        if MANY_TIMES * (gone.len() + new.len()) <= self.pieces.len() {
            let place =
                |pieces: &[Arc<Piece>], piece: &Piece| pieces.partition_point(|one| one.order() < piece.order());
            for piece in gone {
                self.pieces.remove(place(&self.pieces, piece));
            }
            for piece in new {
                self.pieces.insert(place(&self.pieces, piece), piece.clone());
            }
        } else {
            let gone: foldhash::HashSet<_> = gone.iter().map(|piece| piece.slot).collect();
            self.pieces.retain(|piece| !gone.contains(&piece.slot));
            self.pieces.reserve_exact(new.len());
            self.pieces.extend_from_slice(new);
            sort::by(&mut self.pieces, |a, b| a.order().cmp(&b.order()));
        }
        self.paths = OnceLock::new();

        let length = |pieces: &[Arc<Piece>]| pieces.iter().map(|piece| piece.length).sum::<f64>();
        let is_short = self.is_short();
        if let Some(index) = self.index.as_mut().filter(|_| !is_short) {
            let mut update = Update::default();
            gone.iter().for_each(|piece| update.remove(&piece.bounds, piece.slot));
            new.iter().for_each(|piece| update.insert(&piece.bounds, piece.slot));
            index.update(update);
            self.bounds = new.iter().fold(self.bounds, |bounds, piece| bounds.union(&piece.bounds));
            self.length += length(new) - length(gone);
            return;
        }
        let entries = self.pieces.iter().map(|piece| (piece.bounds, piece.slot));
        self.bounds = Rect::enclosing(entries.clone().map(|(bounds, _)| bounds)).unwrap_or_default();
        self.index = if is_short { None } else { Some(Box::new(entries.collect())) };
        self.length = length(&self.pieces);
    }
}

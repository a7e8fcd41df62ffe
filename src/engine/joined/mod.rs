//! Joins the pieces in which streets and rivers are mapped, in whatever order and in however many batches they arrive.
//!
//! Each `piece` is a node of the `network`, and `links` says which of their ends are joined. Pieces that are connected are
//! one `line`, which `components` keeps track of. Whoever needs the shape of a line, or of a part of it, has some of its
//! pieces strung into `chains`, and may ask for their `junctions` with other lines.

mod chains;
mod components;
mod junctions;
mod line;
mod links;
mod network;
mod piece;
#[cfg(feature = "daemon")]
mod zoom_of_fit;

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BinaryHeap},
    ops::ControlFlow,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
};

pub(in crate::engine) use chains::Chain;
use components::Components;
pub(in crate::engine) use components::LineKey;
pub(in crate::engine) use line::Joined;
use network::{Network, Node};
pub(in crate::engine) use piece::{Piece, name_of, nearest_piece};
#[cfg(feature = "daemon")]
pub(crate) use zoom_of_fit::zooms_of_fit;

use crate::geometry::{Lens, Path, Point, Rect};
use crate::model::{Feature, Slot};
use crate::sort;

/// What joining the pieces again has done. Each list is in no order, and may have an entry twice.
#[derive(Debug, Default)]
pub(in crate::engine) struct Rejoined {
    /// The pieces that have come, gone or changed, those that have a new neighbour, and those whose labels have another owner.
    pub pieces: Vec<Slot>,
    /// The pieces whose junctions have changed, each with a box around those.
    pub junctions: Vec<(Slot, Rect)>,
    /// A box around each line that may have another owner under some view, and around each change of junctions.
    pub far_effects: Vec<Rect>,
    /// The steps taken.
    pub work: u64,
}

#[derive(Debug)]
pub(in crate::engine) struct JoinedFeatures {
    network: Network,
    components: Components,
    /// What has been set since the last `rejoin`.
    pending: BTreeMap<Slot, Option<Feature>>,
    /// How many pieces must show.
    must_show: usize,
}

fn next_version() -> u64 {
    static LAST: AtomicU64 = AtomicU64::new(0);
    LAST.fetch_add(1, Ordering::Relaxed) + 1
}

impl JoinedFeatures {
    pub fn new(is_geographic: bool) -> Self {
        let network = Network::new(if is_geographic { Lens::UNIT } else { Lens::Plane });
        Self { network, components: Components::default(), pending: BTreeMap::new(), must_show: 0 }
    }

    /// From the session's coordinates to those of the pieces.
    pub fn lens(&self) -> Lens {
        self.network.lens
    }

    /// Takes note of the feature that a slot has now. `rejoin` carries that out.
    pub fn set(&mut self, slot: Slot, feature: Option<&Feature>) {
        let feature = feature.filter(|feature| feature.geometry().is_some());
        if self.piece(slot).map(|piece| &piece.feature) == feature {
            self.pending.remove(&slot);
        } else {
            self.pending.insert(slot, feature.cloned());
        }
    }

    pub fn rejoin(&mut self) -> Rejoined {
        let pending = std::mem::take(&mut self.pending);
        let mut rejoined = Rejoined { pieces: pending.keys().copied().collect(), ..Rejoined::default() };
        if pending.is_empty() {
            return rejoined;
        }
        let had_pieces = !self.is_empty();
        let new: Vec<_> =
            pending.into_iter().filter_map(|(slot, new)| Piece::new(slot, new?, self.lens())).map(Arc::new).collect();
        let gone = self.network.replace(rejoined.pieces.iter().copied(), &new);
        self.must_show -= gone.iter().filter(|node| node.piece.feature.is_must_show()).count();
        self.must_show += new.iter().filter(|piece| piece.feature.is_must_show()).count();
        for piece in &new {
            rejoined.work += self.network.link(piece.slot);
        }
        let regrouping = self.components.update(&self.network, &gone, &new);
        rejoined.work += regrouping.steps;
        let (mut changed_lines, renamed) = self.components.finish(regrouping);
        rejoined.pieces.extend(renamed);

        if had_pieces {
            let changed_chunks = self.compare(&gone, &new, &mut rejoined);
            for (slot, chunk) in self.network.update_junctions(&changed_chunks, &mut rejoined.work) {
                let bounds = self.network.nodes[&slot].chunks[chunk as usize].bounds;
                rejoined.junctions.push((slot, bounds));
                rejoined.far_effects.push(bounds);
                changed_lines.push(self.components.by_piece[&slot]);
            }
        }
        for key in changed_lines {
            self.components.lines[key as usize].version = next_version();
        }
        rejoined.work += rejoined.pieces.len() as u64;
        rejoined
    }

    /// Notes the pieces that have a new neighbour, and the lines in which more than a shape has changed. Returns the boxes
    /// of the chunks that have come or gone, each with whether it has shields.
    fn compare(&self, gone: &[Node], new: &[Arc<Piece>], rejoined: &mut Rejoined) -> Vec<(Rect, bool)> {
        let mut versions = BTreeMap::<Slot, [Option<&Node>; 2]>::new();
        for node in gone {
            versions.entry(node.piece.slot).or_default()[0] = Some(node);
        }
        for piece in new {
            versions.entry(piece.slot).or_default()[1] = self.network.nodes.get(&piece.slot);
        }
        let mut chunks = Vec::new();
        for (slot, [old, new]) in versions {
            let neighbours =
                |node: Option<&Node>| foldhash::HashSet::from_iter(node.into_iter().flat_map(Node::neighbours));
            let old_neighbours = neighbours(old);
            let new_neighbours = neighbours(new);
            rejoined.pieces.extend(new_neighbours.difference(&old_neighbours));

            let without_shape = |node: &Node| node.piece.feature.clone().with_geometry(None).at(Point::default());
            if old_neighbours != new_neighbours || old.map(without_shape) != new.map(without_shape) {
                let lines = old_neighbours.into_iter().chain([slot]).filter_map(|slot| self.of(slot));
                rejoined.far_effects.extend(lines.map(|line| line.bounds));
            }
            for (node, other) in [(old, new), (new, old)] {
                let Some(node) = node else { continue };
                let changed = node.chunks_not_in(other);
                chunks.extend(changed.map(|chunk| (chunk.bounds, node.piece.has_shields())));
            }
        }
        chunks
    }

    pub fn piece(&self, slot: Slot) -> Option<&Arc<Piece>> {
        self.network.nodes.get(&slot).map(|node| &node.piece)
    }

    /// The key of the line or the area that a piece belongs to.
    pub fn key_of(&self, piece: Slot) -> Option<LineKey> {
        self.components.by_piece.get(&piece).copied()
    }

    pub fn line(&self, key: LineKey) -> &Joined {
        &self.components.lines[key as usize]
    }

    /// The line or the area that a piece belongs to.
    pub fn of(&self, piece: Slot) -> Option<&Joined> {
        self.key_of(piece).map(|key| self.line(key))
    }

    /// All lines and areas, in no order.
    #[cfg(feature = "daemon")]
    pub fn lines(&self) -> impl Iterator<Item = &Joined> {
        self.components.lines.iter().filter(|line| !line.pieces().is_empty())
    }

    pub fn is_empty(&self) -> bool {
        self.network.nodes.is_empty()
    }

    pub fn has_must_show(&self) -> bool {
        self.must_show > 0
    }

    /// The lines that may meet an area and are at least so long, in no order.
    pub fn within(&self, area: &Rect, least_length: f64) -> Vec<LineKey> {
        let mut keys = Vec::new();
        for (_, index) in self.components.by_size.range(least_length.to_bits() >> 52..) {
            self.lens().shifts().for_each(|shift| index.visit(&area.shifted(shift), |key| keys.push(key)));
        }
        sort::ascending(&mut keys);
        keys.dedup();
        keys.retain(|&key| {
            let line = self.line(key);
            let has_piece_there = || line.visit(area, self.lens(), &mut |_| ControlFlow::Break(())).is_break();
            line.length >= least_length && (line.is_short() || has_piece_there())
        });
        keys
    }

    /// All pieces of a short line, or those of a long one that may meet an area. The highest in rank comes first.
    pub fn pieces_within(&self, line: &Joined, area: &Rect) -> Vec<Arc<Piece>> {
        if line.is_short() || area.contains(&line.bounds) {
            return line.pieces().to_vec();
        }
        let mut pieces = Vec::new();
        let _ = line.visit(area, self.lens(), &mut |slot| {
            pieces.extend(self.piece(slot).cloned());
            ControlFlow::Continue(())
        });
        sort::by(&mut pieces, |a, b| a.order().cmp(&b.order()));
        pieces.dedup_by_key(|piece| piece.slot);
        pieces
    }

    /// The pieces that are less than `distance` along the line from any of `starts`, without those. It returns at most the
    /// `most` nearest.
    pub fn pieces_around(&self, starts: &[Arc<Piece>], distance: f64, most: usize) -> Vec<Arc<Piece>> {
        let mut seen: foldhash::HashSet<_> = starts.iter().map(|piece| piece.slot).collect();
        // Each piece with the bits of its distance, and with its id, so that slots never break a tie.
        let neighbours = |piece: &Piece, away: f64| {
            let nodes = self.network.nodes[&piece.slot].neighbours().map(|slot| &self.network.nodes[&slot]);
            nodes.map(move |node| Reverse((away.to_bits(), node.piece.feature.id(), node.piece.slot)))
        };
        let mut waiting: BinaryHeap<_> = starts.iter().flat_map(|piece| neighbours(piece, 0.0)).collect();
        let mut found = Vec::new();
        while found.len() < most
            && let Some(Reverse((away, _, slot))) = waiting.pop()
        {
            if !seen.insert(slot) {
                continue;
            }
            let piece = &self.network.nodes[&slot].piece;
            let beyond = f64::from_bits(away) + piece.length / piece.paths.len() as f64;
            if beyond < distance {
                waiting.extend(neighbours(piece, beyond));
            }
            found.push(piece.clone());
        }
        found
    }

    /// The chains that some pieces of one line make. They depend on the order of the pieces, and on no other piece.
    pub fn chains(&self, pieces: &[Arc<Piece>]) -> Vec<Chain> {
        self.network.chains(pieces)
    }

    /// The same as paths. Those of a whole short line are made once, for all who ask.
    pub fn paths(&self, line: &Joined, pieces: &[Arc<Piece>]) -> Arc<[Path]> {
        let make = || match pieces {
            [piece] if !piece.is_area() && self.network.nodes[&piece.slot].links.is_empty() => piece.paths.clone(),
            _ => self.chains(pieces).into_iter().filter_map(|chain| Path::new(chain.vertices)).collect(),
        };
        if line.is_short() && pieces.len() == line.pieces().len() {
            line.paths.get_or_init(make).clone()
        } else {
            make()
        }
    }

    /// Where the pieces of other lines that are drawn meet some pieces, on a piece of ground. For pieces with shields those are lines with shields.
    pub fn junctions(
        &self,
        pieces: &[Arc<Piece>],
        ground: &Rect,
        is_drawn: &mut dyn FnMut(&Piece) -> bool,
    ) -> Vec<Point> {
        self.network.junctions(pieces, ground, is_drawn)
    }
}

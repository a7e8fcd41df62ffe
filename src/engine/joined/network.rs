//! All pieces, the links between their ends, and an index of where they run.

use std::{
    ops::ControlFlow,
    sync::{Arc, OnceLock},
};

use smallvec::SmallVec;

use super::piece::Piece;
use crate::geometry::{Index, Lens, Point, Rect, Update};
use crate::model::Slot;

/// A piece is indexed in chunks of so many edges. One box around a long road would hold half a country.
const CHUNK_EDGES: usize = 8;

/// The slot of a piece, and the number of one of its chunks.
pub(super) type ChunkKey = (Slot, u32);

/// Where a line is met by a piece of another.
#[derive(Debug)]
pub(super) struct Junction {
    pub point: Point,
    pub other: Arc<Piece>,
}

impl PartialEq for Junction {
    fn eq(&self, junction: &Self) -> bool {
        self.point == junction.point && self.other.is_drawn_like(&junction.other)
    }
}

/// A few edges of a piece, one after the other.
#[derive(Debug)]
pub(super) struct Chunk {
    pub path: u32,
    /// The number of its first vertex in that path.
    pub first: u32,
    pub bounds: Rect,
    /// Where other lines meet it. They are found when they are first needed.
    pub junctions: OnceLock<Box<[Junction]>>,
}

/// One end of a piece. The first end of path `k` has the number `2k`, and its last `2k + 1`.
pub(super) type End = (Slot, u32);

/// Says that a line may go on from one end of a piece with another end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Link {
    pub own_end: u32,
    pub other: End,
}

#[derive(Debug)]
pub(super) struct Node {
    pub piece: Arc<Piece>,
    pub chunks: Box<[Chunk]>,
    /// Each link is in the nodes of both its ends.
    pub links: SmallVec<[Link; 2]>,
}

impl Node {
    fn new(piece: Arc<Piece>) -> Self {
        let mut chunks = Vec::new();
        if !piece.is_area() || piece.has_shields() {
            for (number, path) in (0..).zip(piece.paths.iter()) {
                for first in (0..path.vertices().len() - 1).step_by(CHUNK_EDGES) {
                    let vertices = path.vertices()[first..].iter().take(CHUNK_EDGES + 1);
                    let bounds = Rect::enclosing(vertices.map(|&vertex| vertex.into())).unwrap_or_default();
                    chunks.push(Chunk { path: number, first: first as u32, bounds, junctions: OnceLock::new() });
                }
            }
        }
        Self { piece, chunks: chunks.into(), links: SmallVec::new() }
    }

    pub fn vertices(&self, chunk: &Chunk) -> &[Point] {
        let rest = &self.piece.paths[chunk.path as usize].vertices()[chunk.first as usize..];
        &rest[..rest.len().min(CHUNK_EDGES + 1)]
    }

    /// Its chunks, but for those that mean the same to other lines in another version of the piece.
    pub fn chunks_not_in<'a>(&'a self, other: Option<&'a Self>) -> impl Iterator<Item = &'a Chunk> {
        let kind = |piece: &Piece| (piece.name, piece.feature.size().is_some());
        let other =
            other.filter(|other| kind(&other.piece) == kind(&self.piece) && other.piece.is_drawn_like(&self.piece));
        let in_other = move |number: usize| other.and_then(|other| Some(other.vertices(other.chunks.get(number)?)));
        let chunks = self.chunks.iter().enumerate();
        chunks.filter(move |(number, chunk)| in_other(*number) != Some(self.vertices(chunk))).map(|(_, chunk)| chunk)
    }

    /// The pieces that it is linked to. One may come twice.
    pub fn neighbours(&self) -> impl Iterator<Item = Slot> {
        self.links.iter().map(|link| link.other.0).filter(|&slot| slot != self.piece.slot)
    }
}

#[derive(Debug)]
pub(super) struct Network {
    pub lens: Lens,
    pub nodes: foldhash::HashMap<Slot, Node>,
    /// The chunks of the pieces without shields, and of those with.
    chunks: [Index<ChunkKey>; 2],
}

impl Network {
    pub fn new(lens: Lens) -> Self {
        Self { lens, nodes: Default::default(), chunks: Default::default() }
    }

    /// Takes away the pieces in some slots with their links, and adds others without any. Returns those that it took away.
    pub fn replace(&mut self, slots: impl Iterator<Item = Slot>, new: &[Arc<Piece>]) -> Vec<Node> {
        let mut updates = [Update::default(), Update::default()];
        let gone: Vec<_> = slots.filter_map(|slot| self.nodes.remove(&slot)).collect();
        for node in &gone {
            let Piece { slot, .. } = *node.piece;
            for (number, chunk) in (0..).zip(&node.chunks) {
                updates[usize::from(node.piece.has_shields())].remove(&chunk.bounds, (slot, number));
            }
            for neighbour in node.neighbours().collect::<foldhash::HashSet<_>>() {
                if let Some(neighbour) = self.nodes.get_mut(&neighbour) {
                    neighbour.links.retain(|link| link.other.0 != slot);
                }
            }
        }
        self.nodes.reserve(new.len());
        for piece in new {
            let node = Node::new(piece.clone());
            for (number, chunk) in (0..).zip(&node.chunks) {
                updates[usize::from(piece.has_shields())].insert(&chunk.bounds, (piece.slot, number));
            }
            self.nodes.insert(piece.slot, node);
        }
        self.chunks.iter_mut().zip(updates).for_each(|(index, update)| index.update(update));
        gone
    }

    /// Visits the chunks of pieces with shields, or of those without, whose boxes meet an area. Each comes with the shift
    /// that brings it there from across the antimeridian. Their order depends on the history of the index.
    pub fn visit<'a>(
        &'a self,
        area: &Rect,
        has_shields: bool,
        visit: &mut dyn FnMut(&'a Node, u32, Point) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        self.lens.shifts().try_for_each(|shift| {
            let area = area.shifted(shift.times(-1.0));
            self.chunks[usize::from(has_shields)].try_visit(&area, |(slot, number)| {
                let node = &self.nodes[&slot];
                if node.chunks[number as usize].bounds.meets(&area) {
                    visit(node, number, shift)?;
                }
                ControlFlow::Continue(())
            })
        })
    }
}

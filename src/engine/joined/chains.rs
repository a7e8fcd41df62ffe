//! Strings pieces together into chains of vertices. Where a line forks, the straightest way goes on.

use std::sync::Arc;

use super::{
    links::FromEnd,
    network::{End, Network},
    piece::Piece,
};
use crate::geometry::{Lens, Point, Rect};
use crate::sort;

/// A line without a fork, or a ring of an area.
#[derive(Debug, Default)]
pub(in crate::engine) struct Chain {
    pub vertices: Vec<Point>,
    /// For each edge, the number of the piece that it comes from.
    pub pieces: Vec<u32>,
}

/// The number of a piece among those that are strung together, and that of one of its ends.
type ListedEnd = (u32, u32);

impl Chain {
    /// No name runs past the start of a loop. So that goes to the sharpest corner, where one is least likely to fit.
    fn start_at_sharpest_corner(&mut self) {
        let edges = self.pieces.len();
        let direction = |edge: usize| {
            let from = self.vertices[edge];
            let to = self.vertices[edge + 1];
            to.minus(from).times(1.0 / from.distance(to).max(f64::MIN_POSITIVE))
        };
        let cosine = |corner: usize| direction((corner + edges - 1) % edges).dot(direction(corner));
        let sharpest = (0..edges).min_by(|&a, &b| cosine(a).total_cmp(&cosine(b))).unwrap_or(0);
        self.vertices.pop();
        self.vertices.rotate_left(sharpest);
        self.vertices.push(self.vertices[0]);
        self.pieces.rotate_left(sharpest);
    }

    /// Adds a path from one of its ends on. `last` is the end at which the chain has left the one before.
    fn append(&mut self, last: Option<FromEnd>, next: FromEnd, piece: u32, lens: Lens) {
        let joint = last.and_then(|last| last.joint(next, lens));
        let shift = self.vertices.last().map_or(Point::default(), |&last| lens.shift_towards(next.vertex(0), last));
        if joint.is_some_and(|joint| joint.replaces_last) {
            self.vertices.pop();
        }
        let first = joint.map_or(0, |joint| joint.next_vertex);
        self.vertices.extend((first..next.len()).map(|number| next.vertex(number).plus(shift)));
        self.pieces.resize(self.vertices.len() - 1, piece);
    }

    fn move_into_world(&mut self, lens: Lens) {
        let bounds = Rect::enclosing(self.vertices.iter().map(|&vertex| vertex.into())).unwrap_or_default();
        let shift = lens.shift_into_world(bounds.centre());
        self.vertices.iter_mut().for_each(|vertex| *vertex = vertex.plus(shift));
    }
}

impl Network {
    /// The chains that some pieces of one line make. They depend on the order of the pieces, and on no other piece.
    pub fn chains(&self, pieces: &[Arc<Piece>]) -> Vec<Chain> {
        if let [area] = pieces
            && area.is_area()
        {
            return rings(area);
        }
        let from_end = |(piece, end): ListedEnd| FromEnd::new(&pieces[piece as usize], end);
        let partners = self.partners(pieces);
        let ends =
            || (0..).zip(pieces).flat_map(|(k, piece)| (0..2 * piece.paths.len() as u32).map(move |end| (k, end)));
        let mut used = foldhash::HashSet::default();
        let mut chains = Vec::new();
        // What is left after the loose ends are loops.
        for start in ends().filter(|end| !partners.contains_key(end)).chain(ends()) {
            let mut chain = Chain::default();
            let mut last = None;
            let mut next = Some(start);
            while let Some((piece, end)) = next.filter(|&(piece, end)| used.insert((piece, end / 2))) {
                chain.append(last, from_end((piece, end)), piece, self.lens);
                last = Some(from_end((piece, end ^ 1)));
                next = partners.get(&(piece, end ^ 1)).copied();
            }
            let Some(last) = last else { continue };
            if next == Some(start) {
                self.close(&mut chain, last, from_end(start));
            }
            chain.move_into_world(self.lens);
            chains.push(chain);
        }
        chains
    }

    /// Makes a loop of a chain whose last end is joined to its first, unless it goes round the world.
    fn close(&self, chain: &mut Chain, last: FromEnd, first: FromEnd) {
        let end = chain.vertices[chain.vertices.len() - 1];
        let Some(joint) = last.joint(first, self.lens) else { return };
        if self.lens.shift_towards(chain.vertices[0], end) != Point::default()
            || joint.next_vertex >= chain.pieces.len()
        {
            return;
        }
        chain.vertices.drain(..joint.next_vertex);
        chain.pieces.drain(..joint.next_vertex);
        if joint.replaces_last {
            chain.vertices.pop();
        }
        chain.vertices.push(chain.vertices[0]);
        chain.pieces.resize(chain.vertices.len() - 1, chain.pieces[0]);
        chain.start_at_sharpest_corner();
    }

    /// For each end, the one with which its chain goes on.
    fn partners(&self, pieces: &[Arc<Piece>]) -> foldhash::HashMap<ListedEnd, ListedEnd> {
        let numbers: foldhash::HashMap<_, u32> = pieces.iter().map(|piece| piece.slot).zip(0..).collect();
        let listed = |(slot, end): End| Some((*numbers.get(&slot)?, end));
        let mut pairs = Vec::new();
        for (number, piece) in (0..).zip(pieces) {
            for link in &self.nodes[&piece.slot].links {
                let own = (number, link.own_end);
                if let Some(other) = listed(link.other).filter(|&other| own < other) {
                    let cosine = FromEnd::new(piece, own.1).cosine(FromEnd::new(&pieces[other.0 as usize], other.1));
                    pairs.push((cosine, own, other));
                }
            }
        }
        sort::by(&mut pairs, |a, b| a.0.total_cmp(&b.0).then((a.1, a.2).cmp(&(b.1, b.2))));
        let mut partners = foldhash::HashMap::default();
        for (_, one, other) in pairs {
            if !partners.contains_key(&one) && !partners.contains_key(&other) {
                partners.extend([(one, other), (other, one)]);
            }
        }
        partners
    }
}

fn rings(area: &Piece) -> Vec<Chain> {
    let ring = |vertices: &[Point]| {
        let mut chain = Chain { vertices: vertices.to_vec(), pieces: vec![0; vertices.len() - 1] };
        chain.start_at_sharpest_corner();
        chain
    };
    area.paths.iter().map(|path| ring(path.vertices())).collect()
}

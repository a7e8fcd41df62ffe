//! Finds where a line is met by others: one with shields by those that have shields too, and one with names by those with
//! names. Each chunk finds its own junctions when it is first asked, from the chunks around it.

use std::{
    ops::ControlFlow,
    sync::{Arc, OnceLock},
};

use super::{
    network::{Chunk, ChunkKey, Junction, Network, Node},
    piece::Piece,
};
use crate::geometry::{Edge, Point, Rect};
use crate::solve::ordered;
use crate::sort;

/// Lines that meet at an angle with less than this sine run together, and do not cross.
const LEAST_SINE: f64 = 0.2;
/// Lines touch if they come this near, as a share of the chunk's size.
const TOUCH: f64 = 1e-4;
/// So many times that far from a junction, the other line has to be off this one.
const PROBE: f64 = 10.0;
/// A chunk among more others than this has no junctions. Routes that share their tracks lie in such bundles, and to compare
/// each with each would cost more than their names do.
const MOST_NEAR_NAMES: usize = 48;
const MOST_NEAR_SHIELDS: usize = 256;
/// The same goes for a chunk that has more junctions than this for each of those, and for the ground of one label if it has
/// more than so many. Only lines that zigzag through each other do, and no label would find room between their junctions.
const MOST_FOR_EACH_NEAR: usize = 2;
const MOST_ON_GROUND: usize = 4096;

fn edges(vertices: &[Point], shift: Point) -> impl Iterator<Item = Edge> {
    vertices.windows(2).map(move |ends| Edge { from: ends[0], to: ends[1], radius: 0.0 }.shifted(shift))
}

fn touch_distance(chunk: &Chunk) -> f64 {
    TOUCH * chunk.bounds.width().max(chunk.bounds.height())
}

/// Where two edges touch at an angle, if they do.
fn crossing(own: &Edge, other: &Edge, margin: f64) -> Option<Point> {
    let a = own.to.minus(own.from);
    let b = other.to.minus(other.from);
    let is_at_angle = (a.x * b.y - a.y * b.x).powi(2) > LEAST_SINE.powi(2) * a.dot(a) * b.dot(b);
    if is_at_angle && own.is_near(other, margin) { own.intersection(other) } else { None }
}

impl Network {
    /// The junctions of some pieces on a piece of ground, in any copy of the world, with the pieces that are drawn.
    pub fn junctions(
        &self,
        pieces: &[Arc<Piece>],
        ground: &Rect,
        is_drawn: &mut dyn FnMut(&Piece) -> bool,
    ) -> Vec<Point> {
        let mut junctions = Vec::new();
        for piece in pieces {
            for shift in self.lens.shifts().filter(|&shift| piece.bounds.shifted(shift).meets(ground)) {
                let node = &self.nodes[&piece.slot];
                for chunk in node.chunks.iter().filter(|chunk| chunk.bounds.shifted(shift).meets(ground)) {
                    let own = chunk.junctions.get_or_init(|| self.find_junctions(node, chunk));
                    let points =
                        own.iter().filter(|junction| is_drawn(&junction.other)).map(|one| one.point.plus(shift));
                    junctions.extend(points.filter(|&point| ground.meets(&point.into())));
                    if junctions.len() > MOST_ON_GROUND {
                        return Vec::new();
                    }
                }
            }
        }
        // Pieces that meet end to end give the same point.
        junctions.dedup();
        junctions
    }

    fn find_junctions(&self, node: &Node, chunk: &Chunk) -> Box<[Junction]> {
        let margin = touch_distance(chunk);
        let has_shields = node.piece.has_shields();
        let most = if has_shields { MOST_NEAR_SHIELDS } else { MOST_NEAR_NAMES };
        let mut near = Vec::new();
        let flow = self.visit(&chunk.bounds, has_shields, &mut |other, number, shift| {
            near.push((other, &other.chunks[number as usize], shift));
            if near.len() > most { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        if flow.is_break() {
            return Box::default();
        }
        let (namesakes, others): (Vec<_>, Vec<_>) =
            near.into_iter().partition(|(other, ..)| other.piece.name == node.piece.name);
        let own_edges = || namesakes.iter().flat_map(|&(other, chunk, shift)| edges(other.vertices(chunk), shift));
        // Two numbers may share a road, and then touch at each of its bends.
        let leaves = |other: &Edge, at: Point| {
            let towards = |end: Point| at.plus(end.minus(at).times((PROBE * margin / end.distance(at)).min(1.0)));
            let is_off = |point: Point| own_edges().all(|own| own.distance(point) > margin);
            [other.from, other.to].into_iter().any(|end| end.distance(at) > margin && is_off(towards(end)))
        };
        let mut junctions = Vec::new();
        let reach = chunk.bounds.grown(margin, margin);
        let named = others.into_iter().filter(|(other, ..)| other.piece.feature.size().is_some());
        for (other, others_chunk, shift) in named {
            for edge in edges(other.vertices(others_chunk), shift).filter(|edge| edge.bounds().meets(&reach)) {
                let crossings =
                    edges(node.vertices(chunk), Point::default()).filter_map(|own| crossing(&own, &edge, margin));
                let points = crossings.filter(|&point| leaves(&edge, point));
                junctions.extend(points.map(|point| Junction { point, other: other.piece.clone() }));
            }
            if junctions.len() > MOST_FOR_EACH_NEAR * most {
                return Box::default();
            }
        }
        sort::by_key(&mut junctions, |one| (ordered(one.point.x), ordered(one.point.y), one.other.slot));
        junctions.dedup();
        junctions.into()
    }

    /// Finds again the junctions that were known near the chunks which have come or gone, each given by its box and by
    /// whether it has shields. Returns the chunks whose junctions have changed.
    pub fn update_junctions(&mut self, changes: &[(Rect, bool)], steps: &mut u64) -> Vec<ChunkKey> {
        let mut known = foldhash::HashSet::default();
        for (bounds, has_shields) in changes {
            let _ = self.visit(bounds, *has_shields, &mut |node, number, _| {
                *steps += 1;
                if node.chunks[number as usize].junctions.get().is_some() {
                    known.insert((node.piece.slot, number));
                }
                ControlFlow::Continue(())
            });
        }
        let mut changed = Vec::new();
        for (slot, number) in known {
            let node = &self.nodes[&slot];
            let chunk = &node.chunks[number as usize];
            let junctions = self.find_junctions(node, chunk);
            if chunk.junctions.get() != Some(&junctions)
                && let Some(node) = self.nodes.get_mut(&slot)
            {
                node.chunks[number as usize].junctions = OnceLock::from(junctions);
                changed.push((slot, number));
            }
        }
        changed
    }
}

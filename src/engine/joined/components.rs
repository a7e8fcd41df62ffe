//! Keeps track of which pieces are connected, as links come and go. The work follows the smaller side of a cut or of a new
//! link, so a piece that keeps its neighbours costs the same on any line.

use std::{
    collections::{BTreeMap, VecDeque},
    sync::Arc,
};

use super::{
    line::Joined,
    network::{Network, Node},
    piece::Piece,
};
use crate::geometry::{Index, Rect, Update};
use crate::model::Slot;

/// Tells lines apart while they last. It depends on the order of the edits, so no label may depend on it.
pub(in crate::engine) type LineKey = u32;

#[derive(Debug, Default)]
pub(super) struct Components {
    /// One without pieces is vacant.
    pub lines: Vec<Joined>,
    vacant: Vec<LineKey>,
    pub by_piece: foldhash::HashMap<Slot, LineKey>,
    /// The lines by where they lie, apart for each size, so that a screen passes over those that are too small to name.
    pub by_size: BTreeMap<u64, Index<LineKey>>,
}

/// A line as it was before the batch in progress.
struct Before {
    owner: Arc<Piece>,
    size_class: u64,
    bounds: Rect,
}

/// What one batch has done to the lines so far.
#[derive(Default)]
pub(super) struct Regrouping {
    /// Each line that has changed. A new one has no past.
    lines: BTreeMap<LineKey, Option<Before>>,
    /// For each piece that has gone to another line, the owner that it had.
    moved: foldhash::HashMap<Slot, Option<Arc<Piece>>>,
    pub steps: u64,
}

impl Components {
    /// Takes note of the nodes that have `gone` from the network, and of the pieces that are `new` there.
    pub fn update(&mut self, network: &Network, gone: &[Node], new: &[Arc<Piece>]) -> Regrouping {
        let mut regrouping = Regrouping::default();
        let mut changes = BTreeMap::<LineKey, [Vec<Arc<Piece>>; 2]>::new();
        for node in gone {
            changes.entry(self.by_piece[&node.piece.slot]).or_default()[0].push(node.piece.clone());
        }
        // A piece that is replaced stays in its line for now.
        for piece in new {
            if let Some(&line) = self.by_piece.get(&piece.slot) {
                changes.entry(line).or_default()[1].push(piece.clone());
            }
        }
        for (line, [gone, new]) in changes {
            self.change(line, &gone, &new, &mut regrouping);
        }
        for piece in new {
            if !self.by_piece.contains_key(&piece.slot) {
                let line = self.add_line();
                self.change(line, &[], &self.unlisted_with(network, piece), &mut regrouping);
            }
        }
        for piece in new {
            for neighbour in network.nodes[&piece.slot].neighbours() {
                self.merge(self.by_piece[&piece.slot], self.by_piece[&neighbour], &mut regrouping);
            }
        }

        // If a line has fallen apart, each part has a piece that has lost a neighbour.
        let mut cuts = BTreeMap::<LineKey, Vec<Slot>>::new();
        for node in gone {
            let slot = node.piece.slot;
            let kept: foldhash::HashSet<_> = network.nodes.get(&slot).into_iter().flat_map(Node::neighbours).collect();
            for end in node.neighbours().filter(|other| !kept.contains(other)).flat_map(|other| [slot, other]) {
                if let Some(&line) = self.by_piece.get(&end) {
                    cuts.entry(line).or_default().push(end);
                }
            }
        }
        for (line, starts) in cuts {
            for part in parts_cut_off(network, &starts, &mut regrouping.steps) {
                let new_line = self.add_line();
                self.transfer(&part, line, new_line, &mut regrouping);
            }
        }
        regrouping
    }

    /// A piece that is in no line yet, and all such that it is connected to.
    fn unlisted_with(&self, network: &Network, piece: &Arc<Piece>) -> Vec<Arc<Piece>> {
        let mut pieces = vec![piece.clone()];
        let mut seen = foldhash::HashSet::from_iter([piece.slot]);
        let mut done = 0;
        while let Some(slot) = pieces.get(done).map(|piece| piece.slot) {
            let unlisted = network.nodes[&slot].neighbours().filter(|other| !self.by_piece.contains_key(other));
            pieces
                .extend(unlisted.filter(|&other| seen.insert(other)).map(|other| network.nodes[&other].piece.clone()));
            done += 1;
        }
        pieces
    }

    fn add_line(&mut self) -> LineKey {
        self.vacant.pop().unwrap_or_else(|| {
            self.lines.push(Joined::default());
            self.lines.len() as LineKey - 1
        })
    }

    fn change(&mut self, key: LineKey, gone: &[Arc<Piece>], new: &[Arc<Piece>], regrouping: &mut Regrouping) {
        let line = &mut self.lines[key as usize];
        regrouping.lines.entry(key).or_insert_with(|| {
            let owner = line.pieces().first()?.clone();
            Some(Before { owner, size_class: line.size_class(), bounds: line.bounds })
        });
        regrouping.steps += (gone.len() + new.len()) as u64;
        line.change(gone, new);
        for piece in gone {
            self.by_piece.remove(&piece.slot);
        }
        self.by_piece.extend(new.iter().map(|piece| (piece.slot, key)));
    }

    fn transfer(&mut self, pieces: &[Arc<Piece>], from: LineKey, to: LineKey, regrouping: &mut Regrouping) {
        self.change(from, pieces, &[], regrouping);
        self.change(to, &[], pieces, regrouping);
        let owner = regrouping.lines[&from].as_ref().map(|before| before.owner.clone());
        for piece in pieces {
            regrouping.moved.entry(piece.slot).or_insert_with(|| owner.clone());
        }
    }

    fn merge(&mut self, one: LineKey, other: LineKey, regrouping: &mut Regrouping) {
        if one == other {
            return;
        }
        let pieces = |line: LineKey| self.lines[line as usize].pieces();
        let smaller = if pieces(one).len() < pieces(other).len() { one } else { other };
        let larger = if smaller == one { other } else { one };
        let moving = pieces(smaller).to_vec();
        self.transfer(&moving, smaller, larger, regrouping);
    }

    /// Ends a batch. Returns the lines that have changed, and the pieces whose labels have another owner now, or one that
    /// has changed.
    pub fn finish(&mut self, regrouping: Regrouping) -> (Vec<LineKey>, Vec<Slot>) {
        let mut updates = BTreeMap::<u64, Update<LineKey>>::new();
        let mut renamed = Vec::new();
        for (&key, before) in &regrouping.lines {
            let line = &mut self.lines[key as usize];
            if let Some(before) = before {
                updates.entry(before.size_class).or_default().remove(&before.bounds, key);
            }
            if line.pieces().is_empty() {
                *line = Joined::default();
                self.vacant.push(key);
                continue;
            }
            updates.entry(line.size_class()).or_default().insert(&line.bounds, key);
            if before.as_ref().is_none_or(|before| !before.owner.gives_same_labels(line.owner())) {
                let slots = line.pieces().iter().map(|piece| piece.slot);
                renamed.extend(slots.filter(|slot| !regrouping.moved.contains_key(slot)));
            }
        }
        for (slot, old_owner) in regrouping.moved {
            let owner = self.lines[self.by_piece[&slot] as usize].owner();
            if old_owner.is_none_or(|old_owner| !old_owner.gives_same_labels(owner)) {
                renamed.push(slot);
            }
        }
        for (size_class, update) in updates {
            self.by_size.entry(size_class).or_default().update(update);
        }
        (regrouping.lines.into_keys().collect(), renamed)
    }
}

/// One of several searches that run side by side.
#[derive(Default)]
struct Search {
    /// The search that it has met and become part of, or else its own number.
    leader: usize,
    found: Vec<Slot>,
    /// How many of those have neighbours that it has yet to look at.
    open: usize,
}

/// Searches from each of `starts` at once, until only one search goes on. Returns the pieces that each of the others has
/// found, which are connected to no more.
fn parts_cut_off(network: &Network, starts: &[Slot], steps: &mut u64) -> Vec<Vec<Arc<Piece>>> {
    let mut searches = Vec::new();
    let mut finder = foldhash::HashMap::default();
    let mut queue = VecDeque::new();
    for &slot in starts {
        finder.entry(slot).or_insert_with(|| {
            queue.push_back(slot);
            searches.push(Search { leader: searches.len(), found: vec![slot], open: 1 });
            searches.len() - 1
        });
    }
    let leader = |searches: &[Search], mut number: usize| {
        while searches[number].leader != number {
            number = searches[number].leader;
        }
        number
    };
    let mut running = searches.len();
    let mut parts = Vec::new();
    while running > 1
        && let Some(slot) = queue.pop_front()
    {
        *steps += 1;
        let mut own = leader(&searches, finder[&slot]);
        for neighbour in network.nodes[&slot].neighbours() {
            let Some(other) = finder.get(&neighbour).map(|&other| leader(&searches, other)) else {
                finder.insert(neighbour, own);
                queue.push_back(neighbour);
                searches[own].found.push(neighbour);
                searches[own].open += 1;
                continue;
            };
            if other != own {
                let larger = if searches[own].found.len() >= searches[other].found.len() { own } else { other };
                let smaller = if larger == own { other } else { own };
                let met = std::mem::replace(&mut searches[smaller], Search { leader: larger, ..Search::default() });
                searches[larger].found.extend(met.found);
                searches[larger].open += met.open;
                own = larger;
                running -= 1;
            }
        }
        searches[own].open -= 1;
        if searches[own].open == 0 && running > 1 {
            running -= 1;
            parts.push(searches[own].found.iter().map(|slot| network.nodes[slot].piece.clone()).collect());
        }
    }
    parts
}

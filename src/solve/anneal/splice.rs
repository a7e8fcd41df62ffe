//! The heaviest labeling that can be made of the labels of two others.
//!
//! Conflicts run only between the two, so this is an independent set in a bipartite graph, which a
//! minimum cut gives exactly. Each old label charges its worth to the new labels that it conflicts
//! with, each of which can pay up to its own worth. Charges may be shifted to make room for more, as in
//! a maximum flow. An old label with worth left over stays, and so does every old label that it could
//! shift charges to. Everywhere else the new labels are taken.
//!
//! ```text
//! old   A 5     B 2   C 2        A charges 3 to X and has 2 left: A stays, and X goes.
//!        |        \   /          Y pays for both B and C: it replaces them.
//! new   X 3        Y 6
//! ```

/// A labeling that is being searched.
pub(super) trait Current {
    /// Where an item stands, or that it is hidden.
    type Place: Copy + PartialEq;
    const HIDDEN: Self::Place;

    fn place_of(&self, i: usize) -> Self::Place;
    fn worth_at(&self, i: usize, place: Self::Place) -> i64;
    /// Visits the other items whose present labels conflict with `i` at `place`.
    fn rivals(&mut self, i: usize, place: Self::Place, visit: impl FnMut(usize));
}

/// Takes into `best` those parts of the current labeling that are at least as good.
pub(super) fn splice<C: Current>(best: &mut [C::Place], current: &mut C) {
    let (mut old, mut new) = (Vec::with_capacity(16), Vec::with_capacity(16));
    for (i, before) in best.iter_mut().enumerate() {
        let now = current.place_of(i);
        if *before != now {
            old.extend((*before != C::HIDDEN).then_some((i, *before)));
            new.extend((now != C::HIDDEN).then_some((i, now)));
            *before = C::HIDDEN;
        }
    }
    let mut network = Network::new(old.iter().chain(&new).map(|&(i, place)| current.worth_at(i, place)), old.len());
    let mut nodes = vec![None; best.len()];
    for (node, &(j, _)) in (old.len()..).zip(&new) {
        nodes[j] = Some(node);
    }
    for (node, &(i, place)) in old.iter().enumerate() {
        let mut forbid = |j: usize| {
            if let Some(rival) = nodes[j] {
                network.forbid(node, rival);
            }
        };
        current.rivals(i, place, &mut forbid);
        forbid(i);
    }
    for ((i, place), is_taken) in old.into_iter().chain(new).zip(network.solve()) {
        if is_taken {
            best[i] = place;
        }
    }
}

/// A label of the old labeling or of the new one.
struct Node {
    /// The part of its worth that no conflict has been charged with yet.
    spare: i64,
    /// Its first link, or `END`.
    first: u32,
    /// The last search that came here, or `CUT`, and the link by which it came.
    search: u32,
    via: u32,
}

/// One direction of a conflict. The other is at the number with the last bit flipped.
struct Link {
    to: u32,
    next: u32,
    room: i64,
}

const END: u32 = u32::MAX;
/// A search from here has failed, and so will every later one.
const CUT: u32 = u32::MAX;

/// The old labels are numbered from 0, and the new ones after them.
struct Network {
    nodes: Vec<Node>,
    links: Vec<Link>,
    olds: usize,
}

impl Network {
    fn new(worths: impl Iterator<Item = i64>, olds: usize) -> Self {
        let nodes: Vec<_> = worths.map(|spare| Node { spare, first: END, search: 0, via: END }).collect();
        Self { links: Vec::with_capacity(4 * nodes.len()), nodes, olds }
    }

    fn forbid(&mut self, old: usize, new: usize) {
        for (from, to, room) in [(old, new, i64::MAX), (new, old, 0)] {
            let next = std::mem::replace(&mut self.nodes[from].first, self.links.len() as u32);
            self.links.push(Link { to: to as u32, next, room });
        }
    }

    /// Whether each label is taken. A tie goes to the new.
    fn solve(mut self) -> impl Iterator<Item = bool> {
        let (mut queue, mut search) = (Vec::new(), 0);
        for start in 0..self.olds {
            while self.nodes[start].spare > 0 && self.nodes[start].search != CUT {
                search += 1;
                match self.find(start, search, &mut queue) {
                    Some(end) => self.charge(start, end),
                    None => queue.iter().for_each(|&k| self.nodes[k].search = CUT),
                }
            }
        }
        self.nodes.into_iter().enumerate().map(move |(k, node)| (node.search == CUT) == (k < self.olds))
    }

    /// The nearest new label with worth to spare. `queue` is left with all that was reached.
    fn find(&mut self, start: usize, search: u32, queue: &mut Vec<usize>) -> Option<usize> {
        queue.clear();
        queue.push(start);
        self.nodes[start].search = search;
        let mut done = 0;
        while let Some(&from) = queue.get(done) {
            let mut via = self.nodes[from].first;
            while let Some(&Link { to, next, room }) = self.links.get(via as usize) {
                let (to, node) = (to as usize, &mut self.nodes[to as usize]);
                if room > 0 && node.search < search {
                    (node.search, node.via) = (search, via);
                    if to >= self.olds && node.spare > 0 {
                        return Some(to);
                    }
                    queue.push(to);
                }
                via = next;
            }
            done += 1;
        }
        None
    }

    /// Sends as much as fits along the path that `find` has left.
    fn charge(&mut self, start: usize, end: usize) {
        let (mut amount, mut at) = (self.nodes[start].spare.min(self.nodes[end].spare), end);
        while at != start {
            let via = self.nodes[at].via as usize;
            (amount, at) = (amount.min(self.links[via].room), self.links[via ^ 1].to as usize);
        }
        at = end;
        while at != start {
            let via = self.nodes[at].via as usize;
            self.links[via].room -= amount;
            self.links[via ^ 1].room += amount;
            at = self.links[via ^ 1].to as usize;
        }
        self.nodes[start].spare -= amount;
        self.nodes[end].spare -= amount;
    }
}

#[cfg(test)]
mod tests {
    use super::Network;

    #[test]
    fn the_cut_is_the_heaviest_set_without_conflicts() {
        for seed in 0..300 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let worths: Vec<_> = (0..10).map(|_| rng.i64(0..9)).collect();
            let conflicts: Vec<_> = (0..rng.usize(..16)).map(|_| (rng.usize(..5), rng.usize(5..10))).collect();
            let worth = |set: u32| {
                let is_free = conflicts.iter().all(|&(old, new)| set >> old & set >> new & 1 == 0);
                is_free.then(|| (0..10).filter(|k| set >> k & 1 != 0).map(|k| worths[k]).sum::<i64>())
            };
            let mut network = Network::new(worths.iter().copied(), 5);
            conflicts.iter().for_each(|&(old, new)| network.forbid(old, new));
            let taken = network.solve().zip(0..).map(|(is_taken, k)| u32::from(is_taken) << k).sum();
            assert_eq!(worth(taken), (0..1 << 10).filter_map(worth).max(), "seed {seed}");
        }
    }
}

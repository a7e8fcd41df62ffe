//! The lightest set of features that has a member of every core.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::{Budget, ROUNDING, Spent};

/// Cores that are linked by shared features, and their lightest cover if it is known.
#[derive(Default)]
struct Cluster {
    cores: Vec<Vec<usize>>,
    members: BTreeSet<usize>,
    cover: Option<Vec<usize>>,
    /// No cover is lighter than this.
    floor: f64,
}

#[derive(Default)]
pub(super) struct Cores {
    clusters: Vec<Cluster>,
    /// In how many cores each feature is.
    counts: HashMap<usize, u32>,
}

impl Cores {
    /// Returns the member that looks best to hide: the one in the most cores for its weight.
    pub fn add(&mut self, core: Vec<usize>, weights: &[f64]) -> usize {
        core.iter().for_each(|&f| *self.counts.entry(f).or_default() += 1);
        let price = |f: usize| weights[f] / f64::from(self.counts[&f]);
        let victim = core.iter().copied().min_by(|&a, &b| price(a).total_cmp(&price(b))).unwrap_or_default();
        let mut joint = Cluster { members: core.iter().copied().collect(), ..Cluster::default() };
        for mut other in self.clusters.extract_if(.., |cluster| core.iter().any(|f| cluster.members.contains(f))) {
            joint.cores.append(&mut other.cores);
            joint.members.append(&mut other.members);
            joint.floor += other.floor;
        }
        joint.cores.push(core);
        self.clusters.push(joint);
        victim
    }

    /// In ascending order.
    pub fn lightest_cover(&mut self, weights: &[f64], budget: &mut Budget) -> Result<Vec<usize>, Spent> {
        for cluster in self.clusters.iter_mut().filter(|cluster| cluster.cover.is_none()) {
            let numbers: BTreeMap<_, _> = cluster.members.iter().copied().zip(0..).collect();
            let members: Vec<_> = cluster.members.iter().copied().collect();
            let cores = cluster.cores.iter().map(|core| core.iter().map(|f| numbers[f]).collect()).collect();
            let mut branching = Branching { weights: members.iter().map(|&f| weights[f]).collect(), budget };
            let (weight, cover) = branching.cover(cores, cluster.floor, f64::INFINITY)?.unwrap_or_default();
            (cluster.floor, cluster.cover) = (weight, Some(cover.into_iter().map(|k| members[k]).collect()));
        }
        let mut all: Vec<_> =
            self.clusters.iter().flat_map(|cluster| cluster.cover.iter().flatten().copied()).collect();
        all.sort_unstable();
        Ok(all)
    }
}

struct Branching<'a, 'b> {
    weights: Vec<f64>,
    budget: &'a mut Budget<'b>,
}

impl Branching<'_, '_> {
    /// The lightest cover, if it is lighter than `ceiling`. None is lighter than `floor`.
    fn cover(
        &mut self,
        mut cores: Vec<Vec<usize>>,
        floor: f64,
        mut ceiling: f64,
    ) -> Result<Option<(f64, Vec<usize>)>, Spent> {
        let mut best = None;
        loop {
            self.budget.spend(cores.iter().map(Vec::len).sum::<usize>() + self.weights.len())?;
            cores.sort_by_key(Vec::len);
            if cores.first().is_some_and(Vec::is_empty) || self.packing(&cores).max(floor) >= ceiling * (1.0 - ROUNDING)
            {
                return Ok(best);
            }
            let Some(smallest) = cores.first() else { return Ok(Some((0.0, Vec::new()))) };
            let mut holders = vec![Vec::new(); self.weights.len()];
            cores.iter().enumerate().for_each(|(c, core)| core.iter().for_each(|&f| holders[f].push(c)));
            let price = |f: usize| self.weights[f] / holders[f].len() as f64;
            let Some(f) = smallest.iter().copied().min_by(|&a, &b| price(a).total_cmp(&price(b))) else {
                return Ok(best);
            };
            let (weight, rest) = (self.weights[f], cores.iter().filter(|core| !core.contains(&f)).cloned().collect());
            if let Some((others, mut cover)) = self.cover(rest, floor - weight, ceiling - weight)? {
                cover.push(f);
                ceiling = weight + others;
                best = Some((ceiling, cover));
            }
            // From here on `f` is not hidden, nor any feature that meets only some of its cores and is no lighter.
            let is_outdone =
                |g: usize| self.weights[g] >= weight && holders[g].iter().all(|c| holders[f].binary_search(c).is_ok());
            let outdone: Vec<_> = (0..holders.len()).map(is_outdone).collect();
            cores.iter_mut().for_each(|core| core.retain(|&g| !outdone[g]));
        }
    }

    /// A lower bound: each core in turn uses up as much of its members' weight as all of them have left.
    fn packing(&self, cores: &[Vec<usize>]) -> f64 {
        let mut left = self.weights.clone();
        let share = |core: &Vec<usize>| {
            let least = core.iter().map(|&f| left[f]).fold(f64::INFINITY, f64::min);
            core.iter().for_each(|&f| left[f] -= least);
            least
        };
        cores.iter().map(share).sum()
    }
}

//! The labeling that the search works on: each label's shape and lead, what that is worth, and how to undo it.

use wide::f32x8;

use super::{
    Appearance, Item, Problem,
    meeting::{Extents, Link, Obstacle, extents, lead_of, links, marker_extents},
};

/// A label is worth its weight times its lead less this, so that being shown at the highest zoom alone counts too.
const BASE_LEAD: f32 = 0.75;
/// Rounding may leave a label at the highest zoom with this lead.
const LEAST_LEAD: f32 = 0.99999;
/// The least weight, as a share of the heaviest.
const LEAST_WEIGHT: f64 = 1e-9;
/// What it costs to delay a label that must stay.
const FORBIDDEN: f32 = 1e25;
/// At a change penalty of 1, another shape has to add this share to a label's lead.
const CHANGE_SHARE: f64 = 0.5;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct State {
    pub choice: usize,
    pub lead: f32,
}

#[derive(Clone, Copy)]
pub(super) struct Criteria {
    /// Unset for any of the item's choices.
    pub only: Option<usize>,
    /// An item that is not to be delayed.
    pub spared: usize,
    /// How much of the others' loss counts.
    pub share_of_cost: f32,
}

#[derive(Clone, Copy)]
pub(super) struct Offer {
    pub state: State,
    pub is_gain: bool,
}

/// Eight of an item's choices.
struct Lanes {
    extents: Extents<f32x8>,
    most_lead: f32x8,
}

impl Lanes {
    fn new(choices: &[Appearance]) -> Self {
        let mut lanes = Self { extents: Default::default(), most_lead: f32x8::ZERO };
        for (lane, choice) in choices.iter().enumerate() {
            let own = extents(&choice.shape);
            for (all, extent) in lanes.extents.as_flattened_mut().iter_mut().zip(own.as_flattened()) {
                all.as_mut_array()[lane] = *extent;
            }
            lanes.most_lead.as_mut_array()[lane] = lead_of(choice.scale);
        }
        lanes
    }
}

/// What the search reads of an item all the time.
#[derive(Clone, Copy)]
struct Label {
    state: State,
    extents: Extents<f32>,
    /// The greatest extents among its choices.
    reach: Extents<f32>,
    marker: Extents<f32>,
    /// How much farther than usual it keeps from other markers.
    marker_margin: f32,
    weight: f32,
    /// What keeping the first choice adds to its worth.
    change_penalty: f32,
    most_lead: f32,
    /// Unset if it is immovable. Labels make way only for their own tier.
    tier: Option<i64>,
}

impl Label {
    #[inline]
    fn marker_for(&self, other: &Self) -> Extents<f32> {
        let ([[left, right], [down, up]], margin) = (self.marker, other.marker_margin);
        [[left + margin, right + margin], [down + margin, up + margin]]
    }

    fn worth(&self) -> f64 {
        let State { choice, lead } = self.state;
        let bonus = if choice == 0 { self.change_penalty } else { 0.0 };
        if lead < LEAST_LEAD { 0.0 } else { f64::from(self.weight * (lead - BASE_LEAD) + bonus) }
    }
}

pub(super) struct Board<'a> {
    problem: &'a Problem,
    labels: Vec<Label>,
    lanes: Vec<Vec<Lanes>>,
    links: Vec<Vec<Link>>,
    /// The change in total worth since the log was last cleared.
    pub gain: f64,
    /// Each item that changed, with its earlier state.
    pub log: Vec<(usize, State)>,
    pub steps: u64,
    /// The neighbours that some choice of an item may meet.
    rivals: Vec<(usize, Obstacle)>,
    /// For each neighbour in the way, the lead at which it meets each of eight choices, and the cost of delaying it until then.
    blockers: Vec<[f32x8; 2]>,
}

fn first_state(item: &Item) -> State {
    State { choice: 0, lead: item.shown.map_or(0.0, |shown| lead_of(shown.scale)) }
}

impl<'a> Board<'a> {
    /// Unset if the problem is too dense to be searched.
    pub fn new(problem: &'a Problem, change_penalty: f64) -> Option<Self> {
        let items = &problem.items;
        let heaviest = items.iter().map(|item| item.weight).fold(f64::MIN_POSITIVE, f64::max);
        let label = |item: &Item| {
            let (state, weight) = (first_state(item), (item.weight / heaviest).max(LEAST_WEIGHT));
            let penalty = change_penalty * CHANGE_SHARE * weight * f64::from(state.lead);
            Label {
                state,
                extents: extents(&item.shown.map_or(item.reach, |shown| shown.shape)),
                reach: extents(&item.choices.iter().fold(item.reach, |reach, choice| reach.union(&choice.shape))),
                marker: marker_extents(item),
                marker_margin: item.base.group.marker_margin as f32,
                weight: weight as f32,
                change_penalty: if item.is_familiar { penalty.min(1e9) as f32 } else { 0.0 },
                most_lead: item.choices.iter().map(|choice| lead_of(choice.scale)).fold(state.lead, f32::max),
                tier: (!item.choices.is_empty()).then_some(item.tier),
            }
        };
        let labels: Vec<_> = items.iter().map(label).collect();
        let links = links(problem, &labels.iter().map(|label| label.most_lead).collect::<Vec<_>>())?;
        let lanes = items.iter().map(|item| item.choices.chunks(8).map(Lanes::new).collect()).collect();
        Some(Self {
            problem,
            labels,
            lanes,
            links,
            gain: 0.0,
            log: Vec::new(),
            steps: 0,
            rivals: Vec::new(),
            blockers: Vec::new(),
        })
    }

    pub fn free_items(&self) -> Vec<usize> {
        (0..self.labels.len()).filter(|&i| self.labels[i].tier.is_some()).collect()
    }

    pub fn choices(&self, i: usize) -> usize {
        self.problem.items[i].choices.len()
    }

    pub fn state(&self, i: usize) -> State {
        self.labels[i].state
    }

    /// About what an item gains or loses by a move.
    pub fn stake(&self, i: usize) -> f64 {
        f64::from(self.labels[i].weight * self.labels[i].state.lead.max(1.0))
    }

    pub fn changes(&self) -> Vec<(usize, Option<Appearance>)> {
        let change = |(i, item): (usize, &Item)| {
            let State { choice, lead } = Some(self.state(i)).filter(|&state| state != first_state(item))?;
            let appearance = Appearance { shape: item.choices[choice].shape, scale: f64::from(lead).powi(-2) };
            Some((i, (lead >= LEAST_LEAD).then_some(appearance)))
        };
        self.problem.items.iter().enumerate().filter_map(change).collect()
    }

    #[inline]
    fn obstacle(&self, i: usize, link: &Link) -> Obstacle {
        let (own, other) = (&self.labels[i], &self.labels[link.to]);
        link.obstacle([&own.marker_for(other), &other.marker_for(own)], &other.extents)
    }

    /// Whether two labels that part at a scale are sure not to meet, if the later has this lead.
    #[inline]
    fn is_safe(&self, parting: f32, lead: f32) -> bool {
        parting * lead * lead < if self.problem.whole_zooms { 0.49 } else { 0.99 }
    }

    /// The leads above which eight choices meet a neighbour.
    #[inline]
    fn meetings(&self, lanes: &Lanes, obstacle: &Obstacle) -> f32x8 {
        let mut scales = obstacle.partings(&lanes.extents);
        if self.problem.whole_zooms {
            const MANTISSA: u32 = (1 << 23) - 1;
            let next_power_of_two = |scale: f32| f32::from_bits((scale.to_bits() + MANTISSA) & !MANTISSA);
            scales = scales.to_array().map(next_power_of_two).into();
        }
        f32x8::ONE / scales.sqrt()
    }

    /// The best state for an item, if it can be shown at all.
    pub fn offer(&mut self, i: usize, Criteria { only, spared, share_of_cost }: Criteria) -> Option<Offer> {
        let (own, mut blockers) = (self.labels[i], std::mem::take(&mut self.blockers));
        let (mut best, mut state, mut rivals) = (-FORBIDDEN / 1e6, None, std::mem::take(&mut self.rivals));
        rivals.clear();
        let reach = only.map_or(own.reach, |choice| extents(&self.problem.items[i].choices[choice].shape));
        for link in self.links[i].iter().filter(|link| self.labels[link.to].state.lead > link.safe_lead) {
            let obstacle = self.obstacle(i, link);
            if !self.is_safe(obstacle.parting(&reach), own.most_lead.min(self.labels[link.to].state.lead)) {
                rivals.push((link.to, obstacle));
            }
        }
        for (group, lanes) in self.lanes[i].iter().enumerate() {
            if only.is_some_and(|only| only / 8 != group) {
                continue;
            }
            self.steps += 1;
            blockers.clear();
            let mut most_lead = lanes.most_lead;
            for (j, obstacle) in &rivals {
                let (other, meetings) = (&self.labels[*j], self.meetings(lanes, obstacle));
                let is_met = meetings.simd_lt(most_lead.fast_min(f32x8::splat(other.state.lead)));
                if other.tier != own.tier || *j == spared {
                    most_lead = is_met.select(meetings, most_lead);
                } else if is_met.any() {
                    let loss = (other.state.lead - BASE_LEAD - unit_worths(meetings)) * other.weight * share_of_cost;
                    blockers.push([is_met.select(meetings, f32x8::splat(f32::MAX)), loss]);
                }
            }
            let [values, leads] = best_leads(own.weight, most_lead, &blockers);
            let (values, leads) = (values.as_array(), leads.as_array());
            for lane in 0..8 {
                let choice = group * 8 + lane;
                let value = values[lane] + if choice == 0 { own.change_penalty } else { 0.0 };
                if value > best && only.is_none_or(|only| only == choice) {
                    (best, state) = (value, Some(State { choice, lead: leads[lane] }));
                }
            }
        }
        (self.rivals, self.blockers) = (rivals, blockers);
        Some(Offer { state: state?, is_gain: f64::from(best) > own.worth() * 1.001 })
    }

    /// Gives an item a state that it was offered, and delays the labels that are then in its way.
    pub fn place(&mut self, i: usize, state: State) {
        self.change(i, state);
        for k in 0..self.links[i].len() {
            let link = &self.links[i][k];
            let (j, other) = (link.to, self.labels[link.to]);
            let both_lead = other.state.lead.min(state.lead);
            if both_lead > link.safe_lead && other.tier.is_some() {
                let obstacle = self.obstacle(i, link);
                if self.is_safe(obstacle.parting(&self.labels[i].extents), both_lead) {
                    continue;
                }
                let lead = self.meetings(&self.lanes[i][state.choice / 8], &obstacle).as_array()[state.choice % 8];
                if lead < both_lead {
                    self.change(j, State { lead: if lead < LEAST_LEAD { 0.0 } else { lead }, ..other.state });
                }
            }
        }
    }

    /// The items that may be earlier if `j` no longer has the state `before`.
    pub fn held_back_by(&self, j: usize, before: State) -> impl Iterator<Item = usize> {
        let shape = extents(&self.problem.items[j].choices[before.choice].shape);
        let is_held_back = move |link: &&Link| {
            let other = &self.labels[link.to];
            let wanted = other.state.lead.max(LEAST_LEAD) * 1.02;
            other.tier == self.labels[j].tier
                && (link.safe_lead..other.most_lead.min(before.lead)).contains(&wanted)
                && link.parting(&shape, &other.reach) * wanted * wanted > 1.0
        };
        self.links[j].iter().filter(is_held_back).map(|link| link.to)
    }

    /// Starts a new log.
    pub fn begin(&mut self) {
        self.log.clear();
        self.gain = 0.0;
    }

    /// Goes back to when the log had `length` entries.
    pub fn undo(&mut self, length: usize) {
        while self.log.len() > length
            && let Some((i, state)) = self.log.pop()
        {
            self.set(i, state);
        }
    }

    fn change(&mut self, i: usize, state: State) {
        self.log.push((i, self.state(i)));
        self.gain -= self.labels[i].worth();
        self.set(i, state);
        self.gain += self.labels[i].worth();
    }

    fn set(&mut self, i: usize, state: State) {
        self.labels[i].state = state;
        self.labels[i].extents = extents(&self.problem.items[i].choices[state.choice].shape);
    }
}

/// What labels of weight 1 are worth with these leads.
#[inline]
fn unit_worths(leads: f32x8) -> f32x8 {
    leads.simd_lt(f32x8::splat(LEAST_LEAD)).select(f32x8::ZERO, leads - BASE_LEAD)
}

/// For eight choices, the most that each can be worth less what it costs the blockers, and the lead that gives it.
/// That is the greatest lead there is, or one at which a blocker is just not met.
#[inline]
fn best_leads(weight: f32, most_lead: f32x8, blockers: &[[f32x8; 2]]) -> [f32x8; 2] {
    let (mut best, mut best_leads) = (f32x8::splat(-FORBIDDEN), f32x8::ZERO);
    for leads in blockers.iter().map(|blocker| blocker[0].fast_min(most_lead)).chain([most_lead]) {
        let mut values = (leads - BASE_LEAD) * weight;
        for [meetings, costs] in blockers {
            values -= meetings.simd_lt(leads) & *costs;
        }
        let is_better = values.simd_gt(best) & leads.simd_ge(f32x8::splat(LEAST_LEAD));
        (best, best_leads) = (is_better.select(values, best), is_better.select(leads, best_leads));
    }
    [best, best_leads]
}

//! Where one label could stand on a leader line, and whom it would evict there.

use std::ops::ControlFlow::Continue;

use fastrand::Rng;
use smallvec::SmallVec;

use crate::engine::{
    room::{Candidate, Surroundings, bars_line},
    site::{Place, Site},
};
use crate::geometry::{Edge, Point, Rect};
use crate::model::Slot;
use crate::solve::Footprint;

/// Labels stand in columns on either side of the point, at these shares of the longest line.
const COLUMNS: [f64; 6] = [0.0, 0.18, 0.36, 0.55, 0.75, 0.95];
/// The most rows above the point. Rows are half a label apart, or a little more, so that every second one is free.
const ROWS: f64 = 10.0;

/// Which places the labels of a chain may take.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::engine) enum Layout {
    /// Any. The shortest lines win, but their labels wall a pile in.
    Loose,
    /// Only the two columns at this share of the longest line. There no label of a pile bars another's line.
    Stacked(f64),
}

impl Layout {
    pub fn stacked(rng: &mut Rng) -> Self {
        Self::Stacked(COLUMNS[rng.usize(1..=2)])
    }
}

/// What one shown label puts in the way.
struct Neighbour {
    slot: Slot,
    site_cost: f64,
    bounds: Rect,
    /// Its shape, if that counts; and then its leader line.
    shape: Option<Rect>,
    line: Option<Edge>,
    /// What the label stays out of, and what the line does.
    marker: Option<Rect>,
    symbol: Option<Rect>,
}

impl Neighbour {
    #[inline]
    fn bars_line(&self, line: &Edge) -> bool {
        self.shape.iter().chain(&self.symbol).any(|area| line.enters(area))
            || self.line.is_some_and(|other| other.crosses(line))
    }

    #[inline]
    fn bars_shape(&self, shape: &Rect, slack: f64) -> bool {
        self.shape.iter().chain(&self.marker).any(|area| area.grown(slack, slack).overlaps(shape))
            || self.line.is_some_and(|line| line.enters(shape))
    }
}

/// The labels and the symbols that are always drawn, in an area. Shapes are drawn in by their slack.
fn survey<'a>(
    candidate: Candidate<'a, impl Surroundings<'a>>,
    area: &Rect,
    cost_of: impl Fn(Slot, &Site) -> f64,
) -> (Vec<Neighbour>, Vec<Rect>) {
    let (Candidate { site, anchor, .. }, rules) = (candidate, candidate.rules());
    let (mut neighbours, mut symbols) = (Vec::new(), Vec::new());
    let _ = candidate.labels_near(area, |slot, other, shift| {
        let Some(place) = other.place.filter(|place| other.bounds(place).shifted(shift).meets(area)) else {
            return Continue(());
        };
        let (base, slack) = (other.base(slot, place.anchor), other.slack(rules));
        let minds_label = site.group().minds_labels(other.group());
        let symbol = other.symbol(place.anchor).filter(|_| base.marker.is_some()).map(|symbol| symbol.shifted(shift));
        let marker = Footprint { shape: &place.shape, base: &base }.areas(site.group()).nth(minds_label.into());
        neighbours.push(Neighbour {
            slot,
            site_cost: cost_of(slot, other),
            bounds: other.bounds(&place).shifted(shift),
            shape: minds_label.then(|| place.shape.shifted(shift).grown(-slack, -slack)),
            line: other.line(&place, rules).filter(|_| minds_label).map(|line| line.shifted(shift)),
            marker: marker.map(|(_, marker)| marker.shifted(shift)),
            symbol: symbol.filter(|symbol| bars_line(symbol, other, site, anchor)),
        });
        Continue(())
    });
    let _ = candidate.surroundings.marks_near(area, site.point(anchor), |(slot, point), owner, shift| {
        let symbol = owner.symbol(point).filter(|_| slot != candidate.slot).map(|symbol| symbol.shifted(shift));
        symbols.extend(symbol.filter(|symbol| bars_line(symbol, owner, site, anchor)));
        Continue(())
    });
    (neighbours, symbols)
}

/// Whether the line to a place crosses no label, symbol or other line.
pub(in crate::engine) fn has_clear_line<'a>(candidate: Candidate<'a, impl Surroundings<'a>>, place: &Place) -> bool {
    let Some(line) = candidate.site.line(place, candidate.rules()) else { return true };
    let (neighbours, symbols) = survey(candidate, &line.bounds(), |_, _| 0.0);
    !neighbours.iter().any(|other| other.bars_line(&line)) && !symbols.iter().any(|symbol| line.enters(symbol))
}

/// The boxes that a label may take on a line, measured from its point, the nearer ones first on the whole.
fn samples(site: &Site, margin: f64, layout: Layout) -> impl Iterator<Item = Rect> {
    let (size, longest) = (site.size, site.leader());
    let step = (0.501 * (size.height + 2.0 * margin)).max(longest / ROWS);
    let rows = (longest / step) as i32 + 1;
    let at = move |x: f64, y: f64| Rect::new(x, y, x + size.width, y + size.height);
    (0..=2 * rows).flat_map(move |k| {
        let y = f64::from(if k % 2 == 1 { (k + 1) / 2 } else { -k / 2 }) * step - size.height / 2.0;
        let shares =
            COLUMNS.into_iter().filter(move |&share| [Layout::Loose, Layout::Stacked(share)].contains(&layout));
        let sides = shares.flat_map(move |share| [share * longest, -share * longest - size.width]);
        let middle = (layout == Layout::Loose).then_some(-size.width / 2.0);
        middle.into_iter().chain(sides).map(move |x| at(x, y))
    })
}

pub(super) struct Prospect {
    pub place: Place,
    pub rivals: SmallVec<[Slot; 4]>,
    /// Of the rivals, and of the distance.
    pub cost: f64,
}

/// The cheapest place on a line that costs less than `most`. `cost_of` prices the eviction of a label, in multiples of this
/// one's weight. Prices are shaken by `rng`, so that another try evicts others.
pub(super) fn prospect<'a>(
    candidate: Candidate<'a, impl Surroundings<'a>>,
    most: f64,
    layout: Layout,
    rng: &mut Rng,
    cost_of: impl Fn(Slot, &Site) -> f64,
) -> Option<Prospect> {
    let (Candidate { site, anchor, .. }, rules) = (candidate, candidate.rules());
    let (point, margin, hub, slack) = (site.point(anchor), site.margin(rules), site.hub(rules), site.slack(rules));
    let (mut neighbours, symbols) = survey(candidate, &site.reach(anchor, rules), &cost_of);
    let mut excluding = Vec::new();
    let _ = candidate.exclusions(|other| {
        excluding.push((other.slot, cost_of(other.slot, other.site)));
        Continue(())
    });
    // A label on the point is in the way of every line.
    let covers = |other: &Neighbour| other.shape.is_some_and(|shape| shape.overlaps(&point.into()));
    excluding.extend(neighbours.iter().filter(|other| covers(other)).map(|other| (other.slot, other.site_cost)));
    excluding.sort_by_key(|other| other.0);
    excluding.dedup_by_key(|other| other.0);
    let least: f64 = excluding.iter().map(|other| other.1).sum();
    if least >= most {
        return None;
    }
    neighbours.retain(|other| excluding.iter().all(|(slot, _)| *slot != other.slot));
    neighbours.sort_by(|a, b| a.bounds.distance(point).total_cmp(&b.bounds.distance(point)).then(a.slot.cmp(&b.slot)));
    neighbours.iter_mut().for_each(|other| other.site_cost *= 1.0 + 0.3 * rng.f64());

    let (mut best, mut steps) = (None::<Prospect>, 0);
    for rect in samples(site, margin, layout) {
        let end = rect.nearest(Point::default());
        let length = (end.x * end.x + end.y * end.y).sqrt();
        let (limit, mut cost) = (best.as_ref().map_or(most, |best| best.cost), least + 1.0 - site.share_at(length));
        // A line has to be long enough to be seen.
        if cost >= limit
            || length > site.leader()
            || rect.overlaps(&hub.grown(rect.height() / 3.0, rect.height() / 3.0))
        {
            continue;
        }
        let place = Place { shape: rect.grown(margin, margin).shifted(point), anchor };
        let Some(line) = site.line(&place, rules) else { continue };
        let (bounds, mut rivals) = (place.shape.union(&point.into()), SmallVec::new());
        let shape = place.shape.grown(candidate.spare() + slack, candidate.spare() + slack);
        for other in neighbours.iter().filter(|other| other.bounds.meets(&bounds.union(&shape))) {
            steps += 1;
            if other.bars_line(&line) || other.bars_shape(&shape, 2.0 * slack) {
                cost += other.site_cost;
                if cost >= limit {
                    break;
                }
                rivals.push(other.slot);
            }
        }
        if cost < limit && !symbols.iter().any(|symbol| line.enters(symbol)) && candidate.is_clear(&place.shape) {
            best = Some(Prospect { place, rivals, cost });
        }
    }
    candidate.surroundings.count_work(steps / 8);
    let mut best = best?;
    best.rivals.extend(excluding.into_iter().map(|other| other.0));
    // What the samples took for free may overlap by rounding.
    best.rivals.extend(candidate.with_spare(0.0).rivals(&best.place.shape));
    best.rivals.sort_unstable();
    best.rivals.dedup();
    Some(best)
}

//! Where one label could stand on a leader line, and whom it would evict there.

use std::ops::ControlFlow::Continue;

use fastrand::Rng;
use smallvec::SmallVec;

use crate::engine::{
    label::{Barrier, Place, Site},
    room::{Candidate, Margins},
};
use crate::geometry::{Point, Rect, Size};
use crate::model::Slot;
use crate::solve::{Choices, CollisionGroup};
use crate::sort;

/// Labels stand in columns on either side of the point, at these shares of the longest line.
const COLUMNS: [f64; 6] = [0.0, 0.18, 0.36, 0.55, 0.75, 0.95];
/// The most rows above the point. Rows are half a label apart, or a little more, so that every second one is free.
const ROWS: f64 = 10.0;

/// Which places the labels of a chain may take.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Layout {
    /// Any. The shortest lines win, but their labels wall a pile in.
    Loose,
    /// Only the two columns at this share of the longest line. There no label of a pile bars another's line.
    Stacked(f64),
}

impl Layout {
    pub fn stacked(rng: &mut Rng) -> Self {
        Self::Stacked(COLUMNS[1 + rng.below(2)])
    }
}

/// A shown label, and what it costs to evict it.
struct Rival<'a> {
    slot: Slot,
    cost: f64,
    bounds: Rect,
    barrier: Barrier<'a>,
}

/// The boxes that a label may take on a line, measured from its point, the nearer ones first on the whole.
fn samples(size: Size, longest: f64, margin: f64, layout: Layout) -> impl Iterator<Item = Rect> {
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

/// The symbols that the lines from one point have to pass by. The labels of a pile all ask for the same.
#[derive(Default)]
pub(super) struct Symbols {
    asked: Option<Question>,
    found: Vec<Rect>,
}

/// A site's point, longest line, symbol and group, and its tier if that counts.
type Question = (Point, f64, Option<Rect>, CollisionGroup, Option<i64>);

impl Symbols {
    fn around(&mut self, candidate @ &Candidate { site, variant, .. }: &Candidate) -> &[Rect] {
        let point = site.point(variant.anchor);
        // A site's own symbols are left out. That is the same for the next site only if they lie on the point.
        let is_on_point = site.anchors().len() == 1 && site.symbol(0).is_none_or(|symbol| symbol.meets(&point.into()));
        // Which callouts count depends on the tier.
        let tier = (candidate.layer.may_have_forced_callouts() && !site.must_show()).then(|| site.tier());
        let question = is_on_point.then(|| (point, site.leader(), site.symbol(0), site.group().clone(), tier));
        if question.is_none() || question != self.asked {
            (self.asked, self.found) = (question, candidate.symbols_in(&Rect::around(point, site.leader())));
        }
        &self.found
    }
}

pub(super) struct Prospect {
    pub place: Place,
    pub rivals: SmallVec<[Slot; 4]>,
    /// Of the rivals, of the distance, and of a short text.
    pub cost: f64,
}

/// The cheapest place on a line that costs less than `most`. `cost_of` prices the eviction of a label, in multiples of this
/// one's weight. Prices are shaken by `rng`, so that another try evicts others.
pub(super) fn prospect(
    candidate: &Candidate,
    most: f64,
    layout: Layout,
    (rng, symbols): (&mut Rng, &mut Symbols),
    cost_of: impl Fn(Slot, &Site) -> f64,
) -> Option<Prospect> {
    let (&Candidate { site, variant, margins, .. }, rules) = (candidate, candidate.rules());
    let (point, margin, tolerance) = (site.point(variant.anchor), site.margin(rules), candidate.tolerance());
    let mut excluding = Vec::new();
    let _ = candidate.exclusions(|other| {
        excluding.push((other.slot, cost_of(other.slot, other.site)));
        Continue(())
    });
    let (reach, mut rivals) = (site.reach_of(variant, rules), Vec::new());
    let _ = candidate.barriers(&reach, |slot, other, barrier| {
        let Barrier { shape, curve, marker, line, symbol } = barrier;
        let [curve, line] = [curve.map(|curve| curve.bounds()), line.map(|line| line.bounds())];
        let bounds = Rect::enclosing([shape, curve, marker, symbol, line].into_iter().flatten());
        // A label on the point is in the way of every line.
        if shape.is_some_and(|shape| shape.grown(-tolerance, -tolerance).overlaps(&point.into())) {
            excluding.push((slot, cost_of(slot, other)));
        }
        rivals.extend(bounds.map(|bounds| Rival { slot, cost: cost_of(slot, other), bounds, barrier }));
        Continue(())
    });
    sort::by_key(&mut excluding, |other| other.0);
    excluding.dedup_by_key(|other| other.0);
    let least: f64 = excluding.iter().map(|other| other.1).sum();
    if least >= most {
        return None;
    }
    rivals.retain(|other| excluding.iter().all(|(slot, _)| *slot != other.slot));
    sort::by(&mut rivals, |a, b| {
        a.bounds.distance(point).total_cmp(&b.bounds.distance(point)).then(a.slot.cmp(&b.slot))
    });
    rivals.iter_mut().for_each(|other| other.cost *= 1.0 + 0.3 * rng.f64());

    let (symbols, gap_box) = (symbols.around(candidate), site.gap_box(rules));
    let (mut best, mut steps) = (None::<Prospect>, 0);
    for rect in samples(site.size_of(variant), site.leader(), margin, layout) {
        let end = rect.nearest(Point::default());
        let length = (end.x * end.x + end.y * end.y).sqrt();
        let limit = best.as_ref().map_or(most, |best| best.cost);
        let mut cost = least + 1.0 - site.share_of(variant) * site.share_on_leader(length);
        // A line has to be long enough to be seen.
        let is_too_near = rect.overlaps(&gap_box.grown(rect.height() / 3.0, rect.height() / 3.0));
        if cost >= limit || length > site.leader() || is_too_near {
            continue;
        }
        let place = candidate.place(rect.grown(margin, margin).shifted(point));
        let Some(line) = site.line(&place, rules) else { continue };
        let shape = place.shape.grown(margins.hysteresis + 2.0 * tolerance, margins.hysteresis + 2.0 * tolerance);
        let (bounds, mut evicted) = (shape.union(&point.into()), SmallVec::new());
        for other in rivals.iter().filter(|other| other.bounds.meets(&bounds)) {
            steps += 1;
            if other.barrier.bars_line(&line, tolerance) || other.barrier.bars_shape(&shape) {
                cost += other.cost;
                if cost >= limit {
                    break;
                }
                evicted.push(other.slot);
            }
        }
        if cost < limit && !symbols.iter().any(|symbol| line.enters(symbol)) && candidate.is_clear(&place.shape) {
            best = Some(Prospect { place, rivals: evicted, cost });
        }
    }
    candidate.layer.count_work(steps / 8);
    let mut best = best?;
    best.rivals.extend(excluding.into_iter().map(|other| other.0));
    // What the samples took for free may overlap by rounding.
    best.rivals.extend(Candidate { margins: Margins::default(), ..*candidate }.rivals(&best.place.shape));
    sort::ascending(&mut best.rivals);
    best.rivals.dedup();
    Some(best)
}

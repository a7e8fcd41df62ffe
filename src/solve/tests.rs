//! Each solver's own result against its guarantee, and `exact` against brute force.

use fastrand::Rng;

use super::*;
use crate::geometry::{Axis, Point, Rect, Track};
use crate::model::{Model, Offset};

/// Its anchors, width, height and weight.
type Sketch = (Vec<Point>, f64, f64, f64);

fn problem_of(model: Model, features: &[Sketch]) -> Problem {
    let mut problem = Problem::default();
    for (feature, &(ref anchors, width, height, weight)) in (0..).zip(features) {
        let tracks_at = |at: Point| {
            let rect = |o: Offset| {
                Rect::new(
                    at.x - o.x * width,
                    at.y - o.y * height,
                    at.x + (1.0 - o.x) * width,
                    at.y + (1.0 - o.y) * height,
                )
            };
            let track = |s: &crate::Segment| {
                Track::between(if s.from.y == s.to.y { Axis::X } else { Axis::Y }, rect(s.to), rect(s.from))
            };
            model.segments().iter().map(track).collect::<Vec<_>>()
        };
        for &point in anchors {
            let reach = Rect::enclosing(tracks_at(point).iter().map(Track::sweep)).unwrap();
            problem.push(Item { reach, weight, is_focus: true, ..Item::default() }, &tracks_at(point));
            problem.bases.push(Base { feature: Some(feature), point, ..Base::PLAIN });
        }
    }
    problem
}

#[derive(Clone, Copy, Default)]
struct Variety {
    weights: bool,
    heights: bool,
    anchors: bool,
    /// Whole numbers, so that edges coincide.
    grid: bool,
}

fn sketches(rng: &mut Rng, count: usize, [width, height]: [f64; 2], variety: Variety) -> Vec<Sketch> {
    let sketch = |_| {
        let mut number = |most: f64| if variety.grid { (rng.f64() * most).floor() } else { rng.f64() * most };
        let anchors =
            (0..if variety.anchors { 2 } else { 1 }).map(|_| Point::new(number(width), number(height))).collect();
        (
            anchors,
            2.0 + number(3.0),
            if variety.heights { 1.0 + number(5.0) } else { 2.0 },
            if variety.weights { 1.0 + number(9.0) } else { 1.0 },
        )
    };
    (0..count).map(sketch).collect()
}

static NEVER: AtomicBool = AtomicBool::new(false);

fn task(problem: &Problem) -> Task<'_> {
    Task { problem, epsilon: 0.25, budget: 200_000_000, seed: 1, cancel: &NEVER }
}

fn checked(problem: &Problem, (labeling, outcome): Solution) -> (f64, Outcome) {
    let shown: Vec<_> = labeling.iter().enumerate().filter_map(|(i, rect)| Some((i, (*rect)?))).collect();
    for (k, (i, rect)) in shown.iter().enumerate() {
        assert!(problem.tracks_of(*i).iter().any(|track| track.holds(rect)));
        assert!(shown[..k].iter().all(|(j, there)| !problem.clash(*i, rect, *j, there)));
    }
    (problem.weight_of(&labeling), outcome)
}

/// From an empty labeling, so that the proof has to find the optimum itself.
fn optimum(problem: &Problem) -> f64 {
    let (weight, outcome) = checked(problem, exact::improve(task(problem), vec![None; problem.items.len()]));
    assert_eq!(outcome.guarantee, Guarantee::Optimal);
    weight
}

/// With whole numbers, every slider can be pushed to a whole position, so trying those is complete.
fn brute_force(problem: &Problem, shown: &mut Vec<(usize, Rect)>, next: usize, weight: f64, best: &mut f64) {
    *best = best.max(weight);
    if weight + problem.items[next..].iter().map(|item| item.weight).sum::<f64>() <= *best {
        return;
    }
    for track in problem.tracks_of(next) {
        for rect in (0..=(track.last.lo - track.first.lo) as u32)
            .map(|step| track.starting_at(track.first.lo + f64::from(step)))
        {
            if shown.iter().all(|(j, there)| !problem.clash(next, &rect, *j, there)) {
                shown.push((next, rect));
                brute_force(problem, shown, next + 1, weight + problem.items[next].weight, best);
                shown.pop();
            }
        }
    }
    brute_force(problem, shown, next + 1, weight, best);
}

#[test]
fn exact_equals_brute_force() {
    let mut crowded = 0;
    for (seed, &model) in (0..300).zip(Model::ALL.iter().cycle()) {
        let variety = Variety { weights: seed % 3 > 0, heights: seed % 7 == 0, anchors: seed % 11 == 0, grid: true };
        let features = sketches(&mut Rng::with_seed(seed), if variety.anchors { 5 } else { 7 }, [4.0, 3.0], variety);
        let (problem, mut best) = (problem_of(model, &features), 0.0);
        brute_force(&problem, &mut Vec::new(), 0, 0.0, &mut best);
        assert_eq!(optimum(&problem), best, "seed {seed}");
        crowded += usize::from(best < features.iter().map(|feature| feature.3).sum());
    }
    assert!(crowded > 150);
}

#[test]
fn exact_under_a_small_budget_gives_a_true_bound() {
    let problem = problem_of(
        Model::FourPosition,
        &sketches(&mut Rng::with_seed(1), 24, [14.0, 9.0], Variety { weights: true, ..Variety::default() }),
    );
    let (weight, outcome) = checked(&problem, exact::solve(Task { budget: 2000, ..task(&problem) }));
    assert_eq!(outcome.guarantee, Guarantee::None("the budget was spent".into()));
    assert!(weight <= optimum(&problem) + 1e-9 && optimum(&problem) <= outcome.upper_bound.unwrap() + 1e-9);
}

#[test]
fn every_solver_meets_the_guarantee_that_it_claims() {
    let solvers: [fn(Task) -> Solution; 6] =
        [leftmost::solve, stabbing::solve, shifting::solve, min_conflict::solve, first_fit::solve, force::solve];
    let mut claims = [0; 6];
    for (seed, &model) in (0..400).zip(Model::ALL.iter().cycle()) {
        let mut rng = Rng::with_seed(seed);
        let variety =
            Variety { weights: rng.bool(), heights: rng.u8(..4) == 0, anchors: rng.u8(..4) == 0, grid: rng.bool() };
        let problem = problem_of(model, &sketches(&mut rng, 10, [6.0, 7.0], variety));
        let best = optimum(&problem);
        for (k, solver) in solvers.into_iter().enumerate() {
            let (weight, outcome) = checked(&problem, solver(task(&problem)));
            let factor = match outcome.guarantee {
                Guarantee::Optimal => 1.0,
                Guarantee::Factor(factor) => factor,
                Guarantee::None(_) => 0.0,
            };
            assert!(
                factor * best - 1e-9 <= weight && weight <= best + 1e-9,
                "solver {k}, seed {seed}: {weight} of {best}, with {factor} claimed"
            );
            claims[k] += usize::from(factor > 0.0);
            if !(variety.heights || variety.anchors || variety.grid) {
                let least = [
                    if variety.weights { 0.0 } else { 1.0 / 3.0 },
                    if crate::Positions::from(model).slides() { 1.0 / 2.25 } else { 0.5 },
                    0.75,
                    0.0,
                    0.0,
                    0.0,
                ];
                assert!(factor >= least[k] - 1e-9, "solver {k}, seed {seed} claims only {factor}");
            }
        }
    }
    assert!(claims[0] > 100 && claims[1..3] == [400, 400], "{claims:?}");
}

fn plain(points: &[(f64, f64)], width: f64) -> Vec<Sketch> {
    points.iter().map(|&(x, y)| (vec![Point::new(x, y)], width, 2.0, 1.0)).collect()
}

#[test]
fn leftmost_can_be_as_bad_as_its_bounds() {
    // The leftmost label blocks the two that lie one above the other.
    let mut features = plain(&[(0.0, 0.0), (1.0, 1.0), (1.1, -1.0)], 4.0);
    let problem = problem_of(Model::OnePosition, &features);
    assert_eq!((checked(&problem, leftmost::solve(task(&problem))), optimum(&problem)), ((1.0, within(0.5)), 2.0));
    // It also had another anchor, far away.
    features[0].0.push(Point::new(100.0, 0.0));
    let problem = problem_of(Model::OnePosition, &features);
    assert_eq!(
        (checked(&problem, leftmost::solve(task(&problem))), optimum(&problem)),
        ((1.0, within(1.0 / 3.0)), 3.0)
    );
    // On a line it blocks only one.
    features.pop();
    features[1].0[0].y = 0.0;
    let problem = problem_of(Model::OnePosition, &features);
    assert_eq!((checked(&problem, leftmost::solve(task(&problem))), optimum(&problem)), ((1.0, within(0.5)), 2.0));
}

#[test]
fn the_rule_for_cliques_does_not_trade_a_heavy_label_for_a_light_one() {
    let mut features = plain(&[(0.0, 0.0), (1.0, 0.0)], 4.0);
    features[1].3 = 5.0;
    let problem = problem_of(Model::OnePosition, &features);
    assert_eq!(checked(&problem, min_conflict::solve(task(&problem))).0, 5.0);
}

#[test]
fn spreading_hides_nothing_and_parts_labels_that_touch() {
    let problem =
        problem_of(Model::FourSlider, &sketches(&mut Rng::with_seed(3), 60, [40.0, 30.0], Variety::default()));
    let touching = |labeling: &Labeling| {
        labeling.iter().flatten().flat_map(|a| labeling.iter().flatten().filter(move |b| a != *b && a.meets(b))).count()
    };
    let (before, outcome) = leftmost::solve(task(&problem));
    let mut after = before.clone();
    force::spread(task(&problem), &mut after);
    assert!(touching(&after) < touching(&before) / 2);
    assert_eq!(checked(&problem, (after, outcome)).0, problem.weight_of(&before));
}

#[test]
fn force_names_the_solvers_for_fixed_positions() {
    assert!(check_model(Solver::Force, false).unwrap_err().problem.contains("min-conflict"));
}

//! The quality and the speed of the search.

use labeld::{Edit, Effort, Engine, Feature, Fonts, Point, Settings, Solver, SolverOptions, Space};

use crate::{crowd::Crowd, process::Shell, rows, timed};

pub fn efforts() {
    let shell = Shell::new();
    for flags in ["--solver first-fit", "--effort fast", "--effort normal", "--effort thorough"] {
        let (seconds, ran) = timed(|| shell.ok(&format!("place @/data/germany.csv.gz {flags}")));
        let shown = ran
            .out
            .lines()
            .skip(1)
            .map(|line| line.split(',').collect::<Vec<_>>())
            .filter(|cells| !cells[1].is_empty());
        let weights: std::collections::HashMap<_, f64> =
            rows("germany.csv.gz").iter().map(|row| (row[0].to_owned(), row[5].parse().unwrap())).collect();
        let (labels, weight) = shown.fold((0, 0.0), |(labels, weight), cells| (labels + 1, weight + weights[cells[0]]));
        println!("{flags}: {labels} labels, weight {weight}, {seconds:.2} s");
    }
}

pub fn traces() {
    let shell = Shell::new();
    for (trace, stability) in [("germany-edits", 1), ("germany-edits", 0), ("harbor", 1)] {
        shell.ok(&format!("replay @/data/{trace}.csv.gz --stability {stability} --stats stats.json"));
        let stats: serde_json::Value = serde_json::from_str(&shell.read("stats.json")).unwrap();
        let number = |key: &str| stats[key].as_f64().unwrap();
        let (micros, p99) = (1e6 * number("edit_seconds") / number("edits"), 1e6 * number("repair_p99_seconds"));
        println!(
            "{trace}, stability {stability}: {micros:.0} µs an edit, a batch's repair p99 {p99:.0} µs, last weight {}",
            number("shown_weight")
        );
    }
}

pub fn threads() {
    let run = |threads| {
        let (mut crowd, mut engine) = (Crowd::new(100_000), Engine::new(Settings::default()).unwrap());
        engine.set_threads(std::num::NonZeroUsize::new(threads));
        let seconds = [crowd.upserts(), crowd.moves(10_000)].map(|edits| timed(|| engine.apply(edits).unwrap()).0);
        (seconds, engine.records().cloned().collect::<Vec<_>>())
    };
    let runs = [1, 2, 1, 2, 1, 2].map(run);
    assert!(runs.iter().all(|run| run.1 == runs[0].1));
    for (k, what) in ["loading 100,000 features", "moving 10,000 of them"].into_iter().enumerate() {
        let [one, two] =
            [0, 1].map(|first| runs[first..].iter().step_by(2).map(|run| run.0[k]).fold(f64::MAX, f64::min));
        println!("{what}: {one:.2} s on one thread, {two:.2} s on two, {:.2} times as fast", one / two);
    }
}

pub fn zooms() {
    let (fonts, number) = (Fonts::default(), |cell: &str| cell.parse::<f64>().unwrap());
    let city = |row: &csv::StringRecord| {
        Feature::new(&row[0], number(&row[2]), number(&row[3])).with_text(&row[1]).with_weight(number(&row[4]))
    };
    let cities: Vec<_> =
        rows("world-cities.csv.gz").iter().map(|row| fonts.measure(city(row), &Settings::default())).collect();
    let per_edit = |min, max, continuous| {
        let (mut settings, mut rng) = (Settings::default(), fastrand::Rng::with_seed(1));
        (settings.space, settings.continuous) = (Space::Zooms { min, max }, continuous);
        let mut engine = Engine::new(settings).unwrap();
        engine.apply(cities.iter().cloned().map(Edit::Upsert)).unwrap();
        let edit = |_| {
            let city = &cities[rng.usize(..cities.len())];
            engine
                .apply([Edit::Move(
                    city.id().clone(),
                    Point::new(city.point().x + 0.1 * rng.f64(), city.point().y + 0.1 * rng.f64()),
                )])
                .unwrap();
        };
        timed(|| (0..3000).for_each(edit)).0 / 3000.0 * 1e6
    };
    let (range, busiest) =
        (per_edit(2, 12, false), (2..=12).map(|zoom| per_edit(zoom, zoom, false)).fold(0.0, f64::max));
    println!(
        "an edit over zooms 2 to 12: {range:.0} µs, {:.1} times the {busiest:.0} µs of the busiest single zoom",
        range / busiest
    );
    println!("the same with continuous zoom: {:.0} µs", per_edit(2, 12, true));
}

pub fn solvers() {
    for solver in [Solver::Leftmost, Solver::Stabbing, Solver::MinConflict] {
        let seconds = |size| {
            let (mut settings, mut options) = (Settings::default(), SolverOptions::default());
            (settings.effort, options.solver, options.replace) = (Effort::Fast, solver, true);
            let mut engine = Engine::new(settings).unwrap();
            engine.apply(Crowd::new(size).upserts()).unwrap();
            timed(|| engine.optimize(options).unwrap()).0
        };
        let [small, large] = [10_000, 100_000].map(|size| (0..3).map(|_| seconds(size)).fold(f64::MAX, f64::min));
        println!("{solver}: {small:.2} s for 10,000 features, {:.1} times that for 100,000", large / small);
    }
}

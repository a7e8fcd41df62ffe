//! Two experiments from the papers. It prints their tables and draws `docs/images/{models,solvers}.svg`.

use labeld::{Edit, Engine, Feature, Guarantee, Model, Settings, Solver, SolverOptions};
use plotters::prelude::*;

use crate::rows;

type Series = (String, Vec<(f64, f64)>);

/// The labels shown, and whether that is proven to be the most.
fn shown(features: &[Feature], model: Model, solver: Solver) -> (f64, bool) {
    let (mut settings, mut options) = (Settings::default(), SolverOptions::default());
    (settings.positions, options.solver, options.replace, options.budget) =
        (model.into(), solver, true, Some(200_000_000));
    let mut engine = Engine::new(settings).unwrap();
    engine.apply(features.iter().cloned().map(Edit::Upsert)).unwrap();
    let is_proven = solver != Solver::Anneal && engine.optimize(options).unwrap().1.guarantee == Guarantee::Optimal;
    (engine.totals().shown() as f64, is_proven)
}

/// The upright axis starts at `floor`, which leaves room for the legend.
fn draw(file: &str, [across, up]: [&str; 2], floor: f64, panels: &[(String, Vec<Series>)]) {
    const COLOURS: [u32; 8] = [0x0072b2, 0x999999, 0x009e73, 0xe69f00, 0xd55e00, 0xcc79a7, 0x000000, 0x56b4e9];
    let path = format!("{}/docs/images/{file}.svg", env!("CARGO_MANIFEST_DIR"));
    let sheet = SVGBackend::new(&path, (960, 420)).into_drawing_area();
    sheet.fill(&WHITE).unwrap();
    let points = || panels.iter().flat_map(|panel| &panel.1).flat_map(|series| &series.1);
    let range =
        |values: Vec<f64>| values.iter().copied().fold(f64::MAX, f64::min)..values.iter().copied().fold(0.0, f64::max);
    for ((title, all), area) in panels.iter().zip(sheet.split_evenly((1, panels.len()))) {
        let mut chart = ChartBuilder::on(&area);
        chart.caption(title, ("sans-serif", 20)).margin(16).x_label_area_size(40).y_label_area_size(50);
        let mut chart = chart
            .build_cartesian_2d(
                range(points().map(|point| point.0).collect()),
                range(points().map(|point| point.1).chain([floor]).collect()),
            )
            .unwrap();
        let whole = |value: &f64| format!("{value:.0}");
        chart
            .configure_mesh()
            .max_light_lines(0)
            .x_desc(across)
            .y_desc(up)
            .x_label_formatter(&whole)
            .y_label_formatter(&whole)
            .label_style(("sans-serif", 15))
            .draw()
            .unwrap();
        println!("{title}");
        for ((name, line), colour) in all.iter().zip(COLOURS).filter(|(series, _)| !series.1.is_empty()) {
            let [_, red, green, blue] = colour.to_be_bytes();
            let style = RGBColor(red, green, blue).stroke_width(2);
            chart
                .draw_series(LineSeries::new(line.clone(), style).point_size(2))
                .unwrap()
                .label(name)
                .legend(move |(x, y)| PathElement::new([(x, y), (x + 18, y)], style));
            println!("  {name:14}{}", line.iter().map(|point| format!("{:7.1}", point.1)).collect::<String>());
        }
        chart
            .configure_series_labels()
            .position(SeriesLabelPosition::LowerLeft)
            .background_style(WHITE)
            .label_font(("sans-serif", 15))
            .draw()
            .unwrap();
    }
}

/// The file's sizes are those of a font of size 10.
fn models() {
    let (cities, number) = (rows("us-1000.csv"), |cell: &str| cell.parse::<f64>().unwrap());
    let at = |size: f64| -> Vec<_> {
        let city = |row: &csv::StringRecord| {
            Feature::new(&row[0], number(&row[1]), number(&row[2]))
                .with_size(number(&row[3]) * size / 10.0, number(&row[4]) * size / 10.0)
        };
        cities.iter().map(city).collect()
    };
    let series = |model: Model, solver| {
        (model.to_string(), (5..=15).map(f64::from).map(|size| (size, shown(&at(size), model, solver).0)).collect())
    };
    let models = ["4s", "1p", "2ph", "4p", "1sh", "2sh"].map(|name| name.parse().unwrap());
    let panel = |solver: Solver| (solver.to_string(), models.map(|model| series(model, solver)).into());
    draw("models", ["font size", "labels shown"], 0.0, &[Solver::Leftmost, Solver::Anneal].map(panel));
}

/// The mean of three maps for each size. The line of `exact` goes as far as it proves all three optimal.
fn solvers() {
    let map = |size: u32, seed: u64| -> Vec<_> {
        let mut rng = fastrand::Rng::with_seed(seed);
        (0..size)
            .map(|k| Feature::new(k.to_string(), rng.f64() * 792.0, rng.f64() * 612.0).with_size(30.0, 7.0))
            .collect()
    };
    let series = |model: Model, solver: Solver| {
        let point = |size: u32| {
            let share = |seed| {
                Some(shown(&map(size, seed), model, solver))
                    .filter(|&(_, is_proven)| is_proven || solver != Solver::Exact)
                    .map(|result| result.0)
            };
            Some((size.into(), (1..=3).map(share).sum::<Option<f64>>()? / 3.0 / f64::from(size) * 100.0))
        };
        let applies = solver != Solver::Force || model == Model::FourSlider;
        (
            solver.to_string(),
            [100, 250, 500, 750, 1000, 1250, 1500].into_iter().filter(|_| applies).map_while(point).collect(),
        )
    };
    let panel = |model: Model| (model.to_string(), Solver::ALL.iter().map(|&solver| series(model, solver)).collect());
    draw("solvers", ["points", "labelled, in percent"], 50.0, &[Model::FourPosition, Model::FourSlider].map(panel));
}

pub fn both() {
    models();
    solvers();
}

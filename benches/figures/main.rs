//! Measures the figures in `docs/`: `cargo bench --bench figures -- [SECTION...]`. Memory is read from Linux's `/proc`.
#![allow(clippy::unwrap_used, clippy::panic, reason = "a benchmark fails by panicking")]

mod cluster;
mod costs;
mod country;
mod crowd;
mod daemon;
mod desktop;
mod papers;
#[allow(dead_code, reason = "the tests use the rest")]
#[path = "../../tests/suite/process.rs"]
mod process;
mod screens;
mod search;
mod soak;
mod streets;
mod wire;

use std::time::Instant;

fn timed<T>(work: impl FnOnce() -> T) -> (f64, T) {
    let (began, result) = (Instant::now(), work());
    (began.elapsed().as_secs_f64(), result)
}

/// The rows of a file in `data/`.
fn rows(name: &str) -> Vec<csv::StringRecord> {
    let file = std::fs::File::open(format!("{}/data/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap();
    let text: Box<dyn std::io::Read> =
        if name.ends_with(".gz") { Box::new(flate2::read::GzDecoder::new(file)) } else { Box::new(file) };
    csv::Reader::from_reader(text).into_records().map(Result::unwrap).collect()
}

fn main() {
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let sections: [(&str, &dyn Fn()); 22] = [
        ("efforts", &search::efforts),
        ("traces", &search::traces),
        ("threads", &search::threads),
        ("zooms", &search::zooms),
        ("solvers", &search::solvers),
        ("scale", &|| runtime.block_on(daemon::scale())),
        ("latency", &|| runtime.block_on(daemon::latency())),
        ("fanout", &|| runtime.block_on(daemon::fanout())),
        ("endurance", &|| runtime.block_on(daemon::endurance())),
        ("fleet", &|| runtime.block_on(daemon::fleet())),
        ("screens", &|| runtime.block_on(screens::all())),
        ("filter", &|| runtime.block_on(screens::filter())),
        ("desktop", &|| runtime.block_on(desktop::frames())),
        ("wire", &|| runtime.block_on(wire::all())),
        ("streets", &streets::all),
        ("country", &country::all),
        ("sources", &|| runtime.block_on(daemon::sources())),
        ("memory", &|| runtime.block_on(daemon::bytes_for_each_feature())),
        ("extremes", &costs::all),
        ("papers", &papers::both),
        ("cluster", &|| runtime.block_on(cluster::compare())),
        ("soak", &|| runtime.block_on(soak::run())),
    ];
    let wanted: Vec<_> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    assert!(
        wanted.iter().all(|name| sections.iter().any(|section| section.0 == name)),
        "the sections are {:?}",
        sections.map(|section| section.0)
    );
    // One needs PostgreSQL, one rewrites pictures and one takes half an hour, so those run only by name.
    let is_usual = |name| wanted.is_empty() && !["papers", "cluster", "soak"].contains(&name);
    for (name, run) in
        sections.into_iter().filter(|&(name, _)| is_usual(name) || wanted.iter().any(|word| word == name))
    {
        println!("## {name}");
        run();
    }
}

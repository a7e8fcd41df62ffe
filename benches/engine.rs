//! The engine alone, on generated maps.
#![allow(clippy::unwrap_used, missing_docs, reason = "a benchmark fails by panicking")]

use criterion::{BatchSize, Criterion, criterion_group, criterion_main};
use labeld::{Edit, Effort, Engine, Model, Settings};

#[path = "figures/crowd.rs"]
mod crowd;

use crowd::Crowd;

fn loading(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("load 10,000");
    group.sample_size(10);
    for (model, effort) in [Model::FourPosition, Model::FourSlider]
        .into_iter()
        .flat_map(|model| [(model, Effort::Fast), (model, Effort::Normal)])
    {
        let mut settings = Settings::default();
        (settings.positions, settings.effort) = (model.into(), effort);
        let load = |edits: Vec<Edit>| Engine::new(settings.clone()).unwrap().apply(edits).unwrap();
        group.bench_function(format!("{model} {effort}"), |bencher| {
            bencher.iter_batched(|| Crowd::new(10_000).upserts(), load, BatchSize::LargeInput);
        });
    }
}

fn editing(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("among 10,000, move");
    for size in [1, 100] {
        let (mut crowd, mut engine) = (Crowd::new(10_000), Engine::new(Settings::default()).unwrap());
        engine.apply(crowd.upserts()).unwrap();
        group.bench_function(size.to_string(), |bencher| bencher.iter(|| engine.apply(crowd.moves(size)).unwrap()));
    }
}

criterion_group!(benches, loading, editing);
criterion_main!(benches);

//! The times of the inputs whose steps `tests/suite/extremes.rs` counts.

#[allow(dead_code, reason = "the tests use the rest")]
#[path = "../../tests/suite/extremes/inputs.rs"]
mod inputs;

pub fn all() {
    for case in inputs::ALL {
        let [usual, extreme] = [false, true].map(|is_extreme| {
            let (mut engine, batches) = (case.make)(is_extreme);
            let work = engine.work();
            let (seconds, ()) =
                crate::timed(|| batches.into_iter().for_each(|batch| drop(engine.apply(batch).unwrap())));
            (seconds, (engine.work() - work) as f64)
        });
        println!(
            "{}: {:.1} times the time, of {:.1} ms; {:.1} times the steps",
            case.name,
            extreme.0 / usual.0,
            usual.0 * 1e3,
            extreme.1 / usual.1
        );
    }
}

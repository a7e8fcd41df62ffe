//! Warnings of a command that runs for months: each kind is said at most once a minute, and all are counted.

use std::{
    collections::BTreeMap,
    fmt::Display,
    time::{Duration, Instant},
};

use crate::cli::report;

const PAUSE: Duration = Duration::from_secs(60);

#[derive(Default)]
pub(super) struct Warnings {
    /// By what is counted, such as "bad rows skipped".
    kinds: BTreeMap<&'static str, Count>,
}

#[derive(Default)]
struct Count {
    total: usize,
    last_said: Option<Instant>,
}

impl Warnings {
    pub fn add(&mut self, kind: &'static str, number: usize, cause: impl Display) {
        let count = self.kinds.entry(kind).or_default();
        count.total += number;
        if count.last_said.is_none_or(|said| said.elapsed() >= PAUSE) {
            count.last_said = Some(Instant::now());
            report::say(format_args!("warning: {cause} ({kind} so far: {})", count.total));
        }
    }

    /// For the summary.
    pub fn totals(&self) -> impl Iterator<Item = String> {
        self.kinds.iter().map(|(kind, count)| format!("{kind}: {}", count.total))
    }
}

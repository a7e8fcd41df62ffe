//! Progress and summaries, on standard error.

use std::{
    fmt::Display,
    io::{IsTerminal, Write},
    time::Duration,
};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::model::Totals;

/// Prints a line. What came from a file cannot steer the terminal.
pub(super) fn say(line: impl Display) {
    let line = line.to_string().replace(char::is_control, " ");
    let _ = writeln!(std::io::stderr(), "{line}");
}

/// Shows on a terminal that work goes on, and how far it is if it has a `length`. It goes when dropped.
pub(super) fn progress(what: &str, length: Option<u64>) -> ProgressBar {
    if !std::io::stderr().is_terminal() {
        return ProgressBar::hidden();
    }
    let template = if length.is_some() { "{msg} {wide_bar} {percent}% {elapsed}" } else { "{spinner} {msg} {elapsed}" };
    let style = ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_spinner());
    let bar = ProgressBar::new(length.unwrap_or(0))
        .with_style(style)
        .with_message(what.to_owned())
        .with_finish(ProgressFinish::AndClear);
    bar.enable_steady_tick(Duration::from_millis(120));
    bar
}

/// Such as "1 row" or "2 rows".
pub(super) fn count(number: usize, noun: &str) -> String {
    let ending = if number == 1 {
        ""
    } else if noun.ends_with("ch") {
        "es"
    } else {
        "s"
    };
    format!("{number} {noun}{ending}")
}

pub(super) fn weight_share(totals: Totals) -> f64 {
    match totals.weight() {
        0.0 => 100.0 * totals.shown() as f64 / totals.features().max(1) as f64,
        weight => 100.0 * totals.shown_weight() / weight,
    }
}

pub(super) fn shown(totals: Totals) -> String {
    // A long line has several names, so they may outnumber or outweigh the features.
    if totals.shown() > totals.features() || weight_share(totals) > 100.05 {
        return format!("{} labels shown for {} features", totals.shown(), totals.features());
    }
    format!("{} of {} labels shown, {:.1}% of the weight", totals.shown(), totals.features(), weight_share(totals))
}

/// The one line that long work ends with.
pub(super) fn summary(shown: &str, time: Duration, notes: &[String]) {
    let notes: String = notes.iter().map(|note| format!("; {note}")).collect();
    say(format_args!("{shown}, in {:.2} s{notes}", time.as_secs_f64()));
}

/// The note on texts whose size is an estimate, if there are any.
pub(super) fn estimated(texts: usize) -> Option<String> {
    (texts > 0).then(|| format!("{} estimated, for glyphs that no font has (see --font)", count(texts, "size")))
}

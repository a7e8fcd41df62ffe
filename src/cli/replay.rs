use std::{
    io::Write,
    path::PathBuf,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use hdrhistogram::Histogram;

use super::{
    flags::{self, Connection, Input, SettingFlags, Sink, name_of},
    load::located,
    report::{self, count},
};
use crate::client::{Answer, Client};
use crate::formats::write::Changes;
use crate::model::Totals;
use crate::server::Config;

#[derive(clap::Args)]
pub(super) struct Replay {
    /// CSV with the columns batch,op,id,x,y,width,height,weight. Without --server it goes to a daemon of its own
    trace: PathBuf,
    /// The session, which is made if need be
    #[arg(long, value_name = "NAME", default_value = "replay")]
    session: String,
    /// Batches a second [default: as fast as they are taken]
    #[arg(long, value_name = "BATCHES_PER_S", value_parser = flags::positive)]
    rate: Option<f64>,
    /// Where the changes go, as CSV [default: standard output]
    #[arg(long, short, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Where timings go, as JSON
    #[arg(long, value_name = "FILE")]
    stats: Option<PathBuf>,
    #[command(flatten)]
    connection: Connection,
    #[command(flatten)]
    settings: SettingFlags,
    #[command(flatten)]
    input: Input,
}

/// What the batches did. The first counts as loading, and only towards `load`.
struct Tally {
    load: Duration,
    later: Duration,
    edits: usize,
    changes: usize,
    repair_nanos: Histogram<u64>,
    totals: Totals,
}

impl Replay {
    pub async fn run(self) -> Result<()> {
        let began = Instant::now();
        let mut out = Sink::open(self.out.as_deref(), Some(&self.trace))?;
        let stats = self.stats.as_deref().map(|path| Sink::open(Some(path), Some(&self.trace))).transpose()?;
        let (client, _own) = self.connection.connect_or_serve(Config::default()).await?;
        let tally = self.play(&client, &mut out).await?;
        out.finish()?;
        if let Some(mut stats) = stats {
            writeln!(stats, "{:#}", tally.json())?;
            stats.finish()?;
        }
        let rate = tally.edits as f64 / tally.later.as_secs_f64().max(1e-9);
        let note = format!(
            "{} after the first batch, {rate:.0} a second, with {}",
            count(tally.edits, "edit"),
            count(tally.changes, "change")
        );
        report::summary(&report::shown(tally.totals), began.elapsed(), &[note]);
        Ok(())
    }

    async fn play(&self, client: &Client, out: &mut Sink) -> Result<Tally> {
        let session = client.session(&self.session);
        let existing = SettingFlags::existing(&session).await?;
        let (mut trace, settings) = self.input.trace(&self.trace, &self.settings, existing.as_ref())?;
        self.settings.prepare(&session, existing, &settings).await?;
        let mut edits =
            trace.batches.iter_mut().map(|batch| std::mem::take(&mut batch.edits)).collect::<Vec<_>>().into_iter();
        let ((batches, mut answers), mut changes) = (session.stream(), Changes::new(out, "batch", &settings)?);
        let progress = report::progress("replaying", Some(edits.len() as u64));
        let (load, later, totals) = Default::default();
        let mut tally = Tally { load, later, edits: 0, changes: 0, repair_nanos: Histogram::new(3)?, totals };
        let mut started = Instant::now();
        if let Some(first) = edits.next() {
            batches.send(first).await?;
        }
        let mut rest = Some((batches, edits));
        for batch in &trace.batches {
            let answer = answers.next().await.context("the daemon did not answer")?;
            let Answer { update, truncated, repair_time, .. } =
                answer.map_err(|error| located(error, &name_of(&self.trace), |edit| batch.lines.get(edit).copied()))?;
            ensure!(!truncated, "batch {} was applied, but its changes were lost with the connection", batch.name);
            let elapsed = started.elapsed();
            update.removed.iter().try_for_each(|(id, _)| changes.write(&batch.name, id, None))?;
            update
                .labels
                .iter()
                .try_for_each(|record| changes.write(&batch.name, record.feature().id(), Some(record)))?;
            if self.rate.is_some() {
                changes.flush()?;
            }
            if let Some((batches, edits)) = rest.take() {
                (tally.load, started) = (elapsed, Instant::now());
                tokio::spawn(feed(batches, edits, self.rate));
            } else {
                (tally.later, tally.edits) = (elapsed, tally.edits + batch.lines.len());
                tally.changes += update.removed.len() + update.labels.len();
                tally.repair_nanos += repair_time.as_nanos() as u64;
            }
            tally.totals = update.totals;
            progress.inc(1);
        }
        changes.flush()?;
        Ok(tally)
    }
}

async fn feed(batches: crate::client::Batches, edits: impl Iterator<Item = Vec<crate::Edit>>, rate: Option<f64>) {
    let start = tokio::time::Instant::now();
    for (number, edits) in (1..).zip(edits) {
        if let Some(rate) = rate {
            tokio::time::sleep_until(start + Duration::from_secs_f64(f64::from(number) / rate)).await;
        }
        if batches.send(edits).await.is_err() {
            return;
        }
    }
}

impl Tally {
    fn json(&self) -> serde_json::Value {
        let repair = |quantile| self.repair_nanos.value_at_quantile(quantile) as f64 / 1e9;
        serde_json::json!({
            "load_seconds": self.load.as_secs_f64(),
            "batches": self.repair_nanos.len(),
            "edits": self.edits,
            "edit_seconds": self.later.as_secs_f64(),
            "repair_p50_seconds": repair(0.5),
            "repair_p99_seconds": repair(0.99),
            "changes": self.changes,
            "shown": self.totals.shown(),
            "shown_weight": self.totals.shown_weight(),
        })
    }
}

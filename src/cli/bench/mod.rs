//! A load generator. Latency counts from when a batch was due, so a stall shows in every batch that it delays.

mod screens;

use std::{io::Write, num::NonZeroUsize, time::Duration};

use anyhow::{Context, Result};
use fastrand::Rng;
use futures_util::{StreamExt, TryStreamExt, future::try_join_all, stream};
use hdrhistogram::Histogram;
use tokio::{sync::mpsc, task::JoinSet, time::Instant};

use super::{
    flags::{self, Connection},
    report,
};
use crate::client::{Lifetime, Session};
use crate::geometry::{Point, Rect};
use crate::model::{Batch, Edit, Feature, Settings, Viewport};

/// The area for each feature. At this density about one label in five is hidden.
const AREA: f64 = 400.0;
/// The streams and watches on one connection.
const CALLS: usize = 500;

#[derive(clap::Args)]
pub(super) struct Bench {
    /// The sessions to make. They are deleted afterwards
    #[arg(long, value_name = "N", default_value = "1")]
    sessions: NonZeroUsize,
    /// The features in each
    #[arg(long, value_name = "N", default_value = "1000")]
    features: NonZeroUsize,
    /// Batches a second, over all sessions [default: as fast as they are taken]
    #[arg(long, value_name = "BATCHES_PER_S", value_parser = flags::positive)]
    rate: Option<f64>,
    /// The moves in each batch
    #[arg(long, value_name = "N", default_value = "1")]
    batch_size: NonZeroUsize,
    /// Viewport watchers, over all sessions. Each sees about a hundred features
    #[arg(long, value_name = "N", default_value_t = 0)]
    watchers: usize,
    /// Drive this many phone screens through one city of --features places, in place of moving features. A batch is a frame
    #[arg(long, value_name = "N", conflicts_with_all = ["sessions", "batch_size", "watchers", "unary"])]
    screens: Option<NonZeroUsize>,
    /// How long to send
    #[arg(long, value_name = "SECONDS", value_parser = flags::seconds, default_value = "10")]
    duration: Duration,
    /// Send by Apply, one batch at a time in each session, and not by Stream
    #[arg(long)]
    unary: bool,
    /// Make the sessions ephemeral, which leaves the store out
    #[arg(long)]
    ephemeral: bool,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    connection: Connection,
}

/// Points that each wander about a home of their own.
struct Crowd {
    homes: Vec<Point>,
    side: f64,
    rng: Rng,
}

impl Crowd {
    fn new(size: usize, seed: u64) -> Self {
        let (mut rng, side) = (Rng::with_seed(seed), (size as f64 * AREA).sqrt());
        Self { homes: (0..size).map(|_| Point::new(rng.f64() * side, rng.f64() * side)).collect(), side, rng }
    }

    fn upserts(&mut self) -> Vec<Edit> {
        let upsert = |(k, home): (usize, &Point)| {
            Feature::new(k.to_string(), home.x, home.y)
                .with_size(20.0 + 30.0 * self.rng.f64(), 10.0)
                .with_weight(self.rng.u8(1..=10).into())
        };
        self.homes.iter().enumerate().map(upsert).map(Edit::Upsert).collect()
    }

    fn moves(&mut self, count: usize) -> Vec<Edit> {
        let one = |_| {
            let k = self.rng.usize(..self.homes.len());
            Edit::Move(
                k.to_string().into(),
                Point::new(self.homes[k].x + 10.0 * self.rng.f64(), self.homes[k].y + 10.0 * self.rng.f64()),
            )
        };
        (0..count).map(one).collect()
    }

    fn viewport(&mut self) -> Viewport {
        let half = (100.0 * AREA).sqrt() / 2.0;
        let centre = Point::new(self.rng.f64() * self.side, self.rng.f64() * self.side);
        Viewport { area: Some(Rect::from(centre).grown(half, half)), ..Viewport::default() }
    }
}

/// When one session's batches are due.
#[derive(Clone, Copy)]
struct Schedule {
    next: Instant,
    interval: Option<Duration>,
    end: Instant,
}

impl Schedule {
    async fn wait(&mut self) -> Option<Instant> {
        let due = if self.interval.is_some() { self.next } else { Instant::now() };
        self.next += self.interval.unwrap_or_default();
        if due < self.end && due > Instant::now() {
            tokio::time::sleep_until(due).await;
        }
        (due < self.end).then_some(due)
    }
}

async fn drive(
    mut session: Session,
    mut next_batch: impl FnMut() -> Batch,
    mut schedule: Schedule,
    unary: bool,
) -> Result<Histogram<u64>> {
    let mut micros = Histogram::new(2)?;
    if unary {
        while let Some(due) = schedule.wait().await {
            session.apply(next_batch()).await?;
            micros += due.elapsed().as_micros() as u64;
        }
        return Ok(micros);
    }
    let ((batches, mut answers), (sent, mut dues)) = (session.stream(), mpsc::channel(512));
    let send = async move {
        while let Some(due) = schedule.wait().await {
            if sent.send(due).await.is_err() || batches.send(next_batch()).await.is_err() {
                return;
            }
        }
    };
    let receive = async move {
        while let Some(due) = dues.recv().await {
            answers.next().await.context("the stream ended")??;
            micros += due.elapsed().as_micros() as u64;
        }
        Ok(micros)
    };
    tokio::join!(send, receive).1
}

impl Bench {
    pub async fn run(self) -> Result<()> {
        let connections = (self.sessions.get() + self.watchers + self.screens.map_or(0, NonZeroUsize::get))
            .div_ceil(CALLS)
            .next_multiple_of(self.connection.server.len().max(1));
        let clients = try_join_all((0..connections).map(|k| self.connection.connect_from(k))).await?;
        let prefix = format!("bench-{:08x}", fastrand::u32(..));
        let session = |k: usize| clients[k % connections].session(&format!("{prefix}-{}", k % self.sessions));
        let measure = async || match self.screens {
            Some(screens) => self.measure_screens(&clients, &session(0), screens.get()).await,
            None => self.measure(&session).await,
        };
        let result = tokio::select! {
            result = measure() => result,
            () = super::serve::stop_signal()? => Err(anyhow::anyhow!("interrupted")),
        };
        let delete = |k| async move { _ = session(k).delete().await };
        let cleanup = stream::iter(0..self.sessions.get()).for_each_concurrent(16, delete);
        if tokio::time::timeout(Duration::from_secs(60), cleanup).await.is_err() {
            report::say(format_args!("some sessions that start with {prefix} could not be deleted"));
        }
        self.print(result?)
    }

    async fn measure(&self, session: &impl Fn(usize) -> Session) -> Result<(Histogram<u64>, Duration)> {
        let (progress, count) = (report::progress("loading", None), self.sessions.get());
        let lifetime = if self.ephemeral { Lifetime::Ephemeral(None) } else { Lifetime::Stored };
        let load = |k: usize| async move {
            let (session, mut crowd) = (session(k), Crowd::new(self.features.get(), k as u64));
            session.create(&Settings::default(), lifetime).await?;
            let (batches, mut answers) = session.stream();
            batches.send(crowd.upserts()).await?;
            answers.next().await.context("the stream ended")??;
            anyhow::Ok(crowd)
        };
        let mut crowds: Vec<_> = stream::iter(0..count).map(load).buffered(8).try_collect().await?;
        let mut watchers = JoinSet::new();
        for k in 0..self.watchers {
            let mut watch = session(k).watch(crowds[k % count].viewport());
            watch.next().await?;
            watchers.spawn(async move {
                loop {
                    if let Err(error) = watch.next().await {
                        return error;
                    }
                }
            });
        }
        progress.set_message("sending");
        let size = self.batch_size.get();
        let senders =
            crowds.into_iter().enumerate().map(|(k, mut crowd)| (session(k), move || crowd.moves(size).into()));
        let result = self.send(senders.collect(), self.unary).await?;
        match watchers.try_join_next() {
            Some(failed) => Err(failed?).context("a watcher failed"),
            None => Ok(result),
        }
    }

    /// Returns the latencies in microseconds, and the time that it took.
    async fn send(
        &self,
        senders: Vec<(Session, impl FnMut() -> Batch + Send + 'static)>,
        unary: bool,
    ) -> Result<(Histogram<u64>, Duration)> {
        let (start, step) = (Instant::now(), self.rate.map(|rate| Duration::from_secs_f64(1.0 / rate)));
        let (mut drivers, count) = (JoinSet::new(), senders.len());
        for (k, (session, next_batch)) in senders.into_iter().enumerate() {
            let schedule = Schedule {
                next: start + step.unwrap_or_default() * k as u32,
                interval: step.map(|step| step * count as u32),
                end: start + self.duration,
            };
            drivers.spawn(drive(session, next_batch, schedule, unary));
        }
        let mut micros = Histogram::new(2)?;
        while let Some(driver) = drivers.join_next().await {
            micros += driver??;
        }
        Ok((micros, start.elapsed().max(self.duration)))
    }

    fn print(&self, (micros, time): (Histogram<u64>, Duration)) -> Result<()> {
        let (batches, seconds) = (micros.len(), time.as_secs_f64());
        let rate = (batches * self.batch_size.get() as u64) as f64 / seconds;
        let [p50, p90, p99, p999, max] =
            [0.5, 0.9, 0.99, 0.999, 1.0].map(|quantile| micros.value_at_quantile(quantile) as f64 / 1e3);
        let unit = if self.screens.is_some() { "frames" } else { "edits" };
        let line = match self.json {
            true => serde_json::json!({
                "batches": batches, "seconds": seconds, "edits_per_second": rate,
                "latency_ms": { "p50": p50, "p90": p90, "p99": p99, "p99.9": p999, "max": max },
            })
            .to_string(),
            false => format!(
                "{batches} batches in {seconds:.1} s, {rate:.0} {unit} a second; latency in ms: p50 {p50:.2}, p90 {p90:.2}, p99 {p99:.2}, p99.9 {p999:.2}, max {max:.2}"
            ),
        };
        Ok(writeln!(std::io::stdout(), "{line}")?)
    }
}

//! Files, feeds and queries into sessions.

mod database;
mod feed;
mod fleet;
mod tail;
mod warnings;

use std::{
    collections::{HashMap, HashSet},
    path::PathBuf,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};

use super::{
    export::export,
    flags::{self, Connection, FontFiles, Input, Output, SettingFlags, SolverFlags, Source},
    report,
};
use crate::client::{self, Answer, Session};
use crate::formats::read::DateOrder;
use crate::model::{Edit, Feature, Id, Settings, Viewport};
use crate::text::Fonts;

#[derive(clap::Args)]
pub(super) struct Load {
    /// CSV, TSV, GeoJSON, JSON records or lines of either, gzipped or not; `-` for standard input; or a postgres:// URL
    file: PathBuf,
    /// The session's name
    #[arg(long, value_name = "NAME")]
    session: String,
    /// Also remove the features that the file lacks
    #[arg(long)]
    replace: bool,
    /// Keep reading rows or GeoJSON lines as they come. A known id moves
    #[arg(long, conflicts_with_all = ["replace", "query"])]
    follow: bool,
    /// Play a log of positions at the times in this column: seconds, or dates such as 2024-01-31T12:00:00Z
    #[arg(long, value_name = "NAME", conflicts_with_all = ["replace", "query"])]
    time_column: Option<String>,
    /// How to read a date such as 01/02/2026 in that column
    #[arg(long, value_name = "ORDER", requires = "time_column")]
    date_order: Option<DateOrder>,
    /// How many times faster than life it plays
    #[arg(long, value_name = "X", value_parser = flags::positive, default_value = "1", requires = "time_column")]
    speed: f64,
    /// The SELECT whose rows are the features, for a postgres:// URL
    #[arg(long, value_name = "SQL")]
    query: Option<String>,
    /// Run the query again this often, and keep the session equal to it
    #[arg(long, value_name = "SECONDS", value_parser = flags::seconds, requires = "query")]
    every: Option<Duration>,
    /// Cancel the query after this long [default: never the first time; then 30, or ten times what the first took]
    #[arg(long, value_name = "SECONDS", value_parser = flags::seconds, requires = "query")]
    query_timeout: Option<Duration>,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    fonts: FontFiles,
    #[command(flatten)]
    connection: Connection,
    #[command(flatten)]
    settings: SettingFlags,
    #[command(flatten)]
    solver: SolverFlags,
    #[command(flatten)]
    input: Input,
}

/// A refusal, with the file and line of the edit that it names.
pub(super) fn located(error: client::Error, file: &str, line_of: impl FnOnce(usize) -> Option<u64>) -> anyhow::Error {
    match error.edit().and_then(line_of) {
        Some(line) => anyhow::Error::new(error).context(format!("{file}: line {line}")),
        None => error.into(),
    }
}

/// Sends some edits and then the features from these lines of a file, as one batch of any size.
pub(super) async fn send(
    session: &Session,
    first: Vec<Edit>,
    features: Vec<Feature>,
    file: &str,
    lines: &[u64],
) -> Result<Answer> {
    let ((batches, mut answers), skipped) = (session.stream(), first.len());
    batches.send(first.into_iter().chain(features.into_iter().map(Edit::Upsert))).await?;
    let line_of = |edit: usize| lines.get(edit.checked_sub(skipped)?).copied();
    answers.next().await.context("the daemon did not answer")?.map_err(|error| located(error, file, line_of))
}

/// A session's features, by id.
async fn contents(session: &Session) -> Result<HashMap<Id, Feature>> {
    let all = session.query(Viewport { include_hidden: true, ..Viewport::default() }, &[]).await?;
    let features = all.labels.into_iter().map(|record| record.feature).chain(all.hidden);
    Ok(features.filter(|feature| feature.repeat().is_none()).map(|feature| (feature.id().clone(), feature)).collect())
}

/// The pieces of one street count once.
async fn named_lines_and_areas(session: &Session) -> Result<usize> {
    let labels = session.query(Viewport::default(), &[]).await?.labels;
    let names = labels.iter().map(|record| &record.feature).filter(|feature| feature.repeat().is_some());
    Ok(names.map(Feature::owner_id).collect::<HashSet<_>>().len())
}

impl Load {
    pub async fn run(self) -> Result<()> {
        ensure!(
            self.fonts.font.is_empty() && self.fonts.style_font.is_empty(),
            "a session's texts are measured by the daemon: give --font to labeld serve"
        );
        let is_url =
            self.file.to_str().is_some_and(|url| url.starts_with("postgres://") || url.starts_with("postgresql://"));
        ensure!(is_url == self.query.is_some(), "a postgres:// URL and --query go together");
        let began = Instant::now();
        let write = self.output.out.as_ref().map(|_| self.output.open(Some(&self.file))).transpose()?;
        self.solver.limit_threads()?;
        let session = self.connection.connect().await?.session(&self.session);
        let existing = SettingFlags::existing(&session).await?;
        let mut notes = if self.follow || self.time_column.is_some() {
            self.feed(&session, existing).await?
        } else {
            let progress = report::progress("reading", None);
            let source = match &self.query {
                Some(query) => {
                    self.select(query, existing.as_ref(), self.query_timeout.unwrap_or(Duration::MAX)).await?
                }
                None => self.input.map(&self.file, &self.settings, existing.as_ref(), &Fonts::default())?,
            };
            progress.set_message(format!("placing {}", report::count(source.features.len(), "label")));
            self.merge(&session, existing, source).await?
        };
        let client::SessionInfo { mut totals, settings, .. } = session.info().await?;
        notes.extend(settings.source_only.then(|| "the session is only a source, and screens label it".into()));
        if let Some(write) = write {
            let caveat;
            (totals, caveat) = export(&session, write).await?;
            notes.splice(0..0, caveat);
        }
        // The load has worked, even if a busy daemon refuses the query.
        if settings.has_placements()
            && !settings.source_only
            && let Ok(named) = named_lines_and_areas(&session).await
        {
            notes.insert(0, format!("lines and areas named: {named}, and each piece of one counts as a feature"));
        }
        notes.push(format!("see it at {}", self.connection.viewer_address(&self.session)));
        report::summary(&report::shown(totals), began.elapsed(), &notes);
        match self.query.as_ref().zip(self.every) {
            Some((query, every)) => self.keep_equal(&session, query, every, began.elapsed()).await,
            None => Ok(()),
        }
    }

    /// Returns the notes for the summary.
    async fn merge(&self, session: &Session, existing: Option<Settings>, source: Source) -> Result<Vec<String>> {
        let Source { name, settings, mut features, lines, mut notes, has_ids, .. } = source;
        let options = self.solver.options(self.solver.solver, settings.effort);
        options.iter().try_for_each(|options| {
            options.check().and(crate::solve::check_model(options.solver, settings.positions.slides()))
        })?;
        let mut first = self.input.obstacles(&settings)?;
        let replaces = existing.is_some() && (self.replace || self.every.is_some());
        let needs_contents = replaces || existing.is_some() && (!has_ids || self.input.style.is_some());
        self.settings.prepare(session, existing, &settings).await?;
        let present = if needs_contents { contents(session).await? } else { HashMap::new() };
        notes.extend(self.keep_apart(&mut features, has_ids, &present));
        if replaces {
            let removals = self.removals(&present, &features);
            notes.push(format!("{} removed", report::count(removals.len(), "feature")));
            // Clearing also takes what others have added meanwhile, and every pin that the file lacks.
            first.extend(if self.input.style.is_some() { removals } else { vec![Edit::Clear] });
        }
        let answer = send(session, first, features, &name, &lines).await?;
        notes.extend(report::estimated(answer.estimated_sizes as usize));
        if let Some(options) = options {
            notes.push(self.solver.describe(&session.optimize(options, |_| {}).await?));
        }
        Ok(notes)
    }

    /// Two files without ids would number their features alike. With `--style` the later one's ids begin with its style.
    /// Returns a note on that, or a warning about the features that are replaced by chance.
    fn keep_apart(&self, features: &mut [Feature], has_ids: bool, present: &HashMap<Id, Feature>) -> Option<String> {
        let replaced = || features.iter().filter_map(|feature| present.get(feature.id()));
        let Some(style) = &self.input.style else {
            let number = replaced().count();
            return (!has_ids && !self.replace && number > 0).then(|| {
                let number = report::count(number, "feature");
                format!("warning: the file has no ids, so its rows replaced {number} with the same numbers (--style keeps files apart)")
            });
        };
        let of_other_styles = replaced().filter(|old| old.style().is_none_or(|own| own != style)).count();
        let prefixed = |id: &Id| Id::from(format!("{style}-{id}"));
        if !has_ids && (of_other_styles > 0 || features.iter().any(|new| present.contains_key(&prefixed(new.id())))) {
            features.iter_mut().for_each(|feature| *feature = feature.clone().with_id(prefixed(feature.id())));
            return Some(format!("the file has no ids, so they are {style}-1 and so on"));
        }
        (of_other_styles > 0).then(|| {
            format!(
                "warning: {} of another style had the same ids, and were replaced",
                report::count(of_other_styles, "feature")
            )
        })
    }

    /// Deletes those of a session's features that are not among `wanted`, and have the style of `--style` if it is given.
    fn removals(&self, present: &HashMap<Id, Feature>, wanted: &[Feature]) -> Vec<Edit> {
        let wanted: HashSet<_> = wanted.iter().map(Feature::id).collect();
        let is_concerned = |feature: &Feature| {
            self.input.style.as_ref().is_none_or(|name| feature.style().is_some_and(|own| own == name))
        };
        let mut ids: Vec<_> = present
            .values()
            .filter(|feature| is_concerned(feature) && !wanted.contains(feature.id()))
            .map(Feature::id)
            .collect();
        ids.sort_unstable();
        ids.into_iter().cloned().map(Edit::Delete).collect()
    }
}

//! Positions over time: rows that are read as they come, or a log that is played at its own pace.

use std::{collections::HashMap, time::Duration};

use anyhow::{Context, Result, ensure};
use tokio::time::{Instant, sleep, sleep_until};

use super::{
    Load, contents,
    fleet::{Fleet, Row},
    send,
    tail::{self, Event},
    warnings::Warnings,
};
use crate::cli::{
    flags::{Source, bytes_of, name_of},
    report::{self, count},
    serve::stop_signal,
};
use crate::client::{self, ErrorKind, Session};
use crate::formats::read::{Fault, Options, Role};
use crate::model::{Settings, Space};
use crate::text::Fonts;

/// The rows of this much time make one batch.
const TICK: Duration = Duration::from_millis(100);
/// A followed feed waits no longer than this for the time of a row.
const LONGEST_WAIT: Duration = Duration::from_secs(60);
/// The first rows of a feed say little about where it will go, so a new session gets at least these zooms.
const ZOOMS: (u8, u8) = (9, 15);

fn is_json(line: &[u8]) -> bool {
    matches!(line.trim_ascii_start().first(), Some(b'{' | 0x1e))
}

/// Whether a line names two of the columns that a header does.
fn is_like(line: &[u8], header: &[u8]) -> bool {
    fn cells(line: &[u8]) -> impl Iterator<Item = &[u8]> {
        line.split(|byte| b",;\t|".contains(byte)).map(<[u8]>::trim_ascii).filter(|cell| !cell.is_empty())
    }
    cells(line).filter(|cell| cells(header).any(|name| name.eq_ignore_ascii_case(cell))).count() >= 2
}

/// Lines that came within one tick.
#[derive(Default)]
struct Chunk {
    /// Unset before the first line, and empty if the feed has none.
    header: Option<Vec<u8>>,
    lines: Vec<Vec<u8>>,
    /// How many lines of the file came before these.
    lines_before: u64,
}

struct Player<'a> {
    load: &'a Load,
    session: &'a Session,
    /// The file's.
    name: String,
    /// The session's, once it exists.
    settings: Option<Settings>,
    is_prepared: bool,
    fleet: Fleet,
    warnings: Warnings,
    /// The log's first time, and when that was played.
    start: Option<(f64, Instant)>,
    rows: usize,
    batches: usize,
}

impl Load {
    /// Goes on until the input ends or it is interrupted. Returns the notes for the summary.
    pub(super) async fn feed(&self, session: &Session, existing: Option<Settings>) -> Result<Vec<String>> {
        let present = if existing.is_some() { contents(session).await? } else { HashMap::new() };
        let mut player = Player {
            load: self,
            session,
            name: name_of(&self.file),
            settings: existing,
            is_prepared: false,
            fleet: Fleet::new(present),
            warnings: Warnings::default(),
            start: None,
            rows: 0,
            batches: 0,
        };
        let play = async {
            if self.follow {
                return player.follow().await;
            }
            let source = player.parse(bytes_of(&self.file)?, 0)?;
            player.play(source, 0).await
        };
        tokio::select! {
            result = play => result?,
            () = stop_signal()? => {}
        }
        ensure!(player.settings.is_some(), "{} ended before its first row with a position", player.name);
        let sent = format!("{} in {}", count(player.rows, "row"), count(player.batches, "batch"));
        Ok([sent].into_iter().chain(player.warnings.totals()).collect())
    }
}

impl Player<'_> {
    async fn follow(&mut self) -> Result<()> {
        let (mut events, mut chunk) = (tail::follow(self.load.file.clone()), Chunk::default());
        while let Some(first) = events.recv().await {
            self.take(first, &mut chunk).await?;
            // A cell in quotes may span lines, and gets one more tick for them.
            for _ in 0..2 {
                sleep(TICK).await;
                for _ in 0..events.len() {
                    let Ok(event) = events.try_recv() else { break };
                    self.take(event, &mut chunk).await?;
                }
                if chunk.lines.iter().flatten().filter(|&&byte| byte == b'"').count() % 2 == 0 {
                    break;
                }
            }
            self.flush(&mut chunk).await?;
        }
        Ok(())
    }

    async fn take(&mut self, event: Event, chunk: &mut Chunk) -> Result<()> {
        let name = self.name.clone();
        match event {
            Event::Line(line) => {
                let is_first = chunk.lines_before == 0 && chunk.lines.is_empty();
                let is_header = match &chunk.header {
                    Some(header) => line == *header || (is_first && is_like(&line, header)),
                    None if line.trim_ascii().is_empty() => false,
                    None => {
                        ensure!(!line.starts_with(&[0x1f, 0x8b]), "--follow reads plain text: unpack it with zcat");
                        chunk.header = Some(Vec::new());
                        !is_json(&line) && self.load.input.options(&self.load.settings, None).header.is_none()
                    }
                };
                if is_header {
                    self.flush(chunk).await?;
                    (chunk.header, chunk.lines_before) = (Some(line), chunk.lines_before + 1);
                } else {
                    chunk.lines.push(line);
                }
            }
            Event::Restarted { lost_partial_line } => {
                self.flush(chunk).await?;
                chunk.lines_before = 0;
                self.warnings.add(
                    "new files",
                    1,
                    format_args!("{name} was rotated or truncated, and is read from its start"),
                );
                if lost_partial_line {
                    self.warnings.add("partial rows", 1, format_args!("the old {name} ended in the middle of a row"));
                }
            }
            Event::Missing(error) => self.warnings.add("waits for the file", 1, format_args!("{name}: {error}")),
            Event::Failed(error) => return Err(error).with_context(|| format!("cannot read {name}")),
        }
        Ok(())
    }

    async fn flush(&mut self, chunk: &mut Chunk) -> Result<()> {
        let (header, lines) = (chunk.header.as_deref().unwrap_or_default(), std::mem::take(&mut chunk.lines));
        // A piece is parsed with the header for its first line, so its lines lack this much.
        let offset = chunk.lines_before.saturating_sub(u64::from(!header.is_empty()));
        chunk.lines_before += lines.len() as u64;
        // A stray quote or byte spoils a whole piece. It is halved until the line that has it stands alone.
        let mut pieces = vec![(offset, &lines[..])];
        while let Some((offset, lines)) = pieces.pop() {
            if lines.iter().all(|line| line.trim_ascii().is_empty()) {
                continue;
            }
            match self.parse([header, &lines.concat()].concat(), offset) {
                Ok(source) => self.play(source, offset).await?,
                Err(error) if !self.load.input.skip_bad_rows || self.is_at_fault(header) => return Err(error),
                Err(error) if lines.len() == 1 => self.warnings.add("bad rows skipped", 1, format_args!("{error:#}")),
                Err(_) => {
                    let (first, second) = lines.split_at(lines.len() / 2);
                    pieces.extend([(offset + first.len() as u64, second), (offset, first)]);
                }
            }
        }
        Ok(())
    }

    /// Whether no row at all could be read under this header.
    fn is_at_fault(&self, header: &[u8]) -> bool {
        !header.is_empty() && self.parse(header.into(), 0).is_err()
    }

    /// Reads a file, or a piece of one that lacks so many lines after its header.
    fn parse(&self, bytes: Vec<u8>, offset: u64) -> Result<Source> {
        let (Load { input, settings: flags, file, time_column, date_order, .. }, existing) =
            (self.load, self.settings.as_ref());
        let path = file.display().to_string();
        let mut options = Options { is_feed: true, path, date_order: *date_order, ..input.options(flags, existing) };
        options.columns.extend(time_column.clone().map(|name| (Role::Time, name)));
        let parsed = input.parse(bytes, self.name.clone(), &options, flags, existing, &Fonts::default());
        let source = parsed.map_err(|mut error| {
            if let Some(Fault { line: Some(line), .. }) = error.downcast_mut() {
                *line += offset;
            }
            error
        })?;
        ensure!(
            source.has_ids,
            "{}: a feed needs a column id to know its features again by, or --id-column",
            self.name
        );
        Ok(source)
    }

    async fn play(&mut self, mut source: Source, offset: u64) -> Result<()> {
        if let Some((number, first)) = source.skipped.take() {
            let first = Fault { line: first.line.map(|line| line + offset), ..first };
            self.warnings.add("bad rows skipped", number, format_args!("{}: {first}", self.name));
        }
        if source.without_position > 0 {
            let cause = format_args!("{}: a row has no position, and is left out", self.name);
            self.warnings.add("rows without a position", source.without_position, cause);
        }
        if !self.is_prepared && (!source.features.is_empty() || !self.load.follow) {
            self.begin(&mut source).await?;
        }
        let rows = source.features.into_iter().zip(source.reports).zip(source.lines);
        let mut rows: Vec<_> =
            rows.map(|((feature, report), line)| Row { feature, report, line: line + offset }).collect();
        let time_of = |row: &Row| row.report.time.unwrap_or(0.0);
        rows.sort_by(|a, b| time_of(a).total_cmp(&time_of(b)));
        let mut rows = rows.into_iter().peekable();
        while let Some(mut next) = rows.next() {
            let (first, began) = *self.start.get_or_insert((time_of(&next), Instant::now()));
            let speed = self.load.speed;
            let due = |row: &Row| began + Duration::from_secs_f64(((time_of(row) - first) / speed).clamp(0.0, 1e9));
            if self.load.follow && due(&next) > Instant::now() + LONGEST_WAIT {
                let cause =
                    format_args!("{}: line {}: its time lies far ahead, and is not waited for", self.name, next.line);
                self.warnings.add("leaps in time", 1, cause);
                self.start = Some((time_of(&next), Instant::now()));
                // The time may be wrong, and must not make the feature's next rows look late.
                next.report.time = None;
            } else {
                sleep_until(due(&next)).await;
            }
            let until = Instant::now() + TICK;
            let batch = std::iter::once(next).chain(std::iter::from_fn(|| rows.next_if(|row| due(row) < until)));
            let (late, batch): (Vec<_>, Vec<_>) = batch.partition(|row| self.fleet.is_late(row));
            if let Some(Row { line, feature, .. }) = late.first() {
                let cause =
                    format_args!("{}: line {line}: {:?} has had a later row, and stays", self.name, feature.id());
                self.warnings.add("late rows", late.len(), cause);
            }
            self.deliver(batch).await?;
        }
        Ok(())
    }

    /// The first rows make the session, or give it its settings.
    async fn begin(&mut self, source: &mut Source) -> Result<()> {
        if let (Space::Zooms { min, max }, None, None) =
            (&mut source.settings.space, self.load.settings.zoom, &self.settings)
        {
            (*min, *max) = (ZOOMS.0.min(*min), ZOOMS.1.max(*max));
            source.notes.retain(|note| !note.starts_with("zoom"));
            source.notes.push(format!("zoom {min}..{max}"));
        }
        self.prepare(self.settings.clone(), &source.settings).await?;
        report::say(format_args!("feeding {}; {}", self.session.name(), source.notes.join("; ")));
        (self.settings, self.is_prepared) = (Some(source.settings.clone()), true);
        Ok(())
    }

    /// Gives the session its settings and obstacles, and what this feed has sent before.
    async fn prepare(&self, existing: Option<Settings>, settings: &Settings) -> Result<()> {
        self.load.settings.prepare(self.session, existing, settings).await?;
        let (obstacles, features) = (self.load.input.obstacles(settings)?, self.fleet.live(settings.time_to_live));
        if !obstacles.is_empty() || !features.is_empty() {
            send(self.session, obstacles, features, &self.name, &[]).await?;
        }
        Ok(())
    }

    /// Sends rows as one batch, for as long as it takes the daemon to come back.
    async fn deliver(&mut self, mut rows: Vec<Row>) -> Result<()> {
        let (settings, skips) = (self.settings.clone().unwrap_or_default(), self.load.input.skip_bad_rows);
        let mut is_session_gone = false;
        while !rows.is_empty() {
            let (features, lines) = (self.fleet.complete(&rows), rows.iter().map(|row| row.line).collect::<Vec<_>>());
            let attempt = async {
                if is_session_gone {
                    self.prepare(None, &settings).await?;
                    is_session_gone = false;
                }
                send(self.session, Vec::new(), features.clone(), &self.name, &lines).await
            };
            let Err(error) = attempt.await else {
                (self.rows, self.batches) = (self.rows + rows.len(), self.batches + 1);
                self.fleet.remember(&rows, features, settings.time_to_live);
                break;
            };
            let Some(refusal) = error.downcast_ref::<client::Error>() else { return Err(error) };
            match (refusal.kind(), refusal.edit().filter(|&edit| edit < rows.len() && !is_session_gone)) {
                (ErrorKind::Unavailable, _) if self.load.follow => {
                    self.warnings.add("waits for the daemon", 1, format_args!("{error:#}"));
                    sleep(Duration::from_secs(1)).await;
                }
                (ErrorKind::NotFound, None) if self.load.follow => {
                    self.warnings.add("sessions made again", 1, format_args!("{error:#}, so it is made again"));
                    is_session_gone = true;
                    sleep(TICK).await;
                }
                (_, Some(edit)) if skips => {
                    self.warnings.add("bad rows skipped", 1, format_args!("{error:#}"));
                    rows.remove(edit);
                }
                (ErrorKind::Limit | ErrorKind::Conflict | ErrorKind::Invalid, None) if skips => {
                    self.warnings.add("rows refused", rows.len(), format_args!("{error:#}"));
                    break;
                }
                _ => return Err(error),
            }
        }
        Ok(())
    }
}

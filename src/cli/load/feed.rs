//! Positions over time: rows that are read as they come, or a log that is played at its own pace.

use std::{
    collections::HashMap,
    fs::File,
    io::{self, BufRead, BufReader},
    path::PathBuf,
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use tokio::{
    sync::mpsc,
    time::{Instant, sleep_until},
};

use super::{Load, contents, send};
use crate::cli::{
    flags::{Source, bytes_of, name_of},
    report::{self, count},
    serve::stop_signal,
};
use crate::client::Session;
use crate::formats::read::{Fault, Options, Role};
use crate::model::{Feature, Id, Settings, Space};
use crate::text::Fonts;

/// The rows of this much time make one batch.
const TICK: Duration = Duration::from_millis(100);
/// The most lines that wait for their batch. A faster feed has to wait.
const BACKLOG: usize = 50_000;
/// A quote that is still open after so many lines was no cell's beginning.
const MOST_LINES_IN_A_ROW: usize = 20;
/// The first rows of a feed say little about where it will go, so a new session gets at least these zooms.
const ZOOMS: (u8, u8) = (9, 15);

/// Sends a file's rows as they come, each with all its lines. At the end of a file it waits for more, and at that of a pipe it ends.
fn read_rows(path: PathBuf, rows: &mpsc::Sender<io::Result<Vec<u8>>>) -> io::Result<()> {
    let waits = path != *"-" && path.metadata()?.is_file();
    let mut reader: Box<dyn BufRead> =
        if path == *"-" { Box::new(io::stdin().lock()) } else { Box::new(BufReader::new(File::open(path)?)) };
    let (mut row, mut lines) = (Vec::new(), 0);
    while !rows.is_closed() {
        let is_at_end = reader.read_until(b'\n', &mut row)? == 0 || !row.ends_with(b"\n");
        if is_at_end && waits {
            std::thread::sleep(TICK);
            continue;
        }
        lines += 1;
        let is_open = !is_json(&row) && row.iter().filter(|&&byte| byte == b'"').count() % 2 == 1;
        if !row.is_empty() && (is_at_end || !is_open || lines == MOST_LINES_IN_A_ROW) {
            lines = 0;
            let _ = rows.blocking_send(Ok(std::mem::take(&mut row)));
        }
        if is_at_end {
            break;
        }
    }
    Ok(())
}

fn is_json(row: &[u8]) -> bool {
    matches!(row.trim_ascii_start().first(), Some(b'{' | 0x1e))
}

fn count_lines(bytes: &[u8]) -> u64 {
    bytes.iter().filter(|&&byte| byte == b'\n').count() as u64
}

struct Player<'a> {
    load: &'a Load,
    session: &'a Session,
    /// The session's, once it exists.
    settings: Option<Settings>,
    /// Each feature as it last had a text, for the rows that only say where it is.
    named: HashMap<Id, Feature>,
    /// The log's first time, and when that was played.
    start: Option<(f64, Instant)>,
    rows: usize,
    batches: usize,
}

impl Load {
    /// Goes on until the input ends or it is interrupted. Returns the notes for the summary.
    pub(super) async fn feed(&self, session: &Session, existing: Option<Settings>) -> Result<Vec<String>> {
        let named = if existing.is_some() { contents(session).await? } else { HashMap::new() };
        let mut player = Player { load: self, session, settings: existing, named, start: None, rows: 0, batches: 0 };
        let play =
            async { if self.follow { player.follow().await } else { player.play(bytes_of(&self.file)?, 0).await } };
        tokio::select! {
            result = play => result?,
            () = stop_signal()? => {}
        }
        ensure!(player.settings.is_some(), "{} ended before its first row", name_of(&self.file));
        Ok(vec![format!("{} in {}", count(player.rows, "row"), count(player.batches, "batch"))])
    }
}

impl Player<'_> {
    async fn follow(&mut self) -> Result<()> {
        let ((sender, mut rows), path) = (mpsc::channel(BACKLOG), self.load.file.clone());
        std::thread::spawn(move || read_rows(path, &sender).or_else(|error| sender.blocking_send(Err(error))));
        let (mut header, mut skipped_lines) = (None::<Vec<u8>>, 0);
        let cannot_read = || format!("cannot read {}", name_of(&self.load.file));
        while let Some(first) = rows.recv().await {
            let mut chunk = first.with_context(cannot_read)?;
            if header.is_none() {
                ensure!(!chunk.starts_with(&[0x1f, 0x8b]), "--follow reads plain text: unpack it with zcat");
                let has_header =
                    !is_json(&chunk) && self.load.input.options(&self.load.settings, None).header.is_none();
                header = (!chunk.trim_ascii().is_empty())
                    .then(|| if has_header { std::mem::take(&mut chunk) } else { Vec::new() });
            }
            tokio::time::sleep(TICK).await;
            for _ in 0..rows.len() {
                chunk.extend(rows.recv().await.transpose().with_context(cannot_read)?.unwrap_or_default());
            }
            let lines = count_lines(&chunk);
            if !chunk.trim_ascii().is_empty() {
                self.play([header.as_deref().unwrap_or_default(), &chunk].concat(), skipped_lines).await?;
            }
            skipped_lines += lines;
        }
        Ok(())
    }

    /// Plays the rows of a file, or of a piece of one that lacks so many lines after its header.
    async fn play(&mut self, bytes: Vec<u8>, skipped_lines: u64) -> Result<()> {
        let Source { name, features, lines, times, .. } = self.read(bytes, skipped_lines).await?;
        let lines = lines.into_iter().map(|line| line + skipped_lines);
        let mut rows: Vec<_> =
            times.into_iter().chain(std::iter::repeat(0.0)).zip(features.into_iter().zip(lines)).collect();
        rows.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut rows = rows.into_iter().peekable();
        while let Some(&(time, _)) = rows.peek() {
            let (first, began) = *self.start.get_or_insert((time, Instant::now()));
            let due = |time: f64| began + Duration::from_secs_f64(((time - first) / self.load.speed).clamp(0.0, 1e9));
            sleep_until(due(time)).await;
            let until = Instant::now() + TICK;
            let batch = std::iter::from_fn(|| rows.next_if(|(time, _)| due(*time) < until));
            let (features, lines): (Vec<_>, Vec<_>) =
                batch.map(|(_, (feature, line))| (self.complete(feature), line)).unzip();
            (self.rows, self.batches) = (self.rows + features.len(), self.batches + 1);
            send(self.session, Vec::new(), features, &name, &lines).await?;
        }
        Ok(())
    }

    /// The first rows also make the session, or give it its settings.
    async fn read(&mut self, bytes: Vec<u8>, skipped_lines: u64) -> Result<Source> {
        let (Load { input, settings: flags, file, time_column, .. }, existing) = (self.load, self.settings.as_ref());
        let mut options = Options { is_feed: true, path: file.display().to_string(), ..input.options(flags, existing) };
        options.columns.extend(time_column.clone().map(|name| (Role::Time, name)));
        let parsed = input.parse(bytes, name_of(file), &options, flags, existing, &Fonts::default());
        let mut source = parsed.map_err(|mut error| {
            if let Some(Fault { line: Some(line), .. }) = error.downcast_mut() {
                *line += skipped_lines;
            }
            error
        })?;
        ensure!(
            source.has_ids,
            "{}: a feed needs a column id to know its features again by, or --id-column",
            source.name
        );
        if self.batches > 0 {
            source.notes.iter().filter(|note| note.contains("bad row")).for_each(report::say);
            return Ok(source);
        }
        if let (Space::Zooms { min, max }, None, None) = (&mut source.settings.space, flags.zoom, existing) {
            (*min, *max) = (ZOOMS.0.min(*min), ZOOMS.1.max(*max));
            source.notes.retain(|note| !note.starts_with("zoom"));
            source.notes.push(format!("zoom {min}..{max}"));
        }
        flags.prepare(self.session, self.settings.clone(), &source.settings).await?;
        let obstacles = input.obstacles(&source.settings)?;
        if !obstacles.is_empty() {
            send(self.session, obstacles, Vec::new(), &source.name, &[]).await?;
        }
        report::say(format_args!("feeding {}; {}", self.session.name(), source.notes.join("; ")));
        self.settings = Some(source.settings.clone());
        Ok(source)
    }

    /// A row with neither text nor size has those of the last row of its id, or else its id for a text.
    fn complete(&mut self, feature: Feature) -> Feature {
        if feature.size().is_some() {
            self.named.insert(feature.id().clone(), feature.clone());
            return feature;
        }
        match self.named.get(feature.id()).filter(|known| known.size().is_some() || known.text().is_some()) {
            Some(known) if feature.properties().is_empty() => known.clone().at(feature.point()),
            Some(known) => known.clone().at(feature.point()).with_properties(feature.properties().iter().cloned()),
            None => feature.clone().with_text(feature.id()),
        }
    }
}

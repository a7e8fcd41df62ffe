use std::{
    fs::{self, File},
    io::{self, BufWriter, Write},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, anyhow, ensure};

use crate::formats::write::{Format, Labels, Picture};
use crate::model::Invalid;

#[derive(clap::Args)]
pub(crate) struct Output {
    /// Where the labels go: a .csv, .tsv, .geojson, .geojsonl, .svg or .pmtiles file [default: CSV on standard output]
    #[arg(long, short, value_name = "FILE")]
    pub out: Option<PathBuf>,
    /// The format, if the extension does not tell it
    #[arg(long, value_parser = Format::named)]
    format: Option<Format>,
    /// The zoom at which an SVG shows a zoom range, fractions included [default: the highest that fits a large screen]
    #[arg(long, value_name = "ZOOM")]
    at_zoom: Option<f64>,
    /// In an SVG, also draw the points that have no label
    #[arg(long)]
    show_hidden: bool,
    /// In an SVG, draw each label's box, and the points that have no label in orange
    #[arg(long)]
    debug: bool,
}

impl Output {
    /// The file that was written, if it is a PMTiles archive.
    pub fn archive(&self) -> Option<&Path> {
        self.out
            .as_deref()
            .filter(|path| path.is_file() && self.format.or(Format::of(path).ok()) == Some(Format::PmTiles))
    }
    /// Finds out before any work whether the labels can be written. Returns what writes them, and gives a note for the summary.
    pub fn open(&self, input: Option<&Path>) -> Result<impl FnOnce(&Labels) -> Result<Option<String>> + use<>> {
        let format = self
            .format
            .map_or_else(|| self.out.as_deref().map_or(Ok(Format::Csv), Format::of), Ok)
            .map_err(|problem| anyhow!(problem))?;
        self.at_zoom.iter().try_for_each(|&zoom| Invalid::unless_in("--at-zoom", zoom, 0.0, 30.0))?;
        let picture = Picture { zoom: self.at_zoom, shows_hidden: self.show_hidden, is_debug: self.debug };
        let mut sink = Sink::open(self.out.as_deref(), input)?;
        Ok(move |labels: &Labels| {
            labels.write(format, picture, &mut sink).with_context(|| format!("cannot write {}", sink.name))?;
            sink.finish().map(|()| labels.caveat(format, picture))
        })
    }
}

/// Standard output, or a file that takes the place of an older one only once it is whole.
pub(crate) struct Sink {
    name: String,
    writer: BufWriter<Box<dyn Write + Send>>,
    /// The file that is being written, and the name that it will get.
    draft: Option<(PathBuf, PathBuf)>,
}

impl Sink {
    pub fn open(path: Option<&Path>, input: Option<&Path>) -> Result<Self> {
        let Some(path) = path.filter(|&path| path != "-") else {
            return Ok(Self {
                name: "standard output".into(),
                writer: BufWriter::new(Box::new(io::stdout())),
                draft: None,
            });
        };
        let (name, target) = (path.display().to_string(), path.canonicalize().unwrap_or_else(|_| path.into()));
        ensure!(
            input.and_then(|input| input.canonicalize().ok()).is_none_or(|input| input != target),
            "{name} is the input: write to another file"
        );
        let is_special =
            (path.starts_with("/dev") && path.exists()) || path.metadata().is_ok_and(|found| !found.is_file());
        let draft =
            (!is_special).then(|| (target.with_added_extension(format!("{}.part", std::process::id())), target));
        let file =
            draft.as_ref().map_or_else(|| File::options().append(true).open(path), |draft| File::create(&draft.0));
        let file = file.with_context(|| format!("cannot write {name}"))?;
        Ok(Self { name, writer: BufWriter::with_capacity(1 << 16, Box::new(file)), draft })
    }

    pub fn finish(mut self) -> Result<()> {
        let finished = self
            .writer
            .flush()
            .and_then(|()| self.draft.iter().try_for_each(|(draft, target)| fs::rename(draft, target)));
        finished.with_context(|| format!("cannot write {}", self.name))
    }

    /// Like [`finish`](Self::finish), but returns only once the file is on disk.
    pub fn finish_durably(mut self) -> Result<()> {
        let synced = self.writer.flush().and_then(|()| {
            self.draft.iter().try_for_each(|(draft, _)| File::options().write(true).open(draft)?.sync_all())
        });
        synced.with_context(|| format!("cannot write {}", self.name))?;
        self.finish()
    }
}

impl Write for Sink {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.writer.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer.flush()
    }
}

impl Drop for Sink {
    fn drop(&mut self) {
        self.draft.iter().for_each(|(draft, _)| _ = fs::remove_file(draft));
    }
}

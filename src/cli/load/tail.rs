//! The lines of a pipe or of a growing file, as they come.

use std::{
    fs::File,
    io::{self, BufRead, BufReader, Read, Seek, SeekFrom},
    path::{Path, PathBuf},
    time::Duration,
};

use tokio::sync::mpsc;

/// How often a file is looked at again, once it has been read to its end.
const POLL: Duration = Duration::from_millis(100);
/// The most lines that wait for their batch. A faster feed has to wait.
const BACKLOG: usize = 50_000;
/// How many of the bytes that were read last tell whether a file is still the same.
const REMEMBERED: usize = 4096;
const BLOCK: u64 = 1 << 16;

pub(super) enum Event {
    /// With its line break, except at the end of a pipe.
    Line(Vec<u8>),
    /// The file was rotated or truncated, so the next line is a first line.
    Restarted {
        lost_partial_line: bool,
    },
    /// There is no file at the path for now.
    Missing(io::Error),
    Failed(io::Error),
}

/// At the end of a file it waits for more, and at that of a pipe it ends.
pub(super) fn follow(path: PathBuf) -> mpsc::Receiver<Event> {
    let (events, receiver) = mpsc::channel(BACKLOG);
    std::thread::spawn(move || {
        read(&path, &events).or_else(|error| events.blocking_send(Event::Failed(error))).is_ok()
    });
    receiver
}

fn read(path: &Path, events: &mpsc::Sender<Event>) -> io::Result<()> {
    if path == "-" {
        return read_pipe(io::stdin().lock(), events);
    }
    let file = File::open(path)?;
    if file.metadata()?.is_file() { read_file(path, file, events) } else { read_pipe(BufReader::new(file), events) }
}

fn read_pipe(mut pipe: impl BufRead, events: &mpsc::Sender<Event>) -> io::Result<()> {
    loop {
        let mut line = Vec::new();
        if pipe.read_until(b'\n', &mut line)? == 0 || events.blocking_send(Event::Line(line)).is_err() {
            return Ok(());
        }
    }
}

/// How far a file has been read.
#[derive(Default)]
struct Position {
    offset: u64,
    /// The bytes just before the offset.
    last_bytes: Vec<u8>,
    partial_line: Vec<u8>,
}

impl Position {
    /// The next bytes of a file, or nothing if it does not have what was read up to here.
    fn next_block(&self, mut file: &File) -> io::Result<Option<Vec<u8>>> {
        let (mut bytes, known) = (Vec::new(), self.last_bytes.len());
        file.seek(SeekFrom::Start(self.offset - known as u64))?;
        file.take(BLOCK).read_to_end(&mut bytes)?;
        Ok(bytes.starts_with(&self.last_bytes).then(|| bytes.split_off(known)))
    }

    fn advance(&mut self, block: &[u8], events: &mpsc::Sender<Event>) {
        self.offset += block.len() as u64;
        self.last_bytes.extend(block);
        self.last_bytes.drain(..self.last_bytes.len().saturating_sub(REMEMBERED));
        for piece in block.split_inclusive(|&byte| byte == b'\n') {
            // A writer that keeps its offset in a truncated file leaves zeros before its next line.
            let zeros = piece.iter().take_while(|&&byte| byte == 0 && self.partial_line.is_empty()).count();
            self.partial_line.extend(&piece[zeros..]);
            if piece.ends_with(b"\n") {
                let _ = events.blocking_send(Event::Line(std::mem::take(&mut self.partial_line)));
            }
        }
    }
}

/// The open file is read to its end before the path is tried again, so a rotated file loses no line.
fn read_file(path: &Path, mut file: File, events: &mpsc::Sender<Event>) -> io::Result<()> {
    let (mut position, mut is_missing) = (Position::default(), false);
    while !events.is_closed() {
        if let Some(block) = position.next_block(&file)?.filter(|block| !block.is_empty()) {
            position.advance(&block, events);
            continue;
        }
        std::thread::sleep(POLL);
        let at_path = File::open(path);
        let was_missing = std::mem::replace(&mut is_missing, at_path.is_err());
        let old_has_more = position.next_block(&file)?.is_some_and(|block| !block.is_empty());
        match at_path {
            Err(error) if !was_missing => _ = events.blocking_send(Event::Missing(error)),
            // While the new file is empty, its writer may still have the old one open.
            Ok(new) if !old_has_more && new.metadata()?.len() > 0 => {
                if position.next_block(&new)?.is_none() {
                    let lost_partial_line = !std::mem::take(&mut position).partial_line.is_empty();
                    let _ = events.blocking_send(Event::Restarted { lost_partial_line });
                }
                file = new;
            }
            _ => {}
        }
    }
    Ok(())
}

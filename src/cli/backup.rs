//! Saves sessions to files, and makes them again. All sessions together are a tar archive with one backup for each.

use std::{
    fs::File,
    io::{Read, Write},
    path::PathBuf,
    time::SystemTime,
};

use anyhow::{Context, Result, bail, ensure};

use super::{
    flags::{Connection, Sink, read},
    report::{self, count},
};
use crate::client::{Client, ErrorKind};

const ENDING: &str = ".backup";

#[derive(clap::Args)]
pub(super) struct Backup {
    /// The session's name
    #[arg(long, value_name = "NAME", required_unless_present = "all")]
    session: Option<String>,
    /// Save every session that the token may read, as a tar archive
    #[arg(long, conflicts_with = "session")]
    all: bool,
    /// The file to write; `-` is standard output
    #[arg(long, short, value_name = "FILE")]
    out: PathBuf,
    #[command(flatten)]
    connection: Connection,
}

impl Backup {
    pub async fn run(self) -> Result<()> {
        let mut out = Sink::open(Some(&self.out), None)?;
        let client = self.connection.connect().await?;
        let Some(name) = &self.session else { return self.save_all(&client, out).await };
        let file = client.session(name).backup().await?;
        out.write_all(&file).with_context(|| self.cannot_write())?;
        out.finish_durably()?;
        report::say(format_args!("saved {name} in {}", count(file.len(), "byte")));
        Ok(())
    }

    fn cannot_write(&self) -> String {
        format!("cannot write {}", self.out.display())
    }

    async fn save_all(&self, client: &Client, out: Sink) -> Result<()> {
        let mut archive = tar::Builder::new(out);
        let mut saved = 0;
        let mut failed = 0;
        for session in client.sessions("").await? {
            let name = session.name;
            let file = match client.session(&name).backup().await {
                // It has been deleted since it was listed.
                Err(error) if error.kind() == ErrorKind::NotFound => continue,
                Err(error) if error.kind() != ErrorKind::Unavailable => {
                    report::say(format_args!("error: {name}: {error}"));
                    failed += 1;
                    continue;
                }
                other => other.with_context(|| format!("cannot save {name}"))?,
            };
            let mut header = tar::Header::new_gnu();
            header.set_size(file.len() as u64);
            header.set_mode(0o600);
            header.set_mtime(SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs());
            archive
                .append_data(&mut header, format!("{name}{ENDING}"), &file[..])
                .with_context(|| self.cannot_write())?;
            saved += 1;
        }
        // The earlier archive may have the only sound copy of those.
        ensure!(
            failed == 0 || !self.out.is_file(),
            "{} could not be saved, so {} is left as it was: write to a new file to save the others",
            count(failed, "session"),
            self.out.display()
        );
        archive.into_inner().with_context(|| self.cannot_write())?.finish_durably()?;
        report::say(format_args!("saved {}", count(saved, "session")));
        ensure!(failed == 0, "the archive lacks {}", count(failed, "session"));
        Ok(())
    }
}

#[derive(clap::Args)]
pub(super) struct Restore {
    /// A file that labeld backup wrote
    file: PathBuf,
    /// The name for the session
    #[arg(long, value_name = "NAME", required_unless_present = "all")]
    session: Option<String>,
    /// Restore every session in an archive that labeld backup --all wrote
    #[arg(long, conflicts_with = "session")]
    all: bool,
    /// Take the place of a session that has the name
    #[arg(long)]
    replace: bool,
    #[command(flatten)]
    connection: Connection,
}

impl Restore {
    pub async fn run(self) -> Result<()> {
        let restored = match &self.session {
            Some(name) => {
                let file = read(&self.file)?;
                self.restore(&self.connection.connect().await?, name, &file).await
            }
            None => self.restore_all().await,
        };
        restored.with_context(|| format!("cannot restore {}", self.file.display()))
    }

    async fn restore(&self, client: &Client, name: &str, file: &[u8]) -> Result<()> {
        let session = client.session(name);
        let result = if self.replace { session.replace_from(file).await } else { session.restore(file).await };
        let info = match result {
            Err(error) if error.kind() == ErrorKind::Exists => bail!("{error}: --replace takes its place"),
            other => other?,
        };
        report::say(format_args!("restored {name} at revision {}: {}", info.revision, report::shown(info.totals)));
        Ok(())
    }

    /// A session that cannot be restored does not keep the others from it.
    async fn restore_all(&self) -> Result<()> {
        let not_an_archive = "it is no whole archive from labeld backup --all, or it is compressed";
        let mut archive = tar::Archive::new(File::open(&self.file)?);
        let client = self.connection.connect().await?;
        let mut restored = 0;
        let mut failed = 0;
        for entry in archive.entries().context(not_an_archive)? {
            // The library's message would quote the bytes that it has found.
            let mut entry = entry.ok().context(not_an_archive)?;
            let path = entry.path().context(not_an_archive)?.into_owned();
            let Some(name) = path.file_name().and_then(|name| name.to_str()?.strip_suffix(ENDING)) else { continue };
            let mut file = Vec::new();
            entry.read_to_end(&mut file).context(not_an_archive)?;
            match self.restore(&client, name, &file).await {
                Ok(()) => restored += 1,
                Err(error) => {
                    report::say(format_args!("error: {name}: {error:#}"));
                    failed += 1;
                }
            }
        }
        ensure!(failed == 0, "{failed} of {} failed", count(restored + failed, "session"));
        ensure!(restored > 0, "there is no backup in it");
        Ok(())
    }
}

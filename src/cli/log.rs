//! The daemon's log. A thread of its own writes it, so a terminal that is closed, a full disk or a reader that has stopped
//! holds up no call. Lines are lost then.

use std::io::IsTerminal;

use anyhow::{Context, Result};
use tracing_appender::non_blocking::{ErrorCounter, NonBlockingBuilder, WorkerGuard};
use tracing_subscriber::EnvFilter;

/// So many lines may wait to be written.
const WAITING_LINES: usize = 4096;

#[derive(clap::Args)]
pub(super) struct LogFlags {
    /// What to log: a level such as debug, or a filter such as warn,labeld=debug
    #[arg(long, value_name = "FILTER", default_value = "info")]
    log: String,
    /// Log as JSON lines
    #[arg(long)]
    log_json: bool,
}

/// When it is dropped, the lines that wait get a second to be written.
pub(super) struct Log {
    worker: Option<WorkerGuard>,
    lost: ErrorCounter,
}

impl LogFlags {
    pub fn start(&self) -> Result<Log> {
        let filter = EnvFilter::try_new(&self.log).context("--log")?;
        let (writer, worker) =
            NonBlockingBuilder::default().buffered_lines_limit(WAITING_LINES).finish(std::io::stderr());
        let log = Log { worker: Some(worker), lost: writer.error_counter() };
        let subscriber =
            tracing_subscriber::fmt().with_env_filter(filter).with_writer(writer).log_internal_errors(false);
        if self.log_json {
            subscriber.json().init();
        } else {
            subscriber.with_ansi(std::io::stderr().is_terminal()).init();
        }
        // The usual hook would wait for standard error.
        std::panic::set_hook(Box::new(|panic| tracing::error!("{panic}")));
        Ok(log)
    }
}

impl Drop for Log {
    fn drop(&mut self) {
        // If the log is stuck, the guard says so on standard output, which may be the same pipe.
        if self.lost.dropped_lines() > 0 {
            std::mem::forget(self.worker.take());
        }
    }
}

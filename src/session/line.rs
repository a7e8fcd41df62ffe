//! What ties the batches of one stream together.

use std::sync::{
    Arc,
    atomic::{AtomicBool, AtomicUsize, Ordering},
};

use tokio::sync::Notify;

/// A stream takes no further batch while its unread answers are larger than this.
const UNREAD_BYTES: usize = 256 << 20;

#[derive(Debug, Default)]
pub(crate) struct Line {
    is_cut: AtomicBool,
    unread_bytes: AtomicUsize,
    read: Notify,
}

impl Line {
    /// Once a batch has failed for a passing reason, none after it is applied.
    pub(super) fn cut(&self) {
        self.is_cut.store(true, Ordering::Relaxed);
    }

    pub(super) fn is_cut(&self) -> bool {
        self.is_cut.load(Ordering::Relaxed)
    }

    pub(super) fn count_unread(self: &Arc<Self>, bytes: usize) -> Unread {
        self.unread_bytes.fetch_add(bytes, Ordering::Relaxed);
        Unread { line: self.clone(), bytes }
    }

    /// Waits until the client has read enough of its answers.
    pub async fn room(&self) {
        while self.unread_bytes.load(Ordering::Relaxed) > UNREAD_BYTES {
            self.read.notified().await;
        }
    }
}

/// Counts an answer as unread, until this is dropped.
#[derive(Debug)]
pub(crate) struct Unread {
    line: Arc<Line>,
    bytes: usize,
}

impl Drop for Unread {
    fn drop(&mut self) {
        self.line.unread_bytes.fetch_sub(self.bytes, Ordering::Relaxed);
        self.line.read.notify_one();
    }
}

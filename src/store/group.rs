//! Group commit: while one caller writes, the others queue up, and the next writes for them all.

use std::sync::mpsc::{SyncSender, sync_channel};

use parking_lot::Mutex;

use super::APPEND_BYTES;

enum Turn<R> {
    Done(R),
    Lead,
}

struct Waiter<T, R> {
    item: T,
    bytes: usize,
    turn: SyncSender<Turn<R>>,
}

pub(super) struct Group<T, R> {
    /// Who is waiting, or nothing while nobody writes.
    waiting: Mutex<Option<Vec<Waiter<T, R>>>>,
}

impl<T, R> Default for Group<T, R> {
    fn default() -> Self {
        Self { waiting: Mutex::new(None) }
    }
}

impl<T, R> Group<T, R> {
    /// Returns the result for `item`. `write` gives one result for each item, in order.
    pub fn submit(&self, item: T, bytes: usize, write: impl FnOnce(Vec<T>) -> Vec<R>) -> Option<R> {
        let (sender, turns) = sync_channel(1);
        let mut waiting = self.waiting.lock();
        let is_busy = waiting.is_some();
        waiting.get_or_insert_default().push(Waiter { item, bytes, turn: sender });
        drop(waiting);
        if is_busy && let Turn::Done(result) = turns.recv().ok()? {
            return Some(result);
        }
        let handover = Handover(self);
        let (items, senders): (Vec<_>, Vec<_>) = self.next_group()?.into_iter().map(|w| (w.item, w.turn)).unzip();
        let results = write(items);
        drop(handover);
        senders.into_iter().zip(results).for_each(|(sender, result)| _ = sender.send(Turn::Done(result)));
        if let Turn::Done(result) = turns.recv().ok()? { Some(result) } else { None }
    }

    /// Those who have waited longest, up to the size of a commit. The first is the leader.
    fn next_group(&self) -> Option<Vec<Waiter<T, R>>> {
        let mut waiting = self.waiting.lock();
        let waiting = waiting.as_mut()?;
        let (mut count, mut bytes) = (0, 0);
        while count < waiting.len() && bytes < APPEND_BYTES {
            bytes += waiting[count].bytes;
            count += 1;
        }
        Some(waiting.drain(..count).collect())
    }
}

/// Passes the lead on, also when a write panics.
struct Handover<'a, T, R>(&'a Group<T, R>);

impl<T, R> Drop for Handover<'_, T, R> {
    fn drop(&mut self) {
        let mut waiting = self.0.waiting.lock();
        match waiting.as_ref().and_then(|waiting| waiting.first()) {
            Some(next) => _ = next.turn.send(Turn::Lead),
            None => *waiting = None,
        }
    }
}

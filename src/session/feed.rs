//! Hands each committed delta to the watchers that it concerns, and keeps the latest for those that resume.

use std::{
    collections::{HashMap, VecDeque},
    sync::{Arc, Weak},
};

use tokio::sync::Notify;

use super::{Error, Source};
use crate::engine::Snapshot;
use crate::geometry::{Index, Rect};
use crate::model::{Change, Delta, Scope, Settings, Space, Totals, Viewport};

/// The most deltas, and changes and bytes in them, that wait for a watcher or are kept for resuming.
const DELTAS: usize = 4096;
const CHANGES: usize = 1 << 16;
const BYTES: usize = 64 << 20;
/// Until a session has been watched, only a watcher from before it was loaded can resume. So few deltas are kept.
/// The same goes for a screen, whose snapshot is small.
const FEW_BYTES: usize = 4 << 10;

#[derive(Clone)]
pub(super) struct Post {
    pub delta: Arc<Delta>,
    /// The unchanged records that a turn of the camera took into or out of a viewport.
    pub crossed: Vec<Change>,
    bytes: usize,
}

impl Post {
    fn changes(&self) -> usize {
        self.delta.changes.len() + self.crossed.len()
    }
}

#[derive(Default)]
pub(super) struct Queue {
    posts: VecDeque<Post>,
    changes: usize,
    bytes: usize,
}

impl Queue {
    fn push(&mut self, post: Post) {
        self.changes += post.changes();
        self.bytes += post.bytes;
        self.posts.push_back(post);
    }

    pub fn pop(&mut self) -> Option<Post> {
        let post = self.posts.pop_front()?;
        self.changes -= post.changes();
        self.bytes -= post.bytes;
        Some(post)
    }

    fn is_full(&self) -> bool {
        self.posts.len() >= DELTAS || self.changes > CHANGES || self.bytes > BYTES
    }
}

pub(super) struct Subscriber {
    viewport: Viewport,
    /// Nothing once the watcher has fallen too far behind.
    pub queue: Option<Queue>,
    wake: Arc<Notify>,
}

pub(super) struct Feed {
    pub settings: Arc<Settings>,
    pub revision: u64,
    pub totals: Totals,
    pub closed: Option<Error>,
    history: Queue,
    pub subscribers: HashMap<u64, Subscriber>,
    /// The subscribers that watch an area, and those that watch everything.
    areas: Index<u64>,
    unbounded: Vec<u64>,
    subscribed: u64,
    /// The session as the screens on it know it.
    pub source: Weak<Source>,
}

impl Feed {
    pub fn new(state: &Snapshot) -> Self {
        let (closed, history, subscribers, areas, unbounded, subscribed) = Default::default();
        let (settings, revision, totals) = (state.settings.clone(), state.revision, state.totals);
        Self {
            settings,
            revision,
            totals,
            closed,
            history,
            subscribers,
            areas,
            unbounded,
            subscribed,
            source: Weak::new(),
        }
    }

    pub fn subscribe(&mut self, viewport: Viewport, wake: Arc<Notify>, queue: Queue) -> u64 {
        self.subscribed += 1;
        match viewport.windows(&self.settings.space) {
            Some(windows) => windows.iter().for_each(|window| self.areas.insert(window, self.subscribed)),
            None => self.unbounded.push(self.subscribed),
        }
        self.subscribers.insert(self.subscribed, Subscriber { viewport, queue: Some(queue), wake });
        self.subscribed
    }

    pub fn unsubscribe(&mut self, number: u64) {
        match self.subscribers.remove(&number).and_then(|subscriber| subscriber.viewport.windows(&self.settings.space))
        {
            Some(windows) => windows.iter().for_each(|window| self.areas.remove(window, number)),
            None => self.unbounded.retain(|&other| other != number),
        }
    }

    /// The deltas after a revision, if all are kept and none changes the settings by which they are read.
    pub fn since(&self, revision: u64) -> Option<Queue> {
        let missed = usize::try_from(self.revision.checked_sub(revision)?).ok()?;
        let posts = self.history.posts.range(self.history.posts.len().checked_sub(missed)?..);
        let mut queue = Queue::default();
        posts.clone().for_each(|post| queue.push(post.clone()));
        posts.into_iter().all(|post| !post.delta.has_new_settings()).then_some(queue)
    }

    /// `state` is the session after the delta.
    pub fn publish(&mut self, delta: &Arc<Delta>, state: &Snapshot) {
        let old_space = self.settings.space;
        (self.settings, self.revision, self.totals) = (state.settings.clone(), delta.revision, delta.totals);
        let post = Post { delta: delta.clone(), crossed: Vec::new(), bytes: size_of::<Delta>() + delta.bytes() };
        self.history.push(post.clone());
        let keeps_few = self.subscribed == 0 || old_space.is_screen();
        while self.history.is_full() || (keeps_few && self.history.bytes > FEW_BYTES) {
            self.history.pop();
        }

        let space = self.settings.space;
        if space.is_geographic() != old_space.is_geographic() {
            let windows = |(&number, subscriber): (&u64, &Subscriber)| {
                subscriber.viewport.windows(&space).into_iter().flatten().map(move |window| (window, number))
            };
            self.areas = self.subscribers.iter().flat_map(windows).collect();
        }
        for number in self.concerned(delta) {
            let Some(subscriber) = self.subscribers.get_mut(&number) else { continue };
            // A slow watcher costs a bounded queue, and then nothing.
            subscriber.queue.take_if(|queue| queue.is_full());
            if let Some(queue) = &mut subscriber.queue {
                let crossed = if space == old_space || space.is_screen() {
                    Vec::new()
                } else {
                    crossed(&subscriber.viewport, [old_space, space], delta, state)
                };
                queue.push(Post { crossed, ..post.clone() });
            }
            subscriber.wake.notify_one();
        }
    }

    fn concerned(&self, delta: &Delta) -> Vec<u64> {
        if delta.has_new_settings() || !delta.obstacles.is_empty() || delta.changes.len() > CHANGES {
            return self.subscribers.keys().copied().collect();
        }
        let mut numbers = std::collections::BTreeSet::from_iter(self.unbounded.iter().copied());
        let records = delta.changes.iter().flat_map(|change| change.before().into_iter().chain(change.after()));
        for record in records.take_while(|_| !self.areas.is_empty()) {
            let bounds: Rect = Scope::bounds(record, &self.settings.space);
            self.areas.visit(&bounds, |number| _ = numbers.insert(number));
        }
        numbers.into_iter().collect()
    }

    pub fn forget_history(&mut self) {
        self.history = Queue::default();
    }

    pub fn close(&mut self, reason: Error) {
        self.closed.get_or_insert(reason);
        self.subscribers.values().for_each(|subscriber| subscriber.wake.notify_one());
    }
}

fn crossed(viewport: &Viewport, spaces: [Space; 2], delta: &Delta, state: &Snapshot) -> Vec<Change> {
    let [before, after] = spaces.map(|space| Scope::new(viewport, space));
    let changed: std::collections::HashSet<_> = delta.changes.iter().map(|change| change.slot).collect();
    let records = state
        .records
        .iter()
        .filter(|(slot, record)| !changed.contains(slot) && before.sight(record) != after.sight(record));
    records
        .map(|(slot, record)| Change {
            slot,
            before: Some(record.clone()),
            after: Some(record.clone()),
            expired: false,
            leaving: None,
        })
        .collect()
}

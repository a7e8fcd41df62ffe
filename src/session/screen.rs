//! What makes a session a screen: its sources, its clock, and the frames that nobody asked for.

use std::sync::{
    Arc,
    atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering},
};
use std::time::Instant;

use indexmap::IndexMap;
use parking_lot::Mutex;

use super::{
    Context, Error, Need, Registry, Seat, Session, Source, Work, ledger::Ledger, replay::Contents, source::Summary,
    unique_number,
};
use crate::engine::{Capacity, Engine, ReadSource};
use crate::geometry::Rect;
use crate::model::{Change, Delta, Id, Settings, Space};
use crate::store::format::{Head, Lifetime};

/// A screen lives on the node that is asked, and no store knows of it. Its name says so.
pub(super) const PREFIX: &str = "screen/";

pub(crate) fn is_screen_name(name: &str) -> bool {
    name.starts_with(PREFIX)
}

pub(crate) struct Screen {
    /// Set by a source whose edits may concern the screen.
    is_stale: Arc<AtomicBool>,
    next_review: AtomicU64,
    opened: Instant,
    state: Mutex<State>,
    /// Among all screens, and among those of the token that opened it.
    seats: [Seat; 2],
}

/// The last time that a client gave with a batch.
#[derive(Clone, Copy)]
struct GivenTime {
    on_its_clock: u64,
    on_the_screen: u64,
    at: Instant,
}

#[derive(Default)]
struct State {
    sources: Vec<Arc<Source>>,
    /// That of the last frame, in milliseconds since the screen was opened.
    time: u64,
    last_given: Option<GivenTime>,
    /// The ground whose edits the sources report, in Web Mercator's unit square.
    ground: Option<Rect>,
    /// What has changed since the last answer.
    unanswered: IndexMap<Id, Change>,
}

impl Screen {
    pub fn new(sources: Vec<Arc<Source>>, seats: [Seat; 2]) -> Self {
        let (is_stale, next_review) = (Arc::new(AtomicBool::new(true)), AtomicU64::new(u64::MAX));
        Self {
            is_stale,
            next_review,
            opened: Instant::now(),
            state: Mutex::new(State { sources, ..State::default() }),
            seats,
        }
    }

    /// Whether it was opened by the token whose screens are counted there.
    pub fn belongs_to(&self, screens: &Arc<AtomicUsize>) -> bool {
        self.seats[1].is_among(screens)
    }

    /// What one of its sources has.
    pub(super) fn summary_of(&self, name: &Id) -> Option<Summary> {
        self.state.lock().sources.iter().find(|source| source.name == *name)?.summary()
    }

    /// Adds some sources, and gives the engine all.
    pub(super) fn offer_sources(&self, new: Vec<Arc<Source>>, engine: &mut Engine) {
        let mut state = self.state.lock();
        for source in new {
            if !state.sources.iter().any(|known| known.name == source.name) {
                source.listen(&self.is_stale, None, state.ground);
                state.sources.push(source);
            }
        }
        let sources = state.sources.iter().map(|source| (source.name.clone(), source.clone() as Arc<dyn ReadSource>));
        engine.set_sources(sources.collect());
    }

    /// Lets go of the sources that the engine's settings do not name.
    pub(super) fn drop_unused_sources(&self, engine: &mut Engine) {
        let (mut state, used) = (self.state.lock(), &engine.settings().sources);
        let ground = state.ground;
        state
            .sources
            .extract_if(.., |source| !used.contains(&source.name))
            .for_each(|source| source.listen(&self.is_stale, ground, None));
        drop(state);
        self.offer_sources(Vec::new(), engine);
    }

    pub(super) fn equip(&self, engine: &mut Engine, context: &Arc<Context>) {
        self.offer_sources(Vec::new(), engine);
        engine.set_ruler(context.ruler.clone());
        engine.set_capacity(Capacity::of_screen(&context.limits));
        self.stir();
    }

    pub(super) fn stir(&self) {
        self.is_stale.store(true, Ordering::SeqCst);
    }

    /// The screen's time for a batch that gives this one, or 0 for none. Between given times, the daemon's clock runs on.
    pub(super) fn time(&self, given: u64) -> u64 {
        let mut state = self.state.lock();
        let since = |start: Instant| start.elapsed().as_millis() as u64;
        if given == 0 {
            return state.last_given.map_or_else(|| since(self.opened), |last| last.on_the_screen + since(last.at));
        }
        let passed = |last: GivenTime| last.on_the_screen.saturating_add(given.saturating_sub(last.on_its_clock));
        // The cap leaves room for the sums that rests and reviews need.
        let on_the_screen = state.last_given.map_or(0, passed).max(state.time).min(u64::MAX / 4);
        let on_its_clock = state.last_given.map_or(given, |last| last.on_its_clock.max(given));
        state.last_given = Some(GivenTime { on_its_clock, on_the_screen, at: Instant::now() });
        on_the_screen
    }

    /// Returns whether a source has changed since the last frame.
    pub(super) fn begin_frame(&self) -> bool {
        let sources = self.state.lock().sources.clone();
        sources.iter().for_each(|source| source.catch_up());
        self.is_stale.swap(false, Ordering::SeqCst)
    }

    /// Returns what the answer to a batch has to say, if that is more than its delta.
    pub(super) fn end_frame(&self, engine: &Engine, delta: &Delta, is_answered: bool) -> Option<Delta> {
        let mut state = self.state.lock();
        self.next_review.store(engine.next_review().unwrap_or(u64::MAX), Ordering::Relaxed);
        state.time = state.time.max(engine.frame_time());
        self.follow(&mut state, engine.settings());
        if is_answered && state.unanswered.is_empty() {
            return None;
        }
        // One batch may remove an id from one slot, and put it into another.
        let (gone, there): (Vec<_>, Vec<_>) = delta.changes.iter().partition(|change| change.after.is_none());
        for change in gone.into_iter().chain(there) {
            let earlier = state.unanswered.swap_remove(change.id());
            let before = earlier.map_or_else(|| change.before.clone(), |earlier| earlier.before);
            if before != change.after {
                state.unanswered.insert(change.id().into(), Change { before, ..change.clone() });
            }
        }
        let owed = is_answered.then(|| std::mem::take(&mut state.unanswered))?;
        Some(Delta { changes: owed.into_values().collect(), ..delta.clone() })
    }

    /// Asks the sources for the edits to what is in view. It asks for more, so that it seldom has to ask again.
    fn follow(&self, State { ground, sources, .. }: &mut State, settings: &Settings) {
        let Space::Screen(camera) = settings.space else { return };
        // A callout is drawn wherever its point is.
        let has_callouts = settings.views.values().any(|view| view.has_callouts());
        let seen = if has_callouts { Rect::new(0.0, 0.0, 1.0, 1.0) } else { camera.perspective().footprint() };
        // A wide line may reach into the view from outside.
        let with_surroundings = seen.grown(seen.width() / 16.0, seen.height() / 16.0);
        if ground.is_none_or(|ground| !ground.contains(&with_surroundings) || ground.width() > 3.0 * seen.width()) {
            let wider = seen.grown(seen.width() / 4.0, seen.height() / 4.0);
            let old = ground.replace(wider);
            sources.iter().for_each(|source| source.listen(&self.is_stale, old, Some(wider)));
            // An edit may have come between the frame and now.
            if old.is_none_or(|old| !old.contains(&seen)) && sources.iter().any(|source| source.is_restless()) {
                self.stir();
            }
        }
    }

    fn is_behind(&self) -> bool {
        // A source sets the flag before its backlog ends.
        let has_source_behind = self.state.lock().sources.iter().any(|source| source.is_behind());
        has_source_behind
            || self.is_stale.load(Ordering::SeqCst)
            || self.next_review.load(Ordering::Relaxed) <= self.time(0)
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        let State { ground, sources, .. } = self.state.get_mut();
        sources.iter().for_each(|source| source.listen(&self.is_stale, *ground, None));
    }
}

impl Session {
    /// For a screen, the settings of each source that is there.
    pub fn settings_of_sources(&self) -> Vec<Option<Settings>> {
        let settings_of = |name| Some((*self.screen.as_ref()?.summary_of(name)?.settings).clone());
        self.head().settings.sources.iter().map(settings_of).collect()
    }

    /// Brings a screen up to date for a reader.
    pub(super) async fn refresh(self: &Arc<Self>) -> Result<(), Error> {
        if self.screen.as_ref().is_some_and(Screen::is_behind) {
            self.submit(Work::Refresh, None, None).await.await?;
        }
        Ok(())
    }

    /// A screen that nobody watches waits for its next batch or reader.
    pub(super) fn refresh_if_watched(self: &Arc<Self>) {
        if self.screen.as_ref().is_some_and(Screen::is_behind)
            && !self.feed.lock().subscribers.is_empty()
            && self.mailbox.lock().waiting.is_empty()
        {
            self.prompt(Work::Refresh);
        }
    }
}

impl Registry {
    pub async fn open_screen(
        self: &Arc<Self>,
        name: &str,
        settings: Settings,
        lifetime: Lifetime,
        screen: Screen,
    ) -> Result<Arc<Session>, Error> {
        let head = Head { incarnation: unique_number(), lifetime, settings: Arc::new(settings), ..Head::default() };
        self.locked(name, move |registry, name| {
            let Settings { space, sources, .. } = &*head.settings;
            let _reserved = registry.reserve(|| Need::of_screen(space, sources, &|name| screen.summary_of(name)))?;
            if registry.loaded(name).is_some() {
                return Err(Error::Exists(name.into()));
            }
            let contents = Contents { ledger: Ledger::for_screen(), screen: Some(screen), ..Contents::empty(&head) };
            registry.install(Session::start(registry, name, &head, None, contents))
        })
        .await
    }
}

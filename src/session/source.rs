//! A session as all the screens on one node see it: the session itself, or a replica of it.

use std::{
    collections::HashMap,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::{Duration, Instant},
};

use parking_lot::{Mutex, RwLock};

use super::{
    Session,
    replica::{Replica, Tidings},
    view::View,
};
use crate::engine::{ReadSource, SourceState};
use crate::geometry::{Index, Lens, Point, Rect, mercator};
use crate::model::{Change, Delta, Feature, Id, Settings};
use crate::text::Fonts;

/// No frame takes this long, so an earlier edit cannot have slipped past one.
const RECENT: Duration = Duration::from_secs(1);

enum Supply {
    Missing,
    Local(Arc<Session>),
    Replica(Box<Replica>),
}

/// The screens on a source, by the ground that they see.
#[derive(Default)]
struct Audience {
    grounds: Index<usize>,
    flags: HashMap<usize, Arc<AtomicBool>>,
    last_edit: Option<Instant>,
    /// The version of the source's index up to which they have heard of its obstacles and lines.
    announced: u64,
}

pub(crate) struct Source {
    pub name: Id,
    supply: RwLock<Supply>,
    audience: Mutex<Audience>,
}

impl ReadSource for Source {
    fn read(&self, reader: &mut dyn FnMut(SourceState)) {
        match &*self.supply.read() {
            Supply::Missing => {}
            Supply::Local(session) => session.view.read().source_state().into_iter().for_each(reader),
            Supply::Replica(replica) => replica.view.source_state().into_iter().for_each(reader),
        }
    }
}

/// The methods that supply it may block.
impl Source {
    pub fn new(name: Id) -> Self {
        Self { name, supply: RwLock::new(Supply::Missing), audience: Mutex::default() }
    }

    /// Whether screens can read it. This makes its index, so that no frame has to.
    pub fn is_readable(&self) -> bool {
        let mut is_readable = false;
        ReadSource::read(self, &mut |_| is_readable = true);
        is_readable
    }

    pub fn settings(&self) -> Option<Settings> {
        match &*self.supply.read() {
            Supply::Missing => None,
            Supply::Local(session) => Some((*session.head().settings).clone()),
            Supply::Replica(replica) => Some((*replica.view.state.settings).clone()),
        }
    }

    pub fn attach(self: &Arc<Self>, session: Arc<Session>) {
        session.feed.lock().source = Arc::downgrade(self);
        View::index_for_screens(&session.view);
        self.replace(Supply::Local(session));
    }

    pub fn detach(&self) {
        self.replace(Supply::Missing);
    }

    /// Takes in what a watch of the session on another node has sent.
    pub fn replicate(&self, mut tidings: Tidings, fonts: &Fonts) {
        if tidings.is_snapshot {
            tidings.measure(None, fonts);
            let mut replica = Box::<Replica>::default();
            replica.advance(tidings);
            replica.view.source_state();
            return self.replace(Supply::Replica(replica));
        }
        let settings = match &*self.supply.read() {
            Supply::Replica(replica) => replica.view.state.settings.clone(),
            Supply::Missing | Supply::Local(_) => return,
        };
        tidings.measure(Some(&settings), fonts);
        let delta = match &mut *self.supply.write() {
            Supply::Replica(replica) => replica.advance(tidings),
            Supply::Missing | Supply::Local(_) => return,
        };
        self.announce(&delta);
    }

    fn replace(&self, supply: Supply) {
        let old = std::mem::replace(&mut *self.supply.write(), supply);
        if !matches!((&old, &*self.supply.read()), (Supply::Missing, Supply::Missing)) {
            let (_, version) = self.far_changes(u64::MAX);
            let mut audience = self.audience.lock();
            audience.announced = version;
            audience.stir_all();
        }
    }

    /// Has `flag` set by the edits on one piece of ground in place of another.
    pub fn listen(&self, flag: &Arc<AtomicBool>, old: Option<Rect>, new: Option<Rect>) {
        let (mut audience, key) = (self.audience.lock(), Arc::as_ptr(flag).addr());
        old.iter().for_each(|ground| audience.grounds.remove(ground, key));
        audience.flags.remove(&key);
        if let Some(ground) = new {
            audience.grounds.insert(&ground, key);
            audience.flags.insert(key, flag.clone());
        }
    }

    pub(super) fn is_restless(&self) -> bool {
        self.audience.lock().last_edit.is_some_and(|time| time.elapsed() < RECENT)
    }

    /// The ground on which obstacles or the names of lines have changed after a version of the index, and its present version.
    fn far_changes(&self, after: u64) -> (Vec<Rect>, u64) {
        let mut changes = (Vec::new(), 0);
        ReadSource::read(self, &mut |view| {
            changes = (view.index.far_changes(after).collect(), view.index.version);
        });
        changes
    }

    /// Tells the screens that a delta may concern. Where the source puts its own labels is nothing to them.
    pub(super) fn announce(&self, delta: &Delta) {
        let has_geometry = |change: &Change| {
            change.before().into_iter().chain(change.after()).any(|record| record.feature().geometry().is_some())
        };
        if !delta.obstacles.is_empty() || delta.changes.iter().any(has_geometry) {
            let announced = self.audience.lock().announced;
            let (grounds, version) = self.far_changes(announced);
            let mut audience = self.audience.lock();
            audience.announced = version;
            grounds.iter().for_each(|ground| audience.stir(ground));
        }
        let mut audience = self.audience.lock();
        // Past this many changes, telling all screens costs less than finding out which.
        let is_callout = |change: &Change| {
            change.before().into_iter().chain(change.after()).any(|record| record.feature().is_callout())
        };
        if delta.settings.is_some()
            || delta.changes.len() > 64 * audience.flags.len()
            || delta.changes.iter().any(is_callout)
        {
            return audience.stir_all();
        }
        audience.last_edit = Some(Instant::now());
        for change in &delta.changes {
            let [old, new] = [change.before(), change.after()].map(|record| record.map(|record| record.feature()));
            for ground in
                old.into_iter().chain(new).filter(|feature| old != new && feature.repeat().is_none()).flat_map(grounds)
            {
                for turns in [-1.0, 0.0, 1.0] {
                    audience.stir(&ground.shifted(Point::new(turns - ground.x0.floor(), 0.0)));
                }
            }
        }
    }
}

/// The anchors of a feature, and a box around each part of its line or area, in Web Mercator's unit square.
fn grounds(feature: &Feature) -> impl Iterator<Item = Rect> {
    let parts = feature.geometry().into_iter().flat_map(|one| Lens::UNIT.project_parts(one.parts(), one.is_area()));
    let boxes = parts.filter_map(|part| Rect::enclosing(part.into_iter().map(Rect::from)));
    feature.anchors().map(|place| mercator::project(place).into()).chain(boxes)
}

impl Audience {
    fn stir(&self, ground: &Rect) {
        self.grounds.visit(ground, |key| self.flags[&key].store(true, Ordering::SeqCst));
    }

    fn stir_all(&mut self) {
        self.last_edit = Some(Instant::now());
        self.flags.values().for_each(|flag| flag.store(true, Ordering::SeqCst));
    }
}

impl Drop for Source {
    /// The index for screens would otherwise be kept up for nobody.
    fn drop(&mut self) {
        if let Supply::Local(session) = self.supply.get_mut() {
            // It is freed only once the lock has been given back.
            let index = session.view.try_write().and_then(|mut view| view.source_index.take());
            drop(index);
        }
    }
}

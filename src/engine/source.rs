use std::sync::{Arc, PoisonError, RwLock, RwLockReadGuard};

use super::{Engine, Kind, Map, ReadSource, Snapshot, SourceIndex, SourceState};
use crate::model::{Batch, Camera, Delta, Edit, Invalid, Refusal, Settings, Space};

/// Features and obstacles in longitude and latitude, for screens to label. It places no labels of its own.
///
/// A clone is the same source. So any number of screens can read it, each on its own thread, while another edits it.
///
/// ```
/// use labeld::{Edit, Engine, Feature, Point, ScreenCamera, Settings, Size, Source, Space};
///
/// let towns = Source::new(Settings::default())?;
/// towns.apply([Edit::Upsert(Feature::new("Ulm", 9.99, 48.4).with_size(30.0, 14.0))])?;
///
/// let camera = ScreenCamera::new(Point::new(10.0, 48.4), 10.0, Size { width: 800.0, height: 480.0 });
/// let mut settings = Settings::default();
/// (settings.space, settings.sources) = (Space::Screen(camera), vec!["towns".into()]);
/// let mut screen = Engine::new(settings)?;
/// screen.set_source("towns", Some(&towns));
/// screen.apply([Edit::SetScreen(camera)])?;
/// assert!(screen.get("towns/Ulm").is_some_and(|record| record.label().is_some()));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct Source(Arc<RwLock<Indexed>>);

#[derive(Debug)]
struct Indexed {
    engine: Engine,
    index: SourceIndex,
}

/// A source is geographic whatever its settings say, and has no use for a zoom.
fn for_source(settings: Settings) -> Settings {
    let space = if settings.space == Space::Plane { Space::Camera(Camera::new(0.0, 0.0)) } else { settings.space };
    Settings { space, source_only: true, ..settings }
}

impl Source {
    /// An empty source. Of the settings, it uses the styles, the marker, and what concerns texts, lines, areas and times to live.
    pub fn new(settings: Settings) -> Result<Self, Invalid> {
        let settings = Arc::new(for_source(settings));
        settings.check()?;
        let map = Map::without_spaces(Snapshot { settings, ..Snapshot::default() });
        let engine = Engine(Kind::Map(Box::new(map)));
        let index = SourceIndex::new(engine.slots().iter(), engine.obstacles(), None);
        Ok(Self(Arc::new(RwLock::new(Indexed { engine, index }))))
    }

    /// Applies a batch as an [`Engine`] does. Each screen shows the edits with its own next batch, which may be empty.
    pub fn apply(&self, batch: impl Into<Batch>) -> Result<Delta, Refusal> {
        let mut batch = batch.into();
        for edit in &mut batch.edits {
            if let Edit::SetSettings(settings) = edit {
                **settings = for_source(std::mem::take(settings));
            }
        }
        let Indexed { engine, index } = &mut *self.0.write().unwrap_or_else(PoisonError::into_inner);
        // There are no labels to repair. So a program that has only sources and screens needs no code for maps.
        let contents = engine.contents_mut();
        let batch = contents.open(contents.stage(batch)?);
        let delta = contents.close(batch);
        contents.work += index.advance(&delta);
        Ok(delta)
    }

    /// Lets `read` see its settings and records.
    pub fn inspect<T>(&self, read: impl FnOnce(&Engine) -> T) -> T {
        read(&locked(&self.0).engine)
    }

    pub(crate) fn reader(&self) -> Arc<dyn ReadSource> {
        self.0.clone()
    }
}

fn locked(source: &RwLock<Indexed>) -> RwLockReadGuard<'_, Indexed> {
    source.read().unwrap_or_else(PoisonError::into_inner)
}

impl ReadSource for RwLock<Indexed> {
    fn read(&self, reader: &mut dyn FnMut(SourceState)) {
        let Indexed { engine, index } = &*locked(self);
        reader(SourceState { settings: &engine.contents().settings, records: engine.slots(), index });
    }
}

//! A screen on the device that shows it.
//!
//! `link` says what to ask a daemon for: the `cover` of the camera, and the tiles along a `route`. What comes of each source
//! is kept in a `replica`.

mod cover;
mod link;
mod replica;
mod route;

use std::{fmt, sync::Arc};

use link::Link;
use prost::Message;
use route::Route;

use crate::engine::{Engine, Screen, Snapshot, Source};
use crate::geometry::Point;
use crate::model::{Batch, Camera, Delta, Edit, Feature, Id, Invalid, Limits, Refusal, Report, Settings, Space};
use crate::text::Ruler;
use crate::wire::{
    chunks::{self, WHOLE},
    decode,
    decode_map::{self, Within},
    pb, tiles,
};

/// These keep the order of their entries, so the same calls give the same labels. They take less code than B-trees do.
type Map<K, V> = indexmap::IndexMap<K, V, foldhash::fast::RandomState>;
type Set<T> = indexmap::IndexSet<T, foldhash::fast::RandomState>;

/// A screen whose sources are its own, or sessions of a daemon. It takes and gives the messages of `labeld.v1`, encoded,
/// so it suits a binding to any language. It does no I/O and has no clock: each `time` is in milliseconds, on any clock.
///
/// To have sessions of a daemon, call `WatchTiles` with [`request`](Self::request), and pass each response to
/// [`receive`](Self::receive). End that call and make another when it breaks, or when [`needs_request`](Self::needs_request)
/// says so. Meanwhile, labels go on from the tiles that the device has.
pub struct Device {
    screen: Screen,
    ruler: Ruler,
    own_sources: Map<Id, Source>,
    /// It stands in for a session until the daemon has told of that.
    empty: Source,
    link: Link,
    /// Whether a source has changed since the last frame.
    is_behind: bool,
}

impl fmt::Debug for Device {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Device").field("settings", self.settings()).field("link", &self.link).finish_non_exhaustive()
    }
}

fn decoded<M: Message + Default>(name: &str, bytes: &[u8]) -> Result<M, Invalid> {
    M::decode(bytes).map_err(|error| Invalid::new(name, format!("cannot be read: {error}")))
}

/// A screen's settings, without those that only a screen can have.
fn for_own_source(screen: &Settings) -> Settings {
    let Settings { sources, panels, max_labels, rest, views, nearness, piles, .. } = Settings::default();
    let (space, source_only) = (Space::Camera(Camera::new(0.0, 0.0)), true);
    Settings { space, source_only, sources, panels, max_labels, rest, views, nearness, piles, ..screen.clone() }
}

fn batch(bytes: &[u8], time: u64) -> Result<Batch, Refusal> {
    let pb::Batch { edits, expected_revision, skip_unknown, .. } = decoded("batch", bytes)?;
    let mut batch = Batch { expected_revision, skip_unknown, time, ..Batch::default() };
    decode::extend(&mut batch.edits, edits, &Limits::default()).map(|()| batch)
}

impl Device {
    /// How much memory the tiles of a daemon may take, unless the caller has another figure.
    pub const USUAL_CACHE_BYTES: usize = 32 << 20;

    /// Takes the `Settings` of a screen. Beyond `cache_bytes`, it keeps only the tiles of its present call.
    pub fn new(settings: &[u8], ruler: Ruler, cache_bytes: usize) -> Result<Self, Refusal> {
        let settings = decode_map::settings(decoded("settings", settings)?, &Limits::default()).within("settings")?;
        if !settings.space.is_screen() {
            return Err(Invalid::new("settings.screen", "is required").into());
        }
        settings.check()?;
        let mut screen = Screen::restore(Snapshot { settings: Arc::new(settings), ..Snapshot::default() });
        let empty = Source::new(Settings::default())?;
        screen.set_ruler(ruler.clone());
        let mut device =
            Self { screen, ruler, own_sources: Map::default(), empty, link: Link::new(cache_bytes), is_behind: true };
        device.follow_sources()?;
        Ok(device)
    }

    /// See [`Engine::set_stop`](crate::Engine::set_stop).
    #[cfg(all(feature = "daemon", any(test, fuzzing)))]
    pub(crate) fn set_stop(&mut self, stop: Arc<std::sync::atomic::AtomicBool>) {
        self.screen.contents.stop = stop;
    }

    /// Applies a `Batch` to the screen, which makes a frame. Returns its `Delta`, with the symbols that have no label.
    pub fn apply(&mut self, batch: &[u8], time: u64) -> Result<Vec<u8>, Refusal> {
        let mut batch = self::batch(batch, time)?;
        self.ruler.measure_all(&mut batch.edits, self.settings());
        self.frame(batch)
    }

    /// Changes the screen's settings as an `UpdateSessionRequest` says. Returns the `Delta`.
    pub fn update(&mut self, request: &[u8], time: u64) -> Result<Vec<u8>, Refusal> {
        let pb::UpdateSessionRequest { settings, update_mask, .. } = decoded("request", request)?;
        let old = self.settings().clone();
        let paths = update_mask.unwrap_or_default().paths;
        let new = decode_map::revised(&old, settings.unwrap_or_default(), &paths, &Limits::default())?;
        let mut edits = self.screen.contents.change_of_settings(&new);
        self.ruler.measure_all(&mut edits, &new);
        let delta = self.restyle_own_sources(&new, time).and_then(|()| self.frame(Batch { time, ..edits.into() }));
        let delta = delta.or_else(|refusal| self.restyle_own_sources(&old, time).and(Err(refusal)))?;
        if (&old.sources, &old.views, old.marker) != (&new.sources, &new.views, new.marker) {
            self.follow_sources()?;
        }
        Ok(delta)
    }

    /// Measures every text again that the daemon has not, as when a font has arrived. Returns the `Delta`.
    pub fn measure_again(&mut self, time: u64) -> Result<Vec<u8>, Refusal> {
        let measured_again = |features: &mut dyn Iterator<Item = &Feature>, settings: &Settings| {
            let mut edits: Vec<_> = features.cloned().map(Edit::Upsert).collect();
            self.ruler.measure_all(&mut edits, settings);
            Batch { time, ..edits.into() }
        };
        for source in self.own_sources.values() {
            source
                .apply(source.inspect(|engine| measured_again(&mut engine.measured_features(), engine.settings())))?;
        }
        let batch = measured_again(&mut self.screen.contents.measured_features(), self.settings());
        self.screen.set_ruler(self.ruler.clone());
        self.frame(batch)
    }

    /// When the screen would like an empty batch. Unset once it is at rest.
    pub fn next_frame(&self) -> Option<u64> {
        let expiries = self.own_sources.values().filter_map(|source| source.inspect(Engine::next_expiry));
        expiries
            .chain(self.screen.contents.next_expiry())
            .chain(self.screen.next_review())
            .chain(self.link.next_expiry())
            .chain(self.is_behind.then_some(0))
            .min()
    }

    fn frame(&mut self, mut batch: Batch) -> Result<Vec<u8>, Refusal> {
        let is_due = |expiry: Option<u64>| expiry.is_some_and(|due| due <= batch.time);
        for source in self.own_sources.values().filter(|source| is_due(source.inspect(Engine::next_expiry))) {
            source.apply(Batch { time: batch.time, ..[Edit::Expire].into() })?;
        }
        if is_due(self.screen.contents.next_expiry()) {
            batch.edits.push(Edit::Expire);
        }
        self.link.expire(batch.time)?;
        let mut delta = self.screen.apply(batch)?;
        self.is_behind = self.look()?;
        for replica in self.link.replicas.values() {
            delta.totals.omitted_symbols += replica.omitted.symbols;
            delta.totals.omitted_features += replica.omitted.features;
        }
        Ok(self.encoded(&delta))
    }

    fn settings(&self) -> &Arc<Settings> {
        &self.screen.contents.settings
    }

    fn look(&mut self) -> Result<bool, Refusal> {
        let Space::Screen(camera) = self.settings().space else { return Ok(false) };
        self.link.look(&camera)
    }

    fn encoded(&self, delta: &Delta) -> Vec<u8> {
        let mut report = Report::whole(delta, self.settings().clone(), true);
        // The first delta is the snapshot.
        report.has_new_settings |= delta.revision == 1;
        chunks::deltas(report, WHOLE).next().unwrap_or_default().encode_to_vec()
    }

    /// The `ExplainResponse` for an id on the screen, unless the device has no such feature.
    pub fn explain(&self, id: &str) -> Option<Vec<u8>> {
        Some(pb::ExplainResponse::from(self.screen.explain(id)?).encode_to_vec())
    }

    /// A `Session` with the settings of a source or, for the empty name, of the screen. Unset if the device has none of that name.
    pub fn describe(&self, name: &str) -> Option<Vec<u8>> {
        let of_source = |name: &str| Some(self.source(name)?.inspect(|engine| engine.settings().clone()));
        let settings = if name.is_empty() { (**self.settings()).clone() } else { of_source(name)? };
        let sources: Vec<_> = settings.sources.iter().map(|name| of_source(name)).collect();
        let unused_settings = settings.unused(&sources).into_iter().map(Into::into).collect();
        Some(
            pb::Session {
                name: name.into(),
                settings: Some((&settings).into()),
                unused_settings,
                ..Default::default()
            }
            .encode_to_vec(),
        )
    }

    /// Makes an empty source, which takes the place of any source or session of its name. It has the screen's styles, and
    /// its other settings for features.
    pub fn create_source(&mut self, name: &str) -> Result<(), Refusal> {
        if name.is_empty() || name.contains('/') {
            return Err(Invalid::new("the name of a source", "must not be empty or have a slash").into());
        }
        self.own_sources.insert(name.into(), Source::new(for_own_source(self.settings()))?);
        self.follow_sources()
    }

    fn restyle_own_sources(&self, screen: &Settings, time: u64) -> Result<(), Refusal> {
        let settings = for_own_source(screen);
        for source in self.own_sources.values().filter(|source| source.inspect(|engine| *engine.settings() != settings))
        {
            let mut edits = source.inspect(|engine| engine.change_of_settings(&settings));
            self.ruler.measure_all(&mut edits, &settings);
            source.apply(Batch { time, ..edits.into() })?;
        }
        Ok(())
    }

    /// Applies a `Batch` to a source that [`create_source`](Self::create_source) has made.
    pub fn edit_source(&mut self, name: &str, batch: &[u8], time: u64) -> Result<(), Refusal> {
        let unknown = || Invalid::new("the source", format!("{name:?} is none of the device's own"));
        let (source, mut batch) = (self.own_sources.get(name).ok_or_else(unknown)?, self::batch(batch, time)?);
        source.inspect(|engine| self.ruler.measure_all(&mut batch.edits, engine.settings()));
        source.apply(batch)?;
        self.is_behind = true;
        Ok(())
    }

    fn source(&self, name: &str) -> Option<&Source> {
        self.own_sources.get(name).or_else(|| self.link.replicas.get(name)?.source.as_ref())
    }

    fn follow_sources(&mut self) -> Result<(), Refusal> {
        self.link
            .follow(self.screen.contents.settings.sources.iter().filter(|&name| !self.own_sources.contains_key(name)));
        self.look()?;
        self.hand_over_sources();
        Ok(())
    }

    fn hand_over_sources(&mut self) {
        self.screen.sources.clear();
        for name in &self.settings().clone().sources {
            let is_awaited = self.link.replicas.get(name).is_some_and(|replica| !replica.is_missing);
            let source = self.source(name).or(is_awaited.then_some(&self.empty));
            self.screen.set_source(name, source.map(Source::reader));
        }
        self.is_behind = true;
    }

    /// Whether the last [`request`](Self::request) is out of date.
    pub fn needs_request(&self) -> bool {
        self.link.needs_call()
    }

    /// The `WatchTilesRequest` for a new call, unless no source is a daemon's. No response of an earlier call may be
    /// received after this.
    pub fn request(&mut self) -> Option<Vec<u8>> {
        let shown =
            |source: &str| self.screen.labelled_points(source).take(tiles::MOST_IDS).map(Id::to_string).collect();
        let request = self.link.call(&self.screen.contents.settings, shown);
        (!request.sources.is_empty()).then(|| request.encode_to_vec())
    }

    /// Takes a `WatchTilesResponse`. After an error, make a new call.
    pub fn receive(&mut self, response: &[u8]) -> Result<(), Refusal> {
        if self.link.receive(decoded("response", response)?)? {
            self.hand_over_sources();
        }
        Ok(())
    }

    /// Whether the daemon has sent all that the present camera needs.
    pub fn has_tiles(&self) -> bool {
        self.link.is_current()
    }

    /// About how much memory the tiles take.
    pub fn cache_bytes(&self) -> usize {
        self.link.bytes()
    }

    /// Has the requests also ask for the tiles along a route of longitudes and latitudes, in place of the last one.
    /// `camera` is a `Screen` like those that will follow it; its centre and its bearing do not matter.
    pub fn set_route(&mut self, points: &[Point], camera: &[u8]) -> Result<(), Refusal> {
        let camera = decode_map::screen(decoded("camera", camera)?).within("camera")?;
        self.link.set_route((!points.is_empty()).then(|| Route::new(points, camera)).transpose()?);
        Ok(())
    }

    /// Up to which share of its length the device has the route. That is below 1 if the cache is full, and grows as the camera
    /// moves along. Unset while tiles are being fetched.
    pub fn route_share(&self) -> Option<f64> {
        self.link.route_share()
    }
}

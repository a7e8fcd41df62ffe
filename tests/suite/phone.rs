//! A client that places labels on its own device.

use std::collections::BTreeMap;

use labeld::{Device, Point, Ruler};
use prost::Message;
use tonic::Streaming;

use crate::{referee::Drawing, transcript::*};

/// A device with its call, and what its frames have drawn.
pub struct Phone {
    pub device: Device,
    pub daemon: Stock,
    pub call: Option<Streaming<pb::WatchTilesResponse>>,
    pub time: u64,
    pub labels: BTreeMap<String, pb::Label>,
    /// When each label came.
    pub came: BTreeMap<String, u64>,
    pub symbols: BTreeMap<String, pb::Feature>,
    pub totals: pb::Totals,
    pub received: usize,
}

impl Phone {
    pub fn new(daemon: Stock, source: &str, camera: pb::Screen, cache_bytes: usize) -> Self {
        let space = Some(pb::settings::Space::Screen(camera));
        let settings = pb::Settings { space, sources: vec![source.into()], ..Default::default() };
        Self::with_settings(daemon, &settings, cache_bytes)
    }

    pub fn with_settings(daemon: Stock, settings: &pb::Settings, cache_bytes: usize) -> Self {
        let device = Device::new(&settings.encode_to_vec(), Ruler::default(), cache_bytes).unwrap();
        let (call, time, labels, came, symbols, totals, received) = Default::default();
        Self { device, daemon, call, time, labels, came, symbols, totals, received }
    }

    /// Two seconds after the last, so that no label rests.
    pub fn frame(&mut self, camera: Option<pb::Screen>) {
        self.frame_at(camera, self.time + 2100);
    }

    pub fn frame_at(&mut self, camera: Option<pb::Screen>, time: u64) {
        self.apply(camera.map(pb::edit::Kind::SetScreen), time);
    }

    pub fn apply(&mut self, edit: Option<pb::edit::Kind>, time: u64) {
        let edits = Vec::from_iter(edit.map(|kind| pb::Edit { kind: Some(kind) }));
        self.time = time;
        let delta = self.device.apply(&pb::Batch { edits, ..Default::default() }.encode_to_vec(), self.time).unwrap();
        self.draw(&delta);
    }

    pub fn update(&mut self, settings: pb::Settings) {
        let update_mask = Some(prost_types::FieldMask { paths: vec!["*".into()] });
        let request = pb::UpdateSessionRequest { settings: Some(settings), update_mask, ..Default::default() };
        let delta = self.device.update(&request.encode_to_vec(), self.time).unwrap();
        self.draw(&delta);
    }

    fn draw(&mut self, delta: &[u8]) {
        let delta = pb::Delta::decode(delta).unwrap();
        for id in delta.removed.iter().map(|gone| &gone.id).chain(delta.labels.iter().map(|label| &label.id)) {
            self.labels.remove(id);
            self.symbols.remove(id);
        }
        for feature in &delta.hidden {
            self.labels.remove(&feature.id);
        }
        self.labels.extend(delta.labels.into_iter().map(|label| (label.id.clone(), label)));
        self.symbols.extend(delta.hidden.into_iter().map(|feature| (feature.id.clone(), feature)));
        self.came.retain(|id, _| self.labels.contains_key(id));
        for id in self.labels.keys() {
            self.came.entry(id.clone()).or_insert(self.time);
        }
        self.totals = delta.totals.unwrap();
    }

    pub async fn receive(&mut self) {
        if self.call.is_none() || self.device.needs_request() {
            let request = pb::WatchTilesRequest::decode(&self.device.request().unwrap()[..]).unwrap();
            self.call = Some(self.daemon.watch_tiles(request).await.unwrap().into_inner());
        }
        let response = soon(self.call.as_mut().unwrap().message()).await.unwrap().unwrap().encode_to_vec();
        self.received += response.len();
        self.device.receive(&response).unwrap();
    }

    /// Makes a new call, and waits for all that the sources have by now.
    pub async fn catch_up(&mut self) {
        self.call = None;
        while self.call.is_none() || !self.device.has_tiles() {
            self.receive().await;
        }
    }

    pub fn drawing(&self) -> Drawing {
        let mut drawing = Drawing {
            labels: self.labels.values().cloned().collect(),
            symbols: self.symbols.values().cloned().collect(),
            totals: self.totals.clone(),
            is_on_device: true,
            ..Drawing::default()
        };
        for id in drawing.cluster_ids() {
            let explanation = pb::ExplainResponse::decode(&self.device.explain(&id).unwrap()[..]).unwrap();
            drawing.members.insert(id, explanation.members);
        }
        drawing
    }

    /// Waits for the tiles of a camera and of the route, and for the screen to rest.
    pub async fn look(&mut self, camera: pb::Screen) {
        self.frame(Some(camera));
        while self.call.is_none() || !self.device.has_tiles() || self.device.route_share().is_none() {
            self.receive().await;
        }
        (0..2).for_each(|_| self.frame(None));
    }

    /// Makes a frame after each message, until something holds.
    pub async fn follow(&mut self, mut holds: impl FnMut(&Self) -> bool) {
        for _ in 0..40 {
            if holds(self) {
                return;
            }
            self.receive().await;
            self.frame(None);
        }
        panic!("it never held: {:?}", self.labels.keys());
    }

    /// The points of all that is drawn.
    pub fn points(&self) -> BTreeMap<String, Point> {
        let features = self.labels.values().filter_map(|label| label.feature.as_ref()).chain(self.symbols.values());
        features.map(|feature| (feature.id.clone(), feature.point.map(|at| Point::new(at.x, at.y)).unwrap())).collect()
    }
}

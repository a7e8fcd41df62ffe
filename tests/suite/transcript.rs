//! Short words for tests that read as transcripts.

use labeld::{
    Delta, Edit, Engine, Feature, Model, Offset, Point, Rect, Settings, Viewport,
    client::{Client, Lifetime, Session},
    server::{Config, Server},
};

/// A label of 40 by 10, with weight 1.
pub fn point(id: &str, x: f64, y: f64) -> Feature {
    Feature::new(id, x, y).with_size(40.0, 10.0)
}

pub fn only(feature: Feature, offsets: &[Offset]) -> Feature {
    feature.with_positions(Some(offsets.iter().copied().collect()))
}

pub fn upserts(features: impl IntoIterator<Item = Feature>) -> Vec<Edit> {
    features.into_iter().map(Edit::Upsert).collect()
}

pub fn move_to(id: &str, x: f64, y: f64) -> Edit {
    Edit::Move(id.into(), Point::new(x, y))
}

/// The default of a type that cannot be written as a literal, changed.
pub fn with<T: Default>(change: impl FnOnce(&mut T)) -> T {
    let mut value = T::default();
    change(&mut value);
    value
}

pub fn engine(change: impl FnOnce(&mut Settings)) -> Engine {
    Engine::new(with(change)).unwrap()
}

pub fn engine_in(model: Model) -> Engine {
    engine(|settings| settings.positions = model.into())
}

pub fn shown(engine: &Engine) -> Vec<&str> {
    let mut ids: Vec<_> = engine
        .records()
        .filter(|record| record.label().is_some())
        .map(|record| record.feature().id().as_str())
        .collect();
    ids.sort_unstable();
    ids
}

pub fn offset(engine: &Engine, id: &str) -> Offset {
    engine.get(id).unwrap().label().unwrap().offset
}

pub fn changed(delta: &Delta) -> Vec<&str> {
    let mut ids: Vec<_> = delta.labels().map(|change| change.id()).collect();
    ids.sort_unstable();
    ids
}

/// Points with weights from 1 to 9, so dense that about a third stay hidden. Their ids are numbers.
pub fn crowd(count: usize, seed: u64) -> Vec<Feature> {
    let (mut rng, side) = (fastrand::Rng::with_seed(seed), (count as f64).sqrt() * 20.0);
    (0..count)
        .map(|k| point(&k.to_string(), rng.f64() * side, rng.f64() * side).with_weight(rng.u8(1..10).into()))
        .collect()
}

pub fn area(x0: f64, y0: f64, x1: f64, y1: f64) -> Viewport {
    with(|viewport: &mut Viewport| viewport.area = Some(Rect::new(x0, y0, x1, y1)))
}

pub fn everything() -> Viewport {
    with(|viewport: &mut Viewport| viewport.include_hidden = true)
}

/// A daemon in this process, on a free loopback port.
pub async fn daemon(change: impl FnOnce(&mut Config)) -> (Server, Client) {
    let server = Server::start(with(change)).await.unwrap();
    let client = Client::connect([server.address().to_string()]).await.unwrap();
    (server, client)
}

pub async fn session(client: &Client, name: &str, change: impl FnOnce(&mut Settings)) -> Session {
    let session = client.session(name);
    session.create(&with(change), Lifetime::Stored).await.unwrap();
    session
}

/// Fails a test that would otherwise hang.
pub async fn soon<T>(future: impl Future<Output = T>) -> T {
    tokio::time::timeout(std::time::Duration::from_secs(120), future).await.expect("it took two minutes")
}

/// Waits until something holds.
pub async fn until(mut holds: impl AsyncFnMut() -> bool) {
    soon(async {
        while !holds().await {
            tokio::time::sleep(std::time::Duration::from_millis(20)).await;
        }
    })
    .await;
}

/// The API as a client in any language sees it.
#[allow(clippy::all, clippy::allow_attributes_without_reason, dead_code, reason = "generated")]
pub mod pb {
    tonic::include_proto!("labeld.v1");
}

pub type Stock = pb::label_service_client::LabelServiceClient<tonic::transport::Channel>;

/// A generated client with the default limits.
pub async fn stock(address: impl std::fmt::Display) -> Stock {
    Stock::connect(format!("http://{address}")).await.unwrap()
}

pub fn raw_upsert(id: &str, x: f64, width: f64) -> pb::Edit {
    let (point, size) = (Some(pb::Point { x, y: 0.0 }), Some(pb::Size { width, height: 10.0 }));
    pb::Edit {
        kind: Some(pb::edit::Kind::Upsert(Box::new(pb::Feature { id: id.into(), point, size, ..Default::default() }))),
    }
}

pub fn raw_batch(edits: Vec<pb::Edit>, sequence: Option<u64>) -> Option<pb::Batch> {
    Some(pb::Batch {
        edits,
        writer: sequence.map(|sequence| pb::Writer { id: "writer".into(), sequence }),
        ..Default::default()
    })
}

/// A message as the body of a gRPC-Web call.
pub fn framed(message: &impl prost::Message) -> Vec<u8> {
    [&[0][..], &(message.encoded_len() as u32).to_be_bytes(), &message.encode_to_vec()].concat()
}

/// Features in a row, with room for all, that each have a property of so many bytes.
pub fn laden(count: u32, bytes: usize) -> Vec<Edit> {
    let cargo = [("cargo".into(), labeld::Value::Text("x".repeat(bytes).into()))];
    upserts((0..count).map(|k| point(&k.to_string(), f64::from(k) * 100.0, 0.0).with_properties(cargo.clone())))
}

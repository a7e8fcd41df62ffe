//! The bytes that a screen's client receives: each message with its five bytes of framing.

use std::time::Duration;

use fastrand::Rng;
use labeld::{
    Camera, Edit, Feature, Marker, Point, Preset, ScreenCamera, Settings, Size, Space, Value,
    client::{Lifetime, Session},
};
use prost::Message;
use tonic::{Streaming, transport::Channel};

use crate::{
    daemon::connect,
    process::{Daemon, Shell},
    screens::{ZOOM, camera, place},
};

#[allow(clippy::all, clippy::allow_attributes_without_reason, dead_code, reason = "it is generated")]
pub mod pb {
    tonic::include_proto!("labeld.v1");
}

const SECONDS: u32 = 20;
const FRAMING: usize = 5;

/// A client of one screen, which counts.
struct Viewer {
    api: pb::label_service_client::LabelServiceClient<Channel>,
    watch: Streaming<pb::WatchResponse>,
    is_compact: bool,
    bytes: usize,
}

impl Viewer {
    async fn open(daemon: &Daemon, features: Vec<Feature>, camera: ScreenCamera, is_compact: bool) -> (Self, Session) {
        let (client, mut settings) = (connect(daemon).await, Preset::Readable.over(Settings::default()));
        (settings.space, settings.source_only) = (Space::Camera(Camera::new(ZOOM, 0.0)), true);
        let mut source = client.session("city");
        source.create(&settings, Lifetime::Stored).await.unwrap();
        source.apply(features.into_iter().map(Edit::Upsert).collect::<Vec<_>>()).await.unwrap();
        (settings.space, settings.source_only, settings.sources) = (Space::Screen(camera), false, vec!["city".into()]);
        client.session("screen/own").create(&settings, Lifetime::Ephemeral(None)).await.unwrap();
        let mut api =
            pb::label_service_client::LabelServiceClient::connect(format!("http://{}", daemon.address)).await.unwrap();
        let viewport = Some(pb::Viewport { include_hidden: true, ..Default::default() });
        let request =
            pb::WatchRequest { session: "screen/own".into(), viewport, compact: is_compact, ..Default::default() };
        let watch = api.watch(request).await.unwrap().into_inner();
        (Self { api, watch, is_compact, bytes: 0 }, source)
    }

    async fn listen(&mut self, time: Duration) {
        let end = tokio::time::Instant::now() + time;
        while let Ok(reply) = tokio::time::timeout_at(end, self.watch.message()).await {
            self.bytes += reply.unwrap().unwrap().encoded_len() + FRAMING;
        }
    }

    /// Lets the snapshot and the first moves pass uncounted.
    async fn warm_up(&mut self) {
        self.listen(Duration::from_secs(2)).await;
        self.bytes = 0;
    }

    async fn look(&mut self, ScreenCamera { center, zoom, bearing, pitch, size, .. }: ScreenCamera) {
        let (center, size) =
            (Some(pb::Point { x: center.x, y: center.y }), Some(pb::Size { width: size.width, height: size.height }));
        let screen = pb::Screen { center, zoom, bearing, pitch, size, ..Default::default() };
        let edits = vec![pb::Edit { kind: Some(pb::edit::Kind::SetScreen(screen)) }];
        let batch = Some(pb::Batch { edits, omit_delta: self.is_compact, ..Default::default() });
        let reply = self.api.apply(pb::ApplyRequest { session: "screen/own".into(), batch }).await.unwrap();
        self.bytes += reply.into_inner().encoded_len() + FRAMING;
    }
}

/// 2,000 vehicles in view, each of which reports a place and a heading once a second.
async fn wall(daemon: &Daemon, is_compact: bool) -> usize {
    let mut rng = Rng::with_seed(1);
    let mut vans: Vec<_> =
        (0..2000).map(|_| (rng.f64() * 1800.0 - 900.0, rng.f64() * 1000.0 - 500.0, rng.f64() * 360.0)).collect();
    let van = |(k, &(x, y, heading)): (usize, &(f64, f64, f64))| {
        let van = Feature::new(format!("van-{k}"), 0.0, 0.0).at(place(x, y)).with_text(&format!("Van {k}"));
        van.with_marker(Marker::always(8.0)).with_properties([("heading".into(), Value::Number(heading))])
    };
    let camera = ScreenCamera::new(place(0.0, 0.0), ZOOM, Size { width: 1920.0, height: 1080.0 });
    let (mut viewer, mut fleet) =
        Viewer::open(daemon, vans.iter().enumerate().map(van).collect(), camera, is_compact).await;
    viewer.warm_up().await;
    for _ in 0..SECONDS {
        let step = |(k, (x, y, heading)): (usize, &mut (f64, f64, f64))| {
            *heading = (*heading + rng.f64() * 20.0 - 10.0).rem_euclid(360.0);
            (*x, *y) = (*x + heading.to_radians().sin(), *y + heading.to_radians().cos());
            Edit::MoveHeading(format!("van-{k}").into(), place(*x, *y), *heading)
        };
        fleet.apply(vans.iter_mut().enumerate().map(step).collect::<Vec<_>>()).await.unwrap();
        viewer.listen(Duration::from_secs(1)).await;
    }
    viewer.bytes
}

/// Ten frames a second of a drive among shops, for a client that has a watch, as a browser does.
async fn phone(daemon: &Daemon, is_compact: bool) -> usize {
    let mut rng = Rng::with_seed(1);
    let mut shop = |k: u32| {
        let at = place(rng.f64() * 4000.0 - 2000.0, rng.f64() * 6000.0 - 1000.0);
        Feature::new(k.to_string(), 0.0, 0.0)
            .at(at)
            .with_text(&format!("Corner shop {k}"))
            .with_weight(rng.u8(1..=10).into())
    };
    let at = |frame| camera(Point::default(), ZOOM, frame);
    let (mut viewer, _) = Viewer::open(daemon, (0..5000).map(&mut shop).collect(), at(0), is_compact).await;
    viewer.warm_up().await;
    for frame in 1..=10 * SECONDS {
        viewer.look(at(frame)).await;
        viewer.listen(Duration::from_millis(100)).await;
    }
    viewer.bytes
}

pub async fn all() {
    let shell = Shell::new();
    for is_compact in [false, true] {
        let bytes =
            [wall(&shell.serve("--memory"), is_compact).await, phone(&shell.serve("--memory"), is_compact).await];
        let [wall, phone] = bytes.map(|bytes| bytes as f64 / 1e3 / f64::from(SECONDS));
        println!(
            "{}: a wall takes {wall:.1} kB a second, and a phone {phone:.1}",
            if is_compact { "compact" } else { "usual" }
        );
    }
}

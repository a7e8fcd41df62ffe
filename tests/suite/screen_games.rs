//! Seeded random games of screens on sources. Each is played by a screen in the daemon and by one on a device.

use std::{collections::BTreeMap, time::Duration};

use fastrand::Rng;
use labeld::{
    Batch, Blocker, Camera, Edit, Feature, Filter, Geometry, Id, Marker, Model, Override, Piles, Settings, Space,
    Style, Value, View,
    client::{Client, Lifetime, Session},
};

use crate::{
    generator::{EXTRAS, Extra, Generator, PIECES, seeds},
    kinds::Kind,
    phone::Phone,
    referee::{Drawing, SourceData, check_screen},
    transcript::*,
};

const TURNS: usize = 14;
/// More than a screen of the games' size takes of one source.
const CROWD: usize = 2400;
const PONDS: usize = 900;
/// Some shops have this time to live. It passes on a device's clock, and never in the daemon.
const LIFETIME: Duration = Duration::from_secs(3600);

/// A source in the daemon, and what the referee knows of it.
struct Source {
    session: Session,
    data: SourceData,
}

impl Source {
    async fn apply(&mut self, edits: Vec<Edit>) {
        for edit in edits.clone() {
            match edit {
                Edit::Upsert(feature) => _ = self.data.features.insert(feature.id().clone(), feature),
                Edit::Delete(id) => _ = self.data.features.remove(&id),
                Edit::UpsertObstacle(id, obstacle) => _ = self.data.obstacles.insert(id, obstacle),
                Edit::DeleteObstacle(id) => _ = self.data.obstacles.remove(&id),
                _ => unreachable!(),
            }
        }
        self.session.apply(edits).await.unwrap();
    }
}

struct Game {
    random: Generator,
    city: Source,
    fleet: Source,
    /// The screens' own features.
    own: SourceData,
    settings: Settings,
    screen: Session,
    daemon: Stock,
    phone: Phone,
    /// In milliseconds.
    time: u64,
    /// The device's labels when the referee last looked, each with the time at which it came.
    last_labels: Vec<(pb::Label, u64)>,
    /// How many labels the referee has seen.
    labels: usize,
}

fn kind(name: &str) -> (Id, Value) {
    ("kind".into(), Value::Text(name.into()))
}

/// The parts of a game that are not those of any other.
impl Generator {
    fn source_settings(&mut self) -> Settings {
        let usual = self.settings(Model::ALL[0]);
        with(|settings: &mut Settings| {
            settings.space = Space::Camera(Camera::new(6.0, 0.0));
            settings.source_only = true;
            settings.along_lines = true;
            settings.inside_areas = true;
            settings.styles = usual.styles;
            let mut crowd = Style::default();
            crowd.highest_zoom = [None, Some(5.0), Some(6.2)][self.rng.usize(..3)];
            settings.styles.insert("crowd".into(), crowd.into());
            let mut van = Style::default();
            van.marker = Some(Marker::always(4.0 + self.rng.f64() * 6.0));
            van.color = Some(["#a00", "#00a"][self.rng.usize(..2)].into());
            settings.styles.insert("van".into(), van.into());
        })
    }

    fn shop(&mut self, id: Id) -> Feature {
        let floor = ("floor".into(), Value::Number(self.rng.u8(..4).into()));
        let feature = self.feature(id).with_properties([kind(["cafe", "shop"][self.rng.usize(..2)]), floor]);
        let feature = feature.with_time_to_live((self.rng.u8(..5) == 0).then_some(LIFETIME));
        if feature.style().is_none_or(|name| name == "unknown") { feature.with_style("a") } else { feature }
    }

    /// A piece of a road, which a filter may leave out.
    fn street_piece(&mut self, number: u8) -> Feature {
        let floor = ("floor".into(), Value::Number(self.rng.u8(..6).into()));
        self.piece(number).with_properties([kind(["cafe", "cafe", "cafe", "bar"][self.rng.usize(..4)]), floor])
    }

    /// Vans stand at three depots, or drive about.
    fn van(&mut self, id: Id) -> Feature {
        let depot = f64::from(self.rng.u8(..3));
        let x = 40.0 + 60.0 * depot + self.rng.f64() * 4.0;
        let y = 30.0 * depot + self.rng.f64() * 4.0;
        let place = if self.rng.u8(..4) == 0 { self.point() } else { self.place(x, y) };
        let van = point(&id, 0.0, 0.0).at(place).with_text(&format!("Van {id}")).with_style("van");
        van.with_weight(self.rng.u8(1..9).into()).with_priority([0, 0, 0, 1][self.rng.usize(..4)])
    }

    /// Heavy bars in view with many cafés far away, or heavy ponds that are too small for their names.
    fn crowd(&mut self) -> Vec<Edit> {
        let has_ponds = self.rng.u8(..3) == 0;
        let spread = if has_ponds { 1.0 } else { [1.0, 0.6][self.rng.usize(..2)] };
        let lowest_zoom = [None, None, Some(6.3)][self.rng.usize(..3)];
        let mut crowd = Vec::new();
        for number in 0..CROWD {
            let id = format!("crowd {number}");
            if has_ponds && number >= PONDS {
                crowd.push(Edit::Delete(id.into()));
                continue;
            }
            let x = 100.0 + (self.rng.f64() - 0.5) * 200.0 * spread;
            let y = 60.0 + (self.rng.f64() - 0.5) * 120.0 * spread;
            let mut feature = point(&id, 0.0, 0.0).at(self.place(x, y)).with_weight(10.0 + self.rng.f64());
            if has_ponds {
                let ring = [(0.0, 0.0), (8.0, 0.0), (8.0, 6.0), (0.0, 6.0)].map(|(dx, dy)| self.place(x + dx, y + dy));
                feature = feature.with_geometry(Geometry::Area(vec![ring.into()])).with_properties([kind("cafe")]);
            } else {
                feature = feature.with_positions(Some(Model::ALL[3].into())).with_properties([kind("bar")]);
                feature = feature.with_style("crowd").with_lowest_zoom(lowest_zoom);
            }
            crowd.push(Edit::Upsert(feature));
        }
        for number in 0..CROWD * 2 / 5 {
            let far = self.place(1200.0 + (number % 30) as f64, (number / 30) as f64);
            crowd.push(Edit::Upsert(point(&format!("far {number}"), 0.0, 0.0).at(far).with_properties([kind("cafe")])));
        }
        crowd
    }

    fn filter(&mut self) -> Option<Filter> {
        let is = |name: &str| Filter::OneOf("kind".into(), vec![kind(name).1]);
        let is_no_bar = Filter::Not(is("bar").into());
        match self.rng.u8(..5) {
            0 => Some(is("cafe")),
            1 => Some(is_no_bar),
            2 => Some(Filter::All(vec![is_no_bar, Filter::Range("floor".into(), Some(1.0), None)])),
            _ => None,
        }
    }

    fn change(&mut self) -> Override {
        let mut change = Override::default();
        let style = &mut change.style;
        match self.rng.u8(..8) {
            0 => change.hidden = true,
            1 => style.must_show = true,
            2 => style.callout = true,
            3 => style.highest_zoom = Some(5.7 + self.rng.f64()),
            4 => style.marker = Some(self.marker()),
            5 => style.padding = Some(self.rng.f64() * 4.0),
            _ => style.color = Some("#080".into()),
        }
        change.style.priority = [0, 0, 2, -1][self.rng.usize(..4)];
        change
    }

    fn view(&mut self, styles: &[&str], has_filter: bool) -> View {
        let mut view = View::default();
        if has_filter {
            view.filter = self.filter();
        }
        view.text_scale = [None, None, Some(0.7), Some(1.3)][self.rng.usize(..4)];
        for &name in styles {
            if self.rng.u8(..3) == 0 {
                view.styles.insert(name.into(), self.change());
            }
        }
        if self.rng.u8(..5) == 0 {
            view.styles.insert("crowd".into(), with(|change: &mut Override| change.hidden = true));
        }
        for _ in 0..self.rng.u8(..3) {
            view.features.insert(self.rng.u8(..25).to_string().into(), self.change());
        }
        view
    }

    fn set_views(&mut self, settings: &mut Settings) {
        settings.views.insert("city".into(), self.view(&["a", "b", "shield"], true).into());
        settings.views.insert("fleet".into(), self.view(&["van"], false).into());
    }

    fn screen_settings(&mut self) -> Settings {
        let model = Model::ALL[[9, 3, 4][self.rng.usize(..3)]];
        let mut settings = self.settings(model);
        settings.sources = vec!["city".into(), "fleet".into()];
        settings.styles =
            [("car".into(), with(|style: &mut Style| style.marker = Some(Marker::always(9.0))).into())].into();
        if self.rng.bool() {
            let mut piles = Piles::default();
            piles.noun = "vans".into();
            piles.distance = self.rng.bool().then_some(10.0);
            settings.piles = Some(piles);
        }
        // The crowds would all be symbols.
        settings.marker.take_if(|marker| !marker.with_label);
        self.set_views(&mut settings);
        settings
    }
}

impl Game {
    async fn new(mut random: Generator, client: &Client, mut daemon: Stock) -> Self {
        let mut source = async |name: &str| {
            let data = SourceData { settings: random.source_settings(), ..SourceData::default() };
            let session = client.session(name);
            session.create(&data.settings, Lifetime::Ephemeral(None)).await.unwrap();
            Source { session, data }
        };
        let mut city = source("city").await;
        let mut fleet = source("fleet").await;
        // On a full screen a label that is left out would often have had no room anyway.
        let (shops, vans) = [(40, 20), (14, 6)][random.rng.usize(..2)];
        city.apply(upserts((0..shops).map(|id| random.shop(id.to_string().into())))).await;
        city.apply(upserts((0..PIECES).map(|number| random.street_piece(number)))).await;
        fleet.apply(upserts((0..vans).map(|id| random.van(id.to_string().into())))).await;
        if random.rng.u8(..3) > 0 {
            city.apply(random.crowd()).await;
        }
        let settings = random.screen_settings();
        let mut screen = client.session("screen/game");
        screen.create(&settings, Lifetime::Ephemeral(None)).await.unwrap();
        let mut phone =
            Phone::with_settings(daemon.clone(), &settings_of(&mut daemon, screen.name()).await, usize::MAX);

        let car = point("car", 0.0, 0.0).at(random.point()).with_style("car");
        screen.apply([Edit::Upsert(car.clone())]).await.unwrap();
        let point = Some(pb::Point { x: car.point().x, y: car.point().y });
        let size = Some(pb::Size { width: 40.0, height: 10.0 });
        let upsert = pb::Feature { id: "car".into(), point, size, style: "car".into(), ..Default::default() };
        phone.apply(Some(pb::edit::Kind::Upsert(upsert.into())), 0);
        let mut own = SourceData::default();
        own.settings.styles = settings.styles.clone();
        own.features.insert(car.id().clone(), car);
        Self { random, city, fleet, own, settings, screen, daemon, phone, time: 0, last_labels: Vec::new(), labels: 0 }
    }

    /// Both screens make a frame, with the present camera and all that the sources have.
    async fn frame(&mut self, milliseconds: u64) {
        let Space::Screen(camera) = self.settings.space else { unreachable!() };
        self.time += milliseconds;
        let mut batch = Batch::from([Edit::SetScreen(camera)]);
        batch.time = self.time;
        self.screen.apply(batch).await.unwrap();
        let space = settings_of(&mut self.daemon, self.screen.name()).await.space;
        let Some(pb::settings::Space::Screen(camera)) = space else { unreachable!() };
        self.phone.frame_at(Some(camera), self.time);
        self.phone.catch_up().await;
        self.phone.frame_at(None, self.time);
    }

    async fn update_screens(&mut self) {
        self.last_labels.clear();
        self.screen.update(&self.settings, &["*"]).await.unwrap();
        self.phone.update(settings_of(&mut self.daemon, self.screen.name()).await);
    }

    async fn edit_city(&mut self) {
        let random = &mut self.random;
        let mut edits = Vec::new();
        for _ in 0..[1, 1, 2, 6][random.rng.usize(..4)] {
            let id = Id::from(random.rng.u8(..45).to_string());
            let piece = random.rng.u8(..PIECES);
            edits.push(match random.rng.u8(..11) {
                8 => Edit::Delete(random.piece(piece).id().clone()),
                9 | 10 => Edit::Upsert(random.street_piece(piece)),
                0 => Edit::Delete(id),
                1 if random.has(Extra::Obstacles) => Edit::UpsertObstacle("route".into(), random.obstacle()),
                2 if random.has(Extra::Obstacles) => Edit::DeleteObstacle("route".into()),
                _ => Edit::Upsert(random.shop(id)),
            });
        }
        self.city.apply(edits).await;
    }

    /// The first labels have only just come when important ones want their places under the cap.
    async fn open(&mut self) {
        self.frame(0).await;
        self.check(false).await;
        let alarm = |number: u8| {
            let at = self.random.place(55.0 + 13.0 * f64::from(number), 60.0);
            let alarm = Feature::new(format!("alarm {number}"), 0.0, 0.0).at(at).with_size(4.0, 4.0);
            alarm.with_priority(5).with_properties([kind("cafe")])
        };
        let alarms = upserts((0..8).map(alarm));
        self.city.apply(alarms).await;
        self.frame(100).await;
        self.check(false).await;
    }

    /// The device hears nothing for so long that all which has a time to live goes.
    fn lose_link(&mut self) {
        self.time += LIFETIME.as_millis() as u64;
        for _ in 0..5 {
            self.time += 2000;
            self.phone.frame_at(None, self.time);
        }
        let mut city = self.city.data.clone();
        city.features.retain(|_, feature| feature.time_to_live().is_none());
        let sources = BTreeMap::from([("", &self.own), ("city", &city), ("fleet", &self.fleet.data)]);
        println!("at {} without a link", self.time);
        check_screen(&self.settings, &sources, &Drawing { is_at_rest: true, ..self.phone.drawing() });
    }

    fn rest(&self) -> u64 {
        self.settings.rest.map_or(1000, |rest| rest.as_millis() as u64)
    }

    async fn turn(&mut self) {
        let random = &mut self.random;
        match random.rng.u8(..13) {
            0..3 => self.edit_city().await,
            3 | 4 => {
                let ids = [0; 4].map(|_| Id::from(random.rng.u8(..20).to_string()));
                self.fleet.apply(upserts(ids.map(|id| random.van(id)))).await;
            }
            5 => self.city.apply(random.crowd()).await,
            6 => {
                let source = if random.rng.bool() { &mut self.city } else { &mut self.fleet };
                self.last_labels.clear();
                source.data.settings = random.source_settings();
                source.session.update(&source.data.settings, &["*"]).await.unwrap();
            }
            12 => self.lose_link(),
            7 | 8 => {
                random.set_views(&mut self.settings);
                self.update_screens().await;
            }
            _ => {
                for _ in 0..3 {
                    let Space::Screen(camera) = self.settings.space else { unreachable!() };
                    self.settings.space = Space::Screen(self.random.next_screen(camera));
                    self.frame(150).await;
                    self.check(false).await;
                }
            }
        }
        self.frame(100).await;
        self.check(false).await;
        if self.random.rng.u8(..3) > 0 {
            // *At rest:* within two seconds and a rest.
            for milliseconds in [400, 600, 1000, self.rest(), 1000] {
                self.frame(milliseconds).await;
            }
            let due = self.phone.device.next_frame();
            assert!(due.is_none_or(|due| due > self.time + 60_000), "the device has not come to rest");
            self.check(true).await;
        }
    }

    async fn query(&mut self) -> pb::Delta {
        let viewport = Some(pb::Viewport { include_hidden: true, ..Default::default() });
        let request = pb::QueryRequest { session: self.screen.name().into(), viewport, ids: Vec::new() };
        let mut chunks = self.daemon.query(request).await.unwrap().into_inner();
        let mut all = chunks.message().await.unwrap().unwrap().delta.unwrap();
        while let Some(pb::QueryResponse { delta: Some(mut more) }) = chunks.message().await.unwrap() {
            all.labels.append(&mut more.labels);
            all.hidden.append(&mut more.hidden);
        }
        all
    }

    /// The daemon also makes frames by its own clock, so it is asked again if one has come between the questions.
    async fn drawing_in_daemon(&mut self) -> Drawing {
        for _ in 0..20 {
            let pb::Delta { revision, labels, hidden, totals, .. } = self.query().await;
            let mut drawing = Drawing { labels, symbols: hidden, totals: totals.unwrap(), ..Drawing::default() };
            for id in drawing.cluster_ids() {
                let members = self.screen.explain(&id, None).await.unwrap().members;
                drawing.members.insert(id, members.iter().map(Id::to_string).collect());
            }
            if self.screen.info().await.unwrap().revision == revision {
                return drawing;
            }
        }
        panic!("the screen never stood still");
    }

    async fn check(&mut self, is_at_rest: bool) {
        let drawing = Drawing { is_at_rest, ..self.drawing_in_daemon().await };
        let sources = BTreeMap::from([("", &self.own), ("city", &self.city.data), ("fleet", &self.fleet.data)]);
        println!("at {} in the daemon", self.time);
        if let Some(thinned) = check_screen(&self.settings, &sources, &drawing).first() {
            let positions = self.screen.explain(thinned, None).await.unwrap().positions;
            assert!(positions[0].blockers.contains(&Blocker::Limit("points".into())), "{thinned} is not explained");
        }
        self.labels += drawing.labels.len();
        println!("at {} on the device", self.time);
        let young = self.last_labels.iter().filter(|(_, came)| self.time < came + self.rest());
        let young = young.map(|(label, _)| label.clone()).collect();
        check_screen(&self.settings, &sources, &Drawing { is_at_rest, young, ..self.phone.drawing() });
        self.last_labels = self.phone.labels.iter().map(|(id, label)| (label.clone(), self.phone.came[id])).collect();
    }
}

async fn settings_of(daemon: &mut Stock, session: &str) -> pb::Settings {
    let request = pb::GetSessionRequest { session: session.into() };
    daemon.get_session(request).await.unwrap().into_inner().session.unwrap().settings.unwrap()
}

/// Returns how many labels the referee has seen.
async fn play(seed: u64) -> usize {
    let mut rng = Rng::with_seed(seed);
    let mut extras = vec![Extra::Styles, Extra::Lines];
    for extra in EXTRAS {
        if rng.u8(..3) == 0 {
            extras.push(extra);
        }
    }
    println!("seed {seed}, {extras:?}");
    let (server, client) = daemon(|_| {}).await;
    let random = Generator { rng, kind: Kind::Screen, extras };
    let mut game = Game::new(random, &client, stock(server.address()).await).await;
    game.open().await;
    for _ in 0..TURNS {
        game.turn().await;
    }
    game.labels
}

#[tokio::test(flavor = "multi_thread")]
async fn screens_on_sources_keep_the_invariants_in_the_daemon_and_on_a_device() {
    let mut labels = 0;
    for seed in seeds(24) {
        labels += play(seed).await;
    }
    assert!(labels > 0, "{labels}");
}

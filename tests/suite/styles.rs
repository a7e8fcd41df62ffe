//! Styles, symbols, collision groups, and the fallbacks for a crowded label.

use labeld::{
    Blocker, Edit, Engine, Feature, Fonts, Marker, Model, Obstacle, Offset, Pin, Point, Rect, Settings, ShortText,
    Space, Style, Viewport,
};

use crate::{
    postgres::{flags_for, new_database},
    process::{Shell, fetch},
    referee::check,
    screens::{Mirror, city, frame, looking_at, open, place, shop},
    transcript::*,
};

fn styled(name: &str, change: impl FnOnce(&mut Style)) -> (labeld::Id, std::sync::Arc<Style>) {
    (name.into(), with(change).into())
}

fn rect(engine: &Engine, id: &str) -> Rect {
    engine.get(id).unwrap().label().unwrap().rect
}

fn one_position(change: impl FnOnce(&mut Settings)) -> Engine {
    engine(|settings| {
        settings.positions = Model::OnePosition.into();
        change(settings);
    })
}

#[test]
fn the_gap_counts_from_the_edge_of_a_pin_and_a_shield_is_centred() {
    let mut engine = one_position(|settings| {
        let pin = styled("pin", |style| (style.marker, style.gap) = (Some(Marker::pin(10.0, 20.0)), Some(2.0)));
        settings.styles =
            [pin, styled("shield", |style| style.positions = Some([Offset::CENTER].into_iter().collect()))].into();
    });
    let features = [point("pin", 0.0, 0.0).with_style("pin"), point("over", -42.0, 9.0), point("under", -20.0, -10.0)];
    engine.apply(upserts(features.into_iter().chain([point("A1", 200.0, 0.0).with_style("shield")]))).unwrap();
    assert_eq!(shown(&engine), ["A1", "pin", "under"]);
    assert_eq!(
        (rect(&engine, "pin"), rect(&engine, "A1")),
        (Rect::new(7.0, 22.0, 47.0, 32.0), Rect::new(180.0, -5.0, 220.0, 5.0))
    );
}

#[test]
fn changing_a_style_repairs_only_its_features() {
    let mut engine = engine(|settings| settings.styles = [styled("ship", |_| {})].into());
    engine.apply(upserts(crowd(5000, 1).into_iter().chain([point("ship", -500.0, 0.0).with_style("ship")]))).unwrap();
    let (mut settings, before) = (engine.settings().clone(), engine.work());
    settings.styles = [styled("ship", |style| (style.gap, style.color) = (Some(5.0), Some("#00f".into())))].into();
    assert_eq!(changed(&engine.apply([Edit::SetSettings(Box::new(settings))]).unwrap()), ["ship"]);
    assert!(engine.work() - before < 200);
    assert_eq!((rect(&engine, "ship").x0, engine.get("ship").unwrap().feature().color()), (-495.0, Some("#00f")));
}

#[test]
fn a_route_bars_shops_but_not_its_shields_and_layers_may_ignore_each_other() {
    let mut engine = one_position(|settings| {
        let shield = styled("shield", |style| style.ignores.obstacles = vec!["route*".into()]);
        settings.styles = [shield, styled("sea", |style| style.ignores.labels = vec!["shield".into()])].into();
    });
    let line = |id: &str, x| {
        Edit::UpsertObstacle(
            id.into(),
            Obstacle::Line { points: vec![Point::new(x, -99.0), Point::new(x, 99.0)], width: 4.0 },
        )
    };
    engine.apply([line("route-1", 20.0), line("river", 220.0)]).unwrap();
    let features = [
        ("shop", 0.0, 50.0, ""),
        ("shield", 0.0, 0.0, "shield"),
        ("wet", 200.0, 0.0, "shield"),
        ("sea", 30.0, 0.0, "sea"),
    ];
    engine.apply(upserts(features.map(|(id, x, y, style)| point(id, x, y).with_style(style)))).unwrap();
    assert_eq!(shown(&engine), ["sea", "shield"]);
    assert_eq!(engine.explain("shield", None).unwrap().positions[0].blockers, []);
}

#[test]
fn the_search_shortens_a_text_to_make_room_and_it_grows_back() {
    let mut engine = one_position(|_| {});
    let long = point("long", 0.0, 0.0)
        .with_text("Saint Mary")
        .with_short_texts([ShortText::new("St M", 0.7).with_size(20.0, 10.0)]);
    engine.apply(upserts([long, point("next", 25.0, 0.0)])).unwrap();
    assert_eq!((engine.get("long").unwrap().text(), engine.totals().shown_weight()), (Some("St M"), 1.7));
    assert_eq!(engine.explain("long", None).unwrap().positions[0].blockers, [Blocker::Label("next".into())]);
    engine.apply([Edit::Delete("next".into())]).unwrap();
    assert_eq!((engine.get("long").unwrap().text(), rect(&engine, "long").width()), (Some("Saint Mary"), 40.0));
}

#[test]
fn a_text_breaks_into_two_lines_only_where_one_has_no_room() {
    let mut engine = one_position(|settings| settings.wrap_share = Some(0.9));
    let named =
        |id, x| Fonts::default().measure(Feature::new(id, x, 0.0).with_text("Frankfurt am Main"), engine.settings());
    let features = [named("left", 0.0), named("right", 75.0)];
    engine.apply(upserts(features)).unwrap();
    assert_eq!(
        ["left", "right"].map(|id| engine.get(id).unwrap().text()),
        [Some("Frankfurt\nam Main"), Some("Frankfurt am Main")]
    );
}

#[test]
fn seven_boats_at_one_berth_all_get_their_names() {
    for (gap, padding, width, apart) in
        [(0.0, 0.0, 40.0, 0.0), (0.0, 0.0, 90.0, 0.0), (3.0, 4.0, 90.0, 0.0), (3.0, 2.0, 70.0, 0.7)]
    {
        let mut engine = engine(|settings| (settings.leader, settings.gap, settings.padding) = (60.0, gap, padding));
        let boat = |k: u8| point(&k.to_string(), apart * f64::from(k), apart * f64::from(k % 3)).with_size(width, 14.0);
        engine.apply(upserts((0..7).map(boat))).unwrap();
        check(&engine);
        assert_eq!(shown(&engine).len(), 7, "gap {gap}, width {width}");
        engine.apply((1..7).map(|k| Edit::Delete(k.to_string().into()))).unwrap();
        assert_eq!(engine.get("0").unwrap().leader(&Space::Plane), None);
    }
    let range =
        with(|settings: &mut Settings| (settings.leader, settings.space) = (60.0, Space::Zooms { min: 3, max: 9 }));
    assert!(Engine::new(range).unwrap_err().to_string().contains("zoom range"));
}

#[test]
fn a_label_that_must_show_covers_least_until_it_has_room() {
    let mut engine = engine_in(Model::TwoPositionHorizontal);
    let pinned = |id, x| point(id, x, 0.0).with_pin(Pin::new(Offset::UP_RIGHT, 0));
    engine
        .apply(upserts([
            pinned("right", 10.0),
            pinned("left", -75.0),
            point("mayday", 0.0, 0.0).with_must_show(true),
            point("plain", 0.0, 0.0),
        ]))
        .unwrap();
    let label = |engine: &Engine| *engine.get("mayday").unwrap().label().unwrap();
    assert_eq!(
        (shown(&engine), label(&engine).offset, label(&engine).is_overlapping()),
        (vec!["left", "mayday", "right"], Offset::UP_LEFT, true)
    );
    engine.apply([move_to("right", 38.0, 0.0)]).unwrap();
    assert_eq!((label(&engine).offset, label(&engine).is_overlapping()), (Offset::UP_RIGHT, true));
    engine.apply([Edit::Delete("plain".into()), Edit::Delete("right".into())]).unwrap();
    assert!(!label(&engine).is_overlapping());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_turning_screen_has_its_sources_styles_and_all_ways_out() {
    let (_server, client) = daemon(|_| {}).await;
    let boats = (0..7).map(|k| shop(&k.to_string(), 0.0, 0.0).with_style("ship"));
    let mayday = [
        shop("pin", 100.0, 80.0).with_pin(Pin::new(Offset::CENTER, 0)),
        shop("mayday", 100.0, 80.0).with_must_show(true),
    ];
    let wide = shop("wide", -100.0, -90.0)
        .with_size(900.0, 10.0)
        .with_short_texts([ShortText::new("W", 0.5).with_size(10.0, 10.0)]);
    let harbour = city(&client, "harbour", boats.chain(mayday).chain([wide])).await;
    let ship =
        styled("ship", |style| (style.color, style.leader, style.gap) = (Some("#00f".into()), Some(60.0), Some(3.0)));
    harbour.update(&with(|settings: &mut Settings| settings.styles = [ship].into()), &["styles.ship"]).await.unwrap();
    let (mut screen, mut mirror) = (open(&client, "bridge", &["harbour"], |_| {}).await.unwrap(), Mirror::default());
    for step in 0..60 {
        let mut camera = looking_at(0.0, 0.0);
        (camera.center, camera.bearing) = (place(step as f64 / 4.0, 0.0), step as f64 / 4.0);
        mirror.follow(screen.apply(frame(camera, 1 + step * 200)).await.unwrap().update);
        let drawn = mirror.drawn(&camera);
        for (k, (record, _, rect)) in
            drawn.iter().enumerate().filter(|(_, one)| !one.0.label().unwrap().is_overlapping())
        {
            let is_clear = |other: &(&labeld::Record, Point, Rect)| {
                other.0.label().unwrap().is_overlapping() || !other.2.overlaps(&rect.grown(-1e-5, -1e-5))
            };
            assert!(drawn[..k].iter().all(is_clear), "{record:?}");
        }
    }
    assert_eq!(
        (mirror.0.len(), mirror.0["harbour/0"].feature().color(), mirror.0["harbour/wide"].text()),
        (10, Some("#00f"), Some("W"))
    );
    assert!(mirror.0["harbour/mayday"].label().unwrap().is_overlapping());
    assert!(mirror.0.values().filter(|record| record.label().unwrap().has_leader).count() >= 3);
}

#[tokio::test]
async fn a_style_is_measured_in_its_face_which_the_daemon_serves() {
    let (server, client) = daemon(|_| {}).await;
    let in_font = |font: &str| {
        with(|settings: &mut Settings| {
            settings.styles = [styled("town", |style| style.font = Some(font.into()))].into();
        })
    };
    let mut map = session(&client, "map", |_| {}).await;
    map.apply(upserts([Feature::new("A", 0.0, 0.0).with_text("Hamburg").with_style("town")])).await.unwrap();
    let label = async || map.query(Viewport::default(), &[]).await.unwrap().labels.remove(0);
    let regular = label().await.label().unwrap().rect.width();
    map.update(&in_font("DejaVu Sans Bold"), &["styles"]).await.unwrap();
    assert!(label().await.label().unwrap().rect.width() > 1.08 * regular);
    assert_eq!(label().await.feature().font(), Some("DejaVu Sans Bold"));
    let refusal = map.update(&in_font("Comic"), &["styles"]).await.unwrap_err().to_string();
    assert!(refusal.contains("Comic") && refusal.contains("DejaVu Sans Bold Italic"), "{refusal}");

    let address = server.address().to_string();
    let pages = tokio::task::spawn_blocking(move || {
        ["GET /fonts", "GET /fonts/1"].map(|request| fetch(&address, request, &[]))
    });
    let [list, file] = pages.await.unwrap();
    assert!(list.text().contains(r#""name":"DejaVu Sans Bold","weight":700"#));
    assert_eq!(file.body, dejavu::sans::bold());
}

/// Two fonts as one collection, whose offsets count from its beginning.
fn collection(fonts: [&[u8]; 2]) -> Vec<u8> {
    let mut file = [&b"ttcf"[..], &[0, 1, 0, 0, 0, 0, 0, 2], &[0; 8]].concat();
    for (number, font) in fonts.into_iter().enumerate() {
        let start = file.len();
        file[12 + 4 * number..][..4].copy_from_slice(&(start as u32).to_be_bytes());
        file.extend(font);
        file.resize(file.len().next_multiple_of(4), 0);
        for table in 0..usize::from(font[5]) {
            let offset: &mut [u8; 4] = file[start + 20 + 16 * table..].first_chunk_mut().unwrap();
            *offset = (u32::from_be_bytes(*offset) + start as u32).to_be_bytes();
        }
    }
    file
}

#[test]
fn each_font_of_a_collection_has_a_name_and_is_served_alone() {
    let shell = Shell::new();
    shell.write("two.ttc", collection([dejavu::serif::regular(), dejavu::sans_mono::bold()]));
    let daemon = shell.serve("--memory --style-font two.ttc");
    let list = fetch(&daemon.address, "GET /fonts", &[]);
    assert!(
        list.text().starts_with(r#"{"usual":["DejaVu Sans"]"#) && list.text().contains("DejaVu Serif"),
        "{}",
        list.text()
    );
    let mut fonts = Fonts::default();
    fonts.add_for_styles(fetch(&daemon.address, "GET /fonts/5", &[]).body).unwrap();
    assert_eq!(fonts.names().skip(4).collect::<Vec<_>>(), ["DejaVu Sans Mono Bold"]);
}

#[test]
fn without_kerning_a_text_is_as_wide_as_its_letters() {
    let width = |no_kerning| {
        let settings = with(|settings: &mut Settings| settings.no_kerning = no_kerning);
        let width = |text: &str| {
            Fonts::default().measure(Feature::new("", 0.0, 0.0).with_text(text), &settings).size().unwrap().width
        };
        width("AVAV") - width("AAVV")
    };
    assert!(width(false) < -1.0 && width(true).abs() < 1e-9);
}

const STYLES: &str = r##"{"ship": {"font": "DejaVu Sans Italic", "color": "#14508c", "leader": 60, "symbol": {"shape": "pin", "width": 8, "height": 12}}}"##;

#[test]
fn styles_go_through_files_pictures_and_a_restart() {
    let shell = Shell::new();
    shell.write("styles.json", STYLES);
    shell.write("towns.csv", "id,x,y,name,short_text,must_show\nT,500,0,Tottenville,Tott.,yes\n");
    shell.write("ships.csv", (0..7).fold("id,x,y,name\n".to_owned(), |rows, k| format!("{rows}{k},0,0,Boat {k}\n")));
    let mut daemon = shell.serve("--data store");
    let at = |address: &str, line: &str| shell.ok(&format!("{line} --session harbour --server {address}"));
    at(&daemon.address, "load towns.csv --styles styles.json");
    at(&daemon.address, "load ships.csv --style ship");
    let labels = at(&daemon.address, "export").out;
    assert!(
        labels.starts_with("id,x0,y0,x1,y1,x,y,leader_x,leader_y,text,weight,style,") && !labels.contains(",,,,,,"),
        "{labels}"
    );
    at(&daemon.address, "export --out harbour.svg");
    let picture = shell.read("harbour.svg");
    assert!(
        ["<line", "<path", "fill:#14508c", "font-style:italic"].iter().all(|part| picture.contains(part)),
        "{picture}"
    );
    daemon.kill();
    let daemon = shell.serve("--data store");
    assert_eq!(at(&daemon.address, "export").out, labels);
    shell.write("ships.csv", "id,x,y,name\n0,0,0,Boat 0\n");
    let summary = at(&daemon.address, "load ships.csv --style ship --replace").err;
    assert!(summary.contains("2 of 2 labels") && summary.contains("6 features removed"), "{summary}");

    for (styles, words) in [
        ("{\n\"a\": {\"colour\": \"red\"}}", &["color", "hexadecimal"][..]),
        ("{\n\"a\": {\"size\": 3}}", &["line 2", "font_size"]),
    ] {
        shell.write("bad.json", styles);
        shell.fails("place towns.csv --styles bad.json", words);
        assert!(!shell.run("place towns.csv --styles bad.json").err.contains("towns.csv"));
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL: see .ci/with-postgres"]
async fn nodes_with_different_fonts_say_so() {
    let (shell, (_, database)) = (Shell::new(), new_database().await);
    shell.write("serif.ttf", dejavu::serif::regular());
    let nodes =
        ["", "", "--style-font serif.ttf"].map(|fonts| shell.serve(&format!("{} {fonts}", flags_for(&database))));
    for (node, others) in nodes.iter().zip([1, 1, 2]) {
        until(async || {
            fetch(&node.address, "GET /metrics", &[])
                .text()
                .contains(&format!("labeld_nodes_with_other_fonts {others}"))
        })
        .await;
    }
    assert!(shell.read("log").contains("other fonts"));
}

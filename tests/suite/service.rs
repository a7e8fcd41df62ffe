//! The calls, over real gRPC.

use std::time::Duration;

use labeld::{
    Batch, Blocker, Edit, Effort, Feature, Guarantee, Marker, Model, Offset, Pin, Point, Settings, Solver,
    SolverOptions, Space, Value, Viewport,
    client::{ErrorKind, Lifetime},
};
use tonic::Code;
use tonic_types::StatusExt;

use crate::transcript::{pb::stream_response::Outcome, *};

#[tokio::test]
async fn sessions_are_made_listed_updated_and_deleted() {
    let (server, client) = daemon(|_| {}).await;
    let mut map = session(&client, "car:1", |settings| settings.padding = 1.0).await;
    for name in ["car:2", "car:3", "ship"] {
        session(&client, name, |_| {}).await;
    }
    assert_eq!(map.create(&Settings::default(), Lifetime::Stored).await.unwrap_err().kind(), ErrorKind::Exists);
    assert_eq!(
        client.session("../x").create(&Settings::default(), Lifetime::Stored).await.unwrap_err().field(),
        Some("session")
    );
    assert_eq!(client.sessions("car").await.unwrap().len(), 3);
    let mut stock = stock(server.address()).await;
    let page = stock
        .list_sessions(pb::ListSessionsRequest { page_size: Some(3), ..Default::default() })
        .await
        .unwrap()
        .into_inner();
    let rest = stock
        .list_sessions(pb::ListSessionsRequest { page_token: page.next_page_token, ..Default::default() })
        .await
        .unwrap()
        .into_inner();
    assert_eq!((page.sessions.len(), &*rest.sessions[0].name, &*rest.next_page_token), (3, "ship", ""));

    map.apply(upserts([point("A", 0.0, 0.0)])).await.unwrap();
    let info =
        map.update(&with(|settings: &mut Settings| (settings.gap, settings.seed) = (2.0, 9)), &["gap"]).await.unwrap();
    assert_eq!((info.revision, info.settings.gap, info.settings.padding, info.settings.seed), (2, 2.0, 1.0, 0));
    assert_eq!(map.query(Viewport::default(), &["A", "nobody"]).await.unwrap().labels[0].label().unwrap().rect.x0, 2.0);
    assert_eq!(map.update(&Settings::default(), &["gapp"]).await.unwrap_err().field(), Some("update_mask"));
    map.delete().await.unwrap();
    assert_eq!(map.info().await.unwrap_err().kind(), ErrorKind::NotFound);
}

#[tokio::test]
async fn a_feature_comes_back_whole_with_its_label() {
    let (_server, client) = daemon(|_| {}).await;
    let properties = [
        ("a", Value::Integer(i64::MIN)),
        ("b", Value::Text("x".into())),
        ("c", Value::Json("[1]".into())),
        ("d", Value::Null),
        ("e", Value::Bool(true)),
    ];
    let feature = only(point("A", 1.0, 2.0), &[Offset::UP])
        .with_text("Ä")
        .with_weight(0.0)
        .with_priority(-3)
        .with_properties(properties.map(|(name, value)| (name.into(), value)))
        .with_more_anchors(vec![Point::new(500.0, 0.0)])
        .with_marker(Marker::with_label(2.0))
        .with_lowest_zoom(1.5)
        .with_time_to_live(Duration::from_secs(999));
    let mut map = session(&client, "map", |_| {}).await;
    assert_eq!(map.apply(upserts([feature.clone()])).await.unwrap().update.labels[0].feature(), &feature);
    let answer = map
        .apply(upserts([Feature::new("B", 900.0, 0.0).with_text("東京").with_pin(Pin::new(Offset::DOWN, 0))]))
        .await
        .unwrap();
    assert!(answer.estimated_sizes == 1 && answer.update.labels[0].feature().is_estimated());
}

#[tokio::test]
async fn a_bad_batch_has_a_status_that_names_the_edit_and_the_field() {
    let (server, client) = daemon(|_| {}).await;
    let mut map = session(&client, "map", |_| {}).await;
    let mut stock = stock(server.address()).await;
    for (edit, field) in
        [(raw_upsert("B", 0.0, f64::NAN), "edits[1].upsert.size.width"), (pb::Edit::default(), "edits[1].kind")]
    {
        let batch = raw_batch(vec![raw_upsert("A", 0.0, 1.0), edit], None);
        let status = stock.apply(pb::ApplyRequest { session: "map".into(), batch }).await.unwrap_err();
        assert_eq!(
            (status.code(), &*status.get_details_bad_request().unwrap().field_violations[0].field),
            (Code::InvalidArgument, field)
        );
    }
    assert_eq!(map.apply([move_to("A", 0.0, 0.0)]).await.unwrap_err().kind(), ErrorKind::NotFound);
    assert_eq!(
        map.apply(with(|batch: &mut Batch| batch.expected_revision = Some(1))).await.unwrap_err().kind(),
        ErrorKind::Conflict
    );
    assert_eq!(map.apply([Edit::Delete("A".into())]).await.unwrap().update.revision, 1);
    assert!(client.session("other").apply([]).await.unwrap_err().to_string().contains("no session \"other\""));
}

#[tokio::test]
async fn a_number_that_was_seen_gets_its_first_answer_and_a_gap_is_refused() {
    let (server, client) = daemon(|_| {}).await;
    let map = session(&client, "map", |_| {}).await;
    let mut stock = stock(server.address()).await;
    let mut apply = async |id, width, sequence| {
        let request = pb::ApplyRequest {
            session: "map".into(),
            batch: raw_batch(vec![raw_upsert(id, 0.0, width)], Some(sequence)),
        };
        stock.apply(request).await.map(|reply| reply.into_inner().answer.unwrap()).map_err(|status| status.code())
    };
    let first = apply("A", 1.0, 1).await.unwrap();
    assert_eq!(apply("B", 1.0, 1).await, Ok(pb::Answer { repeated: true, ..first }));
    assert_eq!(apply("B", 1.0, 3).await, Err(Code::OutOfRange));
    assert_eq!(apply("B", -1.0, 2).await, Err(Code::InvalidArgument));
    assert_eq!(apply("B", 1.0, 2).await, Err(Code::InvalidArgument));
    assert_eq!(map.info().await.unwrap().revision, 1);
}

#[tokio::test]
async fn a_client_goes_on_after_the_session_has_forgotten_it() {
    let (_server, client) = daemon(|_| {}).await;
    let mut map = session(&client, "map", |_| {}).await;
    let (batches, mut answers) = map.stream();
    for revision in [1, 1027] {
        batches.send([]).await.unwrap();
        assert_eq!(answers.next().await.unwrap().unwrap().update.revision, revision);
        map.apply([]).await.unwrap();
        for _ in 0..1024 {
            client.session("map").apply([]).await.unwrap();
        }
    }
}

#[tokio::test]
async fn on_a_stream_parts_are_joined_and_a_fault_is_an_answer() {
    let (server, client) = daemon(|_| {}).await;
    let map = session(&client, "map", |_| {}).await;
    let part = |id, width, more| pb::StreamRequest {
        session: "map".into(),
        batch: raw_batch(vec![raw_upsert(id, 0.0, width)], None),
        more,
    };
    let parts = [
        part("A", 1.0, true),
        part("B", 0.0, false),
        part("C", 1.0, true),
        part("D", 1.0, false),
        part("E", 1.0, true),
    ];
    let mut replies = stock(server.address()).await.stream(tokio_stream::iter(parts)).await.unwrap().into_inner();
    let Some(Outcome::Refusal(refusal)) = replies.message().await.unwrap().unwrap().outcome else {
        panic!("it was accepted")
    };
    assert_eq!(refusal.field, "edits[1].upsert.size.width");
    let Some(Outcome::Answer(answer)) = replies.message().await.unwrap().unwrap().outcome else {
        panic!("it was refused")
    };
    assert_eq!(answer.delta.unwrap().labels.len(), 2);
    assert!(replies.message().await.unwrap_err().message().contains("middle of a batch"));
    assert_eq!(map.info().await.unwrap().totals.features(), 2);
}

#[tokio::test(flavor = "multi_thread")]
async fn what_is_large_comes_in_chunks_that_a_stock_client_takes() {
    let (server, client) = daemon(|_| {}).await;
    let mut map = session(&client, "map", |_| {}).await;
    let features =
        |y| upserts((0..3000).map(|k| point(&k.to_string(), f64::from(k) * 100.0, y).with_text(&"x".repeat(1000))));
    let answer = map.apply(features(0.0)).await.unwrap();
    assert!(answer.truncated && answer.update.labels.is_empty() && answer.update.totals.shown() == 3000);
    let (batches, mut answers) = map.stream();
    batches.send(features(1.0)).await.unwrap();
    assert_eq!(answers.next().await.unwrap().unwrap().update.labels.len(), 3000);
    let mut chunks = stock(server.address())
        .await
        .query(pb::QueryRequest { session: "map".into(), ..Default::default() })
        .await
        .unwrap()
        .into_inner();
    let mut more = Vec::new();
    while let Some(chunk) = chunks.message().await.unwrap() {
        more.push(chunk.delta.unwrap().more);
    }
    assert!(more.pop() == Some(false) && more.len() >= 5 && !more.contains(&false));
}

#[tokio::test]
async fn adjacent_viewports_both_return_the_whole_label_that_they_cut() {
    let (_server, client) = daemon(|_| {}).await;
    let mut map = session(&client, "map", |_| {}).await;
    map.apply(upserts([point("A", 0.0, 0.0), point("far", 500.0, 0.0)])).await.unwrap();
    let (left, right) = (
        map.query(area(-50.0, -50.0, 20.0, 50.0), &[]).await.unwrap(),
        map.query(area(20.0, -50.0, 90.0, 50.0), &[]).await.unwrap(),
    );
    assert!(left == right && left.labels.len() == 1 && left.labels[0].label().unwrap().rect.width() == 40.0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_busy_session_changes_nothing_for_another_and_still_answers_reads() {
    let (_server, client) = daemon(|_| {}).await;
    let play = async |name| {
        let (mut map, mut updates) = (session(&client, name, |_| {}).await, Vec::new());
        updates.push(map.apply(upserts(crowd(200, 1))).await.unwrap().update);
        for k in 0..100 {
            updates.push(map.apply([move_to(&k.to_string(), f64::from(k), 100.0)]).await.unwrap().update);
        }
        updates
    };
    let alone = play("alone").await;
    let busy = session(&client, "busy", |settings| settings.effort = Effort::Thorough).await;
    let (batches, mut answers) = busy.stream();
    batches.send(upserts(crowd(600, 2))).await.unwrap();
    tokio::time::sleep(Duration::from_millis(100)).await;
    assert_eq!(busy.query(everything(), &[]).await.unwrap().revision, 0);
    assert!(play("beside").await == alone);
    assert_eq!(answers.next().await.unwrap().unwrap().update.revision, 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn optimize_gains_weight_in_revisions_and_a_solver_says_what_it_proved() {
    let (_server, client) = daemon(|_| {}).await;
    let mut map = session(&client, "map", |settings| settings.effort = Effort::Fast).await;
    let mut weights = vec![map.apply(upserts(crowd(400, 1))).await.unwrap().update.totals.shown_weight()];
    map.optimize(SolverOptions::default(), |step| weights.push(step.totals.shown_weight())).await.unwrap();
    assert!(weights.is_sorted() && weights[0] < weights[weights.len() - 1]);

    let mut small = session(&client, "small", |settings| settings.positions = Model::OnePosition.into()).await;
    small.apply(upserts(crate::streaming::row([3.0, 2.0, 1.0]))).await.unwrap();
    let run = async |solver| small.optimize(with(|options: &mut SolverOptions| options.solver = solver), drop).await;
    let outcome = run(Solver::Exact).await.unwrap();
    assert_eq!((outcome.guarantee, outcome.upper_bound), (Guarantee::Optimal, Some(4.0)));
    assert_eq!(run(Solver::Force).await.unwrap_err().field(), Some("solver"));
    assert_eq!(small.explain("B", None).await.unwrap().positions[0].blockers[0], Blocker::Label("A".into()));
}

#[tokio::test(flavor = "multi_thread")]
async fn edits_do_not_wait_for_optimize_and_cancelling_it_frees_its_seat() {
    let (_server, client) = daemon(|config| config.limits.optimizers = 1).await;
    let mut map = session(&client, "map", |settings| settings.effort = Effort::Fast).await;
    map.apply(upserts(crowd(3000, 1))).await.unwrap();
    let endless =
        with(|options: &mut SolverOptions| (options.solver, options.budget) = (Solver::Exact, Some(u64::MAX)));
    let quick = with(|options: &mut SolverOptions| options.solver = Solver::Leftmost);
    let other = client.session("map");
    let running = tokio::spawn(async move { while other.optimize(endless, drop).await.is_err() {} });
    until(async || map.optimize(quick, drop).await.is_err_and(|error| error.to_string().contains("--max-optimizers")))
        .await;
    map.apply([move_to("1", 0.0, 0.0)]).await.unwrap();
    assert!(!running.is_finished());
    running.abort();
    until(async || map.optimize(quick, drop).await.is_ok()).await;
}

#[tokio::test]
async fn changing_the_font_size_measures_texts_again() {
    let (_server, client) = daemon(|_| {}).await;
    let mut map = session(&client, "map", |settings| settings.space = Space::Zooms { min: 3, max: 5 }).await;
    let width = |update: labeld::client::Update| update.labels[0].label().unwrap().rect.width();
    let before = width(map.apply(upserts([Feature::new("A", 9.0, 48.0).with_text("Ulm")])).await.unwrap().update);
    map.update(&with(|settings: &mut Settings| settings.font_size = 24.0), &["font_size"]).await.unwrap();
    assert!((width(map.query(Viewport::default(), &[]).await.unwrap()) / before - 2.0).abs() < 1e-9);
}

#[tokio::test]
async fn an_idle_ephemeral_session_goes() {
    let (_server, client) = daemon(|_| {}).await;
    client
        .session("car")
        .create(&Settings::default(), Lifetime::Ephemeral(Some(Duration::from_millis(50))))
        .await
        .unwrap();
    session(&client, "stays", |_| {}).await;
    until(async || client.sessions("").await.unwrap().len() == 1).await;
    assert_eq!(client.session("car").info().await.unwrap_err().kind(), ErrorKind::NotFound);
}

#[tokio::test]
async fn both_versions_of_reflection_list_the_services() {
    let (server, _client) = daemon(|_| {}).await;
    let channel = tonic::transport::Endpoint::from_shared(format!("http://{}", server.address()))
        .unwrap()
        .connect()
        .await
        .unwrap();
    macro_rules! check {
        ($version:ident) => {{
            use tonic_reflection::pb::$version::{
                ServerReflectionRequest, server_reflection_client::ServerReflectionClient,
                server_reflection_request::MessageRequest,
            };
            let request = ServerReflectionRequest {
                host: String::new(),
                message_request: Some(MessageRequest::ListServices(String::new())),
            };
            let mut replies = ServerReflectionClient::new(channel.clone())
                .server_reflection_info(tokio_stream::iter([request]))
                .await
                .unwrap()
                .into_inner();
            let services = format!("{:?}", replies.message().await.unwrap());
            assert!(services.contains("labeld.v1.LabelService") && services.contains("grpc.health.v1.Health"));
        }};
    }
    check!(v1);
    check!(v1alpha);
}

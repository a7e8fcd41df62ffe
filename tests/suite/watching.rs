//! Watch's guarantees.

use std::time::Duration;

use labeld::{
    Departure, Edit, Model, Space, Viewport,
    client::{ErrorKind, Event, Restart, Update, Watch},
};

use crate::{
    history::{Mirror, Traffic, revision},
    transcript::*,
};

async fn delta(watch: &mut Watch) -> Update {
    soon(async {
        loop {
            if let Event::Delta(update) = watch.next().await.unwrap() {
                return update;
            }
        }
    })
    .await
}

#[tokio::test(flavor = "multi_thread")]
async fn under_concurrent_writers_each_revision_comes_once_and_in_order() {
    let (_server, client) = daemon(|_| {}).await;
    let traffic = Traffic::start(&[client.clone(), client.clone()]).await;
    traffic.go_on(600).await;
    traffic.check(&[client]).await;
}

#[tokio::test]
async fn a_watcher_is_told_why_a_label_went() {
    let (_server, client) = daemon(|_| {}).await;
    let mut map = session(&client, "map", |settings| settings.positions = Model::OnePosition.into()).await;
    let mut watch = map.watch(area(0.0, 0.0, 100.0, 100.0));
    assert!(matches!(watch.next().await.unwrap(), Event::Snapshot(Restart::Start, _)));
    let expiring = point("A", 5.0, 5.0).with_time_to_live(Duration::from_millis(20));
    let endings = [
        (move_to("A", 500.0, 0.0), Departure::LeftViewport),
        (Edit::Delete("A".into()), Departure::Deleted),
        (Edit::Upsert(expiring), Departure::Expired),
        (Edit::Upsert(point("B", 6.0, 6.0).with_priority(1)), Departure::Hidden),
    ];
    for (edit, departure) in endings {
        map.apply(upserts([point("A", 5.0, 5.0)])).await.unwrap();
        assert_eq!(delta(&mut watch).await.labels.len(), 1);
        map.apply([edit]).await.unwrap();
        if departure == Departure::Expired {
            delta(&mut watch).await;
        }
        assert_eq!(delta(&mut watch).await.removed, [("A".into(), departure)]);
    }
}

#[tokio::test]
async fn a_viewports_snapshot_and_deltas_equal_a_query_across_resumes() {
    let (_server, client) = daemon(|_| {}).await;
    let mut map = session(&client, "map", |settings| settings.space = Space::Zooms { min: 2, max: 5 }).await;
    let mut rng = fastrand::Rng::with_seed(1);
    let mut anywhere = |k: u32| Edit::Upsert(point(&(k % 80).to_string(), rng.f64() * 30.0, rng.f64() * 20.0));
    map.apply((0..80).map(&mut anywhere)).await.unwrap();
    let viewport =
        with(|viewport: &mut Viewport| (viewport.area, viewport.zoom) = (area(5.0, 5.0, 20.0, 15.0).area, Some(3.5)));
    let mut watch = map.watch(viewport);
    let Event::Snapshot(_, snapshot) = watch.next().await.unwrap() else { panic!("no snapshot") };
    let mut mirror = Mirror::of(&snapshot);
    for round in 0..10 {
        let token = watch.token().to_owned();
        for k in 0..20 {
            map.apply([anywhere(round * 20 + k)]).await.unwrap();
        }
        if round % 4 == 1 {
            map.update(&with(|settings: &mut labeld::Settings| settings.gap = round.into()), &["gap"]).await.unwrap();
        }
        // An obstacle concerns every watcher, and so marks the end.
        let rock = labeld::Obstacle::Rect(labeld::Rect::new(100.0, 0.0, 101.0, round.into()));
        let last = map.apply([Edit::UpsertObstacle("rock".into(), rock)]).await.unwrap().update.revision;
        if round % 2 == 0 {
            watch = map.watch(viewport).resuming(&token);
        }
        loop {
            let event = soon(watch.next()).await.unwrap();
            match &event {
                Event::Delta(update) => mirror.apply(update),
                other => assert!(matches!(other, Event::Progress(..))),
            }
            if revision(&event) == last {
                break;
            }
        }
        assert!(mirror.0.len() > 3 && mirror == Mirror::of(&map.query(viewport, &[]).await.unwrap()));
    }
}

#[tokio::test]
async fn hidden_features_are_sent_only_on_request() {
    let (_server, client) = daemon(|_| {}).await;
    let mut map = session(&client, "map", |settings| settings.positions = Model::OnePosition.into()).await;
    let (mut plain, mut all) = (map.watch(Viewport::default()), map.watch(everything()));
    assert_eq!(plain.next().await.unwrap(), all.next().await.unwrap());
    map.apply(upserts(crate::streaming::row([3.0, 2.0, 1.0]))).await.unwrap();
    assert_eq!((delta(&mut plain).await.hidden.len(), delta(&mut all).await.hidden[0].id().as_str()), (0, "B"));
}

#[tokio::test]
async fn resuming_too_far_back_or_into_a_new_session_gives_a_snapshot() {
    let (_server, client) = daemon(|_| {}).await;
    let map = session(&client, "map", |_| {}).await;
    let mut watch = map.watch(Viewport::default());
    watch.next().await.unwrap();
    let token = watch.token().to_owned();
    let (batches, mut answers) = map.stream();
    for _ in 0..5000 {
        batches.send([]).await.unwrap();
        answers.next().await.unwrap().unwrap();
    }
    let resume = async |token: &str| map.watch(Viewport::default()).resuming(token).next().await;
    assert!(matches!(resume(&token).await, Ok(Event::Snapshot(Restart::TooOld, _))));
    assert_eq!(resume("nonsense").await.unwrap_err().field(), Some("resume_token"));
    map.delete().await.unwrap();
    soon(async { while watch.next().await.is_ok() {} }).await;
    assert_eq!(watch.next().await.unwrap_err().kind(), ErrorKind::NotFound);
    session(&client, "map", |_| {}).await;
    assert!(matches!(resume(&token).await, Ok(Event::Snapshot(Restart::Recreated, _))));
}

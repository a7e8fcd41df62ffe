//! A source's writer and its readers.

use std::sync::{Arc, mpsc};

use super::*;
use crate::engine::ReadSource;
use crate::model::{Camera, Settings, Space};
use crate::store::{Embedded, format::Lifetime};

#[tokio::test(flavor = "multi_thread")]
async fn a_frame_that_never_ends_holds_up_no_edit_and_the_next_frame_sees_them_all() {
    let folder = tempfile::tempdir().unwrap();
    let registry = open_registry(Arc::new(Embedded::at(folder.path()).unwrap())).unwrap();
    let settings = Settings { space: Space::Camera(Camera::new(9.0, 0.0)), ..Settings::default() };
    let session = registry.create("map", settings, Lifetime::Stored).await.unwrap();
    let source = Arc::new(Source::new("map".into(), Arc::default()));
    source.attach(&session).unwrap();

    let (has_begun, begun) = mpsc::channel();
    let (end, may_end) = mpsc::channel::<()>();
    let reader = source.clone();
    let frame = std::thread::spawn(move || {
        reader.read(&mut |_| {
            has_begun.send(()).unwrap();
            let _ = may_end.recv();
        });
    });
    begun.recv().unwrap();
    // So many that the deltas which wait are merged. Each batch replaces half of the features, in whichever slots are free.
    for round in 0..40 {
        let point = |number: u32| Feature::new(number.to_string(), f64::from(number % 99), f64::from(round));
        let deletions = (0..500).map(|number| Edit::Delete((round * 500 + number).to_string().into()));
        let batch = deletions.chain((500..1500).map(|number| Edit::Upsert(point(round * 500 + number)))).into();
        let answer = session.submit(Work::Batch(Ok(batch)), None, None).await;
        tokio::time::timeout(Duration::from_secs(60), answer).await.unwrap().unwrap();
    }
    assert!(source.is_behind());
    drop(end);
    frame.join().unwrap();
    let mut records = Vec::new();
    source.read(&mut |state| {
        let by_id = |(_, record): (_, &Arc<Record>)| state.records.find(record.feature().id()).unwrap().1.clone();
        records = state.records.iter().map(by_id).collect();
    });
    assert_eq!(records.len(), 1000);
    assert!(records == session.records_in(None).0);
}

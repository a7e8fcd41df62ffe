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
    for number in 0..20 {
        let batch = [Edit::Upsert(Feature::new(number.to_string(), 0.0, 0.0).with_size(9.0, 9.0))].into();
        let answer = session.submit(Work::Batch(Ok(batch)), None, None).await;
        tokio::time::timeout(Duration::from_secs(60), answer).await.unwrap().unwrap();
    }
    assert!(source.is_behind());
    drop(end);
    frame.join().unwrap();
    let mut features = 0;
    source.read(&mut |state| features = state.records.len());
    assert_eq!(features, 20);
}

//! The targets that read bytes: requests, files and stored sessions.

use std::sync::Arc;

use prost::Message;

use super::FONTS;
use crate::formats::{
    read::{Options, read_map, read_styles, read_trace},
    write::{Format, Labels},
};
use crate::session::{Limits, read_backup};
use crate::store::format::{self, Head};
use crate::wire::{decode, decode_map, pb};
use crate::{Batch, Edit, Effort, Engine, Feature, Settings, Space};

fn check(engine: &Engine) {
    let rects: Vec<_> = engine.records().filter_map(|record| Some(record.label()?.rect)).collect();
    let is_disjoint = (0..rects.len()).all(|k| rects[..k].iter().all(|other| !other.overlaps(&rects[k])));
    assert!(engine.settings().space.is_geographic() || is_disjoint);
}

/// Settings and then batches, each with its length before it.
pub fn requests(mut bytes: &[u8]) {
    let settings = pb::Settings::decode_length_delimited(&mut bytes)
        .ok()
        .and_then(|given| decode_map::settings(given, &Limits::default()).ok());
    let Some(settings) = settings else { return };
    let mut engine = Engine::new(Settings { effort: Effort::Fast, ..settings }).unwrap();
    while let Ok(batch) = pb::Batch::decode_length_delimited(&mut bytes) {
        let mut edits = Vec::new();
        if decode::extend(&mut edits, batch.edits, &Limits::default()).is_ok() {
            FONTS.measure_all(&mut edits, engine.settings());
            let before: Vec<_> = engine.records().cloned().collect();
            assert!(engine.apply(edits).is_ok() || engine.records().eq(&before));
            check(&engine);
        }
    }
    engine.records().for_each(|record| _ = engine.explain(record.feature.id(), None).unwrap());
}

/// A map or a trace. What can be read can be labelled and written.
pub fn files(bytes: &[u8]) {
    let options = Options { skip_bad_rows: bytes.len().is_multiple_of(2), max_bytes: 1 << 16, ..Options::default() };
    let _ = read_trace(bytes.to_vec(), &options);
    let _ = read_styles(bytes.to_vec());
    let Ok(mut map) = read_map(bytes.to_vec(), &options) else { return };
    let space = if map.geographic { Space::Zooms { min: 0, max: 1 } } else { Space::Plane };
    let settings = Settings { space, effort: Effort::Fast, ..Settings::default() };
    FONTS.measure_each(&mut map.features, |feature| Some(feature), &settings);
    let mut engine = Engine::new(settings).unwrap();
    if map.check(engine.settings(), &options).is_ok()
        && engine.apply(map.features.into_iter().map(Edit::Upsert)).is_ok()
    {
        let labels = Labels { records: engine.records().collect(), settings: engine.settings(), fonts: &FONTS };
        [Format::Csv, Format::GeoJson, Format::Svg]
            .into_iter()
            .for_each(|format| labels.write(format, Default::default(), &mut std::io::sink()).unwrap());
    }
}

/// A backup file; and the same bytes as one part of a log, with a checksum that fits. What can be restored can be edited.
pub fn stored(bytes: &[u8]) {
    let head = Head { settings: Arc::new(Settings { effort: Effort::Fast, ..Settings::default() }), ..Head::default() };
    for file in [bytes.to_vec(), format::backup::write(head, vec![format::seal(bytes)])] {
        let Ok((_, contents)) = read_backup(&file) else { continue };
        let mut engine = Engine::restore(contents.state, None);
        let nudges: Vec<_> = engine
            .records()
            .map(|record| Edit::Upsert(Feature::new("new", 0.0, 0.0).at(record.anchor()).with_size(9.0, 9.0)))
            .collect();
        nudges.into_iter().chain([Edit::Expire, Edit::Clear]).for_each(|edit| _ = engine.apply(Batch::from([edit])));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Marker, Model, Obstacle, Offset, Pin, Point, Value};

    fn edits() -> Vec<Edit> {
        let feature = |id: &str| Feature::new(id, 10.0, 20.0).with_size(30.0, 8.0);
        vec![
            Edit::Upsert(
                feature("a").with_more_anchors(vec![Point::new(12.0, 21.0)]).with_marker(Marker::with_label(3.0)),
            ),
            Edit::Upsert(
                feature("b")
                    .with_positions(Some(Model::EightPosition.into()))
                    .with_properties([("k".into(), Value::Json("[1]".into()))]),
            ),
            Edit::Upsert(
                Feature::new("c", 11.0, 22.0)
                    .with_text("two words")
                    .with_pin(Pin::new(Offset::DOWN, 0))
                    .with_lowest_zoom(1.0),
            ),
            Edit::UpsertObstacle(
                "o".into(),
                Obstacle::Line { points: vec![Point::new(0.0, 70.0), Point::new(50.0, 80.0)], width: 2.0 },
            ),
            Edit::Move("a".into(), Point::new(14.0, 25.0)),
        ]
    }

    type Target = fn(&[u8]);

    fn samples() -> Vec<(&'static str, Target, Vec<u8>)> {
        let request = |space| {
            let settings = Settings {
                space,
                gap: 1.0,
                padding: 1.0,
                repeat_distance: 9.0,
                max_text_width: Some(30.0),
                ..Settings::default()
            };
            let batches = edits().into_iter().flat_map(|edit| {
                pb::Batch { edits: vec![(&edit).into()], ..Default::default() }.encode_length_delimited_to_vec()
            });
            pb::Settings::from(&settings).encode_length_delimited_to_vec().into_iter().chain(batches).collect()
        };
        let (mut engine, mut edits) = (Engine::new(Settings::default()).unwrap(), edits());
        FONTS.measure_all(&mut edits, engine.settings());
        let mut part = Vec::new();
        let mut encoder = format::Encoder::new(None, |sealed| {
            part = sealed;
            Ok(())
        });
        encoder.batch(Some(&engine.apply(edits).unwrap()), None).and_then(|()| encoder.finish()).unwrap();
        vec![
            ("requests", requests, request(Space::Plane)),
            ("requests", requests, request(Space::Zooms { min: 0, max: 2 })),
            ("requests", requests, request(Space::Camera(crate::Camera::new(2.0, 30.0)))),
            ("files", files, "Title\nid;name;lon;lat;label_pin;more_anchors\n1;\"Kö\nln\";6,95;50,93;up;1 2|3 4\n2;b;7;51;;\n".into()),
            ("files", files, "batch,op,id,x,y,width,height,weight\n0,upsert,a,1,2,3,4,5\n1,move,a,1e3,2,,,\n".into()),
            ("files", files, r#"{"type":"FeatureCollection","features":[{"type":"Feature","id":7,"geometry":{"type":"MultiPoint","coordinates":[[1,2]]},"properties":{"name":"a"}}]}"#.into()),
            ("stored", stored, part[1..part.len() - 4].to_vec()),
            ("stored", stored, include_bytes!("../../tests/stores/1/towns.backup").to_vec()),
        ]
    }

    /// With `FUZZ_CORPUS=fuzz/corpus`, this also writes the samples there for the fuzzer to start from.
    #[test]
    fn damaged_samples_cause_no_panic() {
        for (seed, (name, target, sample)) in (0..).zip(samples()) {
            if let Some(folder) =
                std::env::var_os("FUZZ_CORPUS").map(|corpus| std::path::PathBuf::from(corpus).join(name))
            {
                std::fs::create_dir_all(&folder)
                    .and_then(|()| std::fs::write(folder.join(seed.to_string()), &sample))
                    .unwrap();
            }
            let mut rng = fastrand::Rng::with_seed(seed);
            for _ in 0..1500 {
                let mut bytes = sample.clone();
                (0..rng.u8(..4)).for_each(|_| bytes[rng.usize(..sample.len())] = rng.u8(..));
                assert!(std::panic::catch_unwind(|| target(&bytes)).is_ok(), "{name}: {bytes:?}");
            }
        }
    }
}

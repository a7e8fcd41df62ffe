//! The engine under edits, in the plane.

use labeld::{Batch, Edit, Engine, Feature, Model, Offset, Point, Refusal, Solver, SolverOptions};

use crate::{referee::check, transcript::*};

#[test]
fn a_lone_point_keeps_its_offset_while_it_moves() {
    let mut map = engine(|_| {});
    map.apply(upserts([point("A", 0.0, 0.0)])).unwrap();
    for step in 1..=100 {
        map.apply([move_to("A", 20.0 * f64::from(step), 0.0)]).unwrap();
        assert_eq!(offset(&map, "A"), Offset::UP_RIGHT);
    }
}

#[test]
fn only_the_net_effect_of_a_batch_shows() {
    let (mut map, features) = (engine(|_| {}), [crowd(200, 1), vec![point("far", -500.0, 0.0)]].concat());
    map.apply(upserts(features.clone())).unwrap();
    assert!(map.totals().shown() < 200);
    assert_eq!(changed(&map.apply(upserts(features.clone())).unwrap()), [""; 0]);
    assert_eq!(changed(&map.apply([vec![Edit::Clear], upserts(features)].concat()).unwrap()), [""; 0]);
    assert_eq!(changed(&map.apply(upserts([point("far", -500.0, 0.0).with_size(60.0, 10.0)])).unwrap()), ["far"]);
    assert_eq!(map.revision(), 4);
}

#[test]
fn edits_take_effect_in_order() {
    let (upsert, delete) = (Edit::Upsert(point("A", 0.0, 0.0)), Edit::Delete("A".into()));
    for (edits, features) in
        [([upsert.clone(), Edit::Clear], 0), ([upsert.clone(), delete.clone()], 0), ([delete, upsert], 1)]
    {
        assert_eq!(engine(|_| {}).apply(edits).unwrap().totals().features(), features);
    }
}

pub fn row(weights: [f64; 3]) -> [Feature; 3] {
    [("A", 0), ("B", 1), ("C", 2)].map(|(id, k)| point(id, 30.0 * k as f64, 0.0).with_weight(weights[k]))
}

#[test]
fn a_hidden_label_blocks_nothing() {
    let mut map = engine_in(Model::OnePosition);
    map.apply(upserts(row([3.0, 2.0, 1.0]))).unwrap();
    assert_eq!(shown(&map), ["A", "C"]);
}

#[test]
fn two_light_labels_beat_a_heavy_one_unless_it_is_in_a_higher_tier() {
    for (priority, wanted) in [(0, &["A", "C"][..]), (1, &["B"])] {
        let ([a, b, c], mut map) = (row([6.0, 10.0, 6.0]), engine_in(Model::OnePosition));
        map.apply(upserts([a, b.with_priority(priority), c])).unwrap();
        assert_eq!(shown(&map), wanted);
    }
}

#[test]
fn a_heavy_label_comes_back_past_a_light_one_when_its_blocker_goes() {
    let mut map = engine_in(Model::OnePosition);
    map.apply(upserts(row([9000.0, 2000.0, 1.0]))).unwrap();
    assert_eq!(shown(&map), ["A", "C"]);
    map.apply([Edit::Delete("A".into())]).unwrap();
    assert_eq!(shown(&map), ["B"]);
}

#[test]
fn a_label_steps_aside_for_a_newcomer() {
    let mut map = engine(|_| {});
    map.apply(upserts([only(point("A", 0.0, 0.0), &[Offset::UP_RIGHT, Offset::UP_LEFT])])).unwrap();
    assert_eq!(offset(&map, "A"), Offset::UP_RIGHT);
    map.apply(upserts([only(point("B", 10.0, 0.0), &[Offset::UP_RIGHT])])).unwrap();
    assert_eq!((shown(&map), offset(&map, "A")), (vec!["A", "B"], Offset::UP_LEFT));
}

#[test]
fn a_label_leaves_a_position_that_is_no_longer_allowed() {
    let mut map = engine(|_| {});
    map.apply(upserts([point("A", 0.0, 0.0)])).unwrap();
    map.apply(upserts([only(point("A", 0.0, 0.0), &[Offset::DOWN_LEFT])])).unwrap();
    assert_eq!(offset(&map, "A"), Offset::DOWN_LEFT);
}

#[test]
fn the_four_heaviest_of_a_pile_take_a_corner_each() {
    let mut map = engine_in(Model::FourPosition);
    map.apply(upserts((1..=5).map(|k| point(&k.to_string(), 0.0, 0.0).with_weight(k.into())))).unwrap();
    assert_eq!(shown(&map), ["2", "3", "4", "5"]);
}

fn work_of(map: &mut Engine, edits: Vec<Edit>) -> u64 {
    let before = map.work();
    map.apply(edits).unwrap();
    map.work() - before
}

#[test]
fn a_pile_costs_near_linear_work_and_shows_its_heaviest() {
    let work = |count: u32| {
        let mut map = engine(|_| {});
        let mut work =
            work_of(&mut map, upserts((0..count).map(|k| point(&format!("{k:06}"), 0.0, 0.0).with_weight(k.into()))));
        for round in 1..=5 {
            let heaviest: Vec<_> = (count - 4 * round..count - 4 * round + 4).map(|k| format!("{k:06}")).collect();
            assert_eq!(shown(&map), heaviest);
            work += work_of(&mut map, heaviest.into_iter().map(|id| Edit::Delete(id.into())).collect());
        }
        work
    };
    assert!(work(100_000) < 15 * work(10_000));
}

/// The work of nudging points in the lower left corner of a crowd.
fn work_in_corner(features: Vec<Feature>) -> u64 {
    let mut map = engine(|settings| settings.effort = labeld::Effort::Fast);
    let corner: Vec<_> =
        features.iter().filter(|feature| feature.point().x.max(feature.point().y) < 500.0).take(400).cloned().collect();
    map.apply(upserts(features)).unwrap();
    assert_eq!(corner.len(), 400);
    corner
        .iter()
        .map(|feature| work_of(&mut map, vec![move_to(feature.id(), feature.point().x + 7.0, feature.point().y + 3.0)]))
        .sum()
}

#[test]
fn an_edit_costs_the_same_in_a_large_session_and_far_from_a_giant() {
    let giant = Feature::new("giant", 1e6, 1e6).with_size(400_000.0, 100_000.0);
    let (small, large) = (work_in_corner(crowd(2000, 2)), work_in_corner(crowd(100_000, 2)));
    assert!(large < small * 3 / 2, "{large} against {small}");
    assert!(work_in_corner([crowd(100_000, 2), vec![giant]].concat()) < large * 6 / 5);
}

#[test]
fn extreme_coordinates_and_weights_keep_the_invariants() {
    let far = |feature: Feature| {
        Feature::new(feature.id().clone(), 2e7 + feature.point().x / 20.0, 2e7 + feature.point().y / 20.0)
            .with_size(2.0, 0.5)
    };
    let spread = |feature: Feature| feature.clone().with_weight(10f64.powf(feature.weight() * 2.625 - 11.625));
    for change in [far, |feature: Feature| feature.with_weight(0.0), spread] {
        let (mut map, features) = (engine(|_| {}), crowd(150, 3).into_iter().map(change).collect::<Vec<_>>());
        map.apply(upserts(features.clone())).unwrap();
        check(&map);
        assert!(map.totals().shown() > 75);
        for step in 1..10 {
            let shift = 0.1 * f64::from(step);
            map.apply(
                features
                    .iter()
                    .map(|feature| move_to(feature.id(), feature.point().x + shift, feature.point().y - shift)),
            )
            .unwrap();
            check(&map);
        }
    }
}

#[test]
fn touching_labels_that_move_together_keep_their_offsets() {
    let (mut map, features) = (engine(|_| {}), crowd(100, 4));
    map.apply(upserts(features.clone())).unwrap();
    let offsets = |map: &Engine| shown(map).into_iter().map(|id| (id.to_owned(), offset(map, id))).collect::<Vec<_>>();
    map.optimize(SolverOptions::default()).unwrap();
    let mut still = engine(|settings| settings.stability = 1e6).settings().clone();
    still.seed = 1;
    map.apply([Edit::SetSettings(Box::new(still))]).unwrap();
    let before = offsets(&map);
    for step in 1..30 {
        map.apply(
            features
                .iter()
                .map(|feature| move_to(feature.id(), feature.point().x + 0.1 * f64::from(step), feature.point().y)),
        )
        .unwrap();
        check(&map);
    }
    assert_eq!(offsets(&map), before);
}

#[test]
fn a_label_that_drift_has_pushed_aside_has_room_for_the_next_step() {
    let mut map = engine_in(Model::OneSliderHorizontal);
    let held = |id, x| only(point(id, x, 0.0), &[Offset::UP_RIGHT]);
    map.apply(upserts([held("left", -56.0), point("middle", 0.0, 0.0), held("right", 41.0)])).unwrap();
    assert_eq!(offset(&map, "middle"), Offset::UP_RIGHT);

    map.apply([move_to("left", -55.0, 0.0), move_to("right", 36.0, 0.0)]).unwrap();
    let rect = map.get("middle").unwrap().label().unwrap().rect;
    assert_eq!((rect.x0, rect.x1), (-9.5, 30.5), "halfway between -15 and 36");
    let delta = map.apply([move_to("left", -51.0, 0.0), move_to("right", 32.0, 0.0)]).unwrap();
    assert_eq!(changed(&delta), ["left", "right"]);
    check(&map);
}

#[test]
fn a_bad_edit_names_its_field_and_refuses_the_whole_batch() {
    let good = || point("B", 0.0, 0.0);
    let bad = [
        (good().at(Point::new(f64::NAN, 0.0)), "point.x"),
        (good().at(Point::new(0.0, f64::INFINITY)), "point.y"),
        (good().with_size(0.0, 1.0), "size.width"),
        (good().with_size(1.0, -1.0), "size.height"),
        (good().with_weight(-1.0), "weight"),
        (point("", 0.0, 0.0), "id"),
        (good().at(Point::new(1e14, 0.0)), "size.width"),
    ];
    let mut map = engine(|_| {});
    for (feature, field) in bad {
        let Err(Refusal::Invalid(fault)) = map.apply(upserts([point("A", 0.0, 0.0), feature])) else {
            panic!("{field} was accepted")
        };
        assert_eq!(fault.field, format!("edits[1].upsert.{field}"));
    }
    assert!(matches!(map.apply([move_to("A", 1.0, 1.0)]), Err(Refusal::UnknownFeature { edit: 0, .. })));
    assert!(matches!(
        map.apply(with(|batch: &mut Batch| batch.expected_revision = Some(7))),
        Err(Refusal::WrongRevision { .. })
    ));
    assert_eq!((map.revision(), map.totals().features()), (0, 0));
}

#[test]
fn the_number_of_threads_makes_no_difference() {
    let labels = |threads| {
        let (mut map, features) = (engine(|_| {}), crowd(6000, 5));
        map.set_threads(std::num::NonZeroUsize::new(threads));
        map.apply(upserts(features.clone())).unwrap();
        map.apply(
            features.iter().step_by(9).map(|feature| move_to(feature.id(), feature.point().x + 5.0, feature.point().y)),
        )
        .unwrap();
        map.records().cloned().collect::<Vec<_>>()
    };
    assert!(labels(1) == labels(3));
}

#[test]
fn stability_means_the_same_whatever_the_scale_of_the_weights() {
    let labels = |scale: f64| {
        let mut map = engine(|_| {});
        map.apply(upserts(
            crowd(200, 6).into_iter().map(|feature| feature.clone().with_weight(feature.weight() * scale)),
        ))
        .unwrap();
        (0..100).for_each(|k| _ = map.apply([move_to(&k.to_string(), f64::from(k) * 2.5, 100.0)]).unwrap());
        map.records().map(|record| record.label().copied()).collect::<Vec<_>>()
    };
    assert_eq!(labels(1.0), labels(1048576.0));
}

#[test]
fn a_feature_with_several_anchors_gets_one_label_at_a_free_one() {
    let mut map = engine_in(Model::OnePosition);
    let road = point("road", 0.0, 0.0).with_more_anchors(vec![Point::new(1e6, 0.0), Point::new(2e6, 0.0)]);
    map.apply(upserts([road, point("A", 1.0, 0.0), point("B", 1e6, 1.0)])).unwrap();
    assert_eq!((shown(&map).len(), map.get("road").unwrap().label().unwrap().anchor), (3, 2));
    map.apply([move_to("B", 2e6, 1.0)]).unwrap();
    assert_eq!((shown(&map).len(), map.get("road").unwrap().anchor()), (3, Point::new(1e6, 0.0)));
}

#[test]
fn a_solver_changes_only_its_region_and_shows_less_only_when_asked_to_replace() {
    let mut map = engine(|_| {});
    map.apply(upserts(crowd(400, 7))).unwrap();
    let (weight, mut options) =
        (map.totals().shown_weight(), with(|options: &mut SolverOptions| options.solver = Solver::FirstFit));
    assert!(map.optimize(options).unwrap().0.is_empty());
    (options.replace, options.region) = (true, Some(labeld::Rect::new(0.0, 0.0, 200.0, 200.0)));
    let (deltas, _) = map.optimize(options).unwrap();
    assert!(map.totals().shown_weight() < weight);
    let is_inside = |record: &labeld::Record| record.anchor().x.max(record.anchor().y) <= 200.0;
    assert!(
        deltas[0]
            .labels()
            .filter_map(|change| change.before())
            .all(|before| is_inside(before) || before.label().is_none())
    );
    check(&map);
}

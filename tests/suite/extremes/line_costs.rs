//! A line costs what lies near an edit or a screen, however long it is. Costs are counted in steps.

use labeld::{Delta, Edit, Engine, Space};

use super::long_lines::*;

const RANGE: Space = Space::Zooms { min: 12, max: 16 };

/// The steps that a batch takes, and its delta.
fn cost(engine: &mut Engine, edits: impl IntoIterator<Item = Edit>) -> (f64, Delta) {
    let before = engine.work();
    let delta = engine.apply(Vec::from_iter(edits)).unwrap();
    ((engine.work() - before) as f64, delta)
}

fn loaded(space: Space, edits: Vec<Edit>) -> (Engine, f64) {
    let mut engine = Engine::new(settings(space)).unwrap();
    let (loading, _) = cost(&mut engine, edits);
    assert!(engine.totals().shown() > 0);
    (engine, loading)
}

fn work(watched: &Watched) -> f64 {
    (watched.screen.work() + watched.source.inspect(Engine::work)) as f64
}

/// Asserts that an edit costs a twentieth of loading at most, and moves no name that is far from it.
fn check_is_local(engine: &mut Engine, loading: f64, edit: Edit) {
    let Edit::Upsert(piece) = &edit else { unreachable!() };
    let at = piece.point();
    let (editing, delta) = cost(engine, [edit]);
    assert!(editing <= loading / 20.0, "{editing} of {loading}");
    let far = place(3000.0, 0.0).x - place(0.0, 0.0).x;
    for record in delta.labels().flat_map(|change| change.before().into_iter().chain(change.after())) {
        assert!((record.anchor().x - at.x).abs() < far, "{record:?}");
    }
}

#[test]
fn moving_one_vertex_of_a_river_costs_a_twentieth_of_loading() {
    for (space, style) in [(AT_ONE_ZOOM, ""), (AT_ONE_ZOOM, "shield"), (RANGE, ""), (RANGE, "shield")] {
        let (mut engine, loading) = loaded(space, river(500, style));
        nudges(500, style).for_each(|edit| check_is_local(&mut engine, loading, edit));
    }
}

#[test]
fn so_does_moving_a_crossing_in_a_grid_of_roads_with_shields() {
    let piece = |road: u32, block: u32, is_turned: bool, nudge: f64| {
        let ends = [(block, 0.0), (block + 1, nudge)]
            .map(|(end, nudge)| (200.0 * f64::from(end), 200.0 * f64::from(road) + nudge));
        let name = format!("{}{road}", if is_turned { 'N' } else { 'E' });
        let ends = ends.map(|(x, y)| if is_turned { (y, x) } else { (x, y) });
        Edit::Upsert(line(&format!("{name} {block}"), &name, ends).with_size(20.0, 12.0).with_style("shield"))
    };
    for space in [AT_ONE_ZOOM, Space::Zooms { min: 14, max: 16 }] {
        let grid = (0..800).map(|number| piece(number / 40, number % 20, number % 40 < 20, 0.0));
        let (mut engine, loading) = loaded(space, grid.collect());
        check_is_local(&mut engine, loading, piece(10, 9, false, NUDGE));
    }
}

#[test]
fn an_edit_to_a_long_line_in_a_source_costs_what_one_to_a_short_line_does() {
    for style in ["", "shield"] {
        let [short, long] = [50, 5000].map(|pieces| {
            let mut watched = Watched::new(river(pieces, style), 1000.0, 200.0);
            let before = work(&watched);
            nudges(pieces, style).for_each(|edit| watched.edit(edit));
            work(&watched) - before
        });
        assert!(long <= 3.0 * short, "{long} against {short}");
    }
}

fn cost_of_drive(edits: Vec<Edit>) -> f64 {
    let mut watched = Watched::new(edits, 0.0, 0.0);
    watched.drive(30);
    watched.screen.work() as f64
}

#[test]
fn long_roads_out_of_view_cost_a_frame_nothing() {
    let without = cost_of_drive(town(2000));
    let with = cost_of_drive([town(20_000), ring_roads(9000.0, 100)].concat());
    assert!(with <= 2.0 * without, "{with} against {without}");
}

#[test]
fn two_numbers_on_one_winding_road_cost_twice_as_much_as_one() {
    let road = |number: &str| {
        let vertices = (-5000..5000).map(|k| 10.0 * f64::from(k)).map(|x| (x, 100.0 * (x / 70.0).sin()));
        Edit::Upsert(line(number, number, vertices).with_size(20.0, 12.0).with_style("shield"))
    };
    let one = cost_of_drive([town(2000), vec![road("A1")]].concat());
    let two = cost_of_drive([town(2000), vec![road("A1"), road("B2")]].concat());
    assert!(two <= 2.0 * one, "{two} against {one}");
}

#[test]
fn streets_of_one_name_are_replaced_as_quickly_as_any() {
    let [distinct, equal] = [false, true].map(|is_equal| {
        let street = |prefix: &str, number: u32| {
            let (x, y) = (400.0 * f64::from(number % 55), 400.0 * f64::from(number / 55));
            let text = if is_equal { "Main Street".into() } else { format!("Street {number}") };
            Edit::Upsert(line(&format!("{prefix} {number}"), &text, [(x, y), (x + 150.0, y)]))
        };
        let (mut engine, _) = loaded(AT_ONE_ZOOM, (0..3000).map(|number| street("old", number)).collect());
        let (replacing, _) =
            cost(&mut engine, [Edit::Clear].into_iter().chain((0..3000).map(|number| street("new", number))));
        assert_eq!(engine.totals().shown(), 3000);
        replacing
    });
    assert!(equal <= 1.1 * distinct, "{equal} against {distinct}");
}

#[test]
fn routes_that_share_their_tracks_cost_three_times_as_much_over_seven_zooms() {
    let [one_zoom, range] = [AT_ONE_ZOOM, Space::Zooms { min: 10, max: 16 }].map(|space| {
        let vertices = || (0..=400).map(|k| 50.0 * f64::from(k)).map(|x| (x, 120.0 * (x / 310.0).sin()));
        let routes =
            (0..5).map(|number| Edit::Upsert(line(&number.to_string(), &format!("Route {number}"), vertices())));
        loaded(space, routes.collect()).1
    });
    assert!(range <= 3.0 * one_zoom, "{range} against {one_zoom}");
}

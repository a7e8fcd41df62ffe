//! No ordinary input makes the cost jump. Costs are counted in steps and revisions, never timed.

mod inputs;
mod line_costs;
pub mod long_lines;

use labeld::{Edit, Obstacle, Rect, Viewport};

use crate::{screens::*, transcript::*};

#[test]
fn one_extreme_trait_costs_only_a_few_times_as_much() {
    let ratio = |case: &inputs::Case| {
        let [usual, extreme] = [false, true].map(|is_extreme| {
            let (mut engine, batches) = (case.make)(is_extreme);
            let before = engine.work();
            batches.into_iter().for_each(|batch| drop(engine.apply(batch).unwrap()));
            (engine.work() - before) as f64
        });
        extreme / usual
    };
    let too_dear: Vec<_> = inputs::ALL
        .iter()
        .map(|case| (case.name, ratio(case), case.most))
        .filter(|(_, ratio, most)| ratio > most)
        .collect();
    assert!(too_dear.is_empty(), "{too_dear:?}");
}

#[tokio::test(flavor = "multi_thread")]
async fn an_obstacle_wakes_only_the_screens_that_can_see_it() {
    let (_server, client) = daemon(|_| {}).await;
    let mut city = city(&client, "city", [shop("cafe", 0.0, 0.0)]).await;
    let screen = open(&client, "wall", &["city"], |_| {}).await.unwrap();
    let look = async || screen.query(Viewport::default(), &[]).await.unwrap();
    // The first frame is followed by one more, when its labels have had their rest.
    look().await;
    tokio::time::sleep(std::time::Duration::from_millis(1500)).await;
    let at_rest = look().await.revision;
    let lake = |x: f64| {
        let (low, high) = (place(x - 100.0, -100.0), place(x + 100.0, 100.0));
        [Edit::UpsertObstacle("lake".into(), Obstacle::Rect(Rect::new(low.x, low.y, high.x, high.y)))]
    };
    for x in [5000.0, 6000.0] {
        city.apply(lake(x)).await.unwrap();
        assert_eq!(look().await.revision, at_rest);
    }
    city.apply(lake(0.0)).await.unwrap();
    assert!(look().await.labels.is_empty());
    city.apply(lake(5000.0)).await.unwrap();
    until(async || look().await.labels.len() == 1).await;
}

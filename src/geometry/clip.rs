//! Cuts lines and rings off at a straight border.

use super::{Point, Rect};

fn crossing(a: Point, b: Point, inside: impl Fn(Point) -> f64) -> Point {
    a.plus(b.minus(a).times(inside(a) / (inside(a) - inside(b))))
}

/// The parts of some lines where `inside`, which is linear, is not negative. Rings end with their first vertex, and stay
/// closed: they follow the border where they would leave it.
pub(crate) fn clip(lines: Vec<Vec<Point>>, are_rings: bool, inside: impl Fn(Point) -> f64) -> Vec<Vec<Point>> {
    let mut parts = Vec::with_capacity(lines.len());
    for line in lines {
        if line.iter().all(|&vertex| inside(vertex) >= 0.0) {
            parts.push(line);
            continue;
        }
        let mut part = Vec::from_iter(line.first().copied().filter(|&first| inside(first) >= 0.0));
        for ends in line.windows(2) {
            let [was_inside, is_inside] = [ends[0], ends[1]].map(|end| inside(end) >= 0.0);
            if was_inside != is_inside {
                part.push(crossing(ends[0], ends[1], &inside));
            }
            if is_inside {
                part.push(ends[1]);
            } else if was_inside && !are_rings {
                parts.push(std::mem::take(&mut part));
            }
        }
        part.extend(part.first().copied().filter(|_| are_rings));
        parts.push(part);
    }
    parts.retain(|part| part.len() >= 2);
    parts
}

pub(crate) fn clip_to_rect(lines: Vec<Vec<Point>>, are_rings: bool, rect: &Rect) -> Vec<Vec<Point>> {
    let lines = clip(lines, are_rings, |point| point.x - rect.x0);
    let lines = clip(lines, are_rings, |point| rect.x1 - point.x);
    let lines = clip(lines, are_rings, |point| point.y - rect.y0);
    clip(lines, are_rings, |point| rect.y1 - point.y)
}

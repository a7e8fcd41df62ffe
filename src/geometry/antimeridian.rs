//! Makes lines and rings in longitude and latitude continuous, where they cross the antimeridian or go round a pole. Their
//! longitudes then run on past 180.

use super::{Point, Rect};

/// A line whose edges each take the short way round the world.
pub(super) fn unwrapped_line(line: &[Point]) -> Vec<Point> {
    unwrapped(line, false)
}

/// The parts of one feature, each beside the widest. Rings end with their first vertex.
pub(super) fn unwrapped_parts(parts: &[Vec<Point>], are_rings: bool) -> Vec<Vec<Point>> {
    let unwrap = |part: &Vec<Point>| if are_rings { unwrapped_ring(part) } else { unwrapped_line(part) };
    let mut parts: Vec<_> = parts.iter().map(unwrap).collect();
    let bounds = |part: &Vec<Point>| Rect::enclosing(part.iter().map(|&vertex| vertex.into())).unwrap_or_default();
    let widest = parts.iter().map(bounds).max_by(|a, b| a.width().total_cmp(&b.width())).unwrap_or_default();
    let middle = widest.centre().x - whole_turns(widest.centre().x);
    for part in &mut parts {
        let turns = whole_turns(bounds(part).centre().x - middle);
        part.iter_mut().for_each(|vertex| vertex.x -= turns);
    }
    parts
}

/// The multiple of 360 that is nearest to an angle.
fn whole_turns(degrees: f64) -> f64 {
    360.0 * (degrees / 360.0).round()
}

fn unwrapped(path: &[Point], is_ring: bool) -> Vec<Point> {
    let mut vertices = path.to_vec();
    let mut shift = 0.0;
    for end in 1..path.len() {
        let jump = path[end].x - path[end - 1].x;
        if jump.abs() > 180.0 && !(jump.abs() == 360.0 && spans_the_world(path, end, is_ring)) {
            shift -= whole_turns(jump);
        }
        vertices[end].x += shift;
    }
    vertices
}

/// An edge from -180 to 180 may be a side of a box round the world, or only the place where a path crosses the antimeridian.
/// It is the first if the path ends there, or goes on along the antimeridian.
fn spans_the_world(path: &[Point], end: usize, is_ring: bool) -> bool {
    let from = path[end - 1];
    let to = path[end];
    // A ring goes on at its other end.
    let once_more = if is_ring { path } else { &[] };
    let before = once_more.iter().chain(&path[..end]).rfind(|&&vertex| vertex != from);
    let after = path[end..].iter().chain(once_more).find(|&&vertex| vertex != to);
    before.is_none_or(|before| before.x == from.x) || after.is_none_or(|after| after.x == to.x)
}

/// A ring round a pole encloses the pole that it is nearer to. It is cut open at the antimeridian, and closed along the pole.
fn unwrapped_ring(ring: &[Point]) -> Vec<Point> {
    let ring = unwrapped(ring, true);
    let (Some(first), Some(last)) = (ring.first(), ring.last()) else { return ring };
    let winding = whole_turns(last.x - first.x);
    if winding == 0.0 {
        return ring;
    }
    let lowest = first.x.min(last.x);
    let seam = 360.0 * ((lowest + 180.0) / 360.0).ceil() - 180.0;
    let crosses = |edge: &[Point]| edge[0].x.min(edge[1].x) <= seam && seam < edge[0].x.max(edge[1].x);
    let Some(edge) = ring.windows(2).position(crosses) else { return ring };
    let from = ring[edge];
    let to = ring[edge + 1];
    let start = Point::new(seam, from.y + (to.y - from.y) * (seam - from.x) / (to.x - from.x));

    let mean_latitude: f64 = ring.windows(2).map(|edge| edge[0].y * (edge[1].x - edge[0].x) / winding).sum();
    let pole = 90_f64.copysign(mean_latitude);
    let mut closed = vec![start];
    closed.extend(&ring[edge + 1..]);
    closed.extend(ring[1..=edge].iter().chain([&start]).map(|vertex| Point::new(vertex.x + winding, vertex.y)));
    closed.extend([Point::new(seam + winding, pole), Point::new(seam, pole), start]);
    closed
}

#[cfg(test)]
mod tests {
    use super::*;

    fn bounds_of(corners: &[(f64, f64)], is_ring: bool) -> Rect {
        let part = corners.iter().map(|&(x, y)| Point::new(x, y)).collect();
        Rect::enclosing(unwrapped_parts(&[part], is_ring)[0].iter().map(|&vertex| vertex.into())).unwrap()
    }

    #[test]
    fn a_line_stays_beyond_the_antimeridian_once_it_has_crossed() {
        assert_eq!(bounds_of(&[(179.0, -18.0), (-179.0, -18.0), (-179.0, -17.0)], false).width(), 2.0);
        assert_eq!(bounds_of(&[(179.0, 0.0), (180.0, 0.0), (-180.0, 0.0), (-179.0, 0.0)], false).width(), 2.0);
    }

    #[test]
    fn the_equator_and_a_box_go_round_the_world() {
        assert_eq!(bounds_of(&[(-180.0, 0.0), (180.0, 0.0)], false).width(), 360.0);
        let band = [(-180.0, -9.0), (180.0, -9.0), (180.0, 9.0), (-180.0, 9.0), (-180.0, -9.0)];
        assert_eq!(bounds_of(&band, true), Rect::new(-180.0, -9.0, 180.0, 9.0));
    }

    #[test]
    fn a_ring_round_a_pole_encloses_it() {
        let eastward = [(10.0, -70.0), (130.0, -66.0), (-110.0, -72.0), (10.0, -70.0)];
        assert_eq!(bounds_of(&eastward, true), Rect::new(-180.0, -90.0, 180.0, -66.0));
        let westward = [(180.0, 70.0), (60.0, 66.0), (-60.0, 72.0), (-180.0, 70.0), (180.0, 70.0)];
        assert_eq!(bounds_of(&westward, true), Rect::new(-180.0, 66.0, 180.0, 90.0));
    }
}

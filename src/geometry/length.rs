/// The length of a vector. Unlike `f64::hypot` it is the same to the last bit on every machine.
#[inline]
pub(crate) fn hypot(x: f64, y: f64) -> f64 {
    let square = x * x + y * y;
    if square.is_normal() { square.sqrt() } else { libm::hypot(x, y) }
}

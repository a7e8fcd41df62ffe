/// The length of a vector. Unlike `f64::hypot` it is the same to the last bit on every machine.
#[inline]
pub(crate) fn hypot(x: f64, y: f64) -> f64 {
    let square = x * x + y * y;
    if square.is_normal() { square.sqrt() } else { libm::hypot(x, y) }
}

/// For numbers that are not NaN. In WebAssembly, `f64::min` is a call.
#[inline]
pub(super) fn lesser<T: PartialOrd>(a: T, b: T) -> T {
    if b < a { b } else { a }
}

#[inline]
pub(super) fn greater<T: PartialOrd>(a: T, b: T) -> T {
    if b > a { b } else { a }
}

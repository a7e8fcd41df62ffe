//! Prints numbers as `{}` does, but with `zmij`, since printing them is a large part of writing a map.

use std::fmt::{self, Display, Formatter};

/// A number with the fewest digits that read back the same, and with no exponent.
pub(super) struct Plain(pub f64);

impl Display for Plain {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        if !(1e-4..1e12).contains(&self.0.abs()) {
            return self.0.fmt(out);
        }
        let mut buffer = zmij::Buffer::new();
        let digits = buffer.format_finite(self.0);
        out.write_str(digits.strip_suffix(".0").unwrap_or(digits))
    }
}

#[cfg(test)]
mod tests {
    use super::Plain;

    #[test]
    fn it_prints_what_the_standard_library_prints() {
        let mut rng = fastrand::Rng::with_seed(0);
        let random = (0..20_000).map(|_| (rng.f64() - 0.5) * 10_f64.powi(rng.i32(-8..9)));
        for number in
            [0.0, -0.0, 12.0, -0.1, 1e-4, 9e-5, 1e11, 1e12, 1e21, 68_312.99, f64::NAN].into_iter().chain(random)
        {
            assert_eq!(Plain(number).to_string(), number.to_string());
        }
    }
}

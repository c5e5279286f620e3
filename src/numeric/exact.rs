//! Arithmetic on times in which decimals add up as written: 0.1 and 0.2 make 0.3.

/// Times closer than this, relative to their size, are the same time.
const SAME: f64 = 1e-12;

pub fn same(a: f64, b: f64) -> bool {
    a == b || (a - b).abs() <= SAME * a.abs().min(b.abs())
}

/// The simplest fraction within the relative `tolerance` of `x`, if its denominator is at most `limit`.
fn fraction(x: f64, tolerance: f64, limit: f64) -> Option<(f64, f64)> {
    let mut older = (0.0, 1.0);
    let mut newer = (1.0, 0.0);
    let mut rest = x;
    for _ in 0..64 {
        let whole = rest.floor();
        (older, newer) = (newer, (whole * newer.0 + older.0, whole * newer.1 + older.1));
        let (numerator, denominator) = newer;
        if denominator > limit || !numerator.is_finite() {
            return None;
        }
        if (numerator / denominator - x).abs() <= tolerance * x {
            return Some(newer);
        }
        rest = 1.0 / (rest - whole);
    }
    None
}

/// Removes the rounding error of a few sums from a time, so that equal times have equal bits.
pub fn snap(x: f64) -> f64 {
    fraction(x, 2e-15, 1e7).map_or(x, |(numerator, denominator)| numerator / denominator)
}

/// A quicker [`snap`], which finds only decimals of up to nine places.
#[inline]
pub fn decimal(x: f64) -> f64 {
    let rounded = (x * 1e9 + 0.5) as i64 as f64 / 1e9;
    if (rounded - x).abs() <= 2e-15 * x { rounded } else { x }
}

/// `a - b`, cleared of the rounding errors of both, which can be large beside the result.
pub fn difference(a: f64, b: f64) -> f64 {
    let gap = (a - b).abs();
    if same(a, b) {
        return 0.0;
    }
    fraction(gap, 2e-15 * a.max(b) / gap, 1e7)
        .map_or(gap, |(numerator, denominator)| numerator / denominator)
        .copysign(a - b)
}

/// The largest time of which both are whole multiples, if there is one of any practical size.
pub fn common_divisor(a: f64, b: f64) -> Option<f64> {
    let small = a.min(b);
    let large = a.max(b);
    fraction(large / small, SAME / 10.0, 1e6).map(|(_, parts)| snap(small / parts))
}

/// `time / step`, if that is a whole number.
pub fn multiple(time: f64, step: f64) -> Option<u64> {
    let count = (time / step).round();
    same(count * step, time).then_some(count as u64)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sums_do_not_drift() {
        assert_eq!(snap(0.1 + 0.2), 0.3);
        assert_eq!(difference(8760.0, 8759.9), 0.1);
        assert_eq!((0..30_000).fold(0.0, |sum, _| snap(sum + 1.0 / 3.0)), 10_000.0);
    }

    #[test]
    fn divisors_of_decimals_and_thirds() {
        assert_eq!(common_divisor(0.7, 0.3), Some(0.1));
        assert_eq!(common_divisor(1.0 / 3.0, 0.5), Some(1.0 / 6.0));
        assert_eq!(common_divisor(0.81721, 0.27436), Some(1e-5));
        assert_eq!(common_divisor(1.0, 2f64.sqrt()), None);
        assert_eq!((multiple(0.7, 0.1), multiple(0.75, 0.1), multiple(0.0, 0.1)), (Some(7), None, Some(0)));
    }
}

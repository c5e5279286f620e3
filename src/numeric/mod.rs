//! Small numerical tools that know nothing about nets.

pub mod draws;
pub mod exact;
pub mod graph;
pub mod krylov;
pub mod poisson;
pub mod quadrature;
pub mod time;

/// A number as people write it: no more digits than it needs, and an exponent when it is very large or small.
pub fn short(value: f64) -> String {
    if value.is_nan() {
        return "undefined".into();
    }
    let rounded: f64 = format!("{value:.11e}").parse().unwrap_or(value);
    if rounded == 0.0 {
        "0".into()
    } else if (1e-4..1e9).contains(&rounded.abs()) || rounded.is_infinite() {
        rounded.to_string()
    } else {
        format!("{rounded:e}")
    }
}

/// Like [`short`], with at most this many significant digits.
pub fn rough(value: f64, digits: usize) -> String {
    short(format!("{value:.*e}", digits - 1).parse().unwrap_or(value))
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// The point between `low` and `high` where `is_past` turns true, to the last bit. Both must not be negative.
pub fn bisect(low: f64, high: f64, mut is_past: impl FnMut(f64) -> bool) -> f64 {
    // Floats that are not negative are ordered as their bits are.
    let mut low = low.abs().to_bits();
    let mut high = high.to_bits();
    while high > low + 1 {
        let middle = low + (high - low) / 2;
        if is_past(f64::from_bits(middle)) { high = middle } else { low = middle }
    }
    f64::from_bits(high)
}

/// Scrambles a number, as SplitMix64 does.
pub fn mix(number: u64) -> u64 {
    let number = (number ^ number >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let number = (number ^ number >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    number ^ number >> 31
}

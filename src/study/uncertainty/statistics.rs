//! Summaries of one value over the draws.
//!
//! Each error is half the 95% interval that independent draws would give, plus what the solver's own errors can add.
//! Quasi-random draws usually do far better than that. A skewed value can owe most of its mean to tails that no draw
//! reaches, and the variance of the draws then understates the error, so the mean's error also holds those tails.

use crate::numeric::dot;
use crate::numeric::draws::normal_score;
use crate::solve::Point;

const Z: f64 = 1.96;
/// Fewer draws than this say nothing of a tail.
const FEWEST_IN_TAIL: usize = 4;
/// The most stretches that a parameter's range is cut into.
const MOST_BINS: usize = 12;

fn average(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len() as f64;
    values.sum::<f64>() / count
}

fn variance(values: &[Point]) -> f64 {
    let mean = average(values.iter().map(|own| own.value));
    values.iter().map(|own| (own.value - mean).powi(2)).sum::<f64>() / (values.len() - 1) as f64
}

fn solver_error(values: &[Point]) -> f64 {
    average(values.iter().map(|own| own.error.unwrap_or(f64::NAN)))
}

/// Whether the values differ by more than the solver's errors explain.
pub fn varies(values: &[Point]) -> bool {
    let size = average(values.iter().map(|own| own.value.abs()));
    variance(values).sqrt() > solver_error(values).max(1e-12 * size)
}

/// What the values beyond the least and the greatest draw may add to the mean, or take from it.
fn unseen(values: &[Point]) -> f64 {
    let mut sorted: Vec<f64> = values.iter().map(|own| own.value).collect();
    sorted.sort_by(f64::total_cmp);
    let median = percentile(&sorted, 0.5);
    let above = sorted.iter().rev().map(|value| value - median).collect::<Vec<_>>();
    let below = sorted.iter().map(|value| median - value).collect::<Vec<_>>();
    // A long stretch of the tail has the less noise, and a short one shows where it levels off.
    let root = (values.len() as f64).sqrt();
    let lengths = [2.0 * root, root / 2.0].map(|length| (length as usize).max(FEWEST_IN_TAIL).min(values.len() / 4));
    let beyond = |distances: &[f64]| lengths.iter().filter_map(|&length| excess(distances, length)).reduce(f64::min);
    beyond(&above).unwrap_or(0.0).max(beyond(&below).unwrap_or(0.0))
}

/// The mean excess over the first of the falling `distances`, if the first `length` of them lie on a lognormal tail.
/// Its σ is found as Hill's estimator finds a power, and is raised by its standard error.
fn excess(distances: &[f64], length: usize) -> Option<f64> {
    (length >= FEWEST_IN_TAIL && distances[length] > 0.0).then_some(())?;
    let score = |rank: usize| -normal_score((rank as f64 + 0.5) / distances.len() as f64);
    let mean_log = average(distances[..length].iter().map(|own| own.ln()));
    let mean_score = average((0..length).map(score));
    let slope = (mean_log - distances[length].ln()) / (mean_score - score(length));
    let sigma = slope * (1.0 + 1.0 / (length as f64).sqrt());
    if sigma < 1e-9 {
        return Some(0.0);
    }
    let mu = mean_log - sigma * mean_score;
    let last = (distances[0].ln() - mu) / sigma;
    let above = |z: f64| libm::erfc(z / std::f64::consts::SQRT_2) / 2.0;
    Some(((mu + sigma * sigma / 2.0).exp() * above(last - sigma) - distances[0] * above(last)).max(0.0))
}

pub fn mean(values: &[Point]) -> Point {
    let error = Z * (variance(values) / values.len() as f64).sqrt() + unseen(values) + solver_error(values);
    Point { value: average(values.iter().map(|own| own.value)), error: error.is_finite().then_some(error), ..values[0] }
}

pub fn percentiles<const N: usize>(values: &[Point], shares: [f64; N]) -> [Point; N] {
    if values.iter().any(|own| own.value.is_nan()) {
        return [Point { value: f64::NAN, error: None, ..values[0] }; N];
    }
    let [lows, middles, highs] = [-1.0, 0.0, 1.0].map(|side| {
        let mut sorted: Vec<f64> = values.iter().map(|own| own.value + side * own.error.unwrap_or(0.0)).collect();
        sorted.sort_by(f64::total_cmp);
        sorted
    });
    let has_errors = values.len() > 1 && values.iter().all(|own| own.error.is_some() || own.value.is_infinite());
    shares.map(|share| {
        let value = percentile(&middles, share);
        let reach = Z * (share * (1.0 - share) / values.len() as f64).sqrt();
        let error = (percentile(&highs, share + reach) - value).max(value - percentile(&lows, share - reach));
        Point { value, error: (has_errors && error.is_finite()).then_some(error), ..values[0] }
    })
}

/// Each of the sorted values stands at the middle of its own share.
fn percentile(sorted: &[f64], share: f64) -> f64 {
    let position = (share * sorted.len() as f64 - 0.5).clamp(0.0, (sorted.len() - 1) as f64);
    let [below, above] = [position.floor(), position.ceil()].map(|index| sorted[index as usize]);
    if below == above || below.is_infinite() { below } else { below + position.fract() * (above - below) }
}

/// Sobol's first-order index, from pairs of a parameter's share and a value. The value's mean given the parameter is
/// taken to be straight in the normal score, within each of a few stretches that hold equal numbers of draws.
pub fn explained(mut pairs: Vec<(f64, f64)>) -> f64 {
    pairs.sort_by(|(first, _), (second, _)| first.total_cmp(second));
    let count = pairs.len();
    let bins = ((count as f64).cbrt() as usize).min(MOST_BINS);
    let bin = |number: usize| &pairs[count * number / bins..count * (number + 1) / bins];
    let left: f64 = (0..bins).map(|number| squares(bin(number)).about_line).sum();
    1.0 - left / (count - 2 * bins) as f64 / (squares(&pairs).about_mean / (count - 1) as f64)
}

struct Squares {
    about_mean: f64,
    about_line: f64,
}

fn squares(pairs: &[(f64, f64)]) -> Squares {
    let centred = |values: Vec<f64>| {
        let mean = average(values.iter().copied());
        values.into_iter().map(|own| own - mean).collect::<Vec<f64>>()
    };
    let scores = centred(pairs.iter().map(|&(share, _)| normal_score(share)).collect());
    let values = centred(pairs.iter().map(|&(_, value)| value).collect());
    let about_mean = dot(&values, &values);
    Squares { about_mean, about_line: about_mean - dot(&scores, &values).powi(2) / dot(&scores, &scores) }
}

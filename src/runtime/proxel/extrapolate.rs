//! From the results at several steps to the result at step zero, with its error.
//!
//! The error of one pass is a series in powers of the step: 2, 3, 4, ... as a rule; with 1 + k, 1 + 2k, ... among
//! them for a density like x^(k−1); and from 1 where a clock can be found overdue. Each series is tried on the
//! last few passes, and the one whose result moves least when a pass is left out is kept.

/// The fewest passes that give an error.
pub const FEWEST: usize = 3;
/// The most passes in one extrapolation.
pub const MOST: usize = 6;

/// The stated error is this many times the movement.
const SAFETY: f64 = 2.0;

/// One pass's result for one value.
#[derive(Clone, Copy)]
pub struct Point {
    pub step: f64,
    pub value: f64,
    /// An error that follows no series: dropped mass, rounding and the like.
    pub noise: f64,
}

/// The series to try, for densities with these fractional `powers`.
pub fn series(powers: &[f64]) -> Vec<Vec<f64>> {
    let whole = |from: u32| (from..).take(MOST).map(f64::from).collect::<Vec<_>>();
    let mut all = vec![whole(2), whole(1)];
    let rough: Vec<f64> = powers.iter().copied().filter(|&power| power < 3.0).collect();
    // A Weibull's distribution function holds every multiple of its power; a gamma's adds whole numbers to it.
    for multiples in [1, 4].into_iter().filter(|_| !rough.is_empty()) {
        let own = rough.iter().flat_map(|power| {
            (1..=multiples).flat_map(move |times| (1..4).map(move |plus| f64::from(times) * power + f64::from(plus)))
        });
        let mut merged: Vec<f64> = own.chain(whole(2)).collect();
        merged.sort_by(f64::total_cmp);
        merged.dedup_by(|later, earlier| *later - *earlier < 0.08);
        merged.truncate(MOST);
        all.extend((!all.contains(&merged)).then_some(merged));
    }
    all
}

/// The weights on passes at `steps` that cancel the first powers of the series, one fewer than there are passes.
pub fn weights(steps: &[f64], powers: &[f64]) -> Vec<f64> {
    let count = steps.len();
    // Each row holds a combination of the passes, and then what is left of each power in it.
    let row = |pass: usize| {
        (0..count)
            .map(|other| f64::from(other == pass))
            .chain(powers[..count - 1].iter().map(|&power| (steps[pass] / steps[0]).powf(power)))
            .collect()
    };
    let mut rows: Vec<Vec<f64>> = (0..count).map(row).collect();
    for column in count..2 * count - 1 {
        let cancel = |pair: &[Vec<f64>]| {
            let (coarse, fine) = (pair[0][column], pair[1][column]);
            pair[0].iter().zip(&pair[1]).map(|(a, b)| (coarse * b - fine * a) / (coarse - fine)).collect()
        };
        rows = rows.windows(2).map(cancel).collect();
    }
    rows[0][..count].to_vec()
}

/// The weights for one series on one run of passes, and on the shorter runs that it is checked against.
pub struct Scheme {
    /// How many of the last passes it reads.
    pub passes: usize,
    result: Vec<f64>,
    /// Each gives a movement of the result.
    checks: Vec<Vec<f64>>,
}

impl Scheme {
    /// Every scheme that ends at the last of `steps`.
    pub fn all(steps: &[f64], series: &[Vec<f64>]) -> Vec<Self> {
        let mut schemes = Vec::new();
        for powers in series {
            for passes in FEWEST..=steps.len().min(MOST + 1) {
                let steps = &steps[steps.len() - passes..];
                let on = |from: usize, to: usize| {
                    let mut all = vec![0.0; passes];
                    all[from..to].copy_from_slice(&weights(&steps[from..to], powers));
                    all
                };
                let minus = |a: &[f64], b: Vec<f64>, scale: f64| {
                    a.iter().zip(b).map(|(a, b)| scale * (a - b)).collect::<Vec<f64>>()
                };
                let result = on(0, passes);
                // Leaving out the coarsest pass or the finest moves the result by amounts in a fixed ratio, so
                // both can vanish by chance. The same check one order lower, scaled down, guards against that.
                let shorter = on(1, passes);
                let checks = vec![minus(&result, on(0, passes - 1), 1.0), minus(&shorter, on(2, passes), GUARD)];
                schemes.push(Self { passes, result, checks });
            }
        }
        schemes
    }

    /// The result and its error.
    pub fn apply(&self, points: &[Point]) -> (f64, f64) {
        let last = points[points.len() - 1].value;
        let sum = |weights: &[f64]| {
            weights.iter().zip(points).map(|(weight, point)| weight * (point.value - last)).sum::<f64>()
        };
        let movement = self.checks.iter().map(|check| sum(check).abs()).fold(0.0, f64::max);
        let noise: f64 = self.result.iter().zip(points).map(|(weight, point)| weight.abs() * point.noise).sum();
        (last + sum(&self.result), SAFETY * movement + noise)
    }
}

const GUARD: f64 = 0.05;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_weights_cancel_their_powers() {
        let (steps, powers) = ([0.25, 0.2, 0.125, 0.1], [1.5, 2.0, 3.0]);
        let value = |step: f64| 7.0 + 3.0 * step.powf(1.5) - step * step + 5.0 * step.powi(3);
        let result: f64 = weights(&steps, &powers).iter().zip(steps).map(|(weight, step)| weight * value(step)).sum();
        assert!((result - 7.0).abs() < 1e-12);
    }
}

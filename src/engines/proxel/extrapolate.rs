//! From the results at several steps to the result at step zero, with its error.
//!
//! The result of a pass at step h is taken to be
//!
//! ```text
//! v(h) = v(0) + s · (c₁ (h/L)^p₁ + c₂ (h/L)^p₂ + ... + η · e(h))
//! ```
//!
//! The powers are 2, 3, 4, ... as a rule; they include 1 + k, 1 + 2k, ... for a density like x^(k−1), and start
//! at 1 where a clock can be found overdue, or at k + k′ where two such densities race. L is the step at which the
//! series breaks down, and e is an error that follows no series, such as a breakpoint off the grid leaves. The c and
//! e are standard normal unknowns.
//!
//! For given powers, L and η this is Richardson extrapolation with a Student-t law for v(0), the size s being
//! unknown. Those three are unknown too, so a few dozen combinations are weighed by how well they explain the
//! passes, and the error is a far quantile of the mixture. The usual estimate, the change from leaving out one
//! pass, vanishes by chance for several values in a hundred. This one does not.

use crate::control::estimate::{ErrorSources, Estimate};
use crate::numeric::dot;

/// The fewest passes that give an error, and the most that are read.
pub const FEWEST: usize = 3; // heuristic
pub const MOST: usize = 7; // heuristic

/// The probability that the mixture leaves outside the stated error.
const RISK: f64 = 0.002; // heuristic
/// The values of L, in units of the finest step.
const RANGES: [f64; 6] = [1.3, 2.6, 5.0, 10.0, 20.0, 40.0]; // heuristic
/// Each is η, the power of the step that e grows with, and a prior weight.
const ON_GRID: [(f64, f64, f64); 3] = [(1e-5, 2.0, 1.0), (0.003, 2.0, 0.2), (0.05, 2.0, 0.05)]; // heuristic
const OFF_GRID: [(f64, f64, f64); 4] = [(1e-4, 2.0, 1.0), (0.01, 2.0, 1.0), (0.3, 2.0, 0.5), (0.3, 1.0, 0.05)]; // heuristic
/// An exponential of rate q ends the series at h = 2π/q. This weighs the combinations that claim more.
const PAST_THE_POLE: f64 = 1e-6; // heuristic
/// A race of singular densities gets terms of its own below this power. Higher ones are close to the others'.
const ROUGH_RACE: f64 = 1.25; // heuristic
const TERMS: usize = 14; // heuristic
/// The ways in which a step of x mean stays distorts an exponential stay. They get terms of their own, since
/// they turn from quadratic to linear in the step while the rest of the series goes on as before.
const STRETCHES: [fn(f64) -> f64; 3] =
    [|x| x / 2.0 / (x / 2.0).tanh() - 1.0, |x| x + (-x).exp_m1(), |x| x * x / (1.0 + x)];

/// One pass's result for one value.
#[derive(Clone, Copy)]
pub struct Point {
    pub step: f64,
    pub value: f64,
    /// A bound on what dropped mass and rounding have done to it.
    pub noise: f64,
}

/// What is known of a sequence's errors beforehand.
pub struct Prior<'a> {
    /// The fractional powers in the net's distribution functions.
    pub powers: &'a [f64],
    /// Whether two clocks have singular densities, which may start together and race.
    pub races: bool,
    /// The least of those that come just before a breakpoint, if a value is read at a breakpoint. It is then a
    /// power of the step.
    pub before_breakpoint: Option<f64>,
    pub on_grid: bool,
    /// The fastest rate of leaving a marking, among those that the finest step comes near resolving.
    pub rate: f64,
}

/// One combination. It reads the differences of the coarser passes from the finest.
struct Hypothesis {
    /// Maps the differences to independent standard normals, times s.
    whitening: Vec<Vec<f64>>,
    /// The finest pass's error in terms of those, and the size of the part that they do not explain.
    projection: Vec<f64>,
    residual: f64,
    log_weight: f64,
    /// How much it magnifies an error in one pass.
    gain: f64,
}

pub struct Extrapolator {
    hypotheses: Vec<Hypothesis>,
}

/// Each series of powers, with its prior weight.
fn series(prior: &Prior) -> Vec<(Vec<f64>, f64)> {
    let whole = |from: u32| (from..).take(TERMS).map(f64::from).collect::<Vec<_>>();
    let rough = prior.powers.iter().filter(|&&power| power < 3.0);
    let mut powers: Vec<f64> = rough
        .flat_map(|power| (1..=9).map(move |term| f64::from((term + 2) / 3) * power + f64::from(term % 3 + 1)))
        .collect();
    if powers.is_empty() {
        return vec![(whole(2), 1.0), (whole(1), 0.1)];
    }
    powers.extend(whole(2));
    let tidy = |mut powers: Vec<f64>| {
        powers.sort_by(f64::total_cmp);
        powers.dedup_by(|later, earlier| *later - *earlier < 0.08);
        powers.truncate(TERMS);
        powers
    };
    let at_breakpoint =
        prior.before_breakpoint.into_iter().flat_map(|power| [vec![power], vec![power, 2.0 * power, 1.0]]);
    let at_breakpoint: Vec<_> = at_breakpoint.map(|first| (tidy([first, powers.clone()].concat()), 1.0)).collect();
    // Both end within the first step with a chance like h^(a + b), and the grid cannot tell which was first.
    let pairs =
        prior.powers.iter().rev().take(3).flat_map(|&a| prior.powers.iter().rev().take(3).map(move |&b| (a, b)));
    let race = |(a, b): (f64, f64)| (tidy([&[a + b, 2.0 * a + b, a + 2.0 * b][..], &powers].concat()), 1.0);
    let races: Vec<_> = pairs.filter(|&(a, b)| prior.races && a <= b && a + b < ROUGH_RACE).map(race).collect();
    [races, vec![(tidy(powers), 1.0), (whole(2), 0.2), (whole(1), 0.1)], at_breakpoint].concat()
}

fn subtract(from: &mut [f64], times: f64, other: &[f64]) {
    from.iter_mut().zip(other).for_each(|(entry, other)| *entry -= times * other);
}

impl Hypothesis {
    /// `errors` gives each pass's error in terms of the unknowns. Gram–Schmidt, done twice, whitens the differences.
    fn new(mut errors: Vec<Vec<f64>>, weight: f64) -> Self {
        let mut finest = errors.pop().unwrap_or_default();
        let count = errors.len();
        let mut basis = Vec::<Vec<f64>>::new();
        let mut whitening = Vec::<Vec<f64>>::new();
        let mut log_weight = weight.ln();
        for (pass, mut error) in errors.into_iter().enumerate() {
            subtract(&mut error, 1.0, &finest);
            let mut row: Vec<f64> = (0..count).map(|other| f64::from(other == pass)).collect();
            for (direction, earlier) in basis.iter().zip(&whitening).cycle().take(2 * pass) {
                let along = dot(&error, direction);
                subtract(&mut error, along, direction);
                subtract(&mut row, along, earlier);
            }
            let length = dot(&error, &error).sqrt();
            log_weight -= length.ln();
            basis.push(error.iter().map(|entry| entry / length).collect());
            whitening.push(row.iter().map(|entry| entry / length).collect());
        }
        let projection: Vec<f64> = basis.iter().map(|direction| dot(&finest, direction)).collect();
        basis.iter().zip(&projection).for_each(|(direction, &along)| subtract(&mut finest, along, direction));
        let weights =
            (0..count).map(|pass| whitening.iter().zip(&projection).map(|(row, along)| row[pass] * along).sum::<f64>());
        let gain = weights.clone().map(f64::abs).sum::<f64>() + (1.0 + weights.sum::<f64>()).abs();
        Self { whitening, projection, residual: dot(&finest, &finest).sqrt(), log_weight, gain }
    }
}

impl Extrapolator {
    /// For passes at these `steps`, from the coarsest to the finest. `None` if there are too few.
    pub fn new(steps: &[f64], prior: &Prior) -> Option<Self> {
        let finest = *steps.last().filter(|_| steps.len() >= FEWEST)?;
        let mut hypotheses = Vec::new();
        for (powers, series_weight) in series(prior) {
            for range in RANGES {
                let range_weight =
                    if range > RANGES[0] && range * finest * prior.rate > 8.0 { PAST_THE_POLE } else { 1.0 };
                for &(size, power, weight) in if prior.on_grid { &ON_GRID[..] } else { &OFF_GRID[..] } {
                    let error = |(pass, step): (usize, &f64)| {
                        let ratio = step / finest;
                        let x = step / finest / range;
                        let stretches = (0..steps.len())
                            .map(|other| f64::from(other == pass) * size * ratio.powf(power) * x.max(1.0).powi(3));
                        let fast = STRETCHES
                            .iter()
                            .filter(|_| prior.rate * steps[0] > 1.0)
                            .map(|stretch| stretch(prior.rate * step) / stretch(prior.rate * finest));
                        powers
                            .iter()
                            .map(|&power| x.powf(power) * range.powf(powers[0]))
                            .chain(stretches)
                            .chain(fast)
                            .collect()
                    };
                    hypotheses.push(Hypothesis::new(
                        steps.iter().enumerate().map(error).collect(),
                        series_weight * range_weight * weight,
                    ));
                }
            }
        }
        hypotheses.retain(|hypothesis| hypothesis.log_weight.is_finite());
        Some(Self { hypotheses })
    }

    /// The value at step zero, and its error.
    pub fn apply(&self, points: &[Point]) -> Estimate {
        let last = points[points.len() - 1].value;
        let freedom = points.len() - 1;
        let noise = points.iter().map(|point| point.noise).fold(0.0, f64::max);
        let size = points.iter().map(|point| (point.value - last).abs()).fold(0.0, f64::max);
        if size <= noise || !size.is_finite() {
            return Estimate::new(last, ErrorSources { step: size, truncation: noise, ..ErrorSources::NONE });
        }
        let differences: Vec<f64> = points[..freedom].iter().map(|point| (point.value - last) / size).collect();
        let law = |hypothesis: &Hypothesis| {
            let whitened = hypothesis.whitening.iter().map(|row| dot(row, &differences));
            let (squares, shift) = whitened
                .zip(&hypothesis.projection)
                .fold((0.0, 0.0), |(squares, products), (z, along)| (squares + z * z, products + z * along));
            let weight = hypothesis.log_weight - freedom as f64 / 2.0 * squares.ln();
            Law {
                weight,
                centre: -shift,
                spread: hypothesis.residual * (squares / freedom as f64).sqrt(),
                gain: hypothesis.gain,
            }
        };
        let mut laws: Vec<Law> = self.hypotheses.iter().map(law).collect();
        let best = laws.iter().map(|law| law.weight).fold(f64::NEG_INFINITY, f64::max);
        laws.retain(|law| law.weight > best - 12.0);
        let total: f64 = laws.iter().map(|law| (law.weight - best).exp()).sum();
        laws.iter_mut().for_each(|law| law.weight = (law.weight - best).exp() / total);
        let [centre, gain] = [|law: &Law| law.centre, |law: &Law| law.gain]
            .map(|of| laws.iter().map(|law| law.weight * of(law)).sum::<f64>());
        let outside = |error: f64| {
            let beyond =
                |law: &Law, side: f64| student_tail((error + side * (law.centre - centre)) / law.spread, freedom);
            laws.iter().map(|law| law.weight * (beyond(law, 1.0) + beyond(law, -1.0))).sum::<f64>()
        };
        let (_, log_error) = (0..10).fold((-30.0, 15.0), |(low, high): (f64, f64), _| {
            let middle = (low + high) / 2.0;
            if outside(middle.exp()) > RISK { (middle, high) } else { (low, middle) }
        });
        let error = ErrorSources { step: size * log_error.exp(), truncation: gain * noise, ..ErrorSources::NONE };
        Estimate::new(last + size * centre, error)
    }
}

/// What one hypothesis says about the error of the finest pass.
struct Law {
    weight: f64,
    centre: f64,
    spread: f64,
    gain: f64,
}

/// The probability that Student's t exceeds `t`, by the finite series for whole degrees of freedom.
/// Each value takes hundreds of these, and the incomplete beta function of `statrs` is six times slower.
fn student_tail(t: f64, freedom: usize) -> f64 {
    let tangent = (t / (freedom as f64).sqrt()).clamp(-1e100, 1e100);
    let cosine_squared = 1.0 / (1.0 + tangent * tangent);
    let mut sum = 0.0;
    let mut term = if freedom.is_multiple_of(2) { 1.0 } else { cosine_squared.sqrt() };
    for power in (freedom % 2..freedom - 1).step_by(2) {
        sum += term;
        term *= cosine_squared * (power + 1) as f64 / (power + 2) as f64;
    }
    let series = tangent * cosine_squared.sqrt() * sum;
    (1.0 - if freedom.is_multiple_of(2) { series } else { (tangent.atan() + series) * std::f64::consts::FRAC_2_PI })
        / 2.0
}

#[cfg(test)]
mod tests {
    use super::*;

    fn extrapolated(powers: &[f64], value: impl Fn(f64) -> f64) -> (f64, f64) {
        let steps = [0.25, 0.2, 0.125, 0.1, 0.0625];
        let extrapolator = Extrapolator::new(
            &steps,
            &Prior { powers, races: false, before_breakpoint: None, on_grid: true, rate: 0.0 },
        )
        .unwrap();
        let found = extrapolator.apply(&steps.map(|step| Point { step, value: value(step), noise: 0.0 }));
        (found.value, found.error.total())
    }

    #[test]
    fn series_of_every_kind_are_removed() {
        type Curve = fn(f64) -> f64;
        let cases: [(&[f64], Curve); 3] = [
            (&[], |h| 7.0 + h * h * (1.0 + h).ln() - h * h),
            (&[], |h| 7.0 + h.sin()),
            (&[0.5], |h| 7.0 + 3.0 * h.powf(1.5) - h * h + h.powf(2.5)),
        ];
        for (powers, value) in cases {
            let (result, error) = extrapolated(powers, value);
            assert!((result - 7.0).abs() <= error && error < (value(0.0625) - 7.0).abs() / 10.0, "{result} ± {error}");
        }
    }

    #[test]
    fn tails_match_the_tables() {
        for (t, freedom) in [(4.303, 2), (3.182, 3), (2.776, 4), (2.571, 5), (2.447, 6)] {
            assert!((student_tail(t, freedom) - 0.025).abs() < 2e-5);
        }
    }
}

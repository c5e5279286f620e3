//! Both tails of every distribution, each to nearly full relative precision.
//!
//! A rare event is a product of small tails, so neither is ever formed as 1 minus the other where it is small.

use std::f64::consts::{PI, SQRT_2};

use statrs::function::beta::beta_reg;
use statrs::function::gamma::{gamma_lr, gamma_ur};

use super::Dist;

/// Below this, the logarithm of a tail comes from its asymptotic series.
const UNDERFLOW: f64 = 1e-280;

impl Dist {
    /// The probabilities that the delay is at most `x`, and that it is longer.
    pub fn tails(&self, x: f64) -> (f64, f64) {
        match *self {
            Self::Fixed(delay) => (f64::from(x >= delay), f64::from(x < delay)),
            Self::Mixture(ref parts) => parts.iter().fold((0.0, 0.0), |(all_below, all_above), (share, part)| {
                let (below, above) = part.tails(x);
                (all_below + share * below, all_above + share * above)
            }),
            _ if x <= self.shortest() => (0.0, 1.0),
            Self::Exponential { .. } | Self::Weibull { .. } | Self::Pareto { .. } | Self::Hazard(_) => {
                let hazard = self.cumulative_hazard(x);
                (-(-hazard).exp_m1(), (-hazard).exp())
            }
            Self::Shifted { ref inner, by } if x < self.longest() || x.is_infinite() => inner.tails(x - by),
            _ if x >= self.longest() => (1.0, 0.0),
            Self::Shifted { .. } => (1.0, 0.0),
            Self::Uniform { min, max } => ((x - min) / (max - min), (max - x) / (max - min)),
            Self::Triangular { min, mode, max } => triangular(x - min, max - x, mode - min, max - mode),
            Self::Gamma { shape, rate } => gamma(shape, x * rate),
            Self::Normal { mean, sd } => {
                let kept = upper_normal(-mean / sd);
                (normal_between(-mean / sd, x / sd) / kept, upper_normal((x - mean) / sd) / kept)
            }
            Self::Lognormal { mu, sigma } => {
                let z = (x.ln() - mu) / sigma;
                (upper_normal(-z), upper_normal(z))
            }
            Self::Beta { a, b, min, max } => (beta(a, b, (x - min) / (max - min)), beta(b, a, (max - x) / (max - min))),
            Self::Truncated { ref inner, min, max } => {
                let below = inner.between(min, x);
                let above = inner.between(x, max);
                (below / (below + above), above / (below + above))
            }
            Self::Density(ref density) => density.tails(x),
            Self::Empirical(ref data) => data.tails(x),
            Self::Phases(ref phases) => phases.tails(x),
        }
    }

    #[inline]
    pub fn cdf(&self, x: f64) -> f64 {
        let (below, _) = self.tails(x);
        below
    }

    #[inline]
    pub fn survival(&self, x: f64) -> f64 {
        let (_, above) = self.tails(x);
        above
    }

    /// The probability that the delay is longer than `from` and at most `to`.
    pub fn between(&self, from: f64, to: f64) -> f64 {
        let (below_from, above_from) = self.tails(from);
        let (below_to, above_to) = self.tails(to);
        if below_to < 0.5 { below_to - below_from } else { above_from - above_to }.max(0.0)
    }

    /// Minus the logarithm of the probability that the delay is longer than `x`.
    pub fn cumulative_hazard(&self, x: f64) -> f64 {
        match *self {
            Self::Exponential { rate: 0.0 } => 0.0,
            Self::Exponential { rate } => rate * x.max(0.0),
            Self::Weibull { shape, scale } => (x.max(0.0) / scale).powf(shape),
            Self::Pareto { shape, scale } => shape * ((x - scale).max(0.0) / scale).ln_1p(),
            Self::Hazard(ref hazard) => hazard.cumulative(x),
            Self::Shifted { ref inner, by } if x < self.longest() => inner.cumulative_hazard(x - by),
            _ => match self.tails(x) {
                (below, _) if below < 0.5 => -(-below).ln_1p(),
                (_, above) if above > UNDERFLOW || x.is_infinite() => -above.ln(),
                (_, above) => self.far_hazard(x).unwrap_or(-above.ln()),
            },
        }
    }

    /// The cumulative hazard where the tail underflows. A clock gets there when its distribution changes under it.
    fn far_hazard(&self, x: f64) -> Option<f64> {
        let normal = |z: f64| z * z / 2.0 + (z * (2.0 * PI).sqrt()).ln() - series(|k| (1.0 - 2.0 * k) / (z * z)).ln();
        match *self {
            Self::Normal { mean, sd } => Some(normal((x - mean) / sd) + upper_normal(-mean / sd).ln()),
            Self::Lognormal { mu, sigma } => Some(normal((x.ln() - mu) / sigma)),
            Self::Gamma { shape, rate } if (x * rate).is_finite() => {
                let y = x * rate;
                Some(y - (shape - 1.0) * y.ln() + libm::lgamma(shape) - series(|k| (shape - k) / y).ln())
            }
            _ => None,
        }
    }
}

/// 1 + r(1) + r(1)·r(2) + ..., for as long as the terms shrink.
fn series(ratio: impl Fn(f64) -> f64) -> f64 {
    let mut sum = 1.0;
    let mut term = 1.0_f64;
    for ratio in (1..100_000).map(|k| ratio(f64::from(k))).take_while(|ratio| ratio.abs() < 1.0) {
        term *= ratio;
        sum += term;
        if term.abs() < 1e-17 {
            break;
        }
    }
    sum
}

pub(super) fn upper_normal(z: f64) -> f64 {
    libm::erfc(z / SQRT_2) / 2.0
}

/// The standard normal probability between `from` and `from + width`.
fn normal_between(from: f64, width: f64) -> f64 {
    let middle = from + width / 2.0;
    if width * middle.abs().max(1.0) < 1e-3 {
        let density = (-middle * middle / 2.0).exp() / (2.0 * PI).sqrt();
        density * width * (1.0 + (middle * middle - 1.0) * width * width / 24.0)
    } else if middle < 0.0 {
        upper_normal(-from - width) - upper_normal(-from)
    } else {
        upper_normal(from) - upper_normal(from + width)
    }
}

/// From the distances to both ends, and the lengths of the rising and the falling side.
fn triangular(from_min: f64, to_max: f64, rise: f64, fall: f64) -> (f64, f64) {
    let width = rise + fall;
    if from_min > rise {
        let (above, below) = triangular(to_max.min(fall), from_min, fall, rise);
        return (below, above);
    }
    let rest_of_rise = (rise - from_min) * (rise + from_min) / rise;
    (from_min * from_min / (width * rise), (fall + rest_of_rise) / width)
}

fn gamma(shape: f64, y: f64) -> (f64, f64) {
    if y.is_infinite() {
        (1.0, 0.0)
    } else if y < 1e-3 {
        // statrs rounds a tiny argument to zero.
        let below = (shape * y.ln() - y - libm::lgamma(shape + 1.0)).exp() * series(|k| y / (shape + k));
        (below, 1.0 - below)
    } else if y < shape {
        let below = gamma_lr(shape, y);
        (below, 1.0 - below)
    } else {
        let above = gamma_ur(shape, y);
        (1.0 - above, above)
    }
}

pub(super) fn ln_beta(a: f64, b: f64) -> f64 {
    libm::lgamma(a) + libm::lgamma(b) - libm::lgamma(a + b)
}

fn beta(a: f64, b: f64, x: f64) -> f64 {
    if x * (a + b) >= 1e-3 * (a + 1.0) || x >= 1e-3 {
        return beta_reg(a, b, x.min(1.0));
    }
    // statrs rounds a tiny argument to zero.
    (a * x.ln() + b * (-x).ln_1p() - ln_beta(a, b)).exp() / a * series(|k| x * (a + b + k - 1.0) / (a + k))
}

#[cfg(test)]
mod tests {
    use super::Dist;
    use crate::compile::Source;

    fn dist(text: &str) -> Dist {
        let net = Source::new("test.spn", format!("transition T: none -> none after {text};")).compile().unwrap();
        net.model.transitions[0].dist(&[]).unwrap()
    }

    #[test]
    fn both_tails_match_high_precision_values() {
        for line in include_str!("../../tests/tails.txt").lines().filter(|line| !line.starts_with('#')) {
            let (text, numbers) = line.split_once("; ").unwrap();
            let [x, below, above] = numbers.split("; ").map(|number| number.parse().unwrap()).collect::<Vec<f64>>()[..]
            else {
                panic!("{line}")
            };
            let dist = dist(text);
            let close = |found: f64, wanted: f64| (found / wanted - 1.0).abs() < 1e-10;
            let found = dist.tails(x);
            assert!(close(found.0, below) && close(found.1, above), "{line}: {found:?}");
            assert!(
                close(dist.cumulative_hazard(x), if below < 0.5 { -(-below).ln_1p() } else { -above.ln() }),
                "{line}"
            );
        }
    }

    #[test]
    fn the_hazard_goes_on_where_the_tail_underflows() {
        // An Erlang of two stages has the tail (1 + x) exp(-x). The normal's is from mpmath.
        assert!((dist("gamma(shape: 2, rate: 1)").cumulative_hazard(2000.0) - (2000.0 - 2001f64.ln())).abs() < 1e-9);
        assert!((dist("normal(mean: 100, sd: 1)").cumulative_hazard(150.0) - 1_254.831_361_139_42).abs() < 1e-9);
    }

    #[test]
    fn a_density_agrees_with_the_family_that_has_it() {
        let cases = [
            ("density(age^7 * exp(-2 * age))", "gamma(shape: 8, rate: 2)", [1e-5, 3.0, 200.0]),
            ("density(exp(-age) / sqrt(age))", "gamma(shape: 0.5, rate: 1)", [1e-70, 0.4, 90.0]),
            (
                "density(min(age - 1, 3 - age), min: 1, max: 3)",
                "triangular(min: 1, mode: 2, max: 3)",
                [1.01, 2.0, 2.99],
            ),
            (
                "density(if age < 2 then 0 else if age <= 2.001 then 5 else 0)",
                "uniform(2, 2.001)",
                [2.0001, 2.0005, 2.0009],
            ),
            (
                "density(exp(-9 * (age - 500)), min: 500)",
                "shifted(exponential(rate: 9), by: 500)",
                [500.01, 500.1, 520.0],
            ),
            ("density(age^-3, min: 2)", "pareto(shape: 2, scale: 2)", [2.01, 5.0, 1e9]),
        ];
        for (given, family, ages) in cases {
            let given = dist(given);
            let family = dist(family);
            let close = |a: f64, b: f64| (a / b - 1.0).abs() < 1e-9;
            assert_eq!((given.support(), given.corners()), (family.support(), family.corners()), "{family}");
            for age in ages {
                let found = given.tails(age);
                let wanted = family.tails(age);
                assert!(close(found.0, wanted.0) && close(found.1, wanted.1), "{family} at {age}: {found:?}");
                assert!(
                    age < 1e-60 || close(given.age_at_hazard(family.cumulative_hazard(age)), age),
                    "{family} at {age}"
                );
            }
        }
    }

    #[test]
    fn moments_match_their_formulas() {
        let cases = [
            ("weibull(shape: 0.5, scale: 4)", 8.0, 320f64.sqrt()),
            ("lognormal(mean: 4, sd: 1.5)", 4.0, 1.5),
            ("lognormal(mu: -200, sigma: 20)", 1.0, 200f64.exp()),
            ("truncated(pareto(shape: 2.1, scale: 1), min: 2)", 4.2 / 1.1, 2.0 / 1.1 * 21f64.sqrt()),
            ("hazard(2.5 / (1 + age))", 1.0 / 1.5, (2.0 / 0.75 - 1.0 / 2.25f64).sqrt()),
            ("hazard(1.2 / (1 + age))", 5.0, f64::INFINITY),
            ("truncated(pareto(shape: 1.02, scale: 1), min: 2)", 102.0, f64::INFINITY),
            ("density(age^-2, min: 1)", f64::INFINITY, f64::INFINITY),
            ("erlang(stages: 4, mean: 6)", 6.0, 3.0),
            ("uniform(1, 4)", 2.5, 0.75f64.sqrt()),
            ("mixture(0.5: deterministic(1), 0.5: deterministic(3))", 2.0, 1.0),
        ];
        for (text, mean, sd) in cases {
            let found = dist(text).moments();
            let close = |found: f64, wanted: f64| found == wanted || (found / wanted - 1.0).abs() < 1e-8;
            assert!(close(found.0, mean) && close(found.1, sd), "{text}: {found:?}");
        }
    }
}

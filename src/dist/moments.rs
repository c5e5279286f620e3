//! The mean and the standard deviation of every distribution.

use super::Dist;
use super::pieces::LAST_AGE;
use crate::numeric::quadrature::integrate;

/// The cumulative hazard up to which a tail is integrated. Soon after that it underflows.
const LAST_HAZARD: f64 = 640.0;

impl Dist {
    pub fn mean(&self) -> f64 {
        let (mean, _) = self.moments();
        mean
    }

    pub fn sd(&self) -> f64 {
        let (_, sd) = self.moments();
        sd
    }

    /// The mean and the standard deviation. Either can be infinite.
    pub fn moments(&self) -> (f64, f64) {
        match *self {
            Self::Fixed(delay) => (delay, 0.0),
            Self::Phases(ref phases) => phases.moments(),
            Self::Exponential { rate } => (1.0 / rate, 1.0 / rate),
            Self::Pareto { shape, scale } => {
                let mean = scale * shape / (shape - 1.0).max(0.0);
                (mean, mean / (shape * (shape - 2.0).max(0.0)).sqrt())
            }
            Self::Lognormal { mu, sigma } => {
                let mean = (mu + sigma * sigma / 2.0).exp();
                (mean, mean * (sigma * sigma).exp_m1().sqrt())
            }
            Self::Shifted { ref inner, by } => (inner.mean() + by, inner.sd()),
            Self::Mixture(ref parts) => {
                let moments: Vec<_> = parts.iter().map(|(share, part)| (share, part.moments())).collect();
                let mean: f64 = moments.iter().map(|(share, (mean, _))| *share * mean).sum();
                let variance: f64 =
                    moments.iter().map(|(share, (own, sd))| *share * (sd * sd + (own - mean).powi(2))).sum();
                (mean, if mean.is_finite() { variance.sqrt() } else { mean })
            }
            _ => self.integrated_moments(),
        }
    }

    /// Moments about the median, from the smaller tail on each side, so that nothing cancels.
    fn integrated_moments(&self) -> (f64, f64) {
        let index = self.tail_index();
        let levels = (-20..=4).map(|power| 4f64.powi(power)).chain([LAST_HAZARD]);
        let mut knots: Vec<f64> = levels.map(|level| self.age_at_hazard(level)).collect();
        if index.is_finite() {
            // What lies beyond follows from the power with which the tail falls.
            knots.iter_mut().for_each(|knot| *knot = knot.min(LAST_AGE / 2.0));
        }
        let last = knots[knots.len() - 1];
        if index <= 1.0 || last.is_infinite() {
            return (f64::INFINITY, f64::INFINITY);
        }
        let median = self.quantile(0.5);
        knots.extend(self.corners().into_iter().chain([median, self.shortest()]));
        knots.extend(self.narrow_features().into_iter().flat_map(|own| [own.low, own.high]));
        knots.sort_by(f64::total_cmp);
        let integrand = |age: f64| {
            let (below, above) = self.tails(age);
            let tail = if age < median { -below } else { above };
            [tail, 2.0 * (age - median) * tail]
        };
        let parts = knots.windows(2).map(|pair| integrate(integrand, pair[0], pair[1], 1e-10));
        let area = if index.is_finite() { last * self.survival(last) } else { 0.0 };
        let beyond =
            [area / (index - 1.0), if index > 2.0 { 2.0 * last * area / (index - 2.0) } else { f64::INFINITY }];
        let [first, second] = parts.fold(beyond, |sum, part| [sum[0] + part[0], sum[1] + part[1]]);
        (median + first, (second - first * first).sqrt())
    }
}

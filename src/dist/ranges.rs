//! What a delay can and cannot do: the ages at which it can end, and how long it can keep one waiting.

use super::Dist;
use crate::expr::interval::Interval;

/// The tail of an expression is read between these ages, far below the last that is looked at.
const FAR_AGES: [f64; 3] = [1e20, 1e30, 1e40];
/// Slopes of the tail that differ by less than this are the same.
const SAME_SLOPE: f64 = 1e-6;

impl Dist {
    /// The ages at which the delay can end, in order of their starts. A fixed delay is a range of no width.
    pub fn ranges(&self) -> Vec<Interval> {
        let (start, end) = self.support();
        let mut all = match self {
            Self::Mixture(parts) => parts.iter().flat_map(|(_, part)| part.ranges()).collect(),
            Self::Shifted { inner, by } => {
                inner.ranges().into_iter().map(|own| Interval::new(own.low + by, own.high + by)).collect()
            }
            Self::Truncated { inner, .. } => {
                let cut = inner.ranges().into_iter().map(|own| Interval::new(own.low.max(start), own.high.min(end)));
                cut.filter(|own| own.low < own.high).collect()
            }
            Self::Hazard(_) | Self::Density(_) => {
                let ages: Vec<f64> = [start].into_iter().chain(self.corners()).chain([end]).collect();
                let can_end = |own: &Interval| {
                    let inside = own.low.midpoint(own.high.min(2.0 * own.low + 1.0));
                    let [from, to] = [own.low, own.high].map(|age| self.cumulative_hazard(age.min(FAR_AGES[2])));
                    own.low < own.high && (to > from || self.hazard_rate(inside) > 0.0)
                };
                ages.windows(2).map(|pair| Interval::new(pair[0], pair[1])).filter(can_end).collect()
            }
            _ => vec![Interval::new(start, end)],
        };
        all.sort_by(|a, b| a.low.total_cmp(&b.low));
        let (fixed, mut spread): (Vec<Interval>, Vec<Interval>) = all.into_iter().partition(|own| own.low == own.high);
        spread.dedup_by(|later, earlier| {
            let joins = later.low <= earlier.high;
            earlier.high = if joins { earlier.high.max(later.high) } else { earlier.high };
            joins
        });
        spread.extend(fixed);
        spread.sort_by(|a, b| a.low.total_cmp(&b.low));
        spread
    }

    /// The α for which the chance of lasting beyond t falls like t^−α. Up to 1 the delay has no finite mean, and at 0
    /// it may never end. It is infinite if the tail falls faster than any power.
    pub fn tail_index(&self) -> f64 {
        match self {
            _ if self.longest().is_finite() => f64::INFINITY,
            Self::Pareto { shape, .. } => *shape,
            Self::Exponential { rate: 0.0 } => 0.0,
            Self::Shifted { inner, .. } | Self::Truncated { inner, .. } => inner.tail_index(),
            Self::Mixture(parts) => parts.iter().map(|(_, part)| part.tail_index()).fold(f64::INFINITY, f64::min),
            Self::Hazard(_) | Self::Density(_) => {
                let [first, second, third] = FAR_AGES.map(|age| self.cumulative_hazard(age));
                let [near, far] = [second - first, third - second].map(|rise| rise / (FAR_AGES[1] / FAR_AGES[0]).ln());
                if far <= near + SAME_SLOPE { (far / SAME_SLOPE).round() * SAME_SLOPE } else { f64::INFINITY }
            }
            Self::Fixed(_)
            | Self::Uniform { .. }
            | Self::Triangular { .. }
            | Self::Beta { .. }
            | Self::Empirical(_) => f64::INFINITY,
            Self::Exponential { .. }
            | Self::Gamma { .. }
            | Self::Weibull { .. }
            | Self::Normal { .. }
            | Self::Lognormal { .. }
            | Self::Phases(_) => f64::INFINITY,
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::compile::Source;

    #[test]
    fn ranges_and_tails_follow_from_the_parts() {
        const NONE: f64 = f64::INFINITY;
        let cases: [(&str, &[_], f64); 8] = [
            ("lognormal(mu: 0, sigma: 20)", &[(0.0, NONE)], NONE),
            (
                "mixture(0.5: uniform(3, 4), 0.2: deterministic(2), 0.3: uniform(0, 1))",
                &[(0.0, 1.0), (2.0, 2.0), (3.0, 4.0)],
                NONE,
            ),
            ("mixture(0.5: uniform(0, 2), 0.5: pareto(shape: 0.9, scale: 1))", &[(0.0, NONE)], 0.9),
            ("hazard(if age < 2 then 0 else if age < 3 then 1 else 0)", &[(2.0, 3.0)], 0.0),
            ("hazard(40 * exp(-age))", &[(0.0, NONE)], 0.0),
            ("hazard(1.5 / (1 + age))", &[(0.0, NONE)], 1.5),
            ("hazard(0.01 * age^-0.99)", &[(0.0, NONE)], NONE),
            ("shifted(density(age^-2, min: 1), by: 2)", &[(3.0, NONE)], 1.0),
        ];
        for (text, ranges, index) in cases {
            let net = Source::new("test.spn", format!("transition T: none -> none after {text};")).compile().unwrap();
            let dist = net.model.transitions[0].dist(&[]).unwrap();
            assert_eq!(dist.ranges().iter().map(|own| (own.low, own.high)).collect::<Vec<_>>(), ranges, "{text}");
            assert!(dist.tail_index() == index || (dist.tail_index() - index).abs() < 1e-9, "{text}");
        }
    }
}

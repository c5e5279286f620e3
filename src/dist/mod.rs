//! Distributions of delays, with numbers for arguments.

mod curve;
mod density;
mod empirical;
mod features;
pub mod fit;
mod hazard;
mod key;
pub mod lifetimes;
mod moments;
mod pace;
mod phase_type;
mod pieces;
mod ranges;
mod rates;
mod tails;
mod text;

use std::sync::Arc;

pub use density::Density;
pub use empirical::Empirical;
pub use hazard::Hazard;
pub use pace::Stage;
pub use phase_type::{PhaseType, Transfer};
pub use pieces::Misfit;

use crate::numeric::bisect;
use crate::numeric::exact::snap;

/// Fixed delays appear only on their own or directly inside a mixture: the constructors see to that.
#[derive(Clone, Debug, PartialEq)]
pub enum Dist {
    Fixed(f64),
    /// The rate may be zero.
    Exponential {
        rate: f64,
    },
    Uniform {
        min: f64,
        max: f64,
    },
    Triangular {
        min: f64,
        mode: f64,
        max: f64,
    },
    Gamma {
        shape: f64,
        rate: f64,
    },
    Weibull {
        shape: f64,
        scale: f64,
    },
    /// Cut at zero and renormalised.
    Normal {
        mean: f64,
        sd: f64,
    },
    Lognormal {
        mu: f64,
        sigma: f64,
    },
    Pareto {
        shape: f64,
        scale: f64,
    },
    Beta {
        a: f64,
        b: f64,
        min: f64,
        max: f64,
    },
    Shifted {
        inner: Box<Dist>,
        by: f64,
    },
    Truncated {
        inner: Box<Dist>,
        min: f64,
        max: f64,
    },
    Mixture(Vec<(f64, Dist)>),
    Hazard(Arc<Hazard>),
    Density(Arc<Density>),
    Empirical(Arc<Empirical>),
    /// A fit that stands in for a whole delay.
    Phases(Arc<PhaseType>),
}

impl Dist {
    pub fn fixed(delay: f64) -> Self {
        Self::Fixed(snap(delay))
    }

    pub fn shifted(self, by: f64) -> Self {
        match self {
            _ if by == 0.0 => self,
            Self::Fixed(delay) => Self::fixed(delay + by),
            Self::Mixture(parts) => {
                Self::Mixture(parts.into_iter().map(|(share, part)| (share, part.shifted(by))).collect())
            }
            Self::Shifted { inner, by: before } => inner.shifted(before + by),
            _ => Self::Shifted { inner: Box::new(self), by },
        }
    }

    /// The delay given that it lies between `min` and `max`; `None` if it never does.
    pub fn truncated(self, min: f64, max: f64) -> Option<Self> {
        match self {
            Self::Fixed(delay) => (min..=max).contains(&delay).then_some(self),
            Self::Mixture(parts) => {
                let cut = |(share, part): (f64, Dist)| {
                    let inside = if let Self::Fixed(_) = part { 1.0 } else { part.between(min, max) };
                    Some((share * inside, part.truncated(min, max)?))
                };
                Self::mixture(parts.into_iter().filter_map(cut).collect())
            }
            // Cuts are merged, since each one would multiply the work of finding a tail.
            Self::Truncated { inner, min: low, max: high } => inner.truncated(min.max(low), max.min(high)),
            Self::Shifted { inner, by } if matches!(*inner, Self::Truncated { .. }) => {
                Some(inner.truncated(min - by, max - by)?.shifted(by))
            }
            _ => (self.between(min, max) > 1e-290).then(|| Self::Truncated { inner: Box::new(self), min, max }),
        }
    }

    /// What is left of the delay, given that it has lasted to an age; `None` if it never does.
    pub fn after(self, age: f64) -> Option<Self> {
        match self {
            Self::Exponential { .. } => Some(self),
            _ => Some(self.truncated(age, f64::INFINITY)?.shifted(-age)),
        }
    }

    /// The mixture with these weights, scaled to sum to 1; `None` if all are zero.
    pub fn mixture(weighted: Vec<(f64, Dist)>) -> Option<Self> {
        let total: f64 = weighted.iter().map(|&(share, _)| share).sum();
        let mut parts = Vec::new();
        for (weight, part) in weighted.into_iter().filter(|&(share, _)| share > 0.0) {
            match part {
                Self::Mixture(inner) => {
                    parts.extend(inner.into_iter().map(|(share, part)| (share * weight / total, part)))
                }
                _ => parts.push((weight / total, part)),
            }
        }
        if parts.len() > 1 { Some(Self::Mixture(parts)) } else { parts.pop().map(|(_, part)| part) }
    }

    /// The distribution as a choice among its fixed delays and at most one delay with a density.
    pub fn branches(&self) -> Vec<(f64, Dist)> {
        let Self::Mixture(parts) = self else { return vec![(1.0, self.clone())] };
        let (mut fixed, rest): (Vec<_>, Vec<_>) =
            parts.iter().cloned().partition(|(_, part)| matches!(part, Self::Fixed(_)));
        let share = rest.iter().map(|&(share, _)| share).sum();
        fixed.extend(Self::mixture(rest).map(|rest| (share, rest)));
        fixed
    }

    #[inline]
    pub fn shortest(&self) -> f64 {
        let (shortest, _) = self.support();
        shortest
    }

    #[inline]
    pub fn longest(&self) -> f64 {
        let (_, longest) = self.support();
        longest
    }

    /// The shortest and the longest possible delay.
    pub fn support(&self) -> (f64, f64) {
        match self {
            Self::Fixed(delay) => (*delay, *delay),
            Self::Uniform { min, max } | Self::Triangular { min, max, .. } | Self::Beta { min, max, .. } => {
                (*min, *max)
            }
            Self::Pareto { scale, .. } => (*scale, f64::INFINITY),
            Self::Shifted { inner, by } => (snap(inner.shortest() + by), snap(inner.longest() + by)),
            Self::Truncated { inner, min, max } => (inner.shortest().max(*min), inner.longest().min(*max)),
            Self::Mixture(parts) => parts
                .iter()
                .map(|(_, part)| part.support())
                .fold((f64::INFINITY, 0.0), |(low, high), (start, end)| (low.min(start), high.max(end))),
            Self::Empirical(data) => data.support(),
            Self::Density(density) => density.support(),
            Self::Exponential { .. }
            | Self::Gamma { .. }
            | Self::Weibull { .. }
            | Self::Normal { .. }
            | Self::Lognormal { .. }
            | Self::Hazard(_)
            | Self::Phases(_) => (0.0, f64::INFINITY),
        }
    }

    /// The positive ages at which the distribution is not smooth, in order.
    pub fn corners(&self) -> Vec<f64> {
        let (start, end) = self.support();
        let mut corners = match self {
            Self::Triangular { mode, .. } => vec![*mode],
            Self::Shifted { inner, by } => inner.corners().into_iter().map(|corner| snap(corner + by)).collect(),
            Self::Truncated { inner, .. } => inner.corners(),
            Self::Mixture(parts) => parts.iter().flat_map(|(_, part)| part.corners()).collect(),
            Self::Hazard(hazard) => hazard.rate.corners.clone(),
            Self::Density(density) => density.curve.corners.clone(),
            Self::Empirical(data) => data.corners().to_vec(),
            _ => Vec::new(),
        };
        corners.extend([start, end]);
        corners.retain(|&corner| corner > 0.0 && corner.is_finite() && (start..=end).contains(&corner));
        corners.sort_by(f64::total_cmp);
        corners.dedup();
        corners
    }

    /// Each fractional `k` such that the distribution function behaves like `x^k` at an end of its support or a pole.
    pub fn fractional_powers(&self) -> Vec<f64> {
        let mut powers = match self {
            Self::Gamma { shape, .. } | Self::Weibull { shape, .. } => vec![*shape],
            Self::Beta { a, .. } => vec![*a],
            Self::Shifted { inner, .. } => inner.fractional_powers(),
            Self::Truncated { inner, min, max } if *min <= inner.shortest() || *max >= inner.longest() => {
                inner.fractional_powers()
            }
            Self::Mixture(parts) => parts.iter().flat_map(|(_, part)| part.fractional_powers()).collect(),
            Self::Hazard(hazard) => hazard.power_at_zero().into_iter().chain(hazard.rate.pole_powers(false)).collect(),
            Self::Density(density) => {
                density.power_at_zero().into_iter().chain(density.curve.pole_powers(false)).collect()
            }
            Self::Fixed(_)
            | Self::Exponential { .. }
            | Self::Uniform { .. }
            | Self::Triangular { .. }
            | Self::Normal { .. }
            | Self::Lognormal { .. }
            | Self::Pareto { .. }
            | Self::Truncated { .. }
            | Self::Empirical(_)
            | Self::Phases(_) => Vec::new(),
        };
        powers.extend(self.powers_before());
        powers.retain(|power| (power - power.round()).abs() > 1e-6);
        powers
    }

    /// The age at which the cumulative hazard reaches `level`; infinite if it never does.
    pub fn age_at_hazard(&self, level: f64) -> f64 {
        let (start, end) = self.support();
        match *self {
            Self::Exponential { rate } => level / rate,
            Self::Weibull { shape, scale } => scale * level.powf(1.0 / shape),
            Self::Pareto { shape, scale } => scale * (level / shape).exp(),
            Self::Uniform { min, max } => min - (max - min) * (-level).exp_m1(),
            Self::Empirical(ref data) => data.quantile(-(-level).exp_m1()),
            _ if level.is_infinite() => end,
            Self::Hazard(ref hazard) => hazard.age_at(level),
            Self::Density(ref density) => density.age_at_tails(-(-level).exp_m1(), (-level).exp()),
            _ => bisect(start, end, |age| self.cumulative_hazard(age) >= level),
        }
    }

    pub fn quantile(&self, probability: f64) -> f64 {
        self.age_at_hazard(-(-probability).ln_1p())
    }
}

//! Delays whose clocks do not age at the usual speed: the accelerated failure time and cumulative exposure models.

use std::sync::Arc;

use super::{Dist, Empirical};
use crate::numeric::exact::snap;

/// A stretch of time at one speed.
#[derive(Clone, Copy)]
pub struct Stage {
    pub length: f64,
    pub speed: f64,
}

impl Dist {
    /// The delay of a clock that always ages at a positive speed. `None` if its family is not closed under that.
    pub fn at_speed(&self, speed: f64) -> Option<Self> {
        let time = |age: f64| snap(age / speed);
        Some(match *self {
            _ if speed == 1.0 => self.clone(),
            Self::Fixed(delay) => Self::Fixed(time(delay)),
            Self::Exponential { rate } => Self::Exponential { rate: rate * speed },
            Self::Uniform { min, max } => Self::Uniform { min: time(min), max: time(max) },
            Self::Triangular { min, mode, max } => {
                Self::Triangular { min: time(min), mode: time(mode), max: time(max) }
            }
            Self::Gamma { shape, rate } => Self::Gamma { shape, rate: rate * speed },
            Self::Weibull { shape, scale } => Self::Weibull { shape, scale: scale / speed },
            Self::Normal { mean, sd } => Self::Normal { mean: mean / speed, sd: sd / speed },
            Self::Lognormal { mu, sigma } => Self::Lognormal { mu: mu - speed.ln(), sigma },
            Self::Pareto { shape, scale } => Self::Pareto { shape, scale: time(scale) },
            Self::Beta { a, b, min, max } => Self::Beta { a, b, min: time(min), max: time(max) },
            Self::Shifted { ref inner, by } => inner.at_speed(speed)?.shifted(time(by)),
            Self::Truncated { ref inner, min, max } => inner.at_speed(speed)?.truncated(time(min), time(max))?,
            Self::Mixture(ref parts) => Self::Mixture(
                parts.iter().map(|(share, part)| Some((*share, part.at_speed(speed)?))).collect::<Option<_>>()?,
            ),
            Self::Empirical(ref data) => {
                Self::Empirical(Arc::new(Empirical::new(data.observed.iter().copied().map(time).collect())?))
            }
            Self::Hazard(_) | Self::Density(_) | Self::Phases(_) => return None,
        })
    }

    /// The delay of a clock that goes through some stages, of which the last is endless and has a positive speed. It is a
    /// mixture, of the part of the distribution that falls in each stage.
    pub fn through(&self, stages: &[Stage]) -> Option<Self> {
        self.branches().iter().all(|(_, branch)| !matches!(branch, Self::Fixed(_))).then_some(())?;
        let (mut time, mut age, mut parts) = (0.0, 0.0, Vec::new());
        for &Stage { length, speed } in stages {
            let later = age + length * speed;
            if speed > 0.0
                && let Some(part) = self.at_speed(speed)?.truncated(age / speed, later / speed)
            {
                parts.push((self.between(age, later), part.shifted(time - age / speed)));
            }
            (time, age) = (snap(time + length), later);
        }
        Self::mixture(parts)
    }
}

//! A distribution given by its hazard rate, an expression in `age`.

use std::fmt;

use super::pieces::{FIRST_AGE, LAST_AGE, MAX_CORNERS, Misfit, corner_between, power_at_zero};
use crate::model::expr::Expr;
use crate::numeric::quadrature::integrate;

/// Past this cumulative hazard, no probability is left that a float can hold.
const EXHAUSTED: f64 = 750.0;

pub struct Hazard {
    pub rate: Expr,
    /// Ages between which the rate is smooth, each with the cumulative hazard up to it.
    knots: Vec<(f64, f64)>,
    corners: Vec<f64>,
}

impl Hazard {
    /// `rate` reads only variable 0, the age.
    pub fn new(rate: Expr) -> Result<Self, Misfit> {
        let mut hazard = Self { rate, knots: Vec::new(), corners: Vec::new() };
        let start = match hazard.power_at_zero() {
            Some(power) if power < 1e-3 => return Err(Misfit::Diverges),
            power => power.map_or(0.0, |power| FIRST_AGE * hazard.rate_at(FIRST_AGE) / power),
        };
        hazard.knots = vec![(0.0, 0.0), (FIRST_AGE, start)];
        let mut age = FIRST_AGE;
        while age < LAST_AGE && hazard.knots[hazard.knots.len() - 1].1 < EXHAUSTED {
            let mut next = age * if (1e-9..1e12).contains(&age) { 1.05 } else { 2.0 };
            if let Some(corner) = corner_between(&hazard.rate, age, next) {
                next = corner;
                hazard.corners.push(next);
                if hazard.corners.len() > MAX_CORNERS {
                    return Err(Misfit::TooManyCorners);
                }
            }
            for age in [1e-6, 0.5, 1.0 - 1e-6].map(|part| age + part * (next - age)) {
                let rate = hazard.rate_at(age);
                if !(rate >= 0.0 && rate.is_finite()) {
                    return Err(Misfit::Value { age, value: rate });
                }
            }
            hazard.knots.push((next, hazard.cumulative(next)));
            age = next;
        }
        Ok(hazard)
    }

    pub(super) fn rate_at(&self, age: f64) -> f64 {
        self.rate.eval_with(&[], &|_| age)
    }

    pub(super) fn cumulative(&self, age: f64) -> f64 {
        let (from, base) = self.knots[self.knots.partition_point(|knot| knot.0 <= age).max(1) - 1];
        if age <= from || age > 1e61 && base < EXHAUSTED {
            return base;
        }
        let [part] = integrate(|age| [self.rate_at(age).max(0.0)], from, age, 1e-10);
        if part.is_nan() { f64::INFINITY } else { base + part }
    }

    pub(super) fn corners(&self) -> &[f64] {
        &self.corners
    }

    pub(super) fn power_at_zero(&self) -> Option<f64> {
        power_at_zero(&self.rate, FIRST_AGE)
    }
}

impl PartialEq for Hazard {
    fn eq(&self, other: &Self) -> bool {
        self.rate == other.rate
    }
}

impl fmt::Debug for Hazard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.rate.fmt(f)
    }
}

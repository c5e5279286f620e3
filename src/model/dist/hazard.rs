//! A distribution given by its hazard rate, an expression in `age`.

use std::fmt;
use std::hash::{DefaultHasher, Hash, Hasher};

use crate::model::expr::{Binary, Expr, Kind, Unary};
use crate::numeric::bisect;
use crate::numeric::exact::snap;
use crate::numeric::quadrature::integrate;

/// The most ages at which a hazard may jump or bend.
const MAX_CORNERS: usize = 20_000;
/// Past this cumulative hazard, no probability is left that a float can hold.
const EXHAUSTED: f64 = 750.0;

pub struct Hazard {
    rate: Expr,
    /// Ages between which the rate is smooth, each with the cumulative hazard up to it.
    knots: Vec<(f64, f64)>,
    corners: Vec<f64>,
}

pub enum HazardError {
    /// The rate is negative, infinite or undefined at some age.
    Rate {
        age: f64,
        rate: f64,
    },
    /// The rate's integral from zero is infinite.
    Diverges,
    TooManyCorners,
}

impl Hazard {
    /// `rate` reads only variable 0, the age.
    pub fn new(rate: Expr) -> Result<Self, HazardError> {
        let mut hazard = Self { rate, knots: Vec::new(), corners: Vec::new() };
        let first = 2f64.powi(-200);
        let power = 1.0 + (hazard.rate_at(2.0 * first) / hazard.rate_at(first)).log2();
        if power < 1e-3 {
            return Err(HazardError::Diverges);
        }
        let start = if power.is_finite() { first * hazard.rate_at(first) / power } else { 0.0 };
        hazard.knots = vec![(0.0, 0.0), (first, start)];
        let mut age = first;
        while age < 1e60 && hazard.knots[hazard.knots.len() - 1].1 < EXHAUSTED {
            let mut next = age * if (1e-9..1e12).contains(&age) { 1.05 } else { 2.0 };
            let branches = hazard.branches_at(age * (1.0 + 1e-13));
            if hazard.branches_at(next) != branches {
                next = snap(bisect(age * (1.0 + 1e-13), next, |age| hazard.branches_at(age) != branches));
                hazard.corners.push(next);
                if hazard.corners.len() > MAX_CORNERS {
                    return Err(HazardError::TooManyCorners);
                }
            }
            for age in [1e-6, 0.5, 1.0 - 1e-6].map(|part| age + part * (next - age)) {
                let rate = hazard.rate_at(age);
                if !(rate >= 0.0 && rate.is_finite()) {
                    return Err(HazardError::Rate { age, rate });
                }
            }
            hazard.knots.push((next, hazard.cumulative(next)));
            age = next;
        }
        Ok(hazard)
    }

    fn rate_at(&self, age: f64) -> f64 {
        self.rate.eval_with(&[], &|_| age)
    }

    /// A fingerprint of the choices that the expression makes at an age. The rate is smooth while it stays the same.
    fn branches_at(&self, age: f64) -> u64 {
        let mut hasher = DefaultHasher::new();
        let at = |expr: &Expr| expr.eval_with(&[], &|_| age);
        self.rate.walk(&mut |part| {
            let choice = match part.kind() {
                Kind::Unary(Unary::Floor | Unary::Ceil, _) | Kind::Binary(Binary::Less | Binary::AtMost, ..) => {
                    at(part)
                }
                Kind::Unary(Unary::Abs, operand) => at(operand).signum(),
                Kind::Binary(Binary::Min | Binary::Max, a, b) => f64::from(at(a) < at(b)),
                Kind::Binary(Binary::Remainder, a, b) => (at(a) / at(b)).floor(),
                _ => return,
            };
            choice.to_bits().hash(&mut hasher);
        });
        hasher.finish()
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
        let age = self.knots[1].0;
        Some(1.0 + (self.rate_at(2.0 * age) / self.rate_at(age)).log2()).filter(|power| power.is_finite())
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

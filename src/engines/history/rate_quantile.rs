//! `quantile(X, p)`, by bracketing: the probability of `X <= x` is solved for ever closer x.
//!
//! The quantile lies above any x whose probability is below p by more than its error, and is at most one whose
//! probability is above by as much. For a whole X the bracket closes on one number.

use super::nets::Changed;
use super::{Asker, Reduction, Values};
use crate::control::Monitor;
use crate::control::estimate::Value;
use crate::engines::Share;
use crate::expr::{Binary, Expr};
use crate::model::{Fault, Model, Quantity, QuantityKind, RateQuantile};

/// A round cuts each bracket into this many parts, and tries at most so many x in all.
const PARTS: u32 = 16;
const MOST_TRIED: usize = 256;
/// The first tolerance of the probabilities, and its fall after a round that leaves some x undecided. Heuristic.
const ROUGH_TOLERANCE: f64 = 0.05;
const TIGHTER: f64 = 0.1;
/// A probability that is known to lie within this share of the tail from p is taken to equal it.
const TIE: f64 = 1e-9;
const MAX_ROUNDS: u32 = 200;
/// A search takes about three rounds.
const ROUND_SHARE: f64 = 0.3;

/// The quantile is above `low`, and at most `high`.
#[derive(Clone, Copy, PartialEq)]
struct Bracket {
    low: f64,
    high: f64,
}

pub struct Search<'m> {
    model: &'m Model,
    quantity: Quantity,
    asked: RateQuantile,
    /// For each report time.
    brackets: Vec<Bracket>,
    tolerance: f64,
    rounds: u32,
}

impl<'m> Search<'m> {
    pub fn new(model: &'m Model, quantity: Quantity, asked: RateQuantile, times: usize) -> Self {
        let range = model.rewards[quantity.reward].rate_range();
        let low = if asked.is_whole { range.low.ceil() - 1.0 } else { range.low.next_down() };
        let high = if asked.is_whole { range.high.floor() } else { range.high };
        let brackets = vec![Bracket { low, high }; times];
        Self { model, quantity, asked, brackets, tolerance: ROUGH_TOLERANCE, rounds: 0 }
    }

    /// The least value that the quantile can still have.
    fn least(&self, bracket: Bracket) -> f64 {
        if self.asked.is_whole { bracket.low + 1.0 } else { bracket.low.next_up() }
    }

    fn inside(&self, bracket: Bracket) -> Vec<f64> {
        let Bracket { low, high } = bracket;
        // Toward an open end the steps grow, to 1,024 times the distance from zero so far.
        let outward = |from: f64, sign: f64| {
            (0..=20).map(move |step| from + sign * from.abs().max(1.0) * (2f64.powf(f64::from(step) / 2.0) - 0.75))
        };
        let mut tried: Vec<f64> = match (low.is_finite(), high.is_finite()) {
            (true, true) => (1..PARTS).map(|part| low + (high - low) * f64::from(part) / f64::from(PARTS)).collect(),
            (true, false) => outward(low, 1.0).collect(),
            (false, true) => outward(high, -1.0).collect(),
            (false, false) => outward(0.0, 1.0).chain(outward(0.0, -1.0)).collect(),
        };
        // No relative error closes on zero, so it is tried from both sides.
        tried.extend([self.least(bracket), 0.0, 0f64.next_down()]);
        tried.iter_mut().filter(|_| self.asked.is_whole).for_each(|x| *x = x.floor());
        tried.retain(|&x| low < x && x < high && x.abs() < f64::MAX);
        tried
    }
}

impl Reduction for Search<'_> {
    fn round(&mut self, asker: &mut Asker, monitor: &dyn Monitor) -> Result<bool, Fault> {
        let mut distinct = self.brackets.clone();
        distinct.dedup();
        let mut tried: Vec<f64> = distinct.into_iter().flat_map(|bracket| self.inside(bracket)).collect();
        tried.sort_by(f64::total_cmp);
        tried.dedup();
        let stride = tried.len().div_ceil(MOST_TRIED).max(1);
        let tried: Vec<f64> = tried.into_iter().skip(self.rounds as usize % stride).step_by(stride).collect();

        // The smaller tail is solved for. With its own size added, no far smaller one needs relative precision.
        let probability = self.asked.probability;
        let tail = probability.min(1.0 - probability);
        let mut net = Changed::new(self.model, self.quantity.span);
        let number = net.rate(self.quantity.reward);
        let kind = if self.quantity.kind.is_timeless() { QuantityKind::Steady } else { QuantityKind::Instant };
        let mut observe = |x: f64| {
            let (number, x) = (number.clone(), Expr::constant(x));
            let in_tail = if tail < probability {
                Expr::binary(Binary::Less, x, number)
            } else {
                Expr::binary(Binary::AtMost, number, x)
            };
            (kind, net.observe(Expr::binary(Binary::Add, in_tail, Expr::constant(tail))))
        };
        let tails: Vec<_> = tried.iter().map(|&x| observe(x)).collect();
        let found = asker.ask(&net.model, &tails, |_| self.tolerance, &Share(monitor, ROUND_SHARE))?;

        let mut is_undecided = false;
        let before = self.brackets.clone();
        for (time, bracket) in self.brackets.iter_mut().enumerate() {
            let mut open = Vec::new();
            for (&x, Value { value, error, .. }) in tried.iter().zip(found.iter().map(|curve| curve[time])) {
                let surplus = if tail < probability { 2.0 * tail - value } else { value - 2.0 * tail };
                match bracket.low < x && x < bracket.high {
                    true if surplus >= error || surplus.abs() + error <= TIE * tail + f64::EPSILON => bracket.high = x,
                    true if surplus < -error => bracket.low = x,
                    _ => open.push(x),
                }
            }
            is_undecided |= open.iter().any(|&x| bracket.low < x && x < bracket.high);
        }
        self.rounds += 1;
        self.tolerance *= if is_undecided { TIGHTER } else { 1.0 };
        asker.has_fallen_short |= self.rounds >= MAX_ROUNDS || tried.is_empty();
        Ok(self.brackets != before && self.rounds < MAX_ROUNDS)
    }

    fn values(&self) -> Values {
        let value = |&bracket: &Bracket| match (self.least(bracket), bracket.high) {
            (least, most) if bracket.low.is_finite() && most.is_finite() => {
                Value::new(least.midpoint(most), (most - least) / 2.0)
            }
            _ => Value::NONE,
        };
        vec![self.brackets.iter().map(value).collect()]
    }
}

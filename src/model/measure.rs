//! What a model asks for. A measure is arithmetic on quantities, and each quantity observes one reward.

use super::{Fault, Formula, Model, TransitionId};
use crate::expr::interval::Interval;
use crate::expr::{Binary, Expr};
use crate::source::Span;

pub type RewardId = usize;
pub type QuantityId = usize;

/// A function of the marking, plus amounts earned by firings. `probability(B)` observes the reward with
/// rate `B`, and `count(T)` the reward with the impulse 1 on `T`.
#[derive(Clone, Debug, Default)]
pub struct Reward {
    pub name: String,
    pub rates: Vec<Formula>,
    pub impulses: Vec<(TransitionId, Formula)>,
    /// It earns 1 whenever this condition comes to hold. An expansion makes an impulse of that.
    pub entering: Option<Formula>,
    /// It earns nothing, and what stands for its total or its long-run rate is this quantile.
    pub quantile: Option<TallyQuantile>,
    /// Whether it is known to be made of durations.
    pub is_duration: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct TallyQuantile {
    pub tally: super::tokens::TallyId,
    pub probability: f64,
    pub span: Span,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Quantity {
    pub kind: QuantityKind,
    pub reward: RewardId,
    pub span: Span,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum QuantityKind {
    /// The reward's expected rate at time t.
    Instant,
    /// What the reward has earned up to time t.
    Total,
    /// The total, divided by t.
    Average,
    /// The probability that the rate, a condition, has held at some time up to t.
    Reached,
    /// The limit of the average.
    Steady,
    /// The mean time until the rate, a condition, first holds.
    TimeTo,
    /// The first time by which that has happened with this probability.
    Quantile(f64),
    /// The variance of the time until then.
    TimeVariance,
    /// The variance of a rate that is a sum over independent parts, at time t or in the long run. The checker makes any
    /// variance of two means, and the planner puts this in their place.
    Variance {
        is_steady: bool,
    },
    /// [`Reached`](Self::Reached), with bounds on the way there.
    Until(Until),
    /// The same with no end.
    Eventually(Until),
    /// What the reward earns until this condition first holds.
    TotalUntil(RewardId),
    /// A quantile of the reward's rate, at time t and in the long run.
    RateQuantile(RateQuantile),
    SteadyRateQuantile(RateQuantile),
    /// Another quantity, at a time of its own. It is no average.
    At(QuantityId, f64),
}

/// The `A U[from, t] B` of continuous stochastic logic, whose target B is the quantity's reward.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Until {
    /// A, which must hold at all times before B does.
    pub constraint: Option<RewardId>,
    /// B counts from this time on.
    pub from: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct RateQuantile {
    pub probability: f64,
    /// Whether the rate takes only whole values.
    pub is_whole: bool,
}

#[derive(Clone, Debug)]
pub struct Measure {
    pub name: String,
    pub doc: String,
    pub span: Span,
    /// Its variables are quantities.
    pub expr: Expr,
}

#[derive(Clone, Debug)]
pub struct Expectation {
    pub span: Span,
    pub subject: Measure,
    pub at: Option<f64>,
    /// The values that meet the expectation.
    pub allowed: Interval,
    pub value: f64,
}

/// A reward that a solver follows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct RewardVariable {
    pub reward: RewardId,
    /// Whether it adds up over time, or is read at each instant.
    pub cumulative: bool,
}

/// What one solver observes.
#[derive(Clone, Default)]
pub struct Observables {
    pub variables: Vec<RewardVariable>,
    /// Nothing fires in a marking where this reward's rate is not zero. It is then the only reward variable.
    pub stop: Option<RewardId>,
    /// Whether each marking has a reward variable of its own, after `variables`.
    pub markings: bool,
    /// Whether to count the tokens even of places that nothing reads.
    pub every_place: bool,
}

impl QuantityKind {
    pub fn is_cumulative(self) -> bool {
        matches!(self, Self::Total | Self::Average | Self::Steady)
    }

    /// How far it looks, where this is the `last` report time.
    pub fn horizon(self, last: f64) -> f64 {
        match self {
            Self::At(_, time) => time,
            _ if self.is_timeless() => f64::INFINITY,
            _ => last,
        }
    }

    pub fn is_timeless(self) -> bool {
        self != Self::Variance { is_steady: false }
            && !matches!(
                self,
                Self::Instant | Self::Total | Self::Average | Self::Reached | Self::Until(_) | Self::RateQuantile(_)
            )
    }
}

impl Reward {
    pub fn rate(&self, tokens: &[u32]) -> Result<f64, Fault> {
        self.rate_at(tokens, f64::NAN)
    }

    /// The sum of its rates.
    pub fn rate_expr(&self) -> Expr {
        Expr::sum(self.rates.iter().map(|rate| rate.expr.clone()))
    }

    pub fn rate_at(&self, tokens: &[u32], time: f64) -> Result<f64, Fault> {
        self.rates.iter().map(|rate| rate.finite_at(tokens, time, || format!("`{}`", self.name))).sum()
    }

    /// The largest magnitudes of the rate and of an impulse. Where there is no bound, one token's worth stands in.
    pub fn rough_peaks(&self) -> (f64, f64) {
        let peak = |formula: &Formula| formula.expr.rough_peak();
        (
            self.rates.iter().map(peak).fold(0.0, |sum, peak| sum + peak),
            self.impulses.iter().map(|(_, amount)| peak(amount)).fold(f64::from(self.entering.is_some()), f64::max),
        )
    }

    /// With the square of its one rate, and of each impulse.
    pub fn squared(&self) -> Self {
        let square = |own: &Formula| Formula {
            expr: Expr::binary(Binary::Power, own.expr.clone(), Expr::constant(2.0)),
            ..*own
        };
        let impulses = self.impulses.iter().map(|(id, amount)| (*id, square(amount))).collect();
        Self { rates: self.rates.iter().map(square).collect(), impulses, ..self.clone() }
    }

    pub fn formulas(&self) -> impl Iterator<Item = &Formula> {
        self.rates.iter().chain(self.impulses.iter().map(|(_, amount)| amount))
    }

    /// The same, in markings far beyond the most tokens that have been `seen` in each place, up to its bound.
    pub fn peaks_beyond(&self, seen: &[u32], bounds: &[f64]) -> (f64, f64) {
        let peak = |formula: &Formula| formula.expr.peak_beyond(seen, bounds);
        (
            self.rates.iter().map(peak).fold(0.0, |sum, peak| sum + peak),
            self.impulses.iter().map(|(_, amount)| peak(amount)).fold(0.0, f64::max),
        )
    }

    pub fn rate_range(&self) -> Interval {
        let ranges = self.rates.iter().map(|rate| rate.expr.range_over_markings());
        ranges.fold(Interval::exactly(0.0), |sum, range| Interval::new(sum.low + range.low, sum.high + range.high))
    }
}

impl Model {
    /// The reward that a quantity observes, and that of any condition which bounds it.
    pub fn rewards_of(&self, quantity: Quantity) -> impl Iterator<Item = RewardId> + use<> {
        let bound = match self.underlying(quantity).kind {
            QuantityKind::Until(until) | QuantityKind::Eventually(until) => until.constraint,
            QuantityKind::TotalUntil(target) => Some(target),
            _ => None,
        };
        bound.into_iter().chain([quantity.reward])
    }

    pub fn is_timeless(&self, measure: &Measure) -> bool {
        measure.expr.variables().iter().all(|&quantity| self.quantities[quantity].kind.is_timeless())
    }

    /// The quantity itself, or the one that it takes at a time of its own.
    pub fn underlying(&self, quantity: Quantity) -> Quantity {
        if let QuantityKind::At(of, _) = quantity.kind { self.quantities[of] } else { quantity }
    }

    /// The range that a quantity's value must lie in, whatever the net does.
    pub fn bounds(&self, quantity: Quantity) -> Interval {
        let reward = &self.rewards[quantity.reward];
        let rate = reward.rate_range();
        let impulses = || reward.impulses.iter().map(|(_, amount)| amount.expr.range_over_markings());
        let low = if rate.low >= 0.0 && impulses().all(|range| range.low >= 0.0) { 0.0 } else { f64::NEG_INFINITY };
        let gains = rate.high > 0.0 || reward.entering.is_some() || impulses().any(|range| range.high > 0.0);
        let high = if gains { f64::INFINITY } else { 0.0 };
        match quantity.kind {
            _ if reward.quantile.is_some() => Interval::ANY,
            QuantityKind::At(of, _) => self.bounds(self.quantities[of]),
            QuantityKind::TotalUntil(_) => Interval::new(low, f64::INFINITY),
            QuantityKind::Instant | QuantityKind::RateQuantile(_) | QuantityKind::SteadyRateQuantile(_) => rate,
            QuantityKind::Reached | QuantityKind::Until(_) | QuantityKind::Eventually(_) => Interval::new(0.0, 1.0),
            QuantityKind::TimeTo
            | QuantityKind::Quantile(_)
            | QuantityKind::TimeVariance
            | QuantityKind::Variance { .. } => Interval::new(0.0, f64::INFINITY),
            QuantityKind::Average | QuantityKind::Steady if reward.impulses.is_empty() && reward.entering.is_none() => {
                rate
            }
            _ => Interval::new(low, high),
        }
    }
}

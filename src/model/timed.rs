//! Expressions that read `time`: rewards that are weighted by it, and hazards that follow it.

use std::borrow::Cow;

use super::delay::{Delay, DelayKind};
use super::{Fault, Formula, Model, Reward, Transition};
use crate::diagnostic::{Code, Diagnostic};
use crate::expr::interval::Interval;
use crate::expr::{Binary, Expr, Kind, Unary};
use crate::numeric::rough;
use crate::source::Span;

/// The number of the variable that is the model's time.
pub const TIME: usize = usize::MAX;

/// The most products that an expression is taken apart into.
const MOST_TERMS: usize = 256;
/// Thinning proposes at most about this many firings in one window. A window that is this share of the way so far, or
/// of the shortest way, is stepped over even if the hazard has no bound there.
const PROPOSALS: f64 = 3.0;
const NARROWEST: f64 = 1e-13;
const SHORTEST: f64 = 1e-27;
/// A clock that has not ended by this time never does, and no draw takes more windows than that.
const LAST_TIME: f64 = 1e60;
const MOST_WINDOWS: u64 = 5_000_000;

/// A function of the marking, times a function of time.
#[derive(Clone)]
pub struct Product {
    pub amount: Expr,
    pub weight: Expr,
}

impl Product {
    fn times(&self, other: &Self, op: Binary) -> Self {
        let join = |a: &Expr, b: &Expr| match (a.as_constant(), b.as_constant()) {
            (_, Some(1.0)) => a.clone(),
            (Some(1.0), _) if op == Binary::Multiply => b.clone(),
            _ => Expr::binary(op, a.clone(), b.clone()),
        };
        Self { amount: join(&self.amount, &other.amount), weight: join(&self.weight, &other.weight) }
    }
}

impl Expr {
    pub fn reads_time(&self) -> bool {
        self.has_variable() && self.variables().contains(&TIME)
    }

    /// The expression as a sum of products, if it is one.
    pub fn separated(&self) -> Option<Vec<Product>> {
        let one = || Self::constant(1.0);
        if !self.has_variable() {
            return Some(vec![Product { amount: self.clone(), weight: one() }]);
        } else if !self.reads_marking() {
            return Some(vec![Product { amount: one(), weight: self.clone() }]);
        }
        let product = |a: &Self, b: &Self| Self::binary(Binary::Multiply, a.clone(), b.clone());
        let less = |a: Self, b: Self| Self::binary(Binary::Subtract, a, b);
        let terms = match self.kind() {
            Kind::Unary(Unary::Negate, a) => product(&Self::constant(-1.0), a).separated()?,
            Kind::Unary(Unary::Not, a) => less(one(), a.clone()).separated()?,
            Kind::Binary(Binary::Add, a, b) => [a.separated()?, b.separated()?].concat(),
            Kind::Binary(Binary::Subtract, a, b) => {
                [a.separated()?, product(&Self::constant(-1.0), b).separated()?].concat()
            }
            Kind::Binary(Binary::Or, a, b) => {
                [a.separated()?, product(&less(one(), a.clone()), b).separated()?].concat()
            }
            Kind::Binary(op @ (Binary::Multiply | Binary::And | Binary::Divide), a, b) => {
                let op = if *op == Binary::And { Binary::Multiply } else { *op };
                let left = a.separated()?;
                let right = b.separated()?;
                (op == Binary::Multiply || right.len() == 1).then_some(())?;
                left.iter().flat_map(|a| right.iter().map(move |b| a.times(b, op))).collect()
            }
            Kind::If(condition, then, otherwise) if !(condition.has_variable() && condition.reads_marking()) => {
                let only_if = |holds: bool, mut term: Product| {
                    let side = if condition.has_variable() { &mut term.weight } else { &mut term.amount };
                    let [then, otherwise] =
                        if holds { [side.clone(), Self::constant(0.0)] } else { [Self::constant(0.0), side.clone()] };
                    *side = Self::choice(condition.clone(), then, otherwise);
                    term
                };
                let branch = |holds: bool, own: &Self| {
                    let terms = own
                        .separated()
                        .map(|terms| terms.into_iter().filter(|term| term.amount.as_constant() != Some(0.0)));
                    Some(terms?.map(|term| only_if(holds, term)).collect::<Vec<_>>())
                };
                [branch(true, then)?, branch(false, otherwise)?].concat()
            }
            Kind::If(condition, then, otherwise) => [
                product(condition, then).separated()?,
                product(&less(one(), condition.clone()), otherwise).separated()?,
            ]
            .concat(),
            _ => return None,
        };
        (terms.len() <= MOST_TERMS).then_some(terms)
    }

    /// An expression of the marking alone that is about as large as this one gets by a `horizon`.
    fn without_time(&self, horizon: f64) -> Self {
        let largest = |term: Product| {
            let range = term.weight.range(&|_| Interval::ANY, &|_| Interval::new(0.0, horizon));
            let size = Some(range.magnitude()).filter(|size| size.is_finite())?;
            Some(Self::binary(Binary::Multiply, Self::constant(size), term.amount))
        };
        let terms = self.separated().and_then(|terms| terms.into_iter().map(largest).collect::<Option<Vec<_>>>());
        let sum = terms.and_then(|terms| Self::chain(Binary::Add, terms));
        sum.unwrap_or_else(|| self.substitute(&|_| None, &|_| Some(Self::constant(horizon / 2.0))))
    }
}

impl Reward {
    /// The first of its formulas that reads `time`.
    pub fn timed_formula(&self) -> Option<&Formula> {
        self.formulas().find(|formula| formula.expr.reads_time())
    }

    /// A stand-in that shows what it can give by a `horizon`, for those who only need its sizes.
    pub fn without_time(&self, horizon: f64) -> Self {
        let mut reward = self.clone();
        let formulas = reward.rates.iter_mut().chain(reward.impulses.iter_mut().map(|(_, amount)| amount));
        formulas.filter(|own| own.expr.has_variable()).for_each(|own| own.expr = own.expr.without_time(horizon));
        reward
    }
}

impl Delay {
    /// The first of its formulas that reads `time`.
    pub fn timed_formula(&self) -> Option<&Formula> {
        self.formulas().into_iter().find(|formula| formula.expr.reads_time())
    }
}

impl Transition {
    pub fn has_timed_rate(&self) -> bool {
        let is_plain = |delay: &Delay| matches!(*delay.kind, DelayKind::Hazard(_));
        self.delay.as_ref().is_some_and(|delay| delay.timed_formula().is_some() && !is_plain(delay))
    }

    /// Makes one hazard of a delay that reads `time`.
    pub fn follow_time(&mut self) {
        let Some(delay) = self.delay.clone().filter(|_| self.has_timed_rate()) else { return };
        let mut expr = delay.hazard();
        if let Some(speed) = self.speed.take() {
            expr = Expr::binary(Binary::Multiply, speed.expr, expr);
        }
        if delay.is_exponential() && self.servers.is_some() && self.taken().is_empty() {
            expr = Expr::binary(Binary::Multiply, self.busy(), expr);
            self.servers = None;
        }
        let hazard = Formula { expr, span: delay.timed_formula().map_or(delay.span, |formula| formula.span) };
        self.delay = Some(Delay { kind: DelayKind::Hazard(hazard).into(), ..delay });
    }
}

impl Model {
    /// With one hazard for each delay that reads `time`.
    pub fn following_time(mut model: Cow<Self>) -> Cow<Self> {
        if model.transitions.iter().any(Transition::has_timed_rate) {
            model.to_mut().transitions.iter_mut().for_each(Transition::follow_time);
        }
        model
    }

    pub fn timed_delay(&self) -> Option<Span> {
        self.transitions.iter().find_map(|own| Some(own.delay.as_ref()?.timed_formula()?.span))
    }
}

/// A hazard from one moment on, while the marking stays as it is.
pub struct TimedHazard<'a> {
    pub hazard: &'a Formula,
    pub tokens: &'a [u32],
    pub age: f64,
    pub time: f64,
}

/// A value over a window. Keeping straight lines exact lets `time - age` be the constant that it is.
#[derive(Clone, Copy)]
enum Bound {
    Line { start: f64, rise: f64 },
    Within(Interval),
}

impl Bound {
    fn range(self) -> Interval {
        match self {
            Self::Line { start, rise } if (start + rise).is_nan() => Interval::ANY,
            Self::Line { start, rise } => Interval::exactly(start).including(start + rise),
            Self::Within(range) => range,
        }
    }
}

impl TimedHazard<'_> {
    /// The hazard so much `later`. It is infinite at a pole.
    pub fn at(&self, later: f64) -> Result<f64, Fault> {
        let variable = |index: usize| later + if index == TIME { self.time } else { self.age };
        let rate = self.hazard.expr.eval_with(self.tokens, &variable);
        if rate >= 0.0 {
            return Ok(rate);
        }
        let label = format!("this is {} at time {}", rough(rate, 3), rough(self.time + later, 3));
        let fault =
            Diagnostic::new(Code::BadValue, "a rate must be zero or more at every time", self.hazard.span, label);
        Err(Box::new(fault.hint("bound it with `max(0, ...)` or `if`")))
    }

    fn bound(&self, expr: &Expr, from: f64, width: f64) -> Bound {
        let of = |own: &Expr| self.bound(own, from, width);
        let line = |start: f64, rise: f64| Bound::Line { start, rise };
        match expr.kind() {
            _ if !expr.has_variable() => line(expr.eval(self.tokens), 0.0),
            Kind::Unary(op, operand) => Bound::Within(of(operand).range().unary(*op)),
            Kind::Binary(op, a, b) => match (op, of(a), of(b)) {
                (
                    Binary::Add | Binary::Subtract,
                    Bound::Line { start, rise },
                    Bound::Line { start: other, rise: by },
                ) => line(op.apply(start, other), op.apply(rise, by)),
                (
                    Binary::Multiply | Binary::Divide,
                    Bound::Line { start, rise },
                    Bound::Line { start: by, rise: 0.0 },
                )
                | (Binary::Multiply, Bound::Line { start: by, rise: 0.0 }, Bound::Line { start, rise }) => {
                    line(op.apply(start, by), op.apply(rise, by))
                }
                (_, a, b) => Bound::Within(a.range().binary(*op, b.range())),
            },
            Kind::If(condition, then, otherwise) => match of(condition).range() {
                Interval { low: 1.0, .. } => of(then),
                Interval { high: 0.0, .. } => of(otherwise),
                _ => Bound::Within(of(then).range().hull(of(otherwise).range())),
            },
            kind => line(from + if *kind == Kind::Variable(TIME) { self.time } else { self.age }, width),
        }
    }

    /// How much later the clock ends, by thinning (Lewis and Shedler, 1979): firings are proposed at a bound on the
    /// hazard, and taken at its share of that. It is infinite if that is past the `horizon`. `chance` draws from (0, 1).
    /// Also gives the number of windows that it took.
    pub fn draw(&self, horizon: f64, mut chance: impl FnMut() -> f64) -> Result<(f64, u64), Fault> {
        let left = horizon.min(LAST_TIME) - self.time;
        let mut later = 0.0;
        let mut width = (1.0 / self.at(0.0)?).clamp(SHORTEST, LAST_TIME);
        for windows in 1..MOST_WINDOWS {
            if later >= left {
                return Ok((f64::INFINITY, windows));
            }
            let narrowest = NARROWEST * later.max(SHORTEST);
            width = width.min(left - later).max(narrowest);
            let range = self.bound(&self.hazard.expr, later, width).range();
            if range.low < 0.0 && self.at(later + width / 2.0)? * width > PROPOSALS && width == narrowest {
                return Ok((later, windows));
            }
            let proposals = range.high.max(0.0) * width;
            if proposals > PROPOSALS && width > narrowest {
                width /= (proposals / PROPOSALS).clamp(2.0, 16.0);
                continue;
            }
            let bound = if range.high.is_finite() { range.high.max(0.0) } else { self.at(later + width / 2.0)? };
            match -chance().ln() / bound {
                wait if wait >= width => later += width,
                wait if chance() * bound <= self.at(later + wait)? => return Ok((later + wait, windows)),
                wait => later += wait,
            }
            width *= (1.0 / proposals).clamp(1.0, 16.0);
        }
        let fault = Diagnostic::new(
            Code::Limit,
            "this rate cannot be followed over time",
            self.hazard.span,
            "no close bound on it was found",
        );
        Err(Box::new(fault.hint("write it so that `time` appears only once")))
    }
}

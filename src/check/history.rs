//! Questions about a history: `while`, `from`, `until`, quantiles, and a measure's own time.

use super::arguments::Callee;
use super::value::{Scalar, Type, Value, Want};
use super::{Checked, Checker, ScopeId};
use crate::diagnostic::{Code, Diagnostic};
use crate::expr::{Binary, Expr};
use crate::model::tokens::Variable;
use crate::model::{Memory, Quantity, QuantityKind, RateQuantile, Reward, RewardId, Until};
use crate::numeric::short;
use crate::source::Span;
use crate::syntax::tree;

impl<'a> Checker<'a> {
    fn observed(&mut self, scalar: Scalar, span: Span, scope: ScopeId) -> Checked<RewardId> {
        let allowed = if scalar.ty == Type::Bool { |_| false } else { Variable::is_level };
        let rates = vec![self.reading(allowed, scalar, span, |this, rest| this.observable(rest, span, scope))?];
        Ok(self.add_reward(Reward { name: self.quote(span).into(), rates, ..Reward::default() }))
    }

    pub(super) fn condition(&mut self, expr: &'a tree::Expr, scope: ScopeId) -> Checked<RewardId> {
        let scalar = self.scalar(expr, scope, Want::Condition)?;
        self.observed(scalar, expr.span, scope)
    }

    pub(super) fn until(
        &mut self,
        constraint: Option<&'a tree::Expr>,
        from: Option<&'a tree::Expr>,
        scope: ScopeId,
    ) -> Checked<Until> {
        let constraint = constraint.map(|own| self.condition(own, scope)).transpose();
        let from = from.map_or(Ok(0.0), |own| self.time(own, scope, "`from`"));
        Ok(Until { constraint: constraint?, from: from? })
    }

    /// `of` is the value of the first that is `given`.
    pub(super) fn quantile(
        &mut self,
        callee: &Callee,
        of: Value,
        given: &[&'a tree::Expr],
        scope: ScopeId,
    ) -> Checked<Scalar> {
        let probability = self.probability_of_quantile(given[1], scope);
        if let Some(tally) = super::tally::tally_in(&of) {
            return self.tally_quantile(tally, probability, [given[0].span, callee.span], scope);
        } else if let Some(own) = self.in_one_history(&of) {
            return self.history_quantile(own, probability, [given[0].span, callee.span], scope);
        }
        let (reward, is_whole) = match (self.lone_quantity(&of), of) {
            (Some(Quantity { kind: QuantityKind::TimeTo, reward, .. }), _) => (reward, None),
            (_, Value::Scalar(number @ Scalar { measured: false, ty: Type::Int | Type::Real, .. })) => {
                let is_whole = number.ty == Type::Int;
                (self.observed(number, given[0].span, scope)?, Some(is_whole))
            }
            (_, other) => {
                let message = "`quantile` takes one `time_to(...)`, a tally, a total, or a number such as `#Queue`";
                let label = format!("this is {}", other.describe());
                return self
                    .fail(scope, Diagnostic::new(Code::Measure, message, given[0].span, label).hint(&callee.hint));
            }
        };
        let probability = probability?;
        let kind = match is_whole {
            Some(is_whole) => QuantityKind::RateQuantile(RateQuantile { probability, is_whole }),
            None => QuantityKind::Quantile(probability),
        };
        Ok(self.add_quantity(kind, reward, callee.span))
    }

    fn probability_of_quantile(&mut self, given: &'a tree::Expr, scope: ScopeId) -> Checked<f64> {
        let probability = self.constant(given, scope, Want::Number, "the probability of a quantile")?;
        if probability > 0.0 && probability < 1.0 {
            return Ok(probability);
        }
        let message = "the probability of a quantile must lie strictly between 0 and 1";
        let label = format!("this is {}", short(probability));
        let hint = "the time by which 10% have failed is `quantile(time_to(...), 0.1)`";
        self.fail(scope, Diagnostic::new(Code::OutOfRange, message, given.span, label).hint(hint))
    }

    /// A `measure`, which is written at `span`, with all that changes in it taken at one time.
    pub(super) fn measure_at(
        &mut self,
        measure: Checked<Scalar>,
        span: Span,
        time: &'a tree::Expr,
        scope: ScopeId,
    ) -> Checked<Scalar> {
        let (at, measure) = (self.time(time, scope, "the time of a measure")?, measure?);
        let mut fixed = std::collections::HashMap::new();
        for id in measure.expr.variables() {
            let Quantity { kind, reward, span } = self.model.quantities[id];
            if kind == QuantityKind::Average {
                self.add_quantity(QuantityKind::Total, reward, span);
                let total = self.add_quantity(QuantityKind::At(self.model.quantities.len() - 1, at), reward, span);
                fixed.insert(id, Expr::binary(Binary::Divide, total.expr, Expr::constant(at)));
            } else if !kind.is_timeless() {
                fixed.insert(id, self.add_quantity(QuantityKind::At(id, at), reward, span).expr);
            }
        }
        if fixed.is_empty() {
            let message = format!("`{}` does not depend on time", self.quote(span));
            let diagnostic = Diagnostic::new(Code::Measure, message, time.span, "so it takes no time");
            return self.fail(scope, diagnostic.hint("delete `at ...`"));
        }
        Ok(Scalar { expr: measure.expr.substitute(&|_| None, &|id| fixed.get(&id).cloned()), ..measure })
    }

    /// These questions are answered on a net with a further clock, or one that starts again at the target.
    pub(super) fn check_histories(&mut self, top: ScopeId) {
        let clocked =
            || self.model.transitions.iter().filter(|own| own.delay.as_ref().is_some_and(|own| !own.is_exponential()));
        let aged = clocked().find(|own| own.aged > 0.0).map(|own| (own.span, "a clock that is `aged`"));
        let resampled = clocked().find(|own| own.memory == Memory::Resample).map(|own| (own.span, "`memory resample`"));
        for Quantity { kind, span, .. } in self.model.quantities.clone() {
            let (what, obstacle, instead) = match kind {
                QuantityKind::Until(_)
                | QuantityKind::Eventually(_)
                | QuantityKind::TotalUntil(_)
                | QuantityKind::TimeVariance
                    if let Some(level) = self.model.levels.first() =>
                {
                    let instead =
                        "let an immediate transition mark a place when it happens, and measure that at a long horizon";
                    ("this measure", Some((level.span, "a level")), instead)
                }
                QuantityKind::Until(until) | QuantityKind::Eventually(until) if until.from > 0.0 => {
                    ("`from`", resampled, "name the firings that restart the clock, with `resets`")
                }
                QuantityKind::TotalUntil(_) => {
                    ("`until`", aged, "stop the net at the target with guards, and take `total` at a long horizon")
                }
                QuantityKind::TimeVariance => {
                    ("the variance of a time", aged.or(resampled), "`quantile(time_to(...), p)` also shows its spread")
                }
                _ => continue,
            };
            if let Some((transition, obstacle)) = obstacle {
                let message = format!("{what} cannot be solved in a net with {obstacle}");
                let diagnostic = Diagnostic::new(Code::Measure, message, span, "asked for here");
                self.report(top, diagnostic.label(transition, "this has it").hint(instead));
            }
        }
    }
}

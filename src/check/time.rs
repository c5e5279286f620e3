//! `time`: where it may stand, and what to write where it may not.

use super::value::{Scalar, Type};
use super::{Checked, Checker, ScopeId};
use crate::diagnostic::{Code, Diagnostic};
use crate::expr::Expr;
use crate::model::timed::TIME;
use crate::model::{Formula, QuantityKind};
use crate::source::Span;

/// A coefficient on it is usually a bare number, so the unit of anything that reads it cannot be told.
pub fn now() -> Scalar {
    Scalar { dimension: None, ..Scalar::new(Expr::variable(TIME), Type::Real) }
}

fn refusal(span: Span) -> Diagnostic {
    Diagnostic::new(Code::Type, "`time` cannot be used here", span, "this reads `time`")
        .note("it may stand in the rate or the mean of an `exponential`, in `hazard(...)`, and in a reward")
}

pub fn misplaced(span: Span) -> Diagnostic {
    refusal(span).hint(
        "let a timer mark a place, as in `transition Switch: none -> Late after deterministic(10) unless Late;`, and read `#Late`",
    )
}

pub fn in_a_measure(span: Span) -> Diagnostic {
    refusal(span).hint("`average(...)` divides by the time, and `--at` picks the times that are reported")
}

pub fn inside_a_delay(span: Span) -> Diagnostic {
    refusal(span).hint("write the whole delay as one hazard, as in `hazard((1 + time / 100) * 2 * age / 50 ^ 2)`")
}

pub fn chooses_a_delay(span: Span) -> Diagnostic {
    refusal(span)
        .hint("move the `if` inside, as in `exponential(rate: if time < 10 then 1 else 2)`, or into a `hazard`")
}

impl Checker<'_> {
    pub(super) fn of_time_and_marking(&mut self, scalar: Scalar, span: Span, scope: ScopeId) -> Checked<Formula> {
        match scalar.expr.variables()[..] {
            [TIME] if !scalar.measured => Ok(Formula { expr: scalar.expr, span }),
            _ => self.of_marking(
                Scalar {
                    expr: scalar.expr.substitute(&|_| None, &|own| (own == TIME).then(|| Expr::variable(0))),
                    ..scalar
                },
                span,
                scope,
            ),
        }
    }

    /// Nothing that follows the time need ever settle.
    pub(super) fn check_long_runs(&mut self, top: ScopeId) {
        let in_delay = self.model.timed_delay();
        for quantity in self.model.quantities.clone() {
            let what = match quantity.kind {
                QuantityKind::Steady | QuantityKind::SteadyRateQuantile(_) => "`steady`",
                QuantityKind::Eventually(_) => "`eventually`",
                QuantityKind::TotalUntil(_) => "`until`",
                QuantityKind::TimeVariance => "the variance of a time",
                _ => continue,
            };
            let reward = &self.model.rewards[quantity.reward];
            let formulas = || self.model.formulas_of(reward);
            let total = formulas().find(|own| own.expr.totals().next().is_some()).map(|own| own.span);
            let timed = formulas().find(|own| own.expr.reads_time()).map(|own| own.span).or(in_delay);
            if let Some(total) = total {
                let diagnostic = Diagnostic::new(
                    Code::Measure,
                    "a total has no spread in the long run",
                    quantity.span,
                    "this is a long run",
                )
                .label(total, "this is over one history so far")
                .hint("leave out `steady`, and give the length of the history as the `horizon`");
                self.report(top, diagnostic);
            } else if let Some(timed) = timed {
                let diagnostic = Diagnostic::new(Code::Measure, format!("{what} cannot follow `time`"), quantity.span, "this is a long run")
                    .label(timed, "this reads `time`")
                    .hint("use `average(...)` or `total(...)` with a long horizon, or model a cycle with transitions of its own");
                self.report(top, diagnostic);
            }
        }
    }
}

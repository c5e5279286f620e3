//! `draw` and `chance`, and where they and a token's fields may be read.

use super::arguments::Callee;
use super::value::{Scalar, Type, Value, Want};
use super::{Checked, Checker, ScopeId};
use crate::diagnostic::{Code, Diagnostic};
use crate::expr::Expr;
use crate::model::Formula;
use crate::model::tokens::{Draw, Variable};
use crate::numeric::short;
use crate::source::Span;
use crate::syntax::tree::Argument;

pub const DRAWS: [&str; 2] = ["draw", "chance"];

/// The error for a variable that is read where it has no meaning.
pub fn misplaced(variable: Variable, span: Span) -> Diagnostic {
    let error = |message: &str, label: &str| Diagnostic::new(Code::Token, message, span, label);
    match variable {
        Variable::Token(..) => error("a token cannot be read here", "this reads a token").hint(
            "its fields may stand in a guard, a delay, a weight, `order`, an output, a reward's `on` and a tally",
        ),
        Variable::Draw(_) => error("a random draw cannot be used here", "this draws at random")
            .note("`draw` and `chance` may stand in an output, a reward's `on` and a tally")
            .hint("draw it into a token's field when the token is made, and read the field here"),
        Variable::Level(_) => error("a level cannot be read like this", "this reads a level")
            .note("its value may stand in `sets`, a reward, a tally, `mean`, `variance` and `quantile`")
            .hint("compare one level with something that changes only at firings, as in `#Tank <= 2 * #Orders`"),
        Variable::Total(_) => error("a total cannot be read here", "this reads a total")
            .hint("measure its spread with `probability`, `variance` or `quantile`"),
        Variable::Tally(_) => error("a tally has no single value", "this reads a tally")
            .hint("measure it with `mean(W)`, `variance(W)`, `probability(W > x)` or `quantile(W, p)`"),
    }
}

impl<'a> Checker<'a> {
    pub(super) fn draw(&mut self, name: &str, arguments: &'a [Argument], span: Span, scope: ScopeId) -> Checked<Value> {
        let (parameter, example) = if name == "draw" { ("D", "uniform(1, 2)") } else { ("p", "0.1") };
        let hint = format!("write it like `{name}({example})`");
        let callee = Callee { name, parameters: vec![parameter], hint, span };
        let given = self.required_arguments(&callee, arguments, scope)?[0];
        let (draw, ty, dimension) = if name == "draw" {
            let dist = self.delay(given, scope)?;
            if let Some(timed) = dist.timed_formula() {
                return self.fail(scope, super::time::misplaced(timed.span));
            }
            (Draw::Number(dist), Type::Real, None)
        } else {
            let scalar = self.scalar(given, scope, Want::Number)?;
            let probability = self.of_firing(scalar, given.span, scope)?;
            if let Some(value) = probability.expr.as_constant().filter(|value| !(0.0..=1.0).contains(value)) {
                let (message, label) = ("a chance must lie between 0 and 1", format!("this is {}", short(value)));
                let diagnostic = Diagnostic::new(Code::OutOfRange, message, given.span, label);
                return self.fail(scope, diagnostic.hint("one in ten is `chance(0.1)`"));
            }
            (Draw::Chance(probability), Type::Bool, Some(0))
        };
        self.model.draws.push(draw);
        Ok(Value::Scalar(Scalar { dimension, ..Scalar::new(Variable::Draw(self.model.draws.len() - 1).expr(), ty) }))
    }

    /// A formula that may read the `allowed` variables, and otherwise what `check` lets pass.
    pub(super) fn reading(
        &mut self,
        allowed: fn(Variable) -> bool,
        scalar: Scalar,
        span: Span,
        check: impl FnOnce(&mut Self, Scalar) -> Checked<Formula>,
    ) -> Checked<Formula> {
        let rest = scalar.expr.replacing(|variable| allowed(variable).then(|| Expr::tokens(0)));
        check(self, Scalar { expr: rest, ..scalar }).map(|_| Formula { expr: scalar.expr, span })
    }

    /// A function of the marking and of the tokens that a transition takes.
    pub(super) fn of_tokens(&mut self, scalar: Scalar, span: Span, scope: ScopeId) -> Checked<Formula> {
        self.reading(Variable::is_token, scalar, span, |this, rest| this.of_marking(rest, span, scope))
    }

    /// What is worked out once in a firing, and so may also read draws and `time`.
    pub(super) fn of_firing(&mut self, scalar: Scalar, span: Span, scope: ScopeId) -> Checked<Formula> {
        let allowed = |variable: Variable| variable.is_token() || variable.is_draw();
        self.reading(allowed, scalar, span, |this, rest| this.of_time_and_marking(rest, span, scope))
    }
}

//! The checks that a value is the right sort of thing.

use super::expression::too_large;
use super::value::{Scalar, Type, Value, Want};
use super::{Checked, Checker, ScopeId, time};
use crate::diagnostic::{Code, Diagnostic};
use crate::expr::MAX_SIZE;
use crate::model::Formula;
use crate::numeric::short;
use crate::source::Span;
use crate::syntax::tree;

impl<'a> Checker<'a> {
    /// The source text at `span`, cut short if it would not fit in a message.
    pub(super) fn quote(&self, span: Span) -> &'a str {
        let text = self.sources.text(span);
        if text.len() > 60 || text.contains('\n') { "..." } else { text }
    }

    /// A parameter's value in words, and as a number if it is one.
    pub(super) fn show(&self, value: &Value) -> (String, Option<f64>) {
        match value {
            Value::Scalar(Scalar { expr, ty: Type::Bool, .. }) => ((expr.eval(&[]) == 1.0).to_string(), None),
            Value::Scalar(Scalar { expr, dimension, .. }) => {
                let unit = match (dimension, self.unit) {
                    (Some(1), Some(unit)) => format!(" {}", unit.name),
                    (Some(-1), Some(unit)) => format!(" per {}", unit.name),
                    _ => String::new(),
                };
                (short(expr.eval(&[])) + &unit, Some(expr.eval(&[])))
            }
            Value::Delay(delay) => (delay.constant().map(ToString::to_string).unwrap_or_default(), None),
            Value::Text(text) => (format!("\"{text}\""), None),
            Value::Array { elements, .. } => {
                let shown: Vec<String> = elements.iter().flatten().map(|own| self.show(own).0).collect();
                (format!("[{}]", shown.join(", ")), None)
            }
            other => (other.describe().into(), None),
        }
    }

    /// The error for a `value` at `span` where `wanted` belongs.
    pub(super) fn wrong_kind(&self, value: &Value, span: Span, wanted: &str) -> Diagnostic {
        let found = value.describe();
        let text = self.quote(span);
        let code = if matches!(value, Value::Scalar(_) | Value::Delay(_) | Value::Text(_)) {
            Code::Type
        } else {
            Code::WrongKind
        };
        let diagnostic =
            Diagnostic::new(code, format!("expected {wanted}, found {found}"), span, format!("this is {found}"));
        match value {
            Value::Array { first, .. } => diagnostic.hint(format!("pick one element, as in `{text}[{first}]`")),
            Value::Text(own) if !text.starts_with('"') => {
                diagnostic.note(format!("the text is `{}`", crate::data::clipped(own)))
            }
            Value::Function(_) => diagnostic.hint(format!("give it its arguments: `{text}(...)`")),
            Value::Module(_) => diagnostic.hint(format!("make one with `instance name = {text}(...);`")),
            Value::Instance(_) => diagnostic.hint(format!("name something inside it, as in `{text}.Up`")),
            Value::Throughput(_) => {
                diagnostic.hint(format!("a throughput is a long-run measure: write `steady({text})`"))
            }
            Value::Reward(_) => {
                diagnostic.hint(format!("measure it with `total({text})`, `average({text})` or `steady({text})`"))
            }
            Value::Transition(_) if wanted != "a place" => {
                diagnostic.hint(format!("`count({text})` measures its firings"))
            }
            Value::Delay(_) => {
                diagnostic.hint(format!("a distribution belongs after `after`; `draw({text})` is a number from it"))
            }
            Value::Level(_) if wanted == "a place" => {
                diagnostic.hint(format!("no arc joins a level; a firing changes it with `sets {text} = #{text} + 1`"))
            }
            Value::Level(_) => diagnostic.hint(format!("its value is `#{text}`")),
            Value::Row(_) => diagnostic.hint(format!("name one of its columns, as in `{text}[\"heading\"]`")),
            Value::Token(..) => diagnostic.hint(format!("name one of its fields, as in `{text}.id`")),
            _ => diagnostic,
        }
    }

    pub(super) fn require(&mut self, value: Value, span: Span, scope: ScopeId, want: Want) -> Checked<Scalar> {
        let text = self.quote(span);
        let wanted = match want {
            Want::Whole => "a whole number",
            Want::Number => "a number",
            Want::Condition => "a condition",
        };
        let diagnostic = match value {
            Value::Scalar(scalar) => {
                let hint = match (want, scalar.ty) {
                    (Want::Whole, Type::Int)
                    | (Want::Number, Type::Int | Type::Real)
                    | (Want::Condition, Type::Bool) => {
                        return Ok(scalar);
                    }
                    (Want::Condition, _) => format!("compare it with something, as in `{text} > 0`"),
                    (_, Type::Bool) => format!("`if {text} then 1 else 0` turns a condition into a number"),
                    _ if text.contains('/') => {
                        "`/` always gives a real number; round it with `floor` or `ceil`".to_string()
                    }
                    _ => "round it with `floor` or `ceil`".to_string(),
                };
                self.wrong_kind(&Value::Scalar(scalar), span, wanted).hint(hint)
            }
            Value::Place(_) => {
                let count = format!("#{text}{}", if want == Want::Condition { " > 0" } else { "" });
                Diagnostic::new(
                    Code::PlaceAsNumber,
                    format!("`{text}` is a place, not {wanted}"),
                    span,
                    "this names the place itself",
                )
                .hint(format!("`#` counts its tokens: write `{count}`"))
                .fix(span, count)
            }
            other => self.wrong_kind(&other, span, wanted),
        };
        self.fail(scope, diagnostic)
    }

    pub(super) fn scalar(&mut self, expr: &'a tree::Expr, scope: ScopeId, want: Want) -> Checked<Scalar> {
        let value = self.eval(expr, scope)?;
        self.require(value, expr.span, scope, want)
    }

    /// A function of the marking alone.
    pub(super) fn of_marking(&mut self, scalar: Scalar, span: Span, scope: ScopeId) -> Checked<Formula> {
        if scalar.expr.size() > MAX_SIZE {
            return self.fail(scope, too_large(span));
        }
        self.observable(scalar, span, scope)
    }

    /// A function of the marking that a measure reads, whose conditions may be of any size.
    pub(super) fn observable(&mut self, scalar: Scalar, span: Span, scope: ScopeId) -> Checked<Formula> {
        if !scalar.measured && !scalar.expr.has_variable() {
            return Ok(Formula { expr: scalar.expr, span });
        }
        let diagnostic = if scalar.measured {
            Diagnostic::new(Code::Measure, "a measure cannot be used here", span, "this is a measure")
                .hint("measures are results: only `measure` and `expect` can combine them")
        } else if let Some(&variable) = scalar.expr.token_variables().first() {
            super::draws::misplaced(variable, span)
        } else if scalar.expr.reads_time() {
            time::misplaced(span)
        } else {
            Diagnostic::new(Code::Type, "`age` cannot be used here", span, "this reads `age`")
                .hint("only the first argument of `hazard` or `density` can read it")
        };
        self.fail(scope, diagnostic)
    }

    /// A finite number known before solving. `what` names it in errors.
    pub(super) fn fixed(&mut self, scalar: Scalar, span: Span, scope: ScopeId, what: &str) -> Checked<f64> {
        let diagnostic = match self.of_marking(scalar, span, scope)?.expr.as_constant() {
            Some(value) if value.is_finite() => return Ok(value),
            Some(value) => Diagnostic::new(
                Code::OutOfRange,
                format!("{what} must be a finite number"),
                span,
                format!("this is {}", short(value)),
            )
            .hint("look for a division by zero"),
            None => Diagnostic::new(
                Code::NotConstant,
                format!("{what} cannot depend on the marking"),
                span,
                "this reads the marking",
            )
            .hint(if what == "a `param`" {
                "use `let` to name an expression that reads the marking"
            } else {
                "use numbers and `param`s"
            }),
        };
        self.fail(scope, diagnostic)
    }

    pub(super) fn constant(&mut self, expr: &'a tree::Expr, scope: ScopeId, want: Want, what: &str) -> Checked<f64> {
        let scalar = self.scalar(expr, scope, want)?;
        self.fixed(scalar, expr.span, scope, what)
    }

    /// A whole number known before solving, which must lie in `range`.
    pub(super) fn whole(
        &mut self,
        expr: &'a tree::Expr,
        scope: ScopeId,
        what: &str,
        range: std::ops::RangeInclusive<i64>,
    ) -> Checked<i64> {
        let value = self.constant(expr, scope, Want::Whole, what)?;
        if value.fract() == 0.0 && range.contains(&(value as i64)) {
            return Ok(value as i64);
        }
        let code = if value > *range.end() as f64 { Code::Limit } else { Code::OutOfRange };
        let diagnostic =
            Diagnostic::new(code, format!("{what} is out of range"), expr.span, format!("this is {}", short(value)));
        self.fail(scope, diagnostic.hint(format!("give a whole number from {} to {}", range.start(), range.end())))
    }
}

//! Rewards, measures and expectations.

use super::instance::Callee;
use super::scope::ScopeId;
use super::value::{Scalar, Type, Value, Want};
use super::{Checked, Checker};
use crate::diagnostic::{Code, Diagnostic};
use crate::model::expr::{Expr, Kind};
use crate::model::interval::Interval;
use crate::model::{Expectation, Formula, Measure, Quantity, QuantityKind, Reward, RewardId};
use crate::source::Span;
use crate::syntax::tree::{self, Argument, BinaryOp};

pub const MEASURES: [&str; 9] =
    ["probability", "mean", "count", "total", "average", "reached", "steady", "throughput", "time_to"];

impl<'a> Checker<'a> {
    pub(super) fn reward(&mut self, written: &'a tree::Reward, scope: ScopeId) -> Checked<Value> {
        let mut reward =
            Reward { name: format!("{}{}", self.scopes[scope].prefix, written.name.text), ..Reward::default() };
        for term in &written.terms {
            let value = self.formula(&term.value, scope, Want::Number);
            if term.on.is_empty() {
                reward.rates.extend(value.clone());
            }
            for path in &term.on {
                let transitions =
                    self.resolve(path, scope, "transition").and_then(|value| self.transitions(value, path.span, scope));
                if let (Ok(transitions), Ok(value)) = (transitions, &value) {
                    reward.impulses.extend(transitions.into_iter().map(|id| (id, value.clone())));
                }
            }
        }
        Ok(Value::Reward(self.add_reward(reward)))
    }

    fn add_reward(&mut self, reward: Reward) -> RewardId {
        self.model.rewards.push(reward);
        self.model.rewards.len() - 1
    }

    fn add_quantity(&mut self, kind: QuantityKind, reward: RewardId, span: Span) -> Scalar {
        self.model.quantities.push(Quantity { kind, reward, span });
        let dimension = Some(i32::from(kind == QuantityKind::TimeTo && self.unit.is_some()));
        Scalar { expr: Expr::variable(self.model.quantities.len() - 1), ty: Type::Real, dimension, measured: true }
    }

    /// A call of one of [`MEASURES`].
    pub(super) fn quantity(
        &mut self,
        word: &str,
        arguments: &'a [Argument],
        span: Span,
        scope: ScopeId,
    ) -> Checked<Value> {
        let (parameter, example) = match word {
            "probability" | "reached" | "time_to" => ("condition", "#Up == 0"),
            "mean" => ("number", "#Queue"),
            "count" | "throughput" => ("transition", "Fail"),
            "steady" => ("measure", "probability(#Up == 1)"),
            _ => ("reward", "Costs"),
        };
        let callee = Callee {
            name: word,
            parameters: vec![parameter],
            hint: format!("write it like `{word}({example})`"),
            span,
        };
        let argument = self.required_arguments(&callee, arguments, scope)?[0];
        let value = match (&argument.kind, parameter) {
            (tree::ExprKind::Path(path), "transition") => self.resolve(path, scope, "transition"),
            _ => self.eval(argument, scope),
        }?;
        let (name, text) = (self.quote(span).to_string(), self.quote(argument.span));
        let reward = match (parameter, value) {
            ("number", Value::Scalar(Scalar { ty: Type::Bool, measured: false, .. })) => {
                let diagnostic =
                    Diagnostic::new(Code::Type, "`mean` takes a number", argument.span, "this is a condition");
                return self.fail(scope, diagnostic.hint(format!("write `probability({text})`")));
            }
            ("condition" | "number", value) => {
                let want = if word == "mean" { Want::Number } else { Want::Condition };
                let scalar = self.require(value, argument.span, scope, want)?;
                let rates = vec![self.of_marking(scalar, argument.span, scope)?];
                self.add_reward(Reward { name: text.to_string(), rates, impulses: Vec::new() })
            }
            ("transition", value) => {
                let counted = self.transitions(value, argument.span, scope)?;
                let impulses = counted.into_iter().map(|id| (id, Formula::constant(1.0, span))).collect();
                self.add_reward(Reward { name, rates: Vec::new(), impulses })
            }
            (_, Value::Reward(reward)) | ("measure", Value::Throughput(reward)) => reward,
            ("measure", value) => self.long_run_reward(&value, argument.span, scope)?,
            (_, other) => {
                let hint = "declare one like `reward Costs { rate 10 * #Stock; on Miss: 100; }`";
                return self.fail(scope, self.wrong_kind(&other, argument.span, "a reward").hint(hint));
            }
        };
        let kind = match word {
            "throughput" => return Ok(Value::Throughput(reward)),
            "probability" | "mean" => QuantityKind::Instant,
            "count" | "total" => QuantityKind::Total,
            "average" => QuantityKind::Average,
            "reached" => QuantityKind::Reached,
            "steady" => QuantityKind::Steady,
            _ => QuantityKind::TimeTo,
        };
        Ok(Value::Scalar(self.add_quantity(kind, reward, span)))
    }

    fn long_run_reward(&mut self, value: &Value, span: Span, scope: ScopeId) -> Checked<RewardId> {
        if let Value::Scalar(Scalar { expr, measured: true, .. }) = value
            && let Kind::Variable(index) = *expr.kind()
            && let Quantity { kind: QuantityKind::Instant | QuantityKind::Average, reward, .. } =
                self.model.quantities[index]
        {
            return Ok(reward);
        }
        let diagnostic = Diagnostic::new(
            Code::Measure,
            "`steady` cannot average this",
            span,
            format!("this is {}", value.describe()),
        );
        let hint =
            "it takes one `probability(...)`, `mean(...)`, `throughput(...)` or reward; do any arithmetic outside it";
        self.fail(scope, diagnostic.hint(hint))
    }

    /// Arithmetic on quantities.
    pub(super) fn measure(&mut self, expr: &'a tree::Expr, scope: ScopeId) -> Checked<Scalar> {
        let value = self.eval(expr, scope)?;
        if let Value::Scalar(scalar) = &value
            && scalar.expr.reads_marking()
        {
            let wrap = if scalar.ty == Type::Bool { "probability" } else { "mean" };
            let text = if scalar.measured { "..." } else { self.quote(expr.span) };
            let diagnostic = Diagnostic::new(
                Code::Measure,
                "a measure cannot read the marking directly",
                expr.span,
                "this is random",
            );
            return self.fail(scope, diagnostic.hint(format!("say what to report about it, as in `{wrap}({text})`")));
        }
        self.require(value, expr.span, scope, Want::Number).map(|scalar| Scalar { measured: true, ..scalar })
    }

    /// With no measure declared, each place's mean is reported under the place's name.
    pub(super) fn default_measures(&mut self) {
        if !self.model.measures.is_empty() {
            return;
        }
        for place in 0..self.model.places.len() {
            let (name, span) = (self.model.places[place].name.clone(), self.model.places[place].span);
            let rates = vec![Formula { expr: Expr::tokens(place), span }];
            let reward = self.add_reward(Reward { name: format!("#{name}"), rates, impulses: Vec::new() });
            let expr = self.add_quantity(QuantityKind::Instant, reward, span).expr;
            self.model.measures.push(Measure { name, doc: String::new(), span, expr });
        }
    }

    pub(super) fn expect(&mut self, expect: &'a tree::Expect, span: Span, scope: ScopeId) -> Checked<()> {
        let subject = self.measure(&expect.subject, scope);
        let at = expect.at.as_ref().map(|time| self.time(time, scope, "the time of an expectation")).transpose();
        let value = self.constant(&expect.value, scope, Want::Number, "an expected value");
        let within =
            expect.within.as_ref().map(|bound| self.constant(bound, scope, Want::Number, "a tolerance")).transpose();
        let name = self.sources.text(expect.subject.span).to_string();
        let subject = Measure { name, doc: String::new(), span: expect.subject.span, expr: subject?.expr };
        let (at, value, within) = (at?, value?, within?.unwrap_or(0.0));
        let slack = if expect.percent { within / 100.0 * value.abs() } else { within };
        let text = self.quote(subject.span);
        let (message, hint) = match (self.model.is_timeless(&subject), at) {
            (true, Some(_)) => (format!("`{text}` does not depend on time"), "delete `at ...`".to_string()),
            (false, None) => {
                (format!("`{text}` changes over time"), format!("say when, as in `expect {text} at 10 == ...`"))
            }
            _ if within < 0.0 => ("a tolerance cannot be negative".into(), "delete its sign".into()),
            _ if expect.comparison == BinaryOp::Unequal => {
                ("an expectation cannot use `!=`".into(), "use `<` or `>`".into())
            }
            _ => {
                let allowed = match expect.comparison {
                    BinaryOp::Less => Interval::new(f64::NEG_INFINITY, (value + slack).next_down()),
                    BinaryOp::AtMost => Interval::new(f64::NEG_INFINITY, value + slack),
                    BinaryOp::Greater => Interval::new((value - slack).next_up(), f64::INFINITY),
                    BinaryOp::AtLeast => Interval::new(value - slack, f64::INFINITY),
                    _ => Interval::new(value - slack, value + slack),
                };
                self.model.expectations.push(Expectation { span, subject, at, allowed, value });
                return Ok(());
            }
        };
        self.fail(scope, Diagnostic::new(Code::Measure, message, span, "in this expectation").hint(hint))
    }
}

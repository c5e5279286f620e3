//! Rewards, measures and expectations.

use super::arguments::Callee;
use super::value::{Scalar, Type, Value, Want};
use super::{Checked, Checker, Invalid, ScopeId};
use crate::diagnostic::{Code, Diagnostic};
use crate::expr::interval::Interval;
use crate::expr::{Binary, Expr, Kind};
use crate::model::tokens::Variable;
use crate::model::{Expectation, Formula, Measure, Quantity, QuantityKind, Reward, RewardId};
use crate::source::Span;
use crate::syntax::tree::{self, Argument, BinaryOp};

/// One kind of measure.
pub struct Form {
    pub word: &'static str,
    takes: Subject,
    example: &'static str,
    gives: Gives,
}

/// What a measure is of.
#[derive(Clone, Copy, PartialEq)]
enum Subject {
    Condition,
    Number,
    Transition,
    /// A reward, or a condition or a number as its rate.
    Reward,
    Measure,
}

#[derive(Clone, Copy)]
enum Gives {
    Quantity(QuantityKind),
    Throughput,
    Entries,
    Variance,
    Quantile,
    Eventually,
}

const fn form(word: &'static str, takes: Subject, example: &'static str, gives: Gives) -> Form {
    Form { word, takes, example, gives }
}

pub static MEASURES: [Form; 13] = [
    form("probability", Subject::Condition, "#Up == 0", Gives::Quantity(QuantityKind::Instant)),
    form("mean", Subject::Number, "#Queue", Gives::Quantity(QuantityKind::Instant)),
    form("variance", Subject::Number, "#Queue", Gives::Variance),
    form("count", Subject::Transition, "Fail", Gives::Quantity(QuantityKind::Total)),
    form("entries", Subject::Condition, "#Up == 0", Gives::Entries),
    form("total", Subject::Reward, "Costs", Gives::Quantity(QuantityKind::Total)),
    form("average", Subject::Reward, "Costs", Gives::Quantity(QuantityKind::Average)),
    form("reached", Subject::Condition, "#Up == 0", Gives::Quantity(QuantityKind::Reached)),
    form("eventually", Subject::Condition, "#Queue == 10, while: #Queue > 0", Gives::Eventually),
    form("steady", Subject::Measure, "probability(#Up == 1)", Gives::Quantity(QuantityKind::Steady)),
    form("throughput", Subject::Transition, "Fail", Gives::Throughput),
    form("time_to", Subject::Condition, "#Up == 0", Gives::Quantity(QuantityKind::TimeTo)),
    form("quantile", Subject::Measure, "time_to(#Up == 0), 0.1", Gives::Quantile),
];

impl<'a> Checker<'a> {
    pub(super) fn reward(&mut self, written: &'a tree::Reward, scope: ScopeId) -> Checked<Value> {
        let mut reward =
            Reward { name: format!("{}{}", self.scopes[scope].prefix, written.name.text), ..Reward::default() };
        for term in &written.terms {
            if term.on.is_empty() {
                let rate = self.scalar(&term.value, scope, Want::Number);
                reward.rates.extend(rate.and_then(|rate| self.of_levels(rate, term.value.span, scope)));
            } else {
                let observations = self.observations_of(term, scope).unwrap_or_default();
                reward.impulses.extend(observations.iter().map(|(observation, _)| observation.impulse()));
            }
        }
        Ok(Value::Reward(self.add_reward(reward)))
    }

    pub(super) fn add_reward(&mut self, reward: Reward) -> RewardId {
        self.model.rewards.push(reward);
        self.model.rewards.len() - 1
    }

    pub(super) fn add_quantity(&mut self, kind: QuantityKind, reward: RewardId, span: Span) -> Scalar {
        self.model.quantities.push(Quantity { kind, reward, span });
        let power = match kind {
            QuantityKind::TimeTo | QuantityKind::Quantile(_) => 1,
            QuantityKind::TimeVariance => 2,
            _ => 0,
        };
        let dimension = Some(if self.unit.is_some() { power } else { 0 });
        Scalar { expr: Expr::variable(self.model.quantities.len() - 1), ty: Type::Real, dimension, measured: true }
    }

    /// A call of one of [`MEASURES`].
    pub(super) fn quantity(
        &mut self,
        form: &Form,
        arguments: &'a [Argument],
        span: Span,
        scope: ScopeId,
    ) -> Checked<Value> {
        let subject = match form.takes {
            Subject::Condition => "condition",
            Subject::Number => "number",
            Subject::Transition => "transition",
            Subject::Reward => "reward",
            Subject::Measure => "measure",
        };
        let (required, optional): (&[&str], &[&str]) = match form.word {
            "quantile" => (&[subject, "p"], &[]),
            "reached" | "eventually" => (&[subject], &["while", "from"]),
            "total" => (&[subject], &["until"]),
            _ => (&[subject], &[]),
        };
        // The optional arguments need their names: `reached(A, B)` could mean either order.
        let is_unnamed = arguments.iter().skip(required.len()).any(|own| matches!(own, Argument::Positional(_)));
        let parameters = [required, if is_unnamed { &[] } else { optional }].concat();
        let callee = Callee {
            name: form.word,
            parameters,
            hint: format!("write it like `{}({})`", form.word, form.example),
            span,
        };
        let (mut optional, matched) = self.match_arguments(&callee, arguments, scope);
        matched?;
        let missing = required.iter().zip(&optional).filter(|(_, given)| given.is_none());
        self.missing_arguments(&callee, &missing.map(|(name, _)| *name).collect::<Vec<_>>(), scope)?;
        let given: Vec<&tree::Expr> = optional.drain(..required.len()).flatten().collect();
        let value = match &given[0].kind {
            tree::ExprKind::Path(path) if form.takes == Subject::Transition => self.resolve(path, scope, "transition"),
            _ => self.eval(given[0], scope),
        }?;
        let tally = super::tally::tally_in(&value).inspect(|&(id, _)| self.model.tallies[id].is_measured = true);
        if let Some(tally) = tally.filter(|_| form.word != "quantile") {
            return self.tally_measure(form.word, tally, [given[0].span, span], scope).map(Value::Scalar);
        } else if let Value::Scalar(measure) = &value
            && self.of_tallies.contains(&measure.expr)
        {
            return self.in_the_long_run(measure, form.word, span, scope).map(Value::Scalar);
        } else if let (Subject::Measure, Gives::Quantity(kind), Value::Scalar(scalar)) =
            (form.takes, form.gives, &value)
            && let Some(&moments) = self.variances.get(&scalar.expr)
        {
            return Ok(Value::Scalar(self.variance(kind, moments, span)));
        }
        let reward = match (form.gives, self.lone_quantity(&value)) {
            (Gives::Quantile, _) => return self.quantile(&callee, value, &given, scope).map(Value::Scalar),
            (Gives::Variance, Some(Quantity { kind: QuantityKind::TimeTo, reward, .. })) => {
                return Ok(Value::Scalar(self.add_quantity(QuantityKind::TimeVariance, reward, span)));
            }
            (
                Gives::Quantity(QuantityKind::Steady),
                Some(Quantity { kind: QuantityKind::RateQuantile(asked), reward, .. }),
            ) => {
                return Ok(Value::Scalar(self.add_quantity(QuantityKind::SteadyRateQuantile(asked), reward, span)));
            }
            _ => self.subject(form, value, given[0].span, span, scope)?,
        };
        Ok(Value::Scalar(match form.gives {
            Gives::Quantity(kind) => {
                let kind = match optional[..] {
                    [Some(target)] => QuantityKind::TotalUntil(self.condition(target, scope)?),
                    [constraint, from] if constraint.or(from).is_some() => {
                        QuantityKind::Until(self.until(constraint, from, scope)?)
                    }
                    _ => kind,
                };
                self.add_quantity(kind, reward, span)
            }
            Gives::Eventually => {
                let until = self.until(optional[0], optional[1], scope)?;
                self.add_quantity(QuantityKind::Eventually(until), reward, span)
            }
            Gives::Entries => {
                let name = self.quote(span).to_string();
                let own = &mut self.model.rewards[reward];
                *own = Reward { name, entering: own.rates.pop(), ..Reward::default() };
                self.add_quantity(QuantityKind::Total, reward, span)
            }
            Gives::Variance => {
                let moments = self.moments(reward);
                let variance = self.variance(QuantityKind::Instant, moments, span);
                self.variances.insert(variance.expr.clone(), moments);
                variance
            }
            Gives::Throughput | Gives::Quantile => return Ok(Value::Throughput(reward)),
        }))
    }

    /// The reward that a measure observes, from the `value` that is written at `span` in the `call`.
    fn subject(&mut self, form: &Form, value: Value, span: Span, call: Span, scope: ScopeId) -> Checked<RewardId> {
        let text = self.quote(span);
        let rate = match (form.takes, value) {
            (Subject::Number, Value::Scalar(Scalar { ty: Type::Bool, measured: false, .. })) => {
                let diagnostic =
                    Diagnostic::new(Code::Type, format!("`{}` takes a number", form.word), span, "this is a condition");
                let instead = if form.word == "mean" {
                    format!("probability({text})")
                } else {
                    format!("{}(if {text} then 1 else 0)", form.word)
                };
                return self.fail(scope, diagnostic.hint(format!("write `{instead}`")));
            }
            (Subject::Condition | Subject::Number, value) => {
                let want = if form.takes == Subject::Number { Want::Number } else { Want::Condition };
                let is_instant = matches!(form.gives, Gives::Quantity(QuantityKind::Instant) | Gives::Variance);
                match self.in_one_history(&value).filter(|_| is_instant) {
                    Some(own) => {
                        self.note_spread(&own.expr, span);
                        Formula { expr: self.require(Value::Scalar(own), span, scope, want)?.expr, span }
                    }
                    None => {
                        let scalar = self.require(value, span, scope, want)?;
                        let allowed = if is_instant { Variable::is_level } else { |_| false };
                        self.reading(allowed, scalar, span, |this, rest| this.observable(rest, span, scope))?
                    }
                }
            }
            (Subject::Transition, value) => {
                let counted = self.transitions(value, span, scope)?;
                let impulses = counted.into_iter().map(|id| (id, Formula::constant(1.0, call))).collect();
                return Ok(self.add_reward(Reward { name: self.quote(call).into(), impulses, ..Reward::default() }));
            }
            (_, Value::Reward(reward)) | (Subject::Measure, Value::Throughput(reward)) => return Ok(reward),
            (Subject::Measure, value) => return self.long_run_reward(&value, span, scope),
            // `average(entries(B))` is the entries so far, over the time.
            (Subject::Reward, value)
                if let Some(Quantity { kind: QuantityKind::Total, reward, .. }) =
                    self.lone_quantity(&value).filter(|_| form.word == "average") =>
            {
                return Ok(reward);
            }
            (Subject::Reward, Value::Scalar(scalar)) => self.of_levels(scalar, span, scope)?,
            (Subject::Reward, place @ (Value::Place(_) | Value::Level(_))) => {
                return self.require(place, span, scope, Want::Number).and(Err(Invalid));
            }
            (Subject::Reward, other) => {
                let hint = "give a condition or a number, or declare a reward like `reward Costs { rate 10 * #Stock; on Miss: 100; }`";
                return self.fail(scope, self.wrong_kind(&other, span, "a reward").hint(hint));
            }
        };
        Ok(self.add_reward(Reward { name: text.to_string(), rates: vec![rate], ..Reward::default() }))
    }

    /// A reward, and one for the square of its rate.
    fn moments(&mut self, reward: RewardId) -> [RewardId; 2] {
        let moments = [reward, self.add_reward(self.model.rewards[reward].squared())];
        self.model.moments.push(moments);
        moments
    }

    fn variance(&mut self, kind: QuantityKind, moments: [RewardId; 2], span: Span) -> Scalar {
        let [first, second] = moments.map(|reward| self.add_quantity(kind, reward, span));
        let square = Expr::binary(Binary::Power, first.expr, Expr::constant(2.0));
        Scalar {
            expr: Expr::binary(Binary::Max, Expr::binary(Binary::Subtract, second.expr, square), Expr::constant(0.0)),
            ..first
        }
    }

    /// The one quantity that a value is, if it is nothing more.
    pub(super) fn lone_quantity(&self, value: &Value) -> Option<Quantity> {
        let Value::Scalar(Scalar { expr, measured: true, .. }) = value else { return None };
        if let Kind::Variable(index) = *expr.kind() { self.model.quantities.get(index).copied() } else { None }
    }

    fn long_run_reward(&mut self, value: &Value, span: Span, scope: ScopeId) -> Checked<RewardId> {
        if let Some(Quantity { kind, reward, .. }) = self.lone_quantity(value)
            && (matches!(kind, QuantityKind::Instant | QuantityKind::Average)
                || self.model.rewards[reward].entering.is_some() && kind == QuantityKind::Total)
        {
            return Ok(reward);
        }
        let diagnostic = Diagnostic::new(
            Code::Measure,
            "`steady` cannot average this",
            span,
            format!("this is {}", value.describe()),
        );
        let hint = "it takes one reward, `probability`, `mean`, `variance`, `quantile`, `throughput` or `entries`; do any arithmetic outside it";
        self.fail(scope, diagnostic.hint(hint))
    }

    /// Arithmetic on quantities.
    pub(super) fn measure(&mut self, expr: &'a tree::Expr, scope: ScopeId) -> Checked<Scalar> {
        let value = self.eval(expr, scope)?;
        if matches!(&value, Value::Scalar(scalar) if scalar.expr.reads_time()) {
            return self.fail(scope, super::time::in_a_measure(expr.span));
        } else if let Value::Scalar(scalar) = &value
            && let Some(&variable) = scalar.expr.token_variables().first()
        {
            return self.fail(scope, super::draws::misplaced(variable, expr.span));
        } else if let Value::Scalar(scalar) = &value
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

    /// With no measure declared, the mean of each place and each level is reported under its name.
    pub(super) fn default_measures(&mut self) {
        if !self.model.measures.is_empty() {
            return;
        }
        let places = self.model.places.iter().enumerate().filter(|(_, place)| !place.is_hidden);
        let places = places.map(|(id, place)| (place.name.clone(), place.span, Expr::tokens(id)));
        let levels = self.model.levels.iter().enumerate();
        let levels = levels.map(|(id, level)| (level.name.clone(), level.span, Variable::Level(id).expr()));
        for (name, span, expr) in places.chain(levels).collect::<Vec<_>>() {
            let rates = vec![Formula { expr, span }];
            let reward = self.add_reward(Reward { name: format!("#{name}"), rates, ..Reward::default() });
            let expr = self.add_quantity(QuantityKind::Instant, reward, span).expr;
            self.model.measures.push(Measure { name, doc: String::new(), span, expr });
        }
    }

    pub(super) fn override_measures(&mut self, top: ScopeId) {
        let written =
            if self.overrides.measures.is_empty() { Vec::new() } else { std::mem::take(&mut self.model.measures) };
        for given in self.overrides.measures.iter().map(|own| &own.value) {
            let name = self.sources.text(given.span).trim().to_string();
            let known = written.iter().find(|own| own.name == name).map(|own| own.expr.clone());
            if let Ok(expr) = known.map_or_else(|| self.measure(given, top).map(|own| own.expr), Ok) {
                self.model.measures.push(Measure { name, doc: String::new(), span: given.span, expr });
            }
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
        let at = at?;
        let value = value?;
        let within = within?.unwrap_or(0.0);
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

//! Tallies, and the measures of their observations.
//!
//! A mean over observations is a ratio of two rewards, their sum and their number, so every engine carries it.

use super::value::{Scalar, Type, Value, Want};
use super::{Checked, Checker, DURATION, Invalid, ScopeId};
use crate::diagnostic::{Code, Diagnostic};
use crate::expr::{Binary, Expr};
use crate::model::tokens::{Observation, Tally, TallyId, Variable};
use crate::model::{Formula, Quantity, QuantityKind, Reward, RewardId, TallyQuantile, TransitionId};
use crate::source::Span;
use crate::syntax::tree;

/// The tally that a value reads, if it is a function of one.
pub fn tally_in(value: &Value) -> Option<(TallyId, &Scalar)> {
    let Value::Scalar(scalar) = value else { return None };
    let tally = |variable| if let Variable::Tally(tally) = variable { Some(tally) } else { None };
    Some((scalar.expr.token_variables().into_iter().find_map(tally)?, scalar))
}

impl Observation {
    /// What a reward earns for it.
    pub(super) fn impulse(&self) -> (TransitionId, Formula) {
        (
            self.transition,
            self.value.map(|value| Expr::choice(self.when.expr.clone(), value.clone(), Expr::constant(0.0))),
        )
    }
}

impl<'a> Checker<'a> {
    /// `on T, U when B: X;` for each of the transitions, with the type of X.
    pub(super) fn observations_of(
        &mut self,
        term: &'a tree::RewardTerm,
        scope: ScopeId,
    ) -> Checked<Vec<(Observation, Scalar)>> {
        let named = |path: &'a tree::Path| {
            self.resolve(path, scope, "transition").and_then(|value| self.transitions(value, path.span, scope))
        };
        let transitions: Vec<_> = term.on.iter().map(named).collect();
        let transitions = transitions.into_iter().collect::<Checked<Vec<_>>>()?.concat();
        // It is read once for all the transitions that name no token.
        let mut plain = None;
        let observation = |transition: TransitionId| {
            let (when, value, scalar) = match self.taken(transition, scope) {
                (_, inner) if inner == scope => plain.get_or_insert_with(|| self.observed_by(term, scope)).clone(),
                (_, inner) => self.observed_by(term, inner),
            }?;
            Ok((Observation { transition, when, value }, scalar))
        };
        transitions.into_iter().map(observation).collect::<Vec<_>>().into_iter().collect()
    }

    fn observed_by(&mut self, term: &'a tree::RewardTerm, scope: ScopeId) -> Checked<(Formula, Formula, Scalar)> {
        let when = term.when.as_ref().map_or(Ok(Formula::constant(1.0, term.value.span)), |when| {
            let scalar = self.scalar(when, scope, Want::Condition)?;
            self.of_levels_and_firing(scalar, when.span, scope)
        });
        let scalar = self.scalar(&term.value, scope, Want::Number)?;
        Ok((when?, self.of_levels_and_firing(scalar.clone(), term.value.span, scope)?, scalar))
    }

    pub(super) fn tally(&mut self, written: &'a tree::Reward, scope: ScopeId) -> Checked<Value> {
        let terms: Vec<_> = written.terms.iter().map(|term| self.observations_of(term, scope)).collect();
        let (observations, scalars): (Vec<_>, Vec<_>) =
            terms.into_iter().collect::<Checked<Vec<_>>>()?.into_iter().flatten().unzip();
        if written.terms.is_empty() {
            let message = format!("the tally `{}` observes nothing", written.name.text);
            let diagnostic = Diagnostic::new(Code::Measure, message, written.name.span, "declared here");
            return self.fail(scope, diagnostic.hint("add a line like `on Serve: job.age;`"));
        }
        let ty = if scalars.iter().all(|scalar| scalar.ty == Type::Int) { Type::Int } else { Type::Real };
        let dimension = scalars.iter().map(|scalar| scalar.dimension).find(|own| *own != Some(0)).unwrap_or(Some(0));
        self.model.tallies.push(Tally {
            name: format!("{}{}", self.scopes[scope].prefix, written.name.text),
            span: written.name.span,
            is_whole: ty == Type::Int,
            is_duration: dimension == Some(DURATION),
            is_measured: false,
            observations,
            of_history: None,
        });
        let expr = Variable::Tally(self.model.tallies.len() - 1).expr();
        Ok(Value::Scalar(Scalar { dimension, ..Scalar::new(expr, ty) }))
    }

    /// The observations of a function of a tally, which is written at `span`.
    fn derived(&mut self, tally: TallyId, of: &Scalar, span: Span, scope: ScopeId) -> Checked<Vec<Observation>> {
        let is_own = |variable: Variable| variable == Variable::Tally(tally);
        if of.measured || of.expr.reads(|variable| !is_own(variable)) {
            let message = "this mixes a tally with something that is not observed with it";
            let diagnostic = Diagnostic::new(Code::Measure, message, span, "only one tally can be read here");
            return self
                .fail(scope, diagnostic.hint("work it out inside one tally, as in `on Done: job.age / job.size;`"));
        }
        let derived = |own: &Observation| {
            let value = Formula { expr: of.expr.replacing(|_| Some(own.value.expr.clone())), span };
            Observation { value, ..own.clone() }
        };
        let observations: Vec<_> = self.model.tallies[tally].observations.iter().map(derived).collect();
        self.spend(observations.len(), scope, span).map(|()| observations)
    }

    fn summed(&mut self, observations: &[Observation], name: &str, of: impl Fn(&Expr) -> Expr) -> RewardId {
        let impulse = |own: &Observation| Observation { value: own.value.map(&of), ..own.clone() }.impulse();
        self.add_reward(Reward {
            name: name.into(),
            impulses: observations.iter().map(impulse).collect(),
            ..Reward::default()
        })
    }

    /// `mean`, `probability` or `variance` of a function of a tally, which is written at `span` in a `call`.
    pub(super) fn tally_measure(
        &mut self,
        word: &str,
        (tally, of): (TallyId, &Scalar),
        [span, call]: [Span; 2],
        scope: ScopeId,
    ) -> Checked<Scalar> {
        let want = match word {
            "probability" => Want::Condition,
            "mean" | "variance" => Want::Number,
            _ => return Err(self.report(scope, super::draws::misplaced(Variable::Tally(tally), span))),
        };
        self.require(Value::Scalar(of.clone()), span, scope, want)?;
        let (observations, name) = (self.derived(tally, of, span, scope)?, self.quote(span));
        let sum = self.summed(&observations, name, Expr::clone);
        let count = self.summed(&observations, name, |_| Expr::constant(1.0));
        let counted = self.add_quantity(QuantityKind::Total, count, call);
        let mean = |this: &mut Self, reward: RewardId| {
            Expr::binary(
                Binary::Divide,
                this.add_quantity(QuantityKind::Total, reward, call).expr,
                counted.expr.clone(),
            )
        };
        let square = |expr: &Expr| Expr::binary(Binary::Power, expr.clone(), Expr::constant(2.0));
        let (mut expr, mut dimension) = (mean(self, sum), of.dimension);
        if word == "variance" {
            let squares = self.summed(&observations, name, square);
            self.model.tally_moments.push([sum, squares, count]);
            let variance = Expr::binary(Binary::Subtract, mean(self, squares), square(&expr));
            (expr, dimension) =
                (Expr::binary(Binary::Max, variance, Expr::constant(0.0)), dimension.map(|own| 2 * own));
        }
        self.model.rewards[sum].is_duration = of.dimension == Some(DURATION) && word == "mean";
        self.of_tallies.insert(expr.clone());
        Ok(Scalar { expr, dimension, ..counted })
    }

    pub(super) fn tally_quantile(
        &mut self,
        (mut tally, of): (TallyId, &Scalar),
        probability: Checked<f64>,
        [span, call]: [Span; 2],
        scope: ScopeId,
    ) -> Checked<Scalar> {
        self.require(Value::Scalar(of.clone()), span, scope, Want::Number)?;
        let (name, is_duration) = (self.quote(span).to_string(), of.dimension == Some(DURATION));
        if of.expr != Variable::Tally(tally).expr() {
            let observations = self.derived(tally, of, span, scope)?;
            let is_whole = of.ty == Type::Int;
            self.model.tallies.push(Tally {
                name: name.clone(),
                span,
                is_whole,
                is_duration,
                is_measured: false,
                observations,
                of_history: None,
            });
            tally = self.model.tallies.len() - 1;
        }
        let quantile = Some(TallyQuantile { tally, probability: probability?, span: call });
        let reward = self.add_reward(Reward { name, quantile, is_duration, ..Reward::default() });
        let scalar = Scalar { dimension: of.dimension, ..self.add_quantity(QuantityKind::Total, reward, call) };
        self.of_tallies.insert(scalar.expr.clone());
        Ok(scalar)
    }

    /// The same measure of a tally, over the observations of the long run.
    pub(super) fn in_the_long_run(
        &mut self,
        measure: &Scalar,
        word: &str,
        span: Span,
        scope: ScopeId,
    ) -> Checked<Scalar> {
        if word != "steady" {
            let message = format!("`{word}` cannot take a measure of a tally");
            let diagnostic = Diagnostic::new(Code::Measure, message, span, "in this call");
            self.report(
                scope,
                diagnostic.hint("it is over all observations so far, or inside `steady` over the long run"),
            );
            return Err(Invalid);
        }
        let steady = |id: usize| {
            let Quantity { reward, .. } = self.model.quantities[id];
            (id, self.add_quantity(QuantityKind::Steady, reward, span).expr)
        };
        let steady: std::collections::HashMap<usize, Expr> = measure.expr.variables().into_iter().map(steady).collect();
        Ok(Scalar { expr: measure.expr.substitute(&|_| None, &|id| steady.get(&id).cloned()), ..measure.clone() })
    }
}

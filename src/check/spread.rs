//! The spread of a total: inside `probability`, `variance` and `quantile`, a total stands for its value in one history.

use super::value::{Scalar, Type, Value, Want};
use super::{Checked, Checker, ScopeId};
use crate::expr::{Binary, Expr, Kind};
use crate::model::timed::TIME;
use crate::model::tokens::{Tally, TallyId, Variable};
use crate::model::{Formula, Quantity, QuantityKind, Reward, TallyQuantile};
use crate::source::Span;

impl Checker<'_> {
    /// A value as a function of one history, if it is a measure that is made of totals and averages alone.
    pub(super) fn in_one_history(&self, value: &Value) -> Option<Scalar> {
        let Value::Scalar(scalar @ Scalar { measured: true, .. }) = value else { return None };
        let own = |id: usize| {
            let Quantity { kind, reward, .. } = *self.model.quantities.get(id)?;
            let (total, time) = (Variable::Total(reward).expr(), super::time::now().expr);
            let reward = Some(&self.model.rewards[reward]).filter(|own| own.quantile.is_none())?;
            match kind {
                QuantityKind::Total => Some(total),
                QuantityKind::Average => Some(Expr::choice(
                    Expr::binary(Binary::Equal, time.clone(), Expr::constant(0.0)),
                    reward.rate_expr(),
                    Expr::binary(Binary::Divide, total, time),
                )),
                _ => None,
            }
        };
        let is_total = |&id: &usize| own(id).is_some();
        let read = scalar.expr.variables();
        (read.iter().any(is_total)
            && read.iter().all(|id| is_total(id) || *id == TIME || Variable::of(*id).is_some_and(Variable::is_level)))
        .then(|| Scalar { expr: scalar.expr.substitute(&|_| None, &own), measured: false, ..scalar.clone() })
    }

    /// Lets a report draw the distribution of what a measure takes the spread of, or compares with a constant.
    pub(super) fn note_spread(&mut self, expr: &Expr, span: Span) {
        let text = self.quote(span);
        let (of, name) = match (expr.kind(), text.split_once(['<', '>'])) {
            (Kind::Binary(Binary::Less | Binary::AtMost, a, b), Some((left, right))) => {
                let name = [left, right.trim_start_matches('=')].into_iter().max_by_key(|side| side.contains('('));
                match (a.as_constant(), b.as_constant()) {
                    (None, Some(_)) => (a, name.unwrap_or(text)),
                    (Some(_), None) => (b, name.unwrap_or(text)),
                    _ => return,
                }
            }
            _ if expr.is_condition() => return,
            _ => (expr, text),
        };
        self.history_tally(Scalar::new(of.clone(), Type::Real), name.trim(), span);
    }

    /// The tally that observes a function of each whole history.
    fn history_tally(&mut self, of: Scalar, name: &str, span: Span) -> TallyId {
        let is_count = |reward: &Reward| {
            let is_whole = |(_, amount): &(_, Formula)| amount.expr.as_constant().is_some_and(|own| own.fract() == 0.0);
            reward.rates.is_empty() && reward.impulses.iter().all(is_whole)
        };
        let is_whole = of.ty == Type::Int
            || matches!(of.expr.token_variables()[..], [total @ Variable::Total(reward)]
                if total.expr() == of.expr && is_count(&self.model.rewards[reward]));
        let known =
            self.model.tallies.iter().position(|own| own.of_history.as_ref().is_some_and(|own| own.expr == of.expr));
        known.unwrap_or_else(|| {
            self.model.tallies.push(Tally {
                name: name.into(),
                span,
                is_whole,
                is_duration: false,
                is_measured: true,
                observations: Vec::new(),
                of_history: Some(Formula { expr: of.expr, span }),
            });
            self.model.tallies.len() - 1
        })
    }

    /// A quantile of a function of one history, which is written at `span` in a `call`.
    pub(super) fn history_quantile(
        &mut self,
        of: Scalar,
        probability: Checked<f64>,
        [span, call]: [Span; 2],
        scope: ScopeId,
    ) -> Checked<Scalar> {
        let (of, name) = (self.require(Value::Scalar(of), span, scope, Want::Number)?, self.quote(span).to_string());
        let tally = self.history_tally(of, &name, span);
        let quantile = Some(TallyQuantile { tally, probability: probability?, span: call });
        let reward = self.add_reward(Reward { name, quantile, ..Reward::default() });
        Ok(Scalar { dimension: None, ..self.add_quantity(QuantityKind::Total, reward, call) })
    }
}

//! Questions about a history, each restated as plain queries on a changed net, so that every engine carries them.
//!
//! | question | is |
//! | --- | --- |
//! | `reached(B, while: A)` | `reached(B)`, where markings without A are absorbing (Baier et al., 2003) |
//! | `from: T` | the same with a timer, which B must wait for |
//! | `eventually(B, while: A)` | the long-run probability of B, where B is absorbing too |
//! | `total(R, until: B)`, `variance(time_to(B))` | long-run rewards of a net that starts anew at B: see [`renewal`] |
//! | `quantile(X, p)` | probabilities of `X <= x`: see [`rate_quantile`] |
//! | `variance(X)` over independent parts | the [sum](Sum) of their variances |
//! | `at T` | the same query, with other report times |

mod nets;
mod rate_quantile;
mod renewal;

use std::borrow::Cow;

use super::parts::sums::Sum;
use super::reduction::{Asker, Reduction, Rounds, Values};
use super::{Engine, EngineId, Offer, Problem, Query, Share, Terms};
use crate::control::Monitor;
use crate::model::{Fault, Model, Quantity, QuantityKind, RewardId, RewardVariable};
use crate::options::{Method, Options};
use nets::Changed;

pub struct Histories;

/// A question that is some plain quantities of another net.
pub struct Restated<'m> {
    pub net: Cow<'m, Model>,
    pub quantities: Vec<(QuantityKind, RewardId)>,
    pub times: Vec<f64>,
    values: Values,
}

/// What is asked, and at which times.
fn question(problem: &Problem) -> (Option<Quantity>, Vec<f64>) {
    let model = problem.written();
    match problem.query {
        Query::At(time) => (None, vec![time.get()]),
        Query::History { quantity, .. } => match model.quantities[quantity] {
            Quantity { kind: QuantityKind::At(of, time), .. } => (Some(model.quantities[of]), vec![time]),
            quantity => (Some(quantity), problem.times().unwrap_or_default().to_vec()),
        },
        _ => (None, Vec::new()),
    }
}

impl<'m> Restated<'m> {
    /// `None` if the answer takes more than that.
    pub fn of(problem: &Problem<'m>) -> Option<Self> {
        let (asked, times) = question(problem);
        let mut net = Cow::Borrowed(problem.written());
        let quantities = match asked {
            None => {
                let asked = |&variable: &RewardVariable| (problem.query.quantity_of(variable), variable.reward);
                problem.observed.variables.iter().map(asked).collect()
            }
            Some(Quantity {
                kind: kind @ (QuantityKind::Until(until) | QuantityKind::Eventually(until)),
                reward,
                span,
            }) => {
                let mut changed = Changed::new(&net, span);
                let met = changed.until(reward, until, kind.is_timeless());
                net = Cow::Owned(changed.model);
                vec![(if kind.is_timeless() { QuantityKind::Steady } else { QuantityKind::Reached }, met)]
            }
            Some(Quantity { kind: kind @ (QuantityKind::Reached | QuantityKind::Total), reward, .. }) => {
                vec![(kind, reward)]
            }
            Some(_) => return None,
        };
        Some(Self { net, quantities, times, values: Vec::new() })
    }
}

impl Reduction for Restated<'_> {
    fn round(&mut self, asker: &mut Asker, monitor: &dyn Monitor) -> Result<bool, Fault> {
        self.values = asker.ask(&self.net, &self.quantities, |asked| asked, &Share(monitor, 1.0))?;
        Ok(false)
    }

    fn values(&self) -> Values {
        self.values.clone()
    }
}

impl Engine for Histories {
    fn noun(&self) -> &'static str {
        "the question about a history"
    }

    fn handles(&self, query: Query) -> bool {
        matches!(query, Query::At(_) | Query::History { .. })
    }

    fn offer<'m>(&self, problem: &Problem<'m>, options: &Options) -> Result<Offer<'m>, Fault> {
        let (asked, times) = question(problem);
        let restated = Restated::of(problem);
        let mut options = Options { times, until: None, markings: false, curves: false, ..options.clone() };
        // The others go by the errors of what they ask, and a single pass has none.
        if restated.is_none() && !options.seeks_tolerance() {
            options.step = None;
            options.method = if options.method == Method::Classic { Method::Proxel } else { options.method };
        }
        let reduction: Box<dyn Reduction> = match (restated, asked) {
            (Some(restated), _) => Box::new(restated),
            (
                _,
                Some(
                    quantity @ Quantity {
                        kind: QuantityKind::RateQuantile(quantile) | QuantityKind::SteadyRateQuantile(quantile),
                        ..
                    },
                ),
            ) => Box::new(rate_quantile::Search::new(problem.written(), quantity, quantile, problem.time_count())),
            (_, Some(Quantity { kind: QuantityKind::Variance { is_steady }, reward, .. })) => {
                let Some(sum) = Sum::of_variance(problem.net.separated().written(), reward, is_steady) else {
                    return Ok(Offer::Unsuited);
                };
                Box::new(sum)
            }
            (_, Some(quantity)) => Box::new(renewal::Renewal::new(problem.written(), quantity)),
            (None, None) => return Ok(Offer::Unsuited),
        };
        Ok(Terms::of(EngineId::Markov).offer(problem, Rounds::new(reduction, problem.planner, options)))
    }
}

//! Answers what engines ask on their way: the curves of independent parts, plain totals, and `reached` for a quantile.

use super::Request;
use super::refine::{Ending, advice};
use crate::analysis::fingerprint::{Colour, colour};
use crate::analysis::subnets::fingerprint;
use crate::control::Monitor;
use crate::engines::{Planning, Solution, Spent};
use crate::expr::Expr;
use crate::model::{Fault, Measure, Model, Quantity, QuantityKind, RewardId};
use crate::options::Options;

pub struct Subproblems;

impl Planning for Subproblems {
    fn solve(
        &self,
        net: &Model,
        quantities: &[(QuantityKind, RewardId)],
        options: &Options,
        monitor: &dyn Monitor,
    ) -> Result<Solution, Fault> {
        let memo = options.memo.as_ref().filter(|_| options.is_subproblem && net.needs_histories().is_none());
        let Some((memo, key)) = memo.map(|memo| (memo, key(net, quantities, options))) else {
            return Self::solve_anew(net, quantities, options, monitor);
        };
        if let Some(known) = memo.get(key) {
            return Ok(known);
        }
        let solution = Self::solve_anew(net, quantities, options, monitor)?;
        if solution.stop.is_none() {
            memo.keep(key, solution.clone());
        }
        Ok(solution)
    }
}

fn key(net: &Model, quantities: &[(QuantityKind, RewardId)], options: &Options) -> Colour {
    let asked = format!("{quantities:?} {} {}", options.summary(), options.least_size);
    colour((fingerprint(net), asked))
}

impl Subproblems {
    fn solve_anew(
        net: &Model,
        quantities: &[(QuantityKind, RewardId)],
        options: &Options,
        monitor: &dyn Monitor,
    ) -> Result<Solution, Fault> {
        let mut model = net.clone();
        let measure = |&(kind, reward): &(QuantityKind, RewardId)| {
            let span = net.rewards[reward].formulas().next().map(|formula| formula.span).unwrap_or_default();
            model.quantities.push(Quantity { kind, reward, span });
            Measure { name: String::new(), doc: String::new(), span, expr: Expr::variable(model.quantities.len() - 1) }
        };
        let measures: Vec<Measure> = quantities.iter().map(measure).collect();
        Request::new(&model, &measures, options, monitor).solve(|answers, Ending { stop, .. }| {
            let choices = measures.iter().filter_map(|measure| answers.choice(measure));
            let attempts = answers.tasks.iter().flat_map(|task| &task.attempts);
            Solution {
                values: measures.iter().map(|measure| answers.values(measure)).collect(),
                stop,
                advice: if stop.is_some() { advice(answers) } else { Vec::new() },
                spent: Spent {
                    stats: answers.stats(),
                    seconds: attempts.map(|attempt| attempt.solver.work()).sum(),
                    choice: choices.max_by_key(|choice| choice.engine),
                },
            }
        })
    }
}

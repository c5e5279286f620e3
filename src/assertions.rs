//! Looks for a tangible marking in which an assertion does not hold.
//!
//! One that is a place invariant holds by the arcs alone, and so does one that holds in the whole untimed reachability graph. For
//! the others a counterexample is sought: first among the firings that can come at once, whose order no delay forbids, and then by
//! sampling, with importance splitting toward the breach.

use std::collections::HashMap;

use crate::analysis::untimed::Untimed;
use crate::control::{Failure, Monitor};
use crate::diagnostic::{Code, Diagnostic};
use crate::engines::Search;
use crate::expr::{Binary, Expr, Kind, Unary};
use crate::model::trace::Trace;
use crate::model::{Assertion, Fault, Formula, Model, PlaceId, Reward, Transition};
use crate::numeric::rough;

/// The work of one look at the untimed net, which takes a few tenths of a second, and the seconds of work for sampling.
const MOST_WORK: usize = 30_000_000; // heuristic
const SAMPLED_SECONDS: f64 = 1.0; // heuristic

/// Fails with the way to a breach that can come by the `horizon`, if it finds one.
pub fn check(model: &Model, horizon: f64, seed: u64, monitor: &dyn Monitor) -> Result<(), Fault> {
    let open: Vec<&Assertion> = model.assertions.iter().filter(|own| !is_invariant(model, own)).collect();
    if open.is_empty() {
        return Ok(());
    }
    let first_breach = |graph: &Untimed| {
        let mut tangible = graph.markings.iter().enumerate().filter(|(_, own)| own.is_tangible);
        tangible.find_map(|(number, own)| Some((number, open.iter().find(|it| !it.holds(&own.tokens))?)))
    };
    let all = Untimed::explore(model, MOST_WORK, |_, _| true);
    if first_breach(&all).is_some() {
        let quick = Untimed::explore(model, MOST_WORK, |own, tokens| horizon > 0.0 && can_fire_at_once(own, tokens));
        if let Some((marking, assertion)) = first_breach(&quick) {
            return Err(model.locate(assertion.breach(), &quick.way_to(marking)));
        }
    } else if all.is_complete {
        return Ok(());
    }
    let broken = open.iter().map(|own| Expr::unary(Unary::Not, own.condition.expr.clone()));
    let mut model = model.clone();
    let rates =
        Vec::from_iter(Expr::chain(Binary::Or, broken).map(|expr| Formula { expr, span: open[0].condition.span }));
    model.rewards.push(Reward { name: open[0].name.clone(), rates, ..Reward::default() });
    let search = Search { target: model.rewards.len() - 1, horizon, seed, count: 1, seconds: SAMPLED_SECONDS };
    match search.run(&model, monitor).map_err(Failure::into_fault) {
        Ok(ways) => ways.all.first().map_or(Ok(()), |way| check_end(&model, &way.trace)),
        Err(Ok(fault)) => Err(fault),
        // The solution will meet the same limit, and say so.
        Err(Err(_)) => Ok(()),
    }
}

/// Fails if an assertion does not hold where a history ends, which must be in a tangible marking.
pub fn check_end(model: &Model, trace: &Trace) -> Result<(), Fault> {
    let Some(assertion) = model.assertions.iter().find(|own| !own.holds(&trace.end.tokens)) else { return Ok(()) };
    let way = match (trace.firings(), trace.dropped) {
        (firings, _) if firings.is_empty() => "reached before any firing".into(),
        (firings, 0) => format!("reached by firing {}", model.describe_firings(&firings)),
        (firings, _) => format!("the last firings were {}", model.describe_firings(&firings)),
    };
    let (marking, time) = (model.describe(&trace.end.tokens), rough(trace.end.time, 4));
    Err(Box::new(assertion.breach().note(format!("in the marking `{marking}`, at time {time}")).note(way)))
}

impl Assertion {
    fn holds(&self, tokens: &[u32]) -> bool {
        self.condition.expr.eval(tokens) == 1.0
    }

    fn breach(&self) -> Fault {
        let message = format!("the assertion `{}` does not hold", self.name);
        let fault =
            Diagnostic::new(Code::Breach, message, self.condition.span, "this is not true in a tangible marking");
        Box::new(
            fault.hint("correct the net or the assertion; `spn trace --to CONDITION` shows such a history in full"),
        )
    }
}

/// Whether its delay can be as short as one likes, so that it can beat any other.
fn can_fire_at_once(transition: &Transition, tokens: &[u32]) -> bool {
    let has_hazard = |delay: &crate::model::delay::Delay| !delay.is_hazard() || delay.hazard().eval(tokens) > 0.0;
    transition.delay.as_ref().is_some_and(has_hazard)
        && transition.speed.iter().all(|speed| speed.expr.eval(tokens) > 0.0)
        && transition.busy_servers(tokens).is_ok_and(|servers| servers > 0.0)
        && transition
            .dist(tokens)
            .is_ok_and(|dist| dist.shortest() == 0.0 && dist.quantile(1e-100) < 1e-3 * dist.quantile(0.5))
}

/// Whether it holds at the start, and compares weighted sums of tokens whose difference no firing changes for the worse.
fn is_invariant(model: &Model, assertion: &Assertion) -> bool {
    let is_kept = |comparison: &Expr| {
        let Kind::Binary(op @ (Binary::Equal | Binary::Less | Binary::AtMost), a, b) = comparison.kind() else {
            return comparison.as_constant().is_some();
        };
        let Some(weights) = weights(&Expr::binary(Binary::Subtract, a.clone(), b.clone())) else { return false };
        let gain = |transition: &Transition| {
            let arcs =
                transition.inputs.iter().map(|arc| (arc, -1.0)).chain(transition.outputs.iter().map(|arc| (arc, 1.0)));
            let counted =
                arcs.filter_map(|(arc, sign)| Some((arc.count.expr.as_constant(), sign * weights.get(&arc.place)?)));
            counted.map(|(count, weight)| count.map_or(f64::NAN, |count| count * weight)).sum::<f64>()
        };
        !weights.keys().any(|&place| model.is_threshold(place))
            && model.transitions.iter().map(gain).all(|gain| gain == 0.0 || gain < 0.0 && *op != Binary::Equal)
    };
    assertion.holds(&model.initial_tokens()) && assertion.condition.expr.operands(Binary::And).into_iter().all(is_kept)
}

/// Each place's weight in a linear expression. `None` if it is not linear.
fn weights(expr: &Expr) -> Option<HashMap<PlaceId, f64>> {
    let mut weights = HashMap::new();
    for (factor, term) in expr.linear_terms() {
        match term.kind() {
            Kind::Constant(_) => {}
            Kind::Tokens(place) => *weights.entry(*place).or_default() += factor,
            _ => return None,
        }
    }
    Some(weights)
}

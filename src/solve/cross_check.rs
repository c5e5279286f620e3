//! Holds each numerical value against a short run of the plain simulator on the author's net, which shares no code with
//! lowering. A value that the histories rule out is a bug in `spn`. No value is changed, but such a one's error is.

use std::collections::HashMap;

use super::answers::Answers;
use super::results::Check;
use super::task::{Task, View};
use crate::control::estimate::Value;
use crate::engines::history::Restated;
use crate::engines::simulate::{Evidence, SecondOpinion};
use crate::engines::{EngineId, Problem, Query};
use crate::lower::expand::Expansions;
use crate::model::{Observables, QuantityKind, RewardVariable};
use crate::options::Options;

/// The check takes this share of the solvers' work up to so many seconds, by when it has seen what it can as a rule, and then
/// that share. One task's is not worth starting with fewer seconds than the last.
const SHARE: f64 = 0.1;
const AMPLE_SECONDS: f64 = 0.03;
const LATER_SHARE: f64 = 0.01;
const LEAST_SECONDS: f64 = 1e-3;
/// A value that looks wrong gets a closer look, with this many times the work, before anything is said against it.
const CLOSER: f64 = 10.0;
/// Histories have checked a value only if they would have seen it off by this share of itself.
const TELLING: f64 = 0.5;

/// With the error that covers both opinions, where they differ.
#[derive(Clone, Copy)]
pub struct Verdict {
    pub check: Check,
    pub error: f64,
}

/// By task, reward variable and report time. What is missing is unchecked.
pub type Verdicts = HashMap<(usize, usize, usize), Verdict>;

/// Once a budget has run out, nothing more is checked.
pub fn cross_check(answers: &Answers) -> Verdicts {
    let options = answers.options;
    let attempts = answers.tasks.iter().flat_map(|task| &task.attempts);
    let work: f64 = attempts.filter(|attempt| !attempt.is_sampled).map(|attempt| attempt.solver.work()).sum();
    let seconds = (SHARE * work).min(AMPLE_SECONDS + LATER_SHARE * work).max(options.least_check_seconds);
    let each = (seconds / answers.tasks.len() as f64).max(LEAST_SECONDS);
    let mut verdicts = Verdicts::new();
    for (number, task) in answers.tasks.iter().enumerate().take((seconds / each).round() as usize) {
        let values = numerical_values(task);
        let judge = |seconds: f64, is_closer: bool| match task.problem.query {
            _ if values.is_empty() || task.problem.written().high_level().is_some() => Vec::new(),
            Query::Quantile(..) => judge_quantile(&task.problem, values[0].value, options, seconds, is_closer),
            query if query.is_derived() => judge_restated(task, &values, options, seconds, is_closer),
            _ => judge_values(task, &task.problem, &values, options, seconds, is_closer),
        };
        let mut found = judge(each, false);
        if found.iter().any(|(_, is_doubted)| *is_doubted) {
            found = judge(CLOSER * each, true);
        }
        verdicts.extend(
            values.iter().zip(found).map(|(value, (verdict, _))| ((number, value.variable, value.time), verdict)),
        );
    }
    verdicts
}

struct Claim {
    variable: usize,
    time: usize,
    value: Value,
}

fn numerical_values(task: &Task) -> Vec<Claim> {
    let claim = |(variable, time)| {
        let attempt = task.source(variable, time, View::Best)?;
        let engine = attempt.solver.delegate().map_or(attempt.terms.id, |choice| choice.engine);
        let value = Value::from(attempt.estimate(variable, time));
        (engine < EngineId::Classic && value.error.is_finite() && value.value.is_finite()).then_some(Claim {
            variable,
            time,
            value,
        })
    };
    let times = 0..task.problem.time_count();
    (0..task.variables())
        .flat_map(|variable| times.clone().map(move |time| (variable, time)))
        .filter_map(claim)
        .collect()
}

/// For each claim, a verdict, and whether it deserves a closer look.
fn judge_values(
    task: &Task,
    problem: &Problem,
    claims: &[Claim],
    options: &Options,
    seconds: f64,
    is_closer: bool,
) -> Vec<(Verdict, bool)> {
    let observed = Observables { markings: false, ..problem.observed.clone() };
    let problem = Problem { observed, ..problem.clone() };
    let Some(opinion) = SecondOpinion::seek(&problem, options, seconds, is_closer) else { return Vec::new() };
    let markings = task.attempts.iter().map(|attempt| attempt.solver.stats().markings).max().unwrap_or(0);
    let judge = |&Claim { variable, time, value: Value { value, error, .. } }: &Claim| {
        let Evidence { mean, resolution, possible } = opinion.evidence(variable, time, markings);
        let gap = (mean - value).abs();
        let is_telling = resolution <= TELLING * mean.abs() && mean != 0.0;
        let check = match gap <= resolution + error {
            _ if value + error < possible.low || value - error > possible.high => Check::Disputed,
            true if is_telling && resolution > 0.0 => Check::Agreed,
            _ => Check::Unchecked,
        };
        let is_doubted = check == Check::Disputed || is_telling && gap > resolution + error + 0.01 * value.abs();
        (Verdict { check, error: if check == Check::Disputed { gap + resolution } else { 0.0 } }, is_doubted)
    };
    claims.iter().map(judge).collect()
}

/// A question about a history is checked where it is a plain query on a changed net.
fn judge_restated(
    task: &Task,
    claims: &[Claim],
    options: &Options,
    seconds: f64,
    is_closer: bool,
) -> Vec<(Verdict, bool)> {
    let Some(Restated { net, quantities, times, .. }) = Restated::of(&task.problem) else { return Vec::new() };
    let query = match quantities[0] {
        (QuantityKind::Reached, target) => Query::Reached(target),
        (QuantityKind::Steady, _) => Query::Steady,
        _ => Query::Transient,
    };
    let variables =
        quantities.iter().map(|&(kind, reward)| RewardVariable { reward, cumulative: kind.is_cumulative() });
    let observed = Observables { variables: variables.collect(), stop: query.target(), ..Observables::default() };
    let net = &Expansions::observing(net, &observed);
    let problem = Problem { net, query, observed, report_times: &times, ..task.problem.clone() };
    judge_values(task, &problem, claims, options, seconds, is_closer)
}

/// The target must have been reached with at most the probability before the quantile, and with at least that by then.
fn judge_quantile(
    problem: &Problem,
    quantile: Value,
    options: &Options,
    seconds: f64,
    is_closer: bool,
) -> Vec<(Verdict, bool)> {
    let Query::Quantile(target, probability) = problem.query else { return Vec::new() };
    let (probability, end) = (probability.get(), quantile.value + quantile.error);
    let times = [(quantile.value - quantile.error) * (1.0 - 1e-6), end];
    let problem = Problem { query: Query::Reached(target), report_times: &times, ..problem.clone() };
    let Some(opinion) = SecondOpinion::seek(&problem, options, seconds, is_closer) else { return Vec::new() };
    let [before, after] = [0, 1].map(|time| opinion.evidence(0, time, 0));
    let is_wrong = times[0] > 0.0 && before.possible.low > probability || after.possible.high < probability;
    let is_telling = after.possible.width() <= probability.min(1.0 - probability);
    let check = [(is_wrong, Check::Disputed), (is_telling, Check::Agreed)].into_iter().find(|(holds, _)| *holds);
    let check = check.map_or(Check::Unchecked, |(_, check)| check);
    vec![(Verdict { check, error: if is_wrong { f64::INFINITY } else { 0.0 } }, is_wrong)]
}

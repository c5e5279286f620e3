//! Refines the answers until every measure is within the tolerance or a budget runs out.

use super::answers::Answers;
use super::needs::Needs;
use super::plan;
use super::results::{Results, Round};
use super::split::Parts;
use crate::diagnostic::{Code, Diagnostic};
use crate::engines::control::{Halt, Monitor, Stop};
use crate::model::{Fault, Measure, Model};
use crate::options::{Method, Options};

/// A round gains if it brings the worst error below this share of the best so far. A pass of second order at a
/// step 1.2 times finer, the least that is ever taken, gives 0.69.
const GAIN: f64 = 0.7;
/// Where the relative error is below `NEAR_ROUNDING`, this many rounds with no gain end the attempt.
const PATIENCE: usize = 4;
const NEAR_ROUNDING: f64 = 1e-10;

pub fn solve(model: &Model, measures: &[Measure], options: &Options, monitor: &dyn Monitor) -> Result<Results, Fault> {
    let timed = measures.iter().find(|measure| !model.is_timeless(measure));
    let times = match (options.report_times(model.horizon), timed) {
        (None, Some(measure)) => return Err(no_horizon(measure)),
        (times, _) => times.unwrap_or_default(),
    };
    let parts = Parts::new(model, measures, options);
    let mut answers = Answers::new(&parts, &times, options);
    answers.tasks.iter_mut().try_for_each(|task| plan::assign(task, options))?;
    let mut rounds = Vec::new();
    let stop = match refine(&mut answers, &mut rounds, monitor) {
        Ok(()) => None,
        Err(Halt::Stop(stop)) => Some(stop),
        Err(Halt::Fault(fault)) => return Err(fault),
    };
    let attempts = answers.tasks.iter().filter(|_| stop.is_some()).flat_map(|task| &task.attempts);
    let mut advice: Vec<String> = Vec::new();
    for cause in attempts.flat_map(|attempt| attempt.solver.blame()) {
        advice.extend((!advice.contains(&cause)).then_some(cause));
    }
    Ok(Results {
        method: options.method,
        measures: answers.measures.iter().map(|measure| answers.series(measure)).collect(),
        markings: answers.marking_series(),
        stop,
        advice,
        stats: answers.stats(),
        rounds,
    })
}

fn refine(answers: &mut Answers, rounds: &mut Vec<Round>, monitor: &dyn Monitor) -> Result<(), Halt> {
    let options = answers.options;
    let mut best = f64::INFINITY;
    let mut idle = 0;
    for round in 0.. {
        let needs = Needs::of(answers);
        (best, idle) = if needs.worst < GAIN * best { (needs.worst, 0) } else { (best, idle + 1) };
        let mut refined = false;
        let attempts = answers.tasks.iter_mut().flat_map(|task| &mut task.attempts);
        for (attempt, need) in attempts.zip(needs.attempts.iter().flatten()) {
            if (need.refine || round == 0) && !attempt.exhausted {
                attempt.exhausted = !attempt.solver.refine(&need.allowed, monitor)?;
                refined = true;
            }
        }
        if refined && options.curves {
            let last = |measure| answers.point(None, answers.measure(measure, answers.time_count(measure) - 1));
            rounds.push(Round { stats: answers.stats(), last: answers.measures.iter().map(last).collect() });
        }
        if !refined || idle >= PATIENCE && best * options.tolerance < NEAR_ROUNDING {
            break;
        }
    }
    if Needs::of(answers).worst > 1.0 && options.seeks_tolerance() {
        Err(if options.method == Method::Simulate { Stop::Runs } else { Stop::Precision }.into())
    } else {
        Ok(())
    }
}

fn no_horizon(measure: &Measure) -> Fault {
    let label = format!("`{}` is reported over time", measure.name);
    let fault = Diagnostic::new(Code::NoHorizon, "nothing says how far in time to solve", measure.span, label);
    Box::new(fault.hint("add a line like `horizon 100;`, or pass `--until 100`"))
}

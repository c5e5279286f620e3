//! A checked model to results: the queries that its measures ask, and the refinement of their answers.

mod answers;
mod centre;
mod cross_check;
mod describe;
mod frozen;
mod needs;
mod plan;
mod refine;
mod results;
mod series;
mod slices;
mod subproblems;
mod task;
#[cfg(test)]
mod tests;
mod trials;
mod watchdog;

pub use describe::describe;
pub use results::{Check, Point, Results, Round, Series};
pub use subproblems::Subproblems;

pub use crate::control::{Monitor, Progress, Stats, Stop, Unlimited};
pub use crate::options::{Method, Options};

use crate::engines::Roster;
use crate::model::{Fault, Measure, Model, Quantity, QuantityId};
use centre::{centred, with_variances_split};

/// What the planner is asked. Measures, their rough means and engines' subproblems all go this one way.
#[derive(Clone, Copy)]
struct Request<'a> {
    model: &'a Model,
    measures: &'a [Measure],
    options: &'a Options,
    monitor: &'a dyn Monitor,
    roster: Roster,
    interim: Option<Interim<'a>>,
}

/// Is offered a way to get the results so far after each round, in case it cannot wait for the next.
pub type Interim<'a> = &'a (dyn Fn(&dyn Fn() -> Results) + Sync);

impl<'a> Request<'a> {
    fn new(model: &'a Model, measures: &'a [Measure], options: &'a Options, monitor: &'a dyn Monitor) -> Self {
        Self { model, measures, options, monitor, roster: Roster::of(options.method), interim: None }
    }
}

pub fn solve(
    model: &Model,
    measures: &[Measure],
    options: &Options,
    monitor: &dyn Monitor,
    interim: Option<Interim>,
) -> Result<Results, Fault> {
    let unfolded = unfolded(model, measures.iter().flat_map(|measure| measure.expr.variables()), options);
    let model = unfolded.as_ref().unwrap_or(model);
    let split = with_variances_split(model, measures, options);
    let (model, measures) = split.as_ref().map_or((model, measures), |(model, measures)| (model, measures));
    let model = &*centred(model, measures, options, monitor)?;
    results(&Request { interim, ..Request::new(model, measures, options, monitor) })
}

/// A plain net for some quantities of a high-level one. The simulator is left the net as it was written.
fn unfolded(model: &Model, quantities: impl Iterator<Item = QuantityId>, options: &Options) -> Option<Model> {
    (options.method != Method::Simulate && model.high_level().is_some()).then_some(())?;
    let quantities: Vec<Quantity> = quantities.map(|id| model.quantities[id]).collect();
    let last = options.last_time(model.horizon);
    let until = quantities.iter().map(|quantity| quantity.kind.horizon(last.unwrap_or(f64::INFINITY)));
    let resolved = model.with_speeds_resolved(until.fold(0.0, f64::max));
    let wanted: Vec<_> = quantities.iter().flat_map(|&quantity| model.rewards_of(quantity)).collect();
    resolved.as_ref().unwrap_or(model).unfolded(&wanted)
}

fn results(request: &Request) -> Result<Results, Fault> {
    request.solve(|answers, mut ending| {
        if answers.options.check
            && answers.options.step.is_none()
            && !matches!(ending.stop, Some(Stop::Interrupted | Stop::Time))
        {
            answers.verdicts = cross_check::cross_check(answers);
            let is_disputed = answers.verdicts.values().any(|verdict| verdict.check == Check::Disputed);
            ending.stop = is_disputed.then_some(Stop::Disputed).or(ending.stop);
        }
        answers.results(ending)
    })
}

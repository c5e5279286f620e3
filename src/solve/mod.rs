//! A checked model to results: the questions that its measures ask, and the refinement of their answers.

mod answers;
mod needs;
mod plan;
mod question;
mod refine;
mod results;
mod series;
mod split;
mod task;
mod value;

pub use refine::solve;
pub use results::{Point, Results, Round, Series};

pub use crate::engines::control::{Monitor, Progress, Stats, Stop, Unlimited};
use crate::engines::proxel;
use crate::model::{Channel, Fault, Model, Observables};
pub use crate::options::{Method, Options};

/// The program that the default solver would run, with at most `limit` markings, and its steps.
pub fn describe(model: &Model, options: &Options, limit: usize) -> Result<String, Fault> {
    let mut observed = Observables { every_place: true, ..Observables::default() };
    for quantity in model.measures.iter().flat_map(|measure| measure.expr.variables()).map(|id| model.quantities[id]) {
        let channel = Channel { reward: quantity.reward, cumulative: quantity.kind.is_cumulative() };
        observed.channels.extend((!observed.channels.contains(&channel)).then_some(channel));
    }
    proxel::Discretisation::new(model, observed, &options.report_times(model.horizon).unwrap_or_default(), options)?
        .describe(limit)
}

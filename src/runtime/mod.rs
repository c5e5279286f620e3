//! A checked model to results: the solvers, and the error control that drives them.

mod blame;
mod chain;
pub mod classic;
mod control;
mod driver;
mod longrun;
mod loss;
mod markov;
mod options;
mod proxel;
mod results;
mod simulate;
mod split;
mod tasks;

pub use control::{Monitor, Progress, Stats, Stop, Unlimited};
pub use driver::solve;
pub use options::{Method, Options};
pub use results::{Point, Results, Round, Series};

use crate::model::{Channel, Fault, Model, Watch};

/// The program that the default solver would run, with at most `limit` markings, and its steps.
pub fn describe(model: &Model, options: &Options, limit: usize) -> Result<String, Fault> {
    let mut watch = Watch { every_place: true, ..Watch::default() };
    for quantity in model.measures.iter().flat_map(|measure| measure.expr.variables()).map(|id| model.quantities[id]) {
        let channel = Channel { reward: quantity.reward, cumulative: quantity.kind.is_cumulative() };
        watch.channels.extend((!watch.channels.contains(&channel)).then_some(channel));
    }
    proxel::Engine::new(model, watch, &options.report_times(model.horizon).unwrap_or_default(), options)?
        .describe(limit)
}

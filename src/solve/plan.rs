//! Chooses the engine for each task.

use super::task::{Attempt, Task};
use crate::engines::classic::Classic;
use crate::engines::markov::Markov;
use crate::engines::proxel::Proxels;
use crate::engines::sample::Sampling;
use crate::engines::simulate::Simulation;
use crate::engines::{Engine, Offer};
use crate::model::Fault;
use crate::options::{Method, Options};

/// The engines that a method may use, the best first.
fn candidates(method: Method) -> &'static [&'static dyn Engine] {
    match method {
        Method::Proxel => &[&Markov, &Proxels],
        Method::Classic => &[&Classic, &Markov, &Proxels],
        Method::Sample => &[&Sampling],
        Method::Simulate => &[&Simulation],
    }
}

/// Gives a task to the first engine that can answer it.
pub fn assign(task: &mut Task, options: &Options) -> Result<(), Fault> {
    for engine in candidates(options.method) {
        if let Offer::Solvers(solvers) = engine.offer(&task.problem, options)? {
            task.attempts.extend(solvers.into_iter().map(|(solver, times)| Attempt {
                solver,
                times,
                exhausted: false,
            }));
            break;
        }
    }
    Ok(())
}

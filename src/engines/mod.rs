//! The ways to solve a net. They are peers behind [`Engine`], and none knows who chooses among them.

mod classic;
pub mod history;
mod insensitive;
mod jackson;
mod markov;
pub mod parts;
mod problem;
pub mod proxel;
mod quantile;
mod query;
mod reduction;
mod regenerative;
mod roster;
mod sample;
pub mod simulate;
mod weighted;

use std::ops::Range;

pub use problem::{Planning, Problem, Share, Solution, Spent};
pub use query::Query;
pub use roster::{EngineId, Roster};
pub use sample::{Batches, Board, Coupled, Game, Search, Way};

use crate::control::estimate::Estimate;
use crate::control::{Allowed, Failure, Monitor, Stats};
use crate::model::Fault;
use crate::options::Options;

pub trait Engine: Sync {
    /// What it solves with, as in "the grid would take too long".
    fn noun(&self) -> &'static str;

    /// Whether it is for this kind of query at all.
    fn handles(&self, query: Query) -> bool {
        query != Query::Weighted && !query.is_derived()
    }

    /// Takes a quick look at a problem, and says whether it can answer it.
    fn offer<'m>(&self, problem: &Problem<'m>, options: &Options) -> Result<Offer<'m>, Fault>;
}

pub enum Offer<'m> {
    /// With the reason.
    Declined(&'static str),
    /// The net lacks the special structure that the engine is for.
    Unsuited,
    /// Solvers that have not started, each with the numbers of the report times that it covers.
    Accepted(Terms, Vec<(Box<dyn Solver + 'm>, Range<usize>)>),
}

/// What the planner must know of an offer.
#[derive(Clone, Copy)]
pub struct Terms {
    pub id: EngineId,
    pub cost: Cost,
    /// The special structure that it rests on, in words. A quick look can be wrong about that, so the next engine is
    /// asked if its solver gives up.
    pub structure: Option<&'static str>,
}

/// How the work that a solver still needs is known.
#[derive(Clone, Copy, PartialEq)]
pub enum Cost {
    /// It forecasts that to its monitor as it goes.
    Reported,
    /// It makes passes on ever finer grids, so that also follows from the error of the last.
    Passes,
}

impl Terms {
    pub const fn of(id: EngineId) -> Self {
        Self { id, cost: Cost::Reported, structure: None }
    }

    pub const fn because(self, structure: &'static str) -> Self {
        Self { structure: Some(structure), ..self }
    }

    /// The offer of one solver for all the report times.
    pub fn offer<'m>(self, problem: &Problem, solver: impl Solver + 'm) -> Offer<'m> {
        Offer::Accepted(self, vec![(Box::new(solver), 0..problem.time_count())])
    }
}

/// An engine, and why it was used.
#[derive(Clone, Debug)]
pub struct Choice {
    pub engine: EngineId,
    pub reason: String,
}

/// Computes some reward variables of one program, a little better each time it is asked.
pub trait Solver {
    /// Works toward an absolute error of `allowed[variable]`. Returns false if it can do no better.
    fn refine(&mut self, allowed: &Allowed, monitor: &dyn Monitor) -> Result<bool, Failure>;

    /// The best estimate so far at the report time number `time`. A timeless reward variable ignores the time.
    fn estimate(&self, variable: usize, time: usize) -> Estimate;

    fn stats(&self) -> Stats;

    /// The work so far, in seconds of a typical core. It is counted, so it is the same on every machine.
    fn work(&self) -> f64;

    /// What it expects its first result with an error to cost, in the same seconds. It can be far off.
    fn cost(&self) -> f64 {
        0.0
    }

    /// Itself, if any thread may refine it. Only such a sampler works while another solver does.
    fn as_send(&mut self) -> Option<&mut (dyn Solver + Send)> {
        None
    }

    /// If it has put subproblems to the planner, who answered those.
    fn delegate(&self) -> Option<Choice> {
        None
    }

    /// How it goes about its task, for `spn lower`.
    fn describe(&self) -> String {
        String::new()
    }

    /// Rough values of every reward variable at many times, for plots.
    fn curve(&self) -> &[(f64, Vec<f64>)] {
        &[]
    }

    /// The marking of each marking's variable.
    fn markings(&self) -> Vec<Vec<u32>> {
        Vec::new()
    }

    /// What makes the model costly, in the modeller's terms.
    fn blame(&self) -> Vec<String>;
}

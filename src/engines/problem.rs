//! What an engine is given, and how it puts a subproblem of its own to the planner.

use super::{Choice, Query};
use crate::control::estimate::Value;
use crate::control::{Failure, Monitor, Progress, Stats, Stop};
use crate::lower::expand::{Expanded, Expansions, Room};
use crate::lower::{Interrupt, Lowering, Program};
use crate::model::{Fault, Model, Observables, QuantityKind, RewardId};
use crate::options::Options;

#[derive(Clone)]
pub struct Problem<'m> {
    pub net: &'m Expansions<'m>,
    /// The planner makes it larger when an engine overflows it.
    pub room: Room,
    pub query: Query,
    pub observed: Observables,
    /// A timeless query ignores them.
    pub report_times: &'m [f64],
    /// Whether lowering may leave out what makes no difference, as symmetry reduction does.
    pub shortcuts: bool,
    /// Ends any long stretch of lowering.
    pub interrupt: Interrupt<'m>,
    pub planner: &'m dyn Planning,
}

impl<'m> Problem<'m> {
    /// The author's net, for engines that follow histories.
    pub fn written(&self) -> &'m Model {
        self.net.written()
    }

    /// The net with one clock for each transition, for the numerical engines.
    pub fn expanded(&self) -> Expanded<'m> {
        self.net.with(self.room)
    }

    /// `None` for a timeless query.
    pub fn times(&self) -> Option<&'m [f64]> {
        (!self.query.is_timeless()).then_some(self.report_times)
    }

    pub fn time_count(&self) -> usize {
        self.times().map_or(1, <[f64]>::len)
    }

    pub(super) fn program(&self) -> Result<Program<'m>, Fault> {
        self.program_with(false)
    }

    pub(super) fn program_with(&self, erlangs: bool) -> Result<Program<'m>, Fault> {
        let lowering = Lowering { erlangs, lumps: self.shortcuts };
        Program::with(self.expanded(), self.observed.clone(), lowering, self.interrupt)
    }
}

/// The planner, as engines see it. A subproblem gets the same choice of engines and fallbacks as a measure does.
pub trait Planning: Sync {
    /// Solves for some quantities of a net, at the times and to the tolerance of the `options`.
    fn solve(
        &self,
        net: &Model,
        quantities: &[(QuantityKind, RewardId)],
        options: &Options,
        monitor: &dyn Monitor,
    ) -> Result<Solution, Fault>;
}

/// Gives a subproblem a share of the time allowed, and keeps its forecasts to itself.
pub struct Share<'a>(pub &'a dyn Monitor, pub f64);

impl Monitor for Share<'_> {
    fn check(&self, progress: Progress, bytes: usize) -> Result<(), Stop> {
        self.0.check(Progress { work: 0.0, ahead: 0.0, ..progress }, bytes)
    }

    fn seconds_allowed(&self) -> Option<f64> {
        self.0.seconds_allowed().map(|seconds| self.1 * seconds)
    }
}

#[derive(Clone)]
pub struct Solution {
    /// For each quantity and time.
    pub values: Vec<Vec<Value>>,
    /// Why the tolerance was not reached.
    pub stop: Option<Stop>,
    pub advice: Vec<String>,
    pub spent: Spent,
}

/// What subproblems have taken, and the engine that answered the last.
#[derive(Clone, Default)]
pub struct Spent {
    pub stats: Stats,
    pub seconds: f64,
    pub choice: Option<Choice>,
}

impl Spent {
    pub fn add(&mut self, other: &Self) {
        self.stats.add(&Stats { step: None, ..other.stats });
        self.seconds += other.seconds;
        self.choice = other.choice.clone().or(self.choice.take());
    }
}

impl Solution {
    /// Fails if a budget ran out, which ends the work of whoever asked too.
    pub fn within_budget(&self) -> Result<(), Failure> {
        match self.stop {
            Some(stop @ (Stop::Time | Stop::Memory | Stop::Interrupted)) => Err(stop.into()),
            _ => Ok(()),
        }
    }

    /// For each time, each quantity's value and error.
    pub fn rows(&self) -> Vec<Vec<[f64; 2]>> {
        let row = |time: usize| self.values.iter().map(|curve| [curve[time].value, curve[time].error]).collect();
        (0..self.values.first().map_or(0, Vec::len)).map(row).collect()
    }
}

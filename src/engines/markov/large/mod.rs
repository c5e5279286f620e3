//! Exponential nets with many markings, on a [packed state space](crate::lower::packed).
//!
//! What it cannot bring to the tolerance goes on to [`Markov`](super::Markov), which has symmetry reduction, sparse
//! elimination and the messages for nets with no long run.

mod long_run;
mod transient;
mod truncation;

use std::cell::Cell;

use crate::analysis::symmetry::like_parts;
use crate::control::{Monitor, Progress, Stop};
use crate::ctmc::sparse::uniformisation::Sequence;
use crate::engines::{Engine, EngineId, Offer, Problem, Terms};
use crate::lower::packed::{StateSpace, Unsuited};
use crate::model::Fault;
use crate::options::Options;

/// A chain with fewer markings than this is solved as soon by the general lowering. Measured.
const SMALL: usize = 3_000;
/// Fewer are expanded at first in a net with so many transitions that they lead to more than this.
const FOUND_AT_FIRST: usize = 200_000; // heuristic
/// After so many markings, a frontier this wide shows two dimensions, and that more. Over time, probability fills only a
/// little of a chain with fewer, and lazy lowering follows just that.
const PLANAR: usize = 20;
const SOLID: usize = 120;
/// Dense squaring, which does not mind stiffness either, takes up to this many markings.
const SQUARED: usize = 1_200;
/// Symmetry is looked for only in a chain of more markings than this.
const TINY: usize = 50;
/// Symmetry reduction is slower for each marking, so it must promise this many times fewer. Measured.
const WORTH_LUMPING: f64 = 100.0;

pub struct LargeChain;

impl Engine for LargeChain {
    fn noun(&self) -> &'static str {
        super::Markov.noun()
    }

    fn offer<'m>(&self, problem: &Problem<'m>, options: &Options) -> Result<Offer<'m>, Fault> {
        let terms = Terms::of(EngineId::Markov).because("its delays need no clocks");
        let is_wanted = problem.shortcuts && options.seeks_tolerance() && !problem.observed.markings;
        let Some(mut space) = is_wanted.then(|| StateSpace::new(problem.expanded(), &problem.observed)).flatten()
        else {
            return Ok(Offer::Unsuited);
        };
        let orders = |parts: &Vec<_>| (1..=parts.len()).map(|count| count as f64).product::<f64>();
        let lumps =
            || like_parts(&problem.expanded(), &problem.observed).iter().map(orders).product::<f64>() > WORTH_LUMPING;
        if space.expand_in_order(TINY).is_err() || space.is_complete() || lumps() || (problem.interrupt)(0) {
            return Ok(Offer::Unsuited);
        }
        let affordable = FOUND_AT_FIRST * space.matrix.len() / space.len();
        if space.expand_in_order(SMALL.min(affordable)).is_err() || (problem.interrupt)(0) {
            return Ok(Offer::Unsuited);
        }
        let frontier = space.len() - space.matrix.len();
        Ok(match problem.times() {
            None if frontier >= PLANAR => terms.offer(problem, long_run::LongRun::new(problem, space)),
            Some(times @ &[.., horizon])
                if horizon > 0.0 && (frontier >= SOLID || is_stiff(&space, frontier, horizon)) =>
            {
                terms.offer(problem, transient::Transient::new(problem, space, times, options))
            }
            _ => Offer::Unsuited,
        })
    }
}

/// Whether uniformisation would take over a second, on too many markings to square.
fn is_stiff(space: &StateSpace, frontier: usize, horizon: f64) -> bool {
    space.len() > SQUARED && (frontier == 0 || frontier >= PLANAR) && Sequence::seconds(&space.matrix, horizon) > 1.0
}

/// Why a round has ended with no result.
enum Halt {
    Stop(Stop),
    Unsuited,
}

impl From<Stop> for Halt {
    fn from(stop: Stop) -> Self {
        Self::Stop(stop)
    }
}

impl From<Unsuited> for Halt {
    fn from(Unsuited: Unsuited) -> Self {
        Self::Unsuited
    }
}

impl Halt {
    /// As [`crate::engines::Solver::refine`] tells it.
    fn outcome(self) -> Result<bool, crate::control::Failure> {
        match self {
            Self::Stop(stop) => Err(stop.into()),
            Self::Unsuited => Ok(false),
        }
    }
}

/// Adds up the work of the methods, and passes it on to the monitor.
struct Account<'a> {
    monitor: &'a dyn Monitor,
    seconds: &'a Cell<f64>,
    markings: Cell<usize>,
    /// The least that later rounds are expected to take.
    later: f64,
}

impl Account<'_> {
    fn spend(&self, seconds: f64, ahead: f64) -> Result<(), Stop> {
        self.seconds.set(self.seconds.get() + seconds);
        self.claim(ahead, 0)
    }

    fn claim(&self, ahead: f64, bytes: usize) -> Result<(), Stop> {
        self.monitor.check(
            Progress {
                work: self.seconds.get(),
                ahead: ahead.max(self.later),
                markings: self.markings.get(),
                ..Progress::default()
            },
            bytes,
        )
    }

    /// Takes over what a state space has counted. Its frontier is the least that is still to come.
    fn explored(&self, space: &mut StateSpace) -> Result<(), Stop> {
        self.markings.set(space.len());
        let each = self.seconds.get() / space.matrix.len().max(1) as f64;
        self.spend(std::mem::take(&mut space.seconds), each * (space.len() - space.matrix.len()) as f64)
    }
}

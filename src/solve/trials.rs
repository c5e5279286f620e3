//! Sampling's share of the work, so that a forecast that is wrong never costs the answer.
//!
//! A numerical solver cannot be suspended, but it reports its work as it goes. So the samplers run from within those reports,
//! until they have had their share. How far they get depends only on counted work, and not on the threads.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, TryLockError};

use super::needs::Needs;
use super::task::{Attempt, State, Task, TrialRecord, View};
use crate::control::estimate::{Estimate, Value};
use crate::control::{Allowed, Failure, Monitor, Progress, Stop};
use crate::engines::Solver;
use crate::options::Options;

/// A value with this relative error has two digits.
const TWO_DIGITS: f64 = 1e-2;
/// A sampler's first round takes about so many seconds, and that many more for each transition. A later one takes up to as
/// much as all before it, but seldom more than the last. Measured.
const FIRST_ROUND: f64 = 0.05;
const PER_TRANSITION: f64 = 5e-5;
const LONGEST_ROUND: f64 = 0.4;
/// A round is cut short once it has taken this many times what was expected, and more than is owed. One history can take hours.
const OVERRUN: f64 = 3.0;
/// Sampling's work, as a multiple of the numerical engines', grows from the least to 1 while those use up this share of the
/// time allowed, or that many seconds. It grows on to the most while a sampler expects to finish in time. Policy.
const SHARES: [f64; 2] = [0.125, 4.0];
const EQUAL_FROM: f64 = 0.1;
const EQUAL_BY: f64 = 5.0;

/// Stops a sampler whose round takes more than some seconds.
struct Leash<'a> {
    monitor: &'a dyn Monitor,
    seconds: f64,
    was_pulled: AtomicBool,
}

impl Monitor for Leash<'_> {
    fn check(&self, progress: Progress, bytes: usize) -> Result<(), Stop> {
        self.monitor.check(Progress { work: 0.0, ahead: 0.0, delegated: 0.0, ..progress }, bytes)?;
        self.was_pulled.fetch_or(progress.delegated > self.seconds, Relaxed);
        if self.was_pulled.load(Relaxed) { Err(Stop::Time) } else { Ok(()) }
    }
}

/// The sampler of a task that still lacks two digits.
struct Trial<'t> {
    solver: &'t mut (dyn Solver + Send),
    state: &'t mut State,
    rounds: &'t mut u32,
    record: &'t mut TrialRecord,
    times: usize,
    first_round: f64,
    /// For each reward variable that is wanted, the absolute error that its measures allow, as far as that is known.
    allowed: Vec<Option<f64>>,
}

pub struct Trials<'t> {
    monitor: &'t dyn Monitor,
    tolerance: f64,
    /// The work of the trials that need no more, and the bits of the most that the numerical engines have reported.
    finished: f64,
    reported: AtomicU64,
    is_idle: bool,
    trials: Mutex<Vec<Trial<'t>>>,
}

/// The largest error and the largest magnitude among some estimates.
fn extent(estimates: impl Iterator<Item = Estimate>) -> (f64, f64) {
    estimates.map(Value::from).fold((0.0, 0.0), |(error, size), value| {
        (value.error.max(error), if value.value.is_finite() { value.value.abs().max(size) } else { size })
    })
}

impl Trial<'_> {
    /// `None` if it has all that is wanted of it, or can do no more.
    fn goal(&self, tolerance: f64) -> Option<Allowed> {
        let of_variable = |(variable, allowed): (usize, &Option<f64>)| {
            let Some(allowed) = allowed else { return (f64::INFINITY, 0.0) };
            let (error, size) = extent((0..self.times).map(|time| self.solver.estimate(variable, time)));
            let allowed = allowed.min(tolerance * size);
            (allowed, if error == 0.0 { 0.0 } else { error / allowed })
        };
        let (variables, excess): (Vec<_>, Vec<_>) = self.allowed.iter().enumerate().map(of_variable).unzip();
        let is_needed =
            *self.state == State::Active && !self.record.has_met_fault && excess.iter().any(|&excess| excess > 1.0);
        is_needed.then_some(Allowed { variables, excess, tolerance })
    }

    /// The work in all that it expects to need.
    fn forecast(&self, tolerance: f64) -> f64 {
        let excess = self.goal(tolerance).map_or(f64::INFINITY, |goal| goal.excess.into_iter().fold(1.0, f64::max));
        self.solver.work() * excess * excess
    }

    fn next_round(&self) -> f64 {
        self.solver.work().min(LONGEST_ROUND).max(self.first_round).max(self.record.cut_short_at)
    }
}

impl<'t> Trials<'t> {
    /// Of all `tasks`, beside the one attempt that is `taken` out to be refined. `sampled` are the samplers' own needs.
    pub fn beside<'m>(
        tasks: &'t mut [Task<'m>],
        taken: (usize, usize),
        sampled: Option<&Needs>,
        options: &Options,
        monitor: &'t dyn Monitor,
    ) -> (Self, Option<&'t mut Attempt<'m>>) {
        let tolerance = options.tolerance_if_sampled().max(TWO_DIGITS);
        let (mut trials, mut finished, mut found) = (Vec::new(), 0.0, None);
        for (number, task) in tasks.iter_mut().enumerate() {
            let times = task.problem.time_count();
            let allowed = |variable: usize| {
                let sampler = task.sampler()?;
                let best = |time: usize| Some(task.source(variable, time, View::Best)?.estimate(variable, time));
                let (error, size) = extent((0..times).map(|time| best(time).unwrap_or(Estimate::NONE)));
                let asked =
                    sampled.and_then(|needs| needs.attempts[number].get(sampler)).map(|need| need.allowed.of(variable));
                let asked = asked.filter(|&asked| asked > 0.0).unwrap_or(f64::INFINITY) * tolerance
                    / options.tolerance_if_sampled();
                (error > tolerance * size).then_some(asked)
            };
            let mut allowed: Vec<Option<f64>> = (0..task.variables()).map(allowed).collect();
            let first_round = FIRST_ROUND + PER_TRANSITION * task.problem.written().transitions.len() as f64;
            for (index, attempt) in task.attempts.iter_mut().enumerate() {
                if (number, index) == taken {
                    finished += attempt.trial.work;
                    found = Some(attempt);
                } else if attempt.is_sampled {
                    let Attempt { solver, state, rounds, trial: record, .. } = attempt;
                    let Some(solver) = solver.as_send() else { continue };
                    let trial = Trial {
                        solver,
                        state,
                        rounds,
                        record,
                        times,
                        first_round,
                        allowed: std::mem::take(&mut allowed),
                    };
                    if trial.goal(tolerance).is_some() { trials.push(trial) } else { finished += trial.record.work }
                }
            }
        }
        (
            Self {
                monitor,
                tolerance,
                finished,
                reported: AtomicU64::new(0),
                is_idle: trials.is_empty(),
                trials: Mutex::new(trials),
            },
            found,
        )
    }

    /// Runs the samplers in turn until they have had their share beside so many `seconds` of the numerical engines, or
    /// beside the most so far. They get at least the `advance`.
    pub fn catch_up(&self, seconds: f64, advance: f64) -> Result<(), Stop> {
        if self.is_idle {
            return Ok(());
        }
        // Numbers that are not negative are ordered as their bits are.
        let seconds = f64::from_bits(self.reported.fetch_max(seconds.abs().to_bits(), Relaxed)).max(seconds);
        let allowed = self.monitor.seconds_allowed().unwrap_or(f64::INFINITY);
        let share = (seconds / (EQUAL_FROM * allowed).min(EQUAL_BY)).clamp(SHARES[0], SHARES[1]);
        if advance.max(share * seconds) <= FIRST_ROUND {
            return Ok(());
        }
        // A report may come from another thread, or from work that this one has taken on while it waits for a sampler's.
        let mut trials = match self.trials.try_lock() {
            Err(TryLockError::WouldBlock) => return Ok(()),
            Err(TryLockError::Poisoned(poisoned)) => poisoned.into_inner(),
            Ok(trials) => trials,
        };
        loop {
            let can_finish = |trial: &Trial| trial.solver.work() > 0.0 && trial.forecast(self.tolerance) < allowed;
            let share = if share > 1.0 && !trials.iter().any(can_finish) { 1.0 } else { share };
            let credit = advance.max(share * seconds)
                - self.finished
                - trials.iter().map(|trial| trial.record.work + trial.record.wasted).sum::<f64>();
            let waiting = trials.iter_mut().filter(|trial| !trial.allowed.is_empty());
            let next = waiting.min_by(|a, b| a.solver.work().total_cmp(&b.solver.work()));
            let Some(trial) = next.filter(|trial| trial.next_round() <= credit) else { break };
            let Some(goal) = trial.goal(self.tolerance) else {
                trial.allowed.clear();
                continue;
            };
            let start = trial.solver.work();
            let leash = Leash {
                monitor: self.monitor,
                seconds: credit.max(OVERRUN * trial.next_round()),
                was_pulled: false.into(),
            };
            let outcome = trial.solver.refine(&goal, &leash);
            trial.record.work += trial.solver.work() - start;
            match outcome {
                Err(Failure::Stop(Stop::Time)) if leash.was_pulled.into_inner() => {
                    (trial.record.wasted, trial.record.cut_short_at) =
                        (trial.record.wasted + leash.seconds, leash.seconds);
                }
                Ok(true) => *trial.rounds += 1,
                Ok(false) | Err(Failure::Stop(Stop::Precision)) => *trial.state = State::Exhausted,
                Err(Failure::Stop(stop)) => return Err(stop),
                // It meets the same fault again if it is ever given the task.
                Err(_) => trial.record.has_met_fault = true,
            }
        }
        Ok(())
    }
}

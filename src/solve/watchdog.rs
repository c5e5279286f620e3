//! Stands between one solver and the monitor, and stops the solver if it falls behind. It gives the samplers their share.

use std::sync::Mutex;

use super::trials::Trials;
use crate::control::{Monitor, Progress, Stop};

/// A solver's own forecast is believed in full once it has worked for this many seconds, and in proportion before
/// that. Its first steps are no guide to the rest, since they also pay for lowering.
const TRIAL: f64 = 0.4;
/// A solver stands back for the others only while that wastes less than this share of its work.
const WASTE: f64 = 0.15;

#[derive(Clone, Copy)]
pub struct Limits {
    /// A solver is stopped for good once it expects to need more than this in all.
    pub allowance: f64,
    /// It stands back once it expects to need more than this.
    pub pause: f64,
    /// Memory that an earlier solver has freed may still count as in use.
    pub ignores_memory: bool,
}

/// The work that had been done when a solver was called.
#[derive(Clone, Copy)]
pub struct Before {
    pub own: f64,
    /// By all solvers in their own turns, and by all of them in any way.
    pub in_turns: f64,
    pub all: f64,
}

pub struct Watchdog<'a, 't> {
    monitor: &'a dyn Monitor,
    trials: &'a Trials<'t>,
    limits: Limits,
    before: Before,
    /// What it expected to need in all, if it has been stopped for that.
    verdict: Mutex<Option<f64>>,
}

impl<'a, 't> Watchdog<'a, 't> {
    pub fn new(monitor: &'a dyn Monitor, trials: &'a Trials<'t>, limits: Limits, before: Before) -> Self {
        Self { monitor, trials, limits, before, verdict: Mutex::new(None) }
    }

    pub fn verdict(self) -> Option<f64> {
        self.verdict.into_inner().ok().flatten()
    }
}

/// The work in all, given what is `done` and what is forecast to lie `ahead`.
pub fn outlook(done: f64, ahead: f64) -> f64 {
    done + ahead * (done / TRIAL).min(1.0)
}

impl Monitor for Watchdog<'_, '_> {
    fn check(&self, progress: Progress, bytes: usize) -> Result<(), Stop> {
        let outlook = outlook(progress.work, progress.ahead);
        let can_pause = outlook > self.limits.pause && progress.work - self.before.own < WASTE * outlook;
        if outlook > self.limits.allowance || can_pause {
            if let Ok(mut verdict) = self.verdict.lock() {
                // Several threads may be stopped, in any order.
                *verdict = Some(outlook.max(verdict.unwrap_or_default()));
            }
            return Err(Stop::Time);
        }
        let since = (progress.work - self.before.own).max(progress.delegated);
        self.trials.catch_up(self.before.in_turns + since, 0.0)?;
        match self.monitor.check(Progress { delegated: self.before.all + since, ..progress }, bytes) {
            Err(Stop::Memory) if self.limits.ignores_memory => Ok(()),
            outcome => outcome,
        }
    }

    fn seconds_allowed(&self) -> Option<f64> {
        self.monitor.seconds_allowed()
    }

    fn trace(&self, line: &str) {
        self.monitor.trace(line);
    }
}

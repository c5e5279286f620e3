//! The second phase of a long run: fewer and longer histories, with control variates.
//!
//! The first has many short ones, which show how long the net takes to forget its start. The controls are fitted between the two.

use super::campaign::{Campaign, Run, Runner};
use super::goal::Goal;
use super::plain::Controls;
use super::plain::controls::fit;
use super::sums::Sums;
use crate::control::costs::SAMPLER_TICK;
use crate::control::{Failure, Monitor};

/// The second phase begins if the first would take so many seconds more, and so many times what it has taken. Heuristic.
const WORTH_SECONDS: f64 = 0.2;
const WORTH_FACTOR: f64 = 3.0;
/// It plans for this many histories of at most so many seconds, and its error is believed from that many on.
const HISTORIES: f64 = 200.0;
const LONGEST: f64 = 0.025;
pub const FEWEST_HISTORIES: u64 = 100;
/// The controls are fitted to so many histories for each of them, and that many more, if that takes less than this share of
/// the work that is left.
const PER_CONTROL: u64 = 6;
const FOR_ANY_FIT: u64 = 150;
pub const FIT_SHARE: f64 = 0.25;
/// They are made longer until they take this share.
const FIT_WORK: f64 = 0.02;

pub fn histories_to_fit(controls: usize) -> u64 {
    FOR_ANY_FIT + PER_CONTROL * controls as u64
}

pub struct LongHistories {
    /// Those of the first phase.
    pub short: Sums,
    /// How many times as long their scored windows are.
    pub stretch: f64,
    /// For each slot; empty if there are no controls.
    pub multiples: Vec<Vec<f64>>,
}

impl Campaign<'_> {
    /// The sums of the trials that have the goal's own length.
    pub fn short_sums(&self) -> &Sums {
        self.long.as_ref().map_or(&self.sums, |long| &long.short)
    }

    /// The sums that the estimates rest on, and how far their trials are stretched.
    pub fn reported_sums(&self) -> (&Sums, f64) {
        match &self.long {
            Some(long) if self.sums.trials >= FEWEST_HISTORIES => (&self.sums, long.stretch),
            _ => (self.short_sums(), 1.0),
        }
    }

    /// Begins the second phase if that pays, given each slot's `excesses`. Returns whether it has.
    pub fn lengthen(&mut self, excesses: &[f64], monitor: &dyn Monitor) -> Result<bool, Failure> {
        let is_ready = matches!(self.setup.goal, Goal::Average(_))
            && self.long.is_none()
            && self.has_estimates()
            && !self.is_undiagnosed();
        let (Runner::Compiled(net), true) = (self.runner(), is_ready) else { return Ok(false) };
        let (controls, done, each) = (net.controls.len(), SAMPLER_TICK * self.sums.work as f64, self.trial_time());
        let needed = |shares: &[f64]| {
            done * excesses.iter().zip(shares).map(|(excess, share)| share * excess * excess).fold(0.0, f64::max)
        };
        let mut shares = vec![1.0; excesses.len()];
        let is_dense = (0..excesses.len()).all(|slot| excesses[slot] <= 1.0 || !self.is_sparse(slot));
        if !is_dense || !(WORTH_SECONDS.max(WORTH_FACTOR * done)..f64::INFINITY).contains(&needed(&shares)) {
            return Ok(false);
        }
        if self.sums.trials < FOR_ANY_FIT && FOR_ANY_FIT as f64 * each < FIT_WORK * needed(&shares) {
            // More of the short ones cost little, and test the start more sharply.
            return Ok(false);
        }
        let mut multiples = Vec::new();
        let trials = histories_to_fit(controls);
        if controls > 0 && trials as f64 * each < FIT_SHARE * needed(&shares) {
            // The controls explain little of a window that is no longer than the net's memory.
            let stretch = (FIT_WORK * needed(&shares) / trials as f64).min(LONGEST) / each;
            let Run { sums, kept, .. } = self.run(0, trials, Controls::Kept(stretch.max(1.0)), monitor)?;
            self.count(&sums);
            (multiples, shares) = fit(&kept, controls).into_iter().unzip();
            multiples.retain(|_| shares.iter().any(|&share| share < 1.0));
        }
        let stretch = ((needed(&shares) / HISTORIES).min(LONGEST) / each).max(1.0);
        let fresh =
            Sums { observations: self.setup.empty_sums().observations, trials: 0, work: 0, ..self.sums.clone() };
        self.long = Some(LongHistories { short: std::mem::replace(&mut self.sums, fresh), stretch, multiples });
        self.full = None;
        Ok(true)
    }
}

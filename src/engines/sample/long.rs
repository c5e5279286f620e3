//! The second phase of a long run: fewer and longer histories, with control variates.
//!
//! The first has many short ones, which show how long the net takes to forget its start. The controls are fitted between the two.

use super::campaign::{Campaign, ROUND, Run, Runner};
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

/// The histories that the controls are to be fitted to. They are run a round at a time, so that no round is long.
pub struct Fitting {
    stretch: f64,
    /// Each one's controls and scores.
    kept: Vec<Vec<f64>>,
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

    /// The seconds that the first phase would take in all, if only these `shares` of the slots' squared errors had to shrink.
    fn needed(&self, excesses: &[f64], shares: &[f64]) -> f64 {
        let factors = excesses.iter().zip(shares).map(|(excess, share)| share * excess * excess);
        SAMPLER_TICK * self.sums.work as f64 * factors.fold(0.0, f64::max)
    }

    fn is_worth_lengthening(&self, excesses: &[f64]) -> bool {
        let (done, needed) = (SAMPLER_TICK * self.sums.work as f64, self.needed(excesses, &vec![1.0; excesses.len()]));
        let is_dense = (0..excesses.len()).all(|slot| excesses[slot] <= 1.0 || !self.is_sparse(slot));
        // While more of the short ones cost little, they test the start more sharply.
        let is_early = self.sums.trials < FOR_ANY_FIT && FOR_ANY_FIT as f64 * self.trial_time() < FIT_WORK * needed;
        is_dense && !is_early && (WORTH_SECONDS.max(WORTH_FACTOR * done)..f64::INFINITY).contains(&needed)
    }

    /// `None` if so many `controls` would take too long to fit.
    fn plan_fit(&self, excesses: &[f64], controls: usize) -> Option<Fitting> {
        let (trials, each) = (histories_to_fit(controls) as f64, self.trial_time());
        let needed = self.needed(excesses, &vec![1.0; excesses.len()]);
        // The controls explain little of a window that is no longer than the net's memory.
        let stretch = ((FIT_WORK * needed / trials).min(LONGEST) / each).max(1.0);
        (controls > 0 && trials * each < FIT_SHARE * needed).then_some(Fitting { stretch, kept: Vec::new() })
    }

    /// Does a round's work toward the second phase if that pays, given each slot's `excesses`. Returns whether it has.
    pub fn lengthen(&mut self, excesses: &[f64], monitor: &dyn Monitor) -> Result<bool, Failure> {
        let is_ready = matches!(self.setup.goal, Goal::Average(_))
            && self.long.is_none()
            && self.has_estimates()
            && !self.is_undiagnosed();
        let (Runner::Compiled(net), true) = (self.runner(), is_ready) else { return Ok(false) };
        let controls = net.controls.len();
        if self.fitting.is_none() {
            if !self.is_worth_lengthening(excesses) {
                return Ok(false);
            }
            self.fitting = self.plan_fit(excesses, controls);
        }
        let (mut multiples, mut shares) = (Vec::new(), vec![1.0; excesses.len()]);
        if let Some(Fitting { stretch, kept }) = &self.fitting {
            let (first, all) = (kept.len() as u64, histories_to_fit(controls));
            let round = (ROUND / (stretch * self.trial_time())).ceil() as u64;
            let Run { sums, kept: more, .. } =
                self.run(first, round.min(all - first), Controls::Kept(*stretch), monitor)?;
            self.count(&sums);
            self.fitting.iter_mut().for_each(|fitting| fitting.kept.extend_from_slice(&more));
            let Some(Fitting { kept, .. }) = self.fitting.take_if(|_| first + round >= all) else { return Ok(true) };
            (multiples, shares) = fit(&kept, controls).into_iter().unzip();
            multiples.retain(|_| shares.iter().any(|&share| share < 1.0));
        }
        let stretch = ((self.needed(excesses, &shares) / HISTORIES).min(LONGEST) / self.trial_time()).max(1.0);
        let fresh =
            Sums { observations: self.setup.empty_sums().observations, trials: 0, work: 0, ..self.sums.clone() };
        self.long = Some(LongHistories { short: std::mem::replace(&mut self.sums, fresh), stretch, multiples });
        self.full = None;
        Ok(true)
    }
}

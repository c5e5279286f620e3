//! Whether a long run has forgotten its start, from overdispersed starts (as in Gelman and Rubin, 1992).
//!
//! A history is measured, pushed to an extreme by a tilt, left to recover, and measured again. A queue is filled, clocks
//! that ran in step are parted, and with no tilt at all a net just grows old. Within a closed class no push changes the
//! long run, so the two measurements must agree. Pushing only after the first keeps the odds of several such classes.

use std::f64::consts::SQRT_2;

use rayon::prelude::*;

use super::{MOST_SECONDS, Verdict};
use crate::control::Stop;
use crate::control::costs::SAMPLER_TICK;
use crate::engines::sample::campaign::{Campaign, Runner};
use crate::engines::sample::family::{Ending, Family, Perturbation, Scratch};
use crate::engines::sample::sums::{Moments, Sums};

/// One history has not recovered if it is this many standard errors off. A false alarm only has it run again.
const OFF: f64 = 3.0; // heuristic
/// The means of them all and of the main trials disagree at this many, or times a typical hit over their count.
const APART: f64 = 4.0; // heuristic
/// A history runs at least so many main trials in a row, if the most seconds allow.
const FEWEST_TRIALS: u64 = 3; // heuristic
/// The fewest histories, and how many seeds one with no tilt gets to keep clear of the target.
const HISTORIES: usize = 5; // heuristic
const SEEDS: usize = 4; // heuristic
/// A history that disagrees is run again with this many times the recovery. That goes on up to so many times the tilt
/// and a main trial, and then while its tokens come back by this share each time, up to so many events.
const LONGER: u64 = 4; // heuristic
const PATIENCE: [f64; 2] = [64.0, 16.0]; // heuristic
const RETURN: f64 = 0.97; // heuristic
const LONGEST_RECOVERY: u64 = 20_000_000; // heuristic
/// Each of the four stretches lasts at most this share of a mean time, so that three histories in four outlive them.
const STRETCH_OF_MEAN: f64 = 0.07;
/// Main trials in a row may take this many times their usual work.
const OVERRUN: u64 = 30; // heuristic

struct Perturbed {
    before: Sums,
    after: Sums,
    ending: Ending,
}

impl Campaign<'_> {
    fn perturb(&self, plan: Perturbation, check: &(dyn Fn() -> Result<(), Stop> + Sync)) -> Result<Perturbed, Stop> {
        let mut family = Family::new(&self.setup, &self.splitting, Scratch::new(&self.setup), check);
        let (before, ending) = family.perturb(plan, self.gain)?;
        Ok(Perturbed { before, after: family.sums, ending })
    }

    /// The moments of each slot's scored window.
    fn scored(&self, sums: &Sums) -> Vec<Moments> {
        let slots = if self.setup.goal.seeks_mean_time() { 1 } else { self.setup.variables.len() };
        sums.observations[..slots].iter().map(|powers| powers.moments(sums.trials, self.gain)).collect()
    }

    fn take_in(&mut self, history: &Perturbed) {
        self.count(&history.before);
        self.count(&history.after);
        self.sums.missed |= history.before.missed || history.after.missed;
    }

    pub(super) fn test_convergence(
        &mut self,
        budget: u64,
        check: &(dyn Fn() -> Result<(), Stop> + Sync),
    ) -> Result<Verdict, Stop> {
        let mut tilts = self.extreme_tilts();
        tilts.resize(HISTORIES.max(tilts.len() + 1), Vec::new());
        // The other runners, which have no tilts, take less for a main trial than these histories do.
        let short = self.short_sums();
        let work = if let Runner::Family = self.runner() { short.work } else { short.firings * self.work_per_firing };
        let trial_work = work / short.trials + 1;
        let trial_events = self.setup.typical.pace * self.setup.goal.length();
        let mean_time = if self.setup.goal.seeks_mean_time() { self.long_run(0).estimate.value } else { f64::INFINITY };
        let longest = STRETCH_OF_MEAN * mean_time * self.setup.typical.pace;
        let affordable = |work: u64| work / (2 * tilts.len() as u64 * trial_work);
        let fewest = FEWEST_TRIALS.min(affordable((MOST_SECONDS / SAMPLER_TICK) as u64));
        let trials = affordable(budget).max(fewest).min((longest / trial_events) as u64).max(1);
        let tilted = self.tilted_events().min(longest as u64).max(1);
        let recovery = tilted.max((trials as f64 * trial_events) as u64);
        let most_work = OVERRUN * (trials * trial_work).max(budget / tilts.len() as u64);
        let mut plans: Vec<Perturbation> = (tilts.iter().enumerate())
            .map(|(number, tilts)| Perturbation {
                seed: self.diagnostic_seed(number),
                trials,
                most_work,
                tilts,
                tilted,
                recovery,
            })
            .collect();
        let mut histories = plans.par_iter().map(|&plan| self.perturb(plan, check)).collect::<Result<Vec<_>, _>>()?;
        histories.iter().for_each(|history| self.take_in(history));

        let last = plans.len() - 1;
        for number in plans.len()..plans.len() + SEEDS {
            if histories[last].ending == Ending::Hit {
                plans[last].seed = self.diagnostic_seed(number);
                histories[last] = self.perturb(plans[last], check)?;
                self.take_in(&histories[last]);
            }
        }
        if self.sums.missed {
            return Ok(Verdict::Sound);
        } else if histories[last].ending == Ending::Hit {
            return Ok(Verdict::HitsAreCommon);
        }

        let mut all = self.short_sums().clone();
        histories.iter().for_each(|history| all.merge(&history.before));
        let usual = self.scored(&all);
        let patience = PATIENCE[0] * tilted as f64 + PATIENCE[1] * trial_events.max(recovery as f64);
        let mut recovered = Vec::new();
        for (mut plan, mut history) in plans.into_iter().zip(histories) {
            if matches!(history.ending, Ending::Hit | Ending::Void) {
                continue;
            }
            let mut farthest = f64::INFINITY;
            while !self.has_recovered(&history, &usual) {
                let distance = if let Ending::Complete(distance) = history.ending { distance as f64 } else { farthest };
                let is_returning = distance < RETURN * farthest && plan.recovery < LONGEST_RECOVERY;
                if history.ending == Ending::Hit || plan.recovery as f64 >= patience && !is_returning {
                    return Ok(Verdict::Unmixed);
                }
                farthest = distance;
                plan.recovery *= LONGER;
                history = self.perturb(plan, check)?;
                self.take_in(&history);
            }
            recovered.extend(matches!(history.ending, Ending::Complete(_)).then(|| self.scored(&history.after)));
        }
        Ok(if self.agrees_with(&recovered, &usual, trials) { Verdict::Sound } else { Verdict::Unmixed })
    }

    /// Whether each value after a push is near what it was before, or near the `usual` one.
    fn has_recovered(&self, history: &Perturbed, usual: &[Moments]) -> bool {
        let Ending::Complete(_) = history.ending else { return history.ending == Ending::Void };
        let [before, after] = [&history.before, &history.after].map(|sums| self.scored(sums));
        before.iter().zip(after).zip(usual).all(|((before, after), usual)| {
            let gap = ((after.mean - before.mean).abs() / SQRT_2).min((after.mean - usual.mean).abs());
            gap <= OFF * (usual.variance / after.count).sqrt() + 1e-9 * usual.mean.abs()
        })
    }

    /// Whether the main trials from the start agree with the mean of the histories that have `recovered`. A drift that
    /// is over within their first row of `trials` shows only here.
    fn agrees_with(&self, recovered: &[Vec<Moments>], usual: &[Moments], trials: u64) -> bool {
        let count = recovered.len() as f64;
        recovered.len() < 2
            || self.scored(self.short_sums()).iter().enumerate().all(|(slot, main)| {
                let means = || recovered.iter().map(|history| history[slot].mean);
                let mean = means().sum::<f64>() / count;
                let variance = means().map(|other| (other - mean).powi(2)).sum::<f64>() / (count - 1.0);
                let Moments { variance: of_one, skew, .. } = usual[slot];
                let of_trials = |trials: u64| APART * ((of_one / trials as f64).sqrt() + skew / trials as f64);
                let noise = (APART * (variance / count).sqrt()).max(of_trials(trials * recovered.len() as u64));
                (mean - main.mean).abs() <= noise.hypot(of_trials(self.short_sums().trials)) + 1e-9 * mean.abs()
            })
    }
}

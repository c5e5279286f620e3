//! From a campaign's sums to a value with its error.

use super::campaign::Campaign;
use super::goal::{Goal, Hit, SCORED};
use super::setup::{RewardRange, Setup};
use super::sums::{Moments, Sums, Z, sampled};
use crate::analysis::unseen::unseen_step;
use crate::control::estimate::{ErrorSources, Estimate};
use crate::model::PlaceId;

/// Fewer main trials than this say nothing about their own spread.
const FEWEST_TRIALS: u64 = 10; // heuristic
/// A value whose main trials vary by less than this many typical hits may yet be given one.
const FEW_HITS: f64 = 30.0; // heuristic
/// Scores are sparse from this skewness on, which an event has if it happens in one main trial in seven.
const SKEWED: f64 = 2.0;
const SELDOM: f64 = 1.0 / 7.0;
/// A long-run score that most main trials have is sparse only from this one on: a queue over a short window is skewed too.
const VERY_SKEWED: f64 = 8.0; // heuristic
/// The windows disagree if they are this many standard errors apart. That happens by chance once in 16,000 looks.
const DISAGREEMENT: f64 = 4.0;
/// If they disagree by more than this share of what is measured, the net has not settled at all.
const UNSETTLED: f64 = 0.25; // heuristic
/// What is left of the start in the scored window, as a share of the drift from the first one. It is a tenth
/// if the net forgets its start within a unit, and a half if that takes five.
const WARM_UP: f64 = 0.5;
/// Windows grow for the sake of a queue until a main trial has this many firings.
pub const LONGEST_SETTLING: u64 = 300_000; // heuristic
/// A targeted error that is as large as its value is widened by this factor. Measured: without it, such errors were
/// exceeded up to 4.5 times in the coverage test.
const WIDENING: f64 = 3.0;

impl RewardRange {
    /// Those that no main trial has been seen to give.
    fn unseen(self, sums: &Sums, setup: &Setup, slot: usize) -> Self {
        let step = match setup.net.graph.observed.stop {
            Some(_) => f64::from(sums.observations.iter().all(|powers| powers.is_empty())),
            None => unseen_step(self.step, sums.rates[slot].including(setup.baselines[slot])),
        };
        Self { step, impulse: if 2.0 * sums.impulses[slot] < self.impulse { self.impulse } else { 0.0 } }
    }
}

impl Sums {
    /// Whether main trials have been given all that a slot's reward can give.
    pub fn has_seen(&self, setup: &Setup, slot: usize) -> bool {
        let unseen = setup.ranges[slot].unseen(self, setup, slot);
        unseen.step == 0.0 && unseen.impulse == 0.0
    }
}

/// A long-run value, and how far it is from having settled.
pub struct LongRun {
    pub estimate: Estimate,
    /// Whether the first window disagrees with the scored one.
    pub drifts: bool,
}

impl Campaign<'_> {
    fn moments(&self, index: usize) -> Moments {
        let (sums, _) = self.reported_sums();
        sums.observations[index].moments(sums.trials, self.gain)
    }

    pub fn has_estimates(&self) -> bool {
        self.short_sums().trials >= FEWEST_TRIALS
    }

    /// How far one main trial could be off for what has not been seen. With no importance function, any main trial
    /// may bring a whole hit or impulse, however little the probes have made the main trials so far vary.
    fn outlier(&self, slot: usize, span: f64) -> f64 {
        let all = self.setup.ranges[slot];
        let unseen = all.unseen(&self.sums, &self.setup, slot);
        match self.setup.importance {
            Some(_) => unseen.step * span + unseen.impulse,
            None if self.setup.net.graph.observed.stop.is_some() => 1.0,
            None => unseen.step * span + all.impulse,
        }
    }

    /// The error of a mean, given that one main trial may yet be off by `outlier`. Where an importance function has
    /// led few main trials to the target, they came by its easiest way, and say little of the spread of the others.
    fn error(&self, moments: &Moments, outlier: f64) -> f64 {
        let error = moments.error(outlier);
        let is_targeted = self.setup.importance.is_some() && moments.variance > 0.0;
        let share = if is_targeted { (error / moments.mean.abs()).min(1.0) } else { 0.0 };
        error * (1.0 + (WIDENING - 1.0) * share * share)
    }

    /// A slot's value at each report time, or its one value in the long run.
    pub fn estimates(&self, slot: usize) -> Vec<Estimate> {
        match self.setup.goal {
            _ if self.sums.missed => vec![Estimate::exact(f64::INFINITY)],
            _ if !self.has_estimates() => Vec::new(),
            Goal::Times(ref times) => self.over_time(slot, times),
            Goal::Average(_) | Goal::HitRate(_) => vec![self.long_run(slot).estimate],
            Goal::FirstHit => {
                let moments = self.moments(0);
                // A history that is unlike all so far is taken to differ by the mean itself.
                let outlier = self.unseen_wait().max(if moments.variance == 0.0 { moments.mean } else { 0.0 });
                vec![sampled(moments.mean, moments.error(outlier))]
            }
        }
    }

    fn over_time(&self, slot: usize, times: &[f64]) -> Vec<Estimate> {
        let rows: Vec<Moments> =
            (0..times.len()).map(|row| self.moments(row * self.setup.variables.len() + slot)).collect();
        let accrues = self.setup.adds_up[slot] && self.setup.net.graph.observed.stop.is_none();
        let span = |time: f64| if accrues { time } else { 1.0 };
        // An early time may have had few hits, or none. The others show how large one is.
        let skew = rows.iter().map(|row| row.skew).fold(0.0, f64::max);
        let spread =
            rows.iter().zip(times).map(|(row, &time)| 2.0 * row.variance.sqrt() / span(time)).fold(0.0, f64::max);
        let estimate = |(index, (row, &time)): (usize, (&Moments, &f64))| {
            let hit = skew.max(spread * span(time));
            let is_sparse = row.count * row.variance < FEW_HITS * hit * hit;
            let outlier = self.outlier(slot, span(time)).max(if is_sparse { hit } else { 0.0 });
            let is_blind = row.variance == 0.0 && (outlier == 0.0 || self.setup.importance.is_none());
            let error = self.error(row, if is_blind { self.outlier_of_any(slot, span(time)) } else { outlier });
            sampled(self.setup.baselines[slot] * span(time) + row.mean, error + self.unseen_routes(index))
        };
        rows.iter().zip(times).enumerate().map(estimate).collect()
    }

    fn outlier_of_any(&self, slot: usize, span: f64) -> f64 {
        self.setup.ranges[slot].step * span + self.setup.ranges[slot].impulse
    }

    /// The observation that says most about a slot: the scored window, or the time at which it is largest.
    fn chief(&self, slot: usize) -> Moments {
        let rows = if let Goal::Times(times) = &self.setup.goal { times.len() } else { 1 };
        let all = (0..rows).map(|row| self.moments(row * self.setup.variables.len() + slot));
        all.max_by(|a, b| a.mean.abs().total_cmp(&b.mean.abs())).unwrap_or_else(|| self.moments(slot))
    }

    /// Whether a slot's scores come from a few main trials, as they do where something is rare.
    pub fn is_sparse(&self, slot: usize) -> bool {
        let chief = self.chief(slot);
        if matches!(self.setup.goal, Goal::Times(_)) && self.setup.net.graph.observed.stop.is_some() {
            return chief.mean < SELDOM;
        }
        if let Goal::Average(unit) = self.setup.goal {
            let (sums, stretch) = self.reported_sums();
            let span = stretch * SCORED * unit;
            let limit = if sums.observations[slot].nonzero() > sums.trials / 2 { VERY_SKEWED } else { SKEWED };
            return (chief.skew / limit).max(self.outlier(slot, span) / span / SKEWED) >= chief.variance.sqrt();
        }
        let span = if self.setup.adds_up[slot] { self.setup.goal.length() } else { 1.0 };
        chief.skew.max(self.outlier(slot, span)) >= chief.variance.sqrt() * SKEWED
    }

    /// Whether these main trials serve a slot much better than a `targeted` campaign does, and are known to miss nothing.
    pub fn outdoes(&self, slot: usize, targeted: &Campaign) -> bool {
        if !targeted.has_estimates() || !self.sums.has_seen(&self.setup, slot) {
            return false;
        }
        let plain = self.chief(slot);
        let other = targeted.chief(0);
        let is_common = self.setup.ranges[slot].impulse == 0.0
            && plain.count * plain.variance > FEW_HITS * self.outlier(slot, 1.0).powi(2);
        let is_sound = is_common
            && plain.error(0.0) < 0.5 * plain.mean.abs()
            && (plain.mean - other.mean).abs() < plain.error(0.0) + other.error(0.0);
        is_sound && 2.0 * plain.variance * self.reported_sums().0.trial_time() < other.variance * targeted.trial_time()
    }

    /// The share of the main trials that reached the target, if its rate is being measured.
    pub fn hit_share(&self) -> f64 {
        if let Goal::HitRate(_) = self.setup.goal { self.moments(Hit::All as usize).mean } else { 0.0 }
    }

    /// The first window less the scored one. Both phases count, or the noise of the first would be a floor on the error.
    fn drift(&self, slot: usize) -> Moments {
        let index = self.setup.variables.len() + slot;
        let (mut powers, mut trials) = (self.sums.observations[index], self.sums.trials);
        if let Some(long) = &self.long {
            powers.merge(&long.short.observations[index]);
            trials += long.short.trials;
        }
        powers.moments(trials, self.gain)
    }

    pub fn long_run(&self, slot: usize) -> LongRun {
        let (mut estimate, size, drift, noise) = match self.setup.goal {
            Goal::Average(unit) => {
                let scored = self.moments(slot);
                let (_, stretch) = self.reported_sums();
                let drift = self.drift(slot);
                let span = stretch * SCORED * unit;
                let outlier =
                    if scored.variance == 0.0 { self.outlier_of_any(slot, span) } else { self.outlier(slot, span) };
                let mut estimate =
                    sampled(self.setup.baselines[slot] + scored.mean, self.error(&scored, outlier / span));
                estimate.error.warm_up = warm_up(drift.mean, &drift) / stretch;
                (estimate, scored.mean.abs(), drift.mean.abs(), drift.error(0.0))
            }
            Goal::HitRate(unit) => self.mean_time(unit),
            _ => (Estimate::NONE, 0.0, 0.0, 0.0),
        };
        let drifts = drift > DISAGREEMENT / Z * noise + 1e-9 * estimate.value.abs().min(size);
        let is_moving = self.has_moving_queue();
        if self.sums.unsettled || is_moving || drifts && drift > UNSETTLED * size {
            estimate.error = ErrorSources::UNKNOWN;
        }
        LongRun { estimate, drifts: drifts || is_moving }
    }

    /// Two servers that are nearly as slow pass a queue to and fro for far longer than their throughput betrays. A queue
    /// that grows straight on is unstable, and no window would outlast that.
    fn has_moving_queue(&self) -> bool {
        let (sums, first) = (self.short_sums(), self.setup.goal.observations(self.setup.variables.len()));
        let is_moving = |(index, &place): (usize, &PlaceId)| {
            let change = sums.observations[index].moments(sums.trials, 1.0);
            change.is_moving()
                && (change.mean < change.variance.sqrt() || self.setup.net.structure.bound(place).is_some())
        };
        sums.firings < LONGEST_SETTLING * sums.trials && (first..).zip(self.setup.queues()).any(is_moving)
    }

    /// Once the ages have mixed, hits come at a steady rate λ. So with S(t) the chance of none by t, the mean time
    /// is ∫ S up to the end of the windows, plus S / λ there. Also gives λ, its drift, and the error of that.
    fn mean_time(&self, unit: f64) -> (Estimate, f64, f64, f64) {
        let [scored, scored_lost, early, early_lost, all, all_lost, drift] =
            [Hit::Scored, Hit::ScoredLost, Hit::Early, Hit::EarlyLost, Hit::All, Hit::AllLost, Hit::Drift]
                .map(|hit| self.moments(hit as usize));
        let exposure = SCORED - scored_lost.mean;
        let rate = scored.mean / exposure;
        let drift_error = drift.error(0.0);
        let drift = (early.mean / (1.0 - early_lost.mean) - rate).abs();
        let share = self.error(&scored, self.outlier(0, 1.0)) / scored.mean
            + scored_lost.error(0.0) / exposure
            + all.error(0.0) / (1.0 - all.mean);
        if share.is_nan() || share >= 0.9 {
            return (Estimate::NONE, rate, drift, drift_error);
        }
        let tail = unit * (1.0 - all.mean) / rate;
        let mut estimate = sampled(
            self.setup.goal.length() - unit * all_lost.mean + tail,
            tail * share / (1.0 - share) + unit * all_lost.error(0.0),
        );
        estimate.error.warm_up = tail * warm_up(drift, &self.moments(Hit::Drift as usize)) / rate;
        (estimate, rate, drift, drift_error)
    }
}

/// What is left of the start, given the `gap` between the windows. One standard error of that is mere noise.
fn warm_up(gap: f64, drift: &Moments) -> f64 {
    WARM_UP * (gap.abs() - drift.standard_error()).max(0.0)
}

//! From a survey to values with their errors, and whether the windows of a long run were long enough.

use super::controls::Controls;
use super::histogram::{Distributions, Histogram};
use super::program::Program;
use super::survey::{Goal, SCORED, Survey};
use crate::analysis::unseen::unseen_step;
use crate::control::estimate::Estimate;
use crate::engines::sample::estimates::LONGEST_SETTLING;
use crate::engines::sample::sums::{Moments, Z, sampled};
use crate::expr::Expr;
use crate::model::{Observables, PlaceId, Reward, TallyQuantile, TransitionId};

/// The windows disagree if they are this many standard errors apart.
const DISAGREEMENT: f64 = 4.0;
/// What is left of the start in the scored window, as a share of the drift from the first: while the unit is about as long as
/// the net's memory, and once it is far longer.
const WARM_UP: [f64; 2] = [0.25, 0.5 / SCORED];
/// Until so many histories have scored, a whole burst of impulses may be missing.
const FEW_HITS: u64 = 30; // heuristic
/// A place grows if a history's end finds it this many times as full as its first window does, and with that many more tokens.
const GROWN: [f64; 2] = [1.8, 10.0]; // heuristic
/// A settled level's change has twice the variance of the level itself. At this many times, it is still spreading out.
const SPREADING: f64 = 4.0; // heuristic
/// While a place grows, a value is given only if its error is below this share of it.
const STEADY: f64 = 0.1; // heuristic
/// A unit spans this many periods of a fixed delay, so that its phase averages out.
const PERIODS: f64 = 4.0; // heuristic

pub struct Findings<'a> {
    pub program: &'a Program<'a>,
    pub observed: &'a Observables,
    pub survey: &'a Survey,
    pub goal: Goal<'a>,
    /// The shortest unit that has been found long enough.
    pub memory: f64,
}

impl Findings<'_> {
    /// What is left of the start, given how the windows differ. `None` if the net has not settled.
    fn warm_up(&self, drift: &Moments, size: f64) -> Option<f64> {
        let Goal::LongRun(unit) = self.goal else { return Some(0.0) };
        let (gap, share) = (drift.mean.abs(), (WARM_UP[0] * self.memory / unit).clamp(WARM_UP[1], WARM_UP[0]));
        (Z * gap <= DISAGREEMENT * drift.error(0.0) + 1e-9 * size)
            .then(|| share * (gap - drift.standard_error()).max(0.0))
    }

    fn reward(&self, variable: usize) -> &Reward {
        &self.program.model.rewards[self.observed.variables[variable].reward]
    }

    fn moments(&self, index: usize) -> Moments {
        self.survey.sums.observations[index].moments(self.survey.sums.trials, 1.0)
    }

    /// For each reward variable and report time.
    pub fn estimates(&self) -> Vec<Vec<Estimate>> {
        let variables = 0..self.observed.variables.len();
        let mut estimates: Vec<Vec<Estimate>> = match self.goal {
            Goal::Times(times) => variables.map(|variable| self.over_time(variable, times)).collect(),
            Goal::LongRun(unit) => variables.map(|variable| vec![self.long_run(variable, unit)]).collect(),
            Goal::FirstHit if self.survey.sums.missed => vec![vec![Estimate::exact(f64::INFINITY)]],
            Goal::FirstHit => {
                // A history that is unlike all so far is taken to differ by the mean itself.
                let moments = self.moments(0);
                vec![vec![sampled(moments.mean, moments.error(moments.mean))]]
            }
        };
        (0..self.program.tallies.len()).for_each(|tally| self.add_quantiles(tally, &mut estimates));
        if self.growing().is_some() {
            let is_rough = |own: &&mut Estimate| own.error.total() > STEADY * own.value.abs();
            estimates.iter_mut().flatten().filter(is_rough).for_each(|own| *own = Estimate::NONE);
        }
        estimates
    }

    /// The step of a reward's rate and the impulse that one more history could bring.
    fn outliers(&self, variable: usize, moments: &Moments, horizon: f64) -> [f64; 2] {
        // As far as sizes go, a token's field, a draw, a level or a total is like a number of tokens.
        let mut reward = self.reward(variable).clone();
        let formulas = reward.impulses.iter_mut().map(|(_, amount)| amount).chain(&mut reward.rates);
        formulas.for_each(|own| own.expr = own.expr.replacing(|_| Some(Expr::tokens(0))));
        let (reward, sums) = (reward.without_time(horizon), &self.survey.sums);
        let impulses = reward.impulses.iter().map(|(_, amount)| amount.expr.largest_step());
        let impulse = impulses.fold(sums.impulses[variable].max(reward.entering.is_some().into()), f64::max);
        let step = reward.largest_step();
        [if moments.variance == 0.0 { step } else { unseen_step(step, sums.rates[variable]) }, impulse]
    }

    fn over_time(&self, variable: usize, times: &[f64]) -> Vec<Estimate> {
        let (width, sums) = (self.observed.variables.len(), &self.survey.sums);
        // A burst is taken to be no larger than the most that any history has earned, in proportion to the time.
        let most = sums.observations[(times.len() - 1) * width + variable].largest();
        let estimate = |(row, &time): (usize, &f64)| {
            let moments = self.moments(row * width + variable);
            let [step, impulse] = self.outliers(variable, &moments, time);
            let is_sparse = sums.observations[row * width + variable].nonzero() < FEW_HITS;
            let outlier = match self.observed.variables[variable].cumulative {
                _ if self.program.stops => 1.0,
                true if !is_sparse || time == 0.0 => step * time + impulse,
                true if most > 0.0 => step * time + impulse.max(most * time / times[times.len() - 1]),
                true => step * time + impulse * self.burst(1.0),
                false => step,
            };
            sampled(moments.mean, moments.error(outlier))
        };
        times.iter().enumerate().map(estimate).collect()
    }

    /// The firings in a share of one history.
    fn burst(&self, share: f64) -> f64 {
        (share * self.survey.sums.firings as f64 / self.survey.sums.trials as f64).max(1.0)
    }

    fn long_run(&self, variable: usize, unit: f64) -> Estimate {
        let scored = self.moments(variable);
        let drift = self.moments(self.observed.variables.len() + variable);
        let Some(warm_up) = self.warm_up(&drift, scored.mean.abs()) else { return Estimate::NONE };
        // What has not been seen lasts as long as the net remembers, or for ever if histories can part for good.
        let share = if self.may_branch(unit) { 1.0 } else { self.memory.min(unit) / (SCORED * unit) };
        let [step, impulse] = self.outliers(variable, &scored, unit);
        let is_sparse = self.survey.sums.observations[variable].nonzero() < FEW_HITS;
        let outlier = step * share + impulse * if is_sparse { self.burst(share) } else { 1.0 } / (SCORED * unit);
        let mut estimate = sampled(scored.mean, scored.error(outlier));
        estimate.error.warm_up = warm_up;
        estimate
    }

    fn add_quantiles(&self, tally: usize, estimates: &mut [Vec<Estimate>]) {
        let own =
            |variable: usize| self.reward(variable).quantile.filter(|own| own.tally == self.program.tallies[tally]);
        let asked: Vec<(usize, TallyQuantile)> =
            (0..estimates.len()).filter_map(|variable| Some((variable, own(variable)?))).collect();
        let row = |row: usize| self.survey.histograms.iter().map(move |group| &group[row][tally]);
        let is_whole = self.program.model.tallies[self.program.tallies[tally]].is_whole;
        let estimate = |bracket: Option<[f64; 2]>| match bracket {
            Some([low, high]) if is_whole => {
                sampled(low.ceil().midpoint(high.floor()), (high.floor() - low.ceil()) / 2.0)
            }
            Some([low, high]) => sampled(low.midpoint(high), (high - low) / 2.0),
            None => Estimate::NONE,
        };
        let Goal::Times(times) = self.goal else {
            let mut windows = Distributions::new(&row(1).chain(row(0)).collect::<Vec<_>>());
            for (variable, TallyQuantile { probability, .. }) in asked {
                windows.explained = self.survey.explained.iter().map(|group| group[variable]).collect();
                let bias = self.warm_up(&windows.drift(probability), 1.0);
                estimates[variable][0] =
                    estimate(bias.and_then(|bias| windows.bracket(self.survey.histograms.len(), probability, bias)));
            }
            return;
        };
        let mut so_far: Vec<Histogram> = row(0).cloned().collect();
        for (time, _) in times.iter().enumerate() {
            let is_fresh = time == 0 || self.program.of_history.iter().any(|(own, _)| *own == tally);
            so_far
                .iter_mut()
                .zip(row(time))
                .for_each(|(all, more)| if is_fresh { all.clone_from(more) } else { all.merge(more) });
            let distributions = Distributions::new(&so_far.iter().collect::<Vec<_>>());
            for &(variable, TallyQuantile { probability, .. }) in &asked {
                estimates[variable][time] = estimate(distributions.bracket(so_far.len(), probability, 0.0));
            }
        }
    }

    /// Whether chance may decide early on where a history ends up. Many histories then tell more than long ones.
    pub fn may_branch(&self, unit: f64) -> bool {
        let draws_at_start = self
            .program
            .model
            .initial_tokens_sent()
            .iter()
            .flat_map(|own| own.fields.iter().flatten())
            .any(|own| own.expr.has_variable());
        draws_at_start
            || self.survey.has_rested
            || self.survey.activities.iter().any(|activity| activity.last_chance.is_some_and(|time| time < unit))
    }

    /// The transition that needs the longest unit, with that unit.
    pub fn slowest(&self) -> Option<(TransitionId, f64)> {
        let needs = self.survey.activities.iter().zip(&self.program.rules).map(|(activity, rule)| {
            let speed = if rule.policy.has_speed { activity.top_speed } else { 1.0 };
            let mean = if speed > 0.0 { activity.drawn.0 / activity.drawn.1.max(1) as f64 / speed } else { 0.0 };
            mean.max(PERIODS * activity.longest_fixed)
        });
        needs.enumerate().max_by(|(_, a), (_, b)| a.total_cmp(b))
    }

    /// The place that something reads and that grows most in a long run, with its mean tokens at the end of each window.
    pub fn growing(&self) -> Option<(PlaceId, [f64; 2])> {
        let means = self.queues().map(|(place, [early, change])| (place, [early.mean, early.mean + change.mean]));
        means
            .filter(|(_, [early, late])| *late > GROWN[0] * early + GROWN[1])
            .max_by(|(_, a), (_, b)| a[1].total_cmp(&b[1]))
    }

    /// Whether the windows are too short for some queue or level to settle.
    pub fn has_moving_queue(&self) -> bool {
        let sums = &self.survey.sums;
        let levels = self.survey.tokens[self.program.model.places.len()..].iter();
        let mut levels = levels.map(|own| own.map(|own| own.moments(sums.trials, 1.0)));
        let is_moving = |[early, change]: [Moments; 2]| {
            let rounding = (1e-9 * early.mean).powi(2);
            change.is_moving() && change.mean.powi(2) > rounding
                || change.variance > SPREADING * early.variance + rounding
        };
        matches!(self.goal, Goal::LongRun(_)) && levels.any(is_moving)
            || sums.firings < LONGEST_SETTLING * sums.trials && self.queues().any(|(_, [_, change])| change.is_moving())
    }

    /// Those that are yet to be fitted, given the `estimates` so far.
    pub fn controls(&self, estimates: &[Vec<Estimate>]) -> Controls {
        let mut controls = Controls::new(self.queues().map(|(place, [length, _])| (place, length)), self.program.rows);
        for &tally in &self.program.tallies {
            let rough = |variable: usize| {
                let asked = self.reward(variable).quantile.filter(|own| own.tally == tally)?;
                Some((variable, estimates[variable][0].value, asked.probability))
            };
            controls.quantiles.push((0..estimates.len()).filter_map(rough).collect());
        }
        controls
    }

    fn queues(&self) -> impl Iterator<Item = (PlaceId, [Moments; 2])> {
        let formulas = (0..self.observed.variables.len()).flat_map(|variable| self.reward(variable).formulas());
        let is_read = self.program.model.are_read(formulas);
        let moments =
            |place: PlaceId| (place, self.survey.tokens[place].map(|own| own.moments(self.survey.sums.trials, 1.0)));
        (0..is_read.len()).filter(move |&place| is_read[place]).map(moments)
    }
}

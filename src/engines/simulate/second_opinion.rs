//! What a short simulation can say against a numerical value.
//!
//! Its interval is Wilson's at five standard errors, with one change: on each side, it allows for a history that has not
//! turned up and lies as far out as the net allows. Where nothing limits that, the interval is open on that side, since a
//! rare history may decide the mean. So a value outside it is wrong, rare events or not.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use hashbrown::HashMap;

use super::Simulator;
use super::observe::{Goal, Observer, Sums};
use super::walk::WORK_BETWEEN_CHECKS;
use crate::analysis::structure::Structure;
use crate::control::costs;
use crate::control::{Failure, Stop};
use crate::engines::{Problem, Query};
use crate::expr::interval::Interval;
use crate::model::delay::Delay;
use crate::options::Options;

/// By chance, a normal mean is this many standard errors off once in 1.7 million.
const Z: f64 = 5.0;
/// Fewer histories than this say nothing of their spread, and more than that gain little.
const MIN_RUNS: u64 = 30;
const MAX_RUNS: f64 = 4_000.0;
/// Once every transition has been seen to fire, an unseen history is taken to lie within this many times the range of
/// the others. Heuristic.
const REACH: f64 = 10.0;
/// A long run counts as mixed only if its window is this many times the mean residual life of each delay.
const LIVES_PER_WINDOW: f64 = 10.0;

pub struct SecondOpinion<'m> {
    simulator: Simulator<'m>,
    structure: Structure<'m>,
    query: Query,
    /// For the long run: whether each history passed through much the same markings, and how many there were.
    mixed_markings: Option<usize>,
}

/// What the histories say of one value.
pub struct Evidence {
    pub mean: f64,
    /// Half the interval that they would give if nothing were rare.
    pub resolution: f64,
    /// A value outside it is wrong.
    pub possible: Interval,
}

impl<'m> SecondOpinion<'m> {
    /// Simulates for `seconds` of counted work. A look that `is_closer` has other random numbers, no limit on its
    /// histories, and tests whether a long run has mixed. `None` if it has too few histories, or meets a fault.
    pub fn seek(problem: &Problem<'m>, options: &Options, seconds: f64, is_closer: bool) -> Option<Self> {
        let mut simulator = Simulator::new(problem, options);
        let checks = AtomicU64::new(0);
        let allowed = (seconds / costs::SIMULATOR_TICK / WORK_BETWEEN_CHECKS as f64) as u64;
        let check =
            || if checks.fetch_add(1, Relaxed) < allowed && !(problem.interrupt)(0) { Ok(()) } else { Err(Stop::Time) };
        if let Goal::Windows(_) = simulator.goal {
            simulator.goal = Goal::Windows(simulator.warm_up(&check) * if is_closer { 2.0 } else { 0.25 });
        }
        let mut sums = Sums::new(&simulator.goal, problem.observed.variables.len());
        let mut observer = simulator.observer(u64::from(is_closer), &check);
        observer.visited = (is_closer && problem.query == Query::Steady).then(Default::default);
        let mut visits = HashMap::<Vec<u32>, u64>::new();
        let mut runs = 0;
        while is_closer || (runs as f64) < MAX_RUNS {
            // A history that is cut short must leave no trace in the sums.
            let mut one = Sums::new(&simulator.goal, problem.observed.variables.len());
            match observer.observe(&simulator.goal, &mut one).and_then(|()| Ok(observer.walk.spend(10)?)) {
                Ok(()) => sums.merge_moments(&one),
                Err(Failure::Stop(_)) => break,
                Err(_) => return None,
            }
            observer
                .visited
                .iter_mut()
                .flat_map(|seen| seen.drain())
                .for_each(|tokens| *visits.entry(tokens).or_default() += 1);
            runs += 1;
        }
        let Observer { walk, rates, .. } = observer;
        let sums = Sums { first_fired: walk.first_fired, rates, ..sums };
        (simulator.sums, simulator.runs) = (sums, runs);
        let is_mixed = !visits.is_empty() && visits.values().all(|&count| 2 * count >= runs);
        (runs >= MIN_RUNS).then(|| Self {
            structure: Structure::new(simulator.model),
            simulator,
            query: problem.query,
            mixed_markings: is_mixed.then_some(visits.len()),
        })
    }

    /// `markings` is how many the numerical engine has found.
    pub fn evidence(&self, variable: usize, time: usize, markings: usize) -> Evidence {
        let Simulator { sums, goal, sizes, .. } = &self.simulator;
        let moments = sums.moments[if let Goal::Times(_) = goal { time } else { 0 }][variable];
        if moments.has_infinity() {
            return Evidence { mean: f64::INFINITY, resolution: 0.0, possible: Interval::exactly(f64::INFINITY) };
        }
        let drift = if self.query == Query::Steady { 3.0 * sums.moments[1][variable].mean.abs() } else { 0.0 };
        let margin = |distance: f64| moments.wilson(Z, distance.max(0.0)) + drift + 1e-9 * moments.mean.abs();
        let until = if let Goal::Times(times) = goal { times[time] } else { f64::MAX };
        let mut reach = self.bounds(variable, until);
        if self.has_seen_all(until) && matches!(self.query, Query::Transient | Query::Steady) {
            let (step, (_, impulse)) = sizes[variable];
            let beyond = REACH * (moments.range().width() + self.simulator.effect(variable, time, step, impulse));
            reach = Interval::new(reach.low.max(moments.mean - beyond), reach.high.min(moments.mean + beyond));
        }
        let possible = Interval::new(
            moments.mean - margin(moments.mean - reach.low),
            moments.mean + margin(reach.high - moments.mean),
        );
        let can_judge = self.query != Query::Steady || self.has_mixed(markings);
        Evidence {
            mean: moments.mean,
            resolution: margin(moments.range().width()),
            possible: if can_judge { possible } else { Interval::ANY },
        }
    }

    /// The range of one history's observation, whatever the net does.
    fn bounds(&self, variable: usize, until: f64) -> Interval {
        let read = self.simulator.observed.variables[variable];
        let reward = &self.simulator.model.rewards[read.reward];
        let tokens = |place| Interval::new(0.0, self.structure.bound(place).unwrap_or(f64::INFINITY));
        let range = |formula: &crate::model::Formula| formula.expr.range(&tokens, &|_| Interval::new(0.0, until));
        let add = |sum: Interval, range: Interval| Interval::new(sum.low + range.low, sum.high + range.high);
        let rate = reward.rates.iter().map(range).fold(Interval::exactly(0.0), add);
        let amounts = reward.impulses.iter().map(|(_, amount)| range(amount));
        let amounts = amounts.fold(Interval::new(0.0, reward.entering.is_some().into()), Interval::hull);
        let endless = |amount: f64| if amount == 0.0 { 0.0 } else { amount * f64::INFINITY };
        let span = if self.query == Query::Steady { 1.0 } else { until };
        match self.query {
            Query::MeanTime(_) => Interval::new(0.0, f64::INFINITY),
            _ if !read.cumulative => rate,
            _ => Interval::new(span * rate.low + endless(amounts.low), span * rate.high + endless(amounts.high)),
        }
    }

    fn has_seen_all(&self, until: f64) -> bool {
        let mut transitions = self.simulator.model.transitions.iter().zip(&self.simulator.sums.first_fired);
        transitions.all(|(transition, &first)| first <= until || transition.is_off())
    }

    /// Whether the histories have shown all that the long run holds.
    fn has_mixed(&self, markings: usize) -> bool {
        let Goal::Windows(window) = self.simulator.goal else { return false };
        let is_brief = |delay: &Delay| {
            delay.is_exponential()
                || delay
                    .constant()
                    .map(|dist| dist.moments())
                    .is_some_and(|(mean, sd)| LIVES_PER_WINDOW * (mean * mean + sd * sd) <= 2.0 * mean * window)
        };
        self.mixed_markings.is_some_and(|seen| seen >= markings)
            && self.has_seen_all(f64::MAX)
            && self.simulator.model.transitions.iter().filter_map(|transition| transition.delay.as_ref()).all(is_brief)
    }
}

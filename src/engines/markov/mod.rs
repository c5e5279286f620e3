//! Nets whose delays are all exponential. They need no grid: the markings are a Markov chain.

pub mod committor;
pub mod large;
pub mod long_run;
pub mod timetable;

use super::{Engine, EngineId, Offer, Problem, Solver, Terms};
use crate::control::estimate::{ErrorSources, Estimate};
use crate::control::{Allowed, Failure, Monitor, Progress, Stats};
use crate::ctmc::transient::{Chain, Generator, Jump, KrylovSteps};
use crate::lower::blame;
use crate::lower::loss::{DropBudget, SHORTER, sensitivity, size_before_krylov};
use crate::lower::{MarkingId, Program};
use crate::model::Fault;
use crate::numeric::exact::{common_divisor, same};
use crate::options::Options;
use long_run::MarkovLimit;
use timetable::TimetabledChain;

/// How many points a chain is solved at for plots.
const CURVE_POINTS: usize = 100;
/// So many values of the curves are kept to judge the rounding of Krylov steps by.
const MAX_GLIMPSES: usize = 1_000; // heuristic
/// The share of the markings found that a pass is expected to visit.
const VISITED: f64 = 0.3; // heuristic
/// The share of the tolerance that Krylov steps may take.
const KRYLOV_SHARE: f64 = 1e-3; // heuristic
/// A chain has no curve around a value, so a zero is judged against this share of the terms that cancel in it.
const NEARBY: f64 = 1e-6; // heuristic
/// A grid with more steps than this between the breakpoints of fixed delays is slow.
const MANY_STEPS: f64 = 1e5; // heuristic

/// Answers any question about a net that has no clocks, or only clocks that are a few exponential stages.
pub struct Markov;

impl Engine for Markov {
    fn noun(&self) -> &'static str {
        "the Markov chain"
    }

    fn offer<'m>(&self, problem: &Problem<'m>, options: &Options) -> Result<Offer<'m>, Fault> {
        let stages = options.exact_stages && options.seeks_tolerance();
        let program = problem.program_with(stages)?;
        Ok(match problem.times() {
            _ if program.has_clocks() => Offer::Declined("some delays are not exponential"),
            Some(times) => Terms::of(EngineId::Markov).offer(problem, OverTime::new(program, times, options)),
            None => Terms::of(EngineId::Markov).offer(problem, MarkovLimit::new(program)),
        })
    }
}

/// Answers over time for a net whose other delays keep to a [timetable].
pub struct Timetabled;

impl Engine for Timetabled {
    fn noun(&self) -> &'static str {
        Markov.noun()
    }

    fn offer<'m>(&self, problem: &Problem<'m>, options: &Options) -> Result<Offer<'m>, Fault> {
        let Some(times) = problem.times().filter(|_| options.shortcuts && options.seeks_tolerance()) else {
            return Ok(Offer::Unsuited);
        };
        let delays =
            problem.written().transitions.iter().filter_map(|transition| transition.delay.as_ref()?.constant());
        let mut lengths = delays.map(|dist| dist.shortest()).filter(|&length| length > 0.0);
        let step = lengths.next().and_then(|first| lengths.try_fold(first, common_divisor));
        let suits_the_grid = step.zip(times.last()).is_some_and(|(step, horizon)| horizon / step < MANY_STEPS);
        let terms = Terms::of(EngineId::Markov).because("its fixed delays keep to a timetable");
        // The nodes of a quadrature lie on no grid.
        Ok(match (options.is_subproblem || !suits_the_grid).then(|| TimetabledChain::of(problem)).flatten() {
            Some((timetable, program)) => {
                let solver = OverTime::new(program, times, options);
                terms.offer(problem, OverTime { timetable: Some(timetable), krylov_error: None, ..solver })
            }
            None => Offer::Unsuited,
        })
    }
}

struct OverTime<'m> {
    program: Program<'m>,
    /// As it is at time zero.
    timetable: Option<TimetabledChain>,
    chain: Chain,
    times: Vec<f64>,
    /// How many more times are solved, for plots.
    curve_points: usize,
    /// The relative error that Krylov steps may add, if there may be any.
    krylov_error: Option<f64>,
    longest_krylov: f64,
    budget: Option<DropBudget>,
    /// For each report time that has been reached.
    results: Vec<TransientValues>,
    curve: Vec<(f64, Vec<f64>)>,
    passes: usize,
    /// Whether the last pass was stopped, and is to be run again.
    unfinished: bool,
}

#[derive(Clone, Default)]
struct TransientValues {
    /// For each reward variable, its value, and after a Krylov step the larger size that the rounding is a share of.
    values: Vec<f64>,
    sizes: Option<Vec<f64>>,
    lost: f64,
    rounding: f64,
}

struct Markings<'a, 'm> {
    program: &'a mut Program<'m>,
    monitor: &'a dyn Monitor,
    start: f64,
    horizon: f64,
    work: u64,
    /// The seconds that products took before this pass.
    before: f64,
    /// The reward variables' values at some times around the Krylov steps.
    glimpses: &'a mut Vec<(f64, Vec<f64>)>,
}

impl Generator for Markings<'_, '_> {
    fn jumps(&mut self, state: usize, jumps: &mut Vec<Jump>) -> Result<(), Failure> {
        timetable::jumps(self.program, state as MarkingId, jumps)
    }

    fn glimpse(&mut self, elapsed: f64, mass: &[f64]) {
        let mut values = read(self.program, mass, &[]);
        values.truncate(self.program.observed.variables.len());
        self.glimpses.push((self.start + elapsed, values));
    }

    fn check(&mut self, elapsed: f64, seconds: f64) -> Result<(), Failure> {
        let done = ((self.start + elapsed) / self.horizon).min(1.0);
        // Only the products go on at their pace so far. Many of the markings in sight will be dropped unvisited.
        let products = if done > 0.0 { (seconds - self.before) * (1.0 - done) / done } else { 0.0 };
        let ahead = products + VISITED * self.program.frontier_work();
        let markings = self.program.marking_count();
        let work = seconds + self.program.work();
        Ok(self
            .monitor
            .check(Progress { done, proxels: self.work, markings, work, ahead, ..Progress::default() }, 0)?)
    }
}

impl<'m> OverTime<'m> {
    fn new(program: Program<'m>, times: &[f64], options: &Options) -> Self {
        let results = Vec::new();
        let curve = Vec::new();
        Self {
            program,
            timetable: None,
            chain: Chain::default(),
            times: times.to_vec(),
            curve_points: if options.curves { CURVE_POINTS } else { 0 },
            krylov_error: options.shortcuts.then_some(KRYLOV_SHARE * options.tolerance.min(1e-4)),
            longest_krylov: f64::INFINITY,
            budget: None,
            results,
            curve,
            passes: 0,
            unfinished: false,
        }
    }

    fn horizon(&self) -> f64 {
        self.times.last().copied().unwrap_or(0.0)
    }

    fn solve(&mut self, budget: f64, monitor: &dyn Monitor) -> Result<(), Failure> {
        let horizon = self.horizon();
        let start = self.program.start;
        let mut mass = vec![0.0; self.program.marking_count()];
        for outcome in self.program.outcomes(start).to_vec() {
            mass[outcome.marking as usize] += outcome.probability;
            self.program.lower(outcome.marking)?;
        }
        let mut earned = vec![0.0; self.program.observed.variables.len()];
        self.program.impulses(start).iter().for_each(|&(variable, amount)| earned[variable] += amount);

        let plotted = (0..self.curve_points).map(|point| horizon * point as f64 / self.curve_points as f64);
        let mut stops: Vec<f64> = self.times.iter().copied().chain(plotted).collect();
        stops.sort_by(f64::total_cmp);
        stops.dedup();
        let mut now = 0.0;
        let mut lost = 0.0;
        let mut rounding = 1e-15;
        let mut reported = 0;
        let before = self.chain.seconds;
        self.curve.clear();
        self.chain.krylov = self.krylov_error.map(|error| KrylovSteps::new(horizon, error, self.longest_krylov));
        let mut glimpses = Vec::new();
        let mut timetable = self.timetable.clone();
        let mut pending = stops.iter().copied().peekable();
        while let Some(&wanted) = pending.peek() {
            // A value at a time includes what fires then.
            let ending = timetable.as_mut().filter(|table| table.next() < wanted || same(table.next(), wanted));
            let stop = ending.as_ref().map_or(wanted, |table| table.next().min(wanted));
            let share = if self.timetable.is_some() { (stop - now) / horizon } else { 1.0 / stops.len() as f64 };
            let mut generator = Markings {
                program: &mut self.program,
                monitor,
                start: now,
                horizon,
                work: self.chain.work,
                before,
                glimpses: &mut glimpses,
            };
            let spread = self.chain.advance(mass, stop - now, budget * share, &mut generator)?;
            mass = spread.mass;
            now = stop;
            lost += spread.lost;
            rounding += spread.rounding;
            self.earn(&spread.time, &mut earned)?;
            if let Some(timetable) = ending {
                timetable.fire(&mut self.program, &mut mass, &mut earned)?;
                self.chain.seconds += std::mem::take(&mut timetable.seconds);
                rounding += f64::EPSILON * mass.len() as f64;
                let done = now / horizon;
                let work = self.work();
                let ahead = (self.chain.seconds - before) * (1.0 - done) / done;
                monitor.check(Progress { done, work, ahead, ..Progress::default() }, 0)?;
                continue;
            }
            pending.next();
            let values = read(&self.program, &mass, &earned);
            self.curve.push((now, values[..earned.len()].to_vec()));
            if self.times.get(reported) == Some(&now) {
                self.results.resize(self.results.len().max(reported + 1), Default::default());
                glimpses.push((now, values[..earned.len()].to_vec()));
                let sizes = self.chain.krylov.as_ref().filter(|krylov| krylov.crossed > 0.0).map(|krylov| {
                    glimpses.sort_by(|&(a, _), &(b, _)| a.total_cmp(&b));
                    if glimpses.len() > MAX_GLIMPSES {
                        glimpses = thinned(std::mem::take(&mut glimpses));
                    }
                    let size = |variable| size_before_krylov(&glimpses, variable, now, krylov.longest, rounding);
                    (0..earned.len()).map(size).collect()
                });
                self.results[reported] = TransientValues { values, sizes, lost, rounding };
                reported += 1;
            }
        }
        Ok(())
    }

    /// Adds what the cumulative reward variables earn in `time` spent in each marking.
    fn earn(&mut self, time: &[f64], earned: &mut [f64]) -> Result<(), Failure> {
        if !self.program.observed.variables.iter().any(|variable| variable.cumulative) {
            return Ok(());
        }
        for (marking, &time) in (0..).zip(time).filter(|&(_, time)| *time != 0.0) {
            for (variable, rate) in self.program.earnings(marking)? {
                earned[variable] += time * rate;
            }
        }
        Ok(())
    }

    /// Returns whether the Krylov steps of the last pass have spoilt a value. Shorter ones help only if it falls steeply.
    fn shorten_krylov(&mut self, allowed: &Allowed) -> bool {
        let longest = self.chain.krylov.as_ref().map_or(0.0, |krylov| krylov.longest);
        let is_spoilt = |variable: usize| {
            (0..self.results.len())
                .any(|time| self.estimate(variable, time).error.rounding > allowed.of(variable) / 2.0)
        };
        let spoilt = longest > 0.0 && (0..self.program.observed.variables.len()).any(is_spoilt);
        if spoilt {
            let is_hopeless = self.results.iter().any(|result| result.rounding > allowed.tolerance / 2.0);
            self.longest_krylov = if is_hopeless { 0.0 } else { longest / SHORTER };
        }
        spoilt
    }

    fn sensitivity(&self, variable: usize) -> f64 {
        sensitivity(&self.program, variable, self.horizon(), 1.0)
    }
}

/// Half as many values of the curves, so that many report times do not take quadratic time. Each pair leaves its larger.
fn thinned(glimpses: Vec<(f64, Vec<f64>)>) -> Vec<(f64, Vec<f64>)> {
    let larger = |pair: &[(f64, Vec<f64>)]| {
        let ((_, first), (time, last)) = (&pair[0], &pair[pair.len() - 1]);
        (*time, first.iter().zip(last).map(|(a, b)| a.abs().max(b.abs())).collect())
    };
    glimpses.chunks(2).map(larger).collect()
}

/// Each reward variable's value, given what the cumulative ones have `earned`.
fn read(program: &Program, mass: &[f64], earned: &[f64]) -> Vec<f64> {
    let mut values = earned.to_vec();
    values.resize(program.variable_count(), 0.0);
    for (marking, &mass) in (0..).zip(mass).filter(|&(_, mass)| *mass > 0.0) {
        for &(variable, rate) in
            program.rates(marking).iter().filter(|&&(variable, _)| !program.is_cumulative(variable))
        {
            values[variable] += mass * rate;
        }
    }
    values
}

impl Solver for OverTime<'_> {
    fn refine(&mut self, allowed: &Allowed, monitor: &dyn Monitor) -> Result<bool, Failure> {
        let sensitivities: Vec<f64> =
            (0..self.program.variable_count()).map(|variable| self.sensitivity(variable)).collect();
        let lost = self.stats().lost_mass;
        let is_resumed = std::mem::replace(&mut self.unfinished, true);
        let is_shortened = !is_resumed && self.shorten_krylov(allowed);
        if !is_resumed
            && !is_shortened
            && self.budget.as_mut().is_some_and(|budget| !budget.adapt(lost, &sensitivities, allowed))
        {
            return Ok(false);
        }
        let budget = self.budget.get_or_insert(DropBudget::first(allowed.tolerance)).mass;
        self.passes += usize::from(!is_resumed);
        self.solve(budget, monitor)?;
        self.unfinished = false;
        Ok(true)
    }

    fn estimate(&self, variable: usize, time: usize) -> Estimate {
        let Some(TransientValues { values, sizes, lost, rounding }) = self.results.get(time) else {
            return Estimate::NONE;
        };
        let value = values.get(variable).copied().unwrap_or(0.0);
        let sensitivity = self.sensitivity(variable);
        // Terms of both signs can cancel, and then their rounding is large beside the value.
        let size = if self.program.has_both_signs(variable) { sensitivity } else { value.abs() };
        // The reward variables past the list are the probabilities of markings.
        let size_before = sizes.as_ref().map_or(0.0, |sizes| sizes.get(variable).copied().unwrap_or(1.0));
        let rounding = rounding * size.max(size_before);
        let error = ErrorSources { truncation: lost * sensitivity, rounding, ..ErrorSources::NONE };
        Estimate { value, error, nearby: NEARBY * size }
    }

    fn stats(&self) -> Stats {
        let lost_mass = self.results.last().map_or(0.0, |result| result.lost);
        Stats {
            step: None,
            proxels: self.chain.work,
            markings: self.program.marking_count(),
            lost_mass,
            passes: self.passes,
            ..Stats::default()
        }
    }

    fn work(&self) -> f64 {
        self.chain.seconds + self.program.work()
    }

    fn describe(&self) -> String {
        let crossed = self.chain.krylov.as_ref().map_or(0.0, |krylov| krylov.crossed);
        let krylov = (crossed > 0.0)
            .then(|| format!("Krylov steps cross {:.0}% of the time\n", 100.0 * crossed / self.horizon()));
        self.program.describe_symmetry() + &krylov.unwrap_or_default()
    }

    fn curve(&self) -> &[(f64, Vec<f64>)] {
        &self.curve
    }

    fn markings(&self) -> Vec<Vec<u32>> {
        self.program.all_tokens()
    }

    fn blame(&self) -> Vec<String> {
        blame::places(&self.program).into_iter().chain(blame::fast_rate(&self.program, self.horizon())).collect()
    }
}

//! Discrete-event simulation of high-level nets: tokens with identity, draws, speeds, levels, and the spread of tallies and totals.
//!
//! Every value is a mean over independent histories, so its error holds however correlated the observations within one are.
//! A long run has a first window and a scored one in each history. They grow until they agree, and then until a few hundred
//! histories suffice. Nothing is split, so it sees no event that is too rare to happen.

mod clocks;
mod controls;
pub mod coupling;
mod dependents;
mod envelope;
mod estimates;
mod firing;
pub mod game;
mod heap;
mod histogram;
mod history;
mod levels;
mod line;
mod listeners;
mod pairing;
mod program;
mod schedules;
mod store;
mod survey;
pub mod trials;
mod world;

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::campaign::{FOR_QUEUES, ROUND, WORK_BETWEEN_CHECKS};
use super::long::{FIT_SHARE, histories_to_fit};
use super::plain::controls::fit;
use crate::control::costs::SAMPLER_TICK;
use crate::control::estimate::Estimate;
use crate::control::{Allowed, Failure, Monitor, Progress, Stats, Stop};
use crate::engines::{Engine, EngineId, Offer, Problem, Query, Solver, Terms};
use crate::model::{Fault, Observables};
use crate::numeric::time::Time;
use crate::numeric::{mix, rough};
use crate::options::{Method, Options};
use controls::Controls;
use estimates::Findings;
use program::Program;
use survey::{BATCHES, Check, Goal, Survey, Surveyor};

/// The first unit of a long run spans this many firings.
const FIRST_FIRINGS: u64 = 50; // heuristic
/// The unit grows by at most this factor at a time, and for precision only while that leaves so many rounds to do.
const MOST_GROWTH: f64 = 8.0; // heuristic
const ROUNDS: f64 = 12.0; // heuristic
/// No round has more firings than this, or than that while a place grows. Nor may that place get so many tokens.
const MOST_FIRINGS: [f64; 2] = [1e10, 4e8]; // heuristic
const MOST_GROWN: f64 = 3e4; // heuristic
/// Control variates are tried if a long run would take so many seconds more and has at most that many reward variables. They are
/// fitted to this share of that work, or to that many seconds.
const WORTH_CONTROLS: (f64, usize) = (1.0, 32); // heuristic
const FIT_WORK: (f64, f64) = (0.04, 2.0); // heuristic
/// They wait until every value is known to this share.
const ROUGH: f64 = 0.15; // heuristic
/// An error this many times too large will never shrink enough, which is believed after so many seconds.
const HOPELESS: (f64, f64) = (1e7, 10.0); // heuristic

/// Answers any plain question about a high-level net.
pub struct Events;

impl Engine for Events {
    fn noun(&self) -> &'static str {
        "sampling"
    }

    fn handles(&self, query: Query) -> bool {
        !query.is_derived()
    }

    fn offer<'m>(&self, problem: &Problem<'m>, options: &Options) -> Result<Offer<'m>, Fault> {
        let Some((why, span)) = problem.written().high_level() else { return Ok(Offer::Unsuited) };
        if problem.observed.markings {
            let message = format!("the markings cannot be listed, since {why}");
            let fault =
                crate::diagnostic::Diagnostic::new(crate::diagnostic::Code::Limit, message, span, "written here");
            return Err(Box::new(fault.hint("leave out `--markings`, and measure the conditions that matter")));
        }
        let horizon = problem.times().and_then(<[f64]>::last).map_or(f64::INFINITY, |&last| Time::tied_with(last));
        let program = Program::new(problem.written(), &problem.observed, horizon);
        let goal = match problem.query {
            Query::Steady => Goal::LongRun(0.0),
            Query::MeanTime(_) => Goal::FirstHit,
            _ => Goal::Times(problem.report_times),
        };
        let id = if options.method == Method::Simulate { EngineId::Simulate } else { EngineId::Sample };
        Ok(Terms::of(id).offer(problem, Sampler::new(program, &problem.observed, goal, options)))
    }
}

impl<'m> Sampler<'m> {
    fn new(program: Program<'m>, observed: &Observables, goal: Goal<'m>, options: &Options) -> Self {
        // A bin is a tenth of the tolerance wide. Over time there are many histograms, and they are coarser.
        let is_over_time = matches!(goal, Goal::Times(_));
        let bins = if is_over_time { 4.0 } else { 10.0 } / options.tolerance_if_sampled();
        // A total may vary by far less than the tolerance, and its shape must still show.
        let is_one_total = !program.of_history.is_empty() && matches!(goal, Goal::Times([_]));
        Self {
            gave_up: (!is_over_time && program.has_heavy_tail())
                .then(|| "a distribution has no finite variance, so no sample of the long run can be trusted".into()),
            program,
            observed: observed.clone(),
            goal,
            bits: (bins.log2().ceil() as u32).clamp(if is_one_total { 13 } else { 6 }, 14),
            seed: mix(options.seed),
            most_histories: options.runs.filter(|_| options.method != Method::Auto),
            survey: None,
            controls: None,
            has_tried_controls: false,
            memory: f64::INFINITY,
            estimates: Vec::new(),
            curve: Vec::new(),
            doubt: None,
            stats: Stats::default(),
            work: 0,
            last_history: 0.0,
        }
    }
}

struct Sampler<'m> {
    program: Program<'m>,
    observed: Observables,
    goal: Goal<'m>,
    bits: u32,
    seed: u64,
    most_histories: Option<u64>,
    /// The histories that have the present goal.
    survey: Option<Survey>,
    controls: Option<Controls>,
    has_tried_controls: bool,
    /// The shortest unit that has been found long enough.
    memory: f64,
    /// For each reward variable and report time.
    estimates: Vec<Vec<Estimate>>,
    curve: Vec<(f64, Vec<f64>)>,
    /// Why a long run has not settled so far, and why it can do no more.
    doubt: Option<String>,
    gave_up: Option<String>,
    stats: Stats,
    work: u64,
    /// That of one history in the last round.
    last_history: f64,
}

impl Sampler<'_> {
    fn surveyor(&self) -> Surveyor<'_> {
        Surveyor {
            program: &self.program,
            observed: &self.observed,
            goal: self.goal,
            controls: self.controls.as_ref(),
            bits: self.bits,
            seed: self.seed,
            barred: None,
        }
    }

    fn findings(&self) -> Option<Findings<'_>> {
        let Self { program, observed, goal, memory, .. } = self;
        Some(Findings { program, observed, survey: self.survey.as_ref()?, goal: *goal, memory: *memory })
    }

    /// By what factor the unit of a long run is to grow, for an error that is `excess` times too large.
    fn growth(&mut self, excess: f64) -> Option<f64> {
        let (findings, Goal::LongRun(unit)) = (self.findings()?, self.goal) else { return None };
        let (model, sums) = (self.program.model, &findings.survey.sums);
        let round = sums.trial_time() * BATCHES as f64;
        let firings = (BATCHES * sums.firings / sums.trials) as f64;
        let (factor, is_too_long, doubt) = match (
            findings.slowest().filter(|(_, needed)| *needed > unit),
            findings.growing(),
        ) {
            (Some((id, needed)), _) => {
                let why = format!(
                    "`{}` is too slow beside the rest of the net for any history to show the long run; solve the two time scales apart",
                    model.transitions[id].name
                );
                // A net that comes to rest has no more firings in a longer history.
                let factor = if findings.survey.has_rested { MOST_GROWTH } else { 1.2 * needed / unit };
                (factor.clamp(2.0, MOST_GROWTH), firings * factor > MOST_FIRINGS[0], Some(why))
            }
            (_, Some((place, [_, late]))) => {
                let why = format!(
                    "`{}` keeps growing, to about {} tokens by time {}: tokens arrive faster than they leave, so this queue is unstable and has no long run",
                    model.places[place].name,
                    rough(late, 2),
                    rough((1.0 + survey::SCORED) * unit, 2)
                );
                (4.0, late > MOST_GROWN || 4.0 * firings > MOST_FIRINGS[1], Some(why))
            }
            _ if excess.is_infinite() || findings.has_moving_queue() => {
                let why = "the histories have not settled, or have too few observations".to_string();
                (if round < ROUND { 4.0 } else { 2.0 }, 2.0 * firings > MOST_FIRINGS[0], Some(why))
            }
            _ if findings.may_branch(unit) => (1.0, false, None),
            _ => {
                let needed = SAMPLER_TICK * sums.work as f64 * excess * excess;
                (((needed / ROUNDS).min(ROUND) / round).min(MOST_GROWTH), false, None)
            }
        };
        self.memory = if doubt.is_none() { self.memory.min(unit) } else { self.memory };
        self.gave_up = doubt.clone().filter(|_| is_too_long);
        self.doubt = doubt;
        (factor >= 2.0).then_some(factor)
    }

    /// Fits control variates if they may pay, and starts again with them if they do. Returns whether it has.
    fn try_controls(&mut self, allowed: &Allowed, check: &Check) -> Result<bool, Failure> {
        let (Some(findings), Goal::LongRun(unit)) = (self.findings(), self.goal) else { return Ok(false) };
        let (sums, controls) = (&findings.survey.sums, findings.controls(&self.estimates));
        let needed = |shares: &[f64]| {
            let each = allowed.excess.iter().zip(shares).map(|(excess, share)| share * excess * excess);
            SAMPLER_TICK * sums.work as f64 * each.fold(0.0, f64::max)
        };
        let (plainly, histories) = (needed(&vec![1.0; allowed.excess.len()]), histories_to_fit(controls.len()));
        // The controls explain little of a window that is no longer than the net's memory.
        let seconds = (FIT_WORK.0 * plainly).min(FIT_WORK.1);
        let longer = (seconds / histories as f64 / sums.trial_time()).max(self.memory / unit);
        let is_dense = self.estimates.iter().all(|own| own[0].error.total() <= ROUGH * own[0].value.abs());
        if self.has_tried_controls
            || controls.len() == 0
            || allowed.excess.len() > WORTH_CONTROLS.1
            || !is_dense
            || plainly < WORTH_CONTROLS.0
            || longer * sums.trial_time() * histories as f64 > FIT_SHARE * plainly
        {
            return Ok(false);
        }
        let surveyor = Surveyor { goal: Goal::LongRun(longer * unit), controls: Some(&controls), ..self.surveyor() };
        let batches = surveyor.run(self.stats.runs..self.stats.runs + histories, check)?;
        let kept: Vec<Vec<f64>> = batches.iter().flat_map(|batch| batch.kept.iter().cloned()).collect();
        let (multiples, shares): (Vec<_>, Vec<_>) = fit(&kept, controls.len()).into_iter().unzip();
        let pays = needed(&shares) + SAMPLER_TICK * (sums.work as f64) < plainly;
        self.count(&batches);
        self.has_tried_controls = true;
        if pays {
            (self.controls, self.survey) = (Some(controls.fitted(multiples)), None);
        }
        Ok(pays)
    }

    fn count(&mut self, batches: &[Survey]) {
        for Survey { sums, .. } in batches {
            self.work += sums.work;
            self.stats.runs += sums.trials;
            self.stats.firings += sums.firings;
        }
    }

    /// How many histories the next round runs.
    fn round_size(&self, excess: f64) -> u64 {
        let is_cheap = SAMPLER_TICK * MOST_GROWTH * FOR_QUEUES as f64 * self.last_history < ROUND;
        let first = if is_cheap && matches!(self.goal, Goal::LongRun(_)) { FOR_QUEUES as f64 } else { 0.0 };
        let (done, wanted) = self.survey.as_ref().map_or((0, first), |Survey { sums, .. }| {
            let more = sums.trials_needed(excess, 4.0);
            (sums.trials, more.min(ROUND / sums.trial_time()))
        });
        let wanted = (wanted as u64).max(1).next_multiple_of(BATCHES);
        match self.goal {
            Goal::LongRun(_) => wanted,
            _ => wanted.min(self.most_histories.map_or(u64::MAX, |most| most - done)),
        }
    }

    fn read_out(&mut self) {
        let Some(findings) = self.findings() else { return };
        let is_short =
            matches!((self.goal, findings.slowest()), (Goal::LongRun(unit), Some((_, needed))) if needed > unit);
        let mut estimates = findings.estimates();
        if is_short || findings.has_moving_queue() || findings.survey.sums.trials < 2 {
            estimates.iter_mut().flatten().for_each(|own| *own = Estimate::NONE);
        }
        self.estimates = estimates;
        if let Goal::Times(times) = self.goal {
            let values = |row: usize| self.estimates.iter().map(|curve| curve[row].value).collect();
            self.curve = times.iter().enumerate().map(|(row, &time)| (time, values(row))).collect();
        }
    }
}

impl Solver for Sampler<'_> {
    fn refine(&mut self, allowed: &Allowed, monitor: &dyn Monitor) -> Result<bool, Failure> {
        // A ratio has no error until its parts have one, but no longer windows are called for by that.
        let of_variable = |(variable, &excess): (usize, &f64)| match self.estimate(variable, 0).error.total() {
            error if excess.is_infinite() && error.is_finite() => f64::MAX.sqrt(),
            _ => excess,
        };
        let excess = allowed.excess.iter().enumerate().map(of_variable).fold(1.0, f64::max);
        let (runs, stretches) = (self.stats.runs.max(1), AtomicU64::new(1));
        let check = |bytes: usize| {
            let delegated = SAMPLER_TICK * (WORK_BETWEEN_CHECKS * stretches.fetch_add(1, Relaxed)) as f64;
            monitor.check(Progress { runs, delegated, ..Progress::default() }, bytes)
        };
        match (self.goal, self.growth(excess)) {
            _ if self.gave_up.is_some() => return Ok(false),
            (Goal::LongRun(0.0), _) => self.goal = Goal::LongRun(self.surveyor().first_unit(FIRST_FIRINGS, &check)?),
            _ if self.doubt.is_none() && self.try_controls(allowed, &check)? => {}
            (Goal::LongRun(unit), Some(factor)) => (self.goal, self.survey) = (Goal::LongRun(factor * unit), None),
            _ => {}
        }
        let histories = self.round_size(excess);
        let batches = match self.surveyor().run(self.stats.runs..self.stats.runs + histories, &check) {
            Err(Failure::Stop(Stop::Precision)) => {
                self.gave_up = Some(
                    "a history did not reach the target of `time_to` in millions of firings: it may never do so".into(),
                );
                self.estimates.clear();
                return Ok(false);
            }
            outcome => outcome?,
        };
        let mut survey = self.survey.take().unwrap_or_else(|| self.surveyor().empty(0));
        self.count(&batches);
        batches.into_iter().for_each(|batch| survey.merge(batch, self.goal));
        let (done, has_missed) = (survey.sums.trials, survey.sums.missed);
        self.last_history = survey.sums.work as f64 / done as f64;
        self.survey = Some(survey);
        self.read_out();
        let is_long_run = matches!(self.goal, Goal::LongRun(_));
        let has_values = self.estimates.iter().flatten().all(|own| own.error.total().is_finite());
        let has_run_out = self.most_histories.is_some_and(|most| done >= most && (has_values || !is_long_run));
        let is_far = |&excess: &f64| excess <= 1.0 || excess > HOPELESS.0 && (excess.is_finite() || !is_long_run);
        let is_hopeless = allowed.excess.iter().all(is_far) && self.work() > HOPELESS.1;
        Ok(!has_missed && !has_run_out && !is_hopeless)
    }

    fn estimate(&self, variable: usize, time: usize) -> Estimate {
        self.estimates.get(variable).map_or(Estimate::NONE, |curve| curve[time.min(curve.len() - 1)])
    }

    fn stats(&self) -> Stats {
        self.stats.clone()
    }

    fn work(&self) -> f64 {
        SAMPLER_TICK * self.work as f64
    }

    fn as_send(&mut self) -> Option<&mut (dyn Solver + Send)> {
        Some(self)
    }

    fn describe(&self) -> String {
        let Goal::LongRun(unit) = self.goal else { return String::new() };
        format!(
            "each history is scored for {}, after a warm-up of about {}\n",
            rough(survey::SCORED * unit, 2),
            rough(unit, 2)
        )
    }

    fn curve(&self) -> &[(f64, Vec<f64>)] {
        &self.curve
    }

    fn blame(&self) -> Vec<String> {
        let is_unseen = self.estimates.iter().flatten().any(|own| own.value == 0.0 && own.error.total() > 0.0);
        let usual = match is_unseen {
            true => {
                "no history has seen some of what a measure counts, and in a net like this no rare event is sought out; its error is only an upper bound"
            }
            false => "each further digit of a sampled value takes a hundred times the work",
        };
        vec![self.gave_up.clone().or_else(|| self.doubt.clone()).unwrap_or_else(|| usual.into())]
    }
}

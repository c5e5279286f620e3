//! The planner: chooses the engine for each task, and changes its mind when one falls behind.
//!
//! A numerical engine is preferred, since it gives four digits where sampling gives two. It keeps its task for as long as it
//! may still finish in the time allowed. Until it has two digits, a [trial](super::trials) of sampling gets a growing
//! share of the work, so that there is an answer whatever happens. All of this goes by counted work.

use super::Request;
use super::frozen::Frozen;
use super::needs::{Need, Needs};
use super::task::{Attempt, State, Task};
use super::trials::Trials;
use super::watchdog::{Before, Limits, Watchdog, outlook};
use crate::control::{Failure, Monitor, Progress, Stop};
use crate::diagnostic::{Code, Diagnostic};
use crate::engines::{Cost, EngineId, Offer, Problem, Roster};
use crate::model::Fault;
use crate::options::{Method, Options};
use crate::source::Span;

// These are policy, and no measurement decides them. docs/planner.md states them for users.

/// With no limit on the time, a numerical engine gets this many seconds.
const UNLIMITED: f64 = 600.0;
/// An attempt is long if it expects to need more seconds than this, or more than this share of the time allowed.
pub const LONG: f64 = 4.0;
const LONG_SHARE: f64 = 0.25;
/// When a long attempt stands back, sampling gets this share of what that expects to need in advance.
const TRIAL_SHARE: f64 = 0.1;
/// If the trial meets the very tolerance that the numerical engine has, that keeps the task only if it expects to need
/// less than this share of the time allowed. Its forecast is a least, and is usually exceeded.
const RIVALLED_SHARE: f64 = 0.5;
/// A pass of the grid costs at least this many times the one before, and seldom shrinks the error by more than this.
const PASS_GROWTH: f64 = 1.8;
const PASS_GAIN: f64 = 5.0;
/// No more passes than this are forecast, since an error can fall all at once.
const MOST_PASSES_AHEAD: f64 = 4.0;
/// Sampling is not tried where the numerical engine is already within this relative error, which it could never match.
const BEYOND_SAMPLING: f64 = 1e-5;
/// Sampling gets this many seconds to find its levels before it is judged.
const GRACE: f64 = 0.5;

pub struct Planner<'a> {
    options: &'a Options,
    monitor: &'a dyn Monitor,
    roster: Roster,
    /// The seconds of work that one attempt may take.
    allowance: f64,
    has_freed_memory: bool,
}

/// An attempt that is to be refined.
pub struct Turn {
    pub task: usize,
    pub attempt: usize,
    pub need: Need,
}

/// Whether the other turns of a round still stand.
#[derive(PartialEq)]
pub enum Turns {
    Valid,
    /// A task has started again.
    Void,
}

impl<'a> Planner<'a> {
    pub fn new(request: &Request<'a>) -> Self {
        let Request { options, monitor, roster, .. } = *request;
        let allowance = monitor.seconds_allowed().unwrap_or(UNLIMITED);
        Self { options, monitor, roster, allowance, has_freed_memory: false }
    }

    fn may_sample(&self) -> bool {
        self.options.method == Method::Auto && self.options.seeks_tolerance() && !self.options.is_subproblem
    }

    /// Gives a task to the first engine that can answer it.
    pub fn assign(&self, task: &mut Task) -> Result<(), Fault> {
        let chooses = matches!(self.options.method, Method::Auto | Method::Proxel);
        task.reason = if chooses { "its delays need no clocks" } else { ASKED };
        let is_numerical = !matches!(self.options.method, Method::Sample | Method::Simulate)
            && self.roster.sampler.handles(task.problem.query);
        match task.problem.written().needs_histories().filter(|_| is_numerical) {
            Some((why, span)) => self.leave_to_sampling(task, why, span),
            None => self.assign_next(task),
        }?;
        if self.may_sample() { self.try_sampling(task).map(drop) } else { Ok(()) }
    }

    /// For what no numerical engine can follow, which is written at `span`.
    fn leave_to_sampling(&self, task: &mut Task, why: &str, span: Span) -> Result<(), Fault> {
        if self.may_sample() && self.hand_over(task, why.into())? {
            return Ok(());
        }
        let fault = Diagnostic::new(
            Code::Limit,
            format!("only random histories can solve this, since {why}"),
            span,
            "written here",
        );
        Err(Box::new(match task.refusal {
            Some(refusal) => {
                fault.note(format!("sampling cannot take over: {refusal}")).hint("pass `--method simulate`")
            }
            None => fault.hint("leave out `--method` and `--step`, and it is sampled"),
        }))
    }

    fn assign_next(&self, task: &mut Task) -> Result<(), Fault> {
        while let Some(&engine) = self.roster.engines.get(task.engines_asked) {
            task.engines_asked += 1;
            if !engine.handles(task.problem.query) {
                continue;
            }
            match engine.offer(&task.problem, self.options) {
                Ok(Offer::Declined(why)) => task.reason = why,
                Ok(Offer::Unsuited) => {}
                Ok(Offer::Accepted(terms, solvers)) => {
                    let attempt = |(solver, times)| Attempt::new(engine.noun(), terms, solver, times);
                    task.attempts.extend(solvers.into_iter().map(attempt));
                    return Ok(());
                }
                Err(fault) => return self.recover(task, fault.into()).map(drop),
            }
        }
        let Problem { observed, net, .. } = &task.problem;
        let mut rewards = observed.variables.iter().map(|variable| &net.written().rewards[variable.reward]);
        match rewards.find_map(|reward| reward.timed_formula()).filter(|_| self.options.method != Method::Sample) {
            Some(timed) => self.leave_to_sampling(task, task.reason, timed.span),
            None => self.hand_over(task, ASKED.into()).map(drop),
        }
    }

    /// Finds another way round a fault that is only a limit.
    fn recover(&self, task: &mut Task, failure: Failure) -> Result<Turns, Fault> {
        // Lowering that is interrupted ends in the same fault, and then there is no time left for sampling either.
        let has_time = || self.monitor.check(Progress::default(), 0) != Err(Stop::Time);
        let why = "the ways through its immediates or phases are too many to list";
        match failure {
            Failure::Overflow(_) if let Some(room) = task.problem.net.after(task.problem.room) => {
                *task = Task::new(Problem { room, ..task.problem.clone() });
                self.assign(task).map(|()| Turns::Void)
            }
            Failure::Overflow(_)
                if self.may_sample() && self.hand_over(task, "it runs too many clocks at once".into())? =>
            {
                Ok(Turns::Valid)
            }
            Failure::TooLarge(_) if self.may_sample() && has_time() && self.hand_over(task, why.into())? => {
                Ok(Turns::Valid)
            }
            failure => failure.into_fault().map_or(Ok(Turns::Valid), Err),
        }
    }

    /// Gives a task a sampler, unless it has one. Returns its number if sampling can answer the task.
    fn try_sampling(&self, task: &mut Task) -> Result<Option<usize>, Fault> {
        let sampler = self.roster.sampler;
        if task.sampler().is_none() && task.refusal.is_none() && sampler.handles(task.problem.query) {
            match sampler.offer(&task.problem, self.options)? {
                Offer::Declined(why) => task.refusal = Some(why),
                Offer::Unsuited => {}
                Offer::Accepted(terms, solvers) => task.attempts.extend(solvers.into_iter().map(|(solver, times)| {
                    Attempt { is_sampled: true, counts: false, ..Attempt::new(sampler.noun(), terms, solver, times) }
                })),
            }
        }
        Ok(task.sampler())
    }

    /// Leaves a task to sampling. Returns whether that can answer it.
    fn hand_over(&self, task: &mut Task, why: String) -> Result<bool, Fault> {
        let Some(sampler) = self.try_sampling(task)? else { return Ok(false) };
        task.attempts[sampler].counts = true;
        task.handed_over.get_or_insert(why);
        Ok(true)
    }

    /// Once time has run out, a trial is as good as any other result.
    pub fn take_trials(&self, task: &mut Task) {
        if let Some(trial) = task.active_sampler().filter(|&trial| !task.attempts[trial].counts) {
            task.attempts[trial].counts = true;
            task.handed_over = Some(format!("{} did not finish in the time allowed", task.attempts[0].noun));
        }
    }

    /// Looks at how a task's attempts stand against their `needs`, and a sampler against those of the values `by_sampling`.
    /// Returns whether the needs must be worked out again.
    pub fn review(&self, task: &mut Task, needs: &[Need], by_sampling: Option<&Need>) -> Result<bool, Fault> {
        let mut delegates = task.attempts.iter().filter_map(|attempt| attempt.solver.delegate());
        if let Some(choice) = delegates.find(|choice| choice.engine == EngineId::Sample) {
            return Ok(task.handed_over.replace(choice.reason).is_none());
        }
        let has_given_up = |attempt: &Attempt| attempt.terms.structure.is_some() && !attempt.can_go_on();
        let latest = task.attempts.iter().zip(needs).rfind(|(attempt, _)| !attempt.is_sampled);
        if latest.is_some_and(|(attempt, need)| has_given_up(attempt) && need.refine)
            && task.engines_asked < self.roster.engines.len()
        {
            return self.assign_next(task).map(|()| true);
        } else if !self.may_sample() {
            return Ok(false);
        }
        let before = (task.attempts.len(), task.handed_over.is_some());
        if let Some((sampler, by_sampling)) = task.active_sampler().zip(by_sampling) {
            self.review_sampler(task, sampler, &needs[sampler], by_sampling);
        }
        for (index, need) in needs.iter().enumerate().filter(|(_, need)| need.refine) {
            let attempt = &task.attempts[index];
            if !attempt.is_sampled && !has_given_up(attempt) {
                self.review_numerical(task, index, need)?;
            }
        }
        Ok(before != (task.attempts.len(), task.handed_over.is_some()))
    }

    /// Sampling ends if it cannot even match what a numerical engine has already found.
    fn review_sampler(&self, task: &mut Task, sampler: usize, best: &Need, by_sampling: &Need) {
        let attempt = &mut task.attempts[sampler];
        let work = attempt.solver.work();
        let lag = best.allowed.excess.iter().zip(&by_sampling.allowed.excess).filter(|(best, _)| **best > 1.0);
        let lag = lag
            .map(|(best, by_sampling)| if best.is_finite() { by_sampling / best } else { 0.0 })
            .fold(f64::INFINITY, f64::min);
        if attempt.counts
            && best.refine
            && work > GRACE
            && lag > 1.0
            && work * lag * lag > self.allowance
            && attempt.can_go_on()
        {
            attempt.state = State::Exhausted;
        }
        // A trial that has met the tolerance waits to see what the numerical engine does.
        attempt.outlook = if by_sampling.refine { f64::INFINITY } else { work };
    }

    fn review_numerical(&self, task: &mut Task, index: usize, need: &Need) -> Result<(), Fault> {
        let allowance = self.allowance_of(task);
        let attempt = &mut task.attempts[index];
        if attempt.state == State::Active && attempt.terms.cost == Cost::Passes {
            attempt.outlook = attempt.outlook.max(forecast(attempt, need));
        }
        if attempt.state == State::Active && attempt.outlook > allowance {
            attempt.state = State::Behind;
        }
        let noun = attempt.noun;
        let why = match attempt.state {
            _ if need.excess() * self.options.tolerance < BEYOND_SAMPLING => None,
            State::Active | State::LastResort => None,
            State::Behind => Some(format!("{noun} would not finish in the time allowed")),
            State::Failed(Stop::Memory) => Some(format!("{noun} ran out of memory")),
            State::Exhausted | State::Failed(_) => Some(format!("{noun} cannot resolve it")),
        };
        let is_taken = why.map(|why| self.hand_over(task, why)).transpose()? == Some(true);
        let is_relieved = is_taken && task.sampler().is_some_and(|sampler| task.attempts[sampler].can_go_on());
        if task.attempts[index].state == State::Behind && !is_relieved {
            task.attempts[index].state = State::LastResort;
        }
        Ok(())
    }

    fn long(&self) -> f64 {
        LONG.min(LONG_SHARE * self.allowance)
    }

    fn allowance_of(&self, task: &Task) -> f64 {
        let has_met = task
            .sampler()
            .is_some_and(|trial| task.attempts[trial].rounds > 0 && task.attempts[trial].outlook.is_finite());
        let is_rivalled = has_met && self.options.tolerance_if_sampled() <= self.options.tolerance;
        self.allowance * if is_rivalled { RIVALLED_SHARE } else { 1.0 }
    }

    /// How much of the time an attempt has had. One that has stood back owes some of what it is going to take.
    pub fn turn(&self, attempt: &Attempt) -> f64 {
        attempt.solver.work().max(if attempt.has_paused {
            2.0 * TRIAL_SHARE * attempt.outlook.min(self.allowance)
        } else {
            0.0
        })
    }

    /// Refines one attempt, and the trials beside it. It may stand back for the others if it is not `alone`.
    pub fn refine(
        &mut self,
        tasks: &mut [Task],
        turn: &Turn,
        sampled: Option<&Needs>,
        alone: bool,
    ) -> Result<Turns, Failure> {
        let task = &tasks[turn.task];
        let attempt = &task.attempts[turn.attempt];
        let has_relief = self.may_sample() && task.refusal.is_none();
        let is_watched = attempt.state == State::Active && !attempt.is_sampled && self.options.seeks_tolerance();
        let may_pause = is_watched && !attempt.has_paused && (has_relief || !alone);
        let limits = Limits {
            allowance: if is_watched && has_relief { self.allowance_of(task) } else { f64::INFINITY },
            pause: if may_pause { self.long() } else { f64::INFINITY },
            ignores_memory: attempt.is_sampled && self.has_freed_memory,
        };
        let sum = |work: fn(&Attempt) -> f64| tasks.iter().flat_map(|task| &task.attempts).map(work).sum::<f64>();
        let all = sum(|other| other.solver.work());
        let before = Before { own: attempt.solver.work(), in_turns: all - sum(|other| other.trial.work), all };
        let (trials, Some(attempt)) =
            Trials::beside(tasks, (turn.task, turn.attempt), sampled, self.options, self.monitor)
        else {
            return Ok(Turns::Valid);
        };
        let watchdog = Watchdog::new(self.monitor, &trials, limits, before);
        let outcome = attempt.solver.refine(&turn.need.allowed, &watchdog);
        let verdict = watchdog.verdict();
        let last_work = attempt.solver.work() - before.own;
        let advance =
            verdict.filter(|&outlook| outlook <= limits.allowance).map(|outlook| last_work + TRIAL_SHARE * outlook);
        let caught_up = trials.catch_up(0.0, advance.map_or(0.0, |advance| before.in_turns + advance));
        drop(trials);
        if advance.is_some() && caught_up != Err(Stop::Memory) {
            caught_up?;
        }
        let task = &mut tasks[turn.task];
        let (variables, markings) = (task.variables(), task.problem.observed.markings);
        let attempt = &mut task.attempts[turn.attempt];
        match (outcome, verdict) {
            (Ok(can_go_on), _) => {
                attempt.state = if can_go_on { attempt.state } else { State::Exhausted };
                (attempt.rounds, attempt.last_work) = (attempt.rounds + 1, last_work);
            }
            (Err(Failure::Stop(_)), Some(outlook)) => {
                attempt.outlook = outlook;
                attempt.has_paused = true;
                attempt.state = if outlook > limits.allowance { State::Behind } else { State::Active };
            }
            (Err(Failure::Stop(Stop::Memory)), None) if !markings => {
                attempt.solver = Box::new(Frozen::of(&*attempt.solver, variables, attempt.times.len()));
                attempt.state = State::Failed(Stop::Memory);
                self.has_freed_memory = true;
            }
            (Err(Failure::Stop(Stop::Precision)), None) => attempt.state = State::Exhausted,
            (Err(stop @ Failure::Stop(_)), None) => return Err(stop),
            (Err(failure), _) => {
                attempt.state = State::Exhausted;
                return Ok(self.recover(task, failure)?);
            }
        }
        Ok(Turns::Valid)
    }
}

const ASKED: &str = "that method was asked for";

/// The work that the grid will need in all, from how far its last pass is from the tolerance.
fn forecast(attempt: &Attempt, need: &Need) -> f64 {
    let passes = match need.excess() {
        // Until there is an error, the solver's own forecast is the better one.
        f64::INFINITY => f64::from(attempt.rounds / 4).min(MOST_PASSES_AHEAD - 1.0),
        excess => excess.log(PASS_GAIN).ceil().min(MOST_PASSES_AHEAD),
    };
    let ahead: f64 = (1..=passes as i32).map(|later| attempt.last_work * PASS_GROWTH.powi(later)).sum();
    outlook(attempt.solver.work(), ahead)
}

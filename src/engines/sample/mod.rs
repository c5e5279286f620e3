//! Sampled proxels: a random sample of them, with exact ages, spent where the measure is decided.
//!
//! This is importance splitting (RESTART; Villén-Altamirano, 1991), but it does not wait for a rare step to happen.
//! Each marking has a *splitting factor* V ≥ 1 that rises toward what is measured. A proxel counts for 1 / V, and
//! is dropped once V falls below its threshold. A *main trial* starts in the initial marking and is never dropped.
//!
//! While a proxel stays in a marking, *probes* fire its transitions on trial, each at a rate w that the pilot has
//! chosen. Whether a transition of hazard h is probed or fires of itself, that stands for s = h / (h + w) of a
//! firing. It scores s / V times its impulses, or s / V if it reaches the target. If it leads to V′ > V, it starts
//! s · (V′ / V − 1) retrials, with thresholds spread evenly between V and V′.
//!
//! For every threshold up to V, the proxels that have it are then distributed as the net itself is. So the estimate
//! is unbiased for any V and any w, and a poor choice costs only time. A main trial with its retrials is one
//! independent sample, and the error is 3.3 standard errors over the main trials, widened for skew and for the unseen.

mod campaign;
mod clocks;
mod degree;
mod diagnostics;
mod estimates;
mod events;
mod family;
mod goal;
mod importance;
mod kinetics;
mod law;
mod long;
mod net;
mod pilot;
mod plain;
mod scout;
mod setup;
mod splitting;
mod sums;
mod ways;

use std::sync::Arc;

use super::quantile::Quantiles;
use super::{Engine, EngineId, Offer, Problem, Query, Solver, Terms};
use crate::control::costs::SAMPLER_TICK;
use crate::control::estimate::Estimate;
use crate::control::{Allowed, Failure, Monitor, Stats, Stop};
use crate::diagnostic::counted;
use crate::model::Fault;
use crate::numeric::rough;
use crate::options::{Method, Options, farm::Farm};
use campaign::Campaign;
use diagnostics::Verdict;
pub use events::Events;
pub use events::coupling::{Batches, Coupled};
pub use events::game::{Board, Game};
use goal::{Goal, SCORED};
use net::{Net, Pace, Paces};
use setup::Setup;
pub use ways::{Search, Way};

/// A reward variable gets an importance function of its own if plain main trials would need more seconds than this.
const SLOW_PLAIN: f64 = 0.1; // heuristic
/// Nor does it if fewer main trials than this give it a bound that will do.
const FEW_TRIALS: f64 = 30_000.0; // heuristic
/// No more importance functions than this are being tried at once.
const MOST_PILOTS: usize = 4; // heuristic
/// An importance function whose highest splitting factor is below this has found nothing rare.
const LEAST_FACTOR: f64 = 4.0; // heuristic
/// Above this share of hits in a main trial, waiting for the first is as quick as measuring their rate.
const COMMON_HITS: f64 = 0.2; // heuristic
/// No long run is tried whose main trials would have more firings than this.
const LONGEST_TRIAL: f64 = 2e7; // heuristic
/// When histories that were pushed apart disagree, the windows grow by this factor, at most so often. A rate of hits is
/// given up sooner, since waiting for the first may still work.
const STRETCH: f64 = 8.0; // heuristic
const MOST_STRETCHES: u32 = 3; // heuristic
const MOST_STRETCHES_OF_HITS: u32 = 1; // heuristic
/// An error this many times too large will never shrink enough.
const HOPELESS: f64 = 1e7; // heuristic

/// The most splitting factors that are listed.
const SHOWN_LEVELS: usize = 12;

const UNMIXED: &str = "histories that were pushed far apart did not come to agree, so sampling cannot see the long run: the net may have a second mode, drift slowly, or keep its clocks in step";

/// Answers any question, at a cost that grows about linearly with the clocks and hardly at all with rarity.
pub struct Sampling;

impl Engine for Sampling {
    fn noun(&self) -> &'static str {
        "sampling"
    }

    fn handles(&self, query: Query) -> bool {
        !query.is_derived() || Quantiles.handles(query)
    }

    fn offer<'m>(&self, problem: &Problem<'m>, options: &Options) -> Result<Offer<'m>, Fault> {
        if problem.observed.markings {
            return Ok(Offer::Declined("sampling keeps no list of markings"));
        }
        if Quantiles.handles(problem.query) {
            return Quantiles.offer(problem, &options.sampling_if(true));
        } else if problem.written().high_level().is_some() {
            return Events.offer(problem, options);
        }
        let horizon = problem.times().and_then(|times| times.last().copied()).unwrap_or(f64::INFINITY);
        let paces = Paces::of(problem.written(), horizon);
        if problem.times().is_none() && Paces::has_heavy_tail(&paces) {
            return Ok(Offer::Declined("a delay has no finite variance, so no sample of the long run can be trusted"));
        }
        let variables = (0..problem.observed.variables.len()).map(|_| VariableState::default()).collect();
        let sampler = Sampler {
            problem: problem.clone(),
            paces,
            horizon,
            seed: options.seed,
            most_trials: options.runs.filter(|_| options.method == Method::Sample),
            needs_only_bounds: options.least_size > 0.0,
            farm: options.farm.clone(),
            plain: None,
            variables,
            spent: Spent::default(),
            curve: Vec::new(),
            stretches: 0,
            gave_up: None,
        };
        Ok(Terms::of(EngineId::Sample).offer(problem, sampler))
    }
}

struct Sampler<'m> {
    problem: Problem<'m>,
    paces: Vec<Pace>,
    horizon: f64,
    seed: u64,
    most_trials: Option<u64>,
    /// Whether a value that is small enough need not be told from zero.
    needs_only_bounds: bool,
    farm: Option<Arc<dyn Farm>>,
    /// Scores every reward variable. Where nothing is rare, it is all that is needed.
    plain: Option<Campaign<'m>>,
    variables: Vec<VariableState<'m>>,
    /// By campaigns that have been dropped.
    spent: Spent,
    curve: Vec<(f64, Vec<f64>)>,
    /// How often the windows have grown because histories disagreed.
    stretches: u32,
    gave_up: Option<&'static str>,
}

#[derive(Default)]
struct VariableState<'m> {
    targeted: Option<Campaign<'m>>,
    was_targeted: bool,
    /// For each report time.
    estimates: Vec<Estimate>,
}

#[derive(Clone, Copy, Default)]
struct Spent {
    work: u64,
    firings: u64,
}

impl Spent {
    fn with(self, campaign: &Campaign) -> Self {
        Self { work: self.work + campaign.work, firings: self.firings + campaign.firings }
    }
}

impl<'m> VariableState<'m> {
    /// Its targeted campaign, once that has something to say.
    fn reporting(&self) -> Option<&Campaign<'m>> {
        self.targeted.as_ref().filter(|targeted| targeted.has_estimates() || targeted.sums.missed)
    }
}

impl<'m> Sampler<'m> {
    fn campaigns(&self) -> impl Iterator<Item = &Campaign<'m>> {
        self.plain.iter().chain(self.variables.iter().filter_map(|variable| variable.targeted.as_ref()))
    }

    /// The campaign that speaks for a reward variable, and the reward variable's slot in it.
    fn source(&self, variable: usize) -> Option<(&Campaign<'m>, usize)> {
        self.variables[variable]
            .reporting()
            .map(|targeted| (targeted, 0))
            .or(self.plain.as_ref().map(|plain| (plain, variable)))
    }

    /// Gives importance functions to the reward variables that plain main trials serve badly.
    fn add_targeted(&mut self, allowed: &Allowed) {
        let Some(plain) =
            self.plain.as_ref().filter(|plain| plain.has_estimates() && plain.setup.goal.length().is_finite())
        else {
            return;
        };
        let mut pilots = self
            .variables
            .iter()
            .filter(|variable| variable.targeted.as_ref().is_some_and(Campaign::is_piloting))
            .count();
        for (index, variable) in self.variables.iter_mut().enumerate().filter(|(_, variable)| !variable.was_targeted) {
            let excess = allowed.excess[index];
            let is_slow =
                SAMPLER_TICK * plain.sums.work as f64 * excess * excess > SLOW_PLAIN && plain.is_sparse(index);
            // An upper bound falls in proportion to the main trials, and may be all that is asked for.
            let is_unseen = !plain.sums.has_seen(&plain.setup, index);
            let trials = plain.sums.trials as f64 * if is_unseen { excess } else { excess * excess };
            let is_bound_near = self.needs_only_bounds && trials < FEW_TRIALS;
            if excess > 1.0 && pilots < MOST_PILOTS && (is_slow || is_unseen) && !is_bound_near {
                variable.targeted = Some(Campaign::new(plain.setup.targeted(index), self.seed));
                variable.was_targeted = true;
                pilots += 1;
            }
        }
    }

    /// Drops the importance functions that have found nothing that plain main trials would not.
    fn drop_targeted(&mut self) {
        let Some(plain) = &self.plain else { return };
        for (index, variable) in self.variables.iter_mut().enumerate() {
            let is_idle = |targeted: &mut Campaign| {
                let is_flat = targeted.splitting.highest() < LEAST_FACTOR && !plain.is_sparse(index);
                !targeted.is_piloting() && !targeted.sums.missed && (is_flat || plain.outdoes(index, targeted))
            };
            self.spent = variable.targeted.take_if(is_idle).iter().fold(self.spent, Spent::with);
        }
    }

    /// The goal to start again with, if the windows of the long run have turned out too short or needless.
    fn better_goal(&self, allowed: &Allowed) -> Option<Goal> {
        let plain = self.plain.as_ref()?;
        let (Goal::Average(unit) | Goal::HitRate(unit)) = plain.setup.goal else { return None };
        let sources = (0..self.variables.len()).filter(|&variable| allowed.excess[variable] > 1.0);
        let mut sources =
            sources.filter_map(|variable| self.source(variable).filter(|(campaign, _)| campaign.has_estimates()));
        if plain.has_estimates() && plain.hit_share() > COMMON_HITS {
            return Some(Goal::FirstHit);
        }
        let is_too_short = |(campaign, slot): (&Campaign, usize)| {
            let found = campaign.long_run(slot);
            let matters = found.estimate.error.warm_up > found.estimate.error.sampling
                || found.estimate.error.total().is_infinite();
            campaign.sums.unsettled || found.drifts && matters
        };
        sources.any(is_too_short).then(|| {
            if plain.setup.goal.seeks_mean_time() { Goal::HitRate(2.0 * unit) } else { Goal::Average(2.0 * unit) }
        })
    }

    fn drop_campaigns(&mut self) {
        self.spent = self.campaigns().fold(self.spent, Spent::with);
        self.plain = None;
        self.variables.iter_mut().for_each(|variable| (variable.targeted, variable.was_targeted) = (None, false));
    }

    fn start(&mut self, mut setup: Setup<'m>) {
        self.drop_campaigns();
        let is_too_long = self.problem.times().is_none() && setup.typical.pace * setup.goal.length() > LONGEST_TRIAL;
        match setup.goal {
            Goal::HitRate(_) if is_too_long => setup = Setup::plain(setup.net, setup.typical, Goal::FirstHit),
            Goal::Average(_) if is_too_long => {
                self.gave_up = Some(
                    "the net does not settle within any history of practical length, so sampling cannot see its long run",
                );
                return;
            }
            _ => {}
        }
        self.plain = Some(Campaign::new(setup, self.seed));
    }

    /// Advances each campaign that some reward variable still needs. Returns whether there was any.
    fn advance(&mut self, allowed: &Allowed, monitor: &dyn Monitor) -> Result<bool, Failure> {
        let most = self.most_trials;
        let can_gain = |campaign: &Campaign, excess: f64| {
            let is_hopeless = campaign.has_estimates() && excess.is_finite() && excess > HOPELESS && most.is_none();
            excess > 1.0 && !is_hopeless && !campaign.sums.missed && Some(campaign.sums.trials) != most
        };
        let Some(plain) = &mut self.plain else { return Ok(false) };
        let mut excesses = vec![0.0; self.variables.len()];
        let mut advanced = false;
        for ((variable, &excess), by_plain) in self.variables.iter_mut().zip(&allowed.excess).zip(&mut excesses) {
            match &mut variable.targeted {
                Some(targeted) if can_gain(targeted, excess) => {
                    targeted.advance(excess, most, self.farm.as_deref(), monitor)?;
                    advanced = true;
                }
                None if can_gain(plain, excess) => *by_plain = excess,
                _ => {}
            }
        }
        let plain_excess = excesses.iter().copied().fold(0.0, f64::max);
        if plain_excess > 0.0 && !(most.is_none() && plain.lengthen(&excesses, monitor)?) {
            plain.advance(plain_excess, most, self.farm.as_deref(), monitor)?;
        }
        Ok(advanced || plain_excess > 0.0)
    }

    /// Runs the diagnostics of the campaigns that speak for some reward variable, and starts again if they fail.
    fn diagnose(&mut self, monitor: &dyn Monitor) -> Result<(), Stop> {
        let is_plain_needed = self.variables.iter().any(|variable| variable.reporting().is_none());
        let targeted = self.variables.iter_mut().filter_map(|variable| variable.targeted.as_mut());
        let campaigns = self.plain.iter_mut().filter(|_| is_plain_needed).chain(targeted);
        let failed =
            campaigns.map(|campaign| campaign.diagnose(monitor)).find(|verdict| *verdict != Ok(Verdict::Sound));
        let (Some(verdict), Some(Campaign { setup, .. })) = (failed.transpose()?, &self.plain) else { return Ok(()) };
        let goal = match setup.goal {
            Goal::Average(unit) => (self.stretches < MOST_STRETCHES).then_some(Goal::Average(STRETCH * unit)),
            Goal::HitRate(unit) if verdict == Verdict::Unmixed && self.stretches < MOST_STRETCHES_OF_HITS => {
                Some(Goal::HitRate(STRETCH * unit))
            }
            _ => Some(Goal::FirstHit),
        };
        let setup = goal.map(|goal| Setup::plain(setup.net.clone(), setup.typical.clone(), goal));
        self.stretches += 1;
        self.drop_campaigns();
        self.variables.fill_with(VariableState::default);
        match setup {
            Some(setup) => self.start(setup),
            None => self.gave_up = Some(UNMIXED),
        }
        Ok(())
    }

    /// An estimate from longer windows takes the place of an earlier one only once it exists.
    fn read_out(&mut self) {
        for variable in 0..self.variables.len() {
            let source = self.source(variable).filter(|(campaign, _)| !campaign.is_undiagnosed());
            let estimates = source.map(|(campaign, slot)| campaign.estimates(slot));
            if let Some(estimates) = estimates.filter(|estimates| !estimates.is_empty()) {
                self.variables[variable].estimates = estimates;
            }
        }
        let values =
            |time: usize| (0..self.variables.len()).map(|variable| self.estimate(variable, time).value).collect();
        self.curve = self
            .problem
            .times()
            .iter()
            .flat_map(|times| times.iter().enumerate())
            .map(|(index, &time)| (time, values(index)))
            .collect();
    }
}

impl Solver for Sampler<'_> {
    fn refine(&mut self, allowed: &Allowed, monitor: &dyn Monitor) -> Result<bool, Failure> {
        match (&self.plain, self.better_goal(allowed)) {
            (None, _) if self.gave_up.is_none() => {
                let net = Net::new(self.problem.written(), &self.problem.observed, self.paces.clone(), self.horizon);
                self.start(scout::scout(net, self.problem.times(), self.seed, monitor)?);
            }
            (Some(plain), Some(goal)) => {
                self.start(Setup::plain(plain.setup.net.clone(), plain.setup.typical.clone(), goal))
            }
            _ => self.add_targeted(allowed),
        }
        let advanced = self.advance(allowed, monitor);
        if let Err(Failure::Stop(Stop::Precision)) = advanced {
            // The main trials that did get there say nothing without the one that did not.
            self.gave_up = Some(
                "a sampled history did not reach the target of `time_to` in millions of firings: it may never do so",
            );
            self.drop_campaigns();
            self.variables.fill_with(VariableState::default);
        }
        self.drop_targeted();
        let advanced = advanced.and_then(|advanced| Ok(self.diagnose(monitor).map(|()| advanced)?));
        self.read_out();
        advanced
    }

    fn estimate(&self, variable: usize, time: usize) -> Estimate {
        let estimates = &self.variables[variable].estimates;
        estimates.get(if self.problem.times().is_some() { time } else { 0 }).copied().unwrap_or(Estimate::NONE)
    }

    fn stats(&self) -> Stats {
        let firings = self.campaigns().fold(self.spent, Spent::with).firings;
        Stats {
            runs: self
                .campaigns()
                .map(|campaign| campaign.sums.trials + campaign.long.as_ref().map_or(0, |long| long.short.trials))
                .max()
                .unwrap_or(0),
            firings,
            ..Stats::default()
        }
    }

    fn work(&self) -> f64 {
        SAMPLER_TICK * self.campaigns().fold(self.spent, Spent::with).work as f64
    }

    fn as_send(&mut self) -> Option<&mut (dyn Solver + Send)> {
        Some(self)
    }

    fn describe(&self) -> String {
        let mut text = String::new();
        if let Some(goal @ (Goal::Average(unit) | Goal::HitRate(unit))) =
            self.plain.as_ref().map(|plain| &plain.setup.goal)
        {
            text += &format!(
                "each main trial is scored for {}, after a warm-up of about {}\n",
                rough(SCORED * unit, 2),
                rough(goal.warm_up() * unit, 2)
            );
        }
        if let Some(long) = self.plain.as_ref().and_then(|plain| plain.long.as_ref()) {
            let controls = if long.multiples.is_empty() { "" } else { ", with control variates" };
            text += &format!("later ones are {} times as long{controls}\n", rough(long.stretch, 2));
        }
        for targeted in self.variables.iter().filter_map(|variable| variable.targeted.as_ref()) {
            let mut factors: Vec<String> =
                targeted.splitting.levels.iter().map(|level| rough(level.factor, 2)).collect();
            factors.dedup();
            let count = counted(factors.len(), "level");
            if factors.len() > SHOWN_LEVELS {
                factors.splice(SHOWN_LEVELS - 2..factors.len() - 1, ["...".to_string()]);
            }
            text += &format!("{count}, with splitting factors {}\n", factors.join(", "));
        }
        text
    }

    fn curve(&self) -> &[(f64, Vec<f64>)] {
        &self.curve
    }

    fn blame(&self) -> Vec<String> {
        let sources = || (0..self.variables.len()).filter_map(|variable| self.source(variable));
        let is_timeless = self.problem.times().is_none();
        let causes = [
            (
                self.stretches > 0
                    && self.gave_up.is_none()
                    && self.variables.iter().any(|variable| variable.estimates.is_empty()),
                UNMIXED,
            ),
            (
                sources().any(|(campaign, _)| {
                    campaign.unseen_wait() > 0.0 || campaign.unseen_routes(self.problem.time_count() - 1) > 0.0
                }),
                "the error allows for histories that are possible, when some delays run unusually long or short, and too rare to have been sampled",
            ),
            (
                sources()
                    .any(|(campaign, slot)| campaign.has_estimates() && !campaign.sums.has_seen(&campaign.setup, slot)),
                "no sampled history reached some of what a measure counts in the time that it was followed, so its error is only an upper bound",
            ),
            (
                is_timeless && sources().any(|(campaign, _)| campaign.sums.unsettled),
                "a transition that can fire only so often had yet to do so, so the sampled histories had not reached the long run",
            ),
            (
                sources()
                    .any(|(campaign, _)| !campaign.has_estimates() && matches!(campaign.setup.goal, Goal::FirstHit)),
                "a sampled history had not reached the target of `time_to` yet: it may never be reached",
            ),
            (
                sources()
                    .any(|(campaign, slot)| campaign.has_estimates() && campaign.sums.has_seen(&campaign.setup, slot)),
                "each further digit of a sampled value takes a hundred times the work",
            ),
        ];
        causes
            .iter()
            .filter(|(applies, _)| *applies)
            .map(|(_, cause)| *cause)
            .chain(self.gave_up)
            .map(String::from)
            .collect()
    }
}

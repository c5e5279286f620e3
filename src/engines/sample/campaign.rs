//! Trials that are run with one set of splitting factors: first a pilot that finds those, and then rounds that count.
//!
//! Each main trial has its own stream of random numbers, and batches are added up in order. Everything that is decided
//! here goes by counted work, so the numbers depend on neither the threads nor the machine's speed.

use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use rayon::prelude::*;

use super::diagnostics::Diagnostics;
use super::events::trials::Trials;
use super::family::{Family, Scratch};
use super::long::{FEWEST_HISTORIES, Fitting, LongHistories};
use super::pilot::{Calibration, PilotStats};
use super::plain::{Compiled, Controls, Histories};
use super::setup::Setup;
use super::splitting::{Bin, Splitting};
use super::sums::Sums;
use crate::control::costs::SAMPLER_TICK;
use crate::control::{Failure, Monitor, Progress, Stop};
use crate::numeric::mix;
use crate::options::farm::{Farm, Order, Reply};

/// The monitor is asked after this much work, which takes two milliseconds or so.
pub const WORK_BETWEEN_CHECKS: u64 = 100_000;
/// A round has this many batches, and takes no longer than this many seconds if its main trials allow.
const BATCHES: u64 = 64; // heuristic
pub const ROUND: f64 = 0.4; // heuristic
/// A round adds at most this many times the trials so far, and a farm runs at most that many times ahead.
const MOST_GROWTH: f64 = 4.0; // heuristic
const FORESIGHT: f64 = 30.0; // heuristic
/// The first round has at least this many main trials, and more while they take less than this many seconds.
const FIRST_TRIALS: u64 = 16; // heuristic
const FIRST_ROUND: f64 = 0.002; // heuristic
/// It takes about this many to see that a queue has not settled.
pub const FOR_QUEUES: u64 = 128; // heuristic
/// The pilot starts with this many proxels for each level. Whenever a round climbs no higher by `CLIMB`, the next has
/// `GROWTH` times as many, and after `LULLS` such rounds the pilot ends.
const FIRST_BREADTH: f64 = 100.0; // heuristic
const CLIMB: f64 = 3.0; // heuristic
const GROWTH: f64 = 4.0; // heuristic
const LULLS: u32 = 3; // heuristic
/// A pilot that has seen nothing of what it looks for gives up after this many seconds.
const PATIENCE: f64 = 3.0; // heuristic
/// The probes that look for the unseen, for each firing: in the pilot, and after it.
const EXPLORATION: [f64; 2] = [1.0, 0.1]; // heuristic

pub struct Campaign<'m> {
    pub setup: Setup<'m>,
    pub splitting: Splitting,
    /// `None` once the splitting factors are set.
    pilot: Option<Pilot>,
    pub sums: Sums,
    /// Observations are added up times this, so that their cubes do not underflow.
    pub gain: f64,
    /// The work, the firings and the main trials so far, the pilot's included.
    pub work: u64,
    pub firings: u64,
    started: u64,
    pub seed: u64,
    pub diagnostics: Diagnostics,
    /// The first round that took a whole `ROUND`. Later ones have its size, so that they can be run ahead.
    pub full: Option<Order>,
    pub fitting: Option<Fitting>,
    /// `None` until a long run is in its second phase.
    pub long: Option<LongHistories>,
    /// The work of one firing in the pilot.
    pub work_per_firing: u64,
    scratch: Mutex<Vec<Scratch<'m>>>,
    skipping: Option<Trials<'m>>,
}

/// What a campaign's main trials run on.
#[derive(Clone, Copy)]
pub enum Runner<'c, 'm> {
    /// A marking whose changes can be taken back, as probes and retrials need. It serves any plain net.
    Family,
    /// Flat tables, where nothing is rare.
    Compiled(&'c Compiled),
    /// The histories of high-level nets, which skip idle schedules.
    Skipping(&'c Trials<'m>),
}

/// What some main trials have given.
pub struct Run {
    pub sums: Sums,
    stats: Option<PilotStats>,
    /// Each one's controls and scores, if those were to be kept.
    pub kept: Vec<Vec<f64>>,
}

struct Pilot {
    base: Bin,
    /// The proxels that should enter each level in the next round, and those that do for one main trial.
    breadth: f64,
    per_trial: f64,
    lulls: u32,
    highest: f64,
}

/// Main trials that count are numbered from zero, so that two solutions with one seed share their random numbers.
const PILOT_TRIALS: u64 = 1 << 62;
const LONG_TRIALS: u64 = 1 << 61;
const FIT_TRIALS: u64 = 1 << 60;

impl<'m> Campaign<'m> {
    pub fn new(setup: Setup<'m>, seed: u64) -> Self {
        let firings = (setup.typical.pace * setup.goal.length()).min(1e4);
        let pilot =
            Pilot { base: setup.base(), breadth: FIRST_BREADTH, per_trial: firings.max(1.0), lulls: 0, highest: 1.0 };
        Self {
            splitting: Splitting::flat(&setup.net, setup.typical.pace / setup.net.classes.len().max(1) as f64),
            pilot: Some(pilot),
            sums: setup.empty_sums(),
            gain: 1.0,
            work: 0,
            firings: 0,
            started: 0,
            seed: mix(seed) ^ mix(setup.importance.as_ref().map_or(0, |_| 1 + setup.variables[0] as u64)),
            skipping: Trials::new(&setup),
            setup,
            diagnostics: Diagnostics::default(),
            full: None,
            fitting: None,
            long: None,
            work_per_firing: 0,
            scratch: Mutex::default(),
        }
    }

    pub fn is_piloting(&self) -> bool {
        self.pilot.is_some()
    }

    /// Whether the pilot has found nothing rare.
    fn is_plain(&self) -> bool {
        !self.is_piloting() && self.setup.importance.is_none() && self.splitting.is_plain()
    }

    pub fn runner(&self) -> Runner<'_, 'm> {
        match &self.skipping {
            _ if !self.is_plain() => Runner::Family,
            Some(trials) => Runner::Skipping(trials),
            None => self.setup.net.compiled().map_or(Runner::Family, Runner::Compiled),
        }
    }

    /// The seconds that one main trial takes.
    pub fn trial_time(&self) -> f64 {
        self.sums.trial_time()
    }

    /// Does about a round's work: on the pilot, or toward `excess` times less error. It stops at `most` main trials.
    pub fn advance(
        &mut self,
        excess: f64,
        most: Option<u64>,
        farm: Option<&dyn Farm>,
        monitor: &dyn Monitor,
    ) -> Result<(), Failure> {
        let start = self.work;
        while self.is_piloting() && SAMPLER_TICK * ((self.work - start) as f64) < ROUND {
            self.pilot_round(monitor)?;
        }
        if self.is_piloting() {
            return Ok(());
        }
        let first = self.sums.trials;
        let left = most.map_or(u64::MAX, |most| most - first);
        let more = |most: f64| self.sums.trials_needed(excess, most);
        let wanted = match first {
            _ if self.long.is_some() && first < FEWEST_HISTORIES => (FEWEST_HISTORIES - first).min(3 * first),
            0 => {
                let affordable =
                    |seconds: f64| (seconds * self.started as f64 / (SAMPLER_TICK * self.work as f64)) as u64;
                affordable(FIRST_ROUND).max(if self.setup.queues().is_empty() {
                    0
                } else {
                    affordable(ROUND).min(FOR_QUEUES)
                })
            }
            _ => more(MOST_GROWTH) as u64,
        };
        if self.full.is_none() && first > 0 && wanted as f64 * self.trial_time() > ROUND {
            let campaign = self.sums.words().into_iter().fold(self.seed, |hash, word| mix(hash ^ word));
            self.full = Some(Order { campaign, first, roots: ((ROUND / self.trial_time()) as u64).max(FIRST_TRIALS) });
        }
        let trials = wanted.max(FIRST_TRIALS).min(left).min(self.full.map_or(u64::MAX, |full| full.roots));
        let sums = match farm.zip(self.full.filter(|full| full.roots == trials)) {
            Some((farm, full)) => {
                self.farm_out(farm, Order { first, ..full }, (more(FORESIGHT) as u64).min(left) / trials, monitor)?
            }
            None => self.run(first, trials, Controls::None, monitor)?.sums,
        };
        self.count(&sums);
        self.sums.merge(&sums);
        Ok(())
    }

    fn farm_out(&self, farm: &dyn Farm, order: Order, ahead: u64, monitor: &dyn Monitor) -> Result<Sums, Failure> {
        loop {
            monitor.check(Progress { runs: self.sums.trials, ..Progress::default() }, 0)?;
            match farm.ask(order, ahead) {
                Reply::Sums(words) => match self.setup.empty_sums().read(&words) {
                    Some(sums) => return Ok(sums),
                    None => return Ok(self.run(order.first, order.roots, Controls::None, monitor)?.sums),
                },
                Reply::Run(other) => {
                    farm.hand_in(other, self.run(other.first, other.roots, Controls::None, monitor)?.sums.words())
                }
                Reply::Wait => {}
                Reply::Quit => return Err(Stop::Interrupted.into()),
            }
        }
    }

    /// What histories call after each stretch of [`WORK_BETWEEN_CHECKS`].
    pub fn checker<'a>(&self, monitor: &'a dyn Monitor) -> impl Fn() -> Result<(), Stop> + Sync + use<'a> {
        let (runs, stretches) = (self.sums.trials.max(1), AtomicU64::new(1));
        move || {
            let delegated = SAMPLER_TICK * (WORK_BETWEEN_CHECKS * stretches.fetch_add(1, Relaxed)) as f64;
            monitor.check(Progress { runs, delegated, ..Progress::default() }, 0)
        }
    }

    pub fn count(&mut self, sums: &Sums) {
        self.work += sums.work;
        self.firings += sums.firings;
    }

    /// One round of the pilot.
    pub fn pilot_round(&mut self, monitor: &dyn Monitor) -> Result<(), Failure> {
        let Some(trials) = self.pilot.as_ref().map(|pilot| (pilot.breadth / pilot.per_trial).max(2.0) as u64) else {
            return Ok(());
        };
        let Run { sums, stats, .. } = self.run(PILOT_TRIALS + self.started, trials, Controls::None, monitor)?;
        let stats = stats.unwrap_or_else(|| PilotStats::new(&self.setup.net));
        self.work_per_firing = sums.work / sums.firings.max(1);
        self.count(&sums);
        self.started += trials;
        self.sums.missed |= sums.missed;
        let Some(pilot) = &mut self.pilot else { return Ok(()) };
        let targeted = self.setup.importance.is_some();
        let mut calibration = Calibration {
            net: &self.setup.net,
            stats: &stats,
            trials: trials as f64,
            base: pilot.base,
            seeks_scores: targeted,
            exploration: EXPLORATION[0],
            explores_all: true,
        };
        let (splitting, complete) = calibration.splitting();
        let highest = splitting
            .floors
            .iter()
            .copied()
            .fold(splitting.highest(), f64::max)
            .max(splitting.highest() * f64::from(targeted));
        let climbed = splitting.highest() > CLIMB * self.splitting.highest() && splitting.highest() > pilot.highest;
        let found_rarer = highest > CLIMB * pilot.highest;
        pilot.highest = pilot.highest.max(if climbed { splitting.highest() } else { highest });
        pilot.per_trial = stats.breadth(&self.setup.net, trials as f64);
        if !climbed && !found_rarer {
            let round = SAMPLER_TICK * sums.work as f64;
            pilot.breadth *= if complete { GROWTH } else { GROWTH.sqrt() }.min((ROUND / round).max(1.0));
            pilot.lulls += u32::from(complete || pilot.lulls > 0);
        }
        let patient = targeted && !sums.has_seen(&self.setup, 0) && SAMPLER_TICK * (self.work as f64) < PATIENCE;
        self.splitting = splitting;
        if pilot.lulls >= if targeted { LULLS } else { LULLS - 1 } && !patient || self.sums.missed {
            calibration.exploration = EXPLORATION[1];
            calibration.explores_all = false;
            self.splitting = calibration.splitting().0;
            self.pilot = None;
            self.gain = self.splitting.highest();
        }
        Ok(())
    }

    fn run_families(
        &self,
        mut seeds: impl Iterator<Item = u64>,
        check: &dyn Fn() -> Result<(), Stop>,
    ) -> Result<Run, Failure> {
        let scratch =
            self.scratch.lock().ok().and_then(|mut spare| spare.pop()).unwrap_or_else(|| Scratch::new(&self.setup));
        let mut family = Family::new(&self.setup, &self.splitting, scratch, check);
        family.stats = self.is_piloting().then(|| PilotStats::new(&self.setup.net));
        seeds.try_for_each(|seed| family.run(seed, self.gain))?;
        if let Ok(mut spare) = self.scratch.lock() {
            spare.push(family.scratch);
        }
        Ok(Run { sums: family.sums, stats: family.stats, kept: Vec::new() })
    }

    /// The second phase of a long run has `controls` of its own.
    pub fn run(&self, first: u64, trials: u64, controls: Controls, monitor: &dyn Monitor) -> Result<Run, Failure> {
        let check = self.checker(monitor);
        let batches = BATCHES.min(trials);
        let (first, stretch, controls) = match &self.long {
            Some(LongHistories { stretch, multiples, .. }) if multiples.is_empty() => {
                (LONG_TRIALS + first, *stretch, controls)
            }
            Some(long) => (LONG_TRIALS + first, long.stretch, Controls::Applied(&long.multiples)),
            None => match controls {
                Controls::Kept(stretch) => (FIT_TRIALS + first, stretch, controls),
                _ => (first, 1.0, controls),
            },
        };
        let runner = self.runner();
        let batch = |number: u64| {
            monitor.check(Progress { runs: self.sums.trials.max(1), ..Progress::default() }, 0)?;
            let mut seeds = (first + trials * number / batches..first + trials * (number + 1) / batches)
                .map(|trial| mix(self.seed ^ mix(trial)));
            match runner {
                Runner::Family => self.run_families(seeds, &check),
                Runner::Compiled(net) => {
                    let mut histories = Histories::new(&self.setup, net, stretch, controls, &check);
                    seeds.try_for_each(|seed| histories.run(seed))?;
                    Ok(Run { sums: histories.sums, stats: None, kept: histories.kept })
                }
                Runner::Skipping(trials) => {
                    Ok(Run { sums: trials.run(&self.setup, seeds, &check)?, stats: None, kept: Vec::new() })
                }
            }
        };
        let results: Vec<Result<Run, Failure>> =
            (0..batches as usize).into_par_iter().with_max_len(1).map(|number| batch(number as u64)).collect();
        let stats = self.is_piloting().then(|| PilotStats::new(&self.setup.net));
        let mut all = Run { sums: self.setup.empty_sums(), stats, kept: Vec::new() };
        for result in results {
            let more = result?;
            all.sums.merge(&more.sums);
            all.stats.iter_mut().zip(&more.stats).for_each(|(stats, more)| stats.merge(more));
            all.kept.extend(more.kept);
        }
        Ok(all)
    }
}

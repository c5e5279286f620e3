//! One main trial and all its retrials, followed depth first on one marking whose changes are taken back.

mod firings;
mod histories;
mod probes;
mod retrials;
mod stats;
mod strata;

use rand::{RngExt, SeedableRng};

use super::campaign::WORK_BETWEEN_CHECKS;
use super::clocks::{ClockId, Clocks, Event, Renew, Rules};
use super::goal::Checkpoint;
use super::importance::{Evaluation, Focus, ImportanceFunction};
use super::law::Random;
use super::pilot::{PilotStats, Stay};
use super::setup::{MOST_QUEUES, Setup};
use super::splitting::{Bin, Level, Splitting};
use super::sums::Sums;
use super::ways::Reservoir;
use crate::control::{Failure, Stop};
use crate::model::{Fault, TransitionId};
use crate::numeric::time::Time;
use crate::runtime::{Rival, Tracker};
pub use histories::{Ending, Perturbation, Scouted};
use strata::Strata;

/// The work of a firing, of a retrial and of a probe that finds nothing enabled, beside what their parts count.
const FIRING: u64 = 4; // heuristic
const RETRIAL: u64 = 6; // heuristic
const PROBE: u64 = 1; // heuristic

/// What a family is played on. It is kept from one family to the next.
pub struct Scratch<'m> {
    tracker: Tracker<'m>,
    clocks: Clocks,
    evaluation: Evaluation,
    rivals: Vec<Rival>,
}

/// The importance region that a marking lies in, and its splitting factor for one proxel.
#[derive(Clone, Copy)]
struct Region<'a> {
    bin: Bin,
    level: &'a Level,
    factor: f64,
}

struct Proxel<'a> {
    /// It is dropped once its splitting factor falls below this. A main trial's is zero.
    threshold: f64,
    /// It counts for this over its splitting factor.
    weight: f64,
    region: Region<'a>,
    floor: f64,
    checkpoint: usize,
    now: Time,
    at_once: u32,
    /// A main trial's is zero.
    generation: usize,
    strata: Strata,
    /// In its present marking, if its level looks for one.
    focus: Focus,
}

/// A timed firing, or a probe, on its way through the immediates after it.
#[derive(Clone, Copy)]
struct Firing {
    /// The part of its proxel's weight that it stands for.
    share: f64,
    now: Time,
    at_once: u32,
    forks: u8,
    /// The clock that has ended, until its transition has fired.
    ended: Option<ClockId>,
    floor: f64,
    /// For the pilot: the classes that have fired, as bits; the first and the rarest; the hazard; the impulses.
    classes: u64,
    first: Option<u8>,
    rarest: Option<u8>,
    focused: bool,
    hazard: f64,
    earned: f64,
}

pub struct Family<'a, 'm> {
    setup: &'a Setup<'m>,
    importance: Option<&'a ImportanceFunction>,
    splitting: &'a Splitting,
    rules: Rules<'a, 'm>,
    check: &'a dyn Fn() -> Result<(), Stop>,
    checkpoints: Vec<Checkpoint>,
    /// For each row and slot.
    scores: Vec<f64>,
    /// The strata of the next retrial in each generation.
    generations: Vec<Strata>,
    unchecked: u64,
    /// It stops once its sums hold more work than this.
    most_work: u64,
    /// In a tilted history: the campaign's own splitting, and how many times as often that would come by its way.
    magnifier: Option<(&'a Splitting, f64)>,
    pub scratch: Scratch<'m>,
    pub sums: Sums,
    lengths: [u32; MOST_QUEUES],
    pub stats: Option<PilotStats>,
    pub reservoir: Option<Reservoir>,
}

impl<'m> Scratch<'m> {
    pub fn new(setup: &Setup<'m>) -> Self {
        Self {
            tracker: Tracker::new(setup.net.graph.clone()),
            clocks: Clocks::new(&setup.net, Random::seed_from_u64(0)),
            evaluation: setup.importance.as_ref().map(Evaluation::new).unwrap_or_default(),
            rivals: Vec::new(),
        }
    }
}

impl Firing {
    fn of(proxel: &Proxel, share: f64, now: Time) -> Self {
        let at_once = if now.value > proxel.now.value { 0 } else { proxel.at_once };
        Self {
            share,
            now,
            at_once,
            forks: 0,
            ended: None,
            floor: proxel.floor,
            classes: 0,
            first: None,
            rarest: None,
            focused: false,
            hazard: 0.0,
            earned: 0.0,
        }
    }
}

impl<'a, 'm> Family<'a, 'm> {
    pub fn new(
        setup: &'a Setup<'m>,
        splitting: &'a Splitting,
        scratch: Scratch<'m>,
        check: &'a dyn Fn() -> Result<(), Stop>,
    ) -> Self {
        let milestones =
            setup.importance.as_ref().map_or(&super::importance::NO_MILESTONES, |importance| &importance.milestones);
        Self {
            setup,
            importance: setup.importance.as_ref(),
            splitting,
            rules: Rules { net: &setup.net, milestones, redrawn: &splitting.redrawn, horizon: setup.goal.horizon() },
            check,
            checkpoints: setup.checkpoints.clone(),
            scores: vec![0.0; setup.goal.rows() * setup.width()],
            generations: Vec::new(),
            unchecked: 0,
            most_work: u64::MAX,
            magnifier: None,
            scratch,
            sums: setup.empty_sums(),
            stats: None,
            reservoir: None,
            lengths: Default::default(),
        }
    }

    /// Follows the family of the main trial with this seed, and adds what it saw, times `gain`, to the sums.
    pub fn run(&mut self, seed: u64, gain: f64) -> Result<(), Failure> {
        self.explained(|family| {
            family.scores.fill(0.0);
            family.start(seed, 1.0)?.map_or(Ok(()), |mut trial| family.live(&mut trial))
        })?;
        Ok(self.observe(gain)?)
    }

    /// Offers the way to each further hit to a reservoir.
    pub fn record(&mut self, reservoir: Reservoir) {
        (self.scratch.tracker.log, self.reservoir) = (Some(Vec::new()), Some(reservoir));
    }

    /// Adds the scores of one main trial, times `gain`, to the sums.
    fn observe(&mut self, gain: f64) -> Result<(), Stop> {
        let Self { setup, sums, .. } = self;
        let note = |index: usize, value: f64| sums.observations[index].add(gain * value);
        setup.goal.observe(&self.checkpoints, &setup.adds_up, &mut self.scores, note);
        self.sums.trials += 1;
        self.spend(self.scores.len() as u64 / 2)
    }

    /// A fault is run into twice: the second time, the firings that lead to it are kept.
    fn explained<T>(&mut self, work: impl Fn(&mut Self) -> Result<T, Failure>) -> Result<T, Failure> {
        let outcome = work(self);
        // Too many clocks are a fault here, since no larger expansion can help.
        let Err(Failure::Fault(fault) | Failure::Overflow(fault)) = outcome else { return outcome };
        self.scratch.tracker.log = Some(Vec::new());
        let again = work(self);
        let log = self.scratch.tracker.log.take().unwrap_or_default();
        let is_again = matches!(again, Err(Failure::Fault(_) | Failure::Overflow(_)));
        Err(Failure::Fault(if is_again { self.setup.net.model.locate(fault, &log) } else { fault }))
    }

    /// The main trial in its first tangible marking, unless that is the target.
    fn start(&mut self, seed: u64, share: f64) -> Result<Option<Proxel<'a>>, Failure> {
        let Scratch { tracker, clocks, evaluation, .. } = &mut self.scratch;
        tracker.restart()?;
        clocks.clear(&self.setup.net);
        clocks.random = Random::seed_from_u64(seed);
        self.importance.iter().for_each(|importance| evaluation.restart(importance));
        self.setup.goal.place_windows(&mut self.checkpoints, 1.0, &mut clocks.random);
        let strata = Strata::draw(&mut clocks.random);
        self.generations.clear();
        let bin = self.bin(0);
        let now = Time::default();
        let level = self.splitting.level(bin);
        let mut trial = Proxel {
            threshold: 0.0,
            weight: 1.0,
            region: Region { bin, level, factor: 1.0 },
            floor: 1.0,
            checkpoint: 0,
            now,
            at_once: 0,
            generation: 0,
            strata,
            focus: Focus::default(),
        };
        let mut firing = Firing::of(&trial, share, now);
        self.settle(&mut trial, &mut firing)?;
        Ok(self.go_on(&mut trial, &firing)?.then_some(trial))
    }

    fn live(&mut self, proxel: &mut Proxel<'a>) -> Result<(), Failure> {
        let born = proxel.now.value;
        let mut events = 0u64;
        loop {
            let next = self.scratch.clocks.next_time(proxel.now);
            events += 1;
            if self.setup.goal.seeks_mean_time()
                && (next == f64::INFINITY || self.setup.is_stranded(events, self.scratch.tracker.tokens())?)
            {
                self.sums.missed = true;
                return Ok(());
            }
            let checkpoint = self.checkpoints[proxel.checkpoint];
            let happens = next <= Time::tied_with(checkpoint.time);
            self.stay(proxel, if happens { next } else { checkpoint.time })?;
            let alive = if happens { self.happen(proxel, 1.0)? } else { self.pass(proxel, checkpoint)? };
            if !alive {
                if let Some(stats) = self.stats.as_mut().filter(|_| proxel.threshold > proxel.floor) {
                    stats.retrials += 1.0;
                    stats.lives += if happens { next } else { checkpoint.time } - born;
                }
                return Ok(());
            }
        }
    }

    /// Lets time pass in one marking: rates accrue, and probes fall at even intervals.
    #[inline]
    fn stay(&mut self, proxel: &mut Proxel<'a>, until: f64) -> Result<(), Failure> {
        let importance = self.importance.filter(|_| self.stats.is_some() || !proxel.region.level.focused.is_empty());
        proxel.focus = importance
            .map(|importance| self.scratch.evaluation.focus(importance, &self.scratch.tracker))
            .unwrap_or_default();
        let length = until - proxel.now.value;
        if length <= 0.0 {
            return Ok(());
        }
        let mass = proxel.weight / proxel.region.factor;
        for &slot in &self.setup.accruing {
            // A rate that reads `time` is read at a random one, which gives its integral on average.
            let is_timed = self.setup.net.graph.is_timed[self.setup.variables[slot]];
            let share = if is_timed { self.scratch.clocks.random.random() } else { 0.0 };
            self.read(proxel, slot, proxel.now.value + share * length, mass * length)?;
        }
        if self.stats.is_some() {
            self.note_stay(proxel, Stay { time: mass * length, firings: 0.0 });
        }
        let total =
            proxel.focus.transitions().fold(proxel.region.level.rate, |sum, id| sum + self.focused_rate(proxel, id));
        let rate = total * self.pace(proxel);
        let probes = rate * length;
        while proxel.strata.wait < probes {
            let id = self.aim(proxel, total);
            self.probe(proxel, id, Time::at(proxel.now.value + proxel.strata.wait / rate))?;
            proxel.strata.wait += 1.0;
        }
        proxel.strata.wait -= probes;
        Ok(())
    }

    /// Scores how far a slot's rate is from its baseline, times `factor`.
    #[inline]
    fn read(&mut self, proxel: &Proxel, slot: usize, time: f64, weight: f64) -> Result<(), Fault> {
        let rate = self.scratch.tracker.rate(self.setup.variables[slot], time)?;
        if !self.sums.rates[slot].contains(rate) && self.vouches(proxel) {
            self.sums.rates[slot] = self.sums.rates[slot].including(rate);
        }
        self.score(proxel, slot, weight * (rate - self.setup.baselines[slot]));
        Ok(())
    }

    /// Whether what a proxel sees counts as seen. With no importance function, retrials follow only one rare firing
    /// each. That they reach something says nothing of the longer ways to it, which may well be the likelier ones.
    #[inline]
    fn vouches(&self, proxel: &Proxel) -> bool {
        self.importance.is_some() || proxel.region.factor == 1.0
    }

    #[inline]
    fn score(&mut self, proxel: &Proxel, slot: usize, amount: f64) {
        self.scores[self.checkpoints[proxel.checkpoint].row * self.setup.width() + slot] += amount;
    }

    /// Takes a proxel through its next event. Returns whether it lives on.
    #[inline]
    fn happen(&mut self, proxel: &mut Proxel<'a>, share: f64) -> Result<bool, Failure> {
        let mut now = proxel.now;
        let event = self.scratch.clocks.advance(&self.rules, &self.scratch.tracker, &mut now)?;
        let mut firing = Firing::of(proxel, share, now);
        if self.stats.is_some() {
            self.note_stay(proxel, Stay { time: 0.0, firings: proxel.weight / proxel.region.factor });
        }
        match event {
            Event::Firing(id, clock) => {
                firing.ended = Some(clock);
                let is_probed = self.stats.is_some() || self.probe_rate(proxel, id) > 0.0;
                if !is_probed && !self.survives_drop(proxel, id) {
                    return Ok(false);
                }
                if is_probed && !self.scratch.clocks.ends_abruptly(clock) {
                    // Rounding can leave no hazard where a clock has ended all the same, and then no probe finds it.
                    firing.share *=
                        Some(self.weigh(proxel, id, clock, &mut firing)?).filter(|&share| share > 0.0).unwrap_or(1.0);
                }
                self.fire(proxel, id, &mut firing)?;
                self.settle(proxel, &mut firing)?;
            }
            Event::Milestone { activity, stage } => {
                let Scratch { tracker, evaluation, .. } = &mut self.scratch;
                self.importance
                    .iter()
                    .for_each(|importance| evaluation.pass(importance, activity, stage, tracker.tokens()));
            }
        }
        self.go_on(proxel, &firing)
    }

    /// Most retrials end with a repair. Where the pilot knows that a firing lowers the factor, that is done beforehand,
    /// and those that are dropped need not fire at all. Should it lead higher after all, the survivors start retrials.
    #[inline]
    fn survives_drop(&self, proxel: &mut Proxel, id: TransitionId) -> bool {
        if let Some(factor) = proxel.region.level.drops[usize::from(self.setup.net.class_of[id])] {
            proxel.region.factor = (factor * self.checkpoints[proxel.checkpoint].scale).max(proxel.floor);
        }
        proxel.region.factor >= proxel.threshold
    }

    /// Takes a proxel into the tangible marking that its own firing has led to.
    #[inline]
    fn go_on(&mut self, proxel: &mut Proxel<'a>, firing: &Firing) -> Result<bool, Failure> {
        let Some(region) = self.arrive(proxel, firing)?.filter(|region| region.factor >= proxel.threshold) else {
            proxel.now = firing.now;
            return Ok(false);
        };
        proxel.region = region;
        proxel.floor = firing.floor;
        proxel.now = firing.now;
        proxel.at_once = firing.at_once;
        self.scratch.clocks.update(&self.rules, &self.scratch.tracker, proxel.now, Renew::None)?;
        self.follow_servers();
        self.scratch.tracker.clear_changes();
        Ok(true)
    }

    /// Takes a proxel past a checkpoint. Returns whether it lives on.
    fn pass(&mut self, proxel: &mut Proxel<'a>, checkpoint: Checkpoint) -> Result<bool, Failure> {
        if checkpoint.ends_row {
            for &slot in &self.setup.instants {
                self.read(proxel, slot, checkpoint.time, proxel.weight / proxel.region.factor)?;
            }
            if proxel.threshold == 0.0 {
                self.setup.note_marking(
                    checkpoint.row,
                    self.scratch.tracker.tokens(),
                    &mut self.lengths,
                    &mut self.sums,
                );
            }
        }
        self.spend(1 + self.setup.instants.len() as u64)?;
        if proxel.checkpoint + 1 == self.checkpoints.len() {
            return Ok(false);
        }
        if checkpoint.time > proxel.now.value {
            proxel.now = Time::at(checkpoint.time);
            proxel.at_once = 0;
        }
        proxel.checkpoint += 1;
        let region = self.region(proxel, proxel.floor);
        self.split(proxel, region, &Firing::of(proxel, 1.0, proxel.now))?;
        proxel.region = region;
        Ok(proxel.region.factor >= proxel.threshold)
    }

    /// Counts work, and asks the monitor now and then whether to go on.
    #[inline]
    fn spend(&mut self, spent: u64) -> Result<(), Stop> {
        let Scratch { tracker, clocks, evaluation, .. } = &mut self.scratch;
        let take = std::mem::take::<u64>;
        let work = spent + tracker.take_work() + take(&mut clocks.work) + take(&mut evaluation.work);
        self.sums.work += work;
        self.unchecked += work;
        if self.sums.work > self.most_work {
            return Err(Stop::Precision);
        } else if self.unchecked + clocks.uncounted + evaluation.uncounted < WORK_BETWEEN_CHECKS {
            return Ok(());
        }
        self.unchecked = 0;
        clocks.uncounted = 0;
        evaluation.uncounted = 0;
        (self.check)()
    }
}

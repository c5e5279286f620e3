//! Common random numbers: the same histories of one net, with and without some of its transitions.
//!
//! Each transition draws from a stream of its own, so its nth delay is the same whatever the rest of the net has done.

use std::ops::Range;

use rand::SeedableRng;

use super::history::History;
use super::program::Program;
use super::survey::{BATCHES, Goal, Surveyor};
use super::{FIRST_FIRINGS, Sampler};
use crate::control::costs::SAMPLER_TICK;
use crate::control::{Allowed, Failure, Monitor, Progress};
use crate::engines::Solver;
use crate::engines::sample::law::Random;
use crate::model::{Model, Observables, Quantity, QuantityKind, RewardVariable, TransitionId};
use crate::numeric::mix;
use crate::numeric::time::Time;
use crate::options::Options;

/// The windows of a long run are this many times as long as those that were found to suffice, within that many seconds of work.
const WINDOWS: (f64, f64) = (2.0, 10.0); // heuristic

pub struct Streams {
    /// One for each transition, and the last for all other chance. The one in use has changed places with the history's own.
    streams: Vec<Random>,
    in_use: usize,
    pub is_barred: Vec<bool>,
}

impl Streams {
    pub fn new(transitions: usize, barred: &[TransitionId]) -> Self {
        let mut is_barred = vec![false; transitions];
        barred.iter().for_each(|&id| is_barred[id] = true);
        Self { streams: Vec::new(), in_use: transitions, is_barred }
    }

    pub fn restart(&mut self, seed: u64) {
        self.in_use = self.is_barred.len();
        self.streams.clear();
        self.streams.extend((0..=self.in_use as u64).map(|id| Random::seed_from_u64(mix(seed ^ mix(!id)))));
    }
}

impl History<'_> {
    /// Has what follows drawn from a transition's stream, or with `None` from the shared one.
    #[inline(always)]
    pub fn draw_for(&mut self, id: Option<TransitionId>) {
        if let Some(own) = &mut self.streams {
            let next = id.unwrap_or(own.is_barred.len());
            std::mem::swap(&mut self.world.random, &mut own.streams[own.in_use]);
            std::mem::swap(&mut self.world.random, &mut own.streams[next]);
            own.in_use = next;
        }
    }

    #[inline(always)]
    pub fn is_barred(&self, id: TransitionId) -> bool {
        self.streams.as_ref().is_some_and(|own| own.is_barred[id])
    }
}

/// Quantities that one set of histories observes.
struct Group<'m> {
    observed: Observables,
    /// `None` for the long run.
    time: Option<[f64; 1]>,
    unit: f64,
    /// For each reward variable: its quantity's position, and what its value is divided by.
    members: Vec<(usize, f64)>,
    program: Option<Program<'m>>,
}

pub struct Coupled<'m> {
    groups: Vec<Group<'m>>,
    quantities: usize,
    seed: u64,
}

/// For each batch of histories, the sum of each quantity.
pub type Batches = Vec<Vec<f64>>;

impl<'m> Coupled<'m> {
    pub const BATCHES: usize = BATCHES as usize;

    /// Whether a quantity is a mean over histories of one length.
    pub fn can_follow(model: &Model, quantity: Quantity) -> bool {
        use QuantityKind::{Average, Instant, Reached, Steady, Total};
        let Quantity { kind, reward, .. } = model.underlying(quantity);
        matches!(kind, Instant | Total | Average | Reached | Steady) && model.rewards[reward].quantile.is_none()
    }

    /// For quantities that it can follow, at their `last` time. `None` if a long run does not settle.
    pub fn new(
        model: &'m Model,
        quantities: &[Quantity],
        last: f64,
        options: &Options,
        monitor: &dyn Monitor,
    ) -> Result<Option<Self>, Failure> {
        let mut groups: Vec<Group> = Vec::new();
        for (position, &quantity) in quantities.iter().enumerate() {
            let Quantity { kind, reward, .. } = model.underlying(quantity);
            let at = if let QuantityKind::At(_, time) = quantity.kind { time } else { last };
            let (time, stop) =
                ((kind != QuantityKind::Steady).then_some([at]), (kind == QuantityKind::Reached).then_some(reward));
            let shared = groups.iter().position(|own| own.time == time && own.observed.stop.or(stop).is_none());
            let index = shared.unwrap_or_else(|| {
                let observed = Observables { stop, ..Observables::default() };
                groups.push(Group { observed, time, unit: 0.0, members: Vec::new(), program: None });
                groups.len() - 1
            });
            groups[index].observed.variables.push(RewardVariable { reward, cumulative: kind.is_cumulative() });
            groups[index].members.push((position, if kind == QuantityKind::Average { at } else { 1.0 }));
        }
        for group in &mut groups {
            let horizon = group.time.map_or(f64::INFINITY, |[time]| Time::tied_with(time));
            let program = Program::new(model, &group.observed, horizon);
            group.program = Some(if group.time.is_some() {
                program
            } else {
                let mut sampler = Sampler::new(program, &group.observed, Goal::LongRun(0.0), options);
                let Some(unit) = sampler.settled_unit(monitor)? else { return Ok(None) };
                group.unit = WINDOWS.0 * unit;
                sampler.program
            });
        }
        Ok(Some(Self { groups, quantities: quantities.len(), seed: mix(!options.seed) }))
    }

    /// The histories with these numbers, in which the `barred` transitions never fire. Also gives their seconds of work.
    pub fn run(
        &self,
        barred: &[TransitionId],
        numbers: Range<u64>,
        monitor: &dyn Monitor,
    ) -> Result<(Batches, f64), Failure> {
        let check = |bytes: usize| monitor.check(Progress { runs: numbers.end, ..Progress::default() }, bytes);
        let (mut batches, mut work) = (vec![vec![0.0; self.quantities]; Self::BATCHES], 0);
        for Group { observed, time, unit, members, program } in &self.groups {
            let Some(program) = program else { continue };
            let goal = time.as_ref().map_or(Goal::LongRun(*unit), |time| Goal::Times(time));
            let surveyor =
                Surveyor { program, observed, goal, controls: None, bits: 6, seed: self.seed, barred: Some(barred) };
            for (sums, survey) in batches.iter_mut().zip(surveyor.run(numbers.clone(), &check)?) {
                let trials = survey.sums.trials;
                for (&(position, divisor), observations) in members.iter().zip(&survey.sums.observations) {
                    sums[position] = observations.moments(trials, 1.0).mean * trials as f64 / divisor;
                }
                work += survey.sums.work;
            }
        }
        Ok((batches, SAMPLER_TICK * work as f64))
    }
}

impl Sampler<'_> {
    /// A unit of time for the long run that is longer than the net's memory.
    fn settled_unit(&mut self, monitor: &dyn Monitor) -> Result<Option<f64>, Failure> {
        let check = |bytes: usize| monitor.check(Progress::default(), bytes);
        self.goal = Goal::LongRun(self.surveyor().first_unit(FIRST_FIRINGS, &check)?);
        let mut allowed =
            Allowed { variables: Vec::new(), excess: vec![1.0; self.observed.variables.len()], tolerance: 1.0 };
        while self.work() < WINDOWS.1 && self.refine(&allowed, monitor)? {
            let has_values = self.estimates.iter().flatten().all(|own| own.error.total().is_finite());
            let excess = if has_values { 1.0 } else { f64::INFINITY };
            self.growth(excess);
            if let (Goal::LongRun(unit), None) = (self.goal, &self.doubt) {
                return Ok(Some(unit));
            }
            allowed.excess.fill(excess);
        }
        Ok(None)
    }
}

//! Runs independent histories in groups, and adds up what they show. The numbers do not depend on the threads.

use rand::RngExt;
use rayon::prelude::*;

use super::controls::{Controls, Martingales};
use super::coupling::Streams;
use super::histogram::Histogram;
use super::history::{Activity, History};
use super::program::Program;
use crate::control::{Failure, Stop};
use crate::engines::sample::sums::{PowerSums, Sums};
use crate::model::{Observables, TransitionId};
use crate::numeric::mix;

/// A round has this many batches. The histograms of a long run keep that many groups apart, and those over time one round's.
pub const BATCHES: u64 = 32;
const GROUPS: usize = 96;
/// A long run has a first window from half a unit to one, and is then scored for this many units.
pub const SCORED: f64 = 7.0;
/// A history that has not reached the target of a mean time after so many firings is given up.
const LONGEST_WAIT: u64 = 1 << 23; // heuristic

/// Is told the bytes that may soon be needed.
pub type Check<'a> = dyn Fn(usize) -> Result<(), Stop> + Sync + 'a;

#[derive(Clone, Copy)]
pub enum Goal<'m> {
    Times(&'m [f64]),
    /// With its unit of time.
    LongRun(f64),
    FirstHit,
}

pub struct Survey {
    /// Over time, each reward variable at each time. In the long run, each one's average, and then how far that of the first
    /// window is from it.
    pub sums: Sums,
    /// For each group, row and tally. A row holds what was observed since the time before, or one window.
    pub histograms: Vec<Vec<Vec<Histogram>>>,
    /// For each group and reward variable, what the controls explain of its total.
    pub explained: Vec<Vec<f64>>,
    /// For each history, its controls and its totals, while those are to be fitted.
    pub kept: Vec<Vec<f64>>,
    pub activities: Vec<Activity>,
    /// For each place and then each level in a long run: what it holds at the start of the scored window, and the change over that.
    pub tokens: Vec<[PowerSums; 2]>,
    /// Whether some long run came to rest.
    pub has_rested: bool,
    batches: usize,
}

pub struct Surveyor<'a> {
    pub program: &'a Program<'a>,
    pub observed: &'a Observables,
    pub goal: Goal<'a>,
    pub controls: Option<&'a Controls>,
    /// The resolution of the histograms.
    pub bits: u32,
    pub seed: u64,
    /// With common random numbers, the transitions that never fire.
    pub barred: Option<&'a [TransitionId]>,
}

impl Survey {
    /// Takes in a batch.
    pub fn merge(&mut self, other: Self, goal: Goal) {
        self.sums.merge(&other.sums);
        for (own, other) in self.activities.iter_mut().zip(&other.activities) {
            *own = Activity {
                drawn: (own.drawn.0 + other.drawn.0, own.drawn.1 + other.drawn.1),
                top_speed: own.top_speed.max(other.top_speed),
                longest_fixed: own.longest_fixed.max(other.longest_fixed),
                last_chance: own.last_chance.into_iter().chain(other.last_chance).reduce(f64::max),
            };
        }
        self.tokens.iter_mut().flatten().zip(other.tokens.iter().flatten()).for_each(|(sum, more)| sum.merge(more));
        self.has_rested |= other.has_rested;
        let group = self.batches % if let Goal::LongRun(_) = goal { GROUPS } else { BATCHES as usize };
        self.batches += 1;
        if group == self.histograms.len() {
            self.explained.extend(other.explained);
            return self.histograms.extend(other.histograms);
        }
        self.explained[group].iter_mut().zip(&other.explained[0]).for_each(|(sum, more)| *sum += more);
        let own = self.histograms[group].iter_mut().flatten();
        own.zip(other.histograms[0].iter().flatten()).for_each(|(own, more)| own.merge(more));
    }
}

impl Surveyor<'_> {
    pub fn empty(&self, groups: u64) -> Survey {
        let (variables, model) = (self.observed.variables.len(), self.program.model);
        let rows = if let Goal::Times(times) = self.goal { times.len() } else { 2 };
        Survey {
            sums: Sums::new(rows * variables, variables),
            histograms: vec![vec![vec![Histogram::new(self.bits); self.program.tallies.len()]; rows]; groups as usize],
            explained: vec![vec![0.0; variables]; groups as usize],
            kept: Vec::new(),
            activities: vec![Activity::default(); model.transitions.len()],
            tokens: vec![[PowerSums::EMPTY; 2]; model.places.len() + model.levels.len()],
            has_rested: false,
            batches: 0,
        }
    }

    /// The histories with these numbers, one survey for each batch.
    pub fn run(&self, numbers: std::ops::Range<u64>, check: &Check) -> Result<Vec<Survey>, Failure> {
        let batch = |batch: usize| {
            check(0)?;
            let (mut history, mut survey) = (History::new(self.program, check), self.empty(1));
            history.world.martingales = self.controls.map(Martingales::new);
            history.streams = self.barred.map(|barred| Streams::new(self.program.rules.len(), barred));
            for number in numbers.clone().skip(batch).step_by(BATCHES as usize) {
                self.follow(&mut history, mix(self.seed ^ mix(number)), &mut survey)
                    .map_err(|own| history.locate(own))?;
                survey.sums.trials += 1;
            }
            let History { mut rates, mut impulses, firings, world, activities, .. } = history;
            rates.truncate(self.observed.variables.len());
            impulses.truncate(self.observed.variables.len());
            Ok(Survey {
                sums: Sums { rates, impulses, firings, work: world.work, ..survey.sums },
                activities,
                ..survey
            })
        };
        (0..BATCHES as usize).into_par_iter().with_max_len(1).map(batch).collect::<Vec<_>>().into_iter().collect()
    }

    fn follow(&self, history: &mut History, seed: u64, survey: &mut Survey) -> Result<(), Failure> {
        match self.goal {
            Goal::Times(times) => self.over_time(history, seed, times, survey),
            Goal::LongRun(unit) => self.long_run(history, seed, unit, survey),
            Goal::FirstHit => {
                history.restart(seed)?;
                let most = history.firings + LONGEST_WAIT;
                history.advance(f64::INFINITY, most)?;
                survey.sums.observations[0].add(history.world.now.value);
                survey.sums.missed |= !history.has_hit;
                if history.firings < most { Ok(()) } else { Err(Stop::Precision.into()) }
            }
        }
    }

    fn over_time(&self, history: &mut History, seed: u64, times: &[f64], survey: &mut Survey) -> Result<(), Failure> {
        let variables = &self.observed.variables;
        for (row, &time) in times.iter().enumerate() {
            std::mem::swap(&mut history.histograms, &mut survey.histograms[0][row]);
            if row == 0 {
                history.restart(seed)?;
            }
            history.advance(time, u64::MAX)?;
            std::mem::swap(&mut history.histograms, &mut survey.histograms[0][row]);
            history.world.totals.clone_from(&history.earned);
            for (tally, value) in &self.program.of_history {
                survey.histograms[0][row][*tally].add(history.world.finite(value)?);
            }
            history.world.work += 1 + variables.len() as u64 / 2;
            for (index, variable) in variables.iter().enumerate() {
                let value = match variable.cumulative {
                    _ if self.program.stops => history.has_hit.into(),
                    true => history.earned[index],
                    false => history.rate(index)?,
                };
                survey.sums.observations[row * variables.len() + index].add(value);
            }
        }
        Ok(())
    }

    fn long_run(&self, history: &mut History, seed: u64, unit: f64, survey: &mut Survey) -> Result<(), Failure> {
        history.restart(seed)?;
        history.draw_for(None);
        // A random start keeps a periodic net from lining up with the windows.
        let start = unit * (0.5 + 0.25 * history.world.random.random::<f64>());
        history.advance(start, u64::MAX)?;
        let (mut averages, mut before) = ([Vec::new(), Vec::new()], vec![0.0; survey.tokens.len()]);
        for (window, [from, to]) in [[0.0, 0.5], [0.5, 0.5 + SCORED]].into_iter().enumerate() {
            history.earned.fill(0.0);
            history.world.martingales.iter_mut().for_each(|own| own.sums.fill(0.0));
            std::mem::swap(&mut history.histograms, &mut survey.histograms[0][window]);
            history.advance(start + to * unit, u64::MAX)?;
            std::mem::swap(&mut history.histograms, &mut survey.histograms[0][window]);
            averages[window] = history.earned.iter().map(|earned| earned / ((to - from) * unit)).collect();
            let places = history.world.tokens.iter().map(|&count| (f64::from(count), None));
            let levels = history.world.flows.iter().zip(&self.program.tanks);
            let held = places.chain(levels.map(|(flow, tank)| (flow.at(history.world.now), Some(tank))));
            for ((sums, (held, tank)), before) in survey.tokens.iter_mut().zip(held).zip(&mut before) {
                let before = std::mem::replace(before, held);
                sums[window].add(tank.filter(|_| window == 1).map_or(held - before, |tank| tank.change(before, held)));
            }
        }
        if let Some(martingales) = &history.world.martingales {
            let is_unfitted = martingales.controls.multiples.is_empty();
            survey.kept.extend(is_unfitted.then(|| [&martingales.sums[..], &history.earned].concat()));
            for (variable, (scored, sum)) in averages[1].iter_mut().zip(&mut survey.explained[0]).enumerate() {
                let explained = martingales.explained(variable);
                (*scored, *sum) = (*scored - explained / (SCORED * unit), *sum + explained);
            }
        }
        for (index, (first, scored)) in averages[0].iter().zip(&averages[1]).enumerate() {
            survey.sums.observations[index].add(*scored);
            survey.sums.observations[averages[1].len() + index].add(first - scored);
        }
        survey.has_rested |= history.events.first().0.is_infinite() && history.crossing.is_none();
        // A fixed delay that has run for most of the history is still to come.
        for (line, activity) in history.lines.iter().zip(&mut history.activities).filter(|(line, _)| line.speed() > 0.0)
        {
            let seats = line.clocks.entries().iter().map(|clock| &line.seats[clock.seat as usize]);
            for seat in seats.filter(|seat| seat.is_fixed && seat.started.value < SCORED * unit) {
                activity.longest_fixed = activity.longest_fixed.max(seat.length.unwrap_or(0.0) / line.speed());
            }
        }
        Ok(())
    }

    /// How long the net takes over its first firings.
    pub fn first_unit(&self, firings: u64, check: &dyn Fn(usize) -> Result<(), Stop>) -> Result<f64, Failure> {
        let mut history = History::new(self.program, check);
        let outcome =
            history.restart(mix(!self.seed)).and_then(|()| history.advance(f64::INFINITY, history.firings + firings));
        outcome.map_err(|failure| history.locate(failure))?;
        Ok(Some(history.world.now.value).filter(|&time| time > 0.0).unwrap_or(1.0))
    }
}

//! Main trials where nothing is rare. With no probes and no retrials, nothing is ever taken back, and a history runs on
//! [flat tables](compiled) several times as fast.

mod compiled;
pub mod controls;
mod heap;
mod marking;

pub use compiled::Compiled;

use super::campaign::WORK_BETWEEN_CHECKS;
use super::goal::{Checkpoint, HIT_TIMES, HITS};
use super::setup::{MOST_QUEUES, Setup};
use super::sums::Sums;
use crate::control::{Failure, Stop};
use crate::model::{Fault, TransitionId};
use crate::numeric::time::Time;
use crate::runtime::{MAX_AT_ONCE, endless};
use controls::Martingales;
use marking::Marking;

/// What a long run does with its control variates.
#[derive(Clone, Copy, Default)]
pub enum Controls<'a> {
    #[default]
    None,
    /// Each history's are kept with its scores, to be fitted. Its windows are so many times as long.
    Kept(f64),
    /// Each slot's score has these multiples of them taken off.
    Applied(&'a [Vec<f64>]),
}

pub struct Histories<'a, 'm> {
    setup: &'a Setup<'m>,
    net: &'a Compiled,
    check: &'a dyn Fn() -> Result<(), Stop>,
    marking: Marking<'a>,
    /// The scored window of a long run is this many times its usual length.
    stretch: f64,
    controls: Controls<'a>,
    checkpoints: Vec<Checkpoint>,
    /// For each row and slot, and where the present row starts.
    scores: Vec<f64>,
    row: usize,
    /// For each condition whose entries are counted, whether it held in the last tangible marking.
    is_inside: Vec<bool>,
    lengths: [u32; MOST_QUEUES],
    checked: u64,
    /// The firings so far, if they are being kept to explain a fault.
    log: Option<Vec<TransitionId>>,
    pub sums: Sums,
    pub kept: Vec<Vec<f64>>,
}

impl<'a, 'm> Histories<'a, 'm> {
    pub fn new(
        setup: &'a Setup<'m>,
        net: &'a Compiled,
        stretch: f64,
        controls: Controls<'a>,
        check: &'a dyn Fn() -> Result<(), Stop>,
    ) -> Self {
        let mut marking = Marking::new(setup.net.model, net);
        marking.controls = (!matches!(controls, Controls::None)).then(|| Martingales::new(&net.controls));
        Self {
            setup,
            net,
            check,
            marking,
            stretch,
            controls,
            checkpoints: setup.checkpoints.clone(),
            scores: vec![0.0; setup.goal.rows() * setup.width()],
            row: 0,
            is_inside: vec![true; net.entries.len()],
            lengths: Default::default(),
            checked: 0,
            log: None,
            sums: setup.empty_sums(),
            kept: Vec::new(),
        }
    }

    /// Follows the main trial with this seed, and adds what it saw to the sums. A fault is run into twice: the second time, the
    /// firings that lead to it are kept.
    pub fn run(&mut self, seed: u64) -> Result<(), Failure> {
        if let Err(failure) = self.follow(seed) {
            let (Failure::Fault(fault) | Failure::Overflow(fault)) = failure else { return Err(failure) };
            self.log = Some(Vec::new());
            let log = self.follow(seed).err().filter(|again| !matches!(again, Failure::Stop(_))).and(self.log.take());
            return Err(Failure::Fault(match log {
                Some(log) => self.setup.net.model.locate(fault, &log),
                None => fault,
            }));
        }
        self.marking.charge_all();
        let scored = &mut self.scores[self.row..];
        if let Some(martingales) = &self.marking.controls {
            let values = || martingales.values(&self.net.controls);
            match self.controls {
                Controls::Applied(multiples) => scored.iter_mut().zip(multiples).for_each(|(score, multiples)| {
                    *score -= values().zip(multiples).map(|(value, multiple)| value * multiple).sum::<f64>();
                }),
                _ => self.kept.push(values().chain(scored.iter().copied()).collect()),
            }
        }
        scored.iter_mut().for_each(|score| *score /= self.stretch);
        let Self { setup, sums, .. } = self;
        setup.goal.observe(&self.checkpoints, &setup.adds_up, &mut self.scores, |index, value| {
            sums.observations[index].add(value)
        });
        sums.trials += 1;
        sums.work += 2 + (self.scores.len() + self.net.rules.len()) as u64 / 3;
        Ok(())
    }

    fn follow(&mut self, seed: u64) -> Result<(), Failure> {
        let setup = self.setup;
        self.scores.fill(0.0);
        self.is_inside.fill(true);
        self.row = 0;
        self.marking.restart(seed)?;
        setup.goal.place_windows(&mut self.checkpoints, self.stretch, &mut self.marking.random);
        if self.settle(None)? {
            return Ok(());
        }
        let (mut accrued, mut events) = (0.0, 0);
        for index in 0..self.checkpoints.len() {
            let Checkpoint { time, row, .. } = self.checkpoints[index];
            self.row = row * setup.width();
            self.marking.controls.iter_mut().for_each(Martingales::clear);
            loop {
                let next = self.marking.next_time();
                events += 1;
                if setup.goal.seeks_mean_time()
                    && (next == f64::INFINITY || setup.is_stranded(events, &self.marking.tokens)?)
                {
                    self.sums.missed = true;
                    return Ok(());
                } else if next > Time::tied_with(time) {
                    break;
                }
                self.accrue(&mut accrued, next)?;
                let id = self.marking.next_timed()?;
                if self.settle(Some(id))? {
                    return Ok(());
                }
            }
            self.accrue(&mut accrued, time)?;
            setup.instants.iter().try_for_each(|&slot| self.read(slot, 1.0))?;
            setup.note_marking(row, &self.marking.tokens, &mut self.lengths, &mut self.sums);
        }
        Ok(())
    }

    /// Lets time pass in one marking.
    #[inline(always)]
    fn accrue(&mut self, accrued: &mut f64, until: f64) -> Result<(), Fault> {
        let length = until - *accrued;
        if length > 0.0 {
            *accrued = until;
            self.marking.controls.iter_mut().for_each(|controls| controls.pass(length));
            for &slot in &self.setup.accruing {
                self.read(slot, length)?;
            }
        }
        Ok(())
    }

    /// Scores how far a slot's rate is from its baseline, times a `weight`. Each slot is that of the same reward variable.
    #[inline(always)]
    fn read(&mut self, slot: usize, weight: f64) -> Result<(), Fault> {
        let rate = self.marking.value(self.net.rates[slot]);
        if !self.sums.rates[slot].contains(rate) {
            self.sums.rates[slot] = self.sums.rates[slot].including(self.checked_rate(slot)?);
        }
        self.scores[self.row + slot] += weight * (rate - self.setup.baselines[slot]);
        Ok(())
    }

    #[cold]
    fn checked_rate(&self, variable: usize) -> Result<f64, Fault> {
        let (net, rate) = (&self.setup.net, self.marking.value(self.net.rates[variable]));
        if rate.is_finite() {
            Ok(rate)
        } else {
            net.model.rewards[net.graph.observed.variables[variable].reward].rate(&self.marking.tokens)
        }
    }

    /// Fires a timed transition, if there is one, and the immediates after it. Returns whether the target has been reached.
    #[inline(always)]
    fn settle(&mut self, mut timed: Option<TransitionId>) -> Result<bool, Failure> {
        let graph = &*self.setup.net.graph;
        for at_once in 0.. {
            let Some(id) = timed.take().map_or_else(|| self.marking.next_immediate(), |id| Ok(Some(id)))? else {
                break;
            };
            let rule = &self.net.rules[id];
            if at_once > MAX_AT_ONCE {
                return Err(endless(graph.model, id).into());
            }
            for (index, &(slot, node)) in rule.impulses.iter().enumerate() {
                let amount = self.marking.value(node);
                if !amount.is_finite() {
                    let what = || format!("the reward on `{}`", graph.model.transitions[id].name);
                    graph.rules[id].impulses[index].2.finite(&self.marking.tokens, what)?;
                }
                self.earn(slot, amount);
            }
            self.log.iter_mut().for_each(|log| log.push(id));
            self.marking.fire(id)?;
            self.sums.firings += 1;
            self.sums.classes |= rule.class_bit;
            self.sums.work += rule.work;
        }
        if graph.observed.stop.is_some() && self.marking.value(self.net.rates[0]) != 0.0 {
            self.checked_rate(0)?;
            self.scores[self.row + HITS] += 1.0;
            self.scores[self.row + HIT_TIMES] += self.marking.now.value;
            return Ok(true);
        }
        for (index, &(slot, node)) in self.net.entries.iter().enumerate() {
            let value = self.marking.value(node);
            if !value.is_finite() {
                graph.entries[index].2.finite(&self.marking.tokens, || "this condition".into())?;
            }
            if !std::mem::replace(&mut self.is_inside[index], value != 0.0) && value != 0.0 {
                self.earn(slot, 1.0);
            }
        }
        self.marking.start_clocks()?;
        self.sums.work += std::mem::take(&mut self.marking.changes) / 2;
        if self.sums.work > self.checked + WORK_BETWEEN_CHECKS {
            self.checked = self.sums.work;
            (self.check)()?;
        }
        Ok(false)
    }

    #[inline(always)]
    fn earn(&mut self, slot: usize, amount: f64) {
        self.scores[self.row + slot] += amount;
        self.sums.impulses[slot] = self.sums.impulses[slot].max(amount.abs());
    }
}

//! One history's marking and clocks, firing by firing.

use rand::{RngExt, SeedableRng};

use super::compiled::{Compiled, Timing};
use super::controls::Martingales;
use super::heap::{Clock, Heap};
use crate::engines::sample::law::{Random, exponential, pick};
use crate::model::{Drops, Fault, MAX_CLOCKS, MAX_TOKENS, Model, TransitionId};
use crate::numeric::time::Time;
use crate::runtime::event_queue::EventQueue;
use crate::runtime::{NodeId, Trailed};

/// In place of a load or a rate, so that whatever comes next is a change.
const STALE: f64 = -1.0;

#[derive(Clone, Default)]
struct Timer {
    /// How many servers the marking has work for.
    load: f64,
    /// Of an exponential: the rate that its end was drawn at.
    rate: f64,
    is_drawn: bool,
    clocks: Heap,
    started: u64,
    /// What is left of a clock that is paused.
    paused: Option<f64>,
}

pub struct Marking<'a> {
    model: &'a Model,
    net: &'a Compiled,
    pub tokens: Vec<u32>,
    values: Trailed<f64>,
    timers: Vec<Timer>,
    events: EventQueue,
    /// A bit for each immediate that is enabled.
    immediates: u64,
    /// The timers to bring up to date in the next tangible marking.
    pending: Vec<u32>,
    pub now: Time,
    pub random: Random,
    pub controls: Option<Martingales>,
    /// The nodes of expressions that have changed.
    pub changes: u64,
}

impl<'a> Marking<'a> {
    pub fn new(model: &'a Model, net: &'a Compiled) -> Self {
        Self {
            model,
            net,
            tokens: model.initial_tokens(),
            values: Trailed::new(net.circuit.initial.clone()),
            timers: vec![Timer::default(); net.rules.len()],
            events: EventQueue::new(net.rules.len()),
            immediates: 0,
            pending: Vec::new(),
            now: Time::default(),
            random: Random::seed_from_u64(0),
            controls: None,
            changes: 0,
        }
    }

    /// Goes to the initial marking, which may be vanishing.
    pub fn restart(&mut self, seed: u64) -> Result<(), Fault> {
        self.tokens.iter_mut().zip(&self.model.places).for_each(|(count, place)| *count = place.initial);
        self.values.reset().copy_from_slice(&self.net.circuit.initial);
        for timer in &mut self.timers {
            timer.clocks.0.clear();
            (timer.load, timer.rate, timer.paused) = (0.0, 0.0, None);
        }
        self.events.clear();
        self.pending.clear();
        (self.immediates, self.now, self.random) = (0, Time::default(), Random::seed_from_u64(seed));
        self.controls.iter_mut().for_each(|controls| controls.restart(&self.net.controls, &self.tokens));
        (0..self.net.rules.len()).try_for_each(|id| self.review(id))
    }

    #[inline(always)]
    pub fn value(&self, node: NodeId) -> f64 {
        self.values[node]
    }

    /// Takes in that what a transition reads has changed. Clocks stop at once, and start only in a tangible marking.
    #[inline(always)]
    fn review(&mut self, id: TransitionId) -> Result<(), Fault> {
        let rule = &self.net.rules[id];
        let load = rule.degree.at(&self.tokens, &self.values, || &self.model.transitions[id])?;
        let timer = &mut self.timers[id];
        match rule.timing {
            Timing::Immediate { bit, .. } => {
                self.immediates = self.immediates & !bit | if load > 0.0 { bit } else { 0 }
            }
            Timing::Exponential { varies: false, .. } | Timing::Clock { .. } if load == timer.load => {}
            _ => {
                timer.load = load;
                self.pending.push(id as u32);
                if timer.clocks.0.len() as u32 > load as u32 {
                    self.drop_clocks(id);
                }
            }
        }
        Ok(())
    }

    #[inline(never)]
    fn drop_clocks(&mut self, id: TransitionId) {
        let (timer, &Timing::Clock { pauses, drops, .. }) = (&mut self.timers[id], &self.net.rules[id].timing) else {
            return;
        };
        if timer.load < 1.0 {
            timer.paused = timer.clocks.0.first().filter(|_| pauses).map(|clock| clock.end.since(self.now));
            timer.clocks.0.clear();
        }
        while timer.clocks.0.len() > timer.load as usize {
            let births = timer.clocks.0.iter().map(|clock| clock.birth).enumerate();
            self.changes += if drops == Drops::Random { 0 } else { births.len() as u64 / 4 };
            let index = match drops {
                Drops::Random => self.random.random_range(0..births.len()),
                Drops::Youngest => births.max_by_key(|&(_, birth)| birth).map_or(0, |(index, _)| index),
                Drops::Oldest => births.min_by_key(|&(_, birth)| birth).map_or(0, |(index, _)| index),
            };
            timer.clocks.remove(index);
        }
    }

    /// Starts the clocks that a tangible marking has work for.
    #[inline(always)]
    pub fn start_clocks(&mut self) -> Result<(), Fault> {
        while let Some(id) = self.pending.pop().map(|id| id as usize) {
            let (timer, transition) = (&mut self.timers[id], || &self.model.transitions[id]);
            match &self.net.rules[id].timing {
                Timing::Immediate { .. } => {}
                &Timing::Exponential { rate, .. } => {
                    let rate = if timer.load > 0.0 { timer.load * self.values[rate] } else { 0.0 };
                    if !(0.0..f64::INFINITY).contains(&rate) {
                        transition().dist(&self.tokens)?;
                    }
                    if rate != timer.rate || !timer.is_drawn {
                        self.controls
                            .iter_mut()
                            .for_each(|controls| controls.charge(&self.net.controls, id, timer.rate));
                        (timer.rate, timer.is_drawn) = (rate, true);
                        self.events.set(
                            id,
                            if rate > 0.0 {
                                self.now.value + exponential(&mut self.random) / rate
                            } else {
                                f64::INFINITY
                            },
                        );
                    }
                }
                Timing::Clock { law, is_fixed, pace, .. } => {
                    if timer.load > MAX_CLOCKS as f64 {
                        return Err(transition().too_many_clocks());
                    }
                    while (timer.clocks.0.len() as u32) < timer.load as u32 {
                        let length = timer.paused.take().unwrap_or_else(|| {
                            let length = law.draw(&mut self.random).length;
                            self.controls
                                .iter_mut()
                                .for_each(|controls| controls.add(&self.net.controls, id, length * pace - 1.0));
                            length
                        });
                        let end = if *is_fixed { self.now.plus(length) } else { Time::at(self.now.value + length) };
                        timer.clocks.push(Clock { end, birth: timer.started });
                        timer.started += 1;
                    }
                    self.events.set(id, timer.clocks.first_end());
                }
            }
        }
        Ok(())
    }

    /// Brings the controls up to the present.
    pub fn charge_all(&mut self) {
        let Some(controls) = &mut self.controls else { return };
        self.timers.iter().enumerate().for_each(|(id, timer)| controls.charge(&self.net.controls, id, timer.rate));
    }

    /// The time of the next timed firing; infinite if there is none.
    #[inline(always)]
    pub fn next_time(&self) -> f64 {
        self.events.first().0
    }

    /// Moves on to the next timed firing, and ends its clock.
    #[inline(always)]
    pub fn next_timed(&mut self) -> Result<TransitionId, Fault> {
        let (time, mut id) = self.events.first();
        match self.net.rules[id].timing {
            Timing::Clock { is_fixed, .. } => {
                let end = self.timers[id].clocks.0[0].end;
                self.now = if end.value > self.now.value { end } else { self.now };
                if is_fixed && self.net.fixed.len() > 1 {
                    id = self.break_tie(id)?;
                }
                self.timers[id].clocks.remove(0);
            }
            _ => {
                self.now = Time::at(time);
                self.timers[id].is_drawn = false;
                self.controls.iter_mut().for_each(|controls| controls.add(&self.net.controls, id, 1.0));
            }
        }
        self.timers[id].load = STALE;
        Ok(id)
    }

    /// Of the fixed delays that end now, the one that fires first. Each of a transition's clocks has its weight.
    fn break_tie(&mut self, first: TransitionId) -> Result<TransitionId, Fault> {
        let last = Time::tied_with(self.now.value);
        self.changes += self.net.fixed.len() as u64 / 4;
        if self.net.fixed.iter().all(|&id| id == first || self.timers[id].clocks.first_end() > last) {
            return Ok(first);
        }
        let ended = |&id: &TransitionId| {
            self.timers[id].clocks.0.iter().filter(|clock| clock.end.value <= last).map(move |_| id)
        };
        let due: Vec<TransitionId> = self.net.fixed.iter().flat_map(ended).collect();
        self.changes += 4 * due.len() as u64;
        self.choose(&due)
    }

    /// By the model's own rules.
    #[cold]
    fn choose(&mut self, due: &[TransitionId]) -> Result<TransitionId, Fault> {
        let choices = self.model.choose(due, &self.tokens)?;
        Ok(pick(&choices, |(_, share)| *share, self.random.random()).unwrap_or(&choices[0]).0)
    }

    /// The immediate that fires next, if the marking is vanishing.
    #[inline(always)]
    pub fn next_immediate(&mut self) -> Result<Option<TransitionId>, Fault> {
        let Some(&first) = self.net.immediates.get(self.immediates.trailing_zeros() as usize) else { return Ok(None) };
        let Timing::Immediate { bit, rivals, weight } = self.net.rules[first].timing else { return Ok(None) };
        let is_alone = self.immediates & rivals == bit && self.values[weight] > 0.0 && self.values[weight] < 1e300;
        if is_alone { Ok(Some(first)) } else { self.among(self.immediates & rivals).map(Some) }
    }

    fn among(&mut self, bits: u64) -> Result<TransitionId, Fault> {
        let net = self.net;
        let rests = std::iter::successors(Some(bits), |rest| Some(rest & (rest - 1)).filter(|&rest| rest != 0));
        let ids = rests.map(|rest| net.immediates[rest.trailing_zeros() as usize]);
        let weight = |id: TransitionId| {
            if let Timing::Immediate { weight, .. } = net.rules[id].timing { self.values[weight] } else { 0.0 }
        };
        let total: f64 = ids.clone().map(|id| if weight(id) >= 0.0 { weight(id) } else { f64::NAN }).sum();
        let point = total * self.random.random::<f64>();
        let chosen = pick(ids.clone().filter(|_| total < 1e300), |&id| weight(id), point);
        chosen.map_or_else(|| self.choose(&ids.collect::<Vec<_>>()), Ok)
    }

    #[inline(always)]
    pub fn fire(&mut self, id: TransitionId) -> Result<(), Fault> {
        let rule = &self.net.rules[id];
        if rule
            .changes
            .iter()
            .any(|change| self.tokens[change.place as usize].wrapping_add_signed(change.by) > MAX_TOKENS)
        {
            self.model.transitions[id].fire(&self.tokens, &mut Vec::new())?;
        }
        for change in &rule.changes {
            let (place, by) = (change.place as usize, f64::from(change.by));
            self.tokens[place] = self.tokens[place].wrapping_add_signed(change.by);
            self.net.circuit.shift(place, by, &mut self.values, &mut |_| self.changes += 1);
            self.controls.iter_mut().for_each(|controls| controls.features[usize::from(change.feature)] += by);
        }
        for &reset in &rule.resets {
            let timer = &mut self.timers[reset as usize];
            timer.clocks.0.clear();
            (timer.load, timer.paused) = (STALE, None);
        }
        for &dependent in &rule.dependents {
            self.review(dependent as usize)?;
        }
        Ok(())
    }
}

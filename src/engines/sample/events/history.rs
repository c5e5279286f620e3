//! One history of a high-level net: how time passes, and which transition fires next.

use rand::{RngExt, SeedableRng};

use super::coupling::Streams;
use super::game::Spectator;
use super::histogram::Histogram;
use super::levels::Crossing;
use super::line::Line;
use super::pairing::Pairing;
use super::program::{Program, Timing};
use super::schedules::Asleep;
use super::store::{Store, Token};
use super::world::{Term, World};
use crate::control::{Failure, Stop};
use crate::engines::sample::campaign::WORK_BETWEEN_CHECKS;
use crate::engines::sample::law::{Random, pick};
use crate::expr::interval::Interval;
use crate::model::{Fault, TransitionId};
use crate::numeric::time::Time;
use crate::runtime::event_queue::EventQueue;

/// About the bytes that a token with identity takes, with its seats.
const TOKEN_BYTES: usize = 200;

/// What has been seen of a transition, in all histories so far.
#[derive(Clone, Copy, Default)]
pub struct Activity {
    /// The sum and the number of the random delays that it has drawn, and the highest speed that they had.
    pub drawn: (f64, u64),
    pub top_speed: f64,
    /// The longest fixed delay that has come to its end.
    pub longest_fixed: f64,
    /// The latest time at which chance had a part in its firing.
    pub last_chance: Option<f64>,
}

pub struct History<'p> {
    pub program: &'p Program<'p>,
    /// Is told the bytes that may soon be needed.
    check: &'p dyn Fn(usize) -> Result<(), Stop>,
    pub world: World<'p>,
    pub streams: Option<Streams>,
    pub spectator: Option<Spectator>,
    pub lines: Vec<Line>,
    pub pairings: Vec<Pairing>,
    pub events: EventQueue,
    pub crossing: Option<Crossing>,
    /// The immediates that are enabled, and for each transition whether it is among them.
    pub immediates: Vec<TransitionId>,
    pub is_immediate: Vec<bool>,
    /// The members of each list, and for each transition whether it is in its own.
    pub listeners: Vec<Vec<u32>>,
    pub is_listening: Vec<bool>,
    /// For each schedule. Also whether any may sleep, and how many firings that has saved.
    pub asleep: Vec<Option<Asleep>>,
    pub may_skip: bool,
    pub skipped: u64,
    /// The lines to bring up to date in the next tangible marking.
    pub pending: Vec<u32>,
    /// How many seats and how many new tokens there have been.
    pub turns: u64,
    pub(super) made: f64,
    /// The tokens that a firing sends, each with its place, and all their fields.
    pub(super) staged: Vec<(u32, Token)>,
    pub(super) staged_fields: Vec<f64>,
    pub(super) counts: Vec<u32>,
    pub(super) changes: Vec<(u32, i64)>,
    due: Vec<TransitionId>,
    choices: Vec<(TransitionId, f64)>,
    pub(super) at_once: u32,
    is_inside: Vec<bool>,
    checked: u64,
    /// For each reward variable: what it has earned, the range of its rate, and its largest impulse.
    pub earned: Vec<f64>,
    pub rates: Vec<Interval>,
    pub impulses: Vec<f64>,
    /// For each tally. Nothing is observed while there are none.
    pub histograms: Vec<Histogram>,
    pub activities: Vec<Activity>,
    pub firings: u64,
    pub has_hit: bool,
}

impl<'p> History<'p> {
    pub fn new(program: &'p Program<'p>, check: &'p dyn Fn(usize) -> Result<(), Stop>) -> Self {
        let (model, rules, variables) = (program.model, &program.rules, program.rates.len());
        let stores =
            model.places.iter().map(|place| Store::new(place.kind.map_or(0, |kind| model.kinds[kind].fields.len())));
        Self {
            program,
            check,
            world: World::new(&program.sources, program.circuit.initial.clone(), stores.collect()),
            lines: rules.iter().map(|rule| Line::new(rule.policy)).collect(),
            pairings: rules.iter().map(|_| Pairing::default()).collect(),
            events: EventQueue::new(rules.len()),
            streams: None,
            spectator: None,
            crossing: None,
            immediates: Vec::new(),
            is_immediate: vec![false; rules.len()],
            listeners: vec![Vec::new(); program.schedule_of_list.len()],
            is_listening: vec![false; rules.len()],
            asleep: vec![None; program.schedules.len()],
            may_skip: true,
            skipped: 0,
            pending: Vec::new(),
            turns: 0,
            made: 0.0,
            staged: Vec::new(),
            staged_fields: Vec::new(),
            counts: Vec::new(),
            changes: Vec::new(),
            due: Vec::new(),
            choices: Vec::new(),
            at_once: 0,
            is_inside: vec![true; program.entries.len()],
            checked: 0,
            earned: vec![0.0; variables],
            rates: vec![Interval::EMPTY; variables],
            impulses: vec![0.0; variables],
            histograms: Vec::new(),
            activities: vec![Activity::default(); rules.len()],
            firings: 0,
            has_hit: false,
        }
    }

    /// Starts anew, and settles in the first tangible marking.
    pub fn restart(&mut self, seed: u64) -> Result<(), Failure> {
        let (program, world) = (self.program, &mut self.world);
        world.tokens.iter_mut().zip(&program.model.places).for_each(|(count, place)| *count = place.initial);
        world.values.reset().copy_from_slice(&program.circuit.initial);
        world.stores.iter_mut().for_each(Store::clear);
        (world.now, world.random) = (Time::default(), Random::seed_from_u64(seed));
        world.work += 4 + 2 * program.rules.len() as u64;
        self.streams.iter_mut().for_each(|streams| streams.restart(seed));
        self.events.clear();
        self.immediates.clear();
        self.is_immediate.fill(false);
        self.listeners.iter_mut().for_each(Vec::clear);
        self.is_listening.fill(false);
        self.asleep.fill(None);
        self.pending.clear();
        self.is_inside.fill(true);
        self.earned.fill(0.0);
        (self.turns, self.made, self.at_once, self.has_hit) = (0, 0.0, 0, false);
        for ((rule, line), pairing) in program.rules.iter().zip(&mut self.lines).zip(&mut self.pairings) {
            line.clear();
            if rule.matching.is_some() {
                *pairing = Pairing::new(rule.taken.len());
            }
        }
        self.age_first_clocks();
        self.start_levels();
        self.follow_levels()?;
        for sent in &program.initial {
            self.world.occasions += 1;
            self.stage(std::slice::from_ref(sent))?;
            self.deliver()?;
        }
        (0..program.rules.len()).try_for_each(|id| self.review(id))?;
        self.settle(true)
    }

    /// Goes on through everything that fires by a time, unless the target is hit or the firings reach the `most`.
    pub fn advance(&mut self, until: f64, most: u64) -> Result<(), Failure> {
        let limit = Time::tied_with(until).min(f64::MAX);
        while !self.has_hit && self.firings < most {
            let (next, first) = self.events.first();
            // A crossing goes before a fixed delay that ends with it.
            if let Some(crossing) = self.crossing.filter(|own| own.time.value <= Time::tied_with(next).min(limit)) {
                self.pass_to(crossing.time)?;
                self.cross(crossing)?;
                self.settle(false)?;
                continue;
            }
            if next > limit {
                if until.is_finite() {
                    self.pass_to(Time::at(until))?;
                    self.wake_all()?;
                }
                return Ok(());
            } else if self.program.rules[first].schedule.is_some_and(|schedule| self.let_sleep(schedule, first)) {
                continue;
            }
            self.pass_to(self.lines[first].first_end())?;
            let id = self.first_of_tied(first)?;
            let seat = self.lines[id].clocks.entries()[0].seat;
            let (own, activity) = (&self.lines[id].seats[seat as usize], &mut self.activities[id]);
            if own.is_fixed {
                activity.longest_fixed = activity.longest_fixed.max(own.length.unwrap_or(0.0) / self.lines[id].speed());
            }
            self.note_chance(id);
            if let (Some(martingales), Some(row)) = (&mut self.world.martingales, self.program.rules[id].row) {
                martingales.add(row, 1.0);
            }
            self.fire(id, Some(seat))?;
            self.settle(false)?;
        }
        Ok(())
    }

    /// Lets time pass in one marking. A rate that changes meanwhile is read at a random time and at its mirror image, which
    /// gives its integral on average, and exactly if it is linear.
    #[inline(always)]
    pub fn pass_to(&mut self, time: Time) -> Result<(), Fault> {
        let (start, length) = (self.world.now, time.since(self.world.now));
        if length > 0.0 {
            for &(variable, varies) in &self.program.accruing {
                if !varies {
                    self.earned[variable] += length * self.rate(variable)?;
                    continue;
                }
                self.draw_for(None);
                let share: f64 = self.world.random.random();
                for share in [share, 1.0 - share] {
                    self.world.now = start.plus(length * share);
                    self.earned[variable] += 0.5 * length * self.rate(variable)?;
                }
            }
            if let Some(martingales) = &mut self.world.martingales {
                for &(id, row, rate) in &self.program.exponentials {
                    let line = &self.lines[id];
                    martingales.add(row, -length * rate * line.speed() * line.clocks.entries().len() as f64);
                }
            }
            (self.world.now, self.at_once) = (time, 0);
        }
        Ok(())
    }

    #[inline(always)]
    pub fn rate(&mut self, variable: usize) -> Result<f64, Fault> {
        let rate = self.world.finite(&self.program.rates[variable])?;
        if !self.rates[variable].contains(rate) {
            self.rates[variable] = self.rates[variable].including(rate);
        }
        Ok(rate)
    }

    /// Adds where in the history a fault was met.
    pub fn locate(&self, failure: Failure) -> Failure {
        let (Failure::Fault(fault) | Failure::Overflow(fault)) = failure else { return failure };
        let (marking, time) =
            (self.program.model.describe(&self.world.tokens), crate::numeric::rough(self.world.now.value, 4));
        Failure::Fault(Box::new(fault.note(format!("in the marking `{marking}`, at time {time} of a random history"))))
    }

    /// Of the fixed delays that end now, the one that fires first. Each of a transition's clocks has its weight.
    #[inline(always)]
    fn first_of_tied(&mut self, first: TransitionId) -> Result<TransitionId, Fault> {
        let ends_fixed = |line: &Line| line.seats[line.clocks.entries()[0].seat as usize].is_fixed;
        if !ends_fixed(&self.lines[first]) {
            return Ok(first);
        }
        self.wake_all()?;
        let lines = &self.lines;
        self.due.clear();
        self.events.ending_by(Time::tied_with(self.world.now.value), 1, &mut self.due);
        self.due.retain(|&id| ends_fixed(&lines[id]));
        if self.due.len() < 2 {
            return Ok(first);
        }
        self.choose(|line| {
            let clocks = line.clocks.entries();
            (Some(clocks[0].seat), clocks.iter().filter(|clock| clock.key <= Time::tied_with(clocks[0].key)).count())
        })
    }

    /// Among those that are due, by priority and weight. `offer` gives a line's seat, and how many times it counts.
    fn choose(&mut self, offer: impl Fn(&Line) -> (Option<u32>, usize)) -> Result<TransitionId, Fault> {
        let (program, due, mut choices) =
            (self.program, std::mem::take(&mut self.due), std::mem::take(&mut self.choices));
        self.world.work += 2 * due.len() as u64;
        let weight = |id: TransitionId| {
            let (seat, times) = offer(&self.lines[id]);
            self.bind(id, seat);
            Ok(times as f64 * self.world.up_to(&program.rules[id].weight, f64::INFINITY)?)
        };
        program.model.choose_by(&due, weight, &mut choices)?;
        self.draw_for(choices.first().map(|&(first, _)| first));
        let point = if choices.len() > 1 { self.world.random.random() } else { 0.0 };
        let (chosen, _) = *pick(&choices, |(_, share)| *share, point).unwrap_or(&choices[0]);
        if choices.len() > 1 {
            self.note_chance(chosen);
        }
        (self.due, self.choices) = (due, choices);
        Ok(chosen)
    }

    fn note_chance(&mut self, id: TransitionId) {
        let last = &mut self.activities[id].last_chance;
        *last = Some(last.unwrap_or(0.0).max(self.world.now.value));
    }

    /// Lets expressions read the tokens of a seat.
    #[inline(always)]
    pub fn bind(&mut self, id: TransitionId, seat: Option<u32>) {
        let rule = &self.program.rules[id];
        match (&rule.taken[..], seat) {
            ([only], Some(seat)) => self.world.bind(0, only.place, seat),
            ([_, _, ..], Some(seat)) => {
                let slots = rule.taken.iter().zip(self.pairings[id].partners(seat)).enumerate();
                slots.for_each(|(input, (taken, &slot))| self.world.bind(input, taken.place, slot));
            }
            _ => {}
        }
    }

    /// The one that fires next. There must be some.
    #[inline(always)]
    pub fn choose_immediate(&mut self) -> Result<TransitionId, Fault> {
        match self.immediates[..] {
            [only] if matches!(self.program.rules[only].weight.term, Term::Constant(1.0)) => Ok(only),
            _ => {
                self.due.clone_from(&self.immediates);
                self.choose(|line| (line.first_waiting(), 1))
            }
        }
    }

    #[inline(always)]
    pub fn fire_immediate(&mut self, id: TransitionId) -> Result<(), Failure> {
        let rule = &self.program.rules[id];
        if rule.draws {
            self.note_chance(id);
        }
        let seat = match rule.timing {
            Timing::Immediate => self.lines[id].first_waiting(),
            _ => self.lines[id].served.entries().last().map(|own| own.seat),
        };
        self.fire(id, seat)
    }

    /// Fires the immediates, unless a spectator is to see each, and then starts the clocks.
    #[inline(always)]
    pub fn settle(&mut self, is_start: bool) -> Result<(), Failure> {
        let program = self.program;
        while !self.immediates.is_empty() {
            if self.spectator.is_some() {
                return Ok(());
            }
            let id = self.choose_immediate()?;
            self.fire_immediate(id)?;
        }
        self.world.martingales.iter_mut().for_each(|own| own.follow(&self.world.tokens));
        self.has_hit = program.stops && self.rate(0)? != 0.0;
        for (index, (variable, condition)) in program.entries.iter().enumerate() {
            let holds = self.world.finite(condition)? != 0.0;
            if !std::mem::replace(&mut self.is_inside[index], holds) && holds {
                (self.earned[*variable], self.impulses[*variable]) = (self.earned[*variable] + 1.0, 1.0);
            }
        }
        while let Some(id) = self.pending.pop().filter(|_| !self.has_hit) {
            self.start_clocks(id as usize, is_start)?;
        }
        Ok(())
    }

    #[inline(always)]
    pub fn count_firing(&mut self, work: usize) -> Result<(), Failure> {
        self.firings += 1;
        self.world.work += 3 + work as u64;
        if self.world.work > self.checked + WORK_BETWEEN_CHECKS {
            self.checked = self.world.work;
            (self.check)(TOKEN_BYTES * self.world.stores.iter().map(Store::slots).sum::<usize>())?;
        }
        Ok(())
    }
}

//! One history of a net, firing by firing.

use std::sync::Arc;

use rand::RngExt;
use rand_distr::Open01;

use super::sample::{self, Random};
use super::servers::Servers;
use crate::control::{Failure, Stop};
use crate::dist::Dist;
use crate::model::{Fault, MAX_CLOCKS, Memory, TransitionId};
use crate::numeric::time::Time;
use crate::runtime::event_queue::{ClockId, EventQueue};
use crate::runtime::{Activity, ActivityId, DependencyGraph, Rival, Tracker};

/// The monitor is asked after this many things have been looked at, which takes a tenth of a millisecond.
pub const WORK_BETWEEN_CHECKS: u64 = 10_000;

#[derive(Clone, Default)]
struct Clock {
    activity: ActivityId,
    /// When it last started or resumed, while it runs.
    since: Option<Time>,
    /// How long it had run by then.
    age: f64,
    /// Its whole delay, once that is drawn.
    delay: Option<f64>,
    /// Whether that is a fixed value.
    fixed: bool,
    /// What the delay was drawn from, if that depends on the marking.
    dist: Option<Dist>,
    end: Time,
}

pub struct Walk<'a> {
    graph: &'a DependencyGraph<'a>,
    check: &'a dyn Fn() -> Result<(), Stop>,
    pub tracker: Tracker<'a>,
    pub random: Random,
    pub now: Time,
    /// No history is followed past this time.
    pub horizon: f64,
    /// The impulses so far, for each reward variable.
    pub earned: Vec<f64>,
    pub firings: u64,
    /// For each transition, the earliest time at which it has fired in any history.
    pub first_fired: Vec<f64>,
    /// The first have the numbers of the activities, and the rest belong to servers.
    clocks: Vec<Clock>,
    spare_clocks: Vec<ClockId>,
    /// For each activity that has many clocks. Empty if none has.
    servers: Vec<Option<Servers>>,
    /// Those that this instant has touched.
    touched_servers: Vec<ActivityId>,
    /// How many of the tracker's touches have been searched for those.
    touches_seen: usize,
    /// For each condition whose entries are counted, whether it held in the last tangible marking.
    is_inside: Vec<bool>,
    events: EventQueue,
    rivals: Vec<Rival>,
    due: Vec<ClockId>,
    at_once: u32,
    unchecked: u64,
}

impl<'a> Walk<'a> {
    pub fn new(graph: &'a Arc<DependencyGraph<'a>>, random: Random, check: &'a dyn Fn() -> Result<(), Stop>) -> Self {
        let has_many = |activity: &Activity| {
            activity.transition(graph.model).is_some_and(|transition| transition.has_many_clocks())
        };
        let servers = graph.activities.iter().map(|activity| has_many(activity).then(Servers::default));
        Self {
            graph,
            check,
            tracker: Tracker::new(graph.clone()),
            random,
            now: Time::default(),
            horizon: f64::INFINITY,
            earned: vec![0.0; graph.observed.variables.len()],
            firings: 0,
            first_fired: vec![f64::INFINITY; graph.rules.len()],
            clocks: Vec::new(),
            spare_clocks: Vec::new(),
            servers: if graph.activities.iter().any(has_many) { servers.collect() } else { Vec::new() },
            touched_servers: Vec::new(),
            touches_seen: 0,
            is_inside: vec![true; graph.entries.len()],
            events: EventQueue::new(graph.activities.len()),
            rivals: Vec::new(),
            due: Vec::new(),
            at_once: 0,
            unchecked: 0,
        }
    }

    /// Starts a new history, and settles in its first tangible marking.
    pub fn begin(&mut self) -> Result<(), Failure> {
        self.now = Time::default();
        self.at_once = 0;
        self.earned.fill(0.0);
        self.clocks.clear();
        self.clocks.extend(self.graph.activities.iter().enumerate().map(|(activity, kind)| {
            let age = kind.transition(self.graph.model).map_or(0.0, |transition| transition.aged);
            Clock { activity, age, ..Clock::default() }
        }));
        self.spare_clocks.clear();
        self.touched_servers.clear();
        self.touches_seen = 0;
        self.servers.iter_mut().flatten().for_each(Servers::clear);
        // To hold from the start is no entry.
        self.is_inside.fill(true);
        self.events.clear();
        self.tracker.restart()?;
        self.settle(true)
    }

    pub fn is_timed(&self, variable: usize) -> bool {
        self.graph.is_timed[variable]
    }

    /// When the next timed transition fires; infinite if none will.
    pub fn next_time(&self) -> f64 {
        self.events.first().0
    }

    /// Counts work, and asks the monitor now and then whether to go on.
    pub fn spend(&mut self, work: usize) -> Result<(), Stop> {
        self.unchecked += work as u64 + self.tracker.take_work();
        if self.unchecked < WORK_BETWEEN_CHECKS {
            return Ok(());
        }
        self.unchecked = 0;
        (self.check)()
    }

    /// Fires the next timed transition, and the immediates after it.
    pub fn step(&mut self) -> Result<(), Failure> {
        let (time, first) = self.events.first();
        if time > self.now.value {
            self.now = self.clocks[first].end;
            self.at_once = 0;
        }
        self.due.clear();
        if self.clocks[first].fixed || self.at_once > 0 {
            self.events.ending_by(Time::tied_with(time), 1, &mut self.due);
            self.spend(self.due.len())?;
            self.due.retain(|&other| self.clocks[other].fixed);
            let is_zero = |other: &ClockId| self.clocks[*other].delay == Some(0.0);
            if self.due.iter().any(is_zero) {
                self.due.retain(is_zero);
            }
        }
        let ended = match self.due[..] {
            [] => first,
            [only] => only,
            _ => self.break_tie()?,
        };
        let id = self.transition_of(ended);
        self.fire(id, Some(ended))?;
        self.settle(false)
    }

    /// The transition that fires when a clock ends.
    fn transition_of(&mut self, clock: ClockId) -> TransitionId {
        match self.graph.activities[self.clocks[clock].activity] {
            Activity::Clock { transition, .. } => transition,
            Activity::Pool { group } => self.any_member(group),
        }
    }

    fn any_member(&mut self, group: usize) -> TransitionId {
        let count = self.tracker.enabled_in(group);
        self.tracker.member(group, if count > 1 { self.random.random_range(0..count) } else { 0 })
    }

    fn break_tie(&mut self) -> Result<ClockId, Fault> {
        let due: Vec<TransitionId> = (0..self.due.len()).map(|index| self.transition_of(self.due[index])).collect();
        let choices = self.graph.model.choose(&due, self.tracker.tokens())?;
        let chosen = sample::pick(choices.into_iter().map(|(id, share)| (share, id)), &mut self.random);
        Ok(self.due[due.iter().position(|&id| Some(id) == chosen).unwrap_or(0)])
    }

    fn settle(&mut self, is_start: bool) -> Result<(), Failure> {
        while self.tracker.is_vanishing() {
            self.tracker.rivals(&mut self.rivals)?;
            let total: f64 = self.rivals.iter().map(|rival| rival.weight).sum();
            let shares = self.rivals.iter().map(|rival| (rival.weight / total, rival.group));
            let group = sample::pick(shares, &mut self.random).unwrap_or_default();
            let id = self.any_member(group);
            self.spend(self.rivals.len())?;
            self.fire(id, None)?;
        }
        for index in 0..self.is_inside.len() {
            let was_inside = std::mem::replace(&mut self.is_inside[index], self.tracker.is_inside(index)?);
            self.earned[self.graph.entries[index].0] += f64::from(self.is_inside[index] && !was_inside);
        }
        for touch in self.tracker.touched().iter().filter(|touch| touch.restarted) {
            let activity = touch.activity as usize;
            let mut restart = |clock: ClockId| {
                let clock = &mut self.clocks[clock];
                let age = clock.age + clock.since.map_or(0.0, |since| self.now.since(since));
                *clock =
                    Clock { activity, age: if touch.kept > 0.0 { touch.kept * age } else { 0.0 }, ..Clock::default() };
            };
            match self.servers.get_mut(activity) {
                Some(Some(servers)) => {
                    servers.clocks().for_each(restart);
                    servers.was_enabled = false;
                }
                _ => restart(activity),
            }
        }
        // Delays are drawn only in tangible markings, since only those have to give them sound arguments.
        for index in 0..self.tracker.touched().len() {
            match self.tracker.touched()[index].activity as usize {
                activity if self.has_servers(activity) => self.touch_servers(activity),
                activity => self.schedule(activity)?,
            }
        }
        while let Some(activity) = self.touched_servers.pop() {
            self.start_servers(activity, is_start)?;
        }
        self.tracker.clear_changes();
        self.touches_seen = 0;
        Ok(())
    }

    fn has_servers(&self, activity: ActivityId) -> bool {
        matches!(self.servers.get(activity), Some(Some(_)))
    }

    fn touch_servers(&mut self, activity: ActivityId) {
        self.touched_servers.extend((!self.touched_servers.contains(&activity)).then_some(activity));
    }

    fn release(&mut self, clock: ClockId) {
        self.events.set(clock, f64::INFINITY);
        self.spare_clocks.push(clock);
    }

    /// After a firing, frees the server that has ended, and drops those that have lost their work.
    fn drop_servers(&mut self, fired: TransitionId, ended: Option<ClockId>) -> Result<(), Fault> {
        if let Some(activity) = self.graph.rules[fired].activity.filter(|&activity| self.has_servers(activity)) {
            let finished = self.servers[activity].as_mut().and_then(|servers| servers.finish(ended));
            finished.into_iter().for_each(|clock| self.release(clock));
            self.touch_servers(activity);
        }
        for index in self.touches_seen..self.tracker.touched().len() {
            let activity = self.tracker.touched()[index].activity as usize;
            if self.has_servers(activity) {
                self.touch_servers(activity);
            }
        }
        self.touches_seen = self.tracker.touched().len();
        for index in 0..self.touched_servers.len() {
            let activity = self.touched_servers[index];
            let Some(transition) = self.graph.activities[activity].transition(self.graph.model) else { continue };
            let work = transition.busy_servers(self.tracker.tokens())? as usize;
            let pauses = transition.memory == Memory::Age;
            while let Some(servers) = self.servers[activity].as_mut().filter(|servers| servers.busy_count() > work) {
                let dropped = servers.drop_one(transition.drops, pauses, &mut self.random);
                self.pause(dropped);
                if pauses { self.events.set(dropped, f64::INFINITY) } else { self.release(dropped) }
            }
        }
        Ok(())
    }

    /// Makes as many servers busy as a tangible marking has work for. Only those that run from the start are `aged`.
    fn start_servers(&mut self, activity: ActivityId, is_start: bool) -> Result<(), Failure> {
        let Activity::Clock { transition: id, ref arguments } = self.graph.activities[activity] else { return Ok(()) };
        let transition = &self.graph.model.transitions[id];
        let work = transition.busy_servers(self.tracker.tokens())? as usize;
        let Some(mut servers) = self.servers[activity].take() else { return Ok(()) };
        let is_enabled = self.tracker.is_enabled(id);
        let has_changed = !(is_enabled && servers.was_enabled && arguments.is_empty());
        servers.was_enabled = is_enabled;
        let mut outcome = (0..if has_changed { servers.busy_count() } else { 0 })
            .try_for_each(|index| self.schedule(servers.busy(index)));
        let age = if is_start && is_enabled { transition.aged } else { 0.0 };
        while outcome.is_ok() && servers.busy_count() < work.min(MAX_CLOCKS) {
            let started = servers.start_one(|| {
                let clock = self.spare_clocks.pop().unwrap_or(self.clocks.len());
                self.clocks.resize_with(self.clocks.len().max(clock + 1), Clock::default);
                self.clocks[clock] = Clock { activity, age, ..Clock::default() };
                clock
            });
            outcome = self.schedule(started);
        }
        self.servers[activity] = Some(servers);
        if work > MAX_CLOCKS { Err(Failure::Fault(transition.too_many_clocks())) } else { outcome }
    }

    fn fire(&mut self, id: TransitionId, ended: Option<ClockId>) -> Result<(), Failure> {
        self.firings += 1;
        self.at_once += 1;
        self.first_fired[id] = self.first_fired[id].min(self.now.value);
        self.tracker.impulses(id, self.now.value, |variable, amount| self.earned[variable] += amount)?;
        self.tracker.fire(id, self.at_once)?;
        if !self.servers.is_empty() {
            self.drop_servers(id, ended)?;
        }
        Ok(self.spend(1)?)
    }

    fn pause(&mut self, clock: ClockId) {
        let clock = &mut self.clocks[clock];
        clock.age += clock.since.take().map_or(0.0, |since| self.now.since(since));
    }

    /// Starts, pauses, resumes or redraws a clock to suit a tangible marking.
    fn schedule(&mut self, clock: ClockId) -> Result<(), Failure> {
        let end = self.end_of(clock)?;
        self.clocks[clock].end = end;
        self.events.set(clock, end.value.max(self.now.value));
        Ok(())
    }

    fn end_of(&mut self, number: ClockId) -> Result<Time, Failure> {
        self.spend(1)?;
        let activity = self.clocks[number].activity;
        let id = match self.graph.activities[activity] {
            Activity::Clock { transition, .. } => transition,
            Activity::Pool { group } => {
                let rate = self.tracker.pool_rate(group)?;
                return Ok(if rate > 0.0 {
                    self.now.plus(sample::exponential(&mut self.random) / rate)
                } else {
                    Time::NEVER
                });
            }
        };
        if !self.tracker.is_enabled(id) {
            self.pause(number);
            return Ok(Time::NEVER);
        }
        let clock = &mut self.clocks[number];
        let age = clock.age + self.now.since(*clock.since.get_or_insert(self.now));
        if let Some(hazard) = self.tracker.timed_hazard(activity, age, self.now.value) {
            let (left, windows) = hazard.draw(self.horizon, || self.random.sample(Open01))?;
            self.spend(10 * windows as usize)?;
            return Ok(if left.is_finite() { self.now.plus(left) } else { Time::NEVER });
        }
        let transition = &self.graph.model.transitions[id];
        let constant = transition.delay.as_ref().and_then(|delay| delay.constant());
        let mut varying = None;
        if constant.is_none() {
            // A hazard that reads the marking is integrated anew, which can take as long as thousands of firings.
            self.spend(500)?;
            varying = Some(transition.dist(self.tracker.tokens())?);
        }
        let clock = &mut self.clocks[number];
        let since = *clock.since.get_or_insert(self.now);
        if let Some(dist) = constant.or(varying.as_ref()).filter(|_| clock.delay.is_none() || clock.dist != varying) {
            let (delay, fixed) = sample::delay_after(dist, age, &mut self.random);
            self.unchecked += sample::work(dist, age) as u64;
            clock.delay = Some(delay);
            clock.fixed = fixed;
            clock.dist = varying;
        }
        Ok(since.plus(clock.delay.unwrap_or(0.0) - clock.age))
    }
}

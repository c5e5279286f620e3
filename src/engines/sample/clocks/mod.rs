//! A proxel's clocks: their exact ages, and the times at which they will end if nothing intervenes.

mod event_queue;
mod servers;
mod ties;
mod tilt;

use std::sync::Arc;

use hashbrown::HashMap;
use rand::RngExt;
use rand_distr::Open01;
use smallvec::SmallVec;

use super::importance::Milestones;
use super::law::{Delay, Law, Random, exponential};
use super::net::Net;
use crate::model::{Fault, TransitionId};
use crate::numeric::time::Time;
use crate::runtime::{Activity, ActivityId, Tracker, Trailed};
use event_queue::{Entry, EventQueue, Queue};
use servers::Servers;

/// The first clocks have the numbers of the activities, and the rest belong to servers.
pub type ClockId = usize;

/// The most laws of delays that read the marking that are kept.
const MOST_LAWS: usize = 2_000; // heuristic
/// The work of one draw, in the units of the tracker's.
const DRAW: u64 = 5; // heuristic

#[derive(Clone, Copy, Default)]
struct Clock {
    /// When it last started or resumed, and how long it had run by then.
    since: Time,
    age: f64,
    /// The whole delay if that is `pinned` or `fixed`. For a pool, the rate that its end was drawn at.
    length: f64,
    running: bool,
    fixed: bool,
    /// Whether the delay is never drawn again.
    pinned: bool,
    /// How many milestones it has passed.
    stage: u8,
}

/// Which clocks that were running already are drawn again, given their ages.
#[derive(Clone, Copy, PartialEq)]
pub enum Renew {
    None,
    Quick,
    All,
}

pub enum Event {
    Firing(TransitionId, ClockId),
    /// A clock has got older than the last of this many milestones.
    Milestone {
        activity: ActivityId,
        stage: u8,
    },
}

/// What the clocks read and never change.
pub struct Rules<'a, 'm> {
    pub net: &'a Net<'m>,
    pub milestones: &'a Milestones,
    /// For each activity, whether a retrial draws it anew.
    pub redrawn: &'a [bool],
    /// A shared clock that ends after this time needs no place in the event queue.
    pub horizon: f64,
}

pub struct Clocks {
    clocks: Trailed<Clock>,
    /// The activity of each.
    owners: Vec<u32>,
    servers: Servers,
    /// Whether none has started yet.
    is_start: bool,
    events: EventQueue,
    laws: HashMap<(ActivityId, SmallVec<[u64; 4]>), Arc<Law>>,
    pub random: Random,
    /// Of the next delay of a pool, if it is not left to chance.
    quantile: Option<f64>,
    /// For each activity, or empty. The likelihood ratio is that of the draws since the start, untilted over tilted.
    pub tilts: Vec<f64>,
    pub log_likelihood: f64,
    pub work: u64,
    /// Work that depends on what happens to be known already, and so must not steer anything.
    pub uncounted: u64,
}

pub struct Mark {
    clocks: usize,
    servers: Option<servers::Mark>,
    is_start: bool,
    events: event_queue::Mark,
}

impl Clocks {
    pub fn new(net: &Net, random: Random) -> Self {
        let count = net.graph.activities.len();
        Self {
            clocks: Trailed::new(vec![Clock::default(); count]),
            owners: (0..count as u32).collect(),
            servers: Servers::new(net),
            is_start: true,
            events: EventQueue::default(),
            laws: HashMap::new(),
            random,
            quantile: None,
            tilts: Vec::new(),
            log_likelihood: 0.0,
            work: 0,
            uncounted: 0,
        }
    }

    pub fn clear(&mut self, net: &Net) {
        let count = net.graph.activities.len();
        let clocks = self.clocks.truncate(count);
        clocks.fill(Clock::default());
        net.aged.iter().for_each(|&(activity, age)| clocks[activity].age = age);
        self.owners.truncate(count);
        self.servers.clear();
        self.is_start = true;
        self.log_likelihood = 0.0;
        self.events.clear(count);
        self.quantile = None;
    }

    #[inline]
    fn first(&self) -> Entry {
        let kept = self.events.first(Queue::Kept);
        let redrawn = self.events.first(Queue::Redrawn);
        if redrawn.key < kept.key { redrawn } else { kept }
    }

    /// The time of the next event; infinite if there is none.
    #[inline]
    pub fn next_time(&self, now: Time) -> f64 {
        let due = !self.events.entries(Queue::Due).is_empty();
        if due { now.value } else { self.first().key.min(self.events.first(Queue::Milestones).key) }
    }

    /// Moves `now` on to the next event, and says what it is.
    #[inline]
    pub fn advance(&mut self, rules: &Rules, tracker: &Tracker, now: &mut Time) -> Result<Event, Fault> {
        let mut first = self.first();
        let milestone = self.events.first(Queue::Milestones);
        let mut tied = !self.events.entries(Queue::Due).is_empty();
        if !tied && milestone.key < first.key {
            *now = Time::at(milestone.key);
            let id = milestone.item as usize;
            self.clocks.set(id, Clock { stage: self.clocks[id].stage + 1, ..self.clocks[id] });
            self.plan_milestone(rules, id, *now);
            let activity = self.owners[id] as usize;
            return Ok(Event::Milestone { activity, stage: self.stage(activity) });
        }
        if !tied {
            let clock = &self.clocks[first.item as usize];
            tied = (clock.fixed || first.key <= now.value) && self.ending_by(Time::tied_with(first.key)) > 1;
            if first.key > now.value {
                *now = if clock.fixed { clock.since.plus(clock.length - clock.age) } else { Time::at(first.key) };
            }
        }
        if tied {
            first.item = self.break_tie(rules.net, tracker, *now)?;
        }
        let id = match rules.net.graph.activities[self.owners[first.item as usize] as usize] {
            Activity::Clock { transition, .. } => transition,
            Activity::Pool { group } => match tracker.enabled_in(group) {
                1 => tracker.member(group, 0),
                count => tracker.member(group, self.random.random_range(0..count as u32) as usize),
            },
        };
        Ok(Event::Firing(id, first.item as usize))
    }

    /// The hazard of a running clock's transition at a time within the present stay. A server's clock stands for all
    /// that are busy, since a probe picks any of them alike.
    #[inline]
    pub fn hazard(&mut self, net: &Net, tracker: &Tracker, id: ClockId, time: Time) -> Result<f64, Fault> {
        let activity = self.owners[id] as usize;
        if let Activity::Pool { group } = net.graph.activities[activity] {
            return tracker.member_rate(group);
        }
        let age = self.clocks[id].age + time.since(self.clocks[id].since);
        self.work += DRAW;
        let hazard = match &net.laws[activity] {
            Some(law) => {
                self.work += law.hazard_work;
                law.dist.hazard_rate(age)
            }
            None if let Some(hazard) = tracker.timed_hazard(activity, age, time.value) => hazard.at(0.0)?,
            None => self.varying_law(net, tracker, activity)?.dist.hazard_rate(age),
        };
        Ok(hazard * self.peers(id) as f64)
    }

    /// Whether a transition that is about to fire does so at a time that had a probability of its own.
    #[inline]
    pub fn ends_abruptly(&self, id: ClockId) -> bool {
        self.clocks[id].fixed
    }

    #[inline(never)]
    fn varying_law(&mut self, net: &Net, tracker: &Tracker, activity: ActivityId) -> Result<Arc<Law>, Fault> {
        let Activity::Clock { transition, ref arguments } = net.graph.activities[activity] else {
            unreachable!("a pool has no law")
        };
        let key = (activity, arguments.iter().map(|&node| tracker.value(node).to_bits()).collect());
        self.work += DRAW;
        if let Some(known) = self.laws.get(&key) {
            return Ok(known.clone());
        }
        if self.laws.len() >= MOST_LAWS {
            self.laws.clear();
        }
        // A hazard is integrated anew, which can take as long as a thousand firings.
        self.uncounted += 1000;
        let law = Arc::new(Law::new(net.model.transitions[transition].dist(tracker.tokens())?));
        Ok(self.laws.entry(key).or_insert(law).clone())
    }

    /// The whole delay of a clock of some age, whose law depends on the marking or on the time.
    fn draw_varying(
        &mut self,
        rules: &Rules,
        tracker: &Tracker,
        activity: ActivityId,
        age: f64,
        now: Time,
    ) -> Result<Delay, Fault> {
        let Some(hazard) = tracker.timed_hazard(activity, age, now.value) else {
            return Ok(self.varying_law(rules.net, tracker, activity)?.draw_after(age, &mut self.random));
        };
        let (left, windows) = hazard.draw(rules.horizon, || self.random.sample(Open01))?;
        self.work += 2 * DRAW * windows;
        Ok(Delay { length: age + left, fixed: false })
    }

    /// Stops, starts and redraws clocks to suit the tangible marking that the tracker has come to.
    #[inline]
    pub fn update(&mut self, rules: &Rules, tracker: &Tracker, now: Time, renew: Renew) -> Result<(), Fault> {
        let graph = &*rules.net.graph;
        self.work += 2 * tracker.touched().len() as u64;
        for touch in tracker.touched() {
            let activity = touch.activity as usize;
            let clock = &self.clocks[activity];
            match graph.activities[activity] {
                _ if self.servers.has(activity) => self.stop_servers(rules, tracker, *touch, now),
                _ if !clock.running && (!touch.restarted || clock.age == 0.0 && !clock.pinned) => {}
                Activity::Pool { group } => {
                    if touch.restarted || tracker.pool_rate(group)? != clock.length {
                        // It is about to start again, and moving its entry costs less than taking that out.
                        self.clocks.set(activity, Clock::default());
                    }
                }
                _ if touch.kept > 0.0 => {
                    let age = clock.age + if clock.running { now.since(clock.since) } else { 0.0 };
                    self.stop(rules, activity, Clock { age: touch.kept * age, ..Clock::default() });
                }
                _ if touch.restarted => self.stop(rules, activity, Clock::default()),
                Activity::Clock { transition, ref arguments } => {
                    if !arguments.is_empty() || !tracker.is_enabled(transition) {
                        let age = clock.age + now.since(clock.since);
                        self.stop(rules, activity, Clock { age, running: false, ..*clock });
                    }
                }
            }
        }
        self.renew(rules, tracker, now, renew)?;
        for touch in tracker.touched() {
            match touch.activity as usize {
                activity if self.servers.has(activity) => self.start_servers(rules, tracker, activity, now)?,
                activity if !self.clocks[activity].running => self.start(rules, tracker, activity, now)?,
                _ => {}
            }
        }
        self.is_start = false;
        Ok(())
    }

    /// The same for a retrial, whose first delay of a pool lies at this `quantile`.
    #[inline]
    pub fn update_for_retrial(
        &mut self,
        rules: &Rules,
        tracker: &Tracker,
        now: Time,
        renew: Renew,
        quantile: f64,
    ) -> Result<(), Fault> {
        self.quantile = Some(quantile);
        self.update(rules, tracker, now, renew)?;
        self.quantile = None;
        Ok(())
    }

    #[inline]
    fn pool_delay(&mut self, rate: f64) -> f64 {
        self.quantile.take().map_or_else(|| exponential(&mut self.random), |quantile| -(1.0 - quantile).ln()) / rate
    }

    #[inline]
    fn stop(&mut self, rules: &Rules, id: ClockId, stopped: Clock) {
        self.clocks.set(id, stopped);
        self.events.remove(id);
        if !rules.milestones.is_empty() {
            self.events.remove_milestone(id);
        }
    }

    #[inline]
    fn start(&mut self, rules: &Rules, tracker: &Tracker, id: ClockId, now: Time) -> Result<(), Fault> {
        let activity = self.owners[id] as usize;
        let mut clock = Clock { since: now, running: true, ..self.clocks[id] };
        let end = match rules.net.graph.activities[activity] {
            Activity::Pool { group } => {
                clock.length = tracker.pool_rate(group)?;
                if clock.length == 0.0 {
                    self.events.remove(id);
                    return Ok(());
                }
                now.value + self.pool_delay(clock.length)
            }
            Activity::Clock { transition, .. } if !tracker.is_enabled(transition) => return Ok(()),
            Activity::Clock { .. } => {
                if !clock.pinned {
                    let delay = match &rules.net.laws[activity] {
                        Some(law) => {
                            clock.pinned = law.has_fixed_values();
                            law.draw_after(clock.age, &mut self.random)
                        }
                        None => self.draw_varying(rules, tracker, activity, clock.age, now)?,
                    };
                    clock.length = delay.length;
                    clock.fixed = delay.fixed;
                }
                let left = clock.length - clock.age;
                if clock.fixed { now.plus(left).value } else { now.value + left }
            }
        };
        self.work += DRAW;
        self.clocks.set(id, clock);
        let end = if self.tilts.is_empty() { end } else { self.tilted_end(rules, tracker, id, now)?.unwrap_or(end) };
        self.place(rules, id, end.max(now.value));
        if !rules.milestones.is_empty() {
            self.plan_milestone(rules, id, now);
        }
        Ok(())
    }

    #[inline]
    fn place(&mut self, rules: &Rules, id: ClockId, end: f64) {
        match rules.redrawn[self.owners[id] as usize] {
            true => self.events.set(Queue::Redrawn, id, end),
            false if end <= rules.horizon => self.events.set(Queue::Kept, id, end),
            false => self.events.remove(id),
        }
    }

    fn plan_milestone(&mut self, rules: &Rules, id: ClockId, now: Time) {
        let clock = self.clocks[id];

        match rules.milestones.age(self.owners[id] as usize, clock.stage) {
            Some(age) => self.events.set(Queue::Milestones, id, (clock.since.value + age - clock.age).max(now.value)),
            None => self.events.remove_milestone(id),
        }
    }

    #[inline]
    fn renew(&mut self, rules: &Rules, tracker: &Tracker, now: Time, renew: Renew) -> Result<(), Fault> {
        if renew == Renew::None {
            return Ok(());
        }
        for index in 0..self.events.entries(Queue::Redrawn).len() {
            let entry = self.events.entries(Queue::Redrawn)[index];
            let end = self.redraw(rules, tracker, entry.item as usize, now)?;
            self.events.rekey(Queue::Redrawn, index, end.unwrap_or(entry.key));
        }
        for id in 0..if renew == Renew::All { self.clocks.len() } else { 0 } {
            if !rules.redrawn[self.owners[id] as usize]
                && let Some(end) = self.redraw(rules, tracker, id, now)?
            {
                self.place(rules, id, end);
            }
        }
        Ok(())
    }

    /// A new end for a running clock, unless it must keep the one that it has.
    #[inline]
    fn redraw(&mut self, rules: &Rules, tracker: &Tracker, id: ClockId, now: Time) -> Result<Option<f64>, Fault> {
        let clock = self.clocks[id];
        if !clock.running || clock.pinned || clock.fixed {
            return Ok(None);
        } else if !self.tilts.is_empty()
            && let Some(end) = self.tilted_end(rules, tracker, id, now)?
        {
            return Ok(Some(end));
        }
        self.work += DRAW;
        let age = clock.age + now.since(clock.since);
        let activity = self.owners[id] as usize;
        let left = match (&rules.net.graph.activities[activity], &rules.net.laws[activity]) {
            (Activity::Pool { .. }, _) => self.pool_delay(clock.length),
            (_, Some(law)) => {
                self.work += law.hazard_work;
                law.draw_after(age, &mut self.random).length - age
            }
            (_, None) => self.draw_varying(rules, tracker, activity, age, now)?.length - age,
        };
        Ok(Some(now.value + left))
    }

    #[inline]
    pub fn mark(&mut self) -> Mark {
        Mark {
            clocks: self.clocks.mark(),
            servers: self.servers.mark(),
            is_start: self.is_start,
            events: self.events.mark(),
        }
    }

    #[inline]
    pub fn undo(&mut self, mark: Mark) {
        self.clocks.undo(mark.clocks);
        self.servers.undo(mark.servers);
        self.is_start = mark.is_start;
        self.events.undo(mark.events);
    }
}

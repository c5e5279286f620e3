//! Which of the clocks that end at one instant fires first.

use rand::RngExt;

use super::event_queue::{Entry, Queue};
use super::{Clocks, DRAW};
use crate::engines::sample::law::{exponential, pick};
use crate::engines::sample::net::Net;
use crate::model::{Fault, TransitionId};
use crate::numeric::time::Time;
use crate::runtime::{Activity, Tracker};

/// When a clock that has ended fires, among those that end at the same instant.
struct Turn {
    /// Lower ranks go first.
    rank: usize,
    /// Its time in the race among those of its rank.
    time: f64,
}

impl Turn {
    /// One key for the event queue: the rank is its whole part, and its fraction rises with the time.
    fn key(self) -> f64 {
        self.rank as f64 + 0.5 * self.time / (1.0 + self.time)
    }

    fn rank_of(entry: Entry) -> usize {
        entry.key as usize
    }
}

impl Clocks {
    /// How many clocks end by a time, if that is less than two.
    pub(super) fn ending_by(&self, time: f64) -> usize {
        let tops =
            [Queue::Kept, Queue::Redrawn].into_iter().flat_map(|queue| self.events.entries(queue).iter().take(3));
        tops.filter(|entry| entry.key <= time).count()
    }

    /// Of the clocks that have ended, the one that fires first: delays of zero, then other fixed ones by their
    /// priorities, then the rest. Equals run a race, each at its weight.
    pub(super) fn break_tie(&mut self, net: &Net, tracker: &Tracker, now: Time) -> Result<u32, Fault> {
        let before = self.events.entries(Queue::Due).len();
        while self.first().key <= Time::tied_with(now.value) {
            self.events.set(Queue::Due, self.first().item as usize, 0.0);
        }
        let transition = |entry: Entry| match net.graph.activities[self.owners[entry.item as usize] as usize] {
            Activity::Clock { transition, .. } if self.clocks[entry.item as usize].fixed => Some(transition),
            _ => None,
        };
        let is_zero = |entry: Entry| self.clocks[entry.item as usize].length == 0.0;
        let ranks = net.priorities.len();
        if self.events.entries(Queue::Due).len() > before {
            self.work += DRAW * self.events.entries(Queue::Due).len() as u64;
            for index in 0..self.events.entries(Queue::Due).len() {
                let entry = self.events.entries(Queue::Due)[index];
                let (rank, weight) = transition(entry).map_or((2 * ranks, 1.0), |id| {
                    let transition = &net.model.transitions[id];
                    let rank = net.priorities.partition_point(|&other| other > transition.priority);
                    let weight = transition.weight.expr.as_constant().filter(|_| net.has_plain_weights);
                    (if is_zero(entry) { rank } else { ranks + rank }, weight.unwrap_or(1.0))
                });
                let time = exponential(&mut self.random) / weight;
                self.events.rekey(Queue::Due, index, Turn { rank, time }.key());
            }
        }
        let due = self.events.entries(Queue::Due);
        let first = self.events.first(Queue::Due);
        if net.has_plain_weights || due.len() == 1 || transition(first).is_none() {
            return Ok(first.item);
        }
        self.work += due.len() as u64;
        let equals = due.iter().filter(|&&entry| Turn::rank_of(entry) == Turn::rank_of(first));
        let equals: Vec<TransitionId> = equals.filter_map(|&entry| transition(entry)).collect();
        let choices = net.model.choose(&equals, tracker.tokens())?;
        let chosen = pick(&choices, |(_, share)| *share, self.random.random());
        let chosen = chosen.or(choices.last()).map(|&(id, _)| id);
        let is_chosen =
            |entry: &&Entry| Turn::rank_of(**entry) == Turn::rank_of(first) && transition(**entry) == chosen;
        Ok(due.iter().find(is_chosen).map_or(first.item, |entry| entry.item))
    }
}

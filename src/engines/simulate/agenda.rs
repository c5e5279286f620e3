//! Time, and the queue of clocks by the time at which they end.

use crate::model::TransitionId;

/// A sum of delays that carries its own rounding error along, so that fixed delays tie as written.
#[derive(Clone, Copy, Default)]
pub struct Time {
    pub value: f64,
    error: f64,
}

/// The relative gap that the rounding of decimal delays can leave between equal times.
const TIED: f64 = 2e-15;

impl Time {
    pub const NEVER: Self = Self { value: f64::INFINITY, error: 0.0 };

    pub fn plus(self, delay: f64) -> Self {
        let sum = self.value + delay;
        if sum.is_infinite() {
            return Self::NEVER;
        }
        let part = sum - self.value;
        let error = self.error + (self.value - (sum - part)) + (delay - part);
        Self { value: sum + error, error: error - (sum + error - sum) }
    }

    pub fn since(self, earlier: Self) -> f64 {
        (self.value - earlier.value) + (self.error - earlier.error)
    }

    /// The latest time that ties with `time`.
    pub fn tied_with(time: f64) -> f64 {
        time * (1.0 + TIED)
    }
}

/// A tournament tree: each node holds the earliest end below it.
#[derive(Clone)]
pub struct Agenda {
    leaves: usize,
    nodes: Vec<(f64, TransitionId)>,
}

impl Agenda {
    pub fn new(transitions: usize) -> Self {
        let leaves = transitions.next_power_of_two();
        Self { leaves, nodes: vec![(f64::INFINITY, 0); 2 * leaves] }
    }

    pub fn clear(&mut self) {
        self.nodes.fill((f64::INFINITY, 0));
    }

    pub fn set(&mut self, id: TransitionId, end: f64) {
        let (mut node, mut best) = (self.leaves + id, (end, id));
        self.nodes[node] = best;
        while node > 1 {
            let rival = self.nodes[node ^ 1];
            (node, best) = (node / 2, if rival.0 < best.0 { rival } else { best });
            self.nodes[node] = best;
        }
    }

    pub fn first(&self) -> (f64, TransitionId) {
        self.nodes[1]
    }

    /// Lists the clocks below `node` that end by `time`. The root is node 1.
    pub fn ending_by(&self, time: f64, node: usize, found: &mut Vec<TransitionId>) {
        match self.nodes[node] {
            (end, _) if end > time => {}
            (_, id) if node >= self.leaves => found.push(id),
            _ => [2 * node, 2 * node + 1].into_iter().for_each(|child| self.ending_by(time, child, found)),
        }
    }
}

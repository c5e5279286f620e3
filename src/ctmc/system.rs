//! A finite Markov chain with rewards, and the form of its long run.

use crate::numeric::graph::{components, leads_to};

/// What a state earns: time, the measures of what the chain leaves out, and the reward variables.
#[derive(Clone, Default)]
pub struct Rewards {
    pub always: Exposure,
    /// The same again in the transient states, which are in no closed class.
    pub early: Exposure,
    /// Time in states from which a marking beyond the limit was cut off.
    pub at_edge: f64,
    /// Time at the oldest age that a clock is given.
    pub at_oldest: f64,
    /// Time in markings that the net is sure to leave for good.
    pub passing: f64,
    pub variables: Vec<f64>,
}

#[derive(Clone, Copy, Default)]
pub struct Exposure {
    pub time: f64,
    /// The flow across the cut.
    pub escape: f64,
    /// Mass whose fate the grid could not decide, and mass that was dropped or kept from ageing because it is so little.
    pub doubt: f64,
    pub neglected: f64,
}

impl Rewards {
    pub fn zero(variables: usize) -> Self {
        Self { variables: vec![0.0; variables], ..Self::default() }
    }

    /// Adds `share` times another's.
    pub fn add(&mut self, share: f64, other: &Self) {
        for (sum, more) in [(&mut self.always, other.always), (&mut self.early, other.early)] {
            sum.time += share * more.time;
            sum.escape += share * more.escape;
            sum.doubt += share * more.doubt;
            sum.neglected += share * more.neglected;
        }
        self.at_edge += share * other.at_edge;
        self.at_oldest += share * other.at_oldest;
        self.passing += share * other.passing;
        self.variables.iter_mut().zip(&other.variables).for_each(|(sum, more)| *sum += share * more);
    }

    pub fn weighted_sum<'a>(variables: usize, terms: impl IntoIterator<Item = (f64, &'a Self)>) -> Self {
        let mut sum = Self::zero(variables);
        terms.into_iter().for_each(|(share, term)| sum.add(share, term));
        sum
    }
}

/// Row 0 leads to the initial states, and state 1 is the target of a mean time.
pub const START: u32 = 0;
pub const TARGET: u32 = 1;

pub type Row = Vec<(u32, f64)>;

/// Entries are rates or probabilities, and rewards are per unit of time or per step to match.
pub struct System {
    pub rows: Vec<Row>,
    pub rewards: Vec<Rewards>,
    pub reaches_target: bool,
}

/// A closed class: the probability of ending in it, and its rewards per unit of time.
pub struct Class {
    pub probability: f64,
    pub rates: Rewards,
}

pub struct Limit {
    /// The expected rewards before the chain enters a closed class or the target.
    pub before: Rewards,
    pub classes: Vec<Class>,
    /// The relative error of all these.
    pub error: f64,
}

impl System {
    pub fn new(variables: usize) -> Self {
        Self { rows: vec![Row::new(); 2], rewards: vec![Rewards::zero(variables); 2], reaches_target: false }
    }

    /// Adds a state with no entries, and returns its number.
    pub fn add_state(&mut self) -> u32 {
        self.rows.push(Row::new());
        self.rewards.push(Rewards::zero(self.rewards[0].variables.len()));
        self.rows.len() as u32 - 1
    }

    /// Gives a state its entries, and charges the flow `cut_off` to it.
    pub fn set_row(&mut self, state: u32, mut row: Row, time: f64, cut_off: f64) {
        row.retain(|&(to, value)| to != state && value != 0.0);
        row.sort_by_key(|&(to, _)| to);
        row.dedup_by(|(to, value), (kept, sum)| {
            *sum += if to == kept { *value } else { 0.0 };
            to == kept
        });
        self.reaches_target |= row.first().is_some_and(|&(to, _)| to == TARGET);
        self.rows[state as usize] = row;
        let rewards = &mut self.rewards[state as usize];
        rewards.always.time = time;
        rewards.at_edge = if cut_off == 0.0 { 0.0 } else { time };
        rewards.always.escape = cut_off;
    }

    /// Moves the cut in, past the states whose only ways back lie beyond it. They would hold all the mass in the end, as a
    /// service does whose last stage is cut off. States are numbered outward, so "back" is to the first half of them.
    pub fn remove_traps_at_cut(&mut self) {
        if self.at_cut().next().is_none() {
            return;
        }
        let meets_cut = leads_to(&self.rows, |&(to, _)| to, self.at_cut());
        let is_inside = |&state: &u32| 2 * (state as usize) < self.rows.len() || !meets_cut[state as usize];
        let returns = leads_to(&self.rows, |&(to, _)| to, (0..self.rows.len() as u32).filter(is_inside));
        for (state, (row, rewards)) in self.rows.iter_mut().zip(&mut self.rewards).enumerate() {
            if !returns[state] {
                // Nothing leads here any more, so this only keeps it from passing for a class.
                *row = vec![(TARGET, 1.0)];
            }
            for (_, flow) in row.extract_if(.., |&mut (to, _)| !returns[to as usize]) {
                rewards.at_edge = rewards.always.time;
                rewards.always.escape += flow.abs();
            }
        }
    }

    fn at_cut(&self) -> impl Iterator<Item = u32> {
        (0..).zip(&self.rewards).filter(|(_, rewards)| rewards.always.escape != 0.0).map(|(state, _)| state)
    }

    /// Fills in the rewards that are `early`. Elimination alone cannot tell those states from the rest, since it ends
    /// a class in whichever state is left.
    pub fn mark_early_states(&mut self) {
        for members in components(&self.rows, |&(to, _)| to, [START]) {
            let mut targets = members.iter().flat_map(|&state| &self.rows[state as usize]).map(|&(to, _)| to);
            if targets.any(|to| members.binary_search(&to).is_err()) {
                for state in members {
                    self.rewards[state as usize].early = self.rewards[state as usize].always;
                }
            }
        }
    }

    /// Whether some state leads neither to the target nor to the cut. Unlike elimination, this cannot underflow.
    pub fn can_miss_target(&self) -> bool {
        leads_to(&self.rows, |&(to, _)| to, self.at_cut().chain([TARGET])).contains(&false)
    }

    /// Removes the states from which all mass vanishes sooner or later. `can_stay` says where some of it may remain.
    /// Returns whether all the initial states are left.
    pub fn remove_dead_ends(&mut self, can_stay: &[bool]) -> bool {
        let cycles = components(&self.rows, |&(to, _)| to, [START]).into_iter().filter(|members| members.len() > 1);
        let staying = (0..).zip(can_stay).filter(|(_, can_stay)| **can_stay).map(|(state, _)| state);
        let lives = leads_to(&self.rows, |&(to, _)| to, cycles.flatten().chain(staying).chain([TARGET]));
        let starts = self.rows[START as usize].iter().all(|&(to, _)| lives[to as usize]);
        for (state, row) in self.rows.iter_mut().enumerate() {
            row.retain(|&(to, _)| lives[to as usize]);
            if !lives[state] {
                // Nothing leads here any more, so this only keeps it from passing for a miss.
                row.push((TARGET, 1.0));
            }
        }
        starts
    }
}

//! What a campaign's main trials are run on and for: the reward variables that they score, and the importance
//! function that they follow.

use std::sync::Arc;

use super::goal::{Checkpoint, Goal};
use super::importance::{Builder, ImportanceFunction};
use super::net::Net;
use super::splitting::{self, Bin, LOWEST};
use super::sums::Sums;
use crate::control::Stop;
use crate::engines::markov::committor::Committor;
use crate::model::{Observables, PlaceId};

/// A wait for a hit is looked into after this many events, and whenever they have doubled. After the last, sampling gives
/// up: thousands of main trials of that length would take hours.
const FIRST_DOUBT: u64 = 1 << 12; // heuristic
const LONGEST_WAIT: u64 = 1 << 23; // heuristic

pub const MOST_QUEUES: usize = 16;

/// How the net stands most of the time, from a few plain histories.
#[derive(Default)]
pub struct Typical {
    /// The median of each place, which need not be a reachable marking.
    pub tokens: Vec<u32>,
    /// The median of each reward variable's rate.
    pub rates: Vec<f64>,
    /// Timed firings for each unit of time.
    pub pace: f64,
    /// The places that the long run must have emptied: while they hold a token, a change for good can still come.
    pub draining: Vec<PlaceId>,
    /// That change takes from one of these, so it cannot come once they are frozen.
    pub leaking: Vec<PlaceId>,
    /// The fullest queues, whose lengths show whether a long run has settled more sharply than a reward may.
    pub queues: Vec<PlaceId>,
}

/// How much a slot's reward can give: the largest step of its rate, and its largest impulse.
#[derive(Clone, Copy)]
pub struct RewardRange {
    pub step: f64,
    pub impulse: f64,
}

impl RewardRange {
    pub fn of(net: &Net, variable: usize, horizon: f64) -> Self {
        let asked = net.graph.observed.variables[variable];
        let reward = net.model.rewards[asked.reward].without_time(horizon);
        let impulses =
            reward.impulses.iter().filter(|_| asked.cumulative).map(|(_, amount)| amount.expr.largest_step());
        Self {
            step: reward.largest_step(),
            impulse: impulses.fold(f64::from(asked.cumulative && reward.entering.is_some()), f64::max),
        }
    }
}

pub struct Setup<'m> {
    pub net: Arc<Net<'m>>,
    pub typical: Arc<Typical>,
    pub goal: Goal,
    pub importance: Option<ImportanceFunction>,
    pub checkpoints: Vec<Checkpoint>,
    /// The reward variable in each slot, and the slot of each reward variable.
    pub variables: Vec<usize>,
    pub slot_of: Vec<Option<usize>>,
    /// Only what a rate has beyond its slot's baseline is scored, so the typical marking adds no noise.
    pub baselines: Vec<f64>,
    pub ranges: Vec<RewardRange>,
    pub adds_up: Vec<bool>,
    /// The slots whose rates accrue, and those that are read at each report time.
    pub accruing: Vec<usize>,
    pub instants: Vec<usize>,
    stops: bool,
}

impl<'m> Setup<'m> {
    /// Scores every reward variable, and has no importance function.
    pub fn plain(net: Arc<Net<'m>>, typical: Arc<Typical>, goal: Goal) -> Self {
        let variables = (0..net.graph.observed.variables.len()).collect();
        Self::new(net, typical, goal, variables, None)
    }

    /// Scores one reward variable, with an importance function toward what it counts.
    pub fn targeted(&self, variable: usize) -> Self {
        let observed = &self.net.graph.observed;
        let asked = observed.variables[variable];
        let length = self.goal.length();
        let reward = &self.net.model.rewards[asked.reward].without_time(length);
        let builder = Builder::new(&self.net, &self.typical.tokens, length);
        let importance = match observed.stop {
            Some(_) => builder.toward_condition(reward),
            None => builder.toward_change(reward, asked.cumulative, length),
        };
        let horizon = if let Goal::Times(_) = self.goal { length } else { f64::MAX };
        let tokens = &self.typical.tokens;
        let reads_queue = reward
            .formulas()
            .flat_map(|formula| formula.expr.places())
            .any(|place| self.net.structure.bound(place).is_none());
        let alone = Observables { variables: vec![asked], ..observed.clone() };
        let chain = importance.builds_up(tokens, reads_queue).then(|| self.net.with_mean_delays()).flatten();
        let committor = chain.and_then(|chain| Committor::new(&chain, &alone, tokens, horizon));
        // The windows of a long run must leave time for the way to the target.
        let goal = match (self.goal.clone(), committor.as_ref().map(|committor| committor.duration / 2.0)) {
            (Goal::Average(unit), Some(least)) => Goal::Average(unit.max(least)),
            (Goal::HitRate(unit), Some(least)) => Goal::HitRate(unit.max(2.0 * least)),
            (goal, _) => goal,
        };
        let initial = self.net.model.initial_tokens();
        let importance =
            committor.map_or(importance, |committor| ImportanceFunction::of_committor(committor, &initial));
        Self::new(self.net.clone(), self.typical.clone(), goal, vec![variable], Some(importance))
    }

    fn new(
        net: Arc<Net<'m>>,
        typical: Arc<Typical>,
        goal: Goal,
        variables: Vec<usize>,
        importance: Option<ImportanceFunction>,
    ) -> Self {
        let observed = &net.graph.observed;
        let stops = observed.stop.is_some();
        let adds_up: Vec<bool> =
            variables.iter().map(|&variable| stops || observed.variables[variable].cumulative).collect();
        let slots = || (0..variables.len()).filter(|_| !stops);
        let has_rate = |slot: &usize| !net.model.rewards[observed.variables[variables[*slot]].reward].rates.is_empty();
        let mut slot_of = vec![None; observed.variables.len()];
        variables.iter().enumerate().for_each(|(slot, &variable)| slot_of[variable] = Some(slot));
        let memory =
            importance.as_ref().map(|importance| importance.memory).filter(|memory| !adds_up[0] && memory.usual > 0.0);
        Self {
            checkpoints: goal.checkpoints(memory),
            baselines: variables.iter().map(|&variable| if stops { 0.0 } else { typical.rates[variable] }).collect(),
            ranges: variables.iter().map(|&variable| RewardRange::of(&net, variable, goal.length())).collect(),
            accruing: slots().filter(|&slot| adds_up[slot]).filter(has_rate).collect(),
            instants: slots().filter(|&slot| !adds_up[slot]).collect(),
            net,
            typical,
            goal,
            importance,
            variables,
            slot_of,
            adds_up,
            stops,
        }
    }

    /// The scores in one row.
    #[inline]
    pub fn width(&self) -> usize {
        if self.stops { 2 } else { self.variables.len() }
    }

    pub fn empty_sums(&self) -> Sums {
        Sums::new(self.goal.observations(self.variables.len()) + self.queues().len(), self.variables.len())
    }

    /// Those whose change over the scored window is observed, after all else.
    pub fn queues(&self) -> &[PlaceId] {
        if matches!(self.goal, Goal::Average(_)) && self.importance.is_none() { &self.typical.queues } else { &[] }
    }

    /// Takes in a main trial's marking at the end of a row. `lengths` keeps those of the queues between the calls.
    pub fn note_marking(&self, row: usize, tokens: &[u32], lengths: &mut [u32; MOST_QUEUES], sums: &mut Sums) {
        sums.unsettled |= row == 1 && self.is_unsettled(tokens);
        let first = self.goal.observations(self.variables.len());
        for ((index, &place), length) in (first..).zip(self.queues()).zip(lengths) {
            let before = std::mem::replace(length, tokens[place]);
            sums.observations[index].add(if row == 2 { f64::from(*length) - f64::from(before) } else { 0.0 });
        }
    }

    /// The bin of the initial marking or of the typical one, whichever is lower.
    pub fn base(&self) -> Bin {
        let markings = [&self.typical.tokens, &self.net.model.initial_tokens()];
        let lower = |importance: &ImportanceFunction| {
            markings.iter().map(|tokens| importance.score(tokens)).fold(1.0, f64::min)
        };
        self.importance.as_ref().map_or(LOWEST, |importance| splitting::bin(lower(importance)))
    }

    /// Whether a proxel that waits for a hit, and has had this many `events`, can be seen never to get one.
    #[inline]
    pub fn is_stranded(&self, events: u64, tokens: &[u32]) -> Result<bool, Stop> {
        if events < FIRST_DOUBT || !events.is_power_of_two() || self.goal.length().is_finite() {
            return Ok(false);
        }
        match self.is_target_frozen(tokens) {
            false if events >= LONGEST_WAIT => Err(Stop::Precision),
            frozen => Ok(frozen),
        }
    }

    /// Whether the arcs show that nothing can change any place that the target reads.
    pub fn is_target_frozen(&self, tokens: &[u32]) -> bool {
        let rates = self.net.graph.observed.stop.iter().flat_map(|&stop| &self.net.model.rewards[stop].rates);
        let places: Vec<_> = rates.flat_map(|rate| rate.expr.places()).collect();
        self.net.structure.are_frozen(tokens, &places)
    }

    fn is_unsettled(&self, tokens: &[u32]) -> bool {
        self.typical.draining.iter().any(|&place| tokens[place] > 0)
            && !self.net.structure.are_frozen(tokens, &self.typical.leaking)
    }
}

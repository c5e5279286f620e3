//! Whether a net is an open queueing network with a product form, and the flow through each of its transitions.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc as Shared;

use crate::ctmc::sparse::long_run::stationary;
use crate::ctmc::sparse::{Entry, Matrix};
use crate::expr::interval::Interval;
use crate::expr::{Binary, Expr};
use crate::model::delay::Delay;
use crate::model::{Arc, Formula, Memory, Model, Origin, Place, PlaceId, Reward, Transition, TransitionId};

/// A station is stable if, from so many jobs on, it serves this many times its flow.
const MANY_JOBS: f64 = 1e6;
const SPARE_CAPACITY: f64 = 1.0001;

pub struct Network<'m> {
    model: &'m Model,
    /// For each place, the transitions that take from it. One that is filled and has none only counts.
    takers: Vec<Vec<TransitionId>>,
    is_filled: Vec<bool>,
    /// For each transition, its firings in a unit of time.
    flows: Vec<f64>,
}

fn is_single(arc: &Arc) -> bool {
    arc.count.expr.as_constant() == Some(1.0)
}

/// Whether it moves one job, and nothing bears on it but the place that it takes that from.
fn is_plain(transition: &Transition) -> bool {
    let from = transition.inputs.first().map(|arc| arc.place);
    transition.inputs.len() <= 1
        && transition.inputs.iter().chain(&transition.outputs).all(is_single)
        && transition.guard.iter().all(|guard| guard.expr.as_constant() == Some(1.0))
        && (transition.inhibitors.is_empty() && transition.resets.is_empty() && transition.memory != Memory::Resample)
        && transition.reads().into_iter().all(|place| Some(place) == from)
}

fn constant_rate(transition: &Transition) -> Option<f64> {
    transition.delay.as_ref().filter(|delay| delay.is_exponential())?.hazard().as_constant()
}

/// What a job's chances of leaving a place by each of its `takers` are in proportion to. `None` unless those are fixed.
fn routing_weights(takers: &[&Transition]) -> Option<Vec<f64>> {
    let servers = |taker: &Transition| taker.servers.as_ref().map(|servers| servers.expr.clone());
    let top = takers.iter().map(|taker| taker.priority).max()?;
    let weight = |taker: &&Transition| match &taker.delay {
        _ if taker.delay.is_some() != takers[0].delay.is_some() => None,
        None => taker.weight.expr.as_constant().map(|weight| if taker.priority == top { weight } else { 0.0 }),
        Some(_) if takers.len() == 1 => Some(1.0),
        Some(_) => constant_rate(taker).filter(|_| servers(taker) == servers(takers[0])),
    };
    takers.iter().map(weight).collect::<Option<Vec<f64>>>().filter(|weights| weights.iter().sum::<f64>().is_normal())
}

/// Whether a station with these `servers` keeps up with a `flow`, and puts out a Poisson process when it is fed one.
fn is_quasi_reversible(servers: &[&Transition], flow: f64) -> bool {
    if let [only] = servers
        && only.has_clock()
    {
        let is_infinite = only.servers.as_ref().is_some_and(|count| count.expr.as_constant() == Some(f64::INFINITY));
        let has_mean =
            |delay: &Delay| delay.takes_time() && delay.constant().is_some_and(|dist| dist.tail_index() > 1.0);
        return is_infinite && only.delay.as_ref().is_some_and(has_mean);
    }
    let rate = |server: &&Transition| {
        let busy = if server.servers.is_some() { server.busy() } else { Expr::constant(1.0) };
        Some(Expr::binary(Binary::Multiply, server.delay.as_ref()?.hazard(), busy))
    };
    let rate = Expr::sum(servers.iter().filter_map(rate));
    let least_from = |jobs: f64| rate.range(&|_| Interval::new(jobs, f64::INFINITY), &|_| Interval::ANY).low;
    least_from(1.0) > 0.0 && least_from(MANY_JOBS) > SPARE_CAPACITY * flow
}

/// The most places that one term of a reward reads.
pub fn most_joined(reward: &Reward) -> usize {
    let terms = reward.rates.iter().flat_map(|rate| rate.expr.linear_terms());
    terms.map(|(_, term)| BTreeSet::from_iter(term.places()).len()).max().unwrap_or(0)
}

impl<'m> Network<'m> {
    /// `None` unless jobs pass between two stations or more, every job leaves in the end, and every station is stable.
    pub fn of(model: &'m Model) -> Option<Self> {
        let (mut takers, mut is_filled) = (vec![Vec::new(); model.places.len()], vec![false; model.places.len()]);
        for (id, transition) in model.transitions.iter().enumerate().filter(|(_, transition)| !transition.is_off()) {
            is_plain(transition).then_some(())?;
            transition.inputs.iter().for_each(|arc| takers[arc.place].push(id));
            transition.outputs.iter().for_each(|arc| is_filled[arc.place] = true);
        }
        let mut network = Self { model, takers, is_filled, flows: Vec::new() };
        let passes_on = |&id: &TransitionId| network.destinations(id).next().is_some();
        (network.stations() > 1 && network.takers.iter().flatten().any(passes_on)).then_some(())?;
        network.flows = network.solve_traffic()?;
        let is_sound = |place| is_quasi_reversible(&network.taking(place), network.flow_through(place));
        (0..model.places.len()).filter(|&place| network.is_station(place)).all(is_sound).then_some(network)
    }

    fn taking(&self, place: PlaceId) -> Vec<&'m Transition> {
        self.takers[place].iter().map(|&id| &self.model.transitions[id]).collect()
    }

    /// Any other place that is taken from only routes its jobs, at once.
    fn is_station(&self, place: PlaceId) -> bool {
        self.takers[place].first().is_some_and(|&id| self.model.transitions[id].delay.is_some())
    }

    pub fn stations(&self) -> usize {
        (0..self.takers.len()).filter(|&place| self.is_station(place)).count()
    }

    fn destinations(&self, id: TransitionId) -> impl Iterator<Item = PlaceId> {
        self.model.transitions[id].outputs.iter().map(|arc| arc.place).filter(|&place| !self.takers[place].is_empty())
    }

    fn flow_through(&self, place: PlaceId) -> f64 {
        self.takers[place].iter().map(|&id| self.flows[id]).sum()
    }

    /// The flows, from the stationary distribution of one job's way through the places, with the outside as state 0. That is
    /// solved with no subtraction. `None` if a job can be split, never gets to some place, or never leaves.
    fn solve_traffic(&self) -> Option<Vec<f64>> {
        let transitions = &self.model.transitions;
        let places: Vec<PlaceId> = (0..self.takers.len()).filter(|&place| !self.takers[place].is_empty()).collect();
        let sources =
            (0..transitions.len()).filter(|&id| transitions[id].inputs.is_empty() && !transitions[id].is_off());
        let arrival =
            |id: TransitionId| Some((id, constant_rate(&transitions[id]).filter(|_| transitions[id].is_source())?));
        let mut exits: Vec<Vec<(TransitionId, f64)>> = vec![sources.map(arrival).collect::<Option<_>>()?];
        for &place in &places {
            exits.push(self.takers[place].iter().copied().zip(routing_weights(&self.taking(place))?).collect());
        }
        let mut matrix = Matrix::new(Shared::default());
        for (from, ways) in exits.iter().enumerate() {
            let mut jumps = BTreeMap::<usize, f64>::new();
            for &(id, weight) in ways.iter().filter(|(_, weight)| *weight > 0.0) {
                let mut destinations = self.destinations(id);
                let to = destinations.next().map_or(0, |place| 1 + places.partition_point(|&other| other < place));
                destinations.next().is_none().then_some(())?;
                *jumps.entry(to).or_default() += weight;
            }
            jumps.remove(&from);
            let entries =
                jumps.keys().zip(matrix.rates.len() as u32..).map(|(&to, rate)| Entry { to: to as u32, rate });
            Shared::make_mut(&mut matrix.rates).extend(jumps.values());
            matrix.push_row(entries, jumps.values().sum());
        }
        matrix.closed_classes(false).is_none().then_some(())?;
        let shares = stationary(&matrix, true, &|_, _| Ok(())).ok()??;
        let mut flows = vec![0.0; transitions.len()];
        for (ways, share) in exits.iter().zip(&shares) {
            ways.iter().for_each(|&(id, weight)| flows[id] = weight * share / shares[0]);
        }
        Some(flows)
    }

    /// The stations that a reward reads, each with arrivals of its own, and that reward with its impulses made a rate. `None`
    /// if it tells one firing from another, or reads a place that only counts.
    pub fn separated(&self, reward: &Reward) -> Option<Model> {
        let earned = |(id, amount): &(TransitionId, Formula)| Some(self.flows[*id] * amount.expr.as_constant()?);
        let earned = reward.impulses.iter().map(earned).sum::<Option<f64>>().filter(|_| reward.entering.is_none())?;
        let mut transitions = Vec::new();
        for place in BTreeSet::from_iter(reward.rates.iter().flat_map(|rate| rate.expr.places())) {
            (!self.is_filled[place] || !self.takers[place].is_empty()).then_some(())?;
            if self.is_station(place) {
                let span = self.model.places[place].span;
                transitions.push(Transition {
                    outputs: vec![Arc { place, count: Formula::constant(1.0, span) }],
                    delay: Some(Delay::exponential(Formula::constant(self.flow_through(place), span)).ok()?),
                    origin: Origin::Hidden,
                    ..Transition::new("arrival".into(), span)
                });
                transitions.extend(self.taking(place).into_iter().map(|server| Transition {
                    outputs: Vec::new(),
                    aged: 0.0,
                    ..server.clone()
                }));
            }
        }
        let emptied = |(place, takers): (&Place, &Vec<TransitionId>)| Place {
            initial: if takers.is_empty() { place.initial } else { 0 },
            ..place.clone()
        };
        let constant =
            Formula::constant(earned, reward.formulas().next().map(|formula| formula.span).unwrap_or_default());
        let rates = reward.rates.iter().cloned().chain((earned != 0.0).then_some(constant)).collect();
        Some(Model {
            places: self.model.places.iter().zip(&self.takers).map(emptied).collect(),
            transitions,
            rewards: vec![Reward { name: reward.name.clone(), rates, ..Reward::default() }],
            ..Model::default()
        })
    }
}

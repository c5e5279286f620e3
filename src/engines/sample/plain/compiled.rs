//! A net as flat tables: for each transition, what enables it, what it changes, and which others that bears on.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::controls::Layout;
use crate::dist::Dist;
use crate::engines::sample::degree::EnablingDegree;
use crate::engines::sample::law::Law;
use crate::engines::sample::net::Net;
use crate::model::{Drops, Memory, Transition, TransitionId};
use crate::runtime::{Circuit, NodeId};

/// A firing may bear on this many transitions on average. Beyond that, the gates of the dependency graph are quicker. Heuristic.
const MAX_DEPENDENTS: usize = 24;

pub enum Timing {
    /// With its bit among the immediates, and the bits of all that have its priority.
    Immediate {
        bit: u64,
        rivals: u64,
        weight: NodeId,
    },
    Exponential {
        rate: NodeId,
        varies: bool,
    },
    /// With the inverse of its mean.
    Clock {
        law: Arc<Law>,
        is_fixed: bool,
        pauses: bool,
        drops: Drops,
        pace: f64,
    },
}

pub struct Change {
    pub place: u32,
    pub by: i32,
    /// The place's feature among the controls'.
    pub feature: u8,
}

pub struct Rule {
    pub timing: Timing,
    pub degree: EnablingDegree,
    pub changes: Box<[Change]>,
    /// Those to look at again after it has fired, itself included.
    pub dependents: Box<[u32]>,
    pub resets: Box<[u32]>,
    /// Each with its reward variable.
    pub impulses: Box<[(usize, NodeId)]>,
    pub class_bit: u64,
    /// What a firing takes, in the sampler's units.
    pub work: u64,
}

pub struct Compiled {
    pub rules: Vec<Rule>,
    pub circuit: Circuit,
    /// By their bits, from the highest priority down.
    pub immediates: Vec<TransitionId>,
    pub fixed: Vec<TransitionId>,
    /// Each reward variable's rate, and the conditions of those that count entries.
    pub rates: Vec<NodeId>,
    pub entries: Vec<(usize, NodeId)>,
    pub controls: Layout,
}

fn is_immediate(transition: &Transition) -> bool {
    transition.delay.as_ref().is_none_or(|delay| delay.constant() == Some(&Dist::Fixed(0.0)))
}

/// Whether it needs nothing that the tables lack.
fn is_regular(transition: &Transition) -> bool {
    let mut arcs = transition.inputs.iter().chain(&transition.outputs).chain(&transition.inhibitors);
    let has_plain_delay = transition.delay.as_ref().is_none_or(|delay| {
        delay.timed_formula().is_none()
            && (delay.is_exponential() || delay.constant().is_some() && delay.is_fixed() == delay.may_be_fixed())
    });
    let pauses_many = transition.has_many_clocks() && transition.memory == Memory::Age;
    arcs.all(|arc| arc.count.expr.as_constant().is_some_and(|count| count < 1e6))
        && has_plain_delay
        && !pauses_many
        && transition.keeps.is_empty()
        && transition.aged == 0.0
        && transition.memory != Memory::Resample
}

impl Compiled {
    /// `None` if the net needs the general histories.
    pub fn new(net: &Net) -> Option<Self> {
        let (model, variables) = (net.model, &net.graph.observed.variables);
        let is_timed = variables.iter().any(|variable| model.rewards[variable.reward].timed_formula().is_some());
        (!is_timed && model.transitions.iter().all(is_regular)).then_some(())?;
        let ids = || (0..model.transitions.len()).filter(|&id| !model.transitions[id].is_off());
        let mut immediates: Vec<TransitionId> = ids().filter(|&id| is_immediate(&model.transitions[id])).collect();
        immediates.sort_by_key(|&id| std::cmp::Reverse(model.transitions[id].priority));
        let mut readers = vec![BTreeSet::new(); model.places.len()];
        ids().for_each(|id| model.transitions[id].reads().into_iter().for_each(|place| _ = readers[place].insert(id)));
        let looks = |id: TransitionId| {
            net.graph.rules[id].changes.iter().map(|&(place, _)| readers[place].len()).sum::<usize>()
        };
        (immediates.len() <= u64::BITS as usize && ids().map(looks).sum::<usize>() <= MAX_DEPENDENTS * ids().count())
            .then_some(())?;

        let fixed = ids().filter(|id| {
            !immediates.contains(id) && model.transitions[*id].delay.as_ref().is_some_and(|delay| delay.is_fixed())
        });
        let mut compiled = Self {
            rules: Vec::new(),
            circuit: Circuit::new(model.initial_tokens()),
            fixed: fixed.collect(),
            immediates,
            rates: Vec::new(),
            entries: Vec::new(),
            controls: Layout::new(net),
        };
        compiled.rules =
            (0..model.transitions.len()).map(|id| compiled.rule(net, id, &readers)).collect::<Option<_>>()?;
        for (index, variable) in variables.iter().enumerate() {
            let reward = &model.rewards[variable.reward];
            compiled.rates.push(compiled.circuit.node(&reward.rate_expr()));
            for condition in reward.entering.iter().filter(|_| variable.cumulative) {
                compiled.entries.push((index, compiled.circuit.node(&condition.expr)));
            }
        }
        Some(compiled)
    }

    fn timing(&mut self, net: &Net, id: TransitionId) -> Option<Timing> {
        let transition = &net.model.transitions[id];
        let bits = |has: &dyn Fn(TransitionId) -> bool| {
            (0..).zip(&self.immediates).filter(|&(_, &other)| has(other)).map(|(bit, _)| 1u64 << bit).sum()
        };
        Some(match transition.delay.as_ref().filter(|_| !is_immediate(transition)) {
            None => Timing::Immediate {
                bit: bits(&|other| other == id),
                rivals: bits(&|other| net.model.transitions[other].priority == transition.priority),
                weight: self.circuit.node(&transition.weight.expr),
            },
            Some(delay) if delay.is_exponential() => {
                Timing::Exponential { rate: self.circuit.node(&delay.hazard()), varies: delay.constant().is_none() }
            }
            Some(delay) => Timing::Clock {
                law: net.paces[id].law.clone()?,
                is_fixed: delay.is_fixed(),
                pauses: transition.memory == Memory::Age,
                drops: transition.drops,
                pace: self.controls.pace(id),
            },
        })
    }

    fn rule(&mut self, net: &Net, id: TransitionId, readers: &[BTreeSet<TransitionId>]) -> Option<Rule> {
        let transition = &net.model.transitions[id];
        let mut changes = net.graph.rules[id].changes.clone();
        changes.sort_unstable();
        let mut dependents: BTreeSet<TransitionId> =
            changes.iter().flat_map(|&(place, _)| readers[place].iter().copied()).collect();
        dependents.extend(transition.resets.iter().chain([&id]));
        Some(Rule {
            timing: self.timing(net, id)?,
            degree: EnablingDegree::new(transition, is_immediate(transition), &mut self.circuit),
            changes: changes
                .iter()
                .map(|&(place, by)| Change {
                    place: place as u32,
                    by: by as i32,
                    feature: self.controls.feature_of[place],
                })
                .collect(),
            work: 3 + dependents.len() as u64 / 3,
            dependents: dependents.into_iter().map(|id| id as u32).collect(),
            resets: transition.resets.iter().map(|&id| id as u32).collect(),
            impulses: net.graph.rules[id]
                .impulses
                .iter()
                .map(|&(variable, _, amount)| (variable, self.circuit.node(&amount.expr)))
                .collect(),
            class_bit: 1 << net.class_of[id],
        })
    }
}

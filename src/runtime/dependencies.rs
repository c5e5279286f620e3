//! The dependency graph (Gibson and Bruck, 2000): what reads each place, so that a firing touches only what it changes.
//!
//! A transition's conditions are of two sorts. Its *own* are tested when their places change. Those that many
//! transitions share, such as a free crew, make up a *gate*, which is tested once for all of them. Transitions
//! behind one gate that are alike form a *group*, which lists the members whose own conditions hold.

use hashbrown::HashMap;
use smallvec::SmallVec;

use super::circuit::{Circuit, NodeId};
use crate::dist::Dist;
use crate::expr::{Binary, Expr, Kind, Unary};
use crate::model::delay::Delay;
use crate::model::{Arc, Formula, Memory, Model, Observables, PlaceId, Transition, TransitionId};

/// A condition that more transitions than this have in common goes into a gate.
const SHARED: usize = 4; // heuristic

pub type GroupId = usize;
pub type ActivityId = usize;

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Condition {
    AtLeast(PlaceId, u32),
    Below(PlaceId, u32),
    Holds(NodeId),
}

/// What must be looked at again when a place or a node changes.
#[derive(Clone, Copy, PartialEq)]
pub enum Listener {
    Transition(u32),
    Gate(u32),
    Activity(u32),
}

/// What has a time of firing: one transition's clock, or all the exponentials of a group.
pub enum Activity {
    Clock {
        transition: TransitionId,
        /// The nodes that its distribution depends on.
        arguments: Vec<NodeId>,
    },
    Pool {
        group: GroupId,
    },
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Role {
    Immediate {
        priority: i64,
        weight: NodeId,
    },
    /// A transition with servers is alone in its pool.
    Exponential {
        rate: NodeId,
        alone: Option<TransitionId>,
    },
    Clocks,
}

pub struct Group {
    pub gate: usize,
    pub role: Role,
    /// The cell that counts its ready members. They are listed in the cells after it.
    pub count: usize,
    /// Its place among its gate's immediate groups.
    pub rank: usize,
    pub size: usize,
}

#[derive(Default)]
pub struct Gate {
    pub conditions: Vec<Condition>,
    /// From the highest priority down.
    pub immediates: Vec<GroupId>,
    pub pools: Vec<ActivityId>,
    pub clocks: Option<GroupId>,
    /// The first of its cells: see [`Gate::OPEN`] and those after it.
    pub cells: usize,
}

impl Gate {
    pub const OPEN: usize = 0;
    /// How many of its immediate groups have a ready member.
    pub const READY: usize = 1;
    /// Its position in the list of gates that hold an enabled immediate.
    pub const POSITION: usize = 2;
    /// A bit for each immediate group that has a ready member.
    pub const BITS: usize = 3;
}

/// A transition's membership of a group. A delay that is zero only in some markings has a second, immediate one.
pub struct Seat {
    pub transition: TransitionId,
    pub group: GroupId,
}

/// Places, each with the tokens that one firing takes.
type Inputs = SmallVec<[(PlaceId, u32); 1]>;

#[derive(Default)]
pub struct Rule<'m> {
    pub conditions: SmallVec<[Condition; 2]>,
    /// Whether only the model's own rules can tell if it is enabled, or immediate. Those also find its faults.
    pub irregular: bool,
    /// The operations that asking them takes.
    pub size: u32,
    /// If its inputs have fixed counts: the number of its servers, and each input with its count.
    pub servers: Option<(NodeId, Inputs)>,
    pub second_seat: Option<usize>,
    pub activity: Option<ActivityId>,
    /// Whether its clock survives being disabled.
    pub pauses: bool,
    /// The net change of each place by the arcs with fixed counts.
    pub changes: SmallVec<[(PlaceId, i64); 4]>,
    /// The other arcs, inputs first, each with its sign and its count.
    pub varying: Vec<(PlaceId, f64, NodeId)>,
    /// The clocks that its firing restarts, its own included.
    pub restarts: SmallVec<[ActivityId; 1]>,
    /// Those that keep a share of their age instead, even if this firing disables them.
    pub keeps: Vec<(ActivityId, &'m Formula)>,
    /// Each with its reward variable.
    pub impulses: Vec<(usize, NodeId, &'m Formula)>,
}

pub struct DependencyGraph<'m> {
    pub model: &'m Model,
    pub observed: Observables,
    pub circuit: Circuit,
    pub rules: Vec<Rule<'m>>,
    /// The first seats have the numbers of their transitions.
    pub seats: Vec<Seat>,
    pub groups: Vec<Group>,
    /// The first has no conditions.
    pub gates: Vec<Gate>,
    pub activities: Vec<Activity>,
    /// The clocks that every firing restarts.
    pub resampled: Vec<ActivityId>,
    pub place_listeners: Vec<SmallVec<[Listener; 4]>>,
    pub node_listeners: Vec<Vec<Listener>>,
    /// Each reward variable's rate, and whether it reads `time`.
    pub rates: Vec<NodeId>,
    pub is_timed: Vec<bool>,
    /// The reward variables that count `entries`, each with its condition.
    pub entries: Vec<(usize, NodeId, &'m Formula)>,
    /// For each activity, its hazard if that reads `time`.
    pub timed_hazards: Vec<Option<&'m Formula>>,
    /// The cells are the tokens, then each seat's position in its group, then this list of gates, and the rest.
    pub active_gates: usize,
    /// The first of the cells that say, for each of the `entries`, whether its condition was false.
    pub outside: usize,
    pub cells: usize,
}

/// Whether an expression has a finite value in every marking.
fn is_total(expr: &Expr, known: &mut HashMap<Expr, bool>) -> bool {
    if let Some(&total) = known.get(expr) {
        return total;
    }
    let is_finite = match expr.kind() {
        Kind::Constant(value) => value.is_finite(),
        Kind::Unary(op, _) => !matches!(op, Unary::Sqrt | Unary::Ln | Unary::Exp),
        Kind::Binary(Binary::Divide | Binary::Remainder, _, by) => by.as_constant().is_some_and(|by| by != 0.0),
        Kind::Binary(op, ..) => *op != Binary::Power,
        _ => true,
    };
    let total = is_finite && expr.kind().children().all(|part| is_total(part, known));
    known.insert(expr.clone(), total);
    total
}

impl<'m> DependencyGraph<'m> {
    pub fn new(model: &'m Model, observed: &Observables) -> Self {
        let mut graph = Self {
            model,
            observed: observed.clone(),
            circuit: Circuit::new(model.initial_tokens()),
            rules: Vec::new(),
            seats: Vec::new(),
            groups: Vec::new(),
            gates: vec![Gate::default()],
            activities: Vec::new(),
            resampled: Vec::new(),
            place_listeners: vec![SmallVec::new(); model.places.len()],
            node_listeners: Vec::new(),
            rates: Vec::new(),
            is_timed: Vec::new(),
            entries: Vec::new(),
            timed_hazards: Vec::new(),
            active_gates: 0,
            outside: 0,
            cells: 0,
        };
        let mut totals = HashMap::new();
        graph.rules = model.transitions.iter().map(|transition| graph.rule(transition, &mut totals)).collect();
        let gates = graph.share_conditions();
        graph.form_groups(&gates);
        graph.connect_transitions();
        graph.add_rewards();
        let timed = |activity: &Activity| activity.transition(model)?.delay.as_ref()?.timed_formula();
        graph.timed_hazards = graph.activities.iter().map(timed).collect();
        graph.lay_out_cells();
        graph.node_listeners.resize(graph.circuit.initial.len(), Vec::new());
        graph
    }

    /// The rule with all of its conditions, and its arcs.
    fn rule(&mut self, transition: &Transition, totals: &mut HashMap<Expr, bool>) -> Rule<'m> {
        let mut rule = Rule { pauses: transition.memory == Memory::Age, ..Rule::default() };
        let fixed = |arc: &Arc| arc.count.expr.as_constant().map(|count| count.min(u32::MAX.into()) as u32);
        rule.irregular = transition.inputs.iter().chain(&transition.inhibitors).any(|arc| fixed(arc).is_none())
            || transition.guard.as_ref().is_some_and(|guard| !is_total(&guard.expr, totals))
            || transition.delay.as_ref().is_some_and(|delay| delay.constant().is_none() && delay.may_be_fixed());
        if !rule.irregular {
            let needs = transition.inputs.iter().filter_map(|arc| Some(Condition::AtLeast(arc.place, fixed(arc)?)));
            let bars = transition.inhibitors.iter().filter_map(|arc| Some(Condition::Below(arc.place, fixed(arc)?)));
            rule.conditions.extend(needs.chain(bars));
            // A guard of a few terms may have one that is shared. A long `all` is better kept as a tree.
            let mut open: Vec<&Expr> = transition.guard.iter().map(|guard| &guard.expr).collect();
            while let Some(expr) = open.pop() {
                match expr.kind() {
                    Kind::Binary(Binary::And, a, b) if open.len() + rule.conditions.len() < 6 => open.extend([a, b]),
                    _ => rule.conditions.push(Condition::Holds(self.circuit.node(expr))),
                }
            }
        }
        for (arcs, sign) in [(&transition.inputs, -1), (&transition.outputs, 1)] {
            for arc in arcs {
                match (fixed(arc), rule.changes.iter_mut().find(|(place, _)| *place == arc.place)) {
                    (Some(count), Some((_, change))) => *change += sign * i64::from(count),
                    (Some(count), None) => rule.changes.push((arc.place, sign * i64::from(count))),
                    (None, _) => rule.varying.push((arc.place, sign as f64, self.circuit.node(&arc.count.expr))),
                }
            }
        }
        rule.changes.retain(|(_, change)| *change != 0);
        let inputs = transition.inputs.iter().map(|arc| Some((arc.place, fixed(arc).filter(|&count| count > 0)?)));
        let inputs: Option<SmallVec<_>> = inputs.collect();
        rule.servers =
            transition.servers.as_ref().zip(inputs).map(|(servers, inputs)| (self.circuit.node(&servers.expr), inputs));
        rule
    }

    /// Moves the shared conditions into gates, and returns each transition's gate.
    fn share_conditions(&mut self) -> Vec<usize> {
        let mut uses = HashMap::<Condition, usize>::new();
        self.rules
            .iter()
            .flat_map(|rule| &rule.conditions)
            .for_each(|condition| *uses.entry(*condition).or_default() += 1);
        let mut numbers = HashMap::new();
        numbers.insert(Vec::new(), 0);
        let gate_of = |rule: &mut Rule| {
            let mut shared: Vec<_> =
                rule.conditions.iter().copied().filter(|condition| uses[condition] > SHARED).collect();
            rule.conditions.retain(|condition| uses[&*condition] <= SHARED);
            shared.sort_unstable();
            *numbers.entry(shared).or_insert_with_key(|conditions| {
                self.gates.push(Gate { conditions: conditions.clone(), ..Gate::default() });
                self.gates.len() - 1
            })
        };
        let gates = self.rules.iter_mut().map(gate_of).collect();
        for gate in 0..self.gates.len() {
            self.gates[gate]
                .conditions
                .clone()
                .into_iter()
                .for_each(|condition| self.listen(condition, Listener::Gate(gate as u32)));
        }
        gates
    }

    fn listen(&mut self, to: Condition, listener: Listener) {
        match to {
            Condition::AtLeast(place, _) | Condition::Below(place, _) => self.place_listeners[place].push(listener),
            Condition::Holds(node) => self.listen_to_node(node, listener),
        }
    }

    fn listen_to_node(&mut self, node: NodeId, listener: Listener) {
        self.node_listeners.resize(self.node_listeners.len().max(node + 1), Vec::new());
        self.node_listeners[node].push(listener);
    }

    fn form_groups(&mut self, gates: &[usize]) {
        let model = self.model;
        let mut numbers = HashMap::new();
        let mut second_seats = Vec::new();
        for (id, transition) in model.transitions.iter().enumerate() {
            let weight = self.circuit.node(&transition.weight.expr);
            let immediate = Role::Immediate { priority: transition.priority, weight };
            let role = match &transition.delay {
                Some(delay) if delay.is_exponential() => Role::Exponential {
                    rate: self.circuit.node(&delay.hazard()),
                    alone: transition.servers.as_ref().map(|_| id),
                },
                Some(delay) if delay.constant() != Some(&Dist::Fixed(0.0)) => Role::Clocks,
                _ => immediate,
            };
            let (group, pool) = self.join(gates[id], role, &mut numbers);
            self.seats.push(Seat { transition: id, group });
            self.rules[id].activity = pool;
            let Some(delay) = transition.delay.as_ref().filter(|_| role == Role::Clocks) else { continue };
            let mut arguments = Vec::new();
            delay.formulas().iter().for_each(|formula| self.circuit.inputs(&formula.expr, &mut arguments));
            let activity = self.activities.len();
            arguments.iter().for_each(|&node| self.listen_to_node(node, Listener::Activity(activity as u32)));
            self.activities.push(Activity::Clock { transition: id, arguments });
            self.rules[id].activity = Some(activity);
            self.resampled.extend((transition.memory == Memory::Resample).then_some(activity));
            if delay.constant().is_none() && delay.may_be_fixed() {
                self.rules[id].second_seat = Some(model.transitions.len() + second_seats.len());
                second_seats.push(Seat { transition: id, group: self.join(gates[id], immediate, &mut numbers).0 });
            }
        }
        self.seats.extend(second_seats);
    }

    /// Adds a member to the group with this gate and role. Returns the group, and its activity if it is a pool.
    fn join(
        &mut self,
        gate: usize,
        role: Role,
        numbers: &mut HashMap<(usize, Role), (GroupId, Option<ActivityId>)>,
    ) -> (GroupId, Option<ActivityId>) {
        let (group, pool) = *numbers.entry((gate, role)).or_insert_with(|| {
            let group = self.groups.len();
            let activity = self.activities.len();
            self.groups.push(Group { gate, role, count: 0, rank: 0, size: 0 });
            match role {
                Role::Immediate { .. } => self.gates[gate].immediates.push(group),
                Role::Clocks => self.gates[gate].clocks = Some(group),
                Role::Exponential { rate, .. } => {
                    self.gates[gate].pools.push(activity);
                    self.activities.push(Activity::Pool { group });
                    self.listen_to_node(rate, Listener::Activity(activity as u32));
                    return (group, Some(activity));
                }
            }
            (group, None)
        });
        self.groups[group].size += 1;
        (group, pool)
    }

    /// Makes each transition listen to what it reads, and restart the clocks that it resets.
    fn connect_transitions(&mut self) {
        let model = self.model;
        for (id, transition) in model.transitions.iter().enumerate() {
            let listener = Listener::Transition(id as u32);
            self.rules[id].conditions.clone().into_iter().for_each(|condition| self.listen(condition, listener));
            if self.rules[id].irregular {
                let delay = transition.delay.iter().filter(|_| self.rules[id].second_seat.is_some());
                let others: Vec<_> = delay.flat_map(Delay::formulas).chain(&transition.guard).collect();
                self.rules[id].size = others.iter().fold(10, |size, formula| formula.expr.size().saturating_add(size));
                self.listen_to_all(transition.inputs.iter().chain(&transition.inhibitors), others, listener);
            }
            if let (Some(servers), Some(pool)) = (&transition.servers, self.rules[id].activity) {
                self.listen_to_all(&transition.inputs, vec![servers], Listener::Activity(pool as u32));
            }
            let clocks = transition.resets.iter().filter_map(|&other| self.rules[other].activity);
            let clocks = clocks.filter(|&activity| matches!(self.activities[activity], Activity::Clock { .. }));
            // Of many clocks, only the one that has ended starts again.
            let fired = self.rules[id].activity.filter(|_| !transition.has_many_clocks());
            self.rules[id].restarts = clocks.chain(fired).collect();
            let kept = transition.keeps.iter().filter_map(|(other, share)| Some((self.rules[*other].activity?, share)));
            self.rules[id].keeps = kept.collect();
        }
    }

    fn listen_to_all(
        &mut self,
        arcs: impl IntoIterator<Item = &'m Arc>,
        mut others: Vec<&'m Formula>,
        listener: Listener,
    ) {
        for arc in arcs {
            self.place_listeners[arc.place].push(listener);
            others.push(&arc.count);
        }
        let mut nodes = Vec::new();
        others.iter().for_each(|formula| self.circuit.inputs(&formula.expr, &mut nodes));
        nodes.into_iter().for_each(|node| self.listen_to_node(node, listener));
    }

    fn add_rewards(&mut self) {
        for (index, variable) in self.observed.variables.iter().enumerate() {
            let reward = &self.model.rewards[variable.reward];
            let rate = reward.rate_expr();
            self.is_timed.push(rate.has_variable());
            self.rates.push(self.circuit.node(&rate));
            if let Some(condition) = reward.entering.as_ref().filter(|_| variable.cumulative) {
                self.entries.push((index, self.circuit.node(&condition.expr), condition));
            }
            for (id, amount) in reward.impulses.iter().filter(|_| variable.cumulative) {
                self.rules[*id].impulses.push((index, self.circuit.node(&amount.expr), amount));
            }
        }
    }

    fn lay_out_cells(&mut self) {
        self.active_gates = self.model.places.len() + self.seats.len();
        self.outside = self.active_gates + 1 + self.gates.len();
        self.cells = self.outside + self.entries.len();
        for gate in &mut self.gates {
            gate.immediates.sort_by_key(|&group| std::cmp::Reverse(self.groups[group].role.priority()));
            gate.immediates.iter().enumerate().for_each(|(rank, &group)| self.groups[group].rank = rank);
            gate.cells = self.cells;
            self.cells += Gate::BITS + gate.immediates.len().div_ceil(32);
        }
        for group in &mut self.groups {
            group.count = self.cells;
            self.cells += 1 + group.size;
        }
    }
}

impl Activity {
    /// The transition whose clock it is.
    pub fn transition<'m>(&self, model: &'m Model) -> Option<&'m Transition> {
        if let Self::Clock { transition, .. } = *self { Some(&model.transitions[transition]) } else { None }
    }
}

impl Role {
    pub fn priority(self) -> i64 {
        if let Self::Immediate { priority, .. } = self { priority } else { i64::MIN }
    }
}

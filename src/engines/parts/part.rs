//! One kind of independent part: its states, and their probabilities at any times.

use std::collections::BTreeSet;

use hashbrown::HashMap;

use super::firings::{Absorption, FiringGraph};
use crate::control::costs;
use crate::control::{Failure, Monitor};
use crate::dist::Dist;
use crate::engines::markov::timetable::{Cycle, FORGOTTEN, TimetabledChain};
use crate::engines::{Planning, Problem, Query, Spent};
use crate::expr::{Binary, Expr};
use crate::lower::expand::{Expansions, Room};
use crate::lower::{Interrupt, Lowering, Program, Timing};
use crate::model::{Formula, Model, Observables, QuantityKind, Reward, RewardId, RewardVariable};
use crate::options::Options;

/// Where the look at a part may be skipped, it ends after this many markings.
const GLANCE: usize = 200;
/// The relative error of a tail of a distribution.
const TAIL_ERROR: f64 = 1e-12;

/// How a part is looked at.
#[derive(Clone, Copy)]
pub struct Exploration {
    /// The most that it may have.
    pub markings: usize,
    /// Whether it stops once the one condition that is read holds.
    pub stops: bool,
    /// Whether like parts within it are counted.
    pub counts: bool,
    /// Whether to do without its markings if they are many, and all that is read is one condition.
    pub may_skip: bool,
    /// Whether its moves between states are counted.
    pub counts_moves: bool,
}

/// Like parts share one of these. Its net's rewards are the impulses of each reward variable, then one for each counted
/// move, and then one for each state.
#[derive(Default)]
pub struct Kind {
    net: Model,
    pub variables: usize,
    stops: bool,
    /// The values of the expressions that are read.
    pub states: Vec<Vec<f64>>,
    /// The state of the initial marking, before any immediate.
    pub intact: usize,
    pub markings: usize,
    /// The pairs of states that one firing leads between.
    pub moves: BTreeSet<[usize; 2]>,
    /// Those of them that may come at an atom of time, and those that are counted.
    pub moves_at_atoms: BTreeSet<[usize; 2]>,
    pub counted: Vec<[usize; 2]>,
    /// Its one delay, if it only ever goes from its first state to its second and earns nothing.
    pub life: Option<Dist>,
    /// The probabilities of its states, if nothing happens after time zero and it earns nothing.
    constant: Option<Vec<f64>>,
    /// The distributions of its clocks.
    pub dists: Vec<Dist>,
    /// See [`FiringGraph::time_scale`]. `None` if its markings were not listed.
    pub time_scale: Option<f64>,
    /// Whether fixed delays can follow one another for ever, so that it need not forget its start.
    pub may_be_periodic: bool,
    /// `None` unless it is sure to come to rest.
    pub end: Option<Absorption>,
}

/// Values with their errors: for each time, those of the states, of the time spent in each, and of each reward
/// variable's impulses.
#[derive(Default)]
pub struct Curves {
    pub chances: Vec<Vec<[f64; 2]>>,
    pub stays: Vec<Vec<[f64; 2]>>,
    pub impulses: Vec<Vec<[f64; 2]>>,
    pub spent: Spent,
}

impl Kind {
    /// `net` has a reward for each reward variable. `None` if the part is large or faulty.
    pub fn new(mut net: Model, read: &[Expr], look: Exploration, interrupt: Interrupt) -> Option<Self> {
        let variables = net.rewards.len();
        let span = net.transitions[0].span;
        let reward = |expr: Expr| Reward { rates: vec![Formula { expr, span }], ..Reward::default() };
        net.rewards.extend(read.iter().cloned().map(reward));
        let mut kind = Self::explored(&net, read, look, interrupt)?;
        let initial: Vec<f64> = read.iter().map(|expr| expr.eval(&net.initial_tokens())).collect();
        kind.intact = kind.states.iter().position(|state| *state == initial).unwrap_or(0);
        if !look.stops {
            net.rewards.truncate(variables);
            let holds = |state: &Vec<f64>| {
                let tests = read
                    .iter()
                    .zip(state)
                    .map(|(expr, &value)| Expr::binary(Binary::Equal, expr.clone(), Expr::constant(value)));
                Formula {
                    expr: tests.fold(Expr::constant(1.0), |all, test| Expr::binary(Binary::And, test, all)),
                    span,
                }
            };
            let states: Vec<Formula> = kind.states.iter().map(holds).collect();
            kind.counted.extend(kind.moves.iter().filter(|[from, to]| look.counts_moves && from != to));
            if !kind.counted.is_empty() {
                net.count_moves(&states, &kind.counted);
            }
            net.rewards.extend(states.into_iter().map(|state| reward(state.expr)));
        }
        Some(Self { net, variables, stops: look.stops, ..kind })
    }

    /// The last rewards of the `net` are those that are `read`.
    fn explored(net: &Model, read: &[Expr], look: Exploration, interrupt: Interrupt) -> Option<Self> {
        let first = net.rewards.len() - read.len();
        let variables = (first..net.rewards.len()).map(|reward| RewardVariable { reward, cumulative: false }).collect();
        let observed = Observables { variables, stop: look.stops.then_some(first), ..Observables::default() };
        let lowering = Lowering { lumps: false, erlangs: false };
        let expansions = Expansions::of(net);
        let mut program = Program::with(expansions.first(), observed.clone(), lowering, interrupt).ok()?;
        program.explore(GLANCE).then_some(())?;
        if !program.is_complete() && look.may_skip && read.len() <= 1 && read.iter().all(Expr::is_condition) {
            let states = if read.is_empty() { vec![Vec::new()] } else { vec![vec![0.0], vec![1.0]] };
            return Some(Self { states, markings: look.markings, ..Self::default() });
        } else if !program.is_complete() && look.counts && !program.has_clocks() {
            program =
                Program::with(expansions.first(), observed, Lowering { lumps: true, ..lowering }, interrupt).ok()?;
        }
        (program.explore(look.markings) && program.is_complete()).then_some(())?;

        let mut states = Vec::new();
        let mut numbers = HashMap::new();
        let number = |marking: usize| {
            let mut values = vec![0.0; read.len()];
            program.rates(marking as u32).iter().for_each(|&(variable, value)| values[variable] = value);
            *numbers.entry(values.iter().map(|value| value.to_bits()).collect::<Vec<_>>()).or_insert_with(|| {
                states.push(values);
                states.len() - 1
            })
        };
        let state_of: Vec<usize> = (0..program.marking_count()).map(number).collect();
        let firings = FiringGraph::of(&mut program, &expansions.first())?;
        let earns = net.rewards.iter().any(|reward| !reward.impulses.is_empty());
        let starts = program.outcomes(program.start);
        let life = match program.activity_numbers(0) {
            only if !earns
                && only.len() == 1
                && starts.len() == 1
                && state_of == [0, 1]
                && firings.next == [&[1][..], &[]] =>
            {
                Some(match program.activity(only.start).timing {
                    Timing::Rate(rate) => Dist::Exponential { rate },
                    Timing::Clock(dist) => program.dist(dist).clone(),
                })
            }
            _ => None,
        };
        let constant = (!earns && firings.next.iter().all(Vec::is_empty)).then(|| {
            let mut chances = vec![0.0; states.len()];
            starts.iter().for_each(|start| chances[state_of[start.marking as usize]] += start.probability);
            chances
        });
        let steps =
            firings.next.iter().enumerate().flat_map(|(from, next)| next.iter().map(move |&to| [from, to as usize]));
        Some(Self {
            moves: steps.map(|step| step.map(|marking| state_of[marking])).collect(),
            moves_at_atoms: firings
                .at_atoms
                .iter()
                .map(|step| step.map(|marking| state_of[marking as usize]))
                .collect(),
            markings: state_of.len(),
            time_scale: Some(firings.time_scale()),
            may_be_periodic: firings.may_be_periodic(),
            end: firings.end(&state_of, life.as_ref()),
            dists: firings.dists,
            states,
            life,
            constant,
            ..Self::default()
        })
    }

    fn state_rewards(&self) -> std::ops::Range<RewardId> {
        self.variables + self.counted.len()..self.net.rewards.len()
    }

    /// How it repeats itself, if it keeps to a timetable.
    pub fn cycle(&self, whole: &Problem) -> Option<Cycle> {
        let variables = self.state_rewards().map(|reward| RewardVariable { reward, cumulative: false });
        let observed = Observables { variables: variables.collect(), ..Observables::default() };
        let net = &Expansions::of(&self.net);
        TimetabledChain::cycle(&Problem {
            net,
            room: Room::FIRST,
            query: Query::Steady,
            observed,
            shortcuts: false,
            ..*whole
        })
    }

    /// The probabilities of its states in the long run, at some `times` after the start of a `cycle`.
    pub fn in_the_long_run(
        &self,
        cycle: Option<&Cycle>,
        times: &[f64],
        options: &Options,
        planner: &dyn Planning,
        monitor: &dyn Monitor,
    ) -> Result<Curves, Failure> {
        // Times that are very close can become one.
        let moved = |time: &f64| cycle.map_or(0.0, |cycle| cycle.settled + time);
        let mut late: Vec<f64> = times.iter().map(moved).collect();
        late.dedup();
        let Curves { chances, spent, .. } = self.curves(cycle.and(Some(&late)), options, planner, monitor)?;
        let at = |time: &f64| chances[late.partition_point(|&other| other < moved(time))].clone();
        let mut chances: Vec<Vec<[f64; 2]>> = times.iter().map(at).collect();
        chances.iter_mut().flatten().for_each(|[_, error]| *error += FORGOTTEN);
        Ok(Curves { chances, spent, ..Curves::default() })
    }

    pub fn has_closed_form(&self) -> bool {
        self.life.is_some() || self.constant.is_some()
    }

    /// Its states, the intact one first.
    pub fn ranked(&self) -> impl Iterator<Item = usize> + use<> {
        let intact = self.intact;
        std::iter::once(intact).chain((0..self.states.len()).filter(move |&state| state != intact))
    }

    /// Solves the part at some `times`, or in the long run, to the tolerance of the `options`.
    pub fn curves(
        &self,
        times: Option<&[f64]>,
        options: &Options,
        planner: &dyn Planning,
        monitor: &dyn Monitor,
    ) -> Result<Curves, Failure> {
        if let Some((life, times)) = self.life.as_ref().zip(times) {
            let chances = |&time: &f64| {
                let (ended, left) = life.tails(time);
                [left, ended].map(|chance| [chance, TAIL_ERROR * chance]).to_vec()
            };
            let chances: Vec<Vec<[f64; 2]>> = times.iter().map(chances).collect();
            let counts = |chances: &Vec<[f64; 2]>| [vec![[0.0; 2]; self.variables], vec![chances[1]]].concat();
            return Ok(Curves {
                impulses: chances.iter().filter(|_| !self.counted.is_empty()).map(counts).collect(),
                chances,
                spent: Spent { seconds: costs::parts::TAILS * times.len() as f64, ..Spent::default() },
                ..Curves::default()
            });
        }
        if let Some(constant) = &self.constant {
            let chances: Vec<_> = constant.iter().map(|&chance| [chance, TAIL_ERROR * chance]).collect();
            return Ok(Curves { chances: vec![chances; times.map_or(1, <[f64]>::len)], ..Curves::default() });
        }
        let options = Options { times: times.unwrap_or_default().to_vec(), ..options.for_subproblem() };
        let solution = planner.solve(&self.net, &self.quantities(times.is_none()), &options, monitor)?;
        solution.within_budget()?;
        let rows = solution.rows();
        let mut curves = Curves { spent: solution.spent, ..Curves::default() };
        for mut row in rows {
            if self.stops {
                curves.chances.push(self.once_reached(row[0]));
            } else {
                curves.impulses.push(row.split_off(2 * self.states.len()));
                curves.stays.push(row.split_off(self.states.len()));
                curves.chances.push(row);
            }
        }
        Ok(curves)
    }

    /// The condition that it stops at, or else the three lists of [`Curves`].
    fn quantities(&self, is_long_run: bool) -> Vec<(QuantityKind, RewardId)> {
        if self.stops {
            return vec![(QuantityKind::Reached, self.variables)];
        }
        let [rate, sum] =
            if is_long_run { [QuantityKind::Steady; 2] } else { [QuantityKind::Instant, QuantityKind::Total] };
        let states = self.state_rewards();
        let lists = [(rate, states.clone()), (sum, states.clone()), (sum, 0..states.start)];
        lists.into_iter().flat_map(|(kind, rewards)| rewards.map(move |reward| (kind, reward))).collect()
    }

    /// The probabilities of its states, from that of having reached the condition.
    fn once_reached(&self, [chance, error]: [f64; 2]) -> Vec<[f64; 2]> {
        let of_state = |state: &Vec<f64>| match state[0] {
            0.0 => [1.0 - chance, error + f64::EPSILON * chance],
            _ => [chance, error],
        };
        self.states.iter().map(of_state).collect()
    }
}

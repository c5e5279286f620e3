//! Whether a problem can be put together by a decision diagram, and how.
//!
//! To have reached a condition is to be in it, if it never stops holding. An `or` of independent conditions is reached
//! when any of them is, so there each may be a part of its own that is stopped once it holds, repairs or not.

use std::collections::BTreeMap;

use hashbrown::HashMap;

use super::Diagram;
use super::build::build;
use super::circuit::{Circuit, Op};
use crate::analysis::subnets::{Piece, fingerprint, piece_of};
use crate::control::costs;
use crate::engines::parts::convolution::linear_terms;
use crate::engines::parts::entries::Move;
use crate::engines::parts::firings::Absorption;
use crate::engines::parts::part::{Exploration, Kind};
use crate::engines::parts::survey::{Means, Partition, Quadrature, Survey, Tail, is_worth_it};
use crate::engines::{Problem, Query};
use crate::expr::{Binary, Expr};
use crate::numeric::graph::connected;
use crate::options::{Method, Options};

/// A part may have this many markings, and its signals this many states.
const MARKINGS: usize = 100_000;
const MOST_STATES: usize = 256;

#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    /// Conditions that are joined by `and` and `or`, where convolution would go through the shared parts case by case.
    Logic,
    /// Whatever else convolution has left.
    Rest,
    /// The rank of each part, however few there are.
    Importance,
}

struct Parts {
    pieces: Vec<Piece>,
    circuit: Circuit,
    kinds: Vec<Kind>,
    /// For each piece that bears on a reward variable.
    kind_of: Vec<Option<usize>>,
}

/// The operands of a condition's `or`, joined wherever they share a piece, each with its pieces.
fn alternatives(condition: &Expr, part_of: &[Option<usize>]) -> Vec<(Expr, Vec<usize>)> {
    let operands = condition.operands(Binary::Or);
    let read: Vec<Vec<usize>> = operands
        .iter()
        .map(|operand| operand.places().into_iter().filter_map(|place| part_of[place]).collect())
        .collect();
    let mut first_with = HashMap::new();
    let uses = read.iter().enumerate().flat_map(|(index, parts)| parts.iter().map(move |&part| (index, part)));
    let groups = connected(operands.len(), uses.map(|(index, part)| (index, *first_with.entry(part).or_insert(index))));
    let joined = |members: Vec<usize>| {
        let mut parts: Vec<usize> = members.iter().flat_map(|&index| read[index].iter().copied()).collect();
        parts.sort_unstable();
        parts.dedup();
        Some((Expr::chain(Binary::Or, members.iter().map(|&index| operands[index].clone()))?, parts))
    };
    groups.into_iter().filter_map(joined).collect()
}

impl Parts {
    fn new(
        pieces: Vec<Piece>,
        circuit: Circuit,
        partition: &Partition,
        problem: &Problem,
        may_stop: bool,
    ) -> Option<Self> {
        let mut stops = vec![false; pieces.len()];
        if let Some(top) = circuit.roots.first().map(|&root| &circuit.gates[root]).filter(|_| may_stop) {
            let uses = circuit.uses();
            for &input in top.inputs.iter().filter(|_| top.op == Op::Binary(Binary::Or)) {
                if let Op::Signal { part, .. } = circuit.gates[input].op {
                    stops[part] = uses[input] == 1 && circuit.signals[part].len() == 1;
                }
            }
        }
        let is_instant = problem.times().is_some() && !partition.integrates(problem);
        let mut known = HashMap::new();
        let mut kinds = Vec::new();
        let mut kind_of = Vec::new();
        for ((piece, signals), stops) in pieces.iter().zip(&circuit.signals).zip(stops) {
            let net = partition.net_of(piece, problem)?;
            let read: Vec<Expr> = signals.iter().map(|signal| piece.expr(problem.expanded().model(), signal)).collect();
            let matters = !read.is_empty() || net.rewards.iter().any(|reward| !reward.impulses.is_empty());
            // Of one condition, both states are known beforehand. Its moves matter only to `reached`.
            let is_aperiodic =
                || net.transitions.iter().flat_map(|timed| &timed.delay).all(|delay| !delay.may_be_fixed());
            let counts_moves = !partition.entries.is_empty();
            let may_skip = is_instant && (stops || problem.query.target().is_none())
                || problem.query == Query::Steady && !counts_moves && is_aperiodic()
                || !matters;
            let look = Exploration { markings: MARKINGS, stops, counts: problem.shortcuts, may_skip, counts_moves };
            let key = (fingerprint(&net), read.clone(), stops);
            if !known.contains_key(&key) {
                let kind = Kind::new(net, &read, look, problem.interrupt).filter(|_| !(problem.interrupt)(0))?;
                (kind.states.len() <= MOST_STATES).then_some(())?;
                known.insert(key.clone(), matters.then_some(kinds.len()));
                kinds.extend(matters.then_some(kind));
            }
            kind_of.push(known[&key]);
        }
        Some(Self { pieces, circuit, kinds, kind_of })
    }

    /// The moves that can bring about the condition at a `root`. `None` if one may also end it, or over time if one may come
    /// at the same instant as another part's.
    fn moves_toward(&self, root: usize, is_timeless: bool) -> Option<Vec<Move>> {
        let mut signals = vec![Vec::new(); self.pieces.len()];
        for (gate, effect) in self.circuit.gates.iter().zip(self.circuit.effects(&[self.circuit.roots[root]])) {
            if let Op::Signal { part, position } = gate.op {
                signals[part].push((position, effect));
            }
        }
        let mut moves = Vec::new();
        let parts =
            self.kind_of.iter().zip(&signals).filter_map(|(kind, signals)| Some((&self.kinds[(*kind)?], signals)));
        for (part, (kind, signals)) in parts.enumerate() {
            for (position, &[from, to]) in kind.counted.iter().enumerate() {
                let can_raise = |from: usize, to: usize| {
                    let change = |signal: usize| kind.states[to][signal] - kind.states[from][signal];
                    signals.iter().any(|&(signal, effect)| {
                        effect.raises && change(signal) > 0.0 || effect.lowers && change(signal) < 0.0
                    })
                };
                if can_raise(from, to) {
                    (!can_raise(to, from) && (is_timeless || !kind.moves_at_atoms.contains(&[from, to])))
                        .then_some(())?;
                    moves.push(Move { part, position });
                }
            }
        }
        Some(moves)
    }

    /// The pieces in which a firing may end the condition.
    fn undoers(&self) -> Vec<usize> {
        let gates = self.circuit.gates.iter().zip(self.circuit.effects(&self.circuit.roots));
        let undoer = gates.filter_map(|(gate, effect)| {
            let Op::Signal { part, position } = gate.op else { return None };
            let kind = &self.kinds[self.kind_of[part]?];
            let mut moves = kind.moves.iter().map(|step| step.map(|state| kind.states[state][position]));
            moves.any(|[from, to]| effect.raises && to < from || effect.lowers && to > from).then_some(part)
        });
        undoer.collect()
    }
}

/// The pieces, with those of each of the `groups` as one.
fn merged(pieces: Vec<Piece>, groups: &[&Vec<usize>]) -> Vec<Piece> {
    let leaders: HashMap<usize, usize> =
        groups.iter().flat_map(|group| group.iter().map(|&member| (member, group[0]))).collect();
    let mut joined = BTreeMap::<usize, Piece>::new();
    for (number, piece) in pieces.into_iter().enumerate() {
        let leader = joined.entry(leaders.get(&number).copied().unwrap_or(number)).or_default();
        leader.places.extend(piece.places);
        leader.transitions.extend(piece.transitions);
        leader.places.sort_unstable();
        leader.transitions.sort_unstable();
    }
    joined.into_values().collect()
}

/// For a condition that is to be reached. No firing of the parts that this gives can end it.
fn lasting(
    pieces: Vec<Piece>,
    condition: &Expr,
    partition: &Partition,
    problem: &Problem,
    purpose: Purpose,
) -> Option<Parts> {
    let places = problem.expanded().model().places.len();
    let groups = alternatives(condition, &piece_of(&pieces, places));
    let regrouped = Expr::chain(Binary::Or, groups.iter().map(|group| group.0.clone()))?;
    let roots = [if groups.len() > 1 { regrouped } else { condition.clone() }];
    let circuit = Circuit::new(&roots, &piece_of(&pieces, places), pieces.len())?;
    let has_logic = circuit.has_logic();
    (has_logic || purpose != Purpose::Logic).then_some(())?;
    let parts = Parts::new(pieces, circuit, partition, problem, purpose != Purpose::Importance)?;
    let undoers = parts.undoers();
    if undoers.is_empty() {
        return (!has_logic || purpose != Purpose::Rest).then_some(parts);
    }
    (purpose == Purpose::Rest && groups.len() > 1).then_some(())?;
    let members =
        groups.iter().map(|group| &group.1).filter(|members| members.iter().any(|part| undoers.contains(part)));
    let pieces = merged(parts.pieces, &members.collect::<Vec<_>>());
    let circuit = Circuit::new(&roots, &piece_of(&pieces, places), pieces.len())?;
    Parts::new(pieces, circuit, partition, problem, true).filter(|parts| parts.undoers().is_empty())
}

/// For a mean time, given the `diagram` of where the target does not hold, and how each kind `ends`.
fn until_reached(diagram: &Diagram, kinds: &[Kind], kind_of: &[usize], ends: &[&Absorption]) -> Option<Quadrature> {
    let is_final = |kind: &Kind, state| kind.end.as_ref().is_some_and(|end| end.states.contains(&state));
    if diagram.can_hold(|part| &kinds[kind_of[part]], is_final) {
        return ends
            .iter()
            .all(|end| end.is_exact)
            .then(|| Quadrature { tail: Tail::Endless, ..Quadrature::default() });
    }
    Quadrature::until_absorbed(kinds, kind_of.len())
}

/// With the pieces that the survey's parts are.
pub fn survey(problem: &Problem, options: &Options, purpose: Purpose) -> Option<(Survey, Vec<Piece>)> {
    let pieces =
        problem.expanded().model().pieces().filter(|pieces| pieces.len() > 1 || purpose == Purpose::Importance)?;
    let partition = Partition::new(problem, &pieces);
    (purpose == Purpose::Importance || partition.bears_on_several(problem, &pieces)).then_some(())?;
    let terms: Vec<Vec<(f64, &Expr)>> = partition.rates.iter().map(|rates| linear_terms(rates)).collect();
    let parts = match &terms[..] {
        [only] if problem.query.target().is_some() => lasting(pieces, only.first()?.1, &partition, problem, purpose)?,
        _ => {
            let roots: Vec<Expr> = terms.iter().flatten().map(|(_, expr)| (*expr).clone()).collect();
            let circuit =
                Circuit::new(&roots, &piece_of(&pieces, problem.expanded().model().places.len()), pieces.len())?;
            (purpose == Purpose::Importance || circuit.has_logic() == (purpose == Purpose::Logic)).then_some(())?;
            Parts::new(pieces, circuit, &partition, problem, false)?
        }
    };
    let moves = |&variable: &usize| {
        let root = terms[..variable].iter().map(Vec::len).sum();
        (terms[variable].len() == 1).then_some(())?;
        Some((variable, parts.moves_toward(root, problem.query.is_timeless())?))
    };
    let entries = partition.entries.iter().map(moves).collect::<Option<_>>()?;
    let Parts { pieces, circuit, kinds, kind_of: kind_of_piece } = parts;
    let kind_of: Vec<usize> = kind_of_piece.iter().flatten().copied().collect();
    (purpose == Purpose::Importance || is_worth_it(problem, &kinds, &kind_of, |kind| kind.markings)).then_some(())?;
    let seeks_mean_time = problem.query.is_mean_time();
    let quadrature =
        if seeks_mean_time { Quadrature::default() } else { partition.quadrature(problem, &kinds, &kind_of)? };
    (purpose != Purpose::Importance || quadrature.mesh.is_none()).then_some(())?;
    let ends = kinds.iter().map(|kind| kind.end.as_ref()).collect::<Option<Vec<_>>>();
    (ends.is_some() || !seeks_mean_time).then_some(())?;

    let states = |kind: &Option<usize>| {
        kind.iter().flat_map(|&kind| kinds[kind].ranked().map(move |state| (kind, state))).collect::<Vec<_>>()
    };
    let signals = |kind| states(kind).into_iter().map(|(kind, state)| &kinds[kind].states[state][..]).collect();
    let states: Vec<Vec<&[f64]>> = kind_of_piece.iter().map(signals).collect();
    let built = build(&circuit.absorbed(), &states, options.method == Method::Auto, problem.interrupt)?;
    // The survey numbers only the pieces that matter.
    let numbers: Vec<usize> = (kind_of_piece.iter())
        .scan(0, |next, kind| Some(std::mem::replace(next, *next + usize::from(kind.is_some()))))
        .collect();
    let mut roots = built.roots.into_iter();
    let of_variable = |terms: &Vec<(f64, &Expr)>| {
        let cases = terms.iter().zip(&mut roots);
        cases
            .flat_map(|((factor, _), cases)| cases.into_iter().map(move |(value, bdd)| (factor * value, bdd)))
            .collect()
    };
    let mut diagram = Diagram {
        terms: terms.iter().map(of_variable).collect(),
        levels: built.levels.into_iter().map(|(piece, rank)| (numbers[piece], rank)).collect(),
        seconds: costs::parts::LOOK * built.work as f64,
    };
    diagram.terms.iter().flatten().all(|(factor, _)| factor.is_finite()).then_some(())?;
    let quadrature = match ends.filter(|_| seeks_mean_time) {
        Some(ends) => {
            diagram.negate();
            until_reached(&diagram, &kinds, &kind_of, &ends)?
        }
        None => quadrature,
    };
    let pieces = pieces.into_iter().zip(kind_of_piece).filter_map(|(piece, kind)| kind.and(Some(piece))).collect();
    Some((Survey { kinds, kind_of, means: Means::Diagram(diagram), quadrature, entries }, pieces))
}

//! The mean of an expression that reads independent parts, from the probabilities of each part's states.
//!
//! Operands that read different parts are independent, so the distribution of an operation follows from theirs. For a sum
//! that is a convolution: a count over n parts has n + 1 values, and its 2ⁿ combinations are never listed. Where operands
//! share a part, the expression is taken apart by that part's states first. Nothing is subtracted.

use std::collections::{BTreeMap, BTreeSet};

use crate::expr::{Binary, Expr, Kind, Unary};
use crate::model::PlaceId;
use crate::numeric::graph::connected;

/// The most entries in all the tables.
const MOST_ENTRIES: usize = 8_000_000;
/// Taking an expression apart costs as much as this many entries for each of its operations.
const SPLIT_COST: usize = 40;

type Operation = dyn Fn(f64, f64) -> f64;

/// The parts, as far as an expression sees them.
pub struct Layout {
    /// For each place, its part and its position among that part's places that are read.
    pub seats: Vec<Option<(usize, usize)>>,
    /// For each part, the tokens of those places in each of its states.
    pub states: Vec<Vec<Vec<f64>>>,
    /// For each part, a number that it shares with those that are like it.
    pub kinds: Vec<usize>,
}

/// The distribution of one expression.
struct Node {
    values: Vec<f64>,
    source: Source,
}

/// Each list gives the number of a value.
enum Source {
    Constant,
    /// For each state of a part.
    Part(usize, Vec<u32>),
    /// For each pair of the values of two nodes.
    Pair(usize, usize, Vec<u32>),
    /// For each state of a part, a node, and then for each of its values.
    Cases(usize, Vec<(usize, Vec<u32>)>),
}

/// What makes two nodes the same distribution.
#[derive(PartialEq, Eq, Hash)]
enum Recipe {
    /// A kind of part, and the bits of the value in each of its states.
    Part(usize, Vec<u64>),
    /// With the bits of the highest value that is told apart.
    Pair(Binary, usize, usize, u64),
}

/// A sum of factors times the means of nodes.
pub struct Distributions {
    nodes: Vec<Node>,
    known: hashbrown::HashMap<Recipe, usize>,
    terms: Vec<(f64, usize)>,
    pub entries: usize,
}

impl Layout {
    pub fn parts_of(&self, expr: &Expr) -> BTreeSet<usize> {
        expr.places().into_iter().filter_map(|place| Some(self.seats[place]?.0)).collect()
    }

    /// An expression, given the state of one part.
    pub fn given(&self, expr: &Expr, part: usize, state: usize) -> Expr {
        let tokens = |place: PlaceId| {
            let (_, position) = self.seats[place].filter(|seat| seat.0 == part)?;
            Some(Expr::constant(self.states[part][state][position]))
        };
        expr.substitute(&tokens, &|_| None)
    }
}

/// The distinct values of a list, and the number of each entry's. Those that differ only by rounding stay apart.
fn numbered(list: impl Iterator<Item = f64>) -> (Vec<f64>, Vec<u32>) {
    let mut numbers = hashbrown::HashMap::new();
    let mut values = Vec::new();
    let number = |value: f64| {
        *numbers.entry((value + 0.0).to_bits()).or_insert_with(|| {
            values.push(value);
            values.len() as u32 - 1
        })
    };
    let table = list.map(number).collect();
    (values, table)
}

/// The sum of some rates, as factors times expressions. The mean of a sum needs no distribution of it.
pub fn linear_terms(rates: &[Expr]) -> Vec<(f64, &Expr)> {
    rates.iter().flat_map(Expr::linear_terms).collect()
}

impl Distributions {
    /// `None` if the tables would be too large, or if the expression can be undefined.
    pub fn new(rates: &[Expr], layout: &Layout) -> Option<Self> {
        let mut convolution = Self { nodes: Vec::new(), known: Default::default(), terms: Vec::new(), entries: 0 };
        for (factor, expr) in linear_terms(rates) {
            let node = convolution.node(expr, layout)?;
            convolution.nodes[node].values.iter().all(|value| (factor * value).is_finite()).then_some(())?;
            convolution.terms.push((factor, node));
        }
        Some(convolution)
    }

    fn add(&mut self, values: Vec<f64>, source: Source) -> usize {
        self.nodes.push(Node { values, source });
        self.nodes.len() - 1
    }

    /// Like parts share their nodes, so a count over n of them has some log n.
    fn once(&mut self, recipe: Recipe, make: impl FnOnce(&mut Self) -> Option<usize>) -> Option<usize> {
        let node = self.known.get(&recipe).copied().or_else(|| make(self))?;
        Some(*self.known.entry(recipe).or_insert(node))
    }

    fn spend(&mut self, entries: usize) -> Option<()> {
        self.entries += entries;
        (self.entries <= MOST_ENTRIES).then_some(())
    }

    fn node(&mut self, expr: &Expr, layout: &Layout) -> Option<usize> {
        self.spend(expr.size() as usize)?;
        let parts = layout.parts_of(expr);
        let Some(&first) = parts.first() else { return Some(self.add(vec![expr.as_constant()?], Source::Constant)) };
        if parts.len() == 1 {
            let value = |state: usize| layout.given(expr, first, state).as_constant().unwrap_or(f64::NAN);
            let by_state: Vec<f64> = (0..layout.states[first].len()).map(value).collect();
            let recipe = Recipe::Part(layout.kinds[first], by_state.iter().map(|value| value.to_bits()).collect());
            let (values, table) = numbered(by_state.into_iter());
            return self.once(recipe, |nodes| Some(nodes.add(values, Source::Part(first, table))));
        }
        let (operands, apply): (Vec<&Expr>, Box<Operation>) = match *expr.kind() {
            Kind::Unary(op, ref operand) => (vec![operand], Box::new(move |value, _| Unary::apply(op, value))),
            Kind::Binary(op, ..) if op.is_unordered() => return self.chain(expr, op, f64::INFINITY, layout),
            Kind::Binary(op, ref a, ref b) => (vec![a, b], Box::new(move |a, b| op.apply(a, b))),
            Kind::If(ref condition, ref then, ref otherwise) => match (then.as_constant(), otherwise.as_constant()) {
                (Some(then), _) => (vec![condition, otherwise], Box::new(move |holds, value| pick(holds, then, value))),
                (_, Some(otherwise)) => {
                    (vec![condition, then], Box::new(move |holds, value| pick(holds, value, otherwise)))
                }
                _ => return self.by_cases(expr, &[condition, then, otherwise], layout),
            },
            _ => return None,
        };
        if operands.iter().map(|operand| layout.parts_of(operand).len()).sum::<usize>() > parts.len() {
            return self.by_cases(expr, &operands, layout);
        }
        // A count that is only compared with a number need not be followed far beyond it.
        let is_comparison =
            matches!(expr.kind(), Kind::Binary(Binary::Less | Binary::AtMost | Binary::Equal | Binary::Unequal, ..));
        let cap = operands
            .iter()
            .find_map(|operand| operand.as_constant())
            .filter(|_| is_comparison)
            .map(|bound| bound.abs() + 1.0);
        let mut node = |operand: &Expr| match (operand.kind(), cap) {
            (Kind::Binary(Binary::Add, ..), Some(cap)) => self.chain(operand, Binary::Add, cap, layout),
            _ => self.node(operand, layout),
        };
        let a = node(operands[0])?;
        let b = node(operands.get(1).map_or(&Expr::constant(0.0), |operand| operand))?;
        self.pair(a, b, &apply)
    }

    /// Operands in any order. Those that share parts are put together first, and all are then joined in pairs. Unless
    /// some are negative, all values from the `cap` on are taken for that.
    fn chain(&mut self, expr: &Expr, op: Binary, cap: f64, layout: &Layout) -> Option<usize> {
        let operands = expr.operands(op);
        let mut first_with = BTreeMap::new();
        let uses = operands
            .iter()
            .enumerate()
            .flat_map(|(index, operand)| layout.parts_of(operand).into_iter().map(move |part| (index, part)));
        let groups =
            connected(operands.len(), uses.map(|(index, part)| (index, *first_with.entry(part).or_insert(index))));
        if groups.len() == 1 {
            return self.by_cases(expr, &operands, layout);
        }
        let joined = |members: &Vec<usize>| Expr::chain(op, members.iter().map(|&index| operands[index].clone()));
        let mut nodes =
            groups.iter().map(|members| self.node(&joined(members)?, layout)).collect::<Option<Vec<_>>>()?;
        let only_grows = nodes.iter().flat_map(|&node| &self.nodes[node].values).all(|&value| value >= 0.0);
        let cap = if only_grows { cap } else { f64::INFINITY };
        let apply =
            move |a: f64, b: f64| Some(op.apply(a, b)).filter(|&value| value < cap || value.is_nan()).unwrap_or(cap);
        nodes.sort_unstable();
        while nodes.len() > 1 {
            let join = |few: &[usize]| match *few {
                [a, b] => self.once(Recipe::Pair(op, a, b, cap.to_bits()), |nodes| nodes.pair(a, b, &apply)),
                _ => Some(few[0]),
            };
            nodes = nodes.chunks(2).map(join).collect::<Option<_>>()?;
        }
        nodes.pop()
    }

    fn pair(&mut self, a: usize, b: usize, apply: &Operation) -> Option<usize> {
        self.spend(self.nodes[a].values.len() * self.nodes[b].values.len())?;
        let left = &self.nodes[a].values;
        let right = &self.nodes[b].values;
        let (values, table) = numbered(left.iter().flat_map(|&a| right.iter().map(move |&b| apply(a, b))));
        Some(self.add(values, Source::Pair(a, b, table)))
    }

    /// Takes an expression apart by the states of the part that most of its `operands` read.
    fn by_cases(&mut self, expr: &Expr, operands: &[&Expr], layout: &Layout) -> Option<usize> {
        let mut uses = BTreeMap::<usize, usize>::new();
        operands
            .iter()
            .flat_map(|operand| layout.parts_of(operand))
            .for_each(|part| *uses.entry(part).or_default() += 1);
        let (&part, _) = uses.iter().max_by_key(|&(part, count)| (count, std::cmp::Reverse(part)))?;
        self.spend(SPLIT_COST * expr.size() as usize)?;
        let cases = (0..layout.states[part].len()).map(|state| self.node(&layout.given(expr, part, state), layout));
        let cases: Vec<usize> = cases.collect::<Option<_>>()?;
        let (values, table) = numbered(cases.iter().flat_map(|&node| self.nodes[node].values.iter().copied()));
        let mut rest = &table[..];
        let table_of = |node: usize| Some((node, rest.split_off(..self.nodes[node].values.len())?.to_vec()));
        let cases = cases.into_iter().map(table_of).collect::<Option<_>>()?;
        Some(self.add(values, Source::Cases(part, cases)))
    }

    /// The mean of the gains and that of the losses. Neither falls if any of the `chances` of the parts' states rises.
    pub fn means<'a>(&self, chances: impl Fn(usize) -> &'a [f64]) -> [f64; 2] {
        let mut found: Vec<Vec<f64>> = Vec::with_capacity(self.nodes.len());
        for node in &self.nodes {
            let mut shares = vec![0.0; node.values.len()];
            let mut add = |table: &[u32], chances: &[f64], factor: f64| {
                table
                    .iter()
                    .zip(chances)
                    .filter(|_| factor != 0.0)
                    .for_each(|(&value, chance)| shares[value as usize] += factor * chance);
            };
            match &node.source {
                Source::Constant => add(&[0], &[1.0], 1.0),
                Source::Part(part, table) => add(table, chances(*part), 1.0),
                Source::Pair(a, b, table) => {
                    table
                        .chunks(found[*b].len())
                        .zip(&found[*a])
                        .filter(|row| *row.1 != 0.0)
                        .for_each(|(row, &chance)| add(row, &found[*b], chance));
                }
                Source::Cases(part, cases) => cases
                    .iter()
                    .zip(chances(*part))
                    .for_each(|((node, table), &chance)| add(table, &found[*node], chance)),
            }
            found.push(shares);
        }
        let mut sums = [0.0; 2];
        for &(factor, node) in &self.terms {
            for (value, chance) in self.nodes[node].values.iter().zip(&found[node]) {
                sums[usize::from(factor * value < 0.0)] += (factor * value).abs() * chance;
            }
        }
        sums
    }
}

fn pick(condition: f64, then: f64, otherwise: f64) -> f64 {
    match condition {
        1.0 => then,
        0.0 => otherwise,
        undefined => undefined,
    }
}

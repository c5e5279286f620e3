//! `connected`: two-terminal connectivity, as a condition on the links.
//!
//! No path is listed. A frontier-based search takes the links in turn, and keeps only which of the nodes that still have links to
//! come can reach each other. Equal states merge, so the condition is a decision diagram whose size follows the network's width.

use std::collections::{BTreeMap, HashMap, VecDeque};

use super::value::{Scalar, Type, Value, Want};
use super::{Checked, Checker, ScopeId};
use crate::diagnostic::{Code, Diagnostic};
use crate::expr::{Binary, Expr};
use crate::numeric::short;
use crate::source::Span;
use crate::syntax::tree::{self, Argument};

pub const NETWORKS: [&str; 1] = ["connected"];
const MAX_STATES: usize = 300_000;

struct Link {
    ends: [usize; 2],
    up: Expr,
}

/// For each node of the frontier, those that it reaches, as bits. The source and the target are always the first two.
type Reach = Vec<u64>;

#[derive(Clone, Copy)]
enum Next {
    Decided(bool),
    State(usize),
}

/// Leaves out the links that the source cannot get to, and sorts the others breadth first, which keeps the frontier narrow.
fn sort(links: &mut Vec<Link>) {
    let mut neighbours: HashMap<usize, Vec<usize>> = HashMap::new();
    for [a, b] in links.iter().flat_map(|&Link { ends: [a, b], .. }| [[a, b], [b, a]]) {
        neighbours.entry(a).or_default().push(b);
    }
    let (mut ranks, mut queue) = (HashMap::from([(0, 0)]), VecDeque::from([0]));
    while let Some(node) = queue.pop_front() {
        for &next in neighbours.get(&node).into_iter().flatten() {
            if !ranks.contains_key(&next) {
                ranks.insert(next, ranks.len());
                queue.push_back(next);
            }
        }
    }
    links.retain(|link| link.ends[0] != link.ends[1] && ranks.contains_key(&link.ends[0]));
    links.sort_by_key(|link| {
        let [a, b] = link.ends.map(|end| ranks[&end]);
        (a.min(b), a.max(b))
    });
}

fn join(reach: &mut Reach, from: usize, to: usize) {
    let beyond = reach[to];
    reach.iter_mut().filter(|own| **own >> from & 1 == 1).for_each(|own| *own |= beyond);
}

/// The state with only the nodes that are `kept`. Where a node leads makes no difference once the source reaches it, or once it
/// reaches the target.
fn narrowed(reach: &Reach, kept: &[usize]) -> Reach {
    let row = |node: usize| match reach[node] {
        _ if node != 0 && reach[0] >> node & 1 == 1 => 1 << node,
        own if node != 0 && own & 2 != 0 => 2 | 1 << node,
        own if node != 0 => own & !reach[0],
        own => own,
    };
    let packed = |row: u64| kept.iter().enumerate().map(|(bit, &node)| (row >> node & 1) << bit).sum();
    kept.iter().map(|&node| packed(row(node))).collect()
}

/// Whether node 0 reaches node 1. `None` if the network is too wide.
fn diagram(mut links: Vec<Link>, is_directed: bool) -> Option<Expr> {
    sort(&mut links);
    let last: HashMap<usize, usize> =
        links.iter().enumerate().flat_map(|(index, link)| link.ends.map(|end| (end, index))).collect();
    let (mut frontier, mut states, mut count) = (vec![0, 1], vec![vec![1, 2]], 0);
    let mut layers: Vec<Vec<[Next; 2]>> = Vec::new();
    for (index, link) in links.iter().enumerate() {
        let [from, to] = link.ends.map(|end| {
            frontier.iter().position(|&node| node == end).unwrap_or_else(|| {
                frontier.push(end);
                frontier.len() - 1
            })
        });
        count += states.len();
        (frontier.len() <= 64 && count <= MAX_STATES).then_some(())?;
        let is_open = |slot: &usize| last.get(&frontier[*slot]).is_some_and(|&last| last > index);
        let open: u64 = (0..frontier.len()).filter(is_open).map(|slot| 1 << slot).sum();
        let kept: Vec<usize> = (0..frontier.len()).filter(|slot| *slot < 2 || is_open(slot)).collect();
        let mut numbers: BTreeMap<Reach, usize> = BTreeMap::new();
        let mut next = |reach: &Reach| {
            let can_arrive = (0..reach.len()).any(|slot| open >> slot & 1 == 1 && reach[slot] & 2 != 0);
            if reach[0] & 2 != 0 || reach[0] & open == 0 || !can_arrive {
                return Next::Decided(reach[0] & 2 != 0);
            }
            let new = numbers.len();
            Next::State(*numbers.entry(narrowed(reach, &kept)).or_insert(new))
        };
        let branches = |mut reach: Reach| {
            reach.extend((reach.len()..frontier.len()).map(|slot| 1 << slot));
            let down = next(&reach);
            join(&mut reach, from, to);
            if !is_directed {
                join(&mut reach, to, from);
            }
            [down, next(&reach)]
        };
        layers.push(states.into_iter().map(branches).collect());
        states = vec![Vec::new(); numbers.len()];
        numbers.into_iter().for_each(|(reach, number)| states[number] = reach);
        frontier = kept.iter().map(|&slot| frontier[slot]).collect();
    }
    let mut below = vec![Expr::constant(0.0); states.len()];
    for (link, layer) in links.iter().zip(layers).rev() {
        let of = |next: Next| match next {
            Next::Decided(holds) => Expr::constant(holds.into()),
            Next::State(state) => below[state].clone(),
        };
        let mut made: HashMap<[Expr; 2], Expr> = HashMap::new();
        let node = |branches: [Next; 2]| {
            made.entry(branches.map(of)).or_insert_with_key(|[down, up]| either(&link.up, up, down)).clone()
        };
        below = layer.into_iter().map(node).collect();
    }
    below.into_iter().next()
}

/// A link that works can only help, so the choice is written with no negation, as a coherent system is.
fn either(link: &Expr, up: &Expr, down: &Expr) -> Expr {
    let through =
        if up.as_constant().is_some() { link.clone() } else { Expr::binary(Binary::And, link.clone(), up.clone()) };
    match link.as_constant() {
        Some(0.0) => down.clone(),
        Some(1.0) => up.clone(),
        _ if up == down => up.clone(),
        _ if down.as_constant().is_some() => through,
        _ => Expr::binary(Binary::Or, through, down.clone()),
    }
}

impl<'a> Checker<'a> {
    /// As it would be written.
    fn node_name(&mut self, node: &'a tree::Expr, scope: ScopeId) -> Checked<String> {
        let value = match self.eval_or_cell(node, scope)? {
            Value::Cell(row, column) => Value::Text(self.cell_text(&row, column, node.span, scope)?),
            other => other,
        };
        match value {
            Value::Text(text) if text.parse::<i64>().is_ok_and(|number| *number.to_string() == *text) => {
                Ok(text.to_string())
            }
            Value::Text(text) => Ok(format!("\"{text}\"")),
            Value::Scalar(scalar) if let Some(number) = scalar.expr.as_constant() => {
                Ok(if number.fract() == 0.0 { (number + 0.0).to_string() } else { short(number) })
            }
            other => self.fail(scope, self.wrong_kind(&other, node.span, "a constant number or text, to name a node")),
        }
    }

    pub(super) fn connected(&mut self, arguments: &'a [Argument], span: Span, scope: ScopeId) -> Checked<Value> {
        use Argument::{Binder, Labelled, Positional};
        let (is_directed, arguments) = match arguments {
            [rest @ .., Labelled(label, value)] if self.quote(label.span) == "directed" => {
                (self.constant(value, scope, Want::Condition, "`directed`")? == 1.0, rest)
            }
            all => (false, all),
        };
        let [Positional(source), Positional(target), Binder(binder), Positional(from), Positional(to), Positional(up)] =
            arguments
        else {
            let message = "`connected` takes two nodes, a range of links, and each link's two ends and its condition";
            let hint = "write it like `connected(0, 5, e in 0..len(a), a[e], b[e], link[e].up)`, and last perhaps `directed: true`";
            return self.fail(scope, Diagnostic::new(Code::Arguments, message, span, "in this call").hint(hint));
        };
        let terminals = [self.node_name(source, scope)?, self.node_name(target, scope)?];
        let mut nodes: HashMap<String, usize> = terminals.iter().cloned().zip(0..).collect();
        let mut links = Vec::new();
        for value in self.range(binder, scope)?.values() {
            let inner = self.iteration(binder, scope, Ok(value));
            let ends = [self.node_name(from, inner)?, self.node_name(to, inner)?].map(|name| {
                let new = nodes.len();
                *nodes.entry(name).or_insert(new)
            });
            let scalar = self.scalar(up, inner, Want::Condition)?;
            links.push(Link { ends, up: self.observable(scalar, up.span, inner)?.expr });
        }
        if terminals[0] == terminals[1] {
            return Ok(Value::Scalar(Scalar::new(Expr::constant(1.0), Type::Bool)));
        }
        if let Some(node) = (0..2).find(|node| links.iter().all(|link| !link.ends.contains(node))) {
            let message = format!("no link has the node {}", terminals[node]);
            let diagnostic = Diagnostic::new(Code::OutOfRange, message, [source, target][node].span, "named here");
            return self.fail(scope, diagnostic.hint("name it exactly as the ends of the links do"));
        }
        let Some(expr) = diagram(links, is_directed) else {
            let diagnostic = Diagnostic::new(Code::Limit, "this network is too wide", span, "in this call")
                .note(format!("the ways in which its nodes can be joined so far number more than {MAX_STATES}"))
                .hint("cut it at a node that every path passes, and join the halves with `and`");
            // Its time counts, so that many such calls end the check.
            self.spend(MAX_STATES, scope, span)?;
            return self.fail(scope, diagnostic);
        };
        Ok(Value::Scalar(Scalar::new(expr, Type::Bool)))
    }
}

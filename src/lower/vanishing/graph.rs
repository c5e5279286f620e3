//! The graph of vanishing markings, for immediates that fork or loop.
//!
//! Loops are solved exactly, by eliminating one vanishing marking at a time. The chance of leaving a loop is
//! summed from its exits and never formed as 1 minus the chance of staying, so a rare exit keeps its digits.

use std::collections::BTreeMap;

use hashbrown::HashMap;

use super::{Ending, Immediates, Origin, Settled, Stuck};
use crate::diagnostic::{Code, Diagnostic, Limit};
use crate::lower::markings::{MarkingId, Markings};
use crate::model::{Fault, TransitionId};
use crate::numeric::graph::leads_to;

/// The most markings that the immediates after one firing may pass through.
const MAX_MARKINGS: usize = 250_000; // heuristic

/// The most places and transitions that may be looked at on the way.
const MAX_WORK: usize = 300_000_000; // heuristic

/// What one entry of an elimination costs, in the same units.
const ENTRY_WORK: usize = 20; // heuristic

struct Branch {
    transition: TransitionId,
    probability: f64,
    to: usize,
}

struct Node {
    marking: MarkingId,
    restarts: Vec<TransitionId>,
    parent: Option<(usize, TransitionId)>,
    /// The immediates that can fire. None can in a tangible marking.
    next: Vec<Branch>,
    impulses: Vec<(usize, f64)>,
}

/// The markings that immediates lead to from one marking, in the order in which they were found.
pub struct Graph {
    markings: Markings,
    nodes: Vec<Node>,
}

impl Immediates<'_> {
    /// Firings that lead from `before` to the tangible marking `goal`, the first of them `fired`.
    pub fn route(&self, before: &[u32], fired: Option<TransitionId>, goal: &[u32]) -> Vec<TransitionId> {
        let mut tokens = before.to_vec();
        let mut firings: Vec<TransitionId> =
            fired.filter(|&id| self.model.transitions[id].fire(before, &mut tokens).is_ok()).into_iter().collect();
        self.forget(&mut tokens);
        if let Some(graph) = (tokens != goal).then(|| self.graph(&tokens, Vec::new(), Origin::default()).ok()).flatten()
            && let Some(end) = graph.nodes.iter().position(|node| graph.markings.tokens(node.marking) == goal)
        {
            firings.extend(graph.route(end));
        }
        firings
    }

    pub(super) fn graph(&self, start: &[u32], restarts: Vec<TransitionId>, origin: Origin) -> Result<Graph, Stuck> {
        let mut graph = Graph { markings: Markings::new(start.len()), nodes: Vec::new() };
        let (marking, _) = graph.markings.intern(start);
        let mut index = HashMap::from([((marking, restarts.clone()), 0)]);
        graph.nodes.push(Node { marking, restarts, parent: None, next: Vec::new(), impulses: Vec::new() });
        let mut tokens = Vec::new();
        let mut at = 0;
        let limit = self.work.get() + MAX_WORK;
        while at < graph.nodes.len() {
            if graph.nodes.len() > MAX_MARKINGS || self.work.get() > limit || self.is_interrupted() {
                return Err(self.too_long(&graph));
            }
            graph.markings.unpack(graph.nodes[at].marking, &mut tokens);
            if let Err(fault) = self.expand(&mut graph, &mut index, at, &tokens, origin) {
                return Err(Stuck { fault, firings: graph.route(at) });
            }
            at += 1;
        }
        Ok(graph)
    }

    fn expand(
        &self,
        graph: &mut Graph,
        index: &mut HashMap<(MarkingId, Vec<TransitionId>), usize>,
        at: usize,
        tokens: &[u32],
        origin: Origin,
    ) -> Result<(), Fault> {
        let choices = self.choices(tokens, origin)?;
        let running = origin.running;
        let mut lost = graph.nodes[at].restarts.clone();
        if !choices.is_empty() {
            self.lose_clocks(tokens, running, &mut lost)?;
        }
        let mut after = Vec::new();
        for (id, probability) in choices {
            self.spend(lost.len())?;
            let mut restarts = lost.clone();
            self.fire(id, probability, tokens, running, (&mut after, &mut restarts, &mut graph.nodes[at].impulses))?;
            let (marking, _) = graph.markings.intern(&after);
            let target = *index.entry((marking, restarts)).or_insert_with_key(|(_, restarts)| {
                graph.nodes.push(Node {
                    marking,
                    restarts: restarts.clone(),
                    parent: Some((at, id)),
                    next: Vec::new(),
                    impulses: Vec::new(),
                });
                graph.nodes.len() - 1
            });
            graph.nodes[at].next.push(Branch { transition: id, probability, to: target });
        }
        Ok(())
    }

    /// Fails if some marking of the graph leads to no tangible one.
    pub(super) fn find_trap(&self, graph: &Graph) -> Result<(), Stuck> {
        let edges: Vec<Vec<u32>> =
            graph.nodes.iter().map(|node| node.next.iter().map(|next| next.to as u32).collect()).collect();
        let ends = (0..).zip(&edges).filter(|(_, next)| next.is_empty()).map(|(node, _)| node);
        let escapes = leads_to(&edges, |&to| to, ends);
        let Some(mut node) = escapes.iter().position(|escapes| !escapes) else { return Ok(()) };
        // Every path from here stays trapped, so following any one of them closes a loop.
        let mut seen = HashMap::new();
        let mut fired = Vec::new();
        while seen.try_insert(graph.nodes[node].marking, (fired.len(), node)).is_ok() {
            fired.push(graph.nodes[node].next[0].transition);
            node = graph.nodes[node].next[0].to;
        }
        let (start, entry) = seen[&graph.nodes[node].marking];
        let fault = self.blame("immediate transitions loop forever", &fired[start..])
            .note(format!("the loop is {}", self.model.describe_firings(&fired[start..])))
            .hint("give one of them a delay, or a guard that ends the loop; a way out needs the same priority or a higher one");
        Err(Stuck { fault: Box::new(fault), firings: graph.route(entry) })
    }

    pub(super) fn too_long(&self, graph: &Graph) -> Stuck {
        let route = graph.route(graph.nodes.len() - 1);
        let route = if route.is_empty() { self.instant.clone() } else { route };
        let fault = self.blame("immediate transitions do not settle", &route[route.len().saturating_sub(100)..]).exceeding(Limit::Lowering)
            .note(format!("they pass through {} markings or more with no time passing", graph.nodes.len()))
            .hint("make each take tokens that it does not put back, or give them distinct priorities if their order is of no account");
        Stuck { fault: Box::new(fault), firings: Vec::new() }
    }

    fn blame(&self, message: &str, fired: &[TransitionId]) -> Diagnostic {
        let mut spans: Vec<_> = fired.iter().map(|&id| self.model.transitions[id].span).collect();
        spans.sort_unstable();
        spans.dedup();
        let first = Diagnostic::new(Code::ImmediateLoop, message, spans[0], "this keeps firing");
        spans[1..].iter().take(7).fold(first, |fault, &span| fault.label(span, "and so does this"))
    }
}

impl Graph {
    fn route(&self, end: usize) -> Vec<TransitionId> {
        let steps = std::iter::successors(self.nodes[end].parent, |&(node, _)| self.nodes[node].parent);
        let mut firings: Vec<TransitionId> = steps.map(|(_, id)| id).collect();
        firings.reverse();
        firings
    }

    /// Where the first node's probability ends, and what it earns on the way. `None` if that is too much work.
    pub fn absorb(&self, earned_first: Vec<(usize, f64)>, immediates: &Immediates) -> Option<Settled> {
        // One more row, which leads to the first node, collects the answer.
        let count = self.nodes.len();
        let mut rows = vec![BTreeMap::<usize, f64>::new(); count + 1];
        let mut earned = vec![BTreeMap::<usize, f64>::new(); count + 1];
        let mut sources = vec![Vec::new(); count];
        let steps = self.nodes.iter().map(|node| (&node.next[..], &node.impulses[..]));
        for (from, (next, impulses)) in
            steps.chain([(&[Branch { transition: 0, probability: 1.0, to: 0 }][..], &earned_first[..])]).enumerate()
        {
            for &Branch { probability, to, .. } in next {
                *rows[from].entry(to).or_default() += probability;
                sources[to].push(from);
            }
            impulses.iter().for_each(|&(variable, amount)| *earned[from].entry(variable).or_default() += amount);
        }
        let mut work = 0;
        for node in (0..count).filter(|&node| !self.nodes[node].next.is_empty()) {
            let mut exits = std::mem::take(&mut rows[node]);
            let of_node = std::mem::take(&mut earned[node]);
            exits.remove(&node);
            let leaving: f64 = exits.values().sum();
            for source in std::mem::take(&mut sources[node]) {
                let Some(entering) = rows[source].remove(&node) else { continue };
                for (&to, probability) in &exits {
                    *rows[source].entry(to).or_insert_with(|| {
                        sources[to].push(source);
                        0.0
                    }) += entering * (probability / leaving);
                }
                of_node.iter().for_each(|(&variable, amount)| {
                    *earned[source].entry(variable).or_default() += entering * amount / leaving
                });
                work += exits.len();
                immediates.work.set(immediates.work.get() + ENTRY_WORK * exits.len());
            }
            if work > MAX_WORK / ENTRY_WORK || leaving == 0.0 || immediates.is_interrupted() {
                return None;
            }
        }
        let outcome = |(&node, &probability): (&usize, &f64)| Ending {
            probability,
            tokens: self.markings.tokens(self.nodes[node].marking),
            restarts: self.nodes[node].restarts.clone(),
        };
        Some(Settled {
            outcomes: rows[count].iter().map(outcome).collect(),
            impulses: earned.pop()?.into_iter().collect(),
        })
    }
}

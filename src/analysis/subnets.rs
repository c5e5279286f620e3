//! The pieces of a net that share nothing, each as a net of its own.

use std::collections::BTreeMap;

use super::fingerprint::{Colour, Painter, colour};
use crate::expr::{Binary, Expr};
use crate::model::{Arc, Formula, Memory, Model, PlaceId, Transition, TransitionId};
use crate::numeric::graph::connected;

#[derive(Default)]
pub struct Piece {
    /// The places that it changes, and its transitions, by their numbers in the whole net.
    pub places: Vec<PlaceId>,
    pub transitions: Vec<TransitionId>,
}

impl Model {
    /// `None` if a clock is restarted by every firing, which ties all together. A place that nothing changes is in no
    /// piece.
    pub fn pieces(&self) -> Option<Vec<Piece>> {
        if self.transitions.iter().any(|transition| transition.memory == Memory::Resample && transition.has_clock()) {
            return None;
        }
        let first = self.places.len();
        let mut is_changed = vec![false; self.places.len()];
        self.transitions
            .iter()
            .flat_map(|transition| transition.inputs.iter().chain(&transition.outputs))
            .for_each(|arc| is_changed[arc.place] = true);
        let links = self.transitions.iter().enumerate().flat_map(|(id, transition)| {
            let places = transition.reads().into_iter().chain(transition.outputs.iter().map(|arc| arc.place));
            let others =
                places.filter(|&place| is_changed[place]).chain(transition.resets.iter().map(|other| first + other));
            others.map(move |other| (first + id, other))
        });
        let piece = |members: Vec<usize>| {
            let (places, transitions): (Vec<_>, Vec<_>) = members.into_iter().partition(|&member| member < first);
            (!transitions.is_empty())
                .then(|| Piece { places, transitions: transitions.into_iter().map(|member| member - first).collect() })
        };
        Some(connected(first + self.transitions.len(), links).into_iter().filter_map(piece).collect())
    }
}

/// Carries transitions over into another net, or another part of the same.
pub struct Renumbering<'a> {
    pub place: &'a dyn Fn(PlaceId) -> Option<PlaceId>,
    pub transition: &'a dyn Fn(TransitionId) -> Option<TransitionId>,
    pub expr: &'a dyn Fn(&Expr) -> Expr,
}

impl Renumbering<'_> {
    fn of_formula(&self, formula: &Formula) -> Formula {
        formula.map(self.expr)
    }

    /// `None` if the place of an arc has no number, or if the delay turns out to be faulty.
    pub fn of_transition(&self, transition: &Transition) -> Option<Transition> {
        let formula = |formula: &Formula| self.of_formula(formula);
        let arcs = |arcs: &[Arc]| -> Option<Vec<Arc>> {
            arcs.iter().map(|arc| Some(Arc { place: (self.place)(arc.place)?, count: formula(&arc.count) })).collect()
        };
        Some(Transition {
            inputs: arcs(&transition.inputs)?,
            outputs: arcs(&transition.outputs)?,
            inhibitors: arcs(&transition.inhibitors)?,
            guard: transition.guard.as_ref().map(formula),
            delay: transition.delay.as_ref().map(|delay| delay.map(self.expr)).transpose().ok()?,
            weight: formula(&transition.weight),
            resets: transition.resets.iter().filter_map(|&other| (self.transition)(other)).collect(),
            keeps: transition
                .keeps
                .iter()
                .filter_map(|(other, share)| Some(((self.transition)(*other)?, formula(share))))
                .collect(),
            servers: transition.servers.as_ref().map(formula),
            speed: transition.speed.as_ref().map(formula),
            ..transition.clone()
        })
    }
}

/// For each of so many places, the number of its piece.
pub fn piece_of(pieces: &[Piece], places: usize) -> Vec<Option<usize>> {
    let mut piece_of = vec![None; places];
    for (number, piece) in pieces.iter().enumerate() {
        piece.places.iter().for_each(|&place| piece_of[place] = Some(number));
    }
    piece_of
}

/// Whether an expression reads more than one piece.
pub fn spans_pieces(expr: &Expr, piece_of: &[Option<usize>]) -> bool {
    let mut pieces = expr.places().into_iter().filter_map(|place| piece_of[place]);
    pieces.next().is_some_and(|first| pieces.any(|other| other != first))
}

impl Piece {
    pub fn formula(&self, whole: &Model, formula: &Formula) -> Formula {
        formula.map(|expr| self.expr(whole, expr))
    }

    /// An expression of the whole net that reads no other piece, in terms of this one.
    pub fn expr(&self, whole: &Model, expr: &Expr) -> Expr {
        let tokens = |place: PlaceId| {
            Some(
                self.places
                    .binary_search(&place)
                    .map_or_else(|_| Expr::constant(whole.places[place].initial.into()), Expr::tokens),
            )
        };
        expr.substitute(&tokens, &|_| None)
    }

    /// The net of this piece alone, with no rewards. An inhibitor from a place that nothing changes becomes a guard.
    pub fn net(&self, whole: &Model) -> Option<Model> {
        let renumbering = Renumbering {
            place: &|place| self.places.binary_search(&place).ok(),
            transition: &|id| self.transitions.binary_search(&id).ok(),
            expr: &|expr| self.expr(whole, expr),
        };
        let moved = |transition: &Transition| {
            let mut transition = transition.clone();
            for Arc { place, count } in
                transition.inhibitors.extract_if(.., |arc| (renumbering.place)(arc.place).is_none())
            {
                let allows = Expr::binary(Binary::Less, Expr::tokens(place), count.expr);
                let guard = transition
                    .guard
                    .iter()
                    .fold(allows, |allows, guard| Expr::binary(Binary::And, allows, guard.expr.clone()));
                transition.guard = Some(Formula {
                    expr: guard,
                    span: transition.guard.as_ref().map_or(count.span, |guard| guard.span),
                });
            }
            renumbering.of_transition(&transition)
        };
        Some(Model {
            places: self.places.iter().map(|&place| whole.places[place].clone()).collect(),
            transitions: self.transitions.iter().map(|&id| moved(&whole.transitions[id])).collect::<Option<_>>()?,
            unit: whole.unit,
            ..Model::default()
        })
    }
}

/// The same for nets that differ only in their names.
pub fn fingerprint(net: &Model) -> Colour {
    let painter = &mut Painter { of_place: &colour, of_transition: &colour, uses: Vec::new() };
    let transitions: Vec<Colour> = net.transitions.iter().map(|transition| painter.transition(transition)).collect();
    let reward = |reward: &crate::model::Reward| {
        let impulses: BTreeMap<_, _> = reward
            .impulses
            .iter()
            .enumerate()
            .map(|(index, (id, amount))| ((index, *id), painter.terms(0, [amount])))
            .collect();
        (painter.terms(1, &reward.rates), painter.terms(2, &reward.entering), impulses)
    };
    colour((net.initial_tokens(), transitions, net.rewards.iter().map(reward).collect::<Vec<_>>()))
}

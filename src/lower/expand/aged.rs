//! A clock whose first run starts at an age: `aged`.
//!
//! The first run is a transition of its own, with what is left of the delay. It has its turn until it fires, is reset, or
//! is disabled once it has begun. A clock that keeps a share of its age is left as it is, since it must remain one clock.

use std::collections::BTreeMap;

use super::{Expansion, FIRST, LAST, both, not, number};
use crate::expr::{Binary, Expr};
use crate::model::delay::{Delay, DelayKind, REMAINDER};
use crate::model::timed::TIME;
use crate::model::{Arc, Formula, Memory, Model, Origin, Transition, TransitionId};

pub struct FirstRun {
    /// Whether there can be no other run, and whether being disabled can end it.
    is_only: bool,
    may_be_lost: bool,
    /// With `servers`, only the clocks that run at time zero have an age.
    at_start: bool,
}

impl FirstRun {
    pub fn all(model: &Model) -> BTreeMap<TransitionId, Self> {
        let mut is_filled = vec![false; model.places.len()];
        let mut is_reset = vec![false; model.transitions.len()];
        for transition in &model.transitions {
            transition.outputs.iter().for_each(|arc| is_filled[arc.place] = true);
            transition.resets.iter().for_each(|&other| is_reset[other] = true);
        }
        let run = |id: TransitionId, transition: &Transition| {
            let at_start = transition.has_many_clocks();
            let may_be_lost = transition.memory != Memory::Age && (transition.can_be_disabled || at_start);
            let lasts_once = |arc: &Arc| {
                let initial = f64::from(model.places[arc.place].initial);
                !is_filled[arc.place] && arc.count.expr.as_constant().is_some_and(|count| initial < 2.0 * count)
            };
            let restarts = may_be_lost || is_reset[id] || transition.memory == Memory::Resample;
            Self { is_only: !at_start && !restarts && transition.inputs.iter().any(lasts_once), may_be_lost, at_start }
        };
        let kept = model.kept_clocks();
        let aged =
            model.transitions.iter().enumerate().filter(|(id, transition)| transition.aged > 0.0 && !kept.contains(id));
        aged.map(|(id, transition)| (id, run(id, transition))).collect()
    }
}

impl Delay {
    pub fn can_last(&self, age: f64) -> bool {
        self.constant().is_none_or(|dist| dist.clone().after(age).is_some())
    }

    /// What is left of it at an age.
    fn after(&self, age: f64) -> Result<Self, crate::model::Fault> {
        let kind = match &*self.kind {
            DelayKind::Hazard(rate) => {
                let older =
                    |index| (index != TIME).then(|| Expr::binary(Binary::Add, Expr::variable(index), number(age)));
                DelayKind::Hazard(Formula { expr: rate.expr.substitute(&|_| None, &older), span: rate.span })
            }
            _ => DelayKind::Family {
                form: &REMAINDER,
                inner: Some(self.clone()),
                arguments: vec![Formula::constant(age, self.span)],
            },
        };
        Self::new(kind, self.span)
    }
}

impl Transition {
    fn enabling(&self) -> Expr {
        let suffices = |arc: &Arc| Expr::binary(Binary::AtMost, arc.count.expr.clone(), Expr::tokens(arc.place));
        let inputs = self.inputs.iter().map(suffices);
        let bars = self.inhibitors.iter().map(|arc| not(suffices(arc)));
        let guard = self.guard.iter().map(|guard| guard.expr.clone());
        Expr::chain(Binary::And, inputs.chain(bars).chain(guard)).unwrap_or_else(|| number(1.0))
    }
}

impl Expansion {
    /// Returns the transition for the first run, unless that is the only one.
    pub(super) fn age(&mut self, id: TransitionId, run: &FirstRun) -> Option<TransitionId> {
        let age = std::mem::take(&mut self.model.transitions[id].aged);
        let transition = self.begin(id);
        // The checker has seen to it that the delay can last so long.
        let rest = transition.delay.as_ref()?.after(age).ok();
        if run.is_only {
            self.model.transitions[id].delay = rest;
            return None;
        }
        let first = self.place("first", 1);
        let mut held = vec![first];
        if run.may_be_lost {
            held.push(self.place("begun", 0));
            let has_not_begun = Expr::binary(Binary::Less, Expr::tokens(held[1]), Expr::tokens(first));
            self.immediate(
                FIRST + 2,
                [Vec::new(), self.arcs(&held[1..])],
                Some(both(has_not_begun, transition.enabling())),
            );
            self.immediate(FIRST + 2, [self.arcs(&held), Vec::new()], Some(not(transition.enabling())));
        }
        if run.at_start {
            // A clock that is paused later keeps its turn, so this is tried only once.
            let unseen = self.place("unseen", 1);
            self.immediate(LAST - 1, [self.arcs(&[unseen, first]), Vec::new()], Some(not(transition.enabling())));
            self.immediate(LAST - 2, [self.arcs(&[unseen]), Vec::new()], None);
        }
        let restarts = |other: &Transition| {
            other.origin == Origin::Written && (other.resets.contains(&id) || transition.memory == Memory::Resample)
        };
        if self.model.transitions.iter().any(restarts) {
            let reset = self.place("reset", 0);
            let signal = self.arc(reset, number(1.0));
            let taken = held.iter().map(|&place| self.all_of(place));
            self.immediate(FIRST + 3, [taken.chain([signal.clone()]).collect(), Vec::new()], None);
            self.model
                .transitions
                .iter_mut()
                .filter(|other| restarts(other))
                .for_each(|other| other.outputs.push(signal.clone()));
        }
        let bar = self.arc(first, number(1.0));
        self.model.transitions[id].inhibitors.push(bar);
        self.model.transitions.push(Transition {
            inputs: [transition.inputs.clone(), self.arcs(&held)].concat(),
            delay: rest,
            ..transition
        });
        Some(self.model.transitions.len() - 1)
    }
}

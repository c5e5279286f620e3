//! The changed nets on which questions about a history become plain ones. All numbers of places, transitions and
//! rewards stay.

use std::collections::BTreeSet;

use crate::dist::Dist;
use crate::expr::{Binary, Expr, Unary};
use crate::model::delay::{Delay, DelayKind};
use crate::model::{Arc, Formula, Model, Origin, Place, PlaceId, Reward, RewardId, Transition, Until};
use crate::source::Span;

/// Above any priority that a model can give.
const FIRST: i64 = i64::MAX / 2;

pub struct Changed {
    pub model: Model,
    /// Of the question, for all that is added for it.
    span: Span,
}

impl Changed {
    pub fn new(model: &Model, span: Span) -> Self {
        Self { model: model.clone(), span }
    }

    fn formula(&self, expr: Expr) -> Formula {
        Formula { expr, span: self.span }
    }

    fn arc(&self, place: PlaceId, count: Expr) -> Arc {
        Arc { place, count: self.formula(count) }
    }

    pub fn rate(&self, reward: RewardId) -> Expr {
        self.model.rewards[reward].rates[0].expr.clone()
    }

    pub fn observe(&mut self, rate: Expr) -> RewardId {
        self.model.rewards.push(Reward { rates: vec![self.formula(rate)], ..Reward::default() });
        self.model.rewards.len() - 1
    }

    fn place(&mut self, name: &str, initial: u32) -> PlaceId {
        self.model.places.push(Place { name: name.into(), initial, span: self.span, is_hidden: true, kind: None });
        self.model.places.len() - 1
    }

    fn timed(&self, name: &str, dist: Dist) -> Transition {
        let delay = Delay { span: self.span, kind: DelayKind::Constant(dist).into(), size: 1, operations: 0 };
        Transition { delay: Some(delay), origin: Origin::Hidden, ..Transition::new(name.into(), self.span) }
    }

    fn add(&mut self, transition: Transition) {
        self.model.transitions.push(transition);
        self.model.note_conflicts();
    }

    /// Makes the tangible markings in which a condition holds absorbing. Gives the condition that the net has stopped.
    fn stop_at(&mut self, condition: Expr) -> Expr {
        let is_fleeting = |transition: &Transition| !transition.delay.as_ref().is_some_and(Delay::takes_time);
        let is_source = |transition: &Transition| {
            transition.inputs.is_empty() && transition.inhibitors.is_empty() && transition.guard.is_none()
        };
        // A guard would also be heeded between immediates, and there cost a clock its age. On a source, it would be
        // taken for a bound on the net.
        if self
            .model
            .transitions
            .iter()
            .any(|transition| is_fleeting(transition) && !transition.is_off() || is_source(transition))
        {
            let (stopping, hit) = self.model.stopping_at(&self.formula(condition));
            self.model = stopping;
            return Expr::binary(Binary::Equal, Expr::tokens(hit), Expr::constant(1.0));
        }
        let goes_on = Expr::unary(Unary::Not, condition.clone());
        for transition in self.model.transitions.iter_mut().filter(|transition| !transition.is_off()) {
            let Formula { expr, span } = transition.guard.take().unwrap_or(Formula::constant(1.0, self.span));
            transition.guard = Some(Formula { expr: Expr::binary(Binary::And, goes_on.clone(), expr), span });
        }
        self.model.note_conflicts();
        condition
    }

    /// Stops the net once the answer is no, or with `stops_at_target` once it is known. Gives the condition that it is yes.
    pub fn until(&mut self, target: RewardId, until: Until, stops_at_target: bool) -> RewardId {
        let constraint = until.constraint.map(|reward| self.rate(reward));
        let late = (until.from > 0.0).then(|| self.place("from.late", 0));
        let is_late = late.map(|place| Expr::binary(Binary::Equal, Expr::tokens(place), Expr::constant(1.0)));
        let met =
            is_late.into_iter().fold(self.rate(target), |target, is_late| Expr::binary(Binary::And, is_late, target));
        let broken = constraint.clone().map(|holds| Expr::unary(Unary::Not, holds));
        let ends = broken.into_iter().chain(stops_at_target.then(|| met.clone()));
        if let Some(end) = Expr::chain(Binary::Or, ends) {
            self.stop_at(end);
        }
        if let Some(late) = late {
            // Nothing stops the timer, so that it keeps to a timetable. A net that has stopped early never becomes late.
            let early = self.place("from.early", 1);
            let inputs = vec![self.arc(early, Expr::constant(1.0))];
            let outputs = vec![self.arc(late, constraint.unwrap_or(Expr::constant(1.0)))];
            self.add(Transition {
                inputs,
                outputs,
                priority: FIRST,
                settles_ties: true,
                ..self.timed("from", Dist::fixed(until.from))
            });
        }
        self.observe(met)
    }

    /// Stops the net at a target. Gives the condition that it has not.
    pub fn running_until(&mut self, target: RewardId) -> Expr {
        Expr::unary(Unary::Not, self.stop_at(self.rate(target)))
    }

    /// Makes a reward earn only while the net is `running`.
    pub fn confine(&mut self, reward: RewardId, running: &Expr) {
        for rate in &mut self.model.rewards[reward].rates {
            rate.expr = Expr::choice(running.clone(), rate.expr.clone(), Expr::constant(0.0));
        }
    }

    /// The ticks of a Poisson process while the net is `running`, up to the `most`.
    pub fn count_ticks(&mut self, running: &Expr, rate: f64, most: Option<f64>) -> Expr {
        let ticks = self.place("time.ticks", 0);
        let outputs = vec![self.arc(ticks, Expr::constant(1.0))];
        let inhibitors = Vec::from_iter(most.map(|most| self.arc(ticks, Expr::constant(most))));
        let guard = Some(self.formula(running.clone()));
        self.add(Transition { outputs, inhibitors, guard, ..self.timed("time.tick", Dist::Exponential { rate }) });
        Expr::tokens(ticks)
    }

    /// Has a net that is not `running` start anew after a pause of this mean. What is neither read nor `observed` stays.
    pub fn restart(&mut self, running: &Expr, pause: f64, observed: &[RewardId]) {
        let model = &self.model;
        let seen = observed
            .iter()
            .flat_map(|&reward| model.rewards[reward].formulas())
            .flat_map(|formula| formula.expr.places());
        let read: BTreeSet<PlaceId> =
            model.transitions.iter().flat_map(Transition::reads).chain(seen).chain(model.read_by_draws()).collect();
        let inputs = read.iter().map(|&place| self.arc(place, Expr::tokens(place))).collect();
        let marked = read.iter().map(|&place| (place, model.places[place].initial)).filter(|&(_, tokens)| tokens > 0);
        let outputs = marked.map(|(place, tokens)| self.arc(place, Expr::constant(tokens.into()))).collect();
        let resets = (0..model.transitions.len()).filter(|&id| model.transitions[id].has_clock()).collect();
        let guard = Some(self.formula(Expr::unary(Unary::Not, running.clone())));
        let restart = self.timed("restart", Dist::Exponential { rate: 1.0 / pause });
        self.add(Transition { inputs, outputs, guard, resets, ..restart });
    }
}

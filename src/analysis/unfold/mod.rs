//! Unfolds a net whose tokens have fields into a plain one, with a place for each colour, so that every engine can solve it.
//!
//! A plain place keeps no order. So this is done only where it cannot matter which token a transition takes, or where `order`
//! decides that by colour. An exponential's `speed` goes into its rate, and a `chance` splits a transition in two.

mod colours;

use std::collections::BTreeSet;

use super::structure::Structure;
use crate::expr::{Binary, Expr};
use crate::model::delay::Delay;
use crate::model::tokens::{Attribute, Draw, Variable};
use crate::model::{Arc, Drops, Formula, Model, Place, PlaceId, Reward, RewardId, Transition, TransitionId};
use colours::{Colours, Mode};

struct Unfolding<'m> {
    model: &'m Model,
    structure: Structure<'m>,
    colours: Colours,
    /// For each place and colour.
    places: Vec<Vec<PlaceId>>,
}

fn sum(places: impl Iterator<Item = PlaceId>) -> Expr {
    Expr::sum(places.map(Expr::tokens))
}

fn add_arc(arcs: &mut Vec<Arc>, place: PlaceId, count: Formula) {
    match arcs.iter_mut().find(|arc| arc.place == place) {
        Some(arc) => arc.count.expr = Expr::binary(Binary::Add, arc.count.expr.clone(), count.expr),
        None => arcs.push(Arc { place, count }),
    }
}

impl Transition {
    pub(super) fn also_when(&mut self, condition: Expr) {
        let earlier =
            self.guard.take().map(|guard| guard.map(|own| Expr::binary(Binary::And, condition.clone(), own.clone())));
        self.guard = Some(earlier.unwrap_or(Formula { expr: condition, span: self.span }));
    }

    /// Whether it has no input but the one token that it names.
    fn takes_one_token(&self) -> bool {
        matches!(&self.inputs[..], [only] if only.count.expr.as_constant() == Some(1.0))
    }
}

impl Reward {
    /// Whether it reads nothing that is sure to keep a net from being unfolded.
    pub fn may_unfold(&self, model: &Model) -> bool {
        let is_discrete = |variable: Variable| match variable {
            Variable::Draw(draw) => matches!(model.draws[draw], Draw::Chance(_)),
            other => matches!(other, Variable::Token(_, Attribute::Field(_))),
        };
        let is_plain = |formula: &Formula| !formula.expr.reads(|own| !is_discrete(own)) && !model.reads_levels(formula);
        self.quantile.is_none() && model.formulas_of(self).all(is_plain)
    }
}

impl Model {
    /// A plain net on which the `wanted` rewards earn the same. All numbers of places, transitions and rewards stay.
    pub fn unfolded(&self, wanted: &[RewardId]) -> Option<Self> {
        wanted.iter().all(|&id| self.rewards[id].may_unfold(self)).then_some(())?;
        let mut model = self.clone();
        model.remove_levels().then_some(())?;
        for (id, reward) in model.rewards.iter_mut().enumerate().filter(|(_, own)| own.beyond_markings().is_some()) {
            if !wanted.contains(&id) {
                *reward = Reward::default();
            }
        }
        let colours = Colours::of(&model)?;
        let mut plain = model.clone();
        let places = (0..model.places.len()).map(|place| plain.split_place(place, &colours)).collect();
        let unfolding = Unfolding { model: &model, structure: Structure::new(&model), colours, places };
        unfolding.transitions(&mut plain)?;
        plain.draws.clear();
        plain.note_conflicts();
        Some(plain)
    }

    /// The first colour stays in the place itself, and is that of its initial tokens.
    fn split_place(&mut self, id: PlaceId, colours: &Colours) -> Vec<PlaceId> {
        let (whole, mut places) = (self.places[id].clone(), vec![id]);
        let Some(kind) = self.places[id].kind.take().filter(|_| colours.of_place[id].len() > 1) else { return places };
        for (index, colour) in colours.of_place[id].iter().enumerate() {
            let name = format!("{}({})", whole.name, colours.describe(&self.kinds[kind], kind, colour));
            if index == 0 {
                self.places[id].name = name;
            } else {
                places.push(self.places.len());
                self.places.push(Place { name, initial: 0, kind: None, ..whole.clone() });
            }
        }
        places
    }
}

impl Unfolding<'_> {
    /// An expression that counts each place's tokens of all colours.
    fn counting(&self, expr: &Expr) -> Expr {
        let all = |place: PlaceId| (self.places[place].len() > 1).then(|| sum(self.places[place].iter().copied()));
        expr.substitute(&all, &|_| None)
    }

    fn transitions(&self, plain: &mut Model) -> Option<()> {
        let mut copies = Vec::new();
        for (id, modes) in self.colours.modes.iter().enumerate() {
            let written = &self.model.transitions[id];
            plain.transitions[id] = Transition::new(written.name.clone(), written.span);
            plain.transitions[id].also_when(Expr::constant(0.0));
            let first = plain.transitions.len();
            for (index, mode) in modes.iter().enumerate() {
                let copy = self.transition(id, mode)?;
                if index == 0 { plain.transitions[id] = copy } else { plain.transitions.push(copy) }
            }
            copies.push([id].into_iter().chain(first..plain.transitions.len()).collect::<Vec<_>>());
        }
        for transition in &mut plain.transitions {
            transition.resets = transition.resets.iter().flat_map(|&id| &copies[id]).copied().collect();
        }
        self.reset_clocks_of_taken_tokens(plain, &copies)?;
        for reward in &mut plain.rewards {
            reward.rates.iter_mut().chain(&mut reward.entering).for_each(|rate| rate.expr = self.counting(&rate.expr));
            let each = |(id, amount): &(TransitionId, Formula)| {
                let modes = copies[*id].iter().zip(&self.colours.modes[*id]);
                modes.map(|(&copy, mode)| (copy, amount.map(|own| self.counting(&mode.fill(own))))).collect::<Vec<_>>()
            };
            reward.impulses = reward.impulses.iter().flat_map(each).collect();
        }
        Some(())
    }

    /// A clock goes with its token. Among several tokens, a plain net could not tell whose that is.
    fn reset_clocks_of_taken_tokens(&self, plain: &mut Model, copies: &[Vec<TransitionId>]) -> Option<()> {
        for (id, written) in self.model.transitions.iter().enumerate().filter(|(_, own)| own.has_clock()) {
            let Some(taken) = written.taken().first() else { continue };
            for (&copy, mode) in copies[id].iter().zip(&self.colours.modes[id]) {
                let place = self.places[taken.place][mode.colours[0]];
                for other in (0..plain.transitions.len()).filter(|&other| other != copy) {
                    if plain.transitions[other].inputs.iter().any(|arc| arc.place == place) {
                        self.holds_one_at_most(taken.place).then_some(())?;
                        plain.transitions[other].resets.push(copy);
                    }
                }
            }
        }
        Some(())
    }

    /// By its arcs, or since timed firings bring its tokens one by one and immediates take them all away.
    fn holds_one_at_most(&self, place: PlaceId) -> bool {
        let brings_one = |&id: &TransitionId| {
            let filler = &self.model.transitions[id];
            let takes_time = |mode: &Mode| {
                let filled = filler.delay.as_ref().and_then(|delay| delay.map(&|own| mode.fill(own)).ok());
                filled.is_some_and(|delay| delay.takes_time())
            };
            self.colours.modes[id].iter().all(takes_time)
                && filler.outputs.iter().all(|arc| arc.place != place || arc.count.expr.as_constant() == Some(1.0))
        };
        let is_drained = |colour: usize| {
            self.structure.takers[place].iter().any(|&id| {
                let taker = &self.model.transitions[id];
                let is_sure = |mode: &Mode| {
                    mode.colours == [colour]
                        && taker.guard.iter().all(|own| mode.fill(&own.expr).as_constant() == Some(1.0))
                };
                taker.delay.is_none()
                    && taker.inhibitors.is_empty()
                    && taker.takes_one_token()
                    && self.colours.modes[id].iter().any(is_sure)
            })
        };
        self.structure.bound(place).is_some_and(|most| most <= 1.0)
            || self.model.places[place].initial <= 1
                && self.structure.fillers[place].iter().all(brings_one)
                && (0..self.places[place].len()).all(is_drained)
    }

    fn transition(&self, id: TransitionId, mode: &Mode) -> Option<Transition> {
        let written = &self.model.transitions[id];
        let fill = |expr: &Expr| self.counting(&mode.fill(expr));
        let mut copy = Transition {
            inputs: self.inputs(written, mode)?,
            outputs: Vec::new(),
            inhibitors: Vec::new(),
            guard: written.guard.as_ref().map(|guard| guard.map(fill)),
            delay: written.delay.as_ref().map(|delay| delay.map(&fill)).transpose().ok()?,
            weight: written.weight.map(fill),
            keeps: written.keeps.iter().map(|(other, share)| (*other, share.map(fill))).collect(),
            servers: written.servers.as_ref().map(|servers| servers.map(fill)),
            speed: None,
            handling: None,
            ..written.clone()
        };
        for arc in written.outputs.iter().filter(|arc| self.model.places[arc.place].kind.is_none()) {
            add_arc(&mut copy.outputs, arc.place, arc.count.map(fill));
        }
        for (sent, colour) in self.model.sent_by(written).iter().zip(&mode.sent) {
            add_arc(&mut copy.outputs, self.places[sent.place][*colour], sent.count.map(fill));
        }
        for Arc { place, count } in &written.inhibitors {
            match self.places[*place].len() {
                1 => copy.inhibitors.push(Arc { place: *place, count: count.map(fill) }),
                _ => copy.also_when(Expr::binary(Binary::Less, fill(&Expr::tokens(*place)), fill(&count.expr))),
            }
        }
        self.wait_for_turn(id, mode, &mut copy)?;
        let share = |&(draw, holds): &(usize, bool)| {
            let Draw::Chance(chance) = &self.model.draws[draw] else { return None };
            let chance = fill(&chance.expr);
            Some(if holds { chance } else { Expr::binary(Binary::Subtract, Expr::constant(1.0), chance) })
        };
        for factor in mode.chances.iter().map(share).chain(written.speed.iter().map(|speed| Some(fill(&speed.expr)))) {
            let times = |expr: &Expr| Some(Expr::binary(Binary::Multiply, expr.clone(), factor.clone()?));
            match &copy.delay {
                None => copy.weight.expr = times(&copy.weight.expr)?,
                Some(delay) if delay.is_exponential() => {
                    copy.delay =
                        Some(Delay::exponential(Formula { expr: times(&delay.hazard())?, span: delay.span }).ok()?)
                }
                Some(_) => return None,
            }
        }
        Some(copy)
    }

    fn inputs(&self, written: &Transition, mode: &Mode) -> Option<Vec<Arc>> {
        let mut inputs = Vec::new();
        for Arc { place, count } in &written.inputs {
            if self.places[*place].len() == 1 {
                add_arc(&mut inputs, *place, count.map(|own| self.counting(own)));
                continue;
            }
            let named = || written.taken().iter().zip(&mode.colours).filter(|(taken, _)| taken.place == *place);
            (count.expr.as_constant() == Some(named().count() as f64)).then_some(())?;
            named().for_each(|(_, &colour)| {
                add_arc(&mut inputs, self.places[*place][colour], Formula::constant(1.0, count.span))
            });
        }
        Some(inputs)
    }

    /// Leaves a mode only the servers that the colours before it do not need. `None` if the colours do not say who is first.
    fn wait_for_turn(&self, id: TransitionId, mode: &Mode, copy: &mut Transition) -> Option<()> {
        let (written, modes) = (&self.model.transitions[id], &self.colours.modes[id]);
        let Some(taken) = written.taken().first() else { return Some(()) };
        let is_alone = modes.iter().all(|other| other.colours == mode.colours);
        let order = written.handling.as_ref().and_then(|handling| handling.order.as_ref());
        let key = |mode: &Mode| {
            order.map_or(Some(0.0), |key| mode.fill(&key.expr).as_constant()).filter(|key| key.is_finite())
        };
        copy.drops = Drops::Youngest;
        if written.taken().len() > 1 || written.aged > 0.0 {
            return (is_alone && !written.has_clock()).then_some(());
        }
        let serves_all = written.takes_one_token()
            && written.servers.as_ref().is_some_and(|servers| servers.expr.as_constant() == Some(f64::INFINITY))
            && written.delay.as_ref().is_some_and(|delay| !delay.may_be_fixed());
        if serves_all
            || self.holds_one_at_most(taken.place)
            || is_alone && (!written.has_clock() || key(mode).is_some())
        {
            return Some(());
        }
        let mut before = BTreeSet::new();
        for other in modes.iter().filter(|other| other.colours != mode.colours) {
            (key(other)? != key(mode)?).then_some(())?;
            before.extend((key(other) < key(mode)).then_some(self.places[taken.place][other.colours[0]]));
        }
        let mut conditions = written.guard.iter().flat_map(|guard| guard.expr.operands(Binary::And));
        let is_mixed = conditions.any(|condition| condition.reads_marking() && condition.reads(Variable::is_token));
        (!is_alone && !is_mixed && (written.servers.is_none() || written.takes_one_token())).then_some(())?;
        let before = sum(before.into_iter());
        let servers = copy.servers.as_ref().map_or_else(|| Expr::constant(1.0), |servers| servers.expr.clone());
        let left = Expr::binary(Binary::Subtract, servers, before);
        copy.servers.iter_mut().for_each(|own| own.expr = Expr::binary(Binary::Max, left.clone(), Expr::constant(0.0)));
        copy.also_when(Expr::binary(Binary::Less, Expr::constant(0.0), left));
        Some(())
    }
}

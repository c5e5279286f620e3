//! The colours that each place can hold, and the modes in which each transition can fire.
//!
//! A colour is the values of a token's fields, of those that bear on anything. A mode is a colour for each named input, and an
//! outcome for each `chance`.

use std::collections::BTreeSet;

use crate::expr::{Binary, Expr};
use crate::model::tokens::{Attribute, Draw, KindId, TokenKind, Type, Variable};
use crate::model::{Formula, Model, PlaceId, Transition, TransitionId};
use crate::numeric::short;

/// The most colours of a place, chances of a firing, and modes that are tried in all. Heuristic.
const MAX_COLOURS: usize = 100;
const MAX_CHANCES: usize = 6;
const MAX_TRIED: usize = 200_000;

/// A field that bears on nothing is zero.
type Colour = Vec<f64>;

#[derive(Clone, Default)]
pub struct Mode {
    /// For each named input, the number of its colour in its place, and that colour.
    pub colours: Vec<usize>,
    values: Vec<Colour>,
    pub chances: Vec<(usize, bool)>,
    /// The same number for each output to a place of tokens.
    pub sent: Vec<usize>,
}

pub struct Colours {
    /// Each a kind and one of its fields.
    live: BTreeSet<(KindId, usize)>,
    pub of_place: Vec<Vec<Colour>>,
    /// For each transition.
    pub modes: Vec<Vec<Mode>>,
    tried: usize,
}

impl Mode {
    /// An expression with the fields and the chances filled in.
    pub fn fill(&self, expr: &Expr) -> Expr {
        expr.replacing(|variable| match variable {
            Variable::Token(input, Attribute::Field(field)) => Some(Expr::constant(self.values[input][field])),
            Variable::Draw(draw) => {
                self.chances.iter().find(|(own, _)| *own == draw).map(|&(_, holds)| Expr::constant(holds.into()))
            }
            _ => None,
        })
    }
}

fn kind_of(model: &Model, transition: &Transition, input: usize) -> Option<KindId> {
    model.places[transition.taken().get(input)?.place].kind
}

impl Colours {
    /// `None` if a field that matters takes many values, or if a token's identity, its age or a drawn number matters.
    pub fn of(model: &Model) -> Option<Self> {
        let (of_place, modes) = (vec![Vec::new(); model.places.len()], vec![Vec::new(); model.transitions.len()]);
        let mut found = Self { live: BTreeSet::new(), of_place, modes, tried: 0 };
        let mut amounts = vec![Vec::new(); model.transitions.len()];
        model.rewards.iter().flat_map(|reward| &reward.impulses).for_each(|(id, amount)| amounts[*id].push(amount));
        let chances = loop {
            let before = found.live.len();
            let each =
                model.transitions.iter().zip(&amounts).map(|(own, amounts)| found.note_reads(model, own, amounts));
            let chances: Vec<Vec<usize>> = each.collect::<Option<_>>()?;
            if found.live.len() == before {
                break chances;
            }
        };
        for sent in model.initial_tokens_sent() {
            found.enter(
                sent.place,
                found.colour(model.places[sent.place].kind?, &sent.fields, None, &Mode::default())?,
            )?;
        }
        loop {
            let before: usize = found.of_place.iter().map(Vec::len).sum();
            for (id, chances) in chances.iter().enumerate() {
                found.modes[id] = found.find_modes(model, id, chances)?;
            }
            if found.of_place.iter().map(Vec::len).sum::<usize>() == before {
                return Some(found);
            }
        }
    }

    /// `kind: 1, vip: true`
    pub fn describe(&self, kind: &TokenKind, id: KindId, colour: &[f64]) -> String {
        let live = kind.fields.iter().zip(colour).enumerate().filter(|(field, _)| self.live.contains(&(id, *field)));
        let shown = live.map(|(_, (field, &value))| {
            format!(
                "{}: {}",
                field.name,
                if field.ty == Type::Bool { (value == 1.0).to_string() } else { short(value) }
            )
        });
        shown.collect::<Vec<_>>().join(", ")
    }

    /// Takes in the fields that a transition needs. Gives the chances that it does.
    fn note_reads(&mut self, model: &Model, transition: &Transition, amounts: &[&Formula]) -> Option<Vec<usize>> {
        let sent = model.sent_by(transition);
        let mut needed: Vec<&Formula> = amounts.to_vec();
        needed.extend(
            transition.guard.iter().chain([&transition.weight]).chain(transition.outputs.iter().map(|arc| &arc.count)),
        );
        needed.extend(transition.delay.iter().flat_map(|delay| delay.formulas()));
        // Any other order is of no use here, and does no harm where the tokens are alike.
        let is_discrete = |variable: Variable| match variable {
            Variable::Token(input, Attribute::Field(field)) => {
                kind_of(model, transition, input).is_some_and(|kind| model.kinds[kind].fields[field].ty != Type::Real)
            }
            _ => false,
        };
        let order = transition.handling.as_ref().and_then(|handling| handling.order.as_ref());
        let is_live = |variable: Variable| match variable {
            Variable::Token(input, Attribute::Field(field)) => {
                kind_of(model, transition, input).is_some_and(|kind| self.live.contains(&(kind, field)))
            }
            _ => false,
        };
        needed.extend(order.filter(|key| !key.expr.reads(|own| !is_discrete(own)) || key.expr.reads(is_live)));
        for own in &sent {
            let kind = model.places[own.place].kind?;
            let live = own.fields.iter().enumerate().filter(|(field, _)| self.live.contains(&(kind, *field)));
            for value in live.filter_map(|(_, value)| value.as_ref()) {
                // Each token of one arc has its own draws.
                (own.count.expr.range_over_markings().high <= 1.0 || !value.expr.reads(Variable::is_draw))
                    .then_some(())?;
                needed.push(value);
            }
        }
        let mut chances = Vec::new();
        while let Some(formula) = needed.pop() {
            for variable in formula.expr.token_variables() {
                match variable {
                    Variable::Token(input, Attribute::Field(field)) => {
                        _ = self.live.insert((kind_of(model, transition, input)?, field))
                    }
                    Variable::Draw(draw) if chances.contains(&draw) => {}
                    Variable::Draw(draw) if let Draw::Chance(chance) = &model.draws[draw] => {
                        (!chance.expr.reads(Variable::is_draw)).then_some(())?;
                        chances.push(draw);
                        needed.push(chance);
                    }
                    _ => return None,
                }
            }
        }
        (chances.len() <= MAX_CHANCES).then_some(chances)
    }

    /// Of a token whose `fields` are set in a mode, and whose others are those of the `source`.
    fn colour(&self, kind: KindId, fields: &[Option<Formula>], source: Option<usize>, mode: &Mode) -> Option<Colour> {
        let value = |(field, value): (usize, &Option<Formula>)| match value {
            _ if !self.live.contains(&(kind, field)) => Some(0.0),
            Some(value) => mode.fill(&value.expr).as_constant().filter(|value| value.is_finite()),
            None => Some(mode.values[source?][field]),
        };
        fields.iter().enumerate().map(value).collect()
    }

    fn enter(&mut self, place: PlaceId, colour: Colour) -> Option<usize> {
        let known = &mut self.of_place[place];
        known.iter().position(|own| *own == colour).or_else(|| {
            known.push(colour);
            (known.len() <= MAX_COLOURS).then_some(known.len() - 1)
        })
    }

    fn find_modes(&mut self, model: &Model, id: TransitionId, chances: &[usize]) -> Option<Vec<Mode>> {
        let transition = &model.transitions[id];
        let mut modes = vec![Mode::default()];
        for taken in transition.taken() {
            self.tried += modes.len() * self.of_place[taken.place].len();
            (self.tried <= MAX_TRIED).then_some(())?;
            let extended = |mode: &Mode, (number, colour): (usize, &Colour)| {
                let mut mode = mode.clone();
                mode.colours.push(number);
                mode.values.push(colour.clone());
                mode
            };
            let colours = self.of_place[taken.place].iter().enumerate();
            modes = modes.iter().flat_map(|mode| colours.clone().map(|colour| extended(mode, colour))).collect();
        }
        let conditions: Vec<&Expr> =
            transition.guard.iter().flat_map(|guard| guard.expr.operands(Binary::And)).collect();
        modes.retain(|mode| conditions.iter().all(|condition| mode.fill(condition).as_constant() != Some(0.0)));
        for &draw in chances {
            let outcome =
                |mode: &Mode, holds| Mode { chances: [&mode.chances[..], &[(draw, holds)]].concat(), ..mode.clone() };
            modes = modes.iter().flat_map(|mode| [false, true].map(|holds| outcome(mode, holds))).collect();
        }
        self.tried += modes.len();
        for sent in model.sent_by(transition) {
            for mode in &mut modes {
                let colour = self.colour(model.places[sent.place].kind?, &sent.fields, sent.source, mode)?;
                mode.sent.push(self.enter(sent.place, colour)?);
            }
        }
        Some(modes)
    }
}

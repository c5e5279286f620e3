//! Variables to places, and commands to transitions.

use std::collections::BTreeMap;

use super::ranges::outside;
use super::terms::product;
use super::tree::{Branch, Command, Node, Op, Variable, too_large};
use super::{Meaning, Writer};
use crate::check::Type;
use crate::expr::interval::Interval;
use crate::expr::{Expr, Unary};
use crate::import::draft::{Place, Transition};
use crate::import::term::Term;
use crate::import::{Read, inexpressible, malformed, undefined};
use crate::model::PlaceId;
use crate::source::Span;
use crate::syntax::tree::BinaryOp;

/// The most transitions that synchronisation may give.
const MAX_TRANSITIONS: usize = 100_000;
/// The most branches in all the transitions of one action.
const MAX_PARTS: usize = 2_000_000;
/// How far probabilities may miss a sum of 1, which allows for thirds written as `0.333333`.
const ROUNDING: f64 = 1e-5;

/// How a place holds a variable.
pub struct Slot {
    pub value: Term,
    /// The value with no token, unless that is zero.
    offset: Option<Term>,
    /// Of the tokens.
    pub range: Interval,
}

/// What a transition stands for.
pub struct Firing<'c> {
    /// Empty if it has none.
    pub action: &'c str,
    pub rate: Term,
    /// Its whole guard, the tokens that this allows in some places, and the new tokens of those that it changes.
    pub guard: Vec<Expr>,
    pub allowed: BTreeMap<PlaceId, Interval>,
    pub updates: Vec<(PlaceId, Expr, Span)>,
    /// The values that it gives to transient variables.
    pub transients: Vec<(&'c str, Term)>,
}

/// A condition that keeps a variable between two numbers.
struct Bound {
    place: PlaceId,
    values: Interval,
    /// Whether no constant of the model can move them.
    is_literal: bool,
}

fn meet(a: Interval, b: Interval) -> Interval {
    Interval::new(a.low.max(b.low), a.high.min(b.high))
}

/// One of each list of choices. The last list changes fastest with the `number`.
fn combination<T: Copy>(choices: &[Vec<T>], mut number: usize) -> Vec<T> {
    let mut picked = Vec::with_capacity(choices.len());
    for own in choices.iter().rev() {
        picked.push(own[number % own.len()]);
        number /= own.len();
    }
    picked.reverse();
    picked
}

/// What an update such as `x' = x + 1` adds.
fn step(variable: &Node, value: &Node) -> Option<f64> {
    let sign = match value.op {
        Op::Binary(BinaryOp::Add) => 1.0,
        Op::Binary(BinaryOp::Subtract) => -1.0,
        _ => return (value.op == variable.op).then_some(0.0),
    };
    match (&value.operands[0].op, &value.operands[1].op) {
        (own, Op::Number(amount)) if *own == variable.op => Some(sign * amount),
        (Op::Number(amount), own) if *own == variable.op && sign > 0.0 => Some(*amount),
        _ => None,
    }
}

impl Slot {
    /// The tokens that stand for a value.
    fn tokens(&self, value: Term) -> Term {
        match (&self.offset, value.literal()) {
            (None, _) => value.number(),
            (Some(offset), value_as_number) => match (offset.literal(), value_as_number) {
                (Some(offset), Some(value)) => Term::constant(value - offset),
                (Some(offset), None) => value.plus(-offset),
                (None, _) if value.text == offset.text => Term::constant(0.0),
                (None, _) => value.op(BinaryOp::Subtract, offset.clone()),
            },
        }
    }

    pub fn lowest(&self) -> f64 {
        self.offset.as_ref().and_then(|own| own.expr.as_constant()).unwrap_or(0.0)
    }
}

impl<'c> Writer<'c> {
    fn whole(&mut self, node: &Node) -> Read<(Term, f64)> {
        let term = self.term(node)?.number();
        match term.expr.as_constant().filter(|value| value.fract() == 0.0) {
            Some(value) => Ok((if term.ty == Type::Int { term } else { term.unary(Unary::Floor) }, value)),
            None => Err(malformed(node.span, "this must be a whole number that is known from the start".into())),
        }
    }

    /// The values that the conditions on the initial state give to variables with none of their own, and the conditions
    /// that give none.
    fn initial_values(&self) -> (BTreeMap<&'c str, Node>, Vec<&'c Node>) {
        let is_open = |node: &Node| {
            let meaning = node.name().and_then(|own| self.meanings.get(own));
            matches!(meaning, Some(&Meaning::Variable(id)) if self.chain.variables[id].initial.is_none())
        };
        let (mut values, mut others) = (BTreeMap::new(), Vec::new());
        for node in self.chain.initial.iter().flat_map(Node::conjuncts) {
            let (variable, value) = match (&node.op, &node.operands[..]) {
                (Op::Name(_), _) => (node, Node::leaf(Op::Bool(true), node.span)),
                (Op::Unary(Unary::Not), [flag]) => (flag, Node::leaf(Op::Bool(false), node.span)),
                (Op::Binary(BinaryOp::Equal), [a, b] | [b, a]) if is_open(a) => (a, b.clone()),
                _ => (node, node.clone()),
            };
            match variable.name().filter(|name| is_open(variable) && !values.contains_key(name)) {
                Some(name) => values.extend([(name, value)]),
                None => others.push(node),
            }
        }
        (values, others)
    }

    /// The initial tokens of every place.
    pub(super) fn start(&self) -> Vec<u32> {
        self.draft.places.iter().map(|own| own.initial.expr.eval(&[]) as u32).collect()
    }

    pub(super) fn places(&mut self) -> Read<()> {
        let (given, conditions) = self.initial_values();
        let mut slots = Vec::new();
        for (id, Variable { declared, is_bool, low, high, initial }) in self.chain.variables.iter().enumerate() {
            let Some(initial) = given.get(declared.name.as_str()).or(initial.as_ref()) else {
                if let Some(node) = conditions.first() {
                    let message = "this may allow several initial states, which is nondeterminism".into();
                    return Err(inexpressible(node.span, message, "give each variable one value, as in `x=0 & y=1`"));
                }
                let message = format!("`{}` has no one initial value, which is nondeterminism", declared.name);
                return Err(inexpressible(declared.span, message, "give it one"));
            };
            let low = low.as_ref().map(|own| self.whole(own)).transpose()?;
            let high = high.as_ref().map(|own| self.whole(own)).transpose()?;
            let (start, first) = self.whole(initial)?;
            let name = self.draft.names.keep_or(&declared.name, "tokens");
            let tokens = Term::tokens(&name, id);
            let ends = Interval::new(low.as_ref().map_or(0.0, |own| own.1), high.map_or(f64::INFINITY, |own| own.1));
            let offset = low.map(|(term, _)| term).filter(|own| own.literal().is_none_or(|value| value < 0.0));
            let mut doc = declared.doc_as(&name);
            let value = match &offset {
                _ if *is_bool => tokens.op(BinaryOp::Equal, Term::constant(1.0)),
                Some(offset) => {
                    let value = offset.literal().map_or_else(
                        || tokens.clone().op(BinaryOp::Add, offset.clone()),
                        |own| tokens.clone().plus(own),
                    );
                    doc.push(format!("The original's value is `{}`.", value.text));
                    value
                }
                None => tokens,
            };
            let mut slot = Slot { value, offset, range: Interval::new(0.0, 1.0) };
            if !is_bool {
                slot.range = Interval::new(ends.low - slot.lowest(), ends.high - slot.lowest());
            }
            if !slot.range.contains(first - slot.lowest()) && !self.has_placeholders() {
                let event = format!("`{}` starts at {first}", declared.name);
                return Err(outside(&self.chain.variables[id], first, &event, initial.span));
            }
            self.draft.places.push(Place { name, doc, span: declared.span, initial: slot.tokens(start) });
            slots.push(slot);
        }
        self.slots = slots;
        let start = self.start();
        for node in conditions {
            if self.condition(node)?.expr.eval(&start) != 1.0 && !self.has_placeholders() {
                return Err(malformed(node.span, "the initial values do not meet this, so no state is initial".into()));
            }
        }
        Ok(())
    }

    fn bound_in(&mut self, condition: &Node) -> Read<Option<Bound>> {
        let flag = |place, value| Some(Bound { place, values: Interval::exactly(value), is_literal: true });
        let (op, place, other, is_left) = match (&condition.op, &condition.operands[..]) {
            (Op::Name(_), _) => return Ok(self.flag(condition).and_then(|place| flag(place, 1.0))),
            (Op::Unary(Unary::Not), [own]) => return Ok(self.flag(own).and_then(|place| flag(place, 0.0))),
            (Op::Binary(op), [a, b]) if let Some(place) = self.place_of(a) => (*op, place, b, true),
            (Op::Binary(op), [a, b]) if let Some(place) = self.place_of(b) => (*op, place, a, false),
            _ => return Ok(None),
        };
        let other = self.term(other)?;
        let other = self.slots[place].tokens(other);
        let Some(value) = other.expr.as_constant().filter(|own| own.fract() == 0.0) else { return Ok(None) };
        let values = match (op, is_left) {
            (BinaryOp::Equal, _) => Interval::exactly(value),
            (BinaryOp::Less, true) | (BinaryOp::Greater, false) => Interval::new(0.0, value - 1.0),
            (BinaryOp::AtMost, true) | (BinaryOp::AtLeast, false) => Interval::new(0.0, value),
            (BinaryOp::Greater, true) | (BinaryOp::Less, false) => Interval::new(value + 1.0, f64::INFINITY),
            (BinaryOp::AtLeast, true) | (BinaryOp::AtMost, false) => Interval::new(value, f64::INFINITY),
            _ => return Ok(None),
        };
        Ok(Some(Bound { place, values, is_literal: other.literal().is_some() }))
    }

    pub(super) fn transitions(&mut self) -> Read<()> {
        let branches = |command: &'c Command| command.branches.iter().map(move |branch| (command, branch));
        for module in &self.chain.modules {
            module.commands.iter().try_for_each(|own| self.check_shares(own))?;
            let alone = module.commands.iter().filter(|own| own.action.is_none());
            let all: Vec<_> = alone.flat_map(branches).map(|own| vec![own]).collect();
            self.family(&module.name, "", &all)?;
        }
        for sync in &self.chain.syncs {
            let choices_of = |(module, action): &(usize, String)| {
                let commands = self.chain.modules[*module].commands.iter();
                commands.filter(|own| own.action.as_ref() == Some(action)).flat_map(branches).collect()
            };
            let choices: Vec<Vec<_>> = sync.parts.iter().map(choices_of).collect();
            let count = choices.iter().map(Vec::len).fold(1, usize::saturating_mul);
            if count > MAX_TRANSITIONS || count * choices.len() > MAX_PARTS {
                return Err(too_large(choices[0][0].0.span));
            }
            let all: Vec<_> = (0..count).map(|number| combination(&choices, number)).collect();
            self.family(&sync.name, &sync.name, &all)?;
        }
        Ok(())
    }

    /// Shares that are the same in every state must add up to 1.
    fn check_shares(&mut self, command: &Command) -> Read<()> {
        let mut sum = 0.0;
        for Branch { share, .. } in &command.branches {
            let share = share.as_ref().map(|own| self.number(own)).transpose()?;
            let Some(share) = share.and_then(|own| own.expr.as_constant()) else { return Ok(()) };
            sum += share;
        }
        if (sum - 1.0).abs() > ROUNDING && !self.has_placeholders() {
            return Err(malformed(
                command.span,
                format!("the probabilities of this edge add up to {sum}, and not to 1"),
            ));
        }
        Ok(())
    }

    /// Writes a transition for each of `all` the combinations of branches.
    fn family(&mut self, stem: &str, action: &'c str, all: &[Vec<(&'c Command, &'c Branch)>]) -> Read<()> {
        for (number, parts) in (1..).zip(all) {
            if self.firings.len() == MAX_TRANSITIONS {
                return Err(too_large(parts[0].0.span));
            }
            let name = match all.len() {
                1 if !action.is_empty() => self.draft.names.keep_or(stem, "action"),
                _ => self.draft.names.invent(&format!("{stem}_{number}")),
            };
            self.transition(name, action, parts)?;
        }
        Ok(())
    }

    fn rate(&mut self, Branch { rate, share, .. }: &Branch) -> Read<Term> {
        let (span, rate) = (rate.span, self.number(rate)?);
        // Two such would pass as their product.
        if rate.literal().is_some_and(|own| own < 0.0) {
            return Err(malformed(span, "a rate must not be negative".into()));
        }
        let Some(share) = share else { return Ok(rate) };
        // Converters write each branch's share as its own rate over the sum.
        if let (Op::Binary(BinaryOp::Divide), [own, sum]) = (&share.op, &share.operands[..])
            && self.term(sum)?.text == rate.text
        {
            return self.term(own);
        }
        Ok(product(rate, self.term(share)?))
    }

    fn transition(&mut self, name: String, action: &'c str, parts: &[(&'c Command, &'c Branch)]) -> Read<()> {
        let span = parts[0].0.span;
        let mut doc: Vec<String> = parts.iter().flat_map(|(command, _)| command.doc.clone()).collect();
        doc.dedup();
        let mut own = Transition { name, doc, span, ..Transition::default() };
        let mut firing = Firing {
            action,
            rate: Term::constant(1.0),
            guard: Vec::new(),
            allowed: BTreeMap::new(),
            updates: Vec::new(),
            transients: Vec::new(),
        };
        let mut conditions = Vec::new();
        let mut pinned = BTreeMap::new();
        for (command, branch) in parts {
            let rate = product(firing.rate, self.rate(branch)?);
            firing.rate = self.counted(rate, span)?;
            for node in command.guard.conjuncts() {
                let (term, bound) = (self.condition(node)?, self.bound_in(node)?);
                if let Some(Bound { place, values, is_literal }) = bound {
                    let allowed = firing.allowed.entry(place).or_insert(self.slots[place].range);
                    *allowed = meet(*allowed, values);
                    pinned.extend((is_literal && values.low == values.high).then_some((place, values.low)));
                }
                firing.guard.push(term.expr.clone());
                conditions.push((term, bound));
            }
        }
        for [variable, value] in parts.iter().flat_map(|(_, branch)| &branch.updates) {
            let name = variable.name().unwrap_or_default();
            let place = self.place_of(variable);
            if firing.updates.iter().any(|own| Some(own.0) == place)
                || firing.transients.iter().any(|own| own.0 == name)
            {
                return Err(malformed(variable.span, format!("one firing gives `{name}` two values")));
            }
            let term = self.term(value)?;
            match place {
                Some(place) if (term.ty == Type::Bool) != self.chain.variables[place].is_bool => {
                    return Err(malformed(value.span, format!("this is not of the type of `{name}`")));
                }
                Some(place) => {
                    let tokens = self.slots[place].tokens(term);
                    firing.updates.push((place, tokens.expr.clone(), variable.span));
                    let known = tokens.literal().zip(pinned.get(&place)).map(|(new, old)| new - old);
                    self.arcs(&mut own, place, known.or(step(variable, value)), tokens);
                }
                None if self.transients().any(|(own, _)| own == name) => firing.transients.push((name, term)),
                None => {
                    return Err(undefined(
                        name,
                        variable.span,
                        self.chain.variables.iter().map(|own| &*own.declared.name),
                    ));
                }
            }
        }
        // What an input arc says needs no guard.
        let is_implied = |Bound { place, values, is_literal }: &Bound| {
            let taken = own.inputs.iter().find(|arc| arc.0 == *place).and_then(|arc| arc.1.literal());
            let is_flag = self.chain.variables[*place].is_bool;
            *is_literal && taken >= Some(values.low) && (values.high.is_infinite() || is_flag && values.high == 1.0)
        };
        conditions.retain(|(_, bound)| !bound.as_ref().is_some_and(is_implied));
        let guard = conditions.into_iter().map(|(term, _)| term);
        own.guards.extend(Term::join(BinaryOp::And, guard));
        own.delay = Some(format!("exponential(rate: {})", firing.rate.text));
        self.draft.transitions.push(own);
        self.firings.push(firing);
        Ok(())
    }

    /// Each transient variable, and its value at a firing that leaves it alone.
    pub(super) fn transients(&self) -> impl Iterator<Item = (&'c str, &'c Node)> + use<'c> {
        self.chain.formulas.iter().filter_map(|own| Some((own.declared.name.as_str(), own.at_firings.as_ref()?)))
    }

    /// A known `step` is a plain arc. Any other update takes all the tokens, and puts the new ones.
    fn arcs(&self, own: &mut Transition, place: PlaceId, step: Option<f64>, tokens: Term) {
        match step {
            Some(0.0) => {}
            Some(step @ ..0.0) => own.inputs.push((place, Term::constant(-step))),
            Some(step) => own.outputs.push((place, Term::constant(step))),
            None => {
                own.inputs.push((place, self.draft.tokens(place)));
                own.outputs.extend((tokens.literal() != Some(0.0)).then_some((place, tokens)));
            }
        }
    }
}

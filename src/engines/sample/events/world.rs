//! What expressions read in a history: the marking, the tokens of the present firing, the time and its draws.

use std::sync::Arc;

use rand::{RngExt, SeedableRng};

use super::controls::Martingales;
use super::levels::Flow;
use super::store::Store;
use crate::diagnostic::{Code, Diagnostic};
use crate::engines::sample::law::{Delay as Length, Law, Random, exponential};
use crate::expr::{Binary, Unary};
use crate::model::delay::Delay;
use crate::model::tokens::{Attribute, MAX_TAKEN, Variable};
use crate::model::{Fault, Formula};
use crate::numeric::exact::decimal;
use crate::numeric::short;
use crate::numeric::time::Time;
use crate::runtime::{NodeId, Trailed};
use crate::source::Span;

/// An expression in which each part that reads only the marking is a node of the circuit.
pub enum Term {
    Constant(f64),
    Node(NodeId),
    Time,
    Token(usize, Attribute),
    Draw(usize),
    Level(usize),
    /// By its number among the reward variables.
    Total(usize),
    Unary(Unary, Box<Term>),
    Binary(Binary, Box<[Term; 2]>),
    If(Box<[Term; 3]>),
}

pub struct Value {
    pub term: Term,
    /// Where it is written and what it is, for a fault.
    pub span: Span,
    pub what: String,
}

/// How a distribution is drawn from. Each value is that of an argument.
pub enum Source {
    /// With its row among the controls and the inverse of its mean, if its draws are surprises.
    Law(Arc<Law>, Option<(usize, f64)>),
    Rate(Term, Delay),
    Fixed(Term, Delay),
    If(Value, Box<[Source; 2]>),
    Any(Delay),
    /// It gives 1 or 0. With its row.
    Chance(Value, usize),
}

pub struct World<'p> {
    sources: &'p [Source],
    pub tokens: Vec<u32>,
    pub values: Trailed<f64>,
    pub stores: Vec<Store>,
    /// The place and the slot of each token that is named.
    pub binding: [(u32, u32); MAX_TAKEN],
    pub now: Time,
    pub flows: Vec<Flow>,
    /// What each reward variable had earned by the last time that was reported.
    pub totals: Vec<f64>,
    pub random: Random,
    pub martingales: Option<Martingales<'p>>,
    /// Each draw's value, and the last of the `occasions` that it was drawn for.
    drawn: Vec<(f64, u64)>,
    pub occasions: u64,
    /// That of a draw, which has given no number.
    fault: Option<Fault>,
    /// In the sampler's units.
    pub work: u64,
}

impl<'p> World<'p> {
    pub fn new(sources: &'p [Source], values: Vec<f64>, stores: Vec<Store>) -> Self {
        Self {
            sources,
            tokens: vec![0; stores.len()],
            values: Trailed::new(values),
            stores,
            binding: Default::default(),
            now: Time::default(),
            flows: Vec::new(),
            totals: Vec::new(),
            random: Random::seed_from_u64(0),
            martingales: None,
            drawn: vec![(0.0, 0); sources.len()],
            occasions: 1,
            fault: None,
            work: 0,
        }
    }

    #[inline(always)]
    pub fn bind(&mut self, input: usize, place: u32, slot: u32) {
        self.binding[input] = (place, slot);
    }

    #[inline(always)]
    pub fn attribute(&self, input: usize, attribute: Attribute) -> f64 {
        let (place, slot) = self.binding[input];
        let store = &self.stores[place as usize];
        match attribute {
            Attribute::Id => store.token(slot).id,
            Attribute::Age => decimal(self.now.since(store.token(slot).born)),
            Attribute::Waited => decimal(self.now.since(store.token(slot).entered)),
            Attribute::Field(field) => store.fields(slot)[field],
        }
    }

    #[inline(always)]
    pub fn eval(&mut self, term: &Term) -> f64 {
        match *term {
            Term::Constant(value) => value,
            Term::Node(node) => self.values[node],
            _ => self.work_out(term),
        }
    }

    fn work_out(&mut self, term: &Term) -> f64 {
        match term {
            Term::Constant(_) | Term::Node(_) => self.eval(term),
            Term::Time => self.now.value,
            &Term::Level(level) => self.flows[level].at(self.now),
            &Term::Total(variable) => self.totals[variable],
            &Term::Token(input, attribute) => self.attribute(input, attribute),
            &Term::Draw(draw) => {
                if self.drawn[draw].1 != self.occasions {
                    let drawn = self.draw(&self.sources[draw], 0.0).map_err(|fault| self.fault = Some(fault));
                    self.drawn[draw] = (drawn.map_or(f64::NAN, |drawn| drawn.length), self.occasions);
                }
                self.drawn[draw].0
            }
            Term::Unary(op, operand) => op.apply(self.eval(operand)),
            Term::Binary(op, operands) => match (op, self.eval(&operands[0])) {
                (Binary::And, 0.0) => 0.0,
                (Binary::Or, 1.0) => 1.0,
                (_, left) => op.apply(left, self.eval(&operands[1])),
            },
            Term::If(parts) => match self.eval(&parts[0]) {
                1.0 => self.eval(&parts[1]),
                0.0 => self.eval(&parts[2]),
                undefined => undefined,
            },
        }
    }

    #[inline(always)]
    pub fn finite(&mut self, value: &Value) -> Result<f64, Fault> {
        let number = self.eval(&value.term);
        if number.is_finite() { Ok(number) } else { self.unsound(value, number) }
    }

    #[cold]
    fn unsound(&mut self, value: &Value, number: f64) -> Result<f64, Fault> {
        self.fault.take().map_or_else(|| Formula::constant(number, value.span).finite(&[], || value.what.clone()), Err)
    }

    /// A value that must lie from zero to the `most`.
    #[inline(always)]
    pub fn up_to(&mut self, value: &Value, most: f64) -> Result<f64, Fault> {
        let number = self.finite(value)?;
        if (0.0..=most).contains(&number) { Ok(number) } else { Err(out_of_range(value, number, most)) }
    }

    /// The whole delay of a clock that has run for `age`.
    #[inline(always)]
    pub fn draw(&mut self, source: &Source, age: f64) -> Result<Length, Fault> {
        match source {
            Source::Law(law, surprise) if age == 0.0 => {
                let drawn = law.draw(&mut self.random);
                if let (Some(martingales), Some((row, pace))) = (&mut self.martingales, surprise) {
                    martingales.add(*row, drawn.length * pace - 1.0);
                }
                Ok(drawn)
            }
            _ => self.draw_any(source, age),
        }
    }

    fn draw_any(&mut self, source: &Source, age: f64) -> Result<Length, Fault> {
        let delay = match source {
            Source::Law(law, _) => return Ok(law.draw_after(age, &mut self.random)),
            Source::If(condition, branches) => {
                let holds = self.finite(condition)? != 0.0;
                return self.draw(&branches[usize::from(!holds)], age);
            }
            Source::Chance(chance, row) => {
                let chance = self.up_to(chance, 1.0)?;
                let holds = chance > self.random.random::<f64>();
                self.martingales.iter_mut().for_each(|own| own.add(*row, f64::from(holds) - chance));
                return Ok(Length { length: holds.into(), fixed: true });
            }
            Source::Rate(rate, delay) => match self.eval(rate) {
                rate if rate >= 0.0 && rate.is_finite() => {
                    return Ok(Length { length: age + exponential(&mut self.random) / rate, fixed: false });
                }
                _ => delay,
            },
            Source::Fixed(length, delay) => match self.eval(length) {
                length if length >= 0.0 && length.is_finite() => {
                    return Ok(Length { length: length.max(age), fixed: true });
                }
                _ => delay,
            },
            Source::Any(delay) => delay,
        };
        let dist = delay.resolve_with(&self.tokens, &|variable| self.variable(variable)).map_err(|mut fault| {
            fault.code = Code::BadValue;
            fault
        })?;
        self.work +=
            if matches!(dist, crate::dist::Dist::Hazard(_) | crate::dist::Dist::Density(_)) { 2000 } else { 10 };
        Ok(Law::new(dist).draw_after(age, &mut self.random))
    }

    /// A token's attribute. Nothing else has a value here.
    pub fn variable(&self, variable: Variable) -> f64 {
        if let Variable::Token(input, attribute) = variable { self.attribute(input, attribute) } else { f64::NAN }
    }
}

#[cold]
fn out_of_range(value: &Value, number: f64, most: f64) -> Fault {
    let message = format!("{} is out of range", value.what);
    let fault = Diagnostic::new(Code::BadValue, message, value.span, format!("this is {}", short(number)));
    Box::new(fault.hint(if most.is_finite() {
        format!("it lies from 0 to {}", short(most))
    } else {
        "it is zero or more".into()
    }))
}

//! A chain's expressions, as terms of a model.

use super::net::Firing;
use super::tree::{Builtin, Formula, MAX_DEPTH, Node, Op, too_large};
use super::{Meaning, Writer};
use crate::check::Type;
use crate::diagnostic::counted;
use crate::expr::{Binary, Unary};
use crate::import::draft::Item;
use crate::import::term::Term;
use crate::import::{Read, inexpressible, malformed, undefined};
use crate::source::Span;
use crate::syntax::tree::BinaryOp;

/// The most bytes of one expression, and of all the parts of all of them. Each part counts as at least so many.
const LONGEST: usize = 200_000;
const MAX_WORK: usize = 400_000_000;
const PART: usize = 100;

/// The values of a function's parameters.
type Bindings<'c> = [(&'c str, Term)];

pub fn product(a: Term, b: Term) -> Term {
    match (a.literal(), b.literal()) {
        (Some(1.0), _) => b,
        (_, Some(1.0)) => a,
        _ => a.op(BinaryOp::Multiply, b),
    }
}

pub fn not(condition: Term) -> Term {
    condition.literal().map_or_else(|| condition.unary(Unary::Not), |value| Term::boolean(value == 0.0))
}

fn check_type(term: &Term, wants_condition: bool, span: Span) -> Read<()> {
    match (term.ty == Type::Bool, wants_condition) {
        (false, true) => Err(malformed(span, "this is a number, where a condition belongs".into())),
        (true, false) => Err(malformed(span, "this is a condition, where a number belongs".into())),
        _ => Ok(()),
    }
}

/// Neither format takes a condition for a number, so `0 < x < 2` is a fault.
fn check_operands(node: &Node, terms: &[Term]) -> Read<()> {
    for (index, (term, operand)) in terms.iter().zip(&*node.operands).enumerate() {
        let wants_condition = match node.op {
            Op::Call(_) => continue,
            Op::Unary(Unary::Not) | Op::Binary(BinaryOp::And | BinaryOp::Or) | Op::Builtin(Builtin::Implies) => true,
            Op::Binary(BinaryOp::Equal | BinaryOp::Unequal) => terms[0].ty == Type::Bool,
            Op::If => index == 0 || terms[1].ty == Type::Bool,
            _ => false,
        };
        check_type(term, wants_condition, operand.span)?;
    }
    Ok(())
}

impl Writer<'_> {
    pub(super) fn term(&mut self, node: &Node) -> Read<Term> {
        self.bound(node, &[])
    }

    pub(super) fn condition(&mut self, node: &Node) -> Read<Term> {
        self.term(node).and_then(|term| check_type(&term, true, node.span).map(|()| term))
    }

    pub(super) fn number(&mut self, node: &Node) -> Read<Term> {
        self.term(node).and_then(|term| check_type(&term, false, node.span).map(|()| term))
    }

    fn bound(&mut self, node: &Node, bindings: &Bindings) -> Read<Term> {
        self.depth += 1;
        let term = if self.depth > 2 * MAX_DEPTH { Err(too_large(node.span)) } else { self.operation(node, bindings) };
        self.depth -= 1;
        self.counted(term?, node.span)
    }

    pub(super) fn counted(&mut self, term: Term, span: Span) -> Read<Term> {
        self.work += PART + term.text.len();
        if term.text.len() > LONGEST || self.work > MAX_WORK { Err(too_large(span)) } else { Ok(term) }
    }

    fn operation(&mut self, node: &Node, bindings: &Bindings) -> Read<Term> {
        match &node.op {
            Op::Number(value) => return Ok(Term::constant(*value)),
            Op::Bool(value) => return Ok(Term::boolean(*value)),
            Op::Name(name) => {
                let given =
                    bindings.iter().chain(&self.at_firing).find(|(own, _)| own == name).map(|(_, term)| term.clone());
                return given.map_or_else(|| self.named(name, node.span), Ok);
            }
            Op::Unary(Unary::Not)
                if bindings.is_empty()
                    && let Some(place) = self.flag(&node.operands[0]) =>
            {
                return Ok(self.draft.tokens(place).op(BinaryOp::Equal, Term::constant(0.0)));
            }
            Op::Deadlock | Op::Initial => return self.special_states(node),
            Op::Probability | Op::LongRun | Op::Instant | Op::Cumulative | Op::Reach => {
                return self.part_of_a_property(node);
            }
            Op::Path(_) | Op::Open | Op::Structure(_) | Op::Earning { .. } => {
                return Err(malformed(node.span, "this belongs directly inside an operator such as `P`".into()));
            }
            Op::Foreign(what) => {
                return Err(inexpressible(
                    node.span,
                    format!("{what} has no equal here"),
                    "write the model without it",
                ));
            }
            _ => {}
        }
        let terms: Vec<Term> = node.operands.iter().map(|own| self.bound(own, bindings)).collect::<Read<_>>()?;
        check_operands(node, &terms)?;
        let zero = || Term::constant(0.0);
        let at = |index: usize| terms[index].clone();
        Ok(match (&node.op, terms.len()) {
            (Op::Call(name), _) => self.call(name, &terms, node.span)?,
            (Op::Unary(op), 1) => at(0).unary(*op),
            (Op::Binary(op), 2) => at(0).op(*op, at(1)),
            (Op::If, 3) if node.operands[1].op == Op::Bool(true) && node.operands[2].op == Op::Bool(false) => at(0),
            (Op::If, 3) => at(0).choose(at(1), at(2)),
            (Op::Builtin(own @ (Builtin::Min | Builtin::Max)), 1..) => {
                let op = if *own == Builtin::Min { Binary::Min } else { Binary::Max };
                terms[1..].iter().try_fold(at(0), |all, own| self.counted(all.apply(op, own.clone()), node.span))?
            }
            (Op::Builtin(Builtin::Implies), 2) => not(at(0)).op(BinaryOp::Or, at(1)),
            (Op::Builtin(Builtin::Log), 2) => at(0).unary(Unary::Ln).op(BinaryOp::Divide, at(1).unary(Unary::Ln)),
            (Op::Builtin(Builtin::Round), 1) => at(0).plus(0.5).unary(Unary::Floor),
            (Op::Builtin(Builtin::Sign), 1) => at(0)
                .op(BinaryOp::Less, zero())
                .choose(Term::constant(-1.0), at(0).op(BinaryOp::Greater, zero()).number()),
            (Op::Builtin(Builtin::Truncate), 1) => {
                at(0).op(BinaryOp::Less, zero()).choose(at(0).unary(Unary::Ceil), at(0).unary(Unary::Floor))
            }
            (_, count) => return Err(malformed(node.span, format!("this cannot take {}", counted(count, "argument")))),
        })
    }

    /// The place of the Boolean variable that a node names.
    pub(super) fn flag(&self, node: &Node) -> Option<usize> {
        self.place_of(node).filter(|&id| self.chain.variables[id].is_bool)
    }

    pub(super) fn place_of(&self, node: &Node) -> Option<usize> {
        let Some(&Meaning::Variable(id)) = self.meanings.get(node.name()?) else { return None };
        (id < self.slots.len()).then_some(id)
    }

    /// A function is written out wherever it is called.
    fn call(&mut self, name: &str, arguments: &[Term], span: Span) -> Read<Term> {
        let Some(&Meaning::Formula(id)) = self.meanings.get(name) else {
            return if arguments.is_empty() { self.named(name, span) } else { Err(undefined(name, span, [])) };
        };
        let Formula { parameters, value, .. } = &self.chain.formulas[id];
        if parameters.len() != arguments.len() {
            return Err(malformed(span, format!("`{name}` takes {}", counted(parameters.len(), "argument"))));
        }
        let bindings: Vec<_> = parameters.iter().map(String::as_str).zip(arguments.iter().cloned()).collect();
        self.bound(value, &bindings)
    }

    /// A name is declared in the model when it is first needed.
    pub(super) fn named(&mut self, name: &str, span: Span) -> Read<Term> {
        let Some((&name, meaning)) = self.meanings.get_key_value(name) else {
            let mut known: Vec<&str> = self.meanings.keys().copied().collect();
            known.sort_unstable();
            return Err(undefined(name, span, known));
        };
        let meaning = meaning.clone();
        match meaning {
            Meaning::Known(term) => return Ok(term),
            Meaning::Underway => return Err(malformed(span, format!("`{name}` depends on itself"))),
            Meaning::Variable(id) => {
                let unknown = || malformed(span, format!("the variable `{name}` stands where a constant belongs"));
                return self.slots.get(id).map(|slot| slot.value.clone()).ok_or_else(unknown);
            }
            _ => {}
        }
        self.meanings.insert(name, Meaning::Underway);
        let term = match meaning {
            Meaning::Constant(id) => self.constant(id),
            Meaning::Formula(id) => self.formula(&self.chain.formulas[id]),
            Meaning::Property(id) => self.measure(id),
            _ => unreachable!("the others have returned"),
        };
        self.meanings.insert(name, term.clone().map_or(meaning, Meaning::Known));
        term
    }

    fn formula(&mut self, Formula { declared, value, .. }: &Formula) -> Read<Term> {
        let term = self.term(value)?;
        let original = declared.name.trim_matches('"');
        let is_label = original != declared.name;
        // A label often does no more than quote the formula of its name.
        if is_label && value.name() == Some(original) {
            return Ok(term);
        }
        let name = self.draft.names.keep_or(original, if is_label { "label" } else { "formula" });
        let text = format!("let {name} = {}", term.text);
        self.draft.formulas.push(Item { text, doc: declared.doc_as(&name), span: declared.span });
        Ok(Term::atom(name, term.ty, term.expr))
    }

    /// Declares the condition that nothing is enabled, or that the state is the initial one.
    fn special_states(&mut self, node: &Node) -> Read<Term> {
        let (key, stem) = if node.op == Op::Initial { ("\"init\"", "initial") } else { ("\"deadlock\"", "deadlock") };
        if let Some(Meaning::Known(term)) = self.meanings.get(key) {
            return Ok(term.clone());
        } else if !self.has_net {
            return Err(malformed(node.span, "this belongs in a property".into()));
        }
        let conditions: Vec<Term> = if node.op == Op::Initial {
            let at_start = |id: usize| self.draft.tokens(id).op(BinaryOp::Equal, self.draft.places[id].initial.clone());
            (0..self.slots.len()).map(at_start).collect()
        } else {
            let is_disabled = |(own, Firing { rate, .. }): (_, &Firing)| {
                let mut needs = self.draft.conditions(own);
                let may_be_zero = rate.expr.as_constant().is_none_or(|rate| rate <= 0.0);
                needs.extend(may_be_zero.then(|| rate.clone().op(BinaryOp::Greater, Term::constant(0.0))));
                not(Term::join(BinaryOp::And, needs).unwrap_or(Term::boolean(true)))
            };
            self.draft.transitions.iter().zip(&self.firings).map(is_disabled).collect()
        };
        let all = conditions.into_iter().try_fold(Term::boolean(true), |all, own| {
            self.counted(if all.literal() == Some(1.0) { own } else { all.op(BinaryOp::And, own) }, node.span)
        })?;
        let name = self.draft.names.invent(stem);
        self.draft.formulas.push(Item { text: format!("let {name} = {}", all.text), doc: Vec::new(), span: node.span });
        let term = Term::atom(name, Type::Bool, all.expr);
        self.meanings.insert(key, Meaning::Known(term.clone()));
        Ok(term)
    }
}

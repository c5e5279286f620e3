//! Translates other tools' expressions.

mod delay;
mod functions;
mod measure;
mod parse;

use std::cell::RefCell;
use std::collections::{HashMap, HashSet};

use super::draft::{Draft, Item, renamed};
use super::term::Term;
use super::xml::Field;
use super::{Read, interpreted, malformed};
use crate::check::Type;
use crate::diagnostic::{Code, Diagnostic};
use crate::expr::Unary;
use crate::source::Span;
use crate::syntax::tree::BinaryOp;
use parse::{Node, parse};

/// The most characters in one translated expression, and the most operations once its names are written out.
const MAX_SIZE: usize = 100_000;

#[derive(Clone, Copy, PartialEq)]
pub enum Tool {
    GreatSpn,
    TimeNet,
    Oris,
    Pipe,
}

/// What the names in a file's expressions stand for.
pub struct Formulas {
    tool: Tool,
    pub places: HashMap<String, Term>,
    pub values: HashMap<String, Term>,
    pub capacities: HashMap<String, Term>,
    /// The new name of each transition.
    pub transitions: HashMap<String, String>,
    pub classes: TokenClasses,
    pub warnings: RefCell<Vec<Diagnostic>>,
}

/// PIPE's classes of token. A net may use one, so no place ever holds any of the others.
#[derive(Default)]
pub struct TokenClasses {
    pub used: String,
    pub known: HashSet<String>,
}

/// A named expression of the file.
pub struct Definition {
    pub name: String,
    pub value: Field,
    /// Its declared type, where the format means it.
    pub ty: Option<Type>,
    pub doc: Vec<String>,
}

/// Where an expression stands.
#[derive(Clone, Copy, Default)]
struct Context {
    span: Span,
    /// Whether GreatSPN wants a whole number here, and so drops remainders.
    whole: bool,
    /// Whether `x` is the variable of a density.
    density: bool,
    /// Whether `P{...}` and its like may appear, and if so whether they are long-run measures.
    steady: Option<bool>,
}

/// The reason why an expression cannot be translated.
type Translated<T = Term> = Result<T, String>;

impl Formulas {
    pub fn new(tool: Tool) -> Self {
        let (places, values, capacities, transitions, classes, warnings) = Default::default();
        Self { tool, places, values, capacities, transitions, classes, warnings }
    }

    fn read<T>(&self, field: &Field, translate: impl FnOnce(&Node, Context) -> Translated<T>) -> Read<T> {
        let context = Context { span: field.span, ..Context::default() };
        parse(&field.text, self.tool).and_then(|node| translate(&node, context)).map_err(|why| {
            let text = field.text.split_whitespace().collect::<Vec<_>>().join(" ");
            let quoted = if text.len() > 80 { "this expression".into() } else { format!("`{text}`") };
            let hint = "rewrite it in the original, or simplify it there and finish the imported model by hand";
            Box::new(
                Diagnostic::new(Code::Inexpressible, format!("cannot translate {quoted}"), field.span, why).hint(hint),
            )
        })
    }

    pub fn number(&self, field: &Field) -> Read<Term> {
        self.read(field, |node, context| self.term(node, context).map(Term::number))
    }

    pub fn condition(&self, field: &Field) -> Read<Term> {
        self.read(field, |node, context| self.term(node, context).map(Term::truth))
    }

    /// A number of tokens, a priority or the like.
    pub fn whole(&self, field: &Field) -> Read<Term> {
        let term = self.read(field, |node, context| self.term(node, Context { whole: true, ..context }))?.number();
        match (term.ty, term.literal()) {
            (Type::Int, _) => Ok(term),
            (_, Some(value)) if value.fract() == 0.0 => Ok(Term::constant(value)),
            (_, Some(_)) => Err(malformed(field.span, format!("`{}` is not a whole number", field.text))),
            _ => {
                if term.expr.as_constant().is_none_or(|value| value.fract() != 0.0) {
                    let message = format!("`{}` must be a whole number, and is rounded down", term.text);
                    self.warn(field.span, message, "if it should round another way, change the `floor`");
                }
                Ok(term.unary(Unary::Floor))
            }
        }
    }

    pub fn warn(&self, span: Span, message: String, hint: &str) {
        self.warnings.borrow_mut().push(interpreted(span, message, hint));
    }

    /// Declares each definition after those that it names: as a `param`, or as a `let` if it reads the marking.
    pub fn define(&mut self, definitions: &[Definition], draft: &mut Draft) -> Read<()> {
        let mut by_name = HashMap::new();
        for definition in definitions {
            if by_name.insert(definition.name.as_str(), definition).is_some() {
                return Err(malformed(definition.value.span, format!("`{}` is defined twice", definition.name)));
            }
        }
        definitions.iter().try_for_each(|definition| self.define_one(definition, &by_name, 0, draft))
    }

    fn define_one(
        &mut self,
        own: &Definition,
        all: &HashMap<&str, &Definition>,
        depth: usize,
        draft: &mut Draft,
    ) -> Read<()> {
        if self.values.contains_key(&own.name) {
            return Ok(());
        }
        if depth > all.len().min(1_000) {
            return Err(malformed(
                own.value.span,
                format!("`{}` depends on itself, or on too long a chain of definitions", own.name),
            ));
        }
        let mut needed = Vec::new();
        self.read(&own.value, |node, _| {
            Ok(node.has(&mut |part| {
                needed.extend(if let Node::Name(name) = part { all.get(name.as_str()).copied() } else { None });
                false
            }))
        })?;
        needed.into_iter().try_for_each(|other| self.define_one(other, all, depth + 1, draft))?;
        let value = match own.ty {
            Some(Type::Int) => self.whole(&own.value)?,
            _ => self.read(&own.value, |node, context| self.term(node, context))?,
        };
        let name = draft.names.keep(&own.name);
        let word = if value.expr.reads_marking() { "let" } else { "param" };
        let text = format!("{word} {name} = {}", value.text);
        let doc = [renamed(&name, &own.name), own.doc.clone()].concat();
        draft.definitions.push(Item { text, doc, span: own.value.span });
        self.values.insert(own.name.clone(), Term::atom(name, own.ty.unwrap_or(value.ty), value.expr));
        Ok(())
    }

    fn term(&self, node: &Node, context: Context) -> Translated {
        if let Some(steady) = context.steady.filter(|_| self.tool == Tool::TimeNet)
            && let Some(quantity) = self.bare_quantity(node, steady, context)?
        {
            return Ok(quantity);
        }
        let term = match node {
            Node::Number(value, _) if !value.is_finite() => return Err("a number in it is too large".into()),
            Node::Number(value, _) => Term::constant(*value),
            Node::Name(name) => self.named(name, context)?,
            Node::Tokens(name) => match name.rsplit_once('@').filter(|_| !self.places.contains_key(name)) {
                Some((place, class)) => self.tokens_of_class(place.trim(), class.trim())?,
                None => self.tokens(name)?,
            },
            Node::TokensOfClass(place, class) => self.tokens_of_class(place, class)?,
            Node::Capacity(name) => {
                self.capacities.get(name).cloned().ok_or_else(|| format!("there is no place `{name}`"))?
            }
            Node::Measure(kind, inner) => self.quantity(*kind, inner, context)?,
            Node::Call(name, arguments) => self.call(name, arguments, context)?,
            Node::Negate(operand) => self.term(operand, context)?.unary(Unary::Negate),
            Node::Not(operand) => self.term(operand, context)?.unary(Unary::Not),
            Node::Binary(BinaryOp::Multiply, ..) => self.product(&node.operands(BinaryOp::Multiply), context)?,
            Node::Binary(op, left, right) => self.binary(*op, left, right, context)?,
        };
        let fits = term.text.len().max(term.expr.size() as usize) <= MAX_SIZE;
        if fits { Ok(term) } else { Err("it is too large once its names are written out".into()) }
    }

    fn tokens(&self, place: &str) -> Translated {
        self.places.get(place).cloned().ok_or_else(|| format!("there is no place `{place}`"))
    }

    fn tokens_of_class(&self, place: &str, class: &str) -> Translated {
        let tokens = self.tokens(place)?;
        match &self.classes {
            TokenClasses { used, .. } if used == class => Ok(tokens),
            TokenClasses { known, .. } if known.contains(class) => Ok(Term::constant(0.0)),
            _ => Err(format!("there is no class of token `{class}`")),
        }
    }

    fn named(&self, name: &str, context: Context) -> Translated {
        let place = || self.places.get(name).filter(|_| self.tool == Tool::Oris);
        match self.values.get(name).or_else(place) {
            _ if context.density && name == "x" => Ok(Term::age()),
            Some(term) => Ok(term.clone()),
            None => name.to_lowercase().parse().map(Term::boolean).map_err(|_| format!("`{name}` is not defined")),
        }
    }

    /// Conditions among the factors become an `if`, so that the others count only where those hold.
    fn product(&self, factors: &[&Node], context: Context) -> Translated {
        let factors = factors.iter().map(|factor| self.term(factor, context)).collect::<Translated<Vec<_>>>()?;
        let (conditions, numbers): (Vec<_>, Vec<_>) = factors.into_iter().partition(|factor| factor.ty == Type::Bool);
        let value = Term::join(BinaryOp::Multiply, numbers).unwrap_or(Term::constant(1.0));
        Ok(match Term::join(BinaryOp::And, conditions) {
            Some(condition) => condition.choose(value, Term::constant(0.0)),
            None => value,
        })
    }

    fn binary(&self, op: BinaryOp, left: &Node, right: &Node, mut context: Context) -> Translated {
        let integers = || self.tool == Tool::GreatSpn && self.is_whole(left) && self.is_whole(right);
        if op.compares() {
            context.whole = integers();
        }
        let a = self.term(left, context)?;
        let b = self.term(right, context)?;
        if op != BinaryOp::Divide || !integers() {
            return Ok(a.op(op, b));
        }
        let quotient = a.op(op, b);
        if context.whole {
            return Ok(functions::toward_zero(quotient));
        }
        if !matches!(left, Node::Number(..)) {
            let message = format!("`{}` divides whole numbers, and keeps its remainder", quotient.text);
            self.warn(
                context.span,
                message,
                "GreatSPN can read this either way; to drop the remainder, write `floor(...)`",
            );
        }
        Ok(quotient)
    }

    /// Whether GreatSPN's grammar takes this for an integer expression.
    fn is_whole(&self, node: &Node) -> bool {
        match node {
            Node::Number(_, digits) => *digits,
            Node::Name(name) => self.values.get(name).is_some_and(|value| value.ty == Type::Int),
            Node::Tokens(_) => true,
            Node::Negate(operand) => self.is_whole(operand),
            Node::Binary(_, left, right) => self.is_whole(right) && self.is_whole(left),
            Node::Call(name, arguments) => match name.as_str() {
                "Floor" | "Ceil" | "Round" => true,
                "If" => arguments.chunks(2).filter_map(<[Node]>::last).all(|value| self.is_whole(value)),
                "Exp" | "Sqrt" => false,
                _ => arguments.iter().all(|argument| self.is_whole(argument)),
            },
            _ => false,
        }
    }

    /// Whether the text is nothing but a number or a name.
    pub fn is_plain(&self, field: &Field) -> bool {
        matches!(parse(&field.text, self.tool), Ok(Node::Number(..) | Node::Name(_)))
    }
}

//! A net that has been read, in this language's terms, before it is written out.

use std::collections::HashMap;

use super::names::Names;
use super::term::Term;
use super::xml::Field;
use super::{Read, interpreted, malformed};
use crate::diagnostic::Diagnostic;
use crate::model::{PlaceId, TransitionId};
use crate::source::Span;
use crate::syntax::tree::BinaryOp;

#[derive(Default)]
pub struct Draft {
    /// What the net was, such as "the GreatSPN net `Queue`".
    pub origin: String,
    /// The author's notes, and other comments for the top of the file.
    pub remarks: Vec<String>,
    pub names: Names,
    pub unit: Option<&'static str>,
    pub definitions: Vec<Item>,
    pub places: Vec<Place>,
    /// The kind of token of each place that has one.
    pub kinds: HashMap<PlaceId, String>,
    /// The `let`s that read the places.
    pub formulas: Vec<Item>,
    pub transitions: Vec<Transition>,
    /// Rewards, measures and the horizon.
    pub results: Vec<Item>,
    /// Comments for the end of the file.
    pub suggestions: Vec<String>,
    pub warnings: Vec<Diagnostic>,
    /// Places and transitions, by what the file's arcs call them.
    pub nodes: HashMap<String, Node>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Node {
    Place(PlaceId),
    Transition(TransitionId),
}

/// A declaration, with the lines of its doc comment and the element that it comes from.
pub struct Item {
    pub text: String,
    pub doc: Vec<String>,
    pub span: Span,
}

pub struct Place {
    pub name: String,
    pub doc: Vec<String>,
    pub span: Span,
    pub initial: Term,
}

#[derive(Clone, Default)]
pub struct Transition {
    pub name: String,
    pub doc: Vec<String>,
    pub span: Span,
    pub inputs: Vec<Arc>,
    pub outputs: Vec<Arc>,
    /// The further inputs and outputs that carry tokens with identity, as written.
    pub carried: [Vec<String>; 2],
    pub inhibitors: Vec<Arc>,
    /// All must hold.
    pub guards: Vec<Term>,
    /// A distribution as written. `None` is `immediate`.
    pub delay: Option<String>,
    pub priority: Option<Term>,
    pub weight: Option<Term>,
    pub servers: Option<String>,
    pub memory: Option<&'static str>,
    pub resets: Vec<TransitionId>,
    /// The further clocks that it resets, each with the share of its age that it keeps.
    pub keeps: Vec<(TransitionId, String)>,
    pub drops: Option<&'static str>,
    pub aged: Option<String>,
    pub phases: Option<String>,
    pub order: Option<String>,
    pub speed: Option<String>,
    /// Each is a level, `=` and its value.
    pub sets: Vec<String>,
}

pub type Arc = (PlaceId, Term);

/// The line that keeps an original name, if it had to change.
pub fn renamed(name: &str, original: &str) -> Vec<String> {
    Vec::from_iter((name != original).then(|| format!("Originally \"{original}\".")))
}

impl Draft {
    pub fn new<S: Into<String>>(origin: String, originals: impl IntoIterator<Item = S>) -> Self {
        Self { origin, names: Names::new(originals), ..Self::default() }
    }

    fn register(&mut self, key: &Field, node: Node) -> Read<()> {
        match self.nodes.insert(key.text.clone(), node) {
            Some(_) => Err(malformed(key.span, format!("two nodes are called `{}`", key.text))),
            None => Ok(()),
        }
    }

    /// An empty place, which the file's arcs call `key`.
    pub fn add_place(&mut self, key: &Field, original: &str, span: Span) -> Read<PlaceId> {
        self.register(key, Node::Place(self.places.len()))?;
        let name = self.names.keep(original);
        self.places.push(Place { doc: renamed(&name, original), name, span, initial: Term::constant(0.0) });
        Ok(self.places.len() - 1)
    }

    /// An immediate transition with no arcs.
    pub fn add_transition(&mut self, key: &Field, original: &str, span: Span) -> Read<TransitionId> {
        self.register(key, Node::Transition(self.transitions.len()))?;
        let name = self.names.keep(original);
        self.transitions.push(Transition { doc: renamed(&name, original), name, span, ..Transition::default() });
        Ok(self.transitions.len() - 1)
    }

    /// A place that the original does not have.
    pub fn helper_place(&mut self, like: &str, doc: String, span: Span, initial: f64) -> PlaceId {
        self.places.push(Place {
            name: self.names.invent(like),
            doc: vec![doc],
            span,
            initial: Term::constant(initial),
        });
        self.places.len() - 1
    }

    pub fn node(&self, key: &Field) -> Read<Node> {
        let missing = || malformed(key.span, format!("there is no place or transition `{}`", key.text));
        self.nodes.get(&key.text).copied().ok_or_else(missing)
    }

    /// The place and the transition that an arc joins, and whether it leads from the place.
    pub fn ends(&self, from: &Field, to: &Field) -> Read<(PlaceId, TransitionId, bool)> {
        match (self.node(from)?, self.node(to)?) {
            (Node::Place(place), Node::Transition(transition)) => Ok((place, transition, true)),
            (Node::Transition(transition), Node::Place(place)) => Ok((place, transition, false)),
            _ => Err(malformed(to.span, "an arc must join a place and a transition".into())),
        }
    }

    pub fn add_arc(&mut self, from: &Field, to: &Field, count: Term, inhibits: bool) -> Read<()> {
        let (place, transition, from_place) = self.ends(from, to)?;
        let transition = &mut self.transitions[transition];
        match (from_place, inhibits) {
            (true, false) => transition.inputs.push((place, count)),
            (true, true) => transition.inhibitors.push((place, count)),
            (false, false) => transition.outputs.push((place, count)),
            (false, true) => return Err(malformed(from.span, "an inhibitor arc must start at a place".into())),
        }
        Ok(())
    }

    pub fn tokens(&self, place: PlaceId) -> Term {
        Term::tokens(&self.places[place].name, place)
    }

    /// The conditions under which a transition is enabled.
    pub fn conditions(&self, transition: &Transition) -> Vec<Term> {
        let mut places: Vec<PlaceId> = transition.inputs.iter().map(|&(place, _)| place).collect();
        places.sort();
        places.dedup();
        let inputs = places.into_iter().filter_map(|place| Some((place, total(&transition.inputs, place)?)));
        let inputs = inputs.map(|(place, count)| self.tokens(place).op(BinaryOp::AtLeast, count));
        let inhibitors =
            transition.inhibitors.iter().map(|(place, count)| self.tokens(*place).op(BinaryOp::Less, count.clone()));
        inputs.chain(inhibitors).chain(transition.guards.iter().cloned()).collect()
    }

    /// Says how something was read that could have been read otherwise, or was left out.
    pub fn warn(&mut self, span: Span, message: String, hint: &str) {
        self.warnings.push(interpreted(span, message, hint));
    }

    /// Gives the transitions that are marked `servers infinite`, and have no tokens to count, one server.
    pub fn limit_source_servers(&mut self) {
        for id in 0..self.transitions.len() {
            let Transition { name, span, inputs, carried, servers, .. } = &mut self.transitions[id];
            if inputs.is_empty() && carried[0].is_empty() && servers.take_if(|servers| servers == "infinite").is_some()
            {
                let span = *span;
                let message = format!("`{name}` has infinite servers and no input, and is given one server");
                self.warn(
                    span,
                    message,
                    "its rate would otherwise be infinite; check that one server is what was meant",
                );
            }
        }
    }
}

/// What the arcs of one side move to or from a place; `None` if there are none.
pub fn total(arcs: &[Arc], place: PlaceId) -> Option<Term> {
    Term::join(BinaryOp::Add, arcs.iter().filter(|&&(own, _)| own == place).map(|(_, count)| count.clone()))
}

impl Transition {
    /// Its priority, as a number.
    pub fn level(&self) -> f64 {
        self.priority.as_ref().and_then(|priority| priority.expr.as_constant()).unwrap_or(0.0)
    }

    pub fn guard(&mut self, condition: Term) {
        self.guards.extend(Some(condition.truth()).filter(|condition| condition.literal() != Some(1.0)));
    }
}

//! Properties to measures, with the rewards that they read.

use hashbrown::HashSet;

use super::terms::not;
use super::tree::{Earning, Node, Op, PathOp, Steps};
use super::{Meaning, Writer};
use crate::check::Type;
use crate::diagnostic::Code;
use crate::expr::Expr;
use crate::import::draft::Item;
use crate::import::term::Term;
use crate::import::{Read, inexpressible, malformed, undefined};
use crate::source::Span;
use crate::syntax::tree::BinaryOp;

/// What a reward earns.
#[derive(Default)]
struct Earned {
    rates: Vec<Term>,
    /// Each amount, with the names of the transitions that earn it.
    impulses: Vec<(Term, Vec<String>)>,
}

impl Earned {
    fn rate(&self) -> Term {
        Term::join(BinaryOp::Add, self.rates.iter().cloned()).unwrap_or(Term::constant(0.0))
    }

    fn add_impulse(&mut self, amount: Term, transition: &str) {
        match self.impulses.last_mut() {
            _ if amount.literal() == Some(0.0) => {}
            Some((last, names)) if last.text == amount.text && names.last().is_some_and(|own| own != transition) => {
                names.push(transition.into())
            }
            _ => self.impulses.push((amount, vec![transition.into()])),
        }
    }

    fn declaration(&self, name: &str) -> String {
        let rates = self.rates.iter().map(|rate| format!("rate {};\n", rate.text));
        let impulses =
            self.impulses.iter().map(|(amount, names)| format!("on {}: {};\n", names.join(", "), amount.text));
        format!("reward {name} {{\n{}}}", rates.chain(impulses).collect::<String>())
    }
}

fn is_operator(node: &Node) -> bool {
    matches!(node.op, Op::Probability | Op::LongRun | Op::Instant | Op::Cumulative | Op::Reach)
}

fn measured(name: &str, ty: Type) -> Term {
    Term::atom(name, ty, Expr::variable(1))
}

impl Writer<'_> {
    pub(super) fn properties(&mut self) -> Read<()> {
        for (id, (declared, node)) in self.chain.properties.iter().enumerate() {
            if let Some(inner) = self.nested(node) {
                let message = format!("the property `{}` has nested operators", self.measures[id]);
                let hint = "a measure's conditions read only the marking; delete the property to import the rest";
                return Err(inexpressible(inner, message, hint));
            }
            let is_known_by_name = self.chain.formulas.iter().all(|own| own.declared.name != declared.name)
                && self.chain.properties[..id].iter().all(|(own, _)| own.name != declared.name);
            match if is_known_by_name { self.named(&declared.name, declared.span) } else { self.measure(id) } {
                Err(fault) if fault.code == Code::Inexpressible => {
                    let message = format!("the property `{}` is left out: {}", self.measures[id], fault.message);
                    self.draft.warn(fault.span(), message, "write a measure of your own in its place");
                }
                outcome => drop(outcome?),
            }
        }
        // With no properties, the labels and rewards are what a user's own measures will read.
        if self.chain.properties.is_empty() {
            for own in self.chain.formulas.iter().filter(|own| own.declared.name.starts_with('"')) {
                self.named(&own.declared.name, own.declared.span)?;
            }
            (0..self.chain.structures.len()).try_for_each(|id| self.declare_structure(id).map(drop))?;
        }
        Ok(())
    }

    /// Where an operator, a path or another property stands within the conditions of an operator.
    fn nested(&self, node: &Node) -> Option<Span> {
        if !is_operator(node) {
            return node.operands.iter().find_map(|own| self.nested(own));
        }
        let is_property = |name: &str| {
            self.chain.properties.iter().any(|(own, _)| own.name == name)
                && self.chain.formulas.iter().all(|own| own.declared.name != name)
        };
        let is_inner =
            |own: &Node| is_operator(own) || matches!(own.op, Op::Path(_)) || own.name().is_some_and(is_property);
        let operands = match &node.operands[..] {
            [path @ Node { op: Op::Path(_), .. }] if node.op == Op::Probability => &path.operands,
            _ => &node.operands,
        };
        operands.iter().find_map(|own| own.find(&is_inner)).map(|own| own.span)
    }

    pub(super) fn measure(&mut self, id: usize) -> Read<Term> {
        let (declared, node) = &self.chain.properties[id];
        let name = self.measures[id].clone();
        let mut ty = Type::Real;
        let text = if is_operator(node) {
            self.operator(node)?
        } else {
            let term = self.term(node)?;
            if term.expr.reads_marking() {
                return Err(inexpressible(node.span, "it reads a state outside any operator".into(), ""));
            }
            ty = term.ty;
            term.number().text
        };
        let doc = declared.doc_as(&name);
        self.draft.results.push(Item { text: format!("measure {name} = {text}"), doc, span: declared.span });
        Ok(if ty == Type::Bool { measured(&name, Type::Real).truth() } else { measured(&name, ty) })
    }

    /// An operator within arithmetic becomes a measure of its own, since it may have a time of its own.
    pub(super) fn part_of_a_property(&mut self, node: &Node) -> Read<Term> {
        if !self.has_net {
            return Err(malformed(node.span, "this belongs in a property".into()));
        }
        let text = self.operator(node)?;
        let name = self.draft.names.invent("part");
        let doc = vec!["A part of the next property.".into()];
        self.draft.results.push(Item { text: format!("measure {name} = {text}"), doc, span: node.span });
        Ok(measured(&name, Type::Real))
    }

    fn operator(&mut self, node: &Node) -> Read<String> {
        let subject = &node.operands[0];
        if node.op == Op::Probability {
            return self.probability(subject);
        }
        let earned = self.earned(subject)?;
        let rate = earned.rate();
        let is_plain = earned.impulses.is_empty() && !matches!(subject.op, Op::Structure(_));
        let Some(second) = node.operands.get(1) else {
            let reward = if is_plain { rate.expectation() } else { self.reward(subject, &earned)? };
            return Ok(format!("steady({reward})"));
        };
        if node.op == Op::Instant {
            return Ok(format!("{} at {}", rate.expectation(), self.time(second)?));
        }
        let reward = if is_plain { rate.text } else { self.reward(subject, &earned)? };
        Ok(match node.op {
            Op::Cumulative => format!("total({reward}) at {}", self.time(second)?),
            _ if reward == "1" => format!("time_to({})", self.condition(second)?.text),
            _ => format!("total({reward}, until: {})", self.condition(second)?.text),
        })
    }

    fn time(&mut self, node: &Node) -> Read<String> {
        let term = self.number(node)?;
        Ok(if term.text.starts_with("if ") { term.enclosed() } else { term.text })
    }

    fn probability(&mut self, path: &Node) -> Read<String> {
        let (Op::Path(op), [left, right, first, last]) = (&path.op, &path.operands[..]) else {
            self.term(path)?;
            return Err(inexpressible(path.span, "only the operators F, G, U and W have an equal here".into(), ""));
        };
        let (left, right) = (self.condition(left)?, self.condition(right)?);
        let mut end = |node: &Node| (node.op != Op::Open).then(|| self.time(node)).transpose();
        let (first, last) = (end(first)?.filter(|own| own != "0"), end(last)?);
        let (constraint, target) = match op {
            PathOp::Until => (left, right),
            PathOp::Release => (not(left), not(right)),
            PathOp::WeakUntil if first.is_some() => {
                return Err(inexpressible(path.span, "`W` with a first time has no equal here".into(), ""));
            }
            PathOp::WeakUntil => (not(right.clone()), not(left.op(BinaryOp::Or, right))),
        };
        let constraint = Some(constraint).filter(|own| own.literal() != Some(1.0));
        let word = if last.is_some() { "reached" } else { "eventually" };
        let text = match (constraint, first) {
            (None, Some(first)) if Some(&first) == last.as_ref() => target.expectation(),
            (constraint, first) => {
                let constraint = constraint.map(|own| format!(", while: {}", own.text)).unwrap_or_default();
                let first = first.map(|own| format!(", from: {own}")).unwrap_or_default();
                format!("{word}({}{constraint}{first})", target.text)
            }
        };
        let at = last.map(|own| format!(" at {own}")).unwrap_or_default();
        Ok(format!("{}{text}{at}", if *op == PathOp::Until { "" } else { "1 - " }))
    }

    fn structure(&self, key: &str, span: Span) -> Read<usize> {
        let all = &self.chain.structures;
        let by_position = || key.parse::<usize>().ok()?.checked_sub(1).filter(|&own| own < all.len());
        all.iter().position(|own| own.declared.name == key).or_else(by_position).ok_or_else(|| {
            match key.parse::<usize>() {
                Ok(_) => malformed(span, format!("the model has no reward structure number {key}")),
                Err(_) => undefined(key, span, all.iter().map(|own| own.declared.name.as_str())),
            }
        })
    }

    fn earned(&mut self, node: &Node) -> Read<Earned> {
        let mut earned = Earned::default();
        match &node.op {
            Op::Structure(key) => return self.earned_by(self.structure(key, node.span)?),
            Op::Earning { over_time, steps } => {
                let value = &node.operands[0];
                if *over_time {
                    earned.rates.push(self.term(value)?);
                }
                // The long run of a condition is a probability, to which no firing adds.
                let is_condition = earned.rates.iter().any(|own| own.ty == Type::Bool);
                if *steps == Steps::All || *steps == Steps::Assigning && !is_condition {
                    self.earn_at_firings(value, *steps, &mut earned)?;
                }
            }
            _ => earned.rates.push(self.term(node)?),
        }
        Ok(earned)
    }

    /// The names in an expression and in the functions that it calls.
    fn names_in(&self, node: &Node) -> HashSet<String> {
        let (mut names, mut pending) = (HashSet::new(), vec![node]);
        while let Some(own) = pending.pop() {
            pending.extend(&*own.operands);
            if let Op::Name(name) | Op::Call(name) = &own.op
                && names.insert(name.clone())
                && let (Op::Call(_), Some(&Meaning::Formula(id))) = (&own.op, self.meanings.get(name.as_str()))
            {
                pending.push(&self.chain.formulas[id].value);
            }
        }
        names
    }

    fn earn_at_firings(&mut self, value: &Node, steps: Steps, earned: &mut Earned) -> Read<()> {
        let names = self.names_in(value);
        let read = self.transients().filter(|(name, _)| names.contains(*name));
        let defaults: Vec<_> = read.map(|(name, own)| Ok((name, self.term(own)?))).collect::<Read<_>>()?;
        for id in 0..self.firings.len() {
            let given: Vec<_> =
                self.firings[id].transients.iter().filter(|own| names.contains(own.0)).cloned().collect();
            if steps == Steps::All || !given.is_empty() {
                self.at_firing = [given, defaults.clone()].concat();
                let amount = self.term(value);
                self.at_firing.clear();
                earned.add_impulse(amount?.number(), &self.draft.transitions[id].name);
            }
        }
        if steps == Steps::Assigning && !earned.impulses.is_empty() {
            let message = "this has no `accumulate`, and is taken to include what edges assign, as in Storm".into();
            self.draft.warn(
                value.span,
                message,
                "say which is meant: `\"accumulate\": [\"time\"]`, or with `\"steps\"` too",
            );
        }
        Ok(())
    }

    fn earned_by(&mut self, structure: usize) -> Read<Earned> {
        let mut earned = Earned::default();
        for Earning { action, guard, value } in &self.chain.structures[structure].earnings {
            let (guard, value) = (self.condition(guard)?, self.number(value)?);
            let amount = if guard.literal() == Some(1.0) { value } else { guard.choose(value, Term::constant(0.0)) };
            let Some(action) = action else {
                earned.rates.push(amount);
                continue;
            };
            let earners = self.firings.iter().zip(&self.draft.transitions).filter(|(own, _)| own.action == action);
            earners.for_each(|(_, own)| earned.add_impulse(amount.clone(), &own.name));
        }
        Ok(earned)
    }

    fn declare_structure(&mut self, id: usize) -> Read<String> {
        if let Some(name) = self.rewards.get(&id) {
            return Ok(name.clone());
        }
        let declared = &self.chain.structures[id].declared;
        let name = self.draft.names.keep_or(declared.name.trim_matches('"'), "reward");
        let text = self.earned_by(id)?.declaration(&name);
        self.draft.results.push(Item { text, doc: declared.doc_as(&name), span: declared.span });
        Ok(self.rewards.entry(id).or_insert(name).clone())
    }

    /// The name of a reward, which is declared if it has not been.
    fn reward(&mut self, node: &Node, earned: &Earned) -> Read<String> {
        if let Op::Structure(key) = &node.op {
            return self.declare_structure(self.structure(key, node.span)?);
        }
        let stem = node.find(&|own| own.name().is_some()).and_then(Node::name).unwrap_or("steps");
        let name = self.draft.names.invent(&format!("{stem}_reward"));
        let rates = earned.rates.iter().cloned().map(Term::number).collect();
        let text = Earned { rates, impulses: earned.impulses.clone() }.declaration(&name);
        self.draft.results.push(Item { text, doc: Vec::new(), span: node.span });
        Ok(name)
    }
}

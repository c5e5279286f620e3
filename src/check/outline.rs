//! Notes what the author wrote, once the model is known to be sound.

use std::collections::HashSet;
use std::sync::Arc;

use super::scope::{Definition, State};
use super::value::{Type, Value};
use super::wording::{Writer, mentions};
use super::{Checker, EntryId, ScopeId};
use crate::model::outline::{Condition, Instances, Outline, ParamText, Wording};
use crate::model::{Memory, Transition, TransitionId};
use crate::syntax::tree::{self, Argument, ClauseKind, ExprKind, ItemKind};

/// The most parts of expressions that are searched for the names that one declaration reads.
const MOST_STEPS: usize = 5_000;

/// A transition, its text, and the scope that the text is read in.
pub struct Written<'a> {
    pub id: TransitionId,
    pub text: &'a tree::Transition,
    pub scope: ScopeId,
}

impl<'a> Checker<'a> {
    pub(super) fn note_outline(&mut self, top: ScopeId) {
        let mut outline = Outline::default();
        outline.transitions.resize_with(self.model.transitions.len(), Wording::default);
        let mut families = HashSet::new();
        // The others belong to modules that were only tried out.
        for written in self.written.iter().filter(|written| written.id < self.model.transitions.len()) {
            outline.transitions[written.id] = self.wording(written, None);
            if let [binder] = &written.text.declared.binders[..]
                && families.insert((self.scopes[written.scope].parent, binder.variable.span))
            {
                let index = self.find(&binder.variable.text, written.scope);
                outline.families.insert(written.id, self.wording(written, index));
            }
        }
        self.note_instances(top, top, &mut outline);
        for entry in &self.entries {
            if let (Definition::Level(tree::Level { rate: Some(rate), .. }), State::Known(Ok(value))) =
                (entry.definition, &entry.state)
            {
                let levels = value
                    .leaves()
                    .into_iter()
                    .filter_map(|(_, own)| if let Value::Level(id) = own { Some(id) } else { None });
                let levels = levels.filter(|&id| id < self.model.levels.len());
                outline.level_rates.extend(levels.map(|id| (id, Writer::new(self, None).text(rate, entry.scope))));
            }
        }
        outline.parts = self.parts(top);
        outline.tables = self.tables.iter().map(|table| table.listing()).collect();
        for &id in &self.scopes[top].order {
            let name = self.entries[id].name.text.clone();
            match self.entries[id].definition {
                Definition::Param(param) => {
                    let expr = self.param_in_force(id, &param.value);
                    let is_number = matches!(self.known(id), Some(Value::Scalar(_)));
                    let text = Writer::new(self, None).text(expr, top);
                    let uncertainty = param.uncertainty.as_ref().filter(|_| expr.span == param.value.span);
                    let uncertainty = uncertainty.map(|dist| Writer::new(self, None).text(dist, top));
                    outline
                        .params
                        .insert(name, ParamText { text, is_computed: is_number && !is_literal(expr), uncertainty });
                }
                Definition::Let(binding) if self.is_condition(id) => {
                    let text = Writer::new(self, None).text(&binding.value, top);
                    outline.conditions.push(Condition { name, text, reads: self.reads(vec![&binding.value], top) });
                }
                _ => {}
            }
        }
        outline.horizon = self.scopes[top].items.iter().find_map(|item| match &item.kind {
            ItemKind::Horizon(time) if matches!(time.kind, ExprKind::Measured { .. }) && is_literal(time) => {
                Some(Writer::new(self, None).text(time, top))
            }
            _ => None,
        });
        self.model.outline = Arc::new(outline);
    }

    /// What is set from outside for a `param`, or else its `default`.
    pub(super) fn param_in_force(&self, id: EntryId, default: &'a tree::Expr) -> &'a tree::Expr {
        let entry = &self.entries[id];
        let can_be_set = self.scopes[entry.scope].nesting == 0 && entry.name.span.file.is_main();
        let given = self.overrides.params.iter().rfind(|given| can_be_set && given.name.text == entry.name.text);
        given.map_or(default, |given| &given.value)
    }

    pub(super) fn known(&self, id: EntryId) -> Option<&Value> {
        if let State::Known(Ok(value)) = &self.entries[id].state { Some(value) } else { None }
    }

    fn is_condition(&self, id: EntryId) -> bool {
        matches!(self.known(id), Some(Value::Scalar(own)) if own.ty == Type::Bool && own.expr.reads_marking())
    }

    /// `kept` is the index of the transition's family, if the wording is to hold for all of that.
    fn wording(&self, written: &Written<'a>, kept: Option<EntryId>) -> Wording {
        let Written { id, text, scope } = *written;
        let mut writer = Writer::new(self, kept);
        let mut wording = Wording { variable: kept.map(|id| self.entries[id].name.text.clone()), ..Wording::default() };
        let mut arcs: Vec<&tree::Arc> = text.inputs.iter().chain(&text.outputs).collect();
        let transition = &self.model.transitions[id];
        let index = kept.map(|id| self.entries[id].name.text.as_str());
        // What has no effect on the first of a family may have one on the others.
        let varies = |clause: &tree::Clause| index.is_some_and(|index| has_word(self.sources.text(clause.span), index));
        for clause in text.clauses.iter().filter(|clause| has_effect(&clause.kind, transition) || varies(clause)) {
            let word = clause.kind.word();
            match &clause.kind {
                ClauseKind::Immediate | ClauseKind::Phases(_) => {}
                ClauseKind::After(delay) => wording.delay = writer.delay(delay, scope),
                ClauseKind::Unless(inhibitors) => arcs.extend(inhibitors),
                ClauseKind::Resets(resets) => {
                    let shares = resets.iter().filter_map(|reset| reset.keeping.as_ref());
                    wording.amounts.extend(shares.map(|share| (share.span, writer.text(share, scope))));
                }
                // In a module it is a formula of little interest, such as `1_000_000 - order`.
                ClauseKind::Priority(_) if self.scopes[scope].nesting > 0 && !varies(clause) => {
                    wording.clauses.push(format!("priority {}", transition.priority));
                }
                ClauseKind::When(value)
                | ClauseKind::Priority(value)
                | ClauseKind::Weight(value)
                | ClauseKind::Aged(value)
                | ClauseKind::Order(value)
                | ClauseKind::Speed(value)
                | ClauseKind::Servers(Some(value)) => {
                    wording.clauses.push(format!("{word} {}", writer.text(value, scope)));
                }
                ClauseKind::Sets(settings) => {
                    let each = settings
                        .iter()
                        .map(|(level, value)| format!("{} = {}", self.quote(level.span), writer.text(value, scope)));
                    wording.clauses.push(format!("sets {}", each.collect::<Vec<_>>().join(", ")));
                }
                ClauseKind::Servers(None) => wording.clauses.push("servers infinite".into()),
                ClauseKind::Memory(name) | ClauseKind::Drops(name) => {
                    wording.clauses.push(format!("{word} {}", name.text));
                }
            }
        }
        for arc in arcs {
            let span = arc.count.as_ref().map_or(arc.place.span, |count| count.span);
            let token = arc.token.iter().map(|name| name.text.clone());
            let argument = |argument: &'a Argument| match argument {
                Argument::Labelled(label, value) => {
                    format!("{}: {}", self.quote(label.span), writer.text(value, scope))
                }
                other => self.quote(other.span()).to_string(),
            };
            let carried = token.chain(arc.arguments.iter().map(argument)).collect::<Vec<_>>().join(", ");
            let amount = match arc.count.as_ref().map(|count| writer.text(count, scope)) {
                Some(count) if !carried.is_empty() => Some(format!("{count} × ({carried})")),
                count => count.or((!carried.is_empty()).then_some(carried)),
            };
            wording.amounts.extend(amount.map(|amount| (span, amount)));
            let index = arc.place.segments.iter().find_map(|segment| segment.indices.first());
            if let Some((index, kept)) = index.zip(kept) {
                let index = writer.text(index, scope);
                wording.indices.extend((index != self.entries[kept].name.text).then_some((span, index)));
            }
        }
        wording.amounts.sort();
        wording.indices.sort();
        wording
    }

    fn note_instances(&self, scope: ScopeId, top: ScopeId, outline: &mut Outline) {
        for &id in &self.scopes[scope].order {
            let Definition::Instance(instance) = self.entries[id].definition else { continue };
            let leaves = self.known(id).map(Value::leaves).unwrap_or_default();
            let count = leaves.len();
            let Some(&(_, Value::Instance(inner))) = leaves.first() else { continue };
            // Read outside the array, the arguments keep the name of its index.
            let mut writer = Writer::new(self, None);
            let mut arguments = Vec::new();
            let mut values = Vec::new();
            for argument in &instance.arguments {
                let (label, value) = match argument {
                    Argument::Labelled(label, value) => (format!("{}: ", self.sources.text(label.span)), value),
                    Argument::Positional(value) => (String::new(), value),
                    Argument::Binder(_) => continue,
                };
                arguments.push(label + &writer.text(value, scope));
                values.push(value);
            }
            for binder in &instance.declared.binders {
                let index = &binder.variable.text;
                if arguments.iter().any(|text| has_word(text, index)) {
                    let ends: Vec<String> = binder.parts().map(|end| writer.text(end, scope)).collect();
                    arguments
                        .push(format!("for {index} in {}", ends.join(if binder.inclusive { "..=" } else { ".." })));
                }
            }
            outline.instances.push(Instances {
                name: format!("{}{}", self.scopes[scope].prefix, instance.declared.name.text),
                module: self.sources.text(instance.module.span).trim().into(),
                arguments,
                count,
                first: self.scopes[inner].prefix.trim_end_matches('.').into(),
                reads: if scope == top { self.reads(values, top) } else { Vec::new() },
            });
            self.note_instances(inner, top, outline);
        }
    }

    /// The places, instances and conditions that some expressions name, directly or through other `let`s.
    fn reads(&self, mut open: Vec<&'a tree::Expr>, top: ScopeId) -> Vec<String> {
        let mut names = Vec::new();
        let mut seen = HashSet::new();
        let mut steps = MOST_STEPS;
        open.reverse();
        while let Some(expr) = open.pop() {
            let found = mentions(expr, &[], &mut steps);
            let entries = found.iter().filter_map(|mention| self.scopes[top].names.get(mention.name()?));
            for &id in entries.filter(|&&id| seen.insert(id)) {
                match self.entries[id].definition {
                    Definition::Let(binding) if !self.is_condition(id) => open.push(&binding.value),
                    Definition::Let(_) | Definition::Place(_) | Definition::Instance(_) => {
                        names.push(self.entries[id].name.text.clone());
                    }
                    _ => {}
                }
            }
        }
        names
    }
}

/// A module's defaults leave many a clause with nothing to say.
fn has_effect(clause: &ClauseKind, transition: &Transition) -> bool {
    match clause {
        ClauseKind::When(_) => transition.guard.as_ref().is_some_and(|guard| guard.expr.as_constant() != Some(1.0)),
        ClauseKind::Priority(_) => transition.priority != 0,
        ClauseKind::Aged(_) => transition.aged > 0.0,
        ClauseKind::Memory(_) => transition.memory != Memory::Enabling,
        _ => true,
    }
}

fn has_word(text: &str, word: &str) -> bool {
    text.split(|c: char| !c.is_alphanumeric() && c != '_').any(|own| own == word)
}

fn is_literal(expr: &tree::Expr) -> bool {
    match &expr.kind {
        ExprKind::Negate(value) | ExprKind::Measured { value, .. } => is_literal(value),
        kind => matches!(kind, ExprKind::Number { .. } | ExprKind::Bool(_)),
    }
}

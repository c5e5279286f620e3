//! Walks the declarations of the files and of every instance, and fills the model.

use std::collections::HashMap;

use super::scope::{Definition, Scope};
use super::value::{Value, Want, subscripts};
use super::{Checked, Checker, EntryId, Files, Invalid, ScopeId, stdlib};
use crate::diagnostic::{Code, Diagnostic};
use crate::model::levels::{Level, LevelId};
use crate::model::{self, MAX_TOKENS, PlaceId, TransitionId};
use crate::source::Span;
use crate::syntax::tree::{self, ItemKind};

/// What is left to check of a place or a transition once it has its number.
pub enum Body<'a> {
    Place(PlaceId, &'a tree::Expr),
    Level(LevelId, &'a tree::Level),
    Transition(TransitionId, &'a tree::Transition),
}

impl<'a> Checker<'a> {
    pub(super) fn run(&mut self, files: &'a Files) {
        let scopes = self.declare_files(files);
        let top = scopes[0];
        self.choose_unit(files, &scopes);
        self.check_overrides(top);
        self.number_nodes(top);
        self.complete(top);
        self.default_measures();
        self.override_measures(top);
        self.try_unused_definitions(top);
        self.override_phases(top);
        self.fit_phases();
        self.model.note_conflicts();
        self.check_kept_clocks(top);
        self.check_long_runs(top);
        self.check_histories(top);
        if !self.diagnostics.iter().any(Diagnostic::is_error) {
            self.warn_of_unused_names(top, &files.parsed[0].tree);
            self.note_outline(top);
        }
    }

    /// Gives each file a scope, inside another that holds what it imports.
    fn declare_files(&mut self, files: &'a Files) -> Vec<ScopeId> {
        let mut scopes = Vec::new();
        for (index, file) in files.parsed.iter().enumerate() {
            let imported = self.add_scope(Scope { incomplete: file.incomplete, ..Scope::default() });
            let scope = self.inner_scope(imported);
            self.declare_items(scope, &file.tree.items, index == 0);
            scopes.push(scope);
        }
        for (file, &scope) in files.parsed.iter().zip(&scopes) {
            let imported = scope - 1;
            for &other in &file.imports {
                let doubtful = self.scopes[scopes[other]].doubtful.clone();
                self.scopes[imported].doubtful.extend(doubtful);
                for id in self.scopes[scopes[other]].order.clone() {
                    self.import(imported, id);
                }
            }
        }
        scopes
    }

    fn import(&mut self, scope: ScopeId, id: EntryId) {
        let name = self.entries[id].name;
        // A name in a file of the model's own hides the standard library's, which may gain names at any release.
        let is_standard = |id: EntryId| stdlib::holds(&self.sources.file(self.entries[id].name.span.file).path);
        let other = self.scopes[scope].names.get(name.text.as_str()).map(|&other| is_standard(other));
        let is_hidden = other == Some(false) && is_standard(id);
        let hides = other == Some(true) && !is_standard(id);
        if matches!(self.entries[id].definition, Definition::Module(_) | Definition::Let(_) | Definition::Token(_))
            && !is_hidden
            && let Some(earlier) = self.scopes[scope].names.insert(&name.text, id).filter(|_| !hides)
        {
            self.scopes[scope].names.remove(name.text.as_str());
            self.define(scope, name, "", Definition::Ambiguous(earlier, id));
        }
    }

    /// Enters the names of `items`. A file that is only imported has no net of its own.
    pub(super) fn declare_items(&mut self, scope: ScopeId, items: &'a [tree::Item], with_net: bool) {
        self.scopes[scope].items = items;
        for item in items {
            let (name, definition) = match &item.kind {
                ItemKind::Param(param) => (&param.name, Definition::Param(param)),
                ItemKind::Let(binding) => (&binding.name, Definition::Let(binding)),
                ItemKind::Module(module) => (&module.name, Definition::Module(module)),
                ItemKind::Token(token) => (&token.name, Definition::Token(token)),
                ItemKind::Broken(names) => {
                    self.scopes[scope].doubtful.extend(names.iter().map(|name| name.text.as_str()));
                    self.scopes[scope].incomplete |= names.first().is_some_and(|name| name.text == "use");
                    continue;
                }
                _ if !with_net => continue,
                ItemKind::Places(places) => {
                    for place in places {
                        self.define(scope, &place.declared.name, &item.doc, Definition::Place(place));
                    }
                    continue;
                }
                ItemKind::Transition(transition) => (&transition.declared.name, Definition::Transition(transition)),
                ItemKind::Level(level) => (&level.declared.name, Definition::Level(level)),
                ItemKind::Reward(reward) => (&reward.name, Definition::Reward(reward)),
                ItemKind::Tally(tally) => (&tally.name, Definition::Tally(tally)),
                ItemKind::Measure(measure) => (&measure.declared.name, Definition::Measure(measure)),
                ItemKind::Instance(instance) => (&instance.declared.name, Definition::Instance(instance)),
                ItemKind::Use(_)
                | ItemKind::Unit(_)
                | ItemKind::Horizon(_)
                | ItemKind::Expect(_)
                | ItemKind::Assert(..) => continue,
            };
            self.define(scope, name, &item.doc, definition);
        }
    }

    pub(super) fn work_out(&mut self, id: EntryId, from: Span) -> Checked<Value> {
        let name = self.entries[id].name;
        let scope = self.entries[id].scope;
        self.spend(1, scope, name.span)?;
        match self.entries[id].definition {
            Definition::Param(param) => self.param(param, scope),
            Definition::Let(binding) if binding.parameters.is_empty() => self.eval(&binding.value, scope),
            Definition::Let(_) => Ok(Value::Function(id)),
            Definition::Module(_) => Ok(Value::Module(id)),
            Definition::Token(token) => self.token_kind(token, scope),
            Definition::Reward(reward) => self.reward(reward, scope),
            Definition::Tally(tally) => self.tally(tally, scope),
            Definition::Argument(parameter, value, written_in) => self.argument(parameter, value, written_in),
            Definition::Measure(measure) => self.each(&measure.declared, scope, |this, _, scope| {
                let value = this.measure(&measure.value, scope);
                match &measure.at {
                    Some(time) => this.measure_at(value, measure.value.span, time, scope),
                    None => value,
                }
                .map(Value::Scalar)
            }),
            Definition::Instance(instance) => {
                self.each(&instance.declared, scope, |this, name, scope| this.instantiate(instance, name, scope))
            }
            Definition::Place(place) => self.each(&place.declared, scope, |this, full, scope| {
                let kind = place.kind.as_ref().map(|kind| this.kind_of_place(kind, scope)).transpose()?;
                let id = this.model.places.len();
                this.model.places.push(model::Place {
                    name: full,
                    initial: 0,
                    span: name.span,
                    is_hidden: false,
                    kind,
                });
                this.bodies.extend(place.initial.as_ref().map(|initial| (Body::Place(id, initial), scope)));
                Ok(Value::Place(id))
            }),
            Definition::Level(level) => self.each(&level.declared, scope, |this, full, scope| {
                let id = this.model.levels.len();
                // A comparison needs to know whether it flows, before its rate has been checked.
                let rate = level.rate.as_ref().map(|rate| model::Formula::constant(0.0, rate.span));
                this.model.levels.push(Level { name: full, span: name.span, initial: 0.0, range: [0.0; 2], rate });
                this.bodies.push((Body::Level(id, level), scope));
                Ok(Value::Level(id))
            }),
            Definition::Transition(transition) => self.each(&transition.declared, scope, |this, full, scope| {
                let id = this.model.transitions.len();
                this.model.transitions.push(model::Transition::new(full, name.span));
                this.transition_texts.push((transition, scope));
                this.bodies.push((Body::Transition(id, transition), scope));
                Ok(Value::Transition(id))
            }),
            Definition::Ambiguous(first, second) => {
                let message = format!("`{}` is imported from two files", name.text);
                let diagnostic = Diagnostic::new(Code::DuplicateName, message, from, "this could mean either")
                    .label(self.entries[first].name.span, "one is declared here")
                    .label(self.entries[second].name.span, "the other is declared here");
                self.fail(scope, diagnostic.hint("rename one of them"))
            }
            Definition::Bound => Err(Invalid),
        }
    }

    /// Makes one value, or an array if the name is indexed. `make` gets each full name, such as `pump[0].Up`.
    fn each(
        &mut self,
        declared: &'a tree::Declared,
        scope: ScopeId,
        mut make: impl FnMut(&mut Self, String, ScopeId) -> Checked<Value>,
    ) -> Checked<Value> {
        let name = format!("{}{}", self.scopes[scope].prefix, declared.name.text);
        self.over(&declared.binders, scope, &mut Vec::new(), &mut |this, indices, inner| {
            this.spend(name.len() / 16, scope, declared.name.span)?;
            make(this, format!("{name}{}", subscripts(indices)), inner)
        })
    }

    /// Each element of an entry's value, with the index part of its name.
    fn elements(&mut self, id: EntryId) -> Vec<(String, Value)> {
        let leaves = self.force(id, self.entries[id].name.span).map(|own| own.leaves()).unwrap_or_default();
        leaves.into_iter().map(|(indices, value)| (subscripts(&indices), value)).collect()
    }

    /// Numbers places and transitions in the order in which they are written.
    fn number_nodes(&mut self, scope: ScopeId) {
        for id in self.scopes[scope].order.clone() {
            if matches!(
                self.entries[id].definition,
                Definition::Place(_) | Definition::Level(_) | Definition::Transition(_) | Definition::Instance(_)
            ) {
                for (_, value) in self.elements(id) {
                    if let Value::Instance(inner) = value {
                        self.number_nodes(inner);
                    }
                }
            }
        }
    }

    /// Checks everything else in a scope and in its instances.
    fn complete(&mut self, scope: ScopeId) {
        for (body, scope) in std::mem::take(&mut self.bodies) {
            match body {
                Body::Transition(id, transition) => self.transition(id, transition, scope),
                Body::Level(id, level) => _ = self.level(id, level, scope),
                Body::Place(id, initial) => {
                    let tokens = self.whole(initial, scope, "the initial number of tokens", 0..=i64::from(MAX_TOKENS));
                    self.model.places[id].initial = tokens.unwrap_or(0) as u32;
                    if self.model.places[id].initial > 0 {
                        self.check_initial_tokens(id, initial.span, scope).ok();
                    }
                }
            }
        }
        for id in self.scopes[scope].order.clone() {
            let name = self.entries[id].name;
            let doc = self.entries[id].doc;
            let definition = self.entries[id].definition;
            if matches!(definition, Definition::Place(_) | Definition::Transition(_)) {
                continue;
            }
            let elements = if matches!(definition, Definition::Measure(..) | Definition::Instance(_)) {
                self.elements(id)
            } else {
                Vec::from_iter(
                    self.force(id, name.span)
                        .ok()
                        .filter(|value| matches!(value, Value::Delay(_)) || matches!(definition, Definition::Param(_)))
                        .map(|value| (String::new(), value)),
                )
            };
            for (index, value) in elements {
                let full = format!("{}{}{index}", self.scopes[scope].prefix, name.text);
                let doc = doc.to_string();
                if let Value::Delay(delay) = &value {
                    self.model.named_dists.extend(delay.constant().map(|dist| (name.span, dist.clone())));
                }
                match (definition, value) {
                    (Definition::Param(_), value) if self.scopes[scope].nesting == 0 && name.span.file.is_main() => {
                        let (shown, number) = self.show(&value);
                        self.model.params.push(model::Param { name: full, doc, shown, number });
                    }
                    (_, Value::Instance(inner)) => self.complete(inner),
                    (Definition::Measure(..), Value::Scalar(scalar)) => {
                        self.model.measures.push(model::Measure {
                            name: full,
                            doc,
                            span: name.span,
                            expr: scalar.expr,
                        });
                    }
                    _ => {}
                }
            }
        }
        self.nameless_items(scope);
    }

    fn nameless_items(&mut self, scope: ScopeId) {
        let mut firsts = HashMap::new();
        for item in self.scopes[scope].items {
            let word = match &item.kind {
                ItemKind::Assert(name, condition) => {
                    self.assertion(name, condition, scope).ok();
                    continue;
                }
                ItemKind::Use(_) => "use",
                ItemKind::Unit(_) => "unit",
                ItemKind::Horizon(_) => "horizon",
                ItemKind::Expect(_) => "expect",
                _ => continue,
            };
            let first = *firsts.entry(word).or_insert(item.span);
            if self.scopes[scope].nesting > 0 {
                let diagnostic = Diagnostic::new(
                    Code::Misplaced,
                    format!("`{word}` cannot be inside a module"),
                    item.span,
                    "inside a module",
                );
                self.report(scope, diagnostic.hint("move it to the top level of the file"));
            } else if first != item.span && matches!(word, "unit" | "horizon") {
                let diagnostic = Diagnostic::new(
                    Code::Misplaced,
                    format!("a model has only one `{word}`"),
                    item.span,
                    "given again here",
                );
                self.report(scope, diagnostic.label(first, "first given here").hint("delete one of them"));
            } else if let ItemKind::Horizon(time) = &item.kind {
                self.model.horizon = self.time(time, scope, "the horizon").ok();
            } else if let ItemKind::Expect(expect) = &item.kind {
                self.expect(expect, item.span, scope).ok();
            }
        }
    }

    fn assertion(&mut self, name: &tree::Name, condition: &'a tree::Expr, scope: ScopeId) -> Checked<()> {
        let scalar = self.scalar(condition, scope, Want::Condition)?;
        let condition = self.of_marking(scalar, condition.span, scope)?;
        let name = format!("{}{}", self.scopes[scope].prefix, name.text);
        self.model.assertions.push(model::Assertion { name, condition });
        Ok(())
    }

    /// Checks the modules and functions that nothing uses, with arguments that raise no errors.
    fn try_unused_definitions(&mut self, top: ScopeId) {
        let places = self.model.places.len();
        let transitions = self.model.transitions.len();
        let rewards = self.model.rewards.len();
        let (quantities, assertions) = (self.model.quantities.len(), self.model.assertions.len());
        let (measures, levels) = (self.model.measures.len(), self.model.levels.len());
        let (tallies, draws, kinds) = (self.model.tallies.len(), self.model.draws.len(), self.model.kinds.len());
        for id in self.scopes[top].order.clone() {
            match self.entries[id].definition {
                _ if self.entries[id].used => {}
                Definition::Let(binding) if !binding.parameters.is_empty() => {
                    self.expand(id, vec![Err(Invalid); binding.parameters.len()], None).ok();
                }
                Definition::Module(module) => {
                    let inner = self.blank_instance(module, top);
                    self.number_nodes(inner);
                    self.complete(inner);
                }
                _ => {}
            }
        }
        self.model.places.truncate(places);
        self.model.levels.truncate(levels);
        self.model.thresholds.retain(|own| own.place < places);
        self.model.transitions.truncate(transitions);
        self.model.rewards.truncate(rewards);
        self.model.moments.retain(|&[first, _]| first < rewards);
        self.model.tally_moments.retain(|&[first, ..]| first < rewards);
        self.model.tallies.truncate(tallies);
        self.model.draws.truncate(draws);
        self.model.kinds.truncate(kinds);
        self.model.quantities.truncate(quantities);
        self.model.measures.truncate(measures);
        self.model.assertions.truncate(assertions);
    }
}

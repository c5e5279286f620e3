//! Scopes, and the lookup of names and paths in them.

use std::collections::{HashMap, HashSet};

use super::value::Value;
use super::{Checked, Checker, EntryId, Invalid, ScopeId, stdlib};
use crate::diagnostic::{Code, Diagnostic, join_names};
use crate::model::{PlaceId, TransitionId};
use crate::source::Span;
use crate::syntax::tree::{self, Name};
use crate::syntax::{foreign_unit_hint, is_foreign_unit, unit_meant};

/// More errors than this get no suggestion, since each one searches every name.
const MAX_SUGGESTIONS: usize = 200;

#[derive(Default)]
pub struct Scope<'a> {
    pub parent: Option<ScopeId>,
    pub names: HashMap<&'a str, EntryId>,
    /// The entries declared here, in order.
    pub order: Vec<EntryId>,
    pub items: &'a [tree::Item],
    /// Names that a declaration which did not parse may have declared.
    pub doubtful: HashSet<&'a str>,
    /// An import failed, so any name may be missing for that reason.
    pub incomplete: bool,
    /// What comes before the names declared here, such as `pump[0].`
    pub prefix: std::rc::Rc<str>,
    /// How many instances enclose this scope.
    pub nesting: usize,
    pub origin: Option<Origin>,
}

/// The instance or the call that a scope was made for.
pub struct Origin {
    pub span: Span,
    pub label: String,
    pub caller: ScopeId,
}

pub struct Entry<'a> {
    pub name: &'a Name,
    pub doc: &'a str,
    pub scope: ScopeId,
    pub definition: Definition<'a>,
    pub state: State,
    pub used: bool,
}

#[derive(Clone, Copy)]
pub enum Definition<'a> {
    Param(&'a tree::Param),
    Let(&'a tree::Binding),
    Place(&'a tree::Place),
    Level(&'a tree::Level),
    Transition(&'a tree::Transition),
    Token(&'a tree::Token),
    Reward(&'a tree::Reward),
    Tally(&'a tree::Reward),
    Measure(&'a tree::Measure),
    Module(&'a tree::Module),
    Instance(&'a tree::Instance),
    /// A module's parameter, with its value and the scope that the value was written in.
    Argument(&'a tree::Parameter, &'a tree::Expr, ScopeId),
    /// Brought in by two different imports.
    Ambiguous(EntryId, EntryId),
    /// A loop variable, an argument of a `let`, or a token that an input names.
    Bound,
}

#[derive(Clone)]
pub enum State {
    Waiting,
    Underway,
    Known(Checked<Value>),
}

impl<'a> Checker<'a> {
    pub(super) fn add_scope(&mut self, scope: Scope<'a>) -> ScopeId {
        self.scopes.push(scope);
        self.scopes.len() - 1
    }

    pub(super) fn inner_scope(&mut self, parent: ScopeId) -> ScopeId {
        let prefix = self.scopes[parent].prefix.clone();
        let nesting = self.scopes[parent].nesting;
        self.add_scope(Scope { parent: Some(parent), prefix, nesting, ..Scope::default() })
    }

    pub(super) fn define(
        &mut self,
        scope: ScopeId,
        name: &'a Name,
        doc: &'a str,
        definition: Definition<'a>,
    ) -> EntryId {
        let id = self.entries.len();
        self.entries.push(Entry { name, doc, scope, definition, state: State::Waiting, used: false });
        self.scopes[scope].order.push(id);
        let first = *self.scopes[scope].names.entry(&name.text).or_insert(id);
        if first != id {
            let message = format!("`{}` is declared twice", name.text);
            let diagnostic = Diagnostic::new(Code::DuplicateName, message, name.span, "declared again here")
                .label(self.entries[first].name.span, "first declared here")
                .hint("rename one of them; all declarations in a file or a module share one set of names");
            self.report(scope, diagnostic);
            // A use of the name could mean either, so it raises nothing further.
            self.scopes[scope].names.remove(name.text.as_str());
            self.scopes[scope].doubtful.insert(&name.text);
        }
        id
    }

    pub(super) fn bind(&mut self, scope: ScopeId, name: &'a Name, value: Checked<Value>) {
        let id = self.define(scope, name, "", Definition::Bound);
        self.entries[id].state = State::Known(value);
    }

    fn ancestors(&self, scope: ScopeId) -> impl Iterator<Item = &Scope<'a>> {
        std::iter::successors(Some(&self.scopes[scope]), |scope| scope.parent.map(|parent| &self.scopes[parent]))
    }

    pub(super) fn find(&self, name: &str, scope: ScopeId) -> Option<EntryId> {
        self.ancestors(scope).find_map(|scope| scope.names.get(name).copied())
    }

    /// Whether a name may be missing only because of an error that has been reported.
    pub(super) fn is_doubtful(&self, name: &str, scope: ScopeId) -> bool {
        self.ancestors(scope).any(|scope| scope.incomplete || scope.doubtful.contains(name))
    }

    /// Reports a name that is not declared. `builtins` are further names that would fit here.
    pub(super) fn unknown(&mut self, name: &Name, scope: ScopeId, noun: &str, builtins: &[&str]) -> Invalid {
        let text = name.text.as_str();
        if self.reported.contains(&(Code::UnknownName, name.span)) || self.is_doubtful(text, scope) {
            return Invalid;
        }
        let mut diagnostic =
            Diagnostic::new(Code::UnknownName, format!("unknown {noun} `{text}`"), name.span, "not declared");
        if self.diagnostics.len() < MAX_SUGGESTIONS {
            let fits = |entry: &EntryId| match (noun, self.entries[*entry].definition) {
                ("level", Definition::Level(_) | Definition::Argument(..))
                | (
                    "place",
                    Definition::Place(_) | Definition::Level(_) | Definition::Argument(..) | Definition::Let(_),
                )
                | ("transition", Definition::Transition(_))
                | ("module", Definition::Module(_))
                | ("kind of token", Definition::Token(_))
                | ("instance or token", Definition::Instance(_) | Definition::Bound)
                | ("function", Definition::Let(_)) => true,
                _ => noun == "name",
            };
            let visible = self.ancestors(scope).flat_map(|scope| &scope.names).filter(|(_, entry)| fits(entry));
            diagnostic =
                diagnostic.suggest(name.span, text, visible.map(|(name, _)| *name).chain(builtins.iter().copied()));
        }
        if let Some(library) = stdlib::home_of(text) {
            diagnostic.hints = vec![format!("add `use std.{library};` to get the standard `{text}`")];
            diagnostic.fix = None;
        } else if diagnostic.hints.is_empty() {
            diagnostic = diagnostic.hint(match (noun, text) {
                ("name", "age") => "`age` stands alone only inside `hazard(...)`; a token's is `x.age`".to_string(),
                ("level", _) => format!("declare it with `level {text} = 0;`"),
                ("kind of token", _) => format!("declare it with `token {text};`"),
                ("instance or token", _) => {
                    format!("declare the instance, or have the transition take the token with `{text} in Place`")
                }
                ("name", _) if let Some(unit) = unit_meant(text) => {
                    format!("a unit of time follows a number: `2 {unit}` is a duration, and `2 per {unit}` a rate")
                }
                ("name", _) if is_foreign_unit(text) => foreign_unit_hint(text),
                ("name", _) => format!("declare it, as in `param {text} = 1;`"),
                ("place", _) => format!("declare it with `place {text};`"),
                ("function", _) => format!("the built-in ones are {}", builtins.join(", ")),
                _ => format!("declare the {noun}, or check its spelling"),
            });
        }
        self.report(scope, diagnostic)
    }

    /// The value of an entry, which is worked out now if this is its first use.
    pub(super) fn force(&mut self, id: EntryId, from: Span) -> Checked<Value> {
        match self.entries[id].state.clone() {
            State::Known(value) => value,
            State::Underway => Err(self.cycle(id, from)),
            State::Waiting => {
                self.entries[id].state = State::Underway;
                self.underway.push(id);
                let dead = std::mem::take(&mut self.dead);
                let described = std::mem::replace(&mut self.described, super::DURATION);
                let value = self.work_out(id, from);
                self.described = described;
                self.dead = dead;
                self.underway.pop();
                self.entries[id].state = State::Known(value.clone());
                value
            }
        }
    }

    fn cycle(&mut self, id: EntryId, from: Span) -> Invalid {
        let start = self.underway.iter().rposition(|&entry| entry == id).unwrap_or(0);
        let names: Vec<&Name> = self.underway[start..].iter().map(|&entry| self.entries[entry].name).collect();
        let first = &self.entries[id].name.text;
        let mut diagnostic = Diagnostic::new(
            Code::Cycle,
            format!("`{first}` depends on itself"),
            from,
            format!("this needs `{first}` again"),
        );
        for pair in names.windows(2).take(5) {
            diagnostic = diagnostic.label(pair[0].span, format!("`{}` needs `{}`", pair[0].text, pair[1].text));
        }
        let hint = format!(
            "give {} a value that does not lead back to it",
            join_names(names.iter().take(5).map(|name| &name.text), "or")
        );
        self.report(self.entries[id].scope, diagnostic.hint(hint))
    }

    pub(super) fn use_entry(&mut self, id: EntryId, span: Span) -> Checked<Value> {
        self.entries[id].used = true;
        self.force(id, span)
    }

    /// What a path names. `noun` is what it should name, for the error if it is unknown.
    pub(super) fn resolve(&mut self, path: &'a tree::Path, scope: ScopeId, noun: &str) -> Checked<Value> {
        // An arc has given its ranges' variables their values by now.
        let is_open = |binder: &&tree::Binder| {
            self.find(&binder.variable.text, scope).is_none_or(|id| self.entries[id].name.span != binder.variable.span)
        };
        if let Some(binder) = path.binders.iter().find(is_open) {
            let span = binder.span();
            let diagnostic =
                Diagnostic::new(Code::BadIndex, "only an arc can go over a range", span, "this is a range");
            return self.fail(scope, diagnostic.hint("put the range first, as in `sum(i in 0..n, #Bay[i])`"));
        }
        let name = &path.segments[0].name;
        let first_noun = if path.segments.len() > 1 { "instance or token" } else { noun };
        let entry = self.find(&name.text, scope).ok_or_else(|| self.unknown(name, scope, first_noun, &[]));
        self.descend(entry, path, 0, scope, noun)
    }

    /// Follows a path on from the `entry` that its segment at `position` names.
    fn descend(
        &mut self,
        entry: Checked<EntryId>,
        path: &'a tree::Path,
        position: usize,
        scope: ScopeId,
        noun: &str,
    ) -> Checked<Value> {
        let segment = &path.segments[position];
        let mut value = entry.and_then(|entry| self.use_entry(entry, segment.name.span));
        let mut owner = segment.name.span;
        for index in &segment.indices {
            value = self.element(value, owner, segment.span, index, scope);
            owner = segment.span;
        }
        let Some(next) = path.segments.get(position + 1) else { return value };
        if let (&Ok(Value::Token(input, kind)), true) =
            (&value, position + 2 == path.segments.len() && next.indices.is_empty())
        {
            return self.attribute(input, kind, &next.name, scope);
        }
        if let (Ok(Value::Row(row)), true) = (&value, position + 2 == path.segments.len() && next.indices.is_empty()) {
            return self.cell_under(row, Value::Text(next.name.text.as_str().into()), next.name.span, scope);
        }
        let mut inside = |owner: Checked<Value>| {
            let entry = self.member(owner, path.segments[0].span.to(segment.span), &next.name, scope);
            self.descend(entry, path, position + 1, scope, noun)
        };
        match value {
            // `disk.Fail` is that transition of every instance.
            Ok(Value::Array { elements, .. }) if noun == "transition" => {
                let leaves = |own: &Checked<Value>| match own {
                    Ok(own) => own.leaves().into_iter().map(|(_, leaf)| Ok(leaf)).collect(),
                    Err(Invalid) => vec![Err(Invalid)],
                };
                Ok(Value::list(0, elements.iter().flat_map(leaves).map(inside).collect()))
            }
            owner => inside(owner),
        }
    }

    fn member(&mut self, owner: Checked<Value>, span: Span, name: &Name, scope: ScopeId) -> Checked<EntryId> {
        let inside = match owner? {
            Value::Instance(inside) => &self.scopes[inside],
            other => return self.fail(scope, self.wrong_kind(&other, span, "an instance before `.`")),
        };
        if inside.doubtful.contains(name.text.as_str()) {
            return Err(Invalid);
        }
        if let Some(&entry) = inside.names.get(name.text.as_str()) {
            return Ok(entry);
        }
        let members = || inside.order.iter().map(|&entry| self.entries[entry].name.text.as_str());
        let message = format!("`{}` has nothing called `{}`", self.quote(span), name.text);
        let mut diagnostic = Diagnostic::new(Code::UnknownName, message, name.span, "not in this module").suggest(
            name.span,
            &name.text,
            members(),
        );
        if diagnostic.hints.is_empty() {
            diagnostic = diagnostic.hint(format!("it has {}", join_names(members().take(20), "and")));
        }
        self.fail(scope, diagnostic)
    }

    pub(super) fn place(&mut self, path: &'a tree::Path, scope: ScopeId) -> Checked<PlaceId> {
        let value = self.resolve(path, scope, "place")?;
        self.require_place(value, path, scope)
    }

    pub(super) fn require_place(&mut self, value: Value, path: &tree::Path, scope: ScopeId) -> Checked<PlaceId> {
        match value {
            Value::Place(place) => Ok(place),
            other @ Value::Scalar(_) => {
                let hint = format!(
                    "only places hold tokens; write `{}` alone for its value, or `{0} * Place` in an arc",
                    self.quote(path.span)
                );
                self.fail(scope, self.wrong_kind(&other, path.span, "a place").hint(hint))
            }
            other => self.fail(scope, self.wrong_kind(&other, path.span, "a place")),
        }
    }

    /// The transition that a path names, or every transition of the array that it names.
    pub(super) fn transitions(&mut self, value: Value, span: Span, scope: ScopeId) -> Checked<Vec<TransitionId>> {
        match value {
            Value::Transition(id) => Ok(vec![id]),
            Value::Array { elements, .. } => {
                self.spend(elements.len(), scope, span)?;
                let each = elements.iter().map(|element| self.transitions(element.clone()?, span, scope));
                Ok(each.collect::<Checked<Vec<_>>>()?.concat())
            }
            other => self.fail(scope, self.wrong_kind(&other, span, "a transition")),
        }
    }
}

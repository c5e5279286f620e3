//! Tokens with identity: their kinds, the inputs that name them, and the outputs that send them.

use super::scope::Definition;
use super::value::{Scalar, Type, Value, Want};
use super::{Checked, Checker, DURATION, Invalid, ScopeId};
use crate::diagnostic::{Code, Diagnostic, join_names};
use crate::model::tokens::{Attribute, Field, KindId, MAX_FIELDS, MAX_TAKEN, Sent, Taken, TokenKind, Variable};
use crate::model::{Formula, PlaceId, TransitionId};
use crate::source::Span;
use crate::syntax::tree::{self, Argument, Name};

const ATTRIBUTES: [(&str, Attribute); 3] =
    [("id", Attribute::Id), ("age", Attribute::Age), ("waited", Attribute::Waited)];
const TYPES: [(&str, Type); 3] = [("bool", Type::Bool), ("int", Type::Int), ("real", Type::Real)];

impl<'a> Checker<'a> {
    pub(super) fn token_kind(&mut self, written: &'a tree::Token, scope: ScopeId) -> Checked<Value> {
        if let Some(extra) = written.fields.get(MAX_FIELDS) {
            let message = format!("a token can have at most {MAX_FIELDS} fields");
            return self.fail(scope, Diagnostic::new(Code::Limit, message, extra.name.span, "one too many"));
        }
        let fields: Vec<_> = (0..written.fields.len()).map(|index| self.field(written, index, scope)).collect();
        let fields = fields.into_iter().collect::<Checked<_>>()?;
        let name = format!("{}{}", self.scopes[scope].prefix, written.name.text);
        self.model.kinds.push(TokenKind { name, span: written.name.span, fields });
        self.kinds.push((written, scope));
        Ok(Value::Kind(self.model.kinds.len() - 1))
    }

    fn field(&mut self, token: &'a tree::Token, index: usize, scope: ScopeId) -> Checked<Field> {
        let tree::Parameter { name, kind, default, .. } = &token.fields[index];
        let is_built_in = ATTRIBUTES.iter().any(|(word, _)| *word == name.text);
        if is_built_in || token.fields[..index].iter().any(|other| other.name.text == name.text) {
            let label = if is_built_in { "every token has this" } else { "declared again here" };
            let message = format!("`{}` already has a field `{}`", token.name.text, name.text);
            let diagnostic = Diagnostic::new(Code::DuplicateName, message, name.span, label);
            return self.fail(scope, diagnostic.hint("choose another name"));
        }
        let Some(&(_, ty)) = TYPES.iter().find(|(word, _)| *word == kind.text) else {
            let diagnostic =
                Diagnostic::new(Code::UnknownName, format!("unknown type `{}`", kind.text), kind.span, "not a type");
            let diagnostic = diagnostic.suggest(kind.span, &kind.text, TYPES.map(|(word, _)| word));
            return self.fail(scope, diagnostic.hint("a field is `bool`, `int` or `real`"));
        };
        let default = default.as_ref().map(|value| self.field_value(ty, value, scope)).transpose()?;
        Ok(Field { name: name.text.clone(), ty, span: name.span, default })
    }

    fn field_value(&mut self, ty: Type, value: &'a tree::Expr, scope: ScopeId) -> Checked<Formula> {
        let want = match ty {
            Type::Bool => Want::Condition,
            Type::Int => Want::Whole,
            Type::Real => Want::Number,
        };
        let scalar = self.scalar(value, scope, want)?;
        self.of_firing(scalar, value.span, scope)
    }

    /// What follows the colon in `place Queue: Call`.
    pub(super) fn kind_of_place(&mut self, path: &'a tree::Path, scope: ScopeId) -> Checked<KindId> {
        match self.resolve(path, scope, "kind of token")? {
            Value::Kind(kind) => Ok(kind),
            other => {
                let hint = "declare one like `token Job;`, or write `place P = 3` for three plain tokens";
                self.fail(scope, self.wrong_kind(&other, path.span, "a kind of token").hint(hint))
            }
        }
    }

    /// The tokens that a place starts with take the defaults.
    pub(super) fn check_initial_tokens(&mut self, place: PlaceId, span: Span, scope: ScopeId) -> Checked<()> {
        let Some(kind) = self.model.places[place].kind else { return Ok(()) };
        let fields = &self.model.kinds[kind].fields;
        let Some(field) = fields.iter().find(|field| field.default.is_none()) else { return Ok(()) };
        let message =
            format!("the tokens that `{}` starts with have no `{}`", self.model.places[place].name, field.name);
        let diagnostic = Diagnostic::new(Code::Token, message, span, "these take the defaults")
            .label(field.span, "this has none")
            .hint("give the field a default, or make the tokens from a plain place with an immediate transition");
        self.fail(scope, diagnostic)
    }

    /// The tokens that a transition names, and a scope inside `parent` that knows them.
    pub(super) fn taken(&mut self, id: TransitionId, parent: ScopeId) -> (Vec<Taken>, ScopeId) {
        let (written, scope) = self.transition_texts[id];
        let mut named = written.inputs.iter().filter_map(|arc| Some((arc.token.as_ref()?, arc))).peekable();
        if named.peek().is_none() {
            return (Vec::new(), parent);
        }
        let (mut taken, inner) = (Vec::new(), self.inner_scope(parent));
        for (name, arc) in named {
            let value = self.named_input(name, arc, taken.len(), scope).map(|(place, kind)| {
                taken.push(Taken { name: name.text.clone(), place });
                Value::Token(taken.len() - 1, kind)
            });
            self.bind(inner, name, value);
        }
        (taken, inner)
    }

    fn named_input(
        &mut self,
        name: &Name,
        arc: &'a tree::Arc,
        earlier: usize,
        scope: ScopeId,
    ) -> Checked<(PlaceId, KindId)> {
        let error = |message: String, label: &str| Diagnostic::new(Code::Token, message, name.span, label);
        if arc.count.is_some() || !arc.place.binders.is_empty() || earlier == MAX_TAKEN {
            let diagnostic = error(format!("`{}` can name only one token", name.text), "this names the token");
            let hint = format!("name each, as in `a in Parts, b in Parts`, and at most {MAX_TAKEN}");
            return self.fail(scope, diagnostic.hint(hint));
        }
        let id = self.place(&arc.place, scope)?;
        let place = &self.model.places[id];
        if let Some(kind) = place.kind {
            return Ok((id, kind));
        }
        let diagnostic = error(format!("the tokens of `{}` have no identity", place.name), "this names one of them")
            .label(place.span, "this is a plain place")
            .hint(format!("give it a kind of token: `token Job;` and `place {}: Job;`", place.name));
        self.fail(scope, diagnostic)
    }

    /// `x.f`
    pub(super) fn attribute(&mut self, input: usize, kind: KindId, name: &Name, scope: ScopeId) -> Checked<Value> {
        let kind = &self.model.kinds[kind];
        let own = ATTRIBUTES.iter().find(|(word, _)| *word == name.text).map(|&(_, attribute)| attribute);
        let field = kind.fields.iter().position(|field| field.name == name.text).map(Attribute::Field);
        let Some(attribute) = own.or(field) else {
            let diagnostic = no_field(kind, &name.text, name.span, true);
            return self.fail(scope, diagnostic);
        };
        let (ty, dimension) = match attribute {
            Attribute::Id => (Type::Int, Some(0)),
            Attribute::Age | Attribute::Waited => (Type::Real, Some(self.unit.map_or(0, |_| DURATION))),
            Attribute::Field(field) if kind.fields[field].ty == Type::Real => (Type::Real, None),
            Attribute::Field(field) => (kind.fields[field].ty, Some(0)),
        };
        Ok(Value::Scalar(Scalar { dimension, ..Scalar::new(Variable::Token(input, attribute).expr(), ty) }))
    }

    /// What an output arc puts in a place. `None` if that is a plain one.
    pub(super) fn sent(
        &mut self,
        arc: &'a tree::Arc,
        place: PlaceId,
        count: &Formula,
        scope: ScopeId,
    ) -> Checked<Option<Sent>> {
        let mut arguments = &arc.arguments[..];
        let mut source = None;
        if let [Argument::Positional(token), rest @ ..] = arguments {
            (source, arguments) = (Some(self.passed_token(token, arc, place, scope)?), rest);
        }
        let Some(kind) = self.model.places[place].kind else {
            let Some(argument) = arguments.first().filter(|_| source.is_none()) else { return Ok(None) };
            let own = &self.model.places[place];
            let message = format!("the tokens of `{}` have no fields", own.name);
            let diagnostic = Diagnostic::new(Code::Token, message, argument.span(), "this sets one")
                .label(own.span, "this is a plain place");
            return self
                .fail(scope, diagnostic.hint(format!("give it a kind of token, as in `place {}: Job;`", own.name)));
        };
        let mut fields = vec![None; self.model.kinds[kind].fields.len()];
        let given: Vec<_> =
            arguments.iter().map(|argument| self.set_field(argument, kind, &mut fields, scope)).collect();
        given.into_iter().collect::<Checked<()>>()?;
        let (written, declared_in) = self.kinds[kind];
        for (index, value) in fields.iter_mut().enumerate().filter(|(_, value)| value.is_none() && source.is_none()) {
            let Field { ty, span, ref name, .. } = self.model.kinds[kind].fields[index];
            let Some(default) = &written.fields[index].default else {
                let message = format!("this new `{}` needs its `{name}`", written.name.text);
                let place = self.quote(arc.place.span);
                let hint = format!("write `{place}({name}: ...)`, or pass on a token that was taken with `{place}(x)`");
                let diagnostic = Diagnostic::new(Code::Token, message, arc.place.span, "not given here");
                return self.fail(scope, diagnostic.label(span, "this has no default").hint(hint));
            };
            // It is read anew, so that each arc has draws of its own.
            *value = Some(self.field_value(ty, default, declared_in)?);
        }
        Ok(Some(Sent { place, count: count.clone(), source, fields }))
    }

    fn passed_token(
        &mut self,
        token: &'a tree::Expr,
        arc: &tree::Arc,
        place: PlaceId,
        scope: ScopeId,
    ) -> Checked<usize> {
        let (input, kind) = match self.eval(token, scope)? {
            Value::Token(input, kind) => (input, kind),
            other => {
                let hint = "pass on a token that an input names, as in `x in A -> B(x)`, or name a field: `B(size: 2)`";
                return self.fail(scope, self.wrong_kind(&other, token.span, "a token").hint(hint));
            }
        };
        // A module cannot know whether its caller has any further use for a token.
        let entry = arc.place.plain().and_then(|name| self.find(&name.text, scope));
        let is_parameter =
            entry.is_some_and(|entry| matches!(self.entries[entry].definition, Definition::Argument(..)));
        let (place, name) = (&self.model.places[place], &self.model.kinds[kind].name);
        let held = match place.kind {
            Some(held) if held != kind => format!("`{}` tokens", self.model.kinds[held].name),
            None if !is_parameter => "plain tokens".into(),
            _ => return Ok(input),
        };
        let message = format!("`{}` holds {held}, and this is a `{name}`", place.name);
        let hint = format!("declare it as `place {}: {name};`, or leave out the token to make a new one", place.name);
        let diagnostic = Diagnostic::new(Code::Token, message, token.span, "the wrong kind of token");
        self.fail(scope, diagnostic.label(place.span, "declared here").hint(hint))
    }

    fn set_field(
        &mut self,
        argument: &'a Argument,
        kind: KindId,
        values: &mut [Option<Formula>],
        scope: ScopeId,
    ) -> Checked<()> {
        let Argument::Labelled(label, value) = argument else {
            let diagnostic = Diagnostic::new(Code::Token, "a field needs its name", argument.span(), "this has none");
            return self.fail(scope, diagnostic.hint("the token comes first and then its fields: `Done(x, size: 2)`"));
        };
        let (name, own) = (self.quote(label.span), &self.model.kinds[kind]);
        let Some(index) = own.fields.iter().position(|field| field.name == name) else {
            let diagnostic = no_field(own, name, label.span, false);
            return self.fail(scope, diagnostic);
        };
        let ty = own.fields[index].ty;
        let Some(first) = values[index].replace(self.field_value(ty, value, scope)?) else { return Ok(()) };
        let message = format!("the field `{name}` is given twice");
        let diagnostic = Diagnostic::new(Code::Token, message, argument.span(), "given again here");
        self.report(scope, diagnostic.label(first.span, "first given here").hint("delete one of them"));
        Err(Invalid)
    }
}

fn no_field(kind: &TokenKind, name: &str, span: Span, is_read: bool) -> Diagnostic {
    let built_in = ATTRIBUTES.iter().filter(|_| is_read).map(|(word, _)| *word);
    let names: Vec<&str> = kind.fields.iter().map(|field| field.name.as_str()).chain(built_in).collect();
    let hint = match names[..] {
        [] => format!("declare it, as in `token {} {{ {name}: real }}`", kind.name),
        _ => format!("it has {}", join_names(&names, "and")),
    };
    Diagnostic::new(Code::Token, format!("`{}` has no field `{name}`", kind.name), span, "not a field")
        .label(kind.span, "declared here")
        .suggest(span, name, names.iter().copied())
        .hint(hint)
}

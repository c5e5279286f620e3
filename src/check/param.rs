//! A `param`: its default, and the value that the user gives in place of it.

use super::scope::Definition;
use super::value::{Scalar, Type, Value, Want};
use super::{Checked, Checker, ScopeId};
use crate::diagnostic::{Code, Diagnostic};
use crate::source::Span;
use crate::syntax::tree;

impl<'a> Checker<'a> {
    pub(super) fn param(&mut self, param: &'a tree::Param, scope: ScopeId) -> Checked<Value> {
        let tree::Param { name, value: default, uncertainty } = param;
        let full = format!("{}{}", self.scopes[scope].prefix, name.text);
        let given = self.overrides.params.iter().rfind(|given| given.name.text == full && name.span.file.is_main());
        let mut value = self.branch(given.is_some(), |this| this.eval(default, scope));
        let mut span = default.span;
        if let Some(dist) = uncertainty {
            value = self.branch(given.is_some(), |this| this.uncertain(param, dist, value?, scope));
        }
        if let Some(given) = given {
            let new = match self.eval(&given.value, scope)? {
                Value::Array { elements, .. } if matches!(value, Ok(Value::Delay(_))) => {
                    let observed = self.observed_list(&elements, given.value.span, given.value.span, scope)?;
                    Value::Delay(self.make_delay(observed, given.value.span, scope)?)
                }
                new => new,
            };
            let sort = |value: &Value| {
                (std::mem::discriminant(value), matches!(value, Value::Scalar(Scalar { ty: Type::Bool, .. })))
            };
            if let Some(old) = value.ok().filter(|old| sort(old) != sort(&new)) {
                let diagnostic = self.wrong_kind(&new, given.value.span, old.describe());
                return self.fail(scope, diagnostic.label(default.span, "the model's own value"));
            }
            value = Ok(new);
            span = given.value.span;
        }
        self.settled(value?, span, scope)
    }

    /// The value of a `param`, which is known before solving.
    fn settled(&mut self, value: Value, span: Span, scope: ScopeId) -> Checked<Value> {
        match value {
            Value::Array { first, elements, table: None } => {
                let elements = elements.iter().map(|own| self.settled(own.clone()?, span, scope).map(Ok));
                Ok(Value::list(first, elements.collect::<Checked<_>>()?))
            }
            Value::Scalar(scalar) => {
                self.fixed(scalar.clone(), span, scope, "a `param`").map(|_| Value::Scalar(scalar))
            }
            Value::Delay(delay) if delay.constant().is_some() => Ok(Value::Delay(delay)),
            text @ Value::Text(_) => Ok(text),
            Value::Delay(_) => {
                let diagnostic = Diagnostic::new(
                    Code::NotConstant,
                    "a `param` cannot depend on the marking",
                    span,
                    "this reads the marking",
                );
                self.fail(scope, diagnostic.hint("use `let` to name a distribution that reads the marking"))
            }
            table @ Value::Array { .. } => {
                let mut diagnostic = self.wrong_kind(&table, span, "a constant");
                diagnostic.hints = vec!["name it with `let`; the name of its file may be a `param`".into()];
                self.fail(scope, diagnostic)
            }
            other => self.require(other, span, scope, Want::Number).map(Value::Scalar),
        }
    }

    pub(super) fn check_overrides(&mut self, top: ScopeId) {
        let entries = self.scopes[top].order.iter().map(|&id| &self.entries[id]);
        let params = entries.filter(|entry| matches!(entry.definition, Definition::Param(_)));
        let params: Vec<&str> = params.map(|entry| entry.name.text.as_str()).collect();
        for name in self.overrides.params.iter().map(|given| &given.name) {
            if !params.contains(&name.text.as_str()) && !self.scopes[top].doubtful.contains(name.text.as_str()) {
                let message = format!("the model has no `param` called `{}`", name.text);
                let diagnostic = Diagnostic::new(Code::UnknownName, message, name.span, "not a `param`");
                let hint = match &params[..] {
                    [] => "the model declares no `param`".to_string(),
                    _ => format!("the model has {}", crate::diagnostic::join_names(params.iter().take(20), "and")),
                };
                self.report(top, diagnostic.suggest(name.span, &name.text, params.iter().copied()).hint(hint));
            }
        }
    }
}

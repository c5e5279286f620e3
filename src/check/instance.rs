//! Instances of modules.

use super::arguments::Callee;
use super::scope::{Definition, Origin, Scope};
use super::value::{Scalar, Type, Value, Want};
use super::{Checked, Checker, Invalid, ScopeId};
use crate::diagnostic::{Code, Diagnostic, join_names};
use crate::syntax::tree;

/// How deeply instances may nest.
const MAX_NESTING: usize = 64;
const KINDS: [&str; 9] = ["int", "real", "bool", "dist", "place", "list", "token", "function", "level"];

impl<'a> Checker<'a> {
    pub(super) fn instantiate(
        &mut self,
        instance: &'a tree::Instance,
        name: String,
        caller: ScopeId,
    ) -> Checked<Value> {
        let entry = match self.resolve(&instance.module, caller, "module")? {
            Value::Module(entry) => entry,
            other => return self.fail(caller, self.wrong_kind(&other, instance.module.span, "a module")),
        };
        let Definition::Module(module) = self.entries[entry].definition else { return Err(Invalid) };
        let nesting = self.scopes[caller].nesting + 1;
        if nesting > MAX_NESTING {
            let message = format!("instances nest more than {MAX_NESTING} deep");
            let diagnostic = Diagnostic::new(Code::Limit, message, instance.call, "the limit is passed here");
            self.report(caller, diagnostic.hint("a module that holds an instance of itself never ends"));
            // Every other branch of the recursion would end the same way.
            self.work = super::MAX_WORK + 1;
        }
        self.spend(4 + module.items.len() + module.parameters.len(), caller, instance.call)?;

        let signature =
            module.parameters.iter().map(|parameter| format!("{}: {}", parameter.name.text, parameter.kind.text));
        let callee = Callee {
            name: &module.name.text,
            parameters: module.parameters.iter().map(|parameter| parameter.name.text.as_str()).collect(),
            hint: format!("the module is `{}({})`", module.name.text, signature.collect::<Vec<_>>().join(", ")),
            span: instance.call,
        };
        let (given, matched) = self.match_arguments(&callee, &instance.arguments, caller);
        let inner = self.add_scope(Scope {
            parent: Some(self.entries[entry].scope),
            prefix: format!("{name}.").into(),
            nesting,
            origin: Some(Origin { span: instance.call, label: format!("in the instance `{name}`"), caller }),
            ..Scope::default()
        });
        let mut missing = Vec::new();
        for (parameter, given) in module.parameters.iter().zip(given) {
            match given.map(|value| (value, caller)).or(parameter.default.as_ref().map(|value| (value, inner))) {
                Some((value, written_in)) => {
                    self.define(
                        inner,
                        &parameter.name,
                        &parameter.doc,
                        Definition::Argument(parameter, value, written_in),
                    );
                }
                None => {
                    missing.push(parameter.name.text.as_str());
                    self.bind(inner, &parameter.name, Err(Invalid));
                }
            }
        }
        if matched.is_ok() {
            self.missing_arguments(&callee, &missing, caller).ok();
        }
        self.declare_items(inner, &module.items, true);
        Ok(Value::Instance(inner))
    }

    /// An instance whose arguments are all unknown, to check a module on its own.
    pub(super) fn blank_instance(&mut self, module: &'a tree::Module, parent: ScopeId) -> ScopeId {
        let prefix = format!("{}.", module.name.text).into();
        let inner = self.add_scope(Scope { parent: Some(parent), prefix, nesting: 1, ..Scope::default() });
        for parameter in &module.parameters {
            self.parameter_kind(parameter, inner).ok();
            self.bind(inner, &parameter.name, Err(Invalid));
        }
        self.declare_items(inner, &module.items, true);
        inner
    }

    fn parameter_kind(&mut self, parameter: &'a tree::Parameter, scope: ScopeId) -> Checked<&'a str> {
        let kind = &parameter.kind;
        if KINDS.contains(&kind.text.as_str()) {
            return Ok(&kind.text);
        }
        let diagnostic =
            Diagnostic::new(Code::UnknownName, format!("unknown type `{}`", kind.text), kind.span, "not a type");
        let hint = format!("a module's parameter is {}", join_names(KINDS, "or"));
        self.fail(scope, diagnostic.suggest(kind.span, &kind.text, KINDS).hint(hint))
    }

    pub(super) fn argument(
        &mut self,
        parameter: &'a tree::Parameter,
        expr: &'a tree::Expr,
        scope: ScopeId,
    ) -> Checked<Value> {
        let kind = self.parameter_kind(parameter, scope)?;
        let value = match &expr.kind {
            tree::ExprKind::Path(path) if kind == "place" => self.resolve(path, scope, "place"),
            _ => self.eval(expr, scope),
        }?;
        let reported = self.diagnostics.len();
        let mut scalar = |value, want| self.require(value, expr.span, scope, want);
        let checked = match (kind, value) {
            ("int", value) => scalar(value, Want::Whole).map(Value::Scalar),
            ("real", value) => {
                scalar(value, Want::Number).map(|number| Value::Scalar(Scalar { ty: Type::Real, ..number }))
            }
            ("bool", value) => scalar(value, Want::Condition).map(Value::Scalar),
            ("dist", value) => self.require_delay(value, expr.span, scope).map(Value::Delay),
            ("list", list @ Value::Array { .. }) => Ok(list),
            ("list", other) => self.fail(scope, self.wrong_kind(&other, expr.span, "a list")),
            ("token", kind @ Value::Kind(_)) => Ok(kind),
            ("token", other) => self.fail(scope, self.wrong_kind(&other, expr.span, "a kind of token")),
            ("level", level @ Value::Level(_)) => Ok(level),
            ("level", other) => self.fail(scope, self.wrong_kind(&other, expr.span, "a level")),
            ("function", value) | (_, value @ Value::Place(_)) => Ok(value),
            (_, other) => self.fail(scope, self.wrong_kind(&other, expr.span, "a place")),
        };
        if let Some(diagnostic) = self.diagnostics.get_mut(reported) {
            *diagnostic =
                diagnostic.clone().label(parameter.name.span.to(parameter.kind.span), "the parameter is declared here");
        }
        checked
    }
}

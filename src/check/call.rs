//! Calls: of a `let` with arguments, of a built-in function, and of `sum`, `all` and `any`.

use super::arguments::Callee;
use super::draws::DRAWS;
use super::expression::Operand;
use super::expression::apply;
use super::measure::MEASURES;
use super::ranges::Range;
use super::scope::{Definition, Origin};
use super::value::{Scalar, Type, Value, Want};
use super::{Checked, Checker, EntryId, Invalid, ScopeId, delay};
use crate::diagnostic::{Code, Diagnostic};
use crate::expr::{Binary, Expr, Unary};
use crate::source::Span;
use crate::syntax::tree::{self, Argument};

pub const FUNCTIONS: [&str; 11] = ["min", "max", "abs", "floor", "ceil", "sqrt", "exp", "ln", "sin", "cos", "tan"];
pub const LISTS: [&str; 3] = ["len", "column", "table"];
pub const AGGREGATES: [&str; 3] = ["sum", "all", "any"];

/// How deeply a `let` may call itself.
const MAX_CALLS: usize = 200;

pub fn builtins() -> Vec<&'static str> {
    let measures = MEASURES.iter().map(|form| form.word);
    [&FUNCTIONS[..], &AGGREGATES, &LISTS, &DRAWS, &super::network::NETWORKS]
        .concat()
        .into_iter()
        .chain(measures)
        .chain(delay::families().iter().copied())
        .collect()
}

impl<'a> Checker<'a> {
    /// A path in an expression.
    pub(super) fn named(&mut self, path: &'a tree::Path, scope: ScopeId) -> Checked<Value> {
        let Some(name) = path.plain() else { return self.resolve(path, scope, "name") };
        let text = name.text.as_str();
        if matches!(text, "time" | "pi") && self.find(text, scope).is_none() && !self.is_doubtful(text, scope) {
            let pi = || Scalar::new(Expr::constant(std::f64::consts::PI), Type::Real);
            return Ok(Value::Scalar(if text == "time" { super::time::now() } else { pi() }));
        } else if self.find(text, scope).is_none() && builtins().contains(&text) {
            let diagnostic =
                Diagnostic::new(Code::Arguments, format!("`{text}` needs arguments"), name.span, "none are given");
            return self.fail(
                scope,
                diagnostic.hint(delay::forms_hint(text).unwrap_or_else(|| format!("write `{text}(...)`"))),
            );
        }
        self.resolve(path, scope, "name")
    }

    pub(super) fn call(
        &mut self,
        callee: &'a tree::Path,
        arguments: &'a [Argument],
        span: Span,
        scope: ScopeId,
    ) -> Checked<Value> {
        if let Some(name) = callee.plain() {
            let declared = self.find(&name.text, scope).map(|entry| self.entries[entry].definition);
            let is_passed = matches!(declared, Some(Definition::Argument(own, ..)) if own.kind.text == "function");
            if is_passed && !matches!(self.resolve(callee, scope, "function")?, Value::Function(_)) {
                // Any other value stands for the function that always gives it.
                return self.resolve(callee, scope, "function");
            }
            let own = is_passed || matches!(declared, Some(Definition::Let(binding)) if !binding.parameters.is_empty());
            match name.text.as_str() {
                _ if own => {}
                family if delay::families().contains(&family) => {
                    return self.family(name, arguments, span, scope).map(Value::Delay);
                }
                word if let Some(form) = MEASURES.iter().find(|form| form.word == word) => {
                    return self.quantity(form, arguments, span, scope);
                }
                word if DRAWS.contains(&word) => return self.draw(word, arguments, span, scope),
                "connected" if declared.is_none() => return self.connected(arguments, span, scope),
                "table" => return self.table(arguments, span, scope),
                "len" => return self.length(arguments, span, scope),
                "column" => return self.column(arguments, span, scope),
                word if FUNCTIONS.contains(&word) || AGGREGATES.contains(&word) => {
                    return self.function(word, arguments, span, scope).map(Value::Scalar);
                }
                _ if declared.is_none() => return Err(self.unknown_function(name, scope)),
                _ => {}
            }
        }
        match self.resolve(callee, scope, "function")? {
            Value::Function(entry) => self.call_let(entry, arguments, span, scope),
            other => self.fail(scope, self.wrong_kind(&other, callee.span, "a function before `(`")),
        }
    }

    fn unknown_function(&mut self, name: &tree::Name, scope: ScopeId) -> Invalid {
        let ours = match name.text.to_lowercase().as_str() {
            "log" => "ln",
            "det" | "fixed" | "constant" | "const" | "dirac" => "deterministic",
            "gauss" | "gaussian" => "normal",
            "expolynomial" | "piecewise" | "pdf" => "density",
            "p" | "pr" => "probability",
            "e" | "expected" | "avg" => "mean",
            "mttf" => "time_to",
            "length" | "size" => "len",
            "var" => "variance",
            "percentile" => "quantile",
            "fit" | "mle" => "fitted",
            _ => return self.unknown(name, scope, "function", &builtins()),
        };
        let diagnostic =
            Diagnostic::new(Code::UnknownName, format!("unknown function `{}`", name.text), name.span, "not declared");
        let diagnostic = match ours {
            "ln" => diagnostic.hint("the natural logarithm is `ln(x)`, and that to base 10 is `ln(x) / ln(10)`"),
            _ => diagnostic.hint(format!("did you mean `{ours}`?")).fix(name.span, ours),
        };
        self.report(scope, diagnostic)
    }

    fn call_let(&mut self, entry: EntryId, arguments: &'a [Argument], span: Span, scope: ScopeId) -> Checked<Value> {
        let Definition::Let(binding) = self.entries[entry].definition else { return Err(Invalid) };
        let parameters: Vec<&str> = binding.parameters.iter().map(|name| name.text.as_str()).collect();
        let name = binding.name.text.as_str();
        let callee =
            Callee { name, hint: format!("it is declared as `{name}({})`", parameters.join(", ")), parameters, span };
        let values = self.required_arguments(&callee, arguments, scope)?;
        let values = values.into_iter().map(|value| self.eval(value, scope)).collect();
        if self.dead && self.calls.contains(&entry) {
            return Err(Invalid);
        }
        if self.calls.len() == MAX_CALLS {
            let diagnostic =
                Diagnostic::new(Code::Cycle, format!("`{name}` calls itself without end"), span, "called again here");
            self.report(
                scope,
                diagnostic.hint(format!("a condition on constants must stop it within {MAX_CALLS} calls")),
            );
            self.work = super::MAX_WORK + 1;
        }
        self.expand(entry, values, Some(Origin { span, label: format!("in this use of `{name}`"), caller: scope }))
    }

    /// The body of a `let` with its parameters bound to `values`.
    pub(super) fn expand(
        &mut self,
        entry: EntryId,
        values: Vec<Checked<Value>>,
        origin: Option<Origin>,
    ) -> Checked<Value> {
        let Definition::Let(binding) = self.entries[entry].definition else { return Err(Invalid) };
        self.spend(4, self.entries[entry].scope, binding.name.span)?;
        let inner = self.inner_scope(self.entries[entry].scope);
        self.scopes[inner].origin = origin;
        binding.parameters.iter().zip(values).for_each(|(name, value)| self.bind(inner, name, value));
        self.calls.push(entry);
        let value = self.eval(&binding.value, inner);
        self.calls.pop();
        value
    }

    fn function(&mut self, name: &str, arguments: &'a [Argument], span: Span, scope: ScopeId) -> Checked<Scalar> {
        let op = match name {
            "abs" => Unary::Abs,
            "floor" => Unary::Floor,
            "ceil" => Unary::Ceil,
            "sqrt" => Unary::Sqrt,
            "exp" => Unary::Exp,
            "ln" => Unary::Ln,
            "sin" => Unary::Sin,
            "cos" => Unary::Cos,
            "tan" => Unary::Tan,
            _ => return self.fold(name, arguments, span, scope),
        };
        let hint = if name == "exp" {
            "`exp(x)` is e to the power x; the distribution is `exponential`".into()
        } else {
            format!("write `{name}(x)`")
        };
        let operand =
            self.required_arguments(&Callee { name, parameters: vec!["x"], hint, span }, arguments, scope)?[0];
        Ok(apply(op, self.scalar(operand, scope, Want::Number)?))
    }

    /// `sum`, `all`, `any`, `min` and `max`, over a range or over their arguments.
    fn fold(&mut self, name: &str, arguments: &'a [Argument], span: Span, scope: ScopeId) -> Checked<Scalar> {
        let truth = |value| Some(Scalar::new(Expr::constant(value), Type::Bool));
        let (op, want, empty) = match name {
            "sum" => (Binary::Add, Want::Number, Some(Scalar::int(0))),
            "all" => (Binary::And, Want::Condition, truth(1.0)),
            "any" => (Binary::Or, Want::Condition, truth(0.0)),
            "min" => (Binary::Min, Want::Number, None),
            _ => (Binary::Max, Want::Number, None),
        };
        let error = |message: String| {
            let listed = if empty.is_none() { format!("`{name}(a, b)` or ") } else { String::new() };
            Diagnostic::new(Code::Arguments, message, span, "in this call")
                .hint(format!("write {listed}`{name}(i in 0..n, ...)`"))
        };
        let mut terms = Vec::new();
        match arguments {
            [ranges @ .., Argument::Positional(body)] if matches!(ranges, [Argument::Binder(_), ..]) => {
                let mut scopes = vec![scope];
                let mut is_empty = false;
                let mut outcome = Ok(());
                for range in ranges {
                    let Argument::Binder(binder) = range else {
                        return self.fail(scope, error(format!("`{name}` takes one expression after its ranges")));
                    };
                    let outer = std::mem::take(&mut scopes);
                    for &outer in &outer {
                        let range = self.branch(is_empty, |this| this.range(binder, outer));
                        outcome = if range.is_err() && !is_empty { Err(Invalid) } else { outcome };
                        let values = range.iter().flat_map(Range::values).filter(|_| !is_empty);
                        scopes.extend(values.map(|value| self.iteration(binder, outer, Ok(value))));
                    }
                    is_empty = scopes.is_empty();
                    scopes.extend(is_empty.then(|| self.iteration(binder, outer[0], Err(Invalid))));
                }
                for inner in scopes {
                    let term = self.branch(is_empty, |this| this.scalar(body, inner, want));
                    terms.extend((!is_empty).then(|| term.map(|scalar| Operand { scalar, span: body.span })));
                }
                outcome?;
            }
            [_, _, ..] if arguments.iter().all(|argument| matches!(argument, Argument::Positional(_))) => {
                for argument in arguments {
                    let Argument::Positional(term) = argument else { continue };
                    terms.push(self.scalar(term, scope, want).map(|scalar| Operand { scalar, span: term.span }));
                }
            }
            _ => {
                return self
                    .fail(scope, error(format!("`{name}` takes a range and an expression, or two or more values")));
            }
        }
        let mut terms = terms.into_iter().collect::<Checked<Vec<_>>>()?.into_iter();
        match terms.next() {
            Some(Operand { scalar, span }) => {
                terms.try_fold(scalar, |scalar, term| self.combine(op, Operand { scalar, span }, term, scope))
            }
            None => empty
                .clone()
                .ok_or_else(|| self.report(scope, error(format!("`{name}` of an empty range has no value")))),
        }
    }
}

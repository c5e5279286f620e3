//! An expression's text as it reads in one scope: a module's parameters give way to the arguments that were passed,
//! and indices to their numbers.

use super::expression::meaning;
use super::scope::{Definition, State};
use super::value::Value;
use super::{Checker, EntryId, ScopeId};
use crate::numeric::short;
use crate::source::Span;
use crate::syntax::tree::{Argument, Expr, ExprKind, Path};

/// Longer text is cut short, in bytes.
const MOST_BYTES: usize = 400;
/// The most parts of expressions that are looked at for one text. Arguments can double at each level of nesting.
const MOST_STEPS: usize = 300;

/// A path in an expression.
pub struct Mention<'a> {
    pub path: &'a Path,
    /// The variables of the `sum`, `all` and `any` around it.
    variables: Vec<&'a str>,
    /// Whether an operator applies to it.
    is_operand: bool,
}

impl Mention<'_> {
    /// The name that it starts with, unless that is the variable of a `sum` or the like.
    pub fn name(&self) -> Option<&str> {
        Some(self.path.segments[0].name.text.as_str()).filter(|name| !self.variables.contains(name))
    }
}

/// The paths in the first `steps` parts of an expression, from left to right. Those in indices are left out.
pub fn mentions<'a>(expr: &'a Expr, variables: &[&'a str], steps: &mut usize) -> Vec<Mention<'a>> {
    let mut found = Vec::new();
    let mut open = vec![(expr, variables.to_vec(), false)];
    while let Some((expr, mut variables, is_operand)) = open.pop().filter(|_| *steps > 0) {
        *steps -= 1;
        let mut mention = |path| found.push(Mention { path, variables: variables.clone(), is_operand });
        let (parts, are_operands): (Vec<&Expr>, bool) = match &expr.kind {
            ExprKind::Path(path) | ExprKind::Tokens(path) => {
                mention(path);
                continue;
            }
            ExprKind::Call(callee, arguments) => {
                mention(callee);
                let mut parts = Vec::new();
                for argument in arguments.iter().take(*steps) {
                    match argument {
                        Argument::Positional(value) => parts.push(value),
                        Argument::Labelled(weight, value) if callee.segments[0].name.text == "mixture" => {
                            parts.extend([weight, value]);
                        }
                        Argument::Labelled(_, value) => parts.push(value),
                        Argument::Binder(binder) => {
                            variables.push(&binder.variable.text);
                            parts.extend(binder.parts());
                        }
                    }
                }
                (parts, false)
            }
            ExprKind::Group(inner) => (vec![inner], false),
            ExprKind::List(elements) => (elements.iter().take(*steps).collect(), false),
            ExprKind::Pick(list, indices) => (std::iter::once(&**list).chain(indices).collect(), false),
            ExprKind::If { condition, then, otherwise } => (vec![condition, then, otherwise], false),
            ExprKind::Negate(value) | ExprKind::Not(value) | ExprKind::Measured { value, .. } => (vec![value], true),
            ExprKind::Binary { left, right, .. } => (vec![left, right], true),
            ExprKind::Number { .. } | ExprKind::Bool(_) | ExprKind::Text(_) | ExprKind::Invalid => continue,
        };
        open.extend(parts.into_iter().rev().map(|part| (part, variables.clone(), are_operands)));
    }
    found
}

pub struct Writer<'c, 'a> {
    checker: &'c Checker<'a>,
    /// The index of a family, which keeps its name.
    kept: Option<EntryId>,
    steps: usize,
}

impl<'c, 'a> Writer<'c, 'a> {
    pub fn new(checker: &'c Checker<'a>, kept: Option<EntryId>) -> Self {
        Self { checker, kept, steps: 0 }
    }

    /// On one line.
    pub fn text(&mut self, expr: &'a Expr, scope: ScopeId) -> String {
        self.steps = MOST_STEPS;
        let text = self.write(expr, scope, &[]);
        text.split_whitespace().collect::<Vec<_>>().join(" ").replace("( ", "(").replace(" )", ")")
    }

    /// The same, but a distribution that is only named is written out, unless a library names it.
    pub fn delay(&mut self, mut expr: &'a Expr, mut scope: ScopeId) -> String {
        for _ in 0..MOST_STEPS {
            // Of a choice between distributions, only the one that is taken is of interest.
            if let ExprKind::If { condition, then, otherwise } = &expr.kind
                && let Some(&holds) = self.checker.decided.get(&(scope, condition.span)).filter(|_| self.kept.is_none())
            {
                expr = if holds { then } else { otherwise };
                continue;
            }
            let ExprKind::Path(path) = &expr.kind else { break };
            let Some(id) = path.plain().and_then(|name| self.checker.find(&name.text, scope)) else { break };
            let entry = &self.checker.entries[id];
            let is_own = entry.name.span.file.is_main() || self.checker.scopes[entry.scope].nesting > 0;
            (expr, scope) = match entry.definition {
                Definition::Argument(_, value, written_in) => (value, written_in),
                Definition::Let(binding) if is_own => (&binding.value, entry.scope),
                Definition::Param(param) if is_own => (self.checker.param_in_force(id, &param.value), entry.scope),
                _ => break,
            };
        }
        self.text(expr, scope)
    }

    fn write(&mut self, expr: &'a Expr, scope: ScopeId, variables: &[&'a str]) -> String {
        let source = |start, end| self.checker.sources.text(Span { start, end, ..expr.span });
        let mut text = String::new();
        let mut done = expr.span.start;
        for mention in mentions(expr, variables, &mut self.steps) {
            if text.len() > MOST_BYTES {
                break;
            }
            let Span { start, end, .. } = mention.path.span;
            text += cut(source(done, start.max(done)));
            text += &self.path(&mention, scope);
            done = end;
        }
        text += cut(source(done, expr.span.end.max(done)));
        if text.len() > MOST_BYTES { format!("{}…", &text[..text.floor_char_boundary(MOST_BYTES)]) } else { text }
    }

    fn path(&mut self, mention: &Mention<'a>, scope: ScopeId) -> String {
        if let Some(cell) = self.cell(mention, scope) {
            return cell;
        }
        let mut segments = Vec::new();
        for segment in &mention.path.segments {
            let index = segment.indices.first().filter(|_| segment.indices.len() == 1);
            let position = index.and_then(|index| self.number(index, scope, &mention.variables));
            let entry = mention.name().filter(|_| segments.is_empty()).and_then(|name| self.checker.find(name, scope));
            let mut text = segment.name.text.clone();
            match entry.map(|id| (id, self.checker.entries[id].definition)) {
                Some((id, Definition::Bound)) => text = self.value(id).map_or(text, short),
                Some((_, Definition::Argument(_, value, written_in))) => match &value.kind {
                    ExprKind::List(elements) if index.is_some() => {
                        if let Some(element) = position.and_then(|position| elements.get(position as usize)) {
                            segments.push(self.argument(element, written_in, mention));
                            continue;
                        }
                    }
                    _ => text = self.argument(value, written_in, mention),
                },
                _ => {}
            }
            let mut indices = Vec::new();
            for index in &segment.indices {
                let position = self.number(index, scope, &mention.variables);
                indices.push(position.map_or_else(|| self.write(index, scope, &mention.variables), short));
            }
            if !indices.is_empty() {
                text += &format!("[{}]", indices.join(","));
            }
            segments.push(text);
        }
        segments.join(".")
    }

    /// What `row.mttr` holds.
    fn cell(&self, mention: &Mention, scope: ScopeId) -> Option<String> {
        let id = self.checker.find(mention.name()?, scope).filter(|&id| self.kept != Some(id))?;
        let State::Known(Ok(Value::Row(row))) = &self.checker.entries[id].state else { return None };
        let heading = match (&mention.path.segments[..], &mention.path.segments[0].indices[..]) {
            ([_, field], []) => &field.name.text,
            ([_], [Expr { kind: ExprKind::Text(heading), .. }]) => heading,
            ([_], []) => return Some(row.subscript()),
            _ => return None,
        };
        row.shown(heading)
    }

    fn argument(&mut self, value: &'a Expr, written_in: ScopeId, mention: &Mention) -> String {
        let text = self.write(value, written_in, &[]);
        let is_loose = match &value.kind {
            ExprKind::Binary { .. } | ExprKind::If { .. } | ExprKind::Not(_) | ExprKind::Negate(_) => true,
            // It may itself stand for an argument.
            ExprKind::Path(path) => path.plain().is_some() && text.contains(' '),
            _ => false,
        };
        if is_loose && mention.is_operand { format!("({text})") } else { text }
    }

    fn value(&self, id: EntryId) -> Option<f64> {
        match &self.checker.entries[id].state {
            State::Known(Ok(Value::Scalar(scalar))) if self.kept != Some(id) => scalar.expr.as_constant(),
            _ => None,
        }
    }

    /// The value of plain arithmetic on names whose values are known.
    fn number(&mut self, expr: &Expr, scope: ScopeId, variables: &[&str]) -> Option<f64> {
        self.steps = self.steps.checked_sub(1)?;
        match &expr.kind {
            ExprKind::Number { value, .. } => Some(*value),
            ExprKind::Group(inner) => self.number(inner, scope, variables),
            ExprKind::Path(path) => {
                let name = path.plain().filter(|name| !variables.contains(&name.text.as_str()))?;
                self.value(self.checker.find(&name.text, scope)?)
            }
            ExprKind::Binary { op, left, right } if !op.compares() => {
                let (op, _) = meaning(*op);
                Some(op.apply(self.number(left, scope, variables)?, self.number(right, scope, variables)?))
            }
            _ => None,
        }
    }
}

/// Enough of a text to tell whether it is too long.
fn cut(text: &str) -> &str {
    &text[..text.ceil_char_boundary(MOST_BYTES + 1)]
}

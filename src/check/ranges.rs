//! What a binder goes over: a range of whole numbers, or the rows of a table.

use std::rc::Rc;

use super::scope::Origin;
use super::table::Table;
use super::value::{Scalar, Value};
use super::{Checked, Checker, Invalid, ScopeId};
use crate::diagnostic::{Code, Diagnostic};
use crate::source::Span;
use crate::syntax::tree;

/// The most elements in one range.
const MAX_ELEMENTS: i64 = 100_000;
/// The most indices of one array.
const MAX_INDICES: usize = 16;

fn too_many_indices(span: Span) -> Diagnostic {
    Diagnostic::new(Code::Limit, format!("an array can have at most {MAX_INDICES} indices"), span, "one too many")
        .hint("number the combinations with one index")
}

pub struct Range {
    indices: std::ops::Range<i64>,
    table: Option<Rc<Table>>,
}

impl Range {
    /// Those of the binder's variable.
    pub fn values(&self) -> impl Iterator<Item = Value> {
        self.indices.clone().map(|index| match &self.table {
            Some(table) => Value::Row(table.row(index as usize)),
            None => Value::Scalar(Scalar::int(index)),
        })
    }
}

impl<'a> Checker<'a> {
    pub(super) fn range(&mut self, binder: &'a tree::Binder, scope: ScopeId) -> Checked<Range> {
        let span = binder.from.span.to(binder.span());
        let range = match &binder.to {
            Some(to) => {
                let mut end = |expr| self.whole(expr, scope, "the end of a range", -1_000_000_000..=1_000_000_000);
                let (from, to) = (end(&binder.from), end(to));
                Range { indices: from?..to? + i64::from(binder.inclusive), table: None }
            }
            None => match self.eval(&binder.from, scope)? {
                Value::Array { elements, table: table @ Some(_), .. }
                    if elements.iter().all(|own| matches!(own, Ok(Value::Row(_)))) =>
                {
                    Range { indices: 0..elements.len() as i64, table }
                }
                other => {
                    let mut diagnostic = self.wrong_kind(&other, span, "a range or a table");
                    let (variable, text) = (&binder.variable.text, self.quote(span));
                    let end = if let Value::Array { .. } = other { format!("len({text})") } else { text.into() };
                    diagnostic.hints = vec![format!("a range is written like `{variable} in 0..{end}`")];
                    return self.fail(scope, diagnostic);
                }
            },
        };
        let count = (range.indices.end - range.indices.start).max(0);
        if count > MAX_ELEMENTS {
            let message = format!("a range can have at most {MAX_ELEMENTS} elements");
            let diagnostic = Diagnostic::new(Code::Limit, message, span, format!("this has {count}"));
            return self.fail(scope, diagnostic.hint("count identical parts as tokens in one place"));
        }
        self.spend(4 * count as usize, scope, span)?;
        Ok(range)
    }

    /// A scope in which the binder's variable has a value. Any fault within it names a table's row.
    pub(super) fn iteration(&mut self, binder: &'a tree::Binder, scope: ScopeId, value: Checked<Value>) -> ScopeId {
        let inner = self.inner_scope(scope);
        if let Ok(Value::Row(row)) = &value {
            self.scopes[inner].origin =
                Some(Origin { span: binder.span(), label: format!("for {row}"), caller: scope });
        }
        self.bind(inner, &binder.variable, value);
        inner
    }

    /// What `make` gives for each combination of the binders' values, as arrays within arrays.
    pub(super) fn over(
        &mut self,
        binders: &'a [tree::Binder],
        scope: ScopeId,
        indices: &mut Vec<String>,
        make: &mut impl FnMut(&mut Self, &[String], ScopeId) -> Checked<Value>,
    ) -> Checked<Value> {
        let [binder, rest @ ..] = binders else { return make(self, indices, scope) };
        if let Some(extra) = binders.get(MAX_INDICES) {
            return self.fail(scope, too_many_indices(extra.variable.span));
        }
        let Ok(range) = self.range(binder, scope) else {
            // The model is faulty anyway, so one element is made just to check it.
            let inner = self.iteration(binder, scope, Err(Invalid));
            return self.over(rest, inner, indices, make).and(Err(Invalid));
        };
        let element = |(index, value): (i64, Value)| {
            indices.push(if let Value::Row(row) = &value { row.subscript() } else { index.to_string() });
            let inner = self.iteration(binder, scope, Ok(value));
            let value = self.over(rest, inner, indices, make);
            indices.pop();
            value
        };
        let elements = range.indices.clone().zip(range.values()).map(element).collect();
        Ok(Value::Array { first: range.indices.start, elements, table: range.table })
    }
}

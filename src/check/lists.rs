//! Lists of numbers, conditions, distributions, instances or lists. To the rest of the checker they are arrays.

use std::sync::Arc;

use super::arguments::Callee;
use super::expression::Operand;
use super::files::Opened;
use super::value::{Scalar, Type, Value, Want};
use super::{Checked, Checker, ScopeId};
use crate::diagnostic::{Code, Diagnostic};
use crate::expr::{Binary, Expr, MAX_SIZE};
use crate::model::Formula;
use crate::model::delay::{Delay, DelayKind};
use crate::model::tokens::Variable;
use crate::source::Span;
use crate::syntax::tree::{self, Argument};

/// The rows of a file that a call of `column` has read.
#[derive(Clone)]
pub struct Column {
    rows: Arc<[u64]>,
    span: Span,
}

/// How many numbers a list holds, going by its first element.
fn size(list: &Value) -> usize {
    let Value::Array { elements, .. } = list else { return 1 };
    elements.len().saturating_mul(elements.iter().flatten().next().map_or(1, size))
}

/// The element of a list of numbers at a position that reads the marking or the time. It is undefined outside the list.
/// That of a list of equally long lists is the list of such elements.
fn chosen_while_solving(list: &Value, position: &Scalar) -> Option<Value> {
    let varies = position.expr.reads_marking() || position.expr.has_variable() && !position.measured;
    let Value::Array { first, elements, .. } = list else { return None };
    (varies && size(list) <= MAX_SIZE as usize).then_some(())?;
    if let Ok(Value::Array { first: start, elements: row, .. }) = elements.first()? {
        let column = |offset: usize| {
            let cell = |own: &Checked<Value>| match own {
                Ok(Value::Array { first, elements, .. }) if first == start && elements.len() == row.len() => {
                    Some(elements[offset].clone())
                }
                _ => None,
            };
            let cells = Value::list(*first, elements.iter().map(cell).collect::<Option<_>>()?);
            chosen_while_solving(&cells, position).map(Ok)
        };
        return Some(Value::list(*start, (0..row.len()).map(column).collect::<Option<_>>()?));
    }
    let number = |own: &Checked<Value>| {
        if let Ok(Value::Scalar(own @ Scalar { measured: false, .. })) = own { Some(own.clone()) } else { None }
    };
    let numbers = elements.iter().map(number).collect::<Option<Vec<_>>>()?;
    let ty = numbers.iter().map(|own| own.ty).reduce(|a, b| if a == b { a } else { Type::Real })?;
    let dimension = numbers.iter().map(|own| own.dimension).find(|own| *own != Some(0)).unwrap_or(Some(0));
    Some(Value::Scalar(Scalar {
        expr: search(&numbers, *first, &position.expr),
        ty,
        dimension,
        measured: position.measured,
    }))
}

fn search(numbers: &[Scalar], first: i64, position: &Expr) -> Expr {
    let compared = |op: Binary, index: i64| Expr::binary(op, position.clone(), Expr::constant(index as f64));
    if let [only] = numbers {
        return Expr::choice(compared(Binary::Equal, first), only.expr.clone(), Expr::constant(f64::NAN));
    }
    let (early, late) = numbers.split_at(numbers.len() / 2);
    let middle = first + early.len() as i64;
    Expr::choice(compared(Binary::Less, middle), search(early, first, position), search(late, middle, position))
}

impl<'a> Checker<'a> {
    pub(super) fn list(&mut self, written: &'a [tree::Expr], scope: ScopeId) -> Checked<Value> {
        let values: Vec<_> = written.iter().map(|own| self.eval(own, scope)).collect();
        let values: Vec<Value> = values.into_iter().collect::<Checked<_>>()?;
        let mut with_unit: Option<Operand> = None;
        for (value, own) in values.iter().zip(written) {
            match (&values[0], value) {
                (Value::Delay(_), Value::Delay(_))
                | (Value::Instance(_), Value::Instance(_))
                | (Value::Text(_), Value::Text(_)) => {}
                (first, other) if first.is_transitions() && other.is_transitions() => {}
                (Value::Array { .. }, Value::Array { .. }) => self.spend(size(value), scope, own.span)?,
                (Value::Scalar(first), Value::Scalar(scalar))
                    if (first.ty == Type::Bool) == (scalar.ty == Type::Bool) =>
                {
                    if scalar.dimension != Some(0) {
                        let operand = Operand { scalar: scalar.clone(), span: own.span };
                        self.common_dimension(with_unit.get_or_insert_with(|| operand.clone()), &operand, scope)?;
                    }
                }
                (first @ (Value::Delay(_) | Value::Scalar(_) | Value::Instance(_) | Value::Array { .. }), other) => {
                    let label = |value: &Value| format!("this is {}", value.describe());
                    let diagnostic =
                        Diagnostic::new(Code::Type, "the elements of this list differ in kind", own.span, label(other));
                    let hint = match (first, other) {
                        (Value::Instance(_), _) | (_, Value::Instance(_)) => {
                            "list instances alone, or name something inside each, as in `pump.failed`"
                        }
                        (Value::Array { .. }, _) | (_, Value::Array { .. }) => "make all of them lists, or none",
                        _ => "make all of them numbers, or all distributions; a fixed delay is `deterministic(d)`",
                    };
                    return self.fail(scope, diagnostic.label(written[0].span, label(first)).hint(hint));
                }
                (_, other) => {
                    let wanted = "a number, a condition, a distribution or an instance";
                    return self.fail(scope, self.wrong_kind(other, own.span, wanted));
                }
            }
        }
        Ok(Value::list(0, values.into_iter().map(Ok).collect()))
    }

    /// An element of the `array` that is written at `owner`, within the `whole` that has the index.
    pub(super) fn element(
        &mut self,
        array: Checked<Value>,
        owner: Span,
        whole: Span,
        index: &'a tree::Expr,
        scope: ScopeId,
    ) -> Checked<Value> {
        let position = match (self.eval_or_cell(index, scope), &array) {
            (Ok(heading), Ok(Value::Row(row))) => return self.cell_under(row, heading, index.span, scope),
            (Ok(key), Ok(Value::Array { elements, table: Some(table), .. })) if table.is_found_by(&key) => {
                return elements[self.position_in(table, key, [owner, index.span], scope)?].clone();
            }
            (Ok(Value::Text(_) | Value::Row(_) | Value::Cell(..)), Err(invalid)) => return Err(*invalid),
            (position, _) => position.and_then(|own| self.read(own, index.span, scope)),
        };
        let position = match (position.and_then(|own| self.require(own, index.span, scope, Want::Whole)), &array) {
            (Ok(position), Ok(list)) if let Some(chosen) = chosen_while_solving(list, &position) => {
                self.spend(size(list) / 8, scope, whole)?;
                return Ok(chosen);
            }
            (Ok(position), Ok(Value::Array { first, elements, .. }))
                if position.expr.reads(Variable::is_token) && matches!(elements.first(), Some(Ok(Value::Delay(_)))) =>
            {
                let position = self.of_tokens(position, index.span, scope)?;
                return self.chosen_delay(elements, *first, &position, scope).map(Value::Delay);
            }
            // It may have been a list, whose index can read the marking.
            (Ok(_), Err(invalid)) => return Err(*invalid),
            (position, _) => position.and_then(|position| self.fixed(position, index.span, scope, "an index")),
        };
        let name = self.quote(owner);
        let Value::Array { first, elements, .. } = array? else {
            let diagnostic = Diagnostic::new(
                Code::WrongKind,
                if owner == whole {
                    format!("`{name}` has too many indices")
                } else {
                    format!("`{name}` is not an array")
                },
                whole,
                "this takes no index",
            );
            return self.fail(
                scope,
                diagnostic
                    .hint(format!("an array is declared like `{}[i in 0..n]`", name.split('[').next().unwrap_or(name))),
            );
        };
        let offset = position? - first as f64;
        if let Some(element) = elements.get(offset as usize).filter(|_| offset >= 0.0 && offset.fract() == 0.0) {
            return element.clone();
        }
        let message = format!("`{}` has no element {}", name, position?);
        let hint = match elements.len() as i64 {
            0 => "its range is empty".to_string(),
            count => format!(
                "its indices run from {first} to {}; `a..b` leaves `b` out and `a..=b` includes it",
                first + count - 1
            ),
        };
        self.fail(
            scope,
            Diagnostic::new(Code::BadIndex, message, index.span, format!("this is {}", position?)).hint(hint),
        )
    }

    /// The distribution of a list at a position that reads a token. Outside the list, its condition is undefined.
    fn chosen_delay(
        &mut self,
        list: &[Checked<Value>],
        first: i64,
        position: &Formula,
        scope: ScopeId,
    ) -> Checked<Delay> {
        let compared =
            |op: Binary, index: i64| position.map(|own| Expr::binary(op, own.clone(), Expr::constant(index as f64)));
        let kind = if let [only] = list {
            let only = self.require_delay(only.clone()?, position.span, scope)?;
            let defined = |is_it: &Expr| Expr::choice(is_it.clone(), Expr::constant(1.0), Expr::constant(f64::NAN));
            DelayKind::If(compared(Binary::Equal, first).map(defined), only.clone(), only)
        } else {
            let (early, late) = list.split_at(list.len() / 2);
            let middle = first + early.len() as i64;
            let early = self.chosen_delay(early, first, position, scope)?;
            DelayKind::If(compared(Binary::Less, middle), early, self.chosen_delay(late, middle, position, scope)?)
        };
        self.make_delay(kind, position.span, scope)
    }

    pub(super) fn length(&mut self, arguments: &'a [Argument], span: Span, scope: ScopeId) -> Checked<Value> {
        let callee = Callee { name: "len", parameters: vec!["list"], hint: "write it like `len(scales)`".into(), span };
        let list = self.required_arguments(&callee, arguments, scope)?[0];
        match self.eval(list, scope)? {
            Value::Array { elements, .. } => Ok(Value::Scalar(Scalar::int(elements.len() as i64))),
            other => self
                .fail(scope, self.wrong_kind(&other, list.span, "a list").hint("a list is written like `[1, 2, 3]`")),
        }
    }

    pub(super) fn column(&mut self, arguments: &'a [Argument], span: Span, scope: ScopeId) -> Checked<Value> {
        let hint = "write it like `column(\"pumps.csv\", \"hours\")`".into();
        let parameters = vec!["file", "column", "decimal", "unit", "sheet", "where"];
        let call = self.data_call(Callee { name: "column", parameters, hint, span }, arguments, scope)?;
        let (numbers, rows) = self.read_data(&call, "column", scope, |observed, _| {
            observed.warnings.extend(observed.gap());
            let rows: Arc<[u64]> = observed.sheet.body.iter().map(|row| row.line).collect();
            Ok((Arc::<[f64]>::from(&observed.durations[..]), rows))
        })?;
        self.spend(numbers.len() / 8, scope, span)?;
        if call.given("where").is_none() {
            let file = self.open_data(&call, scope)?;
            self.keep_in_step(&file, Column { rows, span }, scope)?;
        }
        let ty = if numbers.iter().all(|own| own.fract() == 0.0) { Type::Int } else { Type::Real };
        let elements = numbers.iter().map(|&own| Ok(Value::Scalar(Scalar::new(Expr::constant(own), ty)))).collect();
        Ok(Value::list(0, elements))
    }

    /// The columns of a file are read side by side, so each position must be the same row in all of them.
    fn keep_in_step(&mut self, file: &Opened, new: Column, scope: ScopeId) -> Checked<()> {
        let Opened { name: file, id: id @ (path, _), .. } = file;
        let old = self.columns.entry(id.clone()).or_insert_with(|| new.clone());
        let Some((a, b)) = old.rows.iter().zip(&*new.rows).find(|(a, b)| a != b) else {
            if new.rows.len() > old.rows.len() {
                *old = new;
            }
            return Ok(());
        };
        let row = a.min(b);
        let message = format!("cannot use `{file}`: row {row} is in one of two columns, and is skipped in the other");
        let diagnostic = Diagnostic::new(Code::Data, message, new.span, "from there on, this list holds other rows")
            .label(old.span, "than this one")
            .note(format!("see {}:{row}", path.display()))
            .hint("fill the cell, or delete the row; columns that do not belong together go in files of their own");
        self.fail(scope, diagnostic)
    }
}

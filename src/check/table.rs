//! `table`: the rows of a file, their cells, and arrays that have an element for each row.

use std::cell::RefCell;
use std::collections::{BTreeSet, HashMap};
use std::fmt;
use std::rc::Rc;
use std::sync::{Arc, LazyLock};

use super::arguments::Callee;
use super::files::{DataCall, Opened};
use super::scope::{Origin, State};
use super::value::{Scalar, Type, Value, Want};
use super::{Checked, Checker, DURATION, Invalid, ScopeId};
use crate::data::{self, Cell, Problem, Request, Sheet, clipped, is_number};
use crate::diagnostic::{Code, Diagnostic, join_names, nearest};
use crate::expr::Expr;
use crate::model::outline::Listing;
use crate::numeric::short;
use crate::source::Span;
use crate::syntax::tree::{Argument, Name};

/// What `where` calls the row that it tests.
static ROW: LazyLock<Name> = LazyLock::new(|| Name { text: "row".into(), span: Span::default() });
/// A test of one row builds nothing, so this much of its work is free.
const FREE_WORK: usize = 16;
/// A report lists the columns that are read, and others up to this many.
const MOST_LISTED: usize = 10;

pub struct Table {
    file: Opened,
    sheet: Arc<Sheet>,
    decimal: Option<char>,
    /// Those of the sheet that it holds, in order.
    rows: Vec<usize>,
    key: Option<Key>,
    columns_read: RefCell<BTreeSet<usize>>,
}

struct Key {
    column: usize,
    positions: HashMap<String, usize>,
    /// Whether every key is a number. A number as an index is then a key, and not a position.
    is_numeric: bool,
}

#[derive(Clone)]
pub struct Row {
    table: Rc<Table>,
    position: usize,
}

impl Table {
    pub fn row(self: &Rc<Self>, position: usize) -> Row {
        Row { table: self.clone(), position }
    }

    /// The number of each row in the file.
    pub fn lines(&self) -> Vec<u64> {
        self.rows.iter().map(|&row| self.sheet.body[row].line).collect()
    }

    /// Whether an index names a row, and not a position.
    pub fn is_found_by(&self, index: &Value) -> bool {
        match index {
            Value::Row(_) | Value::Text(_) => true,
            Value::Cell(..) => self.key.is_some(),
            Value::Scalar(_) => self.key.as_ref().is_some_and(|key| key.is_numeric),
            _ => false,
        }
    }

    pub fn listing(&self) -> Listing {
        let mut columns = self.columns_read.borrow().clone();
        let others = (0..self.sheet.header.cells.len()).filter(|column| !columns.contains(column));
        columns.extend(others.take(MOST_LISTED.saturating_sub(columns.len())).collect::<Vec<_>>());
        let cells = |row: &data::Row| columns.iter().map(|&column| row.cell(column).to_string()).collect();
        let rows = self.rows.iter().map(|&row| &self.sheet.body[row]).map(|row| (row.line, cells(row))).collect();
        Listing { file: self.file.name.to_string(), headings: cells(&self.sheet.header), rows }
    }

    fn keyed_by(&mut self, heading: &str) -> Result<(), Problem> {
        let column = self.sheet.position(heading)?;
        let mut positions = HashMap::new();
        for (position, row) in self.rows.iter().map(|&row| &self.sheet.body[row]).enumerate() {
            let refusal = |cause: String| Err(Problem::new(cause, "give each row a key of its own").at(row.line));
            match (row.cell(column), positions.insert(plain(row.cell(column)), position)) {
                ("", _) => return refusal(format!("row {} has no `{heading}`", row.line)),
                (key, Some(first)) => {
                    let first = self.sheet.body[self.rows[first]].line;
                    return refusal(format!("rows {first} and {} both have the key `{}`", row.line, clipped(key)));
                }
                _ => {}
            }
        }
        self.key = Some(Key { column, is_numeric: positions.keys().all(|key| is_number(key)), positions });
        self.columns_read.get_mut().insert(column);
        Ok(())
    }
}

/// Text that can stand between quotes on one line.
fn plain(text: &str) -> String {
    text.replace('"', "'").replace(char::is_control, " ")
}

impl Row {
    fn cells(&self) -> &data::Row {
        &self.table.sheet.body[self.table.rows[self.position]]
    }

    fn key(&self) -> Option<&str> {
        self.table.key.as_ref().map(|key| self.cells().cell(key.column))
    }

    /// What stands for it in the name of an element.
    pub fn subscript(&self) -> String {
        self.key().map_or_else(|| self.position.to_string(), |key| format!("\"{}\"", plain(key)))
    }

    /// A cell, as a model would write it.
    pub fn shown(&self, heading: &str) -> Option<String> {
        let column = self.table.sheet.position(heading).ok()?;
        let (text, request) =
            (self.cells().cell(column), Request { decimal: self.table.decimal, ..Request::default() });
        Some(match self.table.sheet.cell(self.cells(), column, &request) {
            Ok(Cell::Number(number)) => short(number),
            Ok(Cell::Text) => format!("\"{}\"", plain(text)),
            _ => text.into(),
        })
    }
}

impl fmt::Display for Row {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let key = self.key().map(|key| format!(" (`{}`)", clipped(&plain(key)))).unwrap_or_default();
        write!(f, "row {}{key} of `{}`", self.cells().line, self.table.file.name)
    }
}

impl fmt::Debug for Row {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl fmt::Debug for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.file.name)
    }
}

impl<'a> Checker<'a> {
    pub(super) fn table(&mut self, arguments: &'a [Argument], span: Span, scope: ScopeId) -> Checked<Value> {
        let hint = "write it like `table(\"equipment.xlsx\", key: \"tag\")`".into();
        let parameters = vec!["file", "key", "sheet", "where", "decimal"];
        let call = self.data_call(Callee { name: "table", parameters, hint, span }, arguments, scope)?;
        let (file, key) = (self.open_data(&call, scope)?, self.text(&call, "key", scope)?);
        let mut table = self.rows_picked(&call, &file, key.as_deref(), scope)?;
        if let Some(Err(problem)) = key.map(|heading| table.keyed_by(&heading)) {
            return self.fail(scope, file.error(problem, span));
        }
        self.spend(table.rows.len(), scope, span)?;
        let table = Rc::new(table);
        if !self.tables.iter().any(|own| own.file.id == file.id && own.rows == table.rows) {
            self.tables.push(table.clone());
        }
        let elements = (0..table.rows.len()).map(|position| Ok(Value::Row(table.row(position)))).collect();
        Ok(Value::Array { first: 0, elements, table: Some(table) })
    }

    /// The rows for which the call's `where` holds, under the headings that have this `column`.
    pub(super) fn rows_picked(
        &mut self,
        call: &DataCall<'a, '_>,
        file: &Opened,
        column: Option<&str>,
        scope: ScopeId,
    ) -> Checked<Table> {
        let (span, decimal) = (call.callee.span, self.decimal_mark(call, scope)?);
        let (sheet, warnings) = file.contents.table(column);
        let sheet = sheet.map_err(|problem| self.report(scope, file.error(problem, span)))?;
        if !warnings.is_empty() && call.callee.name == "table" {
            self.report(scope, file.warning(&warnings, span));
        }
        let with = |rows: Vec<usize>| Table {
            file: file.clone(),
            sheet: sheet.clone(),
            decimal,
            rows,
            key: None,
            columns_read: RefCell::default(),
        };
        let all = with((0..sheet.body.len()).collect());
        let Some(condition) = call.given("where") else { return Ok(all) };
        let (all, inner, mut picked) = (Rc::new(all), self.inner_scope(scope), Vec::new());
        self.bind(inner, &ROW, Err(Invalid));
        let variable = self.entries.len() - 1;
        for row in (0..sheet.body.len()).map(|position| all.row(position)) {
            self.scopes[inner].origin = Some(Origin { span, label: format!("for {row}"), caller: scope });
            self.entries[variable].state = State::Known(Ok(Value::Row(row.clone())));
            let before = self.work;
            picked
                .extend((self.constant(condition, inner, Want::Condition, "`where`")? == 1.0).then_some(row.position));
            self.work = self.work.saturating_sub(FREE_WORK).max(before + usize::from(row.position % 8 == 0));
        }
        if picked.is_empty() && call.callee.name != "table" {
            let problem =
                Problem::new("`where` holds for none of its rows", "text is compared exactly, capitals included");
            return self.fail(scope, file.error(problem, condition.span));
        }
        Ok(with(picked))
    }

    /// The cell of a row under a `heading` that is written at `span`.
    pub(super) fn cell_under(&mut self, row: &Row, heading: Value, span: Span, scope: ScopeId) -> Checked<Value> {
        let heading = match heading {
            Value::Text(text) => text,
            Value::Cell(row, column) => self.cell_text(&row, column, span, scope)?,
            other => return self.fail(scope, self.wrong_kind(&other, span, "a heading in quotes")),
        };
        let column = row.table.sheet.position(&heading);
        let column = column.map_err(|problem| self.report(scope, row.table.file.error(problem, span)))?;
        row.table.columns_read.borrow_mut().insert(column);
        Ok(Value::Cell(row.clone(), column))
    }

    /// What a cell holds, as it is written. In a branch that is not taken, it may be empty.
    pub(super) fn cell_text(&mut self, row: &Row, column: usize, span: Span, scope: ScopeId) -> Checked<Rc<str>> {
        match (row.cells().cell(column), row.cells().line) {
            ("", _) if self.dead => Err(Invalid),
            ("", line) => {
                let key = row.key().map(|key| format!(" (`{}`)", clipped(key))).unwrap_or_default();
                let cause =
                    format!("row {line}{key} has nothing under `{}`", clipped(row.table.sheet.header.cell(column)));
                let hint = format!("fill the cell, or test it first with `{} == \"\"`", self.quote(span));
                self.fail(scope, row.table.file.error(Problem::new(cause, hint).at(line), span))
            }
            (text, _) => Ok(text.into()),
        }
    }

    /// A cell as a number, a duration, a condition or text. Any other value stays as it is.
    pub(super) fn read(&mut self, value: Value, span: Span, scope: ScopeId) -> Checked<Value> {
        let Value::Cell(row, column) = value else { return Ok(value) };
        let (text, table) = (self.cell_text(&row, column, span, scope)?, &row.table);
        let request = Request { decimal: table.decimal, model_unit: self.unit, ..Request::default() };
        let is_tag = table.key.as_ref().is_some_and(|key| key.column == column && !key.is_numeric);
        let scalar = |value: f64, ty: Type| Scalar::new(Expr::constant(value), ty);
        Ok(Value::Scalar(match if is_tag { Ok(Cell::Text) } else { table.sheet.cell(row.cells(), column, &request) } {
            Ok(Cell::Number(value)) => scalar(value, if value.fract() == 0.0 { Type::Int } else { Type::Real }),
            Ok(Cell::Duration(value)) => Scalar { dimension: Some(DURATION), ..scalar(value, Type::Real) },
            Ok(Cell::Truth(holds)) => scalar(holds.into(), Type::Bool),
            _ if self.dead => return Err(Invalid),
            Ok(Cell::Text) => return Ok(Value::Text(text)),
            Err(problem) => return self.fail(scope, table.file.error(problem, span)),
        }))
    }

    /// Warns of a plain number that is used as it stands, under a heading that names another unit than the model's.
    pub(super) fn doubt_unit(&mut self, value: &Value, span: Span, scope: ScopeId) {
        if let Value::Cell(row, column) = value
            && is_number(row.cells().cell(*column))
            && let heading = row.table.sheet.header.cell(*column)
            && heading.len() > 1
            && let Some(doubt) = (Request { model_unit: self.unit, ..Request::default() }).other_unit(heading)
        {
            let hint = format!("multiply it by one of its unit, as in `{} * 1 min`", self.quote(span));
            self.report(scope, row.table.file.warning(&[Problem::new(doubt.cause, hint)], span));
        }
    }

    /// Whether the two sides of `==` are the same text. `None` if they are not to be compared as text.
    pub(super) fn same_text(&mut self, sides: [&Value; 2], spans: [Span; 2], scope: ScopeId) -> Checked<Option<bool>> {
        let whole = spans[0].to(spans[1]);
        match sides {
            [Value::Text(a), Value::Text(b)] => return Ok(Some(a == b)),
            [Value::Text(text), Value::Cell(row, column)] | [Value::Cell(row, column), Value::Text(text)] => {
                if text.is_empty() {
                    return Ok(Some(row.cells().cell(*column).is_empty()));
                }
            }
            [Value::Cell(..), Value::Cell(..)] if self.sources.text(spans[0]) == self.sources.text(spans[1]) => {
                let diagnostic =
                    Diagnostic::new(Code::Type, "a cell is compared with itself", whole, "always the same");
                let hint = "inside `where`, `row` is the row that is tested; give the other row another name";
                return self.fail(scope, diagnostic.hint(hint));
            }
            [Value::Cell(a, left), Value::Cell(b, right)] => {
                if is_number(a.cells().cell(*left)) && is_number(b.cells().cell(*right)) {
                    return Ok(None);
                }
            }
            _ => return Ok(None),
        }
        let mut text = |side: usize| match sides[side] {
            Value::Cell(row, column) => self.cell_text(row, *column, spans[side], scope),
            Value::Text(text) => Ok(text.clone()),
            _ => Err(Invalid),
        };
        let (a, b) = (text(0)?, text(1)?);
        if a != b && a.eq_ignore_ascii_case(&b) {
            let message = format!("`{}` and `{}` differ only in capitals", clipped(&a), clipped(&b));
            let diagnostic = Diagnostic::new(Code::DoubtfulData, message, whole, "they count as different here");
            self.report(scope, diagnostic.hint("spell them alike"));
        }
        Ok(Some(a == b))
    }

    /// Where a row or a key lies in the table of the array at `owner`.
    pub(super) fn position_in(
        &mut self,
        table: &Table,
        index: Value,
        [owner, span]: [Span; 2],
        scope: ScopeId,
    ) -> Checked<usize> {
        let name = self.quote(owner);
        let missing = |what: String| {
            Diagnostic::new(Code::BadIndex, format!("`{name}` has no element for {what}"), span, "not among its rows")
        };
        let key = match index {
            Value::Row(row) if row.table.file.id == table.file.id => {
                let found = table.rows.binary_search_by_key(&row.cells().line, |&own| table.sheet.body[own].line);
                return found.map_err(|_| self.report(scope, missing(row.to_string()).hint("`where` has left it out")));
            }
            Value::Row(row) => row.key().map(plain),
            Value::Cell(row, column) => Some(plain(&self.cell_text(&row, column, span, scope)?)),
            Value::Text(text) => Some(text.to_string()),
            other => {
                let scalar = self.require(other, span, scope, Want::Number)?;
                Some(self.fixed(scalar, span, scope, "a key")?.to_string())
            }
        };
        let Some((key, Key { positions, .. })) = key.zip(table.key.as_ref()) else {
            let hint = "only a table with a `key` can be indexed by text, or by a row of another table that has one";
            return self.fail(scope, missing("this".into()).hint(hint));
        };
        positions.get(&key).copied().ok_or_else(|| {
            let keys: BTreeSet<&str> = positions.keys().map(String::as_str).collect();
            let all = || format!("its keys include {}", join_names(keys.iter().take(8), "and"));
            let hint =
                nearest(&key, keys.iter().copied()).map_or_else(all, |near| format!("did you mean `\"{near}\"`?"));
            self.report(scope, missing(format!("`\"{}\"`", clipped(&key))).hint(hint))
        })
    }
}

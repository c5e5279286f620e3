//! The arguments that say how a data file is read. Whatever reads one comes through here.

use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;

use super::arguments::Callee;
use super::value::Value;
use super::{Checked, Checker, Invalid, ScopeId};
use crate::data::unit::Unit;
use crate::data::{Columns, DataFile, Observed, Order, Problem, Request};
use crate::diagnostic::{Code, Diagnostic};
use crate::source::{Span, read_bytes};
use crate::syntax::tree::{self, Argument, ExprKind};

/// A file, and the sheet that is named in it.
pub type SheetId = (PathBuf, Option<Rc<str>>);

/// A call of `empirical`, `fitted`, `column` or `table`.
pub struct DataCall<'a, 'c> {
    pub callee: Callee<'c>,
    given: Vec<Option<&'a tree::Expr>>,
}

#[derive(Clone)]
pub struct Opened {
    /// As the model writes it.
    pub name: Rc<str>,
    pub id: SheetId,
    pub contents: Arc<DataFile>,
}

impl<'a> DataCall<'a, '_> {
    pub fn given(&self, parameter: &str) -> Option<&'a tree::Expr> {
        self.given[self.callee.parameters.iter().position(|own| *own == parameter)?]
    }
}

impl Opened {
    fn about(&self, code: Code, opening: &str, problems: &[Problem], span: Span) -> Diagnostic {
        let causes: Vec<&str> = problems.iter().map(|own| own.cause.as_str()).collect();
        let mut diagnostic = Diagnostic::new(code, format!("{opening} {}", causes.join("; ")), span, "read here");
        diagnostic
            .notes
            .extend(problems.iter().filter_map(|own| Some(format!("see {}:{}", self.id.0.display(), own.row?))));
        diagnostic.hints.extend(problems.iter().map(|own| own.hint.clone()));
        diagnostic
    }

    pub fn error(&self, problem: Problem, span: Span) -> Diagnostic {
        self.about(Code::Data, &format!("cannot use `{}`:", self.name), &[problem], span)
    }

    /// One for all, because the checker reports a code only once at each place.
    pub fn warning(&self, problems: &[Problem], span: Span) -> Diagnostic {
        self.about(Code::DoubtfulData, &format!("in `{}`,", self.name), problems, span)
    }
}

impl<'a> Checker<'a> {
    pub(super) fn data_call<'c>(
        &mut self,
        callee: Callee<'c>,
        arguments: &'a [Argument],
        scope: ScopeId,
    ) -> Checked<DataCall<'a, 'c>> {
        let (given, matched) = self.match_arguments(&callee, arguments, scope);
        matched.map(|()| DataCall { callee, given })
    }

    pub(super) fn text(
        &mut self,
        call: &DataCall<'a, '_>,
        parameter: &str,
        scope: ScopeId,
    ) -> Checked<Option<Rc<str>>> {
        let text = call.given(parameter).map(|expr| match self.eval_or_cell(expr, scope)? {
            Value::Text(text) => Ok(text),
            Value::Cell(row, column) => self.cell_text(&row, column, expr.span, scope),
            other => self.fail(scope, self.wrong_kind(&other, expr.span, "text in quotes").hint(&call.callee.hint)),
        });
        text.transpose()
    }

    /// An argument that is one of two words. `wrong` is the message and the label for any other.
    fn either_word(
        &mut self,
        call: &DataCall<'a, '_>,
        parameter: &str,
        words: [&str; 2],
        wrong: [&str; 2],
        scope: ScopeId,
    ) -> Checked<Option<Rc<str>>> {
        match self.text(call, parameter, scope)?.zip(call.given(parameter)) {
            Some((word, written)) if !words.contains(&&*word) => {
                let hint = format!("write `{parameter}: \"{}\"` or `{parameter}: \"{}\"`", words[0], words[1]);
                self.fail(scope, Diagnostic::new(Code::Arguments, wrong[0], written.span, wrong[1]).hint(hint))
            }
            given => Ok(given.map(|(word, _)| word)),
        }
    }

    pub(super) fn decimal_mark(&mut self, call: &DataCall<'a, '_>, scope: ScopeId) -> Checked<Option<char>> {
        let wrong = ["unknown decimal mark", "neither a point nor a comma"];
        Ok(self.either_word(call, "decimal", [".", ","], wrong, scope)?.and_then(|mark| mark.chars().next()))
    }

    pub(super) fn open_data(&mut self, call: &DataCall<'a, '_>, scope: ScopeId) -> Checked<Opened> {
        let Some((name, file)) = self.text(call, "file", scope)?.zip(call.given("file")) else {
            return self.missing_arguments(&call.callee, &["file"], scope).and(Err(Invalid));
        };
        let folder = self.sources.file(call.callee.span.file).path.parent().unwrap_or(Path::new(""));
        let id = (folder.join(&*name), self.text(call, "sheet", scope)?);
        if !self.data_files.contains_key(&id) {
            let unreadable = |why: String| {
                Diagnostic::new(
                    Code::Unreadable,
                    format!("cannot read `{}`: {why}", id.0.display()),
                    file.span,
                    "named here",
                )
            };
            let hint = "the path is relative to the folder of the file that names it";
            let bytes = read_bytes(self.loader, &id.0).map_err(|why| self.report(scope, unreadable(why).hint(hint)))?;
            self.spend(bytes.len() / 64, scope, file.span)?;
            let hint = "data is read from CSV files and .xlsx workbooks";
            let contents = DataFile::open(bytes, id.1.as_deref());
            let contents = contents.map_err(|why| self.report(scope, unreadable(why).hint(hint)))?;
            self.data_files.insert(id.clone(), contents);
        }
        Ok(Opened { name, contents: self.data_files[&id].clone(), id })
    }

    /// Reads durations from a file, and lets `take` make something of them. The result is remembered under its `purpose`.
    pub(super) fn read_data<T: Clone + Send + 'static>(
        &mut self,
        call: &DataCall<'a, '_>,
        purpose: &str,
        scope: ScopeId,
        take: impl FnOnce(&mut Observed, &Request) -> Result<T, Problem>,
    ) -> Checked<T> {
        let span = call.callee.span;
        let parameters = ["column", "time", "from", "to", "start", "end", "censored", "failed", "count", "entered"];
        let headings = parameters.map(|parameter| self.text(call, parameter, scope));
        headings.iter().try_for_each(|own| own.clone().map(drop))?;
        let [column, time, from, to, start, end, censored, failed, count, entered] =
            headings.each_ref().map(|own| own.as_ref().ok()?.as_deref());
        let columns = Columns { time: column.or(time), from, to, start, end, censored, failed, count, entered };
        if let Some(conflict) = columns.conflict() {
            return self
                .fail(scope, Diagnostic::new(Code::Arguments, conflict, span, "in this call").hint(&call.callee.hint));
        }
        let decimal = self.decimal_mark(call, scope)?;
        let order = self.either_word(call, "dates", ["dmy", "mdy"], ["unknown order of a date", "not known"], scope)?;
        let column_unit = call.given("unit").map(|unit| self.column_unit(unit, scope)).transpose()?;
        let file = self.open_data(call, scope)?;
        let picked = call.given("where").map(|_| self.rows_picked(call, &file, columns.first(), scope)).transpose()?;
        let only = picked.map(|table| table.lines());
        let date_order = order.and_then(|word| Order::named(&word));
        let request =
            Request { columns, only: only.as_deref(), decimal, date_order, column_unit, model_unit: self.unit };
        let (data, warnings) = file.contents.made(request, purpose, |observed| take(observed, &request));
        if !warnings.is_empty() {
            self.report(scope, file.warning(&warnings, span));
        }
        data.map_err(|problem| self.report(scope, file.error(problem, span)))
    }

    /// The value of `unit:`, with or without quotes.
    fn column_unit(&mut self, expr: &'a tree::Expr, scope: ScopeId) -> Checked<&'static Unit> {
        let bare = if let ExprKind::Path(path) = &expr.kind { path.plain() } else { None };
        let text = match bare.filter(|name| self.find(&name.text, scope).is_none()) {
            Some(name) => name.text.clone(),
            None => match self.eval(expr, scope)? {
                Value::Text(text) => text.to_string(),
                other => return self.fail(scope, self.wrong_kind(&other, expr.span, "a unit such as `\"min\"`")),
            },
        };
        let unit = match Unit::meant(&text) {
            Some(unit) => unit,
            None => {
                // A fix replaces the word, and leaves any quotes around it.
                let quotes = u32::from(matches!(expr.kind, ExprKind::Text(_)) && !text.is_empty());
                let span = Span { start: expr.span.start + quotes, end: expr.span.end - quotes, ..expr.span };
                self.unit_named(&tree::Name { text, span }, scope)?
            }
        };
        self.own_unit(unit, expr.span, scope).and(Ok(unit))
    }
}

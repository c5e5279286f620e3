//! `empirical`: observed durations, from a file or written out.

use std::path::Path;
use std::sync::Arc;

use super::delay::{callee, forms_hint};
use super::scope::ScopeId;
use super::value::Value;
use super::{Checked, Checker, Invalid, csv};
use crate::diagnostic::{Code, Diagnostic};
use crate::model::delay::DelayKind;
use crate::model::dist::{Dist, Empirical};
use crate::source::{Span, read_text};
use crate::syntax::tree::{self, Argument};

impl<'a> Checker<'a> {
    pub(super) fn empirical(&mut self, arguments: &'a [Argument], span: Span, scope: ScopeId) -> Checked<DelayKind> {
        if matches!(arguments.first(), Some(Argument::Positional(first)) if matches!(self.eval(first, scope)?, Value::Scalar(_)))
        {
            return self.observations(arguments, span, scope);
        }
        let callee = callee("empirical", vec!["file", "column", "decimal"], span);
        let (given, matched) = self.match_arguments(&callee, arguments, scope);
        matched?;
        let Some(file) = given[0] else { return self.missing_arguments(&callee, &["file"], scope).and(Err(Invalid)) };
        let mut text = |expr: Option<&'a tree::Expr>| {
            let text = expr.map(|expr| match self.eval(expr, scope)? {
                Value::Text(text) => Ok(text),
                other => self.fail(scope, self.wrong_kind(&other, expr.span, "text in quotes").hint(&callee.hint)),
            });
            text.transpose()
        };
        let (name, column, decimal) = (text(Some(file))?.unwrap_or_default(), text(given[1])?, text(given[2])?);
        let decimal = match (decimal.as_deref(), given[2]) {
            (Some(mark @ ("." | ",")), _) => mark.chars().next(),
            (_, Some(mark)) => {
                let diagnostic =
                    Diagnostic::new(Code::Arguments, "unknown decimal mark", mark.span, "neither a point nor a comma");
                return self.fail(scope, diagnostic.hint("write `decimal: \".\"` or `decimal: \",\"`"));
            }
            _ => None,
        };
        let path = self.sources.file(span.file).path.parent().unwrap_or(Path::new("")).join(&*name);
        let contents = read_text(self.loader, &path).map_err(|why| {
            let diagnostic = Diagnostic::new(
                Code::Unreadable,
                format!("cannot read `{}`: {why}", path.display()),
                file.span,
                "named here",
            );
            self.report(scope, diagnostic.hint("the path is relative to the folder of the file that names it"))
        })?;
        self.spend(contents.len() / 64, scope, span)?;
        let data = csv::durations(&contents, column.as_deref(), decimal).and_then(|durations| {
            Empirical::new(durations).ok_or(csv::Problem {
                cause: "it holds fewer than two different durations".into(),
                hint: "for a delay that never varies, write `deterministic(d)`".into(),
            })
        });
        match data {
            Ok(data) => Ok(DelayKind::Constant(Dist::Empirical(Arc::new(data)))),
            Err(problem) => {
                let diagnostic =
                    Diagnostic::new(Code::Data, format!("cannot use `{name}`: {}", problem.cause), span, "read here");
                self.fail(scope, diagnostic.hint(problem.hint))
            }
        }
    }

    /// `empirical` with its durations written out.
    fn observations(&mut self, arguments: &'a [Argument], span: Span, scope: ScopeId) -> Checked<DelayKind> {
        let hint = forms_hint("empirical").unwrap_or_default();
        let duration = |argument: &'a Argument| match argument {
            Argument::Positional(value) => self.time(value, scope, "a duration"),
            _ => self.fail(
                scope,
                Diagnostic::new(Code::Arguments, "durations take no names", argument.span(), "named here").hint(&hint),
            ),
        };
        let durations: Vec<_> = arguments.iter().map(duration).collect();
        match Empirical::new(durations.into_iter().collect::<Checked<_>>()?) {
            Some(data) => Ok(DelayKind::Constant(Dist::Empirical(Arc::new(data)))),
            None => {
                let diagnostic =
                    Diagnostic::new(Code::Data, "`empirical` needs two different durations", span, "too few");
                self.fail(scope, diagnostic.hint("for a delay that never varies, write `deterministic(d)`"))
            }
        }
    }
}

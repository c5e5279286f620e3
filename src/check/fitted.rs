//! `fitted`: a distribution from observed times, of which some had not yet ended.

use std::sync::Arc;

use super::delay::callee;
use super::uncertain::Key;
use super::value::Value;
use super::{Checked, Checker, Invalid, ScopeId};
use crate::data::{Problem, lifetimes};
use crate::diagnostic::{Code, Diagnostic, join_names};
use crate::dist::lifetimes::{FAMILIES, Family};
use crate::model::delay::DelayKind;
use crate::source::Span;
use crate::syntax::tree::{self, Argument, ExprKind};

impl<'a> Checker<'a> {
    pub(super) fn fitted(&mut self, arguments: &'a [Argument], span: Span, scope: ScopeId) -> Checked<DelayKind> {
        let first = ["family", "file", "time", "censored", "failed", "decimal", "unit"];
        let further = ["count", "entered", "from", "to", "start", "end", "dates", "sheet", "where"];
        let call = self.data_call(callee("fitted", [&first[..], &further].concat(), span), arguments, scope)?;
        let [Some(family), file, censored, failed] =
            ["family", "file", "censored", "failed"].map(|own| call.given(own))
        else {
            return self.missing_arguments(&call.callee, &["family"], scope).and(Err(Invalid));
        };
        let family = self.fitted_family(family, scope)?;
        if let Some((first, second)) = censored.zip(failed) {
            let diagnostic =
                Diagnostic::new(Code::Arguments, "`fitted` takes one column of marks", second.span, "the second");
            return self
                .fail(scope, diagnostic.label(first.span, "the first").hint("keep either `censored:` or `failed:`"));
        }
        let fit = self.read_data(&call, family.name, scope, |observed, request| {
            let hint = "it takes failures at two different times; `exponential` needs only one";
            let none = || Problem::new(format!("no `{}` is the likeliest for it", family.name), hint);
            lifetimes(observed, request)?.fit(family).map(Arc::new).ok_or_else(none)
        })?;
        let name = format!("fitted({}, {})", family.name, file.map_or("", |file| self.sources.text(file.span)));
        let shares = self.shares(Key::Fit(family.name, fit.log_likelihood.to_bits()), &name, fit.parameters.len());
        Ok(DelayKind::Constant(shares.map_or_else(|| fit.dist.clone(), |shares| fit.drawn(&shares))))
    }

    /// A family's name, with or without quotes.
    fn fitted_family(&mut self, expr: &'a tree::Expr, scope: ScopeId) -> Checked<&'static Family> {
        let bare = if let ExprKind::Path(path) = &expr.kind { path.plain() } else { None };
        let is_word = |name: &&tree::Name| {
            FAMILIES.iter().any(|own| own.name == name.text) || self.find(&name.text, scope).is_none()
        };
        let text = match (bare.filter(is_word), &expr.kind) {
            (Some(name), _) => name.text.clone(),
            (None, ExprKind::Call(..)) => String::new(),
            (None, _) => {
                if let Value::Text(text) = self.eval(expr, scope)? {
                    text.to_string()
                } else {
                    String::new()
                }
            }
        };
        FAMILIES.iter().find(|family| family.name == text).ok_or_else(|| {
            let names = || FAMILIES.iter().map(|family| family.name);
            let diagnostic =
                Diagnostic::new(Code::Arguments, "this family cannot be fitted", expr.span, "not one of the four");
            let hint = format!("name {} first, as in `fitted(weibull, \"lives.csv\")`", join_names(names(), "or"));
            self.report(scope, diagnostic.suggest(expr.span, &text, names()).hint(hint))
        })
    }
}

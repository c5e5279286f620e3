//! `empirical`: observed durations, from a file or written out.

use std::sync::Arc;

use super::delay::{callee, forms_hint};
use super::value::{Value, Want};
use super::{Checked, Checker, ScopeId};
use crate::data;
use crate::diagnostic::{Code, Diagnostic};
use crate::dist::{Dist, Empirical};
use crate::model::delay::DelayKind;
use crate::source::Span;
use crate::syntax::numerals;
use crate::syntax::tree::Argument;

impl<'a> Checker<'a> {
    pub(super) fn empirical(&mut self, arguments: &'a [Argument], span: Span, scope: ScopeId) -> Checked<DelayKind> {
        if let [Argument::Positional(first), rest @ ..] = arguments {
            match self.eval(first, scope)? {
                Value::Scalar(_) => return self.observations(arguments, span, scope),
                Value::Array { elements, .. } if rest.is_empty() => {
                    return self.observed_list(&elements, first.span, span, scope);
                }
                _ => {}
            }
        }
        let parameters = vec!["file", "column", "decimal", "unit", "start", "end", "dates", "sheet", "where"];
        let call = self.data_call(callee("empirical", parameters, span), arguments, scope)?;
        let data = self.read_data(&call, "empirical", scope, |observed, request| {
            if request.columns.end.is_some() {
                observed.warn_of_open_rows();
            }
            observed.warn_of_unread(&[data::Meaning::Counts]);
            let hint = "for a delay that never varies, write `deterministic(d)`";
            let none = || data::Problem::new("it holds fewer than two different durations", hint);
            Empirical::new(std::mem::take(&mut observed.durations)).map(Arc::new).ok_or_else(none)
        })?;
        Ok(DelayKind::Constant(Dist::Empirical(data)))
    }

    /// The distribution of the durations in a list, which is written at `list`.
    pub(super) fn observed_list(
        &mut self,
        elements: &[Checked<Value>],
        list: Span,
        span: Span,
        scope: ScopeId,
    ) -> Checked<DelayKind> {
        let duration = |own: &Checked<Value>| {
            let scalar = self.require(own.clone()?, list, scope, Want::Number)?;
            self.time_of(scalar, list, scope, "a duration")
        };
        let durations = elements.iter().map(duration).collect::<Checked<_>>()?;
        self.spread_over(durations, span, scope)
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
        // No duration starts like `000` or `05`, so the comma before it was meant as part of a number.
        let is_padded =
            |argument: &&Argument| matches!(self.sources.text(argument.span()).as_bytes(), [b'0', b'0'..=b'9', ..]);
        let joined = arguments.iter().filter(is_padded).find_map(|argument| {
            let advice = numerals::separators(self.sources.text(span), (argument.span().start - span.start) as usize)?;
            let message = "a comma inside a number splits it into two durations";
            let diagnostic = Diagnostic::new(Code::DoubtfulData, message, argument.span(), "this is read on its own");
            Some(advice.without_fix().add_to(diagnostic, span))
        });
        if let Some(warning) = joined {
            self.report(scope, warning);
        }
        self.spread_over(durations.into_iter().collect::<Checked<_>>()?, span, scope)
    }

    fn spread_over(&mut self, durations: Vec<f64>, span: Span, scope: ScopeId) -> Checked<DelayKind> {
        match Empirical::new(durations) {
            Some(data) => Ok(DelayKind::Constant(Dist::Empirical(Arc::new(data)))),
            None => {
                let diagnostic =
                    Diagnostic::new(Code::Data, "`empirical` needs two different durations", span, "too few");
                self.fail(scope, diagnostic.hint("for a delay that never varies, write `deterministic(d)`"))
            }
        }
    }
}

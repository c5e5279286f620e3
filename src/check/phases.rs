//! `phases N`: replaces delays with their fits.

use std::collections::HashMap;
use std::sync::Arc;

use super::{Checked, Checker, Invalid, ScopeId};
use crate::diagnostic::{Code, Diagnostic};
use crate::dist::Dist;
use crate::dist::fit::{Fit, MAX_PHASES};
use crate::model::TransitionId;
use crate::model::delay::{Delay, DelayKind};
use crate::model::outline::without_indices;
use crate::source::Span;

/// What a fit counts for against the limit on a model's size.
const WORK_PER_FIT: usize = 50_000;

/// A transition's number of phases, and where it was given.
pub type Request = (usize, Span, ScopeId);

impl Checker<'_> {
    /// Takes the numbers of phases set from outside. A name with no indices stands for every element.
    pub(super) fn override_phases(&mut self, top: ScopeId) {
        for given in &self.overrides.phases {
            let name = given.name.text.as_str();
            let span = given.name.span.to(given.value.span);
            let Ok(count) = self.whole(&given.value, top, "the number of phases", 0..=MAX_PHASES as i64) else {
                continue;
            };
            let transitions = self.model.transitions.iter().enumerate();
            let named: Vec<_> = transitions
                .filter(|(_, own)| own.name == name || without_indices(&own.name) == name)
                .map(|(id, _)| id)
                .collect();
            if named.is_empty() {
                let diagnostic = Diagnostic::new(
                    Code::UnknownName,
                    format!("unknown transition `{name}`"),
                    given.name.span,
                    "not declared",
                );
                let diagnostic = diagnostic.suggest(
                    given.name.span,
                    name,
                    self.model.transitions.iter().map(|own| own.name.as_str()),
                );
                self.report(top, diagnostic);
            }
            self.phases.extend(named.into_iter().map(|id| (id, (count as usize, span, top))));
        }
    }

    pub(super) fn fit_phases(&mut self) {
        let mut fits = HashMap::new();
        for (id, request) in std::mem::take(&mut self.phases) {
            if request.0 > 0 && id < self.model.transitions.len() {
                self.fit(id, request, &mut fits).ok();
            }
        }
    }

    fn fit(
        &mut self,
        id: TransitionId,
        (count, span, scope): Request,
        fits: &mut HashMap<(usize, Dist), Option<Arc<Fit>>>,
    ) -> Checked<()> {
        let transition = &self.model.transitions[id];
        let name = transition.name.clone();
        let refusal = |why: &str, at: Span, label: &str, hint: &str| {
            Diagnostic::new(Code::Clause, format!("`{name}` cannot have phases: {why}"), span, "asked for here")
                .label(at, label)
                .hint(hint)
        };
        let Some(delay) = transition.delay.clone() else {
            let diagnostic = refusal("it is immediate", transition.span, "declared here", "only a delay can be fitted");
            return if self.diagnostics.iter().any(Diagnostic::is_error) {
                Err(Invalid)
            } else {
                self.fail(scope, diagnostic)
            };
        };
        let Some(dist) = delay.constant() else {
            let hint = "a fit is made once, before solving; leave this delay as it is";
            return self
                .fail(scope, refusal("its delay depends on the marking", delay.span, "this reads the marking", hint));
        };
        if delay.is_exponential() {
            return Ok(());
        }
        let key = (count, dist.clone());
        self.spend(if fits.contains_key(&key) { 1 } else { WORK_PER_FIT }, scope, span)?;
        let Some(fit) = fits.entry(key).or_insert_with(|| Fit::new(dist, count).map(Arc::new)).clone() else {
            return self.fail(
                scope,
                refusal("its delay is zero, or may never end", delay.span, "the delay", "leave this delay as it is"),
            );
        };
        if dist.longest().is_finite() {
            let label = format!("the fit is off by up to {:.2} in probability, and can outlast this", fit.gap);
            let warning = Diagnostic::new(
                Code::BoundedFit,
                format!("phases fit the bounded delay of `{name}` poorly"),
                delay.span,
                label,
            );
            self.report(
                scope,
                warning
                    .label(span, "asked for here")
                    .hint("leave a bounded delay as it is: its clock is exact, and cheap"),
            );
        }
        let kind = Arc::new(DelayKind::Constant(Dist::Phases(Arc::new(fit.fitted.clone()))));
        self.model.transitions[id].delay = Some(Delay { kind, ..delay });
        self.model.transitions[id].fit = Some(fit);
        Ok(())
    }
}

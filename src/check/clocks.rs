//! The clauses that say what becomes of clocks: `resets`, `keeping` and `drops`.

use super::value::Want;
use super::{Checked, Checker, ScopeId};
use crate::diagnostic::{Code, Diagnostic};
use crate::model::{Drops, Transition};
use crate::numeric::short;
use crate::syntax::tree;

const DROPS: [(&str, Drops); 3] = [("random", Drops::Random), ("youngest", Drops::Youngest), ("oldest", Drops::Oldest)];

impl<'a> Checker<'a> {
    pub(super) fn reset(&mut self, transition: &mut Transition, reset: &'a tree::Reset, scope: ScopeId) -> Checked<()> {
        let each = |path: &'a tree::Path| {
            let value = self.resolve(path, scope, "transition")?;
            self.transitions(value, path.span, scope)
        };
        let targets: Vec<_> = reset.paths.iter().flat_map(each).flatten().collect();
        transition.resets.extend(&targets);
        let Some(share) = &reset.keeping else { return Ok(()) };
        let scalar = self.scalar(share, scope, Want::Number)?;
        if let Some(diagnostic) = self.wrong_dimension(&scalar, share.span, 0, "the share of an age") {
            return self.fail(scope, diagnostic);
        }
        let share = self.of_marking(scalar, share.span, scope)?;
        match share.expr.as_constant() {
            Some(0.0) => {}
            Some(value) if !(0.0..=1.0).contains(&value) => {
                let message = "the share of an age that is kept must lie between 0 and 1";
                let diagnostic =
                    Diagnostic::new(Code::OutOfRange, message, share.span, format!("this is {}", short(value)));
                return self.fail(
                    scope,
                    diagnostic.hint("0 is as good as new, 1 is as bad as old, and `keeping 0.3` keeps 30%"),
                );
            }
            _ => transition.keeps.extend(targets.into_iter().map(|target| (target, share.clone()))),
        }
        Ok(())
    }

    pub(super) fn drops(&mut self, name: &tree::Name, scope: ScopeId) -> Checked<Drops> {
        DROPS.iter().find(|(word, _)| *word == name.text).map(|(_, drops)| *drops).ok_or_else(|| {
            let diagnostic = Diagnostic::new(
                Code::Clause,
                format!("`drops` does not know `{}`", name.text),
                name.span,
                "no choice of a clock",
            )
            .suggest(name.span, &name.text, DROPS.map(|(word, _)| word))
            .hint("write `drops random`, `drops youngest` or `drops oldest`");
            self.report(scope, diagnostic)
        })
    }

    /// Once every transition is known. An exponential has no age, so there is nothing to keep.
    pub(super) fn check_kept_clocks(&mut self, top: ScopeId) {
        for id in 0..self.model.transitions.len() {
            for (target, share) in std::mem::take(&mut self.model.transitions[id].keeps) {
                let own = &self.model.transitions[id];
                let other = &self.model.transitions[target];
                if other.delay.as_ref().is_none_or(|delay| delay.is_exponential()) {
                    continue;
                }
                let name = &other.name;
                let span = other.span;
                let leads_here = other.outputs.iter().any(|arc| {
                    own.inputs.iter().any(|input| input.place == arc.place)
                        && other.inputs.iter().all(|input| input.place != arc.place)
                });
                let diagnostic = if !other.taken().is_empty() {
                    let message =
                        format!("the clocks of `{name}` belong to its tokens, so none can keep a share of its age");
                    let diagnostic = Diagnostic::new(Code::Clause, message, share.span, "asked for here");
                    Some(
                        diagnostic
                            .label(span, "this names a token")
                            .hint("`memory age` keeps all of a token's progress"),
                    )
                } else if other.has_many_clocks() {
                    let message = format!("`{name}` has many clocks, so none of them can keep its age");
                    let hint = format!("give each part a transition of its own, as in `{name}[i in 0..n]`");
                    Some(
                        Diagnostic::new(Code::Clause, message, share.span, "asked for here")
                            .label(span, "this has `servers`")
                            .hint(hint),
                    )
                } else if target != id && leads_here && !other.resets.contains(&target) {
                    let message = format!("`{name}` has no age left to keep after its own firing");
                    let hint = format!(
                        "add `resets {name} keeping 1` to `{name}`, so that its age lasts until `{}` fires",
                        own.name
                    );
                    Some(
                        Diagnostic::new(Code::IdleMemory, message, share.span, "this is a share of zero")
                            .label(span, "this restarts its own clock")
                            .hint(hint),
                    )
                } else {
                    None
                };
                diagnostic.into_iter().for_each(|diagnostic| _ = self.report(top, diagnostic));
                self.model.transitions[id].keeps.push((target, share));
            }
        }
    }
}

//! Arcs and clauses.

use std::collections::HashMap;

use super::outline::Written;
use super::value::{Scalar, Value, Want};
use super::{Checked, Checker, MAX_WORK, ScopeId};
use crate::diagnostic::{Code, Diagnostic};
use crate::dist::fit::MAX_PHASES;
use crate::expr::{Binary, Expr};
use crate::model::tokens::{Handling, Sent, Variable};
use crate::model::{Arc, Formula, Memory, Transition, TransitionId};
use crate::numeric::short;
use crate::source::Span;
use crate::syntax::tree::{self, Clause, ClauseKind};

const POLICIES: [(&str, Memory); 3] =
    [("enabling", Memory::Enabling), ("age", Memory::Age), ("resample", Memory::Resample)];

enum Side<'s> {
    Inputs,
    /// With what they put in places of tokens.
    Outputs(&'s mut Vec<Sent>),
    Inhibitors,
}

impl Side<'_> {
    fn misplaced_token(&self, arc: &tree::Arc) -> Option<Diagnostic> {
        let named = arc.token.as_ref().filter(|_| !matches!(self, Self::Inputs));
        let given = arc.arguments.first().filter(|_| !matches!(self, Self::Outputs(_)));
        let named = named.map(|name| ("only an input can name a token", name.span));
        let (message, span) =
            named.or(given.map(|given| ("only an output can say which token it carries", given.span())))?;
        let hint = "take a token with `x in A`, choose it with `when x.size > 1`, and send it on with `B(x)`";
        Some(Diagnostic::new(Code::Token, message, span, "on the wrong side").hint(hint))
    }
}

impl<'a> Checker<'a> {
    pub(super) fn transition(&mut self, id: TransitionId, written: &'a tree::Transition, scope: ScopeId) {
        let mut transition = Transition::new(self.model.transitions[id].name.clone(), written.declared.name.span);
        let (taken, inner) = self.taken(id, scope);
        let mut handling = Handling { taken, ..Handling::default() };
        transition.inputs = self.arcs(&written.inputs, Side::Inputs, inner);
        transition.outputs = self.arcs(&written.outputs, Side::Outputs(&mut handling.sent), inner);
        let mut seen: Vec<&Clause> = Vec::new();
        for clause in &written.clauses {
            let word = clause.kind.word();
            let timing = |clause: &Clause| matches!(clause.kind, ClauseKind::After(_) | ClauseKind::Immediate);
            match seen.iter().find(|earlier| earlier.kind.word() == word || timing(earlier) && timing(clause)) {
                Some(earlier) => self.repeated(&transition, earlier, clause, scope),
                None => seen.push(clause),
            }
            self.clause(id, &mut transition, &mut handling, clause, inner).ok();
        }
        self.check_handling(&transition, written, scope);
        transition.handling = (!handling.taken.is_empty() || !handling.sent.is_empty()).then(|| handling.into());
        self.check_timing(&transition, written, &seen, scope);
        if transition.delay.as_ref().is_none_or(|delay| delay.is_exponential()) {
            transition.aged = 0.0;
        }
        self.model.transitions[id] = transition;
        self.written.push(Written { id, text: written, scope });
    }

    fn repeated(&mut self, transition: &Transition, earlier: &Clause, clause: &Clause, scope: ScopeId) {
        let name = &transition.name;
        let word = clause.kind.word();
        let (code, message, hint) = match word {
            _ if word != earlier.kind.word() => {
                (Code::Timing, format!("`{name}` is both timed and immediate"), "keep either `after` or `immediate`")
            }
            "when" => (Code::Clause, format!("`{name}` has two `when` clauses"), "join the conditions with `and`"),
            "unless" | "resets" | "sets" => (
                Code::Clause,
                format!("`{name}` has two `{word}` clauses"),
                "list everything in one, with commas between",
            ),
            _ => (Code::Clause, format!("`{name}` has two `{word}` clauses"), "delete one of them"),
        };
        self.report(
            scope,
            Diagnostic::new(code, message, clause.span, "the second").label(earlier.span, "the first").hint(hint),
        );
    }

    /// The arcs of one side, with each place once.
    fn arcs(&mut self, written: &'a [tree::Arc], mut side: Side, scope: ScopeId) -> Vec<Arc> {
        let merge = if let Side::Inhibitors = side { Binary::Min } else { Binary::Add };
        let mut arcs = Vec::<Arc>::new();
        let mut positions = HashMap::new();
        for arc in written {
            if let Some(diagnostic) = side.misplaced_token(arc) {
                self.report(scope, diagnostic);
            }
            let mut add = |this: &mut Self, _: &[String], scope: ScopeId| {
                this.spend(1, scope, arc.place.span)?;
                let reads = if let Side::Outputs(_) = side { Self::of_output } else { Self::of_marking };
                let count = match &arc.count {
                    Some(count) => {
                        this.not_negative(count, scope, Want::Whole, reads, "the number of tokens on an arc")
                    }
                    None => Ok(Formula::constant(1.0, arc.place.span)),
                };
                let (place, count) = (this.place(&arc.place, scope)?, count?);
                if let Side::Outputs(sent) = &mut side {
                    sent.extend(this.sent(arc, place, &count, scope)?);
                }
                let position = *positions.entry(place).or_insert(arcs.len());
                match arcs.get_mut(position) {
                    Some(earlier) => earlier.count.expr = Expr::binary(merge, earlier.count.expr.clone(), count.expr),
                    None => arcs.push(Arc { place, count }),
                }
                Ok(Value::Place(place))
            };
            if self.over(&arc.place.binders, scope, &mut Vec::new(), &mut add).is_err() && self.work > MAX_WORK {
                break;
            }
        }
        arcs
    }

    fn of_output(&mut self, scalar: Scalar, span: Span, scope: ScopeId) -> Checked<Formula> {
        let allowed = |variable: Variable| variable.is_token() || variable.is_draw();
        self.reading(allowed, scalar, span, |this, rest| this.of_marking(rest, span, scope))
    }

    /// A formula that is refused now if it is a negative constant. Otherwise it is checked in each marking.
    fn not_negative(
        &mut self,
        expr: &'a tree::Expr,
        scope: ScopeId,
        want: Want,
        reads: fn(&mut Self, Scalar, Span, ScopeId) -> Checked<Formula>,
        what: &str,
    ) -> Checked<Formula> {
        let scalar = self.scalar(expr, scope, want)?;
        let formula = reads(self, scalar, expr.span, scope)?;
        match formula.expr.as_constant() {
            Some(value) if !(value >= 0.0 && value.is_finite()) || want == Want::Whole && value.fract() != 0.0 => {
                let diagnostic = Diagnostic::new(
                    Code::OutOfRange,
                    format!("{what} is out of range"),
                    expr.span,
                    format!("this is {}", short(value)),
                );
                self.fail(scope, diagnostic.hint("it must be finite, and zero or more"))
            }
            _ => Ok(formula),
        }
    }

    fn clause(
        &mut self,
        id: TransitionId,
        transition: &mut Transition,
        handling: &mut Handling,
        clause: &'a Clause,
        scope: ScopeId,
    ) -> Checked<()> {
        transition.settles_ties |= matches!(clause.kind, ClauseKind::Priority(_) | ClauseKind::Weight(_));
        match &clause.kind {
            ClauseKind::Immediate => {}
            ClauseKind::After(delay) => transition.delay = Some(self.delay(delay, scope)?),
            ClauseKind::When(guard) => transition.guard = Some(self.guard(guard, scope)?),
            ClauseKind::Order(key) => handling.order = Some(self.order(key, scope)?),
            ClauseKind::Speed(speed) => {
                let speed = self.not_negative(speed, scope, Want::Number, Self::of_marking, "a speed")?;
                transition.speed = Some(speed).filter(|speed| speed.expr.as_constant() != Some(1.0));
                transition.states_speed = true;
            }
            ClauseKind::Sets(settings) => transition.sets = self.settings(settings, scope)?,
            ClauseKind::Unless(arcs) => transition.inhibitors = self.arcs(arcs, Side::Inhibitors, scope),
            ClauseKind::Priority(level) => {
                transition.priority = self.whole(level, scope, "a priority", -1_000_000_000..=1_000_000_000)?
            }
            ClauseKind::Weight(weight) => {
                transition.weight = self.not_negative(weight, scope, Want::Number, Self::of_tokens, "a weight")?
            }
            ClauseKind::Servers(None) => transition.servers = Some(Formula::constant(f64::INFINITY, clause.span)),
            ClauseKind::Servers(Some(count)) => {
                transition.servers =
                    Some(self.not_negative(count, scope, Want::Whole, Self::of_marking, "the number of servers")?)
            }
            ClauseKind::Resets(resets) => resets.iter().for_each(|reset| _ = self.reset(transition, reset, scope)),
            ClauseKind::Drops(name) => transition.drops = self.drops(name, scope)?,
            ClauseKind::Aged(age) => transition.aged = self.time(age, scope, "an age")?,
            ClauseKind::Memory(name) => {
                let Some(&(_, memory)) = POLICIES.iter().find(|&&(word, _)| word == name.text) else {
                    let diagnostic = Diagnostic::new(Code::Clause, format!("unknown memory policy `{}`", name.text), name.span, "not a policy")
                        .suggest(name.span, &name.text, POLICIES.map(|(word, _)| word))
                        .hint("a disabled clock is lost under `enabling` and paused under `age`; `resample` restarts it at every firing");
                    return self.fail(scope, diagnostic);
                };
                transition.memory = memory;
                transition.memory_span = Some(clause.span);
            }
            ClauseKind::Phases(count) => {
                let count = self.whole(count, scope, "the number of phases", 1..=MAX_PHASES as i64)?;
                self.phases.insert(id, (count as usize, clause.span, scope));
            }
        }
        Ok(())
    }

    fn guard(&mut self, written: &'a tree::Expr, scope: ScopeId) -> Checked<Formula> {
        let scalar = self.scalar(written, scope, Want::Condition)?;
        if scalar.expr.reads(Variable::is_age) {
            let message = "a guard cannot read a token's `age` or `waited`";
            let diagnostic =
                Diagnostic::new(Code::Token, message, written.span, "this would change while nothing fires");
            let hint =
                "let a delay do the waiting, as in `x in Queue -> Late(x) after deterministic(5) servers infinite`";
            return self.fail(scope, diagnostic.hint(hint));
        }
        self.of_tokens(scalar, written.span, scope)
    }

    fn order(&mut self, key: &'a tree::Expr, scope: ScopeId) -> Checked<Formula> {
        let scalar = self.scalar(key, scope, Want::Number)?;
        if scalar.expr.reads(|variable| matches!(variable, Variable::Token(1.., _))) {
            let message = "`order` can read only the first token that the inputs name";
            let diagnostic = Diagnostic::new(Code::Token, message, key.span, "this reads another");
            return self.fail(scope, diagnostic.hint("put the input that is to be ordered first"));
        }
        self.reading(Variable::is_token, scalar, key.span, |this, rest| this.of_time_and_marking(rest, key.span, scope))
    }

    /// Checks the clauses that need a named token, or do not go with one.
    fn check_handling(&mut self, transition: &Transition, written: &tree::Transition, scope: ScopeId) {
        let names_token = written.inputs.iter().any(|arc| arc.token.is_some());
        let follows_time =
            transition.delay.as_ref().is_some_and(|own| !own.is_exponential() && own.timed_formula().is_some());
        for clause in &written.clauses {
            let (message, hint) = match clause.kind {
                ClauseKind::Order(_) if !names_token => (
                    "`order` needs an input that names a token",
                    "name the token that is to be ordered, as in `x in Queue`",
                ),
                ClauseKind::Drops(_) if names_token => (
                    "each of these clocks belongs to its token, and goes with it",
                    "delete the clause; `order` says which tokens have clocks",
                ),
                ClauseKind::Speed(_) if follows_time => {
                    ("a hazard that reads `time` cannot have a `speed`", "multiply the hazard itself")
                }
                _ => continue,
            };
            self.report(
                scope,
                Diagnostic::new(Code::Clause, message, clause.span, "this clause does not apply").hint(hint),
            );
        }
    }

    /// Checks that the transition has a timing, and that its other clauses suit it.
    fn check_timing(
        &mut self,
        transition: &Transition,
        written: &tree::Transition,
        clauses: &[&Clause],
        scope: ScopeId,
    ) {
        let name = &transition.name;
        let find = |word| clauses.iter().find(|clause| clause.kind.word() == word);
        let Some(timing) = find("after").or(find("immediate")) else {
            let diagnostic = Diagnostic::new(
                Code::Timing,
                format!("`{name}` does not say when it fires"),
                transition.span,
                "neither timed nor immediate",
            );
            self.report(scope, diagnostic.hint("add a delay, as in `after exponential(rate: 1)`, or `immediate`"));
            return;
        };
        let immediate = matches!(timing.kind, ClauseKind::Immediate);
        for clause in clauses {
            let (message, hint) = match clause.kind {
                ClauseKind::Memory(_)
                | ClauseKind::Servers(_)
                | ClauseKind::Aged(_)
                | ClauseKind::Drops(_)
                | ClauseKind::Speed(_)
                    if immediate =>
                {
                    (format!("`{}` needs a delay, and `{name}` is immediate", clause.kind.word()), "delete the clause")
                }
                ClauseKind::Drops(_) if find("servers").is_none() => (
                    format!("`{name}` has only one clock to drop"),
                    "add `servers N` or `servers infinite`, or delete the clause",
                ),
                ClauseKind::Aged(_)
                    if transition.delay.as_ref().is_some_and(|delay| !delay.can_last(transition.aged)) =>
                {
                    (
                        format!("the delay of `{name}` never lasts to this age"),
                        "an aged clock has survived so far; lower the age, or check its unit",
                    )
                }
                ClauseKind::Servers(None)
                    if transition.inputs.is_empty()
                        && written.inputs.iter().all(|arc| arc.token.is_none())
                        && !self.diagnostics.iter().any(Diagnostic::is_error) =>
                {
                    (
                        format!("`{name}` has infinite servers and no input"),
                        "the tokens in its input places say how many servers are busy; add an input arc",
                    )
                }
                _ => continue,
            };
            let diagnostic = Diagnostic::new(Code::Clause, message, clause.span, "this clause does not apply");
            self.report(scope, diagnostic.label(timing.span, "the timing").hint(hint));
        }
    }
}

//! The token game: when a transition is enabled, what its firing does, and what can go wrong.

use super::{Arc, Formula, Model, Origin, PlaceId, Transition, TransitionId};
use crate::diagnostic::{Code, Diagnostic, Limit, join_names};
use crate::dist::Dist;
use crate::numeric::short;
use crate::source::Span;

/// The most tokens that one place can hold.
pub const MAX_TOKENS: u32 = 1_000_000_000;
/// The most clocks that one transition may run at once.
pub const MAX_CLOCKS: usize = 131_072;

/// A mistake that shows only in some marking. Whoever meets it adds the way there with [`Model::locate`].
pub type Fault = Box<Diagnostic>;

impl Formula {
    /// The formula's value, which must be a finite number. `what` names it in the fault.
    pub fn finite(&self, tokens: &[u32], what: impl FnOnce() -> String) -> Result<f64, Fault> {
        self.finite_at(tokens, f64::NAN, what)
    }

    /// The same for one that may read `time`.
    pub fn finite_at(&self, tokens: &[u32], time: f64, what: impl FnOnce() -> String) -> Result<f64, Fault> {
        let value = self.expr.eval_with(tokens, &|_| time);
        if value.is_finite() {
            return Ok(value);
        }
        let state = if value.is_nan() { "undefined" } else { "infinite" };
        let fault =
            Diagnostic::new(Code::BadValue, format!("{} is {state}", what()), self.span, format!("this is {state}"));
        Err(Box::new(fault.hint("look for a division by zero, and avoid it with `if ... then ... else ...`")))
    }
}

impl Transition {
    pub fn count(&self, arc: &Arc, tokens: &[u32]) -> Result<f64, Fault> {
        let count = arc.count.expr.eval(tokens);
        if count >= 0.0 && count.is_finite() && count == count.trunc() {
            return Ok(count);
        }
        let message = format!("an arc of `{}` moves {} tokens", self.name, short(count));
        let fault = Diagnostic::new(Code::BadTokens, message, arc.count.span, format!("this is {}", short(count)));
        Err(Box::new(
            fault.hint("an arc moves a whole number of tokens, zero or more: add a `when` guard, or use `max(0, ...)`"),
        ))
    }

    /// Fixed arcs are tested first and the guard next, so that they can protect what is evaluated after them.
    pub fn is_enabled(&self, tokens: &[u32]) -> Result<bool, Fault> {
        let held = |arc: &Arc| f64::from(tokens[arc.place]);
        if self.inputs.iter().any(|arc| arc.count.expr.as_constant().is_some_and(|count| held(arc) < count))
            || self.inhibitors.iter().any(|arc| arc.count.expr.as_constant().is_some_and(|count| held(arc) >= count))
        {
            return Ok(false);
        }
        if let Some(guard) = &self.guard
            && guard.finite(tokens, || format!("the guard of `{}`", self.name))? == 0.0
        {
            return Ok(false);
        }
        for (arcs, inhibits) in [(&self.inputs, false), (&self.inhibitors, true)] {
            for arc in arcs.iter().filter(|arc| arc.count.expr.reads_marking()) {
                if (held(arc) >= self.count(arc, tokens)?) == inhibits {
                    return Ok(false);
                }
            }
        }
        Ok(true)
    }

    pub fn too_many_clocks(&self) -> Fault {
        self.crowded(format!("the limit is {MAX_CLOCKS}; bound its input, or give it a number of `servers`"))
    }

    fn crowded(&self, hint: String) -> Fault {
        let message = format!("`{}` has too many clocks running at once", self.name);
        let fault = Diagnostic::new(Code::Limit, message, self.span, "declared here").exceeding(Limit::Clocks);
        Box::new(fault.hint(hint))
    }

    pub fn overfills(&self, span: Span, total: f64) -> Fault {
        let message = format!("`{}` fills a place past the limit of {} tokens", self.name, short(MAX_TOKENS.into()));
        let fault = Diagnostic::new(Code::BadTokens, message, span, format!("this makes {}", short(total)));
        Box::new(fault.hint("bound the place with `unless` or `when`"))
    }

    /// Writes the marking after this enabled transition's firing to `after`.
    pub fn fire(&self, before: &[u32], after: &mut Vec<u32>) -> Result<(), Fault> {
        before.clone_into(after);
        for arc in &self.inputs {
            after[arc.place] -= self.count(arc, before)? as u32;
        }
        for arc in &self.outputs {
            let total = f64::from(after[arc.place]) + self.count(arc, before)?;
            if self.origin == Origin::Overflow {
                return Err(
                    self.crowded("only histories can follow so many: leave out `--method`, and it is sampled".into())
                );
            } else if total > f64::from(MAX_TOKENS) {
                return Err(self.overfills(arc.count.span, total));
            }
            after[arc.place] = total as u32;
        }
        Ok(())
    }

    pub fn weight(&self, tokens: &[u32]) -> Result<f64, Fault> {
        let weight = self.weight.finite(tokens, || format!("the weight of `{}`", self.name))?;
        if weight >= 0.0 {
            return Ok(weight);
        }
        let message = format!("the weight of `{}` is negative", self.name);
        let fault = Diagnostic::new(Code::BadValue, message, self.weight.span, format!("this is {}", short(weight)));
        Err(Box::new(fault.hint("a weight is zero or more")))
    }

    /// How many servers are at work: the factor on an exponential rate.
    pub fn busy_servers(&self, tokens: &[u32]) -> Result<f64, Fault> {
        let Some(servers) = &self.servers else { return Ok(1.0) };
        let mut busy = servers.expr.eval(tokens);
        for arc in self.inputs.iter().filter(|_| !servers.expr.eval(tokens).is_nan()) {
            let count = self.count(arc, tokens)?;
            busy = if count > 0.0 { busy.min((f64::from(tokens[arc.place]) / count).floor()) } else { busy };
        }
        if busy >= 0.0 && busy.is_finite() {
            return Ok(busy);
        }
        let message = format!("the number of busy servers of `{}` is {}", self.name, short(busy));
        let fault = Diagnostic::new(Code::BadValue, message, servers.span, "the servers are given here");
        Err(Box::new(
            fault.hint("servers number zero or more, and infinite servers need an input arc that takes a token"),
        ))
    }

    /// The share of its age that a clock keeps when this fires in a marking.
    pub fn kept_share(&self, share: &Formula, tokens: &[u32]) -> Result<f64, Fault> {
        let value = share.expr.eval(tokens);
        if (0.0..=1.0).contains(&value) {
            return Ok(value);
        }
        let message = format!("the share of an age that `{}` keeps must lie between 0 and 1", self.name);
        let fault = Diagnostic::new(Code::BadValue, message, share.span, format!("this is {}", short(value)));
        Err(Box::new(fault.hint("0 is as good as new, and 1 as bad as old; bound it with `min` and `max`")))
    }

    /// The distribution of the delay in a marking. An immediate transition's is the fixed delay zero.
    pub fn dist(&self, tokens: &[u32]) -> Result<Dist, Fault> {
        let Some(delay) = &self.delay else { return Ok(Dist::Fixed(0.0)) };
        delay.resolve(tokens).map_err(|mut fault| {
            fault.code = Code::BadValue;
            Box::new(fault.label(self.span, format!("in the delay of `{}`", self.name)))
        })
    }

    /// Every place whose tokens bear on when the transition fires, or on what it does. Those that its
    /// [draws read](Model::read_by_draws) are left out.
    pub fn reads(&self) -> Vec<PlaceId> {
        let arcs = || self.inputs.iter().chain(&self.inhibitors);
        let formulas = arcs()
            .chain(&self.outputs)
            .map(|arc| &arc.count)
            .chain(&self.guard)
            .chain(&self.servers)
            .chain(&self.speed)
            .chain(self.handling.iter().flat_map(|handling| handling.formulas()))
            .chain(self.keeps.iter().map(|(_, share)| share))
            .chain([&self.weight]);
        let formulas = formulas.chain(self.delay.iter().flat_map(|delay| delay.formulas()));
        arcs().map(|arc| arc.place).chain(formulas.flat_map(|formula| formula.expr.places())).collect()
    }

    /// Whether the transition, once enabled in this marking, fires before any time passes.
    pub fn is_immediate(&self, tokens: &[u32]) -> Result<bool, Fault> {
        match &self.delay {
            Some(delay) if !delay.may_be_fixed() => Ok(false),
            _ => Ok(self.dist(tokens)? == Dist::Fixed(0.0)),
        }
    }
}

impl Model {
    /// Of the transitions `due` at one instant, those that can fire first, each with its probability.
    pub fn choose(&self, due: &[TransitionId], tokens: &[u32]) -> Result<Vec<(TransitionId, f64)>, Fault> {
        let mut choices = Vec::new();
        self.choose_into(due, tokens, &mut choices).map(|()| choices)
    }

    /// [`Self::choose`], into a list that is reused.
    pub fn choose_into(
        &self,
        due: &[TransitionId],
        tokens: &[u32],
        choices: &mut Vec<(TransitionId, f64)>,
    ) -> Result<(), Fault> {
        self.choose_by(due, |id| self.transitions[id].weight(tokens), choices)
    }

    /// The same, with the weights from elsewhere.
    pub fn choose_by(
        &self,
        due: &[TransitionId],
        mut weight: impl FnMut(TransitionId) -> Result<f64, Fault>,
        choices: &mut Vec<(TransitionId, f64)>,
    ) -> Result<(), Fault> {
        let top = due.iter().map(|&id| self.transitions[id].priority).max();
        let rivals = || due.iter().copied().filter(|&id| Some(self.transitions[id].priority) == top);
        choices.clear();
        for id in rivals() {
            choices.push((id, weight(id)?));
        }
        choices.retain(|&(_, weight)| weight > 0.0);
        if let (true, Some(first)) = (choices.is_empty(), rivals().next()) {
            let names = join_names(rivals().take(8).map(|id| &self.transitions[id].name), "or");
            let message = format!("{names} must fire, but every weight is zero");
            let fault = Diagnostic::new(Code::NoWeight, message, self.transitions[first].weight.span, "this is 0");
            return Err(Box::new(fault.hint("give one of them a positive weight, or disable them with `when`")));
        }
        let largest = choices.iter().map(|&(_, weight)| weight).fold(0.0, f64::max);
        let total: f64 = choices.iter().map(|&(_, weight)| weight / largest).sum();
        choices.iter_mut().for_each(|(_, weight)| *weight = *weight / largest / total);
        Ok(())
    }

    /// Adds to a fault the `firings` that lead to it from the start, and the marking where they end.
    pub fn locate(&self, mut fault: Fault, firings: &[TransitionId]) -> Fault {
        let mut tokens = self.initial_tokens();
        let mut after = Vec::new();
        for &id in firings {
            // An interrupt leaves gaps in the way, and then it is better not told.
            let transition = &self.transitions[id];
            let is_short =
                |arc: &Arc| transition.count(arc, &tokens).is_ok_and(|count| count > f64::from(tokens[arc.place]));
            if transition.inputs.iter().any(is_short) {
                return fault;
            } else if transition.fire(&tokens, &mut after).is_ok() {
                std::mem::swap(&mut tokens, &mut after);
            }
        }
        let firings: Vec<_> =
            firings.iter().copied().filter(|&id| self.transitions[id].origin == Origin::Written).collect();
        let way = match firings[..] {
            [] => "that is the initial marking".to_string(),
            _ => format!("reached by firing {}", self.describe_firings(&firings)),
        };
        *fault = fault.note(format!("in the marking `{}`", self.describe(&tokens))).note(way);
        fault
    }

    pub fn describe_firings(&self, firings: &[TransitionId]) -> String {
        describe_runs(&firings.iter().map(|&id| &self.transitions[id].name).collect::<Vec<_>>())
    }
}

/// `Arrive (3 times), Serve`, shortened in the middle if it is long.
pub fn describe_runs<T: PartialEq + std::fmt::Display>(names: &[T]) -> String {
    let run = |run: &[T]| match (&run[0], run.len()) {
        (name, 1) => name.to_string(),
        (name, times) => format!("{name} ({times} times)"),
    };
    let mut runs: Vec<String> = names.chunk_by(|a, b| a == b).map(run).collect();
    if runs.len() > 30 {
        runs.splice(12..runs.len() - 12, ["...".to_string()]);
    }
    runs.join(", ")
}

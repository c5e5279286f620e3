//! Warnings of two traps, in which a model solves without complaint and means something else than it seems to.

use crate::analysis::untimed::Untimed;
use crate::diagnostic::{Code, Diagnostic};
use crate::expr::interval::Interval;
use crate::model::delay::{Delay, DelayKind};
use crate::model::{Formula, Memory, Model, PlaceId, Transition, TransitionId};
use crate::source::Span;

/// The work of a look at the untimed net, which takes about a hundredth of a second.
const MOST_WORK: usize = 1_000_000; // heuristic
/// A condition with more operations than this is not looked into.
const LARGEST_CONDITION: u32 = 2_000;

pub fn traps(model: &Model, is_own: impl Fn(Span) -> bool) -> Vec<Diagnostic> {
    let graph = std::cell::LazyCell::new(|| Untimed::explore(model, MOST_WORK, |_, _| true));
    let mut warnings = Vec::new();
    if model.transitions.iter().any(|own| own.delay.is_none()) {
        let fleeting = fleeting_places(model);
        let measured = model.rewards.iter().flat_map(|reward| reward.rates.iter().chain(&reward.entering));
        let is_open =
            |own: &&Formula| own.expr.size() <= LARGEST_CONDITION && is_own(own.span) && own.expr.is_condition();
        warnings.extend(measured.filter(is_open).filter_map(|own| only_vanishing(model, own, &fleeting, &graph)));
    }
    for (id, transition) in model.transitions.iter().enumerate().filter(|(_, own)| is_own(own.span)) {
        let is_open = !transition.states_speed && transition.has_clock() && transition.memory != Memory::Resample;
        let scale = transition.delay.as_ref().filter(|_| is_open).and_then(varying_scale);
        warnings.extend(scale.and_then(|scale| scale_for_speed(model, id, scale, &graph)));
    }
    warnings
}

/// For each place, whether an immediate takes whatever token comes to it.
fn fleeting_places(model: &Model) -> Vec<bool> {
    let mut is_fleeting = vec![false; model.places.len()];
    for transition in model.transitions.iter().filter(|own| own.delay.is_none()) {
        if let ([only], [], None) = (&transition.inputs[..], &transition.inhibitors[..], &transition.guard) {
            is_fleeting[only.place] |= only.count.expr.as_constant() == Some(1.0);
        }
    }
    is_fleeting
}

fn only_vanishing(model: &Model, condition: &Formula, is_fleeting: &[bool], graph: &Untimed) -> Option<Diagnostic> {
    let (expr, places) = (&condition.expr, condition.expr.places());
    let tangible = |place: PlaceId| Interval::new(0.0, if is_fleeting[place] { 0.0 } else { f64::INFINITY });
    let never_tangible = expr.range_over_markings().high > 0.0 && expr.range(&tangible, &|_| Interval::ANY).high == 0.0;
    let holding = || graph.markings.iter().filter(|own| expr.eval(&own.tokens) == 1.0);
    let is_seen_so = || {
        graph.is_complete
            && !expr.has_variable()
            && !model.reads_levels(condition)
            && holding().all(|own| !own.is_tangible)
            && holding().next().is_some()
    };
    let is_asserted =
        || model.assertions.iter().flat_map(|own| own.condition.expr.places()).any(|own| places.contains(&own));
    ((never_tangible || is_seen_so()) && !is_asserted()).then_some(())?;
    let enters = |marking: &crate::analysis::untimed::Marking| {
        let is_entry = |&&(_, next): &&(TransitionId, usize)| {
            graph.markings.get(next).is_some_and(|next| expr.eval(&next.tokens) == 1.0)
                && expr.eval(&marking.tokens) != 1.0
        };
        marking.edges.iter().find(is_entry).map(|&(id, _)| model.transitions[id].name.as_str())
    };
    let firing = graph.markings.iter().find_map(enters).unwrap_or("T");
    let warning = Diagnostic::new(
        Code::OnlyVanishing,
        "this condition holds only between immediate firings, so no measure sees it",
        condition.span,
        "this is false whenever time passes",
    );
    let warning = warning.note("measures read only tangible markings, in which no immediate transition is enabled");
    Some(warning.hint(format!(
        "to see that it happens, count the firing, as in `probability(count({firing}) > 0)`; \
        if it is meant never to last, say so with `assert Brief: not (...);`"
    )))
}

/// The argument that sets how long a delay is, if that reads the marking. With its name.
fn varying_scale(delay: &Delay) -> Option<(&'static str, &Formula)> {
    let DelayKind::Family { form, arguments, .. } = &*delay.kind else { return None };
    let mut named = form.parameters.iter().map(|own| own.name).zip(arguments);
    named.find(|(name, value)| matches!(*name, "scale" | "mean" | "rate") && value.expr.reads_marking())
}

/// The warning, if some firing changes the scale while the clock runs.
fn scale_for_speed(
    model: &Model,
    id: TransitionId,
    (name, scale): (&str, &Formula),
    graph: &Untimed,
) -> Option<Diagnostic> {
    let transition = &model.transitions[id];
    let runs = |tokens: &[u32]| transition.is_enabled(tokens).unwrap_or(false);
    let changer = graph.markings.iter().filter(|own| own.is_tangible && runs(&own.tokens)).find_map(|start| {
        let before = scale.expr.eval(&start.tokens);
        let mut open: Vec<(&Transition, TransitionId, usize)> =
            start.edges.iter().map(|&(first, next)| (&model.transitions[first], first, next)).collect();
        let mut seen = hashbrown::HashSet::new();
        while let Some((first, fired, number)) = open.pop() {
            let goes_on = fired != id && !model.transitions[fired].resets.contains(&id) && seen.insert(number);
            match graph.markings.get(number).filter(|next| goes_on && runs(&next.tokens)) {
                Some(next) if !next.is_tangible => open.extend(next.edges.iter().map(|&(id, next)| (first, id, next))),
                Some(next) if (scale.expr.eval(&next.tokens) - before).abs() > 0.0 => return Some(first),
                _ => {}
            }
        }
        None
    })?;
    let message = format!("the {name} of `{}` changes while its clock runs, but its age does not", transition.name);
    let warning = Diagnostic::new(Code::ScaleForSpeed, message, scale.span, "this reads the marking")
        .label(changer.span, format!("`{}` changes it", changer.name))
        .note("the clock goes on at the new hazard for its old age, so past stress leaves no damage behind");
    Some(warning.hint(
        "if stress makes it age faster (cumulative damage), give it a fixed distribution and `speed STRESS`; \
        if only the hazard is meant to change, add `speed 1`",
    ))
}

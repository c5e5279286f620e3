//! Warnings about the net itself: it is legal, and probably not what was meant.
//!
//! They come from a bounded look at the markings and the clocks. Where that look does not see the whole net,
//! only what follows from the arcs alone is reported.

mod meaning;

use std::collections::{BTreeMap, HashSet};

use crate::analysis::structure::Structure;
use crate::diagnostic::{Code, Diagnostic, tally_names};
use crate::lower::expand::{Expanded, Expansions};
use crate::lower::{Frames, Program, Timing};
use crate::model::{Arc, Memory, Model, Observables, Origin, Transition, TransitionId};
use crate::source::Span;

/// How many frames or markings are looked at, and the most clocks for which frames are.
const LOOK: usize = 1500;
const FEW_CLOCKS: usize = 40;
/// The look ends after this many places and transitions have been looked at, which takes a tenth of a second.
const MOST_WORK: usize = 20_000_000;
/// From this many clocks at once, solving takes seconds at best.
const CROWD: usize = 5;

#[derive(Default)]
struct Findings {
    /// For each transition, whether it can fire. `None` if the whole net was not seen.
    fires: Option<Vec<bool>>,
    ties: Vec<(TransitionId, TransitionId)>,
    crowd: Vec<TransitionId>,
}

/// `is_own` tells the user's text from the standard library's, which is never warned about.
pub fn lint(model: &Model, is_own: impl Fn(Span) -> bool) -> Vec<Diagnostic> {
    let mut warnings: Vec<_> = (0..model.transitions.len()).filter_map(|id| idle_memory(model, id)).collect();
    warnings.extend(one_server(model));
    warnings.extend(meaning::traps(model, &is_own));
    let expansions = Expansions::of(model);
    let model = expansions.first();
    let has_own = model.transitions.iter().any(|transition| is_own(transition.span));
    let findings = has_own.then(|| look(model)).flatten().unwrap_or_default();
    warnings.extend(never_firing(&model, &findings));
    warnings.extend(findings.ties.iter().map(|&(a, b)| tie(&model, a, b)));
    let mut seen = HashSet::new();
    warnings.retain(|warning| is_own(warning.span()) && seen.insert((warning.code, warning.span())));
    warnings
}

/// The warning for whoever insists on a grid, if many clocks run at once.
pub fn crowding(model: &Model, is_own: impl Fn(Span) -> bool) -> Option<Diagnostic> {
    let expansions = Expansions::of(model);
    let model = expansions.first();
    crowd(&model, &look(model)?.crowd, is_own)
}

fn look(model: Expanded) -> Option<Findings> {
    model.needs_histories().is_none().then_some(())?;
    let mut frames = Frames::new(Program::new(model, Observables::default(), &|work| work > MOST_WORK).ok()?);
    let mut findings = Findings::default();
    if (1..=FEW_CLOCKS).contains(&frames.program.clocks.iter().flatten().count()) {
        // Frames with many clocks are costly, and once there are too many to see them all, they can only show ties.
        let may_tie = frames.program.clocks.iter().flatten().filter(|plan| plan.may_be_fixed).count() > 1;
        let (settled, whole) = frames.survey_while(LOOK, |found| may_tie || found <= LOOK).ok()?;
        findings.ties = frames
            .ties()
            .into_iter()
            .filter(|(a, b, tokens)| conflict(&model, *a, *b, tokens))
            .map(|(a, b, _)| (a, b))
            .collect();
        if whole {
            let spread = |frame: &crate::lower::Frame| {
                (0..frame.rank)
                    .filter(|&axis| !frame.is_sharp(axis))
                    .filter_map(|axis| frame.on_axis(axis).next())
                    .collect()
            };
            findings.crowd = settled.iter().map(|frame| spread(frame)).max_by_key(Vec::len).unwrap_or_default();
            return Some(Findings { fires: Some(frames.program.has_fired()), ..findings });
        }
    }
    let program = &mut frames.program;
    program.explore(LOOK);
    let clocks = |marking| {
        let activities = program.activity_numbers(marking).map(|number| program.activity(number));
        activities
            .filter(|activity| matches!(activity.timing, Timing::Clock(_)))
            .map(|activity| activity.transition)
            .collect()
    };
    findings.crowd = (0..program.marking_count() as u32).map(clocks).max_by_key(Vec::len).unwrap_or_default();
    Some(Findings { fires: program.is_complete().then(|| program.has_fired()), ..findings })
}

/// For each transition that can never be enabled by the arcs alone, an input place that stays empty.
fn starved(model: &Model) -> BTreeMap<TransitionId, usize> {
    let mut marked: Vec<bool> = model.places.iter().map(|place| place.initial > 0).collect();
    let needs = |id: TransitionId| {
        model.transitions[id].inputs.iter().filter(|arc| arc.count.expr.as_constant() > Some(0.0)).map(|arc| arc.place)
    };
    let mut waiting = vec![Vec::new(); marked.len()];
    let mut queue = (0..model.transitions.len()).collect::<Vec<_>>();
    while let Some(id) = queue.pop() {
        if let Some(empty) = needs(id).find(|&place| !marked[place]) {
            waiting[empty].push(id);
            continue;
        }
        for arc in &model.transitions[id].outputs {
            marked[arc.place] = true;
            queue.append(&mut waiting[arc.place]);
        }
    }
    waiting.into_iter().enumerate().flat_map(|(place, ids)| ids.into_iter().map(move |id| (id, place))).collect()
}

fn never_firing(model: &Model, findings: &Findings) -> Vec<Diagnostic> {
    let starved = starved(model);
    let warning = |id: TransitionId| {
        let transition = &model.transitions[id];
        let warning = Diagnostic::new(
            Code::NeverFires,
            format!("`{}` can never fire", transition.name),
            transition.span,
            "declared here",
        );
        let false_guard = transition.guard.as_ref().filter(|guard| guard.expr.range_over_markings().high == 0.0);
        Some(match (starved.get(&id).map(|&place| &model.places[place]), false_guard) {
            (Some(place), _) => {
                let hint = format!("give `{}` a token to start with, or a transition that puts one there", place.name);
                warning.label(place.span, "this place is always empty").hint(hint)
            }
            (_, Some(guard)) => {
                warning.label(guard.span, "this is always false").hint("correct the guard, or delete the transition")
            }
            _ if findings.fires.as_ref()?[id] => return None,
            _ => warning
                .hint("no reachable marking enables it, its rate is zero, or another transition always fires first"),
        })
    };
    // One declaration can make many transitions, and at the ends of an array some are idle by design.
    let warnings: Vec<_> = (0..model.transitions.len()).map(warning).collect();
    let lively: HashSet<Span> = model
        .transitions
        .iter()
        .zip(&warnings)
        .filter(|(own, warning)| warning.is_none() && own.origin == Origin::Written)
        .map(|(own, _)| own.span)
        .collect();
    warnings.into_iter().flatten().filter(|warning| !lively.contains(&warning.span())).collect()
}

fn idle_memory(model: &Model, id: TransitionId) -> Option<Diagnostic> {
    let transition = &model.transitions[id];
    let span = transition.memory_span.filter(|_| transition.memory == Memory::Age)?;
    let label = match &transition.delay {
        Some(delay) if delay.is_exponential() => "an exponential delay has no age to keep",
        _ if !transition.can_be_disabled && transition.servers.iter().all(|own| !own.expr.reads_marking()) => {
            "nothing disables the transition while its clock runs"
        }
        _ => return None,
    };
    let warning = Diagnostic::new(
        Code::IdleMemory,
        format!("`memory age` changes nothing for `{}`", transition.name),
        span,
        label,
    );
    Some(warning.hint("delete the clause; a transition's own firing restarts its clock under every policy"))
}

/// `servers infinite` beside an input that never holds more than one firing needs.
fn one_server(model: &Model) -> Vec<Diagnostic> {
    let structure = std::cell::LazyCell::new(|| Structure::new(model));
    let warning = |transition: &Transition| {
        let servers = transition.servers.as_ref().filter(|own| own.expr.as_constant() == Some(f64::INFINITY))?;
        let is_scarce = |arc: &&Arc| {
            structure.bound(arc.place).zip(arc.count.expr.as_constant()).is_some_and(|(most, count)| most < 2.0 * count)
        };
        let is_returned = |arc: &&Arc| transition.outputs.iter().any(|output| output.place == arc.place);
        let scarce = transition
            .inputs
            .iter()
            .filter(|arc| !transition.taken().is_empty() || is_returned(arc))
            .find(is_scarce)?;
        transition.inputs.iter().find(|arc| !is_scarce(arc))?;
        let place = &model.places[scarce.place].name;
        let message = format!("`{}` has infinite servers, but `{place}` lets only one work at a time", transition.name);
        let warning = Diagnostic::new(
            Code::OneServer,
            message,
            servers.span,
            "each server needs its own tokens from every input",
        );
        let hint =
            format!("to test `{place}` without using it, write `when #{place} > 0`; for one server, delete the clause");
        Some(warning.label(scarce.count.span, "this has enough for only one").hint(hint))
    };
    model.transitions.iter().filter_map(warning).collect()
}

/// Whether it matters which of two tied transitions fires first, and the model does not say.
fn conflict(model: &Model, a: TransitionId, b: TransitionId, tokens: &[u32]) -> bool {
    let spoils = |first: TransitionId, second: TransitionId| {
        let transition = &model.transitions[first];
        let other = &model.transitions[second];
        let mut after = Vec::new();
        let restarts = transition.resets.contains(&second) || other.memory == Memory::Resample;
        restarts
            || transition.fire(tokens, &mut after).is_ok() && other.is_enabled(&after).is_ok_and(|enabled| !enabled)
    };
    !model.transitions[a].settles_ties && !model.transitions[b].settles_ties && (spoils(a, b) || spoils(b, a))
}

fn tie(model: &Model, a: TransitionId, b: TransitionId) -> Diagnostic {
    let a = &model.transitions[a];
    let b = &model.transitions[b];
    let message = format!("`{}` and `{}` end at the same time, and one disables the other", a.name, b.name);
    let warning = Diagnostic::new(Code::Tie, message, a.span, "this wins half of the ties");
    let warning = if a.span == b.span { warning } else { warning.label(b.span, "and this wins the rest") };
    warning.hint("give the one that should win `priority 1`, or give one a `weight` if chance is meant")
}

fn crowd(model: &Model, clocks: &[TransitionId], is_own: impl Fn(Span) -> bool) -> Option<Diagnostic> {
    let delays = || {
        clocks
            .iter()
            .map(|&id| &model.transitions[id])
            .flat_map(|own| own.delay.iter().map(|delay| delay.span).chain([own.span]))
    };
    let span = delays().find(|&span| is_own(span)).filter(|_| clocks.len() >= CROWD)?;
    let names = tally_names(clocks.iter().map(|&id| &model.transitions[id].name), 12);
    let warning = Diagnostic::new(
        Code::ManyClocks,
        format!("{} clocks run at once, which is a lot for the grid", clocks.len()),
        span,
        "this is one of them",
    )
    .note(format!(
        "they {} {names}; each multiplies the grid's work by ten or more",
        if clocks.len() > 12 { "include" } else { "are" }
    ));
    Some(warning.hint("leave out `--method proxel`, and whatever the grid cannot finish is sampled"))
}

//! The firings of a history that bring a condition about: a backward slice, with its loops erased.
//!
//! Take a pump that fails, is repaired and fails again before its spare does. The first failure and the repair are a loop, which
//! leaves the pump's places as they were. So the causes are the second failure and that of the spare.

use std::collections::BTreeSet;

use crate::analysis::structure::Structure;
use crate::model::trace::{Cause, Trace};
use crate::model::{Model, PlaceId, Reward};

/// A condition is not trimmed to the places that it needs if that would take more operations than this.
const MOST_WORK: usize = 2_000_000; // heuristic

/// A change of one place that no later change has undone.
struct Step {
    event: usize,
    /// The step before it in the same place, and the last steps of the places that its event has read.
    needs: Vec<usize>,
}

/// The numbers of the events that lead to the `target` at the end of a trace, in order.
pub fn causes(model: &Model, structure: &Structure, trace: &Trace, target: &Reward) -> Vec<usize> {
    let mut steps: Vec<Step> = Vec::new();
    // For each place, its tokens after each step that still stands.
    let mut standing: Vec<Vec<(u32, usize)>> = vec![Vec::new(); model.places.len()];
    let last_step = |standing: &[Vec<(u32, usize)>], place: PlaceId| Some(standing[place].last()?.1);
    for (number, event) in trace.events.iter().enumerate() {
        let read: Vec<PlaceId> = match event.cause {
            Cause::Firing(id) => {
                let transition = &model.transitions[id];
                let inputs = transition.inputs.iter().map(|arc| arc.place).filter(|&place| !structure.is_shared(place));
                inputs.chain(transition.guarded_by()).collect()
            }
            Cause::Crossing(level) => model.levels[level].rate.iter().flat_map(|rate| rate.expr.places()).collect(),
        };
        let needs: Vec<usize> = read.into_iter().filter_map(|place| last_step(&standing, place)).collect();
        for change in &event.changes {
            let own = &mut standing[change.place];
            if change.to == trace.start.tokens[change.place] {
                own.clear();
            } else if let Some(earlier) = own.iter().rposition(|&(tokens, _)| tokens == change.to) {
                own.truncate(earlier + 1);
            } else {
                steps.push(Step {
                    event: number,
                    needs: needs.iter().copied().chain(own.last().map(|own| own.1)).collect(),
                });
                own.push((change.to, steps.len() - 1));
            }
        }
    }
    let mut open: Vec<usize> =
        needed(trace, target).into_iter().filter_map(|place| last_step(&standing, place)).collect();
    let mut found = BTreeSet::new();
    while let Some(step) = open.pop() {
        open.extend(found.insert(step).then_some(&steps[step].needs).into_iter().flatten());
    }
    let events = found.into_iter().map(|step| steps[step].event).chain(trace.events.len().checked_sub(1));
    events.collect::<BTreeSet<_>>().into_iter().collect()
}

/// The places without whose changes the target would not hold: a minimal cut set.
fn needed(trace: &Trace, target: &Reward) -> Vec<PlaceId> {
    let mut tokens = trace.end.tokens.clone();
    let mut places: Vec<PlaceId> = target.rates.iter().flat_map(|rate| rate.expr.places()).collect();
    places.retain(|&place| tokens[place] != trace.start.tokens[place]);
    if target.rates.iter().map(|rate| rate.expr.size() as usize).sum::<usize>() * places.len() <= MOST_WORK {
        places.retain(|&place| {
            tokens[place] = trace.start.tokens[place];
            let is_needed = !target.rate(&tokens).is_ok_and(|rate| rate != 0.0);
            tokens[place] = if is_needed { trace.end.tokens[place] } else { tokens[place] };
            is_needed
        });
    }
    places
}

//! The number of markings at which a net with no bound is cut off. It grows until the cut no longer matters.

use super::solution::{ChainSolution, LimitValue};
use super::{drift, no_limit, servers};
use crate::lower::{MarkingId, Program};
use crate::model::Fault;

/// How many markings the first cut keeps.
pub const FIRST_CUT: usize = 64; // heuristic
/// A net is taken to grow without bound if it still presses on the cut with this many states and tokens.
pub const MANY_STATES: usize = 200_000; // heuristic
const MANY_TOKENS: u32 = 100; // heuristic
/// With fewer tokens than this, a load just below 1 cannot be told from a load of 1.
const TOKENS_AT_FULL_LOAD: f64 = 1_000.0; // heuristic

/// So many markings beyond the cut are looked at for a second mode, unless more probability than this presses on it
/// anyway. Heuristic.
const EDGE_MARKINGS: usize = 4;
const FAINT: f64 = 0.01;

/// The cut, and what the passes so far say about it.
#[derive(Clone)]
pub struct Cut {
    pub markings: usize,
    /// How hard each pass so far pressed on its cut, and the most tokens in a place of the last marking there.
    pressures: Vec<(f64, f64)>,
}

impl Cut {
    pub fn new(program: &mut Program) -> Self {
        program.explore(8 * FIRST_CUT);
        Self { markings: if program.is_complete() { usize::MAX } else { FIRST_CUT }, pressures: Vec::new() }
    }

    /// On a net that is not stable the pressure stays, or at a load of exactly 1 falls as the tokens grow.
    pub fn is_pressed(&self) -> bool {
        let stays = |(old, before): (f64, f64), (new, after): (f64, f64)| {
            new > 0.8 * old * if after < TOKENS_AT_FULL_LOAD { 1.0 } else { before / after }
        };
        matches!(self.pressures[..], [.., older, old, new] if new.0 > 1e-7 && stays(old, new) && stays(older, old))
    }

    /// Moves the cut out if it spoils the reading, and returns whether it did. If the net turns out to drift
    /// away for good, a mean time becomes infinite and an average is a fault.
    pub fn widen(&mut self, solution: &mut ChainSolution, program: &Program, tolerance: f64) -> Result<bool, Fault> {
        let is_cut = program.marking_count() > self.markings;
        let mut edge = (self.markings..program.marking_count()).take(EDGE_MARKINGS);
        if is_cut
            && solution.pressure < FAINT
            && edge.any(|marking| drift::turns_outward(program.model, &program.tokens(marking as MarkingId)))
        {
            solution.variables.iter_mut().for_each(|variable| variable.from_cut = f64::INFINITY);
        }
        let spoilt =
            solution.variables.iter().any(|limit_value| limit_value.is_spoilt_by(limit_value.from_cut, tolerance));
        if !spoilt || !is_cut {
            return Ok(false);
        }
        let tokens = program.tokens((self.markings - 1) as MarkingId);
        self.pressures.push((solution.pressure, tokens.iter().copied().max().map_or(0.0, f64::from)));
        let growing = (self.is_pressed() && solution.states > MANY_STATES)
            .then(|| program.growing_place((self.markings - 1) as MarkingId));
        if let Some(place) = growing.flatten().filter(|&place| tokens[place] > MANY_TOKENS) {
            let reads_place =
                |stop: usize| program.model.rewards[stop].rates.iter().any(|rate| rate.expr.places().contains(&place));
            if program.observed.stop.is_none() {
                return Err(unbounded(program, place, tokens[place]));
            } else if (solution.reaches_target || !program.observed.stop.is_some_and(reads_place))
                && drift::goes_on(program.model, place, &tokens)
            {
                solution.variables = vec![LimitValue::INFINITE];
                return Ok(false);
            }
        }
        self.markings *= 4;
        Ok(true)
    }
}

fn unbounded(program: &Program, place: usize, tokens: u32) -> Fault {
    let more_servers = servers::hint(program, place);
    let place = &program.model.places[place];
    let mut fault = no_limit(program, format!("the net has no long-run limit: `{}` grows without bound", place.name));
    fault.hints.extend(more_servers);
    let hint = "tokens arrive at least as fast as they leave: bound the place with `unless`, or measure over time";
    Box::new(fault.label(place.span, format!("still filling at {tokens} tokens")).hint(hint))
}

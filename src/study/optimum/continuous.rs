//! The real coordinates, by Powell's COBYLA: constrained optimisation by linear approximations.

use std::cell::{Cell, RefCell};

use cobyla::{RhoBeg, StopTols};

use super::{Domain, Outcome, Search};

/// The first radius of the trust region, and the last, if the values are exact and if they are sampled.
const RADII: [[f64; 2]; 2] = [[0.03, 1e-4], [0.1, 2e-2]];
const EVALUATIONS_EACH: usize = 60;
/// Its points close in on a constraint from both sides, so that is drawn in by this share of its usual change.
const MARGIN: f64 = 1e-6;
/// What a point with no values counts as, in usual changes.
const VERY_BAD: f64 = 1e3;

/// The objective, and then how much room each constraint leaves.
fn functions(outcome: &Outcome) -> Vec<f64> {
    [outcome.objective].into_iter().chain(outcome.constraints.iter().map(|[low, high]| high - low)).collect()
}

impl Search<'_> {
    pub(super) fn refine(&mut self) -> Option<()> {
        self.best().map_or(Some(()), |(point, _)| self.refine_from(&point))
    }

    pub(super) fn refine_from(&mut self, start: &[f64]) -> Option<()> {
        let Some(first) = self.evaluate(&[start.to_vec()])?.pop().flatten() else { return Some(()) };
        let reals: Vec<usize> = (0..start.len()).filter(|&own| self.domains[own] == Domain::Real).collect();
        let (centre, others) = (functions(&first), self.ranked());
        let usual_change = |index: usize| {
            let changes = others.iter().map(|(_, own)| (functions(own)[index] - centre[index]).abs());
            let mut changes: Vec<f64> = changes.filter(|own| own.is_normal()).collect();
            changes.sort_by(f64::total_cmp);
            changes.get(changes.len() / 2).copied().unwrap_or(1.0)
        };
        let scales: Vec<f64> = (0..centre.len()).map(usual_change).collect();
        let (search, has_time) = (RefCell::new(self), Cell::new(true));
        let function = |index: usize| {
            let (search, has_time, reals, scales, centre) = (&search, &has_time, &reals, &scales, &centre);
            move |values: &[f64], (): &mut ()| {
                let mut point = start.to_vec();
                reals.iter().zip(values).for_each(|(&coordinate, value)| point[coordinate] = value.clamp(0.0, 1.0));
                let outcomes = has_time.get().then(|| search.borrow_mut().evaluate(&[point])).flatten();
                has_time.set(outcomes.is_some());
                let value = outcomes.and_then(|mut all| all.pop().flatten()).map(|own| functions(&own)[index]);
                match value.filter(|value| value.is_finite()) {
                    Some(value) if index == 0 => (value - centre[0]) / scales[0],
                    Some(room) => room / scales[index] - MARGIN,
                    None if index == 0 => VERY_BAD,
                    None => -VERY_BAD,
                }
            }
        };
        let [radius, last] = RADII[usize::from(first.is_sampled)];
        let values: Vec<f64> = reals.iter().map(|&coordinate| start[coordinate]).collect();
        let constraints: Vec<_> = (1..scales.len()).map(function).collect();
        let tolerances = StopTols { xtol_abs: vec![last; reals.len()], ..StopTols::default() };
        let (bounds, most) = (vec![(0.0, 1.0); reals.len()], EVALUATIONS_EACH * (reals.len() + 1));
        // Every point that it tries is remembered, so its own answer adds nothing.
        cobyla::minimize(function(0), &values, &bounds, &constraints, (), most, RhoBeg::All(radius), Some(tolerances))
            .ok();
        has_time.get().then_some(())
    }
}

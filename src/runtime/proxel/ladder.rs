//! The ladder of ever finer steps, and what the passes on it say about one value.
//!
//! Extrapolation trusts a series in the step, which holds only once the step resolves the model. A delay far
//! shorter than the step can leave an error that no pass shows, so those cases are charged for here.

use super::extrapolate::{FEWEST, Point, Scheme, series};
use super::grid::{CELLS, Features, Grid};
use super::kernel::{FlowGraph, RESOLVED};
use super::survey::Survey;
use crate::runtime::control::Estimate;

/// A first pass that would cost more than this is preceded by rough ones, so that there is always some result.
const COSTLY: f64 = 3e8;
/// Putting every corner on the grid is worth this cost for the third pass.
const AFFORDABLE: f64 = 4e8;

pub struct Ladder {
    pub features: Features,
    pub grid: Grid,
    times: Vec<f64>,
    /// The largest step worth a pass, if no delay asks for less.
    coarsest: f64,
    /// The steps so far on this grid, as the number of parts of its unit.
    parts: Vec<u64>,
    /// The step of the last pass, on whichever grid.
    last: Option<f64>,
}

/// What the step leaves unresolved.
#[derive(Clone, Copy, Default)]
pub struct Unresolved {
    /// No series holds yet.
    pub wholly: bool,
    /// The longest mean stay, among those shorter than a step, in a marking where a clock runs.
    pub stay: f64,
    /// The longest of them in any marking.
    pub layer: f64,
}

impl Ladder {
    pub fn new(features: Features, times: &[f64], coarsest: f64) -> Self {
        let grid = features.grid_for_step(&[], coarsest);
        Self { features, grid, times: times.to_vec(), coarsest, parts: Vec::new(), last: None }
    }

    /// The step that the ladder proper starts at, but for the corners.
    pub fn natural_step(&self) -> f64 {
        self.features.finest.map_or(self.coarsest, |finest| finest.0.min(self.coarsest))
    }

    /// The grid to start from, and the first step on it.
    pub fn first(&self, survey: &Survey) -> f64 {
        let grid = self.plan(self.natural_step(), survey);
        grid.unit / grid.parts(self.natural_step()) as f64
    }

    fn plan(&self, step: f64, survey: &Survey) -> Grid {
        let limit = AFFORDABLE.max(4.0 * survey.cost(step / 2.0));
        self.features
            .grid(&self.times, step, |period| period / CELLS as f64 >= step || survey.cost(period / 8.0) <= limit)
    }

    /// Moves to the next step. Returns it, and whether earlier passes are on another grid and must be forgotten.
    pub fn descend(&mut self, survey: &Survey) -> (f64, bool) {
        let natural = self.natural_step();
        let rough = self.last.map_or(self.coarsest / 4.0, |last| last / 4.0);
        if !self.times.is_empty() && self.parts.len() <= 1 && rough > 3.0 * natural && survey.cost(self.first(survey)) > COSTLY {
            (self.grid, self.parts, self.last) =
                (self.features.grid_for_step(&self.times, rough), Vec::new(), Some(rough));
            return (rough, true);
        }
        // Each pass should cost about twice the one before. Off the grid, errors are irregular, and
        // extrapolation from close steps would magnify that.
        let target = match self.parts.last() {
            None => natural,
            Some(&parts) => {
                let step = self.grid.unit / parts as f64;
                let order = (survey.cost(step / 2.0) / survey.cost(step)).log2().max(1.0);
                let ratio = if self.grid.misses > 0 || self.parts.len() > 6 {
                    1.4
                } else {
                    2f64.powf(1.0 / order).clamp(1.2, 1.4)
                };
                (step / ratio).min(natural)
            }
        };
        let planned = self.plan(target, survey);
        let stale = self.features.misses(&self.grid) != self.grid.misses;
        let fresh = self.parts.is_empty() || stale || planned.misses == 0 && self.grid.misses > 0;
        if fresh {
            (self.grid, self.parts) = (planned, Vec::new());
        }
        let parts = self.grid.parts(target).max(self.parts.last().map_or(0, |last| last + 1));
        self.parts.push(parts);
        self.last = Some(self.grid.unit / parts as f64);
        (self.grid.unit / parts as f64, fresh)
    }

    pub fn has_begun(&self) -> bool {
        !self.parts.is_empty()
    }

    /// Goes back to the first step on this grid.
    pub fn restart(&mut self) {
        self.parts.clear();
        self.last = self.last.map(|last| last.min(self.natural_step()));
    }

    pub fn schemes(&self, steps: &[f64]) -> Vec<Scheme> {
        let resolved = steps.iter().filter(|&&step| step <= self.natural_step() * 1.001).count();
        Scheme::all(&steps[steps.len() - resolved..], &series(&self.features.powers))
    }

    /// What the last few of `steps` leave unresolved.
    pub fn unresolved(&self, steps: &[f64], flows: &FlowGraph, varies: bool) -> Unresolved {
        let step = steps[steps.len().saturating_sub(FEWEST - 1)];
        let mut unresolved = Unresolved::default();
        for &(rate, clocked) in flows.exits.values().filter(|exit| exit.0 * step > RESOLVED) {
            unresolved.layer = unresolved.layer.max(1.0 / rate);
            unresolved.stay = unresolved.stay.max(if clocked { 1.0 / rate } else { 0.0 });
        }
        // A distribution that changes and changes back between two instants is never seen.
        Unresolved { wholly: varies && unresolved.stay > 0.0, ..unresolved }
    }
}

/// The best of the schemes. `points(n)` reads the value from the last `n` passes.
pub fn estimate(schemes: &[Scheme], unresolved: Unresolved, points: impl Fn(usize) -> Vec<Point>) -> Estimate {
    let mut best = Estimate::new(points(1)[0].value, f64::INFINITY);
    for scheme in schemes {
        let points = points(scheme.passes);
        let (value, mut error) = scheme.apply(&points);
        // The grid stretches a short stay to half a step, so extrapolation removes the stay altogether.
        if let [.., coarse, fine] = &points[..] {
            error += 4.0 * unresolved.stay * ((coarse.value - fine.value) / (coarse.step - fine.step)).abs();
        }
        if error < best.error && !unresolved.wholly {
            best = Estimate::new(value, error);
        }
    }
    best
}

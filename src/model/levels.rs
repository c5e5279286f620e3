//! Levels: real quantities that flow between firings, as the continuous places of a fluid or hybrid Petri net do.

use super::tokens::Variable;
use super::{Formula, Model, PlaceId};
use crate::source::Span;

pub type LevelId = usize;

#[derive(Clone, Debug)]
pub struct Level {
    pub name: String,
    pub span: Span,
    pub initial: f64,
    /// It rests at either end while its rate points outward.
    pub range: [f64; 2],
    /// A function of the marking.
    pub rate: Option<Formula>,
}

/// A comparison of a level with something that changes only at firings. A hidden place has a token while it holds, so guards,
/// rates and measures read it as they read the marking.
#[derive(Clone, Debug)]
pub struct Threshold {
    pub place: PlaceId,
    pub level: LevelId,
    pub bound: Formula,
    /// Whether it holds below the bound, at it, and above it.
    pub holds: [bool; 3],
}

impl Model {
    pub fn is_threshold(&self, place: PlaceId) -> bool {
        self.thresholds.binary_search_by_key(&place, |own| own.place).is_ok()
    }

    /// Whether a formula reads a level, or a comparison of one.
    pub fn reads_levels(&self, formula: &Formula) -> bool {
        !self.levels.is_empty()
            && (formula.expr.reads(Variable::is_level)
                || formula.expr.places().into_iter().any(|place| self.is_threshold(place)))
    }

    /// Takes the levels out, unless they bear on some firing. Returns whether none is left.
    pub fn remove_levels(&mut self) -> bool {
        if self.levels.is_empty() {
            return true;
        }
        self.transitions.iter_mut().for_each(|transition| transition.sets.clear());
        let is_read = self.are_read(std::iter::empty());
        let are_idle = self.thresholds.iter().all(|own| !is_read[own.place]);
        self.levels.clear();
        self.thresholds.clear();
        are_idle
    }
}

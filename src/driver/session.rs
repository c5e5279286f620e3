//! What one command runs within: its limits, and whoever watches it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::budget::Budget;
use crate::solve::{Progress, Results};

/// The seconds that each solution may take if no limit is given.
pub const DEFAULT_SECONDS: f64 = 60.0;

/// The same for a whole search.
const SEARCH_SECONDS: f64 = 300.0;

/// Is told how a command is getting on.
pub trait Observer: Send + Sync {
    /// Of one solution, after so many `seconds`.
    fn progress(&self, progress: Progress, seconds: f64);
    /// Is shown the results so far of one solution.
    fn results(&self, _results: &Results) {}
    /// Of many that are solved side by side. `all` is zero if it is not known.
    fn count(&self, done: usize, all: usize);
    /// Whatever was being shown has ended.
    fn clear(&self);
    fn tell(&self, line: &str);
    /// Takes a line of the classic method's trace.
    fn trace(&self, line: &str);
}

pub struct Session {
    pub threads: usize,
    pub start: Instant,
    /// For the whole command. Zero is no limit.
    pub seconds: Option<f64>,
    pub memory: Option<u64>,
    pub observer: Arc<dyn Observer>,
}

impl Session {
    pub fn budget(&self) -> Budget {
        self.budget_of(f64::INFINITY)
    }

    /// The same, for at most `seconds`.
    pub fn budget_of(&self, seconds: f64) -> Budget {
        let limit = self.seconds.unwrap_or(DEFAULT_SECONDS);
        let seconds = if limit > 0.0 { limit.min(seconds) } else { seconds };
        Budget::new(Instant::now(), seconds, self.memory, Some(self.observer.clone())).until(self.deadline())
    }

    pub fn deadline(&self) -> Option<Instant> {
        let seconds = self.seconds.filter(|&seconds| seconds > 0.0)?;
        self.start.checked_add(Duration::try_from_secs_f64(seconds).ok()?)
    }

    /// A share of the time, for many solutions together whose progress is not shown.
    pub fn budget_for_many(&self, share: f64) -> Budget {
        Budget::new(self.start, share * self.seconds.unwrap_or(SEARCH_SECONDS), self.memory, None)
    }

    /// For one of many points or models, each of which has the whole time.
    pub fn budget_for_one(&self) -> Budget {
        Budget::new(Instant::now(), self.seconds.unwrap_or(DEFAULT_SECONDS), self.memory, None)
    }
}

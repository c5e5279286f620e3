//! What to solve for, and how.

pub mod classic;
pub mod farm;
pub mod memo;

use std::sync::Arc;

use crate::numeric::exact::snap;

/// How many evenly spaced times are reported when none are given.
const DEFAULT_POINTS: usize = 10;

const DEFAULT_TOLERANCE: f64 = 1e-4;
/// Each further digit of a sampled value takes a hundred times the work, so it gets two unless more are asked for.
const DEFAULT_SAMPLED_TOLERANCE: f64 = 1e-2;

/// The algorithm.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// Second-order proxels, extrapolated to step zero.
    Proxel,
    /// The first-order algorithm of the proxel papers, with no error estimate.
    Classic,
    /// Event simulation. Each error is half a 95% interval.
    Simulate,
    /// A random sample of proxels, spent where the measure is decided. Each error is half a 99.9% interval.
    Sample,
    /// For each measure, `Proxel` where that can finish in the time allowed, and otherwise `Sample`.
    #[default]
    Auto,
}

/// Start from `Options::default()` and set what you need.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// The times to report. If there are none, they are evenly spaced up to the horizon.
    pub times: Vec<f64>,
    /// Replaces the model's horizon.
    pub until: Option<f64>,
    /// How many evenly spaced times to report.
    pub points: usize,
    /// Each value's error is at most this times its measure's largest reported magnitude.
    pub tolerance: f64,
    /// The same for a measure that is sampled. With `None` it is `tolerance`, or 1e-2 if that is left at its default.
    pub sampled_tolerance: Option<f64>,
    /// Makes one pass at this step, with no error estimate.
    pub step: Option<f64>,
    pub method: Method,
    /// Also reports each marking's probability.
    pub markings: bool,
    /// Lets slow clocks take larger steps than fast ones.
    pub clock_steps: bool,
    /// Solves a gamma delay of small whole shape as that many exponential stages, where that is cheaper.
    pub exact_stages: bool,
    /// Whether independent parts of the net are solved apart.
    pub split: bool,
    /// Whether symmetry reduction, Krylov steps, regeneration points and the methods for large chains are used.
    pub shortcuts: bool,
    /// Also fills each measure's `curve`.
    pub curves: bool,
    /// The most histories to simulate, or main trials to sample under `Method::Sample`.
    pub runs: Option<u64>,
    /// Picks the random numbers.
    pub seed: u64,
    /// Whether each numerical value is held against a short simulation.
    pub check: bool,
    /// The seconds of work that that may always take.
    pub(crate) least_check_seconds: f64,
    /// Whether an engine is asking. Only numerical engines then answer, and the times are a quadrature's nodes.
    pub(crate) is_subproblem: bool,
    /// No error need be less than the tolerance times this.
    pub(crate) least_size: f64,
    /// Solving ends once every attempt that is needed has had this many seconds of work.
    pub(crate) max_work: f64,
    pub(crate) classic: classic::Settings,
    pub(crate) farm: Option<Arc<dyn farm::Farm>>,
    /// Whether the parts of the net that bear on no measure are searched for faults before they are left out.
    pub(crate) searches_unread: bool,
    /// The subproblems that the many points of one search share.
    pub(crate) memo: Option<Arc<memo::Memo>>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            times: Vec::new(),
            until: None,
            points: DEFAULT_POINTS,
            tolerance: DEFAULT_TOLERANCE,
            sampled_tolerance: None,
            step: None,
            method: Method::default(),
            markings: false,
            clock_steps: true,
            exact_stages: true,
            split: true,
            shortcuts: true,
            curves: false,
            runs: None,
            seed: 1,
            check: true,
            least_check_seconds: 0.01,
            is_subproblem: false,
            least_size: 0.0,
            max_work: f64::INFINITY,
            classic: Default::default(),
            farm: None,
            searches_unread: true,
            memo: None,
        }
    }
}

impl Options {
    /// The report times in order; `None` if nothing says how far to go.
    pub(crate) fn report_times(&self, horizon: Option<f64>) -> Option<Vec<f64>> {
        let mut times = self.times.clone();
        if times.is_empty() {
            let horizon = self.until.or(horizon)?;
            times.extend(
                (1..self.points).map(|point| snap(horizon * point as f64 / self.points as f64)).chain([horizon]),
            );
        }
        times.sort_by(f64::total_cmp);
        times.dedup();
        Some(times)
    }

    pub(crate) fn last_time(&self, horizon: Option<f64>) -> Option<f64> {
        self.report_times(horizon)?.pop()
    }

    /// What is asked for, in words that stay the same from release to release.
    pub(crate) fn summary(&self) -> String {
        let numbers = self.times.iter().chain(&self.until).chain([&self.tolerance]).chain(&self.step);
        let numbers: String = numbers.map(|number| format!(" {number:e}")).collect();
        let classic = if self.method == Method::Classic { format!("{:?}", self.classic) } else { String::new() };
        format!(
            "{} {} {} {} {}{numbers} {classic}",
            // The default method was once `proxel`, and its sweeps must still resume.
            if self.method == Method::Auto { Method::Proxel } else { self.method }.name(),
            self.times.len(),
            self.points,
            self.runs.unwrap_or(0),
            self.seed
        )
    }

    /// The tolerance of a measure that is sampled.
    pub(crate) fn tolerance_if_sampled(&self) -> f64 {
        let unasked = if self.tolerance == DEFAULT_TOLERANCE { DEFAULT_SAMPLED_TOLERANCE } else { self.tolerance };
        self.sampled_tolerance.unwrap_or(unasked)
    }

    /// The same options, with both tolerances changed alike.
    pub(crate) fn with_tolerances(&self, change: impl Fn(f64) -> f64) -> Self {
        Self {
            tolerance: change(self.tolerance),
            sampled_tolerance: Some(change(self.tolerance_if_sampled())),
            ..self.clone()
        }
    }

    /// The options that spare the planner its trials, if it has been seen to choose sampling.
    pub(crate) fn sampling_if(&self, was_sampled: bool) -> Self {
        match self.method {
            Method::Auto if was_sampled => Self { method: Method::Sample, runs: None, markings: false, ..self.clone() },
            _ => self.clone(),
        }
    }

    pub(crate) fn for_subproblem(&self) -> Self {
        let method = if self.method == Method::Auto { Method::Auto } else { Method::Proxel };
        Self { method, is_subproblem: true, markings: false, curves: false, ..self.clone() }
    }

    /// Whether results are refined until they meet the tolerance.
    pub(crate) fn seeks_tolerance(&self) -> bool {
        self.step.is_none() && self.method != Method::Classic
    }

    /// What is wrong with the options, if anything is.
    pub(crate) fn problem(&self) -> Option<&'static str> {
        if !self.times.iter().chain(&self.until).all(|time| time.is_finite() && *time >= 0.0) {
            Some("a time must be a finite number, zero or more")
        } else if ![self.tolerance, self.tolerance_if_sampled()].iter().all(|&own| own > 0.0 && own < 1.0) {
            Some("the tolerance must lie between 0 and 1")
        } else if self.step.is_some_and(|step| !(step > 0.0 && step.is_finite())) {
            Some("the step must be a positive number")
        } else if self.runs.is_some_and(|runs| runs < 2) {
            Some("a simulation needs two runs or more")
        } else if self.method == Method::Simulate && self.step.is_some() {
            Some("simulation takes no step")
        } else if self.method == Method::Sample && self.step.is_some() {
            Some("sampling takes no step")
        } else if self.method == Method::Sample && self.markings {
            Some("sampling keeps no list of markings; `--method simulate` does")
        } else {
            None
        }
    }
}

impl Method {
    pub fn name(self) -> &'static str {
        match self {
            Self::Proxel => "proxel",
            Self::Classic => "classic",
            Self::Simulate => "simulate",
            Self::Auto => "auto",
            Self::Sample => "sample",
        }
    }
}

//! What solving gives.

use super::series::UNSOLVED;
use super::{Method, Options, Stats, Stop};
use crate::diagnostic::counted;
use crate::engines::EngineId;
use crate::model::{Measure, Model};

/// The measures of one model, each with its error.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Results {
    /// Never `Auto`: that gives `Sample` if any measure was sampled, and otherwise `Proxel`.
    pub method: Method,
    pub measures: Vec<Series>,
    /// Each marking's probability, if that was asked for. The name is the marking, such as `2 * Queue, Busy`.
    pub markings: Vec<Series>,
    /// Why the tolerance was not reached; `None` if it was.
    pub stop: Option<Stop>,
    /// What made the model costly, if it was stopped.
    pub advice: Vec<String>,
    pub stats: Stats,
    /// Kept only along with curves.
    pub(crate) rounds: Vec<Round>,
}

/// How things stood after one round of refinement.
#[derive(Clone, Debug)]
pub struct Round {
    pub stats: Stats,
    /// Each measure at its last time.
    pub last: Vec<Point>,
}

/// One measure.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Series {
    pub name: String,
    /// Its doc comment.
    pub doc: String,
    /// One for each report time. A timeless measure has one, with no time.
    pub points: Vec<Point>,
    /// Rough pairs of a time and a value, for plots. They carry no error.
    pub curve: Vec<(f64, f64)>,
    /// `diagram`, `parts`, `markov`, `renewal`, `proxel`, `sample`, `simulate` or `classic`: the roughest that gave any
    /// of its values.
    pub engine: &'static str,
    /// Why that engine was used, in words.
    pub reason: String,
    /// For each point.
    pub(crate) checks: Vec<Check>,
    pub(crate) id: Option<EngineId>,
    /// What it was held to, and whether it is within that.
    pub(crate) tolerance: f64,
    pub(crate) is_met: bool,
}

/// What a short simulation made of a value. The worst comes last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Check {
    Agreed,
    /// Histories could not judge it, or it comes from histories itself.
    Unchecked,
    Disputed,
}

impl Check {
    pub fn name(self) -> &'static str {
        match self {
            Self::Agreed => "agreed",
            Self::Unchecked => "unchecked",
            Self::Disputed => "disputed",
        }
    }
}

/// One value.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Point {
    pub time: Option<f64>,
    /// Infinite for a target that may never be reached. NaN if it is undefined, or if solving stopped before it.
    pub value: f64,
    /// Absolute. `None` where there is no estimate.
    pub error: Option<f64>,
}

impl Results {
    /// Those of a solution that was given up before it had any value.
    pub(crate) fn blank(model: &Model, options: &Options) -> Self {
        let times = options.report_times(model.horizon).unwrap_or_default();
        let series = |measure: &Measure| {
            let times = if model.is_timeless(measure) { vec![None] } else { times.iter().copied().map(Some).collect() };
            Series {
                name: measure.name.clone(),
                doc: measure.doc.clone(),
                checks: vec![Check::Unchecked; times.len()],
                points: times.into_iter().map(|time| Point { time, value: f64::NAN, error: None }).collect(),
                curve: Vec::new(),
                engine: "none",
                id: None,
                reason: UNSOLVED.into(),
                tolerance: options.tolerance,
                is_met: false,
            }
        };
        let method = if options.method == Method::Auto { Method::Proxel } else { options.method };
        let (markings, advice, stats, rounds) = Default::default();
        Self {
            method,
            measures: model.measures.iter().map(series).collect(),
            markings,
            stop: None,
            advice,
            stats,
            rounds,
        }
    }

    /// Whether every value met the tolerance.
    pub fn converged(&self) -> bool {
        self.stop.is_none()
    }

    /// Why these are less than was asked for. A number of runs with no tolerance is a request in its own right.
    pub(crate) fn shortfall(&self, options: &Options) -> Option<Stop> {
        self.stop.filter(|&stop| stop != Stop::Runs || options.sampled_tolerance.is_some())
    }

    /// How many values were checked, in words. `None` if all come from histories.
    pub(crate) fn checked(&self) -> Option<String> {
        let numerical = self.measures.iter().filter(|series| series.id.is_some_and(|id| id < EngineId::Classic));
        let checks: Vec<Check> = numerical.flat_map(|series| series.checks.iter().copied()).collect();
        match checks.iter().filter(|&&check| check == Check::Agreed).count() {
            _ if checks.is_empty() => None,
            0 => Some("not checked against simulation".into()),
            agreed => Some(format!("checked against simulation: {agreed} of {}", counted(checks.len(), "value"))),
        }
    }

    /// The measure with this name.
    pub fn measure(&self, name: &str) -> Option<&Series> {
        self.measures.iter().find(|series| series.name == name)
    }
}

impl Series {
    pub(crate) fn is_sampled(&self) -> bool {
        self.id == Some(EngineId::Sample)
    }

    pub(crate) fn is_from_histories(&self) -> bool {
        matches!(self.id, Some(EngineId::Sample | EngineId::Simulate))
    }

    pub fn is_timeless(&self) -> bool {
        self.points.iter().all(|point| point.time.is_none())
    }
}

impl Options {
    /// The options for solving some measures again, which are not checked again, and spare the planner its trials if all of them were sampled.
    pub(crate) fn for_again<'s>(&self, measures: impl IntoIterator<Item = &'s Series>) -> Self {
        Self { check: false, ..self.sampling_if(measures.into_iter().all(Series::is_sampled)) }
    }
}

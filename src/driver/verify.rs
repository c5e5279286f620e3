//! `spn run --verify`: the simulator's opinion of a result.

use serde::Serialize;
use serde_json::Value;

use crate::compile::{Error, Net};
use crate::diagnostic::counted;
use crate::report::data::series_json;
use crate::report::digits::with_error;
use crate::report::units::at_time;
use crate::solve::{Method, Monitor, Options, Point, Results};

/// The simulator's tolerance and its time in seconds, unless it is given a number of runs.
const TOLERANCE: f64 = 3e-3;
pub const SECONDS: f64 = 10.0;
/// Two values disagree if they are further apart than the solver's error and this many of the simulator's.
/// By chance, that happens to one value in a hundred thousand.
const SLACK: f64 = 2.25;
/// The most disagreements that the text lists. The JSON has them all.
const MOST_LISTED: usize = 20;
/// No simulation reaches this tolerance, so only the number of runs ends it.
const UNREACHABLE: f64 = 1e-15;

pub struct Opinion {
    simulated: Results,
    compared: usize,
    /// Values that one of the methods has none for, or no error for.
    unchecked: usize,
    disputes: Vec<(String, Point, Point)>,
}

#[derive(Serialize)]
struct Report<'a> {
    agree: Option<bool>,
    compared: usize,
    unchecked: usize,
    disputes: Vec<Dispute<'a>>,
    runs: u64,
    measures: Value,
}

#[derive(Serialize)]
struct Dispute<'a> {
    name: &'a str,
    t: Option<f64>,
}

impl Opinion {
    pub fn seek(net: &Net, solved: &Results, options: &Options, monitor: &dyn Monitor) -> Result<Self, Error> {
        let closest = solved.measures.iter().map(|series| series.tolerance).fold(1.0, f64::min).max(options.tolerance);
        let tolerance = if options.runs.is_some() { UNREACHABLE } else { closest.clamp(TOLERANCE, 0.5) };
        let simulated = net.solve_within(
            &Options {
                method: Method::Simulate,
                tolerance,
                sampled_tolerance: None,
                markings: false,
                curves: false,
                ..options.clone()
            },
            monitor,
        )?;
        let mut compared = 0;
        let mut unchecked = 0;
        let mut disputes = Vec::new();
        for (own, other) in solved.measures.iter().zip(&simulated.measures) {
            for (&a, &b) in own.points.iter().zip(&other.points) {
                let Some((error, interval)) = a.error.zip(b.error) else {
                    unchecked += 1;
                    continue;
                };
                compared += 1;
                if a.value != b.value && (a.value - b.value).abs() > error + SLACK * interval {
                    disputes.push((own.name.clone(), a, b));
                }
            }
        }
        Ok(Self { simulated, compared, unchecked, disputes })
    }

    /// `None` if nothing could be compared.
    pub fn agrees(&self) -> Option<bool> {
        (self.compared > 0).then_some(self.disputes.is_empty())
    }

    pub fn text(&self) -> String {
        let runs = counted(self.simulated.stats.runs as usize, "run");
        let values = counted(self.compared, "value");
        let mut text = match self.agrees() {
            Some(true) => {
                format!("verified: the solver and the simulator agree on {values}, as far as {runs} can tell")
            }
            Some(false) => format!(
                "NOT verified: the solver and the simulator disagree on {} of {values}, after {runs}",
                self.disputes.len()
            ),
            None => "not verified: the two methods have no value with an error in common".into(),
        };
        for (name, solved, simulated) in self.disputes.iter().take(MOST_LISTED) {
            let time = at_time(solved.time);
            text += &format!("\n  {name}{time}: solved {}, simulated {}", with_error(*solved), with_error(*simulated));
        }
        if self.unchecked > 0 && self.compared > 0 {
            text += &format!("\n  {} could not be compared", counted(self.unchecked, "value"));
        }
        text
    }

    pub fn json(&self) -> Value {
        let disputes = self.disputes.iter().map(|(name, solved, _)| Dispute { name, t: solved.time }).collect();
        let report = Report {
            agree: self.agrees(),
            compared: self.compared,
            unchecked: self.unchecked,
            disputes,
            runs: self.simulated.stats.runs,
            measures: series_json(&self.simulated.measures),
        };
        serde_json::to_value(report).expect("every key is text")
    }
}

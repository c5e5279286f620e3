//! A model under test: its `expect` lines, and its results and diagnostics against a snapshot.

pub mod junit;
mod snapshot;

use std::sync::Arc;

pub use snapshot::Snapshot;

use crate::compile::{Cause, Error, Net};
use crate::diagnostic::{Code, Diagnostic};
use crate::expr::Kind;
use crate::expr::interval::Interval;
use crate::model::{Expectation, Measure};
use crate::numeric::{rough, short};
use crate::report::digits::with_error;
use crate::report::units::at_time;
use crate::solve::{Monitor, Options, Point, Results, Series};
use crate::source::Sources;

/// An undecided expectation is solved again, each time this much more closely, down to this tolerance.
const REFINEMENT: f64 = 0.03;
/// Each digit of a sampled value takes a hundred times the work, so that goes in smaller steps.
const SAMPLED_REFINEMENT: f64 = 0.4;
const FINEST: f64 = 1e-12;

/// What a model gave.
pub struct Trial {
    pub sources: Arc<Sources>,
    /// The model's own errors and warnings.
    pub diagnostics: Vec<Diagnostic>,
    /// The expectations that were not met, and the measures that missed the tolerance.
    pub failures: Vec<Diagnostic>,
    pub expectations: usize,
    /// Each measure's values at the model's report times.
    values: Vec<(Measure, Vec<Point>)>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Verdict {
    Met,
    Missed,
    Undecided,
}

impl Trial {
    /// Fails only if the request itself is wrong.
    pub fn run(compiled: Result<Net, Error>, options: &Options, monitor: &dyn Monitor) -> Result<Self, Error> {
        let faulty = |error: Error, warnings: &[Diagnostic]| match error.0 {
            Cause::Model { diagnostics, sources } => Ok(Self {
                sources,
                diagnostics: [warnings, &diagnostics].concat(),
                failures: Vec::new(),
                expectations: 0,
                values: Vec::new(),
            }),
            Cause::Usage(_) => Err(error),
        };
        match compiled {
            Ok(net) => Self::solve(&net, options, monitor).or_else(|error| faulty(error, &net.warnings)),
            Err(error) => faulty(error, &[]),
        }
    }

    fn solve(net: &Net, options: &Options, monitor: &dyn Monitor) -> Result<Self, Error> {
        let model = &net.model;
        let expected = Options {
            times: model.expectations.iter().filter_map(|expectation| expectation.at).collect(),
            ..options.clone()
        };
        let reported = options.report_times(model.horizon).or(expected.report_times(None)).unwrap_or_default();
        // With expectations to go by, a model needs no horizon for the measures that they leave out.
        let wanted =
            |measure: &&Measure| !reported.is_empty() || model.expectations.is_empty() || model.is_timeless(measure);
        let own: Vec<Measure> = model.measures.iter().filter(wanted).cloned().collect();
        let subjects = model.expectations.iter().map(|expectation| expectation.subject.clone());
        let all = Options { times: [&reported[..], &expected.times].concat(), ..options.clone() };
        let results = net.solve_measures(&own.iter().cloned().chain(subjects).collect::<Vec<_>>(), &all, monitor)?;

        let mut failures: Vec<Diagnostic> = own
            .iter()
            .zip(&results.measures)
            .filter_map(|(measure, series)| unconverged(measure, series, &results))
            .take(1)
            .collect();
        for (expectation, series) in model.expectations.iter().zip(&results.measures[own.len()..]) {
            let (verdict, point) = decide(net, expectation, series, options, monitor)?;
            failures.extend((verdict != Verdict::Met).then(|| unmet(expectation, point, verdict)));
        }
        let at_reported = |series: &Series| {
            series
                .points
                .iter()
                .copied()
                .filter(|point| point.time.is_none_or(|time| reported.contains(&time)))
                .collect()
        };
        let values = own.into_iter().zip(results.measures.iter().map(at_reported)).collect();
        Ok(Self {
            sources: net.sources.clone(),
            diagnostics: net.warnings.clone(),
            failures,
            expectations: model.expectations.len(),
            values,
        })
    }

    pub fn has_errors(&self) -> bool {
        self.diagnostics.iter().any(Diagnostic::is_error)
    }

    pub fn value_count(&self) -> usize {
        self.values.iter().map(|(_, points)| points.len()).sum()
    }
}

/// The verdict on each of a model's expectations.
pub fn verdicts(net: &Net, options: &Options, monitor: &dyn Monitor) -> Result<Vec<(Verdict, Point)>, Error> {
    let expectations = &net.model.expectations;
    let options = Options { times: expectations.iter().filter_map(|own| own.at).collect(), ..options.clone() };
    let results =
        net.solve_measures(&expectations.iter().map(|own| own.subject.clone()).collect::<Vec<_>>(), &options, monitor)?;
    expectations
        .iter()
        .zip(&results.measures)
        .map(|(own, series)| decide(net, own, series, &options, monitor))
        .collect()
}

/// The verdict on an expectation, from the `series` of its subject or from closer solutions if that cannot tell.
fn decide(
    net: &Net,
    expectation: &Expectation,
    series: &Series,
    options: &Options,
    monitor: &dyn Monitor,
) -> Result<(Verdict, Point), Error> {
    let missing = Point { time: expectation.at, value: f64::NAN, error: None };
    let mut point = series.points.iter().copied().find(|point| point.time == expectation.at).unwrap_or(missing);
    let mut options = Options {
        times: expectation.at.into_iter().collect(),
        curves: false,
        markings: false,
        ..options.for_again([series])
    };
    while judge(net, expectation, point) == Verdict::Undecided && options.tolerance > FINEST {
        options =
            options.with_tolerances(|own| own * if series.is_sampled() { SAMPLED_REFINEMENT } else { REFINEMENT });
        let closer = net.solve_measures(std::slice::from_ref(&expectation.subject), &options, monitor)?;
        let new = closer.measures[0].points[0];
        point = if new.error.unwrap_or(f64::INFINITY) <= point.error.unwrap_or(f64::INFINITY) { new } else { point };
        if !closer.converged() {
            break;
        }
    }
    Ok((judge(net, expectation, point), point))
}

fn judge(net: &Net, expectation: &Expectation, point: Point) -> Verdict {
    let Some(error) = point.error else { return Verdict::Undecided };
    let bounds = if let Kind::Variable(quantity) = expectation.subject.expr.kind() {
        net.model.bounds(net.model.quantities[*quantity])
    } else {
        Interval::ANY
    };
    let low = (point.value - error).max(bounds.low);
    let high = (point.value + error).min(bounds.high);
    let allowed = expectation.allowed;
    if allowed.contains(low) && allowed.contains(high) {
        Verdict::Met
    } else if high < allowed.low || allowed.high < low {
        Verdict::Missed
    } else {
        Verdict::Undecided
    }
}

/// `a difference of 0.3 (2%)`
fn difference(found: f64, wanted: f64) -> String {
    let share = Some(100.0 * (found - wanted) / wanted.abs()).filter(|share| share.is_finite());
    format!(
        "a difference of {}{}",
        rough(found - wanted, 2),
        share.map(|share| format!(" ({}%)", rough(share, 2))).unwrap_or_default()
    )
}

fn subject(name: &str, time: Option<f64>) -> String {
    format!("`{name}`{}", at_time(time))
}

fn unmet(expectation: &Expectation, point: Point, verdict: Verdict) -> Diagnostic {
    let subject = subject(&expectation.subject.name, expectation.at);
    let found = if point.value.is_nan() {
        "no value".into()
    } else {
        format!("{}: {}", with_error(point), difference(point.value, expectation.value))
    };
    let label = format!("expected {}, found {found}", short(expectation.value));
    if verdict == Verdict::Missed {
        return Diagnostic::new(Code::Unmet, format!("{subject} is not as expected"), expectation.span, label);
    }
    Diagnostic::new(Code::Undecided, format!("the expectation on {subject} is undecided"), expectation.span, label)
        .hint("the error reaches across the bound: give the expectation room with `within`, or raise `--max-time`")
}

fn unconverged(measure: &Measure, series: &Series, results: &Results) -> Option<Diagnostic> {
    let scale = series.points.iter().map(|point| point.value.abs()).fold(0.0, f64::max);
    let rough = series
        .points
        .iter()
        .find(|point| !results.converged() && point.error.is_none_or(|error| error > series.tolerance * scale))?;
    let message = format!("{} is undecided: the tolerance was not reached", subject(&measure.name, rough.time));
    let diagnostic =
        Diagnostic::new(Code::Undecided, message, measure.span, format!("the best so far is {}", with_error(*rough)));
    Some(results.advice.iter().fold(diagnostic, Diagnostic::note).hint("raise `--max-time`, or loosen `--tol`"))
}

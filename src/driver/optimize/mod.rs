//! Finds the parameters' best values, and solves the model once more at them.
//!
//! All points of the search share one seed, so that a sampled measure is a fixed function of them (sample average
//! approximation). The best of many noisy values is too good, so what is reported comes from fresh random numbers.

mod goal;
mod optimum;

use std::sync::OnceLock;

use rayon::prelude::*;

pub use goal::{Constraint, Goal, Values, Variable};
pub use optimum::Optimum;

use crate::compile::{Error, Net, Source};
use crate::diagnostic::counted;
use crate::numeric::mix;
use crate::report::units::Units;
use crate::solve::{Monitor, Options, Point, Progress, Results, Stop};
use crate::source::Loader;
use crate::study::optimum::{Domain, Found, Outcome, search};

/// The share of the time that the search may take.
pub const SEARCH_SHARE: f64 = 0.8;
/// The seconds of work that one point of the search may take, so that one with no long run does not take all.
const POINT_SECONDS: f64 = 5.0;
/// A sampled constraint must hold by this share of its error, which is 1.65 standard errors.
const SAFETY: f64 = 0.5;
/// So many of the best points of a sampled search are compared again, at this share of the tolerance.
const SHORTLIST: (usize, f64) = (4, 0.5);
/// Real values are searched for at this share of the numerical tolerance.
const CLOSER: f64 = 0.1;

pub struct Optimiser<'a> {
    /// Its measures are the objective, and then the sides of each constraint.
    source: Source,
    goal: Goal,
    loader: &'a dyn Loader,
    options: Options,
    start: Vec<f64>,
    notes: Vec<String>,
    /// Whether each measure was sampled, at the first point that had values.
    is_sampled: OnceLock<Vec<bool>>,
}

impl<'a> Optimiser<'a> {
    pub fn new(source: Source, mut goal: Goal, loader: &'a dyn Loader, options: &Options) -> Result<Self, Error> {
        let sides = goal.constraints.iter().flat_map(|own| &own.sides);
        let source =
            sides.fold(source.measuring("objective", &goal.objective), |all, side| all.measuring("constraint", side));
        let net = source.compile_with(loader)?;
        source.check_varied(&net, goal.variables.iter().map(|own| &own.name))?;
        let mut notes = Vec::new();
        for variable in &mut goal.variables {
            let compiles = |own: &Variable| {
                source.clone().set(&own.name, own.setting(own.start(&net))).compile_with(loader).is_ok()
            };
            if let Some(whole) = variable.whole().filter(|whole| !compiles(variable) && compiles(whole)) {
                notes.push(format!(
                    "`{}` must be whole, so it takes the whole numbers of its range, with both ends",
                    whole.name
                ));
                *variable = whole;
            }
        }
        let times = Vec::from_iter(options.last_time(net.model.horizon));
        let options = Options { times, curves: false, markings: false, ..options.clone() };
        options.problem().map_or(Ok(()), |problem| Err(Error::usage(problem)))?;
        let start = goal.variables.iter().map(|own| own.start(&net)).collect();
        Ok(Self { source, goal, loader, options, start, notes, is_sampled: OnceLock::new() })
    }

    fn settings(&self, point: &[f64]) -> Vec<(String, String)> {
        self.goal.variables.iter().zip(point).map(|(own, &at)| (own.name.clone(), own.setting(at))).collect()
    }

    fn net_at(&self, point: &[f64]) -> Result<Net, Error> {
        let source =
            self.settings(point).iter().fold(self.source.clone(), |source, (name, value)| source.set(name, value));
        source.compile_with(self.loader)
    }

    fn solve(&self, point: &[f64], options: &Options, monitor: &dyn Monitor) -> Result<Results, Error> {
        let net = self.net_at(point)?;
        let varies = |index: usize| !net.model.measures[index].expr.variables().is_empty();
        let all_sampled =
            self.is_sampled.get().is_some_and(|all| all.iter().enumerate().all(|(index, &own)| own || !varies(index)));
        net.solve_within(&options.sampling_if(all_sampled), monitor)
    }

    fn outcome(&self, results: &Results) -> Option<Outcome> {
        let is_known =
            |point: &Point| !point.value.is_nan() && (point.error.is_some() || !self.options.seeks_tolerance());
        let points: Vec<Point> =
            results.measures.iter().map(|own| own.points.last().copied().filter(is_known)).collect::<Option<_>>()?;
        let is_sampled: Vec<bool> = results.measures.iter().map(|own| own.is_from_histories()).collect();
        let safety = |index: usize| if is_sampled[index] { SAFETY * points[index].error.unwrap_or(0.0) } else { 0.0 };
        let sides = |(index, constraint): (usize, &Constraint)| {
            let [low, high] = [1 + 2 * index, 2 + 2 * index];
            let low = points[low].value + safety(low) + safety(high);
            [if constraint.is_strict { low.next_up() } else { low }, points[high].value]
        };
        Some(Outcome {
            objective: if self.goal.maximizes { -points[0].value } else { points[0].value },
            constraints: self.goal.constraints.iter().enumerate().map(sides).collect(),
            is_sampled: is_sampled.contains(&true),
        })
    }

    fn search(&self, monitor: &dyn Monitor, count: &dyn Fn(usize)) -> Result<Found, Error> {
        let domains: Vec<Domain> = self.goal.variables.iter().map(Variable::domain).collect();
        let options = Options {
            tolerance: self.options.tolerance * if domains.contains(&Domain::Real) { CLOSER } else { 1.0 },
            sampled_tolerance: Some(self.options.tolerance_if_sampled()),
            check: false,
            max_work: POINT_SECONDS,
            // The optimum is solved again in full.
            searches_unread: false,
            memo: Some(Default::default()),
            ..self.options.clone()
        };
        let (mut first_error, mut done) = (None, 0);
        let mut evaluator = |points: &[Vec<f64>]| {
            let has_time = || monitor.check(Progress::default(), 0).is_ok();
            let solve =
                |point: &Vec<f64>| has_time().then(|| self.solve(point, &options, monitor)).filter(|_| has_time());
            let solved: Vec<_> = points.par_iter().with_max_len(1).map(solve).collect();
            let mut outcomes = Vec::new();
            for results in solved.into_iter().map_while(|own| own) {
                let results = results.map_err(|error| first_error = first_error.take().or(Some(error))).ok();
                outcomes.push(results.as_ref().and_then(|own| self.outcome(own)));
                if let (Some(results), Some(Some(_))) = (results, outcomes.last()) {
                    self.is_sampled.get_or_init(|| results.measures.iter().map(|own| own.is_sampled()).collect());
                }
            }
            done += outcomes.len();
            count(done);
            Some(outcomes).filter(|own| !own.is_empty() || points.is_empty())
        };
        let found = search(&domains, self.start.clone(), &mut evaluator);
        first_error.filter(|_| found.ranked.is_empty()).map_or(Ok(found), Err)
    }

    fn with_seed(&self, round: u64) -> Options {
        Options { seed: mix(self.options.seed ^ mix(round)), ..self.options.clone() }
    }

    /// The best of the best few, by other random numbers.
    fn shortlisted<'f>(&self, ranked: &'f [(Vec<f64>, Outcome)], monitor: &dyn Monitor) -> Option<&'f Vec<f64>> {
        let options = Options {
            check: false,
            max_work: POINT_SECONDS,
            ..self.with_seed(1).with_tolerances(|own| SHORTLIST.1 * own)
        };
        let again = ranked.iter().take(SHORTLIST.0).filter_map(|(point, _)| {
            let results =
                self.solve(point, &options, monitor).ok().filter(|own| own.stop != Some(Stop::Interrupted))?;
            Some((point, self.outcome(&results)?))
        });
        let best = again
            .min_by(|(_, a), (_, b)| a.violation().total_cmp(&b.violation()).then(a.objective.total_cmp(&b.objective)));
        best.map(|(point, _)| point)
    }

    /// Searches within the first monitor, and solves the answer again within the second. `count` is told the points so far.
    pub fn run(self, [searching, closing]: [&dyn Monitor; 2], count: &dyn Fn(usize)) -> Result<Optimum, Error> {
        let found = self.search(searching, count)?;
        let Some((first, outcome)) = found.ranked.first() else {
            let why = if found.has_ended { "none has a value" } else { "time ran out before any had a value" };
            return Err(Error::usage(format!(
                "of {} tried, {why}; `spn run` shows why",
                counted(found.tried, "point")
            )));
        };
        let compares = outcome.is_sampled && found.has_ended && found.ranked.len() > 1;
        let point = compares.then(|| self.shortlisted(&found.ranked, closing)).flatten().unwrap_or(first);
        let results = self.solve(point, &self.with_seed(2), closing)?;
        let mut notes = self.notes.clone();
        let blank = found.tried - found.ranked.len();
        notes
            .extend((blank > 0).then(|| format!("{} had no value, or made the model faulty", counted(blank, "point"))));
        for (variable, &at) in self.goal.variables.iter().zip(point) {
            if matches!(variable.values, Values::Between { .. }) && (at == 0.0 || at == 1.0) {
                notes.push(format!("`{}` lies at an end of its range, so a wider range may do better", variable.name));
            }
        }
        Ok(Optimum {
            settings: self.settings(point),
            units: Units::of(&self.net_at(point)?.model),
            points: results.measures.iter().filter_map(|own| own.points.last().copied()).collect(),
            is_sampled: results.measures.iter().any(|own| own.is_from_histories()),
            is_precise: results.shortfall(&self.options).is_none(),
            tried: found.tried,
            is_exhaustive: found.is_exhaustive,
            has_ended: found.has_ended,
            notes,
            goal: self.goal,
        })
    }
}

//! Nets that fall into parts which share nothing. Each kind of part is solved once on its own, and a measure is put
//! together from the parts' curves.
//!
//! A value at an instant is the mean of an expression of independent states. A total is the integral of that over time.
//! If a condition can never stop holding, to have reached it is to be in it, and the mean time to it is the integral of
//! the chance that it does not yet hold. The error takes every part's probabilities at both ends of their own errors.

mod arrivals;
mod convolution;
pub mod diagram;
mod entries;
mod firings;
mod monotone;
mod part;
pub mod sums;
mod survey;

use rayon::prelude::*;

use super::{Engine, EngineId, Offer, Problem, Solver, Terms};
use crate::analysis::mesh::{Mesh, POINTS};
use crate::control::costs;
use crate::control::estimate::{ErrorSources, Estimate};
use crate::control::{Allowed, Among, Failure, Monitor, Progress, Stats, Stop};
use crate::diagnostic::counted;
use crate::model::Fault;
use crate::options::Options;
use diagram::Purpose;
use entries::Entries;
use part::{Curves, Kind};
use survey::{Means, Quadrature, Survey, Tail};

/// How many points a curve gets for plots.
const CURVE_POINTS: u32 = 100;
/// The parts' tolerance starts at the measure's over their number. It then falls by this factor, as often as their
/// errors are what is too large, but not below that.
const TIGHTER: f64 = 0.1;
const TIGHTEST: f64 = 1e-11;
/// Few of the cut sets that matter have more parts than this.
const USUAL_CUT: usize = 6;
/// So many kinds are solved side by side. It is fixed, so that the planner sees the same work with any threads.
const AT_ONCE: usize = 8;

/// Puts the parts together by convolution.
pub struct Convolution;

/// Does so by a decision diagram.
pub struct Diagrams(Purpose);

impl Diagrams {
    /// The one that is asked before [`Convolution`], and the one that is asked after.
    pub const FIRST: Self = Self(Purpose::Logic);
    pub const SECOND: Self = Self(Purpose::Rest);
}

struct Assembly<'m> {
    problem: Problem<'m>,
    survey: Survey,
    /// With the tolerance that the parts are solved to.
    options: Options,
    /// For each report time and reward variable.
    estimates: Vec<Vec<Estimate>>,
    curve: Vec<(f64, Vec<f64>)>,
    stats: Stats,
    seconds: f64,
}

/// Every kind's curves at some times.
struct Solved {
    times: Vec<f64>,
    kinds: Vec<Curves>,
}

impl Engine for Convolution {
    fn noun(&self) -> &'static str {
        "solving the parts one by one"
    }

    fn offer<'m>(&self, problem: &Problem<'m>, options: &Options) -> Result<Offer<'m>, Fault> {
        let terms = Terms::of(EngineId::Parts).because("its parts are independent");
        Ok(assemble(terms, problem, options, Survey::of))
    }
}

impl Engine for Diagrams {
    fn noun(&self) -> &'static str {
        Convolution.noun()
    }

    fn offer<'m>(&self, problem: &Problem<'m>, options: &Options) -> Result<Offer<'m>, Fault> {
        let terms = Terms::of(EngineId::Diagram).because("it joins conditions on independent parts");
        Ok(assemble(terms, problem, options, |problem| {
            diagram::survey(problem, options, self.0).map(|(survey, _)| survey)
        }))
    }
}

pub fn may_split(problem: &Problem, options: &Options) -> bool {
    options.split && options.step.is_none() && !problem.observed.markings
}

fn assemble<'m>(
    terms: Terms,
    problem: &Problem<'m>,
    options: &Options,
    survey: impl FnOnce(&Problem) -> Option<Survey>,
) -> Offer<'m> {
    let separated = || Problem { net: problem.net.separated(), ..problem.clone() };
    let Some(survey) = may_split(problem, options).then(|| survey(&separated())).flatten() else {
        return Offer::Unsuited;
    };
    // In a diagram, a part's error counts only by its share in the condition.
    let (sharing, seconds) = match &survey.means {
        Means::Convolutions(_) => (survey.kind_of.len(), 0.0),
        Means::Diagram(diagram) => (survey.kind_of.len().min(USUAL_CUT), diagram.seconds),
    };
    let options = Options { tolerance: (options.tolerance / sharing as f64).max(TIGHTEST), ..options.clone() };
    let (estimates, curve, stats) = Default::default();
    terms.offer(problem, Assembly { problem: problem.clone(), survey, options, estimates, curve, stats, seconds })
}

impl Solved {
    fn index(&self, time: f64) -> usize {
        self.times.partition_point(|&other| other < time)
    }
}

impl Assembly<'_> {
    /// The times that plots get.
    fn plotted(&self) -> impl Iterator<Item = f64> + use<> {
        let horizon = self.problem.times().and_then(<[f64]>::last).copied().filter(|_| self.options.curves);
        horizon.into_iter().flat_map(|horizon| {
            (0..=CURVE_POINTS).map(move |point| horizon * f64::from(point) / f64::from(CURVE_POINTS))
        })
    }

    fn solve(&mut self, monitor: &dyn Monitor) -> Result<Solved, Failure> {
        let points = self
            .survey
            .quadrature
            .mesh
            .iter()
            .flat_map(|mesh| (0..mesh.count()).flat_map(|interval| mesh.points(interval)));
        let mut times: Vec<f64> = points
            .map(|point| point.0)
            .chain(self.problem.times().into_iter().flatten().copied())
            .chain(self.plotted())
            .chain(
                self.survey.quadrature.mesh.iter().filter(|_| !self.survey.entries.is_empty()).flat_map(Mesh::halves),
            )
            .chain(
                self.survey.quadrature.mesh.iter().map(Mesh::end).filter(|_| self.survey.quadrature.tail != Tail::None),
            )
            .collect();
        times.sort_by(f64::total_cmp);
        times.dedup();
        let mut kinds = Vec::new();
        let (options, planner) = (&self.options, self.problem.planner);
        let mut unsolved = self.survey.kinds.iter().filter(|kind| !kind.has_closed_form()).count();
        for (chunk, some) in self.survey.kinds.chunks(AT_ONCE).enumerate() {
            let solve = |(number, kind): (usize, &Kind)| {
                let others = if !kind.has_closed_form() { unsolved - 1 } else { 0 };
                let among = Among { monitor, done: self.seconds, others };
                among.check(Progress::default(), 0)?;
                match self.survey.quadrature.cycles.get(chunk * AT_ONCE + number) {
                    Some(cycle) => kind.in_the_long_run(cycle.as_ref(), &times, options, planner, &among),
                    None => kind.curves((!times.is_empty()).then_some(&times), options, planner, &among),
                }
            };
            for curves in some.par_iter().enumerate().map(solve).collect::<Vec<_>>() {
                // A fault would name a marking of the part alone, so it is left to an engine that has the whole net.
                let curves = curves.map_err(|failure| {
                    if let Failure::Fault(_) | Failure::TooLarge(_) = failure {
                        Stop::Precision.into()
                    } else {
                        failure
                    }
                })?;
                self.seconds += curves.spent.seconds;
                self.stats.add(&curves.spent.stats);
                kinds.push(curves);
            }
            unsolved -= some.iter().filter(|kind| !kind.has_closed_form()).count();
        }
        Ok(Solved { times, kinds })
    }

    fn entries<'a>(&'a self, solved: &'a Solved, variable: usize) -> Option<Entries<'a>> {
        let Means::Diagram(diagram) = &self.survey.means else { return None };
        Some(Entries { survey: &self.survey, diagram, solved, variable, moves: self.survey.entries.get(&variable)? })
    }

    /// The mean of a reward variable's rate at the time number `index`, and its error.
    fn rate(&self, solved: &Solved, variable: usize, index: usize) -> [f64; 2] {
        if solved
            .kinds
            .iter()
            .flat_map(|curves| &curves.chances[index])
            .any(|[chance, error]| !(chance + error).is_finite())
        {
            return [f64::NAN, f64::INFINITY];
        }
        let Survey { kinds, kind_of, means, .. } = &self.survey;
        let convolution = match means {
            Means::Convolutions(convolutions) => &convolutions[variable],
            _ if let Some(entries) = self.entries(solved, variable) => {
                return if self.problem.query.is_timeless() { entries.long_run() } else { [0.0; 2] };
            }
            Means::Diagram(diagram) => {
                return diagram
                    .mean(variable, |part| (&kinds[kind_of[part]], &solved.kinds[kind_of[part]].chances[index]));
            }
        };
        let at = |side: f64| {
            let moved = |curves: &Curves| {
                curves.chances[index].iter().map(|[chance, error]| (chance + side * error).clamp(0.0, 1.0)).collect()
            };
            let chances: Vec<Vec<f64>> = solved.kinds.iter().map(moved).collect();
            convolution.means(|part| &chances[kind_of[part]])
        };
        let [low, high] = [-1.0, 1.0].map(at);
        let [least, most] = [low[0] - high[1], high[0] - low[1]];
        [least.midpoint(most), (most - least) / 2.0 + 1e-13 * (high[0] + high[1])]
    }

    /// What a reward variable's impulses have added up to, and its error.
    fn impulses(&self, solved: &Solved, variable: usize, index: usize) -> [f64; 2] {
        let parts = self.survey.kind_of.iter().filter_map(|&kind| solved.kinds[kind].impulses.get(index));
        parts.fold([0.0; 2], |sum, part| [sum[0] + part[variable][0], sum[1] + part[variable][1]])
    }

    /// By what share the rule misses the time that the parts spend in their states, all told. Their own
    /// solvers know that time, so this shows a pulse that falls between the points.
    fn misfits(&self, solved: &Solved, mesh: &Mesh) -> f64 {
        let last = solved.times.len() - 1;
        let misfit = |curves: &Curves, state: usize| {
            let of_interval = |interval| {
                mesh.integral(interval, mesh.points(interval).map(|point| curves.chances[solved.index(point.0)][state]))
            };
            let [found, _, blur] = (0..mesh.count())
                .map(of_interval)
                .fold([0.0; 3], |sum, part| [0, 1, 2].map(|index| sum[index] + part[index]));
            let [known, error] = curves.stays[last][state];
            if known > 0.0 { ((found - known).abs() - blur - error).max(0.0) / known } else { 0.0 }
        };
        let of_kind = |curves: &Curves| {
            curves
                .stays
                .first()
                .map_or(0.0, |states| (0..states.len()).map(|state| misfit(curves, state)).fold(0.0, f64::max))
        };
        let kinds: Vec<f64> = solved.kinds.iter().map(of_kind).collect();
        self.survey.kind_of.iter().map(|&kind| kinds[kind]).sum()
    }

    /// For each interval of a reward variable that is integrated, what [`Mesh::integral`] gives.
    fn integrals(&mut self, solved: &Solved, variable: usize, monitor: &dyn Monitor) -> Result<Vec<[f64; 3]>, Stop> {
        let is_integrated = self.problem.observed.variables[variable].cumulative || self.problem.query.is_timeless();
        let Some(mesh) = self.survey.quadrature.mesh.as_ref().filter(|_| is_integrated) else { return Ok(Vec::new()) };
        let each = (POINTS * self.survey.entries.get(&variable).map_or(1, |moves| 2 * moves.len())) as f64
            * match &self.survey.means {
                Means::Convolutions(convolutions) => 2.0 * costs::parts::ENTRY * convolutions[variable].entries as f64,
                Means::Diagram(diagram) => costs::parts::NODE * diagram.nodes(variable) as f64,
            };
        let length = if self.survey.quadrature.cycles.is_empty() { 1.0 } else { mesh.end() };
        let (mut integrals, mut importances) = (Vec::new(), Vec::new());
        for interval in 0..mesh.count() {
            let rates = mesh.points(interval).map(|point| self.rate(solved, variable, solved.index(point.0)));
            integrals.push(match self.entries(solved, variable) {
                Some(entries) => entries.integral(mesh, interval, &mut importances),
                None => mesh.integral(interval, rates).map(|sum| sum / length),
            });
            self.seconds += each;
            monitor.check(
                Progress { work: self.seconds, ahead: each * (mesh.count() - interval) as f64, ..Progress::default() },
                0,
            )?;
        }
        Ok(integrals)
    }

    /// A reward variable's value at a time. Off the ends of the intervals, as in a plot, its integral is only rough.
    fn value(&self, solved: &Solved, variable: usize, time: f64, integrals: &[[f64; 3]], misfit: f64) -> Estimate {
        let index = solved.index(time).min(solved.times.len().saturating_sub(1));
        let [mut value, mut from_parts] = self.impulses(solved, variable, index);
        let mut step = 0.0;
        let mut truncation = 0.0;
        match &self.survey.quadrature.mesh {
            Some(mesh) if !integrals.is_empty() => {
                for (ends, [integral, of_rule, of_parts]) in mesh.ends.windows(2).zip(integrals) {
                    let share = ((time - ends[0]) / (ends[1] - ends[0])).clamp(0.0, 1.0);
                    value += share * integral;
                    step += share * (of_rule + misfit * integral.abs());
                    from_parts += share * of_parts;
                }
                if let Tail::Until(last) = self.survey.quadrature.tail {
                    let [chance, error] = self.rate(solved, variable, index);
                    truncation = (chance + error) * (last - mesh.end());
                }
            }
            _ => {
                let [rate, error] = self.rate(solved, variable, index);
                (value, from_parts) = (value + rate, from_parts + error);
            }
        }
        Estimate::new(value, ErrorSources { step, truncation, parts: from_parts, ..ErrorSources::NONE })
    }
}

impl Solver for Assembly<'_> {
    fn refine(&mut self, allowed: &Allowed, monitor: &dyn Monitor) -> Result<bool, Failure> {
        if self.survey.quadrature.tail == Tail::Endless {
            self.estimates = vec![vec![Estimate::exact(f64::INFINITY)]];
            return Ok(false);
        }
        let solved = self.solve(monitor)?;
        let variables = 0..self.problem.observed.variables.len();
        let integrals = variables
            .clone()
            .map(|variable| self.integrals(&solved, variable, monitor))
            .collect::<Result<Vec<_>, _>>()?;
        let misfit = self.survey.quadrature.mesh.as_ref().map_or(0.0, |mesh| self.misfits(&solved, mesh));
        let row = |time: f64| -> Result<Vec<Estimate>, Stop> {
            monitor.check(Progress { work: self.seconds, ..Progress::default() }, 0)?;
            Ok(variables
                .clone()
                .map(|variable| self.value(&solved, variable, time, &integrals[variable], misfit))
                .collect())
        };
        let estimates: Vec<_> =
            self.problem.times().unwrap_or(&[f64::INFINITY]).iter().map(|&time| row(time)).collect::<Result<_, _>>()?;
        let plotted = self.plotted().map(|time| Ok((time, row(time)?.iter().map(|estimate| estimate.value).collect())));
        (self.curve, self.estimates) = (plotted.collect::<Result<_, Stop>>()?, estimates);

        // Whichever of the errors is too large is worked on in the next round.
        let largest = |variable: usize, of: fn(&Estimate) -> f64| {
            self.estimates.iter().map(|row| of(&row[variable])).fold(0.0, f64::max)
        };
        let sources = if self.survey.quadrature.tail == Tail::None { 2.0 } else { 3.0 };
        let target =
            |variable: usize| allowed.within(variable, largest(variable, |estimate| estimate.value.abs())) / sources;
        let targets: Vec<f64> = variables.clone().map(target).collect();
        let has_solvers = self.survey.kinds.iter().any(|kind| !kind.has_closed_form());
        let tightens = has_solvers
            && self.options.tolerance > TIGHTEST
            && variables.clone().any(|variable| largest(variable, |estimate| estimate.error.parts) > targets[variable]);
        let is_rough = |interval: usize| {
            misfit > allowed.tolerance / 4.0
                || integrals.iter().zip(&targets).any(|(intervals, target)| {
                    intervals.get(interval).is_some_and(|integral| integral[1] * intervals.len() as f64 > *target)
                })
        };
        let is_short = largest(0, |estimate| estimate.error.truncation) > targets[0];
        self.options.tolerance *= if tightens { TIGHTER } else { 1.0 };
        let Survey { quadrature: Quadrature { mesh, tail, .. }, kinds, .. } = &mut self.survey;
        let Some(mesh) = mesh else { return Ok(tightens) };
        let has_halved = mesh.halve(is_rough);
        let has_grown = matches!(*tail, Tail::Until(last) if is_short && mesh.extend(last, &survey::lives(kinds)));
        Ok(has_halved || has_grown || tightens)
    }

    fn estimate(&self, variable: usize, time: usize) -> Estimate {
        self.estimates
            .get(if self.problem.times().is_some() { time } else { 0 })
            .map_or(Estimate::NONE, |row| row[variable])
    }

    fn stats(&self) -> Stats {
        let markings = self.survey.kinds.iter().map(|kind| kind.states.len()).fold(self.stats.markings, usize::max);
        Stats { markings, step: None, ..self.stats }
    }

    fn work(&self) -> f64 {
        self.seconds
    }

    fn describe(&self) -> String {
        let Survey { kinds, kind_of, .. } = &self.survey;
        let direct = kinds.iter().filter(|kind| kind.has_closed_form()).count();
        let nodes = match &self.survey.means {
            Means::Diagram(estimate) => {
                let nodes = (0..self.problem.observed.variables.len()).map(|variable| estimate.nodes(variable)).sum();
                format!(", in a decision diagram of {}", counted(nodes, "node"))
            }
            Means::Convolutions(_) => String::new(),
        };
        format!(
            "{} of {}, {direct} of those in closed form{nodes}\n",
            counted(kind_of.len(), "part"),
            counted(kinds.len(), "kind")
        )
    }

    fn curve(&self) -> &[(f64, Vec<f64>)] {
        &self.curve
    }

    fn blame(&self) -> Vec<String> {
        Vec::new()
    }
}

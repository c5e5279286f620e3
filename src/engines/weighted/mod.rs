//! Totals of rewards that read `time`, such as discounted costs, from the totals of rewards that do not.
//!
//! A reward is taken apart into amounts that read the marking, each with a weight g that reads the time. With M the plain
//! total of an amount, which any numerical engine gives, integration by parts makes the weighted total
//!
//! ```text
//! ∫₀ᵀ g dM = g(T) M(T) − ∫₀ᵀ M dg
//! ```
//!
//! On each interval M is the polynomial through its values at Gauss's points, so g may jump or swing as it likes. The error
//! of that is measured by halving the intervals.

use super::{Choice, Engine, EngineId, Offer, Problem, Query, Solver, Spent, Terms};
use crate::analysis::breakpoints::breakpoints;
use crate::analysis::mesh::{Mesh, time_scale};
use crate::control::estimate::{ErrorSources, Estimate};
use crate::control::{Allowed, Among, Failure, Monitor, Stats};
use crate::dist::Dist;
use crate::expr::Expr;
use crate::model::{Fault, Formula, Model, QuantityKind, Reward, Transition};
use crate::numeric::quadrature::{Lagrange, integrate_with_error};
use crate::options::Options;

/// The plain totals are solved to this share of the tolerance, and then to as much less again, but not below that.
const TIGHTER: f64 = 0.2;
const TIGHTEST: f64 = 1e-12;
/// The error of the halves is at most this many times their gap to the whole.
const SAFETY: f64 = 2.0;
const QUADRATURE: f64 = 1e-10;

pub struct Weighted;

/// A function of time on one plain total.
struct Weight {
    variable: usize,
    expr: Expr,
    /// The times at which it does anything sudden.
    landmarks: Vec<f64>,
}

struct Totals<'m> {
    problem: Problem<'m>,
    times: &'m [f64],
    /// The net, with one reward for each weight.
    plain: Model,
    weights: Vec<Weight>,
    mesh: Mesh,
    options: Options,
    /// For each report time and reward variable.
    estimates: Vec<Vec<Estimate>>,
    curve: Vec<(f64, Vec<f64>)>,
    spent: Spent,
}

/// The plain totals at some times, each with its error.
struct Solved {
    times: Vec<f64>,
    values: Vec<Vec<[f64; 2]>>,
}

impl Weight {
    /// `None` if it is not finite up to the `horizon`.
    fn new(variable: usize, expr: Expr, horizon: f64) -> Option<Self> {
        let mut landmarks = breakpoints(&expr, horizon)?;
        landmarks.sort_by(f64::total_cmp);
        Some(Self { variable, expr, landmarks }).filter(|weight| weight.at(0.0).is_finite())
    }

    fn at(&self, time: f64) -> f64 {
        self.expr.eval_with(&[], &|_| time)
    }

    /// For each of Gauss's points between two times, ∫ L dg with L the polynomial that is 1 there and 0 at the others,
    /// and the error of that.
    fn shares(&self, from: f64, to: f64) -> [(f64, [f64; 2]); 6] {
        let basis = Lagrange::new(from, to);
        let rise = |time: f64| self.at(time) - self.at(from);
        let inside = self.landmarks[self.landmarks.partition_point(|&time| time <= from)..]
            .iter()
            .copied()
            .take_while(|&time| time < to);
        let ends: Vec<f64> = [from].into_iter().chain(inside).chain([to]).collect();
        let integrand = |time: f64| std::array::from_fn::<f64, 6, _>(|node| rise(time) * basis.slope(node, time));
        let parts: Vec<_> =
            ends.windows(2).map(|pair| integrate_with_error(integrand, pair[0], pair[1], QUADRATURE)).collect();
        let share = |node: usize| {
            let at_end = basis.value(node, to) * rise(to);
            parts
                .iter()
                .fold([at_end, 0.0], |[share, error], (sums, errors)| [share - sums[node], error + errors[node]])
        };
        std::array::from_fn(|node| (basis.0[node], share(node)))
    }
}

/// The plain rewards, each with its reward variable and its weight. `None` if time and the marking cannot be parted.
fn take_apart(problem: &Problem) -> Option<Vec<(usize, Expr, Reward)>> {
    let mut parts: Vec<(usize, Expr, Reward)> = Vec::new();
    for (index, variable) in problem.observed.variables.iter().enumerate() {
        let reward = &problem.written().rewards[variable.reward];
        let impulses = reward.impulses.iter().map(|(id, amount)| (Some(*id), amount));
        for (id, formula) in reward.rates.iter().map(|rate| (None, rate)).chain(impulses) {
            for term in formula.expr.separated()? {
                let known = parts.iter().position(|(variable, weight, _)| *variable == index && *weight == term.weight);
                let position = known.unwrap_or_else(|| {
                    parts.push((index, term.weight, Reward { name: reward.name.clone(), ..Reward::default() }));
                    parts.len() - 1
                });
                let plain = &mut parts[position].2;
                let amount = Formula { expr: term.amount, span: formula.span };
                match id {
                    Some(id) => plain.impulses.push((id, amount)),
                    None => plain.rates.push(amount),
                }
            }
        }
    }
    Some(parts)
}

/// A delay that reads the marking is taken in the initial one, with a token more in each place so that no rate is zero.
fn typical_delay(model: &Model, transition: &Transition) -> Option<Dist> {
    let delay = transition.delay.as_ref()?;
    let tokens = || model.places.iter().map(|place| place.initial + 1).collect::<Vec<_>>();
    delay.constant().cloned().or_else(|| delay.resolve(&tokens()).ok())
}

impl Engine for Weighted {
    fn noun(&self) -> &'static str {
        "solving it exactly"
    }

    fn handles(&self, query: Query) -> bool {
        query == Query::Weighted
    }

    fn offer<'m>(&self, problem: &Problem<'m>, options: &Options) -> Result<Offer<'m>, Fault> {
        let times = problem.times().unwrap_or_default();
        let horizon = times.last().copied().unwrap_or_default();
        let weighed = take_apart(problem).and_then(|parts| {
            let weighed = |(variable, expr, reward)| Some((Weight::new(variable, expr, horizon)?, reward));
            parts.into_iter().map(weighed).collect::<Option<(Vec<_>, Vec<_>)>>()
        });
        let dists: Vec<&Dist> = problem
            .written()
            .transitions
            .iter()
            .filter_map(|transition| transition.delay.as_ref()?.constant())
            .collect();
        let scale =
            problem.written().transitions.iter().filter_map(|transition| typical_delay(problem.written(), transition));
        let scale = scale.map(|delay| time_scale(&delay)).fold(f64::INFINITY, f64::min);
        let tokens = problem.written().initial_tokens().into_iter().max().unwrap_or(0).max(1);
        let graded = |mesh: Mesh| mesh.graded(scale, dists.len().max(tokens as usize));
        let mesh = Mesh::over_time(times, &[], &dists).and_then(graded).or_else(|| graded(Mesh::evenly(times)?));
        let Some(((weights, rewards), mesh)) = weighed.zip(mesh) else {
            return Ok(Offer::Declined("its reward is no sum of amounts that are each weighted by `time`"));
        };
        let plain = Model { rewards, quantities: Vec::new(), ..problem.written().clone() };
        let options = Options { tolerance: TIGHTER * options.tolerance, step: None, ..options.for_subproblem() };
        let (estimates, curve, spent) = Default::default();
        let solver = Totals { problem: problem.clone(), times, plain, weights, mesh, options, estimates, curve, spent };
        Ok(Terms::of(EngineId::Proxel).offer(problem, solver))
    }
}

impl Solved {
    fn at(&self, time: f64, weight: usize) -> [f64; 2] {
        self.values[self.times.partition_point(|&other| other < time)][weight]
    }
}

impl Totals<'_> {
    fn solve(&mut self, monitor: &dyn Monitor) -> Result<Solved, Failure> {
        let points = (0..self.mesh.count()).flat_map(|interval| self.mesh.points(interval)).map(|(time, _)| time);
        let mut times: Vec<f64> = points.chain(self.mesh.ends.iter().chain(self.times).copied()).collect();
        times.sort_by(f64::total_cmp);
        times.dedup();
        let totals: Vec<_> = (0..self.weights.len()).map(|reward| (QuantityKind::Total, reward)).collect();
        let options = Options { times: times.clone(), ..self.options.clone() };
        let among = Among { monitor, done: self.spent.seconds, others: 0 };
        let solution = self.problem.planner.solve(&self.plain, &totals, &options, &among)?;
        self.spent.add(&solution.spent);
        solution.within_budget()?;
        let values = solution.rows();
        Ok(Solved { times, values })
    }

    /// For each reward variable, ∫ M dg over an interval, the error of the rule, and what the errors of M add.
    fn across(&self, solved: &Solved, interval: usize) -> Vec<[f64; 3]> {
        let from = self.mesh.ends[interval];
        let to = self.mesh.ends[interval + 1];
        let mut sums = vec![[0.0; 3]; self.problem.observed.variables.len()];
        for (index, weight) in self.weights.iter().enumerate() {
            let over = |from: f64, to: f64| {
                weight.shares(from, to).into_iter().fold(
                    [0.0; 3],
                    |[sum, error, unresolved], (time, [share, doubt])| {
                        let [value, blur] = solved.at(time, index);
                        [sum + share * value, error + share.abs() * blur, unresolved + doubt * value.abs()]
                    },
                )
            };
            let [whole, early, late] = [over(from, to), over(from, from.midpoint(to)), over(from.midpoint(to), to)];
            let of_rule = SAFETY * (early[0] + late[0] - whole[0]).abs() + early[2] + late[2];
            let terms = [early[0] + late[0], of_rule, early[1] + late[1]];
            sums[weight.variable].iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
        }
        sums
    }

    /// Each reward variable's total at a time that ends an interval.
    fn totals(&self, solved: &Solved, integrals: &[Vec<[f64; 3]>], time: f64) -> Vec<Estimate> {
        let before = &integrals[..self.mesh.ends[1..].partition_point(|&end| end <= time * (1.0 + 1e-9))];
        let total = |variable: usize| {
            let [integral, step, mut parts] =
                [0, 1, 2].map(|term| before.iter().map(|interval| interval[variable][term]).sum::<f64>());
            let mut value = -integral;
            let mut size = integral.abs();
            for (index, weight) in self.weights.iter().enumerate().filter(|(_, weight)| weight.variable == variable) {
                let [plain, error] = solved.at(time, index).map(|total| total * weight.at(time));
                value += plain;
                parts += error.abs();
                size += plain.abs();
            }
            let error = ErrorSources { step, parts, rounding: QUADRATURE * size, ..ErrorSources::NONE };
            Estimate { value, error, nearby: 1e-4 * size }
        };
        (0..self.problem.observed.variables.len()).map(total).collect()
    }
}

impl Solver for Totals<'_> {
    fn refine(&mut self, allowed: &Allowed, monitor: &dyn Monitor) -> Result<bool, Failure> {
        let solved = self.solve(monitor)?;
        let integrals: Vec<_> = (0..self.mesh.count()).map(|interval| self.across(&solved, interval)).collect();
        self.estimates = self.times.iter().map(|&time| self.totals(&solved, &integrals, time)).collect();
        let point = |&time: &f64| {
            (time, self.totals(&solved, &integrals, time).iter().map(|estimate| estimate.value).collect())
        };
        self.curve = self.mesh.ends.iter().map(point).collect();

        let largest = |variable: usize, of: fn(&Estimate) -> f64| {
            self.estimates.iter().map(|row| of(&row[variable])).fold(0.0, f64::max)
        };
        let target =
            |variable: usize| allowed.within(variable, largest(variable, |estimate| estimate.value.abs())) / 2.0;
        let targets: Vec<f64> = (0..self.problem.observed.variables.len()).map(target).collect();
        let is_loose = |(variable, target): (usize, &f64)| largest(variable, |estimate| estimate.error.parts) > *target;
        let tightens = self.options.tolerance > TIGHTEST && targets.iter().enumerate().any(is_loose);
        let is_rough = |interval: usize| {
            integrals[interval].iter().zip(&targets).any(|(terms, target)| terms[1] * integrals.len() as f64 > *target)
        };
        self.options.tolerance *= if tightens { TIGHTER } else { 1.0 };
        Ok(tightens || self.mesh.halve(is_rough))
    }

    fn estimate(&self, variable: usize, time: usize) -> Estimate {
        self.estimates.get(time).map_or(Estimate::NONE, |row| row[variable])
    }

    fn stats(&self) -> Stats {
        self.spent.stats.clone()
    }

    fn work(&self) -> f64 {
        self.spent.seconds
    }

    fn delegate(&self) -> Option<Choice> {
        let reason = "its reward is a plain one that is weighted by `time`".into();
        Some(Choice { reason, engine: self.spent.choice.as_ref()?.engine })
    }

    fn curve(&self) -> &[(f64, Vec<f64>)] {
        &self.curve
    }

    fn blame(&self) -> Vec<String> {
        Vec::new()
    }
}

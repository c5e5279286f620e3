//! Error control: refines the solvers until every measure is within the tolerance or a budget runs out.

use std::collections::{BTreeMap, HashMap};

use super::split::Parts;
use super::tasks::{self, Channels, Question, Task};
use super::value::Value;
use super::{Method, Options, Point, Results, Round, Series};
use crate::diagnostic::{Code, Diagnostic};
use crate::engines::control::{Allowed, Halt, Monitor, NEGLIGIBLE, Stats, Stop};
use crate::model::expr::Kind;
use crate::model::interval::Interval;
use crate::model::{Fault, Measure, Model, QuantityId, QuantityKind};

/// Near rounding level, this many passes with no gain end the attempt.
const PATIENCE: usize = 4;

struct Driver<'a> {
    model: &'a Model,
    measures: &'a [Measure],
    options: &'a Options,
    times: Vec<f64>,
    tasks: Vec<Task<'a>>,
    channels: Channels,
    rounds: Vec<Round>,
    bounds: HashMap<QuantityId, Interval>,
}

/// What the measures still need.
struct Needs {
    /// For each task, whether to refine it, and toward what.
    tasks: Vec<(bool, Allowed)>,
    /// The largest ratio of an error to what it may be.
    worst: f64,
}

pub fn solve(model: &Model, measures: &[Measure], options: &Options, monitor: &dyn Monitor) -> Result<Results, Fault> {
    let parts = Parts::new(model, measures, options);
    let mut driver = Driver::new(&parts, options)?;
    let stop = match driver.run(monitor) {
        Ok(()) => None,
        Err(Halt::Stop(stop)) => Some(stop),
        Err(Halt::Fault(fault)) => return Err(fault),
    };
    let blamed = driver.tasks.iter().filter(|_| stop.is_some()).flat_map(|task| task.solver.blame());
    let mut advice: Vec<String> = Vec::new();
    blamed.for_each(|cause| advice.extend((!advice.contains(&cause)).then_some(cause)));
    let measures = driver.measures.iter().map(|measure| driver.series(measure)).collect();
    Ok(Results {
        method: options.method,
        measures,
        markings: driver.marking_series(),
        stop,
        advice,
        stats: driver.stats(),
        rounds: driver.rounds,
    })
}

impl<'a> Driver<'a> {
    fn new(parts: &'a Parts, options: &'a Options) -> Result<Self, Fault> {
        let (model, measures) = (&*parts.model, &*parts.measures);
        let timed = measures.iter().find(|measure| !model.is_timeless(measure));
        let times = match (options.report_times(model.horizon), timed) {
            (None, Some(measure)) => return Err(no_horizon(measure)),
            (times, _) => times.unwrap_or_default(),
        };
        let (tasks, channels) = tasks::plan(parts, &times, options)?;
        let bounds = channels.keys().map(|&id| (id, model.bounds(model.quantities[id]))).collect();
        Ok(Self { model, measures, options, times, tasks, channels, bounds, rounds: Vec::new() })
    }

    fn run(&mut self, monitor: &dyn Monitor) -> Result<(), Halt> {
        let (mut best, mut idle) = (f64::INFINITY, 0);
        for round in 0.. {
            let needs = self.needs();
            (best, idle) = if needs.worst < 0.7 * best { (needs.worst, 0) } else { (best, idle + 1) };
            let mut refined = false;
            for (task, (wanted, allowed)) in self.tasks.iter_mut().zip(&needs.tasks) {
                if (*wanted || round == 0) && !task.exhausted {
                    task.exhausted = !task.solver.refine(allowed, monitor)?;
                    refined = true;
                }
            }
            if refined && self.options.curves {
                let last = |measure| self.point(None, self.combine(measure, self.time_count(measure) - 1, |_| true));
                self.rounds.push(Round { stats: self.stats(), last: self.measures.iter().map(last).collect() });
            }
            if !refined || idle >= PATIENCE && best * self.options.tolerance < 1e-10 {
                break;
            }
        }
        if self.needs().worst > 1.0 && self.options.seeks_tolerance() {
            Err(if self.options.method == Method::Simulate { Stop::Runs } else { Stop::Precision }.into())
        } else {
            Ok(())
        }
    }

    fn task_of(&self, quantity: QuantityId, time: usize) -> Option<usize> {
        let (topic, _) = self.channels[&quantity];
        let timeless = self.model.quantities[quantity].kind.is_timeless();
        self.tasks.iter().position(|task| task.topic == topic && (timeless || task.times.contains(&time)))
    }

    /// What a quantity is to its channel.
    fn factor(&self, quantity: QuantityId, time: f64) -> f64 {
        if self.model.quantities[quantity].kind == QuantityKind::Average { 1.0 / time } else { 1.0 }
    }

    fn quantity(&self, quantity: QuantityId, time: usize) -> Value {
        let Some(task) = self.task_of(quantity, time).map(|task| &self.tasks[task]) else { return Value::NONE };
        let raw = Value::from(task.solver.estimate(self.channels[&quantity].1, time.saturating_sub(task.times.start)));
        match self.factor(quantity, self.times.get(time).copied().unwrap_or(1.0)) {
            f64::INFINITY => Value::new(f64::NAN, 0.0),
            factor => {
                let Interval { low, high } = self.bounds[&quantity];
                Value {
                    value: (factor * raw.value).clamp(low, high),
                    error: factor * raw.error,
                    nearby: factor * raw.nearby,
                }
            }
        }
    }

    /// A measure's value, with the error that comes from the quantities that `counts` accepts.
    fn combine(&self, measure: &Measure, time: usize, counts: impl Fn(QuantityId) -> bool) -> Value {
        if let Kind::Variable(quantity) = *measure.expr.kind() {
            let estimate = self.quantity(quantity, time);
            return if counts(quantity) { estimate } else { Value { error: 0.0, ..estimate } };
        }
        let parts: HashMap<QuantityId, Value> =
            measure.expr.variables().into_iter().map(|id| (id, self.quantity(id, time))).collect();
        let value = measure.expr.eval_with(&[], &|id| parts[&id].value);
        let range = |id: QuantityId| match parts[&id] {
            Value { value, error, .. } if counts(id) => {
                Interval::new((value - error).max(self.bounds[&id].low), (value + error).min(self.bounds[&id].high))
            }
            Value { value, .. } => Interval::exactly(value),
        };
        let Interval { low, high } = measure.expr.range(&|_| Interval::ANY, &range);
        let error = match parts.iter().filter(|part| counts(*part.0)).map(|part| part.1.error).fold(0.0, f64::max) {
            f64::INFINITY => f64::INFINITY,
            // Zero divided by zero stays undefined, however well the rest is known.
            _ if !value.is_finite()
                && (low == high || parts.values().all(|part| part.value != 0.0 || part.error < NEGLIGIBLE)) =>
            {
                0.0
            }
            _ if !value.is_finite() => f64::INFINITY,
            _ => (value - low).max(high - value) + 4.0 * f64::EPSILON * value.abs(),
        };
        // A difference of equal quantities is judged against their size.
        let nearby = measure.expr.eval_with(&[], &|id| {
            parts[&id].value + if id % 2 == 0 { 1e-2 } else { 2e-2 } * parts[&id].nearby.max(parts[&id].value.abs())
        });
        Value { value, error, nearby: if nearby.is_finite() { nearby.abs() } else { 0.0 } }
    }

    fn time_count(&self, measure: &Measure) -> usize {
        if self.model.is_timeless(measure) { 1 } else { self.times.len() }
    }

    /// The error that each of a measure's values may have.
    fn target(&self, estimates: &[Value]) -> f64 {
        let largest =
            |size: fn(&Value) -> f64| estimates.iter().map(size).filter(|size| size.is_finite()).fold(0.0, f64::max);
        let is_zero =
            estimates.iter().all(|estimate| estimate.value.abs() <= estimate.error && estimate.error.is_finite());
        self.options.tolerance
            * largest(|estimate| estimate.value.abs()).max(if is_zero {
                largest(|estimate| estimate.nearby)
            } else {
                0.0
            })
    }

    fn needs(&self) -> Needs {
        let blank = |task: &Task| {
            (false, Allowed { channels: vec![f64::INFINITY; task.channels], tolerance: self.options.tolerance })
        };
        let mut needs = Needs { tasks: self.tasks.iter().map(blank).collect(), worst: 0.0 };
        for measure in self.measures {
            let quantities = measure.expr.variables();
            let estimates: Vec<Value> =
                (0..self.time_count(measure)).map(|time| self.combine(measure, time, |_| true)).collect();
            let target = self.target(&estimates);
            for &quantity in &quantities {
                let own: Vec<Value> = (0..estimates.len()).map(|time| self.quantity(quantity, time)).collect();
                let own_target = self.target(&own);
                for (time, (whole, own)) in estimates.iter().zip(&own).enumerate() {
                    let Some(task) = self.task_of(quantity, time) else { continue };
                    let excess = whole.error / target.max(NEGLIGIBLE);
                    needs.worst = needs.worst.max(excess);
                    let share = || self.combine(measure, time, |other| self.task_of(other, time) == Some(task)).error;
                    needs.tasks[task].0 |= excess > 1.0 && share() * quantities.len() as f64 >= target;
                    let allowed = if excess > 1.0 && excess.is_finite() && own.error > 0.0 {
                        own_target.min(own.error / excess)
                    } else {
                        own_target
                    };
                    let factor = self.factor(quantity, self.times.get(time).copied().unwrap_or(1.0));
                    let slot = &mut needs.tasks[task].1.channels[self.channels[&quantity].1];
                    *slot = if factor.is_finite() { slot.min(allowed / factor) } else { *slot };
                }
            }
        }
        for (task, need) in self
            .tasks
            .iter()
            .zip(&mut needs.tasks)
            .filter(|(task, _)| self.options.markings && task.topic.0 == Question::OverTime)
        {
            let channels = task.channels..task.channels + task.solver.stats().markings;
            let errors = channels.flat_map(|channel| {
                (0..task.times.len()).map(move |time| task.solver.estimate(channel, time).error.total())
            });
            let excess = errors.fold(0.0, f64::max) / self.options.tolerance;
            (need.0, needs.worst) = (need.0 || excess > 1.0, needs.worst.max(excess));
        }
        needs
    }

    fn point(&self, time: Option<f64>, estimate: Value) -> Point {
        let known = estimate.error.is_finite()
            && !estimate.value.is_nan()
            && (self.options.step.is_none() || self.options.method == Method::Classic);
        // Adding zero turns a negative zero into a plain one.
        Point { time, value: estimate.value + 0.0, error: known.then_some(estimate.error) }
    }

    fn series(&self, measure: &Measure) -> Series {
        let timeless = self.model.is_timeless(measure);
        let point =
            |time: usize| self.point((!timeless).then(|| self.times[time]), self.combine(measure, time, |_| true));
        let points = (0..self.time_count(measure)).map(point).collect();
        let curve = if self.options.curves && !timeless { self.curve(measure) } else { Vec::new() };
        Series { name: measure.name.clone(), doc: measure.doc.clone(), points, curve }
    }

    fn curve(&self, measure: &Measure) -> Vec<(f64, f64)> {
        let last = self.times.len() - 1;
        let curve_of =
            |quantity: QuantityId| self.task_of(quantity, last).map_or(&[][..], |task| self.tasks[task].solver.curve());
        let at = |quantity: QuantityId, time: f64| {
            let (curve, channel, Interval { low, high }) =
                (curve_of(quantity), self.channels[&quantity].1, self.bounds[&quantity]);
            match curve.get(curve.partition_point(|point| point.0 < time)).or(curve.last()) {
                Some(point) => (point.1[channel] * self.factor(quantity, point.0)).clamp(low, high),
                None => self.quantity(quantity, last).value,
            }
        };
        let longest =
            measure.expr.variables().into_iter().map(curve_of).max_by_key(|curve| curve.len()).unwrap_or_default();
        let points =
            longest.iter().map(|point| (point.0, measure.expr.eval_with(&[], &|quantity| at(quantity, point.0))));
        points.filter(|point| point.1.is_finite()).collect()
    }

    fn marking_series(&self) -> Vec<Series> {
        let (mut found, lost) = (BTreeMap::<Vec<u32>, Vec<Value>>::new(), self.stats().lost_mass);
        for task in self.tasks.iter().filter(|task| self.options.markings && task.topic.0 == Question::OverTime) {
            for (channel, tokens) in (task.channels..).zip(task.solver.markings()) {
                // A marking has a channel for each combination of its delays' phases.
                let estimates = found.entry(tokens).or_insert_with(|| vec![Value::new(0.0, lost); self.times.len()]);
                for time in task.times.clone() {
                    let (sum, own) =
                        (estimates[time], Value::from(task.solver.estimate(channel, time - task.times.start)));
                    estimates[time] = Value::new((sum.value + own.value).clamp(0.0, 1.0), sum.error + own.error);
                }
            }
        }
        let reached = found.into_iter().filter(|(_, estimates)| estimates.iter().any(|estimate| estimate.value > 0.0));
        let series = |(tokens, estimates): (Vec<u32>, Vec<Value>)| {
            let points =
                self.times.iter().zip(estimates).map(|(&time, estimate)| self.point(Some(time), estimate)).collect();
            Series { name: self.model.describe(&tokens), doc: String::new(), points, curve: Vec::new() }
        };
        reached.map(series).collect()
    }

    fn stats(&self) -> Stats {
        self.tasks.iter().map(|task| task.solver.stats()).fold(Stats::default(), |all, own| Stats {
            step: all.step.into_iter().chain(own.step).reduce(f64::min),
            proxels: all.proxels + own.proxels,
            markings: all.markings.max(own.markings),
            lost_mass: all.lost_mass.max(own.lost_mass),
            passes: all.passes + own.passes,
            runs: all.runs.max(own.runs),
            firings: all.firings + own.firings,
        })
    }
}

fn no_horizon(measure: &Measure) -> Fault {
    let label = format!("`{}` is reported over time", measure.name);
    let fault = Diagnostic::new(Code::NoHorizon, "nothing says how far in time to solve", measure.span, label);
    Box::new(fault.hint("add a line like `horizon 100;`, or pass `--until 100`"))
}

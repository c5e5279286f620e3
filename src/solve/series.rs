//! The answers, as the series that users see.

use std::collections::BTreeMap;

use super::answers::Answers;
use super::results::{Point, Series};
use super::task::Address;
use super::value::Value;
use crate::model::interval::Interval;
use crate::model::{Measure, QuantityId};
use crate::options::Method;

impl Answers<'_> {
    pub fn point(&self, time: Option<f64>, value: Value) -> Point {
        let known = value.error.is_finite()
            && !value.value.is_nan()
            && (self.options.step.is_none() || self.options.method == Method::Classic);
        // Adding zero turns a negative zero into a plain one.
        Point { time, value: value.value + 0.0, error: known.then_some(value.error) }
    }

    pub fn series(&self, measure: &Measure) -> Series {
        let timeless = self.model.is_timeless(measure);
        let point = |time: usize| self.point((!timeless).then(|| self.times[time]), self.measure(measure, time));
        let points = (0..self.time_count(measure)).map(point).collect();
        let curve = if self.options.curves && !timeless { self.curve(measure) } else { Vec::new() };
        Series { name: measure.name.clone(), doc: measure.doc.clone(), points, curve }
    }

    fn curve(&self, measure: &Measure) -> Vec<(f64, f64)> {
        let last = self.times.len() - 1;
        let curve_of = |quantity: QuantityId| {
            let task = &self.tasks[self.addresses[&quantity].task];
            task.attempt_at(last).map_or(&[][..], |attempt| task.attempts[attempt].solver.curve())
        };
        let at = |quantity: QuantityId, time: f64| {
            let curve = curve_of(quantity);
            let Address { channel, .. } = self.addresses[&quantity];
            let Interval { low, high } = self.bounds[&quantity];
            match curve.get(curve.partition_point(|(at, _)| *at < time)).or(curve.last()) {
                Some((at, values)) => (values[channel] * self.factor(quantity, *at)).clamp(low, high),
                None => self.quantity(quantity, last).value,
            }
        };
        let longest = measure.expr.variables().into_iter().map(curve_of).max_by_key(|curve| curve.len());
        let times = longest.unwrap_or_default().iter().map(|&(time, _)| time);
        let points = times.map(|time| (time, measure.expr.eval_with(&[], &|quantity| at(quantity, time))));
        points.filter(|(_, value)| value.is_finite()).collect()
    }

    pub fn marking_series(&self) -> Vec<Series> {
        let lost = self.stats().lost_mass;
        let mut found = BTreeMap::<Vec<u32>, Vec<Value>>::new();
        for task in self.tasks.iter().filter(|task| task.problem.observed.markings) {
            for attempt in &task.attempts {
                for (channel, tokens) in (task.channels()..).zip(attempt.solver.markings()) {
                    // A marking has a channel for each combination of its delays' phases.
                    let sums = found.entry(tokens).or_insert_with(|| vec![Value::new(0.0, lost); self.times.len()]);
                    for (time, sum) in sums[attempt.times.clone()].iter_mut().enumerate() {
                        let own = Value::from(attempt.solver.estimate(channel, time));
                        *sum = Value::new((sum.value + own.value).clamp(0.0, 1.0), sum.error + own.error);
                    }
                }
            }
        }
        let reached = found.into_iter().filter(|(_, values)| values.iter().any(|own| own.value > 0.0));
        let series = |(tokens, values): (Vec<u32>, Vec<Value>)| {
            let points = self.times.iter().zip(values).map(|(&time, value)| self.point(Some(time), value)).collect();
            Series { name: self.model.describe(&tokens), doc: String::new(), points, curve: Vec::new() }
        };
        reached.map(series).collect()
    }
}

//! One pass from time zero to the horizon, at one step size.

use std::collections::BTreeMap;

use super::step::{Stepper, add_amounts};
use crate::engines::control::Halt;
use crate::numeric::exact::multiple;

/// How many steps before and after a report time are kept.
pub const BEFORE: u64 = 10;
pub const AFTER: u64 = 8;
/// About how many points a plot gets.
const CURVE_POINTS: u64 = 400;

/// What one step showed of each channel. A channel past the end of a list is zero.
#[derive(Clone, Default)]
pub struct Sample {
    /// The average over the step.
    pub average: Vec<f64>,
    /// The change at exactly the step's start.
    pub jump: Vec<f64>,
    /// Whether any mass had a rate just after that. `None` unless the step starts at a report time.
    pub present: Option<Vec<bool>>,
}

/// What a pass leaves behind. Its size does not grow with the horizon.
#[derive(Clone, Default)]
pub struct Trace {
    pub step: f64,
    /// How many steps were taken.
    pub steps: u64,
    /// The steps near the report times.
    pub samples: BTreeMap<u64, Sample>,
    /// The exact values at time zero.
    pub initial: Vec<f64>,
    pub curve: Vec<(f64, Vec<f64>)>,
    pub lost: f64,
    pub doubt: f64,
}

/// Runs a little past the last of `times`, dropping about `budget` of the mass at most.
pub fn run(stepper: &mut Stepper, times: &[f64], budget: f64) -> Result<Trace, Halt> {
    let (step, horizon) = (stepper.lattice.step, times.last().copied().unwrap_or(0.0));
    let instant = |time: f64| multiple(time, step).unwrap_or((time / step) as u64);
    let (needed, channels) = (instant(horizon) + 1, stepper.frames.program.observed.channels.len());
    let steps = needed + if stepper.lattice.is_corner(horizon) { 0 } else { AFTER / 2 + 1 };
    let impulses = stepper.start()?;
    let mut earned = vec![0.0; channels];
    add_amounts(&mut earned, &impulses, 1.0);
    let mut trace = Trace { step, initial: earned.clone(), ..Trace::default() };
    for (frame, block) in &stepper.state {
        let program = &stepper.frames.program;
        let rates: Vec<_> = program
            .rates(stepper.frames.get(*frame).marking())
            .iter()
            .copied()
            .filter(|rate| !program.is_cumulative(rate.0))
            .collect();
        add_amounts(&mut trace.initial, &rates, stepper.store.total(*block));
    }
    trace.curve.push((0.0, trace.initial[..channels].to_vec()));

    let mut upcoming = times.iter().map(|&time| (instant(time), multiple(time, step).is_some())).peekable();
    let (mut average, mut on_instants) =
        (Vec::new(), upcoming.clone().filter(|time| time.1).map(|time| time.0).peekable());
    for index in 0..steps {
        while upcoming.next_if(|time| time.0 + AFTER < index).is_some()
            || on_instants.next_if(|&time| time < index).is_some()
        {}
        stepper.probing = on_instants.peek() == Some(&index);
        stepper.cutoff = budget / (steps as f64 * (stepper.candidates + 10) as f64);
        stepper.progress.done = (index + 1) as f64 / steps as f64;
        match stepper.step() {
            // What goes wrong after the horizon is no fault of the model as it was asked.
            Err(Halt::Fault(_)) if index >= needed => break,
            outcome => outcome?,
        }
        let tally = &stepper.tally;
        average.clone_from(&tally.mean);
        average.resize(average.len().max(channels), 0.0);
        for channel in (0..channels).filter(|&channel| stepper.frames.program.is_cumulative(channel)) {
            earned[channel] += at(&tally.impulses, channel);
            average[channel] = earned[channel] + step * at(&tally.ramp, channel);
            earned[channel] += step * at(&tally.mean, channel);
        }
        if upcoming.peek().is_some_and(|time| time.0 <= index + BEFORE) {
            let present = stepper.probing.then(|| tally.present.clone());
            trace.samples.insert(index, Sample { average: average.clone(), jump: tally.jump.clone(), present });
        }
        if index % steps.div_ceil(CURVE_POINTS) == 0 && index + 1 < needed {
            trace.curve.push(((index as f64 + 0.5) * step, average[..channels].to_vec()));
        }
        trace.steps = index + 1;
    }
    (trace.lost, trace.doubt) = (stepper.tally.lost, stepper.tally.doubt);
    Ok(trace)
}

/// A channel's entry in a list that leaves out trailing zeros.
pub fn at(list: &[f64], channel: usize) -> f64 {
    list.get(channel).copied().unwrap_or(0.0)
}

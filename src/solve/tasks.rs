//! Shares the measures' quantities out among solvers, and picks the solver for each question.

use std::collections::{BTreeMap, HashMap};
use std::ops::Range;

use super::split::Parts;
use super::{Method, Options};
use crate::engines::classic::Classic;
use crate::engines::control::Solver;
use crate::engines::longrun::MarkovLimit;
use crate::engines::markov::Markov;
use crate::engines::proxel::{LongRun, Transient};
use crate::engines::simulate::Simulator;
use crate::lower::Program;
use crate::model::{Channel, Fault, Model, Observables, Quantity, QuantityId, QuantityKind, RewardId};

/// Report times this far apart get passes of their own, so that an early one does not force a small step on all.
const SPREAD: f64 = 40.0;
/// How many points a chain is solved at for plots.
const CURVE_POINTS: usize = 100;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Question {
    OverTime,
    Reached(RewardId),
    Steady,
    TimeTo(RewardId),
}

/// A question, and the part of the net that it is put to. Quantities with the same topic share a solver.
pub type Topic = (Question, Option<usize>);

pub struct Task<'m> {
    pub solver: Box<dyn Solver + 'm>,
    pub topic: Topic,
    /// The report times that it covers.
    pub times: Range<usize>,
    pub channels: usize,
    pub exhausted: bool,
}

/// Each quantity's topic and channel.
pub type Channels = HashMap<QuantityId, (Topic, usize)>;

impl Question {
    pub fn of(quantity: Quantity) -> Self {
        match quantity.kind {
            QuantityKind::Instant | QuantityKind::Total | QuantityKind::Average => Self::OverTime,
            QuantityKind::Reached => Self::Reached(quantity.reward),
            QuantityKind::Steady => Self::Steady,
            QuantityKind::TimeTo => Self::TimeTo(quantity.reward),
        }
    }
}

pub fn plan<'m>(parts: &'m Parts, times: &[f64], options: &Options) -> Result<(Vec<Task<'m>>, Channels), Fault> {
    let mut observables = BTreeMap::<Topic, Observables>::new();
    if options.markings && !times.is_empty() {
        observables.insert(
            (Question::OverTime, None),
            Observables { markings: true, every_place: true, ..Observables::default() },
        );
    }
    let (mut channels, mut numbers) = (Channels::new(), BTreeMap::new());
    for (&id, &part) in &parts.part_of {
        let quantity @ Quantity { reward, kind, .. } = parts.model.quantities[id];
        let (topic, cumulative) = ((Question::of(quantity), part), kind.is_cumulative());
        let observed = observables.entry(topic).or_default();
        observed.stop = matches!(kind, QuantityKind::Reached | QuantityKind::TimeTo).then_some(reward);
        let number = *numbers.entry((topic, reward, cumulative)).or_insert_with(|| {
            observed.channels.push(Channel { reward, cumulative });
            observed.channels.len() - 1
        });
        channels.insert(id, (topic, number));
    }
    let mut tasks = Vec::new();
    for (topic, observed) in observables {
        let times = matches!(topic.0, Question::OverTime | Question::Reached(_)).then_some(times);
        for (solver, times) in solvers(parts.net(topic.1), &observed, times, options)? {
            tasks.push(Task { solver, topic, times, channels: observed.channels.len(), exhausted: false });
        }
    }
    Ok((tasks, channels))
}

type Solvers<'m> = Vec<(Box<dyn Solver + 'm>, Range<usize>)>;

/// The solvers for one set of observables, each with the report times that it covers. With no `times`, for the long run.
fn solvers<'m>(
    model: &'m Model,
    observed: &Observables,
    times: Option<&[f64]>,
    options: &Options,
) -> Result<Solvers<'m>, Fault> {
    let only = |solver: Box<dyn Solver + 'm>| Ok(vec![(solver, 0..times.map_or(1, <[f64]>::len))]);
    if options.method == Method::Simulate {
        return only(Box::new(Simulator::new(model, observed.clone(), times, options)));
    }
    let program = Program::with_erlangs(model, observed.clone(), options.exact_stages && options.seeks_tolerance())?;
    match times {
        None if program.has_clocks() => {
            // The papers have no method for the long run, so the classic method leaves that to the default one.
            let step = options.step.filter(|_| options.method != Method::Classic);
            only(Box::new(LongRun::new(model, observed.clone(), &Options { step, ..options.clone() })?))
        }
        None => only(Box::new(MarkovLimit::new(program))),
        Some(times) if options.method == Method::Classic => only(Box::new(Classic::new(program, times, options))),
        Some(times) if !program.has_clocks() => {
            only(Box::new(Markov::new(program, times, if options.curves { CURVE_POINTS } else { 0 })))
        }
        Some(times) => {
            let (mut solvers, mut end) = (Solvers::new(), times.len());
            while end > 0 {
                let apart =
                    times[..end].partition_point(|&time| options.step.is_none() && time * SPREAD < times[end - 1]);
                let start = if apart == 1 && times[0] == 0.0 { 0 } else { apart };
                solvers.push((
                    Box::new(Transient::new(model, observed.clone(), &times[start..end], options)?),
                    start..end,
                ));
                end = start;
            }
            Ok(solvers)
        }
    }
}

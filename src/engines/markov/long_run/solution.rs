//! From the limit of one chain to each reward variable's value, and the errors that the chain itself shows.

use std::cell::Cell;

use crate::control::{Failure, Monitor, Progress, costs};
use crate::ctmc::system::{Class, Limit, Rewards, System};
use crate::lower::{Evidence, Program, Prospects};

/// What is known of a net beside its chain.
pub struct Context<'a, 'm> {
    pub program: &'a Program<'m>,
    pub prospects: &'a Prospects,
    /// How long mass in doubt may go on to matter.
    pub lifetime: f64,
    /// The time that clocks spend beyond their oldest ages is at most this many times what the chain gives them there.
    pub tail: f64,
}

/// What one chain says about each reward variable.
#[derive(Clone, Default)]
pub struct ChainSolution {
    pub variables: Vec<LimitValue>,
    /// The share of the time that clocks spend at the oldest age that they are given.
    pub at_oldest: f64,
    /// The mean time until the chain is in a closed class or the target, and the probability that it is the former.
    pub settling: f64,
    pub settled: f64,
    pub pressure: f64,
    pub states: usize,
    pub reaches_target: bool,
    /// What solving it took.
    pub seconds: f64,
}

/// A value with all its errors but that of the step.
#[derive(Clone, Copy, Default)]
pub struct LimitValue {
    pub value: f64,
    pub from_cut: f64,
    /// From unlikely moves and old ages that were left out.
    pub from_neglect: f64,
    pub noise: f64,
}

impl LimitValue {
    pub const INFINITE: Self = Self { value: f64::INFINITY, from_cut: 0.0, from_neglect: 0.0, noise: 0.0 };

    /// Whether one of its errors is more than a small share of what a tolerance allows.
    pub fn is_spoilt_by(&self, error: f64, tolerance: f64) -> bool {
        error.is_infinite() || error > 0.01 * tolerance * self.value.abs()
    }
}

pub fn read(
    mut system: System,
    context: &Context,
    monitor: &dyn Monitor,
    progress: Progress,
) -> Result<ChainSolution, Failure> {
    let states = system.rows.len();
    let reaches_target = system.reaches_target;
    let can_miss = context.program.observed.stop.map(|_| system.can_miss_target());
    system.remove_traps_at_cut();
    system.mark_early_states();
    let seconds = Cell::new(0.0);
    let limit = system.solve(&|done, ahead| {
        seconds.set(costs::chain::ELIMINATION * done as f64);
        monitor.check(
            Progress {
                work: progress.work + seconds.get(),
                ahead: costs::chain::ELIMINATION * ahead as f64,
                ..progress
            },
            0,
        )
    })?;
    Ok(ChainSolution {
        settling: limit.before.early.time.abs(),
        settled: limit.classes.iter().map(|class| class.probability).sum(),
        states,
        reaches_target,
        seconds: seconds.get(),
        ..can_miss.map_or_else(|| averages(&limit, context), |can_miss| mean_time(&limit, context, can_miss))
    })
}

fn mean_time(limit: &Limit, context: &Context, can_miss: bool) -> ChainSolution {
    let before = &limit.before;
    if limit.classes.is_empty() {
        let time = before.always.time.abs();
        let escape = before.always.escape.abs().min(1.0);
        let limit_value = LimitValue {
            value: time,
            from_cut: 10.0 * (time * escape + before.at_edge.abs()),
            from_neglect: time * before.always.neglected.abs(),
            noise: time * (limit.error + before.always.doubt.abs()) + context.tail * before.at_oldest.abs(),
        };
        let at_oldest = before.at_oldest.abs() / time.max(1e-300);
        return ChainSolution { variables: vec![limit_value], at_oldest, pressure: escape, ..ChainSolution::default() };
    }
    // The target may be missed for good, unless it is only the cut or some neglect that keeps the chain from it.
    let whole = || limit.classes.iter().filter(|class| class.rates.at_edge == 0.0);
    let is_sealed = |class: &Class| class.rates.always.neglected == 0.0 && class.rates.at_oldest == 0.0;
    let has_proof = context.prospects.miss > Evidence::None || !context.prospects.is_exact && whole().any(is_sealed);
    let unless = |is_sure: bool| if is_sure { 0.0 } else { f64::INFINITY };
    let limit_value = LimitValue {
        value: f64::INFINITY,
        from_cut: unless(whole().next().is_some()),
        from_neglect: unless(has_proof || whole().next().is_none()),
        noise: unless(can_miss && before.early.doubt == 0.0),
    };
    let pressure = limit.classes.iter().map(|class| class.rates.at_edge.abs()).fold(0.0, f64::max);
    ChainSolution { variables: vec![limit_value], pressure, ..ChainSolution::default() }
}

fn averages(limit: &Limit, context: &Context) -> ChainSolution {
    let Context { program, lifetime, .. } = *context;
    let classes = limit.classes.iter().map(|class| (class.probability, &class.rates));
    let rates = Rewards::weighted_sum(program.observed.variables.len(), classes);
    // What goes astray before the chain settles could have settled elsewhere.
    let early = limit.before.early;
    let [early_doubt, early_neglect, early_escape] =
        [early.doubt, early.neglected, early.escape].map(|mass| mass.abs().min(1.0));
    let pressure = rates.at_edge.abs() + early_escape;
    let stranded = limit.classes.iter().filter(|class| class.rates.passing > 0.5).map(|class| class.probability.abs());
    let neglected = lifetime * rates.always.neglected.abs() + early_neglect + stranded.sum::<f64>();
    let limit_value = |variable: usize| {
        let value = rates.variables[variable];
        let (peak, impulse) = program.peaks(variable);
        let reach = peak + value.abs() + impulse * rates.always.escape.abs() / pressure.max(1e-300);
        let size = if program.has_both_signs(variable) { reach } else { value.abs() };
        let is_zero = value == 0.0 && context.prospects.falls_silent(variable);
        LimitValue {
            value,
            // The tail beyond the cut holds about as much as the cut's own states, times the length of the tail.
            from_cut: pressure * reach * (program.marking_count() as f64).max(10.0),
            from_neglect: if is_zero || neglected == 0.0 { 0.0 } else { (reach + impulse / lifetime) * neglected },
            noise: size * limit.error
                + reach.min(1e3 * size) * context.tail * rates.at_oldest.abs()
                + reach * (lifetime * rates.always.doubt.abs() + if is_zero { 0.0 } else { early_doubt }),
        }
    };
    let variables = (0..program.observed.variables.len()).map(limit_value).collect();
    ChainSolution { variables, at_oldest: rates.at_oldest.abs(), pressure, ..ChainSolution::default() }
}

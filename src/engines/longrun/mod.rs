//! Long-run averages and mean times.
//!
//! Both are read from one Markov chain with rewards: the markings themselves if every delay is exponential,
//! and otherwise the proxels of one step size. A net with no bound is cut off at a number of markings, which
//! grows until the cut no longer matters.

mod iterate;
mod servers;
pub mod system;

use super::Solver;
use std::cell::Cell;

use super::blame;
use super::control::{Allowed, Halt, Monitor, Progress, Stats};
use super::estimate::{ErrorSources, Estimate};
use crate::diagnostic::{Code, Diagnostic};
use crate::lower::{MarkingId, Program, Timing};
use crate::model::{Fault, QuantityKind};
use system::{AT_EDGE, AT_OLDEST, CHANNELS, DOUBT, ESCAPE, Limit, Row, START, System, TARGET, TIME};

/// How many markings the first cut keeps.
const FIRST_CUT: usize = 64;
/// A net is taken to grow without bound if it still presses on the cut with this many states and tokens.
const MANY_STATES: usize = 200_000;
const MANY_TOKENS: u32 = 100;

/// The seconds that one operation of an elimination takes.
const OPERATION_TIME: f64 = 4e-9;

/// The cut, and what the passes so far say about it.
#[derive(Clone)]
pub struct Cut {
    pub markings: usize,
    /// How hard each pass so far pressed on its cut.
    pressures: Vec<f64>,
}

/// What one chain says about each channel.
#[derive(Clone)]
pub struct Reading {
    pub values: Vec<f64>,
    /// The errors from the cut, and all others but that of the step.
    pub from_cut: Vec<f64>,
    pub noise: Vec<f64>,
    /// The share of the time that clocks spend at the oldest age that they are given.
    pub at_oldest: f64,
    pressure: f64,
    states: usize,
    reaches_target: bool,
    /// What solving it took.
    pub seconds: f64,
}

/// Solves a chain. `lifetime` is how long mass in doubt may go on to matter.
pub fn read(
    system: System,
    program: &Program,
    lifetime: f64,
    monitor: &dyn Monitor,
    progress: Progress,
) -> Result<Reading, Halt> {
    let (states, reaches_target) = (system.rows.len(), system.reaches_target);
    let seconds = Cell::new(0.0);
    let limit = system.solve(&|done, ahead| {
        seconds.set(OPERATION_TIME * done as f64);
        monitor.check(
            Progress { work: progress.work + seconds.get(), ahead: OPERATION_TIME * ahead as f64, ..progress },
            0,
        )
    })?;
    let (values, from_cut, noise, at_oldest, pressure) = match program.observed.stop {
        Some(_) => mean_time(&limit),
        None => averages(&limit, program, lifetime),
    };
    Ok(Reading { values, from_cut, noise, at_oldest, pressure, states, reaches_target, seconds: seconds.get() })
}

type Parts = (Vec<f64>, Vec<f64>, Vec<f64>, f64, f64);

fn mean_time(limit: &Limit) -> Parts {
    let before = |column: usize| limit.before[column].abs();
    if limit.classes.is_empty() {
        let (time, escape) = (before(TIME), before(ESCAPE).min(1.0));
        let noise = time * (limit.error + before(DOUBT)) + 10.0 * before(AT_OLDEST);
        return (
            vec![time],
            vec![10.0 * (time * escape + before(AT_EDGE))],
            vec![noise],
            before(AT_OLDEST) / time.max(1e-300),
            escape,
        );
    }
    // The target may be missed for good, unless it is only the cut that keeps the chain from it.
    let certain = limit.classes.iter().any(|class| class.rates[AT_EDGE] == 0.0) && before(DOUBT) == 0.0;
    let pressure = limit.classes.iter().map(|class| class.rates[AT_EDGE].abs()).fold(0.0, f64::max);
    (vec![f64::INFINITY], vec![if certain { 0.0 } else { f64::INFINITY }], vec![0.0], 0.0, pressure)
}

fn averages(limit: &Limit, program: &Program, lifetime: f64) -> Parts {
    let rate = |column: usize| limit.classes.iter().map(|class| class.probability * class.rates[column]).sum::<f64>();
    // What escapes before the chain settles could have settled elsewhere.
    let pressure = rate(AT_EDGE).abs() + limit.before[ESCAPE].abs().min(1.0);
    let (mut values, mut from_cut, mut noise) = (Vec::new(), Vec::new(), Vec::new());
    for channel in 0..program.observed.channels.len() {
        let (value, (peak, impulse)) = (rate(CHANNELS + channel), program.peaks(channel));
        let reach = peak + value.abs() + impulse * rate(ESCAPE).abs() / pressure.max(1e-300);
        let size = if program.has_both_signs(channel) { reach } else { value.abs() };
        values.push(value);
        // The tail beyond the cut holds about as much as the cut's own states, times the length of the tail.
        from_cut.push(pressure * reach * (program.marking_count() as f64).max(10.0));
        noise.push(
            size * limit.error
                + reach.min(1e3 * size) * 10.0 * rate(AT_OLDEST).abs()
                + reach * lifetime * rate(DOUBT).abs(),
        );
    }
    (values, from_cut, noise, rate(AT_OLDEST).abs(), pressure)
}

impl Cut {
    pub fn new(program: &mut Program) -> Self {
        program.explore(8 * FIRST_CUT);
        Self { markings: if program.is_complete() { usize::MAX } else { FIRST_CUT }, pressures: Vec::new() }
    }

    /// Moves the cut out if it spoils the reading, and returns whether it did. If the net turns out to drift
    /// away for good, a mean time becomes infinite and an average is a fault.
    pub fn widen(&mut self, reading: &mut Reading, program: &Program, tolerance: f64) -> Result<bool, Fault> {
        let spoilt = reading
            .values
            .iter()
            .zip(&reading.from_cut)
            .any(|(value, &error)| error.is_infinite() || error > 0.01 * tolerance * value.abs());
        if !spoilt || program.marking_count() <= self.markings {
            return Ok(false);
        }
        self.pressures.push(reading.pressure);
        // Four times the markings ease the pressure fourfold at most on a net that is not stable.
        let pressed =
            matches!(self.pressures[..], [.., older, old, new] if new > 1e-7 && new > 0.2 * old && old > 0.2 * older);
        let tokens = program.tokens((self.markings - 1) as MarkingId);
        let growing =
            (pressed && reading.states > MANY_STATES).then(|| program.growing_place((self.markings - 1) as MarkingId));
        if let Some(place) = growing.flatten().filter(|&place| tokens[place] > MANY_TOKENS) {
            let reads_place =
                |stop: usize| program.model.rewards[stop].rates.iter().any(|rate| rate.expr.places().contains(&place));
            if program.observed.stop.is_none() {
                return Err(unbounded(program, place, tokens[place]));
            } else if reading.reaches_target || !program.observed.stop.is_some_and(reads_place) {
                (reading.values, reading.from_cut, reading.noise) = (vec![f64::INFINITY], vec![0.0], vec![0.0]);
                return Ok(false);
            }
        }
        self.markings *= 4;
        Ok(true)
    }
}

/// A fault at the first long-run measure of a program.
pub fn no_limit(program: &Program, message: String) -> Diagnostic {
    let watched = |reward| program.observed.channels.iter().any(|channel| channel.reward == reward);
    let quantity = program
        .model
        .quantities
        .iter()
        .find(|quantity| quantity.kind == QuantityKind::Steady && watched(quantity.reward));
    Diagnostic::new(
        Code::NoLongRun,
        message,
        quantity.map(|quantity| quantity.span).unwrap_or_default(),
        "this asks for the long run",
    )
}

fn unbounded(program: &Program, place: usize, tokens: u32) -> Fault {
    let more_servers = servers::hint(program, place);
    let place = &program.model.places[place];
    let mut fault = no_limit(program, format!("the net has no long-run limit: `{}` grows without bound", place.name));
    fault.hints.extend(more_servers);
    let hint = "tokens arrive at least as fast as they leave: bound the place with `unless`, or measure over time";
    Box::new(fault.label(place.span, format!("still filling at {tokens} tokens")).hint(hint))
}

/// The long run of a net whose delays are all exponential.
pub struct MarkovLimit<'m> {
    program: Program<'m>,
    cut: Option<Cut>,
    reading: Option<Reading>,
    stats: Stats,
    /// The seconds that its chains have taken to solve.
    solving: f64,
}

impl<'m> MarkovLimit<'m> {
    pub fn new(program: Program<'m>) -> Self {
        Self { cut: None, program, reading: None, stats: Stats::default(), solving: 0.0 }
    }

    fn progress(&self) -> Progress {
        Progress { markings: self.program.marking_count(), work: self.work(), ..Progress::default() }
    }

    /// A chain of moderate size is solved whole sooner than at one cut after another.
    fn first_cut(&mut self, monitor: &dyn Monitor) -> Result<Cut, Halt> {
        let mut limit = 8 * FIRST_CUT;
        self.program.explore(limit);
        let is_bounded = self.program.growing_place(self.program.marking_count() as MarkingId - 1).is_none();
        while is_bounded && limit < MANY_STATES && !self.program.is_complete() {
            monitor.check(Progress { ahead: self.program.frontier_work(), ..self.progress() }, 0)?;
            limit = (2 * limit).min(MANY_STATES);
            self.program.explore(limit);
        }
        Ok(Cut::new(&mut self.program))
    }

    fn system(&mut self, kept: usize, monitor: &dyn Monitor) -> Result<System, Halt> {
        let (program, mut marking) = (&mut self.program, 0);
        let mut system = System::new(program.observed.channels.len());
        while marking < program.marking_count().min(kept) as MarkingId {
            let (mut row, mut cut_off) = (Row::new(), 0.0);
            for number in program.lower(marking)? {
                let (Timing::Rate(rate), edge) = (program.activity(number).timing, program.edge(marking, number)?)
                else {
                    continue;
                };
                for outcome in program.outcomes(edge) {
                    match outcome.marking as usize {
                        own if own < kept => row.push((outcome.marking + 2, rate * outcome.probability)),
                        _ => cut_off += rate * outcome.probability,
                    }
                }
            }
            let state = system.add_state();
            if program.is_stop(marking) {
                system.set_row(state, vec![(TARGET, 1.0)], 0.0, 0.0);
            } else {
                system.set_row(state, row, 1.0, cut_off);
            }
            program
                .earnings(marking)?
                .into_iter()
                .for_each(|(channel, rate)| system.rewards[state as usize][CHANNELS + channel] += rate);
            marking += 1;
            if marking % 256 == 0 {
                let work = self.solving + program.work();
                monitor.check(Progress { markings: marking as usize, work, ..Progress::default() }, 0)?;
            }
        }
        let (inside, beyond): (Vec<_>, Vec<_>) = program
            .outcomes(program.start)
            .iter()
            .map(|outcome| (outcome.marking + 2, outcome.probability))
            .partition(|entry| entry.0 < marking + 2);
        system.set_row(START, inside, 0.0, beyond.iter().map(|entry| entry.1).sum());
        Ok(system)
    }
}

impl Solver for MarkovLimit<'_> {
    fn refine(&mut self, allowed: &Allowed, monitor: &dyn Monitor) -> Result<bool, Halt> {
        let mut cut = self.cut.clone().map_or_else(|| self.first_cut(monitor), Ok)?;
        loop {
            self.cut = Some(cut.clone());
            let system = self.system(cut.markings, monitor)?;
            let markings = system.rows.len() - 2;
            self.stats = Stats {
                markings,
                proxels: self.stats.proxels + markings as u64,
                passes: self.stats.passes + 1,
                ..Stats::default()
            };
            let mut reading = read(system, &self.program, 0.0, monitor, self.progress())?;
            self.solving += reading.seconds;
            let again = cut.widen(&mut reading, &self.program, allowed.tolerance)?;
            if !again {
                self.reading = Some(reading);
                return Ok(false);
            }
        }
    }

    fn estimate(&self, channel: usize, _: usize) -> Estimate {
        self.reading.as_ref().map_or(Estimate::NONE, |reading| {
            let error = ErrorSources {
                truncation: reading.from_cut[channel],
                rounding: reading.noise[channel],
                ..ErrorSources::NONE
            };
            Estimate::new(reading.values[channel], error)
        })
    }

    fn stats(&self) -> Stats {
        self.stats.clone()
    }

    fn work(&self) -> f64 {
        self.solving + self.program.work()
    }

    fn blame(&self) -> Vec<String> {
        blame::places(&self.program).into_iter().collect()
    }
}

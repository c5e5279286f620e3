//! Fixed delays that keep to a timetable, as periodic tests do.
//!
//! If no exponential ever starts or stops a clock, then the clocks end at the same times whatever happens. Between
//! those times the markings are a Markov chain, and at each of them all probability is moved at once. That needs no
//! grid, so the delays need no common divisor.

use std::collections::BTreeMap;

use crate::control::{Failure, Stop, costs};
use crate::ctmc::transient::{Chain, Generator, Jump};
use crate::engines::Problem;
use crate::lower::{MarkingId, Outcome, Program, Timing, fixed_delays_commute};
use crate::model::delay::Delay;
use crate::model::{Transition, TransitionId};
use crate::numeric::exact::{difference, same, snap};

/// How many markings are looked at before a timetable is trusted. Each later one is checked as probability reaches it.
const LOOK: usize = 300; // heuristic
/// A cycle is looked for among so many endings, in a net of so many markings.
const MOST_ENDINGS: usize = 1_000; // heuristic
const FEW_MARKINGS: usize = 100; // heuristic
/// A net has forgotten its start once that can change no probability by more than this, which may take so many cycles.
pub const FORGOTTEN: f64 = 1e-40; // heuristic
const MOST_CYCLES: f64 = 5_000.0; // heuristic

/// Each clock that runs, with the bits of the time at which it ends.
type Deadlines = Vec<(TransitionId, u64)>;

#[derive(Clone)]
pub struct TimetabledChain {
    deadlines: Deadlines,
    /// Whether clocks that end together may fire in any one order.
    commute: bool,
    pub seconds: f64,
}

/// How a net repeats itself in the long run.
pub struct Cycle {
    pub period: f64,
    /// The times within a period at which clocks end.
    pub endings: Vec<f64>,
    /// A multiple of the period, by which the start is [`FORGOTTEN`].
    pub settled: f64,
}

/// The clocks that run in a lowered marking, each with its delay.
fn clocks(program: &Program, marking: MarkingId) -> Vec<(TransitionId, f64)> {
    let clock = |number| match program.activity(number) {
        activity if let Timing::Clock(dist) = activity.timing => {
            Some((activity.transition, program.dist(dist).shortest()))
        }
        _ => None,
    };
    program.activity_numbers(marking).filter_map(clock).collect()
}

/// Lists the jumps of a marking's exponentials. One that changes the clocks breaks the timetable.
pub fn jumps(program: &mut Program, marking: MarkingId, jumps: &mut Vec<Jump>) -> Result<(), Failure> {
    let is_timed = program.has_clocks();
    for number in program.lower(marking)? {
        let Timing::Rate(rate) = program.activity(number).timing else { continue };
        let edge = program.edge(marking, number)?;
        let outcomes = program.outcomes(edge).iter();
        jumps.extend(outcomes.map(|outcome| Jump {
            to: outcome.marking,
            rate: rate * outcome.probability,
            copies: false,
        }));
        for outcome in if is_timed { program.outcomes(edge).to_vec() } else { Vec::new() } {
            program.lower(outcome.marking)?;
            let is_kept =
                program.restarts(outcome).is_empty() && clocks(program, marking) == clocks(program, outcome.marking);
            if !is_kept && !program.is_stop(outcome.marking) {
                return Err(Stop::Precision.into());
            }
        }
    }
    Ok(())
}

impl TimetabledChain {
    /// `None` unless every clock is fixed, and the first markings keep to a timetable.
    pub fn of<'m>(problem: &Problem<'m>) -> Option<(Self, Program<'m>)> {
        let transitions = &problem.expanded().model().transitions;
        let mut delays = transitions.iter().filter_map(|transition| Some((transition, transition.delay.as_ref()?)));
        // A length that reads the marking must not change while its clock runs.
        let is_steady = |timer: &Transition, delay: &Delay| {
            let read: Vec<_> = delay.formulas().iter().flat_map(|formula| formula.expr.places()).collect();
            let mut others = transitions.iter().filter(|other| !std::ptr::eq(*other, timer));
            read.is_empty()
                || others.all(|other| other.inputs.iter().chain(&other.outputs).all(|arc| !read.contains(&arc.place)))
        };
        delays
            .all(|(transition, delay)| {
                delay.is_exponential() || delay.is_fixed() && !transition.pauses() && is_steady(transition, delay)
            })
            .then_some(())?;
        let plain = Problem { shortcuts: false, ..problem.clone() };
        let mut program = plain.program().ok().filter(Program::has_clocks)?;
        program.explore(LOOK).then_some(())?;
        for marking in 0..program.marking_count().min(LOOK) {
            jumps(&mut program, marking as MarkingId, &mut Vec::new()).ok()?;
        }
        let mut starts = Vec::new();
        for outcome in program.outcomes(program.start).to_vec() {
            program.lower(outcome.marking).ok()?;
            starts.extend((!program.is_stop(outcome.marking)).then(|| after(&program, &Vec::new(), outcome, 0.0)));
        }
        starts.dedup();
        (starts.len() <= 1).then_some(())?;
        let commute = fixed_delays_commute(plain.program().ok()?);
        Some((Self { deadlines: starts.pop().unwrap_or_default(), commute, seconds: 0.0 }, program))
    }

    /// When the next clock ends.
    pub fn next(&self) -> f64 {
        self.deadlines.iter().map(|&(_, bits)| f64::from_bits(bits)).fold(f64::INFINITY, f64::min)
    }

    /// Fires the clocks that end next, and adds their impulses to what has been `earned`.
    pub fn fire(&mut self, program: &mut Program, mass: &mut Vec<f64>, earned: &mut [f64]) -> Result<(), Failure> {
        let now = self.next();
        let held = (0..).zip(std::mem::take(mass)).filter(|(_, mass)| *mass > 0.0);
        let mut pending: BTreeMap<(MarkingId, Deadlines), f64> =
            held.map(|(marking, mass)| ((marking, self.deadlines.clone()), mass)).collect();
        let mut ends = None;
        while !pending.is_empty() {
            for ((marking, deadlines), share) in std::mem::take(&mut pending) {
                self.seconds += costs::chain::TIMED_MOVE;
                program.lower(marking)?;
                let due = deadlines.iter().filter(|&&(_, bits)| same(f64::from_bits(bits), now));
                let due: Vec<TransitionId> =
                    due.map(|&(id, _)| id).take(if self.commute { 1 } else { usize::MAX }).collect();
                if due.is_empty() || program.is_stop(marking) {
                    if !program.is_stop(marking) && *ends.get_or_insert_with(|| deadlines.clone()) != deadlines {
                        return Err(Stop::Precision.into());
                    }
                    mass.resize(program.marking_count(), 0.0);
                    mass[marking as usize] += share;
                    continue;
                } else if program.has_explored_enough(usize::MAX) {
                    return Err(Stop::Time.into());
                }
                let choices = program.model.choose(&due, &program.tokens(marking));
                for (id, chance) in choices.map_err(|fault| program.locate(fault, marking))? {
                    let edge = program.edge(marking, program.find_activity(marking, id).ok_or(Stop::Precision)?)?;
                    program
                        .impulses(edge)
                        .iter()
                        .for_each(|&(variable, amount)| earned[variable] += share * chance * amount);
                    for outcome in program.outcomes(edge).to_vec() {
                        program.lower(outcome.marking)?;
                        let key = (outcome.marking, after(program, &deadlines, outcome, now));
                        *pending.entry(key).or_default() += share * chance * outcome.probability;
                    }
                }
            }
        }
        self.deadlines = ends.unwrap_or_default();
        Ok(())
    }

    /// Moves some `mass` on from `now` through the next endings, and returns their time.
    fn step(&mut self, program: &mut Program, chain: &mut Chain, mass: &mut Vec<f64>, now: f64) -> Option<f64> {
        let next = Some(self.next()).filter(|next| next.is_finite())?;
        *mass = chain.advance(std::mem::take(mass), next - now, 0.0, &mut Unwatched(program)).ok()?.mass;
        self.fire(program, mass, &mut vec![0.0; program.observed.variables.len()]).ok()?;
        Some(next)
    }

    /// `None` unless a small net keeps to a timetable that repeats, and is sure to forget its start.
    ///
    /// If the markings that a period starts in all lead to one place with some probability, then after n periods at
    /// most one minus that, to the n, depends on the start (Doeblin).
    pub fn cycle(problem: &Problem) -> Option<Cycle> {
        let (mut table, mut program) = Self::of(problem)?;
        (program.is_complete() && program.marking_count() <= FEW_MARKINGS).then_some(())?;
        let mut chain = Chain::default();
        let mut mass = vec![0.0; program.marking_count()];
        program
            .outcomes(program.start)
            .iter()
            .for_each(|outcome| mass[outcome.marking as usize] += outcome.probability);
        let mut seen: Vec<(f64, Self)> = vec![(0.0, table.clone())];
        let (first, now) = loop {
            let now = table
                .step(&mut program, &mut chain, &mut mass, seen.last()?.0)
                .filter(|_| seen.len() < MOST_ENDINGS)?;
            if let Some(first) = seen.iter().position(|(then, earlier)| table.repeats(earlier, difference(now, *then)))
            {
                break (first, now);
            }
            seen.push((now, table.clone()));
        };
        let period = difference(now, seen[first].0);
        let running: Vec<TransitionId> = table.deadlines.iter().map(|&(id, _)| id).collect();
        let mut common = vec![1.0_f64; program.marking_count()];
        for start in 0..program.marking_count() {
            if clocks(&program, start as MarkingId).iter().map(|&(id, _)| id).eq(running.iter().copied()) {
                let mut cycled = table.clone();
                let mut time = now;
                let mut mass: Vec<f64> = (0..common.len()).map(|marking| f64::from(marking == start)).collect();
                for _ in first..seen.len() {
                    time = cycled.step(&mut program, &mut chain, &mut mass, time)?;
                }
                cycled.repeats(&table, period).then_some(())?;
                common.iter_mut().zip(&mass).for_each(|(least, mass)| *least = least.min(*mass));
            }
        }
        let remembered = (1.0 - common.iter().sum::<f64>()).max(FEW_MARKINGS as f64 * f64::EPSILON);
        let cycles = Some(FORGOTTEN.ln() / remembered.ln()).filter(|cycles| (0.0..MOST_CYCLES).contains(cycles))?;
        let endings = seen[first..].iter().map(|(time, _)| time % period).collect();
        Some(Cycle { period, endings, settled: period * ((now / period).ceil() + cycles.ceil()) })
    }

    fn repeats(&self, earlier: &Self, period: f64) -> bool {
        let is_later = |(&(id, due), &(other, other_due)): (&(TransitionId, u64), &(TransitionId, u64))| {
            id == other && same(f64::from_bits(due), f64::from_bits(other_due) + period)
        };
        self.deadlines.len() == earlier.deadlines.len() && self.deadlines.iter().zip(&earlier.deadlines).all(is_later)
    }
}

/// The deadlines in the marking of an `outcome` that is reached `now`.
fn after(program: &Program, before: &Deadlines, outcome: Outcome, now: f64) -> Deadlines {
    let deadline = |(id, delay): (TransitionId, f64)| {
        let kept = before.iter().find(|&&(other, _)| other == id && !program.restarts(outcome).contains(&id));
        kept.copied().unwrap_or((id, snap(now + delay).to_bits()))
    };
    clocks(program, outcome.marking).into_iter().map(deadline).collect()
}

struct Unwatched<'a, 'm>(&'a mut Program<'m>);

impl Generator for Unwatched<'_, '_> {
    fn jumps(&mut self, state: usize, found: &mut Vec<Jump>) -> Result<(), Failure> {
        jumps(self.0, state as MarkingId, found)
    }

    fn check(&mut self, _: f64, _: f64) -> Result<(), Failure> {
        Ok(())
    }
}

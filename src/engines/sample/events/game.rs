//! The token game: a history that goes one event at a time, and may be told what fires next.

use super::history::History;
use super::program::Program;
use crate::control::costs::SAMPLER_TICK;
use crate::control::{Failure, Monitor, Progress, Stop};
use crate::model::trace::{Cause, Event, Moved, State, Trace};
use crate::model::{Model, Observables, TransitionId};
use crate::numeric::time::Time;

/// What a history has done since it was last asked. One that has a spectator waits before each immediate.
#[derive(Default)]
pub struct Spectator {
    pub fired: Option<TransitionId>,
    pub moved: Vec<Moved>,
}

/// What games of one net are played on.
pub struct Board<'m> {
    program: Program<'m>,
    check: Box<dyn Fn(usize) -> Result<(), Stop> + 'm>,
}

pub struct Game<'b> {
    history: History<'b>,
    /// Whether only immediates have fired so far.
    is_start: bool,
    pub trace: Trace,
}

/// A transition that can fire.
pub struct Enabled {
    pub transition: TransitionId,
    /// `None` for an immediate.
    pub clocks: Option<Clocks>,
}

pub struct Clocks {
    pub count: usize,
    /// Of the one that ends first.
    pub age: f64,
    pub end: f64,
}

impl<'m> Board<'m> {
    /// Nothing is followed past the `horizon`, or past where `observed` stops.
    pub fn new(model: &'m Model, observed: &Observables, horizon: f64, monitor: &'m dyn Monitor) -> Self {
        Self {
            program: Program::new(model, observed, Time::tied_with(horizon)),
            check: Box::new(|bytes| monitor.check(Progress::default(), bytes)),
        }
    }

    /// It skips nothing, so that a seed gives one game whether that is watched or not.
    fn history(&self) -> History<'_> {
        let mut history = History::new(&self.program, &*self.check);
        history.may_skip = false;
        history
    }

    pub fn game(&self, seed: u64) -> Result<Game<'_>, Failure> {
        let mut history = self.history();
        history.spectator = Some(Spectator::default());
        history.restart(seed)?;
        history.spectator = Some(Spectator::default());
        let levels = history.world.flows.iter().map(|flow| flow.at(Time::default())).collect();
        let trace = Trace::new(State { time: 0.0, tokens: history.world.tokens.clone(), levels });
        Ok(Game { history, is_start: true, trace })
    }

    /// Runs the games of some `seeds` unwatched, each to a time or for the `most` firings, until they have taken so many `seconds`
    /// of work. Gives each seed that was tried, with whether it has hit the target.
    pub fn hits(
        &self,
        mut seeds: impl Iterator<Item = u64>,
        (until, most): (f64, u64),
        seconds: f64,
    ) -> impl Iterator<Item = Result<(u64, bool), Failure>> {
        let mut history = self.history();
        std::iter::from_fn(move || {
            let seed = seeds.next().filter(|_| SAMPLER_TICK * (history.world.work as f64) < seconds)?;
            let outcome = history.restart(seed).and_then(|()| history.advance(until, history.firings + most));
            Some(outcome.map(|()| (seed, history.has_hit)).map_err(|failure| history.locate(failure)))
        })
    }
}

impl Game<'_> {
    pub fn has_hit(&self) -> bool {
        self.history.has_hit
    }

    pub fn is_tangible(&self) -> bool {
        self.history.immediates.is_empty()
    }

    /// When the next event comes, if nothing is fired by hand.
    pub fn next_time(&self) -> f64 {
        let History { world, events, crossing, .. } = &self.history;
        let next = crossing.map_or(f64::INFINITY, |own| own.time.value).min(events.first().0);
        if self.is_tangible() { next } else { world.now.value }
    }

    /// Goes through the next event, or on to a time if none comes by then. Returns whether one came.
    pub fn step(&mut self, until: f64) -> Result<bool, Failure> {
        self.is_start &= !self.is_tangible();
        let is_start = self.is_start;
        self.watch(|history| {
            if history.immediates.is_empty() {
                return history.advance(until, history.firings + 1);
            }
            let id = history.choose_immediate()?;
            history.fire_immediate(id)?;
            history.settle(is_start)
        })
    }

    /// Fires a transition that is [enabled](Self::enabled). Time passes only if its clock is the first to end.
    pub fn fire(&mut self, id: TransitionId) -> Result<(), Failure> {
        self.is_start &= !self.is_tangible();
        let (is_start, next) = (self.is_start, self.next_time());
        let fire = |history: &mut History| {
            let line = &history.lines[id];
            match line.clocks.entries().first().map(|clock| (clock.seat, line.first_end())) {
                Some((seat, end)) if !history.is_immediate[id] => {
                    if end.value <= Time::tied_with(next).min(f64::MAX) {
                        history.pass_to(end)?;
                    }
                    history.fire(id, Some(seat))?
                }
                _ => history.fire_immediate(id)?,
            }
            history.settle(is_start)
        };
        self.watch(fire).map(drop)
    }

    /// Adds to the trace what some `action` does, which is one event at most.
    fn watch(&mut self, action: impl FnOnce(&mut History) -> Result<(), Failure>) -> Result<bool, Failure> {
        let history = &mut self.history;
        let (model, flows, crossing, firings) =
            (history.program.model, history.world.flows.clone(), history.crossing, history.firings);
        action(history).map_err(|failure| history.locate(failure))?;
        let Spectator { fired, moved } = history.spectator.replace(Spectator::default()).unwrap_or_default();
        let (now, tokens) = (history.world.now, &history.world.tokens);
        let levels = flows.iter().zip(&history.world.flows).map(|(before, after)| [before.at(now), after.at(now)]);
        let crossed = crossing.filter(|_| history.firings > firings).map(|own| Cause::Crossing(own.level));
        let Some(cause) = fired.map(Cause::Firing).or(crossed) else {
            (self.trace.end.time, self.trace.end.levels) = (now.value, levels.map(|[_, after]| after).collect());
            return Ok(false);
        };
        let joined = fired.iter().flat_map(|&id| model.transitions[id].joined());
        let changes = self.trace.end.changes(joined.chain(model.thresholds.iter().map(|own| own.place)), tokens);
        self.trace.push(Event { time: now.value, cause, changes, levels: levels.collect(), moved });
        Ok(true)
    }

    /// The immediates of the highest priority, or if there are none, the transitions whose clocks run, the first to end first.
    pub fn enabled(&self) -> Vec<Enabled> {
        let History { program, immediates, lines, world, .. } = &self.history;
        let priority = |id: &TransitionId| program.model.transitions[*id].priority;
        let top = immediates.iter().map(priority).max();
        let enabled = |transition: TransitionId| {
            let line = &lines[transition];
            if top.is_some() {
                let is_first = self.history.is_immediate[transition] && Some(priority(&transition)) == top;
                return is_first.then_some(Enabled { transition, clocks: None });
            }
            let first = line.clocks.entries().first().filter(|_| line.speed() > 0.0)?;
            let is_pooled = program.rules[transition].rate.is_some() && program.rules[transition].taken.is_empty();
            let count = if is_pooled { line.load } else { line.clocks.entries().len() };
            let clocks = Clocks { count, age: line.age(first.seat, world.now), end: line.first_end().value };
            Some(Enabled { transition, clocks: Some(clocks) })
        };
        let mut all: Vec<Enabled> = (0..lines.len()).filter_map(enabled).collect();
        let end = |own: &Enabled| own.clocks.as_ref().map_or(0.0, |clocks| clocks.end);
        all.sort_by(|a, b| end(a).total_cmp(&end(b)));
        all
    }

    /// Whether a transition has a clock that stands still, since its speed or its rate is zero.
    pub fn is_stalled(&self, id: TransitionId) -> bool {
        let line = &self.history.lines[id];
        !line.clocks.entries().is_empty() && line.speed() == 0.0
    }
}

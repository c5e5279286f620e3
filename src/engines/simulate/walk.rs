//! One history of a net, firing by firing, straight from the rules of the checked model.

use super::agenda::{Agenda, Time};
use super::sample::{self, Random};
use crate::diagnostic::{Code, Diagnostic};
use crate::model::dist::Dist;
use crate::model::{Fault, Formula, Memory, Model, Observables, PlaceId, TransitionId};

/// The most firings at one instant.
const MAX_AT_ONCE: usize = 3_000_000;

/// What is worked out once for each transition.
pub struct Rule<'m> {
    /// If no arc reads the marking: the tokens it needs, the tokens that inhibit it, and its net change.
    plain: Option<[Vec<(PlaceId, i64)>; 3]>,
    /// The transitions that its firing can enable, disable or change, itself included.
    affects: Vec<TransitionId>,
    impulses: Vec<(usize, &'m Formula)>,
    dist: Option<&'m Dist>,
    memoryless: bool,
}

pub fn rules<'m>(model: &'m Model, observed: &Observables) -> Vec<Rule<'m>> {
    let mut readers = vec![Vec::new(); model.places.len()];
    for (id, transition) in model.transitions.iter().enumerate() {
        transition.reads().into_iter().for_each(|place| readers[place].push(id));
    }
    let resampled: Vec<_> =
        (0..model.transitions.len()).filter(|&id| model.transitions[id].memory == Memory::Resample).collect();
    let rule = |(id, transition): (usize, &'m crate::model::Transition)| {
        let counts = |arcs: &[crate::model::Arc], sign: i64| {
            arcs.iter()
                .map(|arc| Some((arc.place, sign * arc.count.expr.as_constant()?.min(4e9) as i64)))
                .collect::<Option<Vec<_>>>()
        };
        let change = counts(&transition.inputs, -1)
            .zip(counts(&transition.outputs, 1))
            .map(|(taken, given)| [taken, given].concat());
        let touched = transition.inputs.iter().chain(&transition.outputs).flat_map(|arc| &readers[arc.place]);
        let mut affects: Vec<_> = touched.chain(&transition.resets).chain(&resampled).copied().chain([id]).collect();
        affects.sort_unstable();
        affects.dedup();
        let (plain, delay) = (
            (|| Some([counts(&transition.inputs, 1)?, counts(&transition.inhibitors, 1)?, change?]))(),
            transition.delay.as_ref(),
        );
        Rule {
            plain,
            affects,
            impulses: Vec::new(),
            dist: delay.and_then(|delay| delay.constant()),
            memoryless: delay.is_some_and(|delay| delay.is_exponential()),
        }
    };
    let mut rules: Vec<Rule> = model.transitions.iter().enumerate().map(rule).collect();
    for (index, channel) in observed.channels.iter().enumerate().filter(|(_, channel)| channel.cumulative) {
        model.rewards[channel.reward]
            .impulses
            .iter()
            .for_each(|(id, amount)| rules[*id].impulses.push((index, amount)));
    }
    rules
}

#[derive(Clone, Default)]
struct Clock {
    enabled: bool,
    /// Whether it is in the list of enabled immediates, and in the list of clocks to look at.
    immediate: bool,
    stale: bool,
    /// When it last started or resumed, while it runs.
    since: Option<Time>,
    /// How long it had run by then.
    age: f64,
    /// Its whole delay once that is drawn, and whether that is a fixed value.
    delay: Option<(f64, bool)>,
    /// What the delay was drawn from, if that depends on the marking.
    dist: Option<Dist>,
    end: Time,
}

pub struct Walk<'a> {
    model: &'a Model,
    rules: &'a [Rule<'a>],
    pub random: Random,
    pub tokens: Vec<u32>,
    pub now: Time,
    /// The impulses so far, for each channel.
    pub earned: Vec<f64>,
    pub firings: u64,
    /// The firings of this history, if they are being kept to explain a fault.
    pub log: Option<Vec<TransitionId>>,
    clocks: Vec<Clock>,
    agenda: Agenda,
    immediates: Vec<TransitionId>,
    stale: Vec<TransitionId>,
    due: Vec<TransitionId>,
    weights: Vec<(TransitionId, f64)>,
    spare: Vec<u32>,
    at_once: usize,
}

impl<'a> Walk<'a> {
    pub fn new(model: &'a Model, rules: &'a [Rule<'a>], channels: usize, random: Random) -> Self {
        let (clocks, agenda) = (vec![Clock::default(); rules.len()], Agenda::new(rules.len()));
        let (tokens, spare, immediates, stale, due, weights) = Default::default();
        let (now, earned) = (Time::default(), vec![0.0; channels]);
        Self {
            model,
            rules,
            random,
            tokens,
            now,
            earned,
            firings: 0,
            log: None,
            clocks,
            agenda,
            immediates,
            stale,
            due,
            weights,
            spare,
            at_once: 0,
        }
    }

    /// Starts a new history, and settles in its first tangible marking.
    pub fn begin(&mut self) -> Result<(), Fault> {
        self.tokens.clear();
        self.tokens.extend(self.model.places.iter().map(|place| place.initial));
        (self.now, self.at_once) = (Time::default(), 0);
        self.earned.fill(0.0);
        self.clocks.fill(Clock::default());
        self.agenda.clear();
        self.immediates.clear();
        self.stale.clear();
        self.log.iter_mut().for_each(Vec::clear);
        (0..self.rules.len()).try_for_each(|id| self.review(id))?;
        self.settle()
    }

    /// When the next timed transition fires; infinite if none will.
    pub fn next_time(&self) -> f64 {
        self.agenda.first().0
    }

    /// Fires the next timed transition, and the immediates after it.
    pub fn step(&mut self) -> Result<(), Fault> {
        let (time, mut id) = self.agenda.first();
        if time > self.now.value {
            (self.now, self.at_once) = (self.clocks[id].end, 0);
        }
        if self.clocks[id].delay.is_some_and(|delay| delay.1) || self.at_once > 0 {
            self.due.clear();
            self.agenda.ending_by(Time::tied_with(time), 1, &mut self.due);
            self.due.retain(|&other| self.clocks[other].delay.is_some_and(|delay| delay.1));
            let is_zero = |other: &TransitionId| self.clocks[*other].delay == Some((0.0, true));
            if self.due.iter().any(is_zero) {
                self.due.retain(is_zero);
            }
            id = match self.due[..] {
                [] => id,
                [only] => only,
                _ => self.choose()?,
            };
        }
        self.fire(id)?;
        self.settle()
    }

    fn choose(&mut self) -> Result<TransitionId, Fault> {
        self.model.choose_into(&self.due, &self.tokens, &mut self.weights)?;
        Ok(match self.weights[..] {
            [(only, _)] => only,
            _ => sample::pick(self.weights.iter().map(|&(id, weight)| (weight, id)), &mut self.random)
                .unwrap_or(self.due[0]),
        })
    }

    fn settle(&mut self) -> Result<(), Fault> {
        while !self.immediates.is_empty() {
            self.due.clone_from(&self.immediates);
            let id = self.choose()?;
            self.fire(id)?;
        }
        // Delays are drawn only in tangible markings, since only those have to give them sound arguments.
        while let Some(id) = self.stale.pop() {
            self.clocks[id].stale = false;
            self.schedule(id)?;
        }
        Ok(())
    }

    fn fire(&mut self, id: TransitionId) -> Result<(), Fault> {
        let (transition, rule) = (&self.model.transitions[id], &self.rules[id]);
        (self.firings, self.at_once) = (self.firings + 1, self.at_once + 1);
        if self.at_once > MAX_AT_ONCE {
            let fault = Diagnostic::new(
                Code::ImmediateLoop,
                "immediate transitions do not settle",
                transition.span,
                "this keeps firing",
            );
            return Err(Box::new(
                fault
                    .note(format!("{MAX_AT_ONCE} firings took no time"))
                    .hint("give one of them a delay, or a guard that ends the loop"),
            ));
        }
        for &(channel, amount) in &rule.impulses {
            self.earned[channel] += amount.finite(&self.tokens, || format!("the reward on `{}`", transition.name))?;
        }
        let fits = |change: &[(PlaceId, i64)]| {
            change.iter().all(|&(place, by)| i64::from(self.tokens[place]) + by <= i64::from(crate::model::MAX_TOKENS))
        };
        match &rule.plain {
            Some([_, _, change]) if fits(change) => {
                change.iter().for_each(|&(place, by)| self.tokens[place] = (i64::from(self.tokens[place]) + by) as u32)
            }
            _ => {
                transition.fire(&self.tokens, &mut self.spare)?;
                std::mem::swap(&mut self.tokens, &mut self.spare);
            }
        }
        self.log.iter_mut().for_each(|log| log.push(id));
        for &other in &rule.affects {
            if other == id
                || self.model.transitions[other].memory == Memory::Resample
                || transition.resets.contains(&other)
            {
                self.forget(other);
            }
            self.review(other)?;
        }
        Ok(())
    }

    fn forget(&mut self, id: TransitionId) {
        let clock = &mut self.clocks[id];
        (clock.since, clock.age, clock.delay) = (None, 0.0, None);
    }

    /// Notes whether a transition is enabled in the marking just entered, which may be vanishing.
    fn review(&mut self, id: TransitionId) -> Result<(), Fault> {
        let (transition, rule, tokens) = (&self.model.transitions[id], &self.rules[id], &self.tokens);
        let enabled = match &rule.plain {
            Some([needs, inhibitors, _]) if transition.guard.is_none() => {
                let holds = |&(place, count): &(PlaceId, i64)| i64::from(tokens[place]) >= count;
                needs.iter().all(holds) && !inhibitors.iter().any(holds)
            }
            _ => transition.is_enabled(tokens)?,
        };
        let immediate = enabled
            && if let Some(dist) = rule.dist {
                matches!(dist, Dist::Fixed(0.0))
            } else {
                transition.is_immediate(tokens)?
            };
        let clock = &mut self.clocks[id];
        if std::mem::replace(&mut clock.immediate, immediate) != immediate {
            if immediate { self.immediates.push(id) } else { self.immediates.retain(|&other| other != id) }
        }
        let unchanged = std::mem::replace(&mut clock.enabled, enabled) == enabled
            && (!enabled || clock.delay.is_some() && rule.dist.is_some() && transition.servers.is_none());
        if transition.delay.is_some() && !unchanged {
            if !std::mem::replace(&mut clock.stale, true) {
                self.stale.push(id);
            }
            if !enabled && transition.memory != Memory::Age {
                self.forget(id);
            }
        }
        Ok(())
    }

    /// Starts, pauses, resumes or redraws a clock to suit a tangible marking.
    fn schedule(&mut self, id: TransitionId) -> Result<(), Fault> {
        let (transition, rule, clock) = (&self.model.transitions[id], &self.rules[id], &mut self.clocks[id]);
        if !clock.enabled {
            clock.age += clock.since.take().map_or(0.0, |since| self.now.since(since));
            self.agenda.set(id, f64::INFINITY);
            return Ok(());
        }
        let varying = if rule.dist.is_none() { Some(transition.dist(&self.tokens)?) } else { None };
        let Some(dist) = rule.dist.or(varying.as_ref()) else { return Ok(()) };
        if let (true, &Dist::Exponential { rate }) = (rule.memoryless, dist) {
            let delay = sample::exponential(&mut self.random) / (rate * transition.busy_servers(&self.tokens)?);
            (clock.delay, clock.end) = (Some((delay, false)), self.now.plus(delay));
        } else {
            let since = *clock.since.get_or_insert(self.now);
            if clock.delay.is_none() || clock.dist != varying {
                clock.delay = Some(sample::delay_after(dist, clock.age + self.now.since(since), &mut self.random));
                clock.dist = varying;
            }
            clock.end = since.plus(clock.delay.map_or(0.0, |delay| delay.0) - clock.age);
        }
        self.agenda.set(id, clock.end.value.max(self.now.value));
        Ok(())
    }
}

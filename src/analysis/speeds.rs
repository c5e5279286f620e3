//! Takes `speed` out of a net where a plain transition does the same, so that the numerical engines can solve it.
//!
//! A speed that is either zero or one constant pauses the clock of a rescaled delay. A speed that follows a fixed schedule
//! changes the delay itself, if the clock runs once and from time 0: its age at each time is then known beforehand.

use std::collections::BTreeSet;

use super::schedules::Timetable;
use super::structure::Structure;
use crate::dist::{Dist, Stage};
use crate::expr::{Binary, Expr, Kind};
use crate::model::delay::{Delay, DelayKind};
use crate::model::{Memory, Model, Transition, TransitionId};

/// The most stages of one delay, and the most values that a part of a speed is followed through.
const MAX_STAGES: usize = 1_000;
const MAX_VALUES: usize = 8;

/// All that an expression can give, as bits, if those are few.
fn values(expr: &Expr, structure: &Structure) -> Option<BTreeSet<u64>> {
    let of = |expr: &Expr| values(expr, structure).map(|all| all.into_iter().map(f64::from_bits).collect::<Vec<_>>());
    let all = match expr.kind() {
        &Kind::Constant(value) => vec![value],
        _ if expr.is_condition() => vec![0.0, 1.0],
        &Kind::Tokens(place) if structure.bound(place)? <= 1.0 => vec![0.0, 1.0],
        Kind::If(_, then, otherwise) => [of(then)?, of(otherwise)?].concat(),
        Kind::Binary(op, a, b) => {
            let right = of(b)?;
            of(a)?.into_iter().flat_map(|a| right.iter().map(move |&b| op.apply(a, b))).collect()
        }
        _ => return None,
    };
    Some(all.into_iter().map(|value| (value + 0.0).to_bits()).collect())
        .filter(|all: &BTreeSet<_>| all.len() <= MAX_VALUES)
}

impl Transition {
    fn with_plain_delay(&self, dist: Dist) -> Option<Self> {
        let delay = Delay { kind: DelayKind::Constant(dist).into(), ..self.delay.clone()? };
        Some(Self { delay: Some(delay), speed: None, ..self.clone() })
    }

    fn paused_by(&self, speed: &Expr, dist: &Dist, structure: &Structure) -> Option<Self> {
        let mut speeds = values(speed, structure)?.into_iter().map(f64::from_bits).filter(|&own| own != 0.0);
        let only = speeds.next().filter(|own| own.is_normal() && *own > 0.0 && speeds.next().is_none())?;
        let mut plain = Self { aged: self.aged / only, ..self.with_plain_delay(dist.at_speed(only)?)? };
        if speed.reads_marking() {
            // A fixed delay that ends just as its speed drops to zero still fires, where a guard would hold it back.
            (self.servers.is_none() && !self.delay.as_ref()?.may_be_fixed()).then_some(())?;
            (self.memory == Memory::Age || self.memory == Memory::Enabling && !self.can_be_disabled).then_some(())?;
            plain.also_when(Expr::binary(Binary::Less, Expr::constant(0.0), speed.clone()));
            plain.memory = Memory::Age;
        }
        Some(plain)
    }
}

impl Model {
    /// Whether a transition's clock starts at time 0, is never stopped, and has no second run. `joined` holds the transitions
    /// that have an arc to each place.
    fn runs_once(&self, id: TransitionId, structure: &Structure, joined: &[Vec<TransitionId>]) -> bool {
        let transition = &self.transitions[id];
        let enabling = Transition { speed: None, ..transition.clone() }.reads();
        let (start, mut after) = (self.initial_tokens(), self.initial_tokens());
        (transition.servers.is_none() && transition.memory != Memory::Resample && structure.resetters[id].is_empty())
            && enabling.into_iter().all(|place| joined[place].iter().all(|&other| other == id))
            && transition.inputs.iter().chain(&transition.outputs).all(|arc| !arc.count.expr.has_variable())
            && transition.is_enabled(&start).unwrap_or(false)
            && transition.fire(&start, &mut after).is_ok()
            && !transition.is_enabled(&after).unwrap_or(true)
    }

    /// Beyond `until`, the speed makes no difference.
    fn stages(
        &self,
        speed: &Expr,
        timetables: &[Timetable],
        joined: &[Vec<TransitionId>],
        until: f64,
    ) -> Option<Vec<Stage>> {
        let is_fixed = |place: &usize| joined[*place].is_empty();
        let read = speed.places();
        let timetable =
            timetables.iter().find(|own| read.iter().all(|place| is_fixed(place) || own.places.contains(place)))?;
        let (mut stages, mut time, mut tokens) = (Vec::<Stage>::new(), 0.0, self.initial_tokens());
        for (held, length) in timetable.steps().take(4 * MAX_STAGES) {
            timetable.places.iter().zip(held).for_each(|(&place, &count)| tokens[place] = count);
            let speed = Some(speed.eval(&tokens)).filter(|own| (0.0..f64::INFINITY).contains(own))?;
            let length = if speed == 0.0 { length.min(2.0 * until) } else { *length };
            match stages.last_mut() {
                Some(last) if last.speed == speed => last.length += length,
                _ => stages.push(Stage { length, speed }),
            }
            time += length;
            if time >= until {
                let last = stages.last_mut()?;
                if speed > 0.0 {
                    last.length = f64::INFINITY;
                } else {
                    until.is_finite().then_some(())?;
                    stages.push(Stage { length: f64::INFINITY, speed: 1.0 });
                }
                return (stages.len() <= MAX_STAGES).then_some(stages);
            }
        }
        None
    }

    /// A net that does the same up to a time, with fewer clocks that have a `speed`. `None` if all must keep it.
    pub fn with_speeds_resolved(&self, until: f64) -> Option<Self> {
        let has_speed = |own: &Transition| own.speed.is_some() && own.has_clock() && own.handling.is_none();
        (self.levels.is_empty() && self.transitions.iter().any(has_speed)).then_some(())?;
        let (structure, timetables) = (Structure::new(self), self.timetables());
        let mut joined = vec![Vec::new(); self.places.len()];
        for (id, transition) in self.transitions.iter().enumerate() {
            transition.inputs.iter().chain(&transition.outputs).for_each(|arc| joined[arc.place].push(id));
        }
        let resolved = |(id, transition): (TransitionId, &Transition)| {
            let speed =
                Some(&transition.speed.as_ref()?.expr).filter(|own| has_speed(transition) && !own.has_variable())?;
            let dist = transition.delay.as_ref()?.constant()?;
            let scheduled = || {
                (speed.reads_marking() && self.runs_once(id, &structure, &joined)).then_some(())?;
                let left = if transition.aged > 0.0 { dist.clone().after(transition.aged)? } else { dist.clone() };
                let dist = left.through(&self.stages(speed, &timetables, &joined, until)?)?;
                Some(Transition { aged: 0.0, ..transition.with_plain_delay(dist)? })
            };
            Some((id, scheduled().or_else(|| transition.paused_by(speed, dist, &structure))?))
        };
        let changes: Vec<_> = self.transitions.iter().enumerate().filter_map(resolved).collect();
        let mut model = (!changes.is_empty()).then(|| self.clone())?;
        changes.into_iter().for_each(|(id, plain)| model.transitions[id] = plain);
        model.note_conflicts();
        Some(model)
    }
}

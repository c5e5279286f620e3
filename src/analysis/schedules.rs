//! Parts that share only a fixed schedule, such as the phases of a mission, are independent. Each gets a copy of it.

use super::subnets::{Piece, Renumbering};
use crate::dist::Dist;
use crate::expr::Expr;
use crate::model::{Memory, Model, PlaceId, Transition, TransitionId};
use crate::numeric::graph::connected;
use crate::numeric::time::Time;

/// A schedule repeats itself or ends within this many firings.
const MAX_FIRINGS: usize = 1_000;
/// The copies have at most this many transitions in all.
const MAX_COPIED: usize = 50_000;

/// The one history of a schedule.
pub struct Timetable {
    pub places: Vec<PlaceId>,
    pub transitions: Vec<TransitionId>,
    /// Each marking of those places, with how long it lasts.
    stays: Vec<(Vec<u32>, f64)>,
    /// That which comes again after the last.
    again: usize,
    /// The time after which it then repeats; infinite if it ends.
    period: f64,
}

impl Timetable {
    pub fn steps(&self) -> impl Iterator<Item = &(Vec<u32>, f64)> {
        self.stays.iter().chain(self.stays[self.again..].iter().cycle())
    }

    /// Its firings for each unit of time, in the long run.
    pub fn pace(&self) -> f64 {
        (self.stays.len() - self.again) as f64 / self.period
    }

    /// The stay that it is in, in a marking of the whole net.
    pub fn stay_of(&self, tokens: &[u32]) -> Option<usize> {
        self.stays
            .iter()
            .position(|(own, _)| self.places.iter().zip(own).all(|(&place, &count)| tokens[place] == count))
    }

    /// Given the `end` of one `stay`: the marking just before a later `time`, since when it has had that, and after how many
    /// firings. `None` if that stay has not ended before then.
    pub fn stay_at(&self, time: f64, mut stay: usize, mut end: Time) -> Option<(&[u32], Time, u64)> {
        let (mut since, mut firings) = (None, 0);
        while Time::tied_with(end.value) < time {
            let periods = ((time - end.value) / self.period - 1e-6).floor();
            if stay >= self.again && periods >= 1.0 {
                (end, firings) = (
                    end.plus(periods * self.period),
                    firings + periods as u64 * (self.stays.len() - self.again) as u64,
                );
            }
            stay = if stay + 1 == self.stays.len() { self.again } else { stay + 1 };
            (since, end, firings) = (Some(end), end.plus(self.stays[stay].1), firings + 1);
        }
        Some((&self.stays[stay].0, since?, firings))
    }
}

impl Transition {
    fn is_timer(&self) -> bool {
        self.delay.as_ref().is_some_and(|delay| delay.may_be_fixed())
            && (self.servers.is_none() && self.speed.is_none() && self.handling.is_none())
            && self.memory != Memory::Resample
    }
}

impl Model {
    /// Sets of transitions that nothing else bears on, each with the places that only they change.
    fn closed_subnets(&self, may_belong: impl Fn(&Transition) -> bool) -> Vec<Piece> {
        let first = self.places.len();
        let arcs = self.transitions.iter().enumerate().flat_map(|(id, transition)| {
            transition.inputs.iter().chain(&transition.outputs).map(move |arc| (first + id, arc.place))
        });
        let mut is_changed = vec![false; first];
        arcs.clone().for_each(|(_, place)| is_changed[place] = true);
        let subnet = |members: Vec<usize>| {
            let (places, ids): (Vec<_>, Vec<_>) = members.into_iter().partition(|&member| member < first);
            let transitions: Vec<usize> = ids.into_iter().map(|member| member - first).collect();
            let is_own = |place: &usize| !is_changed[*place] || places.binary_search(place).is_ok();
            let is_closed = |&id: &usize| {
                let transition = &self.transitions[id];
                may_belong(transition) && transition.resets.is_empty() && transition.reads().iter().all(is_own)
            };
            let is_reset =
                || self.transitions.iter().flat_map(|other| &other.resets).any(|id| transitions.contains(id));
            let is_sound =
                !places.is_empty() && !transitions.is_empty() && transitions.iter().all(is_closed) && !is_reset();
            is_sound.then_some(Piece { places, transitions })
        };
        connected(first + self.transitions.len(), arcs).into_iter().filter_map(subnet).collect()
    }

    /// That of a closed subnet, if it has but one history, with one fixed delay running at a time.
    fn timetable_of(&self, piece: &Piece) -> Option<Timetable> {
        let net = piece.net(self)?;
        let (mut tokens, mut seen) = (net.initial_tokens(), hashbrown::HashMap::new());
        let mut stays: Vec<(Vec<u32>, f64)> = Vec::new();
        while stays.len() < MAX_FIRINGS {
            if let Some(again) = seen.insert(tokens.clone(), stays.len()) {
                let (places, transitions) = (piece.places.clone(), piece.transitions.clone());
                let period = stays[again..].iter().map(|&(_, length)| length).sum();
                return Some(Timetable { places, transitions, stays, again, period });
            }
            let mut enabled =
                net.transitions.iter().filter(|transition| transition.is_enabled(&tokens).unwrap_or(true));
            let Some(next) = enabled.next() else {
                stays.push((tokens.clone(), f64::INFINITY));
                continue;
            };
            let Ok(Dist::Fixed(delay)) = next.dist(&tokens) else { return None };
            (delay > 0.0 && enabled.next().is_none() && next.is_enabled(&tokens).ok()?).then_some(())?;
            stays.push((tokens.clone(), delay));
            next.fire(&tokens.clone(), &mut tokens).ok()?;
        }
        None
    }

    pub fn timetables(&self) -> Vec<Timetable> {
        let pieces = self.closed_subnets(|transition| transition.is_timer() && transition.aged == 0.0);
        pieces.iter().filter_map(|piece| self.timetable_of(piece)).collect()
    }

    /// The net in which no two parts read the same schedule. The first keeps the original, which the rewards read too.
    /// `None` if there is no such schedule.
    pub fn with_schedules_copied(&self) -> Option<Self> {
        let mut schedules = self.closed_subnets(Transition::is_timer);
        schedules.retain(|piece| self.timetable_of(piece).is_some());
        (!schedules.is_empty()).then_some(())?;
        let mut rest = self.clone();
        for &id in schedules.iter().flat_map(|schedule| &schedule.transitions) {
            rest.transitions[id] = Transition::new(String::new(), self.transitions[id].span);
        }
        let parts = rest.pieces()?;
        let atoms = self.may_fire_at_atoms();
        let mut model = self.clone();
        for schedule in &schedules {
            let reads = |&id: &usize| rest.transitions[id].reads().iter().any(|place| schedule.places.contains(place));
            let readers: Vec<&Piece> = parts.iter().filter(|part| part.transitions.iter().any(reads)).collect();
            // Which of two fixed delays ends first would be a matter of chance, and the same for all the parts.
            let may_tie = |&id: &usize| {
                let Transition { delay, priority, .. } = &self.transitions[id];
                atoms[id]
                    && delay.is_some()
                    && schedule.transitions.iter().any(|&timer| self.transitions[timer].priority == *priority)
            };
            let is_sound = !readers.iter().flat_map(|part| &part.transitions).any(may_tie);
            if is_sound && readers.len() * schedule.transitions.len() <= MAX_COPIED {
                readers.iter().skip(1).try_for_each(|part| model.copy_schedule(schedule, part))?;
            }
        }
        (model.transitions.len() > self.transitions.len()).then_some(model)
    }

    fn copy_schedule(&mut self, schedule: &Piece, reader: &Piece) -> Option<()> {
        let first = self.places.len();
        self.places.extend(schedule.places.iter().map(|&place| self.places[place].clone()).collect::<Vec<_>>());
        let place = |place: usize| Some(schedule.places.binary_search(&place).map_or(place, |index| first + index));
        let expr = |expr: &Expr| expr.substitute(&|old| place(old).map(Expr::tokens), &|_| None);
        let renumbering = Renumbering { place: &place, transition: &Some, expr: &expr };
        for &id in &schedule.transitions {
            self.transitions.push(renumbering.of_transition(&self.transitions[id])?);
        }
        for &id in &reader.transitions {
            self.transitions[id] = renumbering.of_transition(&self.transitions[id])?;
        }
        Some(())
    }
}

//! Schedules that nothing is waiting on, such as the shifts of crews with no work. Their firings are skipped, and their marking
//! is worked out from the time once it is needed. So ten years of shifts cost only as much as the days with a repair.

use super::history::History;
use crate::analysis::schedules::Timetable;
use crate::model::{Fault, Memory, Model, TransitionId};
use crate::numeric::time::Time;

pub struct Schedule {
    pub timetable: Timetable,
    /// The lists of those that read its places.
    pub lists: Vec<u32>,
}

/// A schedule whose firings are being skipped.
#[derive(Clone, Copy)]
pub struct Asleep {
    /// Its stay when it fell asleep, which the firing of a transition was to end at a time.
    stay: usize,
    transition: TransitionId,
    end: Time,
}

/// The timetables that bear on nothing but other transitions, given the places and transitions that rewards observe.
pub fn unobserved(model: &Model, is_read: &[bool], is_counted: impl Fn(TransitionId) -> bool) -> Vec<Timetable> {
    let is_apart = |&id: &TransitionId| {
        let transition = &model.transitions[id];
        !is_counted(id)
            && transition.sets.is_empty()
            && !transition.outputs.iter().any(|arc| arc.count.expr.has_variable())
            && !transition.reads().into_iter().any(|place| model.is_threshold(place))
    };
    let mut timetables = model.timetables();
    timetables.retain(|own| {
        own.transitions.iter().all(is_apart)
            && own.places.iter().all(|&place| !is_read[place] && model.places[place].kind.is_none())
            && model.transitions.iter().all(|transition| transition.memory != Memory::Resample)
    });
    timetables
}

impl History<'_> {
    /// Skips the firings of a schedule from that of its transition `id` on, if nothing listens. Returns whether it does.
    #[inline(never)]
    pub fn let_sleep(&mut self, number: usize, id: TransitionId) -> bool {
        let Schedule { timetable, lists } = &self.program.schedules[number];
        let is_idle = self.may_skip && lists.iter().all(|&list| self.listeners[list as usize].is_empty());
        let Some(stay) = is_idle.then(|| timetable.stay_of(&self.world.tokens)).flatten() else { return false };
        self.asleep[number] = Some(Asleep { stay, transition: id, end: self.lines[id].first_end() });
        self.events.set(id, f64::INFINITY);
        true
    }

    #[inline]
    pub fn wake_all(&mut self) -> Result<(), Fault> {
        (0..self.asleep.len()).try_for_each(|number| self.wake(number))
    }

    /// Brings a schedule up to the present. A firing that is due at this very time is left to come in its turn.
    pub fn wake(&mut self, number: usize) -> Result<(), Fault> {
        let Some(Asleep { stay, transition, end }) = self.asleep[number].take() else { return Ok(()) };
        let (program, now) = (self.program, self.world.now);
        let timetable = &program.schedules[number].timetable;
        let Some((tokens, since, firings)) = timetable.stay_at(now.value, stay, end) else {
            self.events.set(transition, end.value.max(now.value));
            return Ok(());
        };
        for (&place, &count) in timetable.places.iter().zip(tokens) {
            let by = f64::from(count) - f64::from(std::mem::replace(&mut self.world.tokens[place], count));
            program.circuit.shift(place, by, &mut self.world.values, &mut |_| {});
        }
        self.skipped += firings;
        self.world.work += 4 + 2 * timetable.transitions.len() as u64;
        self.world.now = since;
        for &id in &timetable.transitions {
            self.restart_clocks(id);
            self.review(id)?;
            self.start_clocks(id, false)?;
        }
        self.world.now = now;
        Ok(())
    }
}

//! Which transitions a firing bears on.

use std::collections::BTreeSet;

use super::listeners::{Listening, MANY_READERS};
use super::program::Program;
use super::schedules::{self, Schedule};
use crate::model::PlaceId;

impl Program<'_> {
    /// For each place, whether anything reads it but a transition that has its other inputs.
    fn observed_places(&self) -> Vec<bool> {
        let model = self.model;
        let rewards = self.variables.iter().flat_map(|own| model.formulas_of(&model.rewards[own.reward]));
        let of_levels =
            model.levels.iter().flat_map(|own| &own.rate).chain(model.thresholds.iter().map(|own| &own.bound));
        let set = model.transitions.iter().flat_map(|own| &own.sets).map(|(_, value)| value);
        let orders = model.transitions.iter().flat_map(|own| own.handling.as_ref()?.order.as_ref());
        let mut is_read = vec![false; model.places.len()];
        let places = rewards.chain(of_levels).chain(set).chain(orders).flat_map(|formula| formula.expr.places());
        places.chain(model.read_by_draws()).for_each(|place| is_read[place] = true);
        is_read
    }

    /// Once the rewards are known.
    pub(super) fn note_dependents(&mut self) {
        let model = self.model;
        let mut readers = vec![BTreeSet::new(); model.places.len()];
        for (id, transition) in (0..).zip(&model.transitions) {
            transition.reads().into_iter().for_each(|place| _ = readers[place].insert(id));
        }
        for (watch, threshold) in self.watches.iter_mut().zip(&model.thresholds) {
            watch.readers.extend(std::mem::take(&mut readers[threshold.place]));
        }
        let is_counted = |id: usize| !self.rules[id].impulses.is_empty() || !self.rules[id].observations.is_empty();
        let timetables = schedules::unobserved(model, &self.observed_places(), is_counted);
        let mut is_listed: Vec<bool> = readers.iter().map(|own| own.len() > MANY_READERS).collect();
        timetables.iter().flat_map(|own| &own.places).for_each(|&place| is_listed[place] = true);
        let list_of = self.note_listeners(&is_listed, &mut readers);
        for timetable in timetables {
            // A reader that listens all the time keeps it awake.
            if timetable
                .places
                .iter()
                .flat_map(|&place| &readers[place])
                .all(|&id| timetable.transitions.contains(&(id as usize)))
            {
                let (number, lists): (_, Vec<u32>) =
                    (Some(self.schedules.len()), timetable.places.iter().filter_map(|&place| list_of[place]).collect());
                timetable.transitions.iter().for_each(|&id| self.rules[id].schedule = number);
                lists.iter().for_each(|&list| self.schedule_of_list[list as usize] = number);
                self.schedules.push(Schedule { timetable, lists });
            }
        }
        for ((id, rule), transition) in (0..).zip(&mut self.rules).zip(&model.transitions) {
            let changed = rule.changes.iter().map(|own| own.0).chain(rule.varying.iter().map(|own| own.0));
            let moved = rule.taken.iter().map(|own| own.place).chain(rule.unnamed.iter().map(|own| own.0));
            let places: BTreeSet<u32> = changed.chain(moved).chain(rule.sent.iter().map(|own| own.place)).collect();
            let restarted = transition.resets.iter().chain(&self.resampled).map(|&other| other as u32);
            let all: BTreeSet<u32> = places
                .iter()
                .flat_map(|&place| &readers[place as usize])
                .copied()
                .chain(restarted)
                .chain([id])
                .collect();
            rule.dependents = all.into_iter().collect();
            rule.told = places.iter().filter_map(|&place| list_of[place as usize]).collect();
        }
    }

    /// Moves the `readers` of each place that `is_listed` to a list, if they need tokens elsewhere. Gives each place's list.
    fn note_listeners(&mut self, is_listed: &[bool], readers: &mut [BTreeSet<u32>]) -> Vec<Option<u32>> {
        let mut list_of = vec![None; is_listed.len()];
        for ((id, rule), transition) in (0..).zip(&mut self.rules).zip(&self.model.transitions) {
            let is_own = |place: u32| !is_listed[place as usize] && !self.model.is_threshold(place as usize);
            let needs = rule.degree.bounds.iter().filter(|bound| bound.least > 0 && is_own(bound.place));
            let needs: Vec<(u32, u32)> = needs.map(|bound| (bound.place, bound.least)).collect();
            // Its line must see every token come and go.
            let may_miss =
                |place: &PlaceId| is_listed[*place] && rule.taken.iter().all(|own| own.place as usize != *place);
            let listed: BTreeSet<PlaceId> = transition.reads().into_iter().filter(may_miss).collect();
            if needs.is_empty() || listed.is_empty() {
                continue;
            }
            let list = |&place: &PlaceId| {
                readers[place].remove(&id);
                *list_of[place].get_or_insert_with(|| {
                    self.schedule_of_list.push(None);
                    self.schedule_of_list.len() as u32 - 1
                })
            };
            rule.listening = Listening { lists: listed.iter().map(list).collect(), needs };
        }
        list_of
    }
}

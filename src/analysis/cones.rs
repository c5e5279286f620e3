//! Cone-of-influence reduction. A reward's *cone* is every transition that can bear on it, and the rest can be left out.

use std::collections::BTreeSet;

use crate::model::{Formula, Memory, Model, PlaceId, Quantity, Reward, Transition, TransitionId};

pub type Cone = BTreeSet<TransitionId>;

pub struct Cones<'m> {
    model: &'m Model,
    /// For each place, the transitions that change it, and for each transition, those that restart it.
    writers: Vec<Vec<TransitionId>>,
    resetters: Vec<Vec<TransitionId>>,
}

impl<'m> Cones<'m> {
    pub fn new(model: &'m Model) -> Self {
        let mut writers = vec![Vec::new(); model.places.len()];
        let mut resetters = vec![Vec::new(); model.transitions.len()];
        for (id, transition) in model.transitions.iter().enumerate() {
            transition.inputs.iter().chain(&transition.outputs).for_each(|arc| writers[arc.place].push(id));
            transition.resets.iter().for_each(|&other| resetters[other].push(id));
        }
        Self { model, writers, resetters }
    }

    /// Of some places and transitions.
    pub fn of(
        &self,
        places: impl IntoIterator<Item = PlaceId>,
        transitions: impl IntoIterator<Item = TransitionId>,
    ) -> Cone {
        // No arc shows what bears on a level.
        if !self.model.levels.is_empty() {
            return (0..self.model.transitions.len()).collect();
        }
        let mut queue: Vec<TransitionId> =
            places.into_iter().flat_map(|place| self.writers[place].iter().copied()).chain(transitions).collect();
        let mut cone = Cone::new();
        let mut seen = BTreeSet::new();
        while let Some(id) = queue.pop() {
            let transition = &self.model.transitions[id];
            if transition.memory == Memory::Resample {
                return (0..self.model.transitions.len()).collect();
            } else if cone.insert(id) {
                queue.extend(
                    transition
                        .reads()
                        .into_iter()
                        .filter(|&place| seen.insert(place))
                        .flat_map(|place| &self.writers[place]),
                );
                queue.extend(&self.resetters[id]);
            }
        }
        cone
    }

    pub fn of_reward(&self, reward: &Reward) -> Cone {
        let observed = reward.quantile.iter().flat_map(|own| &self.model.tallies[own.tally].observations);
        let formulas = || self.model.formulas_of(reward);
        let places = formulas().flat_map(|formula| formula.expr.places()).chain(self.model.read_by_draws());
        let mut cone =
            self.of(places, reward.impulses.iter().map(|&(id, _)| id).chain(observed.map(|own| own.transition)));
        cone.extend(
            formulas().flat_map(|own| own.expr.totals()).flat_map(|id| self.of_reward(&self.model.rewards[id])),
        );
        cone
    }

    pub fn of_quantity(&self, quantity: Quantity) -> Cone {
        self.model.rewards_of(quantity).flat_map(|own| self.of_reward(&self.model.rewards[own])).collect()
    }

    /// Whether it counts the entries into a condition on independent parts. Watching for those ties the parts together.
    pub fn joins_parts(&self, reward: &Reward) -> bool {
        let places: BTreeSet<PlaceId> = reward.entering.iter().flat_map(|condition| condition.expr.places()).collect();
        merge(places.into_iter().map(|place| (self.of([place], []), ()))).len() > 1
    }
}

/// The model in which only the transitions of a cone ever fire. All numbers stay the same.
pub fn restricted(model: &Model, cone: &Cone) -> Model {
    let mut model = model.clone();
    for (id, transition) in model.transitions.iter_mut().enumerate() {
        transition.resets.retain(|other| cone.contains(other));
        transition.keeps.retain(|(other, _)| cone.contains(other));
        if !cone.contains(&id) {
            let never = Formula::constant(0.0, transition.span);
            *transition =
                Transition { guard: Some(never), ..Transition::new(transition.name.clone(), transition.span) };
        }
    }
    model
}

/// Joins the things whose cones meet.
pub fn merge<T>(things: impl IntoIterator<Item = (Cone, T)>) -> Vec<(Cone, Vec<T>)> {
    let mut groups: Vec<(Cone, Vec<T>)> = Vec::new();
    for (mut cone, thing) in things {
        let mut members = Vec::new();
        for (other, theirs) in groups.extract_if(.., |(other, _)| !other.is_disjoint(&cone)).collect::<Vec<_>>() {
            cone.extend(other);
            members.extend(theirs);
        }
        members.push(thing);
        groups.push((cone, members));
    }
    groups
}

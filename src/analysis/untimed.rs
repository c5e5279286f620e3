//! The reachability graph of a net with its delays left out. It holds every marking that the timed net can reach, and maybe more.

use hashbrown::HashMap;

use crate::model::{Fault, Model, Transition, TransitionId};

pub struct Untimed {
    /// In the order of their distance from the initial marking.
    pub markings: Vec<Marking>,
    /// Whether they are all that there are.
    pub is_complete: bool,
}

pub struct Marking {
    pub tokens: Vec<u32>,
    pub is_tangible: bool,
    /// The firing by which it was first reached, and the marking before that.
    parent: Option<(TransitionId, usize)>,
    /// Each firing, and the marking after it.
    pub edges: Vec<(TransitionId, usize)>,
}

impl Untimed {
    /// Searches breadth first, through the timed firings that it `admits` in a marking, until it has looked at so many places and
    /// transitions. It sees nothing of a net whose firings read more than the marking.
    pub fn explore(model: &Model, most_work: usize, admits: impl Fn(&Transition, &[u32]) -> bool) -> Self {
        let mut graph = Self { markings: Vec::new(), is_complete: false };
        let is_read = model.are_read(model.assertions.iter().map(|own| &own.condition));
        if model.thresholds.iter().all(|own| !is_read[own.place]) {
            graph.is_complete = graph.search(model, most_work, admits).unwrap_or(false);
        }
        graph
    }

    fn search(
        &mut self,
        model: &Model,
        most_work: usize,
        admits: impl Fn(&Transition, &[u32]) -> bool,
    ) -> Result<bool, Fault> {
        let (mut numbers, mut after, mut work) = (HashMap::new(), Vec::new(), 0);
        let mut waiting = std::collections::VecDeque::from([(model.initial_tokens(), None)]);
        numbers.insert(model.initial_tokens(), 0);
        while let Some((tokens, parent)) = waiting.pop_front() {
            let (mut immediate, mut firing) = (Vec::new(), Vec::new());
            for (id, transition) in model.transitions.iter().enumerate() {
                if !transition.is_enabled(&tokens)? {
                } else if transition.is_immediate(&tokens)? {
                    immediate.push(id);
                } else if admits(transition, &tokens) {
                    firing.push(id);
                }
            }
            if !immediate.is_empty() {
                firing = model.choose(&immediate, &tokens)?.into_iter().map(|(id, _)| id).collect();
            }
            work += 50 + model.transitions.len() + (20 + tokens.len()) * firing.len();
            if work > most_work {
                return Ok(false);
            }
            let mut edges = Vec::new();
            for id in firing {
                model.transitions[id].fire(&tokens, &mut after)?;
                let count = numbers.len();
                let number = *numbers.entry_ref(&after[..]).or_insert(count);
                waiting.extend((number == count).then(|| (after.clone(), Some((id, self.markings.len())))));
                edges.push((id, number));
            }
            self.markings.push(Marking { tokens, is_tangible: immediate.is_empty(), parent, edges });
        }
        Ok(true)
    }

    /// The fewest firings that lead to a marking.
    pub fn way_to(&self, marking: usize) -> Vec<TransitionId> {
        let steps = std::iter::successors(self.markings[marking].parent, |&(_, before)| self.markings[before].parent);
        let mut firings: Vec<TransitionId> = steps.map(|(id, _)| id).collect();
        firings.reverse();
        firings
    }
}

//! Places that many transitions read, such as a crew or the present shift. A change there bears only on the readers that have
//! their other inputs, so those are kept in a list, and the rest are never looked at.

use super::history::History;
use super::program::Rule;
use crate::model::{Fault, TransitionId};

/// A place with more readers than this gets a list.
pub const MANY_READERS: usize = 8; // heuristic

/// How a transition reads such places.
#[derive(Default)]
pub struct Listening {
    /// The lists that it is in while it has these tokens of other places.
    pub lists: Vec<u32>,
    pub needs: Vec<(u32, u32)>,
}

impl History<'_> {
    /// Puts a transition in its lists or takes it out, as its other inputs now call for.
    #[inline(never)]
    pub fn listen(&mut self, id: TransitionId, rule: &Rule) -> Result<(), Fault> {
        let listens = rule.listening.needs.iter().all(|&(place, least)| self.world.tokens[place as usize] >= least);
        if std::mem::replace(&mut self.is_listening[id], listens) == listens {
            return Ok(());
        }
        for &list in &rule.listening.lists {
            let members = &mut self.listeners[list as usize];
            if !listens {
                let position = members.iter().rposition(|&member| member == id as u32);
                position.into_iter().for_each(|position| _ = members.swap_remove(position));
                continue;
            }
            members.push(id as u32);
            if let Some(schedule) = self.program.schedule_of_list[list as usize] {
                self.wake(schedule)?;
            }
        }
        Ok(())
    }

    /// Looks at the members of a list again. That changes no list, since their other inputs have been seen to.
    #[inline(never)]
    pub fn tell(&mut self, list: u32) -> Result<(), Fault> {
        let count = self.listeners[list as usize].len();
        self.world.work += count as u64;
        (0..count).try_for_each(|index| self.review(self.listeners[list as usize][index] as usize))
    }
}

//! A marking that follows its own firings, at a cost that does not grow with the net.
//!
//! It knows what is enabled and what each expression is worth, and says which clocks a firing has touched. It has
//! no clocks and draws nothing: those belong to the engines that play histories on it.

mod circuit;
mod dependencies;
pub mod event_queue;
mod state;
#[cfg(test)]
mod tests;
mod trail;

use std::sync::Arc;

pub use circuit::{Circuit, NodeId};
pub use dependencies::{Activity, ActivityId, DependencyGraph, GroupId};
use dependencies::{Gate, Role};
use state::State;
pub use trail::Trailed;

use crate::diagnostic::{Code, Diagnostic};
use crate::model::timed::TimedHazard;
use crate::model::{Fault, MAX_TOKENS, Model, PlaceId, TransitionId};

/// The most firings at one instant.
pub const MAX_AT_ONCE: u32 = 3_000_000; // heuristic

/// An activity that may have been enabled, disabled or changed.
#[derive(Clone, Copy)]
pub struct Touch {
    pub activity: u32,
    /// Whether its clock started anew on the way, and the share of its age that it then kept.
    pub restarted: bool,
    pub kept: f64,
    pub servers: ServerChange,
}

/// What a firing has done to the clocks of a transition that has many. See [`Tracker::note_servers`].
#[derive(Clone, Copy, PartialEq)]
pub enum ServerChange {
    None,
    /// It was the transition's own, and this clock has ended. With no clock, it is the oldest.
    Finished(Option<u32>),
    /// It has left work for only so many.
    AtMost(u32),
}

/// Immediates that are alike and can fire first, with the sum of their weights.
#[derive(Clone, Copy)]
pub struct Rival {
    pub group: GroupId,
    pub weight: f64,
}

/// Entries before `start` belong to whoever made a mark and has yet to read them.
#[derive(Clone, Copy, Default)]
struct Extent {
    start: usize,
    end: usize,
}

pub struct Mark {
    cells: usize,
    values: usize,
    touched: Extent,
    moved: Extent,
    logged: usize,
}

pub struct Tracker<'m> {
    graph: Arc<DependencyGraph<'m>>,
    state: State,
    /// How things stand in the initial marking.
    initial: Option<(Vec<u32>, Vec<Touch>)>,
    /// The firings so far, if they are being kept to explain a fault.
    pub log: Option<Vec<TransitionId>>,
}

impl<'m> Tracker<'m> {
    /// It must be restarted before anything else.
    pub fn new(graph: Arc<DependencyGraph<'m>>) -> Self {
        let cells = Trailed::new(vec![0; graph.cells]);
        let values = Trailed::new(graph.circuit.initial.clone());
        Self { graph, state: State { cells, values, ..State::default() }, initial: None, log: None }
    }

    /// Goes to the initial marking, which may be vanishing, and drops every mark.
    pub fn restart(&mut self) -> Result<(), Fault> {
        let graph = &*self.graph;
        let state = &mut self.state;
        self.log.iter_mut().for_each(Vec::clear);
        state.touched_from = 0;
        state.moved_from = 0;
        state.touched.clear();
        state.moved.clear();
        state.values.reset().copy_from_slice(&graph.circuit.initial);
        state.work += (graph.cells + state.values.len()) as u64 / 16;
        let cells = state.cells.reset();
        if let Some((initial, touched)) = &self.initial {
            cells.copy_from_slice(initial);
            state.touched.extend(touched);
            return Ok(());
        }
        cells.fill(0);
        cells.iter_mut().zip(&graph.model.places).for_each(|(cell, place)| *cell = place.initial);
        let work = state.work;
        (0..graph.gates.len()).for_each(|gate| state.review_gate(graph, gate));
        (0..graph.rules.len()).try_for_each(|id| state.review(graph, id))?;
        // The work of a history must not depend on whether it is a tracker's first.
        state.work = work;
        self.initial = Some((state.cells.to_vec(), state.touched.clone()));
        Ok(())
    }

    #[inline]
    pub fn tokens(&self) -> &[u32] {
        &self.state.cells[..self.graph.model.places.len()]
    }

    #[inline]
    pub fn value(&self, node: NodeId) -> f64 {
        self.state.values[node]
    }

    /// Takes the count of the things looked at since the last call.
    #[inline]
    pub fn take_work(&mut self) -> u64 {
        std::mem::take(&mut self.state.work)
    }

    /// The rate of a reward variable's reward at a time, which matters only if it reads that.
    #[inline]
    pub fn rate(&self, variable: usize, time: f64) -> Result<f64, Fault> {
        match self.value(self.graph.rates[variable]) {
            rate if rate.is_finite() => Ok(rate),
            _ => self.graph.model.rewards[self.graph.observed.variables[variable].reward].rate_at(self.tokens(), time),
        }
    }

    /// The hazard that reads `time`, if an activity has one.
    #[inline]
    pub fn timed_hazard(&self, activity: ActivityId, age: f64, time: f64) -> Option<TimedHazard<'_>> {
        self.graph.timed_hazards[activity].map(|hazard| TimedHazard { hazard, tokens: self.tokens(), age, time })
    }

    /// Whether the condition holds that ends the observation.
    #[inline]
    pub fn has_stopped(&self) -> Result<bool, Fault> {
        Ok(self.graph.observed.stop.is_some() && self.rate(0, f64::NAN)? != 0.0)
    }

    /// Whether the condition number `index` of those whose entries are counted holds.
    #[inline]
    pub fn is_inside(&self, index: usize) -> Result<bool, Fault> {
        let (_, node, condition) = self.graph.entries[index];
        match self.value(node) {
            value if value.is_finite() => Ok(value != 0.0),
            _ => Ok(condition.finite_at(self.tokens(), f64::NAN, || "this condition".into())? != 0.0),
        }
    }

    /// Whether that condition holds, and did not when this was last asked. To hold from the start is no entry.
    #[inline]
    pub fn has_entered(&mut self, index: usize) -> Result<bool, Fault> {
        let is_inside = self.is_inside(index)?;
        let was_outside = self.state.cells[self.graph.outside + index] != 0;
        self.state.cells.set(self.graph.outside + index, (!is_inside).into());
        Ok(is_inside && was_outside)
    }

    /// Tells `earn` of each reward variable and amount that a transition would earn by firing at a time.
    #[inline]
    pub fn impulses(&self, id: TransitionId, time: f64, mut earn: impl FnMut(usize, f64)) -> Result<(), Fault> {
        for &(variable, node, amount) in &self.graph.rules[id].impulses {
            let what = || format!("the reward on `{}`", self.graph.model.transitions[id].name);
            earn(
                variable,
                if self.value(node).is_finite() {
                    self.value(node)
                } else {
                    amount.finite_at(self.tokens(), time, what)?
                },
            );
        }
        Ok(())
    }

    #[inline]
    pub fn is_enabled(&self, id: TransitionId) -> bool {
        let graph = &*self.graph;
        self.state.cells[graph.model.places.len() + id] != 0
            && self.state.is_open(&graph.gates[graph.groups[graph.seats[id].group].gate])
    }

    /// How many members of a group are enabled.
    #[inline]
    pub fn enabled_in(&self, group: GroupId) -> usize {
        let group = &self.graph.groups[group];
        if self.state.is_open(&self.graph.gates[group.gate]) { self.state.cells[group.count] as usize } else { 0 }
    }

    /// One of the enabled members of a group.
    #[inline]
    pub fn member(&self, group: GroupId, index: usize) -> TransitionId {
        self.graph.seats[self.state.cells[self.graph.groups[group].count + 1 + index] as usize].transition
    }

    /// The rate of each member of a pool that has an enabled one.
    #[inline]
    pub fn member_rate(&self, group: GroupId) -> Result<f64, Fault> {
        let Role::Exponential { rate, alone } = self.graph.groups[group].role else { return Ok(0.0) };
        let rate = self.value(rate);
        let transitions = &self.graph.model.transitions;
        if !(rate >= 0.0 && rate.is_finite()) {
            transitions[self.member(group, 0)].dist(self.tokens())?;
        }
        alone.map_or(Ok(rate), |id| Ok(rate * self.busy_servers(id)?))
    }

    #[inline]
    pub fn busy_servers(&self, id: TransitionId) -> Result<f64, Fault> {
        self.state.busy_servers(&self.graph, id)
    }

    /// The rate at which a pool fires.
    #[inline]
    pub fn pool_rate(&self, group: GroupId) -> Result<f64, Fault> {
        match self.enabled_in(group) {
            0 => Ok(0.0),
            count => Ok(count as f64 * self.member_rate(group)?),
        }
    }

    #[inline]
    pub fn is_vanishing(&self) -> bool {
        self.state.cells[self.graph.active_gates] != 0
    }

    /// Lists the immediates that can fire first in a vanishing marking. None has the weight zero.
    #[inline]
    pub fn rivals(&self, rivals: &mut Vec<Rival>) -> Result<(), Fault> {
        let graph = &*self.graph;
        let cells = &self.state.cells;
        let mut top = i64::MIN;
        rivals.clear();
        for &gate in &cells[graph.active_gates + 1..][..cells[graph.active_gates] as usize] {
            let gate = &graph.gates[gate as usize];
            let words = cells[gate.cells + Gate::BITS..][..gate.immediates.len().div_ceil(32)].iter().enumerate();
            let ranks = words.flat_map(|(index, &word)| {
                let rests = std::iter::successors(Some(word), |rest| Some(rest & rest.wrapping_sub(1)));
                rests.take_while(|&rest| rest != 0).map(move |rest| 32 * index + rest.trailing_zeros() as usize)
            });
            for group in ranks.map(|rank| gate.immediates[rank]) {
                let Role::Immediate { priority, weight } = graph.groups[group].role else { continue };
                if priority < top {
                    break;
                } else if priority > top {
                    top = priority;
                    rivals.clear();
                }
                rivals.push(Rival { group, weight: self.value(weight) * f64::from(cells[graph.groups[group].count]) });
            }
        }
        if rivals.iter().all(|rival| rival.weight > 0.0 && rival.weight < 1e300) {
            Ok(())
        } else {
            self.reweigh(rivals)
        }
    }

    /// Leaves weights that are zero, faulty or huge to the model's own rules.
    #[cold]
    fn reweigh(&self, rivals: &mut Vec<Rival>) -> Result<(), Fault> {
        let firsts: Vec<TransitionId> = rivals.iter().map(|rival| self.member(rival.group, 0)).collect();
        let shares = self.graph.model.choose(&firsts, self.tokens())?;
        for (rival, first) in rivals.iter_mut().zip(firsts) {
            let share = shares.iter().find(|(id, _)| *id == first).map_or(0.0, |(_, share)| *share);
            rival.weight = share * self.enabled_in(rival.group) as f64;
        }
        rivals.retain(|rival| rival.weight > 0.0);
        Ok(())
    }

    /// Fires an enabled transition. It is the `at_once`th to fire at this instant.
    #[inline]
    pub fn fire(&mut self, id: TransitionId, at_once: u32) -> Result<(), Fault> {
        if self.graph.rules[id].keeps.is_empty() {
            self.fire_plainly(id, at_once)
        } else {
            self.fire_keeping(id, at_once)
        }
    }

    #[cold]
    fn fire_keeping(&mut self, id: TransitionId, at_once: u32) -> Result<(), Fault> {
        let graph = self.graph.clone();
        let before = self.state.touched.len();
        for &(activity, share) in &graph.rules[id].keeps {
            let kept = graph.model.transitions[id].kept_share(share, self.tokens())?;
            self.state.touched.push(Touch {
                activity: activity as u32,
                restarted: true,
                kept,
                servers: ServerChange::None,
            });
        }
        let after = self.state.touched.len();
        self.fire_plainly(id, at_once)?;
        let (keeps, others) = self.state.touched[before..].split_at_mut(after - before);
        others.iter_mut().for_each(|touch| touch.restarted &= keeps.iter().all(|kept| kept.activity != touch.activity));
        Ok(())
    }

    #[inline]
    fn fire_plainly(&mut self, id: TransitionId, at_once: u32) -> Result<(), Fault> {
        let graph = &*self.graph;
        let state = &mut self.state;
        let rule = &graph.rules[id];
        if at_once > MAX_AT_ONCE {
            return Err(endless(graph.model, id));
        }
        let fits = |&(place, by): &(PlaceId, i64)| i64::from(state.cells[place]) + by <= i64::from(MAX_TOKENS);
        if rule.varying.is_empty() && rule.changes.iter().all(fits) {
            self.log.iter_mut().for_each(|log| log.push(id));
            state.apply(graph, &rule.changes)?;
        } else {
            let changes = state.checked_changes(graph, id)?;
            self.log.iter_mut().for_each(|log| log.push(id));
            state.apply(graph, &changes)?;
            state.changes = changes;
        }
        for &activity in &rule.restarts {
            state.touch(activity, true);
        }
        for &activity in &graph.resampled {
            state.touch(activity, true);
        }
        Ok(())
    }

    /// Adds to the touches what the last firing did to servers, for engines that update their clocks only in tangible
    /// markings. It is to follow every firing. There were so many touches `before` it.
    pub fn note_servers(&mut self, fired: TransitionId, ended: Option<u32>, before: usize) -> Result<(), Fault> {
        let graph = &*self.graph;
        let state = &mut self.state;
        let touch =
            |activity: usize, servers| Touch { activity: activity as u32, restarted: false, kept: 0.0, servers };
        if let Some(activity) = graph.rules[fired].activity.filter(|_| graph.model.transitions[fired].has_many_clocks())
        {
            state.touched.push(touch(activity, ServerChange::Finished(ended)));
        }
        for index in state.touched_from + before..state.touched.len() {
            let activity = state.touched[index].activity as usize;
            if let Activity::Clock { transition: id, .. } = graph.activities[activity]
                && graph.model.transitions[id].servers.is_some()
            {
                let busy = state.busy_servers(graph, id)?;
                state.touched.push(touch(activity, ServerChange::AtMost(busy as u32)));
            }
        }
        Ok(())
    }

    /// The activities touched since they were last cleared, some perhaps more than once.
    #[inline]
    pub fn touched(&self) -> &[Touch] {
        &self.state.touched[self.state.touched_from..]
    }

    /// The places whose tokens have changed, likewise.
    #[inline]
    pub fn moved(&self) -> &[PlaceId] {
        &self.state.moved[self.state.moved_from..]
    }

    #[inline]
    pub fn clear_changes(&mut self) {
        self.state.touched.truncate(self.state.touched_from);
        self.state.moved.truncate(self.state.moved_from);
    }

    /// Clears the changes in such a way that undoing the last mark brings them back.
    #[inline]
    pub fn hide_changes(&mut self) {
        (self.state.touched_from, self.state.moved_from) = (self.state.touched.len(), self.state.moved.len());
    }

    #[inline]
    pub fn mark(&mut self) -> Mark {
        let state = &mut self.state;
        Mark {
            cells: state.cells.mark(),
            values: state.values.mark(),
            touched: Extent { start: state.touched_from, end: state.touched.len() },
            moved: Extent { start: state.moved_from, end: state.moved.len() },
            logged: self.log.as_ref().map_or(0, Vec::len),
        }
    }

    #[inline]
    pub fn undo(&mut self, mark: Mark) {
        let state = &mut self.state;
        state.cells.undo(mark.cells);
        state.values.undo(mark.values);
        state.touched.truncate(mark.touched.end);
        state.moved.truncate(mark.moved.end);
        self.log.iter_mut().for_each(|log| log.truncate(mark.logged));
        state.touched_from = mark.touched.start;
        state.moved_from = mark.moved.start;
    }
}

#[cold]
pub fn endless(model: &Model, id: TransitionId) -> Fault {
    let span = model.transitions[id].span;
    let fault = Diagnostic::new(Code::ImmediateLoop, "immediate transitions do not settle", span, "this keeps firing");
    let fault = fault.note(format!("{MAX_AT_ONCE} firings took no time"));
    Box::new(fault.hint("give one of them a delay, or a guard that ends the loop"))
}

//! One history of a net, event by event: a sample path.

use std::collections::VecDeque;

use super::levels::LevelId;
use super::{Fault, Model, PlaceId, TransitionId};

#[derive(Clone)]
pub struct Trace {
    /// How the net stood before the first event that is kept.
    pub start: State,
    pub events: VecDeque<Event>,
    /// How many earlier events were dropped.
    pub dropped: usize,
    pub end: State,
}

#[derive(Clone)]
pub struct State {
    pub time: f64,
    pub tokens: Vec<u32>,
    pub levels: Vec<f64>,
}

#[derive(Clone)]
pub struct Event {
    pub time: f64,
    pub cause: Cause,
    /// Those of the thresholds' hidden places too.
    pub changes: Vec<Change>,
    /// Each level just before it, and just after.
    pub levels: Vec<[f64; 2]>,
    pub moved: Vec<Moved>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Cause {
    Firing(TransitionId),
    /// A level has reached a threshold, or an end of its range.
    Crossing(LevelId),
}

#[derive(Clone, Copy)]
pub struct Change {
    pub place: PlaceId,
    pub from: u32,
    pub to: u32,
}

/// A token with identity that has come to a place, or left it.
#[derive(Clone)]
pub struct Moved {
    pub place: PlaceId,
    pub has_come: bool,
    pub id: f64,
    pub fields: Vec<f64>,
}

impl Event {
    pub fn transition(&self) -> Option<TransitionId> {
        if let Cause::Firing(id) = self.cause { Some(id) } else { None }
    }
}

impl State {
    pub fn follow(&mut self, event: &Event) {
        self.time = event.time;
        event.changes.iter().for_each(|change| self.tokens[change.place] = change.to);
        self.levels.iter_mut().zip(&event.levels).for_each(|(level, [_, after])| *level = *after);
    }

    /// How some `places` differ in a later marking.
    pub fn changes(&self, places: impl Iterator<Item = PlaceId>, later: &[u32]) -> Vec<Change> {
        let mut places: Vec<PlaceId> = places.filter(|&place| self.tokens[place] != later[place]).collect();
        places.sort_unstable();
        places.dedup();
        // What is emptied comes first, as it does in a transition.
        places.sort_by_key(|&place| later[place] > self.tokens[place]);
        places.into_iter().map(|place| Change { place, from: self.tokens[place], to: later[place] }).collect()
    }
}

impl Trace {
    pub fn new(start: State) -> Self {
        Self { end: start.clone(), start, events: VecDeque::new(), dropped: 0 }
    }

    /// Replays the `firings` of a plain net, each with its time, and keeps the last `most` of them.
    pub fn of_firings(model: &Model, firings: &[(f64, TransitionId)], most: usize) -> Result<Self, Fault> {
        let mut trace = Self::new(State { time: 0.0, tokens: model.initial_tokens(), levels: Vec::new() });
        let mut after = Vec::new();
        for &(time, id) in firings {
            model.transitions[id].fire(&trace.end.tokens, &mut after)?;
            let changes = trace.end.changes(model.transitions[id].joined(), &after);
            trace.push(Event { time, cause: Cause::Firing(id), changes, levels: Vec::new(), moved: Vec::new() });
            trace.keep_last(most);
        }
        Ok(trace)
    }

    pub fn push(&mut self, event: Event) {
        self.end.follow(&event);
        self.events.push_back(event);
    }

    pub fn keep_last(&mut self, most: usize) {
        for event in self.events.drain(..self.events.len().saturating_sub(most)) {
            self.start.follow(&event);
            self.dropped += 1;
        }
    }

    pub fn firings(&self) -> Vec<TransitionId> {
        self.events.iter().filter_map(Event::transition).collect()
    }
}

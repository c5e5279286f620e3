//! Shares the measures' quantities out among tasks, one for each topic.

use std::collections::{BTreeMap, HashMap};
use std::ops::Range;

use super::question::{Question, Topic};
use super::split::Parts;
use crate::engines::{Problem, Solver};
use crate::model::{Channel, Observables, QuantityId};
use crate::options::Options;

pub struct Task<'m> {
    pub topic: Topic,
    pub problem: Problem<'m>,
    pub attempts: Vec<Attempt<'m>>,
}

/// One solver's work on a task.
pub struct Attempt<'m> {
    pub solver: Box<dyn Solver + 'm>,
    /// The numbers of the report times that it covers.
    pub times: Range<usize>,
    pub exhausted: bool,
}

/// Where a quantity is computed.
#[derive(Clone, Copy)]
pub struct Address {
    pub task: usize,
    pub channel: usize,
}

impl Task<'_> {
    pub fn channels(&self) -> usize {
        self.problem.observed.channels.len()
    }

    /// The number of the attempt that covers a report time.
    pub fn attempt_at(&self, time: usize) -> Option<usize> {
        self.attempts.iter().position(|attempt| self.problem.times.is_none() || attempt.times.contains(&time))
    }
}

/// The tasks, with no attempts yet, and the address of each quantity.
pub fn tasks<'m>(
    parts: &'m Parts,
    times: &'m [f64],
    options: &Options,
) -> (Vec<Task<'m>>, HashMap<QuantityId, Address>) {
    let mut topics = BTreeMap::<Topic, Observables>::new();
    if options.markings && !times.is_empty() {
        let observed = Observables { markings: true, every_place: true, ..Observables::default() };
        topics.insert(Topic { question: Question::OverTime, part: None }, observed);
    }
    let mut channels = BTreeMap::new();
    let mut placed = Vec::new();
    for (&id, &part) in &parts.part_of {
        let quantity = parts.model.quantities[id];
        let topic = Topic { question: Question::of(quantity), part };
        let channel = Channel { reward: quantity.reward, cumulative: quantity.kind.is_cumulative() };
        let observed = topics.entry(topic).or_default();
        observed.stop = topic.question.stop();
        let number = *channels.entry((topic, channel.reward, channel.cumulative)).or_insert_with(|| {
            observed.channels.push(channel);
            observed.channels.len() - 1
        });
        placed.push((id, topic, number));
    }
    let task = |(topic, observed): (Topic, Observables)| {
        let times = (!topic.question.is_timeless()).then_some(times);
        Task { topic, problem: Problem { model: parts.net(topic.part), observed, times }, attempts: Vec::new() }
    };
    let tasks: Vec<Task> = topics.into_iter().map(task).collect();
    let address = |topic, channel| Address { task: tasks.partition_point(|task| task.topic < topic), channel };
    let addresses = placed.into_iter().map(|(id, topic, channel)| (id, address(topic, channel))).collect();
    (tasks, addresses)
}

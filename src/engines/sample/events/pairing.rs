//! Finds the tokens that a transition can fire with, where that takes more than a look at each one alone.
//!
//! Tokens that a guard matches on a key lie in one bucket (a hash join), and only a bucket that has changed is searched. The
//! seats of the first input that have found partners join the transition's line.

use std::collections::VecDeque;

use hashbrown::HashMap;

use super::heap::Entry;
use super::line::Line;
use super::program::{Matching, Rule};
use super::world::World;
use crate::model::Fault;

#[derive(Default)]
struct Bucket {
    key: u64,
    /// For each input, its tokens in order.
    lists: Vec<VecDeque<Entry>>,
    /// The first input's seats that are in the line.
    matched: Vec<u32>,
    has_changed: bool,
}

#[derive(Clone, Copy, Default)]
struct Member {
    /// Its bucket, unless it is in none.
    bucket: Option<u32>,
    entry: Entry,
    /// The last search that has used it.
    used_in: u64,
}

#[derive(Default)]
pub struct Pairing {
    numbers: HashMap<u64, u32>,
    buckets: Vec<Bucket>,
    spare: Vec<u32>,
    changed: Vec<u32>,
    /// For each input and slot.
    members: Vec<Vec<Member>>,
    /// For each matched seat, the slots of all its inputs.
    partners: Vec<u32>,
    searches: u64,
    found: Vec<u32>,
    /// For each input, how many of its list's first tokens the search has used up.
    skipped: Vec<usize>,
}

impl Pairing {
    pub fn new(inputs: usize) -> Self {
        Self { members: vec![Vec::new(); inputs], skipped: vec![0; inputs], ..Self::default() }
    }

    pub fn partners(&self, seat: u32) -> &[u32] {
        &self.partners[seat as usize * self.members.len()..][..self.members.len()]
    }

    fn note_change(&mut self, number: u32) {
        if !std::mem::replace(&mut self.buckets[number as usize].has_changed, true) {
            self.changed.push(number);
        }
    }

    fn member(&mut self, input: usize, slot: u32) -> &mut Member {
        let members = &mut self.members[input];
        members.resize(members.len().max(slot as usize + 1), Member::default());
        &mut members[slot as usize]
    }

    pub fn add(&mut self, input: usize, key: f64, entry: Entry) {
        let key = (key + 0.0).to_bits();
        let number = *self.numbers.entry(key).or_insert_with(|| {
            self.spare.pop().unwrap_or_else(|| {
                self.buckets.push(Bucket { lists: vec![VecDeque::new(); self.members.len()], ..Bucket::default() });
                self.buckets.len() as u32 - 1
            })
        });
        let bucket = &mut self.buckets[number as usize];
        bucket.key = key;
        let list = &mut bucket.lists[input];
        list.insert(list.partition_point(|other| other.precedes(&entry)), entry);
        *self.member(input, entry.seat) = Member { bucket: Some(number), entry, used_in: 0 };
        self.note_change(number);
    }

    pub fn remove(&mut self, input: usize, slot: u32) {
        let Member { bucket: Some(number), entry, .. } = std::mem::take(self.member(input, slot)) else { return };
        let bucket = &mut self.buckets[number as usize];
        let list = &mut bucket.lists[input];
        list.remove(list.partition_point(|other| other.precedes(&entry)));
        bucket.matched.retain(|&seat| input > 0 || seat != slot);
        self.note_change(number);
    }

    /// Brings the line up to date with the tokens, and with the marking if the match reads that.
    pub fn search(
        &mut self,
        rule: &Rule,
        matching: &Matching,
        line: &mut Line,
        world: &mut World,
    ) -> Result<(), Fault> {
        if matching.reads_marking {
            world.work += self.buckets.len() as u64 / 4;
            for number in 0..self.buckets.len() {
                if !self.buckets[number].lists[0].is_empty() {
                    self.note_change(number as u32);
                }
            }
        }
        while let Some(number) = self.changed.pop() {
            let mut bucket = std::mem::take(&mut self.buckets[number as usize]);
            self.searches += 1;
            self.found.clear();
            self.skipped.fill(0);
            for first in &bucket.lists[0] {
                let is_used_up = |input: usize| self.skipped[input] == bucket.lists[input].len();
                if self.found.len() >= matching.most || (1..bucket.lists.len()).any(is_used_up) {
                    break;
                }
                world.bind(0, rule.taken[0].place, first.seat);
                if !self.is_used(rule, 0, first.seat) && self.complete(rule, matching, &bucket, 1, world)? {
                    self.take(rule, world);
                }
            }
            let lost = bucket.matched.iter().filter(|seat| self.found.binary_search(seat).is_err());
            lost.for_each(|&seat| line.withdraw(seat, world.now));
            self.found.iter().for_each(|&seat| line.admit(seat));
            bucket.matched.clone_from(&self.found);
            bucket.has_changed = false;
            if bucket.lists.iter().all(VecDeque::is_empty) {
                self.numbers.remove(&bucket.key);
                self.spare.push(number);
            }
            self.buckets[number as usize] = bucket;
        }
        Ok(())
    }

    /// Inputs from one place share the marks of the first of them.
    fn is_used(&self, rule: &Rule, input: usize, slot: u32) -> bool {
        self.members[rule.taken[input].twin].get(slot as usize).is_some_and(|member| member.used_in == self.searches)
    }

    /// Binds the inputs from `input` on to the first tokens that fit. Returns whether there are any.
    fn complete(
        &mut self,
        rule: &Rule,
        matching: &Matching,
        bucket: &Bucket,
        input: usize,
        world: &mut World,
    ) -> Result<bool, Fault> {
        world.work += 1;
        let Some(list) = bucket.lists.get(input) else {
            return matching.condition.as_ref().map_or(Ok(true), |condition| Ok(world.finite(condition)? != 0.0));
        };
        while list.get(self.skipped[input]).is_some_and(|entry| self.is_used(rule, input, entry.seat)) {
            self.skipped[input] += 1;
        }
        let place = rule.taken[input].place;
        for entry in list.range(self.skipped[input]..) {
            world.bind(input, place, entry.seat);
            let is_free =
                !self.is_used(rule, input, entry.seat) && !world.binding[..input].contains(&(place, entry.seat));
            if is_free && self.complete(rule, matching, bucket, input + 1, world)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Keeps the present binding.
    fn take(&mut self, rule: &Rule, world: &World) {
        let (inputs, seat) = (rule.taken.len(), world.binding[0].1);
        self.partners.resize(self.partners.len().max((seat as usize + 1) * inputs), 0);
        for (input, &(_, slot)) in world.binding[..inputs].iter().enumerate() {
            self.member(rule.taken[input].twin, slot).used_in = self.searches;
            self.partners[seat as usize * inputs + input] = slot;
        }
        self.found.insert(self.found.partition_point(|&other| other < seat), seat);
    }
}

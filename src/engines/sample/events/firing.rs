//! One firing in a history: what it earns, and what it does to the tokens.

use super::heap::Entry;
use super::history::History;
use super::program::{Rule, Sent};
use super::store::{Store, Token};
use super::world::Value;
use crate::control::Failure;
use crate::diagnostic::{Code, Diagnostic};
use crate::model::trace::Moved;
use crate::model::{Arc, Fault, Formula, MAX_TOKENS, TransitionId};
use crate::numeric::short;
use crate::runtime::{MAX_AT_ONCE, endless};

/// The most tokens with identity that one arc moves.
const MAX_BATCH: f64 = 1e6;

impl History<'_> {
    #[inline(always)]
    pub fn fire(&mut self, id: TransitionId, seat: Option<u32>) -> Result<(), Failure> {
        let (program, rule) = (self.program, &self.program.rules[id]);
        self.at_once += 1;
        if self.at_once > MAX_AT_ONCE {
            return Err(endless(program.model, id).into());
        }
        self.bind(id, seat);
        self.draw_for(Some(id));
        self.spectator.iter_mut().for_each(|spectator| spectator.fired = Some(id));
        self.world.occasions += 1;
        self.observe(rule)?;
        let set = |(level, value): &(usize, Value)| Ok((*level, self.world.finite(value)?));
        let sets =
            if rule.sets.is_empty() { Vec::new() } else { rule.sets.iter().map(set).collect::<Result<_, Fault>>()? };
        let mut changes = std::mem::take(&mut self.changes);
        if !rule.varying.is_empty() {
            changes.clone_from(&rule.changes);
            self.add_varying(rule, &mut changes)?;
        }
        let applied = if rule.varying.is_empty() { &rule.changes } else { &changes };
        let kept = if rule.counting.keeps.is_empty() { Vec::new() } else { self.kept_ages(rule)? };
        let unnamed = rule.unnamed.iter().map(|(_, count, named)| self.world.eval(&count.term) as u32 - named);
        let unnamed: Vec<u32> = if rule.unnamed.is_empty() { Vec::new() } else { unnamed.collect() };
        self.stage(&rule.sent)?;

        if let Some(seat) = seat.filter(|_| rule.taken.is_empty()) {
            self.lines[id].free_server(seat, self.world.now);
        }
        (0..rule.taken.len()).for_each(|input| self.take(self.world.binding[input]));
        for (&(place, ..), count) in rule.unnamed.iter().zip(unnamed) {
            (0..count).for_each(|_| self.take((place, self.world.stores[place as usize].oldest())));
        }
        for &(place, by) in applied {
            let total = i64::from(self.world.tokens[place as usize]) + by;
            if total > i64::from(MAX_TOKENS) {
                return Err(rule.counting.overfills(rule.counting.span, total as f64).into());
            }
            self.world.tokens[place as usize] = total as u32;
            program.circuit.shift(place as usize, by as f64, &mut self.world.values, &mut |_| {});
        }
        self.changes = changes;
        self.deliver()?;

        rule.counting.resets.iter().chain(&program.resampled).for_each(|&other| self.restart_clocks(other));
        self.lines[id].load = usize::MAX;
        if !program.tanks.is_empty() {
            sets.into_iter().for_each(|(level, value)| self.set_level(level, value));
            self.follow_levels()?;
        }
        rule.dependents.iter().try_for_each(|&other| self.review(other as usize))?;
        rule.told.iter().try_for_each(|&list| self.tell(list))?;
        kept.into_iter().for_each(|(other, age)| self.resume_at(other, age));
        self.count_firing(rule.dependents.len() + rule.impulses.len())
    }

    #[inline(always)]
    fn observe(&mut self, rule: &Rule) -> Result<(), Fault> {
        for (variable, amount) in &rule.impulses {
            let amount = self.world.finite(amount)?;
            self.earned[*variable] += amount;
            if amount.abs() > self.impulses[*variable] {
                self.impulses[*variable] = amount.abs();
            }
        }
        for (tally, when, value) in &rule.observations {
            if self.world.finite(when)? != 0.0 {
                let value = self.world.finite(value)?;
                self.histograms.get_mut(*tally).into_iter().for_each(|histogram| histogram.add(value));
                let quantiles = self.world.martingales.as_ref().and_then(|own| own.controls.quantiles.get(*tally));
                for &(variable, rough, probability) in quantiles.into_iter().flatten() {
                    self.earned[variable] += f64::from(value <= rough) - probability;
                }
            }
        }
        Ok(())
    }

    fn count(&mut self, rule: &Rule, count: &Value) -> Result<f64, Fault> {
        let formula = Formula::constant(self.world.finite(count)?, count.span);
        rule.counting.count(&Arc { place: 0, count: formula }, &[])
    }

    fn add_varying(&mut self, rule: &Rule, changes: &mut Vec<(u32, i64)>) -> Result<(), Fault> {
        for (place, sign, count) in &rule.varying {
            let by = sign * self.count(rule, count)?.min(1e15) as i64;
            match changes.iter_mut().find(|(other, _)| other == place) {
                Some((_, change)) => *change += by,
                None => changes.push((*place, by)),
            }
        }
        Ok(())
    }

    /// Works out the tokens to send, in the marking before the firing. Each further token of an arc has draws of its own.
    #[inline(always)]
    pub(super) fn stage(&mut self, all: &[Sent]) -> Result<(), Fault> {
        self.counts.clear();
        for sent in all {
            let count = self.world.up_to(&sent.count, f64::INFINITY)?;
            if count > MAX_BATCH {
                return Err(too_many(&sent.count, count));
            }
            self.counts.push(count as u32);
            if count >= 1.0 {
                self.stage_one(sent)?;
            }
        }
        for (index, sent) in all.iter().enumerate() {
            for _ in 1..self.counts[index] {
                self.world.occasions += 1;
                self.stage_one(sent)?;
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn stage_one(&mut self, sent: &Sent) -> Result<(), Fault> {
        let (now, source) = (self.world.now, sent.source.map(|input| self.world.binding[input]));
        let token = source.map(|(place, slot)| *self.world.stores[place as usize].token(slot)).unwrap_or_else(|| {
            self.made += 1.0;
            Token { id: self.made, born: now, entered: now }
        });
        self.staged.push((sent.place, Token { entered: now, ..token }));
        for (index, field) in sent.fields.iter().enumerate() {
            let kept = || source.map_or(0.0, |(place, slot)| self.world.stores[place as usize].fields(slot)[index]);
            let value = match field {
                Some(value) => self.world.finite(value)?,
                None => kept(),
            };
            self.staged_fields.push(value);
        }
        Ok(())
    }

    /// Puts the staged tokens in their places, and in the lines of the transitions that can take them.
    #[inline(always)]
    pub(super) fn deliver(&mut self) -> Result<(), Fault> {
        let (world, mut fields) = (&mut self.world, &self.staged_fields[..]);
        for &(place, token) in &self.staged {
            let store = &mut world.stores[place as usize];
            let own;
            (own, fields) = fields.split_at(store.width);
            let slot = store.add(token, own);
            if let Some(spectator) = &mut self.spectator {
                spectator.moved.push(moved(store, (place, slot), true));
            }
            self.turns += 1;
            world.work += 2;
            for &(id, input) in &self.program.watchers[place as usize] {
                let (rule, line) = (&self.program.rules[id as usize], &mut self.lines[id as usize]);
                world.bind(input, place, slot);
                let mut value =
                    |value: &Option<Value>, default| value.as_ref().map_or(Ok(default), |own| world.finite(own));
                if value(&rule.taken[input].filter, 1.0)? == 0.0 {
                    continue;
                }
                let entry = Entry {
                    key: if input == 0 { value(&rule.order, 0.0)? } else { 0.0 },
                    turn: self.turns,
                    seat: slot,
                };
                if input == 0 {
                    line.prepare(entry);
                }
                match rule.matching {
                    Some(_) => self.pairings[id as usize].add(input, value(&rule.taken[input].key, 0.0)?, entry),
                    None => line.admit(slot),
                }
            }
        }
        self.staged.clear();
        self.staged_fields.clear();
        Ok(())
    }

    /// Takes a token out of its place, and with it go its clocks.
    #[inline(always)]
    fn take(&mut self, (place, slot): (u32, u32)) {
        for &(id, input) in &self.program.watchers[place as usize] {
            if input == 0 {
                self.lines[id as usize].withdraw(slot, self.world.now);
            }
            if self.program.rules[id as usize].matching.is_some() {
                self.pairings[id as usize].remove(input, slot);
            }
        }
        let store = &mut self.world.stores[place as usize];
        if let Some(spectator) = &mut self.spectator {
            spectator.moved.push(moved(store, (place, slot), false));
        }
        store.remove(slot);
    }
}

#[cold]
fn moved(store: &Store, (place, slot): (u32, u32), has_come: bool) -> Moved {
    Moved { place: place as usize, has_come, id: store.token(slot).id, fields: store.fields(slot).to_vec() }
}

#[cold]
fn too_many(count: &Value, tokens: f64) -> Fault {
    let message = format!("more than {} tokens with identity are made at once", short(MAX_BATCH));
    let fault = Diagnostic::new(Code::Limit, message, count.span, format!("this is {}", short(tokens)));
    Box::new(fault.hint("count tokens in a plain place until they need an identity"))
}

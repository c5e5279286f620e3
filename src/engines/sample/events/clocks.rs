//! Keeps the lines in step with the marking. Clocks stop at once, and start only in a tangible marking.

use rand::RngExt;
use rand_distr::Open01;

use super::history::History;
use super::program::{Rule, Timing};
use crate::expr::Expr;
use crate::model::timed::TimedHazard;
use crate::model::{Drops, Fault, MAX_CLOCKS, TransitionId};

impl History<'_> {
    /// Takes in that what a transition reads has changed.
    #[inline(always)]
    pub fn review(&mut self, id: TransitionId) -> Result<(), Fault> {
        let rule = &self.program.rules[id];
        if !rule.listening.lists.is_empty() {
            self.listen(id, rule)?;
        }
        let load = if rule.policy.serves_all {
            usize::MAX
        } else {
            rule.degree.at(&self.world.tokens, &self.world.values, || &rule.counting)? as usize
        };
        if let Some(matching) = rule.matching.as_ref().filter(|own| load > 0 || !own.reads_marking) {
            self.pairings[id].search(rule, matching, &mut self.lines[id], &mut self.world)?;
        }
        let line = &mut self.lines[id];
        if let Timing::Immediate = rule.timing {
            let is_enabled = load > 0 && (rule.taken.is_empty() || !line.waiting.entries().is_empty());
            self.note_immediate(id, is_enabled);
            return Ok(());
        }
        let has_changed = std::mem::replace(&mut line.load, load) != load;
        if !rule.taken.is_empty() {
            line.balance(self.world.now);
        } else if line.served.entries().len() > load {
            self.drop_servers(id);
        } else if !has_changed && !rule.policy.has_speed && !rule.redraws {
            return Ok(());
        }
        if rule.may_be_immediate {
            self.note_immediate(id, load > 0 && rule.counting.is_immediate(&self.world.tokens)?);
        }
        self.note_pending(id);
        Ok(())
    }

    #[inline(always)]
    fn note_pending(&mut self, id: TransitionId) {
        if !std::mem::replace(&mut self.lines[id].is_pending, true) {
            self.pending.push(id as u32);
        }
    }

    #[inline(always)]
    fn note_immediate(&mut self, id: TransitionId, is_enabled: bool) {
        let is_enabled = is_enabled && !self.is_barred(id);
        match std::mem::replace(&mut self.is_immediate[id], is_enabled) {
            false if is_enabled => self.immediates.push(id),
            true if !is_enabled => self.immediates.retain(|&other| other != id),
            _ => {}
        }
    }

    fn drop_servers(&mut self, id: TransitionId) {
        let (rule, line) = (&self.program.rules[id], &mut self.lines[id]);
        while line.served.entries().len() > line.load {
            let served = line.served.entries();
            let seat = match rule.counting.drops {
                Drops::Random if line.load > 0 => served[self.world.random.random_range(0..served.len())].seat,
                Drops::Oldest if line.load > 0 => served.iter().max_by_key(|own| own.turn).map_or(0, |own| own.seat),
                _ => served[0].seat,
            };
            if rule.policy.pauses {
                line.withdraw(seat, self.world.now);
                line.admit(seat);
            } else {
                line.free_server(seat, self.world.now);
            }
        }
    }

    /// An `aged` transition with one clock has that waiting for its first run.
    pub fn age_first_clocks(&mut self) {
        for (id, rule) in self.program.rules.iter().enumerate() {
            if rule.counting.aged > 0.0 && rule.degree.servers.is_none() && rule.taken.is_empty() {
                self.resume_at(id, rule.counting.aged);
            }
        }
    }

    pub fn restart_clocks(&mut self, id: TransitionId) {
        self.world.work += self.lines[id].seats.len() as u64 / 4;
        if !matches!(self.program.rules[id].timing, Timing::Immediate) {
            self.lines[id].restart_clocks();
            self.note_pending(id);
        }
    }

    /// The ages that a firing leaves to the clocks that it resets `keeping` a share.
    pub fn kept_ages(&self, rule: &Rule) -> Result<Vec<(TransitionId, f64)>, Fault> {
        let kept = |(id, share): &(TransitionId, _)| {
            let line = &self.lines[*id];
            let clock = line.served.entries().first().or(line.waiting.entries().first());
            let age = clock.map_or(0.0, |own| line.age(own.seat, self.world.now));
            Ok((*id, age * rule.counting.kept_share(share, &self.world.tokens)?))
        };
        rule.counting.keeps.iter().map(kept).collect()
    }

    /// Has the one clock of a transition go on from an age, when it next runs.
    pub fn resume_at(&mut self, id: TransitionId, age: f64) {
        let line = &mut self.lines[id];
        while let Some(own) = line.served.entries().first().or(line.waiting.entries().first()) {
            line.free_server(own.seat, self.world.now);
        }
        let seat = line.new_server(0, age);
        line.admit(seat);
        self.note_pending(id);
    }

    /// Brings a line up to date with a tangible marking.
    #[inline(always)]
    pub fn start_clocks(&mut self, id: TransitionId, is_start: bool) -> Result<(), Fault> {
        let (rule, now) = (&self.program.rules[id], self.world.now);
        let line = &mut self.lines[id];
        line.is_pending = false;
        // One clock stands for all the exponential servers of a transition that names no token.
        let is_pooled = rule.rate.is_some() && rule.taken.is_empty();
        let wanted = if !rule.taken.is_empty() {
            0
        } else if is_pooled {
            line.load.min(1)
        } else {
            line.load
        };
        if wanted > MAX_CLOCKS {
            return Err(rule.counting.too_many_clocks());
        }
        while line.served.entries().len() < wanted {
            self.turns += 1;
            let paused = line.waiting.entries().first().map(|own| own.seat);
            let seat = paused.unwrap_or_else(|| line.new_server(self.turns, 0.0));
            line.serve(seat);
        }
        if rule.redraws {
            while let Some(seat) = line.clocks.entries().last().map(|own| own.seat) {
                line.stop(seat, line.age(seat, now), true);
                line.starting.push(seat);
            }
        }
        if rule.policy.has_speed {
            let is_busy = !line.clocks.entries().is_empty() || line.starting.iter().any(|&seat| line.needs_clock(seat));
            let servers = if is_pooled { line.load as f64 } else { 1.0 };
            let speed = if is_busy { servers * self.speed(id, rule)? } else { 0.0 };
            self.lines[id].set_speed(speed, now);
        }
        while let Some(seat) = self.lines[id].starting.pop() {
            if self.lines[id].needs_clock(seat) {
                self.start_clock(id, rule, seat, is_start)?;
            }
        }
        self.events.set(id, self.lines[id].first_end().value.max(now.value));
        Ok(())
    }

    #[inline(always)]
    fn speed(&mut self, id: TransitionId, rule: &Rule) -> Result<f64, Fault> {
        let rate = rule.rate.map_or(1.0, |rate| self.world.values[rate]);
        if !(0.0..f64::INFINITY).contains(&rate) {
            rule.counting.dist(&self.world.tokens)?;
        }
        let speed = rate * rule.speed.as_ref().map_or(Ok(1.0), |speed| self.world.up_to(speed, f64::INFINITY))?;
        if speed > self.activities[id].top_speed {
            self.activities[id].top_speed = speed;
        }
        Ok(speed)
    }

    #[inline(always)]
    fn start_clock(&mut self, id: TransitionId, rule: &Rule, seat: u32, is_start: bool) -> Result<(), Fault> {
        let now = self.world.now;
        let own = &mut self.lines[id].seats[seat as usize];
        if own.length.is_none() {
            own.started = now;
            if is_start && (rule.degree.servers.is_some() || !rule.taken.is_empty()) {
                own.age = rule.counting.aged;
            }
        }
        let (age, started, is_new) = (own.age, own.started, own.length.is_none());
        if is_new || rule.redraws || matches!(rule.timing, Timing::Thinned(..)) {
            self.bind(id, Some(seat));
            self.draw_for(Some(id));
            let (length, is_fixed) = match &rule.timing {
                _ if self.is_barred(id) => (f64::INFINITY, false),
                Timing::Drawn(source) => {
                    // A token's age is read as it was when the clock started.
                    self.world.now = started;
                    let drawn = self.world.draw(source, age);
                    self.world.now = now;
                    let label = || format!("in the delay of `{}`", rule.counting.name);
                    let drawn = drawn.map_err(|fault| Box::new(fault.label(rule.counting.span, label())))?;
                    (drawn.length, drawn.fixed)
                }
                _ => (age + self.thin(rule, age)?, false),
            };
            let own = &mut self.lines[id].seats[seat as usize];
            (own.length, own.is_fixed) = (Some(length), is_fixed);
            if is_new && !is_fixed && length.is_finite() {
                let drawn = &mut self.activities[id].drawn;
                *drawn = (drawn.0 + length, drawn.1 + 1);
            }
            self.world.work += 2;
        }
        self.lines[id].run(seat, now);
        Ok(())
    }

    /// What is left of a delay whose hazard reads `time`.
    fn thin(&mut self, rule: &Rule, age: f64) -> Result<f64, Fault> {
        let Timing::Thinned(hazard, envelope) = &rule.timing else { return Ok(0.0) };
        if let Some(left) = envelope.as_ref().and_then(|envelope| envelope.draw(&mut self.world)) {
            return Ok(left);
        }
        let fill = |own: &Expr| own.replacing(|variable| Some(Expr::constant(self.world.variable(variable))));
        let filled = (!rule.taken.is_empty()).then(|| hazard.map(fill));
        let timed = TimedHazard {
            hazard: filled.as_ref().unwrap_or(hazard),
            tokens: &self.world.tokens,
            age,
            time: self.world.now.value,
        };
        let (left, windows) = timed.draw(self.program.horizon, || self.world.random.sample(Open01))?;
        self.world.work += windows * u64::from(2 + hazard.expr.size() / 2);
        Ok(left)
    }
}

//! One transition's line: the seats that wait, those that are served, and their clocks.
//!
//! A seat is the slot of a token, or for a transition that names none, one server. The clocks run in the transition's own
//! time, which passes at its speed. So a change of speed moves no clock, and processor sharing costs no more than any queue.

use super::heap::{Entry, Heap};
use crate::numeric::time::Time;

#[derive(Clone, Copy, Default, PartialEq)]
enum State {
    #[default]
    Absent,
    Waiting,
    Served,
}

#[derive(Clone, Copy, Default)]
pub struct Seat {
    rank: Entry,
    state: State,
    /// Its clock's whole delay once that is drawn, and whether that is a fixed value.
    pub length: Option<f64>,
    pub is_fixed: bool,
    /// Its age when it last started, and the line's time then.
    pub age: f64,
    since: Time,
    /// The real time of its first start.
    pub started: Time,
}

/// How a line treats its seats.
#[derive(Clone, Copy, Default)]
pub struct Policy {
    /// Whether a clock that loses its server pauses.
    pub pauses: bool,
    /// Whether every seat is always served, so that none need be ranked.
    pub serves_all: bool,
    pub has_speed: bool,
}

#[derive(Default)]
pub struct Line {
    policy: Policy,
    pub seats: Vec<Seat>,
    pub waiting: Heap,
    /// In reverse, so that the first is the one to be overtaken.
    pub served: Heap,
    pub clocks: Heap,
    /// Seats that have been given a server since the last tangible marking.
    pub starting: Vec<u32>,
    /// Servers that are not in use.
    spare: Vec<u32>,
    /// How many servers the marking has work for.
    pub load: usize,
    pub is_pending: bool,
    speed: f64,
    /// Its own time and the real one, when the speed last changed.
    synced: [Time; 2],
}

impl Seat {
    #[inline(always)]
    fn end(&self) -> Time {
        self.since.plus(self.length.unwrap_or(f64::INFINITY) - self.age)
    }
}

impl Line {
    pub fn new(policy: Policy) -> Self {
        Self { policy, speed: 1.0, ..Self::default() }
    }

    pub fn clear(&mut self) {
        [&mut self.waiting, &mut self.served, &mut self.clocks].into_iter().for_each(Heap::clear);
        self.seats.clear();
        self.starting.clear();
        self.spare.clear();
        (self.load, self.is_pending, self.speed, self.synced) = (0, false, 1.0, Default::default());
    }

    #[inline(always)]
    fn own_time(&self, now: Time) -> Time {
        if self.policy.has_speed { self.synced[0].plus(now.since(self.synced[1]) * self.speed) } else { now }
    }

    #[inline(always)]
    pub fn first_waiting(&self) -> Option<u32> {
        self.waiting.entries().first().map(|first| first.seat)
    }

    pub fn speed(&self) -> f64 {
        self.speed
    }

    #[inline(always)]
    pub fn set_speed(&mut self, speed: f64, now: Time) {
        self.synced = [if self.clocks.entries().is_empty() { Time::default() } else { self.own_time(now) }, now];
        self.speed = speed;
    }

    /// When the first clock ends, if nothing changes before.
    #[inline(always)]
    pub fn first_end(&self) -> Time {
        let Some(first) = self.clocks.entries().first() else { return Time::NEVER };
        match self.seats[first.seat as usize].end() {
            end if !self.policy.has_speed => end,
            end if self.speed > 0.0 => self.synced[1].plus(end.since(self.synced[0]).max(0.0) / self.speed),
            _ => Time::NEVER,
        }
    }

    pub fn age(&self, seat: u32, now: Time) -> f64 {
        let own = &self.seats[seat as usize];
        own.age + if self.clocks.holds(seat) { self.own_time(now).since(own.since) } else { 0.0 }
    }

    /// Makes a new seat, which is not yet in the line.
    #[inline(always)]
    pub fn prepare(&mut self, rank: Entry) {
        if rank.seat as usize >= self.seats.len() {
            self.seats.resize(rank.seat as usize + 1, Seat::default());
        }
        self.seats[rank.seat as usize] = Seat { rank, ..Seat::default() };
    }

    /// The same for a server, whose clock has an `age`.
    #[inline(always)]
    pub fn new_server(&mut self, turn: u64, age: f64) -> u32 {
        let seat = self.spare.pop().unwrap_or(self.seats.len() as u32);
        self.prepare(Entry { key: 0.0, turn, seat });
        self.seats[seat as usize].age = age;
        seat
    }

    #[inline(always)]
    pub fn free_server(&mut self, seat: u32, now: Time) {
        self.withdraw(seat, now);
        self.spare.push(seat);
    }

    /// Puts a seat in the line, unless it is there.
    #[inline(always)]
    pub fn admit(&mut self, seat: u32) {
        let own = &mut self.seats[seat as usize];
        if own.state == State::Absent && self.policy.serves_all {
            self.serve(seat);
        } else if own.state == State::Absent {
            own.state = State::Waiting;
            self.waiting.push(own.rank);
        }
    }

    #[inline(always)]
    pub fn serve(&mut self, seat: u32) {
        let own = &mut self.seats[seat as usize];
        if std::mem::replace(&mut own.state, State::Served) == State::Waiting {
            self.waiting.remove(seat);
        }
        if !self.policy.serves_all {
            self.served.push(own.rank.reversed());
        }
        self.starting.push(seat);
    }

    /// Takes a seat out of the line, if it is there.
    #[inline(always)]
    pub fn withdraw(&mut self, seat: u32, now: Time) {
        let Some(own) = self.seats.get_mut(seat as usize) else { return };
        match std::mem::take(&mut own.state) {
            State::Absent => {}
            State::Waiting => self.waiting.remove(seat),
            State::Served => {
                if !self.policy.serves_all {
                    self.served.remove(seat);
                }
                self.stop(seat, if self.policy.pauses { self.age(seat, now) } else { 0.0 }, self.policy.pauses);
            }
        }
    }

    /// Stops a seat's clock at an age. Its delay is drawn anew unless that is `kept`.
    #[inline(always)]
    pub fn stop(&mut self, seat: u32, age: f64, kept: bool) {
        if self.clocks.holds(seat) {
            self.clocks.remove(seat);
        }
        let own = &mut self.seats[seat as usize];
        (own.age, own.length) = (age, own.length.filter(|_| kept));
    }

    /// Gives the servers to the first seats.
    #[inline(always)]
    pub fn balance(&mut self, now: Time) {
        while let Some(&last) = self.served.entries().first().filter(|_| self.served.entries().len() > self.load) {
            self.withdraw(last.seat, now);
            self.admit(last.seat);
        }
        while let Some(&first) = self.waiting.entries().first() {
            match self.served.entries().first() {
                _ if self.served.entries().len() < self.load => {}
                Some(&last) if first.precedes(&last.reversed()) => {
                    self.withdraw(last.seat, now);
                    self.admit(last.seat);
                }
                _ => break,
            }
            self.serve(first.seat);
        }
    }

    /// Whether a seat has a server and no running clock.
    #[inline(always)]
    pub fn needs_clock(&self, seat: u32) -> bool {
        self.seats[seat as usize].state == State::Served && !self.clocks.holds(seat)
    }

    /// Runs a seat's clock, whose delay has been drawn.
    #[inline(always)]
    pub fn run(&mut self, seat: u32, now: Time) {
        let since = self.own_time(now);
        let own = &mut self.seats[seat as usize];
        own.since = since;
        self.clocks.push(Entry { key: own.end().value, ..own.rank });
    }

    /// Has every clock start anew, paused ones too.
    pub fn restart_clocks(&mut self) {
        self.starting.extend(self.clocks.entries().iter().map(|entry| entry.seat));
        self.clocks.clear();
        self.seats.iter_mut().for_each(|seat| (seat.age, seat.length) = (0.0, None));
    }
}

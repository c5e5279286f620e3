//! Levels in one history. Each is piecewise linear, so the time of its next crossing is computed and never stepped to.

use super::history::History;
use super::world::Value;
use crate::control::Failure;
use crate::diagnostic::{Code, Diagnostic};
use crate::model::Fault;
use crate::model::levels::{LevelId, Threshold};
use crate::numeric::time::Time;

/// A level is at a bound if they differ by no more than this share, which rounding explains.
const NEAR: f64 = 1e-12;

/// What the program knows of a level.
pub struct Tank {
    pub rate: Option<Value>,
    /// The least and the greatest value at which anything can tell it from a neighbouring one.
    pub matters: [f64; 2],
}

/// What it knows of a threshold.
pub struct Watch {
    pub bound: Value,
    pub readers: Vec<u32>,
}

#[derive(Clone, Copy)]
pub struct Flow {
    value: f64,
    since: Time,
    slope: f64,
    range: [f64; 2],
}

/// When a level next reaches a threshold or an end of its range.
#[derive(Clone, Copy)]
pub struct Crossing {
    pub time: Time,
    pub level: LevelId,
    value: f64,
}

impl Flow {
    pub fn at(&self, time: Time) -> f64 {
        (self.value + self.slope * time.since(self.since)).clamp(self.range[0], self.range[1])
    }

    fn set(&mut self, value: f64, now: Time) {
        (self.value, self.since) = (value.clamp(self.range[0], self.range[1]), now);
    }

    fn is_at(&self, bound: f64) -> bool {
        (self.value - bound).abs() <= NEAR * self.value.abs()
    }
}

impl Tank {
    /// A change, unless it only leads further away from all that matters.
    pub fn change(&self, from: f64, to: f64) -> f64 {
        if from >= self.matters[1] && to >= from || from <= self.matters[0] && to <= from { 0.0 } else { to - from }
    }
}

impl History<'_> {
    pub fn start_levels(&mut self) {
        let levels = self.program.model.levels.iter();
        self.world.flows.clear();
        self.world.flows.extend(levels.map(|own| Flow {
            value: own.initial,
            since: Time::default(),
            slope: 0.0,
            range: own.range,
        }));
    }

    pub fn set_level(&mut self, level: LevelId, value: f64) {
        self.world.flows[level].set(value, self.world.now);
    }

    /// Takes in a crossing whose time has come.
    pub fn cross(&mut self, Crossing { level, value, .. }: Crossing) -> Result<(), Failure> {
        self.set_level(level, value);
        self.follow_levels()?;
        self.count_firing(1)
    }

    /// Brings the slopes, the thresholds' places and the next crossing up to date. A comparison at its bound has its value of
    /// the instant after, and the slope that decides this may read the comparison, so they are iterated to a fixed point.
    pub fn follow_levels(&mut self) -> Result<(), Fault> {
        let (program, now) = (self.program, self.world.now);
        let thresholds = || program.model.thresholds.iter().zip(&program.watches);
        self.world.flows.iter_mut().for_each(|flow| flow.set(flow.at(now), now));
        let mut flipped: Vec<(&Threshold, &Watch)> = Vec::new();
        for round in 0.. {
            let before = flipped.len();
            self.world.work += 1 + (program.tanks.len() + program.watches.len()) as u64 / 2;
            self.crossing = None;
            for (level, tank) in program.tanks.iter().enumerate() {
                let rate = tank.rate.as_ref().map_or(Ok(0.0), |rate| self.world.finite(rate))?;
                let flow = &mut self.world.flows[level];
                let end = flow.range[usize::from(rate > 0.0)];
                flow.slope = if flow.is_at(end) { 0.0 } else { rate };
                self.expect_crossing(level, end);
            }
            for (threshold, watch) in thresholds() {
                let (bound, flow) = (self.world.finite(&watch.bound)?, self.world.flows[threshold.level]);
                let side = if flow.is_at(bound) { flow.slope } else { flow.value - bound };
                let holds = u32::from(threshold.holds[usize::from(side >= 0.0) + usize::from(side > 0.0)]);
                if std::mem::replace(&mut self.world.tokens[threshold.place], holds) != holds {
                    let by = 2.0 * f64::from(holds) - 1.0;
                    program.circuit.shift(threshold.place, by, &mut self.world.values, &mut |_| {});
                    flipped.push((threshold, watch));
                }
                self.expect_crossing(threshold.level, bound);
            }
            match flipped[before..].first() {
                None => break,
                Some((threshold, _)) if round > 2 * program.watches.len() + 2 => return Err(self.chatter(threshold)),
                Some(_) => {}
            }
        }
        flipped.iter().flat_map(|(_, watch)| &watch.readers).try_for_each(|&id| self.review(id as usize))
    }

    fn expect_crossing(&mut self, level: LevelId, value: f64) {
        let flow = &self.world.flows[level];
        let wait = (value - flow.value) / flow.slope;
        if wait > 0.0 && wait.is_finite() && !flow.is_at(value) {
            let time = self.world.now.plus(wait);
            if self.crossing.is_none_or(|first| time.since(first.time) < 0.0) {
                self.crossing = Some(Crossing { time, level, value });
            }
        }
    }

    #[cold]
    fn chatter(&self, threshold: &Threshold) -> Fault {
        let level = &self.program.model.levels[threshold.level];
        let message = format!("the rate of `{}` flips for ever at a threshold", level.name);
        let fault = Diagnostic::new(
            Code::BadValue,
            message,
            threshold.bound.span,
            "each side of this leads back to the other",
        )
        .label(level.rate.as_ref().map_or(level.span, |rate| rate.span), "the rate")
        .hint(
            "give the level a range, at whose end it rests; or let transitions switch the flow at two different values",
        );
        Box::new(fault)
    }
}

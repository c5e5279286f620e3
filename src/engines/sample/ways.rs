//! A random sample of the histories that reach a condition, however rare that is.
//!
//! Plain histories are tried first. If too few get there, importance splitting is used, and each hit then stands for the weight that
//! it would score. Priority sampling (Duffield, Lund and Thorup, 2007) keeps a few hundred of those, with unbiased weights.

use std::borrow::Cow;

use rand::{RngExt, SeedableRng};
use rand_distr::Open01;

use super::campaign::Campaign;
use super::events::game::Board;
use super::family::{Family, Scratch};
use super::law::Random;
use super::net::{Net, Paces};
use super::scout::scout;
use crate::control::costs::SAMPLER_TICK;
use crate::control::{Failure, Monitor};
use crate::model::trace::Trace;
use crate::model::{Model, Observables, RewardId, RewardVariable, TransitionId};
use crate::numeric::mix;

/// The events that are kept of each history, from its end.
pub const KEPT_EVENTS: usize = 5_000;
/// With no horizon, a plain history is given up after this many firings.
const MOST_FIRINGS: u64 = 200_000; // heuristic
/// The share of the work that plain histories get where splitting can follow, and the share of the ways that they must find.
const PLAIN_SHARE: f64 = 0.05; // heuristic
const ENOUGH: usize = 4; // heuristic
/// Splitting goes on until this many times as many main trials have had a hit as there are ways to keep.
const SURPLUS: usize = 5; // heuristic

pub struct Search {
    /// The reward whose rate is the condition.
    pub target: RewardId,
    /// Infinite if there is none.
    pub horizon: f64,
    pub seed: u64,
    /// How many ways to find, and in how many seconds of work.
    pub count: usize,
    pub seconds: f64,
}

pub struct Way {
    pub trace: Trace,
    pub weight: f64,
    /// The ways of different trials are independent.
    pub trial: u64,
}

pub struct Ways {
    pub all: Vec<Way>,
    /// That of the search, or the one that splitting has set for itself.
    pub horizon: f64,
    /// How many plain histories were tried.
    pub tried: usize,
}

/// The hits with the highest priorities so far, the highest first.
pub struct Reservoir {
    kept: Vec<Hit>,
    room: usize,
    random: Random,
    /// The time of each firing in the tracker's log, and perhaps of some that have been taken back.
    pub times: Vec<f64>,
    trial: u64,
    has_hit: bool,
}

struct Hit {
    priority: f64,
    weight: f64,
    trial: u64,
    firings: Vec<(f64, TransitionId)>,
}

impl Reservoir {
    /// Takes in a hit that the `log` of firings has led to.
    pub fn offer(&mut self, weight: f64, log: &[TransitionId]) {
        let priority = weight / self.random.sample::<f64, _>(Open01);
        let rank = self.kept.partition_point(|hit| hit.priority > priority);
        self.has_hit |= weight > 0.0;
        // One more is kept than there is room for: its priority is the least weight of the others.
        if weight > 0.0 && rank <= self.room {
            let firings = self.times.iter().copied().zip(log.iter().copied()).collect();
            self.kept.insert(rank, Hit { priority, weight, trial: self.trial, firings });
            self.kept.truncate(self.room + 1);
        }
    }
}

impl Search {
    pub fn run(&self, model: &Model, monitor: &dyn Monitor) -> Result<Ways, Failure> {
        let observed = Observables {
            variables: vec![RewardVariable { reward: self.target, cumulative: false }],
            stop: Some(self.target),
            ..Observables::default()
        };
        let (model, can_split) = (&*Model::following_time(Cow::Borrowed(model)), model.high_level().is_none());
        let plain = self.plainly(model, &observed, if can_split { PLAIN_SHARE } else { 1.0 }, monitor)?;
        if !can_split || ENOUGH * plain.all.len() >= self.count {
            return Ok(plain);
        }
        let split = self.by_splitting(model, &observed, monitor)?;
        Ok(match split {
            Some((all, horizon)) if all.len() > plain.all.len() => Ways { all, horizon, ..plain },
            _ => plain,
        })
    }

    fn plainly(
        &self,
        model: &Model,
        observed: &Observables,
        share: f64,
        monitor: &dyn Monitor,
    ) -> Result<Ways, Failure> {
        let board = Board::new(model, observed, self.horizon, monitor);
        let most = if self.horizon.is_finite() { (self.seconds / SAMPLER_TICK) as u64 / 4 } else { MOST_FIRINGS };
        let seeds = (0..).map(|number| mix(mix(self.seed) ^ mix(number)));
        let mut ways = Ways { all: Vec::new(), horizon: self.horizon, tried: 0 };
        for outcome in board.hits(seeds, (self.horizon, most), share * self.seconds) {
            ways.tried += 1;
            let (seed, true) = outcome? else { continue };
            let mut game = board.game(seed)?;
            while !game.has_hit() && game.step(self.horizon)? {
                game.trace.keep_last(KEPT_EVENTS);
            }
            ways.all.push(Way { trace: game.trace, weight: 1.0, trial: seed });
            if ways.all.len() == self.count {
                break;
            }
        }
        Ok(ways)
    }

    /// With its horizon. Where there is none, it takes one that is several times the net's memory, if it can tell that.
    fn by_splitting(
        &self,
        model: &Model,
        observed: &Observables,
        monitor: &dyn Monitor,
    ) -> Result<Option<(Vec<Way>, f64)>, Failure> {
        let net = |horizon: f64| Net::new(model, observed, Paces::of(model, horizon), horizon);
        let horizon = match self.horizon {
            f64::INFINITY => scout(net(self.horizon), None, self.seed, monitor)?.goal.length(),
            given => given,
        };
        if !horizon.is_finite() {
            return Ok(None);
        }
        let mut campaign =
            Campaign::new(scout(net(horizon), Some(&[horizon]), self.seed, monitor)?.targeted(0), self.seed);
        let spent = |work: u64| SAMPLER_TICK * work as f64;
        while campaign.is_piloting() && spent(campaign.work) < 0.5 * self.seconds {
            campaign.pilot_round(monitor)?;
        }
        let check = campaign.checker(monitor);
        let mut family = Family::new(&campaign.setup, &campaign.splitting, Scratch::new(&campaign.setup), &check);
        let random = Random::seed_from_u64(mix(!self.seed));
        family.record(Reservoir {
            kept: Vec::new(),
            room: self.count,
            random,
            times: Vec::new(),
            trial: 0,
            has_hit: false,
        });
        let mut with_hits = 0;
        while with_hits < SURPLUS * self.count && spent(campaign.work + family.sums.work) < self.seconds {
            family.run(mix(campaign.seed ^ mix(family.sums.trials)), 1.0)?;
            let Some(reservoir) = &mut family.reservoir else { break };
            with_hits += usize::from(std::mem::take(&mut reservoir.has_hit));
            reservoir.trial += 1;
        }
        let kept = family.reservoir.map(|reservoir| reservoir.kept).unwrap_or_default();
        let least = kept.get(self.count).map_or(0.0, |hit| hit.priority);
        let way = |hit: &Hit| {
            let trace = Trace::of_firings(model, &hit.firings, KEPT_EVENTS)?;
            Ok(Way { trace, weight: hit.weight.max(least), trial: hit.trial })
        };
        Ok(Some((kept.iter().take(self.count).map(way).collect::<Result<_, Failure>>()?, horizon)))
    }
}

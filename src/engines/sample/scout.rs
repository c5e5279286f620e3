//! A preliminary run of a few plain histories: how it typically stands, and how long a long run must be.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::family::{Family, Scouted, Scratch};
use super::goal::Goal;
use super::kinetics::Kinetics;
use super::net::Net;
use super::setup::{MOST_QUEUES, Setup, Typical};
use super::splitting::Splitting;
use crate::control::{Failure, Monitor, Progress};
use crate::model::{PlaceId, TransitionId};
use crate::numeric::mix;

const HISTORIES: u64 = 5;
/// A history ends after this many firings, or this many for each clock if that is more.
const FIRINGS: u64 = 20_000; // heuristic
const FIRINGS_PER_CLOCK: u64 = 10; // heuristic
/// A window's unit is this many times the longest that the net remembers.
const MEMORIES_PER_UNIT: f64 = 1.5; // heuristic

/// The setup with no importance function. With no `times` it is for the long run.
pub fn scout<'m>(net: Net<'m>, times: Option<&[f64]>, seed: u64, monitor: &dyn Monitor) -> Result<Setup<'m>, Failure> {
    let net = Arc::new(net);
    let initial = net.model.initial_tokens();
    let stops = net.graph.observed.stop.is_some();
    let unit = |hasty: bool| {
        let memory = Kinetics::new(&net, &initial, f64::INFINITY).relaxation(hasty);
        if memory > 0.0 { MEMORIES_PER_UNIT * memory } else { 1.0 }
    };
    let long_run = |unit: f64| if stops { Goal::HitRate(unit) } else { Goal::Average(unit) };
    let mut goal = times.map_or_else(|| long_run(unit(!net.has_narrow_delay())), |times| Goal::Times(times.to_vec()));

    let rates = vec![0.0; net.graph.observed.variables.len()];
    let blank = Typical { tokens: initial.clone(), rates, ..Typical::default() };
    let setup = Setup::plain(net.clone(), Arc::new(blank), goal.clone());
    let splitting = Splitting::flat(&net, 0.0);
    let check = || monitor.check(Progress::default(), 0);
    let mut family = Family::new(&setup, &splitting, Scratch::new(&setup), &check);
    let most = FIRINGS.max(FIRINGS_PER_CLOCK * net.clock_count as u64);
    let histories = (0..HISTORIES).map(|number| family.scout(mix(seed ^ mix(!number)), goal.length(), most));
    let histories: Vec<Scouted> = histories.collect::<Result<_, _>>()?;

    let reached = median(histories.iter().map(|history| history.time));
    if let (Goal::Average(full) | Goal::HitRate(full), true) = (&goal, reached < goal.length()) {
        goal = long_run(unit(true).max(full * reached / goal.length()));
    }
    let tokens =
        (0..initial.len()).map(|place| median(histories.iter().map(|history| history.tokens[place].into())) as u32);
    let rate = |variable: &crate::model::RewardVariable| {
        let reward = &net.model.rewards[variable.reward];
        median(histories.iter().map(|history| reward.rate(&history.tokens).unwrap_or(0.0)))
    };
    let pace = median(histories.iter().map(|history| (history.firings + 1) as f64 / history.time));
    let mut typical = Typical {
        tokens: tokens.collect(),
        rates: net.graph.observed.variables.iter().map(rate).collect(),
        pace: if pace.is_finite() { pace } else { 0.0 },
        ..Typical::default()
    };
    if times.is_none() {
        typical.queues = queues(&net, &typical.tokens);
        let branches;
        ([typical.draining, typical.leaking], branches) = draining(&net, &typical.tokens);
        // A net that follows the time, or whose clocks keep their ages, has no steady rate of hits.
        goal = if stops && (branches || net.model.needs_histories().is_some()) { Goal::FirstHit } else { goal };
    }
    Ok(Setup::plain(net.clone(), Arc::new(typical), goal))
}

fn queues(net: &Net, typical: &[u32]) -> Vec<PlaceId> {
    let is_queue = |&place: &PlaceId| {
        !net.structure.takers[place].is_empty() && net.structure.bound(place).is_none_or(|most| most > 2.0)
    };
    let mut fullest: Vec<PlaceId> = (0..typical.len()).collect();
    fullest.sort_by_key(|&place| std::cmp::Reverse(typical[place]));
    fullest.into_iter().take(4 * MOST_QUEUES).filter(is_queue).take(MOST_QUEUES).collect()
}

fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// The places of every pool that leaks, those that the leaks take from, and whether any can leak in several ways.
/// Each of those may leave the net with another rate of hits, and a mean time is not the inverse of their mean. A
/// leak into the target does no harm.
fn draining(net: &Net, typical: &[u32]) -> ([Vec<PlaceId>; 2], bool) {
    let is_harmless = |id: TransitionId| {
        let transition = &net.model.transitions[id];
        let mut tokens = typical.to_vec();
        transition.emptied().for_each(|place| tokens[place] = 0);
        transition.filled().for_each(|place| tokens[place] = tokens[place].max(1));
        net.graph.observed.stop.is_some_and(|stop| net.model.rewards[stop].rate(&tokens).is_ok_and(|rate| rate != 0.0))
    };
    let [mut places, mut leaking] = [BTreeSet::new(), BTreeSet::new()];
    let mut branches = false;
    for place in 0..typical.len() {
        // Once the first hit is all there is to go by, nothing more need be known.
        if branches && net.graph.observed.stop.is_some() {
            break;
        }
        let Some(pool) = net.structure.pool(place).filter(|_| !places.contains(&place)) else { continue };
        let leaks = pool.leaks.iter().filter(|&&id| !is_harmless(id)).count();
        leaking.extend(pool.leaks.iter().flat_map(|&id| net.model.transitions[id].emptied()));
        branches |= leaks > 1;
        places.extend(pool.places.into_iter().filter(|_| leaks > 0));
    }
    ([places, leaking].map(Vec::from_iter), branches)
}

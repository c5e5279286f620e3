//! How a condition comes about: the histories that reach it, sorted into kinds by their causes.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};

use super::causes::causes;
use crate::analysis::structure::Structure;
use crate::compile::{Error, Net};
use crate::engines::{Search, Way};
use crate::expr::Kind as Operation;
use crate::model::outline::without_numbers;
use crate::model::trace::Trace;
use crate::model::{Model, QuantityKind, RewardId, describe_runs};
use crate::numeric::rough;
use crate::report::table;
use crate::solve::{Monitor, Options};

/// How many histories the shares rest on, at most.
const WAYS: usize = 400;
/// The kinds that are listed. Finer differences are dropped until those cover this share.
const MOST_KINDS: usize = 6;
const COVERED: f64 = 0.8; // heuristic
/// The standard errors in half a 99.9% interval, and the hits that may be missed as surely.
const DEVIATIONS: f64 = 3.3;
const UNSEEN: f64 = 7.0;

/// A report shows the ways to so many conditions, and seeks each for that many seconds of work.
const REPORTED: (usize, f64) = (4, 2.0);

/// Why no way was found.
pub enum Missed {
    Stopped,
    Unseen { tried: usize },
}

pub struct Routes {
    /// The likeliest first.
    pub kinds: Vec<Kind>,
    /// One of the likeliest kind, which takes its median time, and the numbers of its causes.
    pub typical: Trace,
    pub causes: Vec<usize>,
    pub histories: usize,
    /// By which they all get there.
    pub horizon: f64,
}

pub struct Kind {
    pub firings: String,
    pub share: f64,
    pub error: f64,
}

/// How closely histories are told apart.
#[derive(Clone, Copy)]
enum Detail {
    Sequence,
    /// Parts that differ only in a number are alike.
    Alike,
    /// Neither order nor number counts.
    Set,
}

impl Detail {
    fn describe(self, model: &Model, trace: &Trace, causes: &[usize]) -> String {
        let fired = causes.iter().filter_map(|&event| trace.events[event].transition());
        let names = fired.map(|id| &model.transitions[id].name);
        let text = match self {
            Self::Sequence => describe_runs(&names.collect::<Vec<_>>()),
            Self::Alike => describe_runs(&names.map(|name| without_numbers(name)).collect::<Vec<_>>()),
            Self::Set => {
                let set = Vec::from_iter(names.map(|name| without_numbers(name)).collect::<BTreeSet<_>>());
                describe_runs(&set) + if set.is_empty() { "" } else { ", in any order and number" }
            }
        };
        if text.is_empty() { "no firing".into() } else { text }
    }
}

fn weight<'w>(ways: impl IntoIterator<Item = &'w &'w Way>) -> f64 {
    ways.into_iter().map(|way| way.weight).sum()
}

impl Routes {
    /// Works for about so many `seconds` at most.
    pub fn find(
        net: &Net,
        target: RewardId,
        (horizon, seed): (f64, u64),
        seconds: f64,
        monitor: &dyn Monitor,
    ) -> Result<Result<Self, Missed>, Error> {
        let model = &net.model;
        let ways = match (Search { target, horizon, seed, count: WAYS, seconds }).run(model, monitor) {
            Ok(ways) if ways.all.is_empty() => return Ok(Err(Missed::Unseen { tried: ways.tried })),
            Ok(ways) => ways,
            Err(failure) => {
                return failure.into_fault().map_or(Ok(Err(Missed::Stopped)), |fault| Err(net.error(*fault)));
            }
        };
        let structure = Structure::new(model);
        let causes_of = |way: &Way| causes(model, &structure, &way.trace, &model.rewards[target]);
        let all_causes: Vec<Vec<usize>> = ways.all.iter().map(causes_of).collect();
        let total: f64 = ways.all.iter().map(|way| way.weight).sum();
        let mut groups = Vec::new();
        for detail in [Detail::Sequence, Detail::Alike, Detail::Set] {
            let mut by_text: BTreeMap<String, Vec<&Way>> = BTreeMap::new();
            for (way, causes) in ways.all.iter().zip(&all_causes) {
                by_text.entry(detail.describe(model, &way.trace, causes)).or_default().push(way);
            }
            groups = Vec::from_iter(by_text);
            groups.sort_by(|(_, a), (_, b)| weight(b).total_cmp(&weight(a)));
            groups.truncate(MOST_KINDS);
            if groups.iter().map(|(_, own)| weight(own)).sum::<f64>() >= COVERED * total {
                break;
            }
        }
        let typical = median(&groups[0].1);
        let kind = |(firings, own): &(String, Vec<&Way>)| Kind {
            firings: firings.clone(),
            share: weight(own) / total,
            error: share_error(own, &ways.all, total),
        };
        Ok(Ok(Self {
            kinds: groups.iter().map(kind).collect(),
            typical: typical.trace.clone(),
            causes: causes_of(typical),
            histories: ways.all.len(),
            horizon: ways.horizon,
        }))
    }

    /// For the measures that are `reached(...)`, each with its name.
    pub fn of_measures(net: &Net, options: &Options, monitor: &dyn Monitor) -> Result<Vec<(String, Self)>, Error> {
        let model = &net.model;
        let last = options.last_time(model.horizon).unwrap_or(f64::INFINITY);
        let lone = model.measures.iter().filter_map(|measure| match measure.expr.kind() {
            &Operation::Variable(quantity) => Some((measure, model.quantities[quantity])),
            _ => None,
        });
        let mut all = Vec::new();
        for (measure, quantity) in
            lone.filter(|(_, own)| model.underlying(*own).kind == QuantityKind::Reached).take(REPORTED.0)
        {
            let found =
                Self::find(net, quantity.reward, (quantity.kind.horizon(last), options.seed), REPORTED.1, monitor)?;
            all.extend(found.ok().map(|routes| (measure.name.clone(), routes)));
        }
        Ok(all)
    }

    /// Drops the earlier events of the typical history.
    pub fn keep_last(&mut self, events: usize) {
        let dropped = self.typical.events.len().saturating_sub(events);
        self.typical.keep_last(events);
        self.causes = self.causes.iter().filter_map(|cause| cause.checked_sub(dropped)).collect();
    }

    /// From when the typical history is worth a close look.
    pub fn onset(&self) -> f64 {
        let Trace { start, events, end, .. } = &self.typical;
        match self.causes.first().map(|&first| events[first].time).filter(|&first| first < end.time) {
            Some(first) => start.time.max(first - 0.25 * (end.time - first)),
            None => start.time,
        }
    }

    /// Which histories the shares are of.
    pub fn basis(&self) -> String {
        let by = if self.horizon.is_finite() { format!(" by {}", rough(self.horizon, 6)) } else { String::new() };
        format!("from {} sampled to get there{by}", self.histories)
    }

    pub fn text(&self) -> String {
        let shares = ["share".to_string()].into_iter().chain(self.kinds.iter().map(Kind::percent)).collect();
        let firings = self.kinds.iter().map(|kind| kind.firings.clone());
        let firings = ["the firings that bring it about".to_string()].into_iter().chain(firings).collect();
        format!("the likeliest kinds of history, {}\n{}", self.basis(), table::aligned(&[shares, firings]))
    }

    pub fn json(&self) -> Value {
        self.kinds
            .iter()
            .map(|Kind { firings, share, error }| json!({"firings": firings, "share": share, "error": error}))
            .collect()
    }
}

impl Missed {
    pub fn why(&self, model: &Model) -> String {
        match (self, model.high_level()) {
            (Self::Stopped, _) => "the search was cut short; raise `--max-time`".into(),
            (Self::Unseen { tried }, Some((why, _))) => {
                format!("{tried} were tried, and no rare one is sought out in this net, since {why}")
            }
            (Self::Unseen { .. }, None) => "it may be impossible, or need a later `--until`".into(),
        }
    }
}

impl Kind {
    pub fn percent(&self) -> String {
        let share = if self.share < 0.01 { "<1".into() } else { format!("{:.0}", 100.0 * self.share) };
        format!("{share}% ± {}", (100.0 * self.error).ceil())
    }
}

fn median<'w>(ways: &[&'w Way]) -> &'w Way {
    let (mut ways, mut left) = (ways.to_vec(), 0.5 * weight(ways));
    ways.sort_by(|a, b| a.trace.end.time.total_cmp(&b.trace.end.time));
    let is_past = |way: &&&Way| {
        left -= way.weight;
        left <= 0.0
    };
    ways.iter().find(is_past).unwrap_or(&ways[0])
}

/// That of a ratio of sums over independent trials.
fn share_error(own: &[&Way], all: &[Way], total: f64) -> f64 {
    let share = weight(own) / total;
    let mut trials: BTreeMap<u64, [f64; 2]> = BTreeMap::new();
    all.iter().for_each(|way| trials.entry(way.trial).or_default()[0] += way.weight / total);
    own.iter().for_each(|way| trials.entry(way.trial).or_default()[1] += way.weight / total);
    let variance: f64 = trials.values().map(|[whole, part]| (part - share * whole).powi(2)).sum();
    let one_trial: f64 = trials.values().map(|[whole, _]| whole * whole).sum();
    (DEVIATIONS * variance.sqrt()).hypot(UNSEEN * one_trial).min(1.0)
}

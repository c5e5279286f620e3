//! Poisson arrivals whose tokens never meet, as in a network of infinite-server queues.
//!
//! Each token goes its way alone. So a mean is the rate of arrivals times what one token gives, which the net shows if its
//! tokens come one at a time. And the counts of disjoint sets of places are independent and Poisson, by the marking theorem.

use crate::analysis::structure::Structure;
use crate::analysis::subnets::Piece;
use crate::control::Monitor;
use crate::control::estimate::Value;
use crate::dist::Dist;
use crate::engines::reduction::{Asker, Values};
use crate::expr::{Binary, Expr, Kind};
use crate::model::delay::{Delay, DelayKind};
use crate::model::{Fault, Formula, Model, PlaceId, QuantityKind, Reward};
use crate::numeric::poisson::Poisson;

/// Over time, the arrivals are thinned until there are this many up to the horizon, which is then the relative error.
const THINNED: f64 = 1e-10;
/// An expression may read this many counts, and be worked out for so many of their values.
const MAX_COUNTS: usize = 2;
const MAX_VALUES: usize = 4_000_000;
/// For two counts, smaller Poisson weights are left out.
const LEAST_WEIGHT: f64 = 1e-40;

/// An expression whose variables are Poisson.
struct OfCounts {
    expr: Expr,
    /// The reward of each.
    counts: Vec<usize>,
}

/// One of the rewards that are asked about.
struct Observed {
    kind: QuantityKind,
    /// The reward for its impulses and its linear terms, and its other terms with their factors.
    linear: usize,
    others: Vec<(f64, OfCounts)>,
}

pub struct Arrivals {
    /// With one token at a time. Its first reward is that there is none.
    net: Model,
    observed: Vec<Observed>,
    is_variance: bool,
}

/// The places of a plain sum of different ones.
fn summed(expr: &Expr) -> Option<Vec<PlaceId>> {
    let place = |term: &Expr| if let Kind::Tokens(place) = term.kind() { Some(*place) } else { None };
    let mut places: Vec<PlaceId> = expr.operands(Binary::Add).into_iter().map(place).collect::<Option<_>>()?;
    places.sort_unstable();
    places.array_windows().all(|[a, b]| a != b).then_some(places)
}

/// An expression with a variable for each of the largest sums of places in it. `None` if two of those overlap.
fn with_counts(expr: &Expr, counts: &mut Vec<Vec<PlaceId>>) -> Option<Expr> {
    if let Some(places) = summed(expr) {
        let known = counts.iter().position(|other| other.iter().any(|place| places.contains(place)));
        counts.extend(known.is_none().then(|| places.clone()));
        let index = known.unwrap_or(counts.len() - 1);
        return (counts[index] == places).then(|| Expr::variable(index));
    }
    let mut inner = |operand: &Expr| with_counts(operand, counts);
    Some(match expr.kind() {
        Kind::Unary(op, a) => Expr::unary(*op, inner(a)?),
        Kind::Binary(op, a, b) => Expr::binary(*op, inner(a)?, inner(b)?),
        Kind::If(a, b, c) => Expr::choice(inner(a)?, inner(b)?, inner(c)?),
        _ => expr.clone(),
    })
}

fn count(places: &[PlaceId]) -> Expr {
    Expr::sum(places.iter().copied().map(Expr::tokens))
}

impl OfCounts {
    /// Its mean and its variance, given the means of the counts.
    fn moments(&self, means: &[f64]) -> [f64; 2] {
        let least = if means.len() > 1 { LEAST_WEIGHT } else { 1e-300 };
        let weights = |index: usize| -> Vec<(f64, f64)> {
            let poisson = Poisson::new(means.get(index).copied().unwrap_or(0.0), least);
            (poisson.first..)
                .map(|count| count as f64)
                .zip(poisson.weights)
                .filter(|(_, weight)| *weight > least)
                .collect()
        };
        if !means.iter().all(|mean| (0.0..1e9).contains(mean)) {
            return [f64::NAN; 2];
        }
        let [first, second] = [0, 1].map(weights);
        if first.len() * second.len() > MAX_VALUES {
            return [f64::NAN; 2];
        }
        let pairs = first.iter().flat_map(|&(a, p)| second.iter().map(move |&(b, q)| ([a, b], p * q)));
        let values: Vec<(f64, f64)> =
            pairs.map(|(counts, weight)| (self.expr.eval_with(&[], &|index| counts[index]), weight)).collect();
        let mean: f64 = values.iter().map(|(value, weight)| weight * value).sum();
        [mean, values.iter().map(|(value, weight)| weight * (value - mean).powi(2)).sum()]
    }

    /// One of those moments. Its error is from moving each mean to the ends of its own.
    fn moment(&self, which: usize, means: &[Value]) -> Value {
        let moved = |index: usize, side: f64| {
            let mean = |(number, mean): (usize, &Value)| {
                (mean.value + if number == index { side * mean.error } else { 0.0 }).max(0.0)
            };
            self.moments(&means.iter().enumerate().map(mean).collect::<Vec<_>>())[which]
        };
        let value = moved(0, 0.0);
        let change = |index: usize| (moved(index, 1.0) - value).abs().max((moved(index, -1.0) - value).abs());
        let left_out = if means.len() > 1 { 1e10 * LEAST_WEIGHT * self.expr.rough_peak() } else { 0.0 };
        let error = (0..means.len()).map(change).sum::<f64>() + 1e-11 * value.abs() + left_out;
        let is_known = (value + error).is_finite() && means.iter().all(|mean| (mean.value + mean.error).is_finite());
        if is_known { Value::new(value, error) } else { Value::NONE }
    }
}

impl Arrivals {
    /// For a net of one piece, whose rewards are asked about as these `kinds` of quantity. `None` if it is not of this sort.
    pub fn of(part: &Model, kinds: &[QuantityKind], is_variance: bool) -> Option<Self> {
        let piece =
            Piece { places: (0..part.places.len()).collect(), transitions: (0..part.transitions.len()).collect() };
        let live = piece.live_places(part);
        let is_open = part.transitions.iter().any(|transition| transition.is_source());
        let is_empty = part.places.iter().all(|place| place.initial == 0);
        (is_open && is_empty && !live.is_empty() && piece.keeps_tokens_apart(part, &Structure::new(part)))
            .then_some(())?;
        let span = part.transitions[0].span;
        let idle = Formula { expr: Expr::binary(Binary::Equal, count(&live), Expr::constant(0.0)), span };
        let rate = |expr: Expr| Reward { rates: vec![Formula { expr, span }], ..Reward::default() };
        let mut net = Model { rewards: vec![rate(idle.expr.clone())], ..part.clone() };
        let mut observed = Vec::new();
        for (reward, &kind) in part.rewards.iter().zip(kinds) {
            let is_plain = reward.impulses.iter().all(|(_, amount)| !amount.expr.reads_marking());
            (is_plain && reward.entering.is_none()).then_some(())?;
            let rates: Vec<Expr> = reward.rates.iter().map(|rate| rate.expr.clone()).collect();
            let mut linear = Reward { impulses: reward.impulses.clone(), ..Reward::default() };
            let mut others = Vec::new();
            let terms =
                if is_variance { vec![(1.0, rates.first()?)] } else { super::convolution::linear_terms(&rates) };
            for (factor, term) in terms {
                if matches!(term.kind(), Kind::Tokens(_)) && !is_variance {
                    linear.rates.push(Formula {
                        expr: Expr::binary(Binary::Multiply, Expr::constant(factor), term.clone()),
                        span,
                    });
                    continue;
                }
                let mut counts = Vec::new();
                let expr = with_counts(term, &mut counts)?;
                // A token that is in two of those places at once would be counted twice.
                let is_counted =
                    |place: PlaceId| live.contains(&place) || counts.iter().any(|places| places.contains(&place));
                let stays_single = part.transitions.iter().all(|transition| transition.tokens_made(is_counted) <= 1.0);
                (stays_single && counts.len() <= MAX_COUNTS && kind != QuantityKind::Total).then_some(())?;
                others.push((factor, OfCounts { expr, counts: (net.rewards.len()..).take(counts.len()).collect() }));
                net.rewards.extend(counts.iter().map(|places| rate(count(places))));
            }
            observed.push(Observed { kind, linear: net.rewards.len(), others });
            net.rewards.push(linear);
        }
        let stays_single =
            part.transitions.iter().all(|transition| transition.tokens_made(|place| live.contains(&place)) <= 1.0);
        for transition in &mut net.transitions {
            if transition.is_source() {
                transition.guard.is_none().then_some(())?;
                transition.guard = Some(idle.clone());
            }
            transition.servers.take_if(|_| stays_single);
        }
        net.note_conflicts();
        Some(Self { net, observed, is_variance })
    }

    /// The net with a share of its arrivals.
    fn thinned(&self, share: f64) -> Model {
        let mut net = self.net.clone();
        for delay in
            net.transitions.iter_mut().filter(|transition| transition.is_source()).flat_map(|source| &mut source.delay)
        {
            if let Some(&Dist::Exponential { rate }) = delay.constant() {
                *delay = Delay {
                    kind: DelayKind::Constant(Dist::Exponential { rate: share * rate }).into(),
                    ..delay.clone()
                };
            }
        }
        net
    }

    pub fn solve(&self, asker: &mut Asker, monitor: &dyn Monitor) -> Result<Values, Fault> {
        let is_steady = self.observed[0].kind == QuantityKind::Steady;
        let sources = self.net.transitions.iter().filter(|transition| transition.is_source());
        let rate: f64 = sources.filter_map(|source| source.delay.as_ref()?.hazard().as_constant()).sum();
        let horizon = asker.options.times.last().copied().filter(|_| !is_steady);
        let share = horizon.map_or(1.0, |horizon| (THINNED / (rate * horizon)).min(1.0));
        let mut asked: Vec<_> = (0..self.net.rewards.len()).map(|reward| (QuantityKind::Instant, reward)).collect();
        self.observed.iter().for_each(|observed| asked[observed.linear].0 = observed.kind);
        asked.iter_mut().filter(|_| is_steady).for_each(|(kind, _)| *kind = QuantityKind::Steady);
        let found = asker.ask(&self.thinned(share), &asked, |tolerance| tolerance / 2.0, monitor)?;
        // In the long run, tokens come only for the share of the time that there is none.
        let mean = |reward: usize, time: usize| {
            let (Value { value, error, .. }, idle) = (found[reward][time], found[0][time]);
            let [divisor, doubt] = if is_steady { [idle.value, idle.error / idle.value] } else { [share, THINNED] };
            let is_known = (0.0..0.5).contains(&doubt) && (value / divisor).is_finite();
            if is_known {
                Value::new(value / divisor, (error + doubt * value.abs()) / (divisor * (1.0 - doubt)))
            } else {
                Value::NONE
            }
        };
        let value = |observed: &Observed, time: usize| {
            observed.others.iter().fold(mean(observed.linear, time), |sum, (factor, term)| {
                let means: Vec<Value> = term.counts.iter().map(|&reward| mean(reward, time)).collect();
                sum.plus(*factor, term.moment(usize::from(self.is_variance), &means))
            })
        };
        Ok(self
            .observed
            .iter()
            .map(|observed| (0..found[0].len()).map(|time| value(observed, time)).collect())
            .collect())
    }
}

//! A variance is the mean of a square less the square of a mean, and the errors of the two add up. Taken about a rough
//! mean, the second is next to nothing, and nothing cancels. Over independent parts, it is the sum of their own.

use std::borrow::Cow;
use std::collections::HashMap;

use super::Request;
use crate::control::Monitor;
use crate::engines::parts::sums::Sum;
use crate::expr::{Binary, Expr};
use crate::lower::expand::Expansions;
use crate::model::timed::TIME;
use crate::model::{Fault, Measure, Model, Quantity, QuantityKind, RewardId};
use crate::options::{Method, Options};

/// The tolerance of the rough mean, and the runs for it where those are counted.
const ROUGH: f64 = 0.05;
const ROUGH_RUNS: u64 = 1_000;

/// The model and the measures, with a quantity of its own for each variance that is a sum over independent parts.
pub fn with_variances_split(model: &Model, measures: &[Measure], options: &Options) -> Option<(Model, Vec<Measure>)> {
    (!model.moments.is_empty() && model.high_level().is_none() && options.split && options.step.is_none())
        .then_some(())?;
    matches!(options.method, Method::Auto | Method::Proxel).then_some(())?;
    let net = Expansions::of(model);
    let mut changed = model.clone();
    let mut replacements = HashMap::new();
    for id in measures.iter().flat_map(|measure| measure.expr.variables()) {
        let quantity = model.underlying(model.quantities[id]);
        let Some(&[first, _]) = model.moments.iter().find(|pair| pair.contains(&quantity.reward)) else { continue };
        let is_steady = quantity.kind == QuantityKind::Steady;
        if Sum::of_variance(net.separated().written(), first, is_steady).is_none() {
            continue;
        }
        let mut add = |kind: QuantityKind| {
            changed.quantities.push(Quantity { kind, reward: first, ..quantity });
            changed.quantities.len() - 1
        };
        let variance = add(QuantityKind::Variance { is_steady });
        let variance = if let QuantityKind::At(_, time) = model.quantities[id].kind {
            add(QuantityKind::At(variance, time))
        } else {
            variance
        };
        replacements.insert(id, if quantity.reward == first { Expr::constant(0.0) } else { Expr::variable(variance) });
    }
    let replaced = |measure: &Measure| Measure {
        expr: measure.expr.substitute(&|_| None, &|id| replacements.get(&id).cloned()),
        ..measure.clone()
    };
    (!replacements.is_empty()).then(|| (changed, measures.iter().map(replaced).collect()))
}

/// One centre for all times. Those with the largest values matter most, since a tolerance is a share of those.
fn throughout(means: &[f64]) -> Option<Expr> {
    let moment = |power: i32| means.iter().filter(|mean| !mean.is_nan()).map(|mean| mean.powi(power)).sum::<f64>();
    Some(moment(3) / moment(2)).filter(|centre| centre.is_finite()).map(Expr::constant)
}

/// The mean at the nearest of some `times`. A total grows by many times its spread, so no one centre would serve.
fn following(times: &[f64], means: &[f64]) -> Expr {
    if let [only] = means {
        return Expr::constant(*only);
    }
    let half = times.len() / 2;
    let is_early =
        Expr::binary(Binary::Less, Expr::variable(TIME), Expr::constant(times[half - 1].midpoint(times[half])));
    Expr::choice(is_early, following(&times[..half], &means[..half]), following(&times[half..], &means[half..]))
}

pub fn centred<'m>(
    model: &'m Model,
    measures: &[Measure],
    options: &Options,
    monitor: &dyn Monitor,
) -> Result<Cow<'m, Model>, Fault> {
    let mut pairs = Vec::new();
    let mut means = Vec::new();
    for (measure, id) in
        measures.iter().flat_map(|measure| measure.expr.variables().into_iter().map(move |id| (measure, id)))
    {
        let of_marking = model.moments.iter().map(|&pair| (pair, None));
        let mut all =
            of_marking.chain(model.tally_moments.iter().map(|&[first, second, count]| ([first, second], Some(count))));
        if let Some(own @ (_, count)) = all.find(|own| own.0[0] == model.quantities[id].reward && !pairs.contains(own))
        {
            let is_count = |other: &usize| {
                Some(model.quantities[*other].reward) == count
                    && model.quantities[*other].kind.is_timeless() == model.quantities[id].kind.is_timeless()
            };
            let count = measure.expr.variables().into_iter().find(is_count).map(Expr::variable);
            let mean =
                count.into_iter().fold(Expr::variable(id), |sum, count| Expr::binary(Binary::Divide, sum, count));
            pairs.push(own);
            means.push(Measure { expr: mean, ..measure.clone() });
        }
    }
    if pairs.is_empty() {
        return Ok(Cow::Borrowed(model));
    }
    let runs = options.runs.map(|runs| runs.min(ROUGH_RUNS));
    let rough = Options { markings: false, curves: false, runs, ..options.with_tolerances(|_| ROUGH) };
    let centres: Vec<Option<Expr>> = Request::new(model, &means, &rough, monitor).solve(|answers, _| {
        let centre = |(mean, ([first, _], _)): (&Measure, &([RewardId; 2], _))| {
            let values: Vec<f64> = answers.values(mean).iter().map(|mean| mean.value).collect();
            let is_of_history = model.rewards[*first].rates.iter().any(|rate| rate.expr.totals().next().is_some());
            let can_follow =
                is_of_history && values.len() == answers.times.len() && values.iter().all(|own| own.is_finite());
            if can_follow { Some(following(answers.times, &values)) } else { throughout(&values) }
        };
        answers.measures.iter().zip(&pairs).map(centre).collect()
    })?;
    let mut model = model.clone();
    for (([first, second], count), centre) in pairs.into_iter().zip(centres) {
        let Some(centre) = centre else { continue };
        let less = |own: &mut Expr, times: Expr| {
            *own = Expr::binary(Binary::Subtract, own.clone(), Expr::binary(Binary::Multiply, centre.clone(), times))
        };
        let counts = count.map(|count| model.rewards[count].impulses.clone()).unwrap_or_default();
        let reward = &mut model.rewards[first];
        reward.rates.iter_mut().for_each(|rate| less(&mut rate.expr, Expr::constant(1.0)));
        reward.impulses.iter_mut().zip(counts).for_each(|((_, amount), (_, count))| less(&mut amount.expr, count.expr));
        model.rewards[second] = model.rewards[first].squared();
    }
    Ok(Cow::Owned(model))
}

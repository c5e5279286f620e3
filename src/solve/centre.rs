//! A variance is the mean of a square less the square of a mean, and the errors of the two add up. Taken about a rough
//! mean, the second is next to nothing, and nothing cancels. Over independent parts, it is the sum of their own.

use std::borrow::Cow;
use std::collections::HashMap;

use super::Request;
use crate::control::Monitor;
use crate::engines::parts::sums::Sum;
use crate::expr::{Binary, Expr};
use crate::lower::expand::Expansions;
use crate::model::{Fault, Measure, Model, Quantity, QuantityKind};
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
    let centres: Vec<f64> = Request::new(model, &means, &rough, monitor).solve(|answers, _| {
        // The times with the largest values matter most, since a tolerance is a share of those.
        let centre = |mean: &Measure| {
            let values: Vec<f64> =
                answers.values(mean).iter().map(|mean| mean.value).filter(|mean| !mean.is_nan()).collect();
            values.iter().map(|mean| mean.powi(3)).sum::<f64>() / values.iter().map(|mean| mean * mean).sum::<f64>()
        };
        answers.measures.iter().map(centre).collect()
    })?;
    let mut model = model.clone();
    for (([first, second], count), centre) in pairs.into_iter().zip(centres).filter(|(_, centre)| centre.is_finite()) {
        let less = |own: &mut Expr, times: Expr| {
            *own = Expr::binary(
                Binary::Subtract,
                own.clone(),
                Expr::binary(Binary::Multiply, Expr::constant(centre), times),
            )
        };
        let counts = count.map(|count| model.rewards[count].impulses.clone()).unwrap_or_default();
        let reward = &mut model.rewards[first];
        reward.rates.iter_mut().for_each(|rate| less(&mut rate.expr, Expr::constant(1.0)));
        reward.impulses.iter_mut().zip(counts).for_each(|((_, amount), (_, count))| less(&mut amount.expr, count.expr));
        model.rewards[second] = model.rewards[first].squared();
    }
    Ok(Cow::Owned(model))
}

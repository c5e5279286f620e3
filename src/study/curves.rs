//! Solves at enough times to draw each measure with its error, and on both sides of each jump.

use crate::compile::{Error, Net};
use crate::dist::Dist;
use crate::model::Model;
use crate::numeric::exact::{common_divisor, snap};
use crate::report::plot::{Chart, Line};
use crate::report::units::{Units, labelled};
use crate::solve::{Monitor, Options, Point, Results, Series};

const POINTS: usize = 240;
/// No eye sees less than this.
const TOLERANCE: f64 = 1e-3;
/// A sampled curve is smooth all the same, since all its times come from the same histories.
const SAMPLED_TOLERANCE: f64 = 2e-2;
/// The work that it may take. The start of an average is so noisy that it would take all there is.
const SAMPLED_SECONDS: f64 = 15.0;
/// Jumps closer together than the horizon over this are not told apart.
const MOST_JUMPS: f64 = 400.0;
/// How long before a jump its other side is read, as a share of the horizon.
const JUST_BEFORE: f64 = 1e-7;

/// The times at which a curve can jump: the multiples of the fixed delays' common divisor.
fn jumps(model: &Model, horizon: f64) -> Vec<f64> {
    let branches = model.transitions.iter().filter_map(|own| own.delay.as_ref()?.constant()).flat_map(Dist::branches);
    let mut fixed = branches
        .filter_map(|(_, dist)| if let Dist::Fixed(delay) = dist { Some(delay) } else { None })
        .filter(|&delay| delay > 0.0 && delay <= horizon);
    let period = fixed
        .next()
        .and_then(|first| fixed.try_fold(first, common_divisor))
        .filter(|period| horizon / period <= MOST_JUMPS);
    period
        .iter()
        .flat_map(|period| (1..).map(move |count| snap(f64::from(count) * period)).take_while(|&time| time <= horizon))
        .collect()
}

/// A chart for each measure over time. Where the budget leaves no better, it shows the `results` themselves.
pub fn charts(net: &Net, results: &Results, options: &Options, monitor: &dyn Monitor) -> Result<Vec<Chart>, Error> {
    let timed: Vec<_> = net.model.measures.iter().filter(|measure| !net.model.is_timeless(measure)).cloned().collect();
    let Some(horizon) = options.last_time(net.model.horizon).filter(|_| !timed.is_empty()) else {
        return Ok(Vec::new());
    };
    let sides = jumps(&net.model, horizon).into_iter().flat_map(|time| [time - JUST_BEFORE * horizon, time]);
    let times =
        (0..POINTS).map(|point| snap(horizon * point as f64 / POINTS as f64)).chain(sides).chain([horizon]).collect();
    let dense = Options {
        times,
        tolerance: options.tolerance.max(TOLERANCE),
        sampled_tolerance: Some(options.tolerance_if_sampled().max(SAMPLED_TOLERANCE)),
        markings: false,
        curves: false,
        max_work: if results.measures.iter().any(Series::is_sampled) { SAMPLED_SECONDS } else { f64::INFINITY },
        ..options.for_again(results.measures.iter().filter(|series| !series.is_timeless()))
    };
    let dense = net.solve_measures(&timed, &dense, monitor)?;
    let units = Units::of(&net.model);
    let fuller = |series: &Series| {
        let points = [results.measure(&series.name).map(known).unwrap_or_default(), known(series)];
        chart(&series.name, points.into_iter().max_by_key(Vec::len).unwrap_or_default(), &units)
    };
    Ok(dense.measures.iter().map(fuller).collect())
}

/// A chart for each measure over time, of just the values that it has.
pub fn of_points(results: &Results, units: &Units) -> Vec<Chart> {
    let timed = results.measures.iter().filter(|series| !series.is_timeless());
    timed.map(|series| chart(&series.name, known(series), units)).collect()
}

fn known(series: &Series) -> Vec<(f64, Point)> {
    let finite = series.points.iter().filter(|point| point.value.is_finite());
    finite.filter_map(|&point| Some((point.time?, point))).collect()
}

pub fn chart(measure: &str, points: Vec<(f64, Point)>, units: &Units) -> Chart {
    Chart {
        title: units.heading(measure),
        x_label: labelled("t", units.time),
        dots: points.len() < POINTS / 4,
        is_tail: false,
        lines: vec![Line::new("", points)],
    }
}

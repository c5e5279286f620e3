//! The distribution of each tally that is measured: its histogram and its tail, from a few hundred quantiles.

use crate::compile::{Error, Net};
use crate::expr::Expr;
use crate::model::tokens::TallyId;
use crate::model::{Measure, Quantity, QuantityKind, Reward, TallyQuantile};
use crate::numeric::rough;
use crate::report::plot::{Chart, Line, Range, Spread};
use crate::report::units::labelled;
use crate::solve::{Monitor, Options, Point};

/// The percentiles that are marked on the distribution of a total.
const MARKED: [f64; 3] = [0.1, 0.5, 0.9];
const MOST_TALLIES: usize = 8;
/// The quantiles are at this many equal steps, and then at that many in each further decade of the tail.
const STEPS: u32 = 200;
const PER_DECADE: u32 = 4;
const DECADES: u32 = 2;
/// So many bins of one width reach to the last of the equal steps.
const BINS: f64 = 30.0;
/// Quantiles next to zero never meet a relative tolerance, so solving ends after so many seconds of work.
const TOLERANCE: f64 = 2e-2;
const SECONDS: f64 = 2.0;

pub struct Distribution {
    pub tally: String,
    /// The time up to which it observes; `None` for the long run.
    pub time: Option<f64>,
    unit: Option<&'static str>,
    pub bins: Vec<Bin>,
    /// How many of them have the same width. The others follow the tail.
    even: usize,
    /// Each is a probability and its quantile.
    percentiles: Vec<(f64, f64)>,
}

/// The observations above `low` and up to `high`. The first bin also holds those at `low`.
pub struct Bin {
    pub low: f64,
    pub high: f64,
    pub share: f64,
    /// The share above `high`.
    pub tail: f64,
}

fn probabilities() -> impl Iterator<Item = f64> {
    let tail = |step: u32| 0.1f64.powf(f64::from(step) / f64::from(PER_DECADE)) / f64::from(STEPS);
    (1..STEPS)
        .map(|step| f64::from(step) / f64::from(STEPS))
        .chain((1..=DECADES * PER_DECADE).map(move |step| 1.0 - tail(step)))
}

/// In the long run if every measure is timeless, and otherwise up to the last time.
pub fn distributions(net: &Net, options: &Options, monitor: &dyn Monitor) -> Result<Vec<Distribution>, Error> {
    let mut net = net.for_solving();
    let model = &mut net.model;
    let tallies: Vec<TallyId> =
        (0..model.tallies.len()).filter(|&id| model.tallies[id].is_measured).take(MOST_TALLIES).collect();
    let is_timeless = model.measures.iter().all(|measure| model.is_timeless(measure));
    let time = options.last_time(model.horizon).filter(|_| !is_timeless);
    let mut measures = Vec::new();
    for (tally, probability) in tallies.iter().flat_map(|&tally| probabilities().map(move |own| (tally, own))) {
        let span = model.tallies[tally].span;
        model.rewards.push(Reward { quantile: Some(TallyQuantile { tally, probability, span }), ..Reward::default() });
        let kind = if time.is_some() { QuantityKind::Total } else { QuantityKind::Steady };
        model.quantities.push(Quantity { kind, reward: model.rewards.len() - 1, span });
        measures.push(Measure {
            name: String::new(),
            doc: String::new(),
            span,
            expr: Expr::variable(model.quantities.len() - 1),
        });
    }
    if measures.is_empty() {
        return Ok(Vec::new());
    }
    let (times, sampled_tolerance) = (Vec::from_iter(time), Some(TOLERANCE));
    let rough = Options {
        times,
        sampled_tolerance,
        step: None,
        markings: false,
        curves: false,
        max_work: SECONDS,
        ..options.sampling_if(true)
    };
    let results = net.solve_measures(&measures, &rough, monitor)?;
    let distribution = |(&id, series): (&TallyId, &[crate::solve::Series])| {
        let tally = &net.model.tallies[id];
        let known =
            series.iter().map(|own| own.points[0].value).zip(probabilities()).filter(|(value, _)| value.is_finite());
        let known: Vec<(f64, f64)> = known.collect();
        let (bins, even) = bins(&known, tally.is_whole)?;
        let marked = known.iter().filter(|(_, share)| tally.of_history.is_some() && MARKED.contains(share));
        Some(Distribution {
            tally: tally.name.clone(),
            time,
            unit: net.model.unit.filter(|_| tally.is_duration),
            bins,
            even,
            percentiles: marked.map(|&(value, share)| (share, value)).collect(),
        })
    };
    Ok(tallies.iter().zip(results.measures.chunks(probabilities().count())).filter_map(distribution).collect())
}

/// From quantiles, each with its probability. Also gives how many have the same width.
fn bins(quantiles: &[(f64, f64)], is_whole: bool) -> Option<(Vec<Bin>, usize)> {
    let body = quantiles.partition_point(|(_, probability)| *probability < 1.0 - 0.9 / f64::from(STEPS));
    let (least, most) = (quantiles.first()?.0, quantiles[body.checked_sub(1)?].0);
    let start = if is_whole {
        least.round() - 0.5
    } else if (0.0..0.2 * most).contains(&least) {
        0.0
    } else {
        2.0 * least - quantiles.get(1)?.0
    };
    let width = Some((most - start) / BINS).filter(|width| *width > 0.0).unwrap_or(1.0);
    let width = if is_whole { width.ceil() } else { width };
    let even = ((most - start) / width - 1e-9).ceil().max(1.0) as usize;
    let mut edges: Vec<f64> = (0..=even).map(|edge| start + width * edge as f64).collect();
    for &(value, _) in &quantiles[body..] {
        let edge = if is_whole { value.round() + 0.5 } else { value };
        edges.extend((edge > edges[edges.len() - 1]).then_some(edge));
    }
    let below = |x: f64| match quantiles.split_at(quantiles.partition_point(|(value, _)| *value <= x)) {
        ([.., (from, low)], [(to, high), ..]) => low + (high - low) * (x - from) / (to - from),
        (before, _) => before.last().map_or(0.0, |(_, probability)| *probability),
    };
    // Far from zero there is a lower tail, which no quantile has reached and the first bin must not hold.
    let left_out = if start.abs() > width { quantiles[0].1 } else { 0.0 };
    let bin = |(index, &[low, high]): (usize, &[f64; 2])| Bin {
        low,
        high,
        share: (below(high) - if index == 0 { left_out } else { below(low).max(left_out) }).max(0.0),
        tail: 1.0 - below(high),
    };
    Some((edges.array_windows().enumerate().map(bin).collect(), even))
}

impl Distribution {
    /// Enough to tell one bin from the next.
    fn digits(&self) -> usize {
        let Bin { low, high, .. } = self.bins[self.even - 1];
        (high.abs() / (high - low)).log10().ceil().max(3.0) as usize
    }

    /// Its histogram, and its tail.
    pub fn charts(&self) -> [Chart; 2] {
        let point = |x: f64, value: f64| (x, Point { time: None, value, error: None });
        let corners = || self.bins[..self.even].iter().flat_map(|bin| [bin.low, bin.high].map(|x| (x, bin.share)));
        let ranges = corners().map(|(x, high)| Range { x, low: 0.0, high }).collect();
        let steps = Line::new("", corners().map(|(x, share)| point(x, share)).collect());
        let bars =
            Line { spread: Some(Spread { name: "the share of the observations in each bin".into(), ranges }), ..steps };
        let tail = Line::new("", self.bins.iter().map(|bin| point(bin.high, bin.tail)).collect());
        let when = self.time.map_or("in the long run".into(), |time| format!("up to {}", crate::numeric::short(time)));
        let top = self.bins[..self.even].iter().map(|bin| bin.share).fold(0.0, f64::max);
        let mark = |&(share, x): &(f64, f64)| {
            let name = format!(
                "{:.0}% lie below {}, and {:.0}% above",
                100.0 * share,
                rough(x, self.digits()),
                100.0 * (1.0 - share)
            );
            Line::new(name, vec![point(x, 0.0), point(x, top)])
        };
        let chart = |title: String, lines: Vec<Line>, is_tail: bool| Chart {
            title,
            x_label: labelled(&self.tally, self.unit),
            lines,
            dots: false,
            is_tail,
        };
        [
            chart(
                format!("{}, {when}", self.tally),
                [bars].into_iter().chain(self.percentiles.iter().map(mark)).collect(),
                false,
            ),
            chart(format!("P({} > x), {when}", self.tally), vec![tail], true),
        ]
    }
}

/// Those of every tally that is measured.
pub fn charts(net: &Net, options: &Options, monitor: &dyn Monitor) -> Result<Vec<Chart>, Error> {
    Ok(distributions(net, options, monitor)?.iter().flat_map(Distribution::charts).collect())
}

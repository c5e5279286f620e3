//! Improvement potential: by how much a measure would gain if one part never failed.
//!
//! A measure that is solved numerically is solved again without each part's failures, and the errors add up. A sampled one is
//! found from the same histories with and without them, and its error by the jackknife over their batches.

use serde_json::{Value, json};

use crate::analysis::cones::Cones;
use crate::compile::{Error, Net};
use crate::control::Failure;
use crate::engines::{Batches, Coupled};
use crate::model::outline::Part;
use crate::model::{Formula, Measure, Model};
use crate::report::units::at_time;
use crate::report::{data::point_json, table};
use crate::solve::{Monitor, Options, Point, Progress, Series};

/// The point of Student's t that leaves 0.1% outside, for the number of batches.
const T: f64 = 3.64;
/// While fewer batches than this show a difference, so many histories with the largest one may yet be missing.
const FEW_BATCHES: (usize, f64) = (24, 7.0);
/// An error should be this many sampled tolerances of the largest improvement.
const TOLERANCES: f64 = 3.0;
/// The seconds of work after which a measure that histories do not see is left to the planner, and after which they end.
const MOST_WORK: [f64; 2] = [3.0, 40.0];
/// A numerical measure whose differences are too rough is solved this much more closely, with that many seconds of work for each.
const CLOSER: (f64, f64) = (0.01, 1.0);

pub struct Improvements {
    pub measure: String,
    /// Whether parts that never fail make it higher, on the whole.
    pub rises: bool,
    /// From the greatest to the least. One that goes the other way is negative.
    pub parts: Vec<(String, Point)>,
}

/// What one measure would gain from each part, where that has been found.
struct Study<'a> {
    measure: &'a Measure,
    series: &'a Series,
    changes: Vec<Option<Point>>,
    /// Whether each part can bear on it at all.
    bears: Vec<bool>,
}

/// The sums over the same histories, without a part's failures and with them.
#[derive(Clone)]
struct Pair {
    sums: [Batches; 2],
    histories: u64,
}

impl Pair {
    /// The difference in a measure between the two, over the batches that are `kept`.
    fn difference(&self, measure: &Measure, quantities: &[usize], kept: impl Fn(usize) -> bool) -> f64 {
        let batches = || (0..Coupled::BATCHES).filter(|&batch| kept(batch));
        let histories = self.histories as f64 * batches().count() as f64 / Coupled::BATCHES as f64;
        let [without, with] = self.sums.each_ref().map(|sums| {
            let mean = |id: usize| {
                let position = quantities.binary_search(&id).unwrap_or_default();
                batches().map(|batch| sums[batch][position]).sum::<f64>() / histories
            };
            measure.expr.eval_with(&[], &mean)
        });
        without - with
    }

    /// The difference, its error by the jackknife, and what each batch alone adds to it.
    fn estimate(&self, measure: &Measure, quantities: &[usize]) -> (f64, f64, Vec<f64>) {
        let (count, whole) = (Coupled::BATCHES as f64, self.difference(measure, quantities, |_| true));
        let pseudo_value =
            |left: usize| count * whole - (count - 1.0) * self.difference(measure, quantities, |own| own != left);
        let values: Vec<f64> = (0..Coupled::BATCHES).map(pseudo_value).collect();
        let mean = values.iter().sum::<f64>() / count;
        let variance = values.iter().map(|own| (own - mean).powi(2)).sum::<f64>() / (count - 1.0);
        (whole, T * (variance / count).sqrt() + (mean - whole).abs(), values)
    }

    fn batches_that_differ(&self, measure: &Measure, quantities: &[usize]) -> usize {
        let positions: Vec<usize> =
            measure.expr.variables().iter().flat_map(|id| quantities.binary_search(id)).collect();
        let differs =
            |(a, b): &(&Vec<f64>, &Vec<f64>)| positions.iter().any(|&at| (a[at] - b[at]).abs() > 1e-11 * b[at].abs());
        self.sums[0].iter().zip(&self.sums[1]).filter(differs).count()
    }
}

impl Study<'_> {
    fn largest(&self) -> f64 {
        self.changes.iter().flatten().map(|own| own.value.abs()).fold(0.0, f64::max)
    }

    /// The parts whose change has an error above a share of the largest.
    fn rough(&self, share: f64) -> Vec<usize> {
        let is_fine = |own: Point| own.error.is_some_and(|error| error <= share * self.largest());
        (0..self.bears.len()).filter(|&part| self.bears[part] && !self.changes[part].is_some_and(is_fine)).collect()
    }

    fn keep(&mut self, part: usize, value: f64, error: Option<f64>) {
        let time = self.series.points.last().and_then(|last| last.time);
        self.changes[part] = (!value.is_nan()).then_some(Point { time, value, error });
    }

    fn ranked(self, parts: &[Part]) -> Option<Improvements> {
        let rises = self.changes.iter().flatten().map(|own| own.value).sum::<f64>() >= 0.0;
        let signed = |own: Point| Point { value: if rises { own.value } else { -own.value } + 0.0, ..own };
        let found =
            parts.iter().zip(self.changes).filter_map(|(part, change)| Some((part.name.clone(), signed(change?))));
        let mut parts: Vec<(String, Point)> = found.collect();
        // Parts that are equal but for rounding stay in the order of the model.
        parts.sort_by(|(_, a), (_, b)| (b.value as f32).total_cmp(&(a.value as f32)));
        (!parts.is_empty()).then(|| Improvements { measure: self.measure.name.clone(), rises, parts })
    }
}

struct Analyst<'a> {
    net: &'a Net,
    parts: &'a [Part],
    options: Options,
    monitor: &'a dyn Monitor,
    share: f64,
}

impl Analyst<'_> {
    fn without(&self, part: &Part) -> Net {
        let mut net = self.net.for_solving();
        for &id in &part.failures {
            let transition = &mut net.model.transitions[id];
            transition.guard = Some(Formula::constant(0.0, transition.span));
        }
        net
    }

    /// Solves with and without each part that some of the `studies` still has no fine value for.
    fn solve_apart(&self, studies: &mut [&mut Study], options: &Options) {
        let solve = |net: &Net, studies: &[&mut Study], chosen: &[usize]| {
            self.monitor.check(Progress::default(), 0).ok().filter(|()| !chosen.is_empty())?;
            let measures: Vec<Measure> = chosen.iter().map(|&index| studies[index].measure.clone()).collect();
            let options = options.for_again(chosen.iter().map(|&index| studies[index].series));
            let results = net.solve_measures(&measures, &options, self.monitor).ok()?;
            Some(chosen.iter().copied().zip(results.measures.iter().map(|own| own.points[0])).collect::<Vec<_>>())
        };
        let rough: Vec<Vec<usize>> = studies.iter().map(|own| own.rough(self.share)).collect();
        let wanting = |is_wanted: &dyn Fn(&[usize]) -> bool| {
            (0..rough.len()).filter(|&own| is_wanted(&rough[own])).collect::<Vec<_>>()
        };
        let Some(bases) = solve(self.net, studies, &wanting(&|parts| !parts.is_empty())) else { return };
        for (number, part) in self.parts.iter().enumerate() {
            let chosen = wanting(&|parts| parts.binary_search(&number).is_ok());
            for (index, point) in solve(&self.without(part), studies, &chosen).into_iter().flatten() {
                let Some((_, base)) = bases.iter().find(|(own, _)| *own == index) else { continue };
                let error = point.error.zip(base.error).map(|(a, b)| a + b);
                if studies[index].changes[number]
                    .is_none_or(|old| error.is_some() && old.error.is_none_or(|old| Some(old) > error))
                {
                    studies[index].keep(number, point.value - base.value, error);
                }
            }
        }
    }

    /// Rounds of common histories, each with as many as all before it. A part leaves once its changes are fine.
    fn sample(&self, studies: &mut [&mut Study]) -> Result<(), Failure> {
        let model = &self.net.model;
        let mut ids: Vec<usize> = studies.iter().flat_map(|own| own.measure.expr.variables()).collect();
        ids.sort_unstable();
        ids.dedup();
        let quantities: Vec<_> = ids.iter().map(|&id| model.quantities[id]).collect();
        let last = self.options.times.last().copied().unwrap_or_default();
        let Some(coupled) = Coupled::new(model, &quantities, last, &self.options, self.monitor)? else { return Ok(()) };
        let nothing = vec![vec![0.0; ids.len()]; Coupled::BATCHES];
        let mut pairs = vec![Pair { sums: [nothing.clone(), nothing], histories: 0 }; self.parts.len()];
        let (mut outliers, mut is_seen) = (vec![0.0; studies.len()], vec![false; studies.len()]);
        let (mut done, mut work, mut next) = (0, 0.0, Coupled::BATCHES as u64);
        let outcome = (|| {
            while next > 0 {
                let open = studies.iter().zip(&is_seen).filter(|(_, is_seen)| **is_seen || work < MOST_WORK[0]);
                let open: std::collections::BTreeSet<usize> = open.flat_map(|(own, _)| own.rough(self.share)).collect();
                let Some((base, each)) =
                    (!open.is_empty()).then(|| coupled.run(&[], done..done + next, self.monitor)).transpose()?
                else {
                    break;
                };
                let open: Vec<usize> = open.into_iter().filter(|&part| pairs[part].histories == done).collect();
                for &part in &open {
                    let (own, _) = coupled.run(&self.parts[part].failures, done..done + next, self.monitor)?;
                    for (sums, more) in pairs[part].sums.iter_mut().zip([&own, &base]) {
                        sums.iter_mut().flatten().zip(more.iter().flatten()).for_each(|(sum, more)| *sum += more);
                    }
                    pairs[part].histories += next;
                }
                let round = each * (open.len() + 1) as f64;
                (done, work) = (done + next, work + round);
                for ((study, outlier), is_seen) in studies.iter_mut().zip(&mut outliers).zip(&mut is_seen) {
                    *is_seen |= study.take_in(&pairs, &open, &ids, outlier);
                }
                let affordable = if open.is_empty() { 0.0 } else { (MOST_WORK[1] - work) / round * next as f64 };
                next = done.min(affordable as u64 / Coupled::BATCHES as u64 * Coupled::BATCHES as u64);
            }
            Ok(())
        })();
        studies.iter_mut().zip(is_seen).filter(|(_, is_seen)| !is_seen).for_each(|(study, _)| study.changes.fill(None));
        outcome
    }
}

impl Study<'_> {
    /// Takes in the `parts` that have had a round, and returns whether some has made a difference often enough to be judged.
    /// `outlier` is about the most that one history has differed by.
    fn take_in(&mut self, pairs: &[Pair], parts: &[usize], quantities: &[usize], outlier: &mut f64) -> bool {
        let parts: Vec<usize> = parts.iter().copied().filter(|&part| self.bears[part]).collect();
        let estimates: Vec<_> = parts.iter().map(|&part| pairs[part].estimate(self.measure, quantities)).collect();
        if *outlier == 0.0 {
            let each = parts.first().map_or(0, |&part| pairs[part].histories / Coupled::BATCHES as u64) as f64;
            *outlier =
                each * estimates.iter().flat_map(|(.., values)| values).fold(0.0, |most, own| own.abs().max(most));
        }
        let mut is_seen = false;
        for (part, (value, error, _)) in parts.into_iter().zip(estimates) {
            let is_dense = pairs[part].batches_that_differ(self.measure, quantities) >= FEW_BATCHES.0;
            let unseen = if is_dense { 0.0 } else { FEW_BATCHES.1 * *outlier / pairs[part].histories as f64 };
            self.keep(part, value, Some(error + unseen).filter(|own| own.is_finite() && *outlier > 0.0));
            is_seen |= is_dense;
        }
        is_seen
    }
}

fn study<'a>(model: &Model, cones: &Cones, (measure, series): (&'a Measure, &'a Series)) -> Option<Study<'a>> {
    series.points.last().filter(|last| last.value.is_finite())?;
    let cone: std::collections::BTreeSet<usize> =
        measure.expr.variables().into_iter().flat_map(|id| cones.of_quantity(model.quantities[id])).collect();
    let bears: Vec<bool> =
        model.outline.parts.iter().map(|part| part.failures.iter().any(|id| cone.contains(id))).collect();
    (bears.iter().filter(|&&own| own).count() > 1).then(|| Study {
        measure,
        series,
        changes: vec![None; bears.len()],
        bears,
    })
}

/// For each of some solved `measures` that two or more parts bear on, at its last time. Also says which lack some parts.
pub fn find<'a>(
    net: &Net,
    measures: impl Iterator<Item = (&'a Measure, &'a Series)>,
    options: &Options,
    monitor: &dyn Monitor,
) -> Result<(Vec<Improvements>, Vec<String>), Error> {
    let (model, cones) = (&net.model, Cones::new(&net.model));
    let mut studies: Vec<Study> = measures.filter_map(|own| study(model, &cones, own)).collect();
    let times = Vec::from_iter(options.last_time(model.horizon));
    let (share, parts) = (TOLERANCES * options.tolerance_if_sampled(), &model.outline.parts[..]);
    let options = Options { times, markings: false, curves: false, ..options.clone() };
    let analyst = Analyst { net, parts, options, monitor, share };
    let has_histories = |study: &&mut Study| {
        let can_follow = |&id: &usize| Coupled::can_follow(model, model.quantities[id]);
        study.series.is_from_histories() && study.measure.expr.variables().iter().all(can_follow)
    };
    let mut sampled: Vec<&mut Study> = studies.iter_mut().filter(has_histories).collect();
    if let Err(Failure::Fault(fault)) = analyst.sample(&mut sampled) {
        return Err(net.error(*fault));
    }
    // One sampled quantile for each part would take long, and tell little.
    let is_left = |study: &&mut Study| {
        let is_quantile = |&id: &usize| model.rewards[model.quantities[id].reward].quantile.is_some();
        study.changes.iter().all(Option::is_none) && !study.measure.expr.variables().iter().any(is_quantile)
    };
    let mut left: Vec<&mut Study> = studies.iter_mut().filter(is_left).collect();
    analyst.solve_apart(&mut left, &analyst.options);
    left.retain(|study| !study.series.is_from_histories());
    let closer = Options { max_work: CLOSER.1, ..analyst.options.with_tolerances(|own| CLOSER.0 * own) };
    Analyst { share: share / 10.0, options: closer.clone(), ..analyst }.solve_apart(&mut left, &closer);
    let note = |study: &Study| {
        let missing =
            study.bears.iter().zip(&study.changes).filter(|(bears, change)| **bears && change.is_none()).count();
        (missing > 0 && study.changes.iter().any(Option::is_some)).then(|| {
            format!(
                "the improvements of `{}` leave out {missing} of its parts, which were not solved",
                study.measure.name
            )
        })
    };
    let notes = studies.iter().filter_map(note).collect();
    Ok((studies.into_iter().filter_map(|study| study.ranked(parts)).collect(), notes))
}

impl Improvements {
    /// Such as `rise in sold at 8760`.
    pub fn subject(&self) -> String {
        let at = at_time(self.parts[0].1.time);
        format!("{} in {}{at}", if self.rises { "rise" } else { "fall" }, self.measure)
    }

    pub fn text(&self, most_rows: usize) -> String {
        let (names, points): (Vec<String>, Vec<Point>) = self.parts.iter().take(most_rows).cloned().unzip();
        let columns = [[vec!["if it never failed".into()], names].concat(), table::values(&self.subject(), &points)];
        table::aligned(&columns) + &super::importance::further(self.parts.len(), most_rows)
    }

    pub fn json(&self) -> Value {
        let part = |(name, point): &(String, Point)| {
            let mut json = point_json(point);
            json["part"] = name.as_str().into();
            json
        };
        json!({"measure": self.measure, "rises": self.rises, "parts": self.parts.iter().map(part).collect::<Value>()})
    }
}

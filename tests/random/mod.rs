//! Holds the grid's stated errors against the truth on seeded random nets.

mod chain;
pub mod dice;
mod exact;
mod language;
mod laws;
pub mod net;
pub mod stages;
mod structured;

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use net::{Kind, Net};
use rayon::prelude::*;
use spn::{Method, Monitor, Options, Point, Progress, Results, Source, Stop};

/// A simulated value is wrong by more than this many of its own 95% errors about once in a million.
const SIMULATION_SLACK: f64 = 2.5;
/// Exact values are good to this share of themselves, and of the largest of their measure.
const EXACT: f64 = 1e-8;
const EXACT_BESIDE: f64 = 1e-11;
/// A solution with no shortcuts is a truth only if its error is below this share of it.
const SHARP: f64 = 1e-3;
/// What the cap counts takes about this many times longer in the long run.
const LONG_RUN_COST: u64 = 8;

pub struct Case {
    text: String,
    /// None for the long run.
    times: Vec<f64>,
    truth: Truth,
}

enum Truth {
    /// For each measure and time.
    Exact(Vec<Vec<f64>>),
    /// The solver itself at a hundredth of the tolerance, which is sharp, and over time also the simulator, which is
    /// independent but rough.
    Unknown,
    /// The solver itself, in one piece and with no shortcuts.
    Plain,
}

struct Family {
    name: &'static str,
    /// It takes the seeds that leave one of these remainders when divided by 12.
    remainders: &'static [u64],
    case: fn(u64) -> Case,
}

const FAMILIES: [Family; 14] = [
    Family { name: "stages", remainders: &[0, 3, 6, 9], case: |seed| over_time(seed, Kind::Staged) },
    Family { name: "stages, long run", remainders: &[0, 6], case: |seed| long_run(seed, Kind::Staged) },
    Family { name: "general", remainders: &[1, 2, 4, 5, 7, 8, 10, 11], case: |seed| over_time(seed, Kind::General) },
    Family { name: "general, long run", remainders: &[1, 7], case: |seed| long_run(seed, Kind::General) },
    Family { name: "harsh", remainders: &[3], case: |seed| over_time(seed, Kind::Harsh) },
    Family { name: "one race", remainders: &[0, 2, 4, 6, 8, 10], case: exact::race },
    Family { name: "races, long run", remainders: &[1, 3, 5, 7, 9, 11], case: exact::races },
    Family { name: "deadlines", remainders: &[2], case: exact::deadline },
    Family { name: "pauses", remainders: &[4, 10], case: exact::pauses },
    Family { name: "like parts", remainders: &[0, 5], case: structured::like_parts },
    Family { name: "independent parts", remainders: &[1, 6], case: structured::independent_parts },
    Family { name: "hours and years", remainders: &[7, 11], case: structured::hours_and_years },
    Family { name: "one clock, long run", remainders: &[3, 9], case: structured::one_clock },
    Family { name: "queueing networks", remainders: &[2, 8], case: structured::queueing_network },
];

fn over_time(seed: u64, kind: Kind) -> Case {
    let net = Net::new(seed, kind);
    let truth = if kind == Kind::Staged { Truth::Exact(stages::solve(&net)) } else { Truth::Unknown };
    Case { text: net.text(), times: net.times, truth }
}

fn long_run(seed: u64, kind: Kind) -> Case {
    let net = Net::new(seed, kind);
    let truth = if kind == Kind::Staged { Truth::Exact(stages::solve_long_run(&net)) } else { Truth::Unknown };
    Case { text: net.long_run_text(), times: Vec::new(), truth }
}

/// Stops a solver after a fixed amount of work, so that the outcome is the same on every machine.
struct Work {
    proxels: u64,
    checks: AtomicU64,
}

impl Monitor for Work {
    fn check(&self, progress: Progress, bytes: usize) -> Result<(), Stop> {
        let checks = self.checks.fetch_add(1, Relaxed);
        if progress.proxels + 1000 * checks > self.proxels || bytes > 1 << 30 { Err(Stop::Time) } else { Ok(()) }
    }
}

#[derive(Clone, Copy, Default)]
struct Score {
    nets: usize,
    unconverged: usize,
    /// The values that were judged, those that had no error, and those that had nothing sharp enough to be judged by.
    values: usize,
    without_error: usize,
    without_truth: usize,
    misses: usize,
    /// The largest ratio of a true error to a stated one.
    worst: f64,
}

impl Score {
    /// `truth` gives a value and its own uncertainty, or nothing.
    fn of(label: &str, results: &Results, truth: impl Fn(usize, usize, Point) -> Option<(f64, f64)>) -> Self {
        let mut score = Self { nets: 1, unconverged: usize::from(!results.converged()), ..Self::default() };
        for (measure, series) in results.measures.iter().enumerate() {
            for (time, &point) in series.points.iter().enumerate() {
                let (Some(error), Some((value, uncertainty))) = (point.error, truth(measure, time, point)) else {
                    *if point.error.is_none() { &mut score.without_error } else { &mut score.without_truth } += 1;
                    continue;
                };
                let off = if point.value == value { 0.0 } else { (point.value - value).abs() - uncertainty };
                let ratio = if off > 0.0 { off / error } else { 0.0 };
                if ratio > 1.0 {
                    let (name, time, found) = (&series.name, point.time, point.value);
                    println!("{label}: {name} at {time:?} is {found:e} ± {error:.1e}, not {value:e}: {ratio:.1} times");
                }
                score.add(Self { values: 1, misses: usize::from(ratio > 1.0), worst: ratio, ..Self::default() });
            }
        }
        score
    }

    fn add(&mut self, other: Self) {
        self.nets += other.nets;
        self.unconverged += other.unconverged;
        self.values += other.values;
        self.without_error += other.without_error;
        self.without_truth += other.without_truth;
        self.misses += other.misses;
        self.worst = self.worst.max(other.worst);
    }
}

/// A net's scores, each with what it was judged against.
fn trial(family: &Family, seed: u64, work: u64, runs: u64) -> Vec<(&'static str, Score)> {
    let Case { text, times, truth } = (family.case)(seed);
    let name = format!("{} {seed}", family.name).replace(',', "").replace(' ', "_");
    if let Ok(folder) = std::env::var("SPN_KEEP_NETS") {
        std::fs::write(format!("{folder}/{name}.spn"), format!("{text}\n// at {times:?}\n")).unwrap();
    }
    let net = Source::new(format!("{name}.spn"), text).compile().unwrap_or_else(|fault| panic!("{name}: {fault}"));
    let solve = |change: &dyn Fn(&mut Options), proxels: u64| {
        let mut options = Options::default();
        (options.method, options.times, options.exact_stages) = (Method::Proxel, times.clone(), false);
        change(&mut options);
        net.solve_within(&options, &Work { proxels, checks: AtomicU64::new(0) })
            .unwrap_or_else(|fault| panic!("{name}: {fault}"))
    };
    let work = if times.is_empty() { work / LONG_RUN_COST } else { work };
    let results = solve(&|_| {}, work);
    if !results.converged() {
        println!("{name}: stopped short");
    }
    if let Truth::Exact(values) = truth {
        let truth = |measure: usize, time: usize, _| {
            let (value, largest) = (values[measure][time], values[measure].iter().copied().fold(0.0, f64::max));
            Some((value, if value.is_finite() { EXACT * value + EXACT_BESIDE * largest } else { 0.0 }))
        };
        return vec![("exact values", Score::of(&name, &results, truth))];
    }
    if let Truth::Plain = truth {
        let plain = solve(&|options| (options.split, options.shortcuts) = (false, false), work);
        let truth = |measure: usize, time: usize, _| {
            let point = plain.measures[measure].points[time];
            Some((point.value, point.error.filter(|&error| error <= SHARP * point.value.abs())?))
        };
        return vec![("no shortcuts", Score::of(&name, &results, truth))];
    }
    let refined = solve(&|options| options.tolerance /= 100.0, work);
    let finer = |measure: usize, time: usize, own: Point| {
        let point = refined.measures[measure].points[time];
        Some((point.value, point.error.filter(|&error| Some(4.0 * error) < own.error)?))
    };
    let mut scores = vec![("a finer solution", Score::of(&name, &results, finer))];
    if !times.is_empty() {
        let simulate =
            |options: &mut Options| (options.method, options.runs, options.seed) = (Method::Simulate, Some(runs), seed);
        let simulated = solve(&simulate, u64::MAX);
        let rough = |measure: usize, time: usize, _| {
            let point = simulated.measures[measure].points[time];
            Some((point.value, SIMULATION_SLACK * point.error?))
        };
        scores.push(("simulation", Score::of(&format!("{name}, simulated"), &results, rough)));
    }
    scores
}

/// The score of all families, or of `only` one. Simulation is too rough to count toward it.
fn campaign(only: &str, seeds: std::ops::Range<u64>, work: u64, runs: u64) -> Score {
    let families = FAMILIES.iter().filter(|family| only.is_empty() || family.name == only);
    let trials = seeds.flat_map(|seed| families.clone().map(move |family| (family, seed)));
    let trials = trials.filter(|(family, seed)| family.remainders.contains(&(seed % 12))).par_bridge();
    let (mut rows, mut all) = (BTreeMap::<_, Score>::new(), Score::default());
    for (family, scores) in
        trials.map(|(family, seed)| (family.name, trial(family, seed, work, runs))).collect::<Vec<_>>()
    {
        all.add(scores[0].1);
        scores.into_iter().for_each(|(truth, score)| rows.entry((family, truth)).or_default().add(score));
    }
    println!("| family | against | nets | stopped short | values | no error | no truth | outside | worst |");
    for ((family, truth), score) in rows.iter().chain([(&("all", "any but simulation"), &all)]) {
        let Score { nets, unconverged, values, without_error, without_truth, misses, worst } = score;
        println!(
            "| {family} | {truth} | {nets} | {unconverged} | {values} | {without_error} | {without_truth} | {misses} | {worst:.2} |"
        );
    }
    // This is the only independent truth that general nets have.
    let simulated = rows.iter().filter(|((_, truth), _)| *truth == "simulation").map(|(_, score)| score);
    let (misses, values) =
        simulated.fold((0, 0), |(misses, values), score| (misses + score.misses, values + score.values));
    assert!(100 * misses <= values && (values > 0 || !only.is_empty()), "{misses} of {values} miss the simulation");
    assert!(rows.values().all(|score| score.worst < 10.0) && 10 * all.without_error <= all.values);
    all
}

#[test]
#[ignore = "slow"]
fn stated_errors_cover_the_truth() {
    let all = campaign("", 0..36, 100_000_000, 10_000);
    assert!(all.values > 400 && all.misses <= 1);
}

/// `SPN_NETS=1000..1100` picks other seeds, `SPN_FAMILY=stages` one family, and `SPN_KEEP_NETS=folder` saves the nets.
#[test]
#[ignore = "takes about a quarter of an hour"]
fn full_campaign() {
    let seeds = std::env::var("SPN_NETS").unwrap_or("30000..30520".into());
    let (first, end) = seeds.split_once("..").unwrap();
    let family = std::env::var("SPN_FAMILY").unwrap_or_default();
    let all = campaign(&family, first.parse().unwrap()..end.parse().unwrap(), 300_000_000, 40_000);
    assert!(1000 * all.misses <= all.values);
}

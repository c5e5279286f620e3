//! Holds the stated errors against the truth on seeded random nets.
//!
//! The truth of a staged net is its exact Markov solution. A general net has two: the simulator, which is
//! independent but rough, and the solver itself at a hundredth of the tolerance, which is sharp.

pub mod net;
pub mod stages;

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use net::{Kind, Net};
use rayon::prelude::*;
use spn::{Method, Monitor, Options, Progress, Results, Source, Stop};

/// A simulated value is wrong by more than this many of its own 95% errors about once in a million.
const SIMULATION_SLACK: f64 = 2.5;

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

#[derive(Default)]
struct Score {
    values: usize,
    misses: usize,
    /// The largest ratio of a true error to a stated one.
    worst: f64,
}

#[derive(Default)]
struct Tally {
    nets: usize,
    unconverged: usize,
    exact: Score,
    refined: Score,
    simulated: Score,
}

impl Score {
    /// `truth` gives a value and its own uncertainty, or nothing.
    fn judge(&mut self, label: &str, results: &Results, truth: impl Fn(usize, usize) -> Option<(f64, f64)>) {
        for (measure, series) in results.measures.iter().enumerate() {
            for (time, point) in series.points.iter().enumerate() {
                let (Some(error), Some((value, uncertainty))) = (point.error, truth(measure, time)) else { continue };
                let off = (point.value - value).abs() - uncertainty;
                self.values += 1;
                self.worst = self.worst.max(off / error);
                if off > error {
                    self.misses += 1;
                    println!(
                        "{label}: {} at {:?} is off by {off:.1e}, {:.1} times its stated error",
                        series.name,
                        point.time,
                        off / error
                    );
                }
            }
        }
    }

    fn add(&mut self, other: &Self) {
        *self = Self {
            values: self.values + other.values,
            misses: self.misses + other.misses,
            worst: self.worst.max(other.worst),
        };
    }
}

fn trial(seed: u64, work: u64, runs: u64) -> Tally {
    let kind = if seed.is_multiple_of(3) { Kind::Staged } else { Kind::General };
    let random = Net::new(seed, kind);
    if let Ok(folder) = std::env::var("SPN_KEEP_NETS") {
        std::fs::write(format!("{folder}/{seed}.spn"), random.text()).unwrap();
    }
    let net = Source::new(format!("{seed}.spn"), random.text()).compile().unwrap();
    let solve = |change: &dyn Fn(&mut Options), proxels: u64| {
        let mut options = Options::default();
        options.method = Method::Proxel;
        (options.times, options.exact_stages) = (random.times.clone(), false);
        change(&mut options);
        net.solve_within(&options, &Work { proxels, checks: AtomicU64::new(0) }).unwrap()
    };
    let results = solve(&|_| {}, work);
    let mut tally = Tally { nets: 1, unconverged: usize::from(!results.converged()), ..Tally::default() };
    if !results.converged() {
        println!("net {seed}: the tolerance was not reached");
    }
    if kind == Kind::Staged {
        let exact = stages::solve(&random);
        tally.exact.judge(&format!("net {seed}, exact"), &results, |measure, time| {
            Some((exact[measure][time], 1e-11 * exact[measure][time]))
        });
        return tally;
    }
    let simulated =
        solve(&|options| (options.method, options.runs, options.seed) = (Method::Simulate, Some(runs), seed), u64::MAX);
    let refined = solve(&|options| options.tolerance /= 100.0, work);
    tally.simulated.judge(&format!("net {seed}, simulated"), &results, |measure, time| {
        let point = simulated.measures[measure].points[time];
        Some((point.value, SIMULATION_SLACK * point.error?))
    });
    tally.refined.judge(&format!("net {seed}, refined"), &results, |measure, time| {
        let (point, own) = (refined.measures[measure].points[time], results.measures[measure].points[time]);
        Some((point.value, point.error.filter(|&error| Some(4.0 * error) < own.error)?))
    });
    tally
}

fn campaign(seeds: std::ops::Range<u64>, work: u64, runs: u64) {
    let mut all = Tally::default();
    for own in seeds.par_bridge().map(|seed| trial(seed, work, runs)).collect::<Vec<_>>() {
        (all.nets, all.unconverged) = (all.nets + own.nets, all.unconverged + own.unconverged);
        all.exact.add(&own.exact);
        all.refined.add(&own.refined);
        all.simulated.add(&own.simulated);
    }
    println!("{} nets, of which {} did not reach the tolerance", all.nets, all.unconverged);
    let scores = [("exact stages", &all.exact), ("a finer solution", &all.refined), ("simulation", &all.simulated)];
    for (truth, score) in scores {
        let covered = 100.0 * (1.0 - score.misses as f64 / score.values as f64);
        println!(
            "against {truth}: {} values, {} missed, {covered:.2}% covered, worst ratio {:.2}",
            score.values, score.misses, score.worst
        );
    }
    for (truth, score) in scores {
        assert!(score.values > 0 && 100 * score.misses <= score.values && score.worst < 10.0, "against {truth}");
    }
}

#[test]
fn stated_errors_cover_the_truth() {
    campaign(0..45, 100_000_000, 10_000);
}

/// `SPN_NETS=1000..1100` picks other seeds, and `SPN_KEEP_NETS=folder` saves the nets.
#[test]
#[ignore = "takes about half an hour"]
fn full_campaign() {
    let seeds = std::env::var("SPN_NETS").unwrap_or("10000..12000".into());
    let (first, end) = seeds.split_once("..").unwrap();
    campaign(first.parse().unwrap()..end.parse().unwrap(), 300_000_000, 40_000);
}

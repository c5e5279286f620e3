//! Fits a phase-type distribution to a delay.
//!
//! The logarithms of the rates and of the entry probabilities are moved by Levenberg–Marquardt to minimise the
//! squared gap between the two distribution functions, from a start that matches two moments and from one that
//! follows the density. The mean is kept exactly. The gap is sampled at times whose spacing doubles now and
//! then, so that each costs one product with a matrix that is squared along the way.

use super::{Dist, PhaseType, Transfer};
use crate::numeric::dot;

/// The most phases in one fit.
pub const MAX_PHASES: usize = 200;
/// The samples between two doublings of their spacing.
const PER_OCTAVE: usize = 12;
/// About how many multiplications a fit may take.
const WORK: f64 = 2e8;
/// The most steps of one fit, however cheap they are.
const MOST_STEPS: f64 = 300.0;
/// The entry probability of a phase that starts unused. It is not zero, since its logarithm is what moves.
const IDLE_ENTRY: f64 = 1e-8;
/// One step moves no logarithm further than this, so that a flat direction cannot throw a rate out of range.
const LONGEST_MOVE: f64 = 2.0;
/// Marquardt's damping: its first value, its growth after a step that fails, and its decay after one that gains.
const FIRST_DAMPING: f64 = 1e-3;
const DAMPING_GROWTH: f64 = 4.0;
const DAMPING_DECAY: f64 = 5.0;
/// A step that takes less than this share off the sum of squares is the last.
const LEAST_GAIN: f64 = 1e-5;

#[derive(Debug)]
pub struct Fit {
    pub original: Dist,
    pub fitted: PhaseType,
    /// The largest difference between the two distribution functions, and the area between them over the mean.
    pub gap: f64,
    pub area: f64,
}

struct Problem {
    /// The first spacing, and at each sample its time and the delay's distribution function.
    spacing: f64,
    samples: Vec<(f64, f64)>,
    weights: Vec<f64>,
    mean: f64,
    /// No faster phase is used: it would make the net stiff for little gain.
    fastest: f64,
}

impl Fit {
    /// `None` if the delay may never end, or is always zero.
    pub fn new(original: &Dist, phases: usize) -> Option<Self> {
        let (mean, sd) = original.moments();
        let end = original.quantile(0.9999).max(if mean.is_finite() { mean } else { 0.0 }) * 2.0;
        if !(end > 0.0 && end.is_finite()) {
            return None;
        }
        let problem = Problem::new(original, phases, mean, end);
        // No distribution with so few phases varies less than the Erlang.
        let fitted = if mean.is_finite() && (sd / mean).powi(2) * phases as f64 <= 1.0 + 1e-9
            || phases == 1 && mean.is_finite()
        {
            PhaseType::erlang(phases, phases as f64 / mean)
        } else {
            let per_step = (phases as f64).powi(3) * problem.samples.len() as f64 * (0.5 + phases as f64 / 50.0) + 1e4;
            let steps = (WORK / per_step).min(MOST_STEPS) as usize;
            // A large fit gets few steps, so it also starts from one of half its size, with idle phases in front.
            let half = (phases > 16).then(|| Self::new(original, phases / 2)).flatten().map(|half| {
                let idle = phases - phases / 2;
                let entry = half.fitted.entry.iter().map(|entry| entry.max(IDLE_ENTRY));
                let rates = [vec![half.fitted.rates[0]; idle], half.fitted.rates.clone()].concat();
                PhaseType { entry: std::iter::repeat_n(IDLE_ENTRY, idle).chain(entry).collect(), rates }
            });
            let tried = starts(original, phases, (mean, sd))
                .into_iter()
                .chain(half)
                .map(|start| problem.improve(start, steps / 4));
            let (best, _) = tried.min_by(|&(_, a), &(_, b)| a.total_cmp(&b))?;
            let (improved, _) = problem.improve(best, steps / 2);
            problem.with_mean(improved)
        };
        let (gap, area) = distance(original, &fitted, end);
        Some(Self { original: original.clone(), fitted, gap, area })
    }
}

/// The largest gap between two distribution functions, and the area between them over the fit's mean.
fn distance(original: &Dist, fitted: &PhaseType, end: f64) -> (f64, f64) {
    let corners = original.corners().into_iter().take(50).flat_map(|corner| [corner * (1.0 - 1e-12), corner]);
    let at_corners = corners
        .map(|time| (Dist::Phases(fitted.clone().into()).cdf(time) - original.cdf(time)).abs())
        .fold(0.0, f64::max);
    let mut gap = at_corners;
    let mut area = 0.0;
    let mut last = 0.0;
    sample(&fitted.rates, end * 1e-8, 200 * 22, 200, |time, ended| {
        let difference = (dot(&fitted.entry, ended) - original.cdf(time)).abs();
        gap = gap.max(difference);
        area += difference * (time - last);
        last = time;
    });
    (gap, area / fitted.mean())
}

/// Visits `count` times, each with every phase's probability of having ended by then.
fn sample(rates: &[f64], mut spacing: f64, count: usize, per_octave: usize, mut visit: impl FnMut(f64, &[f64])) {
    let mut transfer = Transfer::new(rates, spacing);
    let mut ended = vec![0.0; rates.len()];
    let mut time = 0.0;
    for index in 0..count {
        if index > per_octave && index % per_octave == 0 {
            transfer = transfer.doubled();
            spacing *= 2.0;
        }
        transfer.advance(&mut ended);
        time += spacing;
        visit(time, &ended);
    }
}

fn starts(dist: &Dist, phases: usize, (mean, sd): (f64, f64)) -> Vec<PhaseType> {
    let count = phases as f64;
    let variation = (sd / mean).powi(2);
    let mut entry = vec![1e-3 / count; phases];
    let mut rates = Vec::new();
    if variation < 1.0 {
        // A mixture of two Erlangs with one rate (Tijms, 1994).
        let k = (1.0 / variation).ceil().clamp(2.0, count);
        let short = ((k * variation - (k * (1.0 + variation) - k * k * variation).max(0.0).sqrt()) / (1.0 + variation))
            .clamp(0.0, 1.0);
        entry[phases - k as usize] = 1.001 - short;
        entry[phases - k as usize + 1] = short + 1e-3;
        rates.resize(phases, (k - short) / mean);
    } else {
        // A slow phase for the second moment, and ever faster ones after it.
        let slow = if variation.is_finite() { mean * variation } else { dist.quantile(0.999) };
        let fast = dist.quantile(0.5 / count).max(1e-4 * dist.quantile(0.5));
        rates.extend((0..phases).map(|phase| (slow / fast).powf(phase as f64 / (count - 1.0).max(1.0)) / slow));
        let tail =
            |phase: usize| rates.get(phase + 1).map_or(1.0, |next| dist.survival((rates[phase] * next).powf(-0.5)));
        (0..phases).for_each(|phase| entry[phase] += (tail(phase) - phase.checked_sub(1).map_or(0.0, tail)).max(0.0));
    }
    // One rate, and for each number of phases the probability of a delay near its mean.
    let rate = count / dist.quantile(0.9).max(f64::MIN_POSITIVE);
    let longer = |left: usize| {
        if left == 0 { 1.0 } else { f64::from(left < phases) * dist.survival((left as f64 + 0.5) / rate) }
    };
    let shaped = (0..phases).map(|phase| longer(phases - phase - 1) - longer(phases - phase) + 1e-3 / count).collect();
    vec![PhaseType { entry, rates }, PhaseType { entry: shaped, rates: vec![rate; phases] }]
}

impl Problem {
    fn new(dist: &Dist, phases: usize, mean: f64, end: f64) -> Self {
        let early = dist.quantile(0.02).max(1e-7 * end);
        let spacing = (early / 2.0).min(end / 100.0);
        let count = PER_OCTAVE * (1 + (end / spacing / PER_OCTAVE as f64).log2().ceil() as usize);
        let mut samples = Vec::new();
        sample(&[1.0], spacing, count, PER_OCTAVE, |time, _| samples.push((time, dist.cdf(time))));
        // Each sample stands half for its share of the probability and half for its share of a typical delay.
        let typical = dist.quantile(0.9).max(spacing);
        let before = std::iter::once(&(0.0, 0.0)).chain(&samples);
        let weights = before
            .zip(&samples)
            .map(|((from, ended), (to, ends))| ((to - from) / typical + (ends - ended)).sqrt())
            .collect();
        Self { spacing, samples, weights, mean, fastest: (4.0 * phases as f64 / typical).max(2.0 / early) }
    }

    fn with_mean(&self, mut fit: PhaseType) -> PhaseType {
        fit.entry.iter_mut().filter(|entry| **entry < 1e-9).for_each(|entry| *entry = 0.0);
        let total: f64 = fit.entry.iter().sum();
        fit.entry.iter_mut().for_each(|entry| *entry /= total);
        let stretch = if self.mean.is_finite() { fit.mean() / self.mean } else { 1.0 };
        fit.rates.iter_mut().for_each(|rate| *rate *= stretch);
        fit
    }

    /// The weighted gaps at the samples, then that of the means. `visit` sees each sample's values by phase.
    fn residuals(&self, fit: &PhaseType, mut visit: impl FnMut(&[f64])) -> Vec<f64> {
        let mut residuals = Vec::new();
        sample(&fit.rates, self.spacing, self.samples.len(), PER_OCTAVE, |_, ended| {
            visit(ended);
            let (_, wanted) = self.samples[residuals.len()];
            residuals.push(self.weights[residuals.len()] * (dot(&fit.entry, ended) - wanted));
        });
        residuals.push(self.mean_residual(fit));
        residuals
    }

    fn mean_residual(&self, fit: &PhaseType) -> f64 {
        if self.mean.is_finite() { 3.0 * (fit.mean() / self.mean - 1.0) } else { 0.0 }
    }

    /// The fit with its logarithms moved: those of the rates, then those of the entry probabilities.
    fn moved(&self, fit: &PhaseType, by: impl Fn(usize) -> f64) -> PhaseType {
        let count = fit.rates.len();
        let factor = |index: usize| by(index).clamp(-LONGEST_MOVE, LONGEST_MOVE).exp();
        let entry: Vec<f64> = (0..count).map(|phase| fit.entry[phase] * factor(count + phase)).collect();
        let total: f64 = entry.iter().sum();
        PhaseType {
            entry: entry.iter().map(|entry| entry / total).collect(),
            rates: (0..count).map(|phase| fit.rates[phase] * factor(phase)).collect(),
        }
    }

    /// The fit after at most `steps` steps, and its sum of squares.
    fn improve(&self, start: PhaseType, steps: usize) -> (PhaseType, f64) {
        const NUDGE: f64 = 1e-6;
        let capped =
            |fit: PhaseType| PhaseType { rates: fit.rates.iter().map(|rate| rate.min(self.fastest)).collect(), ..fit };
        let cost = |fit: &PhaseType| {
            Some(self.residuals(fit, |_| {}))
                .map(|residuals| dot(&residuals, &residuals))
                .filter(|cost| cost.is_finite())
                .unwrap_or(f64::MAX)
        };
        let mut fit = capped(self.with_mean(self.moved(&start, |_| 0.0)));
        let count = fit.rates.len();
        let mut best = cost(&fit);
        let mut damping = FIRST_DAMPING;
        for _ in 0..steps {
            let mut by_phase = Vec::new();
            let residuals = self.residuals(&fit, |ended| by_phase.push(ended.to_vec()));
            let column = |index: usize| {
                let nudged = self.moved(&fit, |other| if other == index { NUDGE } else { 0.0 });
                let from_entry = || {
                    by_phase
                        .iter()
                        .zip(self.weights.iter().zip(&self.samples))
                        .map(|(ended, (weight, (_, wanted)))| weight * (dot(&nudged.entry, ended) - wanted))
                };
                let new = if index < count {
                    self.residuals(&nudged, |_| {})
                } else {
                    from_entry().chain([self.mean_residual(&nudged)]).collect()
                };
                new.iter().zip(&residuals).map(|(new, old)| (new - old) / NUDGE).collect::<Vec<f64>>()
            };
            let columns: Vec<Vec<f64>> = (0..2 * count).map(column).collect();
            let normal: Vec<Vec<f64>> =
                columns.iter().map(|a| columns.iter().chain([&residuals]).map(|b| dot(a, b)).collect()).collect();
            let attempts = (0..12).map(|attempt| {
                let step = solve(normal.clone(), damping * DAMPING_GROWTH.powi(attempt));
                let candidate = capped(self.moved(&fit, |index| -step[index]));
                (cost(&candidate), candidate, attempt)
            });
            let Some((cost, better, attempt)) = attempts.into_iter().find(|&(cost, _, _)| cost < best) else { break };
            let settled = cost > best * (1.0 - LEAST_GAIN) || cost < 1e-16;
            fit = better;
            best = cost;
            damping = (damping * DAMPING_GROWTH.powi(attempt) / DAMPING_DECAY).max(1e-15);
            if settled {
                break;
            }
        }
        (fit, best)
    }
}

/// Solves a positive definite system with `damping` added to its diagonal. The last column is the right side.
fn solve(mut rows: Vec<Vec<f64>>, damping: f64) -> Vec<f64> {
    (0..rows.len()).for_each(|index| rows[index][index] += damping);
    for index in 0..rows.len() {
        let pivot = std::mem::take(&mut rows[index]);
        for row in rows.iter_mut().filter(|row| !row.is_empty()) {
            let times = row[index] / pivot[index];
            row[index..].iter_mut().zip(&pivot[index..]).for_each(|(entry, pivot)| *entry -= times * pivot);
        }
        rows[index] = pivot;
    }
    rows.iter().enumerate().map(|(index, row)| row[row.len() - 1] / row[index]).collect()
}

//! The running sums over main trials, and the error that they support.

use crate::control::estimate::{ErrorSources, Estimate};
use crate::expr::interval::Interval;

/// An error is this many standard errors, which leaves 0.1% of a normal distribution outside.
pub const Z: f64 = 3.3;

/// A queue that changes by less than this share of its spread has settled.
const MOVED: f64 = 0.1; // heuristic

/// A value with the error of its sample.
pub fn sampled(value: f64, sampling: f64) -> Estimate {
    Estimate::new(value, ErrorSources { sampling, rounding: 1e-12 * value.abs(), ..ErrorSources::NONE })
}

/// The sums of the first three powers of some observations. Zeros need not be added.
#[derive(Clone, Copy)]
pub struct PowerSums {
    sums: [f64; 3],
    nonzero: u64,
    range: Interval,
}

/// What some observations say about their mean.
#[derive(Clone, Copy)]
pub struct Moments {
    pub count: f64,
    pub mean: f64,
    pub variance: f64,
    /// The third central moment over the second. Where hits are rare, that is the size of a typical one.
    pub skew: f64,
}

impl PowerSums {
    pub const EMPTY: Self = Self { sums: [0.0; 3], nonzero: 0, range: Interval::EMPTY };

    #[inline]
    pub fn add(&mut self, value: f64) {
        if value != 0.0 {
            let [first, second, third] = self.sums;
            self.sums = [first + value, second + value * value, third + value * value * value];
            self.nonzero += 1;
            self.range = self.range.including(value);
        }
    }

    pub fn is_empty(&self) -> bool {
        self.nonzero == 0
    }

    /// The largest magnitude.
    pub fn largest(&self) -> f64 {
        self.range.including(0.0).magnitude()
    }

    pub fn nonzero(&self) -> u64 {
        self.nonzero
    }

    pub fn merge(&mut self, other: &Self) {
        self.sums = std::array::from_fn(|power| self.sums[power] + other.sums[power]);
        self.nonzero += other.nonzero;
        self.range = self.range.hull(other.range);
    }

    /// Of `count` observations, each of which was added times `gain`.
    pub fn moments(&self, count: u64, gain: f64) -> Moments {
        let width = if self.nonzero < count { self.range.including(0.0) } else { self.range }.width();
        let count = count as f64;
        let [mean, second, third] = self.sums.map(|sum| sum / count);
        // Main trials that differ only by rounding have all seen the same thing.
        let variance =
            if width > 1e-9 * mean.abs() { (second - mean * mean).max(width * width / (2.0 * count)) } else { 0.0 };
        let central = third - 3.0 * mean * second + 2.0 * mean.powi(3);
        let skew = if variance > 0.0 { (central.abs() / variance).min(width) } else { 0.0 };
        Moments { count, mean: mean / gain, variance: variance / gain / gain, skew: skew / gain }
    }
}

impl Moments {
    pub fn standard_error(&self) -> f64 {
        (self.variance / (self.count - 1.0)).sqrt()
    }

    /// Whether these changes of a queue's length show that it has not settled. One that wanders with no end in sight
    /// changes by about half of their spread.
    pub fn is_moving(&self) -> bool {
        self.mean.abs() > MOVED * self.variance.sqrt() && Z * self.mean.abs() > 4.0 * self.error(0.0)
    }

    /// The error, given that one main trial may yet turn up which is off by `outlier`. For a probability this holds
    /// Wilson's interval, and a main trial that holds 2% of the sum keeps the error above 20%.
    pub fn error(&self, outlier: f64) -> f64 {
        // The first two terms of Student's t in 1 / n.
        let freedom = self.count - 1.0;
        let z = Z * (1.0 + (Z * Z + 1.0) / (4.0 * freedom) + (Z * Z / freedom).powi(2) / 12.0);
        let shift = Z * Z * self.skew.max(outlier) / (2.0 * self.count);
        shift + (z * self.standard_error()).hypot(shift)
    }
}

#[derive(Clone)]
pub struct Sums {
    pub observations: Vec<PowerSums>,
    /// For each reward variable, the range of its rate where it was scored, and the largest impulse that it was given.
    pub rates: Vec<Interval>,
    pub impulses: Vec<f64>,
    pub trials: u64,
    pub firings: u64,
    /// A bit for each class that has fired or been probed.
    pub classes: u64,
    pub work: u64,
    /// Whether some proxel came to rest short of the target.
    pub missed: bool,
    /// Whether some main trial began its scored window with a change for good still to come.
    pub unsettled: bool,
}

impl Sums {
    pub fn new(observations: usize, variables: usize) -> Self {
        Self {
            observations: vec![PowerSums::EMPTY; observations],
            rates: vec![Interval::EMPTY; variables],
            impulses: vec![0.0; variables],
            trials: 0,
            firings: 0,
            classes: 0,
            work: 0,
            missed: false,
            unsettled: false,
        }
    }

    /// The seconds that one main trial takes.
    pub fn trial_time(&self) -> f64 {
        crate::control::costs::SAMPLER_TICK * self.work as f64 / self.trials as f64
    }

    /// How many more main trials make an error `excess` times less, up to the `most` times those so far.
    pub fn trials_needed(&self, excess: f64, most: f64) -> f64 {
        self.trials as f64 * (1.03 * excess * excess - 1.0).clamp(0.05, most)
    }

    /// Every bit of it, for another process.
    pub fn words(&self) -> Vec<u64> {
        let ends = |range: &Interval| [range.low.to_bits(), range.high.to_bits()];
        let mut words =
            vec![self.trials, self.firings, self.classes, self.work, self.missed.into(), self.unsettled.into()];
        for powers in &self.observations {
            words.extend(powers.sums.map(f64::to_bits).into_iter().chain([powers.nonzero]).chain(ends(&powers.range)));
        }
        words.extend(self.rates.iter().flat_map(ends).chain(self.impulses.iter().map(|impulse| impulse.to_bits())));
        words
    }

    /// Takes the place of these sums, which have the same shape. `None` if the words are of another.
    pub fn read(mut self, words: &[u64]) -> Option<Self> {
        let (&[trials, firings, classes, work, missed, unsettled], rest) = words.split_first_chunk()?;
        let mut rest = rest.iter().map(|&word| f64::from_bits(word));
        for powers in &mut self.observations {
            powers.sums = [rest.next()?, rest.next()?, rest.next()?];
            powers.nonzero = rest.next()?.to_bits();
            powers.range = Interval { low: rest.next()?, high: rest.next()? };
        }
        for range in &mut self.rates {
            *range = Interval { low: rest.next()?, high: rest.next()? };
        }
        for impulse in &mut self.impulses {
            *impulse = rest.next()?;
        }
        rest.next().is_none().then_some(Self {
            trials,
            firings,
            classes,
            work,
            missed: missed > 0,
            unsettled: unsettled > 0,
            ..self
        })
    }

    pub fn merge(&mut self, other: &Self) {
        self.observations.iter_mut().zip(&other.observations).for_each(|(powers, other)| powers.merge(other));
        self.rates.iter_mut().zip(&other.rates).for_each(|(range, other)| *range = range.hull(*other));
        self.impulses.iter_mut().zip(&other.impulses).for_each(|(impulse, other)| *impulse = impulse.max(*other));
        self.trials += other.trials;
        self.firings += other.firings;
        self.classes |= other.classes;
        self.work += other.work;
        self.missed |= other.missed;
        self.unsettled |= other.unsettled;
    }
}

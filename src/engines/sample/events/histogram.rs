//! Counts a tally's observations in bins of equal relative width (as HdrHistogram does), and brackets its quantiles.
//!
//! The observations of one history are correlated, but those of different groups of histories are not. So whether the
//! quantile lies above a bin is tested on the groups, and its interval is the bins that neither test rules out (Woodruff, 1952).

use crate::engines::sample::sums::{Moments, PowerSums};

/// Magnitudes below 2 to this power share the first bin.
const LEAST_EXPONENT: i64 = -80;
/// A quantile is given once this many observations lie beyond it. They come in bursts, so a few would not do.
const FEWEST_BEYOND: f64 = 320.0; // heuristic

#[derive(Clone)]
pub struct Histogram {
    /// Each power of two has 2 to this power bins.
    bits: u32,
    /// First zero, and then each power of two with either sign. One that is empty has no bins.
    octaves: Vec<Vec<u64>>,
}

impl Histogram {
    pub fn new(bits: u32) -> Self {
        Self { bits, octaves: Vec::new() }
    }

    fn bins(&mut self, octave: usize) -> &mut [u64] {
        if octave >= self.octaves.len() {
            self.octaves.resize(octave + 1, Vec::new());
        }
        if self.octaves[octave].is_empty() {
            self.octaves[octave] = vec![0; if octave == 0 { 1 } else { 1 << self.bits }];
        }
        &mut self.octaves[octave]
    }

    #[inline]
    pub fn add(&mut self, value: f64) {
        let magnitude = value.abs().to_bits();
        let (octave, bin) = match (magnitude >> 52) as i64 - 1023 - LEAST_EXPONENT {
            _ if value == 0.0 => (0, 0),
            ..0 => (1 + usize::from(value < 0.0), 0),
            power => {
                (2 * power as usize + 1 + usize::from(value < 0.0), (magnitude << 12 >> (64 - self.bits)) as usize)
            }
        };
        match self.octaves.get_mut(octave).and_then(|bins| bins.get_mut(bin)) {
            Some(count) => *count += 1,
            None => self.bins(octave)[bin] += 1,
        }
    }

    pub fn merge(&mut self, other: &Self) {
        for (octave, bins) in other.octaves.iter().enumerate().filter(|(_, bins)| !bins.is_empty()) {
            self.bins(octave).iter_mut().zip(bins).for_each(|(count, more)| *count += more);
        }
    }

    fn count(&self, (octave, bin): (usize, usize)) -> f64 {
        self.octaves.get(octave).and_then(|bins| bins.get(bin)).map_or(0.0, |&count| count as f64)
    }

    /// The least and the greatest value of a bin.
    fn edges(&self, (octave, bin): (usize, usize)) -> [f64; 2] {
        let Some(power) = octave.checked_sub(1).map(|own| own as i64 / 2 + LEAST_EXPONENT) else { return [0.0; 2] };
        let edge = |bin: usize| 2f64.powi(power as i32) * (1.0 + bin as f64 / f64::from(1u32 << self.bits));
        let [near, far] = [if power == LEAST_EXPONENT && bin == 0 { 0.0 } else { edge(bin) }, edge(bin + 1)];
        if octave % 2 == 1 { [near, far] } else { [-far, -near] }
    }
}

/// The distribution functions of several groups, at the bins that hold anything.
pub struct Distributions {
    edges: Vec<[f64; 2]>,
    /// For each group, its observations before each bin, and last all of them.
    below: Vec<Vec<f64>>,
    /// For the first groups, what is to be taken off those before any bin.
    pub explained: Vec<f64>,
}

impl Distributions {
    pub fn new(groups: &[&Histogram]) -> Self {
        let mut pooled = Histogram::new(groups[0].bits);
        groups.iter().for_each(|group| pooled.merge(group));
        let all =
            pooled.octaves.iter().enumerate().flat_map(|(octave, bins)| (0..bins.len()).map(move |bin| (octave, bin)));
        let mut bins: Vec<_> = all.filter(|&bin| pooled.count(bin) > 0.0).map(|bin| (pooled.edges(bin), bin)).collect();
        bins.sort_by(|(a, _), (b, _)| (a[0] + a[1]).total_cmp(&(b[0] + b[1])));
        let below = |group: &&Histogram| {
            let sums = bins.iter().scan(0.0, |sum, &(_, bin)| {
                *sum += group.count(bin);
                Some(*sum)
            });
            [0.0].into_iter().chain(sums).collect()
        };
        Self {
            explained: Vec::new(),
            below: groups.iter().map(below).collect(),
            edges: bins.iter().map(|(edges, _)| *edges).collect(),
        }
    }

    /// The observations before a bin, in some groups.
    fn pooled(&self, groups: std::ops::Range<usize>, bin: usize) -> f64 {
        self.below[groups].iter().map(|below| below[bin]).sum()
    }

    /// Over some groups, how far the share before a bin exceeds `share`.
    fn surplus(&self, groups: std::ops::Range<usize>, bin: usize, share: f64) -> Moments {
        let (all, count) = (self.edges.len(), groups.len());
        let mut powers = PowerSums::EMPTY;
        let size = self.pooled(groups.clone(), all).max(1.0) / count as f64;
        for (group, below) in self.below.iter().enumerate().take(groups.end).skip(groups.start) {
            powers.add((below[bin] - self.explained.get(group).unwrap_or(&0.0) - share * below[all]) / size);
        }
        powers.moments(count as u64, 1.0)
    }

    /// The first bin in a range from which a condition holds.
    fn first(range: std::ops::Range<usize>, holds: impl Fn(usize) -> bool) -> usize {
        let (mut low, mut high) = (range.start, range.end);
        while low < high {
            let middle = low.midpoint(high);
            (low, high) = if holds(middle) { (low, middle) } else { (middle + 1, high) };
        }
        low
    }

    /// The number of bins up to and including that of the pooled quantile.
    fn position(&self, groups: usize, probability: f64) -> usize {
        Self::first(0..self.edges.len(), |bin| self.surplus(0..groups, bin, probability).mean >= 0.0)
    }

    /// How the share of the later half of the groups differs from the earlier half's, at the quantile of that.
    pub fn drift(&self, probability: f64) -> Moments {
        let half = self.below.len() / 2;
        let bin = self.position(half, probability);
        let share = self.pooled(0..half, bin) / self.pooled(0..half, self.edges.len()).max(1.0);
        let (own, other) = (self.surplus(0..half, bin, share), self.surplus(half..2 * half, bin, share));
        Moments { mean: other.mean - own.mean, variance: own.variance + other.variance, ..other }
    }

    /// The interval of a quantile of the first `groups`, if their distribution function may also be off by `bias`.
    pub fn bracket(&self, groups: usize, probability: f64, bias: f64) -> Option<[f64; 2]> {
        let bins = self.edges.len();
        let beyond = probability.min(1.0 - probability) * self.pooled(0..groups, bins);
        (beyond >= FEWEST_BEYOND).then_some(())?;
        let margin = |bin: usize| {
            let surplus = self.surplus(0..groups, bin, probability);
            (surplus.mean, surplus.error(0.0) + bias)
        };
        let position = self.position(groups, probability);
        let is_above = |bin: usize| matches!(margin(bin), (surplus, error) if surplus >= error);
        let is_open = |bin: usize| matches!(margin(bin), (surplus, error) if surplus >= -error);
        let (low, high) = (Self::first(0..position, is_open), Self::first(position..bins + 1, is_above));
        Some([self.edges.get(low.checked_sub(1)?)?[0], self.edges.get(high.checked_sub(1)?)?[1]])
    }
}

//! The [control variates](crate::engines::sample::plain::controls) of a high-level net's long run.
//!
//! Each surprise is filed under the band that each queue's length lies in. A step function can follow what a surprise does to a far
//! quantile, which is nothing while the queue is short, and a straight line could not.

use crate::engines::sample::sums::Moments;
use crate::model::PlaceId;

/// Further distributions share these rows.
pub const ROWS: usize = 8;
const QUEUES: usize = 3;
/// The bands part at a queue's mean plus these multiples of its spread. Heuristic.
const EDGES: [f64; 9] = [-1.2, -0.4, 0.3, 1.0, 1.7, 2.5, 3.4, 4.5, 6.0];
const LEAST_SPREAD: f64 = 0.3;

#[derive(Clone, Default)]
pub struct Controls {
    /// Each with the least length of each band but the first.
    queues: Vec<(PlaceId, Vec<u32>)>,
    rows: usize,
    /// For each reward variable, once they have been fitted.
    pub multiples: Vec<Vec<f64>>,
    /// Until then: for each tally, its quantiles' reward variables, each with its rough value and its probability.
    pub quantiles: Vec<Vec<(usize, f64, f64)>>,
}

/// The controls of one history.
pub struct Martingales<'p> {
    pub controls: &'p Controls,
    /// For each queue, where the sums of its present band start.
    bands: Vec<usize>,
    pub sums: Vec<f64>,
}

impl Controls {
    pub fn new(lengths: impl Iterator<Item = (PlaceId, Moments)>, rows: usize) -> Self {
        let mut lengths: Vec<_> = lengths.filter(|(_, own)| own.variance.sqrt() > LEAST_SPREAD).collect();
        lengths.sort_by(|(_, a), (_, b)| b.variance.total_cmp(&a.variance));
        let banded = |&(place, own): &(PlaceId, Moments)| {
            let mut edges: Vec<u32> =
                EDGES.iter().map(|edge| (own.mean + edge * own.variance.sqrt()).ceil().max(1.0) as u32).collect();
            edges.dedup();
            (place, edges)
        };
        Self { queues: lengths.iter().take(QUEUES).map(banded).collect(), rows: rows.min(ROWS), ..Self::default() }
    }

    pub fn fitted(self, multiples: Vec<Vec<f64>>) -> Self {
        Self { multiples, quantiles: Vec::new(), ..self }
    }

    pub fn len(&self) -> usize {
        self.rows * self.queues.iter().map(|(_, edges)| edges.len() + 1).sum::<usize>()
    }
}

impl<'p> Martingales<'p> {
    pub fn new(controls: &'p Controls) -> Self {
        Self { controls, bands: vec![0; controls.queues.len()], sums: vec![0.0; controls.len()] }
    }

    /// Takes in a tangible marking.
    #[inline(always)]
    pub fn follow(&mut self, tokens: &[u32]) {
        let mut first = 0;
        for (band, (place, edges)) in self.bands.iter_mut().zip(&self.controls.queues) {
            *band = (first + edges.iter().filter(|&&edge| edge <= tokens[*place]).count()) * self.controls.rows;
            first += edges.len() + 1;
        }
    }

    /// Takes in a `surprise`, whose mean is zero.
    #[inline(always)]
    pub fn add(&mut self, row: usize, surprise: f64) {
        self.bands.iter().for_each(|band| self.sums[band + row] += surprise);
    }

    /// What is to be taken off a reward variable's total.
    pub fn explained(&self, variable: usize) -> f64 {
        let multiples = self.controls.multiples.get(variable).into_iter().flatten();
        multiples.zip(&self.sums).map(|(multiple, sum)| multiple * sum).sum()
    }
}

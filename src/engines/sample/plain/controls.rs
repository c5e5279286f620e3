//! Control variates for the long run, from martingales (Henderson and Glynn, 2002).
//!
//! What a delay turns out to be beyond its mean, and how often an exponential fires beyond its rate, have the mean zero. So have
//! both times the length of any queue at that moment. They explain most of a queue's swings, so a score less the right
//! multiples of them has the same mean and far less variance. The multiples are fitted to histories that it is not used on.

use crate::engines::sample::net::Net;
use crate::model::TransitionId;

/// The first feature is 1, and the others are numbers of tokens. Places and transitions beyond these share one.
const FEATURES: usize = 8;
const MAX_ROWS: usize = 24;
/// Fitted multiples are used if they are expected to leave less than this share of the variance.
const WORTH: f64 = 0.8;
/// A control is left out if the others explain all but this share of it.
const COLLINEAR: f64 = 1e-6;

type Features = [f64; FEATURES];

pub struct Layout {
    /// For each place; [`FEATURES`] if it has none.
    pub feature_of: Vec<u8>,
    /// For each transition, its row and the inverse of its mean delay.
    rows: Vec<Option<(u8, f64)>>,
    /// The rows and the features that are used.
    shape: [usize; 2],
}

/// The controls of one history.
pub struct Martingales {
    /// With one more, for the places that have none.
    pub features: [f64; FEATURES + 1],
    /// The integrals of the features over time, and what they were when each exponential's rate was last charged.
    integrals: Features,
    charged: Vec<Features>,
    sums: [Features; MAX_ROWS],
}

impl Layout {
    pub fn new(net: &Net) -> Self {
        let is_queue = |place: usize| {
            !net.structure.takers[place].is_empty() && net.structure.bound(place).is_none_or(|most| most > 1.0)
        };
        // A place that only immediates empty is as a rule empty, unless they wait for something else.
        let holds = |place: usize| {
            let takers = net.structure.takers[place].iter().map(|&id| &net.model.transitions[id]);
            takers.into_iter().all(|taker| taker.delay.is_some() || taker.reads().iter().any(|&other| other != place))
        };
        let (mut queues, mut timers) = (0, 0);
        let feature = |place: usize| {
            queues += usize::from(is_queue(place) && holds(place));
            if is_queue(place) && holds(place) { 1 + ((queues - 1) % (FEATURES - 1)) as u8 } else { FEATURES as u8 }
        };
        let feature_of = (0..net.model.places.len()).map(feature).collect();
        let mut means = hashbrown::HashMap::new();
        let row = |(transition, pace): (&crate::model::Transition, &crate::engines::sample::net::Pace)| {
            let delay = transition.delay.as_ref().filter(|delay| !delay.is_fixed())?;
            let mean = match delay.is_exponential() {
                true => 1.0,
                false => pace
                    .law
                    .as_ref()
                    .map(|law| *means.entry(std::sync::Arc::as_ptr(law)).or_insert_with(|| law.dist.mean()))?,
            };
            timers += 1;
            Some((((timers - 1) % MAX_ROWS) as u8, 1.0 / mean)).filter(|_| mean.is_finite() && mean > 0.0)
        };
        let is_long_run = net.graph.observed.stop.is_none() && net.horizon.is_infinite();
        let rows = net.model.transitions.iter().zip(&net.paces).filter(|_| is_long_run).map(row).collect();
        Self { feature_of, rows, shape: [timers.min(MAX_ROWS), (1 + queues).min(FEATURES)] }
    }

    pub fn len(&self) -> usize {
        self.shape[0] * self.shape[1]
    }

    pub fn pace(&self, id: TransitionId) -> f64 {
        self.rows.get(id).copied().flatten().map_or(0.0, |(_, pace)| pace)
    }
}

impl Martingales {
    pub fn new(layout: &Layout) -> Self {
        let none = [0.0; FEATURES];
        Self {
            features: [0.0; FEATURES + 1],
            integrals: none,
            charged: vec![none; layout.rows.len()],
            sums: [none; MAX_ROWS],
        }
    }

    pub fn restart(&mut self, layout: &Layout, tokens: &[u32]) {
        self.features = std::array::from_fn(|feature| f64::from(feature == 0));
        layout
            .feature_of
            .iter()
            .zip(tokens)
            .for_each(|(&feature, &count)| self.features[usize::from(feature)] += f64::from(count));
        self.clear();
    }

    /// Forgets all so far.
    pub fn clear(&mut self) {
        self.integrals = [0.0; FEATURES];
        self.charged.fill(self.integrals);
        self.sums.fill(self.integrals);
    }

    #[inline(always)]
    pub fn pass(&mut self, time: f64) {
        (0..FEATURES).for_each(|feature| self.integrals[feature] += time * self.features[feature]);
    }

    /// Takes in a transition's `surprise`, whose mean is zero, in the present marking.
    #[inline(always)]
    pub fn add(&mut self, layout: &Layout, id: TransitionId, surprise: f64) {
        if let Some((row, _)) = layout.rows[id] {
            (0..FEATURES).for_each(|feature| self.sums[usize::from(row)][feature] += surprise * self.features[feature]);
        }
    }

    /// Takes off the firings that an exponential was expected to have, at the `rate` that it has had since the last call.
    #[inline(always)]
    pub fn charge(&mut self, layout: &Layout, id: TransitionId, rate: f64) {
        if let Some((row, _)) = layout.rows[id] {
            let before = std::mem::replace(&mut self.charged[id], self.integrals);
            (0..FEATURES).for_each(|feature| {
                self.sums[usize::from(row)][feature] -= rate * (self.integrals[feature] - before[feature])
            });
        }
    }

    pub fn values(&self, layout: &Layout) -> impl Iterator<Item = f64> {
        let [rows, features] = layout.shape;
        self.sums[..rows].iter().flat_map(move |row| row[..features].iter().copied())
    }
}

/// By least squares over some histories, each of which lists its controls and then its scores: for each score, the multiples of
/// the controls, and the share of its variance that they are expected to leave.
pub fn fit(histories: &[Vec<f64>], controls: usize) -> Vec<(Vec<f64>, f64)> {
    let (count, width) = (histories.len() as f64, histories[0].len());
    let means: Vec<f64> =
        (0..width).map(|column| histories.iter().map(|row| row[column]).sum::<f64>() / count).collect();
    let mut products = vec![vec![0.0; width]; width];
    for row in histories {
        let row: Vec<f64> = row.iter().zip(&means).map(|(value, mean)| value - mean).collect();
        for (sums, a) in products.iter_mut().zip(&row) {
            sums.iter_mut().zip(&row).for_each(|(sum, b)| *sum += a * b);
        }
    }
    // Gauss–Jordan elimination leaves the multiples in the controls' rows, and the residual sums of squares in the scores'.
    let squares: Vec<f64> = (0..width).map(|column| products[column][column]).collect();
    let mut is_used = vec![false; controls];
    for control in 0..controls {
        let pivot: Vec<f64> = products[control].iter().map(|product| product / products[control][control]).collect();
        is_used[control] = products[control][control] > COLLINEAR * squares[control];
        for (index, row) in products.iter_mut().enumerate().filter(|_| is_used[control]) {
            let factor = row[control] - f64::from(index == control);
            row.iter_mut()
                .zip(&pivot)
                .for_each(|(entry, pivot)| *entry = if index == control { *pivot } else { *entry - factor * pivot });
        }
    }
    let loss = (count / (count - is_used.iter().filter(|&&is_used| is_used).count() as f64 - 2.0)).powi(2);
    let of_score = |score: usize| {
        let left = loss * products[score][score] / squares[score];
        let multiples = (0..controls).map(|control| if is_used[control] { products[control][score] } else { 0.0 });
        // A score that is explained in full would be left with only rounding, and no sign of what is rare.
        if 1e-6 < left && left < WORTH { (multiples.collect(), left) } else { (vec![0.0; controls], 1.0) }
    };
    (controls..width).map(of_score).collect()
}

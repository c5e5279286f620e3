//! Constrained optimisation with no derivatives, over real, whole and listed values.
//!
//! A few combinations are all tried. Otherwise a local search takes turns with COBYLA, which refines the real values. So the
//! result is a local optimum, but for the first case.

mod continuous;
mod neighbourhood;

use std::collections::HashMap;

/// So many combinations are all tried, if the values are exact and if they are sampled.
const FEW_POINTS: [usize; 2] = [256, 24];
/// The most rounds of the local search, and the most if no value is whole or listed.
const MOST_ROUNDS: [usize; 2] = [40, 2];
const MOST_TURNS: usize = 4;

/// The values that one coordinate can take.
#[derive(Clone, Copy, PartialEq)]
pub enum Domain {
    /// From 0 to 1.
    Real,
    /// From 0 up to the count. Neighbours are alike only if they are ordered.
    Whole { count: usize, is_ordered: bool },
}

/// What one point gives.
#[derive(Clone)]
pub struct Outcome {
    /// To be made as small as it can be.
    pub objective: f64,
    /// In each, the first is to be at most the second.
    pub constraints: Vec<[f64; 2]>,
    pub is_sampled: bool,
}

impl Outcome {
    /// The sum of the shares by which it misses its constraints.
    pub fn violation(&self) -> f64 {
        let missed = self.constraints.iter().filter(|[low, high]| low > high);
        missed
            .map(|[low, high]| (low - high) / if *high == 0.0 || *low == 0.0 { 1.0 } else { low.abs().min(high.abs()) })
            .sum()
    }

    /// The less the better. Any feasible point comes before all others.
    fn rank(&self) -> [f64; 2] {
        [self.violation(), self.objective]
    }
}

/// Solves some points. One that has no values gives `None`, and the whole is `None` once time has run out.
pub type Evaluator<'a> = dyn FnMut(&[Vec<f64>]) -> Option<Vec<Option<Outcome>>> + 'a;

pub struct Search<'a> {
    domains: &'a [Domain],
    evaluator: &'a mut Evaluator<'a>,
    /// In the order in which they were tried.
    tried: Vec<(Vec<f64>, Option<Outcome>)>,
    positions: HashMap<Vec<u64>, usize>,
}

pub struct Found {
    /// The points that have values, from the best to the worst.
    pub ranked: Vec<(Vec<f64>, Outcome)>,
    pub tried: usize,
    pub is_exhaustive: bool,
    pub has_ended: bool,
}

fn bits(point: &[f64]) -> Vec<u64> {
    point.iter().map(|own| own.to_bits()).collect()
}

impl Search<'_> {
    fn evaluate(&mut self, points: &[Vec<f64>]) -> Option<Vec<Option<Outcome>>> {
        let mut new: Vec<Vec<f64>> =
            points.iter().filter(|own| !self.positions.contains_key(&bits(own))).cloned().collect();
        new.dedup();
        for (point, outcome) in new.iter().zip((self.evaluator)(&new)?) {
            self.positions.insert(bits(point), self.tried.len());
            self.tried.push((point.clone(), outcome));
        }
        points.iter().map(|own| Some(self.tried[*self.positions.get(&bits(own))?].1.clone())).collect()
    }

    fn ranked(&self) -> Vec<(Vec<f64>, Outcome)> {
        let mut all: Vec<_> =
            self.tried.iter().filter_map(|(point, own)| Some((point.clone(), own.clone()?))).collect();
        all.sort_by(|(_, a), (_, b)| a.rank().partial_cmp(&b.rank()).unwrap_or(std::cmp::Ordering::Equal));
        all
    }

    fn best(&self) -> Option<(Vec<f64>, Outcome)> {
        self.ranked().into_iter().next()
    }

    fn all_points(&self, most: usize) -> Option<Vec<Vec<f64>>> {
        self.domains.iter().try_fold(vec![Vec::new()], |points, domain| {
            let Domain::Whole { count, .. } = *domain else { return None };
            (points.len().saturating_mul(count) <= most).then_some(())?;
            let longer =
                |point: &Vec<f64>| (0..count).map(|index| [&point[..], &[index as f64]].concat()).collect::<Vec<_>>();
            Some(points.iter().flat_map(longer).collect())
        })
    }

    /// Returns whether every point was tried, or `None` if time ran out.
    fn run(&mut self, start: Vec<f64>) -> Option<bool> {
        let first = self.evaluate(std::slice::from_ref(&start))?.pop().flatten();
        if let Some(points) = self.all_points(FEW_POINTS[usize::from(first.as_ref().is_some_and(|own| own.is_sampled))])
        {
            return self.evaluate(&points).map(|_| true);
        } else if first.is_none() {
            let at = |share: f64| -> Vec<f64> {
                let coordinate = |domain: &Domain| match *domain {
                    Domain::Real => share,
                    Domain::Whole { count, .. } => (share * (count - 1) as f64).round(),
                };
                self.domains.iter().map(coordinate).collect()
            };
            let neighbours = self.moves(&start).into_iter().map(|own| own.from(&start));
            self.evaluate(&[0.0, 0.5, 1.0].map(at).into_iter().chain(neighbours).collect::<Vec<_>>())?;
        }
        let is_real = self.domains.iter().all(|own| *own == Domain::Real);
        for turn in 0..if is_real { 1 } else { MOST_TURNS } {
            let mut rounds = 0;
            while rounds < MOST_ROUNDS[usize::from(is_real)] && self.improve_locally()? {
                rounds += 1;
            }
            if turn > 0 && rounds == 0 || !self.domains.contains(&Domain::Real) {
                break;
            }
            self.refine()?;
        }
        Some(false)
    }
}

pub fn search<'a>(domains: &'a [Domain], start: Vec<f64>, evaluator: &'a mut Evaluator<'a>) -> Found {
    let mut search = Search { domains, evaluator, tried: Vec::new(), positions: HashMap::new() };
    let ending = search.run(start);
    Found {
        ranked: search.ranked(),
        tried: search.tried.len(),
        is_exhaustive: ending == Some(true),
        has_ended: ending.is_some(),
    }
}

#[cfg(test)]
mod tests {
    use super::{Domain, Outcome, search};

    fn best(domains: &[Domain], function: impl Fn(&[f64]) -> (f64, Vec<[f64; 2]>)) -> (Vec<f64>, Outcome) {
        let outcome = |point: &Vec<f64>| {
            let (objective, constraints) = function(point);
            Some(Outcome { objective, constraints, is_sampled: false })
        };
        let mut evaluator = |points: &[Vec<f64>]| Some(points.iter().map(outcome).collect());
        search(domains, vec![0.0; domains.len()], &mut evaluator).ranked.swap_remove(0)
    }

    #[test]
    fn a_real_optimum_lies_on_its_constraint() {
        let (point, _) = best(&[Domain::Real; 2], |x| (-x[0] - 2.0 * x[1], vec![[x[0] * x[0] + x[1] * x[1], 0.8]]));
        assert!((point[0] - 0.4).abs() < 2e-3 && (point[1] - 0.8).abs() < 1e-3, "{point:?}");
    }

    #[test]
    fn redundancy_under_a_budget_matches_dynamic_programming() {
        const BUDGET: usize = 150;
        let cost = |item: usize| 1 + item * 7 % 11;
        let works = |item: usize, spares: f64| 1.0 - (0.05 + 0.02 * (item * 5 % 13) as f64).powf(1.0 + spares);
        let mut most = [1.0; BUDGET + 1];
        for item in 0..22 {
            let with = |left: usize, spares: usize| {
                Some(most[left.checked_sub(spares * cost(item))?] * works(item, spares as f64))
            };
            most = std::array::from_fn(|left| (0..6).filter_map(|spares| with(left, spares)).fold(0.0, f64::max));
        }
        let (_, found) = best(&[Domain::Whole { count: 6, is_ordered: true }; 22], |x| {
            let spent = (0..22).map(|item| x[item] * cost(item) as f64).sum();
            (-(0..22).map(|item| works(item, x[item])).product::<f64>(), vec![[spent, BUDGET as f64]])
        });
        assert!((found.objective + most[BUDGET]).abs() < 1e-12, "{} against {}", found.objective, most[BUDGET]);
    }

    #[test]
    fn whole_and_real_values_move_together() {
        // With n servers of the speed x, the capacity n x must be 3.3. The cost is least at 7 servers.
        let domains = [Domain::Whole { count: 400, is_ordered: true }, Domain::Real];
        let (point, _) = best(&domains, |x| (x[0] * (1.0 + 4.5 * x[1] * x[1]), vec![[3.3, x[0] * x[1]]]));
        assert!(point[0] == 7.0 && (point[1] - 3.3 / 7.0).abs() < 1e-4, "{point:?}");
    }
}

//! Local search by sequential integer programming.
//!
//! Each coordinate is changed alone, to a few values. If their effects add up, or multiply, the best set of changes is a
//! multiple-choice knapsack problem. Its solution is tried, and if that is no better, a smaller set is.

use microlp::{ComparisonOp, OptimizationDirection, Problem};

use super::{Domain, Outcome, Search};

/// How far a real coordinate is moved, up and down.
const REAL_STEPS: [f64; 4] = [1.0 / 64.0, 1.0 / 16.0, 1.0 / 4.0, 0.5];
/// Every value of a whole coordinate is tried if that makes no more moves than this for all together.
const FEW_MOVES: usize = 48;
const MOST_TRIALS: usize = 8;
const KNAPSACK_SECONDS: u64 = 2;

#[derive(Clone, Copy)]
pub struct Move {
    coordinate: usize,
    value: f64,
}

impl Move {
    pub fn from(self, point: &[f64]) -> Vec<f64> {
        let mut moved = point.to_vec();
        moved[self.coordinate] = self.value;
        moved
    }
}

/// The objective or a constraint, as something to be made small whose changes are taken to add up.
#[derive(Clone, Copy)]
struct Term {
    /// `None` for the objective.
    constraint: Option<usize>,
    is_logarithmic: bool,
}

impl Term {
    fn of(self, outcome: &Outcome) -> f64 {
        match (self.constraint.map(|index| outcome.constraints[index]), self.is_logarithmic) {
            (None, false) => outcome.objective,
            (None, true) => outcome.objective.signum() * outcome.objective.abs().ln(),
            (Some([low, high]), false) => low - high,
            (Some([low, high]), true) => low.ln() - high.ln(),
        }
    }

    /// By what share of its change it is mispredicted where several `moves` are made at once.
    fn misfit(self, centre: &Outcome, moves: &[&Outcome], found: &Outcome) -> f64 {
        let changes = || moves.iter().map(|own| self.of(own) - self.of(centre));
        (self.of(centre) + changes().sum::<f64>() - self.of(found)).abs() / changes().map(f64::abs).sum::<f64>()
    }
}

/// The moves that should together give the best point, of which there are two or more and at most `most`. No set that has been
/// `tried` comes again. Unless `is_strict`, the constraints are only missed by as little as they can be.
fn knapsack(
    (centre, moves): (&Outcome, &[(Move, Outcome)]),
    terms: &[Term],
    (most, tried): (usize, &[Vec<usize>]),
    is_strict: bool,
) -> Option<Vec<usize>> {
    let scaled = |term: Term| {
        let changes: Vec<f64> = moves.iter().map(|(_, own)| term.of(own) - term.of(centre)).collect();
        let scale = changes.iter().fold(f64::MIN_POSITIVE, |most, own| own.abs().max(most));
        (changes.into_iter().map(|own| own / scale).collect::<Vec<f64>>(), (-term.of(centre) / scale).clamp(-1e6, 1e6))
    };
    let mut problem = Problem::new(OptimizationDirection::Minimize);
    problem.set_time_limit(std::time::Duration::from_secs(KNAPSACK_SECONDS));
    let costs = scaled(terms[0]).0.into_iter().map(|cost| if is_strict { 1e3 * cost } else { 0.0 });
    let chosen: Vec<_> = costs.map(|cost| problem.add_binary_var(cost)).collect();
    for (changes, room) in terms[1..].iter().map(|&term| scaled(term)) {
        let slack = (!is_strict).then(|| (problem.add_var(1.0, (0.0, f64::INFINITY)), -1.0));
        problem.add_constraint(chosen.iter().copied().zip(changes).chain(slack), ComparisonOp::Le, room);
    }
    let mut variables = chosen.iter();
    for alternatives in moves.chunk_by(|(a, _), (b, _)| a.coordinate == b.coordinate) {
        problem.add_constraint(
            variables.by_ref().take(alternatives.len()).map(|&own| (own, 1.0)),
            ComparisonOp::Le,
            1.0,
        );
    }
    for (op, count) in [(ComparisonOp::Ge, 2), (ComparisonOp::Le, most)] {
        problem.add_constraint(chosen.iter().map(|&own| (own, 1.0)), op, count as f64);
    }
    for set in tried {
        let signed =
            chosen.iter().enumerate().map(|(index, &own)| (own, if set.contains(&index) { 1.0 } else { -1.0 }));
        problem.add_constraint(signed, ComparisonOp::Le, set.len() as f64 - 1.0);
    }
    let solution = problem.solve().ok()?.into_solution().ok()?;
    Some((0..chosen.len()).filter(|&index| solution.var_value(chosen[index]) > 0.5).collect())
}

impl Search<'_> {
    /// In the order of their coordinates.
    pub(super) fn moves(&self, point: &[f64]) -> Vec<Move> {
        let of_coordinate = |(coordinate, (domain, &at)): (usize, (&Domain, &f64))| {
            let around = |steps: &mut dyn Iterator<Item = f64>, last: f64| {
                steps.flat_map(|step| [at - step, at + step]).map(|own| own.clamp(0.0, last)).collect()
            };
            let mut values: Vec<f64> = match *domain {
                Domain::Real => around(&mut REAL_STEPS.into_iter(), 1.0),
                Domain::Whole { count, is_ordered } if !is_ordered || count * self.domains.len() <= FEW_MOVES => {
                    (0..count).map(|index| index as f64).collect()
                }
                Domain::Whole { count, .. } => {
                    let steps = std::iter::successors(Some(1), |step| Some(if *step < 2 { 2 } else { 3 * step }));
                    around(&mut steps.take_while(|&step| step < count).map(|step| step as f64), (count - 1) as f64)
                }
            };
            values.sort_by(f64::total_cmp);
            values.dedup();
            values.into_iter().filter(move |&value| value != at).map(move |value| Move { coordinate, value })
        };
        self.domains.iter().zip(point).enumerate().flat_map(of_coordinate).collect()
    }

    /// One round around the best point. Returns whether it has found a better one.
    pub(super) fn improve_locally(&mut self) -> Option<bool> {
        let Some((point, centre)) = self.best() else { return Some(false) };
        let moves = self.moves(&point);
        let outcomes = self.evaluate(&moves.iter().map(|own| own.from(&point)).collect::<Vec<_>>())?;
        let plain = [None].into_iter().chain((0..centre.constraints.len()).map(Some));
        let mut terms: Vec<Term> = plain.map(|constraint| Term { constraint, is_logarithmic: false }).collect();
        let is_finite =
            |(_, own): &(Move, Outcome)| terms.iter().all(|term| (term.of(own) - term.of(&centre)).is_finite());
        let known = moves.into_iter().zip(outcomes).filter_map(|(own, outcome)| Some((own, outcome?)));
        let moves: Vec<(Move, Outcome)> = known.filter(is_finite).collect();
        let (mut most, mut tried) = (self.domains.len(), Vec::new());
        while tried.len() < MOST_TRIALS && most > 1 {
            let solve = |is_strict| knapsack((&centre, &moves), &terms, (most, &tried), is_strict);
            let Some(set) = solve(true).or_else(|| solve(false).filter(|_| centre.violation() > 0.0)) else { break };
            let trial = set.iter().fold(point.clone(), |point, &index| moves[index].0.from(&point));
            let found = self.evaluate(&[trial])?.pop().flatten();
            let made: Vec<&Outcome> = set.iter().map(|&index| &moves[index].1).collect();
            let mut has_switched = false;
            for (term, found) in terms.iter_mut().filter_map(|term| Some((term, found.as_ref()?))) {
                let other = Term { is_logarithmic: !term.is_logarithmic, ..*term };
                let has_one_sign = || moves.iter().all(|(_, own)| own.objective * centre.objective > 0.0);
                let is_defined = moves.iter().all(|(_, own)| other.of(own).is_finite())
                    && (term.constraint.is_some() || has_one_sign());
                if is_defined && 2.0 * other.misfit(&centre, &made, found) + 1e-9 < term.misfit(&centre, &made, found) {
                    (*term, has_switched) = (other, true);
                }
            }
            if !has_switched && found.is_some_and(|own| own.rank() < centre.rank()) {
                break;
            }
            most = if has_switched { most } else { (set.len() * 2 / 3).max(2) };
            tried.push(set);
        }
        Some(self.best()?.0 != point || self.improve_by_pairs(&point, &moves)?)
    }

    /// Where no real value can make up for a whole one by a fixed step, each nearest whole value gets its own refinement.
    fn improve_by_pairs(&mut self, point: &[f64], moves: &[(Move, Outcome)]) -> Option<bool> {
        let is_whole = |own: &Move| {
            self.domains[own.coordinate] != Domain::Real && (own.value - point[own.coordinate]).abs() == 1.0
        };
        let starts: Vec<Vec<f64>> =
            moves.iter().filter(|(own, _)| is_whole(own)).map(|(own, _)| own.from(point)).collect();
        if self.domains.contains(&Domain::Real) && starts.len() <= MOST_TRIALS {
            starts.iter().try_for_each(|start| self.refine_from(start))?;
        }
        Some(self.best()?.0 != point)
    }
}

//! How often a condition on independent parts comes to hold.
//!
//! No two parts move at once. So an entry is a move of one part, while the others stand so that it decides the condition. The
//! chance of that is the part's Birnbaum importance, and the frequency of entries is the sum over all moves of that times
//! their own frequency (Vesely, 1970).

use super::Solved;
use super::diagram::Diagram;
use super::survey::Survey;
use crate::analysis::mesh::Mesh;
use crate::numeric::quadrature::{Lagrange, gauss_points};

/// A move of one part that can bring a condition about and never end it.
pub struct Move {
    pub part: usize,
    /// Its position among the [counted moves](super::part::Kind::counted) of its kind.
    pub position: usize,
}

/// The entries of one reward variable.
pub struct Entries<'a> {
    pub survey: &'a Survey,
    pub diagram: &'a Diagram,
    pub solved: &'a Solved,
    pub variable: usize,
    pub moves: &'a [Move],
}

impl Entries<'_> {
    /// Each move's importance at the time number `index`.
    fn importances(&self, index: usize) -> Vec<[f64; 2]> {
        let Survey { kinds, kind_of, .. } = self.survey;
        let part = |part: usize| (&kinds[kind_of[part]], &self.solved.kinds[kind_of[part]].chances[index][..]);
        let moves = self.moves.iter().map(|step| (step.part, kinds[kind_of[step.part]].counted[step.position]));
        self.diagram.rises(self.variable, part, moves)
    }

    /// How often a move has been made by the time number `index`, or is in the long run.
    fn count(&self, step: &Move, index: usize) -> [f64; 2] {
        let kind = self.survey.kind_of[step.part];
        self.solved.kinds[kind].impulses[index][self.survey.kinds[kind].variables + step.position]
    }

    pub fn long_run(&self) -> [f64; 2] {
        self.moves.iter().zip(self.importances(0)).fold([0.0; 2], |[sum, error], (step, [importance, doubt])| {
            let [count, count_error] = self.count(step, 0);
            [sum + importance * count, error + doubt * (count + count_error) + importance * count_error]
        })
    }

    /// ∫ I dN between two times, by parts, with I the polynomial through Gauss's points. It gives its error too, and each I at
    /// both ends. The errors of N there are left out, since those of neighbouring intervals nearly cancel.
    fn between(&self, from: f64, to: f64) -> ([f64; 2], Vec<[f64; 2]>) {
        let points = gauss_points(from, to);
        let basis = Lagrange::new(from, to);
        let indices = points.map(|(time, _)| self.solved.index(time));
        let importances = indices.map(|index| self.importances(index));
        let slopes =
            points.map(|(time, weight)| std::array::from_fn::<f64, 6, _>(|node| weight * basis.slope(node, time)));
        let at_ends = [from, to].map(|time| std::array::from_fn::<f64, 6, _>(|node| basis.value(node, time)));
        let [mut sum, mut error] = [0.0; 2];
        let mut ends = Vec::new();
        for (number, step) in self.moves.iter().enumerate() {
            let of = |shares: &[f64; 6]| (0..6).map(|node| shares[node] * importances[node][number][0]).sum::<f64>();
            let [first, last] = [from, to].map(|time| self.count(step, self.solved.index(time))[0]);
            let counts = indices.map(|index| self.count(step, index));
            for node in 0..6 {
                let inner = (0..6).map(|point| slopes[point][node] * (counts[point][0] - first)).sum::<f64>();
                let ([importance, doubt], share) =
                    (importances[node][number], at_ends[1][node] * (last - first) - inner);
                sum += importance * share;
                error += doubt * share.abs() + counts[node][1] * of(&slopes[node]).abs();
            }
            ends.push(at_ends.each_ref().map(of));
        }
        ([sum, error], ends)
    }

    /// For one interval, what [`Mesh::integral`] gives. `before` has each importance at the end of the last interval.
    pub fn integral(&self, mesh: &Mesh, interval: usize, before: &mut Vec<f64>) -> [f64; 3] {
        let [from, to] = [mesh.ends[interval], mesh.ends[interval + 1]];
        let [mut sum, mut error] = [0.0; 2];
        before.resize(self.moves.len(), 0.0);
        for [from, to] in [[from, from.midpoint(to)], [from.midpoint(to), to]] {
            let ([part, doubt], ends) = self.between(from, to);
            [sum, error] = [sum + part, error + doubt];
            for ((step, [first, last]), before) in self.moves.iter().zip(ends).zip(&mut *before) {
                let [early, late] = [from, to].map(|time| self.count(step, self.solved.index(time))[1]);
                error += ((first - *before).abs() - before.abs()) * early + last.abs() * late;
                *before = last;
            }
        }
        [sum, 2.0 * (sum - self.between(from, to).0[0]).abs(), error]
    }
}

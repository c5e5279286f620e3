//! Adaptive Gauss–Legendre quadrature.

/// The positive nodes on [-1, 1], with their weights.
const FOUR: [(f64, f64); 2] =
    [(0.339_981_043_584_856_3, 0.652_145_154_862_546_1), (0.861_136_311_594_052_6, 0.347_854_845_137_453_9)];
const SIX: [(f64, f64); 3] = [
    (0.238_619_186_083_196_9, 0.467_913_934_572_691),
    (0.661_209_386_466_264_5, 0.360_761_573_048_138_6),
    (0.932_469_514_203_152, 0.171_324_492_379_170_4),
];

/// An interval is split at most this often, which bounds the work on a noisy integrand.
const MAX_PANELS: usize = 400;

fn apply<const N: usize>(rule: &[(f64, f64)], f: &impl Fn(f64) -> [f64; N], from: f64, to: f64) -> [f64; N] {
    let middle = (from + to) / 2.0;
    let half = (to - from) / 2.0;
    let mut sum = [0.0; N];
    for &(node, weight) in rule {
        let left = f(middle - half * node);
        let right = f(middle + half * node);
        (0..N).for_each(|i| sum[i] += half * weight * (left[i] + right[i]));
    }
    sum
}

/// The points of the six-point rule on one panel, in order, each with its weight.
pub fn gauss_points(from: f64, to: f64) -> [(f64, f64); 6] {
    let middle = (from + to) / 2.0;
    let half = (to - from) / 2.0;
    [(2, -1.0), (1, -1.0), (0, -1.0), (0, 1.0), (1, 1.0), (2, 1.0)].map(|(index, side): (usize, f64)| {
        let (node, weight) = SIX[index];
        (middle + side * half * node, half * weight)
    })
}

/// The Lagrange polynomials of Gauss's points on one panel. Each is 1 at its own point, and 0 at the others.
pub struct Lagrange(pub [f64; 6]);

impl Lagrange {
    pub fn new(from: f64, to: f64) -> Self {
        Self(gauss_points(from, to).map(|(point, _)| point))
    }

    fn without(&self, node: usize, other: usize, x: f64) -> f64 {
        let rest = (0..6).filter(|&third| third != node && third != other);
        rest.map(|third| (x - self.0[third]) / (self.0[node] - self.0[third])).product()
    }

    pub fn value(&self, node: usize, x: f64) -> f64 {
        self.without(node, node, x)
    }

    pub fn slope(&self, node: usize, x: f64) -> f64 {
        let others = (0..6).filter(|&other| other != node);
        others.map(|other| self.without(node, other, x) / (self.0[node] - self.0[other])).sum()
    }
}

pub fn gauss(f: impl Fn(f64) -> f64, from: f64, to: f64) -> f64 {
    gauss_points(from, to).into_iter().map(|(x, weight)| weight * f(x)).sum()
}

/// Integrates N functions at once, always splitting the worst panel, so the panels grade toward a singular end.
///
/// `tolerance` is relative, and bounds the error of a four-point rule; the six-point result is far better.
pub fn integrate<const N: usize>(f: impl Fn(f64) -> [f64; N], from: f64, to: f64, tolerance: f64) -> [f64; N] {
    integrate_with_error(f, from, to, tolerance).0
}

/// The same, with each function's absolute error if the tolerance could not be met, and otherwise zeros.
pub fn integrate_with_error<const N: usize>(
    f: impl Fn(f64) -> [f64; N],
    from: f64,
    to: f64,
    tolerance: f64,
) -> ([f64; N], [f64; N]) {
    let panel = |from: f64, to: f64| {
        let fine = apply(&SIX, &f, from, to);
        let rough = apply(&FOUR, &f, from, to);
        (from, to, fine, std::array::from_fn::<f64, N, _>(|i| (fine[i] - rough[i]).abs()))
    };
    let mut panels: smallvec::SmallVec<[_; 4]> = smallvec::smallvec![panel(from, to)];
    loop {
        let total: [f64; N] = std::array::from_fn(|i| panels.iter().map(|&(_, _, sums, _)| sums[i]).sum());
        let share = |errors: &[f64; N]| (0..N).map(|i| errors[i] / total[i].abs().max(1e-300)).fold(0.0, f64::max);
        let shares = panels.iter().map(|&(_, _, _, errors)| share(&errors));
        let worst = shares.clone().enumerate().max_by(|&(_, a), &(_, b)| a.total_cmp(&b)).map_or(0, |(index, _)| index);
        if shares.sum::<f64>() <= tolerance {
            return (total, [0.0; N]);
        } else if panels.len() >= MAX_PANELS {
            return (total, std::array::from_fn(|i| panels.iter().map(|&(_, _, _, errors)| errors[i]).sum()));
        }
        let (from, to, ..) = panels[worst];
        let middle = (from + to) / 2.0;
        panels[worst] = panel(from, middle);
        panels.push(panel(middle, to));
    }
}

#[cfg(test)]
mod tests {
    use super::integrate;

    #[test]
    fn smooth_and_singular_integrands() {
        let [smooth, singular] = integrate(|x| [x.exp(), x.powf(0.2)], 0.0, 1.0, 1e-12);
        assert!((smooth - 1f64.exp_m1()).abs() < 1e-14);
        assert!((singular - 1.0 / 1.2).abs() < 1e-12);
    }
}

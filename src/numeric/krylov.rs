//! High powers of a linear map, from a few applications of it (Arnoldi, 1951).
//!
//! Let A move probability on by a *burst*: a time in which all that is fast dies away. What is left lies near a
//! space of a few slow shapes. With an orthonormal basis U of v, Av, ..., Aᵐ⁻¹v and the small matrix H of A in it,
//!
//! ```text
//! A U = U H + r eₘᵀ        so        Aᵏ v = U Hᵏ e₁ + Σ Aᵏ⁻¹⁻ʲ r · (Hʲ e₁)ₘ
//! ```
//!
//! Each entry is measured against its own size in v, so a state of probability 1e-20 counts as much as any other. Since
//! A has no negative entries, a residual that is at most a share of each entry stays at most that share of whatever
//! they lead to. The error is the sum of those shares. It is small only if the map has been seen to hold the basis
//! together, so a curve that merely looks flat proves nothing.

use super::dot;

/// What rounding adds to a term of a sum.
const ROUNDING: f64 = 1e-15;
/// No Krylov step is tried while some entry grows by more than this in a burst, since its rounding would swamp the
/// others.
const GROWTH: f64 = 2.0;
/// The most vectors in a basis, and the most numbers in all of them.
const DIMENSION: usize = 30;
const NUMBERS: usize = 40_000_000;
/// The error is added up in strides of at most this share of the way so far. So every burst is looked at until well
/// after anything that only passes through the basis has left it.
const STRIDES: u64 = 2 * DIMENSION as u64;

type Matrix = Vec<Vec<f64>>;

struct Direction {
    vector: Vec<f64>,
    /// Its largest magnitude.
    peak: f64,
}

pub struct Krylov {
    /// What each entry is measured against, and the least of that.
    weights: Vec<f64>,
    floor: f64,
    /// The length of the first vector in those terms.
    length: f64,
    /// One more than there are columns. A short one goes on with zeros.
    basis: Vec<Direction>,
    columns: Matrix,
}

/// Some power of the map, in terms of the basis.
#[derive(Clone)]
pub struct Power {
    pub count: u64,
    pub vector: Vec<f64>,
    /// The sum of all the lower powers, and of their magnitudes.
    pub sum: Vec<f64>,
    pub magnitudes: Vec<f64>,
    /// As a share of each entry's weight.
    pub error: f64,
}

/// The sum of some lists, each times a factor.
pub fn combine<'a>(lists: impl IntoIterator<Item = &'a Vec<f64>>, factors: &[f64]) -> Vec<f64> {
    let mut sum = Vec::new();
    for (list, &factor) in lists.into_iter().zip(factors) {
        add(&mut sum, factor, list);
    }
    sum
}

fn add(sum: &mut Vec<f64>, factor: f64, list: &[f64]) {
    sum.resize(sum.len().max(list.len()), 0.0);
    sum.iter_mut().zip(list).for_each(|(sum, entry)| *sum += factor * entry);
}

fn largest(list: &[f64]) -> f64 {
    list.iter().fold(0.0, |largest, entry| largest.max(entry.abs()))
}

/// Whether a vector that has gone from the sizes `before` to those `after`, in so many bursts, is ready for a
/// Krylov step.
pub fn is_calm(before: &[f64], after: &[f64], floor: f64, bursts: f64) -> bool {
    let limit = GROWTH.powf(bursts).min(1e3);
    after
        .iter()
        .zip(before.iter().chain(std::iter::repeat(&0.0)))
        .all(|(new, old)| new.abs() <= limit * (old.abs() + floor))
}

impl Krylov {
    /// Starts from a vector, whose entries have these `sizes`. None is taken for smaller than the `floor`.
    pub fn new(start: &[f64], sizes: &[f64], floor: f64) -> Self {
        let weights: Vec<f64> = sizes.iter().map(|size| size.abs() + floor).collect();
        let mut first: Vec<f64> = start.iter().zip(&weights).map(|(entry, weight)| entry / weight).collect();
        let length = dot(&first, &first).sqrt().max(f64::MIN_POSITIVE);
        first.iter_mut().for_each(|entry| *entry /= length);
        Self {
            weights,
            floor,
            length,
            basis: vec![Direction { vector: first, peak: 1.0 / length }],
            columns: Vec::new(),
        }
    }

    pub fn dimension(&self) -> usize {
        self.columns.len()
    }

    /// Whether one more vector may take it beyond the power `count`. Each adds at least one, unless rounding is the
    /// limit.
    pub fn can_gain(&self, count: u64) -> bool {
        self.dimension() < (NUMBERS / self.size().max(1)).clamp(4, DIMENSION) && self.dimension() as u64 <= count + 2
    }

    /// How many entries a vector has so far.
    pub fn size(&self) -> usize {
        self.weights.len()
    }

    /// The vector with these shares of the basis.
    pub fn vector(&self, shares: &[f64]) -> Vec<f64> {
        self.unscaled(combine(self.basis.iter().map(|own| &own.vector), shares))
    }

    /// The vector that the map is to be applied to next.
    pub fn newest(&self) -> Vec<f64> {
        self.unscaled(self.basis[self.dimension()].vector.clone())
    }

    fn unscaled(&self, mut vector: Vec<f64>) -> Vec<f64> {
        vector.iter_mut().zip(&self.weights).for_each(|(entry, weight)| *entry *= weight * self.length);
        vector
    }

    /// Takes in the image of the newest vector, which may have new entries at its end.
    pub fn extend(&mut self, mut image: Vec<f64>) {
        let known = self.size().min(image.len());
        self.weights.extend(image[known..].iter().map(|entry| entry.abs() + self.floor));
        image.iter_mut().zip(&self.weights).for_each(|(entry, weight)| *entry /= weight * self.length);
        let mut column = vec![0.0; self.basis.len()];
        // Nearly all of it cancels, so once is not enough.
        for (index, Direction { vector: direction, .. }) in
            self.basis.iter().enumerate().cycle().take(2 * self.basis.len())
        {
            let along = dot(&image, direction);
            add(&mut image, -along, direction);
            column[index] += along;
        }
        let rest = dot(&image, &image).sqrt();
        image.iter_mut().for_each(|entry| *entry /= rest.max(f64::MIN_POSITIVE));
        column.push(rest);
        self.columns.push(column);
        let peak = largest(&image);
        self.basis.push(Direction { vector: image, peak });
    }

    /// The largest share of its weight that any entry has in a vector with these shares of the basis.
    pub fn bound(&self, shares: &[f64]) -> f64 {
        self.length * shares.iter().zip(&self.basis).map(|(share, own)| share.abs() * own.peak).sum::<f64>()
    }

    /// The highest power up to `most` whose error is within what is `allowed` for it.
    pub fn power(&self, most: u64, allowed: impl Fn(u64) -> f64) -> Power {
        self.follow(most, allowed, |count| count / STRIDES)
    }

    /// The vector and the sum of a power, quickly. Its error means nothing.
    pub fn power_alone(&self, count: u64) -> Power {
        self.follow(count, |_| f64::INFINITY, |_| u64::MAX)
    }

    fn follow(&self, most: u64, allowed: impl Fn(u64) -> f64, longest_stride: impl Fn(u64) -> u64) -> Power {
        let size = self.dimension();
        let unit = |index: usize| (0..size).map(|other| f64::from(other == index)).collect::<Vec<_>>();
        // What one burst gets wrong for each vector of the basis.
        let mut errors: Vec<f64> = self.columns.iter().map(|column| ROUNDING * self.bound(column)).collect();
        errors[size - 1] += self.length * self.columns[size - 1][size] * self.basis[size].peak;
        // For each stride, the columns of H to that power, and of the sum of its lower powers.
        let step: Matrix =
            self.columns.iter().map(|own| (0..size).map(|row| *own.get(row).unwrap_or(&0.0)).collect()).collect();
        let mut strides = vec![(step, (0..size).map(unit).collect::<Matrix>())];
        let zeros = vec![0.0; size];
        let mut power = Power { count: 0, vector: unit(0), sum: zeros.clone(), magnitudes: zeros, error: 0.0 };
        while power.count < most {
            let widest = longest_stride(power.count).min(most - power.count).max(1).ilog2() as usize;
            while strides.len() <= widest {
                let (step, sum) = &strides[strides.len() - 1];
                let twice = step.iter().map(|column| combine(step, column)).collect();
                let sum = sum.iter().map(|column| combine([column, &combine(step, column)], &[1.0, 1.0])).collect();
                strides.push((twice, sum));
            }
            let (step, sum) = &strides[widest];
            let stride = 1u64 << widest;
            let vector = combine(step, &power.vector);
            let over =
                |(from, to): (&f64, &f64)| from.abs().max(if stride > 1 { to.abs() } else { 0.0 }) * stride as f64;
            let magnitudes: Vec<f64> = power.vector.iter().zip(&vector).map(over).collect();
            let error = power.error + dot(&errors, &magnitudes);
            if error.is_nan() || error > allowed(power.count + stride) {
                break;
            }
            add(&mut power.sum, 1.0, &combine(sum, &power.vector));
            add(&mut power.magnitudes, 1.0, &magnitudes);
            power = Power { count: power.count + stride, vector, error, ..power };
        }
        power
    }
}

#[cfg(test)]
mod tests {
    use super::Krylov;

    #[test]
    fn a_pulse_that_moves_on_is_followed_no_further_than_the_basis() {
        let mut krylov = Krylov::new(&[1.0], &[1.0], 0.3);
        for dimension in 1..=30 {
            krylov.extend([vec![0.0], krylov.newest()].concat());
            assert_eq!(krylov.power(2_000, |_| 1e-6).count, dimension - 1);
        }
    }

    /// One state leaks into another, whose probability is thirty decades smaller.
    #[test]
    fn a_rare_state_keeps_its_digits_over_a_million_bursts() {
        let map = |own: Vec<f64>| vec![own[0] * (1.0 - 1e-6), own[1] + own[0] * 1e-36];
        let mut krylov = Krylov::new(&[1.0, 1e-33], &[1.0, 1e-33], 1e-60);
        krylov.extend(map(krylov.newest()));
        assert!(krylov.power(1_000_000, |_| 1e-6).count < 2);
        krylov.extend(map(krylov.newest()));
        let power = krylov.power(1_000_000, |_| 1e-6);
        let found = krylov.vector(&power.vector);
        let left = (1.0 - 1e-6_f64).powi(1_000_000);
        assert_eq!(power.count, 1_000_000);
        let shares = [
            found[0] / left,
            found[1] / (1e-33 + 1e-30 * (1.0 - left)),
            krylov.vector(&power.sum)[0] / (1e6 * (1.0 - left)),
        ];
        assert!(power.error <= 1e-6 && shares.iter().all(|share| (share - 1.0).abs() <= power.error), "{shares:?}");
    }
}

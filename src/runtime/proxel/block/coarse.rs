//! The one operation on coarse axes: a banded linear map along one of them.

use pulp::{Simd, WithSimd};

use super::Block;
use super::simd::{combine, dot};

/// A linear map from old nodes to new ones: each new node sums a run of old ones.
#[derive(Clone, Default)]
pub struct Stencil {
    /// For each new node, its first old node and where its weights end.
    lines: Vec<(usize, usize)>,
    weights: Vec<f64>,
}

impl Stencil {
    /// The map to one node: a weighted sum.
    pub fn sum(factors: &[f64]) -> Self {
        let end = factors.iter().rposition(|&factor| factor != 0.0).map_or(0, |last| last + 1);
        let start = factors[..end].iter().position(|&factor| factor != 0.0).unwrap_or(0);
        Self { lines: vec![(start, end - start)], weights: factors[start..end].to_vec() }
    }

    /// From entries that each give a new node, an old node and a weight.
    pub fn square(count: usize, mut entries: Vec<(usize, usize, f64)>) -> Self {
        entries.sort_by_key(|entry| (entry.0, entry.1));
        let (mut stencil, mut entries) = (Self::default(), entries.into_iter().peekable());
        for node in 0..count {
            let (start, first) =
                (stencil.weights.len(), entries.peek().filter(|entry| entry.0 == node).map_or(0, |entry| entry.1));
            while let Some((_, from, weight)) = entries.next_if(|entry| entry.0 == node) {
                stencil.weights.resize(start + from - first, 0.0);
                stencil.weights.push(weight);
            }
            stencil.lines.push((first, stencil.weights.len()));
        }
        stencil
    }

    pub fn diagonal(factors: &[f64]) -> Self {
        Self { lines: (0..factors.len()).map(|node| (node, node + 1)).collect(), weights: factors.to_vec() }
    }

    /// This map, applied after each old node has been multiplied by its factor.
    pub fn after(&self, factors: &[f64]) -> Self {
        let weights = self
            .each()
            .flat_map(|(first, weights)| weights.iter().zip(&factors[first..]).map(|(weight, factor)| weight * factor));
        Self { lines: self.lines.clone(), weights: weights.collect() }
    }

    /// Each new node's first old node, and its weights.
    #[inline(always)]
    pub fn each(&self) -> impl Iterator<Item = (usize, &[f64])> {
        self.lines
            .iter()
            .scan(0, |start, &(first, end)| Some((first, &self.weights[std::mem::replace(start, end)..end])))
    }
}

impl Block {
    /// Maps one coarse axis. The axis is dropped if it is left with one node.
    pub fn along(&self, axis: usize, stencil: &Stencil) -> Self {
        let coarse = axis - self.fine_rank();
        let (old, new) = (self.nodes[coarse], stencil.lines.len());
        let mut data = vec![0.0; self.data.len() / old * new];
        let inner = self.nodes[coarse + 1..].iter().product();
        pulp::Arch::new().dispatch(Along { source: &self.data, target: &mut data, old, inner, stencil });
        let mut nodes = self.nodes.clone();
        if new == 1 {
            nodes.remove(coarse);
        }
        Self { outer: self.outer.clone(), live: self.live.clone(), nodes, rows: self.rows.clone(), data }
    }
}

struct Along<'a> {
    source: &'a [f64],
    target: &'a mut [f64],
    old: usize,
    /// The distance between neighbouring nodes.
    inner: usize,
    stencil: &'a Stencil,
}

impl WithSimd for Along<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { source, target, old, inner, stencil } = self;
        let new = stencil.lines.len();
        let slabs = source.chunks_exact(old * inner).zip(target.chunks_exact_mut(new * inner));
        if inner > 1 {
            for (source, target) in slabs {
                for ((first, weights), target) in stencil.each().zip(target.chunks_exact_mut(inner)) {
                    combine(simd, target, &source[first * inner..], inner, weights);
                }
            }
        } else if new == 1 || source.len() < 4 * old {
            for (source, target) in slabs {
                for ((first, weights), target) in stencil.each().zip(target) {
                    *target = dot(simd, &source[first..][..weights.len()], Some(weights));
                }
            }
        } else {
            by_diagonals(simd, source, target, stencil);
        }
    }
}

/// A square map along the last axis. Each diagonal of its matrix is one shifted product over many lines at once.
#[inline(always)]
fn by_diagonals<S: Simd>(simd: S, source: &[f64], target: &mut [f64], stencil: &Stencil) {
    let count = stencil.lines.len();
    let reaches = || stencil.each().enumerate().filter(|line| !line.1.1.is_empty());
    let below = reaches().map(|(node, (first, _))| node.saturating_sub(first)).max().unwrap_or(0);
    let above =
        reaches().map(|(node, (first, weights))| (first + weights.len() - 1).saturating_sub(node)).max().unwrap_or(0);
    let width = count * 8;
    let mut diagonals = vec![0.0; (below + above + 1) * width];
    for (node, (first, weights)) in stencil.each().enumerate() {
        for (from, &weight) in (first..).zip(weights) {
            diagonals[(from + below - node) * width + node..][..width - node]
                .iter_mut()
                .step_by(count)
                .for_each(|entry| *entry = weight);
        }
    }
    let mut padded = vec![0.0; width + below + above];
    for (start, target) in (0usize..).step_by(width).zip(target.chunks_mut(width)) {
        let window = match start.checked_sub(below).and_then(|from| source.get(from..start + width + above)) {
            Some(window) => window,
            None => {
                padded.fill(0.0);
                padded[below..][..target.len()].copy_from_slice(&source[start..][..target.len()]);
                &padded
            }
        };
        let (whole, rest) = S::as_mut_simd_f64s(target);
        let (lanes, done) = (size_of::<S::f64s>() / size_of::<f64>(), size_of_val(whole) / size_of::<f64>());
        for (shift, diagonal) in diagonals.chunks_exact(width).enumerate() {
            let (values, weights) = (S::as_simd_f64s(&window[shift..][..width]).0, S::as_simd_f64s(diagonal).0);
            for ((sum, &value), &weight) in whole.iter_mut().zip(values).zip(weights) {
                *sum = simd.mul_add_e_f64s(value, weight, *sum);
            }
            for (at, sum) in (done..done + lanes).zip(rest.iter_mut()) {
                *sum += window[shift + at] * diagonal[at];
            }
        }
    }
}

//! The inner loops, for whichever vector width the processor has.

use pulp::Simd;

/// Adds `scale · factors · source` to `target`, and to the running sum `total`.
#[inline(always)]
pub fn add_scaled<S: Simd>(
    simd: S,
    target: &mut [f64],
    source: &[f64],
    factors: Option<&[f64]>,
    scale: f64,
    total: &mut S::f64s,
) {
    let scale = simd.splat_f64s(scale);
    let (target, target_rest) = S::as_mut_simd_f64s(&mut target[..source.len()]);
    let (source, source_rest) = S::as_simd_f64s(source);
    let mut sum = simd.splat_f64s(0.0);
    let mut rest = simd.mul_f64s(scale, simd.partial_load_f64s(source_rest));
    if let Some((factors, factors_rest)) = factors.map(S::as_simd_f64s) {
        for ((target, &source), &factor) in target.iter_mut().zip(source).zip(factors) {
            let part = simd.mul_f64s(simd.mul_f64s(scale, factor), source);
            (*target, sum) = (simd.add_f64s(*target, part), simd.add_f64s(sum, part));
        }
        rest = simd.mul_f64s(rest, simd.partial_load_f64s(factors_rest));
    } else {
        for (target, &source) in target.iter_mut().zip(source) {
            let part = simd.mul_f64s(scale, source);
            (*target, sum) = (simd.add_f64s(*target, part), simd.add_f64s(sum, part));
        }
    }
    if !source_rest.is_empty() {
        simd.partial_store_f64s(target_rest, simd.add_f64s(simd.partial_load_f64s(target_rest), rest));
    }
    *total = simd.add_f64s(*total, simd.add_f64s(sum, rest));
}

/// The sum of `factors · source`.
#[inline(always)]
pub fn dot<S: Simd>(simd: S, source: &[f64], factors: Option<&[f64]>) -> f64 {
    let (source, source_rest) = S::as_simd_f64s(source);
    let mut sum = simd.partial_load_f64s(source_rest);
    if let Some((factors, factors_rest)) = factors.map(S::as_simd_f64s) {
        sum = simd.mul_f64s(sum, simd.partial_load_f64s(factors_rest));
        for (&source, &factor) in source.iter().zip(factors) {
            sum = simd.mul_add_e_f64s(source, factor, sum);
        }
    } else {
        for &source in source {
            sum = simd.add_f64s(sum, source);
        }
    }
    simd.reduce_sum_f64s(sum)
}

/// Sets `target` to the sum of `weights[k]` times the slice of `source` that starts at `k · stride`.
#[inline(always)]
pub fn combine<S: Simd>(simd: S, target: &mut [f64], source: &[f64], stride: usize, weights: &[f64]) {
    let lanes = size_of::<S::f64s>() / size_of::<f64>();
    let length = target.len();
    let (whole, rest) = S::as_mut_simd_f64s(target);
    let mut at = 0;
    for group in whole.chunks_mut(4) {
        let mut sums = [simd.splat_f64s(0.0); 4];
        for (k, &weight) in weights.iter().enumerate() {
            let (line, weight) =
                (S::as_simd_f64s(&source[k * stride + at..][..group.len() * lanes]).0, simd.splat_f64s(weight));
            if let [a, b, c, d] = *line {
                sums = [
                    simd.mul_add_e_f64s(weight, a, sums[0]),
                    simd.mul_add_e_f64s(weight, b, sums[1]),
                    simd.mul_add_e_f64s(weight, c, sums[2]),
                    simd.mul_add_e_f64s(weight, d, sums[3]),
                ];
            } else {
                for lane in 0..3 {
                    if let Some(&value) = line.get(lane) {
                        sums[lane] = simd.mul_add_e_f64s(weight, value, sums[lane]);
                    }
                }
            }
        }
        for (lane, sum) in sums.into_iter().enumerate() {
            if let Some(target) = group.get_mut(lane) {
                *target = sum;
            }
        }
        at += group.len() * lanes;
    }
    if at < length {
        let mut sum = simd.splat_f64s(0.0);
        for (k, &weight) in weights.iter().enumerate() {
            sum = simd.mul_add_e_f64s(
                simd.splat_f64s(weight),
                simd.partial_load_f64s(&source[k * stride..][at..length]),
                sum,
            );
        }
        simd.partial_store_f64s(rest, sum);
    }
}

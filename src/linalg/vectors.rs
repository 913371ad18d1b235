//! Sums and updates of long vectors of packs. Every inner product of the solver is taken here.

use super::pack::{Pack, vectorized};
use crate::workers::{Workers, ranges};

/// Packs in one task: 128 kB, which stays in cache while other vectors stream past it.
const TASK: usize = 2048;

#[inline(always)]
fn partial_dot(a: &[Pack], b: &[Pack]) -> f64 {
    let mut sum = Pack::ZERO;
    for (&a, &b) in a.iter().zip(b) {
        sum = sum.plus_product(a, b);
    }
    sum.sum()
}

/// The inner product of `vector` with each of `others`.
pub fn dots(vector: &[Pack], others: &[&[Pack]], workers: &Workers) -> Vec<f64> {
    let parts = workers.map(ranges(vector.len(), TASK), |range| {
        let mut sums = vec![0.0; others.len()];
        vectorized(
            #[inline(always)]
            || {
                for (sum, other) in sums.iter_mut().zip(others) {
                    *sum = partial_dot(&vector[range.clone()], &other[range.clone()]);
                }
            },
        );
        sums
    });
    (0..others.len()).map(|k| parts.iter().map(|part| part[k]).sum()).collect()
}

pub fn norm(vector: &[Pack], workers: &Workers) -> f64 {
    dots(vector, &[vector], workers)[0].sqrt()
}

/// Sets `vector` to `keep * vector + Σ factor * other`, and returns its new norm.
pub fn combine(vector: &mut [Pack], keep: f64, terms: &[(f64, &[Pack])], workers: &Workers) -> f64 {
    let squares = workers.map(vector.chunks_mut(TASK).enumerate(), |(task, part)| {
        vectorized(
            #[inline(always)]
            || {
                if keep == 0.0 {
                    part.fill(Pack::ZERO);
                } else if keep != 1.0 {
                    for value in part.iter_mut() {
                        *value = *value * keep;
                    }
                }
                for &(factor, other) in terms {
                    for (value, &other) in part.iter_mut().zip(&other[task * TASK..]) {
                        *value = value.plus_scaled(factor, other);
                    }
                }
                partial_dot(part, part)
            },
        )
    });
    squares.iter().sum::<f64>().sqrt()
}

/// The largest magnitude, or NaN if any entry is not finite.
pub fn largest(vector: &[Pack]) -> f64 {
    let (mut most, mut check) = (Pack::ZERO, Pack::ZERO);
    for &value in vector {
        most = most.max(value.abs());
        check += value * 0.0;
    }
    most.largest() + check.sum()
}

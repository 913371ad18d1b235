//! Incomplete LU factorization with no fill, of one matrix or of eight that share a pattern.

use super::pack::{Pack, Single, vectorized};
use super::ragged::Ragged;
use super::sparse::Sparse;

/// No pivot is smaller than this share of its diagonal entry. True ones stay above 1e-3.
const SMALLEST_PIVOT: f32 = 1e-5;

/// An order of elimination, and at each step the columns of that row that come before and after it.
pub struct Pattern {
    order: Vec<u32>,
    /// In the order of elimination.
    lower: Ragged<u32>,
    upper: Ragged<u32>,
}

impl Pattern {
    /// `entries` is only a hint of their total number.
    pub fn new<R: Iterator<Item = u32>>(
        order: Vec<u32>,
        entries: usize,
        columns: impl Fn(usize) -> R,
    ) -> Self {
        let mut steps = vec![0; order.len()];
        order.iter().zip(0_u32..).for_each(|(&row, step)| steps[row as usize] = step);
        let [mut lower, mut upper] = [(); 2].map(|()| Ragged::with_capacity(order.len(), entries / 2));
        let mut earlier = Vec::new();
        for (&row, step) in order.iter().zip(0..) {
            for column in columns(row as usize) {
                match steps[column as usize] {
                    other if other < step => earlier.push(other),
                    other if other > step => upper.push(column),
                    _ => {}
                }
            }
            earlier.sort_unstable();
            lower.push_row(earlier.drain(..).map(|other| order[other as usize]));
            upper.end_row();
        }
        Self { order, lower, upper }
    }
}

/// What a matrix entry must do. Factors may be stored in less precision than the vectors they act on.
pub trait Entry: Copy + Default {
    type Value: Copy + Default + std::ops::Add<Output = Self::Value>;

    fn times(self, other: Self) -> Self;
    /// `self - a * b`.
    fn minus_product(self, a: Self, b: Self) -> Self;
    /// One over this pivot, kept positive and clear of zero beside the `diagonal` entry that it came from.
    fn invert_pivot(self, diagonal: Self) -> Self;
    /// `sum - self * value`.
    fn eliminate(self, value: Self::Value, sum: Self::Value) -> Self::Value;
    fn scale(self, value: Self::Value) -> Self::Value;
}

impl Entry for f64 {
    type Value = f64;

    #[inline(always)]
    fn times(self, other: f64) -> f64 {
        self * other
    }
    #[inline(always)]
    fn minus_product(self, a: f64, b: f64) -> f64 {
        (-a).mul_add(b, self)
    }
    #[inline(always)]
    fn invert_pivot(self, diagonal: f64) -> f64 {
        let size = diagonal.abs().max(f64::MIN_POSITIVE);
        1.0 / self.abs().max(f64::from(SMALLEST_PIVOT) * size)
    }
    #[inline(always)]
    fn eliminate(self, value: f64, sum: f64) -> f64 {
        sum.minus_product(self, value)
    }
    #[inline(always)]
    fn scale(self, value: f64) -> f64 {
        self * value
    }
}

/// Rows must be scaled so that their diagonal entries are about 1.
impl Entry for Single {
    type Value = Pack;

    #[inline(always)]
    fn times(self, other: Self) -> Self {
        Self::from_fn(|lane| self.0[lane] * other.0[lane])
    }
    #[inline(always)]
    fn minus_product(self, a: Self, b: Self) -> Self {
        Self::from_fn(|lane| (-a.0[lane]).mul_add(b.0[lane], self.0[lane]))
    }
    #[inline(always)]
    fn invert_pivot(self, diagonal: Self) -> Self {
        Self::from_fn(|lane| {
            let size = diagonal.0[lane].abs().max(SMALLEST_PIVOT);
            1.0 / self.0[lane].abs().max(SMALLEST_PIVOT * size)
        })
    }
    #[inline(always)]
    fn eliminate(self, value: Pack, sum: Pack) -> Pack {
        sum.plus_product(-self.widen(), value)
    }
    #[inline(always)]
    fn scale(self, value: Pack) -> Pack {
        self.widen() * value
    }
}

/// The factors L, whose diagonal is 1, and U.
pub struct Ilu<T> {
    lower: Vec<T>,
    inverse_pivots: Vec<T>,
    upper: Vec<T>,
}

impl<T: Entry> Ilu<T> {
    /// `load(row, dense)` writes each entry of a row, the diagonal one included, at its column in `dense`.
    pub fn factor(pattern: &Pattern, mut load: impl FnMut(usize, &mut [T])) -> Self {
        let rows = pattern.lower.rows();
        let mut lower = Vec::with_capacity(pattern.lower.items().len());
        let mut upper: Vec<T> = Vec::with_capacity(pattern.upper.items().len());
        let mut inverse_pivots: Vec<T> = Vec::with_capacity(rows);
        let mut steps = vec![0_u32; rows];
        // Fill lands outside the row's pattern, where nothing reads it. That is cheaper than testing for it.
        let mut dense = vec![T::default(); rows];
        vectorized(
            #[inline(always)]
            || {
                let dense = &mut dense[..];
                for (step, &row) in pattern.order.iter().enumerate() {
                    let row = row as usize;
                    steps[row] = step as u32;
                    load(row, dense);
                    let diagonal = dense[row];
                    for &pivot in &pattern.lower[step] {
                        let earlier = steps[pivot as usize] as usize;
                        let factor = dense[pivot as usize].times(inverse_pivots[earlier]);
                        lower.push(factor);
                        let entries = &upper[pattern.upper.range(earlier)];
                        for (&column, &entry) in pattern.upper[earlier].iter().zip(entries) {
                            let target = &mut dense[column as usize];
                            *target = target.minus_product(factor, entry);
                        }
                    }
                    inverse_pivots.push(dense[row].invert_pivot(diagonal));
                    upper.extend(pattern.upper[step].iter().map(|&column| dense[column as usize]));
                }
            },
        );
        Self { lower, inverse_pivots, upper }
    }

    /// Overwrites `x` with (LU)⁻¹ x.
    pub fn solve(&self, pattern: &Pattern, x: &mut [T::Value]) {
        vectorized(
            #[inline(always)]
            || {
                for (step, &row) in pattern.order.iter().enumerate() {
                    let entries = &self.lower[pattern.lower.range(step)];
                    x[row as usize] = substitute(&pattern.lower[step], entries, x, x[row as usize]);
                }
                for (step, &row) in pattern.order.iter().enumerate().rev() {
                    let entries = &self.upper[pattern.upper.range(step)];
                    let sum = substitute(&pattern.upper[step], entries, x, x[row as usize]);
                    x[row as usize] = self.inverse_pivots[step].scale(sum);
                }
            },
        );
    }
}

impl Ilu<f64> {
    /// Factors a symmetric positive matrix, whose pattern is in the natural order, so that it cannot break down.
    ///
    /// Following Ajiz and Jennings, the magnitude of each dropped entry is added to the diagonal. LU then
    /// exceeds the matrix by a positive one, which also makes it converge as a smoother.
    pub fn factor_positive(pattern: &Pattern, matrix: &Sparse) -> Self {
        let rows = matrix.rows();
        let mut factors = Self { lower: Vec::new(), inverse_pivots: Vec::new(), upper: Vec::new() };
        let (mut dense, mut owners) = (vec![0.0; rows], vec![usize::MAX; rows]);
        let roots: Vec<f64> = matrix.diagonal().iter().map(|entry| entry.abs().sqrt()).collect();
        let inverse_roots: Vec<f64> = roots.iter().map(|root| root.recip()).collect();
        for row in 0..rows {
            for &(column, value) in &matrix[row] {
                (dense[column as usize], owners[column as usize]) = (value, row);
            }
            let (diagonal, mut dropped) = (dense[row], 0.0);
            for &earlier in &pattern.lower[row] {
                let earlier = earlier as usize;
                let factor = dense[earlier] * factors.inverse_pivots[earlier];
                factors.lower.push(factor);
                for (&column, entry) in
                    pattern.upper[earlier].iter().zip(&factors.upper[pattern.upper.range(earlier)])
                {
                    let (column, change) = (column as usize, factor * entry);
                    dense[column] -= change;
                    dropped += f64::from(owners[column] != row) * change.abs() * inverse_roots[column];
                }
            }
            factors.inverse_pivots.push((dense[row] + dropped * roots[row]).invert_pivot(diagonal));
            factors.upper.extend(pattern.upper[row].iter().map(|&column| dense[column as usize]));
        }
        factors
    }
}

/// `start - Σ entry * x[column]`, in four chains so that no step waits for the last.
#[inline(always)]
fn substitute<T: Entry>(columns: &[u32], entries: &[T], x: &[T::Value], start: T::Value) -> T::Value {
    let zero = T::Value::default();
    let (mut a, mut b, mut c, mut d) = (start, zero, zero, zero);
    let (column_fours, last_columns) = columns.as_chunks::<4>();
    let (entry_fours, last_entries) = entries.as_chunks::<4>();
    for (columns, entries) in column_fours.iter().zip(entry_fours) {
        a = entries[0].eliminate(x[columns[0] as usize], a);
        b = entries[1].eliminate(x[columns[1] as usize], b);
        c = entries[2].eliminate(x[columns[2] as usize], c);
        d = entries[3].eliminate(x[columns[3] as usize], d);
    }
    for (&column, entry) in last_columns.iter().zip(last_entries) {
        a = entry.eliminate(x[column as usize], a);
    }
    (a + b) + (c + d)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::pack::LANES;
    use nalgebra::{DMatrix, DVector};

    /// The textbook algorithm on a dense matrix whose zeros mark the pattern.
    fn plain_solve(mut a: DMatrix<f64>, b: &DVector<f64>) -> DVector<f64> {
        let pattern = a.map(|entry| entry != 0.0);
        for k in 0..a.nrows() {
            for i in (k + 1..a.nrows()).filter(|&i| pattern[(i, k)]) {
                a[(i, k)] /= a[(k, k)];
                for j in (k + 1..a.nrows()).filter(|&j| pattern[(i, j)]) {
                    a[(i, j)] -= a[(i, k)] * a[(k, j)];
                }
            }
        }
        let mut x = b.clone();
        a.solve_lower_triangular_with_diag_mut(&mut x, 1.0);
        a.solve_upper_triangular(&x).unwrap()
    }

    #[test]
    fn packed_factors_agree_with_the_plain_algorithm() {
        let (size, mut random) = (40, fastrand::Rng::with_seed(1));
        let present = DMatrix::from_fn(size, size, |i, j| i == j || random.f64() < 0.4);
        let matrices = [(); LANES].map(|()| {
            DMatrix::from_fn(size, size, |i, j| match (i == j, present[(i, j)]) {
                (true, _) => 1.0,
                (false, true) => 0.2 * (random.f64() - 0.6),
                (false, false) => 0.0,
            })
        });
        let present = &present;
        let columns = |row: usize| (0..size as u32).filter(move |&j| present[(row, j as usize)]);
        let mut order: Vec<u32> = (0..size as u32).collect();
        random.shuffle(&mut order);
        let pattern = Pattern::new(order.clone(), 0, columns);
        let factors = Ilu::factor(&pattern, |row, dense| {
            for j in columns(row).map(|j| j as usize) {
                dense[j] = Single::from_fn(|lane| matrices[lane][(row, j)] as f32);
            }
        });
        let b = DVector::from_fn(size, |_, _| random.f64());
        let mut x: Vec<Pack> = b.iter().map(|&value| Pack::splat(value)).collect();
        factors.solve(&pattern, &mut x);
        for (lane, matrix) in matrices.into_iter().enumerate() {
            let at = |step: usize| order[step] as usize;
            let permuted = DMatrix::from_fn(size, size, |i, j| matrix[(at(i), at(j))]);
            let expected = plain_solve(permuted, &DVector::from_fn(size, |i, _| b[at(i)]));
            assert!((0..size).all(|step| (x[at(step)].0[lane] - expected[step]).abs() < 1e-5));
        }
    }
}

//! Incomplete LU factorization with no fill, of one matrix or of eight that share a pattern.

pub mod pattern;

use std::sync::OnceLock;

use super::wavefront::Team;
use pattern::Pattern;

use super::pack::{Pack, Single, vectorized};
use crate::platform::pages::{AHEAD, prefetch};

/// No pivot is smaller than this share of its diagonal entry. True ones stay above 1e-3.
const SMALLEST_PIVOT: f32 = 1e-5;

/// What a matrix entry must do. Factors may be stored in less precision than the vectors they act on.
pub trait Entry: Copy + Default + Send + Sync {
    type Value: Copy + Default + Send + Sync + std::ops::Add<Output = Self::Value>;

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

/// One chunk of the factors L, whose diagonal is 1, and U.
struct Part<T> {
    lower: Vec<T>,
    inverse_pivots: Vec<T>,
    upper: Vec<T>,
}

pub struct Ilu<T>(Vec<OnceLock<Part<T>>>);

impl<T: Entry> Ilu<T> {
    /// `load(row, dense)` writes each entry of a row, the diagonal one included, at its column in `dense`.
    pub fn factor(pattern: &Pattern, team: Team, load: impl Fn(usize, &mut [T]) + Sync) -> Self {
        Self::eliminate(
            pattern,
            team,
            || (),
            #[inline(always)]
            |(), row, dense| load(row, dense),
            |(), _, _| 0.0,
            |(), _, pivot, _| pivot,
        )
    }

    /// `loss(scratch, column, change)` weighs each update, and `pivot(scratch, row, value, losses)` may change a pivot.
    fn eliminate<S>(
        pattern: &Pattern,
        team: Team,
        scratch: impl Fn() -> S + Sync,
        load: impl Fn(&mut S, usize, &mut [T]) + Sync,
        loss: impl Fn(&S, usize, T) -> f64 + Sync,
        pivot: impl Fn(&mut S, usize, T, f64) -> T + Sync,
    ) -> Self {
        let parts: Vec<OnceLock<Part<T>>> = pattern.chunks().iter().map(|_| OnceLock::new()).collect();
        // Fill lands outside the row's pattern, where nothing reads it. That is cheaper than testing for it.
        let scratch = || (scratch(), vec![T::default(); pattern.size()]);
        pattern.forward(team, scratch, |(scratch, dense), number| {
            let (chunk, rows, dense) = (&pattern.chunks()[number], pattern.rows(number), &mut dense[..]);
            let [lower, inverse_pivots, upper] =
                [chunk.lower.items().len(), rows.len(), chunk.upper.items().len()].map(Vec::with_capacity);
            let mut own = Part { lower, inverse_pivots, upper };
            vectorized(
                #[inline(always)]
                || {
                    for (step, row) in rows.iter().map(|&row| row as usize).enumerate() {
                        load(scratch, row, dense);
                        let (diagonal, mut losses) = (dense[row], 0.0);
                        for &earlier in &chunk.lower[step] {
                            let (other, place) = pattern.place(earlier);
                            let (part, columns) =
                                (parts[other].get().unwrap_or(&own), &pattern.chunks()[other].upper);
                            let (factor, mut lost) =
                                (dense[earlier as usize].times(part.inverse_pivots[place]), 0.0);
                            for (&column, &entry) in
                                columns[place].iter().zip(&part.upper[columns.range(place)])
                            {
                                let target = &mut dense[column as usize];
                                *target = target.minus_product(factor, entry);
                                lost += loss(scratch, column as usize, factor.times(entry));
                            }
                            losses += lost;
                            own.lower.push(factor);
                        }
                        own.inverse_pivots
                            .push(pivot(scratch, row, dense[row], losses).invert_pivot(diagonal));
                        for &column in &chunk.upper[step] {
                            own.upper.push(dense[column as usize]);
                        }
                    }
                },
            );
            parts[number].get_or_init(|| own);
        });
        Self(parts)
    }

    /// Overwrites `x` with (LU)⁻¹ x.
    #[allow(unsafe_code)]
    pub fn solve(&self, pattern: &Pattern, team: Team, x: &mut [T::Value]) {
        assert_eq!(x.len(), pattern.size());
        let x = &Shared(x.as_mut_ptr());
        let parts = |number: usize| {
            (&pattern.chunks()[number], self.0[number].get().expect("every chunk was factored"))
        };
        // SAFETY, for both sweeps: every row and column is below the pattern's size, since it has a step. A row is
        // written by its own chunk alone, and is read by another only after that chunk has returned.
        pattern.forward(
            team,
            || (),
            |(), number| {
                let (chunk, part) = parts(number);
                vectorized(
                    #[inline(always)]
                    || unsafe {
                        for (step, &row) in pattern.rows(number).iter().enumerate() {
                            *x.at(row) = substitute(
                                &chunk.lower[step],
                                &part.lower[chunk.lower.range(step)],
                                x,
                                *x.at(row),
                                AHEAD,
                            );
                        }
                    },
                );
            },
        );
        pattern.backward(team, |number| {
            let (chunk, part) = parts(number);
            vectorized(
                #[inline(always)]
                || unsafe {
                    for (step, &row) in pattern.rows(number).iter().enumerate().rev() {
                        let sum = substitute(
                            &chunk.upper[step],
                            &part.upper[chunk.upper.range(step)],
                            x,
                            *x.at(row),
                            -AHEAD,
                        );
                        *x.at(row) = part.inverse_pivots[step].scale(sum);
                    }
                },
            );
        });
    }
}

impl Ilu<f64> {
    /// Factors a symmetric positive matrix so that it cannot break down.
    ///
    /// Following Ajiz and Jennings, the magnitude of each dropped entry is added to the diagonal. LU then
    /// exceeds the matrix by a positive one, which also makes it converge as a smoother.
    pub fn factor_positive<'a>(
        pattern: &Pattern,
        team: Team,
        matrix: impl Fn(usize) -> &'a [(u32, f64)] + Sync,
        inverse_roots: &[f64],
    ) -> Self {
        // What a dropped entry counts for in each column, which is 0 inside the pattern of the row in hand.
        let scratch = || inverse_roots.to_vec();
        Self::eliminate(
            pattern,
            team,
            scratch,
            #[inline(always)]
            |weights, row, dense| {
                for &(column, value) in matrix(row) {
                    (dense[column as usize], weights[column as usize]) = (value, 0.0);
                }
            },
            #[inline(always)]
            |weights, column, change| change.abs() * weights[column],
            #[inline(always)]
            |weights, row, pivot, dropped| {
                matrix(row)
                    .iter()
                    .for_each(|&(column, _)| weights[column as usize] = inverse_roots[column as usize]);
                pivot + dropped / inverse_roots[row]
            },
        )
    }
}

/// A vector that the chunks of a sweep read and write at once.
struct Shared<V>(*mut V);

#[allow(unsafe_code)]
// SAFETY: it is only an address. Each use of it answers for its own races.
unsafe impl<V: Send> Sync for Shared<V> {}

impl<V> Shared<V> {
    #[inline(always)]
    fn at(&self, row: u32) -> *mut V {
        self.0.wrapping_add(row as usize)
    }
}

/// `start - Σ entry * x[column]`, in four chains so that no step waits for the last. The sweep is heading `ahead`.
///
/// # Safety
/// The columns are rows of `x` that no other thread is writing.
#[allow(unsafe_code)]
#[inline(always)]
unsafe fn substitute<T: Entry>(
    columns: &[u32],
    entries: &[T],
    x: &Shared<T::Value>,
    start: T::Value,
    ahead: isize,
) -> T::Value {
    let zero = T::Value::default();
    let (mut a, mut b, mut c, mut d) = (start, zero, zero, zero);
    let (column_fours, last_columns) = columns.as_chunks::<4>();
    let (entry_fours, last_entries) = entries.as_chunks::<4>();
    // SAFETY: the caller's promise.
    unsafe {
        for (columns, entries) in column_fours.iter().zip(entry_fours) {
            prefetch(&entries[0], ahead);
            prefetch(&entries[2], ahead);
            prefetch(columns, ahead / 4);
            a = entries[0].eliminate(*x.at(columns[0]), a);
            b = entries[1].eliminate(*x.at(columns[1]), b);
            c = entries[2].eliminate(*x.at(columns[2]), c);
            d = entries[3].eliminate(*x.at(columns[3]), d);
        }
        for (&column, entry) in last_columns.iter().zip(last_entries) {
            prefetch(entry, ahead);
            a = entry.eliminate(*x.at(column), a);
        }
    }
    (a + b) + (c + d)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::pack::LANES;
    use crate::platform::workers::Workers;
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
        let columns =
            |row: usize| Vec::from_iter((0..size as u32).filter(|&j| present[(row, j as usize)])).into_iter();
        let mut order: Vec<u32> = (0..size as u32).collect();
        random.shuffle(&mut order);
        let team = Team { workers: &Workers::default(), threads: 1 };
        let pattern = Pattern::new(order.clone(), columns, team.workers);
        let factors = Ilu::factor(&pattern, team, |row, dense| {
            for j in columns(row).map(|j| j as usize) {
                dense[j] = Single::from_fn(|lane| matrices[lane][(row, j)] as f32);
            }
        });
        let b = DVector::from_fn(size, |_, _| random.f64());
        let mut x: Vec<Pack> = b.iter().map(|&value| Pack::splat(value)).collect();
        factors.solve(&pattern, team, &mut x);
        for (lane, matrix) in matrices.into_iter().enumerate() {
            let at = |step: usize| order[step] as usize;
            let permuted = DMatrix::from_fn(size, size, |i, j| matrix[(at(i), at(j))]);
            let expected = plain_solve(permuted, &DVector::from_fn(size, |i, _| b[at(i)]));
            assert!((0..size).all(|step| (x[at(step)].0[lane] - expected[step]).abs() < 1e-5));
        }
    }

    #[test]
    fn threads_that_share_a_sweep_change_no_bit() {
        // Lines that are tied across now and then, so that many chunks can run at once.
        let (size, line) = (20_000_u32, 1000);
        let columns = |row: usize| {
            let row = row as u32;
            let along = [row.wrapping_sub(1), row, row + 1]
                .into_iter()
                .filter(move |other| other / line == row / line);
            Vec::from_iter(
                along.chain([row.wrapping_sub(7 * line), row + 7 * line]).filter(|&other| other < size),
            )
            .into_iter()
        };
        let [alone, shared] = [1, 3].map(|threads| {
            let team = Team { workers: &Workers::new(threads).unwrap(), threads };
            let pattern = Pattern::new((0..size).collect(), columns, team.workers);
            let load = |row: usize, dense: &mut [f64]| {
                columns(row).for_each(|j| dense[j as usize] = if j as usize == row { 4.1 } else { -1.0 })
            };
            let mut x: Vec<f64> = (0..size).map(|row| f64::from(row).sin()).collect();
            Ilu::factor(&pattern, team, load).solve(&pattern, team, &mut x);
            x
        });
        assert_eq!(alone, shared);
    }
}

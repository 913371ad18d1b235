//! Smoothed-aggregation multigrid for a diffusion matrix: one V-cycle approximates its inverse.
//!
//! The smoother is ILU(0). Overlapping basis functions give the matrix rough modes of low energy, which
//! a pointwise smoother barely touches and no coarse level can hold. Each rank smooths its own rows and its ghosts'.
//! Once a level is small, every rank takes the whole of it and of the coarser ones.

mod aggregation;

use aggregation::{Rows, prolongation};
use faer::linalg::solvers::{Llt, Solve};

use super::ilu::Ilu;
use super::ilu::pattern::Pattern;
use super::sparse::{RowSum, Sparse, dot};
use super::wavefront::Team;
use crate::platform::workers::{ROWS_PER_TASK, Workers, ranges};
use crate::ranks::{Halo, Ranks};

/// A level this small is factored outright.
const COARSEST: usize = 200;
/// A level goes to all ranks when it has this share of one rank's finest rows, or this many rows for each rank.
/// More would slow every rank; with fewer, a level is all messages, and its aggregates stop growing.
const GATHERED: (f64, usize) = (0.1, 16);

/// Its matrices have the own rows, but for the restriction.
struct Level {
    halo: Halo,
    coarse: Halo,
    matrix: Sparse,
    /// The matrix times the prolongation.
    response: Sparse,
    pattern: Pattern,
    smoother: Ilu<f64>,
    prolongation: Sparse,
    restriction: Sparse,
}

enum Bottom {
    /// Absent if the last level needs no coarser one.
    Direct(Option<Direct>),
    /// With the number there of this rank's first row.
    Gathered(Box<Multigrid>, Ranks, usize),
}

pub struct Multigrid {
    levels: Vec<Level>,
    bottom: Bottom,
}

impl Level {
    /// Also returns the next level's matrix.
    fn new(matrix: Sparse, halo: Halo, workers: &Workers) -> (Self, Sparse) {
        let inverse_root = |(): &mut (), row: usize| {
            matrix[row]
                .iter()
                .rfind(|entry| entry.0 as usize == row)
                .map_or(0.0, |entry| entry.1)
                .abs()
                .sqrt()
                .recip()
        };
        let inverse_roots = halo.extended(workers.map_rows(matrix.rows(), || (), inverse_root));
        let overlap = matrix.overlap(&halo);
        let smooth = || {
            let row = |row: usize| {
                row.checked_sub(matrix.rows()).map_or_else(|| &matrix[row], |ghost| &overlap[ghost])
            };
            let pattern = Pattern::new(
                (0..halo.size() as u32).collect(),
                |index| row(index).iter().map(|entry| entry.0),
                workers,
            );
            (
                Ilu::factor_positive(
                    &pattern,
                    Team { workers, threads: workers.count() },
                    row,
                    &inverse_roots,
                ),
                pattern,
            )
        };
        let coarsen = || {
            let (own, mut coarse) =
                prolongation(&|row, entries| entries.extend(&matrix[row]), &halo, &inverse_roots, workers);
            let mut prolongation = own.clone();
            prolongation.fetch_rows(&halo, &mut coarse);
            let size = coarse.size();
            let (restriction, response) = workers
                .join(|| own.transpose(own.rows(), size), || matrix.product(&prolongation, size, workers));
            let next = restriction.product(&response, size, workers).summed(&mut coarse);
            (next, coarse, response, own, restriction)
        };
        let ((next, coarse, response, prolongation, restriction), (smoother, pattern)) =
            if halo.ranks().is_alone() { workers.join(coarsen, smooth) } else { (coarsen(), smooth()) };
        (Self { halo, coarse, matrix, response, pattern, smoother, prolongation, restriction }, next)
    }

    /// The smoother's answer to a residual of the own rows.
    fn smooth(&self, residual: Vec<f64>, workers: &Workers) -> Vec<f64> {
        let mut change = self.halo.extended(residual);
        self.smoother.solve(&self.pattern, Team { workers, threads: workers.count() }, &mut change);
        change
    }
}

impl Multigrid {
    /// Takes the own rows of a symmetric positive matrix.
    pub fn new(matrix: Sparse, halo: Halo, workers: &Workers) -> Self {
        let finest = halo.ranks().total(matrix.rows());
        Self::below(finest, matrix, halo, workers)
    }

    /// The same, where the `finest` level has so many rows on all ranks.
    fn below(finest: usize, mut matrix: Sparse, mut halo: Halo, workers: &Workers) -> Self {
        let (mut levels, ranks) = (Vec::new(), halo.ranks().clone());
        let (mut rows, mut before) = (ranks.total(matrix.rows()), usize::MAX);
        let gathered =
            ((GATHERED.0 * finest as f64) as usize / ranks.count()).max(GATHERED.1 * ranks.count());
        while rows > COARSEST && (ranks.is_alone() || rows > gathered && rows < before / 2) {
            let (level, next) = Level::new(matrix, halo, workers);
            (matrix, halo) = (next, level.coarse.clone());
            before = std::mem::replace(&mut rows, ranks.total(matrix.rows()));
            levels.push(level);
        }
        if ranks.is_alone() {
            return Self { levels, bottom: Bottom::Direct(Direct::new(&matrix)) };
        }
        let (whole, first) = matrix.gathered(&halo);
        let below = Self::new(whole, Halo::new(&Ranks::default(), rows), workers);
        Self { levels, bottom: Bottom::Gathered(Box::new(below), ranks, first) }
    }

    /// Both `b` and the answer have the own rows.
    pub fn cycle(&self, b: &[f64], workers: &Workers) -> Vec<f64> {
        self.descend(0, b, workers)
    }

    fn descend(&self, depth: usize, b: &[f64], workers: &Workers) -> Vec<f64> {
        let Some(level) = self.levels.get(depth) else {
            return match &self.bottom {
                Bottom::Direct(direct) => {
                    direct.as_ref().map_or_else(|| vec![0.0; b.len()], |direct| direct.solve(b))
                }
                Bottom::Gathered(below, ranks, first) => {
                    below.cycle(&ranks.gather(b.to_vec()), workers)[*first..][..b.len()].to_vec()
                }
            };
        };
        let first = level.halo.extended(level.smooth(b.to_vec(), workers));
        let left = workers.map_rows(b.len(), || (), |(), row| b[row] - dot(&level.matrix[row], &first));
        let coarse = coarse_change(&level.restriction, &level.coarse, &left, workers, |b| {
            self.descend(depth + 1, b, workers)
        });
        let last = workers.map_rows(b.len(), || (), |(), row| left[row] - dot(&level.response[row], &coarse));
        let last = level.smooth(last, workers);
        workers.map_rows(
            b.len(),
            || (),
            |(), row| first[row] + dot(&level.prolongation[row], &coarse) + last[row],
        )
    }
}

/// All but the finest level, for a matrix whose owner stores and smooths that.
pub struct CoarseLevels {
    prolongation: Sparse,
    restriction: Sparse,
    coarse: Halo,
    below: Multigrid,
}

impl CoarseLevels {
    /// From the own rows of a symmetric positive matrix, and its `diagonal`. It is `None` if the smoother needs no help.
    pub fn new(matrix: Rows, diagonal: Vec<f64>, halo: &Halo, workers: &Workers) -> Option<Self> {
        let inverse_roots =
            halo.extended(workers.tabulate(diagonal.len(), |row| diagonal[row].sqrt().recip()));
        let (mut prolongation, mut coarse) = prolongation(matrix, halo, &inverse_roots, workers);
        if halo.ranks().total(coarse.own()) == 0 {
            return None;
        }
        prolongation.fetch_rows(halo, &mut coarse);
        let restriction = prolongation.transpose(halo.own(), coarse.size());
        let spaces = || (RowSum::new(halo.size()), RowSum::new(coarse.size()), Vec::new());
        let parts = workers.map_with(
            ranges(coarse.size(), ROWS_PER_TASK / 8),
            spaces,
            |(fine, sum, entries), rows| {
                let mut part = Sparse::default();
                for row in rows {
                    for &(middle, factor) in &restriction[row] {
                        entries.clear();
                        matrix(middle as usize, entries);
                        fine.add(factor, entries);
                    }
                    fine.take().for_each(|(middle, factor)| sum.add(factor, &prolongation[middle as usize]));
                    part.push_row(sum.take());
                }
                part
            },
        );
        let next = Sparse::concat(parts).summed(&mut coarse);
        let below = Multigrid::below(halo.ranks().total(halo.own()), next, coarse.clone(), workers);
        Some(Self { prolongation, restriction, coarse, below })
    }

    /// Adds to the own rows of `x` what these levels make of a `residual`.
    pub fn correct(&self, x: &[f64], residual: &[f64], workers: &Workers) -> Vec<f64> {
        let change = coarse_change(&self.restriction, &self.coarse, residual, workers, |b| {
            self.below.cycle(b, workers)
        });
        workers.map_rows(residual.len(), || (), |(), row| x[row] + dot(&self.prolongation[row], &change))
    }
}

/// Takes a `residual` to the `coarse` level, and returns what `solve` makes of it there, with the ghosts.
fn coarse_change(
    restriction: &Sparse,
    coarse: &Halo,
    residual: &[f64],
    workers: &Workers,
    solve: impl FnOnce(&[f64]) -> Vec<f64>,
) -> Vec<f64> {
    let mut restricted = restriction.times(residual, workers);
    restricted.resize(coarse.size(), 0.0);
    coarse.add(&mut restricted);
    coarse.extended(solve(&restricted[..coarse.own()]))
}

/// A dense Cholesky factorization of the matrix scaled to a unit diagonal.
struct Direct {
    scale: Vec<f64>,
    factors: Llt<f64>,
}

impl Direct {
    fn new(matrix: &Sparse) -> Option<Self> {
        let scale: Vec<f64> = matrix.diagonal().iter().map(|entry| entry.abs().sqrt().recip()).collect();
        let mut dense = faer::Mat::<f64>::zeros(scale.len(), scale.len());
        for (row, entries) in matrix.iter().enumerate() {
            for &(column, value) in entries {
                let column = column as usize;
                dense[(row.max(column), row.min(column))] += 0.5 * value * scale[row] * scale[column];
            }
        }
        // A closed box that barely absorbs is singular to rounding, and needs a small shift.
        let factors = [0.0, 1e-13, 1e-9, 1e-5, 1e-1].into_iter().find_map(|shift| {
            dense.diagonal_mut().fill(1.0 + shift);
            dense.llt(faer::Side::Lower).ok()
        })?;
        Some(Self { scale, factors })
    }

    fn solve(&self, b: &[f64]) -> Vec<f64> {
        let mut x = faer::Col::from_fn(b.len(), |row| b[row] * self.scale[row]);
        self.factors.solve_in_place(&mut x);
        x.iter().zip(&self.scale).map(|(x, scale)| x * scale).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The five-point Laplacian, whose conductivity jumps ten-thousandfold halfway across.
    fn laplacian(side: usize) -> Sparse {
        let conductivity = |x: isize| if 2 * x < side as isize { 1.0 } else { 1e4 };
        let mut matrix = Sparse::default();
        for row in 0..side * side {
            let (x, y) = ((row % side) as isize, (row / side) as isize);
            let mut entries = vec![(row as u32, 0.0)];
            for (u, v) in [(x - 1, y), (x + 1, y), (x, y - 1), (x, y + 1)] {
                let link = 2.0 / (1.0 / conductivity(x) + 1.0 / conductivity(u));
                entries[0].1 += link;
                if u.min(v) >= 0 && u.max(v) < side as isize {
                    entries.push(((v * side as isize + u) as u32, -link));
                }
            }
            entries.sort_by_key(|entry| entry.0);
            matrix.push_row(entries);
        }
        matrix
    }

    #[test]
    fn cycles_converge_at_any_size() {
        let workers = Workers::default();
        for side in [10, 40, 160] {
            let matrix = laplacian(side);
            let b = matrix.times(&vec![1.0; side * side], &workers);
            let multigrid = Multigrid::new(matrix.clone(), Halo::new(&workers.ranks, b.len()), &workers);
            let mut x = vec![0.0; b.len()];
            for _ in 0..20 {
                let r: Vec<f64> = matrix.times(&x, &workers).iter().zip(&b).map(|(ax, b)| b - ax).collect();
                x.iter_mut().zip(multigrid.cycle(&r, &workers)).for_each(|(x, change)| *x += change);
            }
            let error = x.iter().map(|x| (x - 1.0).abs()).fold(0.0, f64::max);
            assert!(error < 1e-4, "side {side}: {error}");
        }
    }
}

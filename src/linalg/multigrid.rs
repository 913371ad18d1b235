//! Smoothed-aggregation multigrid for a diffusion matrix: one V-cycle approximates its inverse.
//!
//! The smoother is ILU(0). Overlapping basis functions give the matrix rough modes of low energy, which
//! a pointwise smoother barely touches and no coarse level can hold.

use faer::linalg::solvers::{Llt, Solve};

use super::ilu::Ilu;
use super::pattern::Pattern;
use super::sparse::{Sparse, dot};
use crate::workers::{ROWS_PER_TASK, Workers, ranges};

/// A level this small is factored outright.
const COARSEST: usize = 200;
/// A link is strong if it reaches this share of its row's strongest. Lower values join points across
/// jumps in opacity; higher ones make aggregates too small to pay.
const STRONG_SHARE: f64 = 0.35;
/// A row whose strongest link is below this share of its diagonal is left to the smoother.
const WEAKEST_LINK: f64 = 1e-3;
/// The Jacobi weight that smooths the aggregates' edges.
const DAMPING: f64 = 2.0 / 3.0;

struct Level {
    matrix: Sparse,
    /// The matrix times the prolongation.
    response: Sparse,
    pattern: Pattern,
    smoother: Ilu<f64>,
    prolongation: Sparse,
    restriction: Sparse,
}

pub struct Multigrid {
    levels: Vec<Level>,
    /// Absent if the last level needs no coarser one.
    coarsest: Option<Direct>,
}

impl Multigrid {
    /// Takes a symmetric positive matrix.
    pub fn new(mut matrix: Sparse, workers: &Workers) -> Self {
        let mut levels = Vec::new();
        while matrix.rows() > COARSEST {
            let inverse_roots = workers.map_rows(
                matrix.rows(),
                || (),
                |(), row| {
                    matrix[row]
                        .iter()
                        .rfind(|entry| entry.0 as usize == row)
                        .map_or(0.0, |entry| entry.1)
                        .abs()
                        .sqrt()
                        .recip()
                },
            );
            let smooth = || {
                let pattern = Pattern::new(
                    (0..matrix.rows() as u32).collect(),
                    |row| matrix[row].iter().map(|entry| entry.0),
                    workers,
                );
                (Ilu::factor_positive(&pattern, (workers, workers.count()), &matrix, &inverse_roots), pattern)
            };
            let coarsen = || {
                let (prolongation, size) = prolongation(&matrix, &inverse_roots, workers);
                let (restriction, response) = workers
                    .join(|| prolongation.transpose(size), || matrix.product(&prolongation, size, workers));
                (restriction.product(&response, size, workers), response, prolongation, restriction)
            };
            let ((coarse, response, prolongation, restriction), (smoother, pattern)) =
                workers.join(coarsen, smooth);
            levels.push(Level { matrix, response, pattern, smoother, prolongation, restriction });
            matrix = coarse;
        }
        Self { levels, coarsest: Direct::new(&matrix) }
    }

    pub fn cycle(&self, b: &[f64], workers: &Workers) -> Vec<f64> {
        self.descend(0, b, workers)
    }

    fn descend(&self, depth: usize, b: &[f64], workers: &Workers) -> Vec<f64> {
        let Some(level) = self.levels.get(depth) else {
            return self.coarsest.as_ref().map_or_else(|| vec![0.0; b.len()], |direct| direct.solve(b));
        };
        let (team, mut first) = ((workers, workers.count()), b.to_vec());
        level.smoother.solve(&level.pattern, team, &mut first);
        let left = workers.map_rows(b.len(), || (), |(), row| b[row] - dot(&level.matrix[row], &first));
        let coarse = self.descend(depth + 1, &level.restriction.times(&left, workers), workers);
        let mut last =
            workers.map_rows(b.len(), || (), |(), row| left[row] - dot(&level.response[row], &coarse));
        level.smoother.solve(&level.pattern, team, &mut last);
        workers.map_rows(
            b.len(),
            || (),
            |(), row| first[row] + dot(&level.prolongation[row], &coarse) + last[row],
        )
    }
}

/// Each row's strong links, with the magnitudes of their entries.
fn strong_links(matrix: &Sparse, inverse_roots: &[f64], workers: &Workers) -> Sparse {
    Sparse::concat(workers.map(ranges(matrix.rows(), ROWS_PER_TASK), |rows| {
        let mut links = Sparse::default();
        for row in rows {
            let strength =
                |&(column, value): &(u32, f64)| -value * inverse_roots[column as usize] * inverse_roots[row];
            let least =
                (STRONG_SHARE * matrix[row].iter().map(strength).fold(0.0, f64::max)).max(WEAKEST_LINK);
            links.push_row(
                matrix[row].iter().filter(|entry| strength(entry) >= least).map(|entry| (entry.0, -entry.1)),
            );
        }
        links
    }))
}

/// Groups rows around roots whose strong neighbors are all free. Returns each row's group, and their number.
fn aggregate(links: &Sparse) -> (Vec<Option<u32>>, usize) {
    let mut groups = vec![None; links.rows()];
    let mut count = 0;
    for (root, neighbors) in links.iter().enumerate() {
        let members = || neighbors.iter().map(|link| link.0 as usize).chain([root]);
        if !neighbors.is_empty() && members().all(|member| groups[member].is_none()) {
            members().for_each(|member| groups[member] = Some(count as u32));
            count += 1;
        }
    }
    let strongest_group = |row: usize| {
        let grouped = links[row].iter().filter(|link| groups[link.0 as usize].is_some());
        grouped.max_by(|a, b| a.1.total_cmp(&b.1)).and_then(|link| groups[link.0 as usize])
    };
    ((0..links.rows()).map(|row| groups[row].or_else(|| strongest_group(row))).collect(), count)
}

/// The map from aggregates to rows, which keeps constants, and the number of aggregates.
fn prolongation(matrix: &Sparse, inverse_roots: &[f64], workers: &Workers) -> (Sparse, usize) {
    let links = strong_links(matrix, inverse_roots, workers);
    let (groups, count) = aggregate(&links);
    let parts = workers.map(ranges(links.rows(), ROWS_PER_TASK), |rows| {
        let (mut part, mut shares) = (Sparse::default(), Vec::<(u32, f64)>::new());
        for row in rows {
            let total: f64 = links[row].iter().map(|link| link.1).sum();
            let own = (row as u32, if links[row].is_empty() { 1.0 } else { 1.0 - DAMPING });
            for (member, share) in
                links[row].iter().map(|&(column, value)| (column, DAMPING * value / total)).chain([own])
            {
                let Some(group) = groups[member as usize] else { continue };
                match shares.iter_mut().find(|entry| entry.0 == group) {
                    Some(entry) => entry.1 += share,
                    None => shares.push((group, share)),
                }
            }
            part.push_row(shares.drain(..));
        }
        part
    });
    (Sparse::concat(parts), count)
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
            let multigrid = Multigrid::new(matrix.clone(), &workers);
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

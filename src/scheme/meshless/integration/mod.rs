//! Integration over the Voronoi cells: nodes, weights, and the basis functions' values at them.

mod block;
pub mod rules;
mod surface;

use std::ops::Range;
use std::sync::Arc;

pub use block::{Block, Correction, Shape, Table};
pub use rules::{Node, Rules, nodes_in_cell};
pub use surface::{Surface, Tile};

use super::basis::Basis;
use crate::angle::split_points;
use crate::geometry::cells::cell::Cell;
use crate::linalg::pack::{Pack, vectorized};
use crate::linalg::ragged::Ragged;
use crate::linalg::vectors::{sum_over_ranks, zeros};
use crate::platform::workers::{Workers, ranges};

/// Cells in a block, for the compact and the simplex rules. A block's share of a vector should stay in
/// cache, yet not be mostly the fringe that it shares with other blocks.
const BLOCK_CELLS: (usize, usize) = (256, 64);
/// The simplex rules' tables are kept up to this many bytes, and made anew when needed beyond it.
pub const TABLE_BUDGET: f64 = 2e9;
/// Rows of one task when the blocks' sums are added up.
const SUM_ROWS: usize = 512;

/// Over a rank's own cells. The sums that it makes for each function are partial.
pub struct Integration<const D: usize> {
    pub blocks: Vec<Block<D>>,
    /// The cells in each block but the last.
    pub block_length: usize,
    pub surface: Surface<D>,
    /// The ghosts' too.
    pub volumes: Vec<f64>,
    /// ∫ N_j dV, and 0 for a ghost.
    pub function_volumes: Vec<f64>,
    /// For each function, the (block, local number) pairs that stand for it, in block order.
    pub holders: Ragged<(u32, u32)>,
}

impl<const D: usize> Integration<D> {
    /// Also returns the basis, whose kernels are strengthened wherever a node needs it.
    /// `shifted` asks for the gradients' shifts, and `overlap` is [`Basis::overlap`].
    pub fn new(
        cells: &[Cell<D>],
        mut basis: Arc<Basis<D>>,
        rules: &Rules<D>,
        shifted: bool,
        overlap: f64,
        workers: &Workers,
    ) -> (Self, Arc<Basis<D>>) {
        let shapes = cells.len() as f64 * nodes_in_cell(D, rules.degree) * overlap;
        let keep_tables = rules.is_compact() || shapes * (size_of::<Shape<D>>() as f64) < TABLE_BUDGET;
        let tabulate = |basis: &Basis<D>, ranges: Vec<Range<usize>>| {
            let tabulator = || block::Tabulator::new(basis, rules, shifted);
            workers.map_with(ranges, tabulator, |tabulator, range| tabulator.block(cells, range, keep_tables))
        };
        let length = if rules.is_compact() { BLOCK_CELLS.0 } else { BLOCK_CELLS.1 };
        let mut parts = tabulate(&basis, ranges(cells.len(), length).collect());
        let weak_spots: Vec<_> =
            parts.iter_mut().flat_map(|part| std::mem::take(&mut part.1.weak_spots)).collect();
        if workers.ranks.any(!weak_spots.is_empty()) {
            let stronger = basis.strengthened(&weak_spots, workers);
            let stale = parts.extract_if(.., |part| stronger.has_changed_in(&part.1.bounds, &basis));
            let stale = stale.map(|part| part.0.cells).collect();
            parts.extend(tabulate(&stronger, stale));
            parts.sort_by_key(|part| part.0.cells.start);
            basis = Arc::new(stronger);
        }
        let (blocks, surfaces): (Vec<_>, Vec<_>) =
            parts.into_iter().map(|part| (part.0, part.1.surface)).unzip();
        let holders = holders(&blocks, basis.kernels.len());
        let volumes = basis.halo.extended(cells.iter().map(|cell| cell.volume).collect());
        let all = Self {
            blocks,
            block_length: length,
            surface: Surface::concat(surfaces),
            volumes,
            function_volumes: Vec::new(),
            holders,
        };
        let mut function_volumes =
            all.scatter(workers, |cell, shape| [all.volumes[cell] * shape.value]).into_flattened();
        basis.halo.add(&mut function_volumes);
        (Self { function_volumes, ..all }, basis)
    }

    /// The number of basis functions, with the ghosts.
    pub fn size(&self) -> usize {
        self.volumes.len()
    }

    /// Adds up the blocks' sums, which hold all angle sets of a function together, into a field.
    /// Each sum begins at `start(what the field holds, set, function)`.
    pub fn sum_blocks(
        &self,
        parts: &[Vec<Pack>],
        total: &mut [Pack],
        start: impl Fn(Pack, usize, usize) -> Pack + Sync,
        workers: &Workers,
    ) {
        let sets = total.len() / self.size();
        workers.each(
            ranges(self.size(), SUM_ROWS).zip(split_points(total, self.size(), SUM_ROWS)),
            |(rows, mut totals)| {
                vectorized(
                    #[inline(always)]
                    || {
                        for (place, function) in rows.enumerate() {
                            for (set, total) in totals.iter_mut().enumerate() {
                                let mut sum = start(total[place], set, function);
                                for &(block, local) in &self.holders[function] {
                                    sum += parts[block as usize][local as usize * sets + set];
                                }
                                total[place] = sum;
                            }
                        }
                    },
                );
            },
        );
    }

    /// For each function, the sum over the cells that it reaches of `term(cell, its mean there)`.
    pub fn scatter<const N: usize>(
        &self,
        workers: &Workers,
        term: impl Fn(usize, &Shape<D>) -> [f64; N] + Sync,
    ) -> Vec<[f64; N]> {
        let add = |sum: &mut [f64; N], part: [f64; N]| (0..N).for_each(|k| sum[k] += part[k]);
        let parts = workers.map(&self.blocks, |block| {
            let mut sums = vec![[0.0; N]; block.functions.len()];
            for (cell, shapes) in block.cells.clone().zip(block.means.iter()) {
                shapes.iter().for_each(|shape| add(&mut sums[shape.local as usize], term(cell, shape)));
            }
            sums
        });
        workers.map_rows(
            self.size(),
            || (),
            |(), function| {
                let mut sum = [0.0; N];
                self.holders[function]
                    .iter()
                    .for_each(|&(block, local)| add(&mut sum, parts[block as usize][local as usize]));
                sum
            },
        )
    }

    /// The functions that reach a cell, with their means over it. A ghost has none.
    pub fn functions_in(&self, cell: usize) -> impl Iterator<Item = (usize, f64)> {
        let block = self.blocks.get(cell / self.block_length).filter(|block| cell < block.cells.end);
        let (shapes, functions) = block.map_or_else(Default::default, |block| {
            (&block.means[cell - block.cells.start], &block.functions[..])
        });
        shapes.iter().map(|shape| (functions[shape.local as usize] as usize, shape.value))
    }

    /// Each own coefficient of a field less the field's value at its site.
    pub fn anchors(&self, field: &[Pack], workers: &Workers) -> Vec<Pack> {
        let mut anchors = zeros(field.len(), workers);
        workers.each(
            self.blocks.iter().zip(split_points(&mut anchors, self.size(), self.block_length)),
            |(block, parts)| {
                vectorized(
                    #[inline(always)]
                    || {
                        for (field, anchors) in field.chunks(self.size()).zip(parts) {
                            for (row, anchor) in anchors[..block.cells.len()].iter_mut().enumerate() {
                                let mut sum = Pack::ZERO;
                                for own in &block.corrections[block.means.range(row)] {
                                    sum = sum.plus_scaled(
                                        own.anchor,
                                        field[block.functions[own.local as usize] as usize],
                                    );
                                }
                                *anchor = sum;
                            }
                        }
                    },
                );
            },
        );
        anchors
    }

    /// Each cell's means of the fields with these coefficients.
    pub fn cell_means<const N: usize>(&self, fields: [&[f64]; N], workers: &Workers) -> Vec<[f64; N]> {
        let means = |cell: usize| {
            let add = |sums: [f64; N], (function, mean): (usize, f64)| {
                std::array::from_fn(|k| sums[k] + mean * fields[k][function])
            };
            self.functions_in(cell).fold([0.0; N], add)
        };
        workers.map_rows(self.size(), || (), |(), cell| means(cell))
    }

    /// ∫ ψ dV for each angle set of a field.
    pub fn totals(&self, coefficients: &[Pack], workers: &Workers) -> Vec<Pack> {
        let total = |field: &[Pack]| {
            field
                .iter()
                .zip(&self.function_volumes)
                .fold(Pack::ZERO, |sum, (&value, &volume)| sum + value * volume)
        };
        sum_over_ranks(workers.map(coefficients.chunks(self.size()), total), workers)
    }

    /// The functions' values at a cell's site. A function's may come in parts.
    pub fn at_site(&self, cell: usize) -> impl Iterator<Item = (u32, f64)> {
        let block = &self.blocks[cell / self.block_length];
        let others = block.corrections[block.means.range(cell - block.cells.start)]
            .iter()
            .filter(|own| own.anchor != 0.0);
        [(cell as u32, 1.0)]
            .into_iter()
            .chain(others.map(|own| (block.functions[own.local as usize], -own.anchor)))
    }
}

/// For each of `size` functions, the (block, local number) pairs that stand for it among `blocks`.
pub fn holders<const D: usize>(blocks: &[Block<D>], size: usize) -> Ragged<(u32, u32)> {
    Ragged::group(size, || {
        blocks.iter().zip(0..).flat_map(|(block, number)| {
            block
                .functions
                .iter()
                .zip(0..)
                .map(move |(&function, local)| (function as usize, (number, local)))
        })
    })
}

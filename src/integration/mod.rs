//! Integration over the Voronoi cells: nodes, weights, and the basis functions' values at them.

mod block;
mod rules;
mod surface;

pub use block::{Block, Shape, Table};
pub use rules::{MAX_DEGREE, Rules, nodes_in_cell};
pub use surface::{Surface, Tile};

use std::ops::Range;

use crate::basis::Basis;
use crate::geometry::Tessellation;
use crate::linalg::pack::{Pack, vectorized};
use crate::linalg::ragged::Ragged;
use crate::workers::{Workers, ranges};

/// Cells in a block, for the compact and the simplex rules. A block's share of a vector should stay in
/// cache, yet not be mostly the fringe that it shares with other blocks.
const BLOCK_CELLS: (usize, usize) = (256, 64);
/// The simplex rules' tables are kept up to this many bytes, and made anew when needed beyond it.
pub const TABLE_BUDGET: f64 = 2e9;
/// Rows of one task when the blocks' sums are added up.
const SUM_ROWS: usize = 2048;

pub struct Integration<const D: usize> {
    pub blocks: Vec<Block<D>>,
    pub surface: Surface<D>,
    pub volumes: Vec<f64>,
    /// For each function, the (block, local number) pairs that stand for it, in block order.
    pub holders: Ragged<(u32, u32)>,
}

impl<const D: usize> Integration<D> {
    /// Also returns the basis, whose kernels are strengthened wherever a node needs it.
    /// `shifted` asks for the gradients' shifts, and `overlap` is [`Basis::overlap`].
    pub fn new(
        tessellation: &Tessellation<D>,
        mut basis: Basis<D>,
        rules: &Rules<D>,
        (shifted, overlap): (bool, f64),
        workers: &Workers,
    ) -> (Self, Basis<D>) {
        let cells = &tessellation.cells;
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
        if !weak_spots.is_empty() {
            let stronger = basis.strengthened(&weak_spots, workers);
            let stale = parts.extract_if(.., |part| stronger.has_changed_in(&part.1.bounds, &basis));
            let stale = stale.map(|part| part.0.cells).collect();
            parts.extend(tabulate(&stronger, stale));
            parts.sort_by_key(|part| part.0.cells.start);
            basis = stronger;
        }
        let (blocks, surfaces): (Vec<_>, Vec<_>) =
            parts.into_iter().map(|part| (part.0, part.1.surface)).unzip();
        let (holders, volumes) =
            (holders(&blocks, cells.len()), cells.iter().map(|cell| cell.volume).collect());
        (Self { blocks, surface: Surface::concat(surfaces), volumes, holders }, basis)
    }

    /// The number of cells, which is also that of the basis functions.
    pub fn size(&self) -> usize {
        self.volumes.len()
    }

    /// Adds up the blocks' sums into `total`. Both hold one group of directions after another.
    pub fn sum_blocks(&self, parts: &[Vec<Pack>], total: &mut [Pack], workers: &Workers) {
        let groups = total.chunks_mut(self.size()).enumerate();
        let tasks = groups
            .flat_map(|(group, rows)| rows.chunks_mut(SUM_ROWS).enumerate().map(move |task| (group, task)));
        workers.each(tasks, |(group, (task, rows))| {
            vectorized(
                #[inline(always)]
                || {
                    for (function, total) in (task * SUM_ROWS..).zip(rows) {
                        let mut sum = Pack::ZERO;
                        for &(block, local) in &self.holders[function] {
                            let width = self.blocks[block as usize].functions.len();
                            sum += parts[block as usize][group * width + local as usize];
                        }
                        *total = sum;
                    }
                },
            );
        });
    }

    /// The functions that reach a cell, with their means over it.
    pub fn functions_in(&self, cell: usize) -> impl Iterator<Item = (usize, f64)> {
        let block = &self.blocks[cell / self.blocks[0].cells.len()];
        let shapes = &block.means[cell - block.cells.start];
        shapes.iter().map(|shape| (block.functions[shape.local as usize] as usize, shape.value))
    }

    /// Sets `anchors` to each coefficient of one group less the field's value at its site.
    pub fn anchors(&self, field: &[Pack], anchors: &mut [Pack]) {
        vectorized(
            #[inline(always)]
            || {
                for block in &self.blocks {
                    for (row, cell) in block.cells.clone().enumerate() {
                        let mut sum = Pack::ZERO;
                        for (shape, correction) in
                            block.means[row].iter().zip(&block.corrections[block.means.range(row)])
                        {
                            sum = sum.plus_scaled(
                                correction.anchor,
                                field[block.functions[shape.local as usize] as usize],
                            );
                        }
                        anchors[cell] = sum;
                    }
                }
            },
        );
    }

    /// Each cell's mean of the field with these coefficients.
    pub fn cell_means(&self, coefficients: &[f64], workers: &Workers) -> Vec<f64> {
        let mean =
            |cell: usize| self.functions_in(cell).map(|(function, mean)| mean * coefficients[function]).sum();
        workers.map_rows(self.size(), || (), |(), cell| mean(cell))
    }

    /// ∫ ψ dV for each group of a field.
    pub fn totals(&self, coefficients: &[Pack]) -> Vec<Pack> {
        let volumes = self.function_volumes();
        let total = |field: &[Pack]| {
            field.iter().zip(&volumes).fold(Pack::ZERO, |sum, (&value, &volume)| sum + value * volume)
        };
        coefficients.chunks(self.size()).map(total).collect()
    }

    /// ∫ N_j dV for each function.
    pub fn function_volumes(&self) -> Vec<f64> {
        let mut integrals = vec![0.0; self.size()];
        for (cell, volume) in self.volumes.iter().enumerate() {
            self.functions_in(cell).for_each(|(function, mean)| integrals[function] += volume * mean);
        }
        integrals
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

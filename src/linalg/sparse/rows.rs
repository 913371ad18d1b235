//! Sparse matrices of plain numbers, as rows of (column, value).

use crate::linalg::pack::Pack;
use crate::linalg::ragged::{Numbering, Ragged};
use crate::platform::pages::{AHEAD, prefetch};
use crate::platform::workers::{ROWS_PER_TASK, Workers, ranges};

pub type Sparse = Ragged<(u32, f64)>;

/// One row's product with a vector, in four chains so that no step waits for the last.
#[inline(always)]
pub fn dot<T: Copy + Into<f64>>(row: &[(u32, T)], vector: &[f64]) -> f64 {
    let (term, (fours, rest)) =
        (|&(column, value): &(u32, T)| value.into() * vector[column as usize], row.as_chunks::<4>());
    let mut sums = [rest.iter().map(term).sum(), 0.0, 0.0, 0.0];
    for four in fours {
        prefetch(four, AHEAD);
        (0..4).for_each(|k| sums[k] += term(&four[k]));
    }
    (sums[0] + sums[1]) + (sums[2] + sums[3])
}

/// One row's product with eight vectors.
#[inline(always)]
pub fn dot_packs(row: &[(u32, f64)], vector: &[Pack]) -> Pack {
    let mut sum = Pack::ZERO;
    for &(column, value) in row {
        sum = sum.plus_scaled(value, vector[column as usize]);
    }
    sum
}

impl Sparse {
    /// Of the first `rows`.
    pub fn transpose(&self, rows: usize, columns: usize) -> Self {
        Self::group(columns, || {
            self.iter().take(rows).enumerate().flat_map(|(row, entries)| {
                entries.iter().map(move |&(column, value)| (column as usize, (row as u32, value)))
            })
        })
    }

    pub fn diagonal(&self) -> Vec<f64> {
        let entry = |(row, entries): (usize, &[(u32, f64)])| {
            entries.iter().find(|entry| entry.0 as usize == row).map_or(0.0, |entry| entry.1)
        };
        self.iter().enumerate().map(entry).collect()
    }

    /// Every row must have its diagonal entry.
    pub fn plus_diagonal(&self, diagonal: &[f64]) -> Self {
        let mut sum = Self::with_capacity(self.rows(), self.items().len());
        for (row, entries) in self.iter().enumerate() {
            sum.push_row(entries.iter().map(|&(column, value)| {
                (column, if column as usize == row { value + diagonal[row] } else { value })
            }));
        }
        sum
    }

    pub fn times(&self, vector: &[f64], workers: &Workers) -> Vec<f64> {
        workers.map_rows(self.rows(), || (), |(), row| dot(&self[row], vector))
    }

    /// `self * right`. `right` has `columns` columns.
    pub fn product(&self, right: &Self, columns: usize, workers: &Workers) -> Self {
        Self::concat(workers.map_with(
            ranges(self.rows(), ROWS_PER_TASK),
            || RowSum::new(columns),
            |sum, rows| {
                let mut part = Self::default();
                for row in rows {
                    self[row].iter().for_each(|&(middle, factor)| sum.add(factor, &right[middle as usize]));
                    part.push_row(sum.take());
                }
                part
            },
        ))
    }
}

/// Working space for a sum of rows.
pub struct RowSum {
    slots: Numbering,
    entries: Vec<(u32, f64)>,
}

impl RowSum {
    pub fn new(columns: usize) -> Self {
        Self { slots: Numbering::new(columns), entries: Vec::new() }
    }

    #[inline]
    pub fn add(&mut self, factor: f64, row: &[(u32, f64)]) {
        for &(column, value) in row {
            let slot = self.slots.number(column) as usize;
            if slot == self.entries.len() {
                self.entries.push((column, 0.0));
            }
            self.entries[slot].1 += factor * value;
        }
    }

    /// The sum so far, which starts again from 0.
    pub fn take(&mut self) -> impl Iterator<Item = (u32, f64)> {
        self.slots.clear();
        self.entries.drain(..)
    }
}

//! A table with a number for each row and group. Spare lanes of the last band hold zero.

use std::ops::{Index, IndexMut};

use crate::linalg::pack::{QUAD, Quad};
use crate::platform::pages::with_capacity;
use crate::platform::workers::{ROWS_PER_TASK, Workers};
use crate::ranks::Halo;

#[derive(Clone, Default, PartialEq)]
pub struct Banded {
    pub bands: usize,
    /// A row after another.
    pub quads: Vec<Quad>,
}

impl Index<usize> for Banded {
    type Output = [Quad];

    #[inline(always)]
    fn index(&self, row: usize) -> &[Quad] {
        &self.quads[row * self.bands..][..self.bands]
    }
}

impl IndexMut<usize> for Banded {
    #[inline(always)]
    fn index_mut(&mut self, row: usize) -> &mut [Quad] {
        &mut self.quads[row * self.bands..][..self.bands]
    }
}

impl Banded {
    pub fn zeros(rows: usize, bands: usize) -> Self {
        let mut quads = with_capacity(rows * bands);
        quads.resize(rows * bands, Quad::ZERO);
        Self { bands, quads }
    }

    /// `fill` gets each row, with zeros in it.
    pub fn new(
        rows: usize,
        bands: usize,
        workers: &Workers,
        fill: &(dyn Fn(usize, &mut [Quad]) + Sync),
    ) -> Self {
        let mut table = Self::zeros(rows, bands);
        table.update(workers, &|row, quads| {
            fill(row, quads);
            0.0
        });
        table
    }

    /// From a `value` for each row and band.
    pub fn of_bands(
        rows: usize,
        bands: usize,
        workers: &Workers,
        value: impl Fn(usize, usize) -> Quad + Sync,
    ) -> Self {
        Self::new(rows, bands, workers, &|row, quads| {
            quads.iter_mut().enumerate().for_each(|(band, quad)| *quad = value(row, band))
        })
    }

    /// From a `value` for each row and group.
    pub fn of_groups(
        rows: usize,
        groups: usize,
        workers: &Workers,
        value: impl Fn(usize, usize) -> f64 + Sync,
    ) -> Self {
        Self::of_bands(rows, groups.div_ceil(QUAD), workers, |row, band| {
            Quad::from_fn(
                |lane| if band * QUAD + lane < groups { value(row, band * QUAD + lane) } else { 0.0 },
            )
        })
    }

    /// Lets `change` rewrite each row, and returns the number that it gives for each.
    pub fn update(
        &mut self,
        workers: &Workers,
        change: &(dyn Fn(usize, &mut [Quad]) -> f64 + Sync),
    ) -> Vec<f64> {
        let (bands, mut numbers) = (self.bands, vec![0.0; self.rows()]);
        let tasks = self.quads.chunks_mut(ROWS_PER_TASK * bands).zip(numbers.chunks_mut(ROWS_PER_TASK));
        workers.each(tasks.enumerate(), |(task, (quads, numbers))| {
            for ((quads, number), row) in quads.chunks_mut(bands).zip(numbers).zip(task * ROWS_PER_TASK..) {
                *number = change(row, quads);
            }
        });
        numbers
    }

    pub fn rows(&self) -> usize {
        self.quads.len() / self.bands.max(1)
    }

    #[inline(always)]
    pub fn quad(&self, row: usize, band: usize) -> Quad {
        self.quads[row * self.bands + band]
    }

    #[inline(always)]
    pub fn at(&self, row: usize, group: usize) -> f64 {
        self.quads[row * self.bands + group / QUAD].0[group % QUAD]
    }

    #[inline(always)]
    pub fn at_mut(&mut self, row: usize, group: usize) -> &mut f64 {
        &mut self.quads[row * self.bands + group / QUAD].0[group % QUAD]
    }

    /// The rows of so many `groups`, without the spare lanes.
    pub fn packed(&self, groups: usize) -> Vec<f64> {
        let mut values = with_capacity(self.rows() * groups);
        (0..self.rows()).for_each(|row| values.extend(lanes(&self[row]).take(groups)));
        values
    }

    /// Adds `factor` times some quads to a row.
    #[inline(always)]
    pub fn add(&mut self, row: usize, factor: f64, quads: &[Quad]) {
        self[row].iter_mut().zip(quads).for_each(|(sum, &quad)| *sum += quad * factor);
    }

    /// The own rows, followed by the ghosts'.
    pub fn extended(mut self, halo: &Halo) -> Self {
        self.quads.truncate(halo.own() * self.bands);
        let ghosts = halo.lookup.get_wide(self.bands, |row, band| self.quad(row, band));
        self.quads.reserve_exact(ghosts.len());
        self.quads.extend(ghosts);
        self
    }
}

/// A quad in half the room, for a preconditioner. It has six digits, but the whole range, which cross sections in cgs need.
#[derive(Clone, Copy, Default)]
#[repr(C, align(16))]
pub struct Rounded([u32; QUAD]);

impl Rounded {
    #[inline(always)]
    pub fn new(quad: Quad) -> Self {
        Self(quad.0.map(|value| (value.to_bits().saturating_add(1 << 31) >> 32) as u32))
    }

    #[inline(always)]
    pub fn widen(self) -> Quad {
        Quad::from_fn(|lane| f64::from_bits(u64::from(self.0[lane]) << 32))
    }
}

#[inline(always)]
pub fn lanes(quads: &[Quad]) -> impl Iterator<Item = f64> {
    quads.iter().flat_map(|quad| quad.0)
}

#[inline(always)]
pub fn total(quads: &[Quad]) -> f64 {
    quads.iter().fold(Quad::ZERO, |sum, &quad| sum + quad).sum()
}

#[inline(always)]
pub fn dot(a: &[Quad], b: &[Quad]) -> f64 {
    a.iter().zip(b).fold(Quad::ZERO, |sum, (&a, &b)| sum + a * b).sum()
}

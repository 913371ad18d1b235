//! Estimates a step's peak memory before it is taken, since a failed allocation would end the host.
//!
//! The counts below were fitted to lie a little above what `tests/memory.rs` measures. The length of the preconditioner's
//! rows also depends on the cloud and its opacities, so it is counted before the factors are made.

use super::mesh::Discretization;
use super::system::BATCH_GROUPS;
use crate::error::{Error, Result};
use crate::integration::{TABLE_BUDGET, nodes_in_cell};
use crate::linalg::gmres::RESTART;
use crate::ranks::Ranks;

/// With fewer Krylov vectors than this, GMRES stalls.
const LEAST_RESTART: usize = 12;
const LEAST: Fit = Fit { restart: LEAST_RESTART, resident: 0 };
/// Bytes of any step, however small.
const OVERHEAD: f64 = 2e6;
/// Real clouds take up to this much more than the lattices that the counts were fitted to.
const IRREGULARITY: f64 = 1.1;
/// The bytes of a vacuum point on the rank that places them all.
const VACUUM_POINT: f64 = 500.0;
/// The functions that reach a cell, and the entries kept in a row, over those that reach a point, by dimension.
const IN_CELL: [f64; 3] = [1.5, 1.9, 2.8];
const IN_ROW: [f64; 3] = [2.6, 3.3, 5.8];
/// All the entries of a row, likewise.
const IN_WHOLE_ROW: [f64; 3] = [2.8, 5.5, 13.0];
/// The blocks that hold a function, which each keep a sum for it.
const HOLDERS: [f64; 3] = [1.2, 2.2, 6.0];

/// How a step fits in memory.
#[derive(Clone, Copy)]
pub struct Fit {
    /// The Krylov vectors kept before a restart.
    pub restart: usize,
    /// The most groups whose factors are kept.
    pub resident: usize,
}

/// A step's estimated bytes.
#[derive(Clone, Copy)]
pub struct Memory {
    /// At full speed.
    pub needed: f64,
    /// For later steps.
    pub kept: f64,
}

/// The sizes that a step's memory depends on, and what it may take.
#[derive(Clone, Copy)]
pub struct Footprint {
    pub dimension: usize,
    pub discretization: Discretization,
    pub groups: usize,
    pub threads: usize,
    /// The points of the stored radiation.
    pub stored: usize,
    /// The host's rows, if other ranks send them their angular flux.
    pub returned: usize,
    /// Whether the gas emits.
    pub thermal: bool,
    /// Whether all the directions must be solved together.
    pub coupled: bool,
    /// The entries in a mean row of the preconditioner, or 0 until they have been counted.
    pub row: f64,
    /// In bytes.
    pub limit: f64,
}

impl Footprint {
    /// Somewhat fewer kernels than reach a point of a lattice.
    pub fn least_overlap(&self) -> f64 {
        [1.5, 2.4, 2.8][self.dimension - 1] * self.discretization.kernel_radius.powi(self.dimension as i32)
    }

    fn batch(&self) -> f64 {
        (if self.coupled { self.groups } else { self.groups.min(BATCH_GROUPS) }) as f64
    }

    fn row(&self, overlap: f64) -> f64 {
        self.row.max(overlap * IN_ROW[self.dimension - 1])
    }

    /// The bytes of what is kept for later steps, where `overlap` kernels reach each point, without the Krylov vectors.
    fn kept(&self, sites: usize, overlap: f64, resident: usize) -> f64 {
        let (k, d, sites) = (self.dimension - 1, self.dimension as f64, sites as f64);
        let (shape, nodes) = (16.0 + 8.0 * d, nodes_in_cell(self.dimension, self.discretization.degree));
        let cell =
            500.0 + 130.0 * d * d + 16.0 * nodes * (1.0 + d) + overlap * (16.0 + IN_CELL[k] * 2.0 * shape);
        let tables = match (self.discretization.degree, sites * nodes * overlap * shape) {
            (None, tables) => tables,
            (_, tables) => {
                tables.min(1.2 * TABLE_BUDGET) + sites * overlap * IN_WHOLE_ROW[k] * [52.0, 84.0, 124.0][k]
            }
        };
        // One group is factored again at each use if not all are kept.
        let factors = (resident as f64 + 1.0).min(self.batch());
        let entry = [28.0, 44.0, 72.0][k] + if self.coupled { 44.0 } else { 0.0 } + 32.0 * factors;
        let thermal =
            if self.thermal { 300.0 + overlap * (32.0 * IN_CELL[k] + 16.0 * IN_ROW[k]) } else { 0.0 };
        tables + sites * (cell + thermal + self.row(overlap) * entry + 64.0 * self.groups as f64)
    }

    fn peak(&self, sites: usize, overlap: f64, Fit { restart, resident }: Fit) -> f64 {
        let (k, pack) = (self.dimension - 1, 64.0 * sites as f64);
        let shapes = overlap * nodes_in_cell(self.dimension, self.discretization.degree);
        // Only one of these is in hand at a time.
        let assembly = match self.discretization.degree {
            None => (sites as f64).min(2e4 * self.threads as f64) * 90.0 * shapes,
            Some(_) => {
                sites.min(512) as f64 * 15.0 * shapes
                    + (sites as f64 * shapes * 40.0 - TABLE_BUDGET).clamp(0.0, 4e4 * shapes)
            }
        };
        // The Krylov vectors stay for the next step, but the factors come after the assembly.
        let factors = sites as f64 * self.row(overlap) * 32.0 * (resident as f64).min(self.batch());
        let remap = pack * self.groups as f64 * (2.0 + HOLDERS[k]);
        let solve = pack * (3.0 * self.groups as f64 + self.batch() * (restart as f64 + 7.0 + HOLDERS[k]));
        let block = if self.discretization.degree.is_some() { 64 } else { 256 };
        let scratch = (self.threads.min(sites.div_ceil(block)) * block) as f64 * 100.0 * shapes
            + 40.0 * (self.threads * sites) as f64;
        // The rest allows for as many old points as new.
        let surplus =
            self.stored.saturating_sub(sites) as f64 * (200.0 * self.groups as f64 + 32.0 * overlap);
        // The last step's, the one that arrives, and the same in order.
        let returned = 3.0 * 64.0 * (self.returned * self.groups) as f64;
        let most = self.kept(sites, overlap, resident) + (assembly - factors).max(remap + solve);
        OVERHEAD + surplus + returned + scratch + 2000.0 * self.groups as f64 + IRREGULARITY * most
    }

    /// The bytes that the step needs at full speed, and how it fits: with fewer Krylov vectors if need be, and then with fewer factors.
    pub fn check(&self, sites: usize, overlap: f64) -> Result<(f64, Fit)> {
        let all = self.batch() as usize;
        let fewer_vectors = (LEAST_RESTART..=RESTART).rev().map(|restart| Fit { restart, resident: all });
        let mut fits = fewer_vectors.chain((0..all).rev().map(|resident| Fit { resident, ..LEAST }));
        match fits.find(|&fit| self.peak(sites, overlap, fit) <= self.limit) {
            Some(fit) => Ok((self.peak(sites, overlap, Fit { resident: all, ..LEAST }), fit)),
            None => Err(Error::TooLarge(format!(
                "the step needs at least {:.2e} bytes for {sites} points, and {:.2e} are allowed; lower `{}`, `kernel_radius` or the number of particles, or raise `memory_limit` if it is set",
                self.peak(sites, overlap, LEAST),
                self.limit,
                if self.dimension == 1 { "gauss_order" } else { "angular_level" }
            ))),
        }
    }

    /// Like [`Self::check`], with a fit that suits every rank.
    pub fn agree(&self, sites: usize, overlap: f64, ranks: &Ranks) -> Result<(Memory, Fit)> {
        let (needed, fit) = self.check(sites, overlap)?;
        let [restart, resident] = [fit.restart, fit.resident].map(|count| ranks.least(count as f64) as usize);
        Ok((Memory { needed, kept: self.kept(sites, overlap, resident) }, Fit { restart, resident }))
    }

    /// The most sites that could fit on all ranks, which have so many `particles`.
    pub fn most_sites(&self, particles: usize, ranks: &Ranks) -> usize {
        const MANY: usize = 1 << 20;
        let each =
            Self { stored: 0, returned: 0, ..*self }.peak(MANY, self.least_overlap(), LEAST) / MANY as f64;
        let indexed = f64::from(u32::MAX / 2);
        let placed = (ranks.least(self.limit) / VACUUM_POINT).min(indexed);
        ranks.sum((self.limit / each).min(indexed)).min(particles as f64 + placed) as usize
    }
}

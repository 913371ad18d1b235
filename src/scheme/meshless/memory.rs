//! Estimates the peak memory of a meshless step.
//!
//! The counts below were fitted to lie a little above what `tests/memory.rs` measures. The length of the preconditioner's
//! rows also depends on the cloud and its opacities, so it is counted before the factors are made.

use super::discretization::Discretization;
use super::integration::{TABLE_BUDGET, nodes_in_cell};
use crate::error::Result;
use crate::linalg::gmres::RESTART;
use crate::ranks::Ranks;
use crate::scheme::memory::{Memory, Workload};

/// Angle sets solved together when nothing couples the directions. More only take memory.
pub const BATCH_SETS: usize = 4;
/// With fewer Krylov vectors than this, GMRES stalls.
const LEAST_RESTART: usize = 12;
const LEAST: Fit = Fit { restart: LEAST_RESTART, resident: 0 };
/// Bytes of any step, however small.
const OVERHEAD: f64 = 2e6;
/// Real clouds take up to this much more than the lattices that the counts were fitted to.
const IRREGULARITY: f64 = 1.2;
/// The functions that reach a cell, and the entries kept in a row, over those that reach a point, by dimension.
const IN_CELL: [f64; 3] = [1.5, 1.9, 2.8];
const IN_ROW: [f64; 3] = [2.6, 3.3, 5.8];
/// All the entries of a row, likewise.
const IN_WHOLE_ROW: [f64; 3] = [2.8, 5.5, 13.0];
/// The blocks that hold a function, which each keep a sum for it.
const HOLDERS: [f64; 3] = [1.2, 2.2, 6.0];

/// A site's bytes in the tables of each group, and in the coefficients of each of their systems.
const IN_GROUP: f64 = 300.0;
const IN_SYSTEM: f64 = 300.0;

/// How a step fits in memory.
#[derive(Clone, Copy)]
pub struct Fit {
    /// The Krylov vectors kept before a restart.
    pub restart: usize,
    /// The most angle sets whose factors are kept.
    pub resident: usize,
}

#[derive(Clone, Copy)]
pub struct MemoryEstimate {
    pub work: Workload,
    pub discretization: Discretization,
    /// The entries in a mean row of the preconditioner, or 0 until they have been counted.
    pub row: f64,
    /// The linear systems of a step in groups, and the groups that one Krylov vector holds.
    pub systems: usize,
    pub joined: usize,
}

impl MemoryEstimate {
    pub fn new(work: Workload, discretization: Discretization) -> Self {
        Self { work, discretization, row: 0.0, systems: 1, joined: 1 }
    }

    /// Somewhat fewer kernels than reach a point of a lattice.
    pub fn least_overlap(&self) -> f64 {
        [1.5, 2.4, 2.8][self.work.dimension - 1]
            * self.discretization.kernel_radius.powi(self.work.dimension as i32)
    }

    fn batch(&self) -> f64 {
        (if self.work.coupled { self.work.sets } else { self.work.sets.min(BATCH_SETS) }) as f64
    }

    fn row(&self, overlap: f64) -> f64 {
        self.row.max(overlap * IN_ROW[self.work.dimension - 1])
    }

    /// The bytes of what is kept for later steps, where `overlap` kernels reach each point, without the Krylov vectors.
    fn kept(&self, sites: usize, overlap: f64, resident: usize) -> f64 {
        let (k, d, sites) = (self.work.dimension - 1, self.work.dimension as f64, sites as f64);
        let (shape, nodes) = (16.0 + 8.0 * d, nodes_in_cell(self.work.dimension, self.discretization.degree));
        let cell =
            500.0 + 130.0 * d * d + 16.0 * nodes * (1.0 + d) + overlap * (16.0 + IN_CELL[k] * 2.0 * shape);
        let (systems, groups) = (self.systems as f64, self.work.groups as f64);
        let tables = match (self.discretization.degree, sites * nodes * overlap * shape) {
            (None, tables) => tables,
            (_, tables) => {
                tables.min(1.2 * TABLE_BUDGET)
                    + systems * sites * overlap * IN_WHOLE_ROW[k] * [52.0, 84.0, 124.0][k]
            }
        };
        // One angle set is factored again at each use if not all are kept.
        let factors = (resident as f64 + 1.0).min(self.batch());
        let entry = [28.0, 44.0, 72.0][k] + if self.work.coupled { 44.0 } else { 0.0 } + 32.0 * factors;
        let thermal =
            if self.work.thermal { 300.0 + overlap * (32.0 * IN_CELL[k] + 16.0 * IN_ROW[k]) } else { 0.0 };
        let system = thermal + self.row(overlap) * entry + if groups > 0.0 { IN_SYSTEM } else { 0.0 };
        tables + sites * (cell + systems * system + (1.0 + groups) * 64.0 * self.work.sets as f64)
    }

    fn peak(&self, sites: usize, overlap: f64, Fit { restart, resident }: Fit) -> f64 {
        let (k, pack) = (self.work.dimension - 1, 64.0 * sites as f64);
        let shapes = overlap * nodes_in_cell(self.work.dimension, self.discretization.degree);
        // Only one of these is in hand at a time.
        let assembly = match self.discretization.degree {
            None => (sites as f64).min(2e4 * self.work.threads as f64) * 90.0 * shapes,
            Some(_) => {
                sites.min(512) as f64 * 15.0 * shapes
                    + (sites as f64 * shapes * 40.0 - TABLE_BUDGET).clamp(0.0, 4e4 * shapes)
            }
        };
        // The Krylov vectors stay for the next step, but the factors come after the assembly.
        let factors = sites as f64 * self.row(overlap) * 32.0 * (resident as f64).min(self.batch());
        let (groups, joined) = (self.work.groups as f64, self.joined as f64);
        // Each group's old light, right-hand side and field, its opacities and exchange, and its links in the diffusion correction.
        let links = if self.work.thermal { 16.0 * joined * self.row(overlap) } else { 0.0 };
        let in_groups = groups * (4.0 * pack * self.work.sets as f64 + IN_GROUP * sites as f64)
            + groups.min(1.0) * links * sites as f64
            + (joined - 1.0) * pack * self.batch() * (restart as f64 + 6.0);
        let remap = pack * self.work.sets as f64 * (2.0 + HOLDERS[k]);
        let solve = pack * (3.0 * self.work.sets as f64 + self.batch() * (restart as f64 + 7.0 + HOLDERS[k]));
        let block = if self.discretization.degree.is_some() { 64 } else { 256 };
        let scratch = (self.work.threads.min(sites.div_ceil(block)) * block) as f64 * 100.0 * shapes
            + 40.0 * (self.work.threads * sites) as f64;
        // The rest allows for as many old points as new.
        let surplus =
            self.work.stored.saturating_sub(sites) as f64 * (200.0 * self.work.sets as f64 + 32.0 * overlap);
        // The last step's, the one that arrives, and the same in order.
        let returned = 3.0 * 64.0 * (self.work.returned * self.work.sets) as f64;
        let most = self.kept(sites, overlap, resident) + (assembly - factors).max(remap + solve) + in_groups;
        OVERHEAD + surplus + returned + scratch + 2000.0 * self.work.sets as f64 + IRREGULARITY * most
    }

    /// The bytes that the step needs at full speed, and how it fits: with fewer Krylov vectors if need be, and then with fewer factors.
    pub fn check(&self, sites: usize, overlap: f64) -> Result<(f64, Fit)> {
        let all = self.batch() as usize;
        let fewer_vectors = (LEAST_RESTART..=RESTART).rev().map(|restart| Fit { restart, resident: all });
        let mut fits = fewer_vectors.chain((0..all).rev().map(|resident| Fit { resident, ..LEAST }));
        match fits.find(|&fit| self.peak(sites, overlap, fit) <= self.work.limit) {
            Some(fit) => Ok((self.peak(sites, overlap, Fit { resident: all, ..LEAST }), fit)),
            None => Err(self.work.refusal(
                self.peak(sites, overlap, LEAST),
                sites,
                if self.work.groups > 1 { ", `kernel_radius`, the `groups`" } else { ", `kernel_radius`" },
                "set `scheme` to `monotone`, ",
            )),
        }
    }

    /// Like [`Self::check`], with a fit that suits every rank.
    pub fn agree(&self, sites: usize, overlap: f64, ranks: &Ranks) -> Result<(Memory, Fit)> {
        let (needed, fit) = self.check(sites, overlap)?;
        let [restart, resident] = [fit.restart, fit.resident].map(|count| ranks.least(count as f64) as usize);
        Ok((Memory { needed, kept: self.kept(sites, overlap, resident) }, Fit { restart, resident }))
    }

    /// The least bytes that each site adds.
    pub fn least_per_site(&self) -> f64 {
        const MANY: usize = 1 << 20;
        let work = Workload { stored: 0, returned: 0, ..self.work };
        Self { work, ..*self }.peak(MANY, self.least_overlap(), LEAST) / MANY as f64
    }
}

//! Estimates the peak memory of a monotone step. The counts lie a little above what `tests/memory.rs` measures.

use crate::error::Result;
use crate::linalg::gmres::RESTART;
use crate::linalg::pack::{LANES, QUAD};
use crate::scheme::memory::{Memory, Workload};

/// With fewer Krylov vectors than this, GMRES stalls.
const LEAST_RESTART: usize = 16;
/// Bytes of any step on each thread, however small.
const OVERHEAD: f64 = 1.3e6;
/// The bytes of a site, by dimension: what is kept, what making its cell takes besides, and what the solve does.
const KEPT: [f64; 3] = [450.0, 650.0, 1150.0];
const CELLS: [f64; 3] = [700.0, 1200.0, 2200.0];
const SOLVE: [f64; 3] = [850.0, 1000.0, 1550.0];
/// What starlight adds to that, mostly for the faces by which it enters each cell.
const STARLIGHT: [f64; 3] = [700.0, 900.0, 1100.0];
/// The fields of all directions that are in hand at once: the stored one, the source and the solution, with the orders of the sweeps.
const FIELDS: f64 = 3.8;
/// The bytes of a site for each direction that is being swept.
const BEAM: f64 = 40.0;
/// In groups: what a site's faces and gas take besides, and the bytes of a site for each group in a solve and for its starlight.
const FACE_LIST: [f64; 3] = [350.0, 550.0, 950.0];
const GROUP: [f64; 3] = [330.0, 370.0, 480.0];
const GROUP_STARLIGHT: f64 = 130.0;
/// The vectors as long as the unknowns that a solve in groups has besides the Krylov basis.
const GROUP_VECTORS: f64 = 9.0;
/// A thread takes several directions of a wave until they have this many cells, as starting it costs time.
const CELLS_PER_TASK: usize = 1 << 14;
/// The least width of a wave among ranks. Each direction keeps only some of them busy at a time.
const PIPELINED: usize = 16;

/// The directions that are swept at once, in a wave, for about so many `cells` on each rank.
pub fn wave_width(cells: usize, threads: usize, is_alone: bool) -> usize {
    match (is_alone, threads) {
        (true, 1) => 1,
        (true, _) => threads * (CELLS_PER_TASK / cells.max(1)).max(1),
        (false, _) => PIPELINED.next_multiple_of(threads),
    }
}

pub struct MemoryEstimate<'a> {
    work: &'a Workload,
}

impl<'a> MemoryEstimate<'a> {
    pub fn new(work: &'a Workload) -> Self {
        Self { work }
    }

    fn field(&self) -> f64 {
        64.0 * self.work.sets as f64
    }

    /// Without the Krylov vectors.
    pub fn per_site(&self) -> f64 {
        let k = self.work.dimension - 1;
        let beams = wave_width(usize::MAX, self.work.threads.max(1), self.work.returned == 0)
            .min(LANES * self.work.sets);
        if self.work.groups > 0 {
            return self.per_site_in_groups(beams);
        }
        KEPT[k]
            + if self.work.has_stars { STARLIGHT[k] } else { 0.0 }
            + (CELLS[k] + self.field()).max(SOLVE[k] + FIELDS * self.field() + BEAM * beams as f64)
    }

    /// The groups with the spare lanes of their last band, or 1 if the step is gray.
    fn lanes(&self) -> f64 {
        self.work.groups.next_multiple_of(QUAD).max(1) as f64
    }

    /// The stored light and the step's own are in hand at once. So many `beams` each have up to 16 groups.
    fn per_site_in_groups(&self, beams: usize) -> f64 {
        let (k, work, lanes) = (self.work.dimension - 1, self.work, self.lanes());
        let stars = if work.has_stars { STARLIGHT[k] + GROUP_STARLIGHT * lanes } else { 0.0 };
        let stored = if work.stored > 0 { work.groups as f64 + 1.0 } else { 0.0 };
        let swept = BEAM * lanes.min(if work.returned == 0 { 16.0 } else { 8.0 }) * beams as f64;
        let solve = GROUP[k] * lanes + swept + 8.0 * GROUP_VECTORS * lanes * work.moments as f64;
        KEPT[k] + FACE_LIST[k] + SOLVE[k] + stars + solve + (stored + lanes + 2.0) * self.field()
    }

    /// With so many values of ψ on the faces of the box.
    fn peak(&self, sites: usize, boundary: usize, restart: usize) -> f64 {
        let (sites, boundary, work) = (sites as f64, boundary as f64, self.work);
        let vectors = if work.coupled || work.returned > 0 { restart as f64 + 4.0 } else { 0.0 };
        let unknowns = self.lanes() * (1 + work.moments) as f64 + f64::from(work.groups > 0);
        let surplus =
            (work.stored as f64 - sites).max(0.0) * (self.lanes() * self.field() + KEPT[work.dimension - 1]);
        OVERHEAD * work.threads.max(1) as f64
            + 2000.0 * work.sets as f64
            + sites * (self.per_site() + 8.0 * vectors * unknowns)
            + boundary * 8.0 * self.lanes() * (vectors + 6.0)
            + surplus
            + 3.0 * self.field() * work.returned as f64
    }

    /// The Krylov vectors that fit.
    pub fn fit(&self, sites: usize, boundary: usize) -> Result<usize> {
        let fits = (LEAST_RESTART..=RESTART)
            .rev()
            .find(|&restart| self.peak(sites, boundary, restart) <= self.work.limit);
        fits.ok_or_else(|| self.work.refusal(self.peak(sites, boundary, LEAST_RESTART), sites, "", ""))
    }

    pub fn memory(&self, sites: usize, boundary: usize) -> Memory {
        Memory {
            needed: self.peak(sites, boundary, LEAST_RESTART),
            kept: sites as f64 * KEPT[self.work.dimension - 1],
        }
    }
}

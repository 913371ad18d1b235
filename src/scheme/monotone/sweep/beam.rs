//! One direction's working space, and the threads that sweep it.

use std::cell::Cell;
use std::sync::atomic::AtomicU64;

use super::kernel::{Kernel, Slot};
use crate::linalg::wavefront::Team;
use crate::scheme::monotone::faces::pipeline::CHUNK;
use crate::scheme::monotone::faces::transmission::Transmission;

/// Until its cell is swept it has s − g u, S + k + g and the bits of the cell's `Row`.
/// Then it has δ, δ Σ_out a (1 − t), and in a whole sweep the net power that comes in by the faces.
pub type Record = [f64; 3];

#[derive(Default)]
pub struct Beam {
    /// Each place's ψ beside its p. ψ starts as u, so a cell that is read too early, by a face that the light grazes, does no harm.
    pub intensities: Vec<[f64; 2]>,
    pub records: Vec<Record>,
}

impl Beam {
    /// Sweeps one `stage` of the direction `m`, on so many `threads` if it is the only stage.
    pub fn sweep<const D: usize>(
        &mut self,
        transmission: &Transmission<D>,
        m: usize,
        stage: usize,
        is_whole: bool,
        threads: usize,
    ) {
        let (Transmission { mesh, connectivity, workers, .. }, pipeline) =
            (transmission, &transmission.connectivity.pipeline);
        let (omega, (cells, backward)) = (connectivity.directions[m].0, pipeline.cells(m, stage));
        let mut lists = [self.intensities.as_flattened_mut(), self.records.as_flattened_mut()];
        if threads == 1 || pipeline.stages > 1 {
            let [intensities, records] = lists.map(|list| Cell::from_mut(list).as_slice_of_cells());
            let kernel = Kernel {
                transmission,
                omega,
                intensities: intensities.as_chunks().0,
                records: records.as_chunks().0,
            };
            return if is_whole {
                kernel.sweep::<true>(cells, backward)
            } else {
                kernel.sweep::<false>(cells, backward)
            };
        }
        let shared =
            lists.each_ref().map(|list| workers.tabulate(list.len(), |k| AtomicU64::new(list[k].to_bits())));
        let kernel = Kernel {
            transmission,
            omega,
            intensities: shared[0].as_chunks().0,
            records: shared[1].as_chunks().0,
        };
        let last = cells.len().div_ceil(CHUNK).saturating_sub(1);
        pipeline.wavefront(m, &mesh.graph).run(
            Team { workers, threads },
            || (),
            |(), chunk| {
                let cells = cells.chunks(CHUNK).nth(if backward { last - chunk } else { chunk });
                kernel.sweep::<true>(cells.unwrap_or_default(), backward)
            },
        );
        for (list, shared) in lists.iter_mut().zip(&shared) {
            workers.each(list.chunks_mut(64 * CHUNK).zip(shared.chunks(64 * CHUNK)), |(values, slots)| {
                values.iter_mut().zip(slots).for_each(|(value, slot)| *value = slot.get())
            });
        }
    }
}

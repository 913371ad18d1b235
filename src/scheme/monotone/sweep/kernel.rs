//! Sweeps one direction through some cells.
//!
//! The directions have different orders, so the SIMD lanes hold a cell's faces. A sweep jumps about in memory, so all else that it
//! needs of a cell is first put into one small record, which then takes the cell's results.

use std::cell::Cell;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::linalg::Vector;
use crate::linalg::pack::{QUAD, Quad, pack_by_pack, vectorized};
use crate::platform::pages::prefetch;
use crate::scheme::monotone::faces::projection::Row;
use crate::scheme::monotone::faces::transmission::{SweptFaces, Transmission};

/// How many cells ahead a sweep asks for the faces.
const AHEAD: isize = 10;
/// The cache lines that it asks for, by dimension: as many as most cells have. A loop over the cell's own would be mispredicted.
const LINES: [usize; 3] = [2, 3, 6];

/// A number that one thread has to itself, or that several share.
pub trait Slot {
    fn get(&self) -> f64;
    fn set(&self, value: f64);
}

impl Slot for Cell<f64> {
    #[inline(always)]
    fn get(&self) -> f64 {
        Cell::get(self)
    }

    #[inline(always)]
    fn set(&self, value: f64) {
        Cell::set(self, value);
    }
}

impl Slot for AtomicU64 {
    #[inline(always)]
    fn get(&self) -> f64 {
        f64::from_bits(self.load(Ordering::Relaxed))
    }

    #[inline(always)]
    fn set(&self, value: f64) {
        self.store(value.to_bits(), Ordering::Relaxed);
    }
}

/// One direction under way, as in a `Beam`.
pub struct Kernel<'a, S, const D: usize> {
    pub transmission: &'a Transmission<'a, D>,
    pub omega: Vector<D>,
    pub intensities: &'a [[S; 2]],
    pub records: &'a [[S; 3]],
}

impl<S: Slot, const D: usize> Kernel<'_, S, D> {
    /// Sweeps the `cells` in their order, or `backward`.
    pub fn sweep<const WHOLE: bool>(&self, cells: &[u32], backward: bool) {
        let &Self { transmission, omega, intensities, records } = self;
        let (quads, is_symmetric) = (&transmission.quads[..], transmission.outward.is_empty());
        let (first, stride) = if backward { (cells.len().wrapping_sub(1), -1) } else { (0, 1) };
        let ahead = stride * AHEAD;
        vectorized(
            #[inline(always)]
            move || {
                let mut step = first;
                while let Some(&cell) = cells.get(step) {
                    if let Some(&later) = cells.get(step.wrapping_add_signed(2 * ahead)) {
                        prefetch(records, 24 * later as isize + 16);
                        prefetch(intensities, 16 * later as isize);
                        let soon = cells[step.wrapping_add_signed(ahead)];
                        let quad = Row(records[soon as usize][2].get().to_bits()).quads().start;
                        for line in 0..LINES[D - 1] {
                            prefetch(quads, (size_of::<SweptFaces>() * quad + 64 * line) as isize);
                        }
                    }
                    let cell = cell as usize;
                    let (own, record) =
                        ([intensities[cell][0].get(), intensities[cell][1].get()], &records[cell]);
                    let row = Row(record[2].get().to_bits());
                    let [gain, entering, turned, passed] = if row.is_projected() & is_symmetric {
                        let mut flows = Flows::default();
                        for faces in &quads[row.quads()] {
                            pack_by_pack();
                            let beyond: [&[S; 2]; QUAD] =
                                std::array::from_fn(|lane| &intensities[faces.across[lane] as usize]);
                            let (psi, p) = (
                                Quad::from_fn(|lane| beyond[lane][0].get()) - own[0],
                                Quad::from_fn(|lane| beyond[lane][1].get()) - own[1],
                            );
                            flows.add::<WHOLE>(Quad(faces.per_length) * p, [Quad(faces.inward); 2], psi);
                        }
                        flows.sums()
                    } else {
                        flows_by_planes(transmission, cell, &omega, intensities)
                    };
                    // A direction that does not stream has no loss in a void.
                    let loss = entering + record[1].get();
                    let delta = if loss > 0.0 { (gain + record[0].get()) / loss } else { 0.0 };
                    intensities[cell][0].set(own[0] + delta);
                    record[0].set(delta);
                    record[1].set(delta * turned);
                    record[2].set(if WHOLE { gain - delta * passed } else { 0.0 });
                    step = step.wrapping_add_signed(stride);
                }
            },
        );
    }
}

/// Σ_in |a| t (ψ − u), Σ_in |a|, Σ_out a (1 − t), and in a whole sweep Σ_out a t.
#[derive(Default)]
struct Flows([Quad; 4]);

impl Flows {
    /// Adds four faces with these a, t inward and outward, and ψ − u beyond them.
    #[inline(always)]
    fn add<const WHOLE: bool>(&mut self, flow: Quad, [inward, outward]: [Quad; 2], excess: Quad) {
        let (sums, leaves) = (&mut self.0, flow.positive_part());
        let enters = leaves - flow;
        sums[0] = sums[0].plus_product(enters * inward, excess);
        sums[1] += enters;
        sums[2] = sums[2].plus_product(leaves, Quad::splat(1.0) - outward);
        if WHOLE {
            sums[3] = sums[3].plus_product(leaves, outward);
        }
    }

    #[inline(always)]
    fn sums(self) -> [f64; 4] {
        let [gain, entering, turned, passed] = std::hint::black_box(self.0);
        [gain.sum(), entering.sum(), turned.sum(), passed.sum()]
    }
}

/// The [`Flows`] of any cell, for any directions.
#[cold]
fn flows_by_planes<const D: usize>(
    transmission: &Transmission<D>,
    cell: usize,
    omega: &Vector<D>,
    intensities: &[[impl Slot; 2]],
) -> [f64; 4] {
    let (graph, mut flows) = (&transmission.mesh.graph, Flows::default());
    vectorized(
        #[inline(always)]
        || {
            for quad in graph.quads_of(cell) {
                let flow = graph.per_length[quad] * Quad::dots(&graph.planes(cell, quad).normals, omega);
                let beyond = Quad::from_fn(|lane| intensities[graph.across[quad][lane] as usize][0].get());
                flows.add::<true>(flow, transmission.of_quad(quad), beyond - intensities[cell][0].get());
            }
            flows.sums()
        },
    )
}

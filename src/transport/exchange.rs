//! The exchange of energy with gas that emits.
//!
//! Re-emitting a constant in each cell would mix the light across it, which leaks heat through thick cells. So
//! absorption is written as σa (ψ − ψ̄), which is scattering, plus the isotropic term
//!
//! ```text
//! Σ_cells (P N_i + τ Ω·∇N_i's cell mean) σa V (P ψ̄ − a c T⁴/4π),
//! ```
//!
//! which vanishes in radiative equilibrium. P is a cell's mean where it is thin. Where it is thick, pairs of cells
//! trade back what the mean blurs, so that on a lattice P is the coefficient. The coefficient itself would not do on
//! other points: Σ V P ψ must be ∫ ψ dV, or uniform gas would fill the box with uneven light.

use super::medium::Terms;
use super::mesh::Mesh;
use crate::angle::Group;
use crate::linalg::pack::{Pack, vectorized};
use crate::linalg::sparse::Sparse;
use crate::workers::Workers;

/// A pair's trade below this share of the smaller cell is left out.
const NEGLIGIBLE: f64 = 2e-4;
/// A cell this many times smaller than its function starts to keep its mean, as the trades would swamp it.
const SMALL_CELL: f64 = 2.0;

/// P, as the volumes that the pairs of cells trade.
pub struct Exchange(Sparse);

impl Exchange {
    pub fn new<const D: usize>(mesh: &Mesh<D>, terms: &[Terms]) -> Self {
        let (volumes, reaches) = (&mesh.integration.volumes, mesh.integration.function_volumes());
        let room: Vec<f64> = volumes
            .iter()
            .zip(reaches)
            .map(|(volume, reach)| (SMALL_CELL * volume / reach.abs()).min(1.0))
            .collect();
        let trade = |cell: usize, (other, mean): (usize, f64)| {
            let thickness = 1.0 - terms[cell].consistent.min(terms[other].consistent);
            let volume = 0.5 * thickness * room[cell].min(room[other]) * volumes[cell] * mean;
            let counts = other != cell && volume.abs() > NEGLIGIBLE * volumes[cell].min(volumes[other]);
            counts.then_some([(cell, (other as u32, volume)), (other, (cell as u32, volume))])
        };
        let trades = |cell: usize| {
            mesh.integration.functions_in(cell).filter_map(move |function| trade(cell, function)).flatten()
        };
        Self(Sparse::group(mesh.size(), || (0..mesh.size()).flat_map(trades)))
    }

    fn traded(&self, cell: usize, values: &[f64]) -> f64 {
        self.0[cell].iter().map(|&(other, volume)| volume * (values[cell] - values[other as usize])).sum()
    }

    /// P of the field with these coefficients, in each cell.
    pub fn felt<const D: usize>(&self, mesh: &Mesh<D>, coefficients: &[f64], workers: &Workers) -> Vec<f64> {
        let means = mesh.integration.cell_means(coefficients, workers);
        workers.map_rows(
            mesh.size(),
            || (),
            |(), cell| means[cell] + self.traded(cell, coefficients) / mesh.integration.volumes[cell],
        )
    }

    /// Adds the term above to `y`, with each cell's `powers` for σa V (P ψ̄ − a c T⁴/4π).
    pub fn spread<const D: usize>(
        &self,
        (mesh, terms): (&Mesh<D>, &[Terms]),
        groups: &[Group<D>],
        powers: &[f64],
        y: &mut [Pack],
        workers: &Workers,
    ) {
        // Lane 0 sums what multiplies 1, and the next ones what multiplies each component of Ω.
        let parts = workers.map(&mesh.integration.blocks, |block| {
            let mut sums = vec![Pack::ZERO; block.functions.len()];
            for (cell, shapes) in block.cells.clone().zip(block.means.iter()) {
                for shape in shapes {
                    let sum = &mut sums[shape.local as usize].0;
                    sum[0] += powers[cell] * shape.value;
                    (0..D).for_each(|a| sum[1 + a] += powers[cell] * terms[cell].tau * shape.gradient[a]);
                }
            }
            sums
        });
        let mut sums = vec![Pack::ZERO; mesh.size()];
        mesh.integration.sum_blocks(&parts, &mut sums, workers);
        let densities: Vec<f64> =
            powers.iter().zip(&mesh.integration.volumes).map(|(power, volume)| power / volume).collect();
        let traded = workers.map_rows(mesh.size(), || (), |(), cell| self.traded(cell, &densities));
        workers.each(y.chunks_mut(mesh.size()).zip(groups), |(y, group)| {
            vectorized(
                #[inline(always)]
                || {
                    for (function, (y, sum)) in y.iter_mut().zip(&sums).enumerate() {
                        let mut term = Pack::splat(sum.0[0] + traded[function]);
                        for a in 0..D {
                            term =
                                term.plus_scaled(sum.0[1 + a] * mesh.function_tau(function), group.omega[a]);
                        }
                        *y = y.plus_product(term, group.mask);
                    }
                },
            );
        });
    }
}

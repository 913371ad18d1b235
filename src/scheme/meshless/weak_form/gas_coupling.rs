//! The exchange of energy with gas that emits.
//!
//! Re-emitting a constant in each cell would mix the light across it, which leaks heat through thick cells. So
//! absorption is written as σa (ψ − ψ̄), which is scattering, plus the isotropic term
//!
//! ```text
//! Σ_cells (P N_i + τ Ω·∇N_i's cell mean) σa V (P ψ̄ − a c T⁴/4π),
//! ```
//!
//! which vanishes in radiative equilibrium. P is a cell's mean where it is thin, and its coefficient where it is thick.
//!
//! Off a lattice, a function's volume ∫ N_i dV is not its cell's. Uniform gas would then fill a box with uneven
//! light. So thick cells also trade the storage of ψ̄ in pairs, until each function stores for its own cell's volume.

use super::coefficients::Terms;
use crate::angle::{AngleSet, angular_mean};
use crate::linalg::pack::{Pack, vectorized};
use crate::linalg::sparse::Sparse;
use crate::platform::workers::Workers;
use crate::ranks::Halo;
use crate::scheme::meshless::mesh::Mesh;

/// A pair's trade below this share of the smaller cell is left out.
const NEGLIGIBLE: f64 = 1e-6;
/// A cell this many times smaller than its function trades less, or the trades would swamp it.
const SMALL_CELL: f64 = 2.0;

/// What the pairs of cells trade: volumes, times 1/(c dt).
pub struct GasCoupling(Sparse);

impl GasCoupling {
    pub fn new<const D: usize>(mesh: &Mesh<D>, terms: &[Terms], rate: f64) -> Self {
        let volumes = &mesh.integration.volumes;
        let reaches = mesh.halo().extended(mesh.integration.function_volumes.clone());
        let room: Vec<f64> = volumes
            .iter()
            .zip(reaches)
            .map(|(volume, reach)| (SMALL_CELL * volume / reach.abs()).min(1.0))
            .collect();
        let trade = |cell: usize, (other, mean): (usize, f64)| {
            let volume =
                0.5 * (1.0 - terms[cell].consistent) * room[cell].min(room[other]) * volumes[cell] * mean;
            let counts = other != cell && volume.abs() > NEGLIGIBLE * volumes[cell].min(volumes[other]);
            counts.then_some([(cell, (other as u32, rate * volume)), (other, (cell as u32, -rate * volume))])
        };
        let trades = |cell: usize| {
            mesh.integration.functions_in(cell).filter_map(move |function| trade(cell, function)).flatten()
        };
        Self(Sparse::group(mesh.size(), || (0..mesh.size()).filter(|_| rate > 0.0).flat_map(trades)))
    }

    /// What the trades add to each function's storage, for these `means` of ψ̄ in the own cells. It is partial.
    pub fn traded(&self, means: Vec<f64>, halo: &Halo, workers: &Workers) -> Vec<f64> {
        let means = halo.extended(means);
        let traded = |cell: usize| {
            self.0[cell].iter().map(|&(other, volume)| volume * (means[cell] + means[other as usize])).sum()
        };
        workers.map_rows(means.len(), || (), |(), cell| traded(cell))
    }
}

/// The operator's part of the exchange.
#[derive(Clone, Copy)]
pub struct GasTerm<'a> {
    pub coupling: &'a GasCoupling,
    /// Each cell's factor of P ψ̄.
    pub factors: &'a [f64],
}

impl GasTerm<'_> {
    /// Adds its product with `x` to `y`.
    pub fn apply<const D: usize>(
        &self,
        mesh: &Mesh<D>,
        terms: &[Terms],
        sets: &[AngleSet<D>],
        x: &[Pack],
        y: &mut [Pack],
        workers: &Workers,
    ) {
        let coefficients = angular_mean(x, sets, workers);
        let means = mesh.integration.cell_means([&coefficients], workers).into_flattened();
        let powers = workers.tabulate(means.len(), |cell| {
            self.factors[cell] * terms[cell].felt(means[cell], coefficients[cell])
        });
        spread(mesh, terms, sets, &powers, &self.coupling.traded(means, mesh.halo(), workers), y, workers);
    }
}

/// Adds the term above to `y`, with each cell's `powers` for σa V (P ψ̄ − a c T⁴/4π), and each function's `own` besides, if any.
pub fn spread<const D: usize>(
    mesh: &Mesh<D>,
    terms: &[Terms],
    sets: &[AngleSet<D>],
    powers: &[f64],
    own: &[f64],
    y: &mut [Pack],
    workers: &Workers,
) {
    let whole = |function: usize, shared: f64| {
        shared + powers[function] * (1.0 - terms[function].consistent) + own.get(function).unwrap_or(&0.0)
    };
    spread_shared(mesh, terms, sets, powers, whole, y, workers);
}

/// The same without the lumped part. `whole` takes a function and its isotropic term, and may add to that.
pub fn spread_shared<const D: usize>(
    mesh: &Mesh<D>,
    terms: &[Terms],
    sets: &[AngleSet<D>],
    powers: &[f64],
    whole: impl Fn(usize, f64) -> f64 + Sync,
    y: &mut [Pack],
    workers: &Workers,
) {
    // The first sum multiplies 1, and the next ones each component of Ω.
    let sums: Vec<[f64; 4]> = mesh.integration.scatter(workers, |cell, shape| {
        let upwind = |a: usize| shape.gradient.get(a).map_or(0.0, |slope| slope * terms[cell].tau);
        [shape.value * terms[cell].consistent, upwind(0), upwind(1), upwind(2)]
            .map(|factor| factor * powers[cell])
    });
    workers.each(y.chunks_mut(mesh.size()).zip(sets), |(y, set)| {
        vectorized(
            #[inline(always)]
            || {
                for (function, (y, sum)) in y.iter_mut().zip(&sums).enumerate() {
                    let mut term = Pack::splat(whole(function, sum[0]));
                    for a in 0..D {
                        term = term.plus_scaled(sum[1 + a] * mesh.function_tau(function), set.omega[a]);
                    }
                    *y = y.plus_product(term, set.mask);
                }
            },
        );
    });
}

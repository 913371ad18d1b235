//! Diffusion synthetic acceleration: one cycle of multigrid on the mean of a residual, added to all directions alike.
//!
//! The free path of that diffusion is 1/(σ + g), but bounded in voids.
//! Light leaves an opaque surface no faster than it can stream. Diffusion through a void with a long path
//! would drain the surface's cells far faster, and the correction would then barely reach them. So the path
//! may grow only as fast as the distance from the opaque cells, and never beyond the size of the box.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::angle::{AngleSet, add_isotropic};
use crate::linalg::multigrid::Multigrid;
use crate::linalg::pack::Pack;
use crate::linalg::root;
use crate::linalg::sparse::Sparse;
use crate::platform::workers::Workers;
use crate::scheme::meshless::mesh::Mesh;
use crate::scheme::meshless::weak_form::coefficients::Terms;

/// The path's growth with the distance from a cell of many free paths, and from one that resolves them. With the second
/// throughout, a coarse checkerboard takes half as many iterations again; with the first, a fine crooked pipe a fifth more.
const SLOPES: (f64, f64) = (1.5, 5.0);
/// The optical depth of a cell that is halfway between the two.
const RESOLVED_DEPTH: f64 = 3.0;
/// A function whose mean over a cell is above this belongs to a cell next door.
const NEIGHBORLY: f64 = 0.01;
/// The multigrid is remade when a cell's exchange has changed by this share. Less costs more than the iteration that it saves.
const STALE_SHARE: f64 = 0.3;

#[derive(Default)]
pub struct DiffusionCorrection {
    multigrid: Option<Multigrid>,
    /// Where the gas emits: the matrix without the exchange, and the exchange as the multigrid has it.
    matrix: Sparse,
    built: Vec<f64>,
    /// Whether the multigrid is from an earlier step.
    inherited: bool,
}

impl DiffusionCorrection {
    /// If the gas `emits`, it is of no use until [`Self::set_exchange`].
    pub fn new<const D: usize>(matrix: Sparse, emits: bool, mesh: &Mesh<D>, workers: &Workers) -> Self {
        if emits {
            return Self { matrix, ..Self::default() };
        }
        Self { multigrid: Some(Multigrid::new(matrix, mesh.halo().clone(), workers)), ..Self::default() }
    }

    /// The own rows without the exchange, if the gas emits.
    pub fn matrix(&self) -> &Sparse {
        &self.matrix
    }

    /// A step takes over only a multigrid that it would make itself, or a restart would change its last digits.
    pub fn begin_step(&mut self) {
        self.inherited = true;
    }

    /// Puts each cell's factor of P ψ̄ on the diagonal, once what is there is far off.
    pub fn set_exchange<const D: usize>(
        &mut self,
        factors: &[f64],
        mesh: &Mesh<D>,
        terms: &[Terms],
        workers: &Workers,
    ) {
        let is_stale = |cell: usize| {
            let (new, old) = (factors[cell], self.built[cell]);
            let others = terms[cell].removal * mesh.integration.volumes[cell];
            (new - old).abs() > STALE_SHARE * (new.min(old) + others)
        };
        let stale = self.built.is_empty()
            || std::mem::take(&mut self.inherited) && self.built != factors
            || (0..mesh.cells()).any(is_stale);
        if workers.ranks.any(stale) {
            self.multigrid = None;
            self.multigrid =
                Some(Multigrid::new(self.matrix.plus_diagonal(factors), mesh.halo().clone(), workers));
            (self.built, self.inherited) = (factors.to_vec(), false);
        }
    }

    /// Adds to a `field` the diffusion of these `powers` in the own cells.
    pub fn add_to<const D: usize>(
        &self,
        field: &mut [Pack],
        powers: &[f64],
        sets: &[AngleSet<D>],
        workers: &Workers,
    ) {
        let Some(multigrid) = &self.multigrid else { return };
        let mut correction = multigrid.cycle(powers, workers);
        correction.resize(field.len() / sets.len(), 0.0);
        add_isotropic(field, &correction, sets, workers);
    }
}

/// Each cell's path, by Dijkstra's method.
pub fn free_paths<const D: usize>(mesh: &Mesh<D>, terms: &[Terms]) -> Vec<f64> {
    let widest = mesh.basis.domain.bounds.width().max();
    let (halo, ranks) = (mesh.halo(), mesh.halo().ranks());
    let paths: Vec<f64> =
        terms.iter().map(|terms| 1.0 / (terms.removal + terms.scattering + 1.0 / widest)).collect();
    let sizes: Vec<f64> = mesh.integration.volumes.iter().map(|&volume| root::<D>(volume)).collect();
    let slope = |(size, path): (&f64, &f64)| {
        SLOPES.0 + (SLOPES.1 - SLOPES.0) / (1.0 + (size / path / RESOLVED_DEPTH).powi(2))
    };
    // Each cell's path, and the slope at which it may grow from there.
    let mut limits = halo.extended(paths.iter().copied().zip(sizes.iter().zip(&paths).map(slope)).collect());
    let longest = ranks.largest(limits.iter().map(|limit| limit.0).fold(0.0, f64::max));
    let mut limiting = Vec::from_iter(
        (0..halo.own()).filter(|&cell| limits[cell].0 + limits[cell].1 * sizes[cell] / 2.0 < longest),
    );
    while ranks.any(!limiting.is_empty()) {
        // Positive numbers are ordered as their bits are.
        let mut queue: BinaryHeap<_> =
            limiting.iter().map(|&cell| Reverse((limits[cell].0.to_bits(), cell))).collect();
        while let Some(Reverse((bits, cell))) = queue.pop() {
            let (path, slope) = limits[cell];
            if bits != path.to_bits() {
                continue;
            }
            for (neighbor, mean) in mesh.integration.functions_in(cell) {
                let limit = path + slope * (sizes[cell] + sizes[neighbor]) / 2.0;
                if mean > NEIGHBORLY && limit < limits[neighbor].0 {
                    limits[neighbor] = (limit, slope);
                    queue.push(Reverse((limit.to_bits(), neighbor)));
                }
            }
        }
        let before =
            Vec::from_iter(halo.lookup.asked.iter().map(|&cell| (cell as usize, limits[cell as usize].0)));
        halo.merge(&mut limits, |own, ghost| if ghost.0 < own.0 { ghost } else { own });
        limiting =
            before.into_iter().filter(|&(cell, path)| limits[cell].0 < path).map(|(cell, _)| cell).collect();
    }
    limits.into_iter().map(|limit| limit.0).collect()
}

//! The free paths of the diffusion correction: 1/(σ + g), but bounded in voids.
//!
//! Light leaves an opaque surface no faster than it can stream. Diffusion through a void with a long path
//! would drain the surface's cells far faster, and the correction would then barely reach them. So the path
//! may grow only as fast as the distance from the opaque cells, and never beyond the size of the box.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::medium::Terms;
use super::mesh::Mesh;
use crate::linalg::root;

/// The path's growth with the distance from a cell of many free paths, and from one that resolves them. With the second
/// throughout, a coarse checkerboard takes half as many iterations again; with the first, a fine crooked pipe a fifth more.
const SLOPES: (f64, f64) = (1.5, 5.0);
/// The optical depth of a cell that is halfway between the two.
const RESOLVED_DEPTH: f64 = 3.0;
/// A function whose mean over a cell is above this belongs to a cell next door.
const NEIGHBORLY: f64 = 0.01;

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

//! How far the gas in each cell has been compressed during a step.

use super::advection::Advection;
use crate::geometry::mesh::VoronoiMesh;
use crate::geometry::mesh::cell_graph::Link;
use crate::linalg::Matrix;
use crate::platform::workers::Workers;

/// It gives no gradient along an axis on which a cell has no neighbor.
const REGULAR: f64 = 1e-9;
/// What a vacuum point counts for in a particle's gradient. It moves with the particle, and would halve the compression of a surface.
const VACUUM_WEIGHT: f64 = 1e-3;

/// Each own cell's J, as in [`Advection`].
pub fn compressions<const D: usize>(
    mesh: &VoronoiMesh<D>,
    advection: &Advection<D>,
    workers: &Workers,
) -> Vec<f64> {
    let is_empty = mesh.halo().extended(mesh.members.iter().map(|&members| members == 0).collect());
    workers.map_rows(mesh.cells(), || (), |(), cell| compression(mesh, &is_empty, advection, cell))
}

/// The gradient weights the faces as in Springel's "E pur si muove", and is exact for a linear flow.
fn compression<const D: usize>(
    mesh: &VoronoiMesh<D>,
    is_empty: &[bool],
    advection: &Advection<D>,
    cell: usize,
) -> f64 {
    let (mut changes, mut offsets) = (Matrix::<D>::zeros(), Matrix::<D>::identity() * REGULAR);
    for facet in mesh.graph.facets(cell) {
        let Link::Cell(next, shift) = facet.link else { continue };
        let weight = if is_empty[next as usize] && !is_empty[cell] { VACUUM_WEIGHT } else { 1.0 };
        let lever = (facet.normal + facet.skew).transpose() * (weight * facet.area / mesh.volumes[cell]);
        changes += (advection.peculiar[next as usize] - advection.peculiar[cell]) * lever;
        offsets += mesh.graph.offset(cell, next, shift) * lever;
    }
    let gradient = offsets.try_inverse().map(|inverse| changes * inverse);
    advection.compression(gradient.into_iter())
}

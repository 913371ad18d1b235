//! From a step's ψ in the cells to the field that is stored.

use std::sync::Arc;

use super::faces::connectivity::Connectivity;
use super::radiation::Radiation;
use crate::geometry::mesh::VoronoiMesh;
use crate::linalg::pack::Pack;
use crate::linalg::sparse::Sparse;
use crate::scheme::interface::Equation;
use crate::scheme::remap;

/// From a `field` of ψ that has the ghosts.
pub fn stored<const D: usize>(
    field: Vec<Pack>,
    mesh: &VoronoiMesh<D>,
    connectivity: &Connectivity<D>,
    equation: &Equation<D>,
) -> Radiation<D> {
    let &Equation { ordinates, light_speed, workers, .. } = equation;
    let coefficients = match mesh.halo().size() - mesh.cells() {
        0 => field,
        _ => field.chunks(mesh.halo().size()).flat_map(|set| &set[..mesh.cells()]).copied().collect(),
    };
    let totals = remap::totals(&coefficients, &connectivity.volumes, ordinates.set_count(), workers);
    let (basis, ordinates) = (Arc::clone(&connectivity.sites), Arc::clone(ordinates));
    Radiation { basis, ordinates, coefficients, totals, clipped: false, light_speed, parts: None }
}

pub fn at_particles<const D: usize>(mesh: &VoronoiMesh<D>) -> Arc<Sparse> {
    let mut rows = Sparse::default();
    mesh.owners.iter().for_each(|&owner| rows.push_row([(owner, 1.0)]));
    Arc::new(rows)
}

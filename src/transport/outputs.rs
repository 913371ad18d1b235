//! What a step gives back for each live particle.

use std::sync::Arc;

use super::medium::{Matter, Medium};
use super::mesh::Mesh;
use super::radiation::Radiation;
use crate::angle::angular_sum;
use crate::linalg::pack::Pack;
use crate::linalg::sparse::Sparse;
use crate::workers::Workers;

pub struct Outputs<const D: usize> {
    pub scalar_flux: Vec<f64>,
    pub deposition: Vec<f64>,
    pub flux: [Vec<f64>; D],
    pub cell_volume: Vec<f64>,
    /// The angular flux is large and seldom wanted, so it is evaluated on request.
    radiation: Arc<Radiation<D>>,
    at_particles: Arc<Sparse>,
}

impl<const D: usize> Outputs<D> {
    pub fn new(
        mesh: &Mesh<D>,
        matter: &Matter,
        medium: &Medium,
        radiation: &Arc<Radiation<D>>,
        workers: &Workers,
    ) -> Self {
        let (scalar_flux, ordinates) = (radiation.scalar_flux(workers), &radiation.ordinates);
        let means = mesh.integration.cell_means(&scalar_flux, workers);
        // What absorption acts on: the cell's mean in the mass term, and its coefficient on the diagonal.
        let felt = |cell: usize| {
            let consistent = medium.terms[cell].consistent;
            consistent * means[cell] + (1.0 - consistent) * scalar_flux[cell]
        };
        let particles = || mesh.owners.iter().map(|&owner| owner as usize).zip(&medium.contents).enumerate();
        let absorption = |particle: usize| matter.absorption.as_ref().map_or(0.0, |values| values[particle]);
        let filling = medium.in_cells(mesh, |_| 1.0);
        let flux = std::array::from_fn(|a| {
            let weight = |group| ordinates.pack(group, |m| ordinates.weights[m] * ordinates.directions[m][a]);
            let weights: Vec<Pack> = (0..ordinates.group_count()).map(weight).collect();
            mesh.at_particles.times(&angular_sum(&radiation.coefficients, &weights, workers), workers)
        });
        Self {
            scalar_flux: mesh.at_particles.times(&scalar_flux, workers),
            deposition: particles()
                .map(|(particle, (cell, content))| absorption(particle) * content * felt(cell))
                .collect(),
            flux,
            cell_volume: particles().map(|(_, (cell, content))| content / filling[cell]).collect(),
            radiation: Arc::clone(radiation),
            at_particles: Arc::clone(&mesh.at_particles),
        }
    }

    pub fn angular_flux(&self, direction: usize, workers: &Workers) -> Vec<f64> {
        let size = self.radiation.basis.kernels.len();
        let (group, lane) = self.radiation.ordinates.place(direction);
        let field = &self.radiation.coefficients[group * size..][..size];
        self.at_particles.times(&field.iter().map(|pack| pack.0[lane]).collect::<Vec<_>>(), workers)
    }
}

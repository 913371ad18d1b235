//! The force of the light on the particles.

use super::mesh::Mesh;
use super::radiation::Radiation;
use super::weak_form::medium::Medium;
use crate::angle::angular_sum;
use crate::platform::workers::Workers;
use crate::scheme::interface::Equation;
use crate::starlight::Collisions;

/// The coefficients of Σ w Ω ψ along each axis, and its mean in each cell.
pub fn fluxes<const D: usize>(
    mesh: &Mesh<D>,
    radiation: &Radiation<D>,
    workers: &Workers,
) -> ([Vec<f64>; D], Vec<[f64; D]>) {
    let ordinates = &radiation.ordinates;
    let flux: [Vec<f64>; D] = std::array::from_fn(|a| {
        let weight = |set| ordinates.pack(set, |m| ordinates.weights[m] * ordinates.directions[m][a]);
        angular_sum(&radiation.coefficients, &Vec::from_iter((0..ordinates.set_count()).map(weight)), workers)
    });
    let means = mesh.integration.cell_means(flux.each_ref().map(Vec::as_slice), workers);
    (flux, means)
}

/// The momentum that collisions take from the light, times c. It comes from the field before the fix-up, for which it balances.
pub fn force<const D: usize>(
    mesh: &Mesh<D>,
    medium: &Medium,
    &Equation { particles, matter, workers, .. }: &Equation<D>,
    radiation: &Radiation<D>,
    direct: &Collisions<D>,
) -> [Vec<f64>; D] {
    let (flux, means) = fluxes(mesh, radiation, workers);
    std::array::from_fn(|a| {
        workers.tabulate(mesh.voronoi.owners.len(), |particle| {
            let (cell, absorption) =
                (mesh.voronoi.owners[particle] as usize, matter.held(&particles.absorption, particle));
            let lumped = if medium.exchange.is_some() {
                0.0
            } else {
                absorption * (1.0 - medium.terms[cell].consistent)
            };
            let extinction = absorption + matter.held(&particles.scattering, particle);
            extinction * (means[cell][a] + direct.means[cell].flux[a])
                + lumped * (flux[a][cell] - means[cell][a])
        })
    })
}

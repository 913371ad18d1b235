//! What a step gives back for each live particle.

use std::ops::Range;
use std::sync::Arc;

use super::medium::{Matter, Medium};
use super::mesh::Mesh;
use super::radiation::Radiation;
use super::starlight::{Collisions, Light, Starlight};
use crate::angle::angular_sum;
use crate::linalg::pack::Pack;
use crate::linalg::sparse::Sparse;
use crate::workers::Workers;

/// What the particles get from the radiation.
pub struct Gains<const D: usize> {
    pub deposition: Vec<f64>,
    pub temperature: Option<Vec<f64>>,
    /// Times the speed of light.
    pub force: [Vec<f64>; D],
}

pub struct Outputs<const D: usize> {
    /// The direct light included.
    pub light: Vec<Light<D>>,
    pub gains: Gains<D>,
    pub cell_volume: Vec<f64>,
    pub radiation: Arc<Radiation<D>>,
    pub starlight: Option<Arc<Starlight<D>>>,
    at_particles: Arc<Sparse>,
    owners: Vec<u32>,
}

/// The momentum that collisions take from the light, times c. It comes from the field before the fix-up, for which it balances.
pub fn force<const D: usize>(
    mesh: &Mesh<D>,
    matter: &Matter,
    medium: &Medium,
    radiation: &Radiation<D>,
    direct: &Collisions<D>,
    workers: &Workers,
) -> [Vec<f64>; D] {
    let ordinates = &radiation.ordinates;
    let flux: [Vec<f64>; D] = std::array::from_fn(|a| {
        let weight = |group| ordinates.pack(group, |m| ordinates.weights[m] * ordinates.directions[m][a]);
        angular_sum(
            &radiation.coefficients,
            &Vec::from_iter((0..ordinates.group_count()).map(weight)),
            workers,
        )
    });
    let means = mesh.integration.cell_means(flux.each_ref().map(Vec::as_slice), workers);
    std::array::from_fn(|a| {
        workers.tabulate(mesh.owners.len(), |particle| {
            let (cell, absorption) =
                (mesh.owners[particle] as usize, medium.held(&matter.absorption, particle));
            let lumped = if medium.exchange.is_some() {
                0.0
            } else {
                absorption * (1.0 - medium.terms[cell].consistent)
            };
            let extinction = absorption + medium.held(&matter.scattering, particle);
            extinction * (means[cell][a] + direct.means[cell].flux[a])
                + lumped * (flux[a][cell] - means[cell][a])
        })
    })
}

impl<const D: usize> Outputs<D> {
    pub fn new(
        mesh: &Mesh<D>,
        medium: &Medium,
        radiation: Arc<Radiation<D>>,
        starlight: Option<Arc<Starlight<D>>>,
        gains: Gains<D>,
        workers: &Workers,
    ) -> Self {
        let mut light = radiation.moments(&mesh.at_particles, workers);
        if let Some(starlight) = &starlight {
            light
                .iter_mut()
                .zip(&mesh.owners)
                .for_each(|(light, &owner)| light.add(1.0, &starlight.at_sites[owner as usize]));
        }
        let filling = medium.in_cells(mesh, |_| 1.0);
        Self {
            light,
            gains,
            cell_volume: mesh
                .owners
                .iter()
                .zip(&medium.contents)
                .map(|(&owner, content)| content / filling[owner as usize])
                .collect(),
            radiation,
            starlight,
            at_particles: Arc::clone(&mesh.at_particles),
            owners: mesh.owners.clone(),
        }
    }

    /// One particle's ψ in some directions. It is large and seldom wanted, so it is evaluated on request.
    pub fn angular_flux(&self, particle: usize, directions: Range<usize>) -> Vec<f64> {
        let Self { radiation, at_particles, .. } = self;
        let mut intensities = match &self.starlight {
            Some(starlight) => starlight.angular_flux(
                self.owners[particle] as usize,
                &radiation.ordinates,
                directions.clone(),
            ),
            None => vec![0.0; directions.len()],
        };
        let mut groups = vec![Pack::ZERO; radiation.totals.len()];
        radiation.evaluate(&at_particles[particle], &mut groups);
        for (intensity, (group, lane)) in
            intensities.iter_mut().zip(directions.map(|m| radiation.ordinates.place(m)))
        {
            *intensity += groups[group].0[lane];
        }
        intensities
    }
}

//! What a step gives back for each live particle, on the rank that the host gave it to.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use super::medium::{Matter, Medium};
use super::mesh::Mesh;
use super::radiation::Radiation;
use super::starlight::{Collisions, Light, Starlight};
use crate::angle::angular_sum;
use crate::linalg::pack::{Pack, vectorized};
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
    angular: AngularFlux,
}

/// It is large and seldom wanted, so a lone rank evaluates it on request. Among several, a request must not need the others.
enum AngularFlux {
    /// The rows that take coefficients to values at the particles, and each one's site.
    Deferred(Arc<Sparse>, Vec<u32>),
    /// Packed by particle.
    Stored(Vec<f64>),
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
        let cell_volume = mesh
            .owners
            .iter()
            .zip(&medium.contents)
            .map(|(&owner, content)| content / filling[owner as usize]);
        let route = &mesh.route;
        let mut outputs = Self {
            light: route.reply(light),
            gains: Gains {
                deposition: route.reply(gains.deposition),
                temperature: gains.temperature.map(|temperatures| route.reply(temperatures)),
                force: gains.force.map(|forces| route.reply(forces)),
            },
            cell_volume: route.reply(cell_volume.collect()),
            radiation,
            starlight,
            angular: AngularFlux::Deferred(Arc::clone(&mesh.at_particles), mesh.owners.clone()),
        };
        if !workers.ranks.is_alone() {
            let values = outputs.angular_flux(0..mesh.owners.len(), workers).into_owned();
            outputs.angular =
                AngularFlux::Stored(route.reply_wide(outputs.radiation.ordinates.count(), values));
        }
        outputs
    }

    /// Some particles' ψ, packed.
    pub fn angular_flux(&self, particles: Range<usize>, workers: &Workers) -> Cow<'_, [f64]> {
        let (radiation, count) = (&self.radiation, self.radiation.ordinates.count());
        let (at_particles, owners) = match &self.angular {
            AngularFlux::Stored(values) => {
                return values[particles.start * count..particles.end * count].into();
            }
            AngularFlux::Deferred(at_particles, owners) => (at_particles, &owners[particles.clone()]),
        };
        let mut values = match &self.starlight {
            Some(starlight) => starlight.angular_flux(owners, &radiation.ordinates, workers),
            None => vec![0.0; owners.len() * count],
        };
        let scratch = || vec![Pack::ZERO; radiation.totals.len()];
        workers.map_with(
            particles.zip(values.chunks_mut(count)),
            scratch,
            |groups, (particle, intensities)| {
                vectorized(
                    #[inline(always)]
                    || radiation.evaluate(&at_particles[particle], groups),
                );
                for (m, intensity) in intensities.iter_mut().enumerate() {
                    let (group, lane) = radiation.ordinates.place(m);
                    *intensity += groups[group].0[lane];
                }
            },
        );
        values.into()
    }
}

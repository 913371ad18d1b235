//! What a step gives back for each live particle, on the rank that the host gave it to.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use super::scene::Scene;
use super::stored::{Stored, either};
use crate::linalg::Vector;
use crate::linalg::pack::{Pack, vectorized};
use crate::matter::Gas;
use crate::platform::workers::Workers;
use crate::starlight::{Light, Starlight};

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
    /// The scalar flux of that alone. It is empty if there are no stars.
    pub direct_flux: Vec<f64>,
    pub gains: Gains<D>,
    pub cell_volume: Vec<f64>,
    /// Each particle's scalar flux in one group after another, if there are several. It is `light`'s otherwise.
    pub group_flux: Option<Vec<f64>>,
    pub radiation: Stored<D>,
    pub starlight: Option<Arc<Starlight<D>>>,
    pub scene: Scene<D>,
    angular: AngularFlux,
}

/// It is large and seldom wanted, so a lone rank evaluates it on request. Among several, a request must not need the others.
enum AngularFlux {
    /// Each particle's site.
    Deferred(Vec<u32>),
    /// Packed by particle.
    Stored(Vec<f64>),
}

impl<const D: usize> Outputs<D> {
    /// The radiation comes as in [`crate::scheme::Solved`].
    pub fn new(
        &Gas { mesh, matter, workers, .. }: &Gas<D>,
        radiation: Stored<D>,
        scene: Scene<D>,
        extra_flux: &[Vector<D>],
        starlight: Option<Arc<Starlight<D>>>,
        gains: Gains<D>,
    ) -> Self {
        let mut light = either!(&radiation, radiation => radiation.moments(&scene.at_particles, workers));
        for (light, &owner) in light.iter_mut().zip(&mesh.owners).filter(|_| !extra_flux.is_empty()) {
            light.flux += extra_flux[owner as usize];
        }
        if let Some(starlight) = &starlight {
            light
                .iter_mut()
                .zip(&mesh.owners)
                .for_each(|(light, &owner)| light.add(1.0, &starlight.at_sites[owner as usize]));
        }
        let filling = matter.in_cells(mesh, |_| 1.0);
        let cell_volume = mesh
            .owners
            .iter()
            .zip(&matter.contents)
            .map(|(&owner, content)| content / filling[owner as usize]);
        let route = &mesh.route;
        let mut outputs = Self {
            light: route.reply(light),
            direct_flux: starlight.as_ref().map_or_else(Vec::new, |starlight| {
                route.reply(
                    mesh.owners.iter().map(|&owner| starlight.at_sites[owner as usize].scalar_flux).collect(),
                )
            }),
            gains: Gains {
                deposition: route.reply(gains.deposition),
                temperature: gains.temperature.map(|temperatures| route.reply(temperatures)),
                force: gains.force.map(|forces| route.reply(forces)),
            },
            cell_volume: route.reply(cell_volume.collect()),
            group_flux: None,
            radiation,
            starlight,
            angular: AngularFlux::Deferred(mesh.owners.clone()),
            scene,
        };
        if !workers.ranks.is_alone() {
            let values = outputs.angular_flux(0..mesh.owners.len(), workers).into_owned();
            outputs.angular =
                AngularFlux::Stored(route.reply_wide(outputs.radiation.ordinates().count(), values));
        }
        outputs
    }

    /// Some particles' ψ, packed.
    pub fn angular_flux(&self, particles: Range<usize>, workers: &Workers) -> Cow<'_, [f64]> {
        let (ordinates, count) = (self.radiation.ordinates(), self.radiation.ordinates().count());
        let owners = match &self.angular {
            AngularFlux::Stored(values) => {
                return values[particles.start * count..particles.end * count].into();
            }
            AngularFlux::Deferred(owners) => &owners[particles.clone()],
        };
        let mut values = match &self.starlight {
            Some(starlight) => starlight.angular_flux(owners, ordinates, workers),
            None => vec![0.0; owners.len() * count],
        };
        let scratch = || vec![Pack::ZERO; ordinates.set_count()];
        workers.map_with(
            particles.zip(values.chunks_mut(count)),
            scratch,
            |sets, (particle, intensities)| {
                vectorized(
                    #[inline(always)]
                    || either!(&self.radiation, radiation => radiation.evaluate(&self.scene.at_particles[particle], sets)),
                );
                for (m, intensity) in intensities.iter_mut().enumerate() {
                    let (set, lane) = ordinates.place(m);
                    *intensity += sets[set].0[lane];
                }
            },
        );
        values.into()
    }
}

//! The uncollided light of point sources. It arrives at once, and only what it scatters enters the ordinates.
//!
//! The flux at a place is exact for the cells' opacities: it comes from the optical depth back to the source. A
//! thin cell collides in proportion to that flux at its site, and a thick one with the rays that enter it.
//! Each source's collisions and escapes are then scaled alike, by a fraction of a percent, to sum to its luminosity.
//!
//! That costs each source a line from every site. So where there are many, all but the brightest form a [`crowd`].
//!
//! Frequency groups share those lines and rays, a [`band`] at a time. Each gets the result that it would as gray light.

mod band;
mod beams;
mod collisions;
mod crowd;
mod glow;
mod kept;
mod lighting;
mod optics;
mod pressure;
mod rays;
mod refinement;
mod star;
#[cfg(test)]
mod tests;
mod view;

use std::sync::Arc;

use band::{Band, WIDTH};
pub use collisions::{Collisions, GroupCollisions};
pub use kept::Starlight;
use lighting::{Lighting, Sources};
use optics::Optics;
pub use optics::falloff::{Falloff, surface};
pub use optics::images::Unfolded;
#[allow(unused_imports)]
pub use rays::entry_faces::Entry;
use rays::entry_faces::Sums;
pub use star::{Light, Star, Stars};

use crate::angle::Ordinates;
use crate::error::Result;
use crate::geometry::mesh::VoronoiMesh;
use crate::matter::CellMatter;
use crate::platform::timing::Stopwatch;
use crate::platform::workers::Workers;

/// The stars of a step, and the matter that they light, by group.
pub struct GroupLight<'a, const D: usize> {
    pub stars: &'a Stars<D>,
    pub groups: usize,
    /// Each group's share of the light of all the stars (`groups` values), or of one star after another.
    pub spectra: &'a [f64],
    /// An own cell's absorption and scattering in a group, per length.
    pub opacity: &'a (dyn Fn(usize, usize) -> [f64; 2] + Sync),
}

impl<const D: usize> Starlight<D> {
    /// `by_face` asks for [`Collisions::entries`].
    pub fn collide(
        mesh: &VoronoiMesh<D>,
        matter: &CellMatter,
        stars: &Stars<D>,
        by_face: bool,
        ordinates: &Ordinates,
        workers: &Workers,
        watch: &mut Stopwatch,
    ) -> Result<Collisions<D>> {
        if stars.list.is_empty() {
            return Ok(Collisions::dark(mesh.cells()));
        }
        let (sources, mut light) =
            (Sources::new(mesh, stars, by_face, workers), Self::dark(mesh, 1, ordinates));
        let opacity = |cell: usize| [Band([matter.absorption[cell]]), Band([matter.scattering[cell]])];
        let optics = Optics::new(mesh, &opacity, by_face, workers);
        let lighting = Lighting::new(mesh, ordinates, &mut light, workers);
        let collided = lighting.trace(optics, &sources, None, &|_| Band::ONE, watch)?;
        Ok(Collisions::new(collided, light))
    }

    /// The same in each frequency group. Those in which no star shines are skipped.
    pub fn collide_groups(
        mesh: &VoronoiMesh<D>,
        &GroupLight { stars, groups, spectra, opacity }: &GroupLight<D>,
        by_face: bool,
        ordinates: &Ordinates,
        workers: &Workers,
        watch: &mut Stopwatch,
    ) -> Result<GroupCollisions<D>> {
        let mut collisions = GroupCollisions::dark(mesh.cells(), groups);
        if stars.list.is_empty() {
            return Ok(collisions);
        }
        let (sources, mut light) =
            (Sources::new(mesh, stars, by_face, workers), Self::dark(mesh, groups, ordinates));
        let share = |star: usize, group: usize| {
            spectra[if spectra.len() > groups { star * groups } else { 0 } + group]
        };
        let is_lit = |&group: &usize| {
            stars.list.iter().enumerate().any(|(k, star)| star.luminosity * share(k, group) > 0.0)
        };
        let mut entries = Sums::default();
        for groups in Vec::from_iter((0..groups).filter(is_lit)).chunks(WIDTH) {
            // Spare lanes repeat the last group's matter, and have no light.
            let opacity = |cell: usize| {
                let (mut bands, mut last) = ([Band::<WIDTH>::ZERO; 2], [0.0; 2]);
                for lane in 0..WIDTH {
                    last = groups.get(lane).map_or(last, |&group| opacity(cell, group));
                    [bands[0].0[lane], bands[1].0[lane]] = last;
                }
                bands
            };
            let spectrum =
                |star: usize| Band::from_fn(|lane| groups.get(lane).map_or(0.0, |&group| share(star, group)));
            let optics = Optics::new(mesh, &opacity, by_face, workers);
            let lighting = Lighting::new(mesh, ordinates, &mut light, workers);
            collisions.add(
                groups,
                lighting.trace(optics, &sources, Some(groups), &spectrum, watch)?,
                &mut entries,
            );
        }
        collisions.starlight = Some(Arc::new(light));
        Ok(collisions)
    }
}

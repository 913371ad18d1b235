//! The uncollided light of point sources. It arrives at once, and only what it scatters enters the ordinates.
//!
//! The flux at a place is exact for the cells' opacities: it comes from the optical depth back to the source. A
//! thin cell collides in proportion to that flux at its site, and a thick one with the rays that enter it.
//! Each source's collisions and escapes are then scaled alike, by a fraction of a percent, to sum to its luminosity.

mod beams;
mod falloff;
mod images;
mod optics;
mod rays;

use std::ops::Range;
use std::sync::Arc;

use beams::Beam;
pub use optics::Light;
use optics::Optics;
use rays::{Stage, Tally, Tracer};

use super::medium::Medium;
use super::mesh::Mesh;
use super::timing::{Phase, Stopwatch};
use crate::angle::Ordinates;
use crate::error::{Result, refuse};
use crate::geometry::domain::Wall;
use crate::linalg::Vector;
use crate::workers::Workers;

/// The times that the glow of thin cells is averaged with their neighbors', which leaves a fifth of its noise.
const GLOW_SMOOTHINGS: usize = 2;
/// The most by which the rays scale the flux at the sites. More means that the sites are all in shadow.
const MOST_CORRECTION: f64 = 3.0;
/// A star with less than one part in this many of all the light gets fewer rays in opaque cells, as the noise of many averages out.
const FEW_STARS: f64 = 8.0;
/// Its beams may be up to this many times as wide.
const MOST_COARSENESS: f64 = 2.5;
/// Narrower beams would be millions.
const NARROWEST_GLOW: f64 = 2e-5;

/// A point source. It is in the box, or beyond an open face.
#[derive(Clone, Copy)]
pub struct Star<const D: usize> {
    pub position: Vector<D>,
    pub luminosity: f64,
}

/// What the direct light does in a step.
pub struct Collisions<const D: usize> {
    /// Its mean over each cell.
    pub means: Vec<Light<D>>,
    /// The power that each cell emits by scattering.
    pub scattered: Vec<f64>,
    pub escaped: f64,
    pub luminosity: f64,
}

/// All the rays of one source.
struct Traced<const D: usize> {
    /// For each cell, from the images within the horizon, and from those beyond if there are any.
    sharp: Vec<Tally<D>>,
    glow: Vec<Tally<D>>,
    escaped: f64,
    /// As in [`rays::Fate`].
    untallied: f64,
}

/// The direct light, kept for the outputs and for sampling.
pub struct Starlight<const D: usize> {
    optics: Optics<D>,
    stars: Vec<Star<D>>,
    /// At the sites that hold particles.
    pub at_sites: Vec<Light<D>>,
    /// Each cell's scalar flux from the images beyond the horizon.
    glow: Vec<f64>,
}

impl<const D: usize> Starlight<D> {
    /// It is `None` if there are no stars.
    pub fn new(
        mesh: &Mesh<D>,
        medium: &Medium,
        stars: Vec<Star<D>>,
        workers: &Workers,
        watch: &mut Stopwatch,
    ) -> Result<(Option<Arc<Self>>, Collisions<D>)> {
        let (size, luminosity) = (mesh.size(), stars.iter().map(|star| star.luminosity).sum::<f64>() + 0.0);
        let mut collisions = Collisions {
            means: vec![Light::dark(); size],
            scattered: vec![0.0; size],
            escaped: 0.0,
            luminosity,
        };
        if stars.is_empty() {
            return Ok((None, collisions));
        }
        let optics = Optics::new(mesh, medium, workers);
        if !mesh.basis.domain.has(Wall::Open) && optics.cells.iter().all(|cell| cell.extinction == 0.0) {
            refuse!(
                "a point source in a closed box has no solution without `absorption` or `scattering`; open a face"
            );
        }
        if let Some(star) = stars.iter().find(|star| optics.glow_width(star) < NARROWEST_GLOW) {
            refuse!(
                "the point source at `position` {:?} is too far outside a box with one closed axis; send its light in by the inflow callback",
                star.position.as_slice()
            );
        }
        let mut light =
            Self { optics, stars: Vec::new(), at_sites: vec![Light::dark(); size], glow: vec![0.0; size] };
        for (star, count) in stars.iter().zip(1..) {
            let coarseness =
                (luminosity / (FEW_STARS * star.luminosity)).powf(0.25).clamp(1.0, MOST_COARSENESS);
            workers.inside(|| light.add((star, coarseness), mesh, &mut collisions, workers));
            watch.report(Phase::Stars, count, 0.0)?;
        }
        if !collisions.means.iter().chain(&light.at_sites).all(|light| light.scalar_flux.is_finite()) {
            refuse!("the flux of the point sources overflows; change the units of `luminosity`");
        }
        Ok((Some(Arc::new(Self { stars, ..light })), collisions))
    }

    fn add(
        &mut self,
        (star, coarseness): (&Star<D>, f64),
        mesh: &Mesh<D>,
        collisions: &mut Collisions<D>,
        workers: &Workers,
    ) {
        let (optics, volumes) = (&self.optics, &mesh.integration.volumes);
        let Traced { sharp: mut tallies, glow, escaped, untallied } =
            self.trace((star, coarseness), volumes, workers);
        let exact = |(): &mut (), cell: usize| {
            let (mut whole, mut smooth) = (Light::dark(), Light::dark());
            if mesh.members[cell] > 0 {
                optics.shine(star, (cell, optics.honeycomb.sites[cell]), |distance, light| {
                    whole.add(1.0, &light);
                    smooth.add(optics.smoothness(cell, distance), &light);
                });
            }
            (whole, Tally { track: smooth.scalar_flux, current: smooth.flux, moved: 0.0 })
        };
        let (exact, mut total) = (workers.map_rows(mesh.size(), || (), exact), escaped);
        let doubtful = |cell: usize| {
            optics.cells[cell].doubt * optics.cells[cell].extinction * volumes[cell] * exact[cell].1.track
        };
        let correction = (untallied / (0..mesh.size()).map(doubtful).sum::<f64>().max(f64::MIN_POSITIVE))
            .min(MOST_CORRECTION)
            - 1.0;
        for (cell, (whole, smooth)) in exact.iter().enumerate() {
            self.at_sites[cell].add(star.luminosity, whole);
            tallies[cell].add(volumes[cell] * (1.0 + correction * optics.cells[cell].doubt), smooth);
            glow.get(cell).into_iter().for_each(|glow| tallies[cell].add(1.0, glow));
            total += optics.cells[cell].extinction * tallies[cell].track + tallies[cell].moved;
        }
        let power = star.luminosity / total;
        let mean = |tally: &Tally<D>, cell: usize| Light {
            scalar_flux: tally.track / volumes[cell],
            flux: tally.current / volumes[cell],
        };
        for (cell, tally) in tallies.iter().enumerate() {
            collisions.means[cell].add(power, &mean(tally, cell));
            collisions.scattered[cell] += power * (optics.cells[cell].scattering * tally.track + tally.moved);
        }
        for (cell, glow) in glow.iter().enumerate() {
            self.at_sites[cell].add(power, &mean(glow, cell));
            self.glow[cell] += power * glow.track / volumes[cell];
        }
        collisions.escaped += power * escaped;
    }

    fn trace(&self, (star, coarseness): (&Star<D>, f64), volumes: &[f64], workers: &Workers) -> Traced<D> {
        let (optics, honeycomb) = (&self.optics, &self.optics.honeycomb);
        let inside = honeycomb.domain.bounds.gap(&star.position) == Vector::<D>::zeros();
        let home = inside.then(|| honeycomb.locate(star.position, 0));
        let fates =
            workers.map_with(Beam::roots(), || Tracer::new(optics, star, home, coarseness), Tracer::follow);
        let tallies = || fates.iter().flat_map(|fate| &fate.tallies);
        let sum = |part: fn(&rays::Fate<D>) -> f64| fates.iter().map(part).sum::<f64>();
        let (mut escaped, escaped_late, unfinished) =
            (sum(|fate| fate.escaped), sum(|fate| fate.escaped_late), sum(|fate| fate.unfinished));
        let late = tallies().filter(|entry| entry.1 == Stage::Late);
        let lost_late = escaped_late
            + late.map(|(cell, _, tally)| optics.cells[*cell as usize].extinction * tally.track).sum::<f64>();
        let extended = if lost_late > 0.0 { 1.0 + unfinished / lost_late } else { 1.0 };
        escaped += extended * escaped_late;

        let mut sharp = vec![Tally::zero(); volumes.len()];
        let mut glow = vec![Tally::zero(); if optics.horizon.is_finite() { volumes.len() } else { 0 }];
        for &(cell, stage, ref tally) in tallies() {
            let all = if stage == Stage::Sharp { &mut sharp } else { &mut glow };
            all[cell as usize].add(if stage == Stage::Late { extended } else { 1.0 }, tally);
        }
        if lost_late == 0.0 && honeycomb.domain.has(Wall::Open) {
            escaped += unfinished;
        } else if lost_late == 0.0 {
            // The rays missed what little matter there is, so the light fills the box evenly.
            let cross_section: f64 =
                optics.cells.iter().zip(volumes).map(|(cell, volume)| cell.extinction * volume).sum();
            glow.iter_mut()
                .zip(volumes)
                .for_each(|(glow, volume)| glow.track += unfinished * volume / cross_section);
        }
        let glow = (0..GLOW_SMOOTHINGS).fold(glow, |glow, _| self.smoothed(&glow, volumes, workers));
        Traced { sharp, glow, escaped, untallied: sum(|fate| fate.untallied) }
    }

    fn smoothed(&self, glow: &[Tally<D>], volumes: &[f64], workers: &Workers) -> Vec<Tally<D>> {
        let Optics { cells, honeycomb, .. } = &self.optics;
        let smoothed = |(): &mut (), cell: usize| {
            let (mut sum, mut volume) = (glow[cell], volumes[cell]);
            for next in honeycomb.neighbors(cell) {
                let weight = cells[cell].thinness * cells[next].thinness;
                sum.add(weight, &glow[next]);
                volume += weight * volumes[next];
            }
            let mut mean = Tally::zero();
            mean.add(volumes[cell] / volume, &sum);
            // What a cell emits elsewhere must stay within what it scatters.
            Tally { moved: glow[cell].moved.max(-cells[cell].scattering * mean.track), ..mean }
        };
        workers.map_rows(glow.len(), || (), smoothed)
    }

    /// The scalar flux at a position in the box, which is `near` some cell.
    pub fn sample(&self, position: Vector<D>, near: usize) -> f64 {
        let place = self.optics.honeycomb.locate(position, near);
        let mut sum = self.glow[place.0];
        for star in &self.stars {
            self.optics.shine(star, place, |_, light| sum += star.luminosity * light.scalar_flux);
        }
        sum
    }

    /// ψ at a site for some `directions`. Each image's light is put in the ordinate nearest to its own direction.
    pub fn angular_flux(&self, cell: usize, ordinates: &Ordinates, directions: Range<usize>) -> Vec<f64> {
        let mut intensities = vec![self.glow[cell] / ordinates.total_weight(); directions.len()];
        for star in &self.stars {
            self.optics.shine(star, (cell, self.optics.honeycomb.sites[cell]), |_, light| {
                let drift = light.flux / light.scalar_flux.max(f64::MIN_POSITIVE);
                let miss = |m: usize| {
                    (Vector::<D>::from_column_slice(&ordinates.directions[m][..D]) - drift).norm_squared()
                };
                let weighted = (0..ordinates.count()).filter(|&m| ordinates.weights[m] > 0.0);
                if let Some(m) =
                    weighted.min_by(|&m, &n| miss(m).total_cmp(&miss(n))).filter(|m| directions.contains(m))
                {
                    intensities[m - directions.start] +=
                        star.luminosity * light.scalar_flux / ordinates.weights[m];
                }
            });
        }
        intensities
    }
}

//! What a step leaves for an observer: the cells' opacities and emission, and the light from outside.
//!
//! It does not hold the cells themselves, which the next step frees. Its units and tables are those of [`crate::scheme::shine`].

use std::sync::{Arc, OnceLock};

use super::problem::Problem;
use crate::geometry::mesh::VoronoiMesh;
use crate::linalg::Vector;
use crate::linalg::sparse::Sparse;
use crate::matter::Groups;
use crate::platform::workers::Workers;
use crate::scheme::monotone::Absorbed;
use crate::scheme::shine::{FaceInflow, Shine, Surfaces};
use crate::starlight::Star;

/// A cell in one group, at the step's end.
pub struct CellLight {
    pub absorption: f64,
    /// Without the forward peak.
    pub scattering: f64,
    /// The scalar flux that the gas feels, what that was at the step's start, and the stars' part of it.
    pub felt: f64,
    pub before: f64,
    pub direct: f64,
}

/// A cell's scattering in one group, where that is not isotropic.
#[derive(Clone, Copy)]
pub struct Directed<const D: usize> {
    /// σs and g.
    pub size: f64,
    pub cosine: f64,
    /// The scalar flux of the direct light that acts in it, and its flux over that.
    pub direct: f64,
    pub drift: Vector<D>,
}

pub struct Scene<const D: usize> {
    pub groups: usize,
    pub absorption: Vec<f64>,
    pub scattering: Vec<f64>,
    /// The isotropic power per volume, scattered light included.
    pub emission: Vec<f64>,
    /// In a finite step, the opacity that stands for the light which a cell stores up. That which it gives back is emission.
    pub storing: Vec<f64>,
    /// It is empty without `asymmetry`, whose harmonics go up to the `order`.
    pub directed: Vec<Directed<D>>,
    pub order: usize,
    pub absorbed: Absorbed,
    /// The groups and a c, if the gas heats and has more than one.
    pub thermal: Option<(Arc<Groups>, f64)>,
    /// Its emission has been taken.
    pub surfaces: Option<Surfaces>,
    pub inflow: Vec<FaceInflow>,
    /// For each group, the background, and its share of the inflow.
    pub background: Vec<f64>,
    pub inflow_shares: Vec<f64>,
    /// As in [`Shine`], and the factor that makes the rays meet it, once an observer has found that.
    pub net_outflow: f64,
    pub factor: OnceLock<f64>,
    pub stars: Vec<Star<D>>,
    spectra: Vec<f64>,
    /// It takes the radiation's coefficients to values at the particles.
    pub at_particles: Arc<Sparse>,
}

/// The gas of a step that has ended.
pub struct Lit<'a> {
    pub absorbed: Absorbed,
    /// The volume of matter in each particle.
    pub contents: &'a [f64],
    /// By cell and group.
    pub cell: &'a (dyn Fn(usize, usize) -> CellLight + Sync),
    /// A table of what the gas and `source` emit per volume.
    pub emitted: &'a dyn Fn() -> Vec<f64>,
}

impl<const D: usize> Scene<D> {
    /// Its scattering is isotropic.
    pub(super) fn new(
        (problem, mesh, workers): (&Problem<D>, &VoronoiMesh<D>, &Workers),
        gas: Lit,
        Shine { inflow, mut surfaces, net_outflow }: Shine,
        at_particles: Arc<Sparse>,
    ) -> Self {
        let (spectral, ordinates, rate) = (problem.spectral.as_ref(), problem.ordinates, problem.rate);
        let shares = |shares: Option<&Vec<f64>>| shares.map_or_else(|| vec![1.0], Vec::clone);
        let groups = spectral.map_or(1, |spectral| spectral.matter.groups.count());
        let mut emission =
            surfaces.as_mut().map_or_else(gas.emitted, |own| std::mem::take(&mut own.emission));
        let [mut absorption, mut scattering, mut storing] = [true, true, rate > 0.0]
            .map(|is_kept| Vec::with_capacity(if is_kept { emission.len() } else { 0 }));
        for (place, emission) in emission.iter_mut().enumerate() {
            let cell = (gas.cell)(place / groups, place % groups);
            let (diffuse, gain) = (cell.felt - cell.direct, cell.felt - cell.before);
            if surfaces.is_none() {
                *emission += cell.scattering * diffuse + cell.scattering.max(0.0) * cell.direct;
            }
            if rate > 0.0 {
                storing.push(if gain > 0.0 { rate * (gain / diffuse.max(gain)) } else { 0.0 });
                *emission -= rate * gain.min(0.0);
            }
            absorption.push(cell.absorption);
            scattering.push(cell.scattering);
        }
        if let Some(source) = problem.angular_source.as_deref() {
            let power = |particle: usize| {
                let terms =
                    ordinates.weights.iter().enumerate().map(|(m, weight)| weight * source(particle, m));
                terms.sum::<f64>() * gas.contents[particle]
            };
            let (powers, shares) = (
                workers.tabulate(gas.contents.len(), power),
                shares(spectral.map(|own| &own.angular_source)),
            );
            for (power, &cell) in powers.iter().zip(&mesh.owners) {
                let row = emission[cell as usize * groups..].iter_mut().zip(&shares);
                row.for_each(|(emission, share)| *emission += share * power / mesh.volumes[cell as usize]);
            }
        }
        let background = problem.background * ordinates.total_weight();
        Self {
            groups,
            absorption,
            scattering,
            emission,
            storing,
            directed: Vec::new(),
            order: 0,
            absorbed: gas.absorbed,
            thermal: spectral
                .filter(|_| gas.absorbed == Absorbed::Heats && groups > 1)
                .and_then(|own| Some((own.matter.groups.clone(), own.brightness?))),
            surfaces,
            inflow,
            background: shares(spectral.map(|own| &own.background))
                .iter()
                .map(|share| share * background)
                .collect(),
            inflow_shares: shares(spectral.map(|own| &own.inflow)),
            net_outflow,
            factor: OnceLock::new(),
            stars: problem.stars.list.clone(),
            spectra: shares(spectral.map(|own| &own.stars)),
            at_particles,
        }
    }

    /// The opacity that a ray meets at this `place` of the tables.
    pub fn opacity(&self, place: usize) -> f64 {
        self.absorption[place] + self.scattering[place] + self.storing.get(place).unwrap_or(&0.0)
    }

    /// A star's share of its light in each group.
    pub fn spectrum(&self, star: usize) -> &[f64] {
        &self.spectra[if self.spectra.len() > self.groups { star * self.groups } else { 0 }..][..self.groups]
    }
}

//! The stored radiation: a field on the basis of the step that made it.

use std::sync::Arc;

use super::mesh::Mesh;
use super::starlight::Light;
use crate::angle::{Ordinates, Transfer};
use crate::basis::Basis;
use crate::geometry::domain::Wall;
use crate::geometry::frame::Frame;
use crate::geometry::tree::{Nearest, Tree};
use crate::linalg::Vector;
use crate::linalg::pack::{Pack, vectorized};
use crate::linalg::sparse::{Sparse, dot_packs};
use crate::workers::Workers;

/// The blur, over the value, that marks an edge. A step down to darkness has about 0.2.
const SHARPEST: f64 = 0.15;

/// Undershoots make up less than this share of a field.
const UNDERSHOOTS: f64 = 0.05;

/// A value for each live particle and direction.
pub type AngularField<'a> = dyn Fn(usize, usize) -> f64 + Sync + 'a;

#[derive(Clone)]
pub struct Radiation<const D: usize> {
    pub basis: Arc<Basis<D>>,
    pub ordinates: Arc<Ordinates>,
    pub coefficients: Vec<Pack>,
    /// ∫ ψ dV for each group, by the quadrature of the step that made it.
    pub totals: Vec<Pack>,
    /// Whether ψ is the sums Σ ψ_j N_j after [`clip`], and not the sums themselves.
    pub clipped: bool,
    /// The c that turns it into energy, if one was set.
    pub light_speed: Option<f64>,
}

impl<const D: usize> Radiation<D> {
    pub fn new(
        mesh: &Mesh<D>,
        ordinates: &Arc<Ordinates>,
        coefficients: Vec<Pack>,
        light_speed: Option<f64>,
        workers: &Workers,
    ) -> Self {
        let totals = mesh.integration.totals(&coefficients, workers);
        Self {
            basis: Arc::clone(&mesh.basis),
            ordinates: Arc::clone(ordinates),
            coefficients,
            totals,
            clipped: false,
            light_speed,
        }
    }

    /// Fits a field to the host's values.
    ///
    /// The host cannot speak for empty space. Where light can come in it starts at the `background`, and
    /// in a closed box at the value of the nearest particle. Either keeps a uniform bath uniform.
    pub fn from_particles(
        mesh: &Mesh<D>,
        ordinates: &Arc<Ordinates>,
        intensity: &AngularField,
        background: Option<f64>,
        light_speed: Option<f64>,
        workers: &Workers,
    ) -> Self {
        let mut coefficients = vec![Pack::ZERO; ordinates.group_count() * mesh.size()];
        let donors = donors(mesh, background.is_none() || !mesh.basis.domain.has(Wall::Open));
        for (group, field) in coefficients.chunks_mut(mesh.size()).enumerate() {
            for (particle, &owner) in mesh.owners.iter().enumerate() {
                let members = f64::from(mesh.members[owner as usize]);
                field[owner as usize] += ordinates.pack(group, |m| intensity(particle, m)) / members;
            }
            for &(site, donor) in &donors {
                field[site] = donor.map_or_else(
                    || ordinates.pack(group, |_| background.unwrap_or(0.0)),
                    |donor| field[donor],
                );
            }
        }
        sharpen(mesh, &mut coefficients, workers);
        Self::new(mesh, ordinates, coefficients, light_speed, workers)
    }

    /// ∫ φ dV, which is c times the energy.
    pub fn content(&self) -> f64 {
        self.ordinates
            .packed_weights
            .iter()
            .zip(&self.totals)
            .map(|(&weights, &totals)| (weights * totals).sum())
            .sum()
    }

    pub fn scale(&mut self, factor: f64) {
        self.coefficients.iter_mut().chain(&mut self.totals).for_each(|value| *value = *value * factor);
    }

    /// Sets each group's ψ at a place, from the functions' values there.
    #[inline(always)]
    pub fn evaluate(&self, functions: &[(u32, f64)], intensities: &mut [Pack]) {
        for (intensity, field) in
            intensities.iter_mut().zip(self.coefficients.chunks(self.basis.kernels.len()))
        {
            *intensity = dot_packs(functions, field);
        }
        if self.clipped {
            clip(intensities, &self.ordinates.packed_weights);
        }
    }

    /// φ and the flux Σ w Ω ψ, at the place of each row.
    pub fn moments(&self, rows: &Sparse, workers: &Workers) -> Vec<Light<D>> {
        let (groups, weights) = (self.ordinates.groups::<D>(), &self.ordinates.packed_weights);
        let moments = |intensities: &mut Vec<Pack>, row: usize| {
            vectorized(
                #[inline(always)]
                || {
                    let (mut sum, mut flux) = (Pack::ZERO, [Pack::ZERO; D]);
                    self.evaluate(&rows[row], intensities);
                    for (index, group) in groups.iter().enumerate() {
                        let weighted = intensities[index] * weights[index];
                        sum += weighted;
                        for a in 0..D {
                            flux[a] = flux[a].plus_product(group.omega[a], weighted);
                        }
                    }
                    Light { scalar_flux: sum.sum(), flux: Vector::from(flux.map(Pack::sum)) }
                },
            )
        };
        workers.map_rows(rows.rows(), || vec![Pack::ZERO; groups.len()], moments)
    }

    /// Whether more of it is negative than undershoots explain.
    pub fn is_signed(&self) -> bool {
        let total = |part: fn(Pack) -> Pack| {
            let fields = self.coefficients.chunks(self.basis.kernels.len());
            let parts = fields.flat_map(|field| field.iter().zip(&self.basis.kernels));
            parts.map(|(&value, kernel)| part(value).sum() * kernel.support.lengths.product()).sum::<f64>()
        };
        !self.clipped && total(|value| (-value).positive_part()) > UNDERSHOOTS * total(Pack::abs)
    }

    /// The same energy, in the same places, on other ordinates or at another speed of light.
    pub fn converted(self: &Arc<Self>, ordinates: &Arc<Ordinates>, light_speed: Option<f64>) -> Arc<Self> {
        let ratio = light_speed.zip(self.light_speed).map_or(1.0, |(new, old)| new / old);
        if ratio == 1.0 && self.ordinates == *ordinates {
            return Arc::clone(self);
        }
        let transfer = (self.ordinates != *ordinates).then(|| Transfer::new(&self.ordinates, ordinates, D));
        let [coefficients, totals] = [&self.coefficients, &self.totals].map(|field| {
            let carried = transfer.as_ref().map_or_else(|| field.clone(), |transfer| transfer.apply(field));
            carried.into_iter().map(|value| value * ratio).collect()
        });
        Arc::new(Self {
            basis: Arc::clone(&self.basis),
            ordinates: Arc::clone(ordinates),
            coefficients,
            totals,
            clipped: self.clipped,
            light_speed,
        })
    }
}

/// Raises the negative intensities at one place to 0, at the cost of the others. That keeps φ, if it is positive.
/// Returns whether there were any.
#[inline(always)]
pub fn clip(intensities: &mut [Pack], weights: &[Pack]) -> bool {
    let (mut least, mut net, mut gross) = (Pack::ZERO, Pack::ZERO, Pack::ZERO);
    for (&intensity, &weight) in intensities.iter().zip(weights) {
        least = least.min(intensity);
        (net, gross) =
            (net.plus_product(weight, intensity), gross.plus_product(weight, intensity.positive_part()));
    }
    let any = least.least() < 0.0;
    if any {
        let kept = if net.sum() == gross.sum() {
            1.0
        } else {
            net.sum().max(0.0) / gross.sum().max(f64::MIN_POSITIVE)
        };
        for intensity in intensities {
            *intensity = intensity.positive_part() * kept;
        }
    }
    any
}

/// Turns values at the sites into coefficients.
///
/// Used as they are, they would blur the field by a third of a spacing. Taking that blur out would make an
/// edge ring and go negative, so it is done only where the blur is a small share of the value.
fn sharpen<const D: usize>(mesh: &Mesh<D>, field: &mut [Pack], workers: &Workers) {
    let blurs = mesh.integration.anchors(field, workers);
    for (value, blur) in field.iter_mut().zip(blurs) {
        *value += Pack::from_fn(|lane| {
            let (blur, limit) = (blur.0[lane], SHARPEST * value.0[lane].abs());
            if blur.abs() < limit { blur * (1.0 - (blur / limit).powi(4)) } else { 0.0 }
        });
    }
}

/// Each vacuum point, with the nearest site that holds particles if `wanted`.
pub fn donors<const D: usize>(mesh: &Mesh<D>, wanted: bool) -> Vec<(usize, Option<usize>)> {
    let (filled, empty): (Vec<usize>, Vec<usize>) =
        (0..mesh.size()).partition(|&site| mesh.members[site] > 0);
    let position = |site: usize| mesh.basis.kernels[site].position;
    let tree = Tree::of_points(
        filled.iter().filter(|_| wanted && !empty.is_empty()).map(|&site| position(site)),
        &Workers::default(),
    );
    let (mut nearest, periods) = (Nearest::new(1), mesh.basis.domain.periods());
    let donor = |site: usize| {
        let found = nearest.find([&tree], position(site), &Frame::round(1.0), f64::INFINITY, &periods);
        (site, found.first().map(|neighbor| filled[neighbor.index as usize]))
    };
    empty.into_iter().map(donor).collect()
}

//! The stored radiation: a field on the basis of the step that made it.

use std::borrow::Cow;
use std::sync::Arc;

use super::mesh::Mesh;
use super::starlight::Light;
use crate::angle::{Ordinates, Transfer};
use crate::basis::{Basis, Excerpt};
use crate::geometry::atlas::Atlas;
use crate::geometry::domain::Wall;
use crate::geometry::tree::Tree;
use crate::linalg::Vector;
use crate::linalg::pack::{Pack, vectorized};
use crate::linalg::sparse::{Sparse, dot_packs};
use crate::ranks::{Lookup, Plain};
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
    /// Filled.
    pub coefficients: Vec<Pack>,
    /// ∫ ψ dV for each group over the whole box, by the quadrature of the step that made it.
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
        let background = background.filter(|_| mesh.basis.domain.has(Wall::Open));
        let donors = Donors::new(mesh, background.is_none(), workers);
        for (group, field) in coefficients.chunks_mut(mesh.size()).enumerate() {
            for (particle, &owner) in mesh.owners.iter().enumerate() {
                let members = f64::from(mesh.members[owner as usize]);
                field[owner as usize] += ordinates.pack(group, |m| intensity(particle, m)) / members;
            }
            donors.give(field, ordinates.pack(group, |_| background.unwrap_or(0.0)));
        }
        mesh.halo().fill(&mut coefficients);
        sharpen(mesh, &mut coefficients, workers);
        mesh.halo().fill(&mut coefficients);
        Self::new(mesh, ordinates, coefficients, light_speed, workers)
    }

    /// The same field on an excerpt of its basis.
    pub fn on(&self, excerpt: &Excerpt<D>) -> Cow<'_, Self> {
        match excerpt.field(&self.coefficients, self.totals.len()) {
            Cow::Borrowed(_) => Cow::Borrowed(self),
            Cow::Owned(coefficients) => Cow::Owned(Self {
                basis: Arc::clone(&excerpt.basis),
                ordinates: Arc::clone(&self.ordinates),
                coefficients,
                totals: self.totals.clone(),
                ..*self
            }),
        }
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
            let parts =
                fields.flat_map(|field| field.iter().zip(&self.basis.kernels[..self.basis.halo.own()]));
            let parts = parts.map(|(&value, kernel)| part(value).sum() * kernel.support.lengths.product());
            self.basis.halo.ranks().sum(parts.sum())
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

/// Gives each own vacuum point the value of the nearest site that holds particles.
pub struct Donors {
    /// The own sites that hold particles.
    filled: Vec<usize>,
    empty: Vec<usize>,
    /// It is absent if there is no donor.
    lookup: Option<Lookup>,
}

impl Donors {
    /// If they are not `wanted`, there are none.
    pub fn new<const D: usize>(mesh: &Mesh<D>, wanted: bool, workers: &Workers) -> Self {
        let (filled, empty): (Vec<usize>, Vec<usize>) =
            (0..mesh.cells()).partition(|&site| mesh.members[site] > 0);
        let (position, ranks) = (|&site: &usize| mesh.basis.kernels[site].position, &workers.ranks);
        let lookup = (wanted && ranks.any(!empty.is_empty()) && ranks.any(!filled.is_empty())).then(|| {
            let tree = Tree::of_points(filled.iter().map(position), workers);
            let atlas = Atlas::new(tree, Vec::new(), mesh.basis.domain.periods(), workers);
            let nearest = atlas.nearest(&Vec::from_iter(empty.iter().map(position)), workers);
            Lookup::new(ranks, &Vec::from_iter(nearest.into_iter().map(|id| id.unwrap_or(atlas.any()))))
        });
        Self { filled, empty, lookup }
    }

    /// Where there is no donor, they get `otherwise`.
    pub fn give<T: Plain>(&self, values: &mut [T], otherwise: T) {
        let given = self
            .lookup
            .as_ref()
            .map_or_else(Vec::new, |lookup| lookup.get(|donor| values[self.filled[donor]]));
        for (&site, value) in self.empty.iter().zip(given.into_iter().chain(std::iter::repeat(otherwise))) {
            values[site] = value;
        }
    }
}

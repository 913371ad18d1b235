//! The stored radiation: a field on the basis of the step that made it.

use std::sync::Arc;

use crate::angle::{Ordinates, Transfer, angular_sum};
use crate::geometry::domain::{Domain, Wall};
use crate::geometry::ellipsoid::Ellipsoid;
use crate::geometry::mesh::VoronoiMesh;
use crate::geometry::mesh::vacuum_values::Donors;
use crate::linalg::Vector;
use crate::linalg::pack::{Pack, vectorized};
use crate::linalg::sparse::{Sparse, dot_packs};
use crate::matter::{Groups, Regrouping};
use crate::platform::workers::{ROWS_PER_TASK, Workers};
use crate::ranks::{Halo, Id};
use crate::starlight::{Light, Starlight};

/// Undershoots make up less than this share of a field.
const UNDERSHOOTS: f64 = 0.05;

/// A value for each live particle and direction.
pub type AngularField<'a> = dyn Fn(usize, usize) -> f64 + Sync + 'a;

/// Where a field is wanted.
#[derive(Clone, Copy)]
pub struct Place<const D: usize> {
    pub position: Vector<D>,
    /// The shape of the cloud there.
    pub spacing: Ellipsoid<D>,
    /// Whether it is a vacuum point, if it is a site.
    pub is_empty: Option<bool>,
}

impl<const D: usize> Place<D> {
    pub fn at(position: Vector<D>) -> Self {
        Self { position, spacing: Ellipsoid::round(1.0), is_empty: None }
    }
}

/// What a scheme's coefficients multiply.
pub trait Support<const D: usize>: Sized + Send + Sync {
    fn domain(&self) -> &Domain<D>;
    /// It numbers the coefficients of a direction.
    fn halo(&self) -> &Halo;
    /// An own site's position, and about the volume that it stands for.
    fn site(&self, index: usize) -> (Vector<D>, f64);
    /// Each angle set's ψ at one place, and then at the next. Outside the box it has the value at the face.
    fn intensities(radiation: &Radiation<Self>, places: &[Place<D>], workers: &Workers) -> Vec<Pack>;
    /// The same for several `fields` on one basis. A place has one's after another.
    fn intensities_of_each(fields: &[&Radiation<Self>], places: &[Place<D>], workers: &Workers) -> Vec<Pack> {
        let (sets, mut each) = (
            fields[0].totals.len(),
            Vec::from_iter(fields.iter().map(|field| Self::intensities(field, places, workers))),
        );
        if each.len() == 1 {
            return each.remove(0);
        }
        (0..places.len())
            .flat_map(|place| each.iter().flat_map(move |own| &own[place * sets..][..sets]))
            .copied()
            .collect()
    }
}

pub struct Radiation<B> {
    pub basis: Arc<B>,
    pub ordinates: Arc<Ordinates>,
    /// Filled.
    pub coefficients: Vec<Pack>,
    /// ∫ ψ dV for each angle set over the whole box, by the quadrature of the step that made it.
    pub totals: Vec<Pack>,
    /// Whether ψ is the sums Σ ψ_j N_j after [`clip`], and not the sums themselves.
    /// If it is not clipped and its parts are, ψ is the sum of theirs.
    pub clipped: bool,
    /// The c that turns it into energy, if one was set.
    pub light_speed: Option<f64>,
    /// Its groups, if it has several. It is then their sum.
    pub parts: Option<Arc<Parts<B>>>,
}

/// The radiation of each group, all on one basis.
pub struct Parts<B> {
    pub groups: Arc<Groups>,
    pub fields: Vec<Arc<Radiation<B>>>,
}

impl<B: Send + Sync> Parts<B> {
    /// The sum of what [`Radiation::evaluate`] gives for each.
    #[inline(never)]
    fn evaluate(&self, functions: &[(u32, f64)], sums: &mut [Pack]) {
        let mut own = vec![Pack::ZERO; sums.len()];
        sums.fill(Pack::ZERO);
        vectorized(
            #[inline(always)]
            || {
                for field in &self.fields {
                    field.evaluate_whole(functions, &mut own);
                    sums.iter_mut().zip(&own).for_each(|(sum, &own)| *sum += own);
                }
            },
        );
    }
}

/// The host's initial values as a field on the own cells.
///
/// The host cannot speak for empty space. Where light can come in it starts at the `background`, and
/// in a closed box at the value of the nearest particle. Either keeps a uniform bath uniform.
pub fn in_cells<const D: usize>(
    mesh: &VoronoiMesh<D>,
    ordinates: &Ordinates,
    intensity: &AngularField,
    background: Option<f64>,
    workers: &Workers,
) -> Vec<Pack> {
    let mut values = vec![Pack::ZERO; ordinates.set_count() * mesh.cells()];
    let background = background.filter(|_| mesh.domain().has(Wall::Open));
    let donors = Donors::new(mesh, background.is_none(), workers);
    for set in 0..ordinates.set_count() {
        let field = &mut values[set * mesh.cells()..][..mesh.cells()];
        for (particle, &owner) in mesh.owners.iter().enumerate() {
            let members = f64::from(mesh.members[owner as usize]);
            field[owner as usize] += ordinates.pack(set, |m| intensity(particle, m)) / members;
        }
        donors.give(field, ordinates.pack(set, |_| background.unwrap_or(0.0)));
    }
    values
}

/// Adds the direct light to the `fluxes` at some `places`, each with a cell near it. A `width` above 1 has each group's.
pub fn add_starlight<const D: usize>(
    starlight: Option<&Starlight<D>>,
    places: impl Iterator<Item = (Id, Vector<D>)>,
    fluxes: &mut [f64],
    width: usize,
    workers: &Workers,
) {
    let Some(starlight) = starlight else { return };
    let direct =
        if width > 1 { starlight.sample_groups(places, workers) } else { starlight.sample(places, workers) };
    fluxes.iter_mut().zip(direct).for_each(|(flux, direct)| *flux += direct);
}

impl<B> Clone for Radiation<B> {
    fn clone(&self) -> Self {
        Self {
            basis: Arc::clone(&self.basis),
            ordinates: Arc::clone(&self.ordinates),
            coefficients: self.coefficients.clone(),
            totals: self.totals.clone(),
            parts: self.parts.clone(),
            ..*self
        }
    }
}

impl<B: Send + Sync> Radiation<B> {
    /// The coefficients of each angle set, which may be none.
    #[inline(always)]
    pub fn fields(&self) -> impl Iterator<Item = &[Pack]> {
        let size = self.coefficients.len() / self.totals.len();
        (0..self.totals.len()).map(move |set| &self.coefficients[set * size..][..size])
    }

    /// Each group's radiation if that is wanted `by_group`, and else their sum alone.
    pub fn split(self: &Arc<Self>, by_group: bool) -> &[Arc<Self>] {
        self.parts.as_ref().filter(|_| by_group).map_or(std::slice::from_ref(self), |parts| &parts.fields)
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

    /// Sets each angle set's ψ at a place, from the functions' values there.
    #[inline(always)]
    pub fn evaluate(&self, functions: &[(u32, f64)], intensities: &mut [Pack]) {
        if let Some(parts) = self.clipped_parts() {
            return parts.evaluate(functions, intensities);
        }
        self.evaluate_whole(functions, intensities);
    }

    /// Its parts, if each is clipped by itself.
    #[inline(always)]
    pub fn clipped_parts(&self) -> Option<&Parts<B>> {
        self.parts.as_deref().filter(|parts| !self.clipped && parts.fields[0].clipped)
    }

    #[inline(always)]
    fn evaluate_whole(&self, functions: &[(u32, f64)], intensities: &mut [Pack]) {
        for (intensity, field) in intensities.iter_mut().zip(self.fields()) {
            *intensity = dot_packs(functions, field);
        }
        if self.clipped {
            clip(intensities, &self.ordinates.packed_weights);
        }
    }

    /// φ and the flux Σ w Ω ψ, at the place of each row.
    pub fn moments<const D: usize>(&self, rows: &Sparse, workers: &Workers) -> Vec<Light<D>> {
        let (sets, weights) = (self.ordinates.angle_sets::<D>(), &self.ordinates.packed_weights);
        let moments = |intensities: &mut Vec<Pack>, row: usize| {
            vectorized(
                #[inline(always)]
                || {
                    let (mut sum, mut flux) = (Pack::ZERO, [Pack::ZERO; D]);
                    self.evaluate(&rows[row], intensities);
                    for (index, set) in sets.iter().enumerate() {
                        let weighted = intensities[index] * weights[index];
                        sum += weighted;
                        for a in 0..D {
                            flux[a] = flux[a].plus_product(set.omega[a], weighted);
                        }
                    }
                    Light { scalar_flux: sum.sum(), flux: Vector::from(flux.map(Pack::sum)) }
                },
            )
        };
        workers.map_rows(rows.rows(), || vec![Pack::ZERO; sets.len()], moments)
    }

    /// Whether more of it is negative than undershoots explain.
    pub fn is_signed<const D: usize>(&self) -> bool
    where
        B: Support<D>,
    {
        let halo = self.basis.halo();
        let total = |part: fn(Pack) -> Pack| {
            let parts = self.fields().flat_map(|field| field[..halo.own()].iter().enumerate());
            halo.ranks().sum(parts.map(|(site, &value)| part(value).sum() * self.basis.site(site).1).sum())
        };
        !self.clipped
            && self.clipped_parts().is_none()
            && total(|value| (-value).positive_part()) > UNDERSHOOTS * total(Pack::abs)
    }

    /// The same energy, in the same places, on other ordinates or at another speed of light.
    pub fn converted<const D: usize>(
        self: &Arc<Self>,
        ordinates: &Arc<Ordinates>,
        light_speed: Option<f64>,
    ) -> Arc<Self> {
        let ratio = light_speed.zip(self.light_speed).map_or(1.0, |(new, old)| new / old);
        if ratio == 1.0 && self.ordinates == *ordinates {
            return Arc::clone(self);
        }
        let transfer = (self.ordinates != *ordinates).then(|| Transfer::new(&self.ordinates, ordinates, D));
        let [coefficients, totals] = [&self.coefficients, &self.totals].map(|field| {
            let carried = transfer.as_ref().map_or_else(|| field.clone(), |transfer| transfer.apply(field));
            carried.into_iter().map(|value| value * ratio).collect()
        });
        let parts = self.parts.as_deref().map(|Parts { groups, fields }| {
            let fields = fields.iter().map(|field| field.converted::<D>(ordinates, light_speed)).collect();
            Arc::new(Parts { groups: Arc::clone(groups), fields })
        });
        Arc::new(Self {
            ordinates: Arc::clone(ordinates),
            light_speed,
            parts,
            ..self.with(coefficients, totals)
        })
    }

    /// Another field on the same basis, with no groups.
    fn with(&self, coefficients: Vec<Pack>, totals: Vec<Pack>) -> Self {
        let (basis, ordinates) = (Arc::clone(&self.basis), Arc::clone(&self.ordinates));
        Self { basis, ordinates, coefficients, totals, parts: None, ..*self }
    }

    /// The same energy, in the same places and directions, in each of these `groups`. All ranks call it together.
    ///
    /// [`Regrouping`] says how it is shared out, and what the `brightness` is for.
    pub fn in_groups<const D: usize>(
        self: &Arc<Self>,
        groups: &Arc<Groups>,
        brightness: Option<f64>,
        workers: &Workers,
    ) -> Vec<Arc<Self>>
    where
        B: Support<D>,
    {
        let gray = Groups::gray();
        let (old, fields) = match self.parts.as_deref() {
            None if groups.count() == 1 => return vec![Arc::clone(self)],
            Some(_) if groups.count() == 1 => {
                let clipped = self.clipped || self.clipped_parts().is_some();
                return vec![Arc::new(Self {
                    clipped,
                    ..self.with(self.coefficients.clone(), self.totals.clone())
                })];
            }
            Some(parts) if parts.groups == *groups => return parts.fields.clone(),
            Some(parts) => (&*parts.groups, &parts.fields[..]),
            None => (&gray, std::slice::from_ref(self)),
        };
        let shared =
            Self::shared_out(fields, &Regrouping::new(old, groups, brightness), groups.count(), workers);
        // Each direction's total is shared as the coefficients are.
        let (halo, sets) = (self.basis.halo(), self.totals.len());
        let measure = |coefficients: &Vec<Pack>| {
            Vec::from_iter((0..sets).map(|set| {
                let own = coefficients[set * halo.size()..][..halo.own()].iter().enumerate();
                own.fold(Pack::ZERO, |sum, (site, value)| {
                    sum.plus_scaled(self.basis.site(site).1, value.abs())
                })
                .0
            }))
        };
        let mut measures = workers.map(&shared, measure).concat();
        workers.ranks.add(measures.as_flattened_mut());
        let measure =
            |group: usize, set: usize| Pack(measures[group * sets + set]).max(Pack::splat(f64::MIN_POSITIVE));
        let sum = |set: usize| (0..groups.count()).fold(Pack::ZERO, |sum, group| sum + measure(group, set));
        let (sums, clipped) = (Vec::from_iter((0..sets).map(sum)), fields.iter().any(|field| field.clipped));
        let part = |(group, coefficients): (usize, Vec<Pack>)| {
            let totals = (0..sets).map(|set| self.totals[set] * (measure(group, set) / sums[set])).collect();
            Arc::new(Self { clipped, ..self.with(coefficients, totals) })
        };
        shared.into_iter().enumerate().map(part).collect()
    }

    /// The coefficients of so many new `groups`, from the `fields` of the old.
    fn shared_out(
        fields: &[Arc<Self>],
        regrouping: &Regrouping,
        groups: usize,
        workers: &Workers,
    ) -> Vec<Vec<Pack>> {
        let (sets, weights) = (fields[0].totals.len(), &fields[0].ordinates.packed_weights);
        let size = fields[0].coefficients.len() / sets;
        let fluxes =
            Vec::from_iter(fields.iter().map(|field| angular_sum(&field.coefficients, weights, workers)));
        let mut shared = vec![vec![Pack::ZERO; sets * size]; groups];
        // Each task has its sites' run of every new group and angle set.
        let mut tasks = Vec::from_iter((0..size.div_ceil(ROWS_PER_TASK)).map(|_| Vec::new()));
        for field in shared.iter_mut().flat_map(|coefficients| coefficients.chunks_mut(size.max(1))) {
            tasks.iter_mut().zip(field.chunks_mut(ROWS_PER_TASK)).for_each(|(task, run)| task.push(run));
        }
        workers.each(tasks.into_iter().zip((0..size).step_by(ROWS_PER_TASK)), |(mut runs, first)| {
            let mut shares = vec![0.0; regrouping.pairs.len()];
            for site in first..size.min(first + ROWS_PER_TASK) {
                regrouping.shares(&Vec::from_iter(fluxes.iter().map(|fluxes| fluxes[site])), &mut shares);
                for (&(from, to), &share) in regrouping.pairs.iter().zip(&shares) {
                    for (run, field) in runs[to * sets..].iter_mut().zip(fields[from].fields()) {
                        run[site - first] += field[site] * share;
                    }
                }
            }
        });
        shared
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

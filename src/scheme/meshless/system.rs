//! One step's linear system: its matrices and factors, which later steps reuse while nothing changes, and its solution.

use std::ops::Range;
use std::sync::Arc;

use super::assembly::Form;
use super::exchange::Exchange;
use super::factors::Factors;
use super::krylov::Krylov;
use super::matrix::VolumeMatrix;
use super::medium::{Medium, Terms};
use super::mesh::Mesh;
use super::nested::Nested;
use super::operator::Operator;
use super::paths::free_paths;
use super::scales::Scales;
use super::seams;
use super::sketch::Sketch;
use super::volume::Scattering;
use crate::angle::{Group, Ordinates};
use crate::error::{Result, refuse};
use crate::geometry::domain::Wall;
use crate::linalg::Matrix;
use crate::linalg::gmres::{Limits, Outcome, Report};
use crate::linalg::multigrid::Multigrid;
use crate::linalg::pack::Pack;
use crate::linalg::sparse::Sparse;
use crate::linalg::vectors::{combine, largest};
use crate::scheme::boundary::Mirrors;
use crate::scheme::{Effort, NO_STEADY_STATE, OVERFLOW};
use crate::timing::{Phase, Stopwatch};
use crate::workers::{Workers, ranges};

/// Groups solved together when nothing couples the directions. More only take memory.
pub const BATCH_GROUPS: usize = 4;
/// Keeps the diffusion matrix regular along an axis on which no direction streams.
const LEAST_EDDINGTON: f64 = 1e-3;
/// The multigrid is remade when a cell's exchange has changed by this share. Less costs more than the iteration that it saves.
const STALE_SHARE: f64 = 0.3;

/// How scattering is converged.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Method {
    Krylov,
    Nested,
    FixedPoint,
}

#[derive(Clone, Copy)]
pub struct Plan {
    pub method: Method,
    pub limits: Limits,
    /// The most groups whose factors fit in memory together.
    pub resident: usize,
}

/// What changes between Newton steps, where the gas emits.
struct Thermal {
    exchange: Arc<Exchange>,
    /// Each cell's factor of P ψ̄.
    factors: Vec<f64>,
    /// The same, as the multigrid has them.
    built: Vec<f64>,
    /// The diffusion matrix and [`Scales::isotropic`] without them.
    diffusion: Sparse,
    conductances: Vec<f64>,
    /// Whether the multigrid is from an earlier step.
    inherited: bool,
}

pub struct LinearSystem<const D: usize> {
    terms: Vec<Terms>,
    ordinates: Arc<Ordinates>,
    groups: Vec<Group<D>>,
    mirrors: Mirrors<D>,
    /// Whether all the directions must be solved together.
    coupled: bool,
    scattering: Scattering,
    matrix: Option<VolumeMatrix<D>>,
    scales: Scales,
    sketch: Sketch<D>,
    diffusion: Option<Multigrid>,
    thermal: Option<Thermal>,
    /// The groups last factored, and their factors.
    factors: Option<(Range<usize>, Factors)>,
    /// The Krylov vectors and the blocks' sums of the last solve, for the next to reuse.
    buffers: [Vec<Vec<Pack>>; 2],
}

impl<const D: usize> LinearSystem<D> {
    pub fn new(
        mesh: &Mesh<D>,
        medium: &Medium,
        ordinates: &Arc<Ordinates>,
        mirrors: Mirrors<D>,
        workers: &Workers,
        watch: &mut Stopwatch,
    ) -> Result<Self> {
        let groups = ordinates.groups::<D>();
        let moment = |a: usize, b: usize| {
            groups.iter().map(|group| (group.share * group.omega[a] * group.omega[b]).sum()).sum()
        };
        let eddington = Matrix::from_fn(moment) + Matrix::identity() * LEAST_EDDINGTON;
        let form = Form { mesh, terms: &medium.terms, eddington, paths: &free_paths(mesh, &medium.terms) };
        let matrix = (!mesh.matrix_free).then(|| VolumeMatrix::new(&form, workers));
        let scales = Scales::new(mesh, &medium.terms, workers);
        let (sketch, diffusion) = Sketch::new(&form, matrix.as_ref(), &groups, &scales, workers);
        watch.lap(Phase::Assembly)?;
        let coupled = medium.scatters || mirrors.any();
        let (diffusion, thermal) = match medium.exchange.clone() {
            Some(exchange) => {
                let conductances = scales.isotropic.clone();
                (
                    None,
                    Some(Thermal {
                        exchange,
                        factors: Vec::new(),
                        built: Vec::new(),
                        diffusion,
                        conductances,
                        inherited: false,
                    }),
                )
            }
            None => (medium.scatters.then(|| Multigrid::new(diffusion, mesh.halo().clone(), workers)), None),
        };
        watch.lap(Phase::Factorization)?;
        Ok(Self {
            terms: medium.terms.clone(),
            ordinates: Arc::clone(ordinates),
            coupled,
            scattering: if medium.scatters { Scattering::Redistributed } else { Scattering::Lost },
            groups,
            mirrors,
            matrix,
            scales,
            sketch,
            diffusion,
            thermal,
            factors: None,
            buffers: Default::default(),
        })
    }

    /// Whether this is the system of such a step on the same mesh.
    pub fn fits(&self, medium: &Medium, ordinates: &Ordinates) -> bool {
        self.terms == medium.terms
            && *self.ordinates == *ordinates
            && self.thermal.is_some() == medium.exchange.is_some()
    }

    /// The entries of the preconditioner, for each direction.
    pub fn entries(&self) -> usize {
        self.sketch.entries()
    }

    /// A step takes over only a multigrid that it would make itself, or a restart would change its last digits.
    pub fn begin_step(&mut self) {
        self.thermal.iter_mut().for_each(|thermal| thermal.inherited = true);
    }

    /// About the power that a cell's radiation gives up for a unit fall of its flux, if the gas emits.
    pub fn conductance(&self, cell: usize) -> f64 {
        self.thermal.as_ref().map_or(0.0, |thermal| thermal.conductances[cell])
    }

    /// Sets each cell's factor of P ψ̄. The diffusion correction has it on the diagonal, and is remade once that is far off.
    pub fn set_exchange(&mut self, mesh: &Mesh<D>, factors: Vec<f64>, workers: &Workers) {
        let Some(thermal) = self.thermal.as_mut().filter(|_| self.scattering == Scattering::Redistributed)
        else {
            return;
        };
        let is_stale = |cell: usize| {
            let (new, old) = (factors[cell], thermal.built[cell]);
            let others = self.terms[cell].removal * mesh.integration.volumes[cell];
            (new - old).abs() > STALE_SHARE * (new.min(old) + others)
        };
        let stale = thermal.built.is_empty()
            || std::mem::take(&mut thermal.inherited) && thermal.built != factors
            || (0..mesh.cells()).any(is_stale);
        if workers.ranks.any(stale) {
            self.diffusion = None;
            self.diffusion =
                Some(Multigrid::new(thermal.diffusion.plus_diagonal(&factors), mesh.halo().clone(), workers));
            thermal.built.clone_from(&factors);
            thermal.inherited = false;
        }
        for (cell, scale) in self.scales.isotropic.iter_mut().enumerate() {
            *scale = thermal.conductances[cell] + factors[cell] * (1.0 - 0.8 * self.terms[cell].consistent);
        }
        if let Some(diagonal) = &mut self.sketch.exchange {
            *diagonal = factors
                .iter()
                .zip(&self.scales.transport)
                .map(|(factor, scale)| (factor / scale) as f32)
                .collect();
            mesh.halo().fill(diagonal);
            self.factors = None;
        }
        thermal.factors = factors;
    }

    /// Solves for `x`, which holds a guess, and leaves it filled. The `rhs` may be partial.
    pub fn solve(
        &mut self,
        mesh: &Mesh<D>,
        mut rhs: Vec<Pack>,
        x: &mut [Pack],
        Plan { method, limits, resident }: Plan,
        workers: &Workers,
        watch: &mut Stopwatch,
    ) -> Result<Effort> {
        let mut effort = Effort::default();
        mesh.halo().add(&mut rhs);
        mesh.halo().clear(x);
        // Directions that nothing couples are better solved in smaller batches than factored again and again.
        let length = if self.coupled { self.groups.len() } else { resident.clamp(1, BATCH_GROUPS) };
        let resident = if self.coupled { resident } else { length };
        for batch in ranges(self.groups.len(), length) {
            let packs = batch.start * mesh.size()..batch.end * mesh.size();
            let (rhs, x) = (&mut rhs[packs.clone()], &mut x[packs]);
            // Norms square their arguments, which overflows in a host's units or underflows as a pulse fades.
            let Some(unit) = self.intensity_unit(mesh, rhs, workers)? else {
                x.fill(Pack::ZERO);
                continue;
            };
            let kept = batch.start..batch.end.min(batch.start + resident);
            if self.factors.as_ref().is_none_or(|factors| factors.0 != kept) {
                self.factors = None;
                self.factors = Some((kept.clone(), Factors::new(&self.sketch, &self.groups[kept], workers)));
                watch.lap(Phase::Factorization)?;
            }
            combine(rhs, 1.0 / unit, &[], workers);
            combine(x, 1.0 / unit, &[], workers);
            let (outcome, inner) = self.solve_batch(
                mesh,
                batch,
                (rhs, x),
                (method, limits),
                workers,
                &mut |iteration, residual| watch.report(Phase::Solve, iteration, residual),
            )?;
            combine(x, unit, &[], workers);
            watch.lap(Phase::Solve)?;
            if !outcome.converged || largest(x, &self.scales.transport, workers).is_nan() {
                return Err(outcome.failure(limits));
            }
            effort.iterations = effort.iterations.max(outcome.iterations);
            effort.inner_iterations = effort.inner_iterations.max(inner);
            effort.residual = effort.residual.max(outcome.residual);
        }
        mesh.halo().fill(x);
        Ok(effort)
    }

    /// A power of two about the size of the solution, or `None` if the right-hand side is dark.
    fn intensity_unit(&self, mesh: &Mesh<D>, rhs: &[Pack], workers: &Workers) -> Result<Option<f64>> {
        let size = largest(rhs, &self.scales.transport, workers);
        if !size.is_finite() || self.scales.transport.iter().any(|scale| !scale.is_normal()) {
            refuse!("{OVERFLOW}");
        }
        if size < f64::MIN_POSITIVE / f64::EPSILON {
            return Ok(None);
        }
        let absorbs = self.terms.iter().any(|terms| terms.removal > 0.0)
            || self.thermal.iter().flat_map(|thermal| &thermal.factors).any(|&factor| factor > 0.0);
        if !mesh.basis.domain.has(Wall::Open) && !workers.ranks.any(absorbs) {
            refuse!("{NO_STEADY_STATE}");
        }
        Ok(Some(size.log2().floor().exp2()))
    }

    /// Also returns the inner iterations.
    fn solve_batch(
        &mut self,
        mesh: &Mesh<D>,
        batch: Range<usize>,
        (rhs, x): (&[Pack], &mut [Pack]),
        (method, limits): (Method, Limits),
        workers: &Workers,
        report: &mut Report,
    ) -> Result<(Outcome, usize)> {
        let (terms, matrix, mirrors) = (&self.terms[..], self.matrix.as_ref(), &self.mirrors);
        let exchange = self.thermal.as_ref().map(|thermal| (&*thermal.exchange, &thermal.factors[..]));
        let (groups, [vectors, sums]) = (&self.groups[batch], std::mem::take(&mut self.buffers));
        let factors = &self.factors.as_ref().expect("the batch was factored").1;
        let sweeps_twice = seams::are_crossed(mesh, terms);
        let krylov = |scattering, diffusion| Krylov {
            operator: Operator {
                mesh,
                terms,
                exchange,
                matrix,
                groups,
                mirrors,
                workers,
                sums: Vec::new(),
                filled: Vec::new(),
            },
            scattering,
            scales: &self.scales,
            sketch: &self.sketch,
            factors,
            measures_remainder: mirrors.any() || exchange.is_some() || self.scales.is_opaque,
            sweeps_twice,
            vectors: Vec::new(),
            diffusion,
            balance_weight: 0.0,
            product: Vec::new(),
        };
        let mut whole = krylov(self.scattering, self.diffusion.as_ref());
        if method == Method::Krylov || self.scattering == Scattering::Lost {
            (whole.vectors, whole.operator.sums) = (vectors, sums);
            let outcome = whole.solve(rhs, x, limits, report)?;
            self.buffers = [whole.vectors, whole.operator.sums];
            return Ok((outcome, 0));
        }
        let mut nested =
            Nested { whole, transport: krylov(Scattering::Lost, None), limits, inner_iterations: 0 };
        let outcome = match method {
            Method::Nested => nested.solve_by_gmres(rhs, x, report)?,
            _ => nested.solve_by_source_iteration(rhs, x, report)?,
        };
        Ok((outcome, nested.inner_iterations))
    }
}

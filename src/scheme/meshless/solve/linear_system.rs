//! One step's linear system: its matrices and factors, which later steps reuse while nothing changes, and its solution.

use std::ops::Range;
use std::sync::Arc;

use super::krylov::Krylov;
use super::nested::Nested;
use crate::angle::{AngleSet, Ordinates};
use crate::error::{Result, refuse};
use crate::geometry::domain::Wall;
use crate::linalg::Matrix;
use crate::linalg::gmres::{Limits, Monitor, Outcome};
use crate::linalg::pack::Pack;
use crate::linalg::sparse::Sparse;
use crate::linalg::vectors::{combine, largest};
use crate::platform::timing::{Phase, Stopwatch};
use crate::platform::workers::{Workers, ranges};
use crate::scheme::interface::{Effort, NO_STEADY_STATE, OVERFLOW};
use crate::scheme::meshless::memory::BATCH_SETS;
use crate::scheme::meshless::mesh::Mesh;
use crate::scheme::meshless::precondition::diffusion_correction::DiffusionCorrection;
use crate::scheme::meshless::precondition::diffusion_correction::free_paths;
use crate::scheme::meshless::precondition::ilu_factors::Factors;
use crate::scheme::meshless::precondition::preconditioner_matrix::PreconditionerMatrix;
use crate::scheme::meshless::precondition::row_scaling::RowScaling;
use crate::scheme::meshless::precondition::schwarz_overlap;
use crate::scheme::meshless::weak_form::assembly::Form;
use crate::scheme::meshless::weak_form::coefficients::Terms;
use crate::scheme::meshless::weak_form::gas_coupling::GasCoupling;
use crate::scheme::meshless::weak_form::gas_coupling::GasTerm;
use crate::scheme::meshless::weak_form::medium::Medium;
use crate::scheme::meshless::weak_form::operator::Operator;
use crate::scheme::meshless::weak_form::stored_matrix::VolumeMatrix;
use crate::scheme::meshless::weak_form::volume_terms::Scattering;
use crate::scheme::mirrors::Mirrors;

/// Keeps the diffusion matrix regular along an axis on which no direction streams.
const LEAST_EDDINGTON: f64 = 1e-3;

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
    /// The most angle sets whose factors fit in memory together.
    pub resident: usize,
}

/// What changes between Newton steps, where the gas emits.
struct Thermal {
    exchange: Arc<GasCoupling>,
    /// Each cell's factor of P ψ̄.
    factors: Vec<f64>,
    /// [`RowScaling::isotropic`] without them.
    conductances: Vec<f64>,
}

/// Some angle sets that are solved together, and their parts of the two fields.
struct Batch<'a> {
    sets: Range<usize>,
    rhs: &'a [Pack],
    x: &'a mut [Pack],
}

pub struct LinearSystem<const D: usize> {
    terms: Vec<Terms>,
    ordinates: Arc<Ordinates>,
    sets: Vec<AngleSet<D>>,
    mirrors: Mirrors<D>,
    /// Whether all the directions must be solved together.
    coupled: bool,
    scattering: Scattering,
    matrix: Option<VolumeMatrix<D>>,
    scales: RowScaling,
    preconditioner: PreconditionerMatrix<D>,
    diffusion: Option<DiffusionCorrection>,
    thermal: Option<Thermal>,
    /// The angle sets last factored, and their factors.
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
        let sets = ordinates.angle_sets::<D>();
        let moment =
            |a: usize, b: usize| sets.iter().map(|set| (set.share * set.omega[a] * set.omega[b]).sum()).sum();
        let eddington = Matrix::from_fn(moment) + Matrix::identity() * LEAST_EDDINGTON;
        let form = Form { mesh, terms: &medium.terms, eddington, paths: &free_paths(mesh, &medium.terms) };
        let matrix = (!mesh.matrix_free).then(|| VolumeMatrix::new(&form, workers));
        let scales = RowScaling::new(mesh, &medium.terms, workers);
        let (preconditioner, diffusion) =
            PreconditionerMatrix::new(&form, matrix.as_ref(), &sets, &scales, workers);
        watch.lap(Phase::Assembly)?;
        let coupled = medium.scatters || mirrors.any();
        let thermal = medium.exchange.clone().map(|exchange| Thermal {
            exchange,
            factors: Vec::new(),
            conductances: scales.isotropic.clone(),
        });
        let diffusion =
            medium.scatters.then(|| DiffusionCorrection::new(diffusion, thermal.is_some(), mesh, workers));
        watch.lap(Phase::Factorization)?;
        Ok(Self {
            terms: medium.terms.clone(),
            ordinates: Arc::clone(ordinates),
            coupled,
            scattering: if medium.scatters { Scattering::Redistributed } else { Scattering::Lost },
            sets,
            mirrors,
            matrix,
            scales,
            preconditioner,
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
            && (self.scattering == Scattering::Redistributed) == medium.scatters
    }

    /// The entries of the preconditioner, for each direction.
    pub fn entries(&self) -> usize {
        self.preconditioner.entries()
    }

    pub fn begin_step(&mut self) {
        self.diffusion.iter_mut().for_each(DiffusionCorrection::begin_step);
    }

    /// About the power that a cell's radiation gives up for a unit fall of its flux, if the gas emits.
    pub fn conductance(&self, cell: usize) -> f64 {
        self.thermal.as_ref().map_or(0.0, |thermal| thermal.conductances[cell])
    }

    /// Sets each cell's factor of P ψ̄.
    pub fn set_exchange(&mut self, mesh: &Mesh<D>, factors: Vec<f64>, workers: &Workers) {
        let (Some(thermal), Some(diffusion)) = (&mut self.thermal, &mut self.diffusion) else { return };
        diffusion.set_exchange(&factors, mesh, &self.terms, workers);
        for (cell, scale) in self.scales.isotropic.iter_mut().enumerate() {
            *scale = thermal.conductances[cell] + factors[cell] * self.terms[cell].own_share();
        }
        if self.preconditioner.set_exchange(&factors, &self.scales, mesh.halo()) {
            self.factors = None;
        }
        thermal.factors = factors;
    }

    /// Takes over the working space of an `other`, which is of the same size.
    pub fn take_buffers(&mut self, other: &mut Self) {
        self.buffers = std::mem::take(&mut other.buffers);
    }

    /// As in [`RowScaling::transport`].
    pub fn transport_scales(&self) -> &[f64] {
        &self.scales.transport
    }

    /// The diffusion matrix's own rows without the exchange, if the gas emits and anything scatters.
    pub fn diffusion_matrix(&self) -> Option<&Sparse> {
        self.diffusion.as_ref().map(DiffusionCorrection::matrix)
    }

    /// The operator without the exchange. Where no matrix is stored, its `terms` need not be the system's own.
    pub fn operator<'a>(
        &'a self,
        mesh: &'a Mesh<D>,
        terms: &'a [Terms],
        workers: &'a Workers,
    ) -> Operator<'a, D> {
        let (matrix, sets, mirrors) = (self.matrix.as_ref(), &self.sets[..], &self.mirrors);
        Operator {
            mesh,
            terms,
            exchange: None,
            matrix,
            sets,
            mirrors,
            workers,
            sums: Vec::new(),
            filled: Vec::new(),
        }
    }

    /// Makes ready for [`Self::sweep`], with the factors of so many `resident` angle sets. The `exchange` is as in [`Self::set_exchange`].
    pub fn prepare_sweeps(&mut self, mesh: &Mesh<D>, exchange: &[f64], resident: usize, workers: &Workers) {
        if self.preconditioner.set_exchange(exchange, &self.scales, mesh.halo()) {
            self.factors = None;
        }
        self.factor(0..self.sets.len().min(resident), workers);
    }

    /// Overwrites a filled residual, over [`Self::transport_scales`], with ILU's answer to it.
    pub fn sweep(&self, field: &mut [Pack], workers: &Workers) {
        let factors = &self.factors.as_ref().expect("the sweeps were prepared").1;
        factors.solve(&self.preconditioner, &self.sets, field, workers);
    }

    /// Returns whether the factors of these `sets` had to be made.
    fn factor(&mut self, sets: Range<usize>, workers: &Workers) -> bool {
        let is_stale = self.factors.as_ref().is_none_or(|factors| factors.0 != sets);
        if is_stale {
            self.factors = None;
            self.factors =
                Some((sets.clone(), Factors::new(&self.preconditioner, &self.sets[sets], workers)));
        }
        is_stale
    }

    /// Solves for `x`, which holds a guess, and leaves it filled. The `rhs` may be partial.
    pub fn solve(
        &mut self,
        mesh: &Mesh<D>,
        mut rhs: Vec<Pack>,
        x: &mut [Pack],
        plan: Plan,
        workers: &Workers,
        watch: &mut Stopwatch,
    ) -> Result<Effort> {
        let (mut effort, Plan { limits, resident, .. }) = (Effort::default(), plan);
        mesh.halo().add(&mut rhs);
        mesh.halo().clear(x);
        // Directions that nothing couples are better solved in smaller batches than factored again and again.
        let length = if self.coupled { self.sets.len() } else { resident.clamp(1, BATCH_SETS) };
        let resident = if self.coupled { resident } else { length };
        for batch in ranges(self.sets.len(), length) {
            let packs = batch.start * mesh.size()..batch.end * mesh.size();
            let (rhs, x) = (&mut rhs[packs.clone()], &mut x[packs]);
            // Norms square their arguments, which overflows in a host's units or underflows as a pulse fades.
            let Some(unit) = self.intensity_unit(mesh, rhs, workers)? else {
                x.fill(Pack::ZERO);
                continue;
            };
            if self.factor(batch.start..batch.end.min(batch.start + resident), workers) {
                watch.lap(Phase::Factorization)?;
            }
            combine(rhs, 1.0 / unit, &[], workers);
            combine(x, 1.0 / unit, &[], workers);
            let (outcome, inner) = self.solve_batch(
                mesh,
                Batch { sets: batch, rhs, x },
                plan,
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
        Batch { sets, rhs, x }: Batch,
        Plan { method, limits, .. }: Plan,
        workers: &Workers,
        report: &mut Monitor,
    ) -> Result<(Outcome, usize)> {
        let [vectors, sums] = std::mem::take(&mut self.buffers);
        let (terms, sets, mirrors) = (&self.terms[..], &self.sets[sets], &self.mirrors);
        let exchange = self
            .thermal
            .as_ref()
            .map(|thermal| GasTerm { coupling: &thermal.exchange, factors: &thermal.factors });
        let factors = &self.factors.as_ref().expect("the batch was factored").1;
        let sweeps_twice = schwarz_overlap::are_crossed(mesh, terms);
        let krylov = |scattering, diffusion| Krylov {
            operator: Operator { exchange, sets, ..self.operator(mesh, terms, workers) },
            scattering,
            scales: &self.scales,
            preconditioner: &self.preconditioner,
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

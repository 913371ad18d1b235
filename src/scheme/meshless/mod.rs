//! The meshless schemes: Bassett and Owen's reproducing kernels, in their weak form or the corrected one.
//!
//! ψ = Σ ψ_j N_j in each direction Ω, with one reproducing kernel N_j for each site. The corrected form asks, for each N_i,
//!
//! ```text
//! ⟨N_i + τ Ω·∇N_i, Ω·∇ψ + (σa + g) ψ + σs (ψ − ψ̄) − s − g ψ_old⟩ + (N_i, κ |Ω·n| (ψ − ψ_in)) + stabilization = 0.
//! ```
//!
//! | Symbol | Meaning |
//! |---|---|
//! | ⟨ , ⟩ and ( , ) | integrals over the Voronoi cells, and over the box's faces where Ω·n < 0 |
//! | ψ̄, g, s | the mean intensity φ/4π, 1/(c dt), and the sources per steradian |
//! | τ, κ | the streamline weight, and the share of an open face's term that acts |
//!
//! The paper's form integrates Ω·∇ψ by parts, and has a τ for each function. `docs/meshless.md` has both in full.
//!
//! | File | Job |
//! |---|---|
//! | `discretization`, `memory` | the options, and a step's estimated bytes |
//! | `basis/`, `integration/`, `mesh` | the N_j, their values at the quadrature nodes, and the two together |
//! | `weak_form/` | the terms above, and the exchange with gas that emits |
//! | `precondition/` | ILU for each direction, and the diffusion correction |
//! | `solve/` | GMRES, and the paper's nested solvers |
//! | `radiation`, `remap/`, `sampling` | the stored field, its term in the next step, and its values anywhere |
//! | `positivity/`, `force` | the fix-up, and the momentum that the gas takes |
//! | `multigroup/` | all this for each frequency group, and their exchange through the gas |

pub mod basis;
mod discretization;
mod force;
mod integration;
mod memory;
mod mesh;
mod multigroup;
mod positivity;
mod precondition;
mod radiation;
mod remap;
mod sampling;
mod solve;
mod weak_form;

#[cfg(test)]
mod tests;

use std::sync::Arc;

use basis::Basis;
pub use discretization::{Discretization, WeakForm};
pub use integration::rules::MAX_DEGREE;
use memory::Fit;
pub use memory::MemoryEstimate;
pub use mesh::Mesh;
pub use multigroup::Multigroup;
pub use radiation::Radiation;
use remap::carried;
use remap::projection::Carried;
pub use sampling::scalar_flux;
use solve::linear_system::Plan;
pub use solve::linear_system::{LinearSystem, Method};
use weak_form::medium::Medium;
use weak_form::source_terms::CellSources;
use weak_form::{boundary_flux, gas_coupling};

use super::inflow::{Inflow, InflowFn};
use super::interface::{Effort, Equation, Scheme, Solved, Start};
use super::memory::Memory;
use super::radiation::Support;
use super::remap::open_faces::RemapBudget;
use super::shine::Shine;
use crate::angle::{AngleSet, angular_mean, angular_sum};
use crate::error::Result;
use crate::linalg::gmres::Limits;
use crate::linalg::pack::Pack;
use crate::linalg::vectors::copy;
use crate::matter::{Exchange, Gas};
use crate::platform::timing::{Phase, Stopwatch};
use crate::starlight::Collisions;

/// What a step works in, and how.
pub struct Setup<'a, const D: usize> {
    pub mesh: &'a Mesh<D>,
    /// A cache that belongs to the mesh.
    pub system: &'a mut Option<LinearSystem<D>>,
    pub estimate: MemoryEstimate,
    pub method: Method,
}

pub struct Meshless<'a, const D: usize> {
    equation: Equation<'a, D>,
    mesh: &'a Mesh<D>,
    direct: &'a Collisions<D>,
    sets: Vec<AngleSet<D>>,
    medium: Medium,
    system: &'a mut LinearSystem<D>,
    plan: Plan,
    memory: Memory,
    inflow: Inflow,
    /// Without the gas's emission.
    rhs: Vec<Pack>,
    field: Vec<Pack>,
    remapped: RemapBudget,
    source_power: f64,
    content_before: f64,
    positive: bool,
}

impl<'a, const D: usize> Meshless<'a, D> {
    /// Gathers the right-hand side, and renews the linear system if it must.
    pub fn new<Other: Support<D>>(
        Setup { mesh, system, estimate, method }: Setup<'a, D>,
        equation: Equation<'a, D>,
        start: Start<Basis<D>, Other>,
        callback: Option<&mut InflowFn>,
        direct: &'a Collisions<D>,
        watch: &mut Stopwatch,
    ) -> Result<Self> {
        let Equation { ordinates, matter, rate, workers, .. } = equation;
        let (sets, medium, ranks) =
            (ordinates.angle_sets::<D>(), Medium::new(mesh, matter, rate, workers), &workers.ranks);

        let inflow = Inflow::new(&boundary_flux::open_nodes(mesh), ordinates, equation.background, callback)?;
        let (Carried { mut rhs, guess, remapped, .. }, content_before, was_signed) =
            carried(start, mesh, &medium, &equation, &inflow);

        let mut sources = CellSources::of_matter(mesh, matter, ordinates, equation.angular_source, workers);
        let positive =
            equation.positive && !(ranks.any(sources.is_signed() || inflow.is_signed()) || was_signed);
        let source_power = ordinates.total_weight() * sources.power(mesh, &sets);
        sources.include(&direct.scattered, mesh, ordinates, workers);
        sources.add_to(&mut rhs, mesh, &medium, &sets, true, workers);
        drop(sources);
        inflow.add_to(&mut rhs, mesh, &medium.terms, &sets, workers);
        watch.lap(Phase::Sources)?;

        let fits = ranks.all(system.as_ref().is_some_and(|system| system.fits(&medium, ordinates)));
        let system = match system.take().filter(|_| fits) {
            Some(kept) => system.insert(kept),
            None => system.insert(LinearSystem::new(
                mesh,
                &medium,
                ordinates,
                equation.mirrors.clone(),
                workers,
                watch,
            )?),
        };
        system.begin_step();
        let estimate = MemoryEstimate { row: system.entries() as f64 / mesh.size() as f64, ..estimate };
        let (memory, Fit { restart, resident }) = estimate.agree(mesh.size(), mesh.overlap, ranks)?;
        let plan = Plan { method, limits: Limits { restart, ..equation.limits }, resident };
        Ok(Self {
            equation,
            mesh,
            direct,
            sets,
            medium,
            system,
            plan,
            memory,
            inflow,
            rhs,
            field: guess,
            remapped,
            source_power,
            content_before,
            positive,
        })
    }
}

impl<const D: usize> Scheme<D> for Meshless<'_, D> {
    type Basis = Basis<D>;

    fn felt(&self) -> Vec<f64> {
        let Self { mesh, equation: Equation { ordinates, workers, .. }, .. } = *self;
        let coefficients = mesh.halo().extended(angular_sum(&self.field, &ordinates.packed_weights, workers));
        let means = mesh.integration.cell_means([&coefficients], workers).into_flattened();
        workers.tabulate(mesh.cells(), |cell| {
            self.medium.terms[cell].felt(means[cell], coefficients[cell])
                + self.direct.means[cell].scalar_flux
        })
    }

    fn volume(&self, cell: usize) -> f64 {
        self.mesh.voronoi.volumes[cell]
    }

    fn conductance(&self, cell: usize) -> f64 {
        self.system.conductance(cell)
    }

    fn supply(&self) -> f64 {
        let mut supply = angular_mean(&self.rhs, &self.sets, self.equation.workers);
        self.mesh.halo().add(&mut supply);
        self.equation.ordinates.total_weight() * supply.iter().map(|mean| mean.abs()).sum::<f64>()
    }

    fn solve(&mut self, exchange: Exchange, tolerance: f64, watch: &mut Stopwatch) -> Result<Effort> {
        let Self { mesh, equation: Equation { ordinates, matter, rate, workers, .. }, .. } = *self;
        let is_repeated = matter.is_implicit && rate > 0.0;
        let mut rhs = if is_repeated { copy(&self.rhs, workers) } else { std::mem::take(&mut self.rhs) };
        if matter.emits {
            let (Exchange { slopes, emitted, reemitting }, total_weight) =
                (exchange, ordinates.total_weight());
            self.system.set_exchange(mesh, mesh.padded(slopes), workers);
            let power = |cell: usize| {
                (reemitting[cell] * self.direct.means[cell].scalar_flux + emitted[cell]) / total_weight
            };
            let powers = mesh.padded((0..mesh.cells()).map(power).collect());
            gas_coupling::spread(mesh, &self.medium.terms, &self.sets, &powers, &[], &mut rhs, workers);
        }
        let plan = Plan { limits: Limits { tolerance, ..self.plan.limits }, ..self.plan };
        self.system.solve(mesh, rhs, &mut self.field, plan, workers, watch)
    }

    fn finish(self, gas: &mut Gas<D>) -> Result<Solved<D, Basis<D>>> {
        let Self { equation, mesh, direct, remapped, positive, .. } = self;
        let Equation { ordinates, matter, light_speed, rate, workers, .. } = equation;
        let total_weight = ordinates.total_weight();
        let (entered, left) = self.inflow.powers(&self.field, mesh, &self.medium.terms, &self.sets, workers);
        let mut radiation = Radiation::new(mesh, ordinates, self.field, light_speed, workers);
        let force = force::force(mesh, &self.medium, &equation, &radiation, direct);
        let (mut outflow_power, mut fixup_share) = (total_weight * (left + remapped.lost * rate), 0.0);
        let fields = std::slice::from_mut(&mut radiation);
        if positive {
            let direct = Vec::from_iter(direct.means.iter().map(|light| light.scalar_flux));
            let mut accounts = mesh.padded(gas.accounts(Some(&direct)));
            fixup_share = positivity::repair(mesh, fields, &mut accounts, &mut outflow_power, rate, workers);
            gas.amend(&accounts, Some(&direct));
        } else if matter.is_implicit {
            let mut accounts = mesh.padded(gas.accounts(None));
            positivity::repair_temperatures(mesh, fields, &mut accounts, rate, workers)?;
            gas.amend(&accounts, None);
        }
        Ok(Solved {
            radiation,
            at_particles: Arc::clone(&mesh.at_particles),
            extra_flux: Vec::new(),
            force,
            source_power: self.source_power,
            inflow_power: total_weight * (entered + remapped.gained * rate),
            outflow_power,
            work_power: 0.0 - total_weight * remapped.heated * rate,
            content_before: self.content_before,
            positive,
            fixup_share,
            shine: Shine {
                inflow: self.inflow.by_face(boundary_flux::open_faces(mesh), ordinates, equation.background),
                surfaces: None,
            },
            memory: self.memory,
            ghosts: mesh.size() - mesh.cells(),
        })
    }
}

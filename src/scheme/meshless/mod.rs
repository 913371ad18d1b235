//! The meshless schemes: Bassett and Owen's reproducing kernels, in their weak form or the corrected one.
//!
//! `docs/meshless.md` has the equations.

mod assembly;
pub mod basis;
mod debts;
mod exchange;
mod factors;
mod finish;
mod footprint;
mod force;
mod integration;
mod krylov;
mod matrix;
mod medium;
mod mesh;
mod nested;
mod operator;
mod paths;
mod positive;
mod radiation;
mod remap;
mod rough;
pub mod sample;
mod scales;
mod seams;
mod sketch;
mod sources;
mod system;
mod volume;
mod walls;

#[cfg(test)]
mod tests;

use std::sync::Arc;

use basis::Basis;
use footprint::Fit;
pub use footprint::Footprint;
pub use integration::MAX_DEGREE;
use medium::Medium;
pub use mesh::{Discretization, Mesh, WeakForm};
pub use radiation::Radiation;
use remap::{Carried, Remap};
use sources::CellSources;
use system::Plan;
pub use system::{LinearSystem, Method};

use super::boundary::{Inflow, InflowFn};
use super::drift::Drift;
use super::radiation::in_cells;
use super::{Effort, Equation, Ledger, Memory, Scheme, Solved, Start, Support};
use crate::angle::{Group, angular_mean, angular_sum};
use crate::error::Result;
use crate::linalg::gmres::Limits;
use crate::linalg::pack::Pack;
use crate::linalg::vectors::copy;
use crate::matter::{Exchange, Gas};
use crate::starlight::Collisions;
use crate::timing::{Phase, Stopwatch};

/// What a step works in, and how.
pub struct Setup<'a, const D: usize> {
    pub mesh: &'a Mesh<D>,
    /// A cache that belongs to the mesh.
    pub system: &'a mut Option<LinearSystem<D>>,
    pub footprint: Footprint,
    pub method: Method,
}

pub struct Meshless<'a, const D: usize> {
    equation: Equation<'a, D>,
    mesh: &'a Mesh<D>,
    direct: &'a Collisions<D>,
    groups: Vec<Group<D>>,
    medium: Medium,
    system: &'a mut LinearSystem<D>,
    plan: Plan,
    memory: Memory,
    inflow: Inflow,
    /// Without the gas's emission.
    rhs: Vec<Pack>,
    field: Vec<Pack>,
    ledger: Ledger,
    source_power: f64,
    content_before: f64,
    positive: bool,
}

impl<'a, const D: usize> Meshless<'a, D> {
    /// Gathers the right-hand side, and renews the linear system if it must.
    pub fn new<Other: Support<D>>(
        Setup { mesh, system, footprint, method }: Setup<'a, D>,
        equation: Equation<'a, D>,
        (start, callback): (Start<Basis<D>, Other>, Option<&mut InflowFn>),
        direct: &'a Collisions<D>,
        watch: &mut Stopwatch,
    ) -> Result<Self> {
        let Equation { ordinates, matter, rate, workers, .. } = equation;
        let (groups, medium, ranks) =
            (ordinates.groups::<D>(), Medium::new(mesh, matter, rate, workers), &workers.ranks);
        let bath = callback.is_none().then_some(equation.background);
        let inflow = Inflow::new(&walls::open_nodes(mesh), ordinates, equation.background, callback)?;
        let (Carried { mut rhs, guess, ledger }, content_before, was_signed) =
            carried(start, (mesh, &medium), &equation, (&inflow, bath));

        let mut sources = CellSources::of_matter(mesh, matter, ordinates, equation.angular_source, workers);
        let positive =
            equation.positive && !(ranks.any(sources.is_signed() || inflow.is_signed()) || was_signed);
        let source_power = ordinates.total_weight() * sources.power(mesh, &groups);
        sources.include(&direct.scattered, mesh, ordinates, workers);
        sources.add_to(&mut rhs, (mesh, &medium), &groups, true, workers);
        drop(sources);
        inflow.add_to(&mut rhs, mesh, &medium.terms, &groups, workers);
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
        let footprint = Footprint { row: system.entries() as f64 / mesh.size() as f64, ..footprint };
        let (memory, Fit { restart, resident }) = footprint.agree(mesh.size(), mesh.overlap, ranks)?;
        let plan = Plan { method, limits: Limits { restart, ..equation.limits }, resident };
        Ok(Self {
            equation,
            mesh,
            direct,
            groups,
            medium,
            system,
            plan,
            memory,
            inflow,
            rhs,
            field: guess,
            ledger,
            source_power,
            content_before,
            positive,
        })
    }
}

/// The old radiation's term, its ∫ φ dV, and whether the step carries any that is negative.
fn carried<const D: usize, Other: Support<D>>(
    start: Start<Basis<D>, Other>,
    (mesh, medium): (&Mesh<D>, &Medium),
    equation: &Equation<D>,
    (inflow, bath): (&Inflow, Option<f64>),
) -> (Carried, f64, bool) {
    let &Equation { ordinates, particles, matter, light_speed, rate, workers, .. } = equation;
    let (groups, limits) = (&ordinates.groups::<D>()[..], &inflow.ranges(workers)[..]);
    let fitted = |values: &[Pack]| Radiation::fitted(mesh, ordinates, values, light_speed, workers);
    let carry = |old: &Radiation<D>, drift: Option<&Drift<D>>| {
        Remap { old, mesh, matter, medium, groups, limits, drift, workers }.carry()
    };
    let dark = || Carried::steady(mesh, groups.len(), None, workers);
    let old = match start {
        Start::Dark => return (dark(), 0.0, false),
        Start::Foreign(old) if rate == 0.0 => return (dark(), old.content(), false),
        Start::Foreign(old) => {
            let volumes = &mesh.voronoi.volumes[..mesh.cells()];
            let (values, ledger) = super::remap::carry(&old, (&mesh.voronoi, volumes), equation, limits);
            let mut arrived = fitted(&values);
            arrived.restore_totals(
                mesh,
                super::remap::totals(&values, volumes, groups.len(), workers),
                workers,
            );
            return (Carried { ledger, ..carry(&arrived, None) }, old.content(), old.is_signed());
        }
        Start::Initial(initial) => {
            Arc::new(fitted(&in_cells(&mesh.voronoi, ordinates, initial, bath, workers)))
        }
        Start::Stored(old) => old,
    };
    if rate == 0.0 {
        return (Carried::steady(mesh, groups.len(), Some(&old), workers), old.content(), false);
    }
    let drift = Drift::new((&mesh.voronoi, mesh.halo()), &particles.displacement, &old.basis.domain, workers);
    (carry(&old, drift.as_ref()), old.content(), old.is_signed())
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
        let mut supply = angular_mean(&self.rhs, &self.groups, self.equation.workers);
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
            exchange::spread((mesh, &self.medium.terms), &self.groups, (&powers, &[]), &mut rhs, workers);
        }
        let plan = Plan { limits: Limits { tolerance, ..self.plan.limits }, ..self.plan };
        self.system.solve(mesh, rhs, &mut self.field, plan, workers, watch)
    }

    fn finish(self, gas: &mut Gas<D>) -> Result<Solved<D, Basis<D>>> {
        let Self { equation, mesh, direct, ledger, positive, .. } = self;
        let Equation { ordinates, matter, light_speed, rate, workers, .. } = equation;
        let total_weight = ordinates.total_weight();
        let (entered, left) =
            self.inflow.powers(&self.field, mesh, &self.medium.terms, &self.groups, workers);
        let mut radiation = Radiation::new(mesh, ordinates, self.field, light_speed, workers);
        let force = force::force((mesh, &self.medium), &equation, &radiation, direct);
        let (mut outflow_power, mut fixup_share) = (total_weight * (left + ledger.lost * rate), 0.0);
        if positive {
            let direct = Vec::from_iter(direct.means.iter().map(|light| light.scalar_flux));
            fixup_share =
                positive::repair(mesh, &mut radiation, (gas, &direct), &mut outflow_power, rate, workers);
        } else if matter.is_implicit {
            positive::repair_temperatures(mesh, &mut radiation, gas, rate, workers)?;
        }
        Ok(Solved {
            radiation,
            at_particles: Arc::clone(&mesh.at_particles),
            extra_flux: Vec::new(),
            force,
            source_power: self.source_power,
            inflow_power: total_weight * (entered + ledger.gained * rate),
            outflow_power,
            work_power: 0.0 - total_weight * ledger.heated * rate,
            content_before: self.content_before,
            positive,
            fixup_share,
            memory: self.memory,
            ghosts: mesh.size() - mesh.cells(),
        })
    }
}

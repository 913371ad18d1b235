//! One backward-Euler step of
//!
//! ```text
//! (1/c) ∂ψ/∂t + Ω·∇ψ + (σa + σs) ψ = (σs φ + Q + σa a c T⁴) / 4π + q(Ω),    φ = Σ w ψ.
//! ```

mod budget;
mod cache;
pub mod choice;
mod multigroup;
mod newton;
mod outputs;
mod problem;
mod scene;
mod solution;
mod stored;

use std::sync::Arc;

pub use budget::Budget;
pub use cache::{Cache, Recipe};
use choice::{Kind, Outcome};
use outputs::Gains;
pub use outputs::Outputs;
pub use problem::{InitialLight, Problem, SpectralProblem};
use scene::{CellLight, Lit};
pub use scene::{Directed, Scene};
pub use solution::Solution;
pub use stored::Stored;
pub(crate) use stored::either;

use crate::error::Result;
use crate::geometry::mesh::VoronoiMesh;
use crate::matter::{CellMatter, Gas, MaterialOn};
use crate::platform::timing::{Phase, Stopwatch};
use crate::platform::workers::Workers;
use crate::ranks::Route;
use crate::scheme::Solved;
use crate::scheme::inflow::InflowFn;
use crate::scheme::meshless::{MemoryEstimate, Meshless, Setup};
use crate::scheme::monotone::{Absorbed, Connectivity, Monotone};
use crate::scheme::{Equation, Radiation, Scheme, Start};
use crate::starlight::Collisions;

/// The problem on one set of cells.
struct Posed<'a, const D: usize> {
    mesh: Arc<VoronoiMesh<D>>,
    problem: Problem<'a, D>,
    matter: CellMatter,
}

/// Takes the step with the scheme that was asked for, or else with the one that suits it.
/// `problem` sends the host's input along a route, which each set of cells has of its own.
pub fn step<'a, const D: usize>(
    cache: &mut Cache<D>,
    mut problem: impl FnMut(&Route) -> Result<Problem<'a, D>>,
    mut inflow: Option<&mut InflowFn>,
    material: Option<&mut MaterialOn>,
    workers: &Workers,
    watch: &mut Stopwatch,
) -> Result<Solution<D>> {
    let first = problem(&cache.first_cells().route)?;
    if first.spectral.is_some() {
        return multigroup::step(cache, (first, &mut problem), inflow, material, workers, watch);
    }
    let mut first = Some(first);
    let mut pose = |mesh: &Arc<VoronoiMesh<D>>, last: Option<Posed<'a, D>>| -> Result<Posed<'a, D>> {
        if let Some(last) = last.filter(|last| Arc::ptr_eq(&last.mesh, mesh)) {
            return Ok(last);
        }
        let problem = first.take().map_or_else(|| problem(&mesh.route), Ok)?;
        Ok(Posed { mesh: Arc::clone(mesh), matter: CellMatter::new(mesh, &problem.matter, workers), problem })
    };
    let mut posed = pose(cache.first_cells(), None)?;
    let Posed { mesh, problem, matter } = &posed;
    let choose = || problem.survey(mesh, matter, workers).choose(|particle| matter.balances[particle].start);
    if problem.scheme.unwrap_or_else(choose) == Kind::Meshless {
        cache.make_dense(workers, watch)?;
        posed = pose(&cache.voronoi, Some(posed))?;
        let Posed { mesh, problem, matter } = &posed;
        let (survey, gas) = (problem.survey(mesh, matter, workers), &mut Gas::new(mesh, matter, workers));
        let solution = by_meshless(cache, problem, gas, inflow.as_deref_mut(), watch)?;
        let outcome = Outcome {
            start: &|particle| matter.balances[particle].start,
            temperature: &|particle| gas.states[particle].temperature,
            absorbs: &|particle| matter.balances[particle].cross_section > 0.0,
            felt: &solution.felt,
            fixup_share: solution.budget.fixup_share,
        };
        if problem.scheme.is_some() || !survey.is_spoilt(&outcome) {
            return Ok(Solution { surface_depth: survey.surface_depth(), ..solution });
        }
    }
    cache.for_monotone(workers, watch)?;
    let Posed { mesh, problem, matter } = &pose(&cache.voronoi, Some(posed))?;
    let solution = by_monotone(cache, problem, &mut Gas::new(mesh, matter, workers), inflow, watch)?;
    Ok(Solution { surface_depth: problem.survey(mesh, matter, workers).surface_depth(), ..solution })
}

fn by_meshless<const D: usize>(
    cache: &mut Cache<D>,
    problem: &Problem<D>,
    gas: &mut Gas<D>,
    inflow: Option<&mut InflowFn>,
    watch: &mut Stopwatch,
) -> Result<Solution<D>> {
    let equation = problem.equation(gas.matter, gas.workers);
    let estimate = MemoryEstimate::new(problem.work, cache.recipe.discretization);
    let (mesh, slot) = cache.for_meshless(&estimate, gas.workers, watch)?;
    let direct = problem.starlight(gas, false, watch)?;
    let start = problem.start(|stored| match stored {
        Stored::Meshless(own) => Start::Stored(problem.converted(own)),
        Stored::Monotone(other) => Start::Foreign(problem.converted(other)),
    });
    // A rank that is stopped by another's failure loses its system, which may be half made.
    let mut system = std::mem::take(slot).into_iter().next();
    let setup = Setup { mesh, system: &mut system, estimate, method: problem.method };
    let solution = Meshless::new(setup, equation, start, inflow, &direct, watch)
        .and_then(|scheme| solve(scheme, gas, (problem, &equation), &direct, Stored::Meshless, watch));
    slot.extend(system);
    solution
}

fn by_monotone<const D: usize>(
    cache: &mut Cache<D>,
    problem: &Problem<D>,
    gas: &mut Gas<D>,
    inflow: Option<&mut InflowFn>,
    watch: &mut Stopwatch,
) -> Result<Solution<D>> {
    let equation = problem.equation(gas.matter, gas.workers);
    let connectivity = Connectivity::renew(&mut cache.monotone, gas.mesh, &equation, watch)?;
    let direct = problem.starlight(gas, true, watch)?;
    let start = problem.start(|stored| match stored {
        Stored::Monotone(own) => Start::Stored(problem.converted(own)),
        Stored::Meshless(other) => Start::Foreign(problem.converted(other)),
    });
    let scheme = Monotone::new(gas.mesh, connectivity, equation, start, inflow, &direct, watch)?;
    solve(scheme, gas, (problem, &equation), &direct, Stored::Monotone, watch)
}

/// From Newton's method to the outputs, which are the same for both schemes.
fn solve<const D: usize, S: Scheme<D>>(
    mut scheme: S,
    gas: &mut Gas<D>,
    (problem, equation): (&Problem<D>, &Equation<D>),
    direct: &Collisions<D>,
    store: fn(Arc<Radiation<S::Basis>>) -> Stored<D>,
    watch: &mut Stopwatch,
) -> Result<Solution<D>> {
    let before = if equation.rate > 0.0 { scheme.felt() } else { Vec::new() };
    let effort = newton::solve(&mut scheme, gas, equation, watch)?;
    let (felt, solved) = (scheme.felt(), scheme.finish(gas)?);
    let deposition = gas.deposition(solved.positive);
    let budget = Budget::new(
        &solved,
        [direct.luminosity, direct.escaped],
        &deposition,
        gas.emitted_power(),
        &gas.workers.ranks,
    );
    let Solved { radiation, at_particles, extra_flux, mut force, shine, memory, ghosts, .. } = solved;
    let (matter, emitted) = (gas.matter, &|| gas.emission());
    let cell = &|cell: usize, _| CellLight {
        absorption: matter.absorption[cell],
        scattering: matter.scattering[cell],
        felt: felt[cell],
        before: before.get(cell).copied().unwrap_or(0.0),
        direct: direct.means[cell].scalar_flux,
    };
    let lit = Lit {
        absorbed: Absorbed::of(matter.emits, matter.is_implicit),
        contents: &matter.contents,
        cell,
        emitted,
    };
    let scene = Scene::new((problem, gas.mesh, gas.workers), lit, shine, at_particles);
    gas.add_momenta(&direct.pushes(gas.mesh, &felt), equation.particles, &mut force);
    let gains = Gains { deposition, temperature: gas.temperatures(), force };
    let radiation = store(Arc::new(radiation));
    let outputs = Outputs::new(gas, radiation, scene, &extra_flux, direct.starlight.clone(), gains);
    watch.lap(Phase::Output)?;
    Ok(Solution { outputs, budget, effort, memory, ghosts, surface_depth: 0.0, felt })
}

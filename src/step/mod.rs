//! One backward-Euler step of
//!
//! ```text
//! (1/c) ∂ψ/∂t + Ω·∇ψ + (σa + σs) ψ = (σs φ + Q + σa a c T⁴) / 4π + q(Ω),    φ = Σ w ψ.
//! ```

mod budget;
mod cache;
pub mod choice;
mod newton;
mod outputs;
mod stored;

use std::sync::Arc;

pub use budget::Budget;
pub use cache::{Cache, Recipe};
use choice::{Kind, Survey};
use outputs::Gains;
pub use outputs::Outputs;
pub use stored::Stored;

use crate::angle::Ordinates;
use crate::error::Result;
use crate::geometry::mesh::VoronoiMesh;
use crate::linalg::gmres::Limits;
use crate::matter::{CellMatter, Gas, Matter};
use crate::scheme::boundary::{InflowFn, Mirrors};
use crate::scheme::meshless::{Footprint, Meshless, Method, Setup};
use crate::scheme::monotone::{Connectivity, Monotone};
use crate::scheme::{AngularField, Effort, Equation, Memory, Radiation, Scheme, Start, Workload};
use crate::starlight::{Collisions, Star, Starlight};
use crate::timing::{Phase, Stopwatch};
use crate::workers::Workers;

/// What the host gives for one step, besides the particles' places. They have been sent along the mesh's route.
pub struct Problem<'a, const D: usize> {
    pub ordinates: &'a Arc<Ordinates>,
    pub mirrors: Mirrors<D>,
    pub matter: Matter,
    pub angular_source: Option<&'a AngularField<'a>>,
    /// Replaces the stored radiation.
    pub initial: Option<&'a AngularField<'a>>,
    pub stored: Option<&'a Stored<D>>,
    pub background: f64,
    pub stars: Vec<Star<D>>,
    pub light_speed: Option<f64>,
    /// 1/(c dt), or 0 for a steady step.
    pub rate: f64,
    /// `None` leaves it to [`choice`].
    pub scheme: Option<Kind>,
    /// Whether the fix-up is wanted.
    pub positive: bool,
    pub method: Method,
    pub limits: Limits,
    pub work: Workload,
}

pub struct Solution<const D: usize> {
    pub outputs: Outputs<D>,
    pub budget: Budget,
    pub effort: Effort,
    pub memory: Memory,
    pub ghosts: usize,
    pub surface_depth: f64,
    /// As in [`Scheme::felt`].
    felt: Vec<f64>,
}

/// Takes the step with the scheme that was asked for, or else with the one that suits it.
pub fn step<const D: usize>(
    cache: &mut Cache<D>,
    problem: &Problem<D>,
    mut inflow: Option<&mut InflowFn>,
    workers: &Workers,
    watch: &mut Stopwatch,
) -> Result<Solution<D>> {
    let mesh = Arc::clone(&cache.voronoi);
    let matter = CellMatter::new(&mesh, &problem.matter, workers);
    let survey = problem.survey(&mesh, &matter, workers);
    let chosen = problem.scheme.unwrap_or_else(|| survey.choose());
    if chosen == Kind::Meshless {
        let (solution, gas) =
            by_meshless(cache, problem, (&mesh, &matter), inflow.as_deref_mut(), workers, watch)?;
        if problem.scheme.is_some() || !survey.is_spoilt(&gas, &solution.felt, solution.budget.fixup_share) {
            return Ok(Solution { surface_depth: survey.surface_depth(), ..solution });
        }
    }
    cache.for_monotone(workers, watch)?;
    let matter =
        if mesh.is_orthogonal { matter } else { CellMatter::new(&cache.voronoi, &problem.matter, workers) };
    let solution = by_monotone(cache, problem, &matter, inflow, workers, watch)?;
    Ok(Solution {
        surface_depth: problem.survey(&cache.voronoi, &matter, workers).surface_depth(),
        ..solution
    })
}

fn by_meshless<'a, const D: usize>(
    cache: &mut Cache<D>,
    problem: &Problem<D>,
    (voronoi, matter): (&'a VoronoiMesh<D>, &'a CellMatter),
    inflow: Option<&mut InflowFn>,
    workers: &'a Workers,
    watch: &mut Stopwatch,
) -> Result<(Solution<D>, Gas<'a, D>)> {
    let footprint = Footprint { work: problem.work, discretization: cache.recipe.1, row: 0.0 };
    cache.for_meshless(&footprint, workers, watch)?;
    // A rank that is stopped by another's failure loses its system, which may be half made.
    let (mut system, mut gas) = (cache.system.take(), Gas::new(voronoi, matter, workers));
    let attempt = || {
        let mesh = cache.for_meshless(&footprint, workers, watch)?;
        let setup = Setup { mesh, system: &mut system, footprint, method: problem.method };
        let (starlight, direct) = problem.starlight(&gas, false, watch)?;
        let start = problem.start(|stored| match stored {
            Stored::Meshless(own) => Start::Stored(problem.converted(own)),
            Stored::Monotone(other) => Start::Foreign(problem.converted(other)),
        });
        let equation = problem.equation(matter, workers);
        let scheme = Meshless::new(setup, equation, (start, inflow), &direct, watch)?;
        complete(scheme, &mut gas, &equation, (starlight, &direct), Stored::Meshless, watch)
    };
    let solution = attempt();
    cache.system = system;
    Ok((solution?, gas))
}

fn by_monotone<const D: usize>(
    cache: &mut Cache<D>,
    problem: &Problem<D>,
    matter: &CellMatter,
    inflow: Option<&mut InflowFn>,
    workers: &Workers,
    watch: &mut Stopwatch,
) -> Result<Solution<D>> {
    let mesh = Arc::clone(&cache.voronoi);
    let (equation, mut gas) = (problem.equation(matter, workers), Gas::new(&mesh, matter, workers));
    let connectivity = Connectivity::renew(cache.for_monotone(workers, watch)?, &mesh, &equation, watch)?;
    let (starlight, direct) = problem.starlight(&gas, true, watch)?;
    let start = problem.start(|stored| match stored {
        Stored::Monotone(own) => Start::Stored(problem.converted(own)),
        Stored::Meshless(other) => Start::Foreign(problem.converted(other)),
    });
    let scheme = Monotone::new((&mesh, connectivity), equation, (start, inflow), &direct, watch)?;
    complete(scheme, &mut gas, &equation, (starlight, &direct), Stored::Monotone, watch)
}

/// From the solve to the outputs.
fn complete<const D: usize, S: Scheme<D>>(
    mut scheme: S,
    gas: &mut Gas<D>,
    equation: &Equation<D>,
    (starlight, direct): (Option<Arc<Starlight<D>>>, &Collisions<D>),
    store: fn(Arc<Radiation<S::Basis>>) -> Stored<D>,
    watch: &mut Stopwatch,
) -> Result<Solution<D>> {
    let Gas { mesh, matter, workers, .. } = *gas;
    let ranks = &workers.ranks;
    let effort = newton::solve(&mut scheme, gas, equation, watch)?;
    let (felt, solved) = (scheme.felt(), scheme.finish(gas)?);
    let gains = Gains {
        deposition: gas.deposition(solved.positive),
        temperature: gas.temperatures(),
        force: solved.force,
    };
    let budget = Budget {
        source_power: solved.source_power + direct.luminosity,
        inflow_power: solved.inflow_power,
        outflow_power: solved.outflow_power + direct.escaped,
        deposited_power: ranks.sum(gains.deposition.iter().sum()),
        emitted_power: ranks.sum(gas.emitted_power()),
        work_power: solved.work_power,
        content_before: solved.content_before,
        content: solved.radiation.content(),
        fixup_share: solved.fixup_share,
    };
    let radiation = (store(Arc::new(solved.radiation)), solved.at_particles, solved.extra_flux);
    let outputs = Outputs::new((mesh, matter), radiation, starlight, gains, workers);
    watch.lap(Phase::Output)?;
    Ok(Solution {
        outputs,
        budget,
        effort,
        memory: solved.memory,
        ghosts: solved.ghosts,
        surface_depth: 0.0,
        felt,
    })
}

impl<const D: usize> Problem<'_, D> {
    fn equation<'a>(&'a self, matter: &'a CellMatter, workers: &'a Workers) -> Equation<'a, D> {
        let &Self {
            ordinates, angular_source, background, light_speed, rate, positive, limits, work, ..
        } = self;
        let (mirrors, particles) = (&self.mirrors, &self.matter);
        Equation {
            ordinates,
            mirrors,
            particles,
            matter,
            angular_source,
            background,
            light_speed,
            rate,
            positive,
            limits,
            work,
            workers,
        }
    }

    fn survey<'a>(
        &self,
        mesh: &'a VoronoiMesh<D>,
        matter: &'a CellMatter,
        workers: &'a Workers,
    ) -> Survey<'a, D> {
        Survey { mesh, matter, has_stars: !self.stars.is_empty(), is_steady: self.rate == 0.0, workers }
    }

    fn starlight(
        &self,
        gas: &Gas<D>,
        by_face: bool,
        watch: &mut Stopwatch,
    ) -> Result<(Option<Arc<Starlight<D>>>, Collisions<D>)> {
        let traced =
            Starlight::new(gas.mesh, gas.matter, (&self.stars, by_face), self.ordinates, gas.workers, watch)?;
        watch.lap(Phase::Stars)?;
        Ok(traced)
    }

    fn start<'a, Own, Other>(
        &'a self,
        from: impl FnOnce(&Stored<D>) -> Start<'a, Own, Other>,
    ) -> Start<'a, Own, Other> {
        self.initial.map(Start::Initial).or_else(|| self.stored.map(from)).unwrap_or(Start::Dark)
    }

    fn converted<B: Send + Sync>(&self, radiation: &Arc<Radiation<B>>) -> Arc<Radiation<B>> {
        radiation.converted::<D>(self.ordinates, self.light_speed)
    }
}

//! One backward-Euler step of
//!
//! ```text
//! (1/c) ∂ψ/∂t + Ω·∇ψ + (σa + σs) ψ = (σs φ + Q) / 4π + q(Ω),    φ = Σ w ψ.
//! ```

mod assembly;
mod budget;
mod footprint;
mod krylov;
mod matrix;
mod medium;
mod mesh;
mod nested;
mod operator;
mod outputs;
mod paths;
mod positive;
mod radiation;
mod remap;
mod scales;
mod sketch;
mod sources;
mod starlight;
mod system;
mod timing;
mod volume;
mod walls;

use std::sync::Arc;

pub use budget::Budget;
pub use footprint::Footprint;
pub use medium::Matter;
use medium::Medium;
pub use mesh::{Discretization, Mesh, Scheme};
use outputs::Gains;
pub use outputs::Outputs;
use positive::Sinks;
pub use radiation::{AngularField, Radiation};
use remap::{Carried, Remap};
use sources::CellSources;
pub use starlight::{Star, Starlight};
pub use system::{Effort, LinearSystem, Method};
pub use timing::{Phase, Seconds, Stopwatch};
use walls::Inflow;
pub use walls::{InflowFn, Mirrors};

use crate::angle::Ordinates;
use crate::error::Result;
use crate::linalg::gmres::Limits;
use crate::workers::Workers;

/// What the host gives for one step, besides the particles' places.
pub struct Problem<'a, 'f, const D: usize> {
    pub ordinates: &'a Arc<Ordinates>,
    pub mirrors: Mirrors<D>,
    pub matter: Matter,
    pub angular_source: Option<&'a AngularField<'a>>,
    /// Replaces the stored radiation.
    pub initial: Option<&'a AngularField<'a>>,
    pub background: f64,
    pub stars: Vec<Star<D>>,
    pub inflow: Option<&'a mut InflowFn<'f>>,
    pub light_speed: Option<f64>,
    /// 1/(c dt), or 0 for a steady step.
    pub rate: f64,
    /// Whether the fix-up is wanted.
    pub positive: bool,
    pub method: Method,
    pub limits: Limits,
}

pub struct Solution<const D: usize> {
    pub outputs: Outputs<D>,
    pub budget: Budget,
    pub effort: Effort,
}

/// Takes one step from the `stored` radiation. `system` is a cache that belongs to the mesh.
pub fn step<const D: usize>(
    mesh: &Mesh<D>,
    system: &mut Option<LinearSystem<D>>,
    stored: Option<&Arc<Radiation<D>>>,
    problem: Problem<D>,
    workers: &Workers,
    watch: &mut Stopwatch,
) -> Result<Solution<D>> {
    let Problem { ordinates, matter, light_speed, rate, .. } = problem;
    let (groups, total_weight) = (&ordinates.groups::<D>()[..], ordinates.total_weight());
    let medium = &Medium::new(mesh, &matter, rate);

    let (starlight, direct) = Starlight::new(mesh, medium, problem.stars, workers)?;
    watch.lap(Phase::Stars);

    let bath = problem.inflow.is_none().then_some(problem.background);
    let inflow = &Inflow::new(mesh, ordinates, problem.background, problem.inflow)?;
    let old = match problem.initial {
        Some(initial) => {
            Some(Arc::new(Radiation::from_particles(mesh, ordinates, initial, bath, light_speed)))
        }
        None => stored.map(|stored| stored.converted(ordinates, light_speed)),
    };
    let carried = old.as_deref().filter(|_| rate > 0.0);
    let Carried { mut rhs, guess: mut field, gained, lost } = match carried {
        Some(old) => Remap { old, mesh, medium, groups, inflow, workers }.carry(),
        None => Carried::dark(groups.len() * mesh.size()),
    };
    let mut sources =
        CellSources::of_matter(mesh, medium, ordinates, &matter.source, problem.angular_source, workers);
    let positive = problem.positive
        && !(sources.is_signed() || inflow.is_signed() || carried.is_some_and(Radiation::is_signed));
    let source_power = total_weight * sources.power(mesh, groups) + direct.luminosity;
    sources.include(&direct.scattered, mesh, ordinates, workers);
    sources.add_to(&mut rhs, (mesh, medium), groups, true, workers);
    drop(sources);
    inflow.add_to(&mut rhs, mesh, &medium.terms, groups, workers);
    watch.lap(Phase::Sources);

    system.take_if(|system| !system.fits(medium, ordinates));
    let system = system
        .get_or_insert_with(|| LinearSystem::new(mesh, medium, ordinates, problem.mirrors, workers, watch));
    let effort = system.solve(mesh, rhs, &mut field, (problem.method, problem.limits), workers, watch)?;

    let (entered, left) = inflow.powers(&field, mesh, &medium.terms, groups, workers);
    let mut radiation = Radiation::new(mesh, ordinates, field, light_speed);
    let force = outputs::force(mesh, &matter, medium, &radiation, &direct, workers);
    let mut sinks = Sinks {
        absorbed: outputs::absorbed(mesh, medium, &radiation, workers),
        outflow: total_weight * (left + lost * rate),
    };
    let fixup_share = if positive {
        positive::repair(mesh, groups, &mut radiation, &mut sinks, rate, workers)
    } else {
        0.0
    };
    let deposition = outputs::deposition(mesh, &matter, medium, &sinks.absorbed, &direct);
    let budget = Budget {
        source_power,
        inflow_power: total_weight * (entered + gained * rate),
        outflow_power: sinks.outflow + direct.escaped,
        deposited_power: deposition.iter().sum(),
        // The gas is at rest within a step.
        work_power: 0.0,
        content_before: old.map_or(0.0, |old| old.content()),
        content: radiation.content(),
        fixup_share,
    };
    let outputs =
        Outputs::new(mesh, medium, Arc::new(radiation), starlight, Gains { deposition, force }, workers);
    watch.lap(Phase::Output);
    Ok(Solution { outputs, budget, effort })
}

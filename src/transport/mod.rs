//! One backward-Euler step of
//!
//! ```text
//! (1/c) ∂ψ/∂t + Ω·∇ψ + (σa + σs) ψ = (σs φ + Q + σa a c T⁴) / 4π + q(Ω),    φ = Σ w ψ.
//! ```

mod assembly;
mod budget;
mod debts;
mod drift;
mod exchange;
mod factors;
mod finish;
mod footprint;
mod gas;
mod krylov;
mod matrix;
mod medium;
mod mesh;
mod nested;
mod operator;
mod outputs;
mod parcel;
mod paths;
mod positive;
mod radiation;
mod remap;
mod rough;
pub mod sample;
mod scales;
mod seams;
mod sketch;
mod slabs;
mod sources;
mod starlight;
mod system;
mod timing;
mod volume;
mod walls;

#[cfg(test)]
mod tests;

use std::sync::Arc;

pub use budget::Budget;
use drift::Drift;
pub use footprint::Footprint;
use footprint::{Fit, Memory};
use gas::Gas;
pub use medium::Matter;
use medium::Medium;
pub use mesh::{Discretization, Mesh, Scheme};
use outputs::Gains;
pub use outputs::Outputs;
pub use radiation::{AngularField, Radiation};
use remap::{Carried, Remap};
use sources::CellSources;
pub use starlight::{Star, Starlight};
use system::Plan;
pub use system::{Effort, LinearSystem, Method};
pub use timing::{Observer, Phase, Progress, Seconds, Stopwatch};
use walls::Inflow;
pub use walls::{InflowFn, Mirrors};

use crate::angle::Ordinates;
use crate::error::Result;
use crate::linalg::gmres::Limits;
use crate::workers::Workers;

/// What the host gives for one step, besides the particles' places. They have been sent along the mesh's route.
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
    pub footprint: Footprint,
}

pub struct Solution<const D: usize> {
    pub outputs: Outputs<D>,
    pub budget: Budget,
    pub effort: Effort,
    pub memory: Memory,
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
    let (medium, ranks) = (&Medium::new(mesh, &matter, rate, workers), &workers.ranks);

    let (starlight, direct) = Starlight::new(mesh, medium, problem.stars, ordinates, workers, watch)?;
    watch.lap(Phase::Stars)?;

    let bath = problem.inflow.is_none().then_some(problem.background);
    let inflow = &Inflow::new(mesh, ordinates, problem.background, problem.inflow)?;
    let old = match problem.initial {
        Some(initial) => {
            Some(Arc::new(Radiation::from_particles(mesh, ordinates, initial, bath, light_speed, workers)))
        }
        None => stored.map(|stored| stored.converted(ordinates, light_speed)),
    };
    let carried = old.as_deref().filter(|_| rate > 0.0);
    let Carried { mut rhs, guess: mut field, gained, lost, heated } = match carried {
        Some(old) => {
            let drift = Drift::new(mesh, &matter.displacement, &old.basis.domain, workers);
            Remap {
                old,
                mesh,
                medium,
                groups,
                limits: &inflow.ranges(workers),
                drift: drift.as_ref(),
                workers,
            }
            .carry()
        }
        None => Carried::steady(mesh, groups.len(), old.as_deref(), workers),
    };
    let mut sources =
        CellSources::of_matter(mesh, medium, ordinates, &matter.source, problem.angular_source, workers);
    let positive = problem.positive
        && !(ranks.any(sources.is_signed() || inflow.is_signed())
            || carried.is_some_and(Radiation::is_signed));
    let source_power = total_weight * sources.power(mesh, groups) + direct.luminosity;
    sources.include(&direct.scattered, mesh, ordinates, workers);
    sources.add_to(&mut rhs, (mesh, medium), groups, true, workers);
    drop(sources);
    inflow.add_to(&mut rhs, mesh, &medium.terms, groups, workers);
    watch.lap(Phase::Sources)?;

    let fits = ranks.all(system.as_ref().is_some_and(|system| system.fits(medium, ordinates)));
    let system = match system.take().filter(|_| fits) {
        Some(kept) => system.insert(kept),
        None => system.insert(LinearSystem::new(mesh, medium, ordinates, problem.mirrors, workers, watch)?),
    };
    let footprint = Footprint { row: system.entries() as f64 / mesh.size() as f64, ..problem.footprint };
    let (memory, Fit { restart, resident }) = footprint.agree(mesh.size(), mesh.overlap, ranks)?;
    let plan = Plan { method: problem.method, limits: Limits { restart, ..problem.limits }, resident };
    let mut gas = Gas::new(mesh, medium, &direct, ordinates, workers);
    let effort = gas.solve(system, (rhs, &mut field), plan, watch)?;

    let (entered, left) = inflow.powers(&field, mesh, &medium.terms, groups, workers);
    let mut radiation = Radiation::new(mesh, ordinates, field, light_speed, workers);
    let force = outputs::force(mesh, &matter, medium, &radiation, &direct, workers);
    let mut outflow = total_weight * (left + lost * rate);
    let mut fixup_share = 0.0;
    if positive {
        fixup_share = positive::repair(mesh, &mut radiation, &mut gas, &mut outflow, rate, workers);
    } else if medium.is_implicit {
        positive::repair_temperatures(mesh, &mut radiation, &mut gas, rate, workers)?;
    }
    let gains = Gains { deposition: gas.deposition(positive), temperature: gas.temperatures(&matter), force };
    let budget = Budget {
        source_power,
        inflow_power: total_weight * (entered + gained * rate),
        outflow_power: outflow + direct.escaped,
        deposited_power: ranks.sum(gains.deposition.iter().sum()),
        emitted_power: ranks.sum(gas.emitted_power()),
        work_power: 0.0 - total_weight * heated * rate,
        content_before: old.map_or(0.0, |old| old.content()),
        content: radiation.content(),
        fixup_share,
    };
    let outputs = Outputs::new(mesh, medium, Arc::new(radiation), starlight, gains, workers);
    watch.lap(Phase::Output)?;
    Ok(Solution { outputs, budget, effort, memory })
}

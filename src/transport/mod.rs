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
mod scales;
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
pub use system::{Effort, LinearSystem, Method, Plan};
pub use timing::{Observer, Phase, Progress, Seconds, Stopwatch};
use walls::Inflow;
pub use walls::{InflowFn, Mirrors};

use crate::angle::Ordinates;
use crate::error::Result;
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
    pub plan: Plan,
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
    let medium = &Medium::new(mesh, &matter, rate, workers);

    let (starlight, direct) = Starlight::new(mesh, medium, problem.stars, workers, watch)?;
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
            let drift = Drift::new(mesh, &matter.displacement, &old.basis.domain);
            Remap { old, mesh, medium, groups, limits: &inflow.ranges(), drift: drift.as_ref(), workers }
                .carry()
        }
        None => Carried::steady(mesh, groups.len(), old.as_deref(), workers),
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
    watch.lap(Phase::Sources)?;

    let system = match system.take().filter(|system| system.fits(medium, ordinates)) {
        Some(kept) => system.insert(kept),
        None => system.insert(LinearSystem::new(mesh, medium, ordinates, problem.mirrors, workers, watch)?),
    };
    let mut gas = Gas::new(mesh, medium, &direct, ordinates, workers);
    let effort = gas.solve(system, (rhs, &mut field), problem.plan, watch)?;

    let (entered, left) = inflow.powers(&field, mesh, &medium.terms, groups, workers);
    let mut radiation = Radiation::new(mesh, ordinates, field, light_speed, workers);
    let force = outputs::force(mesh, &matter, medium, &radiation, &direct, workers);
    let mut outflow = total_weight * (left + lost * rate);
    let mut fixup_share = 0.0;
    if positive {
        fixup_share = positive::repair(mesh, &mut radiation, &mut gas, &mut outflow, rate, workers);
    } else if medium.is_implicit() {
        positive::repair_temperatures(mesh, &mut radiation, &mut gas, rate, workers)?;
    }
    let gains = Gains { deposition: gas.deposition(positive), temperature: gas.temperatures(&matter), force };
    let budget = Budget {
        source_power,
        inflow_power: total_weight * (entered + gained * rate),
        outflow_power: outflow + direct.escaped,
        deposited_power: gains.deposition.iter().sum(),
        emitted_power: gas.emitted_power(),
        work_power: 0.0 - total_weight * heated * rate,
        content_before: old.map_or(0.0, |old| old.content()),
        content: radiation.content(),
        fixup_share,
    };
    let outputs = Outputs::new(mesh, medium, Arc::new(radiation), starlight, gains, workers);
    watch.lap(Phase::Output)?;
    Ok(Solution { outputs, budget, effort })
}

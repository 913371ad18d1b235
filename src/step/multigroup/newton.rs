//! Solves for the groups and the gas together: once where the gas's temperature is fixed, and else by Newton's iteration.
//!
//! Even a steady step needs it, as the spectrum of what the gas gives back depends on T. Each solve goes only about as far as its tangent
//! is good. The host's opacities follow the temperatures between the solves.

use crate::error::{Error, Result, refuse};
use crate::geometry::domain::Wall;
use crate::linalg::bands::Banded;
use crate::linalg::pack::Quad;
use crate::matter::grouped::{Ask, Diffuse, GroupGas, Illumination, Relaxation, respond, start};
use crate::platform::timing::{Phase, Stopwatch};
use crate::scheme::Effort;
use crate::scheme::multigroup::{GroupScheme, Medium};
use crate::starlight::GroupCollisions;
use crate::step::newton::{FINEST, MOST_NEWTON_STEPS, NO_ONE_STEADY_STATE};
use crate::step::problem::Problem;

/// The least and the most share of its first residual that a solve leaves. Between them it follows the square of the last step's gain.
const FORCING: (f64, f64) = (1e-3, 3e-2);
/// It leaves at least this share of the last change of T, up to the second number, as the next tangent will differ by as much.
const PER_MOVE: (f64, f64) = (0.1, 0.05);
/// A solve whose goal is within this factor of the tolerance goes all the way.
const NEARLY: f64 = 30.0;
/// Opacities are the host's once they differ by less than this many tolerances.
const OPACITY_TOLERANCES: f64 = 100.0;

/// Traces the stars' light anew.
pub type Trace<'a, const D: usize> = dyn Fn(&GroupGas<D>, &mut Stopwatch) -> Result<GroupCollisions<D>> + 'a;

pub fn solve<const D: usize>(
    scheme: &mut impl GroupScheme<D>,
    (gas, direct): (&mut GroupGas<D>, &mut GroupCollisions<D>),
    &Problem { rate, limits, .. }: &Problem<D>,
    trace: &Trace<D>,
    mut ask: Option<&mut Ask>,
    watch: &mut Stopwatch,
) -> Result<Effort> {
    let (workers, tolerance, mut felt) = (gas.workers, limits.tolerance, scheme.felt());
    let mut relaxation = Relaxation::new(gas, gas.is_implicit && ask.is_some());
    if !gas.is_implicit {
        return at_fixed_temperatures(scheme, (gas, direct), relaxation, tolerance, watch);
    }
    let domain = gas.mesh.domain();
    if rate == 0.0 && !domain.has(Wall::Open) {
        refuse!("{NO_ONE_STEADY_STATE}");
    }
    let heating = (0..gas.states.len()).map(|particle| gas.heating(particle).abs());
    let supply = scheme.supply() + heating.sum::<f64>();
    let surface = domain.bounds.width().iter().map(|width| 2.0 * domain.bounds.volume() / width).sum::<f64>();
    let typical = (workers.ranks.sum(supply) / (gas.particles.brightness * surface)).sqrt().sqrt();
    let volumes = Vec::from_iter((0..gas.mesh.cells()).map(|cell| rate * scheme.volume(cell)));
    let storage = |cell: usize| Quad::splat(volumes[cell]);
    {
        let conductances = &Banded::of_bands(volumes.len(), gas.bands(), workers, |cell, _| storage(cell));
        let light = Illumination { felt: &felt, conductances, solved: None };
        start(gas, &light, (typical, !scheme.has_old_light()), ask.as_deref_mut())?;
    }

    let (mut effort, mut error, mut last, mut change) = (Effort::default(), f64::INFINITY, 0.0_f64, 0.0);
    let (mut is_settled, mut is_still, mut moved) =
        (false, false, f64::from(rate == 0.0 && !scheme.has_old_light()));
    // Those in which a front advances do not count.
    while relaxation.as_ref().map_or(effort.newton_steps, |own| own.still) < MOST_NEWTON_STEPS
        && !error.is_nan()
    {
        change = relax(&mut relaxation, (gas, direct), &felt, tolerance, ask.as_deref_mut())?;
        if change > 0.0 && ask.is_some() {
            *direct = trace(gas, watch)?;
        }
        let own = scheme.follow(Medium { gas, direct }, change, ask.as_deref_mut(), watch)?;
        if is_settled && change == 0.0 && own.is_none() {
            return Ok(effort);
        }
        let (tangent, mut first, mut target) = (gas.tangent(&felt), 0.0, tolerance);
        watch.lap(Phase::Assembly)?;
        let mut goal = |residual: f64| {
            let forcing =
                (residual / last.max(f64::MIN_POSITIVE)).min(1.0).powi(2).clamp(FORCING.0, FORCING.1);
            let forcing = forcing.max((PER_MOVE.0 * moved).min(PER_MOVE.1));
            let goal = (forcing * residual.min(1.0)).min(own.unwrap_or(1.0));
            (first, last) = (residual, residual);
            target = if is_still && change == 0.0 || goal < NEARLY * tolerance { tolerance } else { goal };
            target
        };
        let step = scheme.solve(Medium { gas, direct }, &tangent, &mut goal, watch)?;
        effort.add(step);
        felt = scheme.felt();
        let faces = scheme.conductances();
        let conductances = &Banded::of_bands(volumes.len(), gas.bands(), workers, |cell, band| {
            faces.quad(cell, band) + storage(cell)
        });
        let light = Illumination { felt: &felt, conductances, solved: Some((&tangent, &scheme.gains())) };
        let [miss, power] = respond(gas, &light, typical, ask.as_deref_mut())?;
        let [miss, power] = workers.ranks.sums([miss, power + supply]);
        error = miss / power.max(f64::MIN_POSITIVE);
        // A solve that ends above its goal has met rounding.
        let is_met = first
            <= if step.residual > tolerance && target <= tolerance {
                10.0 * step.residual
            } else {
                tolerance
            };
        moved =
            workers.ranks.largest(gas.states.iter().fold(0.0, |most, state| state.change.abs().max(most)));
        is_still = moved <= tolerance.max(FINEST);
        let is_met = is_met || is_still && target <= tolerance;
        is_settled = error <= tolerance.max(FINEST) && (is_met && own.is_none() || step.iterations == 0);
    }
    Err(Error::NotConverged(format!(
        "the gas's energy is off by {error:.1e}, its light by {last:.1e} and its opacities by {change:.1e} after {} Newton steps, and `tolerance` is {tolerance:e}; {}",
        effort.newton_steps,
        if rate > 0.0 { "shorten `dt`" } else { "there may be no steady state, so take finite steps" }
    )))
}

/// Returns the largest share by which it has changed an opacity.
fn relax<const D: usize>(
    relaxation: &mut Option<Relaxation>,
    (gas, direct): (&mut GroupGas<D>, &GroupCollisions<D>),
    felt: &Banded,
    tolerance: f64,
    ask: Option<&mut Ask>,
) -> Result<f64> {
    let Some(relaxation) = relaxation else { return Ok(0.0) };
    let light = Diffuse { felt, direct: &|cell, group| direct.scalar_flux(cell, group) };
    relaxation.update(gas, &light, (OPACITY_TOLERANCES * tolerance).clamp(FINEST, 1e-2), ask)
}

/// One solve, or more until `extinction` rests on its floor.
fn at_fixed_temperatures<const D: usize>(
    scheme: &mut impl GroupScheme<D>,
    (gas, direct): (&mut GroupGas<D>, &GroupCollisions<D>),
    mut relaxation: Option<Relaxation>,
    tolerance: f64,
    watch: &mut Stopwatch,
) -> Result<Effort> {
    let mut effort = Effort::default();
    while relaxation.as_ref().is_none_or(|own| own.still < MOST_NEWTON_STEPS) {
        let felt = scheme.felt();
        let change = relax(&mut relaxation, (gas, direct), &felt, tolerance, None)?;
        if change > 0.0 {
            scheme.follow(Medium { gas, direct }, change, None, watch)?;
        } else if effort.newton_steps > 0 {
            return Ok(effort);
        }
        let step = scheme.solve(Medium { gas, direct }, &gas.tangent(&felt), &mut |_| tolerance, watch)?;
        if relaxation.is_none() {
            return Ok(step);
        }
        effort.add(step);
    }
    Err(Error::NotConverged(format!(
        "after {} solves the light still changes how far `extinction` may lie below `absorption`; raise `tolerance`",
        effort.newton_steps
    )))
}

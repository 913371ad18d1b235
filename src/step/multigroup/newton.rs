//! Solves for the groups and the gas together: once where the gas's temperature is fixed, and else by Newton's iteration.
//!
//! Even a steady step needs it, as the spectrum of what the gas gives back depends on T. Each solve goes only about as far as its tangent
//! is good. The host's opacities follow the temperatures between the solves.

use crate::error::{Error, Result, refuse};
use crate::geometry::domain::Wall;
use crate::linalg::bands::Banded;
use crate::linalg::pack::Quad;
use crate::matter::grouped::{Ask, GroupGas, Illumination, Relaxation, respond, start};
use crate::platform::timing::{Phase, Stopwatch};
use crate::scheme::Effort;
use crate::scheme::multigroup::{GroupScheme, Medium};
use crate::starlight::GroupCollisions;
use crate::step::newton::{FINEST, MOST_NEWTON_STEPS, NO_ONE_STEADY_STATE};
use crate::step::problem::Problem;

/// The least and the most share of its first residual that a solve leaves. Between them it follows the square of the last step's gain.
const FORCING: (f64, f64) = (1e-3, 3e-2);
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
    if !gas.is_implicit {
        return scheme.solve(Medium { gas, direct }, &gas.tangent(&felt), &mut |_| tolerance, watch);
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

    let mut relaxation = Relaxation::new(if ask.is_some() { gas.states.len() } else { 0 });
    let (mut effort, mut error, mut last) = (Effort::default(), f64::INFINITY, 0.0_f64);
    let (mut is_settled, mut is_still) = (false, false);
    // Those in which a front advances do not count.
    while if ask.is_some() { relaxation.still } else { effort.newton_steps } < MOST_NEWTON_STEPS
        && !error.is_nan()
    {
        let change = match ask.as_deref_mut() {
            Some(ask) => relaxation.update(gas, (OPACITY_TOLERANCES * tolerance).clamp(FINEST, 1e-2), ask)?,
            None => 0.0,
        };
        if change > 0.0 {
            *direct = trace(gas, watch)?;
        }
        let own = scheme.follow(Medium { gas, direct }, change, watch)?;
        if is_settled && change == 0.0 && own.is_none() {
            return Ok(effort);
        }
        let (tangent, mut first, mut target) = (gas.tangent(&felt), 0.0, tolerance);
        watch.lap(Phase::Assembly)?;
        let mut goal = |residual: f64| {
            let forcing =
                (residual / last.max(f64::MIN_POSITIVE)).min(1.0).powi(2).clamp(FORCING.0, FORCING.1);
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
        let light = Illumination { felt: &felt, conductances, solved: Some((&tangent, scheme.gains())) };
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
        let moved =
            workers.ranks.largest(gas.states.iter().fold(0.0, |most, state| state.change.abs().max(most)));
        is_still = moved <= tolerance.max(FINEST);
        let is_met = is_met || is_still && target <= tolerance;
        is_settled = error <= tolerance.max(FINEST) && (is_met && own.is_none() || step.iterations == 0);
    }
    Err(Error::NotConverged(format!(
        "the gas's energy is off by {error:.1e} and its light by {last:.1e} after {} Newton steps, and `tolerance` is {tolerance:e}; shorten `dt`",
        effort.newton_steps
    )))
}

//! Solves for the radiation and the gas together: once where the gas's gain is linear, and else by Newton's iteration.
//!
//! Each particle's temperature is eliminated, which leaves its gain D as a function of the flux J that it feels. The
//! radiation is solved with D's tangent, so that re-emission acts as scattering. The next tangent is not taken at the
//! new J, nor at the new D, but where the radiation's own local answer would meet the curve. The first converges slowly
//! where the gas holds the energy, and the second where the radiation does.

use crate::error::{Error, Result, refuse};
use crate::geometry::domain::Wall;
use crate::matter::{Gas, State};
use crate::platform::timing::Stopwatch;
use crate::scheme::{Effort, Equation, Scheme};

/// A front may advance by only a cell or so in each.
pub const MOST_NEWTON_STEPS: usize = 400;
/// The tolerance of the first linear solve. Later ones follow the square of the nonlinear error.
const FIRST_TOLERANCE: f64 = 1e-4;
/// Cold gas takes up its heat over so little flux that the iteration can leap back and forth across J = 0. After this
/// many leaps a particle stops there on its way, and after that many it keeps its tangent, which still conserves energy.
const LEAPS: (u8, u8) = (2, 8);
/// The least nonlinear error that rounding allows.
pub const FINEST: f64 = 1e-13;
pub const NO_ONE_STEADY_STATE: &str =
    "with `heat_capacity`, a closed box has no one steady state; open a face or take a finite `dt`";

pub fn solve<const D: usize>(
    scheme: &mut impl Scheme<D>,
    gas: &mut Gas<D>,
    equation: &Equation<D>,
    watch: &mut Stopwatch,
) -> Result<Effort> {
    if gas.matter.is_implicit && equation.rate > 0.0 {
        return iterate(scheme, gas, equation, watch);
    }
    if gas.matter.is_implicit && !gas.mesh.domain().has(Wall::Open) {
        refuse!("{NO_ONE_STEADY_STATE}");
    }
    gas.states = gas.each(|_, balance| balance.at(0.0));
    let effort = scheme.solve(gas.exchange(), equation.limits.tolerance, watch)?;
    let (felt, gains) = response(scheme, gas);
    gas.states =
        gas.each(|particle, balance| State { gain: gains[particle], ..balance.at(felt[particle].max(0.0)) });
    Ok(effort)
}

/// Each particle's J after a solve, and its gain along its tangent.
fn response<const D: usize>(scheme: &impl Scheme<D>, gas: &Gas<D>) -> (Vec<f64>, Vec<f64>) {
    let felt = scheme.felt();
    let gains = scheme.gains().map_or_else(|| gas.gains_at(&felt), |gains| gas.shares_of(gains));
    (gas.mesh.owners.iter().map(|&owner| felt[owner as usize]).collect(), gains)
}

fn iterate<const D: usize>(
    scheme: &mut impl Scheme<D>,
    gas: &mut Gas<D>,
    &Equation { rate, limits, workers, .. }: &Equation<D>,
    watch: &mut Stopwatch,
) -> Result<Effort> {
    let balances = &gas.matter.balances;
    let inertia = Vec::from_iter(
        (0..balances.len()).map(|particle| gas.part(particle, |cell| rate * scheme.volume(cell))),
    );
    let supply = scheme.supply();
    let brightest = |felt: &[f64]| {
        let fluxes =
            felt.iter().zip(balances).map(|(&flux, balance)| flux.max(balance.black_body(balance.start)));
        workers.ranks.largest(fluxes.fold(0.0, f64::max))
    };

    // Each particle starts from its own cell's equilibrium, which is the answer in a uniform box.
    let felt = scheme.felt();
    gas.states = gas.each(|particle, balance| {
        balance.on_line(inertia[particle], inertia[particle] * felt[gas.cell(particle)].max(0.0), 0.0)
    });
    let (mut effort, mut tolerance, mut scale) =
        (Effort::default(), limits.tolerance.max(FIRST_TOLERANCE), 0.0_f64);
    let (mut error, mut leaps) = (f64::INFINITY, vec![(0, 0.0_f64); balances.len()]);
    while effort.newton_steps < MOST_NEWTON_STEPS && !error.is_nan() {
        effort.add(scheme.solve(gas.exchange(), tolerance, watch)?);
        let (felt, linear) = response(scheme, gas);
        // It moves in leaps, as the curve must be the same in the last iterations.
        scale = Some(brightest(&felt)).filter(|&brightest| brightest > 2.0 * scale).unwrap_or(scale);
        // A particle that the light has reached since its leaps starts afresh.
        leaps
            .iter_mut()
            .zip(&felt)
            .filter(|(leaps, flux)| **flux > 4.0 * leaps.1)
            .for_each(|(leaps, _)| *leaps = (0, 0.0));
        let conductances = Vec::from_iter(
            (0..balances.len()).map(|particle| gas.part(particle, |cell| scheme.conductance(cell))),
        );
        let states = gas.each(|particle, balance| {
            if leaps[particle].0 >= LEAPS.1 {
                return balance.along(&gas.states[particle], felt[particle]);
            }
            let conductance = inertia[particle] + conductances[particle];
            balance.on_line(conductance, linear[particle] + conductance * felt[particle], scale)
        });
        let (mut miss, mut power) = (0.0, supply);
        for (state, linear) in states.iter().zip(linear) {
            miss += (state.gain - linear).abs();
            power += state.gain.abs() + state.slope * state.flux.abs();
        }
        let before = std::mem::replace(&mut gas.states, states);
        let [miss, power] = workers.ranks.sums([miss, power]);
        error = miss / power.max(f64::MIN_POSITIVE);
        if scheme.follow(gas) {
            tolerance *= 0.1;
        } else if error <= limits.tolerance.max(FINEST) && effort.residual.min(tolerance) <= limits.tolerance
        {
            return Ok(effort);
        }
        for (particle, state) in gas
            .states
            .iter_mut()
            .enumerate()
            .filter(|(particle, state)| state.flux * before[*particle].flux < 0.0)
        {
            let (count, longest) = &mut leaps[particle];
            (*count, *longest) =
                (LEAPS.1.min(*count + 1), longest.max((state.flux - before[particle].flux).abs()));
            if (LEAPS.0..LEAPS.1).contains(count) {
                *state = balances[particle].at(0.0);
            }
        }
        tolerance = tolerance.min(0.1 * error * error);
        tolerance = if tolerance < 100.0 * limits.tolerance { limits.tolerance } else { tolerance };
    }
    Err(Error::NotConverged(format!(
        "the gas's energy is off by {error:.1e} after {} Newton steps, and `tolerance` is {:e}; shorten `dt`",
        effort.newton_steps, limits.tolerance
    )))
}

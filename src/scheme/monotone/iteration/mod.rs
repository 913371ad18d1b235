//! Finds u and the lagged ψ by GMRES, with one sweep an iteration.
//!
//! GMRES takes a sweep more to measure its result. So while the preconditioner alone converges quickly, as in a short step, it is used alone.

pub mod angular_rebalance;
pub mod diffusion_correction;
pub mod residual;
pub mod row_scaling;
pub mod two_point;
pub mod unknowns;

use diffusion_correction::DiffusionCorrection;
use residual::Iteration;
use row_scaling::{ScaledSystem, lanes};
use unknowns::Iterate;

use super::sweep::Sweeper;
use super::sweep::terms::Terms;
use crate::error::{Result, refuse};
use crate::geometry::domain::Wall;
use crate::linalg::gmres;
use crate::linalg::gmres::{MOST_ROUNDING, Outcome};
use crate::linalg::vectors::norm;
use crate::platform::timing::{Phase, Stopwatch};
use crate::scheme::interface::{Effort, NO_STEADY_STATE, OVERFLOW};

/// Roundings that may add up in one cell.
pub const ROUNDINGS: f64 = 100.0;
/// Above this residual, the light in hand says too little of how bright the answer is.
pub const FAR_OFF: f64 = 1e-2;

/// The share of the residual that a step of the preconditioner alone may leave. With more, GMRES takes fewer sweeps:
/// at 0.2 the crooked pipe takes a third more. With less, a short step pays for the sweep that measures GMRES's result.
const QUICK: f64 = 0.07;

/// A small residual can hide a large error, as in a cavity between opaque walls. Where that is more than this many times the tolerance,
/// the solve goes on, at most so often, and by at most this factor each time.
pub const ERROR_PER_TOLERANCE: f64 = 30.0;
pub const MOST_REFINEMENTS: usize = 2;
pub const MOST_GAIN: f64 = 1e4;

impl<const D: usize> Iteration<'_, D> {
    pub fn solve(
        &self,
        x: &mut Iterate,
        diffusion: &mut DiffusionCorrection,
        watch: &mut Stopwatch,
    ) -> Result<Effort> {
        let (&Self { sweeper, limits, .. }, workers) = (self, self.sweeper.equation.workers);
        self.start(x)?;
        let (mut outcome, mut estimate, mut refinements) = (Outcome::EXACT, f64::INFINITY, 0);
        let unknowns = workers
            .ranks
            .any(!x.lagged.is_empty() || sweeper.terms.iter().any(|terms| terms.reemission > 0.0));
        // The residual before the last step, if the preconditioner took that alone and knew it.
        let (mut foretold, mut before_plain) = (self.foretell(x).filter(|_| unknowns), f64::INFINITY);
        loop {
            let is_measured = foretold.is_none();
            let (residual, is_exact) = foretold.take().unwrap_or_else(|| (self.measure(x), true));
            if workers
                .ranks
                .any(![&x.means, &x.u, &x.gains].into_iter().flatten().all(|value| value.is_finite()))
            {
                refuse!("{OVERFLOW}");
            }
            let Some(scaled) =
                ScaledSystem::new(self, diffusion, x, |cell| x.brightness(cell)).filter(|_| unknowns)
            else {
                if is_measured { break } else { continue }
            };
            outcome.residual = norm(&scaled.weighed(&residual), workers) / scaled.reference;
            let rounding =
                ROUNDINGS * f64::EPSILON * (1.0 / scaled.reference).hypot(scaled.gross / scaled.power);
            // No arithmetic meets a tolerance below its own precision, so rounding is no excuse there.
            let stalled = outcome.residual > 2.0 * estimate
                && limits.tolerance >= f64::EPSILON
                && outcome.residual <= rounding.min(MOST_ROUNDING);
            let mut excess = outcome.residual / limits.tolerance;
            if excess <= 1.0 && !is_measured {
                continue;
            }
            x.is_quick &= excess <= 1.0 || outcome.residual <= QUICK * before_plain;
            let may_hide = limits.tolerance < FAR_OFF
                && (!x.is_quick || limits.tolerance <= sweeper.equation.limits.tolerance);
            if excess <= 1.0 && refinements < MOST_REFINEMENTS && may_hide {
                (excess, refinements) =
                    (scaled.error(&residual) / (ERROR_PER_TOLERANCE * limits.tolerance), refinements + 1);
                x.is_quick &= excess <= 1.0;
            }
            let is_last = outcome.iterations >= limits.iterations;
            if excess <= 1.0 || stalled || is_last && outcome.residual <= limits.tolerance {
                self.settle(x, &residual);
                break;
            }
            if is_last || !outcome.residual.is_finite() {
                if !is_measured {
                    continue;
                }
                return Err(outcome.failure(limits));
            }

            watch.lap(Phase::Solve)?;
            diffusion.renew(sweeper);
            watch.lap(Phase::Factorization)?;
            if x.is_quick {
                x.add(self.correction(diffusion, &residual).into_iter());
                before_plain = if is_exact { outcome.residual } else { f64::INFINITY };
                outcome.iterations += 1;
                watch.report(Phase::Solve, outcome.iterations, outcome.residual)?;
                continue;
            }
            let rise = (outcome.residual > FAR_OFF)
                .then(|| diffusion.solve(sweeper.transmission, &self.powers(&residual)));
            let brightness =
                |cell: usize| x.brightness(cell) + rise.as_ref().map_or(0.0, |rise| rise[cell].abs());
            let Some(mut scaled) = ScaledSystem::new(self, diffusion, x, brightness) else { break };
            // The next sweep makes them anew.
            x.deltas = Vec::new();
            let (b, reference, before) = (scaled.weighed(&residual), scaled.reference, outcome.iterations);
            // The units change with the light, so the goal has a margin.
            let goal = (0.5 * limits.tolerance.max(1e-3 * rounding) * reference)
                .min(0.5 * norm(&b, workers) / excess.min(MOST_GAIN));
            let steps = limits.restart.min(limits.iterations - before);
            let mut report =
                |taken: usize, left: f64| watch.report(Phase::Solve, before + taken, left / reference);
            let (change, taken, left) = gmres::cycle(&mut scaled, b, goal, steps, workers, &mut report)?;
            x.add(scaled.units.iter().zip(lanes(&change)).map(|(unit, change)| unit * change));
            (outcome.iterations, estimate) = (before + taken.max(1), left / reference);
        }
        Ok(Effort { iterations: outcome.iterations, residual: outcome.residual, ..Effort::default() })
    }

    /// Completes the guess, and refuses what has no solution.
    fn start(&self, x: &mut Iterate) -> Result<()> {
        let Sweeper { transmission, equation, terms, .. } = self.sweeper;
        let ranks = &equation.workers.ranks;
        let intensity =
            |cell: usize| self.fed(cell) / (terms[cell].removal() + transmission.cells[cell].conductance);
        if terms.iter().any(|terms| {
            !(terms.reemission + terms.removal() + terms.source.abs() + terms.returned.abs()).is_finite()
        }) {
            refuse!("{OVERFLOW}");
        }
        let is_lit = ranks.any((0..terms.len()).any(|cell| intensity(cell) > 0.0));
        if is_lit
            && !transmission.mesh.domain().has(Wall::Open)
            && !ranks.any(terms.iter().any(|terms| terms.removal() > 0.0))
        {
            refuse!("{NO_STEADY_STATE}");
        }
        let turned = std::mem::take(&mut x.turned);
        let guess = |(cell, terms): (usize, &Terms)| match turned.get(cell) {
            _ if !is_lit => 0.0,
            // Any u would do. This one leaves δ small where the cell is opaque.
            _ if terms.reemission == 0.0 => {
                (terms.source / (terms.removal() + 1e3 * transmission.cells[cell].conductance)).max(0.0)
            }
            Some(turned) => (terms.reemitting * x.means[cell] + turned + terms.returned) / terms.reemission,
            None => x.u[cell],
        };
        x.u = terms.iter().enumerate().map(guess).collect();
        if !is_lit {
            x.lagged.fill(0.0);
            x.last = None;
        }
        Ok(())
    }

    /// Leaves what remains of each cell's imbalance in its own light and gas, as far as they hold more than its faces pass.
    /// The gas has had its share already. Were the light to lack its own, the next step would give that to the gas again.
    fn settle(&self, x: &mut Iterate, residual: &[f64]) {
        let Sweeper { transmission, terms, .. } = self.sweeper;
        for (cell, (terms, flows)) in
            terms.iter().zip(&transmission.cells).enumerate().filter(|(_, (terms, _))| terms.removal() > 0.0)
        {
            let exchange = terms.removal() + flows.conductance;
            let rise =
                (residual[cell] / exchange * (terms.removal() / exchange)).max(-0.5 * x.means[cell].abs());
            (x.u[cell], x.means[cell]) = (x.u[cell] + rise, x.means[cell] + rise);
        }
    }
}

//! Finds the unknowns of all groups with one sweep an iteration: by the preconditioner alone while that is quick, and else by GMRES.

mod currents;
mod diffusion;
pub mod residual;
mod scaling;

use diffusion::GroupDiffusion;
use residual::Powers;
use residual::{Linearized, Residual};
use scaling::{ScaledSystem, Scales};

use super::sources::Angular;
use super::sweep::{Part, Swept};
use crate::error::{Result, refuse};
use crate::linalg::bands::{Banded, dot, lanes};
use crate::linalg::gmres::{self, Limits, MOST_ROUNDING, Outcome};
use crate::linalg::pack::Quad;
use crate::linalg::vectors::norm;
use crate::platform::timing::{Phase, Stopwatch};
use crate::scheme::interface::{Effort, OVERFLOW};
use crate::scheme::monotone::iteration::unknowns::LEAST_OF_U;
use crate::scheme::monotone::iteration::{
    ERROR_PER_TOLERANCE, FAR_OFF, MOST_GAIN, MOST_REFINEMENTS, ROUNDINGS,
};
use crate::scheme::multigroup::Goal;

/// The share of the residual that a step of the preconditioner alone may leave. With more, GMRES takes fewer sweeps.
const QUICK: f64 = 0.2;

/// The unknowns, and what the last whole sweep made of them.
#[derive(Default)]
pub struct Iterate<const D: usize> {
    /// A row for each cell's u, then for each lagged ψ, and then for each cell's moments. A u that is NaN is still to be guessed.
    pub x: Banded,
    /// Each cell's Σ w ψ.
    pub means: Banded,
    /// It is kept while it holds for `x`. The gas's tangent does not change it where there are several.
    pub swept: Option<Swept>,
    /// Whether t has changed a little since that sweep, which then only foretells the residual.
    pub is_stale: bool,
    /// Whether the preconditioner alone has been converging quickly.
    pub is_quick: bool,
    /// How often a solve has gone on for an error that its residual hid.
    pub refinements: usize,
    pub powers: Vec<Powers>,
    pub diffusion: Option<GroupDiffusion<D>>,
}

impl<const D: usize> Linearized<'_, D> {
    /// Gives each u that lacks a value the one that light of the `means` would, were it isotropic.
    fn guess(&self, Iterate { x, means, .. }: &mut Iterate<D>) {
        let (&Self { setting, gas, tangent, walls }, reflection) = (self, &self.setting.reflection);
        let given = 1.0 / setting.equation.gray.ordinates.total_weight();
        x.update(gas.workers, &|cell, quads| {
            if cell >= means.rows() || !lanes(quads).any(f64::is_nan) {
                return 0.0;
            }
            let felt = |band: usize| means.quad(cell, band) + reflection.direct_flux(cell, band) * given;
            let absorbed =
                (0..quads.len()).map(|band| (setting.terms(gas, cell, band).absorbing * felt(band)).sum());
            let (returned, heated) =
                ((1.0 - tangent.kept[cell]) * absorbed.sum::<f64>(), &setting.transmission.heated[cell]);
            for (band, u) in quads.iter_mut().enumerate() {
                let (terms, mean) = (setting.terms(gas, cell, band), means.quad(cell, band));
                let mut power = (terms.scattering + setting.transmission.turned.quad(cell, band)) * mean
                    + (terms.scattering.positive_part() * reflection.direct_flux(cell, band)
                        + reflection.returned(cell, band)
                        + tangent.emitted.quad(cell, band) * terms.is_pooled)
                        * given
                    + tangent.spectra.quad(cell, band) * returned;
                if let Some(wall) = walls.of(cell) {
                    let taken = dot(heated, &means[cell]) + reflection.heated(cell) * given;
                    power += wall.spectrum[band] * taken + wall.offset[band] - heated[band] * mean;
                }
                let guess = power / terms.reemission;
                *u = Quad::from_fn(|lane| if u.0[lane].is_nan() { guess.0[lane] } else { u.0[lane] });
            }
            0.0
        });
    }

    /// Completes the unknowns, and gives them with their whole sweep.
    pub fn begin<'a>(&self, iterate: &'a mut Iterate<D>, angular: &mut Angular) -> (&'a Banded, &'a Swept) {
        if iterate.swept.is_none() {
            self.guess(iterate);
        }
        (
            &iterate.x,
            iterate.swept.get_or_insert_with(|| self.sweeper().sweep(&iterate.x, Part::Whole, angular)),
        )
    }

    /// The residual of the `iterate`, whose light and powers it sets.
    fn measure(&self, iterate: &mut Iterate<D>, angular: &mut Angular) -> Result<Residual> {
        let (&Self { setting, gas, .. }, Iterate { x, means, swept, powers, .. }) = (self, iterate);
        let swept = swept.get_or_insert_with(|| self.sweeper().sweep(x, Part::Whole, angular));
        *means = Banded::of_bands(means.rows(), means.bands, gas.workers, |cell, band| {
            x.quad(cell, band) * setting.terms(gas, cell, band).is_thick + swept.found.quad(cell, band)
        });
        *powers = self.powers(swept, means);
        if gas
            .workers
            .ranks
            .any(!lanes(&means.quads).chain(powers.iter().map(|powers| powers.gain)).all(f64::is_finite))
        {
            refuse!("{OVERFLOW}");
        }
        Ok(self.residual(swept, x, true))
    }

    /// About how bright the light is, or will be once the `residual` is gone and has brought this `rise`.
    fn brightness(
        &self,
        (x, means): (&Banded, &Banded),
        residual: &Residual,
        rise: Option<&Banded>,
    ) -> Banded {
        Banded::of_bands(means.rows(), means.bands, self.gas.workers, |cell, band| {
            let fed =
                residual.rows.quad(cell, band).abs() / self.setting.terms(self.gas, cell, band).exchange();
            let own = means.quad(cell, band).abs().max(x.quad(cell, band).abs() * LEAST_OF_U);
            rise.map_or(own.max(fed), |rise| own + rise.quad(cell, band).abs())
        })
    }

    pub fn solve(
        &self,
        iterate: &mut Iterate<D>,
        angular: &mut Angular,
        goal: &mut Goal,
        limits: Limits,
        watch: &mut Stopwatch,
    ) -> Result<Effort> {
        let (workers, fed) = (self.gas.workers, self.setting.fed());
        let (mut outcome, mut estimate) = (Outcome::EXACT, f64::INFINITY);
        // The residual before the last step, if the preconditioner took that alone and knew it.
        let (mut target, mut is_renewed, mut before_plain) = (None, false, f64::INFINITY);
        loop {
            let residual = self.measure(iterate, angular)?;
            let Iterate { x, means, swept, powers, diffusion, is_stale, is_quick, refinements } =
                &mut *iterate;
            let is_stale = std::mem::take(is_stale);
            let Some(mut scales) =
                Scales::new(self, powers, &fed, self.brightness((x, means), &residual, None))
            else {
                outcome.residual = 0.0;
                break;
            };
            let mut b = scales.weighed(&residual);
            outcome.residual = norm(&b, workers) / scales.reference;
            let target = *target.get_or_insert_with(|| goal(outcome.residual));
            let rounding =
                ROUNDINGS * f64::EPSILON * (1.0 / scales.reference).hypot(scales.gross / scales.power);
            // No arithmetic meets a tolerance below its own precision, so rounding is no excuse there.
            let stalled = outcome.residual > 2.0 * estimate
                && limits.tolerance >= f64::EPSILON
                && outcome.residual <= rounding.min(MOST_ROUNDING);
            let (mut excess, is_last) = (outcome.residual / target, outcome.iterations >= limits.iterations);
            let may_hide = target <= limits.tolerance
                && target < FAR_OFF
                && *refinements < 2 * MOST_REFINEMENTS
                && outcome.residual > 0.0;
            *is_quick &= excess <= 1.0 || outcome.residual <= QUICK * before_plain;
            if is_stale && excess <= 1.0 {
                *swept = None;
                continue;
            } else if stalled || excess <= 1.0 && (is_last || !may_hide) {
                break;
            } else if is_last || !outcome.residual.is_finite() {
                return Err(outcome.failure(limits));
            }

            watch.lap(Phase::Solve)?;
            let diffusion = match diffusion {
                Some(kept) if is_renewed => &*kept,
                slot => GroupDiffusion::renew(slot, self),
            };
            is_renewed = true;
            watch.lap(Phase::Factorization)?;
            if excess <= 1.0 {
                excess = scales.error(&diffusion.rise(self, &residual)) / (ERROR_PER_TOLERANCE * target);
                if excess <= 1.0 {
                    break;
                }
                (*is_quick, *refinements) = (false, *refinements + 1);
            }
            if *is_quick {
                x.quads
                    .iter_mut()
                    .zip(diffusion.correction(self, residual).quads)
                    .for_each(|(value, change)| *value += change);
                (*swept, before_plain) = (None, if is_stale { f64::INFINITY } else { outcome.residual });
                outcome.iterations += 1;
                watch.report(Phase::Solve, outcome.iterations, outcome.residual)?;
                continue;
            }
            if outcome.residual > FAR_OFF {
                let brightness =
                    self.brightness((x, means), &residual, Some(&diffusion.rise(self, &residual)));
                scales = Scales::new(self, powers, &fed, brightness).unwrap_or(scales);
                b = scales.weighed(&residual);
            }
            drop((residual, swept.take()));
            let (reference, before) = (scales.reference, outcome.iterations);
            // The units change with the light, so the goal has a margin.
            let aim = (0.5 * target.max(1e-3 * rounding) * reference)
                .min(0.5 * norm(&b, workers) / excess.min(MOST_GAIN));
            let steps = limits.restart.min(limits.iterations - before);
            let mut report =
                |taken: usize, left: f64| watch.report(Phase::Solve, before + taken, left / reference);
            let (change, taken, left) =
                gmres::cycle(&mut ScaledSystem(&scales, diffusion), b, aim, steps, workers, &mut report)?;
            x.quads
                .iter_mut()
                .zip(scales.values(&change, 1.0).quads)
                .for_each(|(value, change)| *value += change);
            (outcome.iterations, estimate) = (before + taken.max(1), left / reference);
        }
        Ok(Effort { iterations: outcome.iterations, residual: outcome.residual, ..Effort::default() })
    }
}

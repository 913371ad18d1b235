//! Finds u and the lagged ψ by GMRES, with one sweep an iteration.

use super::diffusion::Diffusion;
use super::reflection::Reflection;
use super::scaling::{Scaled, lanes};
use super::sweep::{Sweeper, Swept};
use super::transmission::Transmission;
use crate::angle::{Ordinates, angular_mean};
use crate::error::{Result, refuse};
use crate::geometry::domain::Wall;
use crate::geometry::mesh::VoronoiMesh;
use crate::linalg::gmres::{self, Limits, MOST_ROUNDING, Outcome};
use crate::linalg::pack::{Pack, vectorized};
use crate::linalg::vectors::norm;
use crate::matter::Exchange;
use crate::scheme::{Effort, Equation, NO_STEADY_STATE, OVERFLOW};
use crate::timing::{Phase, Stopwatch};
use crate::workers::Workers;

/// ψ is found as its difference from u and has the rounding of u, so it counts as at least this share of that.
const LEAST_OF_U: f64 = 1e-6;
/// Roundings that may add up in one cell.
const ROUNDINGS: f64 = 100.0;
/// Above this residual, the light in hand says too little of how bright the answer is.
const FAR_OFF: f64 = 1e-2;

/// A small residual can hide a large error, as in a cavity between opaque walls. Where that is more than this many times the tolerance,
/// the solve goes on, at most so often, and by at most this factor each time.
const ERROR_PER_TOLERANCE: f64 = 30.0;
const MOST_REFINEMENTS: usize = 2;
const MOST_GAIN: f64 = 1e4;

/// The unknowns, and what the last whole sweep made of them.
pub struct Iterate {
    pub u: Vec<f64>,
    lagged: Vec<f64>,
    /// A direction after another.
    pub deltas: Vec<f64>,
    /// Each cell's Σ w ψ.
    pub means: Vec<f64>,
    /// The net power that its light is brought, by the faces and the sources other than the gas and the stored light.
    pub delivered: Vec<f64>,
    pub gains: Vec<f64>,
    /// Until the first solve, Σ w ψ Σ_out a (1 − t) of the guess.
    turned: Vec<f64>,
}

impl Iterate {
    /// From a `guess` at ψ, which is empty in the dark.
    pub fn guessed<const D: usize>(
        mut guess: Vec<Pack>,
        transmission: &Transmission<D>,
        &Equation { ordinates, workers, .. }: &Equation<D>,
    ) -> Self {
        let (Transmission { mesh, connectivity, .. }, groups) = (transmission, ordinates.groups::<D>());
        let (cells, is_dark) = (mesh.cells(), guess.is_empty());
        guess.resize(groups.len() * cells, Pack::ZERO);
        let turned = workers.map_rows(
            cells,
            || (),
            |(), cell| {
                vectorized(
                    #[inline(always)]
                    || {
                        let mut sum = Pack::ZERO;
                        for facet in mesh.honeycomb.facets(cell).take_while(|_| !is_dark) {
                            let area = facet.area * (1.0 - transmission.at(facet.index)[1]);
                            for (index, group) in groups.iter().enumerate() {
                                sum = sum.plus_product(
                                    group.cosines(&facet.normal).positive_part() * group.share * area,
                                    guess[index * cells + cell],
                                );
                            }
                        }
                        sum.sum()
                    },
                )
            },
        );
        let lagged = connectivity.lagged.gather(ordinates.count(), |place, m| {
            let (group, lane) = ordinates.place(m);
            guess[group * cells + connectivity.lagged.lookup.asked[place] as usize].0[lane]
        });
        let means = angular_mean(&guess, &groups, workers);
        drop(guess);
        Self {
            u: Vec::new(),
            lagged,
            deltas: vec![0.0; cells * ordinates.count()],
            means,
            delivered: Vec::new(),
            gains: Vec::new(),
            turned,
        }
    }

    fn sweep<const D: usize>(&mut self, sweeper: &Sweeper<D>) -> Swept {
        let swept = sweeper.sweep(&self.u, &self.lagged, Some(&mut self.deltas));
        self.means = self.u.iter().zip(&swept.mean).map(|(u, mean)| u + mean).collect();
        swept
    }

    /// Where light is far dimmer than the solve's error, that may have left it below 0.
    pub fn has_negatives(&self) -> bool {
        self.means.iter().any(|&mean| mean < 0.0)
    }

    /// Sweeps once more from unknowns and sources that are not negative, so that no ψ is.
    pub fn relight<const D: usize>(&mut self, mut sweeper: Sweeper<D>) {
        self.u.iter_mut().chain(&mut self.lagged).for_each(|value| *value = value.max(0.0));
        // A tangent's emission is negative at no flux, which the re-emission makes up for.
        sweeper
            .terms
            .iter_mut()
            .zip(&self.u)
            .for_each(|(terms, u)| terms.source = terms.source.max(-terms.reemitting * u));
        self.sweep(&sweeper);
    }

    /// ψ, filled. If it must be `positive`, it is not below 0 even by rounding.
    pub fn field<const D: usize>(
        &self,
        mesh: &VoronoiMesh<D>,
        ordinates: &Ordinates,
        positive: bool,
        workers: &Workers,
    ) -> Vec<Pack> {
        let (cells, size, least) =
            (mesh.cells(), mesh.halo().size(), if positive { 0.0 } else { f64::NEG_INFINITY });
        let mut field =
            workers.tabulate(ordinates.group_count() * size, |place| match (place / size, place % size) {
                (group, cell) if cell < cells => {
                    ordinates.pack(group, |m| (self.u[cell] + self.deltas[m * cells + cell]).max(least))
                }
                _ => Pack::ZERO,
            });
        mesh.halo().fill(&mut field);
        field
    }
}

pub struct Iteration<'a, const D: usize> {
    pub sweeper: &'a Sweeper<'a, D>,
    pub exchange: &'a Exchange,
    pub reflection: &'a Reflection<'a, D>,
    /// As in [`super::sources::Sources::gross`].
    pub gross: Vec<f64>,
    pub limits: Limits,
}

impl<const D: usize> Iteration<'_, D> {
    pub fn solve(&self, x: &mut Iterate, diffusion: &mut Diffusion, watch: &mut Stopwatch) -> Result<Effort> {
        let (&Self { sweeper, limits, .. }, workers) = (self, self.sweeper.equation.workers);
        self.start(x)?;
        let (mut outcome, mut estimate, mut refinements) = (Outcome::EXACT, f64::INFINITY, 0);
        let unknowns = workers
            .ranks
            .any(!x.lagged.is_empty() || sweeper.terms.iter().any(|terms| terms.reemission > 0.0));
        loop {
            let residual = self.measure(x);
            let brightness = Vec::from_iter(
                x.means.iter().zip(&x.u).map(|(mean, u)| mean.abs().max(LEAST_OF_U * u.abs())),
            );
            if workers.ranks.any(!brightness.iter().chain(&x.gains).all(|value| value.is_finite())) {
                refuse!("{OVERFLOW}");
            }
            let Some(scaled) = Scaled::new(self, diffusion, x, brightness.clone()).filter(|_| unknowns)
            else {
                break;
            };
            outcome.residual = norm(&scaled.weighed(&residual), workers) / scaled.reference;
            let rounding =
                ROUNDINGS * f64::EPSILON * (1.0 / scaled.reference).hypot(scaled.gross / scaled.power);
            // No arithmetic meets a tolerance below its own precision, so rounding is no excuse there.
            let stalled = outcome.residual > 2.0 * estimate
                && limits.tolerance >= f64::EPSILON
                && outcome.residual <= rounding.min(MOST_ROUNDING);
            let mut excess = outcome.residual / limits.tolerance;
            if excess <= 1.0 && refinements < MOST_REFINEMENTS && limits.tolerance < FAR_OFF {
                (excess, refinements) =
                    (scaled.error(&residual) / (ERROR_PER_TOLERANCE * limits.tolerance), refinements + 1);
            }
            let is_last = outcome.iterations >= limits.iterations;
            if excess <= 1.0 || stalled || is_last && outcome.residual <= limits.tolerance {
                self.settle(x, &residual);
                break;
            }
            if is_last || !outcome.residual.is_finite() {
                return Err(outcome.failure(limits));
            }

            watch.lap(Phase::Solve)?;
            diffusion.renew(sweeper);
            watch.lap(Phase::Factorization)?;
            let mut brightness = brightness;
            if outcome.residual > FAR_OFF {
                let rise = diffusion.solve(&self.powers(&residual), workers);
                brightness.iter_mut().zip(rise).for_each(|(brightness, rise)| *brightness += rise.abs());
            }
            let Some(mut scaled) = Scaled::new(self, diffusion, x, brightness) else { break };
            let (b, reference, before) = (scaled.weighed(&residual), scaled.reference, outcome.iterations);
            // The units change with the light, so the goal has a margin.
            let goal = (0.5 * limits.tolerance.max(1e-3 * rounding) * reference)
                .min(0.5 * norm(&b, workers) / excess.min(MOST_GAIN));
            let steps = limits.restart.min(limits.iterations - before);
            let mut report =
                |taken: usize, left: f64| watch.report(Phase::Solve, before + taken, left / reference);
            let (change, taken, left) = gmres::cycle(&mut scaled, b, (goal, steps), workers, &mut report)?;
            for ((value, unit), change) in
                x.u.iter_mut().chain(&mut x.lagged).zip(&scaled.units).zip(lanes(&change))
            {
                *value += unit * change;
            }
            (outcome.iterations, estimate) = (before + taken.max(1), left / reference);
        }
        Ok(Effort { iterations: outcome.iterations, residual: outcome.residual, ..Effort::default() })
    }

    /// The magnitudes of all that a cell is fed.
    pub fn fed(&self, cell: usize) -> f64 {
        let (terms, sources) = (&self.sweeper.terms[cell], self.sweeper.sources);
        self.gross[cell] + (terms.source - sources.isotropic[cell]).abs() + terms.returned.abs()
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
        let guess = |(cell, terms): (usize, &super::sweep::Terms)| match turned.get(cell) {
            _ if !is_lit => 0.0,
            // Any u would do. This one leaves δ small where the cell is opaque.
            _ if terms.reemission == 0.0 => {
                (terms.source / (terms.removal() + 1e3 * transmission.cells[cell].conductance)).max(0.0)
            }
            Some(turned) => (terms.reemitting * x.means[cell] + turned + terms.returned) / terms.reemission,
            None => x.u[cell],
        };
        x.u = terms.iter().enumerate().map(guess).collect();
        x.lagged.iter_mut().filter(|_| !is_lit).for_each(|value| *value = 0.0);
        Ok(())
    }

    /// The share of a cell's imbalance that does not end in its gas.
    pub fn unabsorbed(&self, cell: usize) -> f64 {
        let Sweeper { transmission, equation, terms, .. } = self.sweeper;
        let conductance = transmission.cells[cell].conductance;
        (conductance + equation.rate * transmission.connectivity.volumes[cell])
            / (conductance + terms[cell].removal()).max(f64::MIN_POSITIVE)
    }

    /// Takes a whole sweep, and returns the residual of each unknown.
    ///
    /// The gas's gain is what it absorbs less what it emits, and it is also all that the cell's light is brought and does not store.
    /// The first is the finer where the gas is thin, and the second where it is opaque.
    fn measure(&self, x: &mut Iterate) -> Vec<f64> {
        let (Sweeper { transmission, sources, equation, .. }, Exchange { slopes, emitted, .. }) =
            (self.sweeper, self.exchange);
        let (swept, total_weight, reflection) =
            (x.sweep(self.sweeper), equation.ordinates.total_weight(), self.reflection);
        x.delivered = equation.workers.tabulate(x.u.len(), |cell| {
            total_weight * (swept.net[cell] + sources.isotropic[cell])
                + reflection.returned[cell]
                + reflection.collided(cell)
        });
        x.gains = equation.workers.tabulate(x.u.len(), |cell| {
            let local =
                slopes[cell] * (total_weight * x.means[cell] + reflection.direct_flux[cell]) - emitted[cell];
            let stored = equation.rate * transmission.connectivity.volumes[cell] * x.means[cell];
            let net = x.delivered[cell] + total_weight * (sources.angular_mean[cell] - stored);
            self.unabsorbed(cell) * local + (1.0 - self.unabsorbed(cell)) * net
        });
        self.residual(swept, &x.lagged)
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

    pub fn residual(&self, swept: Swept, lagged: &[f64]) -> Vec<f64> {
        let cells = swept
            .imbalance
            .into_iter()
            .zip(&self.sweeper.terms)
            .map(|(power, terms)| if terms.reemission > 0.0 { power } else { 0.0 });
        cells.chain(swept.lagged.into_iter().zip(lagged).map(|(found, assumed)| found - assumed)).collect()
    }

    /// For each lagged face, its cell and the power that it would let in if the unknowns changed by their `residual`.
    pub fn lagged_powers(&self, residual: &[f64]) -> Vec<(usize, f64)> {
        let Transmission { mesh, connectivity, workers, .. } = self.sweeper.transmission;
        let (lagged, directions) = (&connectivity.lagged, &connectivity.directions);
        let changes = lagged.spread(directions.len(), &residual[mesh.cells()..]);
        workers.map_rows(
            lagged.faces.len(),
            || (),
            |(), face| {
                let (face, facet) = (&lagged.faces[face], mesh.honeycomb.facet(lagged.faces[face].index));
                let changes = changes[face.slot..].iter().step_by(lagged.slot_count());
                let flows = directions
                    .iter()
                    .zip(changes)
                    .map(|((omega, share), change)| share * (-facet.normal.dot(omega)).max(0.0) * change);
                (face.cell, facet.area * self.sweeper.transmission.at(face.index)[0] * flows.sum::<f64>())
            },
        )
    }

    /// The power that a residual leaves over in each cell.
    pub fn powers(&self, residual: &[f64]) -> Vec<f64> {
        let mut powers = residual[..self.sweeper.terms.len()].to_vec();
        self.lagged_powers(residual).into_iter().for_each(|(cell, power)| powers[cell] += power);
        powers
    }
}

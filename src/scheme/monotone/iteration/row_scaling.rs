//! The equations as GMRES sees them: their units, their product and their preconditioner.
//!
//! A cell's imbalance is measured against what its own light exchanges with its surroundings, so that the dim outskirts of a disc and
//! the inside of an opaque body converge like the rest. One more number is the error in energy, against the net power.

use super::diffusion_correction::DiffusionCorrection;
use super::residual::Iteration;
use super::unknowns::Iterate;
use crate::error::Result;
use crate::linalg::gmres::System;
use crate::linalg::pack::{LANES, Pack};
use crate::scheme::monotone::faces::transmission::Transmission;
use crate::scheme::monotone::sweep::Sweeper;

/// A cell that is dimmer than this, both in intensity and in the power that it passes on, is held to the error of one that is not.
/// Each tenth of it costs an iteration where light dies away.
pub const DIMMEST: f64 = 1e-3;
/// The net power counts as at least this share of the gross, which rounding would not let the balance beat.
pub const LEAST_NET_SHARE: f64 = 1e-6;

/// A vector has the cells, the lagged unknowns, and on the root the energy.
pub struct ScaledSystem<'a, const D: usize> {
    iteration: &'a Iteration<'a, D>,
    diffusion: &'a DiffusionCorrection,
    /// The intensity that is the unit of each unknown, and what each residual is divided by besides that.
    pub units: Vec<f64>,
    divisors: Vec<f64>,
    /// The norm of the sources, up to 1.
    pub reference: f64,
    /// The power that the error in energy is measured against, and the gross power.
    pub power: f64,
    pub gross: f64,
}

pub fn lanes(packs: &[Pack]) -> impl Iterator<Item = f64> {
    packs.iter().flat_map(|pack| pack.0)
}

#[inline(always)]
fn lane(packs: &[Pack], row: usize) -> f64 {
    packs[row / LANES].0[row % LANES]
}

impl<'a, const D: usize> ScaledSystem<'a, D> {
    /// For light of about this `brightness` in each cell. It is `None` if all is as good as dark.
    pub fn new(
        iteration: &'a Iteration<'a, D>,
        diffusion: &'a DiffusionCorrection,
        x: &Iterate,
        brightness: impl Fn(usize) -> f64 + Sync,
    ) -> Option<Self> {
        let Sweeper { transmission, equation, terms, .. } = iteration.sweeper;
        let Transmission { mesh, connectivity, workers, .. } = transmission;
        let (cells, conductance) = (mesh.cells(), |cell: usize| transmission.cells[cell].conductance);
        let exchange = |cell: usize| (conductance(cell) + terms[cell].removal()).max(f64::MIN_POSITIVE);
        let brightness =
            workers.tabulate(cells, |cell| brightness(cell).max(iteration.fed(cell) / exchange(cell)));
        // The greatest intensity, and the greatest power that the faces pass, and would pass were they clear.
        let sizes = |cell: usize| [1.0, conductance(cell), transmission.cells[cell].open];
        let mut most = workers.largest(cells, |cell| sizes(cell).map(|size| brightness[cell] * size));
        workers.ranks.raise(&mut most);
        if most[0] < f64::MIN_POSITIVE / f64::EPSILON {
            return None;
        }
        let least = |cell: usize| {
            (DIMMEST * (0..3).map(|k| most[k] / sizes(cell)[k]).fold(f64::INFINITY, f64::min))
                .max(f64::MIN_POSITIVE)
        };
        let mut units =
            mesh.halo().extended(workers.tabulate(cells, |cell| brightness[cell].max(least(cell))));

        let (root, total_weight) =
            ((workers.ranks.total(cells) as f64).sqrt(), equation.ordinates.total_weight());
        let [fed, gross, power] = workers.ranks.sums(workers.sums(cells, |cell| {
            let starlight = iteration.reflection.collided(cell) + iteration.reflection.returned[cell];
            [
                (iteration.fed(cell) / exchange(cell) / units[cell] / root).powi(2),
                iteration.unabsorbed(cell) * exchange(cell) * units[cell] / root,
                iteration.gross[cell] + (starlight + x.gains[cell].abs()) / total_weight,
            ]
        }));

        let lagged = &connectivity.lagged;
        let of_lagged =
            Vec::from_iter(lagged.unknowns.iter().map(|unknown| units[lagged.cells[unknown.slot as usize]]));
        units.splice(cells.., of_lagged);
        let of_lagged = root * (connectivity.directions.len() as f64).sqrt();
        Some(Self {
            iteration,
            diffusion,
            divisors: workers
                .tabulate(units.len(), |row| if row < cells { root * exchange(row) } else { of_lagged }),
            units,
            reference: fed.sqrt().clamp(f64::EPSILON, 1.0),
            power: power.max(LEAST_NET_SHARE * gross).max(f64::MIN_POSITIVE),
            gross,
        })
    }

    /// The largest share of a cell's light by which diffusion would change it.
    pub fn error(&self, residual: &[f64]) -> f64 {
        let workers = self.iteration.sweeper.equation.workers;
        let rise =
            self.diffusion.solve(self.iteration.sweeper.transmission, &self.iteration.powers(residual));
        workers
            .ranks
            .largest(rise.iter().zip(&self.units).map(|(rise, unit)| rise.abs() / unit).fold(0.0, f64::max))
    }

    pub fn weighed(&self, residual: &[f64]) -> Vec<Pack> {
        let (iteration, ranks) = (self.iteration, &self.iteration.sweeper.equation.workers.ranks);
        let workers = iteration.sweeper.equation.workers;
        let [in_cells] =
            workers.sums(iteration.sweeper.terms.len(), |cell| [iteration.unabsorbed(cell) * residual[cell]]);
        let error = ranks
            .sum(in_cells + iteration.lagged_powers(residual).into_iter().map(|face| face.1).sum::<f64>());
        let energy = if ranks.is_root() { error / self.power * self.reference } else { 0.0 };
        let mut packs = self.packed(|row| residual[row] / self.divisors[row] / self.units[row]);
        packs[residual.len() / LANES].0[residual.len() % LANES] = energy;
        packs
    }

    /// A vector with a `value` for each unknown, and 0 for the energy.
    fn packed(&self, value: impl Fn(usize) -> f64 + Sync) -> Vec<Pack> {
        let count = self.units.len();
        self.iteration.sweeper.equation.workers.tabulate((count + 1).div_ceil(LANES), |pack| {
            Pack::from_fn(|lane| if pack * LANES + lane < count { value(pack * LANES + lane) } else { 0.0 })
        })
    }
}

impl<const D: usize> System for ScaledSystem<'_, D> {
    fn apply(&mut self, x: &[Pack], y: &mut [Pack]) -> Result<()> {
        let workers = self.iteration.sweeper.equation.workers;
        // The residual falls as the unknowns rise.
        let values = workers.tabulate(self.units.len(), |row| -lane(x, row) * self.units[row]);
        let (u, lagged) = values.split_at(self.iteration.sweeper.terms.len());
        let swept = self.iteration.sweeper.sweep(u, lagged, None);
        y.copy_from_slice(&self.weighed(&self.iteration.residual(&swept, u, lagged, false)));
        Ok(())
    }

    fn precondition(&mut self, r: &[Pack], z: &mut [Pack]) -> Result<()> {
        let (workers, units) = (self.iteration.sweeper.equation.workers, &self.units);
        let residual = workers.tabulate(units.len(), |row| lane(r, row) * units[row] * self.divisors[row]);
        let changes = self.iteration.correction(self.diffusion, &residual);
        z.copy_from_slice(&self.packed(|row| changes[row] / units[row]));
        Ok(())
    }
}

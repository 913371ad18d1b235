//! What is left of each cell's balance, and of each lagged ψ, after a sweep.

use super::angular_rebalance::AngularRebalance;
use super::diffusion_correction::DiffusionCorrection;
use super::unknowns::{Iterate, LastSweep};
use crate::linalg::gmres::Limits;
use crate::matter::Exchange;
use crate::scheme::monotone::faces::lagged::Unknown;
use crate::scheme::monotone::faces::starlight_reflection::Reflection;
use crate::scheme::monotone::faces::transmission::Transmission;
use crate::scheme::monotone::sweep::{Sweeper, Swept};

pub struct Iteration<'a, const D: usize> {
    pub sweeper: &'a Sweeper<'a, D>,
    pub exchange: &'a Exchange,
    pub reflection: &'a Reflection<'a, D>,
    /// As in `Sources::gross`.
    pub gross: Vec<f64>,
    pub rebalance: Option<AngularRebalance<D>>,
    pub limits: Limits,
}

impl<const D: usize> Iteration<'_, D> {
    /// The magnitudes of all that a cell is fed.
    pub fn fed(&self, cell: usize) -> f64 {
        let (terms, sources) = (&self.sweeper.terms[cell], self.sweeper.sources);
        self.gross[cell] + (terms.source - sources.isotropic[cell]).abs() + terms.returned.abs()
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
    pub fn measure(&self, x: &mut Iterate) -> Vec<f64> {
        let (Sweeper { transmission, sources, equation, .. }, Exchange { slopes, emitted, .. }) =
            (self.sweeper, self.exchange);
        // These are made anew, and need not be held through the sweep.
        (x.last, x.delivered, x.gains, x.means) = Default::default();
        let (swept, total_weight, reflection) =
            (x.sweep(self.sweeper), equation.ordinates.total_weight(), self.reflection);
        x.delivered = equation.workers.tabulate(x.u.len(), |cell| {
            total_weight * (swept.cells[cell][2] + sources.isotropic[cell])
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
        let (residual, terms) = (self.residual(&swept, &x.u, &x.lagged, true), &self.sweeper.terms);
        // Only Newton's method solves again.
        x.last = (equation.matter.is_implicit && equation.rate > 0.0).then(|| LastSweep {
            u: x.u.clone(),
            swept,
            terms: equation.workers.tabulate(terms.len(), |cell| [terms[cell].source, terms[cell].draining]),
        });
        residual
    }

    /// The residual that the last solve's sweep foretells, and whether that is exact. It sets u back to that sweep's.
    pub fn foretell(&self, x: &mut Iterate) -> Option<(Vec<f64>, bool)> {
        let (LastSweep { u, swept, terms: before }, terms) = (x.last.take()?, &self.sweeper.terms);
        let is_same =
            terms.iter().zip(before).all(|(terms, before)| [terms.source, terms.draining] == before);
        let is_exact = self.sweeper.equation.workers.ranks.all(is_same);
        (is_exact || x.is_quick).then(|| {
            for ((value, terms), u) in x.u.iter_mut().zip(terms).zip(u) {
                *value = if terms.reemission > 0.0 { u } else { *value };
            }
            (self.residual(&swept, &x.u, &x.lagged, true), is_exact)
        })
    }

    /// What each cell collects and does not re-emit, and what each lagged ψ lacks, after a sweep that is `whole` or linear.
    pub fn residual(&self, swept: &Swept, u: &[f64], lagged: &[f64], whole: bool) -> Vec<f64> {
        self.sweeper.equation.workers.tabulate(u.len() + lagged.len(), |row| {
            match self.sweeper.terms.get(row) {
                None => swept.lagged[row - u.len()] - lagged[row - u.len()],
                Some(terms) if terms.reemission > 0.0 => {
                    let ([mean, turned, _], returned) =
                        (swept.cells[row], if whole { terms.returned } else { 0.0 });
                    returned - terms.pooled * u[row] + (terms.reemitting * mean + turned)
                }
                Some(_) => 0.0,
            }
        })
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
                let (face, facet) = (&lagged.faces[face], mesh.graph.facet(lagged.faces[face].index));
                let changes = changes[face.slot..].iter().step_by(lagged.slot_count());
                let flows = directions
                    .iter()
                    .zip(changes)
                    .map(|((omega, share), change)| share * (-facet.normal.dot(omega)).max(0.0) * change);
                (face.cell, facet.area * self.sweeper.transmission.at(face.index)[0] * flows.sum::<f64>())
            },
        )
    }

    /// The preconditioner's change to each unknown: one step of source iteration, the diffusion of what it adds, and the rebalance of what circles the box.
    pub fn correction(&self, diffusion: &DiffusionCorrection, residual: &[f64]) -> Vec<f64> {
        let Sweeper { transmission, terms, .. } = self.sweeper;
        let (lagged, workers) = (&transmission.connectivity.lagged, transmission.workers);
        let rise = transmission.mesh.halo().extended(diffusion.solve(transmission, &self.powers(residual)));
        let circling =
            self.rebalance.as_ref().map(|rebalance| rebalance.rises(&residual[terms.len()..], workers));
        workers.tabulate(residual.len(), |row| match terms.get(row) {
            None => {
                let Unknown { slot, .. } = lagged.unknowns[row - terms.len()];
                let circling = circling.as_ref().map_or(0.0, |rises| rises[row - terms.len()]);
                residual[row] + rise[lagged.cells[slot as usize]] + circling
            }
            Some(terms) if terms.reemission > 0.0 => {
                rise[row] * (1.0 - terms.pooled / terms.reemission) + residual[row] / terms.reemission
            }
            Some(_) => 0.0,
        })
    }

    /// The power that a residual leaves over in each cell.
    pub fn powers(&self, residual: &[f64]) -> Vec<f64> {
        let mut powers = residual[..self.sweeper.terms.len()].to_vec();
        self.lagged_powers(residual).into_iter().for_each(|(cell, power)| powers[cell] += power);
        powers
    }
}

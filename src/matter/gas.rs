//! The gas's side of a step: where each particle stands on its curve of gain against flux, and what it gains.

use super::materials::CellMatter;
use super::materials::Matter;
use super::temperature_update::{HeatBalance, State};
use crate::geometry::mesh::VoronoiMesh;
use crate::linalg::Vector;
use crate::platform::workers::Workers;

/// The gas's gain in each cell as a linear function of the scalar flux J there: `slopes`·J − `emitted`.
pub struct Exchange {
    pub slopes: Vec<f64>,
    pub emitted: Vec<f64>,
    /// The cross section that absorbs and gives back at once.
    pub reemitting: Vec<f64>,
}

pub struct Gas<'a, const D: usize> {
    pub mesh: &'a VoronoiMesh<D>,
    pub matter: &'a CellMatter,
    pub workers: &'a Workers,
    pub states: Vec<State>,
}

impl<'a, const D: usize> Gas<'a, D> {
    pub fn new(mesh: &'a VoronoiMesh<D>, matter: &'a CellMatter, workers: &'a Workers) -> Self {
        Self { mesh, matter, workers, states: Vec::new() }
    }

    pub fn cell(&self, particle: usize) -> usize {
        self.mesh.owners[particle] as usize
    }

    /// A particle's part of a cell's quantity, by cross section.
    pub fn part(&self, particle: usize, of_cell: impl Fn(usize) -> f64) -> f64 {
        let cell = self.cell(particle);
        let whole = self.matter.absorption[cell] * self.mesh.volumes[cell];
        if whole > 0.0 { of_cell(cell) * (self.matter.balances[particle].cross_section / whole) } else { 0.0 }
    }

    pub fn each(&self, state: impl Fn(usize, &HeatBalance) -> State + Sync) -> Vec<State> {
        let balances = &self.matter.balances;
        self.workers.map_rows(balances.len(), || (), |(), particle| state(particle, &balances[particle]))
    }

    /// The tangents at the present states.
    pub fn exchange(&self) -> Exchange {
        let Self { mesh, matter, states, .. } = self;
        Exchange {
            slopes: mesh.summed(|particle| states[particle].slope),
            emitted: mesh.summed(|particle| -states[particle].gain_at(0.0)),
            reemitting: mesh
                .summed(|particle| matter.balances[particle].cross_section - states[particle].slope),
        }
    }

    /// Each particle's gain along its tangent, at the cells' scalar `flux`.
    pub fn gains_at(&self, flux: &[f64]) -> Vec<f64> {
        self.workers
            .tabulate(self.states.len(), |particle| self.states[particle].gain_at(flux[self.cell(particle)]))
    }

    /// The same, where it is the cells' `gains` that are known. In an opaque cell they are far finer than the flux's last digit.
    pub fn shares_of(&self, gains: &[f64]) -> Vec<f64> {
        let (mesh, states) = (self.mesh, &self.states);
        // Merged particles also trade with each other, as far as the fluxes at which they gain nothing differ.
        let neutral = |state: &State| state.flux - state.gain / state.slope;
        let mut reference = vec![0.0; mesh.cells()];
        for (state, &owner) in states.iter().zip(&mesh.owners).filter(|(state, _)| state.slope > 0.0) {
            reference[owner as usize] = neutral(state);
        }
        let excess = |particle: usize| match states[particle].slope {
            0.0 => 0.0,
            slope => slope * (neutral(&states[particle]) - reference[self.cell(particle)]),
        };
        let (slopes, excesses) = (mesh.summed(|particle| states[particle].slope), mesh.summed(excess));
        self.workers.tabulate(states.len(), |particle| match (states[particle].slope, self.cell(particle)) {
            (0.0, _) => states[particle].gain,
            (slope, cell) => {
                slope / slopes[cell] * gains[cell]
                    + (slope / slopes[cell] * excesses[cell] - excess(particle))
            }
        })
    }

    /// Where a steady step left gas at T = 0, gives it the temperature of its cell's new scalar `flux`.
    pub fn relight(&mut self, flux: &[f64]) {
        self.states = self.each(|particle, balance| match self.states[particle] {
            State { temperature: 0.0, .. } if balance.capacity == 0.0 => {
                balance.at(flux[self.cell(particle)].max(0.0))
            }
            state => state,
        });
    }

    /// How much of its gain a particle would lose with only the cells' `direct` flux, or without that, before it reached T = 0.
    fn spare(&self, particle: usize, direct: Option<&[f64]>) -> f64 {
        let (balance, state) = (&self.matter.balances[particle], &self.states[particle]);
        let Some(direct) = direct else { return balance.capacity * state.temperature };
        if balance.capacity.is_infinite() {
            state.gain - balance.at(direct[self.cell(particle)]).gain
        } else {
            state.gain - balance.at(0.0).gain
        }
    }

    /// The powers in the cells that must not be negative.
    pub fn accounts(&self, direct: Option<&[f64]>) -> Vec<f64> {
        self.mesh.summed(|particle| self.spare(particle, direct))
    }

    /// Changes the gains and temperatures to match the `repaired` accounts.
    pub fn amend(&mut self, repaired: &[f64], direct: Option<&[f64]>) {
        let accounts = self.mesh.summed(|particle| self.spare(particle, direct).max(0.0));
        self.states = self.each(|particle, balance| {
            let (cell, state) = (self.mesh.owners[particle] as usize, self.states[particle]);
            let spare = self.spare(particle, direct);
            let taken = if accounts[cell] > 0.0 && spare > 0.0 {
                spare * (1.0 - repaired[cell] / accounts[cell])
            } else {
                spare
            };
            match taken {
                0.0 => state,
                _ => State {
                    gain: state.gain - taken,
                    temperature: (state.temperature - taken / balance.capacity).max(0.0),
                    ..state
                },
            }
        });
    }

    /// Each particle's net gain. Not even by rounding does it lose more than it has, or without emission anything if `positive`.
    pub fn deposition(&self, positive: bool) -> Vec<f64> {
        let least = |balance: &HeatBalance| match balance.capacity {
            f64::INFINITY if positive && !self.matter.emits => 0.0,
            f64::INFINITY => f64::NEG_INFINITY,
            capacity => 0.0 - capacity * balance.start,
        };
        self.states
            .iter()
            .zip(&self.matter.balances)
            .map(|(state, balance)| state.gain.max(least(balance)))
            .collect()
    }

    /// Shares out each cell's `momenta`, if there are any, among its `particles` by their opacities.
    pub fn add_momenta(&self, momenta: &[Vector<D>], particles: &Matter, forces: &mut [Vec<f64>; D]) {
        let Self { mesh, matter, .. } = self;
        for particle in (0..mesh.owners.len()).filter(|_| !momenta.is_empty()) {
            let cell = self.cell(particle);
            let own =
                matter.held(&particles.absorption, particle) + matter.held(&particles.scattering, particle);
            if own > 0.0 {
                let share = own / (matter.extinction(cell) * mesh.volumes[cell]);
                (0..D).for_each(|a| forces[a][particle] += share * momenta[cell][a]);
            }
        }
    }

    /// Each particle's temperature at the end of the step, if the host gave one.
    pub fn temperatures(&self) -> Option<Vec<f64>> {
        self.matter.emits.then(|| self.states.iter().map(|state| state.temperature).collect())
    }

    /// This rank's.
    pub fn emitted_power(&self) -> f64 {
        self.states.iter().zip(&self.matter.balances).fold(0.0, |sum, (state, balance)| {
            sum + balance.cross_section * balance.black_body(state.temperature)
        })
    }

    /// What the gas and `source` emit per volume in each cell.
    pub fn emission(&self) -> Vec<f64> {
        let Self { mesh, matter, states, .. } = self;
        let emitted = |particle: usize| {
            matter.balances[particle].cross_section
                * matter.balances[particle].black_body(states[particle].temperature)
        };
        mesh.summed(emitted)
            .iter()
            .zip(&mesh.volumes)
            .zip(&matter.source)
            .map(|((power, volume), source)| power / volume + source)
            .collect()
    }
}

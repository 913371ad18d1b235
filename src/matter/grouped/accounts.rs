//! What the gas can spare for a fix-up, and its states once it has paid.

use super::gas::{Ask, GroupGas, State};
use crate::error::Result;
use crate::linalg::bands::lanes;
use crate::linalg::pack::Quad;

/// The most questions in a search for the temperature that has the host's energy. Every other one halves the bracket, if need be.
const MOST_ROUNDS: usize = 200;

impl<const D: usize> GroupGas<'_, D> {
    /// A particle's gain if it `absorbed` this power, and its heat capacity stayed as it is. It has these cross `sizes`.
    fn gain_with(&self, particle: usize, sizes: &[Quad], absorbed: f64) -> f64 {
        let (State { temperature, gain, capacity, .. }, supply) =
            (self.states[particle], absorbed + self.heating(particle));
        let root = self.emitter().root(sizes, capacity, capacity * temperature - gain + supply, temperature);
        // Of the two forms, the one that cancels less.
        if capacity > root.stiffness && root.temperature > 0.0 {
            supply - root.power
        } else {
            gain + capacity * (root.temperature - temperature)
        }
    }

    /// The share that a dark cell's gas would keep, if this scalar `flux` fell on it in its most opaque group.
    pub fn kept_of(&self, cell: usize, flux: f64) -> f64 {
        let (mut sizes, mut absorbed, mut kept) = (vec![Quad::ZERO; self.bands()], 0.0, 0.0);
        for particle in self.members.particles[cell].iter().map(|&particle| particle as usize) {
            self.cross_sections(particle, &mut sizes);
            let power = flux * lanes(&sizes).fold(0.0, f64::max);
            absorbed += power;
            kept += self.gain_with(particle, &sizes, power) - self.gain_with(particle, &sizes, 0.0);
        }
        if kept > 0.0 { kept / absorbed } else { 1.0 }
    }

    /// How much of its gain each particle can lose before it reaches T = 0, or before it is as cold as `in_the_dark`.
    fn spares(&self, in_the_dark: bool) -> Vec<f64> {
        let spare = |sizes: &mut Vec<Quad>, particle: usize| {
            let State { temperature, start, gain, capacity, .. } = self.states[particle];
            let held = (capacity * temperature).min(start + gain).max(0.0);
            if held == 0.0 || !in_the_dark {
                return held;
            }
            self.cross_sections(particle, sizes);
            (gain - self.gain_with(particle, sizes, 0.0)).clamp(0.0, held)
        };
        self.workers.map_rows(self.states.len(), || vec![Quad::ZERO; self.bands()], spare)
    }

    /// The power that each cell can spare, if it may cool as fast as `in_the_dark`, or else to T = 0.
    pub fn accounts(&self, in_the_dark: bool) -> Vec<f64> {
        let spares = self.spares(in_the_dark);
        self.mesh.summed(|particle| spares[particle])
    }

    /// Lowers the gains and temperatures to match the `repaired` accounts.
    pub fn amend(&mut self, repaired: &[f64], in_the_dark: bool) {
        let spares = self.spares(in_the_dark);
        let accounts = self.mesh.summed(|particle| spares[particle]);
        for ((state, spare), &owner) in
            self.states.iter_mut().zip(spares).zip(&self.mesh.owners).filter(|row| row.0.1 > 0.0)
        {
            let taken = spare * (1.0 - repaired[owner as usize] / accounts[owner as usize]);
            (state.gain, state.temperature) =
                (state.gain - taken, (state.temperature - taken / state.capacity).max(0.0));
        }
    }

    /// Gives the particles that have lost heat since they were as `before` the temperatures at which the host has their energies.
    pub fn settle(&mut self, before: &[State], ask: &mut Ask) -> Result<()> {
        // Each search has its bracket, and the last temperature tried with its gain.
        let has_paid = |&row: &usize| self.states[row].gain < before[row].gain;
        let search =
            |row: usize| (row, [0.0, before[row].temperature], [before[row].temperature, before[row].gain]);
        let mut searches = Vec::from_iter((0..before.len()).filter(has_paid).map(search));
        for round in 0..MOST_ROUNDS {
            if self.workers.ranks.all(searches.is_empty()) {
                break;
            }
            for &(row, [low, high], _) in &searches {
                let trial = &mut self.states[row].temperature;
                if !(low < *trial && *trial <= high) || round > 8 && round % 2 == 0 {
                    *trial = 0.5 * (low + high);
                }
            }
            let questions = Vec::from_iter(
                searches.iter().map(|search| (search.0 as u32, self.states[search.0].temperature)),
            );
            let mut energies = self.energies(&questions, ask)?.into_iter();
            searches.retain_mut(|(row, bracket, last)| {
                let (state, energy) = (&mut self.states[*row], energies.next().unwrap_or(0.0));
                let known = [state.temperature, energy - state.start];
                let (miss, size) = (known[1] - state.gain, state.start.abs() + before[*row].gain.abs());
                bracket[usize::from(miss > 0.0)] = known[0];
                let is_open = miss.abs() > 16.0 * f64::EPSILON * size
                    && bracket[0] < bracket[1] * (1.0 - 4.0 * f64::EPSILON);
                if is_open && round + 1 < MOST_ROUNDS {
                    state.temperature -= miss * ((known[0] - last[0]) / (known[1] - last[1]));
                }
                *last = known;
                is_open
            });
        }
        Ok(())
    }
}

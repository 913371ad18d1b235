//! The particles' next temperatures: where the radiation's local answer to a change of emission meets their heat balance.
//!
//! A solve left the fluxes φ, and the gas taking N from each group. With the conductance c of its cell, the light would hold
//! N + c φ. So with s = K/(K + c),
//!
//! ```text
//! E(T) − E(T₀) + Σ s c B(T) = H + Σ s (N + c φ).
//! ```
//!
//! The host's E(T) is met by secants inside a bracket. Where it jumps, the bracket closes on the jump and E takes a value within it.

use super::emitter::Emission;
use super::gas::{Ask, GroupGas, State, Tangent};
use super::opacities::or_zero;
use crate::error::{Result, refuse};
use crate::linalg::bands::{Banded, dot, total};
use crate::linalg::pack::Quad;

/// After a change of T below this share of its mean, the tangent is Newton's. Above about 0.3, Wien's tail turns negative.
const NEAR: f64 = 0.2;
/// The most that T falls in one Newton step, where a solve that is still far off asks for more than the gas has.
const STEEPEST_FALL: f64 = 8.0;
/// Gas at 0 in a finite step has its derivatives taken at this share of the temperature that the supply would give the box.
const COLD: f64 = 1e-3;
/// The step in T, over T, for the derivative of the host's energy.
const DIFFERENCE: f64 = 1e-7;
/// The questions after which a search for T bisects every other time, and after which it ends.
const ROUNDS: (usize, usize) = (6, 160);
/// A particle that swings back by more than this share of its last change is slowed by the second factor, and else hastened by the third.
const SWING: (f64, f64, f64) = (0.7, 0.5, 1.5);

/// The radiation in the cells.
pub struct Illumination<'a> {
    pub felt: &'a Banded,
    /// c, with the storage.
    pub conductances: &'a Banded,
    /// The tangent that it was solved with, and the power that each cell's gas took. They are absent before the first solve.
    pub solved: Option<(&'a Tangent, &'a [f64])>,
}

/// One particle's equation, and the search for its root.
#[derive(Clone, Copy)]
struct Search {
    particle: u32,
    /// The right-hand side, and the gain along the tangent.
    target: f64,
    linear: f64,
    /// The last point known of E(T) − E(T₀), and the slope there.
    known: [f64; 2],
    slope: f64,
    bracket: [f64; 2],
    trial: Emission,
}

/// Working space for a particle: K, s c, and two more.
type Scratch = [Vec<Quad>; 4];

impl<const D: usize> GroupGas<'_, D> {
    fn scratch(&self) -> Scratch {
        std::array::from_fn(|_| vec![Quad::ZERO; self.bands()])
    }

    /// Sets K and s c. Light with no conductance at all counts as given.
    fn weigh(&self, particle: usize, light: &Illumination, [sizes, weights, ..]: &mut Scratch) {
        let (cell, least) = (self.mesh.owners[particle] as usize, Quad::splat(f64::MIN_POSITIVE));
        self.cross_sections(particle, sizes);
        if total(&light.conductances[cell]) == 0.0 {
            return weights.copy_from_slice(sizes);
        }
        for (band, weight) in weights.iter_mut().enumerate() {
            let conductance = light.conductances.quad(cell, band);
            let whole = self.cells.absorption.quad(cell, band) * self.mesh.volumes[cell] + conductance;
            *weight = sizes[band] * (conductance / whole.max(least));
        }
    }

    fn search(&self, particle: usize, light: &Illumination, scratch: &mut Scratch) -> Search {
        self.weigh(particle, light, scratch);
        let (state, cell, [sizes, weights, emitted, spectrum]) =
            (&self.states[particle], self.mesh.owners[particle] as usize, scratch);
        let (felt, heating) = (&light.felt[cell], self.heating(particle));
        let (mut target, mut linear) = (heating + dot(weights, felt), heating);
        if let Some((tangent, gains)) = light.solved {
            let (kept, emitted, spectrum) = match self.mesh.members[cell] {
                1 => (tangent.kept[cell], &tangent.emitted[cell], &tangent.spectra[cell]),
                _ => (self.linearize(particle, sizes, [emitted, spectrum])[0], &emitted[..], &spectrum[..]),
            };
            let (returned, mut passed) = ((1.0 - kept) * dot(sizes, felt), Quad::ZERO);
            for band in 0..sizes.len() {
                let taken = sizes[band] * felt[band] - spectrum[band] * returned - emitted[band];
                passed += taken * (weights[band] / sizes[band].max(Quad::splat(f64::MIN_POSITIVE)));
            }
            let gain = self.share_of(particle, gains, light.felt);
            (target, linear) = (target + (gain - passed.sum()), linear + gain);
        }
        if state.pace < 1.0 {
            let held = state.gain + self.emitter().at(weights, state.temperature).power;
            target = held + state.pace * (target - held);
        }
        let mut search = Search {
            particle: particle as u32,
            target,
            linear,
            known: [state.temperature, state.gain],
            slope: state.capacity,
            bracket: [state.temperature / STEEPEST_FALL, f64::INFINITY],
            trial: Emission::default(),
        };
        self.aim(&mut search, weights, false);
        search
    }

    /// Sets the next temperature to try.
    fn aim(&self, search: &mut Search, weights: &[Quad], must_bisect: bool) {
        let Search { target, known: [temperature, gain], slope, bracket: [low, high], .. } = *search;
        if slope == 0.0 && total(weights) == 0.0 {
            return search.trial = Emission { temperature, ..Emission::default() };
        }
        let held = target - gain + slope * temperature;
        search.trial = self.emitter().root(weights, slope, held, temperature);
        let found = search.trial.temperature;
        if high.is_finite() && (must_bisect || !(low..=high).contains(&found)) {
            search.trial = self
                .emitter()
                .at(weights, if low > 0.0 { low.sqrt() * high.sqrt() } else { high / STEEPEST_FALL });
        } else if held < 0.0 || found < low && slope > 0.0 {
            search.trial = self.emitter().at(weights, low);
        }
    }

    /// The gain at a search's root. Of its two forms, this is the one that cancels less.
    fn gain_at_root(search: &Search) -> f64 {
        let Search { target, known, slope, trial, .. } = *search;
        let [by_light, by_gas] = [target - trial.power, known[1] + slope * (trial.temperature - known[0])];
        let is_met =
            (by_light - by_gas).abs() <= 1e-12 * (trial.power + target.abs() + slope * trial.temperature);
        if is_met && slope > trial.stiffness { by_light } else { by_gas }
    }

    /// Takes the `searches` to the host's own energies. Returns each one's gain.
    fn follow_host(&self, searches: &mut [Search], light: &Illumination, ask: &mut Ask) -> Result<Vec<f64>> {
        let (mut gains, mut open) = (vec![0.0; searches.len()], Vec::from_iter(0..searches.len()));
        let mut round = 0;
        while self.workers.ranks.any(!open.is_empty()) {
            round += 1;
            let energies = self.energies(
                &Vec::from_iter(open.iter().map(|&row| (row as u32, searches[row].trial.temperature))),
                ask,
            )?;
            let advance = |scratch: &mut Scratch, place: usize| {
                let mut search = searches[open[place]];
                let (Search { target, known, trial, .. }, start) = (search, self.states[open[place]].start);
                let (gain, expected) = (energies[place] - start, Self::gain_at_root(&search));
                let rounding = 8.0 * f64::EPSILON * (start.abs() + energies[place].abs() + trial.power)
                    + 1e-13 * gain.abs();
                let miss = gain + trial.power - target;
                search.bracket[usize::from(miss > 0.0)] = trial.temperature;
                if trial.temperature != known[0] && (gain - known[1]).abs() > rounding {
                    search.slope = ((gain - known[1]) / (trial.temperature - known[0])).max(0.0);
                }
                search.known = [trial.temperature, gain];
                let is_closed = search.bracket[0] >= search.bracket[1] * (1.0 - 4.0 * f64::EPSILON);
                if miss.abs() <= rounding {
                    return (search, Some(if (expected - gain).abs() <= rounding { expected } else { gain }));
                } else if is_closed || round >= ROUNDS.1 {
                    let is_floor = search.bracket[0] <= self.states[open[place]].temperature / STEEPEST_FALL;
                    return (search, Some(if is_floor { gain } else { target - trial.power }));
                }
                self.weigh(search.particle as usize, light, scratch);
                self.aim(&mut search, &scratch[1], round >= ROUNDS.0 && round % 2 == 0);
                (search, None)
            };
            let mut outcomes = self.workers.map_rows(open.len(), || self.scratch(), advance).into_iter();
            open.retain(|&row| {
                let (search, gain) = outcomes.next().expect("each search has an outcome");
                (searches[row], gains[row]) = (search, gain.unwrap_or(0.0));
                gain.is_none()
            });
        }
        Ok(gains)
    }

    /// The host's E at these temperatures.
    pub(super) fn energies(&self, questions: &[(u32, f64)], ask: &mut Ask) -> Result<Vec<f64>> {
        let energies = ask(questions)?.energies.unwrap_or_default().into_iter().zip(questions);
        Ok(energies
            .map(|(energy, &(row, _))| energy * (self.contents[row as usize] * self.matter.frequency))
            .collect())
    }

    /// Takes dE/dT from the host, just above each probe.
    fn differentiate(&mut self, ask: &mut Ask) -> Result<()> {
        let at =
            |factor: f64| Vec::from_iter((0..).zip(self.states.iter().map(|state| state.probe * factor)));
        let [below, above] =
            [self.energies(&at(1.0 - DIFFERENCE), ask)?, self.energies(&at(1.0 + DIFFERENCE), ask)?];
        for ((state, below), above) in
            self.states.iter_mut().zip(below).zip(above).filter(|row| row.0.0.probe > 0.0)
        {
            state.capacity = ((above - below) / (2.0 * DIFFERENCE * state.probe)).max(0.0);
        }
        Ok(())
    }
}

/// Moves the gas to its next states. Gas at 0 has its derivatives taken by the temperature `typical`.
/// Returns by how much the gains differ from those of the solve, and the gas's power, both on this rank.
pub fn respond<const D: usize>(
    gas: &mut GroupGas<D>,
    light: &Illumination,
    typical: f64,
    ask: Option<&mut Ask>,
) -> Result<[f64; 2]> {
    let (is_finite, count) = (gas.matter.frequency > 0.0, gas.states.len());
    let mut ask = ask.filter(|_| is_finite);
    let mut searches =
        gas.workers.map_rows(count, || gas.scratch(), |scratch, row| gas.search(row, light, scratch));
    let gains = match ask.as_deref_mut() {
        Some(ask) => gas.follow_host(&mut searches, light, ask)?,
        None => searches.iter().map(GroupGas::<D>::gain_at_root).collect(),
    };
    let (mut miss, mut power) = (0.0, 0.0);
    for ((state, search), gain) in gas.states.iter_mut().zip(searches).zip(gains) {
        let Emission { temperature, stiffness, .. } = search.trial;
        let change = 2.0 * (temperature - state.temperature)
            / (temperature + state.temperature).max(f64::MIN_POSITIVE);
        let swings = change * state.change < 0.0 && change.abs() > (SWING.0 * state.change.abs()).max(1e-6);
        miss += (gain - search.linear).abs() / state.pace;
        power += gain.abs() + 0.25 * temperature * stiffness.min(state.capacity);
        *state = State {
            temperature,
            probe: if temperature > 0.0 { temperature } else { typical * if is_finite { COLD } else { 1.0 } },
            gain,
            change,
            pace: (state.pace * if swings { SWING.1 } else { SWING.2 }).min(1.0),
            is_near: temperature > 0.0 && change.abs() < NEAR,
            ..*state
        };
    }
    ask.map_or(Ok(()), |ask| gas.differentiate(ask))?;
    Ok([miss, power])
}

/// Moves the gas to its first states: each particle's equilibrium with the old light of its own cell, which is the answer in a uniform
/// box. In a steady step with no old light, none starts below the `typical` temperature.
pub fn start<const D: usize>(
    gas: &mut GroupGas<D>,
    light: &Illumination,
    (typical, is_dark): (f64, bool),
    mut ask: Option<&mut Ask>,
) -> Result<()> {
    let is_finite = gas.matter.frequency > 0.0;
    let mut absorbs = Vec::from_iter((0..gas.states.len()).map(|particle| gas.is_absorbing(particle)));
    // Gas that is clear only at 0 would stay there.
    let mut frozen = Vec::new();
    if let Some(ask) = ask.as_deref_mut().filter(|_| !is_finite) {
        let rows = (0..absorbs.len()).filter(|&row| !absorbs[row] && gas.states[row].temperature == 0.0);
        let questions = Vec::from_iter(rows.map(|row| (row as u32, typical)));
        let warmed = ask(&questions)?.opacities.absorption;
        let does_absorb = |&row: &usize| (0..gas.groups()).any(|group| or_zero(&warmed, row, group) > 0.0);
        frozen.extend((0..questions.len()).filter(does_absorb).map(|row| questions[row].0 as usize));
        frozen.iter().for_each(|&particle| absorbs[particle] = true);
    }
    if let Some(particle) =
        (0..absorbs.len()).find(|&row| !is_finite && gas.heating(row) > 0.0 && !absorbs[row])
    {
        refuse!(
            "the particle at {:?} has `heating` and no `absorption`, so it cannot reach a steady state; take a finite `dt`",
            gas.mesh.graph.sites[gas.mesh.owners[particle] as usize].as_slice()
        );
    }
    if let Some(ask) = ask.as_deref_mut().filter(|_| is_finite) {
        gas.states
            .iter_mut()
            .filter(|state| state.probe == 0.0)
            .for_each(|state| state.probe = COLD * typical);
        gas.differentiate(ask)?;
    }
    respond(gas, light, typical, ask)?;
    frozen.into_iter().for_each(|particle| gas.states[particle].temperature = typical);
    for (state, absorbs) in gas.states.iter_mut().zip(absorbs) {
        if !is_finite && absorbs {
            state.temperature = state.temperature.max(if is_dark { typical } else { 0.0 });
            (state.probe, state.is_near) =
                (state.probe.max(state.temperature), !is_dark && state.temperature > 0.0);
        }
        state.change = 0.0;
    }
    Ok(())
}

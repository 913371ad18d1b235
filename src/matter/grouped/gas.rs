//! The particles' states, and their exchange with the light as a linear function of it.

use std::borrow::Cow;

use super::emitter::Emitter;
use super::opacities::{CellOpacities, Members, or_zero};
use crate::error::Result;
use crate::geometry::mesh::VoronoiMesh;
use crate::linalg::Vector;
use crate::linalg::bands::{Banded, dot, lanes, total};
use crate::linalg::pack::{QUAD, Quad};
use crate::linalg::ragged::Ragged;
use crate::matter::materials::{CellMatter, Matter};
use crate::matter::spectral::{Answer, Opacities, SpectralMatter};
use crate::platform::workers::{ROWS_PER_TASK, Workers};

/// Asks the host about some of the mesh's particles, each at its temperature. All ranks call it together.
pub type Ask<'a> = dyn FnMut(&[(u32, f64)]) -> Result<Answer> + 'a;

/// Energies are over the step's length.
#[derive(Clone, Copy, Default)]
pub struct State {
    pub temperature: f64,
    /// Where the derivatives are taken. It is T, but in gas at 0.
    pub probe: f64,
    /// E(T₀), E(T) − E(T₀) and dE/dT.
    pub start: f64,
    pub gain: f64,
    pub capacity: f64,
    /// The last change of T over its mean, and the share of the next that is taken.
    pub change: f64,
    pub pace: f64,
    /// Whether that change was small.
    pub is_near: bool,
}

/// What the gas takes from each group of each cell, as a linear function of the scalar fluxes:
///
/// ```text
/// K φ − χ (1 − κ) Σ K φ − P.
/// ```
///
/// The sum over the groups is κ Σ K φ − Σ P. In opaque gas it is far smaller than its terms, so Σ P is given too.
pub struct Tangent {
    /// χ, which sums to 1, and P.
    pub spectra: Banded,
    pub emitted: Banded,
    /// κ and Σ P.
    pub kept: Vec<f64>,
    pub totals: Vec<f64>,
}

pub struct GroupGas<'a, const D: usize> {
    pub mesh: &'a VoronoiMesh<D>,
    pub matter: &'a SpectralMatter,
    pub particles: &'a Matter,
    pub workers: &'a Workers,
    /// The volume of matter in each particle.
    pub contents: Vec<f64>,
    pub(super) members: Members,
    pub(super) opacities: Cow<'a, Opacities>,
    pub cells: CellOpacities,
    pub states: Vec<State>,
    /// Whether temperatures are solved for.
    pub is_implicit: bool,
    /// The most that `scattering_order` may be with the step's directions.
    most_order: usize,
}

impl<'a, const D: usize> GroupGas<'a, D> {
    /// At the step's start.
    pub fn new(
        mesh: &'a VoronoiMesh<D>,
        (particles, matter): (&'a Matter, &'a SpectralMatter),
        most_order: usize,
        ask: Option<&mut Ask>,
        workers: &'a Workers,
    ) -> Result<Self> {
        let contents = CellMatter::contents(mesh, particles);
        let temperature =
            |particle: usize| particles.temperature.as_ref().map_or(0.0, |values| values[particle]);
        let answer = match ask {
            Some(ask) => {
                Some(ask(&Vec::from_iter((0..contents.len()).map(|row| (row as u32, temperature(row)))))?)
            }
            None => None,
        };
        let (opacities, energies) = answer.map_or((Cow::Borrowed(&matter.opacities), None), |answer| {
            (Cow::Owned(answer.opacities), answer.energies)
        });
        let states = workers.tabulate(contents.len(), |particle| {
            let (temperature, size) = (temperature(particle), contents[particle] * matter.frequency);
            let capacity = matter.heat_capacity.as_ref().map_or(0.0, |values| values[particle] * size);
            let start = energies.as_ref().map_or(capacity * temperature, |values| values[particle] * size);
            State { temperature, probe: temperature, start, capacity, pace: 1.0, ..State::default() }
        });
        let members = Members {
            particles: Ragged::group(mesh.cells(), || {
                mesh.owners.iter().map(|&owner| owner as usize).zip(0_u32..)
            }),
            fillings: contents
                .iter()
                .zip(&mesh.owners)
                .map(|(size, &cell)| size / mesh.volumes[cell as usize])
                .collect(),
        };
        let (is_implicit, cells) =
            (workers.ranks.any(matter.heat_capacity.is_some()), CellOpacities::default());
        let mut gas = Self {
            mesh,
            matter,
            particles,
            workers,
            contents,
            members,
            opacities,
            cells,
            states,
            is_implicit,
            most_order,
        };
        gas.spread();
        Ok(gas)
    }

    /// Makes the cells' opacities from the particles'.
    pub(super) fn spread(&mut self) {
        let asymmetry = self
            .matter
            .asymmetry
            .as_ref()
            .map(|field| (field, self.matter.scattering_order.min(self.most_order)));
        self.cells = CellOpacities::default();
        self.cells =
            CellOpacities::new(&self.members, &self.opacities, asymmetry, self.groups(), self.workers);
    }

    pub fn groups(&self) -> usize {
        self.matter.groups.count()
    }

    pub fn bands(&self) -> usize {
        self.groups().div_ceil(QUAD)
    }

    pub fn emitter(&self) -> Emitter<'a> {
        Emitter { groups: &self.matter.groups, brightness: self.particles.brightness }
    }

    /// Whether the gas has a temperature.
    pub fn emits(&self) -> bool {
        self.particles.temperature.is_some()
    }

    pub fn heating(&self, particle: usize) -> f64 {
        self.matter.heating.as_ref().map_or(0.0, |values| values[particle] * self.contents[particle])
    }

    /// Q V in each cell, if there is any.
    pub fn sources(&self) -> Option<Banded> {
        let field = self.matter.source.as_ref()?;
        let volume = |particle: usize| self.mesh.volumes[self.mesh.owners[particle] as usize];
        Some(self.members.spread(self.groups(), self.workers, &|particle, group| {
            field.at(particle, group) * volume(particle)
        }))
    }

    /// Each cell's mean of a quantity of its particles' states, by their volumes. Empty space has 0.
    pub fn mean(&self, of_state: impl Fn(usize, &State) -> f64) -> Vec<f64> {
        let sums =
            self.mesh.summed(|particle| self.contents[particle] * of_state(particle, &self.states[particle]));
        let sizes = self.mesh.summed(|particle| self.contents[particle]);
        sums.iter().zip(sizes).map(|(sum, size)| sum / size.max(f64::MIN_POSITIVE)).collect()
    }

    /// The extinction that heat would meet in some cells, each at a temperature.
    pub fn rosseland_means(&self, questions: &[(usize, f64)], ask: &mut Ask) -> Result<Vec<f64>> {
        let members = |&(cell, temperature): &(usize, f64)| {
            self.members.particles[cell].iter().map(move |&particle| (particle, temperature))
        };
        let asked = Vec::from_iter(questions.iter().flat_map(members));
        let (opacities, mut rows) = (ask(&asked)?.opacities, 0..0);
        let mean = |&(cell, temperature): &(usize, f64)| {
            rows = rows.end..rows.end + self.members.particles[cell].len();
            let extinction = |group: usize| {
                let of_row = |row: usize| {
                    let particle = asked[row].0 as usize;
                    let cosine = or_zero(&self.matter.asymmetry, particle, group);
                    opacities.resistance_at(row, group, cosine) * self.members.fillings[particle]
                };
                rows.clone().map(of_row).sum::<f64>().max(1e-300)
            };
            let slopes = self.matter.groups.planck(temperature).enumerate();
            1.0 / slopes.map(|(group, [_, slope])| slope / extinction(group)).sum::<f64>()
        };
        Ok(questions.iter().map(mean).collect())
    }

    /// Sets a particle's K.
    pub(super) fn cross_sections(&self, particle: usize, sizes: &mut [Quad]) {
        let cell = self.mesh.owners[particle] as usize;
        if self.mesh.members[cell] == 1 {
            let own = sizes.iter_mut().zip(&self.cells.absorption[cell]);
            return own.for_each(|(size, &absorption)| *size = absorption * self.mesh.volumes[cell]);
        }
        for group in 0..self.groups() {
            sizes[group / QUAD].0[group % QUAD] =
                or_zero(&self.opacities.absorption, particle, group) * self.contents[particle];
        }
    }

    /// Sets a particle's own P and χ, for these cross `sizes`. Returns its κ and Σ P.
    pub(super) fn linearize(
        &self,
        particle: usize,
        sizes: &[Quad],
        [emitted, spectrum]: [&mut [Quad]; 2],
    ) -> [f64; 2] {
        let State { temperature, probe, gain, capacity, is_near, .. } = self.states[particle];
        if !self.emits() || total(sizes) == 0.0 {
            [emitted, spectrum].into_iter().for_each(|quads| quads.fill(Quad::ZERO));
            return [1.0, 0.0];
        }
        let emission = self.emitter().spectrum(sizes, probe, is_near, [emitted, spectrum]);
        if !self.is_implicit {
            return [1.0, emission.power];
        }
        let power = if temperature == probe { emission.power } else { 0.0 };
        let [kept, returned] = match capacity > 0.0 {
            true => [capacity, emission.stiffness].map(|part| part / (capacity + emission.stiffness)),
            false => [0.0, 1.0],
        };
        let excess = gain - self.heating(particle);
        let sum = kept * power - returned * excess;
        for (emitted, &spectrum) in emitted.iter_mut().zip(&*spectrum) {
            *emitted =
                if is_near { *emitted - spectrum * (returned * (power + excess)) } else { spectrum * sum };
        }
        [kept, sum]
    }

    /// At the present states. Merged particles count by what they absorb of the cells' `felt` fluxes.
    pub fn tangent(&self, felt: &Banded) -> Tangent {
        let (cells, bands) = (self.mesh.cells(), self.bands());
        let [mut spectra, mut emitted] = [(); 2].map(|()| Banded::zeros(cells, bands));
        let tasks = spectra
            .quads
            .chunks_mut(ROWS_PER_TASK * bands)
            .zip(emitted.quads.chunks_mut(ROWS_PER_TASK * bands));
        let parts = self.workers.map(tasks.enumerate(), |(task, (spectra, emitted))| {
            let [mut sizes, mut own, mut shares] = [(); 3].map(|()| vec![Quad::ZERO; bands]);
            let rows = spectra.chunks_mut(bands).zip(emitted.chunks_mut(bands)).zip(task * ROWS_PER_TASK..);
            Vec::from_iter(rows.map(|((spectrum, emitted), cell)| {
                let [mut absorbed, mut kept, mut sum] = [0.0; 3];
                for &particle in &self.members.particles[cell] {
                    self.cross_sections(particle as usize, &mut sizes);
                    if self.mesh.members[cell] == 1 {
                        return self.linearize(particle as usize, &sizes, [emitted, spectrum]);
                    }
                    let [share, power] = self.linearize(particle as usize, &sizes, [&mut own, &mut shares]);
                    let weight = Some(dot(&sizes, &felt[cell]))
                        .filter(|&power| power > 0.0)
                        .unwrap_or(1e-200 * total(&sizes));
                    [absorbed, kept, sum] = [absorbed + weight, kept + share * weight, sum + power];
                    for band in 0..bands {
                        emitted[band] += own[band];
                        spectrum[band] += shares[band] * ((1.0 - share) * weight);
                    }
                }
                let whole = total(spectrum);
                spectrum.iter_mut().filter(|_| whole > 0.0).for_each(|part| *part = *part / whole);
                [if whole > 0.0 { kept / absorbed } else { 1.0 }, sum]
            }))
        });
        let (kept, totals) = parts.concat().into_iter().map(|[kept, sum]| (kept, sum)).unzip();
        Tangent { spectra, emitted, kept, totals }
    }

    /// A particle's part of the `gains` of the cells, at their `felt` fluxes. In an opaque cell those are far finer than the fluxes' last digit.
    pub(super) fn share_of(&self, particle: usize, gains: &[f64], felt: &Banded) -> f64 {
        let cell = self.mesh.owners[particle] as usize;
        if self.mesh.members[cell] == 1 {
            return gains[cell];
        }
        let [mut sizes, mut emitted, mut spectrum] = [(); 3].map(|()| vec![Quad::ZERO; self.bands()]);
        let (mut own, mut all) = ([0.0; 2], [0.0; 2]);
        for &member in &self.members.particles[cell] {
            self.cross_sections(member as usize, &mut sizes);
            let [kept, sum] = self.linearize(member as usize, &sizes, [&mut emitted, &mut spectrum]);
            let terms = [kept * dot(&sizes, &felt[cell]) - sum, kept * total(&sizes)];
            all = [all[0] + terms[0], all[1] + terms[1]];
            own = if member as usize == particle { terms } else { own };
        }
        own[0] + if all[1] > 0.0 { (gains[cell] - all[0]) * (own[1] / all[1]) } else { 0.0 }
    }

    /// Gas at a fixed temperature takes its part of the cells' `gains`. Without emission it loses nothing if the light is `positive`.
    pub fn take(&mut self, gains: &[f64], felt: &Banded, positive: bool) {
        let least = if positive && !self.emits() { 0.0 } else { f64::NEG_INFINITY };
        let shares = self
            .workers
            .tabulate(self.states.len(), |particle| self.share_of(particle, gains, felt).max(least));
        self.states.iter_mut().zip(shares).for_each(|(state, gain)| state.gain = gain);
    }

    /// The power that each particle gains, its heating included.
    pub fn deposition(&self) -> Vec<f64> {
        self.states.iter().map(|state| state.gain).collect()
    }

    pub fn temperatures(&self) -> Option<Vec<f64>> {
        self.emits().then(|| self.states.iter().map(|state| state.temperature).collect())
    }

    /// What the gas and `source` emit per volume in each cell.
    pub fn emission(&self) -> Banded {
        let sources = self.sources();
        Banded::new(self.mesh.cells(), self.bands(), self.workers, &|cell, quads| {
            let [mut sizes, mut emitted, mut spectrum] = [(); 3].map(|()| vec![Quad::ZERO; self.bands()]);
            sources.as_ref().inspect(|sources| quads.copy_from_slice(&sources[cell]));
            for particle in self.members.particles[cell].iter().map(|&particle| particle as usize) {
                self.cross_sections(particle, &mut sizes);
                self.emitter().spectrum(
                    &sizes,
                    self.states[particle].temperature,
                    false,
                    [&mut emitted, &mut spectrum],
                );
                quads.iter_mut().zip(&emitted).for_each(|(sum, &own)| *sum += own);
            }
            quads.iter_mut().for_each(|power| *power = *power / self.mesh.volumes[cell]);
        })
    }

    /// This rank's gross emission, and its heating.
    pub fn powers(&self) -> [f64; 2] {
        let of_particle = |sizes: &mut Vec<Quad>, particle: usize| {
            self.cross_sections(particle, sizes);
            [self.emitter().at(sizes, self.states[particle].temperature).power, self.heating(particle)]
        };
        let count = if self.emits() { self.states.len() } else { 0 };
        let powers = self.workers.map_rows(count, || vec![Quad::ZERO; self.bands()], of_particle);
        powers.iter().fold([0.0; 2], |sums, powers| [sums[0] + powers[0], sums[1] + powers[1]])
    }

    /// Shares out the cells' `momenta` among their particles, by their extinctions summed over the groups.
    pub fn forces(&self, momenta: &[Vector<D>]) -> [Vec<f64>; D] {
        let size = |particle: usize| {
            let of_group = |group| {
                or_zero(&self.opacities.absorption, particle, group)
                    + self.opacities.scattering_at(particle, group)
            };
            self.contents[particle] * (0..self.groups()).map(of_group).sum::<f64>()
        };
        let sizes = self.workers.tabulate(self.states.len(), size);
        let wholes = self.mesh.summed(|particle| sizes[particle]);
        std::array::from_fn(|a| {
            let force = |(&size, &cell): (&f64, &u32)| {
                if size > 0.0 { momenta[cell as usize][a] * (size / wholes[cell as usize]) } else { 0.0 }
            };
            sizes.iter().zip(&self.mesh.owners).map(force).collect()
        })
    }

    /// The cells as a gray scheme sees one `group`, or else each cell's most opaque. They have no sources and no heat balances.
    pub fn gray(&self, group: Option<usize>) -> CellMatter {
        let cells = self.mesh.cells();
        let groups = self.workers.tabulate(cells, |cell| {
            let sizes =
                (0..self.bands()).flat_map(|band| self.cells.extinction(cell, band).0).take(self.groups());
            group.unwrap_or_else(|| {
                sizes.enumerate().max_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |most| most.0)
            })
        });
        let absorption = Vec::from_iter((0..cells).map(|cell| self.cells.absorption.at(cell, groups[cell])));
        CellMatter {
            contents: self.contents.clone(),
            balances: Vec::new(),
            scattering: (0..cells)
                .map(|cell| self.cells.extinction_at(cell, groups[cell]) - absorption[cell])
                .collect(),
            absorption,
            source: vec![0.0; cells],
            emits: self.emits(),
            is_implicit: self.is_implicit,
        }
    }

    /// Whether all groups have the same opacities, on all ranks.
    pub fn is_gray(&self) -> bool {
        let is_even = |table: &Banded| {
            (0..table.rows())
                .all(|cell| lanes(&table[cell]).take(self.groups()).all(|value| value == table.at(cell, 0)))
        };
        self.workers.ranks.all(is_even(&self.cells.absorption) && is_even(&self.cells.scattering))
    }

    /// Whether a particle absorbs in any group.
    pub fn is_absorbing(&self, particle: usize) -> bool {
        (0..self.groups())
            .any(|group| or_zero(&self.opacities.absorption, particle, group) * self.contents[particle] > 0.0)
    }

    /// Whether any of it absorbs in this `group`, on this rank.
    pub fn absorbs(&self, group: usize) -> bool {
        (0..self.mesh.cells()).any(|cell| self.cells.absorption.at(cell, group) > 0.0)
    }

    /// Whether any cell's `extinction` is below its absorption, on this rank.
    pub fn scatters_negatively(&self) -> bool {
        lanes(&self.cells.scattering.quads).any(|scattering| scattering < 0.0)
    }
}

//! Sweeps every direction of every group for given unknowns, and sums what each cell collects.
//!
//! Threads take different bands, and then the different directions of a wave. Sums are added in the directions' order, so neither changes one.

mod kernel;

use std::ops::Range;

use kernel::{Beam, Kernel};

use super::setting::Setting;
use super::sources::Angular;
use crate::linalg::bands::Banded;
use crate::linalg::pack::{QUAD, Quad, pack_by_pack, vectorized};
use crate::matter::grouped::GroupGas;
use crate::platform::pages::with_capacity;
use crate::platform::workers::ROWS_PER_TASK;
use crate::scheme::monotone::faces::lagged::Unknown;
use crate::scheme::monotone::memory::wave_width;

/// The most bands that are swept at once, alone and among ranks, whose waves are wide.
const MOST_BANDS: (usize, usize) = (4, 2);

#[derive(Clone, Copy, PartialEq)]
pub enum Part {
    /// That which is linear in the unknowns.
    Linear,
    Whole,
    /// The same, and it leaves ψ in place of the angular sources.
    Last,
}

/// What a sweep finds.
pub struct Swept {
    /// In the rows of the unknowns: each cell's mean δ, the ψ that has come to each lagged unknown, and the moments of ψ.
    pub found: Banded,
    /// For each cell, the mean of δ Σ_out a (1 − t), and in a whole sweep the net power that its faces bring to all groups.
    pub turned: Banded,
    pub net: Vec<f64>,
}

/// What the sweeps of some bands find.
struct Found {
    bands: Range<usize>,
    /// As in a [`Beam`].
    sums: Vec<Quad>,
    /// A run of quads for each lagged unknown, and then for each moment.
    others: Vec<Quad>,
}

pub struct Sweeper<'a, const D: usize> {
    pub setting: &'a Setting<'a, D>,
    pub gas: &'a GroupGas<'a, D>,
}

impl<const D: usize> Sweeper<'_, D> {
    /// For the unknowns `x`. In a linear sweep the `angular` sources must be empty.
    pub fn sweep(&self, x: &Banded, part: Part, angular: &mut Angular) -> Swept {
        let (workers, cells, bands) = (self.gas.workers, self.setting.mesh.cells(), x.bands);
        let (threads, is_alone) =
            (workers.ranks.largest(workers.count() as f64) as usize, workers.ranks.is_alone());
        let most = if is_alone { (bands / threads).clamp(1, MOST_BANDS.0) } else { MOST_BANDS.1 };
        let (mut runs, mut rest) = (Vec::new(), &mut angular[..]);
        while !rest.is_empty() {
            let (first, count) = (bands - rest.len(), rest.len().div_ceil(rest.len().div_ceil(most)));
            runs.push((first..first + count, rest.split_off_mut(..count).unwrap_or_default()));
        }
        let width =
            wave_width(cells, if is_alone { (threads / runs.len()).max(1) } else { threads }, is_alone);
        let sweep = |(bands, angular)| self.sweep_bands(bands, x, part, angular, width);
        let parts = if is_alone {
            workers.inside(|| workers.map(runs, sweep))
        } else {
            runs.into_iter().map(sweep).collect()
        };

        let outputs = |bands: &Range<usize>| 2 * bands.len() + usize::from(part != Part::Linear);
        let collect = |rows: usize, output: usize| {
            Banded::new(rows, bands, workers, &|row, quads| {
                for Found { bands, sums, others } in &parts {
                    let own = if row < cells {
                        &sums[row * outputs(bands) + output * bands.len()..]
                    } else {
                        &others[(row - cells) * bands.len()..]
                    };
                    quads[bands.clone()].copy_from_slice(&own[..bands.len()]);
                }
            })
        };
        let net = workers.tabulate(if part == Part::Whole { cells } else { 0 }, |cell| {
            parts
                .iter()
                .flat_map(|Found { bands, sums, .. }| &sums[(cell + 1) * outputs(bands) - 1].0[..bands.len()])
                .sum::<f64>()
        });
        Swept { found: collect(x.rows(), 0), turned: collect(cells, 1), net }
    }

    /// In waves of this `width`.
    fn sweep_bands(
        &self,
        bands: Range<usize>,
        x: &Banded,
        part: Part,
        angular: &mut [Vec<Quad>],
        width: usize,
    ) -> Found {
        let (setting, workers) = (self.setting, self.gas.workers);
        let (connectivity, cells, size) = (setting.connectivity, setting.mesh.cells(), bands.len());
        let (lagged, pipeline, count) =
            (&connectivity.lagged, &connectivity.pipeline, connectivity.directions.len());
        let is_whole = part != Part::Linear;
        let terms = &self.sweep_terms(&bands, x, is_whole).quads;
        let base =
            |cell: usize, band: usize| x.quad(cell, band) * setting.terms(self.gas, cell, band).is_thick;
        let bases = &Banded::of_bands(cells, size, workers, |cell, k| base(cell, bands.start + k)).quads;
        let kernel = Kernel {
            faces: &setting.list.rows,
            shares: setting.transmission.shares(),
            first: bands.start,
            bands: size,
            terms,
            is_whole,
        };
        let scattered = self.scattered(&bands, x, is_whole);
        let mut moments = vec![Quad::ZERO; scattered.len()];
        let mut beams = Vec::from_iter((0..width.min(count)).map(|_| Beam::default()));
        // Each direction's ψ in the cells that lagged faces ask for, and in those of the slots if a later pass needs them.
        let mut exits: Vec<[Vec<Quad>; 2]> = vec![Default::default(); count];
        angular
            .iter_mut()
            .filter(|_| part == Part::Last)
            .for_each(|band| band.resize(count * cells, Quad::ZERO));
        for (index, pass) in lagged.passes.iter().enumerate() {
            for wave in pass.chunks(beams.len()) {
                let start = |place: usize, m: usize, beam: &mut Beam| {
                    if place > 0 || beam.sums.is_empty() {
                        beam.sums.clear();
                        beam.sums.resize(cells * kernel.outputs(), Quad::ZERO);
                    }
                    self.start(m, (&bands, bases), x, is_whole, &mut beam.intensities);
                    for &Unknown { slot, leaving, .. } in &lagged.reflected[m] {
                        let slot = slot as usize;
                        beam.intensities[lagged.places[slot] * size..][..size]
                            .copy_from_slice(&exits[leaving as usize][1][slot * size..][..size]);
                    }
                    self.scatter(m, (&scattered, size), &mut beam.sources);
                };
                let stage = |stage: usize, beams: &mut [Beam]| {
                    let busy = wave
                        .iter()
                        .zip(beams)
                        .enumerate()
                        .filter(|&(_, (&m, _))| stage == 0 || !pipeline.cells(m, stage).0.is_empty());
                    workers.each(busy, |(place, (&m, beam))| {
                        if stage == 0 {
                            start(place, m, beam);
                        }
                        let (omega, weight) = connectivity.directions[m];
                        let omega = std::array::from_fn(|a| if a < D { omega[a] } else { 0.0 });
                        let sources = Vec::from_iter(
                            angular
                                .iter()
                                .map(|band| band.get(m * cells..(m + 1) * cells).unwrap_or_default()),
                        );
                        kernel.sweep(beam, (omega, weight), &sources, pipeline.cells(m, stage));
                    });
                };
                pipeline.run(
                    wave,
                    &mut beams,
                    QUAD * size,
                    |beam, place, k| &mut beam.intensities[place * size + k / QUAD].0[k % QUAD],
                    stage,
                );

                if let [first, others @ ..] = &mut beams[..wave.len()]
                    && !others.is_empty()
                {
                    let run = 32 * ROWS_PER_TASK;
                    workers.each(first.sums.chunks_mut(run).enumerate(), |(task, sums)| {
                        for beam in &*others {
                            sums.iter_mut()
                                .zip(&beam.sums[task * run..])
                                .for_each(|(sum, &part)| *sum += part);
                        }
                    });
                }
                for (&m, Beam { intensities, .. }) in wave.iter().zip(&beams) {
                    let at = |cell: usize| intensities[cell * size..][..size].iter().copied();
                    let mirrored = if index + 1 < lagged.passes.len() { &lagged.cells[..] } else { &[] };
                    exits[m] = [
                        lagged.lookup.asked.iter().flat_map(|&cell| at(cell as usize)).collect(),
                        mirrored.iter().flat_map(|&cell| at(cell)).collect(),
                    ];
                    self.add_moments(m, [intensities, bases], (&mut moments, size));
                    for (k, band) in angular.iter_mut().enumerate().filter(|_| part == Part::Last) {
                        band[m * cells..][..cells]
                            .iter_mut()
                            .zip(intensities.chunks(size))
                            .for_each(|(value, quads)| *value = quads[k]);
                    }
                }
            }
        }
        let arrived =
            Vec::from_iter((0..size).map(|k| lagged.gather(count, |place, m| exits[m][0][place * size + k])));
        let arrived = (0..lagged.unknowns.len()).flat_map(|row| arrived.iter().map(move |band| band[row]));
        Found { bands, sums: beams.swap_remove(0).sums, others: arrived.chain(moments).collect() }
    }

    /// As [`Kernel::terms`].
    fn sweep_terms(&self, bands: &Range<usize>, x: &Banded, is_whole: bool) -> Banded {
        let (setting, size, one) = (self.setting, bands.len(), Quad::splat(1.0));
        let total_weight = setting.equation.gray.ordinates.total_weight();
        Banded::new(setting.mesh.cells(), 2 * size, self.gas.workers, &|cell, quads| {
            for (k, band) in bands.clone().enumerate() {
                let (terms, u) = (setting.terms(self.gas, cell, band), x.quad(cell, band));
                let (base, draining) = (
                    u * terms.is_thick,
                    terms.absorbing * (one - terms.is_pooled) + Quad::splat(terms.storage),
                );
                let mut source = terms.radiating * u - draining * base;
                if is_whole {
                    source += setting.sources.isotropic.quad(cell, band)
                        + setting
                            .emitted
                            .quads
                            .get(cell * x.bands + band)
                            .map_or(Quad::ZERO, |&power| power * (one - terms.is_pooled) / total_weight);
                }
                [quads[k], quads[size + k]] =
                    [terms.scattering + terms.absorbing + Quad::splat(terms.storage), source];
            }
        })
    }

    /// For each cell and harmonic, the power that scattering gives that harmonic.
    fn scattered(&self, bands: &Range<usize>, x: &Banded, is_whole: bool) -> Vec<Quad> {
        let (setting, harmonics, first) =
            (self.setting, self.setting.equation.harmonics, self.setting.first_moment());
        let direct = if is_whole { 1.0 / setting.equation.gray.ordinates.total_weight() } else { 0.0 };
        let power = |row: usize, k: usize| {
            let (cell, degree, band) =
                (row / harmonics.count(), harmonics.degree(row % harmonics.count()), bands.start + k);
            let moment = x.quad(first + row, band) + setting.reflection.moment(row, band) * direct;
            self.gas.cells.moment(cell, band, degree) * moment * setting.mesh.volumes[cell]
        };
        Banded::of_bands(x.rows() - first, bands.len(), self.gas.workers, power).quads
    }

    /// Sets ψ at all places for the direction `m`, with what enters by the open faces and by those that are lagged.
    fn start(
        &self,
        m: usize,
        (bands, bases): (&Range<usize>, &[Quad]),
        x: &Banded,
        is_whole: bool,
        intensities: &mut Vec<Quad>,
    ) {
        let (setting, size) = (self.setting, bands.len());
        let (graph, lagged, cells) =
            (&setting.mesh.graph, &setting.connectivity.lagged, setting.mesh.cells());
        if intensities.is_empty() {
            *intensities = with_capacity(graph.places() * size);
        }
        intensities.clear();
        intensities.extend_from_slice(bases);
        intensities.resize(graph.places() * size, Quad::ZERO);
        for row in lagged.rows_of(m) {
            let place = lagged.places[lagged.unknowns[row].slot as usize];
            intensities[place * size..][..size].copy_from_slice(&x[cells + row][bands.clone()]);
        }
        let ((set, lane), sources) = (setting.equation.gray.ordinates.place(m), &setting.sources);
        for (number, &face) in setting.connectivity.open.iter().enumerate().filter(|_| is_whole) {
            for (value, band) in
                intensities[(graph.sites.len() + face) * size..].iter_mut().zip(bands.clone())
            {
                *value =
                    sources.of_inflow(band, |part| sources.inflow.0[part].0.intensities[set][number].0[lane]);
            }
        }
    }

    /// Sets [`Beam::sources`] for the direction `m`, from the `scattered` powers of so many bands.
    fn scatter(&self, m: usize, (scattered, size): (&[Quad], usize), sources: &mut Vec<Quad>) {
        let (cells, harmonics) = (self.setting.mesh.cells(), self.setting.equation.harmonics);
        sources.clear();
        if scattered.is_empty() {
            return;
        }
        sources.resize(cells * size, Quad::ZERO);
        let values = Vec::from_iter((0..harmonics.count()).map(|harmonic| harmonics.at(harmonic, m)));
        vectorized(
            #[inline(always)]
            || {
                for (sources, powers) in sources.chunks_mut(size).zip(scattered.chunks(values.len() * size)) {
                    for (k, source) in sources.iter_mut().enumerate() {
                        pack_by_pack();
                        let terms = values.iter().enumerate();
                        *source = terms.fold(Quad::ZERO, |sum, (harmonic, &value)| {
                            sum.plus_scaled(value, powers[harmonic * size + k])
                        });
                    }
                }
            },
        );
    }

    /// Adds the part of the direction `m` to the `moments` of so many bands, from its `intensities` less their `bases`.
    fn add_moments(
        &self,
        m: usize,
        [intensities, bases]: [&[Quad]; 2],
        (moments, size): (&mut [Quad], usize),
    ) {
        let (harmonics, share) = (self.setting.equation.harmonics, self.setting.connectivity.directions[m].1);
        let weights = Vec::from_iter((0..harmonics.count()).map(|k| share * harmonics.at(k, m)));
        let width = (weights.len() * size).max(1);
        self.gas.workers.each(moments.chunks_mut(ROWS_PER_TASK * width).enumerate(), |(task, moments)| {
            vectorized(
                #[inline(always)]
                || {
                    for (cell, moments) in (task * ROWS_PER_TASK..).zip(moments.chunks_mut(width)) {
                        for k in 0..size {
                            let delta = intensities[cell * size + k] - bases[cell * size + k];
                            for (harmonic, &weight) in weights.iter().enumerate() {
                                pack_by_pack();
                                moments[harmonic * size + k] += delta * weight;
                            }
                        }
                    }
                },
            )
        });
    }
}

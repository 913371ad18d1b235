//! Sweeps every direction through the cells for a given u, and sums what each cell collects.
//!
//! The directions go in waves. A wave's results are added in the directions' order, so its width does not change a sum.

mod beam;
mod kernel;
pub mod terms;

use std::mem::take;
use std::sync::{Mutex, PoisonError};

use beam::{Beam, Record};
use terms::Terms;

use super::faces::lagged::Unknown;
use super::faces::starlight_reflection::Reflection;
use super::faces::transmission::Transmission;
use super::memory::wave_width;
use super::sources::Sources;
use crate::matter::Exchange;
use crate::platform::pages::with_capacity;
use crate::platform::workers::ROWS_PER_TASK;
use crate::scheme::interface::Equation;

/// Threads that have no direction of their own share one, if it has so many cells.
const LEAST_SHARED: usize = 4096;
/// The cells whose sums one task takes.
const SUM_ROWS: usize = 8 * ROWS_PER_TASK;

/// What a sweep finds.
pub struct Swept {
    /// For each cell, the means over the directions of δ, of δ Σ_out a (1 − t), and in a whole sweep of the net power that its faces bring.
    pub cells: Vec<[f64; 3]>,
    /// The ψ that has come to each lagged unknown.
    pub lagged: Vec<f64>,
}

pub struct Sweeper<'a, const D: usize> {
    pub transmission: &'a Transmission<'a, D>,
    pub sources: &'a Sources,
    pub equation: &'a Equation<'a, D>,
    pub terms: Vec<Terms>,
    /// Working space for a wave.
    beams: Mutex<Vec<Beam>>,
}

/// What all directions of a sweep start from.
struct Given<'a> {
    u: &'a [f64],
    records: Vec<Record>,
    /// The ψ of all the lagged slots, a direction after another.
    lagged: Vec<f64>,
    is_whole: bool,
}

/// A direction's ψ in the cells that lagged faces ask for, and in those of the slots if a later pass needs them.
#[derive(Clone, Default)]
struct Exits {
    asked: Vec<f64>,
    slots: Vec<f64>,
}

impl Exits {
    fn new(Beam { intensities, .. }: &Beam, asked: &[u32], slots: &[usize]) -> Self {
        Self {
            asked: asked.iter().map(|&cell| intensities[cell as usize][0]).collect(),
            slots: slots.iter().map(|&cell| intensities[cell][0]).collect(),
        }
    }
}

impl<'a, const D: usize> Sweeper<'a, D> {
    pub fn new(
        transmission: &'a Transmission<'a, D>,
        sources: &'a Sources,
        exchange: &Exchange,
        reflection: &Reflection<D>,
        equation: &'a Equation<'a, D>,
    ) -> Self {
        let (terms, workers) =
            (terms::of_cells(transmission, sources, exchange, reflection, equation), equation.workers);
        let threads = workers.ranks.largest(workers.count() as f64) as usize;
        let width =
            wave_width(terms.len(), threads, workers.ranks.is_alone()).min(equation.ordinates.count());
        let beams = Mutex::new((0..width).map(|_| Beam::default()).collect());
        Self { transmission, sources, equation, terms, beams }
    }

    /// With `deltas`, it is a whole sweep, which has the sources and leaves δ there, a direction after another.
    /// Without, it gives the part that is linear in `u` and the `lagged` ψ.
    pub fn sweep(&self, u: &[f64], lagged: &[f64], deltas: Option<&mut [f64]>) -> Swept {
        let (connectivity, workers, cells) = (self.transmission.connectivity, self.equation.workers, u.len());
        let (count, is_whole, faces) =
            (connectivity.directions.len(), deltas.is_some(), &connectivity.lagged);
        let records = workers.tabulate(cells, |cell| {
            let (terms, row) = (&self.terms[cell], connectivity.projection.rows[cell]);
            let source = if is_whole { terms.source } else { 0.0 };
            [source - terms.draining * u[cell], terms.reemitting + terms.removal(), f64::from_bits(row.0)]
        });
        let mut given = Given { u, records, lagged: faces.spread(count, lagged), is_whole };
        let mut deltas =
            Vec::from_iter(deltas.into_iter().flat_map(|deltas| deltas.chunks_mut(cells.max(1))));
        deltas.resize_with(count, Default::default);
        let (mut sums, mut exits) = (workers.tabulate(cells, |_| [0.0; 3]), vec![Exits::default(); count]);
        let beams = &mut self.beams.lock().unwrap_or_else(PoisonError::into_inner)[..];
        workers.inside(|| {
            for (index, pass) in faces.passes.iter().enumerate() {
                for &Unknown { slot, direction, leaving } in pass.iter().flat_map(|&m| &faces.reflected[m]) {
                    given.lagged[direction as usize * faces.slot_count() + slot as usize] =
                        exits[leaving as usize].slots[slot as usize];
                }
                let mirrored = if index + 1 < faces.passes.len() { &faces.cells[..] } else { &[] };
                for wave in pass.chunks(beams.len()) {
                    self.sweep_wave(wave, &given, beams);
                    self.add(wave, beams, &mut sums, wave.iter().map(|&m| take(&mut deltas[m])).collect());
                    for (&m, beam) in wave.iter().zip(&*beams) {
                        exits[m] = Exits::new(beam, &faces.lookup.asked, mirrored);
                    }
                }
            }
        });
        Swept { cells: sums, lagged: faces.gather(count, |place, m| exits[m].asked[place]) }
    }

    /// Takes each direction of a `wave` through all the cells, in one of the `beams`.
    fn sweep_wave(&self, wave: &[usize], given: &Given, beams: &mut [Beam]) {
        let (pipeline, workers) = (&self.transmission.connectivity.pipeline, self.equation.workers);
        let team = if given.u.len() < LEAST_SHARED { 1 } else { (workers.count() / wave.len()).max(1) };
        let stage = |stage: usize, beams: &mut [Beam]| {
            let busy = wave
                .iter()
                .zip(beams)
                .filter(|&(&m, _)| stage == 0 || !pipeline.cells(m, stage).0.is_empty());
            workers.each(busy, |(&m, beam)| {
                if stage == 0 {
                    self.start(m, given, beam);
                }
                beam.sweep(self.transmission, m, stage, given.is_whole, team);
            });
        };
        pipeline.run(wave, beams, 1, |beam, place, _| &mut beam.intensities[place][0], stage);
    }

    /// Sets up the direction `m`, with what enters by the open and the lagged faces.
    fn start(&self, m: usize, &Given { u, ref records, ref lagged, is_whole }: &Given, beam: &mut Beam) {
        let Transmission { mesh, connectivity, .. } = self.transmission;
        let (graph, omega) = (&mesh.graph, connectivity.directions[m].0);
        if beam.intensities.is_empty() {
            *beam = Beam { intensities: with_capacity(graph.places()), records: with_capacity(u.len()) };
        }
        let (intensities, (own, others)) =
            (&mut beam.intensities, connectivity.projection.offsets.split_at(u.len()));
        intensities.clear();
        intensities.extend(u.iter().zip(own).map(move |(&u, offset)| [u, omega.dot(offset)]));
        intensities.extend(others.iter().map(move |offset| [0.0, omega.dot(offset)]));
        connectivity
            .lagged
            .places
            .iter()
            .zip(&lagged[m * connectivity.lagged.slot_count()..])
            .for_each(|(&place, &value)| intensities[place][0] = value);
        let (set, lane) = self.equation.ordinates.place(m);
        for (&face, value) in
            connectivity.open.iter().zip(&self.sources.inflow.intensities[set]).filter(|_| is_whole)
        {
            intensities[graph.sites.len() + face][0] = value.0[lane];
        }
        beam.records.clear();
        match self.sources.angular.get(m * u.len()..(m + 1) * u.len()).filter(|_| is_whole) {
            Some(angular) => beam.records.extend(
                records.iter().zip(angular).map(|(&[shared, loss, row], own)| [shared + own, loss, row]),
            ),
            None => beam.records.extend_from_slice(records),
        }
    }

    /// Adds the results of a `wave` to the `sums`, and keeps each direction's `deltas` if it has room for them.
    fn add(&self, wave: &[usize], beams: &[Beam], sums: &mut [[f64; 3]], mut deltas: Vec<&mut [f64]>) {
        let tasks = sums.chunks_mut(SUM_ROWS).enumerate().map(|(task, sums)| {
            let parts =
                deltas.iter_mut().map(|deltas| deltas.split_off_mut(..sums.len()).unwrap_or_default());
            (task * SUM_ROWS, Vec::from_iter(parts), sums)
        });
        self.equation.workers.each(tasks, |(first, deltas, sums)| {
            for ((&m, beam), deltas) in wave.iter().zip(beams).zip(deltas) {
                let (share, records) =
                    (self.transmission.connectivity.directions[m].1, &beam.records[first..]);
                let parts = sums.as_flattened_mut().iter_mut().zip(records.as_flattened());
                parts.for_each(|(sum, part)| *sum += share * part);
                deltas.iter_mut().zip(records).for_each(|(delta, record)| *delta = record[0]);
            }
        });
    }
}

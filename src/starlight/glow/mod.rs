//! Completes what a source's rays have tallied: the light of those that were given up, and the glow of its far images.

mod slab;

use slab::grazing_light;

use super::band::Band;
use super::optics::Optics;
use super::rays::Totals;
use super::rays::entry_faces::Entry;
use super::rays::segments::Tally;
use super::star::Star;
use crate::geometry::domain::Wall;
use crate::platform::workers::Workers;

/// The times that the glow of thin cells is averaged with their neighbors', which leaves a fifth of its noise.
const GLOW_SMOOTHINGS: usize = 2;

/// All the rays of one source.
pub struct Traced<const D: usize, const N: usize> {
    /// For each own cell, from the images within the horizon, and from those beyond if there are any.
    pub sharp: Vec<Tally<D, N>>,
    pub glow: Vec<Tally<D, N>>,
    pub entries: Vec<Entry<Band<N>>>,
    pub escaped: Band<N>,
    /// As in [`Totals`].
    pub untallied: Band<N>,
}

impl<const D: usize, const N: usize> Traced<D, N> {
    pub fn new(
        totals: Totals<D, N>,
        optics: &Optics<D, N>,
        star: &Star<D>,
        volumes: &[f64],
        workers: &Workers,
    ) -> Self {
        let Totals {
            tallies: [sharp, mut glow, late],
            entries,
            mut escaped,
            escaped_late,
            mut unfinished,
            untallied,
        } = totals;
        let (graph, ranks) = (&optics.graph, &workers.ranks);
        for lane in 0..N {
            if let Some(left) =
                grazing_light(optics, lane, star, unfinished.0[lane], volumes, &mut glow, workers)
            {
                (escaped.0[lane], unfinished.0[lane]) = (escaped.0[lane] + left, 0.0);
            }
        }
        let collided = late.iter().zip(&optics.cells).map(|(tally, cell)| cell.extinction * tally.track);
        let lost_late = escaped_late + collided.sum::<Band<N>>().sum_over(ranks);
        let extended = (1.0 + unfinished / lost_late).or(lost_late.above(0.0), Band::ONE);
        escaped += extended * escaped_late;
        glow.iter_mut().zip(&late).for_each(|(glow, late)| glow.add(extended, late));
        let stranded = unfinished.above(0.0) & !lost_late.above(0.0);
        if graph.domain.has(Wall::Open) {
            escaped += unfinished.only(stranded);
        } else if stranded != 0 {
            // The rays missed what little matter there is, so the light fills the box evenly.
            let cells = optics.cells.iter().zip(&volumes[..graph.halo.own()]);
            let cross_section =
                cells.map(|(cell, &volume)| cell.extinction * volume).sum::<Band<N>>().sum_over(ranks);
            glow.iter_mut().zip(volumes).for_each(|(glow, &volume)| {
                glow.track += (unfinished * volume / cross_section).only(stranded)
            });
        }
        let smoothings = if optics.horizon.is_finite() { GLOW_SMOOTHINGS } else { 0 };
        let glow = (0..smoothings).fold(glow, |glow, _| smoothed(optics, glow, volumes, workers));
        Self { sharp, glow, entries, escaped, untallied }
    }
}

fn smoothed<const D: usize, const N: usize>(
    optics: &Optics<D, N>,
    glow: Vec<Tally<D, N>>,
    volumes: &[f64],
    workers: &Workers,
) -> Vec<Tally<D, N>> {
    let Optics { responses: cells, graph, .. } = optics;
    let glow = graph.halo.extended(glow);
    let smoothed = |(): &mut (), cell: usize| {
        let (mut sum, mut volume) = (glow[cell], Band::splat(volumes[cell]));
        for next in graph.neighbors(cell) {
            let weight = cells[cell].thinness * cells[next].thinness;
            sum.add(weight, &glow[next]);
            volume += weight * volumes[next];
        }
        let mut mean = Tally::ZERO;
        mean.add(volumes[cell] / volume, &sum);
        // What a cell emits elsewhere must stay within what it scatters.
        Tally { moved: glow[cell].moved.zip(-cells[cell].scattering * mean.track, f64::max), ..mean }
    };
    workers.map_rows(graph.halo.own(), || (), smoothed)
}

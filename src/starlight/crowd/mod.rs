//! The light of many stars at once, from a sample of their rays.
//!
//! No cell needs each star's light, only the sum. So a star sends no more rays than its share of that sum calls for, and among
//! thousands most miss any one cell. A ray's optical depth is exact, and whatever it loses, some cell gains. The result is each
//! cell's mean, with noise but no bias, in thin gas and in thick.

mod aim;
mod block;
mod launch;
mod planes;
mod rounds;

use std::collections::VecDeque;

use aim::Aim;
use block::{Block, Flight};
use launch::{Launched, Source, Volley};
use rounds::{BLOCK, Rounds};

use super::band::Band;
use super::optics::Optics;
use super::optics::images::Unfolded;
use super::pressure::NearCollision;
use super::rays::Totals;
use super::rays::segments::Tally;
use super::star::Star;
use crate::angle::Ordinates;
use crate::error::Result;
use crate::geometry::mesh::VoronoiMesh;
use crate::platform::workers::Workers;
use crate::ranks::Id;

/// The rays under way, for each cell. With fewer, a block is loaded for too little work. Each takes about 300 bytes.
const RAYS_PER_CELL: usize = 3;
/// The stars that are aimed at once, and the volleys that one task launches.
const STARS_AT_ONCE: usize = 64;
const VOLLEYS_PER_TASK: usize = 32;

pub struct Crowd<const D: usize> {
    /// Their luminosities sum to 1.
    stars: Vec<Star<D>>,
    /// The whole luminosity, at its centre.
    pub whole: Star<D>,
    aim: Aim<D>,
    /// Those whose rays start on this rank.
    sources: Vec<Source<D>>,
}

/// What the rays have left, for a whole luminosity of 1 in each group.
pub struct Sampled<const D: usize, const N: usize> {
    pub totals: Totals<D, N>,
    pub near: Vec<NearCollision<D, N>>,
    /// Each own cell's track in each ordinate, of all the light together, if that was asked for.
    pub by_ordinate: Vec<f64>,
}

impl<const D: usize> Crowd<D> {
    pub fn new(
        unfolded: &Unfolded<D>,
        mesh: &VoronoiMesh<D>,
        mut stars: Vec<Star<D>>,
        tolerance: f64,
        workers: &Workers,
    ) -> Self {
        let (graph, ranks) = (&mesh.graph, &workers.ranks);
        let luminosity: f64 = stars.iter().map(|star| star.luminosity).sum();
        stars.iter_mut().for_each(|star| star.luminosity /= luminosity);
        let position = stars.iter().map(|star| star.position * star.luminosity).sum();

        let hosts = ranks.gather(Vec::from_iter((mesh.cells() > 0).then_some(ranks.own())));
        let dealt = (0..stars.len()).filter(|&number| hosts[number % hosts.len()] == ranks.own());
        let (inside, outside): (Vec<_>, Vec<_>) = dealt.partition(|&number| unfolded.holds(&stars[number]));
        let source = |number: usize, home| Source { number: number as u32, star: stars[number], home };
        let starts = inside.iter().map(|&number| (Id::new(ranks.own(), 0), stars[number].position));
        let homes = inside.iter().zip(graph.locate(starts, workers));
        let mut sources = ranks.post(&Vec::from_iter(
            homes.map(|(&number, (cell, image))| (cell.rank(), source(number, Some((cell.index(), image))))),
        ));
        sources.extend(outside.into_iter().map(|number| source(number, None)));
        let aim = Aim::new(unfolded, mesh, &stars, tolerance, workers);
        Self { stars, whole: Star { position, luminosity }, aim, sources }
    }

    /// Follows all the rays, in rounds that each take them through one block. The stars have these `luminosities`, and `report` hears how many have begun.
    pub fn follow<const N: usize>(
        &self,
        optics: &Optics<D, N>,
        luminosities: &[Band<N>],
        ordinates: Option<&Ordinates>,
        workers: &Workers,
        report: &mut dyn FnMut(usize) -> Result<()>,
    ) -> Result<Sampled<D, N>> {
        let (own, ranks) = (optics.graph.halo.own(), &workers.ranks);
        let whole: Band<N> = luminosities.iter().copied().sum();
        let shares = Vec::from_iter(luminosities.iter().map(|&star| (star / whole).only(whole.above(0.0))));
        let mut rounds = Rounds::new(optics, ordinates, whole.fractions(), workers);
        let (mut sources, mut volleys) = (&self.sources[..], VecDeque::new());
        let (mut missed, mut reported) = (Band::ZERO, 0);
        loop {
            let waiting = rounds.waiting();
            let [begun, left] = ranks.sums(
                [self.sources.len() - sources.len(), waiting + sources.len() + volleys.len()]
                    .map(|n| n as f64),
            );
            if begun as usize > std::mem::replace(&mut reported, begun as usize) {
                report(reported)?;
            }
            if left == 0.0 {
                return Ok(self.gather(optics, rounds.blocks, missed, workers));
            }
            let (mut room, mut fresh) =
                ((RAYS_PER_CELL * own.max(BLOCK)).saturating_sub(waiting), Vec::new());
            while room > 0 && !(volleys.is_empty() && sources.is_empty()) {
                let Some(volley) = volleys.pop_front() else {
                    let next = sources.split_off(..sources.len().min(STARS_AT_ONCE)).unwrap_or_default();
                    volleys.extend(
                        workers
                            .map(next, |source| self.volleys(&optics.unfolded, source))
                            .into_iter()
                            .flatten(),
                    );
                    continue;
                };
                room = room.saturating_sub(volley.rays);
                fresh.push(volley);
            }
            let (flights, power) = launch(optics, &shares, &fresh, ordinates, workers);
            missed += power;
            flights.into_iter().for_each(|flights| rounds.admit(flights));
            rounds.advance(optics, ordinates, workers);
        }
    }

    fn volleys(&self, unfolded: &Unfolded<D>, &source: &Source<D>) -> Vec<Volley<D>> {
        let beams = self.aim.beams(unfolded, &source.star).into_iter().enumerate();
        beams.map(|(number, (beam, rays))| Volley { source, beam, rays, number }).collect()
    }

    fn gather<const N: usize>(
        &self,
        optics: &Optics<D, N>,
        blocks: Vec<Block<D, N>>,
        missed: Band<N>,
        workers: &Workers,
    ) -> Sampled<D, N> {
        let [mut sharp, late] =
            [false, true].map(|late| Vec::from_iter(blocks.iter().flat_map(|block| block.tallies(late))));
        let (mut lost, mut entries, mut near) = ([missed, Band::ZERO, Band::ZERO], Vec::new(), Vec::new());
        let (mut moved, mut by_ordinate) = (vec![Band::ZERO; optics.graph.halo.size()], Vec::new());
        for block in blocks {
            lost.iter_mut().zip(block.lost).for_each(|(sum, part)| *sum += part);
            match optics.by_face {
                true => entries.extend(block.entries(optics)),
                false => lost[0] += block.move_scattered(optics, &mut moved),
            }
            near.extend(block.near.list.iter().map(|&((cell, star), sums)| {
                let [power, sideways] =
                    [sums.track, sums.sideways].map(|sum| sum * optics.cells[cell as usize].extinction);
                NearCollision {
                    cell: cell as usize,
                    source: self.stars[star as usize].position,
                    power,
                    sideways,
                }
            }));
            by_ordinate.extend(block.by_ordinate);
        }
        optics.graph.halo.add(&mut moved);
        sharp.iter_mut().zip(moved).for_each(|(tally, moved)| tally.moved = moved);
        let [escaped, escaped_late, unfinished] = lost.map(|lost| lost.sum_over(&workers.ranks));
        let tallies = [sharp, vec![Tally::ZERO; late.len()], late];
        let totals = Totals { tallies, entries, escaped, escaped_late, unfinished, untallied: Band::ZERO };
        Sampled { totals, near, by_ordinate }
    }
}

/// The rays that start in own cells, and the power of this rank's `volleys` that misses the box.
fn launch<const D: usize, const N: usize>(
    optics: &Optics<D, N>,
    shares: &[Band<N>],
    volleys: &[Volley<D>],
    ordinates: Option<&Ordinates>,
    workers: &Workers,
) -> (Vec<Vec<Flight<D, N>>>, Band<N>) {
    let (mut flights, mut strays, mut missed) = (Vec::new(), Vec::new(), Band::ZERO);
    for launched in workers.map(volleys.chunks(VOLLEYS_PER_TASK), |volleys| {
        let mut launched = Launched::default();
        launched.flights.reserve(volleys.iter().map(|volley| volley.rays).sum());
        volleys.iter().for_each(|volley| volley.launch(shares, optics, ordinates, &mut launched));
        launched
    }) {
        flights.push(launched.flights);
        strays.extend(launched.strays);
        missed += launched.missed;
    }
    let starts = strays.iter().map(|(_, rank, walk)| (Id::new(*rank, walk.cell), walk.position));
    let found =
        strays.iter().zip(optics.graph.locate(starts, workers)).map(|(&(mut flight, ..), (cell, _))| {
            flight.ray.cell = cell.index();
            (cell.rank(), flight)
        });
    flights.push(workers.ranks.post(&Vec::from_iter(found)));
    (flights, missed)
}

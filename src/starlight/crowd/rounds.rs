//! The rays under way, which cross one block in each round.
//!
//! A ray stays in the batch of the block that it has left, from which the next one fetches it. So only its number is handled by one thread.

use std::cmp::Reverse;

use super::block::{Block, Flight, SOURCE};
use super::planes::BOUNDARY;
use crate::angle::Ordinates;
use crate::platform::workers::{Workers, ranges};
use crate::ranks::Id;
use crate::starlight::band::Band;
use crate::starlight::optics::Optics;

/// The cells of a block. Rays leave smaller ones too often, and larger ones overflow the cache.
pub const BLOCK: usize = 1024;

pub struct Rounds<const D: usize, const N: usize> {
    pub blocks: Vec<Block<D, N>>,
    /// That of each block from the last round, and then those that have been admitted since.
    batches: Vec<Vec<Flight<D, N>>>,
}

impl<const D: usize, const N: usize> Rounds<D, N> {
    /// As [`Block::new`], for all the own cells.
    pub fn new(
        optics: &Optics<D, N>,
        ordinates: Option<&Ordinates>,
        fractions: Band<N>,
        workers: &Workers,
    ) -> Self {
        let blocks = workers.map(ranges(optics.graph.halo.own(), BLOCK), |cells| {
            Block::new(optics, cells, ordinates, fractions)
        });
        Self { batches: vec![Vec::new(); blocks.len()], blocks }
    }

    pub fn waiting(&self) -> usize {
        self.blocks.iter().map(|block| block.waiting.len()).sum()
    }

    /// Adds rays that are in own cells.
    pub fn admit(&mut self, flights: Vec<Flight<D, N>>) {
        for (flight, place) in flights.iter().zip(0..) {
            self.blocks[flight.ray.cell / BLOCK].waiting.push([self.batches.len() as u32, place]);
        }
        self.batches.push(flights);
    }

    /// Takes each ray through its block, and to the next one on any rank.
    pub fn advance(&mut self, optics: &Optics<D, N>, ordinates: Option<&Ordinates>, workers: &Workers) {
        let (Self { blocks, batches }, ranks) = (&mut *self, &workers.ranks);
        let mut busy =
            Vec::from_iter(blocks.iter_mut().enumerate().filter(|block| !block.1.waiting.is_empty()));
        // No thread should be left to start on a full block when the others have finished.
        busy.sort_by_key(|block| Reverse(block.1.waiting.len()));
        let crossed = workers.map(busy, |(number, block)| (number, block.cross(batches, optics, ordinates)));
        batches.truncate(blocks.len());
        blocks
            .iter_mut()
            .zip(batches.iter_mut())
            .for_each(|(block, spent)| block.reuse(std::mem::take(spent)));
        crossed.into_iter().for_each(|(number, batch)| batches[number] = batch);
        let mut leaving = Vec::new();
        for batch in 0..blocks.len() {
            for [place, cell] in std::mem::take(&mut blocks[batch].leaving) {
                match optics.graph.owner(cell as usize) {
                    Some(id) => {
                        let mut flight = batches[batch][place as usize];
                        flight.ray.cell = id.index();
                        leaving.push((id.rank(), (flight, ranks.own())));
                    }
                    None => blocks[cell as usize / BLOCK].waiting.push([batch as u32, place]),
                }
            }
        }
        let arrived = |(flight, sender): (Flight<D, N>, usize)| {
            let from = optics.graph.halo.place(Id::new(sender, flight.from as usize));
            Flight {
                from: from.filter(|_| flight.from < SOURCE).map_or(BOUNDARY, |place| place as u32),
                ..flight
            }
        };
        self.admit(ranks.post(&leaving).into_iter().map(arrived).collect());
    }
}

//! Makes the rays of a beam. They lie on a Fibonacci lattice, shifted at random so that every direction is as likely.

use std::ops::ControlFlow;

use super::block::{Flight, SOURCE};
use super::planes::BOUNDARY;
use crate::angle::Ordinates;
use crate::geometry::mesh::cell_graph::{Ray, Walk};
use crate::linalg::Vector;
use crate::starlight::band::Band;
use crate::starlight::beams::Beam;
use crate::starlight::optics::Optics;
use crate::starlight::rays::entry_faces::Entrance;
use crate::starlight::star::{Star, nearest_ordinate};

const GOLDEN: f64 = 0.618_033_988_749_894_9;

/// A star on the rank that starts its rays.
#[derive(Clone, Copy)]
pub struct Source<const D: usize> {
    pub number: u32,
    pub star: Star<D>,
    /// Its cell and its image there, if it is in the box.
    pub home: Option<(usize, Vector<D>)>,
}

/// Some rays of one star.
pub struct Volley<const D: usize> {
    pub source: Source<D>,
    pub beam: Beam<D>,
    pub rays: usize,
    /// Among that star's.
    pub number: usize,
}

#[derive(Default)]
pub struct Launched<const D: usize, const N: usize> {
    pub flights: Vec<Flight<D, N>>,
    /// Those that enter the box on another rank, with a cell there from which to search.
    pub strays: Vec<(Flight<D, N>, usize, Walk<D>)>,
    /// The power that misses the box.
    pub missed: Band<N>,
}

/// Two numbers from 0 to 1, by Steele, Lea and Flood's SplitMix.
fn shifts(seed: u64) -> [f64; 2] {
    let mut bits = seed.wrapping_add(1).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    bits = (bits ^ bits >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    bits = (bits ^ bits >> 27).wrapping_mul(0x94D0_49BB_1331_11EB);
    bits ^= bits >> 31;
    [bits >> 32, bits].map(|half| (f64::from(half as u32) + 0.5) / 2.0_f64.powi(32))
}

impl<const D: usize> Volley<D> {
    /// Each star has these `shares` of its crowd's light.
    pub fn launch<const N: usize>(
        &self,
        shares: &[Band<N>],
        optics: &Optics<D, N>,
        ordinates: Option<&Ordinates>,
        launched: &mut Launched<D, N>,
    ) {
        let Source { number, star, home } = self.source;
        let [along, mut across] = shifts(u64::from(number) << 32 | self.number as u64);
        let (power, mut near) = (shares[number as usize] * self.beam.share() / self.rays as f64, 0);
        let flight = |ray: Ray<D>, from: u32| Flight {
            ray,
            power,
            depth: Band::ZERO,
            star: number,
            ordinate: ordinates.map_or(0, |ordinates| nearest_ordinate(&ray.direction, ordinates) as u32),
            from,
            outside: Band::ZERO,
            across: Band::ZERO,
            entrance: Entrance::NONE,
            entered_at: -1.0,
        };
        for ray in 0..self.rays {
            across += if across < 1.0 - GOLDEN { GOLDEN } else { GOLDEN - 1.0 };
            let direction = self.beam.direction_at([(ray as f64 + along) / self.rays as f64, across]);
            if let Some((cell, origin)) = home {
                launched.flights.push(flight(Ray { origin, direction, cell, travelled: 0.0 }, SOURCE));
                continue;
            }
            let Some(travelled) = optics.unfolded.entry(&star.position, &direction, 0.0) else {
                launched.missed += power;
                continue;
            };
            let (position, direction) =
                optics.unfolded.fold(star.position + direction * travelled, direction);
            let ray = Ray { origin: position - direction * travelled, direction, cell: 0, travelled };
            match optics.graph.walk(Walk::new(position, near)) {
                ControlFlow::Break(walk) => {
                    near = walk.cell;
                    launched.flights.push(flight(Ray { cell: near, ..ray }, BOUNDARY));
                }
                ControlFlow::Continue((rank, walk)) => {
                    launched.strays.push((flight(ray, BOUNDARY), rank, walk))
                }
            }
        }
    }
}

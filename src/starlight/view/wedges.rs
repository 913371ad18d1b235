//! Shares the directions around a star out among the ranks, in wedges of about equal work.
//!
//! All of a star's rays and sightlines pass through the cells next to it, whose owner would do nearly as much as all the others. But
//! none leaves its wedge. So each rank takes a copy of the cells that reach into its wedge, and does all the tracing there.

use crate::linalg::Vector;
use crate::ranks::Ranks;
use crate::starlight::beams::Beam;

/// The beams of which a wedge is made, at least, on average. With fewer, the narrow wedges of a disc's plane would be uneven.
const BEAMS_PER_RANK: usize = 256;

/// A beam in the tree whose leaves each lie in one wedge.
struct Node<const D: usize> {
    direction: Vector<D>,
    /// The chord to its farthest direction.
    radius: f64,
    /// Its rank, or else the first of its parts.
    holds: Result<usize, usize>,
}

pub struct Wedges<const D: usize> {
    level: u32,
    /// Among the beams of that level, the first of each rank but 0.
    cuts: Vec<usize>,
    nodes: Vec<Node<D>>,
}

impl<const D: usize> Wedges<D> {
    /// From the direction of each own cell, and the work that it brings.
    pub fn new(cells: impl Iterator<Item = (Vector<D>, f64)>, ranks: &Ranks) -> Self {
        let level = (BEAMS_PER_RANK * ranks.count()).next_power_of_two().ilog2().div_ceil(Beam::<D>::BITS);
        let mut work = vec![0.0; 1 << (level * Beam::<D>::BITS)];
        cells.for_each(|(direction, weight)| work[Beam::number(&direction, level)] += weight);
        ranks.add(&mut work);
        (1..work.len()).for_each(|beam| work[beam] += work[beam - 1]);
        let share = work[work.len() - 1] / ranks.count() as f64;
        let cuts = (1..ranks.count()).map(|rank| work.partition_point(|&sum| sum < share * rank as f64));
        let mut wedges = Self { level, cuts: cuts.collect(), nodes: Vec::new() };

        let mut beams = vec![(Beam::<D>::WHOLE, 0)];
        while let Some(&(beam, number)) = beams.get(wedges.nodes.len()) {
            let shift = (level - beam.level) * Beam::<D>::BITS;
            let [first, last] =
                [number << shift, ((number + 1) << shift) - 1].map(|beam| wedges.rank_of(beam));
            let holds = if first == last { Ok(first) } else { Err(beams.len()) };
            if first != last {
                beams.extend(beam.parts().zip(number << Beam::<D>::BITS..));
            }
            wedges.nodes.push(Node { direction: beam.direction(), radius: beam.radius(), holds });
        }
        wedges
    }

    fn rank_of(&self, beam: usize) -> usize {
        self.cuts.partition_point(|&cut| cut <= beam)
    }

    /// The rank whose wedge holds a direction.
    pub fn rank(&self, direction: &Vector<D>) -> usize {
        self.rank_of(Beam::number(direction, self.level))
    }

    /// Lists the ranks whose wedges a ball may reach, if its centre is at this `arm` from the star.
    pub fn reached(&self, arm: &Vector<D>, radius: f64) -> Vec<usize> {
        let (distance, mut pending, mut ranks) = (arm.norm(), vec![0], Vec::new());
        let chord = (2.0 - 2.0 * (1.0 - (radius / distance).powi(2)).sqrt()).sqrt();
        while let Some(node) = pending.pop() {
            let Node { direction, radius: width, holds } = self.nodes[node];
            if node == 0 || distance <= radius || (arm / distance - direction).norm() <= chord + width {
                match holds {
                    Ok(rank) if ranks.last() == Some(&rank) => {}
                    Ok(rank) => ranks.push(rank),
                    Err(first) => pending.extend(first..first + (1 << Beam::<D>::BITS)),
                }
            }
        }
        ranks
    }
}

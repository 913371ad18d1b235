//! Ordinates laid out for SIMD.
//!
//! The directions are dealt into groups of eight. An angular field over n points is one vector of packs,
//! in which group g takes the packs g·n … g·n + n − 1. Spare lanes hold zero.

use super::Ordinates;
use crate::linalg::Vector;
use crate::linalg::pack::{LANES, Pack, pack_by_pack, vectorized};
use crate::workers::{ROWS_PER_TASK, Workers, ranges};

/// Points in one task.
const TASK: usize = 4 * ROWS_PER_TASK;
/// Each sweep gets groups of its own if that takes at most this many times the groups.
const PADDING: f64 = 1.25;

/// The axes, as bits, on which a direction runs against its last streaming component.
///
/// ILU is nearly exact for a direction that runs with or against its order of elimination along every axis,
/// and needs ever more iterations on larger problems for any other. So a group should share one such order.
fn sweep(direction: &[f64; 3], dimension: usize) -> usize {
    (0..dimension - 1)
        .map(|a| usize::from((direction[a] < 0.0) != (direction[dimension - 1] < 0.0)) << a)
        .sum()
}

/// Which direction is in which lane.
#[derive(Clone, Debug, PartialEq)]
pub struct Lanes {
    /// The direction in each lane of each group. A group's first lane is never spare.
    directions: Vec<[Option<u32>; LANES]>,
    /// The (group, lane) of each direction.
    places: Vec<(u32, u8)>,
}

impl Lanes {
    pub fn new(directions: &[[f64; 3]], dimension: usize) -> Self {
        let key = |&m: &u32| sweep(&directions[m as usize], dimension);
        let mut sorted: Vec<u32> = (0..directions.len() as u32).collect();
        sorted.sort_by_key(key);
        let mut groups: Vec<&[u32]> =
            sorted.chunk_by(|a, b| key(a) == key(b)).flat_map(|run| run.chunks(LANES)).collect();
        if groups.len() as f64 > PADDING * directions.len().div_ceil(LANES) as f64 {
            groups = sorted.chunks(LANES).collect();
        }
        let mut places = vec![(0, 0); directions.len()];
        for (members, group) in groups.iter().zip(0..) {
            members.iter().zip(0..).for_each(|(&m, lane)| places[m as usize] = (group, lane));
        }
        let directions =
            groups.iter().map(|members| std::array::from_fn(|lane| members.get(lane).copied())).collect();
        Self { directions, places }
    }
}

/// Eight directions.
#[derive(Clone, Copy, Debug)]
pub struct Group<const D: usize> {
    /// The components of Ω that stream. Spare lanes repeat the first direction, so their matrices are regular.
    pub omega: [Pack; D],
    /// Each weight over the sum of all, so that Σ share·ψ is the mean intensity φ/4π.
    pub share: Pack,
    /// 1 in the lanes that hold a direction, else 0.
    pub mask: Pack,
    /// The axes, as bits, to walk backward when eliminating.
    pub sweep: usize,
}

impl Ordinates {
    pub fn group_count(&self) -> usize {
        self.lanes.directions.len()
    }

    /// The group and the lane of a direction.
    #[inline(always)]
    pub fn place(&self, direction: usize) -> (usize, usize) {
        let (group, lane) = self.lanes.places[direction];
        (group as usize, lane.into())
    }

    /// The direction in each lane of a group.
    pub fn members(&self, group: usize) -> [Option<usize>; LANES] {
        self.lanes.directions[group].map(|member| member.map(|m| m as usize))
    }

    /// Gathers one group's values, by direction.
    pub fn pack(&self, group: usize, value: impl Fn(usize) -> f64) -> Pack {
        Pack(self.members(group).map(|member| member.map_or(0.0, &value)))
    }

    pub fn groups<const D: usize>(&self) -> Vec<Group<D>> {
        let total = self.total_weight();
        let group = |group: usize| {
            let members = self.members(group);
            let directions = members.map(|member| &self.directions[member.or(members[0]).unwrap_or(0)]);
            Group {
                omega: std::array::from_fn(|a| Pack(directions.map(|direction| direction[a]))),
                share: self.pack(group, |m| self.weights[m] / total),
                mask: self.pack(group, |_| 1.0),
                sweep: sweep(directions[0], D),
            }
        };
        (0..self.group_count()).map(group).collect()
    }
}

impl<const D: usize> Group<D> {
    /// Ω·n.
    #[inline(always)]
    pub fn cosines(&self, normal: &Vector<D>) -> Pack {
        self.along(&std::array::from_fn(|a| Pack::splat(normal[a])))
    }

    /// Ω·v for a vector that differs between directions.
    #[inline(always)]
    pub fn along(&self, vector: &[Pack; D]) -> Pack {
        let mut sum = self.omega[0] * vector[0];
        for a in 1..D {
            sum = sum.plus_product(self.omega[a], vector[a]);
        }
        sum
    }
}

/// Cuts a field over `points` points into runs of `length` points, each with its slice of every group.
pub fn split_points(field: &mut [Pack], points: usize, length: usize) -> Vec<Vec<&mut [Pack]>> {
    let mut runs: Vec<Vec<&mut [Pack]>> = (0..points.div_ceil(length)).map(|_| Vec::new()).collect();
    for group in field.chunks_mut(points) {
        runs.iter_mut().zip(group.chunks_mut(length)).for_each(|(run, values)| run.push(values));
    }
    runs
}

/// Σ weight·ψ over the directions at each point, with a pack of weights for each group.
pub fn angular_sum(field: &[Pack], weights: &[Pack], workers: &Workers) -> Vec<f64> {
    let points = field.len() / weights.len();
    let mut sums = vec![0.0; points];
    workers.each(ranges(points, TASK).zip(sums.chunks_mut(TASK)), |(range, sums)| {
        vectorized(
            #[inline(always)]
            || {
                for (point, total) in range.zip(sums) {
                    let mut sum = Pack::ZERO;
                    for (group, &weight) in weights.iter().enumerate() {
                        sum = sum.plus_product(weight, field[group * points + point]);
                    }
                    *total = sum.sum();
                }
            },
        );
    });
    sums
}

/// The mean intensity φ/4π at each point.
pub fn angular_mean<const D: usize>(field: &[Pack], groups: &[Group<D>], workers: &Workers) -> Vec<f64> {
    angular_sum(field, &groups.iter().map(|group| group.share).collect::<Vec<_>>(), workers)
}

/// Adds a value to all the directions at each point.
pub fn add_isotropic<const D: usize>(
    field: &mut [Pack],
    values: &[f64],
    groups: &[Group<D>],
    workers: &Workers,
) {
    workers.each(
        split_points(field, values.len(), TASK).into_iter().zip(values.chunks(TASK)),
        |(parts, values)| {
            vectorized(
                #[inline(always)]
                || {
                    for (part, group) in parts.into_iter().zip(groups) {
                        for (pack, &value) in part.iter_mut().zip(values) {
                            pack_by_pack();
                            *pack += group.mask * value;
                        }
                    }
                },
            );
        },
    );
}

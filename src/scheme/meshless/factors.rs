//! The ILU factors of a batch of directions. Those that do not fit in memory are made again at each use.

use super::sketch::Sketch;
use crate::angle::Group;
use crate::linalg::ilu::{Ilu, Team};
use crate::linalg::pack::{Pack, Single};
use crate::workers::Workers;

/// The factors of the batch's first groups.
#[derive(Default)]
pub struct Factors(Vec<Ilu<Single>>);

/// Threads go to different groups first, and share a group's sweep only if there are more of them.
fn team(workers: &Workers, groups: usize) -> Team<'_> {
    (workers, workers.count().div_ceil(groups.max(1)))
}

impl Factors {
    pub fn new<const D: usize>(sketch: &Sketch<D>, groups: &[Group<D>], workers: &Workers) -> Self {
        Self(workers.map(groups, |group| sketch.factor(group, team(workers, groups.len()))))
    }

    /// Overwrites a field with the factors' answer to it.
    pub fn solve<const D: usize>(
        &self,
        sketch: &Sketch<D>,
        groups: &[Group<D>],
        field: &mut [Pack],
        workers: &Workers,
    ) {
        let mut fields = field.chunks_mut(field.len() / groups.len()).zip(groups);
        workers.each(self.0.iter().zip(&mut fields), |(factors, (field, group))| {
            factors.solve(sketch.pattern(group), team(workers, self.0.len()), field);
        });
        // One at a time, so that no more than one is in memory.
        for (field, group) in fields {
            sketch.factor(group, team(workers, 1)).solve(sketch.pattern(group), team(workers, 1), field);
        }
    }
}

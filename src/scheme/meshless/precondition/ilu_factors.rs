//! The ILU factors of a batch of directions. Those that do not fit in memory are made again at each use.

use super::preconditioner_matrix::PreconditionerMatrix;
use crate::angle::AngleSet;
use crate::linalg::ilu::Ilu;
use crate::linalg::pack::{Pack, Single};
use crate::linalg::wavefront::Team;
use crate::platform::workers::Workers;

/// The factors of the batch's first angle sets.
#[derive(Default)]
pub struct Factors(Vec<Ilu<Single>>);

/// Threads go to different angle sets first, and share an angle set's sweep only if there are more of them.
fn team(workers: &Workers, sets: usize) -> Team<'_> {
    Team { workers, threads: workers.count().div_ceil(sets.max(1)) }
}

impl Factors {
    pub fn new<const D: usize>(
        preconditioner: &PreconditionerMatrix<D>,
        sets: &[AngleSet<D>],
        workers: &Workers,
    ) -> Self {
        Self(workers.map(sets, |set| preconditioner.factor(set, team(workers, sets.len()))))
    }

    /// Overwrites a field with the factors' answer to it.
    pub fn solve<const D: usize>(
        &self,
        preconditioner: &PreconditionerMatrix<D>,
        sets: &[AngleSet<D>],
        field: &mut [Pack],
        workers: &Workers,
    ) {
        let mut fields = field.chunks_mut(field.len() / sets.len()).zip(sets);
        workers.each(self.0.iter().zip(&mut fields), |(factors, (field, set))| {
            factors.solve(preconditioner.pattern(set), team(workers, self.0.len()), field);
        });
        // One at a time, so that no more than one is in memory.
        for (field, set) in fields {
            preconditioner.factor(set, team(workers, 1)).solve(
                preconditioner.pattern(set),
                team(workers, 1),
                field,
            );
        }
    }
}

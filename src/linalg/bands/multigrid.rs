//! Aggregation multigrid for diffusion in all groups at once.
//!
//! Every level keeps the groups apart and their exchange whole. So one cycle serves thin groups, groups that scatter, and the slow
//! mode in which opaque gas and all its groups change together, whatever the scale on which each matters.

use super::coarsening::{Transfer, gather, join};
use super::level::{Level, Links, Powers, Reactions};
use super::table::Banded;
use crate::platform::workers::Workers;

/// A level goes to all ranks when it has this many rows for each, or this many in all.
const GATHERED: (usize, usize) = (16, 500);
/// A level with this many times fewer rows than the last is visited twice.
const REVISITED: f64 = 2.4;
/// The passes of the smoother before a level's correction, and after.
const PASSES: usize = 2;

pub struct CoupledMultigrid {
    levels: Vec<Level>,
    /// From each level to the next, and how often a cycle goes there.
    transfers: Vec<(Transfer, usize)>,
}

impl CoupledMultigrid {
    /// It is of no use until [`Self::set_reactions`].
    pub fn new(mut links: Links, groups: usize, workers: &Workers) -> Self {
        let (mut levels, mut transfers, mut is_stuck) = (Vec::new(), Vec::new(), false);
        loop {
            let ranks = links.halo.ranks().clone();
            let rows = ranks.total(links.rows.rows());
            if ranks.all(links.rows.items().is_empty()) || is_stuck && ranks.is_alone() {
                levels.push(Level::new(links));
                return Self { levels, transfers };
            }
            let is_gathered =
                !ranks.is_alone() && (is_stuck || rows <= GATHERED.1.max(GATHERED.0 * ranks.count()));
            let (transfer, next) = if is_gathered { gather(&links) } else { join(&links, groups, workers) };
            let ratio = rows as f64 / next.halo.ranks().total(next.rows.rows()) as f64;
            is_stuck = !is_gathered && ratio < 1.2;
            transfers.push((transfer, if ratio > REVISITED { 2 } else { 1 }));
            levels.push(Level::new(std::mem::replace(&mut links, next)));
        }
    }

    pub fn set_reactions(&mut self, mut reactions: Reactions, workers: &Workers) {
        for (depth, level) in self.levels.iter_mut().enumerate() {
            let next = self.transfers.get(depth).map(|transfer| transfer.0.reactions(&reactions, workers));
            level.set_reactions(std::mem::replace(&mut reactions, next.unwrap_or_default()), workers);
        }
    }

    /// Those of the finest level, which is of no use without them.
    pub fn reactions(&self) -> &Reactions {
        &self.levels[0].reactions
    }

    /// Those of the finest level.
    pub fn links(&self) -> &Links {
        &self.levels[0].links
    }

    /// About the solution, by so many `cycles`. It has the ghosts.
    pub fn solve(&self, b: &Powers, cycles: usize, workers: &Workers) -> Banded {
        self.descend(0, b, cycles, workers)
    }

    fn descend(&self, depth: usize, b: &Powers, cycles: usize, workers: &Workers) -> Banded {
        let level = &self.levels[depth];
        let smoothed = |e: Banded| (0..PASSES).fold(e, |e, pass| level.smooth(b, &e, pass % 2 == 1, workers));
        let mut e = smoothed(Banded::default());
        let Some((transfer, visits)) = self.transfers.get(depth) else { return e };
        for _ in 0..cycles {
            let coarse =
                self.descend(depth + 1, &transfer.restrict(level.residual(b, &e, workers)), *visits, workers);
            (0..b.sums.len()).for_each(|row| e.add(row, 1.0, &coarse[transfer.parent(row)]));
            e = smoothed(e.extended(&level.links.halo));
        }
        e
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::bands::table::{Rounded, total};
    use crate::linalg::ragged::Ragged;
    use crate::ranks::Halo;

    /// A chain in radiative equilibrium that leaks at one end and is fed at the other, with opacities that span eight decades.
    #[test]
    fn all_that_is_fed_to_a_chain_leaks_from_its_end() {
        let (workers, groups) = (Workers::default(), 5);
        for count in [3, 40, 2000] {
            let depth = |group: usize| 100.0_f64.powi(group as i32 - 1);
            let mut rows = Ragged::default();
            for row in 0..count as u32 {
                rows.push_row(
                    [row.wrapping_sub(1), row + 1]
                        .into_iter()
                        .filter(|&next| next < count as u32)
                        .map(|next| (next, 0)),
                );
            }
            let table = |rows: usize, value: &(dyn Fn(usize, usize) -> f64 + Sync)| {
                Banded::of_groups(rows, groups, &workers, value)
            };
            let links = Links {
                halo: Halo::new(&workers.ranks, count),
                rows,
                bands: 2,
                values: table(1, &|_, group| 1.0 / depth(group))
                    .quads
                    .into_iter()
                    .map(Rounded::new)
                    .collect(),
            };
            let all: f64 = (0..groups).map(depth).sum();
            let reactions = Reactions {
                leaks: table(count, &|row, _| f64::from(row == 0)),
                exchanges: table(count, &|_, group| depth(group)),
                spectra: table(count, &|_, group| depth(group) / all),
            };
            let mut multigrid = CoupledMultigrid::new(links, groups, &workers);
            multigrid.set_reactions(reactions, &workers);
            let fed = table(count, &|row, group| f64::from(row == count - 1 && group == 3));
            let b = Powers { sums: (0..count).map(|row| total(&fed[row])).collect(), groups: fed };
            let leaked = total(&multigrid.solve(&b, 40, &workers)[0]);
            assert!((leaked - 1.0).abs() < 1e-4, "{count} rows: {leaked}");
        }
    }
}

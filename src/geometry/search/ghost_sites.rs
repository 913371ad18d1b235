//! A rank's own points, and ghosts of as many others as its work on them turns out to need.

use super::global::{GlobalSearch, Region};
use super::tree::{Item, Points, Search, Tree};
use crate::linalg::Vector;
use crate::platform::workers::Workers;
use crate::ranks::{Halo, Id};

pub struct GhostedSites<const D: usize> {
    pub global_search: GlobalSearch<D>,
    pub halo: Halo,
    /// Of the own points and the ghosts.
    positions: Vec<Vector<D>>,
    ghosts: Tree<D>,
}

impl<const D: usize> GhostedSites<D> {
    pub fn new(tree: Tree<D>, periods: Vector<D>, workers: &Workers) -> Self {
        let mut positions = vec![Vector::zeros(); tree.items().len()];
        tree.items().iter().for_each(|item| positions[item.index as usize] = item.position);
        Self {
            halo: Halo::new(&workers.ranks, positions.len()),
            global_search: GlobalSearch::new(tree, Vec::new(), periods, workers),
            positions,
            ghosts: Tree::of_points(std::iter::empty(), workers),
        }
    }

    #[inline(always)]
    pub fn position(&self, index: usize) -> Vector<D> {
        self.positions[index]
    }

    /// The ghosts from the number `first` on.
    fn tree_from(&self, first: usize, workers: &Workers) -> Tree<D> {
        let item = |index: usize| Item { position: self.positions[index], index: index as u32 };
        Tree::of_items((first..self.positions.len()).map(item).collect(), |_| Vector::zeros(), workers)
    }

    /// Makes ghosts of all the points in `count` regions.
    pub fn fetch_ghosts(
        &mut self,
        count: usize,
        region: impl Fn(usize) -> Region<D> + Sync,
        workers: &Workers,
    ) {
        if workers.ranks.is_alone() {
            return;
        }
        self.admit(self.global_search.find(count, region, false, workers), workers);
    }

    /// Makes ghosts of these points.
    pub fn admit(&mut self, ids: impl IntoIterator<Item = Id>, workers: &Workers) {
        self.halo.admit(ids);
        self.positions = self.halo.extended(std::mem::take(&mut self.positions));
        self.ghosts = self.tree_from(self.halo.own(), workers);
    }

    /// Does `work` on each of `count` rows as if the points of all ranks were here.
    ///
    /// No point outside the `reach` of a result may change it, and more points must not make that larger.
    /// So one try shows which ghosts are needed, and a second is final.
    pub fn map_with_ghosts<S, R: Send + Sync>(
        &mut self,
        count: usize,
        scratch: impl Fn() -> S + Sync,
        work: impl Fn(&mut S, &Self, usize) -> R + Sync,
        reach: impl Fn(usize, &R) -> Region<D> + Sync,
        workers: &Workers,
    ) -> Vec<R> {
        let mut results = workers.map_rows(count, &scratch, |space, row| work(space, self, row));
        let known = self.halo.size();
        self.fetch_ghosts(count, |row| reach(row, &results[row]), workers);
        if self.halo.size() > known {
            let fresh = self.tree_from(known, workers);
            let again = workers.map_rows(count, &scratch, |space, row| {
                let mut stale = false;
                reach(row, &results[row]).overlapping(
                    &fresh,
                    &self.global_search.periods,
                    |_| Vector::zeros(),
                    |_| stale = true,
                );
                stale.then(|| work(space, self, row))
            });
            for (result, again) in results.iter_mut().zip(again) {
                again.into_iter().for_each(|again| *result = again);
            }
        }
        results
    }
}

impl<const D: usize> Points<D> for GhostedSites<D> {
    fn search(&self, centre: Vector<D>, periods: &Vector<D>, search: &mut impl Search<D>) {
        self.global_search.tree.search(centre, periods, search);
        self.ghosts.search(centre, periods, search);
    }
}

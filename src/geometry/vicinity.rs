//! A rank's own points, and ghosts of as many others as its work on them turns out to need.

use super::atlas::{Atlas, Region};
use super::tree::{Item, Points, Search, Tree};
use crate::linalg::Vector;
use crate::ranks::Halo;
use crate::workers::Workers;

pub struct Vicinity<const D: usize> {
    pub atlas: Atlas<D>,
    pub halo: Halo,
    /// Of the own points and the ghosts.
    positions: Vec<Vector<D>>,
    ghosts: Tree<D>,
}

impl<const D: usize> Vicinity<D> {
    pub fn new(tree: Tree<D>, periods: Vector<D>, workers: &Workers) -> Self {
        let mut positions = vec![Vector::zeros(); tree.items().len()];
        tree.items().iter().for_each(|item| positions[item.index as usize] = item.position);
        Self {
            halo: Halo::new(&workers.ranks, positions.len()),
            atlas: Atlas::new(tree, Vec::new(), periods, workers),
            positions,
            ghosts: Tree::of_points(std::iter::empty(), workers),
        }
    }

    /// The ghosts from the number `first` on.
    fn tree_from(&self, first: usize, workers: &Workers) -> Tree<D> {
        let item = |index: usize| Item { position: self.positions[index], index: index as u32 };
        Tree::of_items((first..self.positions.len()).map(item).collect(), |_| Vector::zeros(), workers)
    }

    /// Makes ghosts of all the points in `count` regions.
    pub fn widen(&mut self, count: usize, region: impl Fn(usize) -> Region<D> + Sync, workers: &Workers) {
        if workers.ranks.is_alone() {
            return;
        }
        self.halo.admit(self.atlas.find(count, region, false, workers));
        self.positions = self.halo.extended(std::mem::take(&mut self.positions));
        self.ghosts = self.tree_from(self.halo.own(), workers);
    }

    /// Does `work` on each of `count` rows as if the points of all ranks were here.
    ///
    /// No point outside the `reach` of a result may change it, and more points must not make that larger.
    /// So one try shows which ghosts are needed, and a second is final.
    pub fn settle<S, R: Send + Sync>(
        &mut self,
        count: usize,
        scratch: impl Fn() -> S + Sync,
        work: impl Fn(&mut S, &Self, usize) -> R + Sync,
        reach: impl Fn(usize, &R) -> Region<D> + Sync,
        workers: &Workers,
    ) -> Vec<R> {
        let mut results = workers.map_rows(count, &scratch, |space, row| work(space, self, row));
        let known = self.halo.size();
        self.widen(count, |row| reach(row, &results[row]), workers);
        if self.halo.size() > known {
            let fresh = self.tree_from(known, workers);
            let again = workers.map_rows(count, &scratch, |space, row| {
                let mut stale = false;
                reach(row, &results[row]).overlapping(
                    (&fresh, &self.atlas.periods),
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

impl<const D: usize> Points<D> for Vicinity<D> {
    fn search(&self, centre: Vector<D>, periods: &Vector<D>, search: &mut impl Search<D>) {
        self.atlas.tree.search(centre, periods, search);
        self.ghosts.search(centre, periods, search);
    }
}

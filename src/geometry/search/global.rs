//! Searches among the points or boxes of all ranks.
//!
//! Each rank publishes a few boxes that hold all of its own. A question goes to the ranks whose boxes it touches.

use super::nearest::Nearest;
use super::tree::{Overlapping, Tree};
use crate::geometry::domain::Bounds;
use crate::geometry::ellipsoid::Ellipsoid;
use crate::linalg::Vector;
use crate::linalg::ragged::Numbering;
use crate::platform::workers::{ROWS_PER_TASK, Workers, ranges};
use crate::ranks::{Id, Route};

/// The levels of its tree that a rank publishes. Fewer send questions to ranks that have no answer.
const PUBLISHED_LEVELS: u32 = 5;
/// Regions are widened by this share, so that rounding cannot hide what just touches one.
const SLACK: f64 = 1e-6;

/// The part of a box that is near its centre. It may be endless. Along a periodic axis its centre is in the domain.
#[derive(Clone, Copy)]
pub struct Region<const D: usize> {
    pub centre: Vector<D>,
    /// Half its width.
    pub extent: Vector<D>,
    pub radius: f64,
}

impl<const D: usize> From<Bounds<D>> for Region<D> {
    fn from(bounds: Bounds<D>) -> Self {
        Self { centre: bounds.centre(), extent: bounds.width() / 2.0, radius: f64::INFINITY }
    }
}

impl<const D: usize> Region<D> {
    /// It holds the ellipsoid of a `ellipsoid` that is `scale` times as large.
    pub fn around(centre: Vector<D>, ellipsoid: &Ellipsoid<D>, scale: f64) -> Self {
        Self { centre, extent: ellipsoid.extent() * scale, radius: ellipsoid.lengths.max() * scale }
    }

    /// Visits the items of a tree whose boxes, of half widths `extent`, overlap it.
    pub fn overlapping(
        &self,
        tree: &Tree<D>,
        periods: &Vector<D>,
        extent: impl Fn(usize) -> Vector<D>,
        mut visit: impl FnMut(usize),
    ) {
        let most =
            |half: f64, period: f64| (1.0 + SLACK) * if period > 0.0 { half.min(period / 2.0) } else { half };
        let half = self.extent.zip_map(periods, most);
        let meet = |index: u32, offset: Vector<D>| {
            let gap = (offset.abs() - extent(index as usize) * (1.0 + SLACK)).sup(&Vector::zeros());
            if gap <= half && gap.norm() <= (1.0 + SLACK) * self.radius {
                visit(index as usize);
            }
        };
        tree.search(
            self.centre,
            periods,
            &mut Overlapping { region: Bounds::around(Vector::zeros(), half), meet },
        );
    }
}

pub struct GlobalSearch<const D: usize> {
    /// Of the own items.
    pub tree: Tree<D>,
    /// Half their widths, or none if they are points.
    extents: Vec<Vector<D>>,
    pub periods: Vector<D>,
    /// The published boxes with their ranks, and a tree of them.
    parts: Vec<(usize, Region<D>)>,
    index: Tree<D>,
}

impl<const D: usize> GlobalSearch<D> {
    pub fn new(tree: Tree<D>, extents: Vec<Vector<D>>, periods: Vector<D>, workers: &Workers) -> Self {
        let own =
            tree.outline(PUBLISHED_LEVELS).into_iter().map(|bounds| (workers.ranks.own(), bounds.into()));
        let parts: Vec<(usize, Region<D>)> = workers.ranks.gather(own.collect());
        let index =
            Tree::of_boxes(parts.iter().map(|part| part.1.centre), |part| parts[part].1.extent, workers);
        Self { tree, extents, periods, parts, index }
    }

    /// Some item, of which there must be one.
    pub fn any(&self) -> Id {
        Id::new(self.parts[0].0, 0)
    }

    /// Adds to the list each rank that a region touches and that is `wanted`.
    pub fn ranks_near(&self, region: &Region<D>, wanted: impl Fn(usize) -> bool, found: &mut Vec<usize>) {
        let visit = |part: usize| {
            let rank = self.parts[part].0;
            if wanted(rank) && !found.contains(&rank) {
                found.push(rank);
            }
        };
        region.overlapping(&self.index, &self.periods, |part| self.parts[part].1.extent, visit);
    }

    /// Each of `count` regions, with its number, once for each rank that it touches and that is `wanted`.
    pub fn address(
        &self,
        count: usize,
        region: impl Fn(usize) -> Region<D> + Sync,
        wanted: impl Fn(usize, usize) -> bool + Sync,
        workers: &Workers,
    ) -> Vec<(usize, usize, Region<D>)> {
        let task = |rows: std::ops::Range<usize>| {
            let (mut addressed, mut found) = (Vec::new(), Vec::new());
            for (row, region) in rows.map(|row| (row, region(row))) {
                self.ranks_near(&region, |rank| wanted(row, rank), &mut found);
                addressed.extend(found.drain(..).map(|rank| (rank, row, region)));
            }
            addressed
        };
        workers.map(ranges(count, ROWS_PER_TASK), task).concat()
    }

    /// The items that overlap any of `count` regions, in order. This rank's own count only `with_own`.
    pub fn find(
        &self,
        count: usize,
        region: impl Fn(usize) -> Region<D> + Sync,
        with_own: bool,
        workers: &Workers,
    ) -> Vec<Id> {
        let (ranks, own) = (&workers.ranks, workers.ranks.own());
        let addressed = self.address(count, region, |_, rank| with_own || rank != own, workers);
        let asked =
            ranks.post(&Vec::from_iter(addressed.into_iter().map(|(rank, _, region)| (rank, (own, region)))));
        let tasks = asked.chunk_by(|a, b| a.0 == b.0).flat_map(|of_rank| of_rank.chunks(4 * ROWS_PER_TASK));
        let extent = |item: usize| self.extents.get(item).copied().unwrap_or_else(Vector::zeros);
        let answer = |met: &mut Numbering, task: &[(usize, Region<D>)]| {
            met.clear();
            for (_, region) in task {
                region.overlapping(&self.tree, &self.periods, extent, |item| _ = met.number(item as u32));
            }
            Vec::from_iter(met.members().iter().map(|&item| (task[0].0, Id::new(own, item as usize))))
        };
        let mut answers =
            workers.map_with(tasks, || Numbering::new(self.tree.items().len()), answer).concat();
        answers.sort_unstable();
        answers.dedup();
        ranks.post(&answers)
    }

    /// The point nearest to each position, other than one just there.
    pub fn nearest(&self, positions: &[Vector<D>], workers: &Workers) -> Vec<Option<Id>> {
        let closest = |tree: &Tree<D>, positions: &[Vector<D>]| {
            workers.map_rows(
                positions.len(),
                || Nearest::new(1),
                |nearest, row| {
                    let found = nearest.find(
                        tree,
                        positions[row],
                        &Ellipsoid::round(1.0),
                        f64::INFINITY,
                        &self.periods,
                    );
                    found.first().map(|found| (found.rank(), found.index as usize))
                },
            )
        };
        let ask = |questions: &[(usize, usize)]| {
            let route = Route::new(&workers.ranks, questions.iter().map(|question| question.0));
            let found =
                closest(&self.tree, &route.send_wide(1, |question, _| positions[questions[question].1]));
            let answers = route.reply(found).into_iter().zip(questions);
            Vec::from_iter(
                answers.map(|(found, &(rank, _))| found.map(|found| (found.0, Id::new(rank, found.1)))),
            )
        };
        // A likely rank gives a distance, and then all within it are asked.
        let likely = |part: Option<(f64, usize)>| {
            self.parts.get(part.map_or(0, |part| part.1)).map_or(0, |part| part.0)
        };
        let first = Vec::from_iter(closest(&self.index, positions).into_iter().map(likely).zip(0..));
        let mut best = ask(&first);
        let within = |row: usize| {
            let distance = best[row].map_or(f64::INFINITY, |best| best.0.sqrt());
            Region::around(positions[row], &Ellipsoid::round(1.0), distance)
        };
        let others = self.address(positions.len(), within, |row, rank| rank != first[row].0, workers);
        let others = Vec::from_iter(others.into_iter().map(|(rank, row, _)| (rank, row)));
        for (found, (_, row)) in ask(&others).into_iter().zip(others) {
            if found.is_some_and(|found| best[row].is_none_or(|best| found.0 < best.0)) {
                best[row] = found;
            }
        }
        best.into_iter().map(|best| Some(best?.1)).collect()
    }
}

//! Makes a rank's cells with the ghosts that they need, and few more.
//!
//! A cell is final once no rank has a point nearer to one of its vertices than its site is. So each vertex near a seam asks for
//! the points in that ball, and the cell is made again if there are any. Only a few are sent, those nearest to the site: a coarse cell
//! beside fine ones may at first reach over much of another rank.

use crate::geometry::domain::{Bounds, Domain};
use crate::geometry::ellipsoid::Ellipsoid;
use crate::geometry::search::ghost_sites::GhostedSites;
use crate::geometry::search::global::Region;
use crate::geometry::search::tree::Search;
use crate::geometry::sites::site::Site;
use crate::linalg::{Matrix, Vector};
use crate::platform::workers::Workers;
use crate::ranks::{Id, Route};

use super::outline::Outline;
use super::outliner::Outliner;
use super::polytope::Across;

/// The spacings within which each site first asks for points, and how many it gets from a rank. With fewer, most cells on a seam are made again.
const FIRST_REACH: f64 = 2.2;
const FIRST_ANSWERS: usize = 16;
/// How many a vertex gets.
const ANSWERS: usize = 4;
/// Its ball is smaller by this share, which leaves out the points that the vertex was made from.
const SHRINKING: f64 = 1e-12;
const NONE: u32 = u32::MAX;

/// A ball whose centre is an offset from a site.
#[derive(Clone, Copy)]
struct Question<const D: usize> {
    site: Vector<D>,
    centre: Vector<D>,
    ball: Ellipsoid<D>,
}

pub struct CellMaker<'a, const D: usize> {
    /// The own ones, along the curve.
    pub sites: &'a [Site<D>],
    pub domain: &'a Domain<D>,
    pub workers: &'a Workers,
}

impl<const D: usize> CellMaker<'_, D> {
    /// What `work` makes of the site of each of the `rows`, as if the points of all ranks were here. It must leave that site's cell in the outliner.
    pub fn map<R: Send>(
        &self,
        rows: &[usize],
        points: &mut GhostedSites<D>,
        metric: impl Fn(usize) -> Ellipsoid<D> + Sync,
        work: impl Fn(&mut Outliner<D>, &GhostedSites<D>, usize) -> R + Sync,
    ) -> Vec<R> {
        let &Self { sites, domain, workers } = self;
        let outliner = || Outliner::new(sites, domain);
        if workers.ranks.is_alone() {
            return workers.map_rows(rows.len(), outliner, |outliner, k| work(outliner, points, rows[k]));
        }
        let around = |(): &mut (), k: usize| {
            let (Site { position, spacing }, mut questions) = (sites[rows[k]], Vec::new());
            let question =
                Question { site: position, centre: Vector::zeros(), ball: spacing.scaled(FIRST_REACH) };
            self.address(points, question, &mut questions);
            questions
        };
        self.ask::<FIRST_ANSWERS>(workers.map_rows(rows.len(), || (), around), points);

        let (mut results, mut pending) = (Vec::new(), Vec::from_iter(0..rows.len()));
        loop {
            let made = workers.map_rows(pending.len(), outliner, |outliner, k| {
                let row = rows[pending[k]];
                let result = work(outliner, points, row);
                (result, self.questions(points, sites[row].position, metric(row), &outliner.vertices()))
            });
            let (made, questions): (Vec<_>, _) = made.into_iter().unzip();
            if results.is_empty() {
                results = made;
            } else {
                pending.iter().zip(made).for_each(|(&k, result)| results[k] = result);
            }
            let known = points.halo.size();
            let mut answered = self.ask::<ANSWERS>(questions, points).into_iter();
            if workers.ranks.all(points.halo.size() == known) {
                return results;
            }
            pending.retain(|_| answered.next() == Some(true));
        }
    }

    /// Each site's whole cell. Some are `known` from before the sites that are `added` came, and hold unless one of those borders on them.
    pub fn cells(
        &self,
        mut known: Vec<Option<Outline<D>>>,
        added: &[bool],
        metric: &Ellipsoid<D>,
        points: &mut GhostedSites<D>,
    ) -> Vec<Outline<D>> {
        let make = |rows: &[usize], points: &mut GhostedSites<D>, cells: &mut [Option<Outline<D>>]| {
            if self.workers.ranks.any(!rows.is_empty()) {
                let made = self.map(
                    rows,
                    points,
                    |_| *metric,
                    |outliner, points, row| outliner.cell(row, metric, points),
                );
                rows.iter().zip(made).for_each(|(&row, cell)| cells[row] = Some(cell));
            }
        };
        let (first, rest): (Vec<_>, Vec<_>) = (0..known.len()).partition(|&row| known[row].is_none());
        make(&first, points, &mut known);
        let mut is_cut = vec![false; points.halo.size()];
        for cell in first.into_iter().filter(|&row| added[row]).flat_map(|row| &known[row]) {
            for border in &cell.borders {
                if let Across::Point(next) = border.across {
                    is_cut[next as usize] = true;
                }
            }
        }
        points.halo.merge(&mut is_cut, |own, ghost| own || ghost);
        make(&Vec::from_iter(rest.into_iter().filter(|&row| is_cut[row])), points, &mut known);
        known.into_iter().map(|cell| cell.expect("each was known or made")).collect()
    }

    /// Those of a cell with these `vertices`, each with its rank.
    fn questions(
        &self,
        points: &GhostedSites<D>,
        site: Vector<D>,
        metric: Ellipsoid<D>,
        vertices: &[Vector<D>],
    ) -> Vec<(usize, Question<D>)> {
        let (to_unit, mut questions) = (metric.to_unit(), Vec::new());
        let radius = |vertex: &Vector<D>| (1.0 - SHRINKING) * (to_unit * vertex).norm();
        let ball = metric.scaled(2.0 * vertices.iter().map(radius).fold(0.0, f64::max));
        self.address(points, Question { site, centre: Vector::zeros(), ball }, &mut questions);
        if !std::mem::take(&mut questions).is_empty() {
            for &centre in vertices {
                self.address(
                    points,
                    Question { site, centre, ball: metric.scaled(radius(&centre)) },
                    &mut questions,
                );
            }
        }
        questions
    }

    /// Lists a question for each other rank that may have an answer.
    fn address(&self, points: &GhostedSites<D>, question: Question<D>, all: &mut Vec<(usize, Question<D>)>) {
        let (own, mut ranks) = (self.workers.ranks.own(), Vec::new());
        let region = Region::around(self.domain.wrap(question.site + question.centre), &question.ball, 1.0);
        points.global_search.ranks_near(&region, |rank| rank != own, &mut ranks);
        all.extend(ranks.into_iter().map(|rank| (rank, question)));
    }

    /// Makes ghosts of up to `N` answers to each question. Returns which lists of questions had any.
    fn ask<const N: usize>(
        &self,
        lists: Vec<Vec<(usize, Question<D>)>>,
        points: &mut GhostedSites<D>,
    ) -> Vec<bool> {
        let (workers, search) = (self.workers, &points.global_search);
        let all = Vec::from_iter(
            lists.iter().enumerate().flat_map(|(list, own)| own.iter().map(move |one| (list, one))),
        );
        let route = Route::new(&workers.ranks, all.iter().map(|(_, one)| one.0));
        let asked = route.send_wide(1, |row, _| all[row].1.1);
        let answer = |(): &mut (), row: usize| {
            let Question { site, centre, ball } = asked[row];
            let mut found = NearestInBall {
                centre,
                to_unit: ball.to_unit(),
                extent: ball.extent(),
                longest: ball.lengths.max(),
                nearest: [(f64::INFINITY, NONE); N],
            };
            search.tree.search(site, &search.periods, &mut found);
            found.nearest.map(|point| point.1)
        };
        let (answers, mut answered) =
            (route.reply(workers.map_rows(asked.len(), || (), answer)), vec![false; lists.len()]);
        all.iter().zip(&answers).for_each(|(&(list, _), answer)| answered[list] |= answer[0] != NONE);
        let ids = all.iter().zip(answers).flat_map(|(&(_, &(rank, _)), answer)| {
            answer.into_iter().filter(|&index| index != NONE).map(move |index| Id::new(rank, index as usize))
        });
        points.admit(ids, workers);
        answered
    }
}

/// The points of a ball that are nearest to the search's centre, with their squared distances.
struct NearestInBall<const D: usize, const N: usize> {
    centre: Vector<D>,
    to_unit: Matrix<D>,
    extent: Vector<D>,
    longest: f64,
    nearest: [(f64, u32); N],
}

impl<const D: usize, const N: usize> Search<D> for NearestInBall<D, N> {
    fn enters(&self, bounds: &Bounds<D>) -> bool {
        let gap = bounds.gap(&self.centre);
        gap.norm_squared() <= self.longest * self.longest
            && gap.abs() <= self.extent
            && bounds.gap(&Vector::zeros()).norm_squared() < self.nearest[N - 1].0
    }

    fn meet(&mut self, index: u32, offset: Vector<D>) {
        let distance = offset.norm_squared();
        if distance < self.nearest[N - 1].0 && (self.to_unit * (offset - self.centre)).norm_squared() < 1.0 {
            let place = self.nearest.partition_point(|point| point.0 <= distance);
            self.nearest[place..].rotate_right(1);
            self.nearest[place] = (distance, index);
        }
    }
}

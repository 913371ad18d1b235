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

use super::outliner::Outliner;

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

pub struct Seams<'a, const D: usize> {
    /// The own ones, along the curve.
    pub sites: &'a [Site<D>],
    pub domain: &'a Domain<D>,
    /// As in [`Outliner::new`].
    pub far: f64,
    pub workers: &'a Workers,
}

impl<const D: usize> Seams<'_, D> {
    /// What `work` makes of each site, as if the points of all ranks were here. It must leave that site's cell in the outliner.
    pub fn map<R: Send>(
        &self,
        points: &mut GhostedSites<D>,
        metric: impl Fn(usize) -> Ellipsoid<D> + Sync,
        work: impl Fn(&mut Outliner<D>, &GhostedSites<D>, usize) -> R + Sync,
    ) -> Vec<R> {
        let &Self { sites, domain, far, workers } = self;
        let outliner = || Outliner::new(sites, domain, far);
        if workers.ranks.is_alone() {
            return workers.map_rows(sites.len(), outliner, |outliner, row| work(outliner, points, row));
        }
        let around = |(): &mut (), row: usize| {
            let (Site { position, spacing }, mut questions) = (sites[row], Vec::new());
            let question =
                Question { site: position, centre: Vector::zeros(), ball: spacing.scaled(FIRST_REACH) };
            self.address(points, question, &mut questions);
            questions
        };
        self.ask::<FIRST_ANSWERS>(workers.map_rows(sites.len(), || (), around), points);

        let (mut results, mut pending) = (Vec::new(), Vec::from_iter(0..sites.len()));
        loop {
            let made = workers.map_rows(pending.len(), outliner, |outliner, k| {
                let (result, row) = (work(outliner, points, pending[k]), pending[k]);
                (result, self.questions(points, sites[row].position, metric(row), &outliner.vertices()))
            });
            let (made, questions): (Vec<_>, _) = made.into_iter().unzip();
            if results.is_empty() {
                results = made;
            } else {
                pending.iter().zip(made).for_each(|(&row, result)| results[row] = result);
            }
            let known = points.halo.size();
            let mut answered = self.ask::<ANSWERS>(questions, points).into_iter();
            if workers.ranks.all(points.halo.size() == known) {
                return results;
            }
            pending.retain(|_| answered.next() == Some(true));
        }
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

//! Fills the rest of the box from the first layer, in a number of rounds that goes as the logarithm of its size.
//!
//! Each layer begets a coarser one, until the box is full. Points that have grown too coarse then shrink,
//! step by step, and new ones fill the gaps between them.

use super::candidates::{CLEARANCE, Point, ghosted, meet_within, sight, surround};
use super::density::Density;
use super::resolution::Resolution;
use crate::geometry::cells::outline::FAR;
use crate::geometry::domain::Domain;
use crate::geometry::search::global::{GlobalSearch, Region};
use crate::geometry::sites::partition::partition;
use crate::geometry::sites::site::Site;
use crate::platform::workers::Workers;
use crate::ranks::{Lookup, Route};

/// The factor by which a spacing shrinks at once. With more, a point's successors could not reach the ends of its cell.
const SHRINKING: f64 = 1.45;
/// One round's parents differ in spacing by up to this share of a step. It is below 1, where a lattice's next layer is.
const ROUND_WIDTH: f64 = 0.97;
/// A round ignores the points that are this many times finer than its steps, which later layers hide. Below the square of the
/// growth, parents would not see their own. With more, a coarse point would draw the ghosts of much of the surface.
const HIDDEN: f64 = 4.1;
/// A point shrinks if it is too coarse by this factor. Nearer 1, a round is spent on gaps that hardly any point fits.
const SLACK: f64 = 1.1;
/// Growth stops at this many periods, as each search must visit all the images within its reach.
const MOST_PERIODS: f64 = 7.7;
/// A rank with twice the mean of the parents, and this many more, is worth the messages of sharing them out.
const LEAST_SURPLUS: f64 = 100.0;

pub struct Filler<'a, const D: usize> {
    pub sites: &'a [Site<D>],
    /// Of the `sites`.
    pub particles: &'a GlobalSearch<D>,
    /// The particles of the surface. They hide the rest from the points.
    pub seeds: &'a [Point<D>],
    pub domain: &'a Domain<D>,
    pub density: &'a Density,
    pub resolution: &'a Resolution<D>,
    /// It gives up once all ranks have more points than this.
    pub most: usize,
    pub workers: &'a Workers,
}

impl<const D: usize> Filler<'_, D> {
    /// Returns the `waiting` points and all their successors.
    pub fn grow(&self, mut waiting: Vec<Point<D>>) -> Vec<Point<D>> {
        let (ranks, mut done) = (&self.workers.ranks, Vec::new());
        let Density { far: [_, far], growth: [first_growth, growth], even_layers, .. } = *self.density;
        let shortest = |point: &Point<D>| point.site.spacing.lengths.min();
        let periods = self.domain.periods().map(|period| if period > 0.0 { period } else { f64::INFINITY });
        // Short axes grow first, so the shape rounds off.
        let grown = |&(mut point): &Point<D>| {
            let mut least = shortest(&point) * if point.layer == 1 { first_growth } else { growth };
            if least <= self.wanted(&point) {
                point.held = 0;
            } else if point.held < even_layers {
                (least, point.held) = (self.wanted(&point), point.held + 1);
            }
            let least = least.min(MOST_PERIODS * periods.min());
            point.site.spacing.lengths.apply(|length| *length = length.max(least));
            point
        };
        loop {
            done.extend(waiting.extract_if(.., |point| point.site.spacing.size() >= point.end));
            // Finest first, or a coarse front would fill a gap before the fine one got there.
            let finest = ranks.least(waiting.iter().map(shortest).fold(f64::INFINITY, f64::min));
            if finest.is_infinite() || ranks.total(done.len() + waiting.len()) > self.most {
                return [done, waiting].concat();
            }
            let first = done.len();
            done.extend(waiting.extract_if(.., |point| shortest(point) < ROUND_WIDTH * growth * finest));
            let parents = done[first..].iter().map(grown).collect();
            waiting.extend(self.round(parents, growth * finest, far, [&done, &waiting]));
        }
    }

    /// Returns the `points`, with more wherever they are coarser than the `resolution`.
    pub fn refine(&self, points: Vec<Point<D>>) -> Vec<Point<D>> {
        let ranks = &self.workers.ranks;
        let longest = |point: &Point<D>| point.site.spacing.lengths.max();
        let is_coarse =
            |point: &Point<D>| point.end.is_infinite() && longest(point) > SLACK * self.wanted(point);
        let (mut waiting, mut done): (Vec<_>, Vec<_>) = points.into_iter().partition(is_coarse);
        self.note_nearest_particles(&mut waiting);
        loop {
            done.extend(waiting.extract_if(.., |point| !is_coarse(point)));
            let coarsest = ranks.largest(waiting.iter().map(longest).fold(0.0, f64::max));
            if coarsest == 0.0 || ranks.total(done.len() + waiting.len()) > self.most {
                return [done, waiting].concat();
            }
            let parents = waiting.extract_if(.., |point| ROUND_WIDTH * SHRINKING * longest(point) > coarsest);
            let (parents, first) = (self.shared_out(parents.collect()), waiting.len());
            waiting.extend(parents.into_iter().map(|mut point| {
                let most = (longest(&point) / SHRINKING).max(self.wanted(&point));
                point.site.spacing.lengths.apply(|length| *length = length.min(most));
                point
            }));
            waiting.extend(self.round(
                waiting[first..].to_vec(),
                coarsest / SHRINKING,
                FAR,
                [&done, &waiting],
            ));
        }
    }

    /// The spacing that a point should have in the end.
    fn wanted(&self, point: &Point<D>) -> f64 {
        self.resolution.at(&point.site.position).max(point.nearby)
    }

    /// The successors of the `parents`, whose spacings are about `scale`, among the points that are `placed`.
    fn round(&self, parents: Vec<Point<D>>, scale: f64, far: f64, placed: [&[Point<D>]; 2]) -> Vec<Point<D>> {
        let Self { domain, workers, .. } = *self;
        let all = self.seeds.iter().chain(placed.into_iter().flatten());
        let seen = all.map(|point| &point.site).filter(|site| HIDDEN * site.spacing.lengths.max() > scale);
        let seen = ghosted(seen, parents.len(), |row| sight(&parents[row].site, far), domain, workers);
        surround(parents, far, &seen, |candidates| self.are_clear_of_particles(candidates), domain, workers)
    }

    /// The particles' ranks answer, as a coarse candidate may cover too many to fetch.
    fn are_clear_of_particles(&self, candidates: &[Point<D>]) -> Vec<bool> {
        let Self { particles, domain, workers, .. } = *self;
        let site = |row: usize| candidates[row].site;
        let region = |row: usize| Region::around(site(row).position, &site(row).spacing, CLEARANCE);
        let questions = particles.address(candidates.len(), region, |_, _| true, workers);
        let route = Route::new(&workers.ranks, questions.iter().map(|question| question.0));
        let asked = route.send(questions.iter().map(|question| site(question.1)).collect());
        let answer = |(): &mut (), row: usize| {
            let mut clear = true;
            meet_within(&particles.tree, &asked[row], CLEARANCE, domain, |_| clear = false);
            clear
        };
        let mut clear = vec![true; candidates.len()];
        for (question, answer) in
            questions.iter().zip(route.reply(workers.map_rows(asked.len(), || (), answer)))
        {
            clear[question.1] &= answer;
        }
        clear
    }

    /// A point may have come close to coarser particles than those that it grew from.
    fn note_nearest_particles(&self, points: &mut [Point<D>]) {
        let Self { sites, particles, workers, .. } = *self;
        if workers.ranks.any(!points.is_empty()) && workers.ranks.any(!sites.is_empty()) {
            let nearest =
                particles.nearest(&Vec::from_iter(points.iter().map(|point| point.site.position)), workers);
            let ids = Vec::from_iter(nearest.into_iter().map(|id| id.unwrap_or(particles.any())));
            let spacings = Lookup::new(&workers.ranks, &ids).get(|site| sites[site].spacing.lengths.max());
            points
                .iter_mut()
                .zip(spacings)
                .for_each(|(point, spacing)| point.nearby = spacing.max(point.nearby));
        }
    }

    /// A few coarse points may stand for most of the box.
    fn shared_out(&self, points: Vec<Point<D>>) -> Vec<Point<D>> {
        let (ranks, count) = (&self.workers.ranks, points.len() as f64);
        if ranks.largest(count) < 2.0 * ranks.sum(count) / ranks.count() as f64 + LEAST_SURPLUS {
            return points;
        }
        partition(points.len(), |row| points[row].site.position, ranks).send(points)
    }
}
